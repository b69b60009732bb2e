"""Solvers for a module that stops when it is down, where that needs no chain."""

import math
from collections.abc import Sequence
from dataclasses import replace

from components.analysis.repairability import is_irreversible
from components.analysis.submodels import cut
from components.model.core import Upkeep, is_series
from components.model.laws import Const
from explore.engines.exact.combinatorial.closed_forms import Renewal
from explore.engines.exact.parts import Part
from explore.engines.exact.planner import Planner, Solver, View


def stopping_module(planner: Planner, module: int) -> set[int] | None:
    group = planner.model.groups.get(module)
    return planner.graph.closure([module]) if group and group.stops_when_down and not group.grace else None


def never_restarted(planner: Planner, module: int, view: View, solvers: Sequence[Solver]) -> Part | None:
    """Stopping changes nothing up to the first failure, nor ever if the module stays down."""
    model = cut(planner.graph, module).model
    nodes = list(model.nodes)
    nodes[model.system] = replace(model.groups[model.system], stops_when_down=False)
    running = replace(model, nodes=tuple(nodes))
    if view != View.FIRST_FAILURE and not is_irreversible(running):
        return None
    return Planner(running, solvers, planner.effort, planner.reductions, planner.chains).plan(view).root


def suspended_series(planner: Planner, module: int, view: View) -> Part | None:
    """Each member fails once in each of its mean lives of uptime, whatever its laws: Barlow and Proschan (1975)."""
    model, graph, mode = planner.model, planner.graph, min(planner.graph.mission_modes)
    if not is_series(model.nodes[module]) or model.groups[module].load_sharing:
        return None
    failures, downtime = [], []
    for member in model.groups[module].members:
        element = model.elements.get(member)
        if element is None or graph.needs[graph.inner + member] != [graph.inner + module]:
            return None
        laws, repair = [law for step in element.transitions for law in step.laws([mode])], element.repair
        # Fixed lives would run out together.
        if not repair or element.upkeep != Upkeep(repair) or len(laws) != 1 or isinstance(laws[0], Const):
            return None
        failures.append(1 / laws[0].expectation)
        downtime.append(repair.expectation / laws[0].expectation)
    rate = math.fsum(failures)
    return Renewal(1 / rate, math.fsum(downtime) / rate) if any(downtime) else None
