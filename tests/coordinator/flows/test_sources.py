"""Downloads of bilateral trade give the flows that were written into them."""

import gzip
import itertools
import random

import pandas as pd
import pytest

import worldlink
from tests.support import downloads
from tests.support.downloads import AREAS, COUNTRIES, DOLLARS_IN_A_UNIT, flows_of, save
from tests.support.files import write
from worldlink_common.errors import DataError
from worldlink_coordinator.world.flows import (
    Roster,
    describe_flows,
    flows_recipe,
    load_reports,
    looks_like_flows,
    read_flows,
    settle,
)
from worldlink_coordinator.world.flows.layouts import body, files

TRADE = [
    ("USA", "CAN", "X", 2023, 300.0),
    ("USA", "CAN", "M", 2023, 440.0),
    ("CAN", "USA", "X", 2023, 400.0),
    ("CAN", "USA", "M", 2023, 320.0),
    ("USA", "CHN", "X", 2023, 160.0),
    ("USA", "CHN", "M", 2023, 480.0),
]


def recipe(table, keys, top=""):
    return write(table.with_suffix(".toml"), f'path = "{table.name}"\n{top}\n[flows]\n{keys}')


def notes_on(table, **roster):
    return "\n".join(settle(load_reports(table), Roster(**roster)).remarks.notes)


@pytest.fixture
def in_batches(monkeypatch):
    """Makes every text file count as large."""
    monkeypatch.setattr(files, "LARGE_BYTES", 0)
    monkeypatch.setattr(body, "_CELLS_IN_A_BATCH", 600)


def random_reports(chance, named, years):
    """Every country reports both directions, with its total. Imports are a tenth higher, as CIF."""
    exports = {
        (i, j, year): chance.uniform(1e6, 1e9)
        for i, j in itertools.permutations([*named, "ROW"], 2)
        for year in years
    }
    reports = []
    for reporter, year in itertools.product(named, years):
        for direction in "XM":
            by_partner = {
                p: exports[reporter, p, year]
                if direction == "X"
                else 1.1 * exports[p, reporter, year]
                for p in [*named, "ROW"]
                if p != reporter
            }
            by_partner["WLD"] = sum(by_partner.values())
            del by_partner["ROW"]
            if in_union := by_partner.get("FRA", 0) + by_partner.get("BEL", 0):
                by_partner["EUU"] = in_union
            reports += [(reporter, p, direction, year, value) for p, value in by_partner.items()]
    chance.shuffle(reports)
    return exports, reports


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", DOLLARS_IN_A_UNIT)
def test_known_flows_come_back_from_any_layout(tmp_path, request, layout, seed):
    chance = random.Random(f"{layout.__name__} {seed}")
    named = chance.sample(COUNTRIES, chance.randint(2, 4))
    exports, reports = random_reports(chance, named, ["2021", "2022"][: chance.randint(1, 2)])
    rows = layout(reports)
    if seed == 0:
        table = save(tmp_path / "trade.xlsx", rows)
    else:
        encoding = chance.choice(["utf-8", "utf-8-sig", "cp1252"])
        table = save(tmp_path / "trade.csv", rows, chance.choice(",\t"), encoding)
    if seed == 1:
        request.getfixturevalue("in_batches")
    rule, markup = chance.choice([("importer", 1.1), ("exporter", 1.0), ("mean", 1.05)])
    node = {c: chance.choice([c, AREAS[c].iso2, AREAS[c].imf_name]) for c in named} | {"ROW": "ROW"}

    reports = load_reports(recipe(table, f'mirror = "{rule}"'))
    reading = settle(reports, Roster(list(node.values())))

    expected = {
        (node[i], node[j], year): value * (1.1 if i == "ROW" else 1.0 if j == "ROW" else markup)
        for (i, j, year), value in exports.items()
    }
    unit = DOLLARS_IN_A_UNIT[layout]
    assert flows_of(reading.flows) == pytest.approx({k: v / unit for k, v in expected.items()})
    assert reading.remarks.doubts == []


def test_the_importers_figure_is_the_default_and_the_mirror_fills_gaps(tmp_path):
    table = save(tmp_path / "trade.csv", downloads.comtrade(TRADE))
    assert flows_of(read_flows(table)) == {
        ("CAN", "USA", "2023"): 440,
        ("USA", "CAN", "2023"): 320,
        ("USA", "CHN", "2023"): 160,
        ("CHN", "USA", "2023"): 480,
    }
    notes = notes_on(table)
    assert "both sides report 2 flows, for which the importer's figure was taken" in notes
    assert f"{760 / 700:.3g} times" in notes
    for decision in ("UN Comtrade", "'RX' and 'RM'", "mode of transport", "part of a total"):
        assert decision in notes


@pytest.mark.parametrize("layout", [downloads.comtrade, downloads.legacy_comtrade])
def test_products_are_gathered_in_groups_once_each(tmp_path, layout):
    table = save(tmp_path / "trade.csv", layout(TRADE[:1]))
    flows = read_flows(recipe(table, 'groups = { animals = ["01"], other = ["*"] }'))
    animals = 225 if layout is downloads.comtrade else 75
    assert flows_of(flows) == {
        ("USA", "CAN", "animals", "2023"): animals,
        ("USA", "CAN", "other", "2023"): 300 - animals,
    }
    with pytest.raises(DataError, match="in both a and b"):
        read_flows(recipe(table, 'groups = { a = ["01"], b = ["0"] }'))


@pytest.mark.parametrize("packed", [False, True])
def test_a_large_baci_file_never_becomes_a_grid(tmp_path, monkeypatch, in_batches, packed):
    known = {
        (i, j, "2022"): 4000.0 * n
        for n, (i, j) in enumerate(itertools.permutations(COUNTRIES, 2), 1)
    }
    table = save(tmp_path / "baci.csv", downloads.baci(known))
    if packed:
        table.write_bytes(gzip.compress(table.read_bytes()))
    monkeypatch.setattr(files, "_TOP_BYTES", 200)
    monkeypatch.delattr(files, "file_grid")
    assert flows_of(read_flows(table)) == {key: value / 1000 for key, value in known.items()}
    grouped = read_flows(recipe(table, 'groups = { animals = ["01"] }'))
    assert flows_of(grouped)["USA", "FRA", "animals", "2022"] == 3


def test_a_bad_cell_of_a_large_file_is_named(tmp_path, in_batches):
    rows = downloads.baci({(i, j, 2022): 1.0 for i, j in itertools.permutations(COUNTRIES, 2)})
    rows[150][4] = "12x3"
    with pytest.raises(DataError, match="line 151, cell E151: '12x3' is not a number"):
        read_flows(save(tmp_path / "baci.csv", rows))


@pytest.mark.parametrize("is_large", [False, True])
def test_where_selects_rows(tmp_path, request, is_large):
    if is_large:
        request.getfixturevalue("in_batches")
    table = save(tmp_path / "trade.csv", downloads.comtrade(TRADE))
    flows = read_flows(recipe(table, "", 'where = { flowCode = "x", reporterCode = 124 }'))
    assert flows_of(flows) == {("CAN", "USA", "2023"): 400}


def test_reporters_workbooks_are_joined(tmp_path):
    def sheet(reporter, direction):
        return downloads.dots_sheet([r for r in TRADE if (r[0], r[2]) == (reporter, direction)])

    first = downloads.save_sheets(tmp_path / "us.xlsx", {way: sheet("USA", way) for way in "XM"})
    save(tmp_path / "canada.xlsx", sheet("CAN", "X"))
    joined = recipe(first, 'more_paths = ["*.xlsx"]\nmirror = "exporter"\nscale = 1e6')
    assert flows_of(read_flows(joined)) == pytest.approx(
        {
            ("CAN", "USA", "2023"): 400,
            ("USA", "CAN", "2023"): 300,
            ("USA", "CHN", "2023"): 160,
            ("CHN", "USA", "2023"): 480,
        }
    )
    save(tmp_path / "canada again.xlsx", sheet("CAN", "X"))
    with pytest.raises(DataError, match=r"is already in .*canada again\.xlsx line 8"):
        read_flows(joined)


def test_files_in_different_units_are_brought_to_one(tmp_path):
    first = save(tmp_path / "a.csv", downloads.comtrade(TRADE[:2]))
    save(tmp_path / "b.csv", downloads.wits_query(TRADE[4:5]))
    joined = recipe(first, 'more_paths = ["b.csv"]')
    assert flows_of(read_flows(joined))["USA", "CHN", "2023"] == pytest.approx(160)
    assert "converted the flows in thousands of US dollars to US dollars" in notes_on(joined)


def test_a_matrix_of_reported_imports(tmp_path):
    rows = [
        ["Imports, CIF from Partner Countries"],
        ["2022"],
        ["Reporter \\ Partner", "World", "Canada", "China, P.R.: Mainland", "United States"],
        ["Canada", 50, "", 10, 30],
        ["United States", 90, 40, 50, ""],
    ]
    reading = settle(
        load_reports(save(tmp_path / "m.xlsx", rows)), Roster(["CA", "CN", "US", "ROW"])
    )
    assert flows_of(reading.flows) == {
        ("CN", "CA", "2022"): 10,
        ("US", "CA", "2022"): 30,
        ("ROW", "CA", "2022"): 10,
        ("CA", "US", "2022"): 40,
        ("CN", "US", "2022"): 50,
    }


def test_months_are_added_up_to_whole_years(tmp_path):
    months = [f"{year}{month:02}" for year in (2022, 2023) for month in range(1, 13)][:15]
    table = save(
        tmp_path / "t.csv", downloads.comtrade([("USA", "CAN", "X", m, 8.0) for m in months])
    )
    annual = recipe(table, "", 'frequency = "annual"')
    assert flows_of(read_flows(annual)) == {("USA", "CAN", "2022"): 96}
    assert "left out 2023 as incomplete" in notes_on(annual)


def test_comtrades_first_four_months_are_no_quarters(tmp_path):
    months = [f"{year}0{month}" for year in (2022, 2023) for month in range(1, 5)]
    table = save(
        tmp_path / "t.csv", downloads.comtrade([("USA", "CAN", "X", m, 8.0) for m in months])
    )
    assert flows_of(read_flows(table))["USA", "CAN", "2023M04"] == 8
    quarters = flows_of(read_flows(recipe(table, "", 'frequency = "quarterly"')))
    assert quarters == {("USA", "CAN", "2022Q1"): 24, ("USA", "CAN", "2023Q1"): 24}


def test_a_recipe_names_the_columns(tmp_path):
    table = write(
        tmp_path / "handel.csv",
        "Land;Gegenland;Richtung;Jahr;Wert\nDE;FR;Ausfuhr;2023;1.200,5\nDE;FR;Einfuhr;2023;700\n",
    )
    with pytest.raises(DataError, match="cannot be read as trade flows"):
        read_flows(table)
    assert '"Gegenland"' in "\n".join(flows_recipe(table))
    columns = (
        'columns = { reporter = "Land", partner = "Gegenland", direction = "Richtung", '
        'period = "Jahr", value = "Wert" }\n'
    )
    with pytest.raises(DataError, match="line 2: 'Ausfuhr' is not known to mean exports"):
        read_flows(recipe(table, columns))
    with pytest.raises(DataError, match=r"no column 'Werte'.*Did you mean Wert"):
        read_flows(recipe(table, columns.replace('"Wert"', '"Werte"')))
    named = recipe(table, columns + 'directions = { Ausfuhr = "exports", Einfuhr = "imports" }')
    assert flows_of(read_flows(named)) == {
        ("DEU", "FRA", "2023"): 1200.5,
        ("FRA", "DEU", "2023"): 700,
    }


def test_a_direction_is_never_guessed(tmp_path):
    table = write(tmp_path / "t.csv", "reporter,partner,value\nA,B,1\n")
    with pytest.raises(DataError, match="exports or their imports"):
        read_flows(table)
    assert flows_of(read_flows(recipe(table, 'direction = "imports"'))) == {("B", "A"): 1}


def test_two_numbers_for_one_flow_are_told_apart_by_a_column(tmp_path):
    rows = downloads.comtrade(TRADE[:1])[:2]
    rows.append(["S", *rows[1][1:-3], 55, "true", ""])
    with pytest.raises(DataError, match=r'already on line 2.*where = \{ "typeCode" = "C" \}'):
        read_flows(save(tmp_path / "t.csv", rows))


def test_overlapping_product_groups_are_refused(tmp_path):
    rows = downloads.wits_series(TRADE[:1])
    rows[1][3] = "Mach and Elec"
    with pytest.raises(DataError, match="overlap"):
        read_flows(save(tmp_path / "t.csv", rows))


def test_a_download_with_no_partners_is_refused(tmp_path):
    table = save(tmp_path / "t.csv", downloads.comtrade([("USA", "WLD", "X", 2023, 5.0)]))
    with pytest.raises(DataError, match="only trade with World"):
        read_flows(table)


def test_a_description_says_how_a_table_was_read(tmp_path):
    table = save(tmp_path / "t.csv", downloads.wits_query(TRADE))
    facts = describe_flows(table).facts
    assert facts["read as"] == "WITS"
    assert facts["total"] == "1.4 thousands of US dollars in 2023"
    assert facts["reporters"] == "CAN and USA"
    assert looks_like_flows(table)
    assert not looks_like_flows({"period": [2020, 2021], "exports": [1, 2], "imports": [3, 4]})
    by_country = "Exports of goods\n\nCountry,2020,2021\nFrance,1,2\nItaly,3,4\n"
    assert not looks_like_flows(write(tmp_path / "series.csv", by_country))


def test_a_real_comtrade_download(reference):
    table = reference / "data" / "raw" / "comtrade_TradeData.csv"
    raw = pd.read_csv(table, index_col=False, encoding="cp1252").set_index(
        ["partnerISO", "reporterISO"]
    )
    value = raw["primaryValue"]
    nodes = {"China": {"mailbox": True}, "DE": {"mailbox": True}, "ROW": {"stand_in": "fixed"}}
    world = worldlink.World.from_models(nodes, table, 2023, 2023, trade={"fold_others_into": "ROW"})
    flows = world.flows.set_index(["exporter", "importer"])["value"]
    assert flows["DE", "China"] == value["DEU", "CHN"]
    assert flows[:, "China"].sum() == pytest.approx(value["W00", "CHN"], rel=1e-9)
    assert flows[:, "DE"].sum() == pytest.approx(value["W00", "DEU"], rel=1e-9)
    (finding,) = worldlink.check(world)
    assert "neither side reports the exports of China and DE to ROW" in finding


def test_a_real_dots_workbook(reference):
    table = reference / "data" / "raw" / "dots_exports_to_counterparts.xlsx"
    raw = pd.read_excel(table, header=6, index_col=1, engine="calamine").iloc[:, 1:]
    flows = read_flows(table).table()
    assert set(flows["exporter"]) == {"KIR"}
    assert flows["importer"].str.fullmatch("[A-Z]{3}").all()
    assert flows.groupby("period")["value"].sum().to_dict() == pytest.approx(raw.sum().to_dict())
    assert flows_of(read_flows(table))["KIR", "AUS", "2020"] == raw.loc["Australia", "2020"]


def test_wits_table_of_partners_has_its_directions_in_columns(tmp_path):
    amounts = ["Trade Balance", "Export", "Import", "AHS Dutiable Imports", "MFN Duty Free Imports"]
    header = ["Reporter Name", "Partner Name", "Year", "Trade Flow", "Import Partner Share (%)"]
    rows = [
        [*header, *(f"{amount} (US$ Thousand)" for amount in amounts)],
        ["Canada", "China", 2021, "Exports & Imports", 14, -45, 23, 68, 30, 38],
    ]
    flows = flows_of(read_flows(save(tmp_path / "t.csv", rows)))
    assert flows == {("CAN", "CHN", "2021"): 23, ("CHN", "CAN", "2021"): 68}
