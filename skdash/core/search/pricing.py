"""Looks at every candidate from one answer, to find those worth taking back."""

from collections.abc import Iterator

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.moves import price
from skdash.core.kernels.pairs import new_pairs, scan_pairs
from skdash.core.kernels.walk import is_stationary
from skdash.core.problem import Problem
from skdash.core.runtime.clock import Clock
from skdash.core.search.tabu import Found, Walker
from skdash.core.tableau.workspace import Workspace

_CHUNK = 4096


def settled_chunks(problem: Problem, held: Indices, clock: Clock) -> Iterator[Walker]:
    """Tableaus at the optimum on `held`, over it and each chunk of the other candidates in turn."""
    others = ~problem.exclude
    others[held] = False
    outside = np.flatnonzero(others)
    rows = problem.sigma.rows(held)
    for start in range(0, max(len(outside), 1), _CHUNK):
        index = np.concatenate([held, outside[start : start + _CHUNK]])
        walker = Walker(Workspace.with_rows(problem, index, rows[:, index]), clock, len(held))
        if walker.settle(held) is not None:
            yield walker


def prices(problem: Problem, held: Indices, clock: Clock) -> Floats:
    """Each candidate's best estimated change in the scaled objective if it enters.

    It is −inf for those held, and inf for those excluded.
    """
    result = np.full(problem.size, np.inf)
    for walker in settled_chunks(problem, held, clock):
        model = walker.workspace.model
        best = np.full(model.gram.shape[1], np.inf)
        price(model, walker.tableau, walker.moves, best)
        result[walker.workspace.index] = best[len(model.border) :]
        if clock.expired():
            break
    result[held] = -np.inf
    return result


def is_convex_optimum(problem: Problem, held: Indices, clock: Clock) -> bool:
    """Whether the optimum on `held` also solves the problem with no limit on the number held."""
    if problem.has_buy_in[~problem.exclude & ~problem.include].any():
        return False
    checked = 0
    for walker in settled_chunks(problem, held, clock):
        if not is_stationary(walker.workspace.model, walker.tableau):
            return False
        checked += len(walker.workspace.index) - len(held)
    return len(held) + checked == np.count_nonzero(~problem.exclude)


def best_pair(workspace: Workspace, found: Found, clock: Clock) -> Indices:
    """The two candidates that would lower the objective most if added together; or none."""
    model = workspace.model
    pairs, held = new_pairs(model), workspace.columns_of(found.held)
    free = np.setdiff1d(np.arange(len(model.border), model.gram.shape[1]), held)
    size = len(free) + len(held)
    pairs.order[:size] = np.concatenate([free, held])
    cutoff, meter = workspace.scaled_objective(found.objective), np.zeros(1)
    place, best = 0, np.zeros(0, dtype=np.intp)
    while place < len(free) and not clock.expired():
        count, place = scan_pairs(
            model, pairs, len(free), size, 2, place, cutoff, len(free), True, meter
        )
        if count:
            cutoff, best = pairs.bounds[count - 1] - 1e-13, np.unique(free[pairs.found[count - 1]])
    return workspace.index[best - len(model.border)]
