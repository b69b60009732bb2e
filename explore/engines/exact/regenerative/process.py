"""The states and events of a Markov regenerative process: Choi, Kulkarni and Trivedi (1994).

A *general* timer has a law that is neither exponential nor Erlang. At most one runs at a time, or one race of an
element's transitions. The process regenerates whenever none is left running that ran before.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from components.analysis.simplification import merge_series
from components.analysis.submodels import Submodel
from components.model.laws import Const, Floats, Law
from explore.engines.exact.ctmc.chain import CtmcBuilder, Entries
from explore.engines.exact.ctmc.state_encoding import Schedule
from explore.engines.exact.ctmc.state_space import CONTINUING, RENEWING
from explore.engines.exact.ctmc.steady_state import Flags
from explore.engines.exact.ctmc.truncation import WHOLE_STATES
from explore.engines.exact.numerics.timetable import Integers, distinct
from explore.engines.exact.options import Effort, Reductions
from explore.engines.exact.parts import DOWN, FALL, RISE, UP, Move


def chosen(entries: Entries, which: Flags) -> Entries:
    return Entries(entries.rows[which], entries.columns[which], entries.weights[which])


@dataclass(frozen=True, eq=False)
class Race:
    """The states in which general timers run under these laws, in the order in which they go at one instant."""

    laws: tuple[Law, ...]
    states: Integers
    outcomes: tuple[Entries, ...]  # of the end of each timer: from which state to which, and the chance


@dataclass(frozen=True, eq=False)
class Process:
    """A Markov regenerative process, whose states are DOWN or UP."""

    start: Floats
    values: Integers
    continuing: Entries  # the rates of the exponential events through which general timers run on
    renewing: Entries  # and of the others
    races: tuple[Race, ...]
    schedule: Schedule  # which has no ticks

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def regenerations(self) -> Entries:
        return self.renewing.plus(*(outcome for race in self.races for outcome in race.outcomes))

    @cached_property
    def entered(self) -> Flags:
        """The states in which it regenerates."""
        entered = self.start > 0
        entered[self.regenerations.columns] = True
        return entered

    @cached_property
    def timed(self) -> Flags:
        """The states in which a general timer runs."""
        timed = np.zeros(self.size, np.bool_)
        for race in self.races:
            timed[race.states] = True
        return timed

    @cached_property
    def exits(self) -> Floats:
        """The rate of all exponential events in each state."""
        events = self.continuing.plus(self.renewing)
        return np.bincount(events.rows, events.weights, self.size).astype(float)

    @cached_property
    def moves(self) -> frozenset[Move]:
        found = self.move_marks(self.continuing.plus(self.regenerations)).sum(axis=0)
        return frozenset(move for move, happens in zip((FALL, RISE), found[2:], strict=True) if happens)

    def spanning(self, move: Move) -> Flags:
        """The states of the races whose timers can run on through this move."""
        (rows, columns, _), found = self.continuing, np.zeros(self.size, np.bool_)
        found[rows[(self.values[rows] == move[0]) & (self.values[columns] == move[1])]] = True
        for race in self.races:
            found[race.states] = found[race.states].any()
        return found

    def with_grace(self, grace: float) -> "Process":
        """Up to the first failure under a grace, in one more state. No general timer may run while it is down."""
        down, events = np.flatnonzero(self.values == DOWN), self.renewing
        within = (self.values[events.rows] == DOWN) & (self.values[events.columns] == DOWN)
        spent = Entries(down.astype(np.int32), np.full(len(down), self.size, np.int32), np.ones(len(down)))
        return Process(
            np.append(self.start, 0),
            np.append(np.full(self.size, UP), DOWN),
            self.continuing.plus(chosen(events, within & (events.rows != events.columns))),
            chosen(events, ~within),
            (*self.races, Race((Const(grace),), down, (spent,))),
            self.schedule,
        )

    def redirected(self, added: int, change: Callable[[Entries], Entries]) -> "Process":
        """With more states, which count as up, and with its regenerations changed."""
        races = tuple(replace(race, outcomes=tuple(map(change, race.outcomes))) for race in self.races)
        start, values = np.append(self.start, np.zeros(added)), np.append(self.values, np.full(added, UP))
        return replace(self, start=start, values=values, renewing=change(self.renewing), races=races)

    @cached_property
    def outages(self) -> "Process":
        """The down states, and one more that stands for all the up ones. Then one for the rest of each race."""
        down = self.values == DOWN

        def ended(events: Entries) -> Entries:
            own = chosen(events, down[events.rows])
            return own._replace(columns=np.where(down[own.columns], own.columns, self.size))

        staying = down[self.continuing.columns]
        rising = replace(self, renewing=self.renewing.plus(chosen(self.continuing, ~staying)))
        outages = rising.redirected(1 + len(self.races), ended)
        races = tuple(replace(race, states=race.states[down[race.states]]) for race in outages.races)
        return replace(outages, continuing=ended(chosen(self.continuing, staying)), races=races)

    def move_marks(self, events: Entries) -> Floats:
        """What these events add, from each state, to the four figures: time down, time up, falls and rises."""
        marks, change = np.zeros((self.size, 4)), self.values[events.columns] - self.values[events.rows]
        marks[:, 2] = np.bincount(events.rows, events.weights * (change < 0), self.size)
        marks[:, 3] = np.bincount(events.rows, events.weights * (change > 0), self.size)
        return marks

    @cached_property
    def marks(self) -> Floats:
        """What an hour in each state adds to them."""
        marks = self.move_marks(self.continuing.plus(self.renewing))
        marks[np.arange(self.size), self.values] = 1
        return marks


def explore(submodel: Submodel, absorbing: bool, reductions: Reductions, effort: Effort, work: int) -> Process | None:
    """The submodel's process, or None if it has fixed clocks, or is large and needs more than this `work`.

    Raises `EngineError` if general timers overlap, pause or change their laws.
    """
    submodel = merge_series(submodel, absorbing) if reductions.merging else submodel
    builder = CtmcBuilder(submodel, absorbing, reductions, effort.states, regenerating=True)
    if builder.encoding.clocks:
        return None
    space, states, work = builder.space, WHOLE_STATES, min(work, effort.most_work)
    builder.extend(effort.first_work, states)
    while space.expanded and builder.may_complete(work) and not (builder.complete or builder.exhausted):
        builder.extend(work, states := 2 * states)
    return _process(builder) if builder.complete else None


def _process(builder: CtmcBuilder) -> Process:
    space, laws = builder.space, builder.encoding.tables.laws
    size, first = space.states, space.start_edges
    begins, stops = (np.asarray(array)[:size] for array in (space.edge_begin, space.edge_stop))
    order = np.argsort(begins, kind="stable")
    targets, weights, events = (
        np.asarray(array)[: space.edges] for array in (space.edge_target, space.edge_rate, space.edge_event)
    )
    sources = np.repeat(order, (stops - begins)[order])
    edges = Entries(sources.astype(np.int32), targets[first:].astype(np.int32), weights[first:])
    events = events[first:]

    # The general timers of a state are ranked, and states whose timers have the same laws share a race.
    firing, codes = chosen(edges, events >= 0), events[events >= 0]
    width = int(codes.max(initial=0)) + 1
    timers = distinct(firing.rows.astype(np.int64) * width + codes)
    ranks = np.arange(len(timers)) - np.searchsorted(timers, timers // width * width)
    table = np.full((size, int(ranks.max(initial=0)) + 1), -1)
    table[timers // width, ranks] = timers % width % max(len(laws), 1)
    edge_ranks = ranks[np.searchsorted(timers, firing.rows.astype(np.int64) * width + codes)]
    races = []
    for numbers in sorted({*map(tuple, table[table[:, 0] >= 0].tolist())}):
        members, own = (table == numbers).all(axis=1), [laws[number] for number in numbers if number >= 0]
        outcomes = (chosen(firing, members[firing.rows] & (edge_ranks == rank)) for rank in range(len(own)))
        races.append(Race(tuple(own), np.flatnonzero(members), tuple(outcomes)))
    return Process(
        np.bincount(targets[:first], weights[:first], size).astype(float),
        np.array(space.state_outputs, np.int64)[:size],
        chosen(edges, (events == CONTINUING) & (edges.rows != edges.columns)),
        chosen(edges, events == RENEWING),
        tuple(races),
        builder.encoding.schedule,
    )
