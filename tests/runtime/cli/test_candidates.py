import csv
from dataclasses import replace

from grideco.compiler.study.inputs import read_inputs
from grideco.runtime.cli.app import run_command_line
from grideco.spec import load_scenario
from tests.compiler.candidates.town import town
from tests.spec.helpers import write


def sites_of(path, overrides):
    sites = read_inputs(load_scenario(path, overrides)).sites.sites
    return [replace(site, file=None, line=None) for site in sites]


def rank(path, out, overrides):
    options = [word for override in overrides for word in ("--set", override)]
    return run_command_line(["candidates", str(path), "--out", str(out), *options])


def test_the_ranked_table_reads_back_as_the_same_sites(tmp_path):
    write(tmp_path / "poles.csv", 'pole,x,y\n=1+1,1000,101\n"a,""b""",2000,123.456\n')
    picked = [
        "candidates={source: feeder, coordinates: xy.dat, coordinate_unit: ft, poles: poles.csv}"
    ]
    path, table = town(tmp_path).files[0], tmp_path / "out/candidates.csv"
    assert rank(path, table.parent, picked) == 0
    with table.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["site"], row["transformer"]) for row in rows] == [
        ("'=1+1", "wye"),
        ('a,"b"', "delta"),
    ]
    assert float(rows[0]["headroom_kw"]) > float(rows[1]["headroom_kw"])
    assert all(float(row[f"{k}_index"]) > 0 for row in rows for k in ("voltage", "current", "grid"))

    listed = ["candidates.path=out/candidates.csv"]
    assert sites_of(path, listed) == sites_of(path, picked)
    assert rank(path, tmp_path / "again.csv", listed) == 0
    assert (tmp_path / "again.csv").read_bytes() == table.read_bytes()
    assert rank(path, table, listed) == 2
