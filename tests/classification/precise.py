"""The least deviance on given columns, by Newton's method in 70-digit decimal arithmetic.

With so many digits, cells of 1e12 need no care: nothing is centred, scaled or left out.
"""

from decimal import Decimal, localcontext

import numpy as np

_exact = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])
_exp = np.vectorize(lambda value: max(value, Decimal(-500)).exp(), otypes=[object])


def _objective(Z, y, ridge, x):
    """Its value and the probabilities, for a column of x for each class."""
    scores = Z @ x
    scores = scores - scores.max(axis=1, keepdims=True)
    odds = _exp(scores)
    totals = odds.sum(axis=1)
    deviance = 2 * (totals.prod().ln() - scores[np.arange(len(y)), y].sum())
    return deviance + (ridge * x * x).sum(), odds / totals[:, None]


def _solved(matrix, right):
    table = np.column_stack([matrix, right])
    for i in range(len(table)):
        table[i] = table[i] / table[i, i]
        others = np.arange(len(table)) != i
        table[others] -= np.outer(table[others, i], table[i])
    return table[:, -1]


def _terms(X, y, alpha):
    Z = _exact(np.column_stack([np.ones(len(y)), X]))
    return Z, y, _exact([0] + [alpha] * X.shape[1])[:, None]


def objective_of(model, X, y):
    """Of a fitted classifier's own coefficients."""
    x = np.vstack([model.intercept_, model.coef_.T])
    x = np.column_stack([0 * x, x]) if x.shape[1] == 1 else x
    with localcontext(prec=70):
        return float(_objective(*_terms(X, y, model.alpha), _exact(x))[0])


def least_objective(X, y, alpha):
    """Where the classes are separated, it is the infimum."""
    count = y.max() + 1
    with localcontext(prec=70):
        Z, y, ridge = terms = _terms(X, y, alpha)
        x, free = _exact(np.zeros((Z.shape[1], count))), np.ones((Z.shape[1], count), dtype=bool)
        free[: 1 if alpha and count > 2 else None, 0] = False
        seen, (value, chances) = _exact(np.eye(count)[y]), _objective(*terms, x)
        for _ in range(500):
            pull = (Z.T @ (seen - chances) - ridge * x)[free]
            hessian = np.zeros(x.shape * 2, dtype=object)
            for a, b in zip(*np.triu_indices(count), strict=True):
                if free[:, a].any():
                    block = (Z.T * chances[:, a] * (int(a == b) - chances[:, b])) @ Z
                    hessian[:, a, :, b] = hessian[:, b, :, a] = block
            hessian = hessian[free][:, free] + np.diag((ridge + 0 * x)[free] + Decimal("1e-30"))
            step = 0 * x
            step[free] = _solved(hessian, pull)
            # A row of size s can shrink this decrement by a factor of s, and no more.
            if pull @ step[free] < Decimal("1e-10") / np.abs(Z).max():
                return float(value)
            while (trial := _objective(*terms, x + step))[0] >= value:
                step = step / 2
            x, (value, chances) = x + step, trial
    raise AssertionError("Newton's method did not converge.")
