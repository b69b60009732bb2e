"""Common causes as static structure: each set's shock is one more element, in series with each member of the set.

This is how fault trees model them (Mosleh, Rasmuson and Marshall, 1998). It holds while the members stay failed, and
nothing but the mission's mode changes their rates.
"""

import math
from dataclasses import replace
from itertools import combinations

from components.analysis.dependence import Dependence
from components.model.conditions import Up, readings
from components.model.core import FAILED, UP, CommonCause, Element, Group, Model, Node, Standby, Transition, Vote
from components.model.laws import Exponential

_MOST_SETS = 64  # of one cause. With more, a chain that only counts the members is the smaller


def shocks_as_elements(model: Model, everywhere: bool = False) -> Model:
    """Nodes keep their indices, so a member becomes a group. Unless `everywhere`, like members of a group stay."""
    causes = model.common_causes
    kept = {number for number, cause in enumerate(causes) if not (everywhere or _is_spread(model, cause))}
    if len(kept) == len(causes):
        return model
    static = _static_elements(model)
    for number, cause in enumerate(causes):
        sets = sum(math.comb(len(cause.members), size) for size, _ in cause.shocks)
        if sets > _MOST_SETS or not static.issuperset(cause.members):
            kept.add(number)
    while tied := {other for own in kept for member in causes[own].members for other in model.causes_of[member]} - kept:
        kept |= tied
    if len(kept) == len(causes):
        return model
    nodes = _with_shocks(model, [cause for number, cause in enumerate(causes) if number not in kept])
    return replace(model, nodes=nodes, common_causes=tuple(causes[number] for number in sorted(kept)))


def _is_spread(model: Model, cause: CommonCause) -> bool:
    return cause.group is None or not isinstance(model.groups[cause.group].structure, Vote | Standby)


def _static_elements(model: Model) -> set[int]:
    """Those that are never repaired, have the mission's mode and speed 1, and matter only by being up."""
    graph = Dependence(model)
    apart = {node for rule in model.rules for node in rule.subjects} | model.pacers.keys()
    reads = (read for condition in model.logic.values() for read in readings(condition) if not isinstance(read, Up))
    apart |= {getattr(read, "node", -1) for read in reads}
    judged = model.beneath(model.reserves)
    return {
        index
        for index, element in model.elements.items()
        if element.upkeep and not (element.repair or index in apart or graph.mode_needs(index))
        if not (element.upkeep.hidden and index in judged)
    }


def _with_shocks(model: Model, causes: list[CommonCause]) -> tuple[Node, ...]:
    nodes, modes = list(model.nodes), range(len(model.modes))

    def add(path: str, block: str, owner: int | None, rates: list[float]) -> int:
        laws = tuple(Exponential(rate) if rate > 0 else None for rate in rates)
        nodes.append(
            Element(path=path, block=block, owner=owner, transitions=(Transition(UP, FAILED, laws),) * any(laws))
        )
        return len(nodes) - 1

    own: dict[int, list[float]] = {}
    series: dict[int, list[int]] = {}
    for member in (member for cause in causes for member in cause.members):
        steps = model.elements[member].transitions
        own[member] = [sum(1 / law.expectation for step in steps for law in step.laws([mode])) for mode in modes]
        series[member] = []
    for cause in causes:
        base = [min(rates) for rates in zip(*cause.rates, strict=True)]
        block = cause.name if cause.group is None else f"{model.nodes[cause.group].block}_common_cause"
        for size, share in cause.shocks:
            each = share / math.comb(len(cause.members), size)
            for struck in combinations(cause.members, size):
                shock = add(cause.name, block, None, [each * rate for rate in base])
                for member in struck:
                    series[member].append(shock)
        for member in cause.members if cause.group is None else ():
            left = ((rate, rate - cause.member_share * taken) for rate, taken in zip(own[member], base, strict=True))
            own[member] = [after if after > 1e-12 * before else 0.0 for before, after in left]
    for member, shocks in series.items():
        element = model.elements[member]
        parts = (add(element.path, element.block, member, own[member]), *shocks)
        nodes[member] = Group(
            path=element.path, block=element.block, owner=element.owner, structure=Vote(parts, len(parts))
        )
    return tuple(nodes)
