"""Large categories are absorbed by group means, and give what dense least squares gives."""

import tracemalloc
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

from skdash import DashSolver, DashSubsetRegressor, DashSubsetRegressorCV, DashSubsetRegressorIC
from skdash.exceptions import DataWarning
from skdash.regression import levels
from skdash.selection import categories
from skdash.selection.design import Design
from tests.draws import batches, check_each


def table(rng, n, widths, numeric=4):
    """Numbers on many scales, and categories with levels of very different frequency."""
    X = pd.DataFrame(rng.normal(size=(n, numeric))).add_prefix("x")
    y = X.to_numpy() @ (rng.normal(size=numeric) * rng.integers(0, 2, numeric)) + rng.normal(size=n)
    X = (X + rng.choice([0, 100])) * 10 ** rng.uniform(-3, 3, numeric)
    for number, width in enumerate(widths):
        codes = rng.choice(width, n, p=rng.dirichlet(np.full(width, 2.0)))
        X[f"z{number}"] = pd.Categorical(codes)
        y = y + rng.choice([0, 0.4, 3]) * rng.normal(size=width)[codes]
    return X, y


def dense_fit(X, y, names, weights, alpha=0.0, intercept=True):
    """The objective and the rank, by the SVD of the dense indicators."""
    columns = pd.get_dummies(X[list(names)]).to_numpy(float) if names else np.zeros((len(X), 0))
    root, y = np.sqrt(weights)[:, None], y.reshape(len(y), -1)
    if intercept:
        columns, y = (part - weights @ part / weights.sum() for part in (columns, y))
    matrix = np.vstack([root * columns, np.sqrt(alpha) * np.eye(columns.shape[1])])
    target = np.vstack([root * y, np.zeros((columns.shape[1], y.shape[1]))])
    matrix /= np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    x, _, rank, _ = np.linalg.lstsq(matrix, target, rcond=1e-11)
    return np.square(target - matrix @ x).sum(), rank


def draw(seed, patch):
    rng = np.random.default_rng(seed)
    patch.setattr(levels, "MANY_LEVELS", 5)
    if rng.random() < 0.5:
        patch.setattr(categories, "_DENSE_ENTRIES", 0)
        patch.setattr(categories, "_WIDER", 0)
    X, y = table(rng, 120, rng.integers(6, 14, rng.integers(1, 3)))
    codes, kind = X.z0.cat.codes.to_numpy(), rng.integers(6)
    if kind == 0:
        X["nested"] = pd.Categorical(codes // rng.integers(2, 4))
    elif kind == 1:
        within = rng.choice([0, 1e-6, 1e-3]) * (y + rng.normal(size=len(X)))
        X["by_level"] = rng.normal(size=20)[codes] + within
    elif kind == 2:
        X["twin"] = X.x0 + rng.choice([0, 1e-6, 1e-3]) * X.x0.std() * rng.normal(size=len(X))
    weights = 10 ** rng.uniform(-2, 2, len(X)) if rng.random() < 0.5 else np.ones(len(X))
    return rng, X, y, weights


def check_best_subsets(seed):
    with pytest.MonkeyPatch.context() as patch:
        rng, X, y, weights = draw(seed, patch)
        y = np.column_stack([y, X.x1 / X.x1.std() + rng.permutation(y)]) if seed % 3 == 0 else y
        k, alpha, intercept = rng.integers(1, 5), rng.choice([0, 0, 1e-3, 5]), rng.random() < 0.7
        requires, include = {"z0": ["x2"]} if seed % 5 == 0 else {}, ["z0"] * (seed % 10 == 1)
        model = DashSubsetRegressor(
            k,
            alpha=alpha,
            fit_intercept=intercept,
            categorical_features="from_dtype",
            requires=requires,
            include=include,
            solver=DashSolver(certify=True, effort=rng.choice([0, 0.1])),
        ).fit(X, y, weights)
    best = min(
        dense_fit(X, y, names, weights, alpha, intercept)[0]
        for size in range(k + 1)
        for names in combinations(X, size)
        if set(include) <= set(names) and not (requires and "z0" in names and "x2" not in names)
    )
    residual = (y - model.predict(X)).reshape(len(X), -1)
    reached = np.sum(weights @ residual**2) + alpha * np.sum(model.coef_**2)
    assert model.solution_.status == "optimal"
    assert [model.solution_.objective, reached] == pytest.approx([best, best], rel=1e-7)


def check_least_criterion(seed):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        _, X, y, _ = draw(seed, patch)
        solver = DashSolver(certify=True, effort=0)
        model = DashSubsetRegressorIC("all", categorical_features="from_dtype", solver=solver)
        model.fit(X, y)
    n, subsets = len(X), (c for k in range(X.shape[1] + 1) for c in combinations(X, k))
    rss, rank = np.transpose([dense_fit(X, y, names, np.ones(n)) for names in subsets])
    least = np.min(n * np.log(2 * np.pi * rss / n) + n + (rank + 1) * np.log(n))
    assert [model.criterion_.min(), model.criterion_bound_] == pytest.approx([least] * 2, rel=1e-6)


def check_bounds(seed):
    with pytest.MonkeyPatch.context() as patch:
        rng, X, y, weights = draw(seed, patch)
        alpha, k = rng.choice([0, 0, 2]), rng.integers(1, 4)
        lower = dict.fromkeys(X if seed % 2 else ["x0", "x1"], 0.0)
        upper = {"x1": 0.3 / X.x1.std()}
        options = {"categorical_features": "from_dtype", "solver": DashSolver(certify=True)}
        model = DashSubsetRegressor(k, alpha=alpha, bounds=(lower, upper), **options)
        model.fit(X, y, weights)

    def bounded_fit(names):
        parts = [pd.get_dummies(X[[name]]).to_numpy(float) for name in names]
        of_column = np.repeat(names, [part.shape[1] for part in parts])
        table = np.column_stack([*parts, y])
        table = np.sqrt(weights)[:, None] * (table - weights @ table / weights.sum())
        table = np.vstack([table, np.sqrt(alpha) * np.eye(len(of_column), table.shape[1])])
        length = np.linalg.norm(table[:, :-1], axis=0)
        box = [(lower.get(name, -np.inf), upper.get(name, np.inf)) for name in of_column]
        limits = np.transpose(box) * length
        # A tiny ridge keeps BVLS from fitting the rounding of collinear indicators.
        matrix = np.vstack([table[:, :-1] / length, 1e-11 * np.eye(len(length))])
        target = np.append(table[:, -1], np.zeros(len(length)))
        return 2 * lsq_linear(matrix, target, limits, "bvls", 1e-14, max_iter=1000).cost

    best = min(bounded_fit(names) for names in combinations(X, k))
    reached = weights @ (y - model.predict(X)) ** 2 + alpha * np.sum(model.coef_**2)
    names = [name.split("=")[0] for name in model.coef_names_]
    assert (model.coef_ >= [lower.get(name, -np.inf) for name in names]).all()
    assert model.coef_[1] <= upper["x1"]
    assert model.solution_.lower_bound <= best * (1 + 1e-9)
    assert [model.solution_.objective, reached] == pytest.approx([best, best], rel=1e-7)


@pytest.mark.parametrize("seeds", batches(12))
def test_a_bounded_fit_is_that_of_enumeration(seeds):
    check_each(check_bounds, seeds)


@pytest.mark.parametrize("seeds", batches(30))
def test_the_best_subset_is_that_of_enumeration(seeds):
    check_each(check_best_subsets, seeds)


@pytest.mark.parametrize("seeds", batches(6))
def test_the_least_criterion_is_that_of_enumeration(seeds):
    check_each(check_least_criterion, seeds)


def test_the_best_few_are_those_of_enumeration(monkeypatch):
    _, X, y, weights = draw(4, monkeypatch)
    model = DashSubsetRegressor(3, categorical_features="from_dtype", n_best=6).fit(X, y, weights)
    subsets = (names for k in range(4) for names in combinations(X, k))
    values = sorted(dense_fit(X, y, names, weights)[0] for names in subsets)
    assert model.best_subsets_.objective.tolist() == pytest.approx(values[:6])


def test_folds_that_lack_some_levels_score_as_with_dense_columns(monkeypatch):
    X, y = table(np.random.default_rng(0), 150, [40])
    model = DashSubsetRegressorCV("all", alphas=[0, 1], cv=3, categorical_features=["z0"])
    dense = model.fit(X, y).cv_results_["mean_test_score"]
    monkeypatch.setattr(levels, "MANY_LEVELS", 5)
    assert model.fit(X, y).cv_results_["mean_test_score"] == pytest.approx(dense)


@pytest.mark.parametrize(("responses", "positive"), [(1, False), (5, False), (2, True)])
def test_indicators_are_never_dense(monkeypatch, responses, positive):
    rng, given, widths = np.random.default_rng(0), Design.given, []

    def counted(design, index, step=0):
        widths.append(len(index))
        return given(design, index, step)

    monkeypatch.setattr(Design, "given", counted)
    X, _ = table(rng, 20_000, [300, 200])
    effects = sum(rng.normal(size=(300, responses))[X[z].cat.codes] for z in ("z0", "z1"))
    y = (effects + rng.normal(size=effects.shape)).squeeze()
    tracemalloc.start()
    model = DashSubsetRegressor(3, categorical_features="from_dtype", positive=positive).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.selected_groups_[-2:] == ["z0", "z1"]
    assert model.solution_.status == "optimal"
    assert max(widths) <= 4
    assert peak < 8 * 20_000 * 500 / 3


def test_a_fit_with_no_time_still_finds_the_category():
    X, y = table(np.random.default_rng(0), 3000, [150])
    y += np.random.default_rng(1).normal(0, 5, 150)[X.z0.cat.codes]
    model = DashSubsetRegressor(2, categorical_features=["z0"], solver=DashSolver(time_limit=0))
    assert "z0" in model.fit(X, y).selected_groups_
    assert model.solution_.status == "time_limit"
