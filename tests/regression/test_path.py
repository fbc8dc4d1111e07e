"""subset_path, and the information criteria that choose from it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import comb

from skdash.core.settings import DashSolver
from skdash.regression import DashSubsetRegressorIC, subset_path
from tests.regression.helpers import correlated, ranked_subsets


@pytest.mark.parametrize(("lower", "alpha"), [(-np.inf, 0.0), (0.0, 4.0), (0.4, 0.0)])
def test_every_size_equals_enumeration(lower, alpha):
    X, y = correlated(30, 8, noise=2.0)
    weights = np.linspace(0.5, 2, 30)
    path = subset_path(
        X, y, [5, 1, 2, 3, 2, 12], alpha=alpha, bounds=(lower, None), include=[1],
        sample_weight=weights,
    )  # fmt: skip
    assert list(path.ks) == [1, 2, 3, 5, 12]
    every = ranked_subsets(X, y, range(9), weights=weights, alpha=alpha, lower=lower, include=[1])
    best = [min(value for value, subset in every if len(subset) <= k) for k in path.ks]
    assert_allclose(path.objectives, best)
    residuals = y - path.coefs @ X.T - path.intercepts[:, None]
    assert_allclose(path.rss, residuals**2 @ weights)
    assert_allclose(path.objectives, path.rss + alpha * (path.coefs**2).sum(axis=1))
    assert set(path.to_frame()["status"]) == {"optimal"}


@pytest.mark.parametrize(
    "settings",
    [{"effort": 0}, {"time_limit": 0}, {"method": "two_stage", "time_limit": 0.02}, {}],
    ids=str,
)
def test_the_objective_never_rises(settings):
    X, y = correlated(30, 150, signal=8)
    path = subset_path(X, y, range(13), solver=DashSolver(**settings))
    assert (np.diff(path.objectives) <= 0).all()
    assert (np.count_nonzero(path.coefs, axis=1) <= path.ks).all()
    assert_allclose(path.rss, ((y - path.coefs @ X.T - path.intercepts[:, None]) ** 2).sum(axis=1))


def test_certify_proves_every_size():
    path = subset_path(*correlated(80, 30), range(1, 13), solver=DashSolver(certify=True))
    assert {solution.status for solution in path.solutions} == {"optimal"}


@pytest.mark.parametrize(
    ("shape", "arguments", "ks"),
    [
        ((50, 4), {}, range(1, 5)),
        ((50, 25), {}, range(1, 21)),
        ((6, 25), {}, range(1, 6)),
        ((50, 6), {"include": [0, 1], "exclude": [2]}, range(2, 6)),
    ],
)
def test_default_sizes(shape, arguments, ks):
    assert list(subset_path(*correlated(*shape), **arguments).ks) == list(ks)


@pytest.mark.parametrize("ks", [[], 5, [1.5], [-1]])
def test_bad_sizes(ks):
    with pytest.raises(ValueError, match="ks"):
        subset_path(*correlated(20, 4), ks)


@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic"])
def test_criteria_follow_their_formulas(criterion):
    n, p = 40, 8
    X, y = correlated(n, p, noise=2.0)
    ks = np.arange(p + 1)
    rss = np.array([ranked_subsets(X, y, [k])[0][0] for k in ks])
    deviance = n * np.log(2 * np.pi * rss / n) + n
    expected = {
        "aic": deviance + 2 * (ks + 1),
        "bic": deviance + np.log(n) * (ks + 1),
        "ebic": deviance + np.log(n) * (ks + 1) + 2 * np.log(comb(p, ks)),
    }[criterion]
    model = DashSubsetRegressorIC(ks, criterion=criterion).fit(X, y)
    assert_allclose(model.criterion_, expected)
    assert model.k_ == np.argmin(expected) == model.support_.sum()
    assert criterion.upper() in model.summary()


def test_extended_bic_finds_the_truth_in_wide_data():
    model = DashSubsetRegressorIC(range(1, 8), criterion="ebic").fit(*correlated(80, 400))
    assert list(model.get_support(indices=True)) == [0, 199, 399]


def test_weights_that_are_not_counts_have_no_scale():
    X, y = correlated(60, 8)
    weights = np.linspace(0.5, 1.5, 60)
    small, large = (DashSubsetRegressorIC().fit(X, y, c * weights) for c in (1 / 60, 1e3))
    assert_allclose(np.diff(small.criterion_), np.diff(large.criterion_))


def test_unknown_criterion():
    with pytest.raises(ValueError, match="ebic"):
        DashSubsetRegressorIC(criterion="hqc").fit(*correlated(20, 4))
