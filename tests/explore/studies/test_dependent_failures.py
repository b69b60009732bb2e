"""The keys for stress, demands, common causes and inspections, in the studies and the reports."""

import json
import math
from pathlib import Path

import pytest

import explore
from explore.design import json_schema
from explore.studies.mistakes import likely_mistakes

EVERY_KEY = """
mission: {time: 1000 h}
common_causes:
  flood: {of: [ball, gate], beta: 5%}
blocks:
  pump: {failure_rate: 1e-4, mttr: 10 h}
  pumps: {parallel: {pump: 3}, load_sharing: [1, 2, 4], common_cause: {mgl: [0.1, 0.3]}}
  diesel: {failure_rate: 1e-3, fails_to_start: 60%}
  power: {standby: {diesel: 3}, reserve: cold, stress: 2}
  barrier: {failure_probability: 1e-3}
  bearing: {lifetime: {law: weibull, shape: 2, scale: 20000, location: 200}}
  ball: {failure_rate: 2e-5}
  gate: {failure_rate: 3e-5}
  valves: {parallel: [ball, gate]}
  sensor:
    failure_rate: 1e-4
    mttr: 5 h
    checks: {own: {coverage: 0.5}}
    inspection: [{every: 300 h, coverage: 0.6}, {every: 600 h, staggered: true}]
  sensors: {parallel: {sensor: 2}, common_cause: {alpha: [0.95, 0.05]}}
  fan: {failure_rate: 1e-5, mttr: 4 h}
  fans: {series: {fan: 2}, stops_when_down: true}
  top: {series: [pumps, power, barrier, bearing, valves, sensors, fans]}
system: top
requirements: {failures: "<= 1"}
scenarios:
  no_start: [{do: "diesel[1].state = failed", expect: not top}]
"""
HIDDEN = {"checks": {"none": {"coverage": 0}}}


@pytest.fixture(autouse=True)
def _raise_internal_errors(monkeypatch):
    monkeypatch.setenv("SRN_DEBUG", "1")


@pytest.fixture
def every_key(tmp_path):
    (path := tmp_path / "every_key.yaml").write_text(EVERY_KEY, encoding="utf-8")
    return path


def design(blocks, **keys):
    return {"mission": {"time": 1}, "blocks": blocks, "system": "top"} | keys


def close(value, tolerance=1e-8):
    return pytest.approx(value, rel=tolerance, abs=0)


def failed(hazard):
    return -math.expm1(-hazard)


def pair(unit, **keys):
    return {"a": unit, "top": {"parallel": {"a": 2}, **keys}}


UNIT = {"failure_rate": 0.1}
SHOCK = failed(0.02)
STARTS = {"a": UNIT | {"fails_to_start": 0.2}, "top": {"standby": {"a": 2}, "reserve": "cold"}}
LATE = {"lifetime": {"law": "weibull", "shape": 2, "scale": 2, "location": 0.5}}
# Q, Q1 and Q0 of the path.
WORTHS = {
    "stress": (design(pair(UNIT, stress=3)), "top.a[1]", failed(0.3) ** 2, failed(0.3), 0),
    "location": (design(pair(LATE)), "top.a[1]", failed(1 / 16) ** 2, failed(1 / 16), 0),
    "demand": (design(pair({"failure_probability": 0.1})), "top.a[1]", 0.01, 0.1, 0),
    "load": (design(pair(UNIT, load_sharing=[1, 2])), "top.a[1]", 1 - 1.2 * math.exp(-0.2), failed(0.2), 0),
    "start": (design(STARTS), "top.a[2]", 1 - 1.08 * math.exp(-0.1), failed(0.1), 0),
    "mgl": (
        design(pair(UNIT, common_cause={"mgl": [0.2]})),
        "top.a[1]",
        SHOCK + (1 - SHOCK) * failed(0.08) ** 2,
        failed(0.1),
        SHOCK,
    ),
    "named cause": (
        design(pair(UNIT), common_causes={"flood": {"of": ["a"], "beta": 0.2}}),
        "top.a[1]",
        SHOCK + (1 - SHOCK) * failed(0.08) ** 2,
        failed(0.1),
        SHOCK,
    ),
    "stop": (
        design({"a": UNIT | {"mttr": 2}, "top": {"series": {"a": 2}, "stops_when_down": True}}),
        "top.a[1]",
        0.4 / 1.4,
        1,
        0.2 / 1.2,
    ),
}


@pytest.mark.parametrize("name", WORTHS)
def test_importance(name):
    data, path, total, lost, perfect = WORTHS[name]
    figures = explore.evaluate(data).weak_spots.by_path[path]
    assert (figures.birnbaum, figures.criticality) == close((lost - perfect, 1 - perfect / total))
    assert figures.achievement_worth == close(lost / total)


def test_importance_among_blocks_with_proof_tests():
    tested = HIDDEN | {"mttr": 1e-6, "inspection": 1}
    blocks = {"a": tested | {"failure_rate": 0.1}, "b": tested | {"failure_rate": 0.3}, "top": {"series": ["a", "b"]}}
    figures = explore.evaluate(design(blocks)).weak_spots.by_path["top.a"]
    total, perfect = (1 - failed(rate) / rate for rate in (0.4, 0.3))
    assert (figures.birnbaum, figures.criticality) == close((1 - perfect, 1 - perfect / total), 1e-5)


def test_a_failure_at_the_start_has_its_share_beside_repaired_blocks():
    blocks = {"a": {"failure_probability": 0.1}, "b": UNIT | {"mttr": 1}, "top": {"series": ["a", "b"]}}
    later = 0.9 * 0.1 * (1 + 0.1 * failed(1.1) / 1.1) / 1.1
    assert explore.evaluate(design(blocks)).weak_spots.by_path["top.a"].failure_share == close(
        0.1 / (0.1 + later), 1e-4
    )


@pytest.mark.parametrize(("members", "points"), [("abc", ["common cause flood, 2 of 3"]), ("ace", [])])
def test_a_shock_of_some_members_is_a_single_point_if_any_set_is_fatal(members, points):
    pairs = {name: {"parallel": list(name)} for name in ("ad", "bc", "ef")}
    blocks = dict.fromkeys("abcdef", UNIT) | pairs | {"top": {"series": list(pairs)}}
    data = design(blocks, common_causes={"flood": {"of": list(members), "mgl": [0.1]}})
    assert explore.evaluate(data).weak_spots.single_points == points


def test_a_sequence_counts_a_partial_test_once():
    unit = HIDDEN | {"failure_rate": 1e-6, "mttr": 1e-3, "inspection": [{"every": 10, "coverage": 0.6}, 100]}
    spots = explore.evaluate(design(pair(unit, common_cause=0.1), mission={"time": 1000})).weak_spots
    assert spots.sequences[0].weight == close(1e-7 * (0.6 * 5 + 0.4 * 50), 1e-3)


@pytest.mark.parametrize(("copies", "hinted"), [(2, False), (3, True)])
def test_switch_success_with_several_reserves_points_to_fails_to_start(copies, hinted):
    top = {"standby": {"a": copies}, "reserve": "cold", "switch": {"success": 0.9}}
    hints = likely_mistakes(explore.load(design({"a": UNIT, "top": top})))
    assert any("fails_to_start" in hint for hint in hints) == hinted


@pytest.mark.parametrize(
    ("reliability", "asked", "hinted"),
    [
        (0.99, {"requirements": {"failures": "<= 1"}}, True),
        (0.99, {"measures": ["failure_frequency"]}, True),
        (0.99, {"requirements": {"reliability": ">= 0.9"}}, False),
        ({"value": 0.99, "at": 5}, {"requirements": {"failures": "<= 1"}}, False),
    ],
)
def test_a_bare_reliability_points_to_failure_probability(reliability, asked, hinted, srn):
    data = {"mission": {"time": 1}, "parts": {"p": {"reliability": reliability}}, "blocks": {"top": {"part": "p"}}}
    Path("d.yaml").write_text(json.dumps(data | {"system": "top", "requirements": asked.get("requirements", {})}))
    measures = [f"measures=[{name}]" for name in asked.get("measures", ())]
    assert ("failure_probability" in srn("check", "d.yaml", *measures).err) == hinted


@pytest.mark.parametrize(("last", "warnings"), [(1, []), (0.9, ["10% of its hidden failures are never found"])])
def test_partial_tests_alone_get_a_warning(last, warnings):
    unit = UNIT | HIDDEN | {"mttr": 1, "inspection": [{"every": 1, "coverage": 0.6}, {"every": 2, "coverage": last}]}
    assert [text.split("so ")[-1][:-1] for text in explore.load(design({"top": unit})).warnings] == warnings


@pytest.mark.parametrize(("members", "warned"), [(["a"], False), (["a", "b"], True)])
def test_a_cause_of_unused_blocks_gets_a_warning(members, warned):
    data = design(pair(UNIT) | {"b": UNIT}, common_causes={"flood": {"of": members, "beta": 0.1}})
    assert any("flood" in text and text.endswith(": b.") for text in explore.load(data).warnings) == warned


def test_a_config_group_named_common_causes_fills_the_top(tmp_path):
    (tmp_path / "common_causes").mkdir()
    for name, beta in (("low", 0.1), ("high", 0.2)):
        (tmp_path / "common_causes" / f"{name}.yaml").write_text(f"params: {{beta: {beta}}}")
    data = {"defaults": [{"common_causes": "low"}]} | design(pair(UNIT, common_cause="${params.beta}"))
    (path := tmp_path / "d.yaml").write_text(json.dumps(data))
    for overrides, beta in (([], 0.1), (["common_causes=high"], 0.2)):
        assert explore.load(path, overrides).model.common_causes[0].member_share == close(beta)
    swept = explore.sweep(path, ["common_causes=low,high"], ["measures=[unreliability]"])
    assert swept.evaluations[1].measures["unreliability"].value == close(SHOCK + (1 - SHOCK) * failed(0.08) ** 2)


def test_a_cause_changes_its_model_by_override():
    data = design(pair(UNIT), common_causes={"flood": {"of": ["a"], "beta": 0.5}})
    swept = explore.sweep(data, {"common_causes.flood.alpha": [[1, 0], [8 / 9, 1 / 9]]}, {"measures": ["failures"]})
    expected = [failed(0.1) ** 2, SHOCK + (1 - SHOCK) * failed(0.08) ** 2]
    assert [own.measures["failures"].value for own in swept.evaluations] == close(expected)


def test_require_finds_the_greatest_stress(srn):
    Path("d.yaml").write_text(json.dumps(design({"top": UNIT | {"stress": 1}}, requirements={"failures": "<= 0.5"})))
    assert f"blocks.top.stress ≤ {10 * math.log(2):.4f}"[:-1] in srn("require", "d.yaml", "blocks.top.stress").out


def test_the_schema_has_the_keys():
    text = json.dumps(json_schema())
    keys = "stress load_sharing stops_when_down failure_probability fails_to_start location mgl alpha staggered"
    assert [key for key in (*keys.split(), "common_causes", "failures") if f'"{key}"' not in text] == []


@pytest.mark.parametrize(
    ("language", "words"),
    [
        ("en", ["fails to start", "common cause flood", "Expected failures"]),
        ("ru", ["отказ при пуске", "общая причина: flood", "общая нагрузка", "при отказе останавливается"]),
    ],
)
def test_the_report_shows_the_keys(language, words, every_key, srn):
    assert srn("evaluate", every_key, f"lang={language}").status == 0
    page = next(Path("outputs").glob("*/report.html")).read_text(encoding="utf-8")
    assert [word for word in words if word not in page] == []


def test_experiments_show_a_failed_start(every_key, srn):
    verified = srn("verify", every_key, "--faults", 1)
    assert verified.status == 0 and "flood (common_cause)" in verified.out
    assert "fails to start" in verified.out and "fails to start" in srn("trace", every_key, "--failing").out
