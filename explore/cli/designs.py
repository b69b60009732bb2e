"""`srn designs`."""

import argparse

import yaml

from components.text import Text
from explore.cli import DONE
from explore.cli.delivery import print_json
from explore.cli.plain import add_plain_arguments, plain_options
from explore.design import shipped_designs
from explore.report import terminal
from explore.report.page import Cell, Column, Page, Table
from explore.studies.result import FORMAT

_VERBS = {"system": "evaluate", "variants": "compare", "search": "optimize", "scenarios": "verify"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_plain_arguments(parser, "lang=ru")


def run(args: argparse.Namespace) -> int:
    options = plain_options(args.overrides)
    entries = []
    for design, path in shipped_designs().items():
        content = yaml.safe_load(path.read_text(encoding="utf-8"))
        verbs = [verb for key, verb in _VERBS.items() if key in content]
        entries.append({"design": design, "name": content["name"], "verbs": verbs, "path": str(path)})
    if args.json:
        print_json({"format": FORMAT, "designs": entries})
        return DONE
    columns = [Column(Text("Name")), Column(Text("What it is")), Column(Text("Verbs to try"))]
    table = Table("", columns, [[entry["design"], entry["name"], ", ".join(entry["verbs"])] for entry in entries])
    advice = Cell(Text("Run one with srn VERB NAME, or copy it with srn new my.yaml --from NAME."))
    terminal.show(Page(Text("Shipped designs"), advice, [table]), options.lang)
    return DONE
