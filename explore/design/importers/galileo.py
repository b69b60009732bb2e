"""Reads a dynamic fault tree in the Galileo language, and checks that it is a tree."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from components.graphs import reachable
from explore.design.importers.source import Source, Word
from explore.design.problems import shown

MOST_PHASES = 100

# The language has no nesting, so one expression reads it: a word, an attribute, a sign, or the end.
_GAP = r"(?:\s+|//[^\n]*|/\*(?s:.*?)\*/)*+"
_NAME = r'"[^"\n]*"|(?:[^\s";=/]+|/(?![/*]))++'
_ITEM = re.compile(rf"{_GAP}(?:((?i:pand|por)<=|{_NAME})(?:{_GAP}={_GAP}({_NAME}))?|(.|\Z))")

Kind = Literal["vote", "pand", "por", "spare", "dependency", "seq", "mutex"]

_KINDS: dict[str, Kind] = {
    "and": "vote",
    "or": "vote",
    "pand": "pand",
    "por": "por",
    "wsp": "spare",
    "csp": "spare",
    "hsp": "spare",
    "spare": "spare",
    "fdep": "dependency",
    "seq": "seq",
    "mutex": "mutex",
}
_VOTE = re.compile(r"vot([0-9]{1,9})|([0-9]{1,9})of([0-9]{1,9})")
_PRIORITY = re.compile(r"(pand|por)(?:<=|-incl?|(<|-ex|-excl))")
_ATTRIBUTES = ("lambda", "dorm", "prob", "phases", "shape", "rate", "mean", "stddev", "repair", "interval")
_LAWS = ({"lambda"}, {"lambda", "phases"}, {"prob"}, {"shape", "rate"}, {"mean", "stddev"})
_LARGEST_LOGARITHM = 200


class Lifetime(NamedTuple):
    """A Weibull law, whose `scale` is its characteristic life, or a lognormal one, whose `scale` is its median."""

    law: Literal["weibull", "lognormal"]
    shape: float
    scale: float


class Event(NamedTuple):
    """A basic event."""

    name: Word
    rate: float = 0.0
    dormancy: float = 1.0
    phases: int = 1
    repair_rate: float = 0.0
    probability: float | None = None  # of having failed from the start
    lifetime: Lifetime | None = None  # in place of a rate

    @property
    def ages(self) -> bool:
        return bool(self.rate or self.lifetime)


class Gate(NamedTuple):
    """A gate of any kind. A dependency's first input is its trigger. Dependencies and restrictions have no output."""

    name: Word
    kind: Kind
    inputs: tuple[Word, ...]
    threshold: int = 0  # how many failed inputs fail a vote
    chance: float = 1.0  # that a dependency acts
    exclusive: bool = False  # a priority gate counts simultaneous failures as out of order

    @property
    def has_output(self) -> bool:
        return self.kind not in ("dependency", "seq", "mutex")


@dataclass
class FaultTree:
    """The events and gates of one file."""

    source: Source
    top: str = ""
    events: dict[str, Event] = field(default_factory=dict)
    gates: dict[str, Gate] = field(default_factory=dict)  # in file order
    order: list[Word] = field(default_factory=list)  # every name, each after its inputs

    def inputs(self, name: str) -> tuple[Word, ...]:
        return self.gates[name].inputs if name in self.gates else ()

    def beneath(self, *names: str) -> set[str]:
        """These names and all that they are made of."""
        return set(reachable(names, self.inputs))

    def of_kind(self, *kinds: Kind) -> list[Gate]:
        return [gate for gate in self.gates.values() if gate.kind in kinds]


class _Statement(NamedTuple):
    """What stands before a ';'. Only `head` keeps its quotes."""

    head: Word
    words: list[Word]
    attributes: list[tuple[Word, Word]]


def _statements(source: Source, text: str) -> Iterator[_Statement]:
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    statement, line, counted = None, 1, 0
    for item in _ITEM.finditer(text):
        word, value, sign = item.groups()
        if word is None and not (sign or statement):
            return
        start = item.start(1 if word else 3)
        if word or sign:
            line += text.count("\n", counted, start)
            counted = start
        if sign == ";":
            if statement:
                yield statement
            statement = None
        elif word is None or (value and not statement):
            raise source.error(line, _misreading("=" if value else sign))
        elif not statement:
            statement = _Statement(Word.at(word, line), [], [])
        elif not value:
            statement.words.append(Word.at(word.strip('"'), line))
        elif word.lower() == "pdep" and not statement.words:
            statement.words.append(Word.at("pdep=" + value.strip('"'), line))
        else:
            statement.attributes.append((Word.at(word, line), Word.at(value.strip('"'), line)))


def _misreading(sign: str) -> str:
    return {
        "": "unexpected end of the file; expected ';'",
        '"': "a quotation mark is not closed",
        "/": "a comment is not closed",
        "=": "unexpected '='; an event is like NAME lambda=0.1;",
    }[sign]


def read_tree(text: str, file: str) -> FaultTree:
    source = Source(file)
    tree = FaultTree(source)
    tops: list[Word] = []
    defined: dict[str, Word] = {}
    for head, words, attributes in _statements(source, text):
        name, keyword = Word.at(head.strip('"'), head.line), head.lower()
        if keyword == "toplevel":
            if len(words) != 1 or attributes:
                raise source.error(head.line, "toplevel takes one name, and then ';'")
            tops.append(words[0])
        elif keyword == "param" and len(words) == 1:
            source.fault(head, "parameters are not supported; write their values")
        elif name in defined:
            source.fault(name, f"{shown(name)} is already defined on line {defined[name].line}")
        else:
            defined[name] = name
            if not words:
                tree.events[name] = _event(source, name, attributes)
            elif attributes:
                source.fault(name, f"{shown(name)} has both inputs and {shown(attributes[0][0])}=; is a ';' missing?")
            elif gate := _gate(source, name, words[0], tuple(words[1:])):
                tree.gates[name] = gate
    if len(tops) != 1:
        raise source.error(tops[1].line if tops else 1, 'a tree has exactly one line `toplevel "NAME";`')
    mentioned = (*tops, *(child for gate in tree.gates.values() for child in gate.inputs))
    for name in (name for name in mentioned if name not in defined):
        source.unknown(name, "event or gate", defined)
    source.check()
    tree.top = tops[0]
    _connect(tree)
    tree.order = source.bottom_up({name: tree.inputs(name) for name in defined.values()})
    return tree


def _event(source: Source, name: Word, attributes: list[tuple[Word, Word]]) -> Event:
    values: dict[str, float] = {}
    for written, text in attributes:
        key = written.lower()
        if key not in _ATTRIBUTES:
            source.fault(written, f"the attribute {shown(written)} is not supported; use {', '.join(_ATTRIBUTES)}")
        elif key in values:
            source.fault(written, f"{shown(name)} has {key} twice")
        else:
            values[key] = _value(source, key, text)
    if "prob" in values and values.get("phases") == 1:
        del values["phases"]
    lifetime = None
    if (law := values.keys() - {"dorm", "repair", "interval"}) not in _LAWS:
        laws = "lambda= with or without phases=; prob=; shape= and rate=; mean= and stddev="
        source.fault(name, f"{shown(name)} needs exactly one of these: {laws}")
    elif "prob" in law and values.get("repair"):
        source.fault(name, f"{shown(name)} has prob=, which cannot go with repair=")
    elif "shape" in law:
        lifetime = Lifetime("weibull", values["shape"], values["rate"])
    elif "mean" in law:
        lifetime = Lifetime("lognormal", values["stddev"], math.exp(values["mean"]))
    return Event(
        name,
        rate=values.get("lambda", 0.0),
        dormancy=values.get("dorm", 1.0),
        phases=int(values.get("phases", 1)),
        repair_rate=values.get("repair", 0.0),
        probability=values.get("prob"),
        lifetime=lifetime,
    )


def _value(source: Source, key: str, text: Word) -> float:
    if key in ("lambda", "repair"):
        return source.number(text, key)
    if key in ("dorm", "prob"):
        return source.number(text, key, 1)
    if key == "mean":
        return source.number(text, "mean, of the time's logarithm,", _LARGEST_LOGARITHM, -_LARGEST_LOGARITHM)
    if key in ("phases", "interval"):
        value = source.number(text, key, MOST_PHASES)
        if not value.is_integer() or (key == "phases" and value < 1):
            source.fault(text, f"{key} is {shown(text)}; write a whole number from 1 to {MOST_PHASES}")
        return value
    return source.number(text, key, 1e100, 1e-100)


def _gate(source: Source, name: Word, kind: Word, inputs: tuple[Word, ...]) -> Gate | None:
    word = kind.lower()
    if word in ("and", "or"):
        inputs = tuple(dict.fromkeys(inputs))
    if word in _KINDS:
        return Gate(name, _KINDS[word], inputs, threshold=len(inputs) if word == "and" else 1)
    if word.startswith("pdep="):
        chance = source.number(Word.at(kind.partition("=")[2], kind.line), "pdep", 1)
        return Gate(name, "dependency", inputs, chance=chance)
    if priority := _PRIORITY.fullmatch(word):
        return Gate(name, _KINDS[priority[1]], inputs, threshold=1, exclusive=bool(priority[2]))
    if vote := _VOTE.fullmatch(word):
        threshold = int(vote[1] or vote[2])
        if not 1 <= threshold <= len(inputs) or int(vote[3] or len(inputs)) != len(inputs):
            source.fault(name, f"{shown(name)} is {word}, but has {len(inputs)} inputs")
        return Gate(name, "vote", inputs, threshold)
    supported = ", ".join([*_KINDS, "pand<", "por<", "pdep=P", "2of3", "vot2"])
    source.fault(kind, f"the gate {shown(kind)} is not supported; use {supported}")
    return None


def _connect(tree: FaultTree) -> None:
    """Drop the inputs that have no output, which only tie a dependency or a restriction to the drawing; check all."""
    source = tree.source
    silent = {name for name, gate in tree.gates.items() if not gate.has_output}
    if tree.top in silent:
        source.fault(tree.gates[tree.top].name, f"{shown(tree.top)} has no output, so it cannot be the top")
    for name, gate in tree.gates.items():
        inputs, threshold = gate.inputs, gate.threshold
        if not silent.isdisjoint(inputs):
            inputs = tuple(child for child in inputs if child not in silent)
            if gate.kind == "vote" and threshold == len(gate.inputs):
                threshold = len(inputs)
            tree.gates[name] = gate._replace(inputs=inputs, threshold=threshold)
        if inputs != gate.inputs and not gate.has_output:
            source.fault(gate.name, f"{shown(name)} has an input that is a dependency, a seq or a mutex")
        elif len(inputs) < max(threshold, 2 if gate.kind == "dependency" else 1):
            source.fault(gate.name, f"{shown(name)} has too few inputs")
        elif len(set(inputs)) < len(inputs):
            source.fault(gate.name, f"{shown(name)} has the same input twice")
        elif gate.kind == "dependency":
            for dependent in inputs[1:]:
                if dependent in tree.gates:
                    source.fault(dependent, f"{shown(dependent)} is a gate; only basic events can be dependents")
    source.check()
