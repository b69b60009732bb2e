"""Joint probabilities of a static module and of each gate that shares parts with the rest of it, from one BDD."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from components.model.core import Model
from components.model.laws import Floats
from explore.engines.exact import Birnbaum
from explore.engines.exact.combinatorial.bdd import Bdd
from explore.engines.exact.parts import DOWN, UP

_MOST_STEPS = 50_000  # of the diagrams


@dataclass(frozen=True, eq=False)
class Overlap:
    """One gate's joint probabilities with its module."""

    gate: int
    down_together: Floats  # that both are down
    fells_both: dict[int, Floats]  # for each leaf, that it is critical for both


def overlaps(model: Model, gates: list[int], leaves: Mapping[int, Birnbaum]) -> Iterator[Overlap]:
    """For each of the `gates` but the last, which is the module. It gives nothing if the diagrams grow too large."""
    *inner, module = gates
    bdd = Bdd(model.nodes[module].path)
    variables = {leaf: bdd.node(rank, (DOWN, UP)) for rank, leaf in enumerate(leaves)}

    def both(functions: Mapping[int, int], gate: int, value: int) -> int:
        """The function that holds where the gate and the module both have this value."""
        own, whole = functions[gate], functions[module]
        return bdd.ite(own, whole, DOWN) if value == UP else bdd.ite(own, DOWN, bdd.without(UP, whole))

    functions = bdd.compile(model, gates, variables)
    together = {gate: both(functions, gate, DOWN) for gate in inner}
    critical = {}
    for leaf in leaves:
        without, having = (bdd.compile(model, gates, variables | {leaf: value}) for value in (DOWN, UP))
        for gate in inner:
            critical[gate, leaf] = bdd.ite(both(without, gate, DOWN), both(having, gate, UP), DOWN)
        if bdd.steps > _MOST_STEPS:
            return

    signals = list(leaves.values())
    holds = {DOWN: np.zeros_like(signals[0].down), UP: np.ones_like(signals[0].down)}
    for node in bdd.beneath([*together.values(), *critical.values()])[2:].tolist():
        signal, (if_down, if_up) = signals[bdd.variable(node)], bdd.children(node)
        holds[node] = signal.down * holds[if_down] + signal.up * holds[if_up]
    for gate in inner:
        yield Overlap(gate, holds[together[gate]], {leaf: holds[critical[gate, leaf]] for leaf in leaves})
