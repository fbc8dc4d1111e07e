"""What every fitted portfolio can do: predict, report, and explain itself."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.settings import SolverMixin, resolve
from skdash.core.solver import Outcome
from skdash.labels import listing, suggestion
from skdash.portfolio import report
from skdash.portfolio.layout import as_frame, is_table
from skdash.portfolio.moments import Moments, estimate_moments, require_room
from skdash.portfolio.record import make_record
from skdash.portfolio.returns import Returns, read_returns, require_usable


class BasePortfolio(SolverMixin, BaseEstimator):
    """The fitted state and the methods that the portfolio estimators share."""

    covariance_estimator: Any
    missing: str
    _record: dict[str, Any]

    def predict(self, X: Any) -> Floats:
        """The portfolio's return in each period, rebalanced to `weights_` in each.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            Returns. Tickers are matched by name, in any order.

        Returns
        -------
        ndarray of shape (n_periods,)
            In the order of the rows of X. NaN where a held asset has no return.
        """
        frame = self._matched(X)
        require_usable(frame, self.missing)
        return portfolio_returns(frame.to_numpy(), self.weights_)

    def summary(self) -> str:
        """A short report: what is held, the objective, the status and the gap."""
        check_is_fitted(self)
        return report.summary(self, self._notes())

    def explain(self) -> pd.DataFrame:
        """Why each asset is in or out.

        Returns
        -------
        DataFrame with one row an asset, in the order of `weights_`
            ``weight``, and ``status``: "held", "not held", "included", "excluded" or "dropped".
            ``attention`` is the Frank-Wolfe filter's last value, and ``kept`` whether the asset
            survived the filter. The paper's five Table 1 terms follow, at the last filter step
            that the asset took part in; they sum to its gradient there, and know of the box and
            the budget only. ``swap_cost`` is how much the objective would rise if the asset were
            swapped out (if held) or in (if not) as cheaply as possible and the weights optimised
            again, and ``swap_with`` is the other asset in that swap, if one is needed. The cost
            is ``inf`` where the constraints allow no swap.
        """
        check_is_fitted(self)
        return report.explanation(self)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def _notes(self) -> list[tuple[str, str]]:
        """Further (label, text) lines of the summary."""
        return []

    def _read(self, X: Any, y: Any, k: int) -> Returns:
        limit = resolve(self.solver).memory_limit
        require_room(X, k, self.covariance_estimator, limit)
        returns = read_returns(X, y, missing=self.missing)
        if not hasattr(X, "shape"):
            require_room(returns.frame, k, self.covariance_estimator, limit)
        return returns

    def _estimate(self, X: Any, y: Any, k: int) -> Moments:
        return estimate_moments(self._read(X, y, k), self.covariance_estimator)

    def _store(self, moments: Moments, problem: Problem, outcome: Outcome, **terms: Any) -> Self:
        """Set the fitted attributes from an answer over the usable assets."""
        assets, usable, found = moments.assets, moments.usable, outcome.solution
        layout = np.empty((0, len(assets)))
        layout_named = pd.DataFrame(layout, columns=assets) if moments.named else layout
        validate_data(self, layout_named, skip_check_array=True)

        weights = np.zeros(len(assets))
        weights[usable] = found.x + 0.0  # -0.0 becomes 0.0
        held = np.flatnonzero(weights)
        order = held[np.argsort(-weights[held], kind="stable")]
        self.assets_ = assets
        self.dropped_assets_ = assets.delete(usable)
        self.weights_ = weights
        self.holdings_ = pd.Series(weights[order], index=assets[order], name="weight")
        self.solution_ = replace(found, x=weights.copy(), support=held, kept=usable[found.kept])
        self.expected_return_ = float(moments.mean @ found.x)
        self.volatility_ = max(moments.sigma.form(found.x), 0.0) ** 0.5
        self.covariance_estimator_ = moments.estimator
        self._record = make_record(moments, problem, outcome.filtered) | terms
        return self

    def _matched(self, X: Any) -> pd.DataFrame:
        """X with the columns of the fit, in their order."""
        check_is_fitted(self)
        frame = as_frame(X)
        if not (is_table(X) and self._record["named"]):
            validate_data(self, X if is_table(X) else frame, reset=False, skip_check_array=True)
            return frame
        if frame.columns.equals(self.assets_):
            return frame
        absent = self.assets_.difference(frame.columns, sort=False)
        absent = absent.difference(self.dropped_assets_, sort=False)
        if len(absent):
            unseen = frame.columns.difference(self.assets_, sort=False)
            hint = f" {suggestion(absent[0], unseen)}" if len(unseen) else ""
            raise ValueError(f"X lacks tickers that were seen in fit: {listing(absent)}.{hint}")
        return frame.reindex(columns=self.assets_)


def portfolio_returns(values: Floats, weights: Floats) -> Floats:
    """values @ weights, in which a gap matters only for an asset that is held."""
    held = np.flatnonzero(weights)
    return values[:, held] @ weights[held]


def deviation(returns: Floats) -> float:
    """The ddof=1 standard deviation: NaN for one period, and 0.0 where it is only rounding."""
    if len(returns) < 2:
        return np.nan
    spread = float(returns.std(ddof=1))
    return spread if spread > 1e-10 * np.abs(returns).max() else 0.0


def sharpe_ratio(returns: Floats, rate: float) -> float:
    """(mean − rate) / std over the periods that have a return; NaN where that is undefined."""
    returns = returns[~np.isnan(returns)]
    spread = deviation(returns)
    return float((returns.mean() - rate) / spread) if spread > 0 else np.nan
