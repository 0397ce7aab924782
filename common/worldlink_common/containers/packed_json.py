"""JSON that may be gzipped, read within the limit `unpacked_bytes`."""

from __future__ import annotations

import codecs
import gzip
import io
import json
import zlib
from collections.abc import Iterable, Iterator

from worldlink_common.containers.contents import damaged
from worldlink_common.errors import DataError
from worldlink_common.limits import limit

_GZIP_MARK = b"\x1f\x8b"
_PADDING = codecs.BOM_UTF8 + b" \t\r\n\0"
_HEAD_BYTES = 4096
_PIECE_BYTES = 2**20
_BYTES_PER_VALUE = 64
"""About what Python needs for a parsed value, however few characters it was written with."""


def may_hold(raw: bytes, keys: Iterable[str]) -> bool:
    """Whether this could be a JSON object with one of the keys, judged without unpacking it all."""
    if not raw.startswith(_GZIP_MARK):
        is_object = raw[:_HEAD_BYTES].lstrip(_PADDING).startswith(b"{")
        return is_object and any(f'"{key}"'.encode() in raw for key in keys)
    try:
        head = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16).decompress(raw, _HEAD_BYTES)
    except zlib.error:
        # Whatever it held, `load` gives the right answer: that it is damaged.
        return True
    return head.lstrip(_PADDING)[:1] in (b"{", b"")


def load(raw: bytes, source: str) -> object:
    # A first pass keeps nothing, so that a file is refused before memory is spent on it.
    _check_size(_pieces(raw, source), source)
    return parse(stored_text(b"".join(_pieces(raw, source))), source)


def parse(text: str, source: str) -> object:
    try:
        # EViews leaves control characters in its strings unescaped.
        return json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise damaged(source, f"its JSON cannot be read ({error})") from None


def stored_text(raw: bytes) -> str:
    """Text from UTF-8, or else from Windows' code page, which only labels and comments need."""
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _pieces(raw: bytes, source: str) -> Iterator[bytes]:
    file = io.BytesIO(raw)
    stream = gzip.GzipFile(fileobj=file) if raw.startswith(_GZIP_MARK) else file
    try:
        while piece := stream.read(_PIECE_BYTES):
            yield piece
    except EOFError:
        raise damaged(source, "it ends before its compressed data do") from None
    except (OSError, zlib.error) as error:
        raise damaged(source, f"it cannot be unpacked ({error})") from None


def _check_size(pieces: Iterable[bytes], source: str) -> None:
    most = limit("unpacked_bytes")
    characters = 0
    values = 0
    for piece in pieces:
        characters += len(piece)
        values += sum(piece.count(mark) for mark in (b",", b"[", b"{") if mark in piece)
        if max(characters, values * _BYTES_PER_VALUE) > most:
            raise DataError(
                f"{source} takes more than {most:,} bytes once unpacked, which is the limit. Save "
                "it with fewer pages or objects, or raise WORLDLINK_MAX_UNPACKED_BYTES."
            )
