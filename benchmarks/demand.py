"""Times `grideco demand`, whole process, on synthetic towns of 10,000 and 100,000 blocks.

Run it as `python -m benchmarks.demand`. It exits with 1 if a town takes more than 2 s for
each 10,000 blocks.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.process import GRIDECO, Usage, measure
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


def measure_town(columns: int, rows: int) -> Usage:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_town(folder, columns, rows)
        (folder / "town.yaml").write_text(f"extends: {EXAMPLE}\n{FILES}", encoding="utf-8")
        return measure(GRIDECO, "demand", folder / "town.yaml", "--out", folder / "out")


def main() -> int:
    print(f"{'blocks':>8} {'s':>7} {'MB':>6}")
    within = True
    for columns, rows in ((100, 100), (400, 250)):
        usage = measure_town(columns, rows)
        print(f"{columns * rows:>8,} {usage.seconds:>7.2f} {usage.megabytes:>6.0f}")
        within &= usage.exit_code == 0 and usage.seconds <= SECONDS_PER_BLOCK * columns * rows
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main())
