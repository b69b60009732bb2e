"""Open-PSA's common-cause groups: each set of k members has an event of its own, with a share of one probability Q."""

import math
from functools import partial, reduce

from explore.design.importers.open_psa.definitions import Definition
from explore.design.importers.open_psa.markup import Tag
from explore.design.importers.open_psa.quantities import Number, Quantities, arithmetic
from explore.design.problems import shown

_MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_MOST_EVENTS = 5000  # of one group

_ONE = Number(1.0)
_plus, _minus, _times, _over = (partial(arithmetic, name) for name in ("add", "sub", "mul", "div"))


def distribution(group: Definition) -> Tag:
    """The expression for Q."""
    for part in group.tag.children:
        if part.name not in ("members", "distribution", "factors", "factor"):
            raise part.error(f"{part} is no part of a common-cause group")
    found = [part for part in group.tag.children if part.name == "distribution"]
    if len(found) != 1:
        raise group.tag.error(f"{shown(group.name)} needs one <distribution>")
    return found[0].operands(1, 1)[0]


def shares(group: Definition, size: int, quantities: Quantities) -> dict[int, Number]:
    """For each k that has events, the share of Q that one of them has."""
    tag, model = group.tag, group.tag["model"]
    if model not in _MODELS:
        raise tag.error(f"the model of {shown(group.name)} is {shown(model)}; write one of {', '.join(_MODELS)}")
    if size < 2:
        raise tag.error(f"{shown(group.name)} needs at least two members")
    factors = _factors(group, size, quantities)
    if model == "beta-factor":
        return {1: _minus(_ONE, factors[size]), size: factors[size]}
    found = {}
    if model == "MGL":
        product = _ONE
        for level in range(1, max(factors) + 1):
            product = _times(product, factors.get(level, _ONE))
            found[level] = _times(product, _minus(_ONE, factors[level + 1])) if level + 1 in factors else product
    elif model == "alpha-factor":
        weighted = {level: _times(Number(level), factor) for level, factor in factors.items()}
        if not (total := reduce(_plus, weighted.values())).value:
            raise tag.error(f"the factors of {shown(group.name)} are all 0")
        found = {level: _over(weight, total) for level, weight in weighted.items()}
    elif abs((summed := sum(factor.value for factor in factors.values())) - 1) > 1e-4:
        raise tag.error(f"the factors of {shown(group.name)} add up to {summed:g}, not to 1")
    if (events := sum(math.comb(size, level) for level in found or factors)) > _MOST_EVENTS:
        raise tag.error(f"{shown(group.name)} has {events:,} common-cause events, past the limit of {_MOST_EVENTS:,}")
    return {level: _over(own, Number(math.comb(size - 1, level - 1))) for level, own in found.items()} or factors


def _factors(group: Definition, size: int, quantities: Quantities) -> dict[int, Number]:
    """By level. They begin at the model's lowest, and leave none out before the highest given."""
    lowest = {"beta-factor": size, "MGL": 2}.get(group.tag["model"], 1)
    parts = (part for part in group.tag.children if part.name in ("factors", "factor"))
    found: dict[int, Number] = {}
    level = lowest - 1
    for tag in (tag for part in parts for tag in (part.children if part.name == "factors" else [part])):
        if tag.name != "factor":
            raise tag.error(f"{tag} stands where <factor> should")
        level = tag.whole("level") if "level" in tag.attributes else level + 1
        if level in found or not lowest <= level <= size:
            allowed = f"one for each level from {lowest} to {size}" if lowest < size else f"one, of level {size}"
            raise tag.error(f"a factor of level {level} does not fit {shown(group.name)}, which takes {allowed}")
        found[level] = quantities.number(tag.operands(1, 1)[0], group.scope)
        if not 0 <= found[level].value <= 1:
            raise tag.error(f"a factor is from 0 to 1, but this is {found[level].value:g}")
    if missing := [level for level in range(lowest, max(found, default=lowest) + 1) if level not in found]:
        raise group.tag.error(f"{shown(group.name)} has no factor of level {missing[0]}")
    return found
