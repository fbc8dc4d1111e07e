"""The paper's relaxation P1.4.1: its value at an attention t, and the gradient in t.

With w = Tx, the objective x'(TΣT + δ(I − T²))x − μ'Tx is the ridge objective
w'(Σ + diag(shift))w − μ'w, where shift = δ(1/t² − 1), and the constraints no longer contain t.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import fragments
from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.filter.ridge import ridge_for
from skdash.core.filter.ridge_qp import KktPoint, RidgeQP
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.checks import checked_problem
from skdash.core.problem.quadratic import FactorCovariance
from skdash.core.runtime.budget import Budget
from skdash.exceptions import InfeasibleError, UnboundedError

# The rows of the paper's Table 1, in its order.
TERMS = ("idiosyncratic_risk", "box_sensitivity", "budget_sensitivity", "return", "diversification")

# δ is at least this share of the median variance: λmin, and so the paper's δ, can be 0.
_DELTA_FLOOR = 1e-8
# Less attention than this is none: 1/t² must not overflow.
_NO_ATTENTION = 1e-100


@dataclass(frozen=True, eq=False)
class RelaxationResult:
    """The solution of the relaxed problem at one attention t.

    Attributes
    ----------
    value : float
        The least value of the objective, f(t).
    x : ndarray of shape (p,)
        The minimiser. The weights that the constraints apply to are ``t * x``.
    gradient : ndarray of shape (p,)
        The gradient of f in t (the paper's Theorem 3). No entry is positive.
    terms : ndarray of shape (5, p)
        The paper's Table 1, whose rows sum to the gradient: idiosyncratic risk, box sensitivity,
        budget sensitivity (of all equality constraints), return and diversification.

    See Also
    --------
    skdash.relaxation : Makes one.

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import relaxation
    >>> result = relaxation(np.eye(3), [3.0, 2.0, 1.0], t=[0.5, 0.5, 0.5], delta=0.01)
    >>> np.allclose(result.terms.sum(axis=0), result.gradient)
    True
    """

    value: float
    x: Floats
    gradient: Floats
    terms: Floats


class Relaxed:
    """P1.4.1 over the candidates in `index`, to be solved at one t after another.

    A `delta` of "auto" is this `share` of the typical variance, or with none the paper's.
    """

    def __init__(
        self,
        problem: QuadraticProblem,
        index: Indices,
        delta: float | str,
        share: float | None = None,
        *,
        screening: bool = False,
        budget: Budget | None = None,
    ) -> None:
        ridge = ridge_for(problem.sigma, index, screening=screening, budget=budget)
        self.qp = RidgeQP(problem, index, ridge)
        if isinstance(delta, str) and share is not None:
            delta = share * ridge.typical
        elif isinstance(delta, str):
            papers = 0.01 * min(ridge.smallest_eigenvalue(), float(ridge.diagonal.min()))
            delta = max(papers, _DELTA_FLOOR * ridge.typical)
        self.delta = delta

    def shift(self, t: Floats) -> Floats:
        """δ(1/t² − 1)."""
        return self.delta / (t * t) - self.delta

    def gradient(self, t: Floats, optimum: KktPoint) -> Floats:
        """Theorem 3, which the stationarity of w reduces to −2δx²/t."""
        x = optimum.w / t
        return x * x / t * (-2 * self.delta)

    def terms(self, t: Floats, optimum: KktPoint) -> Floats:
        """Table 1. Stationarity gives Σw, so the rows sum to the gradient to rounding."""
        w, nu, box = optimum
        qp = self.qp
        rows = nu @ qp.matrix
        own = 2 * qp.ridge.diagonal * w
        others = qp.mu - box - rows - 2 * self.shift(t) * w - own
        return (w / t) * np.array([own - 2 * self.delta * w, box + 0 * w, rows, -qp.mu, others])


def can_be_non_zero(problem: QuadraticProblem) -> Mask:
    """The candidates that are neither excluded nor fixed at 0 by their bounds."""
    return ~problem.exclude & ((problem.lower < 0) | (problem.upper > 0))


def checked_delta(delta: object) -> float | str:
    """A positive finite number, or "auto"."""
    if isinstance(delta, str) and delta == "auto":
        return delta
    if isinstance(delta, Real) and not isinstance(delta, bool) and 0 < float(delta) < np.inf:
        return float(delta)
    raise ValueError(f"delta must be a finite number above 0, or 'auto'; got {delta!r}.")


@filled_from(fragments, _references)
def relaxation(
    sigma: ArrayLike | FactorCovariance,
    mu: ArrayLike,
    t: ArrayLike,
    delta: float | str,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    budget: float | None = None,
    A_eq: ArrayLike | None = None,
    b_eq: ArrayLike | None = None,
) -> RelaxationResult:
    """Solve the paper's relaxed problem P1.4.1 at the attention t.

    With T = diag(t), and the weights Tx within the bounds and the equality constraints::

        f(t) = min over x of  x'(TΣT + δ(I − T²))x − μ'Tx

    Where t holds only 0 and 1, that is the problem on the chosen subset.

    Parameters
    ----------
    {SIGMA_AND_MU}
    t : array-like of shape (p,)
        Each candidate's attention, from 0 to 1.
    delta : float or "auto"
        The δ above, which must be positive. ``"auto"`` is the value that `frank_wolfe_filter`
        would take.
    {WIDENED_BOUNDS}
    {EQUALITIES}

    Returns
    -------
    RelaxationResult
        With `value`, `x`, `gradient` and `terms`.

    Raises
    ------
    InfeasibleError
        If the candidates with t > 0 cannot meet the constraints.
    UnboundedError
        If there is no least value, which takes a singular Σ and entries of t equal to 1.

    See Also
    --------
    frank_wolfe_filter : Follows its gradient.

    References
    ----------
    {DASH_PAPER}

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import relaxation
    >>> result = relaxation(np.eye(3), [3.0, 2.0, 1.0], t=[1, 1, 0], delta=0.01, budget=1)
    >>> round(result.value, 6), result.x.round(6).tolist()
    (-2.125, [0.75, 0.25, 0.0])
    """
    problem = checked_problem(
        sigma, mu, 0, lower=lower, upper=upper, budget=budget, A_eq=A_eq, b_eq=b_eq
    )
    p, delta, attention = problem.size, checked_delta(delta), np.asarray(t, dtype=float)
    if attention.shape != (p,):
        raise ValueError(f"t must have shape ({p},), as mu has; got {attention.shape}.")
    if len(outside := np.flatnonzero(~((attention >= 0) & (attention <= 1 + 1e-12)))):
        raise ValueError(f"t must be between 0 and 1; t[{outside[0]}] is {attention[outside[0]]}.")
    allowed = can_be_non_zero(problem)
    index = np.flatnonzero(allowed & (attention > _NO_ATTENTION))
    x, gradient, terms = np.zeros(p), np.zeros(p), np.zeros((len(TERMS), p))
    if not len(index) and problem.rows.hold(x):
        return RelaxationResult(0.0, x, gradient, terms)
    if isinstance(delta, str) and len(index):
        delta = Relaxed(problem, np.flatnonzero(allowed), delta).delta
    if not len(index) or not (relaxed := Relaxed(problem, index, delta)).qp.feasible:
        raise InfeasibleError(
            f"The {len(index)} candidates with t > 0 cannot meet {', '.join(problem.rows.names)} "
            "within their bounds: give more of them attention, or loosen the constraints."
        )
    attention = np.minimum(attention[index], 1.0)
    shift = relaxed.shift(attention)
    optimum = relaxed.qp.exact(shift)
    if optimum is None:
        raise UnboundedError(
            "The relaxation has no least value: sigma is singular on the candidates with t = 1. "
            "Lower t, or give finite bounds."
        )
    w = optimum.w
    x[index] = w / attention
    gradient[index] = relaxed.gradient(attention, optimum)
    terms[:, index] = relaxed.terms(attention, optimum)
    value = w @ (relaxed.qp.ridge.matvec(w) + shift * w - relaxed.qp.mu)
    return RelaxationResult(float(value), x, gradient, terms)
