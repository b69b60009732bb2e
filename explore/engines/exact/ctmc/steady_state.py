"""The steady state of a CTMC (πQ = 0), and its mean times in transient states (τQ = -π₀), without subtraction.

Strongly connected components are solved in topological order: small ones by GTH elimination (Grassmann, Taksar and
Heyman 1985), large ones by Gauss-Seidel (Stewart 1994). SciPy's solvers subtract, and so lose small probabilities.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from components.model.laws import Floats
from explore.engines.exact.numerics.loading import OutOfTimeError, call, current_context, is_loaded, spend
from explore.engines.exact.numerics.timetable import Integers

Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Csr = tuple[Integers, Indices, Floats, Floats]  # a `RateMatrix` for compiled loops: first, targets, rates, exits

TOLERANCE = 1e-10  # relative, on the time in each state
_DIRECT = 300  # components up to this size are eliminated at once
_MOST_DIRECT = 4000  # and up to this size, if sweeps do not converge
_MOST_SWEPT_EDGES = 6_000_000_000
_USUAL_SWEEPS = 50
_NEGLIGIBLE = 1e-280


@dataclass(frozen=True, eq=False)
class RateMatrix:
    """The generator Q off its diagonal, in compressed sparse rows. The diagonal is -`exits`."""

    first: Integers
    targets: Indices
    rates: Floats

    @classmethod
    def of(cls, size: int, sources: Integers | Indices, targets: Integers | Indices, rates: Floats) -> "RateMatrix":
        kept = np.flatnonzero(sources != targets)
        kept = kept[np.argsort(sources[kept], kind="stable")]
        return cls(np.searchsorted(sources[kept], np.arange(size + 1)), targets[kept].astype(np.int32), rates[kept])

    @property
    def size(self) -> int:
        return len(self.first) - 1

    @property
    def sources(self) -> Indices:
        return np.repeat(np.arange(self.size, dtype=np.int32), self.first[1:] - self.first[:-1])

    @cached_property
    def exits(self) -> Floats:
        exits, leaving = np.zeros(self.size), self.first[1:] > self.first[:-1]
        exits[leaving] = np.add.reduceat(self.rates, self.first[:-1][leaving])
        return exits

    @property
    def _native(self) -> bool:
        return self.size > (12 if is_loaded(_occupy) else 2 * _DIRECT)

    @cached_property
    def components(self) -> tuple[Indices, Flags]:
        """Each state's strongly connected component, in reverse topological order, and which of them are closed."""
        labels, closed = np.full(self.size, -1, np.int32), np.ones(self.size, np.bool_)
        count = call(_tarjan, self.first, self.targets, labels, closed, native=self._native)
        return labels, closed[:count]

    def occupancy(self, start: Floats, tolerance: float = TOLERANCE) -> tuple[Floats, Floats] | None:
        """τ and π, from the distribution `start`. None if Gauss-Seidel does not converge."""
        labels, closed = self.components
        order = np.argsort(-labels, kind="stable").astype(np.int32)
        matrix, found = (self.first, self.targets, self.rates, self.exits), start.copy()
        spend(_USUAL_SWEEPS * len(self.rates))
        work = int(max(min(current_context().work_left, _MOST_SWEPT_EDGES), _DIRECT**3))
        if not call(_occupy, matrix, labels, closed, order, found, tolerance, work, native=self._native):
            if work < _MOST_SWEPT_EDGES:
                raise OutOfTimeError
            return None
        recurrent = closed[labels]
        return np.where(recurrent, 0, found), np.where(recurrent, found, 0)


def _tarjan(first: Integers, targets: Indices, labels: Indices, closed: Flags, idle: bool) -> int:
    """Tarjan (1972). scipy.sparse.csgraph promises no order of components, and takes 0.3 s to import."""
    size = 0 if idle else len(labels)
    ranks, lowest = np.zeros(size, np.int32), np.zeros(size, np.int32)
    path, stack, next_edge = np.empty(size, np.int32), np.empty(size, np.int32), first.copy()
    leaves = np.zeros(size, np.bool_)
    # Most of a repairable chain is known to be one component without a search, which would leap about in memory.
    count = 0
    ranked = depth = height = _rank_core(first, targets, ranks, path)
    for place in range(depth):
        stack[place], lowest[path[place]] = path[place], 1
    for root in range(size):
        if ranks[root] == 0:
            path[0], depth = root, 1
        while depth > 0:
            state = path[depth - 1]
            if ranks[state] == 0:
                ranked += 1
                ranks[state] = lowest[state] = ranked
                stack[height] = state
                height += 1
            edge = next_edge[state]
            while edge < first[state + 1] and ranks[targets[edge]] > 0:
                if labels[targets[edge]] < 0:
                    lowest[state] = min(lowest[state], lowest[targets[edge]])
                else:
                    leaves[state] = True
                edge += 1
            next_edge[state] = edge
            if edge < first[state + 1]:
                path[depth] = targets[edge]
                depth += 1
                continue
            depth -= 1
            if lowest[state] == ranks[state]:
                while labels[state] < 0:
                    height -= 1
                    labels[stack[height]] = count
                    closed[count] = closed[count] and not leaves[stack[height]]
                count += 1
    return count


def _rank_core(first: Integers, targets: Indices, ranks: Indices, core: Indices) -> int:
    """State 0, and in order each state that has an edge from and an edge to those before it. Returns their number."""
    entered, count = np.zeros(len(ranks), np.bool_), 0
    for state in range(len(ranks)):
        edge = first[state]
        while entered[state] and edge < first[state + 1] and ranks[targets[edge]] == 0:
            edge += 1
        if state == 0 or (entered[state] and edge < first[state + 1]):
            core[count] = state
            ranks[state] = count = count + 1
            for edge in range(first[state], first[state + 1]):
                entered[np.uint32(targets[edge])] = True
    return count


def _occupy(
    matrix: Csr, labels: Indices, closed: Flags, order: Indices, found: Floats, tolerance: float, work: int, idle: bool
) -> bool:
    """`found` holds the probability of entering each state from outside its component, and then its τ or π."""
    first, targets, rates, exits = matrix
    size = 0 if idle else len(order)
    places, inflow = np.zeros(size, np.int32), np.zeros(size)
    end = 0
    while end < size:
        begin, label, entering = end, labels[order[end]], 0.0
        while end < size and labels[order[end]] == label:
            places[order[end]] = end - begin
            entering += found[order[end]]
            end += 1
        if entering == 0:
            continue
        members, recurrent = order[begin:end], closed[label]
        if len(members) == 1:
            found[members[0]] /= 1.0 if recurrent else exits[members[0]]
        elif not (
            (
                len(members) > _DIRECT
                and _gauss_seidel(matrix, labels, recurrent, members, found, inflow, tolerance, work)
            )
            or (len(members) <= (12.0 * work) ** (1 / 3) and _gth(matrix, labels, recurrent, members, places, found))
        ):
            return False
        if recurrent:
            _normalise(found, members, entering)
            continue
        for state in members:
            for edge in range(first[state], first[state + 1]):
                if labels[targets[edge]] != label:
                    found[targets[edge]] += found[state] * rates[edge]
    return True


def _normalise(found: Floats, members: Indices, mass: float) -> None:
    total = 0.0
    for state in members:
        total += found[state]
    for state in members:
        found[state] = found[state] / total * mass


def _gth(sparse: Csr, labels: Indices, closed: bool, members: Indices, places: Indices, found: Floats) -> bool:
    """Gaussian elimination whose pivots are row sums, not differences. False if the component is too large."""
    if len(members) > _MOST_DIRECT:
        return False
    first, targets, rates, _ = sparse
    # Place 0 is the outside: its column has the rates out of the component, and its row the entry probabilities.
    size = len(members) + 1
    matrix, times = np.zeros((size, size)), np.zeros(size)
    for place in range(1, size):
        state = members[place - 1]
        matrix[0, place] = 0.0 if closed else found[state]
        for edge in range(first[state], first[state + 1]):
            inside = labels[targets[edge]] == labels[state]
            matrix[place, places[targets[edge]] + 1 if inside else 0] += rates[edge]
    kept = 1 if closed else 0
    for place in range(size - 1, kept, -1):
        row = matrix[place, :place]
        leaving = row.sum()
        for other in range(place):
            if matrix[other, place] > 0:
                matrix[other, place] /= leaving
                _add_scaled(matrix[other, :place], row, matrix[other, place])
    times[kept] = 1.0
    for place in range(kept, size):
        if closed and times[place] > 1e100:  # only proportions matter, and the first state may be most unlikely
            times /= times[place]
        _add_scaled(times[place + 1 :], matrix[place, place + 1 :], times[place])
    for place in range(1, size):
        found[members[place - 1]] = times[place]
    return True


def _add_scaled(total: Floats, row: Floats, factor: float) -> None:
    total += factor * row


def _gauss_seidel(
    matrix: Csr,
    labels: Indices,
    closed: bool,
    members: Indices,
    found: Floats,
    inflow: Floats,
    tolerance: float,
    work: int,
) -> bool:
    """Our own form: it solves for cycles between visits to a pivot, which are short even if the chain is stiff."""
    first, targets, rates, exits = matrix
    size, edges = len(members), 0
    for state in members:
        edges += first[state + 1] - first[state]
        inflow[state] = found[state]
    rounds = 100 if size <= _MOST_DIRECT else work // (8 * edges)
    trial, best = np.zeros(size), 0
    _sweep_round(matrix, members, -1, inflow, trial, 1e-7 * _most(inflow, members))
    for place in range(size):
        best = place if trial[place] * exits[members[place]] > trial[best] * exits[members[best]] else best
    pivot = members[best]  # the most visited

    times = np.zeros((2, size))  # before the first visit to the pivot, and in cycles for each hour spent in it
    for part in range(1 if closed else 0, 2):
        for state in members:
            inflow[state] = found[state] if part == 0 else 0.0
        if part == 1:
            for edge in range(first[pivot], first[pivot + 1]):
                inflow[targets[edge]] += rates[edge]
        if not _sum_sweeps(matrix, members, pivot, inflow, times[part], tolerance / 4, rounds):
            return False
    times[1, best] = 1.0
    in_pivot = 1.0 if closed else _time_in_pivot(matrix, labels, members, pivot, found[pivot], times)
    for place in range(size):
        found[members[place]] = times[0, place] + times[1, place] * in_pivot
    return True


def _most(figures: Floats, members: Indices) -> float:
    most = 0.0
    for state in members:
        most = max(most, figures[state])
    return most


def _time_in_pivot(matrix: Csr, labels: Indices, members: Indices, pivot: int, arriving: float, times: Floats) -> float:
    """The probability of reaching it, over the rate at which its cycles leave the component."""
    first, targets, rates, _ = matrix
    escaping = 0.0
    for place in range(len(members)):
        for edge in range(first[members[place]], first[members[place] + 1]):
            if targets[edge] == pivot:
                arriving += times[0, place] * rates[edge]
            elif labels[targets[edge]] != labels[pivot]:
                escaping += times[1, place] * rates[edge]
    return arriving / escaping


def _sum_sweeps(
    matrix: Csr, members: Indices, pivot: int, inflow: Floats, times: Floats, tolerance: float, rounds: int
) -> bool:
    """The Neumann series Σ xMᵏ, where M ≥ 0 is a round of sweeps.

    If least·x ≤ xM ≤ most·x, the same holds of all later terms, so two geometric series bound the remainder.
    """
    size = len(members)
    added, before = np.zeros(size), np.zeros(size)
    for round_number in range(rounds):
        added, before = before, added
        for place in range(size):
            added[place] = 0.0
        _sweep_round(matrix, members, pivot, inflow, added, _NEGLIGIBLE * 1e-10)
        least, most, share = 1.0, 0.0, 0.0
        for place in range(size):
            times[place] += added[place]
            if max(added[place], before[place]) > _NEGLIGIBLE:
                ratio = added[place] / max(before[place], _NEGLIGIBLE)
                least, most, share = min(least, ratio), max(most, ratio), max(share, added[place] / times[place])
        if round_number > 0 and most < 1:
            least = min(least, most)
            low, high = least / (1 - least), most / (1 - most)
            doubt = high - low + 1e-15 * high / (1 - most)  # rounding blurs the ratios too
            if share * doubt <= 2 * tolerance * (1 + share * low):
                for place in range(size):
                    times[place] += added[place] * (low + high) / 2
                return True
    return False


def _sweep_round(matrix: Csr, members: Indices, pivot: int, inflow: Floats, times: Floats, least: float) -> None:
    """Four Gauss-Seidel sweeps, in which every state but the pivot passes on its inflow, if that is above `least`."""
    first, targets, rates, exits = matrix
    for _ in range(4):
        for place in range(len(members)):
            state = members[place]
            arrived, inflow[state] = inflow[state], 0.0
            if arrived > least and state != pivot:
                time = arrived / exits[state]
                times[place] += time
                for edge in range(np.uint64(first[state]), np.uint64(first[state + 1])):
                    inflow[np.uint32(targets[edge])] += time * rates[edge]
