"""The keys of a design file. Each field's type carries its reader and its JSON Schema."""

from functools import cache, partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema, model_validator

from components.model.core import Grace
from components.model.laws import LAWS, Law
from components.model.measures import MEASURES
from explore.design.options import EngineSettings
from explore.design.schema import dependent_failures, values
from explore.design.schema.dependent_failures import CauseModel, LoadSharing, NamedCause, ProofTest
from explore.design.schema.search_spec import SamplerSettings, SearchSpec
from explore.design.schema.values import ByMode, Deed, Reader, Test

Schema = dict[str, Any]

LIFE_KEYS = ("failure_rate", "mtbf", "lifetime", "reliability")
FAILURE_KEYS = (*LIFE_KEYS, "failure_probability")
REPAIR_KEYS = ("mttr", "repair_rate", "repair_time", "availability")
MEMBER_KEYS = ("series", "parallel", "standby")
STRUCTURE_KEYS = (*MEMBER_KEYS, "logic", "network")
STATE_KEYS = ("states", "down", "transitions")
REFILL_KEYS = ("lead_time", "refill_every")
# Of each set a mapping may have one key, so a key that is laid over it displaces the others.
RIVALS = (FAILURE_KEYS, REPAIR_KEYS, STRUCTURE_KEYS, REFILL_KEYS, ("rate", "time"))


def _either(*options: Schema) -> Schema:
    return {"anyOf": list(options)}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _named(entry: Schema) -> Schema:
    return {"type": "object", "additionalProperties": entry}


def _record(*optional: str, **keys: Schema) -> Schema:
    required = [key for key in keys if key not in optional]
    return {"type": "object", "properties": keys, "required": required, "additionalProperties": False}


_SIGNED: Schema = {"type": ["number", "string"]}
_NUMBER = _SIGNED | {"minimum": 0}
_SHARE = _NUMBER | {"maximum": 1}
_LIMIT: Schema = {"type": "string", "pattern": r"^\s*([<>]=|[≥≤⩾⩽«]|\$\{)"}
_NAME: Schema = {"type": ["string", "integer"]}
_TEXT: Schema = {"type": ["string", "boolean", "integer"]}
_LAW = _either(
    *(
        _record("location", law={"const": kind}, **dict.fromkeys([*values.law_keys(kind), "location"], _NUMBER))
        for kind in LAWS
    )
)
_TIME = _either(_NUMBER, _LAW)
_MEMBERS = _either(_NAME, _named(_NUMBER), _list(_either(_NAME, _named(_NUMBER))))


def _read(reader: Reader, schema: Schema = _NUMBER) -> Any:
    """The marks for `Annotated` of a value that `reader` validates."""
    return PlainValidator(reader), WithJsonSchema(schema)


def _by_mode(reader: Reader, schema: Schema = _NUMBER, own_keys: tuple[str, ...] = ()) -> Any:
    return _read(partial(values.by_mode, reader, own_keys), _either(schema, _named(schema)))


def _key(description: str, default: Any = None) -> Any:
    if isinstance(default, dict | list):  # pydantic would make a deep copy of it for every block
        return Field(default_factory=type(default), description=description)
    return Field(default=default, description=description)


_LAW_KEYS = ("law", *values.LAW_KEYS)
_SURVIVAL = _either(_SHARE, _record(value=_SHARE, at=_NUMBER))
_STAGES = _either(_NUMBER, _record(*values.REPAIR_STAGES, **dict.fromkeys(values.REPAIR_STAGES, _NUMBER)))
_CHECKS = _named(_record("false_alarm", coverage=_SHARE, false_alarm=_SHARE))
_CYCLE = _either(_named(_TIME), _list(_record(mode=_NAME, time=_TIME)))
_FLAG: Schema = {"type": ["boolean", "string"]}
_TEST = _either(
    _NUMBER, _record("first", "staggered", "coverage", every=_NUMBER, first=_NUMBER, staggered=_FLAG, coverage=_SHARE)
)
_FACTORS = {"beta": _SHARE, "mgl": _either(_SHARE, _list(_SHARE)), "alpha": _either(_SHARE, _list(_SHARE))}
_CAUSE = _either(_SHARE, _record(*_FACTORS, **_FACTORS))
_NAMED_CAUSE = _record(*_FACTORS, of=_either(_NAME, _list(_NAME)), **_FACTORS)
_SPEEDS = _either(_list(_NUMBER), _record(exponent=_SIGNED))
_RESERVES = ("hot", "warm", "cold")

Name = Annotated[str, *_read(values.name, _NAME)]
Names = Annotated[tuple[str, ...], *_read(partial(values.items, values.name), _either(_NAME, _list(_NAME)))]
Count = Annotated[int, *_read(values.count)]
Size = Annotated[int, *_read(partial(values.whole, 1))]
Integer = Annotated[int, *_read(partial(values.whole, None), _SIGNED)]
Number = Annotated[float, *_read(values.quantity, _SIGNED)]
Probability = Annotated[float, *_read(values.probability, _SHARE)]
Duration = Annotated[float, *_read(values.duration)]
Period = Annotated[float, *_read(values.period)]
Mass = Annotated[float, *_read(partial(values.size, "mass"))]
Cost = Annotated[float, *_read(partial(values.size, "cost"))]
Power = Annotated[float, *_read(partial(values.size, "power"))]
Delay = Annotated[Law | None, *_read(values.delay, _TIME)]
Rates = Annotated[ByMode, *_by_mode(values.by_rate)]
Members = Annotated[str | tuple[tuple[str, int], ...] | None, *_read(values.members, _MEMBERS)]
Condition = Annotated[Test, *_read(values.condition, _TEXT)]
Actions = Annotated[tuple[Deed, ...], *_read(values.actions, _either(_TEXT, _list(_TEXT)))]


class Spec(BaseModel):
    """A mapping of the design file. The docstring of one that a file can hold is its description in `srn schema`."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        return without_nulls(cls, given) if isinstance(given, dict) else given


class BlockSpec(Spec):
    """The keys that every block has."""

    shared: Annotated[bool | str | None, *_read(values.sharing, _TEXT)] = _key(
        "true: one thing for the whole system. A group's name: one for each copy of it. false: separate copies."
    )
    mass: Mass = _key("Of one instance, in kg.", 0.0)
    cost: Cost = _key("Of one instance.", 0.0)
    power: Power = _key("Of one instance, in W.", 0.0)
    stress: Annotated[float, *_read(values.speed)] = _key("How many times as fast it ages, with all that it owns.", 1.0)


class ElementSpec(BlockSpec):
    """An element that is up or failed."""

    part: Name | None = _key("Take the keys of this entry of `parts`.")
    failure_rate: Rates = _key("A constant rate, or a mapping by mode.")
    mtbf: Annotated[ByMode, *_by_mode(values.by_mean)] = _key("The inverse of a constant rate.")
    lifetime: Annotated[ByMode, *_by_mode(partial(values.explicit_law, "mtbf"), _LAW, _LAW_KEYS)] = _key("A law.")
    reliability: Annotated[ByMode, *_by_mode(values.survival, _SURVIVAL, ("value", "at"))] = _key(
        "The chance to survive mission.time, or the time `at`, at a constant rate."
    )
    failure_probability: Probability = _key("The chance that it has failed at time 0. Otherwise it never fails.", 0.0)
    mttr: Annotated[Law | None, *_read(values.mean_repair, _STAGES)] = _key("The mean of an exponential repair.")
    repair_rate: Annotated[Law | None, *_read(values.by_rate)] = _key("The rate of an exponential repair.")
    repair_time: Annotated[Law | None, *_read(partial(values.explicit_law, "mttr"), _LAW)] = _key("A law.")
    odds_of_down: Annotated[float | None, *_read(values.odds_of_down, _SHARE)] = Field(
        default=None, alias="availability", description="Sets the mean repair time that yields this availability."
    )
    crew: Name | None = _key("An entry of `crews`. By default the element has its own.")
    priority: Number = _key("Crews and stocks serve the lower first.", 0.0)
    stock: Name | None = _key("The entry of `stocks` from which a repair takes its spare.")
    hidden: Annotated[float, *_read(values.hidden_share, _CHECKS)] = Field(
        default=0.0, alias="checks", description="The checks by name. What they all miss is a hidden failure."
    )
    inspection: Annotated[
        tuple[ProofTest, ...], *_read(dependent_failures.inspection, _either(_TEST, _list(_TEST)))
    ] = _key("When hidden failures are revealed: a period, a proof test, or a list of those.", ())
    fails_to_start: Probability = _key("The chance that it fails as it stops waiting warm or cold.", 0.0)


# A timed move from one state to another.
class TransitionSpec(Spec):
    source: Name = Field(alias="from")
    to: Name
    rate: Rates = _key("A constant rate, or a mapping by mode.")
    time: Annotated[ByMode, *_by_mode(values.timer, _TIME, _LAW_KEYS)] = _key("A fixed time or a law, by mode or not.")


class MachineSpec(BlockSpec):
    """A general element: states and the transitions between them."""

    part: Name | None = _key("Take the keys of this entry of `parts`.")
    states: Names = _key("It starts in the first.", ())
    down: Names = _key("The states in which it is down.", ())
    transitions: list[TransitionSpec] = _key("Those that leave one state race.", [])


# The switch of a standby group.
class SwitchSpec(Spec):
    executive: Name | None = _key("The group is down while this block is.")
    control: Name | None = _key("Nothing is switched while this block is down.")
    success: Probability = _key("The chance that one switchover works.", 1.0)
    time: Delay = _key("How long the place is empty: a fixed time or a law.")
    cycles: Count | None = _key("The switch performs this many switchovers and no more.")


# Actions to take when a condition turns true.
class RuleSpec(Spec):
    when: Condition = Field(description="The rule fires when this turns true.")
    then: Actions
    chance: Probability = _key("The chance of `then`, as against `otherwise`.", 1.0)
    otherwise: Actions = ()
    after: Delay = _key("Fire once the condition has held unbroken for this time.")


class GroupSpec(BlockSpec):
    """A group of blocks."""

    series: Members = _key("Up while all members are.")
    parallel: Members = _key("Up while `need` members are.")
    standby: Members = _key("Up while `need` members are switched in and up.")
    logic: Condition | None = _key("Up while this condition holds.")
    network: Annotated[tuple[tuple[str, ...], ...] | None, *_read(values.edges, _list(_list(_NAME)))] = _key(
        "Up while `in` reaches `out`. An edge is two junctions and a block."
    )
    need: Size = _key("How many members must be up.", 1)
    reserves: Count = _key("With one name as the members: how many copies there are beyond `need`.", 0)
    reserve: Annotated[str, *_read(partial(values.choice, _RESERVES), _either({"enum": list(_RESERVES)}))] = _key(
        "How the members of a standby group wait.", None
    )
    switch: SwitchSpec | None = None
    common_cause: Annotated[CauseModel | None, *_read(dependent_failures.cause_in_group, _CAUSE)] = _key(
        "The share of a member's rate that fails all members at once; or `mgl` or `alpha` factors."
    )
    load_sharing: Annotated[LoadSharing | None, *_read(dependent_failures.load_sharing, _SPEEDS)] = _key(
        "How fast the members age while 0, 1, … of them are down; or the `exponent` of the load on each."
    )
    stops_when_down: Annotated[bool, *_read(dependent_failures.flag, _FLAG)] = _key(
        "Nothing in it ages while it is down.", False
    )
    grace: Annotated[Grace | None, *_read(values.grace, _either(_NUMBER, _record(total=_NUMBER, per=_NUMBER)))] = _key(
        "Outage time that does not count: in each outage, or in `total` for each interval `per`."
    )
    levels: dict[str, Condition] = _key("Named grades; the first that holds applies.", {})
    counters: dict[str, Integer] = _key("Names, with their starting values.", {})
    rules: dict[str, RuleSpec] = Field(default_factory=dict)


# The length of the mission, and its cycle of modes.
class MissionSpec(Spec):
    time: Period
    cycle: Annotated[tuple[tuple[str, Law], ...], *_read(values.cycle, _CYCLE)] = _key(
        "Modes with their durations, repeated from time 0.", ()
    )
    operation: Duration | None = _key("The length of one operation, for operational readiness. By default, `time`.")
    gamma: Annotated[float, *_read(values.proper_share)] = _key("The reliability at which gamma_life ends.", 0.9)


# A stock of spares.
class StockSpec(Spec):
    count: Count
    lead_time: Annotated[Law | None, *_read(values.mean_or_law, _TIME)] = _key("A mean or a law, for each order.")
    refill_every: Period | None = _key("The stock is topped up on this period.")
    mass: Mass = _key("Of one spare, in kg.", 0.0)
    cost: Cost = _key("Of one spare.", 0.0)


# One step of a scenario.
class StepSpec(Spec):
    wait: Duration = _key("Let this time pass first. Fixed timers run, random ones do not.", 0.0)
    do: Actions = ()
    expect: Condition | None = None


Limits = Annotated[
    dict[str, tuple[Literal[">=", "<="], float]],
    *_read(values.requirements, _record(*MEASURES, **dict.fromkeys(MEASURES, _LIMIT))),
]
Element = ElementSpec | MachineSpec
Block = Element | GroupSpec


@cache
def keys_of(spec: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in spec.model_fields.items()]


def without_nulls(spec: type[BaseModel], given: dict[str, Any]) -> dict[str, Any]:
    """A key that is null counts as absent."""
    if None not in given.values():
        return given
    return {key: value for key, value in given.items() if value is not None or key not in keys_of(spec)}


BLOCK_KEYS = tuple(dict.fromkeys(key for spec in (ElementSpec, MachineSpec, GroupSpec) for key in keys_of(spec)))


class HeadSpec(Spec):
    """The top-level keys that are not sections of their own."""

    format: Literal[1] = 1
    name: str | int | float | None = None
    params: dict[str, Any] = Field(default={}, description="Values that ${params.name} refers to.")
    system: Name = Field(description="The block that is the whole system.")
    crews: dict[str, Size] = Field(default={}, description="Repair crews, with their sizes.")
    common_causes: dict[str, Annotated[NamedCause | None, *_read(dependent_failures.named_cause, _NAMED_CAUSE)]] = (
        Field(default={}, description="Shocks that reach all instances of some elements, wherever they are.")
    )
    requirements: Limits = Field(default={}, description='Limits on measures, such as ">= 0.999".')
    scenarios: dict[str, list[StepSpec]] = Field(default={}, description="Scripted histories for `srn verify`.")
    variants: dict[str, dict[str, Any]] = Field(default={}, description="Named sets of overrides.")


class FileSpec(HeadSpec):
    """A design for srn."""

    defaults: list[Any] = Field(default=[], description="Hydra's defaults list.")
    mission: MissionSpec
    parts: str | dict[str, Element] = Field(default={}, description="Elements by name, or a table of them.")
    blocks: dict[str, Block] = Field(default={}, description="Elements and groups by name.")
    stocks: dict[str, StockSpec] = Field(default={}, description="Stocks of spares by name.")
    search: SearchSpec | None = None
    engine: str | EngineSettings | None = None
    sampler: str | SamplerSettings | None = None


TOP_KEYS = tuple(keys_of(FileSpec))


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a design file, for completion in editors."""
    generated = FileSpec.model_json_schema()
    del generated["required"]  # a file may leave any key to its config groups
    for definition in (generated, *generated["$defs"].values()):
        for key, allowed in definition.get("properties", {}).items():
            notes = {note: allowed.pop(note) for note in ("description", "default", "title") if note in allowed}
            reference = {"type": "string", "pattern": r"\$\{"}
            definition["properties"][key] = {"description": notes.get("description", ""), "anyOf": [allowed, reference]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **generated, "title": "srn design"}
