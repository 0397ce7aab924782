"""Running an app: where it listens, under which TLS, and when it stops."""

from __future__ import annotations

import os
import signal
import socket
import ssl
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

import uvicorn
from fastapi import FastAPI

from worldlink_common.errors import InputError
from worldlink_protocol.http import ANNOUNCEMENT, TOKEN_VARIABLE
from worldlink_protocol.http.client import is_loopback, tls_context
from worldlink_protocol.http.proxy import BehindProxy


@dataclass(frozen=True)
class Listening:
    """With `client_ca`, callers need a certificate that it signed. Port 0 takes any free port.

    Behind a reverse proxy, callers know the server as `public_url`. `trusted_proxies` are the
    addresses and networks whose forwarded headers are believed.
    """

    host: str = "127.0.0.1"
    port: int = 8000
    cert: Path | None = None
    key: Path | None = None
    client_ca: Path | None = None
    attached: bool = False
    public_url: str | None = None
    trusted_proxies: tuple[str, ...] = ()


class _Server(uvicorn.Server):
    on_signal: Callable[[], None] | None = None

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Unlike uvicorn's own, this does not raise the signal again: a clean stop has status 0.
        self.force_exit = self.should_exit and sig == signal.SIGINT
        self.should_exit = True
        if self.on_signal is not None:
            self.on_signal()


def serve(
    app: FastAPI,
    listening: Listening,
    has_tokens: bool,
    on_signal: Callable[[], None] | None = None,
    path: str = "",
) -> None:
    """Serve until a signal comes or, if `attached`, until standard input closes."""
    if not has_tokens and not is_loopback(listening.host):
        raise InputError(
            f"Without tokens a server listens only on loopback, not on {listening.host}. "
            f"Give it one in {TOKEN_VARIABLE} or with --token-file."
        )
    is_behind_proxy = listening.public_url is not None or bool(listening.trusted_proxies)
    if is_behind_proxy and not has_tokens:
        raise InputError(
            "--public-url and --trusted-proxy need a token. Without one a server trusts every "
            "caller on this machine, and so everyone whom the proxy lets through. "
            f"Give it one in {TOKEN_VARIABLE} or with --token-file."
        )
    if listening.cert is None and (listening.key or listening.client_ca):
        raise InputError("--tls-key and --tls-client-ca need --tls-cert. Add it.")
    if listening.cert is not None:
        tls_context(listening.client_ca, listening.cert, listening.key)
    config = uvicorn.Config(
        BehindProxy(app, listening.public_url, listening.trusted_proxies)
        if is_behind_proxy
        else app,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=60,
        timeout_graceful_shutdown=10,
        ssl_certfile=listening.cert,
        ssl_keyfile=listening.key,
        ssl_ca_certs=str(listening.client_ca) if listening.client_ca else None,
        ssl_cert_reqs=ssl.CERT_REQUIRED if listening.client_ca else ssl.CERT_NONE,
    )
    server = _Server(config)
    server.on_signal = on_signal
    if listening.attached:
        pipe = _take_standard_input()
        threading.Thread(target=_stop_with_parent, args=[server, pipe], daemon=True).start()
    # Numerical threads would otherwise keep the event loop waiting for 5 ms at each of its turns.
    sys.setswitchinterval(0.0005)
    with _listen(listening) as listener:
        host = f"[{listening.host}]" if ":" in listening.host else listening.host
        scheme = "https" if listening.cert else "http"
        print(f"{ANNOUNCEMENT}{scheme}://{host}:{listener.getsockname()[1]}{path}", flush=True)
        server.run([listener])


def _listen(listening: Listening) -> socket.socket:
    family = socket.AF_INET6 if ":" in listening.host else socket.AF_INET
    try:
        listener = socket.create_server(
            (listening.host, listening.port), family=family, backlog=4096
        )
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on {listening.host} port {listening.port}: {error}. Choose another."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _take_standard_input() -> int:
    """A private descriptor of standard input, whose place is taken by the null device.

    On Windows a read that waits on a pipe blocks every other use of it, and libraries look at
    standard input when they are loaded.
    """
    pipe = os.dup(0)
    null = os.open(os.devnull, os.O_RDONLY)
    os.dup2(null, 0)
    os.close(null)
    return pipe


def _stop_with_parent(server: _Server, pipe: int) -> None:
    while os.read(pipe, 1024):
        pass
    server.handle_exit(signal.SIGTERM, None)
