"""What the diagram says about each block, on its face and in its tooltip."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping

from components.model.conditions import (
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
from components.model.core import Element, Group, Inspection, Model, Network, Reserve, Standby, Vote, within
from components.model.laws import Const, Exponential, Law, Shifted
from components.text import Text
from explore.report.html.diagram.shapes import Label
from explore.report.html.markup import Say
from explore.report.numbers import Figure, number, percent, probability, quantity

# The importances at which the colour changes.
HEAT_STEPS = (0.001, 0.01, 0.05, 0.2, 0.5)

_COPY_NUMBER = re.compile(r"\[\d+\]$")
_MOST_TOOLTIP_LINES = 16


def _rate(rate: float) -> Text:
    return Text("λ {rate}", rate=number(rate, 3))


def _time(hours: float) -> str:
    if hours < 1 / 60:
        return Text("{value} s", value=number(3600 * hours))
    return Text("{value} min", value=number(60 * hours)) if hours < 0.5 else quantity("time", hours)


def _duration(law: Law) -> str:
    time = _time(law.expectation)
    return time if isinstance(law, Const) else Text("{time} on average", time=time)


def _share(share: float) -> Figure:
    return Figure("<0.1%") if 0 < share < 0.001 else percent(share, 2)


def _inspection(test: Inspection) -> Text:
    text = Text("inspected every {time}", time=_time(test.every))
    if test.first != test.every:
        text = Text("{inspection}, first at {time}", inspection=text, time=_time(test.first))
    if test.coverage < 1:
        text = Text("{inspection}, finding {share}", inspection=text, share=_share(test.coverage))
    return text


class Labels:
    """`importance` is by node, from 0 to 1, and may leave any out."""

    def __init__(self, model: Model, importance: Mapping[int, float], say: Say) -> None:
        self._model = model
        self._importance = importance
        self._say = say
        self._causes = {cause.group: cause for cause in model.common_causes}
        self._rules = Counter(rule.group for rule in model.rules)

    def name(self, index: int) -> str:
        """The block's name, with the number of the copy if its group has several."""
        node = self._model.nodes[index]
        copy = _COPY_NUMBER.search(node.path)
        return node.block + (copy[0] if copy else "")

    def label(self, index: int, *extra: str, copies: int = 1, repeated: bool = False, link: str | None = None) -> Label:
        node = self._model.nodes[index]
        facts = self._element_facts(index, node) if isinstance(node, Element) else self._group_facts(index, node)
        notes = [self._say(fact) for fact in facts]
        if node.stress != 1:
            notes.append(self._say(Text("stress ×{factor}", factor=number(node.stress, 3))))
        if node.shared and node.owner is not None:
            notes.append(self._say(Text("shared within {group}", group=self._model.nodes[node.owner].block)))
        elif node.shared:
            notes.append(self._say(Text("shared")))
        notes += map(self._say, extra)
        style = "unranked" if self._importance and index != self._model.system else ""
        if (share := self._importance.get(index)) is not None:
            notes[:1] = [" · ".join([*notes[:1], self._say(_share(share))])]
            style = f"heat{bisect_right(HEAT_STEPS, share)}"
        details = [self._say(detail) for detail in self._details(index)]
        if len(details) > _MOST_TOOLTIP_LINES:
            details[_MOST_TOOLTIP_LINES:] = ["…"]
        name = f"{node.block} ×{copies}" if copies > 1 else self.name(index)
        tooltip = "\n".join([node.path, *notes, *details])
        return Label(name, notes, tooltip, style, node.shared or repeated, copies > 1, link)

    def _element_facts(self, index: int, element: Element) -> Iterator[str]:
        upkeep = element.upkeep
        if upkeep is None:
            yield Text("states: {count}", count=len(element.states))
            return
        laws = element.laws
        if other := next((law for law in laws if not isinstance(law, Exponential)), None):
            yield type(other.law if isinstance(other, Shifted) else other).__name__
        elif element.failure_probability:
            yield f"q {self._say(number(element.failure_probability, 3))}"
        else:
            yield _rate(max((law.rate for law in laws if isinstance(law, Exponential)), default=0))
        if upkeep.crew is not None:
            yield Text("crew: {name}", name=self._model.crews[upkeep.crew].name)
        if upkeep.stock is not None:
            yield Text("spares: {name}", name=self._model.stocks[upkeep.stock].name)
        if upkeep.hidden:
            yield Text("{share} hidden", share=_share(upkeep.hidden))
        if element.fails_to_start:
            yield Text("fails to start: {share}", share=_share(element.fails_to_start))
        for cause in (self._model.common_causes[own] for own in self._model.causes_of.get(index, ())):
            if cause.group is None:
                yield Text("common cause: {name}", name=cause.name)

    def _group_facts(self, index: int, group: Group) -> Iterator[str]:
        match group.structure:
            case Vote(members, need) if need < len(members):
                yield Text("{need} of {count}", need=need, count=len(members))
            case Standby(members, start, reserve, switch):
                kind = {
                    Reserve.HOT: Text("hot standby"),
                    Reserve.WARM: Text("warm standby"),
                    Reserve.COLD: Text("cold standby"),
                }[reserve]
                yield Text("{kind}, {need} of {count}", kind=kind, need=len(start), count=len(members))
                if switch.success < 1:
                    yield Text("switchover works with chance {chance}", chance=probability(switch.success))
                if switch.time is not None:
                    yield Text("switchover takes {time}", time=_duration(switch.time))
                if switch.cycles is not None:
                    yield Text("switchovers: at most {count}", count=switch.cycles)
            case Network():
                yield Text("network")
        if cause := self._causes.get(index):
            yield Text("common cause, {rate}", rate=_rate(cause.intensity * max(cause.rates[0])))
        if group.load_sharing:
            yield Text("shared load, up to ×{factor}", factor=number(max(group.load_sharing), 3))
        if group.stops_when_down:
            yield Text("stops when down")
        if group.grace and group.grace.per:
            yield Text("grace {time} per {per}", time=_time(group.grace.time), per=_time(group.grace.per))
        elif group.grace:
            yield Text("grace {time}", time=_time(group.grace.time))
        if self._rules[index]:
            yield Text("rules: {count}", count=self._rules[index])

    def _details(self, index: int) -> Iterator[str]:
        model = self._model
        node = model.nodes[index]
        if isinstance(node, Group):
            if node.levels:
                yield Text("levels: {names}", names=", ".join(level.name for level in node.levels))
            if self._rules[index]:
                own = (rule for rule in model.rules if rule.group == index)
                yield from (f"{within(node.path, rule.path)}: {rule.wording}" for rule in own)
            return
        for transition in node.transitions:
            by_mode = {name: self._law(law) for mode, name in enumerate(model.modes) if (law := transition.law(mode))}
            laws = "; ".join(f"{mode}: {law}" for mode, law in by_mode.items())
            laws = next(iter(by_mode.values())) if len(set(by_mode.values())) == 1 else laws
            yield f"{node.states[transition.source]} → {node.states[transition.target]}: {laws or 'λ 0'}"
        if node.upkeep and node.upkeep.repair:
            yield Text("repair takes {time}", time=_duration(node.upkeep.repair))
        elif node.upkeep:
            yield Text("not repaired")
        yield from map(_inspection, node.upkeep.inspections if node.upkeep else ())

    def _law(self, law: Law) -> str:
        if isinstance(law, Exponential):
            return self._say(_rate(law.rate))
        if isinstance(law, Shifted):
            return f"{self._say(_time(law.location))} + {self._law(law.law)}"
        values = "; ".join(f"{key} {self._say(number(value))}" for key, value in vars(law).items())
        return f"{type(law).__name__} ({values})"

    def wording(self, expression: Condition | Number, nested: bool = False) -> str:
        """A condition in the words of the design file."""
        model = self._model
        match expression:
            case Up(node):
                return self.name(node)
            case InState(node, state):
                text = f"{self.name(node)}.state == {model.elements[node].states[state]}"
            case InMode(node, mode):
                text = f"{self.name(node)}.mode == {model.modes[mode]}"
            case InPhase(mode):
                text = f"mission.mode == {model.modes[mode]}"
            case Not(operand):
                return f"not {self.wording(operand, nested=True)}"
            case All(operands):
                text = " and ".join(self.wording(operand, nested=True) for operand in operands) or "true"
            case AnyOf(operands):
                text = " or ".join(self.wording(operand, nested=True) for operand in operands) or "false"
            case Count(operands):
                return f"count({', '.join(map(self.wording, operands))})"
            case CounterValue(counter):
                found = model.counters[counter]
                return within(model.nodes[found.group].path, found.path)
            case Compare(left, relation, right):
                text = f"{self.wording(left)} {relation} {self.wording(right)}"
            case int():
                return str(expression)
        return f"({text})" if nested else text
