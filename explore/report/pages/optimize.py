"""The page of a search: which layout to build, why, and how sure that is."""

import math
from collections.abc import Iterator, Mapping, Sequence

from components.model.measures import MEASURES
from components.text import Text
from explore.engines.answers import Estimate
from explore.report import numbers
from explore.report.page import Cell, Column, Page, Table
from explore.report.pages import figures
from explore.report.pages.figures import LABELS
from explore.search.result import Binding, Layout, Objective, Optimization
from explore.studies.requirements import loss

_FEW_DECISIONS = 4
_ROWS_IN_TERMINAL = 25
_REASONS_SHOWN = 3


def file_names(result: Optimization) -> dict[str, Layout]:
    """The chosen designs, by the files in the run folder that hold them."""
    if result.steps or len(result.objectives) == 1:
        files = {"stepwise": result.best, "best": result.optimum} if result.steps else {"best": result.best}
        return {f"designs/{name}.yaml": layout for name, layout in files.items() if layout}
    width = len(str(len(result.designs)))
    return {f"designs/front_{place:0{width}}.yaml": layout for place, layout in enumerate(result.designs, 1)}


def page(result: Optimization) -> Page:
    tables = [_steps(result)]
    if len(result.objectives) > 1 and not result.steps:
        tables.append(_side_by_side(result, Text("The Pareto front"), result.designs, numbered=True))
    elif result.best:
        tables += [_layout(result.best), _figures(result, result.best)]
    tables += [
        _side_by_side(result, Text("Runners-up"), result.runners_up),
        _side_by_side(result, Text("Better, but short of a requirement"), result.near_misses),
        _side_by_side(result, Text("The best design of the full search"), [result.optimum] if result.optimum else []),
        _side_by_side(result, Text("The nearest designs"), result.nearest),
        _course(result),
    ]
    warnings = figures.warnings_of({layout.label: layout.evaluation for layout in result.designs or result.nearest})
    return Page(result.design.name, _verdict(result), [table for table in tables if table.rows], warnings)


def _aim(objective: Objective) -> Text:
    if objective.maximize:
        return Text("the highest {measure}", measure=_in_sentence(objective.measure))
    return Text("the lowest {measure}", measure=_in_sentence(objective.measure))


_WORDS = {
    "reliability": Text("reliability"),
    "unreliability": Text("unreliability"),
    "gamma_life": Text("gamma-percent life"),
    "mean_availability": Text("mean availability"),
    "mean_unavailability": Text("mean unavailability"),
    "point_availability": Text("point availability"),
    "failures": Text("expected failures"),
    "availability": Text("availability"),
    "unavailability": Text("unavailability"),
    "failure_frequency": Text("failure frequency"),
    "operational_readiness": Text("operational readiness"),
    "mass": Text("mass"),
    "cost": Text("cost"),
    "power": Text("power"),
}


def _in_sentence(measure: str) -> Text:
    return _WORDS.get(measure, LABELS[measure])


def _verdict(result: Optimization) -> Cell:
    best, objective = result.best, result.objectives[0]
    if best is None:
        opening = (
            Text("No design meets the requirements.")
            if result.proven
            else Text("No design found meets the requirements.")
        )
        if result.optimum:
            opening = Text("The steps did not reach the requirements, though the full search did.")
        reasons = [] if result.optimum else [_obstacle(binding) for binding in result.binding]
        return Cell(_sentences([opening, *reasons]), "bad")
    if result.steps:
        done = Text("Steps taken to meet the requirements: {count}.", count=len(result.steps) - 1)
        return Cell(_sentences([done, _gap(result, best)]), "good")
    if len(result.objectives) > 1:
        aims = numbers.listed(_in_sentence(objective.measure) for objective in result.objectives)
        front = Text("Designs on the Pareto front ({aims}): {count}.", aims=aims, count=len(result.designs))
        certainty = (
            Text("The front is proven complete.") if result.proven else Text("It is the best found, not proven.")
        )
        return Cell(_sentences([front, certainty]), "good")
    build = Text("Build the layout below.")
    if 0 < len(best.choices) <= _FEW_DECISIONS:
        build = Text("Build {layout}.", layout=_choices(best.choices))
    value = figures.brief_value(objective.measure, best.measures[objective.measure])
    if best.evaluation.requirements:
        why = Text("Of the designs that meet the requirements it has {aim}: {value}.", aim=_aim(objective), value=value)
    else:
        why = Text("It has {aim}: {value}.", aim=_aim(objective), value=value)
    certainty = Text("This is proven.") if result.proven else Text("It is the best found, not proven.")
    return Cell(_sentences([build, why, certainty]), "good")


def _sentences(parts: Sequence[Text]) -> Text:
    return parts[0] if len(parts) == 1 else Text("{first} {second}", first=parts[0], second=_sentences(parts[1:]))


def _choices(choices: Mapping[str, str]) -> str:
    return ", ".join(f"{name}: {choice}" if "×" in choice else f"{name}={choice}" for name, choice in choices.items())


def _obstacle(binding: Binding) -> Text:
    measure = binding.requirement.measure
    values = {
        "measure": _in_sentence(measure),
        "limit": numbers.limit_of(binding.requirement),
        "value": figures.brief_value(measure, binding.nearest),
    }
    if binding.others_met:
        return Text("Binding: {measure} {limit}; with every other requirement met, the best is {value}.", **values)
    return Text("Binding: {measure} {limit}; the nearest design has {value}.", **values)


def _gap(result: Optimization, reached: Layout) -> Text:
    measure = result.objectives[0].measure
    if result.proven or result.optimum is None:
        return Text("The outcome is the proven optimum.") if result.proven else Text("No better design was found.")
    own, best = (layout.measures[measure] for layout in (reached, result.optimum))
    smaller, larger = sorted(abs(loss(measure, estimate).value) for estimate in (own, best))
    if math.isclose(smaller, larger):
        return Text("No better design was found.")
    values = {
        "measure": _in_sentence(measure),
        "own": figures.brief_value(measure, own),
        "best": figures.brief_value(measure, best),
        "gap": numbers.percent(larger / smaller - 1 if smaller else math.inf),
    }
    if result.optimum_proven:
        return Text("Its {measure} is {own}; the proven optimum has {best}, a gap of {gap}.", **values)
    return Text("Its {measure} is {own}; the best design found has {best}, a gap of {gap}.", **values)


def _layout(best: Layout) -> Table:
    rows: list[list[str | Cell]] = [[name, choice] for name, choice in best.choices.items()]
    return Table(Text("The layout"), [Column(Text("Decision")), Column(Text("Choice"))], rows)


def _headline(result: Optimization, layouts: Sequence[Layout]) -> list[str]:
    first = [objective.measure for objective in result.objectives]
    return figures.headline_measures([layout.evaluation for layout in layouts], first)


def _figures(result: Optimization, best: Layout) -> Table:
    evaluation, measures = best.evaluation, _headline(result, [best])
    limits = {requirement.measure: numbers.limit_of(requirement) for requirement in evaluation.design.requirements}
    rows: list[list[str | Cell]] = [
        [
            LABELS[name],
            figures.brief_value(name, evaluation.measures[name]),
            limits.get(name, ""),
            figures.VERDICTS[evaluation.requirements[name]] if name in evaluation.requirements else "",
            figures.METHODS[evaluation.measures[name].method],
        ]
        for name in measures
    ]
    columns = [Column(Text("Measure")), Column(Text("Value"), True), Column(Text("Required"), True)]
    return Table(Text("Its figures"), [*columns, Column(Text("Verdict")), Column(Text("Method"))], rows)


def _side_by_side(result: Optimization, title: Text, layouts: Sequence[Layout], numbered: bool = False) -> Table:
    """A few decisions get a column each. With many, a design is told by how it differs from the best."""
    measures = _headline(result, layouts)
    base = result.best.choices if result.best and not numbered else {}
    names = list(dict.fromkeys(name for choices in (base, *(layout.choices for layout in layouts)) for name in choices))
    few = len(names) <= _FEW_DECISIONS
    rows: list[list[str | Cell]] = []
    for place, layout in enumerate(layouts, 1):
        differences = {name: choice for name, choice in layout.choices.items() if base.get(name) != choice}
        choices = [layout.choices.get(name, "—") for name in names] if few else [_choices(differences)]
        rows.append([*[str(place)] * numbered, *choices, *figures.measure_cells(layout.evaluation, measures)])
    headings = names if few else [Text("What differs") if base else Text("Layout")]
    columns = [*map(Column, headings), *figures.measure_columns(measures)]
    if not all(layout.feasible for layout in layouts):
        columns.append(Column(Text("Requirements")))
        for row, layout in zip(rows, layouts, strict=True):
            row.append(_shortcoming(layout))
    notes = figures.method_notes([layout.evaluation for layout in layouts], measures) if layouts and not base else []
    if layouts is result.runners_up and result.method != "enumeration":
        notes.append(Text("These are the next best of the designs solved, not of all."))
    return Table(title, [*[Column(Text("No."), True)] * numbered, *columns], rows, notes, _ROWS_IN_TERMINAL)


def _shortcoming(layout: Layout) -> Cell:
    evaluation = layout.evaluation
    if evaluation.requirements.keys() - evaluation.measures.keys():
        return Cell(Text("missed: {names}; not solved", names=figures.with_verdict(evaluation, "missed")), "bad")
    return figures.requirements_cell(evaluation)


def _steps(result: Optimization) -> Table:
    def cell(name: str, estimate: Estimate | None, unmet: Sequence[str]) -> Cell:
        text = "—" if estimate is None else figures.brief_value(name, estimate)
        return Cell(text, "plain" if name not in required else "bad" if name in unmet else "good")

    required = {requirement.measure for requirement in result.design.requirements}
    measures = [name for name in MEASURES if name in required or name == result.objectives[0].measure]
    rows: list[list[str | Cell]] = [
        [
            str(place),
            _choices(step.change) if place else Text("no reserves"),
            *(cell(name, step.measures.get(name), step.unmet) for name in measures),
            str(len(step.unmet)),
        ]
        for place, step in enumerate(result.steps)
    ]
    columns = [Column(Text("Step"), True), Column(Text("Change")), *figures.measure_columns(measures)]
    note = Text("Each step makes the change that gains most towards the missed limits for its cost, mass and power.")
    return Table(Text("Steps"), [*columns, Column(Text("Limits missed"), True)], rows, [note])


_TECHNIQUES = {
    "enumeration": Text("every design in turn"),
    "dynamic programme": Text("a Pareto dynamic programme over independent stages in series"),
    "branch and bound": Text("branch and bound over independent stages"),
    "optuna": Text("Optuna"),
    "stepwise": Text("step by step, then a full search"),
}


def _course(result: Optimization) -> Table:
    size = result.combinations
    facts: dict[Text, str] = {
        Text("Method"): _TECHNIQUES[result.method],
        Text("Combinations"): numbers.number(size, 3) if size < 1e300 or size == math.inf else "> 1e300",
        Text("Designs solved"): str(result.evaluations),
    }
    if result.over_limit:
        facts[Text("Over a limit, not solved")] = str(result.over_limit)
    if result.skipped:
        facts[Text("Invalid or unsolvable")] = str(sum(result.skipped.values()))
    return Table(Text("The search"), [*map(Column, facts)], [[*facts.values()]], list(_remarks(result)))


def _remarks(result: Optimization) -> Iterator[Text]:
    if result.stopped == "interrupted":
        yield Text("The search was interrupted: this is the best so far.")
    elif result.stopped:
        yield Text("Time ran out: this is the best so far. search.time_limit=SECONDS allows more.")
    if result.bound:
        measure = result.objectives[0].measure
        value = figures.brief_value(measure, result.bound)
        yield Text("No design has a better {measure} than {value}.", measure=_in_sentence(measure), value=value)
    yield from result.notes
    if names := list(file_names(result)):
        files = ", ".join(names) if len(names) < 3 else f"{names[0]} … {names[-1]}"
        yield Text("The run folder has the chosen designs as files to evaluate: {files}", files=files)
    for reason, count in sorted(result.skipped.items(), key=lambda item: -item[1])[:_REASONS_SHOWN]:
        yield Text("Skipped ({count}): {reason}", count=count, reason=reason.partition("\n")[0])
