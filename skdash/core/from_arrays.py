"""`solve`: the one problem, from plain arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skdash.core.problem.checks import checked_problem, checked_vector
from skdash.core.problem.quadratic import FactorCovariance
from skdash.core.settings import DashSolver, resolve
from skdash.core.solution import Solution
from skdash.core.solver import run


def solve(
    sigma: ArrayLike | FactorCovariance,
    mu: ArrayLike,
    k: int,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    budget: float | None = None,
    A_eq: ArrayLike | None = None,
    b_eq: ArrayLike | None = None,
    A_ub: ArrayLike | None = None,
    b_ub: ArrayLike | None = None,
    min_k: int = 0,
    include: Any = None,
    exclude: Any = None,
    x0: ArrayLike | None = None,
    solver: DashSolver | None = None,
) -> Solution:
    """Minimise x'Σx − μ'x with at most k non-zero entries in x.

    Parameters
    ----------
    sigma : array-like of shape (p, p), or FactorCovariance
        Σ, symmetric and positive semidefinite.
    mu : array-like of shape (p,)
        μ. For least squares, Σ = X'X and μ = 2X'y.
    k : int
        The most entries that may be held. It may exceed p, or the rank of Σ.
    lower, upper : float or array-like of shape (p,)
        Bounds on each entry that is held; every other entry is exactly 0. So ``lower=0.01`` is a
        minimum buy-in.
    budget : float, optional
        The sum of x.
    A_eq, b_eq : array-like of shapes (m, p) and (m,), optional
        Constraints ``A_eq @ x == b_eq``.
    A_ub, b_ub : array-like of shapes (m, p) and (m,), optional
        Constraints ``A_ub @ x <= b_ub``.
    min_k : int, default=0
        The fewest entries that may be held. If it is positive, the bounds must exclude 0.
    include, exclude : positions or a boolean mask, optional
        Entries that take one of the k places (at 0, if their bounds allow and that is best), and
        entries that are never held.
    x0 : array-like of shape (p,), optional
        A warm start. If it is feasible, the answer is no worse.
    solver : DashSolver, optional
        How to solve.

    Returns
    -------
    Solution

    Raises
    ------
    InfeasibleError
        If no x meets the constraints. The message names those that clash.
    UnboundedError
        If the objective has no minimum.
    BackendError
        If the chosen back end cannot run.

    Examples
    --------
    >>> solution = solve(np.diag([1.0, 2.0, 4.0]), [2.0, 2.0, 8.0], 2)
    >>> solution.x, solution.objective, solution.status
    (array([1., 0., 1.]), -5.0, 'optimal')
    """
    problem = checked_problem(
        sigma,
        mu,
        k,
        lower=lower,
        upper=upper,
        budget=budget,
        A_eq=A_eq,
        b_eq=b_eq,
        A_ub=A_ub,
        b_ub=b_ub,
        min_k=min_k,
        include=include,
        exclude=exclude,
        memory_limit=resolve(solver).memory_limit,
    )
    starts = [] if x0 is None else [checked_vector(x0, problem.size, "x0")]
    return run(problem, solver, starts=starts).solution
