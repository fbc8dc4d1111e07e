"""A tall X in memory or on disk: the answers of copied folds, from one reading and no copy."""

import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skdash import DashSubsetRegressor, DashSubsetRegressorCV, DashSubsetRegressorIC, subset_path
from skdash.selection import folds, inputs
from skdash.selection.tall import passes, reducer
from tests.regression.helpers import correlated
from tests.tall.splitters import GROUPS, SPLITTERS, WEIGHTS, N, X, assert_same_fit, groups_for, y

pytestmark = pytest.mark.filterwarnings("ignore:The best k")
KS = [1, 2, 4]


@pytest.fixture
def compare(request):
    """Fit on the rows themselves, then on their reduction, and compare."""

    def check(model, *data, **named):
        expected = clone(model).fit(*data, **named)
        request.getfixturevalue("reduced")
        assert_same_fit(model.fit(*data, **named), expected)

    return check


@pytest.fixture
def rows_read(monkeypatch):
    """The lengths of all the blocks that passes have taken from tables of over 100 rows."""
    lengths, dense = [], passes.Chunk.dense

    def counted(chunk, *arguments):
        block = dense(chunk, *arguments)
        lengths.append(len(block) * (len(chunk.y) > 100))
        return block

    monkeypatch.setattr(passes.Chunk, "dense", counted)
    return lengths


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("name", SPLITTERS)
def test_any_splitter_scores_as_on_copies(compare, name, weights):
    model = DashSubsetRegressorCV(KS, cv=SPLITTERS[name], fit_intercept=weights is None)
    compare(model, X, y, weights, groups_for(name))


@pytest.mark.parametrize(
    "scoring",
    [
        "r2",
        "explained_variance",
        "neg_mean_squared_error",
        "neg_root_mean_squared_error",
        "neg_mean_absolute_error",
        lambda model, rows, truth: float(model.predict(rows)[0] - truth[1]),
    ],
)
def test_any_scorer_on_several_responses(compare, scoring):
    model = DashSubsetRegressorCV(KS, cv=SPLITTERS["listed"], scoring=scoring, alphas=[0, 30])
    compare(model, X, y if callable(scoring) else np.column_stack([y, X[:, 1] ** 2]), WEIGHTS)


@pytest.mark.parametrize("intercept", [True, False])
def test_a_level_that_a_fold_lacks(compare, intercept):
    table = pd.DataFrame(X).assign(shop=GROUPS).rename(columns=str)
    model = DashSubsetRegressorCV(
        KS, cv=SPLITTERS["groups"], categorical_features=["shop"], fit_intercept=intercept
    )
    compare(model, table, y + GROUPS, None, GROUPS)


def test_a_large_category_is_absorbed_from_the_triangle(compare):
    X, y = correlated(600, 4)
    X[:, 1] = np.arange(600) % 110
    compare(
        DashSubsetRegressorIC(categorical_features=[1], positive=True), X, y + 5 * np.sin(X[:, 1])
    )


def test_splits_with_no_weight_are_left_out(compare):
    compare(DashSubsetRegressorCV(KS, cv=4), X, y, 1.0 * (np.arange(N) >= N // 4))
    with pytest.raises(ValueError, match="no split with rows"):
        DashSubsetRegressorCV(KS, cv=iter([])).fit(X, y)


@pytest.mark.parametrize("has_copy", [False, True])
@pytest.mark.parametrize("name", ["folds", "shuffled", "path"])
def test_every_row_is_read_once(reduced, rows_read, monkeypatch, name, has_copy):
    monkeypatch.setattr(inputs, "assert_all_finite", pytest.fail)
    table = np.column_stack([X, X[:, 0]]) if has_copy else X
    if name == "path":
        subset_path(table, y, positive=True)
    else:
        DashSubsetRegressorCV(cv=SPLITTERS[name], alphas=[0, 1], positive=True).fit(table, y)
    assert sum(rows_read) == N


@pytest.mark.parametrize("model", [DashSubsetRegressor(2), DashSubsetRegressorCV(KS)])
def test_values_that_are_not_finite_are_named_wherever_they_are(reduced, model):
    table, weights = pd.DataFrame(X.copy(), columns=list("abcdef")), np.ones(N)
    table.loc[3, "b"], table.loc[N - 1, "e"] = np.nan, -np.inf
    with pytest.raises(ValueError, match="NaN or infinity in the columns 'b', 'e'"):
        model.fit(table, y)
    weights[[3, -1]] = 0
    with pytest.raises(ValueError, match="NaN or infinity in the columns 'b', 'e'"):
        model.fit(table, y, weights)
    with pytest.raises(ValueError, match="columns 2 are too large to square"):
        model.fit(X * [1, 1, 1e200, 1, 1, 1], y)
    with pytest.raises(ValueError, match="y is too large or too small"):
        model.fit(X, y * 1e-200)


@pytest.mark.parametrize("form", ["array", "float32", "frame", "mapped", "mapped float32"])
def test_no_copy_is_made_and_the_workers_get_no_rows(form, tmp_path, monkeypatch):
    X, y = correlated(40_000, 100)
    X = X.astype(np.float32) if "float32" in form else X
    size = X.nbytes
    if "mapped" in form:
        np.save(tmp_path / "X.npy", X)
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    X = pd.DataFrame(X) if form == "frame" else X
    sent, run_all = [], folds.run_all

    def spy(function, tasks, **options):
        sent.extend(fold.sample.X.size + fold.sample.y.size for fold, *_ in tasks)
        return run_all(function, tasks, **options)

    monkeypatch.setattr(folds, "run_all", spy)
    monkeypatch.setattr(reducer, "_ENTRIES", 2**16)
    model = DashSubsetRegressorCV([3], cv=SPLITTERS["shuffled"])
    tracemalloc.start()
    try:
        model.fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.flatnonzero(model.coef_).tolist() == [0, 49, 99]
    assert peak < size / 3
    assert sent == [0] * 4


def test_folds_in_other_processes(compare):
    with joblib.parallel_config(backend="loky"):
        compare(DashSubsetRegressorCV(KS, n_jobs=2), X, y, WEIGHTS)
