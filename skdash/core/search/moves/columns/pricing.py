"""Prices every candidate at one answer, to find those that should join the pool."""

from collections.abc import Iterator

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.support import settle
from skdash.core.kernels.workspace import SLICE, Workspace
from skdash.core.problem import QuadraticProblem
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.columns._tabu import Search
from skdash.core.search.moves.columns.tabu import Found

_CHUNK = 4096
# Enough for every swap of 50 held among 1,000, even if no bound rules one out.
_MOST_TO_CONFIRM = 1.5e9


def settled_chunks(
    problem: QuadraticProblem, found: Found, budget: Budget | None = None
) -> Iterator[tuple[Workspace, Search]]:
    """Tableaus at an answer, over what it holds and each chunk of the other candidates in turn."""
    held, others = found.held, ~problem.exclude
    others[held] = False
    outside = np.flatnonzero(others)
    rows = problem.sigma.rows(held)
    for start in range(0, max(len(outside), 1), _CHUNK):
        index = np.concatenate([held, outside[start : start + _CHUNK]])
        workspace = Workspace.with_rows(problem, index, rows[:, index])
        kernel = Search(workspace, len(held))
        if settle(kernel, workspace.columns_of(held), workspace.scaled(held, found.values), budget):
            yield workspace, kernel


def prices(problem: QuadraticProblem, found: Found, budget: Budget) -> Floats:
    """Each candidate's best estimated change in the scaled objective if it enters.

    It is −inf for those held, and inf for those excluded.
    """
    result = np.full(problem.size, np.inf)
    for workspace, kernel in settled_chunks(problem, found, budget):
        result[workspace.index] = kernel.prices()[workspace.slacks :]
        if budget.expired():
            break
    result[found.held] = -np.inf
    return result


def after_gaining_move(problem: QuadraticProblem, found: Found, budget: Budget) -> Indices | None:
    """The candidates held after an add, drop or swap that gains; None if there is none at all."""
    for workspace, kernel in settled_chunks(problem, found, budget):
        columns = kernel.after_gaining_move(_MOST_TO_CONFIRM, SLICE, budget.expired)
        if columns is not None:
            return np.sort(workspace.index[columns - workspace.slacks])
    return None


def is_convex_optimum(problem: QuadraticProblem, found: Found, budget: Budget) -> bool:
    """Whether an answer also solves the problem with no limit on the number held."""
    if problem.has_buy_in[~problem.exclude & ~problem.include].any():
        return False
    outside = int(np.count_nonzero(~problem.exclude)) - len(found.held)
    unchecked = max(-(-outside // _CHUNK), 1)
    for _, kernel in settled_chunks(problem, found, budget):
        if not kernel.is_stationary():
            return False
        unchecked -= 1
    return bool(unchecked == 0)
