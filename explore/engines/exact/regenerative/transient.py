"""A Markov regenerative process over time: by Laplace's transform, or else by collocation.

With the transforms K of the kernel and L of the chances that a period lasts and is down or up, s·V = (I - K)⁻¹·s·L.
Each row of [K | s·L] sums to 1, so this is absorption in a chain, and is solved without subtraction (Grassmann, Taksar
and Heyman 1985). An octave of time then costs about a hundred small linear systems, however stiff the process is. It
cannot follow a jump or a kink, nor a chance that has all but died out; the estimated error shows those.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.ctmc.solution import ROUNDING
from explore.engines.exact.numerics.laplace import REACH, Complexes, Octave, integrate, weighted_nodes
from explore.engines.exact.numerics.loading import MULTIPLICATION, spend
from explore.engines.exact.numerics.piecewise import TERMS, AccuracyError, Piecewise, basis
from explore.engines.exact.numerics.timetable import SAME_INSTANT, distinct
from explore.engines.exact.parts import DOWN, UP
from explore.engines.exact.regenerative.periods import CLEARANCE, FIGURES, UNRESOLVED, ExponentialStay, Period
from explore.engines.exact.regenerative.process import Process
from explore.engines.exact.regenerative.renewal_equation import MOST_STATES, RenewalEquation, tabulate

MOST_TRANSFORMED = 600  # states

_GOOD_ENOUGH = 2e-8  # relative; a greater error is worth a try by collocation
_FAIR = 2e-3
_FREQUENCIES = 30 * 2.0 ** np.arange(9)  # ωT, to try in turn
_FADED = 50.0  # an oscillation is gone once it has decayed by exp(-_FADED·t/T)
_MOST_WEIGHT = 3.0  # a longer period than this allows for repeats too seldom to be taken for smooth
_MOST_WORK = 1e11  # multiplications
_MOST_NUMBERS = 1_000_000  # in the matrices that are solved at once


def resolved(chances: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Chances too near the last floor count as 0."""
    kept = ~(chances + errors <= CLEARANCE * UNRESOLVED)
    return chances * kept, errors * kept


def _absorption(weights: Complexes) -> Complexes:
    """From each state, the chances of ending in each sink. The columns are the states, and then the sinks."""
    size = weights.shape[1]
    if size == 1 or not weights[:, :, :size].any():
        sinks = weights[:, :, size:]
        return np.asarray(sinks / sinks.sum(axis=2, keepdims=True))
    half = size // 2
    first = _absorption(weights[:, :half])
    second = _absorption(weights[:, half:, half:] + weights[:, half:, :half] @ first)
    return np.concatenate([first[:, :, size - half :] + first[:, :, : size - half] @ second, second], axis=1)


class _Transformed:
    """The chances of being down and up, octave by octave. A stay has its transform in closed form."""

    def __init__(self, process: Process, periods: Sequence[Period], focus: float, floor: float) -> None:
        timed = [period for period in periods if not isinstance(period, ExponentialStay)]
        states = np.flatnonzero(process.entered)
        self._tabulate, self.tabled = partial(tabulate, timed, states, focus, floor), focus
        self.size, self.kernel = len(states), self._tabulate(REACH * focus)
        # Timed periods go first: they often lead only to stays, and are then eliminated at no cost.
        self.order = np.argsort(self.kernel.endless, kind="stable")
        self.timed, self.start = int((~self.kernel.endless).sum()), process.start[states[self.order]]
        self.places = places = np.argsort(self.order)
        self.rates, self.shares = np.zeros((self.size, self.size)), np.eye(2)[process.values[states[self.order]]]
        for stay in (period for period in periods if isinstance(period, ExponentialStay)):
            rows, columns = (places[np.searchsorted(states, own)] for own in (stay.entries, stay.targets))
            self.rates[rows[:, None], columns], self.shares[rows] = stay.rates[:, :-FIGURES], stay.rates[:, -FIGURES:-2]
        self._octaves: dict[float, tuple[Floats, Floats] | None] = {}
        self._work = 0.0

    def _spend(self, work: float) -> None:
        if self._work + work > _MOST_WORK:
            raise AccuracyError
        self._work += work
        spend(MULTIPLICATION * work)

    def _fades(self, frequency: float, end: float) -> bool:
        """Whether nothing oscillates this fast by this time: |K(iω - a)| has a spectral radius below 1."""
        kernel, decay, frequencies = self.kernel, _FADED / end, frequency * np.array([1, 1.4])[:, None, None]
        self._spend(2 * self.size**3)
        times, terms, series = weighted_nodes(kernel.densities, 1.4 * frequency, REACH * end)
        waves = np.exp(np.minimum(decay * times, _MOST_WEIGHT) - 1j * frequencies * times)
        moduli = np.abs(integrate(waves, terms, series)).max(axis=0)
        for time, chances in kernel.atoms:
            moduli += chances * math.exp(min(decay * time, _MOST_WEIGHT)) * (time < REACH * end)
        matrix = self.rates / np.abs(self.rates.sum(axis=1, keepdims=True) - decay + 1j * frequency)
        matrix[self.places[kernel.rows], self.places[kernel.columns]] = moduli
        with suppress(np.linalg.LinAlgError):
            return bool((np.linalg.solve(np.eye(self.size) - matrix, np.ones(self.size)) > 0).all())
        return False

    def _solve(self, end: float) -> tuple[Floats, Floats]:
        """A period that is cut off at the transform's reach counts as beginning anew there."""
        if end > self.tabled:
            self.kernel, self.tabled = self._tabulate(math.inf), math.inf
        frequency = next((own for own in _FREQUENCIES / end if self._fades(own, end)), None)
        if frequency is None:
            raise AccuracyError
        octave, kernel, size = Octave(end, frequency), self.kernel, self.size
        points = octave.points
        self._spend(len(points) * (1.5 * size**3 + 200 * size**2))
        both = np.concatenate([kernel.densities.series, kernel.lasting.series], axis=2)
        transforms = octave.transform(Piecewise(kernel.densities.edges, both))
        steps, lasting = transforms[:, : -2 * size], transforms[:, -2 * size :].reshape(-1, size, 2)
        for time, chances in kernel.atoms:
            steps += np.exp(-points * time)[:, None] * chances * (time < REACH * end * (1 - SAME_INSTANT))
        rows, columns, lasting = (
            self.places[kernel.rows],
            self.places[kernel.columns],
            lasting[:, self.order[: self.timed]],
        )
        values, at_once = [], max(_MOST_NUMBERS // size**2, 1)
        for some in (slice(first, first + at_once) for first in range(0, len(points), at_once)):
            weights = np.empty((len(points[some]), size, size + 2), complex)
            weights[:, :, :size], weights[:, :, size:] = self.rates, self.shares
            weights[:, rows, columns], weights[:, : self.timed, size:] = steps[some], lasting[some]
            weights[:, :, size:] *= points[some, None, None]
            values.append(self.start @ _absorption(weights))
        chances = np.concatenate(values)
        return octave.invert(np.hstack([chances, chances / points[:, None]]))

    def at(self, end: float, times: Floats) -> Floats | None:
        """The two chances and their integrals, at times within the octave that ends at `end`; and their errors."""
        if not end:
            shares = self.shares.copy()
            shares[: self.timed] = self.kernel.source(np.zeros(1), np.ones(1))[0, self.order[: self.timed]]
            found = np.zeros((2, 4, len(times)))
            found[0, :2] = (self.start @ shares)[:, None]
            return found if math.isclose(found[0, :, 0].sum(), 1) else None  # a period may take no time
        if end not in self._octaves:
            try:
                self._octaves[end] = self._solve(end)
            except AccuracyError:
                self._octaves[end] = None
        if (solved := self._octaves[end]) is None or not np.isfinite(solved[1]).all():
            return None
        return np.array([(basis(2 * times / end - 1, TERMS) @ solved[0]).T, np.outer(solved[1], np.ones(len(times)))])


class Transient:
    """The chances of being down and up at any time. If `absorbing`, a process that is down stays so."""

    def __init__(
        self, process: Process, periods: Sequence[Period], focus: float, floor: float, absorbing: bool
    ) -> None:
        self.process, self.periods, self.focus, self.floor, self.absorbing = process, periods, focus, floor, absorbing
        self.inherited = sum(2 * len(period.entries) * period.error for period in periods)
        self.kinks: Sequence[float] = [0.0]  # as far as they have come to light
        self._transformed = _Transformed(process, periods, focus, floor)

    @cached_property
    def _equation(self) -> RenewalEquation:
        states = np.flatnonzero(self.process.entered)
        if len(states) > MOST_STATES:
            raise AccuracyError
        kernel = tabulate(self.periods, states, self.focus, self.floor)
        equation = RenewalEquation.of_chances(kernel, self.process.values[states], self.focus, self.floor)
        self.kinks = equation.edges
        return equation

    def _by_collocation(self, times: Floats) -> tuple[Floats, Floats]:
        equation, start = self._equation, self.process.start[self.process.entered]
        # It may stop once nothing is left of the chance of being up, unless that can come back.
        equation.extend(float(times.max()), slice(UP, UP + 1) if self.absorbing else slice(None))
        chances, errors = (
            (start @ own.at(times).reshape(len(times), -1, 2)).T for own in (equation.solution, equation.errors)
        )
        chances[DOWN, equation.solution.panels(times) == len(equation.edges) - 1] = 1
        return chances, errors

    def at(self, times: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        """With their estimated errors."""
        chances, errors = np.empty((2, 2, len(times)))
        ends = self.focus * 2.0 ** np.ceil(np.log2(times / self.focus))
        for end in distinct(ends)[::-1].tolist():
            own, earlier = ends == end, ends <= end
            found = self._transformed.at(end, times[own]) if end >= self.kinks[-1] else None
            if found is None or not (self._is_accurate(found[:, :2]) or (rough and self._is_fair(found[:, :2]))):
                try:
                    chances[:, earlier], errors[:, earlier] = self._by_collocation(times[earlier])
                    break
                except AccuracyError:
                    if found is None:
                        raise
            chances[:, own], errors[:, own] = found[:, :2]
        return self._with_all_errors(chances, errors)

    def integrals(self, time: float) -> tuple[Floats, Floats] | None:
        """The times spent down and up, with their estimated errors, if they can be had without quadrature."""
        found = self._transformed.at(time, np.array([time]))
        if found is None or not (self._is_accurate(found[:, 2:] / time) or self._transformed.size > MOST_STATES):
            return None
        shares, errors = self._with_all_errors(*found[:, 2:] / time)
        return shares[:, 0] * time, errors[:, 0] * time

    def _is_accurate(self, found: Floats) -> bool:
        return bool((found[1] <= _GOOD_ENOUGH * found[0] + self.floor).all())

    def _is_fair(self, found: Floats) -> bool:
        """Whether its errors would not show in a curve that runs to the focus."""
        last = self._transformed.at(self.focus, np.array([self.focus]))
        return last is not None and bool((found[1] <= _FAIR * np.maximum(found[0], last[0, :2])).all())

    def _with_all_errors(self, chances: Floats, errors: Floats) -> tuple[Floats, Floats]:
        # Rounding adds up over many periods, and shows in the sum of the two.
        relative = ROUNDING + 2 * np.abs(chances.sum(axis=0) - 1)
        relative = relative + self.inherited * (1 - np.log(np.maximum(chances, math.ulp(0))).clip(max=0))
        return resolved(chances, errors + relative * np.abs(chances) + 10 * self.floor)
