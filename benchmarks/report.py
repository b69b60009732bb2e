"""What report.html adds to a run: `python -m benchmarks.report`. The peer is the same command with `report=false`."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMANDS = ("evaluate duty_cycle", "sweep duty_cycle params.reserves=0,1,2,3", "trace onboard_computer")
REPEATS = 5


def seconds(command: str, report: bool) -> float:
    with tempfile.TemporaryDirectory() as folder:
        arguments = [*command.split(), f"report={str(report).lower()}", f"output={Path(folder) / 'run'}"]
        started = time.perf_counter()
        finished = subprocess.run([sys.executable, "-m", "explore", *arguments], capture_output=True, check=False)
        elapsed = time.perf_counter() - started
        if (Path(folder) / "run" / "report.html").exists() != report or finished.returncode not in (0, 3):
            raise RuntimeError(finished.stderr.decode())
    return elapsed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="not used")
    parser.parse_args()
    for command in COMMANDS:
        pairs = [(seconds(command, report=True), seconds(command, report=False)) for _ in range(REPEATS)]
        full, bare = (min(column) for column in zip(*pairs, strict=True))
        cells = [f"`srn {command}`", f"{full:.2f} s", f"report=false {bare:.2f} s", f"{full / bare:.2f}× the time"]
        print(f"| {' | '.join(cells)} | adds under 1 s |", flush=True)


if __name__ == "__main__":
    main()
