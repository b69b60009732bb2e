"""Warnings: what is legal in a design, but probably not meant."""

from collections import Counter
from collections.abc import Iterable, Iterator

from components.graphs import reachable
from components.language.spelling import appearance
from components.model.conditions import SetState
from components.model.core import Model
from components.text import Text, first_few
from explore.design.expand.elements import timings
from explore.design.expand.outline import Outline, wordings
from explore.design.schema.keys import ElementSpec, GroupSpec, MachineSpec
from explore.design.schema.values import words_in


def review(outline: Outline, model: Model, elsewhere: Iterable[str]) -> Iterator[Text]:
    """`elsewhere` has the names that other choices, variants and searches mention. It is read only if need be."""
    yield from _unused(outline, elsewhere)
    yield from _look_alikes(outline)
    yield from _unreached(outline, model)
    yield from _odd_groups(outline)
    yield from _odd_modes(outline, model)
    yield from _partial_tests(outline)
    yield from _idle_causes(outline)


def _unused(outline: Outline, elsewhere: Iterable[str]) -> Iterator[Text]:
    specs = outline.specs
    idle = [name for name in specs.blocks if name not in outline.used and name not in specs.parts]
    plain = (
        [spec for spec in specs.blocks.values() if isinstance(spec, ElementSpec)] if specs.crews or specs.stocks else []
    )
    crews = sorted(set(specs.crews) - {spec.crew for spec in plain})
    stocks = sorted(specs.stocks.keys() - {spec.stock for spec in plain})
    if not (idle or crews or stocks):
        return
    wanted = set(elsewhere)
    reached = wanted | outline.beneath([*wanted, *outline.used], least_copies=0)
    for name in reached & outline.plans.keys():
        reached.update(words_in([wording.text for _, wording in wordings(outline.group(name))]))
    if idle := [name for name in idle if name not in reached]:
        yield Text("Nothing uses these blocks: {names}.", names=first_few(idle))
    if crews := [name for name in crews if name not in wanted]:
        yield Text("No element uses these crews: {names}.", names=first_few(crews))
    if stocks := [name for name in stocks if name not in wanted]:
        yield Text("No element uses these stocks, but their mass and cost count: {names}.", names=first_few(stocks))


def _look_alikes(outline: Outline) -> Iterator[Text]:
    seen: dict[str, str] = {}
    for name in outline.specs.blocks:
        if (other := seen.setdefault(appearance(name), name)) != name:
            yield Text("{one} and {other} differ only by look-alike Latin and Cyrillic letters.", one=other, other=name)


def _unreached(outline: Outline, model: Model) -> Iterator[Text]:
    actions = (action for rule in model.rules for action in rule.actions)
    assigned = {(model.nodes[action.node].block, action.state) for action in actions if isinstance(action, SetState)}
    for name in outline.used:
        if isinstance(spec := outline.specs.blocks[name], MachineSpec):
            moves: dict[int, list[int]] = {state: [] for state in range(len(spec.states))}
            for _, source, target, _ in timings(spec):
                moves[source].append(target)
            reached = set(reachable([0, *(state for block, state in assigned if block == name)], moves.__getitem__))
            if states := [state for index, state in enumerate(spec.states) if index not in reached]:
                yield Text("Nothing reaches these states of {block}: {states}.", block=name, states=first_few(states))


def _odd_groups(outline: Outline) -> Iterator[Text]:
    for name in outline.used:
        if not isinstance(spec := outline.specs.blocks[name], GroupSpec):
            continue
        for block in outline.repeated_shared(name):
            yield Text(
                "{block} is shared, so its copies in {group} are one and the same thing.", block=block, group=name
            )
        if spec.network is None:
            continue
        for block, count in Counter(edge[2] for edge in spec.network).items():
            if count > 1 and not outline.is_shared(block):
                yield Text(
                    "In {group}, the {count} edges of {block} are one thing, and fail together. For separate things "
                    "give each its own block; if it is meant, say `shared: {group}`.",
                    group=name,
                    count=count,
                    block=block,
                )
        ends = Counter(junction for edge in spec.network for junction in edge[:2])
        if loose := [junction for junction, count in ends.items() if count == 1 and junction not in ("in", "out")]:
            yield Text("In {group}, these junctions lead nowhere: {names}.", group=name, names=first_few(loose))


def _odd_modes(outline: Outline, model: Model) -> Iterator[Text]:
    strange: dict[str, str] = {}
    for name in outline.used:
        if not isinstance(spec := outline.specs.blocks[name], GroupSpec):
            for *_, given in timings(spec):
                strange |= {mode: name for mode in given if mode not in model.modes} if isinstance(given, dict) else {}
    for mode, name in strange.items():
        yield Text(
            "No cycle or rule brings about the mode {mode}, which {block} has a value for.", mode=mode, block=name
        )


def _partial_tests(outline: Outline) -> Iterator[Text]:
    for name in outline.used:
        spec = outline.specs.blocks[name]
        tests = spec.inspection if isinstance(spec, ElementSpec) and spec.hidden else ()
        if missed := 1 - max((test.coverage for test in tests), default=1):
            yield Text(
                "No inspection of {block} has full coverage, so {share} of its hidden failures are never found.",
                block=name,
                share=f"{100 * missed:.3g}%",
            )


def _idle_causes(outline: Outline) -> Iterator[Text]:
    specs = outline.specs
    for name, cause in specs.head.common_causes.items() if specs.head else ():
        if cause and (idle := [block for block in cause.blocks if specs.taking(block).isdisjoint(outline.used)]):
            yield Text(
                "The common cause {cause} names blocks that the system does not use: {names}.",
                cause=name,
                names=first_few(idle),
            )
