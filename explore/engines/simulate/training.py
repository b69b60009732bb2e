"""Learning the tilts of importance sampling from pilot histories, by the cross-entropy method.

The best tilt of a cell is its firings over its exposure, among histories that fail, counted with their weights. One
table of tilts would settle on the first way to fail that it found, and hide the others. So failures are sorted by their
*aim*: the family that struck the last blow, whether a rare chance had a part, and which measure they count towards.
Each aim has two strategies of its own:

- the *keen* one uses the tilts learnt for it;
- the *broad* one mixes them with exploration, which gives every class a like chance to fire in every context.

To find long ways to fail, each family also has a *surge* in training, which speeds it up until it does fail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from components.laws import Floats
from explore.engines.kernel.machine import NONE
from explore.engines.simulate.contexts import Contexts
from explore.engines.simulate.program import as_arrays
from explore.engines.simulate.run import Run
from explore.engines.simulate.tilts import ROW_LENGTH, TOTALS

Indices = NDArray[np.int64]

# Runs that many pilot histories with these fields. Gives the run, and what each history counts towards each measure.
Trial = Callable[[int, dict[str, Any]], tuple[Run, list[Floats]]]

_MOST_TILTS = 2_000_000  # cells times columns
_MOST_CELLS = 30_000
_MOST_ROWS = 1_000_000
_FEWEST_ROUNDS, _MOST_ROUNDS = 5, 30
_NATURAL_SHARE = 0.05  # of histories follow no strategy, so that no weight is above 20
_SLOWEST = 0.05  # no repair is slowed more than this
_LIKELIEST = 0.9  # nor any outcome made likelier than this
_EXPLORATION = 0.7  # firings that it adds in one context
_ELITE = 10  # no fewer histories than this teach an aim
_SETTLED = 25  # an aim is learnt once its histories are worth this many of equal weight


@dataclass(frozen=True)
class Training:
    fields: dict[str, Any]  # for `Program.prepare`
    # For each measure: its mean, and the relative variance of one history, plain and tilted.
    means: list[float]
    plain_variances: list[float]
    variances: list[float]
    work: float  # of one history
    settled: bool  # every way to fail that was found, and that may matter, was learnt


def train(contexts: Contexts, trial: Trial, measures: int, budget: float) -> Training | None:
    """None if no history failed. `budget` is the work that may be spent."""
    return _Trainer(contexts, measures).train(trial, budget)


def _deviance(firings: Floats, expected: Floats) -> Floats:
    """How badly a Poisson mean explains a count. Up to about 5 is chance."""
    with np.errstate(all="ignore"):
        return np.asarray(2 * (np.where(firings > 0, firings * np.log(firings / expected), 0) - firings + expected))


def _blend(prior: Floats, firings: Floats, exposure: Floats) -> Floats:
    """What was seen, with the earlier tilt counted as one firing more."""
    evidence = np.maximum(firings, prior * exposure)
    seen = np.divide(firings, exposure, out=np.full_like(prior, 1e30), where=exposure > 1e-30 * firings)
    return np.asarray((evidence * seen + prior) / (evidence + 1))


class _Trainer:
    def __init__(self, contexts: Contexts, measures: int) -> None:
        self.contexts, self.measures = contexts, measures
        kinds, scopes = contexts.kinds, len(contexts.families)
        self.families = np.array(contexts.families)
        self.variants = 1 + np.array(contexts.rare_chances, int)
        aims = self.families * self.variants * measures
        self.aims = int(aims.max())
        self.has_aim = np.arange(self.aims) < aims[:, None]
        self.has_family = np.arange(self.families.max()) < self.families[:, None]
        self.columns = 2 * self.aims + self.has_family.shape[1]  # keen, broad, surges

        self.kind_family = np.array([kind.family for kind in kinds], int)
        self.kind_hazard = np.array([max(kind.hazard, 1e-60) for kind in kinds])
        self.kind_chance = np.array([kind.chance for kind in kinds])
        self.kind_scope = np.array([kind.scope for kind in kinds], int)
        explored = (self.kind_family != NONE) | (self.kind_chance > 0)
        self.share = _EXPLORATION / np.maximum(np.bincount(self.kind_scope, explored, scopes), 1)

        most = len(kinds) + min(_MOST_CELLS, _MOST_TILTS // self.columns)
        index_size = 1 << (2 * most).bit_length()
        self.fields = as_arrays(
            contexts.fields
            | {name: np.zeros(index_size, np.int64) for name in ("index_key", "index_cell")}
            | {name: np.arange(most) for name in ("cell_parent", "cell_origin", "cell_timer")}
            | {name: np.zeros(most * self.columns) for name in ("log_tilt", "drag")}
            | {
                "cell_scope": np.resize(self.kind_scope, most),
                "cell_span": np.full(most, math.inf),
                "cell_totals": np.zeros(most * TOTALS),
                "row": np.zeros((_MOST_ROWS + 2 * most) * ROW_LENGTH),
                "most_rows": _MOST_ROWS,
                "most_cells": most,
                "cells": len(kinds),
                "index_size": index_size,
                "columns": self.columns,
                "tilted": True,
                "quick": np.zeros(len(contexts.fields.get("timer_key", ())), np.int64),
            }
        )
        self.kind = np.arange(len(kinds))  # by cell, as are the next four
        self.learnt = np.ones((len(kinds), self.aims))
        self.known = np.zeros((len(kinds), self.aims), bool)
        self.exploring = np.ones(len(kinds))
        self.totals = np.zeros((len(kinds), TOTALS))
        self.histories = 0.0  # that `totals` sum over
        self.surge = np.full(self.has_family.shape, 0.5)  # the hazard that it gives each timer over the horizon
        # By scope and aim: the logarithm of what it adds to its measure, before and now, and what its histories are worth.
        self.earlier = self.log_mean = np.full(self.has_aim.shape, -math.inf)
        self.worth = np.zeros(self.has_aim.shape)

    def train(self, trial: Trial, budget: float) -> Training | None:
        count, spent, calm = 200, 0.0, 0
        wanted = max(2000, 100 * int(self.has_aim.sum()))
        for number in range(_MOST_ROUNDS):
            self._set_strategies(*self._pilot_shares(surges=number < 2 * _FEWEST_ROUNDS))
            run, payoffs = trial(count, self.fields | {"learning": True})
            spent += run.work
            if run.done == 0:
                break
            self._learn(run, payoffs)
            calm = 0 if self._unsettled().any() or not self.worth.any() else calm + 1
            if (calm >= 2 and number >= _FEWEST_ROUNDS) or spent > budget:
                break
            if number >= 2 * _FEWEST_ROUNDS and not self.worth.any():
                break
            size = wanted * (1 + number // _FEWEST_ROUNDS)
            count = int(max(min(size, budget / 10 * run.done / run.work), 50))
        if not self.worth.any():
            return None
        settled = not (self._unsettled() & (self.worth < _SETTLED / 5)).any()
        self._set_strategies(*self._final_shares())
        cells = self.fields["cells"]
        fields = self.fields | {name: self.fields[name][: cells * self.columns] for name in ("log_tilt", "drag")}
        fields |= {name: value[:cells] for name, value in fields.items() if name.startswith("cell_")} | {"row": []}
        run, payoffs = trial(count, fields)
        weights = np.exp(np.asarray(run.log_weight)[: run.done])
        means = [float(np.mean(weights * payoff)) if run.done else 0.0 for payoff in payoffs]
        plain, tilted = (
            [
                float(np.mean(power * (y / mean) ** 2)) - 1 if mean else math.inf
                for y, mean in zip(payoffs, means, strict=True)
            ]
            for power in (weights, weights**2)
        )
        return Training(as_arrays(fields), means, plain, tilted, run.work / max(run.done, 1), settled)

    def _importance(self) -> Floats:
        """Each aim's share of its measure."""
        shares = np.zeros(self.log_mean.shape)
        for measure in range(self.measures):
            logs = self.log_mean[:, measure :: self.measures]
            if logs.max() > -math.inf:
                shares[:, measure :: self.measures] = (scaled := np.exp(logs - logs.max())) / scaled.sum()
        return shares

    def _unsettled(self) -> NDArray[np.bool_]:
        """The aims that are not learnt, and that matter or are still gaining fast."""
        gaining = self.log_mean > self.earlier + np.where(self.worth < _SETTLED, 1.0, 0.5)
        importance = self._importance()
        return (self.worth > 0) & np.where(
            self.worth < _SETTLED, gaining | (importance > 1e-4), gaining & (importance > 0.01)
        )

    def _pilot_shares(self, surges: bool) -> tuple[Floats, Floats, Floats]:
        found = self.worth > 0
        effort = found * (1 + 3 * self._unsettled() + 4 * self._importance())
        # An aim that nothing has reached has only exploration to offer, which is the same for all in a scope.
        broad = effort.copy()
        broad[:, 0] += self.families
        return effort, broad, self.has_family * 0.3 * surges

    def _final_shares(self) -> tuple[Floats, Floats, Floats]:
        found, importance = self.worth > 0, self._importance()
        importance /= importance.sum()
        broad = 0.1 * importance + 0.1 * found / found.sum()
        broad[:, 0] += 0.05 * self.families / self.families.sum()
        return 0.7 * importance + 0.05 * found / found.sum(), broad, self.has_family * 0.0

    def _set_strategies(self, keen: Floats, broad: Floats, surges: Floats) -> None:
        shares = np.hstack([keen, broad, surges])
        scope, column = np.nonzero(shares)
        self.fields |= {
            "strategies": len(scope),
            "strategy_scope": scope.copy(),
            "strategy_column": column.copy(),
            "strategy_share": shares[scope, column] * (1 - _NATURAL_SHARE) / shares.sum(),
            "strategy_surges": (column >= 2 * self.aims).astype(np.int64),
        }
        exploring = self.exploring[:, None]
        restores = ((self.kind_family == NONE) & (self.kind_chance == 0))[self.kind, None]
        broad_tilts = np.where(
            restores, np.minimum(0.3 + 0.7 * self.learnt, exploring), self.learnt / 2 + exploring - 0.5
        )
        tilts = np.hstack([self.learnt, broad_tilts, self._surge_tilts()[self.kind]])
        log_tilt, drag = np.log(tilts), tilts - 1
        for cell in np.flatnonzero(self.kind_chance):
            chance = self.kind_chance[cell]
            odds = chance / (1 - chance)
            drawn = np.minimum(1 / (1 + 1 / (tilts[cell] * odds)), _LIKELIEST)
            log_tilt[cell], drag[cell] = np.log(drawn / chance), (math.log1p(-chance) - np.log1p(-drawn)) / odds
        self.fields["log_tilt"][: tilts.size], self.fields["drag"][: tilts.size] = log_tilt.ravel(), drag.ravel()

    def _surge_tilts(self) -> Floats:
        """By class and family. The family gets its surge, the rest of its scope a little, and repairs all but stop."""
        level, hazard = self.surge[self.kind_scope], self.kind_hazard[:, None]
        own = self.kind_family[:, None] == np.arange(level.shape[1])
        harm = 1 + np.where(own, level, level * self.share[self.kind_scope, None] / 2) / hazard
        tilts = np.where(self.kind_family[:, None] != NONE, harm, np.minimum(1 / (hazard * level), 1))
        return np.where(self.kind_chance[:, None] > 0, 1.0, tilts)

    def _learn(self, run: Run, payoffs: list[Floats]) -> None:
        self._adopt_cells(run.cells)
        strategy = np.asarray(run.strategy)[: run.done]
        surging = (strategy != NONE) & (self.fields["strategy_surges"][strategy] == 1)
        self._explore(int(np.sum(~surging)))
        failed = np.any([payoff > 0 for payoff in payoffs], axis=0)
        for number in np.flatnonzero(self.fields["strategy_surges"]):
            if np.mean(failed[strategy == number]) < 0.2 if np.any(strategy == number) else False:
                at = self.fields["strategy_scope"][number], self.fields["strategy_column"][number] - 2 * self.aims
                self.surge[at] = min(3 * self.surge[at], 100)

        rows = np.asarray(run.row)[: run.rows * ROW_LENGTH].reshape(-1, ROW_LENGTH)
        history, cell = rows[:, :2].T.astype(np.int64)
        self.earlier = np.maximum(self.earlier, self.log_mean)
        self.log_mean, self.worth = self.log_mean.copy(), self.worth.copy()
        sums = np.zeros((4, self.learnt.size))
        for measure, payoff in enumerate(payoffs):
            blame = np.asarray(run.last_blame if measure else run.blame)[: run.done]
            scope, aim = self._aims(blame, history, cell, rows[:, 2])
            aim = aim * self.measures + measure
            weights = self._weights(np.asarray(run.log_weight)[: run.done], payoff, scope, aim)[history]
            taught = (weights > 0) & (self.fields["cell_scope"][cell] == scope[history])
            weights, places = weights[taught], cell[taught] * self.aims + aim[history[taught]]
            for total, amounts in zip(sums, (1, weights, rows[taught, 2], rows[taught, 3]), strict=True):
                total += np.bincount(places, weights * amounts, self.learnt.size)
        self._update(sums.reshape(4, *self.learnt.shape))

    def _adopt_cells(self, cells: int) -> None:
        """Make room for the cells that the last run came upon."""
        new, self.fields["cells"] = slice(len(self.kind), cells), cells
        self.kind = (
            np.append(self.kind, self.fields["timer_cell"][self.fields["cell_timer"][new]])
            if cells > len(self.kind)
            else self.kind
        )
        more = cells - len(self.learnt)
        self.learnt = np.pad(self.learnt, ((0, more), (0, 0)), constant_values=1.0)
        self.known = np.pad(self.known, ((0, more), (0, 0)))
        self.totals = np.pad(self.totals, ((0, more), (0, 0)))

    def _inherit(self, values: Floats, known: NDArray[np.bool_]) -> Floats:
        """Where nothing is known, take the value of the cell that this one was copied from."""
        cells = np.arange(len(values))[:, None]
        source = np.where(known, cells, self.fields["cell_origin"][: len(values), None])
        while not np.array_equal(further := np.take_along_axis(source, source, axis=0), source):
            source = further
        return np.take_along_axis(values, source, axis=0)

    def _explore(self, histories: int) -> None:
        """Set the tilts of exploration, and the spans of stages, from how long histories stay in each cell."""
        fresh = self.fields["cell_totals"][: self.totals.size]
        self.totals = self.totals / 2 + fresh.reshape(self.totals.shape)
        self.histories = self.histories / 2 + histories
        fresh[:] = 0
        visitors, stays, exposure, weights = self.totals.T
        seen = (visitors > 0) & (exposure > 0)
        scope, harms = self.kind_scope[self.kind], self.kind_family[self.kind] != NONE
        explored = harms | (self.kind_chance[self.kind] > 0)
        # Contexts that most histories pass through share one allowance, or there would be no end of extra firings.
        common = np.minimum(weights / max(self.histories, 1), 1) * explored
        load = np.bincount(scope, common * self.share[scope], len(self.share))[scope]
        share = self.share[scope] / np.maximum(common * load, 1)
        with np.errstate(all="ignore"):
            tilts = np.where(explored, 1 + share * visitors / exposure, 1 - 0.8 * visitors / stays)
            spans = np.where(stays >= 10, 3 * exposure / stays, math.inf)
        self.exploring = self._inherit(np.where(seen, np.minimum(tilts, 1e60), 1.0)[:, None], seen[:, None])[:, 0]
        self.fields["cell_span"][: len(spans)] = np.where(seen, spans, math.inf)

    def _aims(self, blame: Indices, history: Indices, cell: Indices, firings: Floats) -> tuple[Indices, Indices]:
        """The scope of each history, and its aim there but for the measure."""
        scope, family = (
            np.append(self.fields.get(name, []), 0).astype(int)[blame] for name in ("timer_scope", "timer_family")
        )
        chance = self.kind_chance[self.kind[cell]]
        lucky = (firings > 0) & (chance > 0) & (chance < 0.02)
        history, cell_scope = history[lucky], self.fields["cell_scope"][cell[lucky]]
        unblamed = blame[history] == NONE
        scope[history[unblamed]] = cell_scope[unblamed]
        by_chance = np.zeros(len(blame), int)
        by_chance[history[cell_scope == scope[history]]] = 1
        return scope, family * self.variants[scope] + by_chance

    def _weights(self, log_weight: Floats, payoff: Floats, scope: Indices, aim: Indices) -> Floats:
        """How much each history teaches its aim. This also notes how each aim stands."""
        weights = np.zeros(len(payoff))
        counted = np.flatnonzero(payoff > 0)
        labels = scope[counted] * self.aims + aim[counted]
        for label in np.unique(labels):
            own = counted[labels == label]
            logs = log_weight[own] + np.log(payoff[own])
            scaled = np.exp(logs - logs.max())
            self.log_mean.flat[label] = logs.max() + math.log(scaled.sum() / len(payoff))
            self.worth.flat[label] = scaled.sum() ** 2 / (scaled @ scaled)
            if self.worth.flat[label] < _ELITE:
                cap = np.sort(logs)[-min(_ELITE, math.ceil(len(own) / 4))]
                scaled = np.exp(np.minimum(logs - cap, 0))
            weights[own] = np.where(scaled > 1e-100, scaled, 0)
        return weights

    def _update(self, sums: Floats) -> None:
        """Learn each near context from all its far ones, and each far one where it clearly differs."""
        parent = self.fields["cell_parent"][: len(self.kind)]
        is_near = (parent == np.arange(len(parent)))[:, None]
        pooled = np.zeros_like(sums)
        np.add.at(pooled, (slice(None), parent), sums)
        weights, squares, firings, exposure = np.where(is_near, pooled, sums)
        worth = np.divide(weights, squares, out=np.zeros_like(weights), where=squares > 0)
        firings, exposure = firings * worth, exposure * worth

        prior = self._inherit(self.learnt, self.known)
        ordinary = (exposure > 0.3) & (_deviance(firings, exposure) < 7)
        near = np.where(ordinary, 1.0, _blend(prior, firings, exposure))[parent]
        expected = near * exposure
        usual = (_deviance(firings, expected) < 5) & (~self.known | (expected > 3))
        far = np.where(ordinary, 1.0, _blend(np.where(self.known, self.learnt, near), firings, exposure))
        self.known = np.where(is_near, self.known | (worth > 0), ~usual)
        tilts = np.where(is_near, near, far)
        explored = ((self.kind_family != NONE) | (self.kind_chance > 0))[self.kind, None]
        tilts = np.where(explored, np.clip(tilts, 1, 1e60), np.clip(tilts, _SLOWEST, 1))
        self.learnt = self._inherit(tilts, self.known)
