"""The exact back end on SCIP.

SCIP approximates a quadratic from below by tangents, which converges slowly for one dense form
and quickly for separate squares. So the objective goes in as a sum of squares of y = Gx − g,
each with an epigraph variable of its own, plus the diagonal that Σ can spare, on which SCIP
makes perspective cuts. SCIP's search runs on one thread.
"""

from __future__ import annotations

from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import QuadraticProblem
from skdash.core.proof.outside.driver import Engine, prove_with
from skdash.core.proof.outside.formulation import Formulation, candidates, is_link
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


def prove(incumbent: Incumbent[QuadraticProblem], brief: bool) -> float:
    """Solve the incumbent's problem with SCIP, as `Backend` asks."""
    scip = import_solver("pyscipopt", _NAME, len(candidates(incumbent.problem)))
    engine = Engine(_NAME, lambda form, job: _run(scip, form, job))
    return prove_with(engine, incumbent, brief)


def _run(scip: ModuleType, form: Formulation, job: Job) -> Result:
    if job.brief and form.entries > _LARGEST_BRIEF:
        return Result(-np.inf, finished=False)
    if form.entries > _LARGEST:
        what = f"its model would have {form.entries:,} coefficients, and the limit is {_LARGEST:,}"
        remedy = 'Exclude candidates, let method="two_stage" filter them first'
        raise failure(_NAME, form.size, what, remedy)
    model = scip.Model()
    try:
        model.hideOutput()
        held = _build(scip, model, form, job)
        return (
            Result(-np.inf, finished=False) if job.stopped else _solve(scip, model, held, form, job)
        )
    finally:
        model.free()


def _solve(scip: ModuleType, model: Any, held: list[Any], form: Formulation, job: Job) -> Result:
    def report(*_: Any) -> None:
        best = model.getBestSol()
        job.report([model.getSolVal(best, z) for z in held])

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
    """Fill in the model, unless the job is stopped first, and return the binaries."""
    guess, holding, further = job.start or (np.zeros(form.size), form.include, np.zeros(0))
    start = []

    def variable(
        value: float, lower: float, upper: float, cost: float = 0.0, kind: str = "C"
    ) -> Any:
        start.append((model.addVar(lb=lower, ub=upper, obj=cost, vtype=kind), float(value)))
        return start[-1][0]

    def dot(weights: Floats, variables: list[Any]) -> Any:
        return scip.quicksum(float(weights[i]) * variables[i] for i in np.flatnonzero(weights))

    def constrain(expression: Any, low: float, high: float) -> None:
        model.addCons(
            scip.ExprCons(expression, max(low, -model.infinity()), min(high, model.infinity()))
        )

    factor, target, diagonal, linear, constant = form.squares()
    model.addObjoffset(constant)
    x, held, needs_sos = [], [], form.needs_sos
    for i in range(form.size):
        x.append(variable(guess[i], form.least[i], form.most[i], -linear[i]))
        held.append(variable(holding[i], float(form.include[i]), 1.0, kind="B"))
        for sign, bound in ((1.0, float(form.upper[i])), (-1.0, -float(form.lower[i]))):
            if is_link(bound):
                model.addCons(sign * x[i] <= bound * held[i])
        if needs_sos[i]:
            dropped = variable(not holding[i], 0.0, 1.0, kind="B")
            model.addCons(held[i] + dropped == 1)
            model.addConsSOS1([x[i], dropped])
        if diagonal[i] > 0:
            square = variable(diagonal[i] * guess[i] ** 2, 0.0, np.inf, 1.0)
            model.addCons(float(diagonal[i]) * x[i] * x[i] <= square)
    constrain(scip.quicksum(held), form.min_k, form.k)
    if (more := form.extension) is not None:
        values = further if len(further) else np.zeros(len(more.cost))
        kinds = np.where(more.is_binary, "B", "C").tolist()
        v = list(map(variable, values, more.least, more.most, more.cost, kinds))
        every, matrix = x + held + v, more.matrix
        for (first, last), low, high in zip(
            pairwise(matrix.indptr), more.low, more.high, strict=True
        ):
            constrain(
                dot(matrix.data[first:last], [every[j] for j in matrix.indices[first:last]]),
                low,
                high,
            )
        for pair in more.pairs:
            model.addConsSOS1([v[j] for j in pair])
        held = held + [v[j] for j in np.flatnonzero(more.is_binary)]
    for weights, need in job.cuts:
        constrain(dot(weights, held), need, np.inf)
    for row, low, high in zip(form.rows, form.low, form.high, strict=True):
        constrain(dot(row, x), low, high)

    for row, centre in zip(factor, target, strict=True):
        if job.stopped:
            return held
        residual = row @ guess - centre
        y, square = variable(residual, -np.inf, np.inf), variable(residual**2, 0.0, np.inf, 1.0)
        constrain(dot(row, x) - y, centre, centre)
        model.addCons(y * y <= square)
        model.markDoNotMultaggrVar(y)

    if job.start is not None:
        solution = model.createSol()
        for item, value in start:
            model.setSolVal(solution, item, value)
        model.addSol(solution)
    return held
