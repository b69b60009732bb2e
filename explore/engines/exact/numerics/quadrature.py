"""Adaptive Gauss-Legendre quadrature of non-negative functions of time, each row to its own relative accuracy.

The sum over many periods of the clocks is our own method: an adaptive rule on Gram's discrete orthogonal polynomials.
scipy.integrate.quad_vec would take one time a call, and one norm over all the rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from components.model.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.numerics.timetable import Timetable, distinct

Function = Callable[[Floats], Floats]

_TOLERANCE = 3e-10  # on the last terms of a panel's Legendre series, which overstate the error of its sum by far
_ORDER = 20
_FEW_PERIODS = 64
_MOST_PANELS = 500_000  # at once


def too_long(path: str) -> EngineError:
    return EngineError(Text("{block}: integrating it over time would take too long", block=path))


def too_inaccurate(path: str) -> EngineError:
    return EngineError(Text("{block}: six correct digits would take too long to work out", block=path))


@dataclass(frozen=True)
class Breakpoints:
    """The times where a function may turn sharply: ticks, up to 1 / `pace` after them, and `kinks`."""

    path: str
    table: Timetable
    pace: float
    kinks: Floats

    def edges(self, start: float, end: float) -> Floats:
        """A mesh for a span within the table's first period, graded towards each tick."""
        starts = self.table.starts
        ticks = distinct(np.concatenate([[start, end], starts[(start < starts) & (starts < end)]]))
        steps = math.ceil(math.log(max(self.pace * np.diff(ticks).max(initial=0) / 4, 1), 4))
        graded = ticks[:-1, None] + 4.0 ** np.arange(1, steps + 1) / (self.pace or 1)
        return distinct(np.concatenate([ticks, graded[graded < ticks[1:, None]]]))


@cache
def _gauss_legendre() -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on 0..1, and the weights that give the last two terms of the Legendre series."""
    orders = np.arange(1.0, _ORDER)  # Golub and Welsch (1969); NumPy's leggauss does not give those last weights
    nodes, vectors = np.linalg.eigh(np.diag(orders / np.sqrt(4 * orders**2 - 1), -1))
    return (nodes + 1) / 2, vectors[0] ** 2, (vectors[0] * vectors[-2:]).T


def _adaptive(
    function: Function, bases: Floats, edges: Floats, breakpoints: Breakpoints, floor: Floats | float = 0.0
) -> Floats:
    """The integral over the same panels moved to each of the `bases`. Errors far below `floor` are let pass."""
    nodes, weights, tail = _gauss_legendre()
    if len(edges) * len(bases) > _MOST_PANELS:
        raise too_long(breakpoints.path)
    own, kinks = [edges] * len(bases), breakpoints.kinks
    for index, base in enumerate(bases.tolist() if len(kinks) else ()):
        inside = kinks[(base + edges[0] < kinks) & (kinks < base + edges[-1])]
        own[index] = distinct(np.concatenate([edges, inside - base]))
    span = np.repeat(np.arange(len(bases)), [len(panels) - 1 for panels in own])
    left, right = np.concatenate([panels[:-1] for panels in own]), np.concatenate([panels[1:] for panels in own])
    done: Floats | float = 0.0
    while len(span) <= 2 * _MOST_PANELS:
        width = right - left
        times = bases[span, None] + (left[:, None] + width[:, None] * nodes)
        values = function(times.ravel()).reshape(-1, *times.shape)
        sums, errors = values @ weights * width, np.abs(values @ tail).sum(axis=2) * width
        total = done + np.array([np.bincount(span, row, len(bases)) for row in sums])
        allowed = _TOLERANCE * np.maximum(total, floor)[:, span] + 1e-290
        rough = (errors > allowed).any(axis=0) & (width > 1e-11 * times[:, -1])
        if not rough.any():
            return np.asarray(total)
        done = done + np.array([np.bincount(span[~rough], row[~rough], len(bases)) for row in sums])
        span, left, right = span[rough], left[rough], right[rough]
        # A law may have an infinite rate at time 0, which halving would approach too slowly.
        middle = np.where(bases[span] + left == 0, right / 16, (left + right) / 2)
        span, left, right = np.tile(span, 2), np.concatenate([left, middle]), np.concatenate([middle, right])
    raise too_long(breakpoints.path)


def _gram_links(count: float, terms: int) -> Floats:
    """The recurrence of Gram's orthonormal polynomials, for `count` points spread evenly over -1..1."""
    orders = np.arange(float(terms))
    return np.asarray(orders * np.sqrt((1 - (orders / count) ** 2) / np.abs(4 * orders**2 - 1)))


@cache
def sum_rule(count: int, nodes: int) -> tuple[Floats, Floats]:
    """Gauss's rule for the sum over 0, 1, ... `count` - 1 of a function that is smooth between whole numbers too."""
    if count <= nodes:
        return np.arange(float(count)), np.ones(count)
    places, vectors = np.linalg.eigh(np.diag(_gram_links(count, nodes)[1:], -1))
    return (count * (places + 1) - 1) / 2, count * vectors[0] ** 2


def _gram_rule(count: float) -> tuple[Floats, Floats, Floats]:
    """Whole nodes, weights and error weights for the sum of a smooth function over 0, 1, ... `count` - 1."""
    if count <= _FEW_PERIODS:
        return np.arange(count), np.ones(int(count)), np.zeros((int(count), 2))
    nodes = np.round((count - 1) * (1 - np.cos(np.linspace(0, math.pi, 17))) / 2)
    scaled, links = (2 * nodes + 1 - count) / count, _gram_links(count, 17)
    # Gram's polynomials are orthogonal over those whole numbers, so only the first of them has a sum.
    basis = [np.zeros(17), np.ones(17)]
    for order in range(16):
        basis.append((scaled * basis[-1] - links[order] * basis[-2]) / links[order + 1])
    terms = np.linalg.inv(np.array(basis[1:])) * count
    return nodes, terms[:, 0], terms[:, -2:]


def _periods(function: Function, breakpoints: Breakpoints, count: float) -> Floats:
    """The integral over `count` whole periods. That of one period changes smoothly from each to the next."""
    table = breakpoints.table
    edges = breakpoints.edges(table.lead_time, table.lead_time + table.period)
    kinked = np.floor((breakpoints.kinks - table.lead_time) / table.period)
    growing = 16 * 4.0 ** np.arange(math.ceil(math.log(max(count / 16, 1), 4)))
    cuts = distinct(np.clip(np.concatenate([[0, count], growing, kinked, kinked + 1]), 0, count)).tolist()
    blocks = list(pairwise(cuts))
    floor = _adaptive(function, np.zeros(1), edges, breakpoints) / count
    done = np.zeros(len(floor))
    while blocks:
        rules = [_gram_rule(end - start) for start, end in blocks]
        periods = [start + nodes for (start, _), (nodes, _, _) in zip(blocks, rules, strict=True)]
        values = _adaptive(function, np.concatenate(periods) * table.period, edges, breakpoints, floor)
        parts = np.split(values, np.cumsum([len(own) for own in periods[:-1]]), axis=1)
        sums = [part @ weights for part, (_, weights, _) in zip(parts, rules, strict=True)]
        allowed = _TOLERANCE * np.abs(done + sum(sums)) + 1e-290
        rough = []
        for (start, end), part, (_, _, tail), own in zip(blocks, parts, rules, sums, strict=True):
            if (np.abs(part @ tail).sum(axis=1) > allowed).any():
                middle = (start + end) // 2
                rough += [(start, middle), (middle, end)]
            else:
                done += own
        blocks = rough
    return done


def integral(function: Function, breakpoints: Breakpoints, end: float) -> Floats:
    """From time 0 to `end`."""
    table, origin = breakpoints.table, np.zeros(1)
    if not table.period or end <= table.lead_time + table.period:
        return _adaptive(function, origin, breakpoints.edges(0, end), breakpoints)[:, 0]
    count = (end - table.lead_time) // table.period
    total = _periods(function, breakpoints, count)
    rest = end - count * table.period
    for base, start, stop in ((0.0, 0.0, table.lead_time), (count * table.period, table.lead_time, rest)):
        if stop > start:
            total += _adaptive(function, origin + base, breakpoints.edges(start, stop), breakpoints, total[:, None])[
                :, 0
            ]
    return total


def period_mean(function: Function, breakpoints: Breakpoints) -> Floats:
    """The mean over one period of the clocks."""
    table = breakpoints.table
    edges = breakpoints.edges(table.lead_time, table.lead_time + table.period)
    return _adaptive(function, np.zeros(1), edges, breakpoints)[:, 0] / table.period
