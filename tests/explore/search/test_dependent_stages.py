"""Causes, inspections and speeds that join stages or members, under any option, against solving every design."""

import math

import pytest

from explore.design import load
from explore.search.optimize import optimize

UNIT = {"failure_rate": 3e-4, "cost": 1}
TESTED = UNIT | {"mttr": 5, "checks": {"none": {"coverage": 0}}, "inspection": {"every": 600, "staggered": True}}
PARTS = {"a": UNIT, "b": UNIT | {"failure_rate": 2e-4}, "c": UNIT | {"failure_rate": 2.2e-4}}
MIXES = {"s1": {"of": ["a", "b"], "max": 2}, "s2": {"of": ["c", "b"], "max": 2}}
COPIES = {"s1": {"of": ["a"], "max": 5}, "s2": {"of": ["c"], "max": 5}}
CAUSE = {"common_causes": {"flood": {"of": ["b"], "beta": 0.9}}}


def design(s1=(), top=(), mixes=COPIES, vary=(), goal="reliability", **keys):
    blocks = {"s1": {"parallel": ["a"], **dict(s1)}, "s2": {"parallel": ["c"]}, "top": top or {"series": ["s1", "s2"]}}
    return {
        "mission": {"time": 1000},
        "parts": PARTS,
        "blocks": blocks,
        "system": "top",
        "requirements": {"cost": "<= 4"},
        "search": {"redundancy": mixes, "vary": dict(vary), "maximize": goal},
    } | keys


REDUNDANT = {"parallel": ["s1", "s2"]}
ALPHA = {"common_causes": {"flood": {"of": ["b"], "alpha": [0.97, 0.01, 0.01, 0.01]}}}
DESIGNS = {
    "a cause that options bring": design(mixes=MIXES, **CAUSE),
    "the same in parallel": design(mixes=MIXES, top=REDUNDANT, **CAUSE),
    "a cause whose members are chosen": design(
        vary={"common_causes.flood.of": [["a"], ["a", "c"]]}, common_causes={"flood": {"of": ["a"], "beta": 0.9}}
    ),
    "alpha factors that fit only both options": design(mixes=MIXES, **ALPHA),
    "a group's cause of one member": design(s1={"common_cause": 0.9}),
    "a load that one member bears": design(s1={"load_sharing": {"exponent": 5}}),
    "a load that eases": design(s1={"load_sharing": {"exponent": -3}}, requirements={"cost": "<= 3"}),
    "a load from a list": design(s1={"load_sharing": [1, 30]}),
    "a load shared by the stages": design(top=REDUNDANT | {"load_sharing": [1, 30]}),
    "a stress that is chosen": design(vary={"+blocks.top.stress": [3, 0.5]}),
    "a stop that is chosen": design(
        vary={"+blocks.top.stops_when_down": [False, True]},
        goal="availability",
        parts={name: part | {"mttr": 900} for name, part in PARTS.items()},
    ),
    "staggered tests that options bring": design(
        mixes=MIXES, goal="point_availability", parts=PARTS | {"b": TESTED | {"failure_rate": 4e-4}}
    ),
}
INSEPARABLE = {"the same in parallel", "alpha factors that fit only both options", "a load shared by the stages"}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_proof_agrees_with_enumeration(name):
    every = optimize(load(DESIGNS[name], {"search.method": "exhaustive", "measures": ["cost"]}))
    # With a budget of one trial nothing is enumerated, so `proven` can only come from the stages.
    found = optimize(load(DESIGNS[name], {"search.trials": 1, "measures": ["cost"]}))
    goal = DESIGNS[name]["search"]["maximize"]
    assert every.proven and found.proven == (name not in INSEPARABLE), found.notes
    if found.proven:
        assert found.best.measures[goal].value == pytest.approx(every.best.measures[goal].value, rel=1e-9)


def test_designs_that_differ_only_in_a_named_cause_are_told_apart():
    causes = {"flood": {"of": ["a", "c"], "beta": 0.5}}
    data = design(top=REDUNDANT, mixes={}, vary={"common_causes.flood.beta": [0.5, 0.1, 0.3]}, common_causes=causes)
    best = optimize(load(data, {"measures": ["cost"]})).best
    shock = 0.1 * 0.22
    expected = math.exp(-shock) * (1 - math.expm1(shock - 0.3) * math.expm1(shock - 0.22))
    assert best.measures["reliability"].value == pytest.approx(expected, rel=1e-9)
