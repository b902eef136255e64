"""A synthetic county of three small feeders, whose every plan is tried in plain OpenDSS."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import opendssdirect
import yaml

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.spec import load_scenario

KW, PER_CHARGER, MOST = 50, 1000, 3
HEAVY_AMPS, HEAVY_COST, PROJECT_COST = 13, 1700, 2300
PROJECT = "Edit Line.tail r1=9 x1=3 r0=9 x0=3"
# The rating of each feeder's first line, and the ohms of its second.
FEEDERS = {"ash": (9, 45), "birch": (11, 12), "cedar": (6, 70)}
SUBSTATIONS = {"ash": "elm", "birch": "elm", "cedar": "oak"}


class Lot(NamedTuple):
    feeder: str
    bus: str
    cost: int
    least: int
    zone: str
    x: int
    weight: float


SITES = {
    "Mill": Lot("ash", "near", 2000, 1, "west", 0, 1.0),
    "Park": Lot("ash", "far", 500, 1, "middle", 500, 1.37),
    "Pier": Lot("birch", "near", 3000, 2, "middle", 700, 1.21),
    "Yard": Lot("birch", "far", 1500, 1, "east", 1300, 0.83),
    "Dock": Lot("cedar", "near", 800, 1, "east", 1500, 0.94),
    "Farm": Lot("cedar", "far", 300, 1, "west", 2400, 1.59),
}
HOMES = [(-100, 30), (250, 45), (600, 20), (1000, 60), (1400, 25), (1850, 14), (2500, 33)]


def script(feeder):
    amps, ohms = FEEDERS[feeder]
    return f"""\
New Circuit.{feeder} basekv=12.47 pu=1.0 bus1=source
New Line.head bus1=source bus2=near r1=6 x1=3 r0=6 x0=3 c1=0 c0=0 length=1 units=km normamps={amps}
New Line.tail bus1=near bus2=far r1={ohms} x1=9 r0={ohms} x0=9 c1=0 c0=0 length=1 units=km
~ normamps=400
New Load.homes bus1=far kv=12.47 kw=40 pf=0.95 vminpu=0.7
Set voltagebases=[12.47]
Calcvoltagebases
"""


def write(folder, feeders=tuple(FEEDERS), **keys):
    """Every feeder may replace its first line, and ash may also take the project."""
    for name in feeders:
        (folder / f"{name}.dss").write_text(script(name))
    own = ((name, *at) for name, at in SITES.items() if at.feeder in feeders)
    rows = (f"{','.join(map(str, row))},0,{MOST}" for row in own)
    header = "site,feeder,bus,cost,min,zone,x_m,weight,y_m,max"
    (folder / "sites.csv").write_text("\n".join([header, *rows]) + "\n")
    rows = (f"{x},0,{people}" for x, people in HOMES)
    (folder / "homes.csv").write_text("\n".join(["x_m,y_m,homes", *rows]))
    project = {"name": "wire", "feeder": "ash", "cost": PROJECT_COST, "edits": [PROJECT]}
    heavy = {"name": "heavy", "amps": HEAVY_AMPS, "cost_per_km": HEAVY_COST}
    scenario = {
        "version": 3,
        "feeders": [
            {"name": name, "path": f"{name}.dss", "substation": SUBSTATIONS[name]}
            for name in feeders
        ],
        "candidates": {"path": "sites.csv"} | keys.pop("candidates", {}),
        "demand": {"chargers": 0},
        "coverage": {"path": "homes.csv", "people": "homes"},
        "charger": {"kw": KW, "power_factor": 1},
        "costs": {"per_charger": PER_CHARGER} | keys.pop("costs", {"budget": 15_000}),
        "upgrades": {
            "replacements": {"lines": [heavy]},
            "projects": [project] * ("ash" in feeders),
        },
        "priority": {"method": "column"},
        "service_radius_m": 0,
        "solver": {"workers": 1},
    }
    (folder / "county.yaml").write_text(yaml.safe_dump(scenario | keys, sort_keys=False))
    return folder / "county.yaml"


def solve(path, *overrides, **options):
    return execute(compile_scenario(load_scenario(path, overrides)), **options)


@cache
def plans_that_hold(feeder):
    """Each plan's chargers, and the least that it must spend on the grid. All is balanced, so a
    plan that holds when full holds at any occupancy.
    """
    sites = {name: at for name, at in SITES.items() if at.feeder == feeder}
    cheapest = {}
    for edits, price in [("", 0), (PROJECT, PROJECT_COST)][: 1 + (feeder == "ash")]:
        dss = opendssdirect.NewContext()
        dss.Commands(script(feeder) + edits)
        for name, at in sites.items():
            dss.Command(f"New Load.{name} bus1={at.bus} kv=12.47 kw=0 pf=1 vminpu=0.7")
        for counts in itertools.product(
            *([0, *range(at.least, MOST + 1)] for at in sites.values())
        ):
            for name, count in zip(sites, counts, strict=True):
                dss.Command(f"Edit Load.{name} kw={KW * count} pf=1")
            dss.Command("Solve tolerance=1e-10 maxiterations=100")
            dss.Circuit.SetActiveElement("Line.head")
            amps = max(dss.CktElement.CurrentsMagAng()[::2])
            if min(dss.Circuit.AllBusMagPu()) >= 0.95 and amps <= HEAVY_AMPS:
                work = price + HEAVY_COST * (amps > FEEDERS[feeder][0])
                cheapest[counts] = min(work, cheapest.get(counts, math.inf))
    return [
        ({name: count for name, count in zip(sites, counts, strict=True) if count}, work)
        for counts, work in cheapest.items()
    ]


def every_plan(feeders):
    for parts in itertools.product(*map(plans_that_hold, feeders)):
        yield {name: n for plan, _ in parts for name, n in plan.items()}, sum(at[1] for at in parts)


def best_of(feeders, keys):
    """The objective of the best plan under a scenario's keys and the least cost of such a plan, or
    None if there is none.
    """
    objective, costs = keys.get("objective", "most_chargers"), keys["costs"]
    demand, candidates = keys.get("demand", {}), keys.get("candidates", {})
    zones, apart = demand.get("by_zone", {}), 2 * keys.get("service_radius_m", 0)
    weights = sum(at.weight for at in SITES.values() if at.feeder in feeders)
    found = []
    for plan, work in every_plan(feeders):

        def placed(where, name, plan=plan):
            return sum(count for site, count in plan.items() if where(SITES[site]) == name)

        stations = sum(SITES[name].cost + PER_CHARGER * count for name, count in plan.items())
        places = [SITES[name].x for name in plan]
        in_zones = {zone: placed(lambda at: at.zone, zone) for zone in zones}
        is_met = sum(plan.values()) >= demand.get("chargers", 0) and all(
            in_zones[zone] >= need for zone, need in zones.items()
        )
        if (
            (is_met or objective == "most_need_met")
            and stations + work * ("utility_budget" not in costs) <= costs.get("budget", math.inf)
            and work <= costs.get("utility_budget", math.inf)
            and all(abs(a - b) > apart for a, b in itertools.combinations(places, 2))
            and all(
                KW * placed(lambda at: SUBSTATIONS[at.feeder], each["name"]) <= each["spare_kw"]
                for each in keys.get("substations", ())
            )
            and plan.keys() >= {*candidates.get("require", ())}
            and plan.keys().isdisjoint(candidates.get("exclude", ()))
        ):
            value = {
                "least_cost": -stations - work,
                "most_chargers": sum(SITES[at].weight * n for at, n in plan.items()) / weights,
                "most_need_met": sum(min(in_zones[zone], need) for zone, need in zones.items()),
                "most_covered": sum(
                    n for x, n in HOMES if any(abs(x - at) <= 400 for at in places)
                ),
            }[objective]
            found.append((value, -stations - work))
    return (abs(max(found)[0]), -max(found)[1]) if found else None
