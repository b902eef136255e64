"""The page in headless Chromium."""

import csv
import os
import shutil
import threading
from importlib.util import find_spec

import pytest

from grideco.runtime import connect, execute, map_capacity
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.output.report.capacity import capacity_page
from grideco.runtime.output.report.compare import comparison_page
from grideco.runtime.output.report.connection import connection_page
from grideco.runtime.output.report.report import report_page
from tests.runtime.connection.support import SPANS, write_case
from tests.runtime.output.report.support import HOSTILE_NAMES, hostile_scenario, result_of
from tests.support.examples import EXAMPLES, SMALL

RESULTS = ("census", "territory", "too-many", "unsafe", "unproven", "stopped", "profile")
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


def unproven():
    """A search that is interrupted at its first plan."""
    enough = threading.Event()

    def stop(now):
        if now.incumbent:
            enough.set()

    result = execute(EXAMPLES / "residential.yaml", listener=stop, interrupt=enough)
    assert result.status == "feasible"
    return result


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    hours = (f"2025-07-01 {hour:02}:00,{0.5 + hour / 46:.3f}\n" for hour in range(24))
    (folder / "day.csv").write_text("time,load\n" + "".join(hours))
    varied = "--vary", "demand.chargers=8,12", "--set", "expect.status=optimal"
    assert run_command_line(["matrix", str(SMALL), *varied, "--out", str(folder / "matrix")]) == 1
    results = {
        "census": result_of(EXAMPLES / "census.yaml"),
        "highway": result_of(EXAMPLES / "highway.yaml"),
        "territory": result_of(EXAMPLES / "territory.yaml", "solver.workers=1"),
        "infeasible": result_of(SMALL, "demand.chargers=12"),
        "too-many": result_of(EXAMPLES / "highway.yaml", "demand.by_type.fast=12"),
        "unsafe": result_of(EXAMPLES / "residential.yaml", "occupancy=full"),
        "unproven": unproven(),
        "stopped": result_of(SMALL, "solver.time_limit_s=1e-9"),
        "profile": result_of(SMALL, f"profile.path={folder / 'day.csv'}"),
        "hostile": result_of(hostile_scenario(folder), f"name={'long' * 40}"),
    }
    for name, result in results.items():
        (folder / f"{name}.html").write_text(report_page(result), encoding="utf-8")
    map_capacity(EXAMPLES / "residential.yaml").write(folder)
    answer = connect(write_case(folder, "capacitors"), f"n{SPANS}", 900)
    for name, page in (
        ("few", capacity_page(map_capacity(SMALL))),
        ("request", connection_page(answer)),
        ("notebook", f"<!doctype html>{results['highway']._repr_html_()}"),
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
@pytest.mark.parametrize(
    "name", ["census", "highway", "infeasible", "hostile", "profile", "unsafe", "too-many"]
)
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
    name = rows.locator("th a").first.inner_text()
    page.get_by_label("Order").select_option("Most room first")
    page.get_by_label("Search").fill(name.upper())
    assert rows.locator("th a").first.inner_text() == name
    rows.locator("th a").first.click()
    for _ in range(3):
        page.locator("#services").get_by_label("Zoom in").click()
        assert marked(page, "#services") == name
    page.locator("#services .found").hover()
    assert f"Bus {name} " in page.locator("#tip").inner_text()


def marked(page, figure):
    """The label of the ring on that map, which must be in view."""
    ring, pane = (page.locator(f"{figure} {part}").bounding_box() for part in (".found", ".pane"))
    for start, size in (("x", "width"), ("y", "height")):
        assert pane[start] < ring[start] + ring[size] / 2 < pane[start] + pane[size]
    assert 0 < ring["y"] < page.viewport_size["height"]
    return page.locator(f"{figure} .found").inner_text()


def test_buses_are_filtered_by_phases_and_load_and_going_back_keeps_the_filter(visit, pages):
    page = visit("capacity")
    page.get_by_label("Phases").select_option("Three-phase")
    page.get_by_label("At least kW").fill("500")
    with (pages / "capacity.csv").open() as table:
        rows = [*csv.DictReader(table)]
    count = sum(row["phases"] == "ABC" and float(row["kw"]) >= 500 for row in rows)
    assert 0 < count < len(rows) and f"of {count}." in page.locator("#count").inner_text()
    page.goto("about:blank")
    page.go_back()
    page.locator("#count", has_text=f"of {count}.").wait_for(timeout=5000)


@pytest.mark.parametrize("name", [*RESULTS, "request", "capacity", "matrix/index"])
def test_every_page_prints_and_all_its_links_have_a_target(visit, name):
    page = visit(name, 360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    targets = """all => all.filter(link => {
        const target = document.getElementById(link.hash.slice(1));
        return !(link.dataset.at ? target?.querySelector('.map') : target);
    }).map(link => link.outerHTML)"""
    assert page.eval_on_selector_all("a[href^='#']", targets) == []
    page.set_viewport_size({"width": 680, "height": 900})
    page.emulate_media(media="print")
    clipped = "all => all.filter(one => one.getBoundingClientRect().right > 681).length"
    assert page.eval_on_selector_all("table, figure", clipped) == 0


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("highway", ["4 fast chargers; new transformer pad-1000", "capacitor at the exit"]),
        ("too-many", ["12 chargers of the type 'fast' are asked for, and 8 fit", "1,467,500"]),
        ("too-many", ["'pad-1000 at Highway stop'", "a larger size in upgrades.services"]),
        ("unsafe", ["Do not build this plan", "'Site_2' empty"]),
        ("unproven", ["Checked, not proven best", "was interrupted"]),
        ("stopped", ["A longer solver.time_limit_s"]),
        ("profile", ["all 24 rows"]),
        ("matrix/index", ["2 runs: 1 optimal, 1 infeasible; 1 failed"]),
    ],
)
def test_the_first_screen_gives_the_answer(visit, name, wanted):
    header = visit(name).locator("header")
    assert header.bounding_box()["height"] < 900
    assert all(words in header.inner_text() for words in wanted)


@pytest.mark.parametrize(
    ("name", "scope", "element", "figure"),
    [
        ("highway", "#stations", "pole-50 at Market on B", "#loading-map"),
        ("highway", "header", "capacitor at the exit", "#voltage-map"),
        ("too-many", "header", "Truck park", "#site-map"),
        ("profile", "#year", "shop", "#loading-map"),
        ("territory", "header", "lodge_pad", "#site-map"),
        ("request", "header", f"n{SPANS}", "#map"),
    ],
)
def test_a_name_leads_to_its_place_and_back_by_keyboard(visit, name, scope, element, figure):
    page = visit(name, 390)
    link = page.locator(scope).get_by_role("link", name=element, exact=True).first
    link.focus()
    page.keyboard.press("Enter")
    assert marked(page, figure) == element
    page.keyboard.press("Enter")
    assert link.evaluate("link => link === document.activeElement")


def test_a_link_lands_on_its_own_pin_which_the_tab_key_reaches(visit):
    page = visit("too-many")
    page.locator("header").get_by_role("link", name="Market").click()
    pin = page.locator("#site-map").get_by_label("Market. 6 chargers")
    ring, disc = page.locator(".found").bounding_box(), pin.locator("circle").bounding_box()
    assert abs(ring["x"] + ring["width"] / 2 - disc["x"] - disc["width"] / 2) < 2
    page.locator("nav a").last.focus()
    page.keyboard.press("Tab")
    page.locator("#tip", has_text="6 chargers on phase").wait_for(timeout=5000)


def test_on_a_phone_pins_have_a_key_and_runs_show_their_cost(visit):
    for width, is_keyed in ((390, True), (1200, False)):
        figure = visit("highway", width).locator("#site-map")
        assert figure.locator(".names").is_visible() == is_keyed
        assert figure.locator("text.mark:visible").count() == 3 * is_keyed
    page = visit("matrix/index", 390)
    assert page.locator("#runs a").all_inner_texts() == [
        f"Demand for chargers: {n}" for n in (8, 12)
    ]
    cost = page.get_by_text("149,600").first.bounding_box()
    assert cost["x"] + cost["width"] <= 390 and page.locator(".miss").is_visible()


def test_in_a_notebooks_frame_the_page_works_and_stays(visit):
    frame = visit("notebook").frame_locator("iframe")
    frame.get_by_role("link", name="The proof").click()
    frame.locator("header").get_by_role("link", name="Library").click()
    assert frame.locator("#site-map .found").inner_text() == "Library"
