import json
import threading
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grideco.runtime.cli.app import run_command_line
from grideco.runtime.execution import economise
from grideco.runtime.search.state import SearchStoppedError
from grideco.spec import InputError
from tests.runtime.people.town import (
    HOMES,
    SITES,
    cost,
    covered,
    need_met,
    plans_that_hold,
    solve,
    write,
)

NEEDS = {"west": 5, "docks": 4}


def best_of(worth, budget=20_000, demand=0, require=(), exclude=()):
    """The highest worth and then the least cost, or None."""
    found = [
        (worth(plan), -cost(plan))
        for plan in plans_that_hold()
        if cost(plan) <= budget and sum(plan.values()) >= demand
        if set(require) <= set(plan) and not set(exclude) & set(plan)
    ]
    return (max(found)[0], -max(found)[1]) if found else None


def test_the_grid_binds_in_both_zones():
    assert best_of(lambda plan: need_met(plan, {"west": 6}))[0] < 6
    assert best_of(lambda plan: need_met(plan, {"docks": 6}))[0] < 6


@pytest.mark.parametrize("objective", ["most_need_met", "most_covered"])
@pytest.mark.parametrize(("strategy", "cases"), [("projected", 14), ("miblp", 4), ("s-miblp", 4)])
def test_the_best_plan_is_that_of_enumeration(tmp_path, objective, strategy, cases):
    home = st.tuples(st.integers(-300, 1900), st.integers(-300, 600), st.integers(1, 99))

    @settings(max_examples=cases)
    @given(
        st.fixed_dictionaries({"west": st.integers(1, 6), "docks": st.integers(0, 6)}),
        st.lists(home, min_size=4, max_size=9),
        st.sampled_from([20_000, 9000, 6500, 3500]),
        st.sampled_from([0, 3, 5]),
        st.lists(st.sampled_from(["free", "free", "require", "exclude"]), min_size=4, max_size=4),
    )
    def agrees(needs, homes, budget, total, choices):
        by_choice = {
            choice: [name for name, own in zip(SITES, choices, strict=True) if own == choice]
            for choice in ("require", "exclude")
        }
        is_need = objective == "most_need_met"
        demand = {"chargers": total, "by_zone": needs if is_need else {}}
        path = write(tmp_path, homes, objective=objective, demand=demand, candidates=by_choice)
        result = solve(path, f"costs.budget={budget}", f"solver.strategy={strategy}")
        if is_need:
            best = best_of(lambda plan: need_met(plan, needs), budget, **by_choice)
        else:
            best = best_of(lambda plan: covered(plan, homes), budget, total, **by_choice)
        assert result.status == ("optimal" if best else "infeasible")
        if best:
            assert (result.objective, result.cost) == best
            plan = {each.site: each.chargers for each in result.stations}
            assert result.coverage[0].covered == covered(plan, homes)

    agrees()


def test_a_project_is_bought_only_where_it_meets_more_need(tmp_path):
    project = {"name": "cable", "cost": 700, "edits": ["Edit Line.north normamps=400"]}
    path = write(tmp_path, upgrades={"projects": [project]}, occupancy="any")
    more = solve(path)
    assert more.projects == ("cable",)
    assert more.objective == best_of(lambda plan: need_met(plan, {"west": 5}))[0] + 4
    same = solve(path, "demand.by_zone.docks=3")
    assert same.projects == ()
    assert (same.objective, same.cost) == best_of(lambda at: need_met(at, NEEDS | {"docks": 3}))


def test_a_replacement_counts_in_the_cheapest_plan(tmp_path):
    lines = [{"name": "big", "amps": 400, "cost_per_km": 900}]
    path = write(tmp_path, version=3, upgrades={"replacements": {"lines": lines}})
    (tmp_path / "town.dss").write_text(
        (tmp_path / "town.dss").read_text().replace("normamps=9", "normamps=9 length=1 units=km")
    )
    result = solve(path, "demand.by_zone.west=0")
    assert (result.status, result.objective, result.cost) == (
        "optimal",
        4,
        3000 + 1500 + 4000 + 900,
    )
    assert not solve(path, "demand.by_zone={west: 0, docks: 3}").replacements


def test_each_alternative_is_the_best_plan_without_its_site(tmp_path):
    result = solve(write(tmp_path, candidates={"require": "mill"}), alternatives=True)
    assert [each.without for each in result.alternatives] == [at.site for at in result.stations]
    for each in result.alternatives:
        require = {"Mill"} - {each.without}
        best = best_of(lambda at: need_met(at, NEEDS), require=require, exclude=[each.without])
        assert (each.status, each.objective, each.cost) == ("optimal", *best)
        assert each.without not in each.sites


def test_weights_follow_the_column_and_stay_when_a_site_is_excluded(tmp_path):
    path = write(tmp_path, objective="most_chargers", demand={"chargers": 0})
    weights = dict(zip(SITES, [1, 5, 2, 0], strict=True))
    lines = (tmp_path / "sites.csv").read_text().splitlines()

    def add_column(cells):
        rows = (f"{line},{cell}" for line, cell in zip(lines, ["weight", *cells], strict=True))
        (tmp_path / "sites.csv").write_text("\n".join(rows))

    add_column(weights.values())
    for exclude in ([], ["Park"]):
        result = solve(path, "priority.method=column", f"candidates.exclude={json.dumps(exclude)}")
        best = best_of(lambda at: sum(weights[k] * at[k] for k in at), exclude=exclude)
        assert result.objective == pytest.approx(best[0] / 8)
    add_column([1, "", 2, 0])
    with pytest.raises(InputError, match=r"sites.csv:3: site 'Park': it has no weight"):
        solve(path, "priority.method=column")
    add_column(["heavy"] * 4)
    assert solve(path, "priority.method=uniform").status == "optimal"


def test_required_sites_that_no_plan_can_open_are_named(tmp_path):
    result = solve(write(tmp_path, candidates={"require": ["Pier", "Mill"]}), "costs.budget=5000")
    assert "no plan opens all the required sites: 'Mill', 'Pier'" in result.diagnosis.message
    assert result.diagnosis.remedies[0].value == 7000


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"candidates": {"exclude": ["Pear"]}}, r"town.yaml:\d+: .*no site 'Pear'\n.*'Pier'"),
        ({"candidates": {"require": ["Pier"], "exclude": ["pier"]}}, "is required too"),
        (
            {"candidates": {"require": ["Mill", "Park"]}, "service_radius_m": 300},
            r"town.yaml:\d+: .*'Mill' is 500 m from 'Park'",
        ),
        ({"demand": {"chargers": 3}}, "no zone or block has a need"),
        ({"objective": "most_covered", "coverage": None}, "nothing says where people live"),
        ({"coverage": {"path": "homes.csv", "people": "home"}}, "no column 'home'"),
        ({"coverage": {"path": "homes.csv", "people": "poor - homes"}}, "negative at homes.csv:2"),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        solve(write(tmp_path, **keys))


def test_homes_with_no_place_count_as_not_covered(tmp_path):
    result = solve(write(tmp_path, [*HOMES, ("", "", 11)]))
    assert result.coverage[0].people == 11 + sum(people for *_, people in HOMES)
    assert any("No place is known for 11" in at and "homes.csv:8" in at for at in result.warnings)


def test_the_commands_show_whom_a_plan_serves(tmp_path, capsys):
    def command(*words):
        return run_command_line([*map(str, words)]), " ".join(capsys.readouterr().out.split())

    path, first, second = write(tmp_path), tmp_path / "a", tmp_path / "b"
    _, shown = command("run", path, "--out", first, "--alternatives")
    result = json.loads((first / "result.json").read_text())
    plan = {each["site"]: each["chargers"] for each in result["stations"]}
    assert result["coverage"][0] == {"group": "all", "people": 189, "covered": covered(plan)}
    figures = f"Need met {need_met(plan, NEEDS)} of 9", f"Covered {covered(plan)} of 189"
    code, verified = command("verify", path, first / "stations.csv")
    assert code == 0
    assert all(each in shown and each in verified for each in figures)
    assert f"all,189.0,{covered(plan)}" in (first / "coverage.csv").read_text(encoding="utf-8")
    places = json.loads((first / "coverage.geojson").read_text())["features"]
    assert sum(each["properties"]["covered"] for each in places) == covered(plan)

    exclude = f"candidates.exclude={(shut := next(iter(plan)))}"
    code, verified = command("verify", path, first / "stations.csv", "--set", exclude)
    assert (code, f"'{shut}' is in candidates.exclude" in verified) == (1, True)
    command("run", path, "--out", second, "--set", exclude)
    _, compared = command("compare", first, second, "--out", tmp_path)
    assert f"{shut} {plan[shut]} -" in compared
    assert f'candidates.exclude default ["{shut}"]' in compared
    assert shut in (tmp_path / "compare.html").read_text(encoding="utf-8")
    assert command("compare", first, path)[0] == 2

    command("run", path, "--out", first, "--set", "coverage=null")
    assert not (first / "coverage.csv").exists()


@pytest.mark.parametrize(
    ("overrides", "objective", "price"),
    [
        ((), 11, 131_600),
        (("costs.budget=400000",), 12, 158_200),
        (("candidates.exclude=[School]",), 11, 149_600),
        (("objective=most_covered", "demand={chargers: 0}", "costs.budget=1e5"), 880, 97_600),
    ],
)
def test_the_reference_town(shared, overrides, objective, price):
    result = solve(shared / "targets" / "town.yaml", *overrides)
    assert (result.status, result.objective, result.cost) == ("optimal", objective, price)


def test_an_interrupt_keeps_the_plan_and_names_the_alternatives_that_are_left_out(tmp_path):
    interrupt = threading.Event()
    result = solve(
        write(tmp_path),
        alternatives=True,
        interrupt=interrupt,
        listener=lambda now: interrupt.set() if now.note.startswith("without") else None,
    )
    assert (result.objective, result.cost) == best_of(lambda plan: need_met(plan, NEEDS))
    assert len(result.alternatives) == 1
    assert result.notices[-1].offenders == tuple(each.site for each in result.stations[1:])


def test_a_plan_that_is_not_proven_cheapest_says_so(tmp_path, monkeypatch):
    def out_of_time(*_):
        raise SearchStoppedError

    monkeypatch.setattr(economise, "project", SimpleNamespace(apply=out_of_time))
    result = solve(write(tmp_path))
    assert result.objective == best_of(lambda plan: need_met(plan, NEEDS))[0]
    assert "not_proven_cheapest" in [each.code for each in result.notices]


def test_types_phases_existing_chargers_and_hours_go_with_a_goal(tmp_path):
    types = [{"name": "slow", "kw": 7, "cost": 500}, {"name": "fast", "kw": 50, "cost": 3000}]
    demand = {"by_zone": NEEDS, "by_type": {"fast": 1}}
    path = write(tmp_path, chargers=types, charger=None, costs={"budget": 9000}, demand=demand)
    lines = (tmp_path / "sites.csv").read_text().splitlines()
    cells = ["existing_slow", 2, 0, 0, 0]
    (tmp_path / "sites.csv").write_text("\n".join(map("{},{}".format, lines, cells)))
    rows = (f"2025-06-02 {hour:02}:00,{0.5 + hour / 46}" for hour in range(24))
    (tmp_path / "day.csv").write_text("\n".join(["time,load", *rows]))
    keys = "occupancy=any_phase", "profile.path=day.csv", "candidates.exclude=Mill"
    result = solve(path, *keys)
    # Mill keeps its 2. Park and Yard cost 2,000, and fill with one fast charger and five slow.
    assert (result.status, result.objective, result.cost) == ("optimal", 8, 7500)
