"""The timers and upkeep of elements, for the modes of one design."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from components.language.spelling import nearest, suggestion
from components.model.core import FAILED, UP, Inspection, Transition, Upkeep
from components.model.laws import Const, Exponential, Law, at_speed
from explore.design.problems import KeyPath, Problems, shown
from explore.design.schema.keys import LIFE_KEYS, Block, ElementSpec, MachineSpec
from explore.design.schema.validation import Specs
from explore.design.schema.values import ByMode, OverMission, Timing


def timings(spec: ElementSpec | MachineSpec) -> Iterator[tuple[KeyPath, int, int, ByMode]]:
    """The key, source state, target state and time of each transition."""
    if isinstance(spec, ElementSpec):
        for key in filter(spec.model_fields_set.__contains__, LIFE_KEYS):
            yield (key,), UP, FAILED, getattr(spec, key)
        return
    for index, transition in enumerate(spec.transitions):
        key = "rate" if "rate" in transition.model_fields_set else "time"
        ends = spec.states.index(transition.source), spec.states.index(transition.to)
        yield ("transitions", index, key), *ends, getattr(transition, key)


def depends_on_mission_time(spec: Block) -> bool:
    given = spec.reliability if isinstance(spec, ElementSpec) else None
    return any(isinstance(entry, OverMission) for entry in (given.values() if isinstance(given, dict) else [given]))


@dataclass
class ElementMaker:
    """The builder of elements' transitions and upkeep, for the modes of one design."""

    specs: Specs
    modes: Sequence[str]
    mission_modes: Sequence[str]
    mission_time: float
    problems: Problems

    def __post_init__(self) -> None:
        self._crews = {name: index for index, name in enumerate(self.specs.crews)}
        self._stocks = {name: index for index, name in enumerate(self.specs.stocks)}
        self._made: dict[int, dict[str, Any]] = {}  # by the identity of a specification, which like blocks share

    def fields(self, name: str, spec: ElementSpec | MachineSpec) -> dict[str, Any]:
        """The fields of `Element` that all copies of a block have in common."""
        crew = self._index(name, "crew", getattr(spec, "crew", None), self._crews)
        stock = self._index(name, "stock", getattr(spec, "stock", None), self._stocks)
        if name in self.specs.faulty:
            return {}
        if id(spec) not in self._made or self.problems.found:  # each block has its own faults reported
            self._made[id(spec)] = self._fields(name, spec, crew, stock)
        return self._made[id(spec)]

    def _fields(
        self, name: str, spec: ElementSpec | MachineSpec, crew: int | None, stock: int | None
    ) -> dict[str, Any]:
        transitions = []
        for _, source, target, given in timings(spec):
            laws = tuple(self._law(_entry(given, mode)) for mode in self.modes)
            for fixed in (False, True) if any(isinstance(law, Const) for law in laws) else (False,):
                own = tuple(law if isinstance(law, Const) == fixed else None for law in laws)
                if any(own):
                    transitions.append(Transition(source, target, own))
        if isinstance(spec, MachineSpec):
            down = frozenset(map(spec.states.index, spec.down))
            return {"states": spec.states, "down": down, "transitions": tuple(transitions), "upkeep": None}
        upkeep = Upkeep(self._repair(name, spec), crew, spec.priority, stock, spec.hidden, inspections(spec))
        demands = {"failure_probability": spec.failure_probability, "fails_to_start": spec.fails_to_start}
        return {"transitions": tuple(transitions), "upkeep": upkeep, **demands}

    def check_modes(self, name: str, spec: ElementSpec | MachineSpec, reasons: Mapping[str, str], warm: str) -> None:
        """`reasons` says why each mode can occur, and `warm` names the group in which it may wait warm, if any."""
        found = list(timings(spec))
        for key, _, _, given in found:
            if isinstance(given, dict):
                self._check_entries(self.specs.key(name, *key), given, reasons)
        if warm and not any(isinstance(given, dict) for *_, given in found):
            down = [FAILED] if isinstance(spec, ElementSpec) else [spec.states.index(state) for state in spec.down]
            for key, source, target, given in found:
                if given is not None and source not in down and target in down:
                    advice = "give a mapping such as {work: …, standby: …}, or make the reserve hot or cold"
                    message = f"it waits warm in {warm}, but has one value for all modes; {advice}"
                    self.problems.add(self.specs.key(name, *key), message)

    def _check_entries(self, path: KeyPath, given: Mapping[str, Timing], reasons: Mapping[str, str]) -> None:
        """An entry for a mode that never occurs is harmless, unless it was meant for one that does."""
        strange = [mode for mode in given if mode not in self.modes]
        absent = [mode for mode in self.modes if mode not in given]
        for mode in strange:
            if nearest(mode, absent):
                message = f"no cycle or rule brings about a mode {shown(mode)}{suggestion(mode, absent)}"
                self.problems.add((*path, mode), message)
        for mode, reason in reasons.items():
            key = _key_for(given, mode)
            if key not in given and not any(nearest(other, [mode, key]) for other in strange):
                also = " or storage" if mode == "standby" else ""
                self.problems.add(path, f"the mode {mode} can occur ({reason}) but is missing; add {mode}{also}")

    def _law(self, timing: Timing) -> Law | None:
        return Exponential(timing.hazard / self.mission_time) if isinstance(timing, OverMission) else timing

    def _repair(self, name: str, spec: ElementSpec) -> Law | None:
        if spec.odds_of_down is None:
            return spec.mttr or spec.repair_rate or spec.repair_time
        (*_, given), *_ = timings(spec)
        lifetimes = {self._law(_entry(given, mode)) for mode in self.mission_modes}
        if len(lifetimes) > 1:
            message = "the element fails differently in each mode of the cycle, so this sets no repair time; give mttr"
            self.problems.add(self.specs.key(name, "availability"), message)
        if (lifetime := lifetimes.pop()) is None:
            return None
        try:
            return Exponential(1 / (lifetime.expectation * spec.odds_of_down))
        except ArithmeticError:
            self.problems.add(self.specs.key(name, "availability"), "the mean lifetime is 0 or too great; give mttr")
            return None

    def _index(self, name: str, key: str, wanted: str | None, known: Mapping[str, int]) -> int | None:
        if wanted is not None and wanted not in known:
            hint = suggestion(wanted, known) or f"; define it under {key}s"
            self.problems.add(self.specs.key(name, key), f"there is no {key} {shown(wanted)}{hint}")
        return None if wanted is None else known.get(wanted)


def inspections(spec: ElementSpec, number: int = 1, instances: int = 1) -> tuple[Inspection, ...]:
    """Those of this instance of the block, counted from 1."""
    found = []
    for test in sorted(spec.inspection, key=lambda test: test.coverage):
        first = test.every * number / instances if test.staggered and number < instances else test.every
        found.append(Inspection(test.every, first if test.first is None else test.first, test.coverage))
    return tuple(own for own in dict.fromkeys(found) if own.coverage)


def stressed(fields: Mapping[str, Any], stress: float) -> dict[str, Any]:
    """The fields of an element that ages so many times as fast in its up states."""
    down = fields.get("down", {FAILED})
    steps = (
        step if step.source in down else step.with_laws(lambda law: at_speed(law, stress))
        for step in fields.get("transitions", ())
    )
    return {**fields, "transitions": tuple(step for step in steps if step.laws())}


def _key_for(given: Mapping[str, Timing], mode: str) -> str:
    return "storage" if mode == "standby" and mode not in given else mode


def _entry(given: ByMode, mode: str) -> Timing:
    return given.get(_key_for(given, mode)) if isinstance(given, dict) else given
