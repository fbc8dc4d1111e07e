"""The stages of a solve, in order."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility import check_counts, first_feasible
from skdash.core.filter import run_filter
from skdash.core.problem import Problem
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.pieces import without_kinks
from skdash.core.proof.native import work_before_search
from skdash.core.ranking import best_few
from skdash.core.routes.groups import group_stages
from skdash.core.routes.levels import run_levels
from skdash.core.routes.outcome import Outcome
from skdash.core.routes.plain import plain_stages
from skdash.core.routes.trades import trade_stages
from skdash.core.runtime.clock import Clock
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.runtime.watch import watched_clock
from skdash.core.search import Stages
from skdash.core.settings import DashSolver, adjusted, resolve
from skdash.core.solution import Solution, judge
from skdash.exceptions import BackendError, InfeasibleError

__all__ = ["Outcome", "Stages", "run"]

_ALL_STAGES = Stages()


def run(
    problem: Problem,
    solver: DashSolver | None = None,
    *,
    starts: Sequence[Floats] = (),
    n_best: int = 1,
    stages: Stages = _ALL_STAGES,
) -> Outcome:
    """Filter, search and prove. `starts` are warm starts, which need not be feasible."""
    solver = resolve(solver)
    check_counts(problem)
    if problem.risk is not None:
        return run_levels(problem, solver, starts, run)
    if (plain := without_kinks(problem)) is not problem:
        with suppress(InfeasibleError):  # The trading terms themselves can say why.
            return run(plain, solver, starts=starts, n_best=n_best, stages=stages)
    with one_blas_thread(), watched_clock(solver) as clock:
        filtered, kept, attention = None, np.flatnonzero(~problem.exclude), np.zeros(problem.size)
        filters = stages.filter or solver.method == "two_stage"
        if filters and problem.k < len(kept) and not isinstance(problem, GroupProblem):
            clock.stage = "filter"
            filtered = run_filter(
                problem,
                step_size=solver.step_size,
                gradient=solver.gradient,
                delta=solver.delta,
                as_published=solver.method == "two_stage",
                clock=clock,
            )
            kept, attention = filtered.kept, filtered.attention
            clock.work += work_before_search(problem)
        if problem.trading is not None:
            kept, solve = trade_stages(problem, kept, attention, solver, clock)
        elif isinstance(problem, GroupProblem):
            kept, solve = group_stages(problem, solver, stages, clock)
        else:
            solve = plain_stages(kept, attention, solver, stages, clock)
        x, bound = solve(problem, starts, np.inf)
        if x is None:
            raise _no_answer(problem, kept, clock)

        def judged(x: Floats) -> Solution:
            scale, resolution = problem.gap_units(x)
            return judge(
                x,
                problem.objective(x),
                max(bound, problem.floor),
                scale=scale,
                resolution=resolution,
                gap_tol=solver.gap_tol,
                timed_out=clock.timed_out,
                kept=kept,
                history=clock.history,
            )

        ranked, ranking_is_proved = [x], True
        if n_best > 1:
            for_parts = _for_parts(solver, problem.k, judged(x).status == "optimal")
            ranked, ranking_is_proved = best_few(
                problem, x, n_best, partial(solve, solver=for_parts), solver.gap_tol, clock
            )
        return Outcome(judged(ranked[0]), filtered, ranked, ranking_is_proved)


def _for_parts(solver: DashSolver, k: int, proved: bool) -> DashSolver:
    """Each next-best subset takes k solves, which share the effort and prove only if it pays."""
    return adjusted(
        solver, effort=solver.effort / (2 * max(k, 1)), certify=proved and solver.certify
    )


def _no_answer(problem: Problem, kept: Indices, clock: Clock) -> BackendError:
    """Why the back end alone found nothing. Raises `InfeasibleError` if there is nothing."""
    if clock.timed_out:
        return BackendError(
            "time_limit ended the solve before the back end had a feasible answer. Raise it, or "
            'use method="refined".'
        )
    first_feasible(problem, clock)
    return BackendError(
        f"The constraints can be met, but not with the {len(kept)} of {problem.size} candidates "
        'that the filter kept. Use method="refined", which takes discarded candidates back.'
    )
