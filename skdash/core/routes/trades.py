"""The search and the proof of a problem with trading terms."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility import first_feasible_sides
from skdash.core.problem import Problem
from skdash.core.proof import prove
from skdash.core.proof.interface import Limits, Proof
from skdash.core.proof.sharing import team_size
from skdash.core.runtime.clock import Clock
from skdash.core.search.trades import search_trades
from skdash.core.settings import DashSolver, adjusted
from skdash.exceptions import InfeasibleError

# A bound this near the objective is at it but for rounding.
_ROUNDING_GAP = 1e-10


def trade_stages(
    problem: Problem, kept: Indices, attention: Floats, solver: DashSolver, clock: Clock
) -> tuple[Indices, Callable[..., Proof]]:
    """What is kept, and the stages after the filter. That knows no costs, so what is held stays."""
    assert problem.trading is not None
    kept = np.union1d(kept, np.flatnonzero((problem.trading.previous != 0) & ~problem.exclude))
    if solver.method == "two_stage":
        return kept, partial(_on_kept, kept=kept, attention=attention, solver=solver, clock=clock)
    return kept, partial(_refined, attention=attention, solver=solver, clock=clock)


def _refined(
    problem: Problem,
    starts: Sequence[Floats],
    cutoff: float,
    *,
    attention: Floats,
    solver: DashSolver,
    clock: Clock,
) -> Proof:
    clock.stage = "search"
    x, bound = search_trades(problem, attention, starts, solver, clock)
    if problem.gap(x, bound) <= min(solver.gap_tol, _ROUNDING_GAP):
        return Proof(x, problem.objective(x))
    if not solver.certify:
        return Proof(x, bound)
    clock.stage = "proof"
    limits = Limits(solver.gap_tol, team_size(solver.n_jobs), solver.certify == "auto", cutoff)
    proof = prove(solver.backend, problem, x, limits, clock)
    needed = problem.objective(x) - 1e-12 * problem.scaling.value
    better = proof.x is not None and problem.objective(proof.x) < needed
    return Proof(proof.x if better else x, max(proof.lower_bound, bound))


def _on_kept(
    problem: Problem,
    starts: Sequence[Floats],
    cutoff: float,
    *,
    kept: Indices,
    attention: Floats,
    solver: DashSolver,
    clock: Clock,
) -> Proof:
    """The back end on what is kept, from one descent. Its bound counts only if that is all."""
    exclude = problem.exclude | ~np.isin(np.arange(problem.size), kept)
    part, exact = replace(problem, exclude=exclude), adjusted(solver, effort=0, certify=True)
    try:
        x, bound = _refined(part, starts, cutoff, attention=attention, solver=exact, clock=clock)
    except InfeasibleError:
        first_feasible_sides(problem, clock)  # It raises if the filter is not to blame.
        return Proof(None, -np.inf)
    return Proof(x, bound if np.array_equal(exclude, problem.exclude) else -np.inf)
