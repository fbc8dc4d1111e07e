"""The paper's Frank-Wolfe filter: the rounds of Algorithm 2. Algorithm 1 is `Round.run`."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import fragments
from skdash.core.arrays import Floats, Indices
from skdash.core.filter._steps import Round
from skdash.core.filter.conjugate_gradients import OutOfTime, poll
from skdash.core.filter.relaxation import TERMS, Relaxed, can_be_non_zero, checked_delta
from skdash.core.filter.ridge_qp import KktPoint
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.checks import checked_count, checked_problem
from skdash.core.problem.quadratic import FactorCovariance, LowRank
from skdash.core.runtime.budget import Budget
from skdash.exceptions import InfeasibleError

# Ahead of a search, a round of more operations than this starts from only so many candidates.
_COSTLY, _SCREENED = 4e8, 250


@dataclass(frozen=True, eq=False)
class FilterResult:
    """What the Frank-Wolfe filter kept, and how it got there.

    Attributes
    ----------
    kept : ndarray of int of shape (n_kept,)
        The sorted positions of the candidates that survived.
    attention : ndarray of shape (p,)
        t after the last step, which sums to k. It is 0 for a candidate that an earlier round
        discarded, and 1 for one that had to be kept.
    attention_history : ndarray of shape (n_steps, p)
        t at the start of each step. The rounds are stacked, with NaN where a candidate took no part
        in a step.
    gradient_history : ndarray of shape (n_steps, p)
        The gradient at each of those.
    step_round : ndarray of int of shape (n_steps,)
        The round of each step, from 0.
    terms : ndarray of shape (5, p)
        The paper's Table 1, as in `relaxation`, at the last step that each candidate took part
        in. NaN if it took part in none.

    See Also
    --------
    skdash.frank_wolfe_filter : Makes one.

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import frank_wolfe_filter
    >>> result = frank_wolfe_filter(np.eye(6), [0.1, 5.0, 0.2, 4.0, 0.1, 0.3], k=2)
    >>> result.attention_history.shape, round(float(result.attention.sum()), 6)
    ((14, 6), 2.0)
    """

    kept: Indices
    attention: Floats
    attention_history: Floats
    gradient_history: Floats
    step_round: Indices
    terms: Floats

    def __repr__(self) -> str:
        return (
            f"FilterResult({len(self.kept)} of {len(self.attention)} kept in "
            f"{len(self.step_round)} steps, kept={np.array2string(self.kept, threshold=20)})"
        )


def run_filter(
    problem: QuadraticProblem,
    *,
    step_size: float,
    gradient: str,
    budget: Budget,
    delta: float | str = "auto",
    as_published: bool = True,
    rounds: int = 2,
) -> FilterResult:
    """The filter on a checked problem, without its inequality rows.

    Excluded candidates take no part, and included ones are kept. The closed form stands in for the
    box gradient where the box and the rows clash. If time runs out in the first round, those picked
    so far are kept (all, before the first step). If it does in a later one, that discards nothing.

    Unless `as_published`, "auto" is the δ at which a round's first ridge is the typical variance,
    and a problem that is costly to factorise is `_screened` first.
    """
    p, included = problem.size, problem.include
    allowed = can_be_non_zero(problem)
    k = max(problem.k - int(np.count_nonzero(included)), 0)
    index = np.flatnonzero(allowed if k else allowed & included)
    if not as_published:
        index = _screened(problem, index)
    attention = np.zeros(p)
    attention[index] = k / max(int(np.count_nonzero(~included[index])), k, 1)
    terms = np.full((len(TERMS), p), np.nan)
    taken: list[tuple[Indices, Round]] = []
    # A round is the half-life of the decay 1 − α. Just the candidates that no vertex held are then
    # at or below the paper's threshold, half of the starting attention.
    length = math.ceil(math.log(0.5) / math.log1p(-step_size))

    for number in range(rounds):
        if (free := int(np.count_nonzero(~included[index]))) <= k:
            break
        steps = Round(included[index], k, length)
        with suppress(OutOfTime):
            poll(budget)
            share = None if as_published else (k / free) ** 2
            relaxed = Relaxed(
                problem, index, delta, share, screening=gradient != "box", budget=budget
            )
            solver = relaxed.qp.solver(box=gradient == "box")
            steps.run(solver, relaxed.delta, step_size, partial(poll, budget))
        if steps.steps < (length if number else 1):
            break
        taken.append((index, steps))
        attention = np.zeros(p)
        attention[index] = steps.attention[steps.steps]
        terms[:, index] = relaxed.terms(steps.attention[steps.steps - 1], KktPoint(*solver.last))
        index = index[steps.picked]

    attention[included] = 1.0
    kept = included.copy()
    kept[index] = True
    return FilterResult(np.flatnonzero(kept), attention, *_history(taken, p), terms)


def _screened(problem: QuadraticProblem, index: Indices) -> Indices:
    """The candidates that gain most alone, if the rounds would be costly on all of them.

    This is marginal screening (Fan and Lv, 2008), which ranks as the gradient does for a large δ.
    It ignores linear constraints, so it is not used under them.
    """
    sigma, most = problem.sigma, max(_SCREENED, 10 * problem.k)
    rank = min(len(index), sigma.rank) if isinstance(sigma, LowRank) else len(index)
    if len(problem.rows) or len(index) <= most or rank**2 * (len(index) + 5 * rank) < _COSTLY:
        return index
    mu, variance = problem.mu[index], np.maximum(sigma.diagonal[index], 1e-300)
    useful = np.where(mu > 0, problem.upper[index], -problem.lower[index]) > 0
    gain = np.where(problem.include[index], np.inf, useful * np.abs(mu) / np.sqrt(variance))
    return np.sort(index[np.argsort(-gain, kind="stable")[:most]])


def _history(taken: list[tuple[Indices, Round]], p: int) -> tuple[Floats, Floats, Indices]:
    """The attention, the gradient and the round of each step."""
    step_round = np.repeat(np.arange(len(taken)), [steps.steps for _, steps in taken])
    attentions, gradients = np.full((2, len(step_round), p), np.nan)
    first = 0
    for index, steps in taken:
        rows, columns = slice(first, first + steps.steps), slice(p) if len(index) == p else index
        attentions[rows, columns] = steps.attention[: steps.steps]
        gradients[rows, columns] = steps.gradients[: steps.steps]
        first += steps.steps
    return attentions, gradients, step_round


@filled_from(fragments, _references)
def frank_wolfe_filter(
    sigma: ArrayLike | FactorCovariance,
    mu: ArrayLike,
    k: int,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    budget: float | None = None,
    A_eq: ArrayLike | None = None,
    b_eq: ArrayLike | None = None,
    step_size: float = 0.05,
    delta: float | str = "auto",
    rounds: int = 2,
    gradient: str = "closed_form",
) -> FilterResult:
    """Discard the candidates that are unlikely to be among the best k: the first stage of DASH.

    The objective is x'Σx − μ'x, over the weights x. A round gives each candidate the attention
    k / p. Each step solves `relaxation`, and moves the attention towards the k candidates with the
    most negative gradient, the first of any that are tied. The round ends when the attention of
    those that were never picked has halved, and discards them.

    The filter is a heuristic: it can discard members of the best subset, and its result depends
    on the units of each entry of x.

    Parameters
    ----------
    {SIGMA_AND_MU}
    k : int
        The most entries that may be non-zero.
    {WIDENED_BOUNDS}
    {EQUALITIES}
    {STEP_SIZE}
    delta : float or "auto", default="auto"
        The relaxation's δ, above 0. ``"auto"`` takes the paper's 0.01 · min(λmin(Σ), min diag(Σ))
        in each round, but no less than 1e-8 times the median of diag(Σ). For a large problem λmin
        is an estimate: of a factor form, the least specific variance.
    rounds : int, default=2
        The most rounds, at least 1. Each works on what the one before kept.
    {GRADIENT}

    Returns
    -------
    FilterResult
        With `kept`, `attention`, and each step's attention and gradient.

    Raises
    ------
    InfeasibleError
        If the equality constraints contradict each other or, with ``gradient="box"``, the bounds.

    See Also
    --------
    solve : Filters, searches and proves.
    relaxation : One step's problem.
    skdash.plotting.plot_attention : Draws the steps.

    References
    ----------
    {DASH_PAPER}
    - Frank and Wolfe (1956). An algorithm for quadratic programming. Naval Research Logistics
      Quarterly 3.

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import frank_wolfe_filter
    >>> frank_wolfe_filter(np.eye(6), [0.1, 5.0, 0.2, 4.0, 0.1, 0.3], k=2).kept.tolist()
    [1, 3]
    """
    problem = checked_problem(
        sigma, mu, k, lower=lower, upper=upper, budget=budget, A_eq=A_eq, b_eq=b_eq
    )
    if not (isinstance(step_size, Real) and 0 < step_size < 1):
        raise ValueError(f"step_size must be above 0 and below 1; got {step_size!r}.")
    if gradient not in ("closed_form", "box"):
        raise ValueError(f"gradient must be 'closed_form' or 'box'; got {gradient!r}.")
    if checked_count(rounds, "rounds") < 1:
        raise ValueError(f"rounds must be at least 1; got {rounds}.")
    delta = checked_delta(delta)
    if len(problem.rows) and len(index := np.flatnonzero(can_be_non_zero(problem))):
        qp = Relaxed(problem, index, 1.0).qp
        if not (qp.feasible if gradient == "box" else qp.consistent):
            raise InfeasibleError(
                f"No x meets {', '.join(problem.rows.names)}"
                f"{' within the bounds' if qp.consistent else ' at once'}: loosen or drop one."
            )
    return run_filter(
        problem, step_size=step_size, gradient=gradient, budget=Budget(), delta=delta, rounds=rounds
    )
