"""The efficient frontier under a limit on the number of assets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import check_scalar

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import (
    Bar,
    Budget,
    DashSolver,
    Floats,
    QuadraticProblem,
    Solution,
    adjusted,
    checked_count,
    progress_bar,
    resolve,
    run,
)
from skdash.exceptions import UnboundedError
from skdash.portfolio import fragments
from skdash.portfolio.cautions import low_risk_caution, warn_of_cautions
from skdash.portfolio.estimator import DashPortfolio
from skdash.portfolio.risk.moments import Moments, require_room
from skdash.portfolio.terms.account import NetReturn
from skdash.portfolio.terms.catalogue import idle_cautions, statement_of, with_hints
from skdash.portfolio.terms.empty import warn_if_empty

# The least variance and the highest return are solved for first, to set the targets.
_END_SOLVES = 2

Solve = Callable[[QuadraticProblem, list[Floats]], Solution]


@filled_from(fragments)
@dataclass(frozen=True, eq=False)
class Frontier:
    """The result of `efficient_frontier`: one entry a point, from the least risk to the most.

    Its `len` is the number of points. Where the moments were estimated, its figures are those of
    the fit, and are no forecast.

    Attributes
    ----------
    k : int
        The limit on the number of assets.
    targets : ndarray of shape (n_points,)
        The floor on each point's expected return. The first point has none: it is the portfolio
        of least variance, and its target is its return.
    returns : ndarray of shape (n_points,)
        Each point's expected return per period, net of any costs. A limit on assets leaves gaps in
        a frontier, so a return can be above its target, and neighbours can be the same portfolio.
    variances : ndarray of shape (n_points,)
        Each point's variance, per period.
    volatilities : ndarray of shape (n_points,)
        Each point's standard deviation, per period.
    weights : DataFrame of shape (n_points, n_assets)
        One row a point and one column an asset.
    statuses : tuple of str
        Each point's `Solution.status`.
    unlimited : Frontier or None
        The frontier with no limit on the number of assets, at the same targets.

    See Also
    --------
    skdash.efficient_frontier : Makes one.
    skdash.plotting.plot_frontier : Draws it.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio, efficient_frontier
    >>> frontier = efficient_frontier(DashPortfolio(k=2), X, n_points=3)
    >>> frontier.weights.shape, frontier.statuses
    ((3, 6), ('optimal', 'optimal', 'optimal'))
    """

    k: int
    targets: Floats
    returns: Floats
    variances: Floats
    weights: pd.DataFrame
    statuses: tuple[str, ...]
    unlimited: Frontier | None = None

    @property
    def volatilities(self) -> Floats:
        """Each point's standard deviation, per period."""
        return np.sqrt(self.variances)

    def __len__(self) -> int:
        return len(self.targets)

    def __repr__(self) -> str:
        return (
            f"Frontier(k={self.k}, {len(self)} points, "
            f"returns from {self.returns[0]:.4g} to {self.returns[-1]:.4g})"
        )

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the frontier, without the weights.

        Returns
        -------
        DataFrame
            One row a point: ``target``, ``return``, ``variance``, ``volatility``, ``n_assets`` and
            ``status``. With `unlimited`, also ``unlimited_return`` and ``unlimited_volatility``.
        """
        columns = {
            "target": self.targets,
            "return": self.returns,
            "variance": self.variances,
            "volatility": self.volatilities,
            "n_assets": np.count_nonzero(self.weights, axis=1),
            "status": self.statuses,
        }
        if self.unlimited is not None:
            columns["unlimited_return"] = self.unlimited.returns
            columns["unlimited_volatility"] = self.unlimited.volatilities
        return pd.DataFrame(columns)


@filled_from(fragments, _references)
def efficient_frontier(
    estimator: DashPortfolio, X: Any, n_points: int = 50, *, unlimited: bool = True
) -> Frontier:
    """Find the least variance at evenly spaced returns, up to the highest that can be reached.

    Each point minimises w'Σw under the estimator's constraints and a floor on the net return.
    Where there is no highest return, the floors span the range of the assets' means.

    Parameters
    ----------
    estimator : DashPortfolio
        Gives k, the constraints, the moments and the solver, whose `time_limit` is for each point,
        and covers the search for the two ends too. Its objective and `cost_aversion` play no part,
        and it is neither fitted nor changed.
    {TRAINING_RETURNS}
    n_points : int, default=50
        The number of points, at least 1.
    unlimited : bool, default=True
        Whether to trace the frontier without the limit k as well.

    Returns
    -------
    Frontier
        Each point's return, variance, weights and status.

    See Also
    --------
    skdash.plotting.plot_frontier : Draws the result.

    References
    ----------
    {MARKOWITZ_PAPER}
    - Chang, Meade, Beasley and Sharaiha (2000). Heuristics for cardinality constrained portfolio
      optimisation. Computers & Operations Research 27.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio, efficient_frontier
    >>> model = DashPortfolio(k=2, covariance_estimator="auto")
    >>> frontier = efficient_frontier(model, X, n_points=5)
    >>> frontier.to_frame()["n_assets"].tolist()
    [2, 2, 2, 2, 1]
    >>> bool(frontier.unlimited.variances[0] < frontier.variances[0])
    True
    """
    if not isinstance(estimator, DashPortfolio):
        raise TypeError(f"efficient_frontier needs a DashPortfolio, not {estimator!r}.")
    check_scalar(n_points, "n_points", (int, np.integer), min_val=1)
    solver = resolve(estimator.solver)
    moments = estimator._estimate(X, checked_count(estimator.k, "k"))
    warn_of_cautions(*idle_cautions(estimator))
    statement = statement_of(estimator, estimator.k, moments)
    problem, account, net, _ = statement
    warn_of_cautions(low_risk_caution(estimator, moments, problem))
    if unlimited:
        try:
            require_room(X, problem.size, estimator.covariance_estimator, solver.memory_limit)
        except MemoryError as error:
            error.add_note("That is for the frontier without the limit: pass unlimited=False.")
            raise

    twice = unlimited and problem.k < problem.size
    n_solutions = n_points * (1 + twice)
    with progress_bar(solver.verbose, "frontier", _END_SOLVES + n_solutions) as bar:
        solves = _Solves(solver, n_solutions, bar)

        def solve(problem: QuadraticProblem, starts: list[Floats]) -> Solution:
            solution = solves.run(problem, starts)
            return replace(solution, x=account.without_dust(solution.x, problem, moments.usable))

        with with_hints(statement):
            safest = solve(problem, []).x
        low = net(safest)
        try:
            richest = solves.run(net.utility(problem, 0.0), [safest], method="refined").x
            high = max(net(richest), low)
        except UnboundedError:
            richest, high = safest, low + float(np.ptp(moments.mean) or abs(moments.mean[0]))
        targets = np.linspace(low, high, n_points)
        guesses = [safest, *[richest] * (n_points - 1)]
        points = _trace(problem, net, targets, guesses, solve)
        frontier = _frontier(estimator.k, targets, points, moments, net)
        warn_if_empty(problem, frontier.weights.to_numpy())
        if not unlimited:
            return frontier
        if twice:
            free = problem.with_k(problem.size)
            points = _trace(free, net, targets, [point.x for point in points], solve)
    return replace(
        frontier, unlimited=_frontier(len(moments.assets), targets, points, moments, net)
    )


class _Solves:
    """All the solves of a frontier, within one `time_limit` for each of its points."""

    def __init__(self, solver: DashSolver, n_points: int, bar: Bar) -> None:
        self.solver, self.bar, self.left = solver, bar, _END_SOLVES + n_points
        total = solver.time_limit and solver.time_limit * n_points
        self.budget = Budget.of(adjusted(solver, time_limit=total))

    def run(self, problem: QuadraticProblem, starts: list[Floats], **changes: str) -> Solution:
        """The next one, in no more than an equal share of the time that is left."""
        share = self.budget.part(self.budget.remaining() / self.left)
        self.left -= 1
        solver = clone(self.solver).set_params(**changes) if changes else self.solver
        solution = run(problem, solver, starts=starts, within=share).solution
        self.bar.update()
        return solution


def _trace(
    problem: QuadraticProblem, net: NetReturn, targets: Floats, guesses: list[Floats], solve: Solve
) -> list[Solution]:
    """From the top down, so that each point is a feasible start for the next: risk never rises."""
    points: list[Solution] = []
    for i in reversed(range(len(targets))):
        floored = net.at_least(problem, targets[i]) if i else problem
        points.append(solve(floored, [*(point.x for point in points[-1:]), guesses[i]]))
    return points[::-1]


def _frontier(
    k: int, targets: Floats, points: list[Solution], moments: Moments, net: NetReturn
) -> Frontier:
    weights = np.zeros((len(points), len(moments.assets)))
    weights[:, moments.usable] = [point.x for point in points]
    returns = np.array([net(point.x) for point in points])
    return Frontier(
        k,
        np.concatenate([returns[:1], targets[1:]]),
        returns,
        np.array([max(point.objective, 0.0) for point in points]),
        pd.DataFrame(weights, columns=moments.assets),
        tuple(point.status for point in points),
    )
