"""`StateSpace`: the record that a state-space exploration reads and writes, as one group of fields for each job."""

from explore.engines.kernel.jit.records import Ints, Reals, Record, given, scratch
from explore.engines.kernel.machine import Machine

MOST_BATCHED = 32


class _Events(Record):
    """Timers as a chain sees them: rates, Erlang phases, and the ticks of fixed clocks, which lead between stages."""

    timer_role: Ints = given("timers")
    timer_item: Ints = given("timers")
    timer_phase_slot: Ints = given("timers")
    law_phases: Ints = given("laws")
    law_speed: Reals = given("laws")
    stage_slot: int
    stages: int
    stage_timed: Ints = given("stages")  # 0 between two ticks of one instant
    first_tick: Ints = given("stages + 1")
    tick_timer: Ints = given("first_tick[-1]")
    tick_stage: Ints = given("first_tick[-1]")
    ticking: bool
    loose_timers: int
    loose_timer: Ints = given("loose_timers")  # those that belong to no status of an element
    events: int = 0  # the timers that run in the state that is being expanded, and their rates
    event_timer: Ints = scratch("timers")
    event_rate: Reals = scratch("timers")
    saved: Ints = scratch("extent")  # the state that is being expanded


class _Packing(Record):
    """States as rows of words: the packed key and then, if no state can be made from that, the packed state itself.

    A key begins with the stage and, in an absorbing chain, a bit for having ended.
    """

    reduced: bool  # the key is more than the fields as they stand
    stage_bits: int
    key_words: int
    row_words: int
    key_fields: int
    first_field: Ints = given("row_words + 1")
    field_slot: Ints = given("first_field[-1]")
    field_item: Ints = given("first_field[-1]")
    field_offset: Ints = given("first_field[-1]")
    field_bits: Ints = given("first_field[-1]")  # the first field of a word is its lowest
    counters: int
    counter_slot: Ints = given("counters")
    counter_floor: Ints = given("counters")  # it is held between these
    counter_ceiling: Ints = given("counters")
    counter_least: Ints = given("counters")  # the extremes that rules may give it
    counter_most: Ints = given("counters")
    items: int  # those of `Dependence`. Two more follow: one that always matters, and one that never does
    live: Ints = given("items + 2")  # it matters
    field_word: Ints = given("key_fields")
    field_shift: Ints = given("key_fields")
    values: Ints = scratch("key_fields")  # of the last key
    key: Ints = scratch("key_words")  # the same, packed


class _DontCares(Record, switch="dont_cares"):
    """Don't-care propagation: what each item needs, and bounds on each slot over all futures."""

    dont_cares: bool
    root_item: int
    first_need: Ints = given("items + 1")
    need: Ints = given("first_need[-1]")
    item_truth_slot: Ints = given("items")  # once this can no longer change, what the item needs no longer matters
    item_verdict_slot: Ints = given("items")
    case_least: Ints = given("cases")
    case_most: Ints = given("cases")
    case_least_up: Ints = given("cases")
    case_most_up: Ints = given("cases")
    gate_switch: Ints = given("first_total")
    switch_executive_slot: Ints = given("switches")
    least: Ints = scratch("first_total")
    most: Ints = given("first_total")
    stack: Ints = scratch("items")


class _Lumping(Record):
    """Symmetry reduction. A family is a set of like copies, each a run of `family_field`; inner families come first."""

    families: int
    family_copies: Ints = given("families")
    family_width: Ints = given("families")
    first_family_field: Ints = given("families + 1")
    family_field: Ints = given("first_family_field[-1]")
    first_family_timer: Ints = given("families + 1")
    family_timer: Ints = given("first_family_timer[-1]")
    first_family_struck: Ints = given("families + 1")
    family_struck: Ints = given("first_family_struck[-1]")  # a row of `struck` entries for each cause with one a copy
    seated: int
    seated_switch: Ints = given("seated")  # the switches whose members are lumped, and so say which place they hold
    seated_by_place: Ints = given("seated")  # or only whether they hold one and are up
    seat_place_slot: Ints = given("first_seat[-1]")
    field_copy: Ints = given("key_fields")  # the latest position of a copy that has it, in any family
    last_unsorted: int = 0  # no copy past this position has changed since all were in order
    twins: Ints = scratch("max(family_copies, default=0)")
    twin_leader: Ints = scratch("max(family_copies, default=0)")
    timer_copies: Ints = scratch("timers", 1)


class _Graph(Record):
    """The states and edges found so far. The edges before `start_edges` give the chances of the states at time 0."""

    states: int = 0
    state_room: int  # a power of two
    rows: Ints = scratch("state_room * row_words")
    state_outputs: Ints = scratch("state_room")
    state_stage: Ints = scratch("state_room")
    weight: Reals = scratch("state_room")  # about how likely it is to be visited
    edge_begin: Ints = scratch("state_room")  # NONE until it is expanded
    edge_stop: Ints = scratch("state_room")
    open_states: int = 0
    open_state: Ints = scratch("state_room")  # those that were not expanded when the pass began, or were found since
    expansion: Ints = scratch("state_room")  # the states in the order in which they were expanded
    hashed: int = 0
    buckets: Ints = scratch("2 * state_room")  # a hash table: 0, or 1 + a state beneath the top of its hash
    # The targets of the last few edges are looked up together, so that their waits for memory overlap.
    batch: int = 1
    batched: int = 0
    batch_rows: Ints = scratch(f"{MOST_BATCHED} * row_words")
    batch_hashes: Ints = scratch(str(MOST_BATCHED))
    fetched: int = 0
    edges: int = 0
    edge_room: int
    start_edges: int = 0
    edge_target: Ints = scratch("edge_room")
    edge_rate: Reals = scratch("edge_room")  # a chance, if it is a tick's
    edge_tick: Ints = scratch("edge_room if ticking else 0")


class _Regeneration(Record, switch="regenerating"):
    """General timers, whose laws are neither exponential nor Erlang, for a Markov regenerative process."""

    regenerating: bool
    general_timers: int
    general_timer: Ints = given("general_timers")
    running_law: Ints = scratch("timers")  # of each general timer, in the state that is being expanded
    edge_event: Ints = scratch("edge_room")  # CONTINUING, RENEWING, or timer * laws + law for a general timer's end


class StateSpace(Machine, _Events, _Packing, _DontCares, _Lumping, _Graph, _Regeneration):
    """A machine, what is asked of its chain, and how far the exploration has come."""

    absorbing: bool  # a history ends when the system goes down
    ended_slot: int
    outputs: int
    output_slot: Ints = given("outputs")
    horizon_rate: float
    expanded: int = 0
    steps: int = 0
    most_expanded: int = 0
    most_steps: int = 0
    hurried: bool = False  # stop there even in the middle of a state, which may take plain Python long
    cursor: int = 0  # in `open_state`
    passed: int = 0  # the states that this pass has left for a later one, which are moved to its front
    threshold: float = 0.0
    heaviest: float = 0.0
    status: int = 0
    culprit_timer: int = 0
