"""The forecast table in the terminal."""

import pandas as pd

import worldlink
from tests.support.files import append
from tests.support.measured_world import write_measured_world
from tests.support.processes import cli
from tests.support.small_worlds import write_node, write_world
from worldlink.cli.forecast_display import print_differences, print_forecast

IMPORTS = '[measures.imports]\nname = "Imports"\nsource = "M"\nform = "growth"\nweights = {AAA = 1}'


def squeezed(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_run_prints_the_forecast_before_the_convergence(tmp_path):
    world = write_measured_world(tmp_path / "world")
    append(world / "world.toml", IMPORTS)
    done = cli("run", world, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    lines = squeezed(done.stdout)
    expected = [
        "Source: Made up, April 2025",
        "Real GDP growth, percent Imports, percent",
        "2024 | 2025 2026 2024 | 2025 2026",
        "World 4.5 | 7.8 6.3 0.0 | 7.0 6.5",
        "The south -14.7 | 18.1 11.6 n/a | n/a n/a",
        "Atlantis 11.1 | 7.0 6.5 0.0 | 7.0 6.5",
    ]
    assert [line for line in lines if line in expected] == expected
    assert lines[-2].startswith("condensed:")


def test_a_scenario_shows_the_level_of_the_first_measure_and_points_of_others(tmp_path, capsys):
    world = write_measured_world(tmp_path)
    append(world / "world.toml", IMPORTS)
    scenario = {"name": "Spending", "change": [{"node": "BBB", "variable": "G", "add": [4, 0]}]}
    print_differences(worldlink.run(world, scenario=scenario))
    lines = squeezed(capsys.readouterr().out)
    expected = [
        "Scenario: Spending",
        "Source: Made up, April 2025",
        "Real GDP, percent from the baseline Imports, points from the baseline",
        "BBB 6.80 0.00 7.00 -6.55",
        "Atlantis 2.80 0.00 3.00 -2.91",
    ]
    assert [line for line in lines if line in expected] == expected


def test_a_large_world_with_a_long_horizon_fits_the_terminal(tmp_path, capsys):
    names = [f"N{number:02}" for number in range(26)]
    data = pd.DataFrame({"Y": 100.0, "G": 40.0, "X": 30.0}, index=range(2020, 2051))
    for name in names:
        write_node(tmp_path / name, data, keys="history = 2")
    flows = dict.fromkeys(zip(names, [*names[1:], names[0]], strict=True), 30)
    write_world(tmp_path, 2025, 2050, flows)
    weights = ", ".join(f"{name} = {number}" for number, name in enumerate(names))
    append(tmp_path / "world.toml", f'[measures.gdp]\nsource = "Y"\nweights = {{ {weights} }}')
    print_forecast(worldlink.run(tmp_path))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 100
    assert any(line.endswith("...   2050") for line in lines)
    assert [line.split()[0] for line in lines if line.startswith("N")] == names[:-11:-1]


def test_a_world_without_measures_prints_what_it_publishes(linear, capsys):
    result = worldlink.run(linear)
    print_forecast(result)
    lines = squeezed(capsys.readouterr().out)
    assert any(line.startswith("Y, in the node's own units") for line in lines)
    gdp = " ".join(f"{value:.1f}" for value in result.paths("Y")["BBB"])
    assert any(line.startswith(f"BBB {gdp}") for line in lines)
