"""The layout of a model's essential slots and of its timers."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from components.model.conditions import SetMode
from components.model.core import FAILED, CommonCause, Element, Model
from components.model.laws import Const, Exponential, Law, at_speed
from explore.engines.kernel import machine as codes
from explore.engines.kernel.machine import NONE, Machine

_TABLES = [name for name, f in Machine.declared.items() if f.length and f.start is None and not f.switch]


class SlotKind(Enum):
    """What an essential slot holds. The comments say what `Slot.index` and `Slot.part` are."""

    STATUS = auto()  # element
    PHASE = auto()
    RANK = auto()  # element: how many of its priority wait ahead of it in its queue
    PIN = auto()  # node
    HOLDER = auto()  # group and place
    PLACE = auto()  # group and place
    SWITCHINGS = auto()  # group
    COUNTER = auto()  # counter
    SHELF = auto()  # stock
    ORDERS = auto()  # stock and order
    FIRED = auto()  # rule with `after`
    GRACE = auto()  # group
    MISSED = auto()  # element: how many of its inspections cannot find its hidden failure


class Slot(NamedTuple):
    """One essential slot of the state vector."""

    kind: SlotKind
    index: int  # type: ignore[assignment]
    part: int
    size: int  # its values are range(size); 0 for a counter, which has no bounds


class Timer(NamedTuple):
    """One source of events: a transition, a repair, a delay and so on."""

    kind: int
    index: int  # type: ignore[assignment]  # its node, stock or rule in the model
    part: int  # which transition, inspection, place or order; for a shock, see `shock_timer_key`
    laws: tuple[int, ...]  # all that it may run under
    period: float  # if above 0, it strikes at `first`, and then with this period
    first: float
    name: str  # the same in every design that has this timer

    @property
    def role(self) -> tuple[int, int]:
        """What it is to its owner. Places and orders are all alike."""
        return self.kind, self.part if self.kind in (codes.TRANSITION, codes.INSPECTION, codes.SHOCK) else 0


def shock_timer_key(number: int, cause: CommonCause) -> tuple[int, int]:
    """The `index` and `part` of a cause's timer. One without a group goes with its first member."""
    return (cause.members[0], 1 + number) if cause.group is None else (cause.group, 0)


class Chance(NamedTuple):
    """One source of outcomes: a switchover, a rule's `chance`, a failure that may be hidden, and so on."""

    name: str
    owner: tuple[str, int]  # "node" or "rule", and which


class _LawTable(NamedTuple):
    first: int  # in `timer_laws`
    laws: tuple[int, ...]


def count_statuses(element: Element) -> int:
    upkeep = element.upkeep
    if upkeep is None:
        return len(element.states)
    if upkeep.repair and (upkeep.crew is not None or upkeep.stock is not None):
        return codes.AWAITS_CREW + 1
    return codes.HIDDEN + 1 if upkeep.hidden > 0 else FAILED + 1


def _at_speed(laws: Iterable[Law | None], ages: bool, speed: float) -> Iterable[Law | None]:
    return (at_speed(law, speed) for law in laws) if ages else laws


class SlotLayout:
    """The numbering of a model's slots, timers and laws. `rows` and `lists` collect the machine's tables."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.slots: list[Slot] = []
        self.timers: list[Timer] = []
        self.laws: list[Law] = []
        self.rows: dict[str, list[Any]] = {name: [] for name in _TABLES}
        self.lists: dict[tuple[str, str], Iterable[Iterable[Any]]] = {}  # by the names of `first_…` and of the items
        self.slot_at: dict[tuple[SlotKind, int, int], int] = {}
        self.timer_at: dict[tuple[int, int, int], int] = {}
        self.law_at: dict[Law, int] = {}
        self.graces = {index: group.grace for index, group in model.groups.items() if group.grace}
        self.chances: list[Chance] = []
        self.queued = {
            index: element.upkeep
            for index, element in model.elements.items()
            if element.upkeep and count_statuses(element) > codes.AWAITS_CREW
        }
        self.queue_of = self._join_queues()
        self._law_tables: dict[Hashable, _LawTable] = {}
        self._lay_out_slots()
        self._lay_out_timers()

    def add(self, **entries: Any) -> None:
        for name, entry in entries.items():
            self.rows[name].append(entry)

    def slot(self, kind: SlotKind, index: int, part: int = 0) -> int:
        return self.slot_at.get((kind, index, part), NONE)

    def timer(self, kind: int, index: int, part: int = 0) -> int:
        return self.timer_at.get((kind, index, part), NONE)

    def chance(self, probability: float, name: str, owner: tuple[str, int]) -> int:
        self.chances.append(Chance(name, owner))
        self.rows["chance"].append(float(probability))
        return len(self.chances) - 1

    def _join_queues(self) -> dict[int, int]:
        """The queue of each element that may have to wait."""
        joined = list(range(len(self.model.crews) + len(self.model.stocks)))
        used: dict[int, int] = {}
        for index, upkeep in self.queued.items():
            stock = None if upkeep.stock is None else len(self.model.crews) + upkeep.stock
            used[index], *others = (resource for resource in (upkeep.crew, stock) if resource is not None)
            if others and joined[others[0]] != joined[used[index]]:
                joined = [joined[used[index]] if label == joined[others[0]] else label for label in joined]
        numbers: dict[int, int] = {}
        return {index: numbers.setdefault(joined[resource], len(numbers)) for index, resource in used.items()}

    def _most_orders(self, stock: int) -> int:
        return self.model.stocks[stock].count + sum(upkeep.stock == stock for upkeep in self.queued.values())

    def separate_orders(self, stock: int) -> int:
        lead_time = self.model.stocks[stock].lead_time
        return 0 if lead_time is None or isinstance(lead_time, Exponential) else self._most_orders(stock)

    def _add_slot(self, kind: SlotKind, index: int, size: int, part: int = 0, blank: int = 0) -> None:
        self.slot_at[kind, index, part] = len(self.slots)
        self.slots.append(Slot(kind, index, part, size))
        self.add(blank=blank)

    def _lay_out_slots(self) -> None:
        model, add = self.model, self._add_slot
        for index, element in model.elements.items():
            add(SlotKind.STATUS, index, count_statuses(element))
        add(SlotKind.PHASE, 0, max(1, len(model.mission.cycle)))
        equals = Counter((self.queue_of[index], upkeep.priority) for index, upkeep in self.queued.items())
        for index, upkeep in self.queued.items():
            add(SlotKind.RANK, index, equals[self.queue_of[index], upkeep.priority])
        actions = [action for rule in model.rules for action in rule.actions]
        for node in sorted({node for action in actions if isinstance(action, SetMode) for node in action.nodes}):
            add(SlotKind.PIN, node, len(model.modes) + 1)
        self._add_standby_slots()
        for index, counter in enumerate(model.counters):
            add(SlotKind.COUNTER, index, 0, blank=counter.start)
        self._add_stock_slots()
        for index, rule in enumerate(model.rules):
            if rule.after:
                add(SlotKind.FIRED, index, 2)
        for index, grace in self.graces.items():
            add(SlotKind.GRACE, index, 2 if grace.per is None else 3)
        for index, element in model.elements.items():
            tests = element.upkeep.inspections if element.upkeep and element.upkeep.hidden else ()
            if some := sum(test.coverage < 1 for test in tests):
                add(SlotKind.MISSED, index, 1 + some)

    def _add_standby_slots(self) -> None:
        for index, standby in self.model.standbys.items():
            positions = {member: position for position, member in enumerate(standby.members)}
            statuses = 3 if standby.switch.success < 1 else 2 if standby.switch.time else 1
            for place, member in enumerate(standby.start):
                self._add_slot(SlotKind.HOLDER, index, len(standby.members), place, positions[member])
                self._add_slot(SlotKind.PLACE, index, statuses, place)
            if standby.switch.cycles is not None:
                self._add_slot(SlotKind.SWITCHINGS, index, standby.switch.cycles + 1)

    def _add_stock_slots(self) -> None:
        for index, stock in enumerate(self.model.stocks):
            orders = self._most_orders(index)
            self._add_slot(SlotKind.SHELF, index, stock.count + 1 + orders * self._may_overfill(index), 0, stock.count)
            for order in range(max(1, self.separate_orders(index)) if stock.lead_time else 0):
                self._add_slot(SlotKind.ORDERS, index, orders + 1, order)

    def _may_overfill(self, stock: int) -> bool:
        """A rule may renew an element in the very event that brings its spare, when no order is left to cancel."""
        return bool(self.model.rules and self.model.stocks[stock].lead_time)

    def _law(self, law: Law | None) -> int:
        if law is None or (isinstance(law, Exponential) and law.rate == 0):
            return NONE
        if law not in self.law_at:
            self.law_at[law] = len(self.laws)
            self.laws.append(law)
            self.add(law_rate=float(law.rate) if isinstance(law, Exponential) else 0.0)
        return self.law_at[law]

    def _law_table(self, laws: Iterable[Law | None]) -> _LawTable:
        first, numbers = len(self.rows["timer_laws"]), [self._law(law) for law in laws]
        self.rows["timer_laws"] += numbers
        return _LawTable(first, tuple(sorted({*numbers} - {NONE})))

    def _paced(self, key: Hashable, element: int, laws: Callable[[float], Iterable[Law | None]]) -> _LawTable:
        """The `laws` of each mode at each speed of the element. Like elements of one group share the table."""
        key = key, self.model.pacers.get(element)
        if key not in self._law_tables:
            self._law_tables[key] = self._law_table(law for speed in self.model.speeds(element) for law in laws(speed))
        return self._law_tables[key]

    def _add_timer(
        self,
        kind: int,
        index: int,
        name: str,
        laws: Sequence[Law | None] | _LawTable,
        part: int = 0,
        first: float | None = None,
        **entries: int,
    ) -> None:
        table = laws if isinstance(laws, _LawTable) else self._law_table(laws)
        periodic = kind in (codes.REFILL, codes.INSPECTION, codes.INTERVAL)
        period = self.laws[table.laws[0]].expectation if periodic else 0.0
        self.timer_at[kind, index, part] = len(self.timers)
        self.timers.append(Timer(kind, index, part, table.laws, period, period if first is None else first, name))
        self.add(**{"timer_kind": kind, "timer_subject": index, "timer_source": 0, "timer_target": 0} | entries)
        self.rows["first_timer_law"].append(table.first)

    def _lay_out_timers(self) -> None:
        """In the order in which they go at one instant."""
        self._add_scheduled_timers()
        self._add_grace_timers(codes.INTERVAL, "interval", summed=True)
        self._add_grace_timers(codes.GRACE_END, "grace", summed=False)
        for index, element in self.model.elements.items():
            self._add_element_timers(index, element)
        for number, cause in enumerate(self.model.common_causes):
            self._add_shock_timer(number, cause)
        self._add_deliveries()
        self._add_switchovers()
        for index, rule in enumerate(self.model.rules):
            if rule.after:
                self._add_timer(codes.DELAY, index, f"the delay of {rule.path}", [rule.after])
        self._add_grace_timers(codes.ALLOWANCE, "allowance", summed=True)

    def _add_scheduled_timers(self) -> None:
        model, add = self.model, self._add_timer
        if model.mission.cycle:
            add(codes.CYCLE, 0, "the cycle", [phase.time for phase in model.mission.cycle])
        for index, stock in enumerate(model.stocks):
            if stock.refill_every:
                add(codes.REFILL, index, f"the refill of {stock.name}", [Const(stock.refill_every)])
        for index, element in model.elements.items():
            for part, test in enumerate(element.upkeep.inspections if element.upkeep and element.upkeep.hidden else ()):
                name = f"the inspection of {element.path}" + f" ({part + 1})" * (part > 0)
                add(codes.INSPECTION, index, name, [Const(test.every)], part, test.first, timer_target=part)

    def _add_shock_timer(self, number: int, cause: CommonCause) -> None:
        def laws(rates: Sequence[float], intensity: float, speed: float) -> list[Law]:
            return [Exponential(rate * speed * intensity) for rate in rates]

        intensity, members = cause.intensity, zip(cause.members, cause.rates, strict=True)
        tables = [self._paced((rates, intensity), node, partial(laws, rates, intensity)) for node, rates in members]
        self.rows["struck_laws"] += [table.first for table in tables]
        every = _LawTable(tables[0].first, tuple(sorted({law for table in set(tables) for law in table.laws})))
        node, part = shock_timer_key(number, cause)
        self._add_timer(codes.SHOCK, node, f"the common cause in {cause.name}", every, part, timer_subject=number)

    def _add_grace_timers(self, kind: int, what: str, summed: bool) -> None:
        for number, (index, grace) in enumerate(self.graces.items()):
            if (grace.per is not None) == summed:
                law = Const(grace.per if grace.per and kind == codes.INTERVAL else grace.time)
                self._add_timer(
                    kind, index, f"the {what} of {self.model.nodes[index].path}", [law], timer_subject=number
                )

    def _add_element_timers(self, index: int, element: Element) -> None:
        add = self._add_timer
        repeats: Counter[str] = Counter()
        for part, transition in enumerate(element.transitions):
            source, target = transition.source, transition.target
            name = f"{element.path}: {element.states[source]} -> {element.states[target]}"
            repeats[name] += 1
            name += f" ({repeats[name]})" if repeats[name] > 1 else ""
            by_mode = tuple(transition.law(mode) for mode in range(len(self.model.modes)))
            ages = source not in element.down
            laws = self._paced((by_mode, ages), index, partial(_at_speed, by_mode, ages))
            add(codes.TRANSITION, index, name, laws, part, timer_source=source, timer_target=target)
        if element.upkeep and element.upkeep.repair:
            add(codes.REPAIR, index, f"the repair of {element.path}", [element.upkeep.repair], timer_source=FAILED)

    def _add_deliveries(self) -> None:
        add = self._add_timer
        for index, stock in enumerate(self.model.stocks):
            name, slot = f"delivery to {stock.name}", self.slot(SlotKind.ORDERS, index)
            if isinstance(stock.lead_time, Exponential):
                laws = [Exponential(orders * stock.lead_time.rate) for orders in range(self._most_orders(index) + 1)]
                add(codes.DELIVERY, index, name, laws, timer_source=slot)
            for order in range(self.separate_orders(index)):
                add(codes.DELIVERY, index, f"{name} ({order + 1})", [stock.lead_time], order, timer_source=slot + order)

    def _add_switchovers(self) -> None:
        places = [(index, place) for index, standby in self.model.standbys.items() for place in range(standby.need)]
        for number, (index, place) in enumerate(places):
            if time := self.model.standbys[index].switch.time:
                name = f"the switchover of {self.model.nodes[index].path} ({place + 1})"
                self._add_timer(codes.SWITCHOVER, index, name, [time], place, timer_subject=number)
