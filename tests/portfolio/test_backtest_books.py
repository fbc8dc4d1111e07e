"""Users' own estimators and delisted stocks in a backtest, against hand arithmetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from skdash import DashPortfolio, DashSolver, walk_forward
from skdash.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

SIZES = {"train_size": 40, "test_size": 20}
TRADER = DashPortfolio(
    3, risk_aversion=10, transaction_costs=2e-3, holding_periods=20, solver=DashSolver(effort=0)
)


class Halved(BaseEstimator):
    """Half of its portfolio, and half in cash."""

    def __init__(self, estimator):
        self.estimator = estimator

    def fit(self, X, y=None):
        self.estimator_ = clone(self.estimator).fit(X)
        self.weights_ = self.estimator_.weights_ / 2
        return self

    def score(self, X, y=None):
        return self.estimator_.score(X)


class ByTicker(Halved):
    def fit(self, X, y=None):
        self.weights_ = clone(self.estimator).fit(X).holdings_
        return self


class Blend(BaseEstimator):
    def __init__(self, models):
        self.models = models

    def fit(self, X, y=None):
        self.weights_ = np.mean([clone(model).fit(X).weights_ for model in self.models], axis=0)
        return self


class Homemade(BaseEstimator):
    def __init__(self, transaction_costs=2e-3):
        self.transaction_costs = transaction_costs

    def fit(self, X, y=None):
        self.estimator_ = DashPortfolio(3, transaction_costs=self.transaction_costs).fit(X)
        self.weights_ = self.estimator_.weights_
        return self


def assert_pays(result, rates):
    trades = np.abs(np.diff(result.weights, axis=0, prepend=0))
    assert trades[1:].any()
    assert_allclose(result.costs, (trades * rates).sum(axis=1), atol=1e-15)
    assert (result.gross_returns - result.returns).sum() == pytest.approx(result.costs.sum())


@pytest.mark.parametrize(
    "estimator",
    [
        Halved(TRADER),
        Blend([TRADER, clone(TRADER).set_params(k=2)]),
        make_pipeline(SimpleImputer(), Halved(TRADER)),
        GridSearchCV(Halved(TRADER), {"estimator__k": [2, 3]}, cv=TimeSeriesSplit(2)),
    ],
)
def test_an_outer_estimator_pays_for_the_trades_that_it_makes(X, estimator):
    assert_pays(walk_forward(estimator, X, **SIZES), 2e-3)


def test_weights_and_costs_by_ticker(X):
    rates = pd.Series(np.linspace(1e-3, 3e-3, 8), X.columns)
    model = clone(TRADER).set_params(transaction_costs=rates[::-1])
    result = walk_forward(ByTicker(model), X, **SIZES)
    assert_allclose(result.weights, walk_forward(model, X, **SIZES).weights)
    assert_pays(result, rates.to_numpy())


def test_a_portfolio_made_inside_fit_is_charged_with_a_warning(X):
    with pytest.warns(DataWarning, match="cannot tell it what it holds.*are charged") as caught:
        result = walk_forward(Homemade(), X, **SIZES)
    assert len(caught) == 1
    assert_pays(result, 2e-3)


def test_costs_that_disagree_are_not_guessed(X):
    blend = Blend([TRADER, clone(TRADER).set_params(transaction_costs=1e-3)])
    with pytest.warns(DataWarning, match="not charged.*different transaction_costs"):
        assert not walk_forward(blend, X, **SIZES).costs.any()


def test_weights_that_are_not_numbers_are_refused(X):
    class Broken(BaseEstimator):
        def fit(self, X, y=None):
            self.weights_ = np.full(X.shape[1], np.nan)
            return self

    with pytest.raises(ValueError, match="Broken left weights_ as None, NaN"):
        walk_forward(Broken(), X, **SIZES)


@pytest.mark.parametrize("drift", [False, True])
def test_a_delisted_stock_becomes_cash_and_a_halted_one_stays(X, drift):
    X = X.iloc[:, :4].copy()
    X.iloc[50:, 0] = X.iloc[55:65, 1] = np.nan
    model = DashPortfolio(4, min_weights=0.25, max_weights=0.25, missing="drop_assets")
    with pytest.warns(DataWarning) as caught:
        result = walk_forward(model, X, drift=drift, on_infeasible="hold", **SIZES)
    assert sum("became cash: 'AAPL'. " in str(warning.message) for warning in caught) == 1
    worth = (1 + X[40:].fillna(0)).cumprod() / 4
    wealth = worth.sum(axis=1) if drift else (1 + X[40:].fillna(0).mean(axis=1)).cumprod()
    assert_allclose(result.wealth, wealth)
    held = worth.div(wealth, axis=0).iloc[[19, 39, 59]].to_numpy() if drift else 0.25
    assert_allclose(result.weights[1:], held * np.tile([0, 1, 1, 1], (3, 1)))
    assert not result.turnover[1:].any()
