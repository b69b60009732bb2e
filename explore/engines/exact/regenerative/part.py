"""A Markov regenerative process as a part: its long run by the embedded chain, and any time by renewal equations."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from components.model.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.numerics.piecewise import AccuracyError
from explore.engines.exact.numerics.quadrature import too_inaccurate
from explore.engines.exact.parts import FALL, RISE, Move, Part, Query, RecurrentClasses, Signal
from explore.engines.exact.regenerative.embedded import EmbeddedChain
from explore.engines.exact.regenerative.flows import Flows, sudden_moves
from explore.engines.exact.regenerative.periods import CLEARANCE, FLOORS, Period, periods
from explore.engines.exact.regenerative.process import Process
from explore.engines.exact.regenerative.renewal_equation import MOST_STATES
from explore.engines.exact.regenerative.transient import MOST_TRANSFORMED, Transient


def steady(figures: Floats, error: float, query: Query) -> Signal:
    """The signal of a part that has forgotten its start, from the long-run rates of the four figures."""
    figures = np.outer(figures * (1 + error if query.upper else 1 - error), np.ones(query.size))
    return Signal(figures[:2], {FALL: figures[2], RISE: figures[3]})


class Solved(Protocol):
    """Chances over time."""

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Those of being down and up, and their estimated errors."""


Solution = TypeVar("Solution", bound=Solved)


def finest(solve: Callable[[float], Solution], time: float) -> Solution:
    """The solution with the first floor; or with the second, if the chances at this time need it and it can be had."""
    times, solution = np.array([time]), solve(FLOORS[0])
    if solution.at(times)[0].min() <= CLEARANCE * FLOORS[0]:
        with suppress(AccuracyError):
            (finer := solve(FLOORS[1])).at(times)
            return finer
    return solution


def keeps_step(path: str) -> EngineError:
    return EngineError(Text("{block}: its fixed times keep it in step with the calendar for ever", block=path))


class RegenerativePart(Part):
    """A module whose general timers never overlap. Chances over time are at their most accurate at `mission_time`."""

    numerical = True
    cost = 20.0

    def __init__(self, process: Process, path: str, mission_time: float) -> None:
        self.process, self.path, self.focus = process, path, mission_time or 1.0
        self.states = process.size
        lengths = [law.expectation for race in process.races for law in race.laws]
        self.pace = float(process.exits.max()) + max((1 / length for length in lengths if length), default=0)
        self._failed = False
        self._flows: Flows | None = None

    @contextmanager
    def _declining(self) -> Iterator[None]:
        try:
            yield
        except AccuracyError:
            raise too_inaccurate(self.path) from None

    def _embed(self) -> EmbeddedChain:
        return EmbeddedChain.of(self.process, self.process.entered)

    def _periods(self, floor: float) -> list[Period]:
        """Chances below the floor need not be resolved."""
        return periods(self.process, self.process.entered)

    @cached_property
    def _chain(self) -> EmbeddedChain:
        return self._embed()

    @property
    def moves(self) -> frozenset[Move]:
        return self.process.moves

    @property
    def sudden_moves(self) -> frozenset[Move]:
        return sudden_moves(self.process) if RISE in self.moves else self.moves

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        with self._declining():
            return self._chain.recurrent_classes

    def mean_life(self) -> tuple[float, float]:
        with self._declining():
            life, error = self._chain.mean_life, self._chain.error
        return life * (1 - error), life * (1 + error)

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        with self._declining():
            if query.times is None or query.settled:
                # Only a module that forgets the calendar is independent of others in the long run.
                if not self._chain.mixes:
                    raise keeps_step(self.path)
                return steady(self._chain.frequencies @ self._chain.earnings, self._chain.error, query)
            if query.flows and not query.counting:
                raise AccuracyError
            flows = self._flows_at(query.times, query.upper) if query.flows else {}
            chances, errors = self._transient.at(query.times, query.rough)
        # The greater chance is as accurate as the smaller, which matters in a product of hundreds.
        smaller = chances <= chances[::-1]
        chances, errors = np.where(smaller, chances, 1 - chances[::-1]), np.where(smaller, errors, errors[::-1])
        return Signal(np.clip(chances + errors if query.upper else chances - errors, 0, 1), flows)

    def _flows_at(self, times: Floats, upper: bool) -> dict[Move, Floats]:
        if RISE not in self.moves or self.process.entered.sum() > MOST_STATES:
            raise AccuracyError
        self._flows = self._flows or Flows(self.process, self.focus, self._transient.floor)
        flows, errors = self._flows.at(times)
        return dict(zip((FALL, RISE), np.maximum(flows + errors if upper else flows - errors, 0), strict=True))

    def integrals(self, time: float) -> Floats | None:
        with self._declining():
            found = self._transient.integrals(time)
        return None if found is None else np.concatenate([found[0] - found[1], found[0] + found[1]]).clip(0)

    def kinks(self) -> Sequence[float]:
        with self._declining():
            return [*self._transient.kinks, *(self._flows.equation.edges if self._flows else ())]

    @cached_property
    def _transient(self) -> Transient:
        if self._failed or self.process.entered.sum() > MOST_TRANSFORMED:
            raise AccuracyError
        self._failed = True  # unless it ends well, so that the next measure does not try again
        return finest(
            lambda floor: Transient(self.process, self._periods(floor), self.focus, floor, RISE not in self.moves),
            self.focus,
        )
