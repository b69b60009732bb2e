"""The *parts* of a model: sets of slots and timers such that an event of one part neither reads nor changes another.

Only *joint* gates read several parts. Nothing acts on those, so they never feed back.
"""

from collections.abc import Iterator
from typing import Any

from components.analysis.dependence import Dependence
from explore.engines.kernel.gates import flatten
from explore.engines.kernel.machine import NONE, REPORT
from explore.engines.kernel.random_streams import key_of
from explore.engines.kernel.tables import Tables
from explore.engines.simulation.compiled.classes import slot_owner, timer_owner

_JOINT = -1


def part_fields(tables: Tables, has_cycle: bool) -> dict[str, Any]:
    """Those of `_Parts`. A cycle that has events of its own makes one part of everything."""
    slots, timers = range(len(tables.slots)), range(len(tables.timers))
    slot_part, timer_part, joint = [0] * len(slots), [0] * len(timers), [0] * tables.fields["slots"]
    if not has_cycle:
        part_of = _Partition(Dependence(tables.model)).part_of
        apart = [part_of(*slot_owner(tables, slot)) for slot in slots]
        if found := _joint_slots(tables, apart):
            slot_part, timer_part, joint = apart, [part_of(*timer_owner(tables, timer)) for timer in timers], found
    members: list[list[int]] = [[] for _ in range(1 + max(slot_part + timer_part))]
    for slot, part in enumerate(slot_part):
        members[part].append(slot)
    first_part_slot, part_slot = flatten(members)
    return {
        "parts": len(members),
        "timer_part": timer_part,
        "first_part_slot": first_part_slot,
        "part_slot": part_slot,
        "joint": joint,
        "part_salt": [key_of(f"slot {slot}") for slot in part_slot],
        "step_salt": [key_of(f"timer {timer}") for timer in timers],
    }


class _Partition:
    """The connected sets of the dependence graph, without the groups that are only read by the system's structure."""

    def __init__(self, graph: Dependence) -> None:
        self._first = {
            "node": graph.inner,
            "rule": graph.rule,
            "counter": graph.counter,
            "stock": graph.stock,
            "cycle": graph.cycle,
        }
        self._leaders = list(range(graph.cycle + 1))
        self._numbers: dict[int, int] = {}
        for one, other in self._edges(graph):
            self._leaders[self._leader(one)] = self._leader(other)

    @staticmethod
    def _edges(graph: Dependence) -> Iterator[tuple[int, int]]:
        model = graph.model
        for item in graph.closure(item for item in graph.needs if item >= graph.inner):
            yield from ((item, need) for need in graph.needs.get(item, ()) if need != graph.cycle)
        # A step also changes the waiting and the pins of nodes to which they do not matter.
        for node in range(len(model.nodes)):
            yield node, graph.inner + node
            yield from ((node, need) for need in graph.mode_needs(node))

    def _leader(self, item: int) -> int:
        leaders = self._leaders
        while leaders[item] != item:
            leaders[item] = leaders[leaders[item]]
            item = leaders[item]
        return item

    def part_of(self, kind: str, index: int) -> int:
        return self._numbers.setdefault(self._leader(self._first[kind] + index), len(self._numbers))


def _joint_slots(tables: Tables, slot_part: list[int]) -> list[int] | None:
    """By slot, 1 for a joint gate and for its sum. None if an agent acts on such a gate."""
    fields, model = tables.fields, tables.model
    parts = dict(enumerate(slot_part)) | {fields["first_up"] + index: slot_part[index] for index in model.elements}
    for switch in range(fields["switches"]):
        part = slot_part[fields["holder_slot"][fields["first_place"][switch]]]
        parts |= dict.fromkeys(
            fields["seat_slot"][fields["first_seat"][switch] : fields["first_seat"][switch + 1]], part
        )
    parts |= {slot: slot_part[index] for index in model.elements if (slot := fields["mode_slot"][index]) != NONE}
    joint = [0] * fields["slots"]
    for position, gate in enumerate(fields["gate_order"]):
        inputs = fields["input_slot"][fields["first_input"][position] : fields["first_input"][position + 1]]
        sources = {parts.get(slot, _JOINT) for slot in inputs}
        parts[gate] = sources.pop() if len(sources) == 1 else _JOINT
        if parts[gate] == _JOINT:
            joint[gate] = joint[gate + fields["to_total"]] = 1
            if is_acted_on(tables, gate):
                return None
    return joint


def is_acted_on(tables: Tables, slot: int) -> bool:
    """Whether a change in the slot wakes a switch, a rule or a grace."""
    fields = tables.fields
    targets = fields["link_target"][fields["first_link"][slot] : fields["first_link"][slot + 1]]
    return any(target < 0 and fields["agent_kind"][~target] != REPORT for target in targets)
