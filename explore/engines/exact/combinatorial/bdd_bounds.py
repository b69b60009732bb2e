"""Certain bounds where a decision diagram is too large, by subsetting. The rule for that is our own.

Whenever a function grows past a size, the nodes that matter least become one terminal. A circuit in negation normal
form is monotone in each wire, so with DOWN for that terminal the result is up only where the structure is; and with UP,
down only where it is. Which nodes matter depends on the probabilities, but the two functions are bounds at any time.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.combinatorial import bdd_kernel as kernel
from explore.engines.exact.combinatorial.bdd import Bdd, TooLargeError
from explore.engines.exact.combinatorial.bdd_probability import Diagram, possible_moves
from explore.engines.exact.combinatorial.construction import Layout
from explore.engines.exact.parts import ALTERNATES, DOWN, UP, Move, Part, Query, RecurrentClasses, Signal

_FEWEST_NODES = 300
_GROWTH = 4
_ROUNDING = 1e-12  # relative, and more than the sums can lose


class _Subsetting(Bdd):
    """A store that keeps each function to about so many nodes, erring towards one terminal."""

    def __init__(self, path: str, most_steps: int, nodes: int, terminal: int, given: Sequence[Floats]) -> None:
        super().__init__(path, most_steps)
        self.nodes, self.terminal, self.has_erred = nodes, terminal, False
        self.chances = np.zeros((len(given), kernel.VALUES))
        for row, own in zip(self.chances, given, strict=True):
            row[: len(own)] = own[:, 0]
        self._small: set[int] = set()

    def diagram(self, layout: Layout) -> Diagram:
        functions = layout.functions(self)
        for wire, gate in layout.gates:
            functions[wire] = self.gate(gate, functions)
        return Diagram.of(self, functions[layout.root])

    def choice(self, test: int, more: int, less: int) -> int:
        function = super().choice(test, more, less)
        if function in self._small or len(self.cells) < 2 * self.nodes:
            return function
        nodes = self.beneath([function])
        if len(nodes) > 2 * self.nodes:
            rows, (held, reach) = np.empty(len(self.cells), np.int32), np.zeros((2, len(nodes)))
            rows[nodes], held[1 - self.terminal], reach[-1] = np.arange(len(nodes)), 1, 1
            self.run(kernel.weigh, self.cells, nodes, len(nodes), rows, self.chances.ravel(), held, reach)
            losses, self.has_erred = held * reach, True
            function = self.thinned(nodes, losses > np.partition(losses, -self.nodes)[-self.nodes], self.terminal)
        self._small.add(function)
        return function


class _Side(NamedTuple):
    """One bound."""

    layout: Layout
    order: list[int]  # of the part's inputs
    diagram: Diagram
    steps: int

    def chances(self, given: Sequence[Floats], size: int) -> Floats:
        return self.diagram.chances([given[place] for place in self.order], size)

    def error(self, given: Sequence[Floats], terminal: int) -> float:
        """It grows with the chance of the terminal, and keeps its digits at both ends."""
        chances = self.chances(given, 1)[:, 0]
        return float(chances[terminal] / max(chances[1 - terminal], 1e-300))


class BoundedPart(Part):
    """Static structure, between a function that is never better and one that is never worse."""

    complete = False

    def __init__(self, path: str, layouts: Sequence[Layout], inputs: Sequence[Part], steps: int) -> None:
        """The `inputs` are the variables of the first layout. Each bound may take so many `steps`."""
        self.path, self.layouts, self.layout, self.inputs = path, layouts, layouts[0], inputs
        self.steps, self.pace = steps, sum(part.pace for part in inputs)
        self._sides: list[_Side] = []

    def _side(self, terminal: int, given: Sequence[Floats]) -> _Side:
        """Each order is tried with few nodes, and the one that errs least with as many as the steps allow."""
        left, nodes = self.steps, _FEWEST_NODES
        places = {variable: place for place, variable in enumerate(self.layout.variables)}
        latest = [own[:, -1:] for own in given]
        layouts, found = self.layouts, list[_Side]()
        while layouts:
            for layout in layouts:
                order = [places[variable] for variable in layout.variables]
                bdd = _Subsetting(self.path, left // len(layouts), nodes, terminal, [latest[own] for own in order])
                with suppress(TooLargeError):
                    found.append(_Side(layout, order, bdd.diagram(layout), bdd.steps))
                left -= bdd.steps
            if not found:
                raise TooLargeError.of(self.path)
            best = min(found, key=lambda side: side.error(latest, terminal))
            layouts = [best.layout] if bdd.has_erred and left > _GROWTH * best.steps else []
            nodes *= _GROWTH
        return best

    @cached_property
    def moves(self) -> frozenset[Move]:
        changes = ((variable, move) for variable, part in enumerate(self.inputs) for move in part.moves)
        return frozenset().union(*(possible_moves(self.layout.better, change) for change in changes))

    @property
    def is_monotone(self) -> bool:
        return all(self.layout.better.get(variable) == UP for variable in range(len(self.inputs)))

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        """Whether it may settle in one value is not known, unless none of its inputs does."""
        if any(part.recurrent_classes != {ALTERNATES} for part in self.inputs):
            raise TooLargeError.of(self.path)
        return frozenset({ALTERNATES})

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        given = [signal.chances for signal in inputs]
        if not self._sides:
            self._sides = [self._side(terminal, given) for terminal in (DOWN, UP)]
        worse, better = self._sides
        down, up = (worse, better) if query.upper else (better, worse)
        bounds = np.array([down.chances(given, query.size)[DOWN], up.chances(given, query.size)[UP]])
        bounds *= 1 + _ROUNDING if query.upper else 1 - _ROUNDING
        if not (query.flows and query.upper):
            return Signal(bounds)
        # It moves only when an input does.
        most = sum((flow for signal in inputs for flow in signal.flows.values()), np.zeros(query.size))
        return Signal(bounds, dict.fromkeys(self.moves, most))
