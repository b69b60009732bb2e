"""Ways to fail that stand alone, each a draft with one knob."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from benchmarks.hunt.drafts import EXPONENTIAL, FIXED, Draft, Draw, Knob, Part, element, state_machine
from benchmarks.hunt.laws import Fixed, Gamma, Law, Remainder, Shape, Weibull, exponential, gauss, geometric, rounded
from benchmarks.hunt.twins import (
    FIRST_FAILURE,
    MEAN_UNAVAILABILITY,
    MTTF,
    UNAVAILABILITY,
    UNRELIABILITY,
    Figure,
    markov,
    semi_markov,
)


def alternating(draw: Draw, rate: float, repair: Law) -> Figure:
    return semi_markov([("up", "down", exponential(rate)), ("down", "up", repair)], ["down"], draw.measure, draw.time)


def at_least(count: int, among: int, chance: Any) -> Any:
    return special.betainc(count, among - count + 1, chance)


def vote(draw: Draw, members: int, fatal: int, down: float, frequency: float) -> Figure:
    """The long run of independent members, each with this unavailability and frequency, whatever their laws."""
    critical = math.comb(members - 1, fatal - 1) * down ** (fatal - 1) * (1 - down) ** (members - fatal)
    unavailability = at_least(fatal, members, down)
    size = unavailability if draw.measure == UNAVAILABILITY else members * frequency * critical
    return Figure(size, down=unavailability)


def mean_overlap(draw: Draw, members: int, fatal: int, rate: float, repair: Law) -> Figure:
    """The mean unavailability of a vote. To first order a member's rises as the integral of its repair's survival."""
    down = repair.mean / (1 / rate + repair.mean)
    times, weights = gauss(np.union1d(geometric(1e-3 * repair.mean, draw.time), [repair.mean]))
    mean = weights @ at_least(fatal, members, down * (1 - repair.excess(times) / repair.mean)) / draw.time
    return Figure(mean, 2 * fatal * down * (at_least(fatal, members, down) / mean - 1))


def unrepaired(draw: Draw, cdf: Callable[[np.ndarray], np.ndarray], scale: float) -> Figure:
    """A part that fails once and for all, after a life of about `scale`."""
    if draw.measure == UNRELIABILITY:
        return Figure(cdf(np.array([draw.time]))[0])
    if draw.measure == MEAN_UNAVAILABILITY:
        times, weights = gauss(geometric(1e-4 * draw.time, draw.time))
        chances = cdf(times)
        mean = weights @ chances / draw.time
        return Figure(mean, swing=math.sqrt(weights @ (chances / mean - 1) ** 2 / draw.time) if mean else 0)
    times, weights = gauss(geometric(1e-4 * scale, 100 * scale))
    return Figure(1 / (weights @ (1 - cdf(times))), survival=lambda t: 1 - cdf(t))


def single_point(draw: Draw) -> Draft:
    repair = draw.repair(4, 200)
    return Draft(
        [Knob("single point", 1e-15, 1e-2)],
        lambda rate: Part({"busbar": element(rate, repair)}, alternating(draw, rate, repair)),
    )


def blips(draw: Draw) -> Draft:
    rate, shape = draw.between(1e-4, 0.1), draw.choice([FIXED, FIXED, draw.random_shape()])
    return Draft(
        [Knob("blips", 3e-8, 0.5)],
        lambda length: Part({"link": element(rate, shape(length))}, alternating(draw, rate, shape(length))),
    )


def deadline(draw: Draw) -> Draft:
    """An outage that counts only once it has outlasted a fixed time, in five wordings."""
    wording = draw.choice(["grace", "after", "battery", "restart", "cycle"])
    rate, outage = draw.incident_rate(), draw.random_shape()(draw.between(0.05, 4))
    # The limit puts a kink in the chances, which must be far from the time at which their transform is inverted.
    longest = min(draw.time / 20, 300 * outage.mean)
    while outage.sf(longest) < 1e-30:
        longest *= 0.9

    def build(limit: float) -> Part:
        twin = [
            ("on", "bridged", exponential(rate)),
            ("bridged", "on", outage),
            ("bridged", "off", Fixed(limit)),
            ("off", "on", Remainder(outage, limit)),
        ]
        figure = semi_markov(twin, ["off"], draw.measure, draw.time)
        blocks: dict[str, Any] = {"mains": element(rate, outage)}
        match wording:
            case "grace":
                blocks["supply"] = {"series": ["mains"], "grace": limit}
            case "after":
                rules = {
                    "time_out": {"when": "not mains", "after": limit, "then": "late = 1"},
                    "resume": {"when": "mains", "then": "late = 0"},
                }
                blocks["supply"] = {"logic": "mains or late == 0", "counters": {"late": 0}, "rules": rules}
            case "battery":
                rules = {
                    "drain": {"when": "not mains", "then": "battery.state = draining"},
                    "charge": {"when": "mains", "then": "battery.state = full"},
                }
                blocks["battery"] = {
                    "states": ["full", "draining", "empty"],
                    "down": ["empty"],
                    "transitions": [{"from": "draining", "to": "empty", "time": limit}],
                }
                blocks["supply"] = {"logic": "mains or battery", "rules": rules}
            case "restart":
                rules = {"restart": {"when": "not mains", "after": outage.entry, "then": "mains.state = up"}}
                blocks["mains"] = {"failure_rate": rate}
                blocks["supply"] = {"series": ["mains"], "grace": limit, "rules": rules}
            case "cycle":
                cycle = [{"mode": "work", "time": exponential(rate).entry}, {"mode": "blackout", "time": outage.entry}]
                return Part({"supply": {"logic": "mission.mode == work", "grace": limit}}, figure, cycle=cycle)
        return Part(blocks, figure)

    return Draft([Knob(f"deadline: {wording}", outage.mean / 2, longest)], build)


def overlap(draw: Draw) -> Draft:
    """Repairs that overlap in a vote."""
    fatal = draw.choice([2, 2, 3, 4])
    members = fatal + draw.choice([0, 0, 1, 2, 6])
    life, repair = draw.choice([EXPONENTIAL, draw.wear_shape()]), draw.repair()
    if draw.measure in (UNRELIABILITY, MEAN_UNAVAILABILITY):
        life = EXPONENTIAL
    # Past two failures, only exponential repairs leave a first failure that a twin can follow.
    if draw.measure in FIRST_FAILURE and life == EXPONENTIAL and fatal > 2:
        repair = EXPONENTIAL(repair.mean)

    def build(mean: float) -> Part:
        lifetime = life(mean)
        rate, period = 1 / lifetime.mean, lifetime.mean + repair.mean
        if draw.measure == MEAN_UNAVAILABILITY:
            figure = mean_overlap(draw, members, fatal, rate, repair)
        elif draw.measure in FIRST_FAILURE and life == EXPONENTIAL:
            twin = [(f"{n}", f"{n + 1}", exponential((members - n) * rate)) for n in range(fatal)]
            twin += [(f"{n}", f"{n - 1}", repair if n == 1 else exponential(n / repair.mean)) for n in range(1, fatal)]
            figure = semi_markov(twin, [f"{fatal}"], draw.measure, draw.time)
        else:
            figure = vote(draw, members, fatal, repair.mean / period, 1 / period)
            if draw.measure == MTTF:
                # 1 / frequency, but for failures that come in clusters and for the members' first lives.
                error = 3 * members * repair.mean / period + 2 * period * figure.size
                figure = replace(figure, error=error, memory=period)
        disk = {"lifetime": lifetime.entry, "repair_time": repair.entry}
        return Part({"disk": disk, "array": {"parallel": {"disk": members}, "need": members - fatal + 1}}, figure)

    return Draft([Knob("overlap", 3 * repair.mean, 1e8)], build)


def in_step(draw: Draw) -> Draft:
    """Members that start together and drift apart slowly: by rare failures between overhauls, or by a small spread."""
    members, interval, overhauled = draw.choice([2, 2, 3, 4]), draw.between(200, 4000), draw.random() < 0.5
    wear, repair = Weibull(draw.choice([2, 3]), interval * draw.slow(draw.choice([3, 5, 10]), 1)), draw.repair(8, 72)
    spread = draw.slow(draw.choice([0.002, 0.01, 0.05]), 0.2)

    def build(stop: float) -> Part:
        if overhauled:
            transitions = [
                ("running", "failed", wear),
                ("running", "overhaul", Fixed(interval)),
                ("overhaul", "running", Fixed(stop)),
                ("failed", "running", repair),
            ]
            pump = state_machine(transitions, ["overhaul", "failed"])
            running = wear.mean - wear.excess(interval)
            stopped = wear.sf(interval) * stop + wear.cdf(interval) * repair.mean
        else:
            lifetime = {"law": "normal", "mean": interval, "sd": rounded(spread * interval)}
            pump = {"lifetime": lifetime, "repair_time": Fixed(stop).entry}
            running, stopped = interval, stop
        figure = vote(draw, members, members, stopped / (running + stopped), 1 / (running + stopped))
        return Part({"pump": pump, "station": {"parallel": {"pump": members}}}, figure)

    return Draft([Knob("in step", 0.1, interval / 2)], build)


def wear_out(draw: Draw) -> Draft:
    fatal = draw.choice([1, 2, 2, 3])
    members, life = fatal + draw.choice([0, 0, 1, 3]), draw.wear_shape()

    def build(mean: float) -> Part:
        law = life(mean)
        blocks = {"fan": {"lifetime": law.entry}, "fans": {"parallel": {"fan": members}, "need": members - fatal + 1}}
        return Part(blocks, unrepaired(draw, lambda t: at_least(fatal, members, law.cdf(t)), mean))

    return Draft([Knob("wear-out", 1e3, 1e9)], build)


def spares_used_up(draw: Draw) -> Draft:
    """Swaps are bridged, until the shelf is empty."""
    spares, life = draw.choice([1, 2, 4, 8]), Shape("gamma", draw.choice([1, 1, 2]))
    swap = draw.between(0.05, 0.5)

    def build(mean: float) -> Part:
        law = life(mean)
        lives, delay = Gamma((spares + 1) * law.shape, law.rate), (spares + 2) * swap
        blocks = {
            "lamp": {"lifetime": law.entry, "repair_time": Fixed(swap).entry, "stock": "box"},
            "beacon": {"series": ["lamp"], "grace": 2 * swap},
        }
        figure = unrepaired(draw, lambda t: lives.cdf(np.maximum(t - delay, 0)), lives.mean)
        return Part(blocks, figure, {"stocks": {"box": {"count": spares}}})

    return Draft([Knob("spares: used up", 100, 1e8)], build)


def spares_on_order(draw: Draw) -> Draft:
    """A pair that is mended quickly, unless all spares are on order. The state is (failed, on order)."""
    spares, lead, mttr = draw.choice([1, 2, 3]), draw.between(200, 2000), draw.between(0.5, 4)

    def build(rate: float) -> Part:
        def moves(state: tuple[int, int]) -> list[tuple[tuple[int, int], float]]:
            failed, ordered = state
            return [
                ((failed + 1, ordered + 1), (2 - failed) * rate),
                ((failed, ordered - 1), ordered / lead),
                ((failed - 1, ordered), (failed - max(ordered - spares, 0)) / mttr),
            ]

        blocks = {"modem": {"failure_rate": rate, "mttr": mttr, "stock": "shelf"}, "modems": {"parallel": {"modem": 2}}}
        figure = markov((0, 0), moves, lambda state: state[0] == 2, draw.measure, draw.time)
        return Part(blocks, figure, {"stocks": {"shelf": {"count": spares, "lead_time": lead}}})

    return Draft([Knob("spares: on order", 1e-7, 1e-2)], build)


def hidden(draw: Draw) -> Draft:
    """Members whose failures may wait for an inspection. The state is (hidden, under repair)."""
    beta = draw.choice([0, 0, 0.02, 0.1])
    members, coverage = draw.choice([2, 3] if beta else [1, 2, 2, 3]), draw.choice([0, 0, 0.6, 0.9, 0.99])
    period, mttr = draw.choice([168.0, 720.0, 2190.0, 4380.0]), draw.between(1, 24)

    def build(rate: float) -> Part:
        def moves(state: tuple[int, int]) -> list[tuple[tuple[int, int], float]]:
            unseen, seen = state
            up = members - unseen - seen
            found = [((unseen, seen - 1), seen / mttr)]
            for struck, pace in [(1, up * (1 - beta) * rate), (up, beta * rate)]:
                found += [((unseen + struck, seen), pace * (1 - coverage)), ((unseen, seen + struck), pace * coverage)]
            return found

        figure = markov(
            (0, 0), moves, lambda s: sum(s) == members, draw.measure, draw.time, period, lambda s: (0, sum(s))
        )
        sensor = {"failure_rate": rate, "mttr": mttr, "checks": {"test": {"coverage": coverage}}, "inspection": period}
        group = {"parallel": {"sensor": members}} | ({"common_cause": beta} if beta else {})
        return Part({"sensor": sensor, "sensors": group}, figure)

    return Draft([Knob("hidden: one shock" if beta and coverage else "hidden", 1e-11, 1e-2)], build)


def switch_chance(draw: Draw) -> Draft:
    """A repaired cold pair whose switchover may fail."""
    rate, mttr = draw.incident_rate() / 100, draw.between(1, 48)

    def build(chance: float) -> Part:
        success = round(1 - chance, 14)
        works, fails = success, 1 - success
        moves = {
            "both": [("one", rate * works), ("stuck", rate * fails)],
            "one": [("both", 1 / mttr), ("none", rate)],
            "stuck": [("both", 1 / mttr)],
            "none": [("one", (1 + works) / mttr), ("stuck", fails / mttr)],
        }
        blocks = {
            "generator": {"failure_rate": rate, "mttr": mttr},
            "generators": {"standby": {"generator": 2}, "reserve": "cold", "switch": {"success": success}},
        }
        return Part(blocks, markov("both", moves.get, ("stuck", "none").__contains__, draw.measure, draw.time))

    return Draft([Knob("chance: switch", 1e-7, 0.9)], build)


def rule_chance(draw: Draw) -> Draft:
    """A frequent and harmless trip that, by a rule's chance, ruins something else."""
    rate, reset, repair = draw.incident_rate(), draw.between(0.01, 0.2), draw.repair()

    def build(chance: float) -> Part:
        blocks = {
            "breaker": element(rate, Fixed(reset)),
            "winding": element(0, repair),
            "motor": {
                "series": ["winding"],
                "rules": {"surge": {"when": "not breaker", "chance": chance, "then": "winding.state = failed"}},
            },
        }
        # Trips are a Poisson stream but for their resets, which matter once in each life and repair.
        figure = alternating(draw, chance / (1 / rate + reset), repair)
        return Part(blocks, replace(figure, error=figure.error + 2 * chance * rate * reset + reset / draw.time))

    return Draft([Knob("chance: rule", 1e-10, 0.9)], build)


def slow_latch(draw: Draw) -> Draft:
    """A reserve that is lost for good after many missions, so that the long run is the main unit's alone."""
    wording = draw.choice(["unrepaired", "chance", "count"])
    repair, life = draw.repair(0.2, 24), draw.slow(draw.between(1e5, 1e8), 1000)
    chance, starts = draw.slow(draw.between(1e-5, 1e-2), 0.5), draw.slow(draw.choice([20, 100, 500]), 2)

    def build(rate: float) -> Part:
        blocks: dict[str, Any] = {"feeder": element(rate, repair), "backup": element(1 / 5000, Fixed(8))}
        if wording == "unrepaired":
            blocks["backup"] = {"lifetime": Weibull(2, life).entry}
            blocks["feed"] = {"parallel": ["feeder", "backup"]}
        else:
            rule = {"when": "not backup", "chance": chance, "then": "wear = 1"}
            if wording == "count":
                rule = {"when": f"not backup and wear < {starts}", "then": "wear += 1"}
            logic = f"feeder or (backup and wear < {starts if wording == 'count' else 1})"
            blocks["feed"] = {"logic": logic, "counters": {"wear": 0}, "rules": {"wear_out": rule}}
        return Part(blocks, alternating(draw, rate, repair))

    return Draft([Knob("slow latch", 1e-10, 1e-2)], build)


def storms(draw: Draw) -> Draft:
    """A random cycle, in whose short phase a constant rate is far higher."""
    calm, storm = exponential(draw.incident_rate()), draw.any_shape()(draw.between(0.5, 24))
    harshness = draw.between(1e3, 1e6)

    def build(rate: float) -> Part:
        mild = rounded(rate / harshness)
        twin = [("calm", "storm", calm), ("storm", "calm", storm)]
        twin += [("calm", "lost", exponential(mild)), ("storm", "lost", exponential(rate))]
        cycle = [{"mode": "work", "time": calm.entry}, {"mode": "storm", "time": storm.entry}]
        figure = semi_markov(twin, ["lost"], draw.measure, draw.time)
        return Part({"mast": {"failure_rate": {"work": mild, "storm": rate}}}, figure, cycle=cycle)

    return Draft([Knob("random cycle", 1e-11, 0.1)], build)


def phases(draw: Draw) -> Draft:
    """Both members are needed during a launch, and one thereafter. The phases may add up to the mission."""
    launch, beyond = draw.choice([0.5, 2, 10]), draw.choice([0, 100])

    def build(rate: float) -> Part:
        early, late = -math.expm1(-2 * rate * launch), math.expm1(-rate * (draw.time - launch)) ** 2
        logic = "(left and right) or (mission.mode == work and (left or right))"
        blocks = {"left": {"failure_rate": rate}, "right": {"failure_rate": rate}, "craft": {"logic": logic}}
        cycle = {"launch": launch, "work": draw.time - launch + beyond}
        return Part(blocks, Figure(early + (1 - early) * late), cycle=cycle)

    return Draft([Knob("phases" if beyond else "phases: to the end", 1e-12, 1e-3)], build)
