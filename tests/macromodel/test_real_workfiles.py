"""The World Bank's models in their own containers, against the solutions that are stored there."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import worldlink
from worldlink_common.containers import open_container

ANGOLA = ("mfmod_ago/agosoln.wf1", "mfmod_ago/agosoln_modelflow.wf2")
MOLDOVA = ("mfmod_mda/MDAsoln.wf1", "mfmod_mda/MDAsoln_modelflow.wf2")
IRAQ = "mfmod_irq/irqsoln_modelflow.wf2"


def stored_series(file):
    """A .wf2 file's series, read without worldlink."""
    (page,) = json.loads(gzip.decompress(file.read_bytes()), strict=False)["_pages"]
    series = {o["_name"]: o["data"] for o in page["_objects"] if o["_type"] == "series_double"}
    years = pd.period_range(page["frequency"]["start"][:4], periods=page["range"], freq="Y")
    return pd.DataFrame(series, index=years)


def solutions(model, first, last, kept=()):
    """From the data as they are, and with nothing to start from but the past."""
    blanked = model.data
    blanked.loc[first:last, model.equations.index.difference(kept)] = np.nan
    for version in (model, model.with_data(blanked)):
        yield version.solve(first, last).rename(columns=str.upper)


@pytest.mark.parametrize(
    ("file", "twin", "name", "first", "last", "equations"),
    [
        (ANGOLA[1], ANGOLA[1], None, "2021", "2025", 198),
        (ANGOLA[0], ANGOLA[1], None, "2021", "2025", 198),
        (MOLDOVA[1], MOLDOVA[1], "MDA", "2020", "2025", 163),
        (MOLDOVA[1], MOLDOVA[1], "MDA_EP", "2020", "2025", 163),
        (MOLDOVA[0], MOLDOVA[1], "MDA", "2020", "2025", 163),
        (IRAQ, IRAQ, None, "2021", "2030", 185),
    ],
)
def test_a_workfile_solves_as_in_eviews(reference, file, twin, name, first, last, equations):
    model = worldlink.Model(reference / "models" / file, model_name=name)
    stored = stored_series(reference / "models" / twin).loc[first:last]
    for solution in solutions(model, first, last):
        assert len(solution.columns) == equations
        # Moldova's financing gap is zero but for rounding.
        np.testing.assert_allclose(solution, stored[solution.columns + "_0"], rtol=2e-5, atol=1e-9)


def test_croatia_solves_as_in_modelflow(reference):
    file = reference / "models/mfmod_hrv/hrv.pcim"
    frame = json.loads(json.loads(gzip.decompress(file.read_bytes()))["lastdf"])
    stored = pd.DataFrame(frame).loc["2022Q1":"2050Q4"]
    # Two identities restate each other, so one of their variables can only come from the data.
    for solution in solutions(worldlink.Model(file), "2022Q1", "2050Q4", ["HRVGGREVOPRDCN_NS"]):
        expected = stored[solution.columns].to_numpy()
        # Balances pass through zero, so errors are set against each series' largest value.
        assert (abs(solution.to_numpy() - expected) <= 1e-6 * abs(expected).max(axis=0)).all()


@pytest.mark.parametrize(("twins", "count"), [(ANGOLA, 666), (MOLDOVA, 939)])
def test_a_binary_workfile_holds_what_its_twin_does(reference, twins, count):
    files = [reference / "models" / name for name in twins]
    binary, twin = (open_container(file.read_bytes(), file.name).pages[0] for file in files)
    stored = stored_series(files[1])
    assert len(binary.series) == count
    assert list(binary.span) == list(stored.index)
    np.testing.assert_array_equal(pd.DataFrame(binary.series), stored[list(binary.series)])
    np.testing.assert_equal(binary.vectors, twin.vectors)
    assert binary.scalars.items() <= twin.scalars.items()
    assert binary.estimated == twin.estimated


def test_links_bring_the_errors_that_eviews_writes_out_for_them(reference):
    linked, written_out = (
        worldlink.Model(reference / "models" / name)._loaded.model.innovations for name in ANGOLA
    )
    assert len(linked) == 75
    assert {name.upper(): sd for name, sd in linked.items()} == pytest.approx(
        {name.upper(): sd for name, sd in written_out.items()}, rel=1e-12
    )


@pytest.mark.parametrize("variable", ["MDANYGDPFCSTXN", "MDANECONPRVTKN", "MDAFMLBLPOLYXN"])
def test_estimating_again_gives_the_coefficients_that_eviews_stored(reference, variable):
    keys = {"model_name": "MDA", "estimation": {"equations": {variable: {}}}}
    model = worldlink.Model(reference / "models" / MOLDOVA[0], **keys)
    again = model.estimate()["coefficients"]
    stored = model.coefficients[again["name"] + "(" + again["index"].astype(str) + ")"]
    assert again["value"].tolist() == pytest.approx(stored.tolist(), rel=1e-5)
