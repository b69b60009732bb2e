"""`HistoryBatch`: the record that the compiled simulator reads and writes, as one group of fields for each job."""

from explore.engines.kernel.jit.records import Ints, Reals, Record, given, scratch
from explore.engines.kernel.machine import NONE, Machine
from explore.engines.simulation.compiled.shapes import LawShapes

# How a history ended.
AT_END, AT_FAILURE, CUT_SHORT = range(3)
# For each node, as in `Missions.nodes`.
NODE_COLUMNS = 4
# What `cell_totals` has for each cell.
VISITORS, WEIGHTS, STAYS, EXPOSURE, NATURAL_ENDS = range(5)
TOTALS = 5
ROW_LENGTH = 4
WATCHED_LEGS = 2  # the last ones, at whose end the state is kept
BLOCK = 32  # the most draws of a timer that are made at once
UNKNOWN = 0  # in place of a key


class _EventCalendar(Record):
    """When each timer is due, and how far it has aged. Ages are standard ones."""

    period: Reals = given("timers")
    first_tick: Reals = given("timers")
    ordinary: Ints = given("timers")  # neither periodic, nor cyclic, nor the cycle's own
    leaf_of: Ints = given("timers")  # the failure and the repair of a plain element share a leaf
    # While nothing observes a fixed cycle it has no timer, and `cyclic` timers look ahead through its phases.
    silent_timer: int
    cyclic: Ints = given("timers")
    phase_start: Reals = given("phases + 1")
    mission_time: float
    closing_phase: int  # the one that ends at exactly that time, or NONE
    speed: Reals = scratch("timers * phases")
    tie_share: float  # times closer than this share of them, and than `tie_limit`, are one instant
    tie_limit: float
    leaves: int
    calendar: Reals = scratch("2 * leaves")  # a binary tree: a leaf has its timer's time, others the earlier of two
    winner: Reals = scratch("2 * leaves")  # the timer whose time that is; splitting does not keep it up
    leaf_timer: Ints = scratch("leaves")
    law_now: Ints = scratch("timers")
    shape_now: Ints = scratch("timers")  # NONE until it first runs
    since: Reals = scratch("timers")
    age: Reals = scratch("timers")
    threshold: Reals = scratch("timers")  # the hazard at which it runs out


class _QuickTimers(Record):
    """The timers that only flip their element, and start `successor`, whose law is always `only_law`."""

    quick: Ints = given("timers")  # 2 if it always is, and 1 if only while nothing is biased
    successor: Ints = given("timers")
    only_law: Ints = given("timers")
    only_scale: Reals = given("timers")  # of that law
    only_gate: Ints = given("timers")  # of one that has a successor, if one plain gate alone reads its element
    gate_change: Ints = given("timers")  # what it adds to that gate's sum
    may_pass: bool  # some timer has such a gate
    soon_repaired: Ints = given("timers")  # a failure whose repair is likely to be the very next event


class _Draws(Record):
    """For `draws`: each timer's present block."""

    drawn_until: Ints = scratch("timers")  # the position in its stream at which the block ends
    last_draws: Ints = scratch("timers")  # how many it needed in the last history
    drawn_shape: Ints = scratch("timers")
    drawn_hazard: Reals = scratch(f"{BLOCK} * timers")
    drawn_age: Reals = scratch(f"{BLOCK} * timers")


class _Parts(Record):
    """The model's `parts`, and the `memo` of their steps."""

    parts: int
    timer_part: Ints = given("timers")
    first_part_slot: Ints = given("parts + 1")
    part_slot: Ints = given("essential")
    joint: Ints = given("slots")
    part_salt: Ints = given("essential")  # what each of `part_slot` is multiplied by in its part's key
    step_salt: Ints = given("timers")  # what is added to that for the key of a step
    part_key: Ints = scratch("parts")
    memo_words: int  # 0 if there is no memo
    memo: Ints = given("memo_words")
    state_before: Ints = scratch("slots")


class _Question(Record):
    """Which histories are run, how far, and what is recorded."""

    seed_key: int
    first: int
    count: int
    begins: Reals = given("count")  # measuring begins here
    length: float
    lead: float  # any biasing starts this long before measuring does
    stop_at_failure: bool
    most_work: int  # in one history
    # With a tick above 0, a history ends at its first multiple at which `recurring` slots are as they began.
    tick: float
    recurrences: int
    recurring: Ints = given("recurrences")
    curve_points: int
    curve_time: Reals = given("curve_points")
    level_count: int
    level_slot: Ints = given("level_count")
    watch_nodes: bool


class _Results(Record):
    """What was found: by history, and summed with weights."""

    done: int = 0
    events: int = 0
    work: int = 0  # events, and the timers that they touched: each takes about as long
    pause_at: int = 0  # of work
    ending: Ints = scratch("count")
    end_time: Reals = scratch("count")
    downtime: Reals = scratch("count")
    failures: Reals = scratch("count")
    last_outage: Reals = scratch("count")  # how long the system has been down at the end, or -1 if it is up
    log_weight: Reals = scratch("count")  # the logarithm of its likelihood ratio
    blame: Ints = scratch("count", NONE)  # under biasing, the last harmful timer before the longest outage
    last_blame: Ints = scratch("count", NONE)  # and before the last
    level_sums: Reals = scratch("2 * level_count")  # sums, then sums of squares
    curve_sums: Reals = scratch("2 * curve_points")  # likewise
    node_sums: Reals = scratch(f"{NODE_COLUMNS} * nodes")


class _History(Record):
    """The history under way."""

    underway: bool = False
    now: float = 0.0
    begin: float = 0.0
    end: float = 0.0
    next_stop: float = 0.0
    work_before: int = 0
    instant_events: int = 0
    latest_timer: int = 0  # the last in the order of ties to have fired at this instant
    last_timer: int = 0
    looping: Ints = scratch("timers")
    start_is_fixed: bool = False
    start_state: Ints = scratch("slots")
    system_up: int = 0
    outages: int = 0
    down_since: float = 0.0
    down_so_far: float = 0.0
    longest_outage: float = 0.0
    curve_point: int = 0
    curve_down: Ints = scratch("curve_points")
    node_up: Ints = scratch("nodes")
    node_down_since: Reals = scratch("nodes")
    node_system_downtime: Reals = scratch("nodes")  # the system's downtime when it went down
    node_tally: Reals = scratch(f"{NODE_COLUMNS} * nodes")


class _LoopMark(Record):
    """The earlier moment with which `loop_skipping` compares the present."""

    quiet: int = 0  # events in a row in which nothing was drawn
    stirred: Ints = scratch("timers")  # UNTOUCHED, TOUCHED or RESTARTED since the mark
    marked_quiet: int = 0
    marked_timer: int = 0
    marked_time: float = 0.0
    marked_lengths: float = 0.0  # the sum of the times of that timer and its like, since the mark
    marked_state: Ints = scratch("essential")
    marked_age: Reals = scratch("timers")
    marked_outages: int = 0
    marked_downtime: float = 0.0
    marked_tally: Reals = scratch(f"{NODE_COLUMNS} * nodes")


class _Legs(Record, switch="in_legs"):
    """For `perturbation`: the legs of each history, and what was seen at their ends."""

    in_legs: bool
    legs: int
    leg_kind: Ints = given("count * legs")
    leg_end: Reals = given("count * legs")
    leg_mean: Reals = given("count * legs")
    natural_scale: Reals = given("laws")
    standard_mean: Reals = given("laws")  # 0 if it is left as it is
    law_harms: Ints = given("laws")
    leg: int = 0
    leg_up: Ints = scratch("count * legs")
    up_spells: Ints = scratch("count * legs")  # of the system, so far
    leg_state: Ints = scratch(f"count * {WATCHED_LEGS} * first_total")
    leg_age: Reals = scratch(f"count * {WATCHED_LEGS} * timers")


class _Contexts(Record, switch="weighted"):
    """For `failure_biasing`: each timer's scope and class, and the tallies over the state that make its context."""

    scopes: int
    slight_hazard: Reals = given("scopes")
    has_deadline: Ints = given("scopes")
    timer_scope: Ints = given("timers")
    timer_family: Ints = given("timers")  # NONE unless it is the kind of timer that does harm
    timer_key: Ints = given("timers")  # 0 if it is never biased
    timer_cell: Ints = given("timers")  # the cell that it starts in
    chance_cells: int
    uncertain: Ints = given("chance_cells")  # the chances that have cells
    chance_cell: Ints = given("chance_cells")
    horizon: float  # for histories with no set end
    bands: int
    band_end: Reals = given("bands")
    band: int = 0
    watches: int
    watched_slot: Ints = given("watches")
    watched_base: Ints = given("watches")
    watched_value: Ints = scratch("watches")
    first_reading: Ints = given("watches + 1")
    reading_match: Ints = given("first_reading[-1]")
    reading_tally: Ints = given("first_reading[-1]")
    tallies: int
    tally_floor: Ints = given("tallies")
    tally: Ints = scratch("tallies")
    first_listener: Ints = given("tallies + 1")
    listener: Ints = given("first_listener[-1]")  # 2 * timer for its near context, one more for its far one
    listener_salt: Ints = given("first_listener[-1]")
    context: Ints = scratch("2 * timers")
    grades: int
    grade_of: Ints = given("grades")


class _Biases(Record, switch="weighted"):
    """The mixture of strategies, and the table of biases by cell and column, with a hash index of its cells."""

    weighted: bool
    strategies: int
    strategy_share: Reals = given("strategies")
    strategy_scope: Ints = given("strategies")
    strategy_column: Ints = given("strategies")
    strategy_surges: Ints = given("strategies")
    columns: int
    cells: int
    most_cells: int
    index_size: int
    index_key: Ints = given("index_size")
    index_cell: Ints = given("index_size")
    cell_scope: Ints = given("most_cells")
    cell_parent: Ints = given("most_cells")
    cell_era: Ints = given("most_cells")
    cell_span: Reals = given("most_cells")
    log_bias: Reals = given("most_cells * columns")
    excess: Reals = given("most_cells * columns")  # of a timer's cell, the bias less 1


class _BiasedHistory(Record, switch="weighted"):
    """Each timer's bias in the history under way, and the sums that give its likelihood ratio."""

    biased: bool = False  # biasing has started in this history
    strategy: Ints = scratch("count")
    scope: int = 0
    column: int = 0
    surging: bool = False
    struck_scope: Ints = scratch("scopes")  # it has brought the system down
    last_harm: Ints = scratch("scopes")  # the timer
    last_bias: float = 0.0  # under which it fired
    bias_now: Reals = scratch("timers")
    key_now: Ints = scratch("timers")
    cell_now: Ints = scratch("timers")
    accrued: Reals = scratch("timers")  # the hazard that is already counted as exposure
    outlook: Ints = scratch("timers")  # roughly, the hazard that was still to come when the stay began
    stage: Ints = scratch("timers")
    looked_at: int = 0  # the event and scope for which the next holds
    awaits_repair: bool = False
    relative_below: Reals = scratch("timers")
    gain: Reals = scratch("timers")  # what its hazard counts for in its cell
    fade: Reals = scratch("timers")  # the share of its bias that is left
    stage_span: Reals = scratch("timers")
    stage_end: Reals = scratch("timers")
    ends_stage: Ints = scratch("timers")  # its time in the calendar is the end of a stage
    visits: int = 0
    visited: Ints = scratch("most_cells")
    stays: Ints = scratch("most_cells")
    firings: Reals = scratch("most_cells")
    exposure: Reals = scratch("most_cells")
    log_ratio: Reals = scratch("scopes * columns")


class _PilotSample(Record, switch="learning"):
    """What the cross-entropy method needs of a pilot batch: the cells that it came upon, and what happened in them."""

    learning: bool
    cell_origin: Ints = given("most_cells")
    cell_timer: Ints = given("most_cells")
    cell_stage: Ints = given("most_cells")
    cell_totals: Reals = given(f"{TOTALS} * most_cells")  # over all histories but surges
    # For each history with a failure, a row for each cell that it came to: history, cell, firings and exposure.
    rows: int = 0
    most_rows: int
    row: Reals = given(f"{ROW_LENGTH} * (most_rows + 2 * most_cells)")


class _Biasing(_Contexts, _Biases, _BiasedHistory, _PilotSample):
    """All that importance sampling adds."""


class HistoryBatch(
    Machine,
    LawShapes,
    _EventCalendar,
    _QuickTimers,
    _Draws,
    _Parts,
    _Question,
    _Results,
    _History,
    _LoopMark,
    _Legs,
    _Biasing,
    native=True,
):
    """A machine with an event calendar, a batch of histories to run on it, and their results."""
