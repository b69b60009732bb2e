"""What the tests of Open-PSA share: srn's figure for a top event, and SCRAM's."""

import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from explore.design import load
from explore.engines.answers import Request
from explore.engines.exact import solve

needs_scram = pytest.mark.skipif(shutil.which("scram") is None, reason="SCRAM is not installed")


def down_at(source, time, *overrides):
    """The exact probability that the system is down at this time."""
    design = load(source, [f"mission.time={time}", *overrides])
    estimate = solve(design.model, Request(("point_availability",), design.engine)).measures["point_availability"]
    assert estimate.method == "exact"
    return estimate.opposite().value


def by_scram(path, time):
    """The same, to the six digits that SCRAM prints."""
    command = ["scram", "--bdd", "--probability", "true", "--ccf", "true", "--mission-time", str(time), str(path)]
    done = subprocess.run(command, capture_output=True)
    assert done.returncode == 0, done.stderr
    (top,) = ElementTree.fromstring(done.stdout).iter("sum-of-products")
    return pytest.approx(float(top.attrib["probability"]), rel=6e-6, abs=0)
