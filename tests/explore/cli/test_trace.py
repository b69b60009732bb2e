import pandas as pd
import pytest

from explore.design import load
from explore.studies import trace as tracing
from explore.studies.evaluate import evaluate
from explore.studies.trace import trace

FIXED = {
    "mission": {"time": 100, "cycle": {"work": 30, "storage": 20}},
    "blocks": {
        "unit": {"lifetime": {"law": "const", "value": 40}},
        "pair": {"standby": {"unit": 2}, "reserve": "cold"},
    },
    "system": "pair",
}


def test_the_timeline_has_the_mission_the_system_and_each_element():
    lanes = {
        lane.path: [(span.start, span.end, span.state, span.waiting) for span in lane.spans]
        for lane in trace(load(FIXED)).lanes
    }
    assert [span[:3] for span in lanes.pop("mission.mode")] == [
        (0, 30, "work"),
        (30, 50, "storage"),
        (50, 80, "work"),
        (80, 100, "storage"),
    ]
    assert lanes == {
        "pair": [(0, 80, "up", False), (80, 100, "down", False)],
        "pair.unit[1]": [(0, 40, "up", False), (40, 100, "failed", True)],
        "pair.unit[2]": [(0, 40, "up", True), (40, 80, "up", False), (80, 100, "failed", False)],
    }


def test_the_first_failing_history_is_the_one_that_evaluate_meets(cases):
    path, shorter = cases / "duty_cycle.yaml", ["params.reserves=0", "engine=simpy"]
    found = trace(load(path, shorter), failing=True)
    assert found.outages
    assert trace(load(path, shorter), history=found.history).lanes == found.lanes
    design = load(path, [*shorter, f"engine.histories={found.history}"])
    assert evaluate(design, measures=["unreliability"]).measures["unreliability"].value == 1 / found.history


def test_the_command_draws_the_timeline_and_writes_it_as_csv(srn, cases, tmp_path):
    done = srn("trace", cases / "cold_pair.yaml", "--failing", "output=run")
    table = pd.read_csv(tmp_path / "run" / "result.csv")
    assert done.status == 0
    assert "-#" in done.out
    assert (table.end - table.start).groupby(table.path).sum().tolist() == pytest.approx([1000] * 3)
    assert "down" in pd.read_csv(tmp_path / "run" / "log.csv").kind.tolist()


def test_the_seed_chooses_the_history(srn, cases):
    one, again, other = (srn("trace", cases / "one_crew.yaml", f"engine.seed={s}", "--json").json for s in (1, 1, 2))
    assert one["timeline"] == again["timeline"] != other["timeline"]


def test_a_search_for_a_failure_ends(srn, cases):
    done = srn("trace", cases / "rare.yaml", "--failing", "engine.histories=50")
    assert (done.status, "none of 50 histories" in done.err) == (2, True)


def test_a_very_long_history_is_cut_short_with_a_warning(cases, monkeypatch):
    monkeypatch.setattr(tracing, "MOST_EVENTS", 20)
    found = trace(load(cases / "grace.yaml", ["mission.time=1e6"]))
    assert found.end < 1000
    assert "cut short" in found.warnings[0]
