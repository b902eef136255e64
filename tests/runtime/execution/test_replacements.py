"""Plans that replace lines, transformers and customers' services."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from grideco.compiler import compile_scenario
from grideco.compiler.passes.project import ProjectedPoint
from grideco.compiler.study.build import build_problem
from grideco.runtime import execute, map_capacity
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.output.report.report import report_page
from grideco.runtime.output.stations import stations_dss
from grideco.runtime.search.continuity import most_alone, safe_sectors
from grideco.runtime.search.state import Search
from grideco.spec import InputError, load_scenario
from tests.runtime.checks.stress.support import REGULATED, SHOP, WIRE, plan_for, write_case
from tests.runtime.output.report.support import Page
from tests.support.effort import examples
from tests.support.plain_replacements import CATALOGUE, PRICE, SITES, Case

SEED = 20


def run(path, *overrides):
    return execute(compile_scenario(load_scenario(path, overrides)))


def assert_is_the_best(case):
    with tempfile.TemporaryDirectory() as folder:
        result, best = run(case.write(Path(folder))), case.best()
    assert not [at for at in (result.explanation or result.diagnosis).omitted if "fault" in at]
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        counts = {each.site: each.chargers for each in result.stations}
        plan = tuple(counts.get(site, 0) for site in SITES)
        assert result.cost == pytest.approx(PRICE * sum(plan) + case.cheapest(plan))
        is_frugal = result.scenario.objective == "least_cost"
        assert (-result.cost if is_frugal else result.chargers) == pytest.approx(best)
    return result


questions = st.one_of(
    st.integers(2, 8).map(lambda n: {"objective": "least_cost", "demand": {"chargers": n}}),
    st.integers(3, 14).map(lambda n: {"costs": {"budget": 1000 * n + 50, "per_charger": PRICE}}),
    st.integers(0, 8).map(
        lambda n: {"costs": {"budget": 7000, "utility_budget": 700 * n + 5, "per_charger": PRICE}}
    ),
)
readings = st.fixed_dictionaries(
    {
        "occupancy": st.sampled_from(["any", "full"]),
        "limits": st.sampled_from([{}, {"existing_violations": "hold"}]),
        "has_profile": st.booleans(),
    }
)


@pytest.mark.parametrize("shape", [{}, {"has_loop": True}, {"is_parallel": True}], ids=str)
@settings(max_examples=examples(6), suppress_health_check=[HealthCheck.too_slow])
@given(seed=st.integers(0, 10**6), question=questions, reading=readings)
def test_the_best_plan_is_that_of_enumeration(shape, seed, question, reading):
    assume((case := Case(seed, **shape, **question, **reading)).is_sound_today)
    assert_is_the_best(case)


@pytest.fixture(scope="module")
def rebuilt(tmp_path_factory):
    """A case that buys from every part of the catalogue, its file, and a run's folder."""
    folder = tmp_path_factory.mktemp("rebuilt")
    case = Case(SEED, objective="least_cost", demand={"chargers": 7})
    path = case.write(folder)
    assert run_command_line(["run", str(path), "--out", str(folder / "out")]) == 0
    return case, path, folder / "out"


def test_spans_in_series_each_have_their_price(rebuilt):
    result = assert_is_the_best(rebuilt[0])
    assert {each.kind for each in result.replacements} == set(CATALOGUE)
    assert {"Line.main1", "Line.main2"} <= {each.element for each in result.replacements}


def test_nothing_prunes_a_plan_by_the_ratings_that_it_replaces(rebuilt):
    problem = build_problem(load_scenario(rebuilt[1])).problem
    search, most, [point] = Search(problem), problem.siting.maximum, problem.points
    plan = next(
        each for each in np.array([[3, 4], [4, 3]]) if rebuilt[0].cheapest(tuple(each)) < np.inf
    )
    assert not search.grid.bars_all_above(plan) and np.all(most_alone(search, most) >= plan)
    # The house's service may be rebuilt, and its load still has a range.
    assert 0.5 < point.port_lower.min() < 0.9
    _, cuts = safe_sectors(ProjectedPoint.of(point), problem.siting, most, search)
    rows, limits, _ = cuts.rows(CountBox.whole(problem.siting).settled(problem.siting))
    assert np.all(rows @ np.append(plan, plan > 0) <= limits)


def test_stations_dss_raises_ratings_and_moves_no_voltage(rebuilt):
    case, path, _ = rebuilt
    result = run(path)
    built = case.circuit(stations_dss(result))
    kept = (line for line in stations_dss(result).splitlines() if not line.startswith("Edit"))
    same = case.circuit("\n".join(kept)).Circuit.AllBusVolts()
    np.testing.assert_allclose(built.Circuit.AllBusVolts(), same, atol=1e-5)
    for name in case.feeding((1, 1)):
        built.Circuit.SetActiveElement(name)
        assert max(built.CktElement.CurrentsMagAng()[:6:2]) < built.CktElement.NormalAmps()


@pytest.mark.parametrize("name", ["result.json", "stations.csv", "stations.geojson"])
def test_verify_reads_our_own_files(rebuilt, name):
    _, path, out = rebuilt
    assert run_command_line(["verify", str(path), str(out / name)]) == 0


def test_every_replacement_is_needed(rebuilt, tmp_path):
    _, path, out = rebuilt
    whole = json.loads((out / "result.json").read_text())
    for left_out in whole["replacements"]:
        rest = [each for each in whole["replacements"] if each is not left_out]
        (tmp_path / "plan.json").write_text(json.dumps(whole | {"replacements": rest}))
        assert run_command_line(["verify", str(path), str(tmp_path / "plan.json")]) == 1


@pytest.mark.parametrize(
    ("cell", "code", "words"),
    [
        ("line.SIDE (heavy)", 1, "feeds no new station"),
        ("the service of Transformer.t1", 1, "feeds a station"),
        ("Line.main1 (hevy)", 2, "Line.main1 (heavy)"),
        ("Line.main1 (light); Line.main1 (heavy)", 2, "contradicts"),
    ],
)
def test_verify_refuses_what_may_not_be_replaced(rebuilt, tmp_path, capsys, cell, code, words):
    (tmp_path / "plan.csv").write_text(f"site,chargers,replacements\nShop,1,{cell}\n")
    assert run_command_line(["verify", str(rebuilt[1]), str(tmp_path / "plan.csv")]) == code
    assert words in " ".join("".join(capsys.readouterr()).split())


def test_the_report_says_who_pays_and_what_is_assumed(rebuilt):
    result = run(rebuilt[1], "costs.utility_budget=90000")
    text, paid = Page(report_page(result)).text, sum(each.cost for each in result.replacements)
    assert f"{paid:,.0f} of a utility budget of 90,000" in text
    assert "Paid from the utility’s budget" in text and "keeps its impedance in ohms" in text
    assert all(each.branches for each in result.view.replacements)


def test_too_small_a_budget_is_named_with_one_that_is_enough(rebuilt):
    case, path, _ = rebuilt
    for key in ("budget", "utility_budget"):
        remedies = run(path, f"costs.{key}=1000").diagnosis.remedies
        [value] = [each.value for each in remedies if each.change == key]
        assert run(path, f"costs.{key}={value}").status == "optimal"
        assert key != "budget" or value == pytest.approx(-case.best())


UNIT = {"transformers": [{"name": "500", "kva": 500, "cost": 9000}]}


def test_a_stopped_station_says_what_its_next_charger_costs(tmp_path):
    keys = {"costs": {"budget": 15_000, "per_charger": 1000}, "upgrades": {"replacements": UNIT}}
    result = plan_for(tmp_path, SHOP, [("Lot", "shop", 60)], **keys)
    [reason] = result.explanation.stations
    assert (result.chargers, result.replacements, reason.next_cost) == (12, (), 10_000)
    assert "must replace Transformer.t1 (500)" in reason.message


OTHER = """New Transformer.t2 buses=[a mill] kvs=[12.47 0.48] kvas=[100 100] xhl=1 %rs=[.2 .2]
New Load.mill bus1=mill kv=0.48 kw=130 pf=1
"""


def test_repair_lists_a_strangers_overload_and_feeds_no_station_through_it(tmp_path):
    sites = [("Lot", "shop", 5), ("Mill", "mill", 5)]
    result = plan_for(tmp_path, SHOP + OTHER, sites, version=3)
    assert [(each.site, each.chargers) for each in result.stations] == [("Lot", 5)]
    assert {each.element for each in result.ignored_limits} == {"t2"} and not result.held_limits
    for free_controls in (False, True):
        rows = map_capacity(tmp_path / "scenario.yaml", free_controls=free_controls).buses
        kw = {row.bus: (row.kw, row.element) for row in rows}
        assert kw["mill"] == (0, "t2") and kw["shop"][1] == "t1" and kw["a"][1] != "t2"


def test_an_overloaded_substation_keeps_its_eased_limit_and_is_named(tmp_path):
    feeder = SHOP.replace("0.48", "4.16").replace("kw=200", "kw=310")
    result = plan_for(tmp_path, feeder, [("Lot", "shop", 9)], version=3, charger={"kw": 1})
    assert result.chargers == 2
    assert [at.elements for at in result.cautions if at.kind == "overloaded"] == [("t1",)]


def test_a_project_may_not_overload_what_feeds_no_station(tmp_path):
    edits = ["Edit Transformer.t1 kvas=[600 600]", "Edit Load.mill kw=150"]
    upgrades = {"projects": [{"name": "move", "cost": 1, "edits": edits}]}
    result = plan_for(tmp_path, SHOP + OTHER, [("Lot", "shop", 30)], version=3, upgrades=upgrades)
    assert (result.status, result.chargers, result.projects) == ("optimal", 12, ())


def test_a_failure_with_the_controls_acting_is_not_mended_by_a_rating(tmp_path):
    feeder = f"""{REGULATED.format(volts=122)}New Line.main bus1=head bus2=lot length=0.6 {WIRE}
~ normamps=450
New Load.homes bus1=lot kv=4.16 kw=2400 pf=0.9
"""
    lines = {"lines": [{"name": "heavy", "amps": 900, "cost_per_km": 100}]}
    keys = {"version": 3, "controls": "acting", "upgrades": {"replacements": lines}}
    result = plan_for(tmp_path, feeder, [("Lot", "lot", 300)], **keys)
    assert (result.status, result.chargers, len(result.replacements)) == ("optimal", 175, 1)


def test_an_item_that_fits_nothing_gets_a_warning_with_its_line(tmp_path):
    items = {"transformers": [{"name": "pole", "kva": 50, "phases": 1, "cost": 1}]}
    result = plan_for(tmp_path, SHOP, [("Lot", "shop", 5)], upgrades={"replacements": items})
    [notice] = [each for each in result.notices if each.code == "unused_item"]
    assert "scenario.yaml:" in notice.message and "fits nothing" in notice.message


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"lines": [{"name": "a", "amps": -5, "cost_per_km": 1}]}, "amps"),
        ({"switches": [{"name": "a", "amps": 5, "cost": 1, "kva": 1}]}, "kva"),
        ({"customer_services": {"cost": 1, "drop": 2}}, "drop"),
    ],
)
def test_a_bad_item_is_refused_with_its_line(tmp_path, keys, key):
    path = write_case(tmp_path, SHOP, [("Lot", "shop", 5)], upgrades={"replacements": keys})
    with pytest.raises(InputError) as raised:
        load_scenario(path)
    [fault] = raised.value.faults
    assert key in path.read_text().splitlines()[fault.line - 1]


def test_the_papers_strategies_refuse_replacements_by_name(tmp_path):
    path = write_case(tmp_path, SHOP, [("Lot", "shop", 5)], upgrades={"replacements": UNIT})
    with pytest.raises(InputError, match=r"miblp strategy cannot take .*replacements"):
        run(path, "solver.strategy=miblp")
