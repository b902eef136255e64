"""Types, services and projects on IEEE 123: whole-process time against the target, as Markdown.

Run it as `python -m benchmarks.upgrades` on two idle cores. It exits with 1 if a target is missed.
The sites and prices are synthetic.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import yaml

from benchmarks.cases import IEEE_123, seeded_scenario, shared_folder
from benchmarks.runs import print_heading, print_row, run

SEEDS, SITES = (1, 2, 3), 30
SECONDS, MEGABYTES, GAP = 120, 1000, 0.01
TRUNK = ("L115", "L3", "L7", "L10")
CATALOGUE = {
    "version": 2,
    "chargers": [
        {"name": "level2", "kw": 7.2, "cost": 8600},
        {"name": "fast", "kw": 150, "power_factor": 0.98, "cost": 110_000, "worth": 15}
        | {"three_phase": True, "min_per_site": 2},
    ],
    "upgrades": {
        "services": [
            {"name": name, "kva": kva, "phases": phases, "kv": 0.48 if phases == 3 else 0.24}
            | {"z_percent": z_percent, "x_r": x_r, "cost": cost}
            for name, kva, phases, z_percent, x_r, cost in (
                ("pole-100", 100, 1, 2.2, 1.4, 7000),
                ("pad-150", 150, 3, 4.0, 1.6, 14_800),
                ("pad-500", 500, 3, 4.4, 2.5, 20_600),
                ("pad-1000", 1000, 3, 5.8, 3.5, 28_900),
            )
        ],
        "projects": [
            {
                "name": "reconductor the trunk",
                "cost": 180_000,
                "edits": [
                    "New Linecode.heavy r1=0.022 x1=0.085 r0=0.075 x0=0.3 units=kft normamps=1100",
                    *(f"Edit Line.{line} linecode=heavy" for line in TRUNK),
                ],
            },
            {
                "name": "capacitor at 65",
                "cost": 35_000,
                "edits": ["New Capacitor.c65 bus1=65 kv=4.16 kvar=450"],
            },
            {
                "name": "capacitor at 49",
                "cost": 35_000,
                "edits": ["New Capacitor.c49 bus1=49 kv=4.16 kvar=450"],
            },
            {
                "name": "raise regulator 1",
                "cost": 5000,
                "edits": ["Edit RegControl.creg1a vreg=121"],
            },
        ],
    },
    "solver": {"gap": GAP, "time_limit_s": SECONDS},
}


class Question(NamedTuple):
    objective: str
    fast: int  # of 120 chargers, under least_cost
    trunk_amps: int | None = None  # the public feeder rates no line; this one carries about 630 A

    def __str__(self) -> str:
        aim = f"{self.fast} fast" if self.fast else "budget 3,000,000"
        return f"`{self.objective}`, {aim}" + f", trunk of {self.trunk_amps} A" * bool(
            self.trunk_amps
        )


QUESTIONS = (
    Question("least_cost", 12, 750),
    Question("least_cost", 12),
    Question("least_cost", 15),
    Question("most_chargers", 0),
)


def scenario(shared: Path, folder: Path, question: Question, seed: int) -> Path:
    _, path = seeded_scenario(shared, folder, f"upgrades-{seed}", IEEE_123, SITES, True, seed)
    content = yaml.safe_load(path.read_text(encoding="utf-8")) | CATALOGUE
    content |= {"objective": question.objective, "costs": {"budget": 3_000_000}}
    if question.fast:
        content |= {"demand": {"chargers": 120, "by_type": {"fast": question.fast}}, "costs": None}
    if question.trunk_amps:
        lines = [f'Redirect "{content["feeder"]["path"]}"']
        lines += (f"Edit Line.{line} normamps={question.trunk_amps}" for line in TRUNK)
        (folder / "rated.dss").write_text("\n".join(lines) + "\n", encoding="utf-8")
        content["feeder"] = {"path": "rated.dss"}
    path.write_text(yaml.safe_dump(content), encoding="utf-8")
    return path


def meets_target(shared: Path, folder: Path, question: Question) -> bool:
    runs = [run(scenario(shared, folder, question, seed), folder / "out") for seed in SEEDS]
    results = [each.result for each in runs]
    if any(result.get("gap") is None for result in results):
        print_row(f"{question}, **missed**", "; ".join(map(str, runs)), *"–" * 4)
        return False
    seconds, megabytes = (
        max(at.usage.seconds for at in runs),
        max(at.usage.megabytes for at in runs),
    )
    is_proven = all(each.is_optimal for each in runs)
    is_met = is_proven and seconds <= SECONDS and megabytes <= MEGABYTES
    print_row(
        f"{question}{'' if is_met else ', **missed**'}",
        f"{seconds:.1f}",
        f"{megabytes:.0f}",
        f"{max(100 * result['gap'] for result in results):.2f}",
        ", ".join(str(len(result["projects"])) for result in results),
        ", ".join(str(result["details"]["projects"]["loaded"]) for result in results),
    )
    return is_met


def main() -> int:
    shared = shared_folder()
    print_heading(
        "Question", "Worst time (s)", "Most MB", "Worst gap (%)", "Bought", "Subsets loaded"
    )
    with tempfile.TemporaryDirectory() as name:
        met = [meets_target(shared, Path(name), question) for question in QUESTIONS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
