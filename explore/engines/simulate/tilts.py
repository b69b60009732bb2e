"""Importance sampling as a history runs: which tilt applies to each timer, and what the history then weighs.

A *tilt* multiplies a timer's hazard, whatever its law. It belongs to a *cell*: a class of like timers, in one context
(see `contexts`) and at one stage of their stay in it. A *strategy* is a column of tilts for the cells of one scope. Each
history follows one strategy, or none, and is weighed against the mixture of them all. The likelihood of a history under
any strategy needs only each cell's firings and exposure (the hazard accumulated in it), so those are all that is kept.

Which cell a timer is in depends only on the history so far. Any table of tilts therefore gives unbiased estimates, and
training only makes them precise.
"""

import math

from explore.engines.kernel.compiler import inline
from explore.engines.kernel.machine import NONE, TOUCHED
from explore.engines.kernel.signals import touch
from explore.engines.kernel.streams import scramble, uniform
from explore.engines.simulate.run import Run

# Stages let a tilt change as a stay drags on: that tames the weights of long stays, and lets one repair in many be made
# to outlast a grace. Those of a harmful timer grow threefold from its cell's span; those of any other are even.
_HARM_STAGES, _STAGE_GROWTH = 10, 3.0
_EVEN_STAGES, _EVEN_SPAN = 40, 2.0

ROW_LENGTH = TOTALS = 4


def choose_strategy(run: Run) -> None:
    """Begin a history, before its first chance is drawn."""
    left = uniform(run, run.strategy_stream)
    chosen = 0
    while chosen < run.strategies and left >= run.strategy_share[chosen]:
        left -= run.strategy_share[chosen]
        chosen += 1
    natural = chosen == run.strategies
    run.strategy[run.done] = NONE if natural else chosen
    run.scope = NONE if natural else run.strategy_scope[chosen]
    run.column = 0 if natural else run.strategy_column[chosen]
    run.surging = not natural and run.strategy_surges[chosen] == 1
    _tilt_chances(run)
    run.band = 0
    run.last_timer = NONE
    for scope in range(run.scopes):
        run.struck_scope[scope] = 0
        run.last_harm[scope] = NONE
    for watch in range(run.watches):
        run.watched_value[watch] = run.watched_base[watch]
    for tally in range(run.tallies):
        run.tally[tally] = 0
    for timer in range(run.timers):
        run.context[2 * timer] = run.context[2 * timer + 1] = 0
        run.cell_now[timer] = run.timer_cell[timer]


def _tilt_chances(run: Run) -> None:
    for entry in range(run.chance_cells):
        chance, cell = run.uncertain[entry], run.chance_cell[entry]
        natural = run.chance[chance]
        run.drawn_chance[chance] = natural
        if run.cell_scope[cell] == run.scope:
            rarer = min(natural, 1 - natural) * math.exp(run.log_tilt[cell * run.columns + run.column])
            run.drawn_chance[chance] = rarer if natural <= 0.5 else 1 - rarer


def observe(run: Run) -> None:
    """Bring the contexts up to date with the state, and touch the timers whose context has changed."""
    for watch in range(run.watches):
        value, old = run.state[run.watched_slot[watch]], run.watched_value[watch]
        if value == old:
            continue
        run.watched_value[watch] = value
        base = run.watched_base[watch]
        for reading in range(run.first_reading[watch], run.first_reading[watch + 1]):
            match, tally = run.reading_match[reading], run.reading_tally[reading]
            before = _grade(run, tally)
            if match == NONE:
                run.tally[tally] += abs(value - base) - abs(old - base)
            else:
                run.tally[tally] += int(value == match) - int(old == match)
            change = scramble(_grade(run, tally)) - scramble(before)
            if change != 0:
                for entry in range(run.first_listener[tally], run.first_listener[tally + 1]):
                    run.context[run.listener[entry]] += change * run.listener_salt[entry]
                    if run.law_now[run.listener[entry] >> 1] != NONE:
                        touch(run, run.listener[entry] >> 1, TOUCHED)


@inline
def _grade(run: Run, tally: int) -> int:
    return run.grade_of[min(max(run.tally[tally] - run.tally_floor[tally], 0), run.grades - 1)]


def touch_scope(run: Run, scope: int) -> None:
    """Touch its running timers; with NONE, those of all scopes."""
    for timer in range(run.timers):
        if run.law_now[timer] != NONE and (scope == NONE or run.timer_scope[timer] == scope):
            touch(run, timer, TOUCHED)


def note_failure(run: Run) -> int:
    """The system has gone down. Gives the timer to blame, if there is one."""
    if run.last_timer == NONE:
        return NONE
    scope = run.timer_scope[run.last_timer]
    if not run.stop_at_failure and not run.struck_scope[scope]:
        run.struck_scope[scope] = 1
        if run.release:
            run.scope = NONE
            _tilt_chances(run)
        touch_scope(run, NONE if run.release else scope)
    return run.last_harm[scope]


@inline
def _near_key(run: Run, timer: int) -> int:
    era = 2 * run.band + run.struck_scope[run.timer_scope[timer]]
    return scramble(run.timer_key[timer] + era) + run.context[2 * timer]


@inline
def cell_key(run: Run, timer: int) -> int:
    """Names the timer's class and context."""
    return scramble(_near_key(run, timer)) + run.context[2 * timer + 1]


def _cell(run: Run, key: int, timer: int, origin: int, is_fine: bool) -> int:
    """The cell with this key. In training a missing one is made as a copy of `origin`; otherwise that stands in."""
    entry = key & (run.index_size - 1)
    while run.index_key[entry] != 0:
        if run.index_key[entry] == key:
            return run.index_cell[entry]
        entry = (entry + 1) & (run.index_size - 1)
    room = run.most_cells * 3 // 4 if is_fine else run.most_cells
    if not run.learning or run.cells >= room or (is_fine and run.surging):
        return origin
    cell = run.cells
    run.cells += 1
    run.index_key[entry], run.index_cell[entry] = key, cell
    run.cell_scope[cell], run.cell_timer[cell] = run.timer_scope[timer], timer
    run.cell_origin[cell], run.cell_parent[cell] = origin, origin if is_fine else cell
    run.cell_span[cell] = run.cell_span[origin]
    for column in range(run.columns):
        run.log_tilt[cell * run.columns + column] = run.log_tilt[origin * run.columns + column]
        run.drag[cell * run.columns + column] = run.drag[origin * run.columns + column]
    return cell


def _visit(run: Run, cell: int) -> None:
    if run.stays[cell] == 0:
        run.visited[run.visits] = cell
        run.visits += 1
    run.stays[cell] += 1


def book(run: Run, timer: int, hazard: float) -> None:
    """The timer has accumulated this much hazard in all."""
    if hazard > run.booked[timer]:
        run.exposure[run.cell_now[timer]] += hazard - run.booked[timer]
        run.booked[timer] = hazard


def redraw(run: Run, timer: int) -> None:
    """Find the timer's cell, and draw its threshold anew: what is left of an exponential variate is like a new one."""
    key, harmful = cell_key(run, timer), run.timer_family[timer] != NONE
    hazard = run.booked[timer]
    if key != run.key_now[timer]:
        fresh = run.key_now[timer] == 0
        next_stage = run.key_now[timer] == NONE
        run.stage[timer] = run.stage[timer] + 1 if next_stage else 0 if harmful else run.stage[timer]
        run.key_now[timer] = key
        stage = scramble(run.stage[timer])
        origin = run.cell_parent[run.cell_now[timer]]
        cell = _cell(run, scramble(_near_key(run, timer) + stage) | 1, timer, origin, False)
        if harmful:
            cell = _cell(run, scramble(key + stage) | 1, timer, cell, True)
            span = run.stage_span[timer] * _STAGE_GROWTH if next_stage else run.cell_span[cell]
            run.stage_span[timer] = span
            run.stage_end[timer] = hazard + span if run.stage[timer] < _HARM_STAGES else math.inf
        elif fresh or next_stage:
            run.stage_end[timer] = hazard + _EVEN_SPAN if run.stage[timer] < _EVEN_STAGES else math.inf
        run.cell_now[timer] = cell
        _visit(run, cell)
    cell = run.cell_now[timer]
    tilt = 1 + run.drag[cell * run.columns + run.column] if run.cell_scope[cell] == run.scope else 1.0
    threshold = hazard - math.log(uniform(run, timer)) / tilt
    run.ends_stage[timer] = threshold > run.stage_end[timer]
    run.threshold[timer] = min(threshold, run.stage_end[timer])


def reach_threshold(run: Run, timer: int) -> bool:
    """The timer's time in the calendar has come. Tells whether it fires, rather than goes on to its next stage."""
    if run.timer_key[timer] != 0:
        book(run, timer, run.threshold[timer])
        if run.ends_stage[timer]:
            run.key_now[timer] = NONE
            touch(run, timer, TOUCHED)
            return False
        run.firings[run.cell_now[timer]] += 1
    run.last_timer = timer
    if run.timer_family[timer] != NONE:
        run.last_harm[run.timer_scope[timer]] = timer
    return True


def weigh(run: Run, failed: bool) -> None:
    """End a history whose hazards are all booked."""
    for entry in range(run.chance_cells):
        # As a cell, a chance fires by its rarer outcome, and is exposed to its odds by each of the other.
        chance, cell = run.uncertain[entry], run.chance_cell[entry]
        natural = run.chance[chance]
        rarer, odds = int(natural <= 0.5), min(natural, 1 - natural) / max(natural, 1 - natural)
        if run.chance_counts[2 * chance] + run.chance_counts[2 * chance + 1] > 0:
            _visit(run, cell)
            run.firings[cell] += run.chance_counts[2 * chance + rarer]
            run.exposure[cell] += odds * run.chance_counts[2 * chance + 1 - rarer]
            run.chance_counts[2 * chance] = run.chance_counts[2 * chance + 1] = 0

    log_ratio, columns = run.log_ratio, run.columns
    for entry in range(run.scopes * columns):
        log_ratio[entry] = 0.0
    for visit in range(run.visits):
        cell = run.visited[visit]
        first, row = run.cell_scope[cell] * columns, cell * columns
        firings, exposure = run.firings[cell], run.exposure[cell]
        for column in range(columns):
            log_ratio[first + column] += firings * run.log_tilt[row + column] - exposure * run.drag[row + column]
    top, mixture, natural_share = 0.0, 0.0, 1.0
    for strategy in range(run.strategies):
        top = max(top, log_ratio[run.strategy_scope[strategy] * columns + run.strategy_column[strategy]])
    for strategy in range(run.strategies):
        logarithm = log_ratio[run.strategy_scope[strategy] * columns + run.strategy_column[strategy]]
        mixture += run.strategy_share[strategy] * math.exp(logarithm - top)
        natural_share -= run.strategy_share[strategy]
    log_weight = -top - math.log(mixture + natural_share * math.exp(-top))
    run.log_weight[run.done] = log_weight

    weight = math.exp(log_weight)
    for visit in range(run.visits):
        cell = run.visited[visit]
        if run.learning and not run.surging:
            _count_visit(run, cell, weight)
        if run.learning and failed:
            row = ROW_LENGTH * run.rows
            run.row[row], run.row[row + 1] = run.done, cell
            run.row[row + 2], run.row[row + 3] = run.firings[cell], run.exposure[cell]
            run.rows += 1
        run.stays[cell] = 0
        run.firings[cell] = run.exposure[cell] = 0.0
    run.visits = 0


def _count_visit(run: Run, cell: int, weight: float) -> None:
    totals, first = run.cell_totals, TOTALS * cell
    totals[first] += 1
    totals[first + 1] += run.stays[cell]
    totals[first + 2] += run.exposure[cell]
    totals[first + 3] += weight
