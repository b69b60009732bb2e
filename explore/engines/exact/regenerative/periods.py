"""Regeneration periods: the global and local kernels of a Markov regenerative process (German 2000).

While general timers run, the state follows the subordinated CTMC, exp(Qx). A period that has lasted x ends in state j
with density exp(Qx)·(S(x)·R + Σ f(x)·Δ), where R has the rates that end it and Δ the outcomes of a timer.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from components.model.laws import Const, Floats, Law, Shifted, Uniform, has_bounded_density
from explore.engines.exact.ctmc.chain import Entries
from explore.engines.exact.ctmc.squaring import MatrixExponential
from explore.engines.exact.ctmc.steady_state import Flags
from explore.engines.exact.numerics.loading import MULTIPLICATION, spend
from explore.engines.exact.numerics.piecewise import AccuracyError, fit
from explore.engines.exact.numerics.timetable import SAME_INSTANT, Integers, distinct
from explore.engines.exact.regenerative.process import Process, Race

FIGURES = 4  # time down, time up, falls and rises
MOST_DENSE = 300  # states of one subordinated chain
UNRESOLVED = 1e-100
FLOORS = (1e-30, UNRESOLVED)  # the second is tried if a chance turns out too close to the first
CLEARANCE = 1e10  # of a chance above the floor, for it to have all its digits
MOST_DEFECT = 1e-8  # by which the chances of a period's ends may miss a sum of 1

_MOST_WORK = 2e10  # multiplications, on one race
LAST_HAZARD = 250.0
_HAZARDS = (1e-100, 1e-60, 1e-30, 1e-14, 1e-8, 1e-4, 0.02, 0.7, 4, 15, 33, 70, 150)

Atom = tuple[float, Floats]  # a time, and what happens at that very time: a row for each entry, as in `Period.at`


class Period(ABC):
    """The time from a regeneration in one of the `entries` to the next, in one of the `targets`."""

    entries: Integers
    targets: Integers
    edges: Floats  # from 0 to its greatest length, with every jump and narrow peak of `at` between
    sharp: tuple[float, ...] = ()  # the lengths that it has with a chance, or at which their density jumps or peaks
    turns: tuple[float, ...] = ()  # further ages at which its figures are not smooth
    error = 0.0  # relative

    @abstractmethod
    def at(self, ages: Floats) -> Floats:
        """For each age and entry: the density of ending in each target, and then the rate of each figure."""

    @property
    def atoms(self) -> list[Atom]:
        return []

    def integrals(self) -> tuple[Floats, float]:
        """Of `at`, with their greatest relative error."""
        series, errors = fit(lambda ages: self.at(ages).reshape(len(ages), -1), self.edges, math.inf, UNRESOLVED)
        totals = np.maximum(series.integrals, 0)
        return totals.reshape(len(self.entries), -1), float((errors / (totals + 1e12 * UNRESOLVED)).max())


def dense(entries: Entries, rows: Integers, columns: Integers) -> Floats:
    """The block of a sparse matrix that has these rows and columns, which are in rising order."""
    if not len(rows) or not len(columns):
        return np.zeros((len(rows), len(columns)))
    down, across = np.searchsorted(rows[:-1], entries.rows), np.searchsorted(columns[:-1], entries.columns)
    weights = entries.weights * ((rows[down] == entries.rows) & (columns[across] == entries.columns))
    return (
        np.bincount(down * len(columns) + across, weights, len(rows) * len(columns))
        .reshape(len(rows), -1)
        .astype(float)
    )


def graded(first: float, end: float) -> Floats:
    """0, and times that grow fourfold from about `first` to `end`."""
    steps = math.ceil(math.log(max(end / first, 1), 4)) if end else 0
    return distinct(np.append(0.0, end / 4.0 ** np.arange(steps + 1)))


class ExponentialStay(Period):
    """One stay in a state in which no general timer runs, and which has a way out."""

    def __init__(self, process: Process, entries: Integers) -> None:
        events = process.renewing
        self.entries = entries
        self.targets = distinct(events.columns[np.isin(events.rows, entries)].astype(np.int64))
        self._exits = process.exits[entries]
        self.rates = np.hstack([dense(events, entries, self.targets), process.marks[entries]])
        self.edges = graded(2 / self._exits.max(), LAST_HAZARD / self._exits.min())

    def at(self, ages: Floats) -> Floats:
        return np.asarray(np.exp(-np.outer(ages, self._exits))[:, :, None] * self.rates)

    def integrals(self) -> tuple[Floats, float]:
        return self.rates / self._exits[:, None], 0.0


class TimedPeriod(Period):
    """The run of a race of general timers, until one of them ends or an exponential event drops them all."""

    def __init__(self, process: Process, race: Race, entries: Integers) -> None:
        states, size = race.states, len(race.states)
        # Much of the mass of a density that is infinite at a location lies within a rounding of it.
        if size > MOST_DENSE or any(law.kinks and not has_bounded_density(law) for law in race.laws):
            raise AccuracyError
        ends = process.renewing.plus(*race.outcomes)
        self.race, self.entries, self._rows = race, entries, np.searchsorted(states, entries)
        self.targets = distinct(ends.columns[np.isin(ends.rows, states)].astype(np.int64))
        dropping = dense(process.renewing, states, self.targets)
        self._rates = np.zeros((size + 1, size + 1))  # one more state stands for the timers' being dropped
        self._rates[:size] = np.column_stack([dense(process.continuing, states, states), dropping.sum(axis=1)])
        self._running = np.hstack([dropping, process.marks[states]])
        timers = [
            (law, np.hstack([dense(outcome, states, self.targets), process.move_marks(outcome)[states]]))
            for law, outcome in zip(race.laws, race.outcomes, strict=True)
        ]
        self._random = [(law, ending) for law, ending in timers if not isinstance(law, Const)]
        fixed = [(law.value, ending) for law, ending in timers if isinstance(law, Const)]
        least = min((time for time, _ in fixed), default=math.inf)
        self.fixed = next((timer for timer in fixed if timer[0] <= least * (1 + SAME_INSTANT)), None)
        self.end = min([least, *(float(law.age(LAST_HAZARD)) for law, _ in self._random)])
        self._work = 0.0

    @cached_property
    def _chain(self) -> MatrixExponential:
        return MatrixExponential(self._rates, np.eye(len(self._rates)))

    @cached_property
    def sharp(self) -> tuple[float, ...]:  # type: ignore[override]
        times = [self.end] if self.fixed else []
        for law, _ in self._random:
            times += [*law.kinks, *[float(law.age(0.7))] * _is_narrow(law)]
        return tuple(time for time in times if 0 < time <= self.end * (1 + SAME_INSTANT))

    @cached_property
    def edges(self) -> Floats:  # type: ignore[override]
        first = min([2 / self._chain.rate, *(float(law.age(0.7)) / 4 for law, _ in self._random)])
        ages = [law.age(_HAZARDS) for law, _ in self._random if _is_narrow(law)]
        for law in (law for law, _ in self._random if isinstance(law, Shifted) and law.location < self.end):
            ages.append(law.location + graded(min(first, float(law.law.age(0.7)) / 4), self.end - law.location)[:-1])
        edges = distinct(np.concatenate([graded(first, self.end), self.sharp, *ages]))
        return edges[edges <= self.end]

    @property
    def endings(self) -> list[Floats]:
        """From each state, the columns of `at`: for each hour that it lasts, and for the end of each random timer."""
        return [self._running, *(ending for _, ending in self._random)]

    def timers(self, ages: Floats) -> Floats:
        """For each age, the weights of those: that no random timer has ended, and the density of each being first."""
        lasting = np.exp(-sum((law.cumulative_hazard(ages) for law, _ in self._random), np.zeros(len(ages))))
        densities = (np.where(lasting > 0, lasting * law.hazard_rate(ages), 0) for law, _ in self._random)
        return np.column_stack([lasting, *densities])

    def chances(self, ages: Floats) -> Floats:
        """For each age and entry, those of the states of the subordinated chain."""
        size, digits = len(self._rates), math.log2(2 + self._chain.rate * self.end)
        work = len(ages) * len(self.entries) * size * (size * digits / 2 + self._running.shape[1] + 200)
        self._work += work
        if self._work > _MOST_WORK:
            raise AccuracyError
        spend(MULTIPLICATION * work)
        return self._chain.rows_at(self._rows, ages)[:, :, :-1]

    def at(self, ages: Floats) -> Floats:
        chances, weights = self.chances(ages), self.timers(ages).T[:, :, None, None]
        return np.asarray(sum(chances @ ending * own for ending, own in zip(self.endings, weights, strict=True)))

    @cached_property
    def _whole(self) -> tuple[Floats, Floats]:
        """The chances of the states at its greatest length, and the integrals of what runs until then."""
        marks = np.vstack([self._running, np.zeros(self._running.shape[1])])
        span = MatrixExponential(self._rates, marks).span(self.end)
        return span.matrix[self._rows, :-1], span.integrals[self._rows]

    @property
    def atoms(self) -> list[Atom]:
        if self.fixed is None:
            return []
        return [(self.end, self._whole[0] @ self.fixed[1] * self.timers(np.array([self.end]))[0, 0])]

    def integrals(self) -> tuple[Floats, float]:
        return super().integrals() if self._random and self.end else (self._whole[1], 0.0)


def _is_narrow(law: Law) -> bool:
    """Whether its density has a narrow peak, away from its kinks."""
    if isinstance(law, Shifted):
        return _is_narrow(law.law)
    return not isinstance(law, Uniform) and bool(law.age(4) < 3 * law.age(0.02))


def periods(process: Process, entries: Flags) -> list[Period]:
    """Those that begin in these states, but for states that are never left."""
    found: list[Period] = [
        TimedPeriod(process, race, own) for race in process.races if len(own := race.states[entries[race.states]])
    ]
    stays = np.flatnonzero(entries & ~process.timed & (process.exits > 0))
    return [*found, ExponentialStay(process, stays)] if len(stays) else found
