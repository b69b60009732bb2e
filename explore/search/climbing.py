"""Going from a design to a better one by small moves: the greedy build-up, and local search."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from explore.search.ledger import Ledger
from explore.search.outcome import TOTALS, Outcome, Point, front, log_ratio

_BATCH = 8  # fixed, so that a search goes the same way on any number of workers
_MOST_PAIRS = 20_000
_PAIRS_TRIED = 32
_UNSOLVED_GAIN = 0.5  # a guess: what an addition that alone is over a limit does to a loss


def leanest(ledger: Ledger) -> Point:
    """The design without reserves: the least value of each range and group, and the cheapest of each choice."""

    def burden(point: Point) -> tuple[float, ...]:
        outcome, _ = ledger.glance(point)
        return (outcome.shortfall, *(estimate.value for estimate in outcome.measures.values()))

    space = ledger.space
    point, least = space.start, burden(space.start)
    for position, decision in enumerate(space.decisions):
        while True:
            ledger.check_time()
            moved = (space.moved(point, position, value) for value in decision.moves(point[position]))
            lighter = min(((burden(other), other) for other in moved), default=None)
            if lighter is None or lighter[0] >= least:
                break
            least, point = lighter
    return point


def usefulness(before: Outcome, after: Outcome) -> float:
    """What a move gains for what it costs: towards the requirements, and once they are met, in the objective."""
    if not after.solved:
        return 0.0
    if before.shortfall > 0 or after.shortfall > 0:
        gain = min(before.shortfall, 1e9) - after.shortfall
    else:
        gain = log_ratio(before.losses[0], after.losses[0])
    if gain <= 1e-12 or not before.measures:
        return max(gain - 1e-12, 0.0)
    # Each total is counted as a share of its limit; with no limit, of its present value.
    scales = {name: before.measures[name].value for name in TOTALS}
    limits = {r.measure: r.limit for r in before.requirements if r.measure in TOTALS and r.relation == "<="}
    wanted = {goal.measure: scales[goal.measure] for goal in before.objectives if goal.measure in TOTALS}
    price = sum(
        (after.measures[name].value - before.measures[name].value) / (scale or after.measures[name].value or 1)
        for name, scale in ((wanted | limits) or scales).items()
    )
    return gain / max(price, 1e-9)


def build_up(ledger: Ledger, *, lazy: bool) -> Iterator[Outcome]:
    """From the leanest design, each one reached by the most useful move, until none is of use.

    When `lazy`, a decision's moves are taken to grow no more useful as others are made, and few need solving again.
    """
    space = ledger.space
    (current,) = ledger.assess([leanest(ledger)])
    hopes = [math.inf] * len(space.decisions)
    visited = set()
    while current.identity not in visited:
        visited.add(current.identity)
        yield current
        best, most = current, 0.0
        for position in sorted(range(len(hopes)), key=lambda position: -hopes[position]):
            if lazy and 0 < most >= hopes[position]:
                break
            hopes[position] = 0.0
            for other in ledger.assess(space.neighbours(current.point, position)):
                use = usefulness(current, other)
                hopes[position] = max(hopes[position], use)
                if use > most:
                    best, most = other, use
        if (current.shortfall > 0) != (best.shortfall > 0):
            hopes = [math.inf] * len(hopes)
        current = best


class LocalSearch:
    """Looks around the best designs known: one move away, and then the likeliest pairs of moves."""

    def __init__(self, ledger: Ledger, most_points: float) -> None:
        self.ledger, self.most_points = ledger, most_points
        self.explored: set[str] = set()

    def run(self, *, to_the_end: bool) -> None:
        """Until the leaders have nothing better around them, or `to_the_end`, on down the ranking."""
        while len(self.ledger.identities) < self.most_points:
            known = [outcome for outcome in self.ledger.outcomes.values() if outcome.error is None]
            leaders = _leaders(known)
            if to_the_end and all(leader.identity in self.explored for leader in leaders):
                solved = [outcome for outcome in known if outcome.solved] or known
                leaders = _leaders([outcome for outcome in solved if outcome.identity not in self.explored])
            due = [leader for leader in leaders if leader.identity not in self.explored]
            if not due:
                return
            self._explore(due[len(self.explored) * 7919 % len(due)])  # all along a front, not from one end

    def _explore(self, centre: Outcome) -> None:
        space, ledger = self.ledger.space, self.ledger
        moves = [
            (position, value)
            for position, decision in enumerate(space.decisions)
            for value in decision.moves(centre.point[position])
        ]
        around = ledger.assess(space.moved(centre.point, *move) for move in moves)
        if len(centre.objectives) == 1 and centre.solved and not any(other.rank < centre.rank for other in around):
            best = min(outcome.rank for outcome in ledger.solved)
            pairs = self._likely_pairs(centre, moves, around, best)
            for start in range(0, len(pairs), _BATCH):
                if any(other.rank < best for other in ledger.assess(pairs[start : start + _BATCH])):
                    break
        self.explored.add(centre.identity)

    def _likely_pairs(
        self, centre: Outcome, moves: Sequence[tuple[int, object]], around: Sequence[Outcome], best: tuple[float, ...]
    ) -> list[Point]:
        """Pairs of moves that may beat the best, were their effects to add up; the likeliest first."""
        names = list(centre.excesses)
        objective = centre.objectives[0].measure

        def ratios(other: Outcome) -> list[float]:
            unknown = math.log(_UNSOLVED_GAIN)
            gain = log_ratio(other.losses[0], centre.losses[0]) if objective in other.measures else unknown
            changes = (
                other.excesses.get(name, centre.excesses[name] + unknown) - centre.excesses[name] for name in names
            )
            return [gain, *changes]

        usable = [index for index, other in enumerate(around) if other.error is None]
        pairs = [(a, b) for a, b in combinations(usable, 2) if moves[a][0] != moves[b][0]]
        pairs = pairs[:: 1 + len(pairs) // _MOST_PAIRS]
        if not pairs:
            return []
        effects = np.array([ratios(other) if other.error is None else ratios(centre) for other in around])
        first, second = (effects[list(side)] for side in zip(*pairs, strict=True))
        added = np.log(np.maximum(np.exp(first) + np.exp(second) - 1, 1e-300))
        # Totals add up. Other effects lie between adding and multiplying, and get the benefit of the doubt.
        is_total = np.array([name in TOTALS for name in (objective, *names)])
        joint = np.where(
            is_total, added, np.where(first * second > 0, np.maximum(added, first + second), first + second)
        )
        misses = np.maximum(joint[:, 1:] + list(centre.excesses.values()), 0)
        hopeless = (misses[:, is_total[1:]] > 1e-9).any(axis=1)
        behind = joint[:, 0] - log_ratio(best[1], centre.losses[0]) if best[0] == 0 else np.zeros(len(pairs))
        if is_total[0]:
            hopeless |= behind > 1e-9
            behind = behind * 1e-3
        doubt = misses.sum(axis=1) + behind
        space, chosen = self.ledger.space, []
        for row in np.argsort(doubt, kind="stable"):
            a, b = pairs[row]
            point = space.moved(space.moved(centre.point, *moves[a]), *moves[b])
            if not hopeless[row] and point not in self.ledger.identities:
                chosen.append(point)
                if len(chosen) >= _PAIRS_TRIED:
                    break
        return chosen


def _leaders(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """The front of those whose values meet the requirements; failing any, the nearest."""
    meeting = front(outcome for outcome in outcomes if outcome.shortfall == 0)
    return meeting or sorted(outcomes, key=lambda outcome: outcome.rank)[:1]
