"""What is asked of an engine, and what it gives back. Every engine is `solve(model, request) -> Answer`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from components.errors import SrnError
from components.model.features import Features
from components.model.laws import Floats
from components.model.measures import family, given_by
from components.text import Text
from explore.design.options import EngineSettings
from explore.engines.executors import Pool

Method = Literal["exact", "bounds", "simulation"]
LIVES = ("mttf", "gamma_life")

# Told what is being done, and the share of it that is finished, if that is known.
Progress = Callable[[Text, float | None], None]


def no_progress(activity: Text, share: float | None) -> None:
    """The progress listener of those who do not listen."""


class EngineError(SrnError):
    """The chosen engine cannot take this model. The message names the block and the reason."""

    def __init__(self, reason: Text) -> None:
        super().__init__(reason)
        self.reason = reason

    @classmethod
    def declined(cls, block: str, unknown: Features) -> Self:
        return cls(Text("{block}: no method here takes {features}", block=block, features=", ".join(sorted(unknown))))


def require_features(block: str, used: Features, taken: Features) -> None:
    """Decline a model that uses more than a method takes."""
    if unknown := used - taken:
        raise EngineError.declined(block, unknown)


@dataclass(frozen=True)
class Estimate:
    """A number, how it was obtained, and its interval: certain for `bounds`, 95% for `simulation`."""

    value: float
    low: float
    high: float
    method: Method
    engine: str = ""
    note: Text | None = None  # the technique, or why this engine was chosen
    histories: int | None = None
    # For a probability, 1 minus it, carried in its own right: next to 1, `value` has no digits left for it.
    complement: "Estimate | None" = field(default=None, repr=False)
    # The same estimate from each of a fixed number of disjoint sets of histories. Two designs run with one seed and
    # one number of histories pair off set by set, which gives their difference a tight interval.
    replicates: tuple[float, ...] = field(default=(), repr=False, compare=False)

    @classmethod
    def exact(cls, value: float, note: Text | None = None) -> Self:
        return cls(value, value, value, "exact", "exact", note)

    @property
    def smaller(self) -> "Estimate":
        """This estimate, or its complement if that is the smaller: the one that carries the digits."""
        return self.complement if self.complement is not None and self.complement.value < self.value else self

    @property
    def spread(self) -> float:
        """The interval's half-width, relative to the value (for a probability, to the smaller of p and 1 - p)."""
        small = self.smaller
        if small.high == small.low:
            return 0.0
        return (small.high - small.low) / 2 / small.value if 0 < small.value < math.inf else math.inf

    def opposite(self) -> "Estimate":
        """The probability of the opposite event, which keeps this one as its `complement`."""
        value, low, high = 1 - self.value, 1 - self.high, 1 - self.low
        if self.complement is not None:
            value, low, high = self.complement.value, self.complement.low, self.complement.high
        return replace(
            self,
            value=value,
            low=low,
            high=high,
            complement=replace(self, complement=None),
            replicates=tuple(1 - replicate for replicate in self.replicates),
        )


@dataclass(frozen=True, eq=False)
class Curve:
    """A figure at rising times, with its interval."""

    times: Floats
    value: Floats
    low: Floats
    high: Floats
    method: Method


@dataclass(frozen=True)
class NodeStatistics:
    """What simulation saw of one element or group over the mission."""

    failures: float  # in one mission, on average
    downtime: float  # hours in one mission, on average
    failure_share: float  # of system failures, those in whose event it went down too
    downtime_share: float  # of system downtime, that during which it was down too


@dataclass(frozen=True)
class Request:
    """The measures and extras that are wanted, and how to get them."""

    measures: tuple[str, ...]  # never totals, which the model itself gives
    settings: EngineSettings = field(default_factory=EngineSettings)
    # Of `measures`, those that nobody asked for by name. A simulation gives them with whatever interval it has once
    # the others are precise, and the exact engine may leave one unsolved rather than spend long on it.
    incidental: frozenset[str] = frozenset()
    levels: bool = False
    curve_times: tuple[float, ...] = ()  # rising, within the mission
    statistics: bool = False
    most_events: float = math.inf  # about the most that a simulation may spend on each run, and on tuning it
    runs: int = 1  # of histories, its own among them, that share the work which is usual if no precision is asked
    pool: Pool = field(default_factory=Pool)
    progress: Progress = no_progress
    deadline: float = math.inf  # as `time.time` counts: the part of the time limit that is left to this request


def runs_of(measures: tuple[str, ...]) -> list[tuple[str, ...]]:
    """The measures, grouped by the run of histories that would give them."""
    groups = *map(given_by, ("reliability", "point_availability", "mean_availability")), LIVES, family("long_run")
    return [names for group in groups if (names := tuple(name for name in measures if name in group))]


@dataclass
class Answer:
    """Each measure asked for is in exactly one of `measures`, `undefined` and `unsolved`."""

    measures: dict[str, Estimate] = field(default_factory=dict)
    undefined: dict[str, Text] = field(default_factory=dict)  # it has no meaning for this model, and why
    unsolved: dict[str, Text] = field(default_factory=dict)  # this engine cannot give it: the block and the reason
    levels: dict[str, dict[str, Estimate]] = field(default_factory=dict)  # by the group's path, then the level's name
    # "unreliability", "unavailability" (at each instant) and "failure_rate" (the hazard of the first failure)
    curves: dict[str, Curve] = field(default_factory=dict)
    statistics: dict[str, NodeStatistics] = field(default_factory=dict)  # by path
    warnings: list[Text] = field(default_factory=list)
    seconds: float = 0.0  # spent on `measures`; compiling, imports and curves are left out
    events: int = 0  # what a simulation spent, its pilot runs included
    interrupted: bool = False  # by Ctrl-C: the answer holds what had been gathered
    # If the life is all but exponential: the most hours by which the start can shift it.
    memory: float = math.inf

    def add(self, other: "Answer") -> None:
        """Take in another answer for what this one lacks."""
        self.measures = other.measures | self.measures
        self.undefined = {
            name: why for name, why in (other.undefined | self.undefined).items() if name not in self.measures
        }
        self.unsolved = {
            name: why
            for name, why in (self.unsolved | other.unsolved).items()
            if name not in self.measures and name not in self.undefined
        }
        self.levels, self.curves = other.levels | self.levels, other.curves | self.curves
        self.statistics = self.statistics or other.statistics
        self.warnings, self.events = self.warnings + other.warnings, self.events + other.events
        self.seconds, self.interrupted = self.seconds + other.seconds, self.interrupted or other.interrupted
