"""What all estimators share. Each asks histories of its sampler, and makes measures of their sums."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from components.model.core import Model
from components.model.laws import Floats
from components.model.measures import MEASURES, base, given_by
from explore.engines.answers import Answer, Curve, Request
from explore.engines.simulation.statistics.intervals import SETS, Figure
from explore.engines.simulation.statistics.samplers import Doubt, Purpose, Sampler

Batch = tuple[int, int]  # its first history, and how many

_AMPLE = 3  # times narrower than was asked


@dataclass(frozen=True)
class Sums:
    """All that is kept of some histories. Its size does not depend on their number."""

    histories: int = 0
    events: int = 0
    added: dict[str, Floats] = field(default_factory=dict)
    greatest: dict[str, Floats] = field(default_factory=dict)

    def __add__(self, other: "Sums") -> "Sums":
        if not self.histories:
            return other
        return Sums(
            self.histories + other.histories,
            self.events + other.events,
            {name: sums + other.added[name] for name, sums in self.added.items()},
            {name: np.maximum(most, other.greatest[name]) for name, most in self.greatest.items()},
        )


class Estimator(ABC):
    """The sums of one run of histories, and the measures that it `gives`."""

    purpose: ClassVar[Purpose]
    gives: ClassVar[tuple[str, ...]]

    def __init__(self, model: Model, request: Request, sampler: Sampler) -> None:
        self.model, self.request, self.sampler = model, request, sampler
        self.measures = tuple(name for name in request.measures if name in self.gives)
        # Those for whose precision it goes on. If all are incidental, it is the driver that keeps the run short.
        self.essential = tuple(name for name in self.measures if name not in request.incidental)
        self.targets = self.essential or self.measures
        self.sums = Sums()

    @classmethod
    def has_extras(cls, request: Request) -> bool:
        """Whether the request has curves, levels or statistics for this run."""
        return False

    @abstractmethod
    def work(self) -> Callable[[Batch], Sums]:
        """What to do with each batch up to the next checkpoint. It is picklable."""

    @abstractmethod
    def _figures(self) -> dict[str, Figure]:
        """Those that are not the complement of another."""

    def figures(self) -> dict[str, Figure]:
        """The measures that the histories so far can give."""
        found = self._figures()
        return found | {name: found[base(name)].opposite() for name in given_by(*found) if name not in found}

    @property
    def doubt(self) -> Doubt:
        return self.sampler.doubt

    def reported(self) -> dict[str, Figure]:
        """The figures, with room in their intervals for the doubt."""
        return {name: _with_room(name, figure, self.doubt) for name, figure in self.figures().items()}

    def shortfall(self, precision: float) -> float:
        """By what factor the histories have to grow."""
        return self._shortfall(self.figures(), precision)

    def _shortfall(self, figures: dict[str, Figure], precision: float) -> float:
        if not figures.keys() >= set(self.targets):
            return math.inf
        return max(self._lack(figures[name], precision) for name in self.targets)

    def _lack(self, figure: Figure, precision: float) -> float:
        lack = figure.shortfall(precision, self.sums.histories)
        excess = _AMPLE * figure.precision / precision
        # A large weight keeps a run going until it is one of many, or until the interval that it widened is far inside.
        return min(lack, excess * excess) if self.sampler.weighted and self.sums.histories > SETS else lack

    def add_extras(self, answer: Answer) -> None:  # noqa: B027
        """Add what it has besides figures."""


def _with_room(name: str, figure: Figure, doubt: Doubt) -> Figure:
    worse, better = doubt.worse, doubt.better
    if worse * better <= 1:
        return figure
    if name == "mttr":
        return figure.widened(worse * better, worse * better)
    if MEASURES[name].more_is_better:
        widened = figure.widened(worse, better)
        return widened.opposite().capped(doubt.ceiling, figure.opposite()).opposite() if doubt.ceiling < 1 else widened
    widened = figure.widened(better, worse)
    is_capped = doubt.ceiling < 1 and MEASURES[name].quantity == "probability"
    return widened.capped(doubt.ceiling, figure) if is_capped else widened


def at_least(low: float) -> Figure:
    """A time of which only a lower bound is known. No finite value could be defended."""
    return Figure(math.inf, low, math.inf)


def binned_moments(bins: Floats, weights: Floats, size: int) -> Floats:
    return np.array([np.bincount(bins.astype(np.intp), power, size) for power in (weights, weights**2)], dtype=float)


def curve_of(times: tuple[float, ...], figures: list[Figure]) -> Curve:
    value, low, high = np.array([(figure.value, figure.low, figure.high) for figure in figures]).T
    return Curve(np.array(times), value, low, high, "simulation")
