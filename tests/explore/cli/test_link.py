"""`srn link`, and through it the formulas."""

import itertools
import math

import pytest

LINK = "code bit_error=1e-3 burst_index=0.6 code_distance=4 undetected=1e-6 distance=3200 baud=1200 signal_speed=80000"
CHECKS = "test.coverage=0.9 test.false_alarm=0.02 tolerance.coverage=80% tolerance.false_alarm=0,05"


@pytest.fixture
def link(srn):
    def run(line):
        finished = srn("link", *line.split(), "--json")
        assert finished.status == 0
        return finished.json

    return run


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def test_undetected_failures(link):
    assert link(f"undetected probability=1e-3 {CHECKS}")["undetected"] == close(1e-3 * 1.02 * 0.1 * 1.05 * 0.2)
    assert link("undetected failure_rate=1e-6 time=1y")["undetected"] == close(1 - math.exp(-0.00876))


def test_the_coverage_needed_just_meets_the_limit(link):
    result = link(f"undetected probability=1e-3 {CHECKS} required=1e-6")
    assert not result["met"]
    for sought, coverage in result["coverage_needed"].items():
        test = 0.9 if sought == "tolerance" else coverage
        tolerance = 0.8 if sought == "test" else coverage
        assert 1e-3 * 1.02 * (1 - test) * 1.05 * (1 - tolerance) == close(1e-6)


def test_a_loose_limit_needs_no_coverage(link):
    assert set(link("undetected probability=1e-3 required=0.01")["coverage_needed"].values()) == {0}


def test_testability_indicators(link):
    result = link(
        "testability checked_rate=9e-6 total_rate=1e-5 located_parts=6 parts=8 fitting_time=30min access_time=1 "
        "fitting_labour=1 access_labour=2 diagnosis_labour=10 diagnostic_size=1 size=20 unified_interfaces=3 "
        "interfaces=5 unified_signals=1 signals=4 special_tools_size=2 tools_size=10 test_length=64"
    )
    assert list(result["indicators"].values()) == close([0.9, 0.75, 1.5, 3, 0.95, 0.6, 0.25, 0.7, 0.8, 64])


def test_testability_level(link):
    values = "testability completeness=0.9 search_depth=0.5 base.completeness=0.6 base.search_depth=0.8"
    assert link(values)["level"] == close(math.sqrt(1.5 * 0.625))
    assert link(f"{values} weight.completeness=0.7 weight.search_depth=0.3")["level"] == close(1.5**0.7 * 0.625**0.3)


def test_completeness_from_a_model(link, tmp_path):
    (tmp_path / "unit.yaml").write_text("""
        mission: {time: 100 h, cycle: {work: 1 h, storage: 3 h}}
        blocks:
          board: {failure_rate: {work: 5e-6, storage: 1e-6}, checks: {test: {coverage: 0.9}}}
          cable: {failure_rate: 1e-6, checks: {test: {coverage: 0}}}
          supply: {failure_rate: 5e-6}
          pair: {parallel: {board: 2}, common_cause: 0.1}
          unit: {series: [pair, cable, supply]}
        system: unit""")
    assert link("testability design=unit.yaml")["indicators"]["completeness"] == close((2 * 2 * 0.9 + 5) / 10)


def test_voting_agrees_with_every_pattern_of_errors(link):
    word = bit = 0.0
    for errors in itertools.product((0, 1), repeat=6):  # three copies of two bits
        chance = math.prod(0.1 if error else 0.9 for error in errors)
        word += chance * (sum(any(errors[n : n + 2]) for n in (0, 2, 4)) >= 2)
        bit += chance * (sum(errors[::2]) >= 2 or sum(errors[1::2]) >= 2)
    result = link("voting bit_error=0.1 length=2")
    assert (result["word_vote_error"], result["bit_vote_error"]) == close((word, bit))


def test_voting_keeps_small_probabilities(link):
    assert link("voting bit_error=1e-13 length=8 transmissions=5")["word_vote_error"] == close(10 * 8e-13**3)


def test_published_code_length(link):
    assert link(LINK)["best"] == {"length": 511, "check_bits": 13, "throughput": pytest.approx(0.9251093, abs=5e-8)}


def test_a_clean_line_still_has_check_bits(link):
    assert min(code["check_bits"] for code in link(LINK.replace("1e-3", "1e-9"))["codes"]) == 3


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        (LINK, "best code length is 511"),
        (f"{LINK} lang=ru", "0,9251093"),
        (f"undetected probability=1e-3 {CHECKS} required=1e-6", "over the limit"),
        ("voting bit_error=0.1 length=1", "0.028"),
        ("testability completeness=0.9 search_depth=1 base.completeness=0.6", "level of testability is 1.5"),
        ("", "signal_speed"),
    ],
)
def test_page(line, shown, srn):
    finished = srn("link", *line.split())
    assert finished.status == 0
    assert shown in finished.out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("votng", "did you mean voting"),
        ("voting bit_eror=0.1", "did you mean bit_error"),
        ("voting bit_error=0.1", "length= is missing"),
        ("voting bit_error=2 length=8", "at most 1"),
        ("voting bit_error=nan length=8", "bit_error"),
        ("voting bit_error=0.1 length=8 transmissions=4", "odd"),
        ("undetected probability=0.1 time=1", "either"),
        ("undetected probability=0.1 test.false_alarm=0.5", "would hide 1.5"),
        ("testability parts=3", "go together"),
        ("testability parts=3 located_parts=4", "no less than"),
        ("testability completeness=1 base.search_depth=1", "no value"),
        ("testability completeness=1 base.completeness=1 weight.completeness=0.5", "add up to 1"),
        (LINK.replace("1e-3", "0.5"), "no code length"),
    ],
)
def test_refusal(line, cause, srn):
    finished = srn("link", *line.split())
    assert finished.status == 2
    assert cause in finished.err
