"""A tracker that is given only y: the index's weights, and the forecast of its tracking error."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from skdash import DashIndexTracker
from skdash.exceptions import InfeasibleError
from skdash.portfolio.risk.implied import implied_index
from tests.portfolio.test_principal_factors import QUICK, dense, planted

# The sample covariance of few rows, and constant columns, are warned of.
pytestmark = pytest.mark.filterwarnings("ignore::skdash.exceptions.DataWarning")


def tracker(k, **arguments):
    return DashIndexTracker(k, covariance_estimator="auto", **arguments)


def index_weights(p, seed=0):
    sizes = np.random.default_rng(seed).lognormal(0, 1, p)
    return sizes / sizes.sum()


def test_the_weights_of_an_index_that_is_rebalanced():
    X, weights = planted(80, 20)[0], index_weights(20)
    model = tracker(20).fit(X, X @ weights + 0.001)
    assert_allclose(model.benchmark_weights_, weights, atol=1e-6)
    assert model.tracking_error_ < 1e-6


def test_the_last_weights_of_an_index_that_holds_its_shares():
    X = planted(80, 20)[0]
    worth = index_weights(20) * np.cumprod(np.vstack([np.ones(20), 1 + X]), axis=0)
    level = worth.sum(axis=1)
    model = tracker(5).fit(X, level[1:] / level[:-1] - 1)
    assert np.abs(worth[-1] / level[-1] - worth[0]).max() > 0.01
    assert_allclose(model.benchmark_weights_, worth[-1] / level[-1], atol=1e-6)


def test_a_target_that_is_not_long_only_and_fully_invested():
    X, weights = planted(80, 10)[0], np.array([1.2, 0.9, -0.6, 0, 0, 0, 0, 0, 0, 0])
    model = tracker(3, min_weights=-1, max_weights=2, budget=None).fit(X, X @ weights)
    assert_allclose(model.weights_, weights, atol=1e-5)


def test_the_index_among_the_assets():
    X = planted(30, 60)[0]
    X[:, 7] = X.mean(axis=1)
    X[:, 8] = 0.0
    model = tracker(3).fit(X, X[:, 7])
    assert model.weights_[7] == pytest.approx(1, abs=1e-6)
    assert model.tracking_error_ < 1e-6


@pytest.mark.parametrize("shape", [(2, 1), (2, 4), (3, 4), (4, 9), (5, 2), (9, 9)])
@pytest.mark.parametrize("constant", ["", "X", "y", "Xy"])
def test_tiny_and_constant_samples(shape, constant):
    X = planted(shape[0], shape[1] + 1)[0]
    y = X.mean(axis=1) * ("y" not in constant)
    model = tracker(1).fit(X[:, 1:] * ("X" not in constant), y)
    assert model.weights_.sum() == pytest.approx(1)
    assert 0 <= model.tracking_error_ < 0.5


@pytest.mark.parametrize(("n", "p"), [(25, 80), (60, 8)])
def test_the_ridge_and_its_left_out_errors_against_refits(n, p):
    X = planted(n, p)[0]
    noise = np.random.default_rng(1).normal(0, 0.002, n)
    found = implied_index(X, X @ index_weights(p) + noise)
    design = found.design
    active = design.active / design.scale

    def refit(rows, held, signs):
        part = active[rows][:, held]
        stacked = np.vstack(
            [
                (part - part.mean(axis=0)) / np.sqrt(n),
                np.diag(np.sqrt(found.penalty) / design.scale[held]),
                np.full(held.sum(), 1e4),
            ]
        )
        target = np.r_[np.zeros(len(stacked) - 1), 1e4]
        return nnls(stacked, target)[0] if signs else np.linalg.lstsq(stacked, target, None)[0]

    assert_allclose(found.weights, refit(slice(None), np.ones(p, dtype=bool), True), atol=1e-7)
    held = found.weights > 0
    for row in range(0, n, 5):
        others = np.arange(n) != row
        lead = active[:, held] @ refit(others, held, False)
        error = (lead[row] - lead[others].mean()) / (design.drift[row] @ found.weights)
        assert found.errors[row] == pytest.approx(error, rel=1e-5)


def test_the_least_active_variance_by_enumeration():
    X = planted(40, 13)[0]
    model = tracker(3, min_weights=None, max_weights=None).fit(X[:, 1:], X @ index_weights(13))
    sigma, index = dense(model.covariance_estimator_), np.asarray(model.benchmark_weights_)

    def least(held):
        system = np.ones((4, 4))
        system[:3, :3], system[3, 3] = sigma[np.ix_(held, held)], 0
        active = -index
        active[held] += np.linalg.solve(system, np.r_[sigma[held] @ index, 1])[:3]
        return active @ sigma @ active

    active = model.weights_ - index
    modelled = active @ sigma @ active
    assert modelled == pytest.approx(min(least(list(c)) for c in combinations(range(12), 3)))
    assert model.solution_.objective == pytest.approx(model.tracking_error_**2)
    assert model.tracking_error_**2 > modelled
    assert model.volatility_**2 == pytest.approx(model.weights_ @ sigma @ model.weights_)


def test_the_limit_is_on_the_forecast():
    X = planted(40, 12)[0]
    y = X @ index_weights(12)
    least = tracker(4).fit(X, y).tracking_error_
    model = tracker(4, objective="max_return", max_tracking_error=1.2 * least).fit(X, y)
    assert model.tracking_error_ == pytest.approx(1.2 * least)
    with pytest.raises(InfeasibleError, match="max_tracking_error"):
        model.set_params(max_tracking_error=0.9 * least).fit(X, y)


@pytest.mark.parametrize(("n", "p", "k"), [(100, 300, 30), (60, 100, 10), (400, 30, 10)])
def test_the_forecast_against_the_true_covariance(n, p, k):
    ratios, gains = [], []
    for seed in range(5):
        (X, truth), weights = planted(n, p, seed=seed), index_weights(p, seed)
        model = tracker(k, solver=QUICK).fit(X, X @ weights)
        sample = DashIndexTracker(k, solver=QUICK).fit(X, X @ weights)
        active = np.array([model.weights_, sample.weights_]) - weights
        true, default = np.sqrt(np.diag(active @ truth @ active.T))
        ratios.append(model.tracking_error_ / true)
        gains.append(true / default)
    assert 0.88 < np.mean(ratios) < 1.15
    assert np.mean(gains) < (0.9 if p > n else 1.02)
