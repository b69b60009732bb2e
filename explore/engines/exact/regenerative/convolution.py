"""Standby without repair, under any laws, by convolution (Gnedenko, Belyayev and Solovyev 1969).

Let b_j(u) be the density of the switch's turning to member j at time u, and f_j(t | u) that of the member's failing at
t if it waits until u. With a chance p of switching, s_j of failing to start, and W_j of having failed before its turn,

    b_{j+1}(t) = p·(1 - s_j)·∫ b_j(u) f_j(t | u) du + b_j(t)·(W_j(t) + p·s_j·(1 - W_j(t))).

If the first member may have failed at time 0, each b has an atom there, which follows the same rule.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from components.model.laws import Exponential, Floats, Gamma, InverseGaussian, Law, Weibull, common_ageing
from explore.engines.exact.combinatorial.closed_forms import PhaseSchedule
from explore.engines.exact.ctmc.solution import ROUNDING
from explore.engines.exact.ctmc.steady_state import Flags
from explore.engines.exact.numerics.loading import spend
from explore.engines.exact.numerics.piecewise import TERMS, AccuracyError, Piecewise, basis, fit, gauss_rule, to_series
from explore.engines.exact.numerics.quadrature import too_inaccurate
from explore.engines.exact.numerics.timetable import Integers, distinct
from explore.engines.exact.parts import DOWN, UP, Query, Signal, Unrepaired
from explore.engines.exact.regenerative.part import finest
from explore.engines.exact.regenerative.periods import LAST_HAZARD, graded
from explore.engines.exact.regenerative.transient import resolved

_MOST_WORK = 6e7  # values of a hazard
VALUE_WORK = 30  # of each, as `spend` counts
_MOST_PHASES = 600
_CHUNK = 20_000  # intervals at once
_TOLERANCE = 1e-9  # on the last terms of an interval's series; Gauss's rule squares it, but not at a singular end
_END_TOLERANCE = 1e-13
_TURNING, _LASTING, _FAILING = range(3)  # the columns for one member


@dataclass(frozen=True, eq=False)
class Wear:
    """One timer of a member: its law, and how fast it ages in each phase, while switched in and while waiting."""

    law: Law
    working: Floats
    waiting: Floats
    stored: Law | None = None  # the law while waiting, if it has another shape. Its hazard is carried over

    @classmethod
    def of(cls, working: Sequence[Law | None], waiting: Sequence[Law | None]) -> "Wear | None":
        """From the laws in each phase. None if one has a jump, a kink or a narrow peak, or they cannot be carried."""
        laws = [law for law in (*working, *waiting) if law]
        if not all(math.isinf(law.age(math.inf)) or isinstance(law, InverseGaussian) for law in laws):
            return None
        if not any(working) or any(law.kinks or law.age(4) < 1.2 * law.age(0.02) for law in laws):
            return None
        if scaled := common_ageing([*working, *waiting]):
            return cls(scaled[0], *np.array(scaled[1]).reshape(2, -1))
        carries = isinstance(waiting[0], Exponential | Weibull | Gamma) and not isinstance(laws[0], InverseGaussian)
        return cls(laws[0], np.ones(1), np.ones(1), waiting[0]) if len(working) == 1 and carries else None


@dataclass(frozen=True, eq=False)
class Member:
    """A series of plain elements, which is down once any of its `wears` has run out."""

    wears: Sequence[Wear]
    initial_hazard: float = 0.0  # -log of the chance that it is up at time 0
    fails_to_start: float = 0.0


class _Convolution:
    """The chances of a standby group, up to the time `end`."""

    def __init__(self, group: "UnrepairedStandby", end: float, floor: float) -> None:
        self.group, self.schedule, self.end, self.floor, self.work = group, group.phases, end, floor, 0.0
        edges = graded(min(group.shortest / 4, group.focus / 100), end)
        if self.schedule.clocks:
            durations = self.schedule.durations
            if (periods := math.ceil(end / durations.sum())) * len(durations) > _MOST_PHASES:
                raise AccuracyError
            ticks = (durations.sum() * np.arange(periods)[:, None] + np.cumsum(durations)).ravel()
            edges = distinct(np.concatenate([edges[edges < ticks[0] / 2], ticks[ticks < end * (1 - 1e-9)], [end]]))
        self.atoms, self.failed_at_start = group.at_start()
        self.fits: list[Piecewise] = []
        for number in range(len(group.members)):
            self.fits.append(fit(partial(self._columns, number), edges, group.focus, floor, 1e-4 * group.focus)[0])
        self.failed = [_cumulative(own) for own in self.fits]

    def hazard(self, member: Member, times: Floats, since: Floats, worked: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard and its rate, of a member that has waited until `since`, and `worked` since."""
        hazard, rate, elapsed = (
            np.full_like(worked, member.initial_hazard),
            np.zeros_like(worked),
            self.schedule.elapsed,
        )
        for wear in member.wears:
            age = elapsed(wear.waiting, since)[0]
            if wear.stored:
                age = wear.law.age(np.minimum(wear.stored.cumulative_hazard(age), 2 * LAST_HAZARD))
            if self.schedule.clocks:
                before, (after, speed) = elapsed(wear.working, since)[0], elapsed(wear.working, times)
                same_phase = worked <= self.schedule.locate(times)[2]  # where a difference would lose its digits
                age = age + np.where(same_phase, speed * worked, np.maximum(after - before, 0))
            else:
                age, speed = age + wear.working * worked, wear.working
            hazard += wear.law.cumulative_hazard(age)
            rate += np.where((speed > 0) & (age > 0), speed * wear.law.hazard_rate(age), 0)
        return hazard, np.where(hazard < 2 * LAST_HAZARD, rate, 0)

    def from_start(self, member: Member, times: Floats) -> tuple[Floats, Floats]:
        return self.hazard(member, times, np.zeros_like(times), times)

    def _columns(self, number: int, times: Floats) -> Floats:
        """b of the next member, as if the control never failed; the chance that this one holds the place; and the
        density of the group's failure with this member."""
        group, member = self.group, self.group.members[number]
        control = self.from_start(group.control, times)[0]
        if number == 0:
            hazard, rate = self.from_start(member, times)
            lasting = np.exp(-hazard)
            turning = lasting * rate
            failing = -turning * np.expm1(-control)
        else:
            asked = np.maximum(self.fits[-1].at(times, 0)[:, _TURNING], 0)
            waited = self.hazard(member, times, times, np.zeros_like(times))[0]
            found = self._convolve(partial(self._integrands, member), times)
            if atom := self.atoms[number]:
                found += atom * self._integrands(member, times, np.zeros_like(times), times)
            turning, lasting, failing = group.success * (1 - member.fails_to_start) * found
            turning = turning + asked * (group.success * member.fails_to_start * np.exp(-waited) - np.expm1(-waited))
            failing = failing + (1 - group.success) * asked * np.exp(-waited - control)
        if number == len(group.members) - 1:
            failing = failing + turning * np.exp(-control)
        return np.column_stack([turning, lasting / group.focus, failing])

    def _integrands(self, member: Member, times: Floats, since: Floats, worked: Floats) -> Floats:
        values = len(times) * (len(member.wears) + 2 * len(self.group.control.wears))
        spend(VALUE_WORK * values)
        self.work += values
        if self.work > _MOST_WORK:
            raise AccuracyError
        hazard, rate = self.hazard(member, times, since, worked)
        lasting = np.exp(-hazard)
        if not (self.group.control.wears or self.group.control.initial_hazard):
            return np.array([lasting * rate, lasting, np.zeros_like(rate)])
        then, now = (self.from_start(self.group.control, own)[0] for own in (since, times))
        alive = lasting * np.exp(-then)
        return np.array([lasting * rate, alive, np.where(alive > 0, -alive * rate * np.expm1(then - now), 0)])

    def _convolve(self, integrands: Callable[[Floats, Floats, Floats], Floats], times: Floats) -> Floats:
        step = max(_CHUNK // len(self.fits[-1].edges), 1)
        return np.hstack([self._adaptive(integrands, times[i : i + step]) for i in range(0, len(times), step)])

    def _intervals(self, times: Floats) -> tuple[Integers, Integers, Floats, Floats, Flags]:
        """For each time t, the panels of b: whole, as spans of u; or if near t, as spans of t - u that grow from it."""
        edges = self.fits[-1].edges
        points, panels = np.nonzero(edges[:-1] < times[:, None])
        near, far = np.maximum(times[points] - edges[panels + 1], 0), times[points] - edges[panels]
        close = far > 2 * near
        cuts = np.clip(graded(self.group.shortest / 300, self.end), near[close, None], far[close, None])
        rows, columns = np.nonzero(np.diff(cuts, axis=1) > 0)
        own = np.concatenate([np.flatnonzero(~close), np.flatnonzero(close)[rows]])
        left = np.append(edges[panels[~close]], cuts[rows, columns])
        right = np.append(edges[panels[~close] + 1], cuts[rows, columns + 1])
        return points[own], panels[own], left, right, ~close[own]

    def _adaptive(self, integrands: Callable[[Floats, Floats, Floats], Floats], times: Floats) -> Floats:
        """∫ b(u)·integrands(t, u, t - u) du."""
        asked, (nodes, _) = self.fits[-1], gauss_rule(TERMS)
        widths, series = np.diff(asked.edges), asked.series[:, :, _TURNING]
        points, panels, left, right, forward = self._intervals(times)
        whole, rounding = forward, 1e-14 * np.abs(series).sum(axis=1)
        done, lost = np.zeros((3, len(times))), -np.expm1(-self.from_start(self.group.control, times)[0])
        while len(points):
            own, now = left[:, None] + (right - left)[:, None] * nodes, times[points, None]
            since, worked = np.where(forward[:, None], own, now - own), np.where(forward[:, None], now - own, own)
            weights = (series @ basis(nodes, TERMS).T)[panels]
            places = (since[~whole] - asked.edges[panels[~whole], None]) / widths[panels[~whole], None]
            weights[~whole] = (basis(places, TERMS) @ series[panels[~whole], :, None])[:, :, 0]
            values = integrands(np.repeat(now, TERMS), np.maximum(since.ravel(), 0), worked.ravel())
            terms = (values.reshape(3, -1, TERMS) * weights) @ to_series()[[0, -2, -1]].T * (right - left)[:, None]
            total = done + [np.bincount(points, row, len(times)) for row in terms[:, :, 0]]
            singular = (left == 0) & ~forward
            allowed = np.where(singular, _END_TOLERANCE, _TOLERANCE) * np.abs(total[:, points])
            allowed += values.reshape(3, -1, TERMS).max(axis=2) * (right - left) * rounding[panels]
            allowed[2] += _END_TOLERANCE * np.abs(total[0, points]) * lost[points]  # a difference of two hazards
            rough = ~(np.abs(terms[:, :, 1:]).sum(axis=2) <= allowed + 1e-14 * self.floor / self.end).all(axis=0)
            done += [np.bincount(points[~rough], row[~rough], len(times)) for row in terms[:, :, 0]]
            middle = np.where(singular, right / 16, (left + right) / 2)[rough]
            points, panels, forward = (np.tile(own[rough], 2) for own in (points, panels, forward))
            left, right, whole = np.append(left[rough], middle), np.append(middle, right[rough]), forward & False
            if len(points) > 10 * _CHUNK:
                raise AccuracyError
        return done

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The chances of being down and up, with their estimated errors."""
        within = np.minimum(np.append(times, self.group.focus / 100), self.end)
        chances = np.zeros((2, len(within)))
        for own, failed in zip(self.fits, self.failed, strict=True):
            chances[DOWN] += failed.at(within, -1.0)[:, 0]
            chances[UP] += own.at(within, -1.0)[:, _LASTING] * self.group.focus
        chances, early = chances[:, :-1].clip(0), chances[DOWN, -1]
        chances[DOWN] += self.failed_at_start
        errors = (len(self.fits) * ROUNDING + 2 * np.abs(chances.sum(axis=0) - 1)) * chances + 10 * self.floor
        errors[DOWN] += 1e-10 * early
        hazard = self.from_start(self.group.executive, times)[0]
        chances, errors = chances * np.exp(-hazard), errors * np.exp(-hazard)
        chances[DOWN] -= np.expm1(-hazard)
        return resolved(chances, errors)


def _cumulative(fitted: Piecewise) -> Piecewise:
    """The integral of the density of failure."""
    widths, series = np.diff(fitted.edges), fitted.series[:, :, _FAILING]
    integrals = legendre.legint(series, lbnd=-1, axis=1) * widths[:, None] / 2
    integrals[1:, 0] += np.cumsum(series[:, 0] * widths)[:-1]
    return Piecewise(fitted.edges, integrals[:, :, None])


class UnrepairedStandby(Unrepaired):
    """One place, and `members` in the order in which they take it. The switch's `control` and `executive` wear too."""

    numerical = True
    cost = 20.0

    def __init__(
        self,
        members: Sequence[Member],
        switch: tuple[Member, Member, float],
        schedules: tuple[PhaseSchedule, PhaseSchedule],
        path: str,
        mission_time: float,
    ) -> None:
        """`switch` is its control, executive and success. `schedules` are one without a cycle, and the group's own."""
        (control, executive, self.success), self.schedule = switch, schedules[1]
        self.path, self.clocks, self.phases = path, self.schedule.clocks, self.schedule
        shares = self.schedule.durations / self.schedule.durations.sum()
        parts = [control, executive, *members]
        # If the cycle speeds everything up alike, it only changes the scale of time.
        pace = members[0].wears[0].working / (members[0].wears[0].working @ shares)
        speeds = [own for part in parts for wear in part.wears for own in (wear.working, wear.waiting)]
        self.rescaling = pace if all(np.allclose(own, own @ shares * pace, 1e-13, 0) for own in speeds) else None
        if self.rescaling is not None:
            self.phases, shares = schedules[0], shares[:, None]
            for index, part in enumerate(parts):
                own = [replace(w, working=w.working @ shares, waiting=w.waiting @ shares) for w in part.wears]
                parts[index] = replace(part, wears=own)
        self.control, self.executive, *self.members = parts
        self.focus = float(self._own_time(np.array([mission_time]))[0]) or 1.0
        wears = [wear for part in parts for wear in part.wears]
        lives = [float(wear.law.age(0.7)) / max(*wear.working, *wear.waiting) for wear in wears]
        self.shortest = min(lives + [float(wear.stored.age(0.7)) for wear in wears if wear.stored])
        self.pace = 1 / self.shortest
        self._longest = sum(
            min(self.phases.when(wear.working, float(wear.law.age(LAST_HAZARD))) for wear in member.wears)
            + self.phases.durations.sum() * bool(self.phases.clocks)
            for member in self.members
        )
        self._solutions: dict[float, _Convolution | None] = {}

    def at_start(self) -> tuple[list[float], float]:
        """The atom of b for each member, and the chance that none holds the place at time 0."""
        atoms, control = [1.0, -math.expm1(-self.members[0].initial_hazard)], self.control.initial_hazard
        stuck = 0.0
        for member in self.members[1:]:
            ready = atoms[-1] * math.exp(-member.initial_hazard)
            stuck += (1 - self.success) * ready
            atoms.append(self.success * member.fails_to_start * ready - atoms[-1] * math.expm1(-member.initial_hazard))
        return atoms, (stuck + atoms[-1]) * math.exp(-control) - atoms[1] * math.expm1(-control)

    def _own_time(self, times: Floats) -> Floats:
        return times if self.rescaling is None else self.schedule.elapsed(self.rescaling, times)[0]

    def _solution(self, time: float) -> _Convolution:
        """Through the mission, if that will do; or a modest number of phases; or else until all have failed."""
        durations = self.phases.durations
        modest = _MOST_PHASES / 4 * durations.mean() if self.phases.clocks else 0
        end = min(next((end for end in (self.focus, modest) if time <= end * (1 + 1e-12)), math.inf), self._longest)
        if end not in self._solutions:
            self._solutions[end] = None
            self._solutions[end] = finest(partial(_Convolution, self, end), self.focus)
        if (found := self._solutions[end]) is None:
            raise AccuracyError
        return found

    def kinks(self) -> Sequence[float]:
        return [0.0]  # a density may be infinite there

    def signal(self, query: Query, inputs: Sequence[Signal]) -> Signal:
        if query.times is None or query.settled:
            return Signal(np.outer([1.0, 0.0], np.ones(query.size)))
        if query.flows:
            raise too_inaccurate(self.path)
        times = self._own_time(query.times)
        try:
            chances, errors = self._solution(float(times.max())).at(times)
        except AccuracyError:
            raise too_inaccurate(self.path) from None
        return Signal(np.clip(chances + errors if query.upper else chances - errors, 0, 1))
