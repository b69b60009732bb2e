"""The compiled event loop: next-event simulation of a batch of histories."""

import math

from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.machine import ENDLESS_INSTANT, NONE, RESTARTED, UNTOUCHED
from explore.engines.kernel.propagation import spread, touch
from explore.engines.kernel.random_streams import scramble
from explore.engines.kernel.step import fire, settle, start
from explore.engines.simulation.compiled.batch import AT_END, AT_FAILURE, CUT_SHORT, NODE_COLUMNS, UNKNOWN, HistoryBatch
from explore.engines.simulation.compiled.draws import coming_length, discard_blocks
from explore.engines.simulation.compiled.event_calendar import (
    accrue_all,
    enter,
    first_leaf,
    first_of_others,
    first_timer,
    hand_over,
    reschedule,
    slack,
)
from explore.engines.simulation.compiled.failure_biasing import (
    choose_strategy,
    follow_nature,
    likelihood_ratio,
    note_failure,
    observe,
    reach_threshold,
    touch_scope,
)
from explore.engines.simulation.compiled.loop_skipping import FIRST_MARK, look_for_loop, system_downtime
from explore.engines.simulation.compiled.memo import expect_step, note_step, play_back
from explore.engines.simulation.compiled.perturbation import begin_leg, end_leg
from explore.engines.simulation.compiled.shapes import FIXED

_GOES_ON = -1


def simulate(run: HistoryBatch) -> None:
    """Run histories until all are done, or `pause_at` is reached. Another call goes on from there."""
    while run.done < run.count and run.work < run.pause_at and not run.error:
        if not run.underway:
            if run.learning and run.rows + run.cells + run.timers > run.most_rows:
                run.count = run.done
                return
            _begin(run)
        ending = _follow(run)
        if ending != _GOES_ON:
            _finish(run, ending)


def open_streams(run: HistoryBatch) -> None:
    run.history_key = scramble(run.seed_key + scramble(run.first + run.done))
    discard_blocks(run)
    for stream in range(run.streams):
        run.stream_position[stream] = 0


def clear_calendar(run: HistoryBatch) -> None:
    run.now, run.instant_events, run.latest_timer = 0.0, 0, NONE
    for entry in range(2 * run.leaves):
        run.calendar[entry] = math.inf
    for timer in range(run.timers):
        run.law_now[timer] = run.shape_now[timer] = NONE
        run.leaf_timer[run.leaf_of[timer]] = NONE


def is_as_at_start(run: HistoryBatch) -> bool:
    for entry in range(run.recurrences):
        if run.state[run.recurring[entry]] != run.start_state[run.recurring[entry]]:
            return False
    return True


def _begin(run: HistoryBatch) -> None:
    open_streams(run)
    clear_calendar(run)
    if run.in_legs:
        begin_leg(run, 0)
    run.begin, run.biased = run.begins[run.done], False
    if run.weighted and run.begin <= run.lead:
        choose_strategy(run)
    elif run.weighted:
        follow_nature(run)
    if run.start_is_fixed:
        for slot in range(run.slots):
            run.state[slot] = run.start_state[slot]
    else:
        start(run)
        run.start_is_fixed = run.choices == 0
        for slot in range(run.slots):
            run.start_state[slot] = run.state[slot]
    for part in range(run.parts):
        run.part_key[part] = UNKNOWN
    run.underway = True
    run.end = run.begin + run.length
    run.work_before = run.work
    run.quiet = 0
    run.system_up = 1
    run.down_so_far = 0.0
    run.longest_outage = -1.0
    run.curve_point = 0
    run.next_stop = _next_stop(run)
    for timer in range(run.timers):
        if timer != run.silent_timer:
            touch(run, timer, RESTARTED)
    if run.watch_nodes:
        run.reports = run.nodes
        for node in range(run.nodes):
            run.reported[node] = node
            run.node_up[node] = 1


def _follow(run: HistoryBatch) -> int:
    """Go on with the history, and tell how it ended."""
    state, calendar = run.state, run.calendar
    most_work = min(run.work_before + run.most_work, run.pause_at)
    while True:
        if run.touches > 0 or run.reports > 0 or state[run.system_slot] != run.system_up:
            if run.error:
                return _GOES_ON
            if _take_stock(run):
                return AT_FAILURE
            if run.quiet >= FIRST_MARK:
                look_for_loop(run)
        if run.may_pass and calendar[1] < math.inf and run.only_gate[first_timer(run)] != NONE:
            _pass_unfelt(run, most_work)
        if run.memo_words > 0 and not run.biased and play_back(run, most_work):
            continue
        if run.work >= most_work:
            return CUT_SHORT if run.work - run.work_before >= run.most_work else _GOES_ON
        time = calendar[1]
        margin = slack(run, time) if run.tie_share > 0 else 0.0
        if time - margin > run.next_stop or time == math.inf:
            if _reach_stop(run, time):
                return AT_END
            continue
        timer = run.leaf_timer[first_leaf(run, time + margin)] if margin > 0 else first_timer(run)
        run.events += 1
        run.work += 1
        if time - margin > run.now:
            run.now = time
            run.instant_events = 0
            run.latest_timer = timer
        elif stands_still(run, timer):
            return _GOES_ON
        if run.quick[timer] > run.biased:
            run.last_timer, run.last_bias, run.quiet = timer, 1.0, 0
            _flip(run, timer)
        else:
            _strike(run, timer)


def _strike(run: HistoryBatch, timer: int) -> None:
    if run.biased and not reach_threshold(run, timer):
        run.quiet = 0
        return
    run.last_timer = timer
    law, marked = run.law_now[timer], run.marked_timer
    if run.timer_kind[timer] == run.timer_kind[marked] and run.timer_subject[timer] == run.timer_subject[marked]:
        run.marked_lengths += run.law_scale[law]
    key = expect_step(run, timer) if run.memo_words > 0 and not run.biased else UNKNOWN
    fire(run, timer)
    fixed = run.law_shape[law] == FIXED and run.period[timer] == 0 and run.choices == 0
    run.quiet = run.quiet + 1 if fixed else 0
    run.part_key[run.timer_part[timer]] = UNKNOWN
    if key != UNKNOWN:
        note_step(run, timer, key, fixed)


@inline
def _flip(run: HistoryBatch, timer: int) -> None:
    """What `fire` and `reschedule` come to for a quick timer."""
    successor = run.successor[timer]
    if successor == NONE:
        enter(run, timer, math.inf)
    else:
        enter(run, successor, run.now + coming_length(run, successor))
        run.stream_position[successor] += 1
    _turn_over(run, timer, run.now)
    spread(run, run.first_up + run.timer_subject[timer], 2 * run.timer_source[timer] - 1)
    if run.pending > 0:
        settle(run)
        if run.error:
            touch(run, timer, RESTARTED)  # so that the loop looks at the error


def _pass_unfelt(run: HistoryBatch, most_work: int) -> None:
    """Take quick timers for as long as their gates stay as they are. In redundant equipment most events are such.

    A failure that is repaired before anything else happens leaves the whole state as it was, and goes with its repair.
    """
    state, next_stop, has_ties, biased = run.state, run.next_stop, run.tie_share > 0, run.biased
    now, last, passed, allowed, to_total = run.now, NONE, 0, most_work - run.work, run.to_total
    while passed < allowed:
        time, timer = run.calendar[1], first_timer(run)
        gate = run.only_gate[timer] if now < time < next_stop else NONE
        if gate == NONE or (biased and run.quick[timer] == 1):
            break
        successor, total = run.successor[timer], state[gate + to_total] + run.gate_change[timer]
        if (run.gate_low[gate] <= total) & (total <= run.gate_high[gate]) != state[gate]:
            break
        due = time + coming_length(run, successor)
        margin = slack(run, due) if has_ties else 0.0
        if has_ties and not now + margin < time < first_of_others(run, timer) - margin:
            break
        run.stream_position[successor] += 1
        if run.soon_repaired[timer] and time + margin < due < min(first_of_others(run, timer), next_stop) - margin:
            enter(run, timer, due + coming_length(run, timer))
            run.stream_position[timer] += 1
            run.since[timer] = due
            now, last, passed = due, successor, passed + 2
            continue
        enter(run, successor, due)
        _turn_over(run, timer, time)
        state[gate + to_total] = total
        now, last, passed = time, timer, passed + 1
    if passed:
        run.now, run.last_timer, run.latest_timer, run.last_bias = now, last, last, 1.0
        run.instant_events = run.quiet = 0
        run.events += passed
        run.work += passed


@inline
def _turn_over(run: HistoryBatch, timer: int, now: float) -> None:
    """Flip a quick timer's element, and let its successor run."""
    successor, element, up = run.successor[timer], run.timer_subject[timer], run.timer_source[timer]
    run.law_now[timer], run.part_key[run.timer_part[timer]] = NONE, UNKNOWN
    run.state[element], run.state[run.first_up + element] = 1 - up, up
    if successor != NONE:
        run.law_now[successor], run.since[successor] = run.only_law[successor], now


def stands_still(run: HistoryBatch, timer: int) -> bool:
    """Count one more event at the same instant, and tell if they have become endless."""
    run.latest_timer = max(run.latest_timer, timer)
    run.instant_events += 1
    if 2 * run.instant_events > run.most_acts + 100 * run.timers:
        run.looping[timer] = 1
    if run.instant_events > run.most_acts + 100 * run.timers:
        run.error = ENDLESS_INSTANT
    return run.error != 0


def _take_stock(run: HistoryBatch) -> bool:
    """Record the settled state, and set the calendar by it. Tells whether the history ends here, in a failure."""
    failed = run.system_up == 1 and run.state[run.system_slot] == 0
    if run.watch_nodes:
        for entry in range(run.reports):
            _note_node(run, run.reported[entry], run.state[run.first_up + run.reported[entry]], failed)
    run.reports = 0
    if failed:
        run.system_up = 0
        run.outages += 1
        run.down_since = run.now
        if run.now > run.begin or run.begin == 0:
            run.failures[run.done] += 1
        if run.biased and run.now >= run.begin:
            run.last_blame[run.done] = note_failure(run)
    elif run.system_up == 0 and run.state[run.system_slot] == 1:
        _close_outage(run, run.now)
    if run.biased and run.touches > 0:
        observe(run)
    for entry in range(run.touches):
        timer = run.touched[entry]
        if not (failed and run.stop_at_failure):
            reschedule(run, timer, run.marks[timer] == RESTARTED)
        run.marks[timer] = UNTOUCHED
    run.work += run.touches
    run.touches = 0
    return failed and run.stop_at_failure


def _close_outage(run: HistoryBatch, until: float) -> None:
    """Count the outage up to now, and for the curve up to `until`."""
    run.system_up = 1
    outage = run.now - max(run.down_since, run.begin)
    if outage >= 0:
        run.down_so_far += outage
        if outage > run.longest_outage:
            run.longest_outage = outage
            run.blame[run.done] = run.last_blame[run.done]
    while run.curve_point < run.curve_points:
        time = run.curve_time[run.curve_point]
        time += slack(run, time)
        if time >= until:
            break
        run.curve_down[run.curve_point] = time >= run.down_since
        run.curve_point += 1


def _note_node(run: HistoryBatch, node: int, up: int, system_failed: bool) -> None:
    if up == run.node_up[node]:
        return
    run.node_up[node] = up
    tally, first = run.node_tally, NODE_COLUMNS * node
    if up:
        tally[first + 1] += run.now - run.node_down_since[node]
        tally[first + 3] += system_downtime(run) - run.node_system_downtime[node]
    else:
        run.node_down_since[node], run.node_system_downtime[node] = run.now, system_downtime(run)
        tally[first] += 1
        tally[first + 2] += system_failed


def _next_stop(run: HistoryBatch) -> float:
    if run.in_legs:
        return run.leg_end[run.done * run.legs + run.leg]
    if run.weighted and not run.biased:
        return run.begin - run.lead
    if run.tick > 0:
        return (max(run.now, run.begin) // run.tick + 1) * run.tick
    return run.band_end[run.band] if run.band < run.bands else run.end


def _reach_stop(run: HistoryBatch, next_event: float) -> bool:
    """Move on to the next stop, which comes before the next event. Tells whether the history ends there."""
    run.now = run.next_stop
    run.latest_timer, run.last_bias, run.quiet = run.timers, 1.0, 0
    if run.in_legs:
        ended = end_leg(run)
        run.next_stop = _next_stop(run)
        return ended
    if run.weighted and not run.biased:
        choose_strategy(run)
        hand_over(run)
        observe(run)
        run.next_stop = _next_stop(run)
        return False
    if run.tick > 0 and is_as_at_start(run):
        return True
    if run.tick > 0:  # Nothing changes before the next event.
        run.next_stop = math.inf
        if next_event < math.inf:
            ticks = -(-(next_event - slack(run, next_event)) // run.tick)
            run.next_stop = max(ticks * run.tick, next_event)
        return run.now == math.inf
    if run.band == run.bands:
        return True
    run.band += 1
    run.next_stop = _next_stop(run)
    touch_scope(run, NONE)
    return False


def _finish(run: HistoryBatch, ending: int) -> None:
    history = run.done
    if run.watch_nodes:
        for node in range(run.nodes):
            _note_node(run, node, 1, False)
    run.ending[history], run.end_time[history] = ending, run.now
    run.last_outage[history] = -1.0 if run.system_up else run.now - run.down_since
    if not run.system_up:
        _close_outage(run, math.inf)
    run.downtime[history] = run.down_so_far
    weight = 1.0
    if run.biased:
        accrue_all(run)
        weight = likelihood_ratio(run, run.longest_outage >= 0)
    for level in range(run.level_count):
        if run.state[run.level_slot[level]]:
            run.level_sums[level] += weight
            run.level_sums[run.level_count + level] += weight * weight
    for point in range(run.curve_point):
        if run.curve_down[point]:
            run.curve_sums[point] += weight
            run.curve_sums[run.curve_points + point] += weight * weight
    for entry in range(NODE_COLUMNS * run.nodes if run.watch_nodes else 0):
        run.node_sums[entry] += weight * run.node_tally[entry]
        run.node_tally[entry] = 0.0
    run.underway = False
    run.done += 1
    run.work += 1
