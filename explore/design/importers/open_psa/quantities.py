"""The values of Open-PSA's expressions: numbers, multiples of the mission time, and laws of probability in time."""

import math
import operator
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from statistics import fmean

from components.language.spelling import suggestion
from explore.design.importers.open_psa.definitions import Definitions
from explore.design.importers.open_psa.markup import Tag
from explore.design.importers.source import Names, Word
from explore.design.problems import shown


@dataclass(frozen=True, slots=True)
class Number:
    """A number; or, if `timed`, that many times the mission time."""

    value: float
    text: str = ""  # as a design writes it, if it depends on `parameters`
    parameters: frozenset[str] = frozenset()
    timed: bool = False

    @property
    def written(self) -> float | str:
        return self.text or self.value

    def times(self, factor: "Number") -> "Number":
        return replace(arithmetic("mul", self, factor), timed=self.timed)


@dataclass(frozen=True)
class Process:
    """`share` of the probability that a built-in law gives at `speed` times the mission time."""

    tag: Tag
    arguments: tuple[Number, ...]
    speed: Number
    share: Number = Number(1.0)

    def times(self, factor: Number) -> "Process":
        return replace(self, share=self.share.times(factor))


Quantity = Number | Process

_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_UNITS = ("bool", "int", "float", "hours", "hours-1", "demands")
_ARITHMETIC = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_ONE_ARGUMENT = "acos asin atan cos cosh exp log log10 sin sinh tan tanh sqrt ceil floor"
_RELATIONS = {"eq": "eq", "df": "ne", "lt": "lt", "gt": "gt", "leq": "le", "geq": "ge"}
# Each with the least and the most arguments that it takes. A deviate gives its mean.
_FUNCTIONS: dict[str, tuple[Callable[..., float], int, int | None]] = {
    **{name: (getattr(math, name), 1, 1) for name in _ONE_ARGUMENT.split()},
    **{name: (getattr(operator, own), 2, 2) for name, own in _RELATIONS.items()},
    "pi": (lambda: math.pi, 0, 0),
    "neg": (operator.neg, 1, 1),
    "abs": (abs, 1, 1),
    "mod": (lambda one, other: math.fmod(int(one), int(other)), 2, 2),
    "pow": (math.pow, 2, 2),
    "min": (lambda *values: min(values), 1, None),
    "max": (lambda *values: max(values), 1, None),
    "mean": (lambda *values: fmean(values), 1, None),
    "not": (operator.not_, 1, 1),
    "and": (lambda *values: all(values), 1, None),
    "or": (lambda *values: any(values), 1, None),
    "uniform-deviate": (lambda least, most: (least + most) / 2, 2, 2),
    "gamma-deviate": (operator.mul, 2, 2),
    "beta-deviate": (lambda alpha, beta: alpha / (alpha + beta), 2, 2),
    "lognormal-deviate": (lambda mu, sigma: math.exp(mu + sigma**2 / 2), 2, 3),
}
# The arguments before the time, for each number of them that a law may have.
_LAWS = {
    "exponential": ["rate"],
    "GLM": ["gamma rate repair-rate"],
    "Weibull": ["scale shape shift"],
    "periodic-test": [
        "rate interval first-test",
        "rate repair-rate interval first-test",
        "rate rate-in-test repair-rate interval first-test gamma duration availability coverage omega",
    ],
}
_POSITIVE = ("scale", "shape", "interval")
# What the long form of a periodic test must say, so that a test is an instant and finds every failure.
_PERFECT_TEST = {"gamma": 0, "duration": 0, "coverage": 1, "omega": 0}


class Quantities:
    """The expressions of one file. A parameter stays one of the design, unless it is among those `inlined`."""

    def __init__(self, definitions: Definitions, inlined: Collection[str]) -> None:
        self.definitions = definitions
        self.params: dict[str, float | str] = {}
        self.fixed: set[str] = set()  # the parameters on which something depends in a way that a design cannot write
        self._values: dict[str, Quantity] = {}
        parameters, names = definitions.parameters, Names(definitions.parameters)
        uses = {own.name: self._parameters_in(own.tag, own.scope) for own in parameters.values()}
        for name in definitions.source.bottom_up(uses):
            _check_unit(tag := parameters[name].tag)
            value = self.of(tag.operands(1, 1)[0], parameters[name].scope)
            if isinstance(value, Number) and not value.timed and name not in inlined:
                self.params[names[name]] = value.written
                value = Number(value.value, f"${{params.{names[name]}}}", value.parameters | {name})
            self._values[name] = value

    def _parameters_in(self, tag: Tag, scope: str) -> list[Word]:
        if tag.name == "parameter":
            return [self.definitions.meant_by(tag, scope).name]
        return [name for child in tag.children for name in self._parameters_in(child, scope)]

    def fix(self, number: Number) -> float:
        """Its value, for a use that would not follow a change of its parameters."""
        self.fixed |= number.parameters
        return number.value

    def number(self, tag: Tag, scope: str) -> Number:
        found = self.of(tag, scope)
        if isinstance(found, Process) or found.timed:
            raise tag.error(f"{tag} changes with the mission time, which is not read in this place")
        return found

    def of(self, tag: Tag, scope: str) -> Quantity:
        try:
            found = self._quantity(tag, scope)
        except (ArithmeticError, ValueError):
            found = Number(math.nan)
        if isinstance(found, Number) and not math.isfinite(found.value):
            raise tag.error(f"{tag} has no finite value with these arguments")
        return found

    def _quantity(self, tag: Tag, scope: str) -> Quantity:
        match name := tag.name:
            case "float" | "int":
                if not _DECIMAL.fullmatch(text := tag["value"]):
                    raise tag.error(f"{tag} is {shown(text)}; write a number, such as 1.5e-6")
                return Number(float(text))
            case "bool" | "constant":
                return Number(float(tag.truth()))
            case "parameter":
                _check_unit(tag)
                return self._values[self.definitions.meant_by(tag, scope).name]
            case "system-mission-time" | "mission-time":
                _check_unit(tag)
                return Number(1.0, timed=True)
            case "ite" | "switch":
                return self._chosen(tag, scope)
            case "histogram":
                return self._histogram(tag, scope)
            case "normal-deviate" | "lognormal-deviate" if len(tag.children) == (2 if name == "normal-deviate" else 3):
                return [self.number(child, scope) for child in tag.children][0]  # noqa: RUF015
            case "normal-deviate":
                tag.operands(2, 2)
        if name in _ARITHMETIC:
            operands = [self.of(child, scope) for child in tag.operands(1)]
            return reduce(lambda left, right: _operation(tag, left, right), operands)
        if name in _LAWS:
            return self._law(tag, scope)
        if name not in _FUNCTIONS:
            hint = suggestion(name, [*_FUNCTIONS, *_ARITHMETIC, *_LAWS, "float", "parameter", "system-mission-time"])
            raise tag.error(f"{tag} is not an expression that is read{hint}")
        function, least, most = _FUNCTIONS[name]
        return Number(float(function(*(self.fix(self.number(child, scope)) for child in tag.operands(least, most)))))

    def _chosen(self, tag: Tag, scope: str) -> Quantity:
        *cases, otherwise = tag.operands(3, 3) if tag.name == "ite" else tag.operands(1)
        for test, then in [cases] if tag.name == "ite" else [_pair(case, "case") for case in cases]:
            if self.fix(self.number(test, scope)):
                return self.of(then, scope)
        return self.of(otherwise, scope)

    def _histogram(self, tag: Tag, scope: str) -> Number:
        """A lower bound, and then bins, each with its upper bound and its weight."""
        first, *bins = tag.operands(2)
        pairs = [[self.fix(self.number(child, scope)) for child in _pair(own, "bin")] for own in bins]
        spans = list(pairwise([self.fix(self.number(first, scope)), *(bound for bound, _ in pairs)]))
        if any(low >= high for low, high in spans) or any(weight < 0 for _, weight in pairs):
            raise tag.error(f"the bounds of {tag} must rise, and its weights be 0 or more")
        return Number(fmean([fmean(span) for span in spans], [weight for _, weight in pairs]))

    def _law(self, tag: Tag, scope: str) -> Quantity:
        forms = {len(form.split()) + 1: form.split() for form in _LAWS[tag.name]}
        if len(tag.children) not in forms:
            raise tag.error(f"{tag} takes {' or '.join(map(str, forms))} inside it, but has {len(tag.children)}")
        *children, last = tag.children
        given = {
            name: self.number(child, scope) for name, child in zip(forms[len(tag.children)], children, strict=True)
        }
        if isinstance(time := self.of(last, scope), Process):
            raise last.error(f"the last argument of {tag} must be a time")
        for name, number in (*given.items(), ("time", time)):
            if number.value < 0 or (name in _POSITIVE and not number.value) or (name == "gamma" and number.value > 1):
                raise tag.error(f"the {name} of {tag} cannot be {number.value:g}")
        if "omega" in given:
            if wrong := [name for name, value in _PERFECT_TEST.items() if self.fix(given[name]) != value]:
                needed = ", ".join(f"{name} {_PERFECT_TEST[name]}" for name in wrong)
                raise tag.error(f"{tag} is read only for tests that take no time and do not err: it needs {needed}")
            given = {name: given[name] for name in forms[5]}
        if time.timed and time.value:
            return Process(tag, tuple(given.values()), replace(time, timed=False))
        return Number(_probability(tag.name, [self.fix(number) for number in given.values()], self.fix(time)))


def _check_unit(tag: Tag) -> None:
    if (unit := tag.attributes.get("unit", "hours")) not in _UNITS:
        cause = "and tools differ on whether that is converted"
        raise tag.error(f"{tag} has the unit {shown(unit)}, {cause}; give the value in hours or hours-1")


def _pair(tag: Tag, name: str) -> list[Tag]:
    if tag.name != name:
        raise tag.error(f"{tag} stands where <{name}> should")
    return tag.operands(2, 2)


def arithmetic(name: str, left: Number, right: Number) -> Number:
    if name in ("mul", "div") and right.written == 1:
        return left
    if name == "mul" and left.written == 1:
        return right
    parameters = left.parameters | right.parameters
    text = f" {_SIGNS[name]} ".join(_operand(number) for number in (left, right)) if parameters else ""
    return Number(_ARITHMETIC[name](left.value, right.value), text, parameters)


def _operand(number: Number) -> str:
    text = str(number.written)
    return f"({text})" if " " in text or text.startswith("-") else text


def _operation(tag: Tag, left: Quantity, right: Quantity) -> Quantity:
    name = tag.name
    if name == "mul" and (isinstance(right, Process) or right.timed):
        left, right = right, left
    if isinstance(right, Number):
        scales = name in ("mul", "div") and not right.timed
        if isinstance(left, Process) and scales:
            return replace(left, share=arithmetic(name, left.share, right))
        if isinstance(left, Number) and (scales or (name in ("add", "sub") and left.timed == right.timed)):
            return replace(arithmetic(name, left, right), timed=left.timed)
    raise tag.error(f"{tag} is not read here: what changes with the mission time may only be multiplied by a number")


def _probability(law: str, arguments: Sequence[float], time: float) -> float:
    """What a built-in law gives at a fixed time."""
    match law, arguments:
        case "exponential", [rate]:
            return -math.expm1(-rate * time)
        case "Weibull", [scale, shape, shift]:
            return -math.expm1(-math.pow(max(time - shift, 0) / scale, shape))
        case "GLM", [gamma, rate, repair]:
            exposure = (rate + repair) * time
            return gamma * math.exp(-exposure) - (rate / (rate + repair) * math.expm1(-exposure) if rate else 0)
        case _, [rate, interval, first]:
            return -math.expm1(-rate * (time if time <= first else (time - first) % interval or interval))
    return _tested_and_repaired(time, *arguments)


def _tested_and_repaired(time: float, rate: float, repair: float, interval: float, first: float) -> float:
    def down_after(span: float, in_repair: float) -> float:
        """From a test, after which it is in repair with this chance and otherwise up."""
        slow, gap = min(rate, repair), abs(rate - repair)
        back_up = repair * math.exp(-slow * span) * (-math.expm1(-gap * span) / gap if gap else span)
        return in_repair * (1 - back_up) - (1 - in_repair) * math.expm1(-rate * span)

    if time <= first:
        return down_after(time, 0)
    tests = math.ceil((time - first) / interval) - 1
    # From one test to the next the chance goes from q to a + bq, so that many tests sum a geometric series.
    start = down_after(interval, 0)
    ratio = down_after(interval, 1) - start
    series = (1 - ratio**tests) / (1 - ratio) if ratio != 1 else tests
    return down_after(time - first - tests * interval, down_after(first, 0) * ratio**tests + start * series)
