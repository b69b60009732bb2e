"""Every solver is reached by random designs, agrees there with the general one, and declines what it does not know."""

import dataclasses
from collections import defaultdict
from contextlib import suppress
from functools import cache

import pytest

from components.analysis import ANALYSED
from components.analysis.dependence import Dependence
from components.analysis.submodels import cut
from components.model.core import Element, Group, Model
from components.model.features import CORE, features
from explore.design import load
from explore.design.options import EngineSettings
from explore.engines import dispatch
from explore.engines.answers import EngineError, Request
from explore.engines.exact import planner as planning
from explore.engines.exact.options import Effort, Reductions
from explore.engines.exact.planner import Planner, View
from explore.engines.exact.solvers import SOLVERS
from tests.random_designs import random_design, regenerative_design, special_design

NAMES = [solver.name for solver in SOLVERS]
GENERAL = ("convolution", "Markov regenerative", "CTMC")  # the first two meet the chain in their own tests
MEASURE = {View.FIRST_FAILURE: "unreliability", View.POINT: "point_availability", View.LONG_RUN: "unavailability"}


def planned(model, view, solvers=SOLVERS):
    planner = Planner(model, solvers, Effort(20_000, None), Reductions(), {})
    with suppress(EngineError):
        planner.plan(view)
    return planner


@cache
def reached():
    """For each solver, the designs whose system it solves, and in which view."""
    found = defaultdict(list)
    lone = {"mission": {"time": 100}, "blocks": {"a": {"failure_rate": 0.01, "mttr": 5}}, "system": "a"}
    line = {"line": {"series": {"a": 3}, "stops_when_down": True}}
    stopping = lone | {"blocks": lone["blocks"] | line, "system": "line"}
    markov = [lone, stopping, *map(special_design, range(8)), *(random_design(seed, markov=True) for seed in range(40))]
    markov += (random_design(seed, markov=True, repairable=False) for seed in range(12))
    for design in [*markov, *map(regenerative_design, range(7, 18))]:
        model = load(design).model
        for view in View:
            small = view == View.LONG_RUN or len(model.elements) != 11
            if small and (solver := planned(model, view).solved_by.get((model.system, view))):
                found[solver.name].append((design, view))
    return found


def test_random_designs_reach_every_solver():
    assert sorted(reached()) == sorted(NAMES)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in GENERAL])
def test_each_solver_agrees_with_the_chain(exactly, name):
    # No chain could take a long series whole: there each stage has its own.
    off = {"series bank": ["banking"]}.get(name, ["modules", "ranking"])
    compared = 0
    for design, view in reached()[name][:3]:
        own, chain = (exactly(design, MEASURE[view], off=without).measures for without in ([], off))
        for measure in own.keys() & chain.keys():
            assert own[measure].smaller.value == pytest.approx(chain[measure].smaller.value, rel=3e-7, abs=0)
            compared += 1
    assert compared


def with_new_field(value, kind, novelty):
    """A copy of the model in which every record of this kind has one more field, as if its class had gained it."""
    if isinstance(value, tuple):
        return tuple(with_new_field(own, kind, novelty) for own in value)
    if not dataclasses.is_dataclass(value):
        return value
    own = {field.name: with_new_field(getattr(value, field.name), kind, novelty) for field in dataclasses.fields(value)}
    return extended(type(value))(**own, novelty=novelty) if type(value).__name__ == kind else type(value)(**own)


@cache
def extended(kind):
    novelty = ("novelty", float, dataclasses.field(default=0.0, kw_only=True))
    return dataclasses.make_dataclass(kind.__name__, [novelty], bases=(kind,), frozen=True)


def kinds_in(model):
    return sorted({feature.partition(".")[0] for feature in features([model])})


@pytest.mark.parametrize("name", NAMES)
def test_every_solver_declines_a_field_that_it_does_not_know(name, monkeypatch):
    """Even once the analysis has been taught it. A solver that combines modules leaves their fields to others."""
    design, view = reached()[name][0]
    model = load(design).model
    model = cut(Dependence(model), model.system).model
    upkeep = ["Upkeep"] if any(element.upkeep for element in model.elements.values()) else []
    for kind in ["Model", "Mission", "Element", "Transition", *upkeep, *(["Group"] if model.groups else [])]:
        monkeypatch.setattr(planning, "ANALYSED", ANALYSED | {f"{kind}.novelty"})
        changed = with_new_field(model, kind, 1.0)
        planner = Planner(changed, SOLVERS, Effort(20_000, None), Reductions(), {})
        with pytest.raises(EngineError, match=f"{kind}.novelty"):
            planner.plan(view)


@pytest.mark.parametrize("engine", ["exact", "simulate", "simpy", "auto"])
def test_every_engine_declines_a_new_field_of_any_record(engine):
    request = Request(("unreliability", "availability"), EngineSettings(name=engine))
    tried = set()
    for model in (load(random_design(seed)).model for seed in range(120)):
        for kind in set(kinds_in(model)) - tried:
            answer = dispatch.solve(with_new_field(model, kind, 1.0), request)
            assert answer.unsolved.keys() == set(request.measures), kind
            assert all(f"{kind}.novelty" in reason for reason in answer.unsolved.values())
            tried.add(kind)
    assert {feature.partition(".")[0] for feature in CORE} - tried == {"Counter", "InMode", "InState"}


def test_a_new_field_at_its_default_changes_nothing(cases):
    model = load(cases / "one_crew.yaml").model
    request = Request(("mttf",), EngineSettings(name="exact"))
    expected = dispatch.solve(model, request).measures["mttf"].value
    assert dispatch.solve(with_new_field(model, "Upkeep", 0.0), request).measures["mttf"].value == expected


@pytest.mark.parametrize("kind", ["Model", "Mission", "Element", "Upkeep", "Group", "Vote", "Crew", "Exponential"])
def test_a_new_field_enters_the_cache_key_and_a_name_does_not(kind, cases):
    def key(model: Model):
        return cut(Dependence(model), model.system).key

    model = load(cases / "one_crew.yaml").model
    assert key(with_new_field(model, kind, 1.0)) != key(with_new_field(model, kind, 2.0))
    renamed = tuple(
        dataclasses.replace(node, path="x", mass=7.0) for node in model.nodes if isinstance(node, Element | Group)
    )
    assert key(dataclasses.replace(model, nodes=renamed)) == key(model)
