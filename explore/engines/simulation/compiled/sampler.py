"""Batches of compiled histories, in the form that the sampling driver takes."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from components.model.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.simulation.compiled.batch import AT_FAILURE, CUT_SHORT, NODE_COLUMNS, HistoryBatch
from explore.engines.simulation.compiled.goals import Goal
from explore.engines.simulation.compiled.program import Program, Question
from explore.engines.simulation.statistics.samplers import Doubt, Lives, Missions, Pace, Stretches, Watch, Window

# The driver's events are the simulator's work.
PACE = Pace(batch_events=1_000_000, history_events=20_000_000, precision=0.01)

# An event under importance sampling costs several plain ones, and the driver sizes its batches by events.
BIASED_COST = 4


@dataclass
class Brake:
    """What stops the batches under way: a call from another thread, or the time limit, on any machine."""

    deadline: float = math.inf  # as `time.time` counts
    _pulled: bool = False

    def pull(self) -> None:
        self._pulled = True

    def release(self, deadline: float) -> None:
        self.deadline, self._pulled = deadline, False

    @contextmanager
    def within(self, share: float) -> Iterator[None]:
        """Meanwhile, only that share of the time that is left may be used."""
        deadline = self.deadline
        self.deadline = min(deadline, time.time() + share * (deadline - time.time()))
        try:
            yield
        finally:
            self.deadline = deadline

    def is_pulled(self) -> bool:
        return self._pulled or time.time() > self.deadline


def _cycle_times(run: HistoryBatch, weights: Floats) -> Floats:
    if np.any(np.asarray(run.ending) == CUT_SHORT):
        raise EngineError(Text("a history took too long to come back to its starting state"))
    ends = np.asarray(run.end_time)
    return np.where(np.isinf(ends), ends, ends * weights)


@dataclass(frozen=True)
class CompiledSampler:
    """A source of histories of one program: plain, or weighted if it has the fields of `biasing`."""

    program: Program
    brake: Brake
    open_ended: bool = False  # lives may be given up, as their horizon is not the mission's
    biasing: dict[str, Any] | None = None
    # The segments of which a life or the long run is put together: regeneration cycles, or else `window`.
    segment: Question | None = None
    window: Window | None = None
    # Biases that were not tuned for the mission's end give it wild weights, which are not to pass for a warning.
    watches_end: bool = True
    fewest: float = 0.0
    doubt: Doubt = Doubt()  # noqa: RUF009 (frozen)

    def aimed_at(self, goal: Goal) -> "CompiledSampler":
        segment = goal.question if goal.question.tick or goal.window else None
        return replace(self, segment=segment, window=goal.window)

    @property
    def weighted(self) -> bool:
        return self.biasing is not None

    @property
    def regenerative(self) -> bool:
        return self.segment is not None and (self.segment.tick > 0 or self.segment.stop_at_failure)

    @property
    def technique(self) -> Text | None:
        if not self.weighted:
            return Text("regeneration cycles") if self.regenerative else None
        if self.regenerative and self.window:
            return Text("rare event: importance sampling of the settled failure rate")
        if self.regenerative:
            return Text("rare event: importance sampling over regeneration cycles")
        return Text("rare event: importance sampling")

    def _run(self, question: Question, first: int, begins: Floats) -> tuple[HistoryBatch, int, Floats]:
        """The finished run, its cost in events, and the weights."""
        run = self.program.execute(self.program.prepare(question, first, begins, self.biasing), self.brake.is_pulled)
        if run.done < run.count:
            raise CancelledError
        if self.weighted:
            return run, BIASED_COST * run.work, np.exp(np.asarray(run.log_weight))
        return run, run.work, np.ones(len(begins))

    def lives(self, first: int, count: int, horizon: float) -> Lives:
        if self.segment and self.window:
            run, events, weights = self._run(self.segment, first, self.window.starts(first, count))
            return Lives(events, np.full(count, self.window.length), weights * np.asarray(run.failures))
        plain = Question(horizon, stop_at_failure=True, cut_at=PACE.history_events if self.open_ended else None)
        run, events, weights = self._run(self.segment or plain, first, np.zeros(count))
        hours = _cycle_times(run, weights) if self.regenerative else np.asarray(run.end_time)
        return Lives(events, hours, weights * (np.asarray(run.ending) == AT_FAILURE))

    def missions(self, first: int, count: int, watch: Watch) -> Missions:
        question = Question(self.program.model.mission.time, watch=watch)
        run, events, weights = self._run(question, first, np.zeros(count))
        levels = np.reshape(np.asarray(run.level_sums), (2, -1)) if watch.levels else None
        if watch.levels and self.weighted:  # a level that is not rare would only be blurred by the weights
            levels = replace(self, biasing=None).missions(first, count, Watch(levels=True)).levels
        return Missions(
            events,
            weights * np.asarray(run.downtime),
            weights * (np.asarray(run.last_outage) >= 0) * self.watches_end,
            weights * np.asarray(run.failures),
            levels,
            np.reshape(np.asarray(run.curve_sums), (2, -1)) if watch.curve_times else None,
            np.reshape(np.asarray(run.node_sums), (-1, NODE_COLUMNS)) if watch.statistics else None,
        )

    def stretches(self, first: int, starts: Floats, length: float) -> Stretches:
        run, events, weights = self._run(self.segment or Question(length), first, starts)
        hours = _cycle_times(run, weights) if self.regenerative else np.full(len(starts), length)
        return Stretches(events, hours, weights * np.asarray(run.downtime), weights * np.asarray(run.failures))
