"""Readers of the keys that tie failures together or hide them: load sharing, common causes and inspections."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from operator import mul
from typing import Any

from explore.design.problems import shown
from explore.design.quantities import quantity
from explore.design.schema import values
from explore.design.schema.values import Faults

CAUSE_MODELS = ("beta", "mgl", "alpha")
# Published alpha factors are rounded. The rates depend only on their ratios, so that does no harm.
_ROUNDED = 5e-4


def flag(given: Any) -> bool:
    if not isinstance(found := values.sharing(given), bool):
        raise ValueError(f"{shown(given)} is not true or false")
    return found


def _some(reader: values.Reader, given: Any) -> tuple[Any, ...]:
    if given == []:
        raise ValueError("the list is empty; fill it, or remove the key")
    return values.items(reader, given)


@dataclass(frozen=True)
class LoadSharing:
    """Speeds by the number of members down: listed, or by a power of the load on each of the others."""

    listed: tuple[float, ...] = ()
    exponent: float = 0.0

    def speeds(self, members: int) -> tuple[float, ...]:
        """Without the repeats at the end, and empty if all are 1."""
        found = list(self.listed[: members + 1]) or [(members / up) ** self.exponent for up in range(members, 0, -1)]
        while len(found) > 1 and found[-1] == found[-2]:
            found.pop()
        return () if found == [1] else tuple(found)


def load_sharing(given: Any) -> LoadSharing:
    if isinstance(given, list):
        return LoadSharing(_some(values.speed, given))
    if not isinstance(given, dict):
        raise ValueError(f"{shown(given)} is not a list of speeds, as in [1, 1.5, 3], nor {{exponent: …}}")
    exponent = values.record(given, {"exponent": quantity})["exponent"]
    if abs(exponent) > 20:
        raise Faults([(("exponent",), f"{exponent:g} is past the limits of -20 and 20")])
    return LoadSharing(exponent=exponent)


@dataclass(frozen=True)
class CauseModel:
    """The beta factor, multiple Greek letters or alpha factors: Mosleh, Rasmuson and Marshall (1998)."""

    kind: str
    factors: tuple[float, ...]

    def shocks(self, members: int) -> tuple[tuple[int, float], ...]:
        """As `CommonCause.shocks`. Each set has its formula's rate, and there are C(n, k) = C(n-1, k-1) · n / k."""
        if self.kind == "beta":
            shares = {members: self.factors[0]}
        elif self.kind == "mgl":
            letters = [1.0, *self.factors[: members - 1], 0.0]
            reached = enumerate(accumulate(letters[:-1], mul), 1)
            shares = {size: members / size * chance * (1 - letters[size]) for size, chance in reached}
        elif len(self.factors) == members:
            mean_size = math.fsum(size * alpha for size, alpha in enumerate(self.factors, 1))
            shares = {size: members * alpha / mean_size for size, alpha in enumerate(self.factors, 1)}
        else:
            raise ValueError(f"it has {len(self.factors)} alpha factors but {members} members; give one for each size")
        return tuple((size, share) for size, share in shares.items() if size > 1 and share)


def _alphas(given: Any) -> tuple[float, ...]:
    factors = _some(values.probability, given)
    if abs(math.fsum(factors) - 1) > _ROUNDED:
        raise ValueError(f"the alpha factors sum to {math.fsum(factors):.6g}, but must sum to 1")
    return factors


_FACTORS: dict[str, values.Reader] = {
    "beta": lambda given: (values.probability(given),),
    "mgl": partial(_some, values.probability),
    "alpha": _alphas,
}


def _one_model(keys: dict[str, Any]) -> CauseModel:
    if len(kinds := [key for key in keys if key in CAUSE_MODELS]) > 1:
        raise Faults([((kinds[1],), f"`{kinds[0]}` is given too; keep one of {', '.join(CAUSE_MODELS)}")])
    if not kinds:
        raise ValueError(f"say how strong it is, by one of {', '.join(CAUSE_MODELS)}")
    return CauseModel(kinds[0], keys[kinds[0]])


def _present(given: Any) -> Any:
    return {key: value for key, value in given.items() if value is not None} if isinstance(given, dict) else given


def cause_in_group(given: Any) -> CauseModel | None:
    if isinstance(given, list):
        raise ValueError("say which factors these are: {mgl: […]} or {alpha: […]}")
    if isinstance(given, dict):
        model = _one_model(values.record(_present(given), _FACTORS, CAUSE_MODELS))
    else:
        model = CauseModel("beta", _FACTORS["beta"](given))
    return model if any(model.factors) else None


@dataclass(frozen=True)
class NamedCause:
    """An entry of `common_causes`."""

    blocks: tuple[str, ...]
    model: CauseModel


def named_cause(given: Any) -> NamedCause | None:
    if given is None:
        return None
    keys = values.record(_present(given), {"of": partial(_some, values.name)} | _FACTORS, CAUSE_MODELS)
    return NamedCause(keys["of"], _one_model(keys))


@dataclass(frozen=True)
class ProofTest:
    """One entry of `inspection`."""

    every: float
    first: float | None = None
    staggered: bool = False
    coverage: float = 1.0


def _proof_test(given: Any) -> ProofTest:
    if not isinstance(given, dict):
        return ProofTest(values.period(given))
    readers: dict[str, values.Reader] = {"every": values.period, "first": values.duration}
    readers |= {"staggered": flag, "coverage": values.probability}
    test = ProofTest(**values.record(_present(given), readers, ("first", "staggered", "coverage")))
    if test.staggered and test.first is not None:
        raise Faults([(("first",), "`staggered` sets the first inspection too; keep one of them")])
    return test


inspection = partial(_some, _proof_test)
