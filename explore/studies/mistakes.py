"""Keys that are legal, but that people reach for when they mean another."""

from collections.abc import Iterator

from components.model.measures import MEASURES
from components.text import Text, first_few
from explore.design import Design
from explore.design.schema.keys import FAILURE_KEYS
from explore.design.schema.values import words_in

_FREQUENCIES = {"failures", *(name for name, measure in MEASURES.items() if measure.ratio)}


def likely_mistakes(design: Design) -> Iterator[Text]:
    model = design.model
    giving_up = (i for i, own in model.standbys.items() if own.switch.success < 1 and len(own.members) > own.need + 1)
    if names := list(dict.fromkeys(model.nodes[index].block for index in giving_up)):
        yield Text(
            "After a failed switchover, {groups} tries no other reserve. If it is the reserve that may not start, "
            "give that `fails_to_start` in place of `switch.success`.",
            groups=first_few(names),
        )
    asked = words_in([[own.measure for own in design.requirements], design.resolved.get("search")])
    if not _FREQUENCIES.isdisjoint([*asked, *(design.options.measures or ())]) and (
        names := _bare_reliabilities(design)
    ):
        yield Text(
            "`reliability` gives {blocks} a constant failure rate. For a chance to fail "
            "on demand, write `failure_probability`.",
            blocks=first_few(names),
        )


def _bare_reliabilities(design: Design) -> list[str]:
    blocks, parts = (design.resolved.get(section) or {} for section in ("blocks", "parts"))
    found = []
    for name, element in {element.block: element for element in design.model.elements.values()}.items():
        keys = blocks.get(name) or parts.get(name) or {}
        own = keys if not keys.keys().isdisjoint(FAILURE_KEYS) else parts.get(str(keys.get("part"))) or {}
        if own.get("reliability") is not None and "at" not in words_in(own["reliability"]) and element.transitions:
            found.append(name)
    return found
