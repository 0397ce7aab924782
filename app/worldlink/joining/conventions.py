"""What modellers call their variables.

Each meaning goes by the bundled worlds' public name. Beside those, PMN is the price of imports
other than fuel, MARKET the size of the export market, and OIL, US_R and FOREIGN_Y come from abroad.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from worldlink_common.names import Names

VOLUMES = ("Y", "M", "X", "C", "I", "G")
PRICES = ("P", "CPI", "PX", "PM", "PMN")
SHARES = ("CA", "FB", "DEBT")
"""In percent of GDP."""
IN_PERCENT = ("R", *SHARES)
PUBLIC = ("Y", "C", "I", "G", "X", "M", "CPI", "P", "PX", "PM", "R", "ER", *SHARES)

WORDS = {
    "Y": "real GDP",
    "C": "private consumption",
    "I": "investment",
    "G": "government purchases",
    "X": "real exports",
    "M": "real imports",
    "CPI": "consumer prices",
    "P": "the GDP deflator",
    "PX": "export prices",
    "PM": "import prices",
    "PMN": "import prices without fuel",
    "R": "the policy rate",
    "ER": "the exchange rate",
    "CA": "the current account",
    "FB": "the fiscal balance",
    "DEBT": "public debt",
    "MARKET": "the export market",
    "OIL": "the oil price",
    "US_R": "the US interest rate",
    "FOREIGN_Y": "foreign GDP",
}

_PLAIN = {
    "Y": "Y GDP RGDP GDPR GDPV GDPK YR YER REALGDP",
    "C": "C CONS CN CP CPV PCR RC CONSR CONSUMPTION",
    "I": "I INV IT ITV ITR GFCF INVEST INVESTMENT",
    "G": "G GOV GC CG CGV GCR GOVT GCONS",
    "X": "X EXP EX EXPO EXPT EXPORT EXPORTS XR XGS XGSV XTR REXP",
    "M": "M IMP IM IMPO IMPT IMPORT IMPORTS MR MGS MGSV MTR RIMP",
    "CPI": "CPI HICP PCPI PC PCP PCD",
    "P": "P PGDP PY YED DEFL DEFLATOR GDPDEF",
    "PX": "PX PEX PEXP PXGS XTD",
    "PM": "PM PIM PIMP PMGS MTD",
    "PMN": "PMN PMNO PMNOIL",
    "R": "R RS IRS STN IR RATE INT INTRATE POLICYRATE RPOL NCR",
    "ER": "ER E EXR NER FX XRATE EXRATE EXCH",
    "CA": "CA CAB CAY CAGDP CBGDPR",
    "FB": "FB FBY FBGDP GBAL NLGQ",
    "DEBT": "DEBT DEBTY DEBTGDP GGFLQ",
    "MARKET": "XMKT WDR",
    "OIL": "OIL POIL OILP OILPRICE BRENT WTI WPOIL WPBRENT",
    "US_R": "USR RUS USRATE RUSA FEDFUNDS FFR",
    "FOREIGN_Y": "YF YSTAR YW FGDP",
}
_WORLD_BANK = {
    "Y": "NYGDPMKTPKN NYGDPMKTPKD",
    "C": "NECONPRVTKN NECONPRVTKD",
    "I": "NEGDIFTOTKN NEGDIFTOTKD NEGDITOTLKN",
    "G": "NECONGOVTKN NECONGOVTKD",
    "X": "NEEXPGNFSKN NEEXPGNFSKD",
    "M": "NEIMPGNFSKN NEIMPGNFSKD",
    "CPI": "FPCPITOTLXN FPCPITOTL NECONPRVTXN",
    "P": "NYGDPMKTPXN NYGDPDEFLZS",
    "PX": "NEEXPGNFSXN",
    "PM": "NEIMPGNFSXN",
    "R": "FMLBLPOLYXN FMLBLPOLYFR",
    "ER": "PANUSATLS PANUSFCRF",
    "CA": "BNCABFUNDCD_ BNCABXOKAGDZS",
    "FB": "GGBALOVRLCN_ GCNLDTOTLGDZS",
    "DEBT": "GGDBTTOTLCN_ GCDODTOTLGDZS",
    "MARKET": "XMKT",
    "OIL": "WLDFCRUDEPETRO",
    "US_R": "USAINTR USAINTRXN USAFMLBLPOLYXN",
}
_FRBUS = {
    "Y": "XGDP",
    "C": "ECNIA",
    "X": "EX",
    "M": "EM",
    "CPI": "PCPI",
    "P": "PGDP",
    "PMN": "PMO",
    "R": "RFF",
    "OIL": "POIL",
    "FOREIGN_Y": "FGDP",
}
_FRBUS_VALUES = ("XGDPN", "EXN", "EMN", "ECNIAN")
_WORLD_BANK_CODE = re.compile(r"(?:[A-Z]{3})?(?:NYGDP|NEEXP|NEIMP|NECON|NEGDI)[A-Z]{4}([KCX][ND])")


class Named(NamedTuple):
    """A variable with a usual name. A `code` has one meaning, where a plain name may have many."""

    variable: str
    code: str | None


class Conventions:
    """The usual names among a model's `variables`."""

    def __init__(self, variables: Iterable[str], endogenous: Names, country: str) -> None:
        self.is_frbus = all(name in endogenous for name in ("xgdp", "rff", "pmo"))
        prefixes = [name[:3].upper() for name in endogenous if name[3:].upper() == "NYGDPMKTPKN"]
        self.country = prefixes[0] if len(prefixes) == 1 else country.upper()
        # C_A is consumption's add factor, and not the current account.
        self._variables = {
            _letters(name): name
            for name in variables
            if not (name.upper().endswith("_A") and name[:-2] in endogenous)
        }

    def named(self, meaning: str) -> list[Named]:
        """The likeliest first."""
        if self.is_frbus:
            return self._among(_FRBUS.get(meaning, "").split(), "FRB/US's name")
        codes = _WORLD_BANK.get(meaning, "").split()
        codes = [prefix + code for code in codes for prefix in (self.country, "")]
        plain = [
            spelling
            for name in _PLAIN.get(meaning, _letters(meaning)).split()
            for spelling in (name, self.country + name, name + self.country)
        ]
        return self._among(codes, "the World Bank's code") or self._among(plain, None)

    def _among(self, names: Iterable[str], code: str | None) -> list[Named]:
        return [Named(self._variables[name], code) for name in names if name in self._variables]

    def means(self, variable: str, meaning: str) -> bool:
        return any(named.variable == variable for named in self.named(meaning))

    def is_at_current_prices(self, variable: str) -> bool | None:
        """None if its name does not say."""
        if self.is_frbus:
            return variable.upper() in _FRBUS_VALUES
        code = _WORLD_BANK_CODE.fullmatch(_letters(variable))
        return None if code is None else code[1].startswith("C")

    def is_in_dollars(self, variable: str) -> bool | None:
        """None if its name does not say."""
        code = _WORLD_BANK_CODE.fullmatch(_letters(variable))
        return None if code is None else code[1].endswith("D")


def _letters(name: str) -> str:
    """Without separators. MFMod marks a share of GDP by a last underscore, so that stays."""
    return re.sub(r"[._](?!$)", "", name).upper()
