"""A design file and the config groups beside it, composed into one mapping."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from components.language.spelling import suggestion
from explore.design import limits
from explore.design.config.editing import merged
from explore.design.config.overrides import Choice
from explore.design.config.references import refusals
from explore.design.options import SETTINGS_GROUPS, RunOptions
from explore.design.problems import DesignError, KeyPath, Problem, dotted, shown
from explore.design.schema.keys import TOP_KEYS
from explore.design.sources.decoding import is_file, is_folder, read_text
from explore.design.sources.yaml_reading import Document, plain_copy, read_yaml

_PACKAGE = Path(__file__).resolve().parents[2]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

SUFFIXES = (".yaml", ".yml")


@dataclass(frozen=True)
class Layer:
    """One of the files that are merged into a design."""

    document: Document
    package: KeyPath = ()  # the key under which its content goes


@dataclass(frozen=True)
class MergedConfig:
    """A design's files merged into one mapping, before overrides and references."""

    file: str
    data: dict[str, Any]
    layers: tuple[Layer, ...]
    groups: tuple[str, ...]  # those of the defaults lists

    def locate(self, path: KeyPath) -> str:
        """The file and line that set a key, or else the nearest key above it."""
        for length in range(len(path), 0, -1):
            for layer in reversed(self.layers):
                depth = len(layer.package)
                if path[:depth] == layer.package and (line := layer.document.lines.get(path[depth:length])):
                    return f"{layer.document.file}:{line}"
        return self.file


def vetted(document: Document) -> Document:
    """The document, unless it has something that Hydra would run."""
    alone = MergedConfig(document.file, document.data, (Layer(document),), ())
    refused = [Problem(message, alone.locate(path), dotted(path)) for path, message in refusals(document.data)]
    if (document.package or "").split(".")[0] == "hydra":
        refused.append(Problem("`hydra` is refused as a package: a design is data", f"{document.file}:1"))
    if refused:
        raise DesignError(*document.problems, *refused[: limits.PROBLEMS])
    return document


def _options_in(folder: Path) -> list[str]:
    with suppress(OSError):
        return [file.stem for file in folder.iterdir() if file.suffix in SUFFIXES]
    return []


def _read(path: Path) -> Document:
    document = _parsed(read_text(path), str(path))
    return replace(document, data=plain_copy(document.data, document.file))


@lru_cache(maxsize=32)  # nearly every design picks one of the same few settings
def _parsed(text: str, file: str) -> Document:
    return vetted(read_yaml(text, file))


@dataclass(eq=False)
class Library:
    """The files of one design. Each is read once, and travels with the design."""

    primary: Document
    folder: Path | None  # where its config groups are
    documents: dict[str, Document | None] = field(default_factory=dict)
    _options: dict[str, list[str]] = field(default_factory=dict)
    _compositions: dict[tuple[tuple[str, Choice], ...], MergedConfig] = field(default_factory=dict)

    def _folders(self, group: str) -> list[Path]:
        """The user's folder hides the shipped one, but only adds to the choice of engines and the like."""
        own = [folder] if self.folder and is_folder(folder := self.folder / group) else []
        shipped = [folder] if group not in ("", "design") and is_folder(folder := CONF / group) else []
        return own + shipped if group in SETTINGS_GROUPS else own or shipped

    def options(self, group: str) -> list[str]:
        if group not in self._options:
            self._options[group] = sorted({name for folder in self._folders(group) for name in _options_in(folder)})
        return self._options[group]

    def document(self, name: str) -> Document | None:
        """The file that Hydra knows as `group/option`."""
        if name not in self.documents:
            if len(self.documents) >= limits.GROUP_FILES:
                raise DesignError(f"the design is past the limit of {limits.GROUP_FILES} group files")
            group, _, option = name.rpartition("/")
            paths = (folder / f"{option}{suffix}" for folder in self._folders(group) for suffix in (*SUFFIXES, ""))
            path = next((path for path in paths if path.suffix in SUFFIXES and is_file(path)), None)
            self.documents[name] = _read(path) if path else None
        return self.documents[name]

    def is_group(self, key: str, value: Any) -> bool:
        """Whether an override of `key` picks an option, as opposed to setting a value."""
        group = key.partition("@")[0]
        if "." in group or isinstance(value, dict) or not group or not self.options(group):
            return False
        if group in SETTINGS_GROUPS or self._is_listed(group):
            return True
        if group in TOP_KEYS or group in RunOptions.model_fields:
            return value in self.options(group)
        return bool(self.folder and self._folders(group)[0] == self.folder / group)

    def _is_listed(self, group: str) -> bool:
        """Whether a defaults list that has been read names the group, or one around it."""
        lists = (document.data.get("defaults") for document in (self.primary, *self.documents.values()) if document)
        entries = (entry for listed in lists if isinstance(listed, list) for entry in listed if isinstance(entry, dict))
        names = (key.rpartition(" ")[2].strip("/").partition("@")[0] for entry in entries for key in entry)
        return not {group, group.partition("/")[0]}.isdisjoint(names)

    def option(self, group: str, name: str, place: str) -> Document:
        if (document := self.document(f"{group}/{name}")) is None:
            hint = suggestion(name, self.options(group)) if self.options(group) else f"; there is no folder {group}/"
            raise DesignError(Problem(f"the group {group} has no option {shown(name)}{hint}", place))
        return document

    def alternatives(self, groups: tuple[str, ...]) -> Iterator[dict[str, Any]]:
        """The content of each option of these groups, chosen or not."""
        for group in (key.partition("@")[0] for key in groups):
            for name in self.options(group):
                with suppress(DesignError):  # it is reported when it is chosen
                    yield _content(_layer(self.option(group, name, ""), group.replace("/", ".")))

    def compose(self, choices: Mapping[str, Choice]) -> MergedConfig:
        if known := self._compositions.get(key := tuple(choices.items())):
            return known
        layers, groups = [Layer(self.primary)], list[str]()
        if self.primary.data.get("defaults") or choices.keys() - set(SETTINGS_GROUPS):
            from explore.design.config.defaults import HydraSource, list_defaults

            files, groups = list_defaults(HydraSource(self.primary, self.document, self.options), choices)
            # Hydra has already applied a file's header to its package.
            layers = [Layer(file, _words(to)) if file.package else _layer(file, to) for file, to in files]
        for group in SETTINGS_GROUPS:  # a choice on the command line wins over the file, wherever `_self_` stands
            if isinstance(name := choices.get(group), str):
                layers.append(_layer(self.option(group, name, f"override {group}={name}"), group))
        data: dict[str, Any] = {}
        for layer in layers:
            data = merged(data, self._with_settings(_content(layer), layer))
        structural = tuple(group for group in groups if group not in SETTINGS_GROUPS)
        return self._compositions.setdefault(key, MergedConfig(self.primary.file, data, tuple(layers), structural))

    def _with_settings(self, content: dict[str, Any], layer: Layer) -> dict[str, Any]:
        """In a file, `engine: exact` picks that option."""
        for group in SETTINGS_GROUPS:
            if isinstance(name := content.get(group), str) and "${" not in name:
                place = f"{layer.document.file}:{layer.document.lines.get((group,), 1)}"
                content = content | {group: self.option(group, name, place).data}
        return content


# In format 1, a group of that name puts its keys at the top.
_FILLED_BY_GROUPS = {*TOP_KEYS, *SETTINGS_GROUPS} - {"common_causes"}


def _layer(document: Document, package: str) -> Layer:
    """A group file in its place. Without a header that is the top, unless the group is named like a key."""
    if document.package:
        return Layer(document, _words(document.package.replace("_group_", package).removeprefix("_global_")))
    words = _words(package)
    return Layer(document, words if words and words[0] in _FILLED_BY_GROUPS else ())


def _words(package: str) -> KeyPath:
    return tuple(word for word in package.split(".") if word)


def _content(layer: Layer) -> dict[str, Any]:
    content = {key: value for key, value in layer.document.data.items() if key != "defaults"}
    for key in reversed(layer.package):
        content = {str(key): content}
    return content
