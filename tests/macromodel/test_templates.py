"""Equations that differ only in their numbers are compiled once, and give each its own results."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import worldlink
from worldlink_model.compiler import graph, templates
from worldlink_model.solver import linearisation

DATA = pd.DataFrame({"period": range(2020, 2031), "G": 40.0, "Y": 100.0, "C": 60.0, "K": 9.0})
NONLINEAR = """
log(C) = {0} + {1}*log(Y) + {2}*log(C(-1)/Y({lead}))
Y = C + G + @recode(Y(-1) > 100.5, log(Y(-1) - 100.5)/{0}, {2}*G^0.5)
K = {1}*K(-1) + @pmax(Y - C, {0})
@innov C 0.01
"""


def keynes(share, constant):
    text = f"C = {constant} + {share}*Y\nY = C + G\nK = {share}*Y"
    return worldlink.Model.from_text(text, DATA)


def everything_of(text):
    model = worldlink.Model.from_text(text, DATA)
    spread = model.simulate(2021, 2026, 20, foresight=True)["spread"]
    multipliers = model.multipliers(2021, 2026, ["G"], ["Y", "K"])
    tables = (model.solve(2021, 2026), multipliers, spread[["mean", "sd"]])
    return np.concatenate([table.select_dtypes(float).to_numpy().ravel() for table in tables])


def test_other_numbers_are_not_compiled_again(monkeypatch):
    keynes(0.61, 1.5).solve(2021, 2022)
    monkeypatch.setattr(graph, "Compiled", None)
    solved = keynes(0.72, 2.5).solve(2021, 2022)
    assert solved["Y"].tolist() == pytest.approx([42.5 / 0.28] * 2)


def test_models_of_one_template_can_be_solved_in_turns_and_at_once():
    # Equal numbers share a blank and whole ones have none, so these are several templates.
    numbers = [(0.5, 0.5), (0.5, 1.5), (0.25, 2), (0.75, 0.1), (0.1, 0.75), (0.6, 7.5)] * 5
    models = [keynes(*pair) for pair in numbers]
    expected = [(constant + 40) / (1 - share) for share, constant in numbers]

    def output(model):
        return model.solve(2021, 2030)["Y"].iloc[-1]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(output, models)) == pytest.approx(expected)
    assert list(map(output, models)) == pytest.approx(expected)


@pytest.mark.parametrize("lead", [-1, 1])
@pytest.mark.parametrize("seed", range(3))
def test_a_template_gives_what_the_equations_give_as_they_stand(seed, lead, monkeypatch):
    numbers = np.random.default_rng(seed).uniform([0.5, 0.7, 0.1], [0.9, 0.8, 0.2])
    text = NONLINEAR.format(*numbers, lead=lead)
    from_template = everything_of(text)
    monkeypatch.setattr(templates, "_MOST_EXPRESSIONS", 0)
    # On other lines it is another model, which shares nothing with the first.
    np.testing.assert_allclose(from_template, everything_of(f"\n{text}"), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("lead", [-1, 1])
@pytest.mark.parametrize(("inputs", "outputs"), [(["G"], ["Y", "K"]), (["G", "C"], ["K"])])
def test_dense_multipliers_are_the_sparse_ones(lead, inputs, outputs, monkeypatch):
    model = worldlink.Model.from_text(NONLINEAR.format(0.6, 0.75, 0.15, lead=lead), DATA)
    dense = model.multipliers(2021, 2026, inputs, outputs)
    monkeypatch.setattr(linearisation, "_MOST_CELLS", 0)
    pd.testing.assert_frame_equal(dense, model.multipliers(2021, 2026, inputs, outputs), rtol=1e-11)
