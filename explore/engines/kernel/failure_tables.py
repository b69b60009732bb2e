"""The tables by which the kernel fails plain elements: see `machine._Failures`."""

from collections.abc import Iterable
from itertools import pairwise

from components.model.core import CommonCause, Reserve, Upkeep
from explore.engines.kernel.machine import NONE
from explore.engines.kernel.slots import SlotKind, SlotLayout, shock_timer_key

_NO_LADDER = 0


class FailureTables:
    """Adds them to a layout."""

    def __init__(self, layout: SlotLayout) -> None:
        self.layout, self.model = layout, layout.model
        self.ladders: list[list[float]] = [[]]
        self.upkeeps = [element.upkeep or Upkeep() for element in self.model.elements.values()]
        self._add_elements()
        self._add_starters()
        for number, cause in enumerate(self.model.common_causes):
            self._add_cause(number, cause)
        causes = self.model.common_causes
        layout.lists |= {
            ("first_rung", "rung_share"): self.ladders,
            ("first_coverage", "coverage"): ([test.coverage for test in own.inspections] for own in self.upkeeps),
            ("first_struck", "struck"): [cause.members for cause in causes],
            ("first_size", "shock_size"): [[size for size, _ in cause.shocks] for cause in causes],
            ("first_included", "included"): (
                [number for number in self.model.causes_of.get(index, ()) if causes[number].group is None]
                for index in self.model.elements
            ),
        }
        self.counts = {
            "ladders": len(self.ladders),
            "shocks": len(causes),
            "demands": len(layout.rows["demand_chance"]),
        }

    def _ladder(self, shares: Iterable[float], name: str, node: int) -> int:
        rungs = sorted({float(share) for share in shares if share}, reverse=True)
        for number, (above, share) in enumerate(pairwise([1.0, *rungs]), 1):
            self.layout.add(rung_chance=self.layout.chance(share / above, f"{name} ({number})", ("node", node)))
        self.ladders.append(rungs)
        return len(self.ladders) - 1

    def _add_elements(self) -> None:
        layout = self.layout
        for (index, element), upkeep in zip(self.model.elements.items(), self.upkeeps, strict=True):
            path, owner, missed = element.path, ("node", index), layout.slot(SlotKind.MISSED, index)
            coverages, starting = (test.coverage for test in upkeep.inspections), element.fails_to_start
            layout.add(
                hidden_chance=layout.chance(upkeep.hidden, f"the checks of {path}", owner),
                coverage_ladder=_NO_LADDER
                if missed == NONE
                else self._ladder(coverages, f"the tests of {path}", index),
                missed_slot=missed,
                start_chance=layout.chance(starting, f"the start of {path}", owner) if starting else NONE,
            )
            if element.failure_probability:
                chance = layout.chance(element.failure_probability, f"the demand on {path}", owner)
                layout.add(demand_element=index, demand_chance=chance, demand_twins=1)

    def _add_starters(self) -> None:
        model, starters = self.model, dict[int, list[int]]()
        for index in (index for index, element in model.elements.items() if element.fails_to_start):
            for member in model.lineage(index):
                if model.reserves.get(member, Reserve.HOT) != Reserve.HOT:
                    starters.setdefault(member, []).append(index)
        seats = (member for standby in model.standbys.values() for member in standby.members)
        self.layout.lists["first_starter", "starter"] = [starters.get(member, ()) for member in seats]

    def _add_cause(self, number: int, cause: CommonCause) -> None:
        layout, switching = self.layout, self.model.switching
        node, _ = shock_timer_key(number, cause)
        name, upkeeps = f"the common cause in {cause.name}", [self.upkeeps[member] for member in cause.members]
        coverages = (test.coverage for upkeep in upkeeps if upkeep.hidden for test in upkeep.inspections)
        layout.add(
            shock_switch=switching.index(cause.group) if cause.group in switching else NONE,
            by_slowest=int(cause.group is None),
            shock_hidden_ladder=self._ladder((upkeep.hidden for upkeep in upkeeps), f"the checks of {name}", node),
            shock_coverage_ladder=self._ladder(coverages, f"the tests of {name}", node),
            shock_stream=layout.chance(0, f"the members struck by {name}", ("node", node)),
            member_part=cause.member_share / cause.intensity,
        )
        for (size, _), chance in zip(cause.shocks, [*cause.growth, 0], strict=True):
            layout.add(growth_chance=layout.chance(chance, f"more than {size} by {name}", ("node", node)))
