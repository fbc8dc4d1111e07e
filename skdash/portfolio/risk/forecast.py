"""What turns a tracker's modelled variance into a forecast for new periods.

A search picks the assets whose errors of estimation flatter them, so (w − b)'Σ(w − b) is too low
at its answer. That optimism (Efron, 1986) is measured by cross-validating the whole procedure,
with forward selection in place of the search.
"""

from __future__ import annotations

import numpy as np

from skdash.core import Floats
from skdash.portfolio.risk.factors import FactorModel, factor_model
from skdash.portfolio.risk.implied import ImpliedIndex
from skdash.portfolio.risk.sample import recency

_FOLDS = 4
# The budget is a penalty of this many times the mean variance.
_BUDGET_PENALTY = 1e3


def unmodelled_variance(
    implied: ImpliedIndex, values: Floats, lacking: Floats, n_factors: int, k: int | None
) -> float:
    """What new periods add to (w − b)'Σ(w − b) at the best w of k assets.

    It is never less than the variance of b's own error, and is just that if `k` is None.
    `values` and `lacking` are from `completed`.
    """
    n = len(values)
    ages = recency(n)
    least = float(np.mean(ages * implied.errors**2))
    if k is None or k >= np.count_nonzero(implied.weights) or n < _FOLDS:
        return least
    excess = np.empty(n)
    for block in np.array_split(np.arange(n), _FOLDS):
        rows = np.ones(n, dtype=bool)
        rows[block] = False
        weights, errors = implied.refitted(rows)
        model = factor_model(values[rows], lacking[rows], n_factors)
        active = _forward_selection(model, weights, k) - weights
        modelled = ((model.factor @ active) ** 2).sum() + model.specific @ active**2
        lead = values @ active + errors
        realised = (lead[block] - lead[rows].mean()) ** 2 + lacking[block] @ active**2
        excess[block] = realised - modelled
    return max(float(np.mean(ages * excess)), least)


def _forward_selection(model: FactorModel, target: Floats, k: int) -> Floats:
    """At most k weights, added one at a time to bring (w − target)'Σ(w − target) down most.

    They have the target's sum, and if it is long only an asset enters only with a positive weight.
    Each step adds a row to a partial Cholesky factor of Σ plus the budget's penalty.
    """
    factor, specific = model.factor, model.specific
    variances = (factor**2).sum(axis=0) + specific
    penalty = _BUDGET_PENALTY * variances.mean() or 1.0
    pivots = variances + penalty
    neg_gradient = (factor @ target) @ factor + specific * target + penalty * target.sum()
    cholesky, steps = np.zeros((k, len(target))), np.zeros(k)
    long_only = target.min() >= 0
    chosen: list[int] = []
    for size in range(k):
        slopes = np.maximum(neg_gradient, 0.0) if long_only else neg_gradient
        gains = slopes**2 / np.where(pivots > 1e-12 * penalty, pivots, np.inf)
        best = int(gains.argmax())
        if gains[best] <= 0:
            break
        column = factor[:, best] @ factor + penalty - cholesky[:size, best] @ cholesky[:size]
        column[best] += specific[best]
        root = np.sqrt(pivots[best])
        cholesky[size], steps[size] = column / root, neg_gradient[best] / root
        neg_gradient -= steps[size] * cholesky[size]
        pivots -= cholesky[size] ** 2
        pivots[best] = 0.0
        chosen.append(best)
    weights = np.zeros(len(target))
    weights[chosen] = np.linalg.solve(cholesky[: len(chosen), chosen], steps[: len(chosen)])
    return weights
