"""Every run carries its power flow through every pass."""

from dataclasses import replace

import pytest

from grideco.compiler import compile_scenario
from grideco.compiler.passes import decompose, emit, lift, project
from grideco.runtime import execute
from grideco.runtime.execution.residuals import InexactModelError
from grideco.runtime.output.report.report import report_page
from grideco.spec import load_scenario
from tests.support.examples import SMALL

EXACT = ["emit", "lift", "decompose"]


def run(*overrides):
    return execute(compile_scenario(load_scenario(SMALL, overrides)))


@pytest.mark.parametrize(
    ("override", "passes"),
    [
        ("solver.strategy=projected", [*EXACT, "project"]),
        ("solver.strategy=s-miblp", [*EXACT, "relax"]),
        ("solver.strategy=miblp", EXACT),
        ("demand.chargers=12", [*EXACT, "project"]),
    ],
)
def test_the_result_and_the_report_hold_each_residual(override, passes):
    result = run(override)
    residuals = {each.name: each.residual for each in result.stages if each.residual is not None}
    assert list(residuals) == passes
    assert 0 < max(residuals.values()) < 1e-11
    assert f">{residuals['lift']:.0e}<" in report_page(result)


def test_each_stage_reads_an_earlier_one():
    reads = {each.name: each.reads for each in compile_scenario(load_scenario(SMALL)).stages}
    assert (reads["lift"], reads["project"], reads["sbt"]) == ("emit", "scenario", "project")


@pytest.mark.parametrize("demand", [8, 12])
@pytest.mark.parametrize("module", [emit, lift, decompose])
def test_a_pass_that_is_one_part_in_a_million_off_fails_the_run(monkeypatch, module, demand):
    def wrong(source, apply=module.apply):
        model = apply(source)
        products = model.program.products.copy()
        products["coefficient"] *= 1 + 1e-6
        return replace(model, program=replace(model.program, products=products))

    monkeypatch.setattr(module, "apply", wrong)
    with pytest.raises(InexactModelError, match=module.__name__.rpartition(".")[2]):
        run(f"demand.chargers={demand}")


def test_a_projection_of_another_grid_fails_the_run(monkeypatch):
    def wrong(problem, apply=project.apply):
        points = (replace(at, charger_power=0.999 * at.charger_power) for at in problem.points)
        return apply(replace(problem, points=tuple(points)))

    monkeypatch.setattr(project, "apply", wrong)
    with pytest.raises(InexactModelError, match="project"):
        run()
