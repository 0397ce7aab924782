"""The WEO's codes for subjects and countries."""

from __future__ import annotations

import re

import iso3166

SUBJECTS = (
    *("NGDP_RPCH", "PCPIPCH", "BCA_NGDPD", "BCA", "NGDP", "NGDPD", "NGDP_R", "NGDP_D", "NGDPDPC"),
    *("LP", "PCPI", "PPPGDP", "PPPSH", "TX_RPCH", "TM_RPCH", "TXG_RPCH", "TMG_RPCH", "NID_NGDP"),
    *("GGXCNL_NGDP", "GGXWDG_NGDP", "GGX_NGDP"),
)
OIL_PRICES = ("POILAPSP", "POILBRE")
"""The average of three spot prices, and Brent, in order of preference."""

USUAL_POWER = {"BCA": 9, "NGDP": 9, "NGDPD": 9, "NGDP_R": 9, "PPPGDP": 9, "LP": 6, "NGDPDPC": 0}
"""The power of ten in which the IMF prints each level. Rates and indices have no scale."""

NEVER_ZERO = frozenset(
    ["NGDP", "NGDPD", "NGDP_R", "NGDP_D", "NGDPDPC", "LP", "PCPI", "PPPGDP", *OIL_PRICES]
)

WORLD = "G001"
_ALIASES = {"UVK": "XKX", "KOS": "XKX", "WBG": "PSE", "WEOWORLD": WORLD, "WLD": WORLD}
_GROUP = re.compile(r"GX?\d+|ADVEC|OEMDC|EURO|EU|EA|MAE|OAE|DA|EDE|AS5|WE|MECA|SSA")


def standard_code(code: str) -> str:
    """The ISO3 code where the IMF has its own, and one code for the world."""
    return _ALIASES.get(code, code)


def is_country(code: str) -> bool:
    return code == "XKX" or code in iso3166.countries_by_alpha3


def is_group(code: str) -> bool:
    return bool(_GROUP.fullmatch(code))
