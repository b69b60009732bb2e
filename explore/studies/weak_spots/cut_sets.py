"""The likeliest minimal cut sets of static structure, and its single points of failure.

Cuts are read off a BDD, after Rauzy (1993). The pruning is our own: a family of cut sets is a polynomial in the parts,
of which the likeliest terms are kept. Keys add as terms multiply, so they keep their order, and counts stay exact.
"""

import heapq
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from hashlib import blake2b

import numpy as np

from components.analysis.structure import by_name
from components.model.core import Vote
from explore.engines.answers import Method
from explore.engines.exact.combinatorial.bdd import Bdd, TooLargeError
from explore.engines.exact.combinatorial.bdd_probability import Diagram
from explore.engines.exact.combinatorial.construction import Structure, build
from explore.engines.exact.combinatorial.rewriting import Module
from explore.engines.exact.parts import DOWN, UP
from explore.studies.weak_spots.copies import generic
from explore.studies.weak_spots.outline import Outline

_KEPT = 10
_MOST_STEPS = 400_000
_MOST_VISITS = 30_000  # in the search of one diagram
_DEEPEST_DIAGRAM = 300  # variables; the search for minimal cuts recurses once for each

Witness = int | tuple["Witness", "Witness"] | None  # the parts of one such set
Family = dict[int, tuple[float, Witness]]  # by key: how many like sets there are, and one of them

_EMPTY_SET: Family = {0: (1, None)}


@dataclass(frozen=True)
class CutSet:
    """A minimal set of parts whose being down brings the system down."""

    parts: tuple[str, ...]
    probability: float  # that the parts are all down
    like_sets: float  # how many sets, this one among them, differ only in which copies they take
    method: Method


class _TooMuchWorkError(Exception):
    pass


class CutSets:
    """A model's cut sets. `down` has the probability of each part, and of each static module that is a node."""

    def __init__(self, outline: Outline, down: Mapping[int, float]) -> None:
        self.outline, self.down = outline, down
        self.unopened: list[int] = []  # static modules too large to look into, which stand in cut sets as one part
        self._steps = 0
        self._diagrams: dict[int, tuple[Diagram, list[Module | int], list[int]]] = {}

    def inverted(self) -> list[int]:
        """The static modules that are down while all their inputs are up, as under `not`."""
        diagrams = {module: self._diagram(module)[0] for module in self.outline.static if not self._vote(module)}
        return [module for module, own in diagrams.items() if _down_with_all_up(own)[own.root]]

    def single_points(self) -> list[int]:
        """The parts that bring the system down alone."""
        found, pending = [], [self.outline.model.system]
        while pending:
            module = pending.pop()
            if module in self.outline.static:
                pending += reversed(self._single_cuts(module))
            else:
                found.append(module)
        return found

    def likeliest(self, method: Method) -> list[CutSet]:
        model = self.outline.model
        families = {part: self._alone(part) for part in self.outline.parts}
        for module, (_, leaves) in self.outline.static.items():
            inputs, steps = [families.pop(leaf) for leaf in leaves], self._steps
            try:
                vote = self._vote(module)
                families[module] = (
                    self._of_vote(inputs, vote)
                    if vote
                    else self._of_diagram(module, dict(zip(leaves, inputs, strict=True)))
                )
            except _TooMuchWorkError:
                self._steps = (steps + _MOST_STEPS) // 2
                self.unopened.append(module)
                families[module] = self._alone(module)
        found = []
        for _, (count, witness) in sorted(families[model.system].items()):
            if parts := _parts(witness):
                names = tuple(model.nodes[part].path for part in sorted(parts))
                found.append(CutSet(names, math.prod(self.down[part] for part in parts), count, method))
        return found

    def _alone(self, part: int) -> Family:
        if not (chance := self.down.get(part)):
            return {}
        name = generic(self.outline.model.nodes[part].path).encode(errors="replace")
        # -log p leads, rounded so that like parts agree. The name only tells equally likely parts apart.
        key = (round(-math.log(chance) * 1e9) << 96) + int.from_bytes(blake2b(name, digest_size=8).digest())
        return {key: (1, part)}

    def _vote(self, module: int) -> int:
        """How many members down bring a plain vote down; 0 for any other structure."""
        gates, leaves = self.outline.static[module]
        structure = self.outline.model.groups[module].structure
        if len(gates) > 1 or not isinstance(structure, Vote) or len(structure.members) != len(leaves):
            return 0
        return len(leaves) - structure.need + 1 if 0 < structure.need <= len(leaves) else 0

    def _diagram(self, module: int) -> tuple[Diagram, list[Module | int], list[int]]:
        """With its variables, and the leaves as those number them."""
        if module not in self._diagrams:
            model, (gates, leaves) = self.outline.model, self.outline.static[module]
            path, leaves = model.nodes[module].path, by_name(model, leaves)
            built = build(path, Structure.of(model, gates, leaves, {}))
            if built.diagram is None:
                raise TooLargeError.of(path)
            self._diagrams[module] = built.diagram, built.layout.variables, leaves
        return self._diagrams[module]

    def _single_cuts(self, module: int) -> list[int]:
        listed = self.outline.static[module][1]
        if vote := self._vote(module):
            return listed if vote == 1 else []
        diagram, variables, leaves = self._diagram(module)
        is_down, row, pending = _down_with_all_up(diagram), diagram.root, []
        for variable, rows, children in reversed(diagram.layers.layers):
            if row >= rows.start:
                if_down, row = children[:, row - rows.start]
                pending += [variables[variable]] if is_down[if_down] else []
        found = set()
        for own in pending:
            if isinstance(own, int):
                found.add(leaves[own])
            elif own.need == len(own.members):
                pending += own.members
        return [leaf for leaf in listed if leaf in found]

    def _of_vote(self, members: list[Family], size: int) -> Family:
        """The cuts of `size` members at once."""
        chosen: list[Family] = [_EMPTY_SET, *({} for _ in range(size))]
        for place, member in enumerate(members):
            fewest = max(size - (len(members) - 1 - place), 1)
            for count in range(min(size, place + 1), fewest - 1, -1):
                chosen[count] = self._plus_product(chosen[count], chosen[count - 1], member)
        return chosen[size]

    def _of_diagram(self, module: int, families: Mapping[int, Family]) -> Family:
        diagram, variables, leaves = self._diagram(module)

        def family(variable: Module | int) -> Family:
            if isinstance(variable, int):
                return families[leaves[variable]]
            return self._of_vote(list(map(family, variable.members)), len(variable.members) - variable.need + 1)

        inputs, steps = list(map(family, variables)), self._steps
        with suppress(_TooMuchWorkError):
            return self._searched(diagram, inputs)
        self._steps = steps
        return self._decomposed(self.outline.model.nodes[module].path, diagram, inputs)

    def _searched(self, diagram: Diagram, inputs: list[Family]) -> Family:
        """Paths to DOWN, the likeliest first. That suits any size of diagram, unless very many cuts are alike."""
        layers, keys = diagram.layers, [min(family, default=math.inf) for family in inputs]
        least = np.full(layers.size, math.inf, object)  # the key of the likeliest way down from each row
        least[DOWN], depths = 0, np.zeros(layers.size, np.intp)
        for depth, (variable, rows, (if_down, if_up)) in enumerate(layers.layers):
            least[rows], depths[rows] = np.minimum(least[if_down] + keys[variable], least[if_up]), depth
        found: Family = {}
        cuts: list[set[int]] = []
        paths = [(least[diagram.root], diagram.root, tuple[int, ...]())]
        for _ in range(_MOST_VISITS):
            if not paths or paths[0][0] == math.inf or (len(found) == _KEPT and paths[0][0] > max(found)):
                return found
            key, row, down = heapq.heappop(paths)
            if row != DOWN:
                variable, rows, children = layers.layers[depths[row]]
                (if_down, if_up), spent = children[:, row - rows.start].tolist(), key - least[row]
                heapq.heappush(paths, (spent + least[if_up], if_up, down))
                heapq.heappush(paths, (spent + keys[variable] + least[if_down], if_down, (*down, variable)))
            elif not any(map(set(down).issuperset, cuts)):  # any smaller cut is likelier, and has been found
                cuts.append(set(down))
                product = reduce(partial(self._plus_product, {}), (inputs[own] for own in down), _EMPTY_SET)
                found = self._plus_product(found, product, _EMPTY_SET)
                self._steps += len(cuts)
        raise _TooMuchWorkError

    def _decomposed(self, path: str, diagram: Diagram, inputs: list[Family]) -> Family:
        """The cuts of each node from those of its children."""
        if len(inputs) > _DEEPEST_DIAGRAM or 10 * diagram.layers.size > _MOST_STEPS:
            raise _TooMuchWorkError
        bdd, nodes = Bdd(path), [DOWN, UP]
        for variable, _, children in diagram.layers.layers:
            nodes += [bdd.node(variable, (nodes[if_down], nodes[if_up])) for if_down, if_up in children.T.tolist()]
        known: dict[tuple[int, int], Family] = {}

        def cuts(function: int, barred: int) -> Family:
            """The minimal cuts of `function` that leave `barred` up."""
            if function == UP or barred in (DOWN, function):
                return {}
            if function == DOWN:
                return _EMPTY_SET if _with_all_up(bdd, barred) == UP else {}
            if (function, barred) not in known:
                self._steps += 10
                variable = min(bdd.variable(function), bdd.variable(barred))
                (if_down, if_up), (barred_down, barred_up) = (
                    bdd.children(node) if bdd.variable(node) == variable else (node, node)
                    for node in (function, barred)
                )
                # A cut needs this part only if the rest of it is no cut already.
                rest = cuts(if_down, bdd.ite(if_up, barred_down, DOWN))
                known[function, barred] = self._plus_product(cuts(if_up, barred_up), rest, inputs[variable])
            return known[function, barred]

        return cuts(nodes[diagram.root], UP)

    def _plus_product(self, family: Family, left: Family, right: Family) -> Family:
        self._steps += 1 + len(left) * len(right)
        if self._steps > _MOST_STEPS:
            raise _TooMuchWorkError
        total = dict(family)
        for left_key, (left_count, left_parts) in left.items():
            for right_key, (right_count, right_parts) in right.items():
                count, witness = total.get(left_key + right_key, (0.0, (left_parts, right_parts)))
                total[left_key + right_key] = count + left_count * right_count, witness
        return total if len(total) <= _KEPT else {key: total[key] for key in sorted(total)[:_KEPT]}


def _down_with_all_up(diagram: Diagram) -> list[bool]:
    """For each row."""
    ends = diagram.layers.ends({layer.variable: [UP] for layer in diagram.layers.layers})
    return list((ends == 1 << DOWN).tolist())


def _with_all_up(bdd: Bdd, node: int) -> int:
    while node > UP:
        node = bdd.children(node)[UP]
    return node


def _parts(witness: Witness) -> list[int]:
    found, pending = [], [witness]
    while pending:
        if isinstance(item := pending.pop(), tuple):
            pending += item
        elif item is not None:
            found.append(item)
    return found
