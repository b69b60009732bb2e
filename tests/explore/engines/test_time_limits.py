"""`engine.time_limit` stops every engine, and nothing else looks at the clock. The clocks here are made up."""

import time
from itertools import count
from types import SimpleNamespace

import pytest

import explore
from components.text import Text
from explore.design import load
from explore.engines import dispatch
from explore.engines.answers import Answer, Request
from explore.engines.exact.ctmc.truncation import CACHE
from explore.engines.exact.numerics import loading
from explore.engines.simulation import simpy, simulate
from explore.engines.simulation.statistics import driver
from explore.studies import trace
from explore.studies.weak_spots.solver import Allowance
from tests.explore.engines.test_derived_corners import design

BUSY = design("a: {failure_rate: 1, mttr: 1}\nb: {failure_rate: 1e-9}\npair: {parallel: [a, b]}", time=1e5)


def crowd(size):
    """Unlike elements and one repairer: too many states for a whole chain."""
    blocks = {f"u{n}": {"failure_rate": 1e-4 * (n + 1), "mttr": 5 + n, "crew": "one"} for n in range(size)}
    blocks["plant"] = {"parallel": list(blocks), "need": size - 5}
    return {"mission": {"time": 100}, "crews": {"one": 1}, "blocks": blocks, "system": "plant"}


def solve(source, *measures, **settings):
    loaded = load(source, {f"engine.{key}": value for key, value in settings.items()})
    return dispatch.solve(loaded.model, Request(measures, loaded.engine))


@pytest.fixture
def ticking(monkeypatch):
    """A clock that goes on by a hundredth of a second whenever the SimPy engine looks at it."""
    now = SimpleNamespace(seconds=0.0)

    def look():
        now.seconds += 0.01
        return now.seconds

    for module in (simpy, driver, trace):
        monkeypatch.setattr(module, "time", SimpleNamespace(time=look, perf_counter=lambda: now.seconds))
    return now


@pytest.fixture
def working(monkeypatch):
    """A clock that goes by the exact engine's count of work."""
    monkeypatch.setattr(loading, "time", SimpleNamespace(perf_counter=lambda: loading.current_context().work / 1e7))
    CACHE.clear()


@pytest.mark.parametrize("measure", ["reliability", "mttf", "mean_availability"])
def test_simpy_stops_within_one_history(measure, ticking):
    answer = solve(BUSY, measure, name="simpy", time_limit=0.1)
    assert answer.unsolved == {measure: "engine.time_limit was reached before one history had ended"}
    assert ticking.seconds < 1


def test_simpy_keeps_the_histories_that_ended(ticking):
    answer = solve(BUSY | {"mission": {"time": 4e4}}, "reliability", name="simpy", time_limit=1.7)
    assert answer.measures["reliability"].histories == 2  # each looks at the clock about 80 times
    assert "stopped at the time limit" in answer.warnings[0]
    assert ticking.seconds < 2.6


def test_the_search_for_a_failing_trace_stops_within_one_history(ticking):
    with pytest.raises(explore.SrnError, match="fails in none of 0 histories"):
        explore.trace(BUSY, {"engine.time_limit": 0.1}, failing=True)


def test_the_exact_engine_gives_the_bounds_that_it_has(working):
    def unreliability(**settings):
        return solve(crowd(12), "unreliability", name="exact", **settings).measures["unreliability"]

    hurried, full = unreliability(time_limit=12), unreliability(precision=1e-3)
    assert hurried.low < full.low <= full.high < hurried.high


def test_the_exact_engine_says_why_a_measure_is_unsolved(working):
    with pytest.raises(explore.SrnError, match=r"time_limit was reached .* Try engine.time_limit=SECONDS"):
        explore.evaluate(crowd(12), {"engine": "exact", "engine.time_limit": 0.01, "measures": ["unreliability"]})


def test_the_limit_stops_a_renewal_equation(working):
    blocks = {"unit": {"lifetime": {"law": "weibull", "shape": 3, "scale": 100}, "mttr": 10}}
    worn = {"mission": {"time": 1000}, "blocks": blocks, "system": "unit"}
    assert "renewal" in solve(worn, "point_availability", name="exact").measures["point_availability"].note
    assert "time_limit" in solve(worn, "point_availability", name="exact", time_limit=1).unsolved["point_availability"]


@pytest.mark.parametrize(("spent", "left"), [(3, 7), (9, 5)])
def test_auto_shares_the_limit_between_its_engines(monkeypatch, spent, left):
    limits = []

    def exactly(model, request, solvers):
        limits.append(("exact", request.settings.time_limit))
        return Answer(unsolved={"mttf": Text("too large")}, seconds=spent)

    def simulated(model, request):
        limits.append(("simulate", request.deadline))
        return Answer(unsolved={"mttf": Text("late")})

    monkeypatch.setattr("explore.engines.exact.solve", exactly)
    monkeypatch.setattr("explore.engines.modular.solve", lambda *_: Answer())
    monkeypatch.setattr(dispatch, "time", SimpleNamespace(time=lambda: 0.0))
    monkeypatch.setattr(simulate, "solve", simulated)
    assert solve(BUSY, "mttf", time_limit=10).unsolved == {"mttf": "late; not exact: too large"}
    assert limits == [("exact", 5), ("simulate", left)]


def test_an_allowance_ends_with_the_work_that_was_counted():
    with loading.new_context(print):
        allowance = Allowance(10, 10, edges=1e6)
        assert allowance.take(1)
        solve(BUSY | {"blocks": {"pair": {"failure_rate": 1}}}, "unreliability", name="exact")
        assert allowance.take(1)
        solve(crowd(9), "unreliability", name="exact", precision=0.1)
        assert not allowance.take(1)


def test_a_slow_machine_gives_the_same_result(monkeypatch):
    def result():
        CACHE.clear()
        return explore.evaluate("radio_channel", {"engine": "exact"}).to_dict() | {"seconds": 0}

    usual, hours = result(), count(0.0, 3600.0)
    for clock in ("perf_counter", "process_time", "monotonic"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    slow = result()
    monkeypatch.undo()
    assert slow == usual
    assert usual["weak_spots"]["additions"]
