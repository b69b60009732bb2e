"""The MTTF of standby without repair, under a fixed cycle that is short beside the lives. Our own method.

Let M_j(u) be the mean life that is left when the switch turns to member j at time u. With S_j and f_j that member's
survival and density, C and X the survivals of the switch's control and executive, and p its chance of switching,

    M_j(u) = p·∫ (C(u)·X(t)·S_j(t | u) + f_j(t | u)·M_{j+1}(t)) dt + (1 - S_j(u | u))·M_{j+1}(u).

A member that fails to start passes its share of the first term on to M_{j+1}(u).

At one place in the cycle, all of these change smoothly from each period to the next. So M is tabled over a real number
of periods, and sums over periods are taken by Gauss's rule. The work grows only as the logarithm of their number.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from components.model.laws import Floats
from explore.engines.exact.combinatorial.closed_forms import Lifetime
from explore.engines.exact.combinatorial.k_out_of_n import KOutOfN
from explore.engines.exact.ctmc.solution import ROUNDING
from explore.engines.exact.numerics.loading import spend
from explore.engines.exact.numerics.piecewise import AccuracyError, Piecewise, basis, fit, gauss_rule
from explore.engines.exact.numerics.quadrature import sum_rule
from explore.engines.exact.parts import Part
from explore.engines.exact.regenerative.convolution import VALUE_WORK, Member, UnrepairedStandby, Wear
from explore.engines.exact.regenerative.periods import graded

_ORDERS = (2, 3, 5, 8, 12, 18)  # nodes in each phase, to try until two results agree
_AGREEMENT, _MOST_ERROR = 1e-7, 4e-7
_SPENT = 60.0  # a hazard past which nothing adds to a mean
_NEAR = 2  # periods in which a member may be so new that its density is all but infinite
_GRADES = np.append(0, 4.0 ** np.arange(-6, 1))  # the panels of each of their phases
_MOST_WORK = 4e7  # values of a hazard


class _Recursion:
    """M_j, with a column for each node of each phase."""

    def __init__(self, group: "CycledStandby", series: Sequence[Wear], order: int) -> None:
        self.series = Member([*group.executive.wears, *series], group.executive.initial_hazard)
        self.group, self.order, self.durations = group, order, group.schedule.durations
        self.nodes, self.weights = gauss_rule(order)
        self.phases = np.repeat(np.arange(len(self.durations)), order)
        self.shares = np.tile(self.nodes, len(self.durations))  # of its phase, that is gone by at each node
        self._to_series = np.linalg.inv(basis(self.nodes, order))

    def _ages(self, speeds: Floats, periods: Floats | float, phases: Floats, shares: Floats | float) -> Floats:
        gains, phases = speeds * self.durations, phases.astype(np.int64)
        return np.asarray(periods * gains.sum() + (np.cumsum(gains) - gains)[phases] + shares * gains[phases])

    def _hazard(self, member: Member, periods: Floats, start: tuple[Floats, float], times: Floats) -> Floats:
        """The cumulative hazard and its rate at `times` from each period, of a member that waits till `start`."""
        self.group.count_work(len(member.wears) * len(periods) * times.shape[1])
        found = np.zeros((2, len(periods), times.shape[1]))
        found[0] = member.initial_hazard
        for wear in member.wears:
            worked = self._ages(wear.working, *times) - self._ages(wear.working, 0, *start)
            ages = self._ages(wear.waiting, periods[:, None], *start) + np.maximum(worked, 0)
            rates = wear.working[times[1].astype(np.int64)] * wear.law.hazard_rate(ages)
            found += wear.law.cumulative_hazard(ages), np.where(np.isfinite(rates), rates, 0)
        return found

    def _near_rule(self, phase: int, share: float) -> tuple[Floats, Floats, Floats]:
        """From a place in the first period on: times as period, phase and share; weights; and how to interpolate M."""
        count, widths = len(self.durations), np.diff(_GRADES)[:, None]
        graded_nodes, graded_weights = (
            (_GRADES[:-1, None] + widths * self.nodes).ravel(),
            (widths * self.weights).ravel(),
        )
        pieces = np.repeat(np.arange(phase, _NEAR * count), len(graded_nodes))
        begun, repeats = share * (pieces == phase), _NEAR * count - phase
        shares = begun + (1 - begun) * np.tile(graded_nodes, repeats)
        values = np.zeros((len(pieces), _NEAR * count, self.order))
        values[np.arange(len(pieces)), pieces] = basis(shares, self.order) @ self._to_series
        weights = (1 - begun) * np.tile(graded_weights, repeats) * self.durations[pieces % count]
        return np.array([pieces // count, pieces % count, shares]), weights, values.reshape(len(pieces), -1)

    def _lives(self, number: int, following: Piecewise | None, periods: Floats) -> Floats:
        """M of this member at each node of these periods; or of the first, at time 0."""
        group, member, reach = self.group, self.group.members[number], self.group.reaches[number]
        blocks = _NEAR * 2.0 ** np.arange(math.log2(max(reach / _NEAR, 2)))
        octaves = min(math.log2(wear.law.age(4) / wear.law.age(0.02)) for wear in member.wears)  # over which it fails
        rules = [sum_rule(int(first), self.order + 3 + math.ceil(14 / octaves)) for first in blocks]
        later = np.concatenate([first + nodes for first, (nodes, _) in zip(blocks, rules, strict=True)])
        far = np.array(
            [np.repeat(later, len(self.phases)), *(np.tile(own, len(later)) for own in (self.phases, self.shares))]
        )
        far_weights = np.outer(
            np.concatenate([own for _, own in rules]), np.outer(self.durations, self.weights)
        ).ravel()
        ahead = np.add.outer(periods, np.append(np.arange(_NEAR), later)).ravel()
        table = np.zeros((len(ahead), len(self.phases))) if following is None else following.at(ahead)
        near_table, far_table = np.hsplit(table.reshape(len(periods), -1), [_NEAR * len(self.phases)])
        lives, starts = [], list(zip(self.phases.tolist(), self.shares.tolist(), strict=True))
        for column, (phase, share) in enumerate(starts if number else [(0, 0.0)]):
            near, near_weights, interpolation = self._near_rule(phase, share)
            start, times = (np.array(phase), share), np.column_stack([np.array([0, phase, share]), near, far])
            weights = np.concatenate([[0], near_weights, far_weights])
            hazard, rate = self._hazard(member, periods, start, times)
            lasting, now = np.exp(-hazard), near_table[:, [column]]
            held = (lasting * np.exp(-self._hazard(self.series, periods, start, times)[0])) @ weights
            if number:
                held *= np.exp(-self._hazard(group.control, periods, start, times[:, :1])[0, :, 0])
            # The density's own integral is known. Without it the integrand is finite.
            changes = np.hstack([now, near_table @ interpolation.T, far_table]) - now
            success = group.success if number else 1.0
            passing = 1 - (1 - success) * lasting[:, 0]
            lives.append(
                success * (1 - member.fails_to_start) * (held + (lasting * rate * changes) @ weights)
                + passing * now[:, 0]
            )
        return np.column_stack(lives)

    def mean_life(self) -> float:
        group, following = self.group, None
        for number in range(len(group.members) - 1, 0, -1):
            edges = graded(1, sum(2 * reach + 2 * _NEAR for reach in group.reaches[:number]))
            lives = partial(self._lives, number, following)
            # With a constant added, the fit need not follow a life down to where it is nothing beside the whole.
            following = fit(lambda periods: lives(periods) + 100 * group.shortest, edges, 1, 0)[0]  # noqa: B023
            following.series[:, 0] -= 100 * group.shortest
        return float(self._lives(0, following, np.zeros(1))[0, 0])


class CycledStandby(UnrepairedStandby):
    """Standby under a fixed cycle. Its MTTF has its own method, unless the cycle only changes the scale of time."""

    _work = 0.0

    def count_work(self, values: int) -> None:
        spend(VALUE_WORK * values)
        self._work += values
        if self._work > _MOST_WORK:
            raise AccuracyError

    @cached_property
    def reaches(self) -> list[float]:
        """The most periods for which each member works."""
        durations = self.schedule.durations
        return [
            min(float(wear.law.age(_SPENT)) / (wear.working @ durations) for wear in own.wears) + 1
            for own in self.members
        ]

    def mean_life(self, others: Sequence[Lifetime] = ()) -> tuple[float, float] | None:
        """In series with these others, which count as its executive does."""
        phases = len(self.schedule.durations)
        laws = [[*own] * (phases // len(own)) for other in others for own in other.laws if any(own)]
        series = [wear for own in laws if (wear := Wear.of(own, own))]
        # M is tabled only at nodes within the phases, so a switchover at time 0 is left to the convolution.
        if self.rescaling is not None or len(series) < len(laws) or self.members[0].initial_hazard:
            return None
        lives: list[float] = []
        self._work = 0
        with suppress(AccuracyError):
            while len(lives) < 2 or (len(lives) < len(_ORDERS) and abs(lives[-2] / lives[-1] - 1) > _AGREEMENT):
                lives.append(_Recursion(self, series, _ORDERS[len(lives)]).mean_life())
        if len(lives) < 2 or not (error := 2 * abs(lives[-2] / lives[-1] - 1) + ROUNDING) <= _MOST_ERROR:
            return None
        return lives[-1] * (1 - error), lives[-1] * (1 + error)


def mean_life_in_series(part: Part) -> tuple[float, float] | None:
    """Of a series of one such group and unrepaired elements."""
    if not isinstance(part, KOutOfN) or part.need < part.size:
        return None
    members = [member for member, copies in zip(part.inputs, part.copies, strict=True) for _ in range(copies)]
    groups = [member for member in members if isinstance(member, CycledStandby)]
    others = [member for member in members if isinstance(member, Lifetime)]
    return groups[0].mean_life(others) if len(groups) == 1 == len(members) - len(others) else None
