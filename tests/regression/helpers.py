"""Data and answers by brute force, independent of the package."""

from itertools import combinations

import numpy as np
from scipy.optimize import lsq_linear


def base_case():
    """20 × 4, with y = 3·x0 + x1 + small noise."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20, 4))
    return X, 3 * X[:, 0] + X[:, 1] + 0.01 * rng.standard_normal(20)


def correlated(n, p, seed=0, signal=3, noise=1.0):
    """Neighbouring columns are correlated, and `signal` of them make y."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    X[:, 1:] += 0.8 * X[:, :-1]
    true = np.linspace(0, p - 1, signal).astype(int)
    return X, X[:, true] @ np.linspace(1, 2, signal) + noise * rng.standard_normal(n) + 5


def objective(model, X, y, weights=1.0, alpha=0.0):
    residual = np.asarray(y) - np.asarray(X) @ model.coef_ - model.intercept_
    return np.sum(weights * residual**2) + alpha * model.coef_ @ model.coef_


def ranked_subsets(
    X, y, sizes, *, weights=None, alpha=0.0, intercept=True, lower=-np.inf, upper=np.inf,
    include=(), exclude=(),
):  # fmt: skip
    """(objective, subset) for every allowed subset of these sizes, best first."""
    n, p = X.shape
    root = np.sqrt(np.ones(n) if weights is None else weights)
    lower, upper = np.broadcast_to(lower, p), np.broadcast_to(upper, p)
    found = []
    for size in sizes:
        for subset in combinations(sorted(set(range(p)) - set(exclude)), size):
            if not set(include) <= set(subset):
                continue
            held = list(subset)
            data = root[:, None] * np.column_stack([X[:, held], np.full(n, float(intercept))])
            matrix = np.vstack([data, np.sqrt(alpha) * np.eye(size, size + 1)])
            target = np.append(root * y, np.zeros(size))
            box = np.append(lower[held], -np.inf), np.append(upper[held], np.inf)
            fit = lsq_linear(matrix, target, box, method="bvls", tol=1e-14, max_iter=100)
            found.append((2 * fit.cost, subset))
    return sorted(found)
