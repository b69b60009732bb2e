"""A finished decision diagram as arrays, in which all the nodes of one variable are worked out at once."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.combinatorial.bdd import Bdd
from explore.engines.exact.combinatorial.bdd_kernel import VALUES
from explore.engines.exact.numerics.loading import spend
from explore.engines.exact.numerics.timetable import Integers, distinct

_MOST_NUMBERS = 4_000_000  # rows times the times worked out at once, which bounds the memory
_PAIR_WORK = 100  # in edges


class Layer(NamedTuple):
    """The nodes of one variable."""

    variable: int
    rows: slice
    children: Integers  # the row for each value, and each node


@dataclass(frozen=True, eq=False)
class Layers:
    """Rows for the terminals, and then for the nodes of each variable, the deepest first."""

    terminals: int
    layers: list[Layer]

    @property
    def size(self) -> int:
        return int(self.layers[-1].rows.stop) if self.layers else self.terminals

    @staticmethod
    def of(bdd: Bdd, roots: Sequence[int]) -> tuple["Layers", list[int]]:
        """Some functions of a store, and the row of each."""
        nodes, cells = bdd.beneath(roots), bdd.cells
        nodes = nodes[np.argsort(-cells[nodes], kind="stable")]
        headers, rows = cells[nodes], np.empty(len(cells), np.intp)
        rows[nodes] = np.arange(len(nodes))
        layers = []
        for first, last in pairwise([*(np.flatnonzero(np.diff(headers)) + 1).tolist(), len(nodes)]):
            variable, arity = divmod(int(headers[first]), VALUES)
            children = rows[cells[nodes[first:last] + np.arange(1, arity + 1)[:, None]]]
            layers.append(Layer(variable, slice(first, last), children))
        return Layers(2, layers), rows[list(roots)].tolist()

    def chances(self, inputs: Sequence[Floats], size: int) -> Floats:
        """For each row, the probability of each terminal, from those of each variable's values at so many times."""
        chances = np.empty((self.size, self.terminals, size))
        chances[: self.terminals] = np.eye(self.terminals)[:, :, None]
        for variable, rows, children in self.layers:
            np.einsum("vt,vnst->nst", inputs[variable], chances.take(children, axis=0), out=chances[rows])
        return chances

    def ends(self, allowed: Mapping[int, Sequence[int]] | None = None) -> Integers:
        """For each row, a bit for each terminal that it leads to, if each variable takes only the values `allowed`."""
        ends = np.zeros(self.size, np.int64)
        ends[: self.terminals] = 1 << np.arange(self.terminals)
        for variable, rows, children in self.layers:
            ends[rows] = np.bitwise_or.reduce(ends[children if allowed is None else children[allowed[variable], :]])
        return ends

    def paired(self, pairs: Sequence[tuple[int, Integers]], most: int) -> tuple["Layers", list[Integers]] | None:
        """The diagram of pairs of rows, whose terminal 2a + b is the first's being a and the second's b.

        With it come the rows of the `pairs`, each lot of which lies beneath some variable. None if it would have more
        rows than `most`.
        """
        size = self.size

        def code(first: Integers, second: Integers) -> Integers:
            """The row nearer the root leads, so codes sort as rows do."""
            return np.asarray((np.maximum(first, second) * size + np.minimum(first, second)) * 2 + (first > second))

        wanted, beneath = [code(*lot) for _, lot in pairs], defaultdict(list)
        for (variable, _), own in zip(pairs, wanted, strict=True):
            beneath[variable].append(own)
        terminals = code(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]))
        pending, found, count = terminals, [], len(terminals)
        for variable, rows, children in reversed(self.layers):
            pending, here = np.split(pending, [np.searchsorted(pending, 2 * size * rows.start)])
            if len(here):
                spend(_PAIR_WORK * (len(here) + len(pending)))
                upper, lower = np.divmod(here >> 1, size)
                upper = children[:, upper - rows.start]
                lower = np.where(lower >= rows.start, children[:, np.maximum(lower - rows.start, 0)], lower)
                following = code(np.where(here & 1, upper, lower), np.where(here & 1, lower, upper))
                found.append((variable, here.copy(), following))
                beneath[variable].append(following.ravel())
            pending, count = distinct(np.concatenate([pending, *beneath.pop(variable, ())])), count + len(here)
            if count + len(pending) > most:
                return None
        codes, first, layers = np.concatenate([terminals, *(own[1] for own in reversed(found))]), len(terminals), []
        for variable, here, following in reversed(found):
            layers.append(Layer(variable, slice(first, first := first + len(here)), np.searchsorted(codes, following)))
        return Layers(len(terminals), layers), [np.searchsorted(codes, own) for own in wanted]


def by_times(work: Callable[[Sequence[Floats], int], Floats], inputs: Sequence[Floats], size: int, rows: int) -> Floats:
    """Do work on so many rows, for inputs whose last axis is time: a few times at once, or once if nothing changes."""
    if size > 1 and rows > 1000 and all((own == own[..., :1]).all() for own in inputs):
        return np.repeat(work([own[..., :1] for own in inputs], 1), size, axis=-1)
    if size <= (step := max(_MOST_NUMBERS // rows, 1)):
        return work(inputs, size)
    spans = [(first, min(first + step, size)) for first in range(0, size, step)]
    return np.concatenate([work([own[..., first:last] for own in inputs], last - first) for first, last in spans], -1)
