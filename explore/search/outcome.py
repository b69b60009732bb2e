"""What is known of one design, and how designs rank."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from components.model.measures import MEASURES, family
from explore.design.design import Requirement
from explore.engines.answers import Estimate
from explore.search.pareto import nondominated
from explore.search.result import Objective
from explore.studies.requirements import Verdict, judge

Point = tuple[Any, ...]  # a value for each decision

TOTALS = ("cost", "mass", "power")  # in the order in which they break ties
assert set(TOTALS) == set(family("total"))

_MOST_SHORTFALL = 200.0
_UNSOLVED = 1e4  # a design that was not solved ranks after any that was


class Effort(IntEnum):
    """How hard a design has been simulated. An exact answer needs no more than the first."""

    SCREENING = 0
    CLOSER = 1
    FULL = 2
    RECHECK = 3  # in full, on a fresh seed


def losses(measure: str, maximize: bool, estimate: Estimate) -> tuple[float, float, float]:
    """The best case, the value and the worst case, on a scale from 0 to infinity where less is better.

    A probability becomes its odds, which keep their digits next to 0 and next to 1 alike.
    """
    ends, ones = (estimate.low, estimate.value, estimate.high), (1.0, 1.0, 1.0)
    if MEASURES[measure].quantity == "probability":
        rest = estimate.opposite()
        ones = (rest.high, rest.value, rest.low)
    above, below = (ones[::-1], ends[::-1]) if maximize else (ends, ones)
    best, value, worst = (
        _rounded(top / bottom) if bottom > 0 else math.inf for top, bottom in zip(above, below, strict=True)
    )
    return best, value, worst


def _rounded(loss: float) -> float:
    """Two designs that differ only by the order of a sum must tie."""
    return float(f"{loss:.12g}")


def log_ratio(first: float, second: float) -> float:
    """Finite, whatever the two losses are."""
    low, high = math.exp(-_MOST_SHORTFALL), math.exp(_MOST_SHORTFALL)
    return math.log(min(max(first, low), high) / min(max(second, low), high))


def excess(requirement: Requirement, estimate: Estimate) -> float:
    """By how much the value misses the limit, as the logarithm of a ratio; at most 0 if it meets it."""
    maximize = requirement.relation == ">="
    limit = losses(requirement.measure, maximize, Estimate.exact(requirement.limit))[1]
    ratio = log_ratio(losses(requirement.measure, maximize, estimate)[1], limit)
    rest = estimate.complement and Estimate.exact(estimate.complement.value)
    central = Estimate(estimate.value, estimate.value, estimate.value, estimate.method, complement=rest)
    return min(ratio, 0.0) if judge(requirement, central) == "met" else max(ratio, 1e-12)


@dataclass(frozen=True, eq=False)
class Outcome:
    """One design's figures. Unless `solved`, it was invalid, unsolvable, or over a limit on its totals."""

    point: Point
    objectives: Sequence[Objective]
    identity: str = ""
    requirements: tuple[Requirement, ...] = ()
    measures: Mapping[str, Estimate] = field(default_factory=dict)
    solved: bool = False
    effort: Effort = Effort.SCREENING
    error: str | None = None
    unknown: bool = False  # the error is the engine's, so the design may have been a good one

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        return {r.measure: judge(r, self.measures.get(r.measure)) for r in self.requirements}

    @property
    def unmet(self) -> tuple[str, ...]:
        return tuple(measure for measure, verdict in self.verdicts.items() if verdict != "met")

    @property
    def feasible(self) -> bool:
        return self.solved and not self.unmet

    @property
    def missed(self) -> bool:
        return "missed" in self.verdicts.values()

    @property
    def methods(self) -> set[str]:
        return {estimate.method for estimate in self.measures.values()}

    @property
    def certain(self) -> "Outcome":
        """The same without its simulated figures, which prove nothing."""
        return replace(self, measures={name: own for name, own in self.measures.items() if own.method != "simulation"})

    @cached_property
    def excesses(self) -> dict[str, float]:
        return {r.measure: excess(r, self.measures[r.measure]) for r in self.requirements if r.measure in self.measures}

    @cached_property
    def shortfall(self) -> float:
        """How far the values are from meeting the requirements: 0 if they all do."""
        if self.error is not None:
            return math.inf
        return sum(max(excess, 0.0) for excess in self.excesses.values()) + (0 if self.solved else _UNSOLVED)

    @cached_property
    def _intervals(self) -> list[tuple[float, float, float]]:
        unknown = (0.0, math.inf, math.inf)
        return [
            losses(goal.measure, goal.maximize, self.measures[goal.measure])
            if goal.measure in self.measures
            else unknown
            for goal in self.objectives
        ]

    @property
    def losses(self) -> tuple[float, ...]:
        return tuple(value for _, value, _ in self._intervals)

    @property
    def best_case(self) -> tuple[float, ...]:
        return tuple(best for best, _, _ in self._intervals)

    @property
    def worst_case(self) -> tuple[float, ...]:
        return tuple(worst for _, _, worst in self._intervals)

    @cached_property
    def merit(self) -> tuple[float, ...]:
        """Less is better: the objectives; then, for ties, the totals and the margins on the requirements."""
        totals = (_rounded(self.measures[name].value) for name in TOTALS if name in self.measures)
        return (*self.losses, *totals, *self.excesses.values())

    @property
    def rank(self) -> tuple[float, ...]:
        return (self.shortfall, *self.merit)


def front(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """Those that no other matches or beats in every objective, by the first objective. With one, that is the best."""
    ordered = sorted(outcomes, key=lambda outcome: outcome.merit)
    if not ordered:
        return []
    return [ordered[row] for row in nondominated(np.array([outcome.losses for outcome in ordered]))]
