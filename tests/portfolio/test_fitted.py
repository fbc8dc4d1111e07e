"""What a fitted portfolio offers, and how it sits in scikit-learn."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skfolio.model_selection import WalkForward
from skfolio.pre_selection import SelectKExtremes
from sklearn.covariance import ShrunkCovariance
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdash import DashSolver
from skdash.core.filter import frank_wolfe_filter
from skdash.core.filter.relaxation import TERMS
from skdash.portfolio import DashIndexTracker, DashPortfolio, DashPortfolioCV
from tests.oracle import best_on_support
from tests.portfolio.helpers import as_problem, market, sharpe_on


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([DashPortfolio(), DashPortfolioCV(), DashIndexTracker()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_holdings_predict_and_score(X):
    model = DashPortfolio(4, min_weights=-0.5, risk_free_rate=0.001).fit(X)
    weights = pd.Series(model.weights_, X.columns, name="weight")
    expected = weights[weights != 0].sort_values(ascending=False, kind="stable")
    assert expected.iloc[-1] < 0
    pd.testing.assert_series_equal(model.holdings_, expected)
    returns = X @ weights
    assert_allclose(model.predict(X), returns)
    assert model.score(X) == pytest.approx((returns.mean() - 0.001) / returns.std(ddof=1))
    assert model.solution_.objective == pytest.approx(returns.var(ddof=1) - returns.mean())
    assert model.volatility_ == pytest.approx(returns.std(ddof=1))
    assert np.isnan(model.score(X[:1]))


def test_predict_matches_tickers_by_name(X):
    model = DashPortfolio(3).fit(X)
    assert_allclose(model.predict(X.iloc[:, ::-1].assign(NEW=0.5)), model.predict(X))
    with pytest.raises(ValueError, match=r"lacks.*'AAPL'.*Did you mean 'APPL'"):
        model.predict(X.rename(columns={"AAPL": "APPL"}))


def test_integer_tickers_are_names(X):
    X.columns = [7203, 6758, 9984, 8306, 3, 2, 1, 0]
    model = DashPortfolio(3, include=[0], min_weights=0.1).fit(X)
    assert model.weights_[-1] >= 0.1 and 0 in model.holdings_.index
    assert_allclose(model.predict(X.iloc[:, ::-1]), model.predict(X))


def test_summary(X):
    with pytest.raises(NotFittedError):
        DashPortfolio().summary()
    model = DashPortfolio(3, objective="min_variance").fit(X)
    for part in [*model.holdings_.index, f"{model.solution_.objective:.6g}", "optimal", "gap"]:
        assert part in model.summary()


def test_explain_gives_the_filters_view():
    X = market(p=60)
    model = DashPortfolio(3, risk_aversion=20, solver=DashSolver(delta=1e-5)).fit(X)
    table = model.explain()
    limits = {"lower": 0, "upper": 1, "budget": 1}
    filtered = frank_wolfe_filter(20 * X.cov(), X.mean(), 3, **limits, delta=1e-5)
    assert list(table.index) == list(X.columns)
    assert_allclose(table["weight"], model.weights_)
    assert_allclose(table["attention"], filtered.attention, rtol=1e-6)
    assert_allclose(table[list(TERMS)].T, filtered.terms, rtol=1e-6, atol=1e-12)
    assert np.flatnonzero(table["kept"]).tolist() == filtered.kept.tolist()


def swapped(table, asset):
    held = table["weight"] != 0
    pair = [name for name in (asset, table.loc[asset, "swap_with"]) if name is not None]
    return np.flatnonzero(held ^ table.index.isin(pair))


def test_explain_gives_the_cheapest_swap(X):
    mandate = {"k": 3, "min_weights": 0.1, "exclude": [7]}
    model = DashPortfolio(objective="min_variance", **mandate).fit(X)
    # Later changes to the parameters must not reach the explanation of this fit.
    table = model.set_params(k=5, min_weights=0.0).explain()
    problem = as_problem(mandate, X.mean().to_numpy(), X.cov().to_numpy(), np.zeros(8))
    problem = replace(problem, constant=-model.solution_.objective)
    held = set(model.solution_.support)
    for i in set(range(7)) - held:
        cheapest = min(best_on_support(problem, sorted(held - {j} | {i}))[0] for j in held)
        assert table["swap_cost"].iloc[i] == pytest.approx(cheapest, rel=1e-6)
    for asset in X.columns[:7]:
        cost = best_on_support(problem, swapped(table, asset))[0]
        assert table.loc[asset, "swap_cost"] == pytest.approx(cost, rel=1e-6)
    assert table.iloc[7][["status", "swap_cost"]].tolist() == ["excluded", np.inf]


def test_explain_prices_swaps_in_sharpe_ratio(X):
    model = DashPortfolio(3, objective="max_sharpe", max_weights=0.5).fit(X)
    table, mean = model.explain(), X.mean().to_numpy()
    problem = as_problem({"k": 3, "max_weights": 0.5}, mean, X.cov().to_numpy(), mean)
    after = [sharpe_on(problem, mean, 0.0, swapped(table, asset)) for asset in X]
    assert_allclose(table["swap_cost"], model.score(X) - np.array(after), atol=1e-7)


@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), WalkForward(test_size=20, train_size=60)])
def test_cross_val_score(X, cv):
    model = DashPortfolio(3)
    expected = [model.fit(X.iloc[train]).score(X.iloc[test]) for train, test in cv.split(X)]
    assert_allclose(cross_val_score(model, X, cv=cv), expected)


def test_a_grid_reaches_into_a_pipeline(X):
    pipeline = make_pipeline(
        SelectKExtremes(k=5), DashPortfolio(2, covariance_estimator=ShrunkCovariance())
    ).set_output(transform="pandas")
    grid = {
        "dashportfolio__solver__effort": [0.5],
        "dashportfolio__covariance_estimator__shrinkage": [0.0, 0.9],
    }
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2), error_score="raise").fit(X)
    selector, model = search.best_estimator_
    assert model.solver.effort == 0.5
    assert set(model.holdings_.index) <= set(selector.get_feature_names_out())
