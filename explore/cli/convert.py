"""`srn convert`."""

import argparse
from pathlib import Path

from explore.cli import DONE
from explore.cli.delivery import print_json
from explore.design import DesignError, load, standalone, to_yaml
from explore.report.folder import write_new
from explore.report.terminal import tell
from explore.studies.result import FORMAT

_NO_TIME = (
    "# The source gives no mission time. Add `mission: {time: 1000 h}`, or pass mission.time=… to each command.\n"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE", help="a Galileo fault tree (.dft), or an ASONIKA model (.asonika)")
    parser.add_argument("overrides", metavar="key=value", nargs="*", default=[], help="such as mission.time=1000")
    parser.add_argument("--json", action="store_true", help="print the path that was written, as JSON")
    parser.epilog = "The design goes to NAME.yaml in this folder, or where output=FILE.yaml or output=DIR says."


def run(args: argparse.Namespace) -> int:
    try:
        design, timed = load(args.source, args.overrides), True
    except DesignError:
        # A fault tree has no mission time. Any will do to check the rest, and none is written.
        design, timed = load(args.source, ["mission.time=1", *args.overrides]), False
    data = standalone(design)
    if not timed:
        mission = {key: value for key, value in data["mission"].items() if key != "time"}
        data = {key: value for key, value in (data | {"mission": mission}).items() if value}
    target = Path(design.options.output or ".").expanduser()
    if target.suffix.lower() not in (".yaml", ".yml"):
        target /= f"{Path(args.source).stem}.yaml"
    write_new(target, ("" if timed else _NO_TIME) + to_yaml(data))
    if args.json:
        print_json({"format": FORMAT, "name": design.name, "path": str(target)})
    for warning in design.warnings:
        tell(f"warning: {warning}")
    tell(f"Wrote {target}. Next: srn evaluate {target}" + ("" if timed else " mission.time=HOURS"))
    return DONE
