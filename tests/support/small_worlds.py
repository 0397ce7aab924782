"""Worlds of Keynesian countries, written from a few lines of text."""

import re

import pandas as pd

from tests.support.files import write

KEYNES = "C = 0.6*Y\nM = 0.3*Y\n@identity Y = C + G + X - M\n"
LINK = '[link]\nexports = "X"\nimports = "M"\n'


def write_node(folder, data, model=KEYNES, keys="", link="", tables=""):
    """`keys` go before node.toml's [link], `link` inside it, and `tables` after it."""
    write(folder / "model.txt", model)
    data.to_csv(folder / "data.csv", index_label="period")
    head = 'model = "model.txt"\ndata = "data.csv"\npublish = "all"\ndisclose = true\n'
    write(folder / "node.toml", f"{head}{keys}\n{LINK}{link}\n{tables}\n")


def write_world(folder, first, last, flows, entries=None, trade=""):
    """`flows` are by (exporter, importer), or a table. A country with no entry is a folder."""
    if isinstance(flows, dict):
        rows = [(*pair, value) for pair, value in flows.items()]
        flows = pd.DataFrame(rows, columns=["exporter", "importer", "value"])
    entries = entries or {c: f'path = "{c}"' for c in sorted({*flows["exporter"]})}
    nodes = "\n".join(f"{name} = {{ {entry} }}" for name, entry in entries.items())
    text = f'from = "{first}"\nto = "{last}"\n[trade]\nflows = "trade.csv"\n{trade}\n'
    write(folder / "world.toml", f"{text}[nodes]\n{nodes}\n")
    flows.to_csv(folder / "trade.csv", index=False)
    return folder


def form_region(settings, folder, members):
    """Move `members` out of a world.toml or a region.toml, and into a region of their own."""
    text = settings.read_text()
    moved = [re.search(rf"^{name} = {{ path = \"(.*)\" }}\n", text, re.M) for name in members]
    paths = "".join(
        f'{name} = {{ path = "{settings.parent / own[1]}" }}\n'
        for name, own in zip(members, moved, strict=True)
    )
    write(folder / "region.toml", f"[nodes]\n{paths}")
    for own in moved:
        text = text.replace(own[0], "")
    settings.write_text(text + f'{folder.name} = {{ path = "{folder}" }}\n')
