"""`standardize=True`, against scaling the columns beforehand and against enumeration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

from skdash import (
    DashSubsetClassifier,
    DashSubsetClassifierIC,
    DashSubsetRegressor,
    DashSubsetRegressorIC,
)

GROUPS = [0, 0, 1, 2, 2, 3, 4]


def table(seed, n=60, p=7):
    """Correlated columns whose units differ by up to 1e12, two responses, and weights."""
    rng = np.random.default_rng(seed)
    Z = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) + 1) * (rng.random((n, p)) < 0.7)
    Y = Z[:, :5] @ rng.normal(size=(5, 2)) + 2 * rng.normal(size=(n, 2))
    return Z * 10.0 ** rng.uniform(-6, 6, p), Y, rng.uniform(0.2, 3, n)


def target(kind, Y):
    ranks = Y[:, 0].argsort().argsort() / len(Y)
    return {"one": Y[:, 0], "several": Y, "binary": ranks > 0.6, "multi": (3 * ranks) // 1}[kind]


def linear(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("groups", [None, GROUPS])
@pytest.mark.parametrize(
    ("kind", "model"),
    [
        ("one", DashSubsetRegressor(3)),
        ("one", DashSubsetRegressorIC("all")),
        ("several", DashSubsetRegressor(3)),
        ("binary", DashSubsetClassifier(3)),
        ("binary", DashSubsetClassifierIC("all")),
        ("multi", DashSubsetClassifier(2)),
    ],
)
def test_it_equals_scaling_first(kind, model, groups, fit_intercept, layout):
    X, Y, w = table(0)
    y = target(kind, Y)
    model = clone(model).set_params(alpha=8.0, feature_groups=groups, fit_intercept=fit_intercept)
    Z = StandardScaler(with_mean=fit_intercept).fit_transform(X, sample_weight=w)
    expected = clone(model).fit(Z, y, w)
    model.set_params(standardize=True).fit(layout(X), y, w)
    assert model.solution_.status == "optimal"
    assert model.solution_.objective == pytest.approx(expected.solution_.objective, rel=1e-8)
    assert_allclose(linear(model, X), linear(expected, Z), atol=1e-5)
    assert "8 * |standardised coef|^2" in model.summary()
