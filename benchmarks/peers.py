"""What a planner would use otherwise: `python -m benchmarks.peers PEER SCENARIO SECONDS OUT`.

Each peer is given grideco's options, weights and limits, and writes its best objective as JSON.
Only a plan that OpenDSS confirms counts.
"""

import json
import locale
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.study.build import build_problem
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.spec import load_scenario


def greedy(study: Study, deadline: float) -> Integers:
    """Fill the options in order of their worth when full, each as far as OpenDSS allows."""
    siting, simulator = study.problem.siting, Simulator(study)
    counts = np.zeros(len(siting), dtype=np.int64)

    def holds() -> bool:
        stations = stations_of(study, counts)
        return siting.cost(counts) <= siting.spending_limit and not any(
            simulator.solve(snapshot, stations).violations for snapshot in study.snapshots
        )

    for option in np.lexsort((siting.opening_cost, -siting.maximum * siting.weight)):
        if siting.conflicts[option] @ counts or time.monotonic() > deadline:
            continue
        fits, low, high = 0, siting.minimum[option], siting.maximum[option]
        while low <= high:
            counts[option] = tried = (low + high) // 2
            fits, low, high = (tried, tried + 1, high) if holds() else (fits, low, tried - 1)
        counts[option] = fits
    return counts


def scip(study: Study, deadline: float) -> Integers | None:
    """SCIP at its defaults on the whole bilinear model, as `compile --emit miblp` writes it."""
    from pyscipopt import Model

    from grideco.compiler.export import write_model

    locale.setlocale(locale.LC_NUMERIC, "C")  # PySCIPOpt cannot restore some other locales
    model = Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        write_model(study.problem, "miblp", Path(folder))
        model.readProblem(str(Path(folder, "miblp-deviation.nl")))
        names = Path(folder, "miblp-deviation.col").read_text(encoding="utf-8").splitlines()
    model.setParam("limits/time", max(deadline - time.monotonic(), 1))
    model.optimize()
    if not model.getNSols():
        return None
    variables = {variable.name: variable for variable in model.getVars()}
    counts = [model.getVal(variables[name]) for name in names if name.startswith("z[")]
    return np.round(counts).astype(np.int64)


def main(peer: str, scenario: str, seconds: str, out: str) -> None:
    deadline = time.monotonic() + float(seconds)
    study = build_problem(load_scenario(scenario))
    counts = {"greedy": greedy, "scip": scip}[peer](study, deadline)
    found: dict[str, float | str] = {"objective": "no plan"}
    if counts is not None:
        rules = {each.rule for each in verify_plan(study, stations_of(study, counts)).violations}
        found["objective"] = study.problem.siting.objective(counts)
        if rules:
            found["objective"] = "misses demand" if rules == {"demand"} else "fails in OpenDSS"
    Path(out).write_text(json.dumps(found), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
