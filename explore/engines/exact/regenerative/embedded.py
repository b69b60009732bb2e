"""The long run and the MTTF, from the Markov chain embedded at regenerations, by the renewal-reward theorem.

A fixed time over a large subordinated chain is unfolded instead: by uniformisation it is a Poisson number of jumps,
which further states count (German 2000).
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from components.model.laws import Const, Floats
from explore.engines.exact.ctmc.chain import Entries
from explore.engines.exact.ctmc.solution import ROUNDING
from explore.engines.exact.ctmc.steady_state import Flags, RateMatrix
from explore.engines.exact.numerics.piecewise import AccuracyError
from explore.engines.exact.numerics.timetable import Integers
from explore.engines.exact.parts import DOWN, UP, RecurrentClasses
from explore.engines.exact.regenerative.periods import FIGURES, MOST_DEFECT, MOST_DENSE, UNRESOLVED, Period, TimedPeriod
from explore.engines.exact.regenerative.process import Process, Race, chosen

LEAST = 1e-20
RARE = 1e-9  # failures in a period; if there are fewer, chances below `LEAST` may matter
_MOST_UNFOLDED = 30_000_000  # edges
MOST_JUMPS = 200  # on average, in a fixed time that is uniformised


def poisson(mean: float, least: float = LEAST) -> Floats:
    """The chances of 0, 1, 2, … events, until they are below `least` times the first two."""
    chances = [math.exp(-mean)]
    while len(chances) <= mean + 2 or chances[-1] > least * min(chances[:2]):
        chances.append(chances[-1] * mean / len(chances))
    return np.array(chances)


class EmbeddedChain:
    """The chances of the next regeneration state, and the figures that a period earns. It is built up by `add_…`."""

    def __init__(self, start: Floats) -> None:
        self.start = start
        self.earnings = np.zeros((len(start), FIGURES))
        self.spread = np.zeros(len(start), np.bool_)  # the period's length has a density
        self._steps = [Entries(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
        self._errors = 0.0

    @classmethod
    def of(cls, process: Process, entries: Flags, least: float = LEAST) -> "EmbeddedChain":
        """With the periods of a process that begin in these states. Unfolding leaves out chances below `least`."""
        chain = cls(process.start)
        chain._add_stays(process, entries & ~process.timed)
        for race in process.races:
            if not len(own := race.states[entries[race.states]]):
                continue
            if len(race.states) > MOST_DENSE:
                chain._add_unfolded(process, race, least)
            else:
                chain.add_period(TimedPeriod(process, race, own))
        if len(chain.start) > process.size and least == LEAST:
            falls, visits = chain.earnings[:, 2], chain._visits
            if not any(own @ falls > RARE * max(own.sum(), 1) for own in visits[bool(visits[1] @ falls) :]):
                return cls.of(process, entries, UNRESOLVED)
        return chain

    def _add_steps(self, rows: Integers, columns: Integers, chances: Floats) -> None:
        self._steps.append(chosen(Entries(rows.astype(np.int32), columns.astype(np.int32), chances), chances > 0))

    def _add_stays(self, process: Process, states: Flags) -> None:
        exits = np.where(process.exits > 0, process.exits, 1)  # a state that is never left may be said to renew itself
        rows, columns, rates = chosen(process.renewing, states[process.renewing.rows])
        self._add_steps(rows.astype(np.int64), columns.astype(np.int64), rates / exits[rows])
        self.earnings[states] = (process.marks / exits[:, None])[states]
        self.spread |= states

    def add_period(self, period: Period) -> None:
        totals, error = period.integrals()
        self.spread[period.entries] = totals[:, :-FIGURES].any(axis=1)
        totals = sum((weights for _, weights in period.atoms), totals)
        defect = float(np.abs(totals[:, :-FIGURES].sum(axis=1) - 1).max())
        if not defect <= MOST_DEFECT:
            raise AccuracyError
        # By the matrix-tree theorem, each answer is a ratio of sums of products, with one factor from each row.
        if error or period.error:
            self._errors += 2 * len(period.entries) * (error + defect + period.error)
        self.earnings[period.entries] = totals[:, -FIGURES:]
        rows, columns = np.meshgrid(period.entries, period.targets, indexing="ij")
        self._add_steps(rows.ravel(), columns.ravel(), totals[:, :-FIGURES].ravel())

    def _add_unfolded(self, process: Process, race: Race, least: float) -> None:
        """Layer k has the race's states after k jumps. Layer 0 is the process's own."""
        law, states = race.laws[0], race.states
        rate = float(process.exits[states].max()) or 1.0
        if len(race.laws) > 1 or not isinstance(law, Const) or not 0 < rate * law.value <= MOST_JUMPS:
            raise AccuracyError
        chances = poisson(rate * law.value, least)
        reached = np.append(np.cumsum(chances[::-1])[::-1], 0)
        places = np.full(process.size, -1)
        places[states] = np.arange(len(states))
        within, leaving = (chosen(own, places[own.rows] >= 0) for own in (process.continuing, process.renewing))
        fired, fired_marks = race.outcomes[0], process.move_marks(race.outcomes[0])[states]
        if len(chances) * (len(within.rows) + len(leaving.rows) + len(fired.rows) + len(states)) > _MOST_UNFOLDED:
            raise AccuracyError
        first, added = len(self.start), len(chances) * len(states)
        layers = [states, *np.arange(first, first + added).reshape(len(chances), -1)]
        self.start = np.append(self.start, np.zeros(added))
        self.earnings = np.vstack([self.earnings, np.zeros((added, FIGURES))])
        self.spread = np.append(self.spread, np.zeros(added, np.bool_))
        for jumps, chance in enumerate(chances):
            layer, following = layers[jumps], layers[jumps + 1]
            hours, ending = reached[jumps + 1] / reached[jumps] / rate, chance / reached[jumps]
            self._add_steps(layer[places[within.rows]], following[places[within.columns]], hours * within.weights)
            self._add_steps(layer, following, hours * (rate - process.exits[states]))
            self._add_steps(layer[places[leaving.rows]], leaving.columns.astype(np.int64), hours * leaving.weights)
            self._add_steps(layer[places[fired.rows]], fired.columns.astype(np.int64), ending * fired.weights)
            self.earnings[layer] = hours * process.marks[states] + ending * fired_marks
            self.spread[layer[places[leaving.rows]]] = True

    @property
    def error(self) -> float:
        """Relative, of every answer. It is 0 if only rounding is involved."""
        return self._errors + ROUNDING if self._errors else 0.0

    @cached_property
    def steps(self) -> Entries:
        return self._steps[0].plus(*self._steps[1:])

    @cached_property
    def _matrix(self) -> RateMatrix:
        return RateMatrix.of(len(self.start), *self.steps)

    @cached_property
    def _visits(self) -> tuple[Floats, Floats]:
        """The mean number of visits to transient states, and the share of visits to recurrent ones."""
        if (found := self._matrix.occupancy(self.start)) is None:
            raise AccuracyError
        return found

    def _by_class(self, columns: Sequence[Floats]) -> Floats:
        """Sums over each strongly connected component, by the shares of visits."""
        return np.array([np.bincount(self._matrix.components[0], self._visits[1] * own) for own in columns])

    @cached_property
    def recurrent_classes(self) -> RecurrentClasses:
        down, up = self._by_class([self.earnings[:, DOWN], self.earnings[:, UP]]) > 0
        pairs = set(zip(down.tolist(), up.tolist(), strict=True)) - {(False, False)}
        return frozenset(frozenset(value for value in (DOWN, UP) if pair[value]) for pair in pairs)

    @property
    def mixes(self) -> bool:
        """Whether time passes in each recurrent class, and none that fails keeps to a lattice of instants."""
        share, down, up, spread, falls = self._by_class(
            [np.ones(len(self.start)), *self.earnings.T[:2], self.spread.astype(float), self.earnings[:, 2]]
        )
        return not ((share > 0) & (down + up == 0) | (spread == 0) & (falls > 0)).any()

    @cached_property
    def frequencies(self) -> Floats:
        """The visits to each state in an hour of the long run."""
        share, hours = self._by_class([np.ones(len(self.start)), self.earnings[:, :2].sum(axis=1)])
        return np.asarray(self._visits[1] * (share / np.where(hours > 0, hours, 1))[self._matrix.components[0]])

    @property
    def mean_life(self) -> float:
        """The time spent up, ever."""
        transient, recurrent = self._visits
        return math.inf if recurrent @ self.earnings[:, UP] > 0 else float(transient @ self.earnings[:, UP])
