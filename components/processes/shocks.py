"""The process of a common cause."""

import math
from collections.abc import Sequence
from itertools import takewhile

from components.model.laws import Exponential
from components.processes.clock import Alarm, Precedence
from components.processes.elements import ElementProcess, fail_together
from components.processes.history import History


class Shocks:
    """All shocks of one cause. It rings at its highest rate, thinned to the present one: Lewis and Shedler (1979)."""

    def __init__(self, history: History, number: int, elements: Sequence[ElementProcess]) -> None:
        self._history, self.cause = history, history.model.common_causes[number]
        self._members = [elements[member] for member in self.cause.members]
        self._rates = dict(zip(self.cause.members, self.cause.rates, strict=True))
        self._highest = 0.0
        rank = Precedence.ELEMENT.rank(len(elements) + number)
        self.alarm = Alarm(history.clock, self.cause.name, rank, self._ring)

    def base_rate(self, mission_mode: int) -> float:
        """λ, were the mission in this mode."""
        history, cause = self._history, self.cause
        counted = cause.members if cause.group is None else history.held.get(cause.group) or cause.members
        rates = (self._rates[node][history.mode_in(node, mission_mode)] * history.speed(node) for node in counted)
        return min(rates) if cause.group is None else max(rates)

    def tune(self) -> None:
        history, highest = self._history, 0.0
        if any(history.up[member] for member in self.cause.members):
            highest = max(map(self.base_rate, history.switcher.coming_modes))
        if highest != self._highest:
            self._highest = highest
            self.alarm.set(history.clock.after(Exponential(highest * self.cause.intensity)) if highest else math.inf)

    def _ring(self) -> None:
        history = self._history
        if history.random_source.succeeds(self.base_rate(history.switcher.mode) / self._highest):
            history.note("shock", self.cause.name)
            larger = sum(1 for _ in takewhile(history.random_source.befalls, self.cause.growth))
            self.strike(self.cause.shocks[larger][0])
        self._highest = 0.0

    def strike(self, size: int) -> list[int]:
        """Draw, member by member, who is in a set of this size: selection sampling, Knuth (1997). Gives the failed."""
        history, struck = self._history, list[ElementProcess]()
        for passed, member in enumerate(own for own in self._members if history.up[own.index]):
            if history.random_source.befalls((size - len(struck)) / (len(self._members) - passed)):
                struck.append(member)
        fail_together(struck, self._members, history)
        return [member.index for member in struck]


def is_own_failure(history: History, element: int, causes: Sequence[Shocks]) -> bool:
    """The element's life has run out, at a rate that includes these causes. Whether that is none of their part."""
    mode = history.switcher.mode
    taken = sum(shocks.cause.member_share * shocks.base_rate(mode) for shocks in causes)
    (law,) = history.model.elements[element].transitions[0].laws([history.mode_in(element, mode)])
    share = taken * law.expectation / history.speed(element)
    return share <= 1 - 1e-12 and not history.random_source.befalls(share)
