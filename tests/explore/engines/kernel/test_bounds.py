"""The compiled kernels on many designs, with every index checked: `make test-bounds`. A bad index raises IndexError."""

import os
from pathlib import Path

import numpy as np
import pytest

from components.analysis.submodels import Submodel
from explore.design import load
from explore.design.options import EngineSettings
from explore.engines.answers import EngineError, Request
from explore.engines.exact.ctmc.chain import CtmcBuilder
from explore.engines.exact.options import Reductions
from explore.engines.simulation import selection
from explore.engines.simulation.compiled.program import Program, Question
from explore.engines.simulation.simulate import solve
from explore.engines.simulation.statistics.samplers import Watch
from tests.random_designs import random_design

if os.environ.get("SRN_BOUNDS_CHECK") != "1":
    pytest.skip("needs SRN_BOUNDS_CHECK=1", allow_module_level=True)
pytestmark = pytest.mark.slow

CASES_FOLDER = Path(__file__).parents[3] / "cases"
CASES = sorted(CASES_FOLDER.glob("*.yaml"))


def designs(count):
    sources = [*range(count), *CASES]
    return pytest.mark.parametrize("source", sources, ids=lambda source: getattr(source, "stem", source))


def model_of(source, **kind):
    return load(random_design(source, **kind) if isinstance(source, int) else source).model


def test_a_bad_table_is_caught_in_the_simulator():
    program = Program(model_of(CASES[0]), seed=1)
    program.fields["leaf_of"][0] = -1
    with pytest.raises(IndexError, match=r"HistoryBatch\.leaf_timer"):
        program.execute(program.prepare(Question(100), 0, np.zeros(1)), lambda: False)


@pytest.mark.parametrize("statistics", [False, True])
@designs(200)
def test_plain_simulation(source, statistics):
    model = model_of(source)
    program, time = Program(model, seed=1, statistics=statistics), model.mission.time
    watch = Watch(levels=True, curve_times=(0.0, time / 3, time), statistics=statistics)
    for question in (Question(time, watch=watch), Question(stop_at_failure=True, cut_at=2000)):
        run = program.execute(program.prepare(question, 0, np.zeros(100)), lambda: False)
        assert run.done == 100
        assert np.all(run.downtime <= run.end_time * (1 + 1e-12))


@pytest.mark.parametrize("measure", ["unreliability", "point_availability", "unavailability", "mttf"])
@designs(25)
def test_the_methods_for_rare_events(source, measure, monkeypatch):
    monkeypatch.setattr(selection, "_TUNING_WORK", 3_000_000)  # enough for all but the long run of the largest designs
    is_rare = source in (CASES_FOLDER / "rare.yaml", CASES_FOLDER / "one_crew.yaml")
    # Splitting is slow where failures are common, and any stretch of it will do to check the indices.
    settings = EngineSettings(histories=200, precision=0.3, rare="on", threads=1, time_limit=600 if is_rare else 3)
    answer = solve(model_of(source, repairable=True), Request((measure,), settings))
    assert measure in answer.unsolved | answer.undefined or answer.measures[measure].value >= 0
    if is_rare:
        assert "rare event" in str(answer.measures[measure].note)


@designs(30)
def test_the_long_run(source):
    settings = EngineSettings(histories=50, rare="off", threads=1)
    answer = solve(model_of(source, repairable=True), Request(("availability",), settings))
    assert "availability" in answer.unsolved | answer.undefined or 0 <= answer.measures["availability"].value <= 1


@pytest.mark.parametrize("absorbing", [False, True])
@designs(120)
def test_chain_building(source, absorbing):
    model = model_of(source, markov=True)

    def chain(native):
        try:
            builder = CtmcBuilder(Submodel(model, (model.system,)), absorbing, Reductions(), most_states=100)
            builder.native = native
            builder.extend(10**8)
        except EngineError as refusal:
            return str(refusal)
        found = builder.chain(100)
        return [array.tolist() for array in (*found.edges, found.start, found.values, found.debts)]

    assert chain(native=True) == chain(native=False)
