"""FRB/US and the World Bank's model of Turkey join the bundled world, and US rates rise.

Beside trade, they are linked by foreign GDP, the oil price and the US interest rate.
"""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import worldlink
from examples.support import Tables, reference, rewrite, show

# The model is quarterly, at annual rates, and has its own equations for what it will be mailed.
FRBUS = """\
model = '{model}'
data = '{data}'
track = true
publish = {{ Y = "xgdp", R = "rff", RULE = "rffintay_aerr" }}

[link]
exports = "ex"
imports = "em"
import_price = "pmo"
set_aside = ["ex", "pmo"]

[conversion]
default = "mean"
"""
FRBUS_RECEIVES = """\
set_aside = ["ex", "pmo", "fgdp", "poil"]

[receive]
foreign_gdp = "fgdp"
oil_price = "poil"
"""
# This one keeps its export equation, and is mailed the size of its export market. It keeps its
# import price equation too, which is where the oil price acts.
MFMOD = """\
model = '{model}'
data = '{data}'
track = true
publish = {{ Y = "TURNYGDPMKTPKN", EXPORTS = "TURNEEXPGNFSKN" }}

[link]
exports = "TURXMKT"
imports = "TURNEIMPGNFSKN"
export_price = "TURNEEXPGNFSXN"
exchange_rate = "TURPANUSATLS"
set_aside = ["TURXMKT"]

[receive]
us_rate = "USAINTR"
oil_price = "WLDFCRUDE_PETRO"
"""
# An illustration: a percent more of world output makes oil three percent dearer.
OIL = {
    "model.txt": "PRICE = DEMAND^3\n",
    "data.csv": "period,PRICE,DEMAND\n" + "".join(f"{year},1,1\n" for year in range(2021, 2028)),
    "node.toml": """\
model = "model.txt"
data = "data.csv"
publish = ["PRICE"]
receive = { world_gdp = "DEMAND" }
""",
}
LINKS = """\
OIL = { path = "OIL" }

[links]
foreign_gdp = { source = "Y", weights = "exports", form = "geometric" }
oil_price = { source = "PRICE", weights = { OIL = 1 }, form = "ratio" }
us_rate = { source = "R", weights = { USA = 1 }, form = "difference" }
world_gdp = { source = "Y", weights = "gdp_shares.csv", form = "geometric" }
"""
RATE_RISE = {
    "name": "A point is added to the rule for the federal funds rate in each quarter of 2022",
    "change": [{"node": "USA", "variable": "RULE", "from": 2022, "to": 2022, "add": 1}],
}
SHOWN = {
    "US GDP": ("USA", "Y"),
    "US imports": ("USA", "em"),
    "Oil price": ("OIL", "PRICE"),
    "Mexico's GDP": ("MEX", "Y"),
    "Turkey's exports": ("TUR", "EXPORTS"),
    "Turkey's GDP": ("TUR", "Y"),
}


def replace_node(node: Path, settings: str, model: Path, data: Path) -> Path:
    """The model and its data are read where they are, and not copied."""
    for file in node.iterdir():
        file.unlink()
    (node / "node.toml").write_text(settings.format(model=model.resolve(), data=data.resolve()))
    return node


def frbus_node(world: Path) -> Path:
    frbus = reference("models", "frbus")
    return replace_node(world / "USA", FRBUS, frbus / "model.xml", frbus / "data_2015_2029.csv")


def linked_world(folder: Path) -> Path:
    world, turkey = worldlink.init(folder), reference("models", "mfmod_tur")
    gdp = {
        node.parent.name: pd.read_csv(node, index_col="period").loc[2021, "Y"]
        for node in sorted(world.glob("*/data.csv"))
    }
    shares = pd.Series(gdp, name="weight") / sum(gdp.values())
    table = shares.rename_axis("sender").reset_index().assign(receiver="OIL")
    table.to_csv(world / "gdp_shares.csv", index=False)
    (world / "OIL").mkdir()
    for name, text in OIL.items():
        (world / "OIL" / name).write_text(text)
    rewrite(frbus_node(world) / "node.toml", 'set_aside = ["ex", "pmo"]\n', FRBUS_RECEIVES)
    replace_node(world / "TUR", MFMOD, turkey / "tur.frm", turkey / "data.csv")
    with (world / "world.toml").open("a", encoding="utf-8") as settings:
        settings.write(LINKS)
    # The models are of different vintages, so each keeps its own baseline.
    rewrite(world / "world.toml", 'to = "2027"', 'to = "2027"\ntrack = true')
    return world


def main(folder: Path) -> Tables:
    world = worldlink.World(linked_world(folder / "g20"))
    result = world.run(scenario=RATE_RISE)
    effects = {
        title: result.paths(variable, "percent")[node] for title, (node, variable) in SHOWN.items()
    }
    rate = result.paths("R", "difference")["USA"]

    explained = world.explain(scenario=RATE_RISE)["errors"].query(
        "node == 'TUR' and variable == 'Y'"
    )
    routes = explained.pivot_table("value", "period", "source", "sum")
    baseline = result.paths("Y", "baseline")["TUR"].to_numpy()
    return {
        "Convergence": pd.DataFrame({"exchanges": [result.exchanges], "gap": [result.gap]}),
        "Percent from the baseline": pd.DataFrame(effects),
        "Points from the baseline": rate.to_frame("Federal funds rate"),
        "Turkey's GDP by route, in percent": 100 * routes.div(baseline, axis="index"),
    }


if __name__ == "__main__":
    show(main, __doc__)
