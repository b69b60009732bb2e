"""Conditions and actions, with every name resolved to its index in the model."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

Relation = Literal["==", "!=", "<", "<=", ">", ">="]

RELATIONS: dict[Relation, Callable[[float, float], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OPPOSITES: dict[Relation, Relation] = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}


@dataclass(frozen=True, slots=True)
class Up:
    """The node is up."""

    node: int


@dataclass(frozen=True, slots=True)
class InState:
    """The element is in this state."""

    node: int
    state: int


@dataclass(frozen=True, slots=True)
class InMode:
    """The node has this mode."""

    node: int
    mode: int


@dataclass(frozen=True, slots=True)
class InPhase:
    """The mission's own mode is `mode`."""

    mode: int


@dataclass(frozen=True, slots=True)
class Not:
    """Negation."""

    operand: Condition


@dataclass(frozen=True, slots=True)
class All:
    """Conjunction: true when empty."""

    operands: tuple[Condition, ...]


@dataclass(frozen=True, slots=True)
class AnyOf:
    """Disjunction: false when empty."""

    operands: tuple[Condition, ...]


@dataclass(frozen=True, slots=True)
class Count:
    """How many of the operands hold."""

    operands: tuple[Condition, ...]


@dataclass(frozen=True, slots=True)
class CounterValue:
    """A counter's present value."""

    counter: int


@dataclass(frozen=True, slots=True)
class Compare:
    """A relation between two numbers."""

    left: Number
    relation: Relation
    right: Number


Number = int | Count | CounterValue
Condition = Up | InState | InMode | InPhase | Not | All | AnyOf | Compare
Reading = Up | InState | InMode | InPhase | CounterValue


def subexpressions(expression: Condition | Number) -> Iterator[Condition | Number]:
    """The expression, and all that is nested in it."""
    yield expression
    match expression:
        case Not(operand):
            yield from subexpressions(operand)
        case All(operands) | AnyOf(operands) | Count(operands):
            for operand in operands:
                yield from subexpressions(operand)
        case Compare(left, _, right):
            yield from subexpressions(left)
            yield from subexpressions(right)


def readings(expression: Condition | Number) -> list[Reading]:
    """Everything that an expression reads from the model, repeats included."""
    return [part for part in subexpressions(expression) if isinstance(part, Reading)]


def is_monotone(expression: Condition | Number, constant: tuple[type, ...] = ()) -> bool:
    """Whether only a block's coming up can make it true. Readings of the `constant` types are taken not to change."""
    match expression:
        case All(operands) | AnyOf(operands) | Count(operands):
            return all(is_monotone(operand, constant) for operand in operands)
        case Compare(counted, ">=" | ">", int()) | Compare(int(), "<=" | "<", counted):
            return is_monotone(counted, constant)
    return isinstance(expression, Up | int) or all(isinstance(read, constant) for read in readings(expression))


def are_exclusive(one: Condition, other: Condition) -> bool:
    """Whether their form shows that they never both hold."""
    one, other = _opened(one), _opened(other)
    for kind, of_operands in ((AnyOf, all), (All, any)):
        for first, second in ((one, other), (other, one)):
            if isinstance(first, All | AnyOf) and isinstance(first, kind):
                return of_operands(are_exclusive(operand, second) for operand in first.operands)
    match one, other:
        case Compare(Count() as count, relation, int(limit)), Compare(same, other_relation, int(other_limit)):
            both = (
                RELATIONS[relation](value, limit) and RELATIONS[other_relation](value, other_limit)
                for value in range(len(count.operands) + 1)
            )
            return count == same and not any(both)
        case InState(node, state), InState(other_node, other_state):
            return node == other_node and state != other_state
    return one == Not(other) or other == Not(one)


def _opened(condition: Condition) -> Condition:
    """The same, with a negation at its top moved inwards if it can be."""
    match condition:
        case Not(Not(operand)):
            return _opened(operand)
        case Not(All(operands)):
            return AnyOf(tuple(map(Not, operands)))
        case Not(AnyOf(operands)):
            return All(tuple(map(Not, operands)))
        case Not(Compare(Count() as count, relation, int(limit))):
            return Compare(count, _OPPOSITES[relation], limit)
    return condition


def nodes_read(expression: Condition | Number) -> list[int]:
    """The nodes that an expression reads, repeats included."""
    return [read.node for read in readings(expression) if isinstance(read, Up | InState | InMode)]


@dataclass(frozen=True, slots=True)
class SetState:
    """The action that puts an element in a state."""

    node: int
    state: int


@dataclass(frozen=True, slots=True)
class SetMode:
    """Pin `nodes`, the named one and then all beneath it, to `mode`; None releases them."""

    nodes: tuple[int, ...]
    mode: int | None


@dataclass(frozen=True, slots=True)
class SetCounter:
    """The action that sets a counter, or adds to it."""

    counter: int
    operator: Literal["=", "+=", "-="]
    value: int | CounterValue


Action = SetState | SetMode | SetCounter
