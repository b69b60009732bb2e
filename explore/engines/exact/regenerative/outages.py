"""An outage that begins with a regeneration, as one period of an outer process. Our own method."""

from abc import abstractmethod

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.ctmc.steady_state import Flags
from explore.engines.exact.numerics.piecewise import AccuracyError, Piecewise
from explore.engines.exact.numerics.timetable import SAME_INSTANT, Integers, distinct
from explore.engines.exact.parts import DOWN, UP
from explore.engines.exact.regenerative.periods import CLEARANCE, FIGURES, Atom, Period, graded, periods
from explore.engines.exact.regenerative.process import Process
from explore.engines.exact.regenerative.renewal_equation import Kernel, RenewalEquation, tabulate
from explore.engines.exact.regenerative.window import Window

_MOST_ATOMS = 200


class Outage(Period):
    """An outage of the structure, which counts as up for its `grace`. Its last target is a state of being lost."""

    grace: float
    ends: list[Atom]  # the lengths that it has with a chance: for each entry, that of each up target
    survival: Floats  # until just before θ, as an outage of exactly θ is a failure
    lost: Floats | None  # the chance of lasting to its last edge, if it is cut off there

    @abstractmethod
    def figures(self, ages: Floats) -> Floats:
        """For each age and entry: the density of ending in each up target, and then the survival."""

    def is_resolved(self, floor: float) -> bool:
        """Whether its chances of failure are clear of this floor."""
        return bool(self.survival.min() > CLEARANCE * floor)

    def at(self, ages: Floats) -> Floats:
        values, late = self.figures(ages), (ages > self.grace)[:, None]
        densities, lasting = values[:, :, :-1], values[:, :, -1]
        nothing = np.zeros_like(lasting)
        return np.dstack([densities, nothing, lasting * late, lasting * ~late, nothing, densities.sum(axis=2) * late])

    @property
    def atoms(self) -> list[Atom]:
        def atom(time: float, column: int | slice, chances: Floats) -> Atom:
            weights = np.zeros((len(self.entries), len(self.targets) + FIGURES))
            weights[:, column] = chances
            weights[:, -1] = weights[:, : -FIGURES - 1].sum(axis=1) * (time >= self.grace * (1 - SAME_INSTANT))
            return time, weights

        return [
            *(atom(time, slice(-FIGURES - 1), chances) for time, chances in self.ends),
            atom(self.grace, -2, self.survival),
            *([] if self.lost is None else [atom(float(self.edges[-1]), -FIGURES - 1, self.lost)]),
        ]


class WindowedOutage(Outage):
    """One of a process that has a `Window`. It is cut off at θ."""

    def __init__(self, process: Process, entries: Integers, grace: float, floor: float) -> None:
        ups = np.flatnonzero(process.entered & (process.values == UP))
        labels = np.full(process.size, -1)
        labels[ups] = np.arange(len(ups))
        self._window = window = Window(process, grace, labels, CLEARANCE * floor)
        rows = np.searchsorted(window.down, entries)
        stretches = [(series[:, rows], ends[rows, :-1]) for series, ends in window.stretches()]
        starts = window.length * np.arange(window.count)
        self.entries, self.targets, self.grace = entries, np.append(ups, process.size), grace
        self._series = [series.reshape(window.terms, -1) for series, _ in stretches]
        self.ends = [(time, own) for time, (_, own) in zip(starts.tolist(), stretches, strict=True) if own.any()]
        self.edges = distinct(np.concatenate([graded(2 / window.rate, min(window.length, grace)), starts, [grace]]))
        self.sharp = (*(time for time, own in self.ends if own.max() > floor), grace)
        self.survival = self.lost = window.weights(np.array(window.last)) @ stretches[-1][0][:, :, -1]
        left_out = CLEARANCE * floor * window.count
        self.error = left_out / max(float(self.survival.min()), CLEARANCE * left_out) + 1e-15 * window.count

    def is_resolved(self, floor: float) -> bool:
        return super().is_resolved(
            CLEARANCE * floor * self._window.count
        )  # its series are cut off that much earlier, to save work

    def figures(self, ages: Floats) -> Floats:
        window, values = self._window, np.empty((len(ages), self._series[0].shape[1]))
        stretches = np.minimum(ages // window.length, window.count - 1).astype(np.int64)
        weights = window.weights(ages - stretches * window.length)
        for stretch in distinct(stretches):
            values[stretches == stretch] = weights[stretches == stretch] @ self._series[stretch]
        return values.reshape(len(ages), len(self.entries), -1)


def _matrix(kernel: Kernel, entries: Floats, shape: tuple[int, int]) -> Floats:
    """Entries by pair, along the last axis, as matrices."""
    matrices = np.zeros((*entries.shape[:-1], *shape))
    matrices[..., kernel.rows, kernel.columns] = entries
    return matrices


def _fixed_ends(within: Kernel, out: Kernel, shape: tuple[int, int], limit: float, floor: float) -> list[Atom]:
    """The outages that are made of fixed times alone, and end before `limit`."""
    pending = [(time, _matrix(out, chances, shape)) for time, chances in out.atoms]
    steps = [(time, _matrix(within, chances, (shape[0],) * 2)) for time, chances in within.atoms]
    found: list[Atom] = []
    while pending := [(t, own) for t, own in pending if t < limit * (1 - SAME_INSTANT) and own.max(initial=0) > floor]:
        if len(found) == _MOST_ATOMS:
            raise AccuracyError
        first = min(time for time, _ in pending)
        now = np.sum([own for time, own in pending if time <= first * (1 + SAME_INSTANT)], axis=0)
        found.append((first, now))
        pending = [(time, own) for time, own in pending if time > first * (1 + SAME_INSTANT)]
        pending += [(first + time, step @ now) for time, step in steps]
    return found


class RenewingOutage(Outage):
    """One over the `down` regeneration states, which is cut off at `limit`.

    Its survival, and the density of its end in each up state, solve a renewal equation over those states.
    """

    def __init__(
        self, process: Process, down: Flags, entries: Integers, grace: float, limit: float, floor: float
    ) -> None:
        states, own = np.flatnonzero(down | (process.entered & (process.values == UP))), periods(process, down)
        kernel, inside = tabulate(own, states, grace, floor, 2 * limit), down[states]
        numbers = np.where(inside, np.cumsum(inside), np.cumsum(~inside)) - 1
        within, out = (kernel.only(np.flatnonzero(inside[kernel.columns] == side), numbers) for side in (True, False))
        shape = int(inside.sum()), int((~inside).sum())
        ends = _fixed_ends(within, out, shape, limit, floor)

        def source(times: Floats, sides: Floats) -> Floats:
            densities = _matrix(out, out.densities.at(times, sides), shape)
            for time, chances in ends:
                ages = times * (1 + sides * SAME_INSTANT) - time
                steps = within.densities.at(np.maximum(ages, 0), 0) * (ages >= 0)[:, None]
                densities += _matrix(within, steps, (shape[0],) * 2) @ chances
            lasting = kernel.source(times, sides)[:, inside, DOWN] + kernel.endless[inside]
            return np.dstack([densities * grace, lasting])

        equation = RenewalEquation(within, source, grace, floor, [time for time, _ in ends], densities=True)
        end = limit if equation.extend(limit, slice(-1, None), beyond=False) else equation.edges[-1]
        self.entries, self.targets, self.grace = entries, np.append(states[~inside], process.size), grace
        self._rows, self._size = numbers[np.searchsorted(states, entries)], shape[0]
        self._solution, self.ends = equation.solution, [(time, chances[self._rows]) for time, chances in ends]
        edges = distinct(np.array([*equation.edges, grace, end]))
        self.edges = edges[edges <= end]
        self.sharp = (*(time for time, _ in ends), *kernel.sharp[kernel.sharp < end], grace)
        self.survival = self._survival(self._solution, grace)
        self.lost = self._survival(self._solution, end) if end == limit else None
        self.error = self._error(equation, floor)

    def _survival(self, series: Piecewise, time: float) -> Floats:
        return np.asarray(series.at(np.array([time]), -1.0).reshape(self._size, -1)[self._rows, -1].clip(0))

    def _error(self, equation: RenewalEquation, floor: float) -> float:
        """The greatest relative error: of the survival at θ, of the chance of each end, and of the time after θ."""
        edges, errors = np.array(equation.edges), equation.errors
        worst = 0.0
        for left, right in ((0.0, self.edges[-1]), (self.grace, self.edges[-1])):
            widths = np.diff(np.clip(edges, left, max(left, right)))
            wrong, whole = ((widths @ own.series[:, 0]).reshape(self._size, -1) for own in (errors, self._solution))
            relative = (wrong / (np.abs(whole) + CLEARANCE * floor * self.grace))[self._rows]
            worst = max(worst, float((relative[:, -1] if left else relative).max()))
        at_grace = self._survival(errors, self.grace) / (self.survival + CLEARANCE * floor)
        return max(worst, float(at_grace.max()))

    def figures(self, ages: Floats) -> Floats:
        values = self._solution.at(ages, 0).reshape(len(ages), self._size, -1)[:, self._rows]
        values[:, :, :-1] /= self.grace
        return values
