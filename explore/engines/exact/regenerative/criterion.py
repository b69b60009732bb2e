"""A failure criterion, `grace: θ`, over a whole module: an outage of its structure counts from its θth hour on.

The grace timer may overlap the module's own general timers. An outage that begins with a regeneration is one period of
an outer process; one that begins within a period is made part of that period. Our own method.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from explore.engines.exact.ctmc.steady_state import Flags
from explore.engines.exact.numerics.piecewise import AccuracyError
from explore.engines.exact.parts import DOWN, FALL, RISE, STAYS_DOWN, STAYS_UP, UP, Move, RecurrentClasses
from explore.engines.exact.regenerative.embedded import EmbeddedChain
from explore.engines.exact.regenerative.outages import Outage, RenewingOutage, WindowedOutage
from explore.engines.exact.regenerative.part import RegenerativePart
from explore.engines.exact.regenerative.periods import FLOORS, Period, periods
from explore.engines.exact.regenerative.process import Process
from explore.engines.exact.regenerative.renewal_equation import MOST_STATES
from explore.engines.exact.regenerative.spanning import SpanningPeriod
from explore.engines.exact.regenerative.window import has_window


def takes_criterion(structure: Process, absorbing: bool) -> bool:
    """Whether no general timer runs on through a change of the structure.

    Up to the first failure one may, unless it can both outlast an outage and begin or end in the midst of one.
    """
    if not absorbing:
        return not (structure.spanning(FALL) | structure.spanning(RISE)).any()
    rows, columns, _ = structure.regenerations
    rising, midst = structure.spanning(RISE), (structure.values[rows] == DOWN) & (structure.values[columns] == DOWN)
    return not (midst & (rising[rows] | rising[columns])).any()


class CriterionPart(RegenerativePart):
    """A module with a grace, from the process of its `structure`: up to its first failure, or in the long run."""

    def __init__(self, structure: Process, grace: float, absorbing: bool, path: str, mission_time: float) -> None:
        self.structure, self.grace, self.absorbing = structure, grace, absorbing
        # The outer process has the same states, which all count as up, and one more for being lost.
        start, values = np.append(structure.start, 0), np.append(np.full(structure.size, UP), DOWN)
        super().__init__(replace(structure, start=start, values=values), path, mission_time)
        (rows, columns, _), up = structure.regenerations, structure.values == UP
        rising, falling = structure.spanning(RISE), structure.spanning(FALL)
        begun = structure.start > 0
        begun[columns[up[rows] | falling[rows]]] = True
        entered = (structure.entered & up) | begun
        self.process.entered[:] = np.append(entered, True)
        self._spanning = entered & (rising | (falling & up))
        self._down = structure.entered & ~up & ~rising
        self._beginnings = np.flatnonzero(self._down & begun)
        self._others: Flags = np.append(entered & up & ~self._spanning, True)

    @cached_property
    def _structure_classes(self) -> RecurrentClasses:
        return EmbeddedChain.of(self.structure, self.structure.entered).recurrent_classes

    def _outage(self, floor: float) -> Outage:
        structure = self.structure
        if self.absorbing and has_window(structure):
            with suppress(AccuracyError):
                return WindowedOutage(structure, self._beginnings, self.grace, floor)
        if self._down.sum() > MOST_STATES or (not self.absorbing and STAYS_DOWN in self._structure_classes):
            raise AccuracyError
        limit = self.grace if self.absorbing else math.inf
        return RenewingOutage(structure, self._down, self._beginnings, self.grace, limit, floor)

    @cached_property
    def _graced_periods(self) -> list[Period]:
        """Those in which the structure may be down."""
        for floor in FLOORS:
            outage = self._outage(floor) if len(self._beginnings) else None
            spanning = [
                SpanningPeriod(self.structure, race, entries, self.grace, outage, floor)
                for race in self.structure.races
                if len(entries := race.states[self._spanning[race.states]])
            ]
            found: list[Outage | SpanningPeriod] = [outage, *spanning] if outage else [*spanning]
            if all(period.is_resolved(floor) for period in found):
                break
        return [*found]

    def _embed(self) -> EmbeddedChain:
        chain = EmbeddedChain.of(self.process, self._others)
        for period in self._graced_periods:
            chain.add_period(period)
        return chain

    def _periods(self, floor: float) -> list[Period]:
        return [*periods(self.process, self._others), *self._graced_periods]

    @property
    def moves(self) -> frozenset[Move]:
        own = {FALL} if (self.structure.values == DOWN).any() else set()
        return frozenset(own if self.absorbing else own | self.structure.moves)

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        with self._declining():
            if not self.absorbing and STAYS_DOWN in self._structure_classes:
                return self._structure_classes | {STAYS_UP}  # outages elsewhere may all be forgiven
        return super().recurrent_classes
