"""Runs a simulator until its measures are precise enough, or its histories or its time are used up.

Batches and checkpoints depend only on the histories before them, and batches are summed in order. So a seed gives one
answer on any number of threads or workers, unless the time limit cuts the run short.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

import numpy as np

from components.analysis import ANALYSED
from components.analysis.repairability import leaves_nothing_to_chance, never_fails, never_recovers
from components.model.core import Model
from components.model.features import features
from components.text import Text
from explore.engines.answers import Answer, EngineError, Estimate, Request
from explore.engines.simulation.statistics.availability import LongRunEstimator, MissionEstimator
from explore.engines.simulation.statistics.estimators import Batch, Estimator, Sums
from explore.engines.simulation.statistics.first_failure import (
    ExponentialLifeEstimator,
    GammaLifeEstimator,
    MttfEstimator,
    ReliabilityEstimator,
)
from explore.engines.simulation.statistics.intervals import REPLICATES
from explore.engines.simulation.statistics.samplers import NoLongRunError, Simulator, Window
from explore.engines.simulation.statistics.wear_out import aged

LAST_CHANCE = 0.7  # seconds past the time limit, for the batches under way and for runs that have had no history
_MOST_BATCHES = 1024  # between two checkpoints
_BATCHES_FOR_EXTRAS = 20  # the most that incidental measures, curves, levels and statistics may cost on their own
# When no precision is asked for, runs that have cost this many batches in all make do with so many times the default.
_USUAL_BATCHES, _LAXITY = 100, 5
_BATCHES_IN_VAIN = 200  # after which such a run, if it has seen nothing, gives its bound
_DOMINANT_SHARE = 0.1
_MOST_DOUBT = 0.05  # in a gamma-percent life that is worked out from the MTTF
_FEWEST_WEIGHTED = 20_000  # histories, if they are cheap: a short run tends to miss the large weights, and stop low


@dataclass(eq=False)
class _Standing:
    """An estimator, and how far it has got."""

    run: Estimator
    work: Callable[[Batch], Sums]
    batches: deque[Batch] = field(default_factory=lambda: deque([(0, 1)]))  # those left before the next checkpoint
    seconds: float = 0.0
    goal: float = math.inf  # the histories that it seems to need


def estimate(model: Model, request: Request, simulator: Simulator) -> Answer:
    return Driver(model, request, simulator).answer(request.deadline)


class Driver:
    """The runs of histories of one request. Each `answer` goes on from where the last one stopped."""

    def __init__(self, model: Model, request: Request, simulator: Simulator) -> None:
        self.model, self.simulator = model, simulator
        self.request = replace(request, levels=request.levels and any(group.levels for group in model.groups.values()))
        self.histories = request.settings.histories
        self.precision: float | None = None
        self.time_limit, self.started, self.seconds = math.inf, 0.0, 0.0
        self.infallible = self.foregone = self.is_prepared = False
        self.jobs: list[_Standing] = []
        self.result = Answer()

    def answer(self, deadline: float, laxity: float = 1.0) -> Answer:
        """At that multiple of the precision."""
        model, settings = self.model, self.request.settings
        if unknown := features([model]) - (self.simulator.takes & ANALYSED):
            reason = EngineError.declined(model.nodes[model.system].path, unknown).reason
            return Answer(unsolved=dict.fromkeys(self.request.measures, reason))
        if settings.precision or not settings.histories:
            self.precision = laxity * (settings.precision or self.simulator.pace.precision)
        self.time_limit = max(min(settings.seconds_allowed, deadline - time.time()), 1e-9)
        self.started, self.result = time.perf_counter(), replace(self.result, warnings=[])
        try:
            if not self.is_prepared:
                self._prepare()
            for job in self.jobs:
                if not job.batches:
                    self._plan(job)
            self._simulate()
        except KeyboardInterrupt:
            self.result.interrupted = True
            self.result.warnings.append(Text("Interrupted: the figures rest on the histories gathered so far."))
        for job in self.jobs:
            if job.run.sums.histories:
                self._report(job)
        answered = {*self.result.measures, *self.result.undefined, *self.result.unsolved}
        for name in self.request.measures:
            if name not in answered:
                self.result.unsolved[name] = Text("the simulation stopped before it had seen enough")
        self.result.events = sum(job.run.sums.events for job in self.jobs)
        self.seconds += self._elapsed()
        self.result.seconds = self.seconds - sum(job.seconds for job in self.jobs if not job.run.measures)
        return self.result

    def _elapsed(self) -> float:
        return time.perf_counter() - self.started

    def _prepare(self) -> None:
        wanted, self.is_prepared = set(self.request.measures), True
        self.infallible = not self.simulator.steered and never_fails(self.model)
        self.foregone = not self.simulator.steered and leaves_nothing_to_chance(self.model)
        for name in wanted & {"mttf", "gamma_life"} if self.infallible else ():
            wanted.remove(name)
            note = Text("nothing can bring the system down")
            self.result.measures[name] = Estimate(math.inf, math.inf, math.inf, "simulation", self.simulator.name, note)
        if "gamma_life" in wanted:
            doubt = self.simulator.departure(self.model) / (1 - self.model.mission.gamma)
            if doubt <= _MOST_DOUBT:
                wanted.difference_update(ExponentialLifeEstimator.gives)
                self._add(
                    ExponentialLifeEstimator(
                        self.model, self.request, self.simulator.sampler(self.model, "mttf"), doubt
                    )
                )
        for kind in (ReliabilityEstimator, MissionEstimator, MttfEstimator, GammaLifeEstimator):
            if wanted.intersection(kind.gives) or kind.has_extras(self.request):
                try:
                    self._add(kind(self.model, self.request, self.simulator.sampler(self.model, kind.purpose)))
                except CancelledError:
                    self._time_is_up(wanted.intersection(kind.gives))
                except EngineError as error:
                    self.result.unsolved.update(dict.fromkeys(wanted.intersection(kind.gives), error.reason))
        if measures := [name for name in self.request.measures if name in LongRunEstimator.gives]:
            self._prepare_long_run(measures)

    def _prepare_long_run(self, measures: list[str]) -> None:
        simulator = self.simulator
        if not simulator.steered and (reason := never_recovers(self.model)):
            self.result.undefined.update(dict.fromkeys(measures, reason))
            return
        model, seed = self.model if simulator.steered else aged(self.model), self.request.settings.seed
        try:
            sampler = simulator.sampler(model, "long_run")
        except NoLongRunError as error:
            self.result.undefined.update(dict.fromkeys(measures, error.reason))
        except EngineError as error:
            self.result.unsolved.update(dict.fromkeys(measures, error.reason))
        except CancelledError:
            self._time_is_up(measures)
        else:
            self._add(LongRunEstimator(model, self.request, sampler, sampler.window or Window(seed)))

    def _add(self, run: Estimator) -> None:
        self.jobs.append(_Standing(run, run.work()))

    def _simulate(self) -> None:
        with ThreadPoolExecutor(self.simulator.threads) as threads, ExitStack() as leaving:
            leaving.callback(self.simulator.cancel)
            while waiting := self._waiting():
                job = min(waiting, key=lambda job: job.seconds)
                try:
                    self._advance(job, threads, (self.time_limit - self._elapsed()) / len(waiting))
                except EngineError as error:
                    self.jobs.remove(job)
                    self.result.unsolved.update(dict.fromkeys(job.run.measures, error.reason))
                    continue
                except CancelledError:  # A history was cut off by the time limit, and its batch is dropped.
                    if not job.run.sums.histories:
                        self.jobs.remove(job)
                        self._time_is_up(job.run.measures)
                    continue
                if not job.batches:
                    self._plan(job)

    def _time_is_up(self, measures: Iterable[str]) -> None:
        reason = Text("engine.time_limit was reached before one history had ended")
        self.result.unsolved.update(dict.fromkeys(measures, reason))

    def _waiting(self) -> list[_Standing]:
        """The jobs with work left. Once time is up, only those whose measures have not had a single history."""
        in_time = self._elapsed() < self.time_limit
        return [j for j in self.jobs if j.batches and (in_time or (j.run.measures and not j.run.sums.histories))]

    def _advance(self, job: _Standing, threads: ThreadPoolExecutor, seconds: float) -> None:
        """Work towards the job's next checkpoint, for about `seconds` at most."""
        began, spent, batches = time.perf_counter(), job.seconds, list(job.batches)
        if self.request.pool.remote or self.simulator.threads == 1:
            outcomes = self.request.pool.map(job.work, batches)
        else:
            outcomes = _in_order(threads, job.work, batches, ahead=2 * self.simulator.threads)
        with closing(outcomes):
            for sums in outcomes:
                job.run.sums += sums
                job.batches.popleft()
                job.seconds = spent + time.perf_counter() - began
                self._show_progress()
                if job.seconds - spent > seconds:
                    break

    def _show_progress(self) -> None:
        histories = sum(job.run.sums.histories for job in self.jobs)
        share = min((job.run.sums.histories / job.goal for job in self.jobs if job.batches), default=1.0)
        activity = Text("Simulating: {histories} histories", histories=histories)
        self.request.progress(activity, min(max(share, self._elapsed() / self.time_limit), 1.0))

    def _plan(self, job: _Standing) -> None:
        """At a checkpoint: stop, or lay out the batches up to the next."""
        done, pace = job.run.sums.histories, self.simulator.pace
        batch = max(pace.batch_events * done // max(job.run.sums.events, done), 1)
        job.goal = min(self._goal(job.run, batch), self.request.most_events * done / max(job.run.sums.events, 1))
        if job.goal <= done:
            return
        # Small steps at the end, so as not to overshoot, but never so many that one of them stops on luck.
        most = 8 * done if done < REPLICATES or self.precision is None else 4 * done
        target = math.ceil(min(max(1.03 * job.goal, 1.1 * done), most, done + _MOST_BATCHES * batch))
        if target > REPLICATES:
            target += -target % REPLICATES
        target = min(target, self.histories or target)
        size = max(min(batch, math.ceil((target - done) / 8)), batch // 8, 1)
        job.batches.extend((first, min(size, target - first)) for first in range(done, target, size))
        job.work = job.run.work()

    def _goal(self, run: Estimator, batch: int) -> float:
        precision = self.precision or self.simulator.pace.precision
        extras = min(4 / precision**2, _BATCHES_FOR_EXTRAS * batch)
        if self.infallible or not run.measures or (self.foregone and run.purpose in ("reliability", "mission")):
            return min(extras, self.histories or extras)
        # With no precision to reach, a run still stops once more histories can change nothing.
        goal = run.sums.histories * run.shortfall(self.precision or 1e-100)
        if run.sampler.weighted:
            goal = max(goal, min(_FEWEST_WEIGHTED, _BATCHES_FOR_EXTRAS * batch))
        if self.precision and not self.request.settings.precision:
            usual = _USUAL_BATCHES / max(self.request.runs, sum(bool(job.run.measures) for job in self.jobs))
            laxest = _LAXITY * self.simulator.pace.precision
            goal = min(goal, max(usual * batch, run.sums.histories * run.shortfall(laxest)))
            if goal == math.inf and not self.request.settings.time_limit:  # There is no sign of a failure at all.
                goal = _BATCHES_IN_VAIN * batch
        if not run.essential and not self.histories:
            goal = min(goal, _BATCHES_FOR_EXTRAS * batch)
        return min(max(goal, run.sampler.fewest if run.essential else 0), self.histories or math.inf)

    def _report(self, job: _Standing) -> None:
        run, answer = job.run, self.result
        figures, graded = run.reported(), set(answer.levels)
        run.add_extras(answer)
        for path in answer.levels.keys() - graded:
            answer.levels[path] = {name: self._signed(level, run) for name, level in answer.levels[path].items()}
        for name in run.measures:
            if name in figures:
                answer.measures[name] = self._signed(figures[name].estimate(), run)
        names = ", ".join(name for name in run.measures if name in figures)
        if not names:
            return
        if run.doubt.reason:
            answer.warnings.append(
                Text("{measures}: the interval is widened, as {reason}.", measures=names, reason=run.doubt.reason)
            )
        elif warning := self._shortfall_warning(job):
            answer.warnings.append(warning)
        if run.sampler.weighted and "sets" in run.sums.added:
            sets = run.sums.added["sets"][1:]
            if np.any(sets.max(axis=1) > _DOMINANT_SHARE * sets.sum(axis=1)):
                answer.warnings.append(
                    Text("{measures}: a few weights dominate, so the interval may be too narrow.", measures=names)
                )

    def _signed(self, found: Estimate, run: Estimator) -> Estimate:
        note = run.sampler.technique
        if found.high == math.inf > found.low:
            note = Text("only a lower bound")
        elif found.low == found.value == 0 < found.high or found.low < found.value == found.high == 1:
            note = Text("only a bound: all histories ended alike")
        if run.doubt.reason:
            note = Text("in doubt: {reason}", reason=run.doubt.reason)
        return replace(found, engine=self.simulator.name, note=note, histories=run.sums.histories)

    def _shortfall_warning(self, job: _Standing) -> Text | None:
        run = job.run
        figures, histories = run.figures(), run.sums.histories
        rough = [
            name
            for name in run.essential
            if name in figures and figures[name].shortfall(self.precision or math.inf, histories) > 1
        ]
        if self.result.interrupted or not run.essential:
            return None
        if job.batches:
            return Text(
                "{measures}: stopped at the time limit of {seconds:g} s, after {histories} histories, short of the"
                " goal. Raise engine.time_limit for a narrower interval.",
                measures=", ".join(rough or run.essential),
                seconds=self.request.settings.seconds_allowed,
                histories=histories,
            )
        if rough and histories == self.histories:
            return Text(
                "{measures}: {histories} histories are too few for a precise figure.",
                measures=", ".join(rough),
                histories=histories,
            )
        return None


def _in_order(
    threads: ThreadPoolExecutor, work: Callable[[Batch], Sums], batches: Iterable[Batch], ahead: int
) -> Generator[Sums, None, None]:
    """Like `threads.map`, but it starts only a few batches ahead, so that it can be dropped at once."""
    running: deque[Future[Sums]] = deque()
    try:
        for batch in batches:
            running.append(threads.submit(work, batch))
            if len(running) > ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
