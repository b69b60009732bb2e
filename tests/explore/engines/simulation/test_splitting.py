"""Multilevel splitting on its own: unbiased under any windows, and honest about what it has not drawn."""

import math

import numpy as np
import pytest
from scipy import stats

import explore
from explore.design import load
from explore.design.options import EngineSettings
from explore.engines import dispatch, exact
from explore.engines.answers import Request
from explore.engines.simulation import selection
from explore.engines.simulation.compiled.goals import Goal
from explore.engines.simulation.compiled.program import Program, Question
from explore.engines.simulation.compiled.sampler import Brake, CompiledSampler
from explore.engines.simulation.splitting.particles import split
from explore.engines.simulation.splitting.sampler import SplittingSampler, prepare
from explore.engines.simulation.splitting.windows import tune_windows
from explore.engines.simulation.statistics.samplers import Watch
from tests.random_designs import MISSION, random_design

HISTORIES = 4000


def with_arbitrary_windows(model, goal, seed):
    """Windows from 1 down to 1/30, at random, on all the bins that a pilot comes to."""
    program = Program(model, seed)

    def trial(count, fields, most_work):
        run = prepare(program, goal.question, 2**40, np.zeros(count), fields)
        return program.execute(run, lambda: False, most_work, entry=split)

    if (windows := tune_windows(program, goal, trial, 0.1, 300_000)) is None:
        pytest.skip("it never fails")
    table = windows.fields["window"]
    arbitrary = np.where(table > 0, 30 ** -np.random.default_rng(seed).random(len(table)), 0)
    return SplittingSampler(CompiledSampler(program, Brake()), goal, windows.fields | {"window": arbitrary})


def assert_mean(sample, truth, truth_error=0.0):
    """Windows that are not tuned cannot be expected to draw what is rarer than one history in them all."""
    assert abs(sample.mean() - truth) <= 4 * math.hypot(stats.sem(sample), truth_error) + 1 / len(sample)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 40))])
def test_any_windows_give_unbiased_sums(seed):
    """Against the chain on even seeds, and on odd ones, which have any laws and graces, against plain histories."""
    model = load(random_design(seed, markov=seed % 2 == 0)).model
    names = ("unreliability", "mean_unavailability", "point_availability")
    engine = exact if seed % 2 == 0 else dispatch
    settings = EngineSettings(name="simulate", rare="off", histories=200_000, threads=1, states=20_000)
    truth = engine.solve(model, Request(names, settings)).measures
    lives = with_arbitrary_windows(model, Goal(Question(MISSION, True), MISSION, ("failures",)), seed)
    missions = with_arbitrary_windows(model, Goal(Question(MISSION), MISSION, ("downtime", "down_at_end")), seed)
    whole = missions.missions(0, HISTORIES, Watch())
    samples = lives.lives(0, HISTORIES, MISSION).failed, whole.downtime / MISSION, 1 - whole.down_at_end
    assert truth
    for name, sample in zip(names, samples, strict=True):
        if name in truth:
            assert_mean(sample, truth[name].value, (truth[name].high - truth[name].low) / 4)


def simulated(blocks, measure="unreliability", time=8760, **settings):
    design = {
        "mission": {"time": time},
        "blocks": blocks,
        "system": list(blocks)[-1],
        "requirements": {measure: "<= 1e-6"},
    }
    overrides = {"engine": "simulate", "engine.precision": 0.05, "engine.time_limit": 600, "measures": [measure]}
    return explore.evaluate(design, overrides | settings)


def restarts(allowed):
    """The allowance is spent by the restart after `allowed` of them."""
    software = {"failure_rate": 4e-4, "repair_time": {"law": "const", "value": 0.02}}
    return {
        "software": software,
        "service": {"series": ["software"], "grace": {"total": 0.02 * allowed + 0.01, "per": 8760}},
    }


def test_a_way_of_many_steps_that_must_all_come_early():
    found = simulated(restarts(14)).measures["unreliability"]
    assert abs(found.value - stats.poisson.sf(14, 4e-4 * 8760)) <= found.high - found.low


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_few_rare_outages_that_use_up_an_allowance_beside_one_long_one(seed):
    blocks = {
        "software": {"failure_rate": 3.3e-5, "repair_time": {"law": "const", "value": 0.1}},
        "chassis": {"failure_rate": 4e-14, "repair_time": {"law": "const", "value": 24}},
        "service": {"series": ["software", "chassis"], "grace": {"total": 0.65, "per": 5000}},
    }
    found = simulated(blocks, time=5000, **{"engine.seed": seed}).measures["unreliability"]
    assert abs(found.value - stats.poisson.sf(6, 0.165) - 2e-10) <= found.high - found.low


def test_the_curve_of_a_split_estimate():
    pump = {"mtbf": 5000, "mttr": 0.5}
    design = {
        "mission": {"time": 8760},
        "blocks": {"pump": pump, "feed": {"series": ["pump"], "grace": 8}},
        "system": "feed",
    }
    result = explore.evaluate(design, {"engine": "simulate", "engine.precision": 0.05, "engine.time_limit": 600})
    curve = result.curves["unreliability"]
    assert "splitting" in result.measures["unreliability"].note
    np.testing.assert_allclose(curve.value[49::50], (curve.times[49::50] - 8) / 5000.5 * math.exp(-16), rtol=0.12)


def test_ways_that_were_never_drawn_widen_the_interval_and_leave_the_requirement_undecided(monkeypatch):
    monkeypatch.setattr("explore.engines.simulation.splitting.windows._MOST_ROUNDS", 3)
    blocks = {"cell": {"failure_rate": 1e-5, "mttr": 20}, "bus": {"failure_rate": 1e-15}}
    blocks |= {"array": {"parallel": {"cell": 30}, "need": 24}, "all": {"series": ["array", "bus"]}}
    monkeypatch.setattr(selection, "biased_sampler", lambda *_: None)
    result = simulated(blocks, **{"requirements.unreliability": "<= 1e-10"})
    assert "never drawn" in result.measures["unreliability"].note and "never drawn" in result.warnings[0]
    assert result.requirements["unreliability"] == "undecided"


def test_a_doubt_reaches_no_higher_than_plain_histories_allow(monkeypatch):
    """The ways never drawn are made endless, but some 16,000 plain pilots have seen no failure."""
    monkeypatch.setattr("explore.engines.simulation.splitting.windows._Survey.unexplored", math.inf)
    found = simulated({"unit": {"failure_rate": 1e-7}, "pair": {"parallel": {"unit": 2}}}).measures["unreliability"]
    assert "never drawn" in found.note and found.low < 1.1 * found.value < 1e-5
    assert 3 / 20_000 < found.high < 3.7 / 10_000 and found.opposite().low == pytest.approx(1 - found.high, rel=1e-12)


def test_when_the_methods_disagree_the_interval_holds_both(monkeypatch):
    """Splitting is made to lose two thirds of what it scores."""
    lives = SplittingSampler.lives

    def lossy(*given):
        found = lives(*given)
        found.failed[:] /= 3
        return found

    monkeypatch.setattr(SplittingSampler, "lives", lossy)
    result = simulated({"unit": {"failure_rate": 1e-7}, "pair": {"parallel": {"unit": 2}}})
    found = result.measures["unreliability"]
    assert "disagree" in result.warnings[0] and found.low < math.expm1(-8760e-7) ** 2 < found.high


def test_a_harmless_fixed_time_does_not_hide_a_fatal_one():
    """Some outages of the mains last until an inspection, and far fewer until the battery is empty."""
    empties = {"from": "draining", "to": "empty", "time": 10}
    rules = {"drain": {"when": "not mains", "then": "battery.state = draining"}}
    rules["charge"] = {"when": "mains", "then": "battery.state = full"}
    blocks = {
        "sensor": {"failure_rate": 1e-12, "mttr": 1, "checks": {"none": {"coverage": 0}}, "inspection": 100},
        "mains": {"failure_rate": 2e-3, "mttr": 0.5},
        "battery": {"states": ["full", "draining", "empty"], "down": ["empty"], "transitions": [empties]},
        "all": {"logic": "sensor and (mains or battery)", "rules": rules},
    }
    found = simulated(blocks).measures["unreliability"]
    assert abs(found.value - (8760e-12 + 8750 / 500.5 * math.exp(-20))) <= found.high - found.low < 0.12 * found.value


def test_a_mission_goes_on_after_the_last_timer_has_run_out():
    blocks = {"unit": {"failure_rate": 1e-8}, "pair": {"parallel": {"unit": 2}}}
    found = simulated(blocks, "mean_unavailability").measures["mean_unavailability"]
    assert "splitting" in found.note and abs(found.value - 8760e-8**2 / 3) <= found.high - found.low


def test_measures_that_nobody_named_are_not_tuned_for_beside_those_that_somebody_did():
    blocks = {"unit": {"failure_rate": 1e-7, "mttr": 10}, "pair": {"parallel": {"unit": 2}}}
    model = load({"mission": {"time": 1000}, "blocks": blocks, "system": "pair"}).model
    settings = EngineSettings(name="simulate", precision=0.2, threads=1)
    found = dispatch.solve(model, Request(("unreliability", "failures"), settings, frozenset({"failures"}))).measures
    assert "rare event" in found["unreliability"].note and "only a bound" in found["failures"].note
    assert found["failures"].high > 2e-10  # 2λ² times the repair time and the mission
