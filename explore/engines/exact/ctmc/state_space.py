"""State-space exploration by the kernel's step, likeliest states first. It runs as plain Python, or compiled.

Beyond the kernel's slots, `state` here also holds the stage of the timetable, whether the history has ended, the phases
of Erlang timers, and figures that only the key needs.
"""

from components.analysis.counters import FAR
from explore.engines.exact.ctmc.state_keys import count_twins, pack_key, pack_state, read_key, unpack
from explore.engines.exact.ctmc.state_record import StateSpace
from explore.engines.kernel.chances import next_branch
from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.jit.records import Ints
from explore.engines.kernel.machine import NONE, RESTARTED, TRANSITION
from explore.engines.kernel.step import derive, fire, start, timer_law

# How an exploration stops.
GOING, COMPLETE, PAUSED, FULL, FAULTY, NOT_MARKOV, RUNAWAY, OVERLAPPING, INTERRUPTED = range(9)
# What a timer is to the chain.
RANDOM, CLOCKED, UNFIT = range(3)
# What an exponential event does to the general timers: they run on, or none that ran before it is left.
CONTINUING, RENEWING = -1, -2

WORD_BITS = 62
_WORD = (1 << WORD_BITS) - 1
_STATE = (1 << 32) - 1  # the part of a bucket that names a state
_START = -2


def explore_states(m: StateSpace, idle: bool) -> None:
    """Expand states in passes, each taking those above a falling threshold of weight, until `status` says why not."""
    if idle:
        return
    m.status = GOING
    _rehash(m)
    if m.start_edges == 0:
        m.edges = 0
        _follow(m, _START, 1.0, NONE)
        _look_up(m)
        if m.status != GOING:
            return
        m.start_edges = m.edges
        for edge in range(m.edges):
            m.weight[m.edge_target[edge]] += m.edge_rate[edge]
        m.threshold = 1.0
    while m.expanded < m.states:
        if m.cursor == m.open_states:
            m.open_states, m.cursor, m.passed = m.passed, 0, 0
            m.threshold, m.heaviest = 0.6 * m.heaviest, 0.0
        state = m.open_state[m.cursor]
        if m.weight[state] < m.threshold:
            m.heaviest = max(m.heaviest, m.weight[state])
            m.open_state[m.passed] = state
            m.passed += 1
        elif m.expanded >= m.most_expanded or m.steps >= m.most_steps:
            m.status = PAUSED
            return
        else:
            _expand(m, state)
            if m.status != GOING:
                return
        m.cursor += 1
    m.status = COMPLETE


def _expand(m: StateSpace, source: int) -> None:
    state = m.state
    unpack(m, source)
    stage, ended, begin = state[m.stage_slot], state[m.ended_slot], m.edges
    outputs = 0
    if not ended:
        derive(m)
        for output in range(m.outputs):
            outputs |= state[m.output_slot[output]] << output
    for slot in range(m.extent):
        m.saved[slot] = state[slot]
    if m.stage_timed[stage] and not ended:
        _find_events(m)
        for event in range(m.events):
            if m.status == GOING:
                _follow(m, m.event_timer[event], m.event_rate[event], NONE)
    timed = m.edges
    for tick in range(m.first_tick[stage], m.first_tick[stage + 1]):
        if m.status == GOING:
            _follow(m, NONE if ended else m.tick_timer[tick], 1.0, tick)
    _look_up(m)
    if m.status != GOING:
        m.edges = begin
        return
    m.edge_begin[source], m.edge_stop[source] = begin, m.edges
    m.state_outputs[source], m.expansion[m.expanded] = outputs, source
    m.expanded += 1
    weight, leaving = m.weight[source], m.horizon_rate
    for edge in range(begin, timed):
        leaving += m.edge_rate[edge] if m.edge_target[edge] != source else 0.0
    for edge in range(begin, m.edges):
        m.weight[m.edge_target[edge]] += m.edge_rate[edge] * (weight / leaving if edge < timed else weight)


def _find_events(m: StateSpace) -> None:
    if m.reduced:
        read_key(m)
    if m.families:
        count_twins(m)
    m.events = 0
    for element in range(m.elements):
        case = m.first_case[element] + m.state[element]
        for entry in range(m.first_case_timer[case], m.first_case_timer[case + 1]):
            _add_event(m, m.case_timer[entry])
    for entry in range(m.loose_timers):
        _add_event(m, m.loose_timer[entry])
    if m.regenerating:
        _note_general_timers(m)


@inline
def _add_event(m: StateSpace, timer: int) -> None:
    """If the timer runs and matters."""
    if m.timer_copies[timer] and m.timer_role[timer] != CLOCKED and m.live[m.timer_item[timer]]:
        law = timer_law(m, timer)
        if law != NONE:
            m.event_timer[m.events], m.event_rate[m.events] = timer, m.law_speed[law] * m.timer_copies[timer]
            m.events += m.law_speed[law] > 0
            if m.timer_role[timer] == UNFIT or (m.law_phases[law] == 0 and not m.regenerating):
                m.status, m.culprit_timer = NOT_MARKOV, timer


@inline
def _general_law(m: StateSpace, timer: int) -> int:
    """The general law under which the timer runs and matters, or NONE."""
    law = timer_law(m, timer) if m.live[m.timer_item[timer]] else NONE
    return law if law != NONE and m.law_phases[law] == 0 else NONE


def _note_general_timers(m: StateSpace) -> None:
    """Several may run only as a race of one element's transitions, which start together and end together."""
    first = NONE
    for entry in range(m.general_timers):
        timer = m.general_timer[entry]
        m.running_law[timer] = _general_law(m, timer)
        if m.running_law[timer] == NONE:
            continue
        if first == NONE:
            first = timer
        elif m.timer_kind[timer] != TRANSITION or m.timer_kind[first] != TRANSITION:
            m.status, m.culprit_timer = OVERLAPPING, timer
        if m.timer_subject[timer] != m.timer_subject[first] or m.timer_copies[timer] > 1:
            m.status, m.culprit_timer = OVERLAPPING, timer


def _event_kind(m: StateSpace, fired: int, stepped: bool) -> int:
    """What the event just followed was to the general timers. If not `stepped`, it only ended an Erlang phase."""
    kept, changed = NONE, False
    for entry in range(0 if m.state[m.ended_slot] else m.general_timers):
        timer = m.general_timer[entry]
        before, now = m.running_law[timer], _general_law(m, timer)
        if before == NONE:
            changed = changed or now != NONE
        elif not m.live[m.timer_item[timer]] or (stepped and m.marks[timer] == RESTARTED):
            changed = True
        elif now == before:
            kept = timer
        else:
            m.status, m.culprit_timer = INTERRUPTED, timer
    if kept != NONE and changed:
        m.status, m.culprit_timer = OVERLAPPING, kept
    for entry in range(m.general_timers):
        if m.general_timer[entry] == fired and m.running_law[fired] != NONE:
            return fired * m.laws + m.running_law[fired]
    return RENEWING if kept == NONE else CONTINUING


def _follow(m: StateSpace, timer: int, rate: float, tick: int) -> None:
    """Add an edge for each outcome of one event. It has no target until `_look_up`."""
    state, saved = m.state, m.saved
    m.scripted = 0
    while True:
        for slot in range(m.extent):
            state[slot] = saved[slot]
        m.steps += 1
        m.choices, m.probability, stepped = 0, 1.0, False
        if timer == _START:
            start(m)
        elif timer != NONE:
            stepped = _advance(m, timer)
        if m.error:
            m.status = FAULTY
        elif m.edges == m.edge_room or m.states + m.batch > m.state_room:
            m.status = FULL
        elif m.hurried and m.steps > m.most_steps:
            m.status = PAUSED
        if m.status != GOING:
            return
        if tick != NONE:
            state[m.stage_slot] = m.tick_stage[tick]
        _add_key(m)
        m.edge_rate[m.edges] = rate * m.probability
        if m.ticking:
            m.edge_tick[m.edges] = tick
        if m.regenerating and timer != _START:
            m.edge_event[m.edges] = _event_kind(m, timer, stepped)
        m.edges += 1
        if m.batched == m.batch:
            _look_up(m)
        if not next_branch(m):
            return


@inline
def _advance(m: StateSpace, timer: int) -> bool:
    """End a phase of the timer, and say whether that was its last."""
    phase_slot = m.timer_phase_slot[timer]
    if phase_slot != NONE and m.state[phase_slot] + 1 < m.law_phases[timer_law(m, timer)]:
        m.state[phase_slot] += 1
        return False
    fire(m, timer)
    for entry in range(m.touches):
        touched = m.touched[entry]
        if m.timer_phase_slot[touched] != NONE and m.marks[touched] == RESTARTED:
            m.state[m.timer_phase_slot[touched]] = 0
    return True


@inline
def _add_key(m: StateSpace) -> None:
    """Put the key of the present state in the batch."""
    state, first = m.state, m.batched * m.row_words
    if m.absorbing and (state[m.ended_slot] or not state[m.system_slot]):
        state[m.ended_slot] = 1
        for word in range(m.row_words):
            m.batch_rows[first + word] = 1 << m.stage_bits | state[m.stage_slot] if word in (0, m.key_words) else 0
    else:
        for counter in range(m.counters):
            slot = m.counter_slot[counter]
            state[slot] = max(m.counter_floor[counter], min(state[slot], m.counter_ceiling[counter]))
            if abs(state[slot]) >= FAR:
                m.status = RUNAWAY
        if m.reduced:
            pack_key(m, first)
        else:
            pack_state(m, first, 0)
    m.batch_hashes[m.batched] = _hash(m, m.batch_rows, first)
    m.batched += 1


def _look_up(m: StateSpace) -> None:
    """Give the edges of the batch their targets. A state is new if its key is."""
    mask, words, batched = 2 * m.state_room - 1, m.row_words, m.batched
    if batched > 1:
        fetched = 0
        for entry in range(batched):
            fetched ^= m.rows[max((m.buckets[m.batch_hashes[entry] & mask] & _STATE) - 1, 0) * words]
        m.fetched = fetched  # only so that the compiler keeps the reads
    for entry in range(batched):
        hashed, first = m.batch_hashes[entry], entry * words
        bucket = hashed & mask
        while m.buckets[bucket] != 0 and not _holds(m, m.buckets[bucket], hashed, first):
            bucket = (bucket + 1) & mask
        if m.buckets[bucket] == 0:
            _add_state(m, first)
            m.buckets[bucket] = hashed & ~_STATE | m.states
        m.edge_target[m.edges - batched + entry] = (m.buckets[bucket] & _STATE) - 1
    m.batched = 0


@inline
def _holds(m: StateSpace, content: int, hashed: int, first: int) -> bool:
    """Whether a bucket with this content is that of the key at `first` in the batch."""
    if content ^ hashed > _STATE:
        return False
    row, word = ((content & _STATE) - 1) * m.row_words, 0
    while word < m.key_words and m.rows[row + word] == m.batch_rows[first + word]:
        word += 1
    return word == m.key_words


@inline
def _add_state(m: StateSpace, first: int) -> None:
    """If rows hold more than keys, a batch is of one edge, whose target is the present state."""
    head = m.batch_rows[first]
    ended = m.absorbing and head >> m.stage_bits & 1 == 1
    if not ended:
        pack_state(m, first, m.key_words)
    for word in range(m.row_words):
        m.rows[m.states * m.row_words + word] = m.batch_rows[first + word]
    m.state_stage[m.states] = head & ((1 << m.stage_bits) - 1)
    # An ended history is known in full, so it is never left among the unexplored.
    m.weight[m.states] = 1e9 if ended else 0.0
    m.edge_begin[m.states], m.open_state[m.open_states] = NONE, m.states
    m.open_states += 1
    m.hashed = m.states = m.states + 1


def _rehash(m: StateSpace) -> None:
    mask = 2 * m.state_room - 1
    for state in range(m.hashed, m.states):
        hashed = _hash(m, m.rows, state * m.row_words)
        bucket = hashed & mask
        while m.buckets[bucket] != 0:
            bucket = (bucket + 1) & mask
        m.buckets[bucket] = hashed & ~_STATE | state + 1
    m.hashed = m.states


@inline
def _hash(m: StateSpace, rows: Ints, first: int) -> int:
    mixed = 0
    for word in range(first, first + m.key_words):
        mixed = ((mixed ^ (mixed >> 31) ^ rows[word]) * 0x2545F4914F6CDD1D) & _WORD
    mixed = ((mixed ^ (mixed >> 31)) * 0x1B873593CC9E2D51) & _WORD
    return mixed ^ (mixed >> 31)
