"""Birnbaum (1969) importance of each node: Pr(system down | node down) - Pr(system down | node up).

In a coherent system that is Pr(the node is critical), which the chain rule gives in one pass, without subtraction.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

import numpy as np

from components.model.core import Model, Vote
from components.model.laws import Floats
from explore.design.options import EngineSettings
from explore.engines.answers import EngineError
from explore.engines.exact.combinatorial.bdd import Bdd, TooLargeError
from explore.engines.exact.combinatorial.bdd_bounds import BoundedPart
from explore.engines.exact.combinatorial.bdd_probability import BddPart, Diagram
from explore.engines.exact.combinatorial.construction import Wiring
from explore.engines.exact.combinatorial.k_out_of_n import KOutOfN, Tally
from explore.engines.exact.combinatorial.layers import Layers, by_times
from explore.engines.exact.combinatorial.rewriting import Module, leaves_of
from explore.engines.exact.ctmc.solution import IncompleteError
from explore.engines.exact.ctmc.state_encoding import too_many_ticks
from explore.engines.exact.ctmc.truncation import MODEST_WORK, CtmcPart
from explore.engines.exact.engine import remembering
from explore.engines.exact.options import Effort, Reductions
from explore.engines.exact.parts import DOWN, FALL, UP, Part, Query, Signal
from explore.engines.exact.plan import Plan
from explore.engines.exact.planner import Planner, View
from explore.engines.exact.solvers import SOLVERS

_PRECISION = 1e-4  # of chains that are too large to be complete
_MOST_RECOMPILED = 300_000  # steps of a diagram, over all the gates of one module


@dataclass(frozen=True, eq=False)
class Birnbaum:
    """A node's importance, at each time. "If" holds the node up or down, and leaves all else as it is."""

    down: Floats
    up: Floats
    frequency: Floats  # of the node's going down, per hour
    system_down_if_up: Floats
    system_down_if_down: Floats
    critical: Floats  # the probability that the system is down if the node is down, and up if it is up


# How a node acts on a group: [a, b] is the probability that the group is a if the node is down, and b if it is up.
Effect = Floats


def birnbaum_importance(
    model: Model, times: Sequence[float] | Floats | None, settings: EngineSettings | None = None
) -> dict[int, Birnbaum]:
    """For the nodes that are not inside a Markov chain, at these times or, with None, in the long run.

    Raises `EngineError` if the model has no exact solution.
    """
    settings = settings or EngineSettings()
    view = View.LONG_RUN if times is None else View.POINT
    query = Query(None if times is None else np.asarray(times, dtype=float), flows=True, closing=True)
    with remembering() as chains:
        planner = Planner(model, SOLVERS, Effort(settings.states, _PRECISION), Reductions(banking=False), chains)
        plan = planner.plan(view)
        while (loose := _loose_chain(plan, query)) is not None:
            if not plan.grow(MODEST_WORK, to_complete=False):
                raise loose.too_large()
        if any(isinstance(part, BoundedPart) for part in plan.parts):
            raise TooLargeError.of(plan.path)
        if times is None and plan.periodic.total() > 1:
            raise too_many_ticks(plan.path)
        signals = plan.all_signals(query)
        itself = np.zeros((2, 2, query.size))
        itself[DOWN, UP] = 1
        found: dict[int, Birnbaum] = {}
        stack = [(model.system, signals[plan.root], itself)]
        while stack:
            node, signal, effect = stack.pop()
            if node < len(model.nodes):
                if_up, if_down = effect[:, DOWN].sum(axis=0), effect[DOWN].sum(axis=0)
                down, up = signal.chances
                found[node] = Birnbaum(down, up, signal.flow(FALL), if_up, if_down, effect[DOWN, UP])
            for inner, own, on_node in _inside(planner, node, view, signals, query):
                stack.append((inner, own, _chain_rule(on_node, effect)))
    return found


def _loose_chain(plan: Plan, query: Query) -> CtmcPart | None:
    """A chain whose bounds are too wide for the lower ones to stand for its figures."""
    for part in (part for part in plan.chains if not part.complete):
        try:
            lower, upper = (part.signal(replace(query, upper=side), ()).chances for side in (False, True))
        except IncompleteError:
            return part
        if (upper.max(axis=1) > lower.max(axis=1) * (1 + _PRECISION)).any():
            return part
    return None


def _chain_rule(inner: Effect, outer: Effect) -> Effect:
    effect = inner[DOWN, UP] * outer + inner[UP, DOWN] * outer.swapaxes(0, 1)
    for value in (DOWN, UP):
        if_down, if_up = outer[value].sum(axis=0), outer[:, value].sum(axis=0)
        effect[value, value] += inner[DOWN, DOWN] * if_down + inner[UP, UP] * if_up
    return np.asarray(effect)


def _inside(
    planner: Planner, module: int, view: View, signals: dict[Part, Signal], query: Query
) -> Iterator[tuple[int, Signal, Effect]]:
    """The nodes just within a module, each with its signal and its effect on the module."""
    part, group = planner.parts.get((module, view)), planner.model.groups.get(module)
    if (wiring := planner.wirings.get((module, view))) and isinstance(part, BddPart):
        yield from _leaf_effects(wiring, part, signals, query.size)
        yield from _gate_effects(planner.model, wiring, part.diagram.layers.size, signals, query)
    elif part is not None and group is not None and isinstance(group.structure, Vote):
        members = [planner.parts.get((member, view)) for member in group.structure.members]
        parts = [member for member in members if member is not None and member in signals]
        if parts and len(parts) == len(members):
            by_part = _member_effects(KOutOfN(parts, group.structure.need), signals, query.size)
            for member, own in zip(group.structure.members, parts, strict=True):
                yield member, signals[own], by_part[own]


def _member_effects(voting: KOutOfN, signals: dict[Part, Signal], size: int) -> dict[Part, Effect]:
    join = partial(Tally.joined, limit=voting.limit)
    nobody = Tally(np.ones((1, size)), np.zeros(size))
    tallies = [voting.tally(signals[part], count) for part, count in zip(voting.inputs, voting.copies, strict=True)]
    before = accumulate(tallies, join, initial=nobody)
    after = reversed(list(accumulate(reversed(tallies[1:]), join, initial=nobody)))
    effects = {}
    for part, count, earlier, later in zip(voting.inputs, voting.copies, before, after, strict=False):
        others = join(join(earlier, later), voting.tally(signals[part], count - 1) if count > 1 else nobody)
        effects[part] = effect = np.zeros((2, 2, size))
        effect[voting.counted, voting.counted] = others.beyond
        effect[1 - voting.counted, 1 - voting.counted] = others.exactly[: voting.limit - 1].sum(axis=0)
        effect[DOWN, UP] = others.exactly[voting.limit - 1 :].sum(axis=0)
    return effects


def _cases(bdd: Bdd, if_down: int, if_up: int) -> list[int]:
    """The four functions of an `Effect`."""
    sides = [(bdd.without(UP, function), function) for function in (if_down, if_up)]
    return [bdd.ite(one, other, DOWN) for one in sides[0] for other in sides[1]]


def _leaf_effects(
    wiring: Wiring, part: BddPart, signals: dict[Part, Signal], size: int
) -> Iterator[tuple[int, Signal, Effect]]:
    """Through the diagram to its variables, and through those that are votes to their members."""
    effects = part.effects([signals[used].chances for used in part.inputs], size)
    stack = list(zip(wiring.layout.variables, effects, strict=True))
    while stack:
        variable, effect = stack.pop()
        if isinstance(variable, Module):
            members = [wiring.parts[member] for member in variable.members]
            by_part = _member_effects(KOutOfN(members, variable.need), signals, size)
            stack += [(member, _chain_rule(by_part[wiring.parts[member]], effect)) for member in variable.members]
        elif variable not in wiring.layout.outputs:
            yield wiring.leaves[variable], signals[wiring.parts[variable]], effect


def _gate_effects(
    model: Model, wiring: Wiring, size: int, signals: dict[Part, Signal], query: Query
) -> Iterator[tuple[int, Signal, Effect]]:
    """Gates that share something with others are held down and up in turn, as far as that is cheap.

    They are gone from the rewritten circuit, so this takes a diagram of its own, of about the `size` of the module's.
    """
    *inner, module = wiring.gates
    allowed = _MOST_RECOMPILED // (size + len(wiring.gates) + len(wiring.leaves))
    if not (inner and allowed):
        return
    bdd = Bdd(model.nodes[module].path, _MOST_RECOMPILED)
    order = [leaf for variable in wiring.layout.variables for leaf in leaves_of(variable)]
    ranks, parts = {leaf: rank for rank, leaf in enumerate(order)}, [wiring.parts[leaf] for leaf in order]
    inputs, leaves = [signals[part] for part in parts], {}
    for leaf, node in enumerate(wiring.leaves):
        first, values = wiring.layout.outputs.get(leaf) or (leaf, (DOWN, UP))
        leaves[node] = bdd.node(ranks[first], values)
    with suppress(EngineError):
        functions = bdd.compile(model, wiring.gates, leaves)
        for position in reversed(range(len(inner))[-allowed:]):
            gate, above = inner[position], {inner[position]: None}
            for later in wiring.gates[position + 1 :]:
                if not above.keys().isdisjoint(model.groups[later].inputs):
                    above[later] = None
            del above[gate]
            held = [bdd.compile(model, above, functions | {gate: value})[module] for value in (DOWN, UP)]
            signal = BddPart(bdd.path, Diagram.of(bdd, functions[gate]), parts).signal(query, inputs)
            yield gate, signal, _chances_up(bdd, _cases(bdd, *held), inputs, query.size).reshape(2, 2, -1)


def _chances_up(bdd: Bdd, functions: list[int], inputs: Sequence[Signal], size: int) -> Floats:
    layers, rows = Layers.of(bdd, functions)
    return by_times(lambda *own: layers.chances(*own)[rows, UP], [own.chances for own in inputs], size, layers.size)
