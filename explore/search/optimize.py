"""Running a design's `search`: which method to use, and what to report of it."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from components.errors import SrnError
from components.text import Text
from explore.design import Design, vary
from explore.design.schema.search_spec import SearchSpec
from explore.engines.answers import Progress, no_progress
from explore.engines.executors import Pool
from explore.search.evaluation import racing
from explore.search.evaluation.archive import Archive, StoredStudy
from explore.search.evaluation.evaluator import Evaluator, Stopped
from explore.search.heuristic.local_search import build_up
from explore.search.heuristic.optuna_search import sample
from explore.search.outcome import TOTALS, Effort, Outcome, front
from explore.search.proof.partition import Inseparable
from explore.search.proof.prover import prove
from explore.search.result import Objective, Optimization
from explore.search.space.points import Space
from explore.search.summary import Findings

_ALWAYS_ENUMERATED = 200  # so few that seeing them all is worth more than the time that a dynamic programme saves
_ENUMERATED = 2000  # without another proof, and unless `trials` says otherwise
_MOST_ENUMERATED = 1_000_000
_BATCH = 8  # designs for each worker between two reports of progress


def optimize(
    design: Design,
    *,
    study: str | os.PathLike[str] | None = None,
    pool: Pool | None = None,
    progress: Progress = no_progress,
) -> Optimization:
    """Run the design's `search`.

    `study` is a file in which to keep the Optuna study, unless `search.storage` names a database. If the file holds
    one, the search goes on from it.
    """
    search = Search(design)
    return search.run(search.open(None if study is None else Path(study)), pool or Pool(), progress)


class Search:
    """A design's `search`, checked and ready to run."""

    def __init__(self, design: Design) -> None:
        spec = design.search
        if spec is None or not (spec.vary or spec.redundancy):
            raise SrnError(
                f"{design.path or design.name}: there is nothing to search. Add, for example, "
                "`search: {vary: {params.reserves: {min: 0, max: 4}}, minimize: cost}`"
            )
        for key in ("storage", "resume"):
            if getattr(spec, key) and design.path and f"search.{key}" not in design.overrides:
                raise SrnError(f"{design.path}: a design is data, so search.{key} is given on the command line only")
            if getattr(spec, key):  # nor is it saved with the design, least of all with a password in it
                design = vary(design, {f"search.{key}": None})
        fixed = {key: [value] for key, value in design.overrides.items() if key in spec.vary and value is not None}
        spec = spec.model_copy(update={"vary": spec.vary | fixed})  # an override wins over the file, here as elsewhere
        self.design, self.spec = design, spec
        self.objectives = _objectives(design, spec)
        self.space = Space(design, spec)
        if spec.method == "exhaustive" and self.space.size > _MOST_ENUMERATED:
            size = "a key takes real values; give its range a `step`"
            if self.space.size < math.inf:
                size = f"{self.space.size:.3g} combinations are past the limit of {_MOST_ENUMERATED:,}"
            raise SrnError(f"search.method=exhaustive: {size}, or use search.method=auto")
        if spec.method == "stepwise" and not any(r.measure not in TOTALS for r in design.requirements):
            raise SrnError("search.method=stepwise adds reserves until the requirements are met: give some to meet")

    def open(self, file: Path | None) -> Archive:
        place = self.spec.storage or file
        if place is None:
            return Archive()
        study = StoredStudy(place, self.spec.study or self.design.name, self.space, self.objectives)
        if any(self.space.identity(dict(enumerate(point))) != known for point, known in study.points().items()):
            raise study.changed()
        return study

    def run(self, archive: Archive, pool: Pool, progress: Progress) -> Optimization:
        started, stored = time.monotonic(), archive.seconds
        deadline = started + (self.spec.time_limit or math.inf)
        evaluator = Evaluator(self.space, self.objectives, archive, pool, progress, deadline)
        findings = Findings(evaluator)
        if len(archive):
            findings.notes.append(Text("Went on from a study that held {count} designs.", count=len(archive)))
        path: list[Outcome] = []
        try:
            with _until_stopped(findings):
                if self.spec.method == "stepwise":
                    _step(evaluator, path)
                self._explore(evaluator, findings)
            evaluator.allowance = evaluator.budget = math.inf
            if not findings.stopped:
                with _until_stopped(findings):
                    evaluator.assess(archive.points())
                    racing.race(evaluator)
            evaluator.deadline = math.inf
            seconds = time.monotonic() - started - (archive.seconds - stored)
            winners = front(outcome for outcome in evaluator.solved if outcome.feasible)
            if findings.stopped != "interrupted":
                with _until_stopped(findings):
                    winners = racing.confirm(evaluator, hurried=bool(findings.stopped))
        finally:
            archive.close()
        findings.notes += [archive.failure] if archive.failure else []
        if archive.outdated:
            findings.notes.append(Text("The study is from an earlier release, so its designs were solved anew."))
        result = findings.result(winners, seconds)
        return findings.stepwise(result, path) if path else result

    def _explore(self, evaluator: Evaluator, findings: Findings) -> None:
        spec, size = self.spec, self.space.size
        automatic = spec.method in ("auto", "stepwise")
        exact = self.design.engine.name in ("auto", "exact")
        affordable = spec.trials if "trials" in spec.model_fields_set or not exact else _ENUMERATED
        if automatic and size > min(affordable, _ALWAYS_ENUMERATED):
            try:
                proof = prove(evaluator)
            except Inseparable as failure:
                doubt: Text | None = failure.reason
            else:
                findings.method, findings.bound, doubt = proof.technique, proof.bound, proof.doubt
                if doubt is None or proof.stopped == "interrupted":
                    findings.complete, findings.stopped = proof.holds, proof.stopped
                    return
            if size > affordable:
                findings.notes.append(Text("There is no proof by stages: {reason}.", reason=doubt))
        if spec.method == "exhaustive" or (automatic and size <= affordable):
            findings.method, evaluator.activity = "enumeration", Text("Trying every design")
            points = self.space.points()
            while batch := list(islice(points, _BATCH * evaluator.pool.workers)):
                evaluator.share = len(evaluator.identities) / size
                evaluator.assess(batch)
        else:
            findings.method, settings = "optuna", self.design.sampler
            seed = self.design.engine.seed if settings.seed is None else settings.seed
            sample(evaluator, spec.trials, settings, seed)
        findings.complete = len(evaluator.identities) == size


def _objectives(design: Design, spec: SearchSpec) -> tuple[Objective, ...]:
    if spec.objectives:
        return tuple(Objective(*objective) for objective in spec.objectives)
    if any(requirement.measure not in TOTALS for requirement in design.requirements):
        return (Objective(next((name for name in TOTALS if design.model.totals[name]), "cost"), False),)
    raise SrnError("search: say what to seek, such as `maximize: reliability` or `minimize: cost`")


@contextmanager
def _until_stopped(findings: Findings) -> Iterator[None]:
    try:
        yield
    except Stopped as stop:
        findings.stopped = stop.reason
    except KeyboardInterrupt:
        findings.stopped = "interrupted"


def _step(evaluator: Evaluator, path: list[Outcome]) -> None:
    """Evaluate, compare with the limits, add the most useful reserve, and repeat."""
    evaluator.activity = Text("Adding reserves")
    for outcome in build_up(evaluator, lazy=False):
        path.append(outcome)
        if outcome.solved and outcome.shortfall == 0:
            path[-1] = evaluator.refine([outcome], Effort.RECHECK)[0]
            if path[-1].feasible:
                return
