"""From static structure to its decision diagram: rewriting, and then a race between orders of the variables.

The race is our own. A diagram's size can differ a thousandfold between orders, and neither a cheap rule nor an early
lead tells which is best. So all the orders take equal turns, and the first to finish wins.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from components.model.core import Model
from explore.engines.exact.combinatorial.bdd import Bdd, TooLargeError
from explore.engines.exact.combinatorial.bdd_probability import Diagram
from explore.engines.exact.combinatorial.circuit import Circuit, Gate, leaf_of, literal
from explore.engines.exact.combinatorial.ordering import ORDERS, orders
from explore.engines.exact.combinatorial.rewriting import Module, rewritten
from explore.engines.exact.parts import DOWN, UP, Part

_LEAST_STEPS = 4_000_000  # that all the orders together may take, however few are asked for
_ADDRESSABLE = 200_000_000  # steps, beyond which nodes might not fit in words of 32 bits
_FIRST_STEPS = 30_000
_HEAD_START = 100_000  # of the first order: about what it costs to work out the others
_REMEMBERED = 5_000_000  # rows of diagrams


class Output(NamedTuple):
    """A leaf that is one of the outputs of a cluster."""

    cluster: int  # the first leaf of that cluster
    values: tuple[int, ...]  # the leaf's, for each of the cluster's


class Structure(NamedTuple):
    """All that decides a diagram. The leaves that are not `outputs` are independent."""

    leaves: int
    gates: tuple[Gate, ...]
    root: int
    outputs: tuple[tuple[int, Output], ...]

    @staticmethod
    def of(model: Model, gates: Sequence[int], leaves: Sequence[int], outputs: Mapping[int, Output]) -> "Structure":
        """That of the last of the `gates`, which come inputs first."""
        circuit = Circuit(len(leaves))
        circuit, root = circuit.canonical(circuit.read(model, gates, leaves)[gates[-1]])
        return Structure(circuit.leaves, tuple(circuit.gates.values()), root, tuple(sorted(outputs.items())))


class Layout:
    """A rewritten circuit, with an order of its variables."""

    def __init__(
        self,
        circuit: Circuit,
        root: int,
        order: Iterable[int],
        meanings: Mapping[int, Module | int],
        outputs: Mapping[int, Output],
    ) -> None:
        self.root, self.outputs, wires = root, outputs, circuit.readers(root)
        self.gates = [(wire, circuit.gates[wire]) for wire in wires if wire in circuit.gates]
        self.literals = [wire for wire in wires if wire > UP and wire not in circuit.gates]
        leaves = [*map(leaf_of, order), *meanings, *outputs]  # those that no longer matter come last
        firsts = dict.fromkeys(outputs[leaf].cluster if leaf in outputs else leaf for leaf in leaves)
        self.ranks = {leaf: rank for rank, leaf in enumerate(firsts)}
        self.variables = [meanings.get(leaf, leaf) for leaf in firsts]  # each a module, a leaf, or a cluster's first
        self.better = {
            self.ranks[leaf]: DOWN if literal(leaf) + 1 in wires else UP
            for leaf in meanings
            if literal(leaf) not in wires or literal(leaf) + 1 not in wires
        }

    def functions(self, bdd: Bdd) -> dict[int, int]:
        """Those of the wires that are no gates."""
        functions = {DOWN: DOWN, UP: UP}
        for wire in self.literals:
            first, values = self.outputs.get(leaf_of(wire)) or (leaf_of(wire), (DOWN, UP))
            functions[wire] = bdd.node(self.ranks[first], tuple(value ^ (wire & 1) for value in values))
        return functions


@dataclass(frozen=True)
class Built:
    """The diagram in the order that won; or, if none did within so many steps, all the orders."""

    layouts: list[Layout]
    diagram: Diagram | None
    steps: int

    @property
    def layout(self) -> Layout:
        return self.layouts[0]

    @cached_property
    def size(self) -> int:
        """In rows of a diagram, with an allowance that keeps the small ones few."""
        return 20_000 + 50 * len(self.layout.gates) + (self.diagram.layers.size if self.diagram else 0)


class Wiring(NamedTuple):
    """How a module's part came about: its nodes in the model, the leaves as they are numbered, and its variables."""

    gates: list[int]
    leaves: list[int]
    layout: Layout
    parts: dict[Module | int, Part]  # of the variables, and of all within them


class _Attempt(Bdd):
    """The building of a diagram in one order, which can be stopped and taken up again."""

    def __init__(self, path: str, layout: Layout) -> None:
        super().__init__(path)
        self.layout, self.functions = layout, layout.functions(self)
        self._done = 0  # gates
        self._results: list[int] = []  # of the operations of the gate in hand
        self._next = 0

    def choice(self, test: int, more: int, less: int) -> int:
        if self._next == len(self._results):
            self._results.append(super().choice(test, more, less))
        self._next += 1
        return self._results[self._next - 1]

    def finishes(self, steps: int) -> bool:
        """Go on until it has taken so many in all."""
        self.most_steps, self._next = steps, 0
        try:
            for wire, gate in self.layout.gates[self._done :]:
                self.functions[wire] = self.gate(gate, self.functions)
                self._done, self._next, self._results = self._done + 1, 0, []
        except TooLargeError:
            return False
        return True

    def built(self) -> Built:
        return Built([self.layout], Diagram.of(self, self.functions[self.layout.root], self.layout.better), self.steps)


def _race(path: str, structure: Structure, most_steps: int) -> Built:
    circuit, outputs = Circuit(structure.leaves), dict(structure.outputs)
    for gate in structure.gates:
        circuit.add(gate)
    root, meanings = rewritten(circuit, structure.root, (leaf for leaf in range(circuit.leaves) if leaf not in outputs))
    attempts: list[_Attempt] = []
    steps, share = _FIRST_STEPS, most_steps // ORDERS
    if any(gate.edges for gate in structure.gates):  # a network's edges have an order of their own
        attempt = _Attempt(path, Layout(circuit, root, next(orders(circuit, root)), meanings, outputs))
        return attempt.built() if attempt.finishes(most_steps) else Built([attempt.layout], None, most_steps)
    for order in orders(circuit, root):
        attempts.append(_Attempt(path, Layout(circuit, root, order, meanings, outputs)))
        if attempts[-1].finishes(min(steps if attempts[1:] else _HEAD_START, share)):
            return attempts[-1].built()
    while steps < share:
        steps = min(steps + steps // 3, share)
        for attempt in attempts:
            if attempt.steps < steps and attempt.finishes(steps):
                return attempt.built()
    return Built([attempt.layout for attempt in attempts], None, most_steps)


_remembered: OrderedDict[Structure, Built] = OrderedDict()
_lock = threading.Lock()


def build(path: str, structure: Structure, steps: int = 0) -> Built:
    """Diagrams are remembered, as like modules, the weak spots and the designs of a search have the same ones."""
    steps = min(max(steps, _LEAST_STEPS), _ADDRESSABLE)
    with _lock:
        built = _remembered.pop(structure, None)
    if built is None or (built.diagram is None and built.steps < steps):
        built = _race(path, structure, steps)
    with _lock:
        _remembered[structure] = built
        while len(_remembered) > 1 and sum(own.size for own in _remembered.values()) > _REMEMBERED:
            _remembered.popitem(last=False)
    return built
