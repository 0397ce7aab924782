"""The bundled G20 world, and editable copies of it."""

from __future__ import annotations

import re
import secrets
import shutil
from pathlib import Path

from worldlink.arguments import PathLike
from worldlink_common.errors import InputError

BUNDLED_WORLD = Path(__file__).parent / "worlds" / "g20"
_PATH_ENTRY = re.compile(r'^(\w+) = \{ path = "\w+" \}$', re.M)


def init(folder: PathLike) -> Path:
    """Make an editable copy of the bundled G20 world.

    Parameters
    ----------
    folder
        A new or empty folder.

    Returns
    -------
    pathlib.Path
        That folder.

    Examples
    --------
    >>> worldlink.World(worldlink.init("my_world"))
    <World of 20 nodes, 2022 to 2027>
    """
    target = Path(folder)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} is not an empty folder, and is left as it is. Name a new one.")
    _copy(BUNDLED_WORLD, target)
    return target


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


def node_names() -> list[str]:
    return _PATH_ENTRY.findall((BUNDLED_WORLD / "world.toml").read_text(encoding="utf-8"))


def world_text(entries: dict[str, str]) -> str:
    """The bundled world.toml, with these inline tables in place of the nodes' paths."""
    text = (BUNDLED_WORLD / "world.toml").read_text(encoding="utf-8")
    return _PATH_ENTRY.sub(lambda found: f"{found[1]} = {{ {entries[found[1]]} }}", text)


def deploy(folder: Path, url: str) -> None:
    """Lay the bundled world out with a folder for each party and new secrets, overwriting nothing.

    `url` is where a node listens, with {node} for its name in lower case.
    """
    names = node_names()
    coordinator = folder / "coordinator"
    _copy(BUNDLED_WORLD, coordinator, skipped=(*names, "world.toml", "samples"))
    for name in names:
        _copy(BUNDLED_WORLD / name, folder / name)
        _secret(folder / name / "token", coordinator / "tokens" / name)
    _secret(folder / "operator" / "token", coordinator / "operator-token")
    _secret(folder / "db" / "password", coordinator / "db-password")
    if not (coordinator / "world.toml").exists():
        entries = {
            n: f'url = "{url.replace("{node}", n.lower())}", token_file = "tokens/{n}"'
            for n in names
        }
        (coordinator / "world.toml").write_text(world_text(entries), encoding="utf-8")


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
