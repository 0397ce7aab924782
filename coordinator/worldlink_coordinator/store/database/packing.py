"""How a message is stored: without loss, in less space than its JSON takes.

Most of a large message is matrices of doubles in base64, which hides their pattern from zlib.
So they are cut out, decoded, and stored by byte, then by column, then by row. That puts the signs
and exponents of one variable side by side. The last six bytes of a drawn value are noise, which
nothing can shorten.

Format 1 is the marker, the byte 1, and two zlib streams. The first holds the number of matrices,
the place and shape of each, and the text that is left. The second holds the matrices.
"""

from __future__ import annotations

import binascii
import re
import struct
import zlib
from collections.abc import Iterator

import numpy as np
import pybase64
from numpy.typing import NDArray

from worldlink_common.errors import InputError

_MARKER = b"\x00WLP"
"""No JSON starts so, which tells a packed message from one that was stored as it came."""
_HEADING = _MARKER + b"\x01"
_COUNT = struct.Struct("<Q")
_PLACE_AND_SHAPE = struct.Struct("<QII")
_MATRIX_OPENING = re.compile(rb'"shape":\[([1-9]\d{0,8}),([1-9]\d{0,8})\],"float64":"')
_DOUBLE_BYTES = 8


def pack(message: bytes) -> bytes:
    """Any bytes, in the form from which `unpack` gives them back exactly."""
    places: list[bytes] = []
    text = bytearray()
    # Looking only for runs is twice as fast on these bytes as zlib's usual search, and as short.
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    numbers: list[bytes] = []
    done = 0
    for start, end, matrix in _matrices_in(message):
        text += message[done:start]
        done = end
        places.append(_PLACE_AND_SHAPE.pack(len(text), *matrix.shape[:2]))
        for same_byte in matrix.transpose():
            # A block of its own keeps the noise out of the exponents' Huffman code.
            numbers += [compressor.compress(same_byte.tobytes()), compressor.flush(zlib.Z_BLOCK)]
    outline = b"".join([_COUNT.pack(len(places)), *places, text, message[done:]])
    return b"".join([_HEADING, zlib.compress(outline, 1), *numbers, compressor.flush()])


def unpack(stored: bytes) -> bytes:
    """The message as it was sent. One that was stored without packing is given back as it is."""
    if not stored.startswith(_MARKER):
        return stored
    if stored[: len(_HEADING)] > _HEADING:
        raise InputError("A stored message was packed by a later worldlink. Upgrade this one.")
    try:
        first_stream = zlib.decompressobj()
        outline = first_stream.decompress(stored[len(_HEADING) :])
        numbers = zlib.decompress(first_stream.unused_data)
    except zlib.error:
        raise InputError("A stored message is damaged. Restore a backup of the database.") from None
    return _put_together(outline, numbers)


def _matrices_in(message: bytes) -> Iterator[tuple[int, int, NDArray[np.uint8]]]:
    """Where each one's base64 starts and ends, and its bytes by row, column and byte."""
    for opening in _MATRIX_OPENING.finditer(message):
        start = opening.end()
        end = message.find(b'"', start)
        if end < 0:
            return
        encoded = message[start:end]
        try:
            decoded = pybase64.b64decode(encoded, validate=True)
        except binascii.Error:
            continue
        rows, columns = map(int, opening.groups())
        # The same bytes can be spelt in several ways, and `unpack` writes only one of them.
        is_our_spelling = pybase64.b64encode(decoded) == encoded
        if is_our_spelling and len(decoded) == rows * columns * _DOUBLE_BYTES:
            yield start, end, np.frombuffer(decoded, np.uint8).reshape(rows, columns, _DOUBLE_BYTES)


def _put_together(outline: bytes, numbers: bytes) -> bytes:
    (count,) = _COUNT.unpack_from(outline)
    text_start = _COUNT.size + count * _PLACE_AND_SHAPE.size
    text = outline[text_start:]
    unread = np.frombuffer(numbers, np.uint8)
    parts: list[bytes] = []
    done = 0
    for place, rows, columns in _PLACE_AND_SHAPE.iter_unpack(outline[_COUNT.size : text_start]):
        size = rows * columns * _DOUBLE_BYTES
        matrix = unread[:size].reshape(_DOUBLE_BYTES, columns, rows).transpose()
        unread = unread[size:]
        parts += [text[done:place], pybase64.b64encode(matrix.tobytes())]
        done = place
    return b"".join([*parts, text[done:]])
