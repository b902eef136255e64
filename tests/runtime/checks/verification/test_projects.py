"""Plans with projects, on their way out to files and back in to `verify`."""

import json

import numpy as np
import opendssdirect
import pytest

from tests.runtime.execution.test_projects import RATED, RICH, edited_depot, listing, project
from tests.support.examples import DEPOT


def settings(*overrides):
    return [word for each in overrides for word in ("--set", each)]


def test_a_run_s_own_files_name_its_projects_to_verify(tmp_path, grideco):
    name = "=main; and\nmore"
    asked = settings(listing(RATED | {"name": name}, RATED | {"name": "=main", "cost": 2000}))
    assert grideco("run", DEPOT, *asked, "--out", tmp_path)[0] == 0
    for file in ("result.json", "stations.csv", "stations.geojson"):
        code, shown = grideco("verify", DEPOT, tmp_path / file, *asked)
        assert code == 0 and "553,700 of" in shown and "warning" not in shown
    assert "\nmore" not in (tmp_path / "stations.dss").read_text()


@pytest.mark.parametrize(
    ("cell", "flags", "code", "words"),
    [
        ("", [], 1, "on line 'main'"),
        ("", ["--project", "reconductor main"], 0, "672,700"),
        ("Reconductor Main; larger shop unit", [], 0, "690,000"),
        ("reconductor main", ["--set", "costs.budget=600000"], 1, "above the budget"),
        ("reconductor mian", [], 2, "plan.csv:2: the scenario has no project 'reconductor mian'"),
        ("", ["--project", "larger shop"], 2, "Did you mean 'larger shop unit'"),
    ],
)
def test_a_typed_plan_takes_projects(tmp_path, grideco, cell, flags, code, words):
    rows = (
        f"site,type,chargers,service,projects\nShop,level2,8,pad-1000,{cell}\nShop,fast,4,pad-1000,"
    )
    (tmp_path / "plan.csv").write_text(rows + "\n")
    found, shown = grideco("verify", DEPOT, tmp_path / "plan.csv", *flags)
    assert found == code and words in " ".join(shown.split())


def test_stations_dss_gives_the_verified_voltages_with_the_controls_held(tmp_path, grideco):
    regulator = (
        "New Transformer.reg buses=[mall out] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01\n"
        "New RegControl.reg transformer=reg winding=2 vreg=118 band=1 ptratio=60\n"
        "New Line.spur bus1=out"
    )
    path, out = edited_depot(tmp_path, "New Line.spur bus1=mall", regulator), tmp_path / "out"
    (tmp_path / "depot_sites.csv").write_text("site,bus,min,max,cost\nYard,farm,1,40,0\n")
    edits = "Edit RegControl.reg vreg=123", "New Capacitor.new bus1=farm kv=12.47 kvar=100"
    asked = settings(*RICH, listing(project("higher", 10, *edits)))
    assert grideco("run", path, *asked, "--out", out)[0] == 0
    result = json.loads((out / "result.json").read_text())
    view = result["view"]
    [[_, _, elements, [bus], [branch]]] = view["projects"]
    assert elements == ["transformer.reg", "capacitor.new"]
    assert (view["buses"][bus][0], view["branches"][branch][0]) == ("farm", "reg")

    engine, added = opendssdirect.NewContext(), (out / "stations.dss").read_text()
    engine.Text.Commands(f"{path.with_suffix('.dss').read_text()}Solve\n{added}Solve\n")
    assert engine.Solution.Converged()
    for name, _, _, _, low, high in view["buses"]:
        engine.Circuit.SetActiveBus(name)
        found = np.array(engine.Bus.puVmagAngle()[::2])
        assert (found.min(), found.max()) == pytest.approx((low, high), abs=1e-4)


def test_an_export_says_which_feeder_it_holds(tmp_path, grideco):
    words = "compile", DEPOT, "--emit", "miblp", "--out", tmp_path
    for flags, feeder in (([], "today's feeder"), (["--project", "reconductor main"], "paid for")):
        code, shown = grideco(*words, *flags)
        assert code == 0 and feeder in shown
        assert ("-120000" in (tmp_path / "miblp.lp").read_text()) == bool(flags)
