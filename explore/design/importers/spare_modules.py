"""Which parts of a fault tree lie dormant until a spare gate claims them, and who owns what is shared.

A *module* is an input of a spare gate, with all that other kinds of gate connect to it. It is *awake* if it is active
from the start: it is the first input of an awake gate, or it is connected to the top. Any other is *asleep*.
"""

from collections import defaultdict
from itertools import chain
from typing import Literal

from components.graphs import reachable
from explore.design.importers.galileo import FaultTree, Gate
from explore.design.problems import shown


class SpareModules:
    """The modules of one tree, checked to be such as standby groups can express."""

    def __init__(self, tree: FaultTree) -> None:
        self.tree = tree
        self.constraints = tree.of_kind("dependency", "seq", "mutex")
        self._under_top = tree.beneath(tree.top)
        self.used = self._under_top | tree.beneath(*(child for gate in self.constraints for child in gate.inputs))
        self.parents: dict[str, list[Gate]] = defaultdict(list)
        for gate in tree.gates.values():
            if gate.name in self.used:
                for child in gate.inputs:
                    self.parents[child].append(gate)
        self._spare_gates = [gate for gate in tree.of_kind("spare") if gate.name in self.used]
        # For each name in a module that is not connected to the top, the spare gate's input that stands for the module.
        self.heads = self._heads() if self._spare_gates else {}
        # The same, for the modules that are asleep.
        self.sleeps_with = self._sleepers()
        # The names at or beneath which something fails more slowly while it is dormant.
        self.slowed: set[str] = set()
        for name in tree.order if self.sleeps_with else ():
            event = tree.events.get(name)
            slow = event is not None and event.ages and event.dormancy < 1 and name in self.sleeps_with
            if slow or not self.slowed.isdisjoint(tree.inputs(name)):
                self.slowed.add(name)
        self._under_spares = tree.beneath(*(child for gate in self._spare_gates for child in gate.inputs))
        self._check_gates()
        self._check_modules()

    def dormancy(self, name: str) -> float:
        """The share of its rate at which an event fails while a spare gate leaves it waiting."""
        return self.tree.events[name].dormancy if name in self.slowed else 1.0

    def sharing(self, name: str) -> str | Literal[True] | None:
        """The block's `shared` key: the module that owns it, True for the whole system, or None."""
        parents = self.parents[name]
        if name not in self.slowed:
            return True if len(parents) > 1 or name not in self._under_top else None
        owners = {self.sleeps_with.get(parent.name) for parent in parents if self._owns(parent, name)}
        if owners <= {None}:
            # With no owner, an awake block stays awake even when a failed module above it has been replaced.
            inside = name not in self.sleeps_with and name in self._under_spares
            return True if len(parents) > 1 or inside else None
        return owners.pop() if len(parents) > 1 else None

    def kept_active(self) -> list[str]:
        """The events that must go on at their full rate after their module has failed and been replaced.

        A standby group sends a replaced member back to wait; a fault tree never does. That matters only where the
        module's insides are seen from outside it.
        """
        kept: set[str] = set()
        replaced = {child for gate in self._spare_gates for child in gate.inputs[:-1]}
        for module in replaced & self.slowed & self.tree.gates.keys() & self.sleeps_with.keys():
            whole = self.tree.beneath(module)
            inside = whole - {module}
            if not self._is_seen_outside(inside, whole):
                continue
            held = (gate.inputs[gate.kind == "seq" :] for gate in self.tree.of_kind("seq", "mutex"))
            ordered = self.tree.beneath(*chain.from_iterable(held))
            if not self.slowed.isdisjoint(whole & ({gate.name for gate in self._spare_gates} | ordered)):
                self._refuse(module, "is a spare with spare gates, a seq or a mutex inside, which act outside it")
            kept |= inside & self.slowed
        return [name for name in self.tree.events if name in kept]

    def _is_seen_outside(self, inside: set[str], whole: set[str]) -> bool:
        """Whether a gate, a dependency or a restriction that reaches beyond a module reads its insides."""
        for gate in self.constraints:
            read = gate.inputs[:1] if gate.kind == "dependency" else gate.inputs
            if not inside.isdisjoint(read) and not whole.issuperset(gate.inputs):
                return True
        return any(parent.name not in whole for name in inside for parent in self.parents[name])

    def _owns(self, parent: Gate, name: str) -> bool:
        """Whether the name follows this parent's waiting: the input of a spare gate follows only spare gates."""
        return parent.kind == "spare" or all(other.kind != "spare" for other in self.parents[name])

    def _heads(self) -> dict[str, str]:
        awake = self._connected(self.tree.top)
        modules: dict[str, str] = {}
        for head in (child for gate in self._spare_gates for child in gate.inputs):
            if head not in awake and head not in modules:
                modules |= dict.fromkeys(self._connected(head), head)
        return modules

    def _sleepers(self) -> dict[str, str]:
        modules, heads = self.heads, [child for gate in self._spare_gates for child in gate.inputs]
        woken: set[str] = set()
        for name in reversed(self.tree.order) if modules else ():
            gate = self.tree.gates.get(name)
            if gate and gate.kind == "spare" and name in self.used and (name not in modules or modules[name] in woken):
                woken.add(gate.inputs[0])
        # A module with several heads stays on the list, whichever of them is woken, so that `_check_modules` sees it.
        tangled = {modules[head] for head in heads if modules.get(head, head) != head}
        return {name: head for name, head in modules.items() if head not in woken or head in tangled}

    def _connected(self, start: str) -> set[str]:
        def near(name: str) -> list[str]:
            gate = self.tree.gates.get(name)
            inputs = gate.inputs if gate and gate.kind != "spare" else ()
            return [*(parent.name for parent in self.parents[name] if parent.kind != "spare"), *inputs]

        return set(reachable([start], near))

    def _check_gates(self) -> None:
        tree = self.tree
        primaries: dict[str, Gate] = {}
        for gate in tree.of_kind("spare"):
            if gate.name not in self.used:
                if not self.used.isdisjoint(tree.beneath(gate.name)):
                    tree.source.fault(gate.name, f"the spare gate {shown(gate.name)} feeds nothing, but claims parts")
            elif (other := primaries.setdefault(gate.inputs[0], gate)) is not gate:
                message = f"{shown(gate.inputs[0])} is the first input of both {shown(other.name)} and"
                tree.source.fault(gate.name, f"{message} {shown(gate.name)}; only later inputs can be shared")

    def _check_modules(self) -> None:
        tree, dormant = self.tree, self.slowed & self.sleeps_with.keys()
        for name in dormant:
            head, parents = self.sleeps_with[name], self.parents[name]
            claimants = {self.sleeps_with.get(parent.name) for parent in parents if parent.kind == "spare"}
            if len(claimants) > 1:
                self._refuse(name, "is a spare of gates that become active at different times")
            elif claimants and name != head:
                self._refuse(name, f"and {shown(head)} are spares that overlap")
        wholes = {head: tree.beneath(head) for head in {self.sleeps_with[name] for name in dormant}}
        for name in dormant - wholes.keys():
            head = self.sleeps_with[name]
            whole = wholes[head]
            tied = name in whole and any(parent.name not in whole for parent in self.parents[name])
            if tied or (name not in whole and name in tree.events):
                self._refuse(name, f"ties the spare {shown(head)} to a gate outside it")

    def _refuse(self, name: str, cause: str) -> None:
        token = self.tree.events[name].name if name in self.tree.events else self.tree.gates[name].name
        self.tree.source.fault(token, f"{shown(name)} {cause}; that is supported only where its events have dorm=1")
