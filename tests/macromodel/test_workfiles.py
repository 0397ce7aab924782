"""A workfile's model. Expected values are worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support import workfiles as w
from tests.support.files import write
from tests.support.models import change, scenario
from worldlink_common.errors import DataError, ModelError

DATA = [w.series("Y", [10, None, None]), w.series("Z", [4, None, None]), w.series("X", [1, 2, 3])]
EQ = w.equation("EQ", "Y = C(2)*X + C(1)", {"C(2)": 3.0, "C(1)": 5.0}, se=0.5)
OTHER_DATA = {"period": [2021, 2022], "X": [20, 30]}


@pytest.fixture
def save(tmp_path):
    def saved(raw):
        # No suffix says what it is.
        (tmp_path / "saved").write_bytes(raw)
        return tmp_path / "saved"

    return saved


@pytest.fixture
def load(save):
    def loaded(*objects, data=None, **keys):
        return worldlink.Model(save(w.wf2(w.page(*DATA, *objects))), data, **keys)

    return loaded


def values(model, **options):
    return model.solve(2021, 2022, **options).round(10).to_dict("list")


def test_equations_that_share_the_vector_c_keep_their_own_estimates(load):
    other = w.equation("EQZ", "Z = C(1)*Z(-1)", {"C(1)": 0.5})
    model = load(EQ, other, w.vector("C", [9, 9]), w.model("M", ":eq", ": EQZ", "V = c(1)*X"))
    assert values(model) == {"Y": [11, 14], "Z": [2, 1], "V": [18, 27]}
    assert model.coefficients.to_dict() == {"EQ.C(2)": 3, "EQ.C(1)": 5, "EQZ.C(1)": 0.5, "C(1)": 9}
    assert values(model.with_coefficients({"eq.c(1)": 0}))["Y"] == [6, 9]


def test_a_coefficient_by_position_or_by_index(load):
    model = load(EQ, w.model("M", "Y = eq.@coef(1)*X", "Z = EQ.@coefs(2) + 10*eq.c(2)"))
    assert values(model) == {"Y": [6, 9], "Z": [35, 35]}


def test_a_table_of_coefficients_that_misses_the_linked_ones_is_pointed_out(load, caplog):
    load(EQ, w.model("M", ":EQ"), coefficients={"name": ["C"], "index": [1], "value": [7]})
    assert "does not use the coefficients C(1)" in caplog.text


def test_a_list_of_regressors_with_an_autoregressive_error(load):
    text = 'Y = C(1) + C(2)*X + [AR(1)=C(3),UNCOND,ESTSMPL="1990 2020"]'
    estimates = {"C(1)": 5.0, "C(2)": 3.0, "C(3)": 0.5, "C(4)": 0.01}
    equation = w.equation("EQ", text, estimates, specification="Y C X AR(1)")
    # The error is 10 - 8 in 2020, and then halves.
    assert values(load(equation, w.model("M", ":EQ"))) == {"Y": [12, 14.5]}


def test_a_system_and_another_model_are_linked(load):
    lines = ["inst X", "Y = C(1)*X @ X Z(-1)", "' A comment", "Z = C(1)*Y + C(2)"]
    system = w.system("SYS", lines, {"C(1)": 2.0, "C(2)": 1.0}, [0.1, 0.2])
    objects = [system, w.model("INNER", ":SYS"), w.model("OUTER", "", "V = Y + Z", ":inner")]
    model = load(*objects, model_name="outer")
    assert values(model) == {"V": [13, 19], "Y": [4, 6], "Z": [9, 13]}
    assert model.equations["line"].tolist() == [2, 3, 3]


@pytest.mark.parametrize(("lines", "sd"), [([], 0.5), (["@INNOV y 2"], 2)])
def test_a_linked_equation_brings_its_standard_error(load, lines, sd):
    spread = load(EQ, w.model("M", ":EQ", *lines)).simulate(2021, 2021, 4000, seed=1)["spread"]
    assert spread["sd"].item() == pytest.approx(sd, rel=0.05)


def test_add_factors_shift_the_intercept_or_the_variable(load, caplog):
    lines = ["log(Y) = log(X)", "@ADD Y Y_A", "log(Z) = log(X)", "@ADD(V) Z Z_A"]
    shifts = [w.series("Y_A", [0, np.log(2), None]), w.series("Z_A", [0, 1, 2])]
    objects = [*shifts, w.model("M", *lines), {"_name": "V", "_type": "serieslist"}]
    assert values(load(*objects)) == {"Y": [4, 3], "Z": [3, 5]}
    assert values(load(*objects, data=OTHER_DATA)) == {"Y": [20, 30], "Z": [20, 30]}
    assert "the add factors Y_A and Z_A have values in the workfile" in caplog.text


def test_a_scalar_holds_with_any_data_and_a_scenario_can_change_it(load):
    objects = [w.scalar("S", -2), w.model("M", "@identity s*Y = X*s^2")]
    assert values(load(*objects)) == {"Y": [-4, -6]}
    assert values(load(*objects, data=OTHER_DATA)) == {"Y": [-40, -60]}
    higher = scenario(change(2022, variable="S", add=3))
    assert values(load(*objects), scenario=higher) == {"Y": [-4, 3]}


def test_a_trend_counts_from_the_pages_start_wherever_other_data_begin(load):
    model = load(w.model("M", "Y = @trend + X", "Z = @obsnum"), data=OTHER_DATA)
    assert values(model) == {"Y": [21, 32], "Z": [2, 3]}


def test_data_of_another_frequency_are_refused(load):
    quarters = {"period": ["2020Q1", "2020Q2"], "X": [1, 2]}
    with pytest.raises(DataError, match=r"model M is annual, but .* is quarterly"):
        load(EQ, w.model("M", ":EQ"), data=quarters)
    with pytest.raises(DataError, match="model M is annual"):
        load(EQ, w.model("M", ":EQ")).with_data(quarters)


def test_the_baselines_excludes_apply_and_other_scenarios_do_not(load, caplog):
    lines = [":EQ", "@add Y Y_A", "Z = 2*X", "V = X + Z", "X = 100"]
    model = w.model("M", *lines, baseline={"excludes": " x Y_A"}, scenario={"excludes": "Z"})
    assert values(load(EQ, model)) == {"Y": [11, 14], "Z": [4, 6], "V": [6, 9]}
    assert "its Baseline excludes X" in caplog.text
    assert "without the excludes and overrides of Scenario 1" in caplog.text


def test_a_formulas_stored_values_are_used_with_a_warning(load, caplog):
    formula = w.series("F", [7, 8, 9], **{"dependency spec": "X + 6"})
    assert values(load(formula, w.model("M", "Y = F"))) == {"Y": [8, 9]}
    assert "EViews works out F from a formula or a link" in caplog.text


@pytest.mark.parametrize(("stored", "expected"), [(2, 2), (4, 4), (3, 4)])
def test_a_mean_is_cut_short_only_if_the_stored_baseline_shows_that(save, caplog, stored, expected):
    """The mean of X is 2 to 2021, where the estimation ended, and 4 to 2022."""
    equation = w.equation("EQ", 'Y = C(1)*@MEAN(X, "2020 2022")', {"C(1)": 1.0}, sample="2020 2021")
    series = [w.series("X", [1, 3, 8, 0, 0]), w.series("Y_0", [None, None, *[stored] * 3])]
    file = save(w.wf2(w.page(*series, equation, w.model("M", ":EQ"))))
    assert worldlink.solve(file, first=2023, last=2023)["Y"].item() == pytest.approx(expected)
    assert ("is taken only to 2021" in caplog.text) == (expected == 2)


def linking(text="Y = C(1)*X", estimates=("C(1)",), **keys):
    return [w.equation("EQ", text, dict.fromkeys(estimates, 1.0), **keys), w.model("M", "", ":EQ")]


def reading(item, term):
    return [item, w.model("M", f"Y = {term}")]


@pytest.mark.parametrize(
    ("objects", "message"),
    [
        (linking(specification="Y PDL(X,4,2)"), "line 2: the equation EQ has a polynomial.*unlink"),
        (linking(specification="Y X AR(1)"), "has AR or MA terms that its stored text leaves out"),
        (linking("Y = C(1)*X + [MA(1)=C(2)]", ["C(1)", "C(2)"]), "linked equation EQ, 'MA"),
        (linking("I_Y = C(1)*X", dependent="Y"), "explains an index"),
        (linking("Y - C(1)*X"), "not stored with a left and a right side"),
        (linking(estimates=["C(1)", "C(2)"]), r"has the coefficients C\(2\)"),
        (linking("Y = C(1)*X + C(2)"), r"has no estimate of C\(2\)"),
        (linking(**{"valid estimates": 0}), "has no estimates. Estimate it"),
        (linking("Y = C(1)*@odd(X)"), "M line 2: in the linked equation EQ, @odd is not"),
        ([EQ, w.model("M", ":EQ1")], "no such equation, system or model. Did you mean EQ"),
        ([{"_name": "V", "_type": "var"}, w.model("M", ":V")], "an object of type var.*unlink"),
        ([w.model("M", ":N"), w.model("N", "", ":M")], "linked model N line 2, M is already"),
        (reading(EQ, "EQ.@coef(3)"), "none of the 2 coefficients"),
        (reading(EQ, "EQ.@se"), "write the number in its place"),
        (reading(EQ, "GONE.@coef(1)"), "needs the estimates of GONE"),
        (reading(EQ, "EQ"), "not a series"),
        (reading(w.vector("B", [1]), "B(2)"), r"there is no B\(2\)"),
        (reading(w.vector("B", [1]), "B(-1)"), "is a vector of coefficients"),
        (reading(w.scalar("S", float("nan")), "S"), "the scalar S has no value"),
        (reading(w.scalar("S", 1), "S(X + 1)"), "Is a '.' missing"),
        (reading({"_name": "A", "_type": "seriesalpha"}, "A"), "A is a series of text"),
        (reading(w.series("L", [], **{"series type": "link"}), "L"), "values are not stored"),
        (reading(w.series("SHORT", [1]), "SHORT"), "1 values for 3 periods"),
        ([w.model("M", "Y = X", "@exclude Y")], "line 2: @exclude is not a supported statement"),
        ([w.model("M", "Y = X", baseline={"override series": "X"})], "Baseline overrides X"),
        ([w.model("M", "Y = X", baseline={"excludes": 'Y("2021 2021")'})], "for 2021 2021 only"),
        ([w.model("M", "Y = X", **{"scenario exclusions": [0, 1, 0]})], "by an option"),
        ([EQ], "holds no model object"),
    ],
)
def test_what_cannot_be_honoured_is_refused(load, objects, message):
    with pytest.raises(ModelError, match=message):
        load(*objects, model_name="M")


def test_models_and_pages_are_chosen_by_name(save, tmp_path):
    years = w.page(*DATA, w.model("A", "Y = X"), w.model("B", "Y = 2*X"), name="Years")
    months = w.page(w.series("X", [7, 8]), w.model("A", "Y = 3*X"), start="2020-12", name="Months")
    file = save(w.wf2(years, months, packed=False))
    choices = "It has: A on the page Years, B on the page Years and A on the page Months. Choose"
    for keys in ({}, {"model_name": "A"}, {"page": "Years"}, {"model_name": "C"}):
        with pytest.raises(ModelError, match=choices):
            worldlink.Model(file, **keys)
    assert values(worldlink.Model(file, file, model_name="b")) == {"Y": [4, 6]}
    monthly = worldlink.Model(file, settings={"page": "months"})
    assert monthly.solve("2021M01", "2021M01")["Y"].item() == 24

    copy = tmp_path / "copy.wf2"
    copy.write_bytes(file.read_bytes())
    assert values(worldlink.Model(file, copy, model_name="B")) == {"Y": [4, 6]}
    text = write(tmp_path / "model.txt", "Y = 4*X")
    assert values(worldlink.Model(text, file, page="Years")) == {"Y": [8, 12]}
    with pytest.raises(worldlink.InputError, match="'model_name' chooses among"):
        worldlink.Model(text, file, model_name="A")
    with pytest.raises(worldlink.InputError, match="'page' chooses among"):
        worldlink.Model(text, OTHER_DATA, page="Years")


def test_a_model_on_an_undated_page_needs_other_data(save):
    file = save(w.wf2(w.page(*DATA, EQ, w.model("M", ":EQ"), frequency={"value": "U"})))
    assert values(worldlink.Model(file, OTHER_DATA)) == {"Y": [65, 95]}
    with pytest.raises(DataError, match="is undated"):
        worldlink.Model(file)


def test_a_binary_workfile_and_a_modelflow_dump(save, caplog):
    objects = [w.scalar("S", 2), w.vector("B", [0.5]), w.model("M", "Y = B(1)*Y(-1) + S*X")]
    assert values(worldlink.Model(save(w.wf1(*DATA, *objects)))) == {"Y": [9, 10.5]}
    assert "its scenarios cannot be read" in caplog.text
    dump = w.pcim("FRML <> Y = Y(-1) + X**2 $", {"Y": [10, 0, 0], "X": [1, 2, 3]})
    assert values(worldlink.Model(save(dump))) == {"Y": [14, 23]}


def test_linked_equations_are_estimated_and_scalars_are_not(save):
    x, noise = np.random.default_rng(0).normal(size=(2, 30))
    y = 1 + 2 * x + noise
    equation = w.equation("EQ", "Y = C(1) + C(2)*S*X", {"C(1)": 0.0, "C(2)": 0.0})
    objects = [w.series("X", x), w.series("Y", y), w.scalar("S", 4), equation, w.model("M", ":EQ")]
    file = save(w.wf2(w.page(*objects)))
    worldlink.estimate(file, out=file.parent / "estimates")
    slope, intercept = np.polyfit(4 * x, y, 1)
    pd.testing.assert_series_equal(
        worldlink.Model(file, estimates=file.parent / "estimates").coefficients,
        pd.Series({"EQ.C(1)": intercept, "EQ.C(2)": slope}, name="value").rename_axis("name"),
    )


@pytest.fixture
def fitted(save):
    """Y = 1 + 2 X + e in 2021 to 2024, whose add factor is e. The other years lie far off."""
    x = np.array([0, 1, 2, 3, 4, 5])
    errors = np.array([50, 1, -1, -1, 1, 50])
    objects = [w.series("X", x), w.series("Y", 1 + 2 * x + errors), w.series("Y_A", errors)]

    def model(sample):
        equation = w.equation("EQ", "Y = C(1) + C(2)*X", {"C(1)": 1.0, "C(2)": 2.0}, sample=sample)
        text = w.model("M", ":EQ", "@add Y Y_A")
        return worldlink.Model(save(w.wf2(w.page(*objects, equation, text))))

    return model


def test_an_equation_is_estimated_on_its_stored_sample_and_without_its_add_factor(fitted):
    table = fitted("2021 2024").estimate()["coefficients"]
    assert table["value"].tolist() == pytest.approx([1, 2])
    # s squared is 4 / 2, and X's squared deviations add up to 5.
    assert table["se"].iloc[1] == pytest.approx((2 / 5) ** 0.5)
    with pytest.raises(worldlink.WorldlinkError, match="'2021 2024 if x>1', is not one run"):
        fitted("2021 2024 if x>1").estimate()


def test_past_add_factors_do_not_hide_the_errors(fitted):
    result = fitted("").simulate(2025, 2025, draws=50, errors="resample", sample=(2021, 2024))
    assert result["spread"]["sd"].item() == pytest.approx(1, rel=0.05)


def test_a_sample_that_normal_errors_cannot_use_is_pointed_out(load, caplog):
    load(EQ, w.model("M", ":EQ")).simulate(2021, 2021, draws=5, sample=(2020, 2020))
    assert "'sample' has no effect" in caplog.text


def test_data_that_drop_an_add_factor_or_replace_a_scalar_are_pointed_out(fitted, load, caplog):
    fitted("").with_data(OTHER_DATA)
    assert "lacks the add factors Y_A" in caplog.text
    load(w.scalar("K", 4), w.model("M", "Y = K*X"), data=OTHER_DATA | {"K": [1, 1]})
    assert "the data hold K, which so takes the place of the workfile's scalar" in caplog.text
