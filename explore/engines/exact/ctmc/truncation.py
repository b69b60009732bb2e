"""A CTMC as a part, truncated to as many of its likeliest states as a measure turns out to need."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence

from components.analysis.simplification import merge_series
from components.analysis.submodels import Submodel
from components.text import Text
from explore.engines.answers import EngineError
from explore.engines.exact.ctmc.chain import SMALL_CHAIN, CtmcBuilder
from explore.engines.exact.ctmc.solution import Solution
from explore.engines.exact.options import Effort, Reductions
from explore.engines.exact.parts import FALL, RISE, Move, Part, Query, RecurrentClasses, Signal

WHOLE_STATES = 20_000  # a chain up to this size is solved whole. Of a larger one, bounds are tried first
MODEST_WORK = 1_300_000_000  # a few seconds, for what was not asked for by name
_FIRST_STATES = 2500
_GROWTH = 4
_CACHED_NUMBERS = 40_000_000


class CtmcPart(Part):
    """If `absorbing`, it stays down from the system's first failure on."""

    def __init__(self, submodel: Submodel, absorbing: bool, reductions: Reductions, effort: Effort) -> None:
        self.path, self.absorbing, self.effort = submodel.path, absorbing, effort
        submodel = merge_series(submodel, absorbing) if reductions.merging else submodel
        builder = CtmcBuilder(submodel, absorbing, reductions, effort.states)
        builder.extend(effort.first_work, WHOLE_STATES)
        if not builder.space.expanded:
            raise EngineError(Text("{block}: it has too many elements for one Markov chain", block=self.path))
        self.builder: CtmcBuilder | None = builder
        self.clocks = builder.encoding.clocks
        self._solutions: list[Solution] = []  # each with more states than the last
        self._add_solution(builder, WHOLE_STATES if builder.complete else _FIRST_STATES)
        self.restart()
        if self.complete:
            self.settle()

    def _add_solution(self, builder: CtmcBuilder, states: int) -> None:
        chain = builder.chain(states)
        recovery = None if chain.complete else builder.recovery
        self._solutions.append(Solution(chain, self.absorbing, recovery, self.path, self.effort.states <= SMALL_CHAIN))

    def _use(self, level: int) -> None:
        self._level, self.solution = level, self._solutions[level]
        solution = self.solution
        solution.path = self.path
        self.chain, self.complete, self.states = solution.chain, solution.complete, solution.states
        self.pace, self.cost = solution.pace, 5.0 + min(solution.widest, 400) ** 2 / 50

    def name(self, path: str) -> None:
        """Say which block it stands for now, as it may have been built for another design."""
        self.path = self.solution.path = path

    def restart(self) -> None:
        """Go back to the fewest states."""
        self._use(0)

    def settle(self) -> None:
        """Keep to the complete chain from now on."""
        self._solutions, self.builder = [self.solution], None
        self.restart()

    def grow(self, most_work: int, to_complete: bool, excess: float | None = None) -> bool:
        """Take more states, if they are within this much work. If `to_complete`, only all of them will do.

        `excess` is how many times too wide the bounds are, if they are near enough to aim for the right width.
        """
        builder, most_work = self.builder, min(most_work, self.effort.most_work)
        if builder is None or self.complete:
            return False
        if self._level + 1 == len(self._solutions):
            states = _GROWTH * self.states
            if states < builder.space.expanded <= 2 * states:
                states = builder.space.expanded
            if to_complete:
                while builder.may_complete(most_work) and not (builder.complete or builder.exhausted):
                    builder.extend(most_work, states := 2 * max(states, builder.space.expanded))
                if not builder.complete:
                    return False
                states = builder.space.expanded
            elif _GROWTH * self.solution.work_done > 1.5 * most_work:
                return False
            elif excess is not None and builder.space.expanded == self.states:
                # The width of bounds falls with the weight of the states that are left out, nearly in proportion.
                # Falling short would cost a second solution, so there is a margin, which grows with the distance.
                reach = min(_GROWTH**2, 1.5 * most_work / max(self.solution.work_done, 1))
                builder.extend_until(builder.open_weight / (1.2 * excess**1.07), most_work, int(reach * self.states))
                states = builder.space.expanded
            builder.extend(most_work, states)
            if builder.space.expanded <= self.states:
                return False
            self._add_solution(builder, states)
        self._use(self._level + 1)
        return True

    def too_large(self) -> EngineError:
        found = self.builder.space.states - 1 if self.builder else self.states
        states = min(found, self.effort.states)
        return EngineError(
            Text("{block}: its Markov chain has more than {states} states", block=self.path, states=states)
        )

    @property
    def moves(self) -> frozenset[Move]:
        if self.complete:
            return frozenset(self.chain.moves)
        return frozenset({FALL} if self.absorbing else {FALL, RISE})

    @property
    def recurrent_classes(self) -> RecurrentClasses:
        return self.solution.recurrent_classes

    @property
    def sudden_moves(self) -> frozenset[Move]:
        return frozenset(self.chain.tick_moves) if self.complete or not self.chain.ticks else self.moves

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        return self.solution.signal(query)

    def mean_life(self) -> tuple[float, float] | None:
        return self.solution.mean_life()


class _Cache:
    """Complete chains, with whatever has been worked out for them, for later designs that have the same modules."""

    def __init__(self) -> None:
        self._local = threading.local()  # a chain's solver is not to be shared between threads

    @property
    def _entries(self) -> OrderedDict[Hashable, tuple[CtmcPart, int]]:
        entries: OrderedDict[Hashable, tuple[CtmcPart, int]] = vars(self._local).setdefault("entries", OrderedDict())
        return entries

    def clear(self) -> None:
        vars(self._local).clear()

    def find(self, key: Hashable, most_states: int) -> CtmcPart | None:
        part, _ = self._entries.get(key, (None, 0))
        return part if part is not None and part.chain.size <= most_states else None

    def keep(self, key: Hashable, part: CtmcPart) -> None:
        """Called once the part has been used, when its size is known."""
        entries, size = self._entries, part.solution.size
        total = vars(self._local).get("total", 0) - entries.pop(key, (None, 0))[1]
        if part.builder is None and size <= _CACHED_NUMBERS:
            entries[key] = part, size
            total += size
        while total > _CACHED_NUMBERS:
            total -= entries.popitem(last=False)[1][1]
        self._local.total = total


CACHE = _Cache()
