import math
from itertools import product

import pytest

from components.errors import SrnError
from explore.design import load
from explore.engines import dispatch, exact
from explore.engines.answers import Answer, Estimate
from explore.engines.executors import Pool
from explore.search.optimize import optimize


def module(search, requirements=None, **more):
    """A unit that survives with chance 0.9, in a parallel group."""
    return {
        "mission": {"time": 100},
        "params": {"units": 1},
        "blocks": {
            "unit": {"reliability": 0.9, "cost": 10, "mass": 0.1},
            "group": {"parallel": {"unit": "${params.units}"}},
        },
        "system": "group",
        "requirements": requirements or {},
        "search": {"vary": {"params.units": {"min": 1, "max": 6}}} | search,
    } | more


@pytest.fixture
def solved(monkeypatch):
    """The models that reach an engine, each with its settings."""
    calls, solve = [], dispatch.solve

    def counting(model, request):
        calls.append((model, request.settings, request.measures))
        return solve(model, request)

    monkeypatch.setattr(dispatch, "solve", counting)
    return calls


def units(layouts):
    return [layout.overrides["params.units"] for layout in layouts]


def test_the_cheapest_that_meets_the_requirement():
    result = optimize(load(module({"minimize": "cost"}, {"reliability": ">= 0.999"})))
    assert (units(result.designs), units(result.runners_up), units(result.near_misses)) == ([3], [4, 5, 6], [2, 1])
    assert (result.proven, result.evaluations) == (True, 6)
    assert result.best.evaluation.measures["unreliability"].value == pytest.approx(1e-3, rel=1e-9)


def test_a_design_over_a_limit_is_never_solved_and_one_at_it_is(solved):
    result = optimize(load(module({"maximize": "reliability"}, {"mass": "<= 0.3"})))
    assert (units(result.designs), result.evaluations, result.over_limit) == ([3], 3, 3)
    assert max(len(model.elements) for model, _, _ in solved) == 3


def test_designs_are_told_apart_beyond_sixteen_nines():
    data = module({"maximize": "reliability"})
    data["blocks"]["unit"]["reliability"] = 0.99999999
    assert units(optimize(load(data)).designs) == [6]


def test_the_front():
    result = optimize(load(module({"maximize": "reliability", "minimize": "cost"}, {"reliability": ">= 0.95"})))
    assert (units(result.designs), result.proven) == ([6, 5, 4, 3, 2], True)


def test_nothing_feasible():
    result = optimize(load(module({"minimize": "cost"}, {"reliability": ">= 0.99999", "mass": "<= 0.4"})))
    (binding,) = result.binding
    assert (result.designs, result.proven, units(result.nearest)) == ([], True, [4, 3, 2, 1])
    assert (binding.requirement.measure, binding.nearest.value) == ("reliability", pytest.approx(0.9999, rel=1e-12))


def test_nothing_within_the_limits(solved):
    result = optimize(load(module({"maximize": "reliability"}, {"mass": "<= 0.05"})))
    assert (result.designs, solved, units(result.nearest)[0]) == ([], [], 1)
    assert [binding.requirement.measure for binding in result.binding] == ["mass"]


def test_invalid_combinations_are_skipped():
    data = module({"minimize": "cost"}, {"reliability": ">= 0.95"})
    data["blocks"]["group"] = {"parallel": {"unit": "${params.units} - 2"}}
    data["params"]["units"] = 3  # an override would hold it at that value
    result = optimize(load(data))
    assert (units(result.designs), result.proven) == ([4], True)
    assert any("must be 0 or more" in reason for reason in result.skipped)


def two_repairs(other_cost, requirements, **overrides):
    """Three units. Over the mission the exact engine solves them with the first repair time, but not with the other."""
    data = module({"minimize": "cost"}, requirements)
    repairs = {2: {"law": "exponential", "rate": 1}, other_cost: {"law": "lognormal", "median": 1, "sigma": 1}}
    data["search"]["vary"] = {
        "blocks.unit": [{"mtbf": 20, "repair_time": law, "cost": cost} for cost, law in repairs.items()]
    }
    return optimize(load(data, {"params.units": 3} | overrides))


@pytest.mark.parametrize(("other_cost", "proven"), [(1, False), (3, True)])
def test_an_unsolvable_design_voids_the_proof_unless_it_is_dearer(other_cost, proven):
    result = two_repairs(other_cost, {"reliability": ">= 0.5"}, engine="exact")
    assert (len(result.designs), result.proven, sum(result.skipped.values())) == (1, proven, 1)


@pytest.mark.parametrize(
    ("other_cost", "requirements", "proven"),
    [(3, {}, True), (1, {}, False), (1, {"unavailability": "<= 2e-4"}, True)],
    ids=["dearer", "ruled out by simulation", "ruled out by an exact figure"],
)
def test_a_simulated_figure_voids_only_a_proof_that_needs_it(monkeypatch, other_cost, requirements, proven):
    def solve(model, request):
        answer = exact.solve(model, request)
        answer.measures |= dict.fromkeys(
            answer.unsolved.keys() & {"reliability"}, Estimate(0.4, 0.3, 0.45, "simulation")
        )
        return answer

    monkeypatch.setattr(dispatch, "solve", solve)
    result = two_repairs(other_cost, {"reliability": ">= 0.5"} | requirements)
    assert (result.best.measures["cost"].value, result.proven) == (6, proven)


def test_a_named_engine_need_give_only_what_the_winner_is_judged_by():
    result = two_repairs(1, {"availability": ">= 0.5"}, engine="exact")
    assert (result.best.measures["cost"].value, result.proven) == (3, True)
    assert "overlaps" in result.best.evaluation.omitted["reliability"]


def test_a_choice_that_only_one_structure_has_makes_no_duplicates(tmp_path, solved):
    (tmp_path / "shape").mkdir()
    options = {
        "alone": "group: {series: [unit]}",
        "parallel": "group: {parallel: {unit: 2}}",
        "standby": "group: {standby: {unit: 2}, reserve: hot, switch: {executive: relay}}\n"
        "  relay: {mtbf: 1e9, cost: 50}",
    }
    for name, blocks in options.items():
        (tmp_path / "shape" / f"{name}.yaml").write_text(f"# @package _global_\nblocks:\n  {blocks}\n")
    (tmp_path / "design.yaml").write_text("""
        defaults: [{shape: alone}, _self_]
        mission: {time: 100}
        blocks: {unit: {reliability: 0.9, cost: 10}}
        system: group
        search:
          vary: {shape: [alone, parallel, standby], blocks.group.reserve: [hot, cold], blocks.relay.mtbf: [1e9, 1e3]}
          maximize: reliability
          minimize: cost
    """)
    result = optimize(load(tmp_path / "design.yaml"))
    assert (result.evaluations, result.proven, dict(result.skipped)) == (6, True, {})
    assert [dict(layout.overrides) for layout in result.designs] == [
        {"shape": "standby", "blocks.group.reserve": "cold", "blocks.relay.mtbf": 1e9},
        {"shape": "parallel"},
        {"shape": "alone"},
    ]
    assert not any(layout.evaluation.warnings for layout in result.designs)


def test_a_switch_is_tried_only_on_the_structure_that_has_one():
    vary = {
        "blocks.group": [{"parallel": {"unit": 2}}, {"standby": {"unit": 2}, "reserve": "cold"}],
        "blocks.group.switch": [None, {"success": 0.1}],
    }
    result = optimize(load(module({"vary": vary, "maximize": "reliability"})))
    assert (result.evaluations, dict(result.skipped), result.best.overrides["blocks.group.switch"]) == (3, {}, None)


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"vary": {"params.unit": [1, 2]}, "minimize": "cost"}, "did you mean units"),
        ({"vary": {"blocks.unit.mas": [1, 2]}, "minimize": "cost"}, "did you mean mass"),
        ({"redundancy": {"grop": {"of": "unit", "max": 2}}, "minimize": "cost"}, "did you mean group"),
        ({"redundancy": {"group": {"of": "unot", "max": 2}}, "minimize": "cost"}, "did you mean unit"),
        ({"vary": {}, "minimize": "cost"}, "nothing to search"),
        ({}, "say what to seek"),
        ({"maximize": "availability"}, "availability is not given"),
        ({"vary": {"blocks.unit.mass": {"min": 0.1, "max": 1}}, "minimize": "cost", "method": "exhaustive"}, "step"),
    ],
)
def test_refusals(search, message):
    with pytest.raises(SrnError, match=message):
        optimize(load(module(search)))


RELIABILITIES, COSTS = (0.9, 0.8, 0.95, 0.7, 0.85), (3, 2, 5, 1, 4)


def chain(**search):
    stages = {f"s{i}": {"parallel": [f"p{i}"]} for i in range(5)}
    return {
        "mission": {"time": 1},
        "parts": {f"p{i}": {"reliability": RELIABILITIES[i], "cost": COSTS[i]} for i in range(5)},
        "blocks": stages | {"top": {"series": list(stages)}},
        "system": "top",
        "requirements": {"cost": "<= 41"},
        "search": {"redundancy": {f"s{i}": {"of": f"p{i}", "max": 5} for i in range(5)}, "maximize": "reliability"}
        | search,
    }


def every_chain():
    for counts in product(range(1, 6), repeat=5):
        reliability = math.prod(1 - (1 - r) ** n for r, n in zip(RELIABILITIES, counts, strict=True))
        yield reliability, sum(cost * n for cost, n in zip(COSTS, counts, strict=True))


@pytest.mark.parametrize("sampler", ["nsga2", "tpe", "random"])
def test_optuna_keeps_to_its_budget_and_solves_nothing_twice(sampler, solved):
    result = optimize(load(chain(method="optuna", trials=90), {"sampler": sampler}))
    models = [model for model, _, measures in solved if measures == ("reliability",)]
    assert (result.proven, result.evaluations, len(models), len(set(models))) == (False, 90, 90, 90)
    assert all(model.totals["cost"] <= 41 for model in models)
    assert result.best.measures["reliability"].value == pytest.approx(
        max(r for r, c in every_chain() if c <= 41), rel=1e-12
    )


def test_a_real_key_is_brought_to_its_limit():
    data = module(
        {"vary": {"params.mtbf": {"min": "100 h", "max": "1.5 y", "log": True}}, "trials": 100, "minimize": "cost"}
    )
    data["params"]["mtbf"] = "100 h"
    data["blocks"]["unit"] = {"mtbf": "${params.mtbf}", "cost": "${params.mtbf} / (1 h)"}
    result = optimize(load(data | {"requirements": {"reliability": ">= 0.9"}}))
    assert 1 <= result.best.measures["cost"].value / (-100 / math.log(0.9)) < 1.005


class Hasty(Pool):
    """Takes all its tasks before it answers any, as a cluster does."""

    remote = True

    def map(self, work, tasks):
        yield from [work(task) for task in reversed(list(tasks))][::-1]


def test_the_pool_does_not_change_the_search():
    design = load(chain(method="optuna", trials=50))
    assert [t.label for t in optimize(design).tried] == [t.label for t in optimize(design, pool=Hasty()).tried]


def test_ctrl_c_gives_the_best_so_far(monkeypatch):
    solve, calls = dispatch.solve, []

    def interrupted(model, request):
        calls.append(model)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return solve(model, request)

    monkeypatch.setattr(dispatch, "solve", interrupted)
    result = optimize(load(module({"maximize": "reliability"})))
    assert (units(result.designs), result.proven, result.stopped) == ([3], False, "interrupted")


def test_stepwise_shows_its_steps_and_the_optimum():
    data = chain(method="stepwise", maximize=[], minimize="cost") | {"requirements": {"reliability": ">= 0.93"}}
    result = optimize(load(data))
    least = min(cost for reliability, cost in every_chain() if reliability >= 0.93)
    costs = [step.measures["cost"].value for step in result.steps]
    assert costs[:2] == [15, 16]  # the first reserve goes to the stage that is cheapest and weakest
    assert all(len(step.change) == 1 for step in result.steps[1:])
    assert [step.unmet for step in result.steps] == [("reliability",)] * (len(costs) - 1) + [()]
    assert (result.optimum.measures["cost"].value, result.optimum_proven) == (least, True)
    assert (result.best.measures["cost"].value, result.proven) == (costs[-1], costs[-1] == least)


def test_simulation_goes_to_the_contenders_and_the_winner_gets_a_fresh_seed(solved):
    data = module({"minimize": "cost"}, {"unreliability": "<= 0.09"})
    data["blocks"]["unit"]["reliability"] = 0.5
    result = optimize(load(data, {"engine": "simpy", "engine.histories": 3200, "measures": ["unreliability"]}))
    assert (units(result.designs), result.proven) == ([4], False)
    effort = [sum(s.histories for model, s, _ in solved if len(model.elements) == count) for count in range(1, 7)]
    assert effort[0] == effort[1] == 200 < effort[3] == max(effort)
    assert [settings.seed != 1 for _, settings, _ in solved] == [False] * (len(solved) - 1) + [True]
    assert result.best.evaluation.design.engine.seed == solved[-1][1].seed


def test_a_winner_that_fails_its_recheck_gives_way(monkeypatch):
    def lucky(model, request):
        """Two units look ten times better than they are, but only on the seed of the search."""
        value = 0.1 ** len(model.elements) / (10 if (len(model.elements), request.settings.seed) == (2, 1) else 1)
        return Answer({"unreliability": Estimate(value, 0.9 * value, 1.1 * value, "simulation")})

    monkeypatch.setattr(dispatch, "solve", lucky)
    result = optimize(load(module({"minimize": "cost"}, {"unreliability": "<= 0.005"})))
    assert (units(result.designs), units(result.near_misses)) == ([3], [2, 1])


def test_an_undecided_requirement_is_not_met():
    data = module({"minimize": "cost"}, {"unreliability": "<= 0.125"})
    data["blocks"]["unit"]["reliability"] = 0.5
    result = optimize(load(data, {"engine": "simpy", "engine.histories": 1000, "measures": ["unreliability"]}))
    assert units(result.designs) == [4]
    assert "undecided on a requirement: 1" in " ".join(result.notes)
