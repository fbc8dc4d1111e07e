"""The exact back end on Gurobi.

Each candidate has two variables: x, and a binary that is 1 when it is dropped. A bound ties the
two together where it is modest, and an SOS1 pair where it is not. That is what lets the licence
that comes with gurobipy, which takes 200 variables, solve 100 candidates.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from skdash.core.problem import QuadraticProblem
from skdash.core.proof.outside.driver import Engine, prove_with
from skdash.core.proof.outside.formulation import (
    LARGEST_LINK,
    Extension,
    Formulation,
    candidates,
    is_link,
)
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


def prove(incumbent: Incumbent[QuadraticProblem], brief: bool) -> float:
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
        dropped, further = _build(gp, model, form, job)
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
                job.report(
                    np.r_[
                        1 - model.cbGetSolution(dropped),
                        model.cbGetSolution(further) if further else [],
                    ]
                )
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
            job.report(np.r_[1 - dropped.X, [binary.X for binary in further]])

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


def _build(gp: ModuleType, model: Any, form: Formulation, job: Job) -> tuple[Any, list[Any]]:
    """Fill in the model, and return the binaries: of being dropped, and of any extension."""
    x = model.addMVar(form.size, lb=form.least, ub=form.most)
    dropped = model.addMVar(form.size, ub=1.0 - form.include, vtype=gp.GRB.BINARY)
    held = 1 - dropped
    model.addConstr(held.sum() <= form.k)
    model.addConstr(held.sum() >= form.min_k)
    further, cost = (
        ([], 0.0) if form.extension is None else _extend(gp, model, x, held, form.extension, job)
    )
    for weights, need in job.cuts:
        rest = gp.LinExpr(weights[form.size :].tolist(), further)
        own = weights[: form.size]
        model.addConstr(own.sum() - own @ dropped + rest >= need)

    for sign, bound in ((1.0, form.upper), (-1.0, -form.lower)):
        if (linked := is_link(bound)).any():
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
        model.setObjective(y @ y + (diagonal * x) @ x - linear @ x + constant + cost)
    else:
        model.setMObjective(form.matrix(), -form.mu, form.constant, x, x, x)
        if form.extension is not None:
            model.update()
            model.setObjective(model.getObjective() + cost)
    if job.start is not None:
        x.Start, dropped.Start = job.start[0], 1.0 - job.start[1]
    return dropped, further


def _extend(
    gp: ModuleType, model: Any, x: Any, held: Any, more: Extension, job: Job
) -> tuple[list[Any], Any]:
    """Add an extension. Returns its binaries, and its term of the objective."""
    kinds = np.where(more.is_binary, gp.GRB.BINARY, gp.GRB.CONTINUOUS)
    v, size = model.addMVar(len(kinds), lb=more.least, ub=more.most, vtype=kinds), x.size
    for sign, side in ((1.0, more.high), (-1.0, -more.low)):
        rows = sign * more.matrix[np.flatnonzero(np.isfinite(side))]
        total = rows[:, :size] @ x + rows[:, size : 2 * size] @ held + rows[:, 2 * size :] @ v
        model.addConstr(total <= side[np.isfinite(side)])
    for pair in more.pairs:
        model.addSOS(gp.GRB.SOS_TYPE1, v[pair].tolist())
    if job.start is not None:
        v.Start = job.start[2]
    return v[more.is_binary].tolist(), gp.LinExpr(more.cost.tolist(), v.tolist())
