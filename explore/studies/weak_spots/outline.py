"""A model as static structure over independent parts, which are elements and coupled modules."""

from dataclasses import replace
from functools import partial

from components.model import Model
from explore.engines.exact.dependence import Dependence, is_static
from explore.engines.exact.diagrams import walk
from explore.engines.exact.pieces import cut
from explore.engines.exact.simplify import Reductions, simplify


class Outline:
    """Its `model` behaves as the original and has the same paths, but not the same indices."""

    def __init__(self, original: Model) -> None:
        self.model = model = _simplified(original)
        self._graph = Dependence(model)
        self._modules = self._graph.modules(model.system)
        static = {}
        self.parts: list[int] = []  # the modules that are not static
        pending = [model.system]
        while pending:
            root = pending.pop()
            gates, leaves = walk(model, root, partial(self._is_leaf, root))
            is_plain = all(is_static(model.groups[gate]) and not model.groups[gate].shock for gate in gates)
            if gates and is_plain and self._modules.issuperset(leaves):
                static[root] = gates, leaves
                pending += reversed(leaves)
            else:
                self.parts.append(root)
        # For each static module, inputs first: its gates, inputs first, and the modules that they read.
        self.static = dict(reversed(static.items()))
        # The parts that are groups: standby, crews, rules or the like tie their members together.
        self.coupled = [part for part in self.parts if part in model.groups]

    def _is_leaf(self, root: int, node: int) -> bool:
        return node in self.model.elements or (node in self._modules and node != root)

    def submodel(self, part: int) -> Model:
        return cut(self._graph, part).model


def _simplified(original: Model) -> Model:
    model, count = simplify(original, Reductions()), len(original.nodes)
    if len(model.nodes) == count:
        return model
    # Brackets in a group's logic have become groups, which need paths of their own and a place before their readers.
    added = (replace(node, path=f"{node.path} (term {n})") for n, node in enumerate(model.nodes[count:], start=1))
    return cut(Dependence(replace(model, nodes=(*model.nodes[:count], *added))), model.system).model
