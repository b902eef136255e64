"""The warnings of what a capacity leaves out or rests on."""

import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import map_capacity
from grideco.runtime.output.report.capacity import capacity_page
from grideco.spec import load_scenario
from grideco.spec.scenario.load import load_grid_study
from tests.spec.helpers import write
from tests.support.examples import SMALL

TOWN = """\
New Circuit.syn basekv=115 pu=1.0 bus1=hv r1=0 x1=0.5 r0=0 x0=0.5
New Transformer.bank buses=(hv,sub) conns=(delta,wye) kvs=(115,12.47) kvas=(10000,10000) xhl=2
~ %loadloss=0.2
New Line.l1 bus1=sub bus2=depot length=3 r1=0.19 x1=0.38 r0=0.48 x0=1.2 c1=0 c0=0 normamps=530
New Load.town bus1=depot kv=12.47 kw=3000 pf=0.95
"""
HOUSE = """\
New Transformer.pole{0} phases=1 buses=(depot.1,x{0}.1) kvs=(7.2,0.24) kvas=({1},{1}) xhl=2
~ %loadloss=1.4
New Line.drop{0} phases=1 bus1=x{0}.1 bus2=house{0}.1 r1={2} x1=0 r0={2} x0=0 c1=0 c0=0
New Load.house{0} phases=1 bus1=house{0}.1 kv=0.24 kw=10 pf=0.95 {3}
"""


def mapped(folder, text, *overrides, buses="depot"):
    scenario = load_grid_study(write(folder / "feeder.dss", text), overrides)
    return map_capacity(scenario, buses=buses)


def about(word, found):
    return [warning for warning in found.warnings if word in warning]


def test_buses_with_no_rated_line_on_their_way_are_named(tmp_path):
    text = TOWN + "New Line.bare bus1=sub bus2=yard\nNew Line.spur bus1=depot bus2=end\n"
    found = mapped(tmp_path, text, buses="*")
    [warning] = about("limits.default_line_amps", found)
    assert "between the source and yard has a rating" in warning
    assert "limits.default_line_amps" in capacity_page(found)
    assert not about("rating", mapped(tmp_path, text, "limits.line_loading=null", buses="*"))


def test_ignore_says_when_ease_would_allow_more(tmp_path):
    low = TOWN + HOUSE.format(1, 25, 0.2, "vminpu=0.8")
    text, rule = low + HOUSE.format(2, 25, 0.102, "vminpu=0.8"), "limits.existing_violations="
    ignored, eased = (mapped(tmp_path, text, rule + name) for name in ("ignore", "ease"))
    assert [ignored.buses[0].kw, eased.buses[0].kw] == pytest.approx([52.1, 781.3], rel=0.005)
    [warning] = about("less load than ease", ignored)
    assert "0.9503 pu at bus 'house2'" in warning
    assert not about("than ease", eased) + about(
        "than ease", mapped(tmp_path, low, rule + "ignore")
    )
    sites = write(tmp_path / "sites.csv", "site,bus,max,cost\nLot,depot,3,0\n")
    feeder = write(tmp_path / "feeder.dss", text)
    keys = f"feeder.path={feeder}", f"candidates.path={sites}", "service_radius_m=0"
    assert warning in compile_scenario(load_scenario(SMALL, [*keys, rule + "ignore"])).warnings


def test_a_capacity_that_a_loads_jump_sets_names_the_load(tmp_path):
    model = "model=4 cvrwatts=0.8 cvrvars=3"
    text = TOWN + HOUSE.format(1, 10, 0.25, "vminpu=0.8")
    # Its neighbour's load jumps first, but on a large unit, and to no effect.
    text += HOUSE.format(3, 50, 0.105, model) + HOUSE.format(2, 10, 0.028, model)
    jumping = mapped(tmp_path, text)
    [warning] = about("vminpu", jumping)
    assert "capacity at depot " in warning and warning.endswith(" on house2")
    assert "house2 changes its model at vminpu=0.95 and vmaxpu=1.05" in warning
    smooth = mapped(tmp_path, text + "~ vminpu=0.8\n")
    assert smooth.buses[0].kw > 1.5 * jumping.buses[0].kw and not about("vminpu", smooth)


def test_a_default_rating_limits_the_unrated_line(tmp_path):
    found = mapped(tmp_path, TOWN.replace("normamps=530", ""), "limits.default_line_amps=200")
    assert (found.buses[0].limited_by, found.buses[0].element) == ("line_loading", "l1")
    assert not about("rating", found)
