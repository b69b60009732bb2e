"""Certain bounds on static structure whose decision diagram is too large, by subsetting (Ravi and Somenzi 1995).

Whenever a function grows past a size, the nodes that matter least become one terminal. A circuit in negation normal
form is monotone in each wire, so with DOWN for that terminal the result is up only where the structure is; and with UP,
down only where it is. Which nodes matter depends on the probabilities, but the two functions are bounds at any time.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.combinatorial import bdd_kernel as kernel
from explore.engines.exact.combinatorial.bdd import Bdd, TooLargeError
from explore.engines.exact.combinatorial.bdd_probability import Diagram, possible_moves
from explore.engines.exact.combinatorial.construction import Layout
from explore.engines.exact.parts import ALTERNATES, DOWN, UP, Move, Part, Query, RecurrentClasses, Signal

_FEWEST_NODES = 16
_GROWTH = 4


class _Subsetting(Bdd):
    """A store that keeps each function to about so many nodes, erring towards one terminal."""

    def __init__(self, path: str, most_steps: int, nodes: int, terminal: int, chances: Floats) -> None:
        super().__init__(path, most_steps)
        self.nodes, self.terminal, self.chances = nodes, terminal, chances
        self._small: set[int] = set()

    def choice(self, test: int, more: int, less: int) -> int:
        function = super().choice(test, more, less)
        if function in self._small or len(self.cells) < 2 * self.nodes:
            return function
        nodes = self.beneath([function])
        if len(nodes) > 2 * self.nodes:
            rows, (held, reach) = np.empty(len(self.cells), np.int32), np.zeros((2, len(nodes)))
            rows[nodes], held[1 - self.terminal], reach[-1] = np.arange(len(nodes)), 1, 1
            self.run(kernel.weigh, self.cells, nodes, len(nodes), rows, self.chances, held, reach)
            losses = held * reach
            function = self.thinned(nodes, losses > np.partition(losses, -self.nodes)[-self.nodes], self.terminal)
        self._small.add(function)
        return function


class BoundedPart(Part):
    """Static structure, between a function that is never better and one that is never worse."""

    complete = False

    def __init__(self, path: str, layout: Layout, inputs: Sequence[Part], most_steps: int) -> None:
        self.path, self.layout, self.inputs, self.most_steps = path, layout, inputs, most_steps
        self.pace = sum(part.pace for part in inputs)
        self._sides: list[Diagram] = []

    def _side(self, terminal: int, chances: Floats) -> Diagram:
        """The largest diagram that can be had within the steps."""
        left, nodes, best = self.most_steps // 2, max(self.most_steps // 100_000, _FEWEST_NODES), None
        with suppress(TooLargeError):
            while True:
                bdd = _Subsetting(self.path, left, nodes, terminal, chances)
                functions = self.layout.functions(bdd)
                for wire, gate in self.layout.gates:
                    functions[wire] = bdd.gate(gate, functions)
                best, left, nodes = Diagram.of(bdd, functions[self.layout.root]), left - bdd.steps, _GROWTH * nodes
                if left < _GROWTH * bdd.steps or nodes > self.most_steps:
                    break
        if best is None:
            raise TooLargeError.of(self.path)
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
            chances = np.zeros((len(given), kernel.VALUES))
            for row, own in zip(chances, given, strict=True):
                row[: len(own)] = own[:, -1]
            self._sides = [self._side(terminal, chances.ravel()) for terminal in (DOWN, UP)]
        worse, better = self._sides
        down, up = (worse, better) if query.upper else (better, worse)
        bounds = np.array([down.chances(given, query.size)[DOWN], up.chances(given, query.size)[UP]])
        if not (query.flows and query.upper):
            return Signal(bounds)
        # It moves only when an input does.
        most = sum((flow for signal in inputs for flow in signal.flows.values()), np.zeros(query.size))
        return Signal(bounds, dict.fromkeys(self.moves, most))
