"""The stages of a solve, in order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility import check_counts, first_feasible
from skdash.core.filter import run_filter
from skdash.core.group_stages import group_stages
from skdash.core.levels import run_levels
from skdash.core.outcome import Outcome
from skdash.core.problem import Problem
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.pieces import without_kinks
from skdash.core.proof import prove
from skdash.core.proof.interface import Limits, Proof
from skdash.core.proof.native import Prover, work_before_search
from skdash.core.proof.sharing import team_size
from skdash.core.proof.squares.polish import polished
from skdash.core.ranking import best_few
from skdash.core.runtime.clock import Clock
from skdash.core.runtime.progress import progress_bar
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.search import Stages, first_descent, search
from skdash.core.settings import DashSolver, adjusted, resolve
from skdash.core.solution import GAP_FLOOR, Solution, judge, relative_gap
from skdash.core.tableau.support import solve_on
from skdash.core.trade_stages import trade_stages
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
    with one_blas_thread(), _clock(solver) as clock:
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
        elif solver.method == "two_stage":
            solve = partial(_on_kept, kept=kept, solver=solver, clock=clock)
        else:
            solve = partial(
                _refined, kept=kept, attention=attention, solver=solver, stages=stages, clock=clock
            )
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


@contextmanager
def _clock(solver: DashSolver) -> Iterator[Clock]:
    """The solve's clock, tied to a bar that shows the stage, the best objective and the gap."""
    limit = solver.time_limit if solver.time_limit != np.inf else None
    layout = "{desc}: " + ("{percentage:3.0f}%|{bar}| " if limit else "") + "{elapsed}{postfix}"
    with progress_bar(
        solver.verbose, "skdash", limit or None, bar_format=layout, miniters=0
    ) as bar:

        def redraw(clock: Clock) -> None:
            text = clock.stage
            if clock.history:
                best = clock.history[-1].objective
                text += f", objective {best:.6g}"
                if clock.bound > -np.inf:
                    text += f", gap {relative_gap(best, clock.bound, 0.0, 0.0):.2%}"
            bar.set_postfix_str(text, refresh=False)
            bar.update(min(clock.elapsed(), limit or np.inf) - bar.n)

        clock = Clock(limit, None if bar.disable else redraw)
        try:
            yield clock
        finally:
            clock.stop()
