"""How the time of a territory grows with its feeders, as Markdown.

Run it as `python -m benchmarks.territory` on two idle cores. It exits with 1 if a target is missed.
"""

import csv
import math
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import yaml

from benchmarks.cases import CKT5, CKT7, IEEE_8500, J1, shared_folder
from benchmarks.process import GRIDECO
from benchmarks.runs import Run, print_heading, print_row, run
from grideco.scenarios.synthetic.blueprint import DOWNTOWN, RESIDENTIAL
from grideco.scenarios.synthetic.generator import write_feeder

SECONDS, MEGABYTES, MOST_FOR_TEN_TIMES = 300, 2000, 12
BUDGETS = (1_000_000, 2_000_000)  # for each feeder. With the second, most are as full as can be.
FEEDERS_AT_A_SUBSTATION, SPARE_KW, SPACING_M = 4, 5000, 14_000
SMART_DS = "utilities/smart-ds/Master.dss"


def synthetic_territory(folder: Path, feeders: int, budget: float) -> Path:
    """Write a scenario on long and short feeders by turns, each with its own seed and 10 sites."""
    listed, sites = [], []
    for number in range(feeders):
        bank, turn = divmod(number, FEEDERS_AT_A_SUBSTATION)
        blueprint = replace(
            (RESIDENTIAL, DOWNTOWN)[number % 2],
            name=f"f{number + 1}",
            seed=number + 1,
            sites=10,
            has_lots=False,
            substation_m=(SPACING_M * (bank % 4), SPACING_M * (bank // 4)),
            heading=2 * math.pi * turn / FEEDERS_AT_A_SUBSTATION,
        )
        feeder, table = write_feeder(blueprint, folder)
        listed.append({"name": blueprint.name, "path": feeder.name, "substation": f"s{bank + 1}"})
        header, *rows = csv.reader(table.read_text("utf-8").splitlines())
        sites += ([blueprint.name, f"{blueprint.name} {row[0]}", *row[1:]] for row in rows)
    lines = (",".join(row) for row in (["feeder", *header], *sites))
    (folder / f"sites-{feeders}.csv").write_text("\n".join(lines) + "\n", "utf-8")
    banks = dict.fromkeys(each["substation"] for each in listed)
    content = {
        "version": 3,
        "feeders": listed,
        "substations": [{"name": name, "spare_kw": SPARE_KW} for name in banks],
        "candidates": {"path": f"sites-{feeders}.csv"},
        "demand": {"chargers": 20 * feeders},
        "costs": {"budget": budget * feeders, "per_charger": 8600},
        "service_radius_m": 150,
        "solver": {"gap": 0.01},
    }
    path = folder / f"territory-{feeders}-{budget:.0f}.yaml"
    path.write_text(yaml.safe_dump(content), "utf-8")
    return path


def public_territory(shared: Path, folder: Path) -> Path:
    """What `grideco init` writes for five public feeders."""
    paths = [shared / "data" / "opendss" / each for each in (CKT5, CKT7, J1, IEEE_8500)]
    command = GRIDECO, "init", *paths, shared / "data" / SMART_DS, "--out", folder / "public.yaml"
    subprocess.run(command, check=True, capture_output=True)
    return folder / "public.yaml"


def timed(name: str, scenario: Path, *settings: str) -> Run:
    done = run(scenario, scenario.parent / "out", *settings)
    details = done.result.get("details", {})
    print_row(
        name,
        f"{done.usage.seconds:.0f}",
        f"{done.usage.megabytes:,.0f}",
        done.gap,
        *(str(details.get(key, "–")) for key in ("rounds", "searches")),
    )
    return done


def is_met(done: Run) -> bool:
    return done.is_optimal and done.usage.seconds <= SECONDS and done.usage.megabytes <= MEGABYTES


def main() -> int:
    shared, met = shared_folder(), []
    with tempfile.TemporaryDirectory() as name:
        print_heading("Case", "Time (s)", "MB", "Gap (%)", "Rounds", "Searches")
        for budget in BUDGETS:
            few, many = (
                timed(
                    f"{count} synthetic feeders, {budget:,} for each",
                    synthetic_territory(Path(name), count, budget),
                )
                for count in (4, 40)
            )
            met += [is_met(many), many.usage.seconds <= MOST_FOR_TEN_TIMES * few.usage.seconds]
        public = public_territory(shared, Path(name))
        limit = f"solver.time_limit_s={SECONDS}"
        met += [
            is_met(timed("Five public feeders, with `init`'s sites", public, limit, "upgrades={}")),
            is_met(timed("The same, with `init`'s catalogue of upgrades", public, limit)),
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
