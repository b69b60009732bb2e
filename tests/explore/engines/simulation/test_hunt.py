"""Generated designs with known answers: first that the answers are right, and then that srn gives them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from benchmarks.hunt import case
from benchmarks.hunt.drafts import Draw
from benchmarks.hunt.laws import Fixed, Remainder, exponential
from benchmarks.hunt.modules import outlasting
from benchmarks.hunt.twins import markov, semi_markov
from benchmarks.hunt.verdicts import Verdict, judge
from explore import Estimate

PLAIN = ["engine=simulate", "engine.rare=off", "engine.precision=0.02"]
# Common designs that are quick to simulate, and that have every join, measure and way to fail among them.
COMMON = [15, 20, 25, 30, 49, 53, 57, 76, 89, 91, 93, 110, 133, 136, 139, 174, 198, 221, 314]


def test_a_number_gives_one_design():
    assert case(7) == case(7) != case(8)


@pytest.mark.parametrize("number", COMMON)
def test_the_truth_of_a_common_design_agrees_with_plain_simulation(number):
    verdict = judge(case(number, common=True), PLAIN)
    assert verdict.half_width < 0.03, str(verdict)
    assert verdict.estimate.value == pytest.approx(verdict.case.truth, rel=2 * verdict.half_width + verdict.case.error)


def test_a_rare_deadline_has_its_closed_form():
    rate, mending, limit, time = 2e-4, 2, 12, 8760
    outage = exponential(mending)
    twin = [
        ("on", "bridged", exponential(rate)),
        ("bridged", "on", outage),
        ("bridged", "off", Fixed(limit)),
        ("off", "on", Remainder(outage, limit)),
    ]
    frequency = math.exp(-mending * limit) / (1 / rate + 1 / mending)
    expected = {
        "failure_frequency": frequency,
        "mttf": frequency,
        "unavailability": frequency / mending,
        "unreliability": frequency * (time - limit),
        "mean_unavailability": frequency / mending * (1 - (limit + 1 / mending) / time),
    }
    for measure, size in expected.items():
        assert semi_markov(twin, ["off"], measure, time).size == pytest.approx(size, rel=1e-6, abs=0), measure


def test_a_rare_hidden_pair_has_its_closed_form():
    rate, period = 1e-9, 1000

    def moves(failed):
        return [(failed + 1, (2 - failed) * rate)]

    figure = markov(0, moves, lambda failed: failed == 2, "unavailability", 8760, period, lambda failed: 0)
    assert figure.size == pytest.approx((rate * period) ** 2 / 3, rel=1e-5, abs=0)


@pytest.mark.parametrize("measure", ["unavailability", "failure_frequency"])
def test_chained_outages_beneath_a_grace_agree_with_a_phase_type_law(measure):
    (a, b), (mend_a, mend_b), limit = (2e-3, 4e-3), (2, 2.2), 8
    # While something is down: a, b, or both.
    within = np.array([[-mend_a - b, 0, b], [0, -mend_b - a, a], [mend_b, mend_a, -mend_a - mend_b]])
    lasting = np.array([a, b, 0]) / (1 + a / mend_a) / (1 + b / mend_b) @ linalg.expm(within * limit)
    expected = lasting.sum() if measure == "failure_frequency" else lasting @ np.linalg.solve(-within, np.ones(3))
    figure = outlasting(Draw("", measure, False), [(a, exponential(mend_a)), (b, exponential(mend_b))], limit)
    assert figure.error < 1e-3
    assert figure.size == pytest.approx(expected, rel=figure.error, abs=0)


@pytest.mark.parametrize(
    ("interval", "warnings", "holds", "wrong"),
    [
        ((1.1, 0.9, 1.3), (), True, False),
        ((1.0005, 1.0005, 1.0005), (), True, False),
        ((1.002, 1.002, 1.002), (), False, True),
        ((1.3, 1.2, 1.4), (), False, False),
        ((1.5, 1.4, 1.6), (), False, True),
        ((1.5, 1.4, 1.6), ("a few weights dominate",), False, False),
        ((math.inf, math.inf, math.inf), (), False, True),
        ((math.inf, 0.5, math.inf), (), True, False),
    ],
)
def test_verdicts(interval, warnings, holds, wrong):
    verdict = Verdict(replace(case(7), truth=1, error=1e-3), Estimate(*interval, "simulation"), warnings, 0)
    assert (verdict.holds, verdict.confidently_wrong) == (holds, wrong)


@pytest.mark.parametrize("number", [pytest.param(150, marks=pytest.mark.slow), 195])
def test_blips_hide_neither_a_rare_hidden_failure_nor_a_rare_chance(number):
    verdict = judge(case(number), ["engine=simulate", "engine.precision=0.05", "engine.time_limit=600"])
    assert verdict.half_width < 0.06, str(verdict)
    assert verdict.estimate.value == pytest.approx(verdict.case.truth, rel=2 * verdict.half_width)


@pytest.mark.parametrize("number", [1018, 1980])
def test_the_interval_has_room_for_what_a_check_found_or_could_not_finish(number):
    verdict = judge(case(number), ["engine=simulate", "engine.precision=0.05", "engine.time_limit=600"])
    assert verdict.holds, str(verdict)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["auto", "simulate"])
def test_no_confident_wrong_number(engine):
    misses = []
    for number in range(1, 41):
        verdict = judge(case(number), [f"engine={engine}", "engine.precision=0.05", "engine.time_limit=30"])
        assert not verdict.confidently_wrong, str(verdict)
        if not verdict.holds:
            misses.append(str(verdict))
    # Of 40 true 95% intervals, more than 6 miss once in 300 samples.
    assert len(misses) <= 6, "\n".join(misses)


def test_the_error_of_a_truth_allows_for_first_lives_in_a_series():
    """The value is from the Markov chain of the four Erlang disks, killed at the supply's constant rate."""
    verdict = judge(case(5176), ["engine=exact"])
    assert verdict.estimate.value == pytest.approx(35_829_500.6, rel=1e-6)
    assert verdict.case.truth == pytest.approx(35_829_500.6, rel=verdict.case.error)
