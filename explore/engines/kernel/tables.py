"""A model as the tables of a `Machine`, with a description of each essential slot, timer and chance."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from components.errors import ModelError
from components.model.conditions import Action, CounterValue, SetCounter, SetMode, SetState
from components.model.core import FAILED, WORK, Model
from components.model.laws import Law
from explore.engines.kernel import machine as codes
from explore.engines.kernel.failure_tables import FailureTables
from explore.engines.kernel.gates import Circuit, flatten
from explore.engines.kernel.machine import NONE, Machine
from explore.engines.kernel.slots import Chance, Slot, SlotKind, SlotLayout, Timer, count_statuses

__all__ = ["SlotKind", "Tables", "Timer", "build_tables"]


@dataclass
class Tables:
    """The given `fields` of a model's `Machine`, and what its slots, timers, laws and chances stand for."""

    model: Model
    slots: list[Slot]
    timers: list[Timer]
    laws: list[Law]
    chances: list[Chance]
    levels: dict[int, list[int]] = field(default_factory=dict)  # by group, the slot that is 1 at each level
    fields: dict[str, Any] = field(default_factory=dict)

    def fault(self, m: Machine) -> ModelError:
        """What `m.error` means."""
        if m.error == codes.TOO_MANY_CHOICES:
            return ModelError(f"One event leads to more than {codes.MOST_CHOICES} chances, too many to list.")
        names = [
            f"the switch of {self.model.nodes[self.model.switching[m.agent_subject[agent]]].path}"
            if m.agent_kind[agent] == codes.SWITCH
            else self.model.rules[m.agent_subject[agent]].path
            for agent in range(m.agents)
            if m.culprit[agent]
        ]
        return ModelError(f"A cascade of rules never settles: {_listed(names)} keep setting one another off.")

    def loop_fault(self, timers: Iterable[int]) -> ModelError:
        names = [self.timers[timer].name for timer in timers]
        return ModelError(f"Time stands still: a loop of zero-length transitions goes through {_listed(names)}.")


def _listed(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def build_tables(model: Model, report: bool = False) -> Tables:
    """With `report`, each step lists the nodes that may have gone up or down."""
    return _Builder(model, report).tables


def _or_none(index: int | None) -> int:
    return NONE if index is None else index


class _Builder(SlotLayout):
    def __init__(self, model: Model, report: bool) -> None:
        super().__init__(model)
        self.tables = Tables(model, self.slots, self.timers, self.laws, self.chances)
        counters = [self.slot(SlotKind.COUNTER, index) for index in range(len(model.counters))]
        grace_slots = {index: self.slot(SlotKind.GRACE, index) for index in self.graces}
        self.circuit = Circuit(model, len(self.tables.slots), counters, grace_slots)
        self.tables.levels = {
            index: [self.circuit.condition(level.condition) for level in group.levels]
            for index, group in model.groups.items()
            if group.levels
        }
        # Agents are numbered as they are added, so the order of these matters.
        self._add_switches()
        self._add_rules()
        self._add_graces()
        self._add_elements()
        self._add_repair()
        self._add_speeds()
        for index in range(len(model.nodes) if report else 0):
            self.agent(codes.REPORT, index, self.circuit.up(index))
        self._add_nodes()
        self.tables.fields |= FailureTables(self).counts
        self._finish()

    def agent(self, kind: int, subject: int, *watched: int) -> int:
        agent = len(self.rows["agent_kind"])
        self.add(agent_kind=kind, agent_subject=subject)
        for slot in watched:
            self.circuit.watch(slot, agent)
        return agent

    def _add_switches(self) -> None:
        circuit, standbys = self.circuit, self.model.standbys
        for number, (index, standby) in enumerate(standbys.items()):
            switch = standby.switch
            seen = [circuit.up(member, seen=True) for member in standby.members]
            control = [] if switch.control is None else [circuit.up(switch.control)]
            self.agent(codes.SWITCH, number, *seen, *control)
            self.add(
                control_slot=control[0] if control else NONE,
                switchings_slot=self.slot(SlotKind.SWITCHINGS, index),
                switch_cycles=switch.cycles or 0,
                switch_chance=self.chance(
                    switch.success, f"the switch of {self.model.nodes[index].path}", ("node", index)
                ),
                switch_shock=self.timer(codes.SHOCK, index),
            )
            for position, slot in enumerate(seen):
                self.add(seat_seen_slot=slot, seat_slot=circuit.seat_slots[index, position])
            for place in range(standby.need):
                self.add(place_switch=number, place_timer=self.timer(codes.SWITCHOVER, index, place))
        self.lists["first_seat", "seat_node"] = [standby.members for standby in standbys.values()]
        self.lists["first_place", "holder_slot"] = [
            [self.slot(SlotKind.HOLDER, index, place) for place in range(standby.need)]
            for index, standby in standbys.items()
        ]

    def _add_rules(self) -> None:
        rules = self.model.rules
        self.rows["first_action"] = [0]
        for index, rule in enumerate(rules):
            self.add(
                when_slot=self.circuit.condition(rule.when),
                held_true_slot=self.circuit.reserve(),
                fired_slot=self.slot(SlotKind.FIRED, index),
                rule_timer=self.timer(codes.DELAY, index),
                rule_chance=self.chance(rule.chance, f"the chance of {rule.path}", ("rule", index)),
            )
            for actions in (rule.then, rule.otherwise):
                for action in actions:
                    self._add_action(action)
                self.add(first_action=len(self.rows["action_kind"]))
        for kind in (codes.REARM_RULE, codes.FIRE_RULE, codes.TIME_RULE):
            for index, rule in enumerate(rules):
                if (rule.after is not None) == (kind == codes.TIME_RULE):
                    self.agent(kind, index, self.rows["when_slot"][index])

    def _add_action(self, action: Action) -> None:
        def add(kind: int, target: int, value: int, source: int = NONE) -> None:
            self.add(action_kind=kind, action_target=target, action_value=value, action_source=source)

        match action:
            case SetState(node, state):
                add(codes.SET_STATE, node, state)
            case SetMode(nodes, mode):
                for node in nodes:
                    add(codes.SET_PIN, node, 0 if mode is None else mode + 1)
            case SetCounter(counter, operator, value):
                kind = codes.SET_COUNTER if operator == "=" else codes.ADD_COUNTER
                target, sign = self.slot(SlotKind.COUNTER, counter), -1 if operator == "-=" else 1
                if isinstance(value, CounterValue):
                    add(kind, target, sign, self.slot(SlotKind.COUNTER, value.counter))
                else:
                    add(kind, target, sign * value)

    def _add_graces(self) -> None:
        for number, (index, grace) in enumerate(self.graces.items()):
            structure, allowance = self.circuit.structure_slots[index], self.slot(SlotKind.GRACE, index)
            self.agent(codes.TIME_GRACE, number, structure, allowance)
            self.add(
                structure_slot=structure,
                outage_slot=self.circuit.reserve(),
                grace_slot=allowance,
                grace_timer=self.timer(codes.GRACE_END if grace.per is None else codes.ALLOWANCE, index),
                interval_timer=self.timer(codes.INTERVAL, index),
            )

    def _add_elements(self) -> None:
        cases: list[list[int]] = []
        self.lists["first_case_timer", "case_timer"] = cases
        for index, element in self.model.elements.items():
            upkeep, queued = element.upkeep, self.queued.get(index)
            running: list[list[int]] = [[] for _ in range(count_statuses(element))]
            for part, transition in enumerate(element.transitions):
                running[transition.source].append(self.timer(codes.TRANSITION, index, part))
            if self.timer(codes.REPAIR, index) != NONE:
                running[FAILED].append(self.timer(codes.REPAIR, index))
            for part in range(len(upkeep.inspections) if upkeep and upkeep.hidden else 0):
                running[codes.HIDDEN].append(self.timer(codes.INSPECTION, index, part))
            self.add(
                first_case=len(cases),
                plain=int(upkeep is not None),
                queue_of=self.queue_of.get(index, NONE),
                rank_slot=self.slot(SlotKind.RANK, index),
                priority=float(queued.priority) if queued else 0.0,
                crew_of=_or_none(queued.crew) if queued else NONE,
                stock_of=_or_none(queued.stock) if queued else NONE,
                enqueue_agent=self.agent(codes.ENQUEUE, index) if queued else NONE,
            )
            cases += running
            self.rows["case_up"] += [
                int(status == 0 if upkeep else status not in element.down) for status in range(len(running))
            ]

    def _add_repair(self) -> None:
        for queue, users in sorted(Counter(self.queue_of.values()).items()):
            self.add(queue_slot=self.circuit.reserve(1 + users), serve_agent=self.agent(codes.SERVE, queue))
        self.rows["crew_size"] = [crew.size for crew in self.model.crews]
        stock_queues = {upkeep.stock: self.queue_of[index] for index, upkeep in self.queued.items()}
        for index, stock in enumerate(self.model.stocks):
            self.add(
                stock_count=stock.count,
                stock_queue=stock_queues.get(index, NONE),
                shelf_slot=self.slot(SlotKind.SHELF, index),
                refill_timer=self.timer(codes.REFILL, index),
                order_slot=self.slot(SlotKind.ORDERS, index),
                order_timer=self.timer(codes.DELIVERY, index),
                separate_orders=self.separate_orders(index),
            )

    def _add_speeds(self) -> None:
        model, circuit = self.model, self.circuit
        groups = {index: group for index, group in model.groups.items() if group.sets_speed}
        numbers = {index: number for number, index in enumerate(groups)}
        loads, paced = [], [list[int]() for _ in groups]
        for index, group in groups.items():
            structure = circuit.structure_slots.get(index, circuit.up(index))
            sharing = group.members if group.load_sharing else ()
            speeds = {speed: number for number, speed in enumerate(group.speeds)}
            self.agent(codes.SET_SPEED, numbers[index], structure, *map(circuit.up, sharing))
            self.add(
                speed_slot=circuit.reserve(),
                speed_count=len(speeds),
                pacer_structure=structure,
                stopped_speed=speeds[0] if group.stops_when_down else NONE,
            )
            loads.append([speeds[group.speed(down, True)] for down in range(len(sharing), -1, -1)])
        for element, pacers in model.pacers.items():
            for pacer in pacers:
                paced[numbers[pacer]].append(element)
        self.lists["first_load", "load_speed"], self.lists["first_paced", "paced"] = loads, paced
        self.lists["first_pacer", "pacer_of"] = (map(numbers.get, model.pacers.get(own, ())) for own in model.elements)

    def _add_nodes(self) -> None:
        model, circuit = self.model, self.circuit
        owned: list[list[int]] = [[] for _ in model.nodes]
        dependents: list[list[int]] = [[] for _ in model.nodes]
        claimants: list[list[int]] = [[] for _ in model.nodes]
        for number, timer in enumerate(self.tables.timers):
            if timer.kind == codes.TRANSITION:
                dependents[timer.index].append(number)
            elif timer.kind == codes.SHOCK:
                for member in model.common_causes[self.rows["timer_subject"][number]].members:
                    dependents[member].append(number)
        for number, standby in enumerate(model.standbys.values()):
            for member in standby.members:
                claimants[member].append(number)
        for index, node in enumerate(model.nodes):
            (self.rows["owners_first"] if node.owner is None else owned[node.owner]).append(index)
            self.add(
                owner=_or_none(node.owner),
                reserve=int(model.reserves.get(index, codes.HOT)),
                held_slot=circuit.reserve() if claimants[index] else NONE,
                pin_slot=self.slot(SlotKind.PIN, index),
                mode_slot=circuit.mode_slots.get(index, NONE),
            )
            laws = (self.tables.timers[timer] for timer in dependents[index])
            if index in circuit.mode_slots or any(self._follows_mode(timer) for timer in laws):
                self.add(follower=index)
        for index in self.rows["owners_first"]:  # it grows as it is read
            self.rows["owners_first"] += owned[index]
        self.lists["first_owned", "owned"] = owned
        self.lists["first_dependent", "dependent"] = dependents
        self.lists["first_claimant", "claimant"] = claimants

    def _follows_mode(self, timer: Timer) -> bool:
        if timer.kind == codes.SHOCK:
            return True
        transition = self.model.elements[timer.index].transitions[timer.part]
        return len(set(map(transition.law, range(len(self.model.modes))))) > 1

    def _finish(self) -> None:
        model, rows, fields = self.model, self.rows, self.tables.fields
        first_busy = self.circuit.reserve(len(model.crews))
        for (first, items), lists in self.lists.items():
            rows[first], rows[items] = flatten(lists)
        fields |= rows | self.circuit.fields()
        fields |= {
            "extent": fields["slots"],
            "phase_slot": self.slot(SlotKind.PHASE, 0),
            "system_slot": self.circuit.up(model.system),
            "phase_mode": [phase.mode for phase in model.mission.cycle] or [WORK],
            "phases": max(1, len(model.mission.cycle)),
            "first_busy": first_busy,
            "nodes": len(model.nodes),
            "elements": len(model.elements),
            "cases": sum(slot.size for slot in self.slots[: len(model.elements)]),
            "pacers": len(rows["speed_slot"]),
            "modes": len(model.modes),
            "law_entries": len(rows["timer_laws"]),
            "queues": len(set(self.queue_of.values())),
            "crews": len(model.crews),
            "stocks": len(model.stocks),
            "followers": len(rows["follower"]),
            "switches": len(model.standbys),
            "rules": len(model.rules),
            "graces": len(self.graces),
            "timers": len(self.timers),
            "laws": len(self.laws),
            "chances": len(self.tables.chances),
            "agents": len(rows["agent_kind"]),
            "most_acts": 10_000 + 20 * (len(model.rules) + len(rows["place_switch"])),
        }
