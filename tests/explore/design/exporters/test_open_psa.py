"""Static designs written as Open-PSA: read back, and solved by SCRAM."""

import math

import pytest

from explore.design import DesignError, load
from explore.design.exporters.open_psa import to_open_psa
from tests.open_psa import by_scram, down_at, needs_scram

TIME = 700
UNITS = {
    "a": {"failure_rate": 1e-3},
    "b": {"lifetime": {"law": "weibull", "shape": 2, "scale": 1500, "location": 100}},
    "c": {"failure_rate": 2e-3, "mttr": 90},
    "d": {"failure_probability": 0.2},
    "e": {"failure_rate": 4e-4, "mttr": 50, "checks": {"test": {"coverage": 0}}, "inspection": 300},
}
BRIDGE = [["in", "x", "a"], ["in", "y", "b"], ["x", "out", "c"], ["y", "out", "d"], ["x", "y", "e"], ["x", "z", "a"]]
STATIC = {
    "one element": {"top": UNITS["b"]},
    "first test": {"top": UNITS["e"] | {"inspection": {"every": 300, "first": 60}}},
    "vote": {"top": {"parallel": list("abcde"), "need": 3}},
    "copies": {"top": {"parallel": {"line": 3}, "need": 2}, "line": {"series": ["a", "d", "шина 1"]}}
    | {"шина 1": {"failure_rate": 1e-4, "shared": True}},
    "bridge": {"top": {"network": BRIDGE}},
    "negations": {"top": {"logic": "(a or not b) and (count(b, c, d) != 2 or e)"}},
    "two counts": {"top": {"logic": "count(a, b, a) > count(not c, not d, e) or count(a, d) == 0"}},
    "counted twice": {"top": {"logic": "count(a, a, b) >= 2"}},
    "greek letters": {"top": {"parallel": {"a": 4}, "need": 2, "common_cause": {"mgl": [0.2, 0.3]}}},
    "constants": {"top": {"logic": "(a or true) and (false or count(b, c, d, b) <= 2)"}},
    "common cause": {"top": {"parallel": {"a": 3}, "need": 2, "common_cause": 0.2}},
    "hot standby": {"top": {"standby": ["a", "b"], "reserve": "hot", "switch": {"executive": "c"}}},
}


def design(blocks, **rest):
    return {"mission": {"time": TIME}, "blocks": UNITS | blocks, "system": "top"} | rest


def written(blocks, folder):
    (path := folder / "tree.xml").write_text(to_open_psa(load(design(blocks))), encoding="utf-8")
    return path


@pytest.mark.parametrize("name", STATIC)
def test_a_design_that_is_read_back_has_the_same_unavailability(name, tmp_path):
    expected = down_at(design(STATIC[name]), TIME)
    assert 0 < expected < 1
    assert down_at(written(STATIC[name], tmp_path), TIME) == pytest.approx(expected, rel=1e-9)


@needs_scram
@pytest.mark.parametrize("name", STATIC)
def test_scram_finds_the_same_unavailability(name, tmp_path):
    assert down_at(design(STATIC[name]), TIME) == by_scram(written(STATIC[name], tmp_path), TIME)


def test_the_tree_holds_at_any_mission_time(tmp_path):
    tree = written({"top": {"parallel": {"a": 2}}}, tmp_path)
    assert down_at(tree, 5) == pytest.approx(math.expm1(-5e-3) ** 2, rel=1e-12)


@pytest.mark.parametrize(
    ("blocks", "rest", "cause"),
    [
        ({"top": {"standby": {"a": 2}, "reserve": "cold"}}, {}, "top: .* standby"),
        ({"top": {"series": ["c"], "grace": 1}}, {}, "a grace"),
        ({"top": {"series": {"c": 2}}, "c": UNITS["c"] | {"crew": "one"}}, {"crews": {"one": 1}}, "a shared crew"),
        ({"top": {"parallel": {"c": 2}, "common_cause": 0.1}}, {}, "common cause of repaired"),
        ({"top": {"series": ["a", "b"], "rules": {"r": {"when": "not a", "then": "b.state = failed"}}}}, {}, "rules"),
        ({"top": {"lifetime": {"law": "gamma", "shape": 2, "rate": 1}}}, {}, "such a lifetime"),
        ({"top": UNITS["e"] | {"checks": {"test": {"coverage": 0.5}}}}, {}, "hidden failures"),
        ({"top": {"logic": "a.state == up"}}, {}, "a condition on states"),
        ({"top": UNITS["a"]}, {"mission": {"time": 1, "cycle": {"work": 1, "storage": 2}}}, "a cycle"),
    ],
)
def test_what_is_not_static_is_refused_with_its_cause(blocks, rest, cause):
    with pytest.raises(DesignError, match=cause):
        to_open_psa(load(design(blocks, **rest)))
