"""`World`: linked models and the trade between them, loaded once."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from worldlink.arguments import (
    CoefficientDraws,
    Document,
    ErrorDraws,
    Keys,
    OnDeadline,
    PathLike,
    Progress,
    Sample,
    Tables,
    as_names,
    as_path,
    checks_keywords,
    given_keys,
    round_options,
)
from worldlink.local.nodes import IN_PYTHON, LocalNodes
from worldlink.notebook import world_overview
from worldlink.result import Result
from worldlink.watching import FilesRead, warn_of_changes
from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing
from worldlink_common.periods import PeriodLike, Span
from worldlink_common.tables import Table
from worldlink_common.tables.outturns import by_node
from worldlink_common.tables.price_effects import check_components
from worldlink_common.toml import check_settings, read_settings
from worldlink_coordinator.analysis import decomposition
from worldlink_coordinator.analysis.records import Record
from worldlink_coordinator.backtest import backtest
from worldlink_coordinator.nodes.group import NodeGroup, open_node_group
from worldlink_coordinator.nodes.transports import InProcess
from worldlink_coordinator.round import Round
from worldlink_coordinator.world.definition import find_name
from worldlink_coordinator.world.flows import Reports, load_reports, settle
from worldlink_coordinator.world.loading import define_world, roster_of, world_file
from worldlink_coordinator.world.options import Explaining, RoundOptions
from worldlink_coordinator.world.settings import NodeEntry, WorldSettings
from worldlink_node.settings import Participation
from worldlink_protocol.messages import REGION_FILE, NodeInfo
from worldlink_protocol.operations import INFO, Hello

if TYPE_CHECKING:
    from worldlink.model import Model

logger = logging.getLogger("worldlink.explain")


class World:
    """Linked models and the trade between them. They are read and compiled once, and never change.

    Run as many rounds as you like: only the first pays for compiling. If one of its files is
    edited later, the world stays as it was loaded, and logs a warning.

    Parameters
    ----------
    folder
        A world's folder, or its TOML file.

    Examples
    --------
    >>> world = worldlink.World("world")
    >>> world
    <World of 20 nodes, 2022 to 2027>
    >>> baseline = world.run()
    >>> tariff = world.run(scenario="world/scenarios/us_china_tariff.toml")
    """

    def __init__(self, folder: PathLike) -> None:
        # Absolute paths stay right in a notebook that changes its working folder.
        self._read(as_path(folder, "The world").absolute(), LocalNodes())
        self._local_handshakes()

    @classmethod
    def _for_one_call(cls, world: PathLike | World) -> World:
        """A world that loads its nodes only when a round needs them: over HTTP, not at all."""
        if isinstance(world, World):
            return world
        unloaded = cls.__new__(cls)
        unloaded._read(as_path(world, "The world", " or a World"), LocalNodes(watched=True))
        return unloaded

    def _read(self, path: Path, nodes: LocalNodes) -> None:
        file = world_file(path)
        self._define(read_settings(file, WorldSettings), str(file), nodes, FilesRead([file]))

    def _define(
        self,
        settings: WorldSettings,
        source: str,
        nodes: LocalNodes,
        files: FilesRead,
        reports: Reports | None = None,
    ) -> None:
        # The flows are kept as they were read, before any folding, for worlds made from this one.
        flows = settings.trade.flows
        self._reports = reports or (None if flows is None else load_reports(flows))
        self._settings = settings
        self._definition = define_world(settings, source, self._reports)
        self._source = source
        self._nodes = nodes
        self._files = (
            FilesRead([*settings.files, *(self._reports.files if self._reports else ())]) | files
        )

    @classmethod
    def _of(
        cls,
        settings: WorldSettings,
        source: str,
        nodes: LocalNodes,
        files: FilesRead,
        reports: Reports | None = None,
    ) -> World:
        world = cls.__new__(cls)
        world._define(settings, source, nodes, files, reports)
        world._local_handshakes()
        return world

    @classmethod
    @checks_keywords
    def from_models(
        cls,
        models: Mapping[str, Model | PathLike | Keys],
        flows: Table | None,
        first: PeriodLike,
        last: PeriodLike,
        *,
        link: Keys | None = None,
        publish: Sequence[str] | Literal["all"] | None = None,
        base: PeriodLike | None = None,
        trade: Keys | None = None,
        settings: Keys | None = None,
    ) -> World:
        """Put a world together from models and a table of flows, with no files.

        Parameters
        ----------
        models
            By country: a `Model`; a node's folder; or the keys of its entry in `world.toml`, such
            as `{"stand_in": "fixed"}`. For a rival, give the entry's keys and its `"model"`.
        flows
            Who sells to whom: a table of `exporter,importer,value`, or a square matrix. None if
            no node trades.
        first, last
            The horizon.
        link, publish
            As for [`Model.as_node`][worldlink.Model.as_node], for each `Model` that does not state
            its own.
        base
            The base period, which lets nodes use different units.
        trade
            The other keys of `[trade]`, such as `substitution` and `error_sd`.
        settings
            The other keys of `world.toml`, such as `links`, `groups`, `track` and `view`.

        Returns
        -------
        World
            The world, with its models loaded.

        Examples
        --------
        >>> text = "Y = 0.6*Y + G + X - M \\n M = 0.3*Y"
        >>> a = worldlink.Model.from_text(text, {"period": [2025], "G": [44], "X": [30]})
        >>> b = a.with_data({"period": [2025], "G": [40], "X": [30]})
        >>> flows = {"exporter": ["A", "B"], "importer": ["B", "A"], "value": [30, 30]}
        >>> link = {"exports": "X", "imports": "M"}
        >>> world = worldlink.World.from_models(
        ...     {"A": a, "B": b}, flows, 2025, 2025, link=link, publish=["Y"]
        ... )
        >>> world.run().paths("Y").round(6).iloc[0].to_dict()
        {'A': 107.0, 'B': 103.0}
        """
        if not isinstance(models, Mapping):
            raise InputError('Give the models by country, as in {"A": a, "B": b}.')
        if publish is not None and publish != "all":
            publish = as_names(publish)
        defaults = check_settings(given_keys(locals(), Participation), Participation, "from_models")
        nodes = LocalNodes()
        files = FilesRead()
        entries = {}
        for name, given in models.items():
            entries[name], model = _entry_and_model(given)
            if model is not None:
                nodes = nodes.with_model(model._contents.with_node_defaults(defaults).as_node(name))
                files |= model._contents.files
        trade_keys = {**(trade or {}), "flows": flows}
        if base is not None:
            trade_keys["base"] = base
        content = {
            **(settings or {}),
            "from": first,
            "to": last,
            "trade": trade_keys,
            "nodes": entries,
        }
        source = "The world"
        return cls._of(check_settings(content, WorldSettings, source), source, nodes, files)

    def with_node(self, name: str, node: Model | PathLike | Keys) -> World:
        """A copy in which one node is replaced. The others are not loaded again.

        Parameters
        ----------
        name
            The node to replace. It may also be a country that had a stand-in, or was folded into
            another.
        node
            A `Model`; a node's folder; or the keys of an entry in `world.toml`, such as
            `{"stand_in": "reaction"}`. A `Model` that states no `link` takes the keys that it
            lacks from the node that it replaces.

        Returns
        -------
        World
            The copy. This world stays as it is.

        Examples
        --------
        >>> world = worldlink.World("world")
        >>> germany = world.model("DEU").with_coefficients({"m_d": 1.9})
        >>> other = world.with_node("DEU", germany)
        >>> bool(other.run().paths("X")["FRA"].gt(world.run().paths("X")["FRA"]).all())
        True
        """
        settings = self._settings
        self._refuse_composite(name)
        in_flows = []
        if self._reports is not None:
            in_flows = settle(self._reports, roster_of(self._definition.settings)).flows.countries
        known = Names([*settings.nodes, *in_flows])
        name = find_name(name, known, "with_node", "node")
        old = settings.nodes.get(name)
        keys, model = _entry_and_model(node)
        if old is not None and old.country is not None:
            keys = {"country": old.country, "prior": old.prior, "scale": old.scale} | keys
        entry = check_settings(keys, NodeEntry, f"The entry for {name}")
        nodes = self._nodes.without_folder(entry.path)
        if old is not None:
            nodes = nodes.without_folder(old.path)
        files = self._files
        if model is not None:
            contents = model._contents
            if old is not None and _is_one_node(old) and not contents.says_what_it_receives:
                assert old.path is not None
                replaced = self._nodes.loader(name, old.path).current()
                contents = contents.in_place_of(name, replaced.settings)
            nodes = nodes.with_model(contents.as_node(name))
            files |= contents.files
        changed = settings.model_copy(update={"nodes": settings.nodes | {name: entry}})
        return World._of(changed, self._source, nodes, files, self._reports)

    # What it holds

    def model(self, name: str) -> Model:
        """One node's model, to look at, to solve on its own, or to make a changed copy of.

        Parameters
        ----------
        name
            A node whose equations are on this machine.

        Returns
        -------
        Model
            The model, with its data, its settings and its links.

        Examples
        --------
        >>> worldlink.World("world").model("DEU").equations.index.tolist()
        ['C', 'I', 'M', 'P', 'PX', 'Y']
        """
        from worldlink.loading import ModelContents
        from worldlink.model import Model

        self._refuse_composite(name)
        entries = self._definition.settings.nodes
        name = find_name(name, Names(entries), "model", "node")
        entry = entries[name]
        if entry.path is None or not _is_one_node(entry):
            way = "is a region" if entry.members else f"takes part by {entry.way}"
            raise InputError(f"{name} {way}, so its model is not here.", node=name)
        node = self._nodes.loader(name, entry.path).current()
        return Model._of(ModelContents.of_node(node.contents, FilesRead(node.files)))

    @property
    def nodes(self) -> pd.DataFrame:
        """A row for each node: the `way` in which it takes part, and what it `publishes`.

        Only nodes on this machine are asked, so that is empty for the others.

        Examples
        --------
        >>> worldlink.World("world").nodes.loc["DEU"].tolist()
        ['path', 'Y, C, I, G, X, M, P, PX, PM, ER']
        """
        handshakes = self._local_handshakes()
        rows = {}
        for name, entry in self._settings.nodes.items():
            info = handshakes.get(name)
            public = Names([] if info is None else info.public)
            way = "model" if entry.path == IN_PYTHON else entry.way
            rows[name] = {"way": way, "publishes": ", ".join(public)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("node")

    @property
    def flows(self) -> pd.DataFrame:
        """The trade between its countries, after any folding.

        The columns are `exporter`, `importer` and `value`, and `group` and `period` where the
        flows have them.

        Examples
        --------
        >>> worldlink.World("world").flows.columns.tolist()
        ['exporter', 'importer', 'group', 'value']
        """
        return self._definition.flows.table()

    @property
    def horizon(self) -> pd.PeriodIndex:
        """The periods that a round solves.

        Examples
        --------
        >>> [str(period) for period in worldlink.World("world").horizon[:2]]
        ['2022', '2023']
        """
        return self._definition.horizon.index

    # Rounds

    @checks_keywords
    def run(
        self,
        method: str = "condensed",
        *,
        scenario: Document | None = None,
        name: str | None = None,
        track: bool | None = None,
        tolerance: float | None = None,
        max_exchanges: int | None = None,
        single_pass: bool | None = None,
        damping: float | None = None,
        sd: bool | None = None,
        draws: int | None = None,
        seed: int | None = None,
        errors: ErrorDraws | None = None,
        coefficient_draws: CoefficientDraws | None = None,
        sample: Sample | None = None,
        quantiles: Sequence[float] | None = None,
        events: Document | Sequence[Keys] | None = None,
        max_failed: float | None = None,
        foresight: bool | None = None,
        plan: Document | None = None,
        nash: bool | None = None,
        spillovers: Keys | None = None,
        deadline: float | None = None,
        timeout: float | None = None,
        on_deadline: OnDeadline | None = None,
        http: bool = False,
        keep: PathLike | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Run a round: find the forecast in which every node's trade fits all the others'.

        Parameters
        ----------
        method
            `"condensed"` (Method 2), `"anticipation"` (Method 3), `"overall"` (Method 1) or
            `"iterate"` (Fair's loop).
        scenario
            Also solve this scenario, and give the differences: a TOML file, or a dictionary with
            its keys.
        name
            What the round is called on its pages and in its report. By default, as its scenario is.
        track
            Whether the baseline is each node's own forecast, so that only a scenario's differences
            travel. By default as `world.toml` has it.
        tolerance
            The gap to reach: the largest miss of the link equations, as a share of the variable's
            scale. By default 1e-8.
        max_exchanges
            How often the nodes may be asked. By default 50, or 500 in each period for `"iterate"`.
        single_pass
            Make only the paper's one exchange, and report the gap that it leaves.
        damping
            For `"iterate"`: the share of each step to take.
        sd
            Give linearised standard deviations. Method 3 always does.
        draws
            Make a stochastic simulation with this many draws, each a consistent world.
        seed, errors, coefficient_draws, sample, quantiles, events, max_failed, foresight
            How to draw and what to report, as for [`Model.simulate`][worldlink.Model.simulate].
        plan, nash
            Find a policy, as [`control`][worldlink.World.control] does.
        spillovers
            Add the table of that name: the effect on every country of a lasting shock in each. The
            keys are the `shock` (by default imports), its size in `percent` `of` a variable, and
            the `variables` to report.
        deadline, timeout
            For nodes at a URL, the seconds to go on trying, and those to allow one call.
        on_deadline
            Then `"fail"`, the default; or use the node's `"last-reaction"`, or a `"stand-in"`.
        http
            Serve the nodes' folders from other processes, which uses all cores but loads them anew.
        keep
            A folder for the nodes' complete solutions.
        progress
            Is told the case, the number of exchanges and the gap, after each exchange.

        Returns
        -------
        Result
            The round's tables and its summary.

        Examples
        --------
        >>> world = worldlink.World("world")
        >>> spending = {"change": [{"node": "USA", "variable": "G", "percent": 5}]}
        >>> effects = world.run(scenario=spending).paths("Y", "percent")
        >>> effects.iloc[0].nlargest(3).index.tolist()
        ['USA', 'MEX', 'CAN']
        """
        return self._run(round_options(locals()), http, keep, progress)

    def _run(
        self, options: RoundOptions, http: bool, keep: PathLike | None, progress: Progress | None
    ) -> Result:
        with self._node_group(options, http, keep) as node_group:
            linked = Round(self._definition, options, node_group)
            if progress is not None:
                linked.progress = progress
            return Result(linked.run())

    @checks_keywords
    def control(
        self,
        plan: Document,
        *,
        nash: bool = False,
        track: bool | None = None,
        tolerance: float | None = None,
        max_exchanges: int | None = None,
        http: bool = False,
        keep: PathLike | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Find the instruments that best meet a plan's targets in the linked world.

        Parameters
        ----------
        plan
            Targets and instruments: a TOML file, or a dictionary with its keys.
        nash
            Let each country set its instruments for its own loss, in place of cooperating.
        track, tolerance, max_exchanges, http, keep, progress
            As for [`run`][worldlink.World.run].

        Returns
        -------
        Result
            The world under that policy, and its differences from the baseline. The table `losses`
            has each country's loss both ways.

        Examples
        --------
        >>> plan = {
        ...     "target": [{"node": "MEX", "variable": "Y", "to": 2022, "percent": 1}],
        ...     "instrument": [{"node": "USA", "variable": "G", "to": 2022, "weight": 0}],
        ... }
        >>> result = worldlink.World("world").control(plan)
        >>> print(result.paths("Y", "percent").loc["2022", "MEX"].round(6))
        1.0
        """
        return self._run(round_options(locals()), http, keep, progress)

    @checks_keywords
    def explain(
        self,
        outturn: Table | None = None,
        *,
        against: World | PathLike | None = None,
        scenario: Document | None = None,
        method: str = "condensed",
        nominal: Mapping[str, str] | None = None,
        components: Mapping[str, Mapping[str, str]] | None = None,
        http: bool = False,
    ) -> Tables:
        """Split the forecast less its outturn, or less another forecast, by source and origin.

        With only a `scenario`, that is compared with its baseline. With nothing to compare with,
        the nodes use their own outturns.

        Parameters
        ----------
        outturn
            What happened, as a table of `node,variable,period,value`.
        against
            An earlier world, whose baseline to compare with.
        scenario
            Explain this scenario's forecast, and not the baseline.
        method, http
            As for [`run`][worldlink.World.run].
        nominal
            Nominal variables, each with its price, to set the price effect apart.
        components
            To split that effect further: by nominal variable, the volumes that it is made of, each
            with its price, as in `{"GNP": {"C": "PC", "X": "PX", "-M": "PM"}}`.

        Returns
        -------
        dict of pandas.DataFrame
            `errors`, whose parts add up to the difference; `compared`; `missing`; with `nominal`,
            `price_volume`; and with `components`, `price_components`.

        Examples
        --------
        >>> world = worldlink.World("world")
        >>> errors = world.explain(scenario="world/scenarios/us_fiscal.toml")["errors"]
        >>> german = errors.query("node == 'DEU' and variable == 'Y' and period == '2022'")
        >>> german.nlargest(1, "value")[["source", "origin"]].iloc[0].tolist()
        ['via exports', 'USA']
        """
        if outturn is not None and against is not None:
            raise InputError("Give an outturn or a world to compare with, not both.")
        outturns = {} if outturn is None else by_node(outturn)
        check_components(components or {}, nominal or {})
        keys = {"outturns": outturns, "nominal": nominal or {}, "components": components or {}}
        wishes = check_settings(keys, Explaining, "The explanation")
        options = round_options({"method": method, "scenario": scenario})
        with tempfile.TemporaryDirectory(prefix="worldlink-") as scratch:
            reference, keep = None, None
            if against is not None:
                # Each node recalls its earlier solution from what its predecessor has kept.
                earlier, keep = World._for_one_call(against), scratch
                baseline = round_options({"method": method})
                with earlier._node_group(baseline, http, keep) as node_group:
                    reference = earlier._records(baseline, node_group)[0]
            with self._node_group(options, http, keep) as node_group:
                records = self._records(options, node_group)
                if scenario is not None and outturn is None and against is None:
                    reference = records[0]
                tables, notes = decomposition.explain(node_group, records[-1], reference, wishes)
        _log(notes)
        return tables

    @checks_keywords
    def backtest(
        self,
        first: PeriodLike,
        last: PeriodLike,
        horizon: int = 3,
        *,
        http: bool = False,
        progress: Callable[[str], None] | None = None,
    ) -> Tables:
        """Forecast from past origins with what was known then, and compare with what happened.

        It compares a naive forecast, the unlinked models, Method 2 and Method 3.

        Parameters
        ----------
        first, last
            The first and the last origin. An origin is the last period whose data are known.
        horizon
            The number of periods to forecast from each.
        http
            As for [`run`][worldlink.World.run].
        progress
            Is told each origin as its turn comes.

        Returns
        -------
        dict of pandas.DataFrame
            `accuracy` and `accuracy_by_node`; all the `forecasts`; and the past `export_errors`
            and `trade_errors`, which can be Method 3's precisions. `notes` says what hindsight
            remains, and how the models that were tested differ from the stated ones. With
            estimated shares, `share_estimates` has those of each origin.

        Examples
        --------
        >>> accuracy = worldlink.World("world").backtest(2019, 2019, horizon=1)["accuracy"]
        >>> accuracy["method"].unique().tolist()
        ['naive', 'unlinked', 'condensed', 'anticipation']
        """
        origins = Span.parse(first, last)
        with self._node_group(RoundOptions(), http) as node_group:
            tables, notes = backtest(self._definition, node_group, origins, horizon, progress)
        _log(notes)
        return tables

    # The world as a linear system

    @checks_keywords
    def dynamics(self, *, inputs: Sequence[str] = (), outputs: Sequence[str] = ()) -> Tables:
        """The roots, cycles, multipliers and controllability of the linked world.

        Each node must disclose its equations, or state a `reduced_order`.

        Parameters
        ----------
        inputs, outputs
            Published variables. A name stands for every node's, and `"NODE/NAME"` for one node's.

        Returns
        -------
        dict of pandas.DataFrame
            The tables of `worldlink dynamics`, beginning with the `summary` and the `roots`.

        Examples
        --------
        >>> tables = worldlink.World("world").dynamics(inputs=["USA/G"], outputs=["MEX/Y"])
        >>> len(tables["roots"]) > 20
        True
        """
        from worldlink_coordinator.analysis.dynamics import world_dynamics

        options = RoundOptions()
        with self._node_group(options) as node_group:
            baseline = Round(self._definition, options, node_group, afterwards="the dynamics")
            baseline.run()
            return world_dynamics(
                baseline.cases[0], baseline.outcomes[0], as_names(inputs), as_names(outputs)
            )

    @checks_keywords
    def blocs(self, *, count: int | None = None) -> Tables:
        """Find blocs of countries that trade mostly among themselves, and so could be regions.

        Parameters
        ----------
        count
            The number of blocs. By default, as many as fit best.

        Returns
        -------
        dict of pandas.DataFrame
            The tables of `worldlink blocs`. `members` gives each country's bloc.

        Examples
        --------
        >>> worldlink.World("world").blocs(count=3)["members"]["bloc"].nunique()
        3
        """
        from worldlink.systems.structure import country_blocs

        return country_blocs(self._definition.flows, count)

    def _records(self, options: RoundOptions, node_group: NodeGroup) -> list[Record]:
        linked = Round(self._definition, options, node_group, afterwards="an explanation")
        linked.run()
        return linked.records()

    def _refuse_composite(self, name: str) -> None:
        """A country that has rivals, or that lies inside a region, is not one node."""
        entries = self._definition.settings.nodes
        if name in Names(entries):
            return
        if rivals := [n for n, entry in entries.items() if name in Names([entry.country or ""])]:
            raise InputError(f"{name} has the rival models {listing(rivals)}. Name one of them.")
        if regions := [n for n, entry in entries.items() if name in Names(entry.members)]:
            raise InputError(
                f"{name} is inside the region {regions[0]}. Load its folder with Model, or name "
                "the region."
            )

    @contextmanager
    def _node_group(
        self, options: RoundOptions, http: bool = False, keep: PathLike | None = None
    ) -> Iterator[NodeGroup]:
        with self._nodes.group(self._definition, options, http, keep) as node_group:
            warn_of_changes([*self._files.changed(), *self._nodes.changed()], "World")
            yield node_group

    def _local_handshakes(self) -> dict[str, NodeInfo]:
        """Load the nodes on this machine, and raise the faults of all of them at once."""
        paths = {
            name: entry.path
            for name, entry in self._definition.entries.items()
            if entry.path is not None
        }
        transports = {
            name: InProcess(service) for name, service in self._nodes.leaves(paths).items()
        }
        with open_node_group(transports) as node_group:
            return node_group.ask(INFO, dict.fromkeys(transports, Hello()))

    def __repr__(self) -> str:
        return f"<World of {len(self._definition.entries)} nodes, {self._definition.horizon}>"

    def _repr_html_(self) -> str:
        return world_overview(repr(self)[1:-1], self._definition.notes, self.nodes, self.flows)


def _entry_and_model(given: Model | PathLike | Keys) -> tuple[dict[str, Any], Model | None]:
    """The keys of a node's entry in world.toml, and its model if that comes from Python."""
    from worldlink.model import Model

    if isinstance(given, Model):
        return {"path": IN_PYTHON}, given
    if not isinstance(given, Mapping):
        return {"path": as_path(given, "A node", ", a Model or a dictionary").absolute()}, None
    keys = dict(given)
    if isinstance(keys.get("model"), Model):
        model = keys.pop("model")
        return keys | {"path": IN_PYTHON}, model
    return keys, None


def _is_one_node(entry: NodeEntry) -> bool:
    """Whether the entry is a model on this machine, and not a region or a node elsewhere."""
    return entry.path is not None and not (entry.path / REGION_FILE).exists()


def _log(notes: list[str]) -> None:
    for note in notes:
        logger.warning("%s", note)
