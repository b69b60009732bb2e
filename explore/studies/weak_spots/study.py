"""The weak spots of a solved design. Whatever cannot be found is left out, with a note."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from components.errors import SrnError
from components.model.core import Element, Model
from components.text import Text, first_few
from explore.design.design import Design
from explore.engines.answers import Answer, Estimate, Progress, no_progress
from explore.engines.exact.numerics.loading import current_context, new_context, spend
from explore.studies.result import Result, frame, plain
from explore.studies.weak_spots.copies import generic
from explore.studies.weak_spots.cut_sets import CutSet, CutSets
from explore.studies.weak_spots.importance import Importance, Ranking
from explore.studies.weak_spots.outline import Outline
from explore.studies.weak_spots.reserves import ReserveChange, Reserves
from explore.studies.weak_spots.sequences import FailureSequence, Sequences
from explore.studies.weak_spots.solver import Solver

if TYPE_CHECKING:
    import pandas as pd

# The probability Q to which the figures refer: that the system is down in the long run, or at the mission's end.
Basis = Literal["long_run", "mission_end"]

_EXPERIMENT_NODES = 60_000  # nodes times trials, in all searches for sequences
_MOST_TRIALS = 300  # in one search
_MOST_SEARCHES = 12
_LEAST_SECONDS = 0.5  # even if the measures have used up the user's time limit


@dataclass(repr=False, eq=False)
class WeakSpots(Result):
    """The importance measures, minimal cut sets, failure sequences and changes of reserves of one design."""

    system: str  # its path, with which most others begin
    basis: Basis
    failure: Estimate | None = None  # Q
    importance: list[Importance] = field(default_factory=list)  # the most critical first, and like copies once
    by_path: dict[str, Importance] = field(default_factory=dict)  # for each copy too
    single_points: list[str] = field(default_factory=list)
    cut_sets: list[CutSet] = field(default_factory=list)
    sequences: list[FailureSequence] = field(default_factory=list)
    additions: list[ReserveChange] = field(default_factory=list)
    removals: list[ReserveChange] = field(default_factory=list)
    left_out: list[Text] = field(default_factory=list)

    @property
    def reserve_measure(self) -> str:
        """The measure by which reserves are judged."""
        return "unavailability" if self.basis == "long_run" else "unreliability"

    def to_dict(self) -> dict[str, Any]:
        def change(reserve: ReserveChange) -> dict[str, Any]:
            return vars(reserve) | {"gain_per_kg": reserve.gain_per_kg, "gain_per_cost": reserve.gain_per_cost}

        entries = {
            "basis": self.basis,
            "failure": self.failure,
            "importance": [vars(figures) for figures in self.importance],
            "single_points": self.single_points,
            "cut_sets": [vars(cut) for cut in self.cut_sets],
            "sequences": [vars(sequence) for sequence in self.sequences],
            "additions": [change(reserve) for reserve in self.additions],
            "removals": [change(reserve) for reserve in self.removals],
            "left_out": self.left_out,
        }
        return dict(plain(entries))

    def to_frame(self) -> pd.DataFrame:
        return frame([vars(figures) for figures in self.importance])


def weak_spots(design: Design, answer: Answer, progress: Progress = no_progress) -> WeakSpots:
    """`answer` holds the design's measures, and the statistics of its simulation if there was one."""
    known, system = answer.measures, design.model.nodes[design.model.system].path
    spots = WeakSpots(system, "mission_end")
    if "unavailability" in known and known["unavailability"].high > 0:
        spots.basis, spots.failure = "long_run", known["unavailability"]
    elif "point_availability" in known:
        spots.failure = known["point_availability"].opposite()
    if answer.interrupted or spots.failure is None:
        spots.left_out.append(Text("Weak spots need the probability that the system is down, which is not known."))
        return spots
    progress(Text("Looking for weak spots"), None)
    study = _Study(design, answer, spots, spots.failure, Solver(design, progress, answer.events))
    limit = design.engine.time_limit
    try:
        with new_context(no_progress, limit and max(limit - answer.seconds, _LEAST_SECONDS)) as context:
            study.attempt(Text("Importance"), study.rank)
            study.attempt(Text("Cut sets"), study.find_cuts)
            study.attempt(Text("Reserves"), study.try_reserves)
            if context.seconds_left < 0:
                spots.left_out.append(Text("The search for weak spots stopped at engine.time_limit."))
    except KeyboardInterrupt:
        spots.left_out.append(Text("The search for weak spots was interrupted."))
    return spots


class _Study:
    def __init__(self, design: Design, answer: Answer, spots: WeakSpots, failure: Estimate, solver: Solver) -> None:
        self.design, self.answer, self.spots, self.failure, self.solver = design, answer, spots, failure, solver
        self.note = spots.left_out.append

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.design.model)

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking(self.outline, self.solver, self.spots.basis == "long_run", self.failure)

    def attempt(self, subject: Text, step: Callable[[], None]) -> None:
        try:
            spend(0)
            step()
        except Exception as error:  # not even a fault here may cost the user the measures
            if os.environ.get("SRN_DEBUG") and not isinstance(error, SrnError):
                raise
            message = str(error) if isinstance(error, SrnError) else f"internal error {error!r}"
            reason = getattr(error, "reason", message)
            self.note(Text("{subject}: left out in part, as {reason}.", subject=subject, reason=reason))

    def rank(self) -> None:
        ranking = self.ranking
        try:
            ranking.weigh_parts()
            statistics = self.answer.statistics
            if ranking.large and not statistics:
                statistics = self.solver.statistics(self.design.model)
            ranking.add_statistics(statistics)
            ranking.open_modules()
            unshared = (figures.share_method is None for figures in ranking.figures.values())
            if not (statistics or ranking.large) and self.solver.has_enlarged and any(unshared):
                ranking.add_statistics(self.solver.statistics(self.design.model))
            ranking.apportion()
        finally:
            self._publish_figures()

    def _publish_figures(self) -> None:
        model, spots = self.design.model, self.spots
        alike: dict[Hashable, list[Importance]] = defaultdict(list)
        missing, unshared, delayed = 0, 0, _beneath_grace(model)
        relevant = {node.path for node in self.outline.model.nodes}
        for index, node in enumerate(model.nodes):
            if index == model.system or node.path not in relevant or (isinstance(node, Element) and not node.down):
                continue
            figures = self.ranking.figures.get(node.path)
            missing += figures is None or figures.method is None
            unshared += figures is not None and figures.share_method is None
            if figures is not None:
                if index in delayed:
                    figures = replace(figures, failure_share=None)
                rounded = (f"{value:.9g}" for value in vars(figures).values() if isinstance(value, float))
                alike[generic(node.path), *rounded].append(figures)
        for copies in alike.values():
            spots.importance.append(figures := replace(copies[0], copies=len(copies)))
            spots.by_path |= {copy.path: figures for copy in copies}
        spots.importance.sort(key=lambda figures: (-float(f"{figures.weight:.9g}"), -(figures.failure_share or 0)))
        if delayed:
            self.note(Text("A block under a grace has no share of failures: the system's come later."))
        if missing:
            self.note(Text("Blocks whose importance would take too long to find: {count}.", count=missing))
        if unshared:
            self.note(Text("Blocks whose shares would take too long to find: {count}.", count=unshared))

    def find_cuts(self) -> None:
        model, spots = self.outline.model, self.spots
        down = {index: float(birnbaum.down[-1]) for index, birnbaum in self.ranking.outer.items()}
        cuts = CutSets(self.outline, down)
        if inverted := cuts.inverted():
            names = _some([generic(model.nodes[module].path) for module in inverted])
            self.note(Text("Cut sets have no meaning here. Down while all is up: {names}.", names=names))
            return
        single = cuts.single_points()
        elements = (model.elements[part] for part in single if part in model.elements and down.get(part) != 0)
        spots.single_points = [element.path for element in elements]
        if down and self.outline.static:
            spots.cut_sets = cuts.likeliest(self.ranking.method)
        if cuts.unopened:
            names = _some([generic(model.nodes[module].path) for module in cuts.unopened])
            self.note(Text("Too large to be opened into cut sets: {names}.", names=names))
        self._find_sequences(set(single))

    def _find_sequences(self, single: set[int]) -> None:
        model, spots = self.outline.model, self.spots
        copies = dict(self.ranking.coupled_copies())
        names = list(copies)
        allowance, unsearched, unfinished = _EXPERIMENT_NODES, [], []
        for place, name in enumerate(names):
            if allowance <= 0 or current_context().seconds_left < 0:
                unsearched += names[place:]
                break
            module = self.outline.submodel(copies[name][0])
            size = len(module.nodes)
            search = Sequences(module)
            if allowance < size * search.kinds_of_failure:
                unsearched.append(name)
                continue
            singles = search.single_points()
            for part in sorted(single.intersection(copies[name])):
                spots.single_points += search.names(singles, model.nodes[part].path)
            if place < _MOST_SEARCHES:
                found, finished = search.likeliest(min(_MOST_TRIALS, allowance // (2 * size)))
                spots.sequences += found[: None if len(names) == 1 else 3]
                unfinished += [name] * (not finished)
            allowance -= max(size, 20) * search.trials
        if unsearched:
            self.note(Text("Not searched for single points or sequences: {names}.", names=_some(unsearched)))
        if unfinished:
            cut = _some(unfinished)
            self.note(Text("The search for sequences was cut short, so longer ones are missing: {names}.", names=cut))

    def try_reserves(self) -> None:
        spots = self.spots
        if (failure := self.answer.measures.get(spots.reserve_measure)) is None:
            return
        weights: dict[str, float] = defaultdict(float)
        for node in self.design.model.nodes:
            weights[node.block] += self.ranking.weight(node.path)
        reserves = Reserves(self.design, self.solver, spots.reserve_measure, failure, weights)
        spots.additions = reserves.additions()
        spots.removals = reserves.removals()
        if reserves.untried:
            self.note(Text("Not every change of reserves was tried in: {names}.", names=_some(reserves.untried)))


def _beneath_grace(model: Model) -> set[int]:
    """The nodes whose failure counts only after a grace, and so never in the same event as the system's."""
    found: set[int] = set()
    for index, group in reversed(model.groups.items()):
        if group.grace or index in found:
            found.update(group.inputs)
    return found


def _some(names: list[str]) -> str:
    return first_few(list(dict.fromkeys(names)), 5)
