"""The units that a file states for its flows, brought to one."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.tables.decoding.sdmx import code
from worldlink_coordinator.world.flows.reports import Remarks, categorical, constant

_SCALES = {
    3: r"thousands?|1,?000s?|'?000s?|k|ths|thsd?",
    6: r"millions?|m|mn|mln|mio|mil|mill",
    9: r"billions?|b|bn|bln|bil|mrd",
    12: r"trillions?|tn|trn",
}
_SCALE_NAMES = {3: "thousands", 6: "millions", 9: "billions", 12: "trillions"}
_CURRENCIES = {"US dollars": r"usd|us ?\$|u\.?s\.? dollar|^\W*(dollar|\$)", "euros": "eur|\u20ac"}
_FILLERS = {"", "of", "in", "units", "unit", "value", "values", "current"}


@dataclass(frozen=True)
class Unit:
    """Ten to the `power`, of a `currency` that is '' if none is named."""

    power: int
    currency: str

    def __str__(self) -> str:
        scale = _SCALE_NAMES.get(self.power, f"10^{self.power}") if self.power else ""
        return " of ".join(filter(None, [scale, self.currency])) or "units"


def parse_unit(text: str) -> Unit:
    power = 0
    rest = []
    for word in re.split(r"[\s_()$\u20ac]+|,(?!\d)", text.casefold()):
        if stated := re.fullmatch(r"10\^(-?\d+)", word):
            power += int(stated[1])
        elif scales := [p for p, form in _SCALES.items() if re.fullmatch(form, word)]:
            power += scales[0]
        elif word not in _FILLERS:
            rest.append(word)
    named = [name for name, form in _CURRENCIES.items() if re.search(form, text.casefold())]
    if rest in (["dollar"], ["dollars"]):
        named = ["US dollars"]
    return Unit(power, named[0] if named else " ".join(rest))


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
    common = Unit(next(iter(units.values())).power, next(iter(currencies), ""))
    if others := {str(unit) for unit in units.values() if unit.power != common.power}:
        remarks.note(f"{source}: converted the flows in {listing(sorted(others))} to {common}.")
        powers = [units.get(text, common).power for text in frame["unit"].cat.categories]
        factors = 10.0 ** (pd.Series(powers).to_numpy() - common.power)
        frame = frame.assign(value=frame["value"] * factors[frame["unit"].cat.codes])
    return frame.assign(unit=constant(str(common), len(frame)))
