import csv
import io
from dataclasses import replace

import openpyxl
import pytest

from grideco.spec.sites.table import SITE_LIMIT, Site
from tests.spec.helpers import assert_one_fault, faults_of, read_site_table, read_sites, write

HEADER = "site,bus,phase,min,max,cost,lat,lon\n"
CLEAN = HEADER + "Café,n1,A,2,9,100000,47.6123,-122.3301\nMill,N2,,1,4,2500.5,47.615,-122.334\n"
SITES = [
    Site("Café", "n1", "A", 2, 9, 100000, 47.6123, -122.3301),
    Site("Mill", "N2", None, 1, 4, 2500.5, 47.615, -122.334),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": EUROPEAN,
    "points in thousands": "sep=;\n" + EUROPEAN.replace("100000", "100.000"),
    "dollars": CLEAN.replace("100000", '"$100,000.00"'),
    "commas in thousands": CLEAN.replace("100000", ' "100,000" '),
    "titles and notes": "Sites; by bus, 2025\n\n" + CLEAN + ",,,\nSource: a survey\n",
    "totals": CLEAN + "Total,,,3,13,102500.5,,\n",
    "repeated header": CLEAN.replace("Mill", HEADER + "Mill"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "headings": CLEAN.replace(HEADER, "Station Name,NODE,Phase,Min,Max,Cost ($),Latitude,LONG\n"),
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "hemispheres": CLEAN.replace("47.6123,-122.3301", "47.6123° N,122.3301 W"),
    "any phase": CLEAN.replace(",,", ",all,"),
    "phase spelling": CLEAN.replace(",A,", ",an,").replace(",,", ",NA,"),
}


def plain(sites):
    return [replace(site, file=None, line=None) for site in sites]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    assert plain(read_sites(write(tmp_path / "s.csv", FORMS[form]))) == SITES


def workbook(path, *extra_rows, sheets=1):
    book = openpyxl.Workbook()
    book.active.append(["Notes about the sites"])
    for _ in range(sheets):
        sheet = book.create_sheet()
        sheet.append(["Candidates"])
        for row in csv.reader(io.StringIO(CLEAN)):
            sheet.append(
                [float(cell) if cell[-1:].isdigit() and len(cell) != 2 else cell for cell in row]
            )
        for row in extra_rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_holds_the_table(tmp_path):
    sites = read_sites(workbook(tmp_path / "s.xlsx"))
    assert plain(sites) == SITES
    assert [site.line for site in sites] == [3, 4]


def test_unclear_workbooks_are_refused(tmp_path):
    path = tmp_path / "s.xlsx"
    assert_one_fault(faults_of(read_sites, workbook(path, sheets=2)), "all look like the table")
    formula = ["Yard", "n3", "B", "=1+1", 4, 1, 47.6, -122.3]
    assert_one_fault(faults_of(read_sites, workbook(path, formula)), "cell D5")
    assert_one_fault(faults_of(read_sites, write(path, path.read_bytes()[:900])), "not a readable")


@pytest.mark.parametrize(
    ("text", "words", "line"),
    [
        (CLEAN.replace("2,9", "12,9"), "above the maximum", 2),
        (CLEAN.replace("2,9", "2,9.5"), "whole number", 2),
        (CLEAN.replace("2500.5", "-1"), "0 or more", 3),
        (CLEAN.replace("2500.5", "tbd"), "column 'cost': 'tbd' is not a number", 3),
        (CLEAN.replace("2500.5", ""), "no value", 3),
        (CLEAN.replace("2500.5", "2,500.5"), "more cells", 3),
        (CLEAN.replace(",A,", ",D,"), "not a phase", 2),
        (CLEAN.replace("Mill", '"Mill'), "not closed", 3),
        (CLEAN.replace("Café", '"Café').replace("Mill", 'Mill"'), "runs on", 2),
        (CLEAN.replace("lat,lon", "lon,lat"), "swapped", 2),
        (CLEAN.replace("47.615,-122.334", "-122.334,47.615"), "swapped", 3),
        (CLEAN + "Yard,n3,,1,1,1,47.61,122.33\n", "sign", 4),
        (CLEAN.replace("47.615", "5270000"), "not on the map", 3),
        (CLEAN.replace("cost", "cots"), "Did you mean 'cots'", 1),
        (CLEAN.replace("phase", "phse"), "may be the phase column", 1),
        (CLEAN.replace("lat,lon", "x,y"), "coordinate_unit", 1),
        ("bus,max,cost,LandCost\nn1,1,5,6\n", "differ", 1),
        ("bus;max;cost\nn1;1;100.000\n", "may mean 100 or 100000", 2),
        (HEADER, "no sites", 1),
    ],
)
def test_a_fault_names_its_row_and_cause(tmp_path, text, words, line):
    assert_one_fault(faults_of(read_sites, write(tmp_path / "s.csv", text)), words, line)


def test_a_swap_shows_against_the_other_rows_where_both_orders_are_possible(tmp_path):
    text = "bus,max,cost,lat,lon\na,1,1,52.5,13.4\nb,1,1,13.41,52.51\nc,1,1,52.52,13.42\n"
    assert_one_fault(faults_of(read_sites, write(tmp_path / "s.csv", text)), "swapped", 3)


def test_all_faults_come_with_the_rows_that_can_still_be_checked(tmp_path):
    text = CLEAN.replace("2,9", "12,9").replace("2500.5", "x").replace("47.615", "north")
    table = read_site_table(write(tmp_path / "s.csv", text), placed=True)
    assert [fault.line for fault in table.faults] == [2, 3, 3]
    assert [site.bus for site in table.sites] == ["n1", "N2"]


def test_skipped_rows_and_guessed_encodings_are_reported(tmp_path):
    for form, words in [("totals", "totals"), ("titles and notes", "Source"), ("windows", "1252")]:
        (warning,) = read_site_table(write(tmp_path / "s.csv", FORMS[form])).warnings
        assert words in warning


@pytest.mark.parametrize(
    ("heading", "unit"), [("x,y", "ft"), ("X (ft),Y (ft)", None), ("x_ft,y_ft", "m")]
)
def test_planar_coordinates_become_metres(tmp_path, heading, unit):
    (site,) = read_sites(
        write(tmp_path / "s.csv", f"bus,max,cost,{heading}\nn,1,1,100,-10\n"), unit
    )
    assert (site.x, site.y, site.lat) == (pytest.approx(30.48), pytest.approx(-3.048), None)


def test_both_of_the_authors_layouts(shared):
    folder = shared / "data/grid-eco"
    first = read_sites(folder / "test_cases/downtown/evcs_seattle_downtown.csv")
    later = read_sites(folder / "later/residential_feeder_1.csv")
    assert (len(first), {site.phase for site in first}) == (27, {None})
    assert (len(later), {site.phase for site in later}) == (8, {"B", "C"})
    assert all(site.block.isdecimal() for site in later)


@pytest.mark.parametrize("cost", ["$32,000", "32.000 €"])
def test_a_price_has_no_three_decimals(tmp_path, cost):
    path = write(tmp_path / "s.tsv", f"bus\tmax\tcost\nn1\t4\t{cost}\n")
    assert read_sites(path)[0].cost == 32000


def test_a_cost_typed_as_text_in_a_workbook_has_thousands(tmp_path):
    book = openpyxl.Workbook()
    for row in (("bus", "max", "cost"), ("n1", 4, "30,000")):
        book.active.append(row)
    book.save(tmp_path / "s.xlsx")
    assert read_sites(tmp_path / "s.xlsx")[0].cost == 30000


@pytest.mark.parametrize(("cell", "words"), [("#REF!", "not a number"), ("=1+1", "calculated")])
def test_an_error_or_a_formula_with_no_value_is_not_an_empty_cell(tmp_path, cell, words):
    book = openpyxl.Workbook()
    for row in (("bus", "max", "cost", "min"), ("n1", 4, 0, cell)):
        book.active.append(row)
    book.save(tmp_path / "s.xlsx")
    assert_one_fault(faults_of(read_sites, tmp_path / "s.xlsx"), words)


def test_columns_that_hold_something_and_are_not_read_are_named(tmp_path):
    text = ",bus,max,cost,kw,existing_chargers,notes,rank\n1,n1,4,0,150,6,,1\n"
    (warning,) = read_site_table(write(tmp_path / "s.csv", text)).warnings
    assert warning.endswith("not read: column 1 (no heading), 'kw', 'existing_chargers'")


def test_x_and_y_are_read_only_where_there_are_no_degrees(tmp_path):
    text = "bus,max,cost,lat,lon,x_m,y_m\nn1,4,0,,,5,6\n"
    assert read_sites(write(tmp_path / "s.csv", text))[0].x == 5
    table = read_site_table(write(tmp_path / "s.csv", text.replace(",,,", ",44,-100,")))
    assert table.sites[0].lat == 44 and "'x_m', 'y_m'" in table.warnings[0]


@pytest.mark.parametrize("cell", ["ABC", "abcn", "A/C/B", "3-phase", "Three phase", "balanced"])
def test_spellings_of_three_phases(tmp_path, cell):
    path = write(tmp_path / "s.csv", CLEAN.replace(",A,", f",{cell},"))
    assert read_sites(path)[0].phase == "ABC"


def test_a_sheet_is_as_wide_as_its_values_and_another_like_it_is_named(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "s.xlsx"))
    sheet = book.worksheets[1]
    for line in range(1, 4000):
        sheet.cell(line, 16384).number_format = "0.00"
    book.create_sheet("More").append(["bus", "max"])
    book.save(path)
    table = read_site_table(path)
    assert plain(table.sites) == SITES and "and not 'More'" in table.warnings[0]
    sheet.cell(3, 16384).value = "stray"
    book.save(path)
    assert_one_fault(faults_of(read_sites, path), "16,384 columns, past the limit", 3)


def test_tables_are_read_up_to_their_limits(tmp_path):
    path = tmp_path / "s.csv"
    rows = "".join(f"n{k},1,1\n" for k in range(SITE_LIMIT))
    assert len(read_sites(write(path, "bus,max,cost\n" + rows))) == SITE_LIMIT
    faults = faults_of(read_sites, write(path, "bus,max,cost\nn,1,1\n" + rows))
    assert_one_fault(faults, "5,001 sites, past the limit of 5,000")
    faults = faults_of(read_sites, write(path, "bus,max,cost" + ",c" * 9997 + "\n" + rows))
    assert_one_fault(faults, "limit of 50,000,000 cells")
    assert plain(read_sites(write(path, CLEAN.replace("\n", "," * 16000 + "\n")))) == SITES
