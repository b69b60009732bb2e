"""Racing, after Maron and Moore (1993): simulate harder only the designs whose intervals still allow them to win."""

from collections.abc import Sequence

import numpy as np

from components.text import Text
from explore.search.evaluation.evaluator import Evaluator
from explore.search.outcome import Effort, Outcome, front
from explore.search.pareto import dominated, nondominated

_BATCH = 8  # designs refined before the contenders are picked again
_MOST_RECHECKS = 50  # of exact designs: a longer front keeps the figures that the search got from `evaluate`


def contenders(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Those that may be feasible, and that no surely feasible design surely matches or beats."""
    possible = [outcome for outcome in outcomes if outcome.solved and not outcome.missed]
    sure = [outcome for outcome in possible if outcome.feasible]
    if not sure:
        return possible
    worst = np.array([outcome.worst_case for outcome in sure])
    leaders = nondominated(worst)
    beaten = dominated(np.array([outcome.best_case for outcome in possible]), worst[leaders])
    leading = {sure[leader].identity for leader in leaders}
    return [outcome for outcome, lost in zip(possible, beaten, strict=True) if not lost or outcome.identity in leading]


def race(evaluator: Evaluator) -> None:
    """Spend more effort on the contenders, the best first, until each has dropped out or has had the full effort."""
    evaluator.activity = Text("Telling the contenders apart")
    for effort in (Effort.CLOSER, Effort.FULL):
        while due := [o for o in contenders(evaluator.solved) if o.effort < effort and o.methods != {"exact"}]:
            evaluator.refine(sorted(due, key=lambda outcome: outcome.merit)[:_BATCH], effort)


def confirm(evaluator: Evaluator, hurried: bool) -> list[Outcome]:
    """The best or the front, evaluated in full. A simulated one must be feasible on a fresh seed too.

    They are picked on the figures from before the recheck, so that its own are free of the luck of being picked.
    """
    candidates: dict[str, Outcome] = {}
    while True:
        feasible = (outcome for outcome in evaluator.solved if outcome.feasible)
        candidates = {o.identity: candidates.get(o.identity, o) if o.effort == Effort.RECHECK else o for o in feasible}
        winners = front(candidates.values())
        due = [w for w in winners if len(winners) <= _MOST_RECHECKS or "simulation" in w.methods]
        evaluator.activity = Text("Checking the winners")
        checked = evaluator.refine([evaluator.outcomes[winner.identity] for winner in due], Effort.RECHECK)
        if all(outcome.feasible for outcome in checked):
            return [evaluator.outcomes[winner.identity] for winner in winners]
        if not hurried:
            race(evaluator)  # among those that the fallen winner had put out


def is_settled(outcomes: Sequence[Outcome], winners: Sequence[Outcome]) -> bool:
    """Whether certain figures alone show that the winners are feasible, and that no other design should have won."""
    if any("simulation" in winner.methods for winner in winners):
        return False
    chosen = {winner.identity for winner in winners}
    rivals = (o.certain for o in outcomes if (o.solved or o.unknown) and o.identity not in chosen)
    others = [rival.best_case for rival in rivals if not rival.missed]
    if not others or not winners:
        return not others
    # An interval that overlaps by no more than rounding leaves a tie, not a doubt.
    worst = np.array([winner.worst_case for winner in winners]) * (1 - 1e-9)
    return bool(dominated(np.array(others), worst).all())
