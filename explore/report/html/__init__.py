"""report.html: a result as one file that needs no network."""

from functools import partial

from components.text import Text
from explore.design.design import Design
from explore.design.options import Language
from explore.report.html.diagram import diagram
from explore.report.html.document import Section, document, table_section
from explore.report.html.inputs import inputs_section
from explore.report.html.markup import Say
from explore.report.html.plots.curves import curve_figures
from explore.report.html.plots.importance import colouring, importance_figure
from explore.report.html.plots.search import search_figures
from explore.report.html.plots.timeline import timeline_figures
from explore.report.html.plots.variants import comparison_figure, sweep_figure
from explore.report.language import translate
from explore.report.page import Page
from explore.report.pages.figures import settings
from explore.search.result import Optimization
from explore.studies.compare import Comparison
from explore.studies.evaluate import Evaluation
from explore.studies.sweep import Sweep
from explore.studies.trace import Trace

_LONG_TABLE = 24
_TIMELINE = Text("State timeline")


def render(result: object, page: Page, lang: Language) -> str:
    """The whole file: the page, with the figures that this kind of result has."""
    say = partial(translate, lang=lang)
    figures, after = _figures(result, say)
    # A figure takes the place of the table that stands for it in a terminal.
    titles = {figure.title for figure in figures}
    tables = [table_section(table, say) for table in page.tables if table.title not in titles]
    # The main table comes before the figures, unless it would push them out of sight.
    first = int(any(len(table.rows) <= _LONG_TABLE and table.title not in titles for table in page.tables[:1]))
    if first and isinstance(result, Optimization) and _chose_one(result):
        first = 2  # the layout, and its figures
    sections = [*tables[:first], *figures, *tables[first:], *after]
    return document(page, [section for section in sections if section.content], lang, say)


def _figures(result: object, say: Say) -> tuple[list[Section], list[Section]]:
    """The sections that go among the tables, and those that go after them."""
    match result:
        case Evaluation():
            return _evaluation_figures(result, say), [inputs_section(result.design, [result], say)]
        case Sweep():
            shown = next((each for each in result.evaluations if each.meets_requirements), result.evaluations[0])
            point = settings({key: shown.design.overrides.get(key) for key in result.axes})
            after = [_diagram(shown.design, say, point), inputs_section(result.design, result.evaluations, say)]
            return [Section(Text("Plots"), sweep_figure(result, say))], after
        case Comparison():
            designs = {contender.name: contender.evaluation.design for contender in result.contenders}
            drawn = dict.fromkeys([(result.best or result.contenders[0]).name, result.baseline])
            after = [_diagram(designs[name], say, name, f"variant-{n}") for n, name in enumerate(drawn, start=1)]
            after.append(inputs_section(designs[result.baseline], result.evaluations, say))
            return [Section(Text("Plots"), comparison_figure(result, say))], after
        case Optimization():
            evaluations = [layout.evaluation for layout in result.designs or result.nearest]
            which = Text("the first design of the front") if len(result.designs) > 1 else Text("the chosen design")
            which = which if result.designs else Text("the nearest design")
            figures = [Section(Text("Plots"), search_figures(result, say))]
            diagrams = [_diagram(evaluation.design, say, which) for evaluation in evaluations[:1]]
            # One chosen design is the answer, and comes before the search that led to it.
            figures = diagrams + figures if _chose_one(result) else figures + diagrams
            return figures, [inputs_section(result.design, evaluations, say)]
        case Trace():
            figures = [Section(_TIMELINE, timeline_figures(result, say)), _diagram(result.design, say)]
            return figures, [inputs_section(result.design, [], say)]
    return [], []


def _chose_one(result: Optimization) -> bool:
    return len(result.objectives) == len(result.designs) == 1 and not result.steps


def _diagram(design: Design, say: Say, which: str = "", prefix: str = "panel") -> Section:
    title = Text("Block diagram: {which}", which=which) if which else Text("Block diagram")
    return Section(title, diagram(design.model, say, {}, prefix=prefix))


def _evaluation_figures(evaluation: Evaluation, say: Say) -> list[Section]:
    spots, model = evaluation.weak_spots, evaluation.design.model
    curves = Section(Text("Over the mission"), curve_figures(evaluation, say))
    if spots is None:
        return [_diagram(evaluation.design, say), curves]
    return [
        Section(Text("Block diagram"), diagram(model, say, *colouring(spots, model))),
        curves,
        Section(Text("Blocks that matter most"), importance_figure(spots, model, say)),
    ]
