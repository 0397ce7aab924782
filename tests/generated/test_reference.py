"""The reference, against values derived by hand.

In the twin countries `C = 0.6 Y`, `M = 0.3 Y` and `Y = C + G + X - M`, so `0.7 Y = G + X`. With
`G = 40` both have a GDP of 100. A unit of A's spending raises its GDP by 1.75, and B's by 0.75.
"""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.generated.description import FIRST_YEAR, Equation, Link, Node, Precision, Survey, World
from tests.generated.reference.forecast import Reference
from tests.generated.reference.policy import Policy
from tests.generated.reference.spillovers import spillovers

YEAR = {"from": 2025, "to": 2025}


def country(name, years, per_year=1, consumption="0.6*Y", sd=0.0):
    # Its own assumption of 20 for exports is too low.
    yearly = {"Y": 100, "C": 60, "M": 30, "G": 40, "X": 20}
    sizes = {variable: value / per_year for variable, value in yearly.items()}
    count = (years[-1] + 2 - FIRST_YEAR) * per_year
    return Node(
        name=name,
        per_year=per_year,
        equations=[
            Equation("C", consumption, sd=sd),
            Equation("M", "0.3*Y"),
            Equation("Y", "C + G + X - M", is_identity=True),
        ],
        data={variable: np.full(count, size) for variable, size in sizes.items()},
        sizes=sizes,
        links={("exports", None): "X", ("imports", None): "M"},
        published=["Y", "C", "G"],
        rules=dict.fromkeys(sizes, "sum"),
    )


def twins(last_year=2025, **of_a):
    years = list(range(2025, last_year + 1))
    flows = {("goods", "A", "B"): 30.0, ("goods", "B", "A"): 30.0}
    return World(years, [country("A", years, **of_a), country("B", years)], flows)


def gdp(by_key):
    return [by_key["A", "Y", 2025], by_key["B", "Y", 2025]]


def changed(world, **change):
    return Reference(world).linked({"change": [{"node": "A"} | YEAR | change]}).paths()


def receiving(form, weights, **of_a):
    """A assumes 2 for what it receives of GDP, which is 90 in the base period and then 100."""
    world = twins(**of_a)
    world.base = 2024
    world.links = [Link("abroad", "Y", form, weights)]
    for node in world.nodes:
        node.data["Y"][node.rows(2024, 2024)] *= 0.9
        node.data["X"][node.rows(2024, 2024)] *= 1.5
    node = world.node("A")
    node.receives = {"abroad": "F"}
    node.data["F"] = np.full(len(node.data["Y"]), 2.0)
    node.sizes["F"] = 2.0
    return world


def test_it_imports_nothing_from_the_product():
    folder = Path(__file__).parent
    allowed = r"collections|dataclasses|functools|re|numpy|scipy|tests\.generated\.(ref|desc)\w+"
    for path in [folder / "description.py", *(folder / "reference").glob("*.py")]:
        for module in re.findall(r"^\s*(?:from|import) (\S+)", path.read_text(), re.MULTILINE):
            assert re.match(rf"({allowed})\b", module), f"{path.name} imports {module}"


@pytest.mark.parametrize("per_year", [1, 4, 12])
def test_a_year_s_change_is_the_same_at_every_frequency(per_year):
    world = twins(per_year=per_year)
    assert gdp(changed(world, variable="G", add=1)) == pytest.approx([101.75, 100.75])
    assert gdp(changed(world, variable="G", set=42)) == pytest.approx([103.5, 101.5])
    effects = spillovers(Reference(world).baseline, {"shock": "G", "of": "Y", "variables": ["Y"]})
    assert effects["A", "B", "Y", 2025] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("form", "weights", "expected"),
    [
        ("level", {"B": 0.5}, 50),
        ("difference", [("A", "B", 0.5), ("B", "A", 9)], 2 + 0.5 * 10),
        ("ratio", "exports", 2 * 100 / 90),
        ("geometric", {"A": 0.25, "B": 0.25}, 2 * (100 / 90) ** 0.5),
    ],
)
def test_each_form_of_a_link(form, weights, expected):
    paths = Reference(receiving(form, weights)).baseline.paths()
    assert paths["A", "F", 2025] == pytest.approx(expected)


@pytest.mark.parametrize(("form", "expected"), [("level", 2 + 0.75), ("ratio", 2 * 1.00875)])
def test_tracking_lets_only_differences_travel(form, expected):
    """Alone, GDP is `60/0.7`. Tracking scales exports by `20 / (0.3 * 60/0.7)`, which is `7/9`."""
    world = receiving(form, {"B": 1})
    world.track = True
    reference = Reference(world)
    assert reference.baseline.paths() == pytest.approx(reference.unlinked.paths())
    # With exports of 7/30 of the other's GDP, this raises B's GDP by 0.75.
    paths = changed(world, variable="G", add=0.75 * (0.7**2 - (7 / 30) ** 2) / (7 / 30))
    assert paths["A", "F", 2025] == pytest.approx(expected)


def test_a_target_starts_from_the_linked_baseline():
    paths = changed(twins(), variable="Y", percent=1, instrument="G")
    assert paths["A", "Y", 2025] == pytest.approx(101)
    assert paths["A", "G", 2025] == pytest.approx(40 + 1 / 1.75)


@pytest.mark.parametrize("per_year", [1, 4])
@pytest.mark.parametrize(("bound", "move"), [({}, 17.5 / (1.75**2 + 1)), ({"max": 42}, 2)])
def test_a_plan(per_year, bound, move):
    """The loss `(1.75 m - 10)^2 + m^2` is least at `m = 17.5 / (1.75^2 + 1)`."""
    part = {"node": "A", "weight": 1} | YEAR
    plan = {
        "target": [part | {"variable": "Y", "value": 110}],
        "instrument": [part | {"variable": "G"} | bound],
    }
    solution, _ = Policy(Reference(twins(per_year=per_year)).baseline, plan).solve(nash=False)
    assert solution.paths()["A", "G", 2025] == pytest.approx(40 + move)


def test_a_survey_narrows_the_band():
    """Alone, `C` moves by `k = 1 + 0.6/0.7` times its error, whose variance becomes 1/(1+k^2)."""
    world = twins(sd=1.0)
    world.node("A").surveys = [Survey("C", 0, value=55.0, sd=1.0)]
    sd = (1 + (1 + 0.6 / 0.7) ** 2) ** -0.5
    assert gdp(Reference(world).baseline.sds()) == pytest.approx([1.75 * sd, 0.75 * sd])


def test_method_3_weighs_by_precision():
    """Trade gives A exports of 30 with an sd of 0.3 * 0.75, and A expects 20, as precisely."""
    world = twins(sd=1.0)
    world.node("A").anticipations = {("exports", None): Precision(0.225)}
    solution = Reference(world, weighs=True).baseline
    assert solution.paths()["A", "X", 2025] == pytest.approx(25)
    assert solution.sds()["A", "X", 2025] == pytest.approx(0.225 / np.sqrt(2))


@pytest.mark.parametrize("last_year", [2025, 2026, 2028])
def test_only_foresight_widens_the_first_band_with_the_horizon(last_year):
    """An error `h` years ahead moves today's GDP by `1.75 * 0.35^h`, if it is foreseen."""
    world = twins(last_year, consumption="0.6*Y + 0.2*(Y(1) - 100)", sd=1.0)
    foreseen = 1.75 * np.linalg.norm(0.35 ** np.arange(len(world.years)))
    assert Reference(world).baseline.sds()["A", "Y", 2025] == pytest.approx(1.75)
    assert Reference(world, foresight=True).baseline.sds()["A", "Y", 2025] == pytest.approx(
        foreseen
    )
