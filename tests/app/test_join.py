"""`worldlink join`: suggested links, planted faults, the edits, and two real models."""

import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import ROOT, append, edit, write
from tests.support.processes import cli

BARE = 'model = "model.txt"\ndata = "data.csv"\n'
EQUATIONS = """\
dlog(CONS) = 0.5*dlog(GDP) - 0.002*d(RS)
dlog(IMP) = 1.2*dlog(GDP) - 0.2*dlog(PIMP/PGDP)
dlog(EXPO) = 0.03
@identity GDP = CONS + REST + EXPO - IMP
dlog(PGDP) = 0.2*dlog(PIMP)
dlog(PEXP) = dlog(PGDP)
dlog(EXR) = 0.01*d(USRATE)
RS = 0.5*RS(-1) + 50*dlog(PGDP)
CAB = 0.5*CAB(-1) + 100*(EXPO - IMP)/GDP
"""
LINKED = f"""{BARE}\
track = true
publish = {{ Y = "GDP", P = "PGDP", R = "RS", CA = "CAB", ER = "EXR" }}

[link]
exports = "EXPO"
imports = "IMP"
export_price = "PEXP"
import_price = "PIMP"
exchange_rate = "EXR"
set_aside = ["EXPO"]

[receive]
us_rate = "USRATE"
"""


@pytest.fixture(scope="module")
def bundled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("worlds")
    worldlink.init(folder / "global", world="global", countries=["USA", "DEU", "PAK", "ZAF", "NAM"])
    worldlink.init(folder / "g20")
    return folder


@pytest.fixture
def world(bundled, tmp_path):
    return shutil.copytree(bundled / "global", tmp_path / "world")


@pytest.fixture
def g20(bundled, tmp_path):
    return shutil.copytree(bundled / "g20", tmp_path / "g20")


def data_of(world, country):
    """The country's figures as its own statisticians might have them: revised, in other units."""
    known = pd.read_csv(world / country / "data.csv", index_col="period")
    noise = np.random.default_rng(0).normal(1, 0.002, known.shape)
    known = known * noise
    return pd.DataFrame(
        {
            "GDP": 7000 * known["Y"],
            "CONS": 7000 * known["C"],
            "EXPO": 7000 * known["X"],
            "IMP": 7000 * known["M"],
            "PGDP": known["P"] / 80,
            "PEXP": known["PX"] / 80,
            "PIMP": known["PM"] / 80,
            "EXR": known["ER"],
            "RS": known["R"],
            "CAB": known["CA"],
            "USRATE": pd.read_csv(world / "USA/data.csv", index_col="period")["R"],
        }
    )


def make_node(world, country="PAK", settings=BARE, change=None, names=None, equations=EQUATIONS):
    data = data_of(world, country)
    if change:
        data = change(data)
    data["REST"] = data["GDP"] - data["CONS"] - data["EXPO"] + data["IMP"]
    for old, new in (names or {}).items():
        equations = re.sub(rf"\b{old}\b", new, equations)
    node = world.parent / "my node"
    write(node / "model.txt", equations)
    write(node / "node.toml", settings)
    data.rename(columns=names or {}).to_csv(node / "data.csv")
    return node


def files_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def refusal(world, country, node, **options):
    """The message. A join that is refused changes nothing."""
    before = files_in(world.parent)
    with pytest.raises(worldlink.InputError) as raised:
        worldlink.join(world, country, node, **options)
    assert files_in(world.parent) == before
    return str(raised.value)


def suggested(world, country, node):
    message = refusal(world, country, node)
    return tomllib.loads(message.split("suggestions:\n")[1].rsplit("\n\n", 1)[0]), message


def settings_of(node):
    return tomllib.loads((node / "node.toml").read_text())


def assert_solves_as_alone(result, country, model, public, mailed, sent):
    """The node's results are those of the model, solved by itself on what the world mailed it."""
    first, last = result.paths("Y").index[[0, -1]]
    changes = [
        {"variable": own, "set": list(result.paths(public.get(own, own))[country])}
        | ({"exogenise": True} if own in model.equations.index else {})
        for own in mailed
    ]
    alone = model.solve(first, last, scenario={"change": changes})
    for own in sent:
        np.testing.assert_allclose(result.paths(public.get(own, own))[country], alone[own], 1e-6)


def test_a_bare_node_is_linked_and_gives_what_the_model_does_alone(world):
    node = make_node(world, settings=f"# Mine\n{BARE}history = 3  # enough\n")
    before = (node / "node.toml").read_text()
    pasted, _ = suggested(world, "pakistan", node)
    assert pasted["link"] == settings_of(write(world / "x/node.toml", LINKED).parent)["link"]
    assert pasted["receive"] == {"anchor_rate": "USRATE"}
    assert pasted["track"]
    assert pasted["publish"].keys() == {"Y", "C", "X", "M", "P", "PX", "PM", "R", "ER", "CA"}

    joined = worldlink.join(world, "pakistan", node, accept=True)
    assert settings_of(node) == pasted
    assert (node / "node.toml").read_text().startswith(before)
    assert (node / "node.toml.old").read_text() == before
    np.testing.assert_allclose(joined.growth["joined"], joined.growth["replaced"], atol=1)
    assert joined.growth["replaced"].iloc[0] == pytest.approx(3.58, abs=0.01)
    assert "The conversion factor is 0.000145" in joined.trade[1]
    assert "No errors" in str(joined)
    assert joined.notes == []

    result = worldlink.run(world, scenario=world / "scenarios/us_rate.toml")
    assert result.paths("Y", "percent")["PAK"].abs().max() > 0.05
    model = worldlink.Model(node / "model.txt", node / "data.csv", track=True)
    public = {own: name for name, own in pasted["publish"].items()}
    assert_solves_as_alone(result, "PAK", model, public, ["EXPO", "PIMP", "USRATE"], ["GDP", "IMP"])


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_joining_the_old_folder_undoes_it(world, line_end):
    file = world / "world.toml"
    edit(file, 'PAK = { path = "PAK" }', 'PAK = { path = "PAK" }  # the IMF\'s')
    edit(file, "[units]\n", '[units]\n"PAK/Y" = "billions"\n')
    file.write_bytes(file.read_text().replace("\n", line_end).encode())
    before = files_in(world)
    node = make_node(world, settings=LINKED)
    worldlink.join(world, "PAK", node, last=2029)
    stated = tomllib.loads(file.read_text())
    assert (stated["to"], stated["nodes"]["PAK"]) == (2029, {"path": "../my node"})
    assert stated["units"]["PAK/Y"].startswith("the model's own units, 2025 = 2,8")
    assert not {"PAK/R", "PAK/CA", "PAK/ER"} & stated["units"].keys()

    # A second join keeps its owner's words, and still compares with the world's own node.
    edit(file, stated["units"]["PAK/Y"], "millions of rupees")
    worded = file.read_bytes()
    worldlink.join(world, "PAK", node)
    assert file.read_bytes() == worded
    make_node(world, settings=LINKED, change=lambda data: data.assign(EXR=1 / data["EXR"]))
    assert "wrong way round" in refusal(world, "PAK", node)

    file.write_bytes(file.read_text().replace("\n", line_end).encode())
    worldlink.join(world, "PAK", world / "PAK", last=2030)
    assert files_in(world) == before


def test_the_data_find_what_the_names_hide(world):
    names = {"GDP": "BIP", "EXPO": "AUSF", "IMP": "EINF", "EXR": "KURS", "RS": "ZINS", "CONS": "M"}
    settings, _ = suggested(world, "PAK", make_node(world, names=names))
    found = {name: settings["publish"][name] for name in ("Y", "X", "M", "C", "ER", "R")}
    assert found == {"Y": "BIP", "X": "AUSF", "M": "EINF", "C": "M", "ER": "KURS", "R": "ZINS"}


def test_it_does_not_guess_between_two_series_that_are_alike(world):
    equations = f"{EQUATIONS}@identity ZWEI = 1.1*IMP\n"
    node = make_node(
        world,
        names={"IMP": "EINS"},
        equations=equations,
        change=lambda data: data.assign(ZWEI=1.1 * data["IMP"]),
    )
    message = refusal(world, "PAK", node, accept=True)
    assert re.search("imports: By their data, it may be (EINS or ZWEI|ZWEI or EINS)", message)
    append(node / "node.toml", '[link]\nimports = "EINS"')
    worldlink.join(world, "PAK", node, accept=True)
    assert settings_of(node)["link"]["exports"] == "EXPO"


@pytest.mark.parametrize(
    ("country", "needed"), [("USA", "R P Y"), ("Germany", "Y CPI"), ("south africa", "R ER Y")]
)
def test_it_asks_for_what_the_links_take(world, country, needed):
    code = {"Germany": "DEU", "south africa": "ZAF"}.get(country, country)
    message = refusal(world, country, make_node(world, code))
    assert set(re.findall(r"the public name (\w+)", message.splitlines()[0])) == {*needed.split()}


def test_a_member_of_a_currency_union_is_mailed_its_rate_and_currency(world):
    node = make_node(world, "NAM")
    worldlink.join(world, "NAM", node, accept=True)
    assert settings_of(node)["receive"]["anchor_currency"] == "EXR"
    rates = worldlink.run(world, scenario=world / "scenarios/us_rate.toml").paths("ER", "percent")
    assert rates["ZAF"].abs().max() > 1
    np.testing.assert_allclose(rates["NAM"], rates["ZAF"], atol=1e-6)


def test_a_euro_member_with_no_prices_keeps_the_euro(world):
    equations = "dlog(IMP) = 1.2*dlog(GDP)\n@identity GDP = CONS + REST + EXPO - IMP\n"
    equations += "dlog(CPI) = 0.1*dlog(GDP)\n"
    prices = pd.read_csv(world / "DEU/data.csv", index_col="period")["CPI"]

    def with_only(*columns):
        return lambda data: data[["GDP", "CONS", "EXPO", "IMP", *columns]].assign(CPI=prices)

    node = make_node(world, "DEU", change=with_only(), equations=equations)
    assert "DEU has the currency of ECB" in refusal(world, "DEU", node, accept=True)
    node = make_node(world, "DEU", change=with_only("EXR"), equations=equations)
    worldlink.join(world, "DEU", node, accept=True)
    assert settings_of(node)["link"]["export_price"] == "CPI"
    assert worldlink.join(world, "DEU", node).notes == []
    weaker = {"node": "ECB", "variable": "ER", "percent": 10, "exogenise": True}
    result = worldlink.run(world, scenario={"change": [weaker]})
    np.testing.assert_allclose(result.paths("ER", "percent")["DEU"], 10)
    assert (result.paths("X", "percent")["DEU"] > 3).all()


def test_a_node_with_no_price_for_fuel_undersells_nobody(world):
    node = make_node(world, settings=LINKED)
    worldlink.join(world, "PAK", node)
    result = worldlink.run(world, scenario=world / "scenarios/oil_price.toml")
    flows = result.tables["bilateral_trade"].query("group == 'fuel' and importer == 'ROW'")
    sales = flows.pivot(index="period", columns="exporter", values="value")
    assert np.ptp(sales["PAK"] / sales.sum(axis="columns")) < 1e-12

    edit(world / "world.toml", 'one_price = ["fuel"]', "")
    assert "Fuel is 7% of PAK's exports" in str(worldlink.join(world, "PAK", node))


def test_oil_reaches_a_model_only_once(world):
    oil = pd.read_csv(world / "OIL/data.csv", index_col="period")["PRICE"]
    equations = f"{EQUATIONS}dlog(PIMP) = 0.2*dlog(BRENT) + dlog(EXR)\n"
    node = make_node(world, equations=equations, change=lambda data: data.assign(BRENT=oil))
    settings, message = suggested(world, "PAK", node)
    assert settings["receive"]["oil_price"] == "BRENT"
    assert "import_price" not in settings["link"]
    assert "The model makes PIMP from BRENT" in message


def scaled(name, factor):
    return lambda data: data.assign(**{name: data[name] * factor(data)})


FAULTS = {
    "at current prices": (scaled("IMP", lambda data: data["PIMP"]), None),
    "GDP seems to be at current": (scaled("GDP", lambda data: data["PGDP"]), None),
    "RS seems to be a fraction": (scaled("RS", lambda _: 0.01), None),
    "USRATE seems to be a fraction": (scaled("USRATE", lambda _: 0.01), None),
    "CAB seems to be a fraction": (scaled("CAB", lambda _: 0.01), None),
    "CAB is not in percent of GDP": (scaled("CAB", lambda d: d["GDP"] * d["PGDP"] / 100), None),
    "CAB has the opposite sign": (scaled("CAB", lambda _: -1), None),
    "wrong way round": (scaled("EXR", lambda data: data["EXR"] ** -2), None),
    "PEXP seems to be in dollars": (scaled("PEXP", lambda data: 1 / data["EXR"]), None),
    "PEXP is in local currency, but": (None, ('exchange_rate = "EXR"\n', "")),
    "PGDP does not move as an index": (
        lambda data: data.assign(PGDP=100 * data["PGDP"].pct_change().bfill()),
        None,
    ),
    "GDP jumps from": (scaled("GDP", lambda data: np.where(data.index > 2025, 1000, 1)), None),
    "GDP changes by +19% in 2026": (
        scaled("GDP", lambda d: np.where(d.index > 2025, 1.15, 1)),
        None,
    ),
    "PGDP changes by -": (scaled("PGDP", lambda d: np.where(d.index > 2025, 1 / 1.35, 1)), None),
    "logarithm of real GDP": (lambda data: data.assign(GDP=np.log(data["GDP"])), None),
    "one period too late": (lambda data: data.shift().bfill(), None),
    "are swapped": (None, ('"EXPO"\nimports = "IMP"', '"IMP"\nimports = "EXPO"')),
    "seem to be swapped": (lambda data: data.assign(EXPO=data["IMP"], IMP=data["EXPO"]), None),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_stops_the_join(world, words):
    change, replacement = FAULTS[words]
    settings = LINKED.replace(*replacement) if replacement else LINKED
    if words == "are swapped":
        settings = settings.replace('["EXPO"]', '["IMP"]')
    message = refusal(world, "PAK", make_node(world, settings=settings, change=change))
    assert words in message
    assert "--force" in message


def test_a_rate_against_the_euro_is_a_fault(tmp_path):
    world = worldlink.init(tmp_path / "world", "global", countries=["POL", "DEU"])
    euro = pd.read_csv(world / "ECB/data.csv", index_col="period")["ER"]
    node = make_node(world, "POL", LINKED, scaled("EXR", lambda _: 1 / euro))
    assert "against the currency of ECB" in refusal(world, "Republic of Poland", node)


def test_an_export_price_that_mirrors_the_mailed_volume_is_not_linked(world):
    equations = EQUATIONS.replace("dlog(PEXP) = dlog(PGDP)", "PEXP = VALUE/EXPO")
    equations += "dlog(VALUE) = dlog(PGDP)\n"

    def change(data):
        return data.assign(VALUE=data["EXPO"] * data["PEXP"])

    settings, message = suggested(
        world, "PAK", make_node(world, change=change, equations=equations)
    )
    assert settings["link"]["export_price"] == "PGDP"
    assert "PEXP is a value over EXPO" in message
    node = make_node(world, settings=LINKED, change=change, equations=equations)
    assert "PEXP rises by 1.0% for each 1% less of EXPO" in refusal(world, "PAK", node)
    worldlink.join(world, "PAK", node, force=True)
    assert any("feeds on itself" in note for note in worldlink.run(world).summary["notes"])


def test_force_goes_on_and_labels_the_units(world):
    node = make_node(world, settings=LINKED, change=scaled("CAB", lambda _: 0.01))
    joined = worldlink.join(world, "PAK", node, force=True)
    assert joined.notes[0].startswith("Forced: CAB seems to be a fraction")
    assert '"PAK/CA" = "the model\'s own units' in (world / "world.toml").read_text()


def test_a_faulty_series_is_not_suggested(world):
    def change(data):
        return data.assign(RS=data["RS"] / 100, EXR=1 / data["EXR"])

    settings, message = suggested(world, "PAK", make_node(world, change=change))
    assert not {"R", "ER"} & settings["publish"].keys()
    assert not {"exchange_rate", "export_price", "import_price"} & settings["link"].keys()
    assert "RS seems to be a fraction" in message


def test_an_odd_share_of_gdp_is_a_note_and_a_dry_run_changes_nothing(world):
    node = make_node(world, settings=LINKED, change=scaled("IMP", lambda _: 0.5))
    before = files_in(world.parent)
    joined = worldlink.join(world, "PAK", node, accept=True, dry_run=True)
    assert files_in(world.parent) == before
    assert any(re.match(r"IMP is 8\.\d+% of GDP in 2025, against 17.2%", n) for n in joined.notes)


def test_the_base_period_and_the_horizon_must_be_covered(world):
    def without(name, *years):
        return lambda data: data.assign(**{name: data[name].drop(list(years))})

    node = make_node(world, settings=LINKED, change=without("USRATE", 2025))
    assert "lacks USRATE in the world's base period, 2025" in refusal(world, "PAK", node)
    make_node(world, settings=LINKED, change=lambda data: data.loc[:2028])
    assert "ends in 2028, but the world runs to 2030" in refusal(world, "PAK", node)
    make_node(world, settings=LINKED, change=without("PIMP", 2030))
    assert "--to 2029" in refusal(world, "PAK", node)


def test_a_quarterly_model_gets_a_conversion(world):
    def quarterly(data):
        data = data.loc[data.index.repeat(4)]
        return data.set_axis(pd.period_range("2016Q1", "2030Q4", freq="Q", name="period"))

    node = make_node(world, change=quarterly)
    joined = worldlink.join(world, "PAK", node, accept=True)
    assert settings_of(node)["conversion"] == {"default": "mean"}
    np.testing.assert_allclose(joined.growth["joined"], joined.growth["replaced"], atol=1)
    edit(node / "node.toml", 'default = "mean"', 'default = "sum"')
    assert "RS is in percent, but [conversion] adds up" in refusal(world, "PAK", node)


@pytest.mark.parametrize(
    "stated",
    [
        'publish = ["GDP", "REST"]  # for the bank\n',
        'publish = { REST = "REST" }  # for the bank\nlink = { imports = "IMP" }\n',
        'publish.REST = "REST"  # for the bank\nlink.imports = "IMP"\nlink.set_aside = []',
        '[link]  # for the bank\nimports = "IMP"\n\n[publish]\nREST = "REST"\n',
    ],
)
def test_accepting_keeps_what_the_owner_wrote(world, stated):
    node = make_node(world, settings=BARE + stated)
    worldlink.join(world, "PAK", node, accept=True)
    settings = settings_of(node)
    assert (settings["publish"]["Y"], settings["publish"]["REST"]) == ("GDP", "REST")
    assert settings["link"]["set_aside"] == ["EXPO"]
    assert settings["track"]
    assert "# for the bank" in (node / "node.toml").read_text()


def test_it_says_what_the_scenarios_need(world):
    equations = f"{EQUATIONS}@identity TOTAL = CONS + GOV\n"
    known = pd.read_csv(world / "USA/data.csv", index_col="period")

    def change(data):
        return data.assign(GOV=7000 * known["G"], TOTAL=data["CONS"] + 7000 * known["G"])

    write(world / "scenarios/debt.toml", '[[change]]\nnode = "USA"\nvariable = "DEBT"\nadd = 1\n')
    write(world / "scenarios/more.toml", '[[change]]\nnode = "USA"\nvariable = "G"\nadd = 300\n')
    node = make_node(world, "USA", equations=equations, change=change)
    assert worldlink.join(world, "USA", node, accept=True).scenarios == [
        "debt.toml needs DEBT, which the node does not publish, so it is refused.",
        "more.toml gives amounts of G in the world's units, but the node has its own. "
        "Convert them, or use 'percent'.",
        "us_slump.toml needs SURPRISE, which the node does not publish, so it is refused.",
    ]


def test_what_cannot_be_joined(world):
    node = make_node(world, settings=LINKED)
    assert "Did you mean Pakistan" in refusal(world, "Pakistn", node)
    assert "is not a folder with a node.toml" in refusal(world, "PAK", node / "nothing")
    edit(world / "world.toml", 'PAK = { path = "PAK" }', 'PAK = { stand_in = "fixed" }')
    assert "only a node in a folder" in refusal(world, "PAK", node)


def test_the_g20_world_by_the_command(g20):
    node = shutil.copytree(g20 / "TUR", g20.parent / "mine")
    write(node / "node.toml", BARE)
    before = worldlink.run(g20).paths("Y")
    refused = cli("join", g20, "turkey", node)
    assert refused.returncode == 1
    assert "--accept" in refused.stderr
    done = cli("join", g20, "turkey", node, "--accept")
    assert "Next: worldlink run" in done.stdout, done.stderr
    assert settings_of(node)["link"] == settings_of(g20 / "TUR")["link"]
    assert "track" not in settings_of(node)
    assert "C_A" not in done.stdout
    assert "TUR/" not in (g20 / "world.toml").read_text()
    pd.testing.assert_frame_equal(worldlink.run(g20).paths("Y"), before)


def test_without_a_base_the_units_must_be_those_of_the_flows(linear):
    node = shutil.copytree(linear / "AAA", linear.parent / "mine")
    data = pd.read_csv(node / "data.csv", index_col="period")
    (1000 * data).to_csv(node / "data.csv")
    assert "no base period to convert it" in refusal(linear, "AAA", node)


def node_from_page(folder, name, source):
    """As docs/your-model.md has it, with the files read where they are."""
    page = (ROOT / "docs/your-model.md").read_text(encoding="utf-8")
    blocks = re.findall(rf"`{name}/node.toml`[^`]*```toml\n(.*?)```", page, re.S)
    text = re.sub(r'= "(.*)"', lambda found: f"= '{source / found[1]}'", blocks[0])
    return write(folder / name / "node.toml", text).parent, tomllib.loads(blocks[1])


def assert_has(settings, shown):
    for key in shown.keys() - {"model", "data"}:
        assert settings[key] == shown[key]


def test_frbus(world, reference):
    source = reference / "models/frbus"
    node, shown = node_from_page(world.parent, "frbus", source)
    assert "ends in 2029Q4" in refusal(world, "USA", node)
    joined = worldlink.join(world, "USA", node, last=2029, accept=True)
    assert_has(settings_of(node), shown)
    assert joined.notes == []

    linked = worldlink.World(world)
    oil = linked.run(scenario=world / "scenarios/oil_price.toml")
    assert (oil.paths("Y", "percent")["USA"] < 0).all()
    result = linked.run(scenario=world / "scenarios/us_rate.toml")
    np.testing.assert_allclose(result.paths("R", "difference")["USA"].iloc[:2], 1)
    assert (result.paths("Y", "percent")["USA"] < -0.2).all()

    # Alone, each quarter of what is mailed moves in proportion to its year.
    model = worldlink.Model(source / "model.xml", source / "data_2015_2029.csv", track=True)
    changes = [
        {"variable": own, "percent": list(result.paths(public, "percent")["USA"].repeat(4))}
        for own, public in {"ex": "X", "pmo": "pmo", "poil": "poil"}.items()
    ]
    changes.append({"variable": "rff", "add": 1, "from": "2026Q1", "to": "2027Q4"})
    scenario = {"change": [change | {"exogenise": True} for change in changes]}
    alone = model.solve("2026Q1", "2029Q4", scenario=scenario)
    yearly = alone.groupby(alone.index.year).mean()
    np.testing.assert_allclose(result.paths("Y")["USA"], yearly["xgdp"], 1e-6)
    np.testing.assert_allclose(result.paths("M")["USA"], yearly["em"], 1e-6)


def test_mfmod_pakistan(world, reference):
    source = reference / "models/mfmod_pak"
    node, shown = node_from_page(world.parent, "pakistan", source)
    assert "By its names the model is PAK's" in refusal(world, "NAM", node, accept=True)
    worldlink.join(world, "Pakistan", node, accept=True)
    settings = settings_of(node)
    assert_has(settings, shown)
    assert len(settings["publish"]) == 15

    result = worldlink.run(world, scenario=world / "scenarios/oil_price.toml")
    assert result.paths("Y", "percent")["PAK"].iloc[0] < -0.5
    assert result.paths("CPI", "percent")["PAK"].iloc[0] > 1
    model = worldlink.Model(source / "pak.frm", source / "data.csv", track=True)
    public = {own: name for name, own in settings["publish"].items()}
    mailed = ["PAKNEEXPGNFSKN", "WLDFCRUDE_PETRO", "USAINTRXN"]
    assert_solves_as_alone(result, "PAK", model, public, mailed, ["PAKNYGDPMKTPKN", "PAKPANUSATLS"])


def test_mfmod_angola_whose_prices_soar(tmp_path, reference):
    world = worldlink.init(tmp_path / "world", "global", countries=["AGO"])
    model = reference / "models/mfmod_ago/agosoln_modelflow.wf2"
    node = write(tmp_path / "angola/node.toml", f"model = '{model}'").parent
    worldlink.join(world, "AGO", node, accept=True)
    result = worldlink.run(world, scenario=world / "scenarios/oil_price.toml")
    assert result.paths("X", "percent")["AGO"].abs().max() < 5
