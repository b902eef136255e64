import csv
import json
from pathlib import Path

import pytest

from grideco import scenarios
from grideco.runtime.cli.app import run_command_line
from grideco.scenarios.census.generator import write_town
from tests.spec.helpers import write
from tests.support.examples import EXAMPLES

EXAMPLE = Path(scenarios.__file__).with_name("census.yaml")
KING_COUNTY = """\
demand:
  source: census
  tables:
    - ${CENSUS}/acs.csv
  geometry: ${CENSUS}/LILA_Tracts.geojson
  households: B19001_001E
  ports_per_1000_households: 5
  capacity: B19001_001E / 50
  indicators:
    high_income: (B19001_016E + B19001_017E) / B19001_001E
    minority: 1 - B02001_002E / B02001_001E
"""


def demand(path, out, *options):
    assert run_command_line(["demand", str(path), "--out", str(out), *options]) == 0
    with (out / "demand.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    features = json.loads((out / "demand.geojson").read_text(encoding="utf-8"))["features"]
    assert [str(f["properties"]["ports"]) for f in features] == [row["ports"] for row in rows]
    return rows, features


def test_the_example_is_allocated_compared_and_met_by_its_plan(tmp_path, capsys):
    rows, features = demand(EXAMPLE, tmp_path, "--alpha", "0,1", "--alpha", "0.85")
    assert all(feature["geometry"]["type"] == "Polygon" for feature in features)
    assert all(row["ports_alpha_0.85"] == row["ports"] for row in rows)

    def mean(ports, score):
        return sum(int(row[ports]) * float(row[score]) for row in rows)

    assert mean("ports_alpha_0", "demand_score") > mean("ports_alpha_1", "demand_score")
    assert mean("ports_alpha_0", "equity_score") < mean("ports_alpha_1", "equity_score")
    needed = sum(int(row["ports"]) for row in rows if row["in_feeder"] == "1")
    assert f"need {needed} chargers" in capsys.readouterr().out
    assert run_command_line(["run", str(EXAMPLE), "--out", str(tmp_path)]) == 0
    result = json.loads((tmp_path / "result.json").read_bytes())
    assert result["need"] == {"need": needed, "met": result["objective"]}
    assert result["chargers"] == result["objective"] > 0


def test_picked_sites_choose_their_blocks_by_place(tmp_path):
    rows, _ = demand(
        EXAMPLE, tmp_path, "--set", "demand.blocks=candidates", "--set", "candidates.count=8"
    )
    assert 1 < sum(row["in_feeder"] == "1" for row in rows) <= 8


def test_the_examples_files_are_the_generators(tmp_path):
    write_town(tmp_path)
    for path in tmp_path.iterdir():
        assert path.read_text() == (EXAMPLE.parent / "census" / path.name).read_text()


def test_listed_demand_is_written_but_never_over_an_input(tmp_path, capsys):
    table = write(tmp_path / "demand.csv", "bus,max,cost,block,demand\nn,1,1,=1+1,4\n")
    path = write(
        tmp_path / "s.yaml", "candidates: {path: demand.csv}\ndemand: {source: candidates}"
    )
    rows, _ = demand(path, tmp_path / "out")
    assert rows[0]["block"] == "'=1+1"
    assert run_command_line(["demand", str(path), "--out", str(tmp_path)]) == 2
    assert "overwritten" in capsys.readouterr().err
    assert table.read_text().startswith("bus")


@pytest.mark.parametrize("options", [["--alpha", "85"], ["--set", "demand.chargers=1"]])
def test_bad_requests_write_nothing(tmp_path, options):
    assert run_command_line(["demand", str(EXAMPLE), "--out", str(tmp_path), *options]) == 2
    assert not list(tmp_path.iterdir())


def test_king_county(shared, tmp_path, monkeypatch, capsys):
    folder = shared / "data/census"
    monkeypatch.setenv("CENSUS", str(folder))
    path = write(tmp_path / "king.yaml", KING_COUNTY)
    rows, features = demand(path, tmp_path)
    with (folder / "acs.csv").open(encoding="utf-8", newline="") as file:
        households = sum(int(row["B19001_001E"]) for row in csv.DictReader(file))
    assert sum(int(row["ports"]) for row in rows) == round(households * 5 / 1000)
    assert (len(rows), sum(feature["geometry"] is None for feature in features)) == (398, 1)
    assert "ev_adoption" in capsys.readouterr().err

    groups = f"demand.tables.0={folder / '2020_B02001.csv'}"
    assert run_command_line(["demand", str(path), "--out", str(tmp_path), "--set", groups]) == 2
    assert "block groups and the others of tracts" in capsys.readouterr().err


def test_an_edited_output_stops_both_files_from_being_written(tmp_path):
    words = ["demand", str(EXAMPLES / "census.yaml"), "--out", str(tmp_path)]
    assert run_command_line(words) == run_command_line([*words, "--alpha", "0.3"]) == 0
    table = (tmp_path / "demand.csv").read_bytes()
    (tmp_path / "demand.geojson").write_text("mine")
    assert run_command_line(words) == 2
    assert (tmp_path / "demand.csv").read_bytes() == table
    assert (tmp_path / "demand.geojson").read_text() == "mine"
    assert run_command_line([*words, "--force"]) == 0
    assert (tmp_path / "demand.csv").read_bytes() != table
