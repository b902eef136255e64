"""One plan for several operating points."""

import pytest

from grideco.runtime.cli.app import run_command_line
from tests.runtime.explain.support import run
from tests.support.enumeration import best_objective
from tests.support.examples import SMALL, copy_small
from tests.support.random_cases import Case

SEASONS = (
    "snapshots=[{name: winter, load_scale: 1.6, charger_share: 0.8},"
    " {name: summer, load_scale: 0.3, generation_scale: 1.5}, {name: idle, charger_share: 0}]"
)
STRATEGIES = ["projected", "s-miblp", "miblp"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_snapshot_binds_somewhere_and_the_plan_matches_enumeration(tmp_path, strategy):
    path = copy_small(tmp_path, "Cafe,shop,A,1,12,0,45,-100", "Market,shop,B,1,10,0,44,-100")
    with (tmp_path / "small" / "feeder.dss").open("a") as feeder:
        feeder.write("New Generator.roof phases=1 bus1=shop.3 kv=0.2771 kw=10 pf=1\n")
    settings = (SEASONS, "limits.voltage_min=0.85", f"solver.strategy={strategy}")
    result, study = run(*settings, path=path)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best_objective(study.problem))
    cafe, market = result.explanation.stations
    assert "in the snapshot 'summer'" in cafe.message
    assert "in the snapshot 'winter'" in market.message
    assert "in the snapshot 'winter'" in result.explanation.load_growth.message


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(4))
def test_random_snapshots_match_enumeration(tmp_path, seed, strategy):
    case = Case.from_seed(
        seed, snapshots=3, most_plans=60, sites=2, load_models=(1, 2), edges=False
    )
    result, study = run(
        f"solver.strategy={strategy}", "solver.time_limit_s=60", path=case.write(tmp_path)
    )
    best = best_objective(study.problem)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (None if best is None else pytest.approx(best, rel=2e-6))


def test_the_terminal_names_the_snapshot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)  # a long path to the report would take the advice's lines
    words = ["run", str(SMALL), "--set", SEASONS]
    assert run_command_line(words) == 0
    assert "transformer 'shop' in the snapshot 'winter'" in " ".join(
        capsys.readouterr().out.split()
    )
