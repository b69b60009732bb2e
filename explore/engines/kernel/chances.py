"""The outcomes of chance within a step: drawn, or taken one after another by a script."""

from explore.engines.kernel.machine import MOST_CHOICES, NONE, TOO_MANY_CHOICES, Machine
from explore.engines.kernel.random_streams import uniform


def choose(m: Machine, chance: int) -> bool:
    """Whether a chance comes true. Past the script's end it does not."""
    probability = m.chance[chance]
    if probability <= 0 or probability >= 1:
        return probability >= 1
    if m.drawing:
        outcome = uniform(m, m.timers + chance) < m.drawn_chance[chance]
        _note(m, 2 * chance + outcome)
        m.chance_counts[2 * chance + outcome] += 1
        return outcome
    return _scripted(m, probability)


def happens(m: Machine, probability: float, stream: int) -> bool:
    """The same for a probability that depends on the state. It is never biased, and draws on that chance's stream."""
    if probability <= 0 or probability >= 1:
        return probability >= 1
    if m.drawing:
        _note(m, NONE)
        return uniform(m, m.timers + stream) < probability
    return _scripted(m, probability)


def _note(m: Machine, outcome: int) -> None:
    if m.choices < MOST_CHOICES:
        m.outcomes[m.choices] = outcome
    m.choices += 1


def _scripted(m: Machine, probability: float) -> bool:
    outcome = _option(m, 1) == 1
    m.probability *= probability if outcome else 1 - probability
    return outcome


def _option(m: Machine, last: int) -> int:
    """The script's next choice, from 0 to `last`."""
    if m.choices == MOST_CHOICES:
        m.error = TOO_MANY_CHOICES
        return 0
    if m.choices >= m.scripted:
        m.script[m.choices] = 0
    m.last_option[m.choices] = last
    m.choices += 1
    return m.script[m.choices - 1]


def binomial(m: Machine, trials: int, probability: float) -> int:
    """By the script alone: how many of so many trials come true."""
    if probability >= 1:
        return trials
    count = _option(m, trials)
    for trial in range(trials):
        m.probability *= probability * (trials - trial) / (trial + 1) if trial < count else 1 - probability
    return count


def hypergeometric(m: Machine, alike: int, drawn: int, among: int) -> int:
    """By the script alone: how many of some `alike` things are among those `drawn` from a larger number."""
    least, most = max(drawn - (among - alike), 0), min(alike, drawn)
    count = least + (_option(m, most - least) if most > least else 0)
    for thing in range(alike):
        if thing < count:
            m.probability *= (drawn - thing) / (among - thing) * (alike - thing) / (thing + 1)
        else:
            m.probability *= (among - drawn - (thing - count)) / (among - thing)
    return count


def next_branch(m: Machine) -> bool:
    """Script the next outcome of the step just taken, if there is one. Restore the state, and take the step again."""
    m.scripted = m.choices
    while m.scripted > 0 and m.script[m.scripted - 1] == m.last_option[m.scripted - 1]:
        m.scripted -= 1
    if m.scripted > 0:
        m.script[m.scripted - 1] += 1
    return m.scripted > 0
