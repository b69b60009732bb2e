import math

import pytest
from scipy.integrate import quad

STAGES = 40


def line(stage, **more):
    blocks = {}
    for number in range(STAGES):
        blocks |= stage(number, 1 + number // 2 / 10)
    return {
        "mission": {"time": 500},
        "blocks": blocks | {"line": {"series": [f"stage{number}" for number in range(STAGES)]}},
        "system": "line",
        **more,
    }


def pair(rate, **unit):
    return lambda n, scale: {f"a{n}": {"failure_rate": rate * scale, **unit}, f"stage{n}": {"parallel": {f"a{n}": 2}}}


def nested(n, scale):
    """Repaired and unrepaired elements together, in a series beneath a vote."""
    return {
        f"a{n}": {"failure_rate": 1e-4 * scale, "mttr": 3},
        f"b{n}": {"failure_rate": 1e-5 / scale},
        f"c{n}": {"failure_rate": 2e-4, "mttr": 20 * scale},
        f"ab{n}": {"series": [f"a{n}", f"b{n}"]},
        f"stage{n}": {"parallel": {f"ab{n}": 1, f"c{n}": 2}, "need": 2},
    }


def bare(n, scale):
    return {f"stage{n}": {"failure_rate": 1e-4 * scale, "mttr": scale}}


@pytest.mark.parametrize(
    "design",
    [
        line(pair(1e-4)),
        line(pair(1e-15)),
        line(pair(1e-9, mttr=1e-3)),
        line(pair(1e-2, mttr=50)),
        line(pair(1e-3, mttr=9, crew="one"), crews={"one": 2 * STAGES}),
        line(pair(1e-3, mttr=9, checks={"test": {"coverage": 0.9}})),
        line(nested),
        line(bare),
    ],
)
def test_banks_agree_with_stages_solved_one_by_one(design, exactly):
    together, apart = exactly(design), exactly(design, off=["banking"])
    assert together.measures.keys() == apart.measures.keys() >= {"mttf", "reliability", "mean_availability"}
    for name, estimate in apart.measures.items():
        assert together.measures[name].smaller.value == pytest.approx(estimate.smaller.value, rel=1e-8, abs=0), name


def test_repaired_pairs_against_their_closed_form(exactly):
    def reliability(time):
        total = 1.0
        for number in range(STAGES):
            rate = 1e-3 * (1 + number // 2 / 10)
            fast = (3 * rate + 0.1 + math.sqrt((3 * rate + 0.1) ** 2 - 8 * rate**2)) / 2
            slow = 2 * rate**2 / fast
            total *= (fast * math.exp(-slow * time) - slow * math.exp(-fast * time)) / (fast - slow)
        return total

    found = exactly(line(pair(1e-3, mttr=10)), "reliability", "mttf").measures
    assert found["reliability"].value == pytest.approx(reliability(500), rel=1e-10)
    assert found["mttf"].value == pytest.approx(quad(reliability, 0, 20_000, points=[100, 2000])[0], rel=1e-8)
