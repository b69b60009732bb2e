"""Tables as CSV and XLSX, in which a name never turns into a formula."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from explore.design.options import Language
from explore.report.language import translate
from explore.report.page import Cell, Page
from explore.report.terminal import inert

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def to_csv(table: pd.DataFrame) -> bytes:
    """UTF-8, with the byte-order mark that Excel needs if anything in it is not ASCII."""

    def defused(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    text = table.astype(object).map(defused).rename(columns=defused).to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")


def to_xlsx(page: Page, data: Mapping[str, pd.DataFrame], lang: Language) -> bytes:
    """A sheet of numbers for each data table, and then one with the page as it is read."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.remove(book.worksheets[0])

    def add_sheet(name: str, rows: Iterable[tuple[bool, Iterable[Any]]]) -> None:
        sheet = book.create_sheet(name)
        widths: dict[int, int] = {}
        for row, (heading, values) in enumerate(rows, 1):
            cells = [_cell_value(value, lang) for value in values]
            for column, value in enumerate(cells, 1):
                cell = sheet.cell(row, column, value)
                if isinstance(value, str):
                    cell.data_type = "s"
                if heading:
                    cell.font = Font(bold=True)
                if len(cells) > 1:
                    widths[column] = max(widths.get(column, 8), min(len(str(value)), 50))
        for column, width in widths.items():
            sheet.column_dimensions[get_column_letter(column)].width = width + 2

    for name, table in data.items():
        add_sheet(name, [(True, table.columns), *((False, row) for row in table.itertuples(index=False))])
    rows: list[tuple[bool, Iterable[Any]]] = [(True, [page.title]), (True, [page.verdict])]
    rows += [(False, [warning]) for warning in page.warnings]
    for shown in page.tables:
        rows += [(False, []), (True, [shown.title]), (True, [column.heading for column in shown.columns])]
        rows += [(False, row) for row in shown.rows] + [(False, [note]) for note in shown.notes]
    add_sheet("report", rows)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _cell_value(value: Any, lang: Language) -> str | float | None:
    if isinstance(value, Cell):
        value = value.text
    if isinstance(value, str):
        return inert(translate(value, lang))
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    return value if isinstance(value, int | float) and math.isfinite(value) else str(value)
