"""A skdash portfolio as a skfolio optimiser."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from skfolio.optimization import BaseOptimization
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted, validate_data

from skdash._docstrings import filled_from
from skdash.portfolio import fragments
from skdash.portfolio.backtest.nested import depends_on_holdings, opening_weights
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.terms.account import Account
from skdash.portfolio.terms.catalogue import account_of
from skdash.portfolio.universe import Universe

# The arguments of a skfolio `Portfolio` that have a value for each asset.
_BY_TICKER = ("previous_weights", "transaction_costs", "management_fees")


class _Attempt(BaseOptimization):
    """One fit of a portfolio. skfolio wraps `fit`, and tries the fallbacks if that fails."""

    def __init__(
        self, estimator: BasePortfolio, previous_weights: Any, fallback: Any, raise_on_failure: bool
    ) -> None:
        super().__init__()
        self.estimator, self.previous_weights = estimator, previous_weights
        self.fallback, self.raise_on_failure = fallback, raise_on_failure

    def fit(self, X: Any, y: Any = None) -> Self:
        validate_data(self, X, skip_check_array=True)
        self.estimator_ = clone(self.estimator).fit(X, y)
        self.weights_ = self.estimator_.weights_
        return self


class _FitByAttempt:
    """Holds `fit`, so that skfolio does not wrap it.

    The fallbacks read `previous_weights` from the optimiser that failed, and a Series by position.
    An `_Attempt` has them in skfolio's own form, and the user's optimiser stays as it is.
    """

    estimator: BasePortfolio
    fallback: Any
    raise_on_failure: bool

    @filled_from(fragments)
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a copy of the estimator, or else the fallbacks.

        Parameters
        ----------
        {TRAINING_RETURNS}
        y : array-like or Series of shape (n_periods,), default=None
            The index's returns, for a tracker.

        {RETURNS_SELF}
        """
        if not isinstance(self.estimator, BasePortfolio):
            raise TypeError(
                "SkfolioOptimizer takes a DashPortfolio, DashPortfolioCV or DashIndexTracker, not "
                f"{self.estimator!r}. Put a pipeline or a search around it, and not inside it."
            )
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        estimator, previous = clone(self.estimator), None
        estimator.previous_weights = opening_weights(self)
        if self.fallback is not None and estimator.previous_weights is not None:
            universe = _universe_of(X)
            account = Account.of(estimator.previous_weights, universe)
            previous = _for_skfolio(account.holdings, universe)
        attempt = _Attempt(estimator, previous, self.fallback, self.raise_on_failure)
        try:
            attempt.fit(X, y)
        finally:  # `error_` and `fallback_chain_` tell of a failure too.
            vars(self).update({k: v for k, v in vars(attempt).items() if k.endswith("_")})
        return self


@filled_from(fragments)
class SkfolioOptimizer(_FitByAttempt, BaseOptimization):
    """A skdash portfolio for skfolio's ``cross_val_predict``, pipelines, measures and plots.

    `predict` gives a skfolio ``Portfolio``. That charges its cost in every period, so it is given
    ``transaction_costs / holding_periods``: set `holding_periods` to the length of a test window.
    A `fixed_cost` joins each asset's rate, divided by the size of its trade.

    Parameters
    ----------
    estimator : DashPortfolio, DashPortfolioCV or DashIndexTracker
        The portfolio. It is cloned. Put a pipeline or a search around the optimiser, not inside it.
    portfolio_params : dict, default=None
        Arguments for the skfolio ``Portfolio`` that `predict` makes.
    previous_weights : array-like, dict or Series, default=None
        They replace the estimator's. ``cross_val_predict`` sets them from one window to the next.
    fallback : skfolio optimiser, "previous_weights" or list of those, default=None
        What to try, in turn, if the fit fails. A fallback starts from the same `previous_weights`
        as the estimator, and pays the same costs.
    raise_on_failure : bool, default=True
        Whether a fit that fails, with all its fallbacks, raises. Otherwise it warns, and `weights_`
        is None.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,) or None
        The weights.
    estimator_ : estimator
        The fitted copy of `estimator`, with its `solution_`, `summary` and `explain`. There is none
        after a fallback.
    fallback_ : skfolio optimiser, "previous_weights" or None
        The fallback that gave the weights, if one did.
    fallback_chain_ : list of tuple or None
        Each attempt and its outcome, if a fallback was tried.
    error_ : str or None
        The message of a fit that failed.
    {FEATURES_IN}

    See Also
    --------
    skdash.walk_forward : A backtest that needs no skfolio.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skfolio.model_selection import WalkForward, cross_val_predict
    >>> from skdash import DashPortfolio
    >>> from skdash.interop import SkfolioOptimizer
    >>> optimiser = SkfolioOptimizer(DashPortfolio(k=3, covariance_estimator="auto"))
    >>> tested = cross_val_predict(optimiser, X, cv=WalkForward(test_size=52, train_size=156))
    >>> tested.returns.shape
    (104,)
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

    def predict(self, X: Any) -> Any:
        """Make the skfolio ``Portfolio`` of these weights over X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            The assets' returns, with the columns of the fit in the same order.

        Returns
        -------
        skfolio.Portfolio
            With the estimator's costs and previous weights. A ``FailedPortfolio`` if the fit
            failed.
        """
        check_is_fitted(self, "weights_")
        params = dict(self.portfolio_params or {})
        if self.weights_ is not None:
            account, universe = self._account(X)
            costs = pd.Series(_rates(account, self.weights_), account.assets)
            params = {"transaction_costs": costs, "previous_weights": account.holdings} | params
            for name in _BY_TICKER:
                if isinstance(params.get(name), pd.Series):
                    params[name] = _for_skfolio(params[name], universe)
        # skfolio's own `predict` reads these from an optimiser, which here must stay as it is.
        proxy = copy.copy(self)
        proxy.portfolio_params = params
        return BaseOptimization.predict(proxy, X)

    @property
    def risk_free_rate(self) -> float:
        """The estimator's. skfolio reads it here, for one window and for a whole backtest."""
        return getattr(self.estimator, "risk_free_rate", 0.0)

    @property
    def needs_previous_weights(self) -> bool:
        """Whether ``cross_val_predict`` has to fit the windows in turn."""
        return depends_on_holdings(self.estimator) or getattr(
            super(), "needs_previous_weights", False
        )

    def _account(self, X: Any) -> tuple[Account, Universe]:
        """What was held before the fit and what trading costs, over the assets."""
        if hasattr(self, "estimator_"):
            record = self.estimator_._record
            return record.account, Universe(self.estimator_.assets_, record.named)
        universe, estimator = _universe_of(X, len(self.weights_)), self.estimator
        held, periods = opening_weights(self), estimator.holding_periods
        return account_of(estimator, held, universe, periods), universe


def _rates(account: Account, weights: Any) -> Any:
    """Each asset's cost a period for a unit traded. A fixed cost is spread over its trade."""
    sizes = np.abs(account.changes(np.asarray(weights, dtype=float)))
    fixed = np.divide(account.fixed_cost, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    return (account.costs + fixed) / account.holding_periods


def _universe_of(X: Any, p: int | None = None) -> Universe:
    """The columns of X. Other tickers are passed over, as skfolio does."""
    if hasattr(X, "columns"):
        return Universe(pd.Index(X.columns), True, lenient=True)
    return Universe(pd.RangeIndex(np.shape(X)[1] if p is None else p), False)


def _for_skfolio(values: pd.Series, universe: Universe) -> Any:
    """An array in the order of the assets; a dict where there are tickers that X lacks."""
    if universe.unknown(values.keys()):
        return values.to_dict()
    return universe.vector(values, "A Series by ticker", 0.0)
