import pytest

from explore.design.quantities import quantity


@pytest.mark.parametrize(
    ("kind", "value", "spellings"),
    [
        ("time", 87600, ["10 y", "10y", "10 лет", "3650 d", "3650 сут", "87 600 ч", "87_600", "(4 + 6) y", "8.76e4 H"]),
        ("time", 1.5, ["90 min", "90 мин.", "5400 с", "1,5", "1 h + 30 min", "3 h / 2", "1.500"]),
        ("time", 1234567.5, ["1,234,567.5", "1 234 567,5"]),
        (
            "rate",
            1.2e-6,
            ["1,2e-6", "1,2·10^-6", "1.2×10⁻⁶ 1/ч", "1.2 x 10^(-6) /h", "1200 FIT", "1,2е−6", "1.2*10**-6"],
        ),
        ("rate", 0.002, ["1/500", "1 / 500 h", "1/(500 h)", "0,002 ч⁻¹", "17.52 /y", "0.2 %/h", "2 per 1000 h"]),
        ("rate", 1.233e-6, ["1,233e-6", "1,233·10^-6"]),
        ("mass", 0.4, ["400 g", "400 г", "0,4 кг", ".4kg"]),
        ("power", 1500, ["1500 Вт", "1.5 kW"]),
        ("number", 0.999, ["99.9%", "99,9 %", "1 - 1e-3", "0,999"]),
        ("number", -4, ["-2^2", "2 - 2 * 3", "−4"]),
        ("number", 10, ["010", "+10"]),
        ("time", 336, ["2 weeks", "2 недели"]),
    ],
)
def test_spellings_give_the_very_same_float(kind, value, spellings):
    assert {text: quantity(text, kind) for text in spellings} == dict.fromkeys(spellings, value)


@pytest.mark.parametrize(
    ("given", "kind", "cause"),
    [
        ("5 kg", "time", "is a mass, but a time"),
        ("500 h", "rate", "is a time, but a rate"),
        ("1:30", "time", "90 min"),
        ("1,500 h", "time", "write 1.500 or 1500"),
        ("1,2·10-6", "rate", "write a power as 10"),
        ("1.2.3", "number", "more than one decimal mark"),
        ("10 huors", "time", "did you mean hours"),
        ("10 c", "time", "Latin 'c' here and Cyrillic 'с'"),
        ("10 г.", "mass", "grams or years"),
        ("1 + 30 min", "time", "every term"),
        ("1/0", "number", "no finite value"),
        ("9^9^9^9", "number", "power"),
        ("1e999", "number", "not a finite"),
        (float("nan"), "number", "not a finite"),
        ("2 * n", "number", "not a unit"),
        ("__import__('os')", "number", "cannot read"),
        (True, "number", "not a number"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_cause(given, kind, cause):
    with pytest.raises(ValueError, match=cause):
        quantity(given, kind)


def test_a_hexadecimal_number_is_not_taken_for_a_product():
    with pytest.raises(ValueError, match="0x10"):
        quantity("0x10")
