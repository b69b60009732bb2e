"""The solver for static structure over modules and small clusters: one decision diagram (Rauzy 1993)."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from components.analysis.structure import is_static, walk
from components.analysis.submodels import cut
from explore.engines.exact.combinatorial.bdd import Bdd
from explore.engines.exact.combinatorial.bdd_probability import BddPart, Wiring
from explore.engines.exact.ctmc.chain import CTMC_TAKES
from explore.engines.exact.ctmc.truncation import MODEST_WORK, WHOLE_STATES, CtmcPart
from explore.engines.exact.parts import DOWN, UP, Part
from explore.engines.exact.planner import Planner, Recipe, View

# A cluster with more outputs, or more of their combinations, is better solved together with the structure above it.
_MOST_OUTPUTS = 10
_MOST_VALUES = 64


def clusters(planner: Planner, module: int) -> dict[int, int] | None:
    """A label for each node of the module that belongs to a cluster of dependent ones. None if all is one cluster.

    A gate with all its inputs in one cluster belongs to it too.
    """
    model, is_inner = planner.model, planner.is_inner(module)
    gates, leaves = walk(
        model, module, lambda node: is_inner(node) or node in model.elements or not is_static(model.groups[node])
    )
    labels = planner.graph.components((leaf for leaf in leaves if not is_inner(leaf)), is_inner)
    for gate in gates if labels else ():
        own = {labels.get(member) for member in model.groups[gate].inputs}
        if len(own) == 1 and (label := own.pop()) is not None:
            labels.setdefault(gate, label)
    return None if module in labels or (labels and not planner.reductions.clusters) else labels


def _over_clusters(planner: Planner, module: int, labels: dict[int, int]) -> tuple[list[int], list[int]]:
    is_inner = planner.is_inner(module)
    return walk(planner.model, module, lambda node: node in labels or is_inner(node))


def static_gates(planner: Planner, module: int) -> list[int] | None:
    labels = clusters(planner, module)
    return None if labels is None else _over_clusters(planner, module, labels)[0]


def decision_diagram(planner: Planner, module: int, view: View) -> Recipe:
    """Each inner module is a binary variable, and each cluster one with a value for each combination of its outputs."""
    labels = clusters(planner, module) or {}
    gates, leaves = _over_clusters(planner, module, labels)
    variables: dict[int, list[int]] = defaultdict(list)
    for leaf in leaves:
        variables[labels.get(leaf, leaf)].append(leaf)
    bdd = Bdd(planner.model.nodes[module].path)
    inputs: list[Part] = []
    functions, modules = {}, {}
    for variable, outputs in enumerate(variables.values()):
        values: Sequence[int] = (DOWN, UP)
        if outputs[0] not in labels:
            modules[outputs[0]] = variable
            inputs.append((yield outputs[0], view))
        elif cluster := _cluster(planner, module, outputs, {*leaves} - {*outputs}, view):
            values = cluster.chain.outputs
            inputs.append(cluster)
        else:
            return None
        for bit, output in enumerate(outputs):
            functions[output] = bdd.node(variable, tuple(value >> bit & 1 for value in values))
    functions = bdd.compile(planner.model, gates, functions)
    planner.wirings[module, view] = Wiring(bdd, gates, functions, modules)
    key = functions[module], tuple(bdd.variables), tuple(bdd.children), tuple(map(id, inputs))
    return planner.once(key, partial(BddPart, bdd, functions[module], inputs))


def _cluster(planner: Planner, module: int, outputs: list[int], others: set[int], view: View) -> CtmcPart | None:
    """A cluster has no bounds of its own. A large one serves only the long run, which seldom has any either."""
    if len(outputs) > _MOST_OUTPUTS or planner.beyond(CTMC_TAKES, planner.graph.closure(outputs)):
        return None
    part = planner.chain(cut(planner.graph, module, outputs, others), absorbing=False)
    part.restart()
    while view == View.LONG_RUN and not part.complete and part.grow(MODEST_WORK, to_complete=True):
        pass
    if (
        not part.complete
        or len(part.chain.outputs) > _MOST_VALUES
        or (view != View.LONG_RUN and part.states > WHOLE_STATES)
    ):
        return None
    part.settle()
    return part
