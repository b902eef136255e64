from dataclasses import replace

import highspy
import numpy as np
import pyomo.core as pyo
import pyscipopt
import pytest
from hypothesis import given, settings

from grideco.compiler.export import to_pyomo, write_model
from tests.compiler.passes.checks import stages
from tests.support.bilinear import deviation_of, flows, require
from tests.support.enumeration import best_objective, enumerate_plans
from tests.support.random_cases import Case, cases


@pytest.fixture(scope="module")
def problem():
    """With constant-current loads, and a voltage limit that binds."""
    traits = {"services": ("lateral",), "extras": (), "snapshots": 0, "edges": False}
    case = Case.from_seed(2, load_models=(1, 5), binding="voltage", most_plans=40, **traits)
    return case.study().problem


@settings(max_examples=6)
@given(cases(most_plans=30))
def test_the_pyomo_models_hold_at_a_feasible_point_and_not_beside_it(case):
    problem = case.study().problem
    problem = replace(problem, siting=replace(problem.siting, demand=0))
    counts, deviation = enumerate_plans(problem)[-1], deviation_of(problem)
    point = deviation.source.source.forward(counts, flows(problem, counts))
    for program, values in stages(deviation, point):
        model, variables = to_pyomo(program, "stage")
        rows = list(model.component_data_objects(pyo.Constraint))
        assert len(rows) == program.matrix.shape[0]
        for shift, holds in ((1e-3, False), (0, True)):
            for variable, value in zip(variables, values + shift, strict=True):
                variable.set_value(float(value), skip_validation=True)
            assert (min(row.slack() for row in rows) > -1e-8) == holds
        assert pyo.value(model.priority) == pytest.approx(problem.siting.objective(counts))


@pytest.mark.parametrize(
    ("which", "name"),
    [("minlp", "minlp.nl"), ("miblp", "miblp.lp"), ("miblp", "miblp-deviation.nl")],
)
def test_scip_reads_a_file_and_accepts_the_best_plan(problem, tmp_path, monkeypatch, which, name):
    monkeypatch.setattr("locale.setlocale", lambda *arguments: None)  # it fails under C.UTF-8
    assert tmp_path / name in write_model(problem, which, tmp_path)
    plans, deviation = enumerate_plans(problem), deviation_of(problem)
    counts = plans[np.argmax(plans @ problem.siting.weight)]
    point = deviation.source.source.forward(counts, flows(problem, counts))
    stage = ["minlp", "miblp", "miblp-deviation"].index(name.partition(".")[0])
    program, values = stages(deviation, point)[stage]
    names = [variable.name for variable in to_pyomo(program, "stage")[1]]
    value_of = dict(zip(names, values, strict=True))

    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(tmp_path / name))
    solution = model.createSol()
    for variable in model.getVars():
        solution[variable] = value_of[variable.name.replace("(", "[").replace(")", "]")]
    assert model.checkSol(solution, original=True)
    assert model.getSolObjVal(solution) == pytest.approx(best_objective(problem))
    solution[model.getVars()[0]] += 1
    assert not model.checkSol(solution, printreason=False, original=True)


def test_highs_solves_the_relaxation_to_a_bound_that_feels_the_grid(problem, tmp_path):
    write_model(problem, "relaxation", tmp_path)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "relaxation.lp"))
    highs.run()
    bound, best = highs.getInfo().objective_function_value, best_objective(problem)
    assert best - 1e-6 <= bound < problem.siting.weight @ problem.siting.maximum


def test_gurobi_solves_the_bilinear_file_to_the_optimum(problem, tmp_path):
    require("gurobipy")
    import gurobipy

    write_model(problem, "miblp", tmp_path)
    environment = gurobipy.Env(params={"OutputFlag": 0, "TimeLimit": 60, "Threads": 1})
    model = gurobipy.read(str(tmp_path / "miblp-deviation.lp"), environment)
    model.optimize()
    assert model.ObjVal == pytest.approx(best_objective(problem))


def test_a_model_with_other_powers_has_no_lp_file(tmp_path):
    problem = Case.from_seed(1, load_models=(4,), most_plans=30).study().problem
    assert {path.suffix for path in write_model(problem, "miblp", tmp_path)} == {
        ".nl",
        ".row",
        ".col",
    }


def test_awkward_site_names_stay_apart(problem, tmp_path):
    names = ("Café: 1 <= 2\nA", "Caf_ 1 2 A", "公园", "x" * 400, *problem.siting.names[4:])
    siting = replace(problem.siting, names=names[: len(problem.siting)])
    write_model(replace(problem, siting=siting), "miblp", tmp_path)
    columns = (tmp_path / "miblp.col").read_text().splitlines()
    assert len(set(columns)) == len(columns) == deviation_of(problem).size.variables
    assert {"z[Caf_1_2_A]", "z[Caf_1_2_A__2]"} <= set(columns)
