"""Solving the designs that a search asks about: each at most once, and none that is over a limit on its totals."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from components.errors import SrnError
from components.model.core import Model
from components.text import Text
from explore.design import Design, vary
from explore.design.options import EngineSettings
from explore.engines import dispatch
from explore.engines.answers import Answer, Estimate, Progress, Request, no_progress
from explore.engines.executors import Pool
from explore.search.evaluation.archive import Archive
from explore.search.outcome import TOTALS, Effort, Outcome, Point
from explore.search.result import Objective, Stop
from explore.search.space.points import Space, identify
from explore.studies.evaluate import Evaluation, evaluate

# For each effort short of the full one: the precision to reach, and the share of a fixed amount of simulation.
_REDUCED_EFFORTS = {Effort.SCREENING: (0.2, 1 / 16), Effort.CLOSER: (0.06, 1 / 4)}
_FEWEST_HISTORIES = 200
_SEED_STRIDE = 1_000_003  # to the seed of a recheck: far from `seed + 1`, which a user may well try next
_PATIENCE = 10.0  # seconds to wait for a design that another worker has claimed, beyond the time that one takes


class Stopped(Exception):
    """The search has to end now, with what it has."""

    def __init__(self, reason: Stop) -> None:
        self.reason = reason


class Spent(Exception):
    """One phase of the search has solved as many designs as it may."""


@dataclass(frozen=True)
class _SolveJob:
    outcome: Outcome
    design: Design
    measures: tuple[str, ...] | None
    progress: Progress


def _solve(job: _SolveJob) -> tuple[Outcome, Evaluation | None]:
    unsolved: list[str] = []

    def solve(model: Model, request: Request) -> Answer:
        answer = dispatch.solve(model, replace(request, incidental=request.incidental.difference(_needed(job.outcome))))
        unsolved.extend(answer.unsolved)
        if request.settings.name != "auto":  # a named engine must give only what the design is judged by
            idle = [name for name in unsolved if name not in _needed(job.outcome)]
            answer.undefined |= {name: answer.unsolved.pop(name) for name in idle}
        return answer

    outcome = job.outcome
    # In detail, as `srn evaluate` would run it, so that the design's file gives the very same simulated figures.
    detail = outcome.effort == Effort.RECHECK and "simulation" in outcome.methods
    try:
        evaluation = evaluate(job.design, measures=job.measures, detail=detail, progress=job.progress, solver=solve)
    except SrnError as error:
        return replace(outcome, solved=False, error=str(error), unknown=True), None
    for name in _needed(outcome):
        if name not in evaluation.measures:
            reason = f"{name} is not given: {evaluation.omitted.get(name)}"
            return replace(outcome, solved=False, error=reason, unknown=name in unsolved), evaluation
    measures = {name: evaluation.measures[name] for name in _needed(outcome)}
    return replace(outcome, solved=True, measures=measures), evaluation


def _needed(outcome: Outcome) -> tuple[str, ...]:
    """The measures by which a design is judged."""
    sought = (objective.measure for objective in outcome.objectives)
    return tuple(dict.fromkeys([*sought, *outcome.verdicts, *TOTALS]))


@dataclass(eq=False)
class Evaluator:
    """The solver of a search's designs, and the record of all that it has looked at."""

    space: Space
    objectives: Sequence[Objective]
    archive: Archive
    pool: Pool
    progress: Progress
    deadline: float

    def __post_init__(self) -> None:
        self.identities: dict[Point, str] = {}  # of every point met
        self.outcomes: dict[str, Outcome] = {}  # by identity, in the order met
        self.confirmed: dict[str, Evaluation] = {}
        self.evaluations = 0
        self.allowance = math.inf  # `Spent` is raised in place of solving more designs than this
        self.budget = math.inf  # the same for the whole study, whoever solved them
        self.activity: Text = Text("Searching")
        self.share: float | None = None
        self._longest = 0.0

    def __getitem__(self, point: Point) -> Outcome:
        return self.outcomes[self.identities[point]]

    @property
    def solved(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes.values() if outcome.solved]

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise Stopped("time limit")

    def report(self, activity: Text | None = None, share: float | None = None) -> None:
        if share is None:
            share = self.evaluations / self.budget if self.budget < math.inf else self.share
        solved = Text("{activity}: {count} designs solved", activity=self.activity, count=self.evaluations)
        self.progress(solved if activity is None else Text("{first}, {second}", first=solved, second=activity), share)

    def glance(self, point: Point) -> tuple[Outcome, Design | None]:
        """What the expanded design tells without being solved."""
        try:
            design = self.space.build(point)
        except SrnError as error:
            return Outcome(point, self.objectives, f"invalid {point}", error=str(error)), None
        totals = {name: Estimate.exact(design.model.totals[name]) for name in TOTALS}
        return Outcome(point, self.objectives, identify(design), design.requirements, totals), design

    def assess(self, points: Iterable[Point]) -> list[Outcome]:
        """The outcome of each point. Answers that came before `Spent` or `Stopped` are kept."""
        points = list(points)
        fresh: dict[Point, str] = {}
        jobs: dict[str, _SolveJob] = {}
        try:
            for point in points:
                if point in self.identities or point in fresh:
                    continue
                self.check_time()
                outcome, design = self.glance(point)
                if outcome.identity not in self.outcomes and outcome.identity not in jobs:
                    if design is None or outcome.missed:
                        self.outcomes[outcome.identity] = outcome
                    elif self.evaluations + len(jobs) >= self.allowance:
                        break
                    else:
                        jobs[outcome.identity] = self._job(outcome, design)
                fresh[point] = outcome.identity
            self._run(list(jobs.values()))
        finally:
            self.identities |= {point: identity for point, identity in fresh.items() if identity in self.outcomes}
        if not all(point in self.identities for point in points):
            raise Spent
        return [self[point] for point in points]

    def refine(self, outcomes: Sequence[Outcome], effort: Effort) -> list[Outcome]:
        """Solve designs again, harder. A recheck gives every measure."""
        due = [replace(outcome, effort=effort) for outcome in outcomes if outcome.effort < effort]
        self._run([self._job(outcome, self.space.build(outcome.point)) for outcome in due])
        return [self.outcomes[outcome.identity] for outcome in outcomes]

    def _job(self, outcome: Outcome, design: Design) -> _SolveJob:
        measures: tuple[str, ...] | None = _needed(outcome)
        if outcome.effort != Effort.RECHECK:
            design = replace(design, engine=_reduced(design.engine, outcome.effort))
        else:
            asked = design.options.measures
            measures = None if asked is None else (*asked, *_needed(outcome))
            if "simulation" in outcome.methods:
                design = vary(design, {"engine.seed": (design.engine.seed + _SEED_STRIDE) % 2**63})
        return _SolveJob(
            outcome, design, measures, no_progress if self.pool.remote else lambda text, _: self.report(text)
        )

    def _run(self, jobs: Sequence[_SolveJob]) -> None:
        waiting, since = list(jobs), time.monotonic()
        try:
            while waiting:
                insist = time.monotonic() - since > _PATIENCE + 3 * self._longest
                left: list[_SolveJob] = []
                self._solve_all(self._own(waiting, left, insist))
                if len(left) == len(waiting):
                    self.check_time()
                    time.sleep(0.05)
                elif not insist:
                    since = time.monotonic()
                waiting = left
        finally:
            # In the order asked, whichever worker answered first, so that every worker goes the same way.
            for job in jobs:
                if job.outcome.effort == Effort.SCREENING and job.outcome.identity in self.outcomes:
                    self.outcomes[job.outcome.identity] = self.outcomes.pop(job.outcome.identity)

    def _own(self, jobs: Sequence[_SolveJob], left: list[_SolveJob], insist: bool) -> Iterator[_SolveJob]:
        """The jobs that fall to this worker. Those that another is solving go to `left`."""
        for job in jobs:
            outcome = job.outcome
            if outcome.effort == Effort.RECHECK:
                yield job
                continue
            if self.archive.recall(outcome) is None:
                self.check_time()
                if outcome.effort == Effort.SCREENING and len(self.archive) >= self.budget:
                    continue
                if self.archive.claim(outcome, insist=insist):
                    yield job
                    continue
            if known := self.archive.recall(outcome):
                self._enter(known)
            else:
                left.append(job)

    def _solve_all(self, jobs: Iterator[_SolveJob]) -> None:
        started = time.monotonic()
        with closing(self.pool.map(_solve, jobs)) as answers:
            for outcome, evaluation in answers:
                if evaluation and evaluation.interrupted:
                    raise Stopped("interrupted")
                if outcome.effort != Effort.RECHECK:
                    self.archive.record(outcome)
                elif evaluation:
                    self.confirmed[outcome.identity] = evaluation
                self._enter(outcome)
                self._longest, started = max(self._longest, time.monotonic() - started), time.monotonic()

    def _enter(self, outcome: Outcome) -> None:
        self.evaluations += outcome.identity not in self.outcomes
        self.outcomes[outcome.identity] = outcome
        self.report()


def _reduced(settings: EngineSettings, effort: Effort) -> EngineSettings:
    if effort not in _REDUCED_EFFORTS:
        return settings
    precision, share = _REDUCED_EFFORTS[effort]
    changes: dict[str, float] = {}
    if settings.precision or not settings.histories:
        changes["precision"] = max(precision, settings.precision or 0)
    if settings.histories:
        changes["histories"] = min(settings.histories, max(_FEWEST_HISTORIES, int(settings.histories * share)))
    if settings.time_limit:
        changes["time_limit"] = settings.time_limit * share
    return settings.model_copy(update=changes)
