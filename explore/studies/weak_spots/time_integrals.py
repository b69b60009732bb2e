"""Simpson's rule over the mission, which turns a node's chances into failures and downtime of the system."""

import math

import numpy as np

from components.analysis.repairability import is_irreversible
from components.model.core import Model
from components.model.laws import Floats
from explore.engines.exact import Birnbaum
from explore.studies.mean_rates import failure_rate, mode_shares

_GOLDEN = (math.sqrt(5) - 1) / 2


class Timeline:
    """The times at which chances are taken: the ends and middles of cells. With None, the long run alone."""

    def __init__(self, model: Model, long_run: bool) -> None:
        self.times = None if long_run else _grid(model)
        self.last = None if self.times is None else self.times[-1:]
        self._irreversible = is_irreversible(model, within_phase=True)

    def failures(self, critical: Floats, node: Birnbaum) -> float:
        """How often the node takes the system down with it, given the chance that it is `critical`."""
        down = node.down
        at_start = 0.0 if self.times is None else float(critical[0] * down[0])
        if self.times is None or not self._irreversible or down[-1] < down.max() * (1 - 1e-9):
            return at_start + self.downtime(critical * node.frequency)
        # The integral of `critical` over the growth of `down`, both as parabolas in each cell. Unlike the frequency,
        # `down` does not jump with the mission's cycle.
        start, middle, end = down[:-1:2], down[1::2], down[2::2]
        steps = 4 * middle - 3 * start - end, 4 * (end - start), start - 4 * middle + 3 * end
        within = critical[:-1:2] @ steps[0] + critical[1::2] @ steps[1] + critical[2::2] @ steps[2]
        return at_start + max(float(within) / 6, 0.0)

    def downtime(self, chance: Floats) -> float:
        if self.times is None:
            return float(chance[0])
        widths = np.diff(self.times[::2])
        return float(widths @ (chance[:-1:2] + 4 * chance[1::2] + chance[2::2]) / 6)


def _grid(model: Model) -> Floats:
    """Even cells, and before them ever shorter ones, down to the time in which hardly anything happens."""
    time, shares = model.mission.time, mode_shares(model.mission)
    cells = 48 if len(model.nodes) < 2000 else 12
    paces = [failure_rate(element, shares, time) for element in model.elements.values()]
    paces += [
        1 / element.upkeep.repair.expectation
        for element in model.elements.values()
        if element.upkeep and element.upkeep.repair and element.upkeep.repair.expectation
    ]
    # Cells of slightly uneven width do not keep step with a cycle.
    uneven = (np.arange(cells + 1) * _GOLDEN % 1) * (0.5 if model.mission.cycle else 0.0)
    edges = (np.arange(cells + 1) + uneven) / (cells + uneven[-1]) * time
    knee, quiet = edges[4], 0.1 / max(*paces, 1 / time)
    if quiet < edges[1]:
        early = np.geomspace(quiet, knee, min(math.ceil(math.log(knee / quiet, 1.3)), cells) + 1)
        edges = np.concatenate([[0.0], early, edges[5:]])
    times = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    times[-1] = time
    return np.asarray(times)
