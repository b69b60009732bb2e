"""The reference engine: histories of the SimPy processes, measured for the sampling driver."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from components.model.core import Model
from components.model.features import CORE
from components.model.laws import Floats
from components.model.measures import family
from components.processes.equipment import Equipment
from components.processes.handle import Process
from components.processes.histories import Histories
from components.text import Text
from explore.engines.answers import Answer, EngineError, Request
from explore.engines.simulation.statistics.driver import LAST_CHANCE, estimate
from explore.engines.simulation.statistics.samplers import (
    Doubt,
    Lives,
    Missions,
    NoLongRunError,
    Pace,
    Purpose,
    Simulator,
    Stretches,
    Watch,
    Window,
)

PACE = Pace(batch_events=5_000, history_events=400_000, precision=0.05)
MISSION_EVENTS = 2_000_000  # about half a minute's work
_EVENTS_BETWEEN_CHECKS = 500  # of the clock


def solve(model: Model, request: Request, processes: Sequence[Process] = ()) -> Answer:
    """`processes` are the user's own, which are attached to every history."""
    seed, attached = request.settings.seed, tuple(processes)
    if any(name in family("long_run") for name in request.measures):
        from explore.engines.simulation.compiled.program import load_kernel

        load_kernel(request.progress)
    deadline = time.time() + request.settings.seconds_allowed + LAST_CHANCE

    def sampler(own: Model, purpose: Purpose) -> _HistorySampler:
        window = _window(own, seed, bool(attached), deadline) if purpose == "long_run" else None
        return _HistorySampler(own, seed, attached, window, deadline)

    return estimate(model, request, Simulator("simpy", PACE, sampler, steered=bool(attached), takes=CORE))


def _window(model: Model, seed: int, steered: bool, deadline: float) -> Window:
    """Showing that the start is forgotten takes more histories than SimPy could run, so the kernel does it."""
    from explore.engines.simulation.compiled.warm_up import plan_window

    if not steered:
        return plan_window(model, seed, PACE, lambda: time.time() > deadline)
    # Nothing is known of the attached processes, but that they are meant to act within a mission.
    warm_up = model.mission.time
    with suppress(NoLongRunError):
        window = plan_window(model, seed, PACE, lambda: time.time() > deadline)
        warm_up = warm_up if window.doubt.reason else max(warm_up, window.warm_up)
    return Window(seed, warm_up, 4 * warm_up, may_stick=True)


def _check(deadline: float) -> None:
    """The deadline is on the clock of `time.time`, which workers share."""
    if time.time() > deadline:
        raise CancelledError


def _run(equipment: Equipment, until: float, deadline: float, most_events: int, to_failure: bool) -> None:
    """`Equipment.run`, with a look at the clock now and then."""
    while True:
        _check(deadline)
        ended = equipment.run(until, min(equipment.events + _EVENTS_BETWEEN_CHECKS, most_events), to_failure)
        if ended or equipment.events >= most_events or (to_failure and not equipment.up[equipment.model.system]):
            return


def run_to(equipment: Equipment, until: float, deadline: float, to_failure: bool = False) -> None:
    """Run a history that is of no use if it is cut short."""
    _run(equipment, until, deadline, MISSION_EVENTS, to_failure)
    if equipment.events >= MISSION_EVENTS:
        raise EngineError(
            Text(
                "one history has over {events} events by {hours:.3g} h, which is too many for SimPy",
                events=MISSION_EVENTS,
                hours=equipment.clock.now,
            )
        )


class _OutageTally:
    """Failures and downtime of every node from now on, in the columns of `Missions.nodes`."""

    def __init__(self, equipment: Equipment) -> None:
        self._equipment, self._system = equipment, equipment.model.system
        self.rows = [[0.0] * 4 for _ in equipment.up]
        self._system_downtime = 0.0  # up to `_latest`
        self._latest = equipment.clock.now
        # For each node that is down: since when, and the system's downtime by then.
        self.down = {node: (self._latest, 0.0) for node, up in enumerate(equipment.up) if not up}
        equipment.listeners.append(self._record)

    def close(self) -> list[float]:
        """End the outages that are under way, and give the system's row."""
        self._advance()
        for node in list(self.down):
            self._end_outage(node)
        return self.rows[self._system]

    def _advance(self) -> None:
        now = self._equipment.clock.now
        if self._system in self.down:
            self._system_downtime += now - self._latest
        self._latest = now

    def _record(self, flipped: list[int]) -> None:
        self._advance()
        failed = [node for node in flipped if node not in self.down]
        for node in flipped:
            if node in self.down:
                self._end_outage(node)
            else:
                self.down[node] = (self._latest, self._system_downtime)
        self.count_failures(failed)

    def count_failures(self, nodes: list[int]) -> None:
        with_system = self._system in nodes
        for node in nodes:
            self.rows[node][0] += 1
            self.rows[node][2] += with_system

    def _end_outage(self, node: int) -> None:
        since, system_downtime = self.down.pop(node)
        self.rows[node][1] += self._latest - since
        self.rows[node][3] += self._system_downtime - system_downtime


@dataclass(frozen=True)
class _HistorySampler:
    model: Model
    seed: int
    processes: tuple[Process, ...]
    window: Window | None
    deadline: float

    technique = None
    fewest = 0.0
    doubt = Doubt()
    weighted = False
    regenerative = False

    def _histories(self, first: int, count: int) -> Iterator[Equipment]:
        """Even to start one may take long."""
        _check(self.deadline)
        histories = Histories(self.model, self.seed, self.processes)
        for number in range(first, first + count):
            _check(self.deadline)
            yield histories.start(number)

    def lives(self, first: int, count: int, horizon: float) -> Lives:
        ends, failed, events = np.zeros(count), np.zeros(count), 0
        for row, equipment in enumerate(self._histories(first, count)):
            if horizon == self.model.mission.time:
                run_to(equipment, horizon, self.deadline, to_failure=True)
            else:
                _run(equipment, horizon, self.deadline, PACE.history_events, to_failure=True)
            ends[row], failed[row] = equipment.clock.now, not equipment.up[self.model.system]
            events += equipment.events + len(self.model.nodes)
        return Lives(events, ends, failed)

    def missions(self, first: int, count: int, watch: Watch) -> Missions:
        model, events = self.model, 0
        grades = [(index, level.name) for index, group in model.groups.items() for level in group.levels]
        downtime, down_at_end, failures = np.zeros((3, count))
        levels, down_at = np.zeros(len(grades)), np.zeros(len(watch.curve_times))
        nodes = np.zeros((len(model.nodes), 4))
        for row, equipment in enumerate(self._histories(first, count)):
            outages = _OutageTally(equipment)
            outages.count_failures(list(outages.down))  # What is down at time 0 has failed then.
            for point, moment in enumerate(watch.curve_times):
                run_to(equipment, moment, self.deadline)
                if not equipment.up[model.system]:
                    down_at[point] += 1
            run_to(equipment, model.mission.time, self.deadline)
            failures[row], downtime[row], _, _ = outages.close()
            down_at_end[row] = not equipment.up[model.system]
            if watch.levels:
                levels += [equipment.level(group) == name for group, name in grades]
            if watch.statistics:
                nodes += outages.rows
            events += equipment.events + len(model.nodes)
        return Missions(events, downtime, down_at_end, failures, np.array([levels] * 2), np.array([down_at] * 2), nodes)

    def stretches(self, first: int, starts: Floats, length: float) -> Stretches:
        downtime, failures, events = np.zeros(len(starts)), np.zeros(len(starts)), 0
        for row, equipment in enumerate(self._histories(first, len(starts))):
            start = float(starts[row])
            run_to(equipment, start, self.deadline)
            outages = _OutageTally(equipment)
            run_to(equipment, start + length, self.deadline)
            failures[row], downtime[row], _, _ = outages.close()
            events += equipment.events + len(self.model.nodes)
        return Stretches(events, np.full(len(starts), length), downtime, failures)
