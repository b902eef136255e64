"""The page in headless Chromium."""

import os
import shutil
from importlib.util import find_spec

import pytest

from grideco.runtime import connect, map_capacity
from grideco.runtime.output.report.capacity import capacity_page
from grideco.runtime.output.report.compare import comparison_page
from grideco.runtime.output.report.connection import connection_page
from grideco.runtime.output.report.report import report_page
from tests.runtime.connection.support import SPANS, write_case
from tests.runtime.output.report.support import HOSTILE_NAMES, hostile_scenario, result_of
from tests.support.examples import EXAMPLES, SMALL

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium or not find_spec("playwright"):
        refuse = pytest.fail if os.environ.get("GRIDECO_REQUIRE_EXTRAS") == "1" else pytest.skip
        refuse("this needs chromium on PATH, and the playwright package")
    from playwright.sync_api import sync_playwright

    # Chromium does not start as root with its sandbox; every other user keeps it.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=QUIET, chromium_sandbox=not is_root, timeout=120_000
        )


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    results = {
        "census": result_of(EXAMPLES / "census.yaml"),
        "highway": result_of(EXAMPLES / "highway.yaml"),
        "territory": result_of(EXAMPLES / "territory.yaml", "solver.workers=1"),
        "infeasible": result_of(SMALL, "demand.chargers=12"),
        "hostile": result_of(hostile_scenario(folder), f"name={'long' * 40}"),
    }
    for name, result in results.items():
        (folder / f"{name}.html").write_text(report_page(result), encoding="utf-8")
    for name, path in (("capacity", EXAMPLES / "residential.yaml"), ("few", SMALL)):
        (folder / f"{name}.html").write_text(capacity_page(map_capacity(path)), encoding="utf-8")
    answer = connect(write_case(folder, "capacitors"), f"n{SPANS}", 900)
    for name, page in (
        ("request", connection_page(answer)),
        ("compare", comparison_page([results["census"], results["hostile"]], ["a", "b"])),
    ):
        (folder / f"{name}.html").write_text(page, encoding="utf-8")
    return folder


@pytest.fixture
def visit(browser, pages):
    """Opens a page offline, and fails afterwards if it made a request or logged an error."""
    context, complaints = browser.new_context(offline=True), []

    def open_page(name, width=1200):
        page, address = context.new_page(), (pages / f"{name}.html").as_uri()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("request", lambda sent: sent.url == address or complaints.append(sent.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert not complaints


@pytest.mark.parametrize("width", [360, 1200])
@pytest.mark.parametrize("name", ["census", "highway", "infeasible", "hostile"])
def test_the_page_fits_the_screen_and_every_drawing_is_filled(visit, name, width):
    page = visit(name, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("h1").bounding_box()["y"] < 300
    spans = page.eval_on_selector_all(
        ".shapes",
        "all => all.map(one => [one.getBBox(), one.parentNode]"
        ").map(([box, drawing]) => [Math.max(box.width, box.height), drawing.clientWidth])",
    )
    assert len(spans) >= 4
    assert all(drawn > 3000 and pixels > width / 2 for drawn, pixels in spans)


@pytest.mark.parametrize("name", ["request", "compare", "territory"])
def test_the_other_pages_fit_a_phone_with_their_maps(visit, name):
    page = visit(name, 360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator(".map").first.bounding_box()["width"] > 180


def test_hovering_names_stations_buses_and_blocks(visit):
    page = visit("census")
    for selector, words in (
        ("#sites .station circle", "chargers on phase ABC"),
        ("#voltage-map rect.source", "Source\nBus "),
        ("#demand .block", "Ports needed: "),
        ("#coverage .station circle", "chargers on phase"),
    ):
        page.locator(selector).first.hover(force=True)
        assert words in page.locator("#tip").inner_text()
    page.locator("h1").hover()
    assert page.locator("#tip").is_hidden()


def test_a_service_radius_is_round_and_to_scale_at_any_zoom(visit):
    page = visit("census")
    measure = "one => one.getBBox().width * one.getScreenCTM().a"
    widths = []
    for _ in range(2):
        disc = page.locator("#sites ellipse").first
        widths.append(disc.evaluate(measure))
        height = disc.evaluate("one => one.getBBox().height * one.getScreenCTM().d")
        length, unit = page.locator("#sites .scale text").text_content().split()
        metres = float(length) * {"m": 1, "km": 1000}[unit]
        bar = page.locator("#sites .scale line").evaluate(measure)
        assert (height, bar * 400 / metres) == pytest.approx((widths[-1], widths[-1]), rel=0.01)
        page.locator("#sites").get_by_label("Zoom in").click()
    assert widths[1] == pytest.approx(2 * widths[0], rel=0.04)


def test_a_hostile_name_is_shown_and_never_run(visit):
    page = visit("hostile")
    page.locator("#sites .station circle").first.hover(force=True)
    assert page.locator("#tip").inner_text().startswith(HOSTILE_NAMES[0])
    assert HOSTILE_NAMES[0] in page.locator("#stations").inner_text()
    assert page.evaluate("window.ran") is None and page.locator("img").count() == 0


def test_it_prints_on_a_few_pages_without_its_controls(visit):
    page = visit("census")
    page.emulate_media(media="print")
    assert page.locator("nav").is_hidden() and page.locator(".zoom").first.is_hidden()
    assert 4 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 14


@pytest.mark.parametrize("width", [360, 1200])
@pytest.mark.parametrize("name", ["capacity", "few"])
def test_the_capacity_page_fits_and_explains_every_colour(visit, name, width):
    page = visit(name, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    tones = "all => [...new Set(all.map(one => one.classList[0]))].sort()"
    for section in ("#primary", "#services"):
        drawn = page.eval_on_selector_all(f"{section} .shapes [class*=tone]", tones)
        assert drawn and drawn == page.eval_on_selector_all(f"{section} i[class*=tone]", tones)


def test_a_bus_is_found_in_the_table_and_then_on_the_map(visit):
    page = visit("capacity")
    rows = page.locator("#rows tbody tr:visible")
    assert rows.count() == 100
    page.get_by_label("Level").select_option("Service")
    page.get_by_label("Order").select_option("Least room first")
    kw = [float(cell.replace(",", "")) for cell in rows.locator(".number").all_inner_texts()]
    assert kw == sorted(kw) and kw[0] < 7.2
    name = rows.locator("button").first.inner_text()
    page.get_by_label("Order").select_option("Most room first")
    page.get_by_label("Search").fill(name.upper())
    assert rows.locator("button").first.inner_text() == name
    rows.locator("button").first.click()
    ring = page.locator("#services .found circle").bounding_box()
    page.mouse.move(ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2)
    assert f"Bus {name} " in page.locator("#tip").inner_text()
