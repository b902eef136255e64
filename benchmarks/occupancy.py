"""Plans for any occupancy: whole-process time against each target, as Markdown.

Run it as `python -m benchmarks.occupancy` on two idle cores. It exits with 1 if a target is missed.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.cases import CKT5, IEEE_34, IEEE_123, IEEE_8500, seeded_scenario, shared_folder
from benchmarks.process import GRIDECO, Usage, measure
from benchmarks.speed import print_row

EXAMPLE = Path(__file__).parents[1] / "scenarios" / "residential.yaml"
PAPERS = (
    "residential-single-phase-uniform",
    "residential-single-phase-grid-impact",
    "residential-balanced-uniform",
    "downtown-single-phase-uniform",
)
PRIMARY = {
    "ieee34": (IEEE_34, 30),
    "ieee123": (IEEE_123, 40),
    "ckt5": (CKT5, 50),
    "ieee8500": (IEEE_8500, 50),
}
SEEDS = (1, 2, 3)
EXACT_SECONDS, PRIMARY_SECONDS = 15, 120


def run(scenario: Path, folder: Path, *overrides: str) -> tuple[Usage, dict[str, Any]]:
    settings = (*overrides, f"solver.time_limit_s={PRIMARY_SECONDS}")
    words = (word for each in settings for word in ("--set", each))
    usage = measure(GRIDECO, "run", scenario, *words, "--out", folder / "out")
    if usage.exit_code:
        sys.exit(f"{scenario.name} ended with the exit code {usage.exit_code}")
    return usage, json.loads((folder / "out" / "result.json").read_text(encoding="utf-8"))


def full_against_any(shared: Path, folder: Path) -> bool:
    print_row("Case", "Full", "Safe as it is", "Time (s)", "Any", "Objective", "Time (s)")
    print_row("---", *["--:"] * 6)
    _, ieee123 = seeded_scenario(shared, folder, "ieee123", IEEE_123, 40)
    met = []
    for path in (EXAMPLE, *(shared / "cases" / f"{name}.yaml" for name in PAPERS), ieee123):
        (before, full), (usage, safe) = (
            run(path, folder, "demand.chargers=0", f"occupancy={mode}") for mode in ("full", "any")
        )
        met.append(safe["status"] == "optimal" and usage.seconds <= EXACT_SECONDS)
        holds = {True: "yes", False: "no", None: "unknown"}[full["occupancy"]["holds"]]
        figures = str(safe["chargers"]), f"{safe['objective']:.4f}", f"{usage.seconds:.1f}"
        name = path.stem + ("" if met[-1] else ", **missed**")
        print_row(name, str(full["chargers"]), holds, f"{before.seconds:.1f}", *figures)
    return all(met)


def sites_on_the_primary(shared: Path, folder: Path) -> bool:
    print_row("Case", "Connection", "Time (s)", "Most MB", "Worst gap (%)", "Chargers")
    print_row("---", "---", *["--:"] * 4)
    met = []
    for name, (feeder, sites) in PRIMARY.items():
        paths = [
            seeded_scenario(shared, folder, f"{name}-{seed}", feeder, sites, True, seed)[1]
            for seed in SEEDS
        ]
        for connection in ("balanced", "single_phase"):
            settings = "version=2", "solver.gap=0.01", f"candidates.connection={connection}"
            runs = [run(path, folder, *settings) for path in paths]
            met.append(
                all(
                    at["status"] == "optimal" and used.seconds <= PRIMARY_SECONDS
                    for used, at in runs
                )
            )
            print_row(
                f"{name}-primary{'' if met[-1] else ', **missed**'}",
                connection,
                ", ".join(f"{usage.seconds:.1f}" for usage, _ in runs),
                f"{max(usage.megabytes for usage, _ in runs):.0f}",
                f"{max(100 * result['gap'] for _, result in runs):.2f}",
                ", ".join(str(result["chargers"]) for _, result in runs),
            )
    return all(met)


def main() -> int:
    shared = shared_folder()
    with tempfile.TemporaryDirectory() as name:
        met = [full_against_any(shared, Path(name))]
        print()
        met.append(sites_on_the_primary(shared, Path(name)))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
