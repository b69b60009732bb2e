"""The designs that a search can choose from, each known by a point: a value for every decision."""

from __future__ import annotations

import hashlib
import json
import math
import random
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from itertools import islice, product
from typing import TYPE_CHECKING, Any

from components.errors import SrnError
from components.model.core import Group, Model, Reserve
from explore.design import Design, has_key, vary
from explore.design.config.editing import has_path
from explore.design.schema.search_spec import Range, SearchSpec
from explore.search.outcome import Point
from explore.search.space.decisions import Choice, Decision, Members, NumberRange

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution

Assignment = Mapping[int, Any]  # values for some decisions, by position; the others stay as the design has them
_Items = tuple[tuple[int, Any], ...]

_NOT_VARIED = ("search", "sampler", "variants", "measures", "output", "report", "lang", "xlsx", "methods", "compute")
_PROBES = 200


class Space:
    """The decisions of a search, and the design that each point stands for."""

    def __init__(self, design: Design, spec: SearchSpec) -> None:
        self.design, self.spec = design, spec
        for key in (key for key in spec.vary if key.lstrip("+").partition(".")[0] in _NOT_VARIED):
            raise SrnError(f"search.vary.{key}: this says how to run, not what to build, so it cannot be varied")
        self.decisions: list[Decision] = [
            NumberRange.of(key, given) if isinstance(given, Range) else Choice.of(key, given)
            for key, given in spec.vary.items()
        ]
        self.decisions += [Members(group, given) for group, given in spec.redundancy.items()]
        sizes = [decision.size for decision in self.decisions]
        self.size = math.inf if math.inf in sizes else min(math.prod(sizes), 10**300)
        # These decide which other keys there are: config groups, and choices among whole blocks.
        self._structural = [
            position
            for position, decision in enumerate(self.decisions)
            if isinstance(decision, Choice)
            and (self.is_group(position) or any(isinstance(option, dict) for option in decision.options))
        ]
        self._built = lru_cache(maxsize=256)(self._build)
        self._frame = lru_cache(maxsize=1024)(self._build_frame)
        self._applies = lru_cache(maxsize=4096)(self._key_applies)
        # The design as it stands, and with each single structural choice.
        self._structures = [(), *(((p, value),) for p in self._structural for value in self.decisions[p].values())]
        self._frames = [frame for structure in self._structures if (frame := self._frame(structure))]
        for group in spec.redundancy:
            if not any(_member_key(frame, group) for frame in self._frames):
                raise SrnError(f"search.redundancy.{group}: under no structure is this a parallel or standby group")
        self.start = self._first_valid()

    def is_group(self, position: int) -> bool:
        decision = self.decisions[position]
        library = self.design.recipe.library
        return isinstance(decision, Choice) and library.is_group(decision.key.lstrip("+"), decision.options[0])

    def points(self) -> Iterator[Point]:
        return product(*(decision.values() for decision in self.decisions))

    def assignments(self, positions: Sequence[int]) -> Iterator[Assignment]:
        """Every combination of values of these decisions."""
        for values in product(*(self.decisions[position].values() for position in positions)):
            yield dict(zip(positions, values, strict=True))

    def neighbours(self, point: Point, position: int) -> list[Point]:
        values = self.decisions[position].moves(point[position])
        return [(*point[:position], value, *point[position + 1 :]) for value in values]

    def build(self, point: Point) -> Design:
        """Raises `SrnError` if the combination is not a valid design."""
        return self._built(tuple(enumerate(point)))[0]

    def build_part(self, values: Assignment) -> Design:
        return self._built(tuple(sorted(values.items())))[0]

    def identity(self, values: Assignment) -> str | None:
        """That of the design with these values; None if it is not valid."""
        with suppress(SrnError):
            return identify(self.build_part(values))
        return None

    def overrides(self, values: Assignment) -> dict[str, Any]:
        """What makes this design of the base one. Keys that its structure does not have are left out."""
        items = tuple(sorted(values.items()))
        try:
            return self._built(items)[1]
        except SrnError:
            return self._edits(items, strict=True)

    def _build(self, items: _Items) -> tuple[Design, dict[str, Any]]:
        edits = self._edits(items, strict=False)
        try:
            return vary(self.design, edits) if edits else self.design, edits
        except SrnError:
            if (fewer := self._edits(items, strict=True)) == edits:
                raise
        return vary(self.design, fewer), fewer

    def _edits(self, items: _Items, strict: bool) -> dict[str, Any]:
        """If `strict`, also leave out keys that this structure refuses and another takes, such as `reserve`."""
        structure = tuple(item for item in items if item[0] in self._structural)
        frame = self._frame(structure) or self.design
        edits = {}
        for position, value in items:
            decision = self.decisions[position]
            if isinstance(decision, Members):
                if kind := _member_key(frame, decision.key):
                    edits[f"blocks.{decision.key}.{kind}"] = decision.setting(value)
            elif not self._belongs_elsewhere(position, structure, strict):
                edits[decision.key] = decision.setting(value)
        return dict(sorted(edits.items(), key=lambda edit: edit[0].count(".")))  # a block before its keys

    def _belongs_elsewhere(self, position: int, structure: _Items, strict: bool) -> bool:
        if not structure or self.is_group(position) or self._applies(position, structure, strict):
            return False
        return any(self._applies(position, other, strict) for other in self._structures)

    def _key_applies(self, position: int, structure: _Items, strict: bool) -> bool:
        decision = self.decisions[position]
        frame = self._frame(tuple(item for item in structure if item[0] != position))
        if frame is None or decision.key.startswith("+") or has_path(frame.resolved, decision.key):
            return True
        if not strict:
            return has_key(frame, decision.key)
        settings = (decision.setting(value) for value in islice(decision.values(), 3))
        return any(_varied(frame, {decision.key: setting}) for setting in settings if setting is not None)

    def _build_frame(self, structure: _Items) -> Design | None:
        """The design with only its structure chosen. A choice that this structure refuses is passed over."""
        groups = {self.decisions[p].key: self.decisions[p].setting(v) for p, v in structure if self.is_group(p)}
        frame = _varied(self.design, groups) if groups else self.design
        for position, value in (item for item in structure if not self.is_group(item[0])):
            decision = self.decisions[position]
            frame = frame and (_varied(frame, {decision.key: decision.setting(value)}) or frame)
        return frame

    def _first_valid(self) -> Point:
        """The plainest point; if that is invalid, one that a random walk from it comes upon."""
        first = point = tuple(next(decision.values()) for decision in self.decisions)
        walk, errors = random.Random(0), []
        for _ in range(_PROBES):
            try:
                self.build(point)
            except SrnError as error:
                errors.append(error)
            else:
                return point
            for position in range(len(point)):
                point = walk.choice([point, *self.neighbours(point, position)])
        if len({re.sub(r"=\S+", "", str(error)) for error in errors}) == 1:  # a fault of the key, whatever its value
            raise SrnError(f"search: no combination is a valid design.\n{errors[0]}")
        return first

    def choices(self, point: Point, positions: Iterable[int]) -> dict[str, str]:
        return {self.decisions[position].key: self.decisions[position].label(point[position]) for position in positions}

    @cached_property
    def distributions(self) -> dict[str, BaseDistribution]:
        return {name: found for decision in self.decisions for name, found in decision.distributions().items()}

    def to_params(self, point: Point) -> dict[str, Any]:
        pairs = zip(self.decisions, point, strict=True)
        return {name: param for decision, value in pairs for name, param in decision.to_params(value).items()}

    def from_params(self, params: Mapping[str, Any]) -> Point:
        return tuple(decision.from_params(params) for decision in self.decisions)

    @cached_property
    def signature(self) -> str:
        """Changes when the design, the space or the objectives do, but not with the way of searching.

        It is made only of what users write, so that it stays the same from one release to the next.
        """
        ignored = ("name", "variants", "scenarios", "search", "sampler", "engine")
        content = [{key: value for key, value in f.resolved.items() if key not in ignored} for f in self._frames]
        question = self.spec.model_dump(include={"vary", "redundancy"}, exclude_defaults=True)
        engine = self.design.engine.model_dump(exclude={"threads"}, exclude_defaults=True)
        return _digest(json.dumps([content, question, self.spec.objectives, engine], default=str))


def _varied(design: Design, overrides: Mapping[str, Any]) -> Design | None:
    try:
        return vary(design, overrides)
    except SrnError:
        return None


def _member_key(design: Design, group: str) -> str | None:
    block = design.resolved["blocks"].get(group) or {}
    return next((key for key in ("parallel", "standby") if block.get(key) is not None), None)


def identify(design: Design) -> str:
    """The same for two designs exactly when they would be solved and judged alike, in any process."""
    engine = design.engine.model_dump(exclude={"threads"})
    return _digest(repr((_canonical(design.model), design.requirements, engine)))


def _canonical(model: Model) -> dict[str, object]:
    """Without crews that nobody calls on, or the way of waiting in a group where nothing waits."""
    called = {element.upkeep.crew for element in model.elements.values() if element.upkeep}
    crews = [crew if index in called else None for index, crew in enumerate(model.crews)]
    nodes = list(model.nodes)
    for index, standby in model.standbys.items():
        nothing_waits = len(standby.members) == standby.need and not any(nodes[m].shared for m in standby.members)
        if nothing_waits and isinstance(group := nodes[index], Group):
            nodes[index] = replace(group, structure=replace(standby, reserve=Reserve.HOT))
    return {own.name: getattr(model, own.name) for own in fields(model)} | {"nodes": nodes, "crews": crews}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "surrogatepass")).hexdigest()[:24]
