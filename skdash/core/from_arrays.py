"""`solve`: the one problem, from plain arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import fragments
from skdash.core.problem.checks import checked_problem, checked_vector
from skdash.core.problem.quadratic import FactorCovariance
from skdash.core.settings import DashSolver, resolve
from skdash.core.solution import Solution
from skdash.core.solver import run


@filled_from(fragments, _references)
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

    This is the problem that the regressors and the portfolios come down to, from plain arrays::

        minimise  x'Σx − μ'x
        with      from min_k to k non-zero weights in x
                  lower ≤ x ≤ upper for each one that is held
                  sum(x) = budget,  A_eq·x = b_eq,  A_ub·x ≤ b_ub

    Parameters
    ----------
    {SIGMA_AND_MU}
    k : int
        The most entries that may be held. It may exceed p, or the rank of Σ.
    lower : float or array-like of shape (p,), default=-inf
        Lower bounds on the entries that are held; every other entry is exactly 0. So
        ``lower=0.01`` is a minimum buy-in.
    upper : float or array-like of shape (p,), default=inf
        Upper bounds on the entries that are held.
    {EQUALITIES}
    A_ub : array-like of shape (n_inequalities, p), default=None
        The matrix of the constraints ``A_ub @ weights <= b_ub``.
    b_ub : array-like of shape (n_inequalities,), default=None
        Their right-hand sides.
    min_k : int, default=0
        The fewest entries that may be held. If it is positive, the bounds must exclude 0.
    include : array-like of int or bool, default=None
        The positions, or a mask, of entries that each take one of the k slots: at 0, if their
        bounds allow that and it is best.
    exclude : array-like of int or bool, default=None
        The positions, or a mask, of entries that are never held.
    x0 : array-like of shape (p,), default=None
        A warm start. If it is feasible, the answer is no worse.
    solver : DashSolver, default=None
        How to search and how much to prove. None is ``DashSolver()``.

    Returns
    -------
    Solution
        The answer, its objective, a lower bound, the gap and the status.

    Raises
    ------
    InfeasibleError
        If no x meets the constraints. The message names those that clash.
    UnboundedError
        If the objective has no minimum.
    BackendError
        If the chosen back end cannot run.

    See Also
    --------
    DashSolver : The settings.
    frank_wolfe_filter : The first stage alone.

    References
    ----------
    {DASH_PAPER}

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import solve
    >>> solution = solve(np.diag([1.0, 2.0, 4.0]), [2.0, 2.0, 8.0], k=2)
    >>> solution.x.round(6).tolist(), round(solution.objective, 6), solution.status
    ([1.0, 0.0, 1.0], -5.0, 'optimal')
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
