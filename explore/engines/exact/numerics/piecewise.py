"""Piecewise Legendre series of functions of time, each column fitted to its own relative accuracy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from components.model.laws import Floats
from explore.engines.exact.numerics.loading import spend
from explore.engines.exact.numerics.timetable import SAME_INSTANT, Integers

TERMS = 20
FIRST_INSTANTS = 1e-7  # a share of the time of interest, within which nothing need be accurate relative to itself
_TOLERANCE = 1e-11  # on the last two terms of a panel, which overstate its error
_NARROWEST = 1e-9  # of a panel, relative to its end
_BLUR = 1e-14  # rounding, relative to a time. It shows where a function begins anew at some later time
_MOST_PANELS = 2000
_MOST_NUMBERS = 20_000_000
_FEW_PLACES = 1000
_SHIFTS_AT_ONCE = 100


class AccuracyError(Exception):
    """A numerical method cannot reach its accuracy within its budget of work."""


def basis(places: Floats, terms: int) -> Floats:
    """Legendre's polynomials at places from 0 to 1, along a new last axis.

    At a few places they are summed from Chebyshev's, the real parts of the powers of exp(iφ), which takes fewer calls.
    """
    places = np.minimum(np.maximum(places, 0), 1)
    if places.size > _FEW_PLACES:
        return np.asarray(legendre.legvander(2 * places - 1, terms - 1))
    powers = np.empty((terms, places.size), complex)
    powers[0], powers[1:] = 1, (2 * places - 1 + 2j * np.sqrt(places * (1 - places))).ravel()
    np.multiply.accumulate(powers, out=powers)
    return np.asarray(np.ascontiguousarray(powers.real).T @ _from_chebyshev(terms)).reshape(*places.shape, terms)


@cache
def _from_chebyshev(terms: int) -> Floats:
    """Pₙ(cos φ) = Σ aₖ·aₙ₋ₖ·cos((n - 2k)φ), where aₖ = C(2k, k) / 4ᵏ."""
    halves, matrix = [math.comb(2 * k, k) / 4**k for k in range(terms)], np.zeros((terms, terms))
    for degree in range(terms):
        for k in range(degree + 1):
            matrix[abs(degree - 2 * k), degree] += halves[k] * halves[degree - k]
    return matrix


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on 0..1."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def to_series() -> Floats:
    """The matrix that gives the terms from the values at Gauss's nodes."""
    return np.asarray(np.linalg.inv(basis(gauss_rule(TERMS)[0], TERMS)))


def joining(shares: Floats) -> Floats:
    """Matrices that take the series of two adjacent panels, the first with this share of the width, to one for both.

    That is their projection: it has the same integral with any polynomial of fewer than `TERMS` terms.
    """
    nodes, weights = gauss_rule(TERMS)
    starts, widths = (
        np.stack([0 * shares, shares], axis=-1)[..., None],
        np.stack([shares, 1 - shares], axis=-1)[..., None],
    )
    outer = basis(starts + widths * nodes, TERMS) * (widths * weights)[..., None] * np.arange(1, 2 * TERMS, 2)
    return np.asarray(outer.swapaxes(-1, -2) @ basis(nodes, TERMS))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """`series[panel, term, column]` between `edges`, and 0 after the last."""

    edges: Floats
    series: Floats

    def panels(self, times: Floats, side: Floats | float = 1.0) -> Integers:
        """At an edge: the panel after it, or with a `side` of -1 the one before."""
        return np.searchsorted(self.edges[1:], times * (1 + side * SAME_INSTANT), side="right")

    def at(self, times: Floats, side: Floats | float = 1.0) -> Floats:
        found = self.panels(times, side)
        panels = np.minimum(found, len(self.series) - 1)
        places = (times - self.edges[panels]) / np.diff(self.edges)[panels]
        weights = basis(places, self.series.shape[1]) * (found == panels)[:, None]
        return np.asarray((weights[:, None] @ self.series[panels])[:, 0])

    @property
    def integrals(self) -> Floats:
        return np.asarray(np.diff(self.edges) @ self.series[:, 0])

    @cached_property
    def heads(self) -> Floats:
        """For each panel, one series from 0 to its end. In an integral with a polynomial it stands for all those."""
        heads = self.series.copy()
        for panel, (before, own) in enumerate(joining(self.edges[1:-1] / self.edges[2:]), 1):
            heads[panel] = before @ heads[panel - 1] + own @ heads[panel]
        return heads

    def reflected(self) -> "Piecewise":
        """The same function, of the time that is left until its end."""
        signs = (-1.0) ** np.arange(self.series.shape[1])[:, None]
        return Piecewise(self.edges[-1] - self.edges[::-1], self.series[::-1] * signs)

    def overlap(self, other: "Piecewise", shifts: Floats, sign: float = 1.0) -> Floats:
        """∫ self(u)·other(shift + sign·u) du, for each shift and each pair of columns."""
        found = np.zeros((len(shifts), self.series.shape[2], other.series.shape[2]))
        (nodes, weights), edges = gauss_rule(TERMS), self.edges
        for first in range(0, len(shifts), _SHIFTS_AT_ONCE):
            own = shifts[first : first + _SHIFTS_AT_ONCE]
            seams = np.clip(sign * (other.edges - own[:, None]), 0, edges[-1])
            low, high = seams.min(axis=1, keepdims=True), seams.max(axis=1, keepdims=True)
            head = edges[np.searchsorted(edges, np.where(seams > 0, seams, high).min(axis=1), side="right") - 1]
            cuts = np.sort(np.clip(np.hstack([np.where(edges < head[:, None], 0, edges), seams]), low, high), axis=1)
            points, pieces = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
            left, right = cuts[points, pieces], cuts[points, pieces + 1]
            spend(len(points) * TERMS * (8 * TERMS + found[0].size))
            middle, spans = (left + right) / 2, left[:, None] + (right - left)[:, None] * nodes
            merged = middle < head[points]
            panels = np.minimum(np.searchsorted(edges[1:], np.maximum(middle, head[points])), len(edges) - 2)
            starts, series = np.where(merged, 0, edges[panels]), self.series[panels]
            series[merged] = self.heads[panels[merged]]
            values = basis((spans - starts[:, None]) / (edges[panels + 1] - starts)[:, None], TERMS) @ series
            panels = np.minimum(other.panels(own[points] + sign * middle, 0), len(other.series) - 1)
            places = ((own[points] - other.edges[panels])[:, None] + sign * spans) / np.diff(other.edges)[panels, None]
            others = basis(places, TERMS) @ other.series[panels] * ((right - left)[:, None] * weights)[:, :, None]
            np.add.at(found, first + points, values.swapaxes(1, 2) @ others)
        return found


def fit(
    function: Callable[[Floats], Floats], edges: Floats, focus: float, floor: float, lead: float = 0.0
) -> tuple[Piecewise, Floats]:
    """A non-negative function, with a row for each time, and the estimated error of its integrals.

    Each panel is accurate relative to its own values, down to `floor` over its end. The first, where a density may be
    infinite, and any within `lead`, are so relative to the integral over a hundredth of `focus`. With an infinite
    `focus`, only the whole integral counts.
    """
    nodes = gauss_rule(TERMS)[0]
    left, right = edges[:-1], edges[1:]
    starts, kept = [], []
    early_done: Floats | float = 0.0
    error: Floats | float = 0.0
    while len(left):
        spend(len(left) * TERMS)
        width = right - left
        values = function((left[:, None] + width[:, None] * nodes).ravel()).reshape(len(left), TERMS, -1)
        series = to_series() @ values
        masses, errors = series[:, 0] * width[:, None], np.abs(series[:, -2:]).sum(axis=1) * width[:, None]
        early = right <= focus / 100
        own = np.maximum(values.min(axis=1), values.max(axis=1) / 100) * width[:, None]
        loose = ((left == 0) & (right <= FIRST_INSTANTS * focus)) | (right <= lead) | (focus == math.inf)
        scale = np.where(loose[:, None], early_done + masses[early].sum(axis=0), own)
        allowed = _TOLERANCE * scale + floor * np.minimum(width / right, 1)[:, None]
        allowed += _BLUR * right[:, None] * np.ptp(values, axis=1)
        rough = ~(errors <= allowed).all(axis=1) & (width > _NARROWEST * right)
        early_done = early_done + masses[early & ~rough].sum(axis=0)
        error = error + errors[~rough].sum(axis=0)
        starts.append(left[~rough])
        kept.append(series[~rough])
        left, right = left[rough], right[rough]
        middle = np.where(left == 0, right / 16, (left + right) / 2)
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        panels = sum(map(len, starts)) + len(left)
        if panels > _MOST_PANELS or panels * values[0].size > _MOST_NUMBERS:
            raise AccuracyError
    order = np.argsort(np.concatenate(starts))
    return Piecewise(np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(kept)[order]), np.asarray(
        error
    )
