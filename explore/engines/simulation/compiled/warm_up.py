"""How long a model takes to forget its start, shown by histories from two unlike starts.

Half of the pilot histories run as they are. The others are *shaken* for a while: all random times get one mean, so
that whatever can fail, wear, run out or latch soon does. If the long run had been reached before that, both halves are
alike again some time after. That time is doubled until they are, in every statistic of the state. Comparing dispersed
starts is the diagnostic of Gelman and Rubin (1992); making the second start by a possible history is our own.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from components.analysis.counters import counter_ranges
from components.analysis.dependence import Dependence
from components.analysis.repairability import always_repaired
from components.analysis.simplification import simplify
from components.analysis.submodels import cut
from components.analysis.symmetry import Symmetry
from components.model.core import Model
from components.model.laws import Const, Floats, Uniform, erlang
from components.text import Text
from explore.engines.kernel import machine as codes
from explore.engines.kernel.slots import SlotKind
from explore.engines.simulation.compiled.batch import WATCHED_LEGS, HistoryBatch
from explore.engines.simulation.compiled.classes import Classes, slot_owner, timer_owner
from explore.engines.simulation.compiled.perturbation import HEALING, NATURAL, SHAKEN
from explore.engines.simulation.compiled.program import FIRST_PILOT, Program, Question
from explore.engines.simulation.compiled.shapes import EXPONENTIAL
from explore.engines.simulation.statistics.samplers import Doubt, NoLongRunError, Pace, Window

_MOST_HISTORIES, _FEWEST_HISTORIES = 256, 32  # from each start
_ROUND_WORK = 3_000_000  # at which to make do with fewer
_MOST_WORK = 20_000_000  # in one round
_SHAKING = 16  # mean times
_SUSPECT, _CERTAIN = 2.7, 6.0  # standard errors
# Agreement shows that a part of a difference is gone: nine tenths if histories are many, and half if they are few.
# So many lags leave less than a thousandth.
_MARGIN, _MARGIN_OF_FEW = 6, 16
_WINDOW = 2  # warm-ups in a window


@dataclass(frozen=True)
class Relaxation:
    """The time in which the start is forgotten. If that could not be shown, `laggard` names what still differed."""

    warm_up: float
    event_rate: float  # events in an hour of a plain history
    work: int  # that finding it has cost
    laggard: str | None = None


def plan_window(model: Model, seed: int, pace: Pace, stop: Callable[[], bool]) -> Window:
    """A warm-up and a window for a simulator of this pace, with a doubt unless the warm-up is shown to be enough."""
    found = relaxation(model, seed, stop)
    affordable = pace.history_events / found.event_rate / (_WINDOW + 2)
    warm_up = max(min(found.warm_up, affordable), min(pace.batch_events / 4, 2000) / found.event_rate / _WINDOW)
    doubt = Doubt()
    if found.laggard is not None or warm_up < found.warm_up / 2:
        reason = Text(
            "{block} had not forgotten its start after {hours:.3g} h, and more is too long to simulate",
            block=found.laggard or model.nodes[model.system].path,
            hours=warm_up,
        )
        doubt, warm_up = Doubt(math.inf, math.inf, reason), min(warm_up, affordable / 50)
    return Window(seed, warm_up, _WINDOW * warm_up, found.warm_up, found.event_rate, doubt=doubt, work=found.work)


def relaxation(model: Model, seed: int, stop: Callable[[], bool]) -> Relaxation:
    """Raises `NoLongRunError` if a shaken history can be left down for good."""
    probe = _Probe(model, seed, stop)
    mended = all(always_repaired(model, element) for element in model.elements.values())
    if may_latch := bool(model.rules or model.standbys or not mended):
        probe.refuse_trap()
    lag, count, laggard = probe.shortest_lag, _MOST_HISTORIES, model.nodes[model.system].path
    while (run := probe.compare(lag, count)).done == run.count:
        scores, names = probe.differences(run)
        # Among many statistics one or another is far out by chance, but hardly the same one twice.
        if _SUSPECT < scores.max() < _CERTAIN and (again := probe.compare(lag, count)).done == again.count:
            scores = np.minimum(scores, probe.differences(again)[0])
        if scores.max() <= _SUSPECT and probe.drifting:
            scores, names = probe.phases_kept(lag, count)
        if scores.max() <= _SUSPECT and may_latch and 2 * lag < probe.shaking:
            scores, names = probe.changes_to_come(lag, count)
        if scores.max() <= _SUSPECT:
            margin = _MARGIN if 2 * count > _MOST_HISTORIES else _MARGIN_OF_FEW
            return Relaxation(margin * lag, probe.event_rate(lag), probe.program.work_done)
        laggard, each = names[int(scores.argmax())], 2 * run.work / run.count
        count = int(min(max(_ROUND_WORK / 2 / each, _FEWEST_HISTORIES), _MOST_HISTORIES))
        if 2 * count * each > _MOST_WORK or lag > 1e100:
            break
        lag *= 2
    return Relaxation(lag, probe.event_rate(lag), probe.program.work_done, laggard)


class _Probe:
    """Pilot histories in legs, and the statistics of their states."""

    def __init__(self, model: Model, seed: int, stop: Callable[[], bool]) -> None:
        self.whole = Program(model, seed)
        model = cut(Dependence(simplify(model)), model.system).model  # What cannot matter may remember for ever.
        self.model, self.stop = model, stop
        self.program = program = Program(model, seed)
        self.tables = tables = program.tables
        self.random = np.random.default_rng(seed)
        self.first = FIRST_PILOT
        self.orbits = Symmetry(model).orbits
        self.classes = Classes(tables, self.orbits)
        own = [(timer, tables.laws[law]) for timer in tables.timers for law in timer.laws]
        means = [law.expectation for _, law in own if law.expectation] or [model.mission.time]
        bounded = {law.expectation for timer, law in own if isinstance(law, Const | Uniform) and not timer.period}
        if model.mission.has_fixed_times:
            bounded -= {phase.time.expectation for phase in model.mission.cycle}
        # Random times are shaken to each fixed one in turn, so that they often outlast it, and often do not.
        self.means = sorted((bounded - {0}) | {min(means)})
        self.means += self.means[-1:] * len(self.means)  # The longest stirs the most.
        self.shaking = _SHAKING * self.means[-1]
        mending = [law.expectation for timer, law in own if timer.kind in (codes.REPAIR, codes.DELIVERY)]
        # Ages are compared too weakly to show wear before a life has had the time to run out.
        lives = [law.expectation for timer, law in own if timer.kind == codes.TRANSITION and erlang(law)[0] != 1]
        # Both starts wait alike for a late first inspection, so they would agree before it.
        late = [timer.first for timer in tables.timers if timer.first > timer.period]
        self.shortest_lag = max([min(means), *mending, *lives, *late])
        # Bounded times cannot be shaken, so elements that have no others would keep in step from both starts.
        kinds = {element.path: {*map(type, element.laws), type(element.repair)} for element in model.elements.values()}
        self.drifting = {path for path, own in kinds.items() if own - {Const, type(None)} == {Uniform}}
        self.longest_wait = max([*self.means, model.mission.period, *late, *(timer.period for timer in tables.timers)])

    def _run(self, kinds: Floats, lengths: Floats, means: Floats) -> HistoryBatch:
        """Each has a row for each history, and a column for each leg."""
        tables, program = self.tables, self.program
        harmless = {law for number, timer in enumerate(tables.timers) if not self._harms(number) for law in timer.laws}
        fields = program.batch_fields(Question(), self.first, np.zeros(len(lengths))) | {
            "in_legs": True,
            "legs": lengths.shape[1],
            "leg_kind": np.broadcast_to(kinds, lengths.shape).astype(np.int64).ravel(),
            "leg_end": np.cumsum(lengths, axis=1).ravel(),
            "leg_mean": np.broadcast_to(means, lengths.shape).astype(float).ravel(),
            "natural_scale": program.fields["law_scale"],
            "law_scale": program.fields["law_scale"].copy(),
            "standard_mean": [
                0 if isinstance(law, Const | Uniform) else law.standard()[0].expectation for law in tables.laws
            ],
            "law_harms": [int(law not in harmless) for law in range(len(tables.laws))],
            "quick": np.zeros(len(tables.timers), np.int64),
            "may_pass": False,
        }
        self.first += len(lengths)
        return program.execute(HistoryBatch(**fields), self.stop, _MOST_WORK)

    def _harms(self, number: int) -> bool:
        timer = self.tables.timers[number]
        if timer.kind != codes.TRANSITION:
            return timer.kind == codes.SHOCK
        element = self.model.elements[timer.index]
        return (
            element.transitions[timer.part].target in element.down
            and element.transitions[timer.part].source not in element.down
        )

    def refuse_trap(self) -> None:
        """Shake it, and see whether healing, or more shaking and healing, ever brings it up again."""
        means = np.resize(self.means, 2 * _FEWEST_HISTORIES)[:, None] * [1, 0, 1, 0] + [0, self.longest_wait] * 2
        healing = 4 * len(self.model.elements) + 40
        run = self._run(np.array([SHAKEN, HEALING] * 2), means * ([2 * _SHAKING, healing] * 2), means)
        up, spells = (np.reshape(np.asarray(own), (-1, 4))[: run.done] for own in (run.leg_up, run.up_spells))
        # It may have been on its way down for good after the first leg, but not up and down since the second.
        if np.any((up[:, 1] == 0) & (spells[:, 3] == spells[:, 1])):
            raise NoLongRunError(
                Text("the system does not keep coming back up: some histories end with it down for good")
            )

    def compare(self, lag: float, count: int) -> HistoryBatch:
        """Even histories are left alone and odd ones shaken, and both are seen one and two lags after that."""
        means = np.repeat(np.resize(self.means, count), 2) * np.repeat(self.random.uniform(0.5, 1, count), 2)
        shaken = _SHAKING * means
        lengths = np.column_stack([lag + self.shaking - shaken, shaken, *[np.full(2 * count, lag)] * WATCHED_LEGS])
        if self._rhythms() < 2:  # Windows meet a lone rhythm in every phase, so it may keep in step with the start.
            lengths[:, 2:] *= 1 + np.repeat(self.random.random((count, WATCHED_LEGS)), 2, axis=0)
        kinds = np.full(lengths.shape, NATURAL)
        kinds[1::2, 1] = SHAKEN
        return self._run(kinds, lengths, means[:, None])

    def phases_kept(self, lag: float, count: int) -> tuple[Floats, list[str]]:
        """By how much the `drifting` elements differ between fixed instants and scattered ones."""
        lengths = np.full((2 * count, 2 + WATCHED_LEGS), lag / 2)
        lengths[1::2, 2:] *= 1 + 2 * self.random.random((count, WATCHED_LEGS))
        run = self._run(np.array(NATURAL), lengths, np.ones(1))
        if run.done < run.count or self._rhythms() < 2:
            return np.array([0.0 if run.done == run.count else math.inf]), [min(self.drifting)]
        scores, names = self.differences(run)
        return scores * [name in self.drifting for name in names], names

    def changes_to_come(self, lag: float, count: int) -> tuple[Floats, list[str]]:
        """By how much young natural histories differ from those that are older by the time of shaking.

        What latches for good within that time has done so from both starts, and they agree without having forgotten it.
        """
        period = max([self.model.mission.period, *(timer.period for timer in self.tables.timers)]) or self.shaking
        lengths = np.tile([lag / 4, lag / 4, lag / 2, *[lag] * (WATCHED_LEGS - 1)], (2 * count, 1))
        lengths[1::2, 0] += math.ceil(self.shaking / period) * period
        run = self._run(np.array(NATURAL), lengths, np.ones(1))
        if run.done < run.count:
            return np.array([math.inf]), [self.model.nodes[self.model.system].path]
        return self.differences(run)

    def event_rate(self, lag: float) -> float:
        """From one natural history, which is lengthened until it has had some events."""
        length, program = lag, self.whole
        while True:
            run = program.execute(program.prepare(Question(length), self.first, np.zeros(1)), self.stop, _ROUND_WORK)
            if run.events > 500 or run.underway or length > 2**40 * lag:
                return max(run.events, 500) / (run.now if run.underway and run.now else length)
            length *= 8

    def _rhythms(self) -> int:
        """How many things have a time with a memory, other than those that begin only at random moments."""
        model, program = self.model, self.program
        wearing = {
            timer.index
            for timer in self.tables.timers
            if timer.kind == codes.TRANSITION and any(program.law_shape[law] != EXPONENTIAL for law in timer.laws)
        }
        return len(wearing) + (len(model.mission.cycle) > 1 or any(timer.period for timer in self.tables.timers))

    def differences(self, run: HistoryBatch) -> tuple[Floats, list[str]]:
        """For each statistic, by how many standard errors the two starts differ, and whose it is."""
        states = np.reshape(np.asarray(run.leg_state), (run.count, WATCHED_LEGS, -1))
        ages = np.reshape(np.asarray(run.leg_age), (run.count, WATCHED_LEGS, -1))
        sums: dict[Hashable, Floats] = defaultdict(lambda: np.zeros(states.shape[:2]))
        owners: dict[Hashable, tuple[str, int]] = {}
        for key, owner, values in self._statistics(states, ages):
            sums[key] += values
            owners.setdefault(key, owner)
        table = np.array(list(sums.values()))
        alone, shaken = table[:, ::2], table[:, 1::2]
        error = np.sqrt((alone.var(axis=1) + shaken.var(axis=1)) / alone.shape[1]) + 1e-9
        scores = (np.abs(alone.mean(axis=1) - shaken.mean(axis=1)) / error).max(axis=1)
        # A count that only ever moves on is on its way to a limit, however little the shaking has added to it.
        counts = np.array([isinstance(key, tuple) and key[1] == "count" for key in sums])
        moves = alone[:, :, 1] - alone[:, :, 0]
        one_way = counts & ((moves >= 0).all(axis=1) | (moves <= 0).all(axis=1))
        scores = np.maximum(scores, one_way * np.sqrt(np.count_nonzero(moves, axis=1)))
        return scores, [self._name(*owner) for owner in owners.values()]

    def _name(self, kind: str, index: int) -> str:
        model = self.model
        if kind in ("cycle", "stock"):
            return model.stocks[index].name if kind == "stock" else "mission.cycle"
        return (model.nodes if kind == "node" else model.rules if kind == "rule" else model.counters)[index].path

    def _statistics(self, states: Floats, ages: Floats) -> Iterator[tuple[Hashable, tuple[str, int], Floats]]:
        """Those with one key are added up, as it does not matter which of some like copies is which."""
        tables, model, ranges = self.tables, self.model, counter_ranges(self.model)
        for node, orbit in enumerate(self.orbits):
            yield orbit, ("node", node), states[:, :, tables.fields["first_up"] + node]
        for number, (slot, (_, key)) in enumerate(zip(tables.slots, self.classes.slots, strict=True)):
            values, owner = states[:, :, number], slot_owner(tables, number)
            if slot.kind == SlotKind.COUNTER and ranges[slot.index].is_read:
                yield (key, "count"), owner, np.clip(values, ranges[slot.index].floor, ranges[slot.index].ceiling)
            elif slot.kind == SlotKind.HOLDER:
                for seat, member in enumerate(model.standbys[slot.index].members):
                    yield (key, self.orbits[member]), owner, values == seat
            elif slot.kind in (SlotKind.SHELF, SlotKind.SWITCHINGS):
                yield (key, "count"), owner, values
            elif slot.kind not in (SlotKind.COUNTER, SlotKind.RANK, SlotKind.ORDERS):
                yield from (((key, value), owner, values == value) for value in range(1, slot.size))
        for number, (timer, (_, key)) in enumerate(zip(tables.timers, self.classes.timers, strict=True)):
            laws = [tables.laws[law] for law in timer.laws if self.program.law_shape[law] != EXPONENTIAL]
            if laws and not timer.period:
                worn = np.minimum(ages[:, :, number] / laws[0].standard()[0].expectation, 3)
                yield (key, "age"), timer_owner(tables, number), worn
                yield (key, "spread"), timer_owner(tables, number), (worn - 0.5) ** 2
