"""The step function: one event, and all that follows from it until the state has settled (docs/behaviour.md).

It knows nothing of time. Whoever drives it keeps the event calendar, asks `timer_law` what runs, and calls `fire`.
"""

from components.model.core import FAILED, UP
from explore.engines.kernel.chances import choose
from explore.engines.kernel.failures import fail, fail_at_start, is_found_by, life_law, shock, shock_law, start_up
from explore.engines.kernel.machine import (
    ALLOWANCE,
    AWAITS_SPARE,
    BEGUN,
    BLOCKED,
    COLD,
    CYCLE,
    DELAY,
    DELIVERY,
    ENDLESS_CASCADE,
    ENQUEUE,
    FIRE_RULE,
    GRACE_END,
    INSPECTION,
    INTERVAL,
    NONE,
    REARM_RULE,
    REFILL,
    REPAIR,
    RESTARTED,
    SERVE,
    SET_COUNTER,
    SET_PIN,
    SET_SPEED,
    SET_STATE,
    SHOCK,
    SPENT,
    STEADY,
    SWITCH,
    SWITCHING,
    SWITCHOVER,
    TIME_GRACE,
    TIME_RULE,
    TOUCHED,
    TRANSITION,
    UNTOUCHED,
    WHOLE,
    Machine,
)
from explore.engines.kernel.propagation import (
    assign,
    gate_output,
    mode_of,
    review_mode,
    set_held,
    set_status,
    touch,
    waiting_of,
    wake,
)
from explore.engines.kernel.repair import close_order, enqueue, join_queue, renew, restock, reveal, serve


def start(m: Machine) -> None:
    """The settled state at time 0."""
    _begin_step(m)
    for slot in range(m.essential):
        m.state[slot] = m.blank[slot]
    derive(m)
    for rule in range(m.rules):
        m.state[m.held_true_slot[rule]] = 0
    for agent in range(m.agents - 1, -1, -1):
        wake(m, agent)
    fail_at_start(m)
    settle(m)


def fire(m: Machine, timer: int) -> None:
    """The timer runs out."""
    _begin_step(m)
    touch(m, timer, RESTARTED)
    kind, subject = m.timer_kind[timer], m.timer_subject[timer]
    if kind == TRANSITION:
        if m.plain[subject]:
            fail(m, subject, timer)
        else:
            set_status(m, subject, m.timer_target[timer])
    elif kind == REPAIR:
        renew(m, subject)
    elif kind == CYCLE:
        phase = (m.state[m.phase_slot] + 1) % m.phases
        m.state[m.phase_slot] = phase
        assign(m, m.mission_mode_slot, m.phase_mode[phase])
        for entry in range(m.followers):
            review_mode(m, m.follower[entry])
    elif kind == SHOCK:
        shock(m, subject)
    elif kind == INSPECTION:
        if is_found_by(m, subject, m.timer_target[timer]):
            reveal(m, subject)
    elif kind == REFILL:
        restock(m, subject, m.stock_count[subject])
    elif kind == DELIVERY:
        close_order(m, subject, timer - m.order_timer[subject])
        restock(m, subject, m.state[m.shelf_slot[subject]] + 1)
    elif kind == SWITCHOVER:
        switch, holder = m.place_switch[subject], m.holder_slot[subject]
        m.state[holder + 1] = STEADY
        assign(m, m.seat_slot[m.first_seat[switch] + m.state[holder]], 1)
        wake(m, switch)
    elif kind == DELAY:
        m.state[m.fired_slot[subject]] = 1
        _perform(m, subject)
    elif kind == INTERVAL:
        assign(m, m.grace_slot[subject], WHOLE)
        touch(m, m.grace_timer[subject], RESTARTED)
    else:
        assign(m, m.grace_slot[subject], SPENT)
    settle(m)


def timer_law(m: Machine, timer: int) -> int:
    """The law under which the timer runs in this state, or NONE."""
    return timer_law_in(m, timer, m.state[m.mission_mode_slot])


def timer_law_in(m: Machine, timer: int, mission_mode: int) -> int:
    """The same, were the mission in this mode."""
    state = m.state
    kind, subject, first = m.timer_kind[timer], m.timer_subject[timer], m.first_timer_law[timer]
    if kind == TRANSITION:
        if state[subject] != m.timer_source[timer]:
            return NONE
        if state[m.first_waiting + subject] == COLD and state[m.first_up + subject]:
            return NONE
        return life_law(m, subject, first, mission_mode)
    if kind == CYCLE:
        return m.timer_laws[first + state[m.phase_slot]]
    if kind == DELIVERY and m.separate_orders[subject] == 0:
        return m.timer_laws[first + state[m.timer_source[timer]]]
    if kind == SHOCK:
        return shock_law(m, subject, mission_mode)
    if kind == REPAIR:
        running = state[subject] == FAILED
    elif kind == INSPECTION:
        running = is_found_by(m, subject, m.timer_target[timer])
    elif kind == REFILL:
        running = state[m.shelf_slot[subject]] < m.stock_count[subject]
    elif kind == DELIVERY:
        running = state[m.timer_source[timer]] > 0
    elif kind == SWITCHOVER:
        running = state[m.holder_slot[subject] + 1] == SWITCHING
    elif kind == DELAY:
        running = state[m.when_slot[subject]] == 1 and state[m.fired_slot[subject]] == 0
    elif kind == GRACE_END or kind == ALLOWANCE:  # noqa: SIM109 (a tuple would be built at every call)
        running = state[m.structure_slot[subject]] == 0 and state[m.grace_slot[subject]] != SPENT
    else:
        running = state[m.grace_slot[subject]] != WHOLE
    return m.timer_laws[first] if running else NONE


def derive(m: Machine) -> None:
    """Work out the derived slots from the essential ones of a settled state."""
    state = m.state
    for slot in range(m.essential, m.slots):
        state[slot] = 0
    mission_mode = m.phase_mode[state[m.phase_slot]]
    state[m.mission_mode_slot] = mission_mode
    for switch in range(m.switches):
        for place in range(m.first_place[switch], m.first_place[switch + 1]):
            seat = m.first_seat[switch] + state[m.holder_slot[place]]
            state[m.held_slot[m.seat_node[seat]]] = 1
            state[m.seat_slot[seat]] = 0 if state[m.holder_slot[place] + 1] == SWITCHING else 1
    for entry in range(m.nodes):
        node = m.owners_first[entry]
        state[m.first_waiting + node] = waiting_of(m, node)
        if m.mode_slot[node] != NONE:
            state[m.mode_slot[node]] = mode_of(m, node, mission_mode)
    for element in range(m.elements):
        state[m.first_up + element] = m.case_up[m.first_case[element] + state[element]]
        if m.queue_of[element] != NONE:
            if state[element] >= AWAITS_SPARE:
                join_queue(m, element)
            elif state[element] == FAILED and m.crew_of[element] != NONE:
                state[m.first_busy + m.crew_of[element]] += 1
    for position in range(m.gates):
        gate, total = m.gate_order[position], 0
        for entry in range(m.first_input[position], m.first_input[position + 1]):
            total += state[m.input_slot[entry]] * m.input_weight[entry]
        state[gate + m.to_total] = total
        state[gate] = gate_output(m, gate, total)
    for rule in range(m.rules):
        state[m.held_true_slot[rule]] = state[m.when_slot[rule]]
    for grace in range(m.graces):
        state[m.outage_slot[grace]] = 1 - state[m.structure_slot[grace]]
    for pacer in range(m.pacers):
        state[m.speed_slot[pacer]] = _speed(m, pacer)


def _speed(m: Machine, pacer: int) -> int:
    structure, first = m.pacer_structure[pacer], m.first_load[pacer]
    if m.stopped_speed[pacer] != NONE and not m.state[structure]:
        return m.stopped_speed[pacer]
    return m.load_speed[first if first + 1 == m.first_load[pacer + 1] else first + m.state[structure + m.to_total]]


def _set_speed(m: Machine, pacer: int) -> None:
    speed = _speed(m, pacer)
    if speed != m.state[m.speed_slot[pacer]]:
        m.state[m.speed_slot[pacer]] = speed
        for entry in range(m.first_paced[pacer], m.first_paced[pacer + 1]):
            review_mode(m, m.paced[entry])


def _begin_step(m: Machine) -> None:
    for entry in range(m.touches):
        m.marks[m.touched[entry]] = UNTOUCHED
    m.touches = 0
    m.reports = 0
    m.choices = 0
    m.probability = 1.0


def settle(m: Machine) -> None:
    """Let the agents act until none has anything to do."""
    state = m.state
    acts = 0
    while m.pending > 0:
        m.pending -= 1
        agent = m.agenda[m.pending]
        m.on_agenda[agent] = 0
        if m.error:
            continue
        kind, subject = m.agent_kind[agent], m.agent_subject[agent]
        acted = False
        if kind == SWITCH:
            acted = _switch_once(m, subject)
        elif kind == REARM_RULE:
            if not state[m.when_slot[subject]]:
                state[m.held_true_slot[subject]] = 0
        elif kind == FIRE_RULE:
            if state[m.when_slot[subject]] and not state[m.held_true_slot[subject]]:
                state[m.held_true_slot[subject]] = 1
                _perform(m, subject)
                acted = True
        elif kind == TIME_RULE:
            if state[m.when_slot[subject]] != state[m.held_true_slot[subject]]:
                state[m.held_true_slot[subject]] = state[m.when_slot[subject]]
                state[m.fired_slot[subject]] = 0
                touch(m, m.rule_timer[subject], RESTARTED)
        elif kind == TIME_GRACE:
            _time_grace(m, subject)
        elif kind == ENQUEUE:
            enqueue(m, subject)
        elif kind == SERVE:
            serve(m, subject)
        elif kind == SET_SPEED:
            _set_speed(m, subject)
        else:
            m.reported[m.reports] = subject
            m.reports += 1
        if acted:
            acts += 1
            if 2 * acts > m.most_acts:
                m.culprit[agent] = 1
            if acts > m.most_acts:
                m.error = ENDLESS_CASCADE


def _switch_once(m: Machine, switch: int) -> bool:
    """Attempt the first switchover that is called for, if any can be."""
    state = m.state
    first_seat = m.first_seat[switch]
    vacant = NONE
    for place in range(m.first_place[switch], m.first_place[switch + 1]):
        holder = m.holder_slot[place]
        if state[m.seat_seen_slot[first_seat + state[holder]]]:
            if state[holder + 1] == BLOCKED:
                state[holder + 1] = STEADY
        elif vacant == NONE and state[holder + 1] == STEADY:
            vacant = place
    switchings = m.switchings_slot[switch]
    if vacant == NONE or (m.control_slot[switch] != NONE and not state[m.control_slot[switch]]):
        return False
    if switchings != NONE and state[switchings] >= m.switch_cycles[switch]:
        return False
    for seat in range(first_seat, m.first_seat[switch + 1]):
        if state[m.seat_seen_slot[seat]] and not state[m.held_slot[m.seat_node[seat]]]:
            if switchings != NONE:
                state[switchings] += 1
            if choose(m, m.switch_chance[switch]):
                _take_place(m, switch, vacant, seat)
            else:
                state[m.holder_slot[vacant] + 1] = BLOCKED
            wake(m, switch)
            return True
    return False


def _take_place(m: Machine, switch: int, place: int, seat: int) -> None:
    holder = m.holder_slot[place]
    old_seat = m.first_seat[switch] + m.state[holder]
    released = m.seat_node[old_seat]
    m.state[holder] = seat - m.first_seat[switch]
    assign(m, m.seat_slot[old_seat], 0)
    set_held(m, released, 0)
    set_held(m, m.seat_node[seat], 1)
    if m.place_timer[place] == NONE:
        assign(m, m.seat_slot[seat], 1)
    else:
        m.state[holder + 1] = SWITCHING
        touch(m, m.place_timer[place], RESTARTED)
    touch(m, m.switch_shock[switch], TOUCHED)
    for entry in range(m.first_claimant[released], m.first_claimant[released + 1]):
        wake(m, m.claimant[entry])
    start_up(m, seat)


def _perform(m: Machine, rule: int) -> None:
    actions = 2 * rule + (0 if choose(m, m.rule_chance[rule]) else 1)
    for action in range(m.first_action[actions], m.first_action[actions + 1]):
        kind, target, value = m.action_kind[action], m.action_target[action], m.action_value[action]
        if m.action_source[action] != NONE:
            value *= m.state[m.action_source[action]]
        if kind == SET_STATE:
            if not m.plain[target]:
                if m.state[target] != value:
                    set_status(m, target, value)
            elif value == UP and m.state[target] != UP:
                renew(m, target)
            elif value == FAILED and m.state[target] == UP:
                reveal(m, target)
        elif kind == SET_PIN:
            if m.state[m.pin_slot[target]] != value:
                m.state[m.pin_slot[target]] = value
                review_mode(m, target)
        else:
            assign(m, target, value if kind == SET_COUNTER else m.state[target] + value)


def _time_grace(m: Machine, grace: int) -> None:
    """Start or stop the timer. Nothing here changes whether the group is up."""
    outage = 1 - m.state[m.structure_slot[grace]]
    summed = m.interval_timer[grace] != NONE
    if outage != m.state[m.outage_slot[grace]]:
        m.state[m.outage_slot[grace]] = outage
        touch(m, m.grace_timer[grace], TOUCHED if summed else RESTARTED)
    if summed and outage and m.state[m.grace_slot[grace]] == WHOLE:
        assign(m, m.grace_slot[grace], BEGUN)
        touch(m, m.interval_timer[grace], TOUCHED)
    elif not summed and not outage:
        assign(m, m.grace_slot[grace], WHOLE)
