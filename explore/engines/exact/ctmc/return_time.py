"""A certain bound on the time that a chain takes to return to its start from any state, explored or not.

The work outstanding is the mean time of every repair and delivery still to be done. Away from the start it is done at
an hour an hour or more, and failures add a `load` of less than that. So on average it takes work / (1 - load).
Rules may set counters and modes meanwhile, if other rules are sure to set them back. Our own method.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

from components.analysis.dependence import Dependence
from components.graphs import reachable
from components.model.conditions import InState, SetCounter, SetState, Up, are_exclusive, nodes_read, readings
from components.model.core import CommonCause, Model, is_series
from components.model.laws import Exponential, erlang


class ReturnTimeBound(NamedTuple):
    """The terms of that bound, in hours."""

    repair_debts: list[float]  # what each element adds to the bound while it is down
    order_debts: list[float]  # and each order of each stock
    event_rate: float  # no state has a greater total rate


def _has_one_start(model: Model, lumped: Collection[int | None]) -> bool:
    """Whether the model is as it was at time 0 whenever all is repaired and delivered."""
    return (
        len(model.mission.cycle) <= 1
        and all(
            index in lumped and not s.switch.time and s.switch.cycles is None for index, s in model.standbys.items()
        )
        and all(isinstance(stock.lead_time, Exponential) and not stock.refill_every for stock in model.stocks)
        and all(crew.size > 0 for crew in model.crews)
        and not any(group.grace for group in model.groups.values())
    )


def _rules_are_undone(model: Model, holding: Sequence[bool]) -> bool:
    """Whether each counter and pin that rules set has one value whenever all elements are up.

    It has if a rule that holds then gives it that value, and is rearmed by any rule that gives it another.
    """
    given: dict[Hashable, list[tuple[int, Hashable]]] = defaultdict(list)
    for index, rule in enumerate(model.rules):
        for action in rule.actions:
            if isinstance(action, SetState):
                return False
            if isinstance(action, SetCounter):
                constant = action.operator == "=" and isinstance(action.value, int)
                given["counter", action.counter].append((index, action.value if constant else object()))
            else:
                for node in action.nodes:
                    given["pin", node].append((index, action.mode))

    def is_sure(index: int) -> bool:
        rule = model.rules[index]
        beneath = reachable(
            nodes_read(rule.when), lambda node: model.groups[node].inputs if node in model.groups else ()
        )
        conditions = [rule.when, *(model.logic[node] for node in beneath if node in model.logic)]
        by_elements = all(isinstance(read, Up | InState) for own in conditions for read in readings(own))
        return holding[index] and rule.chance == 1 and not rule.otherwise and by_elements

    def is_undone(writes: list[tuple[int, Hashable]]) -> bool:
        return any(
            all(
                own == value or are_exclusive(model.rules[other].when, model.rules[index].when) for other, own in writes
            )
            for index, value in writes
            if (value is None or isinstance(value, int)) and is_sure(index)
        )

    return not any(rule.after for rule in model.rules) and all(map(is_undone, given.values()))


def _greatest_rate(model: Model, cause: CommonCause) -> float:
    return max(max(rates) * max(model.speeds(member)) for member, rates in zip(cause.members, cause.rates, strict=True))


def recovery(
    graph: Dependence, lumped: Collection[int | None], absorbing: bool, holding: Sequence[bool]
) -> ReturnTimeBound | None:
    """For constant-rate elements that are all repaired.

    `lumped` are the groups whose members are not told apart, and `holding` says which rules hold at the start.
    """
    model = graph.model
    if not _has_one_start(model, lumped) or not _rules_are_undone(model, holding):
        return None
    # An element whose failure ends the history needs no repair.
    fatal = model.groups[model.system].inputs if absorbing and is_series(model.nodes[model.system]) else ()
    leads = [stock.lead_time.expectation for stock in model.stocks if stock.lead_time]
    shocks = [cause.member_share * _greatest_rate(model, cause) for cause in model.common_causes]
    repairs = [0.0] * len(model.elements)
    speeds: dict[int | None, list[float]] = defaultdict(list)
    load, event_rate = 0.0, sum(stock.count / lead for stock, lead in zip(model.stocks, leads, strict=True))
    for index, element in model.elements.items():
        upkeep, modes = element.upkeep, graph.modes(index)
        forms = [[erlang(law) for law in step.laws(modes)] for step in element.transitions]
        if upkeep is None or any(phases != 1 for own in forms for phases, _ in own):
            return None
        if element.failure_probability or element.fails_to_start:
            return None
        rate = max(model.speeds(index)) * sum(max((speed for _, speed in own), default=0) for own in forms)
        rate += sum(shocks[number] for number in model.causes_of.get(index, ()))
        event_rate += rate
        if index in fatal or not rate:
            continue
        if upkeep.hidden or upkeep.repair is None or not erlang(upkeep.repair)[0]:
            return None
        repairs[index], lead = upkeep.repair.expectation, 0 if upkeep.stock is None else leads[upkeep.stock]
        speeds[upkeep.crew].append(erlang(upkeep.repair)[1])
        load += rate * (repairs[index] + lead)
        event_rate += 1 / lead if lead else 0
    if load >= 1:
        return None
    event_rate += sum(
        sum(sorted(own)[0 if crew is None else -model.crews[crew].size :]) for crew, own in speeds.items()
    )
    return ReturnTimeBound([time / (1 - load) for time in repairs], [time / (1 - load) for time in leads], event_rate)
