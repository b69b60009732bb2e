"""The processes of one history together, and the reconfiguration that follows each of their events."""

import math
from collections.abc import Callable
from functools import partial

from components.errors import ModelError
from components.graphs import connects
from components.model.conditions import Action, CounterValue, SetCounter, SetMode, SetState
from components.model.core import Logic, Network, Vote
from components.processes.blueprint import Blueprint
from components.processes.clock import Clock, repeating
from components.processes.elements import ElementProcess, fail_together
from components.processes.groups import GraceAllowance, StandbySwitch
from components.processes.history import Happening, History
from components.processes.random_source import RandomSource
from components.processes.rules import Rulebook
from components.processes.shocks import Shocks, is_own_failure
from components.processes.switcher import SessionSwitcher
from components.processes.workshop import Workshop

_MOST_STEPS = 10_000  # of one cascade, or at one instant, beyond a few for each node and rule


class Equipment(History):
    """A history with its processes: call `start`, then `run`. If `watched`, the cycle is never silent."""

    def __init__(
        self, blueprint: Blueprint, source: RandomSource, log: list[Happening] | None = None, watched: bool = False
    ):
        model, silent = blueprint.model, blueprint.cycle_can_be_silent and not watched
        self._limit = _MOST_STEPS + 10 * (len(model.nodes) + len(model.rules))
        clock = Clock(source, blueprint.shortest_fixed_time, self._limit, self.settle)
        switcher = SessionSwitcher(clock, model.mission, silent, self._phase_changed)
        super().__init__(blueprint, clock, switcher, log)
        self.events = 0
        # Each is called in every settled state, with the nodes that have gone up or down since the one before.
        self.listeners: list[Callable[[list[int]], None]] = []

        self.workshop = Workshop(self)
        self.elements = [ElementProcess(self, self.workshop, i, element) for i, element in model.elements.items()]
        self.switches = {
            index: StandbySwitch(self, index, standby, self._start) for index, standby in model.standbys.items()
        }
        self.allowances = {i: GraceAllowance(self, i, group.grace) for i, group in model.groups.items() if group.grace}
        self.rulebook = Rulebook(self, self.perform)
        self.shocks = [Shocks(self, number, self.elements) for number in range(len(model.common_causes))]
        for index, numbers in model.causes_of.items():
            if included := [self.shocks[number] for number in numbers if model.common_causes[number].group is None]:
                self.elements[index].fails = partial(is_own_failure, self, index, included)
        self._outages: dict[int, bool] = {}  # whether the structure is up, for the touched groups with grace

    def start(self) -> None:
        """Settle the state at time 0."""
        for member in self.model.reserves.keys() - self.switched_in:
            self._spread_waiting(member)
        for index in self.blueprint.down_at_start:
            self.element_changed(index)
        for index in self.blueprint.on_demand:
            if self.random_source.befalls(self.model.elements[index].failure_probability):
                fail_together(alone := [self.elements[index]], alone, self)
        self.settle()

    def run(self, until: float, most_events: float = math.inf, to_failure: bool = False) -> bool:
        """Take the events up to `until`, those at that very instant too. False if it stopped sooner."""
        clock, up, system = self.clock, self.up, self.model.system
        until, instant, steps = clock.instant(until), clock.now, 0
        self.switcher.run_until(until)
        while not to_failure or up[system]:
            time = clock.peek()
            if time > until or time == math.inf:
                clock.skip_to(until)
                return True
            if self.events >= most_events and time > instant:
                break
            instant, steps = time, steps + 1 if time == instant else 0
            if steps > 10 * self._limit:
                raise ModelError(f"at {time:g} h an attached process goes round without letting time pass")
            clock.step()
            self.events += 1
        return False

    def level(self, group: int) -> str | None:
        """The name of the first level that holds."""
        graded = zip(self.model.groups[group].levels, self.blueprint.levels[group], strict=True)
        return next((level.name for level, holds in graded if holds(self, False)), None)

    def perform(self, action: Action) -> None:
        """The caller settles afterwards."""
        match action:
            case SetState(node, state):
                self.elements[node].force(state)
            case SetMode(nodes, mode):
                for node in nodes:
                    if mode is None:
                        self.pins.pop(node, None)
                    else:
                        self.pins[node] = mode
                self.note("mode", self.model.nodes[nodes[0]].path, "auto" if mode is None else self.model.modes[mode])
                self.modes_changed(nodes)
            case SetCounter(counter, operator, value):
                amount = self.counters[value.counter] if isinstance(value, CounterValue) else value
                base = 0 if operator == "=" else self.counters[counter]
                self.counters[counter] = base - amount if operator == "-=" else base + amount
                self.note("counter", self.model.counters[counter].path, self.counters[counter])
                self._stale_groups |= self.blueprint.groups.of_counter[counter]
                self.unread_rules |= self.blueprint.rules.of_counter[counter]

    def _start(self, element: int) -> None:
        self.elements[element].start()

    def _phase_changed(self) -> None:
        self.note("phase", "mission.mode", self.model.modes[self.switcher.mode])
        self.modes_changed(self.model.elements)
        self.events += len(self.elements) - 1  # It costs an event for each element that it retunes.

    def settle(self) -> None:
        """Let switches and rules act until nothing is due, and then set the timers by the state that they leave."""
        acted: list[str] = []
        while actor := self._reconfigure_once():
            acted.append(actor)
            if len(acted) > self._limit:
                raise ModelError(f"at {self.clock.now:g} h a cascade never settles: {repeating(acted)} keep firing")
        self._set_speeds()
        for index in sorted(self._stale_timers):
            self.elements[index].tune()
        self._stale_timers.clear()
        self.workshop.hand_out()
        self.rulebook.tune()
        for shock in self.shocks:
            shock.tune()
        while self._outages:
            group, structure_up = self._outages.popitem()
            self.allowances[group].tune(structure_up)
        flipped, self._flipped = sorted(self._flipped), set()
        if self.log is not None:
            for node in (node for node in flipped if node in self.model.groups):
                self.note("up" if self.up[node] else "down", self.model.nodes[node].path)
        for listener in self.listeners:
            listener(flipped)

    def _set_speeds(self) -> None:
        for index, before in self.speeds.items():
            group = self.model.groups[index]
            down = sum(not self.up[member] for member in group.members) if group.load_sharing else 0
            speed = group.speed(down, not group.stops_when_down or self._structure_up(index, False))
            if speed != before:
                self.speeds[index] = speed
                self.note("speed", group.path, f"{speed:.4g}")
                self._stale_timers.update(self.blueprint.paced[index])

    def _reconfigure_once(self) -> str | None:
        """One switchover, or else one rule. Gives the path of what acted."""
        self._update_groups()
        while self._stale_switches:
            place = min(self._stale_switches)
            group = self.model.switching[place]
            if self.switches[group].act():
                return self.model.nodes[group].path
            self._stale_switches.remove(place)
        return self.rulebook.fire_next()

    def _update_groups(self) -> None:
        while self._stale_groups:
            index = min(self._stale_groups)  # Each group comes after its inputs.
            self._stale_groups.remove(index)
            up = self._structure_up(index, False)
            seems_up = self._structure_up(index, True) if self.blueprint.hides_failures else up
            if index in self.allowances:
                self._outages[index] = up
                if not self.allowances[index].spent:
                    up = seems_up = True
            if up != self.up[index] or seems_up != self.seems_up[index]:
                self._set(index, up, seems_up)

    def _structure_up(self, index: int, as_switch: bool) -> bool:
        up = self.seems_up if as_switch else self.up
        match self.model.groups[index].structure:
            case Vote(members, need):
                return sum(map(up.__getitem__, members)) >= need
            case Logic():
                return bool(self.blueprint.logic[index](self, as_switch))
            case Network(edges=edges):
                return connects(edges, up)
        return self.switches[index].is_up(up)
