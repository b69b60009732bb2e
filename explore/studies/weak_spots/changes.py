"""Changed copies of a model, which give the importance of a node inside a coupled module.

`lost` gives Q1 and `perfect` Q0, for the risk achievement and reduction worths (Vesely et al. 1983).
"""

from dataclasses import replace

from components.model.conditions import All, AnyOf, Compare, Condition, CounterValue, Not, SetCounter, SetState, Up
from components.model.core import FAILED, UP, Counter, Element, Group, Logic, Model, Node, Rule, Transition, Upkeep
from components.model.laws import Exponential

_ALWAYS, _NEVER = All(()), AnyOf(())


def _with_node(model: Model, index: int, node: Node) -> Model:
    nodes = (*model.nodes[:index], node, *model.nodes[index + 1 :])
    causes = tuple(cause for cause in model.common_causes if cause.group != index)
    switching = tuple(group for group in model.switching if group != index)
    return replace(model, nodes=nodes, switching=switching, common_causes=causes)


def lost(model: Model, index: int) -> Model:
    """The node is down from the start, is known to be, and is never repaired."""
    node = model.nodes[index]
    if isinstance(node, Group):
        return _with_node(model, index, replace(node, structure=Logic(_NEVER), grace=None, load_sharing=()))
    reached = [step.target for step in node.transitions if step.target in node.down]
    loss = Rule(node.path, model.system, _ALWAYS, (SetState(index, min(reached or node.down)),))
    rules = []
    for rule in model.rules:
        then, otherwise = (
            tuple(action for action in actions if not (isinstance(action, SetState) and action.node == index))
            for actions in (rule.then, rule.otherwise)
        )
        rules.append(replace(rule, then=then, otherwise=otherwise))
    still = replace(node, transitions=(), upkeep=node.upkeep and Upkeep(), failure_probability=0, fails_to_start=0)
    return replace(_with_node(model, index, still), rules=(loss, *rules))


def perfect(model: Model, index: int) -> Model:
    """An element never fails by itself, though a common cause or a rule may still fail it. A group is always up, and
    takes no crew or spare from the others."""
    node = model.nodes[index]
    if isinstance(node, Group):
        nodes = list(model.nodes)
        for part, element in model.elements.items():
            served = element.upkeep and (element.upkeep.crew, element.upkeep.stock) != (None, None)
            if served and index in model.lineage(part):
                nodes[part] = replace(element, transitions=(), fails_to_start=0)
        model = replace(model, nodes=tuple(nodes))
        return _with_node(model, index, replace(node, structure=Logic(_ALWAYS), grace=None, load_sharing=()))
    kept = tuple(step for step in node.transitions if step.target not in node.down or step.source in node.down)
    return _with_node(model, index, replace(node, transitions=kept, failure_probability=0, fails_to_start=0))


def _with_system(model: Model, up: Condition) -> Model:
    system = Group(path="", block="", structure=Logic(up))
    return replace(model, nodes=(*model.nodes, system), system=len(model.nodes))


def alone(model: Model, index: int) -> Model:
    """Its system is the node."""
    return replace(model, system=index)


def down_together(model: Model, index: int) -> Model:
    """Its system is down while both the node and the old system are."""
    return _with_system(model, AnyOf((Up(model.system), Up(index))))


def fallen_together(model: Model, index: int) -> Model:
    """Its system goes down only in the events that take both the node and the old system down."""
    system, node, apart = Up(model.system), Up(index), len(model.counters)
    one_down = AnyOf((All((system, Not(node))), All((Not(system), node))))
    # Coming last, these rules fire only once the model's own have settled.
    rules = tuple(
        Rule("", model.system, when, (SetCounter(apart, "=", value),))
        for when, value in ((one_down, 1), (All((system, node)), 0))
    )
    marked = replace(model, counters=(*model.counters, Counter("", model.system)), rules=(*model.rules, *rules))
    return _with_system(marked, AnyOf((system, node, Compare(CounterValue(apart), "==", 1))))


def standing_in(model: Model, index: int, rate: float, repair_rate: float | None) -> Model:
    """An independent part is replaced by an element with constant rates."""
    node = model.nodes[index]
    laws = (Exponential(rate),) * len(model.modes) if rate else ()
    element = Element(
        path=node.path,
        block=node.block,
        owner=node.owner,
        transitions=(Transition(UP, FAILED, laws),) if rate else (),
        upkeep=Upkeep(Exponential(repair_rate) if repair_rate else None),
    )
    return _with_node(model, index, element)
