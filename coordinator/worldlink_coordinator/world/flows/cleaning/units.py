"""The units that a file states for its flows, brought to one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.tables.decoding.sdmx import code
from worldlink_coordinator.world.flows.reports import Remarks, categorical, constant

_SCALES = {
    3: r"thousands?|1,?000s?|'?000s?|k|ths|thsd?|tsd|tausend|milliers|miles|migliaia",
    6: r"millions?|m|mn|mln|mio|mil|mill|mm|millionen|millones|milioni",
    9: r"billions?|b|bn|bln|bil|mrd|mds?|mld|mia|milliard(s|en)?|miliardi",
    12: r"trillions?|tn|trn",
}
_SCALE_NAMES = {3: "thousands", 6: "millions", 9: "billions", 12: "trillions"}
_CURRENCIES = {
    "US dollars": r"usd|us ?\$|u\.?s\.?[ -]dollars?|^\W*dollars?|(?<![a-z])\$",
    "euros": r"(?<![a-z])[mk]?eur(os?)?(?![a-z]| area)|\u20ac",
    "pounds": r"gbp|\u00a3",
    "yen": r"jpy|\byen\b",
}
_FILLERS = {"", "of", "in", "de", "d", "units", "unit", "value", "values", "current", "cif", "fob"}
_GLUED = re.compile(r"\b([mk])(?=eur\b|usd\b)")
"""As in MEUR."""


@dataclass(frozen=True)
class Unit:
    """Ten to the `power`, of a `currency` that is '' if none is named, and words `unknown`."""

    power: int
    currency: str
    unknown: tuple[str, ...] = ()

    def __str__(self) -> str:
        scale = _SCALE_NAMES.get(self.power, f"10^{self.power}") if self.power else ""
        return " of ".join(filter(None, [scale, self.currency])) or "units"


def parse_unit(text: str) -> Unit:
    plain = _GLUED.sub(r"\1 ", text.casefold())
    named = [name for name, form in _CURRENCIES.items() if re.search(form, plain)]
    power = 0
    rest = []
    for word in re.split(
        r"[\s_()\[\].;:]+|,(?!\d)", re.sub("|".join(_CURRENCIES.values()), " ", plain)
    ):
        if stated := re.fullmatch(r"10\^(-?\d+)", word):
            power += int(stated[1])
        elif scales := [p for p, form in _SCALES.items() if re.fullmatch(form, word)]:
            power += scales[0]
        elif word not in _FILLERS:
            rest.append(word)
    if rest in (["dollar"], ["dollars"]):
        return Unit(power, "US dollars")
    return Unit(power, named[0], tuple(rest)) if named else Unit(power, " ".join(rest))


def unit_in(captions: Sequence[str]) -> str:
    """The scale and the currency that headings or titles name among other words, or ''."""
    units = [parse_unit(caption) for caption in captions]
    currency = next((unit.currency for unit in units if unit.currency in _CURRENCIES), "")
    # A lone letter is a scale only beside a currency, and not in 'Table B'.
    scaled = [
        unit if unit.currency in _CURRENCIES else parse_unit(re.sub(r"\b[^\W\d]\b", "", caption))
        for caption, unit in zip(captions, units, strict=True)
    ]
    power = next((unit.power for unit in scaled if unit.power), 0)
    return str(Unit(power, currency)) if power or currency else ""


def with_scale_in_unit(frame: pd.DataFrame) -> pd.DataFrame:
    """A column of scales, in words or as powers of ten, becomes part of `unit`."""
    if "scale" not in frame:
        return frame
    pairs = frame.groupby(["scale", "unit"], observed=True, sort=False).ngroup()
    texts = []
    for scale, unit in frame.loc[~pairs.duplicated(), ["scale", "unit"]].to_numpy():
        scale_text = f"10^{code(scale)}" if re.fullmatch(r"-?\d\d?", code(scale)) else scale
        texts.append(f"{scale_text} {unit}".strip())
    return frame.drop(columns="scale").assign(unit=categorical(texts).take(pairs.to_numpy()))


def in_one_unit(frame: pd.DataFrame, source: str, remarks: Remarks) -> pd.DataFrame:
    """Values keep their scale, unless there are several. Then all take the commonest."""
    counts = frame["unit"].value_counts()
    units = {str(text): parse_unit(str(text)) for text in counts.index[counts > 0] if text}
    currencies = dict.fromkeys(unit.currency for unit in units.values() if unit.currency)
    if len(currencies) > 1:
        raise DataError(
            f"{source} has flows in {listing(currencies)}, which cannot be added up. Give all in "
            "one currency, or select one with 'where' in a recipe."
        )
    if not units:
        return frame
    if len({unit.unknown for unit in units.values()}) > 1:
        remarks.doubt(
            f"{source} words its units in several ways, not all of which are understood: "
            f"{listing(map(repr, units))}. Write each as in 'million EUR'."
        )
    common = Unit(next(iter(units.values())).power, next(iter(currencies), ""))
    if others := {str(unit) for unit in units.values() if unit.power != common.power}:
        remarks.note(f"{source}: converted the flows in {listing(sorted(others))} to {common}.")
        powers = [units.get(text, common).power for text in frame["unit"].cat.categories]
        factors = 10.0 ** (pd.Series(powers).to_numpy() - common.power)
        frame = frame.assign(value=frame["value"] * factors[frame["unit"].cat.codes])
    return frame.assign(unit=constant(str(common), len(frame)))
