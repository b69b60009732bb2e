"""The planner: each independent module of a model goes to the first solver, in a given order, that takes it."""

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import cached_property, partial

from components.analysis import ANALYSED
from components.analysis.dependence import Dependence
from components.analysis.shock_elements import shocks_as_elements
from components.analysis.simplification import is_inner_module, regroup, simplify
from components.analysis.submodels import Submodel, cut
from components.model.core import Element, Group, Model
from components.model.features import Features, behaviour, features
from explore.engines.answers import EngineError, require_features
from explore.engines.exact.combinatorial.closed_forms import PhaseSchedule
from explore.engines.exact.combinatorial.construction import Wiring
from explore.engines.exact.ctmc.chain import SMALL_CHAIN, CtmcBuilder
from explore.engines.exact.ctmc.truncation import CACHE, CtmcPart
from explore.engines.exact.numerics.loading import spend
from explore.engines.exact.options import Effort, Reductions
from explore.engines.exact.parts import Part
from explore.engines.exact.plan import Plan

_TRIAL_WORK = 200_000
_MODULE_WORK = 20_000  # in edges, of matching one with a solver


class View(IntEnum):
    """What a part's being down is to mean."""

    FIRST_FAILURE = auto()  # it has been down at some time
    POINT = auto()  # it is down now
    LONG_RUN = auto()  # the same, but only the long run will be asked for


# Asks for the parts of other modules by yielding, so that no depth of nesting can overflow Python's stack.
Recipe = Generator[tuple[int, View], Part, Part | None]


@dataclass(frozen=True)
class Solver:
    """One method, and what it takes.

    `scope` gives the items of the dependence graph that the method would model itself, as opposed to the inner modules
    whose parts it asks for, or None if the module is not of its shape. `solve` is called only if those items have no
    feature beyond `takes`, and may still decline with None.
    """

    name: str
    views: tuple[View, ...]
    takes: Features
    scope: Callable[["Planner", int], Iterable[int] | None]
    solve: Callable[["Planner", int, View], Recipe | Part | None]
    needs: tuple[str, ...] = ("modules",)  # of the `Reductions`
    serves_alike: bool = True  # the part for one lone element will do for its like, without asking again


class Planner:
    """The modules of a model, and the part that stands for each in each view."""

    def __init__(
        self,
        model: Model,
        solvers: Sequence[Solver],
        effort: Effort,
        reductions: Reductions,
        chains: dict[Hashable, CtmcPart],
    ) -> None:
        """`chains` collects the chains that are used, by their keys in the cache."""
        self.effort, self.reductions, self.chains = effort, reductions, chains
        self.solvers = [solver for solver in solvers if all(getattr(reductions, name) for name in solver.needs)]
        # What is not in the frame or an element is in a group, or in something that a module has few of.
        bare = replace(model, nodes=(), switching=(), rules=(), counters=(), crews=(), stocks=(), common_causes=())
        self._frame = features([replace(bare, mission=replace(model.mission, cycle=()))])
        self._by_kind: dict[type, Features] = {Element: features(model.elements.values())}
        self._by_kind[Group] = features(model.groups.values())
        others = self._by_kind[Group] | features([replace(model, nodes=())])
        require_features(model.nodes[model.system].path, self._by_kind[Element] | others, ANALYSED)
        graph = Dependence(model) if model.switching else None  # simplifying switches needs it too
        simple = simplify(model, reductions.uncoupling, graph)
        if reductions.modules and simple.common_causes:
            simple = shocks_as_elements(simple)
            self._by_kind[Element] = features(simple.elements.values())
        self._analyse(graph if graph and simple is model else Dependence(simple))
        if reductions.modules and (regrouped := regroup(self.graph, self.modules)) is not self.model:
            self._analyse(Dependence(regrouped))
        if self.model is not model:
            self._by_kind[Group] = features(self.model.groups.values())
        self._anywhere = self._frame.union(others, *self._by_kind.values())
        self.parts: dict[tuple[int, View], Part] = {}
        self.solved_by: dict[tuple[int, View], Solver] = {}
        self.wirings: dict[tuple[int, View], Wiring] = {}
        self.alike: dict[Hashable, Part] = {}  # by all that decides them, so that like copies are solved once
        self._plans: dict[tuple[View, bool], Plan | EngineError] = {}
        # For what a solver takes: the kinds of node of which it takes all, and what it lacks of the frame.
        self._taken: dict[Features, tuple[list[type], Features]] = {}
        self._lone: dict[Hashable, tuple[Part, Solver]] = {}
        self._refused: dict[Hashable, EngineError] = {}

    def _analyse(self, graph: Dependence) -> None:
        self.model, self.graph, self.modules = graph.model, graph, graph.modules(graph.model.system)

    def once(self, key: Hashable, build: Callable[[], Part]) -> Part:
        """The part that all that is in `key` decides, built the first time that it is asked for."""
        if key not in self.alike:
            self.alike[key] = build()
        return self.alike[key]

    def is_inner(self, module: int) -> Callable[[int], bool]:
        """The test for the modules other than this one."""
        return partial(is_inner_module, self.modules, module)

    @cached_property
    def schedules(self) -> list[PhaseSchedule]:
        """That of an element which does not feel the cycle, and that of one which does."""
        return [PhaseSchedule(self.model.mission, cycled) for cycled in (False, bool(self.model.mission.cycle))]

    def beyond(self, takes: Features, items: Iterable[int]) -> Features:
        """The features of these items, and of the model as a whole, that are not among those taken."""
        spend(_MODULE_WORK)
        if self._anywhere <= takes:
            return frozenset()
        if takes not in self._taken:
            self._taken[takes] = [kind for kind, own in self._by_kind.items() if own <= takes], self._frame - takes
        kinds, unknown = self._taken[takes]
        records = [record for record in self.graph.records(items) if type(record) not in kinds]
        return unknown | (features(records) - takes) if records else unknown

    def try_idle_rules(self) -> None:
        """Rules that cannot affect the system are in no chain. Still, an endless cascade of them is an error."""
        graph, model = self.graph, self.model
        tried = graph.closure([model.system]) if model.rules else set()
        for item, rule in enumerate(model.rules, graph.rule):
            if item not in tried and item in (needs := graph.closure(graph.needs[item])):
                tried |= needs
                root = min((need % graph.inner for need in needs if need < graph.shock), default=rule.group)
                with suppress(EngineError):
                    submodel = cut(graph, root, also=[item])
                    CtmcBuilder(submodel, False, Reductions(forgetting=False), SMALL_CHAIN).extend(_TRIAL_WORK)

    def plan(self, view: View, whole: bool = False) -> Plan:
        """The system in one view; if `whole`, by a solver that does not split it."""
        if (view, whole) not in self._plans:
            system = self.model.system
            try:
                root = self._part(system, view, whole)
                self._plans[view, whole] = Plan(root, self.model.nodes[system].path, self.model.mission)
            except EngineError as error:
                self._plans[view, whole] = error
        plan = self._plans[view, whole]
        if isinstance(plan, EngineError):
            raise plan
        return plan

    def _part(self, module: int, view: View, whole: bool) -> Part:
        if not whole and (module, view) in self.parts:
            return self.parts[module, view]
        stack = [self._recipe(module, view, whole)]
        part: Part | None = None
        while stack:
            try:
                wanted = next(stack[-1]) if part is None else stack[-1].send(part)
            except StopIteration as finished:
                part = finished.value
                stack.pop()
                continue
            if (part := self.parts.get(wanted)) is None:
                stack.append(self._recipe(*wanted))
        assert part is not None
        return part

    def _recipe(self, module: int, view: View, whole: bool = False) -> Recipe:
        unknown: Features = frozenset()
        if (likeness := self._lone_likeness(module, view)) in self._lone and not whole:
            self.parts[module, view], self.solved_by[module, view] = self._lone[likeness]
            return self.parts[module, view]
        for solver in self.solvers:
            if view not in solver.views or (whole and "modules" in solver.needs):
                continue
            if (scope := solver.scope(self, module)) is None or (unknown := self.beyond(solver.takes, scope)):
                continue
            found = solver.solve(self, module, view)
            if (part := found if found is None or isinstance(found, Part) else (yield from found)) is not None:
                if not whole:
                    self.parts[module, view], self.solved_by[module, view] = part, solver
                if likeness and solver.serves_alike and not whole:
                    self._lone[likeness] = part, solver
                return part
        raise EngineError.declined(self.model.nodes[module].path, unknown)

    def _lone_likeness(self, module: int, view: View) -> Hashable:
        """The same for like elements that depend on nothing else; None for any other module."""
        element, graph = self.model.elements.get(module), self.graph
        if element is None or graph.needs[graph.inner + module] not in ([], [graph.cycle]):
            return None
        return behaviour(element, "owner"), bool(graph.needs[graph.inner + module]), view

    def chain(self, submodel: Submodel, absorbing: bool) -> CtmcPart:
        """Its CTMC, from the cache if this design or an earlier one has had it."""
        key = HashedOnce((submodel.key, absorbing, self.reductions))
        if key in self._refused:
            raise self._refused[key]
        if (part := self.chains.get(key)) is None:
            try:
                part = CACHE.find(key, self.effort.states) or CtmcPart(
                    submodel, absorbing, self.reductions, self.effort
                )
            except EngineError as error:
                self._refused[key] = error
                raise
            part.name(submodel.path)
            self.chains[key] = part
        return part


class HashedOnce:
    """A key that is large, and so keeps its hash."""

    def __init__(self, key: Hashable) -> None:
        self.key, self.hash = key, hash(key)

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HashedOnce) and self.key == other.key
