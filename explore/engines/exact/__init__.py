"""The exact engine: independent modules, static structure over them, and Markov chains for what is coupled.

- What is independent: simplify, dependence, pieces, planner.
- Parts with no stored chain: elements, banks, parts and diagrams, phased, ranked.
- A piece's chain, by the kernel's step: layout, reach, chains. It is reduced by foresight and symmetry.
- A chain's figures: markov and solution, by dense, sparse, implicit, occupancy and recovery.
- From parts to measures: plans, quadrature, measures, solver.
"""

from explore.engines.exact.influence import Influence, influences
from explore.engines.exact.simplify import Reductions
from explore.engines.exact.solver import solve

__all__ = ["Influence", "Reductions", "influences", "solve"]
