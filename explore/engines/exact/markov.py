"""A Markov chain as a part: exact if all its states are known, and certain bounds from the likeliest if not."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from components.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact import implicit
from explore.engines.exact.chains import SMALL_CHAIN, Builder, Chain
from explore.engines.exact.clocks import SAME_INSTANT, distinct
from explore.engines.exact.dense import Dense
from explore.engines.exact.diagrams import DOWN, UP
from explore.engines.exact.layout import too_many_ticks
from explore.engines.exact.occupancy import TOLERANCE, Rates
from explore.engines.exact.parts import ALTERNATES, FALL, RISE, Fates, Move, Part, Query, Signal
from explore.engines.exact.pieces import Piece
from explore.engines.exact.quadrature import Terrain, period_mean
from explore.engines.exact.simplify import Reductions, merge_series
from explore.engines.exact.sparse import Sparse, TooSlowError

Outcome = TypeVar("Outcome")

_GROWTH = 4
MODEST_WORK = 1_300_000_000  # of building: a few seconds, for what was not asked for by name
ROUNDING = 2e-9  # what bounds allow for the error of the numerical methods
_WORK_PER_STATE = 2500  # of building, so that the budget of states also limits models whose every step is dear
_MOST_DENSE_WORK = 1.5e10
_MOST_SPARSE_WORK = 8e9
_CACHED_NUMBERS = 40_000_000


@dataclass(frozen=True)
class Effort:
    states: int
    precision: float | None  # as asked

    @property
    def tightness(self) -> float:
        return self.precision or 1e-7

    @property
    def first_work(self) -> int:
        """What to spend in the hope of a complete chain, before seeing whether bounds would do."""
        return min(80_000_000 if self.precision is None else 20_000_000, self.most_work)

    @property
    def most_work(self) -> int:
        return _WORK_PER_STATE * max(self.states, 1000)


class IncompleteError(EngineError):
    """There are no bounds on this, so it needs every state."""


class Markov(Part):
    """If `absorbing`, it stays down from the system's first failure on."""

    chain: Chain

    def __init__(self, piece: Piece, absorbing: bool, reductions: Reductions, effort: Effort) -> None:
        self.path, self.absorbing, self.effort = piece.path, absorbing, effort
        piece = merge_series(piece, absorbing) if reductions.merging else piece
        self.builder: Builder | None = Builder(piece, absorbing, reductions, effort.states)
        self.work = effort.first_work
        self._build(self.builder)

    def _build(self, builder: Builder) -> None:
        builder.extend(self.work)
        for cached in ("_solver", "_long_run", "fates"):
            vars(self).pop(cached, None)
        if not builder.search.expanded:
            self.states = 0
            raise self.incomplete()
        self._stepped: dict[float, tuple[Floats, Floats] | None] = {}
        self.chain = builder.chain()
        self.complete, self.states = builder.complete, builder.search.expanded
        self.table = self.chain.schedule.table
        self.clocks = builder.layout.clocks
        self.pace = float(self.chain.rates.exits.max())
        self._widest = int(np.bincount(self.chain.stages).max())
        self.cost = 5.0 + min(self._widest, 400) ** 2 / 50
        self.recovery = None if builder.complete else builder.recovery
        self.builder = None if builder.complete or builder.exhausted else builder

    def grow(self, most_work: int, to_complete: bool) -> bool:
        """Explore further if that is allowed, and, when only the complete chain will do, if it may be reached."""
        most_work = min(most_work, self.effort.most_work)
        if self.builder is None or self.work >= most_work or (to_complete and not self.builder.may_complete(most_work)):
            return False
        self.work = min(_GROWTH * self.work, most_work)
        self._build(self.builder)
        return True

    def incomplete(self) -> IncompleteError:
        reason = Text("{block}: its Markov chain has more than {states} states", block=self.path, states=self.states)
        return IncompleteError(reason)

    def too_slow(self) -> EngineError:
        reason = Text(
            "{block}: its Markov chain of {states} states is too stiff to solve in reasonable time",
            block=self.path,
            states=self.states,
        )
        return EngineError(reason)

    @property
    def moves(self) -> frozenset[Move]:
        if self.complete:
            return frozenset(self.chain.moves)
        return frozenset({FALL} if self.absorbing else {FALL, RISE})

    @cached_property
    def fates(self) -> Fates:
        chain, rates = self.chain, self.chain.rates
        if not chain.complete:
            if self.absorbing or self.recovery is None:
                raise self.incomplete()
            return frozenset({ALTERNATES})
        if chain.ticks:
            rates = Rates.of(chain.size, *chain.edges.plus(*chain.ticks))
        labels, closed = rates.components
        lasting = closed[labels]
        supports: dict[int, set[int]] = {}
        for code in distinct(labels[lasting].astype(np.int64) * chain.value_count + chain.values[lasting]).tolist():
            supports.setdefault(code // chain.value_count, set()).add(code % chain.value_count)
        return frozenset(map(frozenset, supports.values()))

    @property
    def _dense_work(self) -> float:
        """About what the powers of dense matrices would cost, in edges of a sparse step."""
        stretches = zip(self.table.stretches, self.chain.schedule.stages, strict=False)
        spans = {(stretch.duration, stage) for stretch, stage in stretches if stretch.duration}
        return (50 + len(self.table.stretches) + 25 * len(spans)) * self._widest**3 / 12

    @cached_property
    def _solver(self) -> Dense | Sparse:
        if self._widest <= SMALL_CHAIN + 1 and (self._dense_work < 1e9 or self.effort.states <= SMALL_CHAIN):
            return Dense(self.chain)
        # Steps are tried for about as long as another way would take.
        work = min(self._dense_work / 4, _MOST_SPARSE_WORK / (4 if self._may_step_implicitly else 1))
        return Sparse(self.chain, self.absorbing, work)

    @property
    def _may_step_implicitly(self) -> bool:
        return not self.chain.ticks and len(self.chain.rates.rates) <= implicit.MOST_EDGES

    @property
    def is_dense(self) -> bool:
        return isinstance(self._solver, Dense)

    @property
    def size(self) -> int:
        """About how many numbers it holds."""
        solver: Dense | Sparse | None = vars(self).get("_solver")
        return 4000 + 4 * len(self.chain.rates.rates) + 12 * self.chain.size + (solver.size if solver else 0)

    def _solve(self, work: Callable[[Dense | Sparse], Outcome]) -> Outcome:
        try:
            return work(self._solver)
        except TooSlowError:
            if self._dense_work > _MOST_DENSE_WORK:
                raise
            self._solver = Dense(self.chain)
            return work(self._solver)

    def _at(self, times: Floats, settled: bool) -> Floats:
        try:
            return self._solve(lambda solver: solver.at(times, settled))
        except TooSlowError:
            if len(times) > 1 or not self._may_step_implicitly:
                raise self.too_slow() from None
            return self._implicitly(float(times[0]))[0][:, None]

    def _implicitly(self, time: float) -> tuple[Floats, Floats]:
        if time not in self._stepped:
            try:
                self._stepped[time] = implicit.figures_at(self.chain, time)
            except TooSlowError:
                self._stepped[time] = None
        if (found := self._stepped[time]) is None:
            raise self.too_slow()
        return found

    def _look_ahead(self, time: float) -> None:
        if time > self.table.horizon * (1 + SAME_INSTANT):
            raise too_many_ticks(self.path)

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        times = query.times
        if times is None or (query.settled and not self.table.period):
            figures = np.repeat(self._long_run[query.upper][:, None], query.size, axis=1)
        else:
            self._look_ahead(math.inf if query.settled else float(times.max()))
            if query.settled and not self.complete:
                raise self.incomplete()
            figures = self._at(times, query.settled)
            if query.settled and isinstance(self._solver, Dense) and not self._solver.keeps_period:
                raise too_many_ticks(self.path)
            if not self.complete:
                figures = self._bound(figures, query.upper)
        known, count = len(self.chain.outputs), self.chain.value_count
        return Signal(figures[:known], dict(zip(self.chain.moves, figures[count:], strict=True)))

    def _bound(self, figures: Floats, upper: bool) -> Floats:
        """A history that has left the known states may be up or down."""
        if not upper:
            return figures * (1 - ROUNDING)
        return np.concatenate([figures[:2] + figures[2], figures[2:]]) * (1 + ROUNDING)

    def integrals(self, time: float) -> Floats | None:
        """The time spent down and up, if it can be had without quadrature."""
        self._look_ahead(time)
        if not self.complete:
            return None
        if not self.is_dense:
            self._at(np.array([time]), settled=False)  # which settles how the chain can be solved that far
        if isinstance(self._solver, Dense):
            return self._solver.integrals(time)[:2]
        return self._implicitly(time)[1][:2] if time in self._stepped else None

    def _occupancy(self, rates: Rates) -> tuple[Floats, Floats]:
        found = rates.occupancy(self.chain.start, self._tolerance)
        if found is None:
            raise self.too_slow()
        return found

    @property
    def _tolerance(self) -> float:
        return TOLERANCE if self.complete else max(TOLERANCE, min(self.effort.tightness, 1e-4) / 200)

    def mean_life(self) -> tuple[float, float] | None:
        """Bounds on the mean time to absorption, if they can be had without quadrature."""
        chain = self.chain
        self._look_ahead(math.inf)
        if not chain.complete and self.recovery is None:
            raise self.incomplete()
        if chain.ticks:
            if not isinstance(self._solver, Dense):
                return None
            passing, lasting = self._solver.totals()
            return (math.inf, math.inf) if lasting[UP] > 0 else (passing[UP], passing[UP])
        passing, lasting = self._occupancy(chain.rates)
        life = math.inf if lasting[chain.values == UP].any() else float(passing[chain.values == UP].sum())
        if chain.complete:
            return life, life
        # A history that leaves the known states fails, or starts afresh, within its debt.
        failing, slack = float(lasting[chain.values == DOWN].sum()), 1 + 4 * self._tolerance
        return life / slack, (life + float(passing @ chain.debts)) / failing * slack if failing else math.inf

    @cached_property
    def _long_run(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds on the long-run means of the figures."""
        chain = self.chain
        self._look_ahead(math.inf)
        if not chain.complete:
            return self._long_run_bounds()
        try:
            means = self._solve(self._clocked_means) if chain.ticks else chain.read(self._occupancy(chain.rates)[1])
        except TooSlowError:
            raise self.too_slow() from None
        return means, means

    def _clocked_means(self, solver: Dense | Sparse) -> Floats:
        if isinstance(solver, Dense):
            return solver.totals()[1]
        if not self.table.period:
            return solver.at(np.array([1e100]))[:, 0]
        terrain = Terrain(self.path, self.table, self.pace, np.zeros(0))
        return period_mean(lambda times: solver.at(times, settled=True), terrain) + solver.tick_flows()

    def _long_run_bounds(self) -> tuple[Floats, Floats]:
        """From one visit to the start to the next, the time in unknown states is at most the debts run up."""
        chain, rates = self.chain, self.chain.rates
        if self.recovery is None or not {FALL, RISE} <= {*chain.moves}:
            raise self.incomplete()
        first = rates.first.copy()
        first[-1] += 1
        restarted = Rates(first, np.append(rates.targets, np.int32(0)), np.append(rates.rates, 1.0))
        times = self._occupancy(restarted)[1]
        exits, times[-1] = times[-1], 0
        figures, debt, slack = chain.read(times), float(times @ chain.debts), 1 + 4 * self._tolerance
        unknown = np.full(chain.figures, debt * self.recovery.event_rate + exits)
        unknown[: chain.value_count] = debt
        known = figures[DOWN] + figures[UP]
        upper = (figures + unknown) / known
        upper[:2] *= known / (known + debt)
        return figures / (known + debt) / slack, upper * slack


class _Cache:
    """Complete chains, with whatever has been worked out for them, for later designs that have the same modules."""

    def __init__(self) -> None:
        self._local = threading.local()  # a chain's solver is not to be shared between threads

    @property
    def _entries(self) -> OrderedDict[Hashable, tuple[Markov, int]]:
        entries: OrderedDict[Hashable, tuple[Markov, int]] = vars(self._local).setdefault("entries", OrderedDict())
        return entries

    def clear(self) -> None:
        vars(self._local).clear()

    def find(self, key: Hashable, most_states: int) -> Markov | None:
        part, _ = self._entries.get(key, (None, 0))
        return part if part is not None and part.chain.size <= most_states else None

    def keep(self, key: Hashable, part: Markov) -> None:
        """Called once the part has been used, when its size is known."""
        entries, size = self._entries, part.size
        total = vars(self._local).get("total", 0) - entries.pop(key, (None, 0))[1]
        if part.complete and size <= _CACHED_NUMBERS:
            entries[key] = part, size
            total += size
        while total > _CACHED_NUMBERS:
            total -= entries.popitem(last=False)[1][1]
        self._local.total = total


CACHE = _Cache()
