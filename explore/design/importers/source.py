"""What the importers have in common: parsing, errors that name a line, numbers, and names fit for a design."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import PurePath
from typing import TYPE_CHECKING, TypeVar

from components.language.spelling import suggestion
from explore.design import limits
from explore.design.problems import DesignError, Problem, Problems, shown

if TYPE_CHECKING:
    from lark import Lark, Token, Tree, UnexpectedInput

# An importer may wrap two groups of its own around the model.
DEEPEST = limits.BLOCK_NESTING - 2

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_RESERVED = ("and", "or", "not", "count", "mission", "true", "false", "auto", "state", "mode", "level", "hydra")
_LOOSE_HYPHEN = re.compile("-(?=-|$)")
_PLAIN_NAME = re.compile(r"[A-Za-z](?:[A-Za-z0-9_]|-(?!-|\Z)){0,78}(?<!-)")


class Word(str):
    """A piece of a file, with its line."""

    __slots__ = ("line",)
    line: int

    @staticmethod
    def at(text: str, line: int) -> Word:
        word = Word(text)
        word.line = line
        return word


Placed = TypeVar("Placed", bound="Token | Word")


class Source:
    """A file being read. Its faults are gathered, so that the user sees them all at once."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.title = PurePath(file).stem
        self._problems = Problems()

    def fault(self, at: Token | Word, message: str) -> None:
        self._problems.extend([Problem(message, f"{self.file}:{at.line or 1}")])

    def error(self, line: int | None, message: str) -> DesignError:
        """The error for a fault past which reading cannot go on, with those found before it."""
        return DesignError(*self._problems.found, Problem(message, f"{self.file}:{line or 1}"))

    def check(self) -> None:
        self._problems.check()

    def parse(self, grammar: str, text: str) -> Tree[Token]:
        from lark import UnexpectedInput

        parser = _parser(grammar)
        text = re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))
        try:
            return parser.parse(text)
        except UnexpectedInput as error:
            raise self.error(max(error.line, 1), _misreading(parser, error)) from None

    def number(self, text: Token | Word, what: str, most: float = math.inf, least: float = 0) -> float:
        """A finite number from `least` to `most`. A faulty one is recorded, and read as 0."""
        value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
        if math.isfinite(value) and least <= value <= most:
            return value
        allowed = f"of {least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
        self.fault(text, f"{what} is {shown(text)}; write a number {allowed}")
        return 0.0

    def unknown(self, name: Token | Word, kind: str, known: Iterable[str]) -> None:
        self.fault(name, f"there is no {kind} {shown(name)}{suggestion(name, known)}")

    def bottom_up(self, inputs: Mapping[Placed, Iterable[Placed]]) -> list[Placed]:
        """The names, each after all its inputs. Loops and nesting past the limit are refused."""
        defined = {name: name for name in inputs}
        depth: dict[Placed, int] = {}
        for start in inputs:
            path = {} if start in depth else {start: iter(inputs[start])}
            while path:
                name = next(reversed(path))
                for child in path[name]:
                    if child in path:
                        loop = [*path, child][list(path).index(child) :]
                        names = " -> ".join(map(shown, loop[:10]))
                        raise self.error(defined[child].line, f"{shown(child)} is its own input: {names}")
                    if child not in depth:
                        path[defined[child]] = iter(inputs[child])
                        break
                else:
                    path.popitem()
                    depth[name] = 1 + max(map(depth.__getitem__, inputs[name]), default=0)
                    if depth[name] > DEEPEST:
                        raise self.error(name.line, f"{shown(name)} is nested past the limit of {DEEPEST} levels")
        return list(depth)


@cache
def _parser(grammar: str) -> Lark:
    from lark import Lark

    return Lark(grammar, parser="lalr")


def tokens(tree: Tree[Token]) -> list[Token]:
    return [child for child in tree.children if isinstance(child, str)]


def branches(tree: Tree[Token]) -> list[Tree[Token]]:
    return [child for child in tree.children if not isinstance(child, str)]


def _misreading(parser: Lark, error: UnexpectedInput) -> str:
    from lark import UnexpectedCharacters, UnexpectedToken
    from lark.lexer import PatternStr

    if isinstance(error, UnexpectedCharacters):
        return "a quotation mark is not closed" if error.char == '"' else f"unexpected {shown(error.char)}"
    assert isinstance(error, UnexpectedToken)
    patterns = {terminal.name: terminal.pattern for terminal in parser.terminals}
    wanted = sorted(
        repr(pattern.value) if isinstance(pattern := patterns[name], PatternStr) else f"a {name.lower()}"
        for name in error.accepts or error.expected
        if name in patterns
    )
    found = "end of the file" if error.token.type == "$END" else shown(error.token.partition("\n")[0])
    return f"unexpected {found}; expected {' or '.join(wanted)}"


class Names:
    """A distinct spelling for each name of a file, which a design and its conditions can take."""

    def __init__(self, originals: Iterable[str], reserved: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED, *reserved}
        # Names that need no change choose first, so that a changed one never displaces them.
        ordered = sorted(map(str, originals), key=lambda name: _spelling(name) != name)
        self._given = {name: self.fresh(name) for name in ordered}

    def __getitem__(self, original: str) -> str:
        return self._given[original]

    def fresh(self, wish: str) -> str:
        stem = name = _spelling(wish)
        number = 1
        while name in self._taken or name.lower() in _RESERVED:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name)
        return name


def _spelling(name: str) -> str:
    if _PLAIN_NAME.fullmatch(name):
        return name
    word = "".join(letter if letter.isalpha() or letter in "0123456789-" else "_" for letter in name[:80])
    word = _LOOSE_HYPHEN.sub("_", word)
    return word if word[:1].isalpha() else f"n{word}"
