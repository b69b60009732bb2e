"""Run every benchmark, each in a process of its own, and print the tables of docs/performance.md.

The hunt for wrong numbers has no peer, and is run by itself: `python -m benchmarks.hunt`.
"""

import argparse
import os
import platform
import subprocess
import sys

SUBJECTS = {
    "exact": "The exact engine",
    "chains": "Large Markov chains",
    "general_laws": "Times that are not exponential",
    "simulation": "Simulation",
    "search": "Search with proof",
    "search_coupled": "Search of coupled designs",
    "fault_trees": "Fault trees",
    "static_trees": "Static fault trees",
    "report": "The report",
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", nargs="*", metavar="SUBJECT", help=f"of {', '.join(SUBJECTS)} (default: all)")
    parser.add_argument("--data", help="the folder of the public reference sets; without it their rows are left out")
    args = parser.parse_args()
    if unknown := set(args.subjects) - SUBJECTS.keys():
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    # Ratios are for one thread, unless a row says otherwise.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    failed = False
    for module in args.subjects or SUBJECTS:
        print(f"\n## {SUBJECTS[module]}\n\n| work | srn | peer | ratio | target |\n|---|---|---|---|---|", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{module}", *(["--data", args.data] if args.data else [])]
        failed |= subprocess.run(command, env=environment).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
