"""Speeds, failures on demand, proof tests and the count of failures, against answers that are derived here."""

from itertools import pairwise
from math import comb, exp, expm1, gamma, prod

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import binom, poisson

import explore
from components.analysis.dependence import Dependence
from components.analysis.submodels import cut
from explore.design import load
from explore.engines.exact.ctmc.chain import CtmcBuilder
from explore.engines.exact.options import Reductions
from tests.explore.engines.test_derived_corners import assert_gives, design

ENGINES = ["exact", "simulate", pytest.param("simpy", marks=pytest.mark.slow)]


def states(source):
    model = load(source).model
    builder = CtmcBuilder(cut(Dependence(model), model.system), False, Reductions(), 300)
    builder.extend(10**7)
    assert builder.complete
    return builder.space.states


@pytest.mark.parametrize("engine", ENGINES)
def test_the_stress_of_the_system_reaches_what_it_shares_and_no_repair(engine):
    blocks = """
        cable: {failure_rate: 1e-4, shared: true}
        unit: {mtbf: 4000, availability: 0.8, stress: 2}
        arm: {series: [unit, cable], stress: 3}
        all: {series: [arm], stress: 0.5}
    """
    rate, repair = 3 / 4000, 1 / 1000
    up = (repair + rate * exp(-1000 * (rate + repair))) / (rate + repair)
    assert_gives(design(blocks), engine, point_availability=up * exp(-0.05))


@pytest.mark.parametrize("engine", ENGINES)
def test_nested_speeds_multiply_and_hidden_failures_shed_their_load(engine):
    """A pump whose twin is down, if only unnoticed, ages twice as fast."""
    blocks = """
        pump: {failure_rate: 1e-3, checks: {none: {coverage: 0}}}
        pumps: {parallel: {pump: 2}, load_sharing: [1, 2]}
        fan: {failure_rate: 5e-4}
        all: {parallel: [pumps, fan], load_sharing: [0.5, 3]}
    """
    # Pumps down 0, 1, 2 with the fan up, and then 0, 1 with it down.
    rates = np.zeros((6, 6))
    rates[0, 1] = rates[1, 2] = 1e-3
    rates[0, 3] = rates[1, 4] = 2.5e-4
    rates[2, 5], rates[3, 4], rates[4, 5] = 1.5e-3, 6e-3, 6e-3
    assert_gives(design(blocks), engine, unreliability=expm(1000 * (rates - np.diag(rates.sum(axis=1))))[0, 5])


@pytest.mark.parametrize("engine", ENGINES[1:])
def test_a_speed_shortens_the_location_and_a_fixed_life(engine):
    blocks = """
        first: {lifetime: {law: const, value: 100}}
        second: {lifetime: {law: exponential, rate: 0.01, location: 300}}
        pair: {parallel: [first, second], load_sharing: [1, 4]}
    """
    assert_gives(design(blocks, 160), engine, unreliability=-expm1(-0.4), mttf=100 + 300 / 4)


def test_units_that_share_a_load_lump():
    blocks = "{unit: {failure_rate: 1e-3, mttr: 5}, all: {parallel: {unit: 5}, load_sharing: {exponent: 2}}}"
    assert states(design(blocks)) == 6


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_a_series_that_stops_needs_only_the_means_of_its_laws(engine):
    blocks = """
        a: {lifetime: {law: weibull, shape: 2, scale: 100}, repair_time: {law: const, value: 10}}
        b: {lifetime: {law: gamma, shape: 1.5, rate: 0.01}, mttr: 30}
        line: {series: {a: 2, b: 1}, stops_when_down: true}
    """
    odds = 2 * 10 / (100 * gamma(1.5)) + 30 / 150
    assert_gives(design(blocks, 50), engine, unavailability=odds / (1 + odds))


def test_stopping_leaves_the_first_failure_exact():
    blocks = (
        "{a: {lifetime: {law: weibull, shape: 3, scale: 1e5}, mttr: 1}, all: {series: {a: 9}, stops_when_down: true}}"
    )
    assert_gives(design(blocks), "exact", unreliability=-expm1(-9e-6))


def test_groups_that_stop_are_each_solved_as_themselves():
    blocks = """
        a: {failure_rate: 1e-3}
        b: {failure_rate: 1e-5}
        weak: {parallel: {a: 2}, stops_when_down: true}
        strong: {parallel: {b: 2}, stops_when_down: true}
        all: {parallel: [weak, strong]}
    """
    assert_gives(design(blocks), "auto", unreliability=(expm1(-1) * expm1(-0.01)) ** 2)


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_a_group_stops_during_its_grace(engine):
    blocks = """
        a: {mtbf: 100, mttr: 20}
        line: {series: {a: 3}, stops_when_down: true, grace: 10}
    """
    assert_gives(design(blocks), engine, unavailability=20 * exp(-0.5) / (100 / 3 + 20))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_reserve_that_failed_unnoticed_at_the_start_takes_the_place(engine):
    blocks = """
        main: {failure_rate: 1e-3}
        reserve: {failure_probability: 0.4, checks: {test: {coverage: 0.75}}}
        all: {standby: {main: 1, reserve: 2}, reserve: cold}
    """
    assert_gives(design(blocks), engine, unreliability=-expm1(-1) * (0.1 + 0.3 * 0.4))


def test_many_like_barriers_are_counted_and_not_listed():
    blocks = """
        barrier: {failure_probability: 0.01}
        barriers: {parallel: {barrier: 40}, need: 37}
        demand: {failure_rate: 1e-3, mttr: 1}
        plant: {parallel: [barriers, demand]}
    """
    assert_gives(design(blocks), "exact", unreliability=binom.sf(3, 40, 0.01) * -expm1(-1))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_failed_start_uses_up_a_switchover(engine):
    blocks = """
        motor: {failure_rate: 1e-3, fails_to_start: 0.2}
        valve: {failure_rate: 0, fails_to_start: 0.1}
        train: {series: [motor, valve]}
        all: {standby: {train: 4}, reserve: cold, switch: {cycles: 2}}
    """
    started = binom.pmf(range(3), 2, 0.8 * 0.9)
    assert_gives(design(blocks), engine, mttf=1000 * (1 + started @ range(3)))


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_a_member_repaired_in_its_place_need_not_start(engine):
    blocks = "{unit: {mtbf: 100, mttr: 25, fails_to_start: 0.5}, pair: {standby: {unit: 2}, reserve: cold}}"
    # Both up, one up, none up. From the last, the holder's repair ends the outage, and the other's half the time.
    rates = np.array([[0, 0.005, 0.005], [0.04, 0, 0.01], [0, 0.06, 0]])
    assert_gives(design(blocks), engine, unavailability=expm(1e5 * (rates - np.diag(rates.sum(axis=1))))[0, 2])


@pytest.mark.parametrize("engine", ["exact", "simulate"])
def test_rare_failures_to_start_are_found(engine):
    blocks = "{unit: {failure_rate: 1e-9, fails_to_start: 1e-4}, all: {standby: {unit: 3}, reserve: cold}}"
    started = binom.pmf(range(3), 2, 1 - 1e-4)
    assert_gives(design(blocks), engine, unreliability=started @ [1e-6 - 0.5e-12, 0.5e-12, 1e-18 / 6])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("first", [0, 130, 700])
def test_a_first_inspection_of_its_own_and_a_partial_one(first, engine):
    blocks = f"""
        valve:
          failure_rate: 1e-3
          mttr: 1e-9
          checks: {{none: {{coverage: 0}}}}
          inspection: [{{every: 400, first: {first}}}, {{every: 150, coverage: 0.7}}]
    """
    full = range(first, 1000, 400)
    up, shallow = 1.0, 0.0
    ticks = sorted({0, 1000, *full, *range(150, 1000, 150)})
    for begin, end in pairwise(ticks):
        up, shallow = (1.0, 0.0) if begin in full else (up + shallow, 0.0)
        up, shallow = up * exp((begin - end) * 1e-3), -0.7 * up * expm1((begin - end) * 1e-3)
    assert_gives(design(blocks), engine, point_availability=up)


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_staggered_tests_of_instances_in_different_groups(engine):
    blocks = """
        valve: {mtbf: 1000, mttr: 1e-9, checks: {none: {coverage: 0}}, inspection: {every: 300, staggered: true}}
        line: {series: [valve]}
        all: {parallel: {line: 3}}
    """
    mean = quad(lambda time: prod(-expm1(-1e-3 * (time + ago)) for ago in (0, 100, 200)), 0, 100)[0] / 100
    assert_gives(design(blocks), engine, unavailability=mean)


@pytest.mark.parametrize("engine", ENGINES)
def test_failures_of_a_pair_are_the_integral_of_their_frequency(engine):
    def frequency(time):
        down = 0.2 * -expm1(-0.05 * time)
        return 2 * down * (1 - down) * 0.01

    blocks = "{unit: {mtbf: 100, mttr: 25}, pair: {parallel: {unit: 2}}}"
    assert_gives(design(blocks, 200), engine, failures=quad(frequency, 0, 200)[0])


@pytest.mark.parametrize("engine", ENGINES)
def test_failures_count_one_at_time_0_and_one_at_a_fixed_time(engine):
    blocks = """
        fuse: {failure_probability: 0.25}
        battery: {lifetime: {law: const, value: 150}}
        unit: {mtbf: 100, mttr: 25}
        all: {series: [fuse, battery, unit]}
    """

    def up(time):
        return 0.8 + 0.2 * exp(-0.05 * time)

    assert_gives(design(blocks, 200), engine, failures=0.25 + 0.75 * (0.01 * quad(up, 0, 150)[0] + up(150)))


@pytest.mark.parametrize("engine", ENGINES)
def test_failures_as_phases_begin_and_none_at_the_last_instant(engine):
    blocks = "{unit: {failure_rate: 2e-3}, all: {logic: unit or mission.mode == storage}}"
    # Each session that has the unit down at its end has had one failure.
    expected = sum(-expm1(-2e-3 * end) for end in (100, 350, 600, 850))
    assert_gives(design(blocks, 1000, {"work": 100, "storage": 150}), engine, failures=expected)


def test_failures_of_a_life_whose_density_is_infinite_where_it_begins():
    blocks = """
        a: {lifetime: {law: weibull, shape: 0.2, scale: 5000, location: 100}}
        b: {failure_rate: 0.01, mttr: 20}
        all: {series: [a, b]}
    """

    def up(time):
        return (5 + exp(-0.06 * time)) / 6

    # Both integrals are over a's hazard, in which nothing is singular.
    last = (150 / 5000) ** 0.2
    by_a = quad(lambda hazard: exp(-hazard) * up(100 + 5000 * hazard**5), 0, last)[0]
    later = quad(lambda hazard: exp(-hazard) * up(100 + 5000 * hazard**5) * 25_000 * hazard**4, 0, last)[0]
    assert_gives(design(blocks, 250), "exact", failures=by_a + 0.01 * (quad(up, 0, 100)[0] + later))


def test_a_reserve_of_many_parts_that_may_not_start():
    blocks = """
        part: {failure_rate: 1e-5, fails_to_start: 0.001}
        seal: {failure_probability: 0.002}
        train: {series: {part: 30, seal: 25}}
        all: {standby: {train: 2}, reserve: cold}
    """
    sound, starts = 0.998**25, 0.999**30
    assert_gives(design(blocks), "exact", mttf=sound * (1 + starts) / 3e-4)


def test_rare_failures_are_counted_by_simulation():
    blocks = "{unit: {mtbf: 1e5, mttr: 2}, all: {parallel: {unit: 3}}}"

    def frequency(time):
        down = -expm1(-(0.5 + 1e-5) * time) / (1 + 5e4)
        return comb(3, 2) * down**2 * (1 - down) * 1e-5

    assert_gives(design(blocks), "simulate", failures=quad(frequency, 0, 1000, points=[20], epsabs=0)[0])


def test_failures_with_a_fixed_repair_are_those_of_a_counter_with_dead_time():
    expected = sum(poisson.sf(count - 1, 0.01 * (1000 - 30 * (count - 1))) for count in range(1, 35))
    assert_gives(design("{a: {failure_rate: 0.01, repair_time: {law: const, value: 30}}}"), "exact", failures=expected)


@pytest.mark.parametrize("location", [0.5, 30])
def test_a_repair_with_a_location(location):
    """After k repairs, the time spent beyond their locations is a sum of exponential times."""
    repair = f"{{law: exponential, rate: 0.01, location: {location}}}"
    up = sum(
        poisson.pmf(2 * count, 0.01 * (200 - location * count)) for count in range(min(int(200 / location), 40) + 1)
    )
    assert_gives(design(f"{{a: {{failure_rate: 0.01, repair_time: {repair}}}}}", 200), "exact", point_availability=up)
    blocks = f"{{a: {{failure_rate: 0.001, repair_time: {repair}}}, pair: {{standby: {{a: 2}}, reserve: cold}}}}"
    source = design(blocks) | {"crews": {"one": 1}}
    source["blocks"]["a"]["crew"] = "one"
    in_time = exp(-0.001 * location) / 1.1
    assert_gives(source, "exact", mttf=1000 * (1 + 1 / (1 - in_time)))


@pytest.mark.parametrize("cycle", [None, {"work": 3, "storage": 5}])
def test_warm_reserves_that_wear_and_may_not_start(cycle):
    """A shape of all but 1 takes the convolution, and has the answer of a chain."""

    def answer(shape):
        laws = {"work": 900, "storage": 4000, "standby": 2500}
        lifetime = {mode: {"law": "weibull", "shape": shape, "scale": scale} for mode, scale in laws.items()}
        source = design("{all: {standby: {unit: 3}, reserve: warm, switch: {success: 0.9}}}", 600, cycle)
        source["blocks"]["unit"] = {"lifetime": lifetime, "fails_to_start": 0.3}
        return explore.evaluate(source, {"engine": "exact", "measures": ["unreliability", "mttf"]}).measures

    wearing, chain = answer(1 + 1e-9), answer(1)
    assert "convolution" in wearing["unreliability"].note
    for name, found in wearing.items():
        assert found.value == pytest.approx(chain[name].value, rel=1e-6)


def test_hundreds_of_elements_that_renew_themselves_keep_their_digits():
    blocks = """
        disk: {lifetime: {law: weibull, shape: 1.000000001, scale: 4e5}, mttr: 24}
        stripe: {parallel: {disk: 20}, need: 17}
        pool: {series: {stripe: 50}}
    """
    down = 50 * binom.sf(3, 20, 24 / (24 + 4e5))
    found = explore.evaluate(design(blocks, 40_000), {"engine": "exact", "measures": ["point_availability"]})
    assert found.measures["point_availability"].smaller.value == pytest.approx(down, rel=1e-6)
