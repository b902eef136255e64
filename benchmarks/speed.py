"""Whole-process time and memory against each target, with two peers beside it, as Markdown.

Run it as `python -m benchmarks.speed` on two idle cores. It reads the public feeders from the
folder in GRIDECO_SHARED (default ../shared), and exits with 1 if a target is missed.
"""

import argparse
import itertools
import json
import math
import statistics
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import yaml

from benchmarks.cases import Case, paper_cases, reference_cases, seeded_cases, shared_folder
from benchmarks.process import GRIDECO, measure
from grideco.scenarios.synthetic.blueprint import RESIDENTIAL
from grideco.scenarios.synthetic.generator import write_feeder

HEADINGS = "Case", "Target", "Time (s)", "MB", "Gap (%)", "Chargers", "Objective", "Greedy", "SCIP"
TIME_LIMIT_S = 120
MOST_GROWTH = 15  # of time and memory, for ten times the nodes
HELP_SECONDS = 0.3
MOST_FOR_FOUR = 5
FOUR_SNAPSHOTS = (
    "snapshots=[{name: peak}, {name: evening, load_scale: 0.95}, "
    "{name: noon, load_scale: 0.8, charger_share: 0.7}, {name: night, load_scale: 0.7}]"
)


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def run_case(case: Case, folder: Path, peer_seconds: float) -> bool:
    """Print the case's row. Returns whether it meets its target."""
    settings = "--set", f"solver.gap={case.gap}", "--set", f"solver.time_limit_s={TIME_LIMIT_S}"
    usage = measure(GRIDECO, "run", case.scenario, *settings, "--out", folder / case.name)
    if usage.exit_code:
        print_row(case.name, f"**exit code {usage.exit_code}**")
        return False
    result = json.loads((folder / case.name / "result.json").read_text(encoding="utf-8"))
    figures = [f"{usage.seconds:.1f}", f"{usage.megabytes:.0f}", f"{100 * result['gap']:.2f}"]
    figures += [str(result["chargers"]), f"{result['objective']:.4f}"]
    if case.seconds is None:
        print_row(case.name, "none", *figures, run_peer("greedy", case, folder, peer_seconds), "–")
        return True
    is_met = (
        result["status"] == "optimal"
        and usage.seconds <= case.seconds
        and usage.megabytes <= (case.megabytes or usage.megabytes)
    )
    peers = [run_peer(peer, case, folder, peer_seconds) for peer in ("greedy", "scip")]
    print_row(case.name, f"{case.seconds:g} s{'' if is_met else ', **missed**'}", *figures, *peers)
    return is_met


def run_peer(peer: str, case: Case, folder: Path, seconds: float) -> str:
    if not seconds:
        return "–"
    out = folder / f"{case.name}.{peer}.json"
    command = sys.executable, "-m", "benchmarks.peers", peer, case.scenario, str(seconds), out
    usage = measure(*command, kill_after=2 * seconds)
    if usage.exit_code:
        fate = "killed at" if usage.seconds >= 2 * seconds else "crashed after"
        return f"{fate} {usage.seconds:.0f} s"
    objective = json.loads(out.read_text(encoding="utf-8"))["objective"]
    return (
        f"{objective if isinstance(objective, str) else f'{objective:.4f}'}, {usage.seconds:.1f} s"
    )


def run_scaling(folder: Path) -> bool:
    usages = []
    for nodes in (8_500, 85_000):
        place = folder / str(nodes)
        feeder, sites = write_feeder(replace(RESIDENTIAL, nodes=nodes, sites=50), place)
        scenario = {
            "feeder": {"path": str(feeder)},
            "candidates": {"path": str(sites)},
            "demand": {"chargers": 0},
            "costs": {"budget": 4_000_000, "per_charger": 8600},
            "service_radius_m": 150,
        }
        (place / "scenario.yaml").write_text(yaml.safe_dump(scenario), encoding="utf-8")
        usages.append(usage := measure(GRIDECO, "compile", place / "scenario.yaml", "--out", place))
        print(f"`compile`, {nodes:,} nodes: {usage.seconds:.1f} s, {usage.megabytes:.0f} MB")
    small, large = usages
    growth = large.seconds / small.seconds, large.megabytes / small.megabytes
    print("Growth: {:.1f} times the time, {:.1f} times the memory".format(*growth))
    return max(growth) <= MOST_GROWTH and not any(usage.exit_code for usage in usages)


def run_snapshots(cases: Iterable[Case], folder: Path) -> bool:
    ratios = []
    for case in cases:
        command = (
            GRIDECO,
            "run",
            case.scenario,
            "--set",
            "demand.chargers=0",
            "--out",
            folder / "out",
        )
        one, four = measure(*command), measure(*command, "--set", FOUR_SNAPSHOTS)
        ratios.append(math.inf if one.exit_code or four.exit_code else four.seconds / one.seconds)
    print(f"Four snapshots against one: {min(ratios):.1f} to {max(ratios):.1f} times the time")
    return max(ratios) <= MOST_FOR_FOUR


def run_help() -> bool:
    usages = [measure(GRIDECO, "--help") for _ in range(9)]
    seconds = statistics.median(usage.seconds for usage in usages)
    print(f"`grideco --help`: {seconds:.2f} s, the median of {len(usages)}")
    return seconds <= HELP_SECONDS and not any(usage.exit_code for usage in usages)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("only", nargs="*", help="run only the cases whose names start so")
    parser.add_argument("--peer-seconds", type=float, default=30, help="0 skips the peers")
    options = parser.parse_args()
    shared = shared_folder()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Lazily: a child's peak memory is at least this process's, which large feeders raise.
        cases = itertools.chain(reference_cases(shared), seeded_cases(shared, folder))
        print_row(*HEADINGS)
        print_row("---", *["--:"] * (len(HEADINGS) - 1))
        met = [
            run_case(case, folder, options.peer_seconds)
            for case in cases
            if case.name.startswith(tuple(options.only) or "")
        ]
        if not options.only:
            print()
            met += [run_snapshots(paper_cases(shared), folder), run_scaling(folder), run_help()]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
