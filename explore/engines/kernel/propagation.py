"""The propagation of a change: through gates, to the agenda of agents, and to the list of touched timers."""

from components.model.core import STANDBY, STORAGE
from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.machine import HOT, NONE, RESTARTED, TOUCHED, UNTOUCHED, WARM, Machine


def touch(m: Machine, timer: int, mark: int) -> None:
    if timer == NONE:
        return
    if m.marks[timer] == UNTOUCHED:
        m.touched[m.touches] = timer
        m.touches += 1
    if mark > m.marks[timer]:
        m.marks[timer] = mark


def wake(m: Machine, agent: int) -> None:
    if m.on_agenda[agent]:
        return
    m.on_agenda[agent] = 1
    position = m.pending
    m.pending += 1
    while position > 0 and m.agenda[position - 1] < agent:
        m.agenda[position] = m.agenda[position - 1]
        position -= 1
    m.agenda[position] = agent


def connected(m: Machine, network: int) -> int:
    """1 if the network's first junction reaches its second."""
    source = m.first_junction[network]
    for junction in range(source, m.first_junction[network + 1]):
        m.reached[junction] = 0
    m.reached[source] = 1
    m.frontier[0] = source
    size = 1
    while size > 0:
        size -= 1
        junction = m.frontier[size]
        for edge in range(m.first_edge[junction], m.first_edge[junction + 1]):
            end = m.edge_end[edge]
            if m.state[m.edge_slot[edge]] and not m.reached[end]:
                if end == source + 1:
                    return 1
                m.reached[end] = 1
                m.frontier[size] = end
                size += 1
    return 0


@inline
def gate_output(m: Machine, gate: int, total: int) -> int:
    if m.gate_network[gate] != NONE:
        return connected(m, m.gate_network[gate])
    return 1 if (m.gate_low[gate] <= total) & (total <= m.gate_high[gate]) else 0


@inline
def spread(m: Machine, slot: int, change: int) -> None:
    """Bring all gates up to date with a slot that has changed. Sums commute, so the order does not matter."""
    state = m.state
    depth = 0
    while True:
        for link in range(m.first_link[slot], m.first_link[slot + 1]):
            gate = m.link_target[link]
            if gate < 0:
                wake(m, ~gate)
                continue
            total = state[gate + m.to_total] + change * m.link_weight[link]
            state[gate + m.to_total] = total
            output = gate_output(m, gate, total)
            if output != state[gate]:
                m.changes[depth] = gate
                m.changes[depth + 1] = output - state[gate]
                depth += 2
                state[gate] = output
        if depth == 0:
            return
        depth -= 2
        slot, change = m.changes[depth], m.changes[depth + 1]


def assign(m: Machine, slot: int, value: int) -> None:
    change = value - m.state[slot]
    if change != 0:
        m.state[slot] = value
        spread(m, slot, change)


def set_status(m: Machine, element: int, status: int) -> None:
    """Put an element in a status, and start that status's timers anew."""
    case = m.first_case[element] + m.state[element]
    for entry in range(m.first_case_timer[case], m.first_case_timer[case + 1]):
        touch(m, m.case_timer[entry], RESTARTED)
    case = m.first_case[element] + status
    for entry in range(m.first_case_timer[case], m.first_case_timer[case + 1]):
        touch(m, m.case_timer[entry], RESTARTED)
    assign(m, element, status)
    assign(m, m.first_up + element, m.case_up[case])


def mode_of(m: Machine, node: int, mission_mode: int) -> int:
    if m.pin_slot[node] != NONE and m.state[m.pin_slot[node]] > 0:
        return m.state[m.pin_slot[node]] - 1
    if m.state[m.first_waiting + node] == WARM and mission_mode != STORAGE:
        return STANDBY
    return mission_mode


def review_mode(m: Machine, node: int) -> None:
    """The node's mode, or how fast it ages, may have changed."""
    for entry in range(m.first_dependent[node], m.first_dependent[node + 1]):
        touch(m, m.dependent[entry], TOUCHED)
    if m.mode_slot[node] != NONE:
        assign(m, m.mode_slot[node], mode_of(m, node, m.state[m.mission_mode_slot]))


def waiting_of(m: Machine, node: int) -> int:
    own = HOT if m.held_slot[node] == NONE or m.state[m.held_slot[node]] else m.reserve[node]
    return own if m.owner[node] == NONE else max(own, m.state[m.first_waiting + m.owner[node]])


def set_held(m: Machine, member: int, held: int) -> None:
    """Switch a member in or out, with all that it owns."""
    m.state[m.held_slot[member]] = held
    m.walk[0] = member
    size = 1
    while size > 0:
        size -= 1
        node = m.walk[size]
        waiting = waiting_of(m, node)
        if waiting != m.state[m.first_waiting + node]:
            m.state[m.first_waiting + node] = waiting
            review_mode(m, node)
            for entry in range(m.first_owned[node], m.first_owned[node + 1]):
                m.walk[size] = m.owned[entry]
                size += 1
