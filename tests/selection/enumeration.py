"""Every subset of a few groups, each fitted by numpy, SciPy or scikit-learn. No skdash here."""

import warnings
from itertools import combinations

import numpy as np
from scipy import optimize, special
from sklearn import config_context
from sklearn.linear_model import LogisticRegression


def subsets(labels, k, *, requires=None, include=(), exclude=()):
    """Every allowed set of at most k of the labels."""
    groups = [g for g in dict.fromkeys(labels) if g not in exclude]
    for size in range(k + 1):
        for chosen in map(set, combinations(groups, size)):
            closed = all(set((requires or {}).get(g, ())) <= chosen for g in chosen)
            if closed and set(include) <= chosen:
                yield frozenset(chosen)


def squares(X, y, weights, *, alpha=0.0, intercept=True, lower=-np.inf, upper=np.inf):
    """The least weighted RSS plus the ridge term, summed over the responses."""
    Y, p = y.reshape(len(y), -1), X.shape[1]
    if intercept:
        X, Y = X - np.average(X, 0, weights), Y - np.average(Y, 0, weights)
    root = np.sqrt(weights)[:, None]
    A = np.vstack([root * X, np.sqrt(alpha) * np.eye(p)])
    B = np.vstack([root * Y, np.zeros((p, Y.shape[1]))])
    if not p:
        return float((B**2).sum())
    scale = np.maximum(np.linalg.norm(A, axis=0), 1e-9)
    if np.isinf([lower, upper]).all():
        x = np.linalg.lstsq(A / scale, B, rcond=1e-13)[0]
    else:
        box = lower * scale, upper * scale
        fits = [optimize.lsq_linear(A / scale, b, box, method="bvls", tol=1e-14) for b in B.T]
        x = np.column_stack([fit.x for fit in fits])
    return float(((A / scale @ x - B) ** 2).sum())


def deviance(scores, y, weights):
    """Twice the weighted log loss, from one score a row or one for each class."""
    scores = scores.reshape(len(y), -1)
    scores = np.hstack([0 * scores, scores]) if scores.shape[1] == 1 else scores
    return -2 * float(weights @ special.log_softmax(scores, axis=1)[np.arange(len(y)), y])


def logistic(X, y, weights, *, alpha=0.0, intercept=True, lower=-np.inf, upper=np.inf):
    """The least deviance plus the ridge term. y counts the classes from 0."""
    if not X.shape[1]:
        shares = np.bincount(y, weights) if intercept else np.ones(y.max() + 1)
        return deviance(np.tile(np.log(shares), (len(y), 1)), y, weights)
    if not np.isinf([lower, upper]).all():
        return _bounded_logistic(X, y, weights, alpha, intercept, lower, upper)
    model = LogisticRegression(
        C=1 / alpha if alpha else 1e30,
        fit_intercept=intercept,
        solver="newton-cg",
        tol=1e-11,
        max_iter=200,
    )
    with warnings.catch_warnings(action="ignore"), config_context(skip_parameter_validation=True):
        model.fit(X, y, weights)
    return (
        deviance(X @ model.coef_.T + model.intercept_, y, weights) + alpha * (model.coef_**2).sum()
    )


def _bounded_logistic(X, y, weights, alpha, intercept, lower, upper):
    classes, p = y.max() + 1, X.shape[1]
    width, Z = 1 if classes == 2 else classes, np.column_stack([X, np.full(len(y), intercept)])

    def objective(flat):
        beta = flat.reshape(p + 1, width)
        scores = np.hstack([np.zeros((len(y), classes - width)), Z @ beta])
        residual = (special.softmax(scores, axis=1) - np.eye(classes)[y])[:, -width:]
        gradient = 2 * Z.T @ (weights[:, None] * residual)
        gradient[:p] += 2 * alpha * beta[:p]
        return deviance(scores, y, weights) + alpha * (beta[:p] ** 2).sum(), gradient.ravel()

    box = [(lower, upper)] * (p * width) + [(None, None)] * width
    start = np.full((p + 1) * width, np.clip(0, lower, upper))
    options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 2000}
    return optimize.minimize(objective, start, jac=True, bounds=box, options=options).fun


def values(loss, X, y, weights, labels, k, *, requires=None, include=(), exclude=(), **options):
    """The value of every allowed subset."""
    allowed = subsets(labels, k, requires=requires, include=include, exclude=exclude)
    return {s: loss(X[:, [g in s for g in labels]], y, weights, **options) for s in allowed}


def structure(rng, most_groups, widest):
    """Labels that are neither sorted nor adjacent, and arguments that go with them."""
    count = rng.integers(3, most_groups + 1)
    sizes = rng.integers(1, rng.integers(1, widest + 1) + 1, count)
    names = [f"g{i}" for i in rng.permutation(count)]
    labels = list(map(str, rng.permutation(np.repeat(names, sizes))))
    requires = {}
    for _ in range(rng.choice([0, 0, 2, 4])):  # Chains and cycles too.
        first, second = map(str, rng.choice(names, 2, replace=False))
        requires.setdefault(first, []).append(second)
    include, exclude = names[: rng.random() < 0.25], names[1 : 1 + (rng.random() < 0.25)]
    return labels, {"requires": requires, "include": include, "exclude": exclude}


def columns(rng, n, p):
    """Correlated columns, sometimes with one that is constant, a copy or a sum of others."""
    X = rng.standard_normal((n, p)) + rng.choice([0, 1, 3]) * rng.standard_normal((n, 1))
    a, b, c = rng.permutation(p)[:3]
    X[:, a] = (X[:, a], X[:, a], X[:, a], 1.0 + 0 * X[:, a], X[:, b], X[:, b] - X[:, c])[
        rng.integers(6)
    ]
    return X


def box(rng):
    """Bounds: mostly none, and else a sign, a cap, or a least size."""
    free = (-np.inf, np.inf)
    return [free, free, free, free, (0, np.inf), (-0.3, 0.5), (0.2, 1.5)][rng.integers(7)]
