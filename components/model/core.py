"""The core model: what every design expands into, and all that an engine sees.

It is flat, frozen and picklable. Things refer to one another by index. Times are in hours. How it behaves in time is
laid down in docs/behaviour.md.

A field bears on that behaviour unless it is marked `DESCRIPTIVE`. So a new one enters every cache key, and every solver
declines it until it says that it takes it: see `components.model.features`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from itertools import pairwise, product

from components.graphs import reachable
from components.model.conditions import Action, Condition, SetCounter, SetMode, nodes_read
from components.model.features import DESCRIPTIVE
from components.model.laws import Const, Law

# `Model.modes` always begins with these three.
WORK, STORAGE, STANDBY = range(3)
BASIC_MODES = ("work", "storage", "standby")

# The states of a plain element.
UP, FAILED = range(2)
PLAIN_STATES = ("up", "failed")


def within(owner: str, path: str) -> str:
    """A path as seen from the group with the path `owner`. One that is not beneath it stays whole."""
    return path.removeprefix(f"{owner}.")


class Reserve(IntEnum):
    """How a member waits. The colder is the greater."""

    HOT = 0
    WARM = 1
    COLD = 2


@dataclass(frozen=True, slots=True)
class Transition:
    """One timer of an element, running while it is in state `source`.

    `by_mode` has an entry for each mode of the model, and is read only through `law`. Either every law given is
    `Const` or none is.
    """

    source: int
    target: int
    by_mode: tuple[Law | None, ...]

    def law(self, mode: int) -> Law | None:
        """The law that it runs under in this mode. None stops the timer: the rate is 0, or the mode cannot occur."""
        return self.by_mode[mode]

    def laws(self, modes: Iterable[int] | None = None) -> list[Law]:
        """The laws that it may run under in these modes, or in any."""
        return [law for mode in (range(len(self.by_mode)) if modes is None else modes) if (law := self.law(mode))]

    def with_laws(self, change: Callable[[Law], Law | None]) -> Transition:
        return replace(self, by_mode=tuple(law and change(law) for law in self.by_mode))


@dataclass(frozen=True, slots=True)
class Inspection:
    """A proof test at `first`, and then after each `every`. It finds this share of the hidden failures."""

    every: float
    first: float
    coverage: float = 1.0


@dataclass(frozen=True, slots=True)
class Upkeep:
    """What follows the failure of a plain element."""

    repair: Law | None = None
    crew: int | None = None
    priority: float = 0
    stock: int | None = None
    hidden: float = 0.0  # the share of its failures that nobody notices
    inspections: tuple[Inspection, ...] = ()  # by rising coverage. Each finds all that those before it do

    def time_hidden(self, for_ever: float) -> float:
        """About how long a hidden failure stays so. One that no inspection finds counts as `for_ever`."""
        time = found = 0.0
        for position, inspection in enumerate(self.inspections):
            time += (inspection.coverage - found) * min(own.every for own in self.inspections[position:]) / 2
            found = inspection.coverage
        return time + (1 - found) * for_ever if found < 1 else time


@dataclass(frozen=True, slots=True, kw_only=True)
class Instance:
    """One copy of a block."""

    path: str = field(metadata=DESCRIPTIVE)  # unique, as in `pair.channel[2].modem`
    block: str = field(metadata=DESCRIPTIVE)  # the name in the design, which copies have in common
    # The group whose waiting it follows: the one that mentions it, the GROUP of `shared: GROUP`, or None for the
    # system and for `shared: true`.
    owner: int | None = None
    shared: bool = field(default=False, metadata=DESCRIPTIVE)
    mass: float = field(default=0.0, metadata=DESCRIPTIVE)
    cost: float = field(default=0.0, metadata=DESCRIPTIVE)
    power: float = field(default=0.0, metadata=DESCRIPTIVE)
    stress: float = field(default=1.0, metadata=DESCRIPTIVE)  # its own; the laws of the elements already allow for it


@dataclass(frozen=True, slots=True, kw_only=True)
class Element(Instance):
    """A state machine that starts in state 0.

    A plain element has `upkeep`, the two plain states, and only transitions from UP to FAILED. A general one has no
    `upkeep`: its own transitions say all.
    """

    states: tuple[str, ...] = PLAIN_STATES
    down: frozenset[int] = frozenset({FAILED})
    transitions: tuple[Transition, ...] = ()
    upkeep: Upkeep | None = Upkeep()
    failure_probability: float = 0.0  # that a plain one has failed at time 0
    fails_to_start: float = 0.0  # the chance that a plain one fails as it stops waiting warm or cold

    @property
    def laws(self) -> list[Law]:
        """All that its transitions may run under."""
        return [law for transition in self.transitions for law in transition.laws()]

    @property
    def repair(self) -> Law | None:
        return self.upkeep.repair if self.upkeep else None


@dataclass(frozen=True, slots=True)
class Vote:
    """Up while `need` members are: a series needs them all."""

    members: tuple[int, ...]
    need: int


@dataclass(frozen=True, slots=True)
class Switch:
    """What brings a reserve in. `executive` is in series with the group; without `control` no switchover begins."""

    executive: int | None = None
    control: int | None = None
    success: float = 1.0
    time: Law | None = None
    cycles: int | None = None


@dataclass(frozen=True, slots=True)
class Standby:
    """`start` holds the node that fills each place at time 0. A node in several such groups is a pooled spare."""

    members: tuple[int, ...]
    start: tuple[int, ...]
    reserve: Reserve
    switch: Switch = Switch()

    @property
    def need(self) -> int:
        return len(self.start)


@dataclass(frozen=True, slots=True)
class Logic:
    """Up while its condition holds."""

    condition: Condition


@dataclass(frozen=True, slots=True)
class Network:
    """Up while junction 0 reaches junction 1. An edge is two junctions and a node, and conducts both ways."""

    junctions: tuple[str, ...]
    edges: tuple[tuple[int, int, int], ...]


Structure = Vote | Standby | Logic | Network


@dataclass(frozen=True, slots=True)
class Grace:
    """Outage time that is forgiven: in each outage, or summed over each interval `per`."""

    time: float
    per: float | None = None


@dataclass(frozen=True, slots=True)
class Level:
    """A grade of a group. The conditions of one group's levels already exclude one another."""

    name: str
    condition: Condition


@dataclass(frozen=True, slots=True, kw_only=True)
class Group(Instance):
    """A structure over other nodes."""

    structure: Structure
    grace: Grace | None = None
    # The speed at which all that it owns ages while 0, 1, … of its members are down. The last holds for any more.
    load_sharing: tuple[float, ...] = ()
    stops_when_down: bool = False  # nothing that it owns ages while its structure is down
    levels: tuple[Level, ...] = field(default=(), metadata=DESCRIPTIVE)

    @property
    def inputs(self) -> tuple[int, ...]:
        """The nodes that its structure reads, each once, the parts of a switch included."""
        if isinstance(self.structure, Vote):  # by far the commonest, and `match` is slow
            return tuple(dict.fromkeys(self.structure.members))
        found: tuple[int | None, ...]
        match self.structure:
            case Standby(members, switch=switch):
                found = (*members, switch.executive, switch.control)
            case Logic(condition):
                found = tuple(nodes_read(condition))
            case Network(edges=edges):
                found = tuple(node for _, _, node in edges)
        return tuple(node for node in dict.fromkeys(found) if node is not None)

    @property
    def members(self) -> tuple[int, ...]:
        """Its inputs but for the parts of a switch."""
        return self.structure.members if isinstance(self.structure, Standby) else self.inputs

    @property
    def sets_speed(self) -> bool:
        """Whether its state decides how fast what it owns ages."""
        return bool(self.load_sharing) or self.stops_when_down

    def speed(self, members_down: int, structure_up: bool) -> float:
        if self.stops_when_down and not structure_up:
            return 0.0
        return self.load_sharing[min(members_down, len(self.load_sharing) - 1)] if self.load_sharing else 1.0

    @property
    def speeds(self) -> list[float]:
        """All that `speed` may give."""
        return list(dict.fromkeys([*(self.load_sharing or [1.0]), *[0.0] * self.stops_when_down]))


Node = Element | Group


def is_series(node: Node) -> bool:
    if not isinstance(node, Group) or not isinstance(node.structure, Vote):
        return False
    return node.structure.need == len(node.structure.members) and node.grace is None


@dataclass(frozen=True, slots=True)
class CommonCause:
    """Shocks, each of which fails a set of plain elements with constant rates. Sets of one size are equally likely.

    Their rates are multiples of λ. With a `group`, λ is the largest present rate among its switched-in members, and
    their transitions have only the rates that the shocks leave them. With none, λ is the smallest present rate of all
    members. What the shocks leave them then depends on the state, so their transitions still include the rest.
    """

    name: str = field(metadata=DESCRIPTIVE)  # its group's path, or its own name
    members: tuple[int, ...]
    rates: tuple[tuple[float, ...], ...]  # of each member in each mode, from all causes
    shocks: tuple[tuple[int, float], ...]  # each size of set, rising, with the rate of all such sets together over λ
    group: int | None = None

    @property
    def intensity(self) -> float:
        """The rate of all its shocks together, over λ."""
        return math.fsum(share for _, share in self.shocks)

    @property
    def member_share(self) -> float:
        """The rate of the shocks that include any one member, over λ."""
        return math.fsum(share * (size / len(self.members)) for size, share in self.shocks)

    @property
    def growth(self) -> list[float]:
        """For each size but the last, the chance that a shock is larger, given that it is no smaller."""
        tails = [math.fsum(share for _, share in self.shocks[first:]) for first in range(len(self.shocks))]
        return [after / before for before, after in pairwise(tails)]


@dataclass(frozen=True, slots=True)
class Rule:
    """A reconfiguration: `then` with this `chance`, or else `otherwise`, each time that `when` comes to hold."""

    path: str = field(metadata=DESCRIPTIVE)  # its group's path, then its name
    group: int = field(metadata=DESCRIPTIVE)
    when: Condition
    then: tuple[Action, ...]
    chance: float = 1.0
    otherwise: tuple[Action, ...] = ()
    after: Law | None = None
    wording: str = field(default="", metadata=DESCRIPTIVE)  # `when`, as the design has it

    @property
    def actions(self) -> tuple[Action, ...]:
        """All that it may do, whichever way its chance goes."""
        return (*self.then, *self.otherwise)

    @property
    def subjects(self) -> list[int]:
        """The nodes that it reads or changes."""
        changed = (
            act.nodes if isinstance(act, SetMode) else [act.node]
            for act in self.actions
            if not isinstance(act, SetCounter)
        )
        return [*nodes_read(self.when), *(node for nodes in changed for node in nodes)]


@dataclass(frozen=True, slots=True)
class Counter:
    """An integer that rules set and conditions read."""

    path: str = field(metadata=DESCRIPTIVE)
    group: int = field(metadata=DESCRIPTIVE)
    start: int = 0


@dataclass(frozen=True, slots=True)
class Crew:
    """`size` repairers, who serve by priority and then in order of failure."""

    name: str = field(metadata=DESCRIPTIVE)
    size: int


@dataclass(frozen=True, slots=True)
class Stock:
    """A shelf of `count` spares, replenished order by order after `lead_time`, or in full at every `refill_every`."""

    name: str = field(metadata=DESCRIPTIVE)
    count: int
    lead_time: Law | None = None
    refill_every: float | None = None
    mass: float = field(default=0.0, metadata=DESCRIPTIVE)
    cost: float = field(default=0.0, metadata=DESCRIPTIVE)


@dataclass(frozen=True, slots=True)
class Phase:
    """One stretch of the mission's cycle."""

    mode: int
    time: Law


@dataclass(frozen=True, slots=True)
class Mission:
    """The time over which the equipment is judged, and the cycle of modes that it goes round."""

    time: float
    operation: float = field(metadata=DESCRIPTIVE)
    cycle: tuple[Phase, ...] = ()  # with none, the mode is WORK throughout
    gamma: float = field(default=0.9, metadata=DESCRIPTIVE)  # the reliability at which `gamma_life` ends

    @property
    def period(self) -> float:
        """The mean length of the cycle, or 0 without one."""
        return sum(phase.time.expectation for phase in self.cycle)

    @property
    def modes(self) -> frozenset[int]:
        return frozenset(phase.mode for phase in self.cycle) or frozenset({WORK})

    @property
    def has_fixed_times(self) -> bool:
        return all(isinstance(phase.time, Const) for phase in self.cycle)


@dataclass(frozen=True)
class Model:
    """`nodes` has the elements first, in file order, and then the groups, each after all its inputs."""

    mission: Mission
    nodes: tuple[Node, ...]
    system: int
    modes: tuple[str, ...] = field(default=BASIC_MODES, metadata=DESCRIPTIVE)
    switching: tuple[int, ...] = ()  # the standby groups as they act: inner before outer, otherwise in file order
    rules: tuple[Rule, ...] = ()  # in file order
    counters: tuple[Counter, ...] = ()
    crews: tuple[Crew, ...] = ()
    stocks: tuple[Stock, ...] = ()
    common_causes: tuple[CommonCause, ...] = ()

    @cached_property
    def elements(self) -> dict[int, Element]:
        return {index: node for index, node in enumerate(self.nodes) if isinstance(node, Element)}

    @cached_property
    def groups(self) -> dict[int, Group]:
        return {index: node for index, node in enumerate(self.nodes) if isinstance(node, Group)}

    @cached_property
    def standbys(self) -> dict[int, Standby]:
        """The structures of the standby groups, in the order of `switching`."""
        structures = ((index, self.groups[index].structure) for index in self.switching)
        return {index: structure for index, structure in structures if isinstance(structure, Standby)}

    @cached_property
    def reserves(self) -> dict[int, Reserve]:
        """How each member of a standby group waits while no place holds it. A pooled spare takes the coldest."""
        found: dict[int, Reserve] = {}
        for standby in self.standbys.values():
            for member in standby.members:
                found[member] = max(standby.reserve, found.get(member, Reserve.HOT))
        return found

    @cached_property
    def logic(self) -> dict[int, Condition]:
        """The conditions of the logic groups."""
        return {i: group.structure.condition for i, group in self.groups.items() if isinstance(group.structure, Logic)}

    @cached_property
    def causes_of(self) -> dict[int, list[int]]:
        """For each element that common causes can strike, their numbers."""
        found: dict[int, list[int]] = {}
        for number, cause in enumerate(self.common_causes):
            for member in cause.members:
                found.setdefault(member, []).append(number)
        return found

    @cached_property
    def groups_with_cause(self) -> frozenset[int]:
        return frozenset(cause.group for cause in self.common_causes if cause.group is not None)

    @cached_property
    def pacers(self) -> dict[int, tuple[int, ...]]:
        """For each element whose speed depends on the state: the groups that set it, the innermost first."""
        setting = {index for index, group in self.groups.items() if group.sets_speed}
        above = ((index, tuple(filter(setting.__contains__, self.lineage(index)))) for index in self.elements)
        return {index: groups for index, groups in above if groups} if setting else {}

    def speeds(self, element: int) -> list[float]:
        """The element's speed for each combination of its pacers' `speeds`, the outermost changing fastest."""
        return [math.prod(own) for own in product(*(self.groups[g].speeds for g in self.pacers.get(element, ())))]

    @property
    def conditions(self) -> list[Condition]:
        """Those that bear on behaviour: of the rules and of the logic groups."""
        return [*(rule.when for rule in self.rules), *self.logic.values()]

    @property
    def laws(self) -> list[Law]:
        """The laws of all its times, but for periods and graces."""
        times = [time for element in self.elements.values() for time in (*element.laws, element.repair)]
        times += [standby.switch.time for standby in self.standbys.values()] + [rule.after for rule in self.rules]
        times += [stock.lead_time for stock in self.stocks] + [phase.time for phase in self.mission.cycle]
        return [law for law in times if law]

    def beneath(self, tops: Iterable[int]) -> set[int]:
        """The elements that the structures of these nodes read, at any depth. An element is beneath itself."""
        groups = self.groups
        return self.elements.keys() & reachable(tops, lambda node: groups[node].inputs if node in groups else ())

    def lineage(self, node: int) -> Iterator[int]:
        """The node, its owner, and so on up."""
        current: int | None = node
        while current is not None:
            yield current
            current = self.nodes[current].owner

    @cached_property
    def totals(self) -> dict[str, float]:
        """Mass, cost and power. Reserves that wait cold or warm at time 0 draw no power."""
        held = {member for standby in self.standbys.values() for member in standby.start}
        off = {member for member, reserve in self.reserves.items() if reserve != Reserve.HOT} - held
        powered = (node for index, node in enumerate(self.nodes) if node.power and off.isdisjoint(self.lineage(index)))
        return {
            "mass": math.fsum([*(node.mass for node in self.nodes), *(s.mass * s.count for s in self.stocks)]),
            "cost": math.fsum([*(node.cost for node in self.nodes), *(s.cost * s.count for s in self.stocks)]),
            "power": math.fsum(node.power for node in powered),
        }
