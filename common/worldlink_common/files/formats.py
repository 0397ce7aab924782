"""What kind of file something is, told by its first bytes and never by its name."""

from __future__ import annotations

import re

ZIP = "a ZIP archive or a workbook"
GZIP = "a gzip archive"
OFFICE = "an old Office document"
STATA = "a Stata data set"
PARQUET = "a Parquet file"
UNKNOWN = "a binary file"

_SIGNATURES = [
    (rb"PK(\x03\x04|\x05\x06)", ZIP),
    (rb"\x1f\x8b", GZIP),
    (rb"\xd0\xcf\x11\xe0", OFFICE),
    (rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01[\x00-\x01]", STATA),
    (rb"PAR1[\x00-\x1f]", PARQUET),
    (rb"New MicroTSP Workfile|EViews File", "an EViews file"),
    (rb"%PDF-", "a PDF document"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file"),
    (rb"\x89HDF", "an HDF5 file"),
    (rb"RD[XAB]\d\n|X\n\x00\x00\x00", "an R data file"),
    (rb"\$FL[23]@", "an SPSS file"),
    (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file"),
    (rb"ARROW1\x00", "a Feather file"),
    (rb"SQLite format 3\x00", "an SQLite database"),
    (rb"\x80[\x02-\x05]", "a Python pickle"),
    (rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "a compressed archive"),
]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_HEAD = 4096


def identify(raw: bytes) -> str | None:
    """What a message would call a binary format that `raw` begins like, or None."""
    return next((name for signature, name in _SIGNATURES if re.match(signature, raw)), None)


def is_binary(text: str) -> bool:
    """Whether decoded bytes hold more control characters than a slip of the keyboard explains."""
    head = text[:_HEAD].rstrip("\x00")
    return len(_CONTROL.findall(head)) > 1 + len(head) / 100
