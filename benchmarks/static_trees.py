"""Public static fault trees beside SCRAM: `python -m benchmarks.static_trees --data DIR [--shuffle SEED]`.

DIR/openpsa holds the trees and an expected.csv. Each tool reads a tree and finds the probability of its top event, in a
fresh process, and the figure is CPU time. That of srn is taken once it is loaded. SCRAM's is that of its whole command,
so the last row takes off what it needs for a tree of one gate. A wrong answer is shown in place of a time.
"""

import argparse
import csv
import math
import multiprocessing
import random
import resource
import shutil
import statistics
import subprocess
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path
from xml.etree import ElementTree

TARGET = "under 10 s and 2 GB"
CAP = 30.0  # seconds after which a tool is stopped
SHORTEST = 0.001  # seconds, which SCRAM is taken to need however near its start-up a time is


def _votes(events: int) -> str:
    """Two votes over the same events. With hundreds of them, it makes srn load its compiled code."""
    leaves = [f'<basic-event name="e{number}"/>' for number in range(events)]
    votes = f'<atleast min="{events // 2}">{"".join(leaves)}</atleast><not><and>{"".join(leaves)}</and></not>'
    data = (f'<define-basic-event name="e{n}"><float value="0.1"/></define-basic-event>' for n in range(events))
    gate = f'<define-gate name="top"><and>{votes}</and></define-gate>'
    return f'<opsa-mef><define-fault-tree name="votes">{gate}{"".join(data)}</define-fault-tree></opsa-mef>'


def shuffled(tree: Path, seed: int, folder: Path) -> Path:
    """A copy with other names, and with its gates, events and inputs in another order."""
    chance, root = random.Random(seed), ElementTree.parse(tree).getroot()
    names = sorted({element.attrib["name"] for element in root.iter() if "name" in element.attrib})
    renamed = dict(zip(names, chance.sample(names, len(names)), strict=True))
    for element in root.iter():
        if "name" in element.attrib:
            element.set("name", renamed[element.attrib["name"]])
        if element.tag in ("define-fault-tree", "model-data", "and", "or", "atleast", "xor"):
            element[:] = chance.sample(list(element), len(element))
    ElementTree.ElementTree(root).write(copy := folder / tree.name)
    return copy


def _unreliability(tree: Path, hours: float) -> float:
    from explore.design import load
    from explore.studies.evaluate import evaluate

    design = load(tree, {"mission.time": hours, "engine": "exact", "engine.threads": 1})
    estimate = evaluate(design, measures=["unreliability"]).measures["unreliability"]
    return estimate.value if estimate.method == "exact" else math.nan


def _work(tree: Path, hours: float, pipe: Connection) -> None:
    began = time.process_time()
    value = _unreliability(tree, hours)
    pipe.send((time.process_time() - began, value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3))


def with_srn(tree: Path, hours: float) -> tuple[float, float, float]:
    """Seconds, the answer and megabytes, from a fork of this process, which has loaded srn and knows no other tree."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    worker = multiprocessing.get_context("fork").Process(target=_work, args=(tree, hours, sender))
    worker.start()
    sender.close()
    try:
        found: tuple[float, float, float] = receiver.recv() if receiver.poll(CAP) else (CAP, math.nan, 0)
    finally:
        worker.kill()
        worker.join()
    return found


def with_scram(tree: Path, hours: float) -> tuple[float, float]:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command, began = ["scram", "--bdd", "--probability", "true", "-l", "1", "--mission-time", str(hours), tree], spent()
    try:
        report = subprocess.run(command, capture_output=True, check=True, timeout=CAP).stdout
    except subprocess.SubprocessError:
        return CAP, math.nan
    return spent() - began, float(next(ElementTree.fromstring(report).iter("sum-of-products")).attrib["probability"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public reference sets")
    parser.add_argument("--shuffle", type=int, metavar="SEED", help="rename and reorder each tree first")
    args = parser.parse_args()
    if args.data is None:
        return
    has_peer, pairs = shutil.which("scram") is not None, []
    table = (args.data / "openpsa" / "expected.csv").read_text(encoding="utf-8").splitlines()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (small := folder / "small_votes.xml").write_text(_votes(4), encoding="utf-8")
        (large := folder / "large_votes.xml").write_text(_votes(700), encoding="utf-8")
        _unreliability(large, 1)
        start_up = statistics.median(with_scram(small, 1)[0] for _ in range(5)) if has_peer else 0
        for row in csv.DictReader(table):
            tree, hours = args.data / "openpsa" / row["case"], float(row["overrides"].partition("=")[2])
            tree = tree if args.shuffle is None else shuffled(tree, args.shuffle, folder)
            own, value, megabytes = with_srn(tree, hours)
            peer, peer_value = with_scram(tree, hours) if has_peer else (0, math.nan)
            right, peer_right = (math.isclose(got, float(row["value"]), rel_tol=1e-5) for got in (value, peer_value))
            own_text = f"{own:.3f} s, {megabytes:.0f} MB" if right else "wrong or unsolved"
            peer_text = f"{peer:.3f} s" if peer_right else "unsolved" if has_peer else "is not installed"
            pairs += [(own, peer)] * (right and peer_right)
            ratio = f"{peer / own:.2g}×" if right and peer_right else ""
            print(f"| {row['case']} | {own_text} | SCRAM {peer_text} | {ratio} | {TARGET} |", flush=True)
    if pairs:
        whole, net = (
            statistics.geometric_mean(max(peer - less, SHORTEST) / own for own, peer in pairs) for less in (0, start_up)
        )
        print(f"| {len(pairs)} trees, geometric mean | | SCRAM | {whole:.2g}× | 1× |")
        print(f"| the same, less SCRAM's start-up of {start_up:.3f} s | | SCRAM | {net:.2g}× | |")


if __name__ == "__main__":
    main()
