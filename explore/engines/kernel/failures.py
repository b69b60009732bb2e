"""How plain elements fail: by age, on demand, or by a shock; and whether that is noticed."""

from components.model.core import UP
from explore.engines.kernel.chances import binomial, choose, happens, hypergeometric
from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.machine import COLD, HIDDEN, HOT, NONE, Machine
from explore.engines.kernel.propagation import mode_of, set_status
from explore.engines.kernel.repair import reveal

_ABOVE_ALL = 2.0  # no share is
_UNDECIDED, _SPARED, _HIT = range(3)


@inline
def life_law(m: Machine, element: int, first: int, mission_mode: int) -> int:
    """Of the laws from `first` on, the one for the element's present speed and mode."""
    speed = 0
    for entry in range(m.first_pacer[element], m.first_pacer[element + 1]):
        speed = speed * m.speed_count[m.pacer_of[entry]] + m.state[m.speed_slot[m.pacer_of[entry]]]
    return m.timer_laws[first + speed * m.modes + mode_of(m, element, mission_mode)]


def shock_law(m: Machine, cause: int, mission_mode: int) -> int:
    """The law of the time to the cause's next shock, of whatever set."""
    switch, first = m.shock_switch[cause], m.first_struck[cause]
    begin, end = (
        (first, m.first_struck[cause + 1]) if switch == NONE else (m.first_place[switch], m.first_place[switch + 1])
    )
    found = NONE
    for counted in range(begin, end):
        entry = counted if switch == NONE else first + m.state[m.holder_slot[counted]]
        member, law = m.struck[entry], NONE
        if m.state[m.first_waiting + member] != COLD:
            law = life_law(m, member, m.struck_laws[entry], mission_mode)
        if law == NONE:
            if m.by_slowest[cause]:
                return NONE
        elif found == NONE or (m.law_rate[law] < m.law_rate[found]) == (m.by_slowest[cause] == 1):
            found = law
    return found


@inline
def is_found_by(m: Machine, element: int, inspection: int) -> bool:
    """Whether the element has a hidden failure that the inspection in this position would find."""
    return m.state[element] == HIDDEN and (
        m.missed_slot[element] == NONE or m.state[m.missed_slot[element]] <= inspection
    )


def fail(m: Machine, element: int, timer: int) -> None:
    """Its life has run out. If its rate includes that of some shocks, their part is thinned out."""
    if m.first_included[element] < m.first_included[element + 1]:
        mode, taken = m.state[m.mission_mode_slot], 0.0
        for entry in range(m.first_included[element], m.first_included[element + 1]):
            law = shock_law(m, m.included[entry], mode)
            taken += 0.0 if law == NONE else m.member_part[m.included[entry]] * m.law_rate[law]
        share = taken / m.law_rate[life_law(m, element, m.first_timer_law[timer], mode)]
        if share > 1 - 1e-12 or happens(m, share, m.shock_stream[m.included[m.first_included[element]]]):
            return
    _fail_alone(m, element)


def _fail_alone(m: Machine, element: int) -> None:
    if choose(m, m.hidden_chance[element]):
        _hide(m, element, _least_above(m, m.coverage_ladder[element]))
    else:
        reveal(m, element)


def _hide(m: Machine, element: int, least_coverage: float) -> None:
    if m.missed_slot[element] != NONE:
        for entry in range(m.first_coverage[element], m.first_coverage[element + 1]):
            m.state[m.missed_slot[element]] += 1 if m.coverage[entry] < least_coverage else 0
    set_status(m, element, HIDDEN)


def _least_above(m: Machine, ladder: int) -> float:
    """The least of the ladder's shares that is above a uniform number."""
    least = _ABOVE_ALL
    for rung in range(m.first_rung[ladder], m.first_rung[ladder + 1]):
        if not choose(m, m.rung_chance[rung]):
            break
        least = m.rung_share[rung]
    return least


def fail_at_start(m: Machine) -> None:
    """Draw each `failure_probability`. Of interchangeable elements, it is enough to say how many have failed."""
    demand = 0
    while demand < m.demands:
        twins, chance = m.demand_twins[demand], m.demand_chance[demand]
        failed = binomial(m, twins, m.chance[chance]) if twins > 1 else int(choose(m, chance))
        for twin in range(demand, demand + failed):
            _fail_alone(m, m.demand_element[twin])
        demand += twins


def start_up(m: Machine, seat: int) -> None:
    """The seat has taken a place, and what no longer waits may fail to start."""
    for entry in range(m.first_starter[seat], m.first_starter[seat + 1]):
        element = m.starter[entry]
        if m.state[element] == UP and m.state[m.first_waiting + element] == HOT and choose(m, m.start_chance[element]):
            reveal(m, element)


def shock(m: Machine, cause: int) -> None:
    """Fail a set of the members. One uniform number says in which that is hidden, and another what will find it."""
    least_hidden = least_coverage = 0.0
    _draw_set(m, cause)
    for entry in range(m.first_struck[cause], m.first_struck[cause + 1]):
        if m.hit[entry] != _HIT:
            continue
        element = m.struck[entry]
        if least_hidden == 0:
            least_hidden = _least_above(m, m.shock_hidden_ladder[cause])
        if m.chance[m.hidden_chance[element]] < least_hidden:
            reveal(m, element)
            continue
        if least_coverage == 0:
            least_coverage = _least_above(m, m.shock_coverage_ladder[cause])
        _hide(m, element, least_coverage)


def _draw_set(m: Machine, cause: int) -> None:
    """Its size, and then which of the members that are up are in it. Of twins, only how many."""
    size, first, end = m.first_size[cause], m.first_struck[cause], m.first_struck[cause + 1]
    while choose(m, m.growth_chance[size]):
        size += 1
    wanted, among = m.shock_size[size], end - first
    for entry in range(first, end):
        m.hit[entry] = _UNDECIDED if m.state[m.struck[entry]] == UP else _SPARED
    for entry in range(first, end):
        if m.hit[entry] != _UNDECIDED:
            continue
        twin, alike = m.struck_twin[entry], 0
        last = end if twin else entry + 1
        for other in range(entry, last):
            alike += 1 if m.hit[other] == _UNDECIDED and m.struck_twin[other] == twin else 0
        if alike > 1:
            count = hypergeometric(m, alike, wanted, among)
        else:
            count = int(happens(m, wanted / among, m.shock_stream[cause]))
        wanted, among = wanted - count, among - alike
        for other in range(entry, last):
            if m.hit[other] == _UNDECIDED and m.struck_twin[other] == twin:
                m.hit[other], count = _HIT if count > 0 else _SPARED, count - 1
