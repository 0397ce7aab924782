"""HTTP calls with a total deadline, a limit on size, and no redirects."""

from __future__ import annotations

import ipaddress
import json
import os
import re
import ssl
from functools import lru_cache
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import anyio
import httpx
from pydantic import BaseModel, ValidationError

from worldlink_common.errors import InputError, NodeError, UnreachableError, WorldlinkError
from worldlink_common.files import read_text
from worldlink_common.files.watching import Stamp, stamp
from worldlink_common.limits import limit
from worldlink_common.toml import describe_faults
from worldlink_protocol.http import TOKEN_VARIABLE
from worldlink_protocol.problems import MEDIA_TYPE, ProblemDetails

SHORTEST_TOKEN = 16
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_JUDGING_STATUSES = (400, 409, 422)
"""These judge a request's content, so with a JSON body they come from a node, and not a proxy."""
_JSON = "application/json"
_ANSWER_SHOWN = 120

M = TypeVar("M", bound=BaseModel)


def is_loopback(address: str) -> bool:
    """Whether a URL, a Host header or a bare host names this machine only."""
    try:
        host = (
            address
            if address == "::1"
            else urlsplit(address if "//" in address else f"//{address}").hostname
        )
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def read_token(file: Path | None, variable: str | None = TOKEN_VARIABLE) -> str | None:
    """A token from a file or the environment. Never from a command line, which others can see."""
    token = read_text(file) if file else os.environ.get(variable or "") or None
    if token is None:
        return None
    token = token.strip()
    if len(token) < SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"The token in {file or variable} must be {SHORTEST_TOKEN} or more plain characters on "
            "one line. Make one with 'worldlink token new'."
        )
    return token


def tls_context(
    ca: Path | None = None, cert: Path | None = None, key: Path | None = None
) -> ssl.SSLContext:
    """Trusts `ca` alone if it is given, and presents `cert` for mutual TLS.

    Without `ca` it trusts the file in SSL_CERT_FILE, or else the public authorities.
    """
    trusted = ca or os.environ.get("SSL_CERT_FILE")
    files = tuple(Path(file) for file in (trusted, cert, key) if file)
    try:
        return _tls_context(ca, cert, key, (*files, *stamp(files)))
    except OSError as error:
        named = ", ".join(map(str, files))
        raise InputError(f"The TLS files {named} cannot be used: {error}. Check them.") from None


@lru_cache(maxsize=16)
def _tls_context(
    ca: Path | None, cert: Path | None, key: Path | None, version: tuple[Path | Stamp, ...]
) -> ssl.SSLContext:
    """`version` is only part of the cache's key, so that a renewed certificate is read anew."""
    context = ssl.create_default_context(cafile=ca) if ca else httpx.create_ssl_context()
    if cert is not None:
        context.load_cert_chain(cert, key)
    return context


class Line:
    """A connection to one server. httpx's own time-outs measure only silence, so they are off."""

    def __init__(self, url: str, token: str | None, tls: ssl.SSLContext) -> None:
        self.url = url.rstrip("/")
        headers = {"Accept-Encoding": "identity", "Content-Type": "application/json"}
        if token is not None:
            headers["Authorization"] = f"Bearer {token}"
        self._client = httpx.AsyncClient(
            headers=headers, verify=tls, timeout=None, trust_env=not is_loopback(url)
        )

    async def close(self) -> None:
        await self._client.aclose()

    async def call(self, method: str, path: str, body: bytes | None, timeout: float) -> bytes:
        try:
            with anyio.fail_after(timeout):
                async with self._client.stream(method, self.url + path, content=body) as response:
                    content = await self._read(response)
        except TimeoutError:
            raise UnreachableError(
                f"{self.url} gave no complete answer in {timeout:g} s."
            ) from None
        except (httpx.TransportError, ssl.SSLError) as error:
            reason = str(error).rstrip(".") or type(error).__name__
            raise UnreachableError(f"{self.url} cannot be reached: {reason}.") from None
        except httpx.InvalidURL as error:
            raise InputError(f"{self.url} is not a valid address: {error}.") from None
        if not response.is_success:
            raise failure(response, content, self.url)
        return content

    async def _read(self, response: httpx.Response) -> bytes:
        most = limit("body_bytes")
        content = bytearray()
        too_large = NodeError(f"The answer of {self.url} is over the limit of {most:,} bytes.")
        if int(response.headers.get("content-length", 0)) > most:
            raise too_large
        async for chunk in response.aiter_raw():
            content += chunk
            if len(content) > most:
                raise too_large
        return bytes(content)


def failure(response: httpx.Response, content: bytes, url: str) -> WorldlinkError:
    """The error that an unsuccessful response stands for.

    Whatever a proxy may have said is an `UnreachableError`, as the same call may yet succeed.
    """
    status = response.status_code
    problem = _problem_in(response, content)
    if problem is not None:
        is_final = status == 502 or status not in _TRANSIENT_STATUSES
        if (problem.is_ours and is_final) or status in _JUDGING_STATUSES:
            return problem.error()
        if problem.is_ours:
            return UnreachableError(f"{url} answered with status {status}: {problem.error()}")
    if 300 <= status < 400:
        return UnreachableError(
            f"{url} redirects, which is never followed. Register its new address."
        )
    said = problem.detail.encode() if problem is not None else content
    message = f"{url} answered with status {status}{_quoting(said)}. Check the address."
    is_judged = status in _JUDGING_STATUSES and _is_json(content)
    return NodeError(message) if is_judged else UnreachableError(message)


def stray_answer(
    response: httpx.Response, content: bytes, url: str, media_type: str = _JSON
) -> UnreachableError | None:
    """The error for a seeming success that is not of `media_type`, such as a maintenance page."""
    if media_type == _JSON:
        is_meant = response.status_code == 204 or _is_json(content)
    else:
        is_meant = response.headers.get("content-type", "").startswith(media_type)
    return None if is_meant else _not_the_answer(content, url)


def decode_message(kind: type[M], content: bytes, url: str = "The server") -> M:
    """What is not even JSON was garbled or replaced on its way, and is a passing fault."""
    try:
        return kind.model_validate_json(content)
    except ValidationError as error:
        if not _is_json(content):
            raise _not_the_answer(content, url) from None
        faults = " ".join(describe_faults(error.errors()[:5]))
        raise NodeError(f"The answer breaks the protocol. {faults}") from None


def _problem_in(response: httpx.Response, content: bytes) -> ProblemDetails | None:
    if not response.headers.get("content-type", "").startswith(MEDIA_TYPE):
        return None
    try:
        return ProblemDetails.model_validate_json(content)
    except ValidationError:
        return None


def _is_json(content: bytes) -> bool:
    try:
        json.loads(content)
    except (ValueError, RecursionError):
        return False
    return True


def _not_the_answer(content: bytes, url: str) -> UnreachableError:
    what = f"something that is not worldlink's{_quoting(content)}" if content else "an empty body"
    return UnreachableError(f"{url} answered with {what}. Check the address.")


def _quoting(content: bytes) -> str:
    """The first words of a page, without its markup, to follow a clause in a message."""
    text = re.sub(r"<[^<>]*>", " ", content[:4096].decode(errors="replace"))
    words = "".join(filter(str.isprintable, " ".join(text.split())))
    return f" ('{words[:_ANSWER_SHOWN]}')" if words else ""
