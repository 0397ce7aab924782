"""ADAM's codes, ModelFlow's tags and functions, and identities that restate each other."""

import math
from statistics import NormalDist

import pytest

import worldlink
from tests.support.files import CASES
from tests.support.models import change, scenario
from worldlink_model.model import ModelText
from worldlink_model.readers import parse_model

FAULTS = CASES / "faults" / "models"
PAIR = "FRML <IDENT> Y = Z + X $\nFRML <IDENT> Z = Y - X $\n"


@pytest.mark.parametrize(
    ("file", "settings", "expected"),
    [
        ("frml_tags/identity_in_brackets.frm", "rule.toml", 10),
        ("frml_tags/identity_plain.frm", "rule.toml", 10),
        ("frml_tags/adam_in_brackets.frm", None, 11),
        ("frml_tags/adam_plain.frm", None, 11),
        ("frml_tags/modelflow_tag.frm", None, 11),
        ("constructs/float_chain.frm", None, 1),
        ("constructs/normcdf.frm", None, NormalDist().cdf(3)),
    ],
)
def test_reported_formulas(file, settings, expected):
    model = FAULTS / file
    settings = settings and model.with_name(settings)
    solution = worldlink.solve(model, model.with_name("data.csv"), 2025, 2025, settings=settings)
    assert solution["Y"].item() == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("<J> Y = X", 10 + 2),
        ("<jled, damp> Y = X", 10 + 2),
        ("<J,JR> Y = X", 10 * 1.5 + 2),
        ("<JR,EXO> Y = X", 15 * 0.75 + 0.25 * 40),
        ("<ADD> LOG(Y) = LOG(X)", 10 * math.exp(0.2)),
        ("<ADD,ADD_SUFFIX=_J> Y = X", 12),
        ("<STOC> Y = X", 10.2 * 0.75 + 0.25 * 40),
        ("<STOC> Y = X $ FRML <> Y_A = 5 $ FRML <> Y_D = 1", 10),
        ("<JD> Y = X", 10 + 3),
        ("<EXO> Y = X + 4*Y_D", 11 * 0.75 + 0.25 * 40),
        ("<_GJD,JD> Y = X", 10 + 3),
        ("<_GJRD,JR,EXO> Y = X", 11 * 0.5 + 0.5 * 7),
        ("<_GJRD,JR,EXO> Y = X*(1 + JRY)*(1 - DY) + ZY*DY", 11 * 0.5 + 0.5 * 7),
        ("<JR> Y = X*(1 + Y_JR)", 15),
        ("<JR> Y = X*(1 + JRY)", 11),
        ("_G <J> Y = X", 12),
        ("<ENDO = Y> X = Y/2", 20),
        ("<> Y___RES = Y**3 - 2.7*X", 3),
        ("<> Y = FLOAT(1 <= X <= 5) + 2*(9 < X < 11 != 3)", 2),
        ("<> Y = NORMCDF(X, 8, 2) + NORM.CDF(0)", NormalDist(8, 2).cdf(10) + 0.5),
        ("<> Y = SUM_EXCEL(X, 1, 2) £ a comment\n", 13),
    ],
)
def test_what_a_formula_means(desk, formula, expected):
    modelflow = {"Y_J": 2, "Y_JR": 0.5, "Y_A": 0.2, "Y_D": 0.25, "Y_X": 40}
    adam = {"JDY": 3, "JRY": 0.1, "DY": 0.5, "ZY": 7}
    solution = desk.solve(f"FRML {formula} $", X=10, **modelflow, **adam)
    assert solution["Y"].item() == pytest.approx(expected, rel=1e-12)


def test_a_switch_needs_its_target_only_where_it_is_on(desk):
    assert desk.solve("FRML <_G__D> Y = X $", X=10)["Y"].item() == 10
    assert "ZY: 2021" in desk.error("FRML <_G__D> Y = X $", X=10, DY=1)


@pytest.mark.parametrize(
    ("tags", "words"),
    [("MATRIX", "matrices"), ("sum=banks", "list"), ("_GJX", "unknown adjustment")],
)
def test_tags_that_cannot_be_honoured_are_refused(desk, tags, words):
    message = desk.error(f"FRML <> Z = 1 $\nFRML <{tags}> Y = X $", X=1)
    assert "line 2" in message
    assert words in message


def test_an_unknown_tag_is_named_once(desk, caplog):
    desk.solve("FRML <OURS> Y = X $\nFRML <OURS> Z = X $", X=1)
    assert caplog.text.count("the tag OURS is not known") == 1


def test_the_normal_distribution_has_derivatives_and_draws(desk):
    files = desk.files("FRML <> Y = NORMCDF(X - Y, 0, 2) $", X=0.5)
    slope = NormalDist(0, 2).pdf(0)
    effect = worldlink.multipliers(*files, 2021, 2021, ["X"])
    assert effect.to_numpy().item() == pytest.approx(slope / (1 + slope))
    model = worldlink.Model(*files, uncertain={"X": 1e-4})
    drawn = model.simulate(2021, 2021, draws=2000, seed=1)
    assert drawn["spread"]["sd"].item() == pytest.approx(1e-4 * slope / (1 + slope), rel=0.05)


def test_a_circular_pair_without_data_names_both_identities_and_the_remedy():
    folder = FAULTS / "constructs"
    message = r"Y \(line 1\) and Z \(line 2\) restate each other\. Give Y or Z its values"
    with pytest.raises(worldlink.WorldlinkError, match=message):
        worldlink.solve(folder / "circular_pair.frm", folder / "data.csv", 2025, 2025)


@pytest.mark.parametrize(
    ("text", "expected"),
    [(PAIR, 5 + 3), ("FRML <> Y = Z*X $\nFRML <> LOG(Z) = LOG(Y/X) $", 5 * 3)],
)
def test_the_second_of_a_circular_pair_keeps_its_data_or_else_the_first(
    desk, caplog, text, expected
):
    solution = desk.solve(text, "2021", "2022", X=3, Y=[0, 99, expected], Z=[0, 5])
    assert solution.to_numpy().ravel() == pytest.approx([expected, 5, expected, 5])
    assert "restate each other" in caplog.text


def test_a_scenario_may_hold_either_of_a_circular_pair(desk):
    options = {"scenario": scenario(change(2021, variable="Y", exogenise=True))}
    assert desk.solve(PAIR, options=options, X=3, Y=20, Z=5).iloc[0].tolist() == [20, 17]


def test_equations_that_only_look_alike_are_solved_together(desk):
    solution = desk.solve("FRML <> Y = Z + X $\nFRML <> Z = 0.5*Y - X $", X=3, Y=1, Z=1)
    assert solution.iloc[0].tolist() == pytest.approx([0, -3])


def test_adams_identities_are_recognised(reference):
    text = (reference / "models" / "adam" / "jul17x.txt").read_text(encoding="latin-1")
    model = parse_model(ModelText(text), "annual")
    assert len(model.equations) == 4124
    assert sum(equation.is_identity for equation in model.equations) == 1209
    # Every other implied term is written out in the file, and must not be put in twice.
    assert model.optional == {"JPILO1"}


def test_a_lag_of_an_implied_series_is_not_its_term():
    data = {"period": [2020, 2021], "X": [6, 6], "JY": [0.5, 2]}
    model = worldlink.Model.from_text("FRML _GJ_ Y = X + JY(-1) $", data)
    assert model.solve(2021, 2021)["Y"].item() == 8.5


@pytest.mark.parametrize("errors", ["normal", "resample"])
def test_an_equation_that_is_switched_off_has_no_error(errors):
    data = {"period": [2020, 2021, 2022, 2023], "X": [0] * 4, "Y": [3, -3, None, None]}
    data |= {"Y_D": [0, 0, 1, 0], "Y_X": [99] * 4}
    model = worldlink.Model.from_text("FRML <EXO> Y = X $", data, errors={"from": 2020, "to": 2021})
    spread = model.simulate(2022, 2023, draws=400, errors=errors)["spread"]
    assert spread["sd"].tolist() == pytest.approx([0, 3], rel=0.1)
