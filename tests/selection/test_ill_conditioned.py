"""Nearly collinear columns and nearly exact fits: no false "optimal", and no false bound.

A start time and an end time span what a start time and a duration do. So the oracle fits the
duration wherever both are held, and never meets the ill-conditioned pair.
"""

import warnings

import numpy as np
import pytest

from skdash import DashSolver, DashSubsetClassifier, DashSubsetRegressor
from skdash.exceptions import DataWarning
from tests.selection import enumeration


@pytest.mark.parametrize("kind", ["groups", "responses", "bounded", "classes"])
@pytest.mark.parametrize("digits", [4, 6, 7, 8, 10, 12])
@pytest.mark.parametrize("together", [False, True])
def test_a_signal_between_two_nearly_equal_columns(kind, digits, together):
    rng = np.random.default_rng([digits, together])
    X, duration = rng.standard_normal((120, 7)), rng.standard_normal(120)
    X[:, 1] = X[:, 0] + 10.0**-digits * duration
    y = 2 * duration + X[:, 4] + 0.7 * X[:, 5] + rng.standard_normal(120)
    y = {"responses": np.column_stack([y, y - X[:, 6]]), "classes": (y > 0).astype(int)}.get(
        kind, y
    )
    labels = [0, 0 if together else 1, 2, 2, 4, 5, 6]
    tidy = np.column_stack([X[:, 0], (X[:, 1] - X[:, 0]) * 10.0**digits, X[:, 2:]])
    loss = enumeration.logistic if kind == "classes" else enumeration.squares
    best = min(
        loss((tidy if {0, labels[1]} <= s else X)[:, np.isin(labels, list(s))], y, np.ones(120))
        for s in enumeration.subsets(labels, 3)
        if len(s) == 3
    )
    estimator = DashSubsetClassifier if kind == "classes" else DashSubsetRegressor
    bounds = (None, 1e15) if kind == "bounded" else None
    model = estimator(3, feature_groups=labels, bounds=bounds, solver=DashSolver(certify=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = model.fit(X, y).solution_
    assert solution.lower_bound <= best * (1 + 1e-9)
    assert solution.objective == pytest.approx(best, rel=1e-6 if digits <= 10 else 1e-3)
    if solution.status != "optimal":
        assert digits >= 10
        assert any(w.category is DataWarning and "columns 0, 1" in str(w.message) for w in caught)
    assert solution.status != "optimal" or digits <= 10


@pytest.mark.parametrize("responses", [1, 2])
@pytest.mark.parametrize("size", [1e-6, 1e-9, 1e-12])
def test_a_small_term_beside_a_large_one_is_found(size, responses):
    X = np.random.default_rng(0).standard_normal((60, 12))
    y = np.tile(X[:, 0] + X[:, 1] + size * X[:, 9] + size / 50 * X[:, 5] ** 2, (responses, 1)).T
    model = DashSubsetRegressor(2, feature_groups=np.arange(12) // 2).fit(X, y.squeeze())
    assert (model.selected_groups_, model.solution_.status) == ([0, 4], "optimal")


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("estimator", [DashSubsetRegressor, DashSubsetClassifier])
def test_the_rounding_of_a_sum_is_never_fitted(dtype, estimator):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((3000, 4)).astype(dtype)
    X[:, 2] = X[:, 0] + X[:, 1]
    y = (X[:, 0] + rng.logistic(size=3000) > 0).astype(int)
    model = estimator(3, feature_groups=[0, 0, 1, 2]).fit(X, y)
    assert np.abs(model.coef_).max() < 5 and model.solution_.status == "optimal"


@pytest.mark.parametrize("far", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("label", [0, 1])
def test_one_row_far_out_hides_no_column(far, label):
    """Its curvature dwarfs the others', so Newton's steps look finished long before they are."""
    rng = np.random.default_rng(2)
    X = rng.standard_normal((200, 3))
    y = (X @ [2, 1, 0] + rng.logistic(size=200) > 0).astype(int)
    alone = enumeration.logistic(X[1:, [1 - label]], y[1:], np.ones(199))
    X[0], y[0] = [far, 50.0 * (2 * label - 1), 0], label
    solution = DashSubsetClassifier(1, solver=DashSolver(certify=True)).fit(X, y).solution_
    assert solution.lower_bound <= alone * (1 + 1e-6)
    assert solution.objective == pytest.approx(alone, rel=1e-4) or solution.status != "optimal"
    assert solution.status == "optimal" or far > 1e4
