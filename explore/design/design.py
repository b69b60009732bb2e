"""A loaded design: its model, and what the file and the overrides ask of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from components.model import Model
from components.scenarios import Scenario
from components.text import Text
from explore.design.options import EngineSettings, RunOptions


@dataclass(frozen=True)
class Requirement:
    measure: str
    relation: Literal[">=", "<="]
    limit: float  # in the measure's own unit


@dataclass(frozen=True, eq=False)
class Design:
    """Picklable, so that it can travel to a worker."""

    name: str
    model: Model
    path: Path | None = None
    requirements: tuple[Requirement, ...] = ()
    scenarios: tuple[Scenario, ...] = ()
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    engine: EngineSettings = field(default_factory=EngineSettings)
    options: RunOptions = field(default_factory=RunOptions)
    overrides: Mapping[str, Any] = field(default_factory=dict)  # of keys and config groups, not of `options`
    # The design as plain data that stands alone: groups composed, references resolved, tables of parts read in.
    resolved: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Text, ...] = ()
