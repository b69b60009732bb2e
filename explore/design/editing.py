"""Laying one piece of a design over another. Nothing is changed in place, and the order of keys is kept."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from components.model import BASIC_MODES
from components.spelling import suggestion
from explore.design import limits
from explore.design.overrides import Edit
from explore.design.problems import KeyPath, dotted, shown
from explore.design.references import longest_key, split_key
from explore.design.schema import BLOCK_KEYS, FAILURE_KEYS, MEMBER_KEYS, REPAIR_KEYS, RIVALS, STRUCTURE_KEYS

# Mappings that are one value: half of one and half of another would mean something else.
_WHOLE = {*FAILURE_KEYS, *REPAIR_KEYS, *STRUCTURE_KEYS, "cycle", "grace", "levels", "lead_time", "time", "after"}
# Mappings whose keys the user makes up.
_NAMED_SECTIONS = ("blocks", "parts", "crews", "stocks", "variants", "scenarios")
_NAMED_KEYS = ("rules", "counters", "levels", "checks")


class NoSuchKey(ValueError):
    """An override names what the design does not have."""


def _is_named(path: KeyPath) -> bool:
    if len(path) == 3:
        return path[0] in ("blocks", "parts") and path[2] in _NAMED_KEYS
    return path[:1] == ("params",) or path == ("mission", "cycle") or (len(path) == 1 and path[0] in _NAMED_SECTIONS)


def _put(mapping: Mapping[str, Any], key: str, value: Any, path: KeyPath) -> dict[str, Any]:
    """The mapping with the key set, and without the keys that contradict it."""
    displaced: set[str] = set()
    if value is not None and len(path) in (2, 4) and path[0] in ("blocks", "parts", "stocks") and not _is_named(path):
        if len(path) == 2 or path[2] == "transitions":
            displaced = {other for rivals in RIVALS if key in rivals for other in rivals if other != key}
        if key in STRUCTURE_KEYS and len(path) == 2:
            displaced |= set() if key == "standby" else {"reserve", "switch"}
            displaced |= set() if key in ("standby", "parallel") else {"need", "reserves"}
            displaced |= {"reserves"} if isinstance(value, list | dict) else set()
    return {other: inner for other, inner in mapping.items() if other not in displaced} | {key: value}


def merged(under: Any, over: Any, path: KeyPath = ()) -> Any:
    """Merge as Hydra does, except that members, cycles, laws and mappings by mode are replaced whole."""
    whole = len(path) > 1 and path[-1] in _WHOLE and not _is_named(path[:-1])
    if whole or not isinstance(under, dict) or not isinstance(over, dict):
        return over
    result = dict(under)
    if len(path) == 2 and path[0] == "blocks" and _is_group(under) != _is_group(over) != None:  # noqa: E711
        result = {key: value for key, value in under.items() if key == "shared"}
    elif len(path) == 2:
        for key, value in over.items():
            kept = _put(result, key, value, path)
            result = {other: inner for other, inner in result.items() if other in kept}
    return result | {key: merged(result.get(key), value, (*path, key)) for key, value in over.items()}


def _is_group(block: Mapping[str, Any]) -> bool | None:
    """None for a fragment, which does not say."""
    if any(key in block for key in STRUCTURE_KEYS):
        return True
    return False if any(key in block for key in (*FAILURE_KEYS, "states", "part")) else None


def edited(root: Mapping[str, Any], edit: Edit, parts: Callable[[], Any]) -> tuple[dict[str, Any], KeyPath]:
    """The design with one override applied, and the key that it set. `parts` gives that section as a mapping."""
    reached: KeyPath = ()

    def descend(node: Any, words: list[str], path: KeyPath) -> Any:
        nonlocal reached
        if path == ("parts",) and isinstance(node, str):
            node = parts()
        if isinstance(node, list) and len(path) == 3 and path[2] in MEMBER_KEYS and not words[0].isdecimal():
            node = dict(Counter(map(str, node)))
        step, rest = _step({} if node is None else node, words, path, edit)
        reached = (*path, step)
        if isinstance(step, int):
            new = [descend(node[step], rest, reached)] if rest else [] if edit.prefix == "~" else [edit.value]
            return [*node[:step], *new, *node[step + 1 :]]
        node = node or {}
        if rest:
            inner = node.get(step)
            if inner is None and len(path) == 2 and "part" in node and isinstance(table := parts(), dict):
                inner = part.get(step) if isinstance(part := table.get(str(node["part"])), dict) else None
            value = descend(inner, rest, reached)
            return node | {step: value} if step in node else _put(node, step, value, path)
        if edit.prefix == "~" and step not in node:
            raise NoSuchKey(f"there is no {dotted(reached)} to remove{suggestion(step, node)}")
        removing = edit.value is None and path[:1] != ("params",) and "part" not in node
        if edit.prefix == "~" or (removing and (step in node or step in BLOCK_KEYS)):
            return {key: value for key, value in node.items() if key != step}
        return _put(node, step, edit.value, path)

    words = split_key(edit.key)
    if len(words) > limits.NESTING:
        raise NoSuchKey(f"the key is nested past the limit of {limits.NESTING}")
    return descend(root, words, ()), reached


def _step(node: Any, words: list[str], path: KeyPath, edit: Edit) -> tuple[str | int, list[str]]:
    """The key or index of `node` with which the words begin, and the words that are left."""
    if isinstance(node, list):
        if not words[0].isdecimal() or len(words[0]) > 9 or int(words[0]) >= len(node):
            raise NoSuchKey(f"{dotted(path)} is a list: name an item from 0 to {len(node) - 1}, or set the whole list")
        return int(words[0]), words[1:]
    if not isinstance(node, dict):
        raise NoSuchKey(f"{dotted(path)} is the single value {shown(node)}, and has no keys; set it as a whole")
    count = longest_key(node, words)
    if not count and (path == ("search", "vary") or (len(path) == 2 and path[0] == "variants")):
        count = len(words)
    if not count and not edit.prefix and _is_named(path):
        basic_mode = path == ("mission", "cycle") and words[0] in BASIC_MODES
        if (node and not basic_mode) or path[0] == "params" or path in (("blocks",), ("parts",)):
            hint = suggestion(words[0], node) or "; check the name"
            raise NoSuchKey(f"{dotted(path)} has no {shown(words[0])}{hint} (+{edit.key}=… would add it)")
    return ".".join(words[: count or 1]), words[count or 1 :]


def has_path(node: Any, key: str) -> bool:
    words = split_key(key)
    while words and isinstance(node, dict) and (count := longest_key(node, words)):
        node, words = node[".".join(words[:count])], words[count:]
    return not words
