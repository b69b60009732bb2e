"""Laying one piece of a design over another. Nothing is changed in place, and the order of keys is kept."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from components.language.spelling import nearest, suggestion
from explore.design import limits
from explore.design.config.overrides import Edit
from explore.design.config.references import longest_key, split_key
from explore.design.problems import KeyPath, dotted, shown
from explore.design.schema.dependent_failures import CAUSE_MODELS
from explore.design.schema.keys import BLOCK_KEYS, FAILURE_KEYS, MEMBER_KEYS, REPAIR_KEYS, RIVALS, STRUCTURE_KEYS

# Mappings that are one value: half of one and half of another would mean something else.
_WHOLE = {*FAILURE_KEYS, *REPAIR_KEYS, *STRUCTURE_KEYS, "cycle", "grace", "levels", "lead_time", "time", "after"}
_WHOLE |= {"common_cause", "load_sharing", "inspection"}
# Mappings whose keys the user makes up.
_NAMED_SECTIONS = ("blocks", "parts", "crews", "stocks", "common_causes", "variants", "scenarios")
_NAMED_KEYS = ("rules", "counters", "levels", "checks")
# Keys whose single value is short for a mapping with this key.
_SHORT_FORMS = {"inspection": "every", "common_cause": "beta"}


class NoSuchKey(ValueError):
    """An override names what the design does not have."""


def _is_named(path: KeyPath) -> bool:
    if len(path) == 3:
        return path[0] in ("blocks", "parts") and path[2] in _NAMED_KEYS
    return path[:1] == ("params",) or path == ("mission", "cycle") or (len(path) == 1 and path[0] in _NAMED_SECTIONS)


def _displaced(entries: Mapping[str, Any], path: KeyPath) -> set[str]:
    """The keys of the mapping at `path` that would contradict these entries."""
    displaced: set[str] = set()
    in_transition = len(path) == 4 and path[2] == "transitions"
    if (len(path) == 2 and path[0] == "common_causes") or (len(path) == 3 and path[2] == "common_cause"):
        return set(CAUSE_MODELS) - entries.keys() if entries.keys() & set(CAUSE_MODELS) else displaced
    if not (len(path) == 2 or in_transition) or path[0] not in ("blocks", "parts", "stocks"):
        return displaced
    for key, value in entries.items():
        if value is None:
            continue
        displaced |= {other for rivals in RIVALS if key in rivals for other in rivals if other != key}
        if key in STRUCTURE_KEYS:
            displaced |= set() if key == "standby" else {"reserve", "switch"}
            displaced |= set() if key in ("standby", "parallel") else {"need", "reserves"}
            displaced |= set() if key == "parallel" else {"load_sharing"}
            displaced |= {"reserves"} if isinstance(value, list | dict) else set()
    return displaced


def _put(mapping: Mapping[str, Any], key: str, value: Any, path: KeyPath) -> dict[str, Any]:
    displaced = _displaced({key: value}, path)
    return {other: inner for other, inner in mapping.items() if other not in displaced} | {key: value}


def merged(under: Any, over: Any, path: KeyPath = ()) -> Any:
    """Merge as Hydra does, except that members, cycles, laws, mappings by mode and parameters are replaced whole."""
    whole = len(path) > 1 and (path[0] == "params" or (path[-1] in _WHOLE and not _is_named(path[:-1])))
    if whole or not isinstance(under, dict) or not isinstance(over, dict):
        return over
    if _changes_kind(under, over, path):
        under = {key: value for key, value in under.items() if key == "shared"}
    displaced = _displaced(over, path)
    kept = {key: value for key, value in under.items() if key not in displaced}
    return kept | {key: merged(kept.get(key), value, (*path, key)) for key, value in over.items()}


def _changes_kind(under: Mapping[str, Any], over: Mapping[str, Any], path: KeyPath) -> bool:
    """Whether a group takes the place of an element, or the like, so that none of the old keys can stay."""
    if len(path) != 2 or path[0] != "blocks":
        return False
    kinds = (STRUCTURE_KEYS, ("states",), (*FAILURE_KEYS, "part"))
    old, new = (next((keys for keys in kinds if block.keys() & set(keys)), None) for block in (under, over))
    return old is not None and new is not None and old != new


def _sets_entries(old: Any, new: Any, path: KeyPath) -> bool:
    """Whether overriding `old` with `new` sets its entries one by one, as in Hydra, and does not replace it."""
    if not (isinstance(old, dict) and isinstance(new, dict) and new) or _changes_kind(old, new, path):
        return False
    if not _displaced(new, path).isdisjoint(new):  # keys that contradict one another are left to be refused
        return False
    if path[0] in ("blocks", "parts", "stocks"):
        return len(path) <= 2 or (path[2] in ("switch", "counters", "rules") and len(path) <= 4)
    return len(path) == 1 or (len(path) == 2 and path[0] == "common_causes")


def edited(root: Mapping[str, Any], edit: Edit, parts: Callable[[], Any]) -> tuple[dict[str, Any], list[KeyPath]]:
    """The design with one override applied, and the keys that it set. `parts` gives that section as a mapping."""
    words, editor = split_key(edit.key), _Editor(edit, parts)
    if len(words) > limits.NESTING:
        raise NoSuchKey(f"the key is nested past the limit of {limits.NESTING}")
    return editor.descend(root, words, edit.value, ()), editor.reached


@dataclass
class _Editor:
    """One override on its way down a design. `node` stands at `path`, and `words` are the rest of the key."""

    edit: Edit
    parts: Callable[[], Any]
    reached: list[KeyPath] = field(default_factory=list)

    def descend(self, node: Any, words: list[str], value: Any, path: KeyPath) -> Any:
        if path == ("parts",) and isinstance(node, str):
            node = self.parts()
        if isinstance(node, list):
            names_member = len(path) == 3 and path[2] in MEMBER_KEYS and not words[0].isdecimal()
            if not names_member or any(isinstance(member, dict | list) for member in node):
                return self._in_list(node, words, value, path)
            node = dict(Counter(map(str, node)))
        if len(path) == 3 and path[0] in ("blocks", "parts") and not isinstance(node, dict | None):
            node = {_SHORT_FORMS[str(path[2])]: node} if path[2] in _SHORT_FORMS else node
        if not isinstance(node, dict | None):
            raise NoSuchKey(f"{dotted(path)} is the single value {shown(node)}, and has no keys; set it as a whole")
        return self._in_mapping(node or {}, words, value, path)

    def _in_list(self, node: list[Any], words: list[str], value: Any, path: KeyPath) -> list[Any]:
        if not words[0].isdecimal() or len(words[0]) > 9 or (index := int(words[0])) >= len(node):
            raise NoSuchKey(f"{dotted(path)} is a list: name an item from 0 to {len(node) - 1}, or set the whole list")
        if words[1:]:
            new = [self.descend(node[index], words[1:], value, (*path, index))]
        else:
            self.reached.append((*path, index))
            new = [] if self.edit.prefix == "~" else [value]
        return [*node[:index], *new, *node[index + 1 :]]

    def _in_mapping(self, node: dict[str, Any], words: list[str], value: Any, path: KeyPath) -> dict[str, Any]:
        key, rest = self._split(node, words, value, path)
        here, entry = (*path, key), node.get(key)
        if rest:
            entry = self._inherited(node, key) if entry is None and len(path) == 2 else entry
            return _put(node, key, self.descend(entry, rest, value, here), path)
        if _sets_entries(entry, value, here):
            for name, inner in value.items():
                entry = self.descend(entry, [name], inner, here)
            return _put(node, key, entry, path)
        self.reached.append(here)
        if self.edit.prefix == "~" or (value is None and path[:1] != ("params",)):
            if self._inherited(node, key) is not None:
                return node | {key: None}  # which hides the part's value
            if self.edit.prefix == "~" and key not in node:
                raise NoSuchKey(f"there is no {dotted(here)} to remove{suggestion(key, node)}")
            if key in node or key in BLOCK_KEYS:
                return {other: inner for other, inner in node.items() if other != key}
        return _put(node, key, value, path)

    def _split(self, node: dict[str, Any], words: list[str], value: Any, path: KeyPath) -> tuple[str, list[str]]:
        """The key of `node` with which the words begin, and the words that are left."""
        count = longest_key(node, words)
        if not count and (path == ("search", "vary") or (len(path) == 2 and path[0] == "variants")):
            count = len(words)
        if not count and not self.edit.prefix and _is_named(path) and not _may_add(node, words, value, path):
            hint = suggestion(words[0], node) or "; check the name"
            raise NoSuchKey(f"{dotted(path)} has no {shown(words[0])}{hint} (+{self.edit.key}=… would add it)")
        return ".".join(words[: count or 1]), words[count or 1 :]

    def _inherited(self, block: Mapping[str, Any], key: str) -> Any:
        table = self.parts() if "part" in block else None
        part = table.get(str(block["part"])) if isinstance(table, dict) else None
        return part.get(key) if isinstance(part, dict) else None


def _may_add(node: Mapping[str, Any], words: list[str], value: Any, path: KeyPath) -> bool:
    """Whether a new name is plainly meant as one, and so needs no `+`."""
    if path[0] == "params":
        return False
    if path in (("blocks",), ("parts",)):
        return len(words) == 1 and isinstance(value, dict)  # a misspelt block is caught later, as nothing uses it
    return not node or (len(words) == 1 and not nearest(words[0], node))


def has_path(node: Any, key: str) -> bool:
    words = split_key(key)
    while words and isinstance(node, dict) and (count := longest_key(node, words)):
        node, words = node[".".join(words[:count])], words[count:]
    return not words
