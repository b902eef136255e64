"""Whole-process time beside the last release, on the same scenarios, as Markdown.

Run it as `python -m benchmarks.release` on two idle cores. It exits with 1 if a target is missed.
"""

import argparse
import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.cases import (
    CKT5,
    IEEE_123,
    IEEE_8500,
    SEEDS,
    paper_cases,
    seeded_scenario,
    shared_folder,
)
from benchmarks.process import GRIDECO, measure
from benchmarks.runs import RELEASE, Run, install_release, print_heading, print_row, run

SETTINGS = "version=2", "solver.gap=0.01", "solver.time_limit_s=120"
SPEED_UP = 1.4  # of two workers over one
REPEATS = 3  # of a case that takes a second or two
LIBRARIES = (
    "import numpy, scipy.sparse.linalg, highspy, pydantic, jinja2, yaml, typer, dss_python_backend"
)


def compare(name: str, theirs: Sequence[float], ours: Sequence[float], target: float) -> bool:
    """Print the times, and the share that our longest is of the release's longest."""
    share = max(ours) / max(theirs)
    times = (", ".join(f"{seconds:.1f}" for seconds in each) for each in (theirs, ours))
    print_row(name, *times, f"{share:.2f}", f"{target:g}" + ", **missed**" * (share > target))
    return share <= target


def seconds(runs: Sequence[Run]) -> list[float]:
    """A run that proves nothing never ends."""
    return [each.usage.seconds if each.is_optimal else float("inf") for each in runs]


def seeded(name: str, scenarios: Sequence[Path], release: str, out: Path) -> bool:
    theirs, two, one = [], [], []
    for path in scenarios:
        theirs.append(run(path, out, *SETTINGS, grideco=release))
        two.append(run(path, out, *SETTINGS, "solver.workers=2"))
        one.append(run(path, out, *SETTINGS, "solver.workers=1"))
    is_met = compare(name, seconds(theirs), seconds(two), 0.4)
    keys = "stations", "bound", "nodes"
    is_same = all(
        a.result[at] == b.result[at] for a, b in zip(one, two, strict=True) for at in keys
    )
    gain = max(seconds(one)) / max(seconds(two))
    print_row(
        f"with one worker: {'the same' if is_same else '**another**'} search",
        "",
        ", ".join(f"{each:.1f}" for each in seconds(one)),
        f"two are {gain:.2f} times as fast",
        f"{SPEED_UP:g}" + ", **missed**" * (gain < SPEED_UP),
    )
    return is_met and is_same and gain >= SPEED_UP


def year(release: str, folder: Path) -> bool:
    """As the release ships it, in version 2."""
    command = "git", "archive", RELEASE, "scenarios"
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    path = folder / "scenarios" / "residential_year.yaml"
    theirs, ours = (seconds([run(path, folder / "out", grideco=at)]) for at in (release, GRIDECO))
    return compare("The residential year", theirs, ours, 0.25)


def free_controls(feeder: Path, release: str, out: Path) -> bool:
    """The release has no columns by kind of limit."""
    words = "capacity", feeder, "--controls", "free", "--out", out
    theirs, ours = measure(release, *words), measure(GRIDECO, *words, "--total-only")
    assert not (theirs.exit_code or ours.exit_code)
    return compare("Free controls on IEEE 123", [theirs.seconds], [ours.seconds], 0.1)


def papers(shared: Path, release: str, out: Path) -> bool:
    theirs, ours = [], []
    for case in paper_cases(shared):
        assert isinstance(case.scenario, Path)
        for times, grideco in ((theirs, release), (ours, GRIDECO)):
            times += seconds([run(case.scenario, out, grideco=grideco, repeats=REPEATS)])
    is_met = compare("The paper's eight cases", theirs, ours, 1)
    bare = statistics.median(measure(sys.executable, "-c", LIBRARIES).seconds for _ in range(9))
    print(f"\nA bare import of the libraries takes {bare:.2f} s.")
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("--release", help="the release's command, if it is installed already")
    shared, installed = shared_folder(), parser.parse_args().release
    with tempfile.TemporaryDirectory() as name:
        folder, out, met = Path(name), Path(name, "out"), []
        release = installed or install_release(folder / "release")
        print_heading("Case", "Release (s)", "Time (s)", "Share", "Target")
        for case, *sites in (
            ("IEEE 8500, 200 sites", IEEE_8500, 200, False),
            ("ckt5, 50 primary sites", CKT5, 50, True),
        ):
            paths = [seeded_scenario(shared, folder, f"s{at}", *sites, at)[1] for at in SEEDS]
            met.append(seeded(case, paths, release, out))
        met.append(year(release, folder))
        met.append(free_controls(shared / "data" / "opendss" / IEEE_123, release, out))
        met.append(papers(shared, release, out))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
