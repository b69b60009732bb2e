"""Symmetry: the copies that can be swapped, with all that they own, without changing the model.

Two nodes of one owner are such copies if they are built alike, and everything outside them refers to both in the same
way, directly or through a gate of its own for each. Swapping them, with those gates, is then an automorphism of the
model, as symmetry reduction needs: Kwiatkowska, Norman and Parker (2006). Only order can still tell them apart: their
turn as members of a standby group, and that of events within one instant. See `queue_shows_order`.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from heapq import heappop, heappush
from typing import NamedTuple

from components.analysis.submodels import Renumbering
from components.graphs import reachable
from components.model.conditions import (
    All,
    AnyOf,
    Compare,
    Condition,
    Count,
    CounterValue,
    InMode,
    InState,
    Not,
    Number,
    SetMode,
    SetState,
    Up,
)
from components.model.core import Element, Group, Logic, Model, Network, Rule, Standby
from components.model.features import behaviour

# A node, a rule or a counter, by its index.
Thing = tuple[str, int]
Label = Callable[[int, Element], Hashable]


class Reference(NamedTuple):
    """One mention of a node or a counter. Two with the same `source` and `role` can be exchanged."""

    source: Thing
    role: Hashable
    writes: bool = False


class Contents(NamedTuple):
    """All that a node owns, itself included, in the order of the model."""

    nodes: list[int]
    rules: list[int]
    counters: list[int]

    @property
    def things(self) -> list[Thing]:
        return [(kind, index) for kind, own in zip(("node", "rule", "counter"), self, strict=True) for index in own]


def _exactly(index: int, element: Element) -> Hashable:
    return behaviour(element, "owner")


class Symmetry:
    """The like copies of a model. Elements are alike if they have the same `label`: by default, the same behaviour."""

    def __init__(self, model: Model, label: Label = _exactly) -> None:
        self.model, self._label = model, label
        self.references: dict[Thing, list[Reference]] = defaultdict(list)
        self.references["node", model.system].append(Reference(("system", 0), None))
        for index, group in model.groups.items():
            for thing, role in _structure_roles(group):
                self.references[thing].append(Reference(("node", index), role))
        for index, rule in enumerate(model.rules):
            for thing, role, writes in _rule_roles(rule):
                self.references[thing].append(Reference(("rule", index), role, writes))
        self._causes = {cause.group: cause for cause in model.common_causes}
        for number, cause in enumerate(model.common_causes):
            for member, rates in zip(cause.members, cause.rates, strict=True) if cause.group is None else ():
                self.references["node", member].append(Reference(("cause", number), rates))
        self._owned: dict[int | None, Contents] = defaultdict(lambda: Contents([], [], []))
        for index, node in enumerate(model.nodes):
            self._owned[node.owner].nodes.append(index)
        for index, rule in enumerate(model.rules):
            self._owned[rule.group].rules.append(index)
        for index, counter in enumerate(model.counters):
            self._owned[counter.group].counters.append(index)
        self._contents: dict[int, Contents] = {}
        self._private_gates: dict[int, list[int]] = {}
        self._turns = {group: turn for turn, group in enumerate(model.switching)}

    def contents(self, node: int) -> Contents:
        if node not in self._owned:
            return Contents([node], [], [])
        if node not in self._contents:
            nodes = sorted(reachable([node], lambda own: self._owned[own].nodes if own in self._owned else ()))
            owned = [self._owned[own] for own in nodes if own in self._owned]
            rules, counters = (sorted(index for own in owned for index in own[kind]) for kind in (1, 2))
            self._contents[node] = Contents(nodes, rules, counters)
        return self._contents[node]

    def swapped(self, copy: int) -> Contents:
        """All that moves with one of the `copies`: its contents, and then the gates that read no other copy."""
        nodes, rules, counters = self.contents(copy)
        return Contents(nodes + self._private_gates.get(copy, []), rules, counters)

    def outside_references(self, copy: int) -> list[tuple[int, Reference]]:
        """Those to all that moves with the copy, each after the position of what it refers to."""
        things = self.swapped(copy).things
        inside = set(things)
        found = ((place, own) for place, thing in enumerate(things) for own in self.references.get(thing, ()))
        return [(place, reference) for place, reference in found if reference.source not in inside]

    def readers(self, things: Iterable[Thing]) -> list[Thing]:
        """The groups whose structures mention these things."""
        sources = (reference.source for thing in things for reference in self.references.get(thing, ()))
        return [source for source in sources if source[0] == "node"]

    @cached_property
    def copies(self) -> dict[int, list[int]]:
        """For each node that has like copies: all of them, in order."""
        found: dict[int, list[int]] = {}
        for owned in list(self._owned.values()):
            sized_alike = _classes(owned.nodes, lambda node: len(self.contents(node).nodes))  # far cheaper than shapes
            for built_alike in (own for nodes in sized_alike for own in _classes(nodes, self._inner_shape)):
                self._find_private_gates(built_alike)
                found |= {node: nodes for nodes in _classes(built_alike, self._outer_shape) for node in nodes}
        return found

    def _inner_shape(self, node: int) -> Hashable:
        """What a copy has in common with its like: its contents, numbered from within."""
        model = self.model
        if node in model.elements:
            return self._label(node, model.elements[node])
        nodes, rules, counters = contents = self.contents(node)
        renumbering = _from_within(contents)
        switches = sorted(filter(self._turns.__contains__, nodes), key=self._turns.__getitem__)
        return (
            tuple(self._node_shape(own, renumbering) for own in nodes),
            tuple(map(renumbering.nodes.get, switches)),  # the first to act gets a pooled spare
            tuple(behaviour(renumbering.rule(model.rules[rule], 0)) for rule in rules),
            tuple(behaviour(model.counters[counter]) for counter in counters),
        )

    def _outer_shape(self, node: int) -> Hashable:
        """And how the rest of the model refers to it."""
        gates = self._private_gates.get(node, ())
        shapes = tuple(self._node_shape(gate, _from_within(self.swapped(node))) for gate in gates)
        return shapes, tuple(self.outside_references(node))

    def _node_shape(self, index: int, renumbering: Renumbering) -> Hashable:
        node = self.model.nodes[index]
        owner = None if node.owner is None else renumbering.nodes[node.owner]
        if isinstance(node, Element):
            return owner, self._label(index, node)
        cause = behaviour(renumbering.cause(self._causes[index])) if index in self._causes else None
        return owner, renumbering.structure(node.structure), behaviour(node, "owner", "structure"), cause

    def _find_private_gates(self, candidates: list[int]) -> None:
        """Give each candidate the gates that read it and no other, as `count(unit.state == worn)` has one for each."""
        met = {("node", node) for candidate in candidates for node in self.contents(candidate).nodes}
        reading: dict[int, set[int]] = {}
        waiting: list[int] = []  # a heap, so that a gate comes after its inputs

        def look_above(things: Iterable[Thing], candidate: int) -> None:
            for reader in self.readers(things):
                if reader not in met:
                    if reader[1] not in reading:
                        heappush(waiting, reader[1])
                    reading.setdefault(reader[1], set()).add(candidate)

        for candidate in candidates:
            look_above(self.contents(candidate).things, candidate)
        while waiting:
            gate = heappop(waiting)
            if len(reading[gate]) == 1 and self._is_bare_gate(gate):
                (candidate,) = reading[gate]
                self._private_gates.setdefault(candidate, []).append(gate)
                look_above([("node", gate)], candidate)

    def _is_bare_gate(self, node: int) -> bool:
        """Whether the group is only a function of what it reads: it owns nothing, and has no key but its structure."""
        group = self.model.groups[node]
        if node in self._owned or node in self._turns or node in self._causes:
            return False
        bare = Group(path=group.path, block=group.block, owner=group.owner, structure=group.structure)
        return behaviour(group) == behaviour(bare)

    @cached_property
    def orbits(self) -> list[int]:
        """For each node, the first of those that swaps of copies can take it to."""
        first = list(range(len(self.model.nodes)))
        for node, copies in self.copies.items():
            for own, other in zip(self.swapped(node).nodes, self.swapped(copies[0]).nodes, strict=True):
                first[own] = min(first[own], other)
        for node, other in enumerate(first):
            first[node] = first[other]
        return first

    @cached_property
    def _queued_together(self) -> set[int]:
        """The elements that may join a queue at one instant with others, which they then do in file order."""
        model = self.model
        upkeeps = ((index, element.upkeep) for index, element in model.elements.items())
        queued = {index: own for index, own in upkeeps if own and (own.crew is not None or own.stock is not None)}
        if any(isinstance(act, SetState) and act.node in queued for rule in model.rules for act in rule.actions):
            return set(queued)
        if any(model.elements[index].fails_to_start for index in queued):
            return set(queued)
        return {index for index, upkeep in queued.items() if index in model.causes_of or upkeep.inspections}

    def queue_shows_order(self, node: int) -> bool:
        """Whether a queue for a crew or a spare may favour this copy, or another, for its place in the file."""
        return not self._queued_together.isdisjoint(self.contents(node).nodes)

    def are_interchangeable(self, standby: Standby) -> bool:
        """Whether it makes no difference which of the members hold the places."""
        first = standby.members[0]
        alike = set(self.copies.get(first, [first])).issuperset(standby.members)
        return alike and not self.queue_shows_order(first)


def _classes(nodes: list[int], shape: Callable[[int], Hashable]) -> list[list[int]]:
    """The sets of two or more nodes of one shape."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for node in nodes if len(nodes) > 1 else ():
        alike[shape(node)].append(node)
    return [own for own in alike.values() if len(own) > 1]


def _from_within(contents: Contents) -> Renumbering:
    nodes, counters = (_Local((own, ~place) for place, own in enumerate(part)) for part in contents[::2])
    return Renumbering(nodes, counters)


class _Local(dict[int, int]):
    """A renumbering under which all else keeps its number."""

    def __missing__(self, key: int) -> int:
        return key

    def __contains__(self, key: object) -> bool:
        return True


def _structure_roles(group: Group) -> Iterator[tuple[Thing, Hashable]]:
    match group.structure:
        case Logic(condition):
            yield from _condition_roles(condition)
        case Network(edges=edges):
            yield from ((("node", node), frozenset(ends)) for *ends, node in edges)
        case structure:
            yield from ((("node", member), "member") for member in structure.members)
            if isinstance(structure, Standby):
                parts = {"executive": structure.switch.executive, "control": structure.switch.control}
                yield from ((("node", node), role) for role, node in parts.items() if node is not None)


def _condition_roles(
    expression: Condition | Number, place: tuple[Hashable, ...] = ()
) -> Iterator[tuple[Thing, Hashable]]:
    """A reading's role is its place in the condition. Like readings in one `and`, `or` or `count` have one place."""
    match expression:
        case Up(node) | InState(node) | InMode(node):
            yield ("node", node), (place, replace(expression, node=0))
        case CounterValue(counter):
            yield ("counter", counter), place
        case Not(operand):
            yield from _condition_roles(operand, (*place, "not"))
        case Compare(left, _, right):
            yield from _condition_roles(left, (*place, "left"))
            yield from _condition_roles(right, (*place, "right"))
        case All(operands) | AnyOf(operands) | Count(operands):
            for position, operand in enumerate(operands):
                is_reading = isinstance(operand.operand if isinstance(operand, Not) else operand, Up | InState | InMode)
                yield from _condition_roles(operand, (*place, None if is_reading else position))


def _rule_roles(rule: Rule) -> Iterator[tuple[Thing, Hashable, bool]]:
    yield from ((thing, role, False) for thing, role in _condition_roles(rule.when))
    for branch, actions in enumerate((rule.then, rule.otherwise)):
        for position, action in enumerate(actions):
            if isinstance(action, SetState):
                yield ("node", action.node), (branch, replace(action, node=0)), True
            elif isinstance(action, SetMode):
                yield from ((("node", node), (branch, replace(action, nodes=())), True) for node in action.nodes)
            elif isinstance(action.value, CounterValue):  # it matters what has been done to the source by then
                yield ("counter", action.counter), (branch, position), True
                yield ("counter", action.value.counter), (branch, position), False
            else:
                yield ("counter", action.counter), (branch, replace(action, counter=0)), True
