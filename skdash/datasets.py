"""Synthetic problems of known structure, for examples, tests and benchmarks."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Literal, overload

import numpy as np
from sklearn.utils import check_scalar

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import FactorCovariance, Floats

__all__ = ["make_factor_problem"]


@overload
def make_factor_problem(
    p: int, *, kappa: float = ..., seed: int = ..., n_factors: int | None = ...,
    premium: float = ..., noise: float = ..., specific_variance: float = ...,
    form: Literal["dense"] = ...,
) -> tuple[Floats, Floats]: ...  # fmt: skip


@overload
def make_factor_problem(
    p: int, *, kappa: float = ..., seed: int = ..., n_factors: int | None = ...,
    premium: float = ..., noise: float = ..., specific_variance: float = ...,
    form: Literal["factor"],
) -> tuple[FactorCovariance, Floats]: ...  # fmt: skip


@filled_from(_references)
def make_factor_problem(
    p: int,
    *,
    kappa: float = 1e3,
    seed: int = 0,
    n_factors: int | None = None,
    premium: float = 0.4,
    noise: float = 0.05,
    specific_variance: float = 1e-4,
    form: Literal["dense", "factor"] = "dense",
) -> tuple[Floats | FactorCovariance, Floats]:
    """Make a spiked covariance and expected returns, after section 5.1 of the DASH paper.

    With random orthonormal columns in U, and standard normal z::

        Σ = U·diag(λ − σ²)·U' + σ²·I
        μ = premium·v + noise·v·z,  where v = √diag(Σ)

    The first λ is κσ², and the others are uniform between max(κ / 2, 1)·σ² and κσ².

    Parameters
    ----------
    p : int
        The number of assets.
    kappa : float, default=1e3
        The condition number κ of Σ, at least 1. The larger it is, the harder the problem.
    seed : int, default=0
        The same p and seed give the same random draws for every `kappa`.
    n_factors : int, default=None
        The number of columns of U, at most p. None is ``p // 10``, and at least 1.
    premium : float, default=0.4
        The expected return for each unit of volatility.
    noise : float, default=0.05
        The standard deviation of that premium from asset to asset.
    specific_variance : float, default=1e-4
        The variance σ², above 0, which is the smallest eigenvalue of Σ.
    form : {"dense", "factor"}, default="dense"
        Whether Σ is an array or a `FactorCovariance`, for which no p × p array is formed.

    Returns
    -------
    sigma : ndarray of shape (p, p), or FactorCovariance
        The covariance Σ.
    mu : ndarray of shape (p,)
        The expected returns μ.

    See Also
    --------
    skdash.solve : Takes the two as they are.

    References
    ----------
    {DASH_PAPER}

    Examples
    --------
    >>> import numpy as np
    >>> from skdash.datasets import make_factor_problem
    >>> sigma, mu = make_factor_problem(100, kappa=1e3, seed=0)
    >>> sigma.shape, round(float(np.linalg.cond(sigma)))
    ((100, 100), 1000)
    >>> make_factor_problem(50_000, n_factors=5, form="factor")[0].loadings.shape
    (50000, 5)
    """
    check_scalar(p, "p", Integral, min_val=1)
    check_scalar(seed, "seed", Integral, min_val=0)
    rank = max(p // 10, 1) if n_factors is None else n_factors
    check_scalar(rank, "n_factors", Integral, min_val=1, max_val=p)
    for name, value, least in (
        ("kappa", kappa, 1.0),
        ("premium", premium, None),
        ("noise", noise, 0.0),
        ("specific_variance", specific_variance, None),
    ):
        if not np.isfinite(check_scalar(value, name, Real, min_val=least)):
            raise ValueError(f"{name} must be finite; got {value}.")
    if specific_variance <= 0:
        raise ValueError(f"specific_variance must be above 0; got {specific_variance}.")
    if form not in ("dense", "factor"):
        raise ValueError(f"form must be 'dense' or 'factor'; got {form!r}.")

    rng = np.random.default_rng([seed, p])
    loadings = np.linalg.qr(rng.standard_normal((p, rank)))[0]
    largest = kappa * specific_variance
    eigenvalues = rng.uniform(max(0.5 * largest, specific_variance), largest, rank)
    eigenvalues[0] = largest
    loadings *= np.sqrt(eigenvalues - specific_variance)
    volatility = np.sqrt(np.einsum("ij,ij->i", loadings, loadings) + specific_variance)
    mu = premium * volatility + noise * volatility * rng.standard_normal(p)
    if form == "factor":
        return FactorCovariance(loadings, np.full(p, float(specific_variance))), mu
    sigma = loadings @ loadings.T
    sigma[np.diag_indices(p)] += specific_variance
    return sigma, mu
