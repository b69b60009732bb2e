"""Where one event can fail any of some lumped copies, a chain needs to know only how many it fails, and not which."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from explore.engines.exact.ctmc.lumping import Family
from explore.engines.kernel.gates import flatten
from explore.engines.kernel.tables import Tables


def twin_fields(tables: Tables, families: Sequence[Family]) -> dict[str, Any]:
    """The fields of a `StateSpace` that say so, for shocks and for the draws at the start."""
    fields = tables.fields
    entries = [
        {member: entry for entry, member in enumerate(cause.members, first)}
        for cause, first in zip(tables.model.common_causes, fields["first_struck"], strict=False)
    ]
    first, struck = flatten([own[node] for own in entries for node in _one_in_each(family, own)] for family in families)
    return {"first_family_struck": first, "family_struck": struck, **_demands(tables, families)}


def _one_in_each(family: Family, elements: Collection[int]) -> list[int]:
    """Those of the elements that are in the copies, if each has just one. A swap of copies then moves no other."""
    found = [[item for item in items if item in elements] for items in family.items]
    return [own[0] for own in found] if all(len(own) == 1 for own in found) else []


def _demands(tables: Tables, families: Sequence[Family]) -> dict[str, Any]:
    """The kernel's demands again, twins side by side. At the start, copies differ only in holding a place."""
    chances = dict(zip(tables.fields["demand_element"], tables.fields["demand_chance"], strict=True))
    leaders = {element: element for element in chances}
    for family in families if chances else ():
        holders = () if family.standby is None else tables.model.standbys[family.standby].start
        pairs = zip(family.members, _one_in_each(family, chances), strict=False)
        twins = [element for member, element in pairs if member not in holders]
        leaders |= dict.fromkeys(twins, min(twins, default=0))
    order = sorted(chances, key=leaders.__getitem__)
    sizes = Counter(leaders.values())
    return {
        "demand_element": order,
        "demand_chance": [chances[element] for element in order],
        "demand_twins": [sizes[leaders[element]] for element in order],
    }
