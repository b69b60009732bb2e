"""A table fitted to the width of a terminal. Words wrap, and a number is never split.

A table that is too wide even so is cut into bands of columns, each led by the columns that name its rows.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, zip_longest

from rich.cells import cell_len, chop_cells

from explore.report.page import Cell

Line = list[Cell]

_GAP = 2
_COMFORTABLE, _NARROW, _WIDEST = 22, 14, 160  # widths of a column of words
# Where a line may end. A number keeps its sign and its unit.
_SPACES = re.compile(r"(?<=[^≥≤−±≈×<>= ] )(?![−×]|(?:h|/h|y|min|kg|W|ч|1/ч|г\.|мин|кг|Вт)(?![^,;.)\s]))")
_JOINTS = re.compile(r"(?<=[\w\]][.=_/])(?=[^\W\d])")  # within a path or a key
_ASIDES = re.compile(r"(?<= )(?=[(±…])")  # within a figure


def wrap(text: str, width: int, breaks: re.Pattern[str] = _SPACES) -> list[str]:
    """Lines that end at `breaks`, or failing that at the joints of a path. Later lines keep the first one's indent."""
    if cell_len(text) <= width:
        return [text]
    indent = text[: min(len(text) - len(text.lstrip()), width // 2)]
    room = width - len(indent)
    lines = [""]
    for word in breaks.split(text.strip()):
        fits = cell_len(word.rstrip()) <= room
        lines += [] if fits else [""]
        for piece in [word] if fits else _JOINTS.split(word):
            if lines[-1] and cell_len((lines[-1] + piece).rstrip()) > room:
                lines.append("")
            if cell_len(piece.rstrip()) > room:
                lines[-1:] = chop_cells(piece, room)
            else:
                lines[-1] += piece
    return [indent + line.rstrip() for line in lines if line.strip()]


def _longest(texts: Sequence[str], *breaks: re.Pattern[str]) -> int:
    for pattern in breaks:
        texts = [piece for text in texts for piece in pattern.split(text)]
    return max((cell_len(text.rstrip()) for text in texts), default=0)


@dataclass(frozen=True)
class Strip:
    """One column, as it is to be printed."""

    heading: str
    cells: Sequence[Cell]
    numeric: bool

    @cached_property
    def widths(self) -> list[int]:
        """From the least that it can do with, to that at which nothing wraps."""
        texts = [cell.text for cell in self.cells]
        whole = min(_longest(texts), _WIDEST)
        if self.numeric:
            least, words = _longest(texts, _ASIDES), whole
        else:
            least = max(_longest(texts, _SPACES, _JOINTS), min(whole, _NARROW))
            words = max(min(_longest(texts, _SPACES), 2 * _COMFORTABLE), min(whole, _COMFORTABLE))
        heading = max(_longest([self.heading], _SPACES, _JOINTS), 1)
        title = min(cell_len(self.heading), _WIDEST)
        return list(accumulate([max(least, heading), words, title // 2 + 2 * (title > heading), whole, title], max))


def lay_out(strips: Sequence[Strip], width: int) -> Iterator[Line]:
    strips = [strip for strip in strips if any(cell.text for cell in strip.cells)] or strips
    bands = _bands(strips, width)
    for number, band in enumerate(bands):
        if number:
            yield []
        widths = _widths(band, width)
        headings = [wrap(strip.heading, room) for strip, room in zip(band, widths, strict=True)]
        height = max(map(len, headings))
        yield from _row(band, widths, [[Cell(line) for line in [""] * (height - len(h)) + h] for h in headings])
        yield [Cell("─" * _span(widths))]
        own = [strip for strip in band if not any(strip is other for other in bands[0])] if number else band
        for row, cells in enumerate(zip(*(strip.cells for strip in band), strict=True)):
            if not any(strip.cells[row].text for strip in own):
                continue
            wrapped = [
                [Cell(line, cell.tone) for line in wrap(cell.text, room, _ASIDES if strip.numeric else _SPACES)]
                for cell, strip, room in zip(cells, band, widths, strict=True)
            ]
            yield from _row(band, widths, wrapped)


def _row(strips: Sequence[Strip], widths: Sequence[int], wrapped: Sequence[Sequence[Cell]]) -> Iterator[Line]:
    for cells in zip_longest(*wrapped, fillvalue=Cell("")):
        line = []
        for cell, strip, room in zip(cells, strips, widths, strict=True):
            padding = " " * (room - cell_len(cell.text))
            line += [Cell(padding), cell] if strip.numeric else [cell, Cell(padding)]
            line.append(Cell(" " * _GAP))
        yield line


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _bands(strips: Sequence[Strip], width: int) -> list[Sequence[Strip]]:
    def needed(band: Sequence[Strip], ease: int) -> int:
        return _span([strip.widths[ease] for strip in band])

    if len(strips) < 3 or needed(strips, 0) <= width:
        return [strips]
    count = next((n for n in range(1, len(strips)) if strips[n].numeric and _name_their_rows(strips[:n])), 0)
    lead, rest = list(strips[:count]), strips[count:]
    if not lead or needed(lead, 1) > 0.6 * width:
        lead, rest = [Strip("#", [Cell(str(row + 1)) for row in range(len(strips[0].cells))], True)], strips
    starts = [n for n, strip in enumerate(rest) if strip.heading or not n]  # a column with none goes with the last
    bands = [list(lead)]
    for start, end in pairwise([*starts, len(rest)]):
        if start and needed([*bands[-1], *rest[start:end]], 1) > width:
            bands.append(list(lead))
        bands[-1] += rest[start:end]
    return list(bands)


def _name_their_rows(strips: Sequence[Strip]) -> bool:
    rows = list(zip(*(strip.cells for strip in strips), strict=True))
    return len(set(rows)) == len(rows) and not all(strip.numeric for strip in strips)


def _widths(strips: Sequence[Strip], width: int) -> list[int]:
    """Each column gets the least that it needs. What is left goes first to those that lack little."""
    widths = [strip.widths[0] for strip in strips]
    while _span(widths) > width and (
        words := [n for n, s in enumerate(strips) if not s.numeric and widths[n] > _NARROW]
    ):
        widest = max(words, key=widths.__getitem__)
        widths[widest] = max(_NARROW, widths[widest] - (_span(widths) - width))
    for ease in range(1, 5):
        for lack, index in sorted((strip.widths[ease] - widths[n], n) for n, strip in enumerate(strips)):
            widths[index] += max(0, min(lack, width - _span(widths)))
    return widths
