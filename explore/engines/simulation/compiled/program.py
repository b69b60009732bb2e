"""A model made ready for the compiled simulator, and the running of one batch of its histories."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, takewhile
from typing import Any, TypeVar

import numpy as np

from components.model.core import STANDBY, STORAGE, Mission, Model, Reserve
from components.model.laws import Const, Floats
from components.text import Text
from explore.engines.answers import EngineError, Progress
from explore.engines.kernel import machine as codes
from explore.engines.kernel.jit.compiler import compiled, precompile
from explore.engines.kernel.machine import NONE
from explore.engines.kernel.random_streams import key_of
from explore.engines.kernel.tables import build_tables
from explore.engines.simulation.compiled.batch import HistoryBatch
from explore.engines.simulation.compiled.event_loop import simulate
from explore.engines.simulation.compiled.memo import Memos
from explore.engines.simulation.compiled.parts import is_acted_on, part_fields
from explore.engines.simulation.compiled.shapes import FIXED, shape_fields
from explore.engines.simulation.statistics.samplers import Watch

Batch = TypeVar("Batch", bound=HistoryBatch)

FIRST_PILOT = 2**50  # a history that no run reaches
_WORK_BETWEEN_PAUSES = 2_000_000
_MOST_WORK = 10**9  # in a history that has to be followed to its end
_FEW_FAILURES = 0.3  # during one repair. With more, trying to pass over it costs more than it saves


@dataclass(frozen=True)
class Question:
    """How far each history is followed, and what is recorded."""

    length: float = math.inf
    stop_at_failure: bool = False
    cut_at: int | None = None  # work after which a history is given up
    tick: float = 0.0  # if above 0, a history ends at the first multiple of it at which `recurring` are as they began
    recurring: tuple[int, ...] = ()
    lead: float = math.inf  # biasing starts this long before measuring does
    watch: Watch = Watch()  # noqa: RUF009 (frozen)


def load_kernel(progress: Progress) -> None:
    """Have the machine code ready, so that compiling is announced, and is not counted as solving."""
    precompile(simulate, HistoryBatch, progress)


def _closing_phase(mission: Mission) -> int:
    """The phase whose fixed time ends at exactly `mission.time`, or NONE."""
    lengths = [phase.time.expectation for phase in takewhile(lambda own: isinstance(own.time, Const), mission.cycle)]
    period = mission.period if mission.has_fixed_times else 0.0
    for number, end in enumerate(accumulate(lengths)):
        cycles = max(round((mission.time - end) / period), 0) if period else 0
        if lengths[number] and math.isclose(cycles * period + end, mission.time, rel_tol=1e-12):
            return number
    return NONE


class Program:
    """The fields that all batches of a model share. With `statistics`, they can tell what each node did."""

    def __init__(self, model: Model, seed: int, statistics: bool = False) -> None:
        self.model, self.work_done = model, 0
        self.tables = tables = build_tables(model, report=statistics)
        fields = tables.fields | shape_fields(tables.laws)
        self.law_shape: list[int] = fields["law_shape"]
        # For each timer, the laws that it can meet. NONE is among them if it can stand still in its state.
        self.laws_met = [self._laws_met(timer) for timer in range(len(tables.timers))]
        fixed = [law.value for law in tables.laws if isinstance(law, Const)]
        streams = [
            *(timer.name for timer in tables.timers),
            *(chance.name for chance in tables.chances),
            "the strategy",
        ]
        fields |= self._cycle_fields() | self._quick_fields(fields["law_scale"])
        fields |= part_fields(tables, has_cycle=bool(model.mission.cycle) and fields["silent_timer"] == NONE)
        fields |= {
            "ordinary": [
                not (timer.period or cyclic or timer.kind == codes.CYCLE)
                for timer, cyclic in zip(tables.timers, fields["cyclic"], strict=True)
            ],
            "memo_words": 0,
            "memo": (),
            "period": [timer.period for timer in tables.timers],
            "first_tick": [timer.first for timer in tables.timers],
            "tie_share": 1e-12 if fixed else 0.0,
            # Late in a very long life, rounding must not swallow the difference between two short times.
            "tie_limit": 1e-4 * min((time for time in fixed if time > 0), default=1.0) if fixed else 0.0,
            "seed_key": key_of(str(seed)),
            "stream_key": [key_of(name) for name in streams],
            "streams": len(streams),
            "drawing": True,
            "level_slot": [slot for slots in tables.levels.values() for slot in slots],
        }
        self.fields = HistoryBatch.as_arrays(fields)
        self.memos = Memos(wanted=not all(fields["quick"]))

    def _laws_met(self, number: int) -> set[int]:
        timer, fields = self.tables.timers[number], self.tables.fields
        if timer.kind not in (codes.TRANSITION, codes.SHOCK):
            return set(timer.laws)
        if timer.kind == codes.TRANSITION:
            return self._laws_of(timer.index, fields["first_timer_law"][number])
        cause = fields["timer_subject"][number]
        entries = range(fields["first_struck"][cause], fields["first_struck"][cause + 1])
        return set().union(*(self._laws_of(fields["struck"][entry], fields["struck_laws"][entry]) for entry in entries))

    def _laws_of(self, element: int, first: int) -> set[int]:
        """Those of a table by speed and mode that the element can come to."""
        model, fields = self.model, self.tables.fields
        modes, reserves = set(fields["phase_mode"]), {model.reserves.get(above) for above in model.lineage(element)}
        if fields["pin_slot"][element] != NONE:
            modes = set(range(len(model.modes)))
        elif Reserve.WARM in reserves and modes != {STORAGE}:
            modes.add(STANDBY)
        pacers = fields["pacer_of"][fields["first_pacer"][element] : fields["first_pacer"][element + 1]]
        end = first + len(model.modes) * math.prod(fields["speed_count"][pacer] for pacer in pacers)
        laws = {law for mode in modes for law in fields["timer_laws"][first + mode : end : len(model.modes)]}
        return laws | {NONE} if Reserve.COLD in reserves else laws

    def _cycle_fields(self) -> dict[str, Any]:
        """A fixed cycle needs no events if no condition reads it, and all that it changes is the pace of ageing."""
        model, fields, cycle = self.model, self.tables.fields, self.model.mission.cycle
        timers = self.tables.timers
        cyclic = [
            timer.kind in (codes.TRANSITION, codes.SHOCK) and len(laws) > 1
            for timer, laws in zip(timers, self.laws_met, strict=True)
        ]
        shapes = [{self.law_shape[law] for law in laws - {NONE}} for laws in self.laws_met]
        mode_slot = fields["mission_mode_slot"]
        silent = (
            bool(cycle)
            and all(isinstance(phase.time, Const) for phase in cycle)
            and model.mission.period > 0
            and fields["first_link"][mode_slot] == fields["first_link"][mode_slot + 1]
            and all(slot == NONE for slot in fields["mode_slot"])
            # What such a cause takes of a failure is decided as it happens, by the mode.
            and all(len(set(own)) == 1 for cause in model.common_causes if cause.group is None for own in cause.rates)
        )
        followers = set(fields["follower"])
        for number, timer in enumerate(timers):
            cyclic[number] &= timer.kind == codes.SHOCK or timer.index in followers
            silent &= not cyclic[number] or (len(shapes[number]) <= 1 and FIXED not in shapes[number])
        return {
            "silent_timer": 0 if silent else NONE,
            "cyclic": [silent and each for each in cyclic],
            "phase_start": [0.0, *accumulate([phase.time.expectation for phase in cycle] or [0.0])],
            "mission_time": model.mission.time,
            "closing_phase": _closing_phase(model.mission),
        }

    def _quick_fields(self, scales: list[float]) -> dict[str, Any]:
        timers, fields = self.tables.timers, self.tables.fields
        own: dict[int, list[int]] = {}
        for number, timer in enumerate(timers):
            if timer.kind in (codes.TRANSITION, codes.REPAIR):
                own.setdefault(timer.index, []).append(number)
        only_law = [min(laws) if len(laws) == 1 else NONE for laws in self.laws_met]
        quick, successor, new_leaf = [0] * len(timers), [NONE] * len(timers), [1] * len(timers)
        for index, numbers in own.items():
            element = self.model.elements[index]
            if element.upkeep is None or len(element.transitions) != 1:
                continue
            new_leaf[numbers[-1]] = int(len(numbers) == 1)
            simple = element.upkeep.hidden == 0 and fields["queue_of"][index] == NONE
            simple &= fields["first_included"][index] == fields["first_included"][index + 1]
            simple &= not is_acted_on(self.tables, fields["first_up"] + index)  # the memo is the faster then
            for number, other in zip(numbers, reversed(numbers), strict=True):
                quick[number] = simple and all(only_law[each] != NONE for each in numbers)
                successor[number] = NONE if other == number else other
        links = [
            self._only_link(timer.index) if quick[number] and successor[number] != NONE else NONE
            for number, timer in enumerate(timers)
        ]
        lengths = [scales[law] if law != NONE else 0.0 for law in only_law]
        return {
            "only_law": only_law,
            "only_scale": lengths,
            "only_gate": [NONE if link == NONE else fields["link_target"][link] for link in links],
            "gate_change": [
                0 if link == NONE else fields["link_weight"][link] * (1 if timer.kind == codes.REPAIR else -1)
                for link, timer in zip(links, timers, strict=True)
            ],
            "may_pass": any(link != NONE for link in links),
            "soon_repaired": self._soon_repaired(quick, successor, lengths),
            "quick": quick,
            "successor": successor,
            "leaf_of": [leaves - 1 for leaves in accumulate(new_leaf)],
            "leaves": 1 << max(sum(new_leaf) - 1, 0).bit_length(),
        }

    def _soon_repaired(self, quick: list[int], successor: list[int], scales: list[float]) -> list[bool]:
        """By timer, whether it is a failure that is worth passing over together with its repair."""
        timers = self.tables.timers
        turns = {
            number: (scales[number], scales[successor[number]])
            for number, timer in enumerate(timers)
            if quick[number] and timer.kind == codes.TRANSITION and successor[number] != NONE
        }
        failures = sum(1 / (life + repair) for life, repair in turns.values() if life + repair)
        passable = {number for number, (_, repair) in turns.items() if failures * repair < _FEW_FAILURES}
        return [number in passable for number in range(len(timers))]

    def _only_link(self, element: int) -> int:
        fields = self.tables.fields
        slot = fields["first_up"] + element
        link: int = fields["first_link"][slot]
        if fields["first_link"][slot + 1] != link + 1 or (gate := fields["link_target"][link]) < 0:
            return NONE
        return link if fields["gate_network"][gate] == NONE else NONE

    def prepare(
        self, question: Question, first: int, begins: Floats, biasing: dict[str, Any] | None = None
    ) -> HistoryBatch:
        """A batch of as many histories as `begins` has entries. `biasing` has the fields of importance sampling."""
        fields = self.batch_fields(question, first, begins) | (biasing or {})
        if biasing:  # a quick timer starts its successor by itself, so neither may be biased
            natural = np.append(fields["timer_key"], 0) == 0
            fields["quick"] = fields["quick"] * (1 + natural[:-1] * natural[fields["successor"]])
        run = HistoryBatch(**fields)
        np.asarray(run.drawn_chance)[:] = fields["chance"]
        return run

    def batch_fields(self, question: Question, first: int, begins: Floats) -> dict[str, Any]:
        """Those of a plain batch."""
        watch = question.watch
        level_slots = self.fields["level_slot"] if watch.levels else ()
        return self.fields | {
            **dict.fromkeys(("weighted", "learning", "in_legs"), False),
            "first": first,
            "count": len(begins),
            "begins": begins,
            "length": question.length,
            "stop_at_failure": question.stop_at_failure,
            "most_work": question.cut_at or _MOST_WORK,
            "tick": question.tick,
            "lead": question.lead,
            "recurrences": len(question.recurring),
            "recurring": question.recurring,
            "curve_points": len(watch.curve_times),
            "curve_time": watch.curve_times,
            "level_count": len(level_slots),
            "level_slot": level_slots,
            "watch_nodes": watch.statistics,
        }

    def execute(
        self,
        run: Batch,
        stop: Callable[[], bool],
        most_work: float = math.inf,
        entry: Callable[[Batch], None] = simulate,
    ) -> Batch:
        """Simulate until all is done, or `most_work` is, or `stop` says so. That is asked several times a second."""
        kernel = compiled(entry)
        while run.done < run.count and run.work < most_work and not stop():
            run.pause_at = math.ceil(min(run.work + _WORK_BETWEEN_PAUSES, most_work))
            self.work_done -= run.work
            with self.memos.lend(run):
                kernel(run)
            self.work_done += run.work
            if run.error == codes.ENDLESS_INSTANT:
                raise self.tables.loop_fault(np.flatnonzero(np.asarray(run.looping)).tolist())
            if run.error == codes.TOO_MANY_CHOICES:
                path = self.model.nodes[self.model.system].path
                raise EngineError(Text("{block}: one event has too many outcomes to list", block=path))
            if run.error:
                raise self.tables.fault(run)
            if entry is simulate and not run.in_legs:
                self._refuse_endless(run)
        return run

    def _refuse_endless(self, run: HistoryBatch) -> None:
        """Give up early on a history that could not be followed to its end."""
        work = run.work - run.work_before
        if run.most_work != _MOST_WORK or work < _MOST_WORK / 100 or not run.underway:
            return
        projected = work * run.end / max(run.now, 1e-300)
        if projected > _MOST_WORK / 2:
            raise EngineError(
                Text(
                    "one history of {hours:.3g} h would take about {events:.1e} events, too many to simulate",
                    hours=run.end,
                    events=projected,
                )
            )
