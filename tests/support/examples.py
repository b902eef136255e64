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
