import sys

import pytest

from grideco.runtime.cli.app import run_command_line
from grideco.runtime.spatial import self_test
from tests.support.bilinear import require


def results(capsys):
    return {line.split()[0]: line for line in capsys.readouterr().out.splitlines()}


@pytest.mark.parametrize(("solver", "module"), [("Gurobi", "gurobipy"), ("Ipopt", "cyipopt")])
def test_each_optional_solver_works(capsys, solver, module):
    require(module)
    run_command_line(["doctor"])
    assert "works" in results(capsys)[solver]


def test_the_default_install_passes_and_names_the_extras(capsys, monkeypatch):
    for module in ("gurobipy", "cyipopt"):
        monkeypatch.setitem(sys.modules, module, None)
    assert run_command_line(["doctor"]) == 0
    lines = results(capsys)
    assert all("works" in lines[solver] for solver in ("OpenDSS", "HiGHS", "SCIP"))
    assert "pip install gurobipy" in lines["Gurobi"] and "pip install cyipopt" in lines["Ipopt"]


def test_a_wrong_answer_from_a_needed_solver_fails(capsys, monkeypatch):
    monkeypatch.setattr(self_test, "_try_highs", lambda: self_test._expect(11, 12))
    assert run_command_line(["doctor"]) == 1
    assert "it answered 11 where 12 is right" in results(capsys)["HiGHS"]
