"""Public dynamic fault trees beside Storm's DFT analysis: `python -m benchmarks.fault_trees --data DIR`.

DIR/galileo holds the trees and an expected.csv. Each tool reads a tree and solves it for the measures listed there, in
a fresh process, and the figure is CPU time once the tool is loaded. A wrong answer is shown in place of a time.
"""

import argparse
import csv
import math
import multiprocessing
import os
import statistics
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection
from multiprocessing.connection import Connection
from pathlib import Path

TARGET = 10.0  # seconds for one tree
CAP = 12.0  # seconds after which a tool is stopped

Questions = list[tuple[float, str]]  # the mission time and the measure
Tool = Callable[[Path, Questions], list[float]]
Times = tuple[float, float]  # srn's and Storm's

# Solved first, untimed, so that each tool has loaded its libraries. It has each kind of gate and event of the trees.
_EVERY_KIND = (
    "toplevel T;\nT or S P W;\nS wsp A B;\nP pand X Y;\nV fdep Z Y;\nQ seq X Z;\nW lambda=1 phases=2 dorm=1;\n"
) + "".join(f"{name} lambda={rate} dorm=0.5;\n" for rate, name in enumerate("ABXYZ", start=1))
# srn loads its compiled code only for a chain that is worth it.
_LARGE_CHAIN = "toplevel T;\nT wsp A B C D E F G H I J K L;\n" + "".join(
    f"{name} lambda={rate} dorm=0.5;\n" for rate, name in enumerate("ABCDEFGHIJKL", start=1)
)


def with_srn(tree: Path, questions: Questions) -> list[float]:
    from explore.design import load, vary
    from explore.studies.evaluate import evaluate

    values: dict[tuple[float, str], float] = {}
    design = load(tree, {"mission.time": questions[0][0], "engine": "exact", "engine.threads": 1})
    for hours in dict.fromkeys(hours for hours, _ in questions):
        if hours != design.model.mission.time:
            design = vary(design, {"mission.time": hours})
        found = evaluate(design, measures=[name for when, name in questions if when == hours]).measures
        values |= {(hours, name): estimate.value for name, estimate in found.items()}
    return [values[question] for question in questions]


def with_storm(tree: Path, questions: Questions) -> list[float]:
    """With symmetry reduction, and modules solved apart where Storm can: for probabilities, but not the MTTF."""
    import stormpy
    from stormpy import dft

    prepared = dft.prepare_for_analysis(dft.load_dft_galileo_file(str(tree)))
    values: dict[tuple[float, str], float] = {}
    for measure in dict.fromkeys(name for _, name in questions):
        asked = [question for question in questions if question[1] == measure]
        texts = ('Tmin=? [F "failed"]' if measure == "mttf" else f'Pmin=? [F<={hours} "failed"]' for hours, _ in asked)
        environment = dft.DftEnvironment()
        environment.model_builder_environment.use_symmetry_reduction = True
        environment.analysis_environment.use_modularisation = measure != "mttf"
        found = dft.analyze_dft(prepared, stormpy.parse_properties(";".join(texts)), environment=environment)
        values |= dict(zip(asked, found, strict=True))
    return [values[question] for question in questions]


def _work(tool: Tool, tree: Path, questions: Questions, pipe: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm logs to standard output
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for text in (_LARGE_CHAIN, _EVERY_KIND) if tool is with_srn else (_EVERY_KIND,):
            (small := Path(folder) / "warm_up.dft").write_text(text, encoding="utf-8")
            tool(small, [(1.0, "unreliability"), (1.0, "mttf")])
    pipe.send(None)
    began = time.process_time()
    values = tool(tree, questions)
    pipe.send((time.process_time() - began, values))


def timed(tool: Tool, tree: Path, expected: dict[tuple[float, str], float]) -> float | str:
    """Seconds, or what went wrong."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    worker = multiprocessing.Process(target=_work, args=(tool, tree, list(expected), sender))
    worker.start()
    sender.close()
    try:
        receiver.recv()
        if not receiver.poll(CAP):
            return f"over {CAP:g} s"
        seconds, values = receiver.recv()
    except EOFError:
        return "failed"
    finally:
        worker.kill()
        worker.join()
    # The table's own figures are rounded at 1e-16 in places, which is 2e-6 of its value for cabinets.4-3.
    right = all(math.isclose(got, value, rel_tol=1e-5) for got, value in zip(values, expected.values(), strict=True))
    return float(seconds) if right else "wrong"


def _print_row(work: str, times: Collection[Times], target: str = "") -> None:
    """The geometric means of these times."""
    own, peer = map(statistics.geometric_mean, zip(*times, strict=True))
    print(f"| {work} | {own * 1e3:.1f} ms | Storm {peer * 1e3:.1f} ms | {peer / own:.2g}× | {target} |", flush=True)


def _print_summary(times: dict[str, Times]) -> None:
    _print_row(f"{len(times)} trees, geometric mean", times.values(), "≥ 1×")
    by_peer = sorted(times.values(), key=lambda own: own[1])
    third = max(len(times) // 3, 1)
    _print_row(f"the {third} that Storm solves soonest", by_peer[:third])
    _print_row(f"the {third} that take Storm longest", by_peer[-third:])
    by_ratio = sorted(times, key=lambda name: times[name][1] / times[name][0])
    _print_row(f"the worst ratio, {by_ratio[0]}", [times[by_ratio[0]]])
    _print_row(f"the best ratio, {by_ratio[-1]}", [times[by_ratio[-1]]])
    longest = max(times, key=times.__getitem__)
    _print_row(f"srn's longest, {longest}", [times[longest]], f"under {TARGET:g} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public reference sets")
    parser.add_argument("--each", action="store_true", help="print a row for every tree")
    args = parser.parse_args()
    if (data := args.data) is None:
        return
    trees: dict[str, dict[tuple[float, str], float]] = defaultdict(dict)
    with (data / "galileo" / "expected.csv").open(encoding="utf-8") as table:
        for row in csv.DictReader(table):
            trees[row["case"]][float(row["overrides"].partition("=")[2]), row["measure"]] = float(row["value"])
    times: dict[str, Times] = {}
    for name, expected in trees.items():
        own, peer = (timed(tool, data / "galileo" / name, expected) for tool in (with_srn, with_storm))
        if isinstance(own, float) and isinstance(peer, float):
            times[name] = own, peer
            if args.each:
                _print_row(name, [times[name]])
        else:
            own_text, peer_text = (f"{took:.3f} s" if isinstance(took, float) else took for took in (own, peer))
            print(f"| {name} | {own_text} | Storm {peer_text} | | under {TARGET:g} s |", flush=True)
    if times:
        _print_summary(times)


if __name__ == "__main__":
    main()
