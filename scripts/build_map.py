"""Write the pages' map of the world, from Natural Earth's borders (public domain).

    npm pack world-atlas@2.0.2 && tar xzf world-atlas-2.0.2.tgz
    python scripts/build_map.py package

Each country becomes an SVG path in the Equal Earth projection, under its ISO3 code. Those that are
too small to be seen become dots.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import iso3166
import numpy as np

from worldlink_common.types import Floats

TARGET = Path(__file__).parents[1] / "coordinator/worldlink_coordinator/report/answer/map.json"
_UNNUMBERED = {"Kosovo": "XKX", "N. Cyprus": "CYP", "Somaliland": "SOM"}
_SCALE = 185
_ORIGIN = (440, 246)
_EQUAL_EARTH = np.polynomial.Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
"""Savric, Patterson and Jenny (2019): the height, as a function of the parametric latitude."""
_CUT = -170
"""The longitude at which the map is cut, so that Russia and Fiji stay whole."""
_DOT = "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0"


def rings(file: Path) -> Iterator[tuple[str, Floats]]:
    """Each ring of a TopoJSON file, in degrees, with its country's code."""
    topology = json.loads(file.read_text(encoding="utf-8"))
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    for country in topology["objects"]["countries"]["geometries"]:
        numbered = iso3166.countries_by_numeric.get(country.get("id"))
        code = numbered.alpha3 if numbered else _UNNUMBERED.get(country["properties"]["name"])
        polygons = country["arcs"] if country["type"] == "MultiPolygon" else [country["arcs"]]
        for polygon in polygons if code and code != "ATA" else []:
            for ring in polygon:
                yield str(code), np.vstack([arcs[n] if n >= 0 else arcs[~n][::-1] for n in ring])


def projected(ring: Floats) -> Floats:
    longitude = np.unwrap(ring[:, 0], period=360)
    longitude += 360 * (longitude.mean() < _CUT) - 360 * (longitude.mean() > _CUT + 360)
    theta = np.arcsin(np.sqrt(3) / 2 * np.sin(np.radians(ring[:, 1])))
    x = 2 / np.sqrt(3) * np.radians(longitude) * np.cos(theta) / _EQUAL_EARTH.deriv()(theta)
    return _ORIGIN + _SCALE * np.column_stack([x, -_EQUAL_EARTH(theta)])


def outlines(folder: Path) -> dict[str, str]:
    paths: dict[str, str] = {}
    for code, ring in rings(folder / "countries-110m.json"):
        points = dict.fromkeys(f"{x:.1f} {y:.1f}" for x, y in projected(ring))
        paths[code] = paths.get(code, "") + f"M{' '.join(points)}Z"
    # The dots come last, and so are drawn on top. Each stands on its country's longest coast.
    by_length = sorted(rings(folder / "countries-50m.json"), key=lambda pair: -len(pair[1]))
    for code, ring in by_length:
        x, y = projected(ring).mean(axis=0)
        paths.setdefault(code, f"M{x:.1f} {y:.1f}{_DOT}")
    return paths


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="world-atlas, unpacked.")
    TARGET.write_text(json.dumps(outlines(parser.parse_args().folder), indent=0) + "\n", "utf-8")
