"""The measures of one design over its mission."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from components.model.core import Model
from components.text import Text
from explore.design.design import Requirement
from explore.engines.answers import Curve
from explore.report import numbers
from explore.report.html.markup import Markup, Say, tag
from explore.report.html.plots import charts
from explore.report.html.plots.charts import Chart, Spec
from explore.report.html.plots.scales import MeasureScale, Scale, limit_size, titled
from explore.report.numbers import HOURS_IN_YEAR
from explore.report.pages.figures import LABELS
from explore.studies.evaluate import Evaluation

_WIDEST_WINDOW = 12  # steps of a curve


@dataclass(frozen=True)
class _CurveView:
    """One way to look at a curve."""

    curve: Curve
    title: str
    caption: Text
    measure: str | None  # the measure that the curve ends in
    complement: bool = False
    logarithmic: bool | None = False


def curve_figures(evaluation: Evaluation, say: Say) -> Markup | None:
    views = _views(evaluation.curves, evaluation.design.model)
    figures = [
        charts.figure([_chart(evaluation, view, width, say)], [view.caption, *_notes(evaluation, view)], say)
        for view, width in zip(views, charts.widths(len(views)), strict=True)
    ]
    return tag("div", figures, class_="figures") if figures else None


def _views(curves: dict[str, Curve], model: Model) -> list[_CurveView]:
    failure, down, rate = (curves.get(name) for name in ("unreliability", "unavailability", "failure_rate"))
    views = []
    if failure is not None:
        caption = Text("The chance of no system failure from the start up to each time.")
        views.append(_CurveView(failure, LABELS["reliability"], caption, "reliability", complement=True))
        if len(np.unique(failure.value[failure.value > 0])) > 1:
            caption = Text("The chance of a system failure by each time; the log scale shows its early, small values.")
            views.append(_CurveView(failure, LABELS["unreliability"], caption, "unreliability", logarithmic=True))
    # Without repair, availability only repeats reliability.
    if down is not None and not (failure is not None and _same(failure, down)):
        caption = Text("The chance that the system is up at each time, whether or not it has failed before.")
        if any(element.upkeep and element.upkeep.inspections for element in model.elements.values()):
            caption = Text("{caption} Swings between inspections may be too quick for the curve.", caption=caption)
        views.append(_CurveView(down, Text("Availability over time"), caption, "point_availability", complement=True))
    if rate is not None and np.isfinite(rate.value).any():
        caption = Text("The rate of the first system failure. It rises as reserves are used up or elements wear.")
        period = model.mission.period
        if failure is not None and failure.method != "simulation" and 0 < period < model.mission.time / _WIDEST_WINDOW:
            rate = _mean_rate(failure, period)
            caption = Text("{caption} It is averaged over the mission's cycle.", caption=caption)
        views.append(_CurveView(rate, Text("Failure rate"), caption, None, logarithmic=None))
    return views


def _mean_rate(failure: Curve, period: float) -> Curve:
    """The failure rate over a sliding window of about whole cycles: sampled, it would show one phase, or a saw."""
    times = failure.times
    cycles = (times[1 : _WIDEST_WINDOW + 1] - times[0]) / period
    misfit = np.abs(cycles - np.maximum(cycles.round(), 1)) / cycles
    steps = 1 + int(np.argmin(np.maximum(misfit, 0.02)))
    spans = times[steps:] - times[:-steps]
    with np.errstate(divide="ignore", invalid="ignore"):  # once failure is certain, the rate is undefined
        value, low, high = (-np.log1p(-each) for each in (failure.value, failure.low, failure.high))
        pairs = ((value, value), (low, high), (high, low))
        middle, least, most = (np.maximum(after[steps:] - before[:-steps], 0) / spans for after, before in pairs)
    return Curve(times[steps:] - spans / 2, middle, least, most, failure.method)


def _same(first: Curve, second: Curve) -> bool:
    return first.value.shape == second.value.shape and np.allclose(first.value, second.value, rtol=1e-6, atol=0)


def _unseen(curve: Curve) -> NDArray[np.bool_]:
    return np.asarray((curve.value == 0) & (curve.high > 0))


def _limits(evaluation: Evaluation, view: _CurveView) -> tuple[Requirement, ...]:
    """The requirements on a curve's end. On a linear scale, one that is far off would press the curve flat."""
    limits = []
    for limit in evaluation.design.requirements:
        if limit.measure == view.measure:
            limits.append(limit)
        elif {limit.measure, view.measure} == {"reliability", "unreliability"} and view.measure:
            limits.append(Requirement(view.measure, "<=" if limit.relation == ">=" else ">=", limit.complement))
    reach = np.inf if view.logarithmic else 5 * view.curve.high.max()
    return tuple(limit for limit in limits if limit_size(limit, view.complement) <= reach)


def _notes(evaluation: Evaluation, view: _CurveView) -> list[Text]:
    notes = {
        "simulation": [Text("The band is the 95% interval at each time.")],
        "bounds": [Text("The truth is certainly within the band.")],
        "exact": [],
    }[view.curve.method]
    if _unseen(view.curve).any():
        notes.append(Text("Where no failure was seen, there is only the band."))
    if _limits(evaluation, view):
        notes.append(Text("The dashed red line is required at the end of the mission."))
    return notes


def _chart(evaluation: Evaluation, view: _CurveView, width: int, say: Say) -> Chart:
    curve, end = view.curve, evaluation.design.model.mission.time
    unit, unit_name = (HOURS_IN_YEAR, Text("Time, years")) if end >= 2 * HOURS_IN_YEAR else (1, Text("Time, h"))
    x = {"range": [0, end / unit], "title": {"text": say(unit_name)}, "exponentformat": "none", "nticks": 9}
    values = np.where(_unseen(curve), np.nan, curve.value).tolist()
    lows, highs = curve.low.tolist(), curve.high.tolist()
    limits = _limits(evaluation, view)
    sizes = [*values, *highs, *(limit_size(limit, view.complement) for limit in limits)]
    sizes = [size for size in sizes if 0 < size < np.inf]
    scale = Scale.over(sizes, view.complement, view.logarithmic)
    if not scale.logarithmic:
        scale = Scale.over([0, *sizes], view.complement, logarithmic=False)
    times = (curve.times / unit).tolist()

    def line(heights: Sequence[float]) -> Spec:
        return {"x": times, "y": [scale.place(height) for height in heights], "mode": "lines"}

    def worded(size: float) -> str:
        return say(numbers.probability(1 - size, size) if view.complement else numbers.number(size))

    texts = []
    for time, value, *ends in zip(curve.times.tolist(), values, lows, highs, strict=True):
        interval = " … ".join(map(worded, ends[::-1] if view.complement else ends))
        lines = [say(numbers.duration(time)), worded(value), *([interval] if curve.method != "exact" else [])]
        texts.append(charts.hover(lines))
    data = [line(values) | {"line": {"color": charts.BLUE, "width": 2}, "hovertext": texts}]
    if curve.method != "exact":
        edge = {"line": {"width": 0}}
        data[:0] = [line(lows) | edge, line(highs) | edge | {"fill": "tonexty", "fillcolor": "rgba(0,114,178,.2)"}]
    title = titled(view.title, "" if view.measure else "1/h", scale)
    chart = Chart(say(title), data, x, scale.axis(say), width, 250, {"hovermode": "x"})
    if view.measure:
        chart.draw_limits("y", MeasureScale(view.measure, scale, limits), say)
    return chart
