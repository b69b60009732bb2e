"""The process of one element."""

import math
from collections.abc import Callable, Iterable, Sequence

from components.model.core import FAILED, UP, Element, Transition, Upkeep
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

    __slots__ = ("_history", "_workshop", "alarm", "element", "fails", "index", "inspections", "timers")

    def __init__(self, history: History, workshop: Workshop, index: int, element: Element) -> None:
        self._history, self._workshop, self.index, self.element = history, workshop, index, element
        self.timers: list[TransitionTimer] | None = None  # None until the state that was entered has settled
        self.inspections: dict[int, Alarm] = {}  # those that will find its hidden failure, by position
        self.fails: Callable[[], bool] | None = None  # if set, a life that runs out fails it only if this says so
        self.alarm = Alarm(history.clock, element.path, Precedence.ELEMENT.rank(index), self._ring)

    def force(self, state: int) -> None:
        """A rule's or a scenario's action."""
        if state != self._history.states[self.index]:
            self.enter(state)

    def start(self) -> None:
        """It has stopped waiting warm or cold."""
        history = self._history
        chance = self.element.fails_to_start if history.up[self.index] else 0
        if chance and history.random_source.befalls(chance):
            history.note("no_start", self.element.path)
            self.enter(FAILED)

    @property
    def upkeep(self) -> Upkeep:
        assert self.element.upkeep is not None
        return self.element.upkeep

    def _begin_repair(self, law: Law) -> None:
        self._history.note("repair", self.element.path)
        self.alarm.set(self._history.clock.after(law))

    def enter(self, state: int, hidden: bool = False, least_coverage: float = 0.0) -> None:
        """Begin this state anew. A hidden failure takes so thorough an inspection. The caller settles afterwards."""
        history, upkeep = self._history, self.element.upkeep
        history.states[self.index], history.hidden[self.index], self.timers = state, hidden, None
        self.alarm.set(math.inf)
        history.note("hidden" if hidden else "state", self.element.path, self.element.states[state])
        if upkeep is not None:
            if state == UP:
                self._workshop.release(self.index)
                self._end_inspections()
            elif not hidden:
                self._workshop.report(self.index, upkeep, self._begin_repair)
            else:
                self._await_inspections(least_coverage)
        history.element_changed(self.index)

    def _await_inspections(self, least_coverage: float) -> None:
        clock, rank = self._history.clock, Precedence.INSPECTION.rank(self.index)
        for position, inspection in enumerate(self.upkeep.inspections):
            if inspection.coverage >= least_coverage:
                self.inspections[position] = Alarm(clock, self.element.path, rank, self._reveal)
                self.inspections[position].set(clock.next_tick(inspection.first, inspection.every, rank))

    def _end_inspections(self) -> None:
        while self.inspections:
            self.inspections.popitem()[1].set(math.inf)

    def _reveal(self) -> None:
        self._end_inspections()
        self._history.hidden[self.index] = False
        self._history.note("revealed", self.element.path)
        self._workshop.report(self.index, self.upkeep, self._begin_repair)
        self._history.element_changed(self.index)

    def tune(self) -> None:
        """Set the timers by the settled state and mode."""
        history, state = self._history, self._history.states[self.index]
        if self.timers is None:
            self.timers = [TransitionTimer(step) for step in history.blueprint.leaving[self.index][state]]
        if not self.timers:
            return
        speed = 1.0 if state in self.element.down else history.speed(self.index)
        modes, due = history.coming_modes(self.index), math.inf
        for timer in self.timers:
            law, speeds = history.blueprint.pace(timer.transition, modes, speed)
            timer.run(law, speeds, history)
            due = min(due, timer.due)
        self.alarm.set(due)

    def _ring(self) -> None:
        if not self.timers:
            self.enter(UP)
        elif self.element.upkeep is None:
            self.enter(min(self.timers, key=lambda timer: timer.due).transition.target)
        elif self.fails is None or self.fails():
            fail_together([self], [self], self._history)
        else:
            self.timers = None
            self._history.element_changed(self.index)


def fail_together(struck: Sequence[ElementProcess], among: Sequence[ElementProcess], history: History) -> None:
    """One failure of these plain elements, which are up, and `among` those that it could have struck.

    It is hidden in each whose hidden share is above one uniform number, and is then found by the inspections whose
    coverage is above another.
    """
    if not struck:
        return
    source = history.random_source
    least_hidden = _least_above({own.upkeep.hidden for own in among}, source.befalls)
    coverages = {test.coverage for own in among if own.upkeep.hidden for test in own.upkeep.inspections}
    any_hidden = any(own.upkeep.hidden >= least_hidden for own in struck)
    least_coverage = _least_above(coverages, source.succeeds) if any_hidden else 0.0
    for own in struck:
        own.enter(FAILED, own.upkeep.hidden >= least_hidden, least_coverage)


def _least_above(shares: Iterable[float], is_below: Callable[[float], bool]) -> float:
    """The least of the shares that is above a uniform number, or infinity if none is.

    The number is not drawn outright, but placed among the shares from the greatest down. So it is a few outcomes of
    chance, which an experiment can choose.
    """
    ceiling, least = 1.0, math.inf
    for share in sorted(shares, reverse=True):
        if not is_below(share / ceiling):
            break
        ceiling = least = share
    return least
