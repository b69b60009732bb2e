"""Laplace transforms of piecewise series, and their inversion by the Fourier-series method (Abate and Whitt 1992).

One set of points on the line Re s = γ gives a function over a whole octave of time, T/2..T. The series is summed under
a smooth window, the integral of Kaiser's, in place of Euler's binomial one.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from components.model.laws import Floats
from explore.engines.exact.numerics.piecewise import TERMS, Piecewise, basis, gauss_rule, to_series
from explore.engines.exact.numerics.timetable import distinct

Complexes = NDArray[np.complex128]

_DAMPING = 11.0  # γT. Rounding grows by exp(γT), and later times come back in with exp(-γ·period)
_PERIOD = 3.0  # of the series, in T
REACH = 1.5  # in T: a function is cut off there, as far from the octave as its start is
_TAPER, _KAISER = 62, 30.0  # the points over which the window falls, and its shape
_SHIFT = 8  # points between the two windows, whose sums differ by the estimated error
_REAL_POINTS = np.array([0.5, 1.0, 2.0, 4.0])  # sT, for a bound on what comes back in
_CAUTION = 20  # next to a kink the error falls only as a power, so differences understate it
_NODES, _TURNS = 32, 28.0  # Gauss's rule for a panel, and the radians that exp(-sx) may turn through within it


def weighted_nodes(function: Piecewise, fastest: float, reach: float) -> tuple[Floats, Floats, Floats]:
    """A rule for ∫ f(x) w(x) dx up to `reach`, where w is a wave no faster than this.

    It gives the nodes of each panel, the weight of each node in each term, and the series of each panel.
    """
    edges, step = function.edges, _TURNS / fastest
    merged = max(int(np.searchsorted(edges, step, side="right")) - 1, 1)  # the first panels, taken as one
    cuts = distinct(np.concatenate([np.minimum(edges[merged:], reach), np.arange(0, min(edges[-1], reach), step)]))
    nodes, shares = gauss_rule(_NODES)
    widths, panels = np.diff(cuts), np.searchsorted(edges, cuts[:-1], side="right") - 1
    times, early = cuts[:-1, None] + widths[:, None] * nodes, panels < merged
    starts, ends = np.where(early, 0, edges[panels]), edges[np.maximum(panels + 1, merged)]
    terms = basis((times - starts[:, None]) / (ends - starts)[:, None], TERMS) * (widths[:, None] * shares)[:, :, None]
    series = function.series[panels]
    if merged > 1:
        series[early] = function.heads[merged - 1]
    return times, terms, series


def integrate(waves: Complexes, terms: Floats, series: Floats) -> Complexes:
    """For each wave, given at the nodes of `weighted_nodes`, the integral with each column."""
    if series.shape[2] < TERMS:
        return np.asarray(waves.reshape(len(waves), -1) @ (terms @ series).reshape(waves[0].size, -1))
    moments = (np.concatenate([waves.real, waves.imag]).swapaxes(0, 1) @ terms).swapaxes(0, 1)
    parts = moments.reshape(len(moments), -1) @ series.reshape(moments[0].size, -1)
    return np.asarray(parts[: len(waves)] + 1j * parts[len(waves) :])


@dataclass(frozen=True)
class Octave:
    """The times from half of `end` to `end`, for a function with no oscillation above the angular `frequency`."""

    end: float
    frequency: float

    @property
    def _count(self) -> int:
        return math.ceil(self.frequency * self.end * _PERIOD / (2 * math.pi)) + _SHIFT + _TAPER

    @property
    def points(self) -> Complexes:
        """Where its transform is needed."""
        return np.asarray(np.concatenate([_REAL_POINTS, _line(self._count)]) / self.end)

    def transform(self, function: Piecewise) -> Complexes:
        """Of each column, at each of the points."""
        points = self.points
        times, terms, series = weighted_nodes(function, abs(points[-1]), REACH * self.end)
        waves = np.empty((len(points), *times.shape), complex)
        line, done = waves[len(_REAL_POINTS) :], 1
        waves[: len(_REAL_POINTS) + 1] = np.exp(-points[: len(_REAL_POINTS) + 1, None, None].real * times)
        while done < len(line):  # each further wave is an earlier one, turned
            count = min(done, len(line) - done)
            np.multiply(
                line[:count], np.exp(-1j * points[done - len(line)].imag * times), out=line[done : done + count]
            )
            done += count
        return integrate(waves, terms, series)

    def invert(self, values: Complexes) -> tuple[Floats, Floats]:
        """From s·F(s) at the points, for functions that are not negative: their series, and their estimated errors."""
        bounding, line = values[: len(_REAL_POINTS)].real, values[len(_REAL_POINTS) :]
        sums = _sums(self._count)
        wide, narrow = (sums @ line).real
        series = to_series() @ wide
        # A function that does not fall is at most s·F(s)·exp(st), for any real s.
        later = (bounding * np.exp(_REAL_POINTS * (1 + _PERIOD) - _DAMPING * _PERIOD)[:, None]).min(axis=0)
        rounding = 1e-15 * np.abs(sums[0, -1]) @ np.abs(line)
        differences = np.abs(wide - narrow).max(axis=0) + np.abs(series[-2:]).sum(axis=0)
        return series, _CAUTION * differences + rounding + later


def _line(count: int) -> Complexes:
    return _DAMPING + 2j * math.pi / _PERIOD * np.arange(count)


@cache
def _taper() -> Floats:
    falling = np.cumsum(np.kaiser(_TAPER, _KAISER))[::-1]
    return np.asarray(falling / falling[0])


@lru_cache(maxsize=16)
def _sums(count: int) -> Complexes:
    """Under the wider window and the narrower: the weight of each point on the line at each of Gauss's nodes."""
    windows = np.zeros((2, 1, count))
    for window, flat in zip(windows[:, 0], (count - _TAPER, count - _TAPER - _SHIFT), strict=True):
        window[:flat], window[flat : flat + _TAPER] = 1, _taper()
    windows[:, :, 0] = 0.5
    line, times = _line(count), (1 + gauss_rule(TERMS)[0]) / 2
    return np.asarray(2 / _PERIOD * windows * np.exp(np.outer(times, line)) / line)
