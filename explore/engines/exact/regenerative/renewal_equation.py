"""Markov renewal equations, V(t) = E(t) + ∫ dK(x) V(t - x), by piecewise polynomial collocation (Brunner 2004).

The points are Radau's and the panel's start, so a panel may span any number of short periods. The convolution of the
polynomials is exact. Panels adapt to each column's own size, and end where a jump or a kink turns out to matter. A
second solution, of lower degree and at other points, gives the estimated error.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from components.model.laws import Floats
from explore.engines.exact.ctmc.steady_state import Flags
from explore.engines.exact.numerics.loading import MULTIPLICATION, spend
from explore.engines.exact.numerics.piecewise import (
    FIRST_INSTANTS,
    TERMS,
    AccuracyError,
    Piecewise,
    basis,
    fit,
    gauss_rule,
    joining,
)
from explore.engines.exact.numerics.timetable import SAME_INSTANT, Integers, distinct
from explore.engines.exact.regenerative.periods import FIGURES, MOST_DEFECT, Period, graded

MOST_STATES = 100

_TERMS, _FEWER_TERMS = 16, 14
_TOLERANCE = 2e-10  # on the last two terms of a panel, relative to its values
_KERNEL_ERROR = 1e-12  # relative to a panel's greatest value. Both solutions share it
_MOST_WORK = 3e10  # multiplications
_PANEL_WORK = 3e7  # what any panel costs

# The term E, for each time, state and column. At a jump, its limit from the side that the second argument gives.
Source = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Kernel:
    """K: for pairs of regeneration states, the law of a period that leads from the one to the other."""

    rows: Integers
    columns: Integers
    densities: Piecewise  # a column for each pair
    atoms: Sequence[tuple[float, Floats]]  # a length, and its chance for each pair
    sharp: Floats  # as `Period.sharp`
    turns: Floats  # as `Period.turns`
    lasting: Piecewise  # for each state, the chances that its period still lasts and is down, or up
    endless: Flags  # the states that have no period

    def source(self, times: Floats, sides: Floats) -> Floats:
        """`lasting`, as the term E."""
        return self.lasting.at(times, sides).reshape(len(times), -1, 2)

    def only(self, pairs: Integers, numbers: Integers) -> "Kernel":
        """Some of the pairs, with their states renumbered."""
        return replace(
            self,
            rows=numbers[self.rows[pairs]],
            columns=numbers[self.columns[pairs]],
            densities=Piecewise(self.densities.edges, self.densities.series[:, :, pairs]),
            atoms=[(time, chances[pairs]) for time, chances in self.atoms],
        )


def tabulate(
    periods: Sequence[Period],
    states: Integers,
    focus: float,
    floor: float,
    horizon: float = math.inf,
    flows: bool = False,
) -> Kernel:
    """The kernel among these `states`, as far as the `horizon` at least.

    With `flows`, which take no horizon, `lasting` has the frequencies of falls and rises within the period.
    """
    figures = slice(-2, None) if flows else slice(-FIGURES, -2)
    edges = distinct(np.concatenate([[0.0], *(period.edges for period in periods)]))
    # The first panel is accurate only relative to its greatest values, so it must not reach far beyond the focus.
    edges = distinct(np.concatenate([edges, graded(focus, edges[1] if len(edges) > 1 else focus)]))
    if cut := horizon < edges[-1]:
        edges = np.append(edges[edges < horizon * (1 - 1e-9)], horizon)
    widths = [len(period.entries) * len(period.targets) for period in periods]
    firsts, size = np.cumsum([0, *widths]), len(states)

    def columns(ages: Floats) -> Floats:
        densities, lasting = np.zeros((len(ages), firsts[-1])), np.zeros((len(ages), size, 2))
        for period, first, width in zip(periods, firsts, widths, strict=False):
            if len(within := np.flatnonzero(ages < period.edges[-1])):
                found = period.at(ages[within])
                densities[within, first : first + width] = found[:, :, :-FIGURES].reshape(len(within), -1)
                lasting[within[:, None], np.searchsorted(states, period.entries)] = found[:, :, figures]
        # A chance is fitted as a density over the time of interest, so that one floor serves both.
        return np.hstack([densities, lasting.reshape(len(ages), -1) / focus])

    fitted = fit(columns, edges, focus, floor)[0]
    none = [np.zeros(0, np.int64)]
    rows = np.searchsorted(states, np.concatenate(none + [np.repeat(p.entries, len(p.targets)) for p in periods]))
    targets = np.searchsorted(states, np.concatenate(none + [np.tile(p.targets, len(p.entries)) for p in periods]))
    atoms: dict[float, Floats] = {}
    for period, first, width in zip(periods, firsts, widths, strict=False):
        for time, weights in period.atoms:
            if not cut or time < horizon * (1 - SAME_INSTANT):
                atoms.setdefault(time, np.zeros(firsts[-1]))[first : first + width] += weights[:, :-FIGURES].ravel()
    chances = sum(atoms.values(), fitted.integrals[: firsts[-1]])
    lasting = Piecewise(fitted.edges, fitted.series[:, :, firsts[-1] :] * focus)
    endless = np.bincount(rows, minlength=size) == 0
    totals = np.bincount(rows, chances, size) + cut * lasting.series[-1].reshape(TERMS, size, 2).sum(axis=(0, 2))
    if not (np.abs(totals - 1) <= MOST_DEFECT)[~endless].all():
        raise AccuracyError
    totals = totals[rows]
    # Over a million periods, even a slight defect would add up.
    kernel = Kernel(
        rows,
        targets,
        Piecewise(fitted.edges, fitted.series[:, :, : firsts[-1]] / totals),
        [(time, own / totals) for time, own in atoms.items()],
        distinct(np.array([time for period in periods for time in period.sharp], dtype=float)),
        np.array([time for period in periods for time in period.turns], dtype=float),
        lasting,
        endless,
    )
    return kernel.only(np.flatnonzero(chances > 0), np.arange(size))


@cache
def _points(terms: int) -> Floats:
    """0, and the Radau points, of which the last is 1."""
    roots = np.sort(legendre.legroots([0] * (terms - 2) + [-1, 1]).real)
    return np.concatenate([[0.0], (roots[:-1] + 1) / 2, [1.0]])


def _eliminate(matrix: Floats, block: int, size: int) -> Floats:
    """Solve [A | B] state by state. Pivoting across states would mix large chances into small ones."""
    for first in range(0, size, block):
        own, later = slice(first, first + block), slice(first + block, None)
        matrix[own, later] = np.linalg.solve(matrix[own, own], matrix[own, later])
        rows = first + block + np.flatnonzero(matrix[later, own].any(axis=1))
        matrix[rows, later] -= matrix[rows, own] @ matrix[own, later]
    solution = matrix[:, size:]
    for first in reversed(range(0, size - block, block)):
        solution[first : first + block] -= (
            matrix[first : first + block, first + block : size] @ solution[first + block :]
        )
    return solution


class RenewalEquation:
    """V, for each state and column, worked out as far in time as it is asked for.

    Values below `floor` are not resolved. The solution is at its most accurate at the time `focus`.
    """

    def __init__(
        self,
        kernel: Kernel,
        source: Source,
        focus: float,
        floor: float,
        jumps: Sequence[float] = (),
        densities: bool = False,
    ) -> None:
        """`jumps` are further times at which the source is not smooth. `densities` may be infinite at 0."""
        self.kernel, self.source, self.focus, self.floor = kernel, source, focus, floor
        self.size, self.width = source(np.zeros(1), np.ones(1)).shape[1:]
        if self.size > MOST_STATES:
            raise AccuracyError
        self.edges = [0.0]
        self.kinks = [0.0]  # the edges that fixed times have put there
        # Of each solution, for each panel: its series, and its head as in `Piecewise.heads`.
        self._series = {terms: np.zeros((0, 2, TERMS, self.size, self.width)) for terms in (_TERMS, _FEWER_TERMS)}
        self._kernel_series = np.stack([kernel.densities.series, kernel.densities.heads], axis=1).swapaxes(2, 3)
        self._errors: list[Floats] = []
        self._breaks = [*kernel.sharp.tolist(), *jumps, *kernel.turns.tolist()]  # where the solution may jump or turn
        self._sums = np.equal.outer(np.arange(self.size), kernel.rows).astype(float)
        kernel_edges = kernel.densities.edges
        self._features = np.concatenate([(kernel_edges[1:] + kernel_edges[:-1]) / 2, jumps])
        self._narrowest = min(FIRST_INSTANTS * focus, max(kernel_edges[1], 0 if densities else 1e-10 * focus))
        self._step = min(max(kernel_edges[1], self._narrowest if densities else FIRST_INSTANTS * focus), focus)
        self._work = 0.0

    @property
    def solution(self) -> Piecewise:
        """With a column for each state and column."""
        return Piecewise(np.array(self.edges), self._series[_TERMS][:, 0].reshape(len(self._errors), TERMS, -1))

    @property
    def errors(self) -> Piecewise:
        return Piecewise(np.array(self.edges), np.array(self._errors).reshape(len(self._errors), 1, -1))

    @classmethod
    def of_chances(cls, kernel: Kernel, values: Integers, focus: float, floor: float) -> "RenewalEquation":
        """For the chances of being down and up, where the states have these values."""
        final = np.eye(2)[values] * kernel.endless[:, None]
        return cls(kernel, lambda times, sides: kernel.source(times, sides) + final, focus, floor)

    def extend(self, time: float, fading: slice | None, beyond: bool = True) -> bool:
        """Solve up to this time, or `beyond` it. False if the `fading` columns have fallen below the floor before."""
        while self.edges[-1] <= time * (1 + (2 if beyond else -2) * SAME_INSTANT):
            last = self._series[_TERMS][-1:, 0]
            if fading and len(last) and np.abs(last[0, :, :, fading]).sum(axis=0).max() < self.floor:
                return False
            self._add_panel(math.inf if beyond else time)
        return True

    def _add_panel(self, latest: float) -> None:
        start = self.edges[-1]
        end, narrowest = start + self._step, max(self._narrowest, 1e-6 * start)
        if start < self.focus < end - 0.1 * self._step:
            end = min(end, 1.0625 * self.focus)
        end = min(end, latest)
        breaks = sorted({time for time in self._breaks if time > start * (1 + 4 * SAME_INSTANT)})
        broken, shrinking = False, 2.0
        while True:
            series, residual = self._collocate(end, _TERMS, self._checks(start, end))
            values = np.abs(np.tensordot(basis(_points(_TERMS), _TERMS), series, 1))
            allowed = _TOLERANCE * np.maximum(values.min(axis=0), values.max(axis=0) / 30) + self.floor
            rough = np.maximum(np.abs(series[-2:]).sum(axis=0), residual / 10)
            excess = float((rough / allowed).max())
            if excess <= 1:
                break
            if inside := bisect_left(breaks, end * (1 - 4 * SAME_INSTANT)):
                end, broken = breaks[(inside - 1) // 2], True
            elif len(seams := self._seams(start, end)):
                end, broken = float(seams[len(seams) // 2]), False
            elif end - start > narrowest:
                end, broken, shrinking = start + (end - start) / shrinking, False, min(2 * shrinking, 16)
            else:
                break
        if not math.isfinite(excess):
            raise AccuracyError
        fewer = self._collocate(end, _FEWER_TERMS, np.zeros(0))[0]
        difference = np.abs(series[:_FEWER_TERMS] - fewer).sum(axis=0)
        self._errors.append(2 * difference + rough * (1 if excess <= 1 else 20) + _KERNEL_ERROR * values.max(axis=0))
        before, after = joining(np.array(start / end))
        for terms, own in ((_TERMS, series), (_FEWER_TERMS, fewer)):
            added = np.zeros((1, 2, TERMS, self.size * self.width))
            added[0, 0, :terms] = own.reshape(terms, -1)
            added[0, 1] = after @ added[0, 0]
            if start:
                added[0, 1] += before @ self._series[terms][-1, 1].reshape(TERMS, -1)
            self._series[terms] = np.concatenate([self._series[terms], added.reshape(1, 2, TERMS, self.size, -1)])
        self.edges.append(end)
        if broken or any(abs(time - end) <= 4 * SAME_INSTANT * end for time in breaks):
            self._breaks = breaks + (end + self.kernel.sharp).tolist()
            self.kinks.append(end)
        growth = min(max(0.9 * excess ** (-1 / _TERMS), 1.0), 2.0) if 1e-4 < excess <= 1 else 3.0
        self._step = (end - start) * growth

    def _seams(self, start: float, end: float) -> Floats:
        """Where the tabulated source passes from one series to the next."""
        edges = self.kernel.densities.edges
        return edges[(max(start * (1 + 1e-9), self._narrowest) < edges) & (edges < end * (1 - 1e-9))]

    def _checks(self, start: float, end: float) -> Floats:
        """Times at which a pulse could hide between the points: those of the kernel, and echoes of narrow panels."""
        edges = np.array(self.edges)
        narrow = (edges[1:] + edges[:-1])[np.diff(edges) < (end - start) / 8] / 2
        times = np.concatenate([self._features, np.add.outer(narrow, self.kernel.sharp).ravel()])
        return distinct(times[(start * (1 + 1e-9) < times) & (times < end * (1 - 1e-9))])

    def _collocate(self, end: float, terms: int, checks: Floats) -> tuple[Floats, Floats]:
        """The series of the next panel, and its greatest residual at the `checks`."""
        kernel, size, start = self.kernel, self.size, self.edges[-1]
        times = np.concatenate([start + (end - start) * _points(terms), checks])
        sides = np.where(np.arange(len(times)) == terms - 1, -1.0, 1.0)
        points, panels, heads, weights = self._convolution(times, sides, np.array([*self.edges, end]))
        work = _PANEL_WORK + (size * terms) ** 3 / 3 + weights.size * (400 + 20 * self.width)
        self._work += work
        if self._work > _MOST_WORK:
            raise AccuracyError
        spend(MULTIPLICATION * work)
        past = panels < len(self._errors)
        earlier = self._series[terms][panels[past], heads[past]].swapaxes(1, 2)[:, kernel.columns]
        history = self._sums @ (weights[past][:, :, None] @ earlier)[:, :, 0]
        at_point = np.equal.outer(np.arange(len(times)), points).astype(float)
        known = self.source(times, sides) + np.tensordot(at_point[:, past], history, 1)
        # operator[point, state, state, term] acts on the panel's own series.
        own = np.tensordot(at_point[:, ~past], weights[~past, :, :terms], 1)
        operator = np.zeros((len(times), size, size, terms))
        operator[:, kernel.rows, kernel.columns] = -own
        operator[:, np.arange(size), np.arange(size)] += basis((times - start) / (end - start), terms)[:, None]
        system = np.concatenate([operator[:terms].reshape(terms, size, -1), known[:terms]], axis=2)
        try:
            found = _eliminate(system.swapaxes(0, 1).reshape(size * terms, -1), terms, size * terms)
        except np.linalg.LinAlgError:
            raise AccuracyError from None
        residuals = operator[terms:].reshape(len(checks), size, size * terms) @ found - known[terms:]
        return found.reshape(size, terms, -1).swapaxes(0, 1), np.abs(residuals).max(axis=0, initial=0)

    def _convolution(self, times: Floats, sides: Floats, edges: Floats) -> tuple[Integers, Integers, Integers, Floats]:
        """For a time, a panel, and whether its head is meant: ∫ dK(x) P(t - x), for each pair and each polynomial P.

        The first panels of either function are taken as one, as far as they face a single panel of the other.
        """
        ages, widths = self.kernel.densities.edges, np.diff(edges)
        current = np.maximum(np.searchsorted(edges, times) - 1, 0)
        young = ages[np.searchsorted(ages, times - edges[current], side="right") - 1]
        oldest = ages[np.maximum(np.searchsorted(ages, times) - 1, 0)]
        early = edges[np.minimum(np.searchsorted(edges, times - oldest, side="right") - 1, current)]
        cuts = np.hstack([np.where(ages < young[:, None], 0, ages), times[:, None] - (edges >= early[:, None]) * edges])
        cuts = np.sort(np.minimum(np.maximum(cuts, 0), np.minimum(times, ages[-1])[:, None]), axis=1)
        points, pieces = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
        left, right = cuts[points, pieces], cuts[points, pieces + 1]
        middle, now = (left + right) / 2, times[points]
        merged, heads = (middle < young[points]).astype(np.int64), (now - middle < early[points]).astype(np.int64)
        within = np.minimum(np.searchsorted(ages[1:], np.maximum(middle, young[points])), len(ages) - 2)
        panels = np.minimum(np.searchsorted(edges[1:], np.maximum(now - middle, early[points])), len(widths) - 1)
        nodes, shares = gauss_rule(TERMS)
        spans = left[:, None] + (right - left)[:, None] * nodes
        first_age, first_time = ages[within] * (1 - merged), edges[panels] * (1 - heads)
        places = [
            (spans - first_age[:, None]) / (ages[within + 1] - first_age)[:, None],
            ((now - first_time)[:, None] - spans) / (edges[panels + 1] - first_time)[:, None],
        ]
        own, other = basis(np.array(places), TERMS)
        moments = (own * ((right - left)[:, None] * shares)[:, :, None]).swapaxes(1, 2) @ other
        weights = self._kernel_series[within, merged] @ moments
        self._work += len(points) * (25_000 + 60 * weights[:1].size)
        firsts = np.flatnonzero(np.diff(2 * (points * len(edges) + panels) + heads, prepend=-1))
        weights = np.add.reduceat(weights, firsts) if len(firsts) else weights
        found = [(points[firsts], panels[firsts], heads[firsts], weights)]
        for length, chances in self.kernel.atoms:
            before = times * (1 + sides * SAME_INSTANT) - length
            points = np.flatnonzero(before >= 0)
            panels = np.minimum(np.searchsorted(edges[1:], before[points], side="right"), len(widths) - 1)
            other = basis((times[points] - edges[panels] - length) / widths[panels], TERMS)
            found.append((points, panels, 0 * points, chances[:, None] * other[:, None]))
        all_points, all_panels, all_heads, all_weights = map(np.concatenate, zip(*found, strict=True))
        return all_points, all_panels, all_heads, all_weights
