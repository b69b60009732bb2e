"""The long run of `grace: θ` over a module whose general timers run on as its structure goes down. Our own method.

Let L(x) be the long-run rate of the outages that last x or longer. The module fails at the rate L(θ), and is down for
a share ∫ L(x) dx, from θ on, of the time. An outage is a renewal process over the down states, whose first period may
be the rest of one that began while the structure was up.
"""

import math

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.ctmc.chain import Entries
from explore.engines.exact.ctmc.solution import ROUNDING
from explore.engines.exact.numerics.piecewise import TERMS, AccuracyError, Piecewise, fit, gauss_rule
from explore.engines.exact.numerics.timetable import Integers, distinct
from explore.engines.exact.parts import ALTERNATES, DOWN, UP
from explore.engines.exact.regenerative.embedded import EmbeddedChain
from explore.engines.exact.regenerative.periods import (
    CLEARANCE,
    FLOORS,
    UNRESOLVED,
    Period,
    TimedPeriod,
    dense,
    periods,
)
from explore.engines.exact.regenerative.process import Process, Race, chosen
from explore.engines.exact.regenerative.renewal_equation import MOST_STATES, RenewalEquation, tabulate

_MOST_INTERVALS = 1_000_000


def _fresh_outages(process: Process, visits: Floats) -> Floats:
    """The rate of the outages that begin with a regeneration, in each state."""
    size, values = process.size, process.values

    def marked(events: Entries) -> Entries:
        falls = values[events.rows] > values[events.columns]
        return events._replace(columns=np.where(falls, events.columns + size, events.columns))

    entered = np.append(process.entered, np.zeros(size, np.bool_))
    rows, columns, chances = EmbeddedChain.of(process.redirected(size, marked), entered).steps
    return np.bincount(columns, visits[rows] * chances, 2 * size)[size:].astype(float)


class _Rest(Period):
    """What is left of a race's period when an outage begins within it, weighed by the long-run `rate` of that."""

    def __init__(
        self, whole: TimedPeriod, flux: Floats, rest: TimedPeriod, entry: int, grace: float, floor: float
    ) -> None:
        """`flux` leads from the entries of the `whole` period, through its states, to those of the `rest`."""
        self.entries, self.targets, self.sharp, self._rest = np.array([entry]), rest.targets, whole.sharp, rest

        def falls(ages: Floats) -> Floats:
            return np.asarray(np.einsum("xes,esg->xg", whole.chances(ages), flux))

        self._falls = fit(falls, whole.edges, grace, UNRESOLVED)[0]
        self._timers, self._intervals = fit(whole.timers, whole.edges, grace, floor * min(grace, 1))[0], 0
        self.rate = float(self._falls.overlap(self._timers, np.zeros(1))[0, :, 0].sum())
        edges = np.concatenate([whole.edges, np.subtract.outer(whole.sharp, whole.edges).ravel()])
        self.edges = distinct(edges[(edges >= 0) & (edges <= whole.edges[-1])])

    def at(self, ages: Floats) -> Floats:
        self._intervals += len(ages) * (len(self._falls.edges) + len(self._timers.edges)) // 2
        if self._intervals > _MOST_INTERVALS:
            raise AccuracyError
        weights = self._falls.overlap(self._timers, ages)
        rest, chances = self._rest, self._rest.chances(ages)
        found = sum(np.einsum("xg,xgs->xs", weights[:, :, n], chances) @ own for n, own in enumerate(rest.endings))
        if rest.fixed is not None:
            end = self.edges[-1:]
            last = self._falls.at(end - ages, 0) * rest.timers(end)[0, 0]
            found = found + np.einsum("xg,xgs->xs", last, chances) @ rest.fixed[1]
        return np.asarray(np.asarray(found)[:, None] / self.rate)


def _rests(process: Process, outages: Process, visits: Floats, grace: float, floor: float) -> list[_Rest]:
    falls = chosen(
        process.continuing, process.values[process.continuing.rows] > process.values[process.continuing.columns]
    )

    def rest(race: Race, down: Race, entry: int) -> _Rest | None:
        entries: Integers = race.states[visits[race.states] > 0]
        begun = distinct(falls.columns[np.isin(falls.rows, race.states)].astype(np.int64))
        if not len(entries) or not len(begun):
            return None
        flux = visits[entries, None, None] * dense(falls, race.states, begun)
        return _Rest(TimedPeriod(process, race, entries), flux, TimedPeriod(outages, down, begun), entry, grace, floor)

    found = map(rest, process.races, outages.races, range(process.size + 1, outages.size))
    return [own for own in found if own and own.rate > 0]


def long_run_with_grace(process: Process, grace: float) -> tuple[Floats, float] | None:
    """The four figures and their relative error. None unless the structure keeps going down and up, out of step."""
    if process.entered.sum() > MOST_STATES:
        return None
    chain, outages = EmbeddedChain.of(process, process.entered), process.outages
    if chain.recurrent_classes != {ALTERNATES} or not chain.mixes or len(chain.start) > process.size:
        return None
    visits = chain.frequencies
    entries = np.append((visits > 0) & (process.values == DOWN), np.zeros(outages.size - process.size, np.bool_))
    rates = np.append(_fresh_outages(process, visits), np.zeros(outages.size - process.size))
    for floor in FLOORS:
        rests = _rests(process, outages, visits, grace, floor)
        for rest in rests:
            rates[rest.entries] = rest.rate
        own = [*periods(outages, entries), *rests]
        states = distinct(np.concatenate([[process.size], *(array for p in own for array in (p.entries, p.targets))]))
        kernel = tabulate(own, states, grace, floor)
        equation = RenewalEquation(kernel, kernel.source, grace, floor)
        equation.extend(math.inf, slice(None))
        found, errors = (_figures(series, rates[states], grace) for series in (equation.solution, equation.errors))
        if found[2] <= errors[2]:  # L has run down to 0 just at θ, and only what is left after that counts
            found, errors = (_figures(own, rates[states], grace, 1.0) for own in (equation.solution, equation.errors))
        if found[2] > CLEARANCE * floor * rates.sum():
            break
    else:
        found[[0, 2, 3]] = errors[[0, 2, 3]] = 0  # too small to resolve
    found[UP] += visits @ chain.earnings[:, UP]
    relative = errors[found > 0] / found[found > 0]
    return found, float(relative.max()) + 2 * chain.error + len(own) * ROUNDING


def _figures(lasting: Piecewise, rates: Floats, grace: float, side: float = -1.0) -> Floats:
    """∫ L from θ on, and up to θ; and L on this side of θ, as the rate of falls and of rises."""
    edges, (nodes, weights) = distinct(np.append(lasting.edges, grace)), gauss_rule(TERMS)
    values = lasting.at((edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel(), 0)[:, DOWN::2] @ rates
    areas, late = values.reshape(-1, TERMS) @ weights * np.diff(edges), edges[1:] > grace
    failures = float(lasting.at(np.array([grace]), side)[0, DOWN::2] @ rates)
    return np.array([areas[late].sum(), areas[~late].sum(), failures, failures]).clip(0)
