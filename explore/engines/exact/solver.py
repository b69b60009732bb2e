"""Answering a request: each measure on its own, so that what cannot be had costs the others nothing."""

import math
import time
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module

import numpy as np

from components.laws import Const, Exponential, Uniform, Weibull
from components.measures import family
from components.model import Logic, Model
from components.text import Text
from explore.engines.answers import Answer, EngineError, Estimate, Request
from explore.engines.exact import measures
from explore.engines.exact.dependence import Dependence
from explore.engines.exact.markov import CACHE, MODEST_WORK, Effort, IncompleteError, Markov
from explore.engines.exact.measures import Findings
from explore.engines.exact.pieces import cut
from explore.engines.exact.planner import Planner, View
from explore.engines.exact.plans import Plan
from explore.engines.exact.running import loading, new_run
from explore.engines.exact.simplify import Reductions, add_group
from explore.engines.sampling.recovery import never_recovers

ALL_REDUCTIONS = Reductions()
_USEFUL = 0.01  # the relative half-width of bounds


def solve(model: Model, request: Request, reductions: Reductions = ALL_REDUCTIONS) -> Answer:
    """Exact values, or certain bounds. A measure that has neither is listed as unsolved, with the block and reason."""
    answer = Answer()
    try:
        with new_run(request.progress) as run, remembering() as chains:
            began = time.perf_counter()
            solver = _Solver(model, request, reductions, chains)
            solver.find_measures(answer)
            answer.seconds = time.perf_counter() - began - run.loading
            if request.levels:
                solver.find_levels(answer)
            if request.curve_times:
                solver.find_curves(answer)
    except KeyboardInterrupt:
        answer.interrupted = True
        for name in set(request.measures) - {*answer.measures, *answer.undefined, *answer.unsolved}:
            answer.unsolved[name] = Text("interrupted before it was solved")
    return answer


@contextmanager
def remembering() -> Iterator[dict[Hashable, Markov]]:
    """Somewhere to collect chains, which go to the cache afterwards."""
    chains: dict[Hashable, Markov] = {}
    try:
        with np.errstate(all="ignore"):
            yield chains
    except KeyboardInterrupt:
        CACHE.clear()  # a solver may have been stopped half way through a step
        raise
    for key, part in chains.items():
        CACHE.keep(key, part)


class _Solver:
    def __init__(self, model: Model, request: Request, reductions: Reductions, chains: dict[Hashable, Markov]) -> None:
        self.model, self.request = model, request
        self.effort = Effort(request.settings.states, request.settings.precision)
        self.new_planner = partial(Planner, effort=self.effort, reductions=reductions, chains=chains)

    @cached_property
    def planner(self) -> Planner:
        laws = (law for element in self.model.elements.values() for step in element.transitions for law in step.laws)
        if not all(law is None or isinstance(law, Exponential | Weibull | Const | Uniform) for law in laws):
            with loading():
                import_module("scipy.special")
        return self.new_planner(self.model)

    def _tightened(self, plan: Plan, names: Collection[str], find: Callable[[Plan], Findings]) -> Findings:
        """Explore more states until the bounds on these measures are as tight as asked, or no more are allowed."""
        by_name = ({*names} & {*self.request.measures}) - self.request.incidental
        most_work = self.effort.most_work if by_name else MODEST_WORK
        found: Findings = {}
        spread = math.inf
        while True:
            plan.work = 0
            try:
                found = find(plan)
            except IncompleteError:
                if not plan.grow(most_work, to_complete=plan.lacks_bounds):
                    raise
                continue
            except EngineError:
                if not found:
                    raise
                return found  # the larger chain is beyond solving, and the bounds from the smaller stand
            before, spread = spread, max((own.spread for own in found.values() if isinstance(own, Estimate)), default=0)
            # Unless a precision is asked for, bounds that two more rounds would leave too wide to use are let be.
            hopeless = self.effort.precision is None and spread**3 > _USEFUL * before**2
            if spread <= self.effort.tightness or not plan.grow(most_work, to_complete=hopeless):
                return found

    def find_measures(self, answer: Answer) -> None:
        mission, asked = self.model.mission, self.request.measures

        def one(name: str, view: View, find: Callable[[Plan], Estimate]) -> Findings:
            return self._tightened(self.planner.plan(view), [name], lambda plan: {name: find(plan)})

        at_end = partial(measures.chance_up, time=mission.time)
        over_mission = partial(measures.mean_availability, time=mission.time)
        tasks: dict[tuple[str, ...], Callable[[], Findings]] = {
            ("reliability", "unreliability"): self._reliability,
            ("mttf",): self._mean_life,
            ("gamma_life",): lambda: one(
                "gamma_life", View.FIRST_FAILURE, partial(measures.gamma_life, gamma=mission.gamma)
            ),
            family("long_run"): self._long_run,
            ("point_availability",): lambda: one("point_availability", View.POINT, at_end),
            ("mean_availability",): lambda: one("mean_availability", View.POINT, over_mission),
        }
        for names, task in tasks.items():
            if wanted := [name for name in names if name in asked]:
                try:
                    found = task()
                except EngineError as error:
                    answer.unsolved |= dict.fromkeys(wanted, error.reason)
                    continue
                for name in wanted:
                    if isinstance(value := found[name], Estimate):
                        answer.measures[name] = value
                    else:
                        answer.undefined[name] = value

    def _reliability(self) -> Findings:
        def find(plan: Plan) -> Findings:
            reliability = measures.chance_up(plan, self.model.mission.time)
            return {"reliability": reliability, "unreliability": reliability.opposite()}

        return self._tightened(self.planner.plan(View.FIRST_FAILURE), ("reliability", "unreliability"), find)

    def _mean_life(self) -> Findings:
        def find(plan: Plan) -> Findings:
            return {"mttf": measures.mean_life(plan)}

        plan = self.planner.plan(View.FIRST_FAILURE)
        try:
            return self._tightened(plan, ["mttf"], find)
        except EngineError as error:
            # One chain needs no integral over time, and has bounds of its own. More chains would only multiply.
            if isinstance(plan.root, Markov) or len(plan.chains) != 1:
                raise
            try:
                return self._tightened(self.planner.plan(View.FIRST_FAILURE, whole=True), ["mttf"], find)
            except EngineError:
                raise error from None

    def _long_run(self) -> Findings:
        names = tuple(name for name in family("long_run") if name in self.request.measures)
        if (reason := never_recovers(self.model)) is not None:
            return dict.fromkeys(names, reason)
        plan = self.planner.plan(View.LONG_RUN)
        if not {"availability", "unavailability"}.issuperset(names) and measures.ticks_may_fail(plan):
            plan = self.planner.plan(View.LONG_RUN, whole=True)
        find = partial(measures.long_run, names=names, operation=self.model.mission.operation)
        return self._tightened(plan, names, find)

    def find_levels(self, answer: Answer) -> None:
        nodes = list(self.model.nodes)
        graded = {
            group.path: {level.name: add_group(nodes, index, Logic(level.condition)) for level in group.levels}
            for index, group in self.model.groups.items()
            if group.levels
        }
        graph = Dependence(replace(self.model, nodes=tuple(nodes))) if graded else None
        known: dict[Hashable, Estimate] = {}

        def chance(level: int) -> Estimate:
            assert graph is not None
            piece = cut(graph, level)
            if piece.shape not in known:
                plan = self.new_planner(piece.model).plan(View.POINT)
                found = self._tightened(plan, (), lambda plan: {"": measures.chance_up(plan, self.model.mission.time)})[
                    ""
                ]
                assert isinstance(found, Estimate)
                known[piece.shape] = found
            return known[piece.shape]

        for path, levels in graded.items():
            try:
                answer.levels[path] = {name: chance(level) for name, level in levels.items()}
            except EngineError as error:
                if self.request.settings.name == "exact":
                    answer.warnings.append(
                        Text("The levels of {group} are left out. {reason}.", group=path, reason=error.reason)
                    )

    def find_curves(self, answer: Answer) -> None:
        times = np.array(self.request.curve_times, dtype=float)
        for view, name, measure in (
            (View.FIRST_FAILURE, "unreliability", "unreliability"),
            (View.POINT, "unavailability", "point_availability"),
        ):
            loose = measure in answer.measures and answer.measures[measure].spread > _USEFUL
            if measure not in answer.unsolved and not (loose and self.request.settings.name == "auto"):
                with suppress(EngineError):
                    answer.curves |= measures.curves(self.planner.plan(view), times, name, view == View.FIRST_FAILURE)
