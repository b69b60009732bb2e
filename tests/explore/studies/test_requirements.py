import pytest

from explore.design.design import Requirement
from explore.engines.answers import Estimate
from explore.studies.requirements import judge


@pytest.mark.parametrize(
    ("low", "high", "verdict"), [(0.91, 0.93, "met"), (0.89, 0.91, "undecided"), (0.87, 0.89, "missed")]
)
def test_only_a_whole_interval_decides(low, high, verdict):
    estimate = Estimate((low + high) / 2, low, high, "simulation")
    assert judge(Requirement("reliability", ">=", 0.9), estimate) == verdict
    assert judge(Requirement("unreliability", "<=", 0.1), estimate.opposite()) == verdict


@pytest.mark.parametrize(("failure", "verdict"), [(0.99e-15, "met"), (1.01e-15, "missed")])
def test_fifteen_nines_are_judged_on_the_failure_probability(failure, verdict):
    requirement = Requirement("reliability", ">=", 0.999999999999999)
    assert judge(requirement, Estimate.exact(failure).opposite()) == verdict


def test_certainty_is_not_met_by_rounding():
    assert judge(Requirement("reliability", ">=", 1.0), Estimate.exact(1e-30).opposite()) == "missed"


def test_a_total_at_its_limit_meets_it():
    assert judge(Requirement("mass", "<=", 0.3), Estimate.exact(0.1 + 0.1 + 0.1)) == "met"
    assert judge(Requirement("mass", "<=", 0.3), Estimate.exact(0.300001)) == "missed"
