import math

import pytest

from explore.design.design import Requirement
from explore.engines.answers import Estimate
from explore.report.html.plots.scales import MeasureScale, Scale


def reliability(unreliability):
    return Estimate.exact(unreliability).opposite()


def ticks(scale):
    marks = scale.ticks(str)
    return dict(zip(marks["ticktext"], marks["tickvals"], strict=True))


def test_reliabilities_that_all_round_to_one_stay_apart_and_in_order():
    estimates = [reliability(q) for q in (1e-20, 1e-25, 1e-30)]
    scale = MeasureScale.of("reliability", estimates)
    assert [scale.place(estimate)[0] for estimate in estimates] == [0, 0.5, 1]
    assert ticks(scale.scale)["1 − 1e-28"] == 0.8


def test_a_narrow_range_next_to_one_has_ticks_with_all_their_digits():
    scale = MeasureScale.of("reliability", [reliability(1e-7), reliability(5e-7)])
    expected = {"0.9999995": 0, "0.9999996": 0.25, "0.9999997": 0.5, "0.9999998": 0.75, "0.9999999": 1}
    assert ticks(scale.scale) == expected


def test_a_limit_is_on_the_scale_and_on_the_right_side_of_a_value():
    limit = Requirement("reliability", ">=", 0.9999)
    scale = MeasureScale.of(
        "reliability", [reliability(1e-2), reliability(1e-6)], [limit, Requirement("mass", "<=", 1)]
    )
    assert scale.limits == (limit,)
    assert scale.place_limit(limit) == ticks(scale.scale)["0.9999"] == 0.5


def test_whiskers_of_a_reliability_point_the_right_way():
    estimate = Estimate(2e-3, 1e-3, 5e-3, "simulation").opposite()
    assert MeasureScale.of("reliability", [estimate]).place(estimate) == (0.75, 0.75, 0.25)


def test_no_failure_seen_is_drawn_as_a_bound_and_not_as_certainty():
    unseen = Estimate(0, 0, 1e-4, "simulation").opposite()
    scale = MeasureScale.of("reliability", [reliability(1e-2), unseen, reliability(1e-6)])
    middle, below, above = scale.place(unseen)
    assert (middle, below) == (ticks(scale.scale)["0.9999"], 0)
    assert middle + above > scale.scale.axis(str)["range"][1]


def test_zero_and_infinity_get_places_of_their_own():
    scale = Scale.over([0, 1e-3, 1e3, math.inf])
    marks = ticks(scale)
    assert marks["0"] == scale.place(0) < scale.place(1e-3) < scale.place(1e3) < scale.place(math.inf) == marks["∞"]
    low, high = scale.axis(str)["range"]
    assert low < marks["0"] and marks["∞"] < high


@pytest.mark.parametrize(
    "sizes", [[], [0], [0, 0], [5], [1, 1 + 1e-15], [math.inf], [math.nan], [-3, 7], [1e-300, 1e300]]
)
@pytest.mark.parametrize("logarithmic", [None, False, True])
def test_any_values_give_an_axis_with_ticks(sizes, logarithmic):
    assert len(ticks(Scale.over(sizes, logarithmic=logarithmic))) >= 2
