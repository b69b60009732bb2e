"""Loading a design, and varying one that is loaded."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from components.language.spelling import nearest
from explore.design.building import build
from explore.design.config.assembly import Assembly, Recipe
from explore.design.config.composing import CONF, SUFFIXES, Library, vetted
from explore.design.config.editing import NoSuchKey, edited
from explore.design.config.overrides import Edit, Overrides, parse_overrides
from explore.design.design import Design
from explore.design.problems import DesignError, Problem
from explore.design.schema.keys import TOP_KEYS
from explore.design.sources.decoding import files_in, is_file, is_folder, read_text
from explore.design.sources.yaml_reading import Document, Imported, plain_copy, read_yaml

Source = str | os.PathLike[str] | Mapping[str, Any]


def shipped_designs() -> dict[str, Path]:
    """The designs that come with the program, by name."""
    return dict(_shipped())


@cache
def _shipped() -> Mapping[str, Path]:
    return {path.stem: path for path in sorted((CONF / "design").glob("*.yaml"))}


def load(source: Source, overrides: Overrides = (), *later: Overrides) -> Design:
    """Read a design from a path, the name of a shipped design, or a mapping of plain data.

    `overrides` are strings in Hydra's grammar, or a mapping of dotted keys and config groups to their values.
    More sets of them may follow; the later win.
    """
    edits = [edit for layer in (overrides, *later) for edit in parse_overrides(layer)]
    return build(_recipe(source).with_edits(edits), check_studies=True)


def vary(design: Design, overrides: Overrides) -> Design:
    """The design with more overrides. No file is read again, and None removes a key."""
    return build(design.recipe.with_edits(parse_overrides(overrides)))


def has_key(design: Design, key: str) -> bool:
    """Whether `key` is a config group, or a key whose block or parameter the design has as it stands."""
    recipe = design.recipe
    if key in recipe.choices or recipe.library.is_group(key, next(iter(recipe.library.options(key)), "")):
        return True
    try:
        _, paths = edited(design.resolved, Edit(key, ""), lambda: design.resolved.get("parts"))
    except NoSuchKey:
        return False
    return paths[0][0] in TOP_KEYS


def group_options(source: Source, group: str) -> list[str]:
    """The options of one of a design's config groups."""
    return _recipe(source).library.options(group.partition("@")[0])


def standalone(design: Design) -> dict[str, Any]:
    """The design as one mapping that needs no other file. Unlike `Design.resolved`, it keeps its `${…}`."""
    raw = Assembly(design.recipe).raw
    data = {"name": design.name} | {key: raw[key] for key in design.resolved}
    if isinstance(data.get("parts"), str):
        data["parts"] = design.resolved["parts"]
    return data


def _recipe(source: Source) -> Recipe:
    if isinstance(source, Mapping):
        return Recipe(Library(vetted(_document(source, "design")), None), None, "design")
    path, folder = _find(os.fspath(source))
    return Recipe(Library(vetted(_read(path)), folder), path, path.stem)


def _document(design: Mapping[str, Any], file: str) -> Document:
    return Document(file, plain_copy(design, file), warnings=design.warnings if isinstance(design, Imported) else ())


def _find(name: str) -> tuple[Path, Path]:
    """The file, and the folder of its config groups."""
    shipped = _shipped()
    for path in map(Path, (name, *(name + suffix for suffix in SUFFIXES if name not in shipped))):
        if is_file(path):
            return path, CONF if os.path.realpath(path) in map(str, shipped.values()) else path.parent
    if name in shipped:
        return shipped[name], CONF
    meant = nearest(name, [*map(str, files_in(Path(name).parent)), *shipped], 0.8)
    hint = f"did you mean {meant}?" if meant else f"the shipped designs are {', '.join(shipped)}"
    fault = "this is a folder" if is_folder(Path(name)) else "there is no such file"
    raise DesignError(Problem(f"{fault}; {hint}", name))


def _read(path: Path) -> Document:
    suffix = path.suffix.lower()
    if suffix in (".csv", ".tsv", ".xlsx", ".xls"):
        raise DesignError(Problem(f"this is a table; name it in a design file, as `parts: {path.name}`", str(path)))
    if suffix not in SUFFIXES:
        from explore.design.importers import IMPORTERS

        if suffix in IMPORTERS:
            return _document(IMPORTERS[suffix](read_text(path), str(path)), str(path))
    return read_yaml(read_text(path), str(path))
