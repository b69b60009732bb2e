"""The long run of constant-rate elements that wait for one repairer in a fixed order of priority.

Unlike elements do not lump, so their chain has n 2^(n-1) states. But between repairs a state is just a set of failed
elements, and during a repair that set only grows. So the chain can be swept as an array, with nothing stored about it.
Our own method.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from components.analysis.submodels import Submodel
from components.model.laws import Exponential, Floats
from components.text import Text
from explore.engines.exact.combinatorial.bdd import Bdd
from explore.engines.exact.combinatorial.layers import Layers
from explore.engines.exact.ctmc.chain import SMALL_CHAIN
from explore.engines.exact.ctmc.steady_state import TOLERANCE, Flags
from explore.engines.exact.numerics.loading import call, current_context, spend
from explore.engines.exact.options import Effort
from explore.engines.exact.parts import DOWN, FALL, RISE, UP, Alternating, Query, Signal

_FEWEST = 11  # elements; the chain of fewer is small enough
_MOST = 26
_BLOCK_BITS = 6
_FALLS = 2  # the figure after the times spent down and up


class PriorityRepair(Alternating):
    """Bounds, which are usually one, on the long-run chances and frequency of such a module."""

    def __init__(self, lower: Floats, upper: Floats, states: int) -> None:
        self.states = states
        self.complete = bool((upper <= lower * (1 + 4 * TOLERANCE)).all())
        self.bounds = ((lower + upper) / 2,) * 2 if self.complete else (lower, upper)

    @classmethod
    def of(cls, submodel: Submodel, effort: Effort) -> Self | None:
        """None unless the piece is of this kind, and the sweeps converge."""
        ranked = _ranked(submodel)
        if ranked is None or effort.states <= SMALL_CHAIN or 2 ** len(ranked) > 16 * effort.states:
            return None
        nodes, failure_rates, repair_rates = zip(*ranked, strict=True)
        up = _truth_table(submodel, nodes)
        states = len(nodes) * 2 ** (len(nodes) - 1) + 1
        found = (
            _bounds(np.array(failure_rates), np.array(repair_rates), up, effort, states)
            if 0 < up.sum() < len(up)
            else None
        )
        return None if found is None else cls(*found, states)

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        figures = np.outer(self.bounds[query.upper], np.ones(query.size))
        return Signal(figures[:_FALLS], {FALL: figures[_FALLS], RISE: figures[_FALLS]})


def _ranked(submodel: Submodel) -> list[tuple[int, float, float]] | None:
    """Each element with its rates of failure and repair, in the order of service."""
    model = submodel.model
    if not _FEWEST <= len(model.elements) <= _MOST or [crew.size for crew in model.crews] != [1]:
        return None
    ranked = {}
    for index, element in model.elements.items():
        upkeep, laws = element.upkeep, [step.law(min(model.mission.modes)) for step in element.transitions]
        if upkeep is None or upkeep.crew is None or upkeep.priority in ranked or len(laws) != 1:
            return None
        if not isinstance(laws[0], Exponential) or not isinstance(upkeep.repair, Exponential) or not laws[0].rate:
            return None
        ranked[upkeep.priority] = index, float(laws[0].rate), float(upkeep.repair.rate)
    return [ranked[priority] for priority in sorted(ranked)]


def _truth_table(submodel: Submodel, nodes: Sequence[int]) -> Flags:
    """Whether the system is up, for each set of failed elements. Bit i of a set stands for `nodes[i]`."""
    bdd = Bdd(submodel.path)
    leaves = {node: bdd.node(variable, (DOWN, UP)) for variable, node in enumerate(nodes)}
    layers, roots = Layers.of(bdd, [bdd.compile(submodel.model, submodel.model.groups, leaves)[submodel.model.system]])
    reached, by_variable = np.array(roots, np.int32), {layer.variable: layer for layer in layers.layers}
    for variable in range(len(nodes)):
        following = np.tile(np.arange(layers.size, dtype=np.int32), (2, 1))
        if layer := by_variable.get(variable):
            following[:, layer.rows] = layer.children
        reached = np.concatenate([following[UP][reached], following[DOWN][reached]])
    return np.asarray(reached == UP)


def _bounds(
    failure_rates: Floats, repair_rates: Floats, up: Flags, effort: Effort, states: int
) -> tuple[Floats, Floats] | None:
    """Sum the figures from one idle time of the repairer to the next. The remainder is bounded as in `steady_state`."""
    singles = 1 << np.arange(len(failure_rates))
    waiting, before, times = np.zeros(len(up)), np.zeros(len(up)), np.zeros(len(up) // 2)
    waiting[singles] = failure_rates
    figures = np.array([1 - up[0], up[0], up[0] * failure_rates[~up[singles]].sum()], dtype=float)
    found = None
    for sweep in range(1, min(max(effort.most_work // (2 * states), 12), 2000) + 1):
        added, ratios = np.zeros(3), np.zeros(2)
        spend(states)
        call(_sweep, failure_rates, repair_rates, up, waiting, before, times, added, ratios)
        figures += added
        least, most = ratios
        if most < 1:
            blur = 1e-14 / (1 - most)
            lower, upper = (
                figures + added * least / (1 - least) * (1 - blur),
                figures + added * most / (1 - most) * (1 + blur),
            )
            found = _shares(lower, upper), _shares(upper, lower)
            spread = float((found[1] / found[0]).max() - 1) / 2
            cheap = sweep * states < effort.first_work
            if spread <= (TOLERANCE if cheap else max(effort.tightness / 3, TOLERANCE)):
                break
        if sweep * states > 1e8:
            current_context().progress(Text("Solving a Markov chain: {steps} steps", steps=sweep), None)
    return found


def _shares(own: Floats, opposite: Floats) -> Floats:
    """Each figure per hour, with itself at one of its bounds and all else at the opposite one."""
    hours = [own[DOWN] + opposite[UP], own[UP] + opposite[DOWN], opposite[DOWN] + opposite[UP]]
    return np.asarray(own / hours)


def _sweep(
    failure_rates: Floats,
    repair_rates: Floats,
    up: Flags,
    waiting: Floats,
    before: Floats,
    times: Floats,
    added: Floats,
    ratios: Floats,
    idle: bool,
) -> None:
    """Repair each element in turn. `waiting` has the chance of each failed set at the moment that a repair begins."""
    if idle:
        return
    for failed in range(len(waiting)):
        before[failed] = waiting[failed]
    for served in range(len(failure_rates)):
        _repair(served, failure_rates, repair_rates[served], up, waiting, times, added)
    waiting[0] = 0.0
    least, most = 1.0, 0.0
    for failed in range(len(waiting)):
        if max(waiting[failed], before[failed]) > 1e-280:
            ratio = waiting[failed] / before[failed] if before[failed] > 0 else math.inf
            least, most = min(least, ratio), max(most, ratio)
    ratios[0], ratios[1] = min(least, most), most


def _repair(
    served: int, failure_rates: Floats, repair_rate: float, up: Flags, waiting: Floats, times: Floats, added: Floats
) -> None:
    """`times` gets the time spent with each set of the others failed, in blocks that share their higher bits."""
    count, size, ahead = len(failure_rates) - 1, 1 << _BLOCK_BITS, (1 << served) - 1
    rates, exits = np.empty(count), np.zeros(size)
    for bit in range(count):
        rates[bit] = failure_rates[bit + 1 if bit >= served else bit]
    for low in range(size):
        for bit in range(_BLOCK_BITS):
            exits[low] += 0.0 if low >> bit & 1 else rates[bit]
    inflow = np.zeros(size)
    down_time = up_time = falls = 0.0
    for block in range(0, len(times), size):
        leaving = repair_rate
        for bit in range(_BLOCK_BITS, count):
            if block >> bit & 1:
                source, rate = np.uint32(block ^ 1 << bit), rates[bit]
                for low in range(size):
                    inflow[low] += rate * times[source + np.uint32(low)]
            else:
                leaving += rates[bit]
        for low in range(size):
            others = block + low
            repaired = np.uint32((others & ~ahead) << 1 | others & ahead)
            failed = repaired | np.uint32(1 << served)
            entering, inflow[low] = inflow[low], 0.0
            if others & ahead == 0:
                entering += waiting[failed]
                waiting[failed] = 0.0
            time = entering * (1 / (leaving + exits[low]))
            times[np.uint32(others)] = time
            for bit in range(_BLOCK_BITS):
                if not low >> bit & 1:
                    inflow[np.uint32(low | 1 << bit)] += time * rates[bit]
            waiting[repaired] += time * repair_rate
            if not up[failed]:
                down_time += time
                continue
            up_time += time
            falls += 0.0 if up[repaired] else time * repair_rate
            for element in range(count + 1):
                falls += 0.0 if up[failed | np.uint32(1 << element)] else time * failure_rates[element]
    added[DOWN] += down_time
    added[UP] += up_time
    added[_FALLS] += falls
