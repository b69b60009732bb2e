"""Which keys of one block or stock exclude one another, and which need one another."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from components.language.spelling import nearest, suggestion
from explore.design.problems import Fault, KeyPath, shown
from explore.design.schema.keys import (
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
    StockSpec,
)


def clashes(kind: type[BaseModel], given: Mapping[str, Any]) -> Iterator[Fault]:
    """Keys that exclude or need one another."""
    rivals: dict[type[BaseModel], list[tuple[str, ...]]]
    rivals = {ElementSpec: [FAILURE_KEYS, REPAIR_KEYS], GroupSpec: [STRUCTURE_KEYS], StockSpec: [REFILL_KEYS]}
    for keys in rivals.get(kind, ()) if len(given) > 1 else ():
        if len(present := [key for key in given if key in keys]) > 1:
            yield (present[1],), f"`{present[0]}` is given too; keep one of {', '.join(keys)}"
    if kind is GroupSpec:
        yield from _group_clashes(given)


def _group_clashes(given: Mapping[str, Any]) -> Iterator[Fault]:
    structure = next((key for key in given if key in STRUCTURE_KEYS), None)
    if structure is None:
        return
    redundant = ("parallel", "standby")
    owners = {"need": redundant, "reserves": redundant, "reserve": ("standby",), "switch": ("standby",)}
    owners["load_sharing"] = ("parallel",)
    for key, kinds in owners.items():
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


def kind_of(given: Mapping[str, Any]) -> type[Block]:
    keys = {key for key, value in given.items() if value is not None}
    if not keys.isdisjoint(STRUCTURE_KEYS):
        return GroupSpec
    if not keys.isdisjoint(STATE_KEYS):
        return MachineSpec
    return GroupSpec if keys.isdisjoint(FAILURE_KEYS) and _misspelt(given, *STRUCTURE_KEYS) else ElementSpec


def gaps(spec: Block, given: Mapping[str, Any]) -> Iterator[Fault]:
    """What an element lacks, once its part has had its say."""
    keys = {key for key, value in given.items() if value is not None}
    if isinstance(spec, ElementSpec):
        if keys.isdisjoint(FAILURE_KEYS):
            yield (), f"say how it fails ({', '.join(FAILURE_KEYS)}), or make it a group ({', '.join(STRUCTURE_KEYS)})"
        if "inspection" in keys and "checks" not in keys:
            yield ("inspection",), "without `checks` nothing is hidden; add checks: {test: {coverage: 0}} to hide all"
        if "failure_probability" in keys:
            for key in (key for key in (*REPAIR_KEYS, "crew", "stock") if key in keys):
                yield (key,), "an element with `failure_probability` is never repaired; remove this, or give it a rate"
            return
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
