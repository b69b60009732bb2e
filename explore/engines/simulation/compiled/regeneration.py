"""Regeneration cycles, for the regenerative method of Crane and Iglehart (1975).

A model regenerates whenever it is in its starting state at a multiple of all its periods, provided that nothing in that
state has a memory. Then MTTF = E[length of a cycle, cut at a failure] / P(a cycle fails), exactly.
"""

import math
from fractions import Fraction

from components.analysis.symmetry import Symmetry
from explore.engines.kernel import machine as codes
from explore.engines.kernel.machine import NONE, Machine
from explore.engines.kernel.step import start, timer_law
from explore.engines.kernel.tables import SlotKind
from explore.engines.simulation.compiled.program import Program, Question
from explore.engines.simulation.compiled.shapes import EXPONENTIAL

_MOST_WORK = 20_000_000  # in one cycle


def regeneration_cycles(program: Program) -> Question | None:
    tables, model = program.tables, program.model
    machine = Machine.of(tables)
    start(machine)
    if machine.choices or machine.error or any(timer.first > timer.period for timer in tables.timers):
        return None
    if not machine.state[machine.system_slot]:  # Each cycle would seem to begin with a failure.
        return None
    periods = [timer.period for timer in tables.timers if timer.period]
    fixed_cycle = model.mission.has_fixed_times
    if model.mission.cycle and fixed_cycle:
        periods.append(model.mission.period)
    rate = 0.0
    for number, timer in enumerate(tables.timers):
        if timer.kind == codes.TRANSITION:  # even one that stands still keeps its age
            started = machine.state[timer.index] == machine.timer_source[number]
        else:
            started = timer_law(machine, number) != NONE or timer.kind == codes.SHOCK
        if started and not timer.period and not (timer.kind == codes.CYCLE and fixed_cycle):
            laws = program.laws_met[number] - {NONE}
            if any(program.law_shape[law] != EXPONENTIAL for law in laws):
                return None
            rate += max((1 / tables.laws[law].expectation for law in laws), default=0.0)
    period = _common_multiple(periods) if periods else 1 / rate if rate else None
    if not period or not rate:
        return None
    symmetry = Symmetry(model)
    alike = {index for index, standby in model.standbys.items() if symmetry.are_interchangeable(standby)}
    slots = (n for n, slot in enumerate(tables.slots) if not (slot.kind == SlotKind.HOLDER and slot.index in alike))
    tick = period * max(round(1 / rate / period), 1)  # about one event long, or most cycles would tell nothing
    return Question(stop_at_failure=True, cut_at=_MOST_WORK, tick=tick, recurring=tuple(slots))


def _common_multiple(periods: list[float]) -> float | None:
    longest = max(periods)
    if min(periods) <= 0:
        return None
    ratios = [Fraction(longest / period).limit_denominator(1000) for period in periods]
    if any(abs(ratio * period / longest - 1) > 1e-14 for ratio, period in zip(ratios, periods, strict=True)):
        return None
    return longest * math.lcm(*(ratio.denominator for ratio in ratios))
