import datetime
import math

import numpy as np
import pytest

import worldlink
from tests.support.files import CASES, write
from tests.support.models import change, scenario

FAULTS = CASES / "faults" / "models"

X = [2.0, 3.0, 5.0, 8.0, 12.0, 17.0, 23.0, 30.0]
"""From 2020Q1. Expressions are evaluated in 2021Q3, where X is 23."""


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2*3 - 8/4/2", 6),
        ("2^3^2", 64),
        ("-2^2", 4),
        ("0 - 2^2", -4),
        ("2**-1", 0.5),
        ("x( - 1) + X(+1)", 47),
        ("d(X)", 6),
        ("d(X, 2)", 23 - 2 * 17 + 12),
        ("d(X, 0, 4)", 23 - 5),
        ("d(X, 1, 4)", (23 - 5) - (17 - 3)),
        ("dlog(X*2, 0, 2)", math.log(23 / 12)),
        ("@pc(X)", 100 * (23 / 17 - 1)),
        ("@pch(X(-1))", 17 / 12 - 1),
        ("@pca(X)", 100 * ((23 / 17) ** 4 - 1)),
        ("@pchy(X)", 23 / 5 - 1),
        ("@movav(X(-1), 3)", (17 + 12 + 8) / 3),
        ("@movavc(X, 2)", (17 / 2 + 23 + 30 / 2) / 2),
        ("@movsum(X, 2)", 40),
        ("@movmax(-X, 3)", -12),
        ("@movstdev(X, 3)", np.std([12, 17, 23], ddof=1)),
        ('@mean(X, "2020 2020")', 4.5),
        ('@elem(X, "2020:2") + @elem(X(-1), 2021Q1)', 3 + 8),
        ("@lag(X + 1, 2)", 13),
        ("@recode(X > 20 and X <= 23, 1, log(-1))", 1),
        ("(X <> 23) + 2*(X = 23) + 4*(X < 0 or X >= 23)", 6),
        ("@trend", 6),
        ('@trend("21Q1") + @elem(X, 20:2) + @during("99 20") + 10*@after("7/1/21")', 2 + 3 + 10),
        ('(@dateval("95") = @dateval("1995"))', 1),
        ('@trend("2021Q1")', 2),
        ("@year + @quarter/10 + @month/100", 2021.37),
        ("@seas(3) + 2*@seas(1)", 1),
        ('@during("2021") + 2*@during("2020 2021Q2") + 4*@during("2019 2019 2021Q3 @last")', 5),
        ('@after("2021Q3") + 2*@before("2021Q3") + 4*@isperiod("2021Q3")', 5),
        ("@date", datetime.date(2021, 7, 1).toordinal() - 1),
        ('(@date = @dateval("2021:03")) + (@date = @dateval("7/1/2021"))', 2),
        ('@date > @dateval("30/06/2021", "dd/mm/yyyy")', 1),
        ("@logit(0) + @cnorm(0) + @abs(-1) + @round(2.5) + sqrt(16)", 9),
        ("min(X, 4, 9) + @pmax(X, 1)", 27),
    ],
)
def test_eviews_expressions(desk, expression, expected):
    assert desk.value(expression, "2021Q3", start="2020Q1", X=X) == pytest.approx(
        expected, rel=1e-13
    )


@pytest.mark.parametrize(
    ("left", "expected"),
    [
        ("log(Y)", math.exp(2)),
        ("d(Y)", 12),
        ("dlog(Y/Z)", 10 * math.exp(2)),
        ("@pc(Y)", 10.2),
        ("Y/Z - 1", 12),
        ("1/Y", 0.5),
        ("Y^3 + Y", 1),
        ("(Y - Y(-1))/Z(-1)", 18),
    ],
)
def test_any_left_side(desk, left, expected):
    assert desk.solve(f"{left} = 2", Y=[10], Z=[4, 4])["Y"].item() == pytest.approx(
        expected, rel=1e-13
    )


def test_comments_continuation_and_case(desk):
    text = """
        ' a comment with "quotes
        Gdp_ = a*x + _   # goes on
               B
        @COEF A = 2, b = -1e-1
    """
    assert desk.solve(text, X=3).to_dict("list") == {"Gdp_": [5.9]}


@pytest.mark.parametrize("name", ["if", "E", "T", "D", "or", "log", "lambda", "NULL", "PC", "date"])
def test_names_do_not_collide_with_anything(desk, name):
    lag = f"@lag({name}, 1)" if name == "log" else f"{name}(-1)"
    assert desk.solve(f"Y = 2*{name} + {lag}", **{name: [1, 5]})["Y"].item() == 11


def test_a_label_says_which_variable_is_determined(desk):
    message = desk.error("Q = 10 - P\nQ = 2 + P")
    assert all(words in message for words in ("line 2", "line 1", "label", "'P: "))
    assert desk.solve("Q = 10 - P\nP: Q = 2 + P").iloc[0].to_dict() == pytest.approx(
        {"Q": 6, "P": 4}
    )
    assert desk.solve("S = 2*P\nB = 9 - P\nP: S = B")["P"].item() == pytest.approx(3)


def test_add_factors_in_both_forms(desk):
    text = "log(Y) = 1\nlog(Z) = 1\nW = 1\n@add Y Y_A\n@ADD(V) Z Z_A\n@add(i) W W_A"
    solution = desk.solve(text, Y_A=0.5, Z_A=0.5).iloc[0]
    assert solution.tolist() == pytest.approx([math.exp(1.5), math.e + 0.5, 1])


def test_coefficient_vectors_and_autoregressive_errors(desk, tmp_path):
    values = write(tmp_path / "c.csv", "name,index,value\nC_Y,1,1\nc_y,2,2\nrho,,0.5")
    text = "Y = C_Y(1) + C_Y(2)*X + [AR(1) = rho]"
    assert (
        desk.solve(text, options={"coefficients": values}, Y=[7], X=[1, 2])["Y"].item()
        == 5 + 0.5 * 4
    )
    assert "vector of coefficients" in desk.error("Y = C_Y(1) + X", X=1)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Y = @cumsum(X)", "@cumsum is not a supported function"),
        ("Y = (X + 1", "brackets"),
        ("Y = X +", "lacks its last term"),
        ("Y = 0,5*X", "decimal comma"),
        ("Y = X = 2", "second '='"),
        ("Y = (1 <= X <= 5)", "(a <= x) and (x <= b)"),
        ("Y = eq.@se", "eq.@se is not a supported function"),
        (":eq_y", "links to an EViews object"),
        ("Y = X + [MA(1) = 0.2]", "only AR"),
        ("Y = X(-0.5)", "whole number"),
        ("Y = @movav(X)", "takes 2"),
        ("@inov Z 1", "Did you mean @innov"),
        ("@innov Z -1", "zero or more"),
        ("Y = EXP + EXP(-1)", "function or a lag"),
        ("Y = __import__('os')", "brackets"),
        ("Y = " + "(" * 400 + "X" + ")" * 400, "nested too deeply"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_line(desk, line, words):
    message = desk.error(f"Z = 1\n{line}", X=1)
    assert "model.txt line 2" in message
    assert words in message


def test_all_faults_are_listed_at_once(desk):
    assert desk.error("A = (1\nB = 2\nC = @nope(1)").count("model.txt line") == 2


def test_frml_as_modelflow_writes_it(desk):
    text = """
        ! a comment
        FRML <DAMP,STOC> Y = (2**3**0 + LOGIT_INVERSE(0) + Y_A)*(1 - Y_D)
            + -X**2 $FRML <CALC_ADD_FACTOR> Y_A = Y - 1 $
    """
    assert desk.solve(text, X=3, Y_D=0).to_dict("list") == {"Y": [2.5 - 9]}


def test_frml_with_adams_codes(desk):
    text = """
        () ADAM's own comment
        FRML _GJRD Dlog(fC) = 0.1 $
        FRML _SJ_D Dif(K) = fC[-1] $
        FRML _GJD_ Z = 1 $
        FRML IY    Y = fC + K $
    """
    solution = desk.solve(
        text, "2021", "2022", fC=[10], K=[1], JRfC=[0, 0.5], DK=[0, 0, 1], ZK=[0, 0, 7], JDZ=2
    )
    first = 15 * math.exp(0.1)
    np.testing.assert_allclose(
        solution[["fC", "K", "Z"]], [[first, 11, 3], [first * math.exp(0.1), 7, 3]]
    )
    assert "line 2" in desk.error("FRML <> Y = 1 $\nDO countries $")


def test_mdl_with_conditional_equations(desk):
    text = """
        MODEL
        COMMENT> where no condition holds, Y keeps its data
        IDENTITY> Y
        IF> X > 2 & X < 4
        EQ> Y = TSDELTA(X) +
            TSLAG(X, 1)
        IDENTITY> Y
        EQ> LOG(Y) = 0
        IF> X >= 4
        END
    """
    options = {"scenario": scenario(change(2021, 2023, equation="Y", add=0.5))}
    solution = desk.solve(text, "2021", "2023", options, X=[0, 1, 3, 5], Y=[9, 8, 7, 6])
    assert solution["Y"].tolist() == pytest.approx([8, 3.5, math.exp(0.5)])


def test_a_name_that_the_data_hold_is_a_series(desk, caplog):
    files = (FAULTS / "names" / "tan.txt", FAULTS / "names" / "data.csv")
    assert worldlink.solve(*files, 2025, 2025)["Y"].item() == 25
    assert "TAN(-1) is read as the series" in caplog.text
    assert desk.value("SIN(+1) + exp(-1) + @exp(-1) + exp(1)", SIN=[1, 2, 3], EXP=[10]) == (
        pytest.approx(3 + 10 + math.exp(-1) + math.e)
    )


def test_other_data_can_change_what_a_name_is():
    model = worldlink.Model(FAULTS / "names" / "tan.txt", FAULTS / "constructs" / "data.csv")
    assert model.solve(2025, 2025)["Y"].item() == pytest.approx(0.5 * math.tan(-1))
    assert model.with_data(FAULTS / "names" / "data.csv").solve(2025, 2025)["Y"].item() == 25


@pytest.mark.parametrize("name", ["eq1.@coef(2)", "EQ1.@COEFS(2)", "eq1(2)"])
def test_a_coefficient_of_an_equation_object(name):
    files = (FAULTS / "constructs" / "equation_coefficient.txt", FAULTS / "constructs" / "data.csv")
    assert worldlink.solve(*files, 2025, 2025, coefficients={name: 0.5})["Y"].item() == 1.5
    with pytest.raises(worldlink.WorldlinkError, match=r"eq1\.@coef\(2\) have no values"):
        worldlink.solve(*files, 2025, 2025)


def test_years_may_count_from_one(tmp_path):
    text = write(tmp_path / "model.txt", "Y = X + @nan(Y(-1), 0) + 10*@quarter + @date")
    data = FAULTS / "constructs" / "year_one.csv"
    solution = worldlink.solve(text, data, "0001Q1", "0001Q2")
    assert solution["Y"].tolist() == [11, 2 + 11 + 20 + 90]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("Y = C_X(1) + X", "C_X(1)"),
        ("Y = B(1) + B(2)*log(X)", "B(1) and B(2)"),
        ("Y = X*eq1.@coef(2)", "eq1.@coef(2)"),
        ("Y = 0.5*X(1) + G(1)*G + Y(1)*G", None),
    ],
)
def test_check_finds_vectors_that_have_no_values(tmp_path, text, named):
    file = write(tmp_path / "model.txt", text)
    assert [named in finding for finding in worldlink.check(file)] == ([True] if named else [])
    values = dict.fromkeys(["C_X(1)", "B(1)", "B(2)", "eq1.@coef(2)"], 1)
    assert worldlink.check(file, coefficients=values) == []


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Y = X\n@add Y Y_AA", "the data lack Y_AA, so it is 0. Did you mean Y_A?"),
        ("Y = X\n@add Y Y_A\n@add Y X_A", "Y has the add factor Y_A too"),
        ("MODEL\nIDENTITY> Y\nEQ> Y = X\nEND\nIDENTITY> Z\nEQ> Z = Y", "after the END on line 4"),
    ],
)
def test_likely_slips_are_warned_of(caplog, text, warning):
    worldlink.Model.from_text(text, {"period": [2020], "X": [1], "Y_A": [1]})
    assert warning in caplog.text


def test_a_quarter_begins_on_its_own_day_in_an_annual_model():
    data = {"period": [2006, 2007], "X": [1, 1]}
    model = worldlink.Model.from_text('Y = X*(@date >= @dateval("2006Q3"))', data)
    assert model.solve(2006, 2007)["Y"].tolist() == [0, 1]
