import io

import pandas as pd
import pytest
import yaml

from explore.design import load

PAIR = {
    "mission": {"time": 100},
    "blocks": {
        "unit": {"mtbf": 100},
        "fuse": {"mtbf": 1000},
        "pair": {"standby": {"unit": 2}, "reserve": "cold", "switch": {"success": 0.9}},
        "box": {
            "series": ["pair", "fuse"],
            "counters": {"alarms": 0},
            "rules": {
                "alarm": {"when": "not fuse", "then": ["alarms += 1"]},
                "idle": {"when": "alarms > 5", "then": ["alarms = 0"]},
            },
        },
    },
    "system": "box",
}


@pytest.fixture
def write(tmp_path):
    def written(**changes):
        path = tmp_path / "box.yaml"
        path.write_text(yaml.safe_dump(PAIR | changes, sort_keys=False), encoding="utf-8")
        return path

    return written


@pytest.mark.parametrize("name", ["onboard_computer", "equipment_with_spares"])
def test_shipped_scenarios_pass(srn, name):
    done = srn("verify", name, "--json")
    assert (done.status, len(done.json["scenarios"]) > 1) == (0, True)


def test_the_onboard_computer_is_of_real_size():
    assert len(load("onboard_computer", ["params.spare_chips=0"]).model.elements) >= 120


def test_each_step_logs_conditions_rules_and_changes(srn, cases):
    done = srn("verify", cases / "duty_cycle_rules.yaml", "--json")
    log = done.json["scenarios"]["main_unit_lost"]["steps"][0]["log"]
    assert done.status == 0
    assert [(line["kind"], line["subject"], line["value"]) for line in log] == [
        ("state", "module.k1", "failed"),
        ("condition", "module.take_over", "not k1 and k2.state == waiting"),
        ("rule", "module.take_over", ""),
        ("state", "module.k2", "working"),
    ]


@pytest.mark.parametrize(("lang", "words"), [("en", "actual state"), ("ru", "фактическое состояние")])
def test_a_failed_expectation_shows_the_actual_state(srn, write, lang, words):
    path = write(scenarios={"blown": [{"do": "fuse.state = failed", "expect": "box and alarms == 0"}]})
    done = srn("verify", path, f"lang={lang}")
    assert done.status == 3
    assert f"{words}: box = down, alarms = 1, fuse = failed" in done.out


@pytest.mark.parametrize(("outcomes", "status"), [("likely", 0), ("success", 0), ("failure", 3)])
def test_the_user_chooses_how_chances_go(srn, write, outcomes, status):
    path = write(scenarios={"lost": [{"do": "unit[1].state = failed", "expect": "box"}]})
    assert srn("verify", path, "--outcomes", outcomes, "report=false").status == status


def test_faults_lists_what_brings_the_system_down_and_the_silent_rules(srn, write, tmp_path):
    survey = srn("verify", write(), "--faults", 2, "--json", "output=run").json["faults"]
    one, two, fuse = "box.pair.unit[1]", "box.pair.unit[2]", "box.fuse"
    fatal = {(fuse,), (one, two), (two, one), (one, fuse), (two, fuse)}
    assert {tuple(sequence["faults"]) for sequence in survey["fatal"]} == fatal
    assert (survey["tried"], survey["silent_rules"]) == (7, ["box.idle"])
    assert len(pd.read_csv(tmp_path / "run" / "faults.csv")) == 5


@pytest.mark.parametrize(("criterion", "singles"), [(2, [True]), (10, [])])
def test_faults_waits_for_switchovers_and_grace(srn, cases, criterion, singles):
    done = srn("verify", cases / "switch_time.yaml", f"params.criterion={criterion}", "--faults", 2, "--json")
    fatal = done.json["faults"]["fatal"]
    assert [sequence["recovers"] for sequence in fatal if len(sequence["faults"]) == 1] == singles
    assert [sequence["recovers"] for sequence in fatal if len(sequence["faults"]) == 2] == [False, False]


def test_a_common_cause_is_a_single_failure(srn, cases):
    fatal = srn("verify", cases / "common_cause.yaml", "--faults", 1, "--json").json["faults"]["fatal"]
    assert fatal == [{"faults": ["vote (common_cause)"], "recovers": False}]


@pytest.mark.parametrize(("arguments", "words"), [([], "no `scenarios`"), (["--faults", "-1"], "not a number")])
def test_nothing_to_do_is_bad_input(srn, write, arguments, words):
    done = srn("verify", write(), *arguments)
    assert (done.status, words in done.err) == (2, True)


def test_an_interactive_sequence_is_saved_as_a_scenario_that_passes(srn, write, monkeypatch, tmp_path):
    path = write()
    before = path.read_bytes()
    typed = ["back", "save early", "fuse", "back", "nonsense", "wait soon", "1", "wait 2 d", "unit[2]", "save обе"]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(typed)))
    done = srn("verify", path, "--interactive", "output=run")
    saved = tmp_path / "run" / "design_with_scenarios.yaml"
    assert (done.status, done.err.count("error:"), path.read_bytes()) == (0, 4, before)
    assert yaml.safe_load(saved.read_text(encoding="utf-8"))["scenarios"] == {
        "обе": [
            {"do": "box.pair.unit[1].state = failed", "expect": "box"},
            {"wait": "2 d", "expect": "box"},
            {"do": "box.pair.unit[2].state = failed", "expect": "not box"},
        ]
    }
    assert srn("verify", saved).status == 0
