"""Products, added up to all trade or to the recipe's groups, with each counted once.

A download may hold a flow's TOTAL, its chapters (27), and their headings (2709) side by side.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.tables.decoding.sdmx import code
from worldlink_coordinator.world.flows.layouts.header import Header
from worldlink_coordinator.world.flows.reports import (
    FLOW,
    Remarks,
    added_up,
    categorical,
    constant,
    stacked,
)

ALL_PRODUCTS = re.compile(
    r"_t|(grand )?totals?( (trade|goods|merchandise|all.*))?"
    r"|all( (products|commodities|goods|groups|sectors))?|sum",
    re.IGNORECASE,
)
_TOTAL = "TOTAL"
_THE_REST = "*"
_WITS_FAMILIES = (
    "capital goods|consumer goods|intermediate goods|raw materials|unctad-sop.",
    "agricultural raw materials|chemical|food|fuel|manufactures|ores and metals|textiles",
    "machinery and transport equipment",
)
"""WITS divides all trade in several ways. Sectors, the other way, are whatever is not here."""
_FEW = 60
"""Fewer products than this are unlikely to be all trade: the HS has 97 chapters."""


def by_group(frame: pd.DataFrame, header: Header, remarks: Remarks) -> pd.DataFrame:
    """One row for each flow and group."""
    groups = header.grid.recipe.flows.groups
    source = header.grid.source
    if "product" not in frame:
        if groups:
            raise DataError(f"{source} has no column of products to group. Remove 'groups'.")
        return added_up(frame, [*FLOW, "group"])
    _check_one_classification(frame, header)
    frame = frame.assign(product=_product_codes(frame, header))
    if not groups:
        outermost = _outermost(frame)
        _remark_on_sum(frame, outermost, header, remarks)
        return added_up(outermost, [*FLOW, "group"])
    remarks.note(f"{source}: gathered its products in the groups {listing(groups)}.")
    return _gathered(frame, groups, source)


def _product_codes(frame: pd.DataFrame, header: Header) -> pd.Categorical:
    """With one name for the total, and with any leading zeros that a spreadsheet dropped."""
    columns = [name for name in ("product", "product level", "classification") if name in frame]
    kinds = frame.groupby(columns, observed=True, sort=False).ngroup()
    codes = []
    for row in frame.loc[~kinds.duplicated(), columns].to_dict("records"):
        product = code(row["product"])
        level = row.get("product level", "")
        is_hs = row.get("classification", "H" if header.is_download else "").startswith("H")
        if ALL_PRODUCTS.fullmatch(product):
            product = _TOTAL
        elif product.isdecimal() and header.source.product_digits:
            product = product.zfill(header.source.product_digits)
        elif product.isdecimal() and is_hs:
            product = product.zfill(len(product) + len(product) % 2)
        elif (
            product.isdecimal()
            and level.isdecimal()
            and row.get("classification", "").startswith("S")
        ):
            product = product.zfill(int(level))
        # In a user's own list, product 12 need not be a part of product 1.
        elif product.isdecimal() and not header.is_download:
            product += " "
        codes.append(product)
    return categorical(codes).take(kinds.to_numpy())


def _outermost(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows whose product is not part of another that the same report has."""
    products = set(frame["product"].unique())
    containers = {product: _containers(product, products) for product in products}
    depth = max(map(len, containers.values()), default=0)
    if not depth:
        return frame
    number = {product: n for n, product in enumerate(frame["product"].cat.categories)}
    reports = frame.groupby([*FLOW, "group"], observed=True).ngroup().to_numpy() * len(number)
    codes = frame["product"].cat.codes.to_numpy()
    held = reports + codes
    is_inside = np.zeros(len(frame), dtype=bool)
    for level in range(depth):
        outer = np.full(len(number), -1)
        for product, found in containers.items():
            if level < len(found):
                outer[number[product]] = number[found[level]]
        is_inside |= (outer[codes] >= 0) & np.isin(reports + outer[codes], held)
    return frame[~is_inside]


def _containers(product: str, products: Collection[str]) -> list[str]:
    is_code = re.fullmatch(r"[\d.]+", product)
    prefixes = [product[:length] for length in range(1, len(product))] if is_code else []
    return [outer for outer in (_TOTAL, *prefixes) if outer in products and outer != product]


def _gathered(
    frame: pd.DataFrame, groups: Mapping[str, Sequence[str]], source: str
) -> pd.DataFrame:
    products = [product for product in frame["product"].unique() if product != _TOTAL]
    homes: dict[str, str] = {}
    parts = []
    for group, prefixes in groups.items():
        members = []
        for prefix in (prefix for prefix in prefixes if prefix != _THE_REST):
            found = [product for product in products if _belongs(product, prefix)]
            if not found:
                raise DataError(
                    f"{source} has no product '{prefix}', which its recipe puts in {group}. It has "
                    f"{listing(sorted(products)) or 'only totals'}."
                )
            members += found
        for product in members:
            if homes.setdefault(product, group) != group:
                raise DataError(
                    f"{source}: its recipe puts the product {product} in both {homes[product]} and "
                    f"{group}. Leave it in one."
                )
        part = added_up(_outermost(frame[frame["product"].isin(members)]), FLOW)
        parts.append(part.assign(group=constant(group, len(part))))
    rest = next((group for group, prefixes in groups.items() if _THE_REST in prefixes), None)
    if rest is not None:
        taken = [part.assign(value=-part["value"]) for part in parts]
        left = added_up(stacked([added_up(_outermost(frame), FLOW), *taken]), FLOW)
        parts.append(
            left.assign(group=constant(rest, len(left)), value=left["value"].clip(lower=0))
        )
    return added_up(stacked(parts), [*FLOW, "group"])


def _belongs(product: str, prefix: str) -> bool:
    if product.isdecimal():
        return product.startswith(prefix)
    return product.strip().casefold() == prefix.casefold()


def _remark_on_sum(
    frame: pd.DataFrame, outermost: pd.DataFrame, header: Header, remarks: Remarks
) -> None:
    source = header.grid.source
    if len(outermost) < len(frame):
        remarks.note(f"{source}: left out the products that are part of a total which it also has.")
    added = sorted(
        product.strip() for product in outermost["product"].unique() if product != _TOTAL
    )
    if header.source.name == "WITS" and len({_family(product) for product in added}) > 1:
        setting = header.grid.remedy("the products of one kind as 'groups' under [flows]")
        raise DataError(
            f"{source} has product groups that overlap, among {listing(added)}. Download All "
            f"Products, or {setting}."
        )
    if len(added) >= _FEW:
        remarks.note(f"{source}: added up {len(added):,} products.")
    elif added:
        remarks.note(f"{source}: the flows are the sum of only the products {listing(added)}.")


def _family(product: str) -> int | None:
    found = (n for n, form in enumerate(_WITS_FAMILIES) if re.fullmatch(form, product.casefold()))
    return next(found, None)


def _check_one_classification(frame: pd.DataFrame, header: Header) -> None:
    if "classification" not in frame or frame["classification"].nunique() < 2:
        return
    first = frame.groupby(FLOW, observed=True)["classification"].transform("first")
    differs = frame["classification"] != first
    if differs.any():
        row = frame[differs].iloc[0]
        heading = header.text(header.columns["classification"][0])
        setting = header.grid.remedy(f'where = {{ "{heading}" = "{row["classification"]}" }}')
        raise DataError(
            f"{header.grid.source} line {row['line']}: the flow from {row['exporter']} to "
            f"{row['importer']} is given in two classifications. To choose one, {setting}."
        )
