"""From plain data to checked specifications, section by section, so that one fault does not hide another."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from components.language.spelling import nearest, suggestion
from explore.design.options import EngineSettings
from explore.design.problems import Fault, KeyPath, Problems, shown
from explore.design.schema.checking import Checked, blank, checked, outcome_of, unknown_key
from explore.design.schema.consistency import gaps, kind_of
from explore.design.schema.keys import (
    BLOCK_KEYS,
    FAILURE_KEYS,
    REPAIR_KEYS,
    STATE_KEYS,
    STRUCTURE_KEYS,
    TOP_KEYS,
    Block,
    ElementSpec,
    FileSpec,
    GroupSpec,
    HeadSpec,
    MissionSpec,
    StockSpec,
    keys_of,
)
from explore.design.schema.search_spec import SamplerSettings, SearchSpec
from explore.design.schema.values import words_in

_RELIED_ON = (*STRUCTURE_KEYS, *STATE_KEYS, "shared", "part", "reserves", "switch", "levels", "counters", "rules")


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

    def taking(self, name: str) -> set[str]:
        """The block, or the part and the blocks that take it."""
        users = (own for own, spec in self.blocks.items() if getattr(spec, "part", None) == name)
        return {name, *users} if name in self.parts else {name}

    def stand_in(self, name: str) -> None:
        """Put a blank element in the place of a block that has been reported, so that the rest can be checked."""
        self.blocks[name] = blank(ElementSpec)
        self.faulty.add(name)
        self.broken.add(name)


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
        problems.add((key,), unknown_key(FileSpec, key))
    meant = {nearest(key, TOP_KEYS) for key in unknown}

    def section(kind: type[Checked], key: str) -> Checked | None:
        return None if data.get(key) is None else checked(kind, data[key], (key,), problems)

    head = {key: data[key] for key in keys_of(HeadSpec) if key in data and key != "params"}
    _section(data, "params", problems)
    specs = Specs(
        head=None if "system" in meant else checked(HeadSpec, head, (), problems),
        mission=section(MissionSpec, "mission"),
        search=section(SearchSpec, "search"),
        engine=section(EngineSettings, "engine") or blank(EngineSettings),
        sampler=section(SamplerSettings, "sampler") or blank(SamplerSettings),
        crews=list(data["crews"]) if isinstance(data.get("crews"), dict) else [],
        stocks={
            name: checked(StockSpec, stock, ("stocks", name), problems)
            for name, stock in _section(data, "stocks", problems).items()
        },
    )
    if specs.mission is None and isinstance(data.get("mission"), dict):  # its cycle may still be sound
        specs.mission, _ = outcome_of(MissionSpec, data["mission"] | {"time": 1})
    if data.get("mission") is None and "mission" not in meant:
        problems.add((), "mission.time is missing: give it in the file, or add mission.time=… to the command")
    if meant & {"blocks", "parts"} or not isinstance(data.get("parts") or {}, dict):
        specs.head = None  # every name would be reported as unknown
    _read_blocks(specs, data, problems)
    return specs


def _read_blocks(specs: Specs, data: Mapping[str, Any], problems: Problems) -> None:
    parts, blocks = _section(data, "parts", problems), _section(data, "blocks", problems)
    for name, given in parts.items():
        for key in given.keys() & {"shared", "part", *STRUCTURE_KEYS} if isinstance(given, dict) else ():
            problems.add(("parts", name, key), f"a part cannot have this key; make a block with `part: {name}` instead")
        if name in blocks:
            checked(kind_of(given) if isinstance(given, dict) else ElementSpec, given, ("parts", name), problems)
    specs.parts = parts.keys() - blocks.keys()
    for section in (key for key in data if key in ("parts", "blocks")):
        for name, given in blocks.items() if section == "blocks" else parts.items():
            if section == "blocks" or name in specs.parts:
                _read_block(specs, name, given, parts, problems)


def _read_block(specs: Specs, name: str, given: Any, parts: Mapping[str, Any], problems: Problems) -> None:
    faults: list[Fault] = []
    keys = given if isinstance(given, dict) else {}
    if isinstance(part := keys.get("part"), str | int) and kind_of(keys) is not GroupSpec and name not in specs.parts:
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
    spec, own_faults = outcome_of(kind_of(keys), given)
    faults += own_faults
    specs.blocks[name] = spec or blank(ElementSpec)
    if not faults and name not in specs.parts:
        faults += gaps(specs.blocks[name], keys)
    for deeper, message in faults:
        problems.add(specs.key(name, *deeper), message)
    if faults:
        _mark_faulty(specs, name, spec, keys, faults)


def _mark_faulty(specs: Specs, name: str, spec: Block | None, keys: Mapping[str, Any], faults: list[Fault]) -> None:
    specs.faulty.add(name)
    at_fault = {nearest(key, BLOCK_KEYS) or key for key in keys if key not in BLOCK_KEYS}
    at_fault |= {str(path[0]) for path, _ in faults if path}
    structures = [key for key in STRUCTURE_KEYS if getattr(spec, key, None) is not None]
    if not (isinstance(spec, ElementSpec) or len(structures) == 1):
        specs.stand_in(name)
    elif not at_fault.isdisjoint(_RELIED_ON):
        specs.broken.add(name)


def check_part(specs: Specs, name: str, given: Mapping[str, Any], problems: Problems) -> None:
    """A part may be incomplete, unless it is used directly as a member."""
    for deeper, message in () if name in specs.faulty else gaps(specs.blocks[name], given):
        problems.add(specs.key(name, *deeper), message)
        specs.stand_in(name)
