"""The registry of measures: the one place that defines each, for the engines, the studies and the reports."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from components.text import Text

Family = Literal["first_failure", "mission", "long_run", "total"]
Quantity = Literal["probability", "time", "rate", "number", "mass", "cost", "power"]

UNITS: dict[Quantity, str] = {
    "probability": "",
    "time": "h",
    "rate": "1/h",
    "number": "",
    "mass": "kg",
    "cost": "",
    "power": "W",
}


class Reward(IntEnum):
    """What a history earns, at a rate in some states or at once on some events. Engines index their sums by it."""

    DOWNTIME = 0
    UPTIME = 1
    FAILURES = 2
    TIME = 3


@dataclass(frozen=True)
class Measure:
    """A figure by which a design is judged. One with a `ratio` or a `complement_of` needs no code in any engine."""

    name: str
    label: Text
    family: Family
    quantity: Quantity
    more_is_better: bool
    ratio: tuple[Reward, Reward] | None = None  # of two rewards, in the long run
    complement_of: str | None = None  # it is 1 minus that probability
    incidental: bool = False  # it may be costly, and so gets little work unless it is asked for by name

    @property
    def unit(self) -> str:
        return UNITS[self.quantity]


_DOWN, _UP, _FAILURES, _TIME = Reward

MEASURES = {
    measure.name: measure
    for measure in (
        Measure("reliability", Text("Reliability"), "first_failure", "probability", True),
        Measure(
            "unreliability", Text("Unreliability"), "first_failure", "probability", False, complement_of="reliability"
        ),
        Measure("mttf", Text("MTTF"), "first_failure", "time", True),
        Measure("gamma_life", Text("Gamma-percent life"), "first_failure", "time", True, incidental=True),
        Measure("mean_availability", Text("Mean availability"), "mission", "probability", True, incidental=True),
        Measure(
            "mean_unavailability",
            Text("Mean unavailability"),
            "mission",
            "probability",
            False,
            complement_of="mean_availability",
            incidental=True,
        ),
        Measure("point_availability", Text("Point availability"), "mission", "probability", True, incidental=True),
        Measure("failures", Text("Expected failures"), "mission", "number", False, incidental=True),
        Measure("availability", Text("Availability"), "long_run", "probability", True),
        Measure(
            "unavailability", Text("Unavailability"), "long_run", "probability", False, complement_of="availability"
        ),
        Measure("mtbf", Text("MTBF"), "long_run", "time", True, ratio=(_UP, _FAILURES)),
        Measure("mttr", Text("MTTR"), "long_run", "time", False, ratio=(_DOWN, _FAILURES)),
        Measure("failure_frequency", Text("Failure frequency"), "long_run", "rate", False, ratio=(_FAILURES, _TIME)),
        Measure("operational_readiness", Text("Operational readiness"), "long_run", "probability", True),
        Measure("mass", Text("Mass"), "total", "mass", False),
        Measure("cost", Text("Cost"), "total", "cost", False),
        Measure("power", Text("Power"), "total", "power", False),
    )
}

# Each probability that has a complement among the measures, with that one.
COMPLEMENTS = {name: own.complement_of for name, own in MEASURES.items() if own.complement_of}
COMPLEMENTS |= {other: name for name, other in COMPLEMENTS.items()}


def family(name: Family) -> tuple[str, ...]:
    """The names of the measures in one family."""
    return tuple(measure.name for measure in MEASURES.values() if measure.family == name)


def base(name: str) -> str:
    """The measure that an engine works out for this one: itself, unless it is the complement of another."""
    return MEASURES[name].complement_of or name


def given_by(*bases: str) -> tuple[str, ...]:
    """These measures and their complements."""
    return tuple(name for name in MEASURES if base(name) in bases)
