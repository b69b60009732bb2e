"""Deterministic clocks, merged into one timetable: a lead-in, and then their least common period."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from components.model.laws import Floats

Integers = NDArray[np.int64]
Number = TypeVar("Number", np.int64, np.float64)

SAME_INSTANT = 1e-12  # times that differ by less, relatively, are one instant
_MOST_TICKS = 50_000
_MOST_POSITIONS = 10_000_000  # ticks times clocks, as each stretch notes where every clock stands


def distinct(values: NDArray[Number]) -> NDArray[Number]:
    """In rising order. `np.unique` imports masked arrays at first, which takes longer than a small solution."""
    ordered = np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def just_before(end: float, times: Floats) -> Floats:
    """The times, with those at the instant `end` moved to just before the ticks that are due then."""
    return np.where(np.abs(times - end) <= SAME_INSTANT * end, end * (1 - 4 * SAME_INSTANT), times)


@dataclass(frozen=True)
class Clock:
    """A tick after each of `waits` in turn. They repeat from wait number `again`, unless that is None."""

    waits: tuple[float, ...]
    again: int | None = 0

    def following(self, position: int) -> int:
        return position + 1 if position + 1 < len(self.waits) or self.again is None else self.again


def ticking_from(first: float, period: float) -> Clock:
    return Clock((period,)) if first == period else Clock((first, period), again=1)


@dataclass(frozen=True)
class Stretch:
    """An interval in which no clock ticks, which may be empty, and the tick that ends it."""

    duration: float
    clock: int
    positions: tuple[int, ...]  # the wait that each clock is in


@dataclass(frozen=True)
class Timetable:
    """Stretches from time 0. Those from `lead` on repeat; with none to repeat, an endless one follows."""

    stretches: tuple[Stretch, ...]
    lead: int
    final_positions: tuple[int, ...]
    ends: tuple[float, ...]  # of the stretches, free of the rounding that summing them would bring
    horizon: float = math.inf  # clocks that share no short period are tabled only so far

    @cached_property
    def starts(self) -> Floats:
        return np.array([0.0, *self.ends])

    @property
    def lead_time(self) -> float:
        return float(self.starts[self.lead])

    @property
    def period(self) -> float:
        """0 if nothing repeats."""
        return float(self.starts[-1] - self.starts[self.lead])

    def locate(self, times: Floats) -> tuple[Floats, Integers, Floats]:
        """For each time: the whole periods gone by, the stretch, and the time since it began. Ticks due have passed."""
        slack = times * SAME_INSTANT
        periods = np.zeros_like(times)
        if self.period:
            periods = np.maximum(np.floor((times + slack - self.lead_time) / self.period), 0)
            times = times - periods * self.period
        stretch = np.searchsorted(self.starts, times + slack, side="right") - 1
        if self.period:
            stretch = np.clip(stretch, np.where(periods > 0, self.lead, 0), len(self.stretches) - 1)
            return periods, stretch, np.clip(times - self.starts[stretch], 0, np.diff(self.starts)[stretch])
        return periods, stretch, np.maximum(times - self.starts[stretch], 0)


def _fraction(time: float) -> Fraction:
    """The simple fraction that the time was meant to be, such as 1/3 for 20 minutes."""
    exact = Fraction(time)
    for digits in range(0, 16, 3):
        if abs((simple := exact.limit_denominator(10**digits)) - exact) <= exact * SAME_INSTANT / 100:
            return simple
    return exact


@lru_cache(maxsize=256)
def timetable(clocks: tuple[Clock, ...], horizon: float) -> Timetable | None:
    """The ticks of all the clocks, those at one instant in the order given. None if there are too many."""
    fractions = [[_fraction(wait) for wait in clock.waits] for clock in clocks]
    unit = math.lcm(*(wait.denominator for waits in fractions for wait in waits))
    waits = [[int(wait * unit) for wait in own] for own in fractions]
    lead = max((sum(own[: clock.again]) for clock, own in zip(clocks, waits, strict=True)), default=0)
    periods = [sum(own[clock.again :]) for clock, own in zip(clocks, waits, strict=True) if clock.again is not None]
    end = lead + (math.lcm(*periods) if periods else 0)

    stretches: list[Stretch] = []
    ends: list[float] = []
    positions, now, leading = [0] * len(clocks), 0, 0
    for time, index in heapq.merge(*(_ticks(index, clocks[index], own) for index, own in enumerate(waits))):
        if time > end:
            break
        if len(stretches) == min(_MOST_TICKS, _MOST_POSITIONS // len(clocks)):
            known = [tick for tick in ends if tick <= horizon * (1 + SAME_INSTANT)]
            if len(known) == len(ends):
                return None
            count = len(known)
            return Timetable(tuple(stretches[:count]), count, stretches[count].positions, tuple(known), horizon)
        stretches.append(Stretch((time - now) / unit, index, tuple(positions)))
        ends.append(time / unit)
        positions[index], now = clocks[index].following(positions[index]), time
        leading += time <= lead
    return Timetable(tuple(stretches), leading, tuple(positions), tuple(ends))


def _ticks(index: int, clock: Clock, waits: Sequence[int]) -> Iterator[tuple[int, int]]:
    time = position = 0
    while position < len(waits):
        time += waits[position]
        yield time, index
        position = clock.following(position)
