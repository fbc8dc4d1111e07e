"""The compiled losses, against their definitions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from skdash.core.losses import Logistic, Multinomial

ROWS = 30
SHAPES = pytest.mark.parametrize(("classes", "width"), [(2, 1), (3, 3), (3, 2), (12, 12), (12, 11)])


def drawn(classes, width, seed=0):
    rng = np.random.default_rng(seed)
    y, weights = rng.integers(classes, size=ROWS), 10 ** rng.uniform(-3, 3, ROWS)
    loss = Logistic(y, weights) if classes == 2 else Multinomial(y, weights, classes, width)
    return loss, y, weights, rng


@SHAPES
def test_the_derivatives_are_those_of_the_deviance(classes, width):
    loss, y, weights, rng = drawn(classes, width)
    eta, v = rng.normal(size=(2, width, ROWS))
    coding = np.eye(classes)[:, slice(1, 2) if classes == 2 else slice(width)]
    scores, change = coding @ eta, coding @ v
    chances = softmax(scores, axis=0)
    deviance, neg_gradient, curvature = loss.at(eta)
    assert_allclose(deviance, 2 * weights @ (logsumexp(scores, axis=0) - scores[y, range(ROWS)]))
    assert_allclose(neg_gradient, coding.T @ (np.eye(classes)[:, y] - chances) * weights)
    product = coding.T @ (chances * (change - (chances * change).sum(axis=0))) * weights
    assert_allclose(loss.hessian_times(curvature, v), product)
    assert curvature.size <= 2 * eta.size
    assert loss.gradient_at(eta)[0] == deviance
    assert np.array_equal(loss.gradient_at(eta)[1], neg_gradient)


@SHAPES
@pytest.mark.parametrize("scale", [0.0, 1.0, 30.0, 2000.0])
def test_fenchels_inequality_holds_and_is_tight_at_the_gradient(classes, width, scale):
    for seed in range(20):
        loss, _, _, rng = drawn(classes, width, seed)
        eta, other = scale * rng.normal(size=(2, width, ROWS))
        deviance, u = loss.gradient_at(eta)
        rounding = 1e-13 * loss.mass * (1 + scale)
        assert abs(deviance + 2 * np.vdot(u, eta) + loss.conjugate_at(u)) <= rounding
        for dual in (u, 0 * u, rng.uniform() * u, (u + loss.gradient_at(other)[1]) / 2):
            assert (conjugate := loss.conjugate_at(dual)) <= 0
            for point in (eta, other, eta + 1e-3 * rng.normal(size=eta.shape)):
                assert loss.at(point)[0] >= -2 * np.vdot(dual, point) - conjugate - rounding


@SHAPES
def test_the_conjugate_is_infinite_outside_its_domain(classes, width):
    loss, *_ = drawn(classes, width)
    u = loss.gradient_at(np.zeros((width, ROWS)))[1]
    for factor in (-1e-9, 2.1, np.nan, np.inf):
        assert loss.conjugate_at(factor * u) == np.inf
    if width == classes:  # The probabilities of a row no longer sum to 1.
        for shift in (-1e-9, 1e-9):
            assert loss.conjugate_at(u + shift * np.abs(u)) == np.inf


@SHAPES
def test_a_loss_can_be_pickled(classes, width):
    loss, _, _, rng = drawn(classes, width)
    again, eta = pickle.loads(pickle.dumps(loss)), rng.normal(size=(width, ROWS))
    assert again.name == ("logistic" if classes == 2 else "multinomial")
    assert again.at(eta)[0] == loss.at(eta)[0]
