"""Sentences that a report can translate."""

from collections.abc import Sequence
from typing import Self


class Text(str):
    """An English sentence that remembers its template and values: `Text("{count} states", count=4)`.

    Write the template as one literal, as a test looks each one up in the Russian catalogue. Values that are `Text`
    are translated in turn; all others, such as the names in a design, are kept.
    """

    template: str
    values: dict[str, object]

    def __new__(cls, template: str, /, **values: object) -> Self:
        text = super().__new__(cls, template.format(**values))
        text.template = template
        text.values = values
        return text

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, object]]:
        return (self.template,), self.values


def first_few(names: Sequence[str], most: int = 10, separator: str = ", ") -> str:
    """A list of names, cut short with "…" past `most`."""
    return separator.join([*names[:most], "…"] if len(names) > most else names)
