"""bimets' language. Klein's figures are those that the bimets manual prints."""

import math

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import CASES
from worldlink_common.periods import Span
from worldlink_model import transfer

FAULTS = CASES / "faults" / "models" / "bimets"
DATA = FAULTS / "data.csv"
KLEIN_DATA = CASES / "klein" / "data.csv"

CONSUMPTION = "EQ> cn = a1 + a2*p + a3*TSLAG(p,1) + a4*(w1+w2)\nCOEFF> a1 a2 a3 a4\nERROR> AUTO(2)"
INVESTMENT = "EQ> i = b1 + b2*p + b3*LAG(p) + b4*LAG(k)\nCOEFF> b1 b2 b3 b4\nRESTRICT> b2 + b3 = 1"
WAGES = "EQ> w1 = c1 + c2*(y+t-w2) + c3*TSLAG(y+t-w2,1) + c4*time\nCOEFF> c1 c2 c3 c4"
KLEIN = f"""
MODEL
BEHAVIORAL> cn TSRANGE 1923 1 1940 1
{CONSUMPTION}
STORE> coe(1)
BEHAVIORAL> i TSRANGE 1923 1 1940 1
{INVESTMENT}
BEHAVIORAL> w1 TSRANGE 1923 1 1940 1
{WAGES}
PDL> c3 1 2
IDENTITY> y
EQ> y = cn + i + g - t
IDENTITY> p
EQ> p = y - (w1+w2)
IDENTITY> k
EQ> k = TSLAG(k,1) + i
IF> i.GT.0
IDENTITY> k
EQ> k = TSLAG(k,1)
IF> i .LE. 0
END
"""
LINE = "BEHAVIORAL> y\nEQ> y = a + b*x + c*z\nCOEFF> a b c\n"


def model(text, data=DATA, **settings):
    return worldlink.Model.from_text(text, data, **settings)


def values(tables, column="value"):
    return tables["coefficients"][column].tolist()


def printed(*figures):
    return pytest.approx(figures, rel=1e-6)


def test_tsrange_is_the_sample():
    data = pd.read_csv(DATA)[:6]
    tables = worldlink.estimate(FAULTS / "tsrange.mdl", DATA)
    assert values(tables) == pytest.approx(np.polyfit(data["x"], data["y"], 1)[::-1])
    assert values(tables)[1] == pytest.approx(1.986, abs=5e-4)


def test_common_settings_narrow_tsrange_and_an_equations_own_replace_it(caplog):
    def sample(*ends, **keys):
        fit = worldlink.estimate(FAULTS / "tsrange.mdl", DATA, *ends, **keys)["fit"]
        return fit["from"].item(), fit["to"].item()

    assert sample(2002, 2005) == ("2002", "2005")
    assert sample(equations={"y": {"to": 2010}}) == ("2001", "2010")
    assert not caplog.text
    assert sample(2002, 2010) == ("2002", "2006")
    assert "TSRANGE gives y a shorter sample" in caplog.text
    with pytest.raises(worldlink.WorldlinkError, match="TSRANGE, 2001 to 2006, has no period"):
        sample(2007, 2010)


def test_a_restriction_holds():
    data = pd.read_csv(DATA)
    tables = worldlink.estimate(FAULTS / "restrict.mdl", DATA)
    rest = data["y"] - data["x"]
    assert values(tables) == pytest.approx([rest.mean(), 1])
    assert values(tables, "se") == pytest.approx([rest.sem(), 0])


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"method": "filter"},
        {"priors": {"b": {"mean": 2, "sd": 0.1}}},
        {"method": "2sls", "instruments": ["x", "z(-1)"]},
    ],
)
def test_every_method_meets_a_restriction_as_if_it_were_substituted(keys):
    restricted = model(LINE + "RESTRICT> 2*b -\n c/2 = 1\n4*b = c + 2").estimate(**keys)
    substituted = model("@coef a, b\ny = a + b*x + (4*b - 2)*z").estimate(**keys)
    a, b = values(substituted)
    errors = values(substituted, "se")
    assert values(restricted) == pytest.approx([a, b, 4 * b - 2])
    assert values(restricted, "se") == pytest.approx([*errors, 4 * errors[1]])


def test_kleins_restricted_investment():
    text = f"BEHAVIORAL> i TSRANGE 1923 1 1941 1\n{INVESTMENT}"
    tables = model(text, KLEIN_DATA).estimate()
    assert values(tables) == printed(2.868104, 0.5787626, 0.4212374, -0.09160307)
    assert values(tables, "t") == printed(0.3265098, 4.456542, 3.243579, -2.11748)
    assert tables["fit"]["adjusted_r_squared"].tolist() == printed(0.8794319)


def test_kleins_investment_by_its_own_instruments(caplog):
    instruments = "IV> 1\nIV> TSLAG(w2)\nTSLAG(w1)*pi+0.5\nIV> exp(w2)"
    klein = model(f"BEHAVIORAL> i TSRANGE 1923 1 1941 1\n{INVESTMENT}\n{instruments}", KLEIN_DATA)
    tables = klein.estimate(method="2sls")
    assert values(tables) == printed(34.517544, 0.3216326, 0.6783672, -0.2475568)
    assert values(tables, "t") == printed(1.264388, 0.8648297, 1.824043, -1.842520)
    assert values(klein.estimate())[0] == pytest.approx(2.868104, rel=1e-6)
    assert "IV> of i count only when asked for" in caplog.text


def test_kleins_wages_with_a_distributed_lag():
    text = f"BEHAVIORAL> w1 TSRANGE 1925 1 1941 1\n{WAGES}\nPDL> c3 1 3"
    tables = model(text, KLEIN_DATA).estimate()
    assert values(tables, "name") == ["c1", "c2", "c3", "c4", "c3_PDL_1", "c3_PDL_2"]
    assert values(tables) == printed(
        1.12869024, 0.43987666, 0.10768118, 0.13682057, 0.05074557, -0.00619005
    )
    assert values(tables, "se")[4:] == printed(0.01291231, 0.03110492)


@pytest.mark.parametrize(
    ("clauses", "weights"),
    [
        ("PDL> b 1 3 N", (0, 1, 2)),
        ("PDL> b 1 3 F", (2, 1, 0)),
        ("PDL> b 1 3\nRESTRICT> LAG(b,1) = 0", (1, 0, -1)),
    ],
)
def test_a_distributed_lag_can_be_tied_down(clauses, weights):
    tied = model(f"BEHAVIORAL> y\nEQ> y = b*z\nCOEFF> b\n{clauses}").estimate()
    [slope] = values(
        model("@coef b\ny = b*({}*z + {}*z(-1) + {}*z(-2))".format(*weights)).estimate()
    )
    assert values(tied) == pytest.approx([slope * weight for weight in weights])


def test_kleins_consumption_with_autoregressive_errors():
    tables = model(f"BEHAVIORAL> cn TSRANGE 1925 1 1941 1\n{CONSUMPTION}", KLEIN_DATA).estimate()
    assert values(tables) == printed(
        19.01352476, 0.34428157, 0.03443117, 0.69939052, 0.057431312, 0.007785936
    )
    assert values(tables, "t")[:4] == printed(12.13083, 3.533253, 0.3937881, 14.0808)
    assert values(tables, "se")[4:] == pytest.approx([0.3324101, 0.2647013], rel=1e-4)
    assert tables["fit"]["durbin_watson"].tolist() == printed(1.966609)


def test_the_whole_of_klein_is_estimated_saved_and_solved(tmp_path):
    tables = model(KLEIN, KLEIN_DATA).estimate(out=tmp_path)
    assert values(tables)[:6] == printed(
        14.82685, 0.2589094, 0.01423821, 0.8390274, 0.2542111, -0.05250591
    )
    # The manual finds the wages and spending that meet these targets, with a tolerance of 1e-5.
    data = pd.read_csv(KLEIN_DATA, index_col=0)
    data.loc[1940:, "w2"] = [5.577777, 5.354341]
    data.loc[1940:, "g"] = [14.14058, 17.80586]
    klein = model(KLEIN, data, estimates=tmp_path)
    solution = klein.solve(1940, 1941)
    assert [*solution["cn"], *solution["y"]] == pytest.approx([66, 78, 77, 98], rel=1e-5)
    assert list(klein.equations.query("identity").index) == ["y", "p", "k"]


@pytest.mark.parametrize("kind", ["normal", "reestimate"])
def test_drawn_coefficients_meet_the_restrictions(kind):
    text = LINE + "RESTRICT> b + c = 3\nRESTRICT> a = 0\nERROR> AUTO(1)"
    data = pd.read_csv(DATA)
    data.loc[data["period"] >= 2009, ["x", "z", "y"]] = [5, 5, 15]
    tuned = model(text, data, estimation={"tune": True})
    spread = tuned.simulate(2010, 2010, 10, errors="none", coefficient_draws=kind, seed=1)["spread"]
    # Where x = z, and the last error is 0, only the restricted sums matter.
    assert spread["sd"].item() == pytest.approx(0, abs=1e-9)


def test_coefficients_belong_to_their_equation(tmp_path):
    data = pd.read_csv(DATA)
    file = FAULTS / "same_coefficient.mdl"
    tables = worldlink.estimate(file, DATA, out=tmp_path)
    lines = {name: np.polyfit(data["x"], data[name], 1) for name in "yz"}
    assert values(tables, "name") == ["c1", "c2", "c1", "c2"]
    assert values(tables) == pytest.approx([*lines["y"][::-1], *lines["z"][::-1]])
    expected = [np.polyval(lines[name], 10) for name in "yz"]
    for estimated in (
        worldlink.Model(file, DATA, estimates=tmp_path),
        worldlink.Model(file, DATA).with_coefficients(tables["coefficients"]),
    ):
        assert estimated.solve(2010, 2010).iloc[0].tolist() == pytest.approx(expected)
    assert values(worldlink.estimate(file, DATA, equations={"z": {}}), "name") == ["z.c1", "z.c2"]
    with pytest.raises(worldlink.WorldlinkError, match=r"Say whose it is, as in y\.c1"):
        worldlink.Model(file, DATA, coefficients={"c1": 1})


def test_a_coefficient_may_have_the_name_of_a_variable_elsewhere():
    text = "BEHAVIORAL> y\nEQ> y = z*x + X2\nCOEFF> z\nIDENTITY> X2\nEQ> X2 = z"
    table = pd.DataFrame({"name": ["z"], "value": [3]})
    assert model(text, coefficients=table).solve(2010, 2010)["y"].item() == 3 * 10 + 12


def test_values_by_equation_are_refused_where_a_coefficient_is_common():
    table = pd.DataFrame({"equation": ["y", "z"], "name": "a", "value": [2, 3]})
    with pytest.raises(worldlink.WorldlinkError, match="one coefficient a for all"):
        model("@coef a = 1\ny = a*x\nz = a*x", coefficients=table)


@pytest.mark.parametrize(
    ("file", "expected", "warning"),
    [
        ("own_value.mdl", [16, 18, 20], "bimets may instead evaluate it once"),
        ("twice.mdl", [2, 2, 2], "the last one stands"),
        ("aliases.mdl", [(x - 1) + 1 + (x - 0.5) + (2 * x - 1) for x in (8, 9, 10)], None),
        ("pi.mdl", [8 * math.pi, 9 * math.pi, 10 * math.pi], None),
    ],
)
def test_reported_identities(caplog, file, expected, warning):
    assert worldlink.solve(FAULTS / file, DATA, 2008, 2010)["y"].tolist() == pytest.approx(expected)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("text", "series", "expected", "warning"),
    [
        ("EQ> y = pi", {"pi": 2}, 2, "pi is read as the series"),
        ("EQ> y = pi*PI", {"PI": 2}, 2 * math.pi, "pi is 3.14159"),
        ("EQ> y = x + X", {"x": 2}, 4, "bimets tells X from x"),
    ],
)
def test_names_that_bimets_reads_otherwise_get_a_warning(
    desk, caplog, text, series, expected, warning
):
    assert desk.solve(f"IDENTITY> y\n{text}", **series)["y"].item() == expected
    assert warning in caplog.text


def test_given_values_that_break_a_restriction_get_a_warning(caplog):
    model(LINE + "RESTRICT> b + c = 1", coefficients={"a": 0, "b": 0.3, "c": 0.7})
    assert not caplog.text
    model(LINE + "RESTRICT> b + c = 1", coefficients={"a": 0, "b": 0.3, "c": 0.8})
    assert "break the restriction on line 4" in caplog.text


@pytest.mark.parametrize(
    ("clause", "keys", "words"),
    [
        ("RESTRICT> b*c = 1", {}, "line 4: a restriction must be linear"),
        ("RESTRICT> d = 1", {}, "line 4: the restriction 'd = 1' names d"),
        ("RESTRICT> b = 1\nb = 2", {}, "line 4 cannot all hold"),
        ("RESTRICT> b = 1", {"priors": {"b": {"mean": 0, "sd": 1}}}, "has a prior too"),
        ("RESTRICT> b = 1", {"method": "filter", "drift": {"b": 1}}, "would break the restr"),
        ("PDL> b 3 2", {}, "line 4: 'PDL> b 3 2' cannot be read"),
        ("PDL> d 1 2", {}, "line 4: PDL> needs d to be in COEFF>"),
        ("ERROR> MA(1)", {}, "line 4: 'ERROR> MA\\(1\\)' is not supported"),
        ("ERROR> AUTO(1)", {"method": "filter"}, "only least squares"),
        ("WEIGHT> x", {}, "line 3: 'WEIGHT>' is no name"),
        ("TSRANGE 2001 1 2005 1", {}, "line 3: '2001' is no name"),
        ("", {"method": "2sls"}, "has no instruments"),
        ("IDENTITY> Y\nEQ> Y = 1", {}, "line 4: bimets tells Y from y"),
        ("IDENTITY> y\nEQ> y = 1", {}, "y has equations on lines 1 and 4"),
        ("BEHAVIORAL> z TSRANGE 2001 1 2005 4\nEQ> z = d\nCOEFF> d", {}, "no sample of annual"),
    ],
)
def test_what_cannot_be_honoured_is_refused(clause, keys, words):
    with pytest.raises(worldlink.WorldlinkError, match=words):
        model(LINE + clause).estimate(**keys)


def test_a_mailed_model_means_the_same():
    text = LINE + "PDL> b 0 2\nERROR> AUTO(1)\nBEHAVIORAL> w\nEQ> w = a*pi + TAN(-1)\nCOEFF> a"
    data = pd.read_csv(DATA).assign(TAN=7, w=range(10))
    loaded = model(text, data, estimation={"tune": True})._loaded
    span = Span.parse(2009, 2010)
    solution = loaded.solve(span)
    mailed = transfer.unpack(transfer.pack(solution), span, "The mail")
    assert mailed.model.coefficients == solution.model.coefficients
    assert [e.residual for e in mailed.model.equations] == [
        e.residual for e in solution.model.equations
    ]


def largest_error(solution, file):
    """Relative above 1, and absolute below."""
    expected = pd.read_csv(file, index_col=0)
    actual = solution[expected.columns].set_axis(expected.index)
    return (abs(actual - expected) / np.maximum(abs(expected), 1)).max(skipna=False)


def test_martin_matches_bimets(reference):
    folder = reference / "models" / "martin"
    files = (folder / "MARTINMOD.txt", folder / "MARTINDATA_XLSX.xlsx")
    solution = worldlink.solve(*files, "2010Q1", "2019Q3")
    assert (largest_error(solution, folder / "MARTINMOD_bimets.csv") < 1e-8).all()


def test_martins_estimates_match_bimets(reference):
    folder = reference / "models" / "martin"
    tables = worldlink.estimate(folder / "MARTINMOD_AF.txt", folder / "MARTINDATA_XLSX.xlsx")
    stored = pd.read_csv(folder / "MARTINMOD_AF_coefficients.csv", index_col=["equation", "name"])
    ours = tables["coefficients"].set_index(["equation", "name"])["value"]
    assert ours.to_dict() == pytest.approx(stored["value"].to_dict(), rel=1e-8, abs=1e-8)


def test_martin_with_its_estimates_differs_only_by_two_own_values(reference):
    folder = reference / "models" / "martin"
    results = folder / "MARTINMOD_AF_bimets.csv"
    martin = worldlink.Model(
        folder / "MARTINMOD_AF.txt",
        folder / "MARTINDATA_XLSX.xlsx",
        coefficients=folder / "MARTINMOD_AF_coefficients.csv",
    )
    stored = pd.read_csv(results)
    held = [
        {"variable": name, "exogenise": True, "set": stored[name].tolist()}
        for name in ("WY", "KIDC")
    ]
    solution = martin.solve("2010Q1", "2019Q3", scenario={"change": held})
    assert (largest_error(solution, results) < 1e-8).all()
