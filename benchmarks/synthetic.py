"""Regression data with a known sparse truth."""

from typing import NamedTuple

import numpy as np


class SparseModel(NamedTuple):
    """y = Xβ + noise, where columns i and j have variance 1 and correlation rho^|i − j|."""

    beta: np.ndarray
    rho: float
    snr: float

    @classmethod
    def evenly_spaced(cls, p: int, size: int, rho: float, snr: float) -> "SparseModel":
        """`size` coefficients of 1, evenly spaced. `snr` is var(Xβ) over the noise's variance."""
        beta = np.zeros(p)
        beta[np.linspace(0, p - 1, size).astype(int)] = 1.0
        return cls(beta, rho, snr)

    def variance(self, coef: np.ndarray) -> float:
        """The population variance of X @ coef."""
        held = np.flatnonzero(coef)
        return float(coef[held] @ self.rho ** np.abs(held[:, None] - held) @ coef[held])

    @property
    def noise_variance(self) -> float:
        return self.variance(self.beta) / self.snr

    def draw(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """X and y. X is made in place, so that this takes no more memory than X itself."""
        X = rng.standard_normal((n, len(self.beta)))
        for j in range(1, X.shape[1]):
            X[:, j] = self.rho * X[:, j - 1] + np.sqrt(1 - self.rho**2) * X[:, j]
        return X, X @ self.beta + np.sqrt(self.noise_variance) * rng.standard_normal(n)

    def test_error(self, coef: np.ndarray, intercept: float) -> float:
        """The expected squared error on new rows over the noise's variance: 1 is perfect."""
        return 1 + (self.variance(coef - self.beta) + intercept**2) / self.noise_variance


def planted(n: int, p: int, kind: str, rho: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten evenly spaced coefficients of 1, and a signal of five times the noise's variance.

    Columns i and j have correlation rho^|i − j| in a "chain", and rho if they are all "equal".
    """
    rng, model = np.random.default_rng(seed), SparseModel.evenly_spaced(p, 10, rho, 5.0)
    if kind == "chain":
        return model.draw(n, rng)
    X = rng.normal(0, np.sqrt(1 - rho), (n, p))
    X += rng.normal(0, np.sqrt(rho), (n, 1))
    return X, X @ model.beta + rng.normal(0, np.sqrt((10 + 90 * rho) / 5), n)


def half_useful(p: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The set-up of lmSubsets: 1,000 normal rows, half of the coefficients 1, and unit noise."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((1000, p))
    return X, X[:, rng.permutation(p)[: p // 2]].sum(axis=1) + rng.standard_normal(1000)
