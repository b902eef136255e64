"""Types, services and projects on IEEE 123: whole-process time against the target, as Markdown.

Run it as `python -m benchmarks.upgrades` on two idle cores. It exits with 1 if a target is missed.
The sites and prices are synthetic.
"""

import json
import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks.cases import IEEE_123, seeded_scenario, shared_folder
from benchmarks.process import GRIDECO, measure
from benchmarks.speed import print_row

SEEDS, SITES = (1, 2, 3), 30
SECONDS, MEGABYTES, GAP = 60, 1000, 0.01
TRUNK = ("L115", "L3", "L7", "L10")
CATALOGUE = {
    "version": 2,
    "chargers": [
        {"name": "level2", "kw": 7.2, "cost": 8600},
        {"name": "fast", "kw": 150, "power_factor": 0.98, "cost": 110_000, "worth": 15}
        | {"three_phase": True, "min_per_site": 2},
    ],
    "upgrades": {
        "services": [
            {"name": name, "kva": kva, "phases": phases, "kv": 0.48 if phases == 3 else 0.24}
            | {"z_percent": z_percent, "x_r": x_r, "cost": cost}
            for name, kva, phases, z_percent, x_r, cost in (
                ("pole-100", 100, 1, 2.2, 1.4, 7000),
                ("pad-150", 150, 3, 4.0, 1.6, 14_800),
                ("pad-500", 500, 3, 4.4, 2.5, 20_600),
                ("pad-1000", 1000, 3, 5.8, 3.5, 28_900),
            )
        ],
        "projects": [
            {
                "name": "reconductor the trunk",
                "cost": 180_000,
                "edits": [
                    "New Linecode.heavy r1=0.022 x1=0.085 r0=0.075 x0=0.3 units=kft normamps=1100",
                    *(f"Edit Line.{line} linecode=heavy" for line in TRUNK),
                ],
            },
            {
                "name": "capacitor at 65",
                "cost": 35_000,
                "edits": ["New Capacitor.c65 bus1=65 kv=4.16 kvar=450"],
            },
            {
                "name": "capacitor at 49",
                "cost": 35_000,
                "edits": ["New Capacitor.c49 bus1=49 kv=4.16 kvar=450"],
            },
            {
                "name": "raise regulator 1",
                "cost": 5000,
                "edits": ["Edit RegControl.creg1a vreg=121"],
            },
        ],
    },
    "solver": {"gap": GAP, "time_limit_s": SECONDS},
}
QUESTIONS = {
    "least_cost": {"demand": {"chargers": 120, "by_type": {"fast": 12}}, "costs": None},
    "most_chargers": {"demand": {"chargers": 0}, "costs": {"budget": 3_000_000}},
}


def scenario(shared: Path, folder: Path, objective: str, seed: int) -> Path:
    _, path = seeded_scenario(shared, folder, f"{objective}-{seed}", IEEE_123, SITES, True, seed)
    content = yaml.safe_load(path.read_text(encoding="utf-8")) | CATALOGUE | QUESTIONS[objective]
    path.write_text(yaml.safe_dump(content | {"objective": objective}), encoding="utf-8")
    return path


def meets_target(shared: Path, folder: Path, objective: str) -> bool:
    usages, results = [], []
    for seed in SEEDS:
        path, out = scenario(shared, folder, objective, seed), folder / "out"
        usages.append(usage := measure(GRIDECO, "run", path, "--out", out))
        if usage.exit_code:
            sys.exit(f"{path.name} ended with the exit code {usage.exit_code}")
        results.append(json.loads((out / "result.json").read_text(encoding="utf-8")))
    seconds, megabytes = max(at.seconds for at in usages), max(at.megabytes for at in usages)
    is_proven = all(result["status"] == "optimal" for result in results)
    is_met = is_proven and seconds <= SECONDS and megabytes <= MEGABYTES
    print_row(
        f"`{objective}`{'' if is_met else ', **missed**'}",
        f"{seconds:.1f}",
        f"{megabytes:.0f}",
        f"{max(100 * result['gap'] for result in results):.2f}",
        ", ".join(str(len(result["projects"])) for result in results),
        ", ".join(str(result["details"]["projects"]["loaded"]) for result in results),
    )
    return is_met


def main() -> int:
    shared = shared_folder()
    print_row("Objective", "Worst time (s)", "Most MB", "Worst gap (%)", "Bought", "Subsets loaded")
    print_row("---", *["--:"] * 5)
    with tempfile.TemporaryDirectory() as name:
        met = [meets_target(shared, Path(name), objective) for objective in QUESTIONS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
