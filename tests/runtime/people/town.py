"""A synthetic town of four sites, whose every plan is tried in plain OpenDSS."""

import itertools
import math
from functools import cache

import numpy as np
import opendssdirect
import yaml

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.spec import load_scenario

FEEDER = """\
New Circuit.town basekv=12.47 pu=1.0 bus1=source
New Line.west bus1=source bus2=mill r1=9 x1=4 r0=9 x0=4 c1=0 c0=0 normamps=400
New Line.east bus1=mill bus2=park r1=30 x1=9 r0=30 x0=9 c1=0 c0=0 normamps=400
New Line.north bus1=source bus2=pier r1=2 x1=1 r0=2 x0=1 c1=0 c0=0 normamps=9
New Line.spur bus1=pier bus2=yard r1=2 x1=1 r0=2 x0=1 c1=0 c0=0 normamps=400
New Load.homes bus1=park kv=12.47 kw=40 pf=0.95 vminpu=0.7
Set voltagebases=[12.47]
Calcvoltagebases
"""
KW, PER_CHARGER, MOST = 50, 1000, 3
# Each site's cost, least station, zone, and x and y in metres.
SITES = {
    "Mill": (2000, 1, "west", 0, 0),
    "Park": (500, 2, "west", 500, 0),
    "Pier": (3000, 1, "docks", 900, 300),
    "Yard": (1500, 1, "docks", 1500, 300),
}
HOMES = [(-100, 50, 30), (250, 0, 45), (700, 100, 20), (1200, 300, 60), (1700, 0, 25), (0, 3000, 9)]


def write(folder, homes=HOMES, **keys):
    (folder / "town.dss").write_text(FEEDER)
    rows = (f"{name},{name.lower()},{MOST},{','.join(map(str, at))}" for name, at in SITES.items())
    (folder / "sites.csv").write_text("\n".join(["site,bus,max,cost,min,zone,x_m,y_m", *rows]))
    rows = (f"{x},{y},{people},{people // 3}" for x, y, people in homes)
    (folder / "homes.csv").write_text("\n".join(["x_m,y_m,homes,poor", *rows]))
    scenario = {
        "feeder": {"path": "town.dss"},
        "candidates": {"path": "sites.csv", "connection": "balanced"} | keys.pop("candidates", {}),
        "demand": {"by_zone": {"west": 5, "docks": 4}},
        "objective": "most_need_met",
        "coverage": {"path": "homes.csv", "people": "homes", "groups": {"poor": "poor"}},
        "charger": {"kw": KW, "power_factor": 1},
        "costs": {"budget": 20_000, "per_charger": PER_CHARGER},
        "service_radius_m": 0,
    }
    (folder / "town.yaml").write_text(yaml.safe_dump(scenario | keys, sort_keys=False))
    return folder / "town.yaml"


def solve(path, *overrides, **options):
    return execute(compile_scenario(load_scenario(path, overrides)), **options)


@cache
def plans_that_hold():
    dss, plans = opendssdirect.NewContext(), []
    dss.Commands(FEEDER)
    for name in SITES:
        dss.Command(f"New Load.{name} bus1={name} kv=12.47 kw=0 pf=1 vminpu=0.7")
    for counts in itertools.product(*([0, *range(at[1], MOST + 1)] for at in SITES.values())):
        for name, count in zip(SITES, counts, strict=True):
            dss.Command(f"Edit Load.{name} kw={KW * count} pf=1")
        dss.Command("Solve tolerance=1e-10 maxiterations=100")
        if min(dss.Circuit.AllBusMagPu()) >= 0.95 and np.max(dss.PDElements.AllPctNorm()) <= 100:
            plans.append({name: count for name, count in zip(SITES, counts, strict=True) if count})
    return plans


def cost(plan):
    return sum(SITES[name][0] + PER_CHARGER * count for name, count in plan.items())


def need_met(plan, needs):
    def placed(zone):
        return sum(count for name, count in plan.items() if SITES[name][2] == zone)

    return sum(min(placed(zone), need) for zone, need in needs.items())


def covered(plan, homes=HOMES):
    def is_near(x, y):
        return any(math.dist((x, y), SITES[name][3:]) <= 400 for name in plan)

    return sum(people for x, y, people in homes if is_near(x, y))
