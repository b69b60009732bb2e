"""The options of one stage, with their totals and their measures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from components.errors import SrnError
from components.model.core import Group, Model, Upkeep, Vote
from components.model.laws import Floats
from components.text import Text
from explore.design import Design, vary
from explore.engines import exact
from explore.engines.answers import Estimate, Request
from explore.search.outcome import TOTALS
from explore.search.pareto import Indices
from explore.search.proof.composition import BASIS, CHANCES, additive
from explore.search.proof.partition import Anatomy, Cluster, Footprint, Inseparable, Partition
from explore.search.space.decisions import Members
from explore.search.space.points import Assignment, Space

MOST_EXPANSIONS = 10_000
_MOST_MIXES = 2_000_000


@dataclass(frozen=True, eq=False)
class StageOptions:
    """The valid options of one stage. `totals` are differences from the design as it stands.

    For the options asked, `solve` gives the figures that add up, in the order of `BASIS`; under a logic, the chance
    that each leaf is down.
    """

    values: Callable[[int], Assignment]
    totals: Floats
    footprint: Footprint
    solve: Callable[[Indices], Floats]


@dataclass(frozen=True)
class StageSolver:
    """The solver of the stages of one partition, with the decisions outside it `fixed`."""

    space: Space
    fixed: Assignment
    split: Partition
    measures: tuple[str, ...]
    tick: Callable[[], None]

    def options(self, cluster: Cluster) -> StageOptions:
        if (mixed := mixable(self.space, self.split, cluster)) and (options := self._mixes(cluster, *mixed)):
            return options
        if cluster.size(self.space.decisions) > MOST_EXPANSIONS:
            raise Inseparable(Text("the stage of {block} has too many options", block=self._name(cluster)))
        return self._one_by_one(cluster)

    def _name(self, cluster: Cluster) -> str:
        return cluster.leaves[0] if cluster.leaves else self.space.decisions[cluster.positions[0]].key

    def _leaves(self, anatomy: Anatomy, cluster: Cluster) -> list[int]:
        model = self.split.base.model
        frame = (model.nodes[node] for node in (*self.split.gates, *self.split.leaves))
        for node in frame:
            if node.path not in anatomy.nodes or anatomy.model.nodes[anatomy.nodes[node.path]].shared != node.shared:
                raise Inseparable(Text("a decision changes how {block} is shared", block=node.path))
        return [anatomy.nodes[path] for path in cluster.leaves]

    def _one_by_one(self, cluster: Cluster) -> StageOptions:
        valid: list[Assignment] = []
        totals, footprint = [], cluster.footprint
        for chosen in self.space.assignments(cluster.positions):
            self.tick()
            try:
                anatomy = Anatomy(self.space.build_part({**self.fixed, **chosen}))
            except SrnError:
                self._check_invalid_alone(cluster, chosen)
                continue
            parts = [anatomy.footprint([leaf]) for leaf in self._leaves(anatomy, cluster)]
            if not self.split.series:
                _check_apart(parts)
            for part in parts:
                footprint |= part
            valid.append(chosen)
            totals.append(_totals(anatomy.model) - _totals(self.split.base.model))

        def solve(option: int) -> list[float]:
            self.tick()
            anatomy = Anatomy(self.space.build_part({**self.fixed, **valid[option]}))
            leaves = self._leaves(anatomy, cluster)
            if not self.split.series:
                return [self._down(anatomy.design, leaf) for leaf in leaves]
            found = _solve(anatomy.design, leaves, self.measures)
            return [additive(name, found[name]) if name in found else 0.0 for name in BASIS]

        shaped = np.array(totals).reshape(len(valid), len(TOTALS))
        return StageOptions(valid.__getitem__, shaped, footprint, lambda rows: np.array([solve(row) for row in rows]))

    def _check_invalid_alone(self, cluster: Cluster, chosen: Assignment) -> None:
        """An option may be passed over only if its fault is its own, and not a clash with how another stage stands."""
        base = self.split.base
        blocks = {base.model.nodes[base.nodes[path]].block for path in cluster.leaves}
        try:
            overrides = self.space.overrides({**self.fixed, **chosen})
            # Whether the factors of a named cause fit depends on its members in all stages.
            overrides = {key: value for key, value in overrides.items() if "common_causes." not in key}
            overrides |= {"scenarios": None, "requirements": None, "common_causes": None}
            for block in blocks or [base.design.resolved["system"]]:
                vary(self.space.design, {**overrides, "system": block})
        except SrnError:
            return
        raise Inseparable(Text("whether {block} is valid depends on the other stages", block=self._name(cluster)))

    def _down(self, design: Design, node: int) -> float:
        """The chance to use for a node beneath a logic, or beneath a parallel group."""
        if not self.measures:
            return 0.0
        (measure,) = self.measures
        return self._chances(design, node)[measure]

    def _chances(self, design: Design, node: int) -> dict[str, float]:
        # A first failure composes under redundancy only if what has failed stays down to the end of the mission.
        check = ("point_availability",) if "reliability" in self.measures and not _is_plain(design.model, node) else ()
        found = _solve(design, [node], tuple(dict.fromkeys((*self.measures, *check))))
        chances = {name: estimate.opposite().value for name, estimate in found.items()}
        if check and not math.isclose(chances["reliability"], chances["point_availability"], rel_tol=1e-9):
            path = design.model.nodes[node].path
            raise Inseparable(Text("{block} can come back up, so reliabilities do not combine above it", block=path))
        return chances

    def _with_every_part(self, clusters: Sequence[Cluster]) -> Anatomy:
        """The design in which each of these stages that is a plain parallel group has every one of its parts."""
        values = dict(self.fixed)
        for cluster in clusters:
            if mixed := mixable(self.space, self.split, cluster):
                others = len(mixed[0].spec.of) - 1
                values[cluster.positions[0]] = (max(1, mixed[1] - others),) + (1,) * others
        return Anatomy(self.space.build_part(values))

    @cached_property
    def _all_with_every_part(self) -> Anatomy | None:
        """One expansion for all the stages, if it is valid."""
        try:
            return self._with_every_part(self.split.clusters)
        except SrnError:
            return None

    def _mixes(self, cluster: Cluster, decision: Members, need: int) -> StageOptions | None:
        """All mixes of a parallel group from one solution for each part; None unless the parts are independent."""
        if not set(self.measures) <= set(CHANCES):
            return None
        (position,), base = cluster.positions, self.split.base
        present = [member for path in cluster.leaves for member in base.model.groups[base.nodes[path]].inputs]
        if not all(_is_independent(base, member) for member in present):
            return None
        try:
            anatomy = self._all_with_every_part or self._with_every_part([cluster])
            model, leaves = anatomy.model, self._leaves(anatomy, cluster)
            by_block = {model.nodes[member].block: member for member in model.groups[leaves[0]].inputs}
            members = [by_block[name] for name in decision.spec.of]
            footprint = anatomy.footprint(leaves)
            periodic = "availability" in self.measures and footprint.clocked
            if periodic or not all(_is_independent(anatomy, member) for member in members):
                return None
            chances = [self._chances(anatomy.design, member) for member in members]
        except (SrnError, Inseparable):
            return None
        each = len(leaves) * np.array([_totals_of(model, anatomy.beneath([member])) for member in members])
        least = decision.spec.min
        while least < need and not self._is_valid({position: decision.only(0, least)}):
            least += 1
        counts = _counts(decision, least, each, total_limits(anatomy.design))

        def solve(rows: Indices) -> Floats:
            downs = {name: _too_few(counts[rows], [c[name] for c in chances], need) for name in self.measures}
            zeros = np.zeros(len(rows))
            if not self.split.series:
                return np.tile(next(iter(downs.values()), zeros)[:, None], len(leaves))
            figures = {name: -len(leaves) * np.log1p(-np.minimum(down, 1 - 1e-16)) for name, down in downs.items()}
            return np.column_stack([figures.get(name, zeros) for name in BASIS])

        totals = counts @ each - _totals_of(base.model, base.beneath(present))
        return StageOptions(
            lambda row: {position: tuple(counts[row].tolist())}, totals, cluster.footprint | footprint, solve
        )

    def _is_valid(self, chosen: Assignment) -> bool:
        try:
            self.space.build_part({**self.fixed, **chosen})
        except SrnError:
            return False
        return True


def mixable(space: Space, split: Partition, cluster: Cluster) -> tuple[Members, int] | None:
    """The decision and the group's `need`, if the stage is only a plain parallel group, or its copies."""
    decision = space.decisions[cluster.positions[0]] if len(cluster.positions) == 1 else None
    if not isinstance(decision, Members) or not cluster.leaves or cluster.changing != {decision.key}:
        return None
    base, need = split.base, 0
    written = base.design.resolved["blocks"].get(decision.key) or {}
    if written.get("common_cause") or written.get("load_sharing"):  # the model of a group of one has neither
        return None
    for path in cluster.leaves:
        group = base.model.nodes[base.nodes[path]]
        if not (isinstance(group, Group) and isinstance(group.structure, Vote) and group.block == decision.key):
            return None
        if group.levels or not base.is_gate(base.nodes[path], series=False):
            return None
        need = group.structure.need
    return decision, need


def _check_apart(parts: Sequence[Footprint]) -> None:
    held: set[str] = set()
    for part in parts:
        if common := held & part.holds:
            raise Inseparable(Text("redundant stages share {what}", what=min(common)))
        held |= part.holds


def _is_plain(model: Model, node: int) -> bool:
    """An element with no upkeep, and tied to no other: the common case, and one that stays failed."""
    element = model.elements.get(node)
    return element is not None and element.upkeep == Upkeep() and not (node in model.causes_of or node in model.pacers)


def _is_independent(anatomy: Anatomy, member: int) -> bool:
    """Whether a copy of the member has nothing in common with any other."""
    model, nodes = anatomy.model, anatomy.beneath([member])
    upkeeps = (model.elements[node].upkeep for node in nodes if node in model.elements)
    pooled = any(upkeep and (upkeep.crew is not None or upkeep.stock is not None) for upkeep in upkeeps)
    pooled = pooled or bool(anatomy.ties(anatomy.names(nodes)))
    return not (pooled or model.nodes[member].shared) and all(model.nodes[n].owner in nodes for n in nodes - {member})


def total_limits(design: Design) -> Floats:
    """The upper limit on each of `TOTALS`; infinite where there is none."""
    given = {r.measure: r.limit for r in design.requirements if r.relation == "<="}
    return np.array([given.get(name, math.inf) for name in TOTALS])


def _totals(model: Model) -> Floats:
    return np.array([model.totals[name] for name in TOTALS])


def _totals_of(model: Model, nodes: set[int]) -> list[float]:
    own = [model.nodes[index] for index in nodes]
    totals = {name: math.fsum(getattr(node, name) for node in own) for name in TOTALS}
    if not nodes.isdisjoint(model.standbys):  # the model knows which reserves draw power
        alone = tuple(node if index in nodes else replace(node, power=0.0) for index, node in enumerate(model.nodes))
        totals["power"] = replace(model, nodes=alone).totals["power"]
    return list(totals.values())


def _solve(design: Design, nodes: Sequence[int], measures: tuple[str, ...]) -> dict[str, Estimate]:
    """The exact measures of the nodes in series."""
    if not nodes or not measures:
        return {}
    model, path = design.model, design.model.nodes[nodes[0]].path
    if len(nodes) == 1 and _is_plain(model, nodes[0]):  # so that the engine need not look through all the rest
        model = Model(model.mission, (replace(model.nodes[nodes[0]], owner=None),), 0, model.modes)
    elif len(nodes) == 1:
        model = replace(model, system=nodes[0])
    else:
        chain = Group(path=f"{path} and the rest", block="", structure=Vote(tuple(nodes), len(nodes)))
        model = replace(model, nodes=(*model.nodes, chain), system=len(model.nodes))
    try:
        found = exact.solve(model, Request(measures, design.engine)).measures
    except SrnError:
        found = {}
    for name in measures:
        if name not in found or found[name].spread > 1e-9:
            raise Inseparable(Text("the stage of {block} has no exact {measure}", block=path, measure=name))
    return {name: found[name] for name in measures}


def _counts(decision: Members, least: int, each: Floats, limits: Floats) -> NDArray[np.int64]:
    """The mixes, one a row, but for those that are over a limit on their own."""
    spec = decision.spec
    if not spec.mix:
        return np.array([counts for counts in decision.values() if sum(counts) >= least]).reshape(-1, len(spec.of))
    counts = np.zeros((1, 0), np.int64)
    for kind in range(len(spec.of)):
        room = spec.max - counts.sum(axis=1) + 1
        if room.sum() > _MOST_MIXES:
            raise Inseparable(Text("the stage of {block} has too many options", block=decision.key))
        added = np.arange(room.sum()) - np.repeat(np.cumsum(room) - room, room)
        counts = np.column_stack([np.repeat(counts, room, axis=0), added])
        counts = counts[(counts @ each[: kind + 1] <= limits * (1 + 1e-6)).all(axis=1)]
    # Of mixes that tie, the first stays: let it be the one with the parts that are listed first.
    return np.flipud(counts.compress(counts.sum(axis=1) >= least, axis=0))


def _too_few(counts: NDArray[np.int64], downs: Sequence[float], need: int) -> Floats:
    """For each mix, the chance that fewer than `need` of its members are up."""
    ups = np.zeros((len(counts), need))
    ups[:, :1] = 1
    for column, down in zip(counts.T, downs, strict=True):
        for copy in range(column.max(initial=0)):
            more = ups * down
            more[:, 1:] += ups[:, :-1] * (1 - down)
            ups = np.where(column[:, None] > copy, more, ups)
    chances: Floats = ups.sum(axis=1)
    return chances
