"""A model's modular decomposition, evaluated from the leaves up."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from components.model.core import Mission
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.combinatorial.bdd import TooLargeError
from explore.engines.exact.combinatorial.bdd_bounds import BoundedPart
from explore.engines.exact.combinatorial.k_out_of_n import KOutOfN
from explore.engines.exact.ctmc.state_encoding import too_many_ticks
from explore.engines.exact.ctmc.truncation import CtmcPart
from explore.engines.exact.numerics.loading import spend
from explore.engines.exact.numerics.quadrature import Breakpoints, too_long
from explore.engines.exact.numerics.timetable import distinct, timetable
from explore.engines.exact.parts import Move, Part, Query, RecurrentClasses, Signal

_CHUNK = 12_000_000  # parts' costs times the times evaluated at once, which bounds the memory
_MOST_WORK = 1e9  # of the same product, over one measure
_COST_WORK, _PART_WORK = 5, 10_000  # in edges: a unit of that product, and asking a part at all


def inputs_first(root: Part) -> list[Part]:
    order: dict[Part, None] = {}
    stack: list[tuple[Part, Iterator[Part]]] = [(root, iter(root.inputs))]
    while stack:
        if (part := next((part for part in stack[-1][1] if part not in order), None)) is None:
            order[stack.pop()[0]] = None
        else:
            stack.append((part, iter(part.inputs)))
    return list(order)


class Plan:
    """A directed acyclic graph of independent parts, with a budget of work for each measure."""

    def __init__(self, root: Part, path: str, mission: Mission) -> None:
        self.root, self.path, self.mission = root, path, mission
        self.parts = inputs_first(root)
        self.chains = [part for part in self.parts if isinstance(part, CtmcPart)]
        self._solved = [part for part in self.parts if part.states or not part.complete]
        self.cost = 1 + sum(part.cost for part in self.parts)
        self.numerical = any(part.numerical for part in self.parts)
        self.work = 0.0
        self._last_use = {used: part for part in self.parts for used in part.inputs}

    @property
    def bounded(self) -> bool:
        """Whether some part gives only bounds."""
        return not all(part.complete for part in self._solved)

    @property
    def lacks_bounds(self) -> bool:
        """Whether a chain is truncated, with no bound on the time spent in the rest."""
        return any(not part.complete and part.solution.recovery is None for part in self.chains)

    def restart(self) -> None:
        """Begin a measure, with the fewest states."""
        self.work = 0
        for part in self.chains:
            part.restart()

    def too_large(self) -> EngineError:
        chain = next((part for part in self.chains if not part.complete), None)
        return chain.too_large() if chain else TooLargeError.of(self.path)

    def grow(self, most_work: int, to_complete: bool, excess: float | None = None) -> bool:
        """Have every chain that can explore further, and say whether any did."""
        self.work = 0
        return sum(part.grow(most_work, to_complete, excess) for part in self.chains) > 0

    @property
    def note(self) -> Text:
        """How its figures are found."""
        states = max((part.states for part in self._solved), default=0)
        if not all(part.complete for part in self.chains):
            return Text("the likeliest {states} states of a Markov chain", states=states)
        if self.bounded and any(isinstance(part, BoundedPart) for part in self._solved):
            return Text("the likeliest paths of a decision diagram")
        if self.numerical and states:
            return Text("renewal theory; states in the largest process: {states}", states=states)
        if self.numerical:
            return Text("convolution of the lifetimes")
        if not states:
            return Text("independent elements, in closed form")
        if self.root.states:
            return Text("a Markov chain; states: {states}", states=states)
        return Text("independent modules; states in the largest Markov chain: {states}", states=states)

    @property
    def moves(self) -> frozenset[Move]:
        return [part.moves for part in self.parts][-1]  # inputs first, so that nothing recurses

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return [part.recurrent_classes for part in self.parts][-1]

    @cached_property
    def periodic(self) -> Counter[Part]:
        """The chains that follow clocks for ever, and how many copies of each there are."""
        copies: Counter[Part] = Counter({self.root: 1})
        for part in reversed(self.parts):
            for index, used in enumerate(part.inputs):
                copies[used] += copies[part] * (part.copies[index] if isinstance(part, KOutOfN) else 1)
        return Counter({part: copies[part] for part in self.chains if part.solution.table.period})

    def breakpoints(self, settled: bool = False) -> Breakpoints:
        parts = self.chains if settled else self.parts
        clocks = tuple(dict.fromkeys(clock for part in parts for clock in part.clocks))
        if (table := timetable(clocks, self.mission.time)) is None:
            raise too_many_ticks(self.path)
        kinks = [time for part in parts for time in part.kinks()]
        return Breakpoints(self.path, table, self.root.pace, distinct(np.array(kinks, dtype=float)))

    def all_signals(self, query: Query, keep: bool = True) -> dict[Part, Signal]:
        signals: dict[Part, Signal] = {}
        for part in self.parts:
            spend(_PART_WORK + _COST_WORK * part.cost * query.size)
            signals[part] = part.signal(query, [signals[used] for used in part.inputs])
            for used in () if keep else part.inputs:
                if self._last_use[used] is part:
                    signals.pop(used, None)
        return signals

    def signal(self, query: Query) -> Signal:
        self.work += self.cost * query.size
        if self.work > _MOST_WORK:
            raise too_long(self.path)
        size = max(min(int(_CHUNK / self.cost), 20_000), 8)
        if query.times is None or query.size <= size:
            return self.all_signals(query, keep=False)[self.root]
        chunks = [
            self.all_signals(replace(query, times=query.times[first : first + size]), keep=False)[self.root]
            for first in range(0, query.size, size)
        ]
        flows = {move: np.concatenate([chunk.flows[move] for chunk in chunks]) for move in chunks[0].flows}
        return Signal(np.concatenate([chunk.chances for chunk in chunks], axis=1), flows)

    def bounds(self, query: Query) -> tuple[Signal, Signal]:
        """The lower and the upper bounds of each figure, which are one where it is exact."""
        lower = self.signal(query)
        return lower, self.signal(replace(query, upper=True)) if self.bounded or self.numerical else lower
