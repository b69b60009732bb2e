"""What gives a group a memory: the switch of a standby group, and grace."""

import math
from collections.abc import Callable
from functools import partial

from components.model.core import Grace, Standby
from components.model.laws import Const
from components.processes.clock import Alarm, Precedence
from components.processes.history import History


class StandbySwitch:
    """The switch of a standby group. It calls `start` on each element that it brings out of warm or cold waiting."""

    def __init__(self, history: History, index: int, standby: Standby, start: Callable[[int], None]) -> None:
        self._history, self._index, self._standby, self._start = history, index, standby, start
        self._path, self._held = history.model.nodes[index].path, history.held[index]
        self.under_way: dict[int, Alarm] = {}  # the switchovers that take time, by place
        self.given_up: set[int] = set()  # the places whose switchover failed
        self.attempts = 0

    def is_up(self, up: list[bool]) -> bool:
        executive = self._standby.switch.executive
        return not self.under_way and all(up[member] for member in self._held) and (executive is None or up[executive])

    def act(self) -> bool:
        """Attempt one switchover, if one is called for and possible."""
        history, switch = self._history, self._standby.switch
        wanting = [place for place, member in enumerate(self._held) if not history.seems_up[member]]
        self.given_up.intersection_update(wanting)
        place = next((p for p in wanting if p not in self.given_up and p not in self.under_way), None)
        if place is None or self.attempts == switch.cycles:
            return False
        if switch.control is not None and not history.up[switch.control]:
            return False
        ready = (m for m in self._standby.members if m not in history.switched_in and history.seems_up[m])
        reserve = next(ready, None)
        if reserve is None:
            return False
        self.attempts += 1
        if not history.random_source.succeeds(switch.success):
            history.note("switch_failed", self._path, history.model.nodes[reserve].path)
            self.given_up.add(place)
            return True
        history.note("switch", self._path, history.model.nodes[reserve].path)
        if switch.time is not None:
            rank = Precedence.SWITCHOVER.rank(self._index)
            self.under_way[place] = Alarm(history.clock, self._path, rank, partial(self._finish, place))
            self.under_way[place].set(history.clock.after(switch.time))
        for element in history.switch_in(self._index, place, reserve):
            self._start(element)
        return True

    def _finish(self, place: int) -> None:
        del self.under_way[place]
        self._history.note("switched", self._path)
        self._history.group_changed(self._index)


class GraceAllowance:
    """The outage time that a group with `grace` is forgiven."""

    def __init__(self, history: History, index: int, grace: Grace) -> None:
        self._history, self._index, self._grace = history, index, grace
        self.spent = False
        self._used = 0.0
        self._since: float | None = None  # when the outage that is being counted began
        path = history.model.nodes[index].path
        precedence = Precedence.GRACE if grace.per is None else Precedence.ALLOWANCE
        self.alarm = Alarm(history.clock, path, precedence.rank(index), self._run_out)
        self.interval = Alarm(history.clock, path, Precedence.INTERVAL.rank(index), self._begin_interval)

    def tune(self, structure_up: bool) -> None:
        """Start or stop counting, by the settled state."""
        clock, grace, now = self._history.clock, self._grace, self._history.clock.now
        if structure_up and self._since is not None:
            self._used, self._since = self._used + now - self._since, None
            self.alarm.set(math.inf)
            if grace.per is None:
                self._used, self.spent = 0.0, False
        elif not structure_up and self._since is None:
            self._since = now
            if not self.spent:
                self.alarm.set(clock.after(Const(max(grace.time - self._used, 0.0))))
            if grace.per is not None and self.interval.due == math.inf:
                self.interval.set(clock.next_tick(grace.per, grace.per, self.interval.rank))

    def _run_out(self) -> None:
        self.spent = True
        self._history.note("grace", self.alarm.name)
        self._history.group_changed(self._index)

    def _begin_interval(self) -> None:
        self._used, self.spent, self._since = 0.0, False, None
        self.alarm.set(math.inf)
        self._history.group_changed(self._index)
