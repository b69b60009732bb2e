"""XML as a tree of tags with their lines. No entity is expanded, and nothing outside the text is read."""

import re
from collections.abc import Callable
from typing import NoReturn
from xml.parsers import expat

from explore.design import limits
from explore.design.importers.source import Source, Word
from explore.design.problems import DesignError, shown

_DESCRIPTIVE = ("label", "attributes")
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")
# Text in which & means nothing, or else a reference to an entity that XML itself does not define.
_ENTITY = re.compile(r"<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|&(?!(?:lt|gt|amp|quot|apos);)([\w.:-]+);", re.DOTALL)


class Tag:
    """An element of the file."""

    __slots__ = ("attributes", "children", "line", "name", "source")

    def __init__(self, source: Source, name: str, attributes: dict[str, str], line: int) -> None:
        self.source, self.name, self.attributes, self.line = source, name, attributes, line
        self.children: list[Tag] = []  # but for labels and attributes, which only describe

    def __str__(self) -> str:
        return f"<{self.name[:40]}>"

    def error(self, message: str) -> DesignError:
        return self.source.error(self.line, message)

    def __getitem__(self, attribute: str) -> Word:
        if not (value := self.attributes.get(attribute, "").strip()):
            raise self.error(f'{self} needs {attribute}="…"')
        return Word.at(value, self.line)

    def operands(self, least: int, most: int | None = None) -> list["Tag"]:
        """Its children, which must be so many."""
        if len(self.children) < least or (most is not None and len(self.children) > most):
            wanted = f"at least {least}" if most is None else str(least) if least == most else f"{least} to {most}"
            raise self.error(f"{self} takes {wanted} inside it, but has {len(self.children)}")
        return self.children

    def truth(self) -> bool:
        if (value := self["value"]).lower() not in ("true", "false", "1", "0"):
            raise self.error(f"{self} is {shown(value)}; write true or false")
        return value.lower() in ("true", "1")

    def whole(self, attribute: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,9}", value := self[attribute]):
            raise self.error(f"{attribute} of {self} is {shown(value)}; write a whole number of 0 or more")
        return int(value)


def read_markup(source: Source, text: str) -> Tag:
    """The root. The text is decoded already, so its declaration has nothing more to say."""
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    parser, path = expat.ParserCreate(), [Tag(source, "", {}, 1)]

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = Tag(source, name, attributes, parser.CurrentLineNumber)
        if name not in _DESCRIPTIVE:
            path[-1].children.append(tag)
        path.append(tag)
        if len(path) > limits.NESTING:
            raise tag.error(f"{tag} is nested past the limit of {limits.NESTING} levels")

    def refuse(name: str, line: int) -> NoReturn:
        raise source.error(line, f"the entity {shown(name)} is not read, as no entity is; write its text in its place")

    declared: Callable[..., None] = lambda name, *_: refuse(name, parser.CurrentLineNumber)  # noqa: E731
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path.pop()
    parser.EntityDeclHandler, parser.specified_attributes = declared, True
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise source.error(error.lineno, f"this is not valid XML: {expat.ErrorString(error.code)}") from None
    # Under a DOCTYPE that names another file, the parser drops unknown entities in silence.
    for found in _ENTITY.finditer(text) if "&" in text else ():
        if found[1]:
            refuse(found[1], text.count("\n", 0, found.start()) + 1)
    return path[0].children[0]
