import pandas as pd
import pytest

import worldlink
from tests.support.files import write


class Desk:
    """Solves model text on series given as keywords, which start in `start`."""

    def __init__(self, folder):
        self.folder = folder

    def files(self, text, start="2020", **series):
        length = max([4, *(len(v) for v in series.values() if isinstance(v, list))])
        frequency = {"Q": "Q", "-": "M"}.get(start[4:5], "Y")
        columns = {
            n: [*v, *[None] * (length - len(v))] if isinstance(v, list) else v
            for n, v in series.items()
        }
        data = pd.DataFrame(
            columns or {"unused": 0.0}, index=pd.period_range(start, periods=length, freq=frequency)
        )
        data.to_csv(self.folder / "data.csv", index_label="period")
        return write(self.folder / "model.txt", text), self.folder / "data.csv"

    def solve(self, text, first="2021", last=None, options=None, **series):
        return worldlink.solve(*self.files(text, **series), first, last or first, **(options or {}))

    def value(self, expression, first="2021", **series):
        return self.solve(f"RESULT = {expression}", first, **series)["RESULT"].iloc[0]

    def error(self, *arguments, **keywords):
        with pytest.raises(worldlink.WorldlinkError) as caught:
            self.solve(*arguments, **keywords)
        return str(caught.value)


def change(first, last=None, **keys):
    return {"from": str(first), "to": str(last or first), **keys}


def scenario(*changes):
    return {"change": list(changes)}


def lasting(first, **keys):
    return {"from": str(first), **keys}
