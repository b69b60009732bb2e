"""`srn schema`."""

import argparse

from explore.cli import DONE
from explore.cli.delivery import print_json
from explore.cli.plain import add_plain_arguments, plain_options
from explore.design import json_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_plain_arguments(parser, argparse.SUPPRESS)


def run(args: argparse.Namespace) -> int:
    plain_options(args.overrides)
    print_json(json_schema())
    return DONE
