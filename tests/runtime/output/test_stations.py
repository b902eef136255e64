"""stations.dss in plain OpenDSS."""

import numpy as np
import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.runtime.output.stations import stations_dss
from grideco.spec import load_scenario
from tests.compiler.feeders.opendss.circuits import run_opendss
from tests.spec.helpers import write

FEEDER = """\
New Circuit.town bus1=source basekv=12.47 pu=1.02 mvasc3=200 mvasc1=200
New Line.main bus1=source bus2=mall length=1 units=km r1=0.3 x1=0.4 r0=0.8 x0=1.3
New Transformer.shop buses=[mall shop] kvs=[12.47 0.48] kvas=[150 150] xhl=2 %loadloss=1
New Load.shop bus1=shop kv=0.48 kw=40 pf=0.95
Set %growth=3 year=10
"""
SCENARIO = """\
version: 2
feeder: {path: feeder.dss}
candidates: {path: sites.csv}
demand: {chargers: 1}
costs: {budget: 1000000, per_charger: 1000}
service_radius_m: 0
"""


def planned(folder, text, *overrides):
    write(folder / "sites.csv", "site,bus,max,cost\nShop,shop,40,1000\n")
    write(folder / "feeder.dss", text)
    result = execute(compile_scenario(load_scenario(write(folder / "s.yaml", SCENARIO), overrides)))
    return result, f'Redirect "{write(folder / "stations.dss", stations_dss(result))}"'


def kw_drawn(dss, prefix):
    loads = (each for each in dss.Loads if each.Name().startswith(prefix))
    return sum(np.sum(dss.CktElement.Powers()[::2]) for _ in loads)


def test_the_chargers_do_not_grow_with_the_year(tmp_path):
    result, redirect = planned(tmp_path, FEEDER)
    assert result.chargers == 13
    for later, growth in [("year=10", 1.03**9), ("%growth=-2 year=45", 0.98**44), ("year=0", 1)]:
        dss = run_opendss(tmp_path / "feeder.dss", redirect, f"Set {later}", "BuildY")
        assert kw_drawn(dss, "ev_") == pytest.approx(93.6, abs=1e-4)
        assert kw_drawn(dss, "shop") == pytest.approx(40 * growth, abs=1e-4)


def test_nor_does_a_generator_that_is_held_at_its_output(tmp_path):
    text = FEEDER + "New Generator.mill bus1=shop kv=0.48 kw=20 pf=1 model=7\n"
    project = "upgrades.projects=[{name: larger, cost: 1, transformer: shop, kva: 225}]"
    result, redirect = planned(tmp_path, text, project)
    assert list(result.projects) == ["larger"]
    dss = run_opendss(tmp_path / "feeder.dss", redirect)
    assert kw_drawn(dss, "grideco_held_") == pytest.approx(-20, abs=0.01)
