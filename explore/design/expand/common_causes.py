"""The common causes of a design: those of groups, and the entries of `common_causes`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from components.analysis.dependence import Dependence
from components.language.spelling import suggestion
from components.model.core import CommonCause, Element, Model, Node
from components.model.laws import Exponential, at_speed
from explore.design.expand.outline import Outline
from explore.design.problems import KeyPath, shown
from explore.design.schema.dependent_failures import CauseModel, NamedCause
from explore.design.schema.keys import GroupSpec

_ROUNDING = 1e-12


def with_common_causes(model: Model, outline: Outline, named: Mapping[str, NamedCause | None]) -> Model:
    """The model with its causes, and with what those of groups take out of their members' rates."""
    causes = _Causes(model, outline)
    for index, group in model.groups.items():
        if factors := outline.group(group.block).common_cause:
            causes.add(outline.specs.key(group.block, "common_cause"), group.path, group.members, factors, index)
    for name, cause in named.items():
        if cause:
            path = ("common_causes", name)
            causes.add(path, name, sorted(set(causes.instances(cause.blocks, path))), cause.model)
    return causes.applied() if causes.found else model


def _constant_rates(node: Node, modes: int) -> tuple[float, ...] | None:
    if not isinstance(node, Element) or node.upkeep is None or node.failure_probability:
        return None
    laws = [step.law(mode) for step in node.transitions for mode in range(modes)] or [None] * modes
    if not all(law is None or isinstance(law, Exponential) for law in laws):
        return None
    return tuple(law.rate if isinstance(law, Exponential) else 0.0 for law in laws)


class _Causes:
    def __init__(self, model: Model, outline: Outline) -> None:
        self.model, self.specs, self.problems = model, outline.specs, outline.problems
        self.found: list[CommonCause] = []
        self._places: list[KeyPath] = []

    def instances(self, blocks: Sequence[str], path: KeyPath) -> Iterator[int]:
        """A part stands for the blocks that take it too. A block that the design does not use has none."""
        for block in blocks:
            if block not in self.specs.blocks:
                hint = suggestion(block, self.specs.blocks)
                self.problems.add((*path, "of"), f"there is no block {shown(block)}{hint}")
            elif isinstance(self.specs.blocks[block], GroupSpec):
                self.problems.add((*path, "of"), f"{block} is a group; name the elements in it that the cause fails")
            else:
                names = self.specs.taking(block)
                yield from (index for index, element in self.model.elements.items() if element.block in names)

    def add(
        self, path: KeyPath, name: str, members: Sequence[int], factors: CauseModel, group: int | None = None
    ) -> None:
        nodes = [self.model.nodes[member] for member in members]
        if not nodes or any(node.block in self.specs.faulty for node in nodes):
            return
        try:
            rates = self._rates(nodes, alike=group is not None)
            shocks = factors.shocks(len(members))
        except ValueError as error:
            self.problems.add(path, str(error))
            return
        if shocks and all(map(any, rates)):
            self.found.append(CommonCause(name, tuple(members), rates, shocks, group))
            self._places.append(path)

    def _rates(self, members: Sequence[Node], alike: bool) -> tuple[tuple[float, ...], ...]:
        found: list[tuple[float, ...]] = []
        for member in members:
            if (own := _constant_rates(member, len(self.model.modes))) is None:
                raise ValueError(f"{member.block} is not a plain element with a constant rate, as every member must be")
            if alike and found and any(abs(a - b) > _ROUNDING * a for a, b in zip(own, found[0], strict=True)):
                raise ValueError(
                    f"{members[0].block} and {member.block} have different rates, but the members must be alike; "
                    "the top-level `common_causes` takes unlike ones"
                )
            found.append(found[0] if alike and found else own)
        return tuple(found)

    def applied(self) -> Model:
        model = replace(self.model, common_causes=tuple(self.found))
        taken: dict[int, float] = defaultdict(float)
        for cause in (cause for cause in self.found if cause.group is not None):
            for member in cause.members:
                taken[member] += cause.member_share
        self._check_rates(model)
        nodes = list(model.nodes)
        for member, share in taken.items():
            element, kept = model.elements[member], 1 - share if share < 1 - _ROUNDING else 0.0
            steps = (step.with_laws(lambda law: at_speed(law, kept)) for step in element.transitions)  # noqa: B023
            nodes[member] = replace(element, transitions=tuple(step for step in steps if step.laws()))
        return replace(model, nodes=tuple(nodes))

    def _check_rates(self, model: Model) -> None:
        """No λ is above a member's own rate. So only where the shares add up to over 1 need the rates be looked at."""
        shares = [cause.member_share for cause in self.found]
        doubtful = [m for m, own in model.causes_of.items() if math.fsum(shares[n] for n in own) > 1 + _ROUNDING]
        graph = Dependence(model) if doubtful else None
        for member in doubtful:
            assert graph is not None
            numbers = model.causes_of[member]
            for mode in graph.modes(member):
                share = math.fsum(shares[n] * _greatest_ratio(graph, self.found[n], member, mode) for n in numbers)
                if share > 1 + _ROUNDING:
                    names = ", ".join(self.found[number].name for number in numbers)
                    message = (
                        f"the shocks that include {model.nodes[member].block} ({names}) can take {share:.0%} of its "
                        "rate, and leave it less than nothing; lower their factors"
                    )
                    self.problems.add(self._places[numbers[-1]], message)
                    return


def _greatest_ratio(graph: Dependence, cause: CommonCause, member: int, mode: int) -> float:
    """Of the cause's λ to the member's rate in this mode, in any state."""
    rates = {node: own[mode] for node, own in zip(cause.members, cause.rates, strict=True)}
    # Members that nothing makes wait, pins or speeds up are always in one mode.
    in_step = [node for node in rates if not (graph.mode_needs(node) or node in graph.model.pacers)]
    if not rates[member]:
        return 0.0
    return min(map(rates.__getitem__, in_step)) / rates[member] if cause.group is None and member in in_step else 1.0
