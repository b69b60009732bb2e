"""What a valid design is made of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from components.errors import ModelError, SrnError
from components.model.core import Model, Node
from components.model.scenarios import Step
from components.processes.experiment import Experiment, play
from components.text import Text
from explore.design import Design, vary
from explore.studies.mistakes import likely_mistakes
from explore.studies.result import FORMAT, Result, frame, plain

if TYPE_CHECKING:
    import pandas as pd

_MOST_WORK = 100_000  # failures tried, times the nodes of the model


@dataclass(frozen=True, repr=False, eq=False)
class Inventory(Result):
    """The instances and warnings of a design."""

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
    """List the instances. Variants are expanded and rules are tried too, so that a fault shows before a study."""
    blocks: dict[str, list[Node]] = {}
    for node in design.model.nodes:
        blocks.setdefault(node.block, []).append(node)
    _try_single_failures(design.model)
    warnings = [*design.warnings, *likely_mistakes(design)]
    for name, overrides in design.variants.items():
        try:
            vary(design, overrides)
        except SrnError as error:
            warnings.append(Text("Variant {name} cannot be used: {reason}", name=name, reason=str(error)))
    return Inventory(design, blocks, warnings)


def _try_single_failures(model: Model) -> None:
    """Raises the error of a cascade or a loop that never settles, at the start or after one failure."""
    if not model.rules and all(element.upkeep for element in model.elements.values()):
        return
    experiment = Experiment(model, "likely")
    for fault in experiment.faults(experiment.begin())[: _MOST_WORK // len(model.nodes)]:
        try:
            play(experiment.begin(), Step(do=fault.actions))
        except ModelError as error:
            raise ModelError(f"after the failure of {fault.name}: {error}") from error
