"""Repairability: what can go down, what can come back up, and whether the system can be lost for good.

Conditions are read in Kleene's three-valued logic, where None means that it depends on the history.
"""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from functools import lru_cache

from components.graphs import connects, reachable
from components.model.conditions import (
    RELATIONS,
    All,
    AnyOf,
    Compare,
    Condition,
    Count,
    InPhase,
    InState,
    Not,
    Number,
    SetMode,
    SetState,
    Up,
    is_monotone,
)
from components.model.core import FAILED, UP, Element, Group, Logic, Model, Network, Standby, Transition, Upkeep, Vote
from components.model.laws import Const, Uniform
from components.text import Text

Changes = Set[tuple[int, int]]  # of an element, from one state to another


def state_changes(model: Model, sure_repairs: bool = False) -> Mapping[int, Changes]:
    """For each element, the changes of state that its timers, its repair, demands, shocks and rules may bring.

    With `sure_repairs`, a repair counts only if every failure gets one in the end.
    """
    changes = dict[int, set[tuple[int, int]]]()
    for index, element in model.elements.items():
        changes[index] = {(step.source, step.target) for step in element.transitions if step.laws()}
        if always_repaired(model, element) if sure_repairs else element.repair:
            changes[index].add((FAILED, UP))
        if index in model.causes_of or element.failure_probability or element.fails_to_start:
            changes[index].add((UP, FAILED))
    for rule in model.rules:
        for action in (action for action in rule.actions if isinstance(action, SetState)):
            node, element = action.node, model.elements[action.node]
            for state in range(len(element.states)):
                if _View({node: state not in element.down}, {node: frozenset({state})}).holds(rule.when) is not False:
                    changes[node].add((state, action.state))
    return changes


def is_irreversible(model: Model, within_phase: bool = False) -> bool:
    """Whether nothing that has gone down can come up again; if `within_phase`, but for a change of phase."""
    elements = model.elements
    if any(element.repair for element in elements.values()) or any(group.grace for group in model.groups.values()):
        return False
    if not all(is_monotone(condition, (InPhase,) if within_phase else ()) for condition in model.logic.values()):
        return False
    standbys = model.standbys.values()
    if any(own.switch.time or any(_is_found_late(model, member) for member in own.members) for own in standbys):
        return False
    return not any(
        source in elements[index].down and target not in elements[index].down
        for index, changes in state_changes(model).items()
        for source, target in changes
    )


def _is_found_late(model: Model, member: int) -> bool:
    """Whether it can be down unnoticed and be noticed later, when a switch puts a reserve in its place."""
    upkeeps = [model.elements[node].upkeep or Upkeep() for node in model.beneath([member])]
    if not any(upkeep.hidden for upkeep in upkeeps):
        return False
    others_show = len(upkeeps) > 1 and any(upkeep.hidden < 1 for upkeep in upkeeps)
    return (
        others_show
        or (member in model.groups and bool(model.rules or len(model.standbys) > 1))
        or any(upkeep.inspections for upkeep in upkeeps)
    )


def never_recovers(model: Model) -> Text | None:
    """Why the system can end up down for good, if its structure shows that it can.

    Rules and worn-out switches can do the same in ways that only a history shows.
    """
    fallible = _fallible_elements(model)
    lost = {index: trap for index, trap in fallible.items() if trap}
    can_fail = _down_with(model, _View(dict.fromkeys(fallible, False)))
    hidden = {index: trap for index, trap in lost.items() if hides_for_ever(model.elements[index])}
    unnoticed = _down_with(model, _View(dict.fromkeys(hidden, False), hidden))
    if model.system not in _down_with(model, _View(dict.fromkeys(lost, False), lost, unnoticed, can_fail)):
        return None
    blocks = list(dict.fromkeys(model.nodes[index].block for index in lost))
    if not blocks:
        return Text("the system is never up")
    names = ", ".join(blocks[:3]) + (f" (+{len(blocks) - 3})" if len(blocks) > 3 else "")
    return Text("the system does not keep coming back up, as it can lose {blocks} for good", blocks=names)


def never_fails(model: Model) -> bool:
    """Whether the structure shows that the system stays up, on elements that nothing can take down."""
    changes = state_changes(model).items()
    view = _View({i: model.elements[i].down.isdisjoint(states_reached(0, own)) or None for i, own in changes})
    for index, group in model.groups.items():
        view.up[index] = _structure(group, view) or None
    return bool(view.up.get(model.system))


def leaves_nothing_to_chance(model: Model) -> bool:
    """Whether every history is the same."""
    chances = {element.upkeep.hidden for element in model.elements.values() if element.upkeep}
    chances |= {standby.switch.success for standby in model.standbys.values()} | {rule.chance for rule in model.rules}
    chances |= {element.failure_probability for element in model.elements.values()}
    chances |= {element.fails_to_start for element in model.elements.values()}
    return chances <= {0, 1} and not model.common_causes and all(isinstance(law, Const) for law in model.laws)


def hides_for_ever(element: Element) -> bool:
    upkeep = element.upkeep
    return upkeep is not None and upkeep.hidden > 0 and all(test.coverage < 1 for test in upkeep.inspections)


def always_repaired(model: Model, element: Element) -> bool:
    """Whether every failure of a plain element is repaired in the end."""
    upkeep = element.upkeep
    if upkeep is None or upkeep.repair is None or hides_for_ever(element):
        return False
    if upkeep.crew is not None and model.crews[upkeep.crew].size == 0:
        return False
    if upkeep.stock is None:
        return True
    stock = model.stocks[upkeep.stock]
    return stock.lead_time is not None or (stock.refill_every is not None and stock.count > 0)


def lost_elements(model: Model) -> dict[int, frozenset[int]]:
    """The elements that can go down for good, each with the states from which it never comes up."""
    return {index: trap for index, trap in _fallible_elements(model).items() if trap}


def _fallible_elements(model: Model) -> dict[int, frozenset[int]]:
    """The elements that can certainly go down, each with its states of no return if it can reach one."""
    pins: dict[int, set[int]] = {}
    for action in (action for rule in model.rules for action in rule.actions):
        if isinstance(action, SetMode) and action.mode is not None:
            for node in action.nodes:
                pins.setdefault(node, set()).add(action.mode)
    modes, fallible, halted = model.mission.modes, {}, _may_be_halted(model)
    for index, possible in state_changes(model, sure_repairs=True).items():
        element = model.elements[index]
        certain = {
            (step.source, step.target)
            for step in element.transitions
            if step.laws(modes) and all(map(step.law, pins.get(index, ()))) and not _outrun(step, element)
        }
        if any(model.common_causes[number].group is not None for number in model.causes_of.get(index, ())):
            certain.add((UP, FAILED))
        if index in halted:
            certain.clear()
        if element.failure_probability:
            certain.add((UP, FAILED))
        if (trap := _trap(element.down, frozenset(certain), frozenset(possible))) is not None:
            fallible[index] = trap
    return fallible


def _may_be_halted(model: Model) -> set[int]:
    """The elements whose speed may be 0 while they still matter: not only once the group that reads them is down."""
    if not model.pacers:
        return set()
    halting = {index for index, group in model.groups.items() if 0 in group.load_sharing}
    reads = [(index, node) for index, group in model.groups.items() for node in group.inputs]
    for reader, node in reads + [(rule.group, node) for rule in model.rules for node in rule.subjects]:
        passed = set(model.lineage(node)) - {node} - set(model.lineage(reader))
        halting.update(group for group in passed if group in model.groups and model.groups[group].stops_when_down)
    return {index for index, pacers in model.pacers.items() if not halting.isdisjoint(pacers)}


@lru_cache(maxsize=256)  # the elements of a large model have few state graphs between them
def _trap(down: frozenset[int], certain: Changes, possible: Changes) -> frozenset[int] | None:
    """The states of no return, if the `certain` changes reach one. None if they reach no down state at all."""
    reached = states_reached(0, certain)
    trap = frozenset(state for state in down if states_reached(state, possible) <= down)
    return None if reached.isdisjoint(down) else trap if trap & reached else frozenset()


def _outrun(step: Transition, element: Element) -> bool:
    """Whether a rival with a bounded time may always come first."""
    if len(element.transitions) == 1:
        return False
    earliest = max((float(law.age(0)) for law in step.laws() if isinstance(law, Const | Uniform)), default=0.0)
    rivals = (rival for rival in element.transitions if rival.source == step.source and rival is not step)
    ends = (float(law.age(math.inf)) for rival in rivals for law in rival.laws() if isinstance(law, Const | Uniform))
    return any(end <= earliest for end in ends)


def states_reached(start: int, steps: Changes) -> set[int]:
    return set(reachable([start], lambda state: (target for source, target in steps if source == state)))


def _at_least(need: int, values: Iterable[bool | None]) -> bool | None:
    known = list(values)
    if known.count(True) >= need:
        return True
    return False if len(known) - known.count(False) < need else None


@dataclass
class _View:
    """What is known: whether some nodes are up, and the states to which some elements are confined."""

    up: dict[int, bool | None]
    states: dict[int, frozenset[int]] = field(default_factory=dict)
    unnoticed: set[int] = field(default_factory=set)  # nodes that can be lost with no switch seeing it
    can_fail: set[int] = field(default_factory=set)  # nodes that can be down, if only for a while

    def holds(self, condition: Condition) -> bool | None:
        match condition:
            case Up(node):
                return self.up.get(node)
            case InState(node, state) if node in self.states:
                return True if self.states[node] == {state} else None if state in self.states[node] else False
            case Not(operand):
                value = self.holds(operand)
                return None if value is None else not value
            case All(operands):
                return _at_least(len(operands), map(self.holds, operands))
            case AnyOf(operands):
                return _at_least(1, map(self.holds, operands))
            case Compare(left, relation, right):
                found = {RELATIONS[relation](a, b) for a in self._values(left) for b in self._values(right)}
                return found.pop() if len(found) == 1 else None
        return None

    def _values(self, number: Number) -> range:
        """The values that it can have; none for a counter, of which nothing is known."""
        if isinstance(number, Count):
            known = [self.holds(operand) for operand in number.operands]
            return range(known.count(True), len(known) - known.count(False) + 1)
        return range(number, number + 1) if isinstance(number, int) else range(0)


def _down_with(model: Model, view: _View) -> set[int]:
    """The nodes that are down in this view of the elements."""
    for index, group in model.groups.items():
        up = _structure(group, view)
        view.up[index] = None if up is False and group.grace and group.grace.per and group.grace.time else up
    return {node for node, up in view.up.items() if up is False}


def _structure(group: Group, view: _View) -> bool | None:
    match group.structure:
        case Vote(members, need):
            return _at_least(need, map(view.up.get, members))
        case Logic(condition):
            return view.holds(condition)
        case Network(edges=edges):
            known = {node: view.up.get(node) for _, _, node in edges}
            if connects(edges, {node: up is True for node, up in known.items()}):
                return True
            return None if connects(edges, {node: up is not False for node, up in known.items()}) else False
        case Standby(members, start, switch=switch):
            down = {node for node in group.inputs if view.up.get(node) is False}
            fallible = switch.success < 1 or switch.cycles == 0 or switch.control in down
            stuck = any(m in view.unnoticed or (fallible and m in down) for m in _holders(group.structure, view))
            if stuck or switch.executive in down or len(set(members) - down) < len(start):
                return False
            return all(view.up.get(node) for node in (*start, switch.executive) if node is not None) or None


def _holders(standby: Standby, view: _View) -> list[int]:
    """The members that can certainly come to hold a place."""
    holders, switch = list(standby.start), standby.switch
    reserves = [member for member in standby.members if member not in standby.start]
    for reserve in reserves[: switch.cycles] if switch.success > 0 else ():
        if not view.can_fail.issuperset(holders):
            break
        holders.append(reserve)
    return holders
