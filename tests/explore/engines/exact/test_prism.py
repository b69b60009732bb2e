"""A chain as a PRISM model: Storm reads it, and finds what the exact engine finds."""

import math
import re

import numpy as np
import pytest

from explore.design import load
from explore.engines.answers import EngineError
from explore.engines.exact.ctmc.prism import to_prism
from tests.random_designs import random_design

UNIT = {"failure_rate": 0.01, "mttr": 10, "crew": "men"}
PAIR = {
    "mission": {"time": 100},
    "crews": {"men": 1},
    "blocks": {"unit": UNIT, "pair": {"parallel": {"unit": 2}}},
    "system": "pair",
}


@pytest.fixture
def storm(tmp_path):
    """The figures for the properties that a model's own heading lists."""
    stormpy = pytest.importorskip("stormpy")

    def check(text, names):
        (path := tmp_path / "chain.sm").write_text(text, encoding="utf-8")
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
        listed = dict(re.findall(r"^// (\w+): +(.*)$", text, re.MULTILINE))
        chain = stormpy.build_model(program)

        def figures(formula):
            result = stormpy.model_checking(chain, stormpy.parse_properties(formula, program)[0])
            return np.array([result.get_value(state) for state in chain.initial_states])

        weights = figures('R{"start"}=? [ I=0 ]') if len(chain.initial_states) > 1 else np.ones(1)
        return {name: float(weights @ figures(listed[name])) for name in names}

    return check


def test_a_repaired_pair_is_three_states():
    commands = [line.strip() for line in to_prism(load(PAIR).model, 100).splitlines() if "->" in line]
    assert commands == [
        "[] s=0 -> 0.02:(s'=1);  // every element in its first state",
        "[] s=1 -> 0.1:(s'=0) + 0.01:(s'=2);  // pair.unit[1] failed",
        "[] s=2 -> 0.1:(s'=1);  // pair.unit[1] awaits a crew, pair.unit[2] failed",
    ]


def test_storm_finds_the_closed_forms_of_a_repaired_pair(storm):
    expected = {"mttf": 650, "unavailability": 0.02 / 1.22, "failure_frequency": 0.002 / 1.22}
    assert storm(to_prism(load(PAIR).model, 100), expected) == pytest.approx(expected, rel=1e-5)


def test_a_start_by_chance_is_given_with_its_weights(storm):
    rules = {"damaged": {"when": "true", "then": "a.state = failed", "chance": 0.25}}
    blocks = {"a": {"mtbf": 100}, "b": {"mtbf": 50}, "pair": {"parallel": ["a", "b"], "rules": rules}}
    text = to_prism(load(PAIR | {"blocks": blocks}).model, 100)
    expected = (1 - 0.75 * math.exp(-1)) * (1 - math.exp(-2))
    assert storm(text, ["unreliability"])["unreliability"] == pytest.approx(expected, rel=1e-6)


def test_storm_agrees_on_random_designs(storm, exactly):
    """Not in the long run, where Storm's default method may never converge."""
    names, checked = ("unreliability", "mttf", "point_availability"), 0
    for seed in range(40):
        design = random_design(seed, markov=True, repairable=[None, True][seed % 2])
        try:
            text = to_prism(load(design).model, 200)
        except EngineError:
            continue
        expected = {name: own.value for name, own in exactly(design, *names, states=300).measures.items()}
        assert storm(text, expected) == pytest.approx(expected, rel=1e-4), seed
        checked += 1
    assert checked >= 10


@pytest.mark.parametrize(
    ("unit", "reason"),
    [
        (UNIT | {"checks": {"test": {"coverage": 0}}, "inspection": 30}, "fixed clocks"),
        ({"lifetime": {"law": "weibull", "shape": 2, "scale": 9}}, "neither exponential nor Erlang"),
        ({"lifetime": {"law": "erlang", "shape": 9, "rate": 1}}, "more than 20 states"),
    ],
)
def test_what_is_no_small_chain_is_refused(unit, reason):
    with pytest.raises(EngineError, match=reason):
        to_prism(load(PAIR | {"blocks": PAIR["blocks"] | {"unit": unit}}).model, 20)
