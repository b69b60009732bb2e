"""From checked specifications to the core model."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from components.graphs import reachable
from components.language.names import RELEASE, NoSuchState, Scope, beneath, pinned_mode
from components.language.syntax import Assignment, WordingError
from components.model.conditions import Action, All, Condition, Not, SetMode, readings
from components.model.core import (
    BASIC_MODES,
    Counter,
    Crew,
    Element,
    Group,
    Level,
    Logic,
    Mission,
    Model,
    Network,
    Node,
    Phase,
    Reserve,
    Rule,
    Standby,
    Stock,
    Structure,
    Switch,
    Vote,
)
from components.model.scenarios import Scenario, Step
from explore.design import limits
from explore.design.expand.common_causes import with_common_causes
from explore.design.expand.elements import ElementMaker, inspections, stressed
from explore.design.expand.instances import Draft, Instances
from explore.design.expand.outline import Outline, wordings
from explore.design.problems import KeyPath
from explore.design.schema.keys import ElementSpec, GroupSpec, HeadSpec, MissionSpec
from explore.design.schema.values import Deed, Test, Wording

Syntax = TypeVar("Syntax")
Meaning = TypeVar("Meaning")


class Expansion:
    """Builds `model` and `scenarios`. They mean nothing if there are problems: it then runs only to find more."""

    def __init__(self, outline: Outline, head: HeadSpec, mission: MissionSpec, modes_known: bool) -> None:
        self.outline, self.specs, self.problems = outline, outline.specs, outline.problems
        self._whole = modes_known and not self.specs.broken
        self.instances = Instances(outline, head.system)
        self.entries = self.instances.entries()
        self.mission_modes = list(dict.fromkeys(mode for mode, _ in mission.cycle)) or ["work"]
        self.modes = self._modes(head)
        self.maker = ElementMaker(self.specs, self.modes, self.mission_modes, mission.time, self.problems)
        self.nodes: list[Node] = []
        self._common: dict[str, dict[str, Any]] = {}
        self._stressed: dict[tuple[str, float], dict[str, Any]] = {}
        self._stresses = self._find_stresses()
        self._readings = 0

        groups = self.instances.in_file_order([d for d in self.instances.drafts if d.block in outline.plans])
        switching = self.instances.switching()
        counters = self._counters(groups)
        self._starts = self._claim_places(switching)
        for draft in self.instances.drafts:
            self.nodes.append(self._group(draft) if draft.block in outline.plans else self._element(draft))
        self._stagger()
        rules = self._rules(groups)
        for name, spec in self.specs.blocks.items() if self.specs.broken else ():  # a lost group may have used these
            if not isinstance(spec, GroupSpec) and name not in self.specs.parts and name not in self._common:
                self._common[name] = self.maker.fields(name, spec)
        if modes_known:
            self._check_modes(switching, rules)
        cycle = tuple(Phase(self.modes.index(mode), time) for mode, time in mission.cycle)
        operation = mission.time if mission.operation is None else mission.operation
        model = Model(
            mission=Mission(mission.time, operation, cycle, mission.gamma),
            nodes=tuple(self.nodes),
            system=self.instances.system.index,
            modes=self.modes,
            switching=tuple(draft.index for draft in switching),
            rules=rules,
            counters=counters,
            crews=tuple(Crew(name, size) for name, size in head.crews.items()),
            stocks=tuple(Stock(name, **dict(stock)) for name, stock in self.specs.stocks.items() if stock),
        )
        self.model = with_common_causes(model, outline, head.common_causes)
        self.scenarios = self._scenarios(head)

    def _resolved(
        self, resolve: Callable[[Syntax], Meaning], wording: Wording[Syntax], path: KeyPath
    ) -> Meaning | None:
        try:
            return resolve(wording.syntax)
        except WordingError as error:
            # In a design that is not whole, a name may be missing or ambiguous only for that reason.
            if self._whole or (isinstance(error, NoSuchState) and error.block not in self.specs.broken):
                self.problems.add(path, str(error))
            return None

    def _condition(self, scope: Scope, test: Test, path: KeyPath) -> Condition:
        condition = self._resolved(scope.condition, test, path) or All(())
        return self._weighed(condition, path) if "level" in test.text or "count" in test.text else condition

    def _weighed(self, condition: Condition, path: KeyPath) -> Condition:
        """Counts over copies, and levels that read levels, can be far longer than their wording."""
        self._readings += sum(1 for _ in islice(readings(condition), limits.VALUES + 1))
        if self._readings > limits.VALUES:
            self.problems.stop(path, f"written out, conditions are past the limit of {limits.VALUES:,} names")
        return condition

    def _actions(self, scope: Scope, deeds: Sequence[Deed], path: KeyPath) -> tuple[Action, ...]:
        found = (self._resolved(scope.action, deed, (*path, index)) for index, deed in enumerate(deeds))
        return tuple(action for action in found if action)

    def _modes(self, head: HeadSpec) -> tuple[str, ...]:
        found: list[tuple[KeyPath, Any]] = [
            (self.specs.key(name, *key), wording)
            for name in self.outline.plans
            if name in self.outline.used
            for key, wording in wordings(self.outline.group(name))
        ]
        for name, steps in head.scenarios.items():
            found += [
                (("scenarios", name, n, "do", m), deed) for n, s in enumerate(steps) for m, deed in enumerate(s.do)
            ]
        pinned = (
            self._resolved(pinned_mode, deed, path) for path, deed in found if isinstance(deed.syntax, Assignment)
        )
        modes = tuple(dict.fromkeys([*BASIC_MODES, *self.mission_modes, *filter(None, pinned)]))
        if RELEASE in modes:
            self.problems.add(("mission", "cycle"), f"'{RELEASE}' releases a pinned mode; give this mode another name")
        if len(modes) > limits.MODES:
            self.problems.stop(("mission", "cycle"), f"the {len(modes)} modes are past the limit of {limits.MODES}")
        return modes

    def _counters(self, groups: Iterable[Draft]) -> tuple[Counter, ...]:
        counters: list[Counter] = []
        for draft in groups:
            for name, start in self.outline.group(draft.block).counters.items():
                self.entries[draft.index].counters[name] = len(counters)
                counters.append(Counter(f"{draft.path}.{name}", draft.index, start))
        return tuple(counters)

    def _claim_places(self, switching: Iterable[Draft]) -> dict[Draft, tuple[int, ...]]:
        held: set[Draft] = set()
        starts = {}
        for draft in switching:
            need = self.outline.group(draft.block).need
            claimed = [member for member in draft.members if member not in held][:need]
            if len(claimed) < need <= len(draft.members):
                message = f"it needs {need} at the start, but earlier groups hold all but {len(claimed)} of its members"
                self.problems.add(self.specs.key(draft.block, "standby"), message)
            held.update(claimed)
            starts[draft] = tuple(member.index for member in claimed)
        return starts

    def _identity(self, draft: Draft) -> dict[str, Any]:
        block = self.specs.blocks[draft.block]
        place = {"path": draft.path, "block": draft.block, "owner": draft.owner.index if draft.owner else None}
        totals = {"mass": block.mass, "cost": block.cost, "power": block.power}
        return {**place, **totals, "shared": draft.shared, "stress": block.stress}

    def _find_stresses(self) -> dict[Draft, float]:
        """The product of each instance's own stress and its owners'. What has no owner takes the system's."""
        blocks, system = self.specs.blocks, self.instances.system
        found: dict[Draft, float] = {}
        if all(block.stress == 1 for block in blocks.values()):
            return found
        for draft in reachable((own for own in self.instances.drafts if not own.owner), lambda own: own.owned):
            above = found[draft.owner] if draft.owner else 1.0 if draft is system else blocks[system.block].stress
            found[draft] = stress = above * blocks[draft.block].stress
            if stress and not 1e-100 <= stress <= 1e100:
                message = "with the stress of the groups above it, this is past the limits of 1e-100 and 1e100"
                self.problems.stop(self.specs.key(draft.block, "stress"), message)
        return found

    def _element(self, draft: Draft) -> Element:
        if draft.block not in self._common:
            spec = self.specs.blocks[draft.block]
            assert not isinstance(spec, GroupSpec)
            self._common[draft.block] = self.maker.fields(draft.block, spec)
        fields = self._common[draft.block]
        if (stress := self._stresses.get(draft, 1)) != 1:
            if (draft.block, stress) not in self._stressed:
                self._stressed[draft.block, stress] = stressed(fields, stress)
            fields = self._stressed[draft.block, stress]
        return Element(**self._identity(draft), **fields)

    def _stagger(self) -> None:
        """Spread the first inspections of a block's instances, which are in the order of their paths."""
        for name in self._common.keys() - self.specs.faulty:
            spec = self.specs.blocks[name]
            if isinstance(spec, ElementSpec) and any(test.staggered for test in spec.inspection):
                own = [
                    (i, node) for i, node in enumerate(self.nodes) if isinstance(node, Element) and node.block == name
                ]
                for number, (index, element) in enumerate(own, 1):
                    assert element.upkeep is not None
                    upkeep = dataclasses.replace(element.upkeep, inspections=inspections(spec, number, len(own)))
                    self.nodes[index] = dataclasses.replace(element, upkeep=upkeep)

    def _scope(self, draft: Draft) -> Scope:
        """A group sees what is beneath it, and then, for other names, the shared blocks that are watched there."""
        visible: list[int] = []
        tops, seen = [draft.index], set[int]()
        while fresh := [node for node in beneath(self.entries, tops) if node not in seen]:
            taken = {self.entries[node].block for node in visible}
            visible += [node for node in fresh if self.entries[node].block not in taken]
            seen.update(fresh)
            tops = [watched.index for node in fresh for watched in self.instances.drafts[node].watched]
        return Scope(self.entries, self.modes, visible, draft.index)

    def _group(self, draft: Draft) -> Group:
        spec = self.outline.group(draft.block)
        levels, earlier = [], list[Condition]()
        scope = self._scope(draft) if spec.levels else None
        for name, test in spec.levels.items():
            assert scope is not None
            path = self.specs.key(draft.block, "levels", name)
            holds = self._condition(scope, test, path)
            levels.append(Level(name, self._weighed(All((holds, *map(Not, earlier))), path) if earlier else holds))
            earlier.append(holds)
        self.entries[draft.index].levels = {level.name: level.condition for level in levels}
        return Group(
            **self._identity(draft),
            structure=self._structure(draft, spec),
            grace=spec.grace,
            load_sharing=spec.load_sharing.speeds(len(draft.members)) if spec.load_sharing else (),
            stops_when_down=spec.stops_when_down,
            levels=tuple(levels),
        )

    def _structure(self, draft: Draft, spec: GroupSpec) -> Structure:
        members = tuple(member.index for member in draft.members)
        if spec.logic:
            scope = Scope(self.entries, self.modes, members, draft.index)
            return Logic(self._condition(scope, spec.logic, self.specs.key(draft.block, "logic")))
        if spec.network is not None:
            return self._network(draft, spec.network)
        if spec.series is not None:
            return Vote(members, len(members)) if members else Logic(All(()))
        if spec.need > len(members) and draft.block not in self.specs.broken:
            key = "need" if "need" in spec.model_fields_set else self.outline.plans[draft.block].structure
            message = f"it needs {spec.need} but has {len(members)} members; lower `need`, or add members"
            self.problems.add(self.specs.key(draft.block, key), message)
        if spec.parallel is not None:
            return Vote(members, spec.need)
        parts = {str(key): part.index for key, part in draft.switch.items()}
        keys: dict[str, Any] = dict(spec.switch or ()) | parts
        reserve = Reserve[spec.reserve.upper()] if spec.reserve else Reserve.HOT  # if absent, it has been reported
        return Standby(members, self._starts[draft], reserve, Switch(**keys))

    def _network(self, draft: Draft, edges: Sequence[Sequence[str]]) -> Network:
        names = dict.fromkeys(["in", "out", *(junction for edge in edges for junction in edge[:2])])
        junctions = {name: index for index, name in enumerate(names)}
        nodes = {member.block: member.index for member in draft.members}
        neighbours = defaultdict(set)
        for one, other, _ in edges:
            neighbours[one].add(other)
            neighbours[other].add(one)
        if "out" not in reachable(["in"], neighbours.__getitem__):
            message = "no path leads from the junction `in` to the junction `out`; check the junctions' names"
            self.problems.add(self.specs.key(draft.block, "network"), message)
        return Network(tuple(names), tuple((junctions[a], junctions[b], nodes[block]) for a, b, block in edges))

    def _rules(self, groups: Iterable[Draft]) -> tuple[Rule, ...]:
        ranked = []
        for draft in groups:
            if not (specs := self.outline.group(draft.block).rules):
                continue
            scope = self._scope(draft)
            for position, (name, spec) in enumerate(specs.items()):
                path = self.specs.key(draft.block, "rules", name)
                rule = Rule(
                    path=f"{draft.path}.{name}",
                    group=draft.index,
                    when=self._condition(scope, spec.when, (*path, "when")),
                    then=self._actions(scope, spec.then, (*path, "then")),
                    chance=spec.chance,
                    otherwise=self._actions(scope, spec.otherwise, (*path, "otherwise")),
                    after=spec.after,
                    wording=spec.when.text,
                )
                ranked.append(((self.instances.positions[draft.block], position), rule))
        return tuple(rule for _, rule in sorted(ranked, key=lambda pair: pair[0]))

    def _check_modes(self, switching: Iterable[Draft], rules: Iterable[Rule]) -> None:
        """Every mode that an instance can be in must have its entry."""
        warm: dict[str, str] = {}
        for draft in switching:
            if self.outline.group(draft.block).reserve == "warm":
                for member in reachable(draft.members, lambda inner: inner.owned):
                    warm.setdefault(member.block, draft.block)
        pins: dict[str, dict[str, str]] = defaultdict(dict)
        for rule in rules:
            for action in rule.actions:
                if isinstance(action, SetMode) and action.mode is not None:
                    for node in action.nodes:
                        pins[self.nodes[node].block].setdefault(self.modes[action.mode], f"{rule.path} pins it")
        for name in self._common:
            reasons = dict.fromkeys(self.mission_modes, "the mission has it") | pins.get(name, {})
            if name in warm and self.mission_modes != ["storage"]:
                reasons.setdefault("standby", f"it waits warm in {warm[name]}")
            spec = self.specs.blocks[name]
            assert not isinstance(spec, GroupSpec)
            self.maker.check_modes(name, spec, reasons, warm.get(name, ""))

    def _scenarios(self, head: HeadSpec) -> tuple[Scenario, ...]:
        scope = Scope(self.entries, self.modes, range(len(self.entries)))
        scenarios = []
        for name, specs in head.scenarios.items():
            steps = []
            for index, spec in enumerate(specs):
                path = ("scenarios", name, index)
                deeds = self._actions(scope, spec.do, (*path, "do"))
                expect = self._condition(scope, spec.expect, (*path, "expect")) if spec.expect else None
                texts = tuple(deed.text for deed in spec.do)
                steps.append(Step(spec.wait, deeds, expect, texts, spec.expect.text if spec.expect else ""))
            scenarios.append(Scenario(name, tuple(steps)))
        return tuple(scenarios)
