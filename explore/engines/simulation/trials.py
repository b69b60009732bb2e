"""Trials: short pilot runs of a sampler, which show what it costs and whether another has found more than it has.

Their histories have numbers that no run reaches, so an estimate is independent of whatever is chosen by them.
"""

import math
from dataclasses import dataclass

import numpy as np

from components.model.laws import Floats
from components.text import Text
from explore.engines.simulation.compiled.goals import Goal
from explore.engines.simulation.compiled.program import FIRST_PILOT
from explore.engines.simulation.statistics.samplers import Doubt, Purpose, Sampler, Watch, Window

ENOUGH = 30  # histories that count, to judge by
TRIAL_WORK, _RETRIAL_WORK = 2_000_000, 8_000_000
_MOST_HISTORIES = 20_000
_LIKELY, _APART = 2.0, 4.0  # standard errors, by which two methods may well disagree, and surely do


@dataclass(frozen=True)
class Trial:
    """What a short run of one sampler showed of each payoff of its goal."""

    sampler: Sampler
    goal: Goal
    histories: int
    work: float  # of one history
    counted: int  # the fewest histories that count towards any payoff
    touched: int  # those that count towards some payoff
    means: Floats  # per hour; for `reliability`, per history
    variances: Floats  # of one history, relative
    hours: float  # of one history

    def cost(self, precision: float, fewest: float = 0) -> float:
        return self.work * max(float(self.variances.max()) * (2 / precision) ** 2, fewest)

    def errors_above(self, other: "Trial") -> float:
        return float(np.max(np.log(self.means / other.means) / (self._errors(other) + 1e-9)))

    def _errors(self, other: "Trial") -> Floats:
        return np.sqrt(self.variances / self.histories + other.variances / other.histories)

    def excess_over(self, other: "Trial", apart: float) -> float:
        """The greatest factor by which a mean of this one is significantly above the other's, or else 1."""
        if self.counted < ENOUGH or not other.counted:
            return 1.0
        errors = self._errors(other)
        logs = np.log(self.means / other.means)
        # A few heavy weights make a mean uncertain, but cannot often make it twice what it should be.
        return float(
            np.exp(np.where(logs > np.minimum(apart * errors + 1e-3, math.log(2)), logs + 2 * errors, 0)).max()
        )


class Trials:
    """The pilot histories of one purpose."""

    def __init__(self, purpose: Purpose) -> None:
        self.purpose, self._next_history = purpose, FIRST_PILOT

    def numbers(self, count: int) -> int:
        """The first of so many that have not been used."""
        self._next_history += count
        return self._next_history - count

    def objection(self, own: Trial, other: Trial | None) -> Doubt:
        """By how much `own` may be too low, if the other method is to be believed."""
        if other is None:
            return Doubt()
        # New trials tell whether a difference that is barely significant was chance.
        if other.excess_over(own, _LIKELY) > 1 and other.errors_above(own) < _LIKELY + 1:
            own, other = (self.run(t.sampler, t.goal, max(_RETRIAL_WORK, t.work * t.histories)) for t in (own, other))
        if (factor := other.excess_over(own, _APART)) > 1:
            return Doubt(factor, reason=Text("splitting and importance sampling disagree"))
        # A difference that is only likely is not worth a warning, but the interval makes room for it.
        return Doubt(other.excess_over(own, _LIKELY))

    def run(self, sampler: Sampler, goal: Goal, most_work: float = TRIAL_WORK) -> Trial:
        rows, work, histories = [], 0, 0
        while 2 * histories < _MOST_HISTORIES and work < most_work:
            count = int(min(3 * histories, 1 + (most_work - work) * histories / work)) if histories else 1
            events, columns = self._sample(sampler, goal, count)
            columns["uptime"] = columns["time"] - columns.get("downtime", 0)
            rows.append(np.array([columns[name] for name in ("time", *goal.payoffs)]))
            work, histories = work + events, histories + count
            if not sampler.weighted and histories > 1000 and np.count_nonzero(rows[-1][1:], axis=1).min() > 10 * ENOUGH:
                break
        time, *earned = np.concatenate(rows, axis=1)
        means = np.array([own.sum() / time.sum() for own in earned])
        with np.errstate(all="ignore"):
            variances = np.array(
                [np.mean(((own - mean * time) / own.mean()) ** 2) for own, mean in zip(earned, means, strict=True)]
            )
        counted, variances = int(np.count_nonzero(earned, axis=1).min()), np.nan_to_num(variances, nan=math.inf)
        touched = int(np.any(earned, axis=0).sum())
        return Trial(sampler, goal, histories, work / histories, counted, touched, means, variances, float(time.mean()))

    def _sample(self, sampler: Sampler, goal: Goal, count: int) -> tuple[int, dict[str, Floats]]:
        first, window = self.numbers(count), sampler.window or Window(0)
        if self.purpose == "mission":
            missions = sampler.missions(first, count, Watch())
            return missions.events, {
                "time": np.full(count, goal.horizon),
                "downtime": missions.downtime,
                "down_at_end": missions.down_at_end,
                "failures": missions.failures,
            }
        if self.purpose == "long_run":
            stretches = sampler.stretches(first, window.starts(first, count), window.length)
            return stretches.events, {
                "time": stretches.time,
                "downtime": stretches.downtime,
                "failures": stretches.failures,
            }
        lives = sampler.lives(first, count, goal.question.length)
        return lives.events, {"time": lives.time if goal.is_segment else np.ones(count), "failures": lives.failed}
