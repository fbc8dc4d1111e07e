"""An index's weights, estimated from its returns and those of the assets."""

from __future__ import annotations

import numpy as np

from skdash.core import Floats, Mask

_PENALTIES = (3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-5)
_FOLDS = 5
_MOST_STEPS = 50


def implied_weights(values: Floats, index: Floats) -> tuple[Floats, float]:
    """The index's weights, and the variance of their tracking error on rows that were held out."""
    active = values - index[:, None]
    active -= active.mean(axis=0)
    scale = np.sqrt((active**2).mean(axis=0))
    scale = np.maximum(scale, 1e-8 * scale.max() or 1.0)
    active /= scale
    n, p = active.shape
    fold = np.arange(n) % _FOLDS
    errors = np.zeros(len(_PENALTIES))
    for i in range(min(_FOLDS, n)):
        held = np.ones(p, dtype=bool)
        for j, penalty in enumerate(_PENALTIES):
            weights = _ridge(active[fold != i], 1 / scale, penalty * n, held)
            held = weights > 0
            errors[j] += ((active[fold == i] @ weights) ** 2).sum() / (n - 1)
    best = int(errors.argmin())
    weights = _ridge(active, 1 / scale, _PENALTIES[best] * n, np.ones(p, dtype=bool))
    return weights / scale, float(errors[best])


def _ridge(rows: Floats, budget: Floats, penalty: float, held: Mask) -> Floats:
    """The least |Av|² + penalty |v|² with v ≥ 0 and budget'v = 1, from a guess at its support."""
    for _ in range(_MOST_STEPS):
        part = rows[:, held]
        gram = part @ part.T + penalty * np.eye(len(rows))
        slack = budget - rows.T @ np.linalg.solve(gram, part @ budget[held])
        if np.array_equal(slack > 0, held):
            break
        held = slack > 0
    weights = np.maximum(slack, 0.0)
    return np.asarray(weights / (budget @ weights))
