"""How tables spell things. To read one more spelling, add it here.

Words are in lower case. Headings have `_` for spaces and hyphens.
"""

from __future__ import annotations

import re

# Headings. Within each list the earlier one wins.

PERIOD_HEADINGS = ("period", "year", "date", "quarter", "month", "time", "time_period", "obs")
"""These stand for `period` in every kind of table."""

MORE_PERIOD_HEADINGS = (
    *("periods", "years", "dates", "dateid01", "dateid", "_date_", "ref_date", "observation_date"),
    *("datetime", "timestamp", "fy", "fiscal_year", "financial_year", "calendar_year", "yr"),
    *("qdate", "mdate", "yq", "ym", "timeperiod", "periode", "période", "periodo", "período"),
    *("perioden", "zeit", "datum", "fecha", "jahr", "année", "annee", "año", "ano", "anno"),
    *("jaar", "år", "rok", "y\u0131l", "год", "年", "tid", "trimestre", "quartal", "monat", "mois"),
)
QUARTER_HEADINGS = ("quarter", "qtr", "quartal", "trimestre", "trim", "kwartaal", "kvartal")
MONTH_HEADINGS = ("month", "monat", "mois", "mes", "mês", "mese", "maand", "måned", "månad")
PART_HEADINGS = (*MONTH_HEADINGS, *QUARTER_HEADINGS, "period", "periode", "période", "periodo")
"""Of a column beside the years, which gives the part of the year."""

NAME_HEADINGS = (
    *("variable", "series", "name", "mnemonic", "indicator", "code", "variables", "cdid"),
    *("series_id", "series_code", "series_name", "variable_name", "var", "na_item", "vector"),
)
VALUE_HEADINGS = (
    "value",
    "obs_value",
    "values",
    "observation",
    "valeur",
    "valor",
    "valore",
    "wert",
)
FREQUENCY_HEADINGS = ("freq", "frequency")
KEY_HEADINGS = (
    *("geo", "country", "country_code", "iso", "iso3", "location", "ref_area", "region"),
    *("unit", "units", "measure", "currency", "scale", "prices", "s_adj", "adjustment"),
)
"""Of columns in a long table whose value cannot change within one series."""

# Rows and columns that are not data

REMARK = re.compile(r"#\s|(notes?|sources?|last updated?|quelle|fuente|fonte)\s?:", re.IGNORECASE)
SUMMARY = re.compile(
    r"\b(totals?|sum|summe|insgesamt|average|avg|mean|median|mittel\w*|moyenne|promedio|media"
    r"|min|max|minimum|maximum|change|growth|cagr|memo)\b|%|^\d{4} ?[-\u2013] ?(\d\d){1,2}$",
    re.IGNORECASE,
)
"""What stands in a period's place beside a figure for several periods."""

COMPANION_FILE = re.compile(r"^\.|meta[-_ ]?data|^read[-_ ]?me|^licen[cs]e", re.IGNORECASE)
"""A file that comes in an archive with a table."""

# Numbers

MISSING = frozenset(
    [
        *("", ".", "..", "...", "....", "\u2026", "\u2026.", "-", "--", "---", "\u2013", "\u2014"),
        *("\u2212", ":", "x", "/", "\u00b7", "*", "**", "***", "na", "n/a", "n.a.", "n.a", "nan"),
        *("#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#n/b", "<na>", "null", "none", "missing"),
        *("no data", "not available", "nd", "n.d.", "n.d", "n/d", "s/d", "k.a.", "nc", "n.c."),
        *("(na)", "(d)", "(x)", "(c)", "[x]", "[c]", "[z]", "[u]", "[w]", "n/e"),
    ]
)
_SUPERSCRIPTS = "\u00b9\u00b2\u00b3\u2070\u2074-\u2079\u207d\u207e\u1d49\u1d56\u02b3"
_FOOTNOTE = (
    rf"\s*(?:[*\u2020\u2021]+|[{_SUPERSCRIPTS}]+|\[(?:[a-z]|(?:note )?\d\d?)\])"
    r"|\s*\((?:[a-f]|[pPrREF])\)|\s+\(\d\)|\s+\d[/)]"
)
FLAG = re.compile(rf"(?:{_FOOTNOTE}|\s+(?!bn$)[bcdefinprsuvz]{{1,3}}|\s*[pePErRfF]|\s*@C)+$")
"""What may follow a number without changing it. Not `k`, `m` or `bn`, which would."""

MISSING_WITH_FLAG = re.compile(r"(?::|\.{2,3})\s*\(?[@a-zA-Z]{1,3}\)?")
SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z_/0]+[!?]|Err:\d{3}|#{3,}")
CURRENCY_SIGNS = "$\u20ac\u00a3\u00a5\u20b9"
MINUS_SIGNS = "\u2212\u2013\u25b2\u25b3"

# Periods

MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "jänner feber mrz apr mai jun jul aug sept okt nov dez",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "janv fevrier mars avr mai juin juil aout sept oct nov decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januar februar marts april maj juni juli augusti september oktober november desember",
    "ocak şubat mart nisan may\u0131s haziran temmuz ağustos eylül ekim kas\u0131m aral\u0131k",
)
"""A name may be cut to three letters or more, as long as only one month begins so."""

ROMAN_NUMERALS = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
WHOLE_YEAR = (
    *("year", "annual", "total", "fy", "a", "a01", "m13", "q05", "annual average", "jahr"),
    *("année", "año", "anno", "ano", "jaar"),
)
"""What stands among quarters or months for the year as a whole."""
YEAR_TO_DATE = re.compile(
    r"ytd|year[- ]to[- ]date|to date|(first )?([1-9]|1[01]) ?(m|mo\.?|mths?|months?)"
    r"|(first|1st) (half|(\w+ )?quarters?|\w+ months)|q1 ?[-\u2013] ?q[23]",
    re.IGNORECASE,
)
"""What stands beside a year of which only the start is known."""

_QUARTER = "(?:q|qtr|quarter|t|tr|trim|trimestre|k|kv|kvartal|kwartaal|quartal|vj|\u043a\u0432)"
_ORDINAL = "(?:st|nd|rd|th|er|e|ème|º|°|o)?"
_SEPARATOR = r"\s?[-_:/.,']?\s?"
_ROMAN = f"(?P<roman>{'|'.join(ROMAN_NUMERALS)})"
_YEAR = r"(?P<year>[12]\d{3})"
_SHORT_YEAR = r"(?P<short>\d\d)"
_SPLIT_YEAR = rf"(?:fy ?)?{_YEAR} ?[-/\u2013] ?(?P<next>\d\d|\d{{4}})"

PARTS = (
    ("quarter", rf"{_QUARTER}\.?\s?0?(?P<part>[1-4])"),
    ("quarter", rf"(?P<part>[1-4]){_ORDINAL}\.?\s?{_QUARTER}\.?(?: de)?"),
    ("quarter", rf"{_QUARTER}\.?\s?(?P<roman>i|ii|iii|iv)"),
    ("quarter", rf"(?P<roman>i|ii|iii|iv)\.?\s?{_QUARTER}\.?"),
    ("quarter", "第?(?P<part>[1-4])(?:季度?|四半期|분기|/4)"),
    ("month", r"(?:m|mm)(?P<part>0?[1-9]|1[0-2])"),
    ("month", "(?P<part>0?[1-9]|1[0-2])[月월]"),
    ("months", r"(?P<first>\d\d?) ?- ?(?P<last>\d\d?)(?:\.|月期?)"),
    ("months", r"(?P<first>[^\W\d]{3,10})\.? ?[-\u2013] ?(?P<last>[^\W\d]{3,10})\.?"),
    ("named month", r"(?P<name>[^\W\d]{3,10})\.?"),
    ("roman", _ROMAN),
    ("other", r"[hs][12]|[12][hs]|w\d\d|d\d{3}"),
)
"""Parts of a year. Each may stand before or after a year, or in a cell of its own."""

PERIODS = (
    ("year", rf"(?:fy|cy|yr|year|[xy])[ _]?{_YEAR}"),
    ("year", rf"{_YEAR}(?:-a1|jj00| ?fy|年度?|년|\.| ?\u0433\.?)"),
    ("year", rf"fy ?'?{_SHORT_YEAR}"),
    ("quarter", rf"{_YEAR}kw0(?P<part>[1-4])"),
    ("split year", _SPLIT_YEAR),
    ("split year", rf"fy ?{_SHORT_YEAR}[-/](?P<next>\d\d)"),
    ("split year", rf"{_SPLIT_YEAR}{_SEPARATOR}q(?P<part>[1-4])"),
    ("split year", rf"q(?P<part>[1-4]){_SEPARATOR}{_SPLIT_YEAR}"),
    ("numbered", rf"{_YEAR}(?P<colon>:)(?P<part>\d\d?)"),
    ("numbered", rf"{_YEAR}[-/ ](?P<part>\d)"),
    ("numbered", rf"(?P<part>\d\d?)[-/]{_YEAR}"),
    ("duration", rf"{_YEAR}-(?P<first>\d\d)-01(?:t[\d:]+z?)?/p(?P<length>1y|12m|3m|1m)"),
    *(
        (kind, form)
        for kind, part in PARTS
        for form in (
            rf"(?:fy ?|[xy])?{_YEAR}[年년]?{_SEPARATOR}(?:{part})",
            rf"(?:{part}){_SEPARATOR}(?:de |fy ?)?{_YEAR}",
        )
    ),
    ("quarter", rf"q(?P<part>[1-4])[-/' ]+(?:fy)?{_SHORT_YEAR}"),
    ("quarter", rf"(?P<part>[1-4])[qt][-' ]?{_SHORT_YEAR}"),
    ("quarter", rf"(?:fy)?{_SHORT_YEAR}[- ]?q(?P<part>[1-4])"),
    ("named month", rf"(?P<name>[^\W\d]{{3,10}})\.?[-/' ]+{_SHORT_YEAR}"),
)
"""The kinds are those of `dates.labels`. What worldlink itself writes is in `periods`."""

PERIOD_FLAG = re.compile(
    rf"(?:{_FOOTNOTE}|\s*\(?(?:[efpr]|est|estimate|prov|prel|proj|forecast|fcst|rev|actual)\.?\)?)+$"
)
FREQUENCY_CODES = {
    **dict.fromkeys(("a", "y", "annual", "yearly"), "annual"),
    **dict.fromkeys(("q", "quarterly"), "quarterly"),
    **dict.fromkeys(("m", "monthly"), "monthly"),
    **dict.fromkeys(("s", "h", "w", "d", "b", "daily", "weekly", "half-yearly"), "other"),
}

# SDMX

SDMX_ATTRIBUTE = re.compile(
    r"DATAFLOW|STRUCTURE\w*|ACTION|(SERIES|OBS)_KEY|LAST[ _]UPDATE|UPDATED|VALID_?(FROM|TO)|OBS_\w+"
    r"|CONF_STATUS|UNIT_MULT\w*|DECIMALS|TIME_FORMAT|COMMENT\w*|ATTR\w*|TITLE\w*|NOTE\w*"
)
SDMX_DIMENSIONS_AFTER_TIME = ("REF_AREA", "FREQ", "UNIT", "UNIT_MEASURE", "CURRENCY", "BASE_PER")
