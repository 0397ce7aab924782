"""What a user is told of the usual slips with links."""

import pandas as pd
import pytest

import worldlink
from tests.support.files import edit, set_entries
from tests.support.models import lasting
from tests.support.processes import free_port
from worldlink_coordinator.nodes.mailbox import read_submission
from worldlink_coordinator.world.loading import load_world

SHEET = {
    "period": range(2024, 2030),
    "exports": 9,
    "imports": 9,
    "imports on exports": 0.3,
    "Y": 50,
    "foreign_gdp": 100,
}


def submit(world, **columns):
    return read_submission(load_world(world), "DDD", pd.DataFrame(SHEET | columns))


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"Y": None}, "'Y' is empty, but the link world_gdp takes it from DDD"),
        ({"Y": [None, *[50] * 5]}, "'Y' is missing in the base period 2024"),
        ({"foreign_gdp": [None, *[50] * 5]}, "'foreign_gdp' is missing in the base period 2024"),
    ],
)
def test_a_workbook_that_a_link_cannot_use_is_refused_at_once(linked, columns, said):
    with pytest.raises(worldlink.InputError, match=said):
        submit(linked, **columns)


def test_a_workbook_s_source_without_multipliers_is_noted(linked):
    assert "no multiplier of Y" in str(submit(linked).control.caveats)
    assert "no multiplier of" not in str(submit(linked, **{"Y on exports": 1}).control.caveats)


def test_weights_in_percent_are_refused(linked):
    edit(linked / "world.toml", "BBB = 0.6, CCC = 0.4", "BBB = 60, CCC = 40")
    with pytest.raises(worldlink.InputError, match="union_prices add up to 100"):
        worldlink.run(linked)


def test_a_level_that_jumps_is_noted(linked):
    data = pd.read_csv(linked / "DDD/data.csv")
    assert "it jumps" not in str(worldlink.run(linked).summary["notes"])
    data.assign(RW=data["RW"] + 3).to_csv(linked / "DDD/data.csv", index=False)
    assert "world_rate passes levels, so for DDD" in str(worldlink.run(linked).summary["notes"])


def test_a_stand_in_cannot_be_given_a_weight(linked):
    with pytest.raises(worldlink.InputError, match="DDD is a stand-in"):
        worldlink.World(linked).with_node("DDD", {"stand_in": "reaction"}).run()


def test_a_change_to_a_link_whose_sender_is_late_names_it(linked):
    set_entries(linked, DDD=f'url = "http://127.0.0.1:{free_port()}"')
    scenario = {"conversion": [lasting(2025, node="OIL", link="world_gdp", percent=1)]}
    with pytest.raises(worldlink.InputError, match="DDD did not answer"):
        worldlink.run(linked, deadline=0.2, on_deadline="stand-in", scenario=scenario)


def test_a_model_in_a_node_s_place_drops_no_link_unasked(linked):
    world = worldlink.World(linked)
    model = worldlink.Model(linked / "AAA/model.txt", linked / "AAA/data.csv")
    keys = {"link": {"exports": "X", "imports": "M"}, "publish": "all"}
    with pytest.raises(worldlink.InputError, match="AAA receives foreign_gdp and oil_price"):
        world.with_node("AAA", model.as_node(**keys))
    assert world.with_node("AAA", model.as_node(receive={}, **keys)).model("AAA")


def test_a_refusal_speaks_of_a_variable_by_its_public_name(linked):
    edit(linked / "AAA/node.toml", '"all"', '{ Y = "Y", R = "R", SPENDING = "C" }')
    scenario = {"change": [lasting(2025, node="AAA", variable="SPENDING", add=1)]}
    with pytest.raises(worldlink.InputError, match='equation = "SPENDING"') as refusal:
        worldlink.run(linked, scenario=scenario)
    assert " C " not in str(refusal.value)


def test_a_key_in_the_wrong_table_is_not_suggested_as_its_own_mend(linked):
    edit(linked / "world.toml", "[trade]", "[trade]\ntrack = true")
    with pytest.raises(worldlink.InputError, match="It belongs elsewhere"):
        worldlink.run(linked)


def test_a_node_that_only_publishes_is_reduced_to_a_node(linked, tmp_path):
    edit(linked / "OIL/node.toml", '[receive]\nworld_gdp = "DEMAND"', "")
    worldlink.Model(linked / "OIL").reduce(2025, 2029, order=1, out=tmp_path / "small")
    set_entries(linked, OIL=f'path = "{(tmp_path / "small").as_posix()}"')
    alone = worldlink.Model(linked / "OIL").solve(2025, 2029)["PRICE"]
    assert list(worldlink.run(linked).paths("PRICE")["OIL"]) == pytest.approx(list(alone))
