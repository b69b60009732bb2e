"""The compiled simulator: `engine=simulate`.

`compiled` runs the histories. `selection` decides for each measure whether they are plain, split or biased. When to
stop, and what the intervals are, is left to `statistics`.
"""

import math
import os
import time
from dataclasses import replace

from components.model.core import Model
from components.model.features import CORE
from explore.engines.answers import Answer, Request
from explore.engines.kernel.jit.compiler import precompile
from explore.engines.simulation.compiled.program import load_kernel
from explore.engines.simulation.compiled.sampler import PACE, Brake
from explore.engines.simulation.selection import Selection
from explore.engines.simulation.splitting.batch import ParticleBatch
from explore.engines.simulation.splitting.particles import split
from explore.engines.simulation.statistics.driver import LAST_CHANCE, Driver
from explore.engines.simulation.statistics.samplers import Simulator


def load(request: Request) -> None:
    """Have the machine code ready, so that compiling is announced, and is not counted against the time limit."""
    load_kernel(request.progress)
    if request.settings.rare != "off":
        precompile(split, ParticleBatch, request.progress)


def solve(model: Model, request: Request) -> Answer:
    load(request)
    return Simulation(model, request).answer(request.deadline)


def has_short_lives(model: Model, request: Request) -> bool:
    """Whether the measures of its life are cheap to have from plain histories."""
    return Selection(request, Brake(request.deadline)).has_short_lives(model)


class Simulation:
    """The histories of one request, to which more can be added."""

    def __init__(self, model: Model, request: Request) -> None:
        self._seconds_allowed = request.settings.seconds_allowed
        self._selection = selection = Selection(request, Brake())
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = request.settings.threads or cores or 1
        simulator = Simulator(
            "simulate",
            PACE,
            selection.sampler,
            threads,
            selection.brake.pull,
            departure=selection.departure,
            takes=CORE,
        )
        self._driver = Driver(model, request, simulator)

    def has_exponential_life(self, deadline: float) -> bool:
        """Whether its pilots show that, with a bound on the error."""
        self._selection.brake.release(deadline + LAST_CHANCE)
        return self._selection.departure(self._driver.model) < math.inf

    def answer(self, deadline: float, laxity: float = 1.0) -> Answer:
        """At that multiple of the precision. The methods are chosen and checked for the precision itself."""
        deadline, selection = min(deadline, time.time() + self._seconds_allowed), self._selection
        selection.brake.release(deadline + LAST_CHANCE)
        answer = self._driver.answer(deadline, laxity)
        return replace(answer, events=answer.events + selection.events, memory=selection.memory)
