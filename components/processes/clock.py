"""Simulated time: the order of events within one instant, and the process that waits for a movable moment."""

import math
from bisect import bisect_left
from collections.abc import Callable, Generator
from enum import IntEnum
from heapq import heappush

import simpy
from simpy.events import EventPriority

from components.errors import ModelError
from components.model.laws import Const, Law
from components.processes.random_source import RandomSource

ROUNDING = 1e-12  # times that differ by less, relatively, are one instant


class Precedence(IntEnum):
    """The order of timed events at one instant."""

    CYCLE = 1
    REFILL = 2
    INSPECTION = 3
    INTERVAL = 4
    GRACE = 5
    ELEMENT = 6
    DELIVERY = 7
    SWITCHOVER = 8
    RULE = 9
    ALLOWANCE = 10

    def rank(self, index: int = 0) -> float:
        """A SimPy priority: after interrupts, which are 0, and before the events of users' processes, which are 1."""
        return (self + index / 2**30) / 16


class Clock(simpy.Environment):
    """An environment that schedules by instant and rank, where SimPy's own takes delays, which round."""

    def __init__(self, source: RandomSource, shortest_fixed_time: float, limit: int, settle: Callable[[], None]):
        super().__init__(0.0)
        self.random_source, self._limit, self._settle = source, limit, settle
        self._most_slack = 1e-4 * shortest_fixed_time  # Late in a very long life, seconds are still not rounding.
        self._instants: list[float] = []
        self._latest, self._rank = 0.0, 0.0  # of the latest timed event
        self._rung: list[str] = []  # the alarms that have rung at that instant

    def ring(self, alarm: "Alarm") -> None:
        """One timed event, and its settling."""
        if self._now != self._latest:
            self._latest, self._rank, self._rung = self._now, 0.0, []
        self._rank = max(self._rank, alarm.rank)
        self._rung.append(alarm.name)
        if len(self._rung) > self._limit:
            raise ModelError(f"at {self._now:g} h transitions of zero length go round: {repeating(self._rung)}")
        alarm.due = math.inf
        alarm.act()
        self._settle()

    def after(self, law: Law) -> float:
        """The end of a time with this law that begins now."""
        end = self._now + self.random_source.time(law)
        return self.instant(end) if isinstance(law, Const) else end

    def next_tick(self, first: float, period: float, rank: float) -> float:
        """Of a timer with this rank that ticks at `first`, and then with this period. It may come in this instant."""
        if self._now == self._latest and self._rank < rank:
            passed = math.ceil((self._now * (1 - ROUNDING) - first) / period)
        else:
            passed = math.floor((self._now * (1 + ROUNDING) - first) / period) + 1
        return self.instant(first + max(passed, 0) * period)

    def at(self, time: float, rank: float) -> simpy.Event:
        event = simpy.Event(self)
        event._ok, event._value = True, None
        heappush(self._queue, (time, EventPriority(rank), next(self._eid), event))  # type: ignore[arg-type]
        return event

    def instant(self, time: float) -> float:
        """The time itself, or one already fixed from which it differs only by rounding."""
        if time == math.inf:
            return time
        slack = min(ROUNDING * time, self._most_slack)
        if time <= self._now + slack:
            return self._now
        del self._instants[: bisect_left(self._instants, self._now)]
        place = bisect_left(self._instants, time - slack)
        if place == len(self._instants) or self._instants[place] > time + slack:
            self._instants.insert(place, time)
        return self._instants[place]

    def skip_to(self, time: float) -> None:
        """Pass over a stretch in which nothing is scheduled."""
        self._now = max(self._now, time)


class Alarm:
    """A process that sleeps until `due`, and then acts. Moving `due` interrupts its sleep."""

    __slots__ = ("_asleep", "_clock", "_process", "act", "due", "name", "rank")

    def __init__(self, clock: Clock, name: str, rank: float, act: Callable[[], None]) -> None:
        self.name, self.rank, self.due = name, rank, math.inf
        self._clock, self.act = clock, act
        self._process: simpy.Process | None = None
        self._asleep = False

    def set(self, due: float) -> None:
        """Infinity switches it off."""
        if due == self.due:
            return
        self.due = due
        if self._process is None:
            self._process = self._clock.process(self._run())
        elif self._asleep:
            self._asleep = False
            self._process.interrupt()

    def _run(self) -> Generator[simpy.Event, None, None]:
        while self.due < math.inf:
            self._asleep = True
            try:
                yield self._clock.at(self.due, self.rank)
            except simpy.Interrupt:
                continue
            self._asleep = False
            self._clock.ring(self)
        self._process = None


def repeating(names: list[str]) -> str:
    return ", ".join(dict.fromkeys(names[len(names) // 2 :]))
