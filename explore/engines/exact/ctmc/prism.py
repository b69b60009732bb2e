"""The CTMC of a whole model in the language of PRISM (Kwiatkowska, Norman and Parker 2011), for other tools to check.

The chain is written out state by state, as it is built, so like copies are lumped and independent modules are not
kept apart.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from components.analysis import ANALYSED
from components.analysis.dependence import Dependence
from components.analysis.simplification import simplify
from components.analysis.submodels import cut
from components.model.core import Model
from components.model.features import features
from components.text import Text
from explore.engines.answers import EngineError, require_features
from explore.engines.exact.ctmc.chain import CTMC_TAKES, Ctmc, CtmcBuilder
from explore.engines.exact.ctmc.state_keys import unpack
from explore.engines.exact.options import Effort, Reductions
from explore.engines.exact.parts import DOWN, UP

_STATUSES = ("up", "failed", "failed unnoticed", "awaits a spare", "awaits a crew")  # of a plain element
_PROPERTIES = """\
// Storm reads it with --prismcompat. These properties give the measures.
// unreliability:        P=? [ F<=mission "down" ]
// mttf:                 R{"hours"}=? [ F "down" ]
// point_availability:   P=? [ F[mission,mission] !"down" ]
// unavailability:       S=? [ "down" ]
// failure_frequency:    R{"failures"}=? [ S ]"""


def to_prism(model: Model, most_states: int) -> str:
    """Raises `EngineError` unless the model is a CTMC without fixed clocks, and of no more than so many states."""
    path = model.nodes[model.system].path
    require_features(path, features([model]), ANALYSED & CTMC_TAKES)
    builder = CtmcBuilder(cut(Dependence(simplify(model)), model.system), False, Reductions(), most_states)
    if builder.encoding.clocks:
        raise EngineError(Text("{block}: it has fixed clocks, which a PRISM model cannot have", block=path))
    builder.extend(Effort(most_states, None).most_work)
    if not builder.complete:
        states = min(builder.space.states - 1, most_states)
        raise EngineError(Text("{block}: its Markov chain has more than {states} states", block=path, states=states))
    return "".join(f"{line}\n" for line in _lines(builder, builder.chain(most_states)))


def _lines(builder: CtmcBuilder, chain: Ctmc) -> Iterator[str]:
    order = np.argsort(chain.values == DOWN, kind="stable")  # up states first, so that a comparison tells them apart
    numbers, rates = np.argsort(order), chain.rates
    targets, weights = numbers[rates.targets].tolist(), rates.rates.tolist()
    edges = [range(begin, end) for begin, end in pairwise(rates.first.tolist())]
    ups, starts = int((chain.values == UP).sum()), np.flatnonzero(chain.start[order]).tolist()

    yield f"// The Markov chain of {_one_line(builder.path)}, written by srn. Rates are per hour.\n{_PROPERTIES}"
    if len(starts) > 1:
        yield '// It may start in several states. Weigh their figures by their chances, R{"start"}=? [ I=0 ].'
    yield f"ctmc\n\nconst double mission = {float(builder.encoding.model.mission.time)!r};\n\nmodule design"
    yield f"  s : [0..{max(chain.size - 1, 1)}]" + (";" if len(starts) > 1 else f" init {starts[0]};")
    failures = []
    for number, state in enumerate(order.tolist()):
        moves = " + ".join(f"{weights[edge]!r}:(s'={targets[edge]})" for edge in edges[state])
        yield f"  [] s={number} -> {moves or '1:true'};  // {_described(builder, state)}"
        if number < ups and (failing := sum(weights[edge] for edge in edges[state] if targets[edge] >= ups)):
            failures.append((f"s={number}", failing))
    yield "endmodule\n"
    if len(starts) > 1:
        yield f"init {' | '.join(f's={number}' for number in starts)} endinit\n"
        yield from _rewards("start", [(f"s={number}", float(chain.start[order[number]])) for number in starts])
    yield from _rewards("hours", [("true", 1.0)])
    yield from _rewards("failures", failures or [("true", 0.0)])
    yield f'label "down" = s>={ups};'


def _rewards(name: str, values: list[tuple[str, float]]) -> list[str]:
    return [f'rewards "{name}"', *(f"  {guard} : {value!r};" for guard, value in values), "endrewards\n"]


def _described(builder: CtmcBuilder, state: int) -> str:
    """The elements that are not as they began, in one of the states that this one stands for."""
    space = builder.space
    unpack(space, space.expansion[state])
    changed = (
        f"{element.path} {(_STATUSES if element.upkeep else element.states)[status]}"
        for index, element in builder.encoding.model.elements.items()
        if (status := space.state[index])
    )
    return _one_line(", ".join(changed)) or "every element in its first state"


def _one_line(name: str) -> str:
    return " ".join(name.split())
