"""Made-up trade, written in the layouts of the sources that users download it from.

Each writer takes reports, as (reporter, partner, direction, year, dollars) with ISO3 codes, and
gives rows of cells.
"""

import csv
from typing import NamedTuple

import xlsxwriter


class Area(NamedTuple):
    iso2: str
    comtrade_number: int
    comtrade_iso: str
    comtrade_name: str
    imf_number: int
    imf_code: str
    imf_name: str
    bank_name: str


AREAS = {
    "USA": Area("US", 842, "USA", "USA", 111, "USA", "United States", "United States"),
    "FRA": Area("FR", 251, "FRA", "France", 132, "FRA", "France", "France"),
    "BEL": Area("BE", 56, "BEL", "Belgium", 124, "BEL", "Belgium", "Belgium"),
    "CAN": Area("CA", 124, "CAN", "Canada", 156, "CAN", "Canada", "Canada"),
    "CHN": Area("CN", 156, "CHN", "China", 924, "CHN", "China, P.R.: Mainland", "China"),
    "IND": Area("IN", 699, "IND", "India", 534, "IND", "India", "India"),
    "CHE": Area("CH", 757, "CHE", "Switzerland", 146, "CHE", "Switzerland", "Switzerland"),
    "NOR": Area("NO", 579, "NOR", "Norway", 142, "NOR", "Norway", "Norway"),
    "NAM": Area("NA", 516, "NAM", "Namibia", 728, "NAM", "Namibia", "Namibia"),
    "KOR": Area("KR", 410, "KOR", "Rep. of Korea", 542, "KOR", "Korea, Rep. of", "Korea, Rep."),
    "TWN": Area(
        "TW",
        490,
        "S19",
        "Other Asia, nes",
        528,
        "TWN",
        "Taiwan Province of China",
        "Other Asia, nes",
    ),
    "WLD": Area("W00", 0, "W00", "World", 1, "G001", "World", " World"),
    "EUU": Area(
        "B0", 97, "EUR", "European Union", 998, "G998", "European Union (EU)", "European Union"
    ),
}
COUNTRIES = [code for code in AREAS if code not in ("WLD", "EUU")]
_DOTS = {
    "X": ("Goods, Value of Exports, Free on board (FOB), US Dollars", "TXG_FOB_USD"),
    "M": ("Goods, Value of Imports, Cost, Insurance, Freight (CIF), US Dollars", "TMG_CIF_USD"),
}
_IMTS = {
    "X": ("Exports of goods, Free on board (FOB), US dollar", "XG_FOB_USD"),
    "M": ("Imports of goods, Cost insurance freight (CIF), US dollar", "MG_CIF_USD"),
}
_WORD = {"X": "Export", "M": "Import"}


def save(path, rows, delimiter=",", encoding="utf-8"):
    if path.suffix == ".xlsx":
        return save_sheets(path, {"Sheet1": rows})
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return path


def save_sheets(path, sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def _each(reports):
    for reporter, partner, direction, year, value in reports:
        yield AREAS[reporter], AREAS[partner], direction, year, value


def _across(reports):
    """The years, and each series with its values in them."""
    years = sorted({report[3] for report in reports})
    series = {}
    for reporter, partner, direction, year, value in _each(reports):
        series.setdefault((reporter, partner, direction), {})[year] = value
    return years, [(*key, [held.get(y, "") for y in years]) for key, held in series.items()]


def _scaled(values, unit):
    return [value if value == "" else value / unit for value in values]


def comtrade(reports):
    """With chapters beside TOTAL, modes of transport beside their total, and re-exports."""
    header = (
        "typeCode freqCode refYear period reporterCode reporterISO reporterDesc flowCode flowDesc "
        "partnerCode partnerISO partnerDesc partner2Code classificationCode cmdCode aggrLevel "
        "customsCode motCode fobvalue primaryValue isAggregate"
    )
    rows = [header.split()]
    for r, p, direction, year, value in _each(reports):
        parts = [
            (direction, "TOTAL", 0, 0, 1),
            (direction, "TOTAL", 0, 2100, 0.5),
            (direction, "27", 2, 0, 0.25),
            (direction, "2709", 4, 0, 0.125),
            (direction, "01", 2, 0, 0.75),
            (f"R{direction}", "TOTAL", 0, 0, 0.1),
        ]
        for flow, product, level, mode, share in parts:
            words = f"Re-{_WORD[direction].lower()}" if flow != direction else _WORD[direction]
            what = [0, "H6", product, level, "C00", mode, "", share * value, "true", ""]
            rows.append(["C", "A", year, year, *r[1:4], flow, words, *p[1:4], *what])
    return rows


def legacy_comtrade(reports):
    """With chapters and some of their headings, but no TOTAL, and without leading zeros."""
    header = (
        "Classification,Year,Period,Aggregate Level,Trade Flow Code,Trade Flow,Reporter Code,"
        "Reporter,Reporter ISO,Partner Code,Partner,Partner ISO,2nd Partner Code,"
        "Mode of Transport Code,Commodity Code,Commodity,Trade Value (US$),Flag"
    )
    rows = [header.split(",")]
    for r, p, direction, year, value in _each(reports):
        flow = [2 if direction == "X" else 1, _WORD[direction]]
        who = [r[1], r[3], r[2], p[1], p[3], "" if p[2] == "S19" else p[2], "", ""]
        for level, product, share in [(2, 1, 0.25), (4, 101, 0.125), (2, 10, 0.75)]:
            rows.append(["H5", year, year, level, *flow, *who, product, "...", share * value, 0])
    return rows


def dots_series(reports):
    years, series = _across(reports)
    header = "Country Name,Country Code,Indicator Name,Indicator Code,Counterpart Country Name"
    rows = [
        [*header.split(","), "Counterpart Country Code", "Attribute", *years, f"{years[0]}Q1", ""]
    ]
    for r, p, direction, values in series:
        who = [r.imf_name, r.imf_number, *_DOTS[direction], p.imf_name, p.imf_number]
        rows.append([*who, "Value", *values, 7, ""])
        rows.append([*who, "Status", *["e"] * len(values), "", ""])
        balance = ["Goods, Value of Trade Balance, US Dollars", "TBG_USD"]
        rows.append([*who[:2], *balance, *who[4:], "Value", *[-5] * len(values), "", ""])
    return rows


def dots_panel(reports):
    header = (
        "Country Name,Country Code,Counterpart Country Name,Counterpart Country Code,Time Period"
    )
    measures = [f"{name} ({code})" for name, code in _DOTS.values()]
    lines = {}
    for r, p, direction, year, value in _each(reports):
        key = (r.imf_name, r.imf_number, p.imf_name, p.imf_number, year)
        lines.setdefault(key, {})[direction] = value
    rows = [[*key, held.get("X", ""), "", held.get("M", ""), "e"] for key, held in lines.items()]
    return [[*header.split(","), measures[0], "Status", measures[1], "Status"], *rows]


def dots_sheet(reports):
    """Of one reporter, in one direction."""
    years, series = _across(reports)
    reporter, _, direction, _ = series[0]
    title = "Exports, FOB to" if direction == "X" else "Imports, CIF from"
    top = [[], ["", f"{title} Partner Countries"], [], ["", reporter.imf_name]]
    top += [["", "US Dollars, Millions"], [], ["", "", *map(str, years)]]
    return top + [["", p.imf_name, *_scaled(values, 1e6)] for _, p, _, values in series]


def imts_wide(reports):
    years, series = _across(reports)
    header = "DATASET SERIES_CODE OBS_MEASURE COUNTRY INDICATOR COUNTERPART_COUNTRY FREQUENCY SCALE"
    rows = [[*header.split(), *years]]
    for r, p, direction, values in series:
        name, code = _IMTS[direction]
        what = ["IMF.STA:IMTS(1.0.0)", f"{r.imf_code}.{code}.{p.imf_code}.A", "OBS_VALUE"]
        who = [r.imf_name, name, p.imf_name, "Annual", "Millions"]
        rows.append([*what, *who, *_scaled(values, 1e6)])
    return rows


def imts_long(reports):
    header = "COUNTRY.ID COUNTRY INDICATOR.ID INDICATOR COUNTERPART_COUNTRY.ID COUNTERPART_COUNTRY"
    rows = [[*header.split(), "TIME_PERIOD", "OBS_VALUE", "SCALE.ID", "SCALE"]]
    for r, p, direction, year, value in _each(reports):
        who = [r.imf_code, r.imf_name, *_IMTS[direction][::-1], p.imf_code, p.imf_name]
        rows.append([*who, year, value, 6, "Millions"])
        rows.append([*who, f"{year}-M01", value / 12, 6, "Millions"])
    return rows


def imts_sdmx(reports):
    """With imports FOB beside CIF, and with a SCALE that is only a hint for display."""
    header = "DATAFLOW COUNTRY INDICATOR COUNTERPART_COUNTRY FREQUENCY TIME_PERIOD OBS_VALUE SCALE"
    rows = [[*header.split(), "UNIT"]]
    for r, p, direction, year, value in _each(reports):
        measures = {_IMTS[direction][1]: value} | (
            {"MG_FOB_USD": 0.9 * value} if direction == "M" else {}
        )
        for code, amount in measures.items():
            scale = "" if r.imf_code == "CAN" else 6
            rows.append(
                [
                    "IMF.STA:IMTS(1.0.0)",
                    r.imf_code,
                    code,
                    p.imf_code,
                    "A",
                    year,
                    amount,
                    scale,
                    "USD",
                ]
            )
    return rows


def wits_query(reports):
    header = "Nomenclature,ReporterISO3,ProductCode,ReporterName,PartnerISO3,PartnerName,Year"
    rows = [[*header.split(","), "TradeFlowName", "TradeFlowCode", "TradeValue in 1000 USD"]]
    for r, p, direction, year, value in _each(reports):
        who = [r.comtrade_iso, "Total", r.bank_name, p.comtrade_iso, p.bank_name]
        flow = ["Gross Exp.", 2] if direction == "X" else ["Gross Imp.", 1]
        rows.append(["H5", *who, year, *flow, value / 1000])
    return rows


def wits_series(reports):
    years, series = _across(reports)
    rows = [["Reporter Name", "Partner Name", "Trade Flow", "Product Group", "Indicator", *years]]
    for r, p, direction, values in series:
        who = [r.bank_name, p.bank_name, _WORD[direction]]
        measure = f"{_WORD[direction]} (US$ Thousand)"
        rows.append([*who, "  All Products", measure, *_scaled(values, 1e3)])
        rows.append([*who, "Capital goods", measure, *_scaled(values, 4e3)])
    return rows


def own_list_by_reporter(reports):
    rows = [
        [r.iso2, p.iso2, _WORD[way] + "s", year, value] for r, p, way, year, value in _each(reports)
    ]
    return [["reporter", "partner", "flow", "year", "value"], *rows]


def baci(flows):
    """Of flows by (exporter, importer, year), as BACI has reconciled the two sides already."""
    rows = [["t", "i", "j", "k", "v", "q"]]
    for (exporter, importer, year), value in flows.items():
        who = [year, AREAS[exporter].comtrade_number, AREAS[importer].comtrade_number]
        rows.append([*who, 10121, 0.75 * value / 1000, "           NA"])
        rows.append([*who, 270900, 0.25 * value / 1000, 3.5])
    return rows


DOLLARS_IN_A_UNIT = {
    comtrade: 1,
    legacy_comtrade: 1,
    dots_series: 1,
    dots_panel: 1,
    imts_wide: 1e6,
    imts_long: 1,
    imts_sdmx: 1,
    wits_query: 1e3,
    wits_series: 1e3,
    own_list_by_reporter: 1,
}


def flows_of(flows):
    """As a dictionary, by exporter, importer, and any group and period."""
    table = flows.table()
    keys = table.iloc[:, :-1].itertuples(index=False, name=None)
    return dict(zip(keys, table.iloc[:, -1], strict=True))
