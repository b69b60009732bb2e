"""An element that has failed at time 0 or never does: the basic event of a fault tree."""

from collections.abc import Sequence

import numpy as np

from explore.engines.exact.parts import STAYS_DOWN, STAYS_UP, Move, Part, Query, RecurrentClasses, Signal


class OnDemand(Part):
    """Down throughout with this chance, which is above 0, and otherwise up throughout."""

    def __init__(self, chance: float) -> None:
        self.chance = chance

    @property
    def moves(self) -> frozenset[Move]:
        return frozenset()

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return frozenset({STAYS_DOWN} if self.chance == 1 else {STAYS_DOWN, STAYS_UP})

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        chances = np.empty((2, query.size))
        chances[0], chances[1] = self.chance, 1 - self.chance
        return Signal(chances)
