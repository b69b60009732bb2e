import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

# Tests already run side by side; more threads only make them wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Child processes test this checkout, whichever one is installed.
os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
# Readline hands the terminal's width down to the workers, where it would wrap what the command prints.
os.environ.pop("COLUMNS", None)


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cases():
    return Path(__file__).parent / "cases"


@pytest.fixture
def srn(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    from explore.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SRN_DEBUG", "1")

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Finished(status, *capsys.readouterr())

    return run
