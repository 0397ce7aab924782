"""The WEO's files as pandas reads them, and a result's forecast table in the same shape."""

import numpy as np
import pandas as pd

from worldlink.global_world.tables import FOLDER

INDICATORS = {"growth": "NGDP_RPCH", "inflation": "PCPIPCH", "current_account": "BCA_NGDPD"}


def weo(file, indicator):
    table = pd.read_csv(file, index_col=["indicator", "iso3"])
    return table.loc[indicator].filter(regex=r"^\d{4}$").rename(columns=int)


def forecast(result, measure, column="value"):
    table = result.forecast(measure, column).droplevel("name")
    return table.rename(columns=lambda period: int(str(period)))


def assert_reproduces(result, file, economies, column="value"):
    """In history and over the horizon, wherever the file has a number."""
    for measure, indicator in INDICATORS.items():
        ours = forecast(result, measure, column).loc[economies]
        theirs = weo(file, indicator).reindex_like(ours)
        assert theirs.notna().mean(axis=None) > 0.97
        np.testing.assert_allclose(ours.where(theirs.notna()), theirs, atol=0.01, rtol=0)


def bands_over_past_errors(result, measure):
    """By economy and year: the sd of the draws, as a multiple of the IMF's in autumn editions."""
    errors = pd.read_csv(FOLDER / "tables/errors.csv").query("season == 'autumn'")
    past = errors.pivot(index="iso3", columns="step", values=measure)
    drawn = forecast(result, measure, "sd").set_axis(past.columns, axis="columns")
    return (drawn / past).dropna()
