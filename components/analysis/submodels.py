"""Submodels: a node with all that it depends on, cut out as a model of its own."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from components.analysis.dependence import Dependence
from components.analysis.structure import walk
from components.model.conditions import (
    Action,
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
    SetCounter,
    SetMode,
    SetState,
    Up,
)
from components.model.core import (
    CommonCause,
    Element,
    Group,
    Logic,
    Model,
    Network,
    Node,
    Rule,
    Standby,
    Structure,
    Vote,
)
from components.model.features import deep_behaviour


@dataclass(frozen=True)
class Submodel:
    """A model, of which a chain is to tell whether each of the `outputs` is up.

    `stubs` stand for blocks that are solved elsewhere. They are there to show what can no longer matter to the system.
    """

    model: Model
    outputs: tuple[int, ...]
    stubs: frozenset[int] = frozenset()

    @cached_property
    def graph(self) -> Dependence:
        return Dependence(self.model)

    @property
    def path(self) -> str:
        return self.model.nodes[self.model.system].path

    @cached_property
    def key(self) -> Hashable:
        """All that decides how it behaves. Like copies have one key, in whatever design they are."""
        return deep_behaviour(self.model), self.outputs, self.stubs


class Renumbering:
    """Rewrites the references in structures and rules. An action on what has no new number is dropped."""

    def __init__(self, nodes: Mapping[int, int], counters: Mapping[int, int]) -> None:
        self.nodes, self.counters = nodes, counters

    def condition(self, condition: Condition) -> Condition:
        match condition:
            case Up(node) | InState(node) | InMode(node):
                return replace(condition, node=self.nodes[node])
            case Not(operand):
                return Not(self.condition(operand))
            case All(operands) | AnyOf(operands):
                return type(condition)(tuple(map(self.condition, operands)))
            case Compare(left, relation, right):
                return Compare(self._number(left), relation, self._number(right))
        return condition

    def _number(self, number: Number) -> Number:
        if isinstance(number, Count):
            return Count(tuple(map(self.condition, number.operands)))
        return CounterValue(self.counters[number.counter]) if isinstance(number, CounterValue) else number

    def _actions(self, actions: Sequence[Action]) -> tuple[Action, ...]:
        kept: list[Action] = []
        for action in actions:
            match action:
                case SetState(node, state) if node in self.nodes:
                    kept.append(SetState(self.nodes[node], state))
                case SetMode(nodes, mode) if any(node in self.nodes for node in nodes):
                    kept.append(SetMode(tuple(self.nodes[node] for node in nodes if node in self.nodes), mode))
                case SetCounter(counter, operator, value) if counter in self.counters:
                    if isinstance(value, CounterValue):
                        value = CounterValue(self.counters[value.counter])
                    kept.append(SetCounter(self.counters[counter], operator, value))
        return tuple(kept)

    def rule(self, rule: Rule, group: int) -> Rule:
        then, otherwise = self._actions(rule.then), self._actions(rule.otherwise)
        return replace(rule, group=group, when=self.condition(rule.when), then=then, otherwise=otherwise)

    def cause(self, cause: CommonCause) -> CommonCause:
        group = None if cause.group is None else self.nodes[cause.group]
        return replace(cause, members=tuple(self.nodes[member] for member in cause.members), group=group)

    def structure(self, structure: Structure) -> Structure:
        new = self.nodes.__getitem__
        match structure:
            case Vote(members):
                return replace(structure, members=tuple(map(new, members)))
            case Standby(members, start, _, switch):
                executive, control = (
                    None if part is None else new(part) for part in (switch.executive, switch.control)
                )
                switch = replace(switch, executive=executive, control=control)
                return replace(structure, members=tuple(map(new, members)), start=tuple(map(new, start)), switch=switch)
            case Logic(condition):
                return replace(structure, condition=self.condition(condition))
            case Network(edges=edges):
                return replace(structure, edges=tuple((one, other, new(node)) for one, other, node in edges))


def cut(
    graph: Dependence, root: int, outputs: Sequence[int] = (), stubs: Collection[int] = (), also: Sequence[int] = ()
) -> Submodel:
    """The submodel whose system is `root`, which is its output unless others are named. `also` are further items."""
    model = graph.model
    items = sorted(graph.closure([root, *also], stubs.__contains__))
    kept = sorted({item % graph.inner for item in items if item < graph.shock})
    mover = _Mover(graph, _inputs_first(model, root, kept, stubs), items, stubs)
    nodes, rules = mover.nodes, (model.rules[old] for old in mover.rules)
    counters = (model.counters[old] for old in mover.counters)
    switching = sorted(
        (node for node in kept if node in graph.turns and node not in stubs), key=graph.turns.__getitem__
    )
    # One phase, repeated, keeps a mode for which every element has its laws.
    cycled = items[-1] == graph.cycle and len(graph.mission_modes) > 1
    own = replace(
        model,
        mission=model.mission if cycled else replace(model.mission, cycle=model.mission.cycle[:1]),
        nodes=tuple(map(mover.node, nodes)),
        system=nodes[root],
        switching=tuple(nodes[group] for group in switching),
        rules=tuple(mover.rule(rule, nodes.get(rule.group, nodes[root])) for rule in rules),
        counters=tuple(replace(counter, group=nodes.get(counter.group, nodes[root])) for counter in counters),
        crews=tuple(model.crews[old] for old in mover.crews),
        stocks=tuple(model.stocks[old] for old in mover.stocks),
        common_causes=tuple(mover.cause(model.common_causes[old]) for old in mover.shocks),
    )
    return Submodel(own, tuple(nodes[node] for node in outputs or (root,)), frozenset(nodes[node] for node in stubs))


def _inputs_first(model: Model, root: int, nodes: Sequence[int], stubs: Collection[int]) -> list[int]:
    order = dict.fromkeys(node for node in nodes if node in model.elements or node in stubs)
    for top in (root, *nodes):
        if top not in order:
            order.update(dict.fromkeys(walk(model, top, order.__contains__)[0]))
    return list(order)


class _Mover(Renumbering):
    """The new numbers of the `items` of a submodel, whose `nodes` are given in their new order."""

    def __init__(self, graph: Dependence, nodes: Sequence[int], items: Sequence[int], stubs: Collection[int]) -> None:
        def numbers(first: int, end: int) -> dict[int, int]:
            return {old: new for new, old in enumerate(item - first for item in items if first <= item < end)}

        super().__init__({old: new for new, old in enumerate(nodes)}, numbers(graph.counter, graph.crew))
        self.model, self.stubs = graph.model, stubs
        self.shocks, self.rules = numbers(graph.shock, graph.rule), numbers(graph.rule, graph.counter)
        self.crews, self.stocks = numbers(graph.crew, graph.stock), numbers(graph.stock, graph.cycle)

    def node(self, index: int) -> Node:
        node = self.model.nodes[index]
        if index in self.stubs:
            return Element(path=node.path, block=node.block)
        owners = (up for up in self.model.lineage(index) if up != index and up in self.nodes and up not in self.stubs)
        owner = next(map(self.nodes.get, owners), None)
        if isinstance(node, Group):
            return replace(node, owner=owner, structure=self.structure(node.structure), levels=())
        upkeep = node.upkeep
        if upkeep is not None and (upkeep.crew is not None or upkeep.stock is not None):
            crew = None if upkeep.crew is None else self.crews[upkeep.crew]
            upkeep = replace(upkeep, crew=crew, stock=None if upkeep.stock is None else self.stocks[upkeep.stock])
        return replace(node, owner=owner, upkeep=upkeep)
