"""The page of a sweep: one row for each point."""

from components.text import Text
from explore.report.page import Cell, Column, Page, Table
from explore.report.pages import figures
from explore.studies.sweep import Sweep


def page(sweep: Sweep) -> Page:
    evaluations = sweep.evaluations
    measures = figures.headline_measures(evaluations)
    judged = any(evaluation.design.requirements for evaluation in evaluations)
    failed = [point for point in sweep.points if point.evaluation is None]
    columns = [Column(key) for key in sweep.axes] + figures.measure_columns(measures)
    if judged or failed:
        columns.append(Column(Text("Requirements") if judged else Text("Remark")))
    rows = []
    for point in sweep.points:
        row: list[str | Cell] = [figures.setting(point.overrides[key]) for key in sweep.axes]
        if point.evaluation is None:
            row += [*["—"] * len(measures), Cell(Text("failed: {reason}", reason=point.cause or point.error), "bad")]
        else:
            row += [*figures.measure_cells(point.evaluation, measures), figures.requirements_cell(point.evaluation)]
        rows.append(row[: len(columns)])

    warnings = [
        Text("{point}: {text}", point=figures.settings(point.overrides), text=point.error) for point in failed[:20]
    ]
    warnings += figures.warnings_of(
        {figures.settings(point.overrides): point.evaluation for point in sweep.points if point.evaluation}
    )
    if sweep.interrupted:
        warnings.append(Text("Interrupted: only the designs that were reached are shown"))
    table = Table(Text("Sweep"), columns, rows, figures.method_notes(evaluations, measures), brief=200)
    return Page(sweep.design.name, figures.with_caveat(_verdict(sweep, judged), evaluations), [table], warnings)


def _verdict(sweep: Sweep, judged: bool) -> Cell:
    total, done = sweep.size, len(sweep.evaluations)
    meeting = sum(evaluation.meets_requirements for evaluation in sweep.evaluations)
    text = Text("Points evaluated: {done} of {total}.", done=done, total=total)
    if not judged:
        return Cell(text, "plain" if done == total else "doubt")
    text = Text("{evaluated} Meeting the requirements: {count}.", evaluated=text, count=meeting)
    return Cell(text, "bad" if not meeting else "good" if done == total else "doubt")
