"""The one pipeline: presolve, filter, search and prove."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.feasibility import check_counts, first_feasible
from skdash.core.filter import Kept, filtered
from skdash.core.outcome import Outcome
from skdash.core.outer.levels import run_levels
from skdash.core.outer.ranking import best_few
from skdash.core.outer.slack import Relaxations
from skdash.core.outer.wide_groups import by_wide_groups, has_wide_groups
from skdash.core.problem import Problem, QuadraticProblem
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.pieces import without_kinks
from skdash.core.problem.relaxations import may_be_relaxed
from skdash.core.proof import Prover
from skdash.core.proof.outside import require_support
from skdash.core.proof.trees.squares.polish import polish
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.runtime.watch import watching
from skdash.core.search import search
from skdash.core.settings import DashSolver, adjusted, resolve
from skdash.core.stages import ALL_STAGES, Stages
from skdash.exceptions import BackendError, InfeasibleError

# A bound that the search gives spares the proof only if its gap is as small as this.
_ROUNDING_GAP = 1e-10


def run(
    problem: Problem,
    solver: DashSolver | None = None,
    *,
    starts: Sequence[Floats] = (),
    n_best: int = 1,
    stages: Stages = ALL_STAGES,
    within: Budget | None = None,
) -> Outcome:
    """Solve a problem. `starts` are warm starts, which need not be feasible.

    A solve that is nested in another runs `within` that one's budget, and its own `time_limit`.
    """
    solver = resolve(solver)
    check_counts(problem)
    require_support(solver.backend, problem)
    budget = Budget.of(solver) if within is None else within.part(solver.time_limit)
    if isinstance(problem, QuadraticProblem) and problem.risk is None:
        plain = without_kinks(problem)
        if plain is not problem:
            with suppress(InfeasibleError):  # The trading terms themselves can say why.
                return run(
                    plain, solver, starts=starts, n_best=n_best, stages=stages, within=budget
                )
        _require_supported_rules(problem)
    incumbent = Incumbent(problem, budget, solver.gap_tol)
    with one_blas_thread(), watching(incumbent, solver.verbose):
        if isinstance(problem, QuadraticProblem) and problem.risk is not None:
            return run_levels(incumbent, solver, starts, run)
        if has_wide_groups(problem, solver):
            kept = filtered(problem, solver, replace(stages, filter=False), budget)
            solve = partial(by_wide_groups, partial(_refined, kept), stages)
        else:
            kept = filtered(problem, solver, stages, budget)
            solve = partial(_on_kept if solver.method == "two_stage" else _refined, kept, stages)
        solve(solver, incumbent, starts)
        if incumbent.x is None:
            raise _no_answer(problem, kept, budget)
        ranked, ranking_is_proved = [incumbent.x], True
        if n_best > 1:
            is_proved = incumbent.gap <= solver.gap_tol
            # Each next best takes k solves, which share the effort and prove only if it pays.
            effort = solver.effort / (2 * max(problem.k, 1))
            for_parts = adjusted(solver, effort=effort, certify=is_proved and solver.certify)
            ranked, ranking_is_proved = best_few(incumbent, n_best, partial(solve, for_parts))
        solution = incumbent.solution(kept.candidates)
        return Outcome(solution, kept.record, ranked, ranking_is_proved, budget.timed_out)


def _require_supported_rules(problem: QuadraticProblem) -> None:
    """No rule may count an entry that can be 0."""
    if not problem.selection.rules:
        return
    names = " and ".join(rule.name for rule in problem.selection.rules)
    has_least_size = problem.has_buy_in
    if problem.trading is not None:
        has_least_size = has_least_size | (problem.trading.min_size > 0)
    if (problem.selection.asked_for & ~has_least_size).any():
        raise ValueError(
            f"A minimum in {names} needs bounds that exclude 0, as an entry could otherwise be "
            "counted with a value of 0."
        )


def _refined(
    kept: Kept,
    stages: Stages,
    solver: DashSolver,
    incumbent: Incumbent[Any],
    starts: Sequence[Floats],
) -> None:
    """Search over all the candidates, and prove as far as `certify` asks."""

    def search_plain(
        how: DashSolver, part: Incumbent[Any], warm: Sequence[Floats]
    ) -> Prover | None:
        own = kept
        if isinstance(incumbent.problem, GroupProblem):  # Its filter kept groups, not columns.
            filters = replace(stages, filter=stages.filter and how.effort > 0)
            own = filtered(part.problem, how, filters, part.budget)
        return _searched(own, stages, how, part, warm)

    relaxations = Relaxations(incumbent, solver, search_plain)
    to_try = relaxations if may_be_relaxed(incumbent.problem) else None
    prover = _searched(kept, stages, solver, incumbent, starts, to_try)
    if prover is not None:
        incumbent.budget.stage = "proof"
        relaxations.prove(prover)
        incumbent.budget.work = 0.0  # Each of the best few earns a brief proof of its own.


def _searched(
    kept: Kept,
    stages: Stages,
    solver: DashSolver,
    incumbent: Incumbent[Any],
    starts: Sequence[Floats],
    relaxations: Relaxations | None = None,
) -> Prover | None:
    """Give the incumbent the search's answer and bound. Returns a prover, if one is needed."""
    problem = incumbent.problem
    prover = Prover(incumbent, solver.backend, brief=solver.certify == "auto")
    may_prove = bool(solver.certify) and prover.may_attempt

    def needs_no_restarts(x: Floats | None) -> bool:
        if x is None or not problem.allows(x):
            return False
        incumbent.offer(x, "")
        return bool(relaxations and relaxations.search(x)) or (may_prove and prover.attempt())

    incumbent.budget.stage = "search"
    early = needs_no_restarts if may_prove or relaxations else None
    if stages.search or not (starts and problem.allows(starts[0])):
        x, bound = search(incumbent, kept.candidates, kept.attention, starts, solver, stages, early)
    else:
        x, bound = starts[0], problem.floor
    x, bound = polish(incumbent, x, bound, solver)
    incumbent.offer(x, "")
    incumbent.raise_bound(bound)
    is_at_floor = problem.gap(x, problem.floor) <= solver.gap_tol
    is_open = not is_at_floor and incumbent.gap > min(solver.gap_tol, _ROUNDING_GAP)
    return prover if solver.certify and is_open else None


def _is_plain(problem: Problem) -> bool:
    return isinstance(problem, QuadraticProblem) and problem.trading is None


def _on_kept(
    kept: Kept,
    stages: Stages,
    solver: DashSolver,
    incumbent: Incumbent[Any],
    starts: Sequence[Floats],
) -> None:
    """The second stage of the paper's Algorithm 2. Its bound counts only if all were kept."""
    problem = incumbent.problem
    inner = incumbent.of_part(problem.with_selection(problem.selection.within(kept.candidates)))
    inner.history, inner.budget.stage = incumbent.history, "exact"
    try:
        prove_alone(inner, solver.backend, starts)
    except InfeasibleError:
        inner.raise_bound(np.inf)
    incumbent.offer(inner.x, "")
    if np.isin(problem.selection.candidates, kept.candidates).all():
        incumbent.raise_bound(inner.bound)


def prove_alone(incumbent: Incumbent[Any], backend: str, starts: Sequence[Floats] = ()) -> None:
    """Run a back end to its end, with no search before it but a descent if it needs a start."""
    problem = incumbent.problem
    if not problem.selection.may_be_feasible:
        raise InfeasibleError("The candidates that are left cannot meet the rules on the choice.")
    for x in filter(problem.allows, starts):
        incumbent.offer(x, "warm start")
    if not _is_plain(problem) or (backend == "native" and incumbent.x is None):
        everything, attention = problem.selection.candidates, np.zeros(problem.size)
        descent = DashSolver(effort=0)
        incumbent.offer(
            search(incumbent.fork(), everything, attention, starts, descent, ALL_STAGES)[0]
        )
    Prover(incumbent, backend, brief=False).finish()


def _no_answer(problem: Problem, kept: Kept, budget: Budget) -> BackendError:
    """Why the back end alone found nothing. Raises `InfeasibleError` if there is nothing."""
    if budget.timed_out:
        return BackendError(
            "time_limit ended the solve before the back end had a feasible answer. Raise it, or "
            'use method="refined".'
        )
    if isinstance(problem, QuadraticProblem):
        first_feasible(problem, budget)
    return BackendError(
        f"The constraints can be met, but not with the {len(kept.candidates)} of {problem.size} "
        'candidates that the filter kept. Use method="refined", which takes discarded candidates '
        "back."
    )
