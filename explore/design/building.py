"""From a design's files and overrides to a `Design`."""

from collections.abc import Iterator, Mapping
from typing import Any

from components.language.spelling import suggestion
from components.text import Text
from explore.design.config.assembly import OPTION_KEYS, Assembly, Recipe
from explore.design.config.editing import has_path
from explore.design.config.references import References
from explore.design.config.study_keys import check_search_and_variants
from explore.design.design import Design, Requirement
from explore.design.expand.elements import depends_on_mission_time
from explore.design.expand.expansion import Expansion
from explore.design.expand.outline import Outline
from explore.design.expand.review import review
from explore.design.options import RunOptions
from explore.design.problems import DesignError, Problem, Problems, dotted, shown
from explore.design.quantities import quantity
from explore.design.schema.checking import checked
from explore.design.schema.keys import MissionSpec
from explore.design.schema.validation import Specs, check_part, validate
from explore.design.schema.values import measure_names, words_in


def build(recipe: Recipe, check_studies: bool = False) -> Design:
    """Raises every problem at once. `check_studies` also looks at the keys that variants and the search name."""
    assembly = Assembly(recipe)
    problems, data = assembly.problems, assembly.data
    problems.muted = assembly.references.failed
    options = _options(assembly)
    specs = validate(data, problems)
    outline = Outline(specs, specs.head.system if specs.head else None, problems)
    for name in (name for name in outline.used if name in specs.parts):
        check_part(specs, name, data["parts"][name], problems)
    _check_mission_time(assembly, specs, outline)
    _check_additions(assembly, outline)
    if check_studies:
        check_search_and_variants(assembly, specs)
    expansion = None
    cycle_lost = has_path(data, "mission.cycle") and not (specs.mission and "cycle" in specs.mission.model_fields_set)
    if outline.sound and specs.head:
        mission = specs.mission or MissionSpec.model_construct(time=1.0)
        expansion = Expansion(outline, specs.head, mission, modes_known=not (cycle_lost and problems.found))
    problems.check()
    assert expansion and specs.head and options
    warnings = [*recipe.library.primary.warnings, *assembly.warnings]
    warnings += [*(assembly.table.warnings if assembly.table else ()), *_idle_params(assembly)]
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
        overrides={key: value for key, value in overrides.items() if key.partition(".")[0] not in OPTION_KEYS},
        resolved=assembly.alone(),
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
    return checked(RunOptions, given, (), assembly.problems)


def _mission_time(data: Mapping[str, Any]) -> float | None:
    mission = References(data, Problems()).resolve(data.get("mission"), ("mission",))
    try:
        return quantity(mission.get("time"), "time") if isinstance(mission, dict) else None
    except ValueError:
        return None


def _check_mission_time(assembly: Assembly, specs: Specs, outline: Outline) -> None:
    """A bare `reliability` refers to mission.time, so changing that time would change the element."""
    bare = next((name for name in outline.used if depends_on_mission_time(specs.blocks[name])), None)
    if bare is None or specs.mission is None:
        return
    try:
        original = _mission_time(assembly.recipe.library.compose({}).data)
    except DesignError:  # the file leaves a choice open
        original = _mission_time(assembly.composition.data)
    overridden = any(path == ("mission", "time") for path, _ in assembly.set_by)
    varied = specs.search is not None and "mission.time" in specs.search.vary
    if original is not None and (overridden or varied or original != _mission_time(assembly.data)):
        element = dotted(specs.key(bare, "reliability"))
        advice = f"write it as {{value: …, at: {original:g} h}}"
        path = ("search", "vary", "mission.time") if varied else ("mission", "time")
        assembly.problems.add(path, f"changing mission.time would change {element}, which refers to it; {advice}")


def _check_additions(assembly: Assembly, outline: Outline) -> None:
    """A block that an override adds, and nothing uses, is a misspelling of one that it meant to change."""
    known = assembly.composition.data.get("blocks")
    known = known if isinstance(known, dict) else {}
    for path, edit in assembly.set_by if outline.sound and not outline.specs.broken else ():
        name = str(path[-1])
        added = path == ("blocks", name) and not edit.prefix and name in outline.specs.blocks and name not in known
        if added and name not in outline.used and name not in outline.beneath(outline.used, least_copies=0):
            message = f"blocks has no {shown(name)}{suggestion(name, known)} (+{edit.key}=… would add it)"
            assembly.problems.extend([Problem(message, edit.place)])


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
