"""How time and memory grow with the feeder, the options and the snapshots, as Markdown.

Run it as `python -m benchmarks.growth` on two idle cores. It exits with 1 if a target is missed.
"""

import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.cases import (
    CKT5,
    IEEE_8500,
    SEEDS,
    many_options,
    paper_cases,
    seeded_scenario,
    shared_folder,
    synthetic_scenario,
)
from benchmarks.process import GRIDECO, measure
from benchmarks.runs import Run, print_heading, print_row, run

SETTINGS = "version=2", "solver.gap=0.01", "solver.time_limit_s=120"
MANY_OPTIONS = "solver.gap=0.05", "solver.time_limit_s=110"
SECONDS, MEGABYTES = 120, 1000  # for 850 nodes, and for any number of options
HELP_SECONDS = 0.3
MOST_FOR_FOUR = 5
FOUR_SNAPSHOTS = (
    "snapshots=[{name: peak}, {name: evening, load_scale: 0.95}, "
    "{name: noon, load_scale: 0.8, charger_share: 0.7}, {name: night, load_scale: 0.7}]"
)


def worst_seed(name: str, write: Callable[[int], Path], out: Path) -> tuple[Path, Run]:
    runs = {path: run(path, out, *SETTINGS) for path in map(write, SEEDS)}
    times = ", ".join(f"{each.usage.seconds:.1f}" for each in runs.values())
    most = max(each.usage.megabytes for each in runs.values())
    gap = max(runs.values(), key=lambda each: each.result["gap"]).gap
    print_row(name, times, f"{most:,.0f}", gap)
    return max(runs.items(), key=lambda pair: pair[1].usage.seconds)


def with_options(name: str, scenario: Path, out: Path) -> bool:
    done = run(scenario, out, *MANY_OPTIONS)
    seconds, megabytes = done.usage.seconds, done.usage.megabytes
    options = done.result.get("scope", {}).get("options", 0)
    print_row(f"{name}, {options:,} options", f"{seconds:.1f}", f"{megabytes:,.0f}", done.gap)
    return done.is_optimal and seconds <= SECONDS and megabytes <= MEGABYTES


def waits(scenario: Path, out: Path, limit: float) -> bool:
    """Whether a run that cannot finish ends in time, once the feeder is read."""
    reading = measure(GRIDECO, "powerflow", scenario, "--set", "priority.method=uniform").seconds
    done = run(scenario, out, f"solver.time_limit_s={limit}", "solver.gap=0.000001", "version=2")
    wait = done.usage.seconds - reading
    print(f"{done.result['scope']['nodes']:,} nodes, a limit of {limit:g} s: {wait:.1f} s")
    return wait <= limit + max(5, limit / 10)


def snapshots(shared: Path, out: Path) -> bool:
    ratios = []
    for case in paper_cases(shared):
        assert isinstance(case.scenario, Path)
        one, four = (
            run(case.scenario, out, "demand.chargers=0", *s) for s in ([], [FOUR_SNAPSHOTS])
        )
        ratios.append(four.usage.seconds / one.usage.seconds if four.is_optimal else float("inf"))
    print(f"Four snapshots against one: {min(ratios):.1f} to {max(ratios):.1f} times the time")
    return max(ratios) <= MOST_FOR_FOUR


def start_up() -> bool:
    usages = [measure(GRIDECO, "--help") for _ in range(9)]
    seconds = statistics.median(usage.seconds for usage in usages)
    print(f"`grideco --help`: {seconds:.2f} s, the median of {len(usages)}")
    return seconds <= HELP_SECONDS and not any(usage.exit_code for usage in usages)


def main() -> int:
    shared = shared_folder()
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name, "out")

        def on_ieee_8500(sites: int, seed: int) -> Path:
            name = f"{sites}-{seed}"
            return seeded_scenario(shared, folder, name, IEEE_8500, sites, seed=seed)[1]

        print_heading("Case", "Time (s)", "Most MB", "Worst gap (%)")
        by_nodes = [
            worst_seed(f"{nodes:,} nodes", partial(synthetic_scenario, folder, nodes), out)
            for nodes in (850, 8_500, 85_000)
        ]
        by_sites = [
            worst_seed(f"IEEE 8500, {sites} sites", partial(on_ieee_8500, sites), out)
            for sites in (50, 200)
        ]
        met = [by_nodes[0][1].is_optimal and by_nodes[0][1].usage.seconds <= SECONDS]
        met += [
            with_options("One bus", many_options(shared, folder, n), out) for n in (50, 170, 500)
        ]
        met.append(with_options("ckt5", many_options(shared, folder, 170, CKT5), out))
        print()
        met += [waits(scenario, out, 10) for scenario, _ in (by_sites[-1], by_nodes[-1])]
        met.append(waits(by_nodes[-1][0], out, 30))
        met += [snapshots(shared, out), start_up()]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
