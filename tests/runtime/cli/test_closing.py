"""The screen that ends a run."""

from pathlib import Path

import pytest

from grideco.runtime import execute
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.cli.closing import show_closing
from grideco.runtime.cli.terminal import keeping_to_screen
from grideco.runtime.output.report.markup import gap_figure
from grideco.runtime.result.verification import Caution
from tests.support.examples import EXAMPLES, copy_small


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the closing screen on one line, once its size is checked."""
    monkeypatch.chdir(tmp_path)

    def closing(path, *overrides):
        words = [word for each in overrides for word in ("--set", each)]
        run_command_line(["run", str(path), *words])
        out, err = capsys.readouterr()
        assert max(map(len, (out + err).splitlines())) <= 100
        screen = out[out.index("\n\n") + 1 :].splitlines()
        assert len(screen) <= 23
        return " ".join(" ".join(screen).split())

    return closing


def test_it_says_what_to_build_what_it_costs_and_that_it_is_proven_and_safe(run):
    shown = run(EXAMPLES / "highway.yaml")
    assert shown.startswith("Build 14 new chargers at 3 stations for 636,900.")
    for words in ("4 fast pad-1000", "capacitor at the exit", "optimal: proven", "limits hold"):
        assert words in shown
    assert "add 22,000" in shown and "empty" not in shown
    assert "with the projects on offer" in shown
    assert "on offer" not in run(EXAMPLES / "small.yaml")


def test_too_many_gives_the_nearest_plan_and_a_remedy_that_works(run):
    shown = run(EXAMPLES / "highway.yaml", "demand.by_type.fast=12")
    for words in ("At most 8", "6 fast pad-1000", "2 fast pad-500", "It costs 1,467,500"):
        assert words in shown
    assert "a larger size in upgrades.services" in shown
    assert "budget" not in shown and "radius" not in shown
    assert "for 1,467,500" in run(EXAMPLES / "highway.yaml", "demand.by_type.fast=8")
    larger = "upgrades.services.pad-1000.kva=2500"
    assert "optimal" in run(EXAMPLES / "highway.yaml", "demand.by_type.fast=9", larger)


def test_many_stations_with_long_names_are_summed_up(run, tmp_path):
    rows = (f"{'A long name ' * 9}{k},main,A,1,1,0,{44 + k / 100},-100" for k in range(30))
    shown = run(copy_small(tmp_path, *rows), "costs.budget=1e7", "charger.kw=1")
    assert "Build 30 chargers at 30 stations" in shown and "more stations, with" in shown


def test_an_unsafe_plan_names_its_occupancy_and_no_plan_names_a_remedy(run):
    shown = run(EXAMPLES / "residential.yaml", "occupancy=full")
    assert "Build" not in shown and "UNSAFE" in shown and "with 'Site_2' empty" in shown
    assert "A longer solver.time_limit_s" in run(
        EXAMPLES / "small.yaml", "solver.time_limit_s=1e-9"
    )


def test_inits_plan_for_a_real_feeder_fits_and_counts_the_voltages_that_it_harms(
    run, shared, capsys
):
    feeder = shared / "data" / "opendss" / "ckt5" / "Master_ckt5.dss"
    assert run_command_line(["init", str(feeder)]) == 0
    capsys.readouterr()
    shown = run("scenario.yaml")
    assert "within limits today below 0.9500 pu" in shown and " in use" not in shown


@pytest.mark.parametrize(
    ("gap", "words"), [(0, "0%"), (1e-6, "0.0001%"), (0.00999, "1%"), (0.1, "10%"), (12, "1,200%")]
)
def test_a_gap_has_one_spelling(gap, words):
    assert gap_figure(gap) == words


@pytest.mark.parametrize("fast", [4, 5])
def test_where_the_parts_of_a_demand_compete_the_nearest_plan_meets_the_rest(run, fast):
    shown = run(EXAMPLES / "highway.yaml", "costs.budget=600000", f"demand.by_type.fast={fast}")
    assert (
        f"only 3 of the {fast} chargers of the type 'fast'" in shown and "It costs 518,600" in shown
    )
    assert "budget" in shown.partition("To get more")[2]


def test_a_territory_names_the_zone_that_lacks_parking_and_blames_no_substation(run):
    shown = run(EXAMPLES / "territory.yaml", "demand.by_zone.hills=500", "solver.workers=1")
    assert "'hills' have parking for 24 of 500" in shown and "spare_kw" not in shown


def test_many_cautions_are_summed_up_to_leave_room_for_the_stations(capsys):
    result = execute(EXAMPLES / "small.yaml")
    long = (
        "The plan does this and that to a number of buses, which takes two whole lines to say " * 2
    )
    kinds = ["newly_broken"] * 3 + ["worsened"] * 4
    cautions = [Caution(kind=kind, elements=("a", "b"), message=long) for kind in kinds]
    with keeping_to_screen():
        show_closing(result.model_copy(update={"cautions": cautions}), [Path("report.html")])
    screen = capsys.readouterr().out
    assert len(screen.splitlines()) <= 23
    assert "takes 6 more elements past a limit, and worsens 8 buses" in screen
