"""Projects, from a scenario to its result."""

import threading
from collections import Counter

import opendssdirect
import pytest
import yaml
from hypothesis import given, settings, strategies

from grideco.compiler.model.operating_points.projects import Projects
from grideco.compiler.study.build import build_problem, with_projects
from grideco.runtime.output.report.report import report_page
from grideco.runtime.search import tree
from grideco.spec import Fault, InputError, load_scenario
from tests.runtime.checks.hours.support import as_profile
from tests.runtime.execution.test_stations import (
    MIXED,
    STRATEGIES,
    check_against_enumeration,
    plan_of,
)
from tests.runtime.explain.support import run
from tests.support.effort import examples, thorough
from tests.support.examples import DEPOT, EXAMPLES, copy_depot
from tests.support.plain_stations import StationCase

MAIN = "reconductor main"
RICH = "objective=most_chargers", "costs.budget=900000", "demand={chargers: 0}"
RATED = {"name": "rated", "cost": 1000, "edits": ["Edit Line.main normamps=300"]}


def depot(*overrides, path=DEPOT, **options):
    return run(*overrides, path=path, **options)[0]


def listing(*projects):
    return f"upgrades.projects={yaml.safe_dump(list(projects), default_flow_style=True)}"


def project(name, cost, *edits):
    return {"name": name, "cost": cost, "edits": list(edits)}


def edited_depot(folder, old, new):
    path = copy_depot(folder, "site,bus,min,max,cost", "Shop,shop,1,40,0", "Yard,farm,1,40,0")
    feeder = path.with_suffix(".dss")
    feeder.write_text(feeder.read_text().replace(old, new))
    return path


@pytest.mark.parametrize("strategy", ["projected", "miblp"])
def test_the_depot_takes_a_project_only_where_it_pays(strategy):
    chosen = f"solver.strategy={strategy}"
    results = [depot(chosen, *each) for each in ([], ["demand={chargers: 12}"], [MIXED], RICH)]
    assert [(at.status, at.projects) for at in results] == [
        ("optimal", projects) for projects in ((MAIN,), (), (), (MAIN,))
    ]
    assert [(at.objective, at.cost) for at in results[:3]] == [
        (cost, cost) for cost in (672_700, 133_000, 388_800)
    ]
    assert plan_of(results[0]) == {"Shop": ({"level2": 8, "fast": 4}, "pad-1000")}
    assert plan_of(results[1]) == {"Shop": ({"level2": 12}, "pad-150")}
    stations = results[3].stations
    assert sum(at.chargers + 14 * at.by_type.get("fast", 0) for at in stations) == 96
    assert results[3].cost == 120_000 + sum(at.cost for at in stations) <= 900_000


@pytest.mark.parametrize("objective", ["most_chargers", "least_cost"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_best_subset_is_that_of_enumeration_in_opendss(strategy, objective):
    @settings(max_examples=examples(6) if strategy == "projected" else 1)
    @given(strategies.integers(0, 2**32))
    def check(seed):
        seed = f"{strategy} {objective} {seed}"
        check_against_enumeration(seed, strategy, objective=objective, projects=2)

    check()


@thorough
def test_projects_hours_types_and_any_occupancy_together_agree_with_enumeration():
    mixed, matters = {"projects": 2, "hours": True, "occupancy": "any"}, Counter()
    for seed in (f"mixed {number}" for number in range(8)):
        result = check_against_enumeration(seed, "projected", **mixed)
        case = StationCase(seed, **mixed)
        best, case.hours = case.best(), case.hours[::3]  # the peak and the lightest
        matters["hours"] += case.best() != best
        matters["projects"] += bool(result.projects)
        matters["types"] += any(len(each.by_type) > 1 for each in result.stations)
    assert min(matters.values()) >= 2, matters


def test_a_profile_adds_hours_to_the_tree_and_builds_no_root_twice(tmp_path, monkeypatch):
    built = []

    def root_box(search, projected, build=tree.root_box):
        built.append(search.variant)
        return build(search, projected)

    monkeypatch.setattr(tree, "root_box", root_box)
    profile = as_profile(tmp_path, [(1.1, 1, 0.1), (1.0, 1, 1), (0.8, 1, 0.9), (0.3, 1, 0.1)])
    result = depot(profile, path=EXAMPLES / "highway.yaml")
    tally = result.details["projects"]
    assert result.status == "optimal" and len(result.snapshots) > 2
    assert 1 < len(built) == len({*built}) == tally["roots"] <= tally["loaded"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_full_stations_may_undo_a_project_s_overvoltage_but_no_safe_plan_may(tmp_path, strategy):
    path = edited_depot(tmp_path, "normamps=45", "normamps=400")
    higher = listing(project("higher", 0, "Edit Vsource.source pu=1.0515"))
    asked = *RICH, higher, "costs.budget=700000", "limits.voltage_min=0.99", "upgrades.services=[]"
    asked += "chargers=[{name: big, kw: 100, cost: 1}]", f"solver.strategy={strategy}"
    asked += ("limits.voltage_step=0.2",)
    full, safe = (depot(*asked, f"occupancy={mode}", path=path) for mode in ("full", "any"))
    assert (full.status, full.projects, full.occupancy.holds) == ("optimal", ("higher",), False)
    assert (safe.status, safe.projects) == ("optimal", ()) and safe.chargers < full.chargers
    assert any("no safe plan takes 'higher' alone" in each for each in safe.warnings)


def test_several_full_stations_may_rest_on_a_tap_that_is_too_high_without_them():
    tap = listing(project("tap", 0, "Edit Transformer.shop wdg=2 tap=1.055"))
    asked = *RICH, tap, "occupancy=full", "limits.voltage_min=0.995", "upgrades.services=[]"
    result = depot(*asked, "chargers=[{name: a, kw: 20, cost: 1}]")
    assert (result.status, result.projects, len(result.stations)) == ("optimal", ("tap",), 2)
    assert (result.occupancy.holds, result.occupancy.worst.element) == (False, "shop")


def test_the_bound_covers_every_subset_at_every_moment():
    heard = []
    result = depot(listener=heard.append)
    for moments in (heard, result.history):
        bounds = [now.bound for now in moments]
        assert bounds == sorted(bounds) and 0 < bounds[0] < bounds[-1] == 672_700
    [unit], fullest = result.view.services, result.verification.highest_transformer_loading
    assert unit.loading == pytest.approx(fullest.value, abs=1e-5)
    assert "pad-1000 at Shop</a>" in report_page(result)
    [row], branches = result.view.projects, result.view.branches
    assert (row.cost, row.elements, row.buses) == (120_000, ("line.main",), ())
    assert [branches[at].name for at in row.branches] == ["main"]


def test_an_interrupt_keeps_the_plan_and_the_unsearched_subsets_bound():
    stop = threading.Event()
    result = depot(interrupt=stop, listener=lambda now: now.incumbent and stop.set())
    assert (result.status, result.stopped_by) == ("feasible", "interrupted")
    assert result.verification.passed and MAIN in result.projects and result.bound < 672_700


def test_cost_rules_out_thousands_of_subsets_unseen():
    dear = (
        project(f"p{at}", 50_000 + at, f"Edit Line.spur normamps={200 + at}") for at in range(11)
    )
    result = depot(listing(*dear, RATED))
    assert (result.status, result.projects, result.cost) == ("optimal", ("rated",), 553_700)
    assert result.details["projects"]["subsets"] == 4096 > 20 > result.details["projects"]["loaded"]


@pytest.mark.parametrize("gap", [1e-6, 0.3])
def test_no_plan_takes_a_project_that_it_does_not_need(gap):
    idle = project("idle", 0, "Edit Line.spur normamps=200")
    dear = RATED | {"name": "dear", "cost": 1001}
    result = depot(*RICH, listing(idle, dear, RATED), f"solver.gap={gap}")
    assert result.status == "optimal" and len(result.projects) == 1
    assert result.projects == ("rated",) or gap > 1e-6


def test_a_subset_that_cannot_be_loaded_stays_in_the_gap(monkeypatch):
    def feeders(self, names, load=Projects.feeders):
        if len(names) > 1:
            raise InputError(Fault("they clash", "Drop one."))
        return load(self, names)

    monkeypatch.setattr(Projects, "feeders", feeders)
    result = depot(listing(RATED, project("other", 1, "Edit Line.spur normamps=200")))
    assert (result.status, result.stopped_by, result.cost) == ("feasible", "solver", 553_700)
    assert result.bound == 523_800 + 1001
    assert any("nothing is proven of plans with 'rated', 'other'" in at for at in result.warnings)


def test_a_project_that_adds_phases_brings_options_that_today_lacks(tmp_path):
    wire = "length=1 units=km r1=0.9 x1=0.45 r0=1.6 x0=1.4 normamps=100"
    lane = f"New Line.lane phases=1 bus1=mall.1 bus2=lane.1 {wire}\nSet Volt"
    path = edited_depot(tmp_path, "Set Volt", lane)
    (tmp_path / "depot_sites.csv").write_text(
        "site,bus,min,max,cost\nL,lane,1,4,0\nS,shop,1,4,9e4\n"
    )
    wider = project("wider", 500, f"New Line.more phases=2 bus1=mall.2.3 bus2=lane.2.3 {wire}")
    result = depot(listing(wider), "demand={by_type: {fast: 2}}", path=path)
    assert (result.status, result.cost) == ("optimal", 220_000 + 20_600 + 500)
    assert plan_of(result) == {"L": ({"fast": 2}, "pad-500")}


LEVEL_2 = (
    "chargers=[{name: level2, kw: 7.2, cost: 1000}]",
    "upgrades.services=[]",
    "objective=most_chargers",
    "demand={chargers: 0}",
)


@pytest.mark.parametrize("connection", ["balanced", "single_phase"])
def test_existing_chargers_keep_their_phase_when_a_project_adds_others(tmp_path, connection):
    wire = "length=1 units=km r1=0.9 x1=0.45 r0=0.9 x0=0.45 normamps=10"
    path = edited_depot(
        tmp_path, "Set Volt", f"New Line.lane phases=1 bus1=mall.1 bus2=lane.1 {wire}\nSet Volt"
    )
    (tmp_path / "depot_sites.csv").write_text("site,bus,min,max,cost,existing\nL,lane,1,40,0,8\n")
    wider = project("wider", 500, f"New Line.more phases=2 bus1=mall.2.3 bus2=lane.2.3 {wire}")
    result = depot(*LEVEL_2, listing(wider), f"candidates.connection={connection}", path=path)
    # 10 A carry 72 kVA, which is 9.9 chargers on each phase.
    assert (result.status, result.chargers) == ("optimal", {"balanced": 8 + 5}.get(connection, 17))


def test_existing_chargers_keep_their_phase_beside_balanced_ones(tmp_path):
    path = copy_depot(tmp_path, "site,bus,phase,min,max,cost,existing", "Shop,shop,A,1,40,0,3")
    result = depot(*LEVEL_2, listing(), path=path)
    # Each phase of the unit has 50 kVA, less 22 for the shop. Spread evenly, 11 would fit.
    assert (result.status, result.chargers) == ("optimal", 3 + 2)


def test_an_ignored_overload_is_limited_again_on_a_unit_that_carries_it(tmp_path):
    path = edited_depot(tmp_path, "kw=60", "kw=160")
    larger = {"name": "larger", "cost": 1, "transformer": "shop", "kva": 300}
    study = build_problem(
        load_scenario(path, [*LEVEL_2, listing(larger), "limits.existing_violations=ignore"])
    )
    for projects, expected in (((), []), (study.scenario.upgrades.projects, [1, 1, 1])):
        limits = with_projects(study, projects).problem.points[0].limits
        assert limits.upper[limits.quantities.kinds == "transformer"].tolist() == expected


def test_two_ways_to_switch_one_load_exclude_each_other_and_the_proof_closes(tmp_path):
    wire = "length=3 units=km r1=0.9 x1=0.45 r0=1.6 x0=1.4 normamps=45"
    path = edited_depot(
        tmp_path, "Set Volt", f"New Line.tie bus1=source bus2=farm {wire}\nSet Volt"
    )
    ways = (project(f"open {line}", 1, f"Open Line.{line} 1") for line in ("main", "tie"))
    result = depot(*LEVEL_2, listing(*ways), path=path)
    assert result.status == "optimal" and result.details["projects"]["loaded"] == 3
    assert any("cuts off" in each and "no plan takes" in each for each in result.warnings)


def test_no_relief_edits_what_only_a_project_builds(tmp_path):
    path = copy_depot(tmp_path, "site,bus,min,max,cost", "Mall,mall,1,400,0")
    wire = "length=3 units=km r1=0.3 x1=0.4 r0=0.8 x0=1.3 normamps=70"
    cable = project("cable", 1, "Disable Line.main", f"New Line.cable bus1=source bus2=mall {wire}")
    result = depot(*LEVEL_2, listing(cable), path=path)
    assert result.projects == ("cable",) and result.explanation.reliefs == ()


def test_a_service_of_another_voltage_does_not_supersede_one_that_fits(tmp_path):
    unit = "New Transformer.garage buses=[shop garage] kvs=[0.48 0.208] kvas=[30 30] xhl=3"
    path = edited_depot(
        tmp_path, "Set VoltageBases=[12.47 0.48", f"{unit}\nSet VoltageBases=[12.47 0.48 0.208"
    )
    (tmp_path / "depot_sites.csv").write_text("site,bus,min,max,cost\nG,garage,1,10,0\n")
    sizes = [
        {"name": f"at {kv}", "kva": 150, "kv": kv, "z_percent": 4, "x_r": 1.6, "cost": cost}
        for kv, cost in ((0.208, 15_000), (0.48, 14_800))
    ]
    result = depot(listing(), f"upgrades.services={sizes}", "demand={chargers: 8}", path=path)
    assert plan_of(result) == {"G": ({"level2": 8}, "at 0.208")}


@pytest.mark.parametrize("mode", ["hold", "ease"])
def test_weights_and_room_stay_today_s(tmp_path, mode):
    projects = (
        project("weaker", 0, "Edit Line.main r1=1.5"),
        *({"name": f"{kva}", "cost": 0, "transformer": "shop", "kva": kva} for kva in (160, 300)),
    )
    asked = *RICH, "priority.method=grid_impact", f"limits.existing_violations={mode}"
    path = edited_depot(tmp_path, "kw=60", "kw=170")
    today = build_problem(load_scenario(path, [*asked, "limits.voltage_min=1", listing(*projects)]))

    def limits(study, kind, element):
        found = study.snapshots[0].separate_limits[0]
        side = found.lower if kind == "voltage" else found.upper
        labels = enumerate(found.quantities.labels)
        rows = [row for row, at in labels if (at.kind, at.element) == (kind, element)]
        return side[rows[:3]].tolist()  # any more are the wider copies of a port's quantities

    weaker, a_little, double = (
        with_projects(today, [at]) for at in today.scenario.upgrades.projects
    )
    assert weaker.priorities.weight.tolist() == today.priorities.weight.tolist()
    assert limits(weaker, "voltage", "shop") == limits(today, "voltage", "shop") < [1] * 3
    held = limits(today, "transformer", "shop")
    assert min(held) > 1.2 and limits(double, "transformer", "shop") == [1] * 3
    assert limits(a_little, "transformer", "shop") == pytest.approx([at * 150 / 160 for at in held])


def test_a_diagnosis_counts_the_projects():
    found = depot("costs.budget=600000").diagnosis
    budget, _, grid = found.remedies
    assert (budget.value, budget.is_least_change, budget.projects) == (672_700, True, (MAIN,))
    assert grid.outcome == "meets_demand" and not found.omitted
    assert [(at.name, at.max_chargers_bound) for at in found.shortfalls] == [("fast", 3)]

    only_fast = "chargers=[{name: fast, kw: 150, cost: 1}]", "demand={chargers: 22}"
    found = depot(*only_fast).diagnosis
    best = depot(*only_fast, *RICH)
    assert (found.max_chargers, found.proven, found.projects) == (best.chargers, True, (MAIN,))


def pasted(reliefs):
    return listing(*yaml.safe_load("\n".join(at.yaml for at in reliefs).replace("PRICE", "1")))


def test_a_relief_makes_an_infeasible_demand_feasible():
    reliefs = depot(listing()).diagnosis.reliefs
    with pytest.raises(InputError, match="cost"):
        depot(listing(*yaml.safe_load(reliefs[0].yaml)))
    result = depot(pasted(reliefs))
    assert (result.status, result.projects) == ("optimal", (MAIN,))


def test_a_relief_names_the_standard_transformer_that_saves_a_service():
    asked = "demand={chargers: 12}", listing()
    [relief] = depot(*asked).explanation.reliefs
    assert yaml.safe_load(relief.yaml)[0]["kva"] == 225
    assert depot(*asked, pasted([relief])).cost == 133_000 - 14_800 + 1
    assert not depot(asked[0]).explanation.reliefs  # it lists a larger unit, which does not pay


def test_a_relief_of_a_voltage_halves_the_conductor_s_resistance_alone(tmp_path):
    code = "New Linecode.c r1=0.27432 x1=0.13716 r0=0.48768 x0=0.42672 units=kft normamps=400\n"
    path = edited_depot(tmp_path, "New Line.main", code + "New Line.main")
    feeder = path.with_suffix(".dss")
    feeder.write_text(
        feeder.read_text().replace("r1=0.9 x1=0.45 r0=1.6 x0=1.4 normamps=100", "linecode=c")
    )
    (tmp_path / "depot_sites.csv").write_text("site,bus,min,max,cost\nYard,farm,1,40,0\n")
    asked = *RICH, "chargers=[{name: a, kw: 20, cost: 1}]", "limits.voltage_min=0.97", listing()
    before = depot(*asked, path=path)
    [relief] = before.explanation.reliefs
    assert relief.obstacle.rule == "voltage" and "keeps every voltage" in relief.message
    assert depot(*asked, pasted([relief]), path=path).chargers > before.chargers

    engine, impedances = opendssdirect.NewContext(), []
    for text in (feeder.read_text(), "\n".join(yaml.safe_load(relief.yaml)[0]["edits"])):
        engine.Text.Commands(f"{text}\nSolve")
        engine.Circuit.SetActiveElement("Line.spur")
        own, mutual = (complex(*engine.CktElement.YPrim()[at : at + 2]) for at in (6, 8))
        impedances.append(-1 / (own - mutual))
    assert impedances == pytest.approx([9 * (0.9 + 0.45j), 9 * (0.45 + 0.45j)], rel=1e-3)
