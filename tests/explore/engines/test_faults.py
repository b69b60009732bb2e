"""Ordinary designs of kinds that are easy to get confidently wrong, against independently derived answers."""

import csv
from pathlib import Path

import pytest

import explore

FOLDER = Path(__file__).parents[2] / "faults"
SETTINGS = {
    "exact": {"engine": "exact"},
    "auto": {"engine.precision": 0.03},
    "simulate": {"engine": "simulate", "engine.precision": 0.03},
    "simpy": {"engine": "simpy", "engine.precision": 0.1},
}


def runs():
    with (FOLDER / "expected.csv").open(encoding="utf-8") as table:
        for row in csv.DictReader(table):
            tags = row["engines"].split()
            known = sum(float(tag[1:]) for tag in tags if tag.startswith("~"))
            for engine in SETTINGS.keys() & tags:
                marks = [] if engine in ("exact", "simulate") else [pytest.mark.slow]
                case = row["case"], row["measure"], engine
                yield pytest.param(*case, float(row["value"]), known, id=" ".join(case), marks=marks)


@pytest.mark.parametrize(("case", "measure", "engine", "expected", "known"), sorted(runs(), key=lambda run: run.id))
def test_fault(case, measure, engine, expected, known):
    settings = {"measures": [measure], "engine.time_limit": 600, **SETTINGS[engine]}
    result = explore.evaluate(FOLDER / f"{case}.yaml", settings)
    found = result.measures[measure]
    assert not result.warnings
    if found.method == "simulation":
        assert found.spread <= 1.1 * settings["engine.precision"]
        assert abs(found.value - expected) <= found.high - found.low + known * expected
    else:
        assert (found.low, found.high) == pytest.approx((expected, expected), rel=1e-6 + known, abs=0)


@pytest.mark.parametrize("engine", ["simulate", "simpy"])
def test_the_time_limit_ends_even_one_history(engine):
    """A history has 47 million phases, and takes minutes."""
    with pytest.raises(explore.SrnError, match=r"time_limit was reached|too many"):
        settings = {"engine": engine, "engine.time_limit": 0.05, "measures": ["unreliability"]}
        explore.evaluate(FOLDER / "fast_cycle.yaml", settings)


def test_the_default_time_limit_is_not_spent_on_a_few_histories():
    with pytest.raises(explore.SrnError, match=r"too long for the default engine.time_limit"):
        explore.evaluate(FOLDER / "fast_cycle.yaml")
