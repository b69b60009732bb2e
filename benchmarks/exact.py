"""The exact engine: shipped designs, and growth with the number of elements."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from components.model.measures import MEASURES
from explore.design import load
from explore.engines.answers import Answer, Request
from explore.engines.exact import solve
from explore.engines.exact.ctmc.truncation import CACHE
from explore.engines.exact.options import Reductions

EVERY_MEASURE = tuple(name for name, measure in MEASURES.items() if measure.family != "total")


def solved(design: Any, *measures: str, banking: bool = True) -> Answer:
    CACHE.clear()
    request = Request(measures or EVERY_MEASURE)
    answer = solve(load(design).model, request, Reductions(banking=banking))
    if answer.unsolved:
        raise SystemExit(f"unsolved: {answer.unsolved}")
    return answer


def shipped() -> None:
    for label, measures in (("unreliability", ("unreliability",)), ("every measure", ())):
        seconds = min(solved("duty_cycle", *measures).seconds for _ in range(10))
        print(f"| duty_cycle, {label} | {1000 * seconds:.2g} ms | | | < 5 ms |")
    with tempfile.TemporaryDirectory() as folder:
        command = "import sys; from explore.cli import main; sys.exit(main(sys.argv[1:]))"
        started = time.perf_counter()
        arguments = [
            sys.executable,
            "-c",
            command,
            "evaluate",
            "duty_cycle",
            f"output={Path(folder, 'run').as_posix()}",
        ]
        status = subprocess.run(arguments, capture_output=True).returncode
        seconds = time.perf_counter() - started
    if status not in (0, 3):
        raise SystemExit(f"srn evaluate duty_cycle ended with status {status}")
    print(f"| `srn evaluate duty_cycle`, the whole command | {seconds:.2g} s | | | < 1.5 s |")
    answer = solved("onboard_computer")
    methods = ", ".join(sorted({estimate.method for estimate in answer.measures.values()}))
    print(f"| onboard_computer, every measure | {answer.seconds:.2g} s, {methods} | | | < 10 s |")


def series_of_pairs(count: int, repaired: bool) -> dict[str, Any]:
    """No two elements are alike, so that nothing is worked out once for several."""
    repair = {"mttr": 8} if repaired else {}
    units = {f"e{unit}": {"failure_rate": 1e-6 * (1 + unit / count), **repair} for unit in range(count)}
    pairs = {f"p{pair}": {"parallel": [f"e{2 * pair}", f"e{2 * pair + 1}"]} for pair in range(count // 2)}
    return {"mission": {"time": 1000}, "blocks": units | pairs | {"line": {"series": list(pairs)}}, "system": "line"}


def growth() -> None:
    for label, repaired in (("", False), (", repaired", True)):
        small, large = (solved(series_of_pairs(count, repaired)).seconds for count in (1000, 10_000))
        print(
            f"| 10,000 unlike elements{label}, every measure | {large:.2g} s | 1,000 elements: {small:.2g} s "
            f"| {large / small:.1f}× | < 5 s, about 10× |"
        )
        apart = solved(series_of_pairs(1000, repaired), banking=False).seconds
        print(f"| 1,000 of them | {small:.2g} s | without the series bank: {apart:.2g} s | {apart / small:.0f}× | |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed: these designs are generated")
    parser.parse_args()
    shipped()
    growth()


if __name__ == "__main__":
    main()
