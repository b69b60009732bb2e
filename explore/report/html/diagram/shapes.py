"""The pieces of a block diagram, and how they are wired together. Lengths are in CSS pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from explore.report.html.lettering import measure, wrap
from explore.report.html.markup import Content, Markup, join, tag

_NAME_SIZE, _NOTE_SIZE = 12, 10
_NAME_LINE, _NOTE_LINE = 14, 12
_NARROWEST_BOX, WIDEST_BOX = 76, 150
_BOX_MARGIN = 7
GAP = 16
_ROW_GAP = 11
_FRAME_MARGIN = 9
_RAIL = 11
_CONTACT = 34
_VOTER = 44

# What a frame, and a series that wraps, take from the room of their contents.
FRAME_EXTRA = 2 * _FRAME_MARGIN
WRAP_EXTRA = 2 * _RAIL


@dataclass(frozen=True)
class Shape:
    """A drawing with its corner at the origin, and the heights at which a wire enters on the left and leaves."""

    width: float
    height: float
    entry: float
    exit: float
    svg: Markup

    def at(self, x: float, y: float) -> Markup:
        return tag("g", self.svg, transform=f"translate({x:g} {y:g})")


@dataclass(frozen=True)
class Label:
    """All that a box, or the head of a frame, says."""

    name: str
    notes: Sequence[str] = ()
    tooltip: str = ""
    style: str = ""  # CSS classes
    shared: bool = False
    stacked: bool = False  # it stands for several copies in series
    link: str | None = None


@dataclass(frozen=True)
class Branch:
    """One row of a bank. A row that is not `wired` only stands between the others."""

    shape: Shape
    wired: bool = True
    waiting: bool = False


def wire(path: str, style: str = "wire") -> Markup:
    return tag("path", d=path, class_=style)


def dot(x: float, y: float) -> Markup:
    return tag("circle", cx=x, cy=y, r=2.4, class_="dot")


def note(text: str, x: float, y: float, anchor: str | None = None) -> Markup:
    return tag("text", text, x=x, y=y, class_="note", text_anchor=anchor)


def _lettering(label: Label, room: float, bold: bool) -> tuple[list[str], list[str], float]:
    """The lines of the name and of the notes, and the width of the longest."""
    names = wrap(label.name, room, _NAME_SIZE, 3, bold)
    notes = [line for text in label.notes for line in wrap(text, room, _NOTE_SIZE, 4)]
    widths = [*(measure(line, _NAME_SIZE, bold) for line in names), *(measure(line, _NOTE_SIZE) for line in notes)]
    return names, notes, round(max(widths, default=0))


def _lines(names: list[str], notes: list[str], x: float, top: float, anchor: str | None) -> Markup:
    below = top + len(names) * _NAME_LINE
    return join(
        (
            tag("text", line, x=x, y=top + 11 + row * _NAME_LINE, class_="name", text_anchor=anchor)
            for row, line in enumerate(names)
        ),
        (note(line, x, below + 9 + row * _NOTE_LINE, anchor) for row, line in enumerate(notes)),
    )


def _outline(label: Label, width: float, height: float) -> Content:
    offsets = (6, 3) if label.stacked else ()
    return [
        (tag("rect", x=offset, y=-offset, width=width, height=height, class_="behind") for offset in offsets),
        tag("rect", x=-2.5, y=-2.5, width=width + 5, height=height + 5, class_="shared") if label.shared else None,
        tag("rect", width=width, height=height, class_="face"),
    ]


def box(label: Label, room: float = WIDEST_BOX) -> Shape:
    names, notes, width = _lettering(label, room - 2 * _BOX_MARGIN, bold=False)
    width = max(_NARROWEST_BOX, width + 2 * _BOX_MARGIN)
    height = len(names) * _NAME_LINE + len(notes) * _NOTE_LINE + 10
    svg = tag(
        "g",
        tag("title", label.tooltip) if label.tooltip else None,
        _outline(label, width, height),
        _lines(names, notes, width / 2, 5, "middle"),
        class_=f"box {label.style}".strip(),
    )
    return Shape(width, height, height / 2, height / 2, tag("a", svg, href=f"#{label.link}") if label.link else svg)


def remark(text: str, room: float = WIDEST_BOX) -> Shape:
    lines = wrap(text, room, _NOTE_SIZE, 3)
    width = round(max(measure(line, _NOTE_SIZE) for line in lines))
    height = len(lines) * _NOTE_LINE
    return Shape(width, height, height / 2, height / 2, _lines([], lines, 0, 0, None))


def _rows(shapes: Sequence[Shape], room: float) -> list[list[Shape]]:
    rows: list[list[Shape]] = [[]]
    used = 0.0
    for shape in shapes:
        if rows[-1] and used + shape.width > room:
            rows.append([])
            used = 0
        rows[-1].append(shape)
        used += shape.width + GAP
    return rows


def _chain(shapes: Sequence[Shape]) -> Shape:
    """One row, each shape entered at the height at which the last was left."""
    tops = [0.0]
    for before, after in pairwise(shapes):
        tops.append(tops[-1] + before.exit - after.entry)
    highest = min(tops)
    tops = [top - highest for top in tops]
    parts: list[Markup] = []
    x = 0.0
    for shape, top in zip(shapes, tops, strict=True):
        if parts:
            parts.append(wire(f"M{x:g} {top + shape.entry:g}h{GAP}"))
            x += GAP
        parts.append(shape.at(x, top))
        x += shape.width
    height = max(top + shape.height for shape, top in zip(shapes, tops, strict=True))
    return Shape(x, height, tops[0] + shapes[0].entry, tops[-1] + shapes[-1].exit, join(parts))


def series(shapes: Sequence[Shape], room: float) -> Shape:
    """Left to right. What does not fit goes on in the next row, and a wire leads back to it."""
    if len(shapes) == 1:
        return shapes[0]
    if len(_rows(shapes, room)) == 1:
        return _chain(shapes)
    rows = [_chain(row) for row in _rows(shapes, room - WRAP_EXTRA)]
    width = max(row.width for row in rows) + WRAP_EXTRA
    parts, top = [wire(f"M0 {rows[0].entry:g}h{_RAIL}")], 0.0
    for row, following in pairwise(rows):
        back = top + row.height + 10
        turn = f"M{_RAIL + row.width:g} {top + row.exit:g}h{_RAIL - 2}V{back:g}H2v{12 + following.entry:g}H{_RAIL}"
        arrow = f"M{_RAIL + row.width / 2:g} {back:g}l7 -3v6z"
        parts += [row.at(_RAIL, top), wire(turn), wire(arrow, "dot")]
        top = back + 12
    last = rows[-1]
    parts += [last.at(_RAIL, top), wire(f"M{_RAIL + last.width:g} {top + last.exit:g}H{width:g}")]
    return Shape(width, top + last.height, rows[0].entry, top + last.exit, join(parts))


def bank_extra(voted: bool, switched: bool) -> float:
    """What a bank takes from the room of its branches."""
    return _RAIL + (_CONTACT if switched else _RAIL) + (_VOTER if voted else 0)


def bank(branches: Sequence[Branch], vote: str = "", switched: bool = False, control: Shape | None = None) -> Shape:
    """Branches in parallel, behind contacts if they are `switched`, and meeting in a voter if there is a `vote`."""
    left = _CONTACT if switched else _RAIL
    inner = max(shape.width for shape in (*(branch.shape for branch in branches), *([control] if control else [])))
    right = left + inner + _RAIL
    parts, entries, exits, top = [], [], [], 0.0
    for branch in branches:
        shape = branch.shape
        x = left + round((inner - shape.width) / 2)
        if branch.wired:
            entry, exit_ = top + shape.entry, top + shape.exit
            lead = f"M0 {entry:g}h8l16 -8m1 8H{x:g}" if branch.waiting else f"M0 {entry:g}H{x:g}"
            parts.append(wire(f"{lead}M{x + shape.width:g} {exit_:g}H{right:g}"))
            if switched:
                parts += [dot(8, entry), dot(25, entry)]
            entries.append(entry)
            exits.append(exit_)
        parts.append(shape.at(x, top))
        top += shape.height + _ROW_GAP
    parts.append(wire(f"M0 {entries[0]:g}V{entries[-1]:g}M{right:g} {exits[0]:g}V{exits[-1]:g}"))
    if control:
        parts += [wire(f"M16.5 {entries[0]:g}V{top + control.entry:g}H{left}", "wire control"), control.at(left, top)]
        top += control.height + _ROW_GAP
    entry, exit_ = (entries[0] + entries[-1]) / 2, (exits[0] + exits[-1]) / 2
    if vote:
        width = max(_VOTER - 14, round(measure(vote, _NOTE_SIZE)) + 12)
        parts += [
            wire(f"M{right:g} {exit_:g}h8"),
            tag("rect", x=right + 8, y=exit_ - 10, width=width, height=20, rx=10, class_="voter"),
            note(vote, right + 8 + width / 2, exit_ + 3.5, "middle"),
        ]
        right += 8 + width
    return Shape(right, top - _ROW_GAP, entry, exit_, join(parts))


def annex(shape: Shape, heading: str, others: Sequence[Shape], room: float) -> Shape:
    """The shape, and beneath it others that no wire reaches."""
    title = remark(heading, max(WIDEST_BOX, min(room, shape.width)))
    parts = [shape.svg, title.at(0, shape.height + 12)]
    width, top = max(shape.width, title.width), shape.height + 12 + title.height + 5
    for row in _rows(others, min(room, max(shape.width, 3 * WIDEST_BOX))):
        x = 0.0
        for other in row:
            parts.append(other.at(x, top))
            x += other.width + GAP
        width = max(width, x - GAP)
        top += max(other.height for other in row) + _ROW_GAP
    parts.append(wire(f"M{shape.width:g} {shape.exit:g}H{width:g}"))
    return Shape(width, top - _ROW_GAP, shape.entry, shape.exit, join(parts))


def frame(label: Label, inner: Shape, room: float) -> Shape:
    """A group's contents under its name."""
    names, notes, text = _lettering(label, max(inner.width, min(room - FRAME_EXTRA, WIDEST_BOX + 50)), bold=True)
    head = len(names) * _NAME_LINE + len(notes) * _NOTE_LINE + 7
    width = max(inner.width, text) + FRAME_EXTRA
    x, y = round((width - inner.width) / 2), head + _FRAME_MARGIN + 1
    height = y + inner.height + _FRAME_MARGIN
    own = tag(
        "g",
        tag("title", label.tooltip),
        _outline(label, width, height),
        tag("rect", x=0.5, y=0.5, width=width - 1, height=head, class_="head"),
        _lines(names, notes, _FRAME_MARGIN, 4, None),
        class_=f"frame {label.style}".strip(),
    )
    leads = wire(f"M0 {y + inner.entry:g}H{x:g}M{x + inner.width:g} {y + inner.exit:g}H{width:g}")
    return Shape(width, height, y + inner.entry, y + inner.exit, join(own, leads, inner.at(x, y)))


def picture(shape: Shape, title: str) -> Markup:
    """A whole SVG image, with a terminal at each end."""
    side, top = 16, 9
    width, height = shape.width + 2 * side, shape.height + top + 5
    entry, exit_ = top + shape.entry, top + shape.exit
    return tag(
        "svg",
        shape.at(side, top),
        wire(f"M4 {entry:g}H{side}M{side + shape.width:g} {exit_:g}H{width - 4:g}"),
        tag("circle", cx=4, cy=entry, r=3, class_="terminal"),
        tag("circle", cx=width - 4, cy=exit_, r=3, class_="terminal"),
        viewBox=f"0 0 {width:g} {height:g}",
        width=width,
        height=height,
        class_="scheme",
        style=f"min-width:{0.75 * width:.0f}px",  # rather than shrink further, it scrolls
        role="group",
        aria_label=title,
    )
