"""The expected number of failures within the mission: the integral of the frequency of going down."""

import numpy as np

from components.model.laws import Floats
from components.text import Text
from explore.engines.answers import EngineError, Estimate
from explore.engines.exact.combinatorial.bdd_probability import BddPart
from explore.engines.exact.ctmc.solution import ROUNDING
from explore.engines.exact.ctmc.truncation import CtmcPart
from explore.engines.exact.measures import estimate_of
from explore.engines.exact.numerics.quadrature import integral
from explore.engines.exact.parts import DOWN, FALL, RISE, Move, Query
from explore.engines.exact.plan import Plan


class SuddenFailuresError(EngineError):
    """The system can both go down and come up at fixed instants, which frequencies do not show."""

    def __init__(self, path: str) -> None:
        super().__init__(Text("{block}: it can both fail and recover at fixed instants", block=path))


def expected_failures(plan: Plan, time: float) -> Estimate:
    """Failures and recoveries alternate. So it is enough to count the kind that never comes at a fixed instant."""
    if RISE not in plan.moves:
        return _counted(plan, None, time, time)
    if isinstance(plan.root, CtmcPart) and (count := plan.root.solution.falls(time)) is not None:
        return estimate_of(plan, count, count)
    sudden = _sudden_moves(plan)
    if FALL not in sudden and not any(0 in clock.waits for part in plan.parts for clock in part.clocks):
        return _counted(plan, FALL, time, 0.0)
    if RISE not in sudden:
        return _counted(plan, RISE, time, time)
    raise SuddenFailuresError(plan.path)


def _sudden_moves(plan: Plan) -> set[Move]:
    """Those that the system may make at a fixed instant."""
    moves = {move for part in plan.parts for move in part.sudden_moves}
    clustered = any(part.sudden_moves and len(part.chain.outputs) != 2 for part in plan.chains)
    inverted = moves and any(isinstance(part, BddPart) and not part.is_monotone for part in plan.parts)
    return {FALL, RISE} if clustered or inverted else moves


def _counted(plan: Plan, move: Move | None, time: float, unpaired: float) -> Estimate:
    """The count of this move, plus the chance of being down at the time `unpaired`."""

    def frequencies(times: Floats) -> Floats:
        assert move is not None
        lower, upper = plan.bounds(Query(times, flows=True, counting=True))
        return np.array([signal.flow(move) for signal in ((lower,) if upper is lower else (lower, upper))])

    if move and plan.numerical:
        frequencies(np.array([time]))  # which brings their kinks to light
    counts = integral(frequencies, plan.breakpoints(), time) if move else np.zeros(1)
    lower, upper = plan.bounds(Query(np.array([unpaired]), closing=True))
    slack = ROUNDING * (plan.bounded or plan.numerical)
    low, high = counts[0] * (1 - slack) + lower.chances[DOWN, 0], counts[-1] * (1 + slack) + upper.chances[DOWN, 0]
    return estimate_of(plan, low, high)
