"""The exact solvers, in the order in which the planner tries them: the cheapest first, and the CTMC last."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from components.analysis.repairability import is_irreversible
from components.analysis.structure import is_static, walk
from components.analysis.submodels import cut
from components.model.core import Vote, is_series
from components.model.features import (
    CONSTANT_RATES,
    CORE,
    FAILED_AT_START,
    FRAME,
    REPAIR,
    STATE_MACHINES,
    STATIC_STRUCTURE,
    VOTES,
    behaviour,
    declare,
)
from explore.engines.exact.combinatorial.closed_forms import Lifetime, PhaseSchedule, closed_form, in_series
from explore.engines.exact.combinatorial.k_out_of_n import KOutOfN
from explore.engines.exact.combinatorial.on_demand import OnDemand
from explore.engines.exact.combinatorial.series_bank import FEWEST_STAGES, Rates, SeriesBank, Shape, stage_shape
from explore.engines.exact.ctmc.chain import CTMC_TAKES
from explore.engines.exact.ctmc.priority_repair import PriorityRepair
from explore.engines.exact.decision_diagram import clusters, decision_diagram, static_gates
from explore.engines.exact.parts import RISE, Part
from explore.engines.exact.phased_mission import PhasedMission, phase_test
from explore.engines.exact.plan import inputs_first
from explore.engines.exact.planner import HashedOnce, Planner, Recipe, Solver, View
from explore.engines.exact.regenerative.solvers import (
    CONVOLUTION_TAKES,
    REGENERATIVE_TAKES,
    convolution,
    general_module,
    general_standby,
    graced_module,
    long_outages,
    regenerative,
)
from explore.engines.exact.stopping import never_restarted, stopping_module, suspended_series

_LONE_ELEMENT = FRAME | STATE_MACHINES | REPAIR | FAILED_AT_START
_BANKED = (
    FRAME | VOTES | CONSTANT_RATES | declare(Upkeep="repair priority inspections", Inspection="every first coverage")
)
_ONE_REPAIRER = _BANKED | STATIC_STRUCTURE | declare(Upkeep="crew", Crew="size")


def _everything(planner: Planner, module: int) -> set[int]:
    return planner.graph.closure([module])


def _lone_element(planner: Planner, module: int) -> list[int] | None:
    """An element that depends on nothing but its crew, its stock and a fixed cycle."""
    graph = planner.graph
    if module not in planner.model.elements:
        return None
    needs = graph.needs[graph.inner + module]
    if needs and (min(needs) < graph.crew or (graph.cycle in needs and not graph.fixed_cycle)):
        return None
    return [module, *needs]


def _closed_form(planner: Planner, index: int, view: View) -> Part | None:
    graph, element = planner.graph, planner.model.elements[index]
    if chance := element.failure_probability:
        return planner.once(("on demand", chance), partial(OnDemand, chance))
    needs = graph.needs[graph.inner + index]
    cycled = graph.cycle in needs
    if view != View.FIRST_FAILURE and element.repair and needs != [graph.cycle] * cycled:
        return None
    restored = element.upkeep is None or element.repair is not None
    key = behaviour(element, "owner"), cycled, view if restored else None
    if (part := planner.alike.get(key)) is None:
        part = closed_form(element, planner.schedules[cycled], view == View.FIRST_FAILURE, view == View.LONG_RUN)
        if part is not None:
            planner.alike[key] = part
    return part


def _vote(planner: Planner, module: int) -> Vote | None:
    """The module's structure, if that is a vote among distinct modules."""
    vote = getattr(planner.model.nodes[module], "structure", None)
    if (
        isinstance(vote, Vote)
        and planner.modules.issuperset(vote.members)
        and len(set(vote.members)) == len(vote.members)
    ):
        return vote
    return None


def _independent_vote(planner: Planner, module: int) -> list[int] | None:
    return [module] if _vote(planner, module) else None


def _long_series(planner: Planner, module: int) -> list[int] | None:
    vote = _vote(planner, module)
    return [module] if vote and vote.need == len(vote.members) >= FEWEST_STAGES else None


def _k_out_of_n(planner: Planner, module: int, view: View) -> Recipe:
    """First failures multiply only in series."""
    vote = _vote(planner, module)
    if vote is None or (view == View.FIRST_FAILURE and vote.need != len(vote.members)):
        return None
    members = []
    for member in vote.members:
        members.append((yield member, view))
    return _series(planner, members) if view == View.FIRST_FAILURE else _voting(planner, members, vote.need)


def _voting(planner: Planner, members: Sequence[Part], need: int) -> Part:
    if len(members) == need == 1:
        return members[0]
    return planner.once((need, tuple(sorted(map(id, members)))), lambda: KOutOfN(members, need))


def _series(planner: Planner, members: Sequence[Part]) -> Part:
    constant: dict[PhaseSchedule, list[Lifetime]] = defaultdict(list)
    others = []
    for member in members:
        if planner.reductions.merging and isinstance(member, Lifetime) and member.constant:
            constant[member.schedule].append(member)
        else:
            others.append(member)
    for own in constant.values():
        key = "series", tuple(sorted(map(id, own)))
        others.append(planner.once(key, partial(in_series, own)) if len(own) > 1 else own[0])
    return _voting(planner, others, len(others))


def _banked_series(planner: Planner, module: int, view: View) -> Recipe:
    """Banks of those members that come in numbers, in series with the others."""
    model, graph, absorbing = planner.model, planner.graph, view == View.FIRST_FAILURE

    def is_lone(node: int) -> bool:
        return node in planner.modules and not (node in model.elements and graph.needs[graph.inner + node])

    mode = min(graph.mission_modes)
    kinds: dict[Shape | None, dict[int, Rates]] = defaultdict(dict)
    for member in model.groups[module].inputs:
        rates: Rates = []
        nodes: list[int] = []
        # Up to their first failure, bare elements merge into one, which is cheaper still.
        shape = None if absorbing and member in model.elements else stage_shape(model, mode, member, rates, nodes)
        fits = shape is not None and all(map(is_lone, nodes)) and not planner.beyond(_BANKED, nodes)
        kinds[shape if fits else None][member] = rates
    banked = {shape: stages for shape, stages in kinds.items() if shape is not None and len(stages) >= FEWEST_STAGES}
    if not banked:
        return None
    members = []
    for shape, stages in banked.items():
        key = HashedOnce((shape, absorbing, *map(tuple, stages.values())))
        members.append(planner.once(key, partial(SeriesBank, shape, list(stages.values()), absorbing)))
    for member in (member for kind, stages in kinds.items() if kind not in banked for member in stages):
        members.append((yield member, view))
    return _series(planner, members) if absorbing else _voting(planner, members, len(members))


def _series_members(planner: Planner, series: int) -> tuple[list[int], list[int]]:
    return walk(planner.model, series, lambda node: not is_series(planner.model.nodes[node]))


def _pooled_series(planner: Planner, module: int) -> set[int] | None:
    """A series of elements that share only crews and stocks, which do nothing before its first failure."""
    if not is_series(planner.model.nodes[module]):
        return None
    graph, (gates, members) = planner.graph, _series_members(planner, module)
    own, items = {*gates, *members, *(graph.inner + member for member in members)}, _everything(planner, module)
    lone = all(_lone_element(planner, member) for member in members)
    return items if lone and all(item in own or item >= graph.crew for item in items) else None


def _competing_lifetimes(planner: Planner, module: int, view: View) -> Part | None:
    parts = [_closed_form(planner, member, view) for member in _series_members(planner, module)[1]]
    return _series(planner, list(filter(None, parts))) if parts and all(parts) else None


def _is_unrepaired_gate(planner: Planner, module: int) -> bool:
    model = planner.model
    if module in model.elements or not is_static(model.groups[module]) or module in model.groups_with_cause:
        return False
    return not any(model.elements[item].repair for item in _everything(planner, module) if item in model.elements)


def _phased_structure(planner: Planner, module: int) -> tuple[list[int], list[int]]:
    """The gates that change with the mission's mode or that are no modules, and what they read."""
    model, groups = planner.model, planner.model.groups
    gates, leaves = walk(model, module, lambda node: node not in groups or not is_static(groups[node]))
    changing = {leaf for leaf in leaves if phase_test(model.nodes[leaf])}
    for gate in gates:
        if not changing.isdisjoint(groups[gate].inputs):
            changing.add(gate)
    inner = set(gates) - (planner.modules - changing)
    return walk(model, module, lambda node: node not in inner)


def _phased_gates(planner: Planner, module: int) -> list[int] | None:
    graph = planner.graph
    if not (graph.fixed_cycle and len(graph.mission_modes) > 1 and _is_unrepaired_gate(planner, module)):
        return None
    gates, leaves = _phased_structure(planner, module)
    tests = [leaf for leaf in leaves if phase_test(planner.model.nodes[leaf])]
    return [*gates, *tests, graph.cycle] if tests and planner.modules.issuperset(leaves) else None


def _phased_mission(planner: Planner, module: int, view: View) -> Recipe:
    gates, leaves = _phased_structure(planner, module)
    tests = {leaf: test for leaf in leaves if (test := phase_test(planner.model.nodes[leaf]))}
    parts = {}
    for leaf in (leaf for leaf in leaves if leaf not in tests):
        parts[leaf] = yield leaf, View.POINT
    phased = PhasedMission(planner.model, gates, tests, parts)
    return phased if phased.applies else None


def _unrepaired_gate(planner: Planner, module: int) -> list[int] | None:
    return [] if _is_unrepaired_gate(planner, module) and clusters(planner, module) is not None else None


def _down_for_good(planner: Planner, module: int, view: View) -> Recipe:
    """What never comes back up has been down if it is down now."""
    part = yield module, View.POINT
    return None if RISE in [each.moves for each in inputs_first(part)][-1] else part


def _priority_repair(planner: Planner, module: int, view: View) -> Part | None:
    return PriorityRepair.of(cut(planner.graph, module), planner.effort)


def _never_restarted(planner: Planner, module: int, view: View) -> Part | None:
    # Not by the planner's own solvers, which may remember modules by their numbers in its model.
    return never_restarted(planner, module, view, SOLVERS)


def _ctmc(planner: Planner, module: int, view: View) -> Part:
    submodel = cut(planner.graph, module)
    return planner.chain(submodel, view == View.FIRST_FAILURE or is_irreversible(submodel.model))


_ANY, _FIRST = tuple(View), (View.FIRST_FAILURE,)
_PHASED = FRAME | STATIC_STRUCTURE | declare(InPhase="mode", Phase="mode time", Const="value")

_SUSPENDED = FRAME | STATE_MACHINES | VOTES | declare(Upkeep="repair", Group="stops_when_down")

SOLVERS: tuple[Solver, ...] = (
    Solver("closed form", _ANY, _LONE_ELEMENT, _lone_element, _closed_form),
    Solver("series bank", _ANY, FRAME | VOTES, _long_series, _banked_series, needs=("modules", "banking")),
    Solver("k out of n", _ANY, FRAME | VOTES, _independent_vote, _k_out_of_n),
    Solver("competing lifetimes", _FIRST, _LONE_ELEMENT | VOTES, _pooled_series, _competing_lifetimes),
    Solver("never restarted", _ANY, CORE, stopping_module, _never_restarted),
    Solver("suspended series", (View.LONG_RUN,), _SUSPENDED, stopping_module, suspended_series),
    Solver("phased mission", _FIRST, _PHASED, _phased_gates, _phased_mission),
    Solver("down for good", _FIRST, FRAME, _unrepaired_gate, _down_for_good),
    Solver("decision diagram", (View.POINT, View.LONG_RUN), FRAME | STATIC_STRUCTURE, static_gates, decision_diagram),
    Solver("priority repair", (View.LONG_RUN,), _ONE_REPAIRER, _everything, _priority_repair, needs=("ranking",)),
    Solver("convolution", _ANY, CONVOLUTION_TAKES, general_standby, convolution),
    Solver("long outages", (View.LONG_RUN,), REGENERATIVE_TAKES, graced_module, long_outages),
    Solver("Markov regenerative", _ANY, REGENERATIVE_TAKES, general_module, regenerative, needs=()),
    Solver("CTMC", _ANY, CTMC_TAKES, _everything, _ctmc, needs=()),
)
