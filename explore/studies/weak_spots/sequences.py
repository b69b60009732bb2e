"""The likeliest sequences of failures that bring a coupled module down, found by controlled experiments."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, count, islice
from typing import NamedTuple

from components.model.core import FAILED, STANDBY, STORAGE, Element, Model, Node, Reserve, Standby
from components.model.laws import Const, Law, at_speed
from components.processes.blueprint import Blueprint
from components.processes.elements import fail_together
from components.processes.equipment import Equipment
from components.processes.experiment import await_reaction, wait
from components.processes.history import Happening
from components.processes.random_source import ScriptedSource
from components.text import Text, first_few
from explore.studies.mean_rates import mean_rate, mode_shares
from explore.studies.weak_spots.copies import Likeness, moved, series_of

_WANTED = 6
_MOST_SETS = 64  # of one size, tried as single points


@dataclass(frozen=True)
class FailureSequence:
    """Failures, and outcomes of chance, that in this order bring `block` down. Like copies are shown once."""

    block: str
    events: tuple[str, ...]
    weight: float  # a first-order estimate of the probability of this sequence and those like it


class _Move(NamedTuple):
    node: int  # an element; for a common cause, its group or its first member; or -1, for the start
    source: int = 0
    target: int = FAILED
    upsets: tuple[int, ...] = ()  # the draws of chance, counted within this move, that go the less likely way
    cause: int = -1
    size: int = 0  # of the set that the cause strikes
    struck: tuple[int, ...] = ()  # that set, if it is not left to chance


_Moves = tuple[_Move, ...]


class _UpsetSource(ScriptedSource):
    """Outcomes that go the likelier way, except for the `upsets`."""

    def __init__(self) -> None:
        super().__init__("likely")
        self.begin(())

    def begin(self, upsets: tuple[int, ...]) -> None:
        self.upsets = upsets
        self.chances: list[float] = []  # of the outcomes so far

    def succeeds(self, chance: float) -> bool:
        if chance in (0, 1):
            return chance == 1
        outcome = (chance >= 0.5) != (len(self.chances) in self.upsets)
        self.chances.append(chance if outcome else 1 - chance)
        return outcome


class Sequences:
    """A best-first search for a module's failure sequences. Our own method."""

    def __init__(self, model: Model) -> None:
        self.model, self.horizon = model, model.mission.time
        self._blueprint, self._draws = Blueprint(_scripted(model), fixed_only=True), _UpsetSource()
        self._likeness, self._shares = Likeness(model), mode_shares(model.mission)
        self._series = series_of(model)
        self._lumps = Counter(self._series.values())
        self._fatal: set[Hashable] = set()
        self.trials = 0
        self.kinds_of_failure = len({self._likeness.key(self._series.get(index, index)) for index in model.elements})

    def single_points(self) -> list[_Move]:
        """What brings the module down alone, with chance going the likelier way."""
        start = self._replay((_Move(-1),))
        if start is None or not start.up[self.model.system]:
            return []
        found = []
        for key, alike in self._options(start, ()).items():
            if self._brings_down((_Move(-1), alike[0][1])):
                self._fatal.add(key)
                found += [move for _, move in alike]
            else:
                found += [move for _, move in alike if move.cause >= 0 and self._has_fatal_set(move)]
        return sorted(found)

    def _has_fatal_set(self, move: _Move) -> bool:
        """Whether any set of this size brings the module down. Only among unlike members can it matter which."""
        members = self.model.common_causes[move.cause].members
        sets = () if self._are_alike(members) else islice(combinations(members, move.size), _MOST_SETS)
        return any(self._brings_down((_Move(-1), move._replace(struck=struck))) for struck in sets)

    def _are_alike(self, members: tuple[int, ...]) -> bool:
        return len(set(map(self._likeness.key, members))) == 1

    def names(self, moves: list[_Move], copy: str) -> list[str]:
        """The failures as they are called in a copy of the module, which has the path `copy`."""
        nodes = self.model.nodes
        return [self._name(move, moved(nodes[move.node].path, nodes[self.model.system].path, copy)) for move in moves]

    def likeliest(self, most_trials: int) -> tuple[list[FailureSequence], bool]:
        """The sequences, and whether the search came to its end within the trials."""
        order = count()
        # Each entry has the weight before the last move's draws of chance as well.
        queue: list[tuple[float, int, float, _Moves]] = [(-1.0, next(order), 1.0, (_Move(-1),))]
        found: list[FailureSequence] = []
        while queue and len(found) < _WANTED and self.trials < most_trials:
            _, _, prior, moves = heapq.heappop(queue)
            equipment, last = self._replay(moves), moves[-1]
            assert equipment is not None
            chances = self._draws.chances
            for draw in range(last.upsets[-1] + 1 if last.upsets else 0, len(chances)):
                bound = prior * math.prod(chances[:draw]) * (1 - chances[draw])
                upset = (*moves[:-1], last._replace(upsets=(*last.upsets, draw)))
                heapq.heappush(queue, (-bound, next(order), prior, upset))
            weight = prior * math.prod(chances)
            if not equipment.up[self.model.system]:
                if self._is_minimal(moves) and (events := self._events(moves)):
                    found.append(FailureSequence(self.model.nodes[self.model.system].path, events, min(weight, 1.0)))
                continue
            for key, alike in self._options(equipment, moves).items():
                if len(moves) == 1 or key not in self._fatal:
                    # Of the orders in which k failures may come, this is one in k!.
                    further = weight * min(sum(chance for chance, _ in alike) / len(moves), 1.0)
                    heapq.heappush(queue, (-further, next(order), further, (*moves, max(alike, key=lambda a: a[0])[1])))
        return sorted(found, key=lambda sequence: -sequence.weight), not queue or len(found) == _WANTED

    def _replay(self, moves: _Moves, log: list[Happening] | None = None) -> Equipment | None:
        """The settled state after the moves; None if one of them cannot happen."""
        self.trials += 1
        equipment = Equipment(self._blueprint, self._draws, log, watched=True)
        for move in moves:
            self._draws.begin(move.upsets)
            if move.node < 0:
                equipment.start()
            elif not self._rate(equipment, move):
                return None
            else:
                equipment.note("shock", self._lumped_name(move), "chosen")
                self._strike(equipment, move)
                equipment.settle()
            wait(equipment, 0)
            await_reaction(equipment)
        return equipment

    def _strike(self, equipment: Equipment, move: _Move) -> None:
        model, elements = self.model, equipment.elements
        if move.cause < 0:
            if model.elements[move.node].upkeep is None:
                elements[move.node].force(move.target)
            else:
                fail_together(alone := [elements[move.node]], alone, equipment)
            return
        members = model.common_causes[move.cause].members
        up = [elements[member] for member in members if equipment.up[member]]
        if move.struck:
            fail_together([own for own in up if own.index in move.struck], up, equipment)
        elif len(up) == len(members) and self._are_alike(members):  # one set stands for all
            fail_together(up[: move.size], up, equipment)
        elif (struck := equipment.shocks[move.cause].strike(move.size)) and move.size < len(members):
            equipment.note("shock", first_few([model.nodes[member].path for member in struck], 4), "struck")

    def _brings_down(self, moves: _Moves) -> bool:
        equipment = self._replay(moves)
        return equipment is not None and not equipment.up[self.model.system]

    def _is_minimal(self, moves: _Moves) -> bool:
        shorter = [moves[:place] + moves[place + 1 :] for place in range(1, len(moves) - 1)]
        shorter += [
            (*moves[:place], move._replace(upsets=move.upsets[:-1]), *moves[place + 1 :])
            for place, move in enumerate(moves)
            if move.upsets
        ]
        return not any(map(self._brings_down, shorter))

    def _options(self, equipment: Equipment, moves: _Moves) -> dict[Hashable, list[tuple[float, _Move]]]:
        """What can fail now, each with its chance, grouped where the effect is the same."""
        model = self.model
        touched = {index for move in moves[1:] for index in model.lineage(move.node)}
        waiting = model.reserves.keys() - equipment.switched_in
        options: dict[Hashable, list[tuple[float, _Move]]] = defaultdict(list)
        for move in self._moves(equipment):
            subject = self._series.get(move.node, move.node)
            if (move.cause >= 0 or equipment.up[subject]) and (rate := self._rate(equipment, move)):
                node = model.nodes[move.node]
                hidden = node.upkeep.hidden if isinstance(node, Element) and node.upkeep else 0.0
                key = self._likeness.key(subject, touched, waiting), move.size, move.target, hidden
                named = move.cause if move.node in model.elements else -1
                options[key, named].append((self._chance(node, move, rate), move))
        return options

    def _moves(self, equipment: Equipment) -> Iterator[_Move]:
        for index, state in enumerate(equipment.states):
            steps = self.model.elements[index].transitions
            for target in dict.fromkeys(step.target for step in steps if step.source == state != step.target):
                yield _Move(index, state, target)
            if self.model.elements[index].failure_probability:
                yield _Move(index)
        for number, cause in enumerate(self.model.common_causes):
            node = cause.members[0] if cause.group is None else cause.group
            yield from (_Move(node, cause=number, size=size) for size, _ in cause.shocks)

    def _base_rate(self, equipment: Equipment, number: int) -> float:
        """The mean of a common cause's λ over the mission's cycle."""
        return sum(share * equipment.shocks[number].base_rate(mode) for mode, share in self._shares.items())

    def _rate(self, equipment: Equipment, move: _Move) -> float:
        """The mean over the mission's cycle, with the switches and pinned modes as they now stand."""
        causes = self.model.common_causes
        if move.cause >= 0:
            any_up = any(equipment.up[member] for member in causes[move.cause].members)
            return any_up * dict(causes[move.cause].shocks)[move.size] * self._base_rate(equipment, move.cause)
        node = self.model.elements[move.node]
        if equipment.states[move.node] != move.source or move.source in node.down:
            return 0.0
        if node.failure_probability:  # the constant rate that would fail it as often within the mission
            return -math.log1p(-min(node.failure_probability, 1 - 1e-16)) / self.horizon
        laws = [
            (step.law(mode), share)
            for step in node.transitions
            if (step.source, step.target) == (move.source, move.target)
            for mode, share in self._modes(equipment, move.node)
        ]
        # A fixed time between up states is a clock, not a failure.
        rate = sum(
            share * mean_rate(at_speed(law, equipment.speed(move.node)), self.horizon)
            for law, share in laws
            if move.target in node.down or not isinstance(law, Const)
        )
        included = (number for number in self.model.causes_of.get(move.node, ()) if causes[number].group is None)
        own = rate - sum(causes[number].member_share * self._base_rate(equipment, number) for number in included)
        return own if own > 1e-12 * rate else 0.0

    def _modes(self, equipment: Equipment, node: int) -> list[tuple[int, float]]:
        if equipment.waiting[node] == Reserve.COLD:
            return []
        warm = equipment.waiting[node] == Reserve.WARM

        def unpinned(mission_mode: int) -> int:
            return STANDBY if warm and mission_mode != STORAGE else mission_mode

        if equipment.mode(node) != unpinned(equipment.switcher.mode):
            return [(equipment.mode(node), 1.0)]
        return [(unpinned(mode), share) for mode, share in self._shares.items()]

    def _chance(self, node: Node, move: _Move, rate: float) -> float:
        """About the probability that this has happened and is not yet mended."""
        element = node if isinstance(node, Element) else self.model.elements[node.members[0]]
        if upkeep := element.upkeep:
            unnoticed = upkeep.hidden * upkeep.time_hidden(for_ever=self.horizon)
            outage = upkeep.repair.expectation + unnoticed if upkeep.repair else math.inf
        else:
            ways_out = [step for step in element.transitions if step.source == move.target]
            laws = [law for step in ways_out if step.target == move.source for law in step.laws()]
            outage = min((law.expectation for law in laws), default=math.inf)
        ever = -math.expm1(-rate * self.horizon)
        return ever if outage == math.inf else min(ever, rate * outage / (1 + rate * outage))

    def _name(self, move: _Move, path: str) -> str:
        if move.cause < 0:
            element = self.model.elements[move.node]
            return path if element.upkeep else f"{path} ({element.states[move.target]})"
        cause = self.model.common_causes[move.cause]
        named = cause.group is None
        name = Text("common cause {name}", name=cause.name) if named else Text("common cause in {block}", block=path)
        some = Text("{cause}, {size} of {count}", cause=name, size=move.size, count=len(cause.members))
        return name if move.size == len(cause.members) else some

    def _lumped_name(self, move: _Move) -> str:
        if move.cause < 0 and self._lumps[series := self._series.get(move.node, -1)] > 1:
            return Text("a part of {block}", block=self.model.nodes[series].path)
        return self._name(move, self.model.nodes[move.node].path)

    def _events(self, moves: _Moves) -> tuple[str, ...]:
        log: list[Happening] = []
        self._replay(moves, log)
        uncertain = {rule.path: rule.chance for rule in self.model.rules if 0 < rule.chance < 1}
        events: list[str] = []
        for happening in log:
            subject = happening.subject
            if (happening.kind, happening.value) == ("shock", "chosen"):
                events.append(subject)
            elif (happening.kind, happening.value) == ("shock", "struck"):
                events[-1] = Text("{cause}: {members}", cause=events[-1], members=subject)
            elif happening.kind == "no_start":
                events.append(Text("{name} fails to start", name=subject))
            elif happening.kind == "hidden" and not getattr(events[-1], "template", "").endswith("(unnoticed)"):
                events[-1] = Text("{event} (unnoticed)", event=events[-1])
            elif happening.kind == "switch_failed":
                events.append(Text("the switchover in {block} fails", block=subject))
            elif subject in uncertain and happening.kind == "rule":
                events.append(Text("the rule {rule} acts", rule=subject))
            elif subject in uncertain and happening.kind == "otherwise" and uncertain[subject] >= 0.5:
                events.append(Text("the rule {rule} fails to act", rule=subject))
        return tuple(events)


def _scripted(model: Model) -> Model:
    """The model with no repairs or failures at the start, and every wait for a switch or a rule fixed at its mean."""

    def fixed(law: Law | None) -> Law | None:
        return law and Const(law.expectation)

    def scripted(node: Node) -> Node:
        if isinstance(node, Element):
            upkeep = node.upkeep and replace(node.upkeep, repair=None, crew=None, stock=None)
            if upkeep:  # `_chance` allows for the coverage of inspections, so it must not be drawn as well
                upkeep = replace(upkeep, inspections=tuple(replace(own, coverage=1) for own in upkeep.inspections))
            return replace(node, upkeep=upkeep, failure_probability=0)
        if not isinstance(standby := node.structure, Standby):
            return node
        return replace(
            node, structure=replace(standby, switch=replace(standby.switch, time=fixed(standby.switch.time)))
        )

    rules = tuple(replace(rule, after=fixed(rule.after)) for rule in model.rules)
    return replace(model, nodes=tuple(map(scripted, model.nodes)), rules=rules)
