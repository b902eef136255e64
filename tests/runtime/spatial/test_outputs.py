"""What a user gets of the tightening: bounds by round, their plot, and the tightened model."""

import json

import pyscipopt
import pytest

from grideco.compiler import compile_scenario, pyomo_model
from grideco.runtime import Result
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.output.report.report import report_page
from grideco.spec import load_scenario
from tests.runtime.output.report.support import Page, result_of
from tests.support.examples import SMALL


@pytest.fixture(scope="module")
def result():
    return result_of(SMALL, "solver.strategy=s-miblp", "solver.sbt.max_rounds=2")


def test_the_result_keeps_nested_bounds_that_hold_its_plan(result):
    bounds = Result.model_validate_json(result.model_dump_json()).bounds_by_round
    sbt = result.details["sbt"]
    for each in bounds:
        assert list(each.lower) == sorted(each.lower)
        assert list(each.upper) == sorted(each.upper, reverse=True)
    voltages = [each for each in bounds if each.name.startswith("dU")]
    for number, box in enumerate([sbt["first_box"], *sbt["rounds"]]):
        widest = max(each.upper[number] - each.lower[number] for each in voltages)
        assert 0 <= widest - box["max_width_pu"] <= 2e-5
    for station in result.stations:
        [count] = (each for each in bounds if each.name == f"z({station.site} {station.phases})")
        assert count.lower[-1] <= station.chargers <= count.upper[-1]


def test_the_report_plots_the_box_only_where_there_is_one(result):
    page = Page(report_page(result))
    without = Page(report_page(result.model_copy(update={"details": {}})))
    assert "The box shrinks" in page.text and "The box shrinks" not in without.text
    assert len(page.having("plot")) == len(without.having("plot")) + 2


def test_a_result_with_a_round_missing_is_refused(result):
    data = json.loads(result.model_dump_json())
    data["details"]["bounds_by_round"][-1]["upper"].pop()
    with pytest.raises(ValueError, match="every round"):
        Result.model_validate(data)


def test_the_tightened_model_is_narrower_and_keeps_the_optimum(result, tmp_path, monkeypatch):
    monkeypatch.setattr("locale.setlocale", lambda *arguments: None)  # SCIP's reader needs none
    words = "compile", SMALL, "--emit", "tightened", "--emit", "miblp", "--out", tmp_path
    assert run_command_line([*map(str, words), "--set", "occupancy=full"]) == 0
    widths = []
    for name in ("miblp-deviation", "tightened"):
        model = pyscipopt.Model()
        model.hideOutput()
        model.readProblem(str(tmp_path / f"{name}.lp"))
        voltages = [each for each in model.getVars() if each.name.startswith("dUr(voltage")]
        widths.append(min(each.getUbOriginal() - each.getLbOriginal() for each in voltages))
    assert widths[1] < widths[0] / 20
    model.optimize()
    assert model.getObjVal() == pytest.approx(result.objective, rel=1e-5)


def test_each_pass_has_a_pyomo_model_of_its_size():
    plan = compile_scenario(load_scenario(SMALL))
    for stage in plan.stages[:3]:
        model = pyomo_model(plan, stage.name)
        assert model.nvariables() == stage.size.variables
        assert model.nconstraints() == stage.size.constraints
    relaxed = pyomo_model(plan, "relax")
    assert {row.body.polynomial_degree() for row in relaxed.mccormick_low_low.values()} == {1}
    with pytest.raises(ValueError, match="choose emit, lift"):
        pyomo_model(plan, "project")
