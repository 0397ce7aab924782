"""What a model's text means at home, it means in a round, and in a model that is mailed."""

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.models import scenario
from tests.support.small_worlds import write_node, write_world

# Both come to C = 0.6 Y and M = 0.3 Y, in roundabout ways.
EVIEWS = """
    C = 0.6*Y + TAN(-1) - 5 + @recode(Y < 0, N, 0) + @nan(N, 1) - @mean(N, "2000 2010")
    M = 0.3*Y
    @identity Y = C + G + X - M
"""
FRML = """
    FRML <_GJRD> C = 0.6*Y + NORMCDF(Q) - NORMCDF(3) $
    FRML <EXO> M = 0.3*Y $
    FRML <_I> Y = C + G + X - M $
    FRML <I> Q = R + 1 $
    FRML <I> R = Q - 1 $
"""


@pytest.fixture
def world(tmp_path):
    data = pd.DataFrame(
        {"G": 40, "X": 30, "M": 30, "Y": 100, "C": 60, "TAN": 5, "Q": 3, "R": 2},
        index=range(2000, 2023),
    )
    data["N"] = np.where(data.index < 2005, 1, np.nan)
    write_node(tmp_path / "A", data, EVIEWS)
    write_node(tmp_path / "B", data, FRML)
    flows = {("A", "B"): 30, ("B", "A"): 30}
    return write_world(tmp_path, 2021, 2022, flows, trade='base = "2020"')


@pytest.mark.parametrize("method", ["overall", "condensed", "iterate"])
def test_the_multipliers_are_those_of_the_plain_models(world, method):
    spending = scenario({"node": "A", "variable": "G", "add": 1})
    result = worldlink.run(world, method=method, scenario=spending)
    assert result.paths("Y", "baseline").iloc[0].tolist() == pytest.approx([100, 100])
    assert result.paths("Y", "difference").iloc[0].tolist() == pytest.approx([1.75, 0.75], rel=1e-5)
