"""Writes an Open-PSA model as a design. An event that has occurred is a block that is down."""

from collections import Counter
from collections.abc import Collection
from itertools import combinations
from typing import Any

from components.language.spelling import suggestion
from components.text import Text, first_few
from explore.design.importers.open_psa import common_causes
from explore.design.importers.open_psa.definitions import EVENTS, Definition, Definitions
from explore.design.importers.open_psa.markup import Tag
from explore.design.importers.open_psa.quantities import Number, Process, Quantities, Quantity, arithmetic
from explore.design.importers.source import Names, Word
from explore.design.problems import shown
from explore.design.sources.yaml_reading import Imported

Block = dict[str, Any]

_MISSION_TIME = "1 y"  # the format has none, and this is what its other readers take
# Hours, for a repair in no time. At the instant of a test the event then still stands, as the standard has it.
_AT_ONCE = 1e-9
_REFERENCES = ("event", *EVENTS)
_CONNECTIVES = ("and", "or", "atleast", "not", "nand", "nor", "xor", "iff", "imply", "cardinality")
_OPERANDS = {"not": (1, 1), "imply": (2, 2)}


def design_of(definitions: Definitions) -> Imported:
    """A parameter is left out if a change of it would not reach all its uses, which the first writing finds out."""
    writer = _Writer(definitions, ())
    if writer.quantities.fixed:
        writer = _Writer(definitions, writer.quantities.fixed)
    return writer.design()


class _Writer:
    """The translation of one model into the blocks of a design."""

    def __init__(self, definitions: Definitions, inlined: Collection[str]) -> None:
        self.definitions, self.quantities = definitions, Quantities(definitions, inlined)
        self.names = Names(definitions.events)
        self.blocks: dict[str, Block] = {}
        self.inputs: dict[Word, list[Word]] = {}  # of each block that stands for an event or a formula
        self._words = {name: Word.at(self.names[name], own.tag.line) for name, own in definitions.events.items()}
        self.gates = [event for event in definitions.events.values() if event.kind == "gate"]
        for gate in self.gates:
            self._gate(self._words[gate.name], gate.tag.operands(1, 1)[0], gate.scope)
        self.used = Counter(name for own in self.inputs.values() for name in dict.fromkeys(own))
        for group in definitions.groups.values():
            self._common_causes(group)
        for event in definitions.events.values():
            if (name := self._words[event.name]) not in self.blocks and name in self.used:
                self.inputs[name] = []
                self.blocks[name] = self._event(event)

    def design(self) -> Imported:
        source = self.definitions.source
        if not self.gates:
            raise self.definitions.root.error("there is no fault tree here: it needs a <define-gate>")
        source.bottom_up(self.inputs)
        for name in (name for name, count in self.used.items() if count > 1):
            self.blocks[name]["shared"] = True
        top, *others = (self.names[gate.name] for gate in self.gates if self.names[gate.name] not in self.used)
        warnings = []
        if others:
            warnings.append(
                Text(
                    "Of several top gates the first is {top}. system= picks another: {others}.",
                    top=top,
                    others=first_few(others),
                )
            )
        params = {"params": self.quantities.params} if self.quantities.params else {}
        blocks = {str(name): block for name, block in self.blocks.items()}
        return Imported(
            {"name": source.title, **params, "mission": {"time": _MISSION_TIME}, "blocks": blocks, "system": top},
            warnings,
        )

    def _gate(self, name: Word, formula: Tag, scope: str) -> None:
        self.blocks[name], self.inputs[name] = {}, []
        if formula.name == "constant":
            self.blocks[name] = {"failure_probability": int(formula.truth())}
            return
        if formula.name not in (*_REFERENCES, *_CONNECTIVES):
            hint = suggestion(formula.name.lower(), [*_CONNECTIVES, *_REFERENCES])
            raise formula.error(f"{formula} is not a formula that is read{hint}")
        operands = [formula] if formula.name in _REFERENCES else formula.operands(*_OPERANDS.get(formula.name, (1,)))
        for operand in operands:
            if operand.name in _REFERENCES:
                self.inputs[name].append(self._words[self.definitions.meant_by(operand, scope).name])
            else:
                self.inputs[name].append(inner := Word.at(self.names.fresh(f"{name}_{operand.name}"), operand.line))
                self._gate(inner, operand, scope)
        self.blocks[name] = _structure(formula, list(map(str, self.inputs[name])))

    def _event(self, event: Definition) -> Block:
        children = event.tag.operands(0, 1)
        if event.kind == "house-event":
            if children and children[0].name not in ("constant", "bool"):
                raise children[0].error(f"a house event is a <constant>, not {children[0]}")
            return {"failure_probability": int(bool(children) and children[0].truth())}
        if not children:
            raise event.tag.error(f"the basic event {shown(event.name)} has no probability")
        return self._with_probability(self.names[event.name], self.quantities.of(children[0], event.scope), children[0])

    def _with_probability(self, name: str, quantity: Quantity, tag: Tag) -> Block:
        """A block that is down with this probability at each time."""
        chance = quantity.share if isinstance(quantity, Process) else quantity
        if chance.value < 0 or (chance.value > 1 and not chance.timed):
            what = "the factor of this law" if isinstance(quantity, Process) else "this probability"
            raise tag.error(f"{what} is {chance.value:g}, but must be from 0 to 1")
        if isinstance(quantity, Process):
            process = self._process(name, quantity)
            if chance.written == 1:
                return process
            share = {"failure_probability": chance.written}
            return {"parallel": [self._add(f"{name}_share", share), self._add(f"{name}_cause", process)]}
        if chance.timed and chance.value:  # λt, which is the uniform law
            return {"lifetime": {"law": "uniform", "min": 0, "max": arithmetic("div", Number(1.0), chance).written}}
        return {"failure_probability": self.quantities.fix(chance) if chance.timed else chance.written}

    def _process(self, name: str, process: Process) -> Block:
        def rate(number: Number) -> float | str:
            return arithmetic("mul", number, process.speed).written

        def time(number: Number) -> float | str:
            return arithmetic("div", number, process.speed).written

        def given(number: Number) -> bool:
            """Whether it is above 0. If not, the design has no key for it."""
            return bool(number.value or self.quantities.fix(number))

        match process.tag.name, process.arguments:
            case "exponential", [failure]:
                return {"failure_rate": rate(failure)}
            case "Weibull", [scale, shape, shift]:
                law = {"law": "weibull", "shape": shape.written, "scale": time(scale)}
                return {"lifetime": law | ({"location": time(shift)} if given(shift) else {})}
            case "GLM", [gamma, failure, repair]:
                block: Block = {"failure_rate": rate(failure)} | (
                    {"repair_rate": rate(repair)} if given(repair) else {}
                )
                if not given(gamma):
                    return block
                unit = self._add(f"{name}_unit", block)
                if "repair_rate" not in block:
                    return {"series": [self._add(f"{name}_demand", {"failure_probability": gamma.written}), unit]}
                rule = {"when": "true", "then": [f"{unit}.state = failed"], "chance": gamma.written}
                return {"series": [unit], "rules": {"at_start": rule}}
        failure, *repairs, interval, first = process.arguments
        if repairs and not given(repairs[0]):
            return {"failure_rate": rate(failure)}
        is_offset = first.written != interval.written and given(first)  # a test at time 0 finds nothing
        inspection = {"every": time(interval), "first": time(first)} if is_offset else time(interval)
        block = {"failure_rate": rate(failure), "checks": {"test": {"coverage": 0}}, "inspection": inspection}
        return block | ({"repair_rate": rate(repairs[0])} if repairs else {"mttr": _AT_ONCE})

    def _add(self, wish: str, block: Block) -> str:
        self.blocks[name := self.names.fresh(wish)] = block
        return name

    def _common_causes(self, group: Definition) -> None:
        """Each member is in series with the events of all the sets that it is in."""
        members = [self._words[member.name] for member in self.definitions.members[group.name]]
        total = self.quantities.of(tag := common_causes.distribution(group), group.scope)
        causes: dict[Word, list[str]] = {member: [] for member in members if member in self.used}
        for level, share in common_causes.shares(group, len(members), self.quantities).items():
            for chosen in combinations(members, level):
                if users := [member for member in chosen if member in causes]:
                    wish = "_".join(chosen) if 1 < level <= 3 else f"{chosen[0]}_alone" if level == 1 else group.name
                    name = self.names.fresh(wish)
                    self.blocks[name] = self._with_probability(name, total.times(share), tag)
                    self.used[Word.at(name, tag.line)] = len(users)
                    for member in users:
                        causes[member].append(name)
        for member, own in causes.items():
            self.blocks[member], self.inputs[member] = {"series": own}, []


def _structure(formula: Tag, members: list[str]) -> Block:
    """The group that is down while the formula is true."""
    kind, distinct, count = formula.name, list(dict.fromkeys(members)), len(members)
    least = formula.whole("min") if kind in ("atleast", "cardinality") else count if kind == "and" else 1
    if kind in ("and", "or", *_REFERENCES) or (kind == "atleast" and least in (1, count)):
        return {"series" if least == 1 else "parallel": distinct}
    if least > count or (kind == "cardinality" and least > formula.whole("max")):
        raise formula.error(f"{formula} can never be true: min is {least}, with {count} inside it")
    if kind == "atleast" and least and len(distinct) == count:
        return {"parallel": members, "need": count - least + 1}
    down = f"count({', '.join(f'not {member}' for member in members)})"
    match kind:
        case "not" | "nor" | "nand":
            condition = (" and " if kind == "nand" else " or ").join(f"not {member}" for member in distinct)
        case "imply":
            condition = f"not {members[0]} and {members[1]}"
        case "atleast":
            condition = f"{down} < {least}"
        case "cardinality":
            condition = f"{down} < {least} or {down} > {formula.whole('max')}"
        case _:  # xor is true while an odd number are, and iff while an even number are not
            first = 0 if kind == "xor" else (count + 1) % 2
            condition = " or ".join(f"{down} == {number}" for number in range(first, count + 1, 2))
    return {"logic": condition}
