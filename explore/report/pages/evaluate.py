"""The page of one evaluated design."""

from collections import Counter, defaultdict

from components.model.core import Model
from components.model.measures import MEASURES, family
from components.text import Text
from explore.design.design import Design
from explore.engines.answers import Estimate
from explore.report import numbers
from explore.report.page import Cell, Column, Page, Table
from explore.report.pages import hand_methods, weak_spots
from explore.report.pages.figures import LABELS, METHODS, VERDICTS, brief_value, labels, with_verdict
from explore.studies.evaluate import Evaluation


def page(evaluation: Evaluation) -> Page:
    tables = [_measures(evaluation)]
    if evaluation.levels:
        tables.append(_levels(evaluation))
    if evaluation.design.options.methods == "all":
        tables += hand_methods.tables(evaluation.hand_methods)
    if evaluation.weak_spots:
        tables += weak_spots.tables(evaluation.weak_spots)
    tables.append(_instance_counts(evaluation.design.model))
    return Page(evaluation.name, _verdict(evaluation), tables, list(evaluation.warnings))


def _verdict(evaluation: Evaluation) -> Cell:
    if missed := with_verdict(evaluation, "missed"):
        return Cell(Text("Requirements missed: {names}.", names=missed), "bad")
    if undecided := with_verdict(evaluation, "undecided"):
        return Cell(Text("Requirements undecided: {names}.", names=undecided), "doubt")
    if evaluation.unchecked:
        return Cell(Text("Not all requirements were checked."), "doubt")
    if evaluation.requirements:
        return Cell(Text("All requirements are met."), "good")
    for name, estimate in evaluation.measures.items():
        value = brief_value(name, estimate)
        return Cell(Text("{measure}: {value}. No requirements are set.", measure=LABELS[name], value=value))
    return Cell(Text("None of the measures asked for applies to this design."), "doubt")


def _measures(evaluation: Evaluation) -> Table:
    design = evaluation.design
    limits = {r.measure: numbers.limit_of(r) for r in design.requirements if r.measure in evaluation.requirements}
    shown = {name: estimate for name, estimate in evaluation.measures.items() if _worth_a_row(evaluation, name)}
    inexact = any(estimate.method != "exact" for estimate in shown.values())
    columns = [Column(Text("Measure")), Column(Text("Value"), numeric=True)]
    columns += [Column(Text("Interval"), numeric=True)] * inexact + [Column(Text("Method"))]
    columns += [Column(Text("Required"), numeric=True), Column(Text("Verdict"))] * bool(limits)
    rows = []
    for name in shown | limits:
        kind, estimate = MEASURES[name].quantity, evaluation.estimate(name)
        row: list[str | Cell] = [_label(design, name), "—", *[""] * inexact, ""]
        if estimate is not None:
            row[1:] = [_value(name, estimate), *[numbers.interval_of(kind, estimate)] * inexact]
            row.append(METHODS[estimate.method])
        if limits:
            row += [limits[name], VERDICTS[evaluation.requirements[name]]] if name in limits else ["", ""]
        rows.append(row)
    title = Text("Measures over a mission of {time}", time=numbers.duration(design.model.mission.time, 7))
    return Table(title, columns, rows, _method_notes(evaluation, shown))


def _worth_a_row(evaluation: Evaluation, name: str) -> bool:
    """Unless asked for, leave out totals that no block has, and figures that only repeat another."""
    if evaluation.design.options.measures is not None or name in evaluation.requirements:
        return True
    if name == "mean_unavailability":  # as PFDavg, it is the figure by which hidden failures are judged
        return any(element.upkeep and element.upkeep.hidden for element in evaluation.design.model.elements.values())
    if name == "point_availability" and "reliability" in evaluation.measures:
        point, reliability = (evaluation.measures[key].smaller.value for key in (name, "reliability"))
        return abs(point - reliability) > 1e-9 * reliability
    if name == "failures" and "unreliability" in evaluation.measures:
        counted, first = (evaluation.measures[key] for key in (name, "unreliability"))
        return counted.low > first.high * (1 + 1e-9)
    return evaluation.design.model.totals.get(name) != 0


def _label(design: Design, name: str) -> Text:
    if name == "gamma_life":
        return Text("{share} life", share=numbers.percent(design.model.mission.gamma, 12))
    return LABELS[name]


def _value(name: str, estimate: Estimate) -> str:
    kind = MEASURES[name].quantity
    if kind == "time" and 0 < estimate.value < float("inf"):
        return numbers.duration(numbers.known_value(estimate), numbers.known_digits(estimate))
    return numbers.value_of(kind, estimate)


def _method_notes(evaluation: Evaluation, shown: dict[str, Estimate]) -> list[Text]:
    """One line for each way in which figures were obtained, and for each reason why some are not given."""
    solved = [name for name in shown if name not in family("total")]
    remarks: dict[Text, list[str]] = defaultdict(list)
    histories: dict[int, list[str]] = defaultdict(list)
    for name, estimate in shown.items():
        if estimate.method == "simulation" and estimate.histories:
            histories[estimate.histories].append(name)
            seed = evaluation.design.engine.seed
            remarks[Text("engine {engine}, seed {seed}, 95% interval", engine=estimate.engine, seed=seed)].append(name)
        for remark in _clauses(estimate.note) if estimate.note else ():
            remarks[remark].append(name)
    for name, reason in evaluation.omitted.items():
        remarks[Text("not given: {reason}", reason=reason)].append(name)
    notes = [Text("{names}: {remark}.", names=_in_short(n, solved), remark=remark) for remark, n in remarks.items()]
    counts = [Text("{count:,} ({names})", count=count, names=_in_short(n, solved)) for count, n in histories.items()]
    if len(counts) == 1:
        counts = [Text("{count:,}", count=next(iter(histories)))]
    return [*notes, Text("Histories: {counts}.", counts=numbers.listed(counts))] if counts else notes


def _clauses(note: Text) -> list[Text]:
    """A note that joins a technique and the reason for the choice of engine, taken apart: many measures share each."""
    parts = [note.values.get(key) for key in ("technique", "choice")]
    return [part for part in parts if isinstance(part, Text)] or [note]


def _in_short(measures: list[str], solved: list[str]) -> str:
    """Their labels; or one for them all, or for all the long-run measures."""
    long_run = family("long_run")
    if measures == solved and len(solved) > 2:
        return Text("All measures")
    if not set(long_run) <= set(measures):
        return labels(measures)
    return numbers.listed([*(LABELS[name] for name in measures if name not in long_run), Text("Long-run measures")])


def _levels(evaluation: Evaluation) -> Table:
    columns = [Column(Text("Group")), Column(Text("Level")), Column(Text("Chance"), True), Column(Text("Method"))]
    rows: list[list[str | Cell]] = [
        [path, level, brief_value("reliability", estimate), METHODS[estimate.method]]
        for path, levels in evaluation.levels.items()
        for level, estimate in levels.items()
    ]
    return Table(Text("Levels at the end of the mission"), columns, rows, brief=20)


def _instance_counts(model: Model) -> Table:
    """A line rather than a table, yet enough to show a forgotten `shared`."""
    counts = Counter(node.block for node in model.nodes)
    shared = {node.block for node in model.nodes if node.shared}
    names = sorted(counts, key=lambda block: (counts[block] == 1 and block not in shared, -counts[block]))
    entries = [
        Text("{block} ×{count} (shared)", block=block, count=counts[block])
        if block in shared
        else f"{block} ×{counts[block]}"
        for block in names[:60]
    ]
    if len(names) > len(entries):
        entries.append(Text("and {count} more, which srn check lists", count=len(names) - len(entries)))
    elements = len(model.elements)
    title = Text("Instances (elements: {elements}, groups: {groups})", elements=elements, groups=len(model.groups))
    return Table(title, [], [], [Text("{names}.", names=numbers.listed(entries))])
