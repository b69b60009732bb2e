"""The exact engine: a crew of one beside Storm, bounds for 24 units, shipped designs, and growth."""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from components.model.measures import MEASURES
from explore.design import load
from explore.design.options import EngineSettings
from explore.engines.answers import Answer, Request
from explore.engines.exact import solve
from explore.engines.exact.ctmc.truncation import CACHE
from explore.engines.exact.options import Reductions

Outcome = TypeVar("Outcome")

EVERY_MEASURE = tuple(name for name, measure in MEASURES.items() if measure.family != "total")


def solved(design: Any, *measures: str, ranking: bool = True, precision: float | None = None) -> Answer:
    CACHE.clear()
    request = Request(measures or EVERY_MEASURE, EngineSettings(precision=precision))
    answer = solve(load(design).model, request, Reductions(ranking=ranking))
    if answer.unsolved:
        raise SystemExit(f"unsolved: {answer.unsolved}")
    return answer


def rates(count: int) -> list[tuple[float, float]]:
    return [(0.001 + 0.0001 * unit, 0.1 + 0.005 * unit) for unit in range(count)]


def crew(count: int) -> dict[str, Any]:
    """Unlike units, of which two may be down, and one repairer who takes them by priority."""
    units = {
        f"u{unit}": {"failure_rate": failure, "repair_rate": repair, "crew": "field", "priority": unit}
        for unit, (failure, repair) in enumerate(rates(count))
    }
    blocks = units | {"plant": {"parallel": list(units), "need": count - 2}}
    return {"mission": {"time": 1000}, "crews": {"field": 1}, "blocks": blocks, "system": "plant"}


def prism(count: int) -> str:
    """The same chain: which units have failed, and which is in repair."""
    lines = ["ctmc", "module plant", f"served : [0..{count}] init {count};"]
    lines += [f"f{unit} : [0..1] init 0;" for unit in range(count)]
    for unit, (failure, repair) in enumerate(rates(count)):
        following = str(count)
        for other in reversed(range(count)):
            following = f"(f{other}=1 ? {other} : {following})" if other != unit else following
        lines.append(f"<> f{unit}=0 -> {failure!r} : (f{unit}'=1) & (served'=(served={count} ? {unit} : served));")
        lines.append(f"<> served={unit} -> {repair!r} : (f{unit}'=0) & (served'={following});")
    failed = "+".join(f"f{unit}" for unit in range(count))
    return "\n".join([*lines, "endmodule", f'label "down" = {failed} > 2;'])


def storm(count: int) -> tuple[float, float]:
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "crew.sm"
        path.write_text(prism(count), encoding="utf-8")
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties('LRA=? ["down"]', program)
    started = time.perf_counter()
    chain = stormpy.build_model(program, properties)
    value = float(stormpy.model_checking(chain, properties[0]).get_value(chain.initial_states[0]))
    return time.perf_counter() - started, value


def unavailability(count: int, ranking: bool, precision: float) -> tuple[float, float, float, str]:
    """Seconds, the value, its relative half-width, and the most memory that the process has held."""
    answer = solved(crew(count), "unavailability", ranking=ranking, precision=precision)
    status = Path("/proc/self/status")
    peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else None
    estimate = answer.measures["unavailability"]
    return answer.seconds, estimate.value, estimate.spread, f"{int(peak) >> 10} MB" if peak else "memory not measured"


def apart(work: Callable[..., Outcome], *arguments: object) -> Outcome:
    """In a process of its own, so that its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def crews() -> None:
    for ranking in (True, False):
        solved(crew(12), "unavailability", ranking=ranking)  # compiles, if that has not been done
    peer, expected = apart(storm, 16)
    for ranking, work, target in ((True, "", "≥ 3×, < 1 GB"), (False, ", by the general chain builder", "")):
        seconds, value, _, memory = apart(unavailability, 16, ranking, 1e-6)
        if abs(value / expected - 1) > 1e-4:
            raise SystemExit(f"{value} differs from Storm's {expected}")
        print(
            f"| 16 units and one crew, unavailability to 1e-6{work} | {seconds:.3g} s, {memory} | Storm {peer:.3g} s "
            f"| {peer / seconds:.1f}× | {target} |"
        )
    seconds, _, spread, memory = apart(unavailability, 24, True, 1e-4)
    print(f"| 24 units and one crew, bounds | {seconds:.3g} s, ±{spread:.1g}, {memory} | | | ±1e-4 in < 60 s |")


def shipped() -> None:
    for label, measures in (("unreliability", ("unreliability",)), ("every measure", ())):
        seconds = min(solved("duty_cycle", *measures).seconds for _ in range(10))
        print(f"| duty_cycle, {label} | {1000 * seconds:.2g} ms | | | < 5 ms |")
    with tempfile.TemporaryDirectory() as folder:
        command = "import sys; from explore.cli import main; sys.exit(main(sys.argv[1:]))"
        started = time.perf_counter()
        arguments = [
            sys.executable,
            "-c",
            command,
            "evaluate",
            "duty_cycle",
            f"output={Path(folder, 'run').as_posix()}",
        ]
        status = subprocess.run(arguments, capture_output=True).returncode
        seconds = time.perf_counter() - started
    if status not in (0, 3):
        raise SystemExit(f"srn evaluate duty_cycle ended with status {status}")
    print(f"| `srn evaluate duty_cycle`, the whole command | {seconds:.2g} s | | | < 1.5 s |")
    answer = solved("onboard_computer")
    methods = ", ".join(sorted({estimate.method for estimate in answer.measures.values()}))
    print(f"| onboard_computer, every measure | {answer.seconds:.2g} s, {methods} | | | < 10 s |")


def series_of_pairs(count: int, repaired: bool) -> dict[str, Any]:
    """No two elements are alike, so that nothing is worked out once for several."""
    repair = {"mttr": 8} if repaired else {}
    units = {f"e{unit}": {"failure_rate": 1e-6 * (1 + unit / count), **repair} for unit in range(count)}
    pairs = {f"p{pair}": {"parallel": [f"e{2 * pair}", f"e{2 * pair + 1}"]} for pair in range(count // 2)}
    return {"mission": {"time": 1000}, "blocks": units | pairs | {"line": {"series": list(pairs)}}, "system": "line"}


def growth() -> None:
    for label, repaired in (("", False), (", repaired", True)):
        small, large = (solved(series_of_pairs(count, repaired)).seconds for count in (1000, 10_000))
        print(
            f"| 10,000 unlike elements{label}, every measure | {large:.2g} s | 1,000 elements: {small:.2g} s "
            f"| {large / small:.1f}× | < 5 s, about 10× |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed: these designs are generated")
    parser.parse_args()
    shipped()
    growth()
    crews()


if __name__ == "__main__":
    main()
