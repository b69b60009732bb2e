"""What all histories of a model have in common, worked out once: who reads whom, and which timers run."""

import math
from collections import defaultdict
from collections.abc import Iterable

from components.model.conditions import Condition, CounterValue, InState, Up, readings
from components.model.core import STANDBY, Model, Reserve, Transition
from components.model.laws import Const, Law, at_speed, common_ageing
from components.processes.state import reader
from components.processes.switcher import Speeds


class Dependents:
    """The groups, or the rules, that have to be read again when something changes."""

    def __init__(self, conditions: dict[int, Condition]) -> None:
        self.of_node: dict[int, set[int]] = defaultdict(set)
        self.of_counter: dict[int, set[int]] = defaultdict(set)
        self.of_modes: set[int] = set()
        for index, condition in conditions.items():
            for read in readings(condition):
                if isinstance(read, Up | InState):
                    self.of_node[read.node].add(index)
                elif isinstance(read, CounterValue):
                    self.of_counter[read.counter].add(index)
                else:
                    self.of_modes.add(index)


class Blueprint:
    """A model's tables. With `fixed_only`, random transitions get no timers: in an experiment they never run out."""

    def __init__(self, model: Model, fixed_only: bool = False) -> None:
        self.model = model
        self.logic = {index: reader(condition) for index, condition in model.logic.items()}
        self.groups = Dependents(model.logic)
        for index, group in model.groups.items():
            for node in group.inputs:
                self.groups.of_node[node].add(index)
        self.when = [reader(rule.when) for rule in model.rules]
        self.rules = Dependents({index: rule.when for index, rule in enumerate(model.rules)})
        self.levels = {i: [reader(level.condition) for level in g.levels] for i, g in model.groups.items() if g.levels}
        self.owned: dict[int | None, list[int]] = defaultdict(list)
        for index, instance in enumerate(model.nodes):
            self.owned[instance.owner].append(index)
        self.switches_of: dict[int, set[int]] = defaultdict(set)  # by node, as places in `model.switching`
        for place, index in enumerate(model.switching):
            for read in model.groups[index].inputs:
                self.switches_of[read].add(place)
        # The transitions out of each state of each element.
        self.leaving: list[list[list[Transition]]] = [[[] for _ in e.states] for e in model.elements.values()]
        for index, element in model.elements.items():
            for step in element.transitions:
                if not fixed_only or any(isinstance(law, Const) for law in step.laws()):
                    self.leaving[index][step.source].append(step)
        self.timed_at_start = {index for index, states in enumerate(self.leaving) if states[0]}
        self.down_at_start = [index for index, element in model.elements.items() if 0 in element.down]
        self.on_demand = [index for index, element in model.elements.items() if element.failure_probability]
        self.paced: dict[int, list[int]] = defaultdict(list)  # the elements whose speed each group sets
        for index, pacers in model.pacers.items():
            for pacer in pacers:
                self.paced[pacer].append(index)
        self.hides_failures = any(element.upkeep and element.upkeep.hidden for element in model.elements.values())
        fixed = [law.value for law in model.laws if isinstance(law, Const)]
        fixed += [group.grace.time for group in model.groups.values() if group.grace]
        self.shortest_fixed_time = min(filter(None, fixed), default=math.inf)
        self.cycle_can_be_silent = self._cycle_can_be_silent()
        self._paces: dict[tuple[int, tuple[int, ...], float], tuple[Law | None, Speeds]] = {}

    def _cycle_can_be_silent(self) -> bool:
        """Whether the cycle can do without events: it is fixed, nothing reads it, and it only paces ageing."""
        model = self.model
        if self.groups.of_modes or self.rules.of_modes or not model.mission.has_fixed_times:
            return False
        modes = model.mission.modes | ({STANDBY} if Reserve.WARM in model.reserves.values() else set())
        steps = (step for element in model.elements.values() for step in element.transitions)
        varying = {laws for step in steps if len(laws := frozenset(step.law(mode) for mode in modes)) > 1}
        return model.mission.period > 0 and all(map(_differ_in_scale_only, varying))

    def pace(self, transition: Transition, modes: tuple[int, ...], speed: float) -> tuple[Law | None, Speeds]:
        """A law for a timer that goes round these modes at this speed, and how fast it ages under that law in each."""
        key = id(transition), modes, speed
        if key not in self._paces:
            laws = [at_speed(transition.law(mode), speed) for mode in modes]
            self._paces[key] = (len(set(laws)) > 1 and common_ageing(laws)) or (laws[0], ())
        return self._paces[key]


def _differ_in_scale_only(laws: Iterable[Law | None]) -> bool:
    """Fixed times do not count, as they may tie with a change of phase."""
    running = [law for law in laws if law]
    return not any(isinstance(law, Const) for law in running) and common_ageing(running) is not None
