"""`srn schema`."""

import argparse

from explore.cli import DONE
from explore.cli.delivery import print_json
from explore.design import json_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="changes nothing: the schema is always JSON")


def run(args: argparse.Namespace) -> int:
    print_json(json_schema())
    return DONE
