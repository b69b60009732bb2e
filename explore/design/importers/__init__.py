"""Readers of other tools' models. Each turns a file's text into a design, as plain data in the public language."""

from collections.abc import Callable
from typing import Any


def _galileo(text: str, file: str) -> dict[str, Any]:
    from explore.design.importers.galileo import read_tree
    from explore.design.importers.tree_design import TreeWriter

    return TreeWriter(read_tree(text, file)).design()


def _asonika(text: str, file: str) -> dict[str, Any]:
    from explore.design.importers.asonika import read_listing
    from explore.design.importers.listing_design import ListingWriter

    return ListingWriter(read_listing(text, file)).design()


def _open_psa(text: str, file: str) -> dict[str, Any]:
    from explore.design.importers.open_psa.definitions import Definitions
    from explore.design.importers.open_psa.writing import design_of

    return design_of(Definitions(text, file))


# By file suffix. Each takes the text and the file's name, and imports the parser only when it is called.
IMPORTERS: dict[str, Callable[[str, str], dict[str, Any]]] = {".dft": _galileo, ".asonika": _asonika, ".xml": _open_psa}
