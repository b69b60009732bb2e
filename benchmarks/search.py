"""Proven optima: Fyffe's problem beside RePyability, and the public networks beside their published times."""

import argparse
import csv
import gc
import re
import time
from itertools import pairwise
from pathlib import Path
from statistics import median

from explore.design import load
from explore.design.design import Design
from explore.search.optimize import optimize

MASS_LIMITS = range(159, 192)
ONLY_RELIABILITY = {"measures": ["reliability"]}


def ours(design: Design) -> tuple[float, float, bool]:
    """Processor seconds, with the stages solved and the winner evaluated; the reliability; and whether it is proven."""
    gc.collect()  # neither side is to pay for the other's garbage
    started = time.process_time()
    result = optimize(design)
    assert result.best
    return time.process_time() - started, result.best.measures["reliability"].value, result.proven


def repyability(design: Design) -> tuple[float, float]:
    from repyability import ComponentOption, NonRepairableRBD
    from surpyval import FixedEventProbability

    assert design.search
    parts, stages = design.resolved["parts"], design.search.redundancy

    def model(part: str) -> object:
        return FixedEventProbability.from_params(1 - parts[part]["reliability"])

    options = {
        stage: [
            ComponentOption(part, model(part), {key: parts[part][key] for key in ("cost", "mass")}) for part in spec.of
        ]
        for stage, spec in stages.items()
    }
    chain = ["in", *stages, "out"]
    diagram = NonRepairableRBD(list(pairwise(chain)), {stage: model(spec.of[0]) for stage, spec in stages.items()})
    budget = {requirement.measure: requirement.limit for requirement in design.requirements}
    gc.collect()  # neither side is to pay for the other's garbage
    started = time.process_time()
    allocation = diagram.allocate_redundancy(options, budget=budget, max_units=8)
    return time.process_time() - started, allocation.reliability


def fyffe() -> None:
    ours(load("fyffe", ONLY_RELIABILITY))  # imports are not solving time
    times, agreed = [], 0
    for mass in MASS_LIMITS:
        design = load("fyffe", {"params.mass": mass, **ONLY_RELIABILITY})
        (seconds, reliability, proven), (peer_seconds, peer_reliability) = ours(design), repyability(design)
        times.append((seconds, peer_seconds))
        agreed += proven and abs(reliability - peer_reliability) < 1e-10
    own, peer = (median(column) for column in zip(*times, strict=True))
    least = min(theirs / mine for mine, theirs in times)
    print(
        f"| Fyffe, one mass limit (median); {agreed} of {len(times)} proven at the peer's optimum | {own:.3f} s "
        f"| RePyability {peer:.2f} s | {peer / own:.0f}× (least {least:.1f}×) | 5× each |"
    )


def networks(folder: Path) -> None:
    with (folder / "expected.csv").open(encoding="utf-8") as table:
        expected = {row["case"]: float(row["value"]) for row in csv.DictReader(table) if row["case"] != "fyffe"}
    times, published, reached, proven = [], [], 0, 0
    for case, optimum in expected.items():
        path = folder / f"{case}.yaml"
        seconds, reliability, is_proven = ours(load(path, ONLY_RELIABILITY))
        times.append(seconds)
        published += map(float, re.findall(r"published solve: (\S+) s", path.read_text(encoding="utf-8")))
        reached += abs(reliability - optimum) < 1e-9
        proven += is_proven
    print(
        f"| {len(times)} networks, the slowest; {reached} at the published optimum, {proven} proven "
        f"| {max(times):.2f} s | published {max(published):.0f} s, on other hardware | — | 60 s each |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the public reference sets")
    data = parser.parse_args().data
    fyffe()
    if data:
        networks(data / "allocation")


if __name__ == "__main__":
    main()
