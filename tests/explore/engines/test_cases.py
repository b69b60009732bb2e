"""The table of independently derived answers, on each engine that it names."""

import csv
from collections import defaultdict
from pathlib import Path

import pytest

from explore.design import load
from explore.studies.evaluate import evaluate

FOLDER = Path(__file__).parents[2] / "cases"
PRECISION = {"simulate": 0.03, "simpy": 0.1}


def runs():
    expected = defaultdict(dict)
    with (FOLDER / "expected.csv").open(encoding="utf-8") as table:
        for row in csv.DictReader(table):
            for engine in row["engines"].split():
                expected[row["case"], row["overrides"], engine][row["measure"]] = float(row["value"])
    for key, values in expected.items():
        marks = [] if key[2] == "exact" else [pytest.mark.slow]
        yield pytest.param(*key, values, id=" ".join(filter(None, key)), marks=marks)


@pytest.mark.parametrize(("case", "overrides", "engine", "expected"), list(runs()))
def test_case(case, overrides, engine, expected):
    precision = PRECISION.get(engine, 0.03)
    settings = [] if engine == "exact" else [f"engine.precision={precision}", "engine.time_limit=600"]
    design = load(FOLDER / f"{case}.yaml", [*overrides.split(), f"engine={engine}", *settings])
    measures = evaluate(design, measures=list(expected), detail=False).measures
    for name, value in expected.items():
        found = measures[name]
        if found.method == "simulation":
            assert found.spread <= precision, name
            assert abs(found.value - value) <= found.high - found.low, name
        else:
            assert engine in ("exact", "auto"), name
            assert (found.low, found.high) == pytest.approx((value, value), rel=1e-6, abs=0), name
