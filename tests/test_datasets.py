import numpy as np
import pytest

from skdash.datasets import make_factor_problem


def test_the_reference_instance():
    sigma, mu = make_factor_problem(100, kappa=1e6, seed=0)
    assert sigma[0, 0] == pytest.approx(7.921931597, abs=1e-9)
    assert mu[0] == pytest.approx(1.016001658, abs=1e-9)
    np.testing.assert_array_equal(sigma, sigma.T)


@pytest.mark.parametrize("kappa", [1, 1.5, 10, 1e6])
def test_the_spectrum_is_as_asked(kappa):
    sigma, _ = make_factor_problem(40, kappa=kappa, seed=3, n_factors=7, specific_variance=2.0)
    values = np.linalg.eigvalsh(sigma)
    np.testing.assert_allclose(values[:33], 2.0, rtol=1e-8)
    assert values[-1] == pytest.approx(2.0 * kappa)
    assert values[33] >= kappa


def test_premium_and_noise():
    sigma, mu = make_factor_problem(2000, n_factors=3, premium=0.7, noise=0.2)
    ratio = mu / np.sqrt(sigma.diagonal())
    assert (ratio.mean(), ratio.std()) == pytest.approx((0.7, 0.2), abs=0.02)


@pytest.mark.parametrize("p", [1, 5, 60])
def test_both_forms_are_the_same_problem(p):
    sigma, mu = make_factor_problem(p, seed=1)
    factor, same_mu = make_factor_problem(p, seed=1, form="factor")
    expanded = factor.loadings @ factor.loadings.T + np.diag(factor.specific)
    np.testing.assert_allclose(expanded, sigma)
    np.testing.assert_array_equal(mu, same_mu)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("p", 0),
        ("kappa", 0.5),
        ("kappa", np.nan),
        ("n_factors", 11),
        ("noise", -1),
        ("seed", -1),
        ("specific_variance", 0),
        ("form", "sparse"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        make_factor_problem(**{"p": 10, name: value})
