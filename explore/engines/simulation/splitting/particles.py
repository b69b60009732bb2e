"""The compiled loop of multilevel splitting: one history as a tree of weighted particles.

States fall into bins, each with a *window*: the weight that a particle there should have. A particle that comes to a
window of less than half its weight sends lighter *retrials* ahead. They score in its place, and end as soon as they are
back where it would not have been split; until it is back there itself, it scores nothing. This is RESTART
(Villén-Altamirano and Villén-Altamirano, 1991), with weight windows for thresholds (Booth and Hendricks, 1984).

Splitting alone cannot cross one very unlikely step. So each way out of a state also gets retrials, with exact weights:

    a random timer   rings m times as often, and each ring sends one with 1/m of the weight to fire it
    a fixed time     that is hard to last to gets one with the chance of lasting, exp(-ΔH)
    a chance         gets one for each outcome

No law is changed and no weight is above 1. Any windows give unbiased sums, which they only make precise.
"""

import math

from explore.engines.kernel.chances import next_branch
from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.machine import NONE, RESTARTED, TOO_MANY_CHOICES, UNTOUCHED
from explore.engines.kernel.random_streams import uniform
from explore.engines.kernel.step import fire, start
from explore.engines.simulation.compiled.batch import CUT_SHORT
from explore.engines.simulation.compiled.event_calendar import (
    catch_up,
    first_leaf,
    hazard_by,
    reschedule,
    run_out_after,
    slack,
)
from explore.engines.simulation.compiled.event_loop import clear_calendar, is_as_at_start, open_streams, stands_still
from explore.engines.simulation.compiled.shapes import FIXED, hazard_at
from explore.engines.simulation.splitting.batch import (
    ARRIVAL,
    DEPTH,
    DOWN_AT_END,
    DOWNTIME,
    EARLY,
    FAILURES,
    HOLDOUT,
    MOST_OPEN,
    SCORES,
    SETTLED,
    TIME,
    ParticleBatch,
)
from explore.engines.simulation.splitting.importance import find_bin
from explore.engines.simulation.splitting.stack import keep_script, push, resume

_MOST_COPIES = 64
_MOST_CHOICES = 10  # in one step, whose outcomes are all followed
_UNLIKELY = 0.3  # a hazard, past which a fixed time is hard to last to
_NOTICEABLE = 0.002
_TOO_LIGHT = 8  # times lighter than its window, a retrial plays Russian roulette


def split(run: ParticleBatch) -> None:
    """Run histories until all are done, or `pause_at` is reached. Another call goes on from there."""
    while run.done < run.count and run.work < run.pause_at and not run.error:
        timer = SETTLED
        if not run.underway:
            _begin(run)
            timer = NONE
        elif run.work - run.work_before > run.most_work:
            run.ending[run.done] = CUT_SHORT
            run.depth, run.alive = 0, False
            _finish(run)
        elif run.alive:
            timer = _sojourn(run)
        elif run.depth > 0:
            timer = resume(run)
            _close(run, run.kept_open)
        else:
            _finish(run)
        if timer != SETTLED:
            _step(run, timer)


def _begin(run: ParticleBatch) -> None:
    open_streams(run)
    clear_calendar(run)
    run.underway, run.work_before, run.system_up = True, run.work, 1
    run.begin = run.begins[run.done]
    run.end = run.begin + run.length
    run.last_step = run.waits = 0.0
    run.alive, run.weight, run.sender, run.silent, run.is_clone = True, 1.0, math.inf, False, True
    _offer_outcomes(run, NONE)


def _finish(run: ParticleBatch) -> None:
    _close(run, 0)
    for point in range(run.curve_points):
        run.curve_sums[point] += run.curve_score[point]
        run.curve_sums[run.curve_points + point] += run.curve_score[point] ** 2
        run.curve_score[point] = 0.0
    run.underway, run.value = False, 0.0
    run.done += 1


@inline
def _draw(run: ParticleBatch) -> float:
    return uniform(run, run.streams - 1)


def _earn(run: ParticleBatch, score: int, amount: float) -> None:
    if run.silent:
        return
    run.score[SCORES * run.done + score] += run.weight * amount
    if run.surveying:
        run.value += run.weight * amount * run.score_value[score]


@inline
def _is_surveyed(run: ParticleBatch) -> bool:
    return run.surveying and run.bin != NONE and not run.silent


@inline
def _may_send(run: ParticleBatch) -> bool:
    return not run.silent and run.depth + 2 < DEPTH and run.work - run.work_before < run.splitting_work


def _expect(run: ParticleBatch, way: int, weight: float) -> None:
    """Note in a pilot that so much weight is to be expected this way."""
    window = run.bin * run.ways + way
    run.flux[window] += weight
    if run.window[window] > 0:  # It may have been set by a light particle that was the first to come.
        run.window[window] = max(run.window[window], min(run.flux[window] / run.most_draws, 1.0))


def _open(run: ParticleBatch, way: int) -> None:
    """Credit this window with whatever the particle and its offspring score from now on."""
    if _is_surveyed(run) and run.opened < MOST_OPEN:
        window = run.bin * run.ways + way
        run.entered[window] += run.weight
        run.open_window[run.opened], run.open_value[run.opened] = window, run.value
        run.opened += 1


def _close(run: ParticleBatch, kept: int) -> None:
    while run.opened > kept:
        run.opened -= 1
        run.gained[run.open_window[run.opened]] += run.value - run.open_value[run.opened]


@inline
def _window(run: ParticleBatch, way: int) -> float:
    return 0.0 if run.bin == NONE else run.window[run.bin * run.ways + way]


@inline
def _is_random(run: ParticleBatch, timer: int) -> bool:
    return run.law_now[timer] != NONE and run.shape_now[timer] != FIXED and run.period[timer] == 0


def _sojourn(run: ParticleBatch) -> int:
    """Take the particle to its next event or stop. Gives the timer that is to fire, if one is."""
    run.work += 2
    if run.arrived and not _arrive(run):
        return SETTLED
    stop = _next_stop(run)
    fixed = _set_rings(run)
    if run.barrier == math.inf and not run.silent and _force_holdout(run, fixed, stop):
        return SETTLED
    time = run.calendar[1]
    margin = slack(run, time)
    if run.barrier < math.inf and time + margin >= run.barrier:
        _pass_time(run, run.barrier)
        run.silent, run.barrier = True, math.inf
    elif time - margin > min(stop, run.next_level) or time == math.inf:
        _reach_stop(run, min(stop, run.next_level), stop <= run.next_level)
    else:
        return _ring(run, run.leaf_timer[first_leaf(run, time + margin)], time, margin)
    return SETTLED


def _arrive(run: ParticleBatch) -> bool:
    """Hold the particle to the window of the bin that it has come to. Tells whether it lives."""
    was_known, run.arrived = run.bin != NONE, False
    find_bin(run)
    window = _window(run, ARRIVAL)
    run.silent = run.silent and 2 * window <= run.weight
    run.alive = 2 * window <= run.sender
    if run.silent or not run.alive:
        return run.alive
    if run.surveying and run.bin != NONE:
        _expect(run, ARRIVAL, run.weight)
        window = _window(run, ARRIVAL)
    elif run.surveying and was_known:
        run.overflow += run.weight
    if _TOO_LIGHT * run.weight < window:
        run.alive, run.weight = _draw(run) * window < run.weight, window
    if run.alive:
        _open(run, ARRIVAL)
    if 0 < 2 * window <= run.weight and _may_send(run):
        copies, run.silent = int(min(run.weight / window, _MOST_COPIES)), True
        _send(run, run.weight / copies, SETTLED)
        push(run, copies - 1, SETTLED)
    return run.alive


def _send(run: ParticleBatch, weight: float, timer: int) -> None:
    """Leave the particle waiting, to fire this timer or to go on, and follow a retrial of it."""
    push(run, 0, timer)
    run.sender, run.weight, run.silent, run.is_clone, run.barrier = run.weight, weight, False, True, math.inf


def _next_stop(run: ParticleBatch) -> float:
    if run.tick > 0:
        return max(-((slack(run, run.now) - run.now) // run.tick), 1) * run.tick if is_as_at_start(run) else math.inf
    return run.end


@inline
def _due(run: ParticleBatch, timer: int) -> float:
    return math.inf if timer == NONE else run.calendar[run.leaves + run.leaf_of[timer]]


def _set_rings(run: ParticleBatch) -> int:
    """Let each random timer ring so often that its branches fit their window. Gives the fixed one that is next."""
    fixed = NONE
    for timer in range(run.timers):
        if run.law_now[timer] == NONE:
            run.ring[timer] = 0.0  # its threshold may be another particle's too, by the time that it runs again
        elif not _is_random(run, timer):
            fixed = timer if _due(run, timer) < _due(run, fixed) else fixed
        else:
            window = _window(run, run.timer_way[timer])
            ring = run.weight / window if 0 < 2 * window <= run.weight and _may_send(run) else 1.0
            if run.is_clone or ring != run.ring[timer]:
                catch_up(run, timer)
                hazard = hazard_at(run, run.shape_now[timer], run.age[timer])
                # What is left of an exponential threshold is like a new one. A step must not be lost in rounding.
                run.ring[timer] = ring = max(min(ring, 1e10 / max(hazard, 1e-290)), 1.0)
                run_out_after(run, timer, hazard, -math.log(_draw(run)) / ring)
                run.work += 2
    run.work += run.timers // 8
    run.is_clone = False
    return fixed


def _hazard_until(run: ParticleBatch, time: float) -> float:
    total = 0.0
    for timer in range(run.timers):
        if _is_random(run, timer):
            total += hazard_by(run, timer, time) - hazard_by(run, timer, run.now)
            run.work += 1
    return total


def _force_holdout(run: ParticleBatch, timer: int, stop: float) -> bool:
    """If the particle is unlikely to last to its next fixed time or level, follow a retrial that does."""
    fixed = _due(run, timer)
    # Each fixed time is a way of its own, or a harmless one that is often reached would hide a fatal one.
    time, way = min(fixed, run.next_level), run.timer_way[timer] if fixed < run.next_level else HOLDOUT
    window = _window(run, way)
    # A pilot forces all that it can, so as to learn its importance.
    forced = window > 0 and (2 * window <= run.weight or run.surveying) and _may_send(run)
    if not (forced or run.surveying) or not run.now < time <= stop + slack(run, stop) or time == math.inf:
        return False
    total = _hazard_until(run, time)
    if not total > _UNLIKELY:
        return False
    weight = run.weight * math.exp(-total)
    if _is_surveyed(run):
        _expect(run, way, weight)
    if not forced:
        return False
    run.barrier, window = time, min(window, run.weight)
    if weight == 0 or _draw(run) * window >= weight:
        return False
    _send(run, max(weight, window), SETTLED)
    run.now, run.latest_timer, run.arrived, run.next_level = time, NONE, time != fixed, math.inf
    _open(run, way)
    return True


def _pass_time(run: ParticleBatch, time: float) -> None:
    if run.tick > 0:
        _earn(run, TIME, time - run.now)
    if run.system_up == run.mostly_down and time > run.begin:
        _earn(run, DOWNTIME, time - max(run.now, run.begin))
    if not run.system_up:
        _mark_curve(run, run.now, time)
    for timer in range(run.timers if _is_surveyed(run) and time < math.inf else 0):
        if _is_random(run, timer):
            exposure = hazard_by(run, timer, time) - hazard_by(run, timer, run.now)
            _expect(run, run.timer_way[timer], run.weight * min(max(exposure, 0.0), 1e3))
            run.work += 1
    run.now = time


def _mark_curve(run: ParticleBatch, begin: float, end: float) -> None:
    for point in range(0 if run.silent else run.curve_points):
        if begin <= run.curve_time[point] + slack(run, run.curve_time[point]) < end:
            run.curve_score[point] += run.weight


def _reach_stop(run: ParticleBatch, stop: float, ends: bool) -> None:
    _pass_time(run, max(stop, run.now))
    run.latest_timer, run.instant_events = run.timers, 0
    run.alive, run.arrived = not ends, True
    if ends and not run.system_up:
        _earn(run, DOWN_AT_END, 1.0)
        _mark_curve(run, stop, math.inf)


def _ring(run: ParticleBatch, timer: int, time: float, margin: float) -> int:
    """The timer's time has come. Gives it, if it is to fire now."""
    if time - margin > run.now:
        _pass_time(run, time)
        run.instant_events, run.latest_timer = 0, timer
    elif stands_still(run, timer):
        return SETTLED
    ring = run.ring[timer] if _is_random(run, timer) else 1.0
    if ring > 1:
        fires, run.ring[timer] = _draw(run) * ring < 1, 0.0
        if _may_send(run):
            run.silent = fires
            _send(run, run.weight / ring, timer if fires else SETTLED)
        elif not fires:
            return SETTLED
    if _is_random(run, timer):
        _open(run, run.timer_way[timer])
        run.waits += run.sender < math.inf and run.now - run.last_step > _NOTICEABLE * run.band_period
        run.most_waits = max(run.most_waits, run.waits)
    _offer_outcomes(run, timer)
    return timer


def _offer_outcomes(run: ParticleBatch, timer: int) -> None:
    """Keep the state before a step, so that each outcome of its chances can be taken in turn."""
    # Without a window no retrial would end, and each would double the work.
    forced = run.has_chances and _may_send(run) and (timer == NONE or _window(run, ARRIVAL) > 0)
    run.scripted, run.drawing = 0, not forced
    if not run.drawing:
        push(run, 0, timer)


def _step(run: ParticleBatch, timer: int) -> None:
    """Fire the timer, or with NONE settle the state at time 0."""
    if timer == NONE:
        start(run)
        for slot in range(run.slots):
            run.start_state[slot] = run.state[slot]
    else:
        fire(run, timer)
    if not run.drawing:
        _keep_next_outcome(run)
    for entry in range(run.timers if timer == NONE else run.touches):
        touched = entry if timer == NONE else run.touched[entry]
        if touched != run.silent_timer:
            reschedule(run, touched, timer == NONE or run.marks[touched] == RESTARTED)
        run.marks[touched], run.ring[touched] = UNTOUCHED, 0.0
    run.work += run.touches
    run.touches, run.arrived, run.barrier, run.last_step = 0, True, math.inf, run.now
    failed, run.system_up = run.system_up > run.state[run.system_slot], run.state[run.system_slot]
    counts = run.now > run.begin or run.begin == 0
    if failed and (counts or run.stop_at_failure):
        _earn(run, FAILURES if counts else EARLY, 1.0)
    if failed and run.stop_at_failure:
        run.alive = False
        _mark_curve(run, run.now, math.inf)


def _keep_next_outcome(run: ParticleBatch) -> None:
    """The step has taken one outcome. If it had a choice, that makes a retrial, and the particle draws its own last."""
    run.drawing = True
    if run.choices == 0:
        run.depth -= 1
        return
    if run.choices > _MOST_CHOICES:
        run.error = TOO_MANY_CHOICES
        return
    run.sender, run.weight, run.is_clone = run.weight, run.weight * run.probability, True
    keep_script(run, next_branch(run))
