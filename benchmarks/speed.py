"""Whole-process time and memory against each target, beside two peers.

Run it as `python -m benchmarks.speed` on two idle cores. It reads the public feeders from the
folder in GRIDECO_SHARED (default ../shared), and exits with 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.cases import SEEDS, Case, hard_cases, reference_cases, seeded_cases, shared_folder
from benchmarks.process import GRIDECO, measure
from benchmarks.runs import Run, print_heading, print_row, run, run_peer

FIGURES = "Time (s)", "MB", "Gap (%)", "Chargers", "Objective", "Near (s)"


@dataclass(frozen=True)
class Bench:
    folder: Path
    patience: float  # seconds: the time limit where no target sets one
    peer_seconds: float

    def run(self, case: Case, scenario: Path) -> Run:
        limit, before = max(self.patience, case.seconds or 0), 0.0
        settings = f"solver.gap={case.gap}", f"solver.time_limit_s={limit}"
        if case.is_feeder:
            written = self.folder / f"{case.name}.yaml"
            before, scenario = measure(GRIDECO, "init", scenario, "--out", written).seconds, written
        done = run(scenario, self.folder / "out", *settings)
        return replace(done, usage=replace(done.usage, seconds=done.usage.seconds + before))

    def against_targets(self, case: Case) -> bool:
        """Print the row of the worst seed. Returns whether every seed meets the target."""
        written = case.scenario
        scenarios = [written] if isinstance(written, Path) else list(map(written, SEEDS))
        runs = {at: self.run(case, at) for at in scenarios}
        worst = max(scenarios, key=lambda at: (not runs[at].is_optimal, runs[at].usage.seconds))
        most = max(each.usage.megabytes for each in runs.values())
        is_met = runs[worst].is_optimal and runs[worst].usage.seconds <= (case.seconds or 0)
        is_met &= most <= (case.megabytes or most)
        print_row(
            case.name,
            f"{case.seconds:g} s" + ", **missed**" * (not is_met),
            *_figures(replace(runs[worst], usage=replace(runs[worst].usage, megabytes=most))),
            *(self.peer(peer, case, worst) for peer in ("greedy", "scip")),
        )
        return is_met

    def peer(self, peer: str, case: Case, scenario: Path) -> str:
        """Peers know only full occupancy and no upgrades, which `init`'s scenarios go beyond."""
        return run_peer(peer, scenario, self.folder, self.peer_seconds * (not case.is_feeder))


def _figures(done: Run) -> list[str]:
    usage, result = done.usage, done.result
    used = [f"{usage.seconds:.{2 if usage.seconds < 3 else 1}f}", f"{usage.megabytes:,.0f}"]
    if result.get("objective") is None:
        return [*used, f"exit code {usage.exit_code}", "–", "–", "–"]
    found = str(result["chargers"]), f"{result['objective']:.4f}", f"{done.seconds_to_near:.1f}"
    return [*used, done.gap, *found]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("only", nargs="*", help="run only the cases whose names start so")
    parser.add_argument("--peer-seconds", type=float, default=15, help="0 skips the peers")
    parser.add_argument("--patience", type=float, default=60, help="the time limit, in seconds")
    options = parser.parse_args()

    def chosen(cases: Iterable[Case]) -> Iterable[Case]:
        return (case for case in cases if case.name.startswith(tuple(options.only) or ""))

    shared = shared_folder()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bench = Bench(folder, options.patience, options.peer_seconds)
        print_heading("Case", "Target", *FIGURES, "Greedy", "SCIP")
        cases = chosen([*reference_cases(shared), *seeded_cases(shared, folder)])
        met = [bench.against_targets(case) for case in cases]
        print_heading("Case", *FIGURES, "Greedy")
        for case in chosen(hard_cases(shared, folder)):
            assert isinstance(case.scenario, Path)
            done = bench.run(case, case.scenario)
            print_row(case.name, *_figures(done), bench.peer("greedy", case, case.scenario))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
