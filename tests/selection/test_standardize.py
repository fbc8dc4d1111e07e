"""`standardize=True`, against scaling the columns beforehand and against enumeration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skdash import (
    DashSolver,
    DashSubsetClassifier,
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)
from skdash.selection.inputs import Sample
from tests.draws import batches
from tests.selection import enumeration

GROUPS = [0, 0, 1, 2, 2, 3, 4]


def table(seed, n=60, p=7):
    """Correlated columns whose units differ by up to 1e12, two responses, and weights."""
    rng = np.random.default_rng(seed)
    Z = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) + 1) * (rng.random((n, p)) < 0.7)
    Y = Z[:, :5] @ rng.normal(size=(5, 2)) + 2 * rng.normal(size=(n, 2))
    return Z * 10.0 ** rng.uniform(-6, 6, p), Y, rng.uniform(0.2, 3, n)


def target(kind, Y):
    ranks = Y[:, 0].argsort().argsort() / len(Y)
    return {"one": Y[:, 0], "several": Y, "binary": ranks > 0.6, "multi": (3 * ranks) // 1}[kind]


def linear(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("groups", [None, GROUPS])
@pytest.mark.parametrize(
    ("kind", "model"),
    [
        ("one", DashSubsetRegressor(3)),
        ("one", DashSubsetRegressorIC("all")),
        ("several", DashSubsetRegressor(3)),
        ("binary", DashSubsetClassifier(3)),
        ("binary", DashSubsetClassifierIC("all")),
        ("multi", DashSubsetClassifier(2)),
    ],
)
def test_it_equals_scaling_first(kind, model, groups, fit_intercept, layout):
    X, Y, w = table(0)
    y = target(kind, Y)
    model = clone(model).set_params(alpha=8.0, feature_groups=groups, fit_intercept=fit_intercept)
    Z = StandardScaler(with_mean=fit_intercept).fit_transform(X, sample_weight=w)
    expected = clone(model).fit(Z, y, w)
    model.set_params(standardize=True).fit(layout(X), y, w)
    assert model.solution_.status == "optimal"
    assert model.solution_.objective == pytest.approx(expected.solution_.objective, rel=1e-8)
    assert_allclose(linear(model, X), linear(expected, Z), atol=1e-5)
    assert "8 * |standardised coef|^2" in model.summary()


def deviations(X, w):
    """By numpy alone, with 1 for a constant column."""
    variances = np.average((X - np.average(X, 0, w)) ** 2, 0, w)
    return np.where(np.ptp(X, axis=0) > 0, np.sqrt(variances), 1.0)


@pytest.mark.parametrize("kind", ["one", "several", "binary"])
@pytest.mark.parametrize("seeds", batches(5))
def test_the_proof_agrees_with_enumeration(kind, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        labels, rules = enumeration.structure(rng, 6, 2) if seed % 2 else (list(range(7)), {})
        n, p, intercept = rng.choice([6, 40]), len(labels), bool(rng.random() < 0.7)
        Z, w = enumeration.columns(rng, n, p), rng.uniform(0.2, 3, n)
        y = target(kind, Z @ rng.normal(size=(p, 2)) + 2 * rng.normal(size=(n, 2)))
        units = np.where(np.ptp(Z, axis=0) > 0, 10.0 ** rng.uniform(-9, 9, p), 1.0)
        Z, alpha, (lower, upper) = (
            Z / deviations(Z, w),
            10 ** rng.uniform(-2, 2),
            enumeration.box(rng),
        )
        estimator = DashSubsetClassifier if kind == "binary" else DashSubsetRegressor
        model = estimator(3, alpha=alpha, standardize=True, fit_intercept=intercept)
        rules = {"include": rules["include"]} if rules else {}
        model.set_params(feature_groups=labels, bounds=(lower / units, upper / units), **rules)
        found = model.set_params(solver=DashSolver(certify=True)).fit(Z * units, y, w).solution_
        loss, y = (enumeration.logistic, y * 1) if kind == "binary" else (enumeration.squares, y)
        options = {"alpha": alpha, "intercept": intercept, "lower": lower, "upper": upper}
        least = min(enumeration.values(loss, Z, y, w, labels, 3, **rules, **options).values())
        assert found.status == "optimal"
        assert found.objective == pytest.approx(least, rel=1e-6)
        assert found.lower_bound <= least * (1 + 1e-9)


def test_columns_that_only_extended_precision_tells_apart():
    X, Y, w = table(1)
    X[:, 1] = 1e5 * X[:, 0] * (1 + 1e-8 * Y[:, 1])
    Z = X / deviations(X, w)
    expected = DashSubsetRegressor(7, alpha=1e-14).fit(Z, Y[:, 0], w)
    model = DashSubsetRegressor(7, alpha=1e-14, standardize=True).fit(X, Y[:, 0], w)
    assert model.solution_.objective == pytest.approx(expected.solution_.objective, rel=1e-6)
    assert_allclose(model.coef_ * deviations(X, w), expected.coef_, rtol=1e-4)


def test_many_more_columns_than_rows_are_ridge_regression():
    X, Y, _ = table(2, n=8, p=60)
    model = DashSubsetRegressor(60, alpha=3.0, standardize=True).fit(X, Y[:, 0])
    expected = make_pipeline(StandardScaler(), Ridge(3.0)).fit(X, Y[:, 0])
    assert_allclose(model.predict(X), expected.predict(X))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("levels", [4, 120])
def test_the_levels_of_a_category_are_not_scaled(levels, positive):
    X, Y, w = table(3, n=600)
    codes = np.random.default_rng(0).geometric(3 / levels, 600) % levels
    codes[:levels] = np.arange(levels)
    y = Y[:, 0] + 3 * np.sin(codes)
    lower = dict.fromkeys(range(7), 0.0) if positive else None
    model = DashSubsetRegressor(8, alpha=5.0, standardize=True, categorical_features=[7])
    model.set_params(bounds=(lower, None)).fit(np.column_stack([X, codes]), y, w)
    Z = np.column_stack([X / deviations(X, w), pd.get_dummies(codes).to_numpy(float)])
    least = np.r_[np.full(7, 0.0 if positive else -np.inf), np.full(levels, -np.inf)]
    expected = enumeration.squares(
        Z, y, w, alpha=5.0, lower=least, upper=np.full(len(least), np.inf)
    )
    assert model.solution_.objective == pytest.approx(expected)


def test_class_weights_weight_the_deviations_too():
    X, Y, w = table(4)
    y = target("binary", Y) * 1
    model = DashSubsetClassifier(3, alpha=4.0, standardize=True, class_weight={0: 1, 1: 5})
    both = w * (1 + 4 * y)
    expected = DashSubsetClassifier(3, alpha=4.0).fit(X / deviations(X, both), y, both)
    assert model.fit(X, y, w).solution_.objective == pytest.approx(expected.solution_.objective)


@pytest.mark.filterwarnings("ignore:The best")
@pytest.mark.parametrize(
    ("kind", "estimator", "fixed", "scoring"),
    [
        ("one", DashSubsetRegressorCV, DashSubsetRegressor, "neg_mean_squared_error"),
        ("binary", DashSubsetClassifierCV, DashSubsetClassifier, "neg_log_loss"),
    ],
)
def test_each_fold_scales_by_its_own_training_rows(kind, estimator, fixed, scoring):
    X, Y, _ = table(5)
    y, cv = target(kind, Y), KFold(3)
    model = estimator([1, 7], alphas=[2.0, 30.0], cv=cv, standardize=True).fit(X, y)
    pipeline = Pipeline([("scale", StandardScaler()), ("fit", fixed())])
    grid = {"fit__alpha": [2.0, 30.0], "fit__k": [1, 7]}
    expected = GridSearchCV(pipeline, grid, cv=cv, scoring=scoring).fit(X, y).cv_results_
    assert_allclose(model.cv_results_["mean_test_score"], expected["mean_test_score"], rtol=1e-6)
    model.set_params(scoring=lambda fitted, X, y: float(fitted.standardize)).fit(X, y)
    assert model.best_score_ == 1


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_tall_table_and_its_folds(lazy, fit_intercept, monkeypatch):
    X, Y, w = table(6, n=300)
    X[:, 6], y = 3.0, Y[:, 0]
    model = DashSubsetRegressorCV([7], alphas=[50.0], standardize=True, fit_intercept=fit_intercept)
    in_memory = clone(model).fit(X, y, w)
    monkeypatch.setattr(Sample, "is_tall", True)
    given = pytest.importorskip("dask.array").from_array(X, chunks=(70, 7)) if lazy else X
    model.fit(given, y, w)
    Z = X / deviations(X, w)
    expected = Ridge(50.0, fit_intercept=fit_intercept).fit(Z, y, w)
    assert_allclose(model.predict(X), expected.predict(Z), atol=1e-9)
    assert model.best_score_ == pytest.approx(in_memory.best_score_)


@pytest.mark.parametrize(("backend", "package"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_an_outside_back_end(backend, package):
    pytest.importorskip(package)
    X, Y, w = table(7)
    solver = DashSolver(backend=backend, method="two_stage", certify=True)
    model = DashSubsetRegressor(3, alpha=20.0, standardize=True, solver=solver).fit(X, Y[:, 0], w)
    Z = X / deviations(X, w)
    least = min(
        enumeration.values(enumeration.squares, Z, Y[:, 0], w, range(7), 3, alpha=20.0).values()
    )
    assert model.solution_.objective == pytest.approx(least)


def test_a_path():
    X, Y, w = table(8)
    path = subset_path(X, Y[:, 0], "all", alpha=9.0, standardize=True, sample_weight=w)
    Z = X / deviations(X, w)
    values = enumeration.values(enumeration.squares, Z, Y[:, 0], w, range(7), 7, alpha=9.0)
    least = [min(value for held, value in values.items() if len(held) == k) for k in range(8)]
    assert_allclose(path.objectives, least)


def test_it_must_be_true_or_false():
    X, Y, _ = table(0)
    with pytest.raises(TypeError, match="standardize must be"):
        DashSubsetRegressor(standardize="yes").fit(X, Y)
