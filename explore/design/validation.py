"""From plain data to checked specifications, section by section, so that one fault does not hide another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar, get_args

from pydantic import BaseModel, Field, ValidationError

from components.spelling import nearest, suggestion
from explore.design import schema
from explore.design.options import EngineSettings
from explore.design.problems import KeyPath, Problems, shown
from explore.design.quantities import evaluate, quantity
from explore.design.schema import (
    BLOCK_KEYS,
    FAILURE_KEYS,
    REFILL_KEYS,
    REPAIR_KEYS,
    STATE_KEYS,
    STRUCTURE_KEYS,
    Block,
    ElementSpec,
    GroupSpec,
    MachineSpec,
    MissionSpec,
    Spec,
    StepSpec,
    StockSpec,
    keys_of,
    without_nulls,
)
from explore.design.search_spec import SamplerSettings, SearchSpec
from explore.design.values import Faults, words_in

Checked = TypeVar("Checked", bound=BaseModel)
Fault = tuple[KeyPath, str]

_REMEMBERED = 20_000
_RELIED_ON = (*STRUCTURE_KEYS, *STATE_KEYS, "shared", "part", "reserves", "switch", "levels", "counters", "rules")


class HeadSpec(Spec):
    """The top-level keys that are not sections of their own."""

    format: Literal[1] = 1
    name: str | int | float | None = None
    params: dict[str, Any] = Field(default={}, description="Values that ${params.name} refers to.")
    system: schema.Name = Field(description="The block that is the whole system.")
    crews: dict[str, schema.Size] = Field(default={}, description="Repair crews, with their sizes.")
    requirements: schema.Limits = Field(default={}, description='Limits on measures, such as ">= 0.999".')
    scenarios: dict[str, list[StepSpec]] = Field(default={}, description="Scripted histories for `srn verify`.")
    variants: dict[str, dict[str, Any]] = Field(default={}, description="Named sets of overrides.")


class FileSpec(HeadSpec):
    """A design for srn."""

    defaults: list[Any] = Field(default=[], description="Hydra's defaults list.")
    mission: MissionSpec
    parts: str | dict[str, schema.Element] = Field(default={}, description="Elements by name, or a table of them.")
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


@dataclass(frozen=True)
class Outcome(Generic[Checked]):
    spec: Checked | None  # without the keys at fault, if it can do without them
    faults: tuple[Fault, ...] = ()


@dataclass
class Specs:
    """The sections of a design, as far as they are valid."""

    head: HeadSpec | None
    mission: MissionSpec | None
    search: SearchSpec | None
    engine: EngineSettings
    sampler: SamplerSettings
    crews: list[str]
    stocks: dict[str, StockSpec | None]
    blocks: dict[str, Block] = field(default_factory=dict)  # parts too, in file order
    parts: set[str] = field(default_factory=set)  # those of `blocks` that are entries of `parts`
    faulty: set[str] = field(default_factory=set)  # those that have been reported, and are here only in part
    broken: set[str] = field(default_factory=set)  # those of `faulty` that lack what other blocks rely on
    counters: set[str] = field(default_factory=set)  # the names of all, valid or not
    inherited: dict[KeyPath, KeyPath] = field(default_factory=dict)  # keys that an element has from its part

    def key(self, block: str, *deeper: str | int) -> KeyPath:
        """Where a key of a block is written."""
        top = ("parts" if block in self.parts else "blocks", block, *deeper[:1])
        return (*self.inherited.get(top, top), *deeper[1:])

    def stand_in(self, name: str) -> None:
        """Put a blank element in the place of a block that has been reported, so that the rest can be checked."""
        self.blocks[name] = _default(ElementSpec)
        self.faulty.add(name)
        self.broken.add(name)


_outcomes: dict[tuple[type, str], Outcome[Any]] = {}


def checked(kind: type[Checked], given: Any, path: KeyPath, problems: Problems) -> Checked | None:
    outcome = _outcome(kind, given)
    for deeper, message in outcome.faults:
        problems.add((*path, *deeper), message)
    return outcome.spec


def _outcome(kind: type[Checked], given: Any) -> Outcome[Checked]:
    """A search validates the same blocks again and again, so outcomes are remembered."""
    key = kind, repr(given)
    if (outcome := _outcomes.get(key)) is None:
        if len(_outcomes) >= _REMEMBERED:
            _outcomes.clear()
        outcome = _outcomes[key] = _validate(kind, given)
    return outcome


def _validate(kind: type[Checked], given: Any) -> Outcome[Checked]:
    if not isinstance(given, dict):
        return Outcome(None, (((), _no_mapping(kind, given)),))
    given = without_nulls(kind, given)
    if not issubclass(kind, Spec):
        given = {key: _setting(kind, key, value) for key, value in given.items()}
    try:
        spec, faults = kind.model_validate(given), []
    except ValidationError as error:
        faults = list(_explained(kind, error))
        at_fault = {path[0] for path, _ in faults if path}
        try:
            spec = kind.model_validate({key: value for key, value in given.items() if key not in at_fault})
        except ValidationError:
            spec = None
    return Outcome(spec, (*faults, *_clashes(kind, given)))


def _no_mapping(kind: type[BaseModel], given: Any) -> str:
    if isinstance(given, str) and ":" in given:
        return f"{shown(given)} is not a mapping; put a space after the colon"
    key = keys_of(kind)[0] if kind is not ElementSpec else "series" if isinstance(given, list) else "failure_rate"
    return f"{shown(given)} is not a mapping of keys, as in {{{key}: …}}"


def _setting(kind: type[BaseModel], key: str, value: Any) -> Any:
    """Let the numbers among settings be typed as all others are. What is no number is left for pydantic to refuse."""
    annotation = kind.model_fields[key].annotation if key in kind.model_fields else None
    if {int, float}.isdisjoint((annotation, *get_args(annotation))) or not isinstance(value, bool | str):
        return value
    try:
        size, dimension = evaluate(str(value))
        return (
            float(size) if not any(dimension) else 3600 * quantity(value, "time" if key == "time_limit" else "number")
        )
    except ValueError:
        return shown(value) if isinstance(value, bool) else value


def _specs_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [spec for part in get_args(annotation) for spec in _specs_in(part)]


def _owner(kind: type[BaseModel], path: KeyPath) -> type[BaseModel]:
    """The specification to which the last key of `path` belongs."""
    named_next = False
    for key in path[:-1]:
        if not named_next and key in kind.model_fields:
            annotation = kind.model_fields[str(key)].annotation
            named_next = getattr(annotation, "__origin__", None) is dict
            kind = next(iter(_specs_in(annotation)), kind)
        else:
            named_next = False
    return kind


def _explained(kind: type[BaseModel], error: ValidationError) -> Iterator[Fault]:
    details = error.errors(include_url=False)
    unknown = [detail["loc"] for detail in details if detail["type"] == "extra_forbidden"]
    seen = set()
    for detail in details:
        path, given = _without_tags(kind, detail["loc"]), detail["input"]
        if path in seen:  # one complaint from each member of a union
            continue
        seen.add(path)
        match detail["type"]:
            case "value_error":
                yield from Faults.of(detail["ctx"]["error"], path)
            case "extra_forbidden":
                yield path, _unknown_key(_owner(kind, path), str(path[-1]))
            case "missing":
                beside = (str(other[-1]) for other in unknown if other[:-1] == detail["loc"][:-1])
                if not any(nearest(other, [str(path[-1])]) for other in beside):
                    yield path[:-1], f"`{path[-1]}` is missing"
            case "dict_type" | "model_type":
                yield path, f"{shown(given)} is not a mapping, as in {{key: value}}"
            case "list_type" | "tuple_type":
                yield path, f"{shown(given)} is not a list, as in [a, b]"
            case _:
                yield path, f"{shown(given)} {detail['msg'].replace('Input should', 'must').replace('Input ', '')}"


def _without_tags(kind: type[BaseModel], location: KeyPath) -> KeyPath:
    """Pydantic puts the member of a union into the location."""
    if kind is SearchSpec and location[:1] == ("vary",):
        location = location[:2] + location[3:]
    tagged = len(location) > 1 and location[-1] in ("str", "int", "float", "list[str]")
    return location[:-1] if tagged else location


_KINDS: dict[type[BaseModel], str] = {
    ElementSpec: "a plain element",
    MachineSpec: "an element with states",
    GroupSpec: "a group",
}


def _unknown_key(kind: type[BaseModel], key: str) -> str:
    if kind in _KINDS and key in BLOCK_KEYS:
        fitting = next(name for other, name in _KINDS.items() if key in keys_of(other))
        return f"this is a key of {fitting}, but the block is {_KINDS[kind]}"
    if kind in _KINDS and nearest(key, BLOCK_KEYS):
        return f"unknown key{suggestion(key, keys_of(kind) if nearest(key, keys_of(kind)) else BLOCK_KEYS)}"
    return f"unknown key{suggestion(key, keys_of(kind)) or '; the keys here are ' + ', '.join(keys_of(kind))}"


def _clashes(kind: type[BaseModel], given: Mapping[str, Any]) -> Iterator[Fault]:
    """Keys that exclude or need one another."""
    rivals: dict[type[BaseModel], list[tuple[str, ...]]]
    rivals = {ElementSpec: [FAILURE_KEYS, REPAIR_KEYS], GroupSpec: [STRUCTURE_KEYS], StockSpec: [REFILL_KEYS]}
    for keys in rivals.get(kind, ()):
        if len(present := [key for key in given if key in keys]) > 1:
            yield (present[1],), f"`{present[0]}` is given too; keep one of {', '.join(keys)}"
    if kind is GroupSpec:
        yield from _group_clashes(given)


def _group_clashes(given: Mapping[str, Any]) -> Iterator[Fault]:
    structure = next((key for key in given if key in STRUCTURE_KEYS), None)
    if structure is None:
        return
    redundant = ("parallel", "standby")
    for key, kinds in (
        ("need", redundant),
        ("reserves", redundant),
        ("reserve", ("standby",)),
        ("switch", ("standby",)),
    ):
        if key in given and structure not in kinds:
            yield (key,), f"this is a key of a {' or '.join(kinds)} group, not of `{structure}`"
    if structure == "standby" and "reserve" not in given and not _misspelt(given, "reserve"):
        yield (), "`reserve` is missing: say whether the members wait hot, warm or cold"
    listed = isinstance(given[structure], list | dict)
    if structure in redundant and listed and "reserves" in given:
        yield ("reserves",), f"`reserves` goes with one name, as in `{structure}: unit`; here the members are listed"
    if structure in redundant and not listed and "reserves" not in given and not _misspelt(given, "reserves"):
        yield (structure,), f"{shown(given[structure])} is one name; add `reserves`, or list the members in [ ]"
    for name, rule in given["rules"].items() if isinstance(given.get("rules"), dict) else ():
        if isinstance(rule, dict) and rule.get("otherwise") and "chance" not in rule:
            yield ("rules", name, "otherwise"), "it would never happen; add `chance`"


def _misspelt(given: Mapping[str, Any], *wanted: str) -> bool:
    return any(nearest(key, wanted) for key in given if key not in BLOCK_KEYS)


def _kind(given: Mapping[str, Any]) -> type[Block]:
    keys = {key for key, value in given.items() if value is not None}
    if not keys.isdisjoint(STRUCTURE_KEYS):
        return GroupSpec
    if not keys.isdisjoint(STATE_KEYS):
        return MachineSpec
    return GroupSpec if keys.isdisjoint(FAILURE_KEYS) and _misspelt(given, *STRUCTURE_KEYS) else ElementSpec


def _gaps(spec: Block, given: Mapping[str, Any]) -> Iterator[Fault]:
    """What an element lacks, once its part has had its say."""
    keys = {key for key, value in given.items() if value is not None}
    if isinstance(spec, ElementSpec):
        if keys.isdisjoint(FAILURE_KEYS):
            yield (), f"say how it fails ({', '.join(FAILURE_KEYS)}), or make it a group ({', '.join(STRUCTURE_KEYS)})"
        if "inspection" in keys and "checks" not in keys:
            yield ("inspection",), "without `checks` nothing is hidden; add checks: {test: {coverage: 0}} to hide all"
        for key in ("crew", "stock"):
            if key in keys and keys.isdisjoint(REPAIR_KEYS):
                yield (key,), f"the element is not repairable; add one of {', '.join(REPAIR_KEYS)}"
    elif isinstance(spec, MachineSpec):
        yield from _machine_gaps(spec, keys)


def _machine_gaps(spec: MachineSpec, keys: set[str]) -> Iterator[Fault]:
    if not spec.states:
        yield (), "`states` is missing"
        return
    if "down" not in keys:
        yield (), "`down` is missing: list the states in which it is down, or write down: []"
    states = set(spec.states)
    if len(states) < len(spec.states):
        yield ("states",), f"{shown(list(spec.states))} has a state twice; keep one"
    mentions: list[tuple[KeyPath, str]] = [(("down",), state) for state in spec.down]
    for index, transition in enumerate(spec.transitions):
        mentions += [(("transitions", index, "from"), transition.source), (("transitions", index, "to"), transition.to)]
        if len(transition.model_fields_set & {"rate", "time"}) != 1:
            yield ("transitions", index), "give either `rate` or `time`"
    for path, state in mentions:
        if state not in states:
            yield path, f"there is no state {shown(state)}{suggestion(state, spec.states)}"


def _section(data: Mapping[str, Any], key: str, problems: Problems) -> dict[str, Any]:
    given = data.get(key)
    if isinstance(given, dict):
        return {name: entry for name, entry in given.items() if entry is not None}
    if given is not None:
        problems.add((key,), f"{shown(given)} is not a mapping by name")
    return {}


def validate(data: Mapping[str, Any], problems: Problems) -> Specs:
    unknown = [key for key in data if key not in TOP_KEYS]
    for key in unknown:
        problems.add((key,), _unknown_key(FileSpec, key))
    meant = {nearest(key, TOP_KEYS) for key in unknown}

    def section(kind: type[Checked], key: str) -> Checked | None:
        return None if data.get(key) is None else checked(kind, data[key], (key,), problems)

    head = {key: data[key] for key in keys_of(HeadSpec) if key in data and key != "params"}
    _section(data, "params", problems)
    specs = Specs(
        head=None if "system" in meant else checked(HeadSpec, head, (), problems),
        mission=section(MissionSpec, "mission"),
        search=section(SearchSpec, "search"),
        engine=section(EngineSettings, "engine") or _default(EngineSettings),
        sampler=section(SamplerSettings, "sampler") or _default(SamplerSettings),
        crews=list(data["crews"]) if isinstance(data.get("crews"), dict) else [],
        stocks={
            name: checked(StockSpec, stock, ("stocks", name), problems)
            for name, stock in _section(data, "stocks", problems).items()
        },
    )
    if specs.mission is None and isinstance(data.get("mission"), dict):  # its cycle may still be sound
        specs.mission = _outcome(MissionSpec, data["mission"] | {"time": 1}).spec
    if data.get("mission") is None and "mission" not in meant:
        problems.add((), "mission.time is missing: give it in the file, or add mission.time=… to the command")
    if meant & {"blocks", "parts"} or not isinstance(data.get("parts") or {}, dict):
        specs.head = None  # every name would be reported as unknown
    _read_blocks(specs, data, problems)
    return specs


def _default(kind: type[Checked]) -> Checked:
    spec = _outcome(kind, {}).spec
    assert spec is not None
    return spec


def _read_blocks(specs: Specs, data: Mapping[str, Any], problems: Problems) -> None:
    parts, blocks = _section(data, "parts", problems), _section(data, "blocks", problems)
    for name, given in parts.items():
        for key in given.keys() & {"shared", "part", *STRUCTURE_KEYS} if isinstance(given, dict) else ():
            problems.add(("parts", name, key), f"a part cannot have this key; make a block with `part: {name}` instead")
        if name in blocks:
            checked(_kind(given) if isinstance(given, dict) else ElementSpec, given, ("parts", name), problems)
    specs.parts = parts.keys() - blocks.keys()
    for section in (key for key in data if key in ("parts", "blocks")):
        for name, given in blocks.items() if section == "blocks" else parts.items():
            if section == "blocks" or name in specs.parts:
                _read_block(specs, name, given, parts, problems)


def _read_block(specs: Specs, name: str, given: Any, parts: Mapping[str, Any], problems: Problems) -> None:
    faults: list[Fault] = []
    keys = given if isinstance(given, dict) else {}
    if isinstance(part := keys.get("part"), str | int) and _kind(keys) is not GroupSpec and name not in specs.parts:
        if isinstance(base := parts.get(str(part)), dict):
            displaced = {key for rivals in (FAILURE_KEYS, REPAIR_KEYS) if keys.keys() & set(rivals) for key in rivals}
            taken = {key: value for key, value in base.items() if key not in keys and key not in displaced}
            specs.inherited |= {("blocks", name, key): ("parts", str(part), key) for key in taken}
            given = keys = taken | keys
        else:
            faults.append((("part",), f"there is no part {shown(part)}{suggestion(str(part), parts)}"))
    for key in keys:
        if key == "counters" or (key not in BLOCK_KEYS and nearest(key, ["counters"])):
            specs.counters.update(words_in(keys[key]))
    outcome = _outcome(_kind(keys), given)
    faults += outcome.faults
    spec = specs.blocks[name] = outcome.spec or _default(ElementSpec)
    if not faults and name not in specs.parts:
        faults += _gaps(spec, keys)
    for deeper, message in faults:
        problems.add(specs.key(name, *deeper), message)
    if faults:
        specs.faulty.add(name)
        heads = {nearest(key, BLOCK_KEYS) or key for key in keys if key not in BLOCK_KEYS}
        heads |= {str(path[0]) for path, _ in faults if path}
        structures = [key for key in STRUCTURE_KEYS if getattr(spec, key, None) is not None]
        if outcome.spec is None or not (isinstance(spec, ElementSpec) or len(structures) == 1):
            specs.stand_in(name)
        elif not heads.isdisjoint(_RELIED_ON):
            specs.broken.add(name)


def check_part(specs: Specs, name: str, given: Mapping[str, Any], problems: Problems) -> None:
    """A part may be incomplete, unless it is used directly as a member."""
    for deeper, message in () if name in specs.faulty else _gaps(specs.blocks[name], given):
        problems.add(specs.key(name, *deeper), message)
        specs.stand_in(name)
