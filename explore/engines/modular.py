"""Solving module by module: simulate only those that no exact solver takes, and combine all the rest exactly.

The modules' estimates are independent of one another. Each is moved to either end of its interval in turn, and the
changes in a measure are added in quadrature: the method of variance estimates recovery of Zou and Donner (2008). All
are first simulated roughly, and then each as far as its part in the error needs.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from components.model.core import Model
from components.model.measures import base
from components.text import Text, first_few
from explore.engines.answers import LIVES, Answer, Curve, Estimate, Request, runs_of
from explore.engines.mixed_plan import USUAL_PRECISION, MixedPlan, SimulatedModule, Solutions, WholeNeededError
from explore.engines.simulation import simulate

_ROUGH = 0.05  # a precision
_FINER = 0.7  # times the precision, below which a module is simulated anew
_ENDLESS = 1e100  # for the end of an interval that has none


class _Moved(NamedTuple):
    """An estimate of a module, with the measures at the low and at the high end of its interval."""

    estimate: Estimate
    low: Answer
    high: Answer


def solve(model: Model, request: Request, solutions: Solutions) -> Answer:
    """The measures that can be had so, and none that needs the whole model simulated."""
    answer, runs = Answer(), runs_of(request.measures)
    for done, names in enumerate(runs):
        has_curve = base(names[0]) in ("reliability", "point_availability")
        own = replace(request, measures=names, levels=False, curve_times=request.curve_times * has_curve)
        with suppress(WholeNeededError):
            if not answer.interrupted:
                own = replace(own, deadline=_share(request.deadline, len(runs) - done))
                answer.add(_Combination(MixedPlan(model, own, solutions)).answer())
    return answer


def _share(deadline: float, among: int) -> float:
    """The deadline of the first of so many tasks."""
    return deadline if among == 1 else time.time() + (deadline - time.time()) / among


class _Combination:
    """Some measures of one view of the system, from the estimates of its simulated modules."""

    def __init__(self, plan: MixedPlan) -> None:
        self.plan, self.request = plan, plan.request
        self.precision = plan.request.settings.precision or USUAL_PRECISION
        self.simulations: dict[SimulatedModule, simulate.Simulation] = {}
        self.modules: list[SimulatedModule] = []

    def answer(self) -> Answer:
        self.modules, histories = self.plan.modules(), self.request.settings.histories
        if self.plan.base in LIVES and simulate.has_short_lives(self.plan.model, self.request):
            raise WholeNeededError  # A module's life is exponential only on a long scale.
        while fresh := [module for module in self.modules if module not in self.simulations]:
            if not self._simulate(dict.fromkeys(fresh, 1 if histories else max(_ROUGH / self.precision, 1))):
                return self._spent()
            self.modules = self.plan.modules()
        measures, moved = self._measures()
        if not histories:
            before = self._spent().events
            if not self._simulate({module: self._laxity(measures, moved[module]) for module in self.modules}):
                return replace(self._spent(), measures=measures.measures)
            if self._spent().events != before:
                measures, _ = self._measures()
        answer = replace(self._spent(), measures=measures.measures, undefined=measures.undefined)
        for module in self.modules:
            path = module.model.nodes[module.model.system].path
            answer.warnings += [Text("{block}: {warning}", block=path, warning=each) for each in module.answer.warnings]
        answer.curves = self._curves() if self.request.curve_times else {}
        return answer

    def _spent(self) -> Answer:
        answers = [module.answer for module in self.simulations]
        return Answer(
            seconds=sum(own.seconds for own in answers),
            events=sum(own.events for own in answers),
            interrupted=any(own.interrupted for own in answers),
        )

    def _simulate(self, laxities: dict[SimulatedModule, float]) -> bool:
        """Take each module to that multiple of the precision. False if that was interrupted."""
        request = self.request
        for done, (module, laxity) in enumerate(laxities.items()):
            # A finer precision may call for another method, and does for finer checks.
            if module not in self.simulations or laxity < _FINER:
                self.simulations[module], laxity = self._simulation(module, min(laxity, 1)), max(laxity, 1)
            simulation, deadline = self.simulations[module], _share(request.deadline, len(laxities) - done)
            if self.plan.base in LIVES and not simulation.has_exponential_life(deadline):
                raise WholeNeededError
            module.answer = simulation.answer(deadline, laxity)
            if module.answer.interrupted:
                return False
            if module.answer.measures.keys() != set(module.measures):
                raise WholeNeededError
            module.figures = {name: estimate.value for name, estimate in module.estimates().items()}
            if math.inf in module.figures.values():
                raise WholeNeededError
        return True

    def _simulation(self, module: SimulatedModule, laxity: float) -> simulate.Simulation:
        request, settings = self.request, self.request.settings
        if laxity < 1:
            settings = settings.model_copy(update={"precision": laxity * self.precision})
        incidental = frozenset(module.measures if request.incidental.issuperset(request.measures) else ())
        own = replace(request, measures=module.measures, settings=settings, incidental=incidental, statistics=False)
        return simulate.Simulation(module.model, replace(own, runs=request.runs * len(self.modules)))

    def _laxity(self, found: Answer, moved: list[_Moved]) -> float:
        """The multiple of the precision at which a module makes its equal part of the error of the measures."""
        elasticity = 0.0
        for name, centre in found.measures.items():
            if name != "mttr" and 0 < centre.smaller.value < math.inf:
                reach = sum(abs(change) for own in moved for change in _changes(name, centre, own)) / 2
                elasticity = max(elasticity, reach / centre.smaller.value)
        elasticity /= max(own.estimate.spread for own in moved) or 1
        laxity = 0.95 / elasticity / math.sqrt(len(self.modules)) if 0 < elasticity < math.inf else 1.0
        # Redundancy above the modules multiplies their errors, which is made up for only if a precision is asked.
        return min(laxity if self.request.settings.precision else max(laxity, 1), max(_ROUGH / self.precision, 1))

    def _measures(self) -> tuple[Answer, dict[SimulatedModule, list[_Moved]]]:
        found = self.plan.solve()
        shift = self._shift()
        moved = {module: list(self._moved(module)) for module in self.modules}
        found.measures = {
            name: self._combined(name, centre, list(moved.values()), shift) for name, centre in found.measures.items()
        }
        return found, moved

    def _shift(self) -> float:
        """The most by which the measures can be off, as a module stands in with a mean for its course in time."""
        if self.plan.base in LIVES:
            return max(module.answer.memory for module in self.modules)
        if self.plan.base != "mean_availability":
            return 0.0
        # Its downtime counts with its Birnbaum importance at the time, which is taken where the quadrature has looked.
        (module,) = self.modules
        times = tuple(np.unique(np.concatenate([own for own in module.asked if own is not None])).tolist())
        figures, curves = module.figures, []
        for down in (0.0, 1.0):
            module.figures = dict.fromkeys(figures, down)
            curves.append(self.plan.solve(times).curves.get("unavailability"))
        module.figures, (if_up, if_down) = figures, curves
        if if_up is None or if_down is None:
            raise WholeNeededError
        return float(np.ptp(if_down.value - if_up.value)) * module.estimates()["mean_unavailability"].value

    def _moved(self, module: SimulatedModule) -> Iterator[_Moved]:
        for name, estimate in module.estimates().items():
            ends = []
            for end in (estimate.low, min(estimate.high, _ENDLESS)):
                module.figures[name] = max(end, 1 / _ENDLESS) if name == "mttf" else end
                ends.append(self.plan.solve())
            module.figures[name] = estimate.value
            yield _Moved(estimate, *ends)

    def _combined(self, name: str, centre: Estimate, moved: list[list[_Moved]], shift: float) -> Estimate:
        small = centre.smaller
        if shift > self.precision * small.value / 2:
            raise WholeNeededError
        # The estimates of one module are not independent, so their changes add up plainly.
        changes = [[_changes(name, centre, each) for each in own] for own in moved]
        down, up = (math.hypot(*(sum(abs(side(0, *pair)) for pair in own) for own in changes)) for side in (min, max))
        low = max(small.low - down - shift, 0.0) if down < math.inf else 0.0
        high = min(small.high + up + shift if up < _ENDLESS**0.5 else math.inf, 1.0 if centre.complement else math.inf)
        replicates: object = small.value
        for (estimate, _, _), (below, above) in zip(sum(moved, []), sum(changes, []), strict=True):  # noqa: RUF017
            slope = (above - below) / (estimate.high - estimate.low) if estimate.high > estimate.low else 0.0
            whole = estimate.replicates and math.isfinite(slope) and replicates is not None
            replicates = replicates + slope * (np.array(estimate.replicates) - estimate.value) if whole else None
        found = Estimate(
            small.value,
            low,
            high,
            "simulation",
            "simulate",
            _note(self.modules),
            max(own.histories or 0 for module in self.modules for own in module.answer.measures.values()),
            replicates=tuple(np.ravel(replicates).tolist()) if isinstance(replicates, np.ndarray) else (),
        )
        if centre.complement is None:
            return found
        if small is not centre:
            return found.opposite()
        return replace(found, complement=replace(found.opposite(), complement=None))

    def _curves(self) -> dict[str, Curve]:
        """With all the modules at either end at once."""
        names = ("unreliability", "failure_rate") if self.plan.base == "reliability" else ("unavailability",)
        sides = []
        for side in ("low", "high", "value"):
            for module in self.modules:
                module.side = side
            sides.append(self.plan.solve(self.request.curve_times).curves)
        found = {}
        for name in (name for name in names if all(name in side for side in sides)):
            times = sides[-1][name].times
            values = np.array([np.interp(times, side[name].times, side[name].value) for side in sides])
            found[name] = Curve(times, values[-1], values.min(axis=0), values.max(axis=0), "simulation")
        return found


def _changes(name: str, centre: Estimate, moved: _Moved) -> tuple[float, float]:
    """In a measure, or in its complement if that is the smaller."""

    def change(answer: Answer) -> float:
        if (own := answer.measures.get(name)) is None:
            return math.inf
        value = (own if centre.smaller is centre else own.opposite()).value
        return 0.0 if value == centre.smaller.value else value - centre.smaller.value

    return change(moved.low), change(moved.high)


def _note(modules: list[SimulatedModule]) -> Text:
    blocks = first_few(list(dict.fromkeys(own.model.nodes[own.model.system].block for own in modules)), 3)
    note = Text("simulated apart: {blocks}", blocks=blocks)
    estimates = [estimate for module in modules for estimate in module.answer.measures.values() if estimate.note]
    technique = max(estimates, key=lambda estimate: estimate.spread).note if estimates else None
    return Text("{technique}; {choice}", technique=technique, choice=note) if technique else note
