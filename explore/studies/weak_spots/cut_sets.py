"""The likeliest minimal cut sets of static structure, and its single points of failure.

Cuts are read off a BDD, after Rauzy (1993). The pruning is our own: a family of cut sets is a polynomial in the parts,
of which the likeliest terms are kept. Keys add as terms multiply, so they keep their order, and counts stay exact.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import blake2b

from components.model.core import Vote
from explore.engines.answers import Method
from explore.engines.exact.combinatorial.bdd import Bdd
from explore.engines.exact.parts import DOWN, UP
from explore.studies.weak_spots.copies import generic
from explore.studies.weak_spots.outline import Outline

_KEPT = 10
_MOST_STEPS = 400_000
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
        self._diagrams: dict[int, tuple[Bdd, int]] = {}

    def inverted(self) -> list[int]:
        """The static modules that are down while all their inputs are up, as under `not`."""
        irregular = (module for module in self.outline.static if not self._vote(module))
        return [module for module in irregular if _with_all_up(*self._diagram(module)) == DOWN]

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
                families[module] = self._of_vote(inputs, vote) if vote else self._of_diagram(module, inputs)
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

    def _diagram(self, module: int) -> tuple[Bdd, int]:
        if module not in self._diagrams:
            gates, leaves = self.outline.static[module]
            bdd = Bdd(self.outline.model.nodes[module].path)
            variables = {leaf: bdd.node(rank, (DOWN, UP)) for rank, leaf in enumerate(leaves)}
            self._diagrams[module] = bdd, bdd.compile(self.outline.model, gates, variables)[module]
        return self._diagrams[module]

    def _single_cuts(self, module: int) -> list[int]:
        leaves = self.outline.static[module][1]
        if vote := self._vote(module):
            return leaves if vote == 1 else []
        bdd, node = self._diagram(module)
        found = []
        while node > UP:
            if _with_all_up(bdd, bdd.children(node)[DOWN]) == DOWN:
                found.append(leaves[bdd.variable(node)])
            node = bdd.children(node)[UP]
        return found

    def _of_vote(self, members: list[Family], size: int) -> Family:
        """The cuts of `size` members at once."""
        chosen: list[Family] = [_EMPTY_SET, *({} for _ in range(size))]
        for place, member in enumerate(members):
            fewest = max(size - (len(members) - 1 - place), 1)
            for count in range(min(size, place + 1), fewest - 1, -1):
                chosen[count] = self._plus_product(chosen[count], chosen[count - 1], member)
        return chosen[size]

    def _of_diagram(self, module: int, inputs: list[Family]) -> Family:
        if len(inputs) > _DEEPEST_DIAGRAM:
            raise _TooMuchWorkError
        bdd, root = self._diagram(module)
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

        return cuts(root, UP)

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
