import json

from grideco.runtime.cli.app import run_command_line
from tests.spec.helpers import write

FEEDER = """New Circuit.c basekv=12.47 bus1=src
New Transformer.t1 buses=[src lot] kvs=[12.47 0.48] kvas=[300 300]
New Load.shop bus1=lot kv=0.48 kw=150
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
"""
SCENARIO = """version: 2
feeder: {path: feeder.dss}
candidates: {path: sites.csv}
demand: {chargers: 1}
costs: {budget: 1000000, per_charger: 1000}
service_radius_m: 0
"""


def test_each_command_prints_the_reading_and_it_can_be_pasted_back(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "feeder.dss", FEEDER)
    write(tmp_path / "sites.csv", "site,bus,max,cost\nLot,lot,2,0\n")
    write(tmp_path / "day.csv", "Day;HE;<b>Load: #1 (%)\n15.07.2026;1;80,5\n15.07.2026;2;130\n")

    def reading(keys, *words):
        write(tmp_path / "s.yaml", SCENARIO + f"profile: {{path: day.csv, {keys}}}\n")
        assert run_command_line([words[0], "s.yaml", *words[1:]]) == 0
        [line] = (line for line in capsys.readouterr().out.splitlines() if "is read as" in line)
        return line.removeprefix("day.csv is read as {").removesuffix("}")

    printed = reading("", "run", "--out", "out")
    kept = json.loads((tmp_path / "out/result.json").read_text("utf-8"))["profile"]["reading"]
    assert kept == {
        "time": ["Day", "HE"],
        "time_format": "%d.%m.%Y hours",
        "stamps": "end",
        "time_zone": None,
        "column": "<b>Load: #1 (%)",
        "unit": "percent",
        "decimal": ",",
    }
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "%d.%m.%Y hours" in page and "<b>Load" not in page
    assert reading(printed, "verify", "out/result.json") == printed
    assert reading(json.dumps(kept)[1:-1], "capacity", "--out", "map") == printed
