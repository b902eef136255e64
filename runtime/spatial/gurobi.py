"""Spatial branch and bound by Gurobi."""

import math
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from grideco.compiler.algebra.builder import cut_off
from grideco.compiler.algebra.expressions import row_expressions
from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats
from grideco.runtime.spatial.backend import SolverStatus, Task
from grideco.spec.diagnostics import Fault, InputError

PARAMETERS = {"NonConvex": 2, "DualReductions": 0, "MIPGapAbs": 0.0, "IntFeasTol": 1e-7}
USE_SCIP = "or set solver.backend to scip, which needs no licence."


class Gurobi:
    """Gurobi, through gurobipy. It cuts off a plan that is not feasible, and starts again."""

    def __init__(self, task: Task) -> None:
        self.status = SolverStatus()
        self._task, self._start = task, task.start
        self._is_interrupted = False
        self._earlier_nodes = 0
        try:
            self._environment = gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            cause = f"Gurobi does not start: {error.message}"
            raise InputError(Fault(cause, f"Renew its licence, {USE_SCIP}")) from error
        self._load(task.program)

    def run(self) -> None:
        program, feasibility = self._task.program, self._task.feasibility
        while not self._is_interrupted:
            model = self._model
            if self._start is not None:
                self._vector.Start = self._start
            model.optimize(self._observe)
            self.status.nodes = self._earlier_nodes = self._earlier_nodes + int(model.NodeCount)
            if model.Status == GRB.INFEASIBLE:
                self.status.bound, self.status.is_finished = -math.inf, True
            if model.Status != GRB.OPTIMAL:
                return
            point = np.array(self._vector.X)
            whole = np.round(point)
            if feasibility is None or feasibility.accepts(point[: feasibility.options]):
                # Its counts are whole only to a tolerance, but its gap is what it has proved.
                reached = float(self._task.program.objective @ whole)
                self.status.bound = reached + max(model.ObjBound - model.ObjVal, 0.0)
                self.status.is_finished = True
                return
            self._set_bound(model.ObjBound)
            if feasibility.is_outdated:
                return
            program = cut_off(program, np.arange(feasibility.options), whole[: feasibility.options])
            self._load(program)

    def interrupt(self) -> None:
        self._is_interrupted = True
        self._model.terminate()

    def _load(self, program: Program) -> None:
        model = gurobipy.Model(env=self._environment)
        limits = {"MIPGap": self._task.gap, "Threads": self._task.threads or 0}
        for name, value in {**PARAMETERS, **limits}.items():
            model.setParam(name, value)
        kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
        vector = model.addMVar(len(kinds), *program.box, program.objective, kinds)
        model.ModelSense = GRB.MAXIMIZE
        for row in row_expressions(program, vector.tolist(), gurobipy.quicksum):
            _add_row(model, *row)
        _check_licence(model)
        self._model, self._vector = model, vector[: len(self._task.program.objective)]

    def _observe(self, model: Any, where: int) -> None:
        feasibility = self._task.feasibility
        if where == GRB.Callback.MIP:
            self._set_bound(model.cbGet(GRB.Callback.MIP_OBJBND))
            self.status.nodes = self._earlier_nodes + int(model.cbGet(GRB.Callback.MIP_NODCNT))
        elif where == GRB.Callback.MIPSOL and feasibility is not None:
            feasibility.accepts(model.cbGetSolution(self._vector[: feasibility.options]))
        elif where == GRB.Callback.MIPNODE and feasibility is not None:
            if model.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL:
                counts: Floats = model.cbGetNodeRel(self._vector[: feasibility.options])
                feasibility.follow(counts)
            if (point := feasibility.news()) is not None:
                self._start = point
                model.cbSetSolution(self._vector, point)

    def _set_bound(self, bound: float) -> None:
        if abs(bound) < GRB.INFINITY:
            self.status.bound = bound


def _add_row(model: Any, lower: float, body: Any, upper: float) -> None:
    if isinstance(body, gurobipy.NLExpr):
        model.addConstr(model.addVar(lower, upper) == body)
    elif lower == upper:
        model.addConstr(body == lower)
    else:
        if lower > -math.inf:
            model.addConstr(body >= lower)
        if upper < math.inf:
            model.addConstr(body <= upper)


def _check_licence(model: Any) -> None:
    """Only a solve shows whether the licence covers a model, so start one with no time."""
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
        raise InputError(Fault(cause, f"Install a full licence, {USE_SCIP}")) from error
    model.reset()
    model.Params.TimeLimit = math.inf
