"""Certain dependencies as `or` gates, where no gate can tell the difference: Junges, Guck, Katoen, Rensink and
Stoelinga (2017). A trigger with many dependents then needs no Markov chain over them all.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from components.graphs import reachable
from explore.design.importers.galileo import FaultTree, Gate
from explore.design.importers.source import Word
from explore.design.importers.spare_modules import SpareModules
from explore.design.problems import DesignError


def without_static_dependencies(tree: FaultTree) -> FaultTree:
    """The tree with an `or` of each such dependent and its triggers, which is read in the dependent's place."""
    if not (links := _static_links(tree)):
        return tree
    # No name of a file has a quotation mark.
    joint = {dependent: Word.at(f'{dependent}"or"trigger', dependent.line) for dependent in links}
    gates: dict[str, Gate] = {}
    for name, gate in tree.gates.items():
        inputs = tuple(joint.get(child, child) for child in gate.inputs)
        if gate.kind == "dependency":
            inputs = (inputs[0], *(own for own in gate.inputs[1:] if gate.inputs[0] not in links.get(own, ())))
        if len(inputs) > 1 or gate.kind != "dependency":
            gates[name] = gate._replace(inputs=inputs)
    for dependent, triggers in links.items():
        causes = (dependent, *(joint.get(trigger, trigger) for trigger in triggers))
        gates[joint[dependent]] = Gate(joint[dependent], "vote", causes, threshold=1)
    inputs_of = {event.name: tuple[Word, ...]() for event in tree.events.values()}
    with suppress(DesignError):  # a long line of dependencies may be nested too deeply
        order = tree.source.bottom_up(inputs_of | {gate.name: gate.inputs for gate in gates.values()})
        return replace(tree, top=joint.get(Word(tree.top), tree.top), gates=gates, order=order)
    return tree


def _static_links(tree: FaultTree) -> dict[Word, dict[Word, None]]:
    """The dependents that lead only to static gates, each with the triggers that can become its neighbours."""
    dependencies = tree.of_kind("dependency")
    if not dependencies or any(event.repair_rate for event in tree.events.values()):
        return {}
    triggers: dict[str, list[str]] = defaultdict(list)
    for gate in dependencies:
        for dependent in gate.inputs[1:]:
            triggers[dependent].append(gate.inputs[0])

    def causes(*names: str) -> set[str]:
        return set(reachable(names, lambda name: [*tree.inputs(name), *triggers.get(name, ())]))

    ordered = causes(*(gate.name for gate in tree.of_kind("pand", "por", "spare", "seq", "mutex")))
    if ordered.issuperset(triggers):
        return {}
    # A module is active if gates connect it to the top, so a new gate must not touch one.
    tied = {*SpareModules(tree).heads, *(gate.name for gate in tree.of_kind("spare"))}
    links: dict[Word, dict[Word, None]] = defaultdict(dict)
    for gate in dependencies:
        trigger, *dependents = gate.inputs
        if gate.chance == 1 and tied.isdisjoint(tree.beneath(trigger)):
            looped = causes(trigger)
            for dependent in dependents:
                if not (dependent in ordered or dependent in tied or dependent in looped):
                    links[dependent][trigger] = None
    return links
