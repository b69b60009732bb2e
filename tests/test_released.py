"""What users of each released format have stored still opens, and still means the same."""

import csv
import json
from pathlib import Path

import pytest

pytestmark = pytest.mark.parametrize(
    "release", sorted((Path(__file__).parent / "released").glob("format_*")), ids=lambda folder: folder.name
)


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def keys(data, above=()):
    """The paths of all keys, whichever item of a list has them."""
    if isinstance(data, list):
        return {path for item in data for path in keys(item, above)}
    if isinstance(data, dict):
        return {above} | {path for key, inner in data.items() for path in keys(inner, (*above, key))}
    return {above}


def columns(path):
    return next(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.parametrize("file", ["design.yaml", "run/design.yaml", "run/template.yaml"])
def test_a_stored_design_gives_its_stored_result(srn, release, file):
    before, now = stored(release / "run/result.json"), srn("evaluate", release / file, "report=false", "--json").json
    assert now["requirements"] == before["requirements"]
    for name, measure in before["measures"].items():
        assert now["measures"][name]["value"] == pytest.approx(measure["value"], rel=1e-8, abs=0), name


def test_a_run_folder_has_all_that_it_had(srn, release):
    assert srn("evaluate", release / "design.yaml", "output=run", "report=false").status == 0
    old, new = release / "run", Path("run")
    assert [file.name for file in old.iterdir() if not (new / file.name).exists()] == []
    assert keys(stored(old / "result.json")) - keys(stored(new / "result.json")) == set()
    assert stored(old / "run.json").keys() <= stored(new / "run.json").keys()
    assert set(columns(old / "result.csv")) <= set(columns(new / "result.csv"))


@pytest.mark.parametrize("verb", ["check", "compare", "optimize", "verify"])
def test_the_other_verbs_take_a_stored_design(srn, release, verb):
    assert srn(verb, release / "design.yaml", "report=false").status == 0


def test_a_stored_study_resumes_whole_and_is_left_as_it_is(srn, release):
    journal = release / "search/study.journal"
    before = journal.read_bytes()
    arguments = "optimize", release / "design.yaml", "report=false", f"search.resume='{journal.parent}'"
    resumed = srn(*arguments, "output=run")
    assert "params.reserves=1" in resumed.out
    assert "solved anew" in resumed.out + resumed.err
    assert Path("run/study.journal").read_bytes().startswith(before)
    assert journal.read_bytes() == before
    assert "cannot be resumed" in srn(*arguments, "search.minimize=mass").err
