"""A skdash portfolio as a skfolio optimiser."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
from skfolio.optimization import BaseOptimization
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted, validate_data

from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.nested import depends_on_holdings


class SkfolioOptimizer(BaseOptimization):
    """Lets skfolio's ``cross_val_predict``, pipelines, measures and plots take a skdash portfolio.

    `predict` gives a skfolio ``Portfolio``. That charges its cost in every period, so it is given
    ``transaction_costs / holding_periods``: set `holding_periods` to the length of a test window.

    Parameters
    ----------
    estimator : DashPortfolio, DashPortfolioCV or DashIndexTracker
    portfolio_params, fallback, raise_on_failure
        As skfolio's optimisers take them.
    previous_weights : array, dict or Series, optional
        They replace the estimator's. ``cross_val_predict`` sets them from one window to the next.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,)
    estimator_ : estimator
        The fitted copy of `estimator`, with its `solution_`, `summary` and `explain`.
    """

    def __init__(
        self,
        estimator: BasePortfolio,
        *,
        portfolio_params: dict[str, Any] | None = None,
        previous_weights: Any = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(portfolio_params=portfolio_params)
        self.estimator, self.previous_weights = estimator, previous_weights
        self.fallback, self.raise_on_failure = fallback, raise_on_failure

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a copy of the estimator. `y` is the index, for a tracker."""
        if not isinstance(self.estimator, BasePortfolio):
            raise TypeError(
                "SkfolioOptimizer takes a DashPortfolio, DashPortfolioCV or DashIndexTracker, not "
                f"{self.estimator!r}. Put a pipeline or a search around it, and not inside it."
            )
        validate_data(self, X, skip_check_array=True)
        self.__dict__.pop("estimator_", None)
        estimator = clone(self.estimator)
        if self.previous_weights is not None:
            estimator.previous_weights = self.previous_weights
        self.estimator_ = estimator.fit(X, y)
        self.weights_ = self.estimator_.weights_
        return self

    def predict(self, X: Any) -> Any:
        """The skfolio ``Portfolio`` of these weights over X."""
        check_is_fitted(self, "weights_")
        own = {"risk_free_rate": getattr(self.estimator, "risk_free_rate", 0.0)}
        if hasattr(self, "estimator_"):
            account = self.estimator_._record.account
            costs, previous = account.costs / account.holding_periods, account.holdings
            if len(previous) > len(self.estimator_.weights_):  # It holds tickers that X lacks.
                costs, previous = dict(zip(previous.index, costs, strict=True)), previous.to_dict()
            else:
                previous = np.array(previous)
            own |= {"transaction_costs": costs, "previous_weights": previous}
        # skfolio's own `predict` reads these from an optimiser, which here must stay as it is.
        proxy = copy.copy(self)
        proxy.portfolio_params = own | (self.portfolio_params or {})
        return BaseOptimization.predict(proxy, X)

    @property
    def needs_previous_weights(self) -> bool:
        """Whether ``cross_val_predict`` has to fit the windows in turn."""
        return depends_on_holdings(self.estimator) or getattr(
            super(), "needs_previous_weights", False
        )
