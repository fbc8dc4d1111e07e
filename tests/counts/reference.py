"""Poisson fits that share no code with skdash: reweighted least squares, and enumeration."""

import itertools

import numpy as np
from scipy import special


def deviance(y, logs, weights):
    """Of the counts y, whose means have these logarithms."""
    gap = np.minimum(logs, 300) - np.log(np.where(y > 0, y, 1))
    return 2 * weights @ np.where(y > 0, y * (np.expm1(gap) - gap), np.exp(gap))


def minimise(Z, y, offset, weights, ridge, start):
    """The least deviance of offset + Z @ x, plus Σ ridge·x², and that x."""

    def value_at(x):
        return deviance(y, offset + Z @ x, weights) + ridge @ x**2

    x, value = start, value_at(start)
    for _ in range(150 if len(x) else 0):
        means = np.exp(np.clip(offset + Z @ x, -200, 200))
        root = np.vstack([Z * np.sqrt(weights * means)[:, None], np.diag(np.sqrt(ridge))])
        lengths = np.linalg.norm(root, axis=0) + 1e-300
        inverse = np.linalg.pinv(root / lengths, 1e-11) / lengths[:, None]
        step = inverse @ (inverse.T @ (Z.T @ (weights * (y - means)) - ridge * x))
        for share in 0.25 ** np.arange(20):
            if (trial := value_at(x + share * step)) < value:
                break
        else:
            break
        x, value, gain = x + share * step, trial, value - trial
        if gain < 1e-15 * value:
            break
    return value, x


def fit(X, y, exposure, weights, alpha=0.0, intercept=True, lower=-np.inf):
    """The least objective on all of X. With a `lower` bound, each face of the box is tried."""
    best, level = np.inf, np.log(weights @ y / (weights @ exposure))
    for face in itertools.product([False, True][: 1 + np.isfinite(lower)], repeat=X.shape[1]):
        held = np.array(face, dtype=bool)
        fixed = np.full(held.sum(), lower)
        Z = np.column_stack([X[:, ~held], np.ones((len(y), int(intercept)))])
        is_slope = np.arange(Z.shape[1]) < (~held).sum()
        offset = np.log(exposure) + X[:, held] @ fixed
        value, x = minimise(Z, y, offset, weights, alpha * is_slope, level * ~is_slope)
        if (x[is_slope] >= lower).all():
            best = min(best, value + alpha * fixed @ fixed)
    return best


def log_likelihood(y, means):
    return np.sum(special.xlogy(y, means) - means - special.gammaln(y + 1))


def planted(n=300, p=6, seed=0):
    """X, counts and exposure. The columns 1 and 4 matter."""
    rng = np.random.default_rng(seed)
    X, exposure = rng.standard_normal((n, p)), 10 ** rng.uniform(-1, 1, n)
    return X, rng.poisson(exposure * np.exp(0.5 * X[:, 1] - 0.4 * X[:, 4])).astype(float), exposure
