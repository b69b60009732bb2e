"""Solves changed models for the weak spots, within allowances of work that do not depend on the clock."""

from components.model import Model
from explore.design.design import Design
from explore.engines import choice
from explore.engines.answers import Answer, Estimate, Method, NodeStatistics, Progress, Request
from explore.engines.exact.chains import SMALL_CHAIN
from explore.studies.mean_rates import failure_rate, mode_shares

_LARGER_CHAIN = 3000  # states
_TIGHT = 0.02  # bounds are taken if they are within this, relatively
_ROUGH = 0.3  # a simulated figure is taken if it is within this
_EVENTS = 1_000_000  # in one simulation, about
_MOST_HISTORIES = 40_000

_STRENGTH: list[Method] = ["exact", "bounds", "simulation"]


def weakest(*methods: Method) -> Method:
    return max(methods, key=_STRENGTH.index)


class Allowance:
    """A number of solutions, which is smaller for larger models."""

    def __init__(self, solutions: int, nodes: int) -> None:
        self.solutions, self.nodes = solutions, nodes

    def take(self, model: Model, solutions: int = 1) -> bool:
        if solutions > self.solutions or solutions * len(model.nodes) > self.nodes:
            return False
        self.solutions -= solutions
        self.nodes -= solutions * len(model.nodes)
        return True


class Solver:
    def __init__(self, design: Design, progress: Progress) -> None:
        self.progress = progress
        self._engine = design.engine.name
        # Chains this small need no compiled code, which would take longer to load than a small design takes in all.
        self.small = design.engine.model_copy(update={"name": "exact", "states": SMALL_CHAIN, "precision": None})

    def quickly(self, model: Model, measures: tuple[str, ...]) -> dict[str, Estimate]:
        """Those of the measures that small chains give, exactly or with tight bounds."""
        return _within(choice.solve(model, Request(measures, self.small)), _TIGHT)

    def at_length(self, model: Model, measures: tuple[str, ...]) -> dict[str, Estimate]:
        """Those that a larger chain gives, or else a short simulation, as far as the chosen engine allows."""
        found: dict[str, Estimate] = {}
        if self._engine in ("auto", "exact"):
            settings = self.small.model_copy(update={"states": _LARGER_CHAIN, "precision": _TIGHT / 10})
            found = _within(choice.solve(model, Request(measures, settings, progress=self.progress)), _TIGHT)
        if missing := tuple(name for name in measures if name not in found):
            found |= _within(self._simulated(model, missing), _ROUGH)
        return found

    def statistics(self, model: Model) -> dict[str, NodeStatistics]:
        """What a short simulation saw of each node, if it saw enough of the system's downtime."""
        answer = self._simulated(model, ("mean_availability",), statistics=True)
        return answer.statistics if _within(answer, _ROUGH) else {}

    def _simulated(self, model: Model, measures: tuple[str, ...], statistics: bool = False) -> Answer:
        if self._engine not in ("auto", "simulate"):
            return Answer()
        shares, time = mode_shares(model.mission), model.mission.time
        events = sum(
            (2 if element.upkeep and element.upkeep.repair else 1) * failure_rate(element, shares, time) * time + 0.1
            for element in model.elements.values()
        )
        histories = int(min(max(_EVENTS / (events + 1), 100), _MOST_HISTORIES))
        changes = {"name": "simulate", "histories": histories, "precision": _TIGHT, "time_limit": None}
        request = Request(
            measures, self.small.model_copy(update=changes), statistics=statistics, progress=self.progress
        )
        return choice.solve(model, request)


def _within(answer: Answer, spread: float) -> dict[str, Estimate]:
    if answer.interrupted:
        raise KeyboardInterrupt
    return {name: estimate for name, estimate in answer.measures.items() if estimate.spread <= spread}
