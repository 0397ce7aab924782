"""The full trade model against a plain loop over periods, groups and pairs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import worldlink
from tests.support.files import write
from tests.support.models import change

NODES, GROUPS, YEARS = ["A", "B", "C"], ["fuel", "goods"], [2025, 2026, 2027]
SUBSTITUTION, ADJUSTMENT = np.array([0.3, 2.0]), 0.5
FLOWS = np.random.default_rng(0).uniform(1, 30, (2, 2, 3, 3)) * (1 - np.eye(3))
"""By vintage (from 2024, and from 2027), group, exporter and importer."""
RATES = np.array([[1, 1, 1], [1.1, 1, 0.9], [1.2, 1, 0.95], [1.1, 1.05, 0.9]])

GROUPED = """
    M1 = 20*(Y/100)^0.5*PM1^-0.2
    M2 = 30*(Y/100)^1.5*PM2^-0.9
    PX1 = PM1^0.3*(X1/10)^0.2
    PX2 = PW2^0.4*(Y/100)^0.3
    Y = 50 + X1 + X2
"""
GROUPED_LINKS = """
    [link.groups.fuel]
    exports = "X1"
    imports = "M1"
    export_price = "PX1"
    import_price = "PM1"
    [link.groups.goods]
    exports = "X2"
    imports = "M2"
    export_price = "PX2"
    import_price = "PM2"
    competitor_price = "PW2"
"""
PLAIN = "M = 50*(X/40)^0.4*PM^-0.5\nPX = PM^0.5"
PLAIN_LINKS = 'exports = "X"\nimports = "M"\nexport_price = "PX"\nimport_price = "PM"'
SCENARIO = {
    "tariff": [change(2026, 2027, exporter="A", importer="B", group="goods", percent=30)],
    "conversion": [change(2025, 2026, node="A", link="imports", group="fuel", percent=-10)],
}


@pytest.fixture(params=[[], ["goods"]])
def one_price(request):
    return request.param


@pytest.fixture
def world(tmp_path, one_price):
    """A and B trade by group. C has one total for both."""
    base = {"X1": 10, "X2": 40, "M1": 20, "M2": 30, "X": 40, "M": 50}
    base |= dict.fromkeys(["PX1", "PX2", "PM1", "PM2", "PW2", "PX", "PM"], 1)
    for index, node in enumerate(NODES):
        model, links = (PLAIN, PLAIN_LINKS) if node == "C" else (GROUPED, GROUPED_LINKS)
        write(tmp_path / node / "model.txt", model)
        settings = 'model = "model.txt"\ndata = "data.csv"\n[link]\nexchange_rate = "ER"\n'
        write(tmp_path / node / "node.toml", settings + links)
        data = pd.DataFrame({"period": [2024, *YEARS], "ER": RATES[:, index], **base})
        data.to_csv(tmp_path / node / "data.csv", index=False)
    rows = [
        ([2024, 2027][v], GROUPS[g], NODES[i], NODES[j], FLOWS[v, g, i, j])
        for v, g, i, j in np.argwhere(FLOWS)
    ]
    pd.DataFrame(rows, columns=["period", "group", "exporter", "importer", "value"]).to_csv(
        tmp_path / "trade.csv", index=False
    )
    trade = (
        'flows = "trade.csv"\nbase = 2024\nsubstitution = { fuel = 0.3, goods = 2.0 }\n'
        f"adjustment = 0.5\none_price = {one_price}"
    )
    nodes = "\n".join(f'{node} = {{ path = "{node}" }}' for node in NODES)
    return write(
        tmp_path / "world.toml", f"from = 2025\nto = 2027\n[trade]\n{trade}\n[nodes]\n{nodes}"
    )


def one_period(ratios, year, earlier_shares, one_price):
    """From exports, import prices and competitors' prices, relative to the base, to the same."""
    exports, import_price, rival_price = ratios.reshape(3, 2, 3)
    purchases, sales, rate = FLOWS[0].sum(axis=1), FLOWS[0].sum(axis=2), RATES[year - 2024]
    gdp = (50 + 10 * exports[0] + 40 * exports[1]) / 100
    imports = np.array([gdp**0.5 * import_price[0] ** -0.2, gdp**1.5 * import_price[1] ** -0.9])
    price = np.array([import_price[0] ** 0.3 * exports[0] ** 0.2, rival_price[1] ** 0.4 * gdp**0.3])
    total_price = np.average(import_price[:, 2], weights=purchases[:, 2])
    imports[:, 2] = np.average(exports[:, 2], weights=sales[:, 2]) ** 0.4 * total_price**-0.5
    price[:, 2] = total_price**0.5
    imports[0, 0] *= 0.9 if year < 2027 else 1
    new, shares = np.zeros((3, 2, 3)), np.zeros((2, 3, 3))
    for g, j in itertools.product(range(2), range(3)):
        fixed = FLOWS[int(year == 2027), g, :, j] / FLOWS[int(year == 2027), g, :, j].sum()
        tariff = np.where((np.arange(3) == 0) & (g == 1 and j == 1 and year > 2025), 1.3, 1)
        paid = price[g] / rate * tariff
        wanted = fixed * (tariff if GROUPS[g] in one_price else paid) ** -SUBSTITUTION[g]
        shares[g, :, j] = (1 - ADJUSTMENT) * earlier_shares[
            g, :, j
        ] + ADJUSTMENT * wanted / wanted.sum()
        new[0, g] += shares[g, :, j] * purchases[g, j] * imports[g, j] / sales[g]
        new[1, g, j] = rate[j] * shares[g, :, j] @ paid
        all_sales = (
            FLOWS[int(year == 2027), g] / FLOWS[int(year == 2027), g].sum(axis=0) @ purchases[g]
        )
        for i in {0, 1, 2} - {j}:
            others = np.where(np.arange(3) == i, 0, fixed)
            new[2, g, i] += (
                rate[i]
                * fixed[i]
                * purchases[g, j]
                / all_sales[i]
                * (others @ (price[g] / rate))
                / others.sum()
            )
    return new.ravel(), shares


@pytest.mark.parametrize("method", ["condensed", "iterate"])
def test_groups_changing_shares_tariffs_and_conversions_match_brute_force(world, one_price, method):
    result = worldlink.run(world, method, scenario=SCENARIO)
    shares = FLOWS[0] / FLOWS[0].sum(axis=1, keepdims=True)
    for t, year in enumerate(YEARS):
        solved = optimize.fixed_point(
            lambda r, year=year, shares=shares: one_period(r, year, shares, one_price)[0],
            np.ones(18),
            xtol=1e-14,
            method="iteration",
        )
        shares, (exports, import_price, rival_price) = (
            one_period(solved, year, shares, one_price)[1],
            solved.reshape(3, 2, 3),
        )
        expected = {
            "X1": 10 * exports[0],
            "X2": 40 * exports[1],
            "PM1": import_price[0],
            "PW2": rival_price[1],
        }
        for name, values in expected.items():
            np.testing.assert_allclose(result.paths(name).iloc[t], values[:2], rtol=1e-8)
        assert result.paths("X")["C"].iloc[t] == pytest.approx(
            40 * np.average(exports[:, 2], weights=FLOWS[0, :, 2].sum(axis=1))
        )
    totals = result.tables["world_trade"]
    np.testing.assert_allclose(totals["exports"], totals["imports"], rtol=1e-8)


def test_exact_derivatives_keep_convergence_quadratic(world, monkeypatch):
    from worldlink_coordinator.links.system import LinkSystem

    derivative, checked = LinkSystem.derivative, []

    def checking(trade, y):
        exact, move = derivative(trade, y), y * np.random.default_rng(0).normal(0, 1e-6, len(y))
        np.testing.assert_allclose(
            exact @ move, (trade(y + move) - trade(y - move)) / 2, rtol=1e-6, atol=1e-13
        )
        weights = np.arange(trade.layout.x.size, dtype=float)
        checked.append((exact.T @ weights) @ move == pytest.approx(weights @ (exact @ move)))
        return exact

    monkeypatch.setattr(LinkSystem, "derivative", checking)
    assert worldlink.run(world, scenario=SCENARIO).exchanges <= 5
    assert checked
    assert all(checked)


def test_a_tariff_that_could_have_no_effect_is_refused(linear):
    with pytest.raises(worldlink.InputError, match=r"has no effect.*substitution"):
        worldlink.run(
            linear, scenario={"tariff": [{"exporter": "AAA", "importer": "BBB", "percent": 10}]}
        )
