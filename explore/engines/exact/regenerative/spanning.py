"""A failure criterion within a period whose general timers run on as the structure goes down. Our own method.

If the structure can also come back up within the period, the subordinated chain has a grace timer of its own, and is a
regenerative process in turn. If it cannot, the period has at most one outage, which further periods may prolong; and
it has not failed by the time y if it was still up at y - θ.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.numerics.piecewise import Piecewise, fit
from explore.engines.exact.numerics.timetable import SAME_INSTANT, Integers, distinct
from explore.engines.exact.parts import DOWN, RISE, UP
from explore.engines.exact.regenerative.outages import Outage
from explore.engines.exact.regenerative.periods import CLEARANCE, FIGURES, Atom, Period, TimedPeriod, dense, periods
from explore.engines.exact.regenerative.process import Process, Race, chosen
from explore.engines.exact.regenerative.renewal_equation import RenewalEquation, tabulate

_FINER = 1e-4  # the floor of a table, over that of what is worked out from it

# For each time that is left of θ and each of these states: some columns, for an outage that regenerates there.
Prospects = Callable[[Floats, Integers], Floats]


def mesh(end: float, *times: Floats) -> Floats:
    """Edges from 0 to `end` through these times, but for those that differ only by rounding."""
    edges = distinct(np.concatenate([[0.0, end], *(own.ravel() for own in times)]).clip(0, end))
    return np.append(edges[:-1][np.diff(edges) > 100 * SAME_INSTANT * edges[1:]], end)


def _table(function: Callable[[Floats], Floats], edges: Floats, grace: float, floor: float) -> Piecewise:
    return fit(lambda times: function(times).reshape(len(times), -1), edges, grace, _FINER * floor * min(grace, 1))[0]


class Remainder:
    """What becomes of an outage in the θ hours after each age of a race, from each of its down states.

    The first column is the chance that it lasts through them. `prospects` turn only at their `edges`.
    """

    def __init__(self, process: Process, race: Race, grace: float, prospects: Prospects, edges: Floats, floor: float):
        own = process.outages.races[process.races.index(race)]
        self._rest = rest = TimedPeriod(process.outages, own, own.states)
        self._grace, self._prospects = grace, prospects
        self.staying = rest.chances(np.array([min(grace, rest.end)]))[0].sum(axis=1)  # down, if the race lasts

        def endings(left: Floats) -> Floats:
            chances, later = rest.chances(np.minimum(grace - left, rest.end)), prospects(left, rest.targets)
            return np.stack([chances @ ending[:, :-FIGURES] @ later for ending in rest.endings], axis=1)

        self.timers = _table(rest.timers, rest.edges, grace, floor)
        self._endings = _table(endings, mesh(grace, edges, grace - rest.edges), grace, floor).reflected()

    def at(self, ages: Floats) -> Floats:
        rest, grace, count = self._rest, self._grace, len(self._rest.endings)
        overlaps = self._endings.overlap(self.timers, ages).reshape(len(ages), count, len(rest.entries), -1, count)
        found = np.einsum("xnscn->xsc", overlaps)
        ending = rest.end - ages <= grace * (1 + SAME_INSTANT)
        found[:, :, 0] += (rest.timers(ages + grace)[:, 0] * ~ending)[:, None] * self.staying
        if rest.fixed is not None and ending.any():
            left, outcomes = np.clip(rest.end - ages[ending], 0, grace), rest.fixed[1][:, :-FIGURES]
            later = self._prospects(grace - left, rest.targets)
            found[ending] += rest.timers(np.array([rest.end]))[0, 0] * rest.chances(left) @ outcomes @ later
        return np.asarray(found)


def _unfailed(process: Process, race: Race, whole: TimedPeriod, grace: float, floor: float) -> tuple[Piecewise, float]:
    """From each entry, the chance of each state of the race, with no outage of θ so far; and its relative error."""
    size, within = process.size, np.isin(np.arange(process.size), race.states)
    dropping = chosen(process.renewing, within[process.renewing.rows])
    events = chosen(process.continuing, within[process.continuing.rows])
    events = events.plus(dropping._replace(columns=np.full_like(dropping.columns, size)))
    start = np.isin(np.arange(size + 1), whole.entries).astype(float)
    values = np.append(np.where(within, process.values, UP), UP)
    inner = replace(
        process, start=start, values=values, continuing=chosen(events, events.rows < 0), renewing=events, races=()
    )
    inner = inner.with_grace(grace)
    states, outages = np.flatnonzero(inner.entered), inner.races[0]
    own = periods(inner, inner.entered)
    down, up = np.isin(states, outages.states), np.isin(states, race.states) & (inner.timed[states] == 0)

    def source(times: Floats, sides: Floats) -> Floats:
        found = np.zeros((len(times), len(states), len(race.states)))
        found[:, up, np.searchsorted(race.states, states[up])] = np.exp(-np.outer(times, inner.exits[states[up]]))
        if down.any():
            chances = (
                outage.chances(np.minimum(times, grace)) * (times * (1 + sides * SAME_INSTANT) < grace)[:, None, None]
            )
            found[:, np.flatnonzero(down)[:, None], np.searchsorted(race.states, outages.states)] = chances
        return found

    outage, focus = TimedPeriod(inner, outages, states[down]), min(law.expectation for law in race.laws)
    equation = RenewalEquation(tabulate(own, states, focus, floor), source, focus, floor)
    equation.extend(whole.end, slice(None))
    rows = np.searchsorted(states, whole.entries)
    solution, errors = (
        series.series.reshape(*series.series.shape[:2], len(states), -1)[:, :, rows].reshape(
            *series.series.shape[:2], -1
        )
        for series in (equation.solution, equation.errors)
    )
    error = (errors[:, 0] / (np.abs(solution[:, 0]) + CLEARANCE * floor)).max()
    return Piecewise(np.array(equation.edges), solution), float(error)


class SpanningPeriod(Period):
    """The period of a race, and the rest of any outage that it leaves, up to a first failure in the last target.

    Its tables have a column for each target, and one more for its lasting. `outage` may prolong it.
    """

    def __init__(
        self, process: Process, race: Race, entries: Integers, grace: float, outage: Outage | None, floor: float
    ) -> None:
        self._whole = whole = TimedPeriod(process, race, entries)
        self._every, self._grace = TimedPeriod(process, race, race.states), grace
        self._up = up = process.values[race.states] == UP
        self._falls = dense(process.continuing, race.states[up], race.states[~up])
        endings = [*whole.endings, *([] if whole.fixed is None else [whole.fixed[1]])]
        onward = np.outer(~up, process.values[whole.targets] == DOWN)
        prolonging = np.any([ending[:, :-FIGURES] * onward for ending in endings], axis=(0, 1))
        self._outage = outage = outage if prolonging.any() else None
        self.entries = entries
        self.targets = distinct(np.concatenate([whole.targets, outage.targets if outage else [process.size]]))
        self._direct = np.zeros((len(endings), len(up), len(self.targets) + 1))
        self._direct[:, :, np.searchsorted(self.targets, whole.targets)] = np.array(endings)[:, :, :-FIGURES] * ~onward
        self._direct[0, :, -1] = 1
        self._onward = (np.array(endings)[:, :, :-FIGURES] * onward)[:, :, prolonging]

        self._solved: Piecewise | None = None
        inner, turns, lags = np.zeros(0), np.array([0.0, grace]), np.array([0.0, grace])
        if process.spanning(RISE)[entries].any():
            self._solved, self.error = _unfailed(process, race, whole, grace, floor)
            inner = self._solved.edges
        self._ends: list[Atom] = []
        if outage:
            self._rows, self.error = np.searchsorted(outage.entries, whole.targets[prolonging]), outage.error
            self._columns = np.append(np.searchsorted(self.targets, outage.targets[:-1]), -1)
            self._ends = [(time, self._widened(np.pad(own, ((0, 0), (0, 1))))) for time, own in outage.ends]
            turns, lags = outage.edges, np.array([0.0, *outage.sharp])
        self._remainder = Remainder(process, race, grace, self._prospects, turns, floor)
        end, sharp = whole.end + grace * bool(outage), np.array([0.0, *whole.sharp])
        self.sharp = tuple(mesh(end, np.add.outer(sharp, lags))[1:-1].tolist()) + (end,) * (whole.fixed is not None)
        self.edges = mesh(end, np.add.outer(np.append(whole.edges, inner), lags), np.add.outer(sharp, turns))
        self._tables = self._prolonged(turns, floor) if self._onward[: len(whole.endings)].any() else None

    def _widened(self, values: Floats) -> Floats:
        """From the outage's entries and columns, along the last two axes, to those that matter here."""
        found = np.zeros((*values.shape[:-2], len(self._rows), len(self.targets) + 1))
        found[..., self._columns] = values[..., self._rows, :]
        return found

    def _later(self, ages: Floats) -> Floats:
        assert self._outage is not None
        return self._widened(self._outage.figures(ages))

    def _prospects(self, left: Floats, states: Integers) -> Floats:
        found = np.zeros((len(left), len(states), 1))
        if self._outage:
            down = np.isin(states, self._outage.entries)
            found[:, down] = self._outage.figures(left)[:, np.searchsorted(self._outage.entries, states[down]), -1:]
        return found

    def _alive(self, ages: Floats, allowance: Floats | float) -> Floats:
        """From each entry, the chance of each state at these ages, in no outage that is older than the allowance."""
        if self._solved:  # before θ nothing can have failed, and the chain itself has all its digits
            solved = self._solved.at(ages).reshape(len(ages), len(self.entries), -1)
            early = ages < self._grace * (1 - SAME_INSTANT)
            return np.where(early[:, None, None], self._whole.chances(ages * early), solved)
        before = self._whole.chances(np.maximum(ages - allowance, 0)) * self._up
        return np.asarray(before @ self._every.chances(np.minimum(ages, allowance)))

    def _prolonged(self, turns: Floats, floor: float) -> tuple[Piecewise, Piecewise, Piecewise]:
        """For outages that outlast a random end of the race: such ends before θ, what follows, and both after θ."""
        whole, grace, onward = self._whole, self._grace, self._onward[: len(self._whole.endings)]

        def ends(ages: Floats) -> Floats:
            return np.asarray(whole.chances(ages) @ np.tensordot(whole.timers(ages), onward, 1))

        def since_up(ages: Floats) -> Floats:
            chances = self._every.chances(np.minimum(grace - ages, whole.end))[:, None, self._up]
            return np.asarray(chances @ onward @ self._later(ages)[:, None])

        return (
            _table(ends, mesh(min(grace, whole.end), whole.edges), grace, floor),
            _table(self._later, mesh(grace, turns), grace, floor),
            _table(since_up, mesh(grace, turns, grace - whole.edges), grace, floor),
        )

    def _running(self, ages: Floats, allowance: float, endings: Floats) -> Floats:
        found, within = (
            np.zeros((len(ages), len(self.entries), endings.shape[2])),
            (ages > 0) & (ages < self._whole.end),
        )
        if within.any():
            weights = self._whole.timers(ages[within])
            found[within] = self._alive(ages[within], allowance) @ np.tensordot(weights, endings[: weights.shape[1]], 1)
        return found

    def at(self, ages: Floats) -> Floats:
        whole, grace, late = self._whole, self._grace, ages > self._grace
        found = self._running(ages, grace, self._direct)
        for time, chances in self._ends:
            found += self._running(ages - time, grace - time, self._onward @ chances)
        if whole.fixed is not None and len(since := ages[ages > whole.end] - whole.end):
            found[ages > whole.end] += self._at_end(grace - since) @ self._onward[-1] @ self._later(since)
        if len(earlier := np.minimum(ages[late] - grace, whole.end)):
            up = self._alive(earlier, grace)[:, :, self._up]
            found[late, :, -2] = (up @ self._falls @ self._remainder.at(earlier))[:, :, 0]
            if self._tables:
                timers, count = self._remainder.timers, len(whole.endings)
                both = self._tables[2].overlap(timers, ages[late], -1).reshape(len(up), count, up.shape[2], -1, count)
                found[late] += up @ np.einsum("xnucn->xuc", both)
        if self._tables and not late.all():
            both = self._tables[1].overlap(self._tables[0], ages[~late], -1)
            found[~late] += np.einsum(
                "xjcej->xec", both.reshape(len(both), len(self._rows), -1, *found.shape[1:2], len(self._rows))
            )
        return _with_figures(found)

    def _at_end(self, allowances: Floats) -> Floats:
        """As `_alive`, when the fixed timer ends and no other has."""
        end = np.full_like(allowances, self._whole.end)
        return np.asarray(self._alive(end, allowances) * self._whole.timers(end[:1])[0, 0])

    @property
    def atoms(self) -> list[Atom]:
        whole, grace, found = self._whole, np.array([self._grace]), []
        if whole.fixed is not None:
            found.append((whole.end, self._at_end(grace)[0] @ self._direct[-1]))
            found += [
                (whole.end + time, self._at_end(grace - time)[0] @ self._onward[-1] @ own) for time, own in self._ends
            ]
        if self._grace <= whole.end * (1 + SAME_INSTANT):  # for an outage that began with the period
            lost = np.zeros((len(self.entries), len(self.targets) + 1))
            lost[:, -2] = (
                whole.chances(np.zeros(1))[0][:, ~self._up] @ self._remainder.staying * whole.timers(grace)[0, 0]
            )
            found.append((self._grace, lost))
        return [(time, _with_figures(weights)) for time, weights in found if weights.any()]

    @cached_property
    def _integrals(self) -> tuple[Floats, float]:
        return super().integrals()

    def integrals(self) -> tuple[Floats, float]:
        return self._integrals

    def is_resolved(self, floor: float) -> bool:
        """Whether its chance of failure is clear of this floor."""
        chances = sum((weights for _, weights in self.atoms), self.integrals()[0])
        return bool(chances[:, -FIGURES - 1].max() > CLEARANCE * floor)


def _with_figures(table: Floats) -> Floats:
    """All the time that it lasts counts as up, and its failure as a fall."""
    lasting, lost = table[..., -1:], table[..., -2:-1]
    return np.concatenate([table[..., :-1], 0 * lasting, lasting, lost, 0 * lost], axis=-1)
