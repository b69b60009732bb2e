import json
import math
import os
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from explore.cli import VERBS

# Failure probabilities of the duty-cycled module with 0, 1 and 2 reserves, from tests/cases/expected.csv.
DUTY_CYCLE = [0.03985945865413, 0.0008424376948379, 1.24428833359e-5]


def unreliabilities(result):
    return [design["measures"].get("unreliability", {"value": math.nan})["value"] for design in result["designs"]]


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_has_help(srn, verb):
    finished = srn(verb, "--help")
    assert (finished.status, f"srn {verb}" in finished.out) == (0, True)


def test_a_misspelt_verb_is_corrected(srn):
    finished = srn("evalute", "tract")
    assert (finished.status, finished.out) == (2, "")
    assert "did you mean evaluate?" in finished.err


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("evaluate tract --lang ru", "write lang=VALUE"),
        ("trace tract --seed=3", "write engine.seed=VALUE"),
        ("evaluate tract --jsn", "did you mean --json?"),
        ("compare tract by=mtbf", "write --by mtbf"),
    ],
)
def test_keys_and_flags_are_told_apart(srn, words, advice):
    finished = srn(*words.split())
    assert (finished.status, advice in finished.err) == (2, True)


@pytest.mark.parametrize("words", ["new", "new my", "designs", "schema", "convert duty_cycle", "check duty_cycle"])
def test_the_keys_of_a_run_and_json_go_with_any_verb(srn, words):
    finished = srn("--json", *words.split(), "output=run", "lang=ru", "report=false")
    assert finished.status == 0
    assert finished.json
    if words.startswith(("new", "convert")):
        assert Path(finished.json["path"]).is_file()


def test_requirements_left_unchecked_are_not_shown_as_met(srn):
    out = srn("sweep", "duty_cycle", "params.reserves=0,1", "measures=[mttf]", "report=false").out
    assert out.count("not checked: Reliability") == 2
    assert "Not all requirements were checked." in out


def test_a_lone_variant_is_compared_with_the_design(srn, cases):
    result = srn("compare", cases / "duty_cycle.yaml", "variants.more.params.reserves=2", "--json", "report=false").json
    assert [design["variant"] for design in result["designs"]] == ["more", "base"]
    assert unreliabilities(result) == pytest.approx(DUTY_CYCLE[:0:-1], rel=1e-9, abs=0)


def test_the_run_folder_holds_the_result_and_all_that_repeats_it(srn):
    finished = srn("evaluate", "duty_cycle", "params.reserves=2", "--json", "output=run", "xlsx=true")
    assert finished.status == 0
    assert finished.json == json.loads(Path("run/result.json").read_text(encoding="utf-8"))
    table = pd.read_csv("run/result.csv", index_col="measure")
    assert table.value["unreliability"] == pytest.approx(DUTY_CYCLE[2], rel=1e-9, abs=0)
    assert "result" in openpyxl.load_workbook("run/result.xlsx").sheetnames
    record = json.loads(Path("run/run.json").read_text(encoding="utf-8"))
    assert (record["seed"], {"srn", "numpy"} <= record["versions"].keys()) == (1, True)
    assert "${" not in Path("run/design.yaml").read_text(encoding="utf-8")
    assert srn("evaluate", "run/design.yaml", "--json").json["measures"] == finished.json["measures"]
    varied = srn("sweep", "run/template.yaml", "params.reserves=0,1", "--json", "report=false").json
    assert unreliabilities(varied) == pytest.approx(DUTY_CYCLE[:2], rel=1e-9, abs=0)


def test_a_missed_requirement_is_status_3(srn):
    finished = srn("evaluate", "duty_cycle", "params.reserves=0")
    assert finished.status == 3
    assert "Requirements missed: Reliability." in finished.out


def test_limited_measures_still_judge_their_complement(srn):
    result = srn("evaluate", "duty_cycle", "measures=[unreliability]", "--json", "report=false", "output=run").json
    assert (list(result["measures"]), result["requirements"]) == (
        ["unreliability"],
        {"reliability": "met", "mass": "met"},
    )
    assert not Path("run/report.html").exists()


def test_a_requirement_on_a_measure_that_does_not_exist_is_not_met(srn):
    finished = srn("evaluate", "duty_cycle", "requirements.availability='>= 0.9'", "--json")
    assert (finished.status, finished.json["requirements"]["availability"]) == (3, "undecided")
    assert "availability is not given" in finished.err


def test_an_infinite_value_is_a_string(srn):
    Path("d.yaml").write_text("mission: {time: 1}\nblocks: {a: {failure_rate: 0}}\nsystem: a\n")
    assert srn("evaluate", "d.yaml", "--json").json["measures"]["mttf"]["value"] == "inf"


def test_the_result_is_printed_though_it_cannot_be_saved(srn):
    Path("file").touch()
    finished = srn("evaluate", "duty_cycle", "output=file/run")
    assert finished.status == 2
    assert "0.99915756" in finished.out
    assert "cannot write" in finished.err


def test_russian(srn):
    finished = srn("evaluate", "duty_cycle", "lang=ru")
    assert "ВБР" in finished.out
    assert "0,99915756" in finished.out


def test_a_failed_point_keeps_its_row(srn):
    finished = srn("sweep", "duty_cycle", "params.reserves=0,-1,2", "--json", "output=run")
    assert finished.status == 0
    assert unreliabilities(finished.json) == pytest.approx(
        [DUTY_CYCLE[0], math.nan, DUTY_CYCLE[2]], rel=1e-9, abs=0, nan_ok=True
    )
    assert "reserves" in finished.json["designs"][1]["error"]
    assert list(pd.read_csv("run/result.csv")["params.reserves"]) == [0, -1, 2]


def test_a_sweep_of_a_misspelt_key_is_bad_input(srn):
    finished = srn("sweep", "duty_cycle", "params.reserve=0,1")
    assert finished.status == 2
    assert "reserves" in finished.err


def test_an_axis_may_supply_what_the_file_lacks(srn):
    Path("t.dft").write_text("toplevel T; T and A B; A lambda=0.1; B lambda=0.1;")
    result = srn("sweep", "t.dft", "mission.time=1,2", "--json").json
    assert unreliabilities(result) == pytest.approx([math.expm1(-0.1) ** 2, math.expm1(-0.2) ** 2], rel=1e-9)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_hydra_launchers(launcher, tmp_path):
    command = ["sweep", "duty_cycle", "params.reserves=0,1,-1", "-m", f"hydra/launcher={launcher}", "output=папка 1"]
    finished = subprocess.run(
        [sys.executable, "-m", "explore", *command, "--json"], cwd=tmp_path, capture_output=True, check=True
    )
    assert unreliabilities(json.loads(finished.stdout)) == pytest.approx(
        [*DUTY_CYCLE[:2], math.nan], rel=1e-9, abs=0, nan_ok=True
    )
    assert len(list(tmp_path.glob("папка 1/jobs/*/result.json"))) == 3


def test_an_unknown_launcher_is_bad_input(srn):
    finished = srn("sweep", "duty_cycle", "params.reserves=0,1", "-m", "hydra/launcher=joblob")
    assert (finished.status, "joblob" in finished.err) == (2, True)


def test_files_are_compared(srn, cases):
    result = srn("compare", cases / "tract_single.yaml", cases / "tract_parallel.yaml", "--by", "mtbf", "--json").json
    assert [design["variant"] for design in result["designs"]] == ["tract_parallel", "tract_single"]
    assert result["designs"][0]["difference"]["value"] == pytest.approx(36.75716683828 - 14.28775539363, rel=1e-9)


def test_the_starter_runs_and_is_never_overwritten(srn):
    assert [srn(verb, "my.yaml").status for verb in ("new", "check", "evaluate", "compare", "optimize")] == [0] * 5
    Path("my.yaml").write_text("mine")
    assert (srn("new", "my.yaml").status, Path("my.yaml").read_text()) == (2, "mine")


def test_a_design_written_as_open_psa_is_evaluated_over_a_year(srn):
    Path("pair.yaml").write_text("mission: {time: 5}\nblocks: {a: {mtbf: 1 y}, b: {parallel: {a: 2}}}\nsystem: b")
    assert srn("convert", "pair.yaml", "pair.xml").status == 0
    found = srn("evaluate", "pair.xml", "--json").json["measures"]
    assert found["unreliability"]["value"] == pytest.approx(math.expm1(-1) ** 2, rel=1e-12)


def test_a_chain_is_written_for_prism_unless_it_is_too_large(srn):
    Path("pair.yaml").write_text("mission: {time: 5}\nblocks: {a: {mtbf: 4}, b: {parallel: {a: 2}}}\nsystem: b")
    assert (srn("convert", "pair.yaml", "pair.sm", "engine.states=2").status, Path("pair.sm").exists()) == (2, False)
    assert srn("convert", "pair.yaml", "pair.sm").status == 0
    assert "[] s=0 -> 0.5:(s'=1);" in Path("pair.sm").read_text()


def test_a_converted_tree_gives_the_same_figure(srn):
    Path("t.dft").write_text("toplevel T; T csp A B; A lambda=0.1; B lambda=0.1 dorm=0;")
    assert srn("convert", "t.dft").status == 0
    assert srn("evaluate", "t.yaml").status == 2
    assert srn("evaluate", "t.yaml", "mission.time=1", "--json").json["measures"]["mttf"]["value"] == pytest.approx(20)


def test_check_counts_instances(srn, cases):
    instances = srn("check", cases / "tract_parallel.yaml", "--json").json["instances"]
    assert (len(instances["modem"]), len(instances["line"])) == (4, 1)


def test_every_listed_design_is_valid(srn):
    names = [entry["design"] for entry in srn("designs", "--json").json["designs"]]
    assert {"duty_cycle", "tract", "onboard_computer", "equipment_with_spares", "radio_channel", "fyffe"} <= set(names)
    assert "safety_loop" in names
    assert [(name, srn("check", name, "--json").json["warnings"]) for name in names] == [(name, []) for name in names]


def test_a_small_exact_run_does_not_import_numba(tmp_path):
    program = (
        "import sys; from explore.cli import main; main(['evaluate', 'duty_cycle']); sys.exit('numba' in sys.modules)"
    )
    finished = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, check=True)
    assert b"0.99915756" in finished.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no ASCII locale, and no /dev/full")
def test_an_ascii_locale_and_a_full_output(tmp_path):
    (tmp_path / "узел.yaml").write_text("mission: {time: 1}\nblocks: {модем: {mtbf: 1}}\nsystem: модем", "utf-8")
    command = [sys.executable, "-m", "explore", "check", "узел.yaml", "blocks.модем.mass=2", "--json", "report=false"]
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    finished = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert json.loads(finished.stdout)["totals"]["mass"] == 2
    with Path("/dev/full").open("wb") as full:
        finished = subprocess.run(command, cwd=tmp_path, stdout=full, stderr=subprocess.PIPE, check=False)
    assert (finished.returncode, finished.stderr) == (2, b"error: cannot write the output: No space left on device\n")


@pytest.mark.parametrize("when", ["n == 0", "n == 0 and not a"])
def test_check_finds_a_cascade_that_never_settles(srn, when):
    rules = {"ping": {"when": when, "then": "n = 1"}, "pong": {"when": "n == 1", "then": "n = 0"}}
    blocks = {"a": {"mtbf": 10}, "s": {"logic": "a", "counters": {"n": 0}, "rules": rules}}
    Path("d.yaml").write_text(json.dumps({"mission": {"time": 1}, "blocks": blocks, "system": "s"}))
    finished = srn("check", "d.yaml")
    assert (finished.status, "ping" in finished.err, "pong" in finished.err) == (2, True, True)


def test_a_password_is_not_recorded(srn):
    srn("evaluate", "duty_cycle", "search.storage=postgresql://anna:s3cr@t@localhost/srn", "output=run")
    assert "search.storage=postgresql://***@localhost/srn" in json.loads(Path("run/run.json").read_bytes())["command"]
    assert [path.name for path in Path("run").iterdir() if b"s3cr" in path.read_bytes()] == []


def test_an_override_holds_a_key_that_the_search_would_vary(srn):
    result = srn("optimize", "duty_cycle", "params.reserves=2", "--json", "report=false").json
    assert (result["evaluations"], unreliabilities(result)) == (1, pytest.approx(DUTY_CYCLE[2:], rel=1e-9, abs=0))


def test_check_refuses_a_faulty_search(srn):
    finished = srn("check", "duty_cycle", "search.vary.params.reserves.min=9")
    assert (finished.status, "params.reserves" in finished.err) == (2, True)


def test_an_override_too_long_for_a_file_name_is_no_file_to_compare(srn):
    finished = srn("compare", "duty_cycle", f"name={'n' * 300}", "report=false")
    assert (finished.status, "n" * 300 in finished.out) == (0, True)
