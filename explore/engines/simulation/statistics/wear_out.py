"""What the structure shows of the long run: what is certain to wear out, and outages too rare to have been seen."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial

from components.analysis.repairability import always_repaired, hides_for_ever, lost_elements
from components.analysis.symmetry import Symmetry
from components.graphs import reachable
from components.model.conditions import InState, readings
from components.model.core import WORK, Model, Standby, Switch, Transition, Upkeep, Vote


def aged(model: Model) -> Model:
    """The model with what is certain to wear out already worn out, wherever the order of events cannot matter.

    Waiting for that would make a warm-up endless.
    """
    symmetry = Symmetry(model)
    nodes, lost, entangled = list(model.nodes), lost_elements(model), _entangled(symmetry)
    for index in lost.keys() - entangled:
        element = model.elements[index]
        if len(element.states) - len(lost[index]) == 1 and not element.failure_probability:
            nodes[index] = replace(element, down=frozenset(range(len(element.states))), transitions=(), upkeep=None)
    read = _read(model)
    for index, standby in model.standbys.items():
        beneath = model.beneath([index])
        restored = all(always_repaired(model, model.elements[node]) for node in beneath)
        if standby.switch.cycles and restored and symmetry.are_interchangeable(standby) and read.isdisjoint(beneath):
            worn = replace(standby, switch=replace(standby.switch, cycles=0))
            nodes[index] = replace(model.groups[index], structure=worn)
    return model if nodes == list(model.nodes) else replace(model, nodes=tuple(nodes))


def _read(model: Model) -> set[int]:
    """The elements that rules read or change, and those whose very state a structure reads."""
    nodes = [read.node for own in model.logic.values() for read in readings(own) if isinstance(read, InState)]
    return model.beneath([*nodes, *(node for rule in model.rules for node in rule.subjects)])


def _entangled(symmetry: Symmetry) -> set[int]:
    """The elements whose failures may leave a mark for ever, on a rule or on who holds a place."""
    model = symmetry.model
    found = _read(model) | model.causes_of.keys()
    claims = Counter(member for standby in model.standbys.values() for member in standby.members)
    for index, standby in model.standbys.items():
        beneath = model.beneath([index])
        perfect = replace(standby.switch, executive=None, time=None) == Switch()
        members_last = all(always_repaired(model, model.elements[node]) for node in model.beneath(standby.members))
        marked = not perfect and not (members_last and symmetry.are_interchangeable(standby))
        blind = any(hides_for_ever(model.elements[node]) for node in beneath)
        # A pooled spare may stay for good with the group that needed it first.
        if marked or blind or any(claims[member] > 1 for member in standby.members):
            found |= beneath
    return found


def _mean_outage(model: Model, upkeep: Upkeep) -> float:
    """Roughly, and with no queue."""
    hours = (upkeep.repair.expectation if upkeep.repair else 0) + upkeep.hidden * upkeep.time_hidden(for_ever=0)
    if upkeep.stock is not None:
        stock = model.stocks[upkeep.stock]
        hours += (stock.lead_time.expectation if stock.lead_time else 0) + (stock.refill_every or 0)
    return hours


def _mean_rate(model: Model, transition: Transition) -> float:
    """One over its mean time, averaged over the cycle; if it does not run in the cycle, that of its slowest mode."""
    phases = [(phase.mode, phase.time.expectation) for phase in model.mission.cycle] or [(WORK, 1.0)]
    rates = [1 / max(law.expectation, 1e-12) if law else 0.0 for law in map(transition.law, range(len(model.modes)))]
    mean = sum(rates[mode] * time for mode, time in phases) / sum(time for _, time in phases)
    return mean or min((rate for rate in rates if rate), default=0.0)


def unseen_downtime(model: Model, hours: float, longest: float = math.inf) -> float:
    """The share of time that the system may lose to elements that so many hours of simulation have hardly seen fail.

    No scatter can warn of a rare, long outage that has not happened yet. Only elements that bring the system down on
    their own are counted.
    """
    share = 0.0
    for index in model.elements.keys() & reachable([model.system], partial(_needed, model)):
        element = model.elements[index]
        if element.upkeep is not None:
            rate = model.speeds(index)[0] * sum(_mean_rate(model, step) for step in element.transitions)
            outage = _mean_outage(model, element.upkeep) if always_repaired(model, element) else math.inf
            share += rate * min(outage, longest, hours) * math.exp(-rate * hours / 3)
    return share


def longest_outage(model: Model) -> float:
    """Roughly, the mean length of the longest kind that any element can have."""
    longest = 0.0
    for element in model.elements.values():
        if element.upkeep is not None:
            longest = max(longest, _mean_outage(model, element.upkeep) if always_repaired(model, element) else math.inf)
        ways_out = (step for step in element.transitions if step.source in element.down)
        longest = max([longest, *(law.expectation for step in ways_out for law in step.laws())])
    return longest


def _needed(model: Model, index: int) -> tuple[int, ...]:
    """The inputs without any one of which the node is down."""
    match getattr(model.nodes[index], "structure", None):
        case Vote(members, need) if need == len(members):
            return members
        case Standby(switch=Switch(executive=int(executive))):
            return (executive,)
    return ()
