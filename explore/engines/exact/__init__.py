"""The exact engine: independent modules, static structure over them, and Markov chains for what is coupled.

- What is independent: simplify, dependence, pieces, planner.
- Parts with no stored chain: elements, banks, parts and diagrams, phased, ranked.
- A piece's chain, by the kernel's step: layout, reach, chains. It is reduced by foresight and symmetry.
- A chain's figures: markov and solution, by dense, sparse, implicit, occupancy and recovery.
- From parts to measures: plans, quadrature, measures, solver.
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
