"""The exact back end on Gurobi.

Each candidate has two variables: x, and a binary that is 1 when it is dropped. A bound ties the
two together where it is modest, and an SOS1 pair where it is not. That is what lets the licence
that comes with gurobipy, which takes 200 variables, solve 100 candidates.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.proof import outside
from skdash.core.proof.interface import Limits, Proof
from skdash.core.proof.outside import LARGEST_LINK, Formulation, Job, Result
from skdash.core.runtime.clock import Clock
from skdash.exceptions import BackendError

_NAME = "gurobi"
_BUNDLED_CANDIDATES = 100
_BRIEF = {"NodeLimit": 2000, "WorkLimit": 0.25}
_TOLERANCES = {
    "FeasibilityTol": 1e-8,
    "IntFeasTol": 1e-9,
    "PreSOS1BigM": LARGEST_LINK,
}


def prove(problem: Problem, incumbent: Floats | None, limits: Limits, clock: Clock) -> Proof:
    """Solve `problem` with Gurobi, as `Backend` asks."""
    size = len(outside.candidates(problem))
    gp = outside.import_solver("gurobipy", _NAME, size)
    try:
        if size > _BUNDLED_CANDIDATES:
            _check_licence(gp, size)
        engine = outside.Engine(_NAME, lambda form, job: _attempt(gp, form, job))
        return outside.prove_with(engine, problem, incumbent, limits, clock)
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
    return outside.failure(_NAME, size, what, remedy)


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
        dropped = _build(gp, model, form, job)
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
                job.report(1 - model.cbGetSolution(dropped))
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
            job.report(1 - dropped.X)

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
    """Fill in the model, and return the binaries."""
    x = model.addMVar(form.size, lb=form.least, ub=form.most)
    dropped = model.addMVar(form.size, ub=1.0 - form.include, vtype=gp.GRB.BINARY)
    held = 1 - dropped
    model.addConstr(held.sum() <= form.k)
    model.addConstr(held.sum() >= form.min_k)
    for weights, need in job.cuts:
        model.addConstr(weights @ held >= need)

    for sign, bound in ((1.0, form.upper), (-1.0, -form.lower)):
        if (linked := outside.is_link(bound)).any():
            model.addConstr(sign * x[linked] <= bound[linked] * held[linked])
    for i in np.flatnonzero(form.needs_sos):
        model.addSOS(gp.GRB.SOS_TYPE1, [x[i].item(), dropped[i].item()])
    equal = form.low == form.high
    for sense, side, chosen in (
        ("=", form.low, equal),
        (">", form.low, ~equal & np.isfinite(form.low)),
        ("<", form.high, ~equal & np.isfinite(form.high)),
    ):
        model.addMConstr(form.rows[chosen], x, sense, side[chosen])

    if form.is_factored and form.size > _BUNDLED_CANDIDATES:
        factor, target, diagonal, linear, constant = form.squares()
        y = model.addMVar(len(factor), lb=-np.inf)
        model.addConstr(factor @ x - y == target)
        model.setObjective(y @ y + (diagonal * x) @ x - linear @ x + constant)
    else:
        model.setMObjective(form.matrix(), -form.mu, form.constant, x, x, x)
    if job.start is not None:
        x.Start, dropped.Start = job.start[0], 1.0 - job.start[1]
    return dropped
