"""Writes small containers, laid out like those of EViews and ModelFlow. Neither program made them.

An object is a dictionary with the keys of a .wf2 file, so that a test can change any of them.
"""

import gzip
import json
import math
import struct
from datetime import date

import pandas as pd


def series(name, values, **keys):
    data = [math.nan if value is None else float(value) for value in values]
    return {"_name": name, "_type": "series_double", "series type": "numeric", "data": data, **keys}


def scalar(name, value):
    return {"_name": name, "_type": "scalar"} | ({"value": value} if value else {})


def vector(name, values):
    return {"_name": name, "_type": "coefficient", "data": values}


def equation(name, text, coefficients, se=None, sample="", **keys):
    """`coefficients` are by symbol, such as C(1), in the order in which they are reported."""
    statistics = [{"token": "@R2"}, *([{"token": "@SE", "value": se}] if se else [])]
    return {
        "_name": name,
        "_type": "equation7",
        "specification": text,
        "dependent": text.partition("=")[0].strip(),
        "est string": text,
        "coef string": " ".join(coefficients) + " ",
        "valid estimates": 1,
        "results": {
            "data": list(coefficients.values()),
            "est smpl string": sample,
            "summary": {"summary stats": statistics},
        },
    } | keys


def system(name, lines, coefficients, standard_errors):
    statistics = [value for se in standard_errors for value in [0, 0, 0, 0, se, *[0] * 15]]
    return {
        "_name": name,
        "_type": "system",
        "data": ["\r\n".join(lines)],
        "coef names": " ".join(coefficients),
        "coefs": {"data": list(coefficients.values())},
        "has valid estimates": 1,
        "summary": {"columns": len(standard_errors), "data": statistics},
    }


def model(name, *lines, baseline=None, scenario=None, **keys):
    scenarios = [
        {"sim name": "Actuals"},
        {"sim name": "Baseline", "alias ext": "_0", **(baseline or {})},
        {"sim name": "Scenario 1", "alias ext": "_1", **(scenario or {})},
    ]
    text = "\r\n".join(lines)
    return {"_name": name, "_type": "model", "data": [text], "scenarios": scenarios, **keys}


def periods_from(start, length):
    frequency = {"Q": "Q", "-": "M"}.get(start[4:5], "Y")
    return pd.period_range(start, periods=length, freq=frequency)


def page(*objects, start="2020", name="Untitled", **keys):
    """It is as long as its first series."""
    length = next(len(item["data"]) for item in objects if item["_type"] == "series_double")
    periods = periods_from(start, length)
    dates = [str(period.start_time) for period in periods]
    return {
        "page name": name,
        "range": length,
        "frequency": {"value": periods.freqstr[0].replace("Y", "A"), "start": dates[0]},
        "structure": {"first min": dates[0], "last max": str(periods[-1].end_time)[:19]},
        "_objects": [{"_name": "@date", "_type": "index", "data": dates}, *objects],
    } | keys


def wf2(*pages, packed=True):
    text = json.dumps({"_pages": pages}, indent=4).encode()
    return gzip.compress(text, mtime=0) if packed else text


def pcim(formulas, columns, start="2020"):
    frame = {
        name: dict(zip(map(str, periods_from(start, len(values))), values, strict=True))
        for name, values in columns.items()
    }
    dump = {"version": "1.00", "frml": formulas, "lastdf": json.dumps(frame), "modelname": "TEST"}
    return gzip.compress(json.dumps(dump).encode(), mtime=0)


def wf1(*objects, start="2020", last_day=None):
    """Series, scalars, vectors and models, but not the models' scenarios.

    `last_day` is the end that the page states, which by default is that of its last period.
    """
    length = next(len(item["data"]) for item in objects if item["_type"] == "series_double")
    periods = periods_from(start, length)
    per_year = {"Y": 1, "Q": 4, "M": 12}[periods.freqstr[0]]
    part = 1 + (periods[0].start_time.month - 1) * per_year // 12
    directory = 196 + 26
    file = bytearray(b"New MicroTSP Workfile".ljust(directory + 70 * (len(objects) + 1), b"\0"))
    struct.pack_into("<q", file, 80, 196)
    struct.pack_into("<i", file, 114, len(objects) + 1)
    struct.pack_into("<h2xih6xi", file, 124, per_year, periods[0].year, part, length)

    def pointer_to(block_class, fields, payload=b""):
        position = len(file)
        file.extend(fields + payload)
        return struct.pack("<hiiq", block_class, len(fields + payload), len(payload), position)

    for number, item in enumerate(objects):
        kind, *block = _wf1_block(item)
        record = struct.pack("<4x18s32s8xh6x", pointer_to(*block), item["_name"].encode(), kind)
        file[directory + 70 * number : directory + 70 * (number + 1)] = record
    days = (last_day or periods[-1].end_time.date()) - date(1, 1, 1)
    name = pointer_to(3, b"", b"First\0")
    structure = pointer_to(61, struct.pack("<8xd", days.days + 0.999))
    description = pointer_to(4, struct.pack("<4x54x18s18x18s", name, structure))
    struct.pack_into("<4x18s", file, directory + 70 * len(objects), description)
    return bytes(file)


def _wf1_block(item):
    """The object's type, and its block's class, fields and payload."""
    if item["_type"] == "scalar":
        return 35, 32, struct.pack("<d", item.get("value", 0))
    if item["_type"] == "model":
        text = item["data"][0].encode()
        return 8, 35, struct.pack("<2xi", len(text)), text + b"\0"
    values = [1e-37 if math.isnan(value) else value for value in item["data"]]
    kind, block_class = (44, 11) if item["_type"] == "series_double" else (43, 12)
    fields = struct.pack("<i18x", len(values))
    return kind, block_class, fields, struct.pack(f"<{len(values)}d", *values)
