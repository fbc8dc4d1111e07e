"""Following an index with k stocks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from skdash.core.problem.checks import checked_count
from skdash.core.settings import resolve
from skdash.core.solver import run
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.earnings import deviation
from skdash.portfolio.mandate import variance_problem
from skdash.portfolio.record import Record
from skdash.portfolio.tables.alignment import aligned
from skdash.portfolio.tables.returns import periods_of


@dataclass(repr=False, eq=False)
class DashIndexTracker(BasePortfolio):
    """The portfolio of at most k assets that follows an index most closely.

    It minimises the variance (ddof=1) of Xw − y, so a steady lead or lag costs nothing.

    Parameters
    ----------
    k : int, default=10
        The most assets that are held.
    min_weights, max_weights, budget, min_return, min_assets, include, exclude, groups, \
group_limits, missing, solver
        As in `DashPortfolio`.
    covariance_estimator : estimator, optional
        It is fitted to the assets and the index together, with the index as the last column.

    Attributes
    ----------
    tracking_error_ : float
        The standard deviation of Xw − y, per period: the root of ``solution_.objective``.
    weights_, holdings_, solution_, expected_return_, volatility_, assets_, dropped_assets_, \
covariance_estimator_, n_features_in_, feature_names_in_
        As in `DashPortfolio`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(0, 0.01, (50, 8))
    >>> y = 0.7 * X[:, 2] + 0.3 * X[:, 5]
    >>> DashIndexTracker(k=2).fit(X, y).holdings_.round(6).to_dict()
    {2: 0.7, 5: 0.3}
    """

    k: int = 10

    def fit(self, X: Any, y: Any) -> Self:
        """Choose the assets and their weights.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            The assets' returns.
        y : array-like or Series
            The index's returns. Where X and y both have dates, the periods they share are used;
            otherwise rows are paired by position.
        """
        solver = resolve(self.solver)
        moments = self._estimate(X, _required(y), checked_count(self.k, "k"))
        assert moments.target_covariance is not None
        problem = replace(
            variance_problem(self, self.k, moments),
            mu=2 * moments.target_covariance,
            constant=float(moments.target_variance),
        )
        outcome = run(problem, solver)
        # An exact fit can round to just below 0.
        found = outcome.solution
        found = replace(
            found, objective=max(found.objective, 0.0), lower_bound=max(found.lower_bound, 0.0)
        )
        self.tracking_error_ = found.objective**0.5
        record = Record.of(moments, problem, outcome.filtered, "tracking", self.k)
        return self._store(moments, found, record)

    def score(self, X: Any, y: Any) -> float:
        """Minus the tracking error: −std(Xw − y) with ddof=1, per period. NaN for one period."""
        frame = self._matched(X)
        rows, times = periods_of(frame)
        target, _ = aligned(frame.index, rows, times, _required(y))
        lead = self._earned(frame)[rows] - target
        return -deviation(lead[~np.isnan(lead)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _notes(self) -> list[tuple[str, str]]:
        return [("tracking error", f"{self.tracking_error_:.6g} a period")]


def _required(y: Any) -> Any:
    if y is None:
        raise ValueError(
            "DashIndexTracker requires y to be passed, but the target y is None. Give the index's "
            "returns."
        )
    return y
