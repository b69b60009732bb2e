"""Pilot runs: whether a measure is too rare for plain sampling, and if so, how to tilt the histories.

Pilot histories have numbers that no run reaches, so an estimate is independent of the choices made here. Their
number depends on counts of work, not on seconds, unless the time limit is reached.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from components.laws import Floats
from components.measures import family
from components.model import Model
from components.text import Text
from explore.engines.answers import EngineError, Request
from explore.engines.kernel import machine as codes
from explore.engines.sampling.driver import DEFAULT_TIME_LIMIT
from explore.engines.sampling.long_run import plan_window
from explore.engines.sampling.samplers import Purpose, Simulator, Window
from explore.engines.simulate.contexts import find_contexts
from explore.engines.simulate.program import Program, Question
from explore.engines.simulate.regeneration import regeneration_cycles
from explore.engines.simulate.run import AT_FAILURE, CUT_SHORT, Run
from explore.engines.simulate.sampler import PACE, TILTED_COST, Brake, CompiledSampler
from explore.engines.simulate.training import train

_FIRST_PILOT = 2**50
_PLAIN_HISTORIES, _PLAIN_WORK = 20_000, 3_000_000  # the most for the plain pilot
_TRAINING_WORK = 150_000_000
_ENOUGH = 30  # failures to judge by
_RARE = 2e-3  # a chance, or a share of time
_COSTLY = 1e8  # work, past which importance sampling is tried on what is not so rare
_MOST_BANDS = 6


class _EndlessCycleError(Exception):
    """A history neither failed nor came back to its starting state."""


@dataclass(frozen=True)
class _Goal:
    """What a run is to estimate."""

    question: Question
    horizon: float
    payoffs: Callable[[Run], list[Floats]]  # for each measure, what each history counts
    window: Window | None = None
    band_ends: tuple[float, ...] = ()


@dataclass
class _Seen:
    histories: int = 0
    work: int = 0
    failures: int = 0  # histories with any
    total: float = 0.0  # of the first measure


def _failed(run: Run) -> list[Floats]:
    return [(np.asarray(run.ending) == AT_FAILURE).astype(float)]


def _share_down(run: Run) -> list[Floats]:
    # An outage of no length still counts as a failure.
    return [np.asarray(run.downtime) / run.length + 1e-30 * np.asarray(run.failures)]


def _share_down_and_failures(run: Run) -> list[Floats]:
    return [*_share_down(run), np.asarray(run.failures)]


def _share_down_and_end(run: Run) -> list[Floats]:
    return [*_share_down(run), (np.asarray(run.last_outage) >= 0).astype(float)]


@dataclass
class Pilot:
    request: Request
    brake: Brake = field(default_factory=Brake)
    warnings: list[Text] = field(default_factory=list)
    undefined: dict[str, Text] = field(default_factory=dict)
    _programs: dict[tuple[int, bool], Program] = field(default_factory=dict)
    _next_history: int = _FIRST_PILOT
    _deadline: float = math.inf

    def sampler(self, model: Model, purpose: Purpose) -> CompiledSampler:
        settings = self.request.settings
        statistics = purpose == "mission" and self.request.statistics
        if (id(model), statistics) not in self._programs:
            self._programs[id(model), statistics] = Program(model, settings.seed, statistics)
        plain = CompiledSampler(self._programs[id(model), statistics], self.brake, purpose in ("mttf", "gamma_life"))
        if settings.rare == "off" or purpose == "gamma_life":
            return plain
        self._next_history = _FIRST_PILOT
        time_limit = settings.time_limit or (math.inf if settings.histories else DEFAULT_TIME_LIMIT)
        self._deadline = time.perf_counter() + time_limit / 3
        try:
            return self._tuned(plain, purpose) or plain
        except _EndlessCycleError:
            return plain

    def _tuned(self, plain: CompiledSampler, purpose: Purpose) -> CompiledSampler | None:
        program, wanted = plain.program, set(self.request.measures)
        wanted = (wanted - set(self.request.incidental)) or wanted
        mission, cycles = program.model.mission.time, None
        if purpose == "reliability":
            measures = wanted & {"reliability", "unreliability"}
            goal = _Goal(Question(mission, stop_at_failure=True), mission, _failed)
        elif purpose == "mission":
            measures = wanted.intersection(family("mission"))
            goal = _Goal(Question(mission), mission, _share_down)
            if "point_availability" in measures:
                goal = replace(goal, payoffs=_share_down_and_end, band_ends=_band_ends(program))
        elif purpose == "mttf":
            if "mttf" not in wanted or (cycles := regeneration_cycles(program)) is None:
                return None
            measures, goal = {"mttf"}, _Goal(cycles, cycles.tick, _failed)
        else:
            # As each history is made to fail, short windows teach the most.
            brief = Simulator("simulate", replace(PACE, batch_events=1), self.sampler)
            window = plan_window(program.model, plain, brief, self.request.settings.seed)
            measures = wanted.intersection(family("long_run"))
            payoffs = _share_down if measures <= {"availability", "unavailability"} else _share_down_and_failures
            goal = _Goal(Question(window.length), window.length + 2 * window.warm_up, payoffs, window)
        tilting = self._tilting(program, goal, measures) if measures else None
        if tilting is None:
            return None
        if goal.window and goal.window.may_stick:
            self._refuse_sticking(program, goal, tilting)
        watches_end = "point_availability" in self.request.measures
        return replace(plain, tilting=tilting, cycles=cycles, window=goal.window, watches_end=watches_end)

    def _run(
        self, program: Program, goal: _Goal, count: int, tilting: dict[str, Any] | None, most_work: float
    ) -> tuple[Run, list[Floats]]:
        first, self._next_history = self._next_history, self._next_history + count
        begins = goal.window.starts(first, count) if goal.window else np.zeros(count)
        run = program.execute(program.prepare(goal.question, first, begins, tilting), self._is_late, most_work)
        if np.any(np.asarray(run.ending) == CUT_SHORT):
            raise _EndlessCycleError
        return run, [payoff[: run.done] for payoff in goal.payoffs(run)]

    def _is_late(self) -> bool:
        return time.perf_counter() > self._deadline

    def _tilting(self, program: Program, goal: _Goal, measures: set[str]) -> dict[str, Any] | None:
        """The fields of importance sampling, if it is asked for or worth while."""
        settings = self.request.settings
        forced, precision = settings.rare == "on", settings.precision or PACE.precision
        seen = self._look(program, goal)
        if seen.histories == 0 or seen.work / seen.histories > _TRAINING_WORK / 3000:
            return None  # too few histories could be run to learn from
        budget = float(_TRAINING_WORK)
        if not forced and seen.failures >= 3:
            mean, plain_cost = seen.total / seen.histories, seen.work / seen.failures * (2 / precision) ** 2
            if mean > 10 * _RARE or (mean > _RARE and seen.failures >= _ENOUGH and plain_cost < _COSTLY):
                return None
            # Plain sampling may well do, unless it overlooks some rare, long outage. A little training shows that.
            budget = min(budget, max(plain_cost / 20, _PLAIN_WORK))
        contexts = find_contexts(program, goal.horizon)
        if not contexts.kinds:
            return None
        contexts.fields |= {"horizon": goal.horizon, "bands": len(goal.band_ends), "band_end": goal.band_ends}

        def trial(count: int, fields: dict[str, Any]) -> tuple[Run, list[Floats]]:
            self.request.progress(Text("Learning how the system fails"), None)
            return self._run(program, goal, count, fields, budget / 5)

        training = train(contexts, trial, 1 if goal.payoffs in (_failed, _share_down) else 2, precision, budget)
        if training is None:
            if seen.failures < _ENOUGH:
                self.warnings.append(
                    Text(
                        "{measures}: importance sampling could not learn how the system fails, so sampling is plain.",
                        measures=", ".join(name for name in self.request.measures if name in measures),
                    )
                )
            return None
        tilted_cost = training.variance * training.work * TILTED_COST
        if not forced and seen.failures and tilted_cost >= training.plain_variance * seen.work / seen.histories:
            return None
        return training.fields

    def _look(self, program: Program, goal: _Goal) -> _Seen:
        """Run a few plain histories."""
        seen = _Seen()
        while seen.histories < _PLAIN_HISTORIES and seen.work < _PLAIN_WORK and seen.failures < _ENOUGH:
            run, (payoff, *_) = self._run(program, goal, 3 * seen.histories or 32, None, _PLAIN_WORK)
            if run.done == 0:
                break
            seen.histories += run.done
            seen.work += run.work
            seen.failures += int(np.count_nonzero(payoff))
            seen.total += float(payoff.sum())
        return seen

    def _refuse_sticking(self, program: Program, goal: _Goal, tilting: dict[str, Any]) -> None:
        """Make the system fail, let it be, and see whether it comes back up."""
        length = goal.question.length
        left_alone = _Goal(Question(goal.horizon + length), goal.horizon, _share_down)
        run, _ = self._run(program, left_alone, 2000, tilting | {"release": True}, _TRAINING_WORK / 5)
        if np.any(np.asarray(run.last_outage) >= length):
            reason = Text(
                "the system does not keep coming back up: in some histories it stayed down for {hours:.3g} h on end",
                hours=length,
            )
            self.undefined |= dict.fromkeys(family("long_run"), reason)
            raise EngineError(reason)


def _band_ends(program: Program) -> tuple[float, ...]:
    """Ever shorter last parts of the mission, down to the length of an outage. Only in those does a failure last."""
    tables, mission = program.tables, program.model.mission.time
    timers = (timer for timer in tables.timers if timer.kind not in (codes.CYCLE, codes.SHOCK))
    shortest = min((tables.laws[law].expectation for timer in timers for law in timer.laws), default=math.inf)
    lefts = (mission / 8**band for band in range(1, _MOST_BANDS + 1))
    return tuple(mission - left for left in lefts if left > shortest / 2)
