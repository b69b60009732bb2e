"""Like copies of a block and parts in series, so that the work on one serves for all."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable

from components.analysis.symmetry import Symmetry
from components.model.core import Element, Model, is_series


def generic(path: str) -> str:
    """The path without its copy numbers."""
    return re.sub(r"\[\d+\]", "", path)


def moved(path: str, module: str, copy: str) -> str:
    """The path of the same node in another copy of its module, which may have shared blocks from further up."""
    steps = path.split(".")
    for place, (old, new) in enumerate(zip(module.split("."), copy.split("."), strict=True)):
        if steps[place : place + 1] != [old]:
            break
        steps[place] = new
    return ".".join(steps)


def series_of(model: Model) -> dict[int, int]:
    """For each plain element that acts only through a series, the largest such series."""
    readers: dict[int, list[int]] = defaultdict(list)
    for index, group in model.groups.items():
        for node in group.inputs:
            readers[node].append(index)
    named = {node for rule in model.rules for node in rule.subjects}
    named.update(node for group in model.logic for node in model.groups[group].inputs)
    found = {}
    for index, element in model.elements.items():
        top = index
        while top not in named and len(readers[top]) == 1 and is_series(model.nodes[readers[top][0]]):
            top = readers[top][0]
        if top != index and element.upkeep:
            found[index] = top
    return found


class Likeness:
    """The symmetry of a model, among copies of one block only: the tables name blocks."""

    def __init__(self, model: Model) -> None:
        self.model, self._symmetry = model, Symmetry(model, lambda _, element: (element.block, element.upkeep))

    def key(self, node: int, apart: Collection[int] = (), waiting: Collection[int] = ()) -> Hashable:
        """The same for interchangeable nodes. Copies that are `apart` are like no other, and those that are `waiting`
        only like one another."""
        orbits, copies = self._symmetry.orbits, self._symmetry.copies
        return tuple(
            index
            if index in apart and index in copies
            else (orbits[index], self.model.nodes[index].block, index in waiting)
            for index in self.model.lineage(node)
        )


def twins(model: Model) -> list[list[int]]:
    """The nodes that can go down, those that are interchangeable together. Reserves differ by their turn."""
    likeness = Likeness(model)
    reserves = model.reserves.keys() - {member for standby in model.standbys.values() for member in standby.start}
    found: dict[Hashable, list[int]] = {}
    for index, node in enumerate(model.nodes):
        if index != model.system and not (isinstance(node, Element) and not node.down):
            found.setdefault(likeness.key(index, apart=reserves), []).append(index)
    return list(found.values())
