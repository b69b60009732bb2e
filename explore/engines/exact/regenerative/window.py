"""The first θ hours of an outage in a large module that is Markov but for a fixed switching time. Our own method.

From each down state, the chance that the outage lasts x and the density of its end obey one backward equation with a
delay. On each stretch of one switching time they are uniformised series, whose terms follow from those of the stretch
before: the method of steps, without subtraction.
"""

import math
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from components.model.laws import Const, Floats
from explore.engines.exact.ctmc.chain import SMALL_CHAIN, Entries
from explore.engines.exact.numerics.loading import loading, spend
from explore.engines.exact.numerics.piecewise import AccuracyError
from explore.engines.exact.numerics.timetable import SAME_INSTANT, Integers
from explore.engines.exact.parts import DOWN, UP
from explore.engines.exact.regenerative.embedded import LEAST, MOST_JUMPS, poisson
from explore.engines.exact.regenerative.periods import dense
from explore.engines.exact.regenerative.process import Process, chosen

_MOST_WORK = 5e9  # multiplications
_STEP_WORK = 10_000  # what any product of a matrix and a vector costs
_JUMPS = 30  # on average in one stretch, where no switching time sets its length


def _operator(entries: Entries, rows: Integers, columns: Integers, size: int) -> Any:
    """A block of a sparse matrix, to multiply by."""
    if len(columns) <= SMALL_CHAIN:
        return dense(entries, rows, columns)
    with loading():
        sparse = import_module("scipy.sparse")
    return sparse.csr_array((entries.weights, (entries.rows, entries.columns)), shape=(size, size))[rows][:, columns]


def has_window(process: Process) -> bool:
    """Whether all that is not exponential is one fixed time, which runs only in outages, and to its end."""
    laws, timed = [law for race in process.races for law in race.laws], process.timed
    fixed = len(laws) <= 1 and all(isinstance(law, Const) and law.value for law in laws)
    return fixed and not (process.values[timed].any() or timed[process.renewing.rows].any())


class Window:
    """Series by [term, down state, column]. Where a switchover runs, they are from the switchover's start.

    Each up state has one of the `labels`, which count from 0, or else -1. There is a column for the density of the
    outage's ending in each label, and a last one for its survival. Chances below `least` are left out.
    """

    def __init__(self, process: Process, grace: float, labels: Integers, least: float = LEAST) -> None:
        self.down, size = np.flatnonzero(process.values == DOWN), process.size
        self.timed, self.width = process.timed[self.down], int(labels.max()) + 2
        self.rate = float(process.exits[self.down].max(initial=0)) or 1 / grace
        self.length = process.races[0].laws[0].expectation if process.races else min(grace, _JUMPS / self.rate)
        if self.rate * self.length > MOST_JUMPS:
            raise AccuracyError
        self.count = math.ceil(grace / self.length * (1 - SAME_INSTANT))
        self.last = min(grace - (self.count - 1) * self.length, self.length)  # how much of the last stretch is within θ
        self.terms = len(poisson(self.rate * self.length, least))
        self._whole = self.weights(np.array(self.length))
        own = self.down.astype(np.int32)
        jumps = process.continuing.plus(process.renewing, Entries(own, own, self.rate - process.exits[self.down]))
        jumps = chosen(jumps._replace(weights=jumps.weights / self.rate), process.values[jumps.rows] == DOWN)
        timed = self.down[self.timed]
        self._work = self.terms * (len(jumps.rows) * self.width * (1 + self.terms * bool(len(timed)) / 2))
        if self.count * (self._work + 2 * self.terms * _STEP_WORK) > _MOST_WORK:
            raise AccuracyError

        def labelled(events: Entries, rows: Integers) -> Floats:
            return dense(events._replace(columns=labels[events.columns].astype(np.int32)), rows, np.arange(self.width))

        self._jump = _operator(jumps, self.down[~self.timed], self.down, size)
        self._rising = labelled(process.renewing, self.down)
        if len(timed):
            self._meanwhile = _operator(jumps, timed, timed, size)
            self._outcome = _operator(process.races[0].outcomes[0], timed, self.down, size)
            self._switched = labelled(process.races[0].outcomes[0], timed)

    def weights(self, times: Floats) -> Floats:
        """The Poisson chances of each number of jumps within these times, along a new last axis."""
        means = self.rate * times[..., None]
        return np.cumprod(np.concatenate([np.exp(-means), means / np.arange(1.0, self.terms)], axis=-1), axis=-1)

    def hours(self, time: float) -> Floats:
        """The integrals of those, up to this time."""
        return np.append(np.cumsum(self.weights(np.array(time))[:0:-1] / self.rate)[::-1], 0)

    def _series(self, first: Floats, switching: Floats) -> Floats:
        """Of a stretch, from the values at its start, and from the series of the states with a switchover."""
        series, free = np.empty((self.terms, *first.shape)), np.flatnonzero(~self.timed)
        series[0], series[:, self.timed] = first, switching
        for term in range(1, self.terms):
            series[term, free] = self._jump @ series[term - 1]
        return series

    def _before_switchover(self, outcomes: Floats) -> Floats:
        total = self._whole[-1] * outcomes
        for chance in self._whole[-2::-1]:
            total = self._meanwhile @ total + chance * outcomes
        return np.asarray(total)

    def delayed(self, series: Floats) -> Floats:
        """The series of the states with a switchover are those of its outcomes, one stretch before."""
        if not self.timed.any():
            return series[:, :0]
        outcomes = self._outcome @ series.swapaxes(0, 1).reshape(len(self.down), -1)
        return self._before_switchover(outcomes).reshape(-1, self.terms, self.width).swapaxes(0, 1)

    def stretches(self) -> Iterator[tuple[Floats, Floats]]:
        """The series of each, and the chances that switchovers alone end the outage at its very start."""
        first, ends = self._rising.copy(), np.zeros_like(self._rising)
        first[:, -1] = 1
        series = self._series(first, first[self.timed])
        yield series, ends
        for stretch in range(1, self.count):
            spend(self._work + self.terms * _STEP_WORK / 10)
            first = (self._whole @ series.reshape(self.terms, -1)).reshape(first.shape)
            if self.width > 1 and self.timed.any():
                outcomes, ends = self._switched if stretch == 1 else self._outcome @ ends, np.zeros_like(ends)
                ends[self.timed] = self._before_switchover(outcomes)
                first[~self.timed] += self.rate * (self._jump @ ends)
            series = self._series(first, self.delayed(series))
            yield series, ends


def risen_by(process: Process, grace: float) -> Floats:
    """From each state of a Markov process: the chances of staying down for θ, and of being up at some time in it."""
    window = Window(process, grace, np.where(process.values == UP, 0, -1))
    chances = np.eye(2)[process.values]
    for number, (series, _) in enumerate(window.stretches(), 1):
        length = window.length if number < window.count else window.last
        chances[window.down, UP] += window.hours(length) @ series[:, :, 0]
    chances[window.down, DOWN] = window.weights(np.array(window.last)) @ series[:, :, -1]
    return chances
