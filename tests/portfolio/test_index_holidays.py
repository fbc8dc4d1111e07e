"""An index with holidays of its own, against returns made from prices on the shared dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.covariance import LedoitWolf
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from skdash import DashIndexTracker, DashPortfolio, DashPortfolioCV, DashSolver, walk_forward
from skdash.exceptions import DataWarning
from tests.portfolio.helpers import market

pytestmark = pytest.mark.filterwarnings("error", "ignore:The best k")

QUICK = DashSolver(effort=0)
MODEL = DashPortfolio(3, risk_aversion=20, solver=QUICK)
SIZES = {"train_size": 40, "test_size": 20}
CLOSED = [17, 44, 45, 71, 98]


def on_dates(returns, dates):
    """The returns from each of these dates' prices to the next."""
    prices = (1 + returns).cumprod().loc[dates]
    return prices / prices.shift(fill_value=1.0) - 1


@pytest.fixture
def index(X):
    noise = np.random.default_rng(3).normal(0, 5e-4, len(X))
    return 0.6 * X.GE + 0.4 * X.KO + noise


@pytest.fixture
def y(index):
    return on_dates(index, index.index.delete(CLOSED))


@pytest.mark.parametrize(
    "estimator",
    [
        MODEL,
        clone(MODEL).set_params(transaction_costs=1e-3, missing="drop_rows"),
        make_pipeline(SimpleImputer(), MODEL),
        GridSearchCV(MODEL, {"k": [2, 3]}, cv=TimeSeriesSplit(2)),
        GridSearchCV(MODEL, {"k": [1, 3]}, cv=TimeSeriesSplit(2), scoring=lambda m, X: m.score(X)),
        DashPortfolioCV([2, 3], cv=2, solver=QUICK),
    ],
)
@pytest.mark.parametrize("kind", ["holidays", "shorter", "NaN"])
def test_a_strategy_that_ignores_the_index_is_unchanged(X, index, y, estimator, kind):
    given = {"holidays": y, "shorter": index[2:-3], "NaN": y.reindex(X.index)}[kind]
    alone, beside = (walk_forward(estimator, X, other, **SIZES) for other in (None, given))
    assert beside.weights.equals(alone.weights) and beside.returns.equals(alone.returns)
    assert_allclose(beside.benchmark, given.reindex(X.index[40:]))


class InverseVariance(BaseEstimator):
    def fit(self, X, y=None):
        self.weights_ = (1 / X.var()) / (1 / X.var()).sum()
        return self


def test_an_estimator_that_may_use_the_index_keeps_its_rows_and_is_warned(X, y):
    with pytest.warns(DataWarning, match="InverseVariance may use y.* 0 in 5 periods") as caught:
        beside = walk_forward(InverseVariance(), X, y, **SIZES)
    assert len(caught) == 1
    assert beside.weights.equals(walk_forward(InverseVariance(), X, **SIZES).weights)


def test_a_scorers_index_does_not_change_the_training_rows(X, y):
    seen = []

    def closeness(model, X, y):
        seen.append((X, y))
        return -np.std(model.predict(X) - y)

    found = DashPortfolioCV([3], cv=2, scoring=closeness, risk_aversion=20).fit(X, y)
    assert_allclose(found.weights_, DashPortfolio(3, risk_aversion=20).fit(X).weights_)
    assert_allclose(pd.concat([rows for rows, _ in seen]), on_dates(X, y.index)[X.index[40] :])


@pytest.mark.parametrize("closed", [(CLOSED, []), ([], CLOSED), ([30, 61], [31, 61, 90])])
@pytest.mark.parametrize("order", [1, -1])
def test_a_tracker_compounds_each_over_the_others_holidays(X, index, closed, order):
    ours, theirs = (X.index.delete(rows) for rows in closed)
    given = on_dates(X, ours)[::order], on_dates(index, theirs)[::-order]
    assets, target = (on_dates(table, ours.intersection(theirs)) for table in (X, index))
    model = DashIndexTracker(3).fit(*given)
    expected = DashIndexTracker(3).fit(assets.to_numpy(), target.to_numpy())
    assert_allclose(model.weights_, expected.weights_, atol=1e-9)
    error = (assets @ model.weights_ - target).std()
    assert [model.tracking_error_, -model.score(*given)] == pytest.approx([error, error])


def test_assets_that_begin_on_a_holiday_of_the_index(X, y):
    model = DashIndexTracker(3).fit(X[17:], y)
    lead = (on_dates(X, y.index) @ model.weights_ - y)[X.index[18] :]
    assert model.tracking_error_ == pytest.approx(lead.std())


def test_a_holiday_marked_by_nan_is_compounded_too(X, y):
    model = DashIndexTracker(3, missing="drop_rows").fit(X, y.reindex(X.index))
    assert model.tracking_error_ == pytest.approx((on_dates(X, y.index) @ model.weights_ - y).std())


@pytest.mark.parametrize("dropped", ["X", "y"])
def test_dropped_rows_of_returns_are_not_taken_for_holidays(X, index, dropped):
    tables, dates = {"X": X, "y": index}, X.index.delete(CLOSED)
    model = DashIndexTracker(3).fit(**tables | {dropped: tables[dropped].loc[dates]})
    assert model.tracking_error_ == pytest.approx((X @ model.weights_ - index)[dates].std())


@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: make_pipeline(SimpleImputer(), m)])
def test_a_trackers_windows_are_compounded(X, y, wrap):
    result = walk_forward(wrap(DashIndexTracker(3)), X, y, **SIZES)
    assets = on_dates(X, y.index)
    for day, weights in result.weights.iterrows():
        past = y.index[y.index < day][-40:]
        expected = DashIndexTracker(3).fit(assets.loc[past], y[past]).weights_
        assert_allclose(weights, expected, atol=1e-9)
    assert result.returns.index.equals(X.index[41:])


@pytest.mark.parametrize("closed", [([], [39, 44, 45, 98]), ([50, 70], []), ([50], [51, 80])])
def test_the_figures_against_the_index_are_over_its_own_periods(X, index, closed):
    ours, theirs = (X.index.delete(rows) for rows in closed)
    result = walk_forward(MODEL, on_dates(X, ours), on_dates(index, theirs), **SIZES)
    dates = result.returns.index.intersection(theirs)
    target = on_dates(index, ours.intersection(theirs))[dates]
    assert_allclose(result.benchmark.dropna(), target)
    lead, days = on_dates(result.returns, dates) - target, len(result.returns)
    if 39 in closed[1]:  # The index's first return began before the backtest.
        lead, days = lead[1:], days - 1
    root = (252 * len(lead) / days) ** 0.5
    expected = [lead.std() * root, lead.mean() / lead.std() * root]
    assert_allclose(result.summary()[["tracking_error", "information_ratio"]], expected)


def test_an_infinite_benchmark_is_refused(X, index):
    index.iloc[50] = np.inf
    with pytest.raises(ValueError, match=r"y is infinite.*2020-03-11"):
        walk_forward(MODEL, X, index, **SIZES)


@pytest.mark.parametrize(("n", "p"), [(120, 8), (30, 40)])
def test_shrinkage_gives_the_index_no_risk_of_its_own(n, p):
    X = market(n, p).to_numpy()
    y = X.mean(axis=1) + np.random.default_rng(1).normal(0, 1e-4, n)
    model = DashIndexTracker(6, covariance_estimator=LedoitWolf(), solver=QUICK).fit(X, y)
    joint = LedoitWolf().fit(np.c_[X, y]).covariance_
    active = model.weights_ - np.linalg.solve(joint[:-1, :-1], joint[-1, :-1])
    design = np.c_[X, np.ones(n)]
    unhedged = np.var(y - design @ np.linalg.pinv(design) @ y, ddof=1)
    assert model.tracking_error_**2 == pytest.approx(active @ joint[:-1, :-1] @ active + unhedged)
    limited = clone(model).set_params(max_tracking_error=1.01 * model.tracking_error_)
    assert limited.fit(X, y).tracking_error_ <= limited.max_tracking_error
