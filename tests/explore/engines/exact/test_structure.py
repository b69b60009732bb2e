"""Static structure over independent elements."""

import itertools
import math
import random

import numpy as np
import pytest
from scipy import integrate, stats

from components.analysis.dependence import Dependence
from components.analysis.submodels import cut
from components.model.core import Element, Group, Mission, Model, Transition, Vote
from components.model.laws import Exponential
from explore.design import load
from explore.engines.answers import Request
from explore.engines.exact import birnbaum_importance, solve


def enumerated(up, units):
    """The long-run unavailability and failure frequency, state by state."""
    down = frequency = 0.0
    for state in itertools.product((False, True), repeat=len(units)):
        chance = math.prod(
            (mend if on else fail) / (fail + mend) for on, (fail, mend) in zip(state, units, strict=True)
        )
        down += chance * (not up(*state))
        for index, (fail, mend) in enumerate(units):
            flipped = (*state[:index], not state[index], *state[index + 1 :])
            frequency += chance * (fail if state[index] else mend) * (up(*state) and not up(*flipped))
    return down, frequency


UNITS = [(1e-9, 1e3), (2e-7, 10.0), (3e-6, 0.5), (1e-8, 2.0), (4e-5, 100.0)]
BLOCKS = {name: {"failure_rate": fail, "repair_rate": mend} for name, (fail, mend) in zip("abcde", UNITS, strict=True)}
BRIDGE = [["in", "x", "a"], ["in", "y", "b"], ["x", "out", "c"], ["y", "out", "d"], ["x", "y", "e"]]


@pytest.mark.parametrize(
    ("structure", "up"),
    [
        ({"parallel": list("abcde")}, lambda *up: any(up)),
        ({"parallel": list("abcde"), "need": 2}, lambda *up: sum(up) >= 2),
        ({"parallel": list("abcde"), "need": 4}, lambda *up: sum(up) >= 4),
        (
            {"logic": "(a and b) or (a and c) or (d and e and c)"},
            lambda a, b, c, d, e: (a and (b or c)) or (d and e and c),
        ),
        (
            {"logic": "(a or not b) and (count(b, c, d) != 2 or e)"},
            lambda a, b, c, d, e: (a or not b) and (b + c + d != 2 or e),
        ),
        ({"logic": "count(a, b, a) > count(not c, not d, not e)"}, lambda a, b, c, d, e: 2 * a + b > 3 - c - d - e),
        ({"network": BRIDGE}, lambda a, b, c, d, e: (a and (c or (e and d))) or (b and (d or (e and c)))),
    ],
)
def test_long_run_of_any_structure_keeps_its_digits(exactly, holds, structure, up):
    down, frequency = enumerated(up, UNITS)
    answer = exactly({"blocks": BLOCKS | {"top": structure}}, "unavailability", "failure_frequency", "mttr")
    holds(answer, rel=1e-12, unavailability=down, failure_frequency=frequency, mttr=down / frequency)


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_with_blocks_on_several_edges(exactly, holds, seed):
    draw = random.Random(seed)
    edges = [["in", "p", "a"], ["p", "q", "b"], ["q", "r", "c"], ["r", "s", "d"], ["s", "out", "e"]]
    edges += [[*draw.sample(["in", "out", *"pqrs"], 2), draw.choice("abcde")] for _ in range(5)]

    def up(*state):
        reached = {"in"}
        for _ in edges:
            reached |= {
                end for *ends, block in edges if state["abcde".index(block)] and reached & {*ends} for end in ends
            }
        return "out" in reached

    answer = exactly({"blocks": BLOCKS | {"net": {"network": edges}}}, "unavailability")
    holds(answer, rel=1e-12, unavailability=enumerated(up, UNITS)[0])


def test_a_wide_vote_of_like_copies(exactly, holds):
    blocks = {"cell": {"failure_rate": 1e-4}, "array": {"parallel": {"cell": 3000}, "need": 2550}}
    answer = exactly({"blocks": blocks}, "unreliability", "mttf")
    holds(
        answer, unreliability=stats.binom.sf(450, 3000, -math.expm1(-0.1)), mttf=sum(1e4 / n for n in range(2550, 3001))
    )


def test_no_depth_of_nesting_overflows_the_stack(holds):
    count = 3000
    life = (Transition(0, 1, (Exponential(1e-6),) * 3),)
    nodes = [Element(path=f"e{index}", block="e", transitions=life) for index in range(count)]
    for index in range(1, count):
        inner = len(nodes) - 1 if index > 1 else 0
        nodes.append(Group(path=f"g{index}", block="g", structure=Vote((inner, index), 1 + index % 2)))
    own = down = -math.expm1(-1e-3)
    for index in range(1, count):
        down = down + own - down * own if index % 2 else down * own
    model = Model(Mission(1000, 1000), tuple(nodes), len(nodes) - 1)
    holds(solve(model, Request(("unreliability",))), unreliability=down)


def test_a_block_shared_by_many_stages(exactly, holds):
    blocks = {
        "supply": {"failure_rate": 1e-4, "shared": True},
        "unit": {"failure_rate": 1e-6},
        "battery": {"failure_rate": 2e-6},
        "fed": {"series": ["unit", "supply"]},
        "stage": {"parallel": ["fed", "battery"]},
        "line": {"series": {"stage": 1200}},
    }
    supply, unit, battery = (-math.expm1(-x) for x in (0.1, 1e-3, 2e-3))
    up = (1 - supply) * (1 - unit * battery) ** 1200 + supply * (1 - battery) ** 1200
    holds(exactly({"blocks": blocks}, "reliability"), reliability=up)


LAWS = [
    ({"law": "weibull", "shape": 0.5, "scale": 3000}, stats.weibull_min(0.5, scale=3000)),
    ({"law": "weibull", "shape": 9, "scale": 900}, stats.weibull_min(9, scale=900)),
    ({"law": "lognormal", "median": 800, "sigma": 1.5}, stats.lognorm(1.5, scale=800)),
    ({"law": "normal", "mean": 700, "sd": 0.5}, stats.norm(700, 0.5)),
    ({"law": "gamma", "shape": 2.5, "rate": 0.002}, stats.gamma(2.5, scale=500)),
    ({"law": "uniform", "min": 333, "max": 1777}, stats.uniform(333, 1444)),
    ({"law": "dn", "mean": 900, "cv": 0.8}, stats.invgauss(0.64, scale=900 / 0.64)),
    ({"law": "dm", "median": 900, "cv": 0.6}, stats.fatiguelife(0.6, scale=900)),
]


@pytest.mark.parametrize(("law", "peer"), LAWS)
def test_every_measure_of_a_pair_with_any_law(exactly, holds, law, peer):
    def area(function, end):
        cuts = [0, *(t for t in peer.ppf([1e-12, 1e-6, 0.1, 0.5, 0.9, 1 - 1e-6, 1 - 1e-12]) if t < end), end]
        return sum(integrate.quad(function, *span, epsabs=1e-13, epsrel=1e-11)[0] for span in itertools.pairwise(cuts))

    answer = exactly({"blocks": {"unit": {"lifetime": law}, "pair": {"parallel": {"unit": 2}}}}, curve_times=[700])
    holds(
        answer,
        unreliability=peer.cdf(1000) ** 2,
        mttf=area(lambda t: peer.sf(t) * (1 + peer.cdf(t)), peer.isf(1e-22)),
        down_mean_availability=area(lambda t: peer.cdf(t) ** 2, 1000) / 1000,
        gamma_life=peer.ppf(math.sqrt(0.1)),
    )
    assert answer.curves["unavailability"].value == pytest.approx([peer.cdf(700) ** 2], rel=1e-10, abs=0)
    assert answer.undefined.keys() >= {"availability", "mtbf"}


def test_a_fixed_life_ends_the_series(exactly, holds):
    blocks = {
        "fuel": {"lifetime": {"law": "const", "value": 777}},
        "unit": {"failure_rate": 1e-5},
        "craft": {"series": ["fuel", "unit"]},
    }
    life = -math.expm1(-777e-5) / 1e-5
    holds(exactly({"blocks": blocks}), unreliability=1, mttf=life, mean_availability=life / 1000, gamma_life=777)


def test_the_hazard_of_a_pair(exactly):
    blocks = {"unit": {"failure_rate": 1e-9}, "pair": {"parallel": {"unit": 2}}}
    curve = exactly({"blocks": blocks}, "reliability", curve_times=[1, 500]).curves["failure_rate"]
    down = -np.expm1(-1e-9 * curve.times)
    assert curve.value == pytest.approx(2e-9 * down / (1 + down), rel=1e-12, abs=0)


def test_long_run_with_any_law_follows_from_the_means(exactly, holds):
    unit = {
        "lifetime": {"law": "weibull", "shape": 2, "scale": 1000},
        "repair_time": {"law": "lognormal", "median": 5, "sigma": 1},
    }
    life, repair = 1000 * math.gamma(1.5), 5 * math.exp(0.5)
    down = repair / (life + repair)
    answer = exactly({"blocks": {"unit": unit, "pair": {"standby": {"unit": 2}, "reserve": "hot"}}})
    mtbf = (1 - down**2) / (2 * down**2 / repair)
    holds(answer, unavailability=down**2, mttr=repair / 2, operational_readiness=(1 - down**2) * math.exp(-1000 / mtbf))
    assert answer.unsolved["reliability"].startswith("pair.unit[2]: its lifetime is not exponential, and overlaps")


def test_the_first_failure_of_a_series_needs_no_repair_law(exactly, holds):
    unit = {"lifetime": {"law": "weibull", "shape": 2, "scale": 4000}, "mttr": 5, "crew": "men"}
    answer = exactly({"crews": {"men": 1}, "blocks": {"unit": unit, "line": {"series": {"unit": 4}}}})
    holds(answer, reliability=math.exp(-4 / 16), mttf=2000 * math.gamma(1.5))


def test_a_system_that_can_come_back_up_without_repair_has_still_failed(exactly, holds):
    blocks = {"a": {"failure_rate": 1e-3}, "b": {"failure_rate": 2e-3}, "top": {"logic": "a or not b"}}
    answer = exactly({"blocks": blocks})
    holds(answer, unreliability=-math.expm1(-3) / 3, down_point_availability=-math.expm1(-1) * math.exp(-2))
    holds(answer, mttf=math.inf, availability=1, mtbf=math.inf, gamma_life=-math.log(0.7) / 3e-3)
    assert "mttr" in answer.undefined


@pytest.mark.parametrize(
    ("structure", "up"),
    [({"logic": "true"}, 1), ({"logic": "false"}, 0), ({"logic": "a or not a"}, 1), ({"series": {"a": 0}}, 1)],
)
def test_a_structure_that_never_changes(exactly, holds, structure, up):
    top = structure | {"levels": {"any": "true"}}
    answer = exactly({"blocks": {"a": {"mtbf": 100}, "top": top}}, levels=True, curve_times=[0, 500])
    life = math.inf if up else 0
    holds(answer, reliability=up, mean_availability=up, mttf=life, gamma_life=life)
    assert not answer.unsolved
    assert answer.levels["top"]["any"].value == 1


def named(model):
    return {node.block: index for index, node in enumerate(model.nodes)}


def test_modules_and_submodels(holds):
    blocks = {
        "shared": {"failure_rate": 1e-3, "shared": True},
        "unit": {"failure_rate": 2e-3},
        "left": {"series": ["shared"]},
        "right": {"series": ["shared"]},
        "cold": {"standby": {"unit": 2}, "reserve": "cold"},
        "top": {"parallel": ["left", "right", "cold"]},
    }
    model = load({"mission": {"time": 1000}, "blocks": blocks, "system": "top"}).model
    nodes = named(model)
    graph = Dependence(model)
    assert graph.modules(model.system) == {nodes["shared"], nodes["cold"], nodes["top"]}
    holds(solve(cut(graph, nodes["cold"]).model, Request(("reliability",))), reliability=3 * math.exp(-2))


def test_influences_are_those_of_holding_each_node_down_and_up():
    blocks = BLOCKS | {
        "a": BLOCKS["a"] | {"shared": True},
        "vote": {"parallel": ["c", "d", "e"], "need": 2},
        "left": {"series": ["a", "vote"]},
        "right": {"logic": "a or not b"},
        "top": {"parallel": ["left", "right"]},
    }
    model = load({"mission": {"time": 1}, "blocks": blocks, "system": "top"}).model
    found = birnbaum_importance(model, None)

    def values(state, held):
        up = dict(zip("abcde", state, strict=True)) | held
        up.setdefault("vote", up["c"] + up["d"] + up["e"] >= 2)
        up.setdefault("left", up["a"] and up["vote"])
        up.setdefault("right", up["a"] or not up["b"])
        up.setdefault("top", up["left"] or up["right"])
        return up

    for name, node in named(model).items():

        def system(state, up, name=name):
            return values(state, {name: up})["top"]

        expected = [
            *enumerated(lambda *state, name=name: values(state, {})[name], UNITS),
            enumerated(lambda *state: system(state, True), UNITS)[0],
            enumerated(lambda *state: system(state, False), UNITS)[0],
            enumerated(lambda *state: system(state, False) or not system(state, True), UNITS)[0],
        ]
        own = found[node]
        figures = [own.down, own.frequency, own.system_down_if_up, own.system_down_if_down, own.critical]
        assert np.concatenate(figures) == pytest.approx(expected, rel=1e-12, abs=0), name


@pytest.mark.parametrize("spare", [0, 3, 150])
@pytest.mark.parametrize("rate", [1e-12, 1e-7, 1.5e-5, 3e-5, 1e-4])
def test_thousands_of_copies_follow_the_binomial_law_in_both_tails(exactly, spare, rate):
    blocks = {"unit": {"failure_rate": rate}, "top": {"parallel": {"unit": 5000}, "need": 5000 - spare}}
    found = exactly({"blocks": blocks}, "reliability").measures["reliability"]
    law = stats.binom(5000, -math.expm1(-1000 * rate))
    assert found.value == pytest.approx(law.cdf(spare), rel=1e-9, abs=1e-290)
    assert found.complement.value == pytest.approx(law.sf(spare), rel=1e-9, abs=1e-290)


def test_the_mttf_of_thousands_of_inspected_copies(exactly, holds):
    """With repair in a second, each inspection renews the store: MTTF = ∫R over a period / (1 - R(period))."""
    copy = {"failure_rate": 1e-6, "mttr": "1 s", "checks": {"none": {"coverage": 0}}, "inspection": 4320}
    blocks = {"copy": copy, "block": {"parallel": {"copy": 3}}, "store": {"series": {"block": 10000}}}

    def hazard(time):
        return -10000 * math.log1p(math.expm1(-1e-6 * time) ** 3)

    life = integrate.quad(lambda time: math.exp(-hazard(time)), 0, 4320)[0] / -math.expm1(-hazard(4320))
    holds(exactly({"blocks": blocks}, "mttf"), rel=1e-6, mttf=life)


def test_the_importance_of_a_shared_series_counts_all_its_uses():
    blocks = {
        "supply": {"failure_rate": 1e-3, "shared": True},
        "cable": {"failure_rate": 2e-3},
        "spare": {"failure_rate": 3e-3},
        "pump": {"failure_rate": 1e-3},
        "bus": {"series": ["supply", "cable"], "shared": True},
        "feed": {"parallel": ["bus", "spare"]},
        "top": {"series": ["bus", "feed", "supply", "pump"]},
    }
    model = load({"mission": {"time": 100}, "blocks": blocks, "system": "top"}).model
    found = {model.nodes[node].path: own for node, own in birnbaum_importance(model, [100]).items()}
    assert found["bus"].system_down_if_down == pytest.approx([1], rel=1e-12)
    assert found["bus"].system_down_if_up == pytest.approx([-math.expm1(-0.2)], rel=1e-12)
