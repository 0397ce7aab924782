"""Servers on loopback, as child processes that cannot outlive their parent."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO
from urllib.parse import quote

from worldlink.arguments import PathLike
from worldlink_common.errors import InputError
from worldlink_common.processes import in_new_group, usable_cores
from worldlink_protocol.http import ANNOUNCEMENT, TOKEN_VARIABLE

_MOST_PROCESSES = 8
_NODES_PER_PROCESS = 10


class Server:
    """It stops when its standard input closes, so it ends even if the parent is killed."""

    def __init__(self, process: subprocess.Popen[str], log: IO[bytes]) -> None:
        self._process, self._log, self._url = process, log, ""

    @property
    def url(self) -> str:
        """Waits until the server listens."""
        assert self._process.stdout is not None
        while not self._url:
            line = self._process.stdout.readline()
            if line.startswith(ANNOUNCEMENT):
                self._url = line.removeprefix(ANNOUNCEMENT).strip()
            elif not line:
                self._log.seek(0)
                said = self._log.read().decode(errors="replace").strip().removeprefix("Error: ")
                raise InputError(said or "A server ended before it began to listen.")
        return self._url

    def stop(self) -> None:
        """Begin to stop, so that several servers can do so side by side."""
        self._process.terminate()


@contextmanager
def start_server(*arguments: str, port: int = 0) -> Iterator[Server]:
    environment = {name: value for name, value in os.environ.items() if name != TOKEN_VARIABLE}
    environment["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")])
    )
    # Several processes share the cores, and their matrices are small.
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Its errors are read back as UTF-8, whatever the code page.
    environment["PYTHONIOENCODING"] = "utf-8"
    where = ["--host", "127.0.0.1", "--port", str(port), "--attached"]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "worldlink", *arguments, *where],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment,
            encoding="utf-8",
            **in_new_group(),
        ) as process,
    ):
        try:
            yield Server(process, log)
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def host(
    folders: Mapping[str, PathLike] | Sequence[PathLike], *, keep: PathLike | None = None
) -> Iterator[dict[str, str]]:
    """Serve nodes' folders on loopback, for as long as a `with` block lasts.

    Parameters
    ----------
    folders
        The nodes' folders. They are named by a mapping's keys, or else after themselves. Each
        gives that name in its handshake.
    keep
        A folder in which each keeps its complete solutions, under its name.

    Yields
    ------
    dict of str
        Each node's URL, by name.

    Examples
    --------
    >>> with worldlink.host(["world/DEU"]) as urls:
    ...     worldlink.check(urls["DEU"], first=2022, last=2027)
    []
    """
    named = (
        dict(folders)
        if isinstance(folders, Mapping)
        else {Path(f).resolve().name: f for f in folders}
    )
    with _serving(named, keep) as urls:
        yield urls


def host_for_round(
    folders: Mapping[str, PathLike], keep: PathLike | None
) -> AbstractContextManager[dict[str, str]]:
    """As `host`, but nodes give their folders' names, as they do in a round in one process."""
    return _serving(folders, keep, "--answer-as-folder")


@contextmanager
def _serving(
    named: Mapping[str, PathLike], keep: PathLike | None, *flags: str
) -> Iterator[dict[str, str]]:
    names = list(named)
    count = min(usable_cores(), _MOST_PROCESSES, math.ceil(len(names) / _NODES_PER_PROCESS))
    options = ["--frank", "--no-keep"] if keep is None else ["--frank", "--keep", str(keep)]
    options += flags
    with ExitStack() as stack:
        servers = []
        for share in (names[i::count] for i in range(count)):
            labels = [f"--name={name}" for name in share]
            paths = [str(Path(named[name]).absolute()) for name in share]
            servers.append(
                (share, stack.enter_context(start_server("node", *paths, *labels, *options)))
            )
        for _, server in servers:
            stack.callback(server.stop)
        urls = {
            name: server.url + (f"/nodes/{quote(name, safe='')}" if len(share) > 1 else "")
            for share, server in servers
            for name in share
        }
        yield {name: urls[name] for name in names}
