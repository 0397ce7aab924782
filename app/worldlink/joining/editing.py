"""Edits to `node.toml` and `world.toml` that keep their owners' comments and layout."""

from __future__ import annotations

import itertools
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Array, InlineTable, Item

from worldlink_common.errors import InputError
from worldlink_common.files import read_bytes, read_text, write_files

_RECORD = "# Before `worldlink join`, which reads this line: "


@dataclass(frozen=True)
class Line:
    """A key for node.toml. `table` is where it belongs, and is empty for the top of the file."""

    table: tuple[str, ...]
    key: str
    value: str | bool | int | list[str]
    reason: str


@dataclass(frozen=True)
class Entry:
    """What world.toml says of one country: its folder, and its own units by variable."""

    path: str
    units: dict[str, str]


def read_toml(file: Path) -> tomlkit.TOMLDocument:
    text = read_text(file)
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text that was pasted from a page may have no-break spaces.
        text = text.replace("\u00a0", " ")
    try:
        tomllib.loads(text)
        return tomlkit.parse(text)
    except (tomllib.TOMLDecodeError, TOMLKitError) as error:
        raise InputError(
            f"{file} is not valid TOML: {error}. Text needs straight quotes, and paths need "
            "forward slashes."
        ) from None


def with_lines(text: str, lines: Iterable[Line]) -> str:
    """A node.toml with these keys set, each with its reason as a comment."""
    document = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
    for line in lines:
        table: Any = document
        for name in line.table:
            table = _open_table(table, name)
        if line.table == ("publish",):
            # A variable has one public name, so it loses its own.
            for name in [name for name in table if name.casefold() == str(line.value).casefold()]:
                if table[name].casefold() == name.casefold():
                    del table[name]
        earlier = table.get(line.key)
        if isinstance(earlier, Array) and isinstance(line.value, list):
            earlier.extend(line.value)
        else:
            table[line.key] = _commented(tomlkit.item(line.value), line.reason)
    return document.as_string()


def _commented(item: Item, comment: str) -> Item:
    item.comment(comment)
    item.trivia.comment_ws = "  "
    return item


def _open_table(parent: Any, name: str) -> Any:
    """The table of this name, in a form that has a line, and so a comment, for each key."""
    earlier = parent.get(name)
    if earlier is not None and not isinstance(earlier, Array | InlineTable):
        return earlier
    table = tomlkit.table(is_super_table=name == "groups")
    if earlier is not None:
        for comment in re.findall(r"#\s*([^\n]*)", earlier.as_string() + earlier.trivia.comment):
            table.add(tomlkit.comment(comment))
        stated = earlier.unwrap()
        table.update({key: key for key in stated} if isinstance(stated, list) else stated)
        del parent[name]
    parent[name] = table
    return parent[name]


def entry_in(text: str, country: str) -> Entry:
    content = tomllib.loads(text)
    units = {
        key.partition("/")[2]: unit
        for key, unit in content.get("units", {}).items()
        if _is_of(country, key)
    }
    return Entry(content["nodes"][country]["path"], units)


def first_entry_in(text: str, country: str) -> Entry:
    """The entry as it was before any node was joined in this country's place."""
    for line in text.splitlines():
        if recorded := _recorded(line, country):
            return recorded
    return entry_in(text, country)


def _recorded(line: str, country: str) -> Entry | None:
    if not line.startswith(_RECORD):
        return None
    try:
        record = tomllib.loads(line.removeprefix(_RECORD))[country]
        return Entry(str(record["path"]), dict(record.get("units", {})))
    except (tomllib.TOMLDecodeError, KeyError, TypeError, ValueError):
        return None


def _is_of(country: str, key: str) -> bool:
    return key.casefold().startswith(f"{country.casefold()}/")


def with_entry(text: str, country: str, entry: Entry, last: str | None) -> str:
    """A world.toml with this entry, and with `last` as its `to`.

    A comment at its end keeps the first entry, for as long as another is in its place.
    """
    first = first_entry_in(text, country)
    lines = [line for line in text.splitlines() if not _recorded(line, country)]
    document: Any = tomlkit.parse("\n".join(lines) + "\n")
    document["nodes"][country]["path"] = entry.path
    if last is not None:
        key = "to" if "to" in document else "last"
        is_number = isinstance(document[key], int) and last.isdigit()
        document[key] = int(last) if is_number else last
    _set_units(document, country, entry.units)
    edited: str = document.as_string()
    if entry.path == first.path:
        return edited
    record = tomlkit.inline_table()
    record.update({"path": first.path} | ({"units": first.units} if first.units else {}))
    return f"{edited}{_RECORD}{tomlkit.key(country).as_string()} = {record.as_string()}\n"


def _set_units(document: Any, country: str, units: Mapping[str, str]) -> None:
    wanted = {f"{country}/{variable}": unit for variable, unit in units.items()}
    for key in [key for key in document.get("units", {}) if _is_of(country, key)]:
        if key not in wanted:
            del document["units"][key]
    for key, unit in wanted.items():
        if document.setdefault("units", tomlkit.table()).get(key) != unit:
            document["units"][key] = unit


def path_from(world_folder: Path, node_folder: Path) -> str:
    """Relative, unless the two have no folder in common but the root, or are on two drives."""
    start = world_folder.resolve()
    target = node_folder.resolve()
    if start.parts[:2] != target.parts[:2]:
        return target.as_posix()
    return Path(os.path.relpath(target, start)).as_posix()


def save(file: Path, text: str, *, keep_copy: bool = False) -> Path | None:
    """Replace a file in one step, with the line ends that it had. Returns any copy that is kept."""
    earlier = read_bytes(file)
    target = file.resolve()
    files: dict[str, str | bytes] = {}
    copy = None
    if keep_copy:
        names = (f"{target.name}.old{number or ''}" for number in itertools.count())
        copy = next(target.parent / name for name in names if not (target.parent / name).exists())
        files[copy.name] = earlier
    files[target.name] = text.replace("\n", "\r\n") if b"\r\n" in earlier else text
    write_files(target.parent, files)
    return copy
