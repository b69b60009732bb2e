"""The compiled simulator: its speed beside RePyability and hand-written SimPy, and its reach into rare events."""

import argparse
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Generator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import simpy
from scipy import integrate, stats

from explore.design import load
from explore.design.options import EngineSettings
from explore.engines import exact
from explore.engines.answers import Request, no_progress
from explore.engines.simulation import simulate
from explore.engines.simulation.compiled.program import Program, Question, load_kernel

MISSION = 1000.0
# The failure rate and mean repair time of each element of a two-branch tract.
GROUP_DEVICE, LINE, BRANCH = (1 / 1500, 1.5), (0.000566, 2.5), (0.069424, 0.1385)


def design(**blocks: object) -> dict[str, Any]:
    return {"mission": {"time": MISSION}, "blocks": blocks, "system": list(blocks)[-1]}


def unit(rate: float, mttr: float) -> dict[str, float]:
    return {"failure_rate": rate, "mttr": mttr}


TRACT = design(
    group_device=unit(*GROUP_DEVICE),
    line=unit(*LINE),
    branch=unit(*BRANCH),
    branches={"parallel": {"branch": 2}},
    tract={"series": {"group_device": 2, "line": 1, "branches": 1}},
)
WEAR_SHAPE, WEAR_SCALE, MTTR, STANDBY_RATE = 1.5, 40.0, 2.0, 0.1
VOTE = design(
    unit={"lifetime": {"law": "weibull", "shape": WEAR_SHAPE, "scale": WEAR_SCALE}, "mttr": MTTR},
    vote={"parallel": {"unit": 5}, "need": 3},
)
STANDBY = design(unit=unit(STANDBY_RATE, MTTR), group={"standby": {"unit": 3}, "reserve": "cold"})


def cluster(stations: int, by_rules: bool = False) -> dict[str, Any]:
    """Two rooms of workstations, after Haverkort, Hermanns and Katoen (2000), with one repairer."""
    needed, count = 3 * stations // 4, "count(left.left_station, right.right_station)"
    units = {"backbone": (5000, 8), "left_switch": (4000, 4), "right_switch": (4000, 4)}
    units |= {"left_station": (500, 0.5), "right_station": (500, 0.5)}
    enough = "enough == 1" if by_rules else f"{count} >= {needed}"
    joined = f"left_switch and right_switch and backbone and {enough}"
    top: dict[str, object] = {"logic": f"(left and left_switch) or (right and right_switch) or ({joined})"}
    if by_rules:
        top["counters"] = {"enough": 1}
        top["rules"] = {
            "few": {"when": f"{count} < {needed}", "then": "enough = 0"},
            "many": {"when": f"{count} >= {needed}", "then": "enough = 1"},
        }
    blocks = {
        name: {"mtbf": mtbf, "mttr": mttr, "crew": "repairer", "priority": priority}
        for priority, (name, (mtbf, mttr)) in enumerate(units.items())
    }
    rooms = {side: {"parallel": {f"{side}_station": stations}, "need": needed} for side in ("left", "right")}
    return design(**blocks, **rooms, cluster=top) | {"mission": {"time": 2000}, "crews": {"repairer": 1}}


def row(work: str, ours: str, peer: str, ratio: str, target: str) -> None:
    print(f"| {work} | {ours} | {peer} | {ratio} | {target} |", flush=True)


Contestant = tuple[Callable[[int], float], int]  # its unavailability from so many histories, and how many it gets


def race(*contestants: Contestant, clock: Callable[[], float] = time.process_time) -> list[float]:
    """Histories a second, at the best of five rounds in which they take turns. All must agree on the answer."""
    speeds = [0.0] * len(contestants)
    for _ in range(5):
        found = []
        for number, (unavailability, histories) in enumerate(contestants):
            started = clock()
            found.append(unavailability(histories))
            speeds[number] = max(speeds[number], histories / (clock() - started))
        assert max(found) < 1.2 * min(found), found
    return speeds


def ours(source: dict[str, Any], threads: int = 1) -> Callable[[int], float]:
    """By plain simulation, as the peers do it."""
    model = load(source).model

    def unavailability(histories: int) -> float:
        request = Request(("mean_availability",), EngineSettings(histories=histories, threads=threads, rare="off"))
        return 1 - simulate.solve(model, request).measures["mean_availability"].value

    return unavailability


def peer_diagrams() -> list[Any]:
    """The tract, the vote and the standby group, for RePyability."""
    from repyability import RepairableRBD
    from surpyval import Exponential, Weibull

    def element(rate: float, mttr: float) -> dict[str, Any]:
        return {"reliability": Exponential.from_params([rate]), "repairability": Exponential.from_params([1 / mttr])}

    tract = {"first": GROUP_DEVICE, "second": GROUP_DEVICE, "line": LINE, "left": BRANCH, "right": BRANCH}
    edges = [*pairwise(["in", "first", "second", "line", "left", "out"]), ("line", "right"), ("right", "out")]
    wearing = element(1, MTTR) | {"reliability": Weibull.from_params([WEAR_SCALE, WEAR_SHAPE])}
    group = element(STANDBY_RATE, MTTR) | {"standby": {"units": 3}}
    return [
        RepairableRBD(edges, {name: element(*figures) for name, figures in tract.items()}),
        RepairableRBD(
            [edge for name in "abcde" for edge in pairwise(["in", name, "out"])],
            dict.fromkeys("abcde", wearing),
            k={"out": 3},
        ),
        RepairableRBD([("in", "group"), ("group", "out")], {"group": group}),
    ]


def repyability(diagram: Any, histories: int) -> float:
    """By its fastest engine, with all that it can leave out left out."""
    result = diagram.availability(
        MISSION, mc_samples=histories, seed=1, engine="numba", control_variate=False, conditional=False, curve_points=1
    )
    return 1 - float(result.system_uptime) / (histories * MISSION)


class HandWrittenTract:
    def __init__(self, draws: random.Random) -> None:
        self.draws, self.clock = draws, simpy.Environment()
        self.down = {"series": 0, "branches": 0}
        self.since = self.downtime = 0.0
        for part, figures in zip(
            ["series"] * 3 + ["branches"] * 2, [GROUP_DEVICE] * 2 + [LINE] + [BRANCH] * 2, strict=True
        ):
            self.clock.process(self.element(part, *figures))
        self.clock.run(MISSION)
        self.change("series", 0)

    def element(self, part: str, rate: float, mttr: float) -> Generator[simpy.Event, None, None]:
        while True:
            yield self.clock.timeout(self.draws.expovariate(rate))
            self.change(part, 1)
            yield self.clock.timeout(self.draws.expovariate(1 / mttr))
            self.change(part, -1)

    def change(self, part: str, by: int) -> None:
        if self.down["series"] or self.down["branches"] == 2:
            self.downtime += self.clock.now - self.since
        self.since = self.clock.now
        self.down[part] += by


def hand_written(histories: int) -> float:
    draws = random.Random(1)
    return sum(HandWrittenTract(draws).downtime for _ in range(histories)) / (histories * MISSION)


def throughput() -> None:
    designs = {"two-branch tract": TRACT, "repaired 3 of 5, Weibull lives": VOTE, "repaired cold standby of 3": STANDBY}
    for (name, source), diagram in zip(designs.items(), peer_diagrams(), strict=True):
        one, theirs = race((ours(source), 80_000), (partial(repyability, diagram), 20_000))
        row(f"{name}, histories/s", f"{one:,.0f}", f"RePyability: {theirs:,.0f}", f"{one / theirs:.1f}×", "≥ 4×")


def tract() -> None:
    one, plain = race((ours(TRACT), 80_000), (hand_written, 1000))
    peer = f"hand-written SimPy: {plain:,.0f}"
    row("two-branch tract, histories/s", f"{one:,.0f}", peer, f"{one / plain:.1f}×", "≥ 70×")
    one, two = race((ours(TRACT), 200_000), (ours(TRACT, threads=2), 400_000), clock=time.perf_counter)
    row("the same on two threads", f"{two:,.0f}", f"one thread: {one:,.0f}", f"{two / one:.2f}×", "≥ 1.8×")


def event_costs(*sources: dict[str, Any]) -> list[float]:
    """Nanoseconds, at the best of five rounds of two million events each, in which the designs take turns."""
    programs = [Program(load(source).model, seed=1) for source in sources]
    costs, counts, first = [math.inf] * len(programs), [10] * len(programs), 0
    for _ in range(6):  # the first finds out how many histories that is
        for number, program in enumerate(programs):
            started = time.process_time()
            run = program.prepare(Question(program.model.mission.time), first, np.zeros(counts[number]))
            program.execute(run, lambda: False)
            costs[number] = min(costs[number], (time.process_time() - started) / run.events * 1e9)
            counts[number], first = math.ceil(2e6 * run.count / run.events), first + run.count
    return costs


def clusters() -> None:
    designs = {
        "the cluster, 16 stations a room": cluster(16),
        "the same, counted by rules": cluster(16, by_rules=True),
        "the cluster, 64 stations a room": cluster(64),
    }
    vote, *costs = event_costs(VOTE, *designs.values())
    for name, cost, target in zip(designs, costs, ("≤ 3×", "", ""), strict=True):
        row(f"one event of {name}", f"{cost:.0f} ns", f"of the 3 of 5: {vote:.0f} ns", f"{cost / vote:.2f}×", target)


def scaling() -> None:
    stages: dict[str, dict[str, object]] = {
        "parallel": {"parallel": {"unit": 2}},
        "cold standby": {"standby": {"unit": 2}, "reserve": "cold"},
    }
    for name, stage in stages.items():
        lines = (design(unit=unit(0.02, 1), stage=stage, line={"series": {"stage": pairs}}) for pairs in (50, 500))
        small, large = event_costs(*lines)
        row(
            f"one event among 1,000 elements, {name}",
            f"{large:.0f} ns",
            f"among 100: {small:.0f} ns",
            f"{large / small:.2f}×",
            "≤ 2×",
        )


def weibull_standby() -> float:
    law = stats.weibull_min(2, scale=10_000)
    return float(
        integrate.dblquad(
            lambda second, first: law.pdf(first) * law.pdf(second) * law.cdf(MISSION - first - second),
            0,
            MISSION,
            0,
            lambda first: MISSION - first,
            epsabs=0,
            epsrel=1e-6,
        )[0]
    )


def rare_events() -> None:
    vote = design(unit=unit(2e-5, 2), vote={"parallel": {"unit": 4}, "need": 2})
    wearing = {"lifetime": {"law": "weibull", "shape": 2, "scale": 10_000}}
    cases = {
        "two of four, repaired": (load(vote), None),
        "duty_cycle with 3 reserves": (load("duty_cycle", ["params.reserves=3"]), None),
        "Weibull cold standby": (
            load(design(unit=wearing, group={"standby": {"unit": 3}, "reserve": "cold"})),
            weibull_standby(),
        ),
    }
    request = Request(("unreliability",), EngineSettings(precision=0.03, threads=1))
    for name, (loaded, truth) in cases.items():
        truth = truth or exact.solve(loaded.model, request).measures["unreliability"].value
        answer = simulate.solve(loaded.model, request)
        found = answer.measures["unreliability"]
        ours = f"{found.value:.3e} ± {found.spread:.1%} in {answer.seconds:.2f} s"
        row(f"unreliability, {name}", ours, f"true: {truth:.3e}", f"{found.value / truth:.3f}", "± 3% in < 5 s")


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def command(engine: str) -> float:
            keys = [f"engine={engine}", "engine.histories=100", "measures=[mttf]", "report=false"]
            started = time.perf_counter()
            subprocess.run(
                [
                    sys.executable,
                    "-m",
                    "explore",
                    "evaluate",
                    "duty_cycle",
                    *keys,
                    f"output={tempfile.mkdtemp(dir=folder)}/run",
                ],
                env=os.environ | {"SRN_CACHE": folder},
                capture_output=True,
                check=False,
            ).stdout.index(b"MTTF")
            return time.perf_counter() - started

        first = command("simulate")
        later, plain = (min(command(engine) for _ in range(3)) for engine in ("simulate", "exact"))
    row("first start, with compiling", f"{first:.1f} s", "", "", "< 30 s")
    row("later starts", f"{later:.2f} s", f"exact: {plain:.2f} s", f"+{later - plain:.2f} s", "< +1 s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed here")
    parser.parse_args()
    load_kernel(no_progress)
    throughput()
    tract()
    clusters()
    scaling()
    rare_events()
    start_up()


if __name__ == "__main__":
    main()
