"""A user's own list or matrix: which way it runs, its totals, and its units."""

import itertools
import random

import pytest

from tests.support.downloads import flows_of, save
from tests.support.files import write
from worldlink_common.errors import DataError
from worldlink_coordinator.world.flows import read_flows

A_TO_B = {("A", "B"): 1, ("B", "A"): 2}
B_TO_A = {("A", "B"): 2, ("B", "A"): 1}


@pytest.fixture
def read(tmp_path):
    def read(content, keys=None):
        table = write(tmp_path / "t.csv", content)
        if keys is not None:
            table = write(tmp_path / "t.toml", f'path = "t.csv"\n[flows]\n{keys}')
        return flows_of(read_flows(table))

    return read


@pytest.mark.parametrize(
    ("top", "expected"),
    [
        (",A,B", A_TO_B),
        ("exporter/importer,A,B", A_TO_B),
        ("Exports from \\ to,A,B", A_TO_B),
        ("Exports by destination\n,A,B", A_TO_B),
        ("Sum of value,importer\nexporter,A,B", A_TO_B),
        ("importer,A,B\nexporter,,", A_TO_B),
        ("importer,A,B", B_TO_A),
        ("to/from,A,B", B_TO_A),
        ("Destination / Origin,A,B", B_TO_A),
        ("exporter (columns) / importer (rows),A,B", B_TO_A),
        ("Rows: importers; columns: exporters\n\n,A,B", B_TO_A),
        (",Exporter\n,A,B", B_TO_A),
        ("Imports\nreporter,A,B", B_TO_A),
        ("Exports from column country to row country\n,A,B", B_TO_A),
        ("Exports from row country to column country\n,A,B", A_TO_B),
        ("Columns export to rows\n,A,B", B_TO_A),
        ("Rows import from columns\n,A,B", B_TO_A),
        ("Rows sell to columns\n,A,B", A_TO_B),
        ("From (columns) to (rows)\n,A,B", B_TO_A),
        ("Rows: to. Columns: from\n,A,B", B_TO_A),
        ("Exports in columns\n,A,B", B_TO_A),
        ("Exports. ROW is the rest of the world\n,A,B", A_TO_B),
        ("Columns may not add up due to rounding\n,A,B", A_TO_B),
        ("imp\\exp,A,B", B_TO_A),
        ("dest\\orig,A,B", B_TO_A),
        ("M\\X,A,B", B_TO_A),
        ("X\\M,A,B", A_TO_B),
        ("Importeur \\ Exporteur,A,B", B_TO_A),
        ("Importador/Exportador,A,B", B_TO_A),
        ("Einfuhrland,A,B", B_TO_A),
    ],
)
def test_the_words_around_a_matrix_say_which_way_it_runs(read, top, expected):
    assert read(f"{top}\nA,0,1\nB,2,0\n") == expected


def test_a_matrix_of_imports_must_say_which_way_it_runs(read):
    content = "Imports in 2020\n,A,B\nA,0,1\nB,2,0\n"
    with pytest.raises(DataError, match='rows = "exporters" or "importers"'):
        read(content)
    assert read(content, 'rows = "importers"') == B_TO_A


def test_shares_that_add_up_by_row_are_noticed(read):
    with pytest.raises(DataError, match="each row adds up to 1"):
        read(",A,B,C\nA,0,0.3,0.7\nB,0.4,0,0.6\nC,0.9,0.1,0\n")


@pytest.mark.parametrize("seed", range(24))
def test_known_flows_come_back_from_a_random_list_or_matrix(tmp_path, seed):
    chance = random.Random(seed)
    names = chance.sample(["AAA", "North", "NA", "DEU", "ROW", "b"], chance.randint(3, 5))
    known = {pair: round(chance.uniform(1, 99), 1) for pair in itertools.permutations(names, 2)}
    total = chance.choice([None, "Total", "World", "Grand Total", "All"])

    def value(exporter, importer):
        chosen = (
            v for (i, j), v in known.items() if exporter in (i, total) and importer in (j, total)
        )
        return round(sum(chosen), 1)

    down = chance.sample([*names, total] if total else names, len(names) + bool(total))
    across = chance.sample(down, len(down))
    if seed % 3 == 0:
        rows = [["Importer", "Value", "Exporter"]]
        rows += [[j, value(i, j), i] for i in down for j in across if i != j]
    elif seed % 3 == 1:
        rows = [["exporter", *across], *([i, *(value(i, j) for j in across)] for i in down)]
    else:
        rows = [["importer", *across], *([j, *(value(i, j) for i in across)] for j in down)]
    if chance.random() < 0.5:
        rows = [["Trade in goods"], [], *(["", *row] for row in rows), [], ["Source: customs"]]
    table = save(tmp_path / chance.choice(["t.csv", "t.xlsx"]), rows)
    assert flows_of(read_flows(table)) == known


@pytest.mark.parametrize("total", ["Total", "everything"])
def test_a_total_of_the_groups_is_left_out(read, total):
    lines = [
        f"{p},fuel,{n}\n{p},food,{n * n}\n{p},{total},{n + n * n}"
        for n, p in enumerate(["A,B", "B,C", "C,A"], 2)
    ]
    flows = read("exporter,importer,group,value\n" + "\n".join(lines))
    assert sum(flows.values()) == 2 + 3 + 4 + 4 + 9 + 16


def test_a_total_gives_the_other_goods(read):
    flows = read(
        "exporter,importer,fuel,total\nA,B,1,5\n", 'columns = { value = ["fuel", "total"] }'
    )
    assert flows == {("A", "B", "fuel"): 1, ("A", "B", "other"): 4}


def test_rows_of_subtotals_are_left_out(read):
    assert read("exporter,importer,value\nA,B,1\nA Total,,1\nB,A,2\nGrand Total,,3\n") == A_TO_B


def test_stated_units_are_brought_to_one(read):
    header = "exporter,importer,value,unit\n"
    flows = read(header + "A,B,1,USD bn\nB,A,2000,million dollars\nA,C,3,USD bn\n")
    assert flows == pytest.approx(A_TO_B | {("A", "C"): 3})
    with pytest.raises(DataError, match="US dollars and euros"):
        read(header + "A,B,1,USD\nB,A,2,EUR\n")


def test_periods_across_or_in_two_columns(read):
    expected = {("A", "B", "2020Q1"): 1, ("A", "B", "2020Q2"): 2}
    assert read("exporter,importer,2020Q1,2020Q2\nA,B,1,2\n") == expected
    assert read("exporter,importer,year,quarter,value\nA,B,2020,1,1\nA,B,2020,2,2\n") == expected


def test_only_a_column_of_money_is_taken_for_the_values(read):
    assert read("exporter,importer,usd_mn\nA,B,1\nB,A,2\n") == A_TO_B
    with pytest.raises(DataError, match=r"no column headed value.*'distance'"):
        read("exporter,importer,distance\nA,B,1\nB,A,2\n")


def test_a_group_that_is_half_of_every_flow_is_no_total(read, caplog):
    lines = [
        f"{pair},{group},{share * n}"
        for n, pair in enumerate(["A,B", "B,C", "C,A"], 1)
        for group, share in [("machines", 50), ("fuel", 30), ("food", 20)]
    ]
    assert sum(read("exporter,importer,group,value\n" + "\n".join(lines)).values()) == 600
    assert "as large as all the others together" in caplog.text


@pytest.mark.parametrize("name", ['"Total, all countries"', "Subtotal", "Germany Total"])
def test_a_name_that_calls_itself_a_total_is_no_country(read, name):
    flows = read(f"exporter,importer,value\nDEU,USA,1\nFRA,USA,2\n{name},USA,3\nUSA,DEU,4\n")
    assert flows == {("DEU", "USA"): 1, ("FRA", "USA"): 2, ("USA", "DEU"): 4}


@pytest.mark.parametrize("name", ["Total EU", "OECD total", "G7"])
def test_a_bloc_beside_its_members_must_be_explained(read, name):
    with pytest.raises(DataError, match=f"does not tell whether {name} includes them"):
        read(f"exporter,importer,value\nDEU,CHN,1\nFRA,CHN,2\n{name},CHN,3\nCHN,DEU,4\n")


@pytest.mark.parametrize(
    ("small", "large"), [("Mio. EUR", "Mrd. EUR"), ("MEUR", "\u20acbn"), ("$m", "US$ billion")]
)
def test_units_in_other_spellings(read, small, large):
    flows = read(f"exporter,importer,value,unit\nA,B,1,{small}\nB,A,0.002,{large}\n")
    assert flows == pytest.approx(A_TO_B)


def test_units_that_are_not_understood_are_doubted(read, caplog):
    read("exporter,importer,value,unit\nA,B,1,lakh USD\nB,A,2,crore USD\n")
    assert "not all of which are understood" in caplog.text


@pytest.mark.parametrize(
    "top", ["exporter,importer,value (USD {})", "Trade in USD {}\nexporter,importer,value"]
)
def test_further_files_may_state_other_units_in_a_heading_or_a_title(read, tmp_path, top):
    write(tmp_path / "more.csv", top.format("bn") + "\nB,A,0.002\n")
    flows = read(top.format("million") + "\nA,B,1\nA,C,3\n", 'more_paths = ["more.csv"]')
    assert flows == pytest.approx(A_TO_B | {("A", "C"): 3})


def test_reporters_files_are_joined(read, tmp_path):
    header = "reporter,partner,flow,year,value\n"
    write(tmp_path / "more.csv", header + "FRA,DEU,Export,2020,2\n")
    flows = read(header + "DEU,FRA,Export,2020,1\n", 'more_paths = ["more.csv"]')
    assert flows == {("DEU", "FRA", "2020"): 1, ("FRA", "DEU", "2020"): 2}


def test_cells_in_two_currencies_are_refused(read):
    with pytest.raises(DataError, match=r"'\$2' is in another currency than '\u20ac1'"):
        read("exporter,importer,value\nA,B,\u20ac1\nB,A,$2\n")


def test_the_start_of_a_year_is_left_out(read):
    content = "exporter,importer,2023,2024\n,,,Jan-Sep\nA,B,4,3\n"
    assert read(content) == {("A", "B", "2023"): 4}


@pytest.mark.parametrize("month", ["2020M01", "202001"])
def test_years_are_taken_before_their_months(read, month):
    content = f"exporter,importer,period,value\nA,B,2020,12\nA,B,{month},1\n"
    assert read(content) == {("A", "B", "2020"): 12}


def test_a_country_s_trade_with_itself_is_noted(read, caplog):
    read(",DEU,ROW\nDEU,50,1\nROW,2,9\n")
    assert "has trade of DEU with itself" in caplog.text
