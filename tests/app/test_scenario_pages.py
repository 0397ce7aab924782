"""The scenario form and a scenario's pages, in a real browser."""

import io

import httpx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import worldlink
from tests.support.browser import browsing, cells_of, draw_charts, field
from tests.support.files import read_table, write
from tests.support.small_worlds import write_node, write_world
from worldlink_common.toml import read_settings
from worldlink_protocol.scenario import Scenario

pytestmark = pytest.mark.slow
PATIENCE = 180_000
EVERY_KIND = """
name = "Every kind"
change = [
  { node = ["DEU", "POL"], variable = "G", percent = [1, 2], from = 2026, to = 2027 },
  { node = "EURO", equation = "C", add = 0.01 },
  { node = "POL", variable = "Y", percent = 1, from = 2028, instrument = "G", instrument_lag = 1 },
  { node = "CHN", variable = "Y", set = 2e4, to = 2026, instrument_equation = "I" },
  { node = "USA", variable = "ER", exogenise = true },
]
tariff = [{ importer = "EU", exporter = ["CHN", "USA"], group = "fuel", percent = 5 }]
conversion = [{ node = "*", link = "oil_price", add = 0.1 }]
"""


def run_and_wait(page, button):
    button.click()
    page.wait_for_url("**/rounds/*", timeout=PATIENCE)
    page.locator(".lead").wait_for(timeout=PATIENCE)
    return page.url.rsplit("/", 1)[1]


def downloaded(url, round_id, query=""):
    text = httpx.get(f"{url}/v1/rounds/{round_id}/forecast.csv{query}", timeout=60).text
    table = read_table(io.StringIO(text)).query("kind == 'forecast'")
    return table.set_index(["node", "measure"]).sort_index(kind="stable")


def assert_row_is_the_files(row, table, node):
    columns = {"growth": "percent", "inflation": "difference", "current_account": "difference"}
    expected = [table.loc[(node, measure), column] for measure, column in columns.items()]
    np.testing.assert_allclose(cells_of(row), np.concatenate(expected), atol=0.005, rtol=0)


def test_a_shipped_scenario_is_run_edited_read_and_compared(processes, tmp_path):
    url = processes.server("serve", worldlink.init(tmp_path / "world", "global")).url
    with browsing(width=1400) as (page, faults):
        page.set_default_timeout(60_000)
        page.goto(url)
        first = run_and_wait(page, page.get_by_role("form", name="US levies").get_by_text("Run"))
        world_row = page.locator("tr.world").first
        expect(page.get_by_label("The shock")).to_contain_text("United States: a tariff of 20%")
        for part in (page.get_by_label("The shock"), page.locator(".lead"), world_row):
            expect(part).to_be_in_viewport(ratio=1)
        assert_row_is_the_files(world_row, downloaded(url, first), "WORLD")
        assert draw_charts(page) == 1

        page.get_by_role("link", name="Edit and run again").click()
        field(page, "amount").fill("40")
        second = run_and_wait(page, page.get_by_role("button", name="Run"))
        expect(page.locator("h1")).to_have_text("Scenario")
        expect(page.get_by_label("The shock")).to_contain_text("a tariff of 40%")
        table = downloaded(url, second)
        poland = table.loc[("POL", "growth"), "percent"]
        page.get_by_label("Find a country").fill("poland")
        page.keyboard.press("Enter")
        row = page.locator("#country-measures tr", has_text="Real GDP, percent from the baseline")
        expect(row).to_be_visible()
        np.testing.assert_allclose(cells_of(row), poland, atol=0.005)
        page.get_by_label("Levels").check()
        page.reload()
        expect(page.get_by_label("Levels")).to_be_checked()
        expect(page.locator("#country-name")).to_have_text("Poland")
        assert draw_charts(page) > 15

        page.get_by_role("link", name="All countries").click()
        title = page.locator('#map [data-node="POL"] title')
        expect(title).to_have_text(f"Poland: {poland[2:3].item():.2f}")
        page.get_by_label("Compare with").select_option(first)
        page.get_by_role("button", name="Compare").click()
        expect(page.locator(".lead")).to_contain_text("below the other round")
        page.wait_for_load_state()
        page.locator("#group").select_option("EU")
        everyone = page.locator("#everyone details").first
        expect(everyone.locator("tr[data-node]:visible")).to_have_count(28)
        compared = downloaded(url, second, f"?against={first}")
        assert_row_is_the_files(everyone.locator('[data-node="POL"]'), compared, "POL")
        earlier = downloaded(url, first).loc[("POL", "growth"), "percent"].to_numpy()
        ratio = 100 * ((100 + poland.to_numpy()) / (100 + earlier) - 1)
        np.testing.assert_allclose(compared.loc[("POL", "growth"), "percent"], ratio, atol=1e-8)

        report = httpx.get(f"{url}/v1/rounds/{second}/report.html", timeout=60).content
        assert len(report) < 10e6
        (tmp_path / "report.html").write_bytes(report)
        page.goto(f"{(tmp_path / 'report.html').as_uri()}#country=POL")
        np.testing.assert_allclose(cells_of(row), poland, atol=0.005)
    assert faults == []


@pytest.fixture
def small(processes, tmp_path):
    countries = ["CHN", "DEU", "POL", "JPN", "GBR", "MEX"]
    folder = worldlink.init(tmp_path / "world", "global", countries=countries)
    write(folder / "scenarios/every_kind.toml", EVERY_KIND)
    write(folder / "scenarios/faulty.toml", "[[change]]\nnode = 1")
    return folder, processes.server("serve", folder).url


def test_the_form_gives_back_every_scenario_as_it_was(small):
    folder, url = small
    with browsing(width=390) as (page, faults):
        page.goto(url)
        expect(page.locator(".note")).to_contain_text("faulty.toml")
        for file in sorted({*folder.glob("scenarios/*")} - {folder / "scenarios/faulty.toml"}):
            page.goto(f"{url}/new?source=scenario:{file.stem}")
            options = page.evaluate("JSON.parse(JSON.stringify(roundOptions([])))")
            assert Scenario(**options["scenario"]) == read_settings(file, Scenario)
            assert httpx.post(f"{url}/new/check", json=options).json() == []
            assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert faults == []


def test_a_fault_marks_its_field_and_keeps_what_was_typed(small):
    _, url = small
    with browsing() as (page, faults):
        page.set_default_timeout(60_000)

        def refused(key, words):
            page.get_by_role("button", name="Run").click()
            expect(page.locator(".fault")).to_contain_text(words)
            expect(field(page, key)).to_have_attribute("aria-invalid", "true")
            expect(field(page, key)).to_be_focused()
            expect(page.get_by_label("Name", exact=True)).to_have_value("Mine")

        page.goto(f"{url}/new?source=blank")
        page.get_by_label("Name", exact=True).fill("Mine")
        page.locator(".change select").first.select_option(label="Poland")
        refused("variable", "Choose a variable")
        field(page, "variable").select_option(label="Policy rate (R)")
        expect(field(page, "way")).to_have_value("exogenise")
        expect(page.locator(".unit")).to_have_text(", in points")
        field(page, "amount").fill("1,5")
        refused("amount", "Write decimals with a point")
        field(page, "amount").fill("1 2")
        refused("amount", "2 numbers for the 5 periods")
        field(page, "from").select_option("2029")
        field(page, "to").select_option("2027")
        refused("to", "2029")
        field(page, "to").select_option("2030")
        field(page, "way").select_option("input")
        refused("way", "has an equation")

        # Only the model can tell that investment is no instrument.
        field(page, "way").select_option("instrument")
        field(page, "instrument").select_option("I")
        page.get_by_role("button", name="Run").click()
        expect(page.locator("h1")).to_have_text("Mine failed", timeout=60_000)
        page.get_by_role("link", name="Edit and run again").click()
        expect(page.locator(".fault")).to_contain_text("the instrument I is endogenous")
        expect(field(page, "amount")).to_have_value("1 2")
        field(page, "instrument").select_option("G")
        run_and_wait(page, page.get_by_role("button", name="Run"))
        expect(page.locator("h1")).to_contain_text("Mine")
    assert faults == []


def test_a_country_is_found_by_any_name_and_shows_whole_numbers_when_narrow(small):
    _, url = small
    with browsing(width=390) as (page, faults):
        page.set_default_timeout(60_000)
        page.goto(f"{url}/new?source=scenario:us_fiscal")
        page.locator(".change select").first.select_option(label="Poland")
        run_and_wait(page, page.get_by_role("button", name="Run"))
        expect(page.locator(".lead")).to_contain_text("Poland: Real GDP is 0.")
        for typed, name in {"UK": "United Kingdom", "us": "United States"}.items():
            page.get_by_label("Find a country").fill(typed)
            page.keyboard.press("Enter")
            expect(page.locator("#country-name")).to_have_text(name)
        labels = page.locator("#country-measures thead td").bounding_box()
        edge = labels["x"] + labels["width"]
        columns = [cell.bounding_box() for cell in page.locator("#country-measures thead th").all()]
        assert min(abs(column["x"] - edge) for column in columns) < 2
        assert columns[0]["x"] < edge - 2

        page.goto(url)
        expect(page.locator("td.title")).to_contain_text(
            "Poland: Government purchases raised by 1%"
        )
        page.goto(f"{url}/new?source=scenario:china_slowdown")
        field(page, "way").select_option("equation")
        expect(field(page, "amount")).to_have_value("")
        expect(page.locator(".unit").first).to_contain_text("0.01 is 1%")
    assert faults == []


def test_a_long_horizon_is_printed_whole(tmp_path):
    quarters = pd.period_range("2025Q1", "2034Q4", freq="Q")
    for name in ("AAA", "BBB"):
        write_node(tmp_path / name, pd.DataFrame({"G": 40.0, "X": 30.0}, index=quarters))
    write_world(tmp_path, "2025Q1", "2034Q4", {("AAA", "BBB"): 30, ("BBB", "AAA"): 30})
    worldlink.run(tmp_path).save(tmp_path / "out", report=True)
    with browsing(width=700) as (page, faults):
        page.goto(f"{(tmp_path / 'out/report.html').as_uri()}#country=AAA&view=level")
        page.emulate_media(media="print")
        headings = page.locator("#country-variables thead th:visible")
        expect(headings).to_have_text(list(map(str, quarters)))
        assert page.evaluate("document.documentElement.scrollWidth") <= 700
    assert faults == []
