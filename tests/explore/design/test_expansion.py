import math
import pickle
from pathlib import Path

import pytest

from components.language import names
from components.model.conditions import All, AnyOf, Compare, Count, CounterValue, InPhase, Not, SetCounter, SetMode, Up
from components.model.core import Grace, Inspection, Logic, Network, Phase, Reserve, Stock, Switch, Vote
from components.model.laws import Const, Exponential, Weibull
from explore.design import load, shipped_designs, standalone, to_yaml

UNIT = "u: {mtbf: 100}"
FILES = [*sorted((Path(__file__).parents[2] / "cases").glob("*.yaml")), *shipped_designs().values()]


def paths(model, indices=None):
    return [model.nodes[index].path for index in (range(len(model.nodes)) if indices is None else indices)]


def rates(element):
    return [law and law.rate for law in element.transitions[0].by_mode]


def close(value):
    return pytest.approx(value, rel=1e-13, abs=0)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_design_survives_writing_and_pickling(path, write):
    design = load(path)
    assert design.warnings == ()
    for data in (design.resolved, standalone(design)):
        assert load(write("elsewhere/copy.yaml", to_yaml(data))).model == design.model
    assert pickle.loads(pickle.dumps(design)).model == design.model
    assert all(max(group.inputs, default=-1) < index for index, group in design.model.groups.items())


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ("failure_rate: 5000 FIT", 5e-6),
        ("mtbf: 2 y", 1 / 17520),
        ("lifetime: {law: exponential, rate: 0.25}", 0.25),
        ("reliability: 0.9", -math.log(0.9) / 100),
        ("reliability: {value: 90%, at: 1 d}", -math.log(0.9) / 24),
        ("reliability: 0.999999999999", (1e-12 + 0.5e-24) / 100),
        ("reliability: {work: {value: 0.5, at: 2}}", math.log(2) / 2),
    ],
)
def test_ways_to_fail(design, keys, rate):
    assert rates(design(f"u: {{{keys}}}").model.nodes[0])[0] == close(rate)


@pytest.mark.parametrize("keys", ["failure_rate: 0", "reliability: 1", "lifetime: {law: exponential, rate: 0}"])
def test_an_element_may_never_fail(design, keys):
    assert design(f"u: {{{keys}}}").model.nodes[0].transitions == ()


@pytest.mark.parametrize(
    ("keys", "mean"),
    [
        ("mtbf: 99, mttr: 30 min", 0.5),
        ("mtbf: 99, mttr: {detect: 1, locate: 30 min, replace: 2, check: 0}", 3.5),
        ("mtbf: 99, repair_rate: 4", 0.25),
        ("mtbf: 99, repair_time: {law: uniform, min: 1, max: 3}", 2),
        ("mtbf: 99, availability: 0.99", 1),
        ("mtbf: 999999999, availability: 0.999999999", 1),
        ("lifetime: {law: weibull, shape: 2, scale: 18}, availability: 0.9", math.sqrt(math.pi)),
    ],
)
def test_ways_to_be_repaired(design, keys, mean):
    assert design(f"u: {{{keys}}}").model.nodes[0].upkeep.repair.expectation == close(mean)


def test_upkeep(design):
    checks = "checks: {test: {coverage: 0.9, false_alarm: 0.02}, tolerance: {coverage: 80%}}"
    top = "crews: {a: 1, b: 2}\nstocks: {s: {count: 2, lead_time: 2 d, mass: 500 g}}"
    model = design(
        f"u: {{mtbf: 1, mttr: 1, crew: b, priority: -1, stock: s, {checks}, inspection: 1 d}}", top=top
    ).model
    upkeep = model.nodes[0].upkeep
    assert (upkeep.crew, upkeep.priority, upkeep.stock, upkeep.inspections) == (1, -1, 0, (Inspection(24, 24),))
    assert upkeep.hidden == close(1.02 * 0.1 * 0.2)
    assert model.stocks == (Stock("s", 2, Exponential(1 / 48), None, 0.5),)


def test_cycles_keep_their_order_and_drop_empty_phases(design):
    cycle = (
        "[{mode: storage, time: 1 d}, {mode: work, time: 0}, {mode: launch, time: {law: weibull, shape: 2, scale: 3}}]"
    )
    model = design(UNIT, mission=f"{{time: 1 y, cycle: {cycle}, gamma: 95%, operation: 2}}").model
    assert model.modes == ("work", "storage", "standby", "launch")
    assert model.mission.cycle == (Phase(1, Const(24)), Phase(3, Weibull(2, 3)))
    assert (model.mission.gamma, model.mission.operation) == (0.95, 2)


def test_standby_falls_back_to_storage_and_fixed_times_get_their_own_timer(design):
    assert rates(design("u: {failure_rate: {work: 3, storage: 1}}").model.nodes[0]) == [3, 1, 1]
    mixed = design("u: {lifetime: {work: {law: const, value: 5}, standby: {law: exponential, rate: 2}}}").model.nodes[0]
    assert {timer.by_mode for timer in mixed.transitions} == {(Const(5), None, None), (None, None, Exponential(2))}


def test_own_keys_win_over_a_part_and_displace_their_rivals(design):
    parts = "parts: {p: {mtbf: 10, mttr: 2, mass: 3, cost: 7}}"
    model = design(
        "u: {part: p, failure_rate: 0.5, mass: 1, mttr: null}", "a: {series: [p]}", "g: {series: [u, a, p]}", top=parts
    ).model
    element = model.nodes[names.find(model, "u")]
    assert (rates(element)[0], element.upkeep.repair, element.mass, element.cost) == (0.5, None, 1, 7)
    assert model.totals["mass"] == 7


def test_each_mention_is_a_copy_and_elements_are_in_file_order(design):
    model = design("z: {mtbf: 1}", UNIT, "c: {series: [u, z, u]}", "pair: {parallel: c, reserves: 1}").model
    assert paths(model) == [
        *("pair.c[1].z", "pair.c[2].z", "pair.c[1].u[1]", "pair.c[1].u[2]", "pair.c[2].u[1]", "pair.c[2].u[2]"),
        *("pair.c[1]", "pair.c[2]", "pair"),
    ]
    assert model.nodes[6].structure == Vote((2, 0, 3), 3)
    assert model.nodes[model.system].structure == Vote((6, 7), 1)


@pytest.mark.parametrize(
    ("shared", "expected", "owners"),
    [
        ("true", ["u"], [None]),
        ("half", ["top.half[1].u", "top.half[2].u"], ["half"] * 2),
        ("no", [f"top.half[{h}].c[{c}].u" for h in (1, 2) for c in (1, 2)], ["c"] * 4),
    ],
)
def test_sharing(design, shared, expected, owners):
    groups = "c: {series: [u]}", "half: {parallel: {c: 2}}", "top: {parallel: {half: 2}}"
    model = design(f"u: {{mtbf: 1, mass: 1, shared: {shared}}}", *groups).model
    assert paths(model, model.elements) == expected
    assert [e.owner and model.nodes[e.owner].block for e in model.elements.values()] == owners
    assert model.totals["mass"] == len(expected)


def test_a_name_is_one_thing_in_logic_and_networks(design):
    blocks = "a: {mtbf: 1}", "b: {mtbf: 1}"
    logic = design(*blocks, "g: {logic: a and not b or count(a, b) >= 2}").model.nodes[2].structure
    assert logic == Logic(AnyOf((All((Up(0), Not(Up(1)))), Compare(Count((Up(0), Up(1))), ">=", 2))))
    network = design(*blocks, "g: {network: [[in, 1, a], [1, out, b], [out, in, a]]}").model.nodes[2].structure
    assert network == Network(("in", "out", "1"), ((0, 2, 0), (2, 1, 1), (1, 0, 0)))


def test_counts_of_zero(design):
    model = design(UNIT, "f: {mtbf: 1}", "none: {series: {f: 0}}", "g: {series: {u: 1, none: 1, f: 0}}").model
    assert paths(model) == ["g.u", "g.none", "g"]
    assert model.nodes[1].structure == Logic(All(()))


def test_a_switch_and_grace(design):
    switch = "{executive: k, control: k, success: 99%, time: 36 s, cycles: 3}"
    group = f"g: {{standby: u, need: 2, reserves: 1, reserve: cold, switch: {switch}, grace: {{total: 1, per: 1 d}}}}"
    node = design(UNIT, "k: {mtbf: 1}", group).model.nodes[-1]
    assert (node.structure.members, node.structure.start, node.structure.reserve) == ((0, 1, 2), (0, 1), Reserve.COLD)
    assert (node.structure.switch, node.grace) == (Switch(3, 4, 0.99, Const(0.01), 3), Grace(1, 24))


def test_inner_groups_switch_first_and_pooled_spares_go_in_file_order(design):
    model = design(
        "outer: {standby: [second, first], reserve: hot}",
        "first: {standby: [spare, u], reserve: cold}",
        "second: {standby: [spare, u], reserve: cold}",
        "u: {mtbf: 1, shared: false}",
        "spare: {mtbf: 1, shared: true}",
        "top: {series: [outer]}",
    ).model
    assert [model.nodes[index].block for index in model.switching] == ["first", "second", "outer"]
    assert [paths(model, standby.start) for standby in model.standbys.values()][:2] == [
        ["spare"],
        ["top.outer.second.u"],
    ]


def test_a_common_cause_is_taken_out_of_its_members_only(design):
    unit = "u: {failure_rate: {work: 8, storage: 4}, shared: false}"
    model = design(unit, "g: {parallel: {u: 2}, common_cause: 25%}", "top: {series: [g, u]}").model
    assert [rates(element) for element in model.elements.values()] == [[6, 3, 3], [6, 3, 3], [8, 4, 4]]
    (cause,) = model.common_causes
    assert (cause.members, cause.rates, cause.shocks, cause.group) == ((0, 1), ((8, 4, 4),) * 2, ((2, 0.25),), 3)


def test_rules_belong_to_each_copy_and_make_what_only_they_mention(design):
    rules = "{one: {when: not u and timer, then: n += 1}, two: {when: not bus, then: g.mode = storage}}"
    model = design(
        UNIT,
        "timer: {mtbf: 1}",
        "bus: {mtbf: 1, shared: true}",
        f"g: {{series: [u], counters: {{n: 5}}, rules: {rules}}}",
        "top: {parallel: {g: 2}}",
    ).model
    assert paths(model, model.elements) == ["top.g[1].u", "top.g[2].u", "top.g[1].timer", "top.g[2].timer", "bus"]
    assert [rule.path for rule in model.rules] == ["top.g[1].one", "top.g[2].one", "top.g[1].two", "top.g[2].two"]
    assert (model.rules[1].when, model.rules[1].then) == (All((Not(Up(1)), Up(3))), (SetCounter(1, "+=", 1),))
    assert (model.rules[3].when, model.rules[3].then) == (Not(Up(4)), (SetMode((6, 1, 3), 1),))
    assert [(counter.path, counter.start) for counter in model.counters] == [("top.g[1].n", 5), ("top.g[2].n", 5)]


def test_a_rule_sees_into_watched_blocks_but_prefers_its_own(design):
    model = design(
        "u: {mtbf: 1, shared: false}",
        "v: {mtbf: 1}",
        "bus: {series: [u, v], shared: true}",
        "inner: {series: [u], rules: {r: {when: not bus, then: u.state = failed}}}",
        "top: {series: [inner], rules: {s: {when: not v, then: u.state = failed}}}",
    ).model
    rule = model.rules[1]
    assert paths(model, [rule.when.operand.node, rule.then[0].node]) == ["bus.v", "top.inner.u"]


def test_levels_exclude_one_another_and_can_be_read(design):
    model = design(
        UNIT,
        "g: {parallel: {u: 2}, levels: {full: count(u) == 2, part: g}}",
        "top: {logic: g.level == full or n > 0 and mission.mode == work, counters: {n: 0}}",
    ).model
    full = Compare(Count((Up(0), Up(1))), "==", 2)
    assert [level.condition for level in model.nodes[2].levels] == [full, All((Up(2), Not(full)))]
    assert model.nodes[3].structure == Logic(AnyOf((full, All((Compare(CounterValue(0), ">", 0), InPhase(0))))))


def test_scenarios_and_requirements(design):
    top = "scenarios: {s: [{wait: 1 d, do: u[2].mode = test, expect: g}]}\nrequirements: {mttf: ≥ 1 y, mass: <= 500 g}"
    loaded = design(UNIT, "g: {parallel: {u: 2}}", top=top)
    (step,) = loaded.scenarios[0].steps
    assert (step.wait, step.do, step.expect, step.do_wording) == (24, (SetMode((1,), 3),), Up(2), ("u[2].mode = test",))
    assert [(r.measure, r.relation, r.limit) for r in loaded.requirements] == [
        ("mttf", ">=", 8760),
        ("mass", "<=", 0.5),
    ]


@pytest.mark.parametrize(
    ("blocks", "top", "warning"),
    [
        (["spare: {mtbf: 1}", UNIT], "", "Nothing uses these blocks: spare."),
        ([UNIT], "stocks: {s: {count: 1}}", "their mass and cost count: s."),
        ([UNIT], "crews: {c: 1}", "No element uses these crews: c."),
        (["u: {states: [a, b, c], down: c, transitions: [{from: b, to: c, rate: 1}]}"], "", "states of u: b, c."),
        (["c: {mtbf: 1}", "с: {mtbf: 1}", "g: {series: [c, с]}"], "", "look-alike"),
        (["u: {mtbf: 1, shared: true}", "g: {parallel: {u: 2}}"], "", "one and the same"),
        ([UNIT, "v: {mtbf: 1}", "g: {network: [[in, out, u], [in, uot, v]]}"], "", "lead nowhere: uot."),
        (["u: {mtbf: {work: 1, launch: 2}}"], "", "the mode launch"),
    ],
)
def test_warnings(design, blocks, top, warning):
    (given,) = design(*blocks, top=top).warnings
    assert warning in given


@pytest.mark.parametrize(
    "top", ["variants: {v: {blocks.g.parallel: [b]}}", "search: {redundancy: {g: {of: b, max: 2}}}"]
)
def test_no_warning_for_blocks_that_a_study_would_use(design, top):
    assert design(UNIT, "a: {mtbf: 1}", "b: {series: [a]}", "g: {parallel: [u]}", top=top).warnings == ()


@pytest.mark.parametrize(("shared", "warnings"), [("false", 1), ("g", 0)])
def test_one_block_on_several_edges_is_pointed_out(design, shared, warnings):
    loaded = design(f"a: {{mtbf: 1, shared: {shared}}}", "g: {network: [[in, x, a], [x, out, a]]}")
    assert (loaded.instances["a"], sum("fail together" in text for text in loaded.warnings)) == (1, warnings)
