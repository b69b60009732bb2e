"""The probability of a decision diagram by Shannon decomposition (Rauzy 1993), and its failure frequency.

Pr(f) = Σᵥ Pr(x = v) Pr(f | x = v). The frequency sums, over the inputs' moves, frequency × Pr(the move is critical).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.combinatorial.bdd import Bdd
from explore.engines.exact.numerics.timetable import Integers
from explore.engines.exact.parts import DOWN, FALL, RISE, UP, Move, Part, Query, RecurrentClasses, Signal, classes_with


@dataclass(frozen=True)
class Wiring:
    """How a module's `BddPart` came about."""

    bdd: Bdd
    gates: list[int]
    functions: dict[int, int]  # of its gates and leaves
    modules: dict[int, int]  # the variable of each leaf that is a module of its own


class Layers:
    """Some functions of a diagram, laid out so that all the nodes of one variable are evaluated at once."""

    def __init__(self, bdd: Bdd, roots: Iterable[int]) -> None:
        self.rows = {node: row for row, node in enumerate(bdd.beneath(roots))}
        nodes: dict[int, list[int]] = {}
        for node in list(self.rows)[2:]:
            nodes.setdefault(bdd.variables[node], []).append(node)
        self.nodes = dict(sorted(nodes.items(), reverse=True))  # the deepest variable first
        self.layers: list[tuple[int, Integers, Integers]] = [
            (variable, self.find(own), np.array([[self.rows[child] for child in bdd.children[n]] for n in own]).T)
            for variable, own in self.nodes.items()
        ]

    def find(self, nodes: Iterable[int]) -> Integers:
        return np.array([self.rows[node] for node in nodes], dtype=np.int64)

    def chances(self, inputs: Sequence[Signal], size: int) -> Floats:
        """For each row, the probabilities that its function is down and up."""
        chances = np.zeros((len(self.rows), 2, size))
        chances[DOWN, DOWN] = chances[UP, UP] = 1
        for variable, rows, children in self.layers:
            chances[rows] = np.einsum("vt,vnst->nst", inputs[variable].chances, chances[children])
        return chances


class BddPart(Part):
    """Any static structure: a function of a diagram whose variables are the `inputs`."""

    def __init__(self, bdd: Bdd, root: int, inputs: Sequence[Part]) -> None:
        self.bdd, self.root, self.inputs = bdd, root, inputs
        self.layers = Layers(bdd, [root])
        self.cost = sum(children.size for _, _, children in self.layers.layers) / 2
        self.pace = sum(part.pace for part in inputs)

    @cached_property
    def _critical(self) -> dict[tuple[int, Move], list[tuple[int, int]]]:
        """For each move of a variable, at each of its nodes: where that makes the function fall, and where rise."""
        without, children = self.bdd.without, self.bdd.children
        return {
            (variable, (old, new)): [
                (without(children[node][old], children[node][new]), without(children[node][new], children[node][old]))
                for node in nodes
            ]
            for variable, nodes in self.layers.nodes.items()
            for old, new in self.inputs[variable].moves
        }

    @cached_property
    def _critical_layers(self) -> Layers:
        return Layers(self.bdd, (node for pairs in self._critical.values() for pair in pairs for node in pair))

    @cached_property
    def moves(self) -> frozenset[Move]:
        pairs = [pair for pairs in self._critical.values() for pair in pairs]
        return frozenset(move for side, move in enumerate((FALL, RISE)) if any(pair[side] != DOWN for pair in pairs))

    @property
    def is_monotone(self) -> bool:
        """Whether no input's coming up can bring it down."""
        return all(fall == DOWN for (_, move), pairs in self._critical.items() if move == RISE for fall, _ in pairs)

    @cached_property
    def recurrent_classes(self) -> RecurrentClasses:
        return classes_with(self._may_avoid(UP), self._may_avoid(DOWN))

    def _may_avoid(self, terminal: int) -> bool:
        """Whether some choice of the inputs' recurrent classes leaves no path to the terminal."""
        variables, children = self.bdd.variables, self.bdd.children
        choices = {frozenset({self.root})}
        for variable in reversed(self.layers.nodes):
            classes = self.inputs[variable].recurrent_classes
            following = {
                frozenset(children[n][value] if variables[n] == variable else n for n in nodes for value in values)
                for values in classes
                if not any(other < values for other in classes)
                for nodes in choices
            }
            choices = {nodes for nodes in following if terminal not in nodes}
            self.bdd.check_size(sum(map(len, choices)))
        return any(terminal not in nodes for nodes in choices)

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        row = self.layers.rows[self.root]
        chances = self.layers.chances(inputs, query.size)[row].copy()
        if not query.flows:
            return Signal(chances)
        critical = self._critical_layers.chances(inputs, query.size)[:, UP]
        flows = np.zeros((len(self.layers.rows), 2, query.size))
        for variable, rows, children in self.layers.layers:
            flows[rows] = np.einsum("vt,vnst->nst", inputs[variable].chances, flows[children])
            for move in self.inputs[variable].moves:
                where = self._critical_layers.find(node for pair in self._critical[variable, move] for node in pair)
                flows[rows] += critical[where.reshape(-1, 2)] * inputs[variable].flow(move)
        return Signal(chances, {FALL: flows[row, 0].copy(), RISE: flows[row, 1].copy()})
