"""Decision diagrams of static structure: rewriting, orders, importance and bounds, against truth tables."""

import math
import random

import numpy as np
import pytest

from explore.design import load
from explore.engines.answers import EngineError, Request
from explore.engines.exact import birnbaum_importance, decision_diagram, solve
from explore.engines.exact.combinatorial import bdd_bounds, bdd_probability, construction
from explore.engines.exact.combinatorial.bdd import Bdd, TooLargeError
from explore.engines.exact.combinatorial.bdd_probability import Diagram
from explore.engines.exact.combinatorial.circuit import Circuit, leaf_of, literal
from explore.engines.exact.combinatorial.rewriting import leaves_of, rewritten
from explore.engines.exact.parts import DOWN, UP
from explore.studies.weak_spots import cut_sets
from explore.studies.weak_spots.outline import Outline


class Tree:
    """A random graph of gates over repaired elements, and its truth table."""

    def __init__(self, seed, elements=11, gates=14, negations=None):
        chance = random.Random(seed)
        negations = seed % 2 if negations is None else negations
        self.rates = {f"e{n}": (10 ** chance.uniform(-4, -1), chance.uniform(0.5, 2)) for n in range(elements)}
        self.states = np.arange(1 << elements)
        self.up = {name: self.states >> bit & 1 == 1 for bit, name in enumerate(self.rates)}
        self.gates, unread = {}, list(self.rates)
        for number in range(gates):
            last = number == gates - 1
            inputs = unread if last else unread[: chance.randint(0, 2)]
            inputs = list(dict.fromkeys(inputs + chance.sample(list(self.up), chance.randint(2, 3))))
            negated = [negations and chance.random() < 0.15 for _ in inputs]
            need = (len(inputs) + 1) // 2 if last else chance.choice([1, len(inputs), 1, len(inputs), 2])
            name = "top" if last else f"g{number}"
            self.gates[name] = need, list(zip(inputs, negated, strict=True))
            self.up[name] = sum(self.up[own] ^ bool(flip) for own, flip in self.gates[name][1]) >= need
            unread = [own for own in unread if own not in inputs] + [name]
        self.down = {name: fail / (fail + mend) for name, (fail, mend) in self.rates.items()}
        self.chances = math.prod(np.where(self.up[name], 1 - down, down) for name, down in self.down.items())

    def model(self, order=None):
        """With its blocks and inputs listed in some random order."""
        listed = (lambda own: own) if order is None else (lambda own: order.sample(own, len(own)))
        blocks = {name: {"failure_rate": fail, "repair_rate": mend} for name, (fail, mend) in self.rates.items()}
        for name, (need, inputs) in self.gates.items():
            blocks[name] = {
                "logic": f"count({', '.join('not ' * flip + own for own, flip in listed(inputs))}) >= {need}"
            }
        blocks = {name: block | {"shared": True} for name, block in listed(list(blocks.items()))}
        return load({"mission": {"time": 1000}, "blocks": blocks, "system": "top"}).model

    def top_with(self, held, value):
        up = dict(self.up)
        for name, (need, inputs) in {held: (0, []), **self.gates}.items() if held in self.rates else self.gates.items():
            up[name] = sum(up[own] ^ bool(flip) for own, flip in inputs) >= need
            if name == held:
                up[name] = np.full(len(self.states), bool(value))
        return up["top"]

    def chance(self, where):
        return math.fsum(self.chances[where])

    @property
    def frequency(self):
        top = self.up["top"]
        return sum(
            math.fsum((self.chances * np.where(self.up[name], *rates))[top & ~top[self.states ^ 1 << bit]])
            for bit, (name, rates) in enumerate(self.rates.items())
        )


def close(value, rel=1e-11):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.fixture(params=["pairs", "differences"])
def tolerance(request, monkeypatch):
    """How near a critical probability must be: relatively, or on a large diagram to within rounding of its terms."""
    if request.param == "differences":
        monkeypatch.setattr(bdd_probability, "_FEW_PAIRS", 0)
    return {"rel": 1e-10, "abs": 0 if request.param == "pairs" else 1e-16}


@pytest.mark.parametrize("seed", range(30))
def test_a_random_tree_has_the_figures_and_importances_of_its_truth_table(seed, tolerance):
    tree = Tree(seed)
    model = tree.model()
    found = birnbaum_importance(model, None)
    assert found[model.system].down[0] == close(tree.chance(~tree.up["top"]))
    assert found[model.system].frequency[0] == close(tree.frequency, 1e-9)
    assert found.keys() >= model.elements.keys()
    for index, own in found.items():
        if_down, if_up = (tree.top_with(model.nodes[index].block, value) for value in (DOWN, UP))
        assert own.system_down_if_down[0] == close(tree.chance(~if_down))
        assert own.system_down_if_up[0] == close(tree.chance(~if_up))
        assert own.critical[0] == pytest.approx(tree.chance(~if_down & if_up), **tolerance)


def truth_table(circuit, root, leaves):
    """From those of the leaves."""
    tables = {DOWN: False, UP: True}
    for wire in circuit.readers(root):
        if gate := circuit.gates.get(wire):
            tables[wire] = sum(tables[used] for used in gate.inputs) >= gate.need
        elif wire > UP:
            tables[wire] = leaves[leaf_of(wire)] ^ bool(wire & 1)
    return tables[root]


def test_rewriting_keeps_the_function_and_takes_each_leaf_once():
    count = 9
    bits = [np.arange(1 << count) >> bit & 1 == 1 for bit in range(count)]

    def table_of(own):
        return bits[own] if isinstance(own, int) else sum(map(table_of, own.members)) >= own.need

    for seed in range(1000):
        chance, circuit = random.Random(seed), Circuit(count)
        wires = [literal(leaf) for leaf in range(count)]
        for _ in range(chance.randint(3, 20)):
            inputs = chance.choices(wires[chance.choice([0, -5]) :], k=chance.randint(2, 4))
            inputs = [circuit.negation(wire) if chance.random() < 0.03 else wire for wire in inputs]
            wires.append(circuit.vote(chance.choice([1, len(inputs)] * 3 + [2]), inputs))
        root, meanings = rewritten(circuit, wires[-1], range(count))
        after = truth_table(circuit, root, {leaf: table_of(own) for leaf, own in meanings.items()})
        assert np.all(after == truth_table(circuit, wires[-1], bits)), seed
        assert sorted(leaf for own in meanings.values() for leaf in leaves_of(own)) == list(range(count))


def test_a_network_under_a_negation():
    bridge = [["in", "x", "a"], ["in", "y", "b"], ["x", "out", "c"], ["y", "out", "d"], ["x", "y", "e"]]
    blocks = {name: {"failure_probability": 0.1, "shared": True} for name in "abcde"}
    blocks |= {"bridge": {"network": bridge}, "top": {"logic": "e and not bridge"}}
    model = load({"mission": {"time": 1}, "blocks": blocks, "system": "top"}).model
    assert solve(model, Request(("reliability",))).measures["reliability"].value == close(0.9 * (1 - 0.99**2))


@pytest.mark.parametrize("seed", range(6))
def test_the_diagram_does_not_depend_on_how_a_design_is_listed(seed, monkeypatch):
    tree, structures = Tree(seed, gates=25), []

    def build(path, structure, steps):
        structures[-1].add(structure)
        return construction.build(path, structure, steps)

    monkeypatch.setattr(decision_diagram, "build", build)
    for order in range(3):
        structures.append(set())
        solve(tree.model(random.Random(order)), Request(("point_availability",)))
    assert structures[0] == structures[1] == structures[2] != set()


@pytest.mark.parametrize("seed", range(6))
def test_orders_that_are_stopped_and_taken_up_again_give_the_same_function(seed, monkeypatch):
    for name in ("_FIRST_STEPS", "_HEAD_START"):
        monkeypatch.setattr(construction, name, 3)
    tree = Tree(100 + seed, gates=25)
    answer = solve(tree.model(), Request(("point_availability",)))
    assert answer.measures["point_availability"].opposite().value == close(tree.chance(~tree.up["top"]))


@pytest.mark.parametrize("method", ["search", "decomposition"])
@pytest.mark.parametrize("seed", range(12))
def test_the_likeliest_minimal_cut_sets_are_those_of_the_truth_table(seed, method, monkeypatch):
    if method == "decomposition":
        monkeypatch.setattr(cut_sets, "_MOST_VISITS", 0)
    tree = Tree(seed, negations=False)
    model, top = tree.model(), tree.up["top"]
    minimal = ~top & np.all(
        [tree.up[name] | top[tree.states | 1 << bit] for bit, name in enumerate(tree.rates)], axis=0
    )
    cuts = [{name for name in tree.rates if not tree.up[name][state]} for state in np.flatnonzero(minimal)]
    cuts.sort(key=lambda cut: -math.prod(tree.down[name] for name in cut))
    outline = Outline(model)
    found = cut_sets.CutSets(outline, {index: tree.down[own.block] for index, own in outline.model.elements.items()})
    assert [set(cut.parts) for cut in found.likeliest("exact")] == cuts[:10]
    assert {outline.model.nodes[part].block for part in found.single_points()} == {min(c) for c in cuts if len(c) == 1}


@pytest.mark.parametrize("seed", range(8))
def test_a_diagram_that_is_too_large_gives_bounds_which_hold(seed, monkeypatch):
    monkeypatch.setattr(decision_diagram, "_STEPS_PER_STATE", 0)
    monkeypatch.setattr(construction, "_LEAST_STEPS", 40)
    monkeypatch.setattr(bdd_bounds, "_FEWEST_NODES", 3)
    tree = Tree(200 + seed, elements=16, gates=40)
    model, down, widths = tree.model(), tree.chance(~tree.up["top"]), []
    for growth in (10**9, 8):  # the first diagrams alone, and then as large as they need be
        monkeypatch.setattr(bdd_bounds, "_GROWTH", growth)
        found = solve(model, Request(("point_availability", "failure_frequency"))).measures
        bounds, frequency = found["point_availability"].opposite(), found["failure_frequency"]
        assert bounds.method == "bounds"
        assert bounds.low <= down <= bounds.high
        assert frequency.low <= tree.frequency <= frequency.high
        widths.append((bounds.high - bounds.low) / min(down, 1 - down))
    assert widths[0] > 1e-3 > 1e-9 > widths[1]
    with pytest.raises(EngineError, match="too large"):
        birnbaum_importance(model, None)


def test_a_long_line_of_overlapping_windows_is_ordered_along_its_length():
    """It is down while any two neighbours are. Neither the names nor the listing follow the line."""
    chance, count, q = random.Random(1), 120, 1e-3
    names = chance.sample([f"e{number}" for number in range(count)], count)
    pairs = {f"p{name}": {"parallel": [name, names[place + 1]]} for place, name in enumerate(names[:-1])}
    blocks = {name: {"failure_probability": q, "shared": True} for name in sorted(names)} | pairs
    model = load({"mission": {"time": 1}, "blocks": blocks | {"top": {"series": sorted(pairs)}}, "system": "top"}).model
    last_up, last_down, lost = 1.0, 0.0, 0.0
    for _ in range(count):
        last_up, last_down, lost = (last_up + last_down) * (1 - q), last_up * q, lost + last_down * q
    answer = solve(model, Request(("unreliability",))).measures["unreliability"]
    assert (answer.method, answer.value) == ("exact", close(lost))


def test_a_store_that_runs_out_of_steps_goes_on_and_grows_into_compiled_code():
    """Two words of bits are equal. With one word after the other, the diagram has 3 × 2ⁿ − 1 nodes."""
    bits, bdd = 16, Bdd("equal", most_steps=1000)
    one, other = ([bdd.node(first + bit, (DOWN, UP)) for bit in range(bits)] for first in (0, bits))
    same = [bdd.ite(a, b, bdd.without(UP, b)) for a, b in zip(one, other, strict=True)]
    with pytest.raises(TooLargeError):
        bdd.at_least(bits, same)
    bdd.most_steps = 10**6
    diagram = Diagram.of(bdd, bdd.at_least(bits, same))
    assert diagram.layers.size == 3 * 2**bits - 1
    assert diagram.chances([np.array([[0.25], [0.75]])] * 2 * bits, 1)[UP, 0] == close(0.625**bits)
