"""Measures within the mission under general laws: large processes, and a grace that general timers span."""

import math

import pytest
from scipy import integrate, stats

from explore.design import load
from explore.design.options import EngineSettings
from explore.engines import dispatch
from explore.engines.answers import Request
from explore.engines.exact.regenerative import criterion, solvers, transient

FIRST_FAILURE = ("unreliability", "mttf")
AT_INSTANTS = ("point_availability", "mean_availability")
MISSION = (*FIRST_FAILURE, *AT_INSTANTS)


def fixed(time):
    return {"law": "const", "value": time}


def smaller(answer):
    """Expected values for `within`."""
    return {("" if own.smaller is own else "down_") + name: own.smaller.value for name, own in answer.measures.items()}


def one_repairer(shape, repair, grace, rate=0.01):
    """A repair runs on as the structure goes down; in a vote further ones follow, and with `other` it comes up too."""
    unit, other = {"failure_rate": rate, "repair_time": repair, "crew": "men"}, {"failure_rate": 2 * rate, "mttr": 6}
    blocks = {
        "pair": {"top": {"parallel": {"unit": 2}}},
        "vote": {"top": {"parallel": {"unit": 3}, "need": 2}},
        "mixed": {"other": other, "top": {"parallel": ["unit", "other"]}},
        "series": {"other": other, "pair": {"parallel": {"unit": 2}}, "top": {"series": ["pair", "other"]}},
        "many": {"top": {"parallel": {"unit": 110}, "need": 106}},
    }[shape]
    blocks["top"] |= {"grace": grace} if grace else {}
    return {"mission": {"time": 200}, "crews": {"men": 1}, "blocks": {"unit": unit} | blocks, "system": "top"}


def erlang_twins(shape, grace, rate):
    return (one_repairer(shape, {"law": "gamma", "shape": own, "rate": 0.2}, grace, rate) for own in (2, 2 + 1e-11))


@pytest.mark.parametrize("rate", [0.01, 1e-8])
@pytest.mark.parametrize("shape", ["pair", "vote", "mixed", "series"])
def test_a_grace_that_a_repair_spans_agrees_with_its_markov_twin(exactly, within, shape, rate):
    markov, general = erlang_twins(shape, 7, rate)
    names = AT_INSTANTS if shape == "series" else MISSION
    within(exactly(general, *names), **smaller(exactly(markov, *names)))


def test_a_repair_that_may_both_end_in_an_outage_and_outlast_one_is_declined(exactly):
    assert "overlaps" in exactly(one_repairer("series", fixed(10), 7), "unreliability").unsolved["unreliability"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "repair", "grace"),
    [
        ("vote", fixed(10), 7),
        ("vote", fixed(10), 14),
        ("vote", {"law": "uniform", "min": 4, "max": 15}, 7),
        ("mixed", fixed(10), 7),
        ("mixed", {"law": "weibull", "shape": 0.7, "scale": 9}, 7),
    ],
)
def test_a_grace_that_a_repair_spans_agrees_with_the_simulator(exactly, shape, repair, grace):
    design = one_repairer(shape, repair, grace)
    exact = exactly(design, *MISSION).measures
    settings = EngineSettings(name="simulate", histories=100_000, seed=1)
    simulated = dispatch.solve(load(design).model, Request(MISSION, settings)).measures
    for name in MISSION:
        assert abs(simulated[name].value - exact[name].value) < simulated[name].high - simulated[name].low, name


def test_a_process_too_large_for_collocation_agrees_with_its_markov_twin(exactly, within):
    markov, general = erlang_twins("many", 0, 3e-4)
    within(exactly(general, *AT_INSTANTS), **smaller(exactly(markov, *AT_INSTANTS)))


def test_a_rhythm_that_is_too_fast_for_the_transform_is_not_smoothed_away(exactly, within):
    """It works for 5 h and rests for 5 h until it breaks. Smoothed, it would be up half of the time."""
    ways = [
        ("working", "resting", 5),
        ("resting", "working", 5),
        ("working", "broken", {"law": "exponential", "rate": 1e-4}),
    ]
    transitions = [{"from": one, "to": other, "time": time} for one, other, time in ways]
    unit = {"states": ["working", "resting", "broken"], "down": ["resting", "broken"], "transitions": transitions}
    answer = exactly({"mission": {"time": 703}, "blocks": {"unit": unit}}, "point_availability")
    within(answer, down_point_availability=-math.expm1(-1e-4 * 353))


def test_a_grace_over_a_repair_whose_density_is_infinite(exactly, within):
    """The exponential repair of the second part overlaps it, so that the outage needs a renewal equation."""
    repair, grace = stats.weibull_min(0.5, scale=3), 10
    blocks = {
        "line": {"failure_rate": 0.01, "repair_time": {"law": "weibull", "shape": 0.5, "scale": 3}},
        "relay": {"failure_rate": 1e-14, "mttr": 1},
        "link": {"series": ["line", "relay"], "grace": grace},
    }
    forgiven = integrate.quad(lambda root: 2 * root * repair.sf(root**2), 0, math.sqrt(grace), epsrel=1e-13)[0]
    within(exactly({"blocks": blocks}, "mttf"), mttf=(100 + forgiven) / repair.sf(grace))


@pytest.mark.parametrize("grace", ["20 s", "50 s", "3 min"])
def test_the_window_and_the_transform_agree_with_collocation(exactly, within, monkeypatch, grace):
    tract = {"standby": {"channel": 2}, "reserve": "hot", "switch": {"time": "20 s"}, "grace": grace}
    design = {"mission": {"time": 12}, "blocks": {"channel": {"mtbf": 14, "mttr": "9.6 min"}, "tract": tract}}
    answer = exactly(design, *MISSION, "gamma_life")
    monkeypatch.setattr(criterion, "has_window", lambda _: False)
    monkeypatch.setattr(transient._Transformed, "at", lambda *_: None)
    within(answer, **smaller(exactly(design, *MISSION, "gamma_life")))


def test_a_grace_over_a_markov_module_agrees_with_the_grace_as_a_timer(exactly, within, monkeypatch):
    blocks = {
        "channel": {"mtbf": 14, "mttr": 0.16},
        "device": {"mtbf": 1500, "mttr": 1.5},
        "channels": {"parallel": {"channel": 2}},
        "tract": {"series": ["device", "channels"], "grace": 0.05},
    }
    design = {"mission": {"time": 12}, "blocks": blocks}
    monkeypatch.setattr(solvers, "MOST_DENSE", 0)
    answer = exactly(design, *MISSION)
    monkeypatch.setattr(solvers, "graced_module", lambda *_: None)
    within(answer, **smaller(exactly(design, *MISSION)))


@pytest.mark.slow
@pytest.mark.parametrize(("structure", "names"), [("switched_channels", FIRST_FAILURE), ("parallel", MISSION)])
def test_the_tract_with_a_criterion_agrees_with_the_simulator(structure, names):
    params = {"params.routing": "separate_systems", "params.switching_time": "20 s", "params.criterion": "30 s"}
    model = load("tract", params | {"structure": structure}).model
    exact, simulated = (
        dispatch.solve(model, Request(names, settings)).measures
        for settings in (EngineSettings(name="exact"), EngineSettings(name="simulate", precision=0.03, seed=1))
    )
    for name in names:
        assert abs(simulated[name].value - exact[name].value) < simulated[name].high - simulated[name].low, name
