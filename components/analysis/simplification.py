"""Rewriting a model into one that behaves alike and has more, or smaller, modules. The rewrites are our own.

Nodes keep their indices. New groups are put at the end, so a group may precede its inputs until it is cut out.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce

from components.analysis.dependence import Dependence
from components.analysis.structure import walk
from components.analysis.submodels import Submodel, cut
from components.model.conditions import All, AnyOf, Compare, Condition, Count, InMode, Not, Up, readings
from components.model.core import (
    Element,
    Group,
    Logic,
    Model,
    Node,
    Reserve,
    Standby,
    Structure,
    Switch,
    Transition,
    Upkeep,
    Vote,
    is_series,
)
from components.model.features import CONSTANT_RATES, FRAME, REPAIR, declare, features
from components.model.laws import Exponential, erlang

_MERGEABLE = FRAME | CONSTANT_RATES | declare(Element="failure_probability fails_to_start")


def simplify(model: Model, uncoupling: bool = True, graph: Dependence | None = None) -> Model:
    """Turn logic into votes as far as it goes. With `uncoupling`, drop switches and crews that hold nothing up.

    `graph` is the model's, if the caller has it. A model with nothing to simplify is returned itself.
    """
    nodes = list(model.nodes)
    turns = dict(zip(model.switching, model.switching, strict=True))
    idle = _idle_switches(graph or Dependence(model)) if uncoupling and model.switching else set()
    for index, group in model.groups.items():
        if isinstance(group.structure, Logic):
            nodes[index] = replace(group, structure=_votes(nodes, index, group.structure.condition, True))
        elif index in idle:
            standby = model.standbys[index]
            vote = Vote(standby.members, standby.need)
            if standby.switch.executive is not None:
                vote = Vote((standby.switch.executive, add_group(nodes, index, vote)), 2)
            nodes[index] = replace(group, structure=vote)
            del turns[index]
        elif uncoupling and index in turns and (executive := _unfit_executive(model, group)) is not None:
            standby = model.standbys[index]
            standby, turns[index] = replace(standby, switch=replace(standby.switch, executive=None)), len(nodes)
            nodes.append(Group(path=group.path, block=group.block, owner=index, structure=standby))
            nodes[index] = replace(group, structure=Vote((executive, turns[index]), 2))
    if uncoupling and model.crews:
        users = Counter(element.upkeep.crew for element in model.elements.values() if element.upkeep)
        for index, element in model.elements.items():
            upkeep = element.upkeep
            if upkeep and upkeep.crew is not None and users[upkeep.crew] <= model.crews[upkeep.crew].size:
                nodes[index] = replace(element, upkeep=replace(upkeep, crew=None))
    if tuple(nodes) == model.nodes:
        return model
    causes = (own if own.group not in turns else replace(own, group=turns[own.group]) for own in model.common_causes)
    return replace(model, nodes=tuple(nodes), switching=tuple(turns.values()), common_causes=tuple(causes))


def _unfit_executive(model: Model, group: Group) -> int | None:
    """One whose laws no chain can take. It is only in series with the members, so it can be solved beside them."""
    if not isinstance(group.structure, Standby) or (executive := group.structure.switch.executive) is None:
        return None
    elements = (model.elements[node] for node in model.beneath([executive]))
    laws = (law for element in elements for law in (*element.laws, element.repair))
    return executive if any(law and not erlang(law)[0] for law in laws) else None


def add_group(nodes: list[Node], within: int, structure: Structure) -> int:
    """Append a nameless part of the group `within`."""
    nodes.append(Group(path=nodes[within].path, block=nodes[within].block, owner=within, structure=structure))
    return len(nodes) - 1


def _votes(nodes: list[Node], group: int, condition: Condition, wanted: bool) -> Structure:
    """A structure that is up while the condition has the `wanted` value."""
    match condition:
        case Not(operand):
            return _votes(nodes, group, operand, not wanted)
        case Up(node) if wanted:
            return Vote((node,), 1)
        case All(operands) | AnyOf(operands):
            need = len(operands) if isinstance(condition, All) else 1
        case Compare(Count(operands), ">=" | ">" | "<" | "<=" as relation, int(limit)):
            need = limit + (relation in (">", "<="))
            wanted ^= relation in ("<", "<=")
        case _:
            return Logic(condition if wanted else Not(condition))
    if not wanted:
        need = len(operands) - need + 1
    if not 0 < need <= len(operands):
        return Logic(All(()) if need <= 0 else AnyOf(()))
    members: dict[int, None] = {}
    for operand in operands:
        structure = _votes(nodes, group, operand, wanted)
        if isinstance(structure, Vote) and len(structure.members) == 1 and structure.members[0] not in members:
            members[structure.members[0]] = None
        else:
            members[add_group(nodes, group, structure)] = None
    return Vote(tuple(members), need)


def _idle_switches(graph: Dependence) -> set[int]:
    """The standby groups that are mere votes: they have no reserve, or a perfect switch and reserves as good as hot."""
    model = graph.model
    conditions = [*model.conditions, *(level.condition for group in model.groups.values() for level in group.levels)]
    felt = {
        group
        for condition in conditions
        for reading in readings(condition)
        if isinstance(reading, InMode)
        for group, _ in graph.drivers(reading.node)
    }
    felt |= {
        group
        for index in model.elements
        for group, reserve in graph.drivers(index)
        if reserve == Reserve.COLD or graph.inner + group in graph.needs[graph.inner + index]
    }
    hiding = {index for index, element in model.elements.items() if element.upkeep and element.upkeep.hidden}
    for index, group in model.groups.items():
        if not hiding.isdisjoint(group.inputs):
            hiding.add(index)
    for cause in model.common_causes:
        varying = (member for member, rates in zip(cause.members, cause.rates, strict=True) if len(set(rates)) > 1)
        felt.update(driver for member in varying for driver, _ in graph.drivers(member))

    def idle(index: int, standby: Standby) -> bool:
        if index in model.groups_with_cause or any(len(graph.holders[m]) > 1 for m in standby.members):
            return False
        perfect = replace(standby.switch, executive=None) == Switch()
        return len(standby.members) == standby.need or (perfect and index not in felt and index not in hiding)

    return {index for index, standby in model.standbys.items() if idle(index, standby)}


def regroup(graph: Dependence, modules: Collection[int]) -> Model:
    """Give a group of their own to the members of a series, or of a plain parallel, that depend on one another."""
    model = graph.model
    nodes = list(model.nodes)
    readers = Counter(need for needs in graph.needs.values() for need in needs)
    for index in sorted(modules):
        group = nodes[index]
        if not isinstance(group, Group) or not isinstance(vote := group.structure, Vote) or group.grace:
            continue
        if group.sets_speed or index in model.groups_with_cause:
            continue
        series = is_series(group)
        if all(member in modules for member in vote.members) or not (series or vote.need == 1):
            continue
        is_inner = partial(is_inner_module, modules, index)
        members = list(group.inputs)
        if series:
            members = walk(model, index, partial(_stays_whole, model, modules, readers, index))[1]
        # The group itself is among them if a member depends on it.
        if index not in graph.closure(members, is_inner) and len(sets := graph.independent_sets(members, is_inner)) > 1:
            parts = tuple(
                own[0] if len(own) == 1 else add_group(nodes, index, Vote(tuple(own), len(own) if series else 1))
                for own in sets
            )
            nodes[index] = replace(group, structure=Vote(parts, len(parts) if series else 1))
    return (
        model if len(nodes) == len(model.nodes) and tuple(nodes) == model.nodes else replace(model, nodes=tuple(nodes))
    )


def _stays_whole(model: Model, modules: Collection[int], readers: Counter[int], top: int, node: int) -> bool:
    """A series within a series gives way to its members, unless it is a module or has other uses as well."""
    return node != top and (node in modules or readers[node] > 1 or not is_series(model.nodes[node]))


def is_inner_module(modules: Collection[int], module: int, item: int) -> bool:
    return item != module and item in modules


def merge_series(submodel: Submodel, absorbing: bool) -> Submodel:
    """Make one element of the constant-rate parts of each series that nothing else looks at or touches.

    Parts that are repaired, or fail unnoticed, merge only where the first failure of any of them ends the history.
    """
    model = submodel.model
    if not any(is_series(group) and len(group.inputs) > 1 for group in model.groups.values()):
        return submodel
    graph = submodel.graph
    readers: dict[int, set[int]] = defaultdict(set)
    for item, needs in graph.needs.items():
        for need in needs:
            readers[need].add(item)
    private = {node for node in range(len(model.nodes)) if len(readers[node]) == 1} - {
        *submodel.outputs,
        *submodel.stubs,
    }

    used = features(model.elements.values())

    def likeness(member: int, final: bool) -> Hashable:
        """The same for the members that can be merged with one another."""
        allowed = _MERGEABLE | REPAIR if final else _MERGEABLE
        mergeable = (
            member in private
            and member in model.elements
            and model.elements[member].upkeep is not None
            and readers[graph.inner + member] == {member}
            and set(graph.needs[graph.inner + member]) <= {graph.cycle, *graph.mode_needs(member)}
            and (used <= allowed or features([model.nodes[member]]) <= allowed)
        )
        return (graph.drivers(member), tuple(graph.pins.get(member, ()))) if mergeable else member

    nodes = list(model.nodes)
    for index, members in _flattened_series(model, private).items():
        final = absorbing and index == model.system and not readers[index]
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for member in dict.fromkeys(members):
            alike[likeness(member, final)].append(member)
        for parts in (parts for parts in alike.values() if len(parts) > 1):
            nodes[parts[0]] = _merged([model.elements[part] for part in parts], len(model.modes))
        kept = tuple(parts[0] for parts in alike.values())
        nodes[index] = replace(model.groups[index], structure=Vote(kept, len(kept)))
    if tuple(nodes) == model.nodes:
        return submodel
    return cut(Dependence(replace(model, nodes=tuple(nodes))), model.system, submodel.outputs, submodel.stubs)


def _flattened_series(model: Model, private: Collection[int]) -> dict[int, list[int]]:
    """The members of each series, with those of any `private` series among them in its place."""
    flattened: dict[int, list[int]] = {}
    for index, group in model.groups.items():
        if is_series(group) and not (group.sets_speed or index in model.groups_with_cause):
            flattened[index] = []
            for member in group.inputs:
                flattened[index] += flattened.pop(member) if member in flattened and member in private else [member]
    return flattened


def _merged(parts: Sequence[Element], modes: int) -> Element:
    steps = [transition for part in parts for transition in part.transitions]
    rates = (sum(law.rate for step in steps if isinstance(law := step.law(m), Exponential)) for m in range(modes))
    transition = Transition(0, 1, tuple(Exponential(rate) if rate else None for rate in rates))
    return replace(
        parts[0],
        transitions=(transition,),
        upkeep=Upkeep(),
        failure_probability=_any_of(part.failure_probability for part in parts),
        fails_to_start=_any_of(part.fails_to_start for part in parts),
    )


def _any_of(chances: Iterable[float]) -> float:
    return reduce(lambda before, chance: before + (1 - before) * chance, chances, 0.0)
