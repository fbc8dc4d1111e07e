"""Predictions read the chosen columns and no others."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skdash.classification import DashSubsetClassifier
from skdash.exceptions import DataWarning
from skdash.regression import DashSubsetRegressor

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
values = rng.normal(size=(120, 6))
y = 3 * values[:, 1] - 2 * values[:, 4] + rng.normal(size=120)
X = pd.DataFrame(values, columns=list("abcdef"))
each_table = pytest.mark.parametrize(
    "table",
    [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas, lambda X: dd.from_pandas(X, 3)],
    ids=["pandas", "polars", "arrow", "dask"],
)


def spoilt(X):
    return X.assign(a=np.nan, c="text", d=np.inf, f=pd.Timestamp("2020-01-01"))


@each_table
def test_a_table_needs_only_the_chosen_columns(table):
    model = DashSubsetRegressor(2).fit(X, y)
    expected = values @ model.coef_ + model.intercept_
    for new in (X[["e", "b"]], X[["f", "e", "a", "b"]], X.iloc[:, ::-1], spoilt(X)):
        assert_allclose(np.asarray(model.predict(table(new))), expected)
        assert_array_equal(np.asarray(model.transform(table(new))), values[:, [1, 4]])
        assert model.score(table(new), y) == pytest.approx(1 - np.var(y - expected) / np.var(y))
    with pytest.raises(ValueError, match="lacks the chosen columns 'e'"):
        model.predict(table(X[["a", "b"]]))
    with pytest.raises(ValueError, match="'g', which fit did not see"):
        model.predict(table(X.assign(g=1.0)))
    with pytest.raises(ValueError, match=r"NaN or infinity in the columns 'e'\."):
        np.asarray(model.predict(table(spoilt(X).assign(e=np.nan))))
    with pytest.raises(ValueError, match=r"not numbers in the columns 'b'\."):
        np.asarray(model.predict(table(spoilt(X).assign(b="text"))))


@each_table
@pytest.mark.parametrize("responses", [y, np.c_[y, -y]], ids=["one", "two"])
def test_a_model_of_no_columns(table, responses):
    model = DashSubsetRegressor(0).fit(X, responses)
    expected = np.broadcast_to(responses.mean(axis=0), responses.shape)
    assert_allclose(np.asarray(model.predict(table(spoilt(X)))), expected)
    assert model.score(table(spoilt(X)), responses) == pytest.approx(0)


@pytest.mark.parametrize("classes", [y > 0, np.digitize(y, [-2, 2])], ids=["two", "three"])
def test_every_method_of_a_classifier(classes):
    model = DashSubsetClassifier(2, alpha=1.0).fit(X, classes)
    for name in ("predict", "predict_proba", "predict_log_proba", "decision_function"):
        method = getattr(model, name)
        assert_allclose(method(X[["e", "b"]]), method(X))
        assert_allclose(method(spoilt(X)), method(X))
    assert model.score(X[["e", "b"]], classes) == model.score(X, classes)


def test_stray_gaps_in_an_array_are_refused_unless_the_column_is_excluded():
    new = values.copy()
    new[3, 5] = np.nan
    with pytest.raises(ValueError, match="some rows of the columns 5, which were not chosen"):
        DashSubsetRegressor(2).fit(values, y).predict(new)
    model = DashSubsetRegressor(2, exclude=[5]).fit(new, y)
    assert_allclose(model.predict(new), model.predict(values))


@pytest.mark.parametrize(
    "kind", [np.array, sparse.csr_array, sparse.coo_matrix, np.ndarray.tolist, da.from_array]
)
def test_an_array_goes_by_position(kind):
    model = DashSubsetRegressor(2).fit(values, y)
    new = values.copy()
    new[:, 0], new[:, 5] = np.nan, np.inf
    assert_allclose(model.predict(kind(new)), values @ model.coef_ + model.intercept_)
    assert model.transform(kind(new)).shape == (120, 2)
    with pytest.raises(ValueError, match="X has 2 features"):
        model.predict(kind(values[:, [1, 4]]))
    new[:, 4] = np.nan
    with pytest.raises(ValueError, match=r"NaN or infinity in the columns 4\."):
        np.asarray(model.predict(kind(new)))
    empty = DashSubsetRegressor(0).fit(values, y)
    assert_allclose(empty.predict(kind(new)), np.full(120, y.mean()))


def test_an_array_of_objects():
    model = DashSubsetRegressor(2).fit(values, y)
    new = values.astype(object)
    new[:, 0], new[0, 2] = "text", None
    assert_allclose(model.predict(new), model.predict(values))
    new[0, 2] = 0.0
    assert_allclose(model.predict(new.tolist()), model.predict(values))


@pytest.mark.parametrize(
    "labels",
    [
        [5, 4, 3, 2, 1, 0],
        pd.MultiIndex.from_product([["u", "v"], [1, 2, 3]]),
        pd.date_range("2020", periods=6),
        [0.5, np.nan, 1.5, 2.5, 3.5, 4.5],
    ],
)
def test_labels_that_are_not_strings(labels):
    frame = X.set_axis(labels, axis=1)
    model = DashSubsetRegressor(2).fit(frame, y)
    assert_allclose(model.predict(frame.iloc[:, [4, 0, 1]]), model.predict(values))
    with pytest.raises(ValueError, match="lacks the chosen columns"):
        model.predict(frame.iloc[:, :4])


def test_a_repeated_label_is_not_guessed_at():
    model = DashSubsetRegressor(2).fit(X, y)
    assert_allclose(model.predict(X[["a", "a", "b", "e"]]), model.predict(X))
    with pytest.raises(ValueError, match="Several columns are named 'b'"):
        model.predict(X[["b", "b", "e"]])


@each_table
def test_categories_and_groups(table):
    frame = X.assign(a=np.tile(["p", "q"], 60), d=np.tile(["u", "v", "w"], 40))
    model = DashSubsetRegressor(
        2, categorical_features="from_dtype", feature_groups={"pair": ["b", "e"]}
    ).fit(frame, y + 5 * (frame["d"] == "v"))
    dummies = pd.get_dummies(frame, prefix_sep="=")[model.coef_names_].to_numpy(float)
    expected = dummies @ model.coef_ + model.intercept_
    for new in (frame[["e", "d", "b"]], frame.assign(a="unseen", c=np.nan)):
        assert_allclose(np.asarray(model.predict(table(new))), expected)
        assert list(model.transform(table(new)).columns) == ["b", "d", "e"]
    with pytest.warns(DataWarning, match="'unseen' in 'd'"):
        np.asarray(model.predict(table(frame[["e", "d", "b"]].assign(d="unseen"))))


def test_a_table_as_output_keeps_its_index_and_types():
    frame = X.astype({"b": "float32"}).set_axis(range(5, 125))
    model = DashSubsetRegressor(2).set_output(transform="pandas").fit(frame, y)
    pd.testing.assert_frame_equal(model.transform(spoilt(frame).iloc[:, ::-1]), frame[["b", "e"]])
