"""The record of a search: an Optuna study with one trial for each design solved.

A search is deterministic, so it resumes by running again and finding its earlier answers here. Workers that share a
study run the same search too, and each solves the designs that it claims first.

Answers are used again only if the design has the same model now as it had then. Those of an earlier release stay in the
study, but their designs are solved anew, since results may have been corrected.
"""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from components.errors import SrnError
from components.text import Text
from explore.engines.answers import Estimate
from explore.search.outcome import Effort, Outcome, Point
from explore.search.result import Objective
from explore.search.space.points import Space, identify

if TYPE_CHECKING:
    from optuna.storages import BaseStorage
    from optuna.trial import FrozenTrial

STUDY_FILE = "study.journal"

_SIGNATURE = "srn.question"
_FIRST_SIGNATURE = "srn.design"  # of version 1.0.0, which made it from its own form of the model
_REFINED = "srn.refined:"


class Archive:
    """A store of answers. This one keeps nothing, for a search that is not to be stored."""

    file: Path | None = None
    seconds = 0.0  # spent on storing
    failure: Text | None = None  # why storing was given up
    outdated: Set[Point] = frozenset()  # the points that an earlier release solved

    def __len__(self) -> int:
        """The number of designs that have been solved."""
        return 0

    def points(self) -> dict[Point, str]:
        """Each stored point, with the identity that its design had."""
        return {}

    def recall(self, outcome: Outcome) -> Outcome | None:
        """The stored answer for an outcome that is still to be solved."""
        return None

    def claim(self, outcome: Outcome, *, insist: bool = False) -> bool:
        """Whether this worker is to solve it: false if another has, or is about to."""
        return True

    def record(self, outcome: Outcome) -> None:
        """Store an answer."""

    def close(self) -> None:
        """Give up the claims that were not followed by an answer."""


class StoredStudy(Archive):
    """An Optuna study in a journal file, or in a database at a URL, where workers can share it."""

    def __init__(self, place: Path | str, name: str, space: Space, objectives: Sequence[Objective]) -> None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.space, self.shared = space, isinstance(place, str)
        self.file = None if isinstance(place, str) else place
        self.place = re.sub(r"(://[^:/@]*):.*@", r"\1:***@", str(place))
        self.records: dict[tuple[str, Effort], dict[str, Any]] = {}
        self.claims: dict[str, int] = {}
        self.running: dict[str, list[int]] = {}
        self.count = 0
        self.outdated: set[Point] = set()
        self.basis = identify(space.design)
        directions: list[Any] = ["maximize" if goal.maximize else "minimize" for goal in objectives]
        try:
            self.storage = _open(place)
            names = optuna.get_all_study_names(self.storage)
            name = names[0] if names and not self.shared else name  # a file holds one study, whatever its name
            if name in names:
                self.study = optuna.load_study(storage=self.storage, study_name=name)
            else:
                self.study = optuna.create_study(
                    storage=self.storage, study_name=name, directions=directions, load_if_exists=True
                )
            self.study_id = self.storage.get_study_id_from_name(name)
            signature = self.study.user_attrs.get(_SIGNATURE)
            if signature is None and not self.study.get_trials(deepcopy=False):
                signature = space.signature
                self.study.set_user_attr(_SIGNATURE, signature)
                self.study.set_user_attr("objectives", [objective.measure for objective in objectives])
            elif signature is None and self._is_first_release_of(objectives):
                signature = space.signature
            self._read()
        except Exception as error:  # each database driver has errors of its own
            raise SrnError(f"cannot open the study in {self.place}: {_first_line(error)}") from error
        if signature != space.signature:
            raise self.changed()

    def _is_first_release_of(self, objectives: Sequence[Objective]) -> bool:
        """Whether version 1.0.0 made the study, for this space and these objectives. Its design cannot be told."""
        stored, trials = self.study.user_attrs, self.study.get_trials(deepcopy=False)
        same_space = all(trial.distributions == self.space.distributions for trial in trials)
        return _FIRST_SIGNATURE in stored and same_space and stored["objectives"] == [own.measure for own in objectives]

    def changed(self) -> SrnError:
        advice = "Name a new one with search.study=NAME" if self.shared else "Start a new search in another folder"
        return SrnError(
            f"the study in {self.place} cannot be resumed, as the design has changed since it began. "
            f"{advice}, or restore the design"
        )

    def __len__(self) -> int:
        return self.count

    def _read(self) -> None:
        self.running = {}
        for trial in self.study.get_trials(deepcopy=False):
            if "result" in trial.user_attrs:
                self._remember(trial.user_attrs["result"])
            elif "identity" in trial.user_attrs and not trial.state.is_finished():
                self.running.setdefault(trial.user_attrs["identity"], []).append(trial.number)
        for key, record in self.study.user_attrs.items():
            if key.startswith(_REFINED):
                self._remember(record)

    def _remember(self, record: dict[str, Any]) -> None:
        if record.get("basis") != self.basis:
            self.outdated.add(_point(record))
            return
        key = (record["identity"], Effort(record["effort"]))
        self.count += key not in self.records and key[1] == Effort.SCREENING
        self.records[key] = record

    def points(self) -> dict[Point, str]:
        with self._storing():
            if self.shared:
                self._read()
        outdated = {point: self.space.identity(dict(enumerate(point))) for point in sorted(self.outdated, key=repr)}
        known = {point: identity for point, identity in outdated.items() if identity}
        return known | {_point(record): record["identity"] for record in self.records.values()}

    def recall(self, outcome: Outcome) -> Outcome | None:
        record = self.records.get((outcome.identity, outcome.effort))
        if record is None:
            return None
        measures = {name: _estimate(entry) for name, entry in record["measures"].items()}
        error = record["error"]
        return replace(outcome, measures=measures, solved=error is None, error=error, unknown=record["unknown"])

    def claim(self, outcome: Outcome, *, insist: bool = False) -> bool:
        from optuna.trial import TrialState

        if not self.shared or self.failure or outcome.effort != Effort.SCREENING:
            return True
        identity = outcome.identity
        with self._storing():
            self._read()
            if self.recall(outcome) or (identity in self.running and not insist):
                return False
            for number in self.running.get(identity, ()):  # their workers are taken for dead
                self.study.tell(number, state=TrialState.FAIL, skip_if_finished=True)
            claim = self.storage.create_new_trial(self.study_id, self._trial(outcome, running=True))
            self._read()
            number = self.storage.get_trial_number_from_id(claim)
            if self.recall(outcome) or min(self.running.get(identity, [number])) < number:
                self.study.tell(number, state=TrialState.PRUNED, skip_if_finished=True)
                return False
            self.claims[identity] = claim
        return True

    def record(self, outcome: Outcome) -> None:
        record = _record(outcome, self.basis)
        self._remember(record)
        if self.failure:
            return
        with self._storing():
            if outcome.effort != Effort.SCREENING:
                self.study.set_user_attr(f"{_REFINED}{outcome.identity}:{outcome.effort:d}", record)
            elif outcome.identity in self.claims:
                self._finish(self.claims.pop(outcome.identity), self._trial(outcome))
            else:
                self.study.add_trial(self._trial(outcome))

    def _finish(self, claim: int, trial: FrozenTrial) -> None:
        from optuna.exceptions import UpdateFinishedTrialError

        with suppress(UpdateFinishedTrialError):  # another worker gave up waiting, and stores its own answer
            for key, value in trial.system_attrs.items():
                self.storage.set_trial_system_attr(claim, key, value)
            for key in ("figures", "result"):
                self.storage.set_trial_user_attr(claim, key, trial.user_attrs[key])
            self.storage.set_trial_state_values(claim, trial.state, trial.values)

    def _trial(self, outcome: Outcome, running: bool = False) -> FrozenTrial:
        from optuna.trial import TrialState, create_trial

        figures = {name: f"{estimate.value:.15g}" for name, estimate in outcome.measures.items()}
        answer = {} if running else {"figures": outcome.error or figures, "result": _record(outcome, self.basis)}
        constraints = {
            name: max(excess, 1e-12) if name in outcome.unmet else excess for name, excess in outcome.excesses.items()
        }
        return create_trial(
            state=TrialState.RUNNING if running else TrialState.COMPLETE if outcome.solved else TrialState.FAIL,
            values=[outcome.measures[goal.measure].value for goal in outcome.objectives] if outcome.solved else None,
            params=self.space.to_params(outcome.point),
            distributions=self.space.distributions,
            user_attrs={"identity": outcome.identity, **answer},
            constraints=constraints if outcome.solved else None,
        )

    def close(self) -> None:
        from optuna.trial import TrialState

        with self._storing():
            for claim in self.claims.values():
                number = self.storage.get_trial_number_from_id(claim)
                self.study.tell(number, state=TrialState.FAIL, skip_if_finished=True)
        self.claims.clear()

    @contextmanager
    def _storing(self) -> Iterator[None]:
        """A full disk or a lost database must not cost the user the search."""
        started = time.perf_counter()
        try:
            yield
        except Exception as error:
            self.failure = self.failure or Text(
                "The study in {place} is incomplete: {reason}", place=self.place, reason=_first_line(error)
            )
        finally:
            self.seconds += time.perf_counter() - started


def _open(place: Path | str) -> BaseStorage:
    from optuna.storages import JournalStorage, get_storage
    from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

    if isinstance(place, str):
        for pause in (0.3, 1.0):
            try:
                return get_storage(place)
            except Exception:  # workers that start together race to create the tables
                time.sleep(pause)
        return get_storage(place)
    if place.exists() and not (written := place.read_bytes()).endswith(b"\n"):
        with place.open("r+b") as journal:  # a kill cut the last entry short
            journal.truncate(written.rfind(b"\n") + 1)
    return JournalStorage(JournalFileBackend(str(place), JournalFileOpenLock(str(place), grace_period=3)))


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


def _point(record: Mapping[str, Any]) -> Point:
    return tuple(tuple(value) if isinstance(value, list) else value for value in record["point"])


def _record(outcome: Outcome, basis: str) -> dict[str, Any]:
    return {
        "basis": basis,
        "identity": outcome.identity,
        "effort": int(outcome.effort),
        "point": outcome.point,
        "measures": {name: _entry(estimate) for name, estimate in outcome.measures.items()},
        "error": outcome.error,
        "unknown": outcome.unknown,
    }


def _entry(estimate: Estimate) -> dict[str, Any]:
    # As text, since JSON has no infinity.
    entry = {"figures": " ".join(repr(float(x)) for x in (estimate.value, estimate.low, estimate.high))}
    rest = {"complement": _entry(estimate.complement)} if estimate.complement else {}
    return {**entry, "method": estimate.method, **rest}


def _estimate(entry: Mapping[str, Any]) -> Estimate:
    value, low, high = map(float, entry["figures"].split())
    complement = _estimate(entry["complement"]) if "complement" in entry else None
    return Estimate(value, low, high, entry["method"], complement=complement)
