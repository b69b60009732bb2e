"""The repair of plain elements: orders of spares, queues and crews."""

from components.model.core import FAILED, UP
from explore.engines.kernel.machine import AWAITS_CREW, AWAITS_SPARE, NONE, RESTARTED, TOUCHED, Machine
from explore.engines.kernel.propagation import set_status, touch, wake

_UNRANKED = -1  # it has failed in this very event, and joins its queue once the state has settled


def reveal(m: Machine, element: int) -> None:
    """The element is now known to have failed."""
    _forget_hiding(m, element)
    if m.queue_of[element] == NONE:
        set_status(m, element, FAILED)
        return
    set_status(m, element, AWAITS_CREW if m.stock_of[element] == NONE else AWAITS_SPARE)
    m.state[m.rank_slot[element]] = _UNRANKED
    wake(m, m.enqueue_agent[element])
    if m.stock_of[element] != NONE:
        _order(m, m.stock_of[element])


def renew(m: Machine, element: int) -> None:
    """The element is as new, by repair or by a rule, and gives up its crew or its place in the queue."""
    status, queue = m.state[element], m.queue_of[element]
    _forget_hiding(m, element)
    set_status(m, element, UP)
    if queue == NONE:
        return
    m.state[m.rank_slot[element]] = 0
    wake(m, m.serve_agent[queue])
    if status == FAILED and m.crew_of[element] != NONE:
        m.state[m.first_busy + m.crew_of[element]] -= 1
    if status == AWAITS_SPARE:
        _cancel_latest_order(m, m.stock_of[element])


def _forget_hiding(m: Machine, element: int) -> None:
    if m.missed_slot[element] != NONE:
        m.state[m.missed_slot[element]] = 0


def _order(m: Machine, stock: int) -> None:
    first = m.order_slot[stock]
    if first == NONE:
        return
    if m.separate_orders[stock] == 0:
        m.state[first] += 1
        touch(m, m.order_timer[stock], TOUCHED)
        return
    free, latest = 0, 0
    for order in range(m.separate_orders[stock] - 1, -1, -1):
        latest = max(latest, m.state[first + order])
        if m.state[first + order] == 0:
            free = order
    m.state[first + free] = latest + 1
    touch(m, m.order_timer[stock] + free, RESTARTED)


def _cancel_latest_order(m: Machine, stock: int) -> None:
    first = m.order_slot[stock]
    if first == NONE:
        return
    latest = 0
    for order in range(m.separate_orders[stock]):
        if m.state[first + order] > m.state[first + latest]:
            latest = order
    if m.state[first + latest] > 0:
        close_order(m, stock, latest)


def close_order(m: Machine, stock: int, order: int) -> None:
    first = m.order_slot[stock]
    place = m.state[first + order]
    m.state[first + order] = place - 1 if m.separate_orders[stock] == 0 else 0
    for other in range(m.separate_orders[stock]):
        if m.state[first + other] > place:
            m.state[first + other] -= 1
    touch(m, m.order_timer[stock] + order, RESTARTED)


def restock(m: Machine, stock: int, count: int) -> None:
    m.state[m.shelf_slot[stock]] = count
    if m.stock_queue[stock] != NONE:
        wake(m, m.serve_agent[m.stock_queue[stock]])


def join_queue(m: Machine, element: int) -> None:
    """Put the element in its queue: by priority, then by rank, and with no rank after its equals."""
    head = m.queue_slot[m.queue_of[element]]
    rank = m.state[m.rank_slot[element]]
    m.state[head] += 1
    position = head + m.state[head]
    while position > head + 1:
        ahead = m.state[position - 1]
        if m.priority[ahead] < m.priority[element]:
            break
        if m.priority[ahead] == m.priority[element] and (rank == _UNRANKED or m.state[m.rank_slot[ahead]] < rank):
            break
        m.state[position] = ahead
        position -= 1
    m.state[position] = element


def enqueue(m: Machine, element: int) -> None:
    if m.state[m.rank_slot[element]] != _UNRANKED:
        return  # a rule has renewed it meanwhile
    queue = m.queue_of[element]
    head = m.queue_slot[queue]
    kept = head
    for position in range(head + 1, head + m.state[head] + 1):  # rules may have renewed it and failed it again
        if m.state[position] != element:
            kept += 1
            m.state[kept] = m.state[position]
    m.state[head] = kept - head
    join_queue(m, element)
    wake(m, m.serve_agent[queue])


def serve(m: Machine, queue: int) -> None:
    """Hand out spares and crews, and rank those that go on waiting."""
    state = m.state
    head = m.queue_slot[queue]
    kept, rank = head, 0
    for position in range(head + 1, head + state[head] + 1):
        element = state[position]
        state[position] = 0
        stock, crew = m.stock_of[element], m.crew_of[element]
        if state[element] == AWAITS_SPARE and state[m.shelf_slot[stock]] > 0:
            state[m.shelf_slot[stock]] -= 1
            touch(m, m.refill_timer[stock], TOUCHED)
            set_status(m, element, AWAITS_CREW)
        if state[element] == AWAITS_CREW and (crew == NONE or state[m.first_busy + crew] < m.crew_size[crew]):
            if crew != NONE:
                state[m.first_busy + crew] += 1
            state[m.rank_slot[element]] = 0
            set_status(m, element, FAILED)
        if state[element] >= AWAITS_SPARE:
            rank = rank + 1 if kept > head and m.priority[state[kept]] == m.priority[element] else 0
            state[m.rank_slot[element]] = rank
            kept += 1
            state[kept] = element
    state[head] = kept - head
