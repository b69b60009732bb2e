"""Text fitted to a width without a browser, from the widths of Arial, which the report's style asks for."""

import re
from functools import cache

_WIDTHS = {
    character: width
    for characters, width in (
        (" !',./:;I[]\\fijlt|·", 0.28),
        ('()-r"`{}*', 0.36),
        ("cksvxyzJгзкстухчэλ", 0.51),
        ("0123456789abdeghnopquL_#$?абвеёийлнопрцьяд", 0.58),
        ("+<=>^~×≤≥FTZГЗКТъ", 0.62),
        ("ABEKPSVXY&АБВЕЁЛРУХЧЬДжм", 0.69),
        ("CDHNRUwИЙНПСЦЭЯыю", 0.75),
        ("GOQMmМОФЪфшщ", 0.84),
    )
    for character in characters
}
_BOLDNESS = 1.1
_WORDS = re.compile(r"[^\s_./-]+[\s_./-]*|[\s_./-]+")


@cache
def measure(text: str, size: float, bold: bool = False) -> float:
    """The width in pixels, never much under the true one: an unknown letter counts as a full square."""
    return sum(_WIDTHS.get(character, 1.02) for character in text) * size * (_BOLDNESS if bold else 1)


def _start(text: str, room: float, size: float, bold: bool) -> str:
    """The longest beginning that fits, and at least one character."""
    used = 0.0
    for position, character in enumerate(text):
        used += measure(character, size, bold)
        if used > room and position:
            return text[:position]
    return text


def shorten(text: str, room: float, size: float, bold: bool = False) -> str:
    """One line. The middle goes, as like names tend to differ at the end."""
    if _start(text, room, size, bold) == text:
        return text
    half = (room - measure("…", size, bold)) / 2
    return f"{_start(text, half, size, bold)}…{_start(text[::-1], half, size, bold)[::-1]}"


def wrap(text: str, room: float, size: float, most: int, bold: bool = False) -> list[str]:
    """At most `most` lines, broken between words where that is possible."""
    lines: list[str] = []
    rest = text
    while len(lines) < most - 1 and (fitting := _start(rest, room, size, bold)) != rest:
        ends = [word.end() for word in _WORDS.finditer(rest[: len(fitting) + 2])]
        end = max((end for end in ends if len(rest[:end].rstrip()) <= len(fitting)), default=len(fitting))
        lines.append(rest[:end].rstrip())
        rest = rest[end:]
    return [*lines, shorten(rest, room, size, bold)] if rest else lines
