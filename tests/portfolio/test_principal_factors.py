"""PrincipalFactors against dense formulas and planted models, alone and inside the portfolios."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.covariance import LedoitWolf
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdash import (
    DashIndexTracker,
    DashPortfolio,
    DashPortfolioCV,
    DashSolver,
    FactorCovariance,
    PrincipalFactors,
    efficient_frontier,
    walk_forward,
)

QUICK = DashSolver(effort=0, certify=False)
SAFEST = {"objective": "min_variance", "covariance_estimator": "auto"}
GAPS = SAFEST | {"missing": "estimate"}


def planted(n, p, rank=3, seed=0):
    """Returns, and the covariance that they were drawn from."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.01, (p, rank))
    loadings[:, 0] = rng.normal(0.015, 0.004, p)
    own = rng.uniform(0.01, 0.03, p)
    X = rng.normal(size=(n, rank)) @ loadings.T + rng.normal(size=(n, p)) * own
    return X, loadings @ loadings.T + np.diag(own**2)


def dense(estimator):
    loadings = np.asarray(estimator.covariance_.loadings)
    return loadings @ loadings.T + np.diag(estimator.covariance_.specific)


@parametrize_with_checks([PrincipalFactors()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("n", "p", "rank"), [(30, 50, 1), (80, 12, 1), (40, 39, 2)])
def test_the_documented_method_with_dense_matrices(n, p, rank):
    X = planted(n, p, rank=5)[0]
    Z = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    first = np.linalg.eigh(np.corrcoef(X.T))[1][:, -1]
    market = np.outer(Z @ first, first)
    dispersion = ((Z - market) ** 2).sum(axis=1)
    weights = (p * dispersion / dispersion.mean() + 10)[:, None] ** -0.25
    parts = [
        weights * part * np.linalg.norm(part) / np.linalg.norm(weights * part)
        for part in (market, Z - market)
    ]
    rows = sum(parts) * X.std(axis=0, ddof=1) / np.sqrt(n - 1)
    scores = np.linalg.svd(rows / np.linalg.norm(rows, axis=0))[0][:, :rank]
    common = scores @ scores.T @ rows
    rest = rows - common
    unit = rest / np.linalg.norm(rest, axis=0)
    correlations = unit.T @ unit - np.eye(p)
    shrinkage = min(1, p * (p - 1) / (n - 1 - rank) / (correlations**2).sum())
    ages = 2 ** (4 * np.arange(n) / n)
    own = np.sqrt(ages / ages.mean() @ rest**2)
    expected = common.T @ common + np.outer(own, own) * (np.eye(p) + (1 - shrinkage) * correlations)

    model = PrincipalFactors(rank).fit(X)
    assert model.shrinkage_ == pytest.approx(shrinkage)
    assert shrinkage < 1
    assert_allclose(dense(model), expected, atol=1e-14)


@pytest.mark.parametrize(("n", "p", "rank"), [(100, 400, 1), (100, 400, 4), (600, 60, 3)])
def test_a_planted_model_is_found(n, p, rank):
    X, truth = planted(n, p, rank)
    model = PrincipalFactors().fit(X)
    assert model.n_factors_ == rank

    def least_volatility(covariance):
        weights = np.linalg.solve(covariance, np.ones(p))
        return np.sqrt(weights @ truth @ weights) / weights.sum()

    assert least_volatility(dense(model)) < least_volatility(LedoitWolf().fit(X).covariance_)


@pytest.mark.parametrize("p", [1, 2, 3, 10])
def test_many_rows_give_the_true_covariance(p):
    X, truth = planted(20_000, p)
    deviations = np.sqrt(truth.diagonal())
    errors = (dense(PrincipalFactors().fit(X)) - truth) / np.outer(deviations, deviations)
    assert np.abs(errors).max() < 0.05


def test_units_and_constant_columns_change_nothing_else():
    X = planted(40, 30)[0]
    units = np.logspace(-6, 6, 30)
    found = dense(PrincipalFactors().fit(np.column_stack([X * units, np.full(40, 0.001)])))
    assert_allclose(found[:30, :30] / np.outer(units, units), dense(PrincipalFactors().fit(X)))
    assert not found[30].any()


@pytest.mark.parametrize("n_factors", ["auto", 0, 99])
@pytest.mark.parametrize("shape", [(2, 1), (2, 5), (3, 5), (5, 2), (6, 6)])
def test_tiny_samples(shape, n_factors):
    X = planted(*shape)[0]
    model = PrincipalFactors(n_factors).fit(X)
    assert model.covariance_.specific.min() >= 0
    assert 0.3 < np.trace(dense(model)) / X.var(axis=0, ddof=1).sum() < 3
    assert not dense(PrincipalFactors(n_factors).fit(np.ones(shape))).any()


def test_gaps_lose_neither_variance_nor_correlation():
    X, truth = planted(400, 120)
    X[:190, :40] = np.nan
    X[:, 40:50][np.random.default_rng(1).random((400, 10)) < 0.3] = np.nan
    model = PrincipalFactors().fit(X)
    found, young, old = dense(model), slice(40), slice(50, None)
    level = found[old, old].mean() / truth[old, old].mean()
    assert found[young, old].mean() / truth[young, old].mean() == pytest.approx(level, rel=0.07)
    assert np.mean(found.diagonal()[:50] / truth.diagonal()[:50]) == pytest.approx(1, rel=0.07)
    assert_allclose(model.location_, np.nanmean(X, axis=0))


@pytest.mark.parametrize("p", [1, 3, 30])
def test_gaps_in_every_asset(p):
    X, truth = planted(3000, p)
    X[np.random.default_rng(1).random(X.shape) < 0.3] = np.nan
    found = dense(PrincipalFactors().fit(X))
    assert np.trace(found) == pytest.approx(np.trace(truth), rel=0.1)
    assert found.sum() == pytest.approx(truth.sum(), rel=0.15)


def test_a_table_gives_a_covariance_by_ticker():
    X = pd.DataFrame(planted(40, 8)[0], columns=list("abcdefgh"))
    covariance = PrincipalFactors().fit(X).covariance_
    given = DashPortfolio(3).fit_moments(X.mean()[::-1], covariance)
    fitted = DashPortfolio(3, covariance_estimator="auto").fit(X)
    pd.testing.assert_series_equal(given.holdings_, fitted.holdings_)


@pytest.mark.parametrize("n_factors", [-1, 1.5, True, "all", None])
def test_a_bad_number_of_factors(n_factors):
    with pytest.raises(ValueError, match='n_factors must be "auto" or'):
        PrincipalFactors(n_factors).fit(np.eye(3))


def test_an_asset_with_one_return_is_named():
    with pytest.raises(ValueError, match="fewer than two returns for 'b'"):
        PrincipalFactors().fit(pd.DataFrame({"a": [0.1, 0.2, 0], "b": [np.nan, np.nan, 0]}))


def test_no_square_matrix_is_made():
    X = planted(30, 4000)[0]
    tracker = DashIndexTracker(5, covariance_estimator="auto", solver=QUICK)
    tracker.fit(X[:, :50], X.mean(axis=1))  # imports
    tracemalloc.start()
    tracker.set_params(solver=DashSolver(effort=0, certify=False, memory_limit=1e8))
    tracker.fit(X, X.mean(axis=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 4


def test_auto_reaches_every_estimator_and_function():
    X = planted(60, 10)[0]
    covariance = dense(PrincipalFactors().fit(X))
    expected = DashPortfolio(3, objective="min_variance").fit_moments(None, covariance)
    model = DashPortfolio(3, **SAFEST).fit(X)
    assert isinstance(model.covariance_estimator_, PrincipalFactors)
    assert model.volatility_ == pytest.approx(expected.volatility_)
    assert_allclose(DashPortfolioCV([3], cv=2, **SAFEST).fit(X).weights_, expected.weights_)
    assert efficient_frontier(model, X, n_points=2).volatilities[0] == pytest.approx(
        expected.volatility_
    )
    with pytest.raises(TypeError, match="or \"auto\", not 'automatic'"):
        DashPortfolio(3, covariance_estimator="automatic").fit(X)


class OneFactor(BaseEstimator):
    def __init__(self, expanded=False):
        self.expanded = expanded

    def fit(self, X):
        own = np.nanstd(X, axis=0) / np.sqrt(2)
        self.covariance_ = FactorCovariance(own[:, None], own**2)
        if self.expanded:
            self.covariance_ = dense(self)
        return self


@pytest.mark.parametrize("kind", [DashPortfolio, DashIndexTracker])
def test_any_estimator_may_give_factors_and_take_gaps(kind):
    X = planted(40, 9)[0]
    y = X.mean(axis=1)
    X[:5, 2] = np.nan
    factored, expanded = (
        kind(3, covariance_estimator=OneFactor(flag), missing="estimate").fit(X, y)
        for flag in (False, True)
    )
    assert_allclose(factored.weights_, expanded.weights_)
    assert factored.solution_.objective == pytest.approx(expanded.solution_.objective)


def test_an_asset_needs_half_of_the_periods_and_the_last():
    X = pd.DataFrame(planted(40, 5)[0], columns=["half", "less", "ended", "holes", "whole"])
    X.iloc[:20, 0] = X.iloc[:21, 1] = X.iloc[-1, 2] = X.iloc[::4, 3] = np.nan
    model = DashPortfolio(3, min_weights=0.1, min_assets=3, **GAPS).fit(X)
    assert model.dropped_assets_.tolist() == ["less", "ended"]
    assert model.expected_return_ == pytest.approx(X.mean() @ model.weights_)
    with pytest.raises(ValueError, match="No asset has a return in half"):
        model.fit(X.assign(half=np.nan, whole=np.nan, holes=np.nan))


def test_a_mean_estimator_sees_no_gap():
    X = planted(40, 5)[0]
    X[:10, 0] = np.nan
    model = DashPortfolio(3, mean_estimator=LedoitWolf(), **GAPS).fit(X)
    assert_allclose(model.mean_estimator_.location_[1:], X.mean(axis=0)[1:])


@pytest.mark.parametrize("estimator", [None, LedoitWolf()])
def test_gaps_need_an_estimator_that_takes_them(estimator):
    X = planted(40, 5)[0]
    X[3, 0] = np.nan
    with pytest.raises(ValueError, match='covariance_estimator="auto"'):
        DashPortfolio(3, covariance_estimator=estimator, missing="estimate").fit(X)


@pytest.mark.parametrize("kind", [DashPortfolio, DashIndexTracker])
def test_a_backtest_with_gaps_sees_no_later_row(kind):
    X = planted(100, 12)[0]
    y = X.mean(axis=1)
    X[:35, 0] = X[10:14, 1] = np.nan
    model = kind(4, covariance_estimator="auto", missing="estimate", solver=QUICK)
    weights = walk_forward(model, X, y, train_size=60, test_size=20).weights.to_numpy()
    for start, found in zip((0, 20), weights, strict=True):
        model.fit(X[start : start + 60], y[start : start + 60])
        assert model.dropped_assets_.tolist() == ([] if start else [0])
        assert_array_equal(found, model.weights_)
