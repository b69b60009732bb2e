"""The solver for static structure over modules and small clusters: one decision diagram (Rauzy 1993)."""

from collections import defaultdict
from functools import partial

from components.analysis.structure import by_name, is_static, walk
from components.analysis.submodels import cut
from explore.engines.exact.combinatorial.bdd_bounds import BoundedPart
from explore.engines.exact.combinatorial.bdd_probability import BddPart
from explore.engines.exact.combinatorial.construction import Output, Structure, Wiring, build
from explore.engines.exact.combinatorial.k_out_of_n import KOutOfN
from explore.engines.exact.combinatorial.rewriting import Module
from explore.engines.exact.ctmc.chain import CTMC_TAKES
from explore.engines.exact.ctmc.truncation import MODEST_WORK, WHOLE_STATES, CtmcPart
from explore.engines.exact.parts import Part
from explore.engines.exact.planner import Planner, Recipe, View

# A cluster with more outputs, or more of their combinations, is better solved together with the structure above it.
_MOST_OUTPUTS = 10
_MOST_VALUES = 64
_STEPS_PER_STATE = 10  # of building a diagram, so that raising `engine.states` allows more
_BOUNDING_STEPS = 1_000_000  # for each bound, at least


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
    model, labels = planner.model, clusters(planner, module) or {}
    gates, met = _over_clusters(planner, module, labels)
    leaves = by_name(model, met)
    numbers = {node: leaf for leaf, node in enumerate(leaves)}
    sources: dict[int, list[int]] = defaultdict(list)
    for node in met:
        sources[labels.get(node, node)].append(node)
    parts: dict[Module | int, Part] = {}
    outputs: dict[int, Output] = {}
    for nodes in sources.values():
        first = numbers[nodes[0]]
        if nodes[0] not in labels:
            parts[first] = yield nodes[0], view
        elif cluster := _cluster(planner, module, nodes, {*leaves} - {*nodes}, view):
            parts[first] = cluster
            for bit, node in enumerate(nodes):
                outputs[numbers[node]] = Output(first, tuple(value >> bit & 1 for value in cluster.chain.outputs))
        else:
            return None
    path, steps = model.nodes[module].path, _STEPS_PER_STATE * planner.effort.states
    built = build(path, Structure.of(model, gates, leaves, outputs), steps)
    planner.wirings[module, view] = Wiring(gates, leaves, built.layout, parts)

    def part_of(variable: Module | int) -> Part:
        if isinstance(variable, Module):
            members = [part_of(member) for member in variable.members]
            key = variable.need, tuple(sorted(map(id, members)))
            parts[variable] = planner.once(key, partial(KOutOfN, members, variable.need))
        return parts[variable]

    inputs = [part_of(variable) for variable in built.layout.variables]
    key = built.layout, tuple(map(id, inputs))
    if built.diagram is None:
        return planner.once(key, partial(BoundedPart, path, built.layouts, inputs, max(steps // 5, _BOUNDING_STEPS)))
    return planner.once(key, partial(BddPart, path, built.diagram, inputs))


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
