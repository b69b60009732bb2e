"""Where the order in which dependents fail may change what a fault tree does. Our own method.

The language leaves that order open. It matters only at a *race*: a gate that tells which of its sides failed first. So
one failure has to set off two dependents that lead to different sides of a race. That is read off the structure alone.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, pairwise

from components.graphs import reachable
from components.text import Text
from explore.design.importers.galileo import Gate
from explore.design.importers.spare_modules import SpareModules

Sides = Sequence[Sequence[str]]


def order_warnings(modules: SpareModules) -> Iterator[Text]:
    """One for each gate at which dependents race."""
    if not any(gate.kind == "dependency" for gate in modules.constraints):
        return
    races = _Races(modules)
    warned = set()
    for gate, sides in races.all():
        if gate.name not in warned and (pair := races.contestants(gate, sides)):
            warned.add(gate.name)
            yield Text(
                "The dependents {one} and {other} can fail at one instant, and their order may matter to {gate}. "
                "They fail here in the order written; another order can give another answer.",
                one=str(pair[0]),
                other=str(pair[1]),
                gate=str(gate.name),
            )


class _Races:
    """The races of one tree, and the dependents that can meet at them."""

    def __init__(self, modules: SpareModules) -> None:
        self.tree, self.modules = modules.tree, modules
        # What may set off each dependent: its triggers, and what it waits for in a sequence.
        self._starters: dict[str, list[str]] = defaultdict(list)
        for gate in self.tree.of_kind("dependency"):
            failed = set(reachable([str(gate.inputs[0])], self._needed_by))
            for dependent in gate.inputs[1:]:
                if gate.chance and dependent not in failed:
                    self._starters[dependent].append(gate.inputs[0])
        for gate in self.tree.of_kind("seq"):
            for early, late in pairwise(gate.inputs):
                for held in self.tree.beneath(late) & self._starters.keys():
                    self._starters[held].append(early)
        self._rivals: dict[str, list[str]] = defaultdict(list)  # the spare gates whose claims bear on each one
        for one, other in self._sharing():
            self._rivals[one.name].append(other.name)
            self._rivals[other.name].append(one.name)

    def _needed_by(self, name: str) -> Sequence[str]:
        """The inputs without whose failure it cannot have failed."""
        if (gate := self.tree.gates.get(name)) is None:
            return ()
        if gate.kind == "vote":
            return gate.inputs if gate.threshold == len(gate.inputs) else ()
        return gate.inputs if gate.kind == "pand" else gate.inputs[:1]

    def _sharing(self) -> Iterator[tuple[Gate, Gate]]:
        pairs: dict[tuple[Gate, Gate], None] = {}
        for parents in self.modules.parents.values():
            pairs |= dict.fromkeys(combinations((gate for gate in parents if gate.kind == "spare"), 2))
        return iter(pairs)

    def all(self) -> Iterator[tuple[Gate, Sides]]:
        tree, used = self.tree, self.modules.used
        for gate in tree.of_kind("pand", "por", "mutex"):
            if gate.name in used or gate.kind == "mutex":
                inputs = gate.inputs
                yield gate, [inputs[:1], inputs[1:]] if gate.kind == "por" else [[child] for child in inputs]
        # Of the events that would together fail a restricted gate, the last is held back.
        for gate in tree.of_kind("seq", "mutex"):
            held = tree.beneath(*gate.inputs[gate.kind == "seq" :])
            for inner in (inner for name, inner in tree.gates.items() if name in held and inner.threshold > 1):
                yield gate, [[child] for child in inner.inputs]
        for one, other in self._sharing():
            if not self._are_interchangeable(one, other):
                yield one, [one.inputs[:-1], other.inputs[:-1]]

    def _are_interchangeable(self, one: Gate, other: Gate) -> bool:
        """Whether it is all the same which of two spare gates gets a spare."""
        parents = self.modules.parents
        return (
            one.inputs[1:] == other.inputs[1:]
            and parents[one.name] == parents[other.name]
            and all(parent.kind == "vote" for parent in parents[one.name])
            and self.tree.top not in (one.name, other.name)
        )

    def contestants(self, gate: Gate, sides: Sides) -> tuple[str, str] | None:
        """Two dependents that can be waiting to fail at once, and that lead to different sides."""
        causes = [{name: self._causes(name) for name in side} for side in sides]
        for dependents, down in self._waves:
            live = [set[str]().union(*(own[name] for name in own.keys() - down)) & dependents for own in causes]
            if gate.name in down or sum(map(bool, live)) < 2:
                continue
            for one, other in combinations((name for name in self._starters if name in dependents), 2):
                first, second = ({side for side, own in enumerate(live) if name in own} for name in (one, other))
                if first and second and len(first | second) > 1:
                    return one, other
        return None

    def _causes(self, name: str) -> set[str]:
        """All whose failure may bring this one's at the same instant."""
        return set(reachable([name], lambda node: [*self._read_by(node), *self._starters.get(node, ())]))

    def _read_by(self, name: str) -> list[str]:
        return [*self.tree.inputs(name), *self._rivals.get(name, ())]

    @cached_property
    def _waves(self) -> list[tuple[set[str], set[str]]]:
        """Dependents that one failure sets off, with what is certainly down by then, unless that is the top."""
        events = self.tree.events
        set_off: dict[str, set[str]] = defaultdict(set)
        for dependent, starters in self._starters.items():
            for name in events.keys() & reachable(starters, self._read_by):
                set_off[name].add(dependent)
        at_start = set[str]().union(*(own for name, own in set_off.items() if events[name].probability))
        waves = [(own - {name}, self._lost_with(name)) for name, own in set_off.items() if len(own) > 1]
        waves.append((at_start, set()))
        return [(own, down) for own, down in waves if self.tree.top not in down]

    def _lost_with(self, event: str) -> set[str]:
        """The event, and the `or` gates above it."""

        def above(name: str) -> Iterable[str]:
            parents = self.modules.parents.get(name, ())
            return (gate.name for gate in parents if gate.kind == "vote" and gate.threshold == 1)

        return set(reachable([event], above))
