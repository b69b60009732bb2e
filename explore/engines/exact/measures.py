"""The measures of a system, from the plans of its views."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from components.model.laws import Floats
from components.model.measures import MEASURES, Reward
from components.text import Text
from explore.engines.answers import Curve, EngineError, Estimate, Method
from explore.engines.exact.combinatorial.bdd_bounds import BoundedPart
from explore.engines.exact.combinatorial.bdd_probability import BddPart
from explore.engines.exact.ctmc.solution import ROUNDING, IncompleteError
from explore.engines.exact.ctmc.state_encoding import too_many_ticks
from explore.engines.exact.ctmc.truncation import CtmcPart
from explore.engines.exact.numerics.quadrature import integral, period_mean, too_inaccurate
from explore.engines.exact.numerics.timetable import distinct
from explore.engines.exact.parts import DOWN, FALL, RISE, STAYS_DOWN, STAYS_UP, UP, Query, Signal
from explore.engines.exact.plan import Plan
from explore.engines.exact.regenerative.cycled_standby import mean_life_in_series

# A measure's estimate, or why it has no meaning.
Findings = dict[str, Estimate | Text]

_LONGEST = 1e200  # hours
_MOST_HALVINGS = 20
_MOST_ERROR = 1e-6  # of a numerical answer, relative


def estimate_of(plan: Plan, low: float, high: float) -> Estimate:
    if not plan.bounded:
        if low == high or not plan.numerical:
            return Estimate.exact(float(low), plan.note)
        if not high - low <= _MOST_ERROR * low:
            raise too_inaccurate(plan.path)
        return Estimate(float(low + high) / 2, float(low), float(high), "exact", "exact", plan.note)
    value = low if high == math.inf else (low + high) / 2
    return Estimate(float(value), float(low), float(high), "bounds", "exact", plan.note)


def _chance_up(plan: Plan, lower: Floats, upper: Floats) -> Estimate:
    """From bounds on the chances of being down and up. The greater of the two is as tight as the smaller makes it."""
    small = int(upper[UP] < upper[DOWN])
    found = estimate_of(plan, min(lower[small], 1), min(upper[small], 1))
    other = found.opposite()
    return other if small == DOWN else replace(found, complement=replace(other, complement=None))


def chance_up(plan: Plan, time: float) -> Estimate:
    lower, upper = plan.bounds(Query(np.array([time]), closing=True))
    return _chance_up(plan, lower.chances[:, 0], upper.chances[:, 0])


def _rows(plan: Plan) -> Callable[[Floats], Floats]:
    def chances(times: Floats) -> Floats:
        lower, upper = plan.bounds(Query(times))
        return np.concatenate([lower.chances, upper.chances]) if upper is not lower else lower.chances

    return chances


def mean_availability(plan: Plan, time: float) -> Estimate:
    if not time:
        return chance_up(plan, time)
    spent = plan.root.solution.integrals(time) if isinstance(plan.root, CtmcPart) else plan.root.integrals(time)
    if spent is None:
        spent = integral(_rows(plan), plan.breakpoints(), time)
    slack = ROUNDING * (plan.bounded or plan.numerical)
    return _chance_up(plan, spent[:2] / time * (1 - slack), spent[-2:] / time * (1 + slack))


def _scan(
    plan: Plan, far_enough: Callable[[Floats, Floats], bool], upper: bool = False, first: float | None = None
) -> tuple[Floats, Floats]:
    """The chances at time 0 and at doubling times, until those are `far_enough`."""
    # A large chain, or a renewal equation, pays for every hour that it looks ahead. Anything else pays for each call.
    stride = 12 if all(part.solution.is_dense for part in plan.chains) and not plan.numerical else 1
    first = first or min(1 / (plan.root.pace or 1), plan.mission.time or 1) / 8
    times = np.concatenate([[0.0], first * 2.0 ** np.arange(stride)])
    chances = plan.signal(Query(times, upper=upper)).chances
    while not far_enough(times, chances):
        if times[-1] > _LONGEST:
            raise EngineError(Text("{block}: its life is too long to work out", block=plan.path))
        later = times[-1] * 2.0 ** np.arange(1, stride + 1)
        times = np.concatenate([times, later])
        chances = np.concatenate([chances, plan.signal(Query(later, upper=upper)).chances], axis=1)
    return times, chances


def mean_life(plan: Plan) -> Estimate:
    if (bounds := plan.root.mean_life() or mean_life_in_series(plan.root)) is not None:
        return estimate_of(plan, *bounds)
    if STAYS_UP in plan.recurrent_classes:
        return estimate_of(plan, math.inf, math.inf)
    if plan.breakpoints().table.horizon < math.inf:
        raise too_many_ticks(plan.path)

    def negligible(times: Floats, chances: Floats) -> Floats:
        areas = times * chances[UP]
        return np.asarray((areas <= 1e-18 * np.maximum.accumulate(areas)) & (times > 0))

    times, chances = _scan(plan, lambda times, chances: bool(negligible(times, chances)[-1]))
    end = times[negligible(times, chances).argmax()]
    breakpoints = plan.breakpoints()  # with the kinks that the scan has brought to light
    if not breakpoints.table.stretches:
        # Until failure has any chance, nothing turns, however fast the chains within may be.
        breakpoints = replace(breakpoints, pace=4 / times[chances[DOWN] < 1e-11].max(initial=times[1]))
    lives = integral(lambda times: _rows(plan)(times)[UP::2], breakpoints, end)
    return estimate_of(plan, lives[0], lives[-1])


def gamma_life(plan: Plan, gamma: float) -> Estimate:
    """The time by which reliability has fallen to `gamma`."""
    if not plan.bounded and STAYS_UP in plan.recurrent_classes and plan.signal(Query(None)).chances[UP, 0] >= gamma:
        return estimate_of(plan, math.inf, math.inf)
    earliest = _crossing(plan, gamma, upper=True)
    if not plan.bounded:
        if not plan.numerical:
            return estimate_of(plan, earliest, earliest)
        earliest, latest = sorted((earliest, _crossing(plan, gamma, upper=False)))
        return estimate_of(plan, earliest * (1 - ROUNDING), latest * (1 + ROUNDING))
    # The failures that are certain may never add up to enough, so they are followed only a little further.
    if plan.signal(Query(np.array([2 * earliest]))).chances[DOWN, 0] < 1 - gamma:
        raise IncompleteError
    return estimate_of(plan, earliest * (1 - ROUNDING), _crossing(plan, gamma, upper=False) * (1 + ROUNDING))


def _crossing(plan: Plan, gamma: float, upper: bool) -> float:
    def excess(chances: Floats) -> Floats:
        by_failure = gamma > 0.5 or plan.bounded
        return np.asarray(chances[DOWN] - (1 - gamma) if by_failure else gamma - chances[UP])

    # A transform pays for every octave of time that it looks at, so those far below the answer are left alone.
    first = (plan.mission.time or 1.0) if plan.numerical else None
    for _ in range(_MOST_HALVINGS):
        if first is None or excess(plan.signal(Query(np.array([first]), upper=upper)).chances)[0] < 0:
            break
        first /= 2
    times, chances = _scan(plan, lambda _, chances: bool(excess(chances)[-1] >= 0), upper, first)
    excesses = excess(chances)
    near, even = 10.0 ** -np.arange(2.0, 11.0), np.linspace(0, 1, 256 if plan.cost < 50 else 16)
    while (after := int((excesses >= 0).argmax())) > 0:
        early, late = times[after - 1], times[after]
        guess = early + (late - early) * excesses[after - 1] / (excesses[after - 1] - excesses[after])
        if late - early <= 3e-10 * late or late < 1 / _LONGEST:
            return float(guess)
        # Points close in on the secant's root, and others spread evenly in case the chance jumps.
        inner = np.concatenate(
            [guess + near * (late - early), guess - near * (late - early), early + even * (late - early)]
        )
        inner = distinct(inner[(early < inner) & (inner < late)])
        found = excess(plan.signal(Query(inner, upper=upper)).chances)
        times = np.concatenate([[early], inner, [late]])
        excesses = np.concatenate([[excesses[after - 1]], found, [excesses[after]]])
    return 0.0


def ticks_may_fail(plan: Plan) -> bool:
    """Whether ticks can bring the system down through one of several clocked chains, which only one chain can count."""
    if plan.periodic.total() < 2:
        return False
    moves = {(part, move) for part in plan.chains for move in part.chain.tick_moves}
    if any(isinstance(part, BddPart | BoundedPart) and not part.is_monotone for part in plan.parts):
        return bool(moves)
    return any(len(part.chain.outputs) != 2 or move != RISE for part, move in moves)


def _long_run_figures(plan: Plan, flows: bool) -> tuple[Floats, Floats]:
    """Bounds on the long-run rate of each `Reward` but time itself."""

    def figures(signal: Signal) -> Floats:
        return np.concatenate([signal.chances, signal.flow(FALL)[None] * flows])

    if plan.periodic.total() < 2:
        lower, upper = plan.bounds(Query(None, flows=flows))
        return figures(lower)[:, 0], figures(upper)[:, 0]
    # Parts that follow clocks are independent only at a given time, so it is their product that is averaged.
    breakpoints = plan.breakpoints(settled=True)
    if not breakpoints.table.period:
        raise too_many_ticks(plan.path)

    def mean(upper: bool) -> Floats:
        return period_mean(lambda times: figures(plan.signal(Query(times, True, flows, upper))), breakpoints)

    lower_means = mean(False)
    if plan.bounded or plan.numerical:
        return lower_means * (1 - ROUNDING), mean(True) * (1 + ROUNDING)
    return lower_means, lower_means


def long_run(plan: Plan, names: tuple[str, ...], operation: float) -> Findings:
    lost = dict.fromkeys(names, Text("the system can end up down for good"))
    if STAYS_DOWN in plan.recurrent_classes:
        return dict(lost)
    lower, upper = _long_run_figures(plan, names != ("availability",))
    if upper[UP] == 0 and upper[Reward.FAILURES] == 0:
        return dict(lost)
    found: Findings = {}
    for name in names:
        if ratio := MEASURES[name].ratio:
            found[name] = _ratio(plan, np.append(lower, 1.0), np.append(upper, 1.0), *ratio)
        elif name == "availability":
            found[name] = _chance_up(plan, lower, upper)
        else:
            found[name] = _readiness(plan, lower, upper, operation)
    return found


def _ratio(plan: Plan, lower: Floats, upper: Floats, above: Reward, below: Reward) -> Estimate | Text:
    """From bounds on the rate of each reward."""
    if below == Reward.FAILURES and above != Reward.UPTIME and not upper[below]:
        return Text("the system does not fail in the long run")
    with np.errstate(divide="ignore"):
        return estimate_of(plan, lower[above] / upper[below], upper[above] / lower[below])


def _readiness(plan: Plan, lower: Floats, upper: Floats, operation: float) -> Estimate:
    """A · exp(-operation / MTBF)."""

    def readiness(rates: Floats, exposure: float) -> Floats:
        return np.array([rates[DOWN] - rates[UP] * math.expm1(-exposure), rates[UP] * math.exp(-exposure)])

    pairs = (lower[Reward.FAILURES], upper[UP]), (upper[Reward.FAILURES], lower[UP])
    least, most = (operation * frequency / up if up else math.inf for frequency, up in pairs)
    return _chance_up(
        plan,
        np.array([readiness(lower, least)[DOWN], readiness(lower, most)[UP]]),
        np.array([readiness(upper, most)[DOWN], readiness(upper, least)[UP]]),
    )


def curves(plan: Plan, times: Floats, name: str, with_rate: bool) -> dict[str, Curve]:
    """The chance of being down, under this name, and the hazard of going down."""
    method: Method = "bounds" if plan.bounded else "exact"
    # A rate that jumps cannot be shown by samples, nor has one bounds: each point then has the mean since the last.
    by_steps = plan.bounded or any(part.clocks or part.kinks() for part in plan.parts)
    lower, upper = plan.bounds(Query(times, flows=with_rate and not by_steps, closing=True, rough=True))
    low, high = np.minimum(lower.chances[DOWN], 1), np.minimum(upper.chances[DOWN], 1)
    found = {name: Curve(times, (low + high) / 2, low, high, method)}
    if not with_rate:
        return found
    slow = fast = lower.flow(FALL) / lower.chances[UP]
    if by_steps:
        least = np.where(low < 0.5, -np.log1p(-low), -np.log(upper.chances[UP]))
        most = np.where(high < 0.5, -np.log1p(-high), -np.log(lower.chances[UP]))
        slow, fast = (
            np.maximum(now - np.append(0, before[:-1]), 0) / np.diff(times, prepend=0)
            for now, before in ((least, most), (most, least))
        )
    known = np.isfinite(fast)
    return found | {"failure_rate": Curve(times[known], (slow + fast)[known] / 2, slow[known], fast[known], method)}
