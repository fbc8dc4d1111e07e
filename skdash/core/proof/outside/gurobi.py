"""The exact back end on Gurobi.

Gurobi is given the complement of each binary, so a pair of the `Program` is an SOS1 set with no
further variable. A plain candidate then has two variables, and the licence that comes with
gurobipy, which takes 200, solves 100 candidates.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from skdash.core.problem import Problem
from skdash.core.proof.outside.driver import Engine, prove_with
from skdash.core.proof.outside.formulation import LARGEST_LINK, Formulation, candidates
from skdash.core.proof.outside.job import Job, Result, failure, import_solver
from skdash.core.runtime.incumbent import Incumbent
from skdash.exceptions import BackendError

_NAME = "gurobi"
_BUNDLED_CANDIDATES = 100
_BRIEF = {"NodeLimit": 2000, "WorkLimit": 0.25}
_TOLERANCES = {
    "FeasibilityTol": 1e-8,
    "IntFeasTol": 1e-9,
    "PreSOS1BigM": LARGEST_LINK,
}


def prove(incumbent: Incumbent[Problem], brief: bool) -> float:
    """Solve the incumbent's problem with Gurobi, as `Backend` asks."""
    size = len(candidates(incumbent.problem))
    gp = import_solver("gurobipy", _NAME, size)
    try:
        if size > _BUNDLED_CANDIDATES:
            _check_licence(gp, size)
        engine = Engine(_NAME, lambda form, job: _attempt(gp, form, job))
        return prove_with(engine, incumbent, brief)
    except gp.GurobiError as error:
        raise _explained(gp, error, size) from error


def _check_licence(gp: ModuleType, size: int) -> None:
    """Have the licence refuse a trivial model of this size, before Σ is touched."""
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        first = model.addMVar(2 * size)[0].item()
        model.setObjective(first * first)
        model.Params.Threads = 1
        model.optimize()


def _explained(gp: ModuleType, error: Any, size: int) -> BackendError:
    what = f"Gurobi error {error.errno}, {str(error).rstrip('.')!r}"
    remedy = "See Gurobi's documentation of that code"
    if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
        what += (
            f". The licence that comes with gurobipy takes {_BUNDLED_CANDIDATES} candidates "
            "(200 variables) and 2000 constraints"
        )
        remedy = (
            'Install a full licence, exclude candidates, let method="two_stage" with a small k '
            'filter them first, use backend="scip"'
        )
    elif error.errno == gp.GRB.Error.NO_LICENSE:
        what += ", so there is no valid licence"
        remedy = "Point GRB_LICENSE_FILE at one, upgrade gurobipy to renew the one it comes with"
    return failure(_NAME, size, what, remedy)


def _attempt(gp: ModuleType, form: Formulation, job: Job) -> Result:
    """One run. Numerical trouble ends the proof, but not the solve."""
    try:
        return _run(gp, form, job)
    except gp.GurobiError as error:
        if error.errno not in (gp.GRB.Error.NUMERIC, gp.GRB.Error.Q_NOT_PSD):
            raise
        return Result.failed(f"Gurobi error {error.errno}, {str(error).rstrip('.')!r}")


def _run(gp: ModuleType, form: Formulation, job: Job) -> Result:
    codes = gp.GRB
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        complements = _build(gp, model, form, job)
        settings = {
            "Threads": job.threads,
            "TimeLimit": job.seconds(codes.INFINITY),
            "MIPGap": job.gap,
            "MIPGapAbs": job.absolute_gap,
            "Cutoff": min(job.cutoff, codes.INFINITY),
        }
        for name, value in (settings | _TOLERANCES | (_BRIEF if job.brief else {})).items():
            model.setParam(name, value)

        def callback(model: Any, where: int) -> None:
            if where == codes.Callback.MIPSOL:
                job.report(1 - model.cbGetSolution(complements))
            if job.stopped:
                model.terminate()

        with job.interruptible(model.terminate):
            model.optimize(callback)
            if model.Status == codes.INF_OR_UNBD:
                # Without its dual reductions, presolve can tell which of the two it is.
                model.setParam("DualReductions", 0)
                model.setParam("TimeLimit", job.seconds(codes.INFINITY))
                model.reset()
                model.optimize(callback)
        if model.SolCount:
            job.report(1 - complements.X)

        if model.Status in (codes.INFEASIBLE, codes.CUTOFF):
            return Result(np.inf, finished=True)
        if model.Status == codes.INTERRUPTED and not job.stopped:
            raise KeyboardInterrupt
        limited = codes.TIME_LIMIT, codes.NODE_LIMIT, codes.WORK_LIMIT, codes.INTERRUPTED
        if model.Status != codes.OPTIMAL and model.Status not in limited:
            what = f"Gurobi stopped with status {model.Status}, as it does in numerical trouble"
            return Result.failed(what)
        bound = getattr(model, "ObjBound", -np.inf)
        known = abs(bound) < codes.INFINITY
        return Result(bound if known else -np.inf, model.Status == codes.OPTIMAL)


def _build(gp: ModuleType, model: Any, form: Formulation, job: Job) -> Any:
    """Fill in the model, and return the complements of the program's `choices`."""
    program, objective, is_binary = form.program, job.objective, form.program.is_binary
    v = model.addMVar(
        program.size,
        lb=np.where(is_binary, 1 - program.most, program.least),
        ub=np.where(is_binary, 1 - program.least, program.most),
        vtype=np.where(is_binary, gp.GRB.BINARY, gp.GRB.CONTINUOUS),
    )
    matrix, equal = program.matrix, program.low == program.high
    shift = matrix @ is_binary
    matrix.data[is_binary[matrix.indices]] *= -1
    for sense, side, chosen in (
        ("=", program.low, equal),
        (">", program.low, ~equal & np.isfinite(program.low)),
        ("<", program.high, ~equal & np.isfinite(program.high)),
    ):
        model.addMConstr(matrix[np.flatnonzero(chosen)], v, sense, (side - shift)[chosen])
    for pair in program.pairs:
        model.addSOS(gp.GRB.SOS_TYPE1, v[pair].tolist())
    if job.start is not None:
        v.Start = np.where(is_binary, 1 - job.start, job.start)

    x, cost = v[form.variables], form.cost / objective.unit
    offset = float(cost @ is_binary)
    cost[is_binary] *= -1
    if objective.is_factored and objective.size > _BUNDLED_CANDIDATES:
        factor, target, diagonal, linear, constant = objective.squares()
        y = model.addMVar(len(factor), lb=-np.inf)
        model.addConstr(factor @ x - y == target)
        model.setObjective(y @ y + (diagonal * x) @ x - linear @ x + constant + offset + cost @ v)
    else:
        cost[form.variables] -= objective.mu
        model.setMObjective(objective.matrix(), cost, objective.constant + offset, x, x, v)
    return v[program.choices]
