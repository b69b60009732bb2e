"""What the usual hand calculations would give for a model, beside the true value."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from components.model.conditions import InMode, InPhase, SetMode, readings
from components.model.core import STANDBY, STORAGE, WORK, Element, Group, Mission, Model, Node, Phase, Vote
from components.model.laws import Const, Exponential
from components.text import Text
from explore.design.design import Design
from explore.engines import exact
from explore.engines.answers import Answer, EngineError, Estimate, Request
from explore.studies.mean_rates import mode_shares
from explore.studies.result import plain

HandMethod = Literal["standard", "hypotheses", "decomposition", "sum_of_unavailabilities", "exponential"]
Failure = Literal["unreliability", "unavailability"]

# Figures that agree this closely, relatively, differ only by rounding.
_SAME = 1e-9


@dataclass(frozen=True)
class HandResult:
    """One method's probability of failure, or else the reason why the method does not apply."""

    method: HandMethod
    measure: Failure
    value: float | None = None
    true: Estimate | None = None
    reason: Text | None = None

    @property
    def relative_error(self) -> float | None:
        """Negative where the method understates the probability of failure."""
        if self.value is None or self.true is None or not self.true.value:
            return None
        error = self.value / self.true.value - 1
        return error if abs(error) > _SAME else 0.0

    @property
    def optimistic(self) -> bool | None:
        """None where the interval of the true value leaves it open."""
        if self.value is None or self.true is None:
            return None
        if self.value < self.true.low * (1 - _SAME):
            return True
        return False if self.value >= self.true.high * (1 - _SAME) else None

    def to_dict(self) -> dict[str, Any]:
        entries: dict[str, Any] = {"method": self.method, "measure": self.measure}
        if self.value is None:
            return dict(plain(entries | {"reason": self.reason}))
        figures = {"value": self.value, "true": self.true, "relative_error": self.relative_error}
        return dict(plain(entries | figures | {"optimistic": self.optimistic}))


class _NotApplicableError(Exception):
    def __init__(self, reason: Text) -> None:
        self.reason = reason


def hand_methods(design: Design, answer: Answer) -> tuple[HandResult, ...]:
    """Every method, in a fixed order. `answer` holds the design's true measures."""
    methods: tuple[tuple[HandMethod, Failure, Callable[[], float]], ...] = (
        ("standard", "unreliability", lambda: _without_cycle(design, proportional=True)),
        ("hypotheses", "unreliability", lambda: _without_cycle(design, proportional=False)),
        ("decomposition", "unreliability", lambda: _mode_by_mode(design)),
        ("sum_of_unavailabilities", "unavailability", lambda: _sum_over_stages(design)),
        ("exponential", "unreliability", lambda: _from_mean_time(design, answer)),
    )
    results = []
    for method, measure, compute in methods:
        try:
            true = _true(answer, measure)
            results.append(HandResult(method, measure, compute(), true))
        except _NotApplicableError as refusal:
            results.append(HandResult(method, measure, reason=refusal.reason))
    return tuple(results)


def _true(answer: Answer, measure: Failure) -> Estimate:
    if measure in answer.measures:
        return answer.measures[measure]
    if (opposite := measure.removeprefix("un")) in answer.measures:
        return answer.measures[opposite].opposite()
    reasons = answer.undefined | answer.unsolved
    raise _NotApplicableError(reasons.get(measure) or Text("measures= leaves out {name}", name=measure))


def _solved(design: Design, model: Model, measure: Failure) -> float:
    answer = exact.solve(model, Request((measure,), design.engine))
    estimate = answer.measures.get(measure)
    if estimate is None or estimate.spread > 1e-6:
        raise _NotApplicableError(Text("its simplified model has no exact solution"))
    return estimate.value


def _cycle(model: Model) -> dict[int, float]:
    """The shares of the modes, for a model that the three methods for duty cycles can take."""
    if len({phase.mode for phase in model.mission.cycle}) < 2:
        raise _NotApplicableError(Text("the mission has no cycle"))
    for element in model.elements.values():
        if element.upkeep and element.upkeep.repair:
            raise _NotApplicableError(Text("{block} is repaired", block=element.block))
        if element.failure_probability or not all(isinstance(law, Exponential) for law in element.laws):
            raise _NotApplicableError(Text("{block} has no constant rate", block=element.block))
    conditions = model.conditions
    reads_modes = any(isinstance(read, InMode | InPhase) for condition in conditions for read in readings(condition))
    if reads_modes or any(isinstance(act, SetMode) for rule in model.rules for act in rule.actions):
        raise _NotApplicableError(Text("rules or logic depend on modes"))
    return mode_shares(model.mission)


def _without_cycle(design: Design, proportional: bool) -> float:
    """Work throughout at the mean rate λe. A warm reserve waits at λe·λs/λw if `proportional`, else at its own mean."""
    model = design.model
    shares = _cycle(model)
    working = WORK if WORK in shares else next((mode for mode in shares if mode != STORAGE), WORK)

    def averaged(rates: tuple[float, ...]) -> list[float]:
        active = sum(share * rates[mode] for mode, share in shares.items())
        waiting = sum(share * rates[STORAGE if mode == STORAGE else STANDBY] for mode, share in shares.items())
        if proportional and rates[working]:
            waiting = active * rates[STANDBY] / rates[working]
        return [waiting if mode == STANDBY else active for mode in range(len(rates))]

    def simplified(node: Node) -> Node:
        return node if isinstance(node, Group) else _with_rates(node, len(model.modes), averaged)

    mission = Mission(model.mission.time, model.mission.operation)
    causes = (replace(own, rates=tuple(tuple(averaged(rates)) for rates in own.rates)) for own in model.common_causes)
    steady = replace(model, mission=mission, nodes=tuple(map(simplified, model.nodes)), common_causes=tuple(causes))
    return _solved(design, steady, "unreliability")


def _with_rates(element: Element, modes: int, change: Callable[[tuple[float, ...]], list[float]]) -> Element:
    transitions = []
    for transition in element.transitions:
        rates = change(
            tuple(law.rate if isinstance(law, Exponential) else 0.0 for law in map(transition.law, range(modes)))
        )
        transitions.append(replace(transition, by_mode=tuple(Exponential(rate) if rate else None for rate in rates)))
    return replace(element, transitions=tuple(transitions))


def _mode_by_mode(design: Design) -> float:
    """As if the equipment had to survive its total time in each mode separately, each time starting new."""
    model = design.model
    failure = 0.0
    for mode, share in _cycle(model).items():
        time = share * model.mission.time
        mission = Mission(time, time, (Phase(mode, Const(time)),))
        failure += (1 - failure) * _solved(design, replace(model, mission=mission), "unreliability")
    return failure


def _sum_over_stages(design: Design) -> float:
    model = design.model
    stages, pending = set(), [model.system]
    while pending:
        node = model.nodes[index := pending.pop()]
        structure = (
            node.structure if isinstance(node, Group) and not (node.grace or index in model.groups_with_cause) else None
        )
        if isinstance(structure, Vote) and structure.need == len(structure.members):
            pending += structure.members
        else:
            stages.add(index)
    if len(stages) < 2:
        raise _NotApplicableError(Text("the system is not a series of stages"))
    known = {}
    with suppress(EngineError):  # One pass gives all stages that share no chain with another.
        found = exact.birnbaum_importance(model, None, design.engine)
        known = {stage: float(own.down[0]) for stage, own in found.items()}
    return math.fsum(
        known[stage] if stage in known else _solved(design, replace(model, system=stage), "unavailability")
        for stage in stages
    )


def _from_mean_time(design: Design, answer: Answer) -> float:
    """1 − exp(−t/T), with T the MTBF, or the MTTF where the system does not keep coming back up."""
    name = "mttf" if "mtbf" in answer.undefined else "mtbf"
    mean = answer.measures.get(name)
    if mean is None and name not in answer.undefined | answer.unsolved:
        solved = exact.solve(design.model, Request(("mtbf", "mttf"), design.engine))
        mean = solved.measures.get("mttf" if "mtbf" in solved.undefined else "mtbf")
    if mean is None or not 0 < mean.value < math.inf:
        raise _NotApplicableError(Text("there is no finite mean time to failure"))
    return -math.expm1(-design.model.mission.time / mean.value)
