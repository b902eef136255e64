"""stations.dss in plain OpenDSS."""

import numpy as np
import pytest

from grideco.runtime.output.stations import stations_dss
from tests.compiler.feeders.opendss.circuits import run_opendss
from tests.runtime.explain.support import run
from tests.spec.helpers import write
from tests.support.examples import SHOP_NETWORK, SHOP_SCENARIO

FEEDER = SHOP_NETWORK + "New Load.shop bus1=shop kv=0.48 kw=40 pf=0.95\nSet %growth=3 year=10\n"


def planned(folder, text, *overrides):
    write(folder / "sites.csv", "site,bus,max,cost\nShop,shop,40,1000\n")
    write(folder / "feeder.dss", text)
    result, _ = run(*overrides, path=write(folder / "s.yaml", SHOP_SCENARIO))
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
