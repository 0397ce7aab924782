"""Which edition a file is."""

from __future__ import annotations

import re
from collections import Counter

from worldlink.outlook.header import Header
from worldlink.outlook.outlook import MONTHS, Vintage
from worldlink_common.names import listing

_HORIZON = 5
"""An edition forecasts this many years beyond its own."""
_SPRING = 4
_AUTUMN = 10

_MONTH = "|".join(f"{name[:3]}(?:{name[3:]})?" for name in MONTHS) + "|Sept"
_YEAR = r"(?:19|20)\d\d"
_FOOTER = re.compile(rf"World Economic Outlook(?: Database)?\W+({_MONTH})\W+({_YEAR})", re.I)
_DATE = re.compile(rf"({_YEAR})-(0[1-9]|1[0-2])-\d\d")
_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"WEO[\W_]*(?P<month>{_MONTH})[\W_]*(?P<year>{_YEAR})(?!\d)",
        rf"WEO[\W_]*(?P<year>{_YEAR})[\W_]*(?P<month>{_MONTH})",
        # With a day, or in a month without an edition, it is the date of the download.
        rf"WEO[\W_]*(?P<year>{_YEAR})[\W_]?(?P<month>04|09|10)(?![-_. ]?\d)",
    )
]


def settle_vintage(
    header: Header, name: str, last_year: int, given: Vintage | None, notes: list[str]
) -> Vintage:
    """The one given, or else the file's own word, its name's, or the one its last year implies."""
    stated = _in_footer(header) or _by_publication(header, notes) or _by_dataset(header)
    vintage = given or stated or _in_name(name)
    if vintage is None:
        vintage = _latest_by_download(name, last_year - _HORIZON)
        notes.append(
            f"{name} does not say which edition it is. {vintage} was inferred from its last year, "
            f"{last_year}. To state the edition, give --vintage {vintage.year}-10 or the like."
        )
        return vintage

    claimed = stated or _in_name(name)
    if claimed is not None and claimed != vintage:
        who = name if stated else f"The name of {name}"
        notes.append(f"{who} says that it is of {claimed}. It was taken as {vintage}, as given.")
    elif last_year > vintage.year + _HORIZON:
        notes.append(
            f"{name} was taken as the edition of {vintage}, but it runs to {last_year}, as only "
            "later ones do. Check the edition, and state it with --vintage."
        )
    return vintage


def _latest_by_download(name: str, year: int) -> Vintage:
    """The portal puts the day of the download in the name. Without one, the spring's is taken."""
    found = _DATE.search(name)
    is_after_autumn = found is not None and (int(found[1]), int(found[2])) > (year, _AUTUMN)
    return Vintage(year, _AUTUMN if is_after_autumn else _SPRING)


def _in_footer(header: Header) -> Vintage | None:
    """Or in a title. Its comma may have split it, and a series' notes may cite another edition."""
    grid = header.grid
    last_rows = range(max(header.row + 1, len(grid.rows) - 20), len(grid.rows))
    for row in (*reversed(last_rows), *range(header.row)):
        filled = grid.filled(row)
        text = " ".join(grid.text(row, column) for column in filled)
        if len(filled) <= 3 and (found := _FOOTER.search(text)):
            return Vintage.parse(f"{found[1]} {found[2]}")
    return None


def _texts(header: Header, role: str) -> Counter[str]:
    rows = range(header.row + 1, len(header.grid.rows)) if role in header.columns else ()
    return Counter(header.text(row, role) for row in rows)


def _by_publication(header: Header, notes: list[str]) -> Vintage | None:
    counts: Counter[Vintage] = Counter()
    for text, count in _texts(header, "published").items():
        if found := _DATE.match(text):
            counts[Vintage(int(found[1]), int(found[2]))] += count
    if not counts:
        return None
    commonest = counts.most_common(1)[0][0]
    if len(counts) > 1:
        notes.append(
            f"The rows were published in {listing(map(str, sorted(counts)))}, most of them in "
            f"{commonest}. Check that they are of one edition."
        )
    return commonest


def _by_dataset(header: Header) -> Vintage | None:
    """Past editions have names like WEO_2025_OCT_VINTAGE. The current one is just WEO."""
    for text, _ in _texts(header, "dataset").most_common():
        if vintage := _in_name(text):
            return vintage
    return None


def _in_name(name: str) -> Vintage | None:
    for pattern in _NAMES:
        if found := pattern.search(name):
            if found["month"].isdecimal():
                return Vintage(int(found["year"]), int(found["month"]))
            return Vintage.parse(f"{found['month']} {found['year']}")
    return None
