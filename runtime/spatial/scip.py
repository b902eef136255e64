"""Spatial branch and bound by SCIP."""

import math
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from grideco.compiler.algebra.expressions import row_expressions
from grideco.runtime.spatial.backend import Standing, Task

PARAMETERS: dict[str, Any] = {
    "misc/catchctrlc": False,
    # Its heuristics would call a local solver that cannot be interrupted.
    "nlp/disable": True,
    "propagating/obbt/freq": -1,
}
EVENTS = [SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED]


class Scip:
    """SCIP, through PySCIPOpt."""

    def __init__(self, task: Task) -> None:
        self.standing = Standing()
        program = task.program
        self._model = model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({**PARAMETERS, "limits/gap": task.gap})
        columns = zip(*program.box, program.integer, program.objective, strict=True)
        self._variables = [
            model.addVar(vtype="I" if whole else "C", lb=lower, ub=upper, obj=weight)
            for lower, upper, whole, weight in columns
        ]
        model.setMaximize()
        for lower, body, upper in row_expressions(program, self._variables, pyscipopt.quicksum):
            sides = (side if math.isfinite(side) else None for side in (lower, upper))
            model.addCons(pyscipopt.ExprCons(body, *sides))
        if task.start is not None:
            start = model.createSol()
            for variable, value in zip(self._variables, task.start, strict=True):
                start[variable] = value
            model.addSol(start)

    def run(self) -> None:
        model = self._model
        model.attachEventHandlerCallback(self._observe, EVENTS)
        model.optimizeNogil()
        self._read_bound()
        self._read_point()
        self.standing.is_finished = model.getStatus() in ("optimal", "gaplimit", "infeasible")

    def interrupt(self) -> None:
        self._model.interruptSolve()

    def _observe(self, model: Any, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            self._read_point()
        else:
            self._read_bound()

    def _read_bound(self) -> None:
        bound = self._model.getDualbound()
        is_infinite = self._model.isInfinity(abs(bound))
        self.standing.bound = math.copysign(math.inf, bound) if is_infinite else bound
        self.standing.nodes = self._model.getNTotalNodes()

    def _read_point(self) -> None:
        if self._model.getNSols():
            best = self._model.getBestSol()
            self.standing.point = np.array([best[variable] for variable in self._variables])
