import math

import pytest

import explore


def pair(variants, **more):
    return {
        "name": "pair",
        "params": {"rate": 1e-4, "copies": 2, "mass": 1},
        "mission": {"time": 1000},
        "blocks": {
            "unit": {"failure_rate": "${params.rate}", "mass": "${params.mass}"},
            "pair": {"parallel": {"unit": "${params.copies}"}},
        },
        "system": "pair",
        "variants": variants,
        **more,
    }


def test_ranking_dominance_and_requirements():
    variants = {"two": {}, "three": {"params.copies": 3}, "heavy": {"params.mass": 1.2}, "one": {"params.copies": 1}}
    comparison = explore.compare(pair(variants, requirements={"reliability": ">= 0.99", "mass": "<= 2.5"}))
    by_name = {contender.name: contender for contender in comparison.contenders}
    assert [(c.name, c.rank) for c in comparison.contenders] == [("three", 1), ("two", 2), ("heavy", 2), ("one", 4)]
    assert comparison.best.name == "two"
    assert {name: c.dominated_by for name, c in by_name.items() if c.dominated_by} == {"heavy": ("two",)}
    assert by_name["three"].changes == {"params.copies": 3}
    q = -math.expm1(-0.1)
    assert by_name["three"].difference.value == pytest.approx(q**2 - q**3, rel=1e-9)


def test_designs_are_ranked_beyond_the_last_digit_of_reliability():
    comparison = explore.compare(pair({"a": {"params.copies": 20}, "b": {"params.copies": 21}}))
    assert [(c.name, c.rank) for c in comparison.contenders] == [("b", 1), ("a", 2)]


def test_common_random_numbers_tell_close_variants_apart():
    design = pair({"a": {}, "b": {"params.rate": 1.02e-4}, "same": {"params.mass": 2}})
    settings = {"engine": "simulate", "engine.histories": 200_000, "measures": ["unreliability"]}
    by_name = {contender.name: contender for contender in explore.compare(design, overrides=settings).contenders}
    own, difference = by_name["a"].evaluation.measures["unreliability"], by_name["b"].difference
    assert difference.low <= math.expm1(-0.102) ** 2 - math.expm1(-0.1) ** 2 <= difference.high
    assert difference.high - difference.low < (own.high - own.low) / 3
    assert by_name["a"].tied_with == ("same",)
