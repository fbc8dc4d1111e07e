"""Proofs on a reduced table, against enumeration in exact arithmetic, and its rounding model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdash.core import EPSILON
from skdash.regression.extended import ExtendedColumns
from skdash.selection.design import Design
from skdash.selection.inputs import Sample
from skdash.selection.tall.design import ReducedDesign
from skdash.selection.tall.reducer import reduce_rows
from tests.draws import batches, check_each
from tests.regression import test_exact


def both_designs(X, y, weights=None, intercept=True):
    weights = np.ones(len(X)) if weights is None else weights
    sample = Sample(X, y, weights, None, float(np.finfo(X.dtype).eps))
    return ReducedDesign(reduce_rows(sample), sample, intercept, sample), Design(sample, intercept)


@pytest.mark.parametrize("seeds", batches(150), ids=str)
def test_hard_fits_equal_exact_enumeration(reduced, seeds):
    check_each(test_exact.check, seeds)


def test_a_row_of_huge_weight_hides_no_small_term(reduced):
    test_exact.check(200043)


def check_rounding_model(seed):
    rng = np.random.default_rng(seed)
    n, p = int(rng.integers(20, 200)), 5
    X = rng.standard_normal((n, p)) * 10 ** rng.uniform(-3, 3, p) + rng.choice([0, 1e4], p)
    X[:, 0] = 0.1
    X = X.astype(rng.choice([np.float32, np.float64]))
    y = rng.standard_normal((n, 2)) + 3
    y[:, 0] = y[:, 0].astype(np.float32)
    weights = rng.integers(0, 4, n) * rng.choice([1, 0.3])
    weights[rng.choice(n, rng.integers(9), replace=False)] = 10.0 ** rng.integers(3, 14)
    whole = both_designs(X, y, weights, bool(rng.integers(2)))
    for design, loaded in (whole, *([one.response(r) for one in whole] for r in range(2))):
        for name in ("rank_limit", "observations", "y_precision", "varies"):
            assert_array_equal(getattr(design, name), getattr(loaded, name), name)
        for name in ("scale", "magnitude", "rounding", "y_length", "y_magnitude", "total"):
            assert_allclose(getattr(design, name), getattr(loaded, name), rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("seeds", batches(50), ids=str)
def test_the_rounding_model_is_that_of_the_rows(reduced, seeds):
    check_each(check_rounding_model, seeds)


@pytest.mark.parametrize("shape", [(100_000, 6), (12_000, 60)])
@pytest.mark.parametrize("kind", ["correlated", "indicators", "drifting"])
@pytest.mark.parametrize("has_copy", [False, True])
def test_long_sums_stay_within_the_stated_errors(shape, kind, has_copy):
    (n, p), rng = shape, np.random.default_rng(0)
    X = rng.standard_normal((n, p)) + 3 * rng.standard_normal((n, 1))
    X = {"correlated": X, "indicators": 1.0 * (X > 1), "drifting": X + 1e9 + np.arange(n)[:, None]}
    X = X[kind]
    if has_copy:
        X[:, -1] = X[:, 0]
    design, index = both_designs(X, rng.standard_normal(n))[0], np.arange(p)
    high, low = ExtendedColumns(design, index, 0.0).gram()[:, :p, :p]
    error = design.quadratic(0.0).block(index) - high - low
    assert np.linalg.norm(error, 2) <= design.gram_error / 2
    if has_copy:
        difference = design.combine(index[[0, -1]], np.array([[1.0], [-1.0]]))
        assert np.linalg.norm(difference) <= 8 * EPSILON


@pytest.mark.parametrize("intercept", [False, True])
def test_the_gradient_at_a_nearly_exact_fit_is_from_the_rows(reduced, intercept):
    rng = np.random.default_rng(0)
    X, held = rng.standard_normal((200, 5)) + 2, np.array([0, 3])
    y = X[:, 0] - 2 * X[:, 3] + 1e-14 * X[:, 1]
    found = []
    for design in both_designs(X, y, rng.uniform(0.5, 2, 200), intercept):
        x = np.array([1.0, -2.0]) * design.scale[held]
        found.append(ExtendedColumns(design, held, 0.0).negative_gradient(x, np.ones(2, bool)))
    (gradient, length), (expected, expected_length) = found
    assert length == pytest.approx(expected_length, rel=1e-9, abs=0)
    assert_allclose(gradient, expected, rtol=0, atol=1e-9 * length)
