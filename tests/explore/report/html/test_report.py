"""Whole reports, as the command writes them, in a real browser."""

import base64
import json
import re
from pathlib import Path

import pytest

from explore.design import load
from explore.report.html import render
from explore.report.html.plots.charts import MARKERS, RED
from explore.report.page import Cell, Column, Page, Table
from explore.report.pages.sweep import page as sweep_page
from explore.studies.sweep import sweep

# Each command, with the number of plots that its report must have at least.
COMMANDS = {
    "evaluate duty_cycle": 3,
    "evaluate duty_cycle params.reserves=0 engine=simpy engine.histories=200 lang=ru": 3,
    "sweep duty_cycle params.reserves=0,1,2,-1 blocks.module.reserve=cold,warm lang=ru": 4,
    "sweep duty_cycle params.reserves=0,1,2,3,4,-1 mission.time=1y,2y,3y,5y,8y,10y": 4,
    "sweep tract structure=single,parallel": 6,
    "compare tract lang=ru": 6,
    "optimize tract": 3,
    "optimize tract search.maximize=availability lang=ru": 1,
    "trace equipment_with_spares --failing lang=ru": 2,
}

DRAWN = """[...document.querySelectorAll('.plot')].map(plot =>
    plot.querySelectorAll('.js-line, .point, .hm image').length)"""
SPILLING = """[...document.querySelectorAll('.box, .frame')].flatMap(group => {
    const face = group.querySelector('.face').getBoundingClientRect();
    return [...group.querySelectorAll('text')].filter(text => {
        const own = text.getBoundingClientRect();
        return own.left < face.left || own.right > face.right || own.bottom > face.bottom;
    }).map(text => text.textContent);
})"""
HOVER = """new Promise(done => {
    const plot = document.querySelector('.plot');
    Plotly.Fx.hover(plot, [{curveNumber: plot.data.length - 1, pointNumber: 0}]);
    const lines = () => [...plot.querySelectorAll('.hovertext .line')].map(line => line.textContent);
    (function look() { lines().length ? done(lines()) : setTimeout(look, 10); })();
})"""


@pytest.fixture
def report(srn):
    def written(*arguments):
        finished = srn(*arguments, "output=run")
        assert finished.status in (0, 3), finished.err
        return Path("run/report.html").read_text(encoding="utf-8")

    return written


def figures(html):
    return [json.loads(spec) for spec in re.findall(r'<script type="application/json">(.*?)</script>', html)]


def reading(axis, position):
    """The value at a position on a linear axis, as a reader takes it from the first and the last tick."""
    (first, *_, last), (low, *_, high) = axis["tickvals"], map(float, axis["ticktext"])
    return low + (position - first) / (last - first) * (high - low)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_report_draws_its_plots_offline_and_without_complaint(browser, report, command):
    browser.open(report(*command.split()))
    assert browser.complaints == []
    assert browser.requests == []
    drawn = browser.value(DRAWN)
    assert len(drawn) >= COMMANDS[command]
    assert all(drawn)
    assert browser.value(SPILLING) == []
    assert browser.value("document.querySelector('h1 + *').className").startswith("verdict")
    assert browser.value("[...document.querySelectorAll('figure')].every(f => f.lastChild.textContent.length > 30)")
    assert browser.value("document.documentElement.scrollWidth <= innerWidth")


HOSTILE = [
    "</script><script>window.hit=1</script>",
    '"><img src=x onerror="window.hit=1">',
    '<a href="other.html">link</a> &amp; <b>%{x}</b> $x$',
    "<!--<script>",
]


@pytest.mark.parametrize("verb", ["evaluate", "compare", "trace"])
def test_names_stay_text(browser, report, verb):
    design = {
        "name": HOSTILE[0],
        "mission": {"time": 100},
        "crews": {HOSTILE[1]: 1},
        "blocks": {name: {"failure_rate": 0.1, "mttr": 1, "crew": HOSTILE[1]} for name in HOSTILE}
        | {"top": {"series": HOSTILE}},
        "system": "top",
        "variants": {name: {"mission.time": 10 + number} for number, name in enumerate(reversed(HOSTILE[:3]))},
    }
    Path("design.yaml").write_text(json.dumps(design), encoding="utf-8")
    browser.open(report(verb, "design.yaml"))
    assert browser.complaints == []  # a script that had got into the page would be refused aloud
    assert browser.value("document.title") == HOSTILE[0]
    if verb == "compare":
        assert browser.value(HOVER)[0] in HOSTILE
    assert browser.value("document.querySelectorAll('img, .plot .main-svg a, td *, pre *').length") == 0
    assert HOSTILE[2] in browser.value("[...document.querySelectorAll('.scheme title')].map(t => t.textContent).join()")
    assert HOSTILE[3] in browser.value("document.querySelector('pre').textContent")


@pytest.mark.parametrize("times", [[1, 2], range(1, 7)], ids=["lines", "heat map"])
def test_swept_values_stay_text(browser, times):
    names = [*HOSTILE, "2024-01-01", "<br>"]
    result = sweep(load("duty_cycle", ["measures=[reliability]"]), {"name": names, "mission.time": list(times)})
    browser.open(render(result, sweep_page(result), "en"))
    assert browser.complaints == []
    shown = browser.value("[...document.querySelectorAll('.ytick text, .legend span')].map(label => label.textContent)")
    assert {"<!--<script>", "2024-01-01", "<br>"} <= {label.lstrip("".join(MARKERS.values())) for label in shown}
    assert browser.value("document.querySelectorAll('img, .plot .main-svg a, td *').length") == 0


def test_the_policy_refuses_a_script_that_is_not_the_reports_own(browser, report):
    browser.open(report("evaluate", "duty_cycle").replace("</h1>", "</h1><script>window.hit = 1</script>", 1))
    assert browser.value("window.hit") is None
    assert "Content Security Policy" in str(browser.complaints)


def test_long_and_cyrillic_names_stay_within_their_boxes(browser, report):
    names = [
        "ШИРОКОПОЛОСНЫЙ_УСИЛИТЕЛЬ_МОЩНОСТИ_ЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖЖ",
        "фильтр защиты от мешающих шумов",
        "W" * 60,
        "m" * 13,
    ]
    blocks = {name: {"failure_rate": 1e-5} for name in names} | {"Щ" * 70: {"parallel": names, "need": 2}}
    Path("design.yaml").write_text(json.dumps({"mission": {"time": 1}, "blocks": blocks, "system": "Щ" * 70}))
    browser.open(report("evaluate", "design.yaml", "measures=[reliability]", "lang=ru"))
    assert browser.value("document.querySelectorAll('.box').length") == 4
    assert browser.value(SPILLING) == []


def test_the_layout_of_a_design_shows_on_hover(browser, report):
    browser.open(report("optimize", "tract"))
    chosen = json.loads(Path("run/result.json").read_text(encoding="utf-8"))["designs"][0]["overrides"]
    assert f"structure: {chosen['structure']}" in browser.value(HOVER)


def test_a_report_prints_on_a_few_pages(browser, report):
    browser.open(report("evaluate", "duty_cycle"))
    pdf = base64.b64decode(browser.call("Page.printToPDF")["data"])
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 5


def test_the_reliability_curve_reads_off_its_axis_as_the_published_value(report):
    plot = figures(report("evaluate", "duty_cycle", "params.reserves=1"))[0]
    curve = plot["data"][-1]
    assert curve["x"][-1] == 10
    assert 1 - reading(plot["layout"]["yaxis"], curve["y"][-1]) == pytest.approx(1 - 0.999157562305162, rel=1e-4)


@pytest.mark.parametrize("years", [5, 7, 10])
def test_the_failure_rate_under_a_cycle_is_its_mean_and_not_that_of_one_phase(report, years):
    plot = figures(report("evaluate", "duty_cycle", "params.reserves=0", f"mission.time={years}y"))[-1]
    mean = (1.232992e-6 * 320 + 2.194e-8 * 556) / 876
    rates = [reading(plot["layout"]["yaxis"], height) for height in plot["data"][-1]["y"]]
    assert rates == pytest.approx([mean] * len(rates), rel=0.04)


def test_the_diagram_and_the_bars_show_criticality(report):
    blocks = {"weak": {"reliability": 0.9}, "strong": {"reliability": 0.99}, "top": {"series": ["weak", "strong"]}}
    Path("design.yaml").write_text(json.dumps({"mission": {"time": 1}, "blocks": blocks, "system": "top"}))
    html = report("evaluate", "design.yaml")
    bars = figures(html)[-1]
    assert bars["layout"]["yaxis"]["ticktext"] == ["weak", "strong"]
    assert bars["data"][0]["x"] == pytest.approx([100 * (0.109 - 0.01) / 0.109, 100 * (0.109 - 0.1) / 0.109])
    assert re.findall(r'class="box (\w+)"', html) == ["heat5", "heat3"]


def test_a_heat_map_puts_each_point_in_its_own_cell(report):
    html = report(
        "sweep", "duty_cycle", "blocks.unit.mass=1,2,3,4,5,6", "params.reserves=0,1,2,3,4,5,-1", "measures=[mass]"
    )
    heat = figures(html)[0]["data"][0]
    for mass, row in enumerate(heat["z"], start=1):
        assert [reading(heat["colorbar"], z) for z in row[:-1]] == pytest.approx(
            [mass * n for n in range(1, 7)], rel=1e-3
        )
        assert row[-1] is None


def test_the_timeline_shows_the_outage_that_the_result_has(report):
    plot = figures(report("trace", "equipment_with_spares", "--failing"))[0]
    result = json.loads(Path("run/result.json").read_text(encoding="utf-8"))
    down = max((trace for trace in plot["data"] if trace["type"] == "bar"), key=lambda t: t["marker"]["color"] == RED)
    system = plot["layout"]["yaxis"]["ticktext"].index("station")
    assert down["base"][down["y"].index(system)] == result["first_failure"]


def test_a_timeline_of_many_brief_outages_does_not_look_like_one_long_one(report):
    design = {"mission": {"time": 10_000}, "blocks": {"unit": {"mtbf": 5, "mttr": 0.05}}, "system": "unit"}
    Path("design.yaml").write_text(json.dumps(design))
    html = report("trace", "design.yaml")
    assert "down now and then" in html
    assert RED not in [trace["marker"]["color"] for trace in figures(html)[0]["data"]]


def test_a_result_without_figures_gives_a_small_page_with_no_script():
    table = Table("Steps", [Column("Step"), Column("Time", numeric=True)], [["a < b", Cell("1", "bad")]] * 600)
    html = render(object(), Page("Plain", Cell("Fine", "good"), [table]), "en")
    assert "<script" not in html
    assert "script-src 'none'" in html
    assert html.count("<td>a &lt; b</td>") == 500
    assert "100 more in the run folder" in html
