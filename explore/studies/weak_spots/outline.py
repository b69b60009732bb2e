"""A model as static structure over independent parts, which are elements and coupled modules."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from components.analysis.dependence import Dependence
from components.analysis.simplification import simplify
from components.analysis.structure import is_static, walk
from components.analysis.submodels import cut
from components.model.core import Group, Model, Node, Vote, is_series


class Outline:
    """Its `model` behaves as the original and has the same paths, but may have more groups and other indices."""

    def __init__(self, original: Model) -> None:
        model = simplify(original)
        # Brackets in a group's logic have become groups, which need paths of their own.
        terms = enumerate(model.nodes[len(original.nodes) :], start=1)
        named = [replace(node, path=f"{node.path} (term {number})") for number, node in terms]
        self._divide(_with_groups(model, model.nodes[: len(original.nodes)], named))
        nodes, bundles = list(self.model.nodes), list[Node]()
        # A crew that two stages share must not make one coupled whole of all the stages.
        for part in self.coupled:
            series = self.model.groups[part]
            if (
                not is_series(series)
                or _couples(self.model, part)
                or len(clusters := self._graph.independent_sets(series.inputs)) == 1
            ):
                continue
            members = []
            for cluster in clusters:
                members.append(cluster[0] if len(cluster) == 1 else len(nodes) + len(bundles))
                if len(cluster) > 1:
                    names = [nodes[member].path.rpartition(".")[2] for member in cluster[:3]]
                    name = f"series({', '.join(names + ['…'] * (len(cluster) > 3))})"
                    structure = Vote(tuple(cluster), len(cluster))
                    bundles.append(Group(path=f"{series.path}.{name}", block=name, owner=part, structure=structure))
            nodes[part] = replace(series, structure=Vote(tuple(members), len(members)))
        if bundles:
            self._divide(_with_groups(self.model, nodes, bundles))

    def _divide(self, model: Model) -> None:
        self.model = model
        self._graph = Dependence(model)
        self.modules = self._graph.modules(model.system)
        static = {}
        self.parts: list[int] = []  # the modules that are not static
        pending = [model.system]
        while pending:
            root = pending.pop()
            gates, leaves = walk(model, root, partial(self._is_leaf, root))
            is_plain = all(is_static(model.groups[gate]) and not _couples(model, gate) for gate in gates)
            if gates and is_plain and self.modules.issuperset(leaves):
                static[root] = gates, leaves
                pending += reversed(leaves)
            else:
                self.parts.append(root)
        # For each static module, inputs first: its gates, inputs first, and the modules that they read.
        self.static = dict(reversed(static.items()))
        # The parts that are groups: standby, crews, rules or the like tie their members together.
        self.coupled = [part for part in self.parts if part in model.groups]

    def _is_leaf(self, root: int, node: int) -> bool:
        return node in self.model.elements or (node in self.modules and node != root)

    def submodel(self, part: int) -> Model:
        return cut(self._graph, part).model


def _couples(model: Model, group: int) -> bool:
    return group in model.groups_with_cause or model.groups[group].sets_speed


def _with_groups(model: Model, nodes: Sequence[Node], added: Sequence[Node]) -> Model:
    """The model with these nodes, put in order so that each group follows its inputs."""
    return cut(Dependence(replace(model, nodes=(*nodes, *added))), model.system).model if added else model
