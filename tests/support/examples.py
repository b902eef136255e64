"""The example scenarios, as tests use them."""

import shutil
from pathlib import Path

import grideco.scenarios
from grideco.compiler.study.build import build_problem
from grideco.spec import load_scenario

EXAMPLES = Path(grideco.scenarios.__file__).parent
SMALL = EXAMPLES / "small.yaml"
DEPOT = Path(__file__).parent / "depot" / "depot.yaml"
NO_PROJECTS = "upgrades.projects=[]"
SHOP_NETWORK = """\
New Circuit.town bus1=source basekv=12.47 pu=1.02 mvasc3=200 mvasc1=200
New Line.main bus1=source bus2=mall length=1 units=km r1=0.3 x1=0.4 r0=0.8 x0=1.3
New Transformer.shop buses=[mall shop] kvs=[12.47 0.48] kvas=[150 150] xhl=2 %loadloss=1
"""
SHOP_SCENARIO = """\
version: 2
feeder: {path: feeder.dss}
candidates: {path: sites.csv}
demand: {chargers: 1}
costs: {budget: 1000000, per_charger: 1000}
service_radius_m: 0
"""


def study_of(path, *overrides):
    return build_problem(load_scenario(path, overrides))


def copy_small(folder, *site_rows):
    """A copy of the small example to edit, with `site_rows` as its sites if there are any."""
    shutil.copytree(EXAMPLES / "small", folder / "small")
    if site_rows:
        rows = ["site,bus,phase,min,max,cost,lat,lon", *site_rows]
        (folder / "small" / "sites.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    return Path(shutil.copy(SMALL, folder))


def copy_depot(folder, *site_lines):
    """A copy of the depot to edit, with `site_lines` as its table of sites if there are any."""
    shutil.copytree(DEPOT.parent, folder, dirs_exist_ok=True)
    if site_lines:
        (folder / "depot_sites.csv").write_text("\n".join(site_lines) + "\n", encoding="utf-8")
    return folder / DEPOT.name
