import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skfolio.moments import DenoiseCovariance, EWCovariance
from sklearn.base import clone
from sklearn.covariance import LedoitWolf

from skdash.core.problem.quadratic import FactorCovariance
from skdash.portfolio import DashPortfolio
from tests.portfolio.helpers import market


def model(**arguments):
    return DashPortfolio(3, risk_aversion=20, **arguments)


def test_moments_are_matched_by_name(X):
    expected = model().fit(X)
    rows_reversed = X.cov().iloc[np.roll(np.arange(8), 3)]
    for mean in (X.mean().iloc[::-1], X.mean().iloc[::-1].to_dict(), X.mean().to_numpy()):
        fitted = model().fit_moments(mean, rows_reversed)
        assert_allclose(fitted.weights_, expected.weights_, atol=1e-10)
        assert list(fitted.holdings_.index) == list(expected.holdings_.index)
        assert_allclose(fitted.predict(X), expected.predict(X), atol=1e-10)


def test_names_that_do_not_match(X):
    with pytest.raises(ValueError, match=r"'APPL'.*Did you mean 'AAPL'"):
        model().fit_moments(X.mean().rename({"AAPL": "APPL"}), X.cov())
    with pytest.raises(ValueError, match="no value for 'KO'"):
        model().fit_moments(X.mean().drop("KO"), X.cov())
    with pytest.raises(ValueError, match=r"shape \(assets, assets\), not \(8, 7\)"):
        model().fit_moments(X.mean(), X.cov().iloc[:, 1:])
    with pytest.raises(ValueError, match="None only for"):
        model().fit_moments(None, X.cov())


@pytest.mark.parametrize("objective", ["utility", "min_variance", "max_sharpe"])
def test_a_factor_covariance_is_its_matrix(objective):
    rng = np.random.default_rng(0)
    names = [f"S{i}" for i in range(15)]
    loadings = pd.DataFrame(rng.normal(0, 0.1, (15, 2)), names)
    specific, mean = (pd.Series(rng.uniform(0.01, 0.05, 15), names) for _ in range(2))
    dense = loadings @ loadings.T + np.diag(specific)
    factored = FactorCovariance(loadings, specific.iloc[::-1])
    pd.testing.assert_series_equal(
        model(objective=objective).fit_moments(mean.iloc[::-1], factored).holdings_,
        model(objective=objective).fit_moments(mean, dense).holdings_,
    )


def test_rounding_in_a_covariance_is_mended_and_more_is_refused():
    X = market(n=6, p=8)
    mean, covariance = X.mean(), X.cov().to_numpy()
    tilt = np.triu(np.ones((8, 8)), 1)
    expected = model().fit_moments(mean, covariance).weights_
    for fault in (tilt, -np.eye(8)):
        blurred = covariance + 1e-17 * fault
        assert_allclose(model().fit_moments(mean, blurred).weights_, expected, atol=1e-8)
    with pytest.raises(ValueError, match=r"symmetric.*(0\.0001|1e-04)"):
        model().fit_moments(mean, covariance + 1e-4 * tilt)
    with pytest.raises(ValueError, match=r"semidefinite.*-1e-05"):
        model().fit_moments(mean, covariance - 1e-5 * np.eye(8))


@pytest.mark.parametrize("estimator", [LedoitWolf(), EWCovariance(), DenoiseCovariance()], ids=str)
def test_a_covariance_estimator_replaces_the_covariance_only(X, estimator):
    expected = model().fit_moments(X.mean(), clone(estimator).fit(X).covariance_)
    fitted = model(covariance_estimator=estimator).fit(X.iloc[::-1])
    assert_allclose(fitted.weights_, expected.weights_, atol=1e-9)
    assert not np.allclose(fitted.weights_, model().fit(X).weights_)
    assert not hasattr(estimator, "covariance_")


def test_what_is_not_a_covariance_estimator(X):
    with pytest.raises(TypeError, match="LedoitWolf"):
        model(covariance_estimator="ledoit_wolf").fit(X)
