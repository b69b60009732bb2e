"""Answering a request: each measure on its own, so that what cannot be had costs the others nothing."""

import math
import time
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from typing import TypeVar

import numpy as np

from components.analysis.dependence import Dependence
from components.analysis.repairability import never_recovers
from components.analysis.simplification import add_group
from components.analysis.submodels import cut
from components.model.core import Logic, Model
from components.model.laws import Const, Exponential, Uniform, Weibull
from components.model.measures import base, family, given_by
from components.text import Text
from explore.engines.answers import Answer, Curve, EngineError, Estimate, Request
from explore.engines.exact import measures
from explore.engines.exact.ctmc.solution import IncompleteError, LongPeriodError
from explore.engines.exact.ctmc.truncation import CACHE, MODEST_WORK, CtmcPart
from explore.engines.exact.failure_count import SuddenFailuresError, expected_failures
from explore.engines.exact.measures import Findings
from explore.engines.exact.numerics.loading import OutOfTimeError, current_context, loading, new_context
from explore.engines.exact.options import Effort, Reductions
from explore.engines.exact.plan import Plan
from explore.engines.exact.planner import Planner, Solver, View
from explore.engines.exact.solvers import SOLVERS

Found = TypeVar("Found", bound=Mapping[str, Estimate | Curve | Text])

ALL_REDUCTIONS = Reductions()
# Relative half-widths of bounds: the widest that are of use, and what will do for a measure that nobody named.
_USEFUL = 0.01
_INCIDENTAL = 1e-4
_NEAR = 0.25  # from this half-width on, it shows how many more states are needed
# However short the time limit, a small design is solved, and a costly measure does not cost the cheap ones after it.
_LEAST_SECONDS, _SECONDS_FOR_EACH = 1.0, 0.1


def solve(
    model: Model, request: Request, reductions: Reductions = ALL_REDUCTIONS, solvers: Sequence[Solver] = SOLVERS
) -> Answer:
    """Exact values, or certain bounds. A measure that has neither is listed as unsolved, with the block and reason."""
    answer, limit = Answer(), request.settings.time_limit
    seconds = limit and max(limit, _LEAST_SECONDS)
    try:
        with new_context(request.progress, seconds) as run, remembering() as chains:
            began = time.perf_counter()
            inquiry = _Inquiry(model, request, partial(Planner, solvers=solvers, reductions=reductions, chains=chains))
            inquiry.find_measures(answer)
            answer.seconds = time.perf_counter() - began - run.loading
            if request.levels:
                inquiry.find_levels(answer)
            if request.curve_times:
                inquiry.find_curves(answer)
    except KeyboardInterrupt:
        answer.interrupted = True
        for name in set(request.measures) - {*answer.measures, *answer.undefined, *answer.unsolved}:
            answer.unsolved[name] = Text("interrupted before it was solved")
    return answer


@contextmanager
def remembering() -> Iterator[dict[Hashable, CtmcPart]]:
    """Somewhere to collect chains, which go to the cache afterwards."""
    chains: dict[Hashable, CtmcPart] = {}
    try:
        with np.errstate(all="ignore"):
            yield chains
    except KeyboardInterrupt:
        CACHE.clear()  # a solver may have been stopped half way through a step
        raise
    for key, part in chains.items():
        CACHE.keep(key, part)


class _Inquiry:
    """One request on one model."""

    def __init__(self, model: Model, request: Request, new_planner: Callable[..., Planner]) -> None:
        self.model, self.request = model, request
        self.effort = Effort(request.settings.states, request.settings.precision)
        self.new_planner = partial(new_planner, effort=self.effort)

    @cached_property
    def planner(self) -> Planner:
        if not all(isinstance(law, Exponential | Weibull | Const | Uniform) for law in self.model.laws):
            with loading():
                import_module("scipy.special")
        planner = self.new_planner(self.model)
        planner.try_idle_rules()
        return planner

    def _tightened(self, plan: Plan, names: Collection[str], find: Callable[[Plan], Found]) -> Found:
        """Take more states, until the bounds on these measures are as tight as asked, or no more are allowed."""
        by_name = ({*names} & {*self.request.measures}) - self.request.incidental
        most_work = self.effort.most_work if by_name else MODEST_WORK
        tightness = self.effort.tightness if by_name else self.effort.precision or _INCIDENTAL
        found: Found | None = None
        spread = math.inf
        plan.restart()
        while True:
            try:
                found = find(plan)
            except IncompleteError:
                if not plan.grow(most_work, to_complete=plan.lacks_bounds and "gamma_life" not in names):
                    raise plan.too_large() from None
                continue
            except EngineError:
                if found is None:
                    raise
                return found  # the larger chain is beyond solving, and the bounds from the smaller stand
            before, spread = spread, max(map(_spread, found.values()), default=0)
            # Unless a precision is asked for, bounds that no growth within reach would make useful are let be.
            hopeless = self.effort.precision is None and spread**4 > _USEFUL * before**3
            excess = spread / tightness if spread < _NEAR else None
            with suppress(OutOfTimeError):
                if spread > tightness and plan.grow(most_work, hopeless, excess):
                    continue
            return found

    def find_measures(self, answer: Answer) -> None:
        time, gamma = self.model.mission.time, self.model.mission.gamma

        def one(name: str, view: View, find: Callable[..., Estimate], **given: float) -> Findings:
            return self._tightened(self.planner.plan(view), given_by(name), lambda plan: {name: find(plan, **given)})

        tasks: dict[tuple[str, ...], Callable[[], Findings]] = {
            given_by("reliability"): partial(one, "reliability", View.FIRST_FAILURE, measures.chance_up, time=time),
            ("mttf",): self._mean_life,
            ("gamma_life",): partial(one, "gamma_life", View.FIRST_FAILURE, measures.gamma_life, gamma=gamma),
            family("long_run"): self._long_run,
            ("failures",): self._failures,
        }
        for name, find in (
            ("point_availability", measures.chance_up),
            ("mean_availability", measures.mean_availability),
        ):
            tasks[given_by(name)] = partial(one, name, View.POINT, find, time=time)
        for names, task in tasks.items():
            if wanted := [name for name in names if name in self.request.measures]:
                current_context().allow(_SECONDS_FOR_EACH)
                try:
                    found = task()
                except EngineError as error:
                    answer.unsolved |= dict.fromkeys(wanted, error.reason)
                    continue
                for name in wanted:
                    if isinstance(value := found[base(name)], Estimate):
                        answer.measures[name] = value if base(name) == name else value.opposite()
                    else:
                        answer.undefined[name] = value

    def _mean_life(self) -> Findings:
        def find(plan: Plan) -> Findings:
            return {"mttf": measures.mean_life(plan)}

        plan = self.planner.plan(View.FIRST_FAILURE)
        try:
            return self._tightened(plan, ["mttf"], find)
        except EngineError as error:
            # One chain needs no integral over time, and has bounds of its own. More chains would only multiply.
            if isinstance(plan.root, CtmcPart) or len(plan.chains) != 1:
                raise
            try:
                return self._tightened(self.planner.plan(View.FIRST_FAILURE, whole=True), ["mttf"], find)
            except EngineError:
                raise error from None

    def _failures(self) -> Findings:
        def find(plan: Plan) -> Findings:
            return {"failures": expected_failures(plan, self.model.mission.time)}

        plan = self.planner.plan(View.POINT)
        try:
            return self._tightened(plan, ["failures"], find)
        except SuddenFailuresError:
            if not plan.root.inputs:
                raise
        return self._tightened(self.planner.plan(View.POINT, whole=True), ["failures"], find)

    def _long_run(self) -> Findings:
        asked = [name for name in family("long_run") if name in self.request.measures]
        planner, names = self.planner, tuple(dict.fromkeys(map(base, asked)))
        if (reason := never_recovers(self.model)) is not None:
            return dict.fromkeys(names, reason)
        plan = planner.plan(View.LONG_RUN)
        find = partial(measures.long_run, names=names, operation=self.model.mission.operation)
        with suppress(LongPeriodError):
            found = self._tightened(plan, asked, find)
            if names == ("availability",) or not measures.ticks_may_fail(plan):
                return found
        return self._tightened(self.planner.plan(View.LONG_RUN, whole=True), asked, find)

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
            submodel = cut(graph, level)
            if submodel.key not in known:
                plan = self.new_planner(submodel.model).plan(View.POINT)
                at_end = partial(measures.chance_up, time=self.model.mission.time)
                known[submodel.key] = self._tightened(plan, (), lambda plan: {"level": at_end(plan)})["level"]
            return known[submodel.key]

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
            if measure not in answer.unsolved:
                with suppress(EngineError):
                    find = partial(measures.curves, times=times, name=name, with_rate=view == View.FIRST_FAILURE)
                    found = self._tightened(self.planner.plan(view), (), find)
                    if self.request.settings.name == "exact" or _width(found[name]) <= _USEFUL:
                        answer.curves |= found


def _width(curve: Curve) -> float:
    """The relative half-width at its end."""
    return float((curve.high[-1] - curve.low[-1]) / 2 / curve.value[-1]) if curve.value[-1:].any() else 0.0


def _spread(found: Estimate | Curve | Text) -> float:
    """What is to be tightened. A curve is only looked at, so a useful one is as good as exact."""
    if isinstance(found, Curve):
        return width if (width := _width(found)) > _USEFUL / 10 else 0.0
    return found.spread if isinstance(found, Estimate) else 0.0
