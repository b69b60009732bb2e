"""`srn convert`."""

import argparse
from pathlib import Path

from explore.cli import DONE
from explore.cli.delivery import warn
from explore.cli.plain import add_plain_arguments, design_target, split_file, write_design
from explore.design import DesignError, load, standalone, to_yaml

_NO_TIME = (
    "# The source gives no mission time. Add `mission: {time: 1000 h}`, or pass mission.time=… to each command.\n"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE", help="a Galileo fault tree (.dft), or an ASONIKA model (.asonika)")
    add_plain_arguments(parser, "such as mission.time=1000")
    parser.usage = "srn convert FILE [TARGET] [key=value ...] [--json]"
    parser.epilog = "The design goes to the file or folder TARGET, or that of output=, or else to NAME.yaml here."


def run(args: argparse.Namespace) -> int:
    file, overrides = split_file(args.overrides)
    try:
        design, timed = load(args.source, overrides), True
    except DesignError:
        # A fault tree has no mission time. Any will do to check the rest, and none is written.
        design, timed = load(args.source, ["mission.time=1", *overrides]), False
    data = standalone(design)
    if not timed:
        mission = {key: value for key, value in data["mission"].items() if key != "time"}
        data = {key: value for key, value in (data | {"mission": mission}).items() if value}
    for warning in design.warnings:
        warn(warning, design.options.lang)
    target = design_target(file, design.options, Path(args.source).stem)
    content = ("" if timed else _NO_TIME) + to_yaml(data)
    write_design(target, content, design.options, args.json, then="" if timed else "mission.time=HOURS")
    return DONE
