"""Times that are not exponential: against closed forms, against the CTMC, and against the simulator."""

import math
import random
from dataclasses import fields

import numpy as np
import pytest
from scipy import integrate, stats

from explore.design import load
from explore.design.options import EngineSettings
from explore.engines import dispatch
from explore.engines.answers import Request
from explore.engines.exact.options import Reductions
from explore.engines.exact.regenerative import embedded, solvers, window
from tests.random_designs import random_design, regenerative_design

LONG_RUN = ("unavailability", "failure_frequency")
MEASURES = ("unreliability", "mttf", "point_availability", "mean_availability", *LONG_RUN)


def fixed(time):
    return {"law": "const", "value": time}


def weibull(shape, scale):
    return {"law": "weibull", "shape": shape, "scale": scale}


def quad(function, low, high, **more):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-12, limit=200, **more)[0]


def machine(*ways, down=("failed",)):
    states = list(dict.fromkeys(state for way in ways for state in way[:2]))
    transitions = [{"from": one, "to": other, "time": time} for one, other, time in ways]
    return {"states": states, "down": list(down), "transitions": transitions}


def test_an_overhaul_races_with_wear(exactly, within):
    pump = machine(
        ("running", "failed", weibull(3, 20000)),
        ("running", "overhaul", 2000),
        ("overhaul", "running", 8),
        ("failed", "running", {"law": "exponential", "rate": 1 / 48}),
        down=("overhaul", "failed"),
    )
    up, outage = quad(lambda t: math.exp(-((t / 20000) ** 3)), 0, 2000), 48 - 40 * math.exp(-1e-3)
    down = outage / (up + outage)
    answer = exactly({"blocks": {"pump": pump, "station": {"parallel": {"pump": 2}}}}, *LONG_RUN)
    within(answer, unavailability=down**2, failure_frequency=2 * down / (up + outage))


def test_of_equal_fixed_times_the_first_written_wins(exactly, within):
    mend = {"law": "lognormal", "median": 2, "sigma": 0.5}
    ways = [("new", "failed", 0.3), ("new", "resting", 0.1 + 0.2), ("failed", "new", mend), ("resting", "new", mend)]
    outage = 2 * math.exp(0.125)
    within(exactly({"blocks": {"unit": machine(*ways)}}, *LONG_RUN), unavailability=outage / (outage + 0.3))
    swapped = exactly({"blocks": {"unit": machine(ways[1], ways[0], *ways[2:])}}, *LONG_RUN)
    assert swapped.measures["unavailability"].value == 0


def test_the_long_run_is_averaged_over_closed_classes(exactly, within):
    uniform = {"law": "uniform", "min": 0, "max": 10}
    unit = machine(
        *[("new", "good", uniform), ("new", "poor", 3)],
        *[
            ("good", "failed", weibull(2, 100)),
            ("failed", "good", 5),
            ("poor", "broken", uniform),
            ("broken", "poor", 5),
        ],
        down=("failed", "broken"),
    )
    turn = 5 + 100 * math.gamma(1.5)
    answer = exactly({"blocks": {"unit": unit}}, *LONG_RUN)
    within(answer, unavailability=0.3 * 5 / turn + 0.7 * 0.5, failure_frequency=0.3 / turn + 0.07)


def test_elements_that_end_up_with_only_fixed_times_are_not_taken_to_mix(exactly, within):
    """The random time never wins, so both are down together, a fifth of the time."""
    unit = machine(("up", "failed", 8), ("up", "failed", {"law": "uniform", "min": 9, "max": 12}), ("failed", "up", 2))
    answer = exactly({"blocks": {"unit": unit, "pair": {"parallel": {"unit": 2}}}, "mission": {"time": 95}})
    assert "in step" in answer.unsolved["unavailability"]
    within(answer, down_mean_availability=18 / 95)


@pytest.mark.parametrize("rate", [1 / 1500, 1e-9])
@pytest.mark.parametrize("repair", [fixed(24), {"law": "gamma", "shape": 0.6, "rate": 0.025}], ids=["fixed", "gamma"])
def test_a_pair_with_one_repairer(exactly, within, rate, repair):
    """Gnedenko's formulas, where q is the chance of a second failure during a repair."""
    if repair["law"] == "const":
        q, idle = -math.expm1(-24 * rate), quad(lambda t: -math.expm1(-rate * t), 0, 24)
    else:
        q = -math.expm1(-0.6 * math.log1p(rate / 0.025))
        idle = quad(lambda t: -math.expm1(-rate * t) * stats.gamma.sf(t, 0.6, scale=40), 0, 3000, points=[1, 100])
    blocks = {"unit": {"failure_rate": rate, "repair_time": repair, "crew": "men"}, "pair": {"parallel": {"unit": 2}}}
    turn = 24 + (1 - q) / (2 * rate)
    answer = exactly({"crews": {"men": 1}, "blocks": blocks}, "mttf", *LONG_RUN)
    within(answer, mttf=1 / rate + 1 / (2 * rate * q), unavailability=idle / turn, failure_frequency=q / turn)


@pytest.mark.parametrize("time", [10, 24, 30, 72, 1000])
@pytest.mark.parametrize("rate", [0.02, 1e-12])
def test_a_fixed_repair_over_the_mission(exactly, within, rate, time):
    """It is down after k repairs if its (k + 1)th failure has come within the last 24 hours."""

    def down(t):
        lives = [(stats.gamma(k + 1, scale=1 / rate), t - 24 * k) for k in range(int(t // 24) + 1)]
        return sum(life.cdf(age) - life.cdf(age - 24) for life, age in lives)

    design = {"mission": {"time": time}, "blocks": {"unit": {"failure_rate": rate, "repair_time": fixed(24)}}}
    answer = exactly(design, "point_availability", "mean_availability")
    within(answer, down_point_availability=down(time))
    if time < 100:
        within(answer, down_mean_availability=quad(down, 0, time, points=range(0, time, 24)) / time)


@pytest.mark.parametrize(("shape", "time"), [(0.4, 1), (0.4, 3e4), (2.5, 1000), (2.5, 1), (2.5, 0.001), (30.5, 8e4)])
def test_gamma_lives_in_cold_standby_add_up(exactly, within, shape, time):
    unit = {"lifetime": {"law": "gamma", "shape": shape, "rate": 1e-3}}
    station = {"standby": {"unit": 3}, "reserve": "cold"}
    answer = exactly({"mission": {"time": time}, "blocks": {"unit": unit, "station": station}})
    life = stats.gamma(3 * shape, scale=1000)
    within(answer, unreliability=life.cdf(time), reliability=life.sf(time), mttf=3000 * shape, gamma_life=life.ppf(0.1))


def test_unlike_lives_behind_a_fallible_switch_in_series_with_another_part(exactly, within):
    blocks = {
        "first": {"lifetime": {"law": "uniform", "min": 200, "max": 1200}},
        "second": {"lifetime": fixed(500)},
        "pair": {"standby": ["first", "second"], "reserve": "cold", "switch": {"success": 0.9}},
        "supply": {"failure_rate": 1e-3},
        "line": {"series": ["pair", "supply"]},
    }

    def up(t):
        return math.exp(-1e-3 * t) * (0.1 * stats.uniform.sf(t, 200, 1000) + 0.9 * stats.uniform.sf(t, 700, 1000))

    within(exactly({"blocks": blocks}), reliability=up(1000), mttf=quad(up, 0, 1700, points=[200, 700, 1200]))


@pytest.mark.parametrize(("time", "failed"), [(899.999, 0.19), (900, 1.0)])
def test_a_failure_at_the_last_instant_belongs_to_the_mission(exactly, within, time, failed):
    station = {"standby": {"unit": 3}, "reserve": "cold", "switch": {"success": 0.9}}
    answer = exactly({"mission": {"time": time}, "blocks": {"unit": {"lifetime": fixed(300)}, "station": station}})
    within(answer, unreliability=failed, mttf=300 * (1 + 0.9 + 0.81))


@pytest.mark.parametrize("grace", [0.5, 40, 300])
@pytest.mark.parametrize("repair", ["exponential", "lognormal"])
def test_a_grace_over_an_element(exactly, within, repair, grace):
    law = stats.expon(scale=5) if repair == "exponential" else stats.lognorm(0.7, scale=5)
    keys = {"mttr": 5} if repair == "exponential" else {"repair_time": {"law": "lognormal", "median": 5, "sigma": 0.7}}
    blocks = {"line": {"lifetime": weibull(1.5, 100), **keys}, "link": {"series": ["line"], "grace": grace}}
    life, lasting = 100 * math.gamma(1 + 1 / 1.5), law.sf(grace)
    within(
        exactly({"blocks": blocks}, "mttf", *LONG_RUN),
        unavailability=quad(law.sf, grace, 1e4, points=[grace + 50, grace + 500]) / (life + law.mean()),
        failure_frequency=lasting / (life + law.mean()),
        mttf=(life + quad(law.sf, 0, grace)) / lasting,
    )


@pytest.mark.parametrize("grace", [0.1, 20, 24, 40])
@pytest.mark.parametrize(
    ("repair", "law"),
    [
        (fixed(24), None),
        ({"law": "uniform", "min": 10, "max": 45}, stats.uniform(10, 35)),
        (weibull(0.7, 9), stats.weibull_min(0.7, scale=9)),
    ],
    ids=["fixed", "uniform", "weibull"],
)
def test_a_grace_over_a_pair_with_one_repairer(exactly, within, repair, law, grace):
    """An outage is what is left of a repair when the other unit fails."""
    rate, (end, mean) = 0.01, (float(law.isf(1e-30)), law.mean()) if law else (24, 24)

    def longer(time, power):
        def left(age):
            return rate * math.exp(-rate * age) if not power else -math.expm1(-rate * age)

        kinks = [kink - time for kink in (10, 100) if time < kink < end]
        return quad(lambda age: left(age) * (law.sf(age + time) if law else 1), 0, max(end - time, 0), points=kinks)

    turn = mean + (1 - longer(0, 0)) / (2 * rate)
    unit = {"failure_rate": rate, "repair_time": repair, "crew": "men"}
    design = {"crews": {"men": 1}, "blocks": {"unit": unit, "pair": {"parallel": {"unit": 2}, "grace": grace}}}
    answer = exactly(design, *LONG_RUN)
    within(answer, unavailability=longer(grace, 1) / turn, failure_frequency=longer(grace, 0) / turn)
    if (failing := longer(grace, 0)) and (grace == 20 or repair["law"] != "weibull"):
        within(exactly(design, "mttf"), mttf=1 / (2 * rate) + (turn - longer(grace, 1)) / failing)


def switched(grace, **channel):
    tract = {"standby": {"channel": 2}, "reserve": "hot", "switch": {"time": "20 s"}, "grace": grace}
    return {"blocks": {"channel": {"mtbf": 14, "mttr": "9.6 min"} | channel, "tract": tract}}


def test_a_switchover_of_exactly_the_criterion_is_a_failure(exactly, within):
    within(exactly(switched("20 s", mttr=None), "mttf"), mttf=14 + 20 / 3600)
    rates = [
        exactly(switched(f"{grace} s"), *LONG_RUN).measures["failure_frequency"].value for grace in (19.99, 20, 21)
    ]
    assert rates[0] == pytest.approx(rates[1], rel=1e-4) and rates[2] < rates[1] / 20


@pytest.mark.parametrize("grace", ["7 s", "20 s", "30 s", "40 s", "3 min", "2 h"])
def test_all_three_methods_for_a_criterion_over_a_switchover_agree(exactly, within, monkeypatch, grace):
    series = exactly(switched(grace), *LONG_RUN).measures
    monkeypatch.setattr(window, "SMALL_CHAIN", 0)
    monkeypatch.setattr(embedded, "MOST_DENSE", 0)
    within(exactly(switched(grace), *LONG_RUN), **{name: series[name].value for name in LONG_RUN})
    monkeypatch.undo()
    monkeypatch.setattr(solvers.LongOutages, "of", lambda *_: None)
    within(exactly(switched(grace), *LONG_RUN), **{name: series[name].value for name in LONG_RUN})
    monkeypatch.setattr(solvers, "takes_criterion", lambda *_: False)
    within(exactly(switched(grace), *LONG_RUN), **{name: series[name].value for name in LONG_RUN})


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 7, 9, 10, 18, 19, 27])
def test_an_unfolded_fixed_time_agrees_with_the_matrix_exponential(exactly, within, monkeypatch, seed):
    design = regenerative_design(seed)
    for block in design["blocks"].values():
        for holder in (
            block,
            block.get("switch", {}),
            *block.get("rules", {}).values(),
            *design.get("stocks", {}).values(),
        ):
            holder.update({key: fixed(7) for key in holder.keys() & {"repair_time", "time", "after", "lead_time"}})
        block.pop("grace", None) if seed != 7 else None
    dense = exactly(design, "mttf", *LONG_RUN, off=["modules"]).measures
    monkeypatch.setattr(embedded, "MOST_DENSE", 0)
    assert dense
    within(exactly(design, *dense, off=["modules"]), **{name: own.value for name, own in dense.items()})


def test_unfolding_keeps_failures_that_need_many_events_in_one_repair(exactly, within, monkeypatch):
    unit = {"failure_rate": 1e-6, "repair_time": fixed(5), "crew": "men"}
    design = {"crews": {"men": 1}, "blocks": {"unit": unit, "top": {"parallel": {"unit": 9}}}}
    dense = exactly(design, "mttf", *LONG_RUN).measures
    monkeypatch.setattr(embedded, "MOST_DENSE", 0)
    within(exactly(design, *dense), **{name: own.value for name, own in dense.items()})
    # To first order, the other eight fail within one repair.
    assert dense["failure_frequency"].value == pytest.approx(9e-6 * 5e-6**8, rel=1e-2)


@pytest.mark.slow
def test_a_large_switched_tract_agrees_with_the_simulator():
    params = {"params.routing": "separate_systems", "params.switching_time": "20 s", "params.criterion": "30 s"}
    model = load("tract", params | {"structure": "switched_channels"}).model
    exact, simulated = (
        dispatch.solve(model, Request(LONG_RUN, settings)).measures
        for settings in (EngineSettings(name="exact"), EngineSettings(name="simulate", precision=0.02, seed=1))
    )
    for name, own in simulated.items():
        assert abs(own.value - exact[name].value) < own.high - own.low
    assert len(simulated) == 2


def test_a_phase_that_could_tie_with_a_grace_is_declined(exactly):
    """The phase ends first, so these outages of exactly θ are no failures, unlike any others."""
    cycle = [{"mode": "work", "time": {"law": "exponential", "rate": 0.1}}, {"mode": "storage", "time": 5}]
    blocks = {"unit": {"mtbf": 900, "mttr": 2}, "top": {"logic": "unit and mission.mode == work", "grace": 5}}
    assert not exactly({"mission": {"time": 100, "cycle": cycle}, "blocks": blocks}, *MEASURES).measures


def test_a_fixed_phase_that_ends_with_the_mission_is_declined(exactly):
    cycle = [{"mode": "work", "time": 100}, {"mode": "storage", "time": {"law": "exponential", "rate": 0.1}}]
    blocks = {"unit": {"failure_rate": 1e-3}, "top": {"logic": "unit and mission.mode == work"}}
    assert exactly({"mission": {"time": 100, "cycle": cycle}, "blocks": blocks}, "unreliability").unsolved
    earlier = exactly({"mission": {"time": 99, "cycle": cycle}, "blocks": blocks}, "unreliability")
    assert earlier.measures["unreliability"].value == pytest.approx(-math.expm1(-0.099), rel=1e-8)


@pytest.mark.parametrize(
    ("unit", "group", "reason"),
    [
        ({"failure_rate": 0.01, "repair_time": fixed(5)}, {"parallel": {"unit": 3}}, "repair time is not exponential"),
        (
            {"lifetime": weibull(2, 90), "mttr": 5},
            {"standby": {"unit": 2}, "reserve": "cold", "switch": {"time": 1}, "grace": 2},
            "overlaps",
        ),
        ({"failure_rate": 0.01, "mttr": 5}, {"series": ["unit"], "grace": {"total": 6, "per": 45}}, "a grace period"),
    ],
)
def test_what_is_beyond_the_method_is_declined_with_the_reason(exactly, unit, group, reason):
    assert reason in exactly({"blocks": {"unit": unit, "top": group}}, "unreliability").unsolved["unreliability"]


def test_wear_that_pauses_is_declined(exactly):
    blocks = {
        "worn": {"lifetime": weibull(2, 90)},
        "quick": {"failure_rate": 0.02, "mttr": 5},
        "train": {"series": ["worn", "quick"]},
        "spare": {"failure_rate": 0.02, "mttr": 5},
        "pair": {"standby": ["train", "spare"], "reserve": "cold"},
    }
    assert "may pause" in exactly({"blocks": blocks}, "unreliability").unsolved["unreliability"]


def markov_twins(seed):
    """A Markov design with some Erlang times, and the same with shapes too near to matter, but not whole."""
    twins = []
    for shape in (2, 2 + 1e-11):
        design, chance = random_design(seed, markov=True), random.Random(seed)
        design["mission"].pop("cycle", None)
        slots = []
        for block in design["blocks"].values():
            block.pop("inspection", None)
            slots += [(block, "repair_time")] * bool({"mttr", "repair_time"} & block.keys())
            slots += [(block["switch"], "time")] if "switch" in block else []
            slots += [(rule, "after") for rule in block.get("rules", {}).values()]
            slots += [(way, "time") for way in block.get("transitions", ()) if "time" in way]
        for holder, key in chance.sample(slots, min(len(slots), chance.choice([1, 1, 2]))):
            holder.pop("mttr", None)
            holder[key] = {"law": "gamma", "shape": shape, "rate": chance.uniform(0.1, 0.4)}
        twins.append(design)
    return twins


def compare_twins(exactly, seed, off=()):
    chain, general = markov_twins(seed)
    answer = exactly(general, *MEASURES, states=300, off=off)
    found = {name: own for name, own in answer.measures.items() if own.low < own.high and own.method == "exact"}
    truth = exactly(chain, *found, states=3000).measures if found else {}
    for name, true in truth.items():
        own = found[name] if true.smaller is true else found[name].complement
        assert own.low * (1 - 1e-9) <= true.smaller.high and true.smaller.low <= own.high * (1 + 1e-9), (seed, name)
    return len(truth)


@pytest.mark.parametrize("off", [(), [field.name for field in fields(Reductions)]], ids=["reduced", "whole"])
def test_random_designs_agree_with_their_markov_twins(exactly, off):
    assert sum(compare_twins(exactly, seed, off) for seed in range(16)) >= 10


def deviations(exactly, seed, histories):
    """How far the simulator is from each exact measure, in half-widths of its 95% interval."""
    design = regenerative_design(seed)
    exact = exactly(design, *MEASURES).measures
    names = tuple(name for name, own in exact.items() if 1e-3 < own.smaller.value < 1e4)
    settings = EngineSettings(name="simulate", histories=histories, seed=seed)
    simulated = dispatch.solve(load(design).model, Request(names, settings)).measures
    return {
        name: (own.value - exact[name].value) / ((own.high - own.low) / 2 + 1e-6 * own.value)
        for name, own in simulated.items()
    }


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 80), marks=pytest.mark.slow)], ids=["few", "many"])
def test_the_simulator_agrees_on_random_designs(exactly, seeds):
    found = np.abs([own for seed in seeds for own in deviations(exactly, seed, 20_000).values()])
    assert len(found) > 3 * len(seeds)
    assert found.max() < 2.3 and (found > 1).mean() < 0.15
