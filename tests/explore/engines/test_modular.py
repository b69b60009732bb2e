"""`engine=auto` simulates only the modules that need it, and combines them with the rest exactly."""

import math

import pytest
from scipy import integrate, stats

import explore
from explore.engines import mixed_plan
from explore.engines.exact.numerics.piecewise import AccuracyError
from explore.engines.exact.regenerative import part
from explore.engines.exact.solvers import SOLVERS
from explore.engines.simulation import simulate

T = 1000
LIFE = stats.weibull_min(2, scale=3000)
WORN = {
    "pump": {"lifetime": {"law": "weibull", "shape": 2, "scale": 3000}},
    "pair": {"standby": {"pump": 2}, "reserve": "cold"},
}
PAIR = integrate.quad(lambda time: LIFE.pdf(time) * LIFE.cdf(T - time), 0, T)[0]
# One repairer with a fixed time is an M/D/1 queue of two machines.
QUEUED = {
    "unit": {"mtbf": 100, "repair_time": {"law": "const", "value": 10}, "crew": "one"},
    "pair": {"parallel": {"unit": 2}},
}
IDLE = math.exp(-0.1)
CYCLE = 10 + IDLE * 50  # from the end of one repair to that of the next
QUEUED_DOWN, QUEUED_FREQUENCY = (10 - 100 * (1 - IDLE)) / CYCLE, (1 - IDLE) / CYCLE


@pytest.fixture(autouse=True)
def simulated(monkeypatch):
    """The blocks of the systems that were simulated for some measure."""
    markov = ("closed form", "k out of n", "down for good", "decision diagram", "CTMC")
    monkeypatch.setattr(mixed_plan, "SOLVERS", [solver for solver in SOLVERS if solver.name in markov])
    blocks, begin = [], simulate.Simulation.__init__

    def recording(self, model, request):
        blocks.extend([model.nodes[model.system].block] if request.measures else [])
        begin(self, model, request)

    monkeypatch.setattr(simulate.Simulation, "__init__", recording)
    return blocks


def evaluated(blocks, *measures, **settings):
    design = {"mission": {"time": T}, "crews": {"one": 1}, "blocks": blocks, "system": list(blocks)[-1]}
    overrides = {"engine.precision": 0.02, "engine.time_limit": 600} | (
        {"measures": list(measures)} if measures else {}
    )
    return explore.evaluate(design, overrides | settings)


def assert_holds(found, truth, spread=0.023):
    assert found.method == "simulation" and found.spread <= spread
    assert abs(found.value - truth) <= found.high - found.low


def test_a_module_in_series_is_simulated_alone_and_its_error_counts_for_its_share(simulated):
    blocks = WORN | {"bus": {"failure_rate": 2e-5}, "all": {"series": ["pair", "bus"]}}
    found = evaluated(blocks, "unreliability").measures["unreliability"]
    share = PAIR / (PAIR + 0.02)
    assert_holds(found, 1 - (1 - PAIR) * math.exp(-0.02), spread=0.055 * share)
    assert simulated == ["pair"] and len(found.replicates) == 32
    assert found.histories < (2 / 0.02) ** 2 / PAIR / 3  # a third of what the module would take on its own


def test_like_copies_are_simulated_once_and_redundancy_over_them_keeps_the_precision(simulated):
    measures = evaluated(WORN | {"all": {"parallel": {"pair": 3}}}, "unreliability", "reliability").measures
    assert_holds(measures["unreliability"], PAIR**3)
    assert measures["reliability"].opposite().value == measures["unreliability"].value
    assert set(simulated) == {"pair"} and len(simulated) <= 2


def test_the_long_run_over_a_simulated_module(simulated):
    blocks = QUEUED | {"spare": {"mtbf": 900, "mttr": 100}, "all": {"logic": "pair or spare"}}
    measures = evaluated(blocks, "unavailability", "failure_frequency").measures
    assert_holds(measures["unavailability"], 0.1 * QUEUED_DOWN)
    assert_holds(measures["failure_frequency"], 0.1 * QUEUED_FREQUENCY + QUEUED_DOWN / 1000)
    assert set(simulated) == {"pair"}


def test_redundancy_over_a_module_that_comes_back_up_is_simulated_whole(simulated):
    evaluated(QUEUED | {"spare": {"mtbf": 900, "mttr": 100}, "all": {"parallel": ["pair", "spare"]}}, "unreliability")
    assert simulated == ["all"]


def test_modules_that_keep_time_are_not_multiplied(simulated):
    """Both are tested at the same instants, so the mean of their product is (λT)²/3 and not (λT)²/4."""
    unit = {"failure_rate": 1e-4, "repair_time": {"law": "const", "value": 1e-3}, "checks": {"none": {"coverage": 0}}}
    blocks = {
        "unit": unit | {"inspection": 100},
        "side": {"series": ["unit"], "grace": 1e-4},
        "all": {"parallel": {"side": 2}},
    }
    truth = integrate.quad(lambda time: math.expm1(-1e-4 * time) ** 2, 0, 100)[0] / 100
    assert_holds(evaluated(blocks, "unavailability").measures["unavailability"], truth)
    assert simulated == ["all"]


def test_the_curves_follow_the_module():
    result = evaluated(WORN | {"bus": {"failure_rate": 2e-6}, "all": {"series": ["pair", "bus"]}})
    curve, found = result.curves["unreliability"], result.measures["unreliability"]
    half = integrate.quad(lambda time: LIFE.pdf(time) * LIFE.cdf(T / 2 - time), 0, T / 2)[0]
    assert curve.value[-1] == pytest.approx(found.value, rel=1e-9)
    assert curve.value[49] == pytest.approx(1 - (1 - half) * math.exp(-1e-3), rel=0.02)


def mean_over_mission(function):
    return integrate.quad(function, 0, T)[0] / T


def pair_down(time):
    return integrate.quad(lambda first: LIFE.pdf(first) * LIFE.cdf(time - first), 0, time)[0]


def test_the_mean_availability_of_a_series_takes_the_mean_of_its_one_simulated_module(simulated):
    blocks = WORN | {"bus": {"failure_rate": 1e-6}, "all": {"series": ["pair", "bus"]}}
    truth = mean_over_mission(lambda time: 1 - (1 - pair_down(time)) * math.exp(-1e-6 * time))
    assert_holds(evaluated(blocks, "mean_unavailability").measures["mean_unavailability"], truth)
    assert simulated == ["pair"]


@pytest.mark.parametrize(
    ("members", "other"), [(["pair", "bus"], lambda time: -math.expm1(-1e-3 * time)), ({"pair": 2}, pair_down)]
)
def test_means_over_the_mission_are_not_multiplied(simulated, members, other):
    """Both are likeliest to be down late, so the mean of the product is far above the product of the means."""
    blocks = WORN | {"bus": {"failure_rate": 1e-3}, "all": {"parallel": members}}
    found = evaluated(blocks, "mean_unavailability", **{"engine.precision": 0.05}).measures["mean_unavailability"]
    assert_holds(found, mean_over_mission(lambda time: pair_down(time) * other(time)), spread=0.06)
    assert simulated[-1] == "all"


def test_a_part_that_turns_out_inaccurate_is_tried_once_and_simulated_alone(simulated, monkeypatch):
    attempts = []

    def inaccurate(*_):
        attempts.append(1)
        raise AccuracyError

    monkeypatch.setattr(mixed_plan, "SOLVERS", SOLVERS)
    monkeypatch.setattr(part, "finest", inaccurate)
    blocks = WORN | {"bus": {"failure_rate": 2e-5}, "all": {"series": ["pair", "bus"]}}
    found = evaluated(blocks, "unreliability").measures["unreliability"]
    assert_holds(found, 1 - (1 - PAIR) * math.exp(-0.02))
    assert simulated == ["pair"] and len(attempts) == 1


def test_short_lives_are_simulated_whole_and_only_so(simulated):
    blocks = QUEUED | {"link": {"mtbf": 0.01, "mttr": 1e-4}, "all": {"series": ["pair", "link"]}}
    assert_holds(evaluated(blocks, "mttf").measures["mttf"], 0.01)
    assert simulated == ["all"]


def test_the_life_of_a_module_with_rules_is_simulated_alone(simulated):
    """An outage outlasts the delay of the rule with a chance of exp(-12)."""
    rules = {"time_out": {"when": "not mains", "after": 12, "then": "trip.state = failed"}}
    rules["reset"] = {"when": "mains", "then": "trip.state = up"}
    blocks = {
        "mains": {"mtbf": 1000, "mttr": 1},
        "trip": {"failure_rate": 0},
        "supply": {"logic": "trip or mains", "rules": rules},
        "bus": {"failure_rate": 5e-9},
        "all": {"series": ["supply", "bus"]},
    }
    assert_holds(evaluated(blocks, "mttf").measures["mttf"], 1 / (math.exp(-12) / 1001 + 5e-9))
    assert simulated == ["supply"]
