"""The long run of `grace: θ` over a large module that is Markov but for a fixed switching time. Our own method.

Let v(x) be the chance, from each state, that the structure stays down for x. The module is down when a window of θ
lies within an outage, which has the chance π·v(θ); it fails at the rate of the outages' beginnings times v(θ).
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.numerics.piecewise import AccuracyError
from explore.engines.exact.parts import (
    ALTERNATES,
    DOWN,
    FALL,
    STAYS_UP,
    UP,
    Alternating,
    Query,
    RecurrentClasses,
    Signal,
)
from explore.engines.exact.regenerative.embedded import RARE, EmbeddedChain
from explore.engines.exact.regenerative.part import steady
from explore.engines.exact.regenerative.process import Process, chosen
from explore.engines.exact.regenerative.window import Window, has_window


def _survival(window: Window) -> tuple[Floats, Floats]:
    """v just before θ; and the integral of v over one switching time from θ on, for the states that have one."""
    ((series, _),) = deque(window.stretches(), maxlen=1)
    lasting = window.weights(np.array(window.last)) @ series[:, :, 0]
    if not window.timed.any():
        return lasting, np.zeros(0)
    before, whole = window.hours(window.last), window.hours(window.length)
    return lasting, np.maximum(whole - before, 0) @ series[:, window.timed, 0] + before @ window.delayed(series)[
        :, :, 0
    ]


class LongOutages(Alternating):
    """The long-run figures of a module with a grace."""

    numerical = True

    def __init__(self, figures: Floats, error: float, states: int) -> None:
        self.figures, self.error, self.states = figures, error, states

    @classmethod
    def of(cls, process: Process, grace: float) -> "LongOutages | None":
        """None unless it has a `Window`, and keeps going down and up."""
        if not has_window(process) or FALL not in process.moves:
            return None
        try:
            window = Window(process, grace, np.full(process.size, -1))
            chain = EmbeddedChain.of(process, process.entered)
            if chain.recurrent_classes != {ALTERNATES}:
                return None
        except AccuracyError:
            return None
        visits, size = chain.frequencies[: process.size], process.size
        hours = visits * chain.earnings[:size, :2].sum(axis=1)  # right for the states with no switchover
        rows, columns, rates = chosen(process.renewing, process.values[process.renewing.rows] == UP)
        beginnings = np.bincount(columns, hours[rows] * rates, size)[window.down]
        lasting, switching = _survival(window)
        down = (
            hours[window.down][~window.timed] @ lasting[~window.timed] + visits[window.down][window.timed] @ switching
        )
        failures = beginnings @ lasting
        # The chance of being up would be a difference; or the unfolding may have left out what matters.
        if down > 0.5 or (len(chain.start) > size and failures < RARE * visits.sum()):
            return None
        return cls(np.array([down, 1 - down, failures, failures]), 0.0, size)

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return frozenset({ALTERNATES if self.figures[DOWN] else STAYS_UP})

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        return steady(self.figures, self.error, query)
