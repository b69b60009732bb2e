"""What an Open-PSA file defines, and what each of its references means."""

from dataclasses import dataclass

from components.language.spelling import suggestion
from explore.design.importers.open_psa.markup import Tag, read_markup
from explore.design.importers.source import Source, Word
from explore.design.problems import shown

EVENTS = ("gate", "basic-event", "house-event")
_DEFINED = {f"define-{kind}": kind for kind in (*EVENTS, "parameter", "CCF-group")}
_CONTAINERS = ("define-fault-tree", "define-component", "model-data")


@dataclass(eq=False, slots=True)
class Definition:
    """A gate, an event, a parameter or a common-cause group."""

    kind: str
    name: Word  # a private one's has the path of its container
    scope: str  # that path, with a dot after each step
    tag: Tag


class Definitions:
    """The definitions of one file, in its order. Events, parameters and groups each have names of their own."""

    def __init__(self, text: str, file: str) -> None:
        self.source = Source(file)
        self.events: dict[str, Definition] = {}
        self.parameters: dict[str, Definition] = {}
        self.groups: dict[str, Definition] = {}
        self.members: dict[str, list[Definition]] = {}  # of each group
        self._by_path: dict[tuple[bool, str], Definition] = {}  # by whether it is a parameter, too
        self.root = root = read_markup(self.source, text)
        if root.name != "opsa-mef":
            raise root.error(f"an Open-PSA model begins with <opsa-mef>, but this file begins with {root}")
        self._gather(root, "", False)
        for name, group in self.groups.items():
            self.members[name] = self._members(group)
        self.source.check()

    def _gather(self, container: Tag, scope: str, private: bool) -> None:
        for tag in container.children:
            role = tag.attributes.get("role", "private" if private else "public")
            if role not in ("private", "public"):
                raise tag.error(f"the role of {tag} is {shown(role)}; write private or public")
            if tag.name in _DEFINED:
                self._define(_DEFINED[tag.name], tag, scope, role == "private")
            elif tag.name in _CONTAINERS:
                self._gather(tag, scope if tag.name == "model-data" else f"{scope}{tag['name']}.", role == "private")
            else:
                named = f" {shown(tag.attributes['name'])}" if "name" in tag.attributes else ""
                message = f"{tag}{named} is not read: only fault trees, their data and common-cause groups are"
                self.source.fault(Word.at(tag.name, tag.line), message)

    def _define(self, kind: str, tag: Tag, scope: str, private: bool) -> Definition:
        name = tag["name"]
        definition = Definition(kind, Word.at(scope + name, tag.line) if private else name, scope, tag)
        known = self.parameters if kind == "parameter" else self.groups if kind == "CCF-group" else self.events
        if (first := known.setdefault(definition.name, definition)) is not definition:
            self.source.fault(name, f"{shown(name)} is defined twice; the first is on line {first.tag.line}")
        elif kind != "CCF-group":
            self._by_path[kind == "parameter", scope + name] = definition
        return definition

    def _members(self, group: Definition) -> list[Definition]:
        """A group defines its members. They may be declared elsewhere too, but with no probability."""
        found: list[Definition] = []
        for tag in (member for part in group.tag.children if part.name == "members" for member in part.children):
            if tag.name not in ("basic-event", "event"):
                raise tag.error(f"the members of a common-cause group are basic events, not {tag}")
            member = self._find(tag["name"], group.scope, False)
            if member is None:
                member = self._define("basic-event", tag, group.scope, group.name != group.tag["name"])
            elif member in found or any(member in others for others in self.members.values()):
                raise tag.error(f"{shown(member.name)} is a member of a common-cause group already")
            elif member.kind != "basic-event" or member.tag.children:
                cause = f"has a definition of its own on line {member.tag.line}"
                raise tag.error(f"{shown(member.name)} {cause}; a member takes its probability from its group")
            found.append(member)
        return found

    def _find(self, name: str, scope: str, is_parameter: bool) -> Definition | None:
        """In the container of the reference, then among the public names, and then as a whole path."""
        public = self.parameters if is_parameter else self.events
        local = self._by_path.get((is_parameter, scope + name))
        return local or public.get(name) or self._by_path.get((is_parameter, name))

    def meant_by(self, reference: Tag, scope: str) -> Definition:
        name, is_parameter = reference["name"], reference.name == "parameter"
        kind = reference.attributes.get("type", "event") if reference.name == "event" else reference.name
        if (found := self._find(name, scope, is_parameter)) is None:
            hint = suggestion(name, self.parameters if is_parameter else self.events) or "; define it in this file"
            raise reference.error(f"there is no {kind.replace('-', ' ')} {shown(name)}{hint}")
        if kind not in ("event", found.kind):
            kinds = (word.replace("-", " ") for word in (found.kind, kind))
            raise reference.error("{} is a {}, not a {}".format(shown(name), *kinds))
        if reference.children:
            raise reference.error(f"{reference} refers to {shown(name)}, and takes nothing inside it")
        return found
