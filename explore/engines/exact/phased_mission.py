"""The first failure of a structure that changes with the mission's mode, over parts that stay down once down.

Such a structure has never been down if, for each mode, it was up at the last moment of that mode so far. So all that
matters of a part is how many of those few moments it lived to see, whatever its law and the number of cycles. That
is the transformation of Esary and Ziehms (1975). Its extension to cycles is our own.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from components.model.conditions import InPhase, Not
from components.model.core import Group, Logic, Model, Node
from components.model.laws import Floats
from explore.engines.exact.combinatorial.bdd import Bdd
from explore.engines.exact.combinatorial.bdd_probability import BddPart, Diagram
from explore.engines.exact.combinatorial.closed_forms import PhaseSchedule
from explore.engines.exact.numerics.timetable import SAME_INSTANT, distinct, just_before
from explore.engines.exact.parts import DOWN, FALL, RISE, UP, Move, Part, Query, RecurrentClasses, Signal
from explore.engines.exact.plan import Plan


def phase_test(node: Node) -> tuple[int, bool] | None:
    """Of a group that is up just while the mission is in some mode, or is not: that mode, and which of the two."""
    match node:
        case Group(structure=Logic(InPhase(mode)), grace=None):
            return mode, True
        case Group(structure=Logic(Not(InPhase(mode))), grace=None):
            return mode, False
    return None


class PhasedMission(Part):
    """Down from the first moment at which the structure of the present mode is."""

    def __init__(
        self, model: Model, gates: Sequence[int], tests: Mapping[int, tuple[int, bool]], leaves: Mapping[int, Part]
    ) -> None:
        """The last of the `gates` is the structure. Beneath them are `tests` of the mode, and other `leaves`."""
        self.model, self.gates, self.tests, self.leaves = model, gates, tests, leaves
        self.schedule, self.path = PhaseSchedule(model.mission, cycled=True), model.nodes[gates[-1]].path
        bdd = Bdd(self.path)
        parts = list(leaves.values())
        each = [self._in_mode(bdd, mode, 0, 1) for mode in set(self.schedule.modes)]
        self._by_mode = [BddPart(self.path, Diagram.of(bdd, function), parts) for function in each]
        always = Diagram.of(bdd, bdd.at_least(len(each), each))
        self.inner = Plan(BddPart(self.path, always, parts), self.path, model.mission)
        self.pace, self.cost = self.inner.root.pace, self.inner.cost * len(self._by_mode) + 10
        self.states = max((part.states for part in self.inner.parts), default=0)
        self.clocks = (*self.schedule.clocks, *(clock for part in self.inner.parts for clock in part.clocks))
        self._diagrams: dict[tuple[int, ...], Diagram] = {}

    @property
    def applies(self) -> bool:
        """Whether its parts are exact, and nothing but a change of mode can bring it back up."""
        moves = [part.moves for part in (*self.inner.parts, *self.leaves.values(), *self._by_mode)]
        exact = all(part.builder is None for part in self.inner.chains) and not self.inner.numerical
        exact &= not self.inner.bounded
        return exact and not any(RISE in own for own in moves[len(self.inner.parts) :])

    @property
    def moves(self) -> frozenset[Move]:
        return frozenset({FALL})

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return self.inner.recurrent_classes

    def kinks(self) -> Sequence[float]:
        # A part that is lost suddenly may show only in the next period.
        lags = np.arange(2) * self.schedule.durations.sum()
        return [time + lag for part in self.inner.parts for time in part.kinks() for lag in lags]

    def _in_mode(self, bdd: Bdd, mode: int, moment: int, moments: int) -> int:
        """The structure at one of so many moments. A variable's value is how many of them its part lives to see."""
        lives = tuple(UP if seen > moment else DOWN for seen in range(moments + 1))
        functions = {leaf: bdd.node(variable, lives) for variable, leaf in enumerate(self.leaves)}
        functions |= {test: UP if (own == mode) == wanted else DOWN for test, (own, wanted) in self.tests.items()}
        return bdd.compile(self.model, self.gates, functions)[self.gates[-1]]

    def _diagram(self, modes: tuple[int, ...]) -> Diagram:
        if modes not in self._diagrams:
            bdd = Bdd(self.path)
            each = [self._in_mode(bdd, mode, moment, len(modes)) for moment, mode in enumerate(modes)]
            self._diagrams[modes] = Diagram.of(bdd, bdd.at_least(len(each), each))
        return self._diagrams[modes]

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        if query.times is None:
            return self.inner.signal(query)
        located = just_before(self.model.mission.time, query.times) if query.closing else query.times
        periods, phases, offsets = self.schedule.locate(located)
        count, chances = len(self.schedule.modes), np.empty((2, query.size))
        cases = phases + count * (periods > 0)
        for case in distinct(cases).tolist():
            here = cases == case
            times = query.times[here]
            moments, end = {self.schedule.modes[case % count]: times}, located[here] - offsets[here]
            for earlier in range(case - 1, max(case - count, -1), -1):
                moments.setdefault(self.schedule.modes[earlier % count], end * (1 - 4 * SAME_INSTANT))
                end = end - self.schedule.durations[earlier % count]
            chances[:, here] = self._survival(tuple(moments)[::-1], np.array(list(moments.values())[::-1]), query)
        return Signal(chances)

    def _survival(self, modes: tuple[int, ...], moments: Floats, query: Query) -> Floats:
        signals = self.inner.all_signals(Query(moments.ravel(), closing=query.closing))
        variables = []
        for part in self.leaves.values():
            down, up = signals[part].chances.reshape(2, *moments.shape)
            # What rounding takes from such a difference is tiny beside the chance of failing earlier, which is worse.
            between = np.where(down[1:] < 0.5, down[1:] - down[:-1], up[:-1] - up[1:]).clip(0)
            variables.append(np.concatenate([down[:1], between, up[-1:]]))
        return self._diagram(modes).chances(variables, moments.shape[1])
