"""Batches of split histories, in the form that the sampling driver takes."""

from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from components.model.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.simulation.compiled.batch import CUT_SHORT
from explore.engines.simulation.compiled.goals import Goal
from explore.engines.simulation.compiled.program import Program, Question
from explore.engines.simulation.compiled.sampler import CompiledSampler
from explore.engines.simulation.splitting.batch import DOWN_AT_END, DOWNTIME, FAILURES, TIME, ParticleBatch
from explore.engines.simulation.splitting.particles import split
from explore.engines.simulation.splitting.windows import scores
from explore.engines.simulation.statistics.samplers import Doubt, Lives, Missions, Stretches, Watch, Window


def prepare(program: Program, question: Question, first: int, begins: Floats, windows: dict[str, Any]) -> ParticleBatch:
    run = ParticleBatch(**program.batch_fields(question, first, begins), **windows)
    np.asarray(run.drawn_chance)[:] = run.chance
    return run


@dataclass(frozen=True)
class SplittingSampler:
    """A source of histories whose scores are sums over particles. `extras` gives levels and statistics."""

    extras: CompiledSampler
    goal: Goal
    windows: dict[str, Any]
    curve_times: tuple[float, ...] = ()  # for `lives`
    fewest: float = 0.0
    doubt: Doubt = Doubt()  # noqa: RUF009 (frozen)

    weighted = True

    @property
    def regenerative(self) -> bool:
        return self.goal.is_segment

    @property
    def window(self) -> Window | None:
        return self.goal.window

    @property
    def technique(self) -> Text:
        if self.goal.question.tick:
            return Text("rare event: multilevel splitting over regeneration cycles")
        if self.regenerative:
            return Text("rare event: multilevel splitting for the settled failure rate")
        return Text("rare event: multilevel splitting")

    def run(self, first: int, count: int, curve_times: tuple[float, ...] = ()) -> tuple[ParticleBatch, Floats]:
        program, question = self.extras.program, replace(self.goal.question, watch=Watch(curve_times=curve_times))
        run = prepare(program, question, first, self.goal.begins(first, count), self.windows)
        program.execute(run, self.extras.brake.is_pulled, entry=split)
        if run.done < count:
            raise CancelledError
        if np.any(np.asarray(run.ending) == CUT_SHORT):
            raise EngineError(Text("a history took too long to come back to its starting state"))
        return run, scores(run)

    def _times(self, scored: Floats) -> Floats:
        return scored[:, TIME] if self.goal.question.tick else np.full(len(scored), self.goal.question.length)

    def _downtime(self, scored: Floats) -> Floats:
        return self._times(scored) - scored[:, DOWNTIME] if "uptime" in self.goal.payoffs else scored[:, DOWNTIME]

    def lives(self, first: int, count: int, horizon: float) -> Lives:
        curve_times = () if self.regenerative else self.curve_times
        run, scored = self.run(first, count, curve_times)
        failed_by = np.reshape(np.asarray(run.curve_sums), (2, -1)) if curve_times else None
        return Lives(run.work, self._times(scored), scored[:, FAILURES], failed_by)

    def missions(self, first: int, count: int, watch: Watch) -> Missions:
        run, scored = self.run(first, count, watch.curve_times)
        down_at = np.reshape(np.asarray(run.curve_sums), (2, -1)) if watch.curve_times else None
        # Windows that were not set for the mission's end give it wild weights, which are not to pass for a warning.
        at_end = scored[:, DOWN_AT_END] * ("down_at_end" in self.goal.payoffs)
        found = Missions(run.work, self._downtime(scored), at_end, scored[:, FAILURES], down_at=down_at)
        if not (watch.levels or watch.statistics):
            return found
        extras = self.extras.missions(first, count, replace(watch, curve_times=()))
        return replace(found, events=run.work + extras.events, levels=extras.levels, nodes=extras.nodes)

    def stretches(self, first: int, starts: Floats, length: float) -> Stretches:
        run, scored = self.run(first, len(starts))
        return Stretches(run.work, self._times(scored), self._downtime(scored), scored[:, FAILURES])
