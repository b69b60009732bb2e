"""Failure rates averaged over a mission's cycle, as hand calculations take them."""

from collections import defaultdict

from components.model.core import WORK, Element, Mission, Model
from components.model.laws import Const, Exponential, Law


def mode_shares(mission: Mission) -> dict[int, float]:
    """The share of the mission spent in each mode. Phases of random length count by their means."""
    period = sum(phase.time.expectation for phase in mission.cycle)
    if not period:
        return {WORK: 1.0}
    fixed = all(isinstance(phase.time, Const) for phase in mission.cycle)
    cycles, rest = divmod(mission.time, period) if fixed else (mission.time / period, 0.0)
    shares: dict[int, float] = defaultdict(float)
    for phase in mission.cycle:
        length = phase.time.expectation
        shares[phase.mode] += (cycles * length + min(length, rest)) / mission.time
        rest = max(rest - length, 0.0)
    return {mode: share for mode, share in shares.items() if share}


def mean_rate(law: Law | None, time: float) -> float:
    """The hazard accumulated by `time`, per hour; for a life that is surely over by then, one over its mean."""
    if law is None or isinstance(law, Exponential):
        return law.rate if law else 0.0
    hazard = float(law.cumulative_hazard(time))
    return hazard / time if hazard <= 1 else max(1 / time, 1 / max(law.expectation, 1e-300))


def failure_rate(element: Element, shares: dict[int, float], time: float) -> float:
    """The mean rate at which an element goes down from its first state, with these shares of time in each mode."""
    return sum(
        share * mean_rate(transition.law(mode), time)
        for transition in element.transitions
        if transition.source == 0 and transition.target in element.down
        for mode, share in shares.items()
    )


def check_completeness(model: Model) -> float | None:
    """Σλ checked / Σλ over all elements, each as if switched in. None if nothing fails.

    An element without `checks` counts as fully checked, since the model notices all its failures.
    """
    shares = mode_shares(model.mission)
    rates = {index: failure_rate(element, shares, model.mission.time) for index, element in model.elements.items()}
    for cause in (cause for cause in model.common_causes if cause.group is not None):
        for member, own in zip(cause.members, cause.rates, strict=True):
            rates[member] += cause.member_share * sum(share * own[mode] for mode, share in shares.items())
    hidden = sum(rates[index] * element.upkeep.hidden for index, element in model.elements.items() if element.upkeep)
    total = sum(rates.values())
    return 1 - hidden / total if total else None
