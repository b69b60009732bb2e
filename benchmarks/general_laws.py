"""Exact answers under times that are not exponential. The peer is srn's own simulator, run to ±1%."""

import argparse
import time
from typing import Any

from components.model.core import Model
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


def fastest(model: Model, measure: str, settings: EngineSettings, repeats: int) -> tuple[float, float]:
    """The least seconds of CPU, and the value. The first solution loads the code."""
    runs = []
    for _ in range(repeats):
        started = time.process_time()
        value = dispatch.solve(model, Request((measure,), settings)).measures[measure].value
        runs.append((time.process_time() - started, value))
    return min(runs)


def against_simulation() -> None:
    for label, (measure, design) in general_times().items():
        model = load(design).model
        peer, simulated = fastest(model, measure, EngineSettings(name="simulate", precision=0.01, threads=1), 2)
        seconds, exact = fastest(model, measure, EngineSettings(name="exact"), 20)
        if abs(simulated / exact - 1) > 0.03:
            raise SystemExit(f"{label}: the simulator gives {simulated}")
        print(
            f"| {label}, {measure} | {1000 * seconds:.2g} ms | simulated to ±1%: {peer:.2g} s "
            f"| {peer / seconds:.0f}× | ≥ 50× |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed: these designs are generated")
    parser.parse_args()
    against_simulation()


if __name__ == "__main__":
    main()
