import pytest

from tests.support.tables import saved, series
from worldlink_common.errors import DataError

HEADER = "STRUCTURE,STRUCTURE_ID,ACTION,AREA,ITEM,TIME_PERIOD,OBS_VALUE,OBS_STATUS\n"
RECIPE = 'series.G = { AREA = "DE", ITEM = "P3" }'
BOTH = {"2020": 1.5, "2021": 2.5}


@pytest.mark.parametrize(
    "text",
    [
        "DATAFLOW,AREA,ITEM,TIME_PERIOD,OBS_VALUE\nX:Y(1.0),DE,P3,2020,1.5\nX:Y(1.0),DE,P3,2021,2.5\n",
        "STRUCTURE[|];STRUCTURE_ID;AREA: Zone;ITEM: Poste;TIME_PERIOD: Période;OBS_VALUE: Valeur\n"
        "dataflow;X:Y;DE: Allemagne;P3: A, b;2020: 2020;1,5\n"
        "dataflow;X:Y;DE: Allemagne;P3: A, b;2021: 2021;2,5\n",
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,AREA,Area,ITEM,Item,TIME_PERIOD,Time period,"
        "OBS_VALUE,Observation value\n"
        "DATAFLOW,X:Y,Z,I,DE,Germany,P3,Use,2020,,1.5,\nDATAFLOW,X:Y,Z,I,DE,Germany,P3,Use,2021,,2.5,\n",
        "STRUCTURE[;]=DATAFLOW,STRUCTURE_ID=X:Y(1.0),ACTION=I,AREA=DE,ITEM,TIME_PERIOD,OBS_VALUE\n"
        ",,,,P3,2020,1.5\n,,,,P3,2021,2.5\n",
        "STRUCTURE,STRUCTURE_ID,OBS_VALUE,ATTR_1[en;fr],ITEM,AREA,TIME_PERIOD\n"
        "dataflow,X:Y,1.5,en:a;fr:b,P3,DE,2020\ndataflow,X:Y,2.5,en:c;fr:d,P3,DE,2021\n",
        "STRUCTURE,STRUCTURE_ID,AREA,ITEM,DIM_3,OBS_VALUE\nx,X:Y,DE,P3,2020-A1,1.5\n"
        "x,X:Y,DE,P3,2021-A1,2.5\n",
    ],
)
def test_every_flavour_gives_the_same_series(tmp_path, text):
    assert series(saved(tmp_path, text, RECIPE)) == BOTH


def test_a_recipe_may_select_by_label(tmp_path):
    text = "DATAFLOW,AREA: Area,TIME_PERIOD,OBS_VALUE\nX,DE: Germany,2020,1\nX,FR: France,2020,2\n"
    assert series(saved(tmp_path, text, 'series.G = { AREA = "France" }')) == {"2020": 2}


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ("R,DE,P3,2021,9,", {"2020": 1.5, "2021": 9}),
        ("M,DE,P3,2021,,E", BOTH),
        ("D,DE,P3,2021,,", {"2020": 1.5}),
        ("D,DE,P3,2021,-,", {"2020": 1.5}),
        ("D,DE,P3,2021,,-", BOTH),
        ("D,,P3,2020,,", {"2021": 2.5}),
        ("D,FR,,,,", BOTH),
        ("D,DE,,,,\nx,X:Y,A,DE,P3,2022,7,", {"2022": 7}),
    ],
)
def test_actions_apply_in_their_order(tmp_path, later, expected):
    text = f"{HEADER}x,X:Y,I,DE,P3,2020,1.5,A\nx,X:Y,I,DE,P3,2021,2.5,P\nx,X:Y,{later}\n"
    assert series(saved(tmp_path, text, RECIPE)) == expected


def test_a_unit_that_changes_after_the_value_is_another_series(tmp_path):
    text = "DATAFLOW,AREA,TIME_PERIOD,OBS_VALUE,UNIT_MEASURE\nX,DE,2020,1,DEM\nX,DE,2021,2,EUR\n"
    with pytest.raises(DataError, match="UNIT_MEASURE has 2 values for it: DEM and EUR"):
        series(saved(tmp_path, text, 'series.G = { AREA = "DE" }'))
