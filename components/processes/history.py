"""What the processes have in common: a state, a clock and a log."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from components.model.core import Reserve
from components.processes.blueprint import Blueprint
from components.processes.clock import Clock
from components.processes.state import NOT_WAITING, State
from components.processes.switcher import SessionSwitcher

Kind = Literal[
    "state", "hidden", "revealed", "repair", "spares", "shock", "phase", "no_start", "speed",
    "switch", "switch_failed", "switched", "grace", "up", "down",
    "condition", "rule", "otherwise", "mode", "counter",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Happening:
    """One line of a history's log."""

    time: float
    kind: Kind
    subject: str  # the path of an element, group, rule or counter, or the name of a stock
    value: str = ""


class History(State):
    """A state in motion, with what the present event has made stale. A process says here what it has changed."""

    def __init__(self, blueprint: Blueprint, clock: Clock, switcher: SessionSwitcher, log: list[Happening] | None):
        super().__init__(model := blueprint.model, switcher)
        self.blueprint, self.clock, self.random_source, self.log = blueprint, clock, clock.random_source, log
        self.unread_rules = set(range(len(model.rules)))
        self._stale_groups = set(model.groups)
        self._stale_switches = set(range(len(model.switching)))
        self._stale_timers = set(blueprint.timed_at_start)
        self._flipped: set[int] = set()

    def note(self, kind: Kind, subject: str, value: object = "") -> None:
        if self.log is not None:
            self.log.append(Happening(self.clock.now, kind, subject, str(value)))

    def element_changed(self, index: int) -> None:
        up = self.states[index] not in self.model.elements[index].down
        self._stale_timers.add(index)
        self._set(index, up, up or self.hidden[index])

    def group_changed(self, group: int) -> None:
        self._stale_groups.add(group)
        if group in self.held:
            self._stale_switches.add(self.model.switching.index(group))

    def modes_changed(self, nodes: Iterable[int]) -> None:
        self._stale_timers.update(node for node in nodes if node < len(self.states))
        self._stale_groups |= self.blueprint.groups.of_modes
        self.unread_rules |= self.blueprint.rules.of_modes

    def switch_in(self, group: int, place: int, reserve: int) -> list[int]:
        """Gives the elements that thereby stop waiting warm or cold, in file order."""
        replaced, self.held[group][place] = self.held[group][place], reserve
        self.switched_in ^= {replaced, reserve}
        before = self.waiting[: len(self.states)]
        for member in (replaced, reserve):
            self._spread_waiting(member)
        self.group_changed(group)
        return [index for index, waited in enumerate(before) if waited > Reserve.HOT >= self.waiting[index]]

    def _spread_waiting(self, node: int) -> None:
        owner = self.model.nodes[node].owner
        own = NOT_WAITING if node in self.switched_in else self.model.reserves.get(node, NOT_WAITING)
        waiting = own if owner is None else max(own, self.waiting[owner])
        if waiting != self.waiting[node]:
            self.waiting[node] = waiting
            self.modes_changed((node,))
            for owned in self.blueprint.owned[node]:
                self._spread_waiting(owned)

    def _set(self, node: int, up: bool, seems_up: bool) -> None:
        if up != self.up[node]:
            self._flipped ^= {node}
        self.up[node], self.seems_up[node] = up, seems_up
        self._stale_groups |= self.blueprint.groups.of_node[node]
        self._stale_switches |= self.blueprint.switches_of[node]
        self.unread_rules |= self.blueprint.rules.of_node[node]
