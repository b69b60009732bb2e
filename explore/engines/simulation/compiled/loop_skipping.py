"""Skipping the rounds of a loop of fixed times that changes nothing but ages.

A cycle that conditions read, or an element that goes round fixed times and sets modes by rules, has to be run event by
event. But once the state comes back to what it was, with nothing drawn on the way, every further round is the same
until some other timer runs out. Those rounds are taken in one stride. Our own method; the loop is found as in
Brent (1980).
"""

import math

from explore.engines.kernel.machine import NONE, RESTARTED, TOUCHED, UNTOUCHED
from explore.engines.simulation.compiled.batch import NODE_COLUMNS, HistoryBatch
from explore.engines.simulation.compiled.event_calendar import age_now, enter, unless_closing
from explore.engines.simulation.compiled.shapes import age_at

FIRST_MARK = 3  # fixed events in a row before a loop is looked for


def system_downtime(run: HistoryBatch) -> float:
    """So far, the present outage included."""
    return run.down_so_far + (0.0 if run.system_up else max(run.now - max(run.down_since, run.begin), 0.0))


def look_for_loop(run: HistoryBatch) -> None:
    """A fixed timer has fired. Marks are set ever further apart, so that a loop of any length is found."""
    if run.quiet > FIRST_MARK and run.last_timer == run.marked_timer and _has_come_round(run):
        _skip(run)
        run.quiet = FIRST_MARK
    if run.quiet == FIRST_MARK or run.quiet >= 3 * run.marked_quiet:
        _mark(run)


def _node_figure(run: HistoryBatch, node: int, column: int) -> float:
    """An entry of `node_tally`, the node's present outage included."""
    figure = run.node_tally[NODE_COLUMNS * node + column]
    if run.node_up[node] or column % 2 == 0:
        return figure
    if column == 1:
        return figure + run.now - run.node_down_since[node]
    return figure + system_downtime(run) - run.node_system_downtime[node]


def _mark(run: HistoryBatch) -> None:
    run.marked_timer, run.marked_quiet, run.marked_time = run.last_timer, run.quiet, run.now
    run.marked_downtime, run.marked_outages = system_downtime(run), run.outages
    run.marked_lengths = 0.0
    for slot in range(run.essential):
        run.marked_state[slot] = run.state[slot]
    for timer in range(run.timers):
        run.marked_age[timer], run.stirred[timer] = age_now(run, timer), UNTOUCHED
    for entry in range(NODE_COLUMNS * run.nodes if run.watch_nodes else 0):
        run.marked_tally[entry] = _node_figure(run, entry // NODE_COLUMNS, entry % NODE_COLUMNS)


def _has_come_round(run: HistoryBatch) -> bool:
    for slot in range(run.essential):
        if run.state[slot] != run.marked_state[slot]:
            return False
    for timer in range(run.timers):
        if run.stirred[timer] == RESTARTED and abs(age_now(run, timer) - run.marked_age[timer]) > 1e-9:
            return False
    return run.now > run.marked_time and not run.marked_time < run.begin <= run.now


def _free_rounds(run: HistoryBatch, period: float) -> float:
    """How many more rounds are sure to be like the last."""
    limit = min(run.begin, run.next_stop) if run.now < run.begin else run.next_stop
    if run.outages > run.marked_outages and run.curve_point < run.curve_points:
        limit = min(limit, run.curve_time[run.curve_point])
    rounds = (limit - run.now) / period
    for timer in range(run.timers):
        if run.stirred[timer] == TOUCHED:
            age = age_now(run, timer)
            if age > run.marked_age[timer]:
                left = age_at(run, run.shape_now[timer], run.threshold[timer]) - age
                rounds = min(rounds, left / (age - run.marked_age[timer]))
        elif run.stirred[timer] == UNTOUCHED and run.law_now[timer] != NONE:
            rounds = min(rounds, (run.calendar[run.leaves + run.leaf_of[timer]] - run.now) / period)
    return rounds if rounds == math.inf else (rounds - 1e-6) // 1


def _skip(run: HistoryBatch) -> None:
    # A difference of late times has lost digits, which a long stride would show. The fixed times themselves have not.
    period = run.now - run.marked_time
    period = run.marked_lengths if abs(run.marked_lengths - period) < 1e-6 * period else period
    rounds = _free_rounds(run, period)
    if rounds == math.inf:  # nothing else will ever happen
        run.calendar[1] = math.inf
    if not 1 <= rounds < math.inf:
        return
    stride, lost = rounds * period, rounds * (system_downtime(run) - run.marked_downtime)
    for node in range(run.nodes if run.watch_nodes else 0):
        first = NODE_COLUMNS * node
        if run.node_tally[first] > run.marked_tally[first]:
            for column in range(NODE_COLUMNS):
                each_round = _node_figure(run, node, column) - run.marked_tally[first + column]
                run.node_tally[first + column] += rounds * each_round
            run.node_down_since[node] += stride
            run.node_system_downtime[node] += lost
    if run.outages > run.marked_outages:
        run.down_so_far += lost
        run.down_since += stride
        if run.now >= run.begin:
            run.failures[run.done] += rounds * (run.outages - run.marked_outages)
    for timer in range(run.timers):
        if run.stirred[timer] != UNTOUCHED and run.shape_now[timer] != NONE:
            age, law = age_now(run, timer), run.law_now[timer]
            if run.stirred[timer] == TOUCHED:
                age += rounds * (age - run.marked_age[timer])
            run.age[timer], run.since[timer] = age, run.now + stride
            if law != NONE:
                left = max(age_at(run, run.shape_now[timer], run.threshold[timer]) - age, 0.0)
                enter(run, timer, unless_closing(run, timer, run.now + stride + left * run.law_scale[law]))
    run.now += stride
