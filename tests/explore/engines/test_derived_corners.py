"""Awkward designs whose answers are derived here, apart from any engine."""

from math import exp, expm1, gamma

import pytest
import yaml

import explore

PRECISION = {"simulate": 0.02, "simpy": 0.1}


def design(blocks, time=1000, cycle=None):
    blocks = yaml.safe_load(blocks)
    return {"mission": {"time": time} | ({"cycle": cycle} if cycle else {}), "blocks": blocks, "system": [*blocks][-1]}


def assert_gives(source, engine, **expected):
    settings = {"engine.precision": PRECISION[engine], "engine.threads": 1} if engine in PRECISION else {}
    result = explore.evaluate(source, {"engine": engine, "measures": list(expected), **settings})
    assert not result.warnings
    for name, value in expected.items():
        found = result.measures[name]
        assert abs(found.value - value) <= found.high - found.low + 1e-8 * value, name
    return result


@pytest.mark.parametrize("engine", ["exact", "simulate", "simpy"])
@pytest.mark.parametrize(
    ("work", "storage", "unreliability"),
    [
        # 550 h of equivalent work, of which the first 100 are free of hazard.
        ("uniform, min: 100, max: 2000", "uniform, min: 400, max: 8000", 450 / 1900),
        ("uniform, min: 100, max: 2100", "exponential, rate: 1e-4", 1 - (0.95 * exp(-0.03) - 0.1) * exp(-0.03)),
        # The first session leaves no hazard. The pause leaves 0.03, from which the second session goes on.
        ("uniform, min: 300, max: 2300", "exponential, rate: 1e-4", 1 - (exp(-0.03) - 0.1) * exp(-0.03)),
    ],
)
def test_a_law_that_starts_free_of_hazard_in_a_cycle(work, storage, unreliability, engine):
    unit = f"unit: {{lifetime: {{work: {{law: {work}}}, storage: {{law: {storage}}}}}}}"
    assert_gives(design(unit, cycle={"work": 200, "storage": 300}), engine, unreliability=unreliability)


def test_a_first_session_whose_hazard_underflows():
    unit = "unit: {lifetime: {work: {law: dn, mean: 50000, cv: 0.7}, storage: {law: exponential, rate: 1e-6}}}"
    assert_gives(design(unit, 24, {"work": 8, "storage": 16}), "exact", unreliability=-expm1(-16e-6))


@pytest.mark.parametrize("engine", ["exact", "simulate", "simpy"])
def test_a_million_cycles_of_wear(engine):
    blocks = """
        unit: {lifetime: {work: {law: weibull, shape: 2, scale: 3e4}, storage: {law: weibull, shape: 2, scale: 7e5}}}
        pair: {parallel: {unit: 2}}
    """
    lead = 0.07 / 2 * 0.03 * (1 / 3e4 - 1 / 7e5) / 1.1e-6  # of ageing over its mean pace, as work comes first
    assert_gives(
        design(blocks, 1e5, {"work": 0.03, "storage": 0.07}),
        engine,
        unreliability=expm1(-(1.1**2)) ** 2,
        mttf=1e5 / 1.1 * gamma(1.5) * (2 - 2**-0.5) - lead,
    )


def test_the_long_run_of_a_general_element_follows_from_its_means():
    blocks = """
        unit:
          states: [new, fresh, worn, broken, tested]
          down: [broken, tested]
          transitions:
            - {from: new, to: fresh, time: {law: const, value: 500}}
            - {from: fresh, to: worn, time: {law: const, value: 40}}
            - {from: worn, to: broken, time: {law: uniform, min: 0, max: 100}}
            - {from: broken, to: tested, time: {law: gamma, shape: 1.5, rate: 0.25}}
            - {from: tested, to: fresh, time: {law: const, value: 4}}
        pair: {parallel: {unit: 2}}
    """
    assert_gives(design(blocks), "exact", unavailability=0.01, mttr=5)


@pytest.mark.parametrize("engine", ["exact", pytest.param("simulate", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "unit",
    [
        "{lifetime: {law: normal, mean: 900, sd: 15}, repair_time: {law: const, value: 100}}",
        "{lifetime: {law: const, value: 900}, repair_time: {law: uniform, min: 80, max: 120}}",
    ],
)
def test_units_that_begin_in_step_drift_apart(unit, engine):
    assert_gives(design(f"unit: {unit}\npair: {{parallel: {{unit: 2}}}}"), engine, unavailability=0.01)


@pytest.mark.parametrize("engine", ["exact", "simulate"])
def test_a_pooled_spare_stays_with_the_group_that_needed_it_first(engine):
    blocks = """
        a: {mtbf: 100}
        b: {mtbf: 300}
        spare: {mtbf: 100, mttr: 25, shared: true}
        left: {standby: [a, spare], reserve: hot}
        right: {standby: [b, spare], reserve: hot}
        other: {mtbf: 100, mttr: 100}
        rest: {series: [right, other]}
        either: {parallel: [left, rest]}
    """
    # The right group wins if b fails first, and a has not failed too by the time that the spare is up.
    # The spare is down at b's failure with chance 0.2 * 0.05 / (0.05 + 4 / 300), and a then wins the race in a fifth.
    right = (1 - 0.2 * 0.05 / (0.05 + 4 / 300) / 5) / 4
    assert_gives(design(blocks), engine, unavailability=right * 0.6 + (1 - right) * 0.2)


@pytest.mark.parametrize("engine", ["simulate", "simpy"])
def test_a_design_with_nothing_random_does_not_run_to_the_time_limit(engine):
    assert_gives(design("unit: {lifetime: {law: const, value: 900}}"), engine, unreliability=1, mean_availability=0.9)


def latched(mtbf, action):
    """A pair whose second joint outage changes a third unit for good."""
    return design(f"""
        unit: {{mtbf: {mtbf}, mttr: 2}}
        pair: {{parallel: {{unit: 2}}}}
        third: {{failure_rate: {{work: 0.001, strained: 0.01}}, mttr: 10}}
        fuse: {{failure_rate: 0}}
        plant:
          series: [pair, third, fuse]
          counters: {{outages: 0}}
          rules:
            tally: {{when: not pair, then: [outages += 1]}}
            latch: {{when: outages >= 2, then: [{action}]}}
    """)


@pytest.mark.parametrize("engine", ["exact", "simulate"])
def test_the_long_run_comes_after_a_latch_that_waits_for_outages_to_overlap(engine):
    unavailability = 1 - (1 - (2 / 402) ** 2) / 1.1
    assert_gives(latched(400, "third.mode = strained"), engine, unavailability=unavailability)


@pytest.mark.parametrize("engine", ["exact", "simulate"])
def test_a_rare_latch_that_ends_the_system_leaves_no_long_run(engine):
    settings = {"engine": engine, "measures": ["unavailability", "mass"], "engine.threads": 1}
    assert "unavailability" in explore.evaluate(latched(400, "fuse.state = failed"), settings).omitted


def test_a_latch_too_rare_to_wait_for_leaves_the_long_run_in_doubt():
    result = explore.evaluate(
        latched(1e9, "third.mode = strained"), {"engine": "simpy", "measures": ["unavailability"]}
    )
    found = result.measures["unavailability"]
    assert (found.low, found.high) == (0, 1) and "had not forgotten its start" in result.warnings[0]


def test_unlike_redundant_members_share_a_place_in_the_long_run():
    """Each outage of the holder is a switchover. The pairs hold the place for their mean times to failure in turn."""
    blocks = """
        a: {mtbf: 100, mttr: 1}
        b: {mtbf: 300, mttr: 1}
        first: {parallel: {a: 2}}
        second: {parallel: {b: 2}}
        both: {standby: [first, second], reserve: cold, switch: {time: {law: const, value: 10}}}
    """
    lives = sum((3 + mtbf) * mtbf / 2 for mtbf in (100, 300))
    assert_gives(design(blocks), "simulate", unavailability=20 / lives)


@pytest.mark.parametrize("engine", ["exact", "simulate"])
def test_an_executive_may_have_any_law(engine):
    blocks = """
        unit: {mtbf: 1000, mttr: 100}
        relay: {lifetime: {law: weibull, shape: 2, scale: 5000}, repair_time: {law: const, value: 50}}
        pair: {standby: {unit: 2}, reserve: cold, switch: {executive: relay}}
    """
    availability = 1.1 / 1.105 / (1 + 50 / (5000 * gamma(1.5)))
    assert_gives(design(blocks), engine, unavailability=1 - availability)
    blocks = blocks.replace(", mttr: 100", "").replace("reserve: cold", "reserve: cold, common_cause: 0.25")
    assert_gives(design(blocks), engine, unreliability=1 - exp(-1.04) * 1.75)


def test_a_system_that_starts_down_does_not_fail_at_each_regeneration():
    blocks = "{a: {failure_rate: 2e-6, mttr: 40}, b: {failure_rate: 1e-5, mttr: 10}, top: {logic: b and not a}}"
    assert_gives(design(blocks, 240), "simulate", mtbf=1 / (1 / 40 + 1e-5))


def test_what_latches_within_a_few_repairs_has_latched_in_the_long_run():
    blocks = """
        trigger: {failure_rate: 1e-3}
        unit: {failure_rate: {work: 1e-3, eased: 1e-4}, mttr: 200}
        top: {series: [unit], rules: {ease: {when: not trigger, then: unit.mode = eased}}}
    """
    assert_gives(design(blocks, 240), "simulate", unavailability=0.02 / 1.02)
