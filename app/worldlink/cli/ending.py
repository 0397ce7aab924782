"""How the process ends while other threads still compute, as they do after Ctrl-C."""

from __future__ import annotations

import atexit
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Python crashes if it takes itself apart under a thread that is in native code.

    So once everything has been cleaned up, the process leaves without that last step.
    """
    status = 1

    def leave() -> None:
        if threading.active_count() > 1:
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError):
                    stream.flush()
            os._exit(status)

    atexit.register(leave)  # It runs after all the clean-ups that are registered in the block.
    try:
        yield
        status = 0
    except SystemExit as stop:
        status = 1 if isinstance(stop.code, str) else stop.code or 0
        raise
