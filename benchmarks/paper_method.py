"""The paper's method on scenarios/residential.yaml, with pip's packages alone.

Run it as `python -m benchmarks.paper_method [FOLDER]`, which keeps the run's report in FOLDER. It
exits with 1 unless `s-miblp` proves the scenario's expected answer within 5 minutes.
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.runs import print_heading, print_row, run
from grideco import scenarios
from grideco.spec import load_scenario

SCENARIO = Path(scenarios.__file__).with_name("residential.yaml")
MOST_SECONDS = 300
EXTRAS = ("cyipopt", "gurobipy")


def main(out: Path | None = None) -> int:
    with tempfile.TemporaryDirectory() as folder:
        for name in EXTRAS:  # these come first on the path, and fail as a missing package does
            Path(folder, f"{name}.py").write_text("raise ImportError\n", encoding="utf-8")
        path = filter(None, [folder, os.environ.get("PYTHONPATH")])
        os.environ["PYTHONPATH"] = os.pathsep.join(path)
        # A run empties its folder first, so it gets one of its own.
        done = run(SCENARIO, (out or Path(folder)) / "s-miblp", "solver.strategy=s-miblp")
    if not done.is_optimal:
        print(f"Not proven: {done}")
        return 1

    result, details = done.result, done.result["details"]
    print_heading("Round", "Mean width (pu)", "Largest width (pu)", "Linear programs")
    for number, box in enumerate([details["sbt"]["first_box"], *details["sbt"]["rounds"]]):
        widths = (f"{box[key]:.4f}" for key in ("mean_width_pu", "max_width_pu"))
        print_row(str(number), *widths, str(box.get("subproblems", "–")))
    stages = ", ".join(f"{each['name']} {each['seconds']:.1f} s" for each in result["stages"])
    print(f"\nProved {result['chargers']} chargers in {done}, with {result['nodes']} nodes.")
    print(f"First plan: {details['incumbent']['source']}. Solver: {details['solve']['backend']}.")
    print(f"Stages: {stages}.")
    fewest, most = load_scenario(SCENARIO).expect.chargers or (0, 0)
    return int(done.usage.seconds > MOST_SECONDS or not fewest <= result["chargers"] <= most)


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:2])))
