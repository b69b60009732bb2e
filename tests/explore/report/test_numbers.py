import math

import pytest

from explore.engines.answers import Estimate
from explore.report import numbers


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (0, "0"),
        (1200.0, "1200"),
        (100000.0, "100000"),
        (0.0123456, "0.01235"),
        (8.42437e-4, "8.424e-4"),
        (9.99996e-5, "1e-4"),
        (4209828.1, "4.21e6"),
        (math.inf, "∞"),
    ],
)
def test_number(value, written):
    assert numbers.number(value) == written


@pytest.mark.parametrize(
    ("failure", "written"),
    [(0.25, "0.75"), (8.42437e-4, "0.9991576"), (1.43944e-7, "0.9999998561"), (2.1426e-32, "1 − 2.143e-32"), (0, "1")],
)
def test_the_digits_after_the_nines_are_kept(failure, written):
    assert numbers.probability(1 - failure, failure) == written


def test_no_observed_failure_is_shown_as_a_bound():
    unreliability = Estimate(0, 0, 3e-5, "simulation")
    assert numbers.value_of("probability", unreliability) == "≤ 3e-5"
    assert numbers.value_of("probability", unreliability.opposite()) == "≥ 0.99997"


def test_a_simulated_value_has_no_more_digits_than_its_interval_supports():
    assert numbers.value_of("time", Estimate(36.75716, 35.1, 38.4, "simulation")) == "36.8 h"


def test_a_bound_is_rounded_outwards():
    unseen = Estimate(0.0, 0.0, 0.001004, "simulation")
    assert numbers.value_of("probability", unseen) == "≤ 0.0011"
    assert numbers.value_of("probability", unseen.opposite()) == "≥ 0.9989"
    assert numbers.value_of("time", Estimate(math.inf, 1999.0, math.inf, "simulation")) == "≥ 1900 h"


def test_a_simulated_time_has_no_more_digits_than_are_known():
    assert numbers.value_of("time", Estimate(331847.0, 320000.0, 344000.0, "simulation")) == "332000 h"
