import io
import re

import pytest

from explore.report import terminal
from explore.report.page import Cell, Column, Page, Table

FIGURES = ["0.99999876543", "1 − 2.5e-12", "4.2098e6 h", "1.25e-7 /h", "123456.7 kg", "0.9991 ± 2.1e-5"]
COLUMNS = [Column("params.routing"), *(Column(f"Measure number {n}", True) for n in range(6)), Column("Remark")]
ROWS = [[f"separate_systems_{n}", *FIGURES, "missed: Availability by 0.00125, and the mass"] for n in range(3)]


def shown(page, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    terminal.show(page, file=stream)
    stream.seek(0)
    return stream.read()


@pytest.mark.parametrize("width", [40, 60, 80, 120])
def test_a_wide_table_fits_with_every_number_whole(monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    text = shown(Page("Title", Cell("Verdict"), [Table("", COLUMNS, ROWS)]))
    assert max(map(len, text.splitlines())) <= width
    for figure in [*FIGURES[:5], "0.9991 ", "± 2.1e-5", "0.00125"]:
        assert text.count(figure.strip()) == len(ROWS)
    assert text.count("separate_systems_1") == len(re.findall("─+", text))  # each band names its rows


def test_rows_that_nothing_names_are_numbered_in_each_band(monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    text = shown(Page("", Cell(""), [Table("", COLUMNS[1:7], [FIGURES, FIGURES])]))
    assert len(re.findall(r"(?m)^2  ", text)) == len(re.findall("─+", text)) > 1


def test_a_pipe_gets_each_row_on_one_line(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    lines = shown(Page("", Cell(""), [Table("", COLUMNS, ROWS)])).splitlines()
    assert [re.split("  +", line) for line in lines[-3:]] == ROWS


def test_a_legacy_code_page_gets_plain_signs():
    page = Page("модем", Cell("≥ 1 − 2e-12"), [Table("", [Column("a")], [["×2 → ∞"]])])
    assert shown(page, "cp1251").split("\n") == ["модем", ">= 1 - 2e-12", "", "a", "---------", "x2 -> inf", ""]
