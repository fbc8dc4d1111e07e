"""Dask arrays and DataFrames give the answer and the proof of the loaded table."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import DataConversionWarning
from sklearn.model_selection import StratifiedKFold

from skdash import (
    DashSolver,
    DashSubsetClassifier,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)
from skdash.exceptions import DataWarning
from skdash.selection import categories
from skdash.selection.tall import folds, passes
from tests.cluster import two_workers
from tests.draws import batches, check_each
from tests.regression import test_exact
from tests.tall.splitters import GROUPS, SPLITTERS, WEIGHTS, N, X, assert_same_fit, groups_for, y

dask = pytest.importorskip("dask")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")

pytestmark = pytest.mark.filterwarnings("ignore:The best k")
KS = [1, 2, 4]
FRAME = pd.DataFrame(X, columns=list("abcdef"))
SHOPS = FRAME.assign(shop=np.array([*"pqrstuvw", None], dtype=object)[GROUPS])
Y = np.column_stack([y, X[:, 1] ** 2])


def lazy(values, rows=70):
    if isinstance(values, np.ndarray):
        return da.from_array(values, (rows, *values.shape[1:]))
    return dd.from_pandas(values, chunksize=rows, sort=False)


def unknown(values, rows):
    """With chunks whose lengths Dask does not know, and an empty one."""
    padded = lazy(np.concatenate([values[:rows], values]), rows)
    return padded[lazy(np.arange(len(padded)) >= rows, rows)]


def watched(values, reads):
    """A Dask array that notes each reading of a chunk."""

    def read(block):
        reads.append(len(block))
        return block

    return lazy(values).map_blocks(read, meta=values[:0], name=f"read-{id(reads)}")


FORMS = {
    "arrays": lambda: (lazy(X), lazy(y), lazy(WEIGHTS)),
    "unlike chunks": lambda: (lazy(X), lazy(y, 33), lazy(WEIGHTS, 200)),
    "column chunks": lambda: (da.from_array(X, (100, 4)), lazy(y), WEIGHTS),
    "unknown chunks": lambda: (unknown(X, 50), unknown(y, 90), unknown(WEIGHTS, 50)),
    "empty chunks": lambda: (da.from_array(X, ((0, 1, 0, N - 1), 6)), list(y), list(WEIGHTS)),
    "frames": lambda: (lazy(FRAME), lazy(pd.Series(y), 100), lazy(pd.Series(WEIGHTS))),
    "y in memory": lambda: (lazy(FRAME), pd.Series(y), WEIGHTS),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_chunks(form):
    table, response, weights = FORMS[form]()
    rows = FRAME if hasattr(table, "columns") else X
    model = DashSubsetRegressorCV(KS, cv=3).fit(table, response, weights)
    expected = clone(model).fit(rows, y, WEIGHTS)
    assert_same_fit(model, expected)
    assert model.solution_.status == "optimal"
    assert_allclose(model.predict(table).compute(), expected.predict(rows))
    assert_array_equal(model.transform(table).compute(), expected.transform(rows))
    assert model.score(table, response, weights) == pytest.approx(expected.score(rows, y, WEIGHTS))


@pytest.mark.parametrize("name", SPLITTERS)
def test_any_splitter(name):
    model, groups = DashSubsetRegressorCV(KS, cv=SPLITTERS[name], scoring="r2"), groups_for(name)
    expected = clone(model).fit(FRAME, y, WEIGHTS, groups)
    groups = None if groups is None else lazy(pd.Series(groups), 90)
    assert_same_fit(model.fit(lazy(FRAME), lazy(y), lazy(WEIGHTS), groups), expected)


def test_a_splitter_that_reads_y_or_a_column():
    class BySign:
        def split(self, table, *_, **__):
            is_up = np.asarray(table["f"] > 0)
            yield np.flatnonzero(is_up), np.flatnonzero(~is_up)

    for splitter in (StratifiedKFold(3), BySign()):
        model, whole = DashSubsetRegressorCV(KS, cv=splitter), (y > 5) + 1.0 * (y > 7)
        assert_same_fit(model.fit(lazy(FRAME), lazy(whole)), clone(model).fit(FRAME, whole))


@pytest.mark.parametrize(
    "model",
    [
        DashSubsetRegressor(2, feature_groups={"g": ["a", "b"]}, requires={"f": ["e"]}, n_best=3),
        DashSubsetRegressor(3, bounds=(0, {"f": 1.0}), alpha=5.0, fit_intercept=False),
        DashSubsetRegressorIC("all", criterion="cp", include=["b"], exclude=["a"]),
    ],
)
@pytest.mark.parametrize("response", [pd.Series(y), pd.DataFrame(Y, columns=["u", "v"])])
def test_any_model(model, response):
    counts = np.ceil(WEIGHTS)
    expected = clone(model).fit(FRAME, response, counts)
    assert_same_fit(model.fit(lazy(FRAME), lazy(response), lazy(counts)), expected)
    assert model.summary() == expected.summary()
    assert_allclose(model.predict(lazy(FRAME)).compute(), expected.predict(FRAME))
    assert model.score(lazy(FRAME), response) == pytest.approx(expected.score(FRAME, response))


def test_a_path_of_several_responses_in_float32():
    table, response = X.astype(np.float32), Y.astype(np.float32)
    path = subset_path(lazy(table), da.from_array(response, (50, 1)), "all")
    assert_allclose(path.coefs, subset_path(table, response, "all").coefs, atol=1e-10)
    model = DashSubsetRegressor(2).fit(table, response)
    assert_allclose(model.predict(lazy(table)).compute(), model.predict(table))


@pytest.mark.parametrize("form", ["text", "category", "sparse"])
def test_categorical_columns(form, monkeypatch):
    if form == "sparse":
        monkeypatch.setattr(categories, "_DENSE_ENTRIES", 0)
        monkeypatch.setattr(categories, "_WIDER", 1)
    table = lazy(SHOPS).astype({"shop": "category"}) if form == "category" else lazy(SHOPS)
    rows, response = table.compute(), y + GROUPS
    model = DashSubsetRegressorCV(KS, cv=SPLITTERS["groups"], categorical_features="from_dtype")
    expected = clone(model).fit(rows, response, WEIGHTS, GROUPS)
    assert_same_fit(model.fit(table, response, lazy(WEIGHTS), GROUPS), expected)
    assert (
        "shop"
        in DashSubsetRegressor(4, categorical_features=["shop"])
        .fit(table, response)
        .selected_groups_
    )
    assert_allclose(model.predict(table).compute(), expected.predict(rows))
    assert model.score(table, response) == pytest.approx(expected.score(rows, response))


def test_a_filtered_parquet_file_of_mixed_types(tmp_path):
    pytest.importorskip("pyarrow")
    table = FRAME.assign(b=FRAME["b"] > 0, c=FRAME["c"].round().astype("Int64"), y=y)
    lazy(table).to_parquet(tmp_path)
    read = dd.read_parquet(tmp_path)
    read, rows = read[read["a"] > -1], table[table["a"] > -1]
    model = DashSubsetRegressorIC().fit(read.drop(columns="y"), read["y"])
    assert_same_fit(model, clone(model).fit(rows.drop(columns="y"), rows["y"]))


def check_hard_case(seed):
    rng = np.random.default_rng([10, seed])
    while len((case := test_exact.draw(rng)).y) < 30:
        pass
    model = DashSubsetRegressor(case.k, solver=DashSolver(certify=True, effort=0), **case.options)
    _, warned = test_exact.caught(lambda: model.fit(lazy(case.X, 11), case.y, case.weights))
    test_exact.assert_true(model.solution_, case.subsets(), case, proved=True, warned=warned)


@pytest.mark.parametrize("seeds", batches(25), ids=str)
def test_hard_fits_equal_exact_enumeration(seeds, monkeypatch):
    monkeypatch.setattr(passes, "_WAVE", 2)
    with dask.config.set(scheduler="synchronous"):
        check_each(check_hard_case, seeds)


def test_each_chunk_is_read_once_and_predictions_wait():
    reads = []
    both = watched(np.column_stack([X, y, WEIGHTS]), reads)
    table, response, weights = both[:, :6], both[:, 6], both[:, 7]
    model = DashSubsetRegressorCV(cv=SPLITTERS["repeated"], alphas=[0, 1])
    model.fit(table, response, weights)
    assert sum(reads) == N
    predicted, chosen, expected = model.predict(table), model.transform(table), model.predict(X)
    assert sum(reads) == N
    assert (predicted.shape, chosen.shape) == ((N,), (N, model.k_))
    model.score(table, response)
    assert sum(reads) == 2 * N
    model.fit(X, -y)
    assert_allclose(predicted.compute(), expected)


def test_a_wide_table_and_a_classifier_load_their_rows():
    model = DashSubsetRegressor(2).fit(lazy(X[:5], 2), y[:5])
    assert_same_fit(model, clone(model).fit(X[:5], y[:5]))
    chosen = DashSubsetRegressor(3).fit_transform(lazy(X), y)
    assert DashSubsetClassifier(2).fit(chosen, y > 5).score(chosen, y > 5) > 0.7


def test_another_scorer_loads_a_small_table_and_refuses_a_large_one(monkeypatch):
    model = DashSubsetRegressorCV(KS, scoring="neg_mean_absolute_error")
    assert_same_fit(model.fit(lazy(X), lazy(y), lazy(WEIGHTS)), clone(model).fit(X, y, WEIGHTS))
    monkeypatch.setattr(folds, "_SMALL", 1000)
    with pytest.raises(ValueError, match=r"scoring='neg_mean_absolute_error' needs .* 'r2'"):
        model.fit(lazy(X), y)


def spoilt(values, row, value):
    values = values.copy()
    values[row] = value
    return lazy(values)


GAPS = SHOPS.assign(b=np.where(np.arange(N) == 3, np.nan, 1.0), e=np.append(X[1:, 4], np.inf))
FAULTS = {
    "NaN or infinity in the columns 'b', 'e'": lambda: (lazy(GAPS.drop(columns="shop")), y),
    "NaN or infinity in the columns 2": lambda: (spoilt(X[:9], (1, 2), np.nan), y[:9]),
    "not numbers in the columns 'shop'": lambda: (lazy(SHOPS), y),
    "not numbers in the columns 'day'": lambda: (lazy(FRAME.assign(day=pd.Timestamp(0))), y),
    "Complex data": lambda: (lazy(X * 1j), y),
    "y contains NaN": lambda: (lazy(X), spoilt(y, 100, np.nan)),
    "y must hold numbers": lambda: (lazy(X), lazy(SHOPS["shop"].fillna("z"))),
    "y has 239 rows, but X has 240": lambda: (lazy(FRAME), unknown(y[1:], 50)),
    "requires y": lambda: (lazy(X), None),
    "row 100 has -1": lambda: (lazy(X), y, spoilt(WEIGHTS, 100, -1)),
    "sample_weight contains NaN": lambda: (lazy(X), y, spoilt(WEIGHTS, 100, np.nan)),
    "Every sample weight is zero": lambda: (lazy(X), y, lazy(0 * y)),
    "must be a table": lambda: (lazy(y), y),
    "no rows": lambda: (lazy(X[:0]), y[:0]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(message):
    with pytest.raises(ValueError, match=message):
        DashSubsetRegressor(2).fit(*FAULTS[message]())


def test_faults_in_new_rows_are_named():
    model = DashSubsetRegressor(2, categorical_features=["shop"])
    with pytest.raises(ValueError, match="NaN or infinity in the columns 'b', 'e'"):
        model.fit(lazy(GAPS[["shop", "b", "e"]]), y)
    model.set_params(include=["e"]).fit(SHOPS, y)
    assert_allclose(model.predict(lazy(SHOPS[SHOPS.columns[::-1]])).compute(), model.predict(SHOPS))
    with pytest.raises(ValueError, match="NaN or infinity in the columns"):
        model.predict(lazy(GAPS)).compute()


def test_the_usual_warnings():
    with pytest.warns(DataWarning, match="digits as text in the columns 'c'"):
        DashSubsetRegressor(2).fit(lazy(FRAME.astype({"c": str})), y)
    with pytest.warns(DataConversionWarning):
        assert DashSubsetRegressor(2).fit(lazy(X), lazy(y[:, None])).coef_.shape == (6,)


def test_dask_is_not_imported_for_a_table_in_memory():
    code = """
import sys, numpy as np, skdash
X = np.random.default_rng(0).standard_normal((300_000, 4))
skdash.DashSubsetRegressorCV([4]).fit(X, X.sum(axis=1) + X[::-1, 0]).score(X, X[:, 0])
assert "dask" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_cluster_reduces_the_blocks_and_may_lose_a_worker(tmp_path):
    client_id = os.getpid()

    def read(block, block_id=None):
        """Note who reads. A worker that has done some of the work exits, once."""
        assert os.getpid() != client_id
        (tmp_path / f"read-{block_id[0]}-{os.getpid()}").touch()
        if len(list(tmp_path.glob(f"read-*-{os.getpid()}"))) == 3:
            try:
                (tmp_path / "lost").touch(exist_ok=False)
            except FileExistsError:
                return block
            os._exit(1)
        return block

    table = lazy(X, 20).map_blocks(read, meta=X[:0])
    model = DashSubsetRegressorCV(KS, cv=SPLITTERS["shuffled"])
    expected = clone(model).fit(X, y, WEIGHTS)
    undisturbed = clone(model).fit(lazy(X, 20), y, WEIGHTS)
    with two_workers():
        model.fit(table, y, WEIGHTS)
        assert (tmp_path / "lost").exists()
        assert_allclose(model.predict(table).compute(), expected.predict(X))
        shops = DashSubsetRegressor(4, categorical_features=["shop"]).fit(lazy(SHOPS), y + GROUPS)
    assert_same_fit(model, expected)
    assert_array_equal(model.coef_, undisturbed.coef_)
    assert model.solution_.status == "optimal"
    assert_same_fit(shops, clone(shops).fit(SHOPS, y + GROUPS))
