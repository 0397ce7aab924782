"""Each reader on a small model that was written for this file, against plain arithmetic.

Every sample holds the same economy, and then what is special to its syntax.
"""

import math

import pytest

import worldlink
from worldlink_model.model import ModelText
from worldlink_model.readers import parse_model

DATA = {"CONS": [60], "INV": [20], "GDP": [100], "GOV": [20, 22, 25, 27]}

EVIEWS = """
    ' A closed economy.
    @coef base = 10, spend = 0.5, habit = 0.1
    CONS = base + spend*GDP _
        + habit*CONS(-1)
    dlog(INV) = 0.02
    @identity GDP = CONS + INV + GOV
"""

FRML = """
    ! A closed economy.
    FRML <> CONS = 10 + 0.5*GDP
        + 0.1*CONS(-1) $
    FRML _G DLOG(INV) = 0.02 $
    FRML <IDENT> GDP = CONS + INV + GOV $
"""

MDL = """
    MODEL
    $ A closed economy.
    BEHAVIORAL> CONS TSRANGE 2021 1 2022 1
    EQ> CONS = base + spend*GDP
        + habit*TSLAG(CONS, 1)
    COEFF> base spend habit
    IDENTITY> INV
    EQ> TSDELTALOG(INV) = 0.02
    IDENTITY> GDP
    EQ> GDP = CONS + INV + GOV
    COMMENT> A tax on what exceeds 120. Between 100 and 120, TAX keeps its data.
    IDENTITY> TAX
    EQ> TAX = 0.25*(GDP - 120)
    IF> GDP > 120
    IDENTITY> TAX
    EQ> TAX = 0
    IF> GDP < 100
    END
"""

XML = """
    <?xml version="1.0"?>
    <model>
      <variable>
        <name>CONS</name>
        <equation_type>Behavioral</equation_type>
        <standard_equation>
          <eviews_equation>CONS - CONS_aerr = b(1) + b(2)*GDP + b(3)*CONS(-1)</eviews_equation>
          <coeff><cf_name>b(1)</cf_name><cf_value>10</cf_value></coeff>
          <coeff><cf_name>b(2)</cf_name><cf_value>0.5</cf_value></coeff>
          <coeff><cf_name>b(3)</cf_name><cf_value>1e-1</cf_value></coeff>
        </standard_equation>
      </variable>
      <variable>
        <name>INV</name>
        <equation_type>Behavioral</equation_type>
        <standard_equation>
          <eviews_equation>d(log(INV), 0, 1) = 0.02</eviews_equation>
        </standard_equation>
      </variable>
      <variable>
        <name>GDP</name>
        <equation_type>Identity</equation_type>
        <standard_equation>
          <eviews_equation>GDP = CONS + INV + GOV</eviews_equation>
        </standard_equation>
      </variable>
      <variable>
        <name>EXPECTED</name>
        <equation_type>Behavioral</equation_type>
        <standard_equation>
          <eviews_equation>EXPECTED = e(1)*GOV(-1)</eviews_equation>
          <coeff><cf_name>e(1)</cf_name><cf_value>1.5</cf_value></coeff>
        </standard_equation>
        <mce_equation>
          <mce_group>foresight</mce_group>
          <eviews_equation>EXPECTED = e(1)*GOV(1)</eviews_equation>
          <coeff><cf_name>e(1)</cf_name><cf_value>2</cf_value></coeff>
        </mce_equation>
      </variable>
      <variable>
        <name>GOV</name>
        <equation_type>Exogenous</equation_type>
      </variable>
    </model>
"""


def economy(spend=0.5, extra=0.0):
    """The paths in 2021 and 2022, with consumption substituted into the identity."""
    paths = {"CONS": [], "INV": [], "GDP": []}
    consumption = 60
    investment = 20
    for government in (22, 25):
        investment *= math.exp(0.02)
        autonomous = 10 + 0.1 * consumption + extra
        output = (autonomous + investment + government) / (1 - spend)
        consumption = autonomous + spend * output
        paths["CONS"].append(consumption)
        paths["INV"].append(investment)
        paths["GDP"].append(output)
    return paths


def solve(desk, text, options=None, **series):
    return desk.solve(text, "2021", "2022", options, **DATA, **series)


def assert_paths(solution, expected):
    for name, path in expected.items():
        assert solution[name].tolist() == pytest.approx(path, rel=1e-12), name


@pytest.mark.parametrize("text", [EVIEWS, FRML, XML], ids=["eviews", "frml", "xml"])
def test_the_economy_and_its_identity_are_read(desk, text):
    assert_paths(solve(desk, text), economy())
    model = parse_model(ModelText(text.strip()), "annual")
    assert [equation.variable for equation in model.equations if equation.is_identity] == ["GDP"]


def test_eviews_add_factors_shift_the_equation_or_the_variable(desk):
    solution = solve(desk, EVIEWS + "    @add CONS CONS_A\n", CONS_A=3)
    assert_paths(solution, economy(extra=3))
    solution = solve(desk, EVIEWS + "    @add(v) INV INV_A\n", INV_A=3)
    first = 20 * math.exp(0.02) + 3
    assert_paths(solution, {"INV": [first, first * math.exp(0.02) + 3]})


def test_frml_codes_imply_adjustments_and_a_switch(desk):
    text = FRML + "    FRML _GJRD TAX = 0.25*GDP $\n"
    solution = solve(desk, text, JRTAX=0.1, DTAX=[0, 0, 1, 0], ZTAX=7)
    assert_paths(solution, {"TAX": [0.25 * economy()["GDP"][0] * 1.1, 7]})


def test_mdl_takes_coefficients_and_conditions(desk):
    options = {"coefficients": {"base": 10, "spend": 0.5, "habit": 0.1}}
    expected = economy()
    assert 100 < expected["GDP"][0] < 120 < expected["GDP"][1]
    expected["TAX"] = [4, 0.25 * (expected["GDP"][1] - 120)]
    assert_paths(solve(desk, MDL, options, TAX=4), expected)


def test_xml_coefficients_give_way_to_stated_ones(desk):
    assert_paths(solve(desk, XML, {"coefficients": {"b(2)": 0.6}}), economy(spend=0.6))


def test_xml_may_follow_blank_lines():
    plain, pasted = (parse_model(ModelText(lead + XML.strip()), "annual") for lead in ("", "\n\n"))
    assert [e.line + 2 for e in plain.equations] == [e.line for e in pasted.equations]


def test_xml_error_series_are_used_if_given(desk):
    assert_paths(solve(desk, XML, CONS_aerr=3), economy(extra=3))


def test_an_xml_variant_brings_its_equation_and_its_coefficients(desk):
    assert_paths(solve(desk, XML), {"EXPECTED": [1.5 * 20, 1.5 * 22]})
    assert_paths(solve(desk, XML, {"variants": ["foresight"]}), {"EXPECTED": [2 * 25, 2 * 27]})
    with pytest.raises(worldlink.WorldlinkError, match=r"no variant hindsight\. It has: foresight"):
        solve(desk, XML, {"variants": ["hindsight"]})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (">0.5<", ">half<", r"line 6: the coefficient b\(2\) needs a number"),
        ("<name>INV</name>", "<name>INV</nom>", "line 14: the XML is broken"),
        ("<cf_name>e(1)", "<cf_name>b(1)", r"b\(1\) already has another value"),
        ("<model>", "<!DOCTYPE model><model>", "<!DOCTYPE> is not supported"),
    ],
)
def test_faults_in_xml_are_named(desk, old, new, message):
    with pytest.raises(worldlink.WorldlinkError, match=message):
        solve(desk, XML.replace(old, new))
