import textwrap

import pytest

from explore.design import DesignError, load


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file into an empty folder, which is the current one, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode())
        return name

    return write


@pytest.fixture
def design(write):
    """Loads blocks, one on each line from line 2 of d.yaml. The last is the system."""

    def design(*blocks, top="", mission="{time: 100 h}", overrides=()):
        system = blocks[-1].partition(": ")[0]
        lines = ["blocks:", *(f"  {block}" for block in blocks), f"system: {system}", f"mission: {mission}", top]
        return load(write("d.yaml", "\n".join(lines)), overrides)

    return design


@pytest.fixture
def refusal():
    """The message with which a call is refused."""

    def refusal(call, *arguments, **keywords):
        with pytest.raises(DesignError) as caught:
            call(*arguments, **keywords)
        return str(caught.value)

    return refusal
