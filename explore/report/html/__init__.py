"""report.html: a result as one file that needs no network."""

from explore.design.options import Language
from explore.report.html.markup import Markup, tag
from explore.report.page import Cell, Page


def render(result: object, page: Page, lang: Language) -> str:
    """The whole file."""
    tables = [
        tag("table", (tag("tr", (tag("td", c.text if isinstance(c, Cell) else c) for c in row)) for row in table.rows))
        for table in page.tables
    ]
    head = tag("head", tag("meta", charset="utf-8"), tag("title", page.title))
    body = tag("body", tag("h1", page.title), tag("p", page.verdict.text), tables)
    return Markup("<!DOCTYPE html>") + tag("html", head, body, lang=lang)
