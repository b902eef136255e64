"""A profile against its rows as snapshots, and all that must not claim too much of it."""

import json
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import assume, given, settings, strategies

from grideco.runtime.checks.occupancy.certificate import UndecidedError
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.search import check, root
from grideco.runtime.search.run import UNCHECKED
from grideco.spec import InputError
from tests.runtime.checks.hours.support import as_profile, as_snapshots, random_rows, regulated
from tests.runtime.explain.support import counts_of, run
from tests.support.effort import examples
from tests.support.enumeration import best_objective
from tests.support.examples import DEPOT, SMALL, study_of
from tests.support.random_cases import Case

# Neither the peak nor the lightest hour binds, as few chargers are in use then.
ROWS = [(1.5, 1, 0.2), (1.3, 1, 1), (1.0, 1, 1), (0.7, 1, 0.9), (0.3, 1, 0.2)]
FREE = "demand.chargers=0"


def assert_alike(path, rows, folder, *overrides):
    year, _ = run(as_profile(folder, rows), *overrides, path=path)
    listed, study = run(as_snapshots(rows), *overrides, path=path)
    assert (year.status, year.occupancy.holds) == (listed.status, listed.occupancy.holds)
    assert year.objective == (listed.objective and pytest.approx(listed.objective, rel=3e-6))
    if year.stations and not study.scenario.chargers:
        assert verify_plan(study, stations_of(study, counts_of(study, year.stations))).passed
    return year, listed


@settings(max_examples=examples(6))
@given(strategies.integers(0, 2**32), strategies.sampled_from(["full", "any"]))
def test_a_profile_equals_its_rows_as_snapshots(seed, occupancy):
    mode = ("hold", "ease", "ignore")[seed % 3]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = regulated(folder, seed, occupancy=occupancy, existing_violations=mode, most_plans=60)
        try:
            assert_alike(path, random_rows(seed, 5), folder, FREE)
        except InputError as error:  # a rare draw puts a load on the edge of its jump
            assume("the base case cannot be solved" not in str(error))
            raise


@pytest.mark.parametrize("strategy", ["projected", "s-miblp", "miblp"])
def test_every_strategy_finds_the_hour_that_binds(tmp_path, strategy):
    result, first = run(as_profile(tmp_path, ROWS), FREE, f"solver.strategy={strategy}")
    best = best_objective(study_of(SMALL, as_snapshots(ROWS), FREE).problem)
    assert result.status == "optimal" and result.objective == pytest.approx(best)
    assert best < best_objective(first.problem)
    assert [hour.name for hour in result.profile.critical if hour.binds] == ["day 1 01:00"]


def test_a_postponed_plan_that_prunes_and_then_fails_loses_no_plan(tmp_path, monkeypatch):
    check_hours, postponed = check.check_hours, []

    def blind_unless_whole(*given, only_likely, **named):
        found = check_hours(*given, **named)
        if only_likely:
            postponed.append(found.failing)
        return replace(found, failing=[]) if only_likely else found

    # The empty plan is then the first to hold in every hour.
    monkeypatch.setattr(root, "find_first_plan", lambda *_: None)
    monkeypatch.setattr(check, "check_hours", blind_unless_whole)
    result, _ = run(as_profile(tmp_path, ROWS), FREE)
    best = best_objective(study_of(SMALL, as_snapshots(ROWS), FREE).problem)
    assert any(postponed) and result.status == "optimal" and result.objective == pytest.approx(best)


def test_projects_and_services_hold_in_every_hour(tmp_path):
    year, listed = assert_alike(DEPOT, [(1.1, 1, 0.1), (1.0, 1, 1), (0.3, 1, 0.1)], tmp_path)
    assert year.projects and year.projects == listed.projects
    assert len(year.snapshots) == 3


def test_snapshots_stand_beside_a_profile(tmp_path):
    storm = [(1.6, 1, 1)]
    both, _ = run(as_profile(tmp_path, ROWS), as_snapshots(storm), FREE)
    assert both.snapshots[0].name == "s0"
    assert both.objective == pytest.approx(run(as_snapshots(storm + ROWS), FREE)[0].objective)


def test_the_most_chargers_of_a_diagnosis_hold_in_every_hour(tmp_path):
    year, listed = assert_alike(SMALL, ROWS, tmp_path, "demand.chargers=500")
    assert year.status == "infeasible" and year.diagnosis.proven
    assert year.diagnosis.max_chargers == listed.diagnosis.max_chargers


def test_an_interrupted_plan_is_mended_until_it_holds(tmp_path):
    interrupt = threading.Event()
    result, _ = run(
        as_profile(tmp_path, ROWS),
        FREE,
        interrupt=interrupt,
        listener=lambda now: now.stage == "hours" and interrupt.set(),
    )
    assert (result.status, result.stopped_by) == ("feasible", "interrupted") and result.chargers
    study = study_of(SMALL, as_snapshots(ROWS), FREE)
    assert verify_plan(study, stations_of(study, counts_of(study, result.stations))).passed
    assert result.bound >= best_objective(study.problem)


@pytest.mark.parametrize("stop", [UndecidedError, KeyboardInterrupt])
def test_a_plan_that_was_not_checked_is_withheld(tmp_path, monkeypatch, stop):
    def cut_short(*_, **__):
        raise stop

    monkeypatch.setattr(check, "check_hours", cut_short)
    result, _ = run(as_profile(tmp_path, ROWS), FREE)
    assert (result.status, result.stations, result.profile.margins) == ("no_solution", (), ())
    assert UNCHECKED.format("in every hour of the profile") in result.warnings


def test_a_violation_in_any_hour_is_refused_when_asked(tmp_path):
    path = Case.from_seed(5, snapshots=0, extras=("generator",), binding="none").write(tmp_path)
    rows = [(1, 1, 1), (0.5, 30, 1), (0.2, 1, 1)]
    with pytest.raises(InputError, match=r"with no chargers, .* at day 1 01:00"):
        study_of(path, as_profile(tmp_path, rows), "limits.existing_violations=error")


def test_an_hour_with_no_base_case_is_named(tmp_path):
    path = Case.from_seed(5, snapshots=0, extras=("generator",), binding="none").write(tmp_path)
    with (tmp_path / "feeder.dss").open("a") as feeder:
        feeder.write("Edit Generator.pv kw=5000 vminpu=0 vmaxpu=1e6\n")
    rows = [(1, 0, 1), (0.5, 99, 1), (0.6, 100, 1), (0.2, 0, 1)]
    with pytest.raises(InputError, match=r"(?s)at day 1 01:00 of the profile \(line 3\).*02:00"):
        study_of(path, as_profile(tmp_path, rows))


def test_the_commands_know_the_profile(tmp_path, capsys):
    def command(*words):
        return run_command_line([*map(str, words)]), capsys.readouterr()

    year, plain = ("--set", as_profile(tmp_path, ROWS), "--set", FREE), tmp_path / "plain"
    for words in (["candidates"], ["compile", "--emit", "minlp"]):
        code, printed = command(*words, SMALL, *year, "--out", tmp_path)
        assert code == 0 and "peak and lightest hours only" in printed.err
    code, printed = command("run", tmp_path / "plan.json", "--out", tmp_path)
    assert code == 0 and "hold in all 5 rows" in printed.out
    assert "The critical hours" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "result.json").read_text())["profile"]["rows"] == 5
    assert command("verify", SMALL, tmp_path / "result.json", *year)[0] == 0
    assert command("run", SMALL, "--out", plain, "--set", as_snapshots(ROWS[::4]))[0] == 0
    code, printed = command("verify", SMALL, plain / "result.json", *year)
    assert code == 1 and "at day 1 01:00" in printed.out
    as_profile(tmp_path, ROWS[:2])
    code, printed = command("run", tmp_path / "plan.json", "--out", tmp_path)
    assert code == 2 and "year.csv" in printed.err
