"""`grace: θ` over a whole module, at an instant of the mission. Our own method.

The module is down at t if its structure is down from t - θ to t. So its chances are those of the structure's process
at t - θ, with each down state weighed by the chance that the outage goes on for θ more.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.ctmc.chain import Ctmc, Entries
from explore.engines.exact.ctmc.solution import ROUNDING, Solution
from explore.engines.exact.ctmc.steady_state import RateMatrix
from explore.engines.exact.numerics.piecewise import AccuracyError
from explore.engines.exact.numerics.quadrature import too_inaccurate
from explore.engines.exact.numerics.timetable import SAME_INSTANT, Integers
from explore.engines.exact.parts import DOWN, UP, Alternating, Query, RecurrentClasses, Signal, classes_with
from explore.engines.exact.regenerative.part import RegenerativePart
from explore.engines.exact.regenerative.periods import (
    CLEARANCE,
    FIGURES,
    Atom,
    ExponentialStay,
    Period,
    TimedPeriod,
    periods,
)
from explore.engines.exact.regenerative.process import Process
from explore.engines.exact.regenerative.renewal_equation import MOST_STATES, RenewalEquation, tabulate
from explore.engines.exact.regenerative.spanning import Remainder, mesh
from explore.engines.exact.regenerative.window import risen_by


class _Prospects:
    """From each down state in which the process regenerates: the chances of staying down for a time, and of not."""

    def __init__(self, process: Process, grace: float, floor: float) -> None:
        outages, down = process.outages, np.flatnonzero(process.entered & (process.values == DOWN))
        if len(down) > MOST_STATES:
            raise AccuracyError
        self.states = np.append(down, process.size)
        own = periods(outages, np.isin(np.arange(outages.size), down))
        kernel = tabulate(own, self.states, grace, floor, 2 * grace)
        equation = RenewalEquation.of_chances(kernel, outages.values[self.states], grace, floor)
        equation.extend(grace, slice(None))
        self._solution, self.edges, end = equation.solution, np.array(equation.edges), np.array([grace])
        self.kinks = np.array(equation.kinks)
        widths = np.diff(np.minimum(self.edges, grace)) / grace
        values, errors = (
            np.vstack([own.at(end), widths @ own.series[:, 0]]) for own in (self._solution, equation.errors)
        )
        self.error = float((errors / (np.abs(values) + CLEARANCE * floor)).max())

    def __call__(self, times: Floats, states: Integers) -> Floats:
        return self._solution.at(times).reshape(len(times), -1, 2)[:, np.searchsorted(self.states, states)]


class _WeighedPeriod(Period):
    """A timed period, whose chance of being down is that of staying so for θ."""

    def __init__(self, process: Process, whole: TimedPeriod, prospects: _Prospects, grace: float, floor: float) -> None:
        self._whole, self._up = whole, process.values[whole.race.states] == UP
        self._remainder = Remainder(process, whole.race, grace, prospects, prospects.edges, floor)
        self.entries, self.targets, self.sharp = whole.entries, whole.targets, whole.sharp
        seams, turns = (
            np.add.outer(np.array(whole.sharp), own[own < grace] - grace) for own in (prospects.edges, prospects.kinks)
        )
        self.edges, self.turns = mesh(whole.end, whole.edges, seams), tuple(turns[turns > 0].tolist())

    def at(self, ages: Floats) -> Floats:
        found, chances = self._whole.at(ages), self._whole.chances(ages)
        found[:, :, -FIGURES:-2] = chances[:, :, ~self._up] @ self._remainder.at(ages)
        found[:, :, UP - FIGURES] += chances[:, :, self._up].sum(axis=2) * self._whole.timers(ages)[:, :1]
        return found

    @property
    def atoms(self) -> list[Atom]:
        return self._whole.atoms


class _WeighedProcess(RegenerativePart):
    """A regenerative process, which counts as down only if it is to stay so for θ."""

    def __init__(self, process: Process, grace: float, path: str, mission_time: float) -> None:
        super().__init__(process, path, mission_time)
        self.grace, self.error = grace, 0.0

    def _periods(self, floor: float) -> list[Period]:
        process, grace, found = self.process, self.grace, list[Period]()
        prospects = _Prospects(process, grace, floor)
        self.error = max(self.error, 2 * prospects.error)
        for period in periods(process, process.entered):
            if isinstance(period, ExponentialStay):
                down = process.values[period.entries] == DOWN
                period.rates[down, -FIGURES:-2] = prospects(np.array([grace]), period.entries[down])[0]
            elif isinstance(period, TimedPeriod) and (process.values[period.race.states] == DOWN).any():
                period = _WeighedPeriod(process, period, prospects, grace, floor)
            found.append(period)
        return found


@dataclass(frozen=True, eq=False)
class _WeighedChain(Ctmc):
    """A CTMC whose states are down and up by these shares."""

    shares: Floats | None = None

    @cached_property
    def marks(self) -> Entries:
        assert self.shares is not None
        rows, columns = np.nonzero(self.shares)
        return Entries(rows.astype(np.int32), columns.astype(np.int32), self.shares[rows, columns])


class Forgiving(Alternating):
    """A module with a grace, from the process of its `structure`, for times within the mission alone."""

    numerical = True
    cost = 20.0

    def __init__(self, structure: Process, grace: float, path: str, mission_time: float) -> None:
        self.grace, self.path = grace, path
        self._process = _WeighedProcess(structure, grace, path, max(mission_time - grace, 0))
        self.states, self.pace = structure.size, self._process.pace

    @cached_property
    def _chain(self) -> Solution | None:
        """A Markov structure has a CTMC, which may be far larger."""
        process = self._process.process
        with suppress(AccuracyError):
            if not process.races:
                rates, stages = RateMatrix.of(process.size, *process.renewing), np.zeros(process.size, np.int64)
                chain = _WeighedChain(
                    rates=rates,
                    start=process.start,
                    values=process.values,
                    outputs=[DOWN, UP],
                    stages=stages,
                    ticks=[],
                    schedule=process.schedule,
                    complete=True,
                    debts=np.zeros(process.size),
                    shares=risen_by(process, self.grace),
                )
                return Solution(chain, False, None, self.path, plain=False)
        return None

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return classes_with(stays_down=True, stays_up=True)

    def _widened(self, chances: Floats, upper: bool) -> Floats:
        return np.asarray(chances * (1 + (2 * upper - 1) * (self._process.error + ROUNDING)))

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        if query.times is None or query.settled or query.flows:
            raise too_inaccurate(self.path)
        chances, late = np.outer([0.0, 1.0], np.ones(query.size)), query.times >= self.grace * (1 - SAME_INSTANT)
        if late.any():
            earlier = replace(query, times=np.maximum(query.times[late] - self.grace, 0))
            signal = self._chain.signal(earlier) if self._chain else self._process.signal(earlier, ())
            chances[:, late] = np.minimum(self._widened(signal.chances, query.upper), 1)
        return Signal(chances)

    def integrals(self, time: float) -> Floats | None:
        if time <= self.grace:
            return np.array([0, time])
        if (spent := (self._chain or self._process).integrals(time - self.grace)) is None:
            return None
        forgiven = np.array([0, self.grace])
        return np.append(self._widened(spent[:2], False) + forgiven, self._widened(spent[-2:], True) + forgiven)

    def kinks(self) -> Sequence[float]:
        return [self.grace + time for time in ([0.0] if self._chain else self._process.kinks())]
