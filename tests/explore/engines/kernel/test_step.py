"""The step function as plain Python: its own invariants, and what the state-space builder relies on."""

import random
import subprocess
import sys

import pytest

from explore.design import load
from explore.engines.kernel import machine as codes
from explore.engines.kernel.chances import next_branch
from explore.engines.kernel.machine import NONE, Machine
from explore.engines.kernel.step import derive, fire, start, timer_law
from explore.engines.kernel.tables import SlotKind, build_tables
from tests.random_designs import random_design


def started(blocks, **keys):
    tables = build_tables(load({"mission": {"time": 100}, "blocks": blocks, "system": list(blocks)[-1], **keys}).model)
    machine = Machine.of(tables)
    start(machine)
    return tables, machine


def timer(tables, name):
    (found,) = (number for number, each in enumerate(tables.timers) if name in each.name)
    return found


def outcomes(machine, fired):
    before, found = list(machine.state), []
    while True:
        machine.state[:] = before
        fire(machine, fired)
        found.append((machine.probability, list(machine.state)))
        if not next_branch(machine):
            return found


def laws(machine):
    return [timer_law(machine, number) for number in range(machine.timers)]


@pytest.mark.parametrize("seed", range(60))
def test_invariants_along_a_random_walk(seed):
    tables, draws = build_tables(load(random_design(seed)).model), random.Random(seed)
    machine = Machine.of(tables)
    start(machine)
    for _ in range(60):
        before, state = laws(machine), list(machine.state)
        running = [number for number, law in enumerate(before) if law != NONE]
        if not running:
            break
        fired = draws.choice(running)
        assert sum(probability for probability, _ in outcomes(machine, fired)) == pytest.approx(1, rel=1e-12)

        machine.state[:] = state
        machine.script[:], machine.scripted = draws.choices((0, 1), k=codes.MOST_CHOICES), codes.MOST_CHOICES
        fire(machine, fired)
        machine.scripted = 0
        assert not machine.error
        changed = {number for number, law in enumerate(laws(machine)) if law != before[number]}
        assert changed <= set(machine.touched[: machine.touches])
        assert all(slot.size == 0 or 0 <= machine.state[n] < slot.size for n, slot in enumerate(tables.slots))
        kept = list(machine.state)
        derive(machine)
        assert machine.state == kept


def test_every_outcome_of_an_event_is_listed_with_its_chance():
    unit = {"failure_rate": 1e-3, "checks": {"test": {"coverage": 0.9}}}
    tables, machine = started({"u": unit, "pair": {"standby": {"u": 2}, "reserve": "cold", "switch": {"success": 0.8}}})
    found = [
        (state[0], state[machine.system_slot], chance) for chance, state in outcomes(machine, timer(tables, "u[1]"))
    ]
    assert sorted(found) == [
        (1, 0, pytest.approx(0.9 * 0.2)),
        (1, 1, pytest.approx(0.9 * 0.8)),
        (codes.HIDDEN, 0, pytest.approx(0.1)),
    ]


def test_a_queue_is_the_same_state_however_it_came_about():
    blocks = {"u": {"failure_rate": 1e-3, "mttr": 1, "crew": "one"}, "all": {"parallel": {"u": 4}}}
    states = []
    for events in (["u[2]:", "u[4]:", "u[3]:"], ["u[1]:", "u[2]:", "u[4]:", "of all.u[1]", "u[3]:"]):
        tables, machine = started(blocks, crews={"one": 1})
        for name in events:
            fire(machine, timer(tables, name))
        states.append(machine.state)
    ranks = [states[0][number] for number, slot in enumerate(tables.slots) if slot.kind == SlotKind.RANK]
    assert states[0] == states[1]
    assert ranks == [0, 0, 1, 0]


def test_a_change_of_mode_keeps_progress_and_a_change_of_state_does_not():
    unit = {"failure_rate": {"work": 1e-3, "storage": 1e-4}}
    tables, machine = started({"u": unit, "pair": {"standby": {"u": 2}, "reserve": "warm"}})
    fire(machine, timer(tables, "u[1]"))
    assert machine.marks == [codes.RESTARTED, codes.TOUCHED]
    assert tables.laws[timer_law(machine, 1)].rate == 1e-3


def test_an_endless_cascade_names_its_rules_alone():
    rules = {
        "once": {"when": "flips == 0", "then": ["flips = 1"]},
        "off": {"when": "u", "then": ["u.state = failed"]},
        "again": {"when": "not u", "then": ["u.state = up"]},
    }
    tables, machine = started(
        {"u": {"failure_rate": 1}, "box": {"series": ["u"], "counters": {"flips": 0}, "rules": rules}}
    )
    assert machine.error == codes.ENDLESS_CASCADE
    assert "box.off, box.again keep" in str(tables.fault(machine))
    assert "once" not in str(tables.fault(machine))


def test_the_plain_step_does_not_import_numba():
    code = "import sys, explore.engines.kernel.step, explore.engines.kernel.tables; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
