"""The benchmark's scenarios and their targets."""

import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from random import Random

import yaml

from grideco.compiler.feeders.load import load_feeder
from grideco.scenarios.synthetic.blueprint import RESIDENTIAL
from grideco.scenarios.synthetic.generator import write_feeder

IEEE_34 = "34Bus/ieee34Mod1.dss"
IEEE_123 = "123Bus/IEEE123Master.dss"
IEEE_8500 = "8500-Node/Master.dss"
CKT5 = "ckt5/Master_ckt5.dss"
CKT7 = "ckt7/Master_ckt7.dss"
J1 = "J1/Master_withPV.dss"
SEEDS = (1, 2, 3)

Writer = Callable[[int], Path]  # writes a seed's scenario


@dataclass(frozen=True)
class Case:
    name: str
    scenario: Path | Writer
    seconds: float | None = None  # the target; a case without one shows a limit of the method
    megabytes: float | None = None
    gap: float = 1e-6
    is_feeder: bool = False  # whether `init` must write the scenario


def shared_folder() -> Path:
    """The public feeders. Exits if they are absent."""
    shared = Path(os.environ.get("GRIDECO_SHARED", "../shared")).resolve()
    if not (shared / "cases").is_dir():
        sys.exit(f"{shared} has no cases: set GRIDECO_SHARED to the reference data's folder")
    return shared


def paper_cases(shared: Path) -> Iterator[Case]:
    folder = shared / "cases"
    for feeder in ("downtown", "residential"):
        for connection in ("balanced", "single-phase"):
            for priority in ("grid-impact", "uniform"):
                name = f"{feeder}-{connection}-{priority}"
                yield Case(name, folder / f"{name}.yaml", 5, 500)


def reference_cases(shared: Path) -> Iterator[Case]:
    folder = shared / "cases"
    yield from paper_cases(shared)
    yield Case("overloaded-today", folder / "overloaded-today.yaml", 10)
    yield Case("suburb-100-sites", folder / "suburb-100-sites.yaml", 60)


def seeded_cases(shared: Path, folder: Path) -> Iterator[Case]:
    """Synthetic sites on the public OpenDSS feeders."""

    def seeded(feeder: str, sites: int) -> Writer:
        return lambda seed: seeded_scenario(shared, folder, f"s{seed}", feeder, sites, seed=seed)[1]

    yield Case("ieee123", seeded(IEEE_123, 40), 10)
    yield Case("ckt5", seeded(CKT5, 50), 120, 2000, gap=0.01)
    yield Case("ieee8500", seeded(IEEE_8500, 50), 120, 2000, gap=0.01)
    for name, feeder in (("ckt7-init", CKT7), ("j1-init", J1)):
        yield Case(name, shared / "data" / "opendss" / feeder, 20, is_feeder=True)


def hard_cases(shared: Path, folder: Path) -> Iterator[Case]:
    """With default limits unless the name says."""
    scenario = partial(seeded_scenario, shared, folder)
    yield Case(*scenario("ieee8500-min-0.90", IEEE_8500, 50, voltage_min=0.9), gap=0.01)
    yield Case(
        *scenario("ieee8500-0.90-to-1.10", IEEE_8500, 50, voltage_min=0.9, voltage_max=1.1),
        gap=0.01,
    )
    yield Case(*scenario("ieee8500-primary", IEEE_8500, 50, primary=True), gap=0.01)
    yield Case(*scenario("ckt5-primary", CKT5, 50, primary=True), gap=0.01)
    yield Case(*scenario("ieee34-primary", IEEE_34, 30, primary=True), gap=0.01)


def synthetic_scenario(folder: Path, nodes: int, seed: int) -> Path:
    """Write a version 1 scenario with 50 sites on a synthetic feeder."""
    place = folder / f"{nodes}-{seed}"
    feeder, sites = write_feeder(replace(RESIDENTIAL, nodes=nodes, sites=50, seed=seed), place)
    return _write_scenario(place / "scenario.yaml", feeder, sites, {})


def many_options(shared: Path, folder: Path, sites: int, feeder: str | None = None) -> Path:
    """Write a scenario with two types of charger and three services, so six options at a site.

    The sites stand at one bus of a tiny feeder, or else on a public feeder's primary.
    """
    source = shared / "faults" / "43b79fb" / "other" / "sites-with-services"
    content = yaml.safe_load((source / "s.yaml").read_text("utf-8"))
    path, table = source / "feeder.dss", (source / "sites.csv").read_text("utf-8")
    if feeder:
        table = _sites(path := shared / "data" / "opendss" / feeder, sites, True, 1, phases=3)
    rows = folder / f"options-{sites}-{path.stem}.csv"
    rows.write_text("".join(table.splitlines(keepends=True)[: sites + 1]), "utf-8")
    content |= {"feeder": {"path": str(path)}, "candidates": {"path": str(rows)}}
    rows.with_suffix(".yaml").write_text(yaml.safe_dump(content), "utf-8")
    return rows.with_suffix(".yaml")


def seeded_scenario(
    shared: Path,
    folder: Path,
    name: str,
    feeder: str,
    sites: int,
    primary: bool = False,
    seed: int = 1,
    **limits: float,
) -> tuple[str, Path]:
    """Write a version 1 scenario into `folder`. Returns its name and its path."""
    path = shared / "data" / "opendss" / feeder
    (table := folder / f"{name}.csv").write_text(_sites(path, sites, primary, seed), "utf-8")
    return name, _write_scenario(folder / f"{name}.yaml", path, table, limits)


def _write_scenario(path: Path, feeder: Path, sites: Path, limits: dict[str, float]) -> Path:
    content = {
        "version": 1,
        "feeder": {"path": str(feeder)},
        "candidates": {"path": str(sites)},
        "demand": {"chargers": 0},
        "costs": {"budget": 4_000_000, "per_charger": 8600},
        "service_radius_m": 150,
        "limits": limits,
    }
    path.write_text(yaml.safe_dump(content), encoding="utf-8")
    return path


def _sites(path: Path, count: int, primary: bool, seed: int, phases: int = 1) -> str:
    """A table of sites at buses that have a load, or at any medium-voltage bus."""
    feeder, random = load_feeder(path), Random(seed)
    volts = feeder.network.base_volts
    nodes = {port.positive for port in feeder.network.ports}
    if primary:
        nodes = {node for node, base in enumerate(volts) if 1e3 < base < 2e4}
    buses = [
        bus
        for bus in feeder.buses.values()
        if len(bus.connections) >= phases and nodes & {*bus.nodes.values()}
    ]
    rows = ["site,bus,min,max,cost,lat,lon"]
    for number, bus in enumerate(random.sample(buses, count)):
        parking = f"{random.randint(1, 3)},{random.randint(6, 60)}"
        cost = 1000 * random.randint(20, 150)
        place = f"{47.6 + 0.025 * random.random():.6f},{-122.33 + 0.035 * random.random():.6f}"
        rows.append(f"S{number},{bus.name},{parking},{cost},{place}")
    return "\n".join(rows) + "\n"
