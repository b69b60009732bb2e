"""A static design as a fault tree in the Open-PSA Model Exchange Format. A block's event is that it is down."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import SubElement

from components.analysis.shock_elements import shocks_as_elements
from components.analysis.simplification import simplify
from components.analysis.structure import is_static, walk
from components.model.conditions import All, AnyOf, Compare, Condition, Count, Not, Number, Up
from components.model.core import WORK, Element, Group, Logic, Model, Network, Upkeep, Vote
from components.model.features import (
    ANY_LAW,
    CONSTANT_RATES,
    FAILED_AT_START,
    FRAME,
    STATIC_STRUCTURE,
    declare,
    features,
)
from components.model.laws import Const, Exponential, Shifted, Weibull
from explore.design.design import Design
from explore.design.importers.source import Names
from explore.design.problems import DesignError, Problem

_TAKES = FRAME | STATIC_STRUCTURE | CONSTANT_RATES | ANY_LAW | FAILED_AT_START
_TAKES |= declare(Upkeep="repair priority hidden inspections", Inspection="every first")
_CAUSES = {
    "Upkeep.crew": "a shared crew",
    "Upkeep.stock": "a stock of spares",
    "Group.grace": "a grace",
    "Group.load_sharing": "load sharing",
    "Group.stops_when_down": "a group that stops when down",
    "Inspection.coverage": "a partial proof test",
    "Model.common_causes": "a common cause of repaired elements, or of so many sets",
    "Standby.members": "standby",
    "Model.rules": "rules",
    "Mission.cycle": "a cycle of modes",
}


class _Event(NamedTuple):
    """A reference to a gate or to a basic event."""

    kind: str
    name: str


_Formula = _Event | bool


def to_open_psa(design: Design) -> str:
    """The top event's probability is the design's unavailability at the mission time, which the format leaves out."""
    root = _Tree(shocks_as_elements(simplify(design.model), everywhere=True), design.name).root
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


class _Tree:
    """The document of one model. Each gate has one connective over references, which every reader takes."""

    def __init__(self, model: Model, title: str) -> None:
        self.model, self.names = model, Names(())
        self.root = ElementTree.Element("opsa-mef")
        self.tree = SubElement(self.root, "define-fault-tree", name=Names(()).fresh(_ascii(title)))
        self.data = SubElement(self.root, "model-data")
        self.events: dict[int, _Formula] = {}
        self._votes: dict[tuple[object, ...], _Formula] = {}
        gates, elements = walk(model, model.system, model.elements.__contains__)
        for node in (model.nodes[index] for index in (*elements, *gates)):
            self._check(node, node)
        self._check(model.nodes[model.system], replace(model, nodes=(), switching=(), crews=(), stocks=()))
        top = self.names.fresh(_ascii(model.nodes[model.system].block)) if gates else self.names.fresh("top")
        self.events |= {index: self._element(model.elements[index]) for index in elements}
        for index in gates:
            self.events[index] = self._group(model.groups[index])
        self._crown(top, self.events[model.system])

    def _check(self, node: Element | Group, record: object) -> None:
        if isinstance(record, Element) and record.upkeep is None:
            raise _refusal(node, "states of its own")
        if beyond := features([record]) - _TAKES:
            logic = isinstance(record, Group) and isinstance(record.structure, Logic) and not is_static(record)
            other = "a condition on states, modes or counters" if logic else min(beyond)
            raise _refusal(node, next((cause for name, cause in _CAUSES.items() if name in beyond), other))

    def _crown(self, name: str, formula: _Formula) -> None:
        """The top gate comes first. Gates and events that folded constants have left unread are dropped."""
        top = ElementTree.Element("define-gate", name=name)
        if isinstance(formula, bool):
            SubElement(top, "constant", value=str(formula).lower())
        elif formula.kind == "gate":
            self.tree.remove(own := next(gate for gate in self.tree if gate.get("name") == formula.name))
            top.extend(own)
        else:
            SubElement(top, formula.kind, name=formula.name)
        kept, read = [], set[str | None]()
        for gate in (top, *reversed(self.tree)):
            if gate is top or gate.get("name") in read:
                kept.append(gate)
                read.update(reference.get("name") for reference in gate[-1].iter())
        self.tree[:], self.data[:] = kept, [event for event in self.data if event.get("name") in read]

    def _define(self, kind: str, node: Element | Group, suffix: str = "") -> tuple[_Event, ElementTree.Element]:
        name = self.names.fresh(_ascii(node.block) + suffix)
        definition = SubElement(self.tree if kind == "gate" else self.data, f"define-{kind}", name=name)
        if node.path != name:
            SubElement(definition, "label").text = "".join(filter(str.isprintable, node.path))
        return _Event(kind, name), definition

    def _basic_event(self, node: Element | Group, law: str, arguments: Sequence[float], suffix: str = "") -> _Event:
        event, definition = self._define("basic-event", node, suffix)
        expression = SubElement(definition, law) if law else definition
        for argument in arguments:
            SubElement(expression, "float", value=repr(float(argument)))
        if law:
            SubElement(expression, "system-mission-time")
        return event

    def _element(self, element: Element) -> _Event:
        upkeep = element.upkeep or Upkeep()
        laws = [law for transition in element.transitions for law in transition.laws([WORK])]
        never_found = upkeep.hidden == 1 and not upkeep.inspections
        match laws, None if never_found else upkeep.repair:
            case [], None:
                return self._basic_event(element, "", [element.failure_probability])
            case [], _:
                return self._basic_event(element, "", [0])
            case [Exponential(rate)], None:
                return self._basic_event(element, "exponential", [rate])
            case [Weibull(shape, scale)], None:
                return self._basic_event(element, "Weibull", [scale, shape, 0])
            case [Shifted(Weibull(shape, scale), location)], None:
                return self._basic_event(element, "Weibull", [scale, shape, location])
            case [Shifted(Exponential(rate), location)], None:
                return self._basic_event(element, "Weibull", [1 / rate, 1, location])
            case [Exponential(rate)], Exponential(repair) if not upkeep.hidden:
                return self._basic_event(element, "GLM", [0, rate, repair])
            case [Exponential(rate)], Exponential() | Const(0) as repair if (
                upkeep.hidden == 1 and len(upkeep.inspections) == 1
            ):
                rates = [rate, repair.rate] if isinstance(repair, Exponential) else [rate]
                (test,) = upkeep.inspections
                return self._basic_event(element, "periodic-test", [*rates, test.every, test.first])
        raise _refusal(element, "such a lifetime, repair or share of hidden failures")

    def _group(self, group: Group) -> _Formula:
        match group.structure:
            case Vote(members, need):
                return self._at_least(group, len(members) - need + 1, [self.events[member] for member in members])
            case Network(edges=edges):
                return self._severed(group, edges)
        assert isinstance(group.structure, Logic)
        return self._false(group, group.structure.condition)

    def _gate(self, node: Element | Group, connective: str, inputs: Sequence[_Event], **attributes: str) -> _Event:
        event, definition = self._define("gate", node)
        formula = SubElement(definition, connective, attributes) if connective else definition
        for kind, name in inputs:
            SubElement(formula, kind, name=name)
        return event

    def _at_least(self, node: Element | Group, least: int, formulas: Sequence[_Formula]) -> _Formula:
        if (key := (node.path, least, *formulas)) not in self._votes:
            self._votes[key] = self._vote(node, least, formulas)
        return self._votes[key]

    def _vote(self, node: Element | Group, least: int, formulas: Sequence[_Formula]) -> _Formula:
        inputs, least = [own for own in formulas if isinstance(own, _Event)], least - formulas.count(True)
        if not 0 < least <= len(inputs):
            return least <= 0
        if least in (1, len(inputs)):
            inputs = list(dict.fromkeys(inputs))
            return inputs[0] if len(inputs) == 1 else self._gate(node, "or" if least == 1 else "and", inputs)
        repeated, times = Counter(inputs).most_common(1)[0]
        if times == 1:
            return self._gate(node, "atleast", inputs, min=str(least))
        # A formula may name an event only once, and SCRAM 0.16 miscounts a gate that merely passes one on.
        rest = [event for event in inputs if event != repeated]
        with_it = self._at_least(node, 2, [repeated, self._at_least(node, least - times, rest)])
        return self._at_least(node, 1, [with_it, self._at_least(node, least, rest)])

    def _not(self, group: Group, formula: _Formula) -> _Formula:
        return not formula if isinstance(formula, bool) else self._gate(group, "not", [formula])

    def _false(self, group: Group, condition: Condition) -> _Formula:
        """The event that the condition does not hold."""
        match condition:
            case Up(node):
                return self.events[node]
            case Not(operand):
                return self._not(group, self._false(group, operand))
            case All(operands) | AnyOf(operands):
                least = 1 if isinstance(condition, All) else len(operands)
                return self._at_least(group, least, [self._false(group, operand) for operand in operands])
        assert isinstance(condition, Compare)
        # The left side less the right is at its greatest, `most`, less one for each of these that occurs.
        (left, added), (right, taken) = _terms(condition.left), _terms(condition.right)
        most, losses = left + len(added) - right, [self._false(group, own) for own in (*added, *map(Not, taken))]
        below, no_more = self._at_least(group, most + 1, losses), self._at_least(group, most, losses)
        if condition.relation in ("==", "!="):
            fails = self._at_least(group, 1, [below, self._not(group, no_more)])
        else:
            fails = below if condition.relation in (">=", "<") else no_more
        return fails if condition.relation in ("==", ">=", ">") else self._not(group, fails)

    def _severed(self, group: Group, edges: Sequence[tuple[int, int, int]]) -> _Formula:
        """Junctions are taken out one by one, and each pair of a junction's neighbours is linked through it instead."""
        links: dict[int, dict[int, _Formula]] = defaultdict(dict)

        def link(one: int, other: int, broken: _Formula) -> None:
            both = self._at_least(group, 2, [links[one].get(other, True), broken])
            links[one][other] = links[other][one] = both

        for one, other, node in (edge for edge in edges if edge[0] != edge[1]):
            link(one, other, self.events[node])
        while inner := [junction for junction in links if junction > 1]:
            around = list(links.pop(junction := min(inner, key=lambda own: len(links[own]))).items())
            for place, (one, first) in enumerate(around):
                del links[one][junction]
                for other, second in around[:place]:
                    link(one, other, self._at_least(group, 1, [first, second]))
        return links[0].get(1, True)


def _terms(number: Number) -> tuple[int, tuple[Condition, ...]]:
    assert isinstance(number, int | Count)
    return (number, ()) if isinstance(number, int) else (0, number.operands)


def _ascii(name: str) -> str:
    """Readers differ on other letters in a name. The label keeps them."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_") or "block"


def _refusal(node: Element | Group, cause: str) -> DesignError:
    return DesignError(
        Problem(f"an Open-PSA fault tree cannot have {cause}; only a static design is written", node.path)
    )
