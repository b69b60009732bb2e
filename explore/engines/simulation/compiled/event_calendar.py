"""The event calendar: the time at which each timer runs out, in a tournament tree.

A timer draws one threshold E = -ln U, and runs out when its cumulative hazard, under whatever laws it passes through,
reaches E.
"""

import math

import numpy as np

from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.machine import CYCLE, NONE, RESTARTED, TOUCHED
from explore.engines.kernel.propagation import touch
from explore.engines.kernel.random_streams import uniform
from explore.engines.kernel.step import timer_law, timer_law_in
from explore.engines.simulation.compiled.batch import HistoryBatch
from explore.engines.simulation.compiled.draws import draw_threshold
from explore.engines.simulation.compiled.failure_biasing import (
    STAGE_OVER,
    accrue,
    cell_key,
    end_stay,
    redraw,
    start_afresh,
)
from explore.engines.simulation.compiled.shapes import EXPONENTIAL, FIXED, LEAST_HAZARD, age_at, hazard_at

# A winner is kept in the bits of a float, since between floats the compiler chooses without a branch.
_FLOAT_BIT = 2**62


@inline
def enter(run: HistoryBatch, timer: int, time: float) -> None:
    """Give the timer its leaf, with this time."""
    calendar, winner, leaf = run.calendar, run.winner, run.leaf_of[timer]
    entry = run.leaves + leaf
    first: float = np.int64(timer | _FLOAT_BIT).view(np.float64)
    calendar[entry], winner[entry], run.leaf_timer[leaf] = time, first, timer
    while entry > 1:
        other_time, other = calendar[entry ^ 1], winner[entry ^ 1]
        first = other if other_time < time else first
        time = other_time if other_time < time else time
        entry >>= 1
        calendar[entry], winner[entry] = time, first


@inline
def first_timer(run: HistoryBatch) -> int:
    """The one whose time is `calendar[1]`, if that is finite."""
    return _ordinal(run.winner[1]) - _FLOAT_BIT


@inline
def first_leaf(run: HistoryBatch, limit: float) -> int:
    """Of the leaves due by `limit`, the first in the order of ties."""
    calendar = run.calendar
    entry = 1
    while entry < run.leaves:
        entry = 2 * entry + (_ordinal(calendar[2 * entry]) > _ordinal(limit))
    return entry - run.leaves


@inline
def first_of_others(run: HistoryBatch, timer: int) -> float:
    """The earliest time in all leaves but the timer's."""
    entry, others = run.leaves + run.leaf_of[timer], _ordinal(math.inf)
    while entry > 1:
        others = min(others, _ordinal(run.calendar[entry ^ 1]))
        entry >>= 1
    return np.int64(others).view(np.float64)


@inline
def _ordinal(time: float) -> int:
    """Its bits as an integer. Times, never negative, keep their order so, and integers compare in half the time."""
    return np.float64(time).view(np.int64)  # type: ignore[return-value]


@inline
def slack(run: HistoryBatch, time: float) -> float:
    return min(run.tie_share * time, run.tie_limit)


def reschedule(run: HistoryBatch, timer: int, restarted: bool) -> None:
    """Bring the timer's age, and its entry in the calendar, into line with the state."""
    cyclic, biased = run.cyclic[timer], run.biased and run.timer_key[timer] != 0
    law = timer_law(run, timer)
    if not (restarted or cyclic) and law == run.law_now[timer] and not (biased and _has_moved(run, timer)):
        return
    run.stirred[timer] = max(run.stirred[timer], RESTARTED if restarted else TOUCHED)
    if run.ordinary[timer] and not biased and (restarted or run.shape_now[timer] == NONE):
        if law == NONE:
            stop_timer(run, timer)
        else:
            start_timer(run, timer, law)
        return
    if cyclic or (run.period[timer] > 0 and law != NONE):
        run.quiet = 0  # it follows the time of day, so no two rounds of a loop are alike
    if run.law_now[timer] != NONE and (biased or not restarted):
        catch_up(run, timer)
        if biased:
            accrue(run, timer, _hazard(run, timer))
            if restarted or (run.key_now[timer] != STAGE_OVER and _has_moved(run, timer)):
                end_stay(run, timer)
    if restarted:
        run.shape_now[timer] = NONE
    if cyclic:
        law = _set_speeds(run, timer)
    run.law_now[timer] = law
    run.since[timer] = run.now
    if law != NONE:
        due = _next_tick(run, timer) if run.period[timer] > 0 else _due(run, timer, law, biased)
        enter(run, timer, unless_closing(run, timer, due))
    elif run.leaf_timer[run.leaf_of[timer]] == timer:
        enter(run, timer, math.inf)


@inline
def start_timer(run: HistoryBatch, timer: int, law: int) -> None:
    """An ordinary timer that is not biased starts from nothing."""
    shape, length = run.law_shape[law], 1.0
    if shape != FIXED:
        run.quiet, length = 0, draw_threshold(run, timer, shape)
    run.law_now[timer], run.shape_now[timer], run.age[timer], run.since[timer] = law, shape, 0.0, run.now
    enter(run, timer, run.now + length * run.law_scale[law])


@inline
def stop_timer(run: HistoryBatch, timer: int) -> None:
    """It is not biased, and its progress is thrown away."""
    run.law_now[timer] = run.shape_now[timer] = NONE
    if run.leaf_timer[run.leaf_of[timer]] == timer:
        enter(run, timer, math.inf)


@inline
def unless_closing(run: HistoryBatch, timer: int, due: float) -> float:
    """In a history of the mission, no phase begins at the last instant.

    The last phase is told by its number and its cycle, since `due` has gathered the rounding of all before it.
    """
    if run.timer_kind[timer] != CYCLE or run.state[run.phase_slot] != run.closing_phase:
        return due
    of_mission = run.begin == 0 and run.end == run.mission_time
    return math.inf if of_mission and due > run.end - run.phase_start[run.phases] / 2 else due


def hand_over(run: HistoryBatch) -> None:
    """Biasing starts in mid-history. Each biased timer keeps its age, and is to draw what is left of it anew."""
    for timer in range(run.timers):
        law = run.law_now[timer]
        if run.quick[timer] == 1:
            run.age[timer], run.shape_now[timer] = 0.0, NONE if law == NONE else run.law_shape[law]
            run.threshold[timer] = math.inf
        if run.timer_key[timer] != 0 and run.shape_now[timer] != NONE:
            if law != NONE:
                catch_up(run, timer)
                touch(run, timer, TOUCHED)
            start_afresh(run, timer, _hazard(run, timer))


def accrue_all(run: HistoryBatch) -> None:
    """Accrue the hazard that the biased timers have accumulated up to now."""
    for timer in range(run.timers):
        if run.law_now[timer] != NONE and run.timer_key[timer] != 0:
            catch_up(run, timer)
            accrue(run, timer, _hazard(run, timer))
            end_stay(run, timer)


@inline
def _has_moved(run: HistoryBatch, timer: int) -> bool:
    return run.law_now[timer] != NONE and cell_key(run, timer) != run.key_now[timer]


def _hazard(run: HistoryBatch, timer: int) -> float:
    return min(hazard_at(run, run.shape_now[timer], run.age[timer]), run.threshold[timer])


def _due(run: HistoryBatch, timer: int, law: int, biased: bool) -> float:
    shape, old_shape = run.law_shape[law], run.shape_now[timer]
    if shape != old_shape and shape != FIXED:
        run.quiet = 0
    if old_shape == NONE:
        run.age[timer] = 0.0
        if biased:
            start_afresh(run, timer, 0.0)
        elif shape != FIXED:
            run.threshold[timer] = -math.log(uniform(run, timer))
    elif shape != old_shape and run.age[timer] > 0:
        hazard = _hazard(run, timer)
        if hazard > LEAST_HAZARD:
            run.age[timer] = age_at(run, shape, hazard)
        elif age_at(run, old_shape, LEAST_HAZARD) > 0:  # it keeps its share of the time that is free of hazard
            run.age[timer] *= age_at(run, shape, LEAST_HAZARD) / age_at(run, old_shape, LEAST_HAZARD)
    run.shape_now[timer] = shape
    if biased:
        cycle = run.phase_start[run.phases] if run.cyclic[timer] else 0.0
        redraw(run, timer, _ageing(run, timer, 0.0, cycle) / cycle if cycle else 1 / run.law_scale[law])
    left = max(age_at(run, shape, run.threshold[timer]) - run.age[timer], 0.0)
    return _time_to_age(run, timer, left) if run.cyclic[timer] else run.now + left * run.law_scale[law]


def age_now(run: HistoryBatch, timer: int) -> float:
    """Of a timer that is neither quick nor cyclic."""
    if run.shape_now[timer] == NONE:
        return 0.0
    if run.law_now[timer] == NONE or run.now == run.since[timer]:
        return run.age[timer]
    return run.age[timer] + (run.now - run.since[timer]) / run.law_scale[run.law_now[timer]]


def catch_up(run: HistoryBatch, timer: int) -> None:
    """Bring its age up to now."""
    if run.law_now[timer] != NONE and run.since[timer] < run.now < math.inf:
        run.age[timer], run.since[timer] = _age_by(run, timer, run.now), run.now


@inline
def _age_by(run: HistoryBatch, timer: int, time: float) -> float:
    if run.cyclic[timer]:
        return run.age[timer] + _ageing(run, timer, run.since[timer], time)
    return run.age[timer] + (time - run.since[timer]) / run.law_scale[run.law_now[timer]]


def hazard_by(run: HistoryBatch, timer: int, time: float) -> float:
    """What a running random timer will have accumulated by then."""
    return hazard_at(run, run.shape_now[timer], _age_by(run, timer, time))


def run_out_after(run: HistoryBatch, timer: int, hazard: float, more: float) -> None:
    """A running random timer, which has caught up and has this `hazard`, is to accumulate so much `more`."""
    shape = run.shape_now[timer]
    run.threshold[timer] = hazard + more
    left = more if shape == EXPONENTIAL else max(age_at(run, shape, hazard + more) - run.age[timer], 0.0)
    due = _time_to_age(run, timer, left) if run.cyclic[timer] else run.now + left * run.law_scale[run.law_now[timer]]
    enter(run, timer, due)


def _next_tick(run: HistoryBatch, timer: int) -> float:
    first, period, margin = run.first_tick[timer], run.period[timer], slack(run, run.now)
    latest = (run.now + margin - first) // period
    if latest >= 0 and run.now - (first + latest * period) <= margin and run.latest_timer < timer:
        return run.now
    return first + max(latest + 1, 0) * period


def _set_speeds(run: HistoryBatch, timer: int) -> int:
    """Note how fast the timer ages in each phase. Gives one of its laws, as they have one shape."""
    found = NONE
    for phase in range(run.phases):
        law = timer_law_in(run, timer, run.phase_mode[phase])
        run.speed[timer * run.phases + phase] = 0.0 if law == NONE else 1 / run.law_scale[law]
        found = max(found, law)
    return found


def _ageing(run: HistoryBatch, timer: int, begin: float, end: float) -> float:
    """The age that a cyclic timer gains between two times."""
    cycle = run.phase_start[run.phases]
    whole, rest = divmod(end - begin, cycle)
    begin %= cycle
    gained = 0.0
    for phase in range(run.phases):
        opens, closes = run.phase_start[phase], run.phase_start[phase + 1]
        spent = whole * (closes - opens)
        spent += max(min(closes - begin, rest) - max(opens - begin, 0.0), 0.0)
        spent += max(min(closes + cycle - begin, rest) - (opens + cycle - begin), 0.0)
        gained += spent * run.speed[timer * run.phases + phase]
    return gained


def _time_to_age(run: HistoryBatch, timer: int, left: float) -> float:
    """When a cyclic timer will have gained that much age."""
    cycle = run.phase_start[run.phases]
    each_cycle = _ageing(run, timer, 0.0, cycle)
    if each_cycle == 0 or left / each_cycle == math.inf:
        return math.inf
    whole, left = divmod(left, each_cycle)
    offset = run.now % cycle
    waited = 0.0
    for turn in range(2 * run.phases):
        phase = turn % run.phases
        time = run.phase_start[phase + 1] - run.phase_start[phase]
        if turn < run.phases:
            time = max(min(time, run.phase_start[phase + 1] - offset), 0.0)
        speed = run.speed[timer * run.phases + phase]
        if left < speed * time:
            waited += left / speed
            break
        left -= speed * time
        waited += time
    return run.now + whole * cycle + waited
