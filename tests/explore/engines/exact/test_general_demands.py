"""Locations, demands, speeds and the count of failures under general laws: against closed forms and Markov twins."""

import math

import pytest
from scipy.special import gammainc

MISSION = ("unreliability", "mttf")


def delayed(rate, location):
    return {"law": "exponential", "rate": rate, "location": location}


def nearly_exponential(mean, excess):
    """With an `excess` of 0 it is Markov, and with one of 1e-12 it is not."""
    return {"law": "weibull", "shape": 1 + excess, "scale": mean}


def agree(exactly, within, design, *measures):
    markov, general = (exactly(design(excess), *measures) for excess in (0, 1e-12))
    within(general, **{name: markov.measures[name].value for name in measures})
    return general


@pytest.mark.parametrize("time", [275, 1000])
def test_the_locations_of_cold_reserves_add_up(exactly, within, time):
    blocks = {"unit": {"lifetime": delayed(0.002, 90)}, "group": {"standby": {"unit": 3}, "reserve": "cold"}}
    answer = exactly({"mission": {"time": time}, "blocks": blocks}, *MISSION)
    within(answer, unreliability=gammainc(3, 0.002 * (time - 270)), mttf=1770)


@pytest.mark.parametrize("time", [38, 150])
def test_a_repair_with_a_location(exactly, within, time):
    def by_then(stages, repairs):
        return gammainc(stages, 0.02 * max(time - 37 * repairs, 0))

    failures, repairs = sum(by_then(2 * n + 1, n) for n in range(5)), sum(by_then(2 * n, n) for n in range(1, 5))
    design = {"mission": {"time": time}, "blocks": {"unit": {"failure_rate": 0.02, "repair_time": delayed(0.02, 37)}}}
    answer = exactly(design, "point_availability", "failures")
    within(answer, down_point_availability=failures - repairs, failures=failures)


def test_one_repairer_with_a_location(exactly, within):
    unit = {"failure_rate": 0.01, "repair_time": delayed(0.02, 37), "crew": "one"}
    design = {"crews": {"one": 1}, "blocks": {"unit": unit, "pair": {"parallel": {"unit": 2}}}}
    spared = math.exp(-0.37) * 0.02 / 0.03
    answer = exactly(design, "mttf", "unavailability")
    within(answer, mttf=100 + 50 / (1 - spared), unavailability=(87 - 100 * (1 - spared)) / (87 + 50 * spared))


@pytest.mark.parametrize("repair", [0, 30])
def test_failures_between_fixed_repairs(exactly, within, repair):
    unit = {"failure_rate": 0.02, "repair_time": {"law": "const", "value": repair}}
    failures = sum(gammainc(n + 1, 0.02 * max(100 - repair * n, 0)) for n in range(40))
    within(exactly({"mission": {"time": 100}, "blocks": {"unit": unit}}, "failures"), failures=failures)


@pytest.mark.parametrize("kind", ["series", "parallel"])
def test_failures_of_a_renewing_element_among_others(exactly, within, kind):
    def design(excess):
        worn = {"lifetime": nearly_exponential(300, excess), "repair_time": nearly_exponential(20, excess)}
        return {"blocks": {"worn": worn, "other": {"failure_rate": 0.002, "mttr": 9}, "top": {kind: ["worn", "other"]}}}

    agree(exactly, within, design, "failures")


@pytest.mark.parametrize(
    ("reserve", "first", "cycle"),
    [("warm", "fused", {}), ("hot", "fused", {}), ("cold", "unit", {"cycle": {"work": 270, "storage": 150}})],
)
def test_demands_in_standby_without_repair(exactly, within, reserve, first, cycle):
    def design(excess):
        def life(**means):
            return {mode: nearly_exponential(mean, excess) for mode, mean in means.items()}

        switch = {"success": 0.9, "control": "relay", "executive": "contact"}
        blocks = {
            "unit": {"lifetime": life(work=700, storage=2000, standby=3000), "fails_to_start": 0.2},
            "other": {"lifetime": life(work=900, storage=1500, standby=5000), "fails_to_start": 0.1},
            "fuse": {"failure_probability": 0.15},
            "relay": {"failure_probability": 0.05},
            "contact": {"failure_probability": 0.02},
            "fused": {"series": ["other", "fuse"]},
            "second": {"series": ["unit", "fuse"]},
            "group": {"standby": [first, "second", "other"], "reserve": reserve, "switch": switch},
        }
        for name in ("unit", "other", "fuse"):
            blocks[name]["shared"] = False
        return {"mission": {"time": 1000, **cycle}, "blocks": blocks}

    assert "convolution" in str(agree(exactly, within, design, *MISSION).measures["mttf"])


@pytest.mark.parametrize(
    ("unit", "group"),
    [
        ({"fails_to_start": 0.2}, {"standby": {"unit": 3}, "reserve": "cold"}),
        ({}, {"parallel": {"unit": 3}, "load_sharing": [1, 2, 5]}),
        ({}, {"parallel": {"unit": 3}, "need": 2, "stops_when_down": True}),
        ({}, {"parallel": {"unit": 3}, "common_cause": {"mgl": [0.3, 0.4]}}),
        ({}, {"standby": ["fused", "unit"], "reserve": "cold"}),
        ({}, {"standby": ["fuse", "unit"], "reserve": "cold", "switch": {"success": 0.9}}),
    ],
)
def test_one_repairer_under_demands_speeds_and_shocks(exactly, within, unit, group):
    def design(excess):
        own = {
            "failure_rate": 0.01,
            "repair_time": nearly_exponential(12, excess),
            "crew": "one",
            "shared": False,
            **unit,
        }
        blocks = {"unit": own, "fuse": {"failure_probability": 0.3}, "fused": {"series": ["unit", "fuse"]}}
        return {"mission": {"time": 100}, "crews": {"one": 1}, "blocks": blocks | {"group": group}}

    long_run = () if "switch" in group else ("mttf", "unavailability", "failure_frequency")
    agree(exactly, within, design, "unreliability", "mean_availability", "failures", *long_run)


def test_a_switching_time_with_a_location(exactly, within):
    """The first member fails at the rate 0.02, and the reserve never does."""
    group = {"standby": ["unit", "reserve"], "reserve": "cold", "switch": {"time": delayed(0.02, 37)}}
    blocks = {"unit": {"failure_rate": 0.02}, "reserve": {"failure_rate": 0}, "group": group}
    answer = exactly({"mission": {"time": 60}, "blocks": blocks}, "point_availability", "failures")
    within(answer, point_availability=1 - gammainc(1, 1.2) + gammainc(2, 0.46), failures=gammainc(1, 1.2))


def test_a_grace_on_a_series_that_stops(exactly, within):
    """Only one unit is down at a time, so an outage is one repair."""
    unit = {"failure_rate": 0.01, "repair_time": delayed(0.1, 3)}
    blocks = {"unit": unit, "line": {"series": {"unit": 2}, "stops_when_down": True, "grace": 5}}
    long = math.exp(-0.2)
    answer = exactly({"blocks": blocks}, "mttf", "unavailability", "failure_frequency")
    within(answer, mttf=(63 - 10 * long) / long, unavailability=10 * long / 63, failure_frequency=long / 63)
