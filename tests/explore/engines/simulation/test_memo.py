"""A history is the same to the last bit whether its steps are taken by the kernel or played back from the memo."""

import pickle

import numpy as np
import pytest

from explore.design import load
from explore.engines.simulation.compiled import memo
from explore.engines.simulation.compiled.program import Program, Question
from explore.engines.simulation.statistics.samplers import Watch
from tests.explore.engines.simulation.rare_designs import design, unit
from tests.explore.engines.test_lock_step import corners
from tests.random_designs import random_design

RESULTS = ("events", "work", "ending", "end_time", "downtime", "failures", "level_sums", "curve_sums", "node_sums")
PAIR = {"u": unit(0.1, 2), "pair": {"standby": {"u": 2}, "reserve": "cold", "switch": {"success": 0.9}}}


def run(program, question, first=0, count=40):
    return program.execute(program.prepare(question, first, np.zeros(count)), lambda: False)


def steps_noted(program):
    return sum(each[memo._STEPS] for each in program.memos._idle)


def compare(source, name):
    """Gives the steps that were noted."""
    model, noted = load(source).model, 0
    time = model.mission.time
    for statistics in (False, True):
        watch = Watch(levels=True, curve_times=(time / 3, time), statistics=statistics)
        played, stepped = (Program(model, seed=1, statistics=statistics) for _ in range(2))
        stepped.memos = memo.Memos(wanted=False)
        for question in (Question(10 * time, cut_at=3000, watch=watch), Question(stop_at_failure=True, cut_at=500)):
            one, other = run(played, question), run(stepped, question)
            for result in RESULTS:
                assert np.array_equal(getattr(one, result), getattr(other, result)), (name, statistics, result)
        noted += steps_noted(played)
    return noted


@pytest.mark.parametrize("seeds", [range(50), pytest.param(range(50, 400), marks=pytest.mark.slow)])
def test_random_designs(seeds):
    assert sum(compare(random_design(seed), seed) > 0 for seed in seeds) > len(seeds) / 2


def test_corners_of_the_behaviour():
    assert all(compare(source, name) > 0 for name, source in corners())


@pytest.mark.parametrize(
    ("top", "parts"),
    [
        ({"parallel": {"pair": 3, "plain": 1}, "need": 3}, 4),
        ({"logic": "(pair and not plain) or other"}, 3),
        ({"network": [["in", "out", "pair"], ["in", "m", "plain"], ["m", "out", "other"]]}, 3),
        ({"series": ["pair", "plain", "other"], "grace": 1}, 1),
    ],
)
def test_parts_under_one_structure(top, parts):
    blocks = PAIR | {"v": unit(0.2, 3), "other": {"standby": {"v": 2}, "reserve": "hot"}, "plain": unit(0.05, 4)}
    source = design(blocks | {"top": top}, mission={"time": 100})
    assert len(set(Program(load(source).model, seed=1).fields["timer_part"])) == parts
    assert compare(source, top) > 0


def test_steps_grow_with_the_number_of_parts_and_not_with_their_states_together():
    def noted(pairs):
        program = Program(load(design(PAIR | {"line": {"series": {"pair": pairs}}})).model, seed=1)
        run(program, Question(1000))
        return steps_noted(program)

    assert noted(20) == 20 * noted(1) > 0


def test_a_full_memo_goes_on_serving(monkeypatch):
    source = design(PAIR | {"line": {"series": {"pair": 4}, "grace": 1}}, mission={"time": 100})
    roomy = compare(source, "roomy")
    monkeypatch.setattr(memo, "_WORDS", memo._FIRST_STEP + 2000)
    assert 0 < compare(source, "full") < roomy / 5


def test_a_memo_is_not_sent_to_workers():
    program = Program(load(design(PAIR)).model, seed=1)
    run(program, Question(1000))
    assert steps_noted(pickle.loads(pickle.dumps(program))) == 0 < steps_noted(program)
