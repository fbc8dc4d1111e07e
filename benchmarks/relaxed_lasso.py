"""The relaxed lasso of Hastie, Tibshirani and Tibshirani (2020), tuned by cross-validation.

Its coefficients are γ times the lasso's, plus 1 − γ times least squares on the lasso's columns.
Nothing here uses skdash.
"""

import numpy as np
from sklearn.linear_model import lasso_path
from sklearn.model_selection import KFold

GAMMAS = np.linspace(0, 1, 10)
N_PENALTIES = 50


def _path(X: np.ndarray, y: np.ndarray, penalties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, with a row for each γ and penalty, and the intercepts."""
    mean, scale = X.mean(axis=0), X.std(axis=0)
    Z, centred = (X - mean) / scale, y - y.mean()
    lasso = lasso_path(Z, centred, alphas=penalties)[1].T
    refitted = np.zeros_like(lasso)
    for row, coef in zip(refitted, lasso, strict=True):
        held = np.flatnonzero(coef)
        row[held] = np.linalg.lstsq(Z[:, held], centred)[0]
    coefs = np.vstack([gamma * lasso + (1 - gamma) * refitted for gamma in GAMMAS]) / scale
    return coefs, y.mean() - coefs @ mean


def fit(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients and the intercept with the least error over five folds."""
    largest = np.abs((y - y.mean()) @ X / X.std(axis=0)).max() / len(y)
    penalties = largest * np.logspace(0, -2 if X.shape[1] >= len(y) else -3, N_PENALTIES)
    errors = np.zeros(len(GAMMAS) * N_PENALTIES)
    for train, test in KFold().split(X):
        coefs, intercepts = _path(X[train], y[train], penalties)
        errors += ((y[test, None] - X[test] @ coefs.T - intercepts) ** 2).sum(axis=0)
    coefs, intercepts = _path(X, y, penalties)
    return coefs[errors.argmin()], float(intercepts[errors.argmin()])
