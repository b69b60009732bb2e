"""Importance measures of each element and group: Birnbaum (1969); Vesely, Davis, Denning and Saltos (1983).

Static structure gives all its nodes in one pass. A node inside a coupled module takes changed copies of that module,
whose outcome then acts on the system as the module does.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from components.model.core import Element, Model, Upkeep
from components.model.laws import Floats
from explore.engines.answers import EngineError, Estimate, Method, NodeStatistics
from explore.engines.exact import Birnbaum, birnbaum_importance
from explore.engines.exact.ctmc.chain import SMALL_CHAIN
from explore.studies.mean_rates import failure_rate, mode_shares
from explore.studies.weak_spots import changes
from explore.studies.weak_spots.copies import generic, moved, series_of, twins
from explore.studies.weak_spots.outline import Outline
from explore.studies.weak_spots.overlaps import overlaps
from explore.studies.weak_spots.solver import ROUNDING, Allowance, Solver, excess, weakest
from explore.studies.weak_spots.time_integrals import Timeline

_MIDDLING_CHAIN = 3000  # states; tried only where a small chain does not do
_PROBES = (8, 30, 100, SMALL_CHAIN, 1000)  # sizes of chain by which the cost of a module is judged
_MOST_MODULES = 30
_FEW_NODES = 12  # in a module with more kinds of node, the parts of a plain series are not solved one by one


# Apportioned: divided out, by failure rate, from the figures of the series that the element is in.
Derivation = Method | Literal["apportioned"]


@dataclass(frozen=True)
class Importance:
    """A node's importance measures. One that could not be had, or could not be told from 0, is None.

    Q is the probability that the system is down, Q1 that with the node down, and Q0 that with it perfect.
    """

    path: str
    copies: int = 1  # how many like nodes, this one among them, have these figures each
    probability: float | None = None  # that the node is down
    birnbaum: float | None = None  # Q1 − Q0
    criticality: float | None = None  # (Q − Q0) / Q
    achievement_worth: float | None = None  # Q1 / Q
    reduction_worth: float | None = None  # Q / Q0
    method: Derivation | None = None  # of the figures above
    failure_share: float | None = None  # of system failures, those in whose event it went down too
    downtime_share: float | None = None  # of system downtime, that during which it was down too
    share_method: Derivation | None = None

    @property
    def weight(self) -> float:
        """One figure to rank by."""
        return next((share for share in (self.criticality, self.failure_share) if share is not None), 0.0)


class _Effort(NamedTuple):
    """What one solution of a changed copy of a small module takes."""

    states: int
    work: int


class Ranking:
    """The importances known so far, by path, in `figures`. Call `weigh_parts`, and then `open_modules`."""

    def __init__(self, outline: Outline, solver: Solver, long_run: bool, failure: Estimate) -> None:
        self.outline, self.solver, self.failure = outline, solver, failure
        self.timeline = Timeline(outline.model, long_run)
        self.figures: dict[str, Importance] = {}
        self.outer: dict[int, Birnbaum] = {}
        self.large: set[str] = set()  # the parts that no small chain solves, by generic path
        self.method: Method = "exact"  # of `outer`
        self._over_time = True  # whether `outer` holds at all times, and not just at the last
        self._failures = self._downtime = 0.0
        self._measure = "unavailability" if long_run else "point_availability"
        self._quick, self._watching, self._long = Allowance(150, 200_000), Allowance(120, 190_000), Allowance(30, 2000)
        self._chances: dict[str, Estimate] = {}  # that a large part is down, by generic path

    def weigh_parts(self) -> None:
        """The nodes outside coupled modules."""
        model, static = self.outline.model, self.outline.static
        first = self.outline.submodel(next(iter(static))) if len(static) > 1 else None
        for states in (SMALL_CHAIN, _MIDDLING_CHAIN)[: 1 + self.solver.may_enlarge]:
            self.solver.states = states
            # What is beyond one of its inner modules is beyond the whole, which may have thousands of them.
            if first is None or self._solved(first):
                self.outer = self._importances(model, self.timeline.times, states)
            if self.outer:
                break
        else:
            self._weigh_with_large_parts()
        if not self.outer:
            if self.timeline.times is None and not self.large and self.failure.method == "exact":
                self._weigh_in_whole()
            return
        system = self.outer[model.system]
        if self._over_time:
            self._failures = self.timeline.failures(system.critical, system)
            self._downtime = self.timeline.downtime(system.down)
        total = float(system.down[-1])
        for index, own in self.outer.items():
            down, birnbaum = float(own.down[-1]), _birnbaum(own)
            if_down, if_up = float(own.system_down_if_down[-1]), float(own.system_down_if_up[-1])
            figures = Importance(model.nodes[index].path, probability=down, method=self.method)
            # Products keep their digits, but hold only for a node that is independent of the rest.
            independent = index in self.outline.modules
            saved = birnbaum * down if independent else excess(Estimate.exact(total), Estimate.exact(if_up))
            figures = _with_worths(figures, total, if_down, if_up, birnbaum, saved)
            if self._over_time and independent:
                failures = self.timeline.failures(own.critical, own)
                figures = self._with_shares(figures, failures, own.down * own.system_down_if_down)
            self.figures[figures.path] = figures
        if self._over_time:
            self._share_overlaps()

    def _weigh_in_whole(self) -> None:
        """Modules that follow clocks do not multiply in the long run, so this solves changed copies of the system."""
        model, allowance = self.outline.model, Allowance(20, 2000)
        self.solver.states = SMALL_CHAIN

        def down(changed: Model) -> Estimate | None:
            found = self.solver.quickly(changed, ("unavailability",)).get("unavailability")
            if found:
                return found
            # A system that is down for good has no long-run measures.
            up = self.solver.quickly(changed, ("point_availability",)).get("point_availability")
            return up.opposite() if up and up.high == 0 else None

        for alike in reversed(twins(model)):
            if alike[0] == model.system or not allowance.take(len(model.nodes)):
                continue
            if (lost := down(changes.lost(model, alike[0]))) and (perfect := down(changes.perfect(model, alike[0]))):
                held = lost.value, perfect.value, excess(lost, perfect), excess(self.failure, perfect)
                for path in (model.nodes[node].path for node in alike):
                    figures = Importance(path, method=weakest(lost.method, perfect.method))
                    self.figures[path] = _with_worths(figures, self.failure.value, *held)

    def _weigh_with_large_parts(self) -> None:
        """Each part that small chains cannot give is solved alone, and an element with its chance stands in for it."""
        outline, model = self.outline, self.outline.model
        small = set()
        for part in outline.parts:
            name, node = generic(model.nodes[part].path), model.nodes[part]
            if name in small or (isinstance(node, Element) and node.upkeep and not node.repair):
                continue
            if name not in self.large:
                if self._solved(submodel := outline.submodel(part)):
                    small.add(name)
                    continue
                self.large.add(name)
                chance = self.failure if part == model.system else None
                if not chance and self._long.take(len(submodel.nodes)):
                    chance = self._down(submodel)
                if not chance or chance.value == 0 < chance.high:
                    return
                self._chances[name] = chance
            down = min(self._chances[name].value, 1 - 1e-15)
            rates = (down, 1 - down) if self.timeline.times is None else (-math.log1p(-down) / model.mission.time, None)
            model = changes.standing_in(model, part, *rates)
        if not self.large:
            return
        self.method, self._over_time = weakest("exact", *(chance.method for chance in self._chances.values())), False
        self.outer = self._importances(model, self.timeline.last, self.solver.states)

    def _down(self, model: Model) -> Estimate | None:
        """The probability that the system is down."""
        if not (found := self.solver.at_length(model, (self._measure,))):
            return None
        return found[self._measure] if self.timeline.times is None else found[self._measure].opposite()

    def _share_overlaps(self) -> None:
        """The shares of the groups that have parts in common with others."""
        model, allowance = self.outline.model, Allowance(100, 6000)
        for module, (gates, leaves) in self.outline.static.items():
            known = len(gates) > 1 and self.outer.keys() >= {module, *leaves}
            if not known or not allowance.take(len(gates) * len(leaves)):
                continue
            outer = self.outer[module]
            for overlap in overlaps(model, gates, {leaf: self.outer[leaf] for leaf in leaves}):
                if own := self.outer.get(overlap.gate):
                    failures = sum(
                        self.timeline.failures(outer.critical * chance, self.outer[leaf])
                        for leaf, chance in overlap.fells_both.items()
                    )
                    path, downtime = model.nodes[overlap.gate].path, _downtime(outer, own, overlap.down_together)
                    self.figures[path] = self._with_shares(self.figures[path], failures, downtime)

    def _with_shares(self, figures: Importance, failures: float, together: Floats) -> Importance:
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
        model = self.outline.model
        for alike in twins(model):
            paths = [path for node in alike if (path := model.nodes[node].path) in statistics]
            if not paths:
                continue
            # Like copies differ only by chance, so their mean is the better figure for each.
            failures = fmean(statistics[path].failure_share for path in paths)
            downtime = fmean(statistics[path].downtime_share for path in paths)
            for path in paths:
                if (figures := self._known(path)).share_method is None:
                    self.figures[path] = replace(
                        figures, failure_share=failures, downtime_share=downtime, share_method="simulation"
                    )

    def apportion(self) -> None:
        """Give the parts of a plain series that have no figures their portions of the series' own."""
        model = self.outline.model
        if not self.outer or not self.outline.coupled:
            return
        total = float(self.outer[model.system].down[-1])
        for series, rates in _plain_series(model).items():
            if (whole := self.figures.get(model.nodes[series].path)) is None:
                continue
            hazard = sum(rates.values()) * model.mission.time
            for part, rate in rates.items():
                figures = self._known(path := model.nodes[part].path)
                portion = rate * model.mission.time / hazard
                if figures.share_method is None and whole.failure_share is not None:
                    figures = replace(figures, failure_share=portion * whole.failure_share, share_method="apportioned")
                if figures.method is None and whole.criticality is not None and whole.achievement_worth is not None:
                    # Of the times that the series is down, the share in which this part alone is.
                    alone = math.exp((portion - 1) * hazard) * math.expm1(-portion * hazard) / math.expm1(-hazard)
                    saved, if_down = alone * whole.criticality * total, whole.achievement_worth * total
                    figures = _with_worths(figures, total, if_down, total - saved, if_down - total + saved, saved)
                    figures = replace(figures, method="apportioned")
                if figures.method or figures.share_method:
                    self.figures[path] = figures

    def _known(self, path: str) -> Importance:
        return self.figures.get(path) or Importance(path)

    def weight(self, path: str) -> float:
        return self.figures[path].weight if path in self.figures else 0.0

    def open_modules(self) -> None:
        """The nodes inside coupled modules, as far as the allowances go, and the weightiest modules first."""
        for name, parts in self.coupled_copies()[:_MOST_MODULES]:
            if self.outer.keys() >= set(parts):
                self._open(name, parts)

    def coupled_copies(self) -> list[tuple[str, list[int]]]:
        """The coupled modules by generic path, the weightiest first."""
        nodes = self.outline.model.nodes
        copies: dict[str, list[int]] = {}
        for part in self.outline.coupled:
            copies.setdefault(generic(nodes[part].path), []).append(part)
        return sorted(copies.items(), key=lambda entry: -sum(self.weight(nodes[part].path) for part in entry[1]))

    def _open(self, name: str, parts: list[int]) -> None:
        module = self.outline.submodel(parts[0])
        places = self._places(module, parts)
        present = self._chances.get(name) or Estimate.exact(float(self.outer[parts[0]].down[-1]))
        effort = None if name in self.large else self._effort(module)
        for node, if_lost, if_perfect in self._held(module, self._weightiest(module, places), effort):
            for path, outer in places[node]:
                self.figures[path] = self._through(self._known(path), outer, present, if_lost, if_perfect)
        for node in self._weightiest(module, places):
            if not (effort and self._over_time and (watched := self._watched(module, node, effort))):
                return
            fallen, together, own = watched
            for path, outer in places[node]:
                failures = self.timeline.failures(outer.critical, fallen)
                figures = self._with_shares(self._known(path), failures, _downtime(outer, own, together.down))
                self.figures[path] = replace(figures, probability=float(own.down[-1]))

    def _places(self, module: Model, parts: list[int]) -> dict[int, list[tuple[str, Birnbaum]]]:
        """For each kind of node to be solved, its paths in all copies of the module, with those copies' importance."""
        nodes = self.outline.model.nodes
        done = {nodes[index].path for index in self.outer if index in self.outline.modules}
        kinds = [alike for alike in twins(module) if module.nodes[alike[0]].path not in done]
        apportioned = set().union(*_plain_series(module).values()) if len(kinds) > _FEW_NODES else set()
        return {
            alike[0]: [
                (moved(module.nodes[twin].path, nodes[parts[0]].path, nodes[part].path), self.outer[part])
                for part, twin in product(parts, alike)
            ]
            for alike in kinds
            if alike[0] not in apportioned
        }

    def _weightiest(self, module: Model, nodes: Iterable[int]) -> list[int]:
        """With no figures to go by, the outer nodes come first."""
        return sorted(nodes, key=lambda node: (-self.weight(module.nodes[node].path), -node))

    def _solved(self, model: Model, over_time: bool = False, states: int = 0) -> Birnbaum | None:
        """The chances of the model's system, if chains of so many states give them."""
        times = self.timeline.times if over_time else self.timeline.last
        found = self._importances(model, times, min(states or self.solver.states, self.solver.states))
        if not found and states > self.solver.states:
            self.solver.states = states  # compiled code has to be loaded now, and is the faster from here on
            found = self._importances(model, times, states)
        return found.get(model.system)

    def _importances(self, model: Model, times: Floats | None, states: int) -> dict[int, Birnbaum]:
        try:
            return birnbaum_importance(model, times, self.solver.small.model_copy(update={"states": states}))
        except EngineError:
            return {}

    def _effort(self, module: Model) -> _Effort:
        """The work is about a chain's states, times what can fail in each, times what each failure has to update."""
        series = series_of(module)
        failing = len({series.get(index, index) for index in module.elements})
        states = next(
            (cap for cap in _PROBES if cap < self.solver.states and self._solved(module, states=cap)),
            self.solver.states,
        )
        work = states * failing * (failing + len(module.groups) + len(module.rules)) // 10
        if states > SMALL_CHAIN:  # larger chains are built by compiled code, and it is solving them that takes time
            work = 4 * states
        most = _MIDDLING_CHAIN if self.solver.may_enlarge else SMALL_CHAIN
        return _Effort(
            most if states >= SMALL_CHAIN else min(max(4 * states, 100), SMALL_CHAIN), work + 10 * len(module.nodes)
        )

    def _held(
        self, module: Model, nodes: list[int], effort: _Effort | None
    ) -> Iterator[tuple[int, Estimate, Estimate]]:
        """The probability that the module is down with each node lost, and perfect. A large module has no `effort`."""

        def down(changed: Model) -> Estimate | None:
            if effort and self._quick.take(effort.work) and (chances := self._solved(changed, states=effort.states)):
                return Estimate.exact(float(chances.down[-1]))
            # Setting one copy apart can make a small chain large. That is followed up once compiled code is loaded.
            if (effort is None or self.solver.has_enlarged) and self._long.take(len(module.nodes)):
                return self._down(changed)
            return None

        # To lose a part of a series is to lose the series, but for the work that the part gives a crew or a stock.
        series = {part: whole for part, whole in series_of(module).items() if module.elements[part].upkeep == Upkeep()}
        if_lost = cache(lambda node: down(changes.lost(module, node)))
        for node in nodes:
            if not (perfect := down(changes.perfect(module, node))) or not (lost := if_lost(series.get(node, node))):
                return
            yield node, lost, perfect

    def _watched(self, module: Model, node: int, effort: _Effort) -> list[Birnbaum]:
        """The chances, over time, that the node has fallen with the module, is down with it, and is down at all."""
        watched = []
        states = effort.states * (4 if effort.states > SMALL_CHAIN else 1)  # watching adds states
        for change in (changes.fallen_together, changes.down_together, changes.alone):
            if not self._watching.take(effort.work):
                return []
            if not (chances := self._solved(change(module, node), over_time=True, states=states)):
                return []
            watched.append(chances)
        return watched

    def _through(
        self, figures: Importance, outer: Birnbaum, present: Estimate, if_lost: Estimate, if_perfect: Estimate
    ) -> Importance:
        """The figures of a node, from what it does to a module whose importance is `outer`."""
        if_down, if_up = (
            float(outer.system_down_if_up[-1] * (1 - held.value) + outer.system_down_if_down[-1] * held.value)
            for held in (if_lost, if_perfect)
        )
        birnbaum, saved = (
            None if (change := excess(chance, if_perfect)) is None else _birnbaum(outer) * change
            for chance in (if_lost, present)
        )
        figures = replace(figures, method=weakest(self.method, if_lost.method, if_perfect.method))
        total = float(self.outer[self.outline.model.system].down[-1])
        figures = _with_worths(figures, total, if_down, if_up, birnbaum, saved)
        # No failure seen is not the same as none possible.
        return replace(figures, reduction_worth=None) if if_up == 0 < if_perfect.high else figures


def _downtime(module: Birnbaum, own: Birnbaum, together: Floats) -> Floats:
    """The chance that a node and the system are both down, from the chance that it and its module are."""
    return together * module.system_down_if_down + np.maximum(own.down - together, 0) * module.system_down_if_up


def _birnbaum(own: Birnbaum) -> float:
    critical, if_down, if_up = (
        float(chance[-1]) for chance in (own.critical, own.system_down_if_down, own.system_down_if_up)
    )
    # `critical` keeps its digits, but leaves out that under `not` a failure may also bring the system up.
    return critical if if_down - if_up >= critical - ROUNDING * (if_down + if_up) else if_down - if_up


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


def _only_ages(model: Model, index: int) -> bool:
    element = model.elements[index]
    on_demand = element.failure_probability or element.fails_to_start
    return element.upkeep == Upkeep() and not (on_demand or index in model.causes_of)


def _plain_series(model: Model) -> dict[int, dict[int, float]]:
    """The series of elements that are never mended and act in no other way, with their mean rates, if above 0."""
    private, shares, time = series_of(model), mode_shares(model.mission), model.mission.time
    found = {}
    for index, group in model.groups.items():
        if all(part in private and _only_ages(model, part) for part in group.inputs):
            rates = {part: failure_rate(model.elements[part], shares, time) for part in group.inputs}
            found[index] = {part: rate for part, rate in rates.items() if rate}
    return found
