"""Standby without repair: against SciPy's quadrature, the gamma law, and the CTMC of Erlang twins."""

import random

import pytest
from scipy import integrate, stats

from explore.engines.exact.regenerative.cycled_standby import CycledStandby

MEASURES = ("unreliability", "mean_availability", "mttf", "gamma_life")


@pytest.mark.parametrize(("shape", "time"), [(0.6, 300), (2, 1000), (3.5, 1), (3.5, 2500)])
@pytest.mark.parametrize("stored_shape", [None, 1])
def test_a_warm_reserve_carries_its_hazard(exactly, within, shape, time, stored_shape):
    stored = {"law": "weibull", "shape": stored_shape or shape, "scale": 4000}
    unit = {"lifetime": {"work": {"law": "weibull", "shape": shape, "scale": 1000}, "standby": stored}}
    design = {"mission": {"time": time}, "blocks": {"unit": unit, "pair": {"standby": {"unit": 2}, "reserve": "warm"}}}
    life = stats.weibull_min(shape, scale=1000)

    def given_a_switchover(root, chance):
        since = root**5  # which smooths the density at 0
        return 5 * root**4 * life.pdf(since) * chance(1000 * (since / 4000) ** (stored["shape"] / shape) + time - since)

    down, up = (
        integrate.quad(given_a_switchover, 0, time**0.2, (chance,), epsabs=0, epsrel=1e-11, limit=200)[0]
        for chance in (life.cdf, life.sf)
    )
    answer = exactly(design, "unreliability", "reliability")
    within(answer, **({"unreliability": down} if down < 0.5 else {"reliability": up + life.sf(time)}))


@pytest.mark.parametrize(("shape", "rate"), [(0.5, 1e-5), (2.5, 1e-5), (2.5, 1e-9)])
def test_a_duty_cycle_only_slows_cold_standby_down(exactly, within, shape, rate):
    laws = {
        mode: {"law": "gamma", "shape": shape, "rate": rate / slower} for mode, slower in (("work", 1), ("storage", 8))
    }
    mission = {"time": 87_700, "cycle": {"work": 320, "storage": 556}}
    blocks = {
        "unit": {"lifetime": laws},
        "station": {"standby": {"unit": 3}, "reserve": "cold", "switch": {"success": 1}},
    }
    answer = exactly({"mission": mission, "blocks": blocks}, "unreliability")
    within(answer, unreliability=stats.gamma.cdf((32_100 + 55_600 / 8) * rate, 3 * shape))


def twin(seed, excess):
    """With an `excess` of 0 the design is Markov, and with one of 1e-11 it is not."""
    chance, blocks = random.Random(seed), {}

    def unit(shape):
        rate = chance.uniform(0.005, 0.03) * chance.choice([1, 1, 1e-4])
        speeds = {"work": 1, "storage": chance.choice([0.1, 0.3]), "standby": chance.choice([0.2, 0.5])}
        laws = {mode: {"law": "gamma", "shape": shape + excess, "rate": rate * speed} for mode, speed in speeds.items()}
        blocks[name := f"unit{len(blocks)}"] = {"lifetime": laws}
        return name

    def member():
        if chance.random() < 0.7:
            return unit(chance.choice([1, 2, 3]))
        parts = [unit(2), unit(1)]
        blocks[name := f"train{len(blocks)}"] = {"series": parts}
        return name

    members = [member() for _ in range(chance.choice([2, 3]))]
    switch = {part: unit(1) for part in ("control", "executive") if chance.random() < 0.4}
    switch["success"] = chance.choice([1, 0.9])
    blocks["top"] = {"standby": members, "reserve": chance.choice(["hot", "warm", "warm", "cold"]), "switch": switch}
    cycle = {"cycle": {"work": 31, "storage": 17}} if chance.random() < 0.5 else {}
    return {"mission": {"time": 100} | cycle, "blocks": blocks}


def compare_twins(exactly, seed):
    names = MEASURES[:2] if "cycle" in twin(seed, 0)["mission"] else MEASURES
    truth = {name: own.smaller.value for name, own in exactly(twin(seed, 0), *names).measures.items()}
    answer = exactly(twin(seed, 1e-11), *names)
    assert not answer.unsolved
    for name, own in answer.measures.items():
        assert own.smaller.low * (1 - 1e-9) <= truth[name] <= own.smaller.high * (1 + 1e-9), name
        assert own.spread < 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_random_standby_agrees_with_its_markov_twin(exactly, seed):
    compare_twins(exactly, seed)


@pytest.mark.parametrize("seed", [1, 6, 7])
def test_the_mttf_under_a_short_cycle_agrees_with_its_markov_twin(exactly, within, seed):
    mission = {"mission": {"time": 100, "cycle": {"work": 0.08, "storage": 0.16}}}
    truth = exactly(twin(seed, 0) | mission, "mttf").measures["mttf"].value
    within(exactly(twin(seed, 1e-11) | mission, "mttf"), mttf=truth)


def test_the_mttf_under_a_cycle_agrees_with_the_convolution(exactly, within, monkeypatch):
    scales = {"work": 100, "standby": 500, "storage": 200}
    unit = {"lifetime": {mode: {"law": "weibull", "shape": 3.5, "scale": scale} for mode, scale in scales.items()}}
    blocks = {"unit": unit, "pair": {"standby": {"unit": 2}, "reserve": "warm"}}
    design = {"mission": {"time": 100, "cycle": {"work": 12, "storage": 20}}, "blocks": blocks}
    answer = exactly(design, "mttf")
    monkeypatch.setattr(CycledStandby, "mean_life", lambda *_: None)
    within(answer, mttf=exactly(design, "mttf").measures["mttf"].value)


def test_a_reserve_that_is_repaired_is_not_convolved(exactly):
    life = {"law": "weibull", "shape": 2, "scale": 900}
    unit = {"lifetime": {"work": life, "standby": life | {"scale": 4000}}, "mttr": 5}
    answer = exactly({"blocks": {"unit": unit, "pair": {"standby": {"unit": 2}, "reserve": "warm"}}}, "mttf")
    assert "overlaps" in answer.unsolved["mttf"]
