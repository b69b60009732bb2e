"""The probability of a decision diagram by Shannon decomposition (Rauzy 1993), and its failure frequency.

Pr(f) = Σᵥ Pr(x = v) Pr(f | x = v). The frequency sums, over the inputs' moves, frequency × Pr(the move is critical).
The importance of all variables takes one more pass, from the root down (Dutuit and Rauzy 2001).
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from components.graphs import reachable
from components.model.laws import Floats
from explore.engines.exact.combinatorial.bdd import Bdd, TooLargeError
from explore.engines.exact.combinatorial.layers import Layer, Layers, by_times
from explore.engines.exact.numerics.timetable import Integers
from explore.engines.exact.parts import DOWN, FALL, RISE, UP, Move, Part, Query, RecurrentClasses, Signal, classes_with

_FEW_PAIRS, _MOST_PAIRS = 100_000, 5_000_000
_MOST_CHOICES = 1_500_000

Change = tuple[int, Move]  # a move of a variable


@dataclass(frozen=True, eq=False)
class Diagram:
    """One function."""

    layers: Layers
    root: int  # its row
    # The value that is never the worse for the function, of those variables that are known to have one.
    better: Mapping[int, int] = field(default_factory=dict)

    @staticmethod
    def of(bdd: Bdd, function: int, better: Mapping[int, int] | None = None) -> "Diagram":
        layers, (root,) = Layers.of(bdd, [function])
        return Diagram(layers, root, better or {})

    def chances(self, inputs: Sequence[Floats], size: int) -> Floats:
        """That it is down, and up."""
        return by_times(lambda *own: self.layers.chances(*own)[self.root].copy(), inputs, size, self.layers.size)


def possible_moves(better: Mapping[int, int], change: Change) -> set[Move]:
    """What a change may do to a function, going only by the `better` values of its variables."""
    variable, move = change
    return {move if better[variable] == UP else move[::-1]} if variable in better else {FALL, RISE}


class _Outcomes:
    """What some changes do at each node of their variables: [a, b] is the chance that the function goes from a to b.

    That is a sum of products over the diagram of pairs of nodes. Where that diagram is large it is kept to the changes
    that `need` it, and the others, which act one way only, have the difference of two probabilities.
    """

    def __init__(self, path: str, layers: Layers, changes: Collection[Change], need: Collection[Change]) -> None:
        children = {layer.variable: layer.children for layer in layers.layers}
        for paired, most in ((changes, _FEW_PAIRS), (need, _MOST_PAIRS)):
            pairs = [(variable, children[variable][move, :]) for variable, move in paired]
            if 4 * layers.size < most and pairs:
                found = layers.paired(pairs, most)
            else:
                found = None if pairs else (Layers(4, []), [])
            if found:
                self.pairs, self.rows = found[0], dict(zip(paired, found[1], strict=True))
                return
        raise TooLargeError.of(path)

    def at(self, layer: Layer, move: Move, chances: Floats, pair_chances: Floats) -> Floats:
        if (rows := self.rows.get((layer.variable, move))) is not None:
            return pair_chances[rows].reshape(len(rows), 2, 2, -1)
        old, new = chances.take(layer.children[move, :], axis=0)
        # Of the two ways to write the difference, that with the smaller terms.
        rise = np.where(old[:, DOWN] < new[:, UP], old[:, DOWN] - new[:, DOWN], new[:, UP] - old[:, UP])
        outcomes = np.empty((len(old), 2, 2, old.shape[-1]))
        outcomes[:, (DOWN, UP), (DOWN, UP)] = np.minimum(old, new)
        outcomes[:, DOWN, UP], outcomes[:, UP, DOWN] = np.maximum(rise, 0), np.maximum(-rise, 0)
        return outcomes


class BddPart(Part):
    """Any static structure: a diagram whose variables are the `inputs`."""

    def __init__(self, path: str, diagram: Diagram, inputs: Sequence[Part]) -> None:
        self.path, self.diagram, self.inputs = path, diagram, inputs
        self.pace = sum(part.pace for part in inputs)
        layers = diagram.layers.layers
        self.cost = sum(layer.children.size for layer in layers) / 2 if self.pace else len(layers)

    @cached_property
    def _changes(self) -> list[Change]:
        variables = (layer.variable for layer in self.diagram.layers.layers)
        return [(variable, move) for variable in variables for move in sorted(self.inputs[variable].moves)]

    @cached_property
    def _two_way(self) -> list[Change]:
        """The changes that may be for the better or for the worse."""
        return [change for change in self._changes if change[0] not in self.diagram.better]

    @cached_property
    def _consequences(self) -> dict[Change, set[Move]]:
        """The moves that each change may cause."""
        found = {change: possible_moves(self.diagram.better, change) for change in self._changes}
        with suppress(TooLargeError):
            outcomes = _Outcomes(self.path, self.diagram.layers, self._two_way, self._two_way)
            ends = outcomes.pairs.ends()
            for change, rows in outcomes.rows.items():
                reached = np.bitwise_or.reduce(ends[rows])
                found[change] = {(old, new) for old, new in (FALL, RISE) if reached >> (2 * old + new) & 1}
        return found

    @cached_property
    def moves(self) -> frozenset[Move]:
        return frozenset().union(*self._consequences.values())

    @property
    def is_monotone(self) -> bool:
        """Whether no input's coming up can bring it down."""
        return not any(FALL in own for (_, move), own in self._consequences.items() if move == RISE)

    @cached_property
    def recurrent_classes(self) -> RecurrentClasses:
        return classes_with(self._may_avoid(UP), self._may_avoid(DOWN))

    def _may_avoid(self, terminal: int) -> bool:
        """Whether some choice of the inputs' recurrent classes leaves no path to the terminal."""
        layers, root = self.diagram.layers, self.diagram.root
        options: dict[int, list[frozenset[int]]] = {}
        for variable, _, _ in layers.layers:
            classes = self.inputs[variable].recurrent_classes
            options[variable] = [values for values in classes if not any(other < values for other in classes)]
            if (better := self.diagram.better.get(variable)) is not None:
                helpful = better if terminal == DOWN else 1 - better
                options[variable] = [frozenset({helpful if {helpful} in options[variable] else 1 - helpful})]
        ends = layers.ends({variable: list(frozenset().union(*own)) for variable, own in options.items()})[root]
        if ends != 3 or all(len(values) == 1 for own in options.values() for values in own):
            return bool(ends != 1 << terminal)
        if all(len(own) == 1 for own in options.values()):
            return False
        choices = {frozenset({root})}
        for variable, rows, children in reversed(layers.layers):
            own, first = children.tolist(), rows.start
            following = {
                frozenset(own[value][row - first] if row >= first else row for row in nodes for value in values)
                for values in options[variable]
                for nodes in choices
            }
            choices = {nodes for nodes in following if terminal not in nodes}
            if sum(map(len, choices)) > _MOST_CHOICES:
                raise TooLargeError.of(self.path)
        return bool(choices)

    @cached_property
    def _flow_outcomes(self) -> _Outcomes:
        # A difference of bounds is no bound.
        beneath = reachable(self.inputs, lambda part: part.inputs)
        exact = all(part.complete and not part.numerical for part in beneath)
        return _Outcomes(self.path, self.diagram.layers, self._changes, self._two_way if exact else self._changes)

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        given = [signal.chances for signal in inputs]
        if not (query.flows and self._changes):
            return Signal(self.diagram.chances(given, query.size))
        layers, root, outcomes = self.diagram.layers, self.diagram.root, self._flow_outcomes

        def figures(own: Sequence[Floats], size: int) -> Floats:
            chances, pair_chances = layers.chances(own, size), outcomes.pairs.chances(own, size)
            flows, rates = np.zeros_like(chances), iter(own[len(given) :])
            for layer in layers.layers:
                variable, rows, children = layer
                np.einsum("vt,vnst->nst", own[variable], flows.take(children, axis=0), out=flows[rows])
                for move in sorted(self.inputs[variable].moves):
                    flows[rows] += outcomes.at(layer, move, chances, pair_chances)[:, FALL, RISE] * next(rates)
            return np.array([chances[root], flows[root]])

        rates = [inputs[variable].flow(move) for variable, move in self._changes]
        chances, flows = by_times(figures, [*given, *rates], query.size, layers.size + outcomes.pairs.size)
        return Signal(chances, {move: flows[side] for side, move in enumerate((FALL, RISE)) if move in self.moves})

    def effects(self, inputs: Sequence[Floats], size: int) -> Floats:
        """For each variable that has two values, the chance [a, b] that the function is a if it is down, and b if up.

        For one that never moves, and may act either way on a large diagram, only the sums over a and over b hold.
        """
        layers, root = self.diagram.layers, self.diagram.root
        changes = [(layer.variable, RISE) for layer in layers.layers if len(layer.children) == 2]
        outcomes = _Outcomes(self.path, layers, changes, {(own, RISE) for own, _ in self._two_way} & {*changes})
        by_variable = {layer.variable: layer for layer in layers.layers}
        levels = np.full(layers.size, len(inputs))
        for variable, rows, _ in layers.layers:
            levels[rows] = variable

        def figures(own: Sequence[Floats], size: int) -> Floats:
            chances, pair_chances = layers.chances(own, size), outcomes.pairs.chances(own, size)
            effects, reach = np.zeros((len(own), 2, 2, size)), np.zeros((layers.size, size))
            # The chances of the terminals by the paths so far, apart for each variable to which those have come.
            arriving, is_open = np.zeros((len(own) + 1, 2, size)), np.zeros(len(own) + 1, bool)
            reach[root], arriving[levels[root]], is_open[levels[root]] = 1, chances[root], True
            for variable in range(len(own)):
                is_open[variable] = False
                effects[variable, (DOWN, UP), (DOWN, UP)] = arriving[is_open].sum(axis=0)
                if (layer := by_variable.get(variable)) is None:
                    continue
                here, children = reach[layer.rows], layer.children
                if len(children) == 2:
                    decided = outcomes.at(layer, RISE, chances, pair_chances)
                    effects[variable] += np.einsum("nt,nabt->abt", here, decided)
                leaving = own[variable][:, None] * here
                _add(reach, children, leaving)
                _add(arriving, levels[children], leaving[:, :, None] * chances.take(children, axis=0))
                is_open[levels[children]] = True
            return effects

        return by_times(figures, inputs, size, layers.size + outcomes.pairs.size)


def _add(totals: Floats, rows: Integers, terms: Floats) -> None:
    """totals[rows] += terms, where rows may recur. NumPy does that quickly only in one dimension."""
    width = totals[0].size
    np.add.at(totals.reshape(-1), (rows.reshape(-1, 1) * width + np.arange(width)).ravel(), terms.ravel())
