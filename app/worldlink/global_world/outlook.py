"""An edition of the WEO as the world needs it: complete, with a list of all that was filled in."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import pandas as pd

from worldlink.global_world.tables import OIL, US, WorldTables, row
from worldlink.outlook import Outlook, Vintage
from worldlink_common.errors import DataError
from worldlink_common.names import listing

HISTORY = 10
"""The years before the horizon that each node's data hold."""
_FIRST_AUTUMN_MONTH = 7

SUBJECTS = {
    "NGDP_RPCH": "growth",
    "PCPIPCH": "inflation",
    "BCA_NGDPD": "current account",
    "NGDPD": "GDP in dollars",
    "NGDP": "GDP in local currency",
    "NGDP_D": "GDP deflator",
    "PPPGDP": "GDP at purchasing power parity",
    "TX_RPCH": "export volumes",
    "TM_RPCH": "import volumes",
    "NID_NGDP": "investment",
    "GGXCNL_NGDP": "fiscal balance",
    "GGXWDG_NGDP": "public debt",
}
_FOLLOW_THE_HEADLINES = ("NGDP_RPCH", "PCPIPCH", "NGDPD", "NGDP", "NGDP_D", "PPPGDP")
"""Another edition's forecasts of these would contradict this one's growth and inflation."""
_LEVELS = ("NGDPD", "NGDP", "NGDP_D", "NGDP_R", "PCPI", "PPPGDP")
_TYPICAL = {"current account": 0.0, "fiscal balance": -3.0, "public debt": 55.0}


@dataclass(frozen=True)
class Calendar:
    """The horizon starts in the year of a spring edition, and the year after an autumn one."""

    vintage: Vintage
    last: int
    history: int = HISTORY

    @property
    def season(self) -> str:
        return "autumn" if self.vintage.month >= _FIRST_AUTUMN_MONTH else "spring"

    @property
    def first(self) -> int:
        return self.vintage.year + (self.season == "autumn")

    @property
    def base(self) -> int:
        return self.first - 1

    @property
    def horizon(self) -> list[int]:
        return list(range(self.first, self.last + 1))

    @property
    def years(self) -> list[int]:
        return list(range(self.first - self.history, self.last + 1))


@dataclass
class Imputations:
    """What did not come from the edition itself: the country, the series, the years, the rule."""

    rows: list[tuple[str, str, str, str]] = field(default_factory=list)

    def fill(
        self, frame: pd.DataFrame, other: pd.DataFrame, series: str, rule: str
    ) -> pd.DataFrame:
        """`frame`, with its gaps taken from `other`."""
        other = other.reindex_like(frame)
        self.note(frame.isna() & other.notna(), series, rule)
        return frame.where(frame.notna(), other)

    def note(self, where: pd.DataFrame, series: str, rule: str) -> None:
        for code in where.columns[where.any()]:
            self.rows.append((code, series, describe_years(list(where.index[where[code]])), rule))


def describe_years(years: list[int]) -> str:
    """Such as '2016, 2025 to 2030'."""
    runs = [list(run) for _, run in groupby(enumerate(years), lambda pair: pair[1] - pair[0])]
    ends = [(run[0][1], run[-1][1]) for run in runs]
    return ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in ends)


@dataclass(frozen=True)
class Forecasts:
    """Frames by year and economy, with no gaps.

    `growth`, `inflation`, `deflator`, `depreciation`, `exports` and `imports` are percent changes.
    The balances, the debt and `investment` are in percent of GDP. `dollar_gdp` and `exchange_rate`
    are those of the base year, as is `ppp_gdp` where the edition has none. `forecast` are the
    economies whose growth and inflation are the edition's own over the whole horizon.
    """

    calendar: Calendar
    growth: pd.DataFrame
    inflation: pd.DataFrame
    deflator: pd.DataFrame
    depreciation: pd.DataFrame
    exports: pd.DataFrame
    imports: pd.DataFrame
    investment: pd.DataFrame
    current_account: pd.DataFrame
    fiscal_balance: pd.DataFrame
    debt: pd.DataFrame
    ppp_gdp: pd.DataFrame
    dollar_gdp: pd.Series[float]
    exchange_rate: pd.Series[float]
    oil: pd.Series[float]
    forecast: list[str]


def calendar_of(outlook: Outlook, history: int = HISTORY) -> Calendar:
    """The horizon ends with the edition's last forecast for the United States."""
    stated = _Stated(outlook)
    growth = stated["NGDP_RPCH"].get(US, pd.Series()).dropna()
    calendar = Calendar(outlook.vintage, int(max(growth.index, default=0)), history)
    inflation = stated["PCPIPCH"].get(US, pd.Series())
    lacking = [
        name
        for name, series in (("growth (NGDP_RPCH)", growth), ("inflation (PCPIPCH)", inflation))
        if series.reindex(calendar.horizon or [calendar.first]).isna().any()
    ]
    if lacking:
        raise DataError(
            f"{outlook.source} does not forecast {listing(lacking)} for the United States from "
            f"{calendar.first} on, as an edition of {outlook.vintage} would. The world needs both, "
            "as the dollar is its common currency. Download all countries and years, or state "
            "another vintage."
        )
    return calendar


class _Stated:
    """An edition's subjects, with those that follow exactly from others."""

    def __init__(self, outlook: Outlook) -> None:
        self._series = outlook.series

    def _own(self, subject: str) -> pd.DataFrame:
        frame = self._series.get(subject, np.nan * self._series[next(iter(self._series))])
        return frame.where(frame > 0) if subject in _LEVELS else frame

    def __getitem__(self, subject: str) -> pd.DataFrame:
        own = self._own
        implied = {
            "NGDP_RPCH": lambda: percent_change(own("NGDP_R")),
            "PCPIPCH": lambda: percent_change(own("PCPI")),
            "BCA_NGDPD": lambda: 100 * own("BCA") / own("NGDPD"),
            "NGDPD": lambda: own("NGDPDPC") * own("LP") / 1000,
            "NGDP_D": lambda: 100 * own("NGDP") / own("NGDP_R"),
        }
        stated = own(subject)
        if subject in ("NGDP_RPCH", "PCPIPCH", "TX_RPCH", "TM_RPCH"):
            stated = stated.where(stated > -100)
        return stated.where(stated.notna(), implied[subject]()) if subject in implied else stated


def percent_change(levels: pd.DataFrame) -> pd.DataFrame:
    return 100 * (levels / levels.shift() - 1)


def chained(changes: pd.DataFrame, base: int) -> pd.DataFrame:
    """The levels that have these percent changes, and are 1 in the base year."""
    levels = (1 + changes / 100).cumprod()
    return levels / levels.loc[base]


def lacking_subjects(outlook: Outlook) -> list[str]:
    """What the file has for no economy at all."""
    stated = _Stated(outlook)
    absent = [code for code in SUBJECTS if not stated[code].notna().any(axis=None)]
    return [f"{SUBJECTS[code]} ({code})" for code in absent]


class _Completion:
    """Fills each series: from the bundled edition where that does no harm, and then by a rule."""

    def __init__(
        self, outlook: Outlook, tables: WorldTables, calendar: Calendar, imputed: Imputations
    ) -> None:
        self.stated = _Stated(outlook)
        self.bundled = None if outlook is tables.outlook else tables.outlook
        self.calendar = calendar
        self.imputed = imputed
        self.blank = pd.DataFrame(np.nan, calendar.years, tables.economies.index)

    def given(self, subject: str, as_change: bool = False) -> pd.DataFrame:
        """Changes are taken within an edition, as two may differ in their base or currency."""

        def read(stated: _Stated) -> pd.DataFrame:
            frame = stated[subject]
            return (percent_change(frame) if as_change else frame).reindex_like(self.blank)

        if self.bundled is None:
            return read(self.stated)
        borrowed = read(_Stated(self.bundled))
        if subject in _FOLLOW_THE_HEADLINES:
            borrowed = borrowed.loc[: self.calendar.base]
        rule = f"from the WEO of {self.bundled.vintage}"
        return self.imputed.fill(read(self.stated), borrowed, SUBJECTS[subject], rule)

    def headline(self, subject: str) -> pd.DataFrame:
        frame = self.given(subject)
        if self.bundled is not None and self.bundled.vintage <= self.calendar.vintage:
            # For an economy that the file lacks, an older forecast is better than others' median.
            older = _Stated(self.bundled)[subject]
            beyond = range(older.index[-1] + 1, self.calendar.last + 1)
            older = pd.concat([older, older.iloc[[-1] * len(beyond)].set_axis(beyond)])
            rule = f"from the WEO of {self.bundled.vintage}"
            frame = self.imputed.fill(frame, older, SUBJECTS[subject], rule)
        middle = self.blank.apply(lambda _: frame.median(axis=1).ffill().bfill())
        return self.imputed.fill(frame, middle, SUBJECTS[subject], "the median of all economies")

    def carried(self, subject: str, typical: float | pd.Series[float]) -> pd.DataFrame:
        """A share of GDP."""
        name = SUBJECTS[subject]
        frame = self.given(subject)
        frame = self.imputed.fill(frame, frame.ffill().bfill(), name, "the nearest year's")
        return self.imputed.fill(frame, self.blank.fillna(0) + typical, name, "a typical value")

    def in_base_year(self, level: pd.DataFrame, index: pd.DataFrame) -> pd.Series[float]:
        """The level itself or, where it is missing, the nearest one moved by an index."""
        return row((level / index).ffill().bfill(), self.calendar.base)

    def exchange_rates(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Local currency per dollar, and its percent change."""
        editions = [self.stated] + ([_Stated(self.bundled)] if self.bundled else [])
        levels = [(stated["NGDP"] / stated["NGDPD"]) for stated in editions]
        level = levels[0].reindex_like(self.blank)
        change = percent_change(levels[0]).reindex_like(self.blank)
        if self.bundled is not None:
            past = levels[1].loc[: self.calendar.base]
            rule = f"from the WEO of {self.bundled.vintage}"
            change = self.imputed.fill(change, percent_change(past), "exchange rate", rule)
            level = level.fillna(past.reindex_like(level).loc[:, level.isna().all()])
        return level, change

    def oil(self, stated: pd.Series[float], us_prices: pd.Series[float]) -> pd.Series[float]:
        price = stated.reindex(self.calendar.years).to_frame(OIL)
        if self.bundled is not None:
            rule = f"from the WEO of {self.bundled.vintage}"
            price = self.imputed.fill(price, self.bundled.oil.to_frame(OIL), "oil price", rule)
        real = price.div(us_prices, axis=0).ffill().bfill()
        rule = "moves with US prices"
        return self.imputed.fill(price, real.mul(us_prices, axis=0), "oil price", rule)[OIL]


def complete(
    outlook: Outlook, tables: WorldTables, calendar: Calendar, imputed: Imputations
) -> Forecasts:
    """Every series for every economy of the tables. What is filled in goes to `imputed`."""
    known = _Completion(outlook, tables, calendar, imputed)
    economies = tables.economies
    base = calendar.base
    growth = known.headline("NGDP_RPCH")
    inflation = known.headline("PCPIPCH")
    deflator = known.given("NGDP_D", as_change=True)
    deflator = imputed.fill(deflator, inflation, "GDP deflator", "moves with consumer prices")

    rate, depreciation = known.exchange_rates()
    relative_prices = 100 * ((100 + deflator).div(100 + deflator[US], axis=0) - 1)
    by_rule = _following_anchors(depreciation.fillna(relative_prices), economies)
    rule = "moves with relative prices, or with its peg"
    depreciation = imputed.fill(depreciation, by_rule, "exchange rate", rule)

    volume = chained(growth, base)
    us_prices = chained(deflator, base)[US]
    in_dollars = volume * chained(deflator, base) / chained(depreciation, base)
    dollar_gdp = known.in_base_year(known.given("NGDPD"), in_dollars).fillna(economies["gdp"])
    at_parity = volume.mul(us_prices, axis=0)
    ppp_gdp = known.given("PPPGDP")
    ppp_base = known.in_base_year(ppp_gdp, at_parity).fillna(dollar_gdp / economies["price_level"])
    ppp_gdp = imputed.fill(ppp_gdp, at_parity * ppp_base, SUBJECTS["PPPGDP"], "moves with GDP")

    own = [known.stated[subject].reindex_like(known.blank) for subject in ("NGDP_RPCH", "PCPIPCH")]
    is_forecast = (own[0] + own[1]).loc[calendar.horizon].notna().all()
    return Forecasts(
        calendar=calendar,
        growth=growth,
        inflation=inflation,
        deflator=deflator,
        depreciation=depreciation,
        exports=imputed.fill(known.given("TX_RPCH"), growth, "export volumes", "move with GDP"),
        imports=imputed.fill(known.given("TM_RPCH"), growth, "import volumes", "move with GDP"),
        investment=known.carried("NID_NGDP", economies["investment"]),
        current_account=known.carried("BCA_NGDPD", _TYPICAL["current account"]),
        fiscal_balance=known.carried("GGXCNL_NGDP", _TYPICAL["fiscal balance"]),
        debt=known.carried("GGXWDG_NGDP", _TYPICAL["public debt"]),
        ppp_gdp=ppp_gdp,
        dollar_gdp=dollar_gdp,
        exchange_rate=known.in_base_year(rate, chained(depreciation, base)).fillna(1.0),
        oil=known.oil(outlook.oil, us_prices),
        forecast=list(is_forecast.index[is_forecast]),
    )


EURO_REFERENCE = "DEU"
"""The member whose rate against the dollar is taken as the euro's."""


def _following_anchors(depreciation: pd.DataFrame, economies: pd.DataFrame) -> pd.DataFrame:
    anchors = economies["anchor"].replace({"ECB": EURO_REFERENCE})
    followed = anchors.where(economies["regime"].isin(["peg", "euro"]), economies.index.to_series())
    return depreciation[followed].set_axis(economies.index, axis="columns")
