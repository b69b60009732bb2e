"""Laws of random and fixed times, described by their cumulative hazard H(t) = -ln P(T > t).

Working with H keeps both tails to full relative accuracy, and is how wear carries over from one mode to the next.
SciPy is imported late, as exponential and Weibull laws do without it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_MOST_PHASES = 1000
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Law(ABC):
    """The law of a time, in hours. The fields of each kind are its keys in a design file."""

    @property
    @abstractmethod
    def expectation(self) -> float:
        """The mean time."""

    @abstractmethod
    def standard(self) -> tuple["Law", float]:
        """The law of the same shape with scale 1, and the scale. Laws that differ only in scale have equal shapes."""

    @property
    def kinks(self) -> tuple[float, ...]:
        """The ages above 0 at which its hazard rate is not smooth."""
        return ()

    def cumulative_hazard(self, age: ArrayLike) -> Floats:
        """H(age)."""
        with np.errstate(all="ignore"):
            return np.asarray(self._cumulative_hazard(np.asarray(age, dtype=float)))

    def age(self, hazard: ArrayLike) -> Floats:
        """The age by which `hazard` has accumulated. The age of an Exp(1) variate has this law."""
        with np.errstate(all="ignore"):
            return np.asarray(self._age(np.asarray(hazard, dtype=float)))

    def hazard_rate(self, age: ArrayLike) -> Floats:
        """The failure rate dH/dt at `age`."""
        with np.errstate(all="ignore"):
            return np.asarray(self._hazard_rate(np.asarray(age, dtype=float)))

    @abstractmethod
    def _cumulative_hazard(self, age: Floats) -> Floats: ...

    @abstractmethod
    def _age(self, hazard: Floats) -> Floats: ...

    @abstractmethod
    def _hazard_rate(self, age: Floats) -> Floats: ...


def _rounded(ratio: float) -> float:
    """Without its last digits, so that like shapes compare equal."""
    return float(f"{ratio:.14g}")


@dataclass(frozen=True)
class Exponential(Law):
    """H(t) = rate · t."""

    rate: float

    @property
    def expectation(self) -> float:
        return 1 / self.rate

    def standard(self) -> tuple[Law, float]:
        return Exponential(1.0), 1 / self.rate

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return self.rate * age

    def _age(self, hazard: Floats) -> Floats:
        return hazard / self.rate

    def _hazard_rate(self, age: Floats) -> Floats:
        return np.full_like(age, self.rate)


@dataclass(frozen=True)
class Weibull(Law):
    """H(t) = (t / scale)^shape."""

    shape: float
    scale: float

    @property
    def expectation(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    def standard(self) -> tuple[Law, float]:
        return Exponential(1.0) if self.shape == 1 else replace(self, scale=1.0), self.scale

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return (age / self.scale) ** self.shape

    def _age(self, hazard: Floats) -> Floats:
        return self.scale * hazard ** (1 / self.shape)

    def _hazard_rate(self, age: Floats) -> Floats:
        return self.shape / self.scale * (age / self.scale) ** (self.shape - 1)


@dataclass(frozen=True)
class Gamma(Law):
    """With a whole `shape` this is Erlang's law."""

    shape: float
    rate: float

    @property
    def expectation(self) -> float:
        return self.shape / self.rate

    def standard(self) -> tuple[Law, float]:
        return Exponential(1.0) if self.shape == 1 else replace(self, rate=1.0), 1 / self.rate

    def _cumulative_hazard(self, age: Floats) -> Floats:
        from scipy.special import gammainc, gammaincc

        failed = gammainc(self.shape, self.rate * age)
        return np.where(failed < 0.5, -np.log1p(-failed), -np.log(gammaincc(self.shape, self.rate * age)))

    def _age(self, hazard: Floats) -> Floats:
        from scipy.special import gammainccinv, gammaincinv

        early, late = gammaincinv(self.shape, -np.expm1(-hazard)), gammainccinv(self.shape, np.exp(-hazard))
        return np.where(hazard < 1, early, late) / self.rate

    def _hazard_rate(self, age: Floats) -> Floats:
        from scipy.special import xlogy

        scaled, hazard = self.rate * age, self._cumulative_hazard(age)
        log_density = xlogy(self.shape - 1, scaled) - scaled - math.lgamma(self.shape)
        return self.rate * np.where(np.isfinite(hazard), np.exp(log_density + hazard), 1.0)


@dataclass(frozen=True)
class Uniform(Law):
    """Equally likely anywhere from `min` to `max`."""

    min: float
    max: float

    @property
    def expectation(self) -> float:
        return (self.min + self.max) / 2

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.min, self.max

    def standard(self) -> tuple[Law, float]:
        return replace(self, min=_rounded(self.min / self.max), max=1.0), self.max

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return -np.log1p(-np.clip((age - self.min) / (self.max - self.min), 0, 1))

    def _age(self, hazard: Floats) -> Floats:
        return self.min - (self.max - self.min) * np.expm1(-hazard)

    def _hazard_rate(self, age: Floats) -> Floats:
        return np.where(age < self.min, 0.0, 1 / np.maximum(self.max - age, 0))


@dataclass(frozen=True)
class Const(Law):
    """A fixed time. Across modes it carries the share of time used, not hazard."""

    value: float

    @property
    def expectation(self) -> float:
        return self.value

    def standard(self) -> tuple[Law, float]:
        return Const(1.0), self.value

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return np.where(age < self.value, 0.0, np.inf)

    def _age(self, hazard: Floats) -> Floats:
        return np.full_like(hazard, self.value)

    def _hazard_rate(self, age: Floats) -> Floats:
        return np.zeros_like(age)


def _normal_hazard(score: ArrayLike) -> Floats:
    from scipy.special import log_ndtr

    return np.asarray(-log_ndtr(-np.asarray(score, dtype=float)))


def _normal_score(hazard: Floats) -> Floats:
    from scipy.special import ndtri_exp

    return np.asarray(-ndtri_exp(-hazard))


def _normal_hazard_rate(score: Floats) -> Floats:
    from scipy.special import erfcx

    return np.asarray(math.sqrt(2 / math.pi) / erfcx(score / math.sqrt(2)))


@dataclass(frozen=True)
class Lognormal(Law):
    """ln T is normal, with mean ln `median` and deviation `sigma`."""

    median: float
    sigma: float

    @property
    def expectation(self) -> float:
        return self.median * math.exp(self.sigma**2 / 2)

    def standard(self) -> tuple[Law, float]:
        return replace(self, median=1.0), self.median

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return _normal_hazard(np.log(age / self.median) / self.sigma)

    def _age(self, hazard: Floats) -> Floats:
        return self.median * np.exp(self.sigma * _normal_score(hazard))

    def _hazard_rate(self, age: Floats) -> Floats:
        return np.where(age > 0, _normal_hazard_rate(np.log(age / self.median) / self.sigma) / (self.sigma * age), 0.0)


@dataclass(frozen=True)
class Normal(Law):
    """Truncated at 0 and renormalised; `mean` and `sd` are those before truncation."""

    mean: float
    sd: float

    @property
    def expectation(self) -> float:
        return self.mean + self.sd**2 * float(self.hazard_rate(0))

    def standard(self) -> tuple[Law, float]:
        return replace(self, mean=_rounded(self.mean / self.sd), sd=1.0), self.sd

    def _cumulative_hazard(self, age: Floats) -> Floats:
        whole = _normal_hazard((age - self.mean) / self.sd) - _normal_hazard(-self.mean / self.sd)
        # At a very young age that difference cancels, and the midpoint rule is the more accurate.
        return np.where(age < 1e-6 * self.sd, age * self._hazard_rate(age / 2), whole)

    def _age(self, hazard: Floats) -> Floats:
        return np.maximum(self.mean + self.sd * _normal_score(hazard + _normal_hazard(-self.mean / self.sd)), 0)

    def _hazard_rate(self, age: Floats) -> Floats:
        return _normal_hazard_rate((age - self.mean) / self.sd) / self.sd


@dataclass(frozen=True)
class BirnbaumSaunders(Law):
    """The monotone diffusion law, `dm`."""

    median: float
    cv: float

    @property
    def expectation(self) -> float:
        return self.median * (1 + self.cv**2 / 2)

    def standard(self) -> tuple[Law, float]:
        return replace(self, median=1.0), self.median

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return _normal_hazard(2 * np.sinh(np.log(age / self.median) / 2) / self.cv)

    def _age(self, hazard: Floats) -> Floats:
        return np.asarray(self.median * np.exp(2 * np.arcsinh(self.cv * _normal_score(hazard) / 2)))

    def _hazard_rate(self, age: Floats) -> Floats:
        half = np.log(age / self.median) / 2
        return np.where(
            age > 0, _normal_hazard_rate(2 * np.sinh(half) / self.cv) * np.cosh(half) / (self.cv * age), 0.0
        )


@dataclass(frozen=True)
class InverseGaussian(Law):
    """The non-monotone diffusion law, `dn`."""

    mean: float
    cv: float

    @property
    def expectation(self) -> float:
        return self.mean

    def standard(self) -> tuple[Law, float]:
        return replace(self, mean=1.0), self.mean

    def _scores(self, age: Floats) -> tuple[Floats, Floats]:
        half = np.log(age / self.mean) / 2
        return 2 * np.sinh(half) / self.cv, 2 * np.cosh(half) / self.cv

    def _cumulative_hazard(self, age: Floats) -> Floats:
        from scipy.special import erfcx

        # Both terms of the distribution function share the factor exp(-score² / 2), which is kept in logarithms.
        score, mirror = self._scores(age)
        near, far = erfcx(np.abs(score) / math.sqrt(2)) / 2, erfcx(mirror / math.sqrt(2)) / 2
        early = -np.log1p(-np.exp(-(score**2) / 2) * (near + far))
        return np.where(score < 0, early, score**2 / 2 - np.log(np.maximum(near - far, 0)))

    def _age(self, hazard: Floats) -> Floats:
        low, high = np.full_like(hazard, -60.0), np.full_like(hazard, 60.0)
        for _ in range(60):  # bisection on the logarithm of the age, down to its last digit
            middle = (low + high) / 2
            young = self._cumulative_hazard(self.mean * np.exp(middle)) < hazard
            low, high = np.where(young, middle, low), np.where(young, high, middle)
        return np.where(hazard > 0, self.mean * np.exp(high), 0.0)

    def _hazard_rate(self, age: Floats) -> Floats:
        score, _ = self._scores(age)
        log_density = -(score**2) / 2 - _LOG_ROOT_TWO_PI - np.log(self.cv * age * np.sqrt(age / self.mean))
        return np.where(age > 0, np.exp(log_density + self._cumulative_hazard(age)), 0.0)


@dataclass(frozen=True)
class Shifted(Law):
    """The time of `law`, plus `location`."""

    law: Law
    location: float

    @property
    def expectation(self) -> float:
        return self.location + self.law.expectation

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.location,)

    def standard(self) -> tuple[Law, float]:
        shape, scale = self.law.standard()
        return Shifted(shape, _rounded(self.location / scale)), scale

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return np.where(age > self.location, self.law.cumulative_hazard(np.maximum(age - self.location, 0)), 0.0)

    def _age(self, hazard: Floats) -> Floats:
        return self.location + self.law.age(hazard)

    def _hazard_rate(self, age: Floats) -> Floats:
        return np.where(age > self.location, self.law.hazard_rate(np.maximum(age - self.location, 0)), 0.0)


def shifted(law: Law, location: float) -> Law:
    """The law of a time that is longer by `location`."""
    match law:
        case Const(value):
            return Const(value + location)
        case Uniform(least, most):
            return Uniform(least + location, most + location)
    return Shifted(law, location) if location else law


def has_bounded_density(law: Law) -> bool:
    if isinstance(law, Shifted):
        return has_bounded_density(law.law)
    return law.shape >= 1 if isinstance(law, Weibull | Gamma) else not isinstance(law, Const)


def at_speed(law: Law | None, speed: float) -> Law | None:
    """The law of a life whose age passes `speed` times as fast as the clock. None if it stands still."""
    if law is None or speed in (0, 1):
        return law if speed else None
    changed: dict[str, object] = {}
    for name in (own.name for own in fields(law) if own.name not in ("shape", "sigma", "cv")):  # type: ignore[arg-type]
        value = getattr(law, name)
        changed[name] = at_speed(value, speed) if name == "law" else value * speed if name == "rate" else value / speed
    return replace(law, **changed)  # type: ignore[type-var]


def common_ageing(laws: Sequence[Law | None]) -> tuple[Law, tuple[float, ...]] | None:
    """The first of the laws, and the speed at which each ages a timer of that law: 0 for None.

    This is the accelerated-life model. It gives None unless the laws differ only in scale.
    """
    first = next(filter(None, laws))
    if all(law is None or law == first for law in laws):
        return first, tuple(float(law is not None) for law in laws)
    shape, scale = first.standard()
    forms = [law.standard() if law else (shape, math.inf) for law in laws]
    if any(own != shape or not own_scale for own, own_scale in forms):
        return None
    return first, tuple(scale / own_scale for _, own_scale in forms)


def erlang(law: Law) -> tuple[int, float]:
    """The law as a number of exponential phases in a row, and the rate of each. No phases if it has no such form."""
    match law:
        case Exponential(rate):
            return 1, rate
        case Weibull(1, scale):
            return 1, 1 / scale
        case Gamma(shape, rate) if shape == int(shape) and shape <= _MOST_PHASES:
            return int(shape), rate
    return 0, 1.0


LAWS: dict[str, type[Law]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "lognormal": Lognormal,
    "normal": Normal,
    "gamma": Gamma,
    "erlang": Gamma,
    "uniform": Uniform,
    "const": Const,
    "dn": InverseGaussian,
    "dm": BirnbaumSaunders,
}
