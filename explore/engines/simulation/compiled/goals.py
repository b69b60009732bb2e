"""What each purpose of a simulation is estimated from: which histories are run, and what each of them counts."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from components.analysis.repairability import never_recovers
from components.model.core import Model
from components.model.laws import Floats
from components.model.measures import base
from explore.engines.kernel import machine as codes
from explore.engines.simulation.compiled.program import Program, Question
from explore.engines.simulation.compiled.regeneration import regeneration_cycles
from explore.engines.simulation.statistics.samplers import NoLongRunError, Purpose, Window

_MOST_BANDS = 6
_PLAIN_TICKS = 16

Payoff = Literal["downtime", "uptime", "failures", "down_at_end"]
_AT_END: tuple[Payoff, ...] = ("down_at_end",)
_COUNTED: tuple[Payoff, ...] = ("failures",)


@dataclass(frozen=True)
class Goal:
    """A kind of history, and the payoffs whose means are wanted of it."""

    question: Question
    horizon: float  # about how long a history is
    payoffs: tuple[Payoff, ...]
    window: Window | None = None
    band_ends: tuple[float, ...] = ()
    # The time in which the system forgets its start. It is infinite if it may not, or if that is of no interest.
    memory: float = math.inf
    memory_events: float = 0.0  # in that time

    @property
    def is_segment(self) -> bool:
        """Whether a life or the long run is put together from many such: regeneration cycles, or settled windows."""
        return self.question.tick > 0 or (self.window is not None and self.question.stop_at_failure)

    def for_plain_sampling(self) -> "Goal":
        """With histories that are long enough to spread the cost of starting them."""
        return replace(self, question=replace(self.question, tick=_PLAIN_TICKS * self.question.tick))

    def for_rare_events(self) -> "Goal":
        """With the shortest window that will do."""
        if self.window is None:
            return self
        length = self.window.length * self.window.relaxation / self.window.warm_up
        window = replace(self.window, warm_up=self.window.relaxation, length=length)
        return replace(self, question=replace(self.question, length=length), horizon=length, window=window)

    def for_uptime(self) -> "Goal":
        return replace(self, payoffs=("uptime", *self.payoffs[1:]))

    def begins(self, first: int, count: int) -> Floats:
        return self.window.starts(first, count) if self.window else np.zeros(count)


def goals(program: Program, purpose: Purpose, measures: set[str], plan: Callable[[], Window]) -> Iterator[Goal]:
    """The best first. Regeneration cycles may turn out too long, and then the next is tried."""
    mission, bases = program.model.mission.time, set(map(base, measures))
    if purpose == "reliability":
        yield Goal(Question(mission, stop_at_failure=True), mission, ("failures",))
    elif purpose == "mission":
        at_end, counted = "point_availability" in bases, "failures" in bases
        payoffs: tuple[Payoff, ...] = ("downtime", *_AT_END * at_end, *_COUNTED * counted)
        yield Goal(Question(mission), mission, payoffs, band_ends=_band_ends(program) if at_end else ())
    elif purpose == "mttf":
        # A rule may leave a mark for ever, unless the starting state is known to recur.
        cycles, has_rules = regeneration_cycles(program), bool(program.model.rules)
        window = _settled_window(program.model, plan) if cycles or not has_rules else None
        memory = window.relaxation if window else math.inf
        if cycles:
            yield Goal(cycles, cycles.tick, ("failures",), memory=memory)
        if window and not has_rules:
            yield Goal(
                Question(window.length, stop_at_failure=True), window.length, ("failures",), window, memory=memory
            )
    else:
        window = plan()
        payoffs = ("downtime",) if bases == {"availability"} else ("downtime", "failures")
        if _settles_alike(program.model) and not window.doubt.reason and (cycles := regeneration_cycles(program)):
            yield Goal(
                replace(cycles, stop_at_failure=False),
                cycles.tick,
                payoffs,
                memory=window.relaxation,
                memory_events=window.relaxation * window.event_rate,
            )
        yield Goal(Question(window.length), window.length, payoffs, window)


def _settles_alike(model: Model) -> bool:
    """Whether nothing is drawn once for all at the start, no switch wears out, and no group can keep a pooled spare."""
    if any(element.failure_probability for element in model.elements.values()):
        return False
    claims = Counter(member for standby in model.standbys.values() for member in standby.members)
    return max(claims.values(), default=0) <= 1 and not any(each.switch.cycles for each in model.standbys.values())


def _settled_window(model: Model, plan: Callable[[], Window]) -> Window | None:
    """None unless histories from unlike starts settle to one and the same rate of failure."""
    if not never_recovers(model) and _settles_alike(model):
        with suppress(NoLongRunError):
            window = plan()
            return None if window.doubt.reason else window
    return None


def _band_ends(program: Program) -> tuple[float, ...]:
    """Ever shorter last parts of the mission, down to the length of an outage. Only in those does a failure last."""
    tables, mission = program.tables, program.model.mission.time
    timers = (timer for timer in tables.timers if timer.kind not in (codes.CYCLE, codes.SHOCK))
    shortest = min((tables.laws[law].expectation for timer in timers for law in timer.laws), default=math.inf)
    lefts = (mission / 8**band for band in range(1, _MOST_BANDS + 1))
    return tuple(mission - left for left in lefts if left > shortest / 2)
