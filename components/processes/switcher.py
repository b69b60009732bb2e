"""The session switcher: the process that takes the mission round its cycle."""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate
from operator import mul

from components.model.core import WORK, Mission
from components.processes.clock import ROUNDING, Alarm, Clock, Precedence

# How fast a timer ages in each phase of a silent cycle. Empty if it ages evenly.
Speeds = tuple[float, ...]


class SessionSwitcher:
    """The mission's cycle of modes. A silent one has no events, and reads the mode off the clock."""

    def __init__(self, clock: Clock, mission: Mission, silent: bool, phase_changed: Callable[[], None]) -> None:
        self._clock, self._cycle, self._phase_changed = clock, mission.cycle, phase_changed
        self.silent = silent and bool(self._cycle)
        self._fixed, self._mission_time = mission.has_fixed_times, mission.time
        self._closing = math.inf  # the mission's last instant, while the history is to end there
        self._withheld = False  # a phase would have begun at that instant
        self._lengths = [phase.time.expectation for phase in self._cycle]
        self._ends = list(accumulate(self._lengths))
        self.phases_done = 0
        self.alarm = Alarm(clock, "mission.cycle", Precedence.CYCLE.rank(), self._ring)
        if self._cycle and not self.silent:
            self._set()

    def run_until(self, instant: float) -> None:
        """No phase begins at `instant` if it is the mission's end, unless the history later goes on past it."""
        self._closing = instant if math.isclose(instant, self._mission_time, rel_tol=2 * ROUNDING) else math.inf
        if self._withheld and instant != self._closing:
            self._withheld = False
            self.alarm.set(self._clock.now)

    @property
    def mode(self) -> int:
        if self.silent:
            now = self._clock.now
            into_cycle = now * (1 - ROUNDING if now == self._closing else 1 + ROUNDING) % self._ends[-1]
            return self._cycle[bisect_right(self._ends, into_cycle)].mode
        return self._cycle[self.phases_done % len(self._cycle)].mode if self._cycle else WORK

    @property
    def coming_modes(self) -> list[int]:
        """Those that the mission can have before the next event."""
        return [phase.mode for phase in self._cycle] if self.silent else [self.mode]

    def age_at(self, time: float, speeds: Speeds) -> float:
        """Of a timer that has run since time 0."""
        cycles, into_cycle = divmod(time, self._ends[-1])
        phases = zip(self._lengths, self._ends, strict=True)
        spent = (cycles * length + min(max(into_cycle - (end - length), 0), length) for length, end in phases)
        return math.fsum(map(mul, speeds, spent))

    def time_at(self, age: float, speeds: Speeds) -> float:
        """When such a timer reaches this age."""
        gains: list[float] = list(map(mul, speeds, self._lengths))
        if age == math.inf or not any(gains):
            return math.inf
        reached = list(accumulate(gains))
        cycles, rest = divmod(age, reached[-1])
        phase = bisect_right(reached, rest)
        return cycles * self._ends[-1] + self._ends[phase] - (reached[phase] - rest) / speeds[phase]

    def _set(self) -> None:
        cycles, phase = divmod(self.phases_done, len(self._cycle))
        if self._fixed:  # Counted from time 0, so that rounding does not add up.
            self.alarm.set(self._clock.instant(cycles * self._ends[-1] + self._ends[phase]))
        else:
            self.alarm.set(self._clock.after(self._cycle[phase].time))

    def _ring(self) -> None:
        if self._clock.now == self._closing:
            self._withheld = True
            return
        self.phases_done += 1
        self._set()
        self._phase_changed()
