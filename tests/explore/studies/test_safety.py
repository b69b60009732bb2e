"""Safety functions: the shipped loop, and the manual's comparison with IEC 61508-6, Annex B."""

import math
from pathlib import Path

import pytest

import explore

PAGE = Path(__file__).parents[3] / "docs" / "safety.md"
RATE, COVERAGE, INTERVAL, REPAIR, MISSION = 2.5e-6, 0.6, 8760, 8, 87600
VOTINGS = {"1oo1": (1, 1), "1oo2": (1, 2), "1oo3": (1, 3), "2oo3": (2, 3)}
ROWS = [("1oo1", 0), *((voting, beta) for beta in (0, 0.1) for voting in ("1oo2", "1oo3", "2oo3"))]


def annex_b(voting, beta, beta_d):
    """PFDavg and PFH by B.3.2.2 and B.3.3.2 of the 2010 edition, with MRT = MTTR."""
    undetected, detected = RATE * (1 - COVERAGE), RATE * COVERAGE
    channel, group, triple = ((1 - COVERAGE) * INTERVAL / k + REPAIR for k in (2, 3, 4))
    if voting == "1oo1":
        return RATE * channel, undetected
    own = (1 - beta_d) * detected + (1 - beta) * undetected
    common = beta_d * detected * REPAIR + beta * undetected * (INTERVAL / 2 + REPAIR)
    all_but_last, last = {
        "1oo2": (2 * own * channel, group),
        "2oo3": (6 * own * channel, group),
        "1oo3": (6 * own**2 * channel * group, triple),
    }[voting]
    return all_but_last * own * last + common, all_but_last * (1 - beta) * undetected + beta * undetected


def solved(voting, beta, rate=RATE, coverage=COVERAGE, repair=REPAIR):
    need, count = VOTINGS[voting]
    checks = {"diagnostics": {"coverage": coverage}}
    blocks = {
        "channel": {"failure_rate": rate, "mttr": repair, "checks": checks, "inspection": INTERVAL},
        "vote": {"parallel": {"channel": count}, "need": need, "common_cause": beta},
    }
    design = {"mission": {"time": MISSION}, "blocks": blocks, "system": "vote"}
    found = explore.evaluate(design, {"engine": "exact", "measures": ["mean_unavailability", "failures"]}).measures
    return found["mean_unavailability"].value, found["failures"].value / MISSION


@pytest.mark.parametrize(("voting", "beta"), ROWS)
def test_the_manual_compares_with_annex_b(voting, beta):
    formulas = annex_b(voting, beta, beta)
    pfd, pfh = solved(voting, beta)
    undetected_only = solved(voting, beta, RATE * (1 - COVERAGE), 0)[1]
    cells = (f"{value:.2e}".replace("e-0", "e-") for value in (formulas[0], pfd, formulas[1], pfh, undetected_only))
    assert f"| {voting} | {beta:.0%} | {' | '.join(cells)} |" in PAGE.read_text(encoding="utf-8")


@pytest.mark.parametrize(("voting", "factor", "power"), [("1oo1", 1 / 2, 1), ("1oo2", 1 / 3, 2), ("1oo3", 1 / 4, 3)])
def test_rare_hidden_failures_give_the_first_order_formulas(voting, factor, power):
    pfd, pfh = solved(voting, 0, rate=1e-9, coverage=0, repair=1e-2)
    both = (1e-9 * INTERVAL) ** power
    assert (pfd, pfh) == pytest.approx((factor * both, both / INTERVAL), rel=1e-4, abs=0)


def test_the_loop_is_near_the_sum_of_its_stages():
    def common(rate, beta, coverage, hidden_for, repair):
        return beta * rate * ((1 - coverage) * hidden_for + repair)

    sensors = common(1.5e-6, 0.05, 0.6, 4380, 8) + (0.95 * 6e-7 * 8760) ** 2
    # Two valves: each is down with a chance that is the sum of two saw teeth, of a quarter and of a year.
    short, long = (0.9 * 2e-6 * share * period for share, period in ((0.6, 2190), (0.4, 8760)))
    valves = common(2.5e-6, 0.1, 0.2, 0.6 * 1095 + 0.4 * 4380, 24) + (short**2 + long**2) / 3 + short * long * 13 / 24
    expected = math.fsum([sensors, common(5e-7, 1, 0.99, 21900, 8), valves])
    found = explore.evaluate("safety_loop", {"measures": ["mean_unavailability"]}).measures["mean_unavailability"]
    assert (found.method, found.value) == ("exact", pytest.approx(expected, rel=1e-2))  # of first order


@pytest.mark.slow
def test_the_cheapest_loop_is_proven():
    result = explore.optimize("safety_loop")
    chosen = {"voting": "1oo2", "valves": 2, "sensor_interval": 2, "valve_interval": 1}
    assert result.proven and result.best.overrides == {f"params.{key}": value for key, value in chosen.items()}
