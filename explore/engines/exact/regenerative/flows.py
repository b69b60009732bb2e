"""The frequencies of falls and rises of a Markov regenerative process over time.

They solve the same renewal equation as its chances, w(t) = e(t) + ∫ dK(x) w(t - x), where e is the frequency within
the first period (German 2000).
"""

import numpy as np

from components.model.laws import Floats, has_bounded_density
from explore.engines.exact.ctmc.solution import ROUNDING
from explore.engines.exact.parts import DOWN, FALL, RISE, Move
from explore.engines.exact.regenerative.periods import periods
from explore.engines.exact.regenerative.process import Process
from explore.engines.exact.regenerative.renewal_equation import RenewalEquation, tabulate


def sudden_moves(process: Process) -> frozenset[Move]:
    """Those that a timer with no bounded density can make, so that e is not bounded either."""
    found: set[Move] = set()
    for race in process.races:
        for law, outcome in zip(race.laws, race.outcomes, strict=True):
            if not law.expectation and process.start[process.values == DOWN].any():
                return process.moves  # a failure at time 0 may leave no trace in the chances
            if not has_bounded_density(law):
                counts = process.move_marks(outcome).sum(axis=0)[2:]
                found.update(move for move, count in zip((FALL, RISE), counts, strict=True) if count)
    return frozenset(found)


class Flows:
    """The frequencies of FALL and RISE, by collocation. That of a sudden move is left at 0."""

    def __init__(self, process: Process, focus: float, floor: float) -> None:
        states, sudden = np.flatnonzero(process.entered), sudden_moves(process)
        kernel = tabulate(periods(process, process.entered), states, focus, floor, flows=True)
        shown = np.array([move not in sudden for move in (FALL, RISE)])
        self.start = process.start[states]
        self.equation = RenewalEquation(kernel, lambda times, sides: kernel.source(times, sides) * shown, focus, floor)

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """With their estimated errors."""
        equation = self.equation
        equation.extend(float(times.max()), None)
        flows, errors = (
            (self.start @ own.at(times).reshape(len(times), -1, 2)).T for own in (equation.solution, equation.errors)
        )
        return flows, errors + ROUNDING * np.abs(flows)
