"""Cases that are at the limits of the numerics, and which few seeds reach."""

import pytest

from tests.generated.checks import check
from tests.generated.generator.cases import make_case

HARD = {
    "tracking a flow that is only rounding": (2, "tracked world,zero trade,nonlinear,sd"),
    "a tracked flat node's target": (2089, "base,prices,quarterly,target set,tracked world"),
    "a closed model's small errors": (
        51,
        "anticipation,base,closed,difference link,level link,no trade,zero rates",
    ),
    "outturns near zero": (1048, "base,explain,quarterly,rivals,units,zero variables"),
    "reducing a rate beside large volumes": (36, "base,link conversion,monthly,reduced,units"),
}


@pytest.mark.parametrize(("seed", "features"), HARD.values(), ids=HARD)
def test_a_hard_case(seed, features, tmp_path):
    check(make_case(seed, frozenset(features.split(","))), tmp_path)
