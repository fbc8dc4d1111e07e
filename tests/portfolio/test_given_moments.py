"""A vendor's factor model, and moments that are given to the constructor."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.covariance import LedoitWolf

from skdash import (
    DashIndexTracker,
    DashPortfolio,
    DashPortfolioCV,
    DashSolver,
    FactorCovariance,
    efficient_frontier,
    solve,
    walk_forward,
)
from skdash.core.kernels import workspace
from tests.portfolio.helpers import TICKERS

pytestmark = pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning")

rng, FACTORS = np.random.default_rng(0), ["market", "size", "value"]
LOADINGS = pd.DataFrame(rng.normal([1, 0, 0], 0.5, (10, 3)), TICKERS, FACTORS)
SPECIFIC = pd.Series(rng.uniform(1e-4, 4e-4, 10), TICKERS)
F = pd.DataFrame(rng.normal(0, [0.01, 0.004, 0.002], (6, 3)), columns=FACTORS).cov()
SIGMA = LOADINGS @ F @ LOADINGS.T + np.diag(SPECIFIC)
MEANS = pd.Series(rng.uniform(0, 4e-4, 10), TICKERS)
VENDOR = FactorCovariance(LOADINGS, SPECIFIC[::-1], F.iloc[[2, 0, 1], [1, 2, 0]])
SHARED = TICKERS[:8]


def weights(covariance):
    model = DashPortfolio(4).fit_moments(MEANS, covariance)
    return pd.Series(model.weights_, model.assets_)[TICKERS]


@pytest.mark.parametrize(
    "model",
    [
        VENDOR,
        FactorCovariance(LOADINGS.iloc[::-1, ::-1], SPECIFIC.to_dict(), F),
        FactorCovariance(LOADINGS, SPECIFIC[::-1].to_frame(), F.to_numpy()),
        FactorCovariance(LOADINGS.to_numpy(), SPECIFIC, F.iloc[::-1]),
        FactorCovariance(LOADINGS.to_numpy().tolist(), SPECIFIC.tolist(), F.to_numpy()),
        FactorCovariance(
            LOADINGS.reset_index(), SPECIFIC[::-1].reset_index(), F[::-1].reset_index()
        ),
        FactorCovariance(LOADINGS, pd.concat([SPECIFIC, pd.Series({"IBM": np.nan})]), F),
    ],
)
def test_the_parts_are_matched_by_ticker_and_by_factor(model):
    assert_allclose(weights(model), weights(SIGMA), atol=1e-10)


def test_bare_loadings_follow_the_means_beside_a_dict():
    model = FactorCovariance(LOADINGS.to_numpy(), SPECIFIC[::-1].to_dict(), F)
    assert_allclose(weights(model), weights(SIGMA), atol=1e-10)


def test_solve_takes_a_vendors_model():
    found, dense = (solve(sigma, MEANS, 4, budget=1.0) for sigma in (VENDOR, SIGMA))
    assert_allclose(found.x, dense.x, atol=1e-10)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (pd.Series([3e-5, 2e-5, 1e-4], FACTORS[::-1]), np.diag([1e-4, 2e-5, 3e-5])),
        (np.full((3, 3), 1e-4), np.full((3, 3), 1e-4)),
        (np.full((3, 3), 1e-4) - 1e-8 * np.eye(3), np.full((3, 3), 1e-4)),
        (np.diag([1e-4, 0, -1e-12]), np.diag([1e-4, 0, 0])),
        (np.zeros((3, 3)), np.zeros((3, 3))),
    ],
)
def test_factors_that_are_diagonal_singular_or_slightly_indefinite(given, meant):
    dense = LOADINGS.to_numpy() @ meant @ LOADINGS.T.to_numpy() + np.diag(SPECIFIC)
    assert_allclose(weights(FactorCovariance(LOADINGS, SPECIFIC, given)), weights(dense), atol=1e-4)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((LOADINGS, SPECIFIC, F.iloc[:2, :2]), "factor_covariance has no value for 'value'"),
        ((LOADINGS, SPECIFIC[1:], F), "specific has no value for 'AAPL'"),
        ((LOADINGS, pd.concat([SPECIFIC, SPECIFIC[:1]]), F), "gives 'AAPL' more than once"),
        ((LOADINGS, SPECIFIC, np.eye(4)), r"shape \(4, 4\), but loadings has 3 factors"),
        ((LOADINGS, SPECIFIC, np.triu(F)), "factor_covariance is not symmetric"),
        ((LOADINGS, SPECIFIC, 1.1 - 0.1 * np.eye(3)), "factor_covariance is not positive semi"),
        ((LOADINGS, SPECIFIC, F * np.nan), "factor_covariance holds nan"),
        ((LOADINGS.where(LOADINGS > 0), SPECIFIC, F), "loadings holds nan"),
        ((pd.DataFrame(LOADINGS.values), pd.Series(np.ones(11))), "specific has shape|11 assets"),
        ((LOADINGS.T, SPECIFIC, F), "a row for each asset and a column for each factor"),
    ],
)
def test_a_model_that_is_wrong(parts, message):
    with pytest.raises(ValueError, match=message):
        weights(FactorCovariance(*parts))
    with pytest.raises(ValueError, match=message):
        solve(FactorCovariance(*parts), 0.0, 2)


def test_a_model_that_was_stored_without_factor_covariance():
    model = FactorCovariance(0.01 * LOADINGS, SPECIFIC)
    expected = weights(model)
    del vars(model)["factor_covariance"]
    assert_array_equal(weights(pickle.loads(pickle.dumps(model))), expected)


def test_the_model_is_never_expanded():
    p, draws = 8000, np.random.default_rng(0)
    risk = FactorCovariance(draws.normal(size=(p, 3)), 1e-4, F.to_numpy())
    solver = DashSolver(effort=0, certify=False)
    model = DashIndexTracker(5, benchmark_weights=1 / p, max_active_weight=0.3, solver=solver)
    tracemalloc.start()
    model.set_params(covariance=risk).fit(draws.normal(0, 0.01, (20, p)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * p * p / 8


@pytest.mark.parametrize("costs", [0.0, 1e-3])
def test_a_search_that_caches_rows_ends_where_a_dense_one_does(monkeypatch, costs):
    p, draws = 60, np.random.default_rng(1)
    risk = FactorCovariance(draws.normal(size=(p, 3)), draws.uniform(1e-4, 4e-4, p), F.to_numpy())
    model = DashIndexTracker(
        8,
        objective="utility",
        risk_aversion=20,
        benchmark_weights=draws.dirichlet(np.ones(p)),
        groups=np.arange(p) % 3,
        active_group_limits={0: (-0.01, 0.01), 1: (-0.01, 0.01)},
        transaction_costs=costs,
        previous_weights=np.arange(p) % 10 // 9 / 6,
        solver=DashSolver(certify=False),
    )
    means = draws.normal(0, 1e-3, p)
    dense = clone(model).fit_moments(means, risk)
    monkeypatch.setattr(workspace, "DENSE_WIDTH", 16)
    assert_allclose(model.fit_moments(means, risk).weights_, dense.weights_, atol=1e-10)


@pytest.fixture
def given():
    return DashPortfolio(3, expected_returns=MEANS[::-1], covariance=VENDOR)


@pytest.fixture
def expected():
    return DashPortfolio(3).fit_moments(MEANS[SHARED], SIGMA.loc[SHARED, SHARED]).weights_


@pytest.mark.parametrize("covariance", [VENDOR, SIGMA.iloc[::-1], SIGMA.to_numpy()[:8, :8]])
def test_given_moments_replace_the_estimates(X, given, expected, covariance):
    model = given.set_params(covariance=covariance).fit(X)
    assert_allclose(model.weights_, expected, atol=1e-10)
    assert model.volatility_**2 == pytest.approx(expected @ SIGMA.iloc[:8, :8] @ expected)
    assert model.covariance_estimator_ is None


def test_either_moment_can_be_given_alone(X):
    for arguments, moments in [
        ({"expected_returns": MEANS.to_dict()}, (MEANS[SHARED], X.cov())),
        ({"covariance": VENDOR}, (X.mean(), SIGMA.loc[SHARED, SHARED])),
    ]:
        found = DashPortfolio(3, **arguments).fit(X).weights_
        assert_allclose(found, DashPortfolio(3).fit_moments(*moments).weights_, atol=1e-10)


def test_integer_tickers_are_names(X, expected):
    numbered = X.set_axis(range(8), axis=1).iloc[:, ::-1]
    moments = {
        "expected_returns": pd.Series(MEANS.to_numpy()),
        "covariance": pd.DataFrame(SIGMA.values),
    }
    assert_allclose(DashPortfolio(3, **moments).fit(numbered).weights_, expected[::-1], atol=1e-10)


def test_only_usable_assets_need_moments(X, given, expected):
    wider = X.assign(IBM=X["GE"].iloc[1:-1])
    for missing in ("drop_assets", "estimate"):
        found = given.set_params(missing=missing).fit(wider).weights_
        assert_allclose(found, [*expected, 0], atol=1e-10)


@pytest.mark.filterwarnings("ignore:The best k")
def test_they_reach_every_split_window_and_point(X, given, expected):
    seen = []

    def scoring(model, X):
        seen.append(model.weights_)
        return 1.0

    search = DashPortfolioCV([3], cv=2, scoring=scoring, expected_returns=MEANS, covariance=VENDOR)
    assert_allclose([search.fit(X).weights_, *seen], [expected] * 3, atol=1e-10)
    result = walk_forward(given, X, train_size=60, test_size=30)
    assert_allclose(result.weights, [expected] * 2, atol=1e-10)
    frontier = efficient_frontier(given, X, 3)
    points = frontier.weights.to_numpy()
    assert_allclose(frontier.returns, points @ MEANS[SHARED])
    assert_allclose(frontier.variances, np.diag(points @ SIGMA.to_numpy()[:8, :8] @ points.T))


def test_they_reach_skfolio(X, given, expected):
    selection = pytest.importorskip("skfolio.model_selection")
    from skdash.interop import SkfolioOptimizer

    tracker = DashIndexTracker(3, benchmark_weights=1 / 8, covariance=VENDOR)
    for model, held in ((given, expected), (tracker, clone(tracker).fit(X).weights_)):
        cv = selection.WalkForward(30, 60)
        windows = selection.cross_val_predict(SkfolioOptimizer(model), X, cv=cv)
        assert_allclose([window.weights for window in windows], [held] * 2, atol=1e-10)


def test_with_only_y_the_indexs_weights_are_estimated(X):
    model = DashIndexTracker(3, covariance=VENDOR).fit(X, X.mean(axis=1))
    assert_allclose(model.benchmark_weights_, 1 / 8, atol=0.01)
    active = model.active_weights_
    variance = active @ SIGMA.loc[SHARED, SHARED] @ active
    assert model.tracking_error_**2 == pytest.approx(variance, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariance_estimator": "auto"}, "covariance takes the place of covariance_estimator"),
        ({"mean_estimator": LedoitWolf()}, "expected_returns takes the place of mean_estimator"),
        ({"covariance": SIGMA.iloc[1:, 1:]}, "covariance has no row for 'AAPL'"),
        ({"covariance": SIGMA.to_numpy()}, "covariance is of 10 assets, but X has 8"),
        ({"expected_returns": MEANS[1:]}, "expected_returns has no value for 'AAPL'"),
        ({"expected_returns": MEANS.to_numpy()}, r"shape \(10,\), but X has 8"),
        ({"expected_returns": MEANS * np.inf}, "expected_returns is infinite for 'AAPL'"),
    ],
)
def test_moments_that_conflict_or_do_not_match(X, given, arguments, message):
    with pytest.raises(ValueError, match=message):
        given.set_params(**arguments).fit(X)


def test_tickers_cannot_be_matched_with_a_bare_array(X):
    with pytest.raises(ValueError, match="covariance has tickers, but X has no column names"):
        DashPortfolio(covariance=X.cov()).fit(X.to_numpy())
