"""The restrictions of a fault tree, `seq` and `mutex`, as a condition for each event under which it may fail."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

from explore.design.importers.galileo import FaultTree, Gate
from explore.design.importers.source import Names
from explore.design.problems import shown

_LONGEST_CONDITION = 10_000


def bracketed(condition: str) -> str:
    return f"({condition})" if " " in condition.removeprefix("not ") else condition


class Restrictions:
    """The restrictions of one tree. A failure that would break one does not happen."""

    def __init__(self, tree: FaultTree, names: Names) -> None:
        self.tree, self.names = tree, names
        self._beneath = cache(tree.beneath)

    def turns(self) -> dict[str, str]:
        """For each event that a restriction can hold back, the condition under which it may fail."""
        conditions: dict[str, list[str]] = defaultdict(list)
        for gate in self.tree.of_kind("seq", "mutex"):
            for event, turn in self._sequence(gate) if gate.kind == "seq" else self._exclusion(gate):
                conditions[event].append(turn)
        return {
            event: turns[0] if len(turns) == 1 else " and ".join(map(bracketed, turns))
            for event, turns in conditions.items()
        }

    def _events(self, *names: str) -> list[str]:
        return sorted(self._beneath(*names) & self.tree.events.keys())

    def _sequence(self, gate: Gate) -> Iterator[tuple[str, str]]:
        for early, late in pairwise(gate.inputs):
            for event in self._events(late):
                # An event in the sequence itself waits for its predecessor, even one that it is a part of.
                early_up = self.names[early] if late == event else self._up_without(early, event, gate, {})
                late_up = self._up_without(late, event, gate, {})
                if early_up is None:
                    continue
                if self.tree.events[event].probability:
                    self.tree.source.fault(gate.name, f"{shown(event)} has prob=, so it cannot wait in a sequence")
                yield event, f"not {bracketed(early_up)}" + (f" or {late_up}" if late_up else "")

    def _exclusion(self, gate: Gate) -> Iterator[tuple[str, str]]:
        events, need = self.tree.events, len(gate.inputs) - 1
        early = [child for child in gate.inputs if any(events[event].probability for event in self._events(child))]
        if early[1:]:
            cause = f"{shown(early[0])} and {shown(early[1])} both depend on prob="
            self.tree.source.fault(gate.name, f"{cause}, so {shown(gate.name)} cannot keep them apart")
        for event in self._events(*gate.inputs) if need else ():
            known: dict[str, str | None] = {}
            ups = [up for child in gate.inputs if (up := self._up_without(child, event, gate, known))]
            yield event, _at_least(need, ups) or "false"

    def _up_without(self, name: str, event: str, restriction: Gate, known: dict[str, str | None]) -> str | None:
        """The condition that `name` would be up if `event` failed now; None if it would certainly be down."""
        if name == event:
            return None
        if name in known:
            return known[name]
        if event not in self._beneath(name):
            return self.names[name]
        gate = self.tree.gates[name]
        ups = [up for child in gate.inputs if (up := self._up_without(child, event, restriction, known))]
        if gate.kind != "vote" or sum(map(len, ups)) > _LONGEST_CONDITION:
            cause = "too large" if gate.kind == "vote" else "a dynamic gate"
            holder = f"the {restriction.kind} {shown(restriction.name)}"
            message = f"{holder} would have to hold back {shown(name)}, which is {cause}"
            raise self.tree.source.error(restriction.name.line, message)
        known[name] = _at_least(len(gate.inputs) - gate.threshold + 1, ups)
        return known[name]


def _at_least(need: int, conditions: list[str]) -> str | None:
    """None if there are too few."""
    if need > len(conditions):
        return None
    return conditions[0] if len(conditions) == 1 else f"count({', '.join(conditions)}) >= {need}"
