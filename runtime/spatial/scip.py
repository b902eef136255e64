"""Spatial branch and bound by SCIP."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT

from grideco.compiler.algebra.expressions import row_expressions
from grideco.compiler.arrays import Floats
from grideco.runtime.spatial.backend import SolverStatus, Task
from grideco.runtime.spatial.feasibility import FeasibilityCheck

PARAMETERS: dict[str, Any] = {
    "misc/catchctrlc": False,
    # These would discard a plan in favour of another that the feasibility check may yet refuse.
    "misc/allowstrongdualreds": False,
    "misc/usesymmetry": 0,
    "presolving/donotmultaggr": True,
    # With the counts fixed, propagation squeezes every range to a point. At the default 1e-9 its
    # rounding then finds some feasible plans infeasible.
    "constraints/nonlinear/varboundrelax": "b",
    "constraints/nonlinear/varboundrelaxamount": 1e-6,
    "constraints/nonlinear/conssiderelaxamount": 1e-6,
    "nlp/disable": True,  # its local solver cannot be interrupted
    "propagating/obbt/freq": -1,
    "presolving/maxrestarts": 0,
}
BEFORE_NONLINEAR = 100  # SCIP enforces nonlinear rows at priority 50
LAST = -(10**8)
WHOLE = 1e-6


class Scip:
    """SCIP, through PySCIPOpt."""

    def __init__(self, task: Task) -> None:
        self.status = SolverStatus()
        self._feasibility = task.feasibility
        self._model = model = pyscipopt.Model()
        model.hideOutput()
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setParams({**PARAMETERS, "limits/gap": task.gap})
        program = task.program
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
            model.addSol(_solution(model, self._variables, task.start))

    def run(self) -> None:
        model, handler = self._model, None
        if self._feasibility is not None:
            handler = _PowerFlowHandler(model, self._variables, self._feasibility)
        events = [SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
        model.attachEventHandlerCallback(lambda model, event: self._read_bound(), events)
        model.optimizeNogil()
        if handler is not None and handler.failure is not None:
            raise handler.failure
        self._read_bound()
        self.status.is_finished = model.getStatus() in ("optimal", "gaplimit", "infeasible")

    def interrupt(self) -> None:
        self._model.interruptSolve()

    def _read_bound(self) -> None:
        bound = self._model.getDualbound()
        is_infinite = self._model.isInfinity(abs(bound))
        self.status.bound = math.copysign(math.inf, bound) if is_infinite else bound
        self.status.nodes = self._model.getNTotalNodes()


class _PowerFlowHandler(pyscipopt.Conshdlr):  # type: ignore[misc]
    """Settles each node whose plan is whole by the exact power flow.

    A feasible plan reaches its node's bound and so closes it. Any other is split off, by
    branching to below, at and above one of its counts, until it is alone in a node.
    """

    def __init__(self, model: Any, variables: list[Any], feasibility: FeasibilityCheck) -> None:
        self.failure: Exception | None = None
        self._variables, self._feasibility = variables, feasibility
        self._counts = variables[: feasibility.options]
        self._decisions = variables[: 2 * feasibility.options]
        for rank, variable in enumerate(self._decisions):
            model.chgVarBranchPriority(variable, 1 + (rank >= feasibility.options))
        model.includeConshdlr(
            self,
            "feasibility",
            "",
            enfopriority=BEFORE_NONLINEAR,
            chckpriority=LAST,
            needscons=False,
        )

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        def check() -> Any:
            is_accepted = self._feasibility.accepts(self._values(solution, self._counts))
            return SCIP_RESULT.FEASIBLE if is_accepted else SCIP_RESULT.INFEASIBLE

        return self._guarded(check)

    def consenfolp(self, *arguments: Any) -> dict[str, Any]:
        return self._guarded(self._enforce)

    consenfops = consenfolp  # a pseudo solution is enforced as an LP's is

    def conslock(self, constraint: Any, kind: Any, down: int, up: int) -> None:
        for variable in self._counts:
            self.model.addVarLocksType(variable, kind, down + up, down + up)

    def _guarded(self, step: Callable[[], Any]) -> dict[str, Any]:
        # PySCIPOpt would print an exception and carry on as if the callback had succeeded.
        try:
            return {"result": step()}
        except Exception as failure:
            self.failure = failure
            self.model.interruptSolve()
            return {"result": SCIP_RESULT.INFEASIBLE}

    def _values(self, solution: Any, variables: list[Any]) -> Floats:
        return np.array([self.model.getSolVal(solution, variable) for variable in variables])

    def _enforce(self) -> Any:
        model, feasibility = self.model, self._feasibility
        decisions = self._values(None, self._decisions)
        counts = decisions[: feasibility.options]
        is_whole = np.abs(decisions - np.round(decisions)).max() <= WHOLE
        is_accepted = is_whole and feasibility.accepts(counts)
        if not is_accepted:
            feasibility.follow(counts)
        if (point := feasibility.news()) is not None:
            model.trySol(_solution(model, self._variables, point), printreason=False)
        if not is_whole:
            return SCIP_RESULT.FEASIBLE  # as far as this handler is concerned
        inner = [model.getTransformedVar(variable) for variable in self._counts]
        width = np.array([variable.getUbLocal() - variable.getLbLocal() for variable in inner])
        if is_accepted or width.max() < 0.5:
            return SCIP_RESULT.CUTOFF
        option = int(np.argmax(width * np.where(counts > 0.5, 1.0, 1e-6)))
        model.branchVarVal(inner[option], round(counts[option]))
        return SCIP_RESULT.BRANCHED


def _solution(model: Any, variables: list[Any], point: Floats) -> Any:
    solution = model.createOrigSol()
    for variable, value in zip(variables, point, strict=True):
        solution[variable] = value
    return solution
