"""The state of a model at one moment, and conditions as functions of it."""

import math
from collections.abc import Callable, Iterable

from components.model.conditions import (
    RELATIONS,
    All,
    AnyOf,
    Compare,
    Condition,
    Count,
    CounterValue,
    InMode,
    InPhase,
    InState,
    Not,
    Number,
    Up,
)
from components.model.core import STANDBY, STORAGE, UP, Model, Reserve
from components.processes.switcher import SessionSwitcher

NOT_WAITING = -1  # beside the values of `Reserve`


class State:
    """What conditions and measures can read, by node or counter."""

    def __init__(self, model: Model, switcher: SessionSwitcher) -> None:
        self.model, self.switcher = model, switcher
        self.states = [0] * len(model.elements)
        self.hidden = [False] * len(model.elements)
        self.up = [True] * len(model.nodes)
        self.seems_up = self.up.copy()  # with hidden failures counted as up
        self.waiting = [NOT_WAITING] * len(model.nodes)
        self.held = {index: list(standby.start) for index, standby in model.standbys.items()}  # by group and place
        self.switched_in = {member for members in self.held.values() for member in members}
        self.counters = [counter.start for counter in model.counters]
        self.pins: dict[int, int] = {}
        self.speeds = {index: group.speed(0, True) for index, group in model.groups.items() if group.sets_speed}

    def speed(self, element: int) -> float:
        """How fast it ages while it is up."""
        if self.waiting[element] == Reserve.COLD:
            return 0.0
        return math.prod(map(self.speeds.__getitem__, self.model.pacers.get(element, ())))

    def mode(self, node: int) -> int:
        return self.mode_in(node, self.switcher.mode)

    def coming_modes(self, node: int) -> tuple[int, ...]:
        """The modes that the node can be in before the next event."""
        return tuple([self.mode_in(node, mode) for mode in self.switcher.coming_modes])

    def mode_in(self, node: int, mission_mode: int) -> int:
        if node in self.pins:
            return self.pins[node]
        return STANDBY if self.waiting[node] == Reserve.WARM and mission_mode != STORAGE else mission_mode


# Its second argument is whether to see as a switch does, with hidden failures counted as up.
Reader = Callable[[State, bool], int]

_JOINS: dict[type, Callable[[Iterable[int]], int]] = {All: all, AnyOf: any, Count: sum}


def reader(expression: Condition | Number) -> Reader:
    """A function that gives the expression's present value."""
    match expression:
        case Up(node):
            return lambda now, as_switch: (now.seems_up if as_switch else now.up)[node]
        case InState(node, state):
            return lambda now, as_switch: (UP if as_switch and now.hidden[node] else now.states[node]) == state
        case InMode(node, mode):
            return lambda now, _: now.mode(node) == mode
        case InPhase(mode):
            return lambda now, _: now.switcher.mode == mode
        case CounterValue(counter):
            return lambda now, _: now.counters[counter]
        case Not(operand):
            read = reader(operand)
            return lambda now, as_switch: not read(now, as_switch)
        case All(operands) | AnyOf(operands) | Count(operands):
            parts = [reader(operand) for operand in operands]
            join = _JOINS[type(expression)]
            return lambda now, as_switch: join(part(now, as_switch) for part in parts)
        case Compare(left, relation, right):
            first, holds, second = reader(left), RELATIONS[relation], reader(right)
            return lambda now, as_switch: holds(first(now, as_switch), second(now, as_switch))
    return lambda now, _: expression
