"""Independence: what depends on what in a model, and so which parts of it can be solved apart.

The dependence graph's *items* are numbered: first whether each node is up, under the node's own index; then each node's
inner state (an element's state; a group's places, grace and speed); then common causes, rules, counters, crews, stocks
and the cycle.
A *module* is a node whose items touch no others: Dutuit and Rauzy (1996), here over this graph instead of a fault tree.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property

from components.model.conditions import (
    Action,
    Condition,
    CounterValue,
    InMode,
    InPhase,
    InState,
    SetCounter,
    SetMode,
    SetState,
    Up,
    readings,
)
from components.model.core import (
    STANDBY,
    STORAGE,
    CommonCause,
    Element,
    Grace,
    Group,
    Logic,
    Model,
    Reserve,
    Rule,
    Standby,
    Stock,
    Upkeep,
)
from components.model.laws import Const


class Dependence:
    """The dependence graph of a model. `needs[item]` has the items on which that one depends directly."""

    def __init__(self, model: Model) -> None:
        self.model = model
        count = len(model.nodes)
        self.inner, self.shock, self.rule = count, 2 * count, 2 * count + len(model.common_causes)
        self.counter = self.rule + len(model.rules)
        self.crew = self.counter + len(model.counters)
        self.stock = self.crew + len(model.crews)
        self.cycle = self.stock + len(model.stocks)
        self.mission_modes = model.mission.modes
        self._warm_modes = self.mission_modes | {STANDBY}
        self.turns = {group: turn for turn, group in enumerate(model.switching)}
        self.holders: dict[int, list[int]] = defaultdict(list)  # the standby groups of which a node is a member
        self.pins: dict[int, list[tuple[int, int | None]]] = defaultdict(list)  # the rule, and the mode that it sets
        self._drivers: dict[int | None, tuple[tuple[int, Reserve], ...]] = {None: ()}
        self.needs: dict[int, list[int]] = defaultdict(list)
        self._link()

    def records(self, items: Iterable[int]) -> Iterator[object]:
        """The parts of the model that these items stand for."""
        model = self.model
        for item in items:
            yield model.nodes[item % self.inner] if item < self.shock else self._other_records[item - self.shock]

    @cached_property
    def _other_records(self) -> list[object]:
        model = self.model
        return [*model.common_causes, *model.rules, *model.counters, *model.crews, *model.stocks, model.mission.cycle]

    def drivers(self, node: int) -> tuple[tuple[int, Reserve], ...]:
        """The standby groups that can make the node wait warm or cold, and which of the two."""
        if not self.holders:
            return ()
        if node in self._drivers:
            return self._drivers[node]
        unknown = []
        for ancestor in self.model.lineage(node):
            if ancestor in self._drivers:
                break
            unknown.append(ancestor)
        for member in reversed(unknown):
            reserve = self.model.reserves.get(member, Reserve.HOT)
            own = tuple((group, reserve) for group in self.holders[member]) if reserve != Reserve.HOT else ()
            self._drivers[member] = own + self._drivers[self.model.nodes[member].owner]
        return self._drivers[node]

    def modes(self, node: int) -> frozenset[int]:
        """The modes that the node may have."""
        if node not in self.pins:
            return self._warm_modes if self.holders and self._may_be_warm(node) else self.mission_modes
        found = self.mission_modes | {mode for _, mode in self.pins.get(node, ()) if mode is not None}
        return found | {STANDBY} if self._may_be_warm(node) else found

    def _may_be_warm(self, node: int) -> bool:
        return bool(drivers := self.drivers(node)) and any(reserve == Reserve.WARM for _, reserve in drivers)

    def feels(self, node: int, modes: Iterable[int]) -> bool:
        """Whether it matters to the element which of these modes it has."""
        for transition in self.model.elements[node].transitions:
            laws = list(map(transition.law, modes))
            if laws and laws.count(laws[0]) < len(laws):
                return True
        return False

    def mode_needs(self, node: int) -> list[int]:
        needs = [self.inner + group for group, _ in self.drivers(node)]
        return needs + [self.rule + rule for rule, _ in self.pins.get(node, ())]

    def _speed_needs(self, element: int) -> list[int]:
        return [self.inner + group for group in self.model.pacers.get(element, ())]

    def _reads(self, condition: Condition) -> Iterator[int]:
        for reading in readings(condition):
            match reading:
                case Up(node):
                    yield node
                case InState(node):
                    yield self.inner + node
                case InMode(node):
                    yield from (node, self.cycle, *self.mode_needs(node))
                case InPhase():
                    yield self.cycle
                case CounterValue(counter):
                    yield self.counter + counter

    def _link(self) -> None:
        model, needs = self.model, self.needs
        for index, standby in model.standbys.items():
            for member in standby.members:
                self.holders[member].append(index)
        for index, rule in enumerate(model.rules):
            for action in rule.actions:
                self._link_action(index, action)
        for index, rule in enumerate(model.rules):
            needs[self.rule + index].extend(self._reads(rule.when))
        for index, element in model.elements.items():
            self._link_element(index, element)
        for index, group in model.groups.items():
            self._link_group(index, group)
        for number, cause in enumerate(model.common_causes):
            self._link_cause(self.shock + number, cause)

    def _link_action(self, rule: int, action: Action) -> None:
        match action:
            case SetState(node):
                self.needs[self.inner + node].append(self.rule + rule)
            case SetMode(nodes, mode):
                for node in nodes:
                    self.pins[node].append((rule, mode))
            case SetCounter(counter, _, value):
                self.needs[self.counter + counter].append(self.rule + rule)
                if isinstance(value, CounterValue):
                    self.needs[self.rule + rule].append(self.counter + value.counter)

    def _link_element(self, index: int, element: Element) -> None:
        self.needs[index].append(self.inner + index)
        needs = self.needs[self.inner + index]
        modes = self.modes(index)
        if len(modes) > 1 and self.feels(index, modes):
            needs += self.mode_needs(index)
            parted = STORAGE in self.mission_modes and self._may_be_warm(index)
            if self.feels(index, self.mission_modes) or (parted and self.feels(index, (STORAGE, STANDBY))):
                needs.append(self.cycle)
        elif element.transitions and self.holders:
            needs += [self.inner + group for group, reserve in self.drivers(index) if reserve == Reserve.COLD]
        if element.fails_to_start:
            needs += [self.inner + group for group, _ in self.drivers(index)]
        if element.transitions:
            needs += self._speed_needs(index)
        if element.upkeep is not None:
            for first, pool in ((self.crew, element.upkeep.crew), (self.stock, element.upkeep.stock)):
                if pool is not None:
                    needs.append(first + pool)
                    self.needs[first + pool].append(self.inner + index)

    def _link_group(self, index: int, group: Group) -> None:
        structure = group.structure
        inputs = list(self._reads(structure.condition) if isinstance(structure, Logic) else group.inputs)
        self.needs[index] += inputs
        if group.grace is not None or group.sets_speed or isinstance(structure, Standby):
            self.needs[index].append(self.inner + index)
            self.needs[self.inner + index] += inputs
        if isinstance(structure, Standby):
            rivals = {rival for member in structure.members for rival in self.holders[member]} - {index}
            self.needs[self.inner + index] += [self.inner + rival for rival in sorted(rivals)]

    def _link_cause(self, item: int, cause: CommonCause) -> None:
        needs = self.needs[item]
        needs += cause.members if cause.group is None else [cause.group]
        if cause.group is not None and cause.group in self.turns:
            needs.append(self.inner + cause.group)
        for member, rates in zip(cause.members, cause.rates, strict=True):
            self.needs[self.inner + member].append(item)
            needs += self.mode_needs(member) + self._speed_needs(member)
            if len({rates[mode] for mode in self.modes(member)}) > 1:
                needs.append(self.cycle)

    @cached_property
    def fixed_cycle(self) -> bool:
        """Whether the mission's mode is a function of time alone."""
        return len(self.mission_modes) == 1 or self.model.mission.has_fixed_times

    @cached_property
    def timed(self) -> set[int]:
        """The items that are functions of time alone: a fixed cycle, and rules that follow only it and fixed timers.

        They couple nothing. Each part that needs one takes its own copy.
        """
        model = self.model
        certain = {self.cycle} if self.fixed_cycle else set()
        rules = {self.rule + index for index, rule in enumerate(model.rules) if rule.chance == 1 and not rule.after}
        if not rules:
            return certain
        certain |= rules | {*range(self.counter, self.crew)}
        for index, element in model.elements.items():
            upkeep = element.upkeep or Upkeep()
            laws = (upkeep.repair, *element.laws)
            if not (upkeep.hidden or element.failure_probability) and all(
                law is None or isinstance(law, Const) for law in laws
            ):
                certain |= {index, self.inner + index}
        while uncertain := {item for item in certain if not certain.issuperset(self.needs.get(item, ()))}:
            certain -= uncertain
        return certain & {*rules, self.cycle}

    def keeps_time(self, item: int) -> bool:
        """Whether it may keep to a fixed period for ever, and so stay in step with others that do."""
        match next(self.records([item])):
            case Element() as element:
                inspected = element.upkeep is not None and bool(element.upkeep.inspections)
                return inspected or any(isinstance(law, Const) for law in element.laws)
            case Group(grace=Grace(per=period)) | Stock(refill_every=period):
                return period is not None
            case Rule(after=after):
                return isinstance(after, Const)
        return item == self.cycle and self.fixed_cycle and len(self.mission_modes) > 1

    def closure(self, roots: Iterable[int], stop: Callable[[int], bool] | None = None) -> set[int]:
        """The items, and all that they depend on, without looking behind those at which to `stop`."""
        found: set[int] = set()
        stack = list(roots)
        while stack:
            if (item := stack.pop()) not in found:
                found.add(item)
                if stop is None or not stop(item):
                    stack.extend(self.needs.get(item, ()))
        return found

    def components(self, seeds: Iterable[int], stop: Callable[[int], bool] | None = None) -> dict[int, int]:
        """Each item of the seeds' closures, with a label that seeds have in common if their closures are linked."""
        ignored = self.timed
        labels: dict[int, int] = {}
        joined: dict[int, int] = {}

        def leader(label: int) -> int:
            while joined[label] != label:
                joined[label] = joined[joined[label]]
                label = joined[label]
            return label

        for seed in seeds:
            stack = [seed]
            joined.setdefault(seed, seed)
            while stack:
                if (item := stack.pop()) in labels:
                    joined[leader(seed)] = leader(labels[item])
                elif item not in ignored:
                    labels[item] = seed
                    stack.extend(() if stop and stop(item) else self.needs.get(item, ()))
        return {item: leader(label) for item, label in labels.items()}

    def independent_sets(self, nodes: Collection[int], stop: Callable[[int], bool] | None = None) -> list[list[int]]:
        """The nodes, those that depend on something in common together."""
        labels = self.components(nodes, stop)
        sets: dict[int, list[int]] = defaultdict(list)
        for node in nodes:
            sets[labels[node]].append(node)
        return list(sets.values())

    def modules(self, root: int) -> set[int]:
        """The nodes that depend on nothing outside them, and that matter to `root` only by being up or down.

        Such a node's descendants in a depth-first walk have no edge to or from any other item.
        """
        ignored, needs = self.timed, self.needs
        rank, items, parents = {root: 0}, [root], [0]
        # The first rank that each item reads, and the first and last that read it.
        first, first_reader, last_reader = [0], [0], [0]
        stack = [(0, iter(needs.get(root, ())))]
        while stack:
            reader, unread = stack[-1]
            for need in unread:
                if (read := rank.get(need)) is not None:
                    first[reader] = min(first[reader], read)
                    first_reader[read] = min(first_reader[read], reader)
                    last_reader[read] = max(last_reader[read], reader)
                elif need not in ignored:
                    rank[need] = read = len(items)
                    items.append(need)
                    parents.append(reader)
                    first.append(read)
                    first_reader.append(reader)
                    last_reader.append(read)
                    if further := needs.get(need):
                        stack.append((read, iter(further)))
                        break
            else:
                stack.pop()
        # From here on, `first` and `last` are the ranks that an item's descendants touch, and `end` the last of them.
        last, end = list(range(len(items))), list(range(len(items)))
        for child in range(len(items) - 1, 0, -1):
            parent = parents[child]
            if end[child] > end[parent]:
                end[parent] = end[child]
            if first[child] < first[parent] or first_reader[child] < first[parent]:
                first[parent] = min(first[child], first_reader[child])
            if last[child] > last[parent] or last_reader[child] > last[parent]:
                last[parent] = max(last[child], last_reader[child])
        return {
            item for own, item in enumerate(items) if item < self.inner and first[own] >= own and last[own] <= end[own]
        }
