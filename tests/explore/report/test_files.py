import errno
import io
import json
import math
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

from explore.report import sheets, terminal
from explore.report.folder import RunFolder, WriteError, write_atomically
from explore.report.page import Cell, Column, Page, Table
from explore.report.records import to_json

HOSTILE = ["=1+1", "+SUM(A1)", "-2+3", "@x", "[bold red]x[/]", "\x1b[2Jx"]
PAGE = Page("=title", Cell("[/]"), [Table("t", [Column("=name")], [[name] for name in HOSTILE])])
FRAME = pd.DataFrame({"=name": HOSTILE, "value": [-1.5, 2e-32, float("inf"), float("nan"), 0.0, 1.0]})


def test_names_are_no_formulas_in_csv():
    table = pd.read_csv(io.BytesIO(sheets.to_csv(FRAME)))
    assert list(table["'=name"][:4]) == ["'=1+1", "'+SUM(A1)", "'-2+3", "'@x"]
    assert list(table["value"][:3]) == [-1.5, 2e-32, float("inf")]


def test_russian_csv_is_marked_for_excel():
    assert sheets.to_csv(pd.DataFrame({"блок": [1]})) == "\ufeffблок\n1\n".encode()


def test_names_are_no_formulas_in_xlsx():
    book = openpyxl.load_workbook(io.BytesIO(sheets.to_xlsx(PAGE, {"result": FRAME}, "en")))
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert [cell.value for cell in book["result"][2]] == ["=1+1", -1.5]


def test_names_are_no_markup_in_the_terminal():
    shown = io.StringIO()
    terminal.show(PAGE, file=shown)
    assert "[bold red]x[/]" in shown.getvalue()
    assert "\\x1b[2Jx" in shown.getvalue()
    assert "\x1b" not in shown.getvalue()


def test_runs_in_the_same_second_get_their_own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [RunFolder("evaluate", "../../модем: 1") for _ in range(3)]
    assert len({folder.path for folder in folders}) == 3
    assert {folder.path.resolve().parent for folder in folders} == {tmp_path / "outputs"}


@pytest.mark.parametrize("name", ["design.yaml", "result.json"])
def test_a_file_in_the_output_folder_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    written = RunFolder("evaluate", "x", str(tmp_path)).write(name, "new")
    assert (tmp_path / name).read_text() == "mine"
    assert written.read_text() == "new"


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(WriteError, match="No space left"):
        write_atomically(tmp_path / "a", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_json_has_a_row_to_a_line_and_no_bare_infinity():
    data = {"format": 1, "measures": {"a": {"value": math.inf}}, "rows": [{"имя": [1, np.float32(2)]}, {}], "none": {}}
    text = to_json(data)
    assert json.loads(text) == data | {"measures": {"a": {"value": "inf"}}}
    assert '    {"имя": [1, 2.0]},' in text.splitlines()
