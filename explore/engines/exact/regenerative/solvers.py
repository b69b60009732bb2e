"""Which modules renewal theory takes, and the part that stands for each."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, takewhile

from components.analysis.repairability import is_irreversible
from components.analysis.structure import walk
from components.analysis.submodels import Submodel, cut
from components.model.core import (
    STANDBY,
    STORAGE,
    Element,
    Grace,
    Group,
    Mission,
    Reserve,
    Rule,
    Standby,
    Stock,
    Switch,
    is_series,
)
from components.model.features import ANY_LAW, CONSTANT_RATES, CORE, FAILED_AT_START, FRAME, VOTES, declare, features
from components.model.laws import Const, Law, erlang
from explore.engines.answers import EngineError
from explore.engines.exact.ctmc.truncation import MODEST_WORK
from explore.engines.exact.numerics.piecewise import AccuracyError
from explore.engines.exact.numerics.quadrature import too_inaccurate
from explore.engines.exact.parts import DOWN, RISE, Part
from explore.engines.exact.planner import Planner, View
from explore.engines.exact.regenerative.convolution import Member, UnrepairedStandby, Wear
from explore.engines.exact.regenerative.criterion import CriterionPart, takes_criterion
from explore.engines.exact.regenerative.cycled_standby import CycledStandby
from explore.engines.exact.regenerative.forgiving import Forgiving
from explore.engines.exact.regenerative.long_outages import LongOutages
from explore.engines.exact.regenerative.outage_lengths import long_run_with_grace
from explore.engines.exact.regenerative.part import RegenerativePart
from explore.engines.exact.regenerative.periods import MOST_DENSE
from explore.engines.exact.regenerative.process import Process, explore
from explore.engines.exact.regenerative.window import has_window

REGENERATIVE_TAKES = CORE - declare(Grace="per")
_CONDITIONS = declare(Logic="condition", Rule="when")
CONVOLUTION_TAKES = (
    FRAME
    | CONSTANT_RATES
    | ANY_LAW
    | VOTES
    | FAILED_AT_START
    | declare(Element="fails_to_start")
    | declare(Standby="members start reserve switch", Switch="executive control success", Phase="mode time")
)


def graced_module(planner: Planner, module: int) -> set[int] | None:
    """A group with a grace that nothing within it feels, and that wins any tie with the end of an outage."""
    graph, group = planner.graph, planner.model.groups.get(module)
    if group is None or group.grace is None or not group.grace.time:
        return None
    items = graph.closure([module])
    causes = enumerate(planner.model.common_causes, graph.shock)
    shocks = {item for item, cause in causes if cause.group == module}
    if any(module in graph.needs.get(item, ()) for item in items - shocks):
        return None
    # At one instant a phase goes first. So may an inner grace, which conditions can turn into the end of an outage.
    model, others = planner.model, items - {module, graph.inner + module} - shocks
    if graph.cycle in items and any(isinstance(phase.time, Const) for phase in model.mission.cycle):
        return None
    used = features(graph.records(others))
    return None if "Group.grace" in used and (module in model.logic or used & _CONDITIONS) else items


def general_module(planner: Planner, module: int) -> set[int] | None:
    """A module with a grace, or with a law that no chain can take, other than those of a fixed cycle."""
    graph = planner.graph
    items = graph.closure([module])
    cycled = graph.cycle in items and len(graph.mission_modes) > 1
    if cycled and (graph.fixed_cycle or _ends_a_phase(planner.model.mission)):
        return None
    return items if any(map(_is_general, graph.records(items))) else None


def _ends_a_phase(mission: Mission) -> bool:
    """Whether fixed phases add up to the mission, so that the next one, alone of all events, is not to begin."""
    fixed = takewhile(lambda law: isinstance(law, Const), (phase.time for phase in mission.cycle))
    return any(math.isclose(end, mission.time) for end in accumulate(law.expectation for law in fixed))


def _is_general(record: object) -> bool:
    laws: Sequence[Law | None] = ()
    match record:
        case Group(grace=Grace()):
            return True
        case Element():
            laws = (*record.laws, record.repair)
        case Group(structure=Standby(switch=Switch(time=law))) | Rule(after=law) | Stock(lead_time=law):
            laws = (law,)
        case tuple():
            laws = [phase.time for phase in record]
    return any(law and not erlang(law)[0] for law in laws)


def _structure(planner: Planner, submodel: Submodel, work: int) -> tuple[Process | None, float]:
    """The process of a module without its grace, and that grace."""
    model = submodel.model
    group, nodes = model.groups[model.system], list(model.nodes)
    assert group.grace is not None
    nodes[model.system] = replace(group, grace=None)
    bare = replace(submodel, model=replace(model, nodes=tuple(nodes)))
    return explore(bare, False, planner.reductions, planner.effort, work), group.grace.time


def long_outages(planner: Planner, module: int, view: View) -> Part | None:
    submodel = cut(planner.graph, module)
    if (key := ("long outages", submodel.key)) not in planner.alike:
        process, grace = _structure(planner, submodel, MODEST_WORK)
        if process is None or (part := LongOutages.of(process, grace)) is None:
            return None
        planner.alike[key] = part
    return planner.alike[key]


def _graced(structure: Process, grace: float, view: View, submodel: Submodel) -> Part | None:
    """The part for a module with a grace, from the process of its structure."""
    path, time = submodel.path, submodel.model.mission.time
    absorbing = view == View.FIRST_FAILURE or RISE not in structure.moves
    down = structure.values == DOWN
    if absorbing and not structure.timed[down].any() and (down.sum() <= MOST_DENSE or not has_window(structure)):
        return RegenerativePart(structure.with_grace(grace), path, time)
    if any(not law.expectation for race in structure.races for law in race.laws):
        return None
    if view == View.POINT and not absorbing:
        return Forgiving(structure, grace, path, time)
    if takes_criterion(structure, absorbing):
        return CriterionPart(structure, grace, absorbing, path, time)
    try:
        found = long_run_with_grace(structure, grace) if view == View.LONG_RUN else None
    except AccuracyError:
        raise too_inaccurate(path) from None
    return LongOutages(*found, structure.size) if found else None


def _regenerative(planner: Planner, module: int, view: View, submodel: Submodel) -> Part | None:
    model, graced = submodel.model, graced_module(planner, module) is not None
    if graced and view != View.LONG_RUN:
        structure, grace = _structure(planner, submodel, 0)
        if structure is None:
            return None
        if part := _graced(structure, grace, view, submodel):
            return part
    absorbing = view == View.FIRST_FAILURE or is_irreversible(model)
    try:
        process = explore(
            submodel, absorbing, planner.reductions, planner.effort, MODEST_WORK * (view == View.LONG_RUN)
        )
    except EngineError:
        if not graced or view != View.LONG_RUN:
            raise
        structure, grace = _structure(planner, submodel, 0)
        if structure is None:
            return None
        if part := _graced(structure, grace, view, submodel):
            return part
        raise
    return RegenerativePart(process, submodel.path, model.mission.time) if process and process.races else None


def regenerative(planner: Planner, module: int, view: View) -> Part | None:
    submodel = cut(planner.graph, module)
    if (key := ("regenerative", submodel.key, view)) not in planner.alike:
        if (part := _regenerative(planner, module, view, submodel)) is None:
            return None
        planner.alike[key] = part
    return planner.alike[key]


def general_standby(planner: Planner, module: int) -> set[int] | None:
    """A standby group with one place, in which some law is neither exponential nor Erlang."""
    graph, standby = planner.graph, planner.model.standbys.get(module)
    if standby is None or standby.need > 1:
        return None
    items = graph.closure([module])
    if graph.cycle in items and not graph.fixed_cycle:
        return None
    return items if any(map(_is_general, graph.records(items - {graph.cycle}))) else None


def convolution(planner: Planner, module: int, view: View) -> Part | None:
    """Takes members, and parts of the switch, that are plain elements or series of them, with none in common."""
    model, graph = planner.model, planner.graph
    standby, items = model.standbys[module], graph.closure([module])
    schedule, seen = planner.schedules[graph.cycle in items], set[int]()

    def member_of(top: int | None, reserve: Reserve) -> Member | None:
        found, hazard, stalling = [], 0.0, 0.0
        leaves = [] if top is None else walk(model, top, lambda node: not is_series(model.nodes[node]))[1]
        for node in leaves:
            element = model.elements.get(node)
            drivers = ((module, reserve),) if reserve != Reserve.HOT else ()
            if element is None or element.upkeep is None or node in seen or element.failure_probability == 1:
                return None
            if graph.drivers(node) != drivers and (element.fails_to_start or not element.failure_probability):
                return None
            seen.add(node)
            hazard -= math.log1p(-element.failure_probability)
            if reserve != Reserve.HOT and top not in standby.start:
                stalling += (1 - stalling) * element.fails_to_start
            for step in element.transitions:
                working = [step.law(mode) for mode in schedule.modes]
                stored = [step.law(STORAGE if mode == STORAGE else STANDBY) for mode in schedule.modes]
                waiting = (
                    working if reserve == Reserve.HOT else [law if reserve == Reserve.WARM else None for law in stored]
                )
                if any(working) or any(waiting):
                    if (wear := Wear.of(working, waiting)) is None:
                        return None
                    found.append(wear)
        return Member(found, hazard, stalling)

    order = sorted(standby.members, key=lambda member: member not in standby.start)
    members = [own for member in order if (own := member_of(member, standby.reserve)) and own.wears]
    control, executive = (member_of(part, Reserve.HOT) for part in (standby.switch.control, standby.switch.executive))
    others = {item % graph.inner for item in items if item < graph.rule} & model.standbys.keys() - {module}
    if len(members) < len(order) or control is None or executive is None or others:
        return None
    lone = all(len(member.wears) == 1 for member in members) and all(
        erlang(wear.law)[0] for wear in (*control.wears, *executive.wears)
    )
    if standby.reserve == Reserve.COLD and lone and not schedule.clocks:
        return None  # one general timer at a time, and so regenerative, which is quicker
    submodel = cut(graph, module)
    if (key := ("convolution", submodel.key)) not in planner.alike:
        switch, schedules = (control, executive, standby.switch.success), (planner.schedules[0], schedule)
        kind = CycledStandby if schedule.clocks else UnrepairedStandby
        planner.alike[key] = kind(members, switch, schedules, submodel.path, model.mission.time)
    return planner.alike[key]
