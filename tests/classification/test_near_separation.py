"""The warning that a fit with no ridge nearly separates the classes."""

import warnings

import numpy as np
import pytest
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

from skdash import (
    DashSolver,
    DashSubsetClassifier,
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
)
from skdash.exceptions import DataWarning

X, Y = load_breast_cancer(return_X_y=True)
QUICK = DashSolver(effort=0, certify=False)


def messages(model, *data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*data)
    return [str(warning.message) for warning in caught if "separate" in str(warning.message)]


@pytest.mark.parametrize(
    "model",
    [
        DashSubsetClassifier(),
        DashSubsetClassifier(class_weight="balanced", solver=QUICK),
        DashSubsetClassifierCV([10], cv=3, solver=QUICK),
        DashSubsetClassifierIC([10, 11], criterion="aic", solver=QUICK),
    ],
)
def test_it_is_given_once_and_names_the_remedy(model):
    (message,) = messages(model, X, Y)
    assert "nearly separate the classes" in message
    assert 'alphas="auto"' in message


def test_it_is_not_given_for_a_size_that_only_the_folds_tried():
    model = DashSubsetClassifierCV([2, 14], cv=3, solver=QUICK)
    assert not messages(model, X, Y)
    assert model.k_ == 2


@pytest.mark.parametrize("remedy", [{"k": 3}, {"alpha": 1.0, "standardize": True}])
def test_each_remedy_ends_it(remedy):
    assert not messages(DashSubsetClassifier(solver=QUICK, **remedy), X, Y)


def test_the_scale_of_the_weights_does_not_matter():
    assert not messages(DashSubsetClassifier(3, solver=QUICK), X, Y, np.full(len(Y), 1e-3))
    assert messages(DashSubsetClassifier(solver=QUICK), X, Y, np.full(len(Y), 100.5))


@pytest.mark.parametrize(
    ("n", "signal", "offset"), [(40, 0, 0), (200, 1, 0), (2000, 4, 0), (2000, 1, -5)]
)
def test_ordinary_fits_are_quiet(n, signal, offset):
    """Noise in few rows, a moderate signal, a strong one in many rows, and a rare class."""
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, 8))
        y = rng.random(n) < expit(offset + signal * X[:, :4].sum(axis=1))
        assert not messages(DashSubsetClassifier(8, solver=QUICK), X, y)


def test_full_separation_names_the_remedy_too():
    with pytest.warns(DataWarning, match=r'no maximum.*alphas="auto"'):
        DashSubsetClassifier(1).fit(X, X[:, 0] > 14)
