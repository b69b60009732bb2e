"""`${a.b}` references between the keys of a design, in OmegaConf's notation and without its resolvers."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from components.language.spelling import suggestion
from explore.design import limits
from explore.design.problems import Fault, KeyPath, Problems, dotted, shown
from explore.design.quantities import is_quantity

_INNERMOST = re.compile(r"\$\{([^${}]*)\}")
_RESOLVER = re.compile(r"\$\{\s*([^${}:]*):")
_NO_HYDRA = "`hydra` is refused: a design is data, and does not configure Hydra"
_OVERRIDING = ("search", "vary", "variants", "defaults")  # beneath these, `hydra` is looked for too
_WORDINGS = ("logic", "when", "expect")


class _Unresolved(Exception):
    pass


def refusals(value: Any, path: KeyPath = ()) -> Iterator[Fault]:
    """What Hydra would run or fetch. A design is data, so these are refused by name."""
    if isinstance(value, str):
        if path[:1] == ("defaults",) and re.match(r"/?hydra(/|$)", value):
            yield path, _NO_HYDRA
        elif "${" in value and (resolver := _RESOLVER.search(value)):
            reason = "a design is data; use ${params.x}"
            yield path, f"the resolver `{resolver[1]}` in {shown(value)} is refused: {reason}"
    elif isinstance(value, dict | list):
        overriding = not path or path[:2] == ("search", "vary") or path[0] in ("variants", "defaults")
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            name = str(key)
            if "_target_" in name:
                yield (*path, key), "`_target_` is refused: a design is data, and names no code to run"
            elif overriding and re.match(r"(\w+ )?[+~/]*hydra([/@.]|$)", name):
                yield (*path, key), _NO_HYDRA
            elif "${" in name:
                yield from refusals([name, inner], (*path, key))
            elif name in _OVERRIDING or (path and overriding) or not _is_literal(inner):
                yield from refusals(inner, (*path, key))


def _is_literal(value: Any) -> bool:
    """Whether it surely holds no reference, no missing value and no `_target_`: a quick test that most values pass."""
    kind = type(value)
    if kind is str:
        return "${" not in value and "_target_" not in value and value != "???"
    if kind is dict:
        return all(map(_is_literal, value)) and all(map(_is_literal, value.values()))
    return all(map(_is_literal, value)) if kind is list else kind in (int, float, bool)


def longest_key(mapping: Mapping[str, Any], words: list[str]) -> int:
    """How many of the dot-separated `words` make up a key of the mapping, as names may have dots; or else 0."""
    return next((count for count in range(len(words), 0, -1) if ".".join(words[:count]) in mapping), 0)


def split_key(key: str) -> list[str]:
    return re.sub(r"\[([^\[\]]+)\]", r".\1", key).split(".")


class References:
    """Resolves one design. What has no references is shared with the input, not copied."""

    def __init__(self, root: Mapping[str, Any], problems: Problems) -> None:
        self.root = root
        self.problems = problems
        self.sources: dict[KeyPath, list[KeyPath]] = {}  # the keys to which each key refers
        self.failed: set[KeyPath] = set()
        self._spoilt: set[KeyPath] = set()  # those, and all above them
        self._done: dict[KeyPath, Any] = {}
        self._open: list[KeyPath] = []
        self._values = 0

    def resolve(self, value: Any, path: KeyPath = ()) -> Any:
        if isinstance(value, str):
            return self._text(value, path) if "${" in value or value == "???" else value
        if not isinstance(value, dict | list):
            return value
        result = value
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            # A variant's references are resolved when it is applied.
            if _is_literal(inner) or (key == "variants" and not path):
                continue
            if (new := self.resolve(inner, (*path, key))) is not inner:
                result = value.copy() if result is value else result
                result[key] = new
        return result

    def _text(self, text: str, path: KeyPath) -> Any:
        if path not in self._done:
            if path in self._open:
                loop = [*self._open[self._open.index(path) :], path]
                raise _Unresolved(f"references go round in a circle: {' → '.join(map(dotted, loop))}")
            if len(self._open) >= limits.NESTING:
                self.problems.stop(path, f"references are nested past the limit of {limits.NESTING}")
            self._open.append(path)
            try:
                self._done[path] = self._substitute(text, path)
            except _Unresolved as error:
                self._done[path] = text
                self.failed.add(path)
                self._spoilt.update(path[:length] for length in range(len(path) + 1))
                if error.args:
                    self.problems.add(path, str(error))
            finally:
                self._open.pop()
        return self._done[path]

    def _substitute(self, text: str, path: KeyPath) -> Any:
        if text == "???":
            raise _Unresolved(f"it has no value yet; give one, as in {dotted(path)}=…")
        pieces: list[str] = []  # literal text and values, by turns
        position = 0
        while (start := text.find("${", position)) >= 0:
            end = _closing(text, start)
            key = text[start + 2 : end]
            for _ in range(limits.NESTING):
                key = _INNERMOST.sub(lambda inner: _as_text(self._value(inner[1], path)), key) if "${" in key else key
            value = self._value(key, path)
            if (start, end) == (0, len(text) - 1):
                return value
            pieces += [text[position:start], _as_text(value)]
            position = end + 1
            if sum(map(len, pieces)) > limits.TEXT_LENGTH:
                raise _Unresolved(f"the text grows past the limit of {limits.TEXT_LENGTH:,} characters")
        return _joined([*pieces, text[position:]], path)

    def _value(self, key: str, path: KeyPath) -> Any:
        key = key.strip()
        rising = len(key) - len(key.lstrip("."))
        words = [*map(str, path[:-rising] if rising else ()), *split_key(key[rising:])]
        node: Any = self.root
        target: KeyPath = ()
        while words:
            node = self.resolve(node, target) if isinstance(node, str) else node
            step: str | int
            if isinstance(node, dict) and (count := longest_key(node, words)):
                step, words = ".".join(words[:count]), words[count:]
            elif isinstance(node, list) and re.fullmatch("[0-9]{1,9}", words[0]) and int(words[0]) < len(node):
                step = int(words.pop(0))
            else:
                raise _Unresolved(f"${{{key}}} refers to nothing: {self._missing(node, target, words[0])}")
            node, target = node[step], (*target, step)
        self.sources.setdefault(path, []).append(target)
        value = self.resolve(node, target)
        if target in self._spoilt:
            raise _Unresolved
        self._count(value, len(path), path)
        return value

    def _missing(self, node: Any, target: KeyPath, word: str) -> str:
        if not target and isinstance(params := self.root.get("params"), dict) and word in params:
            return f"did you mean ${{params.{word}}}?"
        hint = suggestion(word, node) if isinstance(node, dict) else ""
        return f"{dotted(target) or 'the design'} has no {shown(word)}{hint}"

    def _count(self, value: Any, depth: int, path: KeyPath) -> None:
        """References to lists and mappings multiply as aliases do."""
        self._values += 1 + (len(value) // 100 if isinstance(value, str) else 0)
        if self._values > limits.VALUES or depth > limits.NESTING:
            self.problems.stop(
                path, f"references expand past the limit of {limits.VALUES:,} values or {limits.NESTING} levels"
            )
        for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
            self._count(inner, depth + 1, path)


def _closing(text: str, start: int) -> int:
    depth = 0
    for brace in re.compile("[{}]").finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.start()
    raise _Unresolved(f"a reference in {shown(text)} lacks its closing }}")


def _as_text(value: Any) -> str:
    if isinstance(value, dict | list) or value is None:
        raise _Unresolved(f"{shown(value)} cannot be part of a text; refer to a number or a name")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _joined(pieces: list[str], path: KeyPath) -> str:
    """A value stays one operand: with x = 1 + 1, `2 * ${x}` is 4, and with c = a or b, `d and ${c}` needs d."""
    literals, values = "".join(pieces[::2]), pieces[1::2]
    if len(pieces) > 1 and path != ("name",):
        if path[-1] in _WORDINGS or path[-2:-1] == ("levels",):
            pieces[1::2] = [f"({value})" if re.search(r"(?i)\s(and|or)\s", value) else value for value in values]
        elif re.search("[-+*/^·×−]", literals) or any(re.search(r"[^eE][-+*/^·×−]", value) for value in values):
            bracketed = "".join(f"({piece})" if index % 2 else piece for index, piece in enumerate(pieces))
            if is_quantity(bracketed.lstrip("<>=≥≤ ")):
                return bracketed
    return "".join(pieces)
