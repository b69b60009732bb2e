"""Times that are drawn in blocks are those of the law, at the stream's uniform numbers."""

import numpy as np
import pytest

from explore.design import load
from explore.engines.kernel.jit.compiler import compiled
from explore.engines.kernel.random_streams import uniform
from explore.engines.simulation.compiled.draws import draw_threshold, exp, log
from explore.engines.simulation.compiled.program import Program, Question
from tests.explore.engines.simulation.rare_designs import design


def test_the_logarithm_and_the_exponential():
    for x in [*np.geomspace(1e-300, 1e300, 501), *np.linspace(0.5, 2, 500), 1 - 2**-53, 1 + 2**-52]:
        assert log(x) == pytest.approx(np.log(x), rel=4e-15, abs=0)
    for x in [*np.linspace(-700, 700, 501), *np.linspace(-1, 1, 500)]:
        assert exp(x) == pytest.approx(np.exp(x), rel=2e-13, abs=0)


def draw(run, uniforms, hazards, times):
    """The same stream twice: as uniform numbers, and as times."""
    for number in range(len(uniforms)):
        uniforms[number] = uniform(run, 0)
    run.stream_position[0] = 0
    for number in range(len(uniforms)):
        times[number] = run.law_scale[0] * draw_threshold(run, 0, run.law_shape[0])
        hazards[number] = run.threshold[0]


@pytest.mark.parametrize(
    ("law", "error"),
    [
        ({"law": "exponential", "rate": 0.3}, 1e-14),
        ({"law": "weibull", "shape": 0.4, "scale": 50}, 1e-12),
        ({"law": "uniform", "min": 2, "max": 7}, 1e-12),
        ({"law": "lognormal", "median": 20, "sigma": 1.5}, 1e-7),
    ],
)
def test_each_draw_inverts_the_hazard(law, error):
    program = Program(load(design({"u": {"lifetime": law}})).model, seed=1)
    found = []
    for last_draws in (0, 5, 100):  # which sets the lengths of the first blocks
        run = program.prepare(Question(), 0, np.zeros(1))
        run.last_draws[0] = last_draws
        uniforms, hazards, times = np.zeros((3, 1000))
        compiled(draw)(run, uniforms, hazards, times)
        found.append(times.tolist())
    assert found[0] == found[1] == found[2]
    np.testing.assert_allclose(hazards, -np.log(uniforms), rtol=1e-14)
    np.testing.assert_allclose(times, program.tables.laws[0].age(-np.log(uniforms)), rtol=error)
