"""The exact engine: independent modules, static structure over them, and Markov chains for what is coupled.

simplify, dependence, planner    which parts are independent; pieces cuts them out
elements, parts, diagrams        closed forms, and structure by convolution and decision diagrams
layout, reach, chains            a piece's chain, by the kernel's step; foresight and symmetry reduce it
markov                           a chain as a part, solved by dense, sparse, implicit and occupancy
    recovery, ranked                 long-run bounds from part of a chain; one repairer, with no stored chain
plans, quadrature, measures      from parts to measures
"""

from components.model import Model
from explore.engines.exact.dependence import Dependence
from explore.engines.exact.diagrams import Diagram, diagram
from explore.engines.exact.influence import Influence, influences
from explore.engines.exact.pieces import cut
from explore.engines.exact.simplify import Reductions
from explore.engines.exact.solver import solve

__all__ = ["Diagram", "Influence", "Reductions", "diagram", "influences", "modules", "solve", "submodel"]


def modules(model: Model) -> frozenset[int]:
    """The nodes that depend on nothing outside them but the time, and matter only by being up or down."""
    return frozenset(Dependence(model).modules(model.system))


def submodel(model: Model, node: int) -> Model | None:
    """The node as a system of its own, if it is one of the `modules`. What cannot affect it is left out."""
    graph = Dependence(model)
    return cut(graph, node).model if node in graph.modules(model.system) else None
