"""Data may have gaps where an equation does not read them, or asks about them."""

import pytest

import worldlink
from tests.support.files import CASES

CONSTRUCTS = CASES / "faults" / "models" / "constructs"


@pytest.mark.parametrize(
    ("file", "expected"), [("mean_skips_missing.txt", 3 + 4), ("unused_branch_missing.txt", 3)]
)
def test_reported_gaps(file, expected):
    solution = worldlink.solve(CONSTRUCTS / file, CONSTRUCTS / "data.csv", 2025, 2025)
    assert solution["Y"].item() == expected


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ('@mean(N, "2020 2023")', 3),
        ('@mean(N/X, "2020 2023")', (2 / 1 + 4 / 3) / 2),
        ('@sum(N, "2020 2023")', 6),
        ("@nan(N, 7) + @nan(N(-1), 70)", 9),
        ("@isna(N) + 10*@isna(N(-1))", 1),
        ("@recode(N = NA, 5, N) + 10*(N(-1) <> na)", 15),
        ("@recode(X > 0, @recode(X > 5, N, 8), N)", 8),
        ("@recode(X > 5 , NOWHERE, 1)", 1),
    ],
)
def test_expressions_over_gaps(desk, expression, expected):
    assert desk.value(expression, X=[1, 2, 3, 4], N=[2, None, 4]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "listed"),
    [
        ("Y = @recode(X > 2, N, 0)", "N: 2023."),
        ("Y = @recode(N > 2, 1, 0)", "N: 2021 and 2023."),
        ('Y = @mean(N, "2021 2021")', "N: 2021."),
        ("Y = @nan(N, N(1))", "N: 2024."),
        ("Y = @nan(NN, 0)", "no such series"),
    ],
)
def test_a_gap_that_is_read_is_listed(desk, text, listed):
    assert listed in desk.error(text, "2021", "2023", X=[1, 2, 3, 4], N=[2, None, 4])


def test_a_branch_that_the_solution_chooses_names_its_gap(desk):
    text = "Z = 2*X\nY = @recode(Z > 5, N, 0)"
    # The data of Z would choose the other branch, but they are only a guess.
    assert desk.solve(text, X=2, Z=100, N=[1])["Y"].item() == 0
    assert "equation Y, 2021: N is needed, but has no value" in desk.error(text, X=3, Z=0, N=[1])


SIMULTANEOUS = """
    C = 0.5*Y + @recode(Y < 0, N*Y, 0) + @nan(N, 1) + @mean(N, "2020 2021")
    @identity Y = C + G
    @innov C 0.1
"""


@pytest.mark.parametrize("method", ["newton", "gauss-seidel", "jacobi"])
def test_every_solver_passes_over_gaps(desk, method):
    solution = desk.solve(SIMULTANEOUS, options={"solver": {"method": method}}, G=10, N=[2])
    assert solution["Y"].item() == pytest.approx(2 * (10 + 1 + 2))


def test_multipliers_draws_and_tracking_pass_over_gaps(desk):
    files = desk.files(SIMULTANEOUS, G=10, N=[2], Y=30, C=20)
    assert worldlink.multipliers(*files, 2021, 2021, ["G"]).max().item() == pytest.approx(2)
    assert worldlink.solve(*files, 2021, 2022, track=True)["Y"].tolist() == pytest.approx([30, 30])
    with_gaps = worldlink.Model(*files).simulate(2021, 2021, draws=50, seed=1)
    plain = desk.files("C = 0.5*Y + 3\n@identity Y = C + G\n@innov C 0.1", G=10)
    expected = worldlink.Model(*plain).simulate(2021, 2021, draws=50, seed=1)
    assert with_gaps["spread"]["sd"].tolist() == pytest.approx(expected["spread"]["sd"].tolist())


def test_estimation_passes_over_gaps(desk):
    files = desk.files("@coef a\nY = a*@nan(N, X)", Y=[2, 4, 6, 8], X=[None, 2], N=[1, None, 3, 4])
    estimates = worldlink.estimate(*files)
    assert estimates["coefficients"]["value"].item() == pytest.approx(2)
    assert estimates["fit"]["periods"].item() == 4
