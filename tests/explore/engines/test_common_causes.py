"""Common causes: the rates of their sets, and that one shock is one failure, noticed or hidden as a whole."""

from itertools import combinations
from math import comb, exp, expm1, prod

import numpy as np
import pytest
from scipy.integrate import quad

import explore
from components.processes.experiment import Experiment
from tests.explore.engines.test_derived_corners import assert_gives, design

ENGINES = ["exact", "simulate", "simpy"]


def struck(hidden, rate, time, **keys):
    """Members with these hidden shares, which fail only by one shock, and are repaired within a moment if noticed."""
    blocks = {
        f"m{number}": {"failure_rate": rate, "mttr": 1e-9, "checks": {"test": {"coverage": 1 - share}}}
        for number, share in enumerate(hidden)
    }
    group = {"parallel": list(blocks), "common_cause": 1, **keys}
    return {"mission": {"time": time}, "blocks": blocks | {"group": group}, "system": "group"}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("hidden", "need", "share"),
    [((0.3, 0.3), 1, 0.3), ((0.6, 0.2), 1, 0.2), ((0.6, 0.2), 2, 0.6), ((0.5, 1, 0, 0.25), 2, 0.25)],
)
def test_the_members_that_a_shock_hides_are_nested(hidden, need, share, engine):
    """So the group is lost for good by the first shock whose number is below one share."""
    assert_gives(struck(hidden, 1e-3, 1000, need=need), engine, point_availability=exp(-share))


def test_a_rare_hidden_shock_is_found_by_importance_sampling():
    result = assert_gives(struck((1e-2, 1e-4), 1e-6, 1000), "simulate", mean_unavailability=1e-7 / 2)
    assert result.measures["mean_unavailability"].spread < 0.03


@pytest.mark.parametrize("coverages", [(0.9, 0.9), (0.9, 0.5)])
def test_a_pair_with_failures_of_its_own_and_a_proof_test(coverages):
    """Between tests each member is up or hidden, so the pair has Marshall and Olkin's law."""
    rate, beta, interval = 2.5e-5, 0.1, 8760
    blocks = {
        name: {"failure_rate": rate, "mttr": 1e-9, "checks": {"test": {"coverage": coverage}}, "inspection": interval}
        for name, coverage in zip("ab", coverages, strict=True)
    }
    blocks["pair"] = {"parallel": ["a", "b"], "common_cause": beta}
    shares = 1 - np.array(coverages)
    both = beta * rate * shares.min()

    def down(time):
        return -expm1(-both * time) + exp(-both * time) * np.prod(-np.expm1((both - rate * shares) * time))

    design = {"mission": {"time": 3 * interval}, "blocks": blocks, "system": "pair"}
    mean = quad(down, 0, interval, epsabs=0, epsrel=1e-12)[0] / interval
    assert_gives(design, "exact", unavailability=mean, mean_unavailability=mean)


def test_like_members_still_lump():
    design = struck([0.3], 1e-3, 1000)
    design["blocks"]["group"] = {"parallel": {"m0": 12}, "common_cause": 0.5}
    found = explore.evaluate(design, {"engine": "exact", "measures": ["point_availability"]})
    assert found.measures["point_availability"].note.values["states"] <= 13 * 14 // 2


def set_rates(count, rate, mgl=None, alpha=None):
    """Of one set of each size, by the formulas of the manual."""
    if alpha:
        mean = sum(size * share for size, share in enumerate(alpha, 1))
        return {k: rate * k * alpha[k - 1] / comb(count - 1, k - 1) / mean for k in range(1, count + 1)}
    letters = [1, *mgl[: count - 1], *[0] * count]
    return {k: rate * prod(letters[:k]) * (1 - letters[k]) / comb(count - 1, k - 1) for k in range(1, count + 1)}


def exactly_up(count, rates, time):
    """The chance of each number of like members being up, by inclusion and exclusion."""
    spared = [
        exp(-time * sum(rate * (comb(count, k) - comb(count - some, k)) for k, rate in rates.items()))
        for some in range(count + 1)
    ]
    return [
        sum((-1) ** (j - up) * comb(j, up) * comb(count, j) * spared[j] for j in range(up, count + 1))
        for up in range(count + 1)
    ]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("factors", [{"mgl": [0.3, 0.4, 0.5, 0.6]}, {"alpha": [0.8, 0.1, 0.06, 0.04]}])
@pytest.mark.parametrize("named", [False, True])
def test_sets_of_every_size(named, factors, engine):
    source = design("{unit: {failure_rate: 3e-4}, vote: {parallel: {unit: 4}, need: 2}}")
    if named:
        source["common_causes"] = {"all": {"of": ["unit"], **factors}}
    else:
        source["blocks"]["vote"]["common_cause"] = factors
    assert_gives(source, engine, unreliability=sum(exactly_up(4, set_rates(4, 3e-4, **factors), 1000)[:2]))


def test_the_sets_of_many_members_are_not_listed():
    """There are 10^12 of them, and the members are in channels of their own."""
    count, factors = 40, {"mgl": [0.2] + [0.8] * 38}
    source = design(f"{{unit: {{failure_rate: 1e-5}}, line: {{series: [unit]}}, all: {{parallel: {{line: {count}}}}}}}")
    source["blocks"]["all"]["need"], source["common_causes"] = count - 1, {"all": {"of": "unit", **factors}}
    rates = set_rates(count, 1e-5, **factors)
    total = sum(rate * comb(count, size) for size, rate in rates.items())
    assert_gives(source, "exact", reliability=exp(-1000 * total) * (1 + count * expm1(1000 * rates[1])))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_named_cause_follows_the_slowest_member_as_it_now_runs(engine):
    """While the reserve is cold there is no shock, and the others have their whole rates."""
    blocks = """
        main: {failure_rate: 1e-3}
        reserve: {failure_rate: 2e-3}
        left: {standby: [main, reserve], reserve: cold}
        right: {failure_rate: 5e-4, stress: 3}
        all: {parallel: [left, right]}
    """
    source = design(blocks) | {"common_causes": {"both": {"of": ["reserve", "right"], "beta": 0.6}}}

    def both_down(switched):
        rest, shock = 1000 - switched, 0.6 * 1.5e-3
        reserve_up, right_up = exp(-2e-3 * rest), exp(-1.5e-3 * 1000)
        return 1 - reserve_up - right_up + reserve_up * right_up * exp(shock * rest)

    assert_gives(
        source, engine, unreliability=quad(lambda time: 1e-3 * exp(-1e-3 * time) * both_down(time), 0, 1000)[0]
    )


def test_causes_across_a_large_static_design_need_no_chain():
    """Thirty unlike channels, whose sensors and whose valves each have a cause."""
    rates = 1e-4 * (1 + np.arange(30) / 10)
    blocks = {"sensor": {"failure_rate": 2e-4, "shared": False}}
    for number, rate in enumerate(rates):
        blocks |= {f"v{number}": {"failure_rate": float(rate)}, f"c{number}": {"series": ["sensor", f"v{number}"]}}
    blocks["any"] = {"parallel": [f"c{number}" for number in range(30)]}
    causes = {"sensors": {"of": "sensor", "beta": 1e-6}, "valves": {"of": [f"v{n}" for n in range(30)], "beta": 1e-5}}
    source = {"mission": {"time": 1000}, "common_causes": causes, "blocks": blocks, "system": "any"}
    shocks = 2e-10 + 1e-9
    apart = np.prod(-np.expm1(-1000 * (rates + 2e-4 - shocks)))
    assert_gives(source, "exact", unreliability=-expm1(-1000 * shocks) + exp(-1000 * shocks) * apart)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_element_in_two_causes(engine):
    source = design("{a: {failure_rate: 1e-3}, b: {failure_rate: 2e-3}, c: {mtbf: 400}, all: {parallel: [a, b, c]}}")
    source["common_causes"] = {"ab": {"of": ["a", "b"], "beta": 0.5}, "bc": {"of": ["b", "c"], "beta": 0.7}}
    rates = {"a": 0.5, "b": 0.1, "c": 1.1, "ab": 0.5, "bc": 1.4}
    subsets = (own for size in range(4) for own in combinations("abc", size))
    expected = sum(
        (-1) ** len(up) * exp(-sum(r for names, r in rates.items() if set(names) & set(up))) for up in subsets
    )
    assert_gives(source, engine, unreliability=expected)


def test_a_survey_of_faults_tries_each_set_of_unlike_members():
    source = design("{a: {mtbf: 9}, b: {mtbf: 8}, c: {mtbf: 7}, top: {logic: (b or c) and (a or b or c)}}")
    source["common_causes"] = {"all": {"of": ["a", "b", "c"], "mgl": [0.1]}}
    experiment = Experiment(explore.load(source).model)
    struck = [[action.node for action in fault.actions] for fault in experiment.faults(experiment.begin())]
    assert [own for own in struck if len(own) > 1] == [[0, 1], [0, 2], [1, 2]]
