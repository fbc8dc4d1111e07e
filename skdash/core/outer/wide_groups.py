"""Branching on a few very wide groups first, so that no kernel has to hold their columns.

Each choice of them is a part of the problem. In it they are eliminated once, and the search and the
proof work on the narrow groups alone.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.problem.groups import GroupProblem
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.settings import DashSolver, adjusted
from skdash.core.stages import Stages
from skdash.exceptions import InfeasibleError

# The search and the proof of one problem, from warm starts.
Solve = Callable[[Stages, DashSolver, Incumbent[Any], Sequence[Floats]], None]


def has_wide_groups(problem: Problem, solver: DashSolver) -> bool:
    """Whether `by_wide_groups` applies."""
    if not isinstance(problem, GroupProblem) or problem.wide is None:
        return False
    return solver.method == "refined" and solver.backend == "native"


def by_wide_groups(
    solve: Solve,
    stages: Stages,
    solver: DashSolver,
    incumbent: Incumbent[Any],
    starts: Sequence[Floats],
) -> None:
    """Search every part, and then prove each against the best answer of them all."""
    budget, choices = incumbent.budget, list(_choices(incumbent.problem))
    search = adjusted(solver, certify=False, effort=solver.effort / max(len(choices), 1))
    parts: list[Incumbent[GroupProblem]] = []
    for added, problem in choices:
        # With no time left a part is only a descent, unless it has categories to cross.
        is_skipped = added > 1 and incumbent.x is not None and budget.expired()
        if is_skipped or _is_exact(incumbent):
            return
        assert problem.wide is not None
        parts.append(part := incumbent.of_part(problem.wide.absorbed(problem) or problem))
        warm = [np.maximum(x != 0, problem.include).astype(float) for x in starts]
        with suppress(InfeasibleError):
            solve(stages, search, part, warm)
        _take(incumbent, part)
    if incumbent.x is None:
        raise InfeasibleError("No groups were found that can be held together.")

    # Every part has a brief proof first, so that a hard one leaves none of them without a bound.
    proofs: list[bool | str] = ["auto", True] if solver.certify is True else [solver.certify]
    work, warm_only = budget.work, replace(stages, starts=False)
    for certify in filter(None, proofs):
        for part in parts:
            part.limit = min(part.limit, incumbent.value)
            if _is_open(part) and not budget.expired():
                budget.work = work / len(parts)
                with suppress(InfeasibleError):
                    solve(warm_only, adjusted(solver, certify=certify, effort=0), part, part.found)
                _take(incumbent, part)
    incumbent.raise_bound(min(part.bound for part in parts))


def _choices(problem: GroupProblem) -> Iterator[tuple[int, GroupProblem]]:
    """The problem under each choice of its wide groups, fewest first, and how many that adds."""
    assert problem.wide is not None
    optional = np.setdiff1d(problem.wide.groups, problem.forced)
    for count in range(len(optional) + 1):
        for held in combinations(optional.tolist(), count):
            chosen = np.array(held, dtype=np.intp)
            selection = problem.selection.holding(chosen).without(np.setdiff1d(optional, chosen))
            if not selection.may_be_feasible or selection.forced_break_a_rule:
                continue
            if problem.scored(problem.constant, selection.forced) < np.inf:
                yield count, problem.with_selection(selection.holding(selection.forced))


def _is_exact(incumbent: Incumbent[GroupProblem]) -> bool:
    return incumbent.problem.score is None and incumbent.value <= incumbent.resolution


def _is_open(part: Incumbent[GroupProblem]) -> bool:
    """Whether the part may still hold a better answer than the best of all."""
    tolerance = min(part.gap_tol, 2e-10) * abs(part.limit)
    return part.bound < part.limit - max(tolerance, part.resolution)


def _take(incumbent: Incumbent[GroupProblem], part: Incumbent[GroupProblem]) -> None:
    incumbent.offer(part.x, part.history[-1].stage if part.history else None)
