"""`SkfolioOptimizer` beside skfolio's own `MeanRisk`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted, MeanRisk

from skdash import DashPortfolio, walk_forward
from skdash.exceptions import InfeasibleError
from skdash.interop import SkfolioOptimizer

BOOK = {"KO": 0.7, "MSFT": 0.3}
# Eight assets of at most 0.05 cannot be fully invested.
IMPOSSIBLE = {"max_weights": 0.05, "transaction_costs": 1e-3}


def test_the_rate_reaches_a_whole_backtest(X):
    ours = SkfolioOptimizer(DashPortfolio(8, objective="min_variance", risk_free_rate=3e-4))
    found, expected = (
        cross_val_predict(model, X, cv=WalkForward(20, 60))
        for model in (ours, MeanRisk(risk_free_rate=3e-4))
    )
    assert found.risk_free_rate == found[0].risk_free_rate == 3e-4
    assert found.sharpe_ratio == pytest.approx(expected.sharpe_ratio, abs=1e-3)


@pytest.mark.parametrize("fallback", ["previous_weights", EqualWeighted()])
@pytest.mark.parametrize("book", [BOOK, pd.Series(BOOK), pd.Series(BOOK | {"GONE": 0.1})])
@pytest.mark.parametrize("on_wrapper", [False, True])
def test_a_fallback_has_the_book_and_pays_the_costs(X, fallback, book, on_wrapper):
    given = {"previous_weights": book}
    inner = DashPortfolio(**IMPOSSIBLE, **({} if on_wrapper else given))
    ours = SkfolioOptimizer(inner, fallback=fallback, **(given if on_wrapper else {}))
    theirs = MeanRisk(**IMPOSSIBLE, fallback=fallback, previous_weights=dict(book))
    found, expected = (model.fit(X).predict(X) for model in (ours, theirs))
    assert_allclose(found.weights, expected.weights)
    assert_allclose(found.returns, expected.returns)
    assert ours.previous_weights is (book if on_wrapper else None)
    assert ours.fallback_chain_[-1][1] == "success"


def test_a_fixed_cost_reaches_skfolios_returns(X):
    inner = DashPortfolio(3, objective="min_variance", previous_weights=BOOK, fixed_cost=1e-4)
    model = SkfolioOptimizer(inner.set_params(holding_periods=10)).fit(X)
    cost = 1e-4 * len(model.estimator_.trades_)
    assert cost > 0
    assert_allclose(model.predict(X).returns, X @ model.weights_ - cost / 10)


def test_a_series_is_matched_with_integer_tickers(X):
    X = X.set_axis(range(108, 100, -1), axis=1)
    book = pd.Series(np.arange(8) / 28, sorted(X.columns))
    model = SkfolioOptimizer(
        DashPortfolio(**IMPOSSIBLE), previous_weights=book, fallback="previous_weights"
    )
    assert_allclose(model.fit(X).predict(X).returns, X @ book)


def test_a_series_among_the_portfolios_arguments(X):
    fees = pd.Series(np.linspace(0, 1e-4, 8), X.columns)
    model = SkfolioOptimizer(DashPortfolio(3), portfolio_params={"management_fees": fees[::-1]})
    assert model.fit(X).predict(X).total_fee == pytest.approx(fees @ model.weights_)


def test_a_failure_leaves_nothing_of_an_earlier_fit(X):
    model = SkfolioOptimizer(DashPortfolio(3)).fit(X).set_params(estimator__max_weights=0.05)
    with pytest.raises(InfeasibleError):
        model.fit(X)
    with pytest.warns(UserWarning, match="raise_on_failure"):
        model.set_params(raise_on_failure=False).fit(X)
    assert model.error_ and not hasattr(model, "estimator_")
    assert np.isnan(model.predict(X).returns).all()


def test_a_fallback_in_a_backtest_pays_and_keeps_what_is_held(X):
    model = SkfolioOptimizer(DashPortfolio(**IMPOSSIBLE), fallback=EqualWeighted())
    assert_allclose(walk_forward(model, X, train_size=60, test_size=30).costs, [1e-3, 0])
    X.iloc[80:90] -= 0.2
    model = SkfolioOptimizer(DashPortfolio(3, min_return=0.0), fallback="previous_weights")
    weights = walk_forward(model, X, train_size=60, test_size=30).weights
    assert_allclose(weights.iloc[1], weights.iloc[0])
