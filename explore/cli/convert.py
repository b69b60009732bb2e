"""`srn convert`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from components.text import Text
from explore.cli import DONE
from explore.cli.delivery import print_json, warn
from explore.cli.plain import add_plain_arguments, design_target, split_file, write_design
from explore.design import Design, DesignError, load, standalone, to_yaml
from explore.design.sources.decoding import user_path
from explore.report import terminal
from explore.report.folder import write_new
from explore.studies.result import FORMAT

_NO_TIME = (
    "# The source gives no mission time. Add `mission: {time: 1000 h}`, or pass mission.time=… to each command.\n"
)


def _open_psa(design: Design) -> str:
    from explore.design.exporters.open_psa import to_open_psa

    return to_open_psa(design)


def _prism(design: Design) -> str:
    from explore.engines.exact.ctmc.prism import to_prism

    return to_prism(design.model, design.engine.states)


# By the target's suffix. Each imports its writer only when it is called.
_EXPORTERS: dict[str, Callable[[Design], str]] = {".xml": _open_psa, ".sm": _prism, ".prism": _prism}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE", help="a design, or a model in .dft, .xml (Open-PSA) or .asonika")
    add_plain_arguments(parser, "such as mission.time=1000")
    parser.usage = "srn convert FILE [TARGET] [key=value ...] [--json]"
    parser.epilog = (
        "The design goes to the file or folder TARGET, or that of output=, or else to NAME.yaml here. "
        "A TARGET that ends in .xml is written as an Open-PSA fault tree, "
        "and one in .sm or .prism as a Markov chain for PRISM or Storm."
    )


def run(args: argparse.Namespace) -> int:
    file, overrides = split_file(args.overrides)
    try:
        design, timed = load(args.source, overrides), True
    except DesignError:
        # A fault tree has no mission time. Any will do to check the rest, and none is written.
        design, timed = load(args.source, ["mission.time=1", *overrides]), False
    for warning in design.warnings:
        warn(warning, design.options.lang)
    named = user_path(file or design.options.output or ".")
    if export := _EXPORTERS.get(named.suffix.lower()):
        write_new(named, export(design))
        if args.json:
            print_json({"format": FORMAT, "path": str(named)})
        terminal.tell(Text("Wrote {file}.", file=str(named)), design.options.lang)
        return DONE
    data = standalone(design)
    if not timed:
        mission = {key: value for key, value in data["mission"].items() if key != "time"}
        data = {key: value for key, value in (data | {"mission": mission}).items() if value}
    target = design_target(file, design.options, Path(args.source).stem)
    content = ("" if timed else _NO_TIME) + to_yaml(data)
    write_design(target, content, design.options, args.json, then="" if timed else "mission.time=HOURS")
    return DONE
