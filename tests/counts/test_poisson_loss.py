"""The compiled Poisson deviance, against its definition."""

import pickle
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from skdash.core import Poisson

ROWS = 40


def drawn(seed):
    rng = np.random.default_rng(seed)
    y = rng.poisson(1.5, ROWS) * 10 ** rng.uniform(-2, 2, ROWS)
    weights = 10 ** rng.uniform(-3, 3, ROWS)
    return Poisson(y, weights, 0.0), y, weights, rng


def test_the_derivatives_are_those_of_the_deviance():
    loss, y, weights, rng = drawn(0)
    eta = np.log(y + 0.1) + rng.normal(0, 0.1, (1, ROWS))
    deviance, neg_gradient, curvature = pickle.loads(pickle.dumps(loss)).at(eta)
    assert_allclose(deviance, 2 * weights @ special.kl_div(y, np.exp(eta[0])), rtol=1e-11)
    assert_allclose(neg_gradient, weights * (y - np.exp(eta)), rtol=1e-9)
    assert_allclose(curvature, weights * np.exp(eta), rtol=1e-13)


@pytest.mark.parametrize("eta", [1e-9, -1e-4, 0.062, -0.062, 0.063, -0.063, 3.0, -800.0])
def test_a_close_fit_keeps_its_digits(eta):
    exact = 2 * (Decimal(eta).exp() - 1 - Decimal(eta))
    found = Poisson([1.0], [1.0], 0.0).at(np.array([[eta]]))[0]
    assert found == pytest.approx(float(exact), rel=3e-13 if abs(eta) > 1e-6 else 1e-8, abs=0)


def test_nothing_overflows():
    loss, *_ = drawn(0)
    for part in loss.at(np.linspace(-1e12, 1e12, ROWS)[None]):
        assert np.isfinite(part).all()


@pytest.mark.parametrize("scale", [0.0, 0.01, 1.0, 30.0])
def test_fenchels_inequality_holds_and_is_tight_at_the_gradient(scale):
    for seed in range(20):
        loss, y, weights, rng = drawn(seed)
        eta, other = np.log(y + 0.01) + scale * rng.normal(size=(2, 1, ROWS))
        deviance, u = loss.gradient_at(eta)
        rounding = 1e-13 * (deviance + weights @ y) * (1 + scale)
        assert abs(deviance + 2 * np.vdot(u, eta) + loss.conjugate_at(u)) <= 10 * rounding
        for dual in (u, 0 * u, rng.uniform() * u):
            for point in (eta, other, eta + 1e-3 * rng.normal(size=eta.shape)):
                bound = -2 * np.vdot(dual, point) - loss.conjugate_at(dual)
                assert loss.at(point)[0] >= bound - 10 * rounding


def test_the_conjugate_is_infinite_where_a_mean_would_be_negative():
    loss, y, weights, _ = drawn(0)
    for u in (weights * y + 1e-6, y * np.nan, y - np.inf):
        assert loss.conjugate_at(u[None]) == np.inf
