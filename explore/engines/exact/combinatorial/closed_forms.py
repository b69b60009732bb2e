"""Elements that depend on nothing else, in closed form and with any law.

An unrepaired one survives with chance exp(-H(t)), where H is carried across the phases of a cycle:
what counts of the past is only the hazard accumulated. A repaired one is an alternating renewal process.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from components.model.core import WORK, Element, Mission
from components.model.laws import Const, Exponential, Floats, Law, common_ageing, has_bounded_density
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.numerics.timetable import SAME_INSTANT, Clock, Integers, Stretch, Timetable, distinct
from explore.engines.exact.parts import FALL, RISE, Alternating, Move, Part, Query, Signal, Unrepaired

_FIRST_PERIODS = 32
_MOST_PERIODS = 20_000  # gone through one by one, where a law's end keeps the rise from being smooth
_DEAD = 600.0  # no hazard is followed further; at half of it the chance to survive is 1e-130
_FAINT = 1e-250  # a hazard that may have lost its digits
_GRID_STEP = 2.0**-7


class PhaseSchedule:
    """A cycle of fixed phases, or the single mode of a mission that needs none."""

    def __init__(self, mission: Mission, cycled: bool) -> None:
        phases = mission.cycle if cycled else mission.cycle[:1]
        self.modes = [phase.mode for phase in phases] or [WORK]
        self.durations = np.array([phase.time.expectation for phase in phases] if cycled else [1.0])
        self.clocks = (Clock(tuple(self.durations.tolist())),) if cycled else ()
        self._located: tuple[Floats, tuple[Floats, Integers, Floats]] | None = None

    def locate(self, times: Floats) -> tuple[Floats, Integers, Floats]:
        """Whole periods, the phase, and the time in it. Every element asks about the same times in turn."""
        if self._located is None or self._located[0] is not times:
            ends = tuple(np.cumsum(self.durations).tolist())
            stretches = tuple(Stretch(duration, 0, (phase,)) for phase, duration in enumerate(self.durations))
            self._located = times, Timetable(stretches, 0, (0,), ends).locate(times)
        return self._located[1]

    def elapsed(self, speeds: Floats, times: Floats) -> tuple[Floats, Floats]:
        """How far a timer has got that runs at these speeds in the phases, and how fast it runs then."""
        if not self.clocks:
            return speeds[0] * times, speeds[:1]
        periods, phase, offset = self.locate(times)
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

    def __init__(self, law: Law, speeds: Floats, schedule: PhaseSchedule) -> None:
        self.law, self.speeds, self.schedule = law, speeds, schedule
        self.pace = float(speeds.max()) * (law.rate if isinstance(law, Exponential) else 1 / float(law.age(0.7) or 1))

    def hazard(self, times: Floats, rate: bool) -> tuple[Floats, Floats | float]:
        age, speed = self.schedule.elapsed(self.speeds, times)
        if isinstance(self.law, Exponential):
            return self.law.rate * age, self.law.rate * speed
        hazard = self.law.cumulative_hazard(age * (1 + SAME_INSTANT) if isinstance(self.law, Const) else age)
        return hazard, np.where(speed > 0, self.law.hazard_rate(age), 0) * speed if rate else 0.0

    def kinks(self) -> list[float]:
        if isinstance(self.law, Exponential):
            return []
        spread = self.law.age([1e-14, 0.7, 33]).tolist()
        ages = [*self.law.kinks, *(spread if spread[-1] < 2 * spread[0] else ())]
        return [self.schedule.when(self.speeds, age) for age in ages]


class _Carried:
    """A timer with unlike laws, whose hazard is carried from phase to phase.

    The first periods are gone through one by one. After them, the rise of log H over 1, 2, 4, ... periods is tabled
    as a function of log H, each table following from the one before.
    """

    def __init__(self, laws: Sequence[Law | None], schedule: PhaseSchedule, path: str) -> None:
        self.laws, self.schedule, self.path = laws, schedule, path
        self.pace = max(1 / float(law.age(0.7) or 1) for law in laws if law is not None)
        self.smooth = not any(law and law.kinks for law in laws)
        self.carried = [0.0]  # the hazard at the start of each of those first periods
        self.rises: list[Floats] = []
        if any(isinstance(law, Const) for law in laws) or not self._has_a_start():
            raise self._refusal()

    def _has_a_start(self) -> bool:
        """A hazard of 0 does not tell how old the element is. The first phase may leave it so, if the next forgets."""
        phases = [(law, time) for law, time in zip(self.laws, self.schedule.durations, strict=True) if law and time]
        if not phases or phases[0][0].cumulative_hazard(phases[0][1]) > _FAINT:
            return True
        return any(law.age(_FAINT) < SAME_INSTANT * time for law, time in phases[1:2])

    def _refusal(self) -> EngineError:
        return EngineError(
            Text("{block}: its unlike laws cannot be carried exactly through this cycle", block=self.path)
        )

    def _gain(self, phase: int, hazard: Floats, time: Floats | float) -> Floats:
        """The hazard that some time in this phase adds."""
        law = self.laws[phase]
        if law is None or isinstance(law, Exponential):
            return np.zeros_like(hazard) + (law.rate * time if law else 0)
        age = np.where(hazard > 0, law.age(np.minimum(hazard, _DEAD)), 0)
        gain = law.cumulative_hazard(age + time) - hazard
        # A small gain is lost in that difference, and is better had by Gauss's rule.
        rates = (law.hazard_rate(age + time * (0.5 + side * math.sqrt(1 / 12))) for side in (-1, 1))
        small = (gain < 1e-3 * hazard) & (time < 1e-3 * age) & self.smooth
        return np.where(hazard < _DEAD, np.where(small, time * sum(rates) / 2, gain), 0)

    def _period_gain(self, hazard: Floats) -> Floats:
        gain = np.zeros_like(hazard)
        for phase, duration in enumerate(self.schedule.durations):
            gain += self._gain(phase, hazard + gain, duration)
        return gain

    def _after(self, periods: Floats) -> Floats:
        """The hazard after whole periods."""
        stepped = np.minimum(periods, _FIRST_PERIODS if self.smooth else _MOST_PERIODS)
        while len(self.carried) <= stepped.max() and self.carried[-1] < _DEAD:
            self.carried.append(self.carried[-1] + self._period_gain(np.array(self.carried[-1:])).item())
        hazard: Floats = np.array(self.carried)[np.minimum(stepped, len(self.carried) - 1).astype(int)]
        left = np.where(hazard < _DEAD, periods - stepped, 0)
        if not left.any():
            return hazard
        if not self.smooth:
            raise self._refusal()
        grid = np.arange(math.log(self.carried[-1]) // _GRID_STEP, math.log(_DEAD) / _GRID_STEP + 20) * _GRID_STEP
        if not self.rises:
            within = np.minimum(np.exp(grid), _DEAD * 0.99)
            self.rises.append(np.log1p(np.minimum(self._period_gain(within), _DEAD) / within))
        logs = np.log(hazard[left > 0])
        for digit in range(int(left.max()).bit_length()):
            if digit == len(self.rises):
                self.rises.append(self.rises[-1] + _interpolate(grid, self.rises[-1], grid + self.rises[-1]))
            odd = np.floor(left[left > 0] / 2.0**digit) % 2 == 1
            logs[odd] += _interpolate(grid, self.rises[digit], logs[odd])
        hazard[left > 0] = np.exp(logs)
        return hazard

    def hazard(self, times: Floats, rate: bool) -> tuple[Floats, Floats | float]:
        periods, phases, offsets = self.schedule.locate(times)
        counts = distinct(periods)
        rows = np.searchsorted(counts, periods)
        reached = self._after(counts)
        hazard, intensity = np.empty_like(times), np.zeros_like(times)
        for phase, law in enumerate(self.laws):
            here = phases == phase
            hazard[here] = reached[rows[here]] + self._gain(phase, reached[rows[here]], offsets[here])
            if rate and law is not None:
                intensity[here] = law.hazard_rate(np.where(hazard[here] > 0, law.age(hazard[here]), 0))
            reached = reached + self._gain(phase, reached, self.schedule.durations[phase])
        return np.where(hazard < _DEAD / 2, hazard, np.inf), intensity

    def kinks(self) -> list[float]:
        return []


def _interpolate(grid: Floats, values: Floats, points: Floats) -> Floats:
    """Through the eight nearest values. Past the grid's end the last one holds."""
    places = (np.minimum(points, grid[-1]) - grid[0]) / _GRID_STEP
    first = np.clip(places.astype(int) - 3, 0, len(grid) - 8)
    table = values[first + np.arange(8)[:, None]]
    for order in range(1, 8):  # Neville's scheme
        table = table[:-1] + (table[1:] - table[:-1]) * (places - first - np.arange(8 - order)[:, None]) / order
    return np.asarray(table[0])


def _timer(laws: Sequence[Law | None], schedule: PhaseSchedule, path: str) -> _Scaled | _Carried:
    scaled = common_ageing(laws)
    return _Scaled(scaled[0], np.array(scaled[1]), schedule) if scaled else _Carried(laws, schedule, path)


class Lifetime(Unrepaired):
    """Up until the first of some timers runs out. Each has a law for each phase."""

    def __init__(self, laws: Sequence[Sequence[Law | None]], schedule: PhaseSchedule, path: str) -> None:
        self.laws, self.schedule, self.path = laws, schedule, path
        self.timers = [_timer(own, schedule, path) for own in laws if any(own)]
        self.clocks, self.fails = schedule.clocks, bool(self.timers)
        self.pace = sum(timer.pace for timer in self.timers)
        self.constant = all(law is None or isinstance(law, Exponential) for own in laws for law in own)
        self.cost = 1.0 if self.constant else 30.0 if any(isinstance(t, _Carried) for t in self.timers) else 3.0

    @property
    def sudden_moves(self) -> frozenset[Move]:
        # Where a density is infinite, much of its mass is within a rounding of that instant.
        return frozenset(() if all(has_bounded_density(law) for own in self.laws for law in own if law) else {FALL})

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
    schedule = lifetimes[0].schedule
    rates = (
        math.fsum(law.rate for part in lifetimes for own in part.laws if isinstance(law := own[phase], Exponential))
        for phase in range(len(schedule.modes))
    )
    return Lifetime([[Exponential(rate) if rate else None for rate in rates]], schedule, lifetimes[0].path)


class Renewal(Alternating):
    """Fails and is repaired on its own. Its long run follows from the means; any time before needs constant rates."""

    def __init__(self, life: float, repair: float) -> None:
        self.life, self.repair = life, repair
        self.pace = 1 / self.life + 1 / self.repair

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        turn = self.life + self.repair
        if query.times is None or query.settled:
            chances = np.outer([self.repair / turn, self.life / turn], np.ones(query.size))
        else:
            decay = -self.pace * query.times
            chances = np.array([-self.repair * np.expm1(decay), self.life + self.repair * np.exp(decay)]) / turn
        return Signal(chances, {FALL: chances[1] / self.life, RISE: chances[0] / self.repair} if query.flows else {})


def _round_of_states(element: Element, mode: int) -> Renewal | None:
    """The long run of a general element that has one way out of each state, and goes down once in each round."""
    path, laws = [0], []
    while len(set(path)) == len(path):
        ways = [
            (step.target, law) for step in element.transitions if step.source == path[-1] and (law := step.law(mode))
        ]
        if len(ways) != 1:
            return None
        path.append(ways[0][0])
        laws.append(ways[0][1])
    again = path.index(path[-1])
    downs, laws = [state in element.down for state in path[again:]], laws[again:]
    life, repair = (
        math.fsum(law.expectation for law, down in zip(laws, downs, strict=False) if down == side) for side in (0, 1)
    )
    falls = sum(after > before for before, after in pairwise(downs))
    keeps_step = all(isinstance(law, Const) for law in laws)
    return Renewal(life, repair) if falls == 1 and life and repair and not keeps_step else None


def closed_form(element: Element, schedule: PhaseSchedule, first_failure: bool, long_run: bool) -> Part | None:
    """The element as a part, unless it needs a chain."""
    if (
        long_run
        and element.upkeep is None
        and not schedule.clocks
        and (part := _round_of_states(element, schedule.modes[0]))
    ):
        return part
    leaving = [transition for transition in element.transitions if transition.source == 0]
    if 0 in element.down or any(transition.target not in element.down for transition in leaving):
        return None
    laws = [[transition.law(mode) for mode in schedule.modes] for transition in leaving]
    running = [own[0] for own in laws if any(own)]
    upkeep = element.upkeep
    if upkeep is None:
        restored = any(transition.target not in element.down for transition in element.transitions)
    else:
        restored = upkeep.repair is not None
    if first_failure or not restored or not running:
        return Lifetime(laws, schedule, element.path)
    if upkeep is None or upkeep.stock is not None or upkeep.hidden or schedule.clocks or len(running) > 1:
        return None
    life, repair = running[0], upkeep.repair
    if life is None or repair is None or not life.expectation or not repair.expectation:
        return None
    if isinstance(life, Const) and isinstance(repair, Const):
        return None  # it keeps step with other clocks, so its mean alone would mislead
    memoryless = isinstance(life, Exponential) and isinstance(repair, Exponential)
    return Renewal(life.expectation, repair.expectation) if long_run or memoryless else None
