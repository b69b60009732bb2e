"""How the measures of a system follow from those of independent stages.

In series, four figures add up besides the totals: minus the logarithms of reliability, of availability and of point
availability, and the reciprocal of MTBF. Most measures are a linear form of these. Under another logic only one
chance of failure is carried. MTTF, gamma-percent life and mean availability do not compose at all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from components.model.laws import Floats
from components.model.measures import MEASURES, base
from components.text import Text
from explore.design.design import Design, Requirement
from explore.engines.answers import Estimate
from explore.engines.exact.combinatorial.bdd import Bdd
from explore.engines.exact.parts import DOWN, UP
from explore.search.outcome import TOTALS
from explore.search.proof.branch_and_bound import RISK, Criterion
from explore.search.proof.partition import Inseparable, Partition
from explore.search.result import Objective
from explore.studies.requirements import TOLERANCE

CHANCES = ("reliability", "point_availability", "availability")
BASIS = (*TOTALS, *CHANCES, "mtbf")

_WIDEST_DIAGRAM = 400


def additive(measure: str, estimate: Estimate) -> float:
    """The figure of a stage that adds up in series."""
    if measure == "mtbf":
        return 1 / max(estimate.value, 1e-200)
    failure = estimate.opposite().value
    return -math.log1p(-failure) if failure < 0.5 else -math.log(max(estimate.value, 1e-300))


def _unit(name: str) -> Floats:
    return np.array([float(name == other) for other in BASIS])


@dataclass(frozen=True)
class _Term:
    """A criterion, with the way from a value of its measure to a score, and back."""

    criterion: Criterion
    score: Callable[[float], float]
    value: Callable[[float], Estimate]


class Composition:
    """The objectives and requirements as criteria on columns, each of which is a linear form of `BASIS`."""

    def __init__(self, design: Design, objectives: Sequence[Objective], series: bool, slack: float = TOLERANCE) -> None:
        self.series, self.operation = series, design.model.mission.operation
        self.forms = [_unit(name) for name in TOTALS]
        self.risk: str | None = None
        terms = [self._term(goal.measure, goal.maximize) for goal in objectives]
        for goal, term in zip(objectives, terms, strict=True):
            if term is None:
                raise Inseparable(Text("{measure} does not follow from that of the stages", measure=goal.measure))
        self._objectives = [term for term in terms if term is not None]
        self.objectives = [term.criterion for term in self._objectives]
        self.constraints: list[Criterion] = []
        self.left_out: list[Requirement] = []  # they can only be checked on the whole design
        for requirement in design.requirements:
            self._require(requirement, slack)
        totals = [Criterion((column,)) for column in range(len(TOTALS))]
        margins = [replace(constraint, limit=math.inf) for constraint in self.constraints if constraint.combine is None]
        self.tie_breakers = [c for c in dict.fromkeys([*totals, *margins]) if c not in self.objectives]

    @property
    def measures(self) -> tuple[str, ...]:
        """What has to be solved for each stage."""
        if not self.series:
            return (self.risk,) if self.risk else ()
        used = np.any(self.forms, axis=0)
        return tuple(name for name, needed in zip(BASIS, used, strict=True) if needed and name not in TOTALS)

    def first_objective(self, score: float) -> Estimate:
        return self._objectives[0].value(score)

    def _column(self, form: Floats) -> int:
        known = [column for column, other in enumerate(self.forms) if np.array_equal(form, other)]
        if not known:
            self.forms.append(form)
        return known[0] if known else len(self.forms) - 1

    def _require(self, requirement: Requirement, slack: float) -> None:
        if self.series and (requirement.measure, requirement.relation) == ("mttr", "<="):
            # MTTR is (exp(a) - 1) / λ. Set against this limit, it rises with both of two sums.
            down = _unit("availability")
            columns = (self._column(down), self._column(down - requirement.limit * (1 + slack) * _unit("mtbf")))
            self.constraints += [Criterion(columns[1:], 0.0), Criterion(columns, 0.0, lambda a, z: np.expm1(a) - a + z)]
        elif term := self._term(requirement.measure, requirement.relation == ">="):
            limit = term.score(requirement.limit)
            limit += slack * abs(limit) if math.isfinite(limit) else 0
            # Totals are differences from the design as it stands, which leave a trace where they should cancel.
            self.constraints.append(replace(term.criterion, limit=limit or 1e-12 * (requirement.measure in TOTALS)))
        else:
            self.left_out.append(requirement)

    def _term(self, measure: str, maximize: bool) -> _Term | None:
        aligned = maximize == MEASURES[measure].more_is_better
        if measure in TOTALS:
            return self._linear(_unit(measure), aligned, float, Estimate.exact)
        name, failing = base(measure), measure != base(measure)

        def failure(limit: float) -> float:
            return limit if failing else float(1 - Decimal(repr(limit)))

        def estimate(chance: float) -> Estimate:
            return Estimate.exact(chance) if failing else Estimate.exact(chance).opposite()

        def logarithm(limit: float) -> float:
            return -math.log1p(-failure(limit)) if failure(limit) < 1 else math.inf

        if not self.series:
            if name not in CHANCES or not aligned or self.risk not in (None, name):
                return None
            self.risk = name
            return _Term(Criterion((RISK,)), failure, estimate)
        if name in CHANCES or name == "operational_readiness":
            form = _unit(name) if name in CHANCES else _unit("availability") + self.operation * _unit("mtbf")
            return self._linear(form, aligned, logarithm, lambda total: estimate(-math.expm1(-total)))
        if name == "mtbf":
            return self._linear(_unit(name), aligned, _inverse, lambda rate: Estimate.exact(_inverse(rate)))
        if name == "failure_frequency" and aligned:
            columns = (self._column(_unit("mtbf")), self._column(-_unit("availability")))
            return _Term(Criterion(columns, combine=lambda rate, up: rate * np.exp(up)), float, Estimate.exact)
        if name == "mttr" and aligned:
            columns = (self._column(_unit("availability")), self._column(-_unit("mtbf")))
            mttr = Criterion(columns, combine=lambda down, rate: np.expm1(down) / np.maximum(-rate, 1e-200))
            return _Term(mttr, float, Estimate.exact)
        return None

    def _linear(
        self, form: Floats, aligned: bool, score: Callable[[float], float], value: Callable[[float], Estimate]
    ) -> _Term:
        sign = 1 if aligned else -1
        return _Term(Criterion((self._column(sign * form),)), lambda x: sign * score(x), lambda x: value(sign * x))


def _inverse(value: float) -> float:
    return 1 / value if value > 0 else math.inf


def layers(split: Partition, order: Sequence[int]) -> list[tuple[Floats, Floats]]:
    """The frame's decision diagram, as the matrices that `bounds.Stage` takes for each leaf in `order`."""
    model = split.base.model
    bdd = Bdd(model.nodes[model.system].path)
    leaves = {leaf: bdd.node(rank, (DOWN, UP)) for rank, leaf in enumerate(order)}
    before = [DOWN, bdd.compile(model, split.gates, leaves)[model.system]]
    found = []
    for rank in range(len(order)):
        targets = [bdd.children(node) if bdd.variable(node) == rank else (node, node) for node in before]
        after = list(dict.fromkeys(node for pair in targets for node in pair if node != UP))
        if len(after) > _WIDEST_DIAGRAM:
            raise Inseparable(Text("the logic above the stages is too entangled"))
        if_down, if_up = np.array(targets).T[:, :, None] == np.array(after)
        found.append((if_down.astype(float), if_up.astype(float)))
        before = after
    return found
