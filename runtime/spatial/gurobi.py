"""Spatial branch and bound by Gurobi."""

import math
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from grideco.compiler.algebra.expressions import row_expressions
from grideco.runtime.spatial.backend import SolverUnusableError, Standing, Task

PARAMETERS = {"NonConvex": 2, "DualReductions": 0, "MIPGapAbs": 0.0, "IntFeasTol": 1e-7}
USE_SCIP = "or set solver.backend to scip, which needs no licence."


class Gurobi:
    """Gurobi, through gurobipy."""

    def __init__(self, task: Task) -> None:
        self.standing = Standing()
        program = task.program
        try:
            environment = gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            cause = f"Gurobi does not start: {error.message}"
            raise SolverUnusableError(cause, f"Renew its licence, {USE_SCIP}") from error
        self._model = model = gurobipy.Model(env=environment)
        for name, value in {**PARAMETERS, "MIPGap": task.gap, "Threads": task.threads or 0}.items():
            model.setParam(name, value)
        kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
        self._vector = model.addMVar(len(kinds), *program.box, program.objective, kinds)
        model.ModelSense = GRB.MAXIMIZE
        for row in row_expressions(program, self._vector.tolist(), gurobipy.quicksum):
            self._add(*row)
        if task.start is not None:
            self._vector.Start = task.start
        self._check_licence()

    def run(self) -> None:
        model = self._model
        model.optimize(self._observe)
        is_infeasible = model.Status == GRB.INFEASIBLE
        self.standing.is_finished = is_infeasible or model.Status == GRB.OPTIMAL
        self.standing.nodes = int(model.NodeCount)
        if is_infeasible:
            self.standing.bound = -math.inf
        elif model.Status in (GRB.OPTIMAL, GRB.INTERRUPTED):
            self._set_bound(getattr(model, "ObjBound", math.inf))
        if model.SolCount:
            self.standing.point = np.array(self._vector.X)

    def interrupt(self) -> None:
        self._model.terminate()

    def _add(self, lower: float, body: Any, upper: float) -> None:
        model = self._model
        if isinstance(body, gurobipy.NLExpr):
            model.addGenConstrNL(model.addVar(lower, upper), body)
        elif lower == upper:
            model.addConstr(body == lower)
        else:
            if lower > -math.inf:
                model.addConstr(body >= lower)
            if upper < math.inf:
                model.addConstr(body <= upper)

    def _check_licence(self) -> None:
        """Only a solve shows whether the licence covers a model, so start one with no time."""
        model = self._model
        model.Params.TimeLimit = 0
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            cause = (
                f"this Gurobi licence is too small for the model's {model.NumVars:,} variables "
                "(the free one takes 200 where there are quadratic terms)"
            )
            raise SolverUnusableError(cause, f"Install a full licence, {USE_SCIP}") from error
        model.reset()
        model.Params.TimeLimit = math.inf

    def _observe(self, model: Any, where: int) -> None:
        if where == GRB.Callback.MIP:
            self._set_bound(model.cbGet(GRB.Callback.MIP_OBJBND))
            self.standing.nodes = int(model.cbGet(GRB.Callback.MIP_NODCNT))
        elif where == GRB.Callback.MIPSOL:
            self.standing.point = np.array(model.cbGetSolution(self._vector))

    def _set_bound(self, bound: float) -> None:
        if abs(bound) < GRB.INFINITY:
            self.standing.bound = bound
