"""The slots and timers of a model, by the node that they belong to and by what they are to it."""

from collections.abc import Sequence

from explore.engines.kernel import machine as codes
from explore.engines.kernel.random_streams import key_of
from explore.engines.kernel.slots import SlotKind
from explore.engines.kernel.tables import Tables

_SLOT_OWNERS = {
    SlotKind.PHASE: "cycle",
    SlotKind.COUNTER: "counter",
    SlotKind.SHELF: "stock",
    SlotKind.ORDERS: "stock",
    SlotKind.FIRED: "rule",
}
_TIMER_OWNERS = {codes.CYCLE: "cycle", codes.REFILL: "stock", codes.DELIVERY: "stock", codes.DELAY: "rule"}


def timer_owner(tables: Tables, timer: int) -> tuple[str, int]:
    """A node, a rule, a stock or the cycle, with its index."""
    return _TIMER_OWNERS.get(tables.timers[timer].kind, "node"), tables.timers[timer].index


def slot_owner(tables: Tables, slot: int) -> tuple[str, int]:
    """The same, or a counter."""
    return _SLOT_OWNERS.get(tables.slots[slot].kind, "node"), tables.slots[slot].index


class Classes:
    """For each slot and timer: its `home`, a node or else the number of nodes, and a key that its like share."""

    def __init__(self, tables: Tables, orbits: Sequence[int]) -> None:
        self._model, self._orbits = tables.model, orbits
        self.slots = [self._class(slot_owner(tables, n), slot.kind.name) for n, slot in enumerate(tables.slots)]
        self.timers = [
            self._class(timer_owner(tables, number), timer.role) for number, timer in enumerate(tables.timers)
        ]

    def _class(self, owner: tuple[str, int], role: object) -> tuple[int, int]:
        model, (kind, index) = self._model, owner
        if kind in ("rule", "counter"):
            owned = (model.rules if kind == "rule" else model.counters)[index]
            index, role = owned.group, (role, owned.path.rpartition(".")[2])
        elif kind != "node":
            return len(model.nodes), key_of(repr((owner, role))) | 1
        return index, key_of(repr((self._orbits[index], role))) | 1
