"""Impact indices where a load model jumps, so that one charger has two power flow solutions."""

import numpy as np
import pytest

from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.model.decisions.options import charger_power_pu, connected_loads
from grideco.compiler.study.build import build_problem
from grideco.spec import load_scenario

SCENARIO = """
version: 1
name: jumps
feeder: {path: feeder.dss}
candidates: {path: sites.csv}
demand: {chargers: 0}
charger: {kw: 41.667, power_factor: 0.9}
costs: {budget: 0, per_charger: 0}
service_radius_m: 0
priority: {gamma: 0}
"""


def test_the_voltage_impact_counts_no_jump_that_opendss_does_not_make(tmp_path, shared):
    (tmp_path / "feeder.dss").write_text(
        f'Redirect "{shared / "data/opendss/123Bus/IEEE123Master.dss"}"\n'
        "BatchEdit Load..* model=4 vminpu=0.9 vmaxpu=1.02\n"
    )
    (tmp_path / "sites.csv").write_text("site,bus,min,max,cost,lat,lon\nSite,82,1,2,0,45,-100\n")
    (tmp_path / "scenario.yaml").write_text(SCENARIO)
    study = build_problem(load_scenario(tmp_path / "scenario.yaml"))
    feeder, charger = study.snapshots[0].feeder, charger_power_pu(study.scenario)

    def magnitudes(stations):
        solution = Reference(feeder).solve(connected_loads(stations))
        return np.abs(solution.voltage)

    moved = [np.abs(magnitudes({each: 1}) - magnitudes({})).sum() for each in study.options]
    # Only the one ungrounded bus is measured between phases.
    assert study.priorities.impact.voltage * abs(charger) == pytest.approx(moved, rel=0.01)
