"""The stages of a solve that may have trading terms or ceilings on risk."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from skdash.core import solver as plain_solver
from skdash.core.arrays import Floats
from skdash.core.feasibility import check_counts
from skdash.core.filter import run_filter
from skdash.core.levels import run_levels
from skdash.core.problem import Problem
from skdash.core.problem.pieces import without_kinks
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.settings import DashSolver, resolve
from skdash.core.solution import judge
from skdash.core.solver import _ALL_STAGES, Outcome, Stages, _clock, _no_answer
from skdash.core.trade_stages import trade_stages
from skdash.exceptions import InfeasibleError


def run(
    problem: Problem,
    solver: DashSolver | None = None,
    *,
    starts: Sequence[Floats] = (),
    stages: Stages = _ALL_STAGES,
) -> Outcome:
    """As `solver.run`."""
    if problem.trading is None and problem.risk is None:
        return plain_solver.run(problem, solver, starts=starts, stages=stages)
    solver = resolve(solver)
    check_counts(problem)
    if problem.risk is not None:
        return run_levels(problem, solver, starts, run)
    if (plain := without_kinks(problem)) is not problem:
        with suppress(InfeasibleError):  # The trading terms themselves can say why.
            return run(plain, solver, starts=starts, stages=stages)
    with one_blas_thread(), _clock(solver) as clock:
        filtered, kept, attention = None, np.flatnonzero(~problem.exclude), np.zeros(problem.size)
        if stages.filter and problem.k < len(kept):
            filtered = run_filter(
                problem,
                step_size=solver.step_size,
                gradient=solver.gradient,
                delta=solver.delta,
                as_published=solver.method == "two_stage",
                clock=clock,
            )
            kept, attention = filtered.kept, filtered.attention
        kept, solve = trade_stages(problem, kept, attention, solver, clock)
        x, bound = solve(problem, starts, np.inf)
        if x is None:
            raise _no_answer(problem, kept, clock)
        solution = judge(
            x,
            problem.objective(x),
            max(bound, problem.floor),
            scale=problem.scaling.value,
            gap_tol=solver.gap_tol,
            timed_out=clock.timed_out,
            kept=kept,
            history=clock.history,
        )
        return Outcome(solution, filtered, [x])
