"""The block diagram: that its wires say what the model says, and that it stays small."""

import itertools
import random
import re
from xml.etree import ElementTree

import pytest

from explore.design import load
from explore.report.html.diagram import diagram
from explore.report.html.lettering import measure, wrap
from tests.random_designs import random_design

UNIT = {"failure_rate": 1e-4}


def model_of(blocks, **keys):
    return load({"mission": {"time": 100}, "blocks": blocks, "system": "top", **keys}).model


def drawn(blocks, importance=None, **keys):
    model = model_of(blocks, **keys)
    by_node = {
        index: importance[node.block] for index, node in enumerate(model.nodes) if node.block in (importance or ())
    }
    return ElementTree.fromstring(diagram(model, str, by_node, "Importance"))


def boxes(figure):
    """The words on each box."""
    found = (group for group in figure.iter("g") if group.get("class", "").startswith("box"))
    return [" ".join(text.text for text in group.iter("text")) for group in found]


def names(figure):
    return [words.split(" λ")[0] for words in boxes(figure)]


class Circuit:
    """A picture read back as a reader would: wires join where one ends on another, and a working box conducts."""

    def __init__(self, svg):
        self.wires, self.boxes, self.terminals = [], [], []
        self._read(svg, 0, 0)
        ends = {end for wire in self.wires for end in wire} | {end for _, *ends in self.boxes for end in ends}
        self.joints = [(end, wire[0]) for wire in self.wires for end in ends if self._lies_on(end, *wire)]

    @staticmethod
    def _lies_on(point, start, end):
        return all(min(a, b) <= p <= max(a, b) for p, a, b in zip(point, start, end, strict=True))

    def _read(self, element, x, y):
        if shift := re.fullmatch(r"translate\((\S+) (\S+)\)", element.get("transform", "")):
            x, y = x + float(shift[1]), y + float(shift[2])
        kind = element.get("class", "")
        if kind.startswith("box"):
            face = element.find("rect[@class='face']")
            width, middle = float(face.get("width")), y + float(face.get("height")) / 2
            self.boxes.append((element.find("text").text, (x, middle), (x + width, middle)))
        elif kind == "terminal":
            self.terminals.append((x + float(element.get("cx")), y + float(element.get("cy"))))
        elif kind.startswith("wire"):
            self._trace(element.get("d"), x, y)
        for child in element:
            self._read(child, x, y)

    def _trace(self, path, left, top):
        here = None
        for command, arguments in re.findall(r"([A-Za-z])([^A-Za-z]*)", path):
            values = [float(value) for value in arguments.split()]
            x, y = here or (0, 0)
            there = {
                "M": (left + values[0], top + values[-1]),
                "H": (left + values[0], y),
                "V": (x, top + values[0]),
                "h": (x + values[0], y),
                "v": (x, y + values[0]),
                "a": (x + values[len(values) - 2], y),
            }[command]
            if command != "M":
                self.wires.append((here, there))
            here = there

    def conducts(self, working):
        links = self.joints + [(start, end) for name, start, end in self.boxes if name in working]
        return reaches(links, *self.terminals)

    def overlapping(self):
        """Boxes are at least 30 high."""
        pairs = itertools.combinations(self.boxes, 2)
        return [
            (a[0], b[0]) for a, b in pairs if a[1][0] < b[2][0] and b[1][0] < a[2][0] and abs(a[1][1] - b[1][1]) < 30
        ]


def reaches(links, start, goal):
    around = {}
    for one, other in links:
        around.setdefault(one, []).append(other)
        around.setdefault(other, []).append(one)
    seen, pending = {start}, [start]
    while pending:
        fresh = set(around.get(pending.pop(), ())) - seen
        seen |= fresh
        pending += fresh
    return goal in seen


def samples(letters, chance):
    return [{letter for letter in letters if chance.random() < share} for share in (0.3, 0.5, 0.7, 0.9) * 15]


@pytest.mark.parametrize("seed", range(40))
def test_the_wires_of_a_network_conduct_when_the_network_does(seed):
    chance = random.Random(seed)
    junctions = ["in", *(f"j{n}" for n in range(chance.randint(1, 5))), "out"]
    pairs = [*itertools.pairwise(junctions), *(chance.sample(junctions, 2) for _ in range(chance.randint(1, 8)))]
    chance.shuffle(pairs)
    edges = [[*pair, f"e{number}"] for number, pair in enumerate(pairs)]
    letters = [name for _, _, name in edges]
    circuit = Circuit(drawn(dict.fromkeys(letters, UNIT) | {"top": {"network": edges}}).find(".//svg"))
    assert sorted(name for name, *_ in circuit.boxes) == sorted(letters)
    assert not circuit.overlapping()
    for working in samples(letters, chance):
        assert circuit.conducts(working) == reaches([edge[:2] for edge in edges if edge[2] in working], "in", "out")


@pytest.mark.parametrize("seed", range(15))
def test_the_wires_of_logic_conduct_when_it_holds(seed):
    chance, letters = random.Random(seed), [f"e{number}" for number in range(9)]

    def formula(depth):
        if depth == 0 or (depth < 3 and chance.random() < 0.3):
            letter = chance.choice(letters)
            return letter, lambda working: letter in working
        word, combine = chance.choice([("and", all), ("or", any)])
        parts = [formula(depth - 1) for _ in range(chance.randint(2, 4))]
        return f"({f' {word} '.join(text for text, _ in parts)})", lambda w: combine(holds(w) for _, holds in parts)

    text, holds = formula(3)
    used = {letter: UNIT for letter in letters if letter in text}
    circuit = Circuit(drawn(used | {"top": {"logic": text}}).find(".//svg"))
    assert not circuit.overlapping()
    for working in samples(letters, chance):
        assert circuit.conducts(working) == holds(working)


def test_a_long_series_wraps_and_still_needs_every_block():
    letters = [f"e{number}" for number in range(120)]
    svg = drawn(dict.fromkeys(letters, UNIT) | {"top": {"series": letters}}).find(".//svg")
    circuit = Circuit(svg)
    assert float(svg.get("width")) <= 860
    assert circuit.conducts(set(letters))
    assert not any(circuit.conducts(set(letters) - {letter}) for letter in letters)


def test_a_bridge_is_drawn_without_crossings():
    edges = [["in", "x", "a"], ["in", "y", "b"], ["x", "out", "c"], ["y", "out", "d"], ["x", "y", "e"]]
    figure = drawn(dict.fromkeys("abcde", UNIT) | {"top": {"network": edges}})
    assert not any("a5 5" in path.get("d") for path in figure.iter("path"))


def test_like_copies_are_folded():
    assert names(drawn({"unit": UNIT, "top": {"series": {"unit": 8}}})) == ["unit ×8"]
    vote = drawn({"unit": UNIT, "top": {"parallel": {"unit": 100}, "need": 50}})
    assert names(vote) == ["unit[1]", "unit[100]"]
    assert {"50/100", "⋮  ×100 in all"} <= set(vote.itertext())


def test_standby_shows_its_reserve_and_switch():
    switch = {"executive": "relay", "control": "driver", "success": 0.99, "cycles": 3}
    top = {"standby": "unit", "reserves": 2, "reserve": "cold", "switch": switch}
    figure = drawn({"unit": UNIT, "relay": UNIT, "driver": UNIT, "top": top})
    assert {"cold standby, 1 of 3", "switchover works with chance 0.99", "switchovers: at most 3"} <= set(
        figure.itertext()
    )
    assert {"relay λ 1e-4 switch executive", "driver λ 1e-4 switch control"} <= set(boxes(figure))
    assert sum("l16 -8" in path.get("d") for path in figure.iter("path")) == 2  # an open contact for each reserve


def test_a_shared_block_is_marked_wherever_it_appears():
    blocks = {"supply": UNIT | {"shared": True}, "unit": UNIT, "lane": {"series": ["supply", "unit"]}}
    figure = drawn(blocks | {"top": {"parallel": {"lane": 2}}})
    marked = [group.find("text").text for group in figure.iter("g") if group.find("rect[@class='shared']") is not None]
    assert marked == ["supply", "supply"]


def test_logic_that_is_no_series_or_parallel_keeps_its_condition_and_its_blocks():
    figure = drawn(dict.fromkeys("abcde", UNIT) | {"top": {"logic": "count(a, b, c) > 1 and (d or not e)"}})
    assert names(figure) == ["a", "b", "c", "d", "not e", "e"]
    assert "2/3" in set(figure.itertext())


def test_colour_and_figure_follow_importance():
    figure = drawn(dict.fromkeys("abc", UNIT) | {"top": {"series": list("abc")}}, {"a": 0.6, "b": 0.02})
    styles = [group.get("class") for group in figure.iter("g") if group.get("class", "").startswith("box")]
    assert styles == ["box heat5", "box heat2", "box unranked"]
    assert boxes(figure) == ["a λ 1e-4 · 60%", "b λ 1e-4 · 2%", "c λ 1e-4"]


def test_a_deep_model_goes_into_panels_that_fit_and_lose_nothing():
    blocks = {"level0": UNIT}
    for level in range(1, 15):
        kind = "series" if level % 2 else "parallel"
        blocks |= {f"unit{level}": UNIT, f"level{level}": {kind: [f"level{level - 1}", f"unit{level}"]}}
    figure = drawn(blocks | {"top": {"series": ["level14"]}})
    anchors = {f"#{panel.get('id')}" for panel in figure.iterfind(".//div[@class='panel']")}
    assert len(anchors) > 1
    assert {link.get("href") for link in figure.iter("a")} == anchors - {"#panel-1"}
    assert {f"unit{level}" for level in range(1, 15)} <= set(names(figure))
    assert all(float(svg.get("width")) <= 860 for svg in figure.iter("svg"))


def test_a_huge_model_keeps_its_most_important_blocks_and_says_that_others_are_left_out():
    units = {f"u{number}": UNIT for number in range(1500)}
    pairs = {f"pair{number}": {"parallel": {f"u{number}": 2}} for number in range(1500)}
    figure = drawn(units | pairs | {"top": {"series": list(pairs)}}, {"pair1400": 0.9})
    assert len(boxes(figure)) < 1000
    assert any(words.startswith("pair1400") for words in boxes(figure))
    assert "too large to draw in full" in figure.find("figcaption").text


@pytest.mark.parametrize("seed", range(60))
def test_every_block_of_a_random_design_is_drawn(seed):
    model = load(random_design(seed)).model
    figure = ElementTree.fromstring(diagram(model, str, {}))
    shown = {re.sub(r"\[\d+\]", "", title.text.splitlines()[0]) for title in figure.iter("title")}
    assert {re.sub(r"\[\d+\]", "", node.path) for node in model.nodes} <= shown


@pytest.mark.parametrize(
    "name", ["приёмопередающий_модуль_основного_канала_связи_номер_17", "W" * 90 + "17", "a b " * 40 + "17"]
)
def test_a_long_name_is_fitted_and_keeps_its_end(name):
    lines = wrap(name, 120, 12, 3)
    assert len(lines) == 3
    assert all(measure(line, 12) <= 120 for line in lines)
    assert lines[-1].endswith("17")
