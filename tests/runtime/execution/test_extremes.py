"""Valid scenarios at the edge of the numerics, against a check of every plan in OpenDSS."""

import numpy as np
import pytest
import yaml

from grideco.compiler import compile_scenario
from grideco.compiler.plan.compile import models_of
from grideco.runtime import execute
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.spec import load_scenario

LINE = """
New Circuit.line basekv=7.2 phases=1 bus1=head.1
New Line.span phases=1 bus1=head.1 bus2=end.1 r1=1 x1=1 r0=1 x0=1 normamps=20
New Load.house phases=1 bus1=end.1 kv=7.2 kw=30 pf=0.9
"""


def found_and_most(folder, feeder, bus, parking, limits):
    """The result for one site, and the most chargers that OpenDSS confirms there."""
    (folder / "feeder.dss").write_text(feeder)
    (folder / "sites.csv").write_text(
        f"site,bus,min,max,cost,lat,lon\nSite,{bus},1,{parking},0,45,-100\n"
    )
    scenario = {
        "version": 1,
        "name": "extreme",
        "feeder": {"path": "feeder.dss"},
        "candidates": {"path": "sites.csv"},
        "demand": {"chargers": 0},
        "costs": {"budget": 0, "per_charger": 0},
        "service_radius_m": 0,
        "limits": limits,
        "priority": {"method": "uniform"},
    }
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    plan = compile_scenario(load_scenario(folder / "scenario.yaml"))
    study = models_of(plan).study
    simulator = Simulator(study)
    most = max(
        count
        for option in np.eye(len(study.options), dtype=np.int64)
        for count in range(parking + 1)
        if verify_plan(study, stations_of(study, count * option), simulator).passed
    )
    return execute(plan), most


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("lowest", [1e-12, 1e-9, 1e-8, 1e-3])
def test_a_vanishing_voltage_limit_closes_no_option(tmp_path, lowest):
    result, most = found_and_most(tmp_path, LINE, "end", 20, {"voltage_min": lowest})
    assert 0 < most < 20
    assert (result.status, result.chargers) == ("optimal", most)


def test_a_plan_that_holds_on_one_side_of_a_jump_is_not_ruled_out(tmp_path, shared):
    feeder = (
        f'Redirect "{shared / "data/opendss/37Bus/ieee37.dss"}"\n'
        "BatchEdit Load..* model=4 vminpu=0.95 vmaxpu=1.05\n"
    )
    limits = {"voltage_min": 0.94, "voltage_max": 1.06, "transformer_loading": None}
    result, most = found_and_most(tmp_path, feeder, "734", 20, limits)
    assert (result.status, result.chargers) == ("optimal", most)
