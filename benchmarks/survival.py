"""What a plan must survive: each key's time, and init's plans put to plain OpenDSS, as Markdown.

Run it as `python -m benchmarks.survival` on two idle cores. It exits with 1 if a target is missed.
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path
from random import Random
from typing import Any

import yaml

from benchmarks.bisection import PlainFeeder
from benchmarks.cases import CKT5, IEEE_34, IEEE_123, shared_folder
from benchmarks.process import GRIDECO
from benchmarks.runs import print_heading, print_row, run

IEEE_13 = "13Bus/IEEE13Nodeckt.dss"
YEAR = Path(__file__).parents[1] / "scenarios" / "synthetic" / "residential_year.csv"
STRICTER = "occupancy=any_phase", "controls=acting", "generation=any"
FLEXIBLE = "flexible={share: 0.3, hours: [16, 17, 18, 19, 20], cost: 5000, worth: 0.9}"
# Neither feeder has generation, so each is also given a synthetic plant.
PLANTS = {IEEE_123: "bus1=47 kv=4.16", CKT5: "bus1=63639 kv=12.47"}
MOST_RATIO, OCCUPANCIES = 3, 200


def initial_scenario(feeder: Path, folder: Path) -> Path:
    """That of `init` in version 2, whose defaults have none of the keys."""
    command = GRIDECO, "init", feeder, "--out", folder, "--force"
    subprocess.run(command, check=True, capture_output=True)
    path = folder / "scenario.yaml"
    keys = yaml.safe_load(path.read_bytes())
    del keys["generation"], keys["limits"]["existing_violations"], keys["solver"]["gap"]
    path.write_text(yaml.safe_dump(keys | {"version": 2, "upgrades": {}}), "utf-8")
    return path


def failing_occupancies(feeder: Path, result: dict[str, Any], draws: int = OCCUPANCIES) -> int:
    """How many break a limit with the controls on. In every other, each phase is full or empty."""
    plain, random = PlainFeeder([f'Redirect "{feeder}"'], free_controls=True), Random(1)
    kw, failing = result["scenario"]["charger"]["kw"], 0
    for draw in range(draws):
        loads = {}
        for station in result["stations"]:
            phases = plain.phases_at(station["bus"])
            shares = (random.random() if draw % 2 else random.randint(0, 1) for _ in range(phases))
            most = kw * math.ceil(station["chargers"] / phases)
            loads[station["bus"]] = [most * share for share in shares]
        failing += bool(plain.breaches_by_phase(loads))
    return failing


def time_of_each_key(feeders: Path, folder: Path) -> bool:
    print_heading("Feeder", "Key", "Chargers without", "Time (s)", "With", "Time (s)", "Ratio")
    header, *rows = YEAR.read_text("utf-8").splitlines()
    peak = max(rows, key=lambda row: float(row.partition(",")[2]))
    day = [row for row in rows if row.split()[0] == peak.split()[0]]
    (folder / "day.csv").write_text("\n".join([header, *day]) + "\n", "utf-8")
    met = []
    for name, plant in PLANTS.items():
        scenario, sunny = initial_scenario(feeders / name, folder), folder / "sunny.dss"
        sunny.write_text(f'Redirect "{feeders / name}"\nNew PVSystem.pv {plant} kva=500 pmpp=500\n')
        for key, label, others in (
            *((key, key, ()) for key in STRICTER),
            (STRICTER[2], f"{STRICTER[2]}, 500 kW of PV", (f"feeder.path={sunny}",)),
            (FLEXIBLE, "flexible, the peak day", (f"profile.path={folder / 'day.csv'}",)),
        ):
            before, after = (
                run(scenario, folder / "out", *others, *keys, repeats=3) for keys in ((), (key,))
            )
            ratio = after.usage.seconds / before.usage.seconds
            met.append(after.is_optimal and ratio <= MOST_RATIO)
            cells = (
                (str(at.result["chargers"]), f"{at.usage.seconds:.1f}") for at in (before, after)
            )
            label += ", **missed**" * (not met[-1])
            print_row(Path(name).parent.name, label, *next(cells), *next(cells), f"{ratio:.1f}")
    return all(met)


def plans_in_plain_opendss(feeders: Path, folder: Path) -> bool:
    print_heading("Feeder", "Chargers without", "Failing", "With", "Failing", "Run")
    met = []
    for name in (IEEE_13, IEEE_34, IEEE_123):
        scenario, cells = initial_scenario(feeders / name, folder), list[str]()
        for keys in ((), STRICTER):
            found = run(scenario, folder / "out", *keys)
            failing = failing_occupancies(feeders / name, found.result)
            cells += str(found.result["chargers"]), str(failing)
        met.append(not failing)
        print_row(Path(name).parent.name, *cells, str(found))
    return all(met)


def main() -> int:
    feeders = shared_folder() / "data" / "opendss"
    with tempfile.TemporaryDirectory() as name:
        met = [table(feeders, Path(name)) for table in (time_of_each_key, plans_in_plain_opendss)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
