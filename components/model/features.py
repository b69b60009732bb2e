"""What a model makes use of, and what two models have in common, read off the fields of their own records.

A *feature* is a field that has another value than its default, named `Class.field`. A solver declares the features that
it takes, and declines a model that has any other. The declarations below name every field, so that a new one is
declined everywhere until someone has taught a solver what it means.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from itertools import chain, repeat
from operator import attrgetter, ne
from types import MappingProxyType
from typing import Any, cast

Features = frozenset[str]

# Marks a field that has no bearing on behaviour: a name, a mass, or a parameter of a measure.
DESCRIPTIVE = MappingProxyType({"descriptive": True})


def declare(**names: str) -> Features:
    """`declare(Vote="members need")` has the features `Vote.members` and `Vote.need`."""
    return frozenset(f"{record}.{name}" for record, own in names.items() for name in own.split())


FRAME = declare(Model="mission nodes system", Mission="time", Element="owner", Group="owner")
CONSTANT_RATES = declare(Element="transitions upkeep", Transition="source target by_mode", Exponential="rate")
ANY_LAW = declare(
    Exponential="rate",
    Weibull="shape scale",
    Gamma="shape rate",
    Uniform="min max",
    Const="value",
    Lognormal="median sigma",
    Normal="mean sd",
    BirnbaumSaunders="median cv",
    InverseGaussian="mean cv",
    Shifted="law location",
)
STATE_MACHINES = CONSTANT_RATES | ANY_LAW | declare(Element="states down", Phase="mode time")
REPAIR = declare(
    Upkeep="repair crew priority stock hidden inspections",
    Inspection="every first coverage",
    Crew="size",
    Stock="count lead_time refill_every",
)
VOTES = declare(Group="structure", Vote="members need")
STATIC_STRUCTURE = VOTES | declare(
    Network="junctions edges",
    Logic="condition",
    Up="node",
    Not="operand",
    All="operands",
    AnyOf="operands",
    Count="operands",
    Compare="left relation right",
)
FAILED_AT_START = declare(Element="failure_probability")
_DYNAMIC_STRUCTURE = declare(
    Model="switching rules counters crews stocks common_causes",
    Mission="cycle",
    Element="fails_to_start",
    Group="grace load_sharing stops_when_down",
    CommonCause="members rates shocks group",
    Grace="time per",
    Standby="members start reserve switch",
    Switch="executive control success time cycles",
    Rule="when then chance otherwise after",
    Counter="start",
    InState="node state",
    InMode="node mode",
    InPhase="mode",
    CounterValue="counter",
    SetState="node state",
    SetMode="nodes mode",
    SetCounter="counter operator value",
)
# What every general method takes. A new feature goes here only once each of them has it in its own set.
CORE = FRAME | STATE_MACHINES | FAILED_AT_START | REPAIR | STATIC_STRUCTURE | _DYNAMIC_STRUCTURE


@cache
def _defaults(kind: type) -> dict[str, object]:
    """The fields that bear on behaviour, with their defaults. Empty for what is not a record."""
    found = fields(kind) if is_dataclass(kind) else ()
    return {own.name: own.default for own in found if own.metadata.keys().isdisjoint(DESCRIPTIVE)}


@cache
def _is_compound(kind: type) -> bool:
    return kind is tuple or is_dataclass(kind)


def features(records: Iterable[object]) -> Features:
    """The features of these records and of all that they hold. It goes by columns, as models may be large."""
    found: set[str] = set()
    columns: list[list[Any]] = [list(records)]
    while columns:
        column = columns.pop()
        kinds = set(map(type, column))
        for kind in filter(_is_compound, kinds):
            own: list[Any] = column if len(kinds) == 1 else [value for value in column if type(value) is kind]
            if kind is tuple:
                columns.append(list(chain.from_iterable(own)))
            for name, default in _defaults(kind).items():
                values = list(map(attrgetter(name), own))
                if default is MISSING or any(map(ne, values, repeat(default))):
                    found.add(f"{kind.__name__}.{name}")
                    columns.append(values)
    return frozenset(found)


@cache
def _reader(kind: type, omitted: tuple[str, ...]) -> Callable[[object], Hashable]:
    return attrgetter("__class__", *(name for name in _defaults(kind) if name not in omitted))


def behaviour(record: object, *omitted: str) -> Hashable:
    """A key that is equal for records that behave alike: every field but the descriptive and the `omitted` ones."""
    return _reader(cast(type, type(record)), omitted)(record)


def deep_behaviour(value: object) -> Hashable:
    """The same for a whole model, without the descriptive fields of the records that it lists."""

    def of(field: object) -> Hashable:
        if isinstance(field, tuple):
            return tuple(map(of, field))
        return behaviour(field) if is_dataclass(field) else field

    return tuple(of(getattr(value, name)) for name in _defaults(cast(type, type(value))))
