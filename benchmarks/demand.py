"""Times `grideco demand`, whole process, on synthetic towns of 10,000 and 100,000 blocks.

Run it as `python -m benchmarks.demand`. It exits with 1 if a town takes more than 2 s of CPU for
each 10,000 blocks.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from grideco import scenarios
from grideco.scenarios.census.generator import write_town

SECONDS_PER_BLOCK = 2 / 10_000
EXAMPLE = Path(scenarios.__file__).with_name("census.yaml")
FILES = """\
demand:
  tables: [people.csv, streets.csv]
  geometry: blocks.geojson
  service_area: service_area.geojson
"""


def measure(columns: int, rows: int) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and the peak memory in MB of the largest run so far."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_town(folder, columns, rows)
        (folder / "town.yaml").write_text(f"extends: {EXAMPLE}\n{FILES}", encoding="utf-8")
        command = [str(Path(sys.executable).with_name("grideco")), "demand", "town.yaml"]
        before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return wall, cpu, after.ru_maxrss / 1024


def main() -> int:
    print(f"{'blocks':>8} {'wall s':>7} {'CPU s':>7} {'MB':>6}")
    within = True
    for columns, rows in ((100, 100), (400, 250)):
        wall, cpu, megabytes = measure(columns, rows)
        print(f"{columns * rows:>8,} {wall:>7.2f} {cpu:>7.2f} {megabytes:>6.0f}")
        within &= cpu <= SECONDS_PER_BLOCK * columns * rows
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main())
