"""Lumping: the like copies whose permutations are one state of the CTMC.

Copies that `Symmetry` finds give an ordinarily lumpable partition (Buchholz, 1994), unless the order in which they are
served, switched in or ruled shows which is which.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from components.analysis.submodels import Submodel
from components.analysis.symmetry import Symmetry
from components.graphs import reachable
from components.model.conditions import InMode, readings
from components.model.core import Element, Model, Reserve, Switch, is_series
from components.model.laws import erlang


@dataclass(frozen=True)
class Family:
    """Like copies that are lumped together."""

    members: list[int]
    items: list[list[int]]  # of each copy, in matching order
    standby: int | None  # the standby group whose members they are
    # Those are told apart by the place that they hold, unless the switch makes that immaterial.
    by_place: bool


def families(submodel: Submodel, clocked: Collection[int]) -> Iterator[Family]:
    """Inner ones first. `clocked` are the elements that run as clocks."""
    model, graph, symmetry = submodel.model, submodel.graph, Symmetry(submodel.model)
    unique, outputs = {*submodel.stubs, *clocked}, set(submodel.outputs)
    causes = {cause.group: number for number, cause in enumerate(model.common_causes)}

    def outputs_in(copy: int) -> list[int] | None:
        """Their positions. Like outputs may stand in for one another, but not before a gate of one copy's own."""
        nodes = symmetry.swapped(copy).nodes
        above = {reader for _, reader in symmetry.readers(("node", node) for node in nodes if node in outputs)}
        fits = unique.isdisjoint(nodes) and above.isdisjoint(nodes)
        return [place for place, node in enumerate(nodes) if node in outputs] if fits else None

    def items(member: int) -> list[int]:
        nodes, rules, counters = symmetry.swapped(member)
        own = [first + node for node in nodes for first in (0, graph.inner)]
        own += [graph.shock + causes[node] for node in nodes if node in causes]
        return own + [graph.rule + rule for rule in rules] + [graph.counter + counter for counter in counters]

    classes = (copies for node, copies in symmetry.copies.items() if node == copies[0])
    for copies in sorted(classes, key=lambda copies: len(symmetry.contents(copies[0]).nodes)):
        fitting = {copy: places for copy in copies if (places := outputs_in(copy)) is not None}
        members = [copy for copy, places in fitting.items() if places == next(iter(fitting.values()))]
        if len(members) < 2 or not _keeps_to_itself(symmetry, members[0]) or _order_shows(symmetry, members):
            continue
        inside = set(symmetry.contents(members[0]).nodes)
        seats = [
            (group, node)
            for node in symmetry.swapped(members[0]).nodes
            for group in graph.holders.get(node, ())
            if group not in inside
        ]
        if not seats:
            yield Family(members, list(map(items, members)), None, by_place=False)
        elif seats == [(group := seats[0][0], members[0])]:
            members.sort(key=model.standbys[group].members.index)
            if (by_place := _by_place(symmetry, group, members)) is not None:
                yield Family(members, list(map(items, members)), group, by_place)


def _is_inspected(model: Model, nodes: Collection[int]) -> bool:
    upkeeps = (model.elements[node].upkeep for node in nodes if node in model.elements)
    return any(upkeep and upkeep.inspections for upkeep in upkeeps)


def _keeps_to_itself(symmetry: Symmetry, member: int) -> bool:
    """Whether the copy's switches, shocks and rules act only within it."""
    model, contents = symmetry.model, symmetry.contents(member)
    inside = set(contents.things)
    acting = [node for node in contents.nodes if node in model.standbys or node in model.groups_with_cause]
    if any(("node", own) not in inside for node in acting for own in model.groups[node].members):
        return False
    if (contents.rules or any(node in model.standbys for node in acting)) and _is_inspected(model, contents.nodes):
        return False
    # Its rules can neither act on another copy, nor see what the rules of one do.
    return not contents.rules or not any(
        reference.source[0] == "rule"
        and reference.source in inside
        and (reference.writes or thing[0] != "node" or thing[1] not in model.elements)
        for thing, references in symmetry.references.items()
        if thing not in inside
        for reference in references
    )


def _order_shows(symmetry: Symmetry, members: list[int]) -> bool:
    """Whether a queue, a rule or a switch could see in which order the copies act at one instant."""
    model, contents = symmetry.model, symmetry.contents(members[0])
    side_by_side = len(contents.nodes) == 1 and max(members) - min(members) == len(members) - 1
    if not side_by_side and symmetry.queue_shows_order(members[0]):
        return True
    if side_by_side and members[0] in model.elements:
        return False
    nodes = {node for member in members for node in symmetry.contents(member).nodes}
    turns = [turn for turn, group in enumerate(model.switching) if group in nodes]
    rules = len(members) * len(contents.rules)
    if rules > 0 and (rules < len(model.rules) or len(turns) < len(model.switching)):
        return True
    above = {node for _, node in reachable(symmetry.readers(contents.things), lambda own: symmetry.readers([own]))}
    watching = [turn for turn, group in enumerate(model.switching) if group in above and group not in nodes]
    if rules or turns:
        # No copy may see another act, and a switch outside may see them only once all have acted.
        early = bool(turns and watching and watching[0] < turns[-1])
        return early or not above.isdisjoint(nodes.difference(contents.nodes))
    return (
        bool(watching) and _is_inspected(model, contents.nodes) and not _is_inspected_as_one(symmetry, members, nodes)
    )


def _is_inspected_as_one(symmetry: Symmetry, members: list[int], nodes: Collection[int]) -> bool:
    """Whether no other inspection comes between those of the copies, and only one group reads them, each whole."""
    model, elements = symmetry.model, [node for node in nodes if node in symmetry.model.elements]
    between = [node for node in range(min(elements), max(elements)) if node not in nodes]
    read = [place for place, reference in symmetry.outside_references(members[0]) if reference.source[0] == "node"]
    return read == [symmetry.contents(members[0]).nodes.index(members[0])] and not _is_inspected(model, between)


def _by_place(symmetry: Symmetry, group: int, members: list[int]) -> bool | None:
    """Whether like members of a standby group have to be told apart by their places. None if they do not lump."""
    model, standby = symmetry.model, symmetry.model.standbys[group]
    alone = members[0] in model.elements
    read = (reading for condition in model.conditions for reading in readings(condition))
    waiting_shows = any(isinstance(reading, InMode) and reading.node in members for reading in read)
    by_place = replace(standby.switch, executive=None) != Switch() or not alone or waiting_shows
    # One that is repaired in its place need not start.
    by_place = by_place or bool(model.elements[members[0]].fails_to_start)
    # A lone element that waits cold hides no failure. Places would show the order of inspections.
    inspected = by_place and _is_inspected(model, model.elements)
    struck = alone and (members[0] in model.causes_of or model.elements[members[0]].failure_probability)
    may_hide = alone and standby.reserve == Reserve.COLD and not struck and not inspected
    # Reserves are taken in order, so they are alike only if any that seems up is as good as any other.
    if len(members) < len(standby.members) or not _has_one_up_state(symmetry, members[0], may_hide):
        return None
    return None if by_place and symmetry.queue_shows_order(members[0]) else by_place


def _has_one_up_state(symmetry: Symmetry, member: int, may_hide: bool) -> bool:
    model, (nodes, rules, _) = symmetry.model, symmetry.contents(member)
    for node in (model.nodes[index] for index in nodes):
        if not isinstance(node, Element):
            if not is_series(node):
                return False
        elif (
            node.upkeep is None
            or (node.upkeep.hidden and not may_hide)
            or any(erlang(law)[0] != 1 for law in node.laws)
        ):
            return False
    in_series = {member}.union(*(model.groups[node].inputs for node in nodes if node in model.groups))
    return in_series.issuperset(nodes) and not rules
