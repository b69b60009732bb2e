"""The session switcher: the process that takes the mission round its cycle."""

from __future__ import annotations

from bisect import bisect_right
from itertools import accumulate
from typing import TYPE_CHECKING

from components.laws import Const
from components.model import WORK
from components.processes.clock import ROUNDING, Alarm, Turn

if TYPE_CHECKING:
    from components.processes.equipment import Equipment


class SessionSwitcher:
    """A silent switcher has no events, and reads the mode off the clock."""

    def __init__(self, equipment: Equipment, silent: bool) -> None:
        self._equipment, self._cycle = equipment, equipment.model.mission.cycle
        self.silent = silent and bool(self._cycle)
        self._fixed = all(isinstance(phase.time, Const) for phase in self._cycle)
        self._ends = list(accumulate(phase.time.expectation for phase in self._cycle))
        self._phases_done = 0
        if self._cycle and not self.silent:
            self._set(Alarm(equipment.clock, "mission.cycle", Turn.CYCLE.rank(), self._ring))

    @property
    def mode(self) -> int:
        if self.silent:
            into_cycle = self._equipment.clock.now * (1 + ROUNDING) % self._ends[-1]
            return self._cycle[bisect_right(self._ends, into_cycle)].mode
        return self._cycle[self._phases_done % len(self._cycle)].mode if self._cycle else WORK

    @property
    def coming_modes(self) -> list[int]:
        """The modes that the mission can be in before the switcher's next event."""
        return [phase.mode for phase in self._cycle] if self.silent else [self.mode]

    def _set(self, alarm: Alarm) -> None:
        cycles, phase = divmod(self._phases_done, len(self._cycle))
        if self._fixed:  # Counted from time 0, so that rounding does not add up.
            alarm.set(self._equipment.clock.instant(cycles * self._ends[-1] + self._ends[phase]))
        else:
            alarm.set(self._equipment.after(self._cycle[phase].time))

    def _ring(self, alarm: Alarm) -> None:
        equipment = self._equipment
        self._phases_done += 1
        self._set(alarm)
        equipment.note("phase", "mission.mode", equipment.model.modes[self.mode])
        equipment.modes_changed(equipment.model.elements)
        equipment.settle(alarm)
