"""The tables for exploring one submodel's state space: its clocks, its Erlang phases, and the keys of its states."""

from bisect import bisect_right
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from components.analysis.counters import FAR, counter_ranges
from components.analysis.repairability import state_changes, states_reached
from components.analysis.submodels import Submodel
from components.model.conditions import InMode, InPhase, readings
from components.model.core import FAILED, UP
from components.model.laws import Const, erlang
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.ctmc.clocks import as_clock
from explore.engines.exact.ctmc.lumping import Family, families
from explore.engines.exact.ctmc.state_record import StateSpace
from explore.engines.exact.ctmc.state_space import (
    CLOCKED,
    INTERRUPTED,
    NOT_MARKOV,
    OVERLAPPING,
    RANDOM,
    UNFIT,
    WORD_BITS,
)
from explore.engines.exact.ctmc.twins import twin_fields
from explore.engines.exact.numerics.timetable import (
    SAME_INSTANT,
    Clock,
    Timetable,
    just_before,
    ticking_from,
    timetable,
)
from explore.engines.exact.options import Reductions
from explore.engines.kernel import machine as codes
from explore.engines.kernel.gates import flatten
from explore.engines.kernel.machine import NONE
from explore.engines.kernel.tables import SlotKind, Timer, build_tables


class Field(NamedTuple):
    """A slot as a bit field of a packed state."""

    slot: int
    size: int  # how many values it has
    item: int  # it matters while this does
    home: int  # the item with which it moves when copies are swapped
    offset: int = 0


class Schedule(NamedTuple):
    """A timetable as a chain sees it. States belong to stages, and each kind of tick leads from one to the next."""

    table: Timetable
    stages: list[int]  # of each stretch, and last of the time after them all
    ticks: list[int]  # the kind that ends each stretch
    tick_stages: list[tuple[int, int]]  # by kind
    # The mission's end, if conditions would see a phase begin then. That phase does not begin, so the other ticks of
    # the instant are kinds of their own, which lead through further stages to a dead end.
    closing_time: float | None
    closing_ticks: list[int]

    @property
    def stage_count(self) -> int:
        return max(self.stages) + 1 + len(self.closing_ticks)


class StateEncoding:
    """The given fields of a submodel's `StateSpace`. If `regenerating`, timers may have any law."""

    def __init__(self, submodel: Submodel, absorbing: bool, reductions: Reductions, regenerating: bool = False) -> None:
        self.submodel, self.model, self.reductions = submodel, submodel.model, reductions
        self.tables = build_tables(submodel.model)
        self.graph = submodel.graph
        self.always, self.never = self.graph.cycle + 1, self.graph.cycle + 2
        self.extent: int = self.tables.fields["slots"]
        self.given: dict[str, Any] = {
            "absorbing": absorbing,
            "outputs": len(submodel.outputs),
            "output_slot": [self.tables.fields["first_up"] + node for node in submodel.outputs],
            "horizon_rate": 1 / (submodel.model.mission.time or 1),
            "items": self.always,
            "regenerating": regenerating,
        }
        self.clocked: set[int] = set()
        self.schedule = self._plan_ticks()
        self.given |= {"stage_slot": self._new_slot(), "ended_slot": self._new_slot()}
        self.fields = [
            Field(self.given["stage_slot"], self.schedule.stage_count, self.always, self.always),
            Field(self.given["ended_slot"], 1 + absorbing, self.always, self.always),
            *self._kernel_fields(),
            *self._phase_fields(),
        ]
        self.key = [field for field in self.fields if field.item != self.never]
        self.given["dont_cares"] = reductions.forgetting and self._add_dont_cares()
        self.families = list(families(submodel, self.clocked)) if reductions.lumping else []
        self._add_keys(self.families)
        self.given |= twin_fields(self.tables, self.families)

    def new_state_space(self) -> StateSpace:
        live = [1] * self.never + [0]
        return StateSpace.of(self.tables, **self.given, extent=self.extent, live=live, state_room=16, edge_room=128)

    def refusal(self, timer: int, status: int) -> EngineError:
        """Why a timer that has come to run has stopped the exploration with this status."""
        culprit, model = self.tables.timers[timer], self.model
        block = "mission.cycle"
        if culprit.kind == codes.DELIVERY:
            block = model.stocks[culprit.index].name
        elif culprit.kind != codes.CYCLE:
            block = (model.rules if culprit.kind == codes.DELAY else model.nodes)[culprit.index].path
        if culprit.kind in (codes.GRACE_END, codes.ALLOWANCE) and status == NOT_MARKOV:
            return EngineError(Text("{block}: a grace period is a fixed time from a random moment", block=block))
        if all(erlang(self.tables.laws[law])[0] for law in culprit.laws):
            return EngineError(Text("{block}: its Erlang laws differ in shape from mode to mode", block=block))
        what = {
            codes.CYCLE: Text("the length of a phase"),
            codes.REPAIR: Text("its repair time"),
            codes.DELIVERY: Text("its lead time"),
            codes.SWITCHOVER: Text("its switching time"),
            codes.DELAY: Text("its delay"),
            codes.GRACE_END: Text("its grace period"),
        }.get(culprit.kind, Text("its lifetime"))
        named = {"block": block, "what": what}
        if status == OVERLAPPING:
            return EngineError(Text("{block}: {what} is not exponential, and overlaps another such time", **named))
        if status == INTERRUPTED:
            return EngineError(Text("{block}: {what} is not exponential, and may pause or change its law", **named))
        return EngineError(Text("{block}: {what} is neither exponential nor Erlang, as a Markov chain needs", **named))

    def _new_slot(self) -> int:
        self.extent += 1
        return self.extent - 1

    def _clocks(self) -> list[tuple[Clock, list[int]]]:
        """Each clock with the timer of each of its ticks, in the order in which they go at one instant."""
        timers, cycle = self.tables.timers, self.model.mission.cycle
        clocks: list[tuple[Clock, list[int]]] = []
        numbers = {(timer.kind, timer.index, timer.part): number for number, timer in enumerate(timers)}
        for number, timer in enumerate(timers):
            if timer.kind == codes.CYCLE and len(cycle) > 1 and self.graph.fixed_cycle:
                clocks.append((Clock(tuple(phase.time.expectation for phase in cycle)), [number] * len(cycle)))
            elif timer.kind in (codes.REFILL, codes.INSPECTION):
                clocks.append((ticking_from(timer.first, timer.period), [number] * 2))
        for node, element in self.model.elements.items():
            fixed = any(isinstance(law, Const) for law in element.laws)
            if fixed and (found := as_clock(self.graph, node)):
                keys = ((codes.REPAIR, node, 0) if p is None else (codes.TRANSITION, node, p) for p in found[1])
                clocks.append((found[0], [numbers[key] for key in keys]))
                self.clocked.add(node)
        return clocks

    def _plan_ticks(self) -> Schedule:
        clocks = self._clocks()
        self.clocks = tuple(clock for clock, _ in clocks)
        table = timetable(self.clocks, self.model.mission.time)
        if table is None:
            raise too_many_ticks(self.submodel.path)
        # A stage is where each clock stands, and which ticks are still to come at this very instant.
        stretches = table.stretches
        pending: list[int] = [0] * (len(stretches) + 1)
        names: dict[tuple[int, int], int] = {}
        for index in reversed(range(len(stretches))):
            if stretches[index].duration == 0:
                pending[index] = names.setdefault((stretches[index].clock, pending[index + 1]), len(names) + 1)
        numbers: dict[tuple[tuple[int, ...], int], int] = {}
        positions = [*(stretch.positions for stretch in stretches), table.final_positions]
        stages = [numbers.setdefault(stage, len(numbers)) for stage in zip(positions, pending, strict=True)]
        ticks = [
            (stages[index], stages[index + 1], clocks[stretch.clock][1][stretch.positions[stretch.clock]])
            for index, stretch in enumerate(stretches)
        ]
        last = [ticks[index] for index in self._closing_stretches(table)]
        timers = [timer for _, _, timer in last if self.tables.timers[timer].kind != codes.CYCLE]
        closing = [
            (len(numbers) + place - 1 if place else last[0][0], len(numbers) + place, timer)
            for place, timer in enumerate(timers)
        ]
        kinds = {kind: number for number, kind in enumerate(sorted({*ticks, *closing}))}
        by_stage: list[list[int]] = [[] for _ in (*numbers, *closing)]
        for stage, _, timer in kinds:
            by_stage[stage].append(timer)
        self.given["first_tick"], self.given["tick_timer"] = flatten(by_stage)
        self.given["tick_stage"] = [following for _, following, _ in kinds]
        self.given["stage_timed"] = [int(not waiting) for _, waiting in numbers] + [0] * len(closing)
        self.given |= {"stages": len(by_stage), "ticking": bool(kinds)}
        return Schedule(
            table,
            stages,
            [kinds[tick] for tick in ticks],
            [kind[:2] for kind in kinds],
            self.model.mission.time if last else None,
            [kinds[tick] for tick in closing],
        )

    def _closing_stretches(self, table: Timetable) -> range:
        """Those that end with the mission, if conditions would see a phase begin then."""
        model, end = self.model, self.model.mission.time
        read = any(isinstance(r, InMode | InPhase) for condition in model.conditions for r in readings(condition))
        if not (read and len(model.mission.cycle) > 1 and self.graph.fixed_cycle):
            return range(0)
        periods, first, _ = (int(part[0]) for part in table.locate(just_before(end, np.array([end]))))
        last = bisect_right(table.ends, end * (1 + SAME_INSTANT) - periods * table.period)
        # The cycle is the first clock.
        return range(first, last) if any(stretch.clock == 0 for stretch in table.stretches[first:last]) else range(0)

    def _kernel_fields(self) -> list[Field]:
        graph, ranges = self.graph, counter_ranges(self.model)
        if not self.reductions.saturation:
            ranges = [own._replace(floor=-FAR, ceiling=FAR) for own in ranges]
        for part in ("least", "most", "floor", "ceiling"):
            self.given[f"counter_{part}"] = [getattr(own, part) for own in ranges]
        self.given |= {"counters": len(ranges), "counter_slot": []}
        firsts = {
            SlotKind.PHASE: graph.cycle,
            SlotKind.COUNTER: graph.counter,
            SlotKind.SHELF: graph.stock,
            SlotKind.ORDERS: graph.stock,
            SlotKind.FIRED: graph.rule,
        }
        fields = []
        for number, slot in enumerate(self.tables.slots):
            item = firsts.get(slot.kind, graph.inner) + slot.index
            if slot.kind == SlotKind.COUNTER:
                self.given["counter_slot"].append(number)
                floor, ceiling = ranges[slot.index].floor, ranges[slot.index].ceiling
                fields.append(Field(number, ceiling - floor + 1, item, item, -floor))
            elif slot.size > 1:
                matters = self._pin_item(slot.index) if slot.kind == SlotKind.PIN else item
                fields.append(Field(number, slot.size, matters, item))
        return fields

    def _pin_item(self, node: int) -> int:
        model, graph = self.model, self.graph
        read = any(
            isinstance(r, InMode) and r.node == node for condition in model.conditions for r in readings(condition)
        )
        if read or node in model.causes_of:
            return self.always
        return graph.inner + node if node in model.elements and graph.feels(node, graph.modes(node)) else self.never

    def _timer_item(self, timer: Timer, subject: int) -> int:
        graph = self.graph
        firsts = {
            codes.CYCLE: graph.cycle,
            codes.REFILL: graph.stock,
            codes.DELIVERY: graph.stock,
            codes.DELAY: graph.rule,
        }
        return graph.shock + subject if timer.kind == codes.SHOCK else firsts.get(timer.kind, graph.inner) + timer.index

    def _phase_fields(self) -> list[Field]:
        forms = [erlang(law) for law in self.tables.laws]
        roles, slots, fields = [], [], []
        items = list(map(self._timer_item, self.tables.timers, self.tables.fields["timer_subject"]))
        for timer, item in zip(self.tables.timers, items, strict=True):
            shapes = {forms[law][0] for law in timer.laws}
            role = RANDOM
            if timer.kind == codes.TRANSITION:
                transition = self.model.elements[timer.index].transitions[timer.part]
                shapes = {erlang(law)[0] for law in transition.laws(self.graph.modes(timer.index))}
                role = UNFIT if len(shapes) > 1 else RANDOM
            own_clock = timer.kind in (codes.TRANSITION, codes.REPAIR) and timer.index in self.clocked
            if timer.period or own_clock or (timer.kind == codes.CYCLE and self.graph.fixed_cycle):
                role = CLOCKED
            roles.append(role)
            slots.append(self._new_slot() if role == RANDOM and max(shapes, default=0) > 1 else NONE)
            if slots[-1] != NONE:
                fields.append(Field(slots[-1], max(shapes), item, item))
        loose = sorted(set(range(len(roles))).difference(self.tables.fields["case_timer"]))
        self.given |= {
            "loose_timers": len(loose),
            "loose_timer": loose,
            "timer_role": roles,
            "timer_item": items,
            "timer_phase_slot": slots,
            "law_phases": [phases for phases, _ in forms],
            "law_speed": [float(speed) for _, speed in forms],
        }
        if self.given["regenerating"]:
            general = [
                number
                for number, timer in enumerate(self.tables.timers)
                if roles[number] == RANDOM and not all(forms[law][0] for law in timer.laws)
            ]
            self.given |= {"general_timers": len(general), "general_timer": general}
        return fields

    def _case_bounds(self) -> list[tuple[int, int, int, int]]:
        """For each element in each status: the least and the most of its status, and of its being up, from then on."""
        model = self.model
        judged = self.graph.closure(member for standby in model.standbys.values() for member in standby.members)
        cases = []
        for index, changes in state_changes(model).items():
            element, statuses = model.elements[index], self.tables.slots[index].size
            for status in range(statuses):
                states = states_reached(min(status, FAILED) if element.upkeep else status, changes)
                ups = [int(state not in element.down) for state in states]
                # A switch sees a hidden failure as up, so it decides nothing for a member.
                if index in self.submodel.stubs or (element.upkeep and status == codes.HIDDEN and index in judged):
                    ups = [0, 1]
                if element.upkeep:
                    states = {UP, statuses - 1}
                cases.append((min(states), max(states), min(ups), max(ups)))
        return cases

    def _add_dont_cares(self) -> bool:
        """False if nothing can ever cease to matter."""
        model, graph, kernel = self.model, self.graph, self.tables.fields
        cases = self._case_bounds()
        ranges = zip(model.counters, self.given["counter_least"], self.given["counter_most"], strict=True)
        one_way = any(not least <= counter.start <= most for counter, least, most in ranges)
        decidable = one_way or any(case[2] == case[3] for case in cases)
        # A lone element's fate says nothing that its status does not.
        if not decidable or len(model.nodes) == 1:
            return False
        truths = [NONE] * self.always
        truths[: graph.inner] = range(kernel["first_up"], kernel["first_up"] + graph.inner)
        truths[graph.rule : graph.counter] = kernel["when_slot"]
        verdicts = [NONE if truth == NONE else self._new_slot() for truth in truths]
        self.key += [Field(slot, 3, item, item) for item, slot in enumerate(verdicts) if slot != NONE]
        # All else may be anything: a seat or a network 0 or 1, a mode or a grace any of its values.
        most = [1] * kernel["first_total"]
        for slot in (kernel["mission_mode_slot"], *kernel["mode_slot"], *kernel["grace_slot"]):
            if slot != NONE:
                most[slot] = len(model.modes)
        gate_switch = [NONE] * kernel["first_total"]
        for number, group in enumerate(model.switching):
            if model.groups[group].grace is None:
                gate_switch[kernel["first_up"] + group] = number
        executives = (standby.switch.executive for standby in model.standbys.values())
        self.given["first_need"], self.given["need"] = flatten(graph.needs.get(i, ()) for i in range(self.always))
        for position, name in enumerate(("case_least", "case_most", "case_least_up", "case_most_up")):
            self.given[name] = [case[position] for case in cases]
        self.given |= {
            "root_item": model.system,
            "item_truth_slot": truths,
            "item_verdict_slot": verdicts,
            "most": most,
            "gate_switch": gate_switch,
            "switch_executive_slot": [NONE if node is None else kernel["first_up"] + node for node in executives],
        }
        return True

    def _seat_members(self, lumped: list[Family]) -> None:
        """In the key, let each lumped member say which place it holds, instead of each place which member."""
        kernel, graph = self.tables.fields, self.graph
        place_slots, seated = [NONE] * len(kernel["seat_node"]), {}
        for family in lumped:
            if family.standby is None:
                continue
            switch = graph.turns[family.standby]
            holders = kernel["holder_slot"][kernel["first_place"][switch] : kernel["first_place"][switch + 1]]
            self.key = [field for field in self.key if field.slot not in holders]
            seated[switch] = int(family.by_place)
            marks = len(holders) + 1 if family.by_place else 2
            for seat, member in enumerate(family.members, kernel["first_seat"][switch]):
                place_slots[seat] = self._new_slot()
                self.key.append(Field(place_slots[seat], marks, graph.inner + family.standby, member))
        self.given |= {
            "seated": len(seated),
            "seated_switch": list(seated),
            "seated_by_place": list(seated.values()),
            "seat_place_slot": place_slots,
        }

    def _add_keys(self, lumped: list[Family]) -> None:
        self._seat_members(lumped)
        key = [field for field in self.key if field.size > 1]
        lossy = self.given["dont_cares"] or self.given["seated"] > 0
        parts = [key, [field for field in self.fields if field.size > 1]] if lossy else [key]
        first_field, words = [0], []
        places: list[tuple[int, int, int]] = []  # the word, the shift and the bits of each field
        for fields in parts:
            used = 0
            for field in fields:
                bits = (field.size - 1).bit_length()
                if used + bits > WORD_BITS:
                    first_field.append(len(places))
                    used = 0
                places.append((len(first_field) - 1, used, bits))
                used += bits
            first_field.append(len(places))
            words.append(len(first_field) - 1)
        packed = [field for fields in parts for field in fields]
        fields_at: dict[int, list[int]] = defaultdict(list)
        timers_at: dict[int, list[int]] = defaultdict(list)
        for number, field in enumerate(key):
            fields_at[field.home].append(number)
        for number, item in enumerate(self.given["timer_item"]):
            timers_at[item].append(number)
        for name, found in (("field", fields_at), ("timer", timers_at)):
            self.given[f"first_family_{name}"], self.given[f"family_{name}"] = flatten(
                [number for copy in family.items for item in copy for number in found[item]] for family in lumped
            )
        copies = [NONE] * len(key)
        for family in lumped:
            for position, copy in enumerate(family.items):
                for number in (number for item in copy for number in fields_at[item]):
                    copies[number] = max(copies[number], position)
        self.given |= {
            "reduced": lossy or bool(lumped),
            "stage_bits": (self.schedule.stage_count - 1).bit_length(),
            "key_words": words[0],
            "row_words": words[-1],
            "key_fields": len(key),
            "first_field": first_field,
            "field_slot": [field.slot for field in packed],
            "field_item": [field.item for field in packed],
            "field_offset": [field.offset for field in packed],
            "field_bits": [bits for _, _, bits in places],
            "field_word": [word for word, _, _ in places[: len(key)]],
            "field_shift": [shift for _, shift, _ in places[: len(key)]],
            "field_copy": copies,
            "families": len(lumped),
            "family_copies": [len(family.members) for family in lumped],
            "family_width": [sum(len(fields_at[item]) for item in family.items[0]) for family in lumped],
        }


def too_many_ticks(path: str) -> EngineError:
    return EngineError(Text("{block}: its fixed clocks have no common period that is short enough", block=path))
