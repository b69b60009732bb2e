"""The features on which a bias may depend: scopes, classes of timers, and contexts. Our own method.

A *scope* is a part of the system's outermost series that shares nothing with the rest, so that it fails on its own. A
*class* holds timers that have like laws and like places in the structure. A *family* holds the classes beneath one
redundant group. Scopes that are alike count as one, and so do their classes: they learn from one another's histories.

A timer's context is made of *tallies*, each a count over the state. Its near context has what bears on it directly: how
many members are down in each group above it, those groups' switches, and its stock. Its far context has all else in
its scope that is out of the ordinary.

Nothing here can shift an estimate's mean. A context that is too coarse or too fine only makes it less precise.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from components.analysis.dependence import Dependence
from components.analysis.symmetry import Symmetry
from components.model.conditions import InMode, InPhase, readings
from components.model.core import FAILED, Element, Group, Logic, is_series
from components.model.laws import Law
from explore.engines.kernel import machine as codes
from explore.engines.kernel.gates import flatten
from explore.engines.kernel.machine import NONE
from explore.engines.kernel.random_streams import key_of
from explore.engines.kernel.tables import SlotKind
from explore.engines.simulation.compiled.classes import timer_owner
from explore.engines.simulation.compiled.program import Program
from explore.engines.simulation.compiled.shapes import FIXED

_MOST_FAMILIES = 8  # in a scope; any more share strategies
_ORDINARY = 0.03  # a count that is reached this often tells nothing
_NARROW = 4  # in a group of no more members, every count tells something
RARE_CHANCE = 0.02
_SLIGHT_HAZARD = 0.05  # of all harmful timers in a scope: beside what biases add, it does not count
# Counts are told apart one by one at first, and then in steps of a quarter.
_GRADES = [count if count <= 8 else 8 + math.ceil(math.log(count / 8, 1.25)) for count in range(4096)]


@dataclass
class EventClass:
    """A class of timers or of chances. It is also the cell in which they start."""

    scope: int
    family: int  # within its scope; NONE unless it does harm
    hazard: float = 0.0  # of one such timer, over the horizon
    chance: float = 0.0  # of the rarer outcome; 0 for timers


@dataclass
class Scope:
    """What the cross-entropy method has to know of one scope."""

    families: int
    has_rare_chance: bool
    has_deadline: bool  # a grace, or a rule with `after`
    wears: bool  # failures leave a mark that their repair does not undo


@dataclass
class Contexts:
    """A model's classes and scopes, and the fields of a `HistoryBatch` that describe them."""

    kinds: list[EventClass]
    scopes: list[Scope]
    fields: dict[str, Any]


@dataclass
class _Tally:
    readings: list[tuple[int, int, int]] = field(default_factory=list)  # a slot, its usual value, the value counted
    listeners: list[tuple[int, int]] = field(default_factory=list)
    expected: float = 0.0


def find_contexts(program: Program, horizon: float) -> Contexts:
    return _Finder(program, horizon).contexts()


def _key(*parts: object) -> int:
    return key_of(repr(parts)) | 1


def _decade(value: float) -> int:
    return round(math.log10(value)) if 0 < value < math.inf else -999


def _ordinary_count(expected: float) -> int:
    """The highest count that a Poisson variate with this mean commonly reaches."""
    if expected > 30:
        return round(expected + 2 * math.sqrt(expected))
    count, term = 0, math.exp(-expected)
    beyond = 1 - term
    while beyond > _ORDINARY:
        count += 1
        term *= expected / count
        beyond -= term
    return count


class _Finder:
    def __init__(self, program: Program, horizon: float) -> None:
        self.program, self.horizon = program, horizon
        self.model, self.tables = program.model, program.tables
        self.hazards = {NONE: 0.0} | {number: self._hazard(law) for number, law in enumerate(self.tables.laws)}
        self.own_timers: dict[int, list[int]] = defaultdict(list)
        for number, timer in enumerate(self.tables.timers):
            if timer.kind in (codes.TRANSITION, codes.REPAIR, codes.INSPECTION):
                self.own_timers[timer.index].append(number)
        self.parents: list[list[int]] = [[] for _ in self.model.nodes]
        for index, group in self.model.groups.items():
            for member in group.inputs:
                self.parents[member].append(index)
        self.outermost = self._outermost_series()
        self._graph = graph = Dependence(self.model)
        inner = [index for index in range(len(self.model.nodes)) if index not in self.outermost]
        self._labels = graph.components([*inner, *range(graph.rule, graph.crew)])
        self._place_nodes()
        self.tallies: dict[object, _Tally] = defaultdict(_Tally)
        self.things = [timer_owner(self.tables, timer) for timer in range(len(self.tables.timers))]
        self.members: dict[int, list[int]] = defaultdict(list)  # the timers of each independent part
        for number, thing in enumerate(self.things):
            self.members[self.part(thing)].append(number)
        self.kinds: list[EventClass] = []
        self._cells: dict[int, int] = {}

    def _hazard(self, law: Law) -> float:
        """About how often it would run out within the horizon."""
        return min(float(law.cumulative_hazard(self.horizon)), max(self.horizon / max(law.expectation, 1e-300), 1.0))

    def _timer_hazard(self, timer: int) -> float:
        return max((self.hazards[law] for law in self.program.laws_met[timer]), default=0.0)

    def _outermost_series(self) -> set[int]:
        found: set[int] = set()
        for index, group in reversed(self.model.groups.items()):
            outer = index == self.model.system or (self.parents[index] and found.issuperset(self.parents[index]))
            if outer and is_series(group):
                found.add(index)
        return found

    def part(self, thing: tuple[str, int]) -> int:
        """A label that a node, rule, counter, stock or the cycle shares with all that is not independent of it."""
        item = thing[1] + (0 if thing[0] == "node" else getattr(self._graph, thing[0]))
        return self._labels.get(item, item)

    def _order_of_magnitude(self, index: int, element: Element) -> Hashable:
        """Elements that are about alike can learn from one another."""
        upkeep = element.upkeep
        kept = (_decade(upkeep.hidden), upkeep.crew is None, upkeep.stock is None) if upkeep else element.block
        return kept, *(_decade(self._timer_hazard(timer)) for timer in self.own_timers[index])

    def _place_nodes(self) -> None:
        """Give each node a key for its place, which like nodes in like places share, and find its family."""
        model = self.model
        self.place = Symmetry(model, self._order_of_magnitude).orbits
        self.family = [0] * len(model.nodes)
        self.above: list[set[int]] = [set() for _ in model.nodes]
        for index in reversed(range(len(model.nodes))):
            parents = [parent for parent in self.parents[index] if parent not in self.outermost]
            self.above[index] = set(parents).union(*(self.above[parent] for parent in parents))
            redundant = [group for group in self.above[index] if not is_series(model.nodes[group])]
            self.family[index] = self.place[min(redundant, default=index)]

    def _place_of(self, thing: tuple[str, int]) -> int:
        kind, index = thing
        if kind == "node":
            return self.place[index]
        if kind in ("rule", "counter"):
            owned = (self.model.rules if kind == "rule" else self.model.counters)[index]
            return _key(kind, self.place[owned.group], owned.path.rpartition(".")[2])
        return _key(thing)

    def _does_harm(self, number: int) -> bool:
        timer = self.tables.timers[number]
        if timer.kind == codes.TRANSITION:
            element = self.model.elements[timer.index]
            transition = element.transitions[timer.part]
            return transition.source not in element.down or transition.target in element.down
        return timer.kind in (codes.SHOCK, codes.DELAY, codes.CYCLE)

    def _uncertain(self) -> Iterator[tuple[int, tuple[str, int]]]:
        """The chances that can go either way, and whose they are."""
        chances = enumerate(zip(self.tables.chances, self.tables.fields["chance"], strict=True))
        return ((number, chance.owner) for number, (chance, probability) in chances if 0 < probability < 1)

    def contexts(self) -> Contexts:
        keys = [
            _key(self._place_of(thing), *timer.role)
            for timer, thing in zip(self.tables.timers, self.things, strict=True)
        ]
        scope_of = self._number_scopes(keys)
        rows = self._classify_timers(keys, scope_of) | self._classify_chances(scope_of)
        scopes = self._describe_scopes(scope_of, rows)
        harmful = {part: [t for t in own if rows["timer_family"][t] != NONE] for part, own in self.members.items()}
        self._tally_near(rows["timer_key"])
        self._tally_far(harmful)
        sizes = Counter(scope_of[part] for part, own in harmful.items() for _ in own)
        fields = {
            "scopes": len(scopes),
            "chance_cells": len(rows["uncertain"]),
            "slight_hazard": [_SLIGHT_HAZARD / max(sizes[scope], 1) for scope in range(len(scopes))],
            "has_deadline": [scope.has_deadline for scope in scopes],
        }
        return Contexts(self.kinds, scopes, fields | rows | self._tally_fields())

    def _number_scopes(self, keys: list[int]) -> dict[int, int]:
        """The scope of each part. Parts with like timers share one."""
        alike: dict[object, int] = {}
        return {self.part(owner): 0 for _, owner in self._uncertain()} | {
            part: alike.setdefault(frozenset(Counter(keys[timer] for timer in timers).items()), len(alike))
            for part, timers in self.members.items()
        }

    def _cell(self, key: int, kind: EventClass) -> int:
        if key not in self._cells:
            self._cells[key] = len(self.kinds)
            self.kinds.append(kind)
        return self._cells[key]

    def _classify_timers(self, keys: list[int], scope_of: dict[int, int]) -> dict[str, list[int]]:
        law_shape, rows = self.program.law_shape, []
        families: dict[int, dict[int, int]] = defaultdict(dict)
        for number, timer in enumerate(self.tables.timers):
            scope, family, key, cell = scope_of[self.part(self.things[number])], NONE, 0, 0
            random = any(law_shape[law] != FIXED for law in self.program.laws_met[number] - {NONE})
            if random and not (timer.kind == codes.CYCLE and any(law_shape[law] == FIXED for law in timer.laws)):
                if self._does_harm(number):
                    name = self.family[timer.index] if timer.kind == codes.TRANSITION else keys[number]
                    family = families[scope].setdefault(name, len(families[scope])) % _MOST_FAMILIES
                key = _key(keys[number], scope)
                cell = self._cell(key, EventClass(scope, family, self._timer_hazard(number)))
            rows.append((scope, family, key, cell))
        return _columns(["timer_scope", "timer_family", "timer_key", "timer_cell"], rows)

    def _classify_chances(self, scope_of: dict[int, int]) -> dict[str, list[int]]:
        rows = []
        for chance, owner in self._uncertain():
            scope, probability = scope_of[self.part(owner)], self.tables.fields["chance"][chance]
            kind = EventClass(scope, NONE, chance=min(probability, 1 - probability))
            rows.append((chance, self._cell(_key(self._place_of(owner), scope, probability), kind)))
        return _columns(["uncertain", "chance_cell"], rows)

    def _describe_scopes(self, scope_of: dict[int, int], rows: dict[str, list[int]]) -> list[Scope]:
        marked = [("rule", rule) for rule in range(len(self.model.rules))]
        marked += [owner for owner, kind, _ in self._slot_readings() if kind != SlotKind.PLACE]
        wearing = {scope_of.get(self.part(owner)) for owner in marked}
        rare = {kind.scope for kind in self.kinds if 0 < kind.chance < RARE_CHANCE}
        scopes = range(max(scope_of.values(), default=0) + 1)
        found = [Scope(1, scope in rare, has_deadline=False, wears=scope in wearing) for scope in scopes]
        for timer, scope, family in zip(self.tables.timers, rows["timer_scope"], rows["timer_family"], strict=True):
            found[scope].families = max(found[scope].families, family + 1)
            found[scope].has_deadline |= timer.kind in (codes.GRACE_END, codes.ALLOWANCE, codes.DELAY)
        return found

    def _slot_readings(self) -> Iterator[tuple[tuple[str, int], SlotKind, tuple[int, int, int]]]:
        """Whose each slot is that can be out of the ordinary, the statuses of elements aside."""
        fields = self.tables.fields
        names = {SlotKind.COUNTER: "counter", SlotKind.SHELF: "stock", SlotKind.FIRED: "rule"}
        for number, slot in enumerate(self.tables.slots):
            owner = names.get(slot.kind, "node"), slot.index
            if slot.kind in (SlotKind.SWITCHINGS, *names):
                yield owner, slot.kind, (number, fields["blank"][number], NONE)
            elif slot.kind in (SlotKind.PLACE, SlotKind.GRACE):
                yield from ((owner, slot.kind, (number, 0, value)) for value in range(1, slot.size))

    def _near_tallies(self) -> dict[tuple[str, int], set[tuple[object, object]]]:
        """Make the tallies of each group, stock, counter and rule, and give their names."""
        model, first_up = self.model, self.tables.fields["first_up"]
        near: dict[tuple[str, int], set[tuple[object, object]]] = defaultdict(set)
        by_phase: set[int] = set()  # groups that go up and down with the cycle
        for index, group in model.groups.items():
            reads = list(readings(group.structure.condition)) if isinstance(group.structure, Logic) else []
            if any(isinstance(read, InPhase | InMode) for read in reads) or not by_phase.isdisjoint(group.inputs):
                by_phase.add(index)
            name: tuple[object, object] = "down", index
            counted = [node for node in ([index] if is_series(group) else group.inputs) if node not in by_phase]
            self.tallies[name].readings = [(first_up + node, 1, 0) for node in counted]
            if len(counted) > _NARROW:
                self.tallies[name].expected = sum(map(self._share_down, counted))
            near["node", index].add(name)
        for owner, kind, reading in self._slot_readings():
            name = (kind.name, reading[2]), owner
            self.tallies[name].readings.append(reading)
            near[owner].add(name)
        return near

    def _tally_near(self, timer_keys: list[int]) -> None:
        model, near = self.model, self._near_tallies()
        for timer, thing in enumerate(self.things):
            if not timer_keys[timer]:
                continue
            owners = [thing]
            if thing[0] == "node":
                owners += [("node", group) for group in sorted(self.above[thing[1]])]
                if (stock := getattr(getattr(model.nodes[thing[1]], "upkeep", None), "stock", None)) is not None:
                    owners.append(("stock", stock))
            for distance, owner in enumerate(owners):
                for name in near[owner]:
                    self.tallies[name].listeners.append((2 * timer, _key(name[0], distance)))

    def _tally_far(self, harmful: dict[int, list[int]]) -> None:
        far: dict[tuple[int, int], _Tally] = defaultdict(_Tally)
        for index, element in self.model.elements.items():
            laws = {law for timer in self.own_timers[index] for law in self.tables.timers[timer].laws}
            if laws and not element.down and all(self.program.law_shape[law] == FIXED for law in laws):
                continue  # a clock, whose rounds could not be skipped if they changed contexts
            for status in range(1, self.tables.slots[index].size):
                tally = far[self.part(("node", index)), _key(self.place[index], status)]
                tally.readings.append((index, 0, status))
                if element.upkeep and status == FAILED:
                    tally.expected += self._share_down(index)
        for owner, kind, reading in self._slot_readings():
            far[self.part(owner), _key(self._place_of(owner), kind.name, reading[2])].readings.append(reading)
        for (part, salt), tally in far.items():
            tally.listeners = [(2 * timer + 1, salt) for timer in harmful.get(part, ())]
            self.tallies["far", part, salt] = tally

    def _share_down(self, index: int) -> float:
        """Roughly, the chance of finding it failed. It errs on the low side."""
        node, timers = self.model.nodes[index], self.tables.timers
        if isinstance(node, Group):
            return min(sum(map(self._share_down, node.inputs)), 1.0) if is_series(node) else 0.0
        if (upkeep := node.upkeep) is None:
            return 0.0
        failing = [timer for timer in self.own_timers[index] if timers[timer].kind == codes.TRANSITION]
        gentlest = (min(self.hazards[law] for law in self.program.laws_met[timer]) for timer in failing)
        lasts = min(upkeep.repair.expectation / self.horizon, 1.0) if upkeep.repair else 1.0
        return -math.expm1(-sum(gentlest) * lasts)

    def _tally_fields(self) -> dict[str, Any]:
        tallies = [tally for tally in self.tallies.values() if tally.listeners]
        watched: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
        for number, tally in enumerate(tallies):
            for slot, base, match in tally.readings:
                watched[slot, base].append((match, number))
        return {
            "watches": len(watched),
            "tallies": len(tallies),
            "tally_floor": [_ordinary_count(tally.expected) for tally in tallies],
            "grade_of": _GRADES,
            "grades": len(_GRADES),
            **_columns(["watched_slot", "watched_base"], watched),
            **_lists("first_reading", ["reading_match", "reading_tally"], watched.values()),
            **_lists("first_listener", ["listener", "listener_salt"], (tally.listeners for tally in tallies)),
        }


def _columns(names: list[str], tuples: Iterable[tuple[int, ...]]) -> dict[str, list[int]]:
    rows = list(tuples)
    return {name: [row[column] for row in rows] for column, name in enumerate(names)}


def _lists(first: str, names: list[str], lists: Iterable[list[tuple[int, int]]]) -> dict[str, list[int]]:
    starts, pairs = flatten(lists)
    return {first: starts, **_columns(names, pairs)}
