"""The memo of steps: what an event did in one state of its part, so that the next time it is only played back.

A reliable system keeps coming back to a few states. The first time, the kernel takes the step, with all its switches,
queues and rules. The memo notes the slots that changed, what reached the joint gates, and the timers that it touched.
A history is the same to the last bit whatever the memo holds, so batches hand it on. Our own method.

A part's state is known by a key of 64 bits alone, as in Wolper and Leroy (1993). Of the at most 2^16 steps in a memo,
one is mistaken for a given other step with a chance of about 4e-15.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.jit.records import Ints
from explore.engines.kernel.machine import MOST_CHOICES, NONE, REPORT, RESTARTED
from explore.engines.kernel.propagation import gate_output, spread, wake
from explore.engines.kernel.random_streams import uniform
from explore.engines.kernel.step import settle, timer_law
from explore.engines.simulation.compiled.batch import UNKNOWN, HistoryBatch
from explore.engines.simulation.compiled.event_calendar import (
    first_leaf,
    first_timer,
    reschedule,
    slack,
    start_timer,
    stop_timer,
)
from explore.engines.simulation.compiled.loop_skipping import FIRST_MARK

# The memo has a blank step at 0, three counts, a hash table of keys and places, and then the steps.
_CREDIT, _STEPS, _USED, _TABLE = 4, 5, 6, 8
_BUCKETS = 2**17
_FIRST_STEP = _TABLE + 2 * _BUCKETS
_WORDS = _FIRST_STEP + 2**21

# A step has its key; how often it was played; the step that is likeliest to follow; the key of the state that it leads
# to; its work; whether it is quiet; and whether it only starts and stops timers and writes slots, leaving the system as
# it is. Then come the ends of its lists, and the lists.
_KEY, _PLAYS, _FOLLOWER, _LEADS_TO, _WORK, _QUIET, _SIMPLE = range(7)
_STARTS, _STOPS, _OTHERS, _WRITES, _LINKS, _OUTCOMES, _HEAD = range(7, 14)
_WRITE_GROUP = 4  # slots that are written in one round of a loop

# Where states do not recur, the memo must not cost much. So noting a step, and finding the key of a large part, are
# paid for from a credit, in slots read. It grows by about a tenth of what the kernel takes for the work done.
_FIRST_CREDIT, _WORK_CREDIT = 2**22, 16
_SMALL_PART, _LOOK_UP_COST, _NOTING_COST = 32, 256, 1024


class Memos:
    """The memos of one program. Each serves one batch at a time, and none is sent to another process."""

    def __init__(self, wanted: bool) -> None:
        self._words = _WORDS if wanted else 0
        self._idle: list[Ints] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    @contextmanager
    def lend(self, run: HistoryBatch) -> Iterator[None]:
        if not self._words or run.in_legs:  # in legs no timer is quick, so their steps are not those of other batches
            yield
            return
        try:
            memo = self._idle.pop()
        except IndexError:
            memo = np.zeros(self._words, np.int64)
            memo[_CREDIT] = _FIRST_CREDIT
        none, run.memo, run.memo_words = run.memo, memo, self._words
        memo[_CREDIT] -= _WORK_CREDIT * run.work
        yield
        memo[_CREDIT] += _WORK_CREDIT * run.work
        run.memo, run.memo_words = none, 0
        self._idle.append(memo)


@inline
def _credit(run: HistoryBatch) -> int:
    return run.memo[_CREDIT] + _WORK_CREDIT * run.work


def play_back(run: HistoryBatch, most_work: int) -> bool:
    """Take steps from the memo until it lacks one, or there is more to do than to go on. Tells whether it took any."""
    memo, state, next_stop, has_ties = run.memo, run.state, run.next_stop, run.tie_share > 0
    work, played, step, last = run.work, 0, 0, NONE
    goes_on = run.quiet + 1 < FIRST_MARK  # the search for loops has to see the touched timers
    while goes_on and work < most_work:
        time = run.calendar[1]
        if time >= next_stop:
            break
        margin = slack(run, time) if has_ties else 0.0
        timer = run.leaf_timer[first_leaf(run, time + margin)] if has_ties else first_timer(run)
        if time - margin <= run.now:
            break
        step = _next_step(run, step, timer)
        if step == 0:
            break
        is_simple = memo[step + _SIMPLE] == 1
        if not (is_simple or _begin_unusual(run, step)):
            break
        run.now, run.part_key[run.timer_part[timer]] = time, memo[step + _LEADS_TO]
        work, played, last = work + memo[step + _WORK], played + 1, timer
        if is_simple:
            run.quiet = 0
        is_simple &= _set_timers(run, step)
        at, end = memo[step + _OTHERS], memo[step + _WRITES]
        while at < end:
            first, second, third, fourth = memo[at], memo[at + 2], memo[at + 4], memo[at + 6]
            values = memo[at + 1], memo[at + 3], memo[at + 5], memo[at + 7]
            state[first], state[second], state[third], state[fourth] = values
            at += 2 * _WRITE_GROUP
        if not is_simple:
            run.latest_timer = timer
            _reschedule_rest(run, step)
            _pass_on(run, step)
            goes_on = run.quiet + 1 < FIRST_MARK and run.reports == 0 and state[run.system_slot] == run.system_up
    if played:
        run.work, run.last_timer, run.latest_timer, run.instant_events = work, last, last, 0
        run.events += played
    return played > 0


@inline
def _next_step(run: HistoryBatch, previous: int, timer: int) -> int:
    """Where the timer's step is in the memo, or 0. With a guess, the processor need not wait for the calendar."""
    memo, key = run.memo, run.part_key[run.timer_part[timer]] + run.step_salt[timer]
    step = memo[previous + _FOLLOWER]
    if memo[step + _KEY] != key:
        guess, step = step, 0 if run.quick[timer] else _look_up(run, timer)
        if step == 0:
            return 0
        if memo[step + _PLAYS] > memo[guess + _PLAYS]:
            memo[previous + _FOLLOWER] = step
    memo[step + _PLAYS] += 1
    return step


@inline
def _look_up(run: HistoryBatch, timer: int) -> int:
    part = run.timer_part[timer]
    if run.part_key[part] == UNKNOWN:
        size = run.first_part_slot[part + 1] - run.first_part_slot[part]
        if size > _SMALL_PART:
            if _credit(run) < size + _LOOK_UP_COST:
                return 0
            run.memo[_CREDIT] -= size + _LOOK_UP_COST
        _find_key(run, part)
    return run.memo[_bucket(run, run.part_key[part] + run.step_salt[timer]) + 1]


@inline
def _set_timers(run: HistoryBatch, step: int) -> bool:
    """Start and stop the step's timers. Tells whether none of those that are to run has an age."""
    memo, at, are_new = run.memo, step + _HEAD, True
    starts, stops = memo[step + _STARTS], memo[step + _STOPS]
    while at < starts:
        if memo[at + 2] or run.shape_now[memo[at]] == NONE:
            start_timer(run, memo[at], memo[at + 1])
        else:
            are_new = False
        at += 3
    while at < stops:
        stop_timer(run, memo[at])
        at += 1
    return are_new


def _reschedule_rest(run: HistoryBatch, step: int) -> None:
    """The timers that keep their age, or are not ordinary."""
    memo = run.memo
    for at in range(step + _HEAD, memo[step + _STARTS], 3):
        if run.law_now[memo[at]] != memo[at + 1]:
            reschedule(run, memo[at], False)
    for at in range(memo[step + _STOPS], memo[step + _OTHERS], 2):
        reschedule(run, memo[at], memo[at + 1] == RESTARTED)


def _find_key(run: HistoryBatch, part: int) -> None:
    key = 1
    for entry in range(run.first_part_slot[part], run.first_part_slot[part + 1]):
        key += run.state[run.part_slot[entry]] * run.part_salt[entry]
    run.part_key[part] = key


@inline
def _bucket(run: HistoryBatch, key: int) -> int:
    """Where the key is, or belongs."""
    bucket = (key >> 32) & (_BUCKETS - 1)
    while run.memo[_TABLE + 2 * bucket] != key and run.memo[_TABLE + 2 * bucket + 1] != 0:
        bucket = (bucket + 1) & (_BUCKETS - 1)
    return _TABLE + 2 * bucket


def _begin_unusual(run: HistoryBatch, step: int) -> bool:
    """Draw the step's chances. If one comes out otherwise than it did, put them all back, and say no."""
    begin, end = run.memo[step + _LINKS], run.memo[step + _OUTCOMES]
    agree = True
    for at in range(begin, end):
        chance = run.memo[at] >> 1
        agree &= (uniform(run, run.timers + chance) < run.drawn_chance[chance]) == run.memo[at] & 1
    for at in range(begin, begin if agree else end):
        run.stream_position[run.timers + (run.memo[at] >> 1)] -= 1
    if agree:
        run.quiet = (run.quiet + 1) * run.memo[step + _QUIET]
    return agree


def _pass_on(run: HistoryBatch, step: int) -> None:
    """Along the links to joint gates, and to agents that report."""
    for at in range(run.memo[step + _WRITES], run.memo[step + _LINKS], 2):
        target = run.memo[at]
        if target < 0:
            wake(run, ~target)
            continue
        run.state[target + run.to_total] += run.memo[at + 1]
        change = gate_output(run, target, run.state[target + run.to_total]) - run.state[target]
        if change != 0:
            run.state[target] += change
            spread(run, target, change)
    if run.pending > 0:
        settle(run)


def expect_step(run: HistoryBatch, timer: int) -> int:
    """If the timer's step is new, and there is room and credit for it, keep the state before it and give its key."""
    memo = run.memo
    longest = _HEAD + MOST_CHOICES + 2 * (run.slots + _WRITE_GROUP + run.first_link[run.first_total]) + 3 * run.timers
    has_room = 2 * memo[_STEPS] < _BUCKETS and _FIRST_STEP + memo[_USED] + longest <= run.memo_words
    part_key = run.part_key[run.timer_part[timer]]
    key = part_key + run.step_salt[timer]
    if not has_room or part_key == UNKNOWN or _credit(run) < 0 or memo[_bucket(run, key) + 1] != 0:
        return UNKNOWN
    memo[_CREDIT] -= run.slots + _NOTING_COST
    for slot in range(run.slots):
        run.state_before[slot] = run.state[slot]
    return key


def note_step(run: HistoryBatch, timer: int, key: int, is_quiet: bool) -> None:
    """The kernel has taken the expected step, and the calendar is still as before. Only likely outcomes are noted."""
    memo, part = run.memo, run.timer_part[timer]
    if run.error or run.choices > MOST_CHOICES:
        return
    for choice in range(run.choices):
        outcome = run.outcomes[choice]
        if outcome == NONE or outcome & 1 != (run.chance[outcome >> 1] > 0.5):
            return
    step = _FIRST_STEP + memo[_USED]
    _note_timers(run, step)
    _note_slots(run, step)
    for choice in range(run.choices):
        memo[memo[step + _LINKS] + choice] = run.outcomes[choice]
    memo[step + _OUTCOMES] = memo[step + _LINKS] + run.choices
    _find_key(run, part)
    memo[step + _KEY], memo[step + _PLAYS], memo[step + _FOLLOWER] = key, 0, 0
    memo[step + _LEADS_TO], memo[step + _WORK], memo[step + _QUIET] = run.part_key[part], 1 + run.touches, is_quiet
    has_more = memo[step + _OTHERS] > memo[step + _STOPS] or memo[step + _OUTCOMES] > memo[step + _WRITES]
    memo[step + _SIMPLE] = not (has_more or is_quiet or run.state[run.system_slot] != run.system_up)
    bucket = _bucket(run, key)
    memo[bucket], memo[bucket + 1] = key, step
    memo[_STEPS] += 1
    memo[_USED] = memo[step + _OUTCOMES] - _FIRST_STEP


def _note_slots(run: HistoryBatch, step: int) -> None:
    memo, at = run.memo, run.memo[step + _OTHERS]
    for slot in range(run.slots):
        if run.state[slot] != run.state_before[slot] and not run.joint[slot]:
            memo[at], memo[at + 1] = slot, run.state[slot]
            at += 2
    end = at
    while (at - memo[step + _OTHERS]) % (2 * _WRITE_GROUP) != 0:
        memo[at], memo[at + 1] = memo[at - 2], memo[at - 1]
        at += 2
    memo[step + _WRITES], write = at, memo[step + _OTHERS]
    while write < end and memo[write] < run.first_total:
        slot = memo[write]
        for link in range(run.first_link[slot], run.first_link[slot + 1]):
            target = run.link_target[link]
            if run.agent_kind[~target] == REPORT if target < 0 else run.joint[target] == 1:
                memo[at], memo[at + 1] = target, (run.state[slot] - run.state_before[slot]) * run.link_weight[link]
                at += 2
        write += 2
    memo[step + _LINKS] = at


def _note_timers(run: HistoryBatch, step: int) -> None:
    """Starts go first, so that a stop need not empty a leaf of the calendar that another timer takes over."""
    memo, at = run.memo, step + _HEAD
    for kind in range(_STARTS, _WRITES):
        for entry in range(run.touches):
            timer = run.touched[entry]
            law, restarted = timer_law(run, timer), run.marks[timer] == RESTARTED
            if not (restarted or run.cyclic[timer]) and law == run.law_now[timer]:
                continue
            own = _STARTS if law != NONE else _STOPS if restarted else _OTHERS
            if kind != (own if run.ordinary[timer] else _OTHERS):
                continue
            memo[at] = timer
            memo[at + 1], memo[at + 2] = law if kind == _STARTS else run.marks[timer], restarted
            at += 3 if kind == _STARTS else 1 if kind == _STOPS else 2
        memo[step + kind] = at
