"""From a design's files and overrides to a `Design`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from components.spelling import nearest, suggestion
from components.text import Text
from explore.design.composing import Choice, Composition, Library
from explore.design.design import Design, Requirement
from explore.design.editing import NoSuchKey, edited, has_path
from explore.design.elements import depends_on_mission_time
from explore.design.expansion import Expansion
from explore.design.options import RunOptions
from explore.design.outline import Outline
from explore.design.overrides import Edit
from explore.design.problems import DesignError, KeyPath, Problem, Problems, dotted, shown
from explore.design.quantities import quantity
from explore.design.references import References, refusals, split_key
from explore.design.review import review, words_in
from explore.design.schema import ElementSpec, MissionSpec
from explore.design.tables import Table, read_table
from explore.design.validation import TOP_KEYS, Specs, check_part, checked, validate
from explore.design.values import measure_names

_OPTIONS = tuple(RunOptions.model_fields)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to build a design again with other values."""

    library: Library
    path: Path | None
    name: str
    choices: Mapping[str, Choice] = field(default_factory=dict)
    edits: tuple[Edit, ...] = ()
    tables: dict[str, Table] = field(default_factory=dict)

    def with_edits(self, edits: Sequence[Edit]) -> Recipe:
        choices, values, problems = dict(self.choices), list(self.edits), Problems()
        for edit in edits:
            try:
                if refused := [Problem(message, edit.place) for _, message in refusals({edit.key: edit.value})]:
                    raise DesignError(*refused)
                if self.library.is_group(edit.key, edit.value):
                    choices[edit.key] = self._choice(edit)
                else:
                    # Only the last value of a key matters, so a long search does not pile up edits.
                    values = [old for old in values if old.key != edit.key or old.prefix or edit.prefix] + [edit]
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

    def table(self, file: str, place: str) -> Table:
        if file not in self.tables:
            path = (self.path.parent if self.path else Path()) / file.replace("\\", "/")
            if not path.name or "\0" in file or len(file) > 250 or not path.exists():
                beside = (
                    [other.name for other in path.parent.glob("*.*")] if len(file) <= 250 and "\0" not in file else []
                )
                hint = f"; did you mean {meant}?" if (meant := nearest(path.name, beside)) else ""
                raise DesignError(Problem(f"there is no table {shown(file)} beside the design{hint}", place, "parts"))
            self.tables[file] = read_table(path)
        return self.tables[file]


class Assembly:
    """A recipe's keys: composed, overridden and resolved. It remembers where each came from."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.composition: Composition = recipe.library.compose(recipe.choices)
        self.problems = Problems(self.locate)
        self.warnings: list[Text] = []
        self.set_by: list[tuple[KeyPath, Edit]] = []
        self.table: Table | None = None
        self.raw = self.composition.data
        self.references = References({}, self.problems)
        for layer in self.composition.layers:
            self.problems.extend(layer.document.problems)
        if "compute" in self.raw and "compute" not in recipe.choices:
            self.problems.add(("compute",), "this is chosen on the command line, as in compute=dask")
        for key in (key for key in _OPTIONS if key in self.raw and key != "compute"):
            self.problems.add((key,), f"this is set on the command line, as in {key}=…")
        for edit in recipe.edits:
            self._apply(edit)
        self.references = References(self.raw, self.problems)
        data = self.references.resolve(self.raw)
        self.options = {key: data[key] for key in _OPTIONS if key in data}
        self.data = {key: value for key, value in data.items() if key not in _OPTIONS}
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
        return self.table.parts

    def _apply(self, edit: Edit) -> None:
        try:
            head = split_key(edit.key)[0]
            if head not in (*TOP_KEYS, *_OPTIONS) or head == "defaults":
                raise NoSuchKey(f"unknown key{self._meant(edit.key, head)}")
            self.raw, path = edited(self.raw, edit, self.parts)
            self.set_by.append((path, edit))
        except NoSuchKey as error:
            if self.belongs_elsewhere(edit.key):
                self.warnings.append(Text("{key} has no effect under the chosen config groups.", key=edit.key))
            else:
                self.problems.extend([Problem(str(error), edit.place)])

    def _meant(self, key: str, head: str) -> str:
        for section in ("params", "blocks", "mission", "engine"):
            if has_path(self.raw.get(section), head):
                return f"; did you mean {section}.{key}?"
        known = [name for name in (*TOP_KEYS, *_OPTIONS, *self.composition.groups) if name != "defaults"]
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


def build(recipe: Recipe) -> Design:
    assembly = Assembly(recipe)
    problems, data = assembly.problems, assembly.data
    problems.muted = assembly.references.failed
    options = _options(assembly)
    specs = validate(data, problems)
    outline = Outline(specs, specs.head.system if specs.head else None, problems)
    for name in (name for name in outline.used if name in specs.parts):
        check_part(specs, name, data["parts"][name], problems)
    _check_mission_time(assembly, specs, outline)
    expansion = None
    if outline.sound and specs.head:
        expansion = Expansion(outline, specs.head, specs.mission or MissionSpec.model_construct(time=1.0))
    problems.check()
    assert expansion and specs.head and options
    warnings = [*assembly.warnings, *(assembly.table.warnings if assembly.table else ()), *_idle_params(assembly)]
    warnings += review(outline, expansion.model, _names_elsewhere(assembly))
    overrides = {key: list(choice) if isinstance(choice, tuple) else choice for key, choice in recipe.choices.items()}
    overrides |= {edit.key: None if edit.prefix == "~" else edit.value for edit in recipe.edits}
    return Design(
        name=recipe.name if specs.head.name is None else str(specs.head.name),
        model=expansion.model,
        path=recipe.path,
        requirements=tuple(Requirement(measure, *limit) for measure, limit in specs.head.requirements.items()),
        scenarios=expansion.scenarios,
        variants=specs.head.variants,
        search=specs.search,
        engine=specs.engine,
        sampler=specs.sampler,
        options=options,
        overrides={key: value for key, value in overrides.items() if key.partition(".")[0] not in _OPTIONS},
        resolved=data,
        warnings=tuple(warnings),
        recipe=recipe,
    )


def _options(assembly: Assembly) -> RunOptions | None:
    given = dict(assembly.options)
    if given.get("measures") is not None:
        try:
            given["measures"] = measure_names(given["measures"])
        except ValueError as error:
            assembly.problems.add(("measures",), str(error))
            del given["measures"]
    if type(given.get("output")) in (int, float):
        given["output"] = str(given["output"])
    return checked(RunOptions, given, (), assembly.problems)


def _mission_time(data: Mapping[str, Any]) -> float | None:
    mission = References(data, Problems()).resolve(data.get("mission"), ("mission",))
    try:
        return quantity(mission.get("time"), "time") if isinstance(mission, dict) else None
    except ValueError:
        return None


def _check_mission_time(assembly: Assembly, specs: Specs, outline: Outline) -> None:
    """A bare `reliability` refers to mission.time, so changing that time would change the element."""
    blocks = ((name, specs.blocks[name]) for name in outline.used)
    bare = next(
        (name for name, spec in blocks if isinstance(spec, ElementSpec) and depends_on_mission_time(spec)), None
    )
    if bare is None or specs.mission is None:
        return
    try:
        original = _mission_time(assembly.recipe.library.compose({}).data)
    except DesignError:  # the file leaves a choice open
        original = _mission_time(assembly.composition.data)
    overridden = any(path == ("mission", "time") for path, _ in assembly.set_by)
    varied = specs.search is not None and "mission.time" in specs.search.vary
    if original is not None and (overridden or varied or original != specs.mission.time):
        element = dotted(specs.key(bare, "reliability"))
        advice = f"write it as {{value: …, at: {original:g} h}}"
        path = ("search", "vary", "mission.time") if varied else ("mission", "time")
        assembly.problems.add(path, f"changing mission.time would change {element}, which refers to it; {advice}")


def _idle_params(assembly: Assembly) -> Iterator[Text]:
    read = [target for targets in assembly.references.sources.values() for target in targets]
    for path, edit in assembly.set_by:
        if path[0] == "params" and not any(path[: len(target)] == target[: len(path)] for target in read):
            yield Text("Nothing refers to {key}, so setting it changes nothing.", key=edit.key)


def _names_elsewhere(assembly: Assembly) -> Iterator[str]:
    """The names that the design may come to use under other choices."""
    yield from words_in([assembly.raw.get(key) for key in ("params", "variants", "search")])
    for content in assembly.recipe.library.alternatives(assembly.composition.groups):
        blocks = content.get("blocks")
        yield from words_in([content.get("system"), content.get("params")])
        yield from words_in(list(blocks.values()) if isinstance(blocks, dict) else [])
