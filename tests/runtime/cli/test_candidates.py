import csv
from dataclasses import replace

from grideco.compiler.study.inputs import read_inputs
from grideco.runtime.cli.app import run_command_line
from grideco.spec import load_scenario
from tests.compiler.inputs.sites.town import town
from tests.spec.helpers import read_site_table, write
from tests.support.examples import copy_small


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


def test_an_edited_table_is_replaced_only_by_force(tmp_path):
    path, table = copy_small(tmp_path), tmp_path / "sites.csv"
    assert rank(path, table, []) == rank(path, table, ["charger.kw=11"]) == 0
    assert not read_site_table(table).warnings
    table.write_bytes(edited := table.read_bytes().replace(b"Market", b"Bazaar"))
    assert rank(path, table, []) == 2 and table.read_bytes() == edited
    assert run_command_line(["candidates", str(path), "--out", str(table), "--force"]) == 0
    assert b"Market" in table.read_bytes()
