import os
import re
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
REFERENCE = Path(os.environ.get("WORLDLINK_REFERENCE", ROOT.parent / "shared"))
KEYS = ["node", "variable", "period"]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def append(path, text):
    path.write_text(path.read_text() + "\n" + textwrap.dedent(text) + "\n")


def set_entries(world, **entries):
    """Replace nodes' inline tables in world.toml."""
    file = world / "world.toml"
    head, nodes = file.read_text().split("[nodes]")
    for name, entry in entries.items():
        nodes = re.sub(rf"^{name} = .*$", f"{name} = {{ {entry} }}", nodes, count=1, flags=re.M)
    file.write_text(f"{head}[nodes]{nodes}")


def read_table(source):
    if isinstance(source, pd.DataFrame):
        return source
    return pd.read_csv(source, dtype={"period": str})


def assert_matches(actual, expected, rtol=1e-7, sd_rtol=1e-5, atol=0):
    """Every expected row is there, with its value and with any standard deviation that it gives."""
    both = read_table(expected).merge(
        read_table(actual), on=KEYS, how="left", suffixes=("", "_got")
    )
    assert len(both)
    np.testing.assert_allclose(
        both["value_got"], both["value"], rtol=rtol, atol=atol, equal_nan=False
    )
    if "sd_got" in both and sd_rtol:
        stated = both[both["sd"].notna()]
        error = (stated["sd_got"] - stated["sd"]).abs()
        assert (error <= sd_rtol * stated["sd"] + 1e-7 * stated["value"].abs()).all()
