"""Following an index with k stocks."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from skdash.core import checked_count, resolve, run
from skdash.labels import listing
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.benchmark import Benchmark
from skdash.portfolio.cautions import warn_of_cautions
from skdash.portfolio.earnings import deviation
from skdash.portfolio.record import Record
from skdash.portfolio.report import per_period
from skdash.portfolio.risk.moments import estimate_moments
from skdash.portfolio.terms.catalogue import idle_cautions, statement_of
from skdash.portfolio.terms.ceilings import MaxTrackingError
from skdash.tables.returns import Returns, periods_of

_OBJECTIVES = ("min_tracking_error", "max_return")


@dataclass(repr=False, eq=False)
class DashIndexTracker(BasePortfolio):
    """The portfolio of at most k assets that follows an index most closely.

    It minimises the variance (ddof=1) of Xw − y, so a steady lead or lag costs nothing.

    Parameters
    ----------
    k : int, default=10
        The most assets that are held.
    objective : {"min_tracking_error", "max_return"}, default="min_tracking_error"
        ``"max_return"`` maximises the net return, usually under `max_tracking_error`. Only then do
        `transaction_costs` enter the objective.
    max_tracking_error : float, optional
        A limit on the standard deviation of Xw − y, per period.
    **others
        The constraints, the terms of trading, `mean_estimator`, `missing` and `solver`, as in
        `DashPortfolio`.
    covariance_estimator : estimator, optional
        It is fitted to the assets and the index together, with the index as the last column.
        The part of the index's variance that no portfolio can hedge stays at most the sample's.

    Attributes
    ----------
    tracking_error_ : float
        The standard deviation of Xw − y, per period.
    solution_ : Solution
        Its objective is the square of that, or minus the net return.
    weights_, holdings_, trades_
        These and the other fitted attributes are as in `DashPortfolio`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(0, 0.01, (50, 8))
    >>> y = 0.7 * X[:, 2] + 0.3 * X[:, 5]
    >>> DashIndexTracker(k=2).fit(X, y).holdings_.round(6).to_dict()
    {2: 0.7, 5: 0.3}
    """

    k: int = 10
    _: KW_ONLY
    objective: str = "min_tracking_error"
    max_tracking_error: float | None = None

    def fit(self, X: Any, y: Any) -> Self:
        """Choose the assets and their weights.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            The assets' returns.
        y : array-like or Series
            The index's returns. Where X and y both have dates, the periods they share are used,
            and each is compounded over the other's holidays. Otherwise rows are paired by position.
        """
        if self.objective not in _OBJECTIVES:
            raise ValueError(
                f"objective must be one of {listing(_OBJECTIVES)}, not {self.objective!r}."
            )
        solver = resolve(self.solver)
        returns = self._read(X, _required(y), checked_count(self.k, "k"))
        moments = estimate_moments(returns, self.covariance_estimator, self.mean_estimator)
        warn_of_cautions(*idle_cautions(self))
        mu, constant = MaxTrackingError().variance(moments)
        problem, account, net = statement_of(self, self.k, moments)
        tracks = self.objective == "min_tracking_error"
        problem = (
            replace(problem, mu=mu, constant=constant) if tracks else net.utility(problem, 0.0)
        )
        outcome = run(problem, solver)
        found = outcome.solution
        if tracks:  # An exact fit can round to just below 0.
            found = replace(
                found, objective=max(found.objective, 0.0), lower_bound=max(found.lower_bound, 0.0)
            )
        variance = moments.sigma.form(found.x) - float(mu @ found.x) + constant
        self.tracking_error_ = max(variance, 0.0) ** 0.5
        objective = "tracking" if tracks else self.objective
        record = Record.of(moments, account, problem, outcome.filtered, objective, self.k)
        return self._store(moments, problem, found, record)

    def score(self, X: Any, y: Any) -> float:
        """Minus the tracking error: −std(Xw − y) with ddof=1, per period. NaN for one period."""
        frame = self._matched(X)
        rows, times = periods_of(frame)
        periods = Returns(frame.iloc[rows], True, rows, np.ones(len(rows), dtype=bool), times)
        paired = Benchmark.beside(frame, rows, times, _required(y)).paired(periods)
        assert paired.target is not None
        lead = self._earned(paired.frame) - paired.target
        return -deviation(lead[~np.isnan(lead)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _notes(self, periods_per_year: float | None) -> list[tuple[str, str]]:
        return [("tracking error", per_period(self.tracking_error_, periods_per_year, 0.5))]


def _required(y: Any) -> Any:
    if y is None:
        raise ValueError(
            "DashIndexTracker requires y to be passed, but the target y is None. Give the index's "
            "returns."
        )
    return y
