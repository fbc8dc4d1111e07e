"""Inputs that break other tools."""

import gc
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import nnls
from sklearn.linear_model import LinearRegression

from skdash.core.settings import DashSolver
from skdash.regression import (
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)
from tests.regression.helpers import base_case, correlated, ranked_subsets

ESTIMATORS = [DashSubsetRegressor, DashSubsetRegressorCV, DashSubsetRegressorIC]


def chosen(k, X, y, **arguments):
    return list(DashSubsetRegressor(k, **arguments).fit(X, y).get_support(indices=True))


@pytest.mark.parametrize("value", [1.0, 0.0, 0.1, np.resize([0.1 + 0.2, 0.3], 20)])
@pytest.mark.parametrize("k", [2, 4, 5])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_constant_column_is_never_selected(value, k, form):
    X, y = base_case()
    plain = DashSubsetRegressor(k).fit(X, y)
    model = DashSubsetRegressor(k).fit(form(np.insert(X, 0, value, axis=1)), y)
    assert_allclose(model.coef_, [0.0, *plain.coef_])
    assert model.intercept_ == pytest.approx(plain.intercept_)


def test_constant_columns_in_wide_and_weighted_data():
    X, y = correlated(12, 40)
    X[:, 7], X[1:, 8] = 0.1, 1e6 / 3
    weights = np.r_[0.0, np.linspace(0.3, 2, 11)]
    assert not DashSubsetRegressor(40, alpha=1.0).fit(X, y, weights).support_[7:9].any()


def test_a_column_of_ones_serves_when_there_is_no_intercept():
    X, y = base_case()
    assert chosen(3, np.c_[X, np.ones(20)], y + 7, fit_intercept=False) == [0, 1, 4]


def test_an_included_constant_column_takes_a_place():
    X, y = base_case()
    assert chosen(2, np.c_[X, np.ones(20)], y, include=[4]) == [0]


@pytest.mark.parametrize("kind", ["duplicate", "dummies"])
def test_the_support_is_never_collinear(kind):
    X, y = base_case()
    dummies = np.eye(3)[np.arange(20) % 3]
    X, y = np.c_[X, X[:, 0] if kind == "duplicate" else dummies], y + dummies @ [0.0, 1.0, 3.0]
    ks = range(X.shape[1] + 2)
    models = [DashSubsetRegressor(k).fit(X, y) for k in ks]
    path = subset_path(X, y, ks)
    for coef in [*path.coefs, *(model.coef_ for model in models)]:
        held = np.c_[np.ones(20), X[:, coef != 0]]
        assert np.linalg.matrix_rank(held) == held.shape[1]
    rss = [model.solution_.objective for model in models]
    assert (np.diff(rss) <= 1e-12).all()
    assert_allclose(path.rss, rss)
    assert_allclose(models[-1].predict(X), LinearRegression().fit(X, y).predict(X))


@pytest.mark.parametrize(("p", "k"), [(400, 2), (2500, 2), (400, 4), (4000, 4)])
def test_a_pair_that_is_useless_apart(p, k):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, p))
    X[:, 301] = X[:, 17] + 1e-2 * rng.standard_normal(100)
    y = 100 * (X[:, 301] - X[:, 17]) + (X[:, 5] + X[:, 9] if k == 4 else 0)
    assert chosen(k, X, y) == ([5, 9, 17, 301] if k == 4 else [17, 301])


def test_k_above_p_and_zero():
    X, y = base_case()
    assert_allclose(DashSubsetRegressor(5).fit(X, y).coef_, LinearRegression().fit(X, y).coef_)
    empty = DashSubsetRegressor(0).fit(X, y)
    assert_allclose(empty.predict(X), y.mean())
    assert empty.solution_.status == "optimal"
    assert empty.solution_.objective == pytest.approx(20 * y.var())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_single_column(estimator):
    X, y = base_case()
    assert_allclose(estimator().fit(X[:, :1], y).coef_, LinearRegression().fit(X[:, :1], y).coef_)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_a_constant_response(estimator, value):
    X, _ = base_case()
    model = estimator().fit(X, np.full(20, value))
    assert not model.support_.any()
    assert_allclose(model.predict(X), value)
    assert model.solution_.status == "optimal"


CHANGES = {
    "small column": lambda X, y: (X * [1e-6, 1, 1, 1], y),
    "large column": lambda X, y: (X * [1e9, 1, 1, 1], y),
    "small y": lambda X, y: (X, y * 1e-10),
    "offset": lambda X, y: (X + np.array([1e8, 0, 1e8, 0]), y),
    "sparse offset": lambda X, y: (sparse.csr_array(X + np.array([1e8, 0, 1e8, 0])), y),
    "offset y": lambda X, y: (X, y + 1e8),
    "float32": lambda X, y: (X.astype(np.float32), y.astype(np.float32)),
    "integer": lambda X, y: ((X * 1e6).astype(int), (y * 1e6).astype(int)),
    "nullable": lambda X, y: (pd.DataFrame(X).convert_dtypes(), pd.Series(y, dtype="Float64")),
    "polars": lambda X, y: (pl.DataFrame(X), pl.Series(y)),
    "lists": lambda X, y: (X.tolist(), y.tolist()),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_units_and_types_do_not_change_the_support(change, k):
    assert chosen(k, *CHANGES[change](*base_case())) == chosen(k, *base_case())


def test_boolean_and_mixed_columns():
    X, y = base_case()
    signs = X > 0
    mixed = pd.DataFrame(signs).astype({0: "boolean", 1: "Int64", 2: "uint8"})
    expected = DashSubsetRegressor(2).fit(signs.astype(float), y)
    for given in (signs, mixed, signs.astype(np.int8), sparse.csr_array(signs)):
        model = DashSubsetRegressor(2).fit(given, y)
        assert_allclose(model.coef_, expected.coef_)
        assert_allclose(model.predict(given), expected.predict(signs))


def test_columns_that_cannot_be_squared():
    X, y = base_case()
    with pytest.raises(ValueError, match="columns 1 are too large"):
        DashSubsetRegressor(2).fit(X * [1, 1e200, 1, 1], y)
    assert chosen(4, X * [1, 1, 1e-160, 1], y) == [0, 1, 3]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_exact_fit_holds_nothing_else(seed, dtype):
    X = np.random.default_rng(seed).standard_normal((10, 30)).astype(dtype)
    y = X[:, 0] + X[:, 1]
    models = [DashSubsetRegressor(5), DashSubsetRegressor(30), DashSubsetRegressorCV([1, 2, 3, 4])]
    models += [DashSubsetRegressorIC(criterion=name) for name in ("aic", "bic", "ebic")]
    for model in models:
        model.fit(X, y)
        assert list(model.get_support(indices=True)) == [0, 1]
        assert model.solution_.status == "optimal"
        assert getattr(model, "k_", 2) == 2
        assert np.isfinite(getattr(model, "criterion_", 0.0)).all()
    assert chosen(6, X[:, :6], y) == [0, 1]


@pytest.mark.parametrize("k", [1, 2, 3])
def test_positive_equals_enumerated_nnls(k):
    rng = np.random.default_rng(k)
    X, y = rng.lognormal(size=(20, 50)), rng.lognormal(size=20)
    A, b = X - X.mean(axis=0), y - y.mean()
    best = min(nnls(A[:, list(subset)], b)[1] for subset in combinations(range(50), k))
    model = DashSubsetRegressor(k, positive=True).fit(X, y)
    assert model.solution_.objective == pytest.approx(best**2)
    assert (model.coef_ >= 0).all()


def test_positive_with_no_limit():
    X, y = correlated(30, 8)
    model = DashSubsetRegressor(8, positive=True).fit(X, y)
    assert_allclose(model.coef_, LinearRegression(positive=True).fit(X, y).coef_)
    assert model.solution_.objective == pytest.approx(ranked_subsets(X, y, [8], lower=0.0)[0][0])


@pytest.mark.parametrize("names", [list("abcd"), [2001, 2002, 2003, 2004], range(4)])
@pytest.mark.parametrize("method", ["predict", "transform"])
def test_reordered_columns_are_matched_by_name(names, method):
    X, y = base_case()
    frame = pd.DataFrame(X, columns=names)
    use = getattr(DashSubsetRegressor(2).fit(frame, y), method)
    assert len(use(frame)) == 20
    assert_allclose(use(frame.iloc[:, ::-1]), use(frame))


@pytest.mark.parametrize(
    "column",
    [
        ["north", "south"] * 10,
        pd.Categorical(["north", "south"] * 10),
        pd.date_range("2020", periods=20),
        np.r_[np.nan, np.ones(19)],
        np.r_[np.ones(19), -np.inf],
        pd.array([None, *range(19)], dtype="Int64"),
        pd.Series([pd.NA, *range(19)], dtype=object),
    ],
    ids=["text", "category", "date", "nan", "infinity", "missing", "missing object"],
)
def test_errors_name_the_columns(column):
    X, y = base_case()
    clean = pd.DataFrame(X, columns=["a", "region", "c", "site"])
    faulty = clean.assign(region=column, site=column)
    calls = [estimator().fit for estimator in ESTIMATORS]
    calls += [subset_path, lambda X, y: DashSubsetRegressor().fit(clean, y).predict(X)]
    for call in calls:
        with pytest.raises(ValueError, match="columns 'region', 'site'"):
            call(faulty, y)


def test_errors_name_positions_and_polars_columns():
    X, y = base_case()
    with pytest.raises(ValueError, match="columns 'city'"):
        DashSubsetRegressor().fit(pl.DataFrame(X).with_columns(city=pl.lit("Oslo")), y)
    with pytest.raises(ValueError, match="y must hold numbers"):
        DashSubsetRegressor().fit(X, ["low", "high"] * 10)
    X[3, 2] = np.nan
    for form in (np.asarray, sparse.csr_array):
        with pytest.raises(ValueError, match=r"columns 2\."):
            DashSubsetRegressor().fit(form(X), y)


def test_very_wide_data_needs_no_square_array_and_repeated_fits_leave_memory_flat():
    X, y = correlated(20, 50_000, signal=1, noise=0.01)
    part = X[:, :2000]  # A leak shows at any width, and this one keeps 200 fits quick.
    model = DashSubsetRegressor(2, solver=DashSolver(effort=0, certify=False)).fit(part, y)
    first = model.coef_
    tracemalloc.start()
    try:
        DashSubsetRegressor(3).fit(X, y)
        assert tracemalloc.get_traced_memory()[1] < 25 * X.nbytes  # p × p is 2500 times X.
        held = []
        for fits in (2, 200):
            for _ in range(fits):
                model.fit(part, y)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < part.nbytes
    assert_array_equal(model.coef_, first)
