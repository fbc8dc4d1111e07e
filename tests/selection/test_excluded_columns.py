"""A column in `exclude` may hold anything. The oracle is a fit to the table without it."""

import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier

import skdash
from skdash.selection import design, excluded, inputs

pytestmark = pytest.mark.filterwarnings("error", "ignore:The best")

rng = np.random.default_rng(0)
values = rng.normal(size=(200, 6))
y = 3 * values[:, 1] - 2 * values[:, 4] + 2 * values[:, 0] + rng.normal(size=200)
KEPT = [1, 2, 4, 5]
SPOILT = values.copy()
SPOILT[::3, 0], SPOILT[5, 0], SPOILT[7, 3] = np.nan, -np.inf, 1e300
SPOILT.flags.writeable = False
X = pd.DataFrame(values, columns=list("abcdef"))
QUICK = skdash.DashSolver(effort=0.1)


def assert_same_fit(model, plain, kept=KEPT):
    assert model.coef_.shape[-1] == len(model.support_) == len(kept) + 2
    assert_allclose(model.coef_[..., kept], plain.coef_, rtol=1e-6)
    assert_allclose(model.intercept_, plain.intercept_, rtol=1e-6)
    assert model.support_.sum() == plain.support_.sum()


@pytest.mark.parametrize("route", ["copied", "in place", "tall"])
@pytest.mark.parametrize(
    "estimator",
    [
        skdash.DashSubsetRegressor(2, alpha=1.0, standardize=True, fit_intercept=False),
        skdash.DashSubsetRegressorCV([1, 2, 3], cv=2, scoring="neg_median_absolute_error"),
        skdash.DashSubsetRegressorIC(),
        skdash.DashSubsetClassifier(2),
        skdash.DashSubsetClassifierCV([1, 2, 3], cv=2, solver=QUICK),
        skdash.DashSubsetClassifierIC(),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_every_estimator(estimator, route, monkeypatch):
    if route != "copied":
        monkeypatch.setattr(excluded, "_COPIED", 0)
    if route == "tall":
        monkeypatch.setattr(inputs, "_TALL_ENTRIES", 0)
    target = y > 0 if is_classifier(estimator) else y
    model = clone(estimator).set_params(exclude=[0, 3]).fit(SPOILT, target)
    plain = clone(estimator).fit(values[:, KEPT], target)
    assert_same_fit(model, plain)
    assert_allclose(model.predict(SPOILT), plain.predict(values[:, KEPT]), rtol=1e-6)
    faulty = np.where(np.arange(6) == 4, np.inf, SPOILT)
    with pytest.raises(ValueError, match=r"infinity in the columns 4\."):
        model.fit(faulty, target)


def with_text(array):
    array = array.astype(object)
    array[0, 0], array[1, 3] = "text", [1, 2]
    return array


@pytest.mark.parametrize(
    "table",
    [
        sparse.csr_array(SPOILT),
        sparse.csc_matrix(SPOILT),
        da.from_array(SPOILT, chunks=(50, 3)),
        with_text(SPOILT),
        with_text(SPOILT).tolist(),
        pd.DataFrame(SPOILT),
    ],
    ids=["csr", "csc", "dask", "objects", "lists", "pandas"],
)
def test_arrays(table):
    model = skdash.DashSubsetRegressor(2, exclude=[0, 3]).fit(table, y)
    plain = skdash.DashSubsetRegressor(2).fit(values[:, KEPT], y)
    assert_same_fit(model, plain)
    assert_allclose(model.predict(table), plain.predict(values[:, KEPT]))
    if sparse.issparse(table):
        assert_array_equal(table.toarray(), SPOILT)


@pytest.mark.parametrize(
    "table",
    [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas, lambda X: dd.from_pandas(X, 3)],
    ids=["pandas", "polars", "arrow", "dask"],
)
def test_tables(table):
    messy = X.assign(a=[f"id{i}" for i in range(200)], d=pd.date_range("2020", periods=200))
    before, plain = messy.copy(), skdash.subset_path(values[:, KEPT], y, [1, 2])
    path = skdash.subset_path(table(messy), y, [1, 2], exclude=["a", "d"])
    assert_allclose(path.coefs[:, KEPT], plain.coefs)
    options = {"feature_groups": {"notes": ["a", "d"]}, "categorical_features": "from_dtype"}
    model = skdash.DashSubsetRegressor(2, exclude="notes", **options).fit(table(messy), y)
    assert_allclose(model.coef_[-5:][[0, 1, 3, 4]], plain.coefs[1])
    pd.testing.assert_frame_equal(messy, before)
    with pytest.raises(ValueError, match=r"not numbers in the columns 'd'\."):
        skdash.DashSubsetRegressor(2, exclude="a").fit(table(messy), y)


def test_cells_that_cannot_be_levels():
    messy = X.assign(a=[[i] for i in range(200)], d=1j)
    model = skdash.DashSubsetRegressor(2, exclude=["a", "d"], categorical_features="from_dtype")
    assert_same_fit(model.fit(messy, y), skdash.DashSubsetRegressor(2).fit(values[:, KEPT], y))


def test_a_wide_table_is_used_in_place(monkeypatch):
    monkeypatch.setattr(excluded, "_COPIED", 0)
    monkeypatch.setattr(design, "_ALWAYS_COPIED", 0)
    wide = np.hstack([SPOILT, np.random.default_rng(1).normal(size=(200, 1500))])
    kept = np.delete(np.arange(1506), [0, 3])
    model = skdash.DashSubsetRegressor(2, alpha=1.0, solver=QUICK)
    plain = clone(model).fit(wide[:, kept], y)
    assert_same_fit(model.set_params(exclude=[0, 3]).fit(wide, y), plain, kept)


def test_products_with_a_blanked_array(monkeypatch):
    monkeypatch.setattr(excluded, "_BLOCK", 1)
    wide, is_blank = np.tile(SPOILT, 7), np.tile(~np.isin(range(6), KEPT), 7)
    blanked, zeroed = excluded.BlankedArray(wide, is_blank), np.where(is_blank, 0, wide)
    assert_allclose(blanked @ zeroed[:2].T, zeroed @ zeroed[:2].T)
    assert_allclose(y @ blanked, y @ zeroed)


@pytest.mark.parametrize("table", [np.asarray, lambda X: pd.DataFrame(X, copy=False)])
def test_a_large_table_is_not_copied(table):
    large = np.random.default_rng(1).normal(size=(200_000, 40))
    large[::2, 0] = np.nan
    model = skdash.DashSubsetRegressor(1, exclude=[0])
    tracemalloc.start()
    try:
        model.fit(table(large), large[:, 1] + large[:, 2] / 2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < large.nbytes / 2
    assert model.support_[1] and np.isnan(large[::2, 0]).all()
