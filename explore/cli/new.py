"""`srn new`."""

import argparse
from pathlib import Path

from components.errors import SrnError
from explore.cli import DONE
from explore.design import shipped_designs
from explore.report.folder import write_new
from explore.report.terminal import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", nargs="?", default="design.yaml", help="default: design.yaml")
    parser.add_argument("--from", dest="template", metavar="NAME", help="copy this shipped design instead")


def run(args: argparse.Namespace) -> int:
    shipped = shipped_designs()
    if args.template is not None and args.template not in shipped:
        raise SrnError(f"--from {args.template}: the shipped designs are {', '.join(shipped)}")
    source = shipped[args.template] if args.template else Path(__file__).with_name("starter.yaml")
    target = Path(args.file if Path(args.file).suffix else f"{args.file}.yaml")
    write_new(target, source.read_text(encoding="utf-8"))
    tell(f"Wrote {target}. Next: srn evaluate {target}")
    return DONE
