"""Exact answers under times that are not exponential. The peer is srn's own simulator, run to ±1%."""

import argparse
from typing import Any

from explore.design import load
from explore.design.options import EngineSettings
from explore.engines import dispatch
from explore.engines.answers import Request


def general_times() -> dict[str, tuple[str, dict[str, Any]]]:
    """Designs with times that are not exponential, each with the measure that is asked of it."""
    channel = {"mtbf": "14 h", "mttr": "9.6 min"}
    tract = {"standby": {"channel": 2}, "reserve": "hot", "switch": {"time": "20 s"}}
    pump = {"lifetime": {"law": "weibull", "shape": 2, "scale": 10_000}}
    stored = {"lifetime": {"work": pump["lifetime"], "standby": pump["lifetime"] | {"scale": 50_000}}}
    modem = {"mtbf": 1500, "repair_time": {"law": "const", "value": 24}, "crew": "field"}
    spared = {"channel": {"mtbf": 1000}, "top": tract | {"switch": {"time": "5 s"}, "grace": "10 s"}}
    graced = {
        "channel": channel,
        "device": {"mtbf": 1500, "mttr": 1.5},
        "channels": {"parallel": {"channel": 2}},
        "top": {"series": ["device", "channels"], "grace": "3 min"},
    }
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "three Weibull pumps, cold": (
            "unreliability",
            {"pump": pump, "top": {"standby": {"pump": 3}, "reserve": "cold"}},
        ),
        "the same, warm": ("unreliability", {"pump": stored, "top": {"standby": {"pump": 3}, "reserve": "warm"}}),
        "a pair with a fixed repair": ("unavailability", {"modem": modem, "top": {"parallel": {"modem": 2}}}),
        "a line with a criterion": (
            "unavailability",
            {"line": {"mtbf": 10, "mttr": "2 min"}, "top": {"series": ["line"], "grace": "1 min"}},
        ),
        "parallel channels with a criterion": ("unavailability", graced),
        "channels with a switching time": ("unavailability", {"channel": channel, "top": tract}),
        "the same with a criterion": ("unavailability", {"channel": channel, "top": tract | {"grace": "30 s"}}),
        "the same without repair": ("unreliability", spared),
    }
    frame = {"mission": {"time": 1000}, "system": "top"}
    return {
        label: (measure, frame | {"blocks": blocks} | ({"crews": {"field": 1}} if "modem" in blocks else {}))
        for label, (measure, blocks) in cases.items()
    }


def against_simulation() -> None:
    for label, (measure, design) in general_times().items():
        model, request = load(design).model, Request((measure,), EngineSettings(name="simulate", precision=0.01))
        simulated = min((dispatch.solve(model, request) for _ in range(2)), key=lambda answer: answer.seconds)
        request = Request((measure,), EngineSettings(name="exact"))
        exact = min((dispatch.solve(model, request) for _ in range(5)), key=lambda answer: answer.seconds)
        if abs(simulated.measures[measure].value / exact.measures[measure].value - 1) > 0.03:
            raise SystemExit(f"{label}: the simulator gives {simulated.measures[measure].value}")
        print(
            f"| {label}, {measure} | {1000 * exact.seconds:.3g} ms | simulated to ±1%: {simulated.seconds:.2g} s "
            f"| {simulated.seconds / exact.seconds:.3g}× | ≥ 50× |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed: these designs are generated")
    parser.parse_args()
    against_simulation()


if __name__ == "__main__":
    main()
