"""The mean-variance portfolio of at most k assets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem.checks import checked_count
from skdash.core.settings import resolve
from skdash.core.solver import run
from skdash.labels import listing
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.earnings import sharpe_ratio
from skdash.portfolio.mandate import checked_number, variance_problem
from skdash.portfolio.moments import Moments, given_moments
from skdash.portfolio.record import Record
from skdash.portfolio.sharpe import maximise_sharpe
from skdash.portfolio.tables.messages import in_checked_window
from skdash.portfolio.tables.returns import periods_of
from skdash.portfolio.tangency import SharpeProblem

_OBJECTIVES = ("utility", "min_variance", "max_sharpe")


@dataclass(repr=False, eq=False, kw_only=True)
class MeanVariancePortfolio(BasePortfolio):
    """A portfolio that is judged by its Sharpe ratio."""

    objective: str = "utility"
    risk_aversion: float = 1.0
    risk_free_rate: float = 0.0

    def score(self, X: Any, y: Any = None) -> float:
        """The Sharpe ratio per period: (mean − risk_free_rate) / std, with ddof=1.

        Empty rows are left out. The score is NaN for fewer
        than two periods, and for returns that do not vary. `y` is ignored.
        """
        frame = self._matched(X)
        rows, _ = periods_of(frame, in_order=in_checked_window())
        return sharpe_ratio(self._earned(frame)[rows], self.risk_free_rate)

    def _notes(self) -> list[tuple[str, str]]:
        if not self.volatility_:
            return []
        ratio = (self.expected_return_ - self._record.risk_free_rate) / self.volatility_
        return [("Sharpe ratio", f"{ratio:.6g} a period")]


@dataclass(repr=False, eq=False)
class DashPortfolio(MeanVariancePortfolio):
    """The best portfolio of at most k assets.

    μ and Σ are the sample mean and covariance (ddof=1) of the returns, per period. Arguments
    with one value an asset take a scalar, an array, or a dict or Series matched by ticker.

    Parameters
    ----------
    k : int, default=10
        The most assets that are held.
    objective : {"utility", "min_variance", "max_sharpe"}, default="utility"
        Minimise ``risk_aversion * w'Σw − μ'w``; minimise ``w'Σw``; or maximise
        ``(μ'w − risk_free_rate) / √(w'Σw)``.
    risk_aversion : float, default=1.0
        At least 0. Only ``"utility"`` uses it.
    min_weights, max_weights : float, array, dict or None, default=0.0 and 1.0
        Bounds on an asset that is held; every other weight is exactly 0. A positive minimum is a
        buy-in and a negative one allows short sales. None is no bound, and tickers that a dict
        leaves out keep the default.
    budget : float or None, default=1.0
        The sum of the weights: 0 for a market-neutral portfolio, None to leave it free.
    min_return : float, optional
        A floor on μ'w.
    risk_free_rate : float, default=0.0
        Per period. It is taken from the portfolio's return as it is, whatever the budget.
    min_assets : int, default=0
        The fewest assets that are held. It needs bounds that exclude 0.
    include, exclude : list of tickers or positions, optional
        Assets that take one of the k places (at a weight of 0, if their bounds allow that and it
        is best), and assets that are never held.
    groups : dict, Series, list or DataFrame, optional
        Each ticker's label, such as its sector, or a list of labels. A DataFrame has a row for each
        ticker and a column for each kind of label.
    group_limits : dict, optional
        ``label: (low, high)`` on the summed weight, with None for an open end.
    covariance_estimator : estimator, optional
        Its ``covariance_`` replaces Σ. Those of scikit-learn and skfolio work.
    missing : {"raise", "drop_assets", "drop_rows"}, default="raise"
        What to do about NaN in the rows that are fitted. Empty rows are always left out.
    solver : DashSolver, optional
        How the problem is solved.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,)
    holdings_ : Series
        The non-zero weights by ticker, in descending signed order.
    solution_ : Solution
        Its objective is the utility objective, the variance, or minus the Sharpe ratio.
    expected_return_, volatility_ : float
        μ'w and √(w'Σw).
    assets_, dropped_assets_ : Index
        The tickers (or positions) of `weights_`, and those that `missing` left out.
    covariance_estimator_ : estimator or None
        The fitted copy of `covariance_estimator`.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import pandas as pd
    >>> variances = pd.Series({"A": 1.0, "B": 3.0, "C": 4.0})
    >>> model = DashPortfolio(k=2, objective="min_variance")
    >>> model.fit_moments(0 * variances, np.diag(variances)).holdings_.round(6).to_dict()
    {'A': 0.75, 'B': 0.25}
    """

    k: int = 10

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the assets and their weights from returns.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            Returns as fractions, such as ``prices.pct_change()``.
        y : ignored
        """
        return self._solve(self._estimate(X, None, checked_count(self.k, "k")))

    def fit_moments(self, expected_returns: Any, covariance: Any) -> Self:
        """Choose the assets and their weights from μ and Σ.

        `covariance_estimator` and `missing` play no part.

        Parameters
        ----------
        expected_returns : array-like, dict or Series of length n_assets
            It may be None for minimum variance with no `min_return`.
        covariance : array-like or DataFrame of shape (n_assets, n_assets), or FactorCovariance
            Where both have tickers they are matched by name, and `weights_` follows the order of
            the covariance.
        """
        needs_means = self.objective != "min_variance" or self.min_return is not None
        if expected_returns is None and needs_means:
            raise ValueError(
                "expected_returns may be None only for objective='min_variance' with no min_return."
            )
        k, limit = checked_count(self.k, "k"), resolve(self.solver).memory_limit
        return self._solve(given_moments(expected_returns, covariance, k, limit))

    def _solve(self, moments: Moments, starts: Sequence[Floats] = ()) -> Self:
        """Fit to checked moments. `starts` are over the usable assets."""
        if self.objective not in _OBJECTIVES:
            raise ValueError(
                f"objective must be one of {listing(_OBJECTIVES)}, not {self.objective!r}."
            )
        aversion = checked_number(self.risk_aversion, "risk_aversion")
        if aversion < 0:
            raise ValueError(f"risk_aversion must be at least 0, not {aversion:g}.")
        rate = checked_number(self.risk_free_rate, "risk_free_rate")
        solver = resolve(self.solver)
        problem = variance_problem(self, self.k, moments)

        if self.objective == "utility":
            sigma = problem.sigma.times(aversion)
            problem = replace(problem, sigma=sigma, mu=moments.mean, floor=-np.inf)
        if self.objective == "max_sharpe":
            target = SharpeProblem(problem, moments.mean, rate)
            outcome = maximise_sharpe(target, solver, moments.assets[moments.usable], starts)
        else:
            outcome = run(problem, solver, starts=starts)
        record = Record.of(moments, problem, outcome.filtered, self.objective, self.k, rate)
        return self._store(moments, outcome.solution, record)
