"""Coupled blocks against closed forms, stiff chains, and chains too large for dense matrices."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

from components.errors import ModelError
from explore.design import load
from explore.engines.answers import Request
from explore.engines.exact import solve
from explore.engines.exact.ctmc import solution, truncation


def states(estimate):
    return estimate.note.values["states"]


def birth_and_death(births, deaths):
    """The long-run chances, and the mean times to go from each level to the next."""
    weights = np.cumprod([1, *np.divide(births, deaths)])
    return weights / weights.sum(), np.cumsum(weights)[:-1] / weights[:-1] / births


def decimal_absorption(rates, time):
    """The chance of being in the last state, by a plain series and squaring, in 150 digits."""
    with localcontext(prec=150):
        step = np.array([[Decimal(rate) * time / 2**60 for rate in row] for row in rates])
        step -= np.diag(step.sum(axis=1))
        total = term = np.eye(len(rates), dtype=int).astype(object)
        for order in range(1, 20):
            term = term @ step / order
            total = total + term
        for _ in range(60):
            total = total @ total
        return float(total[0, -1])


def test_a_stiff_chain_keeps_its_digits_at_1e_minus_40(exactly, holds):
    unit = {"failure_rate": 1e-9, "repair_rate": 1e3, "crew": "men"}
    design = {
        "mission": {"time": 87600},
        "crews": {"men": 1},
        "blocks": {"unit": unit, "four": {"parallel": {"unit": 4}}},
    }
    births = [4e-9, 3e-9, 2e-9, 1e-9]
    chances, passages = birth_and_death(births, [1e3] * 4)
    rates = np.diag(births, 1) + np.diag([1e3, 1e3, 1e3, 0], -1)
    answer = exactly(design)
    holds(answer, rel=1e-11, unreliability=decimal_absorption(rates, 87600), mttf=passages.sum(), mttr=1e-3)
    holds(answer, unavailability=chances[-1], down_point_availability=chances[-1])
    holds(answer, gamma_life=-math.log(0.9) * passages.sum())


def test_a_long_line_of_cold_reserves(exactly, holds):
    blocks = {"unit": {"failure_rate": 1e-4}, "line": {"standby": "unit", "reserves": 24, "reserve": "cold"}}
    life = stats.gamma(25, scale=1e4)
    holds(exactly({"blocks": blocks}), unreliability=life.cdf(1000), mttf=25e4, gamma_life=life.ppf(0.1))


def test_erlang_lives_in_cold_standby_add_up(exactly, holds):
    unit = {"lifetime": {"law": "erlang", "shape": 3, "rate": 0.002}}
    answer = exactly({"blocks": {"unit": unit, "pair": {"standby": {"unit": 2}, "reserve": "cold"}}})
    holds(answer, unreliability=stats.gamma(6, scale=500).cdf(1000), mttf=3000)


def test_erlang_laws_of_unlike_shapes_are_refused(exactly):
    laws = {mode: {"law": "erlang", "shape": shape, "rate": 0.002} for mode, shape in (("work", 3), ("storage", 2))}
    answer = exactly({"blocks": {"unit": {"lifetime": laws}, "pair": {"standby": {"unit": 2}, "reserve": "warm"}}})
    assert "differ in shape" in answer.unsolved["reliability"]


def test_an_erlang_delay_starts_anew_in_each_outage(exactly, holds):
    rule = {"when": "not fan", "after": {"law": "erlang", "shape": 2, "rate": 0.5}, "then": ["chip.state = failed"]}
    blocks = {
        "fan": {"failure_rate": 0.01, "repair_rate": 1},
        "chip": {"failure_rate": 0},
        "box": {"series": ["chip"], "rules": {"overheat": rule}},
    }
    holds(exactly({"blocks": blocks}, "mttf"), mttf=(100 + (1 + 1 / 3) / 1.5) * 9)


def test_like_copies_lump(exactly, holds):
    unit = {"failure_rate": 1e-3, "mttr": 10, "crew": "men"}
    design = {"crews": {"men": 2}, "blocks": {"unit": unit, "farm": {"parallel": {"unit": 40}, "need": 30}}}
    chances, passages = birth_and_death(np.arange(40, 0, -1) * 1e-3, [0.1] + [0.2] * 39)
    answer = exactly(design, "unavailability", "mttf")
    holds(answer, unavailability=chances[11:].sum(), mttf=passages[:11].sum())
    assert states(answer.measures["unavailability"]) == 41


def test_cold_reserves_with_checks_lump(exactly, holds):
    unit = {"failure_rate": 1e-4, "checks": {"test": {"coverage": 0.999}}}
    blocks = {"unit": unit, "bank": {"standby": "unit", "need": 20, "reserves": 10, "reserve": "cold"}}
    alive = sum(stats.poisson.pmf(failures, 2) * 0.999**failures for failures in range(11))
    holds(exactly({"blocks": blocks}, "unreliability", states=20), unreliability=1 - alive)


@pytest.mark.parametrize("switch", [{}, {"success": 0.8}])
@pytest.mark.parametrize("upkeep", [{}, {"inspection": 300}, {"inspection": 300, "crew": "men"}])
def test_lumping_cold_reserves_with_checks_changes_nothing(exactly, holds, switch, upkeep):
    unit = {"failure_rate": 2e-3, "mttr": 90, "checks": {"test": {"coverage": 0.6}}, **upkeep}
    blocks = {"unit": unit, "bank": {"standby": {"unit": 3}, "need": 2, "reserve": "cold", "switch": switch}}
    design, names = {"crews": {"men": 1}, "blocks": blocks}, ("unreliability", "mean_availability")
    full = exactly(design, *names, off=["lumping"])
    holds(exactly(design, *names), **{name: full.measures[name].value for name in names})


def test_a_pooled_spare_does_not_drag_the_structure_above_into_its_chain(exactly):
    blocks = {"spare": {"failure_rate": 1e-3, "shared": True}}
    for side in "ab":
        blocks |= {
            f"main_{side}": {"failure_rate": 1e-3},
            f"worn_{side}": {"lifetime": {"law": "weibull", "shape": 2, "scale": 2000}},
            f"place_{side}": {"standby": [f"main_{side}", "spare"], "reserve": "cold"},
            side: {"series": [f"place_{side}", f"worn_{side}"]},
        }
    answer = exactly({"blocks": blocks | {"top": {"parallel": ["a", "b"]}}}, "reliability")
    # Both places are filled until the second failure, and one of them until the third.
    both, worn = 3 * math.exp(-2), math.exp(-0.25)
    one = 4 * (math.exp(-1) - 2 * math.exp(-2))
    assert answer.measures["reliability"].value == pytest.approx(both * (1 - (1 - worn) ** 2) + one * worn, rel=1e-12)


def test_a_counter_that_only_grows_is_saturated(exactly, holds):
    rules = {"tally": {"when": "not unit", "then": ["outages += 1"]}}
    box = {"logic": "unit or outages < 3", "counters": {"outages": 0}, "rules": rules}
    answer = exactly({"blocks": {"unit": {"mtbf": 100, "mttr": 10}, "box": box}}, states=50)
    holds(answer, mttf=320, unavailability=1 / 11)


def test_a_system_that_may_end_down_has_no_long_run_and_one_that_may_not_has_no_end(exactly, holds):
    leaving = [{"from": "new", "to": state, "rate": rate} for state, rate in (("proven", 0.003), ("dead", 0.001))]
    answer = exactly(
        {"blocks": {"unit": {"states": ["new", "proven", "dead"], "down": ["dead"], "transitions": leaving}}}
    )
    holds(answer, mttf=math.inf, unreliability=-math.expm1(-4) / 4, gamma_life=-math.log(0.6) / 0.004)
    assert "availability" in answer.undefined


def test_rules_can_leave_a_repaired_system_down_for_good(exactly):
    rules = {"tally": {"when": "not unit", "then": ["outages += 1"]}}
    box = {"logic": "unit and outages < 3", "counters": {"outages": 0}, "rules": rules}
    assert "availability" in exactly({"blocks": {"unit": {"mtbf": 100, "mttr": 10}, "box": box}}).undefined


def test_levels(exactly, cases):
    rates = np.array([[0, 2e-3, 0], [1 / 24, 0, 4e-3], [0, 2 / 24, 0]])
    levels = exactly(cases / "load_sharing.yaml", "mttf", levels=True).levels["supply"]
    degraded = decimal_absorption(rates[[0, 2, 1]][:, [0, 2, 1]], 2000)
    assert levels["degraded"].value == pytest.approx(degraded, rel=1e-11)
    assert levels["full"].complement.value == pytest.approx(degraded + decimal_absorption(rates, 2000), rel=1e-11)


def test_an_endless_cascade_is_the_models_fault(exactly):
    rules = {
        "off": {"when": "unit", "then": ["unit.state = failed"]},
        "on": {"when": "not unit", "then": ["unit.state = up"]},
    }
    with pytest.raises(ModelError, match=r"box\.off"):
        exactly({"blocks": {"unit": {"mtbf": 10}, "box": {"series": ["unit"], "rules": rules}}})


@pytest.mark.parametrize("when", ["n == 0", "not unit and n == 0"])
def test_an_endless_cascade_is_a_fault_even_if_it_cannot_affect_the_system(exactly, when):
    rules = {"raise": {"when": when, "then": ["n = 1"]}, "lower": {"when": "n == 1", "then": ["n = 0"]}}
    with pytest.raises(ModelError, match=r"box\.raise, box\.lower"):
        exactly({"blocks": {"unit": {"mtbf": 10}, "box": {"logic": "unit", "counters": {"n": 0}, "rules": rules}}})


def test_a_module_is_built_once_for_all_designs_that_have_it(exactly, monkeypatch):
    def design(name, rate):
        blocks = {
            name: {"mtbf": 900},
            "pair": {"standby": {name: 2}, "reserve": "cold"},
            "other": {"failure_rate": rate},
        }
        return {"mission": {"time": 900}, "blocks": blocks | {"top": {"series": ["other", "pair"]}}, "system": "top"}

    exactly(design("unit", 1e-4), "reliability")
    monkeypatch.setattr(truncation, "CtmcBuilder", None)
    answer = solve(load(design("renamed", 1 / 900)).model, Request(("reliability",)))
    assert answer.measures["reliability"].value == pytest.approx(2 * math.exp(-2), rel=1e-12)


def test_an_interrupt_keeps_what_has_been_solved(exactly, monkeypatch, cases):
    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(solution.Solution, "mean_life", interrupt)
    answer = exactly(cases / "cold_pair.yaml", "reliability", "mttf")
    assert (answer.interrupted, list(answer.measures), list(answer.unsolved)) == (True, ["reliability"], ["mttf"])


def crew(count, need, ranked=True, rate=1e-3, time=1000):
    units = {
        f"u{k}": {
            "failure_rate": rate * (1 + k / 10),
            "repair_rate": 0.1 + k / 200,
            "crew": "men",
            "priority": k * ranked,
        }
        for k in range(count)
    }
    return {
        "mission": {"time": time},
        "crews": {"men": 1},
        "blocks": units | {"plant": {"parallel": list(units), "need": need}},
    }


def test_sixteen_units_and_one_repairer(exactly, holds):
    holds(
        exactly(crew(16, 14), "unavailability", "unreliability"),
        unavailability=0.006890166008349,
        unreliability=0.4637053829083,
    )


@pytest.mark.parametrize("rate", [1e-8, 2e-2])
def test_sweeping_failed_sets_agrees_with_the_chain(exactly, holds, rate):
    design = crew(11, 8, rate=rate)
    design["blocks"]["plant"] = {
        "logic": "count(u0, u2, u4, u6, u8, u9, u10) >= 5 and (u1 or u3 or not u5) and (u5 or u7)"
    }
    names = ("unavailability", "failure_frequency")
    chain = exactly(design, *names, off=["ranking"])
    holds(exactly(design, *names), **{name: chain.measures[name].value for name in names})


def test_bounds_tighten_to_the_precision_asked(exactly):
    names = ("unavailability", "mtbf", "unreliability", "mttf", "gamma_life")
    # Alike and served in order of failure, they have a chain of over a thousand million states unless lumped.
    unit = {"failure_rate": 1e-5, "mttr": 10, "crew": "men"}
    design = {"crews": {"men": 1}, "blocks": {"unit": unit, "farm": {"parallel": {"unit": 12}, "need": 11}}}
    truth, answer = exactly(design, *names), exactly(design, *names, off=["lumping"], precision=1e-4)
    assert answer.measures["unavailability"].method == "bounds"
    for name, estimate in answer.measures.items():
        assert estimate.low * (1 - 1e-9) <= truth.measures[name].value <= estimate.high * (1 + 1e-9)
        assert estimate.spread <= 1e-4


@pytest.mark.parametrize("states", [20, 60, 150])
def test_long_run_bounds_allow_for_switches_and_orders_outside_the_known_states(exactly, states):
    upkeep = {"mttr": 8, "crew": "men", "stock": "shelf"}
    blocks = {
        "pump": {"failure_rate": 2e-3, **upkeep},
        "valve": {"failure_rate": 1e-3, **upkeep},
        "pipe": {"failure_rate": 1e-5, "mttr": 30},
        "pumps": {"standby": {"pump": 4}, "reserve": "cold", "switch": {"success": 0.9}},
        "valves": {"parallel": {"valve": 4}},
        "station": {"series": ["pumps", "valves", "pipe"]},
    }
    design = {"crews": {"men": 1}, "stocks": {"shelf": {"count": 2, "lead_time": 40}}, "blocks": blocks}
    names = ("unavailability", "failure_frequency", "mttr", "operational_readiness", "mttf")
    truth, answer = exactly(design, *names), exactly(design, *names, states=states)
    assert answer.measures["unavailability"].method == "bounds"
    for name in names:
        assert answer.measures[name].low <= truth.measures[name].value <= answer.measures[name].high, name


@pytest.mark.parametrize(
    ("strain", "relief", "is_undone"),
    [
        ({"when": "count(pump) < 4"}, {"when": "count(pump) >= 5"}, True),
        ({"when": "not (pump[1] and valve)", "chance": 0.5}, {"when": "valve and pump[1]"}, True),
        ({"when": "count(pump) < 4"}, {"when": "count(pump) >= 3"}, False),
        ({"when": "count(pump) < 4"}, {"when": "count(pump) == 4"}, False),
        ({"when": "count(pump) < 4"}, {"when": "count(pump) >= 5", "chance": 0.5}, False),
        ({"when": "count(pump) < 4"}, {"when": "count(pump) >= 5", "after": {"law": "exponential", "rate": 1}}, False),
        ({"when": "not pump[1]"}, {"when": "valve"}, False),
    ],
)
def test_the_long_run_has_bounds_only_if_what_rules_do_is_sure_to_be_undone(exactly, strain, relief, is_undone):
    rules = {
        "strain": strain | {"then": ["pumps.mode = overload", "alarm = 1"]},
        "relief": relief | {"then": ["pumps.mode = auto", "alarm = 0"]},
    }
    blocks = {
        "pump": {"failure_rate": {"work": 2e-3, "overload": 9e-3}, "mttr": 8, "crew": "men"},
        "valve": {"failure_rate": 1e-3, "mttr": 20, "crew": "men"},
        "pumps": {"parallel": {"pump": 5}, "need": 3},
        "station": {"logic": "pumps and (valve or alarm == 0)", "counters": {"alarm": 0}, "rules": rules},
    }
    design, names = {"crews": {"men": 1}, "blocks": blocks}, ("unavailability", "failure_frequency")
    truth, answer = exactly(design, *names), exactly(design, *names, states=17)
    assert list(answer.measures) == list(names) * is_undone
    for name, bounds in answer.measures.items():
        assert bounds.low < truth.measures[name].value < bounds.high, name


def test_without_bounds_a_chain_past_the_budget_is_refused(exactly):
    design = crew(9, 7, ranked=False) | {"stocks": {"shelf": {"count": 1, "refill_every": 100}}}
    design["blocks"]["u0"]["stock"] = "shelf"
    answer = exactly(design, "unavailability", "point_availability", states=200)
    assert answer.unsolved["unavailability"] == "plant: its Markov chain has more than 200 states"
    assert answer.measures["point_availability"].method == "bounds"


def test_a_chain_of_very_many_elements_is_refused_within_the_budget(exactly):
    units = {f"u{k}": {"failure_rate": 1e-6 * (1 + k), "mttr": 5} for k in range(900)}
    answer = exactly({"blocks": units | {"vote": {"parallel": list(units), "need": 890}}}, "reliability", states=300)
    assert answer.unsolved["reliability"] == "vote: it has too many elements for one Markov chain"


def test_copies_lump_beside_an_inspected_user_of_their_crew(exactly, holds):
    blocks = {
        "pump": {"mtbf": 400, "mttr": 12, "crew": "men"},
        "motor": {"mtbf": 900, "mttr": 30, "crew": "men"},
        "train": {"series": ["pump", "motor"]},
        "trains": {"standby": {"train": 2}, "reserve": "cold", "switch": {"success": 0.9}},
        "diesel": {"mtbf": 500, "mttr": 24, "crew": "men", "checks": {"test": {"coverage": 0}}, "inspection": 300},
        "station": {"parallel": ["trains", "diesel"]},
    }
    design = {"crews": {"men": 1}, "blocks": blocks}
    lumped, full = (exactly(design, "unreliability", off=off) for off in ((), ["lumping"]))
    holds(lumped, unreliability=full.measures["unreliability"].value)
    assert states(lumped.measures["unreliability"]) < 0.6 * states(full.measures["unreliability"])


def independent_units(count, time, mending, cycle=None):
    """One chain for what has a closed form, when modules are switched off."""
    units = {f"u{k}": {"failure_rate": 1e-6 * (1 + k), "repair_rate": mending(k)} for k in range(count)}
    units = {name: {key: value for key, value in unit.items() if value} for name, unit in units.items()}
    mission = {"time": time}
    if cycle:
        mission["cycle"] = cycle
        for unit in units.values():
            unit["failure_rate"] = {"work": unit["failure_rate"], "storage": unit["failure_rate"] / 10}
    return {"mission": mission, "blocks": units | {"vote": {"parallel": list(units), "need": 4}}}


@pytest.mark.parametrize(
    "design",
    [
        pytest.param(independent_units(11, 1e5, lambda k: 10 + k), id="settles"),
        pytest.param(independent_units(11, 1e5, lambda k: 0), id="dies out"),
        pytest.param(independent_units(11, 1e5, lambda k: 0, {"work": 0.04, "storage": 0.06}), id="a million cycles"),
        pytest.param(independent_units(11, 1e3, lambda k: 0.1, {"work": 10, "storage": 14}), id="settles in cycles"),
        pytest.param(independent_units(11, 1e5, lambda k: 1e3 * (k % 2)), id="stiff", marks=pytest.mark.slow),
    ],
)
def test_large_chains_agree_with_the_product_of_their_units(exactly, holds, design):
    repaired = "repair_rate" in design["blocks"]["u1"]
    names = ("point_availability", "mean_availability", "unavailability" if repaired else "mttf")
    product, chain = exactly(design, *names), exactly(design, *names, off=["modules"])
    assert states(chain.measures["point_availability"]) > 1800
    assert chain.undefined.keys() == product.undefined.keys()
    holds(
        chain,
        rel=3e-9,
        **{
            f"down_{name}" if name.endswith("_availability") else name: (
                own.complement if name.endswith("_availability") else own
            ).value
            for name, own in product.measures.items()
        },
    )
