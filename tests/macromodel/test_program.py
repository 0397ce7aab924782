"""The fast paths of the solver, each against a plain one."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import worldlink
from worldlink_model.compiler import graph
from worldlink_model.solver.engine import Engine
from worldlink_model.solver.factor import BandFactor
from worldlink_model.stochastic.program import Phase, Program, native

AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, -3.5, 1e-310, 1e300, np.inf, -np.inf, np.nan]
OF_TWO = ("*", "/", "^", "min", "max", "<", "<=", "=", "<>", "and", "or")


def every_primitive():
    """Each on the inputs, and each again on a product, so that runs of both kinds alternate."""
    a, b = graph.symbol(), graph.symbol()
    results = [graph.plus(a, b), graph.minus(a, b), graph.square(a), a + a, 1 / a, a]
    for name, primitive in graph._PRIMITIVES.items():
        for first in (a, graph.times(results[-1], b)):
            results.append(primitive(first, b) if name in OF_TWO else primitive(first))
    return graph.Compiled([a, b], graph.vector(results))


def results_of(compiled, inputs):
    program = Program(compiled, unknowns=1).bind(len(inputs))
    program.inputs[:] = inputs.T
    with np.errstate(all="ignore"):
        for phase in (Phase.SETUP, Phase.STEP, Phase.TESTED_STEP):
            program.run(phase)
    return program.outputs.T.copy()


@pytest.mark.parametrize("draws", [1, 63, 64, 65, 400])
def test_the_interpreter_gives_numpys_bits_and_casadis_values(draws, monkeypatch):
    assert native.interpreter() is not None
    pairs = np.array([(a, b) for a in AWKWARD for b in AWKWARD])
    ordinary = np.random.default_rng(0).uniform(-2, 2, (256, 2))
    inputs = np.vstack([pairs, ordinary])[-draws:]
    compiled = every_primitive()
    interpreted = results_of(compiled, inputs)
    np.testing.assert_allclose(interpreted, compiled.map(inputs), rtol=1e-9, atol=1e-300)
    monkeypatch.setattr(native, "interpreter", lambda: None)
    np.testing.assert_array_equal(interpreted, results_of(compiled, inputs))


def test_draws_that_overshoot_a_logarithm_stay_in_the_batch(monkeypatch):
    text = "Y: log(Y) + 0*Y = G\nZ = G\n@innov G 2"
    model = worldlink.Model.from_text(text, pd.DataFrame({"period": [2024, 2025], "G": 0, "Y": 1}))
    solves = []
    solve = Engine.solve
    monkeypatch.setattr(Engine, "solve", lambda *a, **k: solves.append(a) or solve(*a, **k))
    spread = model.simulate(2025, 2025, 201)["spread"].set_index("variable")
    # From Y = 1, Newton's step is 1 + G, which is negative in three draws of ten.
    assert spread.loc["Z", "q25"] < -1
    for quantile in ("q05", "q25", "median", "q95"):
        assert spread.loc["Y", quantile] == pytest.approx(np.exp(spread.loc["Z", quantile]), 1e-12)
    assert len(solves) < 20


@pytest.mark.parametrize("seed", range(20))
def test_a_band_factor_solves_and_keeps_exact_zeros(seed):
    random = np.random.default_rng(seed)
    block_of = np.sort(random.integers(0, 5, 30))
    matrix = random.normal(size=(30, 30)) * (block_of[:, None] >= block_of)
    units = 10.0 ** random.integers(-6, 7, 30)
    rows, columns = random.permutation(30), random.permutation(30)
    plain = matrix[np.ix_(rows, columns)]
    factor = BandFactor(sparse.csr_array(plain / units), units)
    inverse = np.linalg.inv(plain)
    found = factor.solve(np.eye(30)) / units[:, None]
    allowed = 1e-9 * np.abs(inverse).max()
    np.testing.assert_allclose(found, inverse, atol=allowed)
    np.testing.assert_allclose(factor.solve(np.eye(30), True) / units, inverse.T, atol=allowed)
    assert not found[block_of[columns, None] < block_of[rows]].any()


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 4]], [[1, 0], [3, 0]]])
def test_a_band_factor_refuses_a_singular_matrix(matrix):
    with pytest.raises(np.linalg.LinAlgError):
        BandFactor(sparse.csr_array(np.array(matrix, float)), np.ones(2))
