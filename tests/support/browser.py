import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.processes import require

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def browsing(width=1280):
    """A page, and a list of what went wrong on it: errors, and requests to other machines."""
    program, faults = require(shutil.which("chromium"), "chromium"), []

    def guard(route):
        if route.request.url.startswith(("http://127.0.0.1:", "file:")):
            return route.continue_()
        faults.append(route.request.url)
        return route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program,
            args=[*QUIET, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.route("**/*", guard)
        page.on(
            "console",
            lambda message: faults.append(message.text) if message.type == "error" else None,
        )
        page.on("pageerror", lambda error: faults.append(str(error)))
        yield page, faults
        browser.close()


def draw_charts(page):
    """Scroll past every visible chart, wait until it is drawn, and give their number."""
    charts = page.locator(".chart:visible").all()
    for chart in charts:
        chart.scroll_into_view_if_needed()
        chart.locator("svg").first.wait_for()
    return len(charts)


def field(page, key, number=0):
    """A control of the scenario form."""
    return page.locator(f'[data-key="{key}"]').nth(number)


def cells_of(row):
    """The numbers in a table's row."""
    return [float(text.replace(",", "")) for text in row.locator("td").all_inner_texts() if text]
