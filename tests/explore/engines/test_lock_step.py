"""The SimPy processes and the kernel's step, led through the same events, are in the same state after each.

Any running timer may run out next, whatever its law, so rare states are reached as readily as common ones.
"""

import math
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from components.model.laws import Const, Exponential
from components.processes.blueprint import Blueprint
from components.processes.equipment import Equipment
from explore.design import load, shipped_designs
from explore.engines.kernel import machine as codes
from explore.engines.kernel.jit.compiler import compiled
from explore.engines.kernel.propagation import mode_of
from explore.engines.kernel.step import fire, start, timer_law
from explore.engines.kernel.tables import SlotKind, build_tables
from tests.random_designs import random_design, special_design

TICK = 2.0**-20  # hours between events: a whole walk is shorter than any period
START = -1  # in place of a timer


def step(m, timer, laws, modes):
    """One event of the kernel, and then the law of each timer and the mode of each node."""
    if timer == START:
        start(m)
    else:
        fire(m, timer)
    for each in range(len(laws)):
        laws[each] = timer_law(m, each)
    for node in range(len(modes)):
        modes[node] = mode_of(m, node, m.state[m.mission_mode_slot])


class Watched(list):
    """A table that notes which of its entries have been read."""

    def __init__(self, entries):
        super().__init__(entries)
        self.read = set()

    def __getitem__(self, index):
        self.read.add(entry := super().__getitem__(index))
        return entry


class Kernel:
    """The kernel's side. Only `__init__` and `take` know the machine's fields."""

    def __init__(self, model, stepper):
        self.model, self.step, self.tables = model, stepper, build_tables(model, report=True)
        self.machine = codes.Machine.of(self.tables)
        self.agents = self.machine.agent_kind = Watched(self.machine.agent_kind)
        self.timers = [(timer.kind, timer.index, timer.part) for timer in self.tables.timers]
        self.begun = {}  # when each timer first ran since it was last restarted

    def take(self, timer, script):
        m, nodes = self.machine, len(self.model.nodes)
        m.script[: len(script)], m.scripted = script, len(script)
        laws, modes = np.zeros(len(self.timers), int), np.zeros(nodes, int)
        self.step(m, timer, laws, modes)
        assert (m.error, m.choices) == (0, len(script))
        state, self.laws, self.modes = list(map(int, m.state)), laws.tolist(), modes.tolist()
        self.up, self.waiting = (state[first : first + nodes] for first in (m.first_up, m.first_waiting))
        self.busy = state[m.first_busy : m.first_busy + len(self.model.crews)]
        self.probability, self.reported = m.probability, set(m.reported[: m.reports])
        self.begun = {number: time for number, time in self.begun.items() if m.marks[number] != codes.RESTARTED}
        self.slots = {slot[:3]: value for slot, value in zip(self.tables.slots, state, strict=False)}
        self.levels = {group: [state[slot] for slot in slots] for group, slots in self.tables.levels.items()}

    def state(self):
        model, slots = self.model, self.slots
        found = {
            key: value
            for key, value in slots.items()
            if key[0] not in (SlotKind.RANK, SlotKind.ORDERS, SlotKind.MISSED)
        }
        found |= {"up": self.up, "waiting": self.waiting, "modes": self.modes, "busy": self.busy}
        for group, holds in self.levels.items():
            names = [level.name for level, held in zip(model.groups[group].levels, holds, strict=True) if held]
            found["level", group] = names
        ranks = {index: rank for (kind, index, _), rank in slots.items() if kind == SlotKind.RANK}
        for index in sorted(ranks, key=lambda index: (model.elements[index].upkeep.priority, ranks[index])):
            upkeep, status = model.elements[index].upkeep, slots[SlotKind.STATUS, index, 0]
            if status == codes.AWAITS_SPARE:
                found.setdefault(("awaiting spares", upkeep.stock), []).append(index)
            elif status == codes.AWAITS_CREW:
                found.setdefault(("awaiting crew", upkeep.crew), []).append(index)
        return found

    def running(self, now):
        """By (kind, subject, part): the timer's number, its law, and when it began from nothing."""
        found = {}
        for number, (kind, index, part) in enumerate(self.timers):
            if self.laws[number] == codes.NONE:
                continue
            if kind == codes.SHOCK:
                index, part = self.machine.timer_subject[number], 0
                if not any(self.up[member] for member in self.model.common_causes[index].members):
                    continue  # it has nothing to strike, so the processes spare themselves its events
            if kind == codes.DELIVERY and not pooled(self.model, index):
                part = self.slots[SlotKind.ORDERS, index, part] - 1
            found[kind, index, part] = number, self.tables.laws[self.laws[number]], self.begun.setdefault(number, now)
        return found


def pooled(model, stock):
    """Whether the kernel has one timer for all the stock's orders."""
    return isinstance(model.stocks[stock].lead_time, Exponential)


class Processes:
    """The SimPy side, and its random source: a time's whole hours tell its law, and the rest when it was drawn."""

    def __init__(self, model, draws):
        self.model, self.draws, self.log = model, draws, []
        self.laws, self.chances, self.flipped = [None], [], []
        self.begun = {}  # when each transition's timer, and each allowance, first ran
        self.equipment = Equipment(Blueprint(model), self, self.log, watched=True)
        self.equipment.listeners.append(self.flipped.extend)

    def time(self, law):
        self.laws.append(law)
        return len(self.laws) - 1.0

    def succeeds(self, chance):
        if not 0 < chance < 1:
            return chance >= 1
        outcome = self.draws.random() < 0.6
        self.chances.append((outcome, chance if outcome else 1 - chance))
        return outcome

    befalls = succeeds

    def take(self, timer):
        """Gives the outcomes of the event's chances as a script for the kernel, and their probability."""
        equipment, clock = self.equipment, self.equipment.clock
        del self.log[:], self.chances[:], self.flipped[:]
        if timer == START:
            equipment.start()
        else:
            clock.skip_to(clock.now + TICK)
            if isinstance(timer, tuple):
                timer, transition = timer
                transition.due = -math.inf
            clock.ring(timer)
        return [int(outcome) for outcome, _ in self.chances], math.prod(chance for _, chance in self.chances)

    def state(self, pinnable):
        model, equipment, workshop = self.model, self.equipment, self.equipment.workshop
        nodes = range(len(model.nodes))
        found = {
            "up": equipment.up,
            "waiting": [max(waiting, codes.HOT) for waiting in equipment.waiting],
            "modes": [equipment.mode(node) for node in nodes],
            "busy": [crew.size - idle for crew, idle in zip(model.crews, workshop.idle, strict=True)],
            (SlotKind.PHASE, 0, 0): equipment.switcher.phases_done % max(len(model.mission.cycle), 1),
        }

        def put(kind, values):
            found.update({(kind, index, 0): value for index, value in values})

        put(SlotKind.STATUS, enumerate(equipment.states))
        put(SlotKind.STATUS, ((index, codes.HIDDEN) for index in model.elements if equipment.hidden[index]))
        for name, status, queues in (
            ("awaiting spares", codes.AWAITS_SPARE, [shelf.queue for shelf in workshop.shelves]),
            ("awaiting crew", codes.AWAITS_CREW, workshop.queues),
        ):
            found |= {(name, index): [job.element for job in queue] for index, queue in enumerate(queues) if queue}
            put(SlotKind.STATUS, ((job.element, status) for queue in queues for job in queue))
        put(SlotKind.PIN, ((node, equipment.pins.get(node, -1) + 1) for node in {*pinnable, *equipment.pins}))
        put(SlotKind.COUNTER, enumerate(equipment.counters))
        put(SlotKind.SHELF, enumerate(shelf.spares for shelf in workshop.shelves))
        put(SlotKind.FIRED, ((index, False) for index, rule in enumerate(model.rules) if rule.after))
        put(SlotKind.FIRED, ((index, alarm.due == math.inf) for index, alarm in equipment.rulebook.delays.items()))
        for index, grace in equipment.allowances.items():
            unspent = codes.BEGUN if grace.interval.due < math.inf else codes.WHOLE
            found[SlotKind.GRACE, index, 0] = codes.SPENT if grace.spent else unspent
        for index, switch in equipment.switches.items():
            if model.standbys[index].switch.cycles is not None:
                found[SlotKind.SWITCHINGS, index, 0] = switch.attempts
            for place, member in enumerate(equipment.held[index]):
                at_rest = codes.BLOCKED if place in switch.given_up else codes.STEADY
                found[SlotKind.PLACE, index, place] = codes.SWITCHING if place in switch.under_way else at_rest
                found[SlotKind.HOLDER, index, place] = model.standbys[index].members.index(member)
        graded = ((index, equipment.level(index)) for index, group in model.groups.items() if group.levels)
        return found | {("level", index): [level] if level else [] for index, level in graded}

    def running(self):
        """As `Kernel.running`, with what `take` needs in place of the number, and None where a restart is no matter."""
        model, equipment, found = self.model, self.equipment, {}
        now = equipment.clock.now

        def drawn(alarm, kind, index, part=0):
            if alarm.due < math.inf:
                hours, since = divmod(alarm.due, 1)
                found[kind, index, part] = alarm, self.laws[int(hours)], since

        def periodic(alarm, kind, index, part=0, period=None):
            if alarm.due < math.inf:
                found[kind, index, part] = alarm, Const(period or alarm.due), None

        if (cycle := model.mission.cycle) and model.mission.has_fixed_times:
            alarm, done = equipment.switcher.alarm, equipment.switcher.phases_done
            assert alarm.due == pytest.approx(sum(cycle[n % len(cycle)].time.value for n in range(done + 1)), rel=1e-12)
            found[codes.CYCLE, 0, 0] = alarm, cycle[done % len(cycle)].time, None
        else:
            drawn(equipment.switcher.alarm, codes.CYCLE, 0)
        for index, process in enumerate(equipment.elements):
            for part, alarm in process.inspections.items():
                test = process.upkeep.inspections[part]
                assert alarm.due in (test.first, test.first or test.every)
                periodic(alarm, codes.INSPECTION, index, part, test.every)
            if not process.timers:
                drawn(process.alarm, codes.REPAIR, index)
                continue
            assert process.alarm.due == min(timer.due for timer in process.timers)
            for timer in (timer for timer in process.timers if timer.running):
                part = [each is timer.transition for each in process.element.transitions].index(True)
                since = self.begun.setdefault(timer, now)
                found[codes.TRANSITION, index, part] = (process.alarm, timer), timer.law, since
        for index, shock in enumerate(equipment.shocks):
            drawn(shock.alarm, codes.SHOCK, index)
            if entry := found.get((codes.SHOCK, index, 0)):
                found[codes.SHOCK, index, 0] = *entry[:2], None
        for index, shelf in enumerate(equipment.workshop.shelves):
            periodic(shelf.refill, codes.REFILL, index)
            for part, order in enumerate(shelf.orders):
                drawn(order, codes.DELIVERY, index, part)
            if shelf.orders and pooled(model, index):
                orders = [found.pop((codes.DELIVERY, index, part)) for part in range(len(shelf.orders))]
                rate = math.fsum(law.rate for _, law, _ in orders)
                found[codes.DELIVERY, index, 0] = self.draws.choice(shelf.orders), Exponential(rate), None
        for index, switch in equipment.switches.items():
            for place, alarm in switch.under_way.items():
                drawn(alarm, codes.SWITCHOVER, index, place)
        for index, alarm in equipment.rulebook.delays.items():
            drawn(alarm, codes.DELAY, index)
        for index, allowance in equipment.allowances.items():
            grace = model.groups[index].grace
            periodic(allowance.interval, codes.INTERVAL, index)
            drawn(allowance.alarm, codes.ALLOWANCE if grace.per else codes.GRACE_END, index)
            if entry := found.get((codes.ALLOWANCE, index, 0)):  # it is drawn for what is left, at each outage
                alarm, left, since = entry
                if left.value == grace.time:
                    self.begun[allowance] = since
                found[codes.ALLOWANCE, index, 0] = alarm, Const(grace.time), self.begun[allowance]
        return found


def walk(name, model, stepper, events, reached):
    """Compare the two after each event. `reached` counts the timers that ran out and the agents that they woke."""
    draws, taken = random.Random(name), []
    kernel, processes = Kernel(model, stepper), Processes(model, draws)
    pinnable = [slot.index for slot in kernel.tables.slots if slot.kind == SlotKind.PIN]
    number = alarm = START
    for _ in range(events + 1):
        where = f"{name}, after {taken}"
        script, probability = processes.take(alarm)
        kernel.take(number, script)
        assert kernel.state() == processes.state(pinnable), where
        assert math.isclose(kernel.probability, probability, rel_tol=1e-12), where
        assert kernel.reported >= set(processes.flipped), where
        timers, alarms = kernel.running(processes.equipment.clock.now), processes.running()
        assert timers.keys() == alarms.keys(), where
        for key, (_, law, since) in alarms.items():
            assert timers[key][1] == law, (key, where)
            assert since in (None, timers[key][2]), (key, where)
        if number == START:
            kernel.agents.read.clear()  # the start wakes them all
        if not timers:
            break
        # The kernel numbers its timers in the order of ties, but for the orders of one stock.
        ranks = [(a[0] if isinstance(a, tuple) else a).rank for a in (alarms[key][0] for key in timers)]
        assert ranks == sorted(ranks), where
        key = draws.choice(list(timers))
        number, alarm = timers[key][0], alarms[key][0]
        taken.append(kernel.tables.timers[number].name)
        reached["timer", key[0]] += 1
    reached.update(("agent", kind) for kind in kernel.agents.read)


def corners():
    """What the random designs lack, by name."""

    def design(blocks, **keys):
        return {"mission": {"time": 100}, "blocks": blocks, "system": list(blocks)[-1], **keys}

    def rule(when, *then, **keys):
        return {"when": when, "then": list(then), **keys}

    rates = {"work": 0.01, "storage": 0.002, "standby": 0.005}
    unit = {"failure_rate": rates, "mttr": 5}
    unseen = unit | {"checks": {"test": {"coverage": 0.7}}, "inspection": 20}
    cycled = {"time": 100, "cycle": [{"mode": "work", "time": 10}, {"mode": "storage", "time": 5}]}
    switch = {"success": 0.8, "time": 2}

    for name, lead_time in (("pooled orders", 30), ("separate orders", {"law": "weibull", "shape": 2, "scale": 30})):
        parts = {part: unseen | {"stock": "shelf", "crew": "crew", "priority": int(part == "a")} for part in "abcd"}
        rules = {
            "rob": rule("not b", "a.state = up", chance=0.5),
            "forestalled": rule("not a and not b", "e.state = failed"),
            "flicker": rule("not c", "d.state = up", "d.state = failed", chance=0.5, otherwise=["c.state = up"]),
            "spread": rule("not a", "c.state = failed", "b.state = failed", after=3),
        }
        blocks = parts | {"e": unit | {"crew": "crew"}, "all": {"parallel": list("abcde"), "rules": rules}}
        yield name, design(blocks, crews={"crew": 1}, stocks={"shelf": {"count": 1, "lead_time": lead_time}})

    blocks = {
        "unit": unseen | {"shared": False},
        "spare": unit | {"shared": True},
        "brain": unseen,
        "left": {"standby": ["unit", "spare"], "reserve": "warm", "switch": switch | {"control": "brain"}},
        "right": {"standby": ["unit", "spare"], "reserve": "cold", "switch": {"success": 0.8}},
        "both": {"parallel": ["left", "right"]},
    }
    yield "a pooled spare", design(blocks, mission=cycled)

    rules = {
        "rest": rule("half[1].mode == standby and not half[2]", "half[1].mode = storage"),
        "wake": rule("half[2].supply.state == up", "half[1].mode = auto", "n += 2", "m -= n"),
        "copy": rule("n > 3", "m = n", "n = 0"),
    }
    blocks = {
        "unit": unseen,
        "supply": unit | {"shared": "half"},
        "line": {"series": ["unit", "supply"]},
        "half": {"standby": {"line": 2}, "reserve": "cold", "grace": 2},
        "set": {"standby": {"half": 2}, "reserve": "warm", "switch": switch, "rules": rules},
    }
    blocks["set"]["counters"] = {"n": 1, "m": 0}
    yield "nested reserves", design(blocks, mission=cycled)

    steps = [("new", "new"), ("new", "worn"), ("new", "dead"), ("worn", "dead"), ("dead", "new")]
    transitions = [{"from": source, "to": target, "rate": rates} for source, target in steps]
    rules = {
        "wear": rule("not bank", "relay.state = worn"),
        "cool": rule("not relay", "bank.unit[1].mode = storage", "bank.unit[2].mode = storage", after=1),
    }
    blocks = {
        "relay": {"states": ["new", "worn", "dead"], "down": ["dead"], "transitions": transitions},
        "unit": unseen,
        "bank": {"standby": {"unit": 4}, "need": 2, "reserve": "warm", "common_cause": 0.1, "switch": switch},
        "cell": unseen,
        "judged": {"logic": "cell.state == up"},
        "pair": {"standby": ["judged", "relay"], "reserve": "cold", "grace": {"total": 6, "per": 45}},
        "all": {"series": ["bank", "pair"], "rules": rules},
    }
    yield "general elements and common causes", design(blocks, mission=cycled)

    coverages = {"a": 0.7, "b": 0, "c": 0.9, "d": 1, "e": 0.7}
    blocks = {name: unseen | {"checks": {"test": {"coverage": coverage}}} for name, coverage in coverages.items()}
    yield "unlike hidden shares", design(blocks | {"all": {"parallel": list(blocks), "common_cause": 0.1}})


def compare(stepper, seeds, walks):
    reached = Counter()
    for seed in seeds:
        design = (
            special_design(seed // 10) if seed % 10 == 9 else random_design(seed)
        )  # together they reach every solver
        walk(f"seed {seed}", load(design).model, stepper, 60, reached)
    for path in [*sorted((Path(__file__).parents[2] / "cases").glob("*.yaml")), *shipped_designs().values()]:
        walk(f"{path.name}, walk {seeds[0]}", load(path).model, stepper, 10 * walks, reached)
    for name, design in corners():
        model = load(design).model
        for number in seeds[:walks]:
            walk(f"{name}, walk {number}", model, stepper, 150, reached)
    assert {kind for what, kind in reached if what == "timer"} == set(range(codes.ALLOWANCE + 1))
    return {kind for what, kind in reached if what == "agent"}


@pytest.mark.parametrize(
    ("seeds", "walks"), [(range(100), 4), pytest.param(range(1000, 2500), 50, marks=pytest.mark.slow)]
)
def test_the_plain_step_keeps_pace_with_the_processes(seeds, walks):
    assert compare(step, seeds, walks) == set(range(codes.REPORT + 1))


@pytest.mark.parametrize(
    ("seeds", "walks"), [(range(100, 160), 2), pytest.param(range(3000, 4000), 30, marks=pytest.mark.slow)]
)
def test_the_compiled_step_keeps_pace_with_the_processes(seeds, walks):
    compare(compiled(step), seeds, walks)
