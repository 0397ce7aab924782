import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import worldlink
from benchmarks.synthetic import write_model
from tests.support.models import Desk, change, scenario

KEYNES = "C = 10 + 0.6*Y + 0.1*C(-1)\n@identity Y = C + G"


def test_static_takes_lags_from_the_data_and_dynamic_from_itself(desk):
    series = {"Y": [1, 10, 100], "text": "Y = 2*Y(-1)", "first": "2021", "last": "2022"}
    assert desk.solve(**series)["Y"].tolist() == [2, 4]
    assert desk.solve(**series, options={"static": True})["Y"].tolist() == [2, 20]


def test_monthly_periods(desk):
    solution = desk.solve(
        "Y = Y(-12) + @month", "2021M01", "2021M02", start="2020-01", Y=[5.0] * 12
    )
    assert solution["Y"].tolist() == [6, 7]


@given(st.integers(0, 10**6))
def test_a_random_nonlinear_block_matches_another_solver_in_any_order(tmp_path_factory, seed):
    random, size = np.random.default_rng(seed), 6
    weights = random.uniform(0, 0.15, (size, size)) * (random.random((size, size)) < 0.6)
    units = 10.0 ** random.integers(-6, 10, size)
    lines = [
        f"log(V{i}/{units[i]:.0e}) = 0.3 + "
        + " + ".join(f"{float(w)!r}*sqrt(V{j}/{units[j]:.0e})" for j, w in enumerate(weights[i]))
        for i in random.permutation(size)
    ]
    exact = optimize.fsolve(
        lambda v: np.log(v) - 0.3 - weights @ np.sqrt(v),
        np.ones(size),
        xtol=1e-13,
        full_output=True,
    )[0]
    solution = Desk(tmp_path_factory.mktemp("model")).solve(
        "\n".join(lines), **{f"V{i}": [u] for i, u in enumerate(units)}
    )
    np.testing.assert_allclose(
        solution[[f"V{i}" for i in range(size)]].iloc[0] / units, exact, rtol=1e-10
    )


def test_a_block_too_large_to_compile_is_solved_all_the_same(tmp_path, monkeypatch):
    files = write_model(tmp_path, 101, 3)
    compiled = worldlink.solve(*files, 2025, 2027)
    monkeypatch.setattr("worldlink_model.compiler.elimination._MOST_OPERATIONS", 0)
    np.testing.assert_allclose(worldlink.solve(*files, 2025, 2027), compiled, rtol=1e-12)


def test_a_zero_pivot_falls_back_on_pivoting(desk):
    solution = desk.solve("A = A + B - 3\nB = 2*B + A - 8", A=[1], B=[1])
    assert solution.iloc[0].tolist() == pytest.approx([5, 3])


def test_every_gap_in_the_data_is_listed_at_once(desk):
    message = desk.error("C = 0.5*Y(-4) + GOV\nZ = W", Y=[1, 1], W=[1], GOVT=1)
    assert all(
        words in message for words in ("Y: 2017", "GOV: 2021", "Did you mean GOVT", "W: 2021")
    )


def test_the_tracking_add_factor_has_the_units_of_the_left_side(desk):
    solution = desk.solve("dlog(M) = 0.02", options={"track": True, "complete": True}, M=[100, 105])
    assert solution.iloc[0].tolist() == pytest.approx([105, 0.028790], abs=5e-7)


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("M = exp(log(Y) + log(D))", "log(D) needs a positive value, but D is 0"),
        ("M = 1/(1/D)", "1/D divides by zero"),
        ("M = max(log(D - Y), 1)", "log(D - Y) needs a positive value"),
        ("M = @recode(sqrt(D - Y) > 1, 1, 2)", "sqrt(D - Y) needs a positive base"),
        ("M = 0.5*M + log(D)", "log(D)"),
        ("M = exp(1000*Y)", "too large"),
        ("M = 1 + Y/0", "Y/0 divides by zero, whatever the data"),
        ("M = 0.5*M + Y/(0.5 - 0.5)", "Correct the equation"),
        ("M = Y + log(0)", "log(0) needs a positive value"),
        ("M = Y + 0^(-1)", "needs a positive base"),
        ("M = Y/0 - D/0", "divides by zero"),
        ("M = (Y/0)/(D/0)", "divides by zero"),
    ],
)
def test_an_invalid_term_is_named_and_never_becomes_a_number(desk, equation, words):
    message = desk.error(equation, Y=2, D=0)
    assert "model.txt line 1, equation M, 2021" in message
    assert words in message


@pytest.mark.parametrize("solver", ["newton", "gauss-seidel"])
def test_no_solution_is_a_failure_that_names_the_worst_equation(desk, solver):
    message = desk.error("A = 1\nX = X^2 + 1", options={"solver": {"method": solver}})
    assert "line 2, equation X, 2021" in message
    assert "did not converge" in message


@pytest.mark.parametrize("consumption", ["Y - G", "0.1*Y + 0.2*Y + 0.7*Y"])
def test_a_singular_block_is_refused(desk, consumption):
    assert "no unique solution" in desk.error(
        f"C = {consumption}\nY = C + G", G=1, Y=[3, 3], C=[2, 2]
    )


def test_a_root_of_a_constant_zero_has_derivative_zero(desk):
    files = desk.files("Y = A + Z^0.3\nZ = 0*A", A=2)
    assert worldlink.multipliers(*files, 2021, 2021, ["A"], ["Y"]).iloc[0, 0] == 1
    files = desk.files("Y = A + (W*Y)^0.3", A=2, W=0)
    assert worldlink.multipliers(*files, 2021, 2021, ["A"], ["Y"]).iloc[0, 0] == 1


def test_a_multiplier_that_is_infinite_is_named(desk):
    files = desk.files("Y = Z^0.3\nZ = A - 2\nV = 3*A", A=2)
    assert worldlink.multipliers(*files, 2021, 2021, ["A"], ["V"]).iloc[0, 0] == 3
    with pytest.raises(
        worldlink.SolveError, match=r"equation Y, 2021: the multiplier is infinite, as Z\^0.3"
    ):
        worldlink.multipliers(*files, 2021, 2021, ["A"], ["Y"])


@pytest.mark.parametrize("terminal", ["data", "level", "difference", "growth"])
def test_multipliers_equal_finite_differences(desk, terminal):
    text = (
        "log(C) = 0.3*log(Y) + 0.2*log(C(2)) + 0.2*log(C(-1)) + @recode(G > 0, 0, log(-G))\n"
        "Y = C + G^1.1"
    )
    files, options = desk.files(text, C=[3.0] * 9, G=2.0), {"terminal": terminal}
    exact = worldlink.multipliers(*files, 2021, 2025, ["G"], ["Y"], **options)
    for column, year in enumerate(range(2021, 2026)):
        up, down = (
            worldlink.solve(
                *files,
                2021,
                2025,
                scenario=scenario(change(year, variable="G", add=step)),
                **options,
            )["Y"]
            for step in (1e-5, -1e-5)
        )
        np.testing.assert_allclose(exact.iloc[:, column], (up - down) / 2e-5, atol=1e-8)


def test_leads_give_the_present_value(desk):
    solution = desk.solve("P = R + 0.5*P(1)", "2021", "2023", R=[0, 1, 2, 4], P=[None] * 4 + [16])
    assert solution["P"].tolist() == pytest.approx([5, 8, 12])
    flat = desk.solve("P = R + 0.5*P(1)", "2021", "2023", {"terminal": "level"}, R=[0, 1, 2, 4])
    assert flat["P"].tolist() == pytest.approx([4, 6, 8])
    assert "terminal condition" in desk.error("P = R + 0.5*P(1)", R=1, P=[1])


@pytest.mark.parametrize("method", ["gauss-seidel", "jacobi"])
def test_fairs_solvers_reach_newtons_solution(desk, method):
    solution = desk.solve(KEYNES, options={"solver": {"method": method}}, C=[50], G=20)
    assert solution.iloc[0].tolist() == pytest.approx([67.5, 87.5], rel=1e-10)


def test_damping_rescues_a_cobweb_and_tolerances_are_by_variable(desk):
    text = "Q = 10 - 2*P\nP = 0.9*Q"
    assert "damping" in desk.error(
        text, options={"solver": {"method": "gauss-seidel", "max_iterations": 200}}
    )
    solver = {"method": "gauss-seidel", "variables": {"p": {"damping": 0.3}}}
    assert desk.solve(text, options={"solver": solver})["Q"].item() == pytest.approx(
        10 / 2.8, rel=1e-10
    )
    rough = desk.solve(text, options={"solver": solver | {"percent": 1}})["Q"].item()
    assert 1e-8 < abs(rough - 10 / 2.8) < 0.05


@pytest.mark.parametrize(
    ("rule", "expected"), [({}, [5, 5]), ({"mean_of_last": 2}, [4, 4]), ({"decay": 0.5}, [3, 2])]
)
def test_mechanical_add_factors(desk, rule, expected):
    solution = desk.solve("Y = 1", "2022", "2023", {"add_factor": [rule]}, Y=[3, 5])
    assert solution["Y"].tolist() == expected


def test_exogenising_holds_a_variable_only_over_its_range(desk):
    options = {"scenario": scenario(change(2021, variable="C", set=40, exogenise=True))}
    solution = desk.solve(KEYNES, "2021", "2022", options, C=[50], G=20)
    assert solution["Y"].tolist() == pytest.approx([60, 85])
    assert "exogenise = true" in desk.error(
        KEYNES, options={"scenario": scenario(change(2021, variable="C", add=1))}, C=[50], G=20
    )


@pytest.mark.parametrize(
    ("freed", "name", "expected"),
    [({"instrument": "G"}, "G", 25), ({"instrument_equation": "C"}, "add factor of C", 5)],
)
def test_a_target_is_hit_by_freeing_an_instrument(desk, freed, name, expected):
    options = {"scenario": scenario(change(2021, variable="Y", add=12.5, **freed))}
    solution = desk.solve(KEYNES, options=options, C=[50], G=20)
    assert solution[["Y", name]].iloc[0].tolist() == pytest.approx([100, expected])


def test_an_instrument_may_act_with_a_lag(desk):
    target = change(2022, variable="Y", set=math.e, instrument="R", instrument_lag=1)
    solution = desk.solve("log(Y) = 2*R(-1)", "2021", "2022", {"scenario": scenario(target)}, R=0.0)
    assert solution["R"].tolist() == pytest.approx([0.5, 0])


def test_a_shock_to_an_unused_input_changes_nothing(desk, caplog):
    options = {"scenario": scenario(change(2021, variable="W", add=1))}
    assert desk.solve("Y = 3", options=options, W=1)["Y"].item() == 3
    assert "no effect" in caplog.text


def test_a_change_outside_the_span_is_refused(desk):
    assert "no effect" in desk.error(
        "Y = G", options={"scenario": scenario(change(2031, variable="G", add=1))}, G=1
    )


def test_surveys_give_the_papers_optimal_add_factors(desk):
    text = "A = 10\nB = 20\n@identity S = A + B\n@innov A 1\n@innov B 2"
    survey = change(2021, expression="S - 0.5*A", value=30, sd=1.5)
    solution = desk.solve(text, options={"survey": [survey]}).iloc[0]
    prior, g = np.diag([1.0, 4.0]), np.array([0.5, 1.0])
    gain = prior @ g / (g @ prior @ g + 1.5**2)
    assert solution[["A", "B"]].tolist() == pytest.approx([10, 20] + gain * (30 - 25))


def test_exact_surveys_are_met_or_named(desk):
    text, survey = "dlog(Y) = 0.02\n@innov Y 0.01", change(2022, expression="@pc(Y)", value=5, sd=0)
    solution = desk.solve(text, "2021", "2022", {"survey": [survey, survey]}, Y=[100])
    assert solution["Y"].iloc[1] / solution["Y"].iloc[0] == pytest.approx(1.05, rel=1e-10)
    message = desk.error(text, "2021", "2022", {"survey": [survey, survey | {"value": 6}]}, Y=[100])
    assert "@pc(Y) in 2022" in message
