"""Cycles, inspections, refills and timers."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

WORK, STORAGE = 3e-6, 1e-7


def cycled(time, work, storage, **blocks):
    return {"mission": {"time": time, "cycle": {"work": work, "storage": storage}}, "blocks": blocks}


def mean_life(rates, durations):
    """Of a rate that goes round these phases."""
    reached = np.exp(-np.cumsum([0, *np.multiply(rates, durations)]))
    within = sum(alive * -math.expm1(-r * d) / r for alive, r, d in zip(reached, rates, durations, strict=False))
    return within / -math.expm1(-np.dot(rates, durations))


@pytest.mark.parametrize("off", [(), ("modules",)], ids=["by quadrature", "by powers"])
@pytest.mark.parametrize("cycles", [3, 1_000_000])
def test_a_pair_under_any_number_of_cycles(exactly, holds, cycles, off):
    work, storage = 2e5 / cycles, 3e5 / cycles
    unit = {"failure_rate": {"work": WORK, "storage": STORAGE}}
    design = cycled(5e5 + work / 2, work, storage, unit=unit, pair={"parallel": {"unit": 2}})
    life = 2 * mean_life([WORK, STORAGE], [work, storage]) - mean_life([2 * WORK, 2 * STORAGE], [work, storage])
    hazard = (2e5 + work / 2) * WORK + 3e5 * STORAGE
    holds(exactly(design, off=off), unreliability=math.expm1(-hazard) ** 2, mttf=life)


def test_weibull_wear_under_a_cycle(exactly, holds):
    laws = {mode: {"law": "weibull", "shape": 2, "scale": scale} for mode, scale in (("work", 5e3), ("storage", 5e4))}
    ages = np.cumsum([0, *[10, 3] * 4000])
    chances = np.diff(stats.norm.cdf(ages * math.sqrt(2) / 5e3)) * 5e3 * math.sqrt(math.pi) * np.tile([1, 10], 4000)
    answer = exactly(cycled(4000, 10, 30, unit={"lifetime": laws}))
    holds(answer, mttf=chances.sum(), mean_availability=chances[:200].sum() / 4000)


@pytest.mark.parametrize("cycles", [20, 30_000])
def test_unlike_laws_carry_their_hazard(exactly, holds, cycles):
    work, storage = 2e4 / cycles, 1e4 / cycles
    laws = {"work": {"law": "weibull", "shape": 3, "scale": 4e4}, "storage": {"law": "exponential", "rate": 2e-6}}
    hazard, ages, rests = 0.0, [], []
    while hazard < 40:
        ages.append(4e4 * hazard ** (1 / 3))
        rests.append(((ages[-1] + work) / 4e4) ** 3)
        hazard = rests[-1] + 2e-6 * storage
    nodes, weights = np.polynomial.legendre.leggauss(10)
    working = np.exp(-(((np.array(ages)[:, None] + work * (nodes + 1) / 2) / 4e4) ** 3)) @ weights * work / 2
    life = working.sum() + np.exp(-np.array(rests)).sum() * -math.expm1(-2e-6 * storage) / 2e-6
    answer = exactly(cycled(3e4, work, storage, unit={"lifetime": laws}), "unreliability", "mttf")
    holds(answer, unreliability=-math.expm1(-rests[cycles - 1] - 2e-6 * storage), mttf=life)


def test_a_fixed_life_uses_its_share_in_each_mode(exactly, holds):
    laws = {"work": {"law": "const", "value": 100}, "storage": {"law": "const", "value": 600}}
    # A cycle uses 10% + 5%: six of them, and the work phase of the seventh.
    holds(exactly(cycled(250, 10, 30, unit={"lifetime": laws})), mttf=250, unreliability=1, gamma_life=250)


def inspected(period, rate=1e-3):
    return {"failure_rate": rate, "mttr": 1e-3, "checks": {"test": {"coverage": 0}}, "inspection": period}


def down_between_inspections(period, rate=1e-3, repair=1e3):
    """Its chance of being down as a function of the time, in the long run."""
    rates = np.array([[-rate, rate, 0], [0, 0, 0], [repair, 0, -repair]])
    reveal = np.array([[1, 0, 0], [0, 0, 1], [0, 0, 1]])
    start = np.linalg.matrix_power(linalg.expm(rates * period) @ reveal, 50)[0]
    return lambda time: (start @ linalg.expm(rates * (time % period)))[1:].sum()


def test_inspected_units_are_independent_only_at_a_given_time(exactly, holds):
    one, other = down_between_inspections(100), down_between_inspections(150)
    cuts = [tick + lag for tick in (0, 100, 150, 200) for lag in (0, 0.002, 0.04)]

    def mean(function):
        return integrate.quad(function, 0, 300, points=cuts[1:], epsabs=0, epsrel=1e-10)[0] / 300

    design = {"blocks": {"a": inspected(100), "b": inspected(150), "pair": {"parallel": ["a", "b"]}}}
    down = mean(lambda t: one(t) * other(t))
    frequency = mean(lambda t: 1e-3 * (one(t) * (1 - other(t)) + other(t) * (1 - one(t))))
    for off in ((), ("modules",)):
        answer = exactly(design, "unavailability", "failure_frequency", off=off)
        holds(answer, rel=1e-8, unavailability=down, failure_frequency=frequency)


def test_clocks_with_no_common_period_serve_the_mission_only(exactly, holds):
    blocks = {"a": inspected(100), "b": inspected(100 * math.sqrt(2)), "pair": {"parallel": ["a", "b"]}}
    answer = exactly({"mission": {"time": 950}, "blocks": blocks})
    down = down_between_inspections(100)(950) * down_between_inspections(100 * math.sqrt(2))(950)
    holds(answer, rel=1e-8, down_point_availability=down)
    assert "reliability" in answer.measures
    assert "no common period" in answer.unsolved["availability"]
    assert "no common period" in answer.unsolved["mttf"]


def test_fixed_lives_and_repairs_keep_step(exactly, holds):
    def unit(life, repair):
        return {"lifetime": {"law": "const", "value": life}, "repair_time": {"law": "const", "value": repair}}

    answer = exactly({"blocks": {"a": unit(8, 2), "b": unit(7, 3), "pair": {"parallel": ["a", "b"]}}})
    holds(answer, unavailability=0.2, failure_frequency=0.1, mttf=8, mean_availability=0.8)


def test_failures_at_ticks_count(exactly, holds):
    rules = {"shock": {"when": "mission.mode == storage", "then": ["unit.state = failed"], "chance": 0.25}}
    design = cycled(1000, 70, 30, unit={"failure_rate": 0, "mttr": 1}, box={"series": ["unit"], "rules": rules})
    holds(exactly(design), failure_frequency=0.25 / 100, mttr=1, reliability=0.75**10, mttf=370, gamma_life=70)


def test_a_refill_ends_the_wait_for_spares(exactly, holds):
    unit = {"failure_rate": 1e-3, "mttr": 2, "stock": "shelf"}
    design = {"stocks": {"shelf": {"count": 1, "refill_every": 500}}, "blocks": {"unit": unit}}
    # Up with a spare, in repair with one, up without, in repair without, and waiting.
    rates = np.zeros((5, 5))
    rates[0, 3] = rates[2, 4] = 1e-3
    rates[1, 0] = rates[3, 2] = 0.5
    rates -= np.diag(rates.sum(axis=1))
    whole = linalg.expm(np.block([[rates, np.eye(5)], [np.zeros((5, 10))]]) * 500)
    start = np.linalg.matrix_power(whole[:5, :5] @ np.eye(5)[[0, 1, 0, 1, 3]], 100)[0]
    holds(exactly(design, "unavailability"), unavailability=(start @ whole[:5, 5:])[[1, 3, 4]].sum() / 500)


def test_a_timer_that_rules_follow_couples_nothing(exactly, holds):
    names = [f"unit{number}" for number in range(30)]
    blocks = {name: {"failure_rate": {"work": 1e-4 + 1e-6 * k, "storage": 0}} for k, name in enumerate(names)}
    times = (("day", "night", 10), ("night", "day", 14))
    blocks["timer"] = {
        "states": ["day", "night"],
        "down": [],
        "transitions": [{"from": a, "to": b, "time": {"law": "const", "value": time}} for a, b, time in times],
    }
    rules = {
        state: {"when": f"timer.state == {state}", "then": [f"{name}.mode = {mode}" for name in names]}
        for state, mode in (("day", "work"), ("night", "storage"))
    }
    design = {"mission": {"time": 2400}, "blocks": blocks | {"all": {"parallel": names, "rules": rules}}}
    down = math.prod(-math.expm1(-0.1 - 1e-3 * k) for k in range(30))
    holds(exactly(design, "unreliability", states=20), unreliability=down)


def test_a_random_cycle_couples_all_that_feel_the_mode(exactly, holds):
    cycle = [{"mode": mode, "time": {"law": "exponential", "rate": 0.002}} for mode in ("work", "storage")]
    blocks = {"unit": {"failure_rate": {"work": 1e-3, "storage": 0}}, "both": {"series": {"unit": 2}}}
    alive = linalg.expm(np.array([[-0.004, 0.002], [0.002, -0.002]]) * 1000)[0].sum()
    holds(exactly({"mission": {"time": 1000, "cycle": cycle}, "blocks": blocks}), reliability=alive, mttf=1000)


def test_the_failure_rate_under_a_cycle_is_a_mean_over_each_step(exactly):
    design = cycled(80, 10, 30, unit={"failure_rate": {"work": WORK, "storage": STORAGE}})
    curve = exactly(design, "reliability", curve_times=[40, 80]).curves["failure_rate"]
    assert curve.value == pytest.approx([(WORK + 3 * STORAGE) / 4] * 2, rel=1e-12, abs=0)


def phased(time, law):
    cycle = [{"mode": mode, "time": length} for mode, length in (("sun", 6), ("dark", 3), ("sun", 2), ("link", 1))]
    blocks = {name: {"lifetime": law(scale)} for name, scale in (("a", 900), ("b", 1500), ("c", 700))}
    needs = {"sun": "a or b", "dark": "count(a, b, c) >= 2", "link": "b"}
    blocks["power"] = {"logic": " or ".join(f"(mission.mode == {mode} and ({need}))" for mode, need in needs.items())}
    return {"mission": {"time": time, "cycle": cycle}, "blocks": blocks}


@pytest.mark.parametrize("time", [4, 7, 11.5, 12, 125, 131])
def test_a_phased_mission_agrees_with_its_chain(exactly, holds, time):
    design = phased(time, lambda scale: {"law": "exponential", "rate": 1 / scale})
    names = ("unreliability", "mttf", "gamma_life", "point_availability")
    answer, chain = exactly(design, *names), exactly(design, *names, off=["modules"])
    assert "Markov" not in answer.measures["unreliability"].note
    holds(answer, **{name: chain.measures[name].value for name in names})


def test_a_phased_mission_with_wear(exactly, holds):
    design = phased(1205, lambda scale: {"law": "weibull", "shape": 3, "scale": scale})

    def up(scale, time):
        return math.exp(-((time / scale) ** 3))

    # The last dark ended at 1197 and the last link at 1200, and it is sunny now.
    needed = up(900, 1205) * up(1500, 1200) + (up(900, 1197) - up(900, 1205)) * up(1500, 1205)
    holds(exactly(design, "reliability"), reliability=needed + (1 - up(900, 1197)) * up(700, 1197) * up(1500, 1205))


def test_failures_at_ticks_count_across_modules(exactly, holds):
    rules = {"shock": {"when": "mission.mode == storage", "then": ["unit.state = failed"], "chance": 0.25}}
    blocks = {"unit": {"failure_rate": 0, "mttr": 1}, "box": {"series": ["unit"], "rules": rules}}
    answer = exactly(cycled(1000, 70, 30, **blocks, pair={"parallel": {"box": 2}}))
    holds(answer, failure_frequency=0.25**2 / 100, mttr=0.5)


def test_modules_that_act_in_every_other_cycle_are_not_averaged_apart(exactly, holds):
    rules = {
        "count": {"when": "mission.mode == storage", "then": ["rests += 1"]},
        "service": {"when": "rests >= 2", "then": ["unit.state = failed", "rests = 0"]},
    }
    blocks = {
        "unit": {"failure_rate": 0, "mttr": 1},
        "box": {"series": ["unit"], "counters": {"rests": 0}, "rules": rules},
    }
    holds(
        exactly(cycled(1000, 70, 30, **blocks, pair={"parallel": {"box": 2}}), "unavailability"),
        unavailability=0.5 / 200,
    )
