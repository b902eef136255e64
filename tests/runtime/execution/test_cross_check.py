"""Nothing is called proven where OpenDSS contradicts the search."""

import pytest

from grideco.compiler import compile_scenario
from grideco.compiler.model.operating_points import snapshots
from grideco.runtime import execute
from grideco.runtime.execution import confirm
from grideco.spec import load_scenario
from tests.support.examples import SMALL, copy_small

JUMPING_GENERATOR = """
New Circuit.c basekv=4.16 pu=1.0 bus1=src r1=0.01 x1=0.05 r0=0.01 x0=0.05
New Line.l1 phases=3 bus1=src bus2=b length=1 units=none r1=0.8 x1=0.9 r0=1.2 x0=1.8 c1=0 c0=0
New Generator.g bus1=b.1.2 phases=1 conn=delta kv=4.16 kw=400 kvar=0 model=1 vminpu=0.97
New Load.d bus1=b.1.2 phases=1 conn=delta kv=4.16 kw=150 kvar=50 model=1
"""


def run(*overrides, path=SMALL):
    return execute(compile_scenario(load_scenario(path, overrides)))


@pytest.fixture
def pessimistic(monkeypatch):
    """grideco's chargers draw a quarter more than OpenDSS's."""
    connect = snapshots.connect

    def heavier(feeder, options):
        network, shares = connect(feeder, options)
        return network, 1.25 * shares

    monkeypatch.setattr(snapshots, "connect", heavier)


@pytest.mark.usefixtures("pessimistic")
@pytest.mark.parametrize("occupancy", ["full", "any"])
class TestWithAWrongModel:
    def test_the_engines_differ_at_the_plan(self, occupancy):
        result = run(f"occupancy={occupancy}")
        assert (result.status, result.chargers) == ("feasible", 10)
        assert result.bound >= 11 / 3 and "voltages differ" in result.warnings[-1]

    def test_opendss_passes_a_rejected_plan(self, occupancy, monkeypatch):
        monkeypatch.setattr(confirm, "AGREEMENT_PU", 1.0)
        result = run(f"occupancy={occupancy}")
        assert (result.status, result.stopped_by) == ("feasible", "solver")
        assert result.bound >= 11 / 3 and "5 at 'Market' B" in result.warnings[-1]

    def test_opendss_meets_a_demand_that_seemed_out_of_reach(self, occupancy):
        result = run(f"occupancy={occupancy}", "demand.chargers=11")
        assert (result.status, result.diagnosis) == ("no_solution", None)
        assert "OpenDSS passes a plan" in result.warnings[-1]


@pytest.mark.parametrize(
    ("demand", "status", "chargers"), [(0, "feasible", 27), (28, "no_solution", 0)]
)
def test_a_plan_that_opendss_refuses_beside_a_jump(tmp_path, demand, status, chargers):
    path = copy_small(tmp_path, "S,b,A,1,80,0,44,-100")
    (tmp_path / "small" / "feeder.dss").write_text(JUMPING_GENERATOR)
    settings = "version=2", "occupancy=full", "costs.budget=1e9", "limits.voltage_max=1.1"
    result = run(*settings, f"demand.chargers={demand}", path=path)
    assert (result.status, result.chargers, result.bound) == (status, chargers, 31)
    assert (confirm.RETREATED if chargers else confirm.WITHHELD) in result.warnings


def test_a_loose_gap_is_not_charged_to_the_grid_as_proven(shared):
    path = shared / "faults" / "proof" / "grid-cost-proven-under-gap" / "scenario.yaml"
    loose, exact = (run(*more, path=path).explanation.grid_cost for more in ((), ("solver.gap=0",)))
    assert (exact.chargers_lost, exact.proven) == (6, True)
    assert not loose.proven or loose.chargers_lost == 6


def test_a_problem_of_few_plans_is_proven(shared):
    path = shared / "faults" / "proof" / "few-plans-unproven" / "scenario.yaml"
    result = run("solver.time_limit_s=120", path=path)
    assert result.status == "optimal" and result.nodes < 100
