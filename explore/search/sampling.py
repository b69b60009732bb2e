"""The search without a proof: Optuna, started from a greedy design and finished by local search."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from components.text import Text
from explore.design.search_spec import SamplerSettings
from explore.search.climbing import LocalSearch, build_up
from explore.search.ledger import Ledger, Spent
from explore.search.outcome import Outcome, log_ratio

if TYPE_CHECKING:
    from optuna import Study, Trial
    from optuna.samplers import BaseSampler

# The share of the budget that may be spent by the end of the greedy build-up, the first local search and Optuna.
_GREEDY, _FIRST_CLIMB, _SAMPLED = 0.25, 0.45, 0.75
_POINTS_PER_TRIAL = 30  # designs that are over a limit, or repeat another, are not counted, but they do take time
_IDLE_ROUNDS = 10  # without a new design, after which the sampler starts afresh
_RESTARTS = 5
_TPE_BATCH = 4


def sample(ledger: Ledger, trials: int, settings: SamplerSettings, seed: int) -> None:
    """Solve at most `trials` designs, in pursuit of the best."""
    start = ledger.evaluations
    ledger.budget = start + trials
    most_points = len(ledger.identities) + _POINTS_PER_TRIAL * trials
    local = LocalSearch(ledger, most_points)

    def phase(activity: Text, share: float, work: Callable[[], object]) -> None:
        ledger.activity, ledger.allowance = activity, start + max(1, int(share * trials))
        with suppress(Spent):
            work()

    def optuna() -> None:
        for restart in range(_RESTARTS):
            _evolve(
                ledger, settings, (seed + 7919 * restart) % 2**32, most_points, seeded=settings.guided and not restart
            )

    if settings.guided:
        phase(Text("Building a greedy design"), _GREEDY, lambda: list(build_up(ledger, lazy=True)))
        phase(Text("Local search"), _FIRST_CLIMB, lambda: local.run(to_the_end=False))
        phase(Text("Optuna"), _SAMPLED, optuna)
        phase(Text("Local search"), 1, lambda: local.run(to_the_end=True))
    phase(Text("Optuna"), 1, optuna)


def _evolve(ledger: Ledger, settings: SamplerSettings, seed: int, most_points: float, seeded: bool) -> None:
    """The sampler has a study of its own in memory, where repeated and over-limit designs teach it too."""
    space = ledger.space
    if ledger.evaluations >= ledger.allowance or len(ledger.identities) >= min(most_points, space.size):
        return
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=_sampler(settings, seed), directions=["minimize"] * len(ledger.objectives))
    if seeded:
        for outcome in sorted(ledger.solved, key=lambda outcome: outcome.rank)[: settings.population // 2]:
            study.enqueue_trial(space.to_params(outcome.point))
    idle = 0
    while idle < _IDLE_ROUNDS and len(ledger.identities) < most_points:
        ledger.check_time()
        known = len(ledger.outcomes)
        trials = [_ask(study, ledger) for _ in range(_TPE_BATCH if settings.name == "tpe" else settings.population)]
        for trial, outcome in zip(trials, ledger.assess(space.from_params(t.params) for t in trials), strict=True):
            _tell(study, trial, outcome)
        idle = 0 if len(ledger.outcomes) > known else idle + 1


def _sampler(settings: SamplerSettings, seed: int) -> BaseSampler:
    from optuna import samplers

    if settings.name == "nsga2":
        return samplers.NSGAIISampler(population_size=settings.population, seed=seed)
    return samplers.TPESampler(seed=seed) if settings.name == "tpe" else samplers.RandomSampler(seed=seed)


def _ask(study: Study, ledger: Ledger) -> Trial:
    trial = study.ask(ledger.space.distributions)
    _ = trial.relative_params  # NSGA-II enrols a trial in its generation only when asked, which one enqueued is not
    return trial


def _tell(study: Study, trial: Trial, outcome: Outcome) -> None:
    trial.set_constraint("requirements", min(outcome.shortfall, 1e6))
    study.tell(trial, [log_ratio(loss, 1.0) for loss in outcome.losses])
