"""Which stages each strategy has, and running those that belong to the compiler."""

import importlib
import importlib.util
import time
from dataclasses import dataclass, field
from typing import Any

from grideco.compiler.study.study import Study
from grideco.spec.scenario.solving import SolverSpec, Strategy

_SHARED_PASSES = ("emit", "lift", "decompose")
_PASSES: dict[Strategy, tuple[str, ...]] = {
    "projected": (*_SHARED_PASSES, "project"),
    "s-miblp": (*_SHARED_PASSES, "relax"),
    "miblp": _SHARED_PASSES,
}
PASS_NOTES = {
    "emit": "the siting rules and the AC physics as an MINLP",
    "lift": "squared voltages as variables, which makes it bilinear",
    "decompose": "voltages as deviations from the base case",
    "project": "the network eliminated, leaving the charger counts",
    "relax": "McCormick envelopes over a derived box",
}


@dataclass(frozen=True)
class Compiled:
    """What compiling leaves in memory. It plays no part in whether two plans are equal."""

    study: Study = field(compare=False)
    model: Any = field(compare=False)  # the last pass's, which the strategy takes
    seconds: dict[str, float] = field(compare=False)  # by stage


def run_passes(study: Study) -> tuple[Compiled, dict[str, Any]]:
    """Apply the strategy's passes in turn. Also returns the size of each one's model."""
    model: Any = study.problem
    seconds, sizes = {}, {}
    for name in _PASSES[study.scenario.solver.strategy]:
        started = time.monotonic()
        model = importlib.import_module(f"grideco.compiler.passes.{name}").apply(model)
        sizes[name] = model.size
        seconds[name] = time.monotonic() - started
    return Compiled(study, model, seconds), sizes


def runtime_stages(solver: SolverSpec) -> dict[str, str]:
    """The stages that follow the passes, and what each does."""
    verify = {"verify": "OpenDSS solves the feeder with the plan's chargers"}
    if solver.strategy == "projected":
        return {
            "sbt": "tighten the counts' bounds by linear programs (HiGHS)",
            "solve": "branch and tighten on the counts (HiGHS)",
            **verify,
        }
    backend = {"scip": "SCIP", "gurobi": "Gurobi"}.get(solver.backend, "SCIP or Gurobi")
    solve = {"solve": f"spatial branch and bound on the bilinear model ({backend})"}
    if solver.strategy == "miblp":
        return solve | verify
    has_ipopt = importlib.util.find_spec("cyipopt") is not None
    start = "Ipopt" if has_ipopt else "power-flow repair (the ipopt extra is absent)"
    return {
        "incumbent": f"a first feasible plan, by {start}",
        "sbt": "tighten the deviations' bounds over the relaxation (HiGHS)",
        **solve,
        **verify,
    }
