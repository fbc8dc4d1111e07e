"""The exact back end on SCIP.

SCIP approximates a quadratic from below by tangents, which converges slowly for one dense form
and quickly for separate squares. So the objective goes in as a sum of squares of y = Gx − g,
each with an epigraph variable of its own, plus a diagonal part of Σ, on which SCIP
makes perspective cuts. SCIP's search runs on one thread.
"""

from __future__ import annotations

from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.proof.outside.driver import Engine, prove_with
from skdash.core.proof.outside.formulation import Formulation, candidates
from skdash.core.proof.outside.job import Job, Result, failure, import_solver
from skdash.core.runtime.incumbent import Incumbent

_NAME = "scip"
# In entries of G: the most that is built at all, and the most for a brief proof.
_LARGEST, _LARGEST_BRIEF = 20_000_000, 20_000
_BRIEF_NODES = 300
_SETTINGS = {
    "misc/catchctrlc": False,
    "numerics/feastol": 1e-7,
    # The LP solver cannot go finer than that allows, and prints a line each time it is asked to.
    "constraints/nonlinear/tightenlpfeastol": False,
    # Only supports are wanted of SCIP, so an NLP solver has nothing to add.
    "nlp/disable": True,
    # Cuts on the integers and strong branching cost more here than the nodes that they save.
    "separating/aggregation/freq": -1,
    "separating/gomory/freq": -1,
    "branching/pscost/priority": 1_000_000,
    "presolving/maxrestarts": 0,
    # These propagate through the dense rows of G for seconds, and learn nothing.
    "propagating/probing/maxprerounds": 0,
    "heuristics/shiftandpropagate/freq": -1,
    "constraints/linear/propfreq": 0,
    "lp/pricing": "d",
}


def prove(incumbent: Incumbent[Problem], brief: bool) -> float:
    """Solve the incumbent's problem with SCIP, as `Backend` asks."""
    scip = import_solver("pyscipopt", _NAME, len(candidates(incumbent.problem)))
    engine = Engine(_NAME, lambda form, job: _run(scip, form, job))
    return prove_with(engine, incumbent, brief)


def _run(scip: ModuleType, form: Formulation, job: Job) -> Result:
    entries = job.objective.entries
    if job.brief and entries > _LARGEST_BRIEF:
        return Result(-np.inf, finished=False)
    if entries > _LARGEST:
        what = f"its model would have {entries:,} coefficients, and the limit is {_LARGEST:,}"
        remedy = 'Exclude candidates, let method="two_stage" filter them first'
        raise failure(_NAME, len(form.program.held), what, remedy)
    model = scip.Model()
    try:
        model.hideOutput()
        choices = _build(scip, model, form, job)
        return Result(-np.inf, finished=False) if job.stopped else _solve(scip, model, choices, job)
    finally:
        model.free()


def _solve(scip: ModuleType, model: Any, choices: list[Any], job: Job) -> Result:
    def report(*_: Any) -> None:
        best = model.getBestSol()
        job.report([model.getSolVal(best, z) for z in choices])

    model.attachEventHandlerCallback(report, [scip.SCIP_EVENTTYPE.BESTSOLFOUND])
    model.setHeuristics(scip.SCIP_PARAMSETTING.FAST)
    model.setParams(_SETTINGS)
    model.setParam("limits/time", job.seconds(model.infinity()))
    model.setParam("limits/gap", job.gap)
    model.setParam("limits/absgap", job.absolute_gap)
    model.setParam("limits/totalnodes", _BRIEF_NODES if job.brief else -1)
    if job.cutoff < np.inf:
        model.setObjlimit(job.cutoff)
    # SCIP forgets an interrupt that comes before its solve has begun, but not a limit.
    with job.interruptible(lambda: model.setRealParam("limits/time", 0.0)):
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises nothing more specific.
            return Result.failed(str(error))
    if model.getNSols():
        report()

    status = model.getStatus()
    if status == "infeasible":
        return Result(np.inf, finished=True)
    if status in ("unbounded", "inforunbd"):
        return Result.failed(
            f"SCIP stopped with status {status!r}, as it does in numerical trouble"
        )
    bound = model.getDualbound()
    known = not model.isInfinity(abs(bound))
    return Result(bound if known else -np.inf, status in ("optimal", "gaplimit"))


def _build(scip: ModuleType, model: Any, form: Formulation, job: Job) -> list[Any]:
    """Fill in the model, unless the job is stopped first, and return the program's `choices`."""
    program, matrix = form.program, form.program.matrix
    point = np.zeros(program.size) if job.start is None else job.start
    start = []

    def variable(
        value: float, lower: float, upper: float, cost: float = 0.0, kind: str = "C"
    ) -> Any:
        start.append((model.addVar(lb=lower, ub=upper, obj=cost, vtype=kind), float(value)))
        return start[-1][0]

    def dot(weights: Floats, variables: Indices) -> Any:
        return scip.quicksum(float(weights[i]) * v[variables[i]] for i in np.flatnonzero(weights))

    def constrain(expression: Any, low: float, high: float) -> None:
        model.addCons(
            scip.ExprCons(expression, max(low, -model.infinity()), min(high, model.infinity()))
        )

    factor, target, diagonal, linear, constant = job.objective.squares()
    model.addObjoffset(constant)
    cost, kinds = form.cost / job.objective.unit, np.where(program.is_binary, "B", "C").tolist()
    cost[form.variables] -= linear
    v = list(map(variable, point, program.least, program.most, cost, kinds))
    choices = [v[j] for j in program.choices]
    for ends, low, high in zip(pairwise(matrix.indptr), program.low, program.high, strict=True):
        constrain(dot(matrix.data[slice(*ends)], matrix.indices[slice(*ends)]), low, high)
    complements = {}
    for j, binary in program.pairs:
        if binary not in complements:
            complements[binary] = variable(1 - point[binary], 0.0, 1.0, kind="B")
            model.addCons(v[binary] + complements[binary] == 1)
        model.addConsSOS1([v[j], complements[binary]])

    for j, weight in zip(form.variables[diagonal > 0], diagonal[diagonal > 0], strict=True):
        square = variable(weight * point[j] ** 2, 0.0, np.inf, 1.0)
        model.addCons(float(weight) * v[j] * v[j] <= square)
    for row, centre in zip(factor, target, strict=True):
        if job.stopped:
            return choices
        residual = row @ point[form.variables] - centre
        y, square = variable(residual, -np.inf, np.inf), variable(residual**2, 0.0, np.inf, 1.0)
        constrain(dot(row, form.variables) - y, centre, centre)
        model.addCons(y * y <= square)
        model.markDoNotMultaggrVar(y)

    if job.start is not None:
        solution = model.createSol()
        for item, value in start:
            model.setSolVal(solution, item, value)
        model.addSol(solution)
    return choices
