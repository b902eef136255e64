"""What happens when OpenDSS does not confirm the search's best plan."""

import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import VerificationError, execute
from grideco.runtime.execution import confirm
from grideco.spec import load_scenario
from tests.support.random_cases import Case


def run_with_the_best_plan_refused(monkeypatch, folder, load_model):
    case = Case.from_seed(3, load_models=(load_model,), edges=True, binding="none", snapshots=0)
    plan = compile_scenario(load_scenario(case.write(folder), ["demand.chargers=0"]))
    best, verify = execute(plan), confirm.verify_plan

    def sceptical(study, stations, *rest):
        is_smaller = sum(stations.values()) < best.chargers
        return verify(study, stations, *rest).model_copy(update={"passed": is_smaller})

    monkeypatch.setattr(confirm, "verify_plan", sceptical)
    return best, execute(plan)


def test_beside_a_jump_a_smaller_plan_is_given_with_its_true_gap(monkeypatch, tmp_path):
    best, result = run_with_the_best_plan_refused(monkeypatch, tmp_path, load_model=4)
    assert (best.status, result.status) == ("optimal", "feasible")
    assert result.chargers == best.chargers - 1
    assert result.bound == best.bound > result.objective
    assert confirm.RETREATED in result.warnings


def test_with_continuous_laws_it_is_a_fault(monkeypatch, tmp_path):
    with pytest.raises(VerificationError):
        run_with_the_best_plan_refused(monkeypatch, tmp_path, load_model=1)


def test_a_plan_that_holds_only_at_the_solution_of_opendss_is_not_ruled_out(shared, tmp_path):
    feeder = shared / "data" / "opendss" / "37Bus" / "ieee37.dss"
    (tmp_path / "f.dss").write_text(f'redirect "{feeder}"\nbatchedit load..* model=4\n')
    (tmp_path / "s.csv").write_text("site,bus,min,max,cost,lat,lon\nS,734,1,40,0,47,-122\n")
    (tmp_path / "s.yaml").write_text(
        "feeder: {path: f.dss}\ncandidates: {path: s.csv}\ndemand: {chargers: 0}\n"
        "costs: {budget: 1e6, per_charger: 100}\nservice_radius_m: 1\npriority: {method: uniform}\n"
        "limits: {voltage_min: 0.94, voltage_max: 1.06, transformer_loading: null}\n"
    )
    result = execute(compile_scenario(load_scenario(tmp_path / "s.yaml")))
    assert (result.status, result.chargers) == ("optimal", 18)
