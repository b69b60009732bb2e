"""State-space exploration by the kernel's step, likeliest states first. It runs as plain Python, or compiled.

States that behave alike get one *key*, by symmetry reduction and don't-care propagation: Volk, Junges and Katoen
(2018). A key that only sorts like copies is itself a state. For any other, the first state to be found stands for all.
Beyond the kernel's slots, `state` here also holds the stage of the timetable, whether the history has ended, the phases
of Erlang timers, and figures that only the key needs.
"""

from components.analysis.counters import FAR
from explore.engines.exact.ctmc.state_record import StateSpace
from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.jit.records import Ints
from explore.engines.kernel.machine import BLOCKED, NONE, RESTARTED, TRANSITION
from explore.engines.kernel.step import derive, fire, next_branch, start, timer_law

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
        if m.cursor == m.states:
            while m.edge_begin[m.first_open] != NONE:
                m.first_open += 1
            m.cursor, m.threshold, m.heaviest = m.first_open, 0.6 * m.heaviest, 0.0
        if m.edge_begin[m.cursor] == NONE:
            if m.weight[m.cursor] < m.threshold:
                m.heaviest = max(m.heaviest, m.weight[m.cursor])
            elif m.expanded >= m.most_expanded or m.steps >= m.most_steps:
                m.status = PAUSED
                return
            else:
                _expand(m, m.cursor)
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
        for event in range(_find_events(m)):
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


def _find_events(m: StateSpace) -> int:
    """List the timers that run and matter, with their rates, and say how many they are."""
    if m.reduced:
        _read_key(m)
    if m.families:
        _count_twins(m)
    events = 0
    for timer in range(m.timers):
        if m.timer_copies[timer] and m.timer_role[timer] != CLOCKED and m.live[m.timer_item[timer]]:
            law = timer_law(m, timer)
            if law != NONE:
                m.event_timer[events], m.event_rate[events] = timer, m.law_speed[law] * m.timer_copies[timer]
                events += m.law_speed[law] > 0
                if m.timer_role[timer] == UNFIT or (m.law_phases[law] == 0 and not m.regenerating):
                    m.status, m.culprit_timer = NOT_MARKOV, timer
    if m.regenerating:
        _note_general_timers(m)
    return events


def _count_twins(m: StateSpace) -> None:
    """Of like copies in one state, the first takes the rates of all."""
    for timer in range(m.timers):
        m.timer_copies[timer] = 1
    for family in range(m.families):
        copies, width, fields = m.family_copies[family], m.family_width[family], m.first_family_field[family]
        leader, m.twins[0] = 0, 1
        for copy in range(1, copies):
            m.twins[copy], own = 0, fields + copy * width
            if _compare(m, fields + leader * width, own, width):
                leader = 0 if m.row_words > m.key_words else copy  # in a key, twins are neighbours
                while leader < copy and (m.twins[leader] == 0 or _compare(m, fields + leader * width, own, width)):
                    leader += 1
            m.twins[leader] += 1
        first = m.first_family_timer[family]
        timers = (m.first_family_timer[family + 1] - first) // copies
        for timer in range(first, first + timers):
            for copy in range(copies):
                m.timer_copies[m.family_timer[timer + copy * timers]] *= m.twins[copy]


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
            _pack_key(m, first)
        else:
            _pack_state(m, first, 0)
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
        _pack_state(m, first, m.key_words)
    for word in range(m.row_words):
        m.rows[m.states * m.row_words + word] = m.batch_rows[first + word]
    m.state_stage[m.states] = head & ((1 << m.stage_bits) - 1)
    # An ended history is known in full, so it is never left among the unexplored.
    m.weight[m.states] = 1e9 if ended else 0.0
    m.edge_begin[m.states] = NONE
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


@inline
def _pack_state(m: StateSpace, first: int, first_word: int) -> None:
    for word in range(first_word, m.row_words):
        packed = 0
        for field in range(m.first_field[word + 1] - 1, m.first_field[word] - 1, -1):
            packed = packed << m.field_bits[field] | m.state[m.field_slot[field]] + m.field_offset[field]
        m.batch_rows[first + word] = packed


def unpack(m: StateSpace, source: int) -> None:
    for slot in range(m.essential):
        m.state[slot] = 0
    m.state[m.stage_slot] = m.state[m.ended_slot] = 0
    for word in range(m.key_words if m.row_words > m.key_words else 0, m.row_words):
        packed = m.rows[source * m.row_words + word]
        for field in range(m.first_field[word], m.first_field[word + 1]):
            m.state[m.field_slot[field]] = (packed & (1 << m.field_bits[field]) - 1) - m.field_offset[field]
            packed >>= m.field_bits[field]


def _pack_key(m: StateSpace, first_word: int) -> None:
    _read_key(m)
    # Between the ticks of one instant, copies differ in whether theirs has come.
    for family in range(m.families if m.stage_timed[m.state[m.stage_slot]] else 0):
        width, first = m.family_width[family], m.first_family_field[family]
        for copy in range(1, m.family_copies[family]):
            own = first + copy * width
            while own > first and _compare(m, own - width, own, width) < 0:
                for entry in range(own, own + width):
                    one, other = m.family_field[entry - width], m.family_field[entry]
                    m.values[one], m.values[other] = m.values[other], m.values[one]
                own -= width
    for word in range(m.key_words):
        packed = 0
        for field in range(m.first_field[word + 1] - 1, m.first_field[word] - 1, -1):
            packed = packed << m.field_bits[field] | m.values[field]
        m.batch_rows[first_word + word] = packed


@inline
def _compare(m: StateSpace, one: int, other: int, width: int) -> int:
    """Of the copies whose runs of `family_field` begin there."""
    for entry in range(width):
        difference = m.values[m.family_field[one + entry]] - m.values[m.family_field[other + entry]]
        if difference != 0:
            return difference
    return 0


def _read_key(m: StateSpace) -> None:
    state = m.state
    if m.dont_cares:
        _bound_futures(m)
        _mark_live(m)
    for entry in range(m.seated):
        switch = m.seated_switch[entry]
        for seat in range(m.first_seat[switch], m.first_seat[switch + 1]):
            state[m.seat_place_slot[seat]] = 0
        for place in range(m.first_place[switch], m.first_place[switch + 1]):
            seat = m.first_seat[switch] + state[m.holder_slot[place]]
            mark = 1 + place - m.first_place[switch]
            state[m.seat_place_slot[seat]] = mark if m.seated_by_place[entry] else state[m.seat_seen_slot[seat]]
    for field in range(m.key_fields):
        m.values[field] = state[m.field_slot[field]] + m.field_offset[field]
    for field in range(m.key_fields if m.dont_cares else 0):
        m.values[field] *= m.live[m.field_item[field]]


def _bound_futures(m: StateSpace) -> None:
    """The least and the most that each gate can be in any future, by interval arithmetic."""
    state, least, most = m.state, m.least, m.most
    for element in range(m.elements):
        case, up = m.first_case[element] + state[element], m.first_up + element
        least[element], most[element] = m.case_least[case], m.case_most[case]
        least[up], most[up] = m.case_least_up[case], m.case_most_up[case]
    for counter in range(m.counters):
        slot = m.counter_slot[counter]
        least[slot], most[slot] = min(state[slot], m.counter_least[counter]), max(state[slot], m.counter_most[counter])
    for position in range(m.gates):
        gate, low, high = m.gate_order[position], 0, 0
        if m.gate_network[gate] != NONE:
            continue
        for entry in range(m.first_input[position], m.first_input[position + 1]):
            one = least[m.input_slot[entry]] * m.input_weight[entry]
            other = most[m.input_slot[entry]] * m.input_weight[entry]
            low, high = low + min(one, other), high + max(one, other)
        least[gate] = 1 if m.gate_low[gate] <= low and high <= m.gate_high[gate] else 0
        most[gate] = 0 if high < m.gate_low[gate] or m.gate_high[gate] < low else 1
        if m.gate_switch[gate] != NONE and _is_stuck(m, m.gate_switch[gate]):
            most[gate] = 0


def _is_stuck(m: StateSpace, switch: int) -> bool:
    """Whether a standby group is down for good, whatever its reserves do."""
    executive, control, switchings = m.switch_executive_slot[switch], m.control_slot[switch], m.switchings_slot[switch]
    if executive != NONE and m.most[executive] == 0:
        return True
    dead = control != NONE and m.most[control] == 0
    worn = switchings != NONE and m.state[switchings] >= m.switch_cycles[switch]
    for place in range(m.first_place[switch], m.first_place[switch + 1]):
        holder = m.holder_slot[place]
        lost = m.most[m.first_up + m.seat_node[m.first_seat[switch] + m.state[holder]]] == 0
        if lost and (dead or worn or m.state[holder + 1] == BLOCKED):
            return True
    return False


def _mark_live(m: StateSpace) -> None:
    for item in range(m.items):
        m.live[item] = 0
    m.live[m.root_item], m.stack[0], size = 1, m.root_item, 1
    while size > 0:
        size -= 1
        item = m.stack[size]
        truth = m.item_truth_slot[item]
        if truth != NONE:
            decided = m.least[truth] == m.most[truth]
            m.state[m.item_verdict_slot[item]] = 1 + m.most[truth] if decided else 0
            if decided:
                continue
        for entry in range(m.first_need[item], m.first_need[item + 1]):
            if not m.live[m.need[entry]]:
                m.live[m.need[entry]], m.stack[size] = 1, m.need[entry]
                size += 1
