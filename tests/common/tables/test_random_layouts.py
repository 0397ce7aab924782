"""A known table is written in a random layout, as an office might, and must come back unchanged."""

import calendar
import csv
import datetime
import io
import random

import numpy as np
import pandas as pd
import pytest

from tests.support.tables import workbook
from worldlink_common.errors import DataError
from worldlink_common.tables import SeriesTable

ROMAN = ["I", "II", "III", "IV"]
WHOLE = {
    "Y": [
        lambda p: p.year,
        lambda p: f"FY{p.year}",
        lambda p: f"{p.year} [YR{p.year}]",
        lambda p: datetime.date(p.year, 12, 31),
    ],
    "Q": [
        lambda p: f"{p.year}-Q{p.quarter}",
        lambda p: f"T{p.quarter} {p.year}",
        lambda p: f"{ROMAN[p.quarter - 1]}/{p.year}",
        lambda p: f"{p.quarter}Q{p.year % 100:02d}",
        lambda p: p.end_time.date(),
        lambda p: f"{calendar.month_abbr[3 * p.quarter]} {p.year}",
    ],
    "M": [
        lambda p: f"{p.year}M{p.month}",
        lambda p: f"{p.year}-{p.month:02d}",
        lambda p: f"{calendar.month_abbr[p.month]}-{p.year % 100:02d}",
        lambda p: p.start_time.date(),
    ],
}
PARTS = {
    "Q": [lambda p: f"Q{p.quarter}", lambda p: ROMAN[p.quarter - 1]],
    "M": [lambda p: calendar.month_name[p.month], lambda p: f"M{p.month:02d}"],
}
NAMES = ["Y", "G", "X", "I", "M1", "Q", "T", "CPI", "gdp_real", "NA"]
TITLES = [["National accounts"], ["Updated", "2024-06-28"], ["Unit", "millions, 2015 prices"], []]
NOTES = [[], ["Source: the office, 2024"], ["p", "provisional"], ["* in part estimated"]]


def known_table(chance):
    code = chance.choice("YQM")
    first = pd.Period(f"{chance.randint(1975, 2022)}-{chance.randint(1, 12)}", freq=code)
    periods = pd.period_range(first, periods=chance.randint(5, 14), name="period")
    # Values of four digits look like years, and small whole ones like quarters.
    draws = [
        lambda: round(chance.uniform(-5000, 5000), 2),
        lambda: float(chance.randint(1900, 2100)),
        lambda: float(chance.randint(1, 12)),
    ]
    columns = {}
    for name in chance.sample(NAMES, chance.randint(1, 4)):
        draw = chance.choice(draws)
        columns[name] = [
            np.nan if n and chance.random() < 0.1 else draw() for n in range(len(periods))
        ]
    return pd.DataFrame(columns, periods)


def period_cells(chance, periods):
    """One or two cells for each period."""
    code = periods.freqstr[0]
    if code == "Y" or chance.random() < 0.6:
        spell = chance.choice(WHOLE[code])
        return [[spell(period)] for period in periods]
    spell = chance.choice(PARTS[code])
    is_repeated = chance.random() < 0.5
    starts = [n == 0 or period.year != periods[n - 1].year for n, period in enumerate(periods)]
    return [
        [period.year if is_repeated or starts_year else "", spell(period)]
        for period, starts_year in zip(periods, starts, strict=True)
    ]


def value_speller(chance, is_workbook, has_decimal_commas):
    missing = chance.choice(["", "..", ":", "n/a", "no data"])
    flags = chance.choice([[""], ["", " p", " be", "*"]])
    grouping = chance.choice(["", ","])

    def spell(value):
        if np.isnan(value):
            return missing
        if is_workbook and flags == [""]:
            return value
        text = f"{value:{grouping}.2f}"
        if has_decimal_commas:
            text = text.translate(str.maketrans(",.", ".,"))
        return text + chance.choice(flags)

    return spell


def laid_out(chance, table, spell):
    stamps = period_cells(chance, table.index)
    width = len(stamps[0])
    values = [[spell(value) for value in row] for row in table.to_numpy()]
    layout = chance.choice(["down", "across", "long"])
    if layout == "long":
        heading = ["year", "period"] if width == 2 else [chance.choice(["period", "Date", "TIME"])]
        return [["variable", *heading, "value"]] + [
            [name, *stamp, row[n]]
            for n, name in enumerate(table)
            for stamp, row in zip(stamps, values, strict=True)
        ]
    corner = chance.choice(["", "period" if layout == "down" else "variable"])
    header = [[corner, *[""] * (width - 1), *table]]
    if layout == "down" and chance.random() < 0.4:
        header.append(["Unit", *[""] * (width - 1), *["bn euros"] * table.shape[1]])
    rows = header + [stamp + row for stamp, row in zip(stamps, values, strict=True)]
    if chance.random() < 0.3:
        rows.append(["Average", *[""] * (width - 1), *[spell(1.25)] * table.shape[1]])
    return rows if layout == "down" else [list(row) for row in zip(*rows, strict=True)]


@pytest.mark.parametrize("seed", range(8))
def test_a_known_table_comes_back_from_any_layout(tmp_path, seed):
    chance = random.Random(seed)
    for _ in range(50):
        table = known_table(chance)
        is_workbook = chance.random() < 0.15
        delimiter = chance.choice(",;\t")
        spell = value_speller(chance, is_workbook, has_decimal_commas=delimiter == ";")
        margin = [""] * chance.choice([0, 0, 1])
        rows = [margin + row for row in laid_out(chance, table, spell)]
        rows = chance.sample(TITLES, chance.randint(0, 3)) + rows + chance.sample(NOTES, 2)

        file = tmp_path / "data"
        if is_workbook:
            dated = [[(c, "d mmm yy") if type(c) is datetime.date else c for c in r] for r in rows]
            workbook(file, dated)
        else:
            text = io.StringIO()
            csv.writer(text, delimiter=delimiter).writerows(rows)
            file.write_bytes(
                text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"]))
            )
        shown = "\n".join(map(str, rows))
        try:
            read = SeriesTable(file).read(table.columns)
        except DataError as error:
            pytest.fail(f"{error}\n{shown}")
        pd.testing.assert_frame_equal(read, table, obj=shown)
