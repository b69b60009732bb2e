"""States packed into words, and their keys. It runs as plain Python, or compiled.

States that behave alike get one *key*, by symmetry reduction and don't-care propagation: Volk, Junges and Katoen
(2018). A key that only sorts like copies is itself a state. For any other, the first state to be found stands for all.
"""

from explore.engines.exact.ctmc.state_record import StateSpace
from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.machine import BLOCKED, NONE


@inline
def pack_state(m: StateSpace, first: int, first_word: int) -> None:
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


def pack_key(m: StateSpace, first_word: int) -> None:
    """The key is kept from one state to the next, so only what has changed is sorted and packed anew."""
    read_key(m)
    # Between the ticks of one instant, copies differ in whether theirs has come.
    if m.stage_timed[m.state[m.stage_slot]]:
        for family in range(m.families):
            _sort(m, family)
        m.last_unsorted = NONE
    for word in range(m.key_words):
        m.batch_rows[first_word + word] = m.key[word]


@inline
def _sort(m: StateSpace, family: int) -> None:
    """By insertion, the greatest first. So the copies to which nothing has happened are seldom looked at."""
    width, first = m.family_width[family], m.first_family_field[family]
    for copy in range(1, m.family_copies[family]):
        if copy > m.last_unsorted + 1:
            return
        own = first + copy * width
        while own > first and _compare(m, own - width, own, width) < 0:
            for entry in range(own, own + width):
                one, other = m.family_field[entry - width], m.family_field[entry]
                value = m.values[one]
                _set_value(m, one, m.values[other])
                _set_value(m, other, value)
            own -= width


@inline
def _set_value(m: StateSpace, field: int, value: int) -> None:
    m.key[m.field_word[field]] += (value - m.values[field]) << m.field_shift[field]
    m.values[field] = value
    m.last_unsorted = max(m.last_unsorted, m.field_copy[field])


def count_twins(m: StateSpace) -> None:
    """Of like copies in one state, the first takes the rates of all."""
    for timer in range(m.timers):
        m.timer_copies[timer] = 1
    for family in range(m.families):
        copies, width, fields = m.family_copies[family], m.family_width[family], m.first_family_field[family]
        leader, m.twins[0], m.twin_leader[0] = 0, 1, 0
        for copy in range(1, copies):
            m.twins[copy], own = 0, fields + copy * width
            if _compare(m, fields + leader * width, own, width):
                leader = 0 if m.row_words > m.key_words else copy  # in a key, twins are neighbours
                while leader < copy and (m.twins[leader] == 0 or _compare(m, fields + leader * width, own, width)):
                    leader += 1
            m.twins[leader] += 1
            m.twin_leader[copy] = leader
        for row in range(m.first_family_struck[family], m.first_family_struck[family + 1], copies):
            for copy in range(copies):
                m.struck_twin[m.family_struck[row + copy]] = 1 + m.family_struck[row + m.twin_leader[copy]]
        first = m.first_family_timer[family]
        timers = (m.first_family_timer[family + 1] - first) // copies
        for timer in range(first, first + timers):
            for copy in range(copies):
                m.timer_copies[m.family_timer[timer + copy * timers]] *= m.twins[copy]


@inline
def _compare(m: StateSpace, one: int, other: int, width: int) -> int:
    """Of the copies whose runs of `family_field` begin there."""
    for entry in range(width):
        difference = m.values[m.family_field[one + entry]] - m.values[m.family_field[other + entry]]
        if difference != 0:
            return difference
    return 0


def read_key(m: StateSpace) -> None:
    state, dont_cares = m.state, m.dont_cares
    if dont_cares:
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
        value = state[m.field_slot[field]] + m.field_offset[field]
        if dont_cares and not m.live[m.field_item[field]]:
            value = 0
        if value != m.values[field]:
            _set_value(m, field, value)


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
            slot, weight = m.input_slot[entry], m.input_weight[entry]
            if weight > 0:
                low, high = low + weight * least[slot], high + weight * most[slot]
            else:
                low, high = low + weight * most[slot], high + weight * least[slot]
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
