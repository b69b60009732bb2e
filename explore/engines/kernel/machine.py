"""`Machine`: the record that the step function reads and writes, as one group of fields for each job.

The whole discrete state is one vector of integers, `state`. It has three parts:

    [0, essential)              what must be remembered; `Tables.slots` describes each. Equal states are equal here
    [essential, first_total)    derived: who is up, who waits, the output of each gate, the queues in order
    [first_total, slots)        derived: for each gate, the weighted sum of its inputs

Structures and conditions alike are *gates*. A gate's output is 1 while the sum of its inputs, each a slot times a
weight, lies between two bounds. A change in a slot runs along its *links*, to gates and to *agents*: the switches,
rules and queues that may now have something to do. Agents act in the order of their numbers, which is that of
docs/behaviour.md.

A list for each item is kept as one array, and a `first_…` array of where each item's part begins. A field
that names a slot or a timer is NONE where there is none.
"""

from typing import Any, Protocol, Self

from explore.engines.kernel.jit.records import Ints, Reals, Record, given, scratch

NONE = -1

# The status of a plain element, beyond the model's UP and FAILED. FAILED itself is in repair, or will never be.
HIDDEN, AWAITS_SPARE, AWAITS_CREW = range(2, 5)
# A place of a standby group. It is BLOCKED after a failed switchover.
STEADY, SWITCHING, BLOCKED = range(3)
# The allowance of a grace. Only one that is summed over an interval is ever BEGUN.
WHOLE, SPENT, BEGUN = range(3)
# How a node waits: the values of `Reserve`.
HOT, WARM, COLD = range(3)

# Kinds of timer, in the order in which they go at one instant. Transitions and repairs go element by element.
CYCLE, REFILL, INSPECTION, INTERVAL, GRACE_END, TRANSITION, REPAIR, SHOCK, DELIVERY, SWITCHOVER, DELAY, ALLOWANCE = (
    range(12)
)
# What a step did to a timer: nothing; its law may have changed; its progress is thrown away as well.
UNTOUCHED, TOUCHED, RESTARTED = range(3)

# Kinds of agent, in the order in which they act. From TIME_RULE on, the state is settled.
SWITCH, REARM_RULE, FIRE_RULE, TIME_RULE, TIME_GRACE, ENQUEUE, SERVE, SET_SPEED, REPORT = range(9)

SET_STATE, SET_PIN, SET_COUNTER, ADD_COUNTER = range(4)

# Values of `Machine.error`.
ENDLESS_CASCADE, TOO_MANY_CHOICES, ENDLESS_INSTANT = range(1, 4)
MOST_CHOICES = 64


class _State(Record):
    """The state vector and its layout. Slot e is the status of element e."""

    essential: int
    first_total: int
    slots: int
    extent: int  # `slots`, and any that the machine's driver adds after them
    phase_slot: int
    mission_mode_slot: int
    system_slot: int
    first_up: int  # plus a node: 1 while it is up
    first_waiting: int  # plus a node: HOT, WARM or COLD
    to_total: int  # from a gate's slot to that of its sum
    blank: Ints = given("essential")  # the slots before anything has happened
    state: Ints = scratch("extent")


class _Gates(Record):
    """Gates, links and networks."""

    first_link: Ints = given("first_total + 1")
    link_target: Ints = given("first_link[-1]")  # a gate's slot, or ~agent
    link_weight: Ints = given("first_link[-1]")
    gate_low: Ints = given("first_total")
    gate_high: Ints = given("first_total")
    gate_network: Ints = given("first_total")  # a network's gate looks for a path instead
    gates: int
    gate_order: Ints = given("gates")  # each after its inputs
    first_input: Ints = given("gates + 1")  # by position in that order
    input_slot: Ints = given("first_input[-1]")
    input_weight: Ints = given("first_input[-1]")
    networks: int
    first_junction: Ints = given("networks + 1")
    first_edge: Ints = given("first_junction[-1] + 1")
    edge_end: Ints = given("first_edge[-1]")
    edge_slot: Ints = given("first_edge[-1]")
    changes: Ints = scratch("2 * first_link[-1] + 2")  # a stack of slots and the amounts by which they changed
    reached: Ints = scratch("first_junction[-1]")
    frontier: Ints = scratch("first_junction[-1]")


class _Nodes(Record):
    """Ownership, waiting and modes."""

    nodes: int
    owner: Ints = given("nodes")
    first_owned: Ints = given("nodes + 1")
    owned: Ints = given("first_owned[-1]")
    owners_first: Ints = given("nodes")  # all nodes, each after its owner
    reserve: Ints = given("nodes")  # how it waits while no place holds it
    held_slot: Ints = given("nodes")  # of a member of a standby group: 1 while a place holds it
    pin_slot: Ints = given("nodes")  # 0, or 1 + the mode to which it is pinned
    mode_slot: Ints = given("nodes")  # only where a condition reads its mode
    first_dependent: Ints = given("nodes + 1")
    dependent: Ints = given("first_dependent[-1]")  # the timers whose law follows the node's mode and waiting
    first_claimant: Ints = given("nodes + 1")
    claimant: Ints = given("first_claimant[-1]")  # the switches that may take it
    phases: int
    phase_mode: Ints = given("phases")
    followers: int
    follower: Ints = given("followers")  # the nodes to which the mission's mode matters
    walk: Ints = scratch("nodes")
    reports: int = 0
    reported: Ints = scratch("nodes")  # with `build_tables(report=True)`, those that this step may have changed


class _Speeds(Record):
    """The groups that set the speed of what they own, or "pacers"."""

    pacers: int
    speed_slot: Ints = given("pacers")  # derived: which of its `speed_count` speeds it has
    speed_count: Ints = given("pacers")
    pacer_structure: Ints = given("pacers")  # the gate of its structure, whose sum counts the members that are up
    stopped_speed: Ints = given("pacers")  # its speed while that gate is 0, or NONE if it does not stop
    first_load: Ints = given("pacers + 1")
    load_speed: Ints = given("first_load[-1]")  # by the members that are up; one entry if those do not matter
    first_paced: Ints = given("pacers + 1")
    paced: Ints = given("first_paced[-1]")  # the elements that it owns
    first_pacer: Ints = given("elements + 1")
    pacer_of: Ints = given("first_pacer[-1]")
    modes: int


class _Elements(Record):
    """Elements. A "case" is an element in one status."""

    elements: int
    cases: int
    first_case: Ints = given("elements")
    case_up: Ints = given("cases")
    first_case_timer: Ints = given("cases + 1")
    case_timer: Ints = given("first_case_timer[-1]")  # the timers that run in the case
    plain: Ints = given("elements")


class _Failures(Record):
    """How plain elements fail: unnoticed, on demand, and by the shocks of common causes.

    A *ladder* places a uniform number among some shares, from the greatest down. Each rung has the chance that the
    number is below its share, given that it is below the one before.
    """

    hidden_chance: Ints = given("elements")
    coverage_ladder: Ints = given("elements")
    missed_slot: Ints = given("elements")  # how many of its inspections cannot find its hidden failure
    first_coverage: Ints = given("elements + 1")
    coverage: Reals = given("first_coverage[-1]")  # of its inspections, rising
    ladders: int
    first_rung: Ints = given("ladders + 1")
    rung_share: Reals = given("first_rung[-1]")
    rung_chance: Ints = given("first_rung[-1]")
    demands: int
    demand_element: Ints = given("demands")  # those with a `failure_probability`
    demand_chance: Ints = given("demands")
    demand_twins: Ints = given("demands")  # how many from here on are interchangeable; only a chain knows of any
    start_chance: Ints = given("elements")
    first_starter: Ints = given("first_seat[-1] + 1")
    starter: Ints = given("first_starter[-1]")  # the elements that may fail to start when the seat takes a place
    shocks: int
    shock_switch: Ints = given("shocks")
    by_slowest: Ints = given("shocks")  # 1 if its rate follows the slowest member, and 0 if the fastest
    first_struck: Ints = given("shocks + 1")
    struck: Ints = given("first_struck[-1]")
    struck_laws: Ints = given("first_struck[-1]")  # where `timer_laws` has the shock's laws as that member sets them
    first_size: Ints = given("shocks + 1")
    shock_size: Ints = given("first_size[-1]")
    growth_chance: Ints = given("first_size[-1]")  # that the shock is larger than this
    shock_hidden_ladder: Ints = given("shocks")
    shock_coverage_ladder: Ints = given("shocks")
    shock_stream: Ints = given("shocks")  # a chance that lends its stream to the draws of members
    member_part: Reals = given("shocks")  # the share of its shocks that include any one member
    first_included: Ints = given("elements + 1")
    included: Ints = given("first_included[-1]")  # the shocks whose part is still in the element's own rate
    hit: Ints = scratch("first_struck[-1]")
    struck_twin: Ints = scratch("first_struck[-1]")  # if not 0, the same for members that a chain does not tell apart


class _Repair(Record):
    """Queues, crews and stocks. Elements that are joined by crews and stocks wait in one queue."""

    queue_of: Ints = given("elements")
    rank_slot: Ints = given("elements")
    priority: Reals = given("elements")
    crew_of: Ints = given("elements")
    stock_of: Ints = given("elements")
    enqueue_agent: Ints = given("elements")
    queues: int
    queue_slot: Ints = given("queues")  # its length, followed by its elements in the order of service
    serve_agent: Ints = given("queues")
    crews: int
    crew_size: Ints = given("crews")
    first_busy: int  # plus a crew: how many of it are at work
    stocks: int
    stock_count: Ints = given("stocks")
    stock_queue: Ints = given("stocks")
    shelf_slot: Ints = given("stocks")
    refill_timer: Ints = given("stocks")
    # With an exponential lead time, one slot counts the orders. With any other, each order that can be outstanding has
    # a timer, and a slot with its place in the order of ordering, from 1.
    order_slot: Ints = given("stocks")
    order_timer: Ints = given("stocks")
    separate_orders: Ints = given("stocks")


class _Switches(Record):
    """The switches of standby groups, in the order of `Model.switching`. A "seat" is a member of one such group."""

    switches: int
    control_slot: Ints = given("switches")
    switchings_slot: Ints = given("switches")
    switch_cycles: Ints = given("switches")
    switch_chance: Ints = given("switches")
    switch_shock: Ints = given("switches")
    first_seat: Ints = given("switches + 1")
    seat_node: Ints = given("first_seat[-1]")
    seat_seen_slot: Ints = given("first_seat[-1]")  # the member is up, as far as a switch can tell
    seat_slot: Ints = given("first_seat[-1]")  # 1 while it fills a place
    first_place: Ints = given("switches + 1")
    holder_slot: Ints = given("first_place[-1]")  # the member's position; the next slot is STEADY, SWITCHING or BLOCKED
    place_switch: Ints = given("first_place[-1]")
    place_timer: Ints = given("first_place[-1]")


class _Rules(Record):
    """Rules and graces. The actions of rule r are list 2r, and those of its `otherwise` list 2r + 1."""

    rules: int
    when_slot: Ints = given("rules")
    held_true_slot: Ints = given("rules")  # its condition held when last read
    fired_slot: Ints = given("rules")
    rule_timer: Ints = given("rules")
    rule_chance: Ints = given("rules")
    first_action: Ints = given("2 * rules + 1")
    action_kind: Ints = given("first_action[-1]")
    action_target: Ints = given("first_action[-1]")
    action_value: Ints = given("first_action[-1]")
    action_source: Ints = given("first_action[-1]")  # the slot of a counter by which the value is multiplied
    graces: int
    structure_slot: Ints = given("graces")
    outage_slot: Ints = given("graces")  # the structure was down when last settled
    grace_slot: Ints = given("graces")
    grace_timer: Ints = given("graces")
    interval_timer: Ints = given("graces")


class _Timers(Record):
    """Timers and their laws, and the list of those that the last step touched."""

    timers: int
    timer_kind: Ints = given("timers")
    timer_subject: Ints = given("timers")  # its element, stock, grace, shock, place or rule
    timer_source: Ints = given("timers")  # the status that a transition leaves; the slot of an order
    timer_target: Ints = given("timers")  # the status that it leads to; the position of an inspection
    first_timer_law: Ints = given("timers")  # like timers share their entries
    law_entries: int
    timer_laws: Ints = given("law_entries")  # by speed and mode, by phase, or by number of orders
    laws: int
    law_rate: Reals = given("laws")  # 0 unless it is exponential
    touches: int = 0
    touched: Ints = scratch("timers")
    marks: Ints = scratch("timers")


class _Agents(Record):
    """Agents, and the agenda of those that are still to act."""

    agents: int
    agent_kind: Ints = given("agents")
    agent_subject: Ints = given("agents")
    most_acts: int  # in one cascade
    pending: int = 0
    agenda: Ints = scratch("agents")  # falling, so that the next agent is the last
    on_agenda: Ints = scratch("agents")
    error: int = 0
    culprit: Ints = scratch("agents")  # it took part in the endless cascade


class _Chances(Record):
    """Chances. Unless they are drawn they follow `script`, and `probability` is that of the branch taken."""

    chances: int
    chance: Reals = given("chances")
    probability: float = 0.0
    choices: int = 0
    scripted: int = 0
    script: Ints = scratch(str(MOST_CHOICES))
    last_option: Ints = scratch(str(MOST_CHOICES))


class _RandomStreams(Record, switch="drawing"):
    """The streams of random numbers: one for each timer, then one for each chance, then the driver's own."""

    drawing: bool
    streams: int
    stream_key: Ints = given("streams")
    stream_position: Ints = scratch("streams")
    history_key: int = 0
    drawn_chance: Reals = scratch("chances")  # the probabilities with which they are drawn, which the driver sets
    chance_counts: Ints = scratch("2 * chances")  # at 2c and 2c + 1, how often chance c came out false and true
    outcomes: Ints = scratch(str(MOST_CHOICES))  # the first ones of this step, numbered likewise; or NONE


class _HasFields(Protocol):
    fields: dict[str, Any]


class Machine(
    _State,
    _Gates,
    _Nodes,
    _Speeds,
    _Elements,
    _Failures,
    _Repair,
    _Switches,
    _Rules,
    _Timers,
    _Agents,
    _Chances,
    _RandomStreams,
):
    """A model's tables, and one state of it."""

    @classmethod
    def of(cls, tables: _HasFields, drawing: bool = False, **more: Any) -> Self:
        """A machine with a state of its own. It shares the `Tables` with all others."""
        return cls(**(tables.fields | more), drawing=drawing)
