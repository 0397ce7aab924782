"""The bundled worlds, and editable copies of them."""

from __future__ import annotations

import logging
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from worldlink.arguments import PathLike
from worldlink_common.errors import InputError
from worldlink_common.names import listing

logger = logging.getLogger("worldlink.worlds")

BUNDLED_WORLD = Path(__file__).parent / "worlds" / "g20"
WorldName = Literal["g20", "global"]
_PATH_ENTRY = re.compile(r'^(\w+) = \{ path = "\w+" \}$', re.M)


def init(
    folder: PathLike,
    world: WorldName = "g20",
    *,
    weo: PathLike | None = None,
    vintage: str | None = None,
    countries: str | Iterable[str] | None = None,
) -> Path:
    """Make an editable copy of a bundled world.

    Parameters
    ----------
    folder
        A new or empty folder.
    world
        "global" has every sizeable economy, on the IMF's forecast. "g20" is small, to learn on.
    weo
        For the global world, a download of the IMF's World Economic Outlook to take the baseline
        and the horizon from. What the file lacks is logged, and listed in `imputed.csv`.
    vintage
        When that edition was published, such as "2026-04", if the file does not say.
    countries
        For the global world, the economies to keep, by code, name or group. The others are folded
        into the rest of the world.

    Returns
    -------
    pathlib.Path
        That folder.

    Examples
    --------
    >>> worldlink.World(worldlink.init("my_world"))
    <World of 20 nodes, 2022 to 2027>
    >>> worldlink.World(worldlink.init("seven", "global", countries="G7"))
    <World of 10 nodes, 2026 to 2030>
    """
    target = Path(folder)
    for doubt in Bundle(world, weo, vintage, countries).write(target).doubts:
        logger.warning("%s", doubt)
    return target


@dataclass(frozen=True)
class Remarks:
    """What a new world holds, and the `doubts` about a user's file or choice of countries."""

    summary: str = ""
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Bundle:
    """A bundled world, with the options of `init`."""

    world: str = "g20"
    weo: PathLike | None = None
    vintage: str | None = None
    countries: str | Iterable[str] | None = None

    def __post_init__(self) -> None:
        if self.world not in get_args(WorldName):
            known = listing(get_args(WorldName), "or")
            raise InputError(f"There is no bundled world called {self.world}. Choose {known}.")
        given = [
            name for name in ("weo", "vintage", "countries") if getattr(self, name) is not None
        ]
        if given and self.world != "global":
            raise InputError(f"'{given[0]}' is for the global world. Add --world global.")
        if self.vintage is not None and self.weo is None:
            raise InputError("'vintage' dates the file that 'weo' names. Give that file too.")

    def write(self, target: Path) -> Remarks:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(
                f"{target} is not an empty folder, and is left as it is. Name a new one."
            )
        if self.world == "g20":
            _copy(BUNDLED_WORLD, target)
            return Remarks()
        from worldlink.global_world import WorldTables, build_world
        from worldlink.outlook import Vintage, read_outlook

        vintage = None if self.vintage is None else Vintage.parse(self.vintage)
        outlook = None if self.weo is None else read_outlook(Path(self.weo), vintage)
        built = build_world(WorldTables.read(), outlook, self._listed_countries())
        built.write(target)
        return Remarks(built.summary, tuple(built.notes))

    def _listed_countries(self) -> list[str] | None:
        if self.countries is None:
            return None
        given = [self.countries] if isinstance(self.countries, str) else self.countries
        names = [name.strip() for text in given for name in re.split("[,;]", text) if name.strip()]
        if not names:
            raise InputError("'countries' names none. List some, such as USA,DEU,CHN.")
        return names

    def deploy(self, folder: Path, url: str) -> Remarks:
        """Lay the world out with a folder for each party and new secrets, overwriting nothing.

        `url` is where a node listens, with {node} for its name in lower case.
        """
        with tempfile.TemporaryDirectory(prefix="worldlink-") as scratch:
            remarks = self.write(Path(scratch))
            _deploy(Path(scratch), folder, url)
        return remarks


def _copy(source: Path, target: Path, skipped: tuple[str, ...] = ()) -> None:
    """Copy what is missing, as the user's own files, whatever rights the installed ones have."""
    try:
        for file in sorted(source.rglob("*")):
            relative = file.relative_to(source)
            if (
                file.is_file()
                and relative.parts[0] not in skipped
                and not (target / relative).exists()
            ):
                (target / relative).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target / relative)
    except OSError as error:
        raise InputError(
            f"Cannot write to {target}: {error.strerror}. Choose another place."
        ) from None


def node_names(world: Path = BUNDLED_WORLD) -> list[str]:
    return _PATH_ENTRY.findall((world / "world.toml").read_text(encoding="utf-8"))


def world_text(entries: dict[str, str], world: Path = BUNDLED_WORLD) -> str:
    """A bundled world.toml, with these inline tables in place of the nodes' paths."""
    text = (world / "world.toml").read_text(encoding="utf-8")
    return _PATH_ENTRY.sub(lambda found: f"{found[1]} = {{ {entries[found[1]]} }}", text)


def _deploy(world: Path, folder: Path, url: str) -> None:
    names = node_names(world)
    coordinator = folder / "coordinator"
    _copy(world, coordinator, skipped=(*names, "world.toml", "samples"))
    for name in names:
        _copy(world / name, folder / name)
        _secret(folder / name / "token", coordinator / "tokens" / name)
    _secret(folder / "operator" / "token", coordinator / "operator-token")
    _secret(folder / "db" / "password", coordinator / "db-password")
    if not (coordinator / "world.toml").exists():
        entries = {
            n: f'url = "{url.replace("{node}", n.lower())}", token_file = "tokens/{n}"'
            for n in names
        }
        (coordinator / "world.toml").write_text(world_text(entries, world), encoding="utf-8")


def _secret(*copies: Path) -> None:
    existing = (copy.read_text(encoding="utf-8") for copy in copies if copy.exists())
    secret = next(existing, None) or secrets.token_urlsafe(32)
    for copy in copies:
        if not copy.exists():
            write_secret(copy, secret)


def write_secret(file: Path, secret: str) -> None:
    """Write a new file that only its owner can read."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch(mode=0o600, exist_ok=False)
        file.write_text(secret, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot create {file}: {error.strerror}. Choose another place.") from None
