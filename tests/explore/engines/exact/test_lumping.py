"""Lumping: it is found wherever the whole model treats copies alike, and it never changes an answer."""

import random

import pytest

from components.errors import ModelError

UNIT = {"failure_rate": 0.01, "mttr": 10, "crew": "men"}
WEARING = {
    "states": ["good", "worn", "broken"],
    "down": ["broken"],
    "transitions": [
        {"from": "good", "to": "worn", "rate": 0.02},
        {"from": "worn", "to": "broken", "rate": 0.03},
        {"from": "broken", "to": "good", "rate": 0.1},
    ],
}


def states(estimate):
    return estimate.note.values["states"]


def repairman(count):
    """The long-run chance of each number of failed `UNIT`s."""
    weights = [1.0]
    for failed in range(count):
        weights.append(weights[-1] * (count - failed) * 0.1)
    return [weight / sum(weights) for weight in weights]


@pytest.mark.parametrize(
    ("top", "down"),
    [
        ({"logic": "bank and count(bank.unit) >= 5"}, {3, 4, 5, 6, 7}),
        ({"logic": "bank and count(bank.unit) != 5"}, {2, 6, 7}),
        ({"logic": "bank and count(bank.unit) < 7"}, {0, 6, 7}),
        ({"logic": " or ".join(f"(not bank.unit[{k}] and bank)" for k in range(1, 8))}, {0, 6, 7}),
        (
            {"logic": f"bank and count({', '.join(f'bank.unit[{k}].state == failed' for k in range(1, 8))}) <= 3"},
            {4, 5, 6, 7},
        ),
        (
            {
                "logic": "bank and alarm == 0",
                "counters": {"alarm": 0},
                "rules": {
                    "on": {"when": "count(unit) <= 5", "then": "alarm = 1"},
                    "off": {"when": "count(unit) > 5", "then": "alarm = 0"},
                },
            },
            {2, 3, 4, 5, 6, 7},
        ),
    ],
)
def test_seven_units_that_a_condition_counts_are_eight_states(exactly, holds, top, down):
    blocks = {"unit": UNIT, "bank": {"parallel": {"unit": 7}, "need": 2}, "top": top}
    answer = exactly({"crews": {"men": 1}, "blocks": blocks}, "unavailability")
    holds(answer, unavailability=sum(repairman(7)[failed] for failed in down))
    assert states(answer.measures["unavailability"]) == 8


def test_units_lump_beside_an_independent_member_of_their_vote(exactly, holds):
    other = {"lifetime": {"law": "weibull", "shape": 1, "scale": 90}, "repair_time": {"law": "const", "value": 10}}
    blocks = {"unit": UNIT, "other": other, "top": {"parallel": {"unit": 7, "other": 1}, "need": 5}}
    answer = exactly({"crews": {"men": 1}, "blocks": blocks}, "unavailability")
    holds(answer, unavailability=sum(repairman(7)[4:]) + 0.1 * repairman(7)[3])
    assert states(answer.measures["unavailability"]) == 8


def watched_copies(seed):
    """Like copies, with conditions outside their group. Some of those treat them alike, and some do not."""
    draw = random.Random(seed)
    pick, maybe = lambda *choices: draw.choice(choices), lambda chance: draw.random() < chance
    modes = {"work": 0.02, "storage": 0.004, "standby": 0.008, "overload": 0.07}
    unit = {"failure_rate": modes, **pick({}, {"mttr": 9}, {"mttr": 9, "crew": "men"}, {"mttr": 9, "crew": "men"})}
    if maybe(0.2):
        unit |= {"checks": {"test": {"coverage": 0.5}}, "inspection": 40}
    if "mttr" in unit and maybe(0.15):
        unit["stock"] = "shelf"
    unit, bad = (WEARING, "worn") if maybe(0.15) else (unit, "failed")
    other = {"failure_rate": modes | {"work": 0.013}, **pick({}, {"mttr": 6}, {"mttr": 6, "crew": "men"})}
    blocks, shape = {}, pick("unit", "unit", "unit", "series", "pair")
    count, named = pick(2, 3) if shape == "unit" else 2, maybe(0.5)
    parts = []
    for name in ("a", "b", "c")[:count] if named else ("a",):
        part = name if shape == "unit" else f"{name}_part"
        blocks[part] = dict(unit)
        if shape != "unit":
            blocks[f"{name}_mate"] = {"failure_rate": modes | {"work": 0.01}}
            members = [part, f"{name}_mate"]
            blocks[name] = {"series": members} if shape == "series" else {"standby": members, "reserve": "cold"}
        copies = [f"bank.{name}"] if named else [f"bank.a[{copy + 1}]" for copy in range(count)]
        parts += [copy if shape == "unit" else f"{copy}.{part}" for copy in copies]
        if maybe(0.5):  # its place in the file, which may be among the copies, is its turn in a queue
            blocks.setdefault("other", other)
    blocks.setdefault("other", other)["shared"] = True
    members = list("abc"[:count]) if named else {"a": count}
    bank = pick({"parallel": members}, {"parallel": members, "need": 2}, {"standby": members, "reserve": "cold"})
    if maybe(0.2):
        other |= {"checks": {"test": {"coverage": 0.3}}, "inspection": 40}
    if "standby" in bank:
        bank |= {"reserve": pick("hot", "cold", "cold" if unit is WEARING else "warm")}
        bank |= pick({}, {}, {"switch": {"success": 0.7}})
    if shape == "unit" and unit is not WEARING and maybe(0.2):
        bank["common_cause"] = 0.2

    hit = draw.sample(parts, pick(len(parts), len(parts), 1))
    actions = [["other.mode = overload"], ["other.state = failed"], ["bank.mode = overload"], ["n += 1"]]
    actions += [[f"{part}.{change}" for part in hit] for change in (f"state = {bad}", "mode = overload")]
    action = pick(*actions) if maybe(0.6) else []
    mode = "overload" if "overload" in str(action) else "work"

    def condition():
        read = draw.sample(parts, pick(len(parts), len(parts), len(parts), len(parts) - 1))
        forms = ["{}", "{}", "not {}", f"{{}}.state == {bad}", "{}.mode == standby", f"{{}}.mode == {mode}"]
        form = pick(*forms, "({} and other)")
        terms = [(pick(*forms) if maybe(0.1) else form).format(part) for part in read]
        if maybe(0.3):
            return f"({pick(' and ', ' or ').join(terms)})"
        return f"count({', '.join(terms + ['other'] * maybe(0.3))}) {pick('>=', '>=', '<', '==', '!=')} {pick(1, 2)}"

    logic = pick("bank and {}", "bank or {}", "(bank and other) or {}", "bank and (other or {})").format(condition())
    top = {"logic": logic}
    if action:
        rules = {"act": {"when": condition(), "then": action, "chance": pick(1, 1, 0.6)}}
        if maybe(0.5):
            rules["undo"] = {"when": condition(), "then": pick("bank.mode = auto", "other.state = up", "n = 0")}
        top = {"logic": f"({logic}) and n < 2", "counters": {"n": 0}, "rules": rules}
    blocks |= {"bank": bank, "top": top}
    if maybe(0.15):
        blocks |= {"spare": {"failure_rate": 0.02}, "whole": {"standby": ["top", "spare"], "reserve": "cold"}}
    pools = {"crews": {"men": pick(1, 1, 2)}, "stocks": {"shelf": {"count": 1, "lead_time": 20}}}
    return {"mission": {"time": 100}, **pools, "blocks": blocks}


def lumps_rightly(exactly, seed):
    """Whether the design has fewer states with lumping, and None if it has no small chain. The figures must agree."""
    names = ("unreliability", "point_availability")
    try:
        full = exactly(watched_copies(seed), *names, off=["lumping"], states=300)
    except ModelError:  # its rules never settle
        return None
    known = {name: own for name, own in full.measures.items() if own.method == "exact"}
    if not known:
        return None
    lumped = exactly(watched_copies(seed), *known, states=300).measures
    for name, own in known.items():
        assert lumped[name].smaller.value == pytest.approx(own.smaller.value, rel=1e-9, abs=1e-300), (seed, name)
    return any(lumped[name].note != own.note for name, own in known.items())


@pytest.mark.parametrize("seeds", [range(50), pytest.param(range(50, 200), marks=pytest.mark.slow)])
def test_lumping_changes_nothing_whatever_reads_the_copies(exactly, seeds):
    lumped = [lumps_rightly(exactly, seed) for seed in seeds]
    assert min(lumped.count(True), lumped.count(False)) > len(seeds) / 5
