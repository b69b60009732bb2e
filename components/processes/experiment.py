"""The controlled experiment: nothing happens by chance, and the engineer says what fails."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, islice

from components.errors import ModelError
from components.model.conditions import SetState
from components.model.core import FAILED, Model
from components.model.laws import Const
from components.model.scenarios import Step
from components.processes.blueprint import Blueprint
from components.processes.equipment import Equipment
from components.processes.history import Happening
from components.processes.random_source import Outcomes, ScriptedSource

_MOST_EVENTS = 1_000_000
_MOST_REACTIONS = 50
_MOST_SETS = 1000  # of one size, that one common cause is made to strike


@dataclass(frozen=True)
class Fault:
    """Something that can go wrong next: one element's transition, or a common cause."""

    name: str
    actions: tuple[SetState, ...]


class Experiment:
    """Scripted histories of a model. They cannot be copied: to step back, `begin` again and replay the steps."""

    def __init__(self, model: Model, outcomes: Outcomes = "likely") -> None:
        self.model = model
        self._blueprint, self._source = Blueprint(model, fixed_only=True), ScriptedSource(outcomes)
        self._faults = {
            index: [self._faults_from(index, state) for state in range(len(element.states))]
            for index, element in model.elements.items()
        }

    def _faults_from(self, index: int, state: int) -> list[Fault]:
        """Out of an up state: every random transition, and every fixed one that takes the element down."""
        element = self.model.elements[index]
        if state in element.down:
            return []
        if element.upkeep is not None:
            return [Fault(element.path, (SetState(index, FAILED),))]
        targets = dict.fromkeys(
            step.target
            for step in element.transitions
            if step.source == state != step.target
            and any(step.target in element.down or not isinstance(law, Const) for law in step.laws())
        )
        return [Fault(f"{element.path} ({element.states[to]})", (SetState(index, to),)) for to in targets]

    def begin(self, log: list[Happening] | None = None) -> Equipment:
        """The equipment at time 0, settled."""
        equipment = Equipment(self._blueprint, self._source, log, watched=True)
        equipment.start()
        wait(equipment, 0)
        return equipment

    def faults(self, equipment: Equipment) -> list[Fault]:
        """What can fail now, waiting reserves included."""
        found = [fault for index, state in enumerate(equipment.states) for fault in self._faults[index][state]]
        for cause in self.model.common_causes:
            up = [member for member in cause.members if equipment.up[member]]
            for size in sorted({min(size, len(up)) for size, _ in cause.shocks} - {0, 1}):
                for struck in islice(combinations(up, size), _MOST_SETS):
                    names = "" if size == len(up) else ": " + ", ".join(self.model.nodes[own].path for own in struck)
                    found.append(
                        Fault(f"{cause.name} (common_cause{names})", tuple(SetState(own, FAILED) for own in struck))
                    )
        return found

    def wording(self, actions: Iterable[SetState]) -> tuple[str, ...]:
        """The actions as a scenario has them."""
        elements = self.model.elements
        return tuple(f"{elements[a.node].path}.state = {elements[a.node].states[a.state]}" for a in actions)


def wait(equipment: Equipment, hours: float) -> None:
    if not equipment.run(equipment.clock.now + hours, equipment.events + _MOST_EVENTS):
        raise ModelError(f"a wait of {hours:g} h takes over {_MOST_EVENTS} events: wait for less")


def play(equipment: Equipment, step: Step) -> None:
    """Wait, and then perform the step's actions as one event."""
    if step.wait:
        wait(equipment, step.wait)
    if step.do:
        for action in step.do:
            equipment.perform(action)
        equipment.settle()
        wait(equipment, 0)


def await_reaction(equipment: Equipment) -> None:
    """Wait for the fixed times that answer a failure: switchovers, grace, `after`, and passing states."""
    for _ in range(_MOST_REACTIONS):
        alarms = [
            *(alarm for switch in equipment.switches.values() for alarm in switch.under_way.values()),
            *(allowance.alarm for allowance in equipment.allowances.values()),
            *equipment.rulebook.delays.values(),
            *(p.alarm for p in equipment.elements if p.element.upkeep is None and equipment.states[p.index]),
        ]
        due = min((alarm.due for alarm in alarms), default=math.inf)
        if due == math.inf:
            return
        wait(equipment, due - equipment.clock.now)
