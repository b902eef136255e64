"""`grideco capacity` against bisection in plain OpenDSS, as Markdown.

Run it as `python -m benchmarks.capacity` on two idle cores. It exits with 1 if a target is missed.
"""

import csv
import sys
import tempfile
import time
from pathlib import Path
from random import Random

from benchmarks.bisection import PlainFeeder
from benchmarks.cases import CKT5, IEEE_123, IEEE_8500, shared_folder
from benchmarks.process import GRIDECO, measure
from benchmarks.runs import print_heading, print_row

SAMPLES = {"13Bus/IEEE13Nodeckt.dss": 16, IEEE_123: 132, CKT5: 150, IEEE_8500: 100}
TIMED_SHARE = 0.003  # the bisection is timed only until its bracket is as narrow as grideco's
EXACT_SHARE = 1e-4
SECONDS, MEGABYTES, SPEED_UP = 60, 1000, 50  # for IEEE 8500


def meets_targets(path: Path, samples: int, folder: Path, *, is_timed: bool) -> bool:
    command = GRIDECO, "capacity", path, "--out", folder
    usage = measure(*command, "--total-only", kill_after=2 * SECONDS)  # as the bisection finds
    whole = measure(*command, kill_after=2 * SECONDS)
    if code := usage.exit_code or whole.exit_code:
        print_row(f"{path.parent.name}, **missed**", f"exit code {code}", *"–" * 8)
        return False
    with (folder / "capacity.csv").open(encoding="utf-8-sig", newline="") as file:
        ours = {row["bus"].upper(): float(row["kw"]) for row in csv.DictReader(file)}
    plain, seconds, pairs = PlainFeeder([f'Redirect "{path}"']), 0.0, []
    for bus in Random(1).sample(plain.buses, samples):
        started = time.perf_counter()
        bracket = plain.bisect(bus, TIMED_SHARE)
        seconds += time.perf_counter() - started
        pairs.append((ours[bus], plain.bisect(bus, EXACT_SHARE, *bracket)[0]))
    above = sum(kw > theirs for kw, theirs in pairs)
    # As a share of the allowance, which is 1 % or 1 kW.
    worst = max((theirs - kw) / max(theirs / 100, 1) for kw, theirs in pairs)
    theirs = seconds / samples * len(ours)
    is_met = not above and worst <= 1
    if is_timed:
        is_met &= usage.seconds <= theirs / SPEED_UP
        is_met &= whole.seconds <= SECONDS and whole.megabytes <= MEGABYTES
    print_row(
        f"{path.parent.name}{'' if is_met else ', **missed**'}",
        f"{len(ours):,}",
        f"{whole.seconds:.1f}",
        f"{whole.megabytes:.0f}",
        f"{usage.seconds:.1f}",
        f"{theirs:,.1f}",
        f"{theirs / usage.seconds:.2g}" if theirs < 10 else f"{theirs / usage.seconds:.0f}",
        str(samples),
        str(above),
        f"{worst:.2f}",
    )
    return is_met


def main() -> int:
    feeders = shared_folder() / "data" / "opendss"
    print_heading(
        *("Feeder", "Buses", "Time (s)", "MB", "Total only (s)", "Bisection (s)", "Times as fast"),
        *("Sampled", "Above it", "Most below (% or kW)"),
    )
    with tempfile.TemporaryDirectory() as name:
        met = [
            meets_targets(feeders / feeder, samples, Path(name), is_timed=feeder == IEEE_8500)
            for feeder, samples in SAMPLES.items()
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
