"""Split a problem until its relaxations are bounded.

With a singular Σ and loose bounds, the objective may fall without limit on all candidates and
yet on no k of them. A solver then has no bound to prune with, and says "unbounded" either way.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from skdash.core.arrays import Indices
from skdash.core.feasibility.highs import SOLVED, UndecidedError
from skdash.core.problem import QuadraticProblem
from skdash.core.proof.outside.objective import Objective


def ray_of_descent(problem: QuadraticProblem) -> Indices | None:
    """The candidates that move along a d with Σd = 0 and μ'd > 0 that no constraint ends.

    Raises `UndecidedError` if the LP fails.
    """
    lower, upper = problem.box()
    loose = (np.isinf(lower) | np.isinf(upper)) & (problem.sigma.specific == 0)
    if problem.floor > -np.inf or not problem.mu[loose].any():
        return None
    part = problem.with_selection(problem.selection.without(~loose))
    index, rows = np.flatnonzero(loose), problem.rows
    objective = Objective(part, index, problem.scaling.value)
    factor, diagonal = objective.factors
    if len(factor) >= len(index) or diagonal.all():
        return None
    matrix = rows.matrix[:, index] * objective.columns / part.scaling.rows[:, None]
    cone = LinearConstraint(
        np.vstack([factor, matrix]),
        np.r_[np.zeros(len(factor)), np.where(np.isinf(rows.lower), -np.inf, 0.0)],
        np.r_[np.zeros(len(factor)), np.where(np.isinf(rows.upper), np.inf, 0.0)],
    )
    box = Bounds(-1.0 * np.isinf(lower[index]), 1.0 * np.isinf(upper[index]))
    result = milp(-objective.mu / np.abs(objective.mu).max(), constraints=cone, bounds=box)
    if result.status != SOLVED:
        raise UndecidedError(f"HiGHS stopped with {result.message!r}")
    if result.fun > -1e-7:
        return None
    moved = np.argsort(-np.abs(result.x), kind="stable")[: np.count_nonzero(result.x)]
    return index[moved]


def split(problem: QuadraticProblem, ray: Indices) -> Iterator[QuadraticProblem]:
    """Parts that cover the problem: each lacks one candidate of the ray, and the last holds all."""
    selection = problem.selection
    for candidate in ray[~selection.include[ray]]:
        if not selection.free_slots:
            break
        yield problem.with_selection(selection.without(candidate))
        selection = selection.holding(candidate)
    yield problem.with_selection(selection)
