"""A design's keys, put together from its files, tables and overrides."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from components.language.spelling import nearest, suggestion
from components.text import Text
from explore.design.config.composing import Library, MergedConfig
from explore.design.config.editing import NoSuchKey, edited, has_path
from explore.design.config.overrides import Choice, Edit
from explore.design.config.references import References, refusals, split_key
from explore.design.options import SETTINGS_GROUPS, RunOptions
from explore.design.problems import DesignError, KeyPath, Problem, Problems, dotted, shown
from explore.design.schema.keys import TOP_KEYS
from explore.design.sources.decoding import files_in, is_file
from explore.design.sources.tables import PartsTable, read_table

OPTION_KEYS = tuple(RunOptions.model_fields)
_ORDER = (
    *("format", "name", "params", "mission", "crews", "stocks", "common_causes", "blocks", "system"),
    *("requirements", "scenarios", "variants", "search", "engine", "sampler"),
)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to build a design again with other values."""

    library: Library
    path: Path | None
    name: str
    choices: Mapping[str, Choice] = field(default_factory=dict)
    edits: tuple[Edit, ...] = ()
    tables: dict[str, PartsTable] = field(default_factory=dict)

    def with_edits(self, edits: Sequence[Edit]) -> Recipe:
        choices, values, problems = dict(self.choices), list(self.edits), Problems()
        for edit in edits:
            try:
                if refused := [Problem(message, edit.place) for _, message in refusals({edit.key: edit.value})]:
                    raise DesignError(*refused)
                if self.library.is_group(edit.key, edit.value):
                    choices[edit.key] = self._choice(edit)
                else:
                    values.append(edit)
            except DesignError as error:
                problems.extend(error.problems)
        problems.check()
        return replace(self, choices=choices, edits=tuple(values))

    def _choice(self, edit: Edit) -> Choice:
        if edit.prefix == "~" or edit.value is None:
            return None
        names = tuple(map(str, edit.value if isinstance(edit.value, list) else [edit.value]))
        for name in names:
            self.library.option(edit.key.partition("@")[0], name, edit.place)
        return names if isinstance(edit.value, list) else names[0]

    def table(self, file: str, place: str) -> PartsTable:
        if file not in self.tables:
            path = (self.path.parent if self.path else Path()) / file.replace("\\", "/")
            if not is_file(path):
                meant = nearest(path.name, [other.name for other in files_in(path.parent)])
                hint = f"; did you mean {meant}?" if meant else ""
                raise DesignError(Problem(f"there is no table {shown(file)} beside the design{hint}", place, "parts"))
            self.tables[file] = read_table(path)
        return self.tables[file]


class Assembly:
    """A recipe's keys: composed, overridden and resolved. It remembers where each came from."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.composition = recipe.library.compose(recipe.choices)
        self.problems = Problems(self.locate)
        self.warnings: list[Text] = []
        self.set_by: list[tuple[KeyPath, Edit]] = []
        self.table: PartsTable | None = None
        self.raw = self.composition.data
        self.references = References({}, self.problems)
        for layer in self.composition.layers:
            self.problems.extend(layer.document.problems)
            for key in (key for key in OPTION_KEYS if key in (layer.package[:1] or layer.document.data)):
                if not (key == "compute" and key in recipe.choices and layer.package == (key,)):
                    place = MergedConfig(layer.document.file, {}, (layer,), ()).locate((key,))
                    self.problems.extend([Problem(f"this is set on the command line, as in {key}=…", place, key)])
        for edit in recipe.edits:
            self._apply(edit)
        self.references = References(self.raw, self.problems)
        data = self.references.resolve(self.raw)
        self.options = {key: data[key] for key in OPTION_KEYS if key in data}
        self.data = {key: value for key, value in data.items() if key not in OPTION_KEYS}
        if isinstance(self.data.get("parts"), str) and ("parts",) not in self.references.failed:
            self.data["parts"] = self.parts()

    def parts(self) -> Any:
        given = self.raw.get("parts")
        if isinstance(given, str):
            given = References(self.raw, Problems()).resolve(given, ("parts",))
        if not isinstance(given, str):
            return given
        try:
            self.table = self.recipe.table(given, self.locate(("parts",)))
        except DesignError as error:
            raise DesignError(*self.problems.found, *error.problems) from None
        self.problems.extend(self.table.problems)
        return self.table.parts

    def edited(self, raw: dict[str, Any], edit: Edit) -> tuple[dict[str, Any], list[KeyPath]]:
        """As `editing.edited`, but a key that belongs to another option of a config group sets nothing."""
        head = split_key(edit.key)[0]
        if head not in (*TOP_KEYS, *OPTION_KEYS) or head == "defaults":
            raise NoSuchKey(f"unknown key{self._meant(edit.key, head)}")
        try:
            return edited(raw, edit, self.parts)
        except NoSuchKey:
            if self.belongs_elsewhere(edit.key):
                return raw, []
            raise

    def _apply(self, edit: Edit) -> None:
        try:
            self.raw, paths = self.edited(self.raw, edit)
        except NoSuchKey as error:
            self.problems.extend([Problem(str(error), edit.place)])
            return
        self.set_by += [(path, edit) for path in paths]
        if not paths:
            self.warnings.append(Text("{key} has no effect under the chosen config groups.", key=edit.key))

    def alone(self) -> dict[str, Any]:
        """The resolved keys in their usual order, without a search or variants that need the config groups."""

        def picks_groups(keys: Any) -> bool:
            library = self.recipe.library
            picked = (key.lstrip("+~") for key in keys if key not in SETTINGS_GROUPS)
            return any(library.is_group(key, next(iter(library.options(key)), "")) for key in picked if "." not in key)

        data = dict(self.data)
        if picks_groups((data.get("search") or {}).get("vary") or ()):
            del data["search"]
        if any(map(picks_groups, (data.get("variants") or {}).values())):
            del data["variants"]
        # Parts and blocks keep their order between them, as it settles ties.
        return dict(sorted(data.items(), key=lambda item: _ORDER.index("blocks" if item[0] == "parts" else item[0])))

    def _meant(self, key: str, head: str) -> str:
        for section in ("params", "blocks", "mission", "engine"):
            if has_path(self.raw.get(section), head):
                return f"; did you mean {section}.{key}?"
        known = [name for name in (*TOP_KEYS, *OPTION_KEYS, *self.composition.groups) if name != "defaults"]
        return suggestion(head, known) or f"; an override begins with one of {', '.join(known)}"

    def belongs_elsewhere(self, key: str) -> bool:
        """Whether the named thing that a key is about exists only under another option of a config group."""
        words = split_key(key)
        thing = key if words[0] == "params" else ".".join(words[:2])
        alternatives = self.recipe.library.alternatives(self.composition.groups)
        return not has_path(self.raw, thing) and any(has_path(content, thing) for content in alternatives)

    def locate(self, path: KeyPath) -> str:
        place = self._place(path)
        for length in range(len(path), 0, -1):
            if sources := self.references.sources.get(path[:length]):
                return f"{place} (with {dotted(sources[0])} from {self._place(sources[0])})"
        return place

    def _place(self, path: KeyPath) -> str:
        for key, edit in reversed(self.set_by):
            if path[: len(key)] == key and not (key == ("parts",) and self.table):
                return edit.place
        if self.table and path[:1] == ("parts",) and (cell := self.table.locate(path[1:])):
            return cell
        return self.composition.locate(path)
