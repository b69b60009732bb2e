"""Setting the weight windows, by rounds of pilot histories that go one step further each time.

A window is the inverse of the *importance* of its bin or way out: what a unit of weight there goes on to score, over
what a whole history does (Booth and Hendricks, 1984). That alone would starve what has not yet been seen to lead to a
failure. So every window is also low enough for a set number of particles to pass it, as in the flat histograms of
Prellberg and Krawczyk (2004), unless all the weight that can get there is too little to matter.

The weight that is to be expected on each way out is known from the hazards, whether or not a particle took it. That of
the ways that none did bounds what the estimate may have missed.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from components.analysis.counters import counter_ranges
from components.analysis.symmetry import Symmetry
from components.model.core import Element
from components.model.laws import Const, Floats
from explore.engines.kernel import machine as codes
from explore.engines.kernel.machine import NONE
from explore.engines.kernel.random_streams import key_of
from explore.engines.kernel.slots import Slot, SlotKind
from explore.engines.simulation.compiled.classes import Classes
from explore.engines.simulation.compiled.goals import Goal
from explore.engines.simulation.compiled.program import Program
from explore.engines.simulation.compiled.shapes import EXPONENTIAL
from explore.engines.simulation.splitting.batch import (
    ARRIVAL,
    DOWN_AT_END,
    DOWNTIME,
    FAILURES,
    FIRST_RING,
    SCORES,
    TIME,
    ParticleBatch,
)

_MOST_BINS, _MOST_WINDOWS = 20_000, 600_000
_MOST_ROUNDS = 200
_DRAWS = 12  # particles through each window in a round
_ROUND_WORK = 60_000  # the least in a round
_CALM_ROUNDS = 3
_OFTEN = 30  # times that a way is drawn, for its scatter to show
_MEMORY = 0.6  # what a round counts for in the next
_OUTLYING = 100  # times the usual work of a history, which shows that it has come upon windows far too low
_EVEN_BANDS, _MOST_BANDS, _FEW_WAITS = 6, 40, 4
_ALLOWANCE_LEVELS, _OTHER_LEVELS = 24, 8
_SCORE_OF = {"downtime": DOWNTIME, "uptime": DOWNTIME, "failures": FAILURES, "down_at_end": DOWN_AT_END}

# Runs at most that many pilot histories with these fields, within that much work.
Trial = Callable[[int, dict[str, Any], float], ParticleBatch]


@dataclass(frozen=True)
class Windows:
    """The windows that were set, and what the pilots showed."""

    fields: dict[str, Any]
    unexplored: float  # the most that the ways never drawn could add, as a share of the estimate
    fewest: float  # histories in which every way that may matter is drawn often enough
    # For steps, and for arrivals, which the outcomes of chances lead to. Weightiest first: how often a plain history
    # goes this way, and the share of the estimate that it is needed for.
    ways: tuple[tuple[Floats, Floats], ...]

    def fewest_plain(self, share: float) -> float:
        """Plain histories that draw all ways often enough, but for some that have no more than this share."""
        rarest = (np.cumsum(flux)[np.cumsum(shares) > share] for flux, shares in self.ways)
        return max((_OFTEN / own[0] for own in rarest if len(own)), default=0.0)

    def missed_by_plain(self, histories: float) -> float:
        """By what share so many plain histories may fall short, for ways that are too rare to show in their scatter."""
        missed = 0.0
        for flux, shares in self.ways:
            counts = flux * histories
            rare = counts < _OFTEN
            # The weightiest may be missed altogether, and the rest by two standard errors.
            variances = np.append(np.cumsum((shares[rare] ** 2 / counts[rare])[::-1])[::-1], 0)
            missed = max(missed, float(np.min(np.append(0, np.cumsum(shares[rare])) + 2 * np.sqrt(variances))))
        return missed


def scores(run: ParticleBatch) -> Floats:
    """A row for each finished history."""
    return np.reshape(np.asarray(run.score), (-1, SCORES))[: run.done]


def tune_windows(program: Program, goal: Goal, trial: Trial, precision: float, budget: float) -> Windows | None:
    """None if no particle scored. `budget` limits the work."""
    lives = (timer for timer in program.tables.timers if timer.kind == codes.TRANSITION)
    wears = any(program.law_shape[law] != EXPONENTIAL for timer in lives for law in timer.laws)
    bands = _EVEN_BANDS if wears and not (goal.window or goal.question.tick) else 1
    # Many steps that each take time all have to come early, so bins must tell how much time is left.
    most_waits = max(bands, _FEW_WAITS)
    survey = _surveyed(_Survey(program, goal, precision, bands), trial, budget, most_waits)
    if survey.most_waits > most_waits:
        survey = _surveyed(
            _Survey(program, goal, precision, min(int(1.5 * survey.most_waits), _MOST_BANDS)), trial, budget
        )
    return survey.windows(budget) if survey.means[survey.aims].any() else None


def _surveyed(survey: "_Survey", trial: Trial, budget: float, most_waits: float = math.inf) -> "_Survey":
    """With more waits than `most_waits`, it is to be done over, and so is cut short."""
    count, spent, calm = 8, 0.0, 0
    for _ in range(_MOST_ROUNDS):
        run = trial(count, survey.pilot_fields(count), budget / 6)
        survey.learn(run)
        spent += run.work
        calm = calm + 1 if run.done == count and survey.is_calm() else 0
        if calm == _CALM_ROUNDS or spent > budget / (4 if survey.most_waits > most_waits else 1) or not run.work:
            break
        histories = _ROUND_WORK / survey.plain_work
        count = int(min(max(histories, 2 * _DRAWS), budget / 40 / survey.plain_work, 4000)) + 1
    return survey


class _Survey:
    """The running means of the pilots, by window."""

    def __init__(self, program: Program, goal: Goal, precision: float, bands: int) -> None:
        self.fields, self.precision, self.most_waits = _bin_fields(program, goal, bands), precision, 0.0
        self.aims = [_SCORE_OF[name] for name in goal.payoffs]
        question = goal.question
        self.counted = [*self.aims, TIME] if question.tick else self.aims
        self.longest = max(question.tick, goal.memory if goal.memory < math.inf else 0) or question.length
        self.ways = self.fields["ways"]
        self.work = self.plain_work = 0.0  # of one history: in the last round, and in the first
        self.means, self.value, self.moved = np.zeros(SCORES), np.zeros(SCORES), True
        self.flux, self.entered, self.gain = np.zeros((3, 0))
        self.drawn, self.overflow = np.zeros(0, bool), 0.0
        self.rounds = np.zeros(0)  # in which each window was known, with earlier ones counting for less
        self.slightest = precision / 30  # the least potential share of a way that a pilot is to draw

    @property
    def most_importance(self) -> float:
        """What a particle could score at most, over what a history does. Infinite while a score is yet to be seen."""
        most = np.maximum([self.longest, 1, 1, 0, 0], 3 * self.means)
        return float(np.max(most[self.aims] / self.means[self.aims])) if self.means[self.aims].all() else math.inf

    @property
    def importance(self) -> Floats:
        return np.divide(self.gain, self.entered, out=np.zeros_like(self.gain), where=self.entered > 0)

    @property
    def unexplored(self) -> float:
        """By the ways that no particle has taken, and the bins that had no windows yet or no room."""
        missed = float(self.flux[~self.drawn].sum()) + self.overflow
        return missed * self.most_importance if missed else 0.0

    def is_calm(self) -> bool:
        if self.most_importance < math.inf and self.unexplored > self.precision / 10:
            self.slightest /= 2
        return not self.moved and self.unexplored <= self.precision / 10

    def _table(self, densities: Floats) -> dict[str, Any]:
        """The fields with a window of 1 / density, wherever any weight is to be expected."""
        window = np.zeros(self.fields["most_bins"] * self.ways)
        window[: len(self.flux)] = np.where(self.flux > 0, 1 / np.maximum(densities, 1), 0)
        return self.fields | {"window": window}

    def _flat(self, particles: float, most: float | Floats) -> Floats:
        return np.minimum(particles / np.maximum(self.flux, 1e-290), most)

    def pilot_fields(self, count: int) -> dict[str, Any]:
        flat = self._flat(_DRAWS / count, self.most_importance / self.slightest / count)
        self.value = np.zeros(SCORES)
        self.value[self.counted] = 1 / np.where(self.means > 0, self.means, 1)[self.counted]
        return self._table(np.maximum(flat, self.importance * min(1, 8 * _DRAWS / count))) | {
            "surveying": True,
            "most_draws": 12.0 * _DRAWS,
            "splitting_work": 2**62,
            "score_value": self.value,
        }

    def learn(self, run: ParticleBatch) -> None:
        histories, size = run.done + run.underway, run.bins * self.ways
        if not histories:
            return
        self.fields["bins"], more = run.bins, (0, size - len(self.flux))
        self.work, self.most_waits = run.work / histories, max(self.most_waits, run.most_waits)
        self.plain_work = self.plain_work or self.work
        had_window = np.pad(self.flux > 0, more)
        self.flux, self.entered, self.gain, self.drawn, self.rounds = (
            np.pad(own, more) for own in (self.flux, self.entered, self.gain, self.drawn, self.rounds)
        )
        means = np.reshape(np.asarray(run.score), (-1, SCORES)).sum(axis=0) / histories
        # A new way to fail makes all that was learnt of importance out of date.
        self.moved = bool(np.any(means[self.aims] > 3 * self.means[self.aims]))
        self.means = means if self.moved else _MEMORY * self.means + (1 - _MEMORY) * means
        flux, entered, gain = (np.asarray(own)[:size] / histories for own in (run.flux, run.entered, run.gained))
        self.rounds = _MEMORY * self.rounds + ((self.rounds > 0) | (flux > 0))
        self.flux += (flux - self.flux) / np.maximum(self.rounds, 1)
        kept, total = 0.0 if self.moved else _MEMORY, float(self.value @ means) / len(self.counted)
        if total > 0 and run.done:
            self.entered, self.gain = kept * self.entered + entered, kept * self.gain + gain / total
        self.drawn |= (entered > 0) & had_window
        self.overflow = run.overflow / histories

    def windows(self, budget: float) -> Windows:
        importance, most = self.importance / len(self.counted), self.most_importance
        # Few particles pass each window that has shown no worth, and so few histories let every such window be tried.
        defensive = min(0.25, 8 / max(np.sum(np.minimum(self.flux[self.flux > 0] * most, 1)), 1))
        # Where most of a history's work is in its ordinary events, rare branches are cheap in comparison.
        boost = min(max(self.plain_work / 300, 1), 300)
        densities = np.maximum(importance, boost * self._flat(1, importance)) + boost * self._flat(defensive, most)
        fields, excess = self._table(densities), np.maximum(importance - 1, 0)
        order = np.argsort(-excess)[: np.count_nonzero(excess)]
        order = order[self.flux[order] > 0]
        steps, arrivals = order[order % self.ways != ARRIVAL], order[order % self.ways == ARRIVAL]
        kinds = (steps, arrivals) if self.fields["has_chances"] else (steps,)
        # Pilots that never settled leave windows under which one history could cost far more than all of them.
        splitting_work = max(min(_OUTLYING * boost * self.work, budget), 100 * _ROUND_WORK)
        return Windows(
            fields | {"surveying": False, "splitting_work": int(splitting_work)},
            self.unexplored,
            max(100 / (defensive * boost), 100),
            tuple((self.flux[own], (self.flux * excess)[own]) for own in kinds),
        )


def _order_of_magnitude(index: int, element: Element) -> Hashable:
    laws = ([law.expectation for law in step.laws()] for step in element.transitions)
    times = [*(min(own, default=0) for own in laws), element.repair.expectation if element.repair else 0]
    upkeep = element.upkeep
    kept = (upkeep.hidden > 0, upkeep.crew is None, upkeep.stock is None) if upkeep else element.block
    return kept, *(round(math.log10(time)) if time else None for time in times)


def _bin_fields(program: Program, goal: Goal, even_bands: int) -> dict[str, Any]:
    tables, model = program.tables, program.model
    orbits = Symmetry(model, _order_of_magnitude).orbits
    classes, ranges = Classes(tables, orbits), counter_ranges(model)
    left_out = [SlotKind.RANK, SlotKind.ORDERS, SlotKind.HOLDER]
    salts = [
        0 if slot.kind in left_out or (slot.kind == SlotKind.COUNTER and not ranges[slot.index].is_read) else salt
        for slot, (_, salt) in zip(tables.slots, classes.slots, strict=True)
    ]
    anchors: dict[SlotKind, Callable[[Slot], int]] = {
        SlotKind.COUNTER: lambda slot: (
            ranges[slot.index].ceiling if ranges[slot.index].most > 0 else ranges[slot.index].floor
        ),
        SlotKind.SWITCHINGS: lambda slot: slot.size,
    }
    ways = {key: way for way, key in enumerate(dict.fromkeys(key for _, key in classes.timers), FIRST_RING)}
    deadlines = {timer: levels for timer in range(len(tables.timers)) if (levels := _levels(program, timer, goal))}
    most_bins = min(_MOST_BINS, _MOST_WINDOWS // (len(ways) + FIRST_RING))
    slots = 1 << (2 * most_bins).bit_length()
    period = _band_period(program, goal)
    bands = sorted({*(period * band / even_bands for band in range(1, even_bands)), *goal.band_ends})
    return ParticleBatch.as_arrays(
        {
            "slot_home": [home for home, _ in classes.slots],
            "slot_salt": salts,
            "slot_anchor": [anchors.get(slot.kind, lambda _: 0)(slot) for slot in tables.slots],
            "node_salt": [key_of(str(orbit)) for orbit in orbits],
            "deadlines": len(deadlines),
            "deadline": list(deadlines),
            "deadline_home": [classes.timers[timer][0] for timer in deadlines],
            "deadline_salt": [classes.timers[timer][1] for timer in deadlines],
            "deadline_levels": [levels for levels, _ in deadlines.values()],
            "level_span": [life / levels for levels, life in deadlines.values()],
            "time_bands": len(bands),
            "time_band_end": bands,
            "band_period": period,
            "bins": 0,
            "most_bins": most_bins,
            "bin_slots": slots,
            "bin_key": np.zeros(slots, np.int64),
            "bin_number": np.zeros(slots, np.int64),
            "ways": len(ways) + FIRST_RING,
            "timer_way": [ways[key] for _, key in classes.timers],
            "mostly_down": int("uptime" in goal.payoffs),
            "has_chances": any(0 < chance < 1 for chance in tables.fields["chance"]),
        }
    )


def _levels(program: Program, number: int, goal: Goal) -> tuple[int, float] | None:
    """Of a timer that does harm once it has run for long enough: into how many levels to cut that standard age."""
    timer, laws = program.tables.timers[number], program.laws_met[number]
    with_memory = [program.tables.laws[law] for law in laws - {NONE} if program.law_shape[law] != EXPONENTIAL]
    if not with_memory or timer.kind not in (codes.GRACE_END, codes.ALLOWANCE, codes.DELAY, codes.TRANSITION):
        return None
    law = min(with_memory, key=lambda law: law.expectation)
    if timer.kind == codes.TRANSITION:
        element = program.model.elements[timer.index]
        source, starts = element.transitions[timer.part].source, any(own.source == 0 for own in element.transitions)
        is_clock = starts and all(isinstance(own, Const) for own in element.laws)
        # One that runs from the start, and whatever happens, has the time for its level.
        if source in element.down or (NONE not in laws and (source == 0 or is_clock)):
            return None
    if (
        not 0 < law.expectation < goal.horizon / (1 if isinstance(law, Const) else _EVEN_BANDS)
        and not goal.question.tick
    ):
        return None
    levels = _ALLOWANCE_LEVELS if timer.kind == codes.ALLOWANCE else _OTHER_LEVELS
    return (levels, law.standard()[0].expectation) if law.expectation else None


def _band_period(program: Program, goal: Goal) -> float:
    """The time within which a way to fail has to be gone: the mission, or else the longest period of a clock."""
    timers = program.tables.timers
    if goal.window or goal.question.tick:
        return max((timer.period for timer in timers), default=0) or math.inf
    intervals = [timer.period for timer in timers if timer.kind == codes.INTERVAL and not goal.band_ends]
    return min([goal.horizon, *intervals])
