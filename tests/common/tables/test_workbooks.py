import datetime
import random
import tracemalloc
import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, style, table, text
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from tests.support.tables import series, with_recipe, workbook
from worldlink_common.errors import DataError, InputError, LimitError
from worldlink_common.tables import SeriesTable, load_grid, read_records

QUARTERS = {"2020Q3": 1.1, "2020Q4": 2, "2021Q1": 3, "2021Q2": 4}


def as_xlsx(file):
    rows = [
        ["", 2020, "", 2021, ""],
        ["", "Q3", "Q4", "Q1", "Q2"],
        ["G", *((share, "0.0%") for share in (0.011, 0.02, 0.03, 0.04))],
    ]
    workbook(file, rows, ["B1:C1", "D1:E1"])
    book = openpyxl.load_workbook(file)
    book.active.append(["E", 1, "#DIV/0!"])
    book.save(file)


def as_xls(file):
    book = xlwt.Workbook()
    sheet = book.add_sheet("One")
    sheet.write_merge(0, 0, 1, 2, 2020)
    sheet.write_merge(0, 0, 3, 4, 2021)
    sheet.write(2, 0, "G")
    cells = zip(["Q3", "Q4", "Q1", "Q2"], [0.011, 0.02, 0.03, 0.04], strict=True)
    for column, (quarter, share) in enumerate(cells, start=1):
        sheet.write(1, column, quarter)
        sheet.write(2, column, share, xlwt.easyxf(num_format_str="0.0%"))
    sheet.write(3, 0, "E")
    sheet.write(3, 1, 1)
    sheet.row(3).set_cell_error(2, "#DIV/0!")
    book.save(str(file))


def as_ods(file):
    def word(content):
        cell = table.TableCell(valuetype="string")
        cell.addElement(text.P(text=content))
        return cell

    def year(number):
        cell = table.TableCell(valuetype="float", value=number, numbercolumnsspanned=2)
        return [cell, table.CoveredTableCell()]

    shares = [table.TableCell(valuetype="percentage", value=v) for v in (0.011, 0.02, 0.03, 0.04)]
    sheet = table.Table(name="One")
    for cells in [
        [table.TableCell(), *year(2020), *year(2021)],
        [table.TableCell(), *map(word, ["Q3", "Q4", "Q1", "Q2"])],
        [word("G"), *shares, table.TableCell(numbercolumnsrepeated=16000)],
        [word("E"), table.TableCell(valuetype="float", value=1), word("#DIV/0!")],
    ]:
        row = table.TableRow()
        for cell in cells:
            row.addElement(cell)
        sheet.addElement(row)
    sheet.addElement(table.TableRow(numberrowsrepeated=1_000_000))
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet)
    book.save(str(file))


@pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])
def test_percentages_merged_years_and_errors_are_read_as_they_are_seen(tmp_path, save):
    save(tmp_path / "data.xlsx")
    assert series(tmp_path / "data.xlsx") == QUARTERS
    with pytest.raises(DataError, match="cell C4: '#DIV/0!' is not a number"):
        series(tmp_path / "data.xlsx", "E")


def test_a_percent_sign_that_is_only_text_does_not_scale(tmp_path):
    rows = [["year", "G"], [2020, (5, '0.0"%"')], [2021, (6, r"0.0\%")]]
    assert series(workbook(tmp_path / "a.xlsx", rows)) == {"2020": 5, "2021": 6}


def test_a_percentage_keeps_its_digits_beside_decimal_commas(tmp_path):
    file = workbook(tmp_path / "a.xlsx", [["year", "G"], [2020, (0.01234, "0%")]])
    assert series(with_recipe(tmp_path, file, 'decimal = ","')) == {"2020": 1.234}


def test_names_and_years_may_be_merged_downwards(tmp_path):
    rows = [["node", "year", "exports"], ["A", 2020, 1], ["", 2021, 2], ["B", 2020, 3]]
    records = read_records(workbook(tmp_path / "a.xlsx", rows, ["A2:A3"]), ["node", "period"])
    assert records.names("node") == ["A", "A", "B"]
    rows = [["year", "", "G"], [2020, "Q3", 1.1], ["", "Q4", 2], [2021, "Q1", 3], ["", "Q2", 4]]
    assert series(workbook(tmp_path / "b.xlsx", rows, ["A1:B1", "A2:A3", "A4:A5"])) == QUARTERS


def test_a_value_merged_over_periods_is_not_given_to_one_of_them(tmp_path):
    file = workbook(tmp_path / "a.xlsx", [["", "2020Q1", "2020Q2"], ["G", 8]], ["B2:C2"])
    with pytest.raises(DataError, match="C2 is merged with B2"):
        series(file)


def test_a_formula_counts_only_with_a_result_that_can_be_trusted(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["year", "STORED", "ZERO", "EMPTY"])
        sheet.write(1, 0, 2020)
        sheet.write_formula(1, 1, "=1+1", None, 2)
        sheet.write_formula(1, 2, "=1+1")
        sheet.write_formula(1, 3, "=1+1", None, "")
    assert series(tmp_path / "a.xlsx", "STORED") == {"2020": 2}
    for name in ("ZERO", "EMPTY"):
        with pytest.raises(DataError, match=r"no result for the formula =1\+1"):
            series(tmp_path / "a.xlsx", name)

    openpyxl.load_workbook(tmp_path / "a.xlsx").save(tmp_path / "b.xlsx")
    with pytest.raises(DataError, match="B2: the workbook holds no result"):
        series(tmp_path / "b.xlsx", "STORED")


def test_results_that_a_spreadsheet_stored_may_be_zero_or_empty(tmp_path):
    rows = [["year", "G"], [2020, "=1-1"], [2021, '=""']]
    edited_parts(
        workbook(tmp_path / "a.xlsx", rows),
        {b' fullCalcOnLoad="1"': b"", b'><f>""</f><v>0</v>': b' t="str"><f>""</f><v></v>'},
    )
    assert series(tmp_path / "a.xlsx") == {"2020": 0}


def edited_parts(file, changes):
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in parts.items():
            for old, new in changes.items():
                content = content.replace(old, new)
            archive.writestr(name, content)


def test_stray_cells_far_away_cost_no_memory(tmp_path):
    rows = {0: ["year", "G"], 1: [2020, 1], 2: [2021, 2]}
    load_grid(workbook(tmp_path / "warm.xlsx", rows))
    file = workbook(
        tmp_path / "a.xlsx", rows | {9000: {0: 42}, 70_000: {1: 42}, 1_048_575: {16383: "x"}}
    )
    tracemalloc.start()
    try:
        assert series(file) == {"2020": 1, "2021": 2}
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
    assert load_grid(file).address(-1, 0) == "A1048576"


def test_a_cell_is_named_by_its_own_row_below_a_gap(tmp_path):
    file = workbook(tmp_path / "a.xlsx", {500: ["year", "G"], 501: [2020, "oops"]})
    with pytest.raises(DataError, match="line 502, cell B502"):
        series(file)


def test_a_sheet_is_chosen_only_where_no_other_could_be_meant(tmp_path):
    def book(*names):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx") as made:
            for number, name in enumerate(names):
                sheet = made.add_worksheet(name)
                sheet.write_row(0, 0, ["year", "G"])
                sheet.write_row(1, 0, [2020, number])
                if name == "hidden":
                    sheet.hide()
        return tmp_path / "a.xlsx"

    assert series(book("Index", "Data1")) == {"2020": 1}
    assert series(book("Shown", "hidden")) == {"2020": 0}
    assert series(with_recipe(tmp_path, book("Data1", "Data2"), 'sheet = "data2"')) == {"2020": 1}
    with pytest.raises(DataError, match='sheet = "Data1" or sheet = "Data2"'):
        series(book("Data1", "Data2"))


def test_dates_of_the_1904_system_are_not_four_years_off(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"date_1904": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", "G"])
        for row, month in enumerate((1, 4), start=1):
            sheet.write(row, 0, datetime.date(2020, month, 1), book.add_format({"num_format": 14}))
            sheet.write(row, 1, row)
    assert series(tmp_path / "a.xlsx") == {"2020Q1": 1, "2020Q2": 2}


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    as_xlsx(tmp_path / "a.xlsx")
    monkeypatch.setenv("WORLDLINK_MAX_UNPACKED_BYTES", "2000")
    with pytest.raises(LimitError, match="unpacks to more than 2,000 bytes"):
        SeriesTable(tmp_path / "a.xlsx")


@pytest.mark.parametrize("save", [as_xlsx, as_ods])
def test_a_damaged_workbook_is_refused_or_read_right(tmp_path, save):
    save(tmp_path / "a.xlsx")
    whole = (tmp_path / "a.xlsx").read_bytes()
    chance = random.Random(0)
    refused = 0
    for _ in range(40):
        place = chance.randrange(4, len(whole))
        rest = chance.choice([b"", chance.randbytes(3) + whole[place + 3 :]])
        (tmp_path / "b.xlsx").write_bytes(whole[:place] + rest)
        try:
            assert series(tmp_path / "b.xlsx") == QUARTERS
        except InputError:
            refused += 1
    assert refused >= 20


def footnote_as_shared_string(file):
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["year", "G"])
        sheet.write(1, 0, 2020)
        sheet.write_rich_string(1, 1, "350", book.add_format({"font_script": 1}), "1")


def footnote_as_inline_string(file):
    book = openpyxl.Workbook()
    book.active.append(["year", "G"])
    book.active["A2"] = 2020
    book.active["B2"] = CellRichText("350", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    book.save(file)


def footnote_in_xls(file):
    book = xlwt.Workbook()
    sheet = book.add_sheet("One")
    for row, column, value in [(0, 0, "year"), (0, 1, "G"), (1, 0, 2020)]:
        sheet.write(row, column, value)
    sheet.write_rich_text(1, 1, ["350", ("1", xlwt.easyfont("escapement superscript"))])
    book.save(str(file))


def footnote_in_ods(file):
    document = opendocument.OpenDocumentSpreadsheet()
    raised = style.Style(name="T1", family="text")
    raised.addElement(style.TextProperties(textposition="super 58%"))
    document.automaticstyles.addElement(raised)
    sheet = table.Table(name="One")
    for words in [("year", "G"), ("2020", "350")]:
        row = table.TableRow()
        for word in words:
            paragraph = text.P(text=word)
            row.addElement(cell := table.TableCell(valuetype="string"))
            cell.addElement(paragraph)
        sheet.addElement(row)
    paragraph.addElement(text.Span(stylename=raised, text="1"))
    document.spreadsheet.addElement(sheet)
    document.save(str(file))


@pytest.mark.parametrize(
    "write",
    [footnote_as_shared_string, footnote_as_inline_string, footnote_in_xls, footnote_in_ods],
)
def test_a_raised_footnote_is_no_digit(tmp_path, write):
    write(tmp_path / "book")
    assert series(tmp_path / "book") == {"2020": 350}


@pytest.mark.parametrize(("shown", "is_scaled"), [("#,##0.0,", True), ("#,##0.0", False)])
def test_a_format_that_shows_thousands_is_warned_of(tmp_path, caplog, shown, is_scaled):
    file = workbook(tmp_path / "t.xlsx", [["year", "G"], [2020, (1234500, shown)]])
    assert series(file) == {"2020": 1234500}
    assert ("cell B2 has a format that shows thousands" in caplog.text) == is_scaled
