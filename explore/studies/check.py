"""What a valid design is made of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from components.errors import SrnError
from components.model import Node
from components.text import Text
from explore.design import Design, vary
from explore.studies.result import FORMAT, Result, frame, plain

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Inventory(Result):
    design: Design
    blocks: dict[str, list[Node]]  # the instances of each block in use
    warnings: list[Text]

    def to_dict(self) -> dict[str, Any]:
        data = {
            "format": FORMAT,
            "name": self.design.name,
            "instances": {block: [node.path for node in nodes] for block, nodes in self.blocks.items()},
            "totals": self.design.model.totals,
            "warnings": self.warnings,
        }
        return dict(plain(data))

    def to_frame(self) -> pd.DataFrame:
        keys = ("block", "path", "shared", "mass", "cost", "power")
        return frame([{key: getattr(node, key) for key in keys} for nodes in self.blocks.values() for node in nodes])


def check(design: Design) -> Inventory:
    """List the instances. Variants are expanded too, so that a fault in one is found before a comparison."""
    blocks: dict[str, list[Node]] = {}
    for node in design.model.nodes:
        blocks.setdefault(node.block, []).append(node)
    warnings = list(design.warnings)
    for name, overrides in design.variants.items():
        try:
            vary(design, overrides)
        except SrnError as error:
            warnings.append(Text("Variant {name} cannot be used: {reason}", name=name, reason=str(error)))
    return Inventory(design, blocks, warnings)
