"""Reduced ordered binary decision diagrams (ROBDDs; Bryant 1986) of static structure.

A variable may have more than two values, as in an MDD (Srinivasan et al. 1990).
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from components.model.core import Model
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.combinatorial import bdd_kernel as kernel
from explore.engines.exact.combinatorial.circuit import Circuit, Gate, literal
from explore.engines.exact.numerics.loading import call, is_loaded, spend
from explore.engines.exact.parts import DOWN, UP
from explore.engines.kernel.jit.compiler import compiled

Words = NDArray[np.int32]

_MOST_STEPS = 1_500_000  # unless the maker of a store allows another number
_MOST_STATES = 1_500_000  # of a network's frontier
_PLAIN_STEPS = 50_000  # in one process: they take about as long as loading the compiled code
_LONGEST_RUN = 250_000  # steps between looks at the clock
_MOST_COMPUTED = 1 << 20  # entries
_STEP_WORK, _STATE_WORK = 150, 5000  # in edges

_plain_steps_taken = 0


class TooLargeError(EngineError):
    """A diagram that is past a limit. A store that has run out of steps goes on if more are allowed."""

    @staticmethod
    def of(path: str) -> "TooLargeError":
        return TooLargeError(Text("{block}: its decision diagram is too large", block=path))


class Bdd:
    """A store of diagrams that share their nodes. A function is a node; a lower variable is nearer the root.

    A node's number is greater than its children's.
    """

    def __init__(self, path: str, most_steps: int = _MOST_STEPS) -> None:
        self.path, self.most_steps = path, most_steps
        self._granted = self._counted = 0
        self._unfinished: tuple[int, int, int] | None = None
        self._variables: set[int] = set()
        self._widest = 3  # cells of a node
        # The cells, the unique and the computed table, the stacks of calls and of their results, and the state.
        self._arrays = [np.zeros(size, np.int32) for size in (3 << 10, 2 << 10, 256 * kernel.ENTRY, 0, 0, 9)]
        self._arrays[0][:2] = kernel.TERMINAL
        self._arrays[-1][:3] = 2, (2 << 10) - 1, 255
        self._look()

    def _look(self) -> None:
        """Plain Python reads the arrays through views, which give its own integers."""
        self._views: list[Any] = [array.data for array in self._arrays]
        self._cells, self._state = self._views[0], self._views[-1]
        self._native = compiled(kernel.ite) if is_loaded(kernel.ite) else None

    @property
    def steps(self) -> int:
        """The work so far. No step makes more than one node."""
        return self._granted - int(self._state[kernel.STEPS_LEFT])

    @property
    def cells(self) -> Words:
        return self._arrays[0][: self._state[kernel.USED]]

    def variable(self, node: int) -> int:
        """That of a terminal is greater than all others."""
        return int(self._cells[node]) // kernel.VALUES

    def children(self, node: int) -> tuple[int, ...]:
        return tuple(self._cells[node + 1 : node + 1 + self._cells[node] % kernel.VALUES])

    def node(self, variable: int, children: tuple[int, ...]) -> int:
        """The function that is `children[value]` where the variable has that value."""
        self._granted, self._state[kernel.STEPS_LEFT] = self.steps, 0
        self._variables.add(variable)
        self._widest = max(self._widest, 1 + len(children))
        self._make_room(1)
        values: Any = children
        return kernel.make(self._cells, self._views[1], self._state, variable * kernel.VALUES + len(values), values, 0)

    def ite(self, test: int, yes: int, no: int) -> int:
        """If-then-else."""
        state = self._state
        if self._unfinished != (test, yes, no):
            self._unfinished = state[kernel.TEST], state[kernel.YES], state[kernel.NO] = test, yes, no
            state[kernel.DEPTH] = state[kernel.HELD] = 0
        while True:
            ite, arrays = (self._native, self._arrays) if self._native else (kernel.ite, self._views)
            if (result := ite(*arrays, False)) != kernel.UNFINISHED:  # type: ignore[call-arg]
                self._unfinished = None
                return result
            self._grant()

    def run(self, entry: Callable[..., Any], *arguments: Any) -> Any:
        """Call another loop of the kernel, compiled if `ite` is."""
        if self._native:
            return call(entry, *arguments)
        return entry(*(own.data if isinstance(own, np.ndarray) else own for own in arguments), False)

    def _grant(self) -> None:
        """Allow the kernel more steps, and make room for all that they may need."""
        global _plain_steps_taken
        steps = min(max(self.steps // 2, 256), _LONGEST_RUN, self.most_steps - self.steps)
        if steps <= 0:
            raise TooLargeError.of(self.path)
        spend(steps * _STEP_WORK)
        arrays, depth = self._arrays, len(self._variables)
        for index, size in ((3, depth * kernel.FRAME), (4, depth * self._widest)):
            if len(arrays[index]) < size:
                arrays[index] = np.resize(arrays[index], size)
        if (entries := len(arrays[2]) // kernel.ENTRY) < min(self.steps // 8, _MOST_COMPUTED):
            arrays[2] = np.tile(arrays[2], 4)  # each entry is then wherever the longer hash looks for it
            self._state[kernel.COMPUTED_MASK] = 4 * entries - 1
        _plain_steps_taken, self._counted = _plain_steps_taken + self.steps - self._counted, self.steps
        if _plain_steps_taken > _PLAIN_STEPS and not is_loaded(kernel.ite):
            call(kernel.ite, *(np.zeros(9, np.int32) for _ in arrays))
        self._look()
        self._make_room(steps + depth)
        self._granted += steps
        self._state[kernel.STEPS_LEFT] = steps

    def _make_room(self, nodes: int) -> None:
        """The unique table has two slots for each three cells, so it is never more than half full."""
        used, size = self._state[kernel.USED], len(self._cells)
        while size < used + (nodes + 1) * self._widest:
            size *= 4
        if size > len(self._cells):
            cells, unique = np.zeros(size, np.int32), np.zeros(size // 3 * 2, np.int32)
            cells[:used] = self.cells
            self._arrays[:2], self._state[kernel.UNIQUE_MASK] = (cells, unique), len(unique) - 1
            self._look()
            self.run(kernel.rehash, cells, unique, self._arrays[-1])

    def beneath(self, roots: Iterable[int]) -> Words:
        """The nodes that the roots lead to, terminals first and children before parents."""
        first, cells = list({DOWN, UP, *roots}), self.cells
        found, marks = np.empty(len(cells) // 3 + 2, np.int32), np.zeros(len(cells), np.uint8)
        found[: len(first)], marks[first] = first, 1
        return np.sort(found[: self.run(kernel.collect, cells, found, len(first), marks)])

    def thinned(self, nodes: Words, kept: NDArray[np.bool_], terminal: int) -> int:
        """The last of the `nodes`, which are all those beneath it, with the terminal in place of any not `kept`."""
        self._granted, self._state[kernel.STEPS_LEFT] = self.steps + len(nodes), 0
        self._make_room(len(nodes))
        cells, unique, _, _, _, state = self._arrays
        new, values = np.empty(state[kernel.USED], np.int32), np.empty(self._widest, np.int32)
        new[nodes], new[:2] = terminal, (DOWN, UP)
        self.run(kernel.copy, cells, unique, state, nodes[2:][kept[2:]], int(kept[2:].sum()), new, values)
        return int(new[nodes[-1]])

    def without(self, kept: int, removed: int) -> int:
        """`kept` and not `removed`."""
        return self.ite(removed, DOWN, kept)

    def at_least(self, need: int, operands: Sequence[int]) -> int:
        # Built from the deepest operand up, so that each step only adds to the top.
        ordered = sorted(operands, key=self._cells.__getitem__)
        if not 0 < need <= len(ordered):
            return UP if need <= 0 else DOWN
        reached = [UP] + [DOWN] * need
        for before in reversed(range(len(ordered))):
            for count in range(min(need, len(ordered) - before), max(need - before, 1) - 1, -1):
                reached[count] = self.choice(ordered[before], reached[count - 1], reached[count])
        return reached[need]

    def choice(self, test: int, more: int, less: int) -> int:
        """(`test` and `more`) or `less`, where `less` implies `more`."""
        return test if more == UP and less == DOWN else self.ite(test, more, less)

    def gate(self, gate: Gate, functions: Mapping[int, int]) -> int:
        """Its function, from those of the wires that it reads."""
        inputs = [functions[wire] for wire in gate.inputs]
        if not gate.edges:
            return self.at_least(gate.need, inputs)
        conducting = inputs if gate.need == UP else [self.without(UP, function) for function in inputs]
        joined = self._two_terminal([(*ends, own) for ends, own in zip(gate.edges, conducting, strict=True)])
        return joined if gate.need == UP else self.without(UP, joined)

    def compile(self, model: Model, gates: Iterable[int], leaves: Mapping[int, int]) -> dict[int, int]:
        """The function of each of the `gates`, which come inputs first, given the functions of the `leaves`."""
        circuit = Circuit(len(leaves))
        wires = circuit.read(model, gates, leaves)
        functions = {DOWN: DOWN, UP: UP} | {literal(leaf): own for leaf, own in enumerate(leaves.values())}
        for wire in circuit.readers(*wires.values()):
            if wire in circuit.gates:
                functions[wire] = self.gate(circuit.gates[wire], functions)
            elif wire not in functions:
                functions[wire] = self.without(UP, functions[wire - 1])
        return {node: functions[wire] for node, wire in wires.items()}

    def _two_terminal(self, edges: Sequence[tuple[int, int, int]]) -> int:
        """Whether junction 0 reaches junction 1, by the frontier method (Hardy, Lucet and Limnios 2007).

        Edges are taken in turn. A state is the partition of the frontier, the junctions with edges on both sides.
        """
        last_use = {junction: index for index, edge in enumerate(edges) for junction in edge[:2]}
        frontier, steps = [0, 1], 0
        states: list[tuple[int, ...]] = [(0, 1)]
        layers: list[list[list[int]]] = []
        for index, (one, other, _) in enumerate(edges):
            fresh = [junction for junction in dict.fromkeys((one, other)) if junction not in frontier]
            labels = tuple(range(len(frontier) + 2, len(frontier) + 2 + len(fresh)))
            frontier += fresh
            ends = frontier.index(one), frontier.index(other)
            kept = [place for place, junction in enumerate(frontier) if last_use[junction] > index]
            following: dict[tuple[int, ...], int] = {}
            extended = (state + labels for state in states)
            layers.append([[_next_partition(own, ends, up, kept, following) for up in (DOWN, UP)] for own in extended])
            frontier, states = [frontier[place] for place in kept], list(following)
            steps += len(states)
            spend(len(states) * _STATE_WORK)
            if steps > _MOST_STATES:
                raise TooLargeError.of(self.path)
        functions = [DOWN, UP]
        for (_, _, conducts), layer in zip(reversed(edges), reversed(layers), strict=True):
            functions = [DOWN, UP, *(self.ite(conducts, functions[up], functions[down]) for down, up in layer)]
        return functions[2]


def _next_partition(
    state: tuple[int, ...], ends: tuple[int, int], up: int, kept: list[int], following: dict[tuple[int, ...], int]
) -> int:
    """The terminal, or 2 plus the next state, after one edge. Labels 0 and 1 mark what is joined to in and to out."""
    low, high = sorted((state[ends[0]], state[ends[1]]))
    if up and (low, high) == (0, 1):
        return UP
    labels = [low if up and state[place] == high else state[place] for place in kept]
    if 0 not in labels or 1 not in labels:
        return DOWN
    names = {0: 0, 1: 1}
    return following.setdefault(tuple(names.setdefault(label, len(names)) for label in labels), len(following) + 2)
