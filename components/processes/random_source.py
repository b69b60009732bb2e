"""Where a history gets its times and outcomes: from a random stream, or from the rules of a controlled experiment."""

import math
import random
from abc import ABC, abstractmethod
from typing import Literal

from components.model.laws import BirnbaumSaunders, Const, Exponential, Gamma, InverseGaussian, Law, Lognormal, Weibull

Outcomes = Literal["likely", "success", "failure"]


class RandomSource(ABC):
    """A source of times and of outcomes."""

    @abstractmethod
    def time(self, law: Law) -> float:
        """A time with this law. Infinity: it never ends."""

    @abstractmethod
    def succeeds(self, chance: float) -> bool:
        """Whether a switchover works, or a rule takes `then`."""

    def befalls(self, chance: float) -> bool:
        """Whether a mishap happens: an element has failed at the start, say, or a failure is hidden."""
        return not self.succeeds(1 - chance)


class SeededSource(RandomSource):
    """The stream of one history, which depends on nothing but the seed and the history's number."""

    def __init__(self, seed: int, history: int) -> None:
        self.stream = random.Random(seed << 64 | history)

    def time(self, law: Law) -> float:
        stream = self.stream
        match law:
            case Exponential(rate):
                return stream.expovariate(rate)
            case Const(value):
                return value
            case Weibull(shape, scale):
                return stream.weibullvariate(scale, shape)
            case Gamma(shape, rate):
                return stream.gammavariate(shape, 1 / rate)
            case Lognormal(median, sigma):
                return median * math.exp(stream.gauss(0, sigma))
            case BirnbaumSaunders(median, cv):
                return median * math.exp(2 * math.asinh(stream.gauss(0, cv) / 2))
            case InverseGaussian(mean, cv):  # Michael, Schucany and Haas (1976)
                ratio = math.exp(2 * math.asinh(abs(stream.gauss(0, cv)) / 2))
                return mean * ratio if stream.random() * (1 + ratio) < 1 else mean / ratio
        return float(law.age(stream.expovariate(1)))

    def succeeds(self, chance: float) -> bool:
        return chance >= 1 or self.stream.random() < chance


class ScriptedSource(RandomSource):
    """An experiment's source: only fixed timers run, and what is uncertain goes the way that `outcomes` says."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes = outcomes

    def time(self, law: Law) -> float:
        return law.value if isinstance(law, Const) else math.inf

    def succeeds(self, chance: float) -> bool:
        if self.outcomes == "likely" or chance in (0, 1):
            return chance >= 0.5
        return self.outcomes == "success"
