"""Plans for any occupancy: whole-process time against each target, as Markdown.

Run it as `python -m benchmarks.occupancy` on two idle cores. It exits with 1 if a target is missed.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.cases import (
    CKT5,
    IEEE_34,
    IEEE_123,
    IEEE_8500,
    SEEDS,
    seeded_scenario,
    shared_folder,
)
from benchmarks.runs import print_heading, print_row, run

EXAMPLE = Path(__file__).parents[1] / "scenarios" / "residential.yaml"
PAPERS = (
    "residential-single-phase-uniform",
    "residential-single-phase-grid-impact",
    "residential-balanced-uniform",
    "downtown-single-phase-uniform",
)
AT_LOADS = {"ieee123": (IEEE_123, 40), "ckt5": (CKT5, 50), "ieee8500": (IEEE_8500, 50)}
GAPS = {"ckt5": 0.01, "ieee8500": 0.01}
PRIMARY = {
    "ieee34": (IEEE_34, 30),
    "ieee123": (IEEE_123, 40),
    "ckt5": (CKT5, 50),
    "ieee8500": (IEEE_8500, 50),
}
EXACT_SECONDS, PRIMARY_SECONDS = 15, 120
MOST_RATIO = 2  # of the time under any occupancy to that under full


def full_against_any(shared: Path, folder: Path) -> bool:
    print_heading("Case", "Full", "Safe as it is", "Time (s)", "Any", "Time (s)", "Ratio")
    cases = {
        path.stem: [path] for path in (EXAMPLE, *(shared / "cases" / f"{n}.yaml" for n in PAPERS))
    }
    for name, (feeder, sites) in AT_LOADS.items():
        write = partial(seeded_scenario, shared, folder, feeder=feeder, sites=sites)
        cases[name] = [write(name=f"{name}-{seed}", seed=seed)[1] for seed in SEEDS]
    met = []
    for name, paths in cases.items():
        settings = (
            "demand.chargers=0",
            "solver.time_limit_s=60",
            f"solver.gap={GAPS.get(name, 1e-6)}",
        )
        pairs = [
            [run(path, folder / "out", *settings, f"occupancy={mode}") for mode in ("full", "any")]
            for path in paths
        ]
        proven = [pair for pair in pairs if pair[0].is_optimal] or pairs
        full, safe = max(proven, key=lambda pair: pair[1].usage.seconds / pair[0].usage.seconds)
        ratio = safe.usage.seconds / full.usage.seconds
        in_time = all(at.is_optimal and at.usage.seconds <= EXACT_SECONDS for _, at in pairs)
        met.append(in_time and ratio <= MOST_RATIO)
        print_row(
            name + ", **missed**" * (not met[-1]),
            str(full.result["chargers"]),
            {True: "yes", False: "no", None: "unknown"}[full.result["occupancy"]["holds"]],
            f"{full.usage.seconds:.1f}",
            str(safe.result["chargers"]),
            f"{safe.usage.seconds:.1f}",
            f"{ratio:.1f}",
        )
    return all(met)


def sites_on_the_primary(shared: Path, folder: Path) -> bool:
    print_heading("Case", "Connection", "Time (s)", "Most MB", "Worst gap (%)", "Chargers")
    met = []
    for name, (feeder, sites) in PRIMARY.items():
        paths = [
            seeded_scenario(shared, folder, f"{name}-{seed}", feeder, sites, True, seed)[1]
            for seed in SEEDS
        ]
        for connection in ("balanced", "single_phase"):
            settings = "version=2", "solver.gap=0.01", f"candidates.connection={connection}"
            limit = f"solver.time_limit_s={PRIMARY_SECONDS}"
            runs = [run(path, folder / "out", *settings, limit) for path in paths]
            met.append(all(at.is_optimal and at.usage.seconds <= PRIMARY_SECONDS for at in runs))
            print_row(
                f"{name}-primary{'' if met[-1] else ', **missed**'}",
                connection,
                ", ".join(f"{at.usage.seconds:.1f}" for at in runs),
                f"{max(at.usage.megabytes for at in runs):.0f}",
                max(runs, key=lambda at: at.result["gap"]).gap,
                ", ".join(str(at.result["chargers"]) for at in runs),
            )
    return all(met)


def main() -> int:
    shared = shared_folder()
    with tempfile.TemporaryDirectory() as name:
        met = [table(shared, Path(name)) for table in (full_against_any, sites_on_the_primary)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
