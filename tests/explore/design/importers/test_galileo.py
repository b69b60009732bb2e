"""Fault trees written for these tests, against closed forms."""

import math

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from components.errors import SrnError
from explore.design import load, to_yaml
from explore.design.importers import IMPORTERS
from explore.studies.evaluate import evaluate


def imported(text):
    return IMPORTERS[".dft"](text, "tree.dft")


def solved(body, measure="unreliability"):
    """The measure at time 1, by way of the text that `srn convert` would write."""
    written = yaml.safe_load(to_yaml(imported(f"toplevel T; {body}")))
    design = load(written, ["mission.time=1", "engine=exact"])
    return evaluate(design, measures=[measure]).measures[measure].value


def failed(rate, time=1.0):
    return -math.expm1(-rate * time)


def integral(function):
    return quad(function, 0, 1, epsabs=0, epsrel=1e-12)[0]


def in_turn(*rates):
    """The chance that stages with these distinct rates have all passed by time 1."""
    return 1 - sum(math.exp(-a) * math.prod(b / (b - a) for b in rates if b != a) for a in rates)


def in_order(first, second):
    return integral(lambda t: failed(first, t) * second * math.exp(-second * t))


A, B, C = failed(1), failed(2), failed(3)
ABC = "A lambda=1; B lambda=2; C lambda=3;"
COLD = "A lambda=1 dorm=0; B lambda=2 dorm=0; C lambda=3 dorm=0;"

TREES = {
    "one event": ("T lambda=1;", A),
    "or": (f"T or A B; {ABC}", C),
    "and": (f"T and A B; {ABC}", A * B),
    "2of3": (f"T 2of3 A B C; {ABC}", A * B + A * C + B * C - 2 * A * B * C),
    "vot3": (f"T vot3 A B C; {ABC}", A * B * C),
    "a shared event": (f"T and G H; G or A B; H or A C; {ABC}", A + (1 - A) * B * C),
    "a rate of zero": ("T or A B; A lambda=1; B lambda=0;", A),
    "pand": (f"T pand A B; {ABC}", in_order(1, 2)),
    "pand, the other way": (f"T pand B A; {ABC}", in_order(2, 1)),
    "pand of three": (f"T pand A B C; {ABC}", 1 / 6 * 2 / 5 * in_turn(6, 5, 3)),
    "pand counts a tie as in order": (f"T pand G A; G or A B; {ABC}", A),
    "por": (f"T por A B C; {ABC}", failed(6) / 6),
    "por counts a tie as in order": (f"T por A G; G or A B; {ABC}", C / 3),
    "pand<= is pand": (f"T pand<= G A; G or A B; {ABC}", A),
    "pand< counts a tie as out of order": (f"T pand< G A; G or A B; {ABC}", in_order(2, 1)),
    "pand< of three": (f"T pand-excl A B C; {ABC}", 1 / 6 * 2 / 5 * in_turn(6, 5, 3)),
    "pand< sees a trigger before its dependent": ("T pand< A B; F fdep A B; A lambda=1; B lambda=0;", A),
    "pand< of failures at the start": ("T pand< A B; A prob=0.25; B prob=0.5;", 0),
    "por<= is por": (f"T por<= G A; G or A B; {ABC}", C),
    "por< counts a tie as out of order": (f"T por< G A; G or A B; {ABC}", 2 / 3 * C),
    "por< stays failed": (f"T and P C; P por-excl A B; {ABC}", C / 3 * C),
    "por< fails together with its input": (f"T pand P A; P por< A B; {ABC}", C / 3),
    "pand< fails together with its input": (f"T pand P B; P pand< A B; {ABC}", in_order(1, 2)),
    "mutex": (f"T or A; M mutex A B C; {ABC}", failed(6) / 6),
    "mutex holds back the last of an and": (
        f"T or A; M mutex A G; G and B C; {ABC}",
        integral(lambda t: math.exp(-t) * (1 - failed(2, t) * failed(3, t))),
    ),
    "mutex forbids what would fail two inputs": (f"T or G; M mutex G H; G or A B; H or A C; {ABC}", 0.4 * failed(5)),
    "mutex holds back a dependent": (f"T or B; M mutex A B; F fdep C A B; {ABC}", failed(6) / 3),
    "mutex with a failure at the start": ("T or B; M mutex A B; A prob=0.25; B lambda=2;", 0.75 * B),
    "a Weibull rate is the scale": ("T shape=2 rate=4;", failed(1 / 16)),
    "lognormal figures are those of the logarithm": ("T mean=-1 stddev=2;", (1 + math.erf(0.5 / math.sqrt(2))) / 2),
    "a Weibull event ages more slowly while dormant": (
        "T wsp A B; A lambda=1; B shape=1 rate=0.25 dorm=0.5;",
        in_turn(3, 4) / 3 + 2 * in_turn(3, 1) / 3,
    ),
    "a cold Weibull spare": (
        "T csp A B; A lambda=1; B shape=2 rate=2 dorm=0;",
        integral(lambda t: math.exp(-t) * failed((1 - t) ** 2 / 4)),
    ),
    "cold spares": (f"T csp A B C; {COLD}", in_turn(1, 2, 3)),
    "only dorm tells spare gates apart": (f"T csp A B; {ABC}", A * B),
    "a warm spare": ("T wsp A B; A lambda=1; B lambda=3 dorm=0.5;", 0.4 * in_turn(2.5, 3) + 0.6 * in_turn(2.5, 1)),
    "a pooled spare": (
        "T or G H; G wsp A C; H wsp B C; A lambda=1; B lambda=2; C lambda=3 dorm=0;",
        in_turn(3, 5) / 3 + 2 * in_turn(3, 4) / 3,
    ),
    "a spare module": (f"T wsp A G; G or B C; {COLD}", in_turn(1, 5)),
    "a nested spare gate": (f"T wsp A G; G wsp B C; {COLD}", in_turn(1, 2, 3)),
    "an event shared within a spare module": (f"T wsp A M; M and G H; G or B C; H or B; {COLD}", in_turn(1, 2)),
    "a spare that the top sees is active": (f"T and S G; S wsp A B; G or B C; {COLD}", A * B),
    "a replaced module stays active": (
        f"T and S D; S wsp X M Y; M or B C; F fdep C D; X prob=1; Y lambda=0; D lambda=0; Z fdep C Y; {COLD}",
        C,
    ),
    "fdep": (f"T and A B; F fdep C A B; {ABC}", C + (1 - C) * A * B),
    "fdep as an input": (f"T and F A; F fdep C A; {ABC}", failed(4)),
    "a dependent as the top and as a trigger": (f"T lambda=0; F fdep A T; K fdep B A; {ABC}", C),
    "dependencies in a loop": (f"T and A B; F fdep A B; K fdep B A; {ABC}", C),
    "a trigger inside a spare leaves it dormant": (
        f"T or S D; S wsp A G; G and B C; F fdep B D; D lambda=0; {COLD}",
        in_turn(1, 2),
    ),
    "a trigger beside a spare leaves it dormant": (
        "T or S D; S wsp A C; G or C B; F fdep B D; K pdep=0 G D;"
        "A lambda=1; B lambda=2; C lambda=3 dorm=0; D lambda=0;",
        B + (1 - B) * in_turn(1, 3),
    ),
    "a dependent keeps its order through another": (
        "T por A C; F fdep A B; K fdep B C; A lambda=1; B lambda=0; C lambda=0;",
        A,
    ),
    "a gate as the trigger": (f"T or D; G and A B; F fdep G D; D lambda=0; {ABC}", A * B),
    "a trigger comes before its dependent": ("T pand B A; F fdep A B; A lambda=1; B lambda=0;", 0),
    "dependents go from the left": ("T pand B C; F fdep A B C; A lambda=1; B lambda=0; C lambda=0;", A),
    "and not together": ("T pand C B; F fdep A B C; A lambda=1; B lambda=0; C lambda=0;", 0),
    "pdep draws once": ("T and B C; F pdep=0.3 A B C; A lambda=1; B lambda=0; C lambda=0;", 0.3 * A),
    "pdep of one dependent": ("T or B; F pdep=0.3 A B; A lambda=1; B lambda=0;", 0.3 * A),
    "seq": (f"T and A B C; S seq A B C; {ABC}", in_turn(1, 2, 3)),
    "seq holds back a dependent": ("T or B; S seq A B; F fdep C B; A lambda=1; B lambda=0; C lambda=3;", A * C),
    "seq holds back all of an or": (f"T or G; S seq A G; G or B C; {ABC}", in_turn(1, 5)),
    "seq holds back the last of an and": (
        "T or G; S seq A G; G and B C; A lambda=1; B lambda=2; C lambda=2;",
        0.2 * in_turn(5, 4, 2) + 0.8 * in_turn(5, 1, 2),
    ),
    "prob": ("T and A B; A prob=0.25; B lambda=2;", 0.25 * B),
    "failures at the start are simultaneous": ("T pand B A; A prob=0.25; B prob=0.5;", 0.125),
    "each phase has the whole rate": ("T lambda=2 phases=2 interval=1;", 1 - 3 * math.exp(-2)),
    "phases wait with their spare": ("T wsp A B; A lambda=1; B lambda=1 phases=2 dorm=0;", 1 - 2.5 * math.exp(-1)),
}


@pytest.mark.parametrize(("body", "expected"), TREES.values(), ids=TREES)
def test_tree_has_its_closed_form(body, expected):
    assert solved(body) == pytest.approx(expected, rel=1e-9, abs=0)


def test_repair_under_static_gates():
    body = "T and A B; A lambda=1 repair=9; B lambda=2 repair=6;"
    assert solved(body, "unavailability") == pytest.approx(0.1 * 0.25, rel=1e-9)


def test_a_trigger_of_many_static_dependents_needs_no_chain():
    names = [f"E{number}" for number in range(40)]
    events = "".join(f"{name} lambda={number + 3};" for number, name in enumerate(names))
    body = f"T and {' '.join(names)}; F fdep A {' '.join(names)}; A lambda=1; {events}"
    assert solved(body) == pytest.approx(A + (1 - A) * math.prod(map(failed, range(3, 43))), rel=1e-9)


def test_a_line_of_dependencies_may_be_longer_than_gates_can_nest():
    line = "".join(f"F{number} fdep E{number + 1} E{number}; E{number} lambda=0;" for number in range(110))
    assert solved(f"T or E0; {line} E110 lambda=1;") == pytest.approx(A, rel=1e-9)


def test_general_laws_wait_for_their_turn():
    body = "toplevel T; T and A B; S seq A B; A lambda=1; B mean=-1 stddev=0.5;"
    design = load(imported(body), ["mission.time=1", "engine=simulate", "engine.histories=20000", "engine.threads=1"])
    found = evaluate(design, measures=["unreliability"]).measures["unreliability"]
    expected = integral(lambda t: math.exp(-t) * (1 + math.erf((math.log(1 - t) + 1) / math.sqrt(0.5))) / 2)
    assert found.value == pytest.approx(expected, rel=0.03)


NEVER = "X lambda=1; A lambda=0; B lambda=0; C lambda=0; D lambda=1;"
RACES = {
    "pand": ("T pand A B;", True),
    "por": ("T por A B;", True),
    "mutex": ("T or A; M mutex A B;", True),
    "through a second dependency": ("T pand C B; K fdep A C;", True),
    "for a shared spare": ("T or G; G wsp A D; H wsp B D; K fdep H C;", True),
    "static gates": ("T and A B;", False),
    "one side of a pand": ("T pand G D; G and A B;", False),
    "the later inputs of a por": ("T por D A B;", False),
    "one spare gate": ("T wsp A B D;", False),
    "interchangeable spare gates": ("T and G H; G wsp A D; H wsp B D;", False),
    "a trigger that fails the top anyway": ("T or X G; G pand A B;", False),
}


@pytest.mark.parametrize(("gates", "matters"), RACES.values(), ids=RACES)
def test_warning_where_the_order_of_dependents_changes_the_answer(gates, matters, tmp_path):
    one, other = (f"{gates} F fdep X {dependents}; {NEVER}" for dependents in ("A B", "B A"))
    assert math.isclose(solved(one), solved(other), rel_tol=1e-9) != matters
    (file := tmp_path / "race.dft").write_text(f"toplevel T; {one}")
    assert any("dependents A and B" in warning for warning in load(file, ["mission.time=1"]).warnings) == matters


def test_dependents_of_two_triggers_race_only_if_one_failure_fails_both():
    tree = f"toplevel T; T pand A B; F fdep X A; K fdep G B; {NEVER}"
    assert imported(f"{tree} G or X D;").warnings
    assert not imported(f"{tree} G or D;").warnings


def test_any_name_is_kept_apart():
    text = """// a comment
        toplevel "top event";  /* and
        another */
        "top event" AND a-1 "a 1" a_1 "not" "2" "насос" "${oc.env:HOME}";
        a-1 lambda = 1; "a 1" lambda=1; a_1 lambda=1,0; "not" lambda=1; "2" lambda=1; "насос" lambda=1;
        "${oc.env:HOME}" lambda=1;
    """
    mapping = imported(text.replace("\n", "\r\n"))
    assert {"a-1", "a_1", "насос"} <= mapping["blocks"].keys()
    assert "mission" not in mapping
    design = load(mapping, ["mission.time=1"])
    assert evaluate(design, measures=["unreliability"]).measures["unreliability"].value == pytest.approx(A**7, rel=1e-9)


REFUSALS = [
    ("T lambda=1 cov=0.9;", "'cov' is not supported"),
    ("T pand> A B;", "'pand>' is not supported"),
    ("T mutex A B;", "cannot be the top"),
    ("T or A; M mutex A G; G pand B C;", "a dynamic gate"),
    ("T or D; M mutex D E; D prob=0.5; E prob=0.5;", "cannot keep them apart"),
    ("T shape=2;", "shape= and rate="),
    ("T shape=0 rate=1;", "shape is '0'"),
    ("T mean=5000 stddev=1;", "logarithm"),
    ("T lambda=1 mean=0 stddev=1;", "exactly one of these"),
    ("T lambda=;", "unexpected '='"),
    ("T or A; /* B", "comment is not closed"),
    ("T 2insp4 A B;", "'2insp4' is not supported"),
    ("T or A Bb;", "no event or gate 'Bb'"),
    ("T or A G; G and T B;", "its own input"),
    ("T 2of3 A B;", "has 2 inputs"),
    ("T pand A A;", "same input twice"),
    ("T or;", "too few inputs"),
    ("T fdep A B;", "cannot be the top"),
    ("T or G; G or A; F fdep B G;", "only basic events"),
    ("T lambda=-1;", "0 or more"),
    ("T lambda=1e999;", "0 or more"),
    ("T lambda=1 dorm=2;", "from 0 to 1"),
    ("T lambda=1 lambda=2;", "twice"),
    ("T lambda=1 phases=1.5;", "whole number"),
    ("T lambda=1 prob=0.5;", "exactly one of these"),
    ("T or A; T or B;", "already defined on line 3"),
    ("T or A D lambda=1;", "';' missing"),
    ('T or "A;', "not closed"),
    ("T or A", "end of the file"),
    ("T or A; toplevel A;", "exactly one"),
    ("T or A; param x;", "parameters"),
    ("T pand A D; D lambda=1 repair=2;", "no agreed meaning"),
    ("T and G H; G wsp A B; H wsp A C;", "first input of both"),
    ("T or A; G wsp B A;", "feeds nothing"),
    ("T wsp A G H; G or B D; H or C D; D lambda=1 dorm=0;", "dorm=1"),
    ("T or G H; G wsp A M; M wsp B D; H wsp C D; D lambda=1 dorm=0;", "different times"),
    ("T or G; S seq A G; G pand B C;", "a dynamic gate"),
]


@pytest.mark.parametrize(("body", "cause"), REFUSALS)
def test_refusal_names_line_and_cause(body, cause):
    with pytest.raises(SrnError, match=r"tree\.dft:3: ") as refusal:
        imported(f"toplevel T;\n{ABC}\n{body}")
    assert cause in str(refusal.value)


def test_all_faults_are_reported_at_once():
    with pytest.raises(SrnError, match=r"(?s):2: .*'Pomp'; did you mean Pump.*:3: .*'res'"):
        imported("toplevel T;\nT or Pomp;\nPump lambda=1 res=0;")


def test_nesting_has_a_limit():
    chain = "".join(f"G{n} or G{n + 1};" for n in range(3000))
    with pytest.raises(SrnError, match="limit"):
        imported(f"toplevel G0; {chain} G3000 lambda=1;")


LAWS = ["lambda=1", "lambda=0", "lambda=2 dorm=0", "lambda=1 dorm=.5 phases=2", "prob=.5"]
LAWS += ["shape=2 rate=3 dorm=.5", "mean=-1 stddev=1 dorm=0"]
SILENT = ["fdep", "pdep=0.5", "seq", "mutex"]


@st.composite
def trees(draw):
    """Text that parses, with any gate over any of the names before it."""
    names, lines = [], []
    for number in range(draw(st.integers(2, 5))):
        law = draw(st.sampled_from(LAWS))
        names.append(f"E{number}")
        lines.append(f"{names[-1]} {law};")
    for number in range(draw(st.integers(1, 5))):
        kind = draw(st.sampled_from(["and", "or", "vot2", "pand", "por", "pand<", "por<", "wsp", "wsp", *SILENT]))
        inputs = draw(st.lists(st.sampled_from(names), min_size=2, max_size=3, unique=True))
        lines.append(f"G{number} {kind} {' '.join(inputs)};")
        names += [f"G{number}"] * (kind not in SILENT)
    return "\n".join([f"toplevel {names[-1]};", *lines])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(trees())
def test_whatever_is_imported_loads(text):
    try:
        mapping = imported(text)
    except SrnError as error:
        assert str(error).startswith("tree.dft:")
    else:
        assert load(mapping, ["mission.time=1"]).model.elements


@settings(max_examples=200, derandomize=True, deadline=None)
@given(trees(), st.integers(0, 200), st.integers(0, 10), st.text(max_size=5) | st.text('";=/* \n0-', max_size=4))
def test_damaged_text_gives_a_model_or_a_clean_error(text, place, cut, patch):
    try:
        design = load(imported(text[:place] + patch + text[place + cut :]), ["mission.time=1"])
    except SrnError as error:
        assert str(error).startswith("tree.dft:")
    else:
        assert design.model.elements
