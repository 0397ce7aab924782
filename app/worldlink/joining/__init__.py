"""`join`: a user's node takes a country's place in a world."""

from __future__ import annotations

from pathlib import Path

from worldlink.arguments import PathLike, as_path, checks_keywords
from worldlink.joining import editing, reporting
from worldlink.joining.checking import OWN_UNITS, UnitChecks, check_base, check_horizon
from worldlink.joining.comparing import Finding
from worldlink.joining.draft import DraftNode
from worldlink.joining.place import Place
from worldlink.joining.recognising import Recognition
from worldlink.joining.rehearsing import Rehearsal
from worldlink.joining.reporting import Joined, bulleted
from worldlink.joining.suggesting import Suggestions, what_it_lacks
from worldlink_common.errors import InputError, WorldlinkError
from worldlink_common.names import listing
from worldlink_common.periods import PeriodLike
from worldlink_node.settings import SETTINGS_FILE


@checks_keywords
def join(
    world: PathLike,
    country: str,
    node: PathLike,
    *,
    accept: bool = False,
    last: PeriodLike | None = None,
    force: bool = False,
    dry_run: bool = False,
) -> Joined:
    """Put your own model in a country's place, after checking its links, units and periods.

    It edits `world.toml`. The folder that it replaces stays as it is, and joining that again
    undoes the join. If it raises an error, it has changed nothing.

    Parameters
    ----------
    world
        A world's folder, or its TOML file.
    country
        A node of that world, by its code or by its name under `[names]`, in any case.
    node
        A folder with a `node.toml`, which needs only `model` and `data` to start with. If it lacks
        a link or a public name that the world needs, the error suggests them.
    accept
        Add the suggestions to `node.toml`, and keep the file as it was in `node.toml.old`.
    last
        A new last period for the world, such as the last that the model's data cover.
    force
        Join even if a check of the units finds a fault.
    dry_run
        Do all the checks, and change no file.

    Returns
    -------
    Joined
        Print it for a report. Its `growth` is a table of the country's own forecast, `joined` and
        `replaced`. These are lists of sentences: `changes` to the files, the conversion of its
        `trade`, `notes` on doubts, the `limits` of what it feels, what the world's `scenarios`
        need, and the next `commands`.

    Examples
    --------
    >>> import pathlib, shutil
    >>> mine = pathlib.Path(shutil.copytree("world/DEU", "my_germany"))
    >>> _ = (mine / "node.toml").write_text('model = "model.txt"\\ndata = "data.csv"\\n')
    >>> joined = worldlink.join("world", "Germany", mine, accept=True, dry_run=True)
    >>> list(joined.growth.columns)
    ['joined', 'replaced']
    """
    world = as_path(world, "The world")
    place = Place(world, str(country), last)
    folder = as_path(node, "The node")
    given = DraftNode(
        folder.parent if folder.name == SETTINGS_FILE else folder, place.horizon.frequency
    )
    check_horizon(given, place)
    if _is_at(given, place, place.first_entry):
        return _Join(world, place, given, given).carry_out([], force, dry_run)

    suggestions = Suggestions(given, place, Recognition(given, place))
    lacking = list(what_it_lacks(suggestions.node if accept else given, place))
    if lacking:
        raise InputError(_what_to_add(lacking, suggestions, place))
    if not accept:
        return _Join(world, place, given, given).carry_out(_on_unused(suggestions), force, dry_run)
    doubts = [f"Not set: {doubt}" for doubt in suggestions.doubts]
    try:
        return _Join(world, place, given, suggestions.node).carry_out(doubts, force, dry_run)
    except WorldlinkError as error:
        if suggestions.lines and editing.read_toml(given.file).as_string() == given.text:
            tried = f"The suggestions were not saved. With them, {given.file} would be:"
            parts = [str(error), tried, suggestions.node.text.rstrip(), *doubts]
            error.args = ("\n\n".join(parts),)
        raise


def _is_at(node: DraftNode, place: Place, entry: editing.Entry) -> bool:
    return node.folder.resolve() == place.folder_of(entry.path).resolve()


def _what_to_add(lacking: list[str], suggestions: Suggestions, place: Place) -> str:
    node = suggestions.node
    parts = [
        f"To stand for {place.country}, {node.file} needs {listing(lacking)}. Nothing was changed."
    ]
    if suggestions.lines:
        parts += ["Here is the file with suggestions:", node.text.rstrip()]
    if suggestions.doubts:
        parts.append("\n".join(f"# Not set: {doubt}" for doubt in suggestions.doubts))
    if left := list(what_it_lacks(node, place)):
        parts.append(f"Only you can supply {listing(left)}. Add that, and --accept adds the rest.")
    else:
        parts.append("Check each line. Then paste it, or run this again with --accept.")
    return "\n\n".join(parts)


def _on_unused(suggestions: Suggestions) -> list[str]:
    keys = [".".join([*line.table, line.key]) for line in suggestions.lines]
    hint = "To see them, run this with --accept --dry-run."
    return [f"There are suggestions for {listing(keys)}. {hint}"] if keys else []


class _Join:
    """`given` is the node as its files have it, and `node` as it is to be joined."""

    def __init__(self, world: Path, place: Place, given: DraftNode, node: DraftNode) -> None:
        self._world = world
        self._place = place
        self._given = given
        self._node = node
        self._is_first = _is_at(node, place, place.first_entry)

    def carry_out(self, notes: list[str], force: bool, dry_run: bool) -> Joined:
        place = self._place
        node = self._node
        check_base(node, place)
        rehearsal = Rehearsal(node, place)
        findings: list[Finding] = []
        entry = place.first_entry
        if not self._is_first:
            checks = UnitChecks(Recognition(node, place).comparison)
            findings = checks.findings()
            entry = self._entry(checks.labels())
        self._refuse_faults(findings, force)
        text = editing.with_entry(place.text, place.country, entry, place.new_last)
        findings += rehearsal.in_world(text)
        self._refuse_faults(findings, force)

        notes = [*(f"Forced: {f.text}" if f.is_fault else f.text for f in findings), *notes]
        limits: list[str] = []
        scenarios: list[str] = []
        if not self._is_first:
            notes += reporting.note_on_baseline(place)
            limits += reporting.limits(node, place, rehearsal.info)
            scenarios += dict.fromkeys(reporting.scenario_needs(node, place, entry.units))
        trade = list(reporting.conversion_factors(node, place))
        growth = rehearsal.growth()

        copy = None if dry_run else self._save(text)
        changes = list(reporting.changes(node, self._given, copy, place, entry, dry_run))
        commands = [] if dry_run else reporting.commands(self._world, place, self._is_first)
        return Joined(place.country, changes, trade, growth, notes, limits, scenarios, commands)

    def _save(self, world_text: str) -> Path | None:
        """The node comes first, so that the world never names one that lacks its links."""
        copy = None
        if self._node.text != self._given.text:
            copy = editing.save(self._node.file, self._node.text, keep_copy=True)
        if world_text != self._place.text:
            editing.save(self._place.file, world_text)
        return copy

    def _entry(self, labels: dict[str, str]) -> editing.Entry:
        place = self._place
        if not _is_at(self._node, place, place.entry):
            return editing.Entry(editing.path_from(place.folder, self._node.folder), labels)
        # The node is joined already, and its owner may have put its units into words since.
        worded = {
            name: unit for name, unit in place.entry.units.items() if not unit.startswith(OWN_UNITS)
        }
        return editing.Entry(place.entry.path, labels | worded)

    def _refuse_faults(self, findings: list[Finding], force: bool) -> None:
        faults = [finding.text for finding in findings if finding.is_fault]
        if faults and not force:
            title = f"As {self._place.country}, {self._node.file} would give wrong numbers:"
            raise InputError(
                f"{bulleted(title, faults)}\nNothing was changed. If the node is right as it is, "
                "add --force."
            )
