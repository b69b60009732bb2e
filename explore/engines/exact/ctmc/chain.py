"""Continuous-time Markov chains (CTMCs) with ticks of fixed clocks, and their building from a submodel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from components.analysis.submodels import Submodel
from components.model.features import CORE
from components.model.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.ctmc import state_space
from explore.engines.exact.ctmc.return_time import ReturnTimeBound, recovery
from explore.engines.exact.ctmc.state_encoding import Schedule, StateEncoding
from explore.engines.exact.ctmc.state_keys import unpack
from explore.engines.exact.ctmc.state_record import MOST_BATCHED, StateSpace
from explore.engines.exact.ctmc.steady_state import Indices, RateMatrix
from explore.engines.exact.numerics.loading import call, current_context, is_loaded, spend
from explore.engines.exact.numerics.timetable import Integers, distinct
from explore.engines.exact.options import Reductions
from explore.engines.exact.parts import DOWN, Move
from explore.engines.kernel.machine import NONE, TOO_MANY_CHOICES
from explore.engines.kernel.step import derive

# Work is counted in steps, each weighed by the size of the state. This much takes plain Python about as long as it
# takes to load the compiled exploration.
_PLAIN_WORK = 1_200_000
_SLICE_WORK = 100_000_000  # between reports of progress, and chances to interrupt
_STEP_OVERHEAD = 40
_MOST_BYTES = 4 << 30
_NATIVE_ROOM = 4096  # states: each call of compiled code costs as much as some hundred
_PIECE = 1 << 15  # edges, which fit in the processor's cache
_RECENT = 1023  # a mask, for a table of the targets last written
SMALL_CHAIN = 300  # a budget of so few states never loads compiled code

CTMC_TAKES = CORE

_plain_work_done = 0


class Entries(NamedTuple):
    """A sparse matrix. Repeated entries add up."""

    rows: Indices
    columns: Indices
    weights: Floats

    def plus(self, *others: "Entries") -> "Entries":
        rows, columns, weights = zip(self, *others, strict=True)
        return Entries(np.concatenate(rows), np.concatenate(columns), np.concatenate(weights))


@dataclass(frozen=True, eq=False)
class Ctmc:
    """A CTMC with ticks. If it is not `complete`, its last states, one a stage, are sinks with a value of their own."""

    rates: RateMatrix
    start: Floats
    values: Integers  # of each state
    outputs: list[int]  # for each known value, a bit for each output that is up
    stages: Integers
    ticks: list[Entries]  # by kind: from which state to which, and the chance
    schedule: Schedule
    complete: bool
    debts: Floats  # of each state: the rates out of the known, each times a bound on the mean time to recover
    absorbing: bool = False  # down states are never left

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def value_count(self) -> int:
        return len(self.outputs) + (not self.complete)

    @property
    def edges(self) -> Entries:
        return Entries(self.rates.sources, self.rates.targets, self.rates.rates)

    def _changes(self, entries: Entries) -> tuple[Indices, Integers, Floats]:
        """The entries that lead from one known value to another, with a code for each such move."""
        old, new = self.values[entries.rows], self.values[entries.columns]
        changing = np.flatnonzero((old != new) & (new < len(self.outputs)))
        codes = old[changing] * self.value_count + new[changing]
        return entries.rows[changing], codes, entries.weights[changing]

    @cached_property
    def _all_changes(self) -> list[tuple[Indices, Integers, Floats]]:
        # Few of a large chain's edges change its value, so those are picked out first, in little memory.
        values, rates = self.values.astype(np.int16), self.rates
        pieces = range(0, len(rates.targets) + 1, _PIECE)
        arriving = np.concatenate([values.take(rates.targets[begin : begin + _PIECE]) for begin in pieces])
        edges = np.flatnonzero(values.repeat(rates.first[1:] - rates.first[:-1]) != arriving)
        sources = (rates.first.searchsorted(edges, "right") - 1).astype(np.int32)
        changing = Entries(sources, rates.targets[edges], rates.rates[edges])
        return [self._changes(entries) for entries in (changing, *self.ticks)]

    @cached_property
    def _move_codes(self) -> Integers:
        return distinct(np.concatenate([codes for _, codes, _ in self._all_changes]))

    @cached_property
    def moves(self) -> list[Move]:
        return [divmod(code, self.value_count) for code in self._move_codes.tolist()]

    @cached_property
    def tick_moves(self) -> set[Move]:
        return {divmod(code, self.value_count) for _, codes, _ in self._all_changes[1:] for code in set(codes.tolist())}

    @property
    def figures(self) -> int:
        """How many figures are read off a distribution: each value's chance, each move's flow, and closing ones."""
        return self.value_count * (1 + bool(self.schedule.closing_ticks)) + len(self.moves)

    def _closing_marks(self) -> Iterator[Entries]:
        """The chance of each value after the ticks that close the mission, from each state that is not absorbed."""
        for value in range(self.value_count if self.schedule.closing_ticks else 0):
            chances = (self.values == value).astype(float)
            for tick in (self.ticks[kind] for kind in reversed(self.schedule.closing_ticks)):
                chances = np.bincount(tick.rows, tick.weights * chances[tick.columns], self.size).astype(float)
            rows = np.flatnonzero((chances > 0) & ~self._is_absorbed(self.values)).astype(np.int32)
            yield Entries(rows, np.full_like(rows, self.value_count + len(self.moves) + value), chances[rows])

    def _is_absorbed(self, values: Integers) -> NDArray[np.bool_]:
        return np.asarray((values == len(self.outputs)) | ((values == DOWN) & self.absorbing))

    def after_closing(self, figures: Floats) -> Floats:
        """The chance of each value at the mission's end, from the figures just before it."""
        chances = figures[: self.value_count]
        if not self.schedule.closing_ticks:
            return chances
        absorbed = self._is_absorbed(np.arange(self.value_count))
        return np.asarray(chances * absorbed[:, None] + figures[-self.value_count :])

    def _flow_marks(self, rows: Indices, codes: Integers, weights: Floats) -> Entries:
        return Entries(rows, (self.value_count + np.searchsorted(self._move_codes, codes)).astype(np.int32), weights)

    @cached_property
    def marks(self) -> Entries:
        """What each state adds to each figure."""
        own = Entries(np.arange(self.size, dtype=np.int32), self.values.astype(np.int32), np.ones(self.size))
        return own.plus(self._flow_marks(*self._all_changes[0]), *self._closing_marks())

    @cached_property
    def tick_marks(self) -> list[Entries]:
        """The same, for the moves that each kind of tick brings."""
        return [self._flow_marks(*changes) for changes in self._all_changes[1:]]

    def read(self, distribution: Floats) -> Floats:
        marks = self.marks
        return np.bincount(marks.columns, distribution[marks.rows] * marks.weights, self.figures).astype(float)


class CtmcBuilder:
    """A resumable exploration of a submodel's state space, and the chain of what it has found."""

    def __init__(
        self, submodel: Submodel, absorbing: bool, reductions: Reductions, most_states: int, regenerating: bool = False
    ) -> None:
        self.encoding = StateEncoding(submodel, absorbing, reductions, regenerating)
        self.path = submodel.path
        self.space = self.encoding.new_state_space()
        self.most_states = most_states
        self.step_work = self.encoding.extent + _STEP_OVERHEAD
        self.native = False
        self.exhausted = False  # it has as many states as it may have

    @property
    def complete(self) -> bool:
        return self.space.status == state_space.COMPLETE

    @cached_property
    def recovery(self) -> ReturnTimeBound | None:
        space, encoding = self.space, self.encoding
        unpack(space, 0)
        derive(space)
        holding = [bool(space.state[space.when_slot[rule]]) for rule in range(space.rules)]
        return recovery(encoding.graph, {family.standby for family in encoding.families}, space.absorbing, holding)

    @property
    def open_weight(self) -> float:
        """About how likely a history is to reach a state that is not expanded."""
        space = self.space
        return float(np.asarray(space.weight)[: space.states] @ (np.asarray(space.edge_begin)[: space.states] == NONE))

    def extend(self, work: int, states: float = math.inf) -> None:
        """Go on until the chain is complete, or as large as it may be, or has had this much work or states."""
        global _plain_work_done  # many middling chains in a row are worth loading compiled code for, too
        space, goal = self.space, max(work // self.step_work, 1)
        space.most_expanded = int(min(states, self.most_states))
        plain_steps = goal
        if self.most_states > SMALL_CHAIN:
            allowed = 0 if is_loaded(state_space.explore_states) else _PLAIN_WORK - _plain_work_done
            plain_steps = max(allowed, _PLAIN_WORK // 200) // self.step_work
        while not (self.complete or self.exhausted or space.steps >= goal or space.expanded >= states):
            before = space.steps
            self.native |= before >= plain_steps
            space.most_steps = min(goal, before + _SLICE_WORK // self.step_work if self.native else plain_steps)
            space.hurried = not self.native
            space.batch = MOST_BATCHED if self.native and space.row_words == space.key_words else 1
            self._make_room()
            call(state_space.explore_states, space, native=self.native)
            if not self.native and self.most_states > SMALL_CHAIN:
                _plain_work_done += (space.steps - before) * self.step_work
            self._check()
            spend((space.steps - before) * self.step_work)
            if self.native and not self.complete:
                current_context().progress(
                    Text("Building a Markov chain: {states} states", states=space.expanded), None
                )

    def extend_until(self, open_weight: float, work: int, states: int) -> None:
        """The same, but only until so little weight is left outside."""
        before = -1
        while before < self.space.expanded < states and (before < 0 or self.open_weight > open_weight):
            before = self.space.expanded
            self.extend(work, min(before + before // 16 + 1, states))

    def may_complete(self, work: int) -> bool:
        """False if the states already found could not all be expanded with this much work."""
        space = self.space
        needed = space.steps * self.step_work * space.states / max(space.expanded, 1)
        return space.states <= self.most_states and needed <= work

    def _check(self) -> None:
        space = self.space
        if space.status == state_space.FAULTY:
            if space.error == TOO_MANY_CHOICES:
                raise EngineError(Text("{block}: one event has too many outcomes to list", block=self.path))
            raise self.encoding.tables.fault(space)
        if space.status in (state_space.NOT_MARKOV, state_space.OVERLAPPING, state_space.INTERRUPTED):
            raise self.encoding.refusal(space.culprit_timer, space.status)
        if space.status == state_space.RUNAWAY:
            raise EngineError(Text("{block}: a counter grows without bound", block=self.path))
        size = 8 * (space.states * (space.row_words + 11) + space.edges * (2 + space.ticking))
        self.exhausted = space.expanded >= self.most_states or size > _MOST_BYTES * 2 // 3

    def _make_room(self) -> None:
        space = self.space
        rooms = space.state_room, space.edge_room
        least = _NATIVE_ROOM * self.native
        if space.states + space.batch > space.state_room or space.state_room < least:
            space.state_room = max(2 * space.state_room, least)
            space.buckets, space.hashed = np.zeros(0, np.int64) if self.native else [], 0
        elif space.status == state_space.FULL:
            space.edge_room = max(
                (2 if space.edge_room >= 1 << 22 or not self.native else 8) * space.edge_room, 16 * least
            )
        if rooms != (space.state_room, space.edge_room):
            space.grow()

    def chain(self, most_states: int) -> Ctmc:
        """Of the states expanded first, which are the likeliest, in that order."""
        space, schedule = self.space, self.encoding.schedule
        known = np.asarray(space.expansion)[: min(space.expanded, most_states)]
        complete = len(known) == space.states
        stages = np.asarray(space.state_stage)[: space.states]
        sinks = 0 if complete else schedule.stage_count
        size = len(known) + sinks
        numbers = (len(known) + stages).astype(np.int32)
        numbers[known] = np.arange(len(known))
        first, debts = np.zeros(size + 1, np.int64), np.zeros(size)
        room = space.edge_stop[known[-1]]
        targets, rates = np.empty(room, np.int32), np.empty(room)
        bound, owed = None if complete else self.recovery, np.zeros(0)
        if bound is not None:
            owed = np.array(bound.repair_debts + bound.order_debts)
        call(_gather, space, known, numbers, owed, first, targets, rates, debts, native=self.native)
        first[len(known) :] = first[len(known)]

        start, edges = np.zeros(size), space.start_edges
        np.add.at(start, numbers[np.asarray(space.edge_target)[:edges]], np.asarray(space.edge_rate)[:edges])
        values = np.asarray(space.state_outputs)[known]
        outputs = [0, 1]
        if space.outputs > 1:
            found = distinct(values)
            values = np.searchsorted(found, values)
            outputs = found.tolist()
        return Ctmc(
            RateMatrix(first, targets[: first[-1]], rates[: first[-1]]),
            start,
            np.concatenate([values, np.full(sinks, len(outputs))]),
            outputs,
            np.concatenate([stages[known], np.arange(sinks)]),
            self._ticks(known, numbers, complete) if space.ticking else [],
            schedule,
            complete,
            debts,
            bool(space.absorbing),
        )

    def _ticks(self, known: Integers, numbers: Indices, complete: bool) -> list[Entries]:
        space = self.space
        begins = np.asarray(space.edge_begin)[known]
        counts = np.asarray(space.edge_stop)[known] - begins
        sources = np.repeat(np.arange(len(known), dtype=np.int32), counts)
        edges = np.arange(len(sources)) + (begins + counts - np.cumsum(counts))[sources]
        kinds, targets, chances = (
            np.asarray(array)[edges] for array in (space.edge_tick, space.edge_target, space.edge_rate)
        )
        ticks = []
        for kind, stages in enumerate(self.encoding.schedule.tick_stages):
            own = np.flatnonzero(kinds == kind)
            entries = Entries(sources[own], numbers[targets[own]], chances[own])
            if not complete:
                sinks = len(known) + np.array(stages, np.int32)
                entries = entries.plus(Entries(sinks[:1], sinks[1:], np.ones(1)))
            ticks.append(entries)
        return ticks


def _gather(
    m: StateSpace,
    known: Integers,
    numbers: Indices,
    owed: Floats,
    first: Integers,
    targets: Indices,
    rates: Floats,
    debts: Floats,
    idle: bool,
) -> None:
    """Put the known states' rates in order, one for all that leaves the known and, as a rule, one for each target."""
    size = 0 if idle else len(known)
    count, recent, state_debts = 0, np.full(_RECENT + 1, -1), np.zeros(m.states if len(owed) else 0)
    for number in range(size):
        source, leak, begin = known[number], 0.0, count
        for edge in range(m.edge_begin[source], m.edge_stop[source]):
            target, rate = m.edge_target[edge], m.edge_rate[edge]
            if (m.ticking and m.edge_tick[edge] != NONE) or rate == 0 or target == source:
                continue
            column = numbers[target]
            if column >= size:
                leak += rate
                if len(owed):
                    if state_debts[target] == 0:
                        state_debts[target] = _debt(m, target, owed)
                    debts[number] += rate * state_debts[target]
                continue
            written = recent[column & _RECENT]
            if written >= begin and targets[written] == column:
                rates[written] += rate
            else:
                recent[column & _RECENT], targets[count], rates[count] = count, column, rate
                count += 1
        if leak > 0:
            targets[count], rates[count] = size + m.state_stage[source], leak
            count += 1
        first[number + 1] = count


def _debt(m: StateSpace, state: int, owed: Floats) -> float:
    """`owed` has a `ReturnTimeBound`'s debts for repairs, and then those for orders."""
    unpack(m, state)
    debt = 0.0
    for element in range(m.elements):
        debt += owed[element] * min(m.state[element], 1)
    for stock in range(len(owed) - m.elements):
        debt += owed[m.elements + stock] * m.state[m.order_slot[stock]]
    return debt
