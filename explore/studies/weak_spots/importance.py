"""How much the system's failure depends on each element and group.

Static structure gives all its nodes in one pass. A node inside a coupled module takes changed copies of that module,
whose outcome then acts on the system as the module does.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from components.laws import Floats
from components.model import Element, Model
from explore.engines.answers import EngineError, Estimate, Method, NodeStatistics
from explore.engines.exact import Influence, influences
from explore.studies.weak_spots import changes
from explore.studies.weak_spots.likeness import Likeness, generic, moved
from explore.studies.weak_spots.outline import Outline
from explore.studies.weak_spots.solver import Allowance, Solver, weakest
from explore.studies.weak_spots.weighing import Timeline

# A difference this small beside its terms is lost in their rounding.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Importance:
    """With Q the probability that the system is down, Q1 that with the node down, and Q0 that with it perfect.

    A figure that could not be had, or could not be told from 0, is None.
    """

    path: str
    copies: int = 1  # how many like nodes, this one among them, have these figures each
    probability: float | None = None  # that the node is down
    birnbaum: float | None = None  # Q1 − Q0
    criticality: float | None = None  # (Q − Q0) / Q
    achievement_worth: float | None = None  # Q1 / Q
    reduction_worth: float | None = None  # Q / Q0
    method: Method | None = None  # of the figures above
    failure_share: float | None = None  # of system failures, those in whose event it went down too
    downtime_share: float | None = None  # of system downtime, that during which it was down too
    share_method: Method | None = None

    @property
    def weight(self) -> float:
        """One figure to rank by."""
        return next((share for share in (self.criticality, self.failure_share) if share is not None), 0.0)


class Ranking:
    """Call `weigh_parts`, and then `open_modules`. `figures` has what is known so far, by path."""

    def __init__(self, outline: Outline, solver: Solver, long_run: bool, failure: Estimate) -> None:
        self.outline, self.solver, self.failure = outline, solver, failure
        self.timeline = Timeline(outline.model, long_run)
        self.figures: dict[str, Importance] = {}
        self.outer: dict[int, Influence] = {}
        self.large: set[str] = set()  # the parts that no small chain solves, by generic path
        self.method: Method = "exact"  # of `outer`
        self._over_time = True  # whether `outer` holds at all times, and not just at the last
        self._failures = self._downtime = 0.0
        self._measure = "unavailability" if long_run else "point_availability"
        self._quick, self._long = Allowance(150, 3000), Allowance(8, 2000)
        self._chances: dict[str, Estimate] = {}  # that a large part is down, by generic path

    def weigh_parts(self) -> None:
        """The nodes outside coupled modules."""
        model = self.outline.model
        try:
            self.outer = influences(model, self.timeline.times, self.solver.small)
        except EngineError:
            self._weigh_with_large_parts()
        if not self.outer:
            return
        system = self.outer[model.system]
        if self._over_time:
            self._failures = self.timeline.failures(system.critical, system.down, system.frequency)
            self._downtime = self.timeline.downtime(system.down)
        total = float(system.down[-1])
        for index, own in self.outer.items():
            down, critical = float(own.down[-1]), float(own.critical[-1])
            if_down, if_up = float(own.system_down_if_down[-1]), float(own.system_down_if_up[-1])
            # Under `not`, a node's failure may also bring the system up, which `critical` leaves out.
            birnbaum = critical if if_down - if_up >= critical - _ROUNDING * (if_down + if_up) else if_down - if_up
            figures = Importance(model.nodes[index].path, probability=down, method=self.method)
            figures = _with_worths(figures, total, if_down, if_up, birnbaum, birnbaum * down)
            if self._over_time:
                figures = self._with_shares(figures, own, own, own.down * own.system_down_if_down)
            self.figures[figures.path] = figures

    def _weigh_with_large_parts(self) -> None:
        """Each part that small chains cannot give is solved alone, and an element with its chance stands in for it."""
        outline, model = self.outline, self.outline.model
        times = self.timeline.times
        last = None if times is None else times[-1:]
        small = set()
        for part in outline.parts:
            name, node = generic(model.nodes[part].path), model.nodes[part]
            if name in small or (isinstance(node, Element) and node.upkeep and not node.upkeep.repair):
                continue
            if name not in self.large:
                try:
                    influences(submodel := outline.submodel(part), last, self.solver.small)
                    small.add(name)
                    continue
                except EngineError:
                    self.large.add(name)
                if (chance := self.failure if part == model.system else self._down(submodel)) is None:
                    return
                self._chances[name] = chance
            down = min(self._chances[name].value, 1 - 1e-15)
            rates = (down, 1 - down) if times is None else (-math.log1p(-down) / model.mission.time, None)
            model = changes.standing_in(model, part, *rates)
        self.method, self._over_time = weakest("exact", *(chance.method for chance in self._chances.values())), False
        self.outer = influences(model, last, self.solver.small)

    def _down(self, model: Model) -> Estimate | None:
        """The probability that the system is down, by whatever means are left."""
        found = self.solver.quickly(model, (self._measure,))
        if not found and self._long.take(model):
            found = self.solver.at_length(model, (self._measure,))
        if not found:
            return None
        return found[self._measure] if self.timeline.times is None else found[self._measure].opposite()

    def _with_shares(self, figures: Importance, outer: Influence, falls: Influence, together: Floats) -> Importance:
        failures = self.timeline.failures(outer.critical, falls.down, falls.frequency)
        return replace(
            figures,
            failure_share=min(failures / self._failures, 1.0) if self._failures else None,
            downtime_share=min(self.timeline.downtime(together) / self._downtime, 1.0) if self._downtime else None,
            share_method="exact",
        )

    def add_statistics(self, statistics: dict[str, NodeStatistics]) -> None:
        """Take from a simulation the shares that are not known."""
        if not any(seen.failure_share > 0 for seen in statistics.values()):
            return
        for path, seen in statistics.items():
            if (figures := self.figures.get(path) or Importance(path)).share_method is None:
                shares = [None if math.isnan(share) else share for share in (seen.failure_share, seen.downtime_share)]
                self.figures[path] = replace(
                    figures, failure_share=shares[0], downtime_share=shares[1], share_method="simulation"
                )

    def open_modules(self) -> None:
        """The nodes inside coupled modules, as far as the allowances go, and the weightiest first."""
        model = self.outline.model
        copies: dict[str, list[int]] = {}
        for part in sorted(self.outline.coupled, key=lambda part: -self.weight(model.nodes[part].path)):
            if part in self.outer:
                copies.setdefault(generic(model.nodes[part].path), []).append(part)
        for name, parts in copies.items():
            if not self._quick.solutions:
                return
            module = self.outline.submodel(parts[0])
            twins = _twins(module)
            # Without shares to go by, the outer nodes come first.
            twins.sort(key=lambda alike: (-self.weight(module.nodes[alike[0]].path), -alike[0]))
            for alike in twins:
                inner = self._inside_large(module, alike[0]) if name in self.large else self._inside(module, alike[0])
                for part in parts if inner else ():
                    for twin in alike:
                        assert inner is not None
                        path = moved(module.nodes[twin].path, model.nodes[parts[0]].path, model.nodes[part].path)
                        self.figures[path] = self._through(path, inner, self.outer[part])

    def weight(self, path: str) -> float:
        return self.figures[path].weight if path in self.figures else 0.0

    def _inside(self, module: Model, node: int) -> "_Inner | None":
        if not self._quick.take(module, 5):
            return None

        def solved(changed: Model, times: Floats | None) -> Influence:
            return influences(changed, times, self.solver.small)[changed.system]

        times = self.timeline.times
        last = None if times is None else times[-1:]
        try:
            held = (solved(change(module, node), last).down[-1] for change in (changes.lost, changes.perfect))
            inner = _Inner(*(Estimate.exact(float(down)) for down in held))
        except EngineError:
            return None
        try:
            watched = (replace(module, system=node), *(c(module, node) for c in _WATCHERS))
            own, together, fallen = (solved(changed, times if self._over_time else last) for changed in watched)
        except EngineError:  # watching adds states, which may be too many
            return inner
        return replace(inner, watched=(own, together, fallen))

    def _inside_large(self, module: Model, node: int) -> "_Inner | None":
        if self._long.solutions < 2 or not self._quick.take(module, 2):
            return None
        if_perfect = self._down(changes.perfect(module, node))
        if_lost = self._down(changes.lost(module, node)) if if_perfect else None
        return _Inner(if_lost, if_perfect) if if_lost and if_perfect else None

    def _through(self, path: str, inner: "_Inner", outer: Influence) -> Importance:
        """The figures of a node in the module whose influence is `outer`."""
        critical, module_down = float(outer.critical[-1]), float(outer.down[-1])
        if_down, if_up = (
            float(outer.system_down_if_up[-1] * (1 - held.value) + outer.system_down_if_down[-1] * held.value)
            for held in (inner.if_lost, inner.if_perfect)
        )
        present = next(
            (chance for chance in self._chances.values() if math.isclose(chance.value, module_down, rel_tol=1e-9)),
            Estimate.exact(module_down),
        )
        birnbaum, saved = (_excess(chance, inner.if_perfect) for chance in (inner.if_lost, present))
        method = weakest(self.method, inner.if_lost.method, inner.if_perfect.method)
        figures = _with_worths(
            replace(self.figures.get(path) or Importance(path), method=method),
            float(self.outer[self.outline.model.system].down[-1]),
            if_down,
            if_up,
            None if birnbaum is None else critical * birnbaum,
            None if saved is None else critical * saved,
        )
        if inner.watched is None:
            return figures
        own, together, fallen = inner.watched
        figures = replace(figures, probability=float(own.down[-1]))
        if not self._over_time:
            return figures
        alone = np.maximum(own.down - together.down, 0)
        downtime = together.down * outer.system_down_if_down + alone * outer.system_down_if_up
        return self._with_shares(figures, outer, fallen, downtime)


_WATCHERS = (changes.down_together, changes.fallen_together)


@dataclass(frozen=True)
class _Inner:
    """What the changed copies of a module say of one of its nodes."""

    if_lost: Estimate  # the probability that the module is then down
    if_perfect: Estimate
    watched: tuple[Influence, Influence, Influence] | None = None  # the node; down with the module; fallen with it


def _with_worths(
    figures: Importance, total: float, if_down: float, if_up: float, birnbaum: float | None, saved: float | None
) -> Importance:
    return replace(
        figures,
        birnbaum=birnbaum,
        criticality=saved / total if total and saved is not None else None,
        achievement_worth=if_down / total if total else math.inf if if_down else None,
        reduction_worth=total / if_up if if_up else math.inf if total else None,
    )


def _excess(one: Estimate, other: Estimate) -> float | None:
    """By how much `one` is the greater; None if their intervals overlap, and 0 if only rounding parts them."""
    difference = one.value - other.value
    if one.method == other.method == "exact":
        return difference if abs(difference) > _ROUNDING * one.value else 0.0
    return difference if one.low > other.high or one.high < other.low else None


def _twins(module: Model) -> list[list[int]]:
    """The nodes that can go down, those that are interchangeable together. Reserves differ by their turn."""
    likeness = Likeness(module)
    reserves = module.reserves.keys() - {member for standby in module.standbys.values() for member in standby.start}
    found: dict[Hashable, list[int]] = {}
    for index, node in enumerate(module.nodes):
        if index != module.system and not (isinstance(node, Element) and not node.down):
            found.setdefault(likeness.key(index, apart=reserves), []).append(index)
    return list(found.values())
