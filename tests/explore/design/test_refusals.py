import pytest

from explore.design import DesignError, load, vary

UNIT = "u: {mtbf: 100}"
MACHINE = "u: {states: [a, b], down: [b], transitions: [{from: a, to: b, rate: 1}]}"


def ruled(when, then="u.state = up"):
    return f"g: {{series: [u], rules: {{r: {{when: '{when}', then: '{then}'}}}}}}"


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (["u: {failure_rte: 1}"], "d.yaml:2: blocks.u.failure_rte: unknown key; did you mean failure_rate?"),
        (["u: {mtbf: 1, mаss: 1}"], "letter 2 is Cyrillic 'а' here and Latin 'a' there"),
        (["u: {mtbf: 1, need: 1}"], "a key of a group"),
        (["u: {mass: 1}"], "say how it fails"),
        (["u: 5"], "5 is not a mapping"),
        (["u: {mtbf: 1, failure_rate: 1}"], "`mtbf` is given too"),
        (["u: {mtbf: 1, mttr: 1, availability: 0.5}"], "`mttr` is given too"),
        (["u: {failure_rate: -1e-6}"], "-1e-6 is negative"),
        (["u: {failure_rate: .nan}"], "cannot read '.nan'"),
        (["u: {mtbf: 0}"], "greater than 0"),
        (["u: {reliability: 99.9}"], "write 99.9%"),
        (["u: {lifetime: 100 h}"], "write `mtbf` for a mean"),
        (["u: {lifetime: {law: weibul, shape: 1, scale: 1}}"], "did you mean weibull?"),
        (["u: {lifetime: {law: weibull, shape: 1, scael: 1}}"], "lifetime.scael: unknown key; did you mean scale?"),
        (["u: {lifetime: {law: erlang, shape: 1.5, rate: 1}}"], "not a whole number"),
        (["u: {lifetime: {law: uniform, min: 2, max: 1}}"], "less than max"),
        (["u: {mtbf: 1, mttr: {detekt: 1}}"], "did you mean detect?"),
        (["u: {mtbf: 1, inspection: 1}"], "without `checks`"),
        (["u: {mtbf: 1, checks: {t: {coverage: 0, false_alarm: 0.1}}}"], "1.1, over 1"),
        (["u: {mtbf: 1, stress: -2}"], "blocks.u.stress: -2 is negative"),
        (["u: {failure_probability: 0.1, mttr: 1}"], "blocks.u.mttr: an element with `failure_probability` is never"),
        (["u: {lifetime: {law: const, value: 1, location: -1}}"], "location: -1 is negative"),
        (["u: {mtbf: 1, checks: {t: {coverage: 0}}, inspection: {first: 1}}"], "`every` is missing"),
        (["u: {mtbf: 1, checks: {t: {coverage: 0}}, inspection: {every: 2, first: 1, staggered: yes}}"], "keep one"),
        ([UNIT, "g: {parallel: {u: 2}, load_sharing: [1, -2]}"], "load_sharing.1: -2 is negative"),
        ([UNIT, "g: {series: {u: 2}, load_sharing: [1, 2]}"], "a key of a parallel group"),
        ([UNIT, "g: {parallel: {u: 2}, common_cause: {alpha: [0.9, 0.2]}}"], "sum to 1.1"),
        ([UNIT, "g: {parallel: {u: 3}, common_cause: {alpha: [0.9, 0.1]}}"], "2 alpha factors but 3 members"),
        ([UNIT, "g: {parallel: {u: 3}, common_cause: {beta: 0.1, mgl: [0.1]}}"], "`beta` is given too"),
        (["u: {mtbf: 1, mttr: 1, crew: c}"], "there is no crew 'c'"),
        (["u: {mtbf: 1, mttr: 1, stock: s}"], "there is no stock 's'"),
        (["u: {part: p}"], "there is no part 'p'"),
        (["u: {mtbf: {storage: 1}}"], "the mode work can occur"),
        (["u: {mtbf: {work: 1, storage: 3, stanby: 2}}"], "did you mean standby?"),
        (["u: {mtbf: {work: 1}}", "g: {standby: {u: 2}, reserve: warm}"], "standby can occur (it waits warm in g)"),
        (["u: {mtbf: {work: 1}}", ruled("u", "g.mode = hot")], "hot can occur (g.r pins it)"),
        ([UNIT, "c: {series: [u]}", "g: {standby: {c: 2}, reserve: warm}"], "one value for all modes"),
        ([MACHINE, "g: {standby: {u: 2}, reserve: warm}"], "one value for all modes"),
        ([MACHINE.replace("to: b", "to: c")], "transitions.0.to: there is no state 'c'"),
        ([MACHINE.replace("rate:", "rat:")], "did you mean rate?"),
        ([MACHINE.replace("rate: 1", "rate: 1, time: 1")], "either `rate` or `time`"),
        (["u: {states: [a]}"], "`down` is missing"),
        ([UNIT, "g: {paralel: [u]}"], "did you mean parallel?"),
        ([UNIT, "g: {standby: [u]}"], "`reserve` is missing"),
        ([UNIT, "g: {standby: [u], reserve: clod}"], "did you mean cold?"),
        ([UNIT, "g: {standby: [u], reserve: hot, switch: {sucess: 1}}"], "did you mean success?"),
        ([UNIT, "g: {series: [u], need: 1}"], "not of `series`"),
        ([UNIT, "g: {parallel: [u], reserves: 1}"], "goes with one name"),
        ([UNIT, "g: {parallel: u}"], "add `reserves`"),
        ([UNIT, "g: {parallel: {u: 2}, need: 3}"], "d.yaml:3: blocks.g.need: it needs 3 but has 2"),
        ([UNIT, "g: {parallel: {u: 1.5}}"], "not a whole number"),
        (["modem: {mtbf: 1}", "g: {series: [modme]}"], "did you mean modem?"),
        (["a: {series: [g]}", "g: {series: [a]}"], "g → a → g"),
        ([UNIT, "a: {series: [u]}", "g: {series: [a, u]}"], "both a and g mention it"),
        (["u: {mtbf: 1, shared: ture}"], "did you mean true?"),
        (["u: {mtbf: 1, shared: a}", "a: {series: [u]}", "g: {series: [a, u]}"], "is not within a"),
        (["u: {mtbf: 1, shared: true}", "g: {standby: {u: 2}, reserve: hot}"], "cannot count 2 times"),
        (["u: {mtbf: 1, shared: true}", "a: {standby: [u], reserve: hot}", "g: {series: {a: 2}}"], "earlier groups"),
        ([UNIT, "v: {mtbf: 1}", "g: {parallel: [u, v], common_cause: 0.1}"], "different rates"),
        (["u: {lifetime: {law: const, value: 1}}", "g: {parallel: [u], common_cause: 0.1}"], "constant rate"),
        ([UNIT, "g: {network: [[in, x, u]]}"], "no path leads"),
        ([UNIT, "g: {network: [[in, u]]}"], "not an edge"),
        ([UNIT, "g: {series: [u], grace: {total: 2, per: 1}}"], "less than per"),
        ([UNIT, "g: {logic: u && u}"], "the operators are and, or, not"),
        ([UNIT, ruled("u.state = up")], "compare with =="),
        ([UNIT, ruled("u.state == faild")], "blocks.g.rules.r.when: u has no state 'faild'; did you mean failed?"),
        ([UNIT, ruled("u", "n += 1")], "no block or counter 'n'"),
        ([UNIT, ruled("u", "g.mode = auto").replace("[u]", "{u: 2}")], "could be any of 2: g.u[1], g.u[2]"),
        ([UNIT, ruled("u").replace("[u]", "{u: 0}")], "its count is 0"),
        ([UNIT, "v: {mtbf: 1}", ruled("v"), "top: {series: [g, v]}"], "v is not beneath g"),
        ([UNIT, "g: {series: [u], rules: {r: {when: u, then: [], otherwise: u.state = up}}}"], "add `chance`"),
    ],
)
def test_one_fault_gives_one_message(design, refusal, blocks, message):
    given = refusal(design, *blocks)
    assert message in given
    assert given.startswith("d.yaml:")
    assert "\n" not in given


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ("format: 2", "format"),
        ("requirement: {}", "did you mean requirements?"),
        ("requirements: {relability: '>= 1'}", "did you mean reliability?"),
        ("requirements: {reliability: 0.99}", "as in '>= 0.99'"),
        ("requirements: {mass: <= 2 h}", "but a mass"),
        ("engine: {sead: 1}", "did you mean seed?"),
        ("output: /somewhere", "set on the command line"),
        ("compute: {name: dask}", "set on the command line"),
        ("stocks: {s: {count: 1, lead_time: 1, refill_every: 1}}", "keep one"),
        ("scenarios: {s: [{exepct: u}]}", "did you mean expect?"),
        ("scenarios: {s: [{expect: v}]}", "scenarios.s.0.expect: there is no block 'v'"),
        ("variants: {v: {blocks.u.mtfb: 1}}", "did you mean mtbf?"),
        ("variants: {v: {engine: exakt}}", "did you mean exact?"),
        ("search: {vary: {params.n: [1]}}", "params has no 'n'"),
        ("search: {vary: {blocks.u.mtbf: {min: 1, max: 2, stpe: 1}}}", "mtbf.stpe: unknown key; did you mean step?"),
        ("search: {redundancy: {u: {of: [u], max: 2}}}", "not a parallel or standby group"),
        ("params: {a: '${params.b}', b: '${params.a}'}", "params.a → params.b → params.a"),
        ("params: {count: 1, b: '${count}'}", "did you mean ${params.count}?"),
        ("hydra: {run: {dir: x}}", "`hydra` is refused"),
        ("params: {a: {_target_: builtins.print}}", "`_target_` is refused"),
        ("name: ${oc.env:HOME}", "resolver `oc.env`"),
        ("defaults: [{structure: '${oc.env:HOME}'}]", "resolver `oc.env`"),
        ("defaults: [{override hydra/launcher: joblib}]", "`hydra` is refused"),
        ("defaults: [hydra/launcher/basic]", "`hydra` is refused"),
        ("variants: {v: {hydra.run.dir: x}}", "`hydra` is refused"),
    ],
)
def test_faults_outside_the_blocks(design, refusal, top, message):
    given = refusal(design, UNIT, top=top)
    assert message in given
    assert given.startswith("d.yaml:5")
    assert "\n" not in given


def test_every_fault_is_reported_at_once_in_file_order(design, refusal):
    given = refusal(
        design,
        "a: {mtbf: 5 kg, mas: 1}",
        "b: {mtbf: '${params.lost}'}",
        "c: {mtbf: {storage: 1}}",
        "g: {parallel: [a, b, c], need: 4, cost: -1}",
        mission="{time: soon}",
        top="requirements: {mass: 1}",
    )
    assert [line.split(": ")[:2] for line in given.splitlines()] == [
        ["d.yaml:2", "blocks.a.mtbf"],
        ["d.yaml:2", "blocks.a.mas"],
        ["d.yaml:3", "blocks.b.mtbf"],
        ["d.yaml:4", "blocks.c.mtbf"],
        ["d.yaml:5", "blocks.g.cost"],
        ["d.yaml:5", "blocks.g.need"],
        ["d.yaml:7", "mission.time"],
        ["d.yaml:8", "requirements.mass"],
    ]


def test_a_lost_block_hides_no_other_fault_and_adds_none(design, refusal):
    given = refusal(
        design,
        "a: {mtbf: {storage: 1}, mttr: 1, crew: field}",
        "b: {states: [on, off], down: [off]}",
        "c: {mtbf: 1}",
        "lost: {logic: c and, counters: {n: x}}",
        "pair: {parallel: [b, cc], need: 3}",
        "g: {series: [a, lost, pair], rules: {r: {when: b.state == of, then: [c.state = up, n += 1]}}}",
        top="scenarios: {s: [{do: lost.c.state = failed}]}",
    )
    assert [line.split(": ")[1] for line in given.splitlines()] == [
        "blocks.a.crew",
        "blocks.a.mtbf",
        "blocks.lost.logic",
        "blocks.lost.counters.n",
        "blocks.pair.parallel",
        "blocks.pair.need",
        "blocks.g.rules.r.when",
    ]


def test_a_fault_is_traced_to_its_part_or_parameter(design, refusal):
    given = refusal(design, "a: {part: p}", "b: {part: p}", "g: {series: [a, b]}", top="parts: {p: {mtbf: -1}}")
    assert given == "d.yaml:7: parts.p.mtbf: -1 must be greater than 0"
    given = refusal(design, "u: {mtbf: '${params.t}'}", top="params: {t: 1}", overrides=["params.t=-5"])
    assert given.startswith("d.yaml:2 (with params.t from override params.t=-5): blocks.u.mtbf: -5")


def test_availability_needs_one_lifetime(design, refusal):
    unit = "u: {mtbf: {work: 1, storage: 9}, availability: 0.9}"
    assert "give mttr" in refusal(design, unit, mission="{time: 1, cycle: {work: 1, storage: 1}}")


def test_a_bare_reliability_fixes_the_mission_time(design, refusal):
    settings = {"mission": "{time: '${params.t}'}", "top": "params: {t: 10}"}
    bare = design("u: {reliability: 0.9}", **settings)
    for change in ({"mission.time": 20}, {"params.t": 20}, {"mission": {"time": 20}}):
        assert "{value: …, at: 10 h}" in refusal(vary, bare, change)
    assert "would change" in refusal(design, "u: {reliability: 0.9}", top="search: {vary: {mission.time: [1, 2]}}")
    dated = design("u: {reliability: {value: 0.9, at: 10}}", **settings)
    assert vary(dated, {"params.t": 20}).model.nodes == dated.model.nodes


def test_control_characters_do_not_reach_the_terminal(refusal):
    assert "\x1b" not in refusal(load, {"mission": {"time": "\x1b[2J"}, "\x1b[2J": 1})


@pytest.mark.parametrize(
    ("causes", "message"),
    [
        ({"c": {"of": ["x"], "beta": 0.1}}, "common_causes.c.of: there is no block 'x'"),
        ({"c": {"of": ["g"], "beta": 0.1}}, "g is a group"),
        ({"c": {"of": ["a", "w"], "beta": 0.1}}, "w is not a plain element with a constant rate"),
        ({"c": {"of": ["a", "b"]}}, "one of beta, mgl, alpha"),
        ({"c": {"of": ["a", "b"], "beta": 0.7}, "d": {"of": ["a", "b"], "beta": 0.6}}, "can take 130% of its rate"),
    ],
)
def test_a_named_cause_that_cannot_be(causes, message):
    blocks = {"a": {"mtbf": 9}, "b": {"mtbf": 5}, "w": {"lifetime": {"law": "const", "value": 1}}}
    design = {"mission": {"time": 1}, "blocks": blocks | {"g": {"parallel": [*blocks]}}, "system": "g"}
    with pytest.raises(DesignError, match=message):
        load(design | {"common_causes": causes})
