"""Whole-process time and memory against each target, beside the release and two peers.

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
from benchmarks.runs import Run, install_release, print_heading, print_row, run, run_peer

FIGURES = "Time (s)", "MB", "Gap (%)", "Chargers", "Objective", "Near (s)"
REPEATS = 5  # of a case that takes about a second


@dataclass(frozen=True)
class Bench:
    folder: Path
    release: str  # its command
    patience: float  # seconds: the time limit where no target sets one
    peer_seconds: float

    def run(self, case: Case, scenario: Path, grideco: str = GRIDECO) -> Run:
        is_ours, before = grideco == GRIDECO, 0.0
        limit = max(self.patience, case.seconds or 0) if is_ours else self.patience
        settings = [f"solver.gap={case.gap}", f"solver.time_limit_s={limit}"]
        if is_ours and case.version > 1:
            settings.append(f"version={case.version}")
        if case.is_feeder:
            written = self.folder / f"{case.name}-{is_ours}.yaml"
            before, scenario = measure(grideco, "init", scenario, "--out", written).seconds, written
        repeats = REPEATS if case.share and isinstance(case.scenario, Path) else 1
        done = run(scenario, self.folder / "out", *settings, grideco=grideco, repeats=repeats)
        return replace(done, usage=replace(done.usage, seconds=done.usage.seconds + before))

    def against_targets(self, case: Case) -> bool:
        """Print the row of the worst seed. Returns whether every seed meets the target."""
        written = case.scenario
        scenarios = [written] if isinstance(written, Path) else list(map(written, SEEDS))
        ours = {at: self.run(case, at) for at in scenarios}
        theirs = {at: self.run(case, at, self.release) for at in scenarios if case.share}

        def time_of(at: Path) -> float:
            return ours[at].usage.seconds / (theirs[at].usage.seconds if case.share else 1)

        worst = max(scenarios, key=lambda at: (not ours[at].is_optimal, time_of(at)))
        most = max(each.usage.megabytes for each in ours.values())
        is_met = all(
            each.is_optimal and each.usage.seconds <= (case.seconds or 0) for each in ours.values()
        )
        is_met &= most <= (case.megabytes or most) and time_of(worst) <= (case.share or 1e9)
        target = f"{case.share:.2f} of the release" if case.share else f"{case.seconds:g} s"
        release = str(theirs.get(worst) or self.run(case, worst, self.release))
        print_row(
            case.name,
            target + ", **missed**" * (not is_met),
            *_figures(replace(ours[worst], usage=replace(ours[worst].usage, megabytes=most))),
            release + f" ({time_of(worst):.2f})" * bool(case.share),
            *(self.peer(peer, case, worst) for peer in ("greedy", "scip")),
        )
        return is_met

    def peer(self, peer: str, case: Case, scenario: Path) -> str:
        """Peers know only full occupancy, so they get the scenario that the release gets."""
        scenario = self.folder / f"{case.name}-False.yaml" if case.is_feeder else scenario
        return run_peer(peer, scenario, self.folder, self.peer_seconds)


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
    parser.add_argument("--release", help="the release's command, if it is installed already")
    options = parser.parse_args()

    def chosen(cases: Iterable[Case]) -> Iterable[Case]:
        return (case for case in cases if case.name.startswith(tuple(options.only) or ""))

    shared = shared_folder()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = options.release or install_release(folder / "release")
        bench = Bench(folder, release, options.patience, options.peer_seconds)
        print_heading("Case", "Target", *FIGURES, "Release", "Greedy", "SCIP")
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
