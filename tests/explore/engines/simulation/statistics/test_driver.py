"""The driver, on samplers that draw straight from laws with known answers."""

import itertools
import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

from components.text import Text
from explore.design import load
from explore.design.options import EngineSettings
from explore.engines.answers import EngineError, Request
from explore.engines.executors import Pool
from explore.engines.simulation.statistics.driver import estimate
from explore.engines.simulation.statistics.samplers import Doubt, Lives, Missions, Pace, Simulator, Stretches

T = 100
PACE = Pace(batch_events=5000, history_events=10**6, precision=0.05)
LONG_RUN = ("unavailability", "mtbf", "mttr", "failure_frequency", "operational_readiness")


def model_of(blocks):
    return load({"mission": {"time": T}, "blocks": blocks, "system": list(blocks)[-1]}).model


MODEL = model_of({"unit": {"mtbf": 1, "mttr": 0.1}, "pair": {"parallel": {"unit": 2}}})


@dataclass(frozen=True)
class Drawn:
    """Exponential lives, drawn `boost` times too short and weighted back; outages of two very unlike lengths."""

    seed: int
    rate: float = 1e-3
    boost: float = 1
    regenerative: bool = False
    technique = None
    window = None
    fewest = 0
    doubt = Doubt()

    @property
    def weighted(self):
        return self.boost != 1

    def lives(self, first, count, horizon):
        time = np.random.default_rng([self.seed, first]).exponential(1 / (self.rate * self.boost), count)
        weight = np.exp(self.rate * (self.boost - 1) * time) / self.boost
        return Lives(count, np.minimum(time, horizon), np.where(time <= horizon, weight, 0))

    def missions(self, first, count, watch):
        lives = self.lives(first, count, T)
        return Missions(count, (T - lives.time) * lives.failed, lives.failed, lives.failed)

    def stretches(self, first, starts, length):
        """Cycles of 100 h up, and down for 1 h or, one time in twenty, for 21 h."""
        random, count = np.random.default_rng([self.seed, first]), len(starts)
        down = random.exponential(np.where(random.random(count) < 0.05, 21, 1))
        return Stretches(count, random.exponential(100, count) + down, down, np.ones(count))


def run(measures, sampler, model=MODEL, threads=1, request=None, **settings):
    def make(model, purpose):
        return replace(sampler, regenerative=purpose == "long_run")

    wishes = Request(tuple(measures), EngineSettings(**settings), **(request or {}))
    return estimate(model, wishes, Simulator("drawn", PACE, make, threads))


def mean_availability(rate):
    return -math.expm1(-rate * T) / (rate * T)


COVERAGE = {
    "plain": ({}, {"unreliability": -math.expm1(-0.1)}),
    "nearly_certain": ({"rate": 0.04}, {"reliability": math.exp(-4)}),
    "weighted": ({"rate": 1e-9, "boost": 2e7}, {"unreliability": -math.expm1(-1e-7)}),
    "mttf": ({}, {"mttf": 1000}),
    "gamma_life": ({}, {"gamma_life": -1000 * math.log(0.9)}),
    "weighted_gamma_life": ({"boost": 5}, {"gamma_life": -1000 * math.log(0.9)}),
    "mean_availability": ({}, {"mean_availability": mean_availability(1e-3)}),
    "long_run": ({}, dict(zip(LONG_RUN, (2 / 102, 100, 2, 1 / 102, 100 / 102 / math.e), strict=True))),
}


@pytest.mark.slow
@pytest.mark.parametrize("precision", [0.3, 0.1])
@pytest.mark.parametrize("name", COVERAGE)
def test_intervals_cover_the_truth_when_stopping_on_precision(name, precision):
    keys, truths = COVERAGE[name]
    seeds = 600
    covered = dict.fromkeys(truths, 0)
    for seed in range(seeds):
        for measure, found in run(truths, Drawn(seed, **keys), precision=precision).measures.items():
            assert found.spread <= precision
            covered[measure] += found.low <= truths[measure] <= found.high
    assert all(0.92 <= count / seeds <= 0.98 for count in covered.values()), covered


class Remote(Pool):
    workers, remote = 3, True

    def map(self, work, tasks):
        return super().map(pickle.loads(pickle.dumps(work)), tasks)


def test_threads_and_workers_do_not_change_the_answer():
    measures = ("reliability", "mttf", "gamma_life", "mean_availability", "mttr")
    alone = run(measures, Drawn(1)).measures
    assert run(measures, Drawn(1), threads=3).measures == alone
    assert run(measures, Drawn(1), request={"pool": Remote()}).measures == alone
    assert run(["mttf"], Drawn(1)).measures["mttf"] == alone["mttf"]


@pytest.mark.parametrize("histories", [1, 7, 1000, 12345])
def test_it_runs_just_the_histories_asked_for(histories):
    answer = run(("unreliability", "mttf", "gamma_life", *LONG_RUN), Drawn(1), histories=histories)
    assert {found.histories for found in answer.measures.values()} == {histories}
    assert all(found.low <= found.value <= found.high and found.low < found.high for found in answer.measures.values())
    assert bool(answer.warnings) == (histories < 2000)


def test_no_observed_failure_is_a_bound():
    answer = run(("reliability", "point_availability", "mean_availability"), Drawn(1, rate=1e-12), histories=1000)
    for found in answer.measures.values():
        assert (found.value, found.high) == (1, 1)
        assert found.complement.high == pytest.approx(1 - 0.025 ** (1 / 1000))
        assert "bound" in found.note


def test_an_unreachable_precision_ends_at_the_default_time(monkeypatch):
    monkeypatch.setattr("explore.design.options.DEFAULT_TIME_LIMIT", 0.05)
    answer = run(("unreliability", "mttf"), Drawn(1, rate=1e-12), precision=1e-6)
    assert set(answer.measures) == {"unreliability", "mttf"}
    assert sum("time limit of 0.05 s" in warning for warning in answer.warnings) == 2


def test_a_hopeless_reliability_is_pursued_only_on_request():
    brief = run(["reliability"], Drawn(1, rate=1))
    assert brief.measures["reliability"].high < 1e-3
    assert (brief.measures["reliability"].histories < 20_000, brief.warnings) == (True, [])
    assert run(["reliability"], Drawn(1, rate=0.09), precision=0.3).measures["reliability"].spread <= 0.3


def test_a_run_that_sees_nothing_ends_with_a_bound():
    answer = run(["unreliability"], Drawn(1, rate=1e-15))
    assert (answer.measures["unreliability"].high < 4e-6, answer.warnings) == (True, [])


def test_an_interrupt_keeps_what_was_gathered():
    calls = itertools.count()

    def progress(activity, share):
        if next(calls) == 40:
            raise KeyboardInterrupt

    answer = run(["mttf"], Drawn(1), request={"progress": progress}, precision=1e-4)
    found = answer.measures["mttf"]
    assert answer.interrupted
    assert abs(found.value - 1000) < found.high - found.low < 300


def test_replicates_pair_off_between_like_designs():
    one, other = (run(["mttf"], Drawn(1, rate), histories=3200).measures["mttf"] for rate in (1e-3, 2e-3))
    assert len(one.replicates) == 32
    assert np.mean(one.replicates) == pytest.approx(one.value)
    assert np.divide(one.replicates, other.replicates) == pytest.approx(np.full(32, 2))


def test_a_few_dominant_weights_are_pointed_out():
    answer = run(["unreliability"], Drawn(1, boost=500), histories=2000)
    assert any("weights dominate" in warning for warning in answer.warnings)
    assert not run(["unreliability"], Drawn(1, boost=10), histories=2000).warnings


@dataclass(frozen=True)
class Unfinished(Drawn):
    end: float = 2000

    def lives(self, first, count, horizon):
        lives = super().lives(first, count, 2000)
        return replace(lives, time=np.where(lives.failed > 0, lives.time, self.end))


def test_lives_cut_short_give_only_a_lower_bound():
    answer = run(["mttf"], Unfinished(1))
    found = answer.measures["mttf"]
    assert 0 < found.low < 1000
    assert found.value == found.high == math.inf
    assert "lower bound" in answer.warnings[0]


def test_one_endless_life_makes_the_mttf_infinite():
    assert run(["mttf"], Unfinished(1, end=math.inf)).measures["mttf"].low == math.inf


def test_a_rare_long_outage_that_is_yet_to_be_seen_widens_the_interval():
    blocks = {"a": {"mtbf": 100, "mttr": 2}, "b": {"mtbf": 1e9, "mttr": 1e7}, "g": {"series": ["a", "b"]}}
    found = run(["unavailability"], Drawn(1), model_of(blocks), histories=100_000).measures["unavailability"]
    assert found.high > 2 / 102 + 0.0095


def test_an_incidental_measure_does_not_prolong_the_run():
    wishes = {"incidental": frozenset({"point_availability"})}
    answer = run(("point_availability", "mttf"), Drawn(1, rate=1e-9), request=wishes, precision=0.05)
    assert answer.measures["point_availability"].histories <= 21 * PACE.batch_events
    assert (answer.measures["mttf"].spread <= 0.05, answer.warnings) == (True, [])


class Overlong(Drawn):
    def missions(self, first, count, watch):
        raise EngineError(Text("too many events"))


def test_a_run_that_cannot_be_done_does_not_cost_the_others():
    answer = run(("mean_availability", "mttf"), Overlong(1))
    assert (set(answer.measures), answer.unsolved) == ({"mttf"}, {"mean_availability": "too many events"})
