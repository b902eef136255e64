"""A year of hours: whole-process time against each target, as Markdown.

Run it as `python -m benchmarks.profile` on two idle cores. It exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.cases import CKT7, shared_folder
from benchmarks.process import GRIDECO
from benchmarks.runs import print_heading, print_row, run

EXAMPLE = Path(__file__).parents[1] / "scenarios" / "residential_year.yaml"
OWN_SHAPES = "profile.source=feeder", "solver.time_limit_s=600"
# One service of ckt7 crosses the default limits in the course of its year, but not these.
WIDER = "limits.voltage_min=0.9", "limits.line_loading=null"


def main() -> int:
    print_heading("Case", "Rows", "States", "Binding", "Chargers", "Run", "Target (s)")
    met = []
    with tempfile.TemporaryDirectory() as name:
        folder, feeder = Path(name), shared_folder() / "data" / "opendss" / CKT7
        subprocess.run([GRIDECO, "init", feeder, "--out", folder], check=True, capture_output=True)
        for case, scenario, settings, target in (
            ("residential", EXAMPLE, (), 60),
            ("ckt7", folder / "scenario.yaml", OWN_SHAPES, 600),
            ("ckt7, wider limits", folder / "scenario.yaml", (*OWN_SHAPES, *WIDER), 600),
        ):
            found = run(scenario, folder / "out", *settings)
            met.append(found.is_optimal and found.usage.seconds <= target)
            figures: list[int] = []
            if profile := found.result.get("profile"):
                binding = sum(hour["binds"] for hour in profile["critical"])
                figures = [
                    profile["rows"],
                    profile["control_states"],
                    binding,
                    found.result["chargers"],
                ]
            cells = [f"{figure:,}" for figure in figures] or ["–"] * 4
            print_row(case, *cells, str(found), f"{target}{'' if met[-1] else ', missed'}")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
