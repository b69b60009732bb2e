"""Which engine answers: the one that was named, or for `auto` the best one for each measure and module."""

from __future__ import annotations

import math
import time
from collections.abc import Collection
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from components.model.core import Model
from components.model.laws import erlang
from components.model.measures import family, given_by
from components.text import Text
from explore.engines.answers import Answer, Estimate, Request, runs_of

if TYPE_CHECKING:
    from explore.engines.mixed_plan import Solutions

# Without a stated precision, bounds wider than this are worth a simulation, which may do better.
_LOOSE_BOUNDS = 0.01
_MODULES = {
    "exact": "explore.engines.exact",
    "simulate": "explore.engines.simulation.simulate",
    "simpy": "explore.engines.simulation.simpy",
}


def solve(model: Model, request: Request) -> Answer:
    """Answer with the engine that `request.settings` name."""
    if not (request.measures or request.levels):
        return Answer()
    request = replace(request, runs=len(runs_of(request.measures)))
    if request.settings.name == "auto":
        return _auto(model, request)
    long_run = tuple(name for name in request.measures if name in family("long_run"))
    if request.settings.name == "simulate" and long_run and not request.settings.histories and _wears(model):
        from explore.engines.mixed_plan import Solutions

        return _simulate(model, request, long_run, Solutions(series_only=True))
    # Imported by name and late, so that an exact run never pays for the simulators.
    answer: Answer = import_module(_MODULES[request.settings.name]).solve(model, request)
    return answer


def _auto(model: Model, request: Request) -> Answer:
    from explore.engines import exact
    from explore.engines.mixed_plan import Solutions

    limit, solutions = request.settings.time_limit, Solutions()  # half of the limit is kept for a simulation
    answer = exact.solve(model, _limited(request, limit / 2) if limit else request, solvers=solutions.solvers)
    wanted = request.settings.precision or _LOOSE_BOUNDS
    reasons = dict(answer.unsolved)
    for name, estimate in answer.measures.items():
        if estimate.spread > wanted:
            reasons[name] = Text("the chain is too large for tight bounds")
    lacks_levels = request.levels and any(g.levels and g.path not in answer.levels for g in model.groups.values())
    if answer.interrupted or not (reasons or lacks_levels):
        return answer

    rest = replace(request, measures=tuple(name for name in request.measures if name in reasons), levels=lacks_levels)
    # Levels and statistics take whole missions, which then give the mean availability too.
    of_whole = given_by("mean_availability") if rest.levels or rest.statistics else ()
    by_module = tuple(name for name in rest.measures if name not in of_whole)
    spent = min(answer.seconds, limit / 2) if limit else 0
    return _merge(answer, _simulate(model, rest, by_module, solutions, answer.curves.keys(), spent), reasons)


def _simulate(
    model: Model,
    request: Request,
    by_module: tuple[str, ...],
    solutions: Solutions,
    curves: Collection[str] = (),
    spent: float = 0,
) -> Answer:
    """Those of `by_module` that can be had module by module, and all else from the whole. `curves` are known."""
    from explore.engines import modular
    from explore.engines.simulation import simulate

    simulate.load(request)
    deadline = min(request.deadline, time.time() + request.settings.seconds_allowed - spent)
    request = replace(request, deadline=deadline)
    answer = Answer()
    try:
        answer = modular.solve(model, _for_curves(replace(request, measures=by_module), curves), solutions)
    except KeyboardInterrupt:
        answer.interrupted = True
    measures = tuple(name for name in request.measures if name not in answer.measures and name not in answer.undefined)
    request = _for_curves(replace(request, measures=measures), {*curves, *answer.curves})
    if answer.interrupted:
        answer.unsolved = dict.fromkeys(measures, Text("interrupted before it was solved"))
    elif measures or request.levels or request.statistics or request.curve_times:
        answer.add(simulate.solve(model, request))
    return answer


def _for_curves(request: Request, known: Collection[str]) -> Request:
    return replace(request, curve_times=()) if "unreliability" in known and "unavailability" in known else request


def _wears(model: Model) -> bool:
    """Whether a long run needs a warm-up, in which a fast part would have very many events while a slow one ages."""
    return any(erlang(law)[0] != 1 for element in model.elements.values() for law in element.laws)


def _limited(request: Request, seconds: float) -> Request:
    return replace(request, settings=request.settings.model_copy(update={"time_limit": seconds}))


def _merge(exact: Answer, simulated: Answer, reasons: dict[str, Text]) -> Answer:
    """Fill the gaps of the exact answer. Where both have a measure, the narrower interval wins."""
    better = {}
    for name, reason in reasons.items():
        estimate = simulated.measures.get(name)
        if estimate is not None and _width(estimate) <= _width(exact.measures.get(name)):
            better[name] = replace(estimate, note=_with_choice(estimate.note, reason))
        elif name in simulated.unsolved and simulated.unsolved[name] != reason and not simulated.interrupted:
            simulated.unsolved[name] = _with_choice(simulated.unsolved[name], reason)
    exact.measures |= better
    exact.add(simulated)
    return exact


def _with_choice(remark: Text | None, reason: Text) -> Text:
    choice = Text("not exact: {reason}", reason=reason)
    return Text("{technique}; {choice}", technique=remark, choice=choice) if remark else choice


def _width(estimate: Estimate | None) -> float:
    if estimate is None:
        return math.inf
    return estimate.smaller.high - estimate.smaller.low if estimate.high < math.inf else math.inf
