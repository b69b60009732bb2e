"""The process of one element, and that of a common cause."""

import math

from components.model.core import FAILED, UP, Element, Reserve, Transition, Upkeep
from components.model.laws import Const, Exponential, Law
from components.processes.clock import Alarm, Precedence
from components.processes.history import History
from components.processes.switcher import Speeds
from components.processes.workshop import Workshop

_LEAST_HAZARD = 1e-300


class TransitionTimer:
    """One transition of the present state. It is `age` into its `life`, both measured under the latest law."""

    __slots__ = ("age", "due", "law", "life", "running", "since", "speeds", "transition")

    def __init__(self, transition: Transition) -> None:
        self.transition = transition
        self.law: Law | None = None
        self.speeds: Speeds = ()
        self.running = False
        self.age = self.life = self.since = 0.0
        self.due = math.inf

    def run(self, law: Law | None, speeds: Speeds, history: History) -> None:
        """Go on under this law; None stands still."""
        if self.running and law == self.law and speeds == self.speeds:
            return
        now, switcher = history.clock.now, history.switcher
        if self.running:
            self.age += max((switcher.age_at(now, self.speeds) if self.speeds else now) - self.since, 0.0)
        self.since = switcher.age_at(now, speeds) if speeds else now
        self.running, self.speeds, self.due = law is not None, speeds, math.inf
        if law is None:
            return
        if self.law is None:
            self.life = history.random_source.time(law)
        elif law != self.law and self.life < math.inf:
            self.age = _same_wear(self.age, self.law, law)
            self.life = law.value if isinstance(law, Const) else _same_wear(self.life, self.law, law)
        self.law = law
        self.due = self.since + max(self.life - self.age, 0.0)
        if speeds:
            self.due = max(switcher.time_at(self.due, speeds), now)
        elif isinstance(law, Const):
            self.due = history.clock.instant(self.due)


def _same_wear(age: float, old: Law, new: Law) -> float:
    """The age under the new law with the same accumulated hazard; while there is none, with the same share used."""
    if isinstance(old, Exponential) and isinstance(new, Exponential):
        return age * old.rate / new.rate
    hazard = 0.0 if isinstance(old, Const) else float(old.cumulative_hazard(age))
    if hazard > _LEAST_HAZARD:
        return float(new.age(hazard))
    whole = float(old.age(_LEAST_HAZARD))
    return min(age / whole, 1.0) * float(new.age(_LEAST_HAZARD)) if whole else 0.0


class ElementProcess:
    """An element, asleep until the first of its timers runs out, or until its repair ends."""

    __slots__ = ("_history", "_workshop", "alarm", "element", "index", "inspection", "timers")

    def __init__(self, history: History, workshop: Workshop, index: int, element: Element) -> None:
        self._history, self._workshop, self.index, self.element = history, workshop, index, element
        self.timers: list[TransitionTimer] | None = None  # None until the state that was entered has settled
        self.inspection: Alarm | None = None
        self.alarm = Alarm(history.clock, element.path, Precedence.ELEMENT.rank(index), self._ring)

    def force(self, state: int) -> None:
        """A rule's or a scenario's action."""
        if state != self._history.states[self.index]:
            self.enter(state)

    @property
    def hidden_share(self) -> float:
        assert self.element.upkeep is not None
        return self.element.upkeep.hidden

    def _begin_repair(self, law: Law) -> None:
        self._history.note("repair", self.element.path)
        self.alarm.set(self._history.clock.after(law))

    def enter(self, state: int, hidden: bool = False) -> None:
        """Begin this state anew. The caller settles afterwards."""
        history, upkeep = self._history, self.element.upkeep
        history.states[self.index], history.hidden[self.index], self.timers = state, hidden, None
        self.alarm.set(math.inf)
        history.note("hidden" if hidden else "state", self.element.path, self.element.states[state])
        if upkeep is not None:
            if state == UP:
                self._workshop.release(self.index)
                if self.inspection:
                    self.inspection.set(math.inf)
            elif not hidden:
                self._workshop.report(self.index, upkeep, self._begin_repair)
            elif upkeep.inspection is not None:
                rank = Precedence.INSPECTION.rank(self.index)
                self.inspection = Alarm(history.clock, self.element.path, rank, lambda: self._reveal(upkeep))
                self.inspection.set(history.clock.next_multiple(upkeep.inspection, rank))
        history.element_changed(self.index)

    def _reveal(self, upkeep: Upkeep) -> None:
        self._history.hidden[self.index] = False
        self._history.note("revealed", self.element.path)
        self._workshop.report(self.index, upkeep, self._begin_repair)
        self._history.element_changed(self.index)

    def tune(self) -> None:
        """Set the timers by the settled state and mode."""
        history, state = self._history, self._history.states[self.index]
        if self.timers is None:
            self.timers = [TransitionTimer(step) for step in history.blueprint.leaving[self.index][state]]
        if not self.timers:
            return
        frozen = history.waiting[self.index] == Reserve.COLD and state not in self.element.down
        modes, due = history.coming_modes(self.index), math.inf
        for timer in self.timers:
            law, speeds = history.blueprint.pace(timer.transition, modes)
            timer.run(None if frozen else law, speeds, history)
            due = min(due, timer.due)
        self.alarm.set(due)

    def _ring(self) -> None:
        if not self.timers:
            self.enter(UP)
        elif self.element.upkeep is not None:
            fail_together([self], self._history)
        else:
            self.enter(min(self.timers, key=lambda timer: timer.due).transition.target)


def fail_together(members: list[ElementProcess], history: History) -> None:
    """One failure of those of these plain elements that are up. It is hidden in each whose hidden share is above u.

    The one uniform number u is not drawn outright, but placed among the shares from the greatest down. So it is a few
    outcomes of chance, which an experiment can choose.
    """
    struck = [member for member in members if history.up[member.index]]
    ceiling, least_hidden = 1.0, math.inf  # u is known to be below the ceiling
    for share in sorted({member.hidden_share for member in members}, reverse=True) if struck else ():
        if not history.random_source.befalls(share / ceiling):
            break
        ceiling = least_hidden = share
    for member in struck:
        member.enter(FAILED, hidden=member.hidden_share >= least_hidden)


class Shock:
    """A common cause. It rings at its highest rate, and is thinned to the present one: Lewis and Shedler (1979)."""

    def __init__(self, history: History, index: int, rates: tuple[float, ...], elements: list[ElementProcess]) -> None:
        self._history, self._index, self._rates, self._elements = history, index, rates, elements
        self._group = history.model.groups[index]
        self._highest = 0.0
        self.alarm = Alarm(history.clock, self._group.path, Precedence.ELEMENT.rank(index), self._ring)

    def _running(self) -> list[int]:
        members = self._history.held.get(self._index) or self._group.members
        return [member for member in members if self._history.waiting[member] != Reserve.COLD]

    def tune(self) -> None:
        history = self._history
        rates = [self._rates[mode] for member in self._running() for mode in history.coming_modes(member)]
        any_up = any(history.up[member] for member in self._group.members)
        highest = max(rates, default=0.0) if any_up else 0.0
        if highest != self._highest:
            self._highest = highest
            self.alarm.set(history.clock.after(Exponential(highest)) if highest else math.inf)

    def _ring(self) -> None:
        history = self._history
        rate = max(self._rates[history.mode(member)] for member in self._running())
        if history.random_source.succeeds(rate / self._highest):
            history.note("shock", self._group.path)
            fail_together([self._elements[member] for member in self._group.members], history)
        self._highest = 0.0
