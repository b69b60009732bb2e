"""Large Markov chains beside Storm, which builds and solves a PRISM model with a counter for each kind of unit.

The measure is the unavailability, to 1e-6 unless a row says otherwise. Times are CPU times, each the better of two.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from explore.design import load
from explore.design.options import EngineSettings
from explore.engines.answers import Estimate, Request
from explore.engines.exact import solve
from explore.engines.exact.options import Reductions

Outcome = TypeVar("Outcome", bound=tuple[Any, ...])  # the seconds come first


class Kind(NamedTuple):
    """Like units. The repairers take the kinds in order."""

    name: str
    copies: int
    failure_rate: float
    repair_rate: float


class Plant(NamedTuple):
    """One system, for both tools."""

    kinds: list[Kind]
    repairers: int
    groups: dict[str, Any]  # the last is the system
    up: str  # in PRISM's language, where a kind's name is the number of it that have failed

    def design(self, by_priority: bool = True) -> dict[str, Any]:
        units = {
            name: {"failure_rate": failure, "repair_rate": repair, "crew": "field", "priority": rank * by_priority}
            for rank, (name, _, failure, repair) in enumerate(self.kinds)
        }
        blocks, system = units | self.groups, list(self.groups)[-1]
        return {"mission": {"time": 1000}, "crews": {"field": self.repairers}, "blocks": blocks, "system": system}

    def prism(self) -> str:
        """`s0`, and `s1` if there are two repairers, are the kinds in repair, in order."""
        idle, hands = len(self.kinds), [f"s{hand}" for hand in range(self.repairers)]

        def taking(hand: str, kind: object) -> str:
            others = [other for other in hands if other != hand]
            if not others:
                return f"(s0'={kind})"
            return f"(s0'=min({others[0]},{kind})) & (s1'=max({others[0]},{kind}))"

        following = str(idle)
        for rank, kind in reversed(list(enumerate(self.kinds))):
            served = "+".join(f"({hand}={rank} ? 1 : 0)" for hand in hands)
            following = f"({kind.name}>{served} ? {rank} : {following})"
        lines = ["ctmc", "module plant", *(f"{hand} : [0..{idle}] init {idle};" for hand in hands)]
        lines += [f"{kind.name} : [0..{kind.copies}] init 0;" for kind in self.kinds]
        for rank, (name, copies, failure, repair) in enumerate(self.kinds):
            failing = f"({copies}-{name})*{failure!r} : ({name}'={name}+1)"
            last = hands[-1]
            lines.append(f"<> {name}<{copies} -> {failing} & {taking(last, f'({last}={idle} ? {rank} : {last})')};")
            for hand in hands:
                lines.append(f"<> {hand}={rank} -> {repair!r} : ({name}'={name}-1) & {taking(hand, following)};")
        return "\n".join([*lines, "endmodule", f'label "down" = !({self.up});'])


def unlike_units(count: int, repairers: int) -> Plant:
    """The plant is up while at most one more than the repairers are down."""
    kinds = [Kind(f"u{unit}", 1, 0.001 + 0.0001 * unit, 0.1 + 0.005 * unit) for unit in range(count)]
    names = [kind.name for kind in kinds]
    groups = {"plant": {"parallel": names, "need": count - repairers - 1}}
    return Plant(kinds, repairers, groups, f"{'+'.join(names)} <= {repairers + 1}")


def cluster(stations: int, by_rules: bool = False) -> Plant:
    """Two rooms of workstations, after Haverkort, Hermanns and Katoen (2000). Three quarters of one room will do."""
    needed = 3 * stations // 4
    kinds = [Kind("backbone", 1, 1 / 5000, 1 / 8)]
    kinds += [Kind(f"{side}_switch", 1, 1 / 4000, 1 / 4) for side in ("left", "right")]
    kinds += [Kind(f"{side}_station", stations, 1 / 500, 2.0) for side in ("left", "right")]
    groups: dict[str, Any] = {
        side: {"parallel": {f"{side}_station": stations}, "need": needed} for side in ("left", "right")
    }
    ways = "(left and left_switch) or (right and right_switch) or (left_switch and right_switch and backbone and {})"
    groups["cluster"] = {"logic": ways.format(f"count(left.left_station, right.right_station) >= {needed}")}
    if by_rules:
        rules = {
            "few": {"when": f"count(left_station, right_station) < {needed}", "then": "enough = 0"},
            "many": {"when": f"count(left_station, right_station) >= {needed}", "then": "enough = 1"},
        }
        groups["cluster"] = {"logic": ways.format("enough == 1"), "counters": {"enough": 1}, "rules": rules}
    rooms = [f"({side}_station <= {stations - needed} & {side}_switch = 0)" for side in ("left", "right")]
    joined = f"(left_switch + right_switch + backbone = 0 & left_station + right_station <= {2 * stations - needed})"
    return Plant(kinds, 1, groups, " | ".join([*rooms, joined]))


def storm(plant: Plant) -> tuple[float, float]:
    """Seconds to build and solve, and the unavailability."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant.sm"
        path.write_text(plant.prism(), encoding="utf-8")
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties('LRA=? ["down"]', program)
    started = time.process_time()
    chain = stormpy.build_model(program, properties)
    value = float(stormpy.model_checking(chain, properties[0]).get_value(chain.initial_states[0]))
    return time.process_time() - started, value


def srn(design: dict[str, Any], precision: float, ranking: bool = False) -> tuple[float, Estimate, str]:
    """Seconds, once the compiled code is loaded, the unavailability, and the most memory that the process has held."""
    request = Request(("unavailability",), EngineSettings(precision=precision))
    for model in (load(unlike_units(11, 1).design()).model, load(design).model):
        started = time.process_time()
        answer = solve(model, request, Reductions(ranking=ranking))
    seconds, status = time.process_time() - started, Path("/proc/self/status")
    if answer.unsolved or answer.measures["unavailability"].spread > precision:
        raise SystemExit(f"not solved to {precision:g}: {answer.unsolved or answer.measures}")
    peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else None
    return seconds, answer.measures["unavailability"], f"{int(peak) >> 10} MB" if peak else "memory not measured"


def apart(work: Callable[..., Outcome], *arguments: object) -> Outcome:
    """The quicker of two runs, each in a process of its own, so that its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        return min((pool.submit(work, *arguments).result() for _ in range(2)), key=itemgetter(0))


def compare(work: str, plant: Plant, peer: tuple[float, float], target: str = "", ranking: bool = False) -> None:
    seconds, found, memory = apart(srn, plant.design(), 1e-6, ranking)
    if abs(found.value / peer[1] - 1) > 1e-5:
        raise SystemExit(f"{work}: {found.value} differs from Storm's {peer[1]}")
    print(f"| {work} | {seconds:.2g} s, {memory} | Storm {peer[0]:.2g} s | {peer[0] / seconds:.1f}× | {target} |")


def bound(work: str, design: dict[str, Any], precision: float, target: str, ranking: bool = False) -> None:
    seconds, found, memory = apart(srn, design, precision, ranking)
    print(f"| {work} | {seconds:.2g} s, ±{found.spread:.1g}, {memory} | | | {target} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed: these designs are generated")
    parser.parse_args()
    for ranking in (False, True):
        srn(unlike_units(12, 1).design(), 1e-6, ranking)  # compiles, if that has not been done
    compare("cluster, 16 stations a room", cluster(16), apart(storm, cluster(16)))
    peer = apart(storm, cluster(64))
    compare("cluster, 64 stations a room", cluster(64), peer, "≥ 2×")
    compare("the same, counted by rules", cluster(64, by_rules=True), peer, "≥ 2×")
    in_turn = cluster(16).design(by_priority=False)
    bound("cluster, 16 stations a room, first come, first served", in_turn, 1e-3, "±1e-3 in < 10 s")
    two, one = unlike_units(14, 2), unlike_units(16, 1)
    compare("14 unlike units, two repairers", two, apart(storm, two), "≥ 4×, < 1 GB")
    peer = apart(storm, one)
    compare("16 unlike units, one repairer", one, peer)
    compare("the same, by the solver for priority repair", one, peer, "≥ 3×, < 1 GB", ranking=True)
    bound("24 such units, by that solver", unlike_units(24, 1).design(), 1e-4, "±1e-4 in < 60 s", ranking=True)


if __name__ == "__main__":
    main()
