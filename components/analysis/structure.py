"""Static structure: the groups that are Boolean functions of their inputs, and depth-first walks over them."""

from collections import Counter, deque
from collections.abc import Callable, Collection

from components.model.conditions import Up, readings
from components.model.core import Group, Logic, Model, Network, Standby


def is_static(group: Group) -> bool:
    """Whether being up is a function of which inputs are up now."""
    if isinstance(group.structure, Logic) and not all(isinstance(r, Up) for r in readings(group.structure.condition)):
        return False
    return group.grace is None and not isinstance(group.structure, Standby)


def outwards(network: Network) -> list[tuple[int, int, int]]:
    """The edges that junction 0 can reach, nearest first, which keeps few junctions open at once."""
    touching: dict[int, list[int]] = {}
    for index, (one, other, _) in enumerate(network.edges):
        touching.setdefault(one, []).append(index)
        touching.setdefault(other, []).append(index)
    order: dict[int, None] = {}
    queue = deque([0])
    while queue:
        for index in touching.pop(queue.popleft(), ()):
            order[index] = None
            queue.extend(network.edges[index][:2])
    return [network.edges[index] for index in order]


def walk(model: Model, root: int, is_leaf: Callable[[int], bool]) -> tuple[list[int], list[int]]:
    """The gates from `root` down, inputs first, and the leaves as they are met."""
    gates: list[int] = []
    leaves: list[int] = []
    seen: set[int] = set()
    stack = [(root, False)]
    while stack:
        node, finished = stack.pop()
        if finished:
            gates.append(node)
        elif node not in seen:
            seen.add(node)
            if is_leaf(node):
                leaves.append(node)
                continue
            group = model.groups[node]
            inputs = group.inputs
            if isinstance(group.structure, Network):
                inputs = (*(edge[2] for edge in outwards(group.structure)), *inputs)
            stack.append((node, True))
            stack.extend((member, False) for member in reversed(inputs))
    return gates, leaves


def by_name(model: Model, nodes: Collection[int]) -> list[int]:
    """The nodes in an order that does not depend on the file's. Nameless ones go by the first element beneath them."""
    paths = Counter(model.nodes[node].path for node in nodes)

    def name(node: int) -> tuple[str, str]:
        path = model.nodes[node].path
        beneath = model.beneath([node]) if paths[path] > 1 else ()
        return path, min((model.nodes[element].path for element in beneath), default="")

    return sorted(nodes, key=name)
