"""Testing on the user's own feeder that no pass has changed the problem."""

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.project import Projected
from grideco.compiler.plan.passes import Compiled

ROUNDING = 1e-9  # a hundred times the power flow's own tolerance


class InexactModelError(RuntimeError):
    """A pass's model excludes an exact power flow, so nothing proven on that model holds."""


def pass_residuals(compiled: Compiled, counts: Integers | None) -> dict[str, float]:
    """Each model's residual at a plan's power flow. Raises InexactModelError.

    With no plan it is the base case's, which need not keep the siting rules.
    """
    problem, deviation, model = compiled.study.problem, compiled.deviation, compiled.model
    miblp, minlp = deviation.source, deviation.source.source
    first_row = len(problem.siting.program.sides.lower) if counts is None else 0
    plan = np.zeros(len(problem.siting), dtype=np.int64) if counts is None else counts
    voltages = [point.power_flow(plan) for point in problem.points]

    emitted = minlp.forward(plan, voltages)
    lifted = miblp.forward(emitted)
    moved = deviation.forward(lifted)
    residuals = {
        "emit": minlp.program.relative_residual(emitted, first_row),
        "lift": miblp.program.relative_residual(lifted, first_row),
        "decompose": deviation.program.relative_residual(moved, first_row),
    }
    if isinstance(model, Projected):
        residuals["project"] = model.residual(plan, voltages)
    elif not isinstance(model, Deviation) and counts is not None:  # its box is for plans alone
        residuals["relax"] = model.program.relative_residual(model.forward(moved))
    for name, residual in residuals.items():
        if not residual <= ROUNDING:
            raise InexactModelError(
                f"the exact power flow misses the model of the pass '{name}' by {residual:.3g}, "
                f"where rounding explains {ROUNDING:g}"
            )
    return residuals
