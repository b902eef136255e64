import json
import re
import shutil
from xml.etree import ElementTree

import pytest

from grideco.runtime.cli.app import run_command_line
from grideco.runtime.output.files import REPORT_FILE
from tests.runtime.matrix.support import BUDGETS, CHARGERS, study, summary


def matrix(*arguments):
    return run_command_line(["matrix", *map(str, arguments)])


@pytest.fixture
def town(tmp_path):
    return study(tmp_path / "study")


def test_a_sweep_then_resuming_it(town, tmp_path, capsys):
    out = tmp_path / "out"

    def solved(*options):
        capsys.readouterr()
        assert matrix(town, "--out", out, *options) == 0
        lines = re.findall(r"^\[\d/\d\] town costs.budget=(\d+): optimal$", said(), re.MULTILINE)
        return sorted(lines)

    def said():
        return capsys.readouterr().out

    assert solved(*BUDGETS) == ["45000", "55000", "60000"]
    rows = summary(out)
    assert list(rows[0])[:8] == [
        *("scenario", "costs.budget", "status", "objective", "gap", "chargers", "cost", "seconds")
    ]
    assert [row["chargers"] for row in rows] == CHARGERS
    page = (out / "index.html").read_text(encoding="utf-8")
    assert "Chargers against budget" in page
    assert page.count('class="dot') == 3
    for row in rows:
        result = json.loads((out / row["folder"] / "result.json").read_text())
        assert (result["chargers"], result["cost"]) == (int(row["chargers"]), float(row["cost"]))
        assert f'href="{row["folder"]}/{REPORT_FILE}"' in page

    assert solved(*BUDGETS) == []
    assert summary(out) == rows
    (out / rows[1]["folder"] / REPORT_FILE).write_text("damaged")
    assert solved("--vary", "costs.budget=60000,55000,70000") == ["55000", "70000"]
    assert summary(out, "chargers") == ["4", "3", "5"]
    assert solved("--vary", "costs.budget=60000", "--force") == ["60000"]


def test_expectations_and_bad_input_decide_the_exit_code(town, tmp_path, capsys):
    out, junit = tmp_path / "out", tmp_path / "ci" / "junit.xml"
    common = (town, "--out", out, "--junit", junit)

    def verdicts():
        cases = ElementTree.parse(junit).iter("testcase")
        return [[child.tag for child in case] for case in cases]

    assert matrix(*common, "--vary", "demand.chargers=8,30") == 0
    assert summary(out, "status") == ["optimal", "infeasible"]
    assert verdicts() == [[], []]

    vary = ("--vary", "demand.chargers=8,30")
    assert matrix(*common, *vary, "--set", "expect.status=optimal") == 1
    assert verdicts() == [[], ["failure"]]
    assert matrix(*common, *vary, "--set", "expect.chargers=[0, 10]") == 1
    assert summary(out, "message") == ["expected 0 to 10 chargers, not 11", ""]

    assert matrix(*common, "--vary", "demand.chargers=many,8") == 2
    assert summary(out, "status") == ["invalid", "optimal"]
    assert ElementTree.parse(junit).find("testsuite").attrib.items() >= {
        ("tests", "2"),
        ("errors", "1"),
        ("failures", "0"),
    }
    assert "'many' is not a number" in capsys.readouterr().err


def test_a_run_that_turns_bad_loses_its_old_result(town, tmp_path):
    out = tmp_path / "out"
    assert matrix(town, "--out", out) == 0
    sites = town.parent / "small" / "sites.csv"
    sites.write_text(sites.read_text().replace("shop", "nowhere"))
    assert matrix(town, "--out", out) == 2
    (row,) = summary(out)
    assert f"{sites}:4" in row["message"]
    assert [path.name for path in (out / row["folder"]).glob("[!.]*")] == ["log.txt"]


def test_a_name_stays_text_everywhere(town, tmp_path, capsys):
    out, name = tmp_path / "out", "=<i>../[red]\x1b[2J"
    shutil.copy(town, twin := town.with_name("twin.yaml"))
    options = ("--vary", f"name={name}", "--set", "expect.status=infeasible")
    twin.write_text("feeder: 1")
    assert matrix(town, twin, *options, "--out", out, "--junit", out / "junit.xml") == 2
    assert summary(out, "name")[0] == f"'{name}"
    assert "<i>../" not in (out / "index.html").read_text(encoding="utf-8")
    assert "<i>" in ElementTree.parse(out / "junit.xml").find(".//testcase").get("name")
    assert "\x1b" not in "".join(capsys.readouterr())
    assert len(list(out.glob("runs/*/result.json"))) == 1


@pytest.mark.parametrize(
    "options",
    [
        ("--vary", "costs.bugdet=1,2"),
        ("--timeout", "0"),
        ("--workers", "2", "--scheduler", ""),
        ("--junit", "town.yaml"),
    ],
)
def test_bad_options_write_nothing(town, tmp_path, monkeypatch, options):
    monkeypatch.chdir(town.parent)
    before = town.read_text()
    assert matrix(town, "--out", tmp_path / "out", *options) == 2
    assert not (tmp_path / "out").exists()
    assert town.read_text() == before
