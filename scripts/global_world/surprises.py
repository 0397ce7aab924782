"""The sizes of the surprises with which the linked world errs as much as the IMF has.

Growth and inflation in each economy answer to five independent sources of error:

    surprise   lasting news about its own growth      push    its own costs
    cycle      news that all economies share          oil     the oil price
    trade      the miss of its market share

The world is linearised once, which gives the effect of every source, in every year, on everyone.
The oil price and the market shares err as they have in the past. The cycle is as large as the
errors in world growth need. An economy's own two sources make up the rest of its errors. As each
reaches its partners and later years, these steps are repeated until they settle.
"""

from __future__ import annotations

import dataclasses
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from scripts.global_world.estimation import FIRST, LAST
from scripts.global_world.past_errors import WORLD, band_targets, oil_error
from scripts.global_world.sources import Sources
from worldlink.global_world import build_world
from worldlink.global_world.outlook import calendar_of
from worldlink.global_world.tables import OIL, REST, WorldTables
from worldlink.local.nodes import LocalNodes
from worldlink.outlook import Vintage
from worldlink_common.types import Floats
from worldlink_coordinator.analysis.spillovers import WorldResponse
from worldlink_coordinator.round import Round
from worldlink_coordinator.world.loading import load_world
from worldlink_coordinator.world.options import RoundOptions
from worldlink_protocol.messages import Wanted

SEASONS = ("autumn", "spring")
_STEPS = {"autumn": 5, "spring": 6}
_COLUMNS = (
    *("growth", "inflation"),
    *("surprise", "push", "cycle", "cycle_weight", "oil", "trade", "exports"),
)
_ROUNDS = 60
_LEAST_OWN = 0.05
"""The share of an economy's variance that is its own, even if the others already explain it all."""
_MOST_FROM_TRADE = 0.15
_LARGEST_SURPRISE = 7.0
_LARGEST_MISS = 12.0
"""In percent a year, of private demand and of exports."""
_EXPORT_ERRORS = 6.0
"""The error of an export forecast under Method 3, as a multiple of that in growth.

Trade is assumed to err three times as much as GDP. That is doubled, because Method 3 takes all the
economies' forecasts for independent, while they rest on one outlook for the world.
"""
_YEAR_IN_PROGRESS = 0.5
"""By April, the year's oil price is this much as uncertain as a later year's."""


def no_surprises(codes: pd.Index) -> pd.DataFrame:
    keys = [
        (season, step, code)
        for season in SEASONS
        for step in range(1, _STEPS[season] + 1)
        for code in codes
    ]
    index = pd.MultiIndex.from_tuples(keys, names=["season", "step", "iso3"])
    return pd.DataFrame(0.0, index, list(_COLUMNS))


@dataclass(frozen=True)
class _Effects:
    """Of one source on growth and on inflation, in points.

    The axes are growth or inflation, the economy and its year, and the source's node and year.
    """

    surprise: Floats
    push: Floats
    trade: Floats
    oil: Floats
    codes: list[str]
    world_weights: Floats


def size_surprises(sources: Sources, tables: WorldTables, season: str) -> pd.DataFrame:
    """By step and economy: the IMF's errors, and the sizes of the sources that give them."""
    is_advanced = tables.economies["groups"].str.contains("ADVANCED")
    targets = band_targets(sources, is_advanced, season)
    effects = _linearised(tables, season)
    codes = effects.codes
    steps = range(1, _STEPS[season] + 1)

    def target(name: str) -> Floats:
        by_step = targets[name].unstack("step")
        by_step.loc[REST] = by_step.median()
        return by_step.loc[codes].to_numpy()

    growth = target("growth")
    first_year = np.where((np.array(steps) == 1) & (season == "spring"), _YEAR_IN_PROGRESS, 1.0)
    oil = oil_error(sources) * first_year
    history = _misses_of_shares(sources, tables).reindex(codes)
    history = history.fillna(history.median())
    on_itself = np.abs(np.einsum("ii->i", effects.trade[0, :, 0, :, 0]))
    trade = np.minimum(history, _MOST_FROM_TRADE**0.5 * growth[:, 0] / on_itself)
    world = targets["growth"].xs(WORLD, level="iso3").to_numpy()
    sizes = _settle(effects, np.array([growth, target("inflation")]), world, oil, trade.to_numpy())
    sizes["exports"] = _EXPORT_ERRORS * growth

    shape = (len(codes), len(steps))
    index = pd.MultiIndex.from_product([codes, steps], names=["iso3", "step"])
    columns = {name: np.broadcast_to(values, shape).ravel() for name, values in sizes.items()}
    table = pd.DataFrame(columns, index).swaplevel()
    # Economies that cannot have a node get the median, as members of the rest of the world.
    everyone = targets.drop(WORLD, level="iso3").join(table)
    return everyone.fillna(everyone.groupby("step").transform("median"))[list(_COLUMNS)]


def _settle(
    effects: _Effects, targets: Floats, world: Floats, oil: Floats, trade: Floats
) -> dict[str, Floats]:
    """`targets` are the standard deviations of growth and inflation, by economy and year."""

    def variance(of: Floats, sizes: Floats) -> Floats:
        return np.tensordot(of**2, sizes**2, 2)

    def in_total(of: Floats) -> Floats:
        """The effects on world growth."""
        return np.tensordot(effects.world_weights, of[0], 1)

    def on_impact(of: Floats) -> Floats:
        return np.einsum("itit->it", of)

    growth, inflation = targets
    # The cycle moves each economy in proportion to its errors, and by a point on the world's scale.
    weights = growth.mean(axis=1) / on_impact(effects.surprise[0])[:, 0]
    weights = np.minimum(weights, _LARGEST_SURPRISE)
    weights /= effects.world_weights @ weights
    of_cycle = np.einsum("kitjs,j->kits", effects.surprise, weights)[:, :, :, None]
    surprise = np.zeros(growth.shape)
    push = np.zeros(growth.shape)
    cycle = np.zeros((1, len(world)))
    past_trade = np.outer(trade, np.ones(len(world)))
    trade = past_trade
    for _ in range(_ROUNDS):
        sources = [
            (effects.surprise, surprise),
            (effects.push, push),
            (effects.trade, trade),
            (effects.oil, oil[None]),
            (of_cycle, cycle),
        ]
        lacking = targets**2 - sum(variance(of, sizes) for of, sizes in sources)
        lacking_in_world = world**2 - sum(variance(in_total(of), sizes) for of, sizes in sources)
        surprise = _resized(surprise, lacking[0], on_impact(effects.surprise[0]), growth)
        # A hub's demand at home hardly moves its GDP. Its errors are in its exports.
        beyond = (surprise**2 - _LARGEST_SURPRISE**2) * on_impact(effects.surprise[0]) ** 2
        squares = trade**2 + beyond / on_impact(effects.trade[0]) ** 2
        trade = np.sqrt(squares.clip(past_trade**2, np.maximum(past_trade, _LARGEST_MISS) ** 2))
        surprise = np.minimum(surprise, _LARGEST_SURPRISE)
        push = _resized(push, lacking[1], on_impact(effects.push[1]), inflation)
        cycle = _resized(cycle, lacking_in_world, np.diag(in_total(of_cycle)[:, 0]), world)
    own = {"surprise": surprise, "push": push, "trade": trade}
    return own | {"cycle": cycle, "cycle_weight": weights[:, None], "oil": oil}


def _resized(sizes: Floats, lacking: Floats, impact: Floats, target: Floats) -> Floats:
    """Half a step towards the sizes that would supply the variance that is `lacking`."""
    supplied = (impact * sizes) ** 2 + lacking / 2
    return np.sqrt(np.maximum(supplied, _LEAST_OWN * target**2)) / np.abs(impact)


def _misses_of_shares(sources: Sources, tables: WorldTables) -> pd.Series[float]:
    """In percent a year, how far exports have left the path of their markets, beside any trend."""
    years = slice(FIRST, min(sources.last_outturn, LAST))
    exports, imports = (sources.outlook.series[name].loc[years] for name in ("TX_RPCH", "TM_RPCH"))
    sales = tables.flows.pivot_table("other", "importer", "exporter", fill_value=0)
    sales = sales.reindex(imports.columns, fill_value=0)
    misses = exports - imports.fillna(0) @ sales / (imports.notna().astype(float) @ sales)
    return ((misses - misses.median()).abs().median() / norm.ppf(0.75)).clip(1.0, 10.0)


def _linearised(tables: WorldTables, season: str) -> _Effects:
    """On the edition's own baseline, with a horizon as long as that of the `season`."""
    first = calendar_of(tables.outlook).last - _STEPS[season] + 1
    vintage = Vintage(first, 4) if season == "spring" else Vintage(first - 1, 10)
    edition = dataclasses.replace(tables.outlook, vintage=vintage)
    tables = dataclasses.replace(tables, outlook=edition)
    with tempfile.TemporaryDirectory() as scratch:
        folder = build_world(tables, smallest=0).write(Path(scratch))
        world = load_world(folder)
        with LocalNodes().group(world, RoundOptions()) as nodes:
            baseline = Round(world, RoundOptions(), nodes)
            baseline.run()
            parity = pd.read_csv(folder / "weights" / "ppp.csv", index_col="period").loc[first]
            return _effects(baseline, parity / parity.sum())


def _effects(baseline: Round, weights: pd.Series[float]) -> _Effects:
    case, outcome = baseline.cases[0], baseline.outcomes[0]
    codes = list(weights.index)
    years = len(case.layout.horizon)
    wanted = {
        code: Wanted(targets=["Y", "CPI"], instruments=["SURPRISE", "PUSH"]) for code in codes
    }
    wanted[OIL] = Wanted(targets=[], instruments=["SURPRISE"])
    response = WorldResponse(case, outcome.point, wanted)

    def as_rates(levels: dict[str, Floats]) -> Floats:
        relative = [levels[code] / response.levels(code, ["Y", "CPI"])[:, None] for code in codes]
        by_year = 100 * np.reshape(relative, (len(codes), years, 2, -1, years))
        return np.diff(by_year, axis=1, prepend=0).transpose(2, 0, 1, 3, 4)

    columns = np.eye(len(codes) * years).reshape(len(codes), years, -1)

    def of_instrument(place: int) -> Floats:
        moves = np.zeros((len(codes), years, 2, len(codes) * years))
        moves[:, :, place] = columns
        stacked = dict(zip(codes, moves.reshape(len(codes), 2 * years, -1), strict=True))
        return as_rates(response.respond(stacked)[1])

    # A percent of exports that is missed in one year stays missed.
    misses = np.zeros((case.layout.x.size, len(codes) * years))
    for code, own in zip(codes, columns, strict=True):
        rows = case.layout.x[code].positions("X")
        misses[rows] = outcome.point.x[rows, None] / 100 * own.cumsum(axis=0)
    no_pushes = np.zeros((case.layout.y.size, misses.shape[1]))
    return _Effects(
        surprise=of_instrument(0),
        push=of_instrument(1),
        trade=as_rates(response.respond({}, no_pushes, misses)[1]),
        oil=as_rates(response.respond({OIL: np.eye(years)})[1]),
        codes=codes,
        world_weights=weights.to_numpy(),
    )
