"""Rewriting a circuit into an equivalent one whose decision diagram is easier to build.

Gates are coalesced, common inputs are factored out, and inputs that always go together are grouped. A vote among leaves
that nothing else reads is a module, and becomes one leaf. The laws are Boolean algebra's; their sequence is our own.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from explore.engines.exact.combinatorial.circuit import Circuit, leaf_of, literal

_MOST_ROUNDS = 12


class Module(NamedTuple):
    """A vote among independent leaves, and among other such votes."""

    need: int
    members: tuple["Module | int", ...]


def leaves_of(variable: Module | int) -> list[int]:
    return [variable] if isinstance(variable, int) else [leaf for own in variable.members for leaf in leaves_of(own)]


def rewritten(circuit: Circuit, root: int, free: Iterable[int]) -> tuple[int, dict[int, Module | int]]:
    """The new root, and what each of the `free` leaves, which are independent of all others, now stands for.

    A module takes the number of its first member, and the other members are left out.
    """
    meanings: dict[int, Module | int] = {leaf: leaf for leaf in free}
    for _ in range(_MOST_ROUNDS):
        before, root = root, _grouped(circuit, _coalesced(circuit, root), meanings)
        if root == before:
            break
    return root, meanings


def _coalesced(circuit: Circuit, root: int) -> int:
    """Take each gate into its only reader, if they are of a kind; and factor the others."""
    gates, new, shared = circuit.gates, dict[int, int](), set[int]()
    for wire, readers in circuit.readers(root).items():
        if (gate := gates.get(wire)) is None:
            continue
        inputs = [new.get(used, used) for used in gate.inputs]
        if (kind := gate.junction) is None:
            new[wire] = circuit.rewired(gate, inputs)
        else:
            flat: set[int] = set()
            for used in inputs:
                absorbed = used in gates and used not in shared and gates[used].junction is kind
                flat.update(gates[used].inputs if absorbed else (used,))
            new[wire] = _factored(circuit, kind, flat, shared)
        if len(readers) > 1:
            shared.add(new[wire])
    return new.get(root, root)


def _factored(circuit: Circuit, kind: bool, inputs: set[int], shared: set[int]) -> int:
    """a + ab = a, and ab + ac = a(b + c) with the commonest input first; or the duals of those."""
    gates = circuit.gates
    duals = {wire: gates[wire].inputs for wire in inputs if wire in gates and gates[wire].junction is (not kind)}
    kept = inputs - {wire for wire, own in duals.items() if not inputs.isdisjoint(own)}
    terms = {wire: set(own) for wire, own in duals.items() if wire in kept and wire not in shared}
    holders: dict[int, set[int]] = defaultdict(set)
    for wire, own in terms.items():
        for used in own:
            holders[used].add(wire)
    commonest = sorted((-len(own), used) for used, own in holders.items() if len(own) > 1)
    while commonest:
        count, used = heapq.heappop(commonest)
        if len(having := holders[used] & terms.keys()) == -count:
            kept -= having
            taken = [terms.pop(wire) for wire in sorted(having)]
            common = set.intersection(*taken)
            rests = [circuit.junction(not kind, [*own - common]) for own in taken]
            kept.add(circuit.junction(not kind, [*common, circuit.junction(kind, rests)]))
        elif len(having) > 1:
            heapq.heappush(commonest, (-len(having), used))
    return circuit.junction(kind, [*kept])


def _grouped(circuit: Circuit, root: int, meanings: dict[int, Module | int]) -> int:
    """Give a gate to the wires that the same gates of one kind read, and make a leaf of each module."""
    gates, readers = circuit.gates, circuit.readers(root)
    kinds = {wire: gates[wire].junction for wire in readers if wire in gates}
    lone = {wire for wire in map(literal, meanings) if wire + 1 not in readers}
    new: dict[int, int] = {}

    def module(need: int, members: list[int]) -> int:
        meaning = Module(need, tuple(meanings.pop(leaf_of(member)) for member in members))
        meanings[leaf_of(members[0])] = meaning
        return members[0]

    def group(kind: bool, wires: list[int], is_shared: bool) -> None:
        """The first stands for them all. The others become the same, and so are dropped as repeats."""
        if len(leaves := [wire for wire in wires if new.get(wire, wire) in lone]) > 1:
            members = [new.get(wire, wire) for wire in leaves]
            new.update(dict.fromkeys(leaves, module(len(members) if kind else 1, members)))
        if is_shared:
            new.update(dict.fromkeys(wires, circuit.junction(kind, [new.get(wire, wire) for wire in wires])))

    companies: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for wire, own in readers.items():
        companies[tuple(own)].append(wire)
    for wire, own in readers.items():
        if gate := gates.get(wire):
            inputs = [new.get(used, used) for used in gate.inputs]
            private = not gate.edges and all(len(readers[used]) == 1 for used in gate.inputs)
            if private and kinds[wire] is None and lone.issuperset(inputs):
                new[wire] = module(gate.need, inputs)
            else:
                new[wire] = circuit.rewired(gate, inputs)
            if new[wire] in lone and not private:  # others read that leaf too
                lone.remove(new[wire])
        company = companies[tuple(own)]
        if len(company) > 1 and wire == company[-1]:
            kind = kinds[own[0]]
            if kind is not None and all(kinds[reader] is kind for reader in own):
                group(kind, company, len(own) > 1)
    return new.get(root, root)
