"""YAML text as plain data, with the line of every key.

Scalars are typed here and not by YAML 1.1, which reads `no` as false, `010` as 8 and `1:30` as 90.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Integral, Real
from os import PathLike
from typing import Any

import yaml

from components.text import Text
from explore.design import limits
from explore.design.problems import DesignError, KeyPath, Problem, dotted, shown

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TOO_DEEP = f"lists and mappings are nested past the limit of {limits.NESTING}"
_PLAIN = frozenset({str, bool, int, float, type(None)})
_COLLECTIONS = (dict, list, tuple, Mapping)
_WORDS = {"true": True, "false": False, "null": None, "~": None}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,29}")
_REAL = re.compile(r"[-+]?(?:(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[12]?[0-9]{1,2})?|[0-9]+[eE][-+]?[12]?[0-9]{1,2})")

# YAML chokes on `{a: ${b}}`, `{when: c[2]}` and `d: >= 1`. Private characters stand in for these signs while it reads.
_SIGNS, _STAND_INS = "{}[]>", "\ue000\ue001\ue002\ue003\ue004"
_HIDE, _REVEAL = str.maketrans(_SIGNS, _STAND_INS), str.maketrans(_STAND_INS, _SIGNS)
_AWKWARD = re.compile(r"\$\{(?:[^{}\n]|\$\{(?:[^{}\n]|\$\{[^{}\n]*\})*\})*\}|(?<=[\w`}])\[[0-9]+\]|>(?==| *[0-9])")


@dataclass
class Document:
    """One file, or one mapping given in its stead."""

    file: str
    data: dict[str, Any]
    lines: dict[KeyPath, int] = field(default_factory=dict)
    package: str | None = None  # of Hydra's `# @package` header
    problems: list[Problem] = field(default_factory=list)  # those that did not stop the reading
    warnings: tuple[Text, ...] = ()


class Imported(dict[str, Any]):
    """A design that an importer has written, with its warnings about the source."""

    def __init__(self, design: Mapping[str, Any], warnings: Iterable[Text] = ()) -> None:
        super().__init__(design)
        self.warnings = tuple(warnings)


def scalar(text: str) -> Any:
    """What an unquoted value stands for."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return float(text)
    if len(text) > 1 and text[0] in "“„‘" and text[-1] in "”“’":
        return text[1:-1]
    return _WORDS.get(text.lower(), text)


def read_yaml(text: str, file: str) -> Document:
    hidden = _AWKWARD.sub(lambda found: found[0].translate(_HIDE), text)
    try:
        _measure(hidden, file)
        root = yaml.compose(hidden, Loader=_LOADER)
    except yaml.YAMLError as error:
        raise DesignError(_syntax_problem(error, text, file)) from None
    header = re.search(r"^#\s*@package:?\s+(\S+)", re.split(r"(?m)^[^#\s-]", text, maxsplit=1)[0], re.MULTILINE)
    document = Document(file, {}, package=header[1] if header else None)
    if isinstance(root, yaml.MappingNode):
        document.data = _Converter(document).convert(root, ())
    elif root is not None and root.value:
        raise DesignError(Problem("a design is a mapping of keys, such as mission, blocks and system", f"{file}:1"))
    return document


def _measure(text: str, file: str) -> None:
    """Hold the text to the limits before it is built: the composer recurses, and aliases multiply."""
    values = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, Loader=_LOADER):
        fault = None
        if isinstance(event, yaml.ScalarEvent):
            values += (size := 1 + len(event.value) // 100)
            sizes[event.anchor] = size
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            values += 1
            if len(opened) > limits.NESTING:
                fault = _TOO_DEEP
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            values += sizes.get(event.anchor, 1)
            if any(anchor == event.anchor for anchor, _ in opened):
                fault = f"the alias *{event.anchor} is inside its own anchor"
        if values > limits.VALUES:
            fault = f"with its aliases expanded, the file is past the limit of {limits.VALUES:,} values"
        if fault:
            raise DesignError(Problem(fault, f"{file}:{event.start_mark.line + 1}" if event.start_mark else file))


def _syntax_problem(error: yaml.YAMLError, text: str, file: str) -> Problem:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return Problem(f"this is not valid YAML: {str(error).splitlines()[0]}", file)
    lines = [*text.split("\n"), "", ""]
    number, cause = error.problem_mark.line, f"{error.problem} {error.context or ''}".strip()
    if error.context_mark and re.search("flow|quoted|simple key", cause):
        number = error.context_mark.line
    line = lines[number]
    if "nesting depth" in cause:
        return Problem(_TOO_DEEP, f"{file}:{number + 1}")
    if "\t" in line[: len(line) - len(line.lstrip())] or "tab character" in cause or r"'\t'" in cause:
        number = error.problem_mark.line
        line, advice = lines[number], "it is indented by a tab; use spaces"
    elif "another document" in cause:
        advice = "a file holds one design; remove the second ---"
    elif "quoted" in cause:
        advice = "close the quotes; a path with \\ goes in single quotes"
    elif "flow" in cause:
        advice = "a bracket or a comma is missing, or a value with : [ ] { } needs quotes"
    elif "alias" in cause:
        advice = "an anchor must come before its alias, and a value that begins with * needs quotes"
    elif "simple key" in cause:
        advice = "a key needs a colon and a space after it"
    else:
        advice = "check the indentation and the space after each colon; quote a value with ': ' or a leading sign"
    return Problem(f"cannot read {shown(line.strip())} ({cause}): {advice}", f"{file}:{number + 1}")


class _Converter:
    def __init__(self, document: Document) -> None:
        self.document = document

    def convert(self, node: yaml.Node, path: KeyPath) -> Any:
        if len(path) > limits.NESTING:
            raise DesignError(self._problem(node, (), f"aliases are nested past the limit of {limits.NESTING}"))
        if node.tag and not node.tag.endswith((":str", ":map", ":seq", ":int", ":float", ":bool", ":null")):
            self._complain(node, path, f"the YAML tag {node.tag} is refused: a design is plain data; quote the value")
        if isinstance(node, yaml.ScalarNode):
            text = _text(node)
            return text if node.style else scalar(text)
        if isinstance(node, yaml.SequenceNode):
            self._check_commas(node, path)
            for index, item in enumerate(node.value):
                self.document.lines[(*path, index)] = item.start_mark.line + 1
            return [self.convert(item, (*path, index)) for index, item in enumerate(node.value)]
        return self._mapping(node, path)

    def _mapping(self, node: yaml.Node, path: KeyPath) -> dict[str, Any]:
        result: dict[str, Any] = {}
        own: dict[str, int] = {}
        for key, value in _rejoined(node.value) if getattr(node, "flow_style", False) else node.value:
            if not isinstance(key, yaml.ScalarNode):
                self._complain(key, path, "a key must be a name, not a list or a mapping")
                continue
            name, line = _text(key), key.start_mark.line + 1
            if name == "<<" and not key.style:
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if isinstance(source, yaml.MappingNode):
                        merged = self.convert(source, path)
                        result |= {inherited: item for inherited, item in merged.items() if inherited not in result}
                    else:
                        self._complain(key, path, "<< merges mappings only, as in <<: *anchor")
            elif name in own:
                self._complain(key, (*path, name), f"this key is already given on line {own[name]}; keep one")
            elif _is_empty(value) and (len(path) or ":" in name):
                advice = "put a space after the colon" if ":" in name else "give one, or remove the key"
                self._complain(key, (*path, name), f"it has no value; {advice}")
            else:
                own[name] = self.document.lines[(*path, name)] = line
                result[name] = None if _is_empty(value) else self.convert(value, (*path, name))
        return result

    def _check_commas(self, node: yaml.SequenceNode, path: KeyPath) -> None:
        """`[1,2,3]` is a list, but `[0,5, 0,9]` and `[1,5e-6]` may well have decimal commas."""
        pairs = list(pairwise(node.value)) if node.flow_style else []
        tight = [(left, right) for left, right in pairs if _split_number(left, right) and left.value.isdigit()]
        spaced = any(right.start_mark.index > left.end_mark.index + 1 for left, right in pairs)
        for left, right in tight:
            if spaced or not re.fullmatch(r"[0-9]+|[0-9]+\..*", right.value):
                advice = "write a decimal point, or a space after the comma"
                self._complain(
                    left, path, f"'{left.value},{_text(right)}' in a list may be one number or two; {advice}"
                )

    def _problem(self, node: yaml.Node, path: KeyPath, message: str) -> Problem:
        return Problem(message, f"{self.document.file}:{node.start_mark.line + 1}", dotted(path))

    def _complain(self, node: yaml.Node, path: KeyPath, message: str) -> None:
        self.document.problems.append(self._problem(node, path, message))


def _text(node: yaml.Node) -> str:
    text: str = node.value
    return text if text.isascii() else text.translate(_REVEAL)


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


def _is_empty(node: yaml.Node) -> bool:
    return not node.value and _is_plain(node)


def _split_number(left: yaml.Node, right: yaml.Node) -> bool:
    touching = right.start_mark.index == left.end_mark.index + 1
    return touching and _is_plain(left) and _is_plain(right) and (left.value[-1:] + right.value[:1]).isdigit()


def _rejoined(pairs: list[tuple[yaml.Node, yaml.Node]]) -> list[tuple[yaml.Node, yaml.Node]]:
    """Mend the values that YAML has split at a comma: `{rate: 1,5e-6}` and `{when: count(a, b) > 1}`."""
    mended = pairs[:1]
    for key, value in pairs[1:]:
        last_key, last = mended[-1]
        if _is_empty(value) and _is_plain(key) and _is_plain(last) and len(last.value) < limits.TEXT_LENGTH:
            number = _split_number(last, key)
            if number or last.value.count("(") > last.value.count(")"):
                text = f"{last.value},{'' if number else ' '}{key.value}"
                mended[-1] = last_key, yaml.ScalarNode(last.tag, text, last.start_mark, key.end_mark)
                continue
        mended.append((key, value))
    return mended


def plain_copy(value: object, place: str) -> Any:
    """A copy of a caller's data in the types that a file gives, held to the same limits."""
    values = 1

    def copy(item: Any, path: KeyPath) -> Any:
        nonlocal values
        if type(item) in _PLAIN:
            return item
        if isinstance(item, _COLLECTIONS):
            values += len(item)
            if values > limits.VALUES or (item and len(path) >= limits.NESTING):
                most = f"{limits.VALUES:,} values or {limits.NESTING} levels of nesting"
                raise DesignError(Problem(f"the data is past the limit of {most}", place))
            if isinstance(item, list | tuple):
                return [own if type(own) in _PLAIN else copy(own, (*path, index)) for index, own in enumerate(item)]
            return {str(key): own if type(own) in _PLAIN else copy(own, (*path, str(key))) for key, own in item.items()}
        if isinstance(item, str | PathLike):
            return str(item)
        if isinstance(item, Real):
            return int(item) if isinstance(item, Integral) else float(item)
        if hasattr(item, "tolist"):  # NumPy's arrays and truth values
            return copy(item.tolist(), path)
        raise DesignError(Problem(f"a {type(item).__name__} is not plain data", place, dotted(path)))

    return copy(value, ())
