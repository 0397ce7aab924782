"""Write the workfile of the country desk's walk-through. It is our own, and not from EViews.

Run it from the repository's root: python -m scripts.build_sample_workfile
"""

from __future__ import annotations

from tests.support.workfiles import equation, model, page, series, wf2
from worldlink.bundle import BUNDLED_WORLD

SAMPLE = BUNDLED_WORLD / "samples" / "atlantis.wf2"
TO_BE_SOLVED = [None] * 6


def atlantis() -> bytes:
    consumption = "DLOG(CONS) = C(1) + C(2)*DLOG(GDP)"
    imports = "DLOG(IMP) = C(1)*DLOG(CONS + GOV + EXPO) + C(2)"
    objects = [
        series("GDP", [500, *TO_BE_SOLVED]),
        series("CONS", [340, *TO_BE_SOLVED]),
        series("IMP", [190, *TO_BE_SOLVED]),
        series("GOV", [150, 153, 156.1, 159.2, 162.4, 165.6, 168.9]),
        series("EXPO", [200, 208, 216.3, 225, 234, 243.3, 253.1]),
        equation("EQ_CONS", consumption, {"C(1)": 0.012, "C(2)": 0.4}, se=0.01),
        equation("EQ_IMP", imports, {"C(1)": 1.3, "C(2)": -0.005}, se=0.02),
        model("ATLANTIS", ":EQ_CONS", ":EQ_IMP", "@IDENTITY GDP = CONS + GOV + EXPO - IMP"),
    ]
    return wf2(page(*objects, start="2021", name="Annual"))


if __name__ == "__main__":
    SAMPLE.parent.mkdir(exist_ok=True)
    SAMPLE.write_bytes(atlantis())
