"""Readers of the values in a design: amounts, names, laws, members.

Each takes plain data, and gives the value or raises ValueError. `Faults` carries several, from keys deeper down.
"""

import dataclasses
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any, Generic, Literal, TypeVar

from components.errors import SrnError
from components.language import syntax
from components.language.spelling import suggestion
from components.model.core import Grace
from components.model.laws import LAWS, Const, Exponential, Law, shifted
from components.model.measures import MEASURES
from explore.design import limits
from explore.design.problems import Fault, KeyPath, shown
from explore.design.quantities import Kind, evaluate, quantity

Value = TypeVar("Value")
Reader = Callable[[Any], Any]

REPAIR_STAGES = ("detect", "locate", "replace", "check")


class Faults(ValueError):
    """The faults of the keys beneath one value."""

    def __init__(self, found: list[Fault]) -> None:
        super().__init__(found)
        self.found = found

    @staticmethod
    def of(error: Exception, path: KeyPath) -> list[Fault]:
        found = error.found if isinstance(error, Faults) else [((), str(error))]
        return [((*path, *deeper), message) for deeper, message in found]


def each(reader: Callable[[Any], Value], given: Mapping[Any, Any]) -> dict[Any, Value]:
    """Read every entry, and report all that fail."""
    return record(given, dict.fromkeys(given, reader))


def record(given: Any, readers: Mapping[str, Reader], optional: Collection[str] = ()) -> dict[Any, Any]:
    """Read a mapping with known keys."""
    if not isinstance(given, dict):
        raise ValueError(f"{shown(given)} is not a mapping of {', '.join(readers)}")
    result, faults = {}, list[Fault]()
    for key, value in given.items():
        try:
            if key not in readers:
                raise ValueError(f"unknown key{suggestion(key, readers)}")
            result[key] = readers[key](value)
        except ValueError as error:
            faults += Faults.of(error, (key,))
        if len(faults) >= limits.PROBLEMS:
            break
    if given.keys() <= readers.keys():
        faults += [((), f"`{key}` is missing") for key in readers if key not in given and key not in optional]
    if faults:
        raise Faults(faults)
    return result


def items(reader: Callable[[Any], Value], given: Any) -> tuple[Value, ...]:
    """A list, or one item in place of a list of one."""
    return tuple(each(reader, dict(enumerate(given))).values()) if isinstance(given, list) else (reader(given),)


def named(reader: Callable[[Any], Value], given: Any) -> dict[str, Value]:
    if not isinstance(given, dict):
        raise ValueError(f"{shown(given)} is not a mapping by name")
    return each(reader, {key: value for key, value in given.items() if value is not None})


def size(kind: Kind, given: Any) -> float:
    if (value := quantity(given, kind)) < 0:
        raise ValueError(f"{shown(given)} is negative; it must be 0 or more")
    return value


def positive(kind: Kind, given: Any) -> float:
    if (value := quantity(given, kind)) <= 0:
        raise ValueError(f"{shown(given)} must be greater than 0")
    return value


duration = partial(size, "time")
period = partial(positive, "time")
speed = partial(size, "number")


def probability(given: Any) -> float:
    if not 0 <= (value := quantity(given)) <= 1:
        percent = f"; for a percentage write {value:g}%" if 1 < value <= 100 else ""
        raise ValueError(f"{shown(given)} must be from 0 to 1{percent}")
    return value


def proper_share(given: Any) -> float:
    if (value := probability(given)) in (0, 1):
        raise ValueError(f"{shown(given)} must be above 0 and below 1")
    return value


def complement(given: Any) -> float:
    """1 − p, with all the digits that were typed: 1 - 0.999999999 is not 1e-9 in floats."""
    value = probability(given)
    return float(1 - (evaluate(given).size if isinstance(given, str) else Decimal(repr(value))))


def whole(least: int | None, given: Any) -> int:
    value = quantity(given)
    if abs(value - round(value)) > 1e-9:
        raise ValueError(f"{shown(given)} is not a whole number")
    if least is not None and value < least:
        raise ValueError(f"{shown(given)} must be {least} or more")
    if abs(value) >= 2**31:
        raise ValueError(f"{shown(given)} is past the limit of {2**31 - 1:,}")
    return round(value)


count = partial(whole, 0)


def name(given: Any) -> str:
    if isinstance(given, bool | float):
        raise ValueError(f"{shown(given)} is not read as a name; put it in quotes")
    if not isinstance(given, str | int) or not str(given).strip():
        raise ValueError(f"{shown(given)} is not a name")
    return str(given)


def words_in(value: Any) -> Iterator[str]:
    """Everything in a piece of a design that may be a name."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        for inner in value:
            yield from words_in(inner)
    elif isinstance(value, str | int):
        yield str(value)
        yield from "".join(sign if sign.isalnum() or sign in "_-" else " " for sign in str(value)).split()


def choice(known: Collection[str], given: Any) -> str:
    if not isinstance(given, str) or given not in known:
        raise ValueError(f"{shown(given)} is not known{suggestion(str(given), known)}")
    return given


def sharing(given: Any) -> bool | str:
    if isinstance(given, bool):
        return given
    return {"yes": True, "on": True, "no": False, "off": False}.get(name(given).lower(), name(given))


@dataclass(frozen=True)
class Wording(Generic[Value]):
    """A condition or an action, as written and as parsed."""

    text: str
    syntax: Value


def _wording(parse: Callable[[str], Value], given: Any) -> Wording[Value]:
    if not isinstance(given, str | int):
        advice = "; join conditions by `and`" if isinstance(given, list) else ""
        raise ValueError(f"{shown(given)} is not a line of text{advice}")
    text = str(given).lower() if isinstance(given, bool) else str(given).strip()
    try:
        return Wording(text, parse(text))
    except SrnError as error:
        raise ValueError(str(error)) from None


Test = Wording[syntax.Expression]
Deed = Wording[syntax.Assignment]
condition = partial(_wording, syntax.parse_condition)
actions = partial(items, partial(_wording, syntax.parse_action))

LAW_KEYS: dict[str, Reader] = {
    "rate": partial(positive, "rate"),
    **dict.fromkeys(("shape", "sigma", "cv"), partial(positive, "number")),
    **dict.fromkeys(("scale", "median", "mean", "sd", "max"), period),
    **dict.fromkeys(("min", "value"), duration),
}


def law_keys(kind: str) -> list[str]:
    return [field.name for field in dataclasses.fields(LAWS[kind])]  # type: ignore[arg-type]


def law(given: Any) -> Law:
    if not isinstance(given, dict) or "law" not in given:
        raise ValueError(f"{shown(given)} is not a law, such as {{law: weibull, shape: 2, scale: 500 h}}")
    kind = each(partial(choice, LAWS), {"law": given["law"]})["law"]
    readers = {"law": str} | {key: LAW_KEYS[key] for key in law_keys(kind)} | {"location": duration}
    keys = record(given, readers | {"shape": partial(whole, 1)} if kind == "erlang" else readers, ["location"])
    del keys["law"]
    location = keys.pop("location", 0.0)
    if kind == "uniform" and keys["min"] >= keys["max"]:
        raise ValueError(f"min ({keys['min']:g} h) must be less than max ({keys['max']:g} h); a fixed time is const")
    return shifted(LAWS[kind](**keys), location)


def law_or_never(given: Any) -> Law | None:
    """A law, where a rate of 0 is allowed."""
    if isinstance(given, dict) and given.keys() == {"law", "rate"} and given["law"] == "exponential":
        return record(given, {"law": str, "rate": by_rate})["rate"]  # type: ignore[no-any-return]
    return law(given)


def explicit_law(mean_key: str, given: Any) -> Law | None:
    if not isinstance(given, dict | list):
        fixed = f"{{law: const, value: {given}}}"
        raise ValueError(f"{shown(given)} is not a law; write `{mean_key}` for a mean time, or {fixed} for a fixed one")
    return law_or_never(given)


def by_rate(given: Any) -> Law | None:
    return Exponential(rate) if (rate := size("rate", given)) else None


def by_mean(given: Any) -> Law:
    return Exponential(1 / period(given))


def fixed_or_law(given: Any) -> Law:
    return law(given) if isinstance(given, dict) else Const(duration(given))


def timer(given: Any) -> Law | None:
    return law_or_never(given) if isinstance(given, dict) else fixed_or_law(given)


def delay(given: Any) -> Law | None:
    return None if (time := fixed_or_law(given)) == Const(0) else time


def mean_or_law(given: Any) -> Law | None:
    if isinstance(given, dict):
        return law_or_never(given)
    return by_mean(given) if duration(given) else Const(0)


def mean_repair(given: Any) -> Law:
    if not isinstance(given, dict):
        return by_mean(given)
    if "law" in given:
        raise ValueError("mttr is a mean; give a law as `repair_time`")
    return by_mean(math.fsum(record(given, dict.fromkeys(REPAIR_STAGES, duration), REPAIR_STAGES).values()))


def odds_of_down(given: Any) -> float:
    return (1 - value if (value := proper_share(given)) < 0.5 else complement(given)) / value


@dataclass(frozen=True)
class OverMission:
    """A constant rate, known by the hazard that it accumulates over `mission.time`."""

    hazard: float


Timing = Law | OverMission | None
ByMode = Timing | dict[str, Timing]


def _hazard(given: Any) -> float:
    if not (value := probability(given)):
        raise ValueError("0 would take an infinite rate; it must be greater")
    return -math.log(value) if value < 0.5 else -math.log1p(-complement(given))


def survival(given: Any) -> Timing:
    if not isinstance(given, dict):
        return OverMission(hazard) if (hazard := _hazard(given)) else None
    keys = record(given, {"value": _hazard, "at": period})
    return Exponential(keys["value"] / keys["at"]) if keys["value"] else None


def by_mode(reader: Callable[[Any], Timing], own_keys: Collection[str], given: Any) -> ByMode:
    """One value, or a mapping by mode. A mapping with one of `own_keys` is one value."""
    if not isinstance(given, dict) or not given or any(key in given for key in own_keys):
        return reader(given)
    if "law" in given:
        raise ValueError("this key takes a number; give a law as `lifetime`, or in a transition as `time`")
    return named(reader, given)


def cycle(given: Any) -> tuple[tuple[str, Law], ...]:
    if isinstance(given, list):
        phases = items(lambda phase: record(phase, {"mode": name, "time": fixed_or_law}), given)
        pairs = [(phase["mode"], phase["time"]) for phase in phases]
    else:
        pairs = list(named(fixed_or_law, given).items())
    lasting = tuple((mode, time) for mode, time in pairs if time != Const(0))
    if not lasting:
        raise ValueError("no phase of the cycle lasts any time; give one a duration, or remove the cycle")
    return lasting


def members(given: Any) -> str | tuple[tuple[str, int], ...]:
    """One name, or names with their counts."""

    def counted(item: Any) -> list[tuple[str, int]]:
        if isinstance(item, dict) and any(isinstance(inner, dict | list) for inner in item.values()):
            raise ValueError(f"{shown(item)} is not a name with a count; define it as a block, and name that here")
        return list(named(count, item).items()) if isinstance(item, dict) else [(name(item), 1)]

    if not isinstance(given, list | dict):
        return name(given)
    if not given:
        raise ValueError("there are no members; list some")
    if isinstance(given, list) and all(type(item) is str and item.strip() for item in given):
        return tuple((item, 1) for item in given)
    return tuple(pair for pairs in items(counted, given) for pair in pairs)


def edges(given: Any) -> tuple[tuple[str, ...], ...]:
    def edge(item: Any) -> tuple[str, ...]:
        if not isinstance(item, list) or len(item) != 3:
            raise ValueError(f"{shown(item)} is not an edge: two junctions and a block, as in [in, x, modem]")
        if (names := items(name, item))[0] == names[1]:
            raise ValueError(f"{shown(item)} joins a junction to itself; an edge is two junctions and then a block")
        return names

    return items(edge, given)


def hidden_share(given: Any) -> float:
    def missed(check: Any) -> float:
        keys = record(check, {"coverage": complement, "false_alarm": probability}, ["false_alarm"])
        return float((1 + keys.get("false_alarm", 0)) * keys["coverage"])

    if not (shares := named(missed, given)):
        raise ValueError("there are no checks; give one, as in {test: {coverage: 0.9}}")
    if (share := math.prod(shares.values())) > 1 + 1e-12:
        raise ValueError(f"the hidden share of failures is {share:.6g}, over 1; raise coverage or lower false_alarm")
    return min(share, 1.0)


def grace(given: Any) -> Grace | None:
    if not isinstance(given, dict):
        return Grace(time) if (time := duration(given)) else None
    keys = record(given, {"total": duration, "per": period})
    if keys["total"] >= keys["per"]:
        raise ValueError(f"total ({keys['total']:g} h) must be less than per ({keys['per']:g} h), or it never fails")
    return Grace(keys["total"], keys["per"]) if keys["total"] else None


def limit(measure: str, given: Any) -> tuple[Literal[">=", "<="], float]:
    found = re.fullmatch(r"\s*(>=|<=|≥|≤|⩾|⩽)(.*)", given.strip("«»"), re.DOTALL) if isinstance(given, str) else None
    if not found:
        example = f"{'>=' if MEASURES[measure].more_is_better else '<='} {str(given).lstrip('<>= ')}"
        raise ValueError(f"{shown(given)} must begin with >= or <=, as in {shown(example)}")
    kind, text = MEASURES[measure].quantity, found[2].strip()
    return ">=" if found[1] in ">=≥⩾" else "<=", probability(text) if kind == "probability" else size(kind, text)


def requirements(given: Any) -> dict[str, tuple[Literal[">=", "<="], float]]:
    stated = named(lambda value: value, given)
    return record(stated, {measure: partial(limit, measure) for measure in MEASURES}, MEASURES)


def measure_names(given: Any) -> tuple[str, ...]:
    names = given if isinstance(given, list) else [given]
    if not names or names == ["all"]:
        raise ValueError("name some, as in measures=[reliability,mttf]; without this key, all are given")
    return tuple(dict.fromkeys(choice(MEASURES, name) for name in names))
