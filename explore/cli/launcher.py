"""`srn sweep -m`: one Hydra job for each point, on the launcher that the user chooses."""

import pickle
import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from explore.design.design import Design
from explore.report.folder import write_atomically
from explore.report.records import to_json
from explore.studies.sweep import Point, evaluate_point, grid

_CONFIG = "srn_sweep"
_HANDOVER = "point.pickle"


@dataclass(frozen=True)
class _Job:
    """Hydra sees only the number of a point. Its grammar cannot carry every key, and no design text reaches it."""

    design: Design
    points: list[dict[str, Any]]
    folder: Path

    def __call__(self, config: Any) -> None:
        point, folder = evaluate_point(self.design, self.points[config.point]), self.folder / str(config.point)
        record = point.evaluation.to_dict() if point.evaluation else {"error": point.error}
        write_atomically(folder / "result.json", to_json(record | {"overrides": point.overrides}))
        write_atomically(folder / _HANDOVER, pickle.dumps(point))


def launch(design: Design, axes: Mapping[str, Sequence[Any]], folder: Path, settings: Sequence[str]) -> list[Point]:
    """Run the jobs, and gather them from their folders, so that one lost job loses no other."""
    job = _Job(design, list(grid(axes)), folder.resolve())
    failure = "the launcher did not run it"
    try:
        with redirect_stdout(sys.stderr):
            _multirun(job, settings)
    except KeyboardInterrupt:
        failure = "interrupted"
        if not any(job.folder.glob(f"*/{_HANDOVER}")):
            raise
    except Exception as error:  # launchers are plugins, and raise what they like
        failure = f"the launcher failed: {error}"
    points = []
    for number, overrides in enumerate(job.points):
        handover = job.folder / str(number) / _HANDOVER
        points.append(pickle.loads(handover.read_bytes()) if handover.exists() else Point(overrides, error=failure))
        handover.unlink(missing_ok=True)
    return points


def _multirun(job: _Job, settings: Sequence[str]) -> None:
    from hydra import initialize
    from hydra.core.config_store import ConfigStore
    from hydra.core.global_hydra import GlobalHydra

    defaults = {"launcher": "joblib", "hydra_logging": "none", "job_logging": "none"}
    folder = str(job.folder).replace("${", r"\${")
    config = {
        "defaults": ["_self_", *({f"override hydra/{group}": choice} for group, choice in defaults.items())],
        "hydra": {"sweep": {"dir": folder, "subdir": "${point}"}, "output_subdir": None},
        "point": 0,
    }
    ConfigStore.instance().store(_CONFIG, config)
    with initialize(version_base="1.3", config_path=None, job_name="srn"):
        hydra = GlobalHydra.instance().hydra
        assert hydra is not None
        hydra.multirun(_CONFIG, job, [*settings, f"point=range({len(job.points)})"], with_log_configuration=False)
