import json

import openpyxl
import pytest

from grideco.runtime.cli.app import run_command_line
from tests.support.examples import SMALL, copy_small

OPEN_SITES = ("Library,main,,2,15,40000,44,-100", "Market,shop,,1,10,30000,45,-100")


@pytest.fixture
def verify(tmp_path, capsys):
    def check(text, *words, scenario=SMALL, name="plan.csv"):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        capsys.readouterr()
        code = run_command_line(["verify", str(scenario), str(tmp_path / name), *words])
        return code, "".join(capsys.readouterr())

    return check


@pytest.mark.parametrize("name", ["result.json", "stations.csv"])
def test_our_own_files_pass_whatever_the_sites_are_called(tmp_path, verify, name):
    rows = ("=1+1,main,,2,6,0,44,-100", '"<b>[red]\n""x""",shop,B,1,10,0,45,-100')
    path = copy_small(tmp_path, *rows)
    assert run_command_line(["run", str(path), "--out", str(tmp_path)]) == 0
    code, shown = verify(None, scenario=path, name=name)
    assert code == 0 and "The plan passes" in shown and '<b>[red]\\n"x"' in shown
    assert verify(None, "--set", "charger.kw=9", scenario=path, name=name)[0] == 1


@pytest.mark.parametrize(
    "text",
    [
        "site,chargers\nSchool,6\nMarket,5\n",
        "Plan\nStation;Phase;No. of chargers\n school ;c;6,0\nMARKET;;5\nLibrary;;0\nTotal;;11\n",
        "bus,site,phases,count\nmain,School,phase C,6\nshop,,b,5\n",
    ],
)
def test_a_typed_table_is_understood(verify, text):
    code, shown = verify(text)
    assert code == 0 and "11 at 2 stations" in shown and "149,600" in shown


def test_a_workbook_and_a_short_result_are_understood(tmp_path, verify):
    book = openpyxl.Workbook()
    for row in (("Site", "Chargers"), ("School", 6), ("Market", 5)):
        book.active.append(row)
    book.save(tmp_path / "plan.xlsx")
    stations = [{"site": "School", "chargers": 6}, {"site": "Market", "phases": "B", "chargers": 5}]
    short = verify(json.dumps({"stations": stations}), name="plan.json")
    assert short[0] == 0 and short == verify(None, name="plan.xlsx")


def test_every_violation_is_listed(verify):
    code, shown = verify("site,phase,chargers\nLibrary,B,1\nSchool,C,30\nMarket,B,9\nMarket,A,1\n")
    assert code == 1
    for words in (
        "'Library' has 1 charger, below its minimum of 2",
        "'School' has 30 chargers, above its maximum of 6",
        "'Library' is on B, but is pinned to A",
        "'Market' opens 2 times",
        "'School' is 58 m from 'Library'",
        "above the budget of 300,000",
        "on transformer 'shop' phase B is above",
        "at bus 'shop' phase C is below",
    ):
        assert words in shown


@pytest.mark.parametrize(
    ("rows", "words", "cause"),
    [
        ("", (), "fewer than the demand of 8"),
        ("Library,ABC,8", (), "not on one phase"),
        ("Library,A,8", ("--set", "candidates.connection=balanced"), "not on every phase"),
        ("Market,B,90000", (), "OpenDSS finds no solution"),
        (
            "Library,C,3\nMarket,B,5",
            ("--set", "snapshots=[{name: a}, {name: cold, load_scale: 2}]"),
            "in the snapshot 'cold'",
        ),
    ],
)
def test_other_ways_to_fail(tmp_path, verify, rows, words, cause):
    path = copy_small(tmp_path, *OPEN_SITES)
    code, shown = verify(f"site,phase,chargers\n{rows}\n", *words, scenario=path)
    assert code == 1 and cause in shown


def test_all_faults_of_a_table_come_at_once(tmp_path, verify):
    rows = ["Libary,,A,2", "Library,,,2", "Market,,D,1", "Market,main,A,1", "Market,,B,2.5"]
    rows += ["Market,,C,1", "market,,c,1", ",,A,3", "Library,,A,"]
    text = "\n".join(["site,bus,phase,chargers", *rows])
    code, shown = verify(text, scenario=copy_small(tmp_path, *OPEN_SITES))
    assert code == 2 and "Did you mean 'Library'?" in shown
    for line, cause in {
        3: "the site 'Library' can be on several phases",
        4: "the site 'Market' is on 'D'",
        5: "the site 'Market' is at the bus 'shop'",
        6: "column 'chargers': 2.5 is not a whole number",
        8: "the site 'Market' is listed twice",
        9: "this row names no site",
        10: "column 'chargers': this cell has no value",
    }.items():
        assert f"plan.csv:{line}: {cause}" in shown


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("plan.csv", "site,kw\nSchool,6\n", "no chargers column"),
        ("plan.csv", "", "empty"),
        ("absent.csv", None, "absent.csv"),
        ("result.json", '{"status": "infeasible", "stations": []}', "holds no plan"),
        ("plan.json", '{"version": 1, "stages": []}', "not a result"),
        ("result.json", '{"stations": [{"site": "School", "chargers": -1}]}', "0.chargers"),
    ],
)
def test_a_file_that_is_no_plan_is_bad_input(verify, name, text, cause):
    code, shown = verify(text, name=name)
    assert code == 2 and cause in shown


def test_a_site_marked_abc_is_planned_and_checked_as_balanced(tmp_path, verify):
    path = copy_small(tmp_path, "Market,shop,ABC,1,20,30000,44,-100")
    assert run_command_line(["run", str(path), "--out", str(tmp_path)]) == 0
    (station,) = json.loads((tmp_path / "result.json").read_text())["stations"]
    assert (station["phases"], station["chargers"]) == ("ABC", 14)
    code, shown = verify(None, scenario=path, name="stations.csv")
    assert code == 0 and "not read" not in shown
    code, shown = verify("site,phase,chargers,kw\nMarket,C,8,150\n", scenario=path)
    assert code == 1 and "not on every phase" in shown and "kw is 150, but" in shown
