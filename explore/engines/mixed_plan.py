"""The plan of a model in which the modules that no exact solver takes stand in with simulated figures.

Simulation is the last of the planner's solvers. Each module is planned and solved once, however often the figures
change, and whatever an earlier exact attempt found is used again.
"""

import math
import time
from collections.abc import Generator, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from components.analysis.repairability import is_irreversible
from components.analysis.submodels import cut
from components.model.core import Model, is_series
from components.model.features import CORE
from components.model.laws import Floats
from components.model.measures import base
from components.text import Text
from explore.engines import exact
from explore.engines.answers import LIVES, Answer, EngineError, Estimate, Request
from explore.engines.exact.ctmc.truncation import CtmcPart
from explore.engines.exact.parts import ALTERNATES, FALL, RISE, STAYS_DOWN, Move, Part, Query, RecurrentClasses, Signal
from explore.engines.exact.planner import Planner, Recipe, Solver, View
from explore.engines.exact.solvers import SOLVERS

USUAL_PRECISION = 0.01
_MOST_MODULES = 12  # unlike ones. Any more are simulated together
_EXACT_SHARE = 0.25  # of the time that is left, for one solution

_Key = tuple[str, int, View]  # a solver's name, and what it was asked


class WholeNeededError(Exception):
    """The estimates of the modules do not determine the measures."""


class Solutions:
    """The exact `solvers` for one model. What they make of a module that they do not split is kept, even a refusal."""

    def __init__(self, series_only: bool = False) -> None:
        self.found: dict[_Key, Part | EngineError | None] = {}
        self.solvers = [replace(solver, solve=partial(self._solve, solver)) for solver in SOLVERS]
        if series_only:
            vote = next(solver for solver in SOLVERS if solver.name == "k out of n")
            self.solvers = [
                replace(
                    vote, scope=lambda own, node: vote.scope(own, node) if is_series(own.model.nodes[node]) else None
                )
            ]

    def _solve(self, solver: Solver, planner: Planner, module: int, view: View) -> Recipe | Part | None:
        if (key := (solver.name, module, view)) not in self.found:
            try:
                if isinstance(made := solver.solve(planner, module, view), Generator):
                    return made
                self.found[key] = made
            except EngineError as error:
                self.found[key] = error
        if isinstance(found := self.found[key], EngineError):
            raise found
        return found


@dataclass(eq=False)
class SimulatedModule(Part):
    """A module to be simulated, as a part. `figures` are its estimates, or one of the ends of their intervals."""

    model: Model
    measures: tuple[str, ...]  # that it is to be simulated for
    stays_down: bool
    answer: Answer = field(default_factory=Answer)
    figures: dict[str, float] = field(default_factory=dict)
    side: str = "value"  # of its curve
    copies: set[int] = field(default_factory=set)
    asked: list[Floats | None] = field(default_factory=list)  # the times of the latest solution

    @property
    def moves(self) -> frozenset[Move]:
        return frozenset({FALL} if self.stays_down else {FALL, RISE})

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return frozenset({STAYS_DOWN if self.stays_down else ALTERNATES})

    def kinks(self) -> Sequence[float]:
        return () if "mttf" in self.measures else (self.model.mission.time,)  # so that no rate is asked of a curve

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        self.asked.append(query.times)
        name, ones = self.measures[0], np.ones(query.size)
        figure = self.figures.get(name, self.model.mission.time if name == "mttf" else 0.5)
        if name == "mttf":
            exponent = -ones * math.inf if query.times is None else -query.times / figure
            return Signal(np.array([-np.expm1(exponent), np.exp(exponent)]))
        down = figure * ones
        if query.times is not None and name != "unavailability" and query.size > 1 and self.answer.curves:
            down = getattr(self.answer.curves["unreliability" if self.stays_down else "unavailability"], self.side)
        flow = self.figures.get("failure_frequency", 1.0) * ones
        return Signal(np.array([down, 1 - down]), {FALL: flow, RISE: flow} if query.flows else {})

    def estimates(self) -> dict[str, Estimate]:
        """Of failure, rather than of its opposite."""
        found = self.answer.measures
        return {name: found[name].opposite() if name == "point_availability" else found[name] for name in self.measures}


class MixedPlan:
    """The measures of a request, which are all of one view, as functions of the figures of the simulated modules."""

    def __init__(self, model: Model, request: Request, solutions: Solutions) -> None:
        self.model, self.request, self.base = model, request, base(request.measures[0])
        self._modules: dict[Hashable, SimulatedModule] = {}
        self._planned: dict[_Key, Part] = {}
        self._paths: dict[_Key, str] = {}
        self._refused: set[_Key] = set()
        # The chains that give only bounds, and whether they are to be taken or simulated.
        self._large: set[Part] = set()
        self._takes_bounds: bool | None = None
        last = Solver("simulation", tuple(View), CORE, lambda own, node: own.graph.closure([node]), self._module, ())
        unwanted = View.FIRST_FAILURE if self.base in ("point_availability", "mean_availability") else None
        self._solvers = [
            replace(solver, views=tuple(view for view in solver.views if view != unwanted), serves_alike=False)
            for solver in (*(replace(own, solve=partial(self._attempt, own)) for own in solutions.solvers), last)
            if solver.name != "phased mission"  # It asks its parts about other times than a simulation has figures for.
        ]

    def solve(self, curve_times: tuple[float, ...] = ()) -> Answer:
        """With the figures that the modules have now."""
        for module in self._modules.values():
            module.asked = []
        settings = self.request.settings
        if settings.time_limit:
            seconds = _EXACT_SHARE * max(self.request.deadline - time.time(), 1e-3)
            settings = settings.model_copy(update={"time_limit": seconds})
        request = replace(self.request, settings=settings, curve_times=curve_times)
        found = exact.solve(self.model, request, solvers=self._solvers)
        if found.interrupted:
            raise KeyboardInterrupt
        return found

    def modules(self) -> list[SimulatedModule]:
        """Those to be simulated. Once they have figures there may be more, as the rest is then asked other things."""
        modules = self._needed()
        # If only large chains stood in the way, their bounds have been tried already.
        if self._large and self._takes_bounds is None and len(modules) > len(self._large):
            self._take_bounds(True)
            if not (fewer := self._needed()):
                self._take_bounds(False)
            modules = fewer or modules
        if not 0 < len(modules) <= _MOST_MODULES:
            raise WholeNeededError
        # The mean of a product is not the product of the means.
        if self.base == "mean_availability" and sum(len(module.copies) for module in modules) > 1:
            raise WholeNeededError
        return modules

    def _take_bounds(self, takes: bool) -> None:
        self._takes_bounds = takes
        self._planned.clear()

    def _needed(self) -> list[SimulatedModule]:
        """Empty if simulating modules would not give the measures."""
        while (trial := self.solve()).unsolved:
            if not self._refuse(trial.unsolved.values()):
                return []
        wanted = self.request.settings.precision or USUAL_PRECISION
        if trial.undefined.keys() - {"mttr"} or any(own.spread > wanted for own in trial.measures.values()):
            return []
        return [module for module in self._modules.values() if module.asked]

    def _refuse(self, reasons: Iterable[Text]) -> bool:
        """Give up the parts that the reasons name, or else all numerical ones. Tells whether there were any."""
        blocks = {reason.values.get("block") for reason in reasons}
        solved = {key: part for key, part in self._planned.items() if part.states or part.numerical}
        blamed = {part for key, part in solved.items() if self._paths[key] in blocks}
        blamed = blamed or {part for part in solved.values() if part.numerical}
        self._refused.update(key for key, part in solved.items() if part in blamed)
        self._planned.clear()
        return bool(blamed)

    def _attempt(self, solver: Solver, planner: Planner, module: int, view: View) -> Recipe:
        """The solver, but that it passes on a module which turns out to be beyond it."""
        if (key := (solver.name, module, view)) in self._planned or key in self._refused:
            return self._planned.get(key)
        try:
            found = solver.solve(planner, module, view)
            part = found if found is None or isinstance(found, Part) else (yield from found)
        except EngineError:
            return None
        if solver.name == "CTMC" and isinstance(part, CtmcPart):
            part.restart()
            if not part.complete:
                self._large.add(part)
                part = part if self._takes_bounds else None
        if part is not None:
            self._planned[key], self._paths[key] = part, planner.model.nodes[module].path
        return part

    def _module(self, planner: Planner, module: int, view: View) -> Part | None:
        if module == planner.model.system:
            return None
        graph, submodel = planner.graph, cut(planner.graph, module)
        stays_down = view == View.FIRST_FAILURE or is_irreversible(submodel.model)
        measures: tuple[str, ...] = ("unreliability" if stays_down else "point_availability",)
        if view == View.LONG_RUN:
            alone = {*map(base, self.request.measures)} == {"availability"}
            measures = ("unavailability",) if alone else ("unavailability", "failure_frequency")
            # Modules that keep time are independent only at each instant, and their means do not multiply.
            clocks = {item for item in graph.closure([planner.model.system]) if graph.keeps_time(item)}
            inside = graph.closure([module])
            if not clocks.isdisjoint(inside) and (not clocks <= inside or _shares_cycle(planner, inside)):
                raise WholeNeededError
        elif self.base in LIVES:
            measures = ("mttf",)
        elif self.base == "mean_availability":
            measures = ("mean_unavailability",)
        found = self._modules.setdefault((submodel.key, view), SimulatedModule(submodel.model, measures, stays_down))
        found.pace = 1 / (self.model.mission.time or 1)
        found.copies.add(module)
        if len(self._modules) > 4 * _MOST_MODULES:
            raise WholeNeededError
        return found


def _shares_cycle(planner: Planner, inside: set[int]) -> bool:
    graph = planner.graph
    readers = (item for item, needs in graph.needs.items() if graph.cycle in needs)
    return graph.cycle in inside and not inside.issuperset(readers)
