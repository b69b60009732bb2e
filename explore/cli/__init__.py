"""The `srn` command. Each verb is a module with `add_arguments(parser)` and `run(args) -> exit status`."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module

from components.errors import SrnError

DONE, FAULT, BAD_INPUT, NOT_MET, INTERRUPTED = 0, 1, 2, 3, 130

VERBS = {
    "evaluate": "Measures, requirements and weak spots of a design",
    "sweep": "Evaluate a grid of values, such as params.reserves=0,1,2",
    "compare": "Rank several designs, or the variants of one",
    "optimize": "Search for the best layout that meets the requirements",
    "require": "Find the value of a key that just meets the requirements",
    "verify": "Run the scenarios of a design, or try failures one by one",
    "trace": "Show one history as a state timeline",
    "check": "Validate a design and list its instances",
    "convert": "Write a fault tree or an ASONIKA model as a design file",
    "new": "Write a starter design file",
    "designs": "List the shipped designs",
    "schema": "Print the JSON Schema of the design file",
    "link": "Formulas for checks, testability and data links",
}

_USAGE = """\
usage: srn VERB [DESIGN] [key=value ...]

Explore the reliability of redundant equipment. DESIGN is a file, or the name of a shipped design.

{verbs}

Start with `srn optimize tract`, or `srn new my.yaml`. `srn VERB --help` says more."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy code page must not cost the user a result
    try:
        return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except SrnError as error:
        return _stop(f"error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _stop("interrupted", INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except Exception as error:
        if os.environ.get("SRN_DEBUG"):
            raise
        return _stop(f"internal error: {type(error).__name__}: {error}\nSet SRN_DEBUG=1 to see where.", FAULT)


def _dispatch(arguments: list[str]) -> int:
    verb = arguments[0] if arguments else "--help"
    if verb in ("-h", "--help", "help"):
        print(_USAGE.format(verbs="\n".join(f"  {name:<10}{job}" for name, job in VERBS.items())))
        return DONE
    if verb == "--version":
        print(f"srn {import_module('explore').__version__}")
        return DONE
    if verb not in VERBS:
        close = get_close_matches(verb, VERBS, n=1)
        raise SrnError(f"unknown verb {verb!r}: " + (f"did you mean {close[0]}?" if close else "see srn --help"))
    command = import_module(f"explore.cli.{verb}")
    parser = argparse.ArgumentParser(
        f"srn {verb}",
        description=f"{VERBS[verb]}.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    parser.set_defaults(verb=verb, command_line=["srn", *arguments])
    try:
        args = parser.parse_intermixed_args(arguments[1:])
    except SystemExit as stop:  # argparse has printed its help or its complaint
        return DONE if stop.code == 0 else BAD_INPUT
    return int(command.run(args))


def _stop(message: str, status: int) -> int:
    from explore.report.terminal import tell

    tell(message)
    return status
