"""Stability selection of counts, and its test of added columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdash import DashStabilitySelector, DashSubsetPoisson, DashSubsetRegressor
from skdash.counts.significance import quasi_poisson_test
from tests.counts import reference


@pytest.mark.parametrize("spread", ["none", "clumps", "gamma", "by the tested column"])
def test_a_noise_column_is_seldom_significant_however_spread_the_counts(spread):
    rng, n, p_values = np.random.default_rng(0), 150, []
    for _ in range(300):
        true, noise, exposure = rng.normal(size=n), rng.normal(size=n), rng.uniform(0.2, 5, n)
        means = 3 * exposure * np.exp(0.7 * true)
        shape = {"gamma": 0.7, "by the tested column": 1 / (0.1 + noise**2)}.get(spread, 1e9)
        clump = 10 if spread == "clumps" else 1
        y = clump * rng.poisson(means * rng.gamma(shape, 1 / shape, n) / clump).astype(float)
        basis = np.linalg.qr(np.column_stack([np.ones(n), true, noise]))[0]
        evidence = quasi_poisson_test(basis[:, :2], basis[:, 2:], y, exposure, np.ones(n))
        p_values.append(evidence.p_value)
    assert 0.01 <= np.mean(np.array(p_values) < 0.05) <= 0.085


def test_the_halves_are_fitted_and_tested_with_their_exposure():
    X, y, exposure = reference.planted(600)
    X[:, 0] = np.log(exposure)  # It would be the best column of all, were the exposure lost.
    selector = DashStabilitySelector(DashSubsetPoisson(3, include=[0]), n_splits=5)
    selector.fit(X, y, exposure=exposure)
    assert np.flatnonzero(selector.p_values_ < 0.05).tolist() == [1, 4]
    assert abs(selector.coef_[0]) < 0.1 and "rate ratio" in selector.summary()
    assert_allclose(selector.predict(X, exposure), exposure * selector.predict(X))
    assert selector.score(X, y, exposure=exposure) > 0.4


def test_another_estimator_refuses_an_exposure():
    X, y, exposure = reference.planted()
    with pytest.raises(TypeError, match="DashSubsetRegressor takes no exposure"):
        DashStabilitySelector(DashSubsetRegressor(2)).fit(X, y, exposure=exposure)
