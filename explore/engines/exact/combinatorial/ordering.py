"""Orders for the leaves of a circuit. No one rule suits all structures, so several unlike ones are given.

They are a depth-first walk that goes where most is placed already, dynamic weights (Minato, Ishiura and Yajima 1990),
and FORCE (Aloul, Markov and Sakallah 2003). They look only at the circuit, and not at how a file lists it.
"""

from collections.abc import Iterator

import numpy as np

from explore.engines.exact.combinatorial.circuit import Circuit
from explore.engines.exact.parts import UP

ORDERS = 4
_MOST_WEIGHINGS = 100
_FORCE_ROUNDS = 30


def orders(circuit: Circuit, root: int) -> Iterator[list[int]]:
    """Orders of the literals that the root reads, each worked out only when it is asked for."""
    graph = _Graph(circuit, root)
    yield graph.wires_of(walked := graph.walked())
    yield graph.wires_of(graph.forced(walked))
    yield graph.wires_of(graph.forced(weighed := graph.weighed()))
    yield graph.wires_of(weighed)


class _Graph:
    """The wires that a root reads, numbered afresh, inputs first. A literal and its negation are one vertex."""

    def __init__(self, circuit: Circuit, root: int) -> None:
        gates, reached = circuit.gates, circuit.readers(root)
        self.wires = sorted({wire if wire in gates else wire & ~1 for wire in reached if wire > UP})
        vertices = {wire: vertex for vertex, wire in enumerate(self.wires)}
        self.inputs = [
            list(dict.fromkeys(vertices[used if used in gates else used & ~1] for used in own if used > UP))
            for own in (gates[wire].inputs if wire in gates else () for wire in self.wires)
        ]
        self.leaves = sum(wire not in gates for wire in self.wires)
        self.networks = {vertices[wire] for wire in self.wires[self.leaves :] if gates[wire].edges}
        self.fan_out = [0] * len(self.wires)
        above = [{vertex} for vertex in range(len(self.wires))]
        for vertex in reversed(range(self.leaves, len(self.wires))):
            for used in self.inputs[vertex]:
                above[used] |= above[vertex]
                self.fan_out[used] += 1
        self.above = [np.fromiter(own, np.intp) for own in above[: self.leaves]]
        self.sizes = np.zeros(len(self.wires))  # the leaves beneath each
        for own in self.above:
            self.sizes[own] += 1

    def wires_of(self, order: list[int]) -> list[int]:
        return [self.wires[leaf] for leaf in order]

    def walked(self) -> list[int]:
        """Depth first, always into the input that is most nearly placed; among equals the most read, then the least."""
        order: list[int] = []
        placed, sizes = np.zeros(len(self.wires)), self.sizes
        ranks = list(zip((-count for count in self.fan_out), sizes.tolist(), strict=True))
        choices = [
            np.array(own if vertex in self.networks else sorted(own, key=ranks.__getitem__), np.intp)
            for vertex, own in enumerate(self.inputs)
        ]
        stack = [len(self.wires) - 1] if self.wires else []
        while stack:
            if placed[vertex := stack[-1]] == sizes[vertex]:
                stack.pop()
            elif vertex < self.leaves:
                order.append(vertex)
                placed[self.above[vertex]] += 1
            else:
                own = choices[vertex]
                choices[vertex] = own = own[placed[own] < sizes[own]]
                first = len(own) == 1 or vertex in self.networks
                stack.append(int(own[0 if first else (placed[own] / sizes[own]).argmax()]))
        return order

    def weighed(self) -> list[int]:
        """Each gate shares its weight among its inputs. The heaviest leaves are taken out, and all is weighed again."""
        order: list[int] = []
        left, inputs = list(range(self.leaves)), dict(list(enumerate(self.inputs))[self.leaves :])
        while left:
            weights = [0.0] * (len(self.wires) - 1) + [1.0]
            for vertex, own in reversed(inputs.items()):
                share = weights[vertex] / len(own)
                for used in own:
                    weights[used] += share
            left.sort(key=weights.__getitem__)
            gone = {*(taken := left[: -2 - self.leaves // _MOST_WEIGHINGS : -1])}
            order += taken
            del left[-len(taken) :]
            for vertex, own in list(inputs.items()):
                if not gone.isdisjoint(own):
                    inputs[vertex] = [used for used in own if used not in gone]
                    if not inputs[vertex]:
                        gone.add(vertex)
                        del inputs[vertex]
        return order

    def forced(self, start: list[int]) -> list[int]:
        """Each vertex moves, again and again, to the mean of the centres of the gates that it belongs to."""
        places = [0.0] * len(self.wires)
        for place, leaf in enumerate(start):
            places[leaf] = place
        gates = range(self.leaves, len(self.wires))
        for gate in gates:
            places[gate] = sum(places[used] for used in self.inputs[gate]) / len(self.inputs[gate])
        pairs = [(gate - self.leaves, member) for gate in gates for member in (gate, *self.inputs[gate])]
        nets, members = np.array(pairs, np.intp).reshape(-1, 2).T
        ranks = np.array(places)
        for _ in range(_FORCE_ROUNDS if pairs else 0):
            centres = np.bincount(nets, ranks[members]) / np.bincount(nets)
            pulled = np.bincount(members, centres[nets]) / np.bincount(members)
            ranks[pulled.argsort(kind="stable")] = np.arange(len(ranks))
        return sorted(start, key=ranks.tolist().__getitem__)
