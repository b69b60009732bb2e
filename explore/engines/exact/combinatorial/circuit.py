"""Static structure as a circuit in negation normal form: votes and networks over the leaves and their negations."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from components.analysis.structure import outwards
from components.model.conditions import All, AnyOf, Compare, Condition, Count, Not, Number, Up
from components.model.core import Logic, Model, Network, Vote
from explore.engines.exact.parts import DOWN, UP


class Gate(NamedTuple):
    """A vote, which is up while `need` of its inputs are; or, with `edges`, a network that has an input on each.

    A network is up while its inputs that have the value `need` join junction 0 to 1, if that is UP, or do not, if DOWN.
    """

    need: int
    inputs: tuple[int, ...]
    edges: tuple[tuple[int, int], ...] = ()

    @property
    def junction(self) -> bool | None:
        """True for `and`, False for `or`, and None for anything else."""
        return None if self.edges or 1 < self.need < len(self.inputs) else self.need > 1


def literal(leaf: int) -> int:
    """The wire that is up while this leaf is. The next one is its negation."""
    return 2 + 2 * leaf


def leaf_of(wire: int) -> int:
    return wire // 2 - 1


class Circuit:
    """Numbered wires: DOWN, UP, a literal and its negation for each leaf, and gates. Like gates are one.

    A gate's number is greater than its inputs'.
    """

    def __init__(self, leaves: int) -> None:
        self.leaves = leaves  # how many there may be
        self.gates: dict[int, Gate] = {}
        self._wires: dict[Gate, int] = {}
        self._negations: dict[int, int] = {}

    def add(self, gate: Gate) -> int:
        wire = self._wires.setdefault(gate, literal(self.leaves) + len(self.gates))
        self.gates[wire] = gate
        return wire

    def vote(self, need: int, inputs: Iterable[int]) -> int:
        ordered = sorted(inputs)
        if ordered and ordered[0] <= UP:
            need, ordered = need - ordered.count(UP), [wire for wire in ordered if wire > UP]
        if not 0 < need <= len(ordered):
            return UP if need <= 0 else DOWN
        if need in (1, len(ordered)):
            ordered = list(dict.fromkeys(ordered))
            need = min(need, len(ordered))
        return ordered[0] if len(ordered) == 1 else self.add(Gate(need, tuple(ordered)))

    def junction(self, conjunction: bool, inputs: Sequence[int]) -> int:
        return self.vote(len(inputs) if conjunction else 1, inputs)

    def rewired(self, gate: Gate, inputs: Iterable[int]) -> int:
        return self.add(gate._replace(inputs=tuple(inputs))) if gate.edges else self.vote(gate.need, inputs)

    def negation(self, wire: int) -> int:
        """By De Morgan's laws. The gates before it are negated first, so that nothing recurses."""
        while wire in self.gates and wire not in self._negations:
            own = literal(self.leaves) + len(self._negations)
            need, inputs, edges = self.gates[own]
            dual = Gate(1 - need if edges else len(inputs) - need + 1, inputs, edges)
            self._negations[own] = self.rewired(dual, map(self.negation, inputs))
        return self._negations.get(wire, wire ^ 1)

    def readers(self, *roots: int) -> dict[int, list[int]]:
        """Each wire from the roots down, inputs first, with the gates that read it, once for each time that they do."""
        found: dict[int, list[int]] = {root: [] for root in roots}
        pending = list(found)
        for wire in pending:
            for used in self.gates[wire].inputs if wire in self.gates else ():
                if used not in found:
                    found[used] = []
                    pending.append(used)
                found[used].append(wire)
        return dict(sorted(found.items()))

    def canonical(self, root: int) -> tuple["Circuit", int]:
        """What the root reads, numbered in a way that depends only on the structure and the numbers of the leaves."""
        heights: dict[int, int] = defaultdict(int)
        storeys: dict[int, list[int]] = defaultdict(list)
        for wire in filter(self.gates.__contains__, self.readers(root)):
            heights[wire] = 1 + max(map(heights.__getitem__, self.gates[wire].inputs))
            storeys[heights[wire]].append(wire)
        circuit, new = Circuit(self.leaves), dict[int, int]()
        for _, wires in sorted(storeys.items()):
            renamed = []
            for wire in wires:
                need, inputs, edges = self.gates[wire]
                used = [new.get(each, each) for each in inputs]
                renamed.append((tuple(used if edges else sorted(used)), need, edges, wire))
            for inputs, need, edges, wire in sorted(renamed):
                new[wire] = circuit.add(Gate(need, inputs, edges))
        return circuit, new.get(root, root)

    def read(self, model: Model, gates: Iterable[int], leaves: Iterable[int]) -> dict[int, int]:
        """The wire of each of a model's `leaves`, and of its `gates`, which come inputs first."""
        wires = {node: literal(leaf) for leaf, node in enumerate(leaves)}
        for gate in gates:
            match model.groups[gate].structure:
                case Vote(members, need):
                    wires[gate] = self.vote(need, map(wires.__getitem__, members))
                case Logic(condition):
                    wires[gate] = self._condition(condition, wires)
                case Network() as network:
                    edges = outwards(network)
                    inputs, ends = tuple(wires[edge[2]] for edge in edges), tuple(edge[:2] for edge in edges)
                    wires[gate] = self.add(Gate(UP, inputs, ends)) if any(1 in own for own in ends) else DOWN
        return wires

    def _condition(self, condition: Condition, wires: Mapping[int, int]) -> int:
        match condition:
            case Up(node):
                return wires[node]
            case Not(operand):
                return self.negation(self._condition(operand, wires))
            case All(operands) | AnyOf(operands):
                return self.junction(isinstance(condition, All), [self._condition(own, wires) for own in operands])
            case Compare(left, relation, right):
                # a - b ≥ 0 where a and the rest of b's operands are at least as many as b's operands.
                (plus, added), (minus, taken) = self._number(left, wires), self._number(right, wires)
                counted, level = [*added, *map(self.negation, taken)], minus + len(taken) - plus
                reaches, exceeds = self.vote(level, counted), self.vote(level + 1, counted)
                if relation in ("==", "!="):
                    holds = self.vote(2, [reaches, self.negation(exceeds)])
                else:
                    holds = reaches if relation in (">=", "<") else exceeds
                return holds if relation in ("==", ">=", ">") else self.negation(holds)
        raise TypeError(f"{condition} is not static")

    def _number(self, number: Number, wires: Mapping[int, int]) -> tuple[int, list[int]]:
        """A constant, and the wires that add one each."""
        if isinstance(number, int):
            return number, []
        if not isinstance(number, Count):
            raise TypeError(f"{number} is not static")
        return 0, [self._condition(operand, wires) for operand in number.operands]
