"""Countries by any spelling, matched to a world's nodes; and totals among them."""

import itertools
import random

import pandas as pd
import pytest

from tests.support import downloads
from tests.support.downloads import flows_of, save
from tests.support.files import write
from worldlink_common.errors import DataError
from worldlink_coordinator.world.flows import Roster, load_reports, settle
from worldlink_coordinator.world.flows.countries.areas import identify


def settled(flows, names=(), **roster):
    """`flows` is a table, or a dictionary of values by exporter and importer."""
    if isinstance(flows, dict):
        rows = [(*pair, value) for pair, value in flows.items()]
        flows = pd.DataFrame(rows, columns=["exporter", "importer", "value"])
    reading = settle(load_reports(flows), Roster(names, **roster))
    return flows_of(reading.flows), "\n".join(reading.remarks.notes)


def among(*names):
    chance = random.Random(1)
    return {pair: round(chance.uniform(10, 90), 1) for pair in itertools.permutations(names, 2)}


def with_sum(flows, name, members, factor=1.0):
    sums = {}
    for (exporter, importer), value in flows.items():
        if exporter in members:
            sums[name, importer] = sums.get((name, importer), 0) + factor * value
        if importer in members:
            sums[exporter, name] = sums.get((exporter, name), 0) + factor * value
    return flows | sums


@pytest.mark.parametrize(
    ("code", "spellings"),
    {
        "NAM": "NA|Namibia",
        "GRC": "EL|GR",
        "GBR": "UK|GB|United Kingdom|U.K.",
        "USA": "U.S.|U.S.A.|US: United States|United States of America",
        "XKX": "XK|KOS|UVK|Kosovo, Rep. of",
        "TWN": "S19|Chinese Taipei|Other Asia, nes|Taiwan Province of China|Republic of China",
        "CHN": "China, People's Republic of|China, P.R.: Mainland",
        "HKG": "China, Hong Kong SAR|Hong Kong SAR, China|China, P.R.: Hong Kong",
        "COD": "Congo, Dem. Rep.|Dem. Rep. of the Congo|Congo, Dem. Rep. of the",
        "COG": "Congo, Rep.|Congo|Congo, Republic of",
        "KOR": "Korea|Korea, Rep.|Rep. of Korea|South Korea",
        "PRK": "Korea, Dem. Rep.|Korea, Dem. People's Rep. of|Dem. People's Rep. of Korea",
        "CIV": "Cote d'Ivoire|Côte d\u2019Ivoire",
        "FSM": "Micronesia, Fed. Sts.|FS Micronesia",
        "SDN": "Sudan (...2011)",
        "NER": "Niger",
        "DMA": "Dominica",
        "DOM": "Dominican Rep.",
    }.items(),
)
def test_spellings_of_a_country(code, spellings):
    assert {identify(text).code for text in spellings.split("|")} == {code}


@pytest.mark.parametrize(
    ("kind", "spellings"),
    {
        "unknown": "AAA|A|North|Home|China (Guangdong)|Germany, Dem. Union|124",
        "aggregate": "EU|EU27_2020|Euro Area (EA)|G110|Arab World|Other Countries n.i.e.",
        "unspecified": "Areas, nes|Africa not specified|TX898|Bunkers|Other Europe, nes",
        "total": "Total|Grand Total|All|All countries",
    }.items(),
)
def test_what_is_no_country(kind, spellings):
    assert {identify(text).kind for text in spellings.split("|")} == {kind}


def test_real_names_and_codes_agree(reference):
    table = pd.read_csv(
        reference / "data" / "world" / "countries.csv", keep_default_na=False, dtype=str
    )
    for column in ("name", "iso2", "m49"):
        stated = table[table[column] != ""]
        assert [identify(text, "m49").code for text in stated[column]] == list(stated["iso3"])


@pytest.mark.parametrize(
    ("written", "nodes"),
    [
        (["Germany", "U.S.", "Namibia"], ["DEU", "USA", "NA"]),
        (["276", "842", "516"], ["Germany", "US", "NAM"]),
        (["134", "111", "728"], ["DE", "United States", "NAM"]),
    ],
)
def test_countries_take_their_nodes_names(written, nodes):
    flows, notes = settled(among(*written), nodes)
    assert flows == among(*nodes)
    assert all(f" as {node}" in notes for node in nodes)


def test_numbers_that_both_numberings_know_are_not_guessed(tmp_path):
    write(tmp_path / "t.csv", "exporter,importer,value\n124,156,1\n156,124,2\n")
    with pytest.raises(DataError, match='numbering = "m49" or "imf"'):
        settled(tmp_path / "t.csv", ["BEL", "CAN"])
    recipe = write(tmp_path / "t.toml", 'path = "t.csv"\n[flows]\nnumbering = "imf"')
    assert settled(recipe, ["BEL", "CAN"])[0] == {("BEL", "CAN"): 1, ("CAN", "BEL"): 2}


@pytest.mark.parametrize(
    "names", ["AAA A North", "US USA CAN", "1 2 3", "EU ROW USA", "EU DEU USA", "World USA CHN JPN"]
)
def test_nodes_may_be_called_anything(names):
    flows = among(*names.split())
    assert settled(flows, names.split()) == (flows, "")


def test_a_node_in_the_file_takes_no_other_country():
    flows = among("NA", "Namibia", "ROW")
    assert settled(flows, ["NA", "ROW"], rest="ROW")[0] == flows


def test_a_region_that_countries_are_folded_into_is_no_country():
    flows = among("USA", "Namibia", "ROW")
    assert settled(flows, ["NA", "USA", "ROW"], fold_targets=["NA"], rest="ROW")[0] == flows


def test_one_flow_under_two_spellings_is_refused():
    with pytest.raises(DataError, match=r"line 3: the flow from Türkiye to FRA is already in"):
        settled({("Turkey", "FRA"): 1, ("Türkiye", "FRA"): 1}, ["TUR", "FRA"])


def test_a_recipe_gathers_countries(tmp_path):
    write(tmp_path / "t.csv", "exporter,importer,value\nX,B,1\nY,B,2\nB,X,4\n")
    recipe = write(tmp_path / "t.toml", 'path = "t.csv"\n[flows]\ncountries = { X = "A", Y = "A" }')
    assert settled(recipe, ["A", "B"])[0] == {("A", "B"): 3, ("B", "A"): 4}


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("World", "ABCD"),
        ("Grand Total", "ABCD"),
        ("Weltweit", "ABCD"),
        ("Nordics", "AB"),
        ("EU", "BCD"),
    ],
)
def test_a_sum_of_others_is_left_out(name, members):
    flows = among(*"ABCD")
    found, notes = settled(with_sum(flows, name, members), list("ABCD"), rest="D")
    assert found == flows
    assert name in notes


def test_a_total_gives_the_rest_of_the_world():
    flows = among("A", "B", "C", "ROW")
    named = {
        pair: v
        for pair, v in with_sum(flows, "World", [*"ABC", "ROW"]).items()
        if "ROW" not in pair
    }
    assert settled(named, [*"ABC", "ROW"])[0] == pytest.approx(flows)
    without, notes = settled(named, list("ABC"))
    assert without == {pair: value for pair, value in flows.items() if "ROW" not in pair}
    assert "is left out. To keep it, add a node or a stand-in called ROW" in notes


@pytest.mark.parametrize("name", ["World", "Africa"])
def test_a_region_with_such_a_name_is_still_folded(name):
    flows = among(name, "USA", "CHN", "JPN", "ROW")
    assert settled(flows, ["USA", "CHN", "JPN", "ROW"], rest="ROW")[0] == flows


def test_a_bloc_that_may_hold_its_members_is_not_guessed():
    flows = with_sum(among("DEU", "FRA", "USA"), "EU", ["DEU", "FRA"], factor=2)
    with pytest.raises(DataError, match=r'leave_out = \["EU"\] or keep'):
        settled(flows, ["DEU", "FRA", "USA"], rest="USA")


def test_parts_that_exceed_their_total_are_a_doubt():
    flows = with_sum(among(*"ABC"), "Total", "ABC", factor=0.5)
    assert "the countries add up to 2 times Total" in settled(flows, list("ABC"))[1]


def test_a_bloc_of_a_download_as_a_node(tmp_path):
    sold = {"FRA": 10.0, "BEL": 20.0, "EUU": 70.0, "CHN": 5.0, "WLD": 100.0}
    rows = downloads.imts_sdmx([("USA", partner, "X", 2023, v) for partner, v in sold.items()])
    table = save(tmp_path / "t.csv", rows)
    flows, notes = settled(table, ["USA", "EU", "ROW"], rest="ROW")
    assert flows == {
        ("USA", "EU", "2023"): 70,
        ("USA", "CHN", "2023"): 5,
        ("USA", "ROW", "2023"): 25,
    }
    assert "left out FRA and BEL, as part of EU" in notes
    with pytest.raises(DataError, match="EU includes FRA"):
        settled(table, ["USA", "EU", "FRA", "ROW"], rest="ROW")
    flows, _ = settled(table, ["USA", "EU", "FRA", "BEL", "ROW"], fold_targets=["EU"], rest="ROW")
    assert (flows["USA", "FRA", "2023"], flows["USA", "ROW", "2023"]) == (10, 65)
