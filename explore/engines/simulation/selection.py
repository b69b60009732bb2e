"""The choice, for each purpose of a request, among plain sampling, multilevel splitting and importance sampling.

A method that goes wrong comes out too low. So it counts as *checked* if the ways to fail that it may leave undrawn are
bounded, and no trial of another method is significantly above its own. Splitting draws every way that the structure
has, or bounds it. It is therefore the one to run, unless another is much cheaper and splitting has no objection to it.
Whatever falls short of a check becomes the `Doubt` of the sampler.

The choices depend on counts of work. The clock can only cut them short.
"""

import math
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from components.model.core import Model
from components.model.measures import family, given_by
from components.text import Text
from explore.engines.answers import EngineError, Request
from explore.engines.simulation.compiled.batch import CUT_SHORT
from explore.engines.simulation.compiled.goals import Goal, goals
from explore.engines.simulation.compiled.program import FIRST_PILOT, Program, Question
from explore.engines.simulation.compiled.sampler import PACE, Brake, CompiledSampler
from explore.engines.simulation.compiled.warm_up import plan_window
from explore.engines.simulation.importance_sampling.tuning import biased_sampler
from explore.engines.simulation.splitting.batch import EARLY, ParticleBatch
from explore.engines.simulation.splitting.particles import split
from explore.engines.simulation.splitting.sampler import SplittingSampler, prepare
from explore.engines.simulation.splitting.windows import Windows, scores, tune_windows
from explore.engines.simulation.statistics.intervals import FEWEST_HISTORIES, UNSEEN, binomial
from explore.engines.simulation.statistics.samplers import Doubt, Purpose, Sampler, Window
from explore.engines.simulation.trials import ENOUGH, TRIAL_WORK, Trial, Trials

_WORK_PER_SECOND = 30_000_000  # roughly
_CHECKING_WORK = 8_000_000  # to tune a method that is only to check another
_TUNING_WORK = 100_000_000
_TUNING_SHARE = 0.1  # of the work that the time limit allows, for each method
_CHOOSING_SHARE = 0.75  # of the time that is left. The rest is kept for histories, if only plain ones
_CHEAP, _AFFORDABLE = 30_000_000, 60_000_000
_LONGEST_HISTORY = 500_000  # of any longer, too few could be run to learn from
_LONGEST_CYCLE = 15_000
_COMMON = 0.02  # a chance
_MOST_EARLY = 0.003  # the share of lives that may end before the failure rate has settled, if that is to give the MTTF


class _Split(NamedTuple):
    sampler: SplittingSampler
    windows: Windows
    trial: Trial


@dataclass
class Selection:
    """The samplers of one request."""

    request: Request
    brake: Brake
    memory: float = math.inf  # as in `Answer`
    _departure: float = math.inf
    _pilot_work: int = 0
    _programs: dict[tuple[int, bool], Program] = field(default_factory=dict)
    _windows: dict[int, Window] = field(default_factory=dict)
    _samplers: dict[Purpose, Sampler] = field(default_factory=dict)
    _mission_work: float | None = None

    @property
    def events(self) -> int:
        """That the pilot runs have cost."""
        return self._pilot_work + sum(window.work for window in self._windows.values())

    def sampler(self, model: Model, purpose: Purpose) -> Sampler:
        if purpose not in self._samplers:
            before = self._work_done()
            self._samplers[purpose] = self._choose(model, purpose)
            self._pilot_work += self._work_done() - before
        return self._samplers[purpose]

    def departure(self, model: Model) -> float:
        with suppress(EngineError):  # It is raised again for the measure itself.
            self.sampler(model, "mttf")
        return self._departure

    def has_short_lives(self, model: Model) -> bool:
        """Whether it is cheap to follow plain lives to their ends, which can hide no way to fail."""
        program, precision = self._program(model), self.request.settings.precision or PACE.precision
        run = program.prepare(Question(stop_at_failure=True), FIRST_PILOT, np.zeros(ENOUGH))
        most_work = min(ENOUGH * 2 * _AFFORDABLE * (precision / 2) ** 2, _CHECKING_WORK)
        return program.execute(run, self.brake.is_pulled, most_work).done == ENOUGH

    def _work_done(self) -> int:
        return sum(program.work_done for program in self._programs.values())

    def _program(self, model: Model, statistics: bool = False) -> Program:
        if (id(model), statistics) not in self._programs:
            self._programs[id(model), statistics] = Program(model, self.request.settings.seed, statistics)
        return self._programs[id(model), statistics]

    def _window(self, model: Model) -> Window:
        if id(model) not in self._windows:
            self._windows[id(model)] = plan_window(model, self.request.settings.seed, PACE, self.brake.is_pulled)
        return self._windows[id(model)]

    def _choose(self, model: Model, purpose: Purpose) -> Sampler:
        rare, measures = self.request.settings.rare, self._measures(purpose)
        program = self._program(model, purpose == "mission" and self.request.statistics)
        plain = CompiledSampler(program, self.brake, purpose in ("mttf", "gamma_life"))
        if purpose not in ("mttf", "long_run"):
            self._refuse_if_too_long(program)
        if purpose != "long_run" and (rare == "off" or not measures):
            return plain
        if purpose == "mttf" and rare == "auto" and self.has_short_lives(model):
            return plain
        choice = _Choice(self.request, Trials(purpose), incidental=measures <= self.request.incidental)
        for goal in goals(program, purpose, measures, lambda: self._window(model)):
            if goal.question.tick and not choice.regenerates(plain, goal):
                continue
            if purpose == "long_run":
                plain = plain.aimed_at(goal.for_plain_sampling())
            if rare == "off" or (goal.window and goal.window.doubt.reason):
                return plain
            with suppress(CancelledError), self.brake.within(_CHOOSING_SHARE):
                if best := choice.best(plain, goal):
                    if purpose == "mttf":
                        self._departure, self.memory = choice.departure, choice.memory
                    return best
            break
        if purpose == "mttf":
            self._refuse_if_too_long(program)
        return replace(plain, doubt=Doubt(unchecked=True))

    def _refuse_if_too_long(self, program: Program) -> None:
        """Rather than spend the default time limit on a handful of histories in which nothing fails."""
        settings, mission = self.request.settings, program.model.mission.time
        if settings.time_limit or settings.histories:
            return
        most = _WORK_PER_SECOND * settings.seconds_allowed / FEWEST_HISTORIES
        if self._mission_work is None:
            run = program.prepare(Question(mission, stop_at_failure=True), FIRST_PILOT, np.zeros(1))
            for work in (PACE.batch_events, PACE.history_events):
                program.execute(run, self.brake.is_pulled, work)
                self._mission_work = run.work * (mission / run.now if run.now and not run.done else 1)
                if self._mission_work <= most:
                    break
        if self._mission_work and self._mission_work > most:
            raise EngineError(Text("one history would take too long for the default engine.time_limit"))

    def _measures(self, purpose: Purpose) -> set[str]:
        """Those that are worth a method for rare events."""
        wanted = set(self.request.measures)
        if purpose == "mttf":
            return wanted & {"mttf", "gamma_life"}
        named = (wanted - self.request.incidental) or wanted
        if purpose == "mission" and (own := named.intersection(family(purpose))):
            # A method that is tuned to long outages alone may miss many short ones, and count too few.
            return own | (wanted & {"failures"})
        if purpose == "long_run":
            return named.intersection(family(purpose))
        return named.intersection(given_by("reliability")) if purpose == "reliability" else set()


class _Choice:
    """The trials of the methods for one purpose."""

    def __init__(self, request: Request, trials: Trials, incidental: bool) -> None:
        self.request, self.trials, settings = request, trials, request.settings
        self.precision = settings.precision or PACE.precision
        self.incidental = incidental  # Such measures get a method for rare events only if it is quickly tuned.
        most = _CHECKING_WORK if incidental else _TUNING_WORK
        self.budget = min(most, request.most_events, _TUNING_SHARE * _WORK_PER_SECOND * settings.seconds_allowed)
        self.departure = self.memory = math.inf  # as in `Simulator` and `Answer`
        self.ceiling = 1.0  # as in `Doubt`

    def regenerates(self, plain: CompiledSampler, goal: Goal) -> bool:
        """Whether histories come back to their starting state soon enough, even once the start is forgotten."""
        program, count = plain.program, 64
        begins = np.full(count, goal.memory if goal.memory_events else 0.0)
        question = replace(goal.question, cut_at=int(count * _LONGEST_CYCLE + 4 * goal.memory_events))
        run = program.prepare(question, self.trials.numbers(count), begins)

        def has_failed() -> bool:
            ends = np.asarray(run.end_time)
            return CUT_SHORT in np.asarray(run.ending) or math.inf in ends or plain.brake.is_pulled()

        program.execute(run, has_failed, count * (_LONGEST_CYCLE + 4 * goal.memory_events))
        return run.done == count and not has_failed()

    def best(self, plain: CompiledSampler, goal: Goal) -> Sampler | None:
        """None if there is nothing for it but plain histories, which no other method could check."""
        plain_goal = goal.for_plain_sampling() if self.trials.purpose == "long_run" else goal
        goal, seen = goal.for_rare_events(), self.trials.run(plain.aimed_at(plain_goal), plain_goal)
        if seen.work > _LONGEST_HISTORY:
            return None
        if goal.payoffs[0] == "downtime" and seen.means[0] > 0.5:
            goal, seen = goal.for_uptime(), self.trials.run(seen.sampler, plain_goal.for_uptime())
        if self.trials.purpose in ("reliability", "mission") and "uptime" not in goal.payoffs:
            self.ceiling = binomial(seen.touched, seen.histories).high
        enough = ENOUGH / 3 if goal.payoffs == ("failures",) else ENOUGH  # A chance has no long tail.
        if self.request.settings.rare == "on" or seen.counted < min(enough, max(seen.histories, 4)):
            return self._for_rare_events(plain, goal, self._splitting(plain, goal, self.budget))
        if (sure := self._histories_to_be_sure(seen)) is not None:
            return replace(plain, fewest=sure)
        if (split := self._splitting(plain, goal, _CHECKING_WORK)) is None:
            return None
        if checked := self._plain_instead(plain, seen, split):
            return checked
        if self._cost(split, self.precision) == math.inf:  # It was tuned only as far as a check needs.
            split = self._splitting(plain, goal, self.budget)
        return self._for_rare_events(plain, goal, split)

    def _doubt(self, undrawn: float, objection: Doubt) -> Doubt:
        """The rule for "checked". `undrawn` is the most that the ways never drawn could add, as a share."""
        reason = objection.reason or (Text("some ways to fail were never drawn") if undrawn > self.precision else None)
        return Doubt(max(1 + undrawn, objection.worse), reason=reason, ceiling=self.ceiling if reason else 1.0)

    def _cost(self, split: _Split | None, precision: float) -> float:
        if split is None or split.windows.unexplored > self.precision / 3:
            return math.inf
        return split.trial.cost(precision, split.windows.fewest)

    def _histories_to_be_sure(self, seen: Trial) -> float | None:
        """So many plain histories that one which was never drawn could not matter. None unless they are cheap."""
        precision, settings, goal = self.precision, self.request.settings, seen.goal
        if goal.payoffs[0] == "failures":  # A chance has an interval that allows for what was not seen.
            common = seen.counted > _COMMON * seen.histories or seen.cost(precision) < 2 * _AFFORDABLE
            return 0.0 if common else None
        if not seen.means[0] > 0:  # What was counted was rounding.
            return None
        longest = max(goal.memory, goal.question.tick) if goal.question.tick else goal.question.length
        # It could add `most` over their number, which must be small beside the precision and beside the scatter.
        most = UNSEEN * longest / (float(seen.means[0]) * seen.hours)
        histories = max(most / precision, most**2 / max(64 * float(seen.variances[0]), 1e-100))
        return histories if histories * seen.work <= _CHEAP and histories <= (settings.histories or math.inf) else None

    def _plain_instead(self, plain: CompiledSampler, seen: Trial, split: _Split) -> Sampler | None:
        """None if splitting is much cheaper, or has found what plain histories miss."""
        precision, histories = self.precision, self.request.settings.histories
        longer = seen.hours / split.trial.hours
        fewest = split.windows.fewest_plain(precision / 3) / longer
        cost, rival = seen.cost(precision, fewest), self._cost(split, precision)
        most = max(2 * rival, _CHEAP) if rival < math.inf else 10 * max(seen.cost(precision), _CHEAP)
        if cost > most or fewest > (histories or math.inf):
            return None
        if (objection := self.trials.objection(seen, split.trial)).worse > 1:
            return None
        missed = split.windows.missed_by_plain((histories or cost / seen.work) * longer)
        # What splitting left unexplored is bounded by the estimator, which knows how many plain histories there were.
        doubt = replace(self._doubt(min(missed, precision / 3), objection), unchecked=rival == math.inf)
        return replace(plain, fewest=fewest, doubt=doubt)

    def _for_rare_events(self, plain: CompiledSampler, goal: Goal, split: _Split | None) -> Sampler | None:
        """Splitting or importance sampling, with whatever doubt the other casts on it."""
        # Unless a precision is asked for, a wider interval is worth the greater trust.
        precision = self.request.settings.precision or 3 * PACE.precision
        cost, undrawn = self._cost(split, precision), split.windows.unexplored if split else math.inf
        if self.incidental and undrawn > self.precision:
            return None
        budget = self.budget if cost > _AFFORDABLE else min(self.budget, _CHECKING_WORK)
        biased = None if "uptime" in goal.payoffs else biased_sampler(plain, goal, self.precision, budget, self._tell)
        rival = self._trial_if_time(biased, goal, TRIAL_WORK, optional=cost > _AFFORDABLE) if biased else None
        if biased and rival and (split is None or cost > max(_AFFORDABLE, 3 * rival.cost(precision))):
            work, in_doubt = min(_CHEAP, self.request.most_events), undrawn > self.precision
            longer = split and (self._trial_if_time(split.sampler, goal, work, optional=in_doubt) or split.trial)
            if not (objection := self.trials.objection(rival, longer or None)).reason:
                return self._if_settled(replace(biased, doubt=self._doubt(undrawn, objection)), rival, plain, split)
        if split is None:
            return None
        doubt = self._doubt(undrawn, self.trials.objection(split.trial, rival))
        return self._if_settled(replace(split.sampler, extras=biased or plain, doubt=doubt), split.trial, plain, split)

    def _trial_if_time(self, sampler: Sampler, goal: Goal, work: float, optional: bool) -> Trial | None:
        """A trial is `optional` only where the figure will have a warning anyway."""
        try:
            return self.trials.run(sampler, goal, work)
        except CancelledError:
            if optional:
                return None
            raise

    def _if_settled(self, found: Sampler, trial: Trial, plain: CompiledSampler, split: _Split | None) -> Sampler:
        """Plain lives instead, if too many end before their failure rate has settled."""
        goal, rate, early = trial.goal, float(trial.means[0]), 0.0
        if self.trials.purpose != "mttf" or goal.memory == math.inf:
            return found
        if goal.window:
            if split is None:
                return plain
            count = min(trial.histories, 64)
            run, _ = split.sampler.run(self.trials.numbers(count), count)
            if (early := float(scores(run)[:, EARLY].mean()) + rate * goal.memory) > _MOST_EARLY:
                return plain
        # A warm-up is many time constants, and the start shifts a life by about one.
        self.departure = early + goal.memory / 5 * rate
        self.memory = self.departure / rate if rate else math.inf
        return found

    def _tell(self) -> None:
        self.request.progress(Text("Learning how the system fails"), None)

    def _splitting(self, plain: CompiledSampler, goal: Goal, budget: float) -> _Split | None:
        program = plain.program

        def trial(count: int, fields: dict[str, Any], most_work: float) -> ParticleBatch:
            self._tell()
            first = self.trials.numbers(count)
            run = prepare(program, goal.question, first, goal.begins(first, count), fields)
            return program.execute(run, plain.brake.is_pulled, most_work, entry=split)

        with suppress(EngineError):  # one event has too many outcomes, or a cycle no end
            if windows := tune_windows(program, goal, trial, self.precision, min(budget, self.budget)):
                sampler = SplittingSampler(plain, goal, windows.fields, self.request.curve_times, windows.fewest)
                return _Split(sampler, windows, self.trials.run(sampler, goal))
        return None
