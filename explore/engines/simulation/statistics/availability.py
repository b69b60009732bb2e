"""Estimators of downtime and of how often it begins, over the mission and in the long run."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from components.model.core import Model
from components.model.laws import Floats
from components.model.measures import MEASURES, Reward, family
from components.text import Text
from explore.engines.answers import Answer, NodeStatistics, Request
from explore.engines.simulation.statistics.estimators import Batch, Estimator, Sums, at_least, curve_of
from explore.engines.simulation.statistics.intervals import (
    FEWEST_HISTORIES,
    UNSEEN,
    Figure,
    Statistic,
    chance,
    chance_of_moments,
    deal,
)
from explore.engines.simulation.statistics.samplers import Doubt, Sampler, Watch, Window
from explore.engines.simulation.statistics.wear_out import longest_outage, unseen_downtime

_TOLERATED = 0.05  # a share that may be missing from a figure, with room in its interval but no warning


def _missions(sampler: Sampler, watch: Watch, batch: Batch) -> Sums:
    missions = sampler.missions(*batch, watch)
    added = {
        "sets": deal(batch[0], missions.downtime, missions.down_at_end, missions.failures),
        "levels": missions.levels,
        "down_at": missions.down_at,
        "nodes": missions.nodes,
    }
    return Sums(batch[1], missions.events, {name: sums for name, sums in added.items() if sums is not None})


def _widened(unavailability: Figure, unseen: float) -> Figure:
    return replace(unavailability, high=min(unavailability.high + unseen, 1.0)).with_complement()


def _with_unseen_outages(run: Estimator, downtime: float, most: float) -> Doubt:
    """Unless the sampler was checked, a kind of outage that has not been drawn may be as long as any can be."""
    doubt = run.sampler.doubt
    cut_short = not run.sampler.weighted and run.essential and run.sums.histories < run.sampler.fewest
    if not ((doubt.unchecked or cut_short) and downtime):
        return doubt
    share = UNSEEN * min(longest_outage(run.model), most) / downtime
    return Doubt(doubt.worse + share, reason=Text("some ways to fail were never drawn") if share > _TOLERATED else None)


class MissionEstimator(Estimator):
    """Means over whole missions."""

    purpose = "mission"
    gives = family("mission")

    @classmethod
    def has_extras(cls, request: Request) -> bool:
        return request.levels or request.statistics or bool(request.curve_times)

    def work(self) -> Callable[[Batch], Sums]:
        request = self.request
        return partial(_missions, self.sampler, Watch(request.levels, request.curve_times, request.statistics))

    @property
    def doubt(self) -> Doubt:
        return _with_unseen_outages(self, float(self.sums.added["sets"][1].sum()), self.model.mission.time / 2)

    def _figures(self) -> dict[str, Figure]:
        counts, downtime, down_at_end, failures = self.sums.added["sets"]
        time = self.model.mission.time
        mean = Statistic.ratio(downtime / time, counts, counts).probability()
        if not self.sampler.weighted:
            mean = _widened(mean, unseen_downtime(self.model, time * self.sums.histories, longest=time / 2))
        return {
            "mean_availability": mean.opposite(),
            "point_availability": chance(down_at_end, counts, self.sampler.weighted).opposite(),
            "failures": self._failures(failures, counts),
        }

    def _failures(self, failures: Floats, counts: Floats) -> Figure:
        if failures.any():
            return Statistic.ratio(failures, counts, counts).positive()
        # With none seen, the chance of one is bounded. Nothing tells how many would follow it.
        return Figure(0.0, 0.0, UNSEEN / self.sums.histories)

    def _chances(self, name: str) -> list[Figure]:
        moments = self.sums.added[name].T.tolist()
        return [chance_of_moments(total, squares, self.sums.histories) for total, squares in moments]

    def add_extras(self, answer: Answer) -> None:
        if self.request.curve_times:
            answer.curves["unavailability"] = curve_of(self.request.curve_times, self._chances("down_at"))
        graded = [group for group in self.model.groups.values() if group.levels]
        if self.request.levels and graded:
            chances = iter(self._chances("levels"))
            for group in graded:
                answer.levels[group.path] = {level.name: next(chances).estimate() for level in group.levels}
        if self.request.statistics:
            seen = self.sums.added["nodes"]
            failures, downtime = seen[self.model.system, :2]
            wholes = [self.sums.histories, self.sums.histories, failures or 1, downtime or 1]
            for node, row in zip(self.model.nodes, (seen / wholes).tolist(), strict=True):
                answer.statistics[node.path] = NodeStatistics(*row)


def _stretches(sampler: Sampler, window: Window, batch: Batch) -> Sums:
    stretches = sampler.stretches(batch[0], window.starts(*batch), window.length)
    plain = not (sampler.regenerative or sampler.weighted)
    never_up = np.sum(stretches.downtime >= stretches.time * (1 - 1e-9)) if plain else 0
    sets = deal(batch[0], stretches.time, stretches.downtime, stretches.failures)
    return Sums(batch[1], stretches.events, {"sets": sets, "never_up": np.array([never_up], dtype=float)})


class LongRunEstimator(Estimator):
    """Ratios of rewards, over windows or regeneration cycles."""

    purpose = "long_run"
    gives = family("long_run")

    def __init__(self, model: Model, request: Request, sampler: Sampler, window: Window) -> None:
        super().__init__(model, request, sampler)
        self.window = window

    def work(self) -> Callable[[Batch], Sums]:
        return partial(_stretches, self.sampler, self.window)

    @property
    def doubt(self) -> Doubt:
        if self.window.doubt.reason:
            return self.window.doubt
        _, time, downtime, _ = self.sums.added["sets"].sum(axis=1)
        return _with_unseen_outages(self, float(downtime), float(time) / self.sums.histories)

    @property
    def _stuck(self) -> bool:
        return self.window.may_stick and bool(self.sums.added["never_up"][0])

    def _figures(self) -> dict[str, Figure]:
        if self._stuck:
            return {}
        counts, time, downtime, failures = self.sums.added["sets"]
        hours, uptime = float(time.sum()), np.maximum(time - downtime, 0)
        down = Statistic.ratio(downtime, time, counts)
        unseen = 0.0 if self.sampler.weighted else unseen_downtime(self.model, hours)
        unavailability = _widened(down.probability(), unseen)
        # Where histories may settle in different ways, a few quiet ones tell nothing of the others.
        telling = self.sums.histories >= FEWEST_HISTORIES or not self.model.rules
        found = {"availability": unavailability.opposite()}
        earned = {Reward.DOWNTIME: downtime, Reward.UPTIME: uptime, Reward.FAILURES: failures, Reward.TIME: time}
        for name, (above, below) in ((name, ratio) for name in self.gives if (ratio := MEASURES[name].ratio)):
            if failures.any() and uptime.any():
                figure = Statistic.ratio(earned[above], earned[below], counts).positive()
                hidden = unseen * hours / float(earned[below].sum()) if above == Reward.DOWNTIME else 0.0
                found[name] = replace(figure, high=figure.high + hidden)
            elif above == Reward.FAILURES and earned[below].any():
                found[name] = Figure(0.0, 0.0, UNSEEN / float(earned[below].sum()) if telling else math.inf)
            elif above != Reward.DOWNTIME and below == Reward.FAILURES:
                found[name] = at_least(float(earned[above].sum()) / UNSEEN if telling else 0.0)
        if failures.any() and uptime.any():
            return found | {"operational_readiness": self._readiness(down, Statistic.ratio(failures, uptime, counts))}
        least = found["mtbf"].low
        ready = found["availability"].low * math.exp(-self.model.mission.operation / least) if least else 0.0
        return found | {
            "operational_readiness": Figure(1 - down.value, ready, 1 - unavailability.low).with_complement()
        }

    def _readiness(self, down: Statistic, rate: Statistic) -> Figure:
        """Made from the interval of its exponent, which is as good as linear in the sums."""
        operation = self.model.mission.operation
        share = min(down.value, 1 - 1e-16)
        errors = down.errors / (1 - share) + operation * rate.errors
        exponent = Statistic(operation * rate.value - math.log1p(-share), errors, down.counts).positive()
        ready = [math.exp(-power) for power in (exponent.value, exponent.high, exponent.low)]
        unready = [-math.expm1(-power) for power in (exponent.value, exponent.low, exponent.high)]
        replicates = tuple(ready[0] * (1 + exponent.value - power) for power in exponent.replicates)
        return Figure(
            ready[0], ready[1], ready[2], exponent.unsteadiness, replicates, Figure(unready[0], unready[1], unready[2])
        )

    def shortfall(self, precision: float) -> float:
        if self._stuck or (self.window.doubt.reason and self.sums.histories >= 8):
            return 0.0
        figures = self.figures()
        readiness = figures["operational_readiness"]
        # A chance such as exp(-50) is nil for any purpose: unless told otherwise, get its exponent right and no more.
        if "mttr" in figures and readiness.value < 0.1 and self.request.settings.precision is None:
            figures["operational_readiness"] = figures["mtbf"]
        return self._shortfall(figures, precision)

    def add_extras(self, answer: Answer) -> None:
        if self._stuck:
            reason = Text(
                "the system does not keep coming back up: in some histories it stayed down for {hours:.3g} h on end",
                hours=self.window.length,
            )
            answer.undefined.update(dict.fromkeys(self.measures, reason))
