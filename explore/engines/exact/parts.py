"""The interface of all exact solvers: a module as a stochastic process, independent of the others.

Parts are combined only by sums and products of probabilities and frequencies. So small probabilities keep their
digits, and bounds on the leaves give bounds on the whole, even if the structure is not coherent.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.numerics.timetable import Clock

Move = tuple[int, int]  # a transition from one value to another
RecurrentClasses = frozenset[frozenset[int]]

DOWN, UP = 0, 1  # the values of a block, and the terminal nodes of a decision diagram
FALL, RISE = (UP, DOWN), (DOWN, UP)
STAYS_DOWN, STAYS_UP, ALTERNATES = frozenset({DOWN}), frozenset({UP}), frozenset({DOWN, UP})


@dataclass(frozen=True, eq=False)
class Query:
    """The times at which a signal is wanted, and what it must hold."""

    times: Floats | None  # None asks for the long-run average
    settled: bool = False  # the times are positions in the periodic steady state
    flows: bool = False  # the frequencies of moves are wanted too
    upper: bool = False  # of a part that has only bounds, give every figure's upper one rather than its lower
    closing: bool = False  # the history ends with the mission, so no phase begins at `mission.time`
    rough: bool = False  # it is for a picture, so a numerical method may leave its bounds wider
    counting: bool = False  # the flows are for a count of moves that are not sudden, so the others may be left out

    @property
    def size(self) -> int:
        return 1 if self.times is None else len(self.times)


@dataclass(frozen=True, eq=False)
class Signal:
    """A part's state probabilities and transition frequencies, at the times of a query."""

    chances: Floats  # of each value, at each time
    flows: Mapping[Move, Floats] = field(default_factory=dict)  # per hour

    def flow(self, move: Move) -> Floats:
        return self.flows[move] if move in self.flows else np.zeros(self.chances.shape[1])


class Part(ABC):
    """A random value in time, which is DOWN or UP unless the part is a cluster with several outputs."""

    inputs: Sequence["Part"] = ()
    cost = 1.0  # of one time, against a constant-rate element
    pace = 0.0  # about the greatest rate at which anything in it changes
    clocks: tuple[Clock, ...] = ()
    states = 0  # of its Markov chain, as far as they are known
    complete = True  # otherwise it gives bounds
    numerical = False  # its lower and upper figures differ by their estimated error

    @property
    @abstractmethod
    def moves(self) -> frozenset[Move]:
        """The changes of value that may happen."""

    @property
    @abstractmethod
    def recurrent_classes(self) -> RecurrentClasses:
        """The values that it takes in each recurrent class. Wider sets may be listed as well."""

    @abstractmethod
    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal: ...

    @property
    def sudden_moves(self) -> frozenset[Move]:
        """Those that it may make, apart from its inputs, at a fixed instant after time 0. No frequency shows them."""
        return self.moves if self.numerical else frozenset()

    def kinks(self) -> Sequence[float]:
        """Times, other than ticks, at which its probabilities turn sharply."""
        return ()

    def integrals(self, time: float) -> Floats | None:
        """The times spent down and up by then, lower bounds and then upper, if they can be had without quadrature."""
        return None

    def mean_life(self) -> tuple[float, float] | None:
        """Bounds on the time that it spends up, if they can be had without quadrature."""
        return None


class Alternating(Part):
    """A part that keeps going down and coming back up."""

    @property
    def moves(self) -> frozenset[Move]:
        return frozenset({FALL, RISE})

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return frozenset({ALTERNATES})


class Unrepaired(Part):
    """A part that goes down once, and for good. If not `fails`, it stays up."""

    fails = True

    @property
    def moves(self) -> frozenset[Move]:
        return frozenset({FALL} if self.fails else ())

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return frozenset({STAYS_DOWN if self.fails else STAYS_UP})


def classes_with(stays_down: bool, stays_up: bool) -> RecurrentClasses:
    return frozenset([ALTERNATES, *[STAYS_DOWN] * stays_down, *[STAYS_UP] * stays_up])
