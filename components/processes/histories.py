"""Random histories of a model, by number."""

from collections.abc import Sequence

from components.model import Model
from components.processes.blueprint import Blueprint
from components.processes.equipment import Equipment, Happening
from components.processes.handle import Handle, Phrasebook, Process, attach
from components.processes.luck import RandomLuck


class Histories:
    """With `watched`, or with attached processes, the cycle is never silent: each change of mode is an event."""

    def __init__(self, model: Model, seed: int, processes: Sequence[Process] = (), watched: bool = False) -> None:
        self._blueprint, self._phrases = Blueprint(model), Phrasebook(model)
        self._seed, self._processes, self._watched = seed, processes, watched or bool(processes)

    def start(self, number: int, log: list[Happening] | None = None) -> Equipment:
        """That history, settled at time 0."""
        equipment = Equipment(self._blueprint, RandomLuck(self._seed, number), log, self._watched)
        equipment.start()
        if self._processes:
            attach(self._processes, Handle(equipment, self._phrases, self._seed, number))
        return equipment
