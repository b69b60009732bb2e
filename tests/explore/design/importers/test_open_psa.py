"""The Open-PSA importer, against the standard's formulas and against SCRAM."""

import itertools
import math

import pytest
import yaml

from explore.design import DesignError, load, standalone, to_yaml
from tests.open_psa import by_scram, down_at, needs_scram

T = "<system-mission-time/>"
CHANCES = {"a": 0.1, "b": 0.25, "c": 0.6}


def tag(kind, *inside, **attributes):
    """A number inside it is a float, and a bare word is a reference to an event."""
    parts = (
        f'<float value="{own}"/>' if not isinstance(own, str) else own if "<" in own else f'<event name="{own}"/>'
        for own in inside
    )
    head = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{kind}{head}>{''.join(parts)}</{kind}>"


def define(kind, name, *inside, **attributes):
    return tag(f"define-{kind}", *inside, name=name, **attributes) + "\n"


def parameter(name):
    return tag("parameter", name=name)


EVENTS = [define("basic-event", name, chance) for name, chance in CHANCES.items()]


@pytest.fixture
def model(tmp_path):
    """Writes a file whose top gate is on line 2, with a line for each further definition."""

    def write(formula, *definitions, before="", after=""):
        tree = tag("define-fault-tree", "<!-- -->\n" + define("gate", "top", formula), *definitions, name="tree")
        (path := tmp_path / "model.xml").write_text(f"{before}<opsa-mef>{tree}{after}</opsa-mef>", encoding="utf-8")
        return path

    return write


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("formula", "occurs"),
    [
        (tag("and", "a", "b", "a"), lambda a, b, c: a and b),
        (tag("or", "a", tag("and", "b", tag("not", "c"))), lambda a, b, c: a or (b and not c)),
        (tag("nand", *"abc"), lambda *each: not all(each)),
        (tag("nor", *"abc"), lambda *each: not any(each)),
        (tag("xor", *"ab"), lambda a, b, c: a != b),
        (tag("xor", *"abc"), lambda a, b, c: a ^ b ^ c),
        (tag("iff", *"ab"), lambda a, b, c: a == b),
        (tag("iff", *"abc"), lambda a, b, c: (a == b) == c),
        (tag("imply", *"ab"), lambda a, b, c: b or not a),
        (tag("atleast", *"abc", min=2), lambda *each: sum(each) >= 2),
        (tag("atleast", *"abc", min=3), lambda *each: all(each)),
        (tag("atleast", *"aabc", min=3), lambda a, b, c: 2 * a + b + c >= 3),
        (tag("cardinality", *"abc", min=1, max=2), lambda *each: 1 <= sum(each) <= 2),
        (tag("cardinality", *"abc", min=0, max=1), lambda *each: sum(each) <= 1),
        (tag("and", "a", tag("constant", value="true"), tag("not", tag("constant", value=0))), lambda a, b, c: a),
        (tag("basic-event", name="b"), lambda a, b, c: b),
    ],
)
def test_each_connective_has_its_truth_table(model, formula, occurs):
    expected = sum(
        math.prod(chance if own else 1 - chance for own, chance in zip(state, CHANCES.values(), strict=True))
        for state in itertools.product((False, True), repeat=3)
        if occurs(*state)
    )
    assert down_at(model(formula, *EVENTS), 1) == close(expected)


def test_a_house_event_is_false_unless_it_is_set_in_the_file_or_by_an_override(model):
    houses = define("house-event", "on", tag("constant", value="true")), define("house-event", "off")
    path = model(tag("or", tag("and", "a", "on"), tag("and", "b", "off")), *houses, *EVENTS)
    assert down_at(path, 1) == close(0.1)
    assert down_at(path, 1, "blocks.off.failure_probability=1") == close(1 - 0.9 * 0.75)


def glm(gamma, rate, repair, time):
    return (rate - (rate - gamma * (rate + repair)) * math.exp(-(rate + repair) * time)) / (rate + repair)


# At 1000 h. SCRAM reads all of these, too.
EXPRESSIONS = [
    (tag("exponential", 1e-15, T), 1e-12),
    (tag("exponential", 1e-4, tag("div", tag("mul", 3, T), 2)), -math.expm1(-0.15)),
    (tag("exponential", 1e-4, 24), -math.expm1(-24e-4)),
    (tag("mul", 0.5, tag("exponential", 1e-3, T)), -math.expm1(-1) / 2),
    (tag("mul", 1e-5, T), 0.01),
    (tag("Weibull", 2000, 2, 0, T), -math.expm1(-0.25)),
    (tag("Weibull", 2000, 3, 500, tag("add", T, T)), -math.expm1(-(0.75**3))),
    (tag("Weibull", 2000, 3, 500, 900), -math.expm1(-0.008)),
    (tag("GLM", 0, 1e-3, 2e-3, T), glm(0, 1e-3, 2e-3, 1000)),
    (tag("GLM", 0.3, 1e-3, 2e-3, T), glm(0.3, 1e-3, 2e-3, 1000)),
    (tag("GLM", 0.3, 1e-3, 0, T), glm(0.3, 1e-3, 0, 1000)),
    (tag("GLM", 0.3, 1e-3, 2e-3, 70), glm(0.3, 1e-3, 2e-3, 70)),
    (tag("periodic-test", 1e-4, 300, 0, T), -math.expm1(-1e-4 * 100)),
    (tag("periodic-test", 1e-4, 250, 250, T), -math.expm1(-1e-4 * 250)),
    (tag("periodic-test", 1e-4, 300, 50, T), -math.expm1(-1e-4 * 50)),
    (tag("periodic-test", 1e-4, 300, 950, tag("mul", 2, T)), -math.expm1(-1e-4 * 150)),
    (tag("periodic-test", 1e-4, 300, 50, 500), -math.expm1(-1e-4 * 150)),
    (tag("sub", 1, tag("exp", tag("neg", 0.5)), 0.1), 0.9 - math.exp(-0.5)),
    (tag("div", tag("sqrt", tag("pow", 3, 4)), tag("max", 1, 20), tag("mean", 1, 3)), 9 / 40),
    (tag("mul", tag("max", 0, tag("sin", tag("div", tag("pi"), 6))), tag("log10", 10), tag("mod", 7, 3)), 0.5),
    (tag("ite", tag("and", tag("lt", 1, 2), tag("not", tag("eq", 1, 2))), 0.1, 0.2), 0.1),
    (tag("switch", tag("case", tag("gt", 1, 2), 0.1), tag("case", tag("df", 1, 2), 0.2), 0.3), 0.2),
    (tag("uniform-deviate", 0.1, 0.4), 0.25),
    (tag("normal-deviate", 0.1, 0.001), 0.1),
    (tag("lognormal-deviate", 1e-3, 3, 0.95), 1e-3),
    (tag("lognormal-deviate", -7, 0.5), math.exp(-7 + 0.125)),
    (tag("gamma-deviate", 2, 0.01), 0.02),
    (tag("beta-deviate", 2, 38), 0.05),
    (tag("histogram", 0, tag("bin", 0.1, 3), tag("bin", 0.5, 1)), (3 * 0.05 + 0.3) / 4),
]


@pytest.mark.parametrize(("expression", "expected"), EXPRESSIONS)
def test_an_expression_gives_its_probability(model, expression, expected):
    assert down_at(model("x", define("basic-event", "x", expression)), 1000) == close(expected)


@needs_scram
@pytest.mark.parametrize(
    "expression",
    [
        *(expression for expression, _ in EXPRESSIONS[1:]),
        tag("periodic-test", 1e-3, 0.02, 300, 0, T),
        tag("periodic-test", 1e-3, 0.02, 300, 70, T),
        tag("periodic-test", 1e-3, 0.02, 300, 50, 1000),
        tag("periodic-test", 1e-3, 1e-3, 300, 50, 1000),
    ],
)
def test_an_expression_is_read_as_scram_reads_it(model, expression):
    path = model("x", define("basic-event", "x", expression))
    assert down_at(path, 1000) == by_scram(path, 1000)


def test_the_long_form_of_a_perfect_test_is_the_short_one(model):
    short = down_at(model(*event(tag("periodic-test", 1e-3, 0.02, 300, 0, T))), 1000)
    assert down_at(model(*event(tag("periodic-test", 1e-3, 5, 0.02, 300, 0, 0, 0, 1, 1, 0, T))), 1000) == short


def test_a_parameter_can_be_overridden_also_in_the_converted_design(model):
    path = model(
        tag("and", "x", "y"),
        define("basic-event", "x", tag("exponential", parameter("double"), tag("mul", parameter("duty"), T))),
        define("basic-event", "y", parameter("law")),
        define("parameter", "law", tag("exponential", parameter("rate"), T)),
        define("parameter", "double", tag("sub", tag("mul", 3, parameter("rate")), parameter("rate"))),
        define("parameter", "rate", tag("lognormal-deviate", 1e-4, 3, 0.95), unit="hours-1"),
        define("parameter", "duty", 0.25),
    )
    converted = yaml.safe_load(to_yaml(standalone(load(path, ["mission.time=1"]))))
    for source in (path, converted):
        assert down_at(source, 100) == close(math.expm1(-0.005) * math.expm1(-0.01))
        assert down_at(source, 100, "params.rate=1e-3") == close(math.expm1(-0.05) * math.expm1(-0.1))


def test_a_parameter_that_an_override_would_not_reach_everywhere_is_not_offered(model):
    uses = define("basic-event", "x", parameter("p")), define("basic-event", "y", tag("sqrt", parameter("q")))
    path = model(tag("and", "x", "y"), *uses, define("parameter", "p", 0.04), define("parameter", "q", parameter("p")))
    assert down_at(path, 1) == close(0.008)
    with pytest.raises(DesignError, match="params"):
        down_at(path, 1, "params.p=0.09")


def group(kind, factors, total=0.1, members="xyz", first=1):
    listed = tag("members", *(tag("basic-event", name=name) for name in members))
    own = (tag("factor", factor, level=level) for level, factor in enumerate(factors, first))
    return define("CCF-group", "pumps", listed, tag("distribution", total), tag("factors", *own), model=kind)


GROUPS = [
    ("beta-factor", [0.2], 3, (0.8, 0, 0.2)),
    ("MGL", [0.2, 0.3], 2, (0.8, 0.2 * 0.7 / 2, 0.2 * 0.3)),
    ("MGL", [0.2], 2, (0.8, 0.1, 0)),
    ("alpha-factor", [0.7, 0.2, 0.1], 1, (0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4)),
    ("phi-factor", [0.7, 0.2, 0.1], 1, (0.7, 0.2, 0.1)),
]


@pytest.mark.parametrize(("total", "chance"), [(0.1, 0.1), (tag("exponential", 1e-3, T), -math.expm1(-0.5))])
@pytest.mark.parametrize(("kind", "factors", "first", "shares"), GROUPS)
def test_each_set_of_a_common_cause_group_has_its_share_of_the_probability(
    model, kind, factors, first, shares, total, chance
):
    single, pair, triple = (share * chance for share in shares)
    survives = (1 - triple) * (1 - pair) ** 3 * ((1 - single) ** 3 + 3 * single * (1 - single) ** 2)
    path = model(tag("atleast", *"xyz", min=2), group(kind, factors, total, first=first))
    assert down_at(path, 500) == close(1 - survives)


@needs_scram
@pytest.mark.parametrize(("kind", "factors", "first"), [row[:3] for row in GROUPS])
def test_common_causes_are_read_as_scram_reads_them(model, kind, factors, first):
    path = model(tag("and", *"xyz"), group(kind, factors, tag("GLM", 0, 1e-3, 4e-3, T), first=first))
    assert down_at(path, 500) == by_scram(path, 500)


def test_private_names_belong_to_their_components(model):
    def train(name, chance):
        inside = define("gate", "lost", tag("or", "pump", "a"), role="public" if name == "left" else "private")
        return define("component", name, inside, define("basic-event", "pump", chance), role="private")

    path = model(tag("and", "lost", "right.lost"), train("left", 0.2), train("right", 0.5), *EVENTS)
    assert down_at(path, 1) == close(0.1 + 0.9 * 0.2 * 0.5)


def test_of_several_top_gates_the_first_is_taken_with_a_warning(model):
    path = model(tag("and", "a", "b"), define("gate", "other", tag("or", "a", "b")), *EVENTS[:2])
    assert any("several top gates" in warning for warning in load(path, ["mission.time=1"]).warnings)
    assert (down_at(path, 1), down_at(path, 1, "system=other")) == (close(0.025), close(0.325))


def event(expression):
    return ("x", define("basic-event", "x", expression))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((tag("or", "a", "pump"), EVENTS[0]), "2: there is no event 'pump'"),
        ((tag("gate", name="a"), EVENTS[0]), "2: 'a' is a basic event, not a gate"),
        (("a", EVENTS[0], EVENTS[0]), "4: 'a' is defined twice; the first is on line 3"),
        ((tag("or", "a", "g"), EVENTS[0], define("gate", "g", "top")), "2: 'top' is its own input"),
        ((tag("pand", "a", "b"), *EVENTS), "2: <pand> is not a formula"),
        ((tag("not", "a", "b"), *EVENTS), "2: <not> takes 1 inside it, but has 2"),
        ((tag("atleast", "a", "b", min=3), *EVENTS), "2: <atleast> can never be true"),
        ((tag("atleast", "a", "b"), *EVENTS), "2: <atleast> needs min="),
        (("x", define("basic-event", "x")), "3: the basic event 'x' has no probability"),
        (event(1.5), "3: this probability is 1.5"),
        (event('<float value="0,1"/>'), "3: <float> is '0,1'"),
        (event(tag("div", 1, 0)), "3: <div> has no finite value"),
        (event(tag("exponential", -1, T)), "3: the rate of <exponential> cannot be -1"),
        (event(tag("exponential", 1, tag("add", T, 5))), "3: <add> is not read here"),
        (event(tag("exp", T)), "3: <system-mission-time> changes with the mission time"),
        (event(tag("extern-function", name="f")), "3: <extern-function> is not an expression"),
        (event(tag("periodic-test", 1, 1, 1, 9, 9, 0, 2, 1, 0.9, 0, T)), "3: .* needs duration 0, coverage 1"),
        (("a", EVENTS[0], define("parameter", "p", parameter("p"))), "4: 'p' is its own input"),
        (("a", EVENTS[0], define("parameter", "p", 5, unit="fit")), "4: .* has the unit 'fit'"),
        (("a", EVENTS[0], group("MGL", [0.1], members="ab", first=2)), "4: 'a' has a definition of its own"),
        (("x", group("MGL", [0.1], first=3)), "3: 'pumps' has no factor of level 2"),
        (("x", group("phi-factor", [0.5, 0.1])), "3: .* add up to 0.6"),
        (("a", EVENTS[0], define("event-tree", "fire")), "4: <define-event-tree> 'fire' is not read"),
        (("a", EVENTS[0], define("substitution", "s")), "4: <define-substitution> 's' is not read"),
        (("a", EVENTS[0], tag("include", file="more.xml")), "4: <include> is not read"),
        (("a", EVENTS[0], "<define-gate>"), "4: this is not valid XML: mismatched tag"),
        (("<not>" * 60 + '<event name="a"/>' + "</not>" * 60, EVENTS[0]), "2: <not> is nested past the limit"),
    ],
)
def test_a_fault_is_refused_by_name_and_line(model, parts, message):
    with pytest.raises(DesignError, match=f"model.xml:{message}"):
        load(model(*parts), ["mission.time=1"])


@pytest.mark.parametrize(
    "doctype",
    ['[<!ENTITY p "5">]', '[<!ENTITY p SYSTEM "part.txt">]', '[<!ENTITY % p SYSTEM "m.dtd"> %p;]', 'SYSTEM "m.dtd"'],
)
def test_no_entity_is_resolved(model, tmp_path, doctype):
    (tmp_path / "part.txt").write_text("5")
    (tmp_path / "m.dtd").write_text('<!ENTITY p "5">')
    with pytest.raises(DesignError, match="the entity 'p' is not read"):
        load(model(*event('<float value="0.1&p;"/>'), before=f"<!DOCTYPE opsa-mef {doctype}>"), ["mission.time=1"])


def test_a_doctype_labels_and_the_entities_of_xml_itself_are_let_be(model):
    label = "<label>R&amp;D &#955;</label><!-- &c; -->"
    before = '\n<?xml version="1.0" encoding="UTF-16"?>\n<!DOCTYPE opsa-mef SYSTEM "absent.dtd">'
    assert down_at(model("x", define("basic-event", "x", label, 0.5), before=before), 1) == 0.5


@pytest.mark.parametrize(("encoding", "name"), [("ISO-8859-1", "pompe_à_eau"), ("GBK", "水泵"), ("UTF-16", "насос")])
def test_a_file_is_read_in_the_encoding_that_it_declares(model, encoding, name):
    path = model(name, define("basic-event", name, 0.5), before=f'<?xml version="1.0" encoding="{encoding}"?>')
    path.write_bytes(path.read_text(encoding="utf-8").encode(encoding))
    assert name in load(path).resolved["blocks"]
