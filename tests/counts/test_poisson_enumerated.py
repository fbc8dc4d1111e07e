"""Answers and bounds, against enumeration over an independent fitter."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from skdash import DashSolver, DashSubsetPoisson, DashSubsetPoissonIC
from tests.counts import reference
from tests.draws import batches, check_each, in_miniature

pytestmark = pytest.mark.filterwarnings(
    "ignore:The chosen columns", "ignore:The counts are overdispersed", "ignore:The intercept alone"
)
KINDS = ("plain", "rare", "huge", "separated", "wild", "scaled", "ties", "spike", "short")


def drawn(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n, p = int(rng.integers(12, 70)), int(rng.integers(4, 7))
    n = n // 10 + 3 if kind == "short" else n
    X = rng.standard_normal((n, p)) + rng.choice([0, 1, 30]) * rng.standard_normal((n, 1))
    X = np.round(X / X.std()) if kind == "ties" else X / X.std()
    exposure = 10 ** rng.uniform(-2, 2, n) if rng.random() < 0.6 else np.ones(n)
    weights = 10 ** rng.uniform(-1, 1, n) if rng.random() < 0.3 else np.ones(n)
    level = {"rare": 0.2 / exposure.mean(), "huge": 1e6}.get(kind, 2.0)
    y = rng.poisson(level * exposure * np.exp(X @ (rng.normal(size=p) * (rng.random(p) < 0.4)) / 2))
    y = y * rng.choice([1.0, 1.0, 0.37])
    y[0] = max(y[0], 1)
    if kind == "separated" or (kind == "huge" and rng.random() < 0.5):
        y[-3:] = 0
        X[:, 0] = (np.arange(n) >= n - 3) * rng.choice([1, rng.uniform(1, 1e3)])
    if kind == "wild":
        X[rng.integers(n, size=2), rng.integers(p, size=2)] = 10 ** rng.uniform(3, 9, 2) * [1, -1]
    if kind == "spike":
        y[rng.integers(n)] = 10 ** rng.uniform(3, 9)
    if kind == "scaled":
        X = (X + rng.choice([0, 100], p)) * 10 ** rng.uniform(-3, 4, p)
    if kind == "ties":
        X[:, 1] = X[:, 2]
    groups = np.minimum(np.arange(p), p - 2) if rng.random() < 0.3 else np.arange(p)
    return SimpleNamespace(
        rng=rng, kind=kind, X=X, y=y, exposure=exposure, weights=weights, groups=groups
    )


def enumerated(case, k, **options):
    """The objective and the rank of every subset of at most k groups."""
    for size in range(k + 1):
        for held in itertools.combinations(range(case.groups[-1] + 1), size):
            X = case.X[:, np.isin(case.groups, held)]
            rank = np.linalg.matrix_rank(X - X[0]) if case.kind == "ties" and size else X.shape[1]
            yield reference.fit(X, case.y, case.exposure, case.weights, **options), rank


def fitted(model, case):
    X = sparse.csr_array(case.X) if case.rng.random() < 0.2 else case.X
    with in_miniature(case.rng):
        model.set_params(feature_groups=case.groups).fit(X, case.y, case.weights, case.exposure)
    logs = case.X @ model.coef_ + model.intercept_ + np.log(case.exposure)
    return reference.deviance(case.y, logs, case.weights) + model.alpha * model.coef_ @ model.coef_


def check_size(seed):
    case = drawn(seed)
    rng = case.rng
    k, alpha = int(rng.integers(1, 4)), rng.choice([0, 0, 1e-3, 1, 100])
    intercept, lower = rng.random() < 0.85, rng.choice([-np.inf] * 4 + [0.0])
    lower = -0.1 if case.kind == "plain" and rng.random() < 0.3 else lower
    solver = DashSolver(certify=True, gap_tol=1e-6, effort=rng.choice([0, 0.1]))
    model = DashSubsetPoisson(
        k, alpha=alpha, fit_intercept=intercept, bounds=(lower, None), solver=solver
    )
    value, solution = fitted(model, case), model.solution_
    best = min(enumerated(case, k, alpha=alpha, intercept=intercept, lower=lower))[0]
    slack = 1e-8 * case.weights.sum()  # A separated fit is known no better.
    assert len(set(case.groups[model.coef_ != 0])) <= k and (model.coef_ >= lower).all()
    assert solution.objective == pytest.approx(value, rel=1e-7, abs=1e-12)
    assert solution.lower_bound <= best * (1 + 1e-10)
    assert value <= best * (1 + 2e-6) + slack
    assert solution.status == "optimal"
    if case.kind != "wild":  # There the independent fitter may stall.
        assert value >= best * (1 - 1e-6) - slack


def check_criterion(seed):
    case = drawn(seed)
    model = DashSubsetPoissonIC(
        range(4), criterion="aic", solver=DashSolver(certify=True, effort=0)
    )
    value = fitted(model, case)
    best = min(loss + 2 * (rank + 1) for loss, rank in enumerated(case, 3))
    assert model.solution_.objective == pytest.approx(value, rel=1e-7, abs=1e-12)
    assert model.criterion_bound_ <= best * (1 + 1e-10) + 1e-8 * case.weights.sum()
    assert model.criterion_.min() <= best * (1 + 1e-6)
    assert model.criterion_bound_ >= model.criterion_.min() * (1 - 2e-4)


@pytest.mark.parametrize("seeds", batches(45), ids=str)
def test_the_best_of_a_size(seeds):
    check_each(check_size, seeds)


@pytest.mark.filterwarnings("ignore:The best k")
@pytest.mark.parametrize("seeds", batches(18), ids=str)
def test_the_least_criterion(seeds):
    check_each(check_criterion, seeds)
