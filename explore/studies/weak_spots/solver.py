"""The solution of changed models for the weak spots, within fixed budgets of work."""

import math

from components.model.core import Model
from explore.design.design import Design
from explore.engines import dispatch
from explore.engines.answers import Answer, Estimate, Method, NodeStatistics, Progress, Request
from explore.engines.exact.ctmc.chain import SMALL_CHAIN
from explore.engines.exact.numerics.loading import current_context
from explore.studies.mean_rates import failure_rate, mode_shares

_LARGER_CHAIN = 30_000  # states
_TIGHT = 0.02  # bounds are taken if they are within this, relatively
_ROUGH = 0.3  # a simulated figure is taken if it is within this
_EVENTS = 1_000_000  # in one simulation, about
_FEWEST_HISTORIES, _MOST_HISTORIES = 100, 40_000
_MOST_EVENTS = 20_000_000  # in one that is far dearer than reckoned, and again to tune each method for rare events
_ALL_EVENTS, _SHARE = 40_000_000, 0.5  # in all of them, or this share of what the measures took, if that is more
_EVENT_WORK = 25  # in the exact engine's edges

ROUNDING = 1e-11  # a difference this small beside its terms is lost in their rounding

_STRENGTH: list[Method] = ["exact", "bounds", "simulation"]


def weakest(*methods: Method) -> Method:
    return max(methods, key=_STRENGTH.index)


def excess(one: Estimate, other: Estimate) -> float | None:
    """By how much `one` is the greater; None if their intervals overlap, and 0 if only numerical error parts them."""
    difference = one.value - other.value
    if one.method == other.method == "exact":
        error = sum(own.high - own.low for own in (one, other) if own.low < own.high) / 2
        return difference if abs(difference) > ROUNDING * one.value + error else 0.0
    return difference if one.low > other.high or one.high < other.low else None


class Allowance:
    """A budget of solutions, and of their `work` as it is reckoned beforehand.

    If that is far underestimated, it ends once the engines have counted `edges` of work since its first use.
    """

    def __init__(self, solutions: int, work: int, edges: float = 2e9) -> None:
        self.solutions, self.work, self._edges = solutions, work, edges
        self._last_edge = math.inf

    def take(self, work: int) -> bool:
        context = current_context()
        self._last_edge = min(self._last_edge, context.work + self._edges)
        if not self.solutions or work > self.work or context.work > self._last_edge or context.seconds_left < 0:
            return False
        self.solutions -= 1
        self.work -= work
        return True


class Solver:
    """The engines, with settings cheap enough for many changed copies of one design."""

    def __init__(self, design: Design, progress: Progress, events: int = 0) -> None:
        """`events` were simulated for the design's own measures."""
        self.progress = progress
        self._events_left = max(_ALL_EVENTS, _SHARE * events) * (design.engine.name in ("auto", "simulate"))
        self.may_enlarge = design.engine.name in ("auto", "exact")
        self.states = SMALL_CHAIN  # the most in a chain that is solved in full; it grows once small ones do not do
        # Chains this small need no compiled code, which would take longer to load than a small design takes in all.
        self.small = design.engine.model_copy(update={"name": "exact", "states": SMALL_CHAIN, "precision": None})

    @property
    def has_enlarged(self) -> bool:
        """Whether compiled code has been needed already, so that using it costs little more."""
        return self.states > SMALL_CHAIN

    def quickly(self, model: Model, measures: tuple[str, ...]) -> dict[str, Estimate]:
        """Those of the measures that small chains give, exactly or with tight bounds."""
        return _within(dispatch.solve(model, Request(measures, self.small)), _TIGHT)

    def at_length(self, model: Model, measures: tuple[str, ...]) -> dict[str, Estimate]:
        """Those that a larger chain gives, or else a short simulation, as far as the chosen engine allows."""
        found: dict[str, Estimate] = {}
        if self.may_enlarge:
            settings = self.small.model_copy(update={"states": _LARGER_CHAIN, "precision": _TIGHT / 10})
            found = _within(dispatch.solve(model, Request(measures, settings, progress=self.progress)), _TIGHT)
        if missing := tuple(name for name in measures if name not in found):
            found |= _within(self._simulated(model, missing), _ROUGH)
        return found

    def statistics(self, model: Model) -> dict[str, NodeStatistics]:
        """What a short simulation saw of each node, if it saw enough of the system's downtime."""
        answer = self._simulated(model, ("mean_availability",), statistics=True)
        return answer.statistics if _within(answer, _ROUGH) else {}

    def _simulated(self, model: Model, measures: tuple[str, ...], statistics: bool = False) -> Answer:
        context = current_context()
        if self._events_left < _EVENTS or (left := context.seconds_left) <= 0:
            return Answer()
        shares, hours = mode_shares(model.mission), model.mission.time
        events = sum(
            (2 if element.upkeep and element.upkeep.repair else 1) * failure_rate(element, shares, hours) * hours + 0.1
            for element in model.elements.values()
        )
        if events > _MOST_EVENTS / _FEWEST_HISTORIES:
            return Answer()
        histories = int(min(max(_EVENTS / (events + 1), _FEWEST_HISTORIES), _MOST_HISTORIES))
        limit = left if left < math.inf else None
        changes = {"name": "simulate", "histories": histories, "precision": _TIGHT, "time_limit": limit}
        settings = self.small.model_copy(update=changes)
        most = min(_MOST_EVENTS, self._events_left / 2)
        request = Request(measures, settings, statistics=statistics, most_events=most, progress=self.progress)
        answer = dispatch.solve(model, request)
        context.work += _EVENT_WORK * answer.events
        self._events_left -= answer.events
        return answer


def _within(answer: Answer, spread: float) -> dict[str, Estimate]:
    if answer.interrupted:
        raise KeyboardInterrupt
    # A simulation that saw no failure still bounds it, which is enough to tell that it has become far less likely.
    return {
        name: estimate
        for name, estimate in answer.measures.items()
        if estimate.spread <= spread or (estimate.method == "simulation" and estimate.smaller.value == 0)
    }
