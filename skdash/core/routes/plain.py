"""The search and the proof of a problem with no groups and no trading terms."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.proof import prove
from skdash.core.proof.interface import Limits, Proof
from skdash.core.proof.native import Prover
from skdash.core.proof.sharing import team_size
from skdash.core.proof.squares.polish import polished
from skdash.core.runtime.clock import Clock
from skdash.core.search import Stages, first_descent, search
from skdash.core.settings import DashSolver
from skdash.core.solution import GAP_FLOOR
from skdash.core.tableau.support import solve_on
from skdash.exceptions import InfeasibleError


def plain_stages(
    kept: Indices, attention: Floats, solver: DashSolver, stages: Stages, clock: Clock
) -> Callable[..., Proof]:
    """What solves a problem after the filter, from warm starts and down to a cutoff."""
    if solver.method == "two_stage":
        return partial(_on_kept, kept=kept, solver=solver, clock=clock)
    return partial(
        _refined, kept=kept, attention=attention, solver=solver, stages=stages, clock=clock
    )


def _limits(solver: DashSolver, brief: bool, cutoff: float) -> Limits:
    memory = solver.memory_limit or np.inf
    return Limits(solver.gap_tol, team_size(solver.n_jobs), brief, cutoff, memory)


def _refined(
    problem: Problem,
    starts: Sequence[Floats],
    cutoff: float,
    *,
    kept: Indices,
    attention: Floats,
    solver: DashSolver,
    stages: Stages,
    clock: Clock,
) -> Proof:
    limits = _limits(solver, solver.certify == "auto", cutoff)
    prover = Prover(problem, limits, clock) if solver.backend == "native" else None

    def is_settled(held: Indices) -> bool:
        if prover is None or not solver.certify or prover.is_small:
            return False
        squares = problem.squares
        x = solve_on(problem, held) if squares is None else squares.fit(held).x(problem.size)
        return x is not None and problem.allows(x) and prover.attempt(x)

    clock.stage = "search"
    x, proved = search(problem, kept, attention, starts, solver, stages, clock, is_settled)
    if problem.squares is not None:
        x, proved = polished(problem, x, proved, solver, clock)
    objective, (scale, resolution) = problem.objective(x), problem.gap_units(x)
    at_floor = objective - problem.floor <= max(solver.gap_tol * GAP_FLOOR * scale, resolution)
    if proved or at_floor or not solver.certify:
        return Proof(x, objective if proved and not at_floor else problem.floor)
    clock.stage = "proof"
    proof = prover.finish(x) if prover else prove(solver.backend, problem, x, limits, clock)
    clock.work, clock.bound = 0.0, -np.inf  # Each of the best few has a proof of its own.
    better = proof.x is not None and problem.objective(proof.x) < objective - 1e-12 * scale
    return Proof(proof.x if better else x, proof.lower_bound)


def _on_kept(
    problem: Problem,
    starts: Sequence[Floats],
    cutoff: float,
    *,
    kept: Indices,
    solver: DashSolver,
    clock: Clock,
) -> Proof:
    """The second stage of Algorithm 2. Its bound counts only if nothing was discarded."""
    clock.stage = "exact"
    limits = _limits(solver, False, cutoff)
    if problem.squares is not None:  # Its data goes by the candidates' places, so they keep them.
        exclude = np.ones(problem.size, dtype=bool)
        exclude[kept] = problem.exclude[kept]
        part, index = replace(problem, exclude=exclude), np.arange(problem.size)
    else:
        part, index = problem.restrict(kept), kept
    incumbent = next((x[index] for x in starts if part.allows(x[index])), None)
    if incumbent is None and solver.backend == "native":
        try:
            incumbent = first_descent(part, clock)
        except InfeasibleError:
            return Proof(None, np.inf if len(kept) >= (~problem.exclude).sum() else -np.inf)
    proof = prove(solver.backend, part, incumbent, limits, clock)
    bound = proof.lower_bound if len(kept) >= (~problem.exclude).sum() else -np.inf
    if proof.x is None:
        return Proof(None, bound)
    x = np.zeros(problem.size)
    x[index] = proof.x
    return Proof(x, bound)
