"""Splitting a design into stages that share nothing, and that each have decisions of their own.

`reach` tells which blocks a decision can change. The model tells, under every option, which blocks a stage is made
of, and its dependence graph which instances, crews and stocks it holds.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from components.analysis.dependence import Dependence
from components.graphs import reachable
from components.model.conditions import All, Condition, Up, is_monotone, nodes_read
from components.model.core import Crew, Element, Group, Logic, Network, Stock, Vote
from components.text import Text
from explore.design.design import Design
from explore.design.schema.values import words_in
from explore.search.space.decisions import Decision

_SECTIONS = ("blocks", "parts")


class Inseparable(Exception):
    """The design cannot be optimised stage by stage."""

    def __init__(self, reason: Text) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True)
class Footprint:
    """What some nodes are made from and depend on, by name, so that it can be compared across designs."""

    names: frozenset[str] = frozenset()  # of the blocks, parts, crews and stocks that it is made from
    holds: frozenset[str] = frozenset()  # the instances, crews and stocks themselves
    clocked: bool = False  # something in it may keep to a fixed period for ever

    def __or__(self, other: Footprint) -> Footprint:
        return Footprint(self.names | other.names, self.holds | other.holds, self.clocked or other.clocked)


class Anatomy:
    """What lies beneath each node of one design."""

    def __init__(self, design: Design) -> None:
        self.design, self.model = design, design.model
        self.nodes = {node.path: index for index, node in enumerate(self.model.nodes)}
        self.ruled = {rule.group for rule in self.model.rules} | {counter.group for counter in self.model.counters}
        self.ruled |= self.model.groups_with_cause

    @cached_property
    def graph(self) -> Dependence:
        return Dependence(self.model)

    @cached_property
    def _mentions(self) -> list[list[int]]:
        model = self.model
        found = [list(node.inputs) if isinstance(node, Group) else [] for node in model.nodes]
        for index, node in enumerate(model.nodes):
            if node.owner is not None and not node.shared:
                found[node.owner].append(index)
        for index, group in model.groups.items():
            found[index] += (node for level in group.levels for node in nodes_read(level.condition))
        for rule in model.rules:
            found[rule.group] += rule.subjects
        return found

    def beneath(self, roots: Iterable[int]) -> set[int]:
        """The nodes, and all that they mention in any way."""
        return set(reachable(roots, self._mentions.__getitem__))

    def footprint(self, roots: Iterable[int]) -> Footprint:
        model, nodes = self.model, self.beneath(roots)
        names = self.names(nodes)
        clocked = len(model.mission.cycle) > 1 or any(rule.after and rule.group in nodes for rule in model.rules)
        items = self.graph.closure(nodes, lambda item: item >= self.graph.crew)
        clocked = clocked or any(map(self.graph.keeps_time, items))
        holds = set()
        for held in self.graph.records(items):
            if isinstance(held, Crew | Stock):
                names.add(held.name)
                holds.add(f"the {type(held).__name__.lower()} {held.name}")
            elif isinstance(held, Element | Group):
                holds.add(held.path)
        return Footprint(frozenset(names), frozenset(holds | self.ties(names)), clocked)

    def ties(self, names: set[str]) -> set[str]:
        """What joins the instances of these blocks or parts to any others, even to those that only an option brings."""
        resolved = self.design.resolved
        causes = (
            (name, words_in(cause.get("of"))) for name, cause in (resolved.get("common_causes") or {}).items() if cause
        )
        found = {f"the common cause {name}" for name, blocks in causes if not names.isdisjoint(blocks)}
        entries = ((name, (resolved.get(section) or {}).get(name) or {}) for name in names for section in _SECTIONS)
        return found | {
            f"the inspections of {name}" for name, own in entries if "staggered" in words_in(own.get("inspection"))
        }

    def names(self, nodes: Iterable[int]) -> set[str]:
        """Of the blocks and parts that the nodes are made from."""
        names = {self.model.nodes[index].block for index in nodes}
        for section in _SECTIONS:
            entries = self.design.resolved.get(section) or {}
            names |= {str(part) for name in names if (part := (entries.get(name) or {}).get("part")) is not None}
        return names

    def is_gate(self, index: int, series: bool) -> bool:
        """Whether the node only combines its inputs: in series, or else so that no failure ever helps."""
        node = self.model.nodes[index]
        if not isinstance(node, Group) or node.grace or node.sets_speed or index in self.ruled:
            return False
        match node.structure:
            case Vote(members, need):
                return need == len(members) or not series
            case Logic(condition):
                return _is_series(condition) if series else is_monotone(condition)
        return isinstance(node.structure, Network) and not series

    def frame(self, changing: frozenset[str], series: bool) -> tuple[list[int], list[int]]:
        """The gates at the top, which no decision changes, and the nodes just beneath them, in the order met."""
        gates: set[int] = set()
        leaves: dict[int, None] = {}
        stack = [self.model.system]
        while stack:
            index = stack.pop()
            if index in gates or index in leaves:
                continue
            node = self.model.nodes[index]
            if isinstance(node, Group) and self.is_gate(index, series) and node.block not in changing:
                shares = any(self.model.nodes[inner].shared for inner in self.beneath(node.inputs))
                if shares or self.footprint([index]).names & changing:
                    gates.add(index)
                    stack += reversed(node.inputs)
                    continue
            leaves[index] = None
        return sorted(gates), list(leaves)


def _is_series(condition: Condition) -> bool:
    return isinstance(condition, Up) or (isinstance(condition, All) and all(map(_is_series, condition.operands)))


@dataclass(frozen=True)
class Cluster:
    """A stage: nodes just beneath the frame, by path, and the positions of the decisions that act on them alone."""

    leaves: tuple[str, ...]
    positions: tuple[int, ...]
    changing: frozenset[str]
    footprint: Footprint

    def size(self, decisions: Sequence[Decision]) -> float:
        return math.prod(decisions[position].size for position in self.positions)

    def joined(self, other: Cluster) -> Cluster:
        positions = tuple(sorted(self.positions + other.positions))
        return Cluster(
            self.leaves + other.leaves, positions, self.changing | other.changing, self.footprint | other.footprint
        )


@dataclass(frozen=True)
class Partition:
    """A design as a frame of `gates` over `leaves`, which fall into independent `clusters`."""

    base: Anatomy
    series: bool
    gates: list[int]
    leaves: list[int]
    clusters: list[Cluster]


def partition(base: Anatomy, changes: Mapping[int, frozenset[str]], series: bool) -> Partition:
    """The stages as the design stands. Options may bring in more blocks: `merged` has the last word."""
    model = base.model
    if not base.graph.fixed_cycle:
        raise Inseparable(Text("a cycle of random length is common to all stages"))
    gates, leaves = base.frame(frozenset().union(*changes.values()), series)
    if strays := set(range(len(model.nodes))) - base.beneath(leaves) - set(gates):
        raise Inseparable(Text("{block} belongs to no stage", block=model.nodes[min(strays)].path))
    clusters = [Cluster((model.nodes[leaf].path,), (), frozenset(), base.footprint([leaf])) for leaf in leaves]
    clusters += [Cluster((), (position,), names, Footprint()) for position, names in changes.items()]
    return Partition(base, series, gates, leaves, merged(clusters))


def merged(clusters: Sequence[Cluster]) -> list[Cluster]:
    """Join those that hold one thing, or of which one changes what the other is made of, or changes too."""
    apart: list[Cluster] = []
    for cluster in clusters:
        bound = [other for other in apart if _bound(cluster, other)]
        place = apart.index(bound[0]) if bound else len(apart)
        for other in reversed(bound):
            apart.remove(other)
            cluster = other.joined(cluster)
        apart.insert(place, cluster)
    return apart


def _bound(one: Cluster, other: Cluster) -> bool:
    return not (
        one.footprint.holds.isdisjoint(other.footprint.holds)
        and one.changing.isdisjoint(other.footprint.names)
        and other.changing.isdisjoint(one.footprint.names)
        and one.changing.isdisjoint(other.changing)
    )
