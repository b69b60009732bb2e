"""Writes a fault tree as a design: gates become groups, and dependencies and restrictions become rules."""

from decimal import Decimal
from itertools import pairwise
from typing import Any

from explore.design.importers.dependent_order import order_warnings
from explore.design.importers.galileo import Event, FaultTree, Gate, Lifetime
from explore.design.importers.restrictions import Restrictions, bracketed
from explore.design.importers.source import Names
from explore.design.importers.spare_modules import SpareModules
from explore.design.importers.static_dependencies import without_static_dependencies
from explore.design.problems import shown
from explore.design.sources.yaml_reading import Imported

Block = dict[str, Any]

# The mode in which an event waits for its turn under a restriction.
_BLOCKED = "blocked"
_LONGEST_LIFE = 1e200  # hours


class TreeWriter:
    """The translation of one fault tree into the keys of a design."""

    def __init__(self, tree: FaultTree) -> None:
        self.tree = tree = without_static_dependencies(tree)
        self.modules = SpareModules(tree)
        self.names = Names([*tree.events, *tree.gates])
        self.reserves = {gate.name: self._reserve(gate) for gate in tree.of_kind("spare")}
        self.warm = tree.beneath(*(name for name, reserve in self.reserves.items() if reserve == "warm"))
        self.turns = Restrictions(tree, self.names).turns()

    def design(self) -> Imported:
        self._check_repairs()
        tree, names = self.tree, self.names
        blocks = {names[name]: self._element(event) for name, event in tree.events.items()}
        blocks |= {names[name]: self._group(gate) for name, gate in tree.gates.items() if gate.has_output}
        for name in self.modules.used:
            if shared := self.modules.sharing(name):
                blocks[names[name]]["shared"] = shared is True or names[shared]
        # Rules fire in file order. Failures at the start come before the gates' own rules, so that they are
        # simultaneous; dependencies come after, so that the gates have seen each trigger.
        system = names[tree.top]
        if rules := self._initial_failures():
            inner, system = system, names.fresh("start")
            blocks = {system: {"series": [inner], "rules": rules}, **blocks}
        if (effects := self._effects())["rules"]:
            inner, system = system, names.fresh("tree")
            blocks[system] = {"series": [inner], **effects}
        tree.source.check()
        return Imported({"name": tree.source.title, "blocks": blocks, "system": system}, order_warnings(self.modules))

    def _check_repairs(self) -> None:
        tree = self.tree
        repaired = {name for name, event in tree.events.items() if event.repair_rate}
        for gate in (gate for gate in tree.gates.values() if repaired and gate.kind != "vote"):
            for name in sorted(tree.beneath(gate.name) & repaired):
                cause = f"has repair=, which has no agreed meaning beneath the dynamic gate {shown(gate.name)}"
                advice = "convert the tree without it, and add repair to the design"
                tree.source.fault(tree.events[name].name, f"{shown(name)} {cause}; {advice}")

    def _reserve(self, gate: Gate) -> str:
        primary, *spares = gate.inputs
        slowed, events = self.modules.slowed, self.tree.events
        # A basic event in first place waits only once it has failed.
        if slowed.isdisjoint(spares) and (primary in events or primary not in slowed):
            return "hot"
        if all(name in events for name in gate.inputs) and not any(map(self.modules.dormancy, spares)):
            return "cold"
        return "warm"

    def _element(self, event: Event) -> Block:
        speeds = {"work": 1.0}
        if event.name in self.warm:
            speeds["standby"] = self.modules.dormancy(event.name)
        if event.name in self.turns:
            speeds[_BLOCKED] = 0.0
        repair = {"repair_rate": event.repair_rate} if event.repair_rate else {}
        if event.lifetime:
            laws = {mode: _scaled_law(event.lifetime, speed) for mode, speed in speeds.items()}
            return {"lifetime": laws if len(laws) > 1 else laws["work"], **repair}
        rates = {mode: _product(event.rate, speed) for mode, speed in speeds.items()}
        rate = rates if len(rates) > 1 else event.rate
        if event.phases == 1 or not event.rate:
            block: Block = {"failure_rate": rate}
        elif len(rates) == 1:
            block = {"lifetime": {"law": "erlang", "shape": event.phases, "rate": rate}}
        else:
            states = [*(f"phase_{number + 1}" for number in range(event.phases)), "failed"]
            steps = [{"from": early, "to": late, "rate": dict(rates)} for early, late in pairwise(states)]
            block = {"states": states, "down": ["failed"], "transitions": steps}
        return block | repair

    def _group(self, gate: Gate) -> Block:
        members = [self.names[name] for name in gate.inputs]
        if gate.kind == "spare":
            return {"standby": members, "reserve": self.reserves[gate.name]}
        if gate.threshold == 1 and (gate.kind == "vote" or len(members) == 1):
            return {"series": members}
        if gate.kind == "vote":
            need = len(members) - gate.threshold + 1
            return {"parallel": members} | ({"need": need} if need > 1 else {})
        return self._strict_priority(gate, members) if gate.exclusive else self._priority(gate, members)

    def _priority(self, gate: Gate, members: list[str]) -> Block:
        """It can no longer fail once its inputs have failed out of order, which a counter remembers."""
        latch = self.names.fresh(f"{self.names[gate.name]}_safe")
        if gate.kind == "pand":
            up = " or ".join(members)
            disorder = " or ".join(f"{early} and not {late}" for early, late in pairwise(members))
        else:
            up = members[0]
            disorder = f"{members[0]} and not ({' and '.join(members[1:])})"
        return {
            "logic": f"{up} or {latch} == 1",
            "counters": {latch: 0},
            "rules": {"out_of_order": _rule(disorder, f"{latch} = 1")},
        }

    def _strict_priority(self, gate: Gate, members: list[str]) -> Block:
        """It fails only on inputs that were seen to fail alone, which a counter remembers.

        It does not wait for that counter, or the gates above would see it fail later than its last input.
        """
        seen = self.names.fresh(f"{self.names[gate.name]}_in_order")
        if gate.kind == "pand":
            rules = {
                f"{early}_first": _rule(f"not {early} and {late}", f"{seen} += 1") for early, late in pairwise(members)
            }
            up = f"{' or '.join(members)} or {seen} < {len(rules)}"
        else:
            others = " and ".join(members[1:])
            rules = {f"{members[0]}_first": _rule(f"not {members[0]} and {others}", f"{seen} = 1")}
            up = f"{members[0]} or {seen} == 0 and not ({others})"
        return {"logic": up, "counters": {seen: 0}, "rules": rules}

    def _initial_failures(self) -> Block:
        rules = {}
        for event in self.tree.events.values():
            if event.probability and event.name in self.modules.used:
                name = self.names[event.name]
                rules[f"{name}_at_start"] = _rule(name, f"{name}.state = failed", event.probability)
        return rules

    def _effects(self) -> Block:
        """The rules of restrictions, of events that stay active, and of dependencies, with their counters."""
        names = self.names
        counters, rules = {}, {}
        for event, turn in self.turns.items():
            name = names[event]
            rules[names.fresh(f"{name}_waits")] = _rule(f"not {bracketed(turn)}", f"{name}.mode = {_BLOCKED}")
            rules[names.fresh(f"{name}_may_fail")] = _rule(turn, f"{name}.mode = auto")
        for event in self.modules.kept_active():
            name = names[event]
            rules[names.fresh(f"{name}_stays_active")] = _rule(f"{name}.mode == work", f"{name}.mode = work")
        for gate in self.tree.of_kind("dependency"):
            if not gate.chance:
                continue
            cause, chance = f"not {names[gate.inputs[0]]}", gate.chance
            if chance < 1 and (len(gate.inputs) > 2 or gate.inputs[1] in self.turns):
                # One draw decides for all dependents, however late they fail.
                struck = names.fresh(f"{names[gate.name]}_struck")
                counters[struck] = 0
                rules[names[gate.name]] = _rule(cause, f"{struck} = 1", chance)
                cause, chance = f"{struck} == 1", 1.0
            for dependent in gate.inputs[1:]:
                when = f"{cause} and {bracketed(self.turns[dependent])}" if dependent in self.turns else cause
                name = names[dependent]
                rules[names.fresh(f"{names[gate.name]}_{name}")] = _rule(when, f"{name}.state = failed", chance)
        return ({"counters": counters} if counters else {}) | {"rules": rules}


def _rule(when: str, action: str, chance: float = 1.0) -> Block:
    return {"when": when, "then": [action]} | ({"chance": chance} if chance < 1 else {})


def _product(rate: float, speed: float) -> float:
    """In decimal, so that 0.1 × 0.3 is written 0.03."""
    return rate * speed if speed in (0, 1) else float(Decimal(str(rate)) * Decimal(str(speed)))


def _scaled_law(lifetime: Lifetime, speed: float) -> Block:
    """The law of an event that ages at this speed."""
    if not speed or lifetime.scale / speed > _LONGEST_LIFE:
        return {"law": "exponential", "rate": 0}
    shape, scale = ("shape", "scale") if lifetime.law == "weibull" else ("sigma", "median")
    return {"law": lifetime.law, shape: lifetime.shape, scale: lifetime.scale / speed}
