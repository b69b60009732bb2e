"""What a simulator has to offer the driver: numbered histories, each reduced to a few numbers.

History number n must depend on the seed and n alone, whichever batch, thread or worker runs it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from components.model.core import Model
from components.model.features import CORE, Features
from components.model.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError

# The separate runs of a simulation. Each has its own sampler, and stops by its own measures.
Purpose = Literal["reliability", "mttf", "gamma_life", "mission", "long_run"]


@dataclass(frozen=True)
class Lives:
    """Histories that end at the first system failure. Arrays have one entry for each.

    `time` is when the history ended: at the failure, at the horizon, or where `Pace.history_events` ran out. It is
    infinite if the system can no longer fail. `failed` is the history's weight (1 in plain sampling) if it ended in a
    failure, and otherwise 0. A regenerative sampler gives cycles instead: the MTTF is mean `time` over mean `failed`.
    """

    events: int
    time: Floats
    failed: Floats
    # Where one history has many failures: by each time of the curve, the sums of their weights and of the squares.
    failed_by: Floats | None = None


@dataclass(frozen=True)
class Watch:
    """What to record of a mission, besides the system's downtime."""

    levels: bool = False
    curve_times: tuple[float, ...] = ()
    statistics: bool = False


@dataclass(frozen=True)
class Missions:
    """Whole missions. Every number is already multiplied by its history's weight."""

    events: int
    downtime: Floats  # hours, for each history
    down_at_end: Floats  # for each history
    failures: Floats  # for each history
    # The rest are summed over the batch. In the first two, row 0 has the sums and row 1 the sums of squares.
    levels: Floats | None = None  # a column for each level of each group, in the model's order: it holds at the end
    down_at: Floats | None = None  # a column for each of `curve_times`: the system is down then
    # A row for each node: its failures, its downtime, the system failures in whose event it went down too, and the
    # system downtime during which it was down too.
    nodes: Floats | None = None


@dataclass(frozen=True)
class Stretches:
    """Independent stretches of the long run: windows of separate histories, or regeneration cycles.

    Arrays have one entry for each. Under importance sampling each is already multiplied by its weight.
    """

    events: int
    time: Floats
    downtime: Floats
    failures: Floats


@dataclass(frozen=True)
class Doubt:
    """The factors by which the system may be worse or better than scatter shows. With a `reason`, users are told."""

    worse: float = 1.0
    better: float = 1.0
    reason: Text | None = None
    unchecked: bool = False  # nothing has shown that plain histories draw every long outage that matters
    ceiling: float = 1.0  # on the chance of being down at any time in the mission, from plain histories


class NoLongRunError(EngineError):
    """The long-run measures have no meaning for this model."""


@dataclass(frozen=True)
class Window:
    """Which part of each history stands for the long run."""

    seed: int
    warm_up: float = 0.0
    length: float = 0.0
    relaxation: float = 0.0  # the least warm-up that would do
    event_rate: float = 0.0  # in an hour
    may_stick: bool = False  # whether a system that is down throughout a window is taken to be down for good
    doubt: Doubt = Doubt()
    work: int = 0  # that finding it has cost

    def starts(self, first: int, count: int) -> Floats:
        """Scattered over a second warm-up, so that windows meet clocks and cycles in every phase."""
        bits = np.random.PCG64(self.seed).advance(first)
        return self.warm_up * (1 + np.random.Generator(bits).random(count))


class Sampler(Protocol):
    """Picklable, and safe to call from several threads. Only the method that its purpose needs is called."""

    @property
    def technique(self) -> Text | None:
        """How it samples, if not plainly. This becomes the note of each estimate."""

    @property
    def weighted(self) -> bool:
        """Whether histories carry weights other than 1."""

    @property
    def regenerative(self) -> bool:
        """Whether it gives regeneration cycles, for `mttf` or `long_run`. It then ignores horizons and windows."""

    @property
    def window(self) -> Window | None:
        """For `long_run`, unless it is regenerative."""

    @property
    def fewest(self) -> float:
        """The histories that it takes to draw every way to fail that may matter."""

    @property
    def doubt(self) -> Doubt: ...

    def lives(self, first: int, count: int, horizon: float) -> Lives:
        """For `reliability`, `mttf` (the horizon is infinite) and `gamma_life`. A failure at the horizon counts."""

    def missions(self, first: int, count: int, watch: Watch) -> Missions:
        """For `mission`."""

    def stretches(self, first: int, starts: Floats, length: float) -> Stretches:
        """For `long_run`: history `first + i` runs from time 0, and is measured for `length` after `starts[i]`."""


@dataclass(frozen=True)
class Pace:
    """How fast a simulator is, in events and not in seconds, so that the work is split alike on every machine."""

    batch_events: int  # about a twentieth of a second's work; starting a history counts as one event for each element
    history_events: int  # a few seconds' work: where the sampler cuts a life short, and what a window may cost
    precision: float  # the default


@dataclass(frozen=True)
class Simulator:
    """A simulation engine, as the driver sees it."""

    name: str
    pace: Pace
    # Called once for each purpose, in the main thread: the place for a pilot run. For `long_run` the model is an aged
    # copy of the one given, with the same nodes.
    sampler: Callable[[Model, Purpose], Sampler]
    threads: int = 1  # on which batches run, unless the request's pool is remote
    cancel: Callable[[], None] = lambda: None  # cuts short the batches under way, whose sums are no longer wanted
    steered: bool = False  # by processes that the model does not show, so that nothing can be inferred from it
    # The most by which the share of lives that have ended can stray from that of an exponential law, if it is known.
    departure: Callable[[Model], float] = lambda _: math.inf
    takes: Features = CORE
