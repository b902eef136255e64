"""How time and memory grow with the feeder, the sites, the snapshots and the cores, as Markdown.

Run it as `python -m benchmarks.growth` on two idle cores. It exits with 1 if a target is missed.
"""

import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.cases import (
    IEEE_8500,
    SEEDS,
    paper_cases,
    seeded_scenario,
    shared_folder,
    synthetic_scenario,
)
from benchmarks.process import GRIDECO, measure
from benchmarks.runs import Run, print_heading, print_row, run

SETTINGS = "version=2", "solver.gap=0.01", "solver.time_limit_s=60"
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


def one_core(scenario: Path, both: Run, out: Path) -> bool:
    one = run(scenario, out, *SETTINGS, "solver.workers=1")
    is_same = all(one.result[key] == both.result[key] for key in ("stations", "bound", "nodes"))
    times = f"{one.usage.seconds:.1f} s on one core and {both.usage.seconds:.1f} s on two"
    print(f"{both.result['scope']['nodes']:,} nodes: {times}; the same search: {is_same}")
    return is_same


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
            for sites in (20, 50, 100, 200)
        ]
        print()
        largest = by_sites[-1], by_nodes[-1]
        met = [one_core(*each, out) for each in largest]
        met += [waits(scenario, out, 10) for scenario, _ in largest]
        met += [snapshots(shared, out), start_up()]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
