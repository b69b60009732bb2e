"""Elements that depend on nothing else, in closed form and with any law."""

import math
from collections.abc import Sequence

import numpy as np

from components.laws import Const, Exponential, Floats, Law, Uniform
from components.model import WORK, Element, Mission
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.clocks import SAME_INSTANT, Clock, Timetable, timetable
from explore.engines.exact.parts import ALTERNATES, FALL, RISE, STAYS_DOWN, STAYS_UP, Fates, Move, Part, Query, Signal

_MOST_PHASES = 200_000
_DEAD = 800.0  # the hazard at which the chance to survive is below the smallest float
_PROBES = np.array([1e-6, 0.01, 0.7, 5.0, 30.0])


class Rota:
    """A cycle of fixed phases, or the single mode of a mission that needs none."""

    def __init__(self, mission: Mission, cycled: bool) -> None:
        phases = mission.cycle if cycled else mission.cycle[:1]
        self.modes = [phase.mode for phase in phases] or [WORK]
        self.durations = np.array([phase.time.expectation for phase in phases] if cycled else [1.0])
        self.clocks = (Clock(tuple(self.durations.tolist())),) if cycled else ()
        self.table: Timetable | None = timetable(self.clocks, mission.time) if cycled else None

    def elapsed(self, speeds: Floats, times: Floats) -> tuple[Floats, Floats]:
        """How far a timer has got that runs at these speeds in the phases, and how fast it runs then."""
        if self.table is None:
            return speeds[0] * times, speeds[:1]
        periods, phase, offset = self.table.locate(times)
        reached = np.concatenate([[0.0], np.cumsum(speeds * self.durations)])
        return periods * reached[-1] + reached[phase] + speeds[phase] * offset, speeds[phase]

    def when(self, speeds: Floats, age: float) -> float:
        """The time at which such a timer reaches `age`."""
        reached = np.concatenate([[0.0], np.cumsum(speeds * self.durations)])
        periods = max(math.ceil(age * (1 - SAME_INSTANT) / reached[-1]) - 1, 0)
        rest = age - periods * reached[-1]
        phase = int(np.clip(np.searchsorted(reached, rest - age * SAME_INSTANT) - 1, 0, len(speeds) - 1))
        within = (rest - reached[phase]) / speeds[phase] if speeds[phase] else 0.0
        return float(periods * self.durations.sum() + self.durations[:phase].sum() + within)


class _Scaled:
    """A timer whose laws differ only in their scale of time, so that each phase ages it at its own speed."""

    def __init__(self, law: Law, speeds: Floats, rota: Rota) -> None:
        self.law, self.speeds, self.rota = law, speeds, rota
        self.pace = float(speeds.max()) * (law.rate if isinstance(law, Exponential) else 1 / float(law.age(0.7)))

    def hazard(self, times: Floats, rate: bool) -> tuple[Floats, Floats | float]:
        age, speed = self.rota.elapsed(self.speeds, times)
        if isinstance(self.law, Exponential):
            return self.law.rate * age, self.law.rate * speed
        hazard = self.law.hazard(age * (1 + SAME_INSTANT) if isinstance(self.law, Const) else age)
        return hazard, np.where(speed > 0, self.law.intensity(age), 0) * speed if rate else 0.0

    def kinks(self) -> list[float]:
        if isinstance(self.law, Exponential):
            return []
        ages = (
            [self.law.min, self.law.max] if isinstance(self.law, Uniform) else self.law.age([1e-14, 0.7, 33]).tolist()
        )
        sharp = isinstance(self.law, Uniform) or ages[-1] < 2 * ages[0]
        return [self.rota.when(self.speeds, age) for age in ages] if sharp else []


class _Carried:
    """A timer with unlike laws, whose hazard is carried from phase to phase."""

    def __init__(self, laws: Sequence[Law | None], rota: Rota, table: Timetable, path: str) -> None:
        self.laws, self.rota, self.table, self.path = laws, rota, table, path
        self.pace = max(1 / float(law.age(0.7)) for law in laws if law is not None)
        self.carried = [0.0]  # the hazard at the start of each phase so far

    def _carry(self, phases: float) -> None:
        while len(self.carried) <= phases and self.carried[-1] < _DEAD:
            phase = (len(self.carried) - 1) % len(self.laws)
            hazard = self.carried[-1]
            if (law := self.laws[phase]) is not None:
                duration = self.rota.durations[phase]
                if isinstance(law, Exponential):
                    hazard += law.rate * duration
                else:
                    hazard = float(law.hazard(law.age(hazard) + duration))
            # A hazard of 0 does not tell how old the element is.
            if (law is not None and hazard == 0) or len(self.carried) > _MOST_PHASES:
                raise EngineError(
                    Text("{block}: its unlike laws cannot be carried exactly through this cycle", block=self.path)
                )
            self.carried.append(hazard)

    def hazard(self, times: Floats, rate: bool) -> tuple[Floats, Floats | float]:
        periods, phase, offset = self.table.locate(times)
        passed = periods * len(self.laws) + phase
        self._carry(passed.max() + 1)
        hazard = np.array(self.carried)[np.minimum(passed, len(self.carried) - 1).astype(int)]
        intensity = np.zeros_like(hazard)
        for index, law in enumerate(self.laws):
            if law is not None:
                here = (phase == index) & (hazard < _DEAD)
                age = law.age(hazard[here]) + offset[here]
                hazard[here], intensity[here] = law.hazard(age), law.intensity(age)
        return hazard, intensity

    def kinks(self) -> list[float]:
        return []


def _timer(laws: Sequence[Law | None], rota: Rota, path: str) -> _Scaled | _Carried:
    first = next(law for law in laws if law is not None)
    speeds = np.zeros(len(laws))
    for phase, law in enumerate(laws):
        if law == first:
            speeds[phase] = 1
        elif isinstance(law, Exponential) and isinstance(first, Exponential):
            speeds[phase] = law.rate / first.rate
        elif law is not None and rota.table is not None:
            ratios = first.age(_PROBES) / law.age(_PROBES)
            if np.ptp(ratios) > 1e-11 * ratios[2] or (isinstance(law, Uniform) and law.min > 0):
                return _Carried(laws, rota, rota.table, path)
            speeds[phase] = ratios[2]
    return _Scaled(first, speeds, rota)


class Lifetime(Part):
    """Up until the first of some timers runs out. Each has a law for each phase."""

    def __init__(self, laws: Sequence[Sequence[Law | None]], rota: Rota, path: str) -> None:
        self.laws, self.rota, self.path = laws, rota, path
        self.timers = [_timer(own, rota, path) for own in laws if any(own)]
        self.clocks = rota.clocks
        self.pace = sum(timer.pace for timer in self.timers)
        self.constant = all(law is None or isinstance(law, Exponential) for own in laws for law in own)
        self.cost = 1.0 if self.constant else 3.0

    @property
    def moves(self) -> frozenset[Move]:
        return frozenset({FALL} if self.timers else ())

    @property
    def fates(self) -> Fates:
        return frozenset({STAYS_DOWN if self.timers else STAYS_UP})

    def kinks(self) -> Sequence[float]:
        return [time for timer in self.timers for time in timer.kinks()]

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        if query.times is None or query.settled or not self.timers:
            return Signal(np.outer([bool(self.timers), not self.timers], np.ones(query.size)))
        hazard, rate = self.timers[0].hazard(query.times, query.flows)
        for timer in self.timers[1:]:
            more, faster = timer.hazard(query.times, query.flows)
            hazard, rate = hazard + more, rate + faster
        chances = np.empty((2, query.size))
        hazard = -hazard
        np.negative(np.expm1(hazard), out=chances[0])
        np.exp(hazard, out=chances[1])
        return Signal(chances, {FALL: np.where(chances[1] > 0, rate, 0) * chances[1]} if query.flows else {})


def in_series(lifetimes: Sequence[Lifetime]) -> Lifetime:
    """One lifetime for constant-rate ones that follow one rota."""
    rota = lifetimes[0].rota
    rates = (
        math.fsum(law.rate for part in lifetimes for own in part.laws if isinstance(law := own[phase], Exponential))
        for phase in range(len(rota.modes))
    )
    return Lifetime([[Exponential(rate) if rate else None for rate in rates]], rota, lifetimes[0].path)


class Renewal(Part):
    """Fails and is repaired on its own. Its long run follows from the means; any time before needs constant rates."""

    def __init__(self, life: Law, repair: Law) -> None:
        self.life, self.repair = life.expectation, repair.expectation
        self.pace = 1 / self.life + 1 / self.repair

    @property
    def moves(self) -> frozenset[Move]:
        return frozenset({FALL, RISE})

    @property
    def fates(self) -> Fates:
        return frozenset({ALTERNATES})

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        turn = self.life + self.repair
        if query.times is None or query.settled:
            chances = np.outer([self.repair / turn, self.life / turn], np.ones(query.size))
        else:
            decay = -self.pace * query.times
            chances = np.array([-self.repair * np.expm1(decay), self.life + self.repair * np.exp(decay)]) / turn
        return Signal(chances, {FALL: chances[1] / self.life, RISE: chances[0] / self.repair} if query.flows else {})


def closed_form(element: Element, rota: Rota, first_failure: bool, long_run: bool) -> Part | None:
    """The element as a part, unless it needs a chain."""
    leaving = [transition for transition in element.transitions if transition.source == 0]
    if 0 in element.down or any(transition.target not in element.down for transition in leaving):
        return None
    laws = [[transition.laws[mode] for mode in rota.modes] for transition in leaving]
    running = [own[0] for own in laws if any(own)]
    upkeep = element.upkeep
    if upkeep is None:
        restored = any(transition.target not in element.down for transition in element.transitions)
    else:
        restored = upkeep.repair is not None
    if first_failure or not restored or not running:
        return Lifetime(laws, rota, element.path)
    if upkeep is None or upkeep.stock is not None or upkeep.hidden or rota.clocks or len(running) > 1:
        return None
    life, repair = running[0], upkeep.repair
    if life is None or repair is None or not life.expectation or not repair.expectation:
        return None
    if isinstance(life, Const) and isinstance(repair, Const):
        return None  # it keeps step with other clocks, so its mean alone would mislead
    memoryless = isinstance(life, Exponential) and isinstance(repair, Exponential)
    return Renewal(life, repair) if long_run or memoryless else None
