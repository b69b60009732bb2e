"""The choice of a solver for one CTMC, and bounds for one whose state space is truncated.

Over time these are the bounds of finite state projection (Munsky and Khammash 2006). For the MTTF and the steady state
they are our own: a renewal-reward argument, in which `Ctmc.debts` bounds the time spent in unexplored states.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from components.model.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.ctmc import implicit_euler
from explore.engines.exact.ctmc.chain import SMALL_CHAIN, Ctmc
from explore.engines.exact.ctmc.return_time import ReturnTimeBound
from explore.engines.exact.ctmc.squaring import Squaring
from explore.engines.exact.ctmc.state_encoding import too_many_ticks
from explore.engines.exact.ctmc.steady_state import RateMatrix
from explore.engines.exact.ctmc.uniformisation import TooSlowError, Uniformisation
from explore.engines.exact.numerics.loading import OutOfTimeError
from explore.engines.exact.numerics.quadrature import Breakpoints, period_mean
from explore.engines.exact.numerics.timetable import SAME_INSTANT, distinct, just_before
from explore.engines.exact.parts import ALTERNATES, DOWN, FALL, RISE, UP, Query, RecurrentClasses, Signal

Outcome = TypeVar("Outcome")

ROUNDING = 2e-9  # what bounds allow for the error of the numerical methods
# Work is counted in edges of a sparse step.
_MOST_DENSE_WORK = 1.5e10
_MOST_SPARSE_WORK = 8e9


class IncompleteError(Exception):
    """A measure that a truncated chain cannot bound, so that it needs more states."""


class LongPeriodError(Exception):
    """A steady state whose period is a multiple of the clocks', so that it cannot be averaged apart from others."""


class Solution:
    """A chain's measures, on demand. If `absorbing`, down states are never left. If `plain`, nothing is compiled."""

    def __init__(self, chain: Ctmc, absorbing: bool, recovery: ReturnTimeBound | None, path: str, plain: bool) -> None:
        self.chain, self.absorbing, self.recovery, self.path, self.plain = chain, absorbing, recovery, path, plain
        self.complete, self.table = chain.complete, chain.schedule.table
        self.states = chain.size - (0 if chain.complete else chain.schedule.stage_count)
        self.pace = float(chain.rates.exits.max())
        self.widest = int(np.bincount(chain.stages).max())
        self._may_step_implicitly = not chain.ticks and len(chain.rates.rates) <= implicit_euler.MOST_EDGES
        self._implicit: dict[float, tuple[Floats, Floats] | None] = {}

    @property
    def work_done(self) -> float:
        """In following the chain over time."""
        solver = vars(self).get("_solver")
        return solver.spent if isinstance(solver, Uniformisation) else 0

    def too_slow(self) -> EngineError:
        reason = Text(
            "{block}: its Markov chain of {states} states is too stiff to solve in reasonable time",
            block=self.path,
            states=self.states,
        )
        return EngineError(reason)

    @cached_property
    def recurrent_classes(self) -> RecurrentClasses:
        chain, rates = self.chain, self.chain.rates
        if not chain.complete:
            if self.absorbing or self.recovery is None:
                raise IncompleteError
            return frozenset({ALTERNATES})
        if chain.ticks:
            ticks = (tick for kind, tick in enumerate(chain.ticks) if kind not in chain.schedule.closing_ticks)
            rates = RateMatrix.of(chain.size, *chain.edges.plus(*ticks))
        labels, closed = rates.components
        recurrent = closed[labels] & (chain.stages <= max(chain.schedule.stages))
        supports: dict[int, set[int]] = {}
        for code in distinct(labels[recurrent].astype(np.int64) * chain.value_count + chain.values[recurrent]).tolist():
            supports.setdefault(code // chain.value_count, set()).add(code % chain.value_count)
        return frozenset(map(frozenset, supports.values()))

    @property
    def _dense_work(self) -> float:
        """About what the powers of dense matrices would cost, in edges of a sparse step."""
        stretches = zip(self.table.stretches, self.chain.schedule.stages, strict=False)
        spans = {(stretch.duration, stage) for stretch, stage in stretches if stretch.duration}
        return (50 + len(self.table.stretches) + 25 * len(spans)) * self.widest**3 / 12

    @cached_property
    def _solver(self) -> Squaring | Uniformisation:
        if self.widest <= SMALL_CHAIN + 1 and (self._dense_work < 1e9 or self.plain):
            return Squaring(self.chain)
        # Uniformisation is tried for about as long as another way would take.
        work = min(self._dense_work / 4, _MOST_SPARSE_WORK / (4 if self._may_step_implicitly else 1))
        return Uniformisation(self.chain, self.absorbing, work)

    @property
    def is_dense(self) -> bool:
        return isinstance(self._solver, Squaring)

    @property
    def size(self) -> int:
        """About how many numbers it holds."""
        solver: Squaring | Uniformisation | None = vars(self).get("_solver")
        return 4000 + 4 * len(self.chain.rates.rates) + 12 * self.chain.size + (solver.size if solver else 0)

    def _solve(self, work: Callable[[Squaring | Uniformisation], Outcome]) -> Outcome:
        try:
            return work(self._solver)
        except OutOfTimeError:
            vars(self).pop("_solver", None)  # it may have been stopped half way through a step
            raise
        except TooSlowError:
            if self._dense_work > _MOST_DENSE_WORK:
                raise
            self._solver = Squaring(self.chain)
            return work(self._solver)

    def _at(self, times: Floats, settled: bool) -> Floats:
        try:
            return self._solve(lambda solver: solver.at(times, settled))
        except TooSlowError:
            if len(times) > 1 or not self._may_step_implicitly:
                raise self.too_slow() from None
            return self._implicitly(float(times[0]))[0][:, None]

    def _implicitly(self, time: float) -> tuple[Floats, Floats]:
        if time not in self._implicit:
            try:
                self._implicit[time] = implicit_euler.figures_at(self.chain, time)
            except TooSlowError:
                self._implicit[time] = None
        if (found := self._implicit[time]) is None:
            raise self.too_slow()
        return found

    def _check_horizon(self, time: float) -> None:
        if time > self.table.horizon * (1 + SAME_INSTANT):
            raise too_many_ticks(self.path)

    def signal(self, query: Query) -> Signal:
        times = query.times
        if times is None or (query.settled and not self.table.period):
            figures = np.repeat(self._long_run[query.upper][:, None], query.size, axis=1)
        else:
            self._check_horizon(math.inf if query.settled else float(times.max()))
            if query.settled and not self.complete:
                raise IncompleteError
            figures = self._within_mission(times) if query.closing else self._at(times, query.settled)
            if query.settled and isinstance(self._solver, Squaring) and not self._solver.keeps_period:
                raise LongPeriodError
            if not self.complete:
                if query.upper:  # the probability of the unexplored states, figure 2, may belong to either value
                    figures = np.concatenate([figures[:2] + figures[2], figures[2:3], self._most_flows(figures, query)])
                figures = figures * (1 + ROUNDING if query.upper else 1 - ROUNDING)
        known, count = len(self.chain.outputs), self.chain.value_count
        return Signal(figures[:known], dict(zip(self.chain.moves, figures[count:], strict=False)))

    def _most_flows(self, figures: Floats, query: Query) -> Floats:
        """In the unexplored states, any event may be a move."""
        if not query.flows:
            return figures[3:]
        if self.recovery is None or not {FALL, RISE} <= {*self.chain.moves}:
            raise IncompleteError
        return np.asarray(figures[3:] + figures[2] * self.recovery.event_rate)

    def falls(self, time: float) -> float | None:
        """The expected number within a mission, those at time 0 and at ticks too, if that needs no quadrature."""
        self._check_horizon(time)
        chain, schedule = self.chain, self.chain.schedule
        if not (self.complete and isinstance(self._solver, Squaring) and FALL in chain.moves):
            return None
        figure = chain.value_count + chain.moves.index(FALL)
        if any(figure in chain.tick_marks[kind].columns for kind in schedule.closing_ticks):
            return None
        end = time if schedule.closing_time is None else float(just_before(time, np.array([time]))[0])
        return float(self._solver.integrals(end)[figure] + chain.start[chain.values == DOWN].sum())

    def _within_mission(self, times: Floats) -> Floats:
        if (end := self.chain.schedule.closing_time) is None:
            return self._at(times, False)
        before = just_before(end, times)
        figures, last = self._at(before, False), before != times
        figures[: self.chain.value_count, last] = self.chain.after_closing(figures[:, last])
        return figures

    def integrals(self, time: float) -> Floats | None:
        """The time spent down and up, if it can be had without quadrature."""
        self._check_horizon(time)
        if not self.complete:
            return None
        if not self.is_dense:
            self._at(np.array([time]), settled=False)  # which settles how the chain can be solved that far
        if isinstance(self._solver, Squaring):
            return self._solver.integrals(time)[:2]
        return self._implicitly(time)[1][:2] if time in self._implicit else None

    def _occupancy(self, rates: RateMatrix) -> tuple[Floats, Floats]:
        if (found := rates.occupancy(self.chain.start)) is None:
            raise self.too_slow()
        return found

    def mean_life(self) -> tuple[float, float] | None:
        """Bounds on the mean time to absorption, if they can be had without quadrature."""
        chain = self.chain
        self._check_horizon(math.inf)
        if not chain.complete and self.recovery is None:
            raise IncompleteError
        if chain.ticks:
            if not isinstance(self._solver, Squaring):
                return None
            transient, recurrent = self._solver.totals()
            return (math.inf, math.inf) if recurrent[UP] > 0 else (transient[UP], transient[UP])
        transient, recurrent = self._occupancy(chain.rates)
        life = math.inf if recurrent[chain.values == UP].any() else float(transient[chain.values == UP].sum())
        if chain.complete:
            return life, life
        # A history that leaves the explored states fails, or regenerates, within a mean time of its debt.
        failing, slack = float(recurrent[chain.values == DOWN].sum()), 1 + ROUNDING
        return life / slack, (life + float(transient @ chain.debts)) / failing * slack if failing else math.inf

    @cached_property
    def _long_run(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds on the long-run means of the figures."""
        chain = self.chain
        self._check_horizon(math.inf)
        if not chain.complete:
            return self._long_run_bounds()
        try:
            means = self._solve(self._clocked_means) if chain.ticks else chain.read(self._occupancy(chain.rates)[1])
        except TooSlowError:
            raise self.too_slow() from None
        return means, means

    def _clocked_means(self, solver: Squaring | Uniformisation) -> Floats:
        if isinstance(solver, Squaring):
            return solver.totals()[1]
        if not self.table.period:
            return solver.at(np.array([1e100]))[:, 0]
        breakpoints = Breakpoints(self.path, self.table, self.pace, np.zeros(0))
        return period_mean(lambda times: solver.at(times, settled=True), breakpoints) + solver.tick_flows()

    def _long_run_bounds(self) -> tuple[Floats, Floats]:
        """In a cycle between visits to the start, the mean time in unexplored states is at most `debt`."""
        chain, rates = self.chain, self.chain.rates
        if self.recovery is None or not {FALL, RISE} <= {*chain.moves}:
            raise IncompleteError
        first = rates.first.copy()
        first[-1] += 1
        restarted = RateMatrix(first, np.append(rates.targets, np.int32(0)), np.append(rates.rates, 1.0))
        times = self._occupancy(restarted)[1]
        exits, times[-1] = times[-1], 0
        figures, debt, slack = chain.read(times), float(times @ chain.debts), 1 + ROUNDING
        unknown = np.full(chain.figures, debt * self.recovery.event_rate + exits)
        unknown[: chain.value_count] = debt
        known = figures[DOWN] + figures[UP]
        upper = (figures + unknown) / known
        upper[:2] *= known / (known + debt)
        return figures / (known + debt) / slack, upper * slack
