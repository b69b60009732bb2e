"""Sums of histories, and the 95% intervals made of them.

Histories are dealt by number into a fixed number of sets, and only each set's sums are kept. The sets are independent,
so their scatter gives the error of any mean, ratio or function of ratios, and shows how far that error can be trusted.
Ratios are linearised by the delta method, with the correction for skewness of Johnson (1978); counts get the interval
of Wilson (1927).
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from components.model.laws import Floats
from explore.engines.answers import Estimate

SETS = 1024
REPLICATES = 32
Z = 1.959964
# The most events that can be expected when none was seen: the upper end of a central 95% interval.
UNSEEN = -math.log(0.025)
# An interval is trusted once the relative variance of its variance is this small, as it is after 30 like events.
_STEADY = 1 / 30
FEWEST_HISTORIES = 32
_FEW_DEGREES = (12.706, 4.303, 3.182, 2.776)


def deal(first: int, *columns: Floats) -> Floats:
    """The sums of histories numbered from `first`: a row of counts, then one for each column, by set."""
    sets = np.arange(first, first + len(columns[0])) % SETS
    return np.array([np.bincount(sets, weights, SETS) for weights in (None, *columns)], dtype=float)


def student(degrees: float) -> float:
    """The 97.5% point of Student's law, by its Cornish-Fisher series: SciPy takes longer to import than most runs."""
    if degrees < 5:
        return _FEW_DEGREES[max(int(degrees), 1) - 1]
    return Z + 2.37227 / degrees + 2.82250 / degrees**2 + 2.55585 / degrees**3 + 1.58953 / degrees**4


@dataclass(frozen=True)
class Figure:
    """A value with its interval, and how far it is from being reliable."""

    value: float
    low: float
    high: float
    unsteadiness: float = math.inf  # the relative variance of its variance
    replicates: tuple[float, ...] = ()
    complement: "Figure | None" = None  # probabilities have one

    def with_complement(self) -> Self:
        return replace(self, complement=Figure(1 - self.value, 1 - self.high, 1 - self.low))

    def opposite(self) -> "Figure":
        assert self.complement is not None
        replicates = tuple(1 - replicate for replicate in self.replicates)
        return replace(self.complement, unsteadiness=self.unsteadiness, replicates=replicates, complement=self)

    def widened(self, down: float, up: float) -> "Figure":
        """With its interval reaching these factors further. For a probability they are factors on its odds."""
        if self.complement is None:
            return replace(
                self, low=self.low / down if down < math.inf else 0.0, high=self.high * up if up < math.inf else up
            )
        own, other = self, self.complement
        low, other_high = _odds_times(own.low, other.high, 1 / down)
        other_low, high = _odds_times(other.low, own.high, 1 / up)
        return replace(self, low=low, high=high, complement=replace(other, low=other_low, high=other_high))

    def capped(self, ceiling: float, narrow: "Figure") -> "Figure":
        """A widened probability that is known to be below the ceiling, but that still covers its `narrow` interval."""
        assert self.complement is not None
        if (high := max(ceiling, narrow.high)) >= self.high:
            return self
        return replace(self, high=high, complement=replace(self.complement, low=1 - high))

    @property
    def precision(self) -> float:
        """The relative half-width; for a probability, relative to the smaller of p and 1 - p."""
        small = self.complement if self.complement and self.complement.value < self.value else self
        if self.low == math.inf:
            return 0.0
        return (small.high - small.low) / 2 / small.value if 0 < small.value < math.inf else math.inf

    def shortfall(self, precision: float, histories: int) -> float:
        """By what factor the histories have to grow. At 1 or less the figure is precise enough."""
        if self.low == math.inf:
            return 0.0
        excess = self.precision / precision
        return max(excess * excess, self.unsteadiness / _STEADY, FEWEST_HISTORIES / histories)

    def estimate(self) -> Estimate:
        other = self.complement
        complement = Estimate(other.value, other.low, other.high, "simulation") if other else None
        return Estimate(
            self.value, self.low, self.high, "simulation", complement=complement, replicates=self.replicates
        )


def _odds_times(chance: float, opposite: float, factor: float) -> tuple[float, float]:
    total = chance * factor + opposite
    return (chance * factor / total, opposite / total) if total else (0.0, 1.0)


@dataclass(frozen=True)
class Statistic:
    """A positive function of the sums, linearised: `errors` has each set's part in its error."""

    value: float
    errors: Floats
    counts: Floats

    @classmethod
    def ratio(cls, above: Floats, below: Floats, counts: Floats) -> Self:
        value = float(above.sum() / below.sum())
        return cls(value, (above - value * below) / below.sum(), counts)

    def replicates(self) -> tuple[float, ...]:
        counts, errors = (row.reshape(-1, REPLICATES).sum(axis=0) for row in (self.counts, self.errors))
        return tuple((self.value + errors * counts.sum() / counts).tolist()) if counts.all() else ()

    def _spread(self, scale: float) -> tuple[float, float, float]:
        """How far the interval reaches down and up, in units of `scale`, and the unsteadiness."""
        errors = self.errors[self.counts > 0] / scale
        sets, squares = len(errors), float(errors @ errors)
        if sets < 2:
            return math.inf, math.inf, math.inf
        if squares < 1e-20:  # All were alike, which leaves room for an exception that is yet to be seen.
            reach = UNSEEN / float(self.counts.sum())
            return reach, reach, 0.0
        shape = errors / math.sqrt(squares)
        unsteadiness = max(float(np.sum(shape**4)) - 1 / sets, 0.0)
        error = math.sqrt(squares * sets / (sets - 1))
        reach = error * student(min(sets - 1, 2 / max(unsteadiness, 1e-9)))
        # Johnson's correction, less what the logarithmic scale already makes of it, lengthens the heavy side.
        lean = error * float(np.sum(shape**3)) * (2 * Z**2 + 1) / 6
        return reach + max(-lean, 0), reach + max(lean - (Z * error) ** 2 / 2, 0), unsteadiness

    def positive(self) -> Figure:
        """An interval that is symmetric in the logarithm, as means of skewed positive samples need."""
        if self.value == 0:
            return Figure(0.0, 0.0, 0.0)
        down, up, unsteadiness = self._spread(self.value)
        high = self.value * math.exp(up) if up < 700 else math.inf
        return Figure(self.value, self.value * math.exp(-down), high, unsteadiness, self.replicates())

    def probability(self) -> Figure:
        """An interval that is symmetric in the log-odds."""
        chance = self.value
        if not 0 < chance < 1 - 1e-12:
            histories = float(self.counts.sum())
            if chance > 1 + 1e-9:  # Only weights can do that.
                return Figure(1.0, min(self.positive().low, 1 - min(UNSEEN / histories, 1)), 1.0).with_complement()
            return binomial(0 if chance <= 0 else histories, histories)
        down, up, unsteadiness = self._spread(chance * (1 - chance))
        low = chance * math.exp(-down) / (chance * math.exp(-down) + 1 - chance)
        high = chance / (chance + (1 - chance) * math.exp(-up))
        return Figure(chance, low, high, unsteadiness, self.replicates()).with_complement()


def chance(sums: Floats, counts: Floats, weighted: bool) -> Figure:
    """The probability of an event, from its indicators or from their weights."""
    mean = Statistic.ratio(sums, counts, counts)
    if weighted:
        return mean.probability()
    return replace(binomial(float(sums.sum()), float(counts.sum())), replicates=mean.replicates())


def binomial(events: float, histories: float) -> Figure:
    others = histories - events
    unsteadiness = 1 / min(events, others) if min(events, others) > 0 else math.inf
    (low, high), (other_low, other_high) = _wilson(events, histories), _wilson(others, histories)
    complement = Figure(others / histories, other_low, other_high)
    return Figure(events / histories, low, high, unsteadiness, complement=complement)


def _wilson(events: float, histories: float) -> tuple[float, float]:
    """Wilson's interval, with Poisson's limit next to one, two or three events, where Wilson's is too near."""
    if events > histories / 2:
        low, high = _wilson(histories - events, histories)
        return 1 - high, 1 - low
    if events <= 0:
        return 0.0, -math.expm1(-UNSEEN / histories)
    middle = events + Z**2 / 2
    reach = Z * math.sqrt(events * (1 - events / histories) + Z**2 / 4)
    low = (middle - reach) / (histories + Z**2)
    if events in (1, 2, 3):
        low = min(low, (0.0513, 0.3554, 0.8177)[int(events) - 1] / histories)
    return low, (middle + reach) / (histories + Z**2)


def chance_of_moments(total: float, squares: float, histories: int) -> Figure:
    """The probability of an event from the sum of its weights and of their squares.

    It is treated as the plain sample that has the same mean and variance, which for weights of 1 it is.
    """
    mean = min(total / histories, 1.0)
    variance = squares / histories - mean**2
    effective_size = histories * mean * (1 - mean) / variance if 0 < mean < 1 and variance > 0 else histories
    return binomial(round(mean * effective_size, 9), effective_size)
