"""The `srn` command. Each verb is a module with `add_arguments(parser)` and `run(args) -> exit status`."""

import argparse
import errno
import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module

from components.errors import SrnError
from components.language.spelling import suggestion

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
    "convert": "Write another format as a design file, or a design as Open-PSA",
    "new": "Write a starter design file",
    "designs": "List the shipped designs",
    "schema": "Print the JSON Schema of the design file",
    "link": "Formulas for checks, testability and data links",
}

_PASSWORD = re.compile(r"(?i)(?<=://)[^/]*:.*(?=@)|(?<=password=)[^&]+")  # in the URL of a database

_USAGE = """\
usage: srn VERB [DESIGN] [key=value ...]

Explore the reliability of redundant equipment.
DESIGN is a file, or the name of a shipped design.

{verbs}

Start with `srn optimize tract` or `srn new my.yaml`; `srn help VERB` says more."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    _set_up(own_process=arguments is None)
    try:
        status = _dispatch(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
        return status
    except SrnError as error:
        return _stop(f"error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _stop("interrupted", INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _drop_output()
        return DONE
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG):
            _drop_output()
            return _stop(f"error: cannot write {error.filename or 'the output'}: {error.strerror}", BAD_INPUT)
        if os.environ.get("SRN_DEBUG"):
            raise
        return _stop(f"internal error: {type(error).__name__}: {error}\nSet SRN_DEBUG=1 to see where.", FAULT)


def _set_up(own_process: bool) -> None:
    if own_process and sys.getfilesystemencoding() == "ascii":  # in which no Cyrillic path could be opened
        os.execve(sys.executable, [sys.executable, "-Xutf8", *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"})
    if own_process:
        gc.set_threshold(50_000)  # by default the collector takes a third of the time on a large design
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy code page must not cost the user a result


def _dispatch(arguments: list[str]) -> int:
    verb = next((word for word in arguments if word[:1] != "-" and word != "help"), None)
    if verb is None and "--version" in arguments:
        print(f"srn {import_module('explore').__version__}")
        return DONE
    if verb is None:
        print(_USAGE.format(verbs="\n".join(f"  {name:<10}{job}" for name, job in VERBS.items())))
        return DONE
    if verb not in VERBS:
        raise SrnError(f"unknown verb {verb!r}{suggestion(verb, VERBS)}")
    place = arguments.index(verb)
    words = ["--help" if word == "help" else word for word in arguments[:place]] + arguments[place + 1 :]
    command = import_module(f"explore.cli.{verb}")
    parser = argparse.ArgumentParser(
        f"srn {verb}",
        description=f"{VERBS[verb]}.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    parser.set_defaults(verb=verb, command_line=["srn", *map(_without_password, arguments)])
    try:
        args, unknown = parser.parse_known_intermixed_args(words)
    except SystemExit as stop:  # argparse has printed its help or its complaint
        return DONE if stop.code == 0 else BAD_INPUT
    flags = re.findall(r"--[a-z]+", parser.format_usage())
    if unknown:
        raise SrnError(_unknown_flag(unknown[0].partition("=")[0], verb, flags))
    if verb != "optimize":  # no other verb opens the database, but its URL would be saved with the design
        args.overrides = [_without_password(word) if "search.storage=" in word else word for word in args.overrides]
    try:
        return int(command.run(args))
    except SrnError as error:
        for key, _, value in (word.partition("=") for word in words):
            if f"--{key}" in flags and f"{key}={value}: unknown key" in str(error):
                raise SrnError(f"{key}={value}: this is a flag, not a key; write --{key} {value}") from error
        raise


def _without_password(word: str) -> str:
    return _PASSWORD.sub("***", word)


def _unknown_flag(flag: str, verb: str, flags: list[str]) -> str:
    from explore.design.options import EngineSettings, RunOptions

    keys = {key: key for key in ("engine", *RunOptions.model_fields)}
    keys |= {key: f"engine.{key}" for key in EngineSettings.model_fields} | {"o": "output"}
    if key := keys.get(flag.lstrip("-").replace("-", "_")):
        return f"{flag} is a key, not a flag; write {key}=VALUE"
    if flag in ("-m", "--multirun"):
        return f"{flag} goes with srn sweep"
    return f"srn {verb} does not take {flag!r}{suggestion(flag, flags)}"


def _drop_output() -> None:
    """Or else Python would try to write the rest once more as it exits, and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _stop(message: str, status: int) -> int:
    from explore.report.terminal import tell

    tell(message)
    return status
