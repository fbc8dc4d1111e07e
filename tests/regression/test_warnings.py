"""Input that can be fitted, but probably not as the user meant; and calls that are nearly right."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import mean_squared_error, r2_score
from sklearn.model_selection import GroupKFold

from skdash import (
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    plotting,
    subset_path,
)
from skdash.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning", "ignore:The best k")


def table(n=60, p=5, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p)), columns=list("abcdefghijklmnopqrstuvwxyz"[:p]))
    return X, 3 * X.a + X.c + 0.3 * rng.normal(size=n)


X, y = table()
NOISE = np.random.default_rng(4).normal(size=len(y))
CODES = ["02139", "94305", "10027"] * 20


@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic"])
@pytest.mark.parametrize(("n", "p", "last"), [(14, 12, 7), (15, 10, 7), (10, 6, 6), (10, 12, 5)])
def test_default_sizes_leave_a_criterion_half_of_the_rows_when_columns_crowd(criterion, n, p, last):
    assert DashSubsetRegressorIC(criterion=criterion).fit(*table(n, p)).path_.ks[-1] == last


@pytest.mark.parametrize(
    "estimator",
    [DashSubsetRegressorIC(), DashSubsetRegressorCV(), DashSubsetRegressorCV(scoring="r2")],
    ids=repr,
)
def test_noise_is_called_noise_and_the_remedy_works(estimator):
    with pytest.warns(DataWarning, match=r"intercept alone.*ks=range\(6\)") as caught:
        assert clone(estimator).fit(X, NOISE).k_ >= 1
    assert caught[0].filename == __file__
    assert clone(estimator).set_params(ks=range(6)).fit(X, NOISE).k_ == 0
    with pytest.warns(DataWarning, match="Predicting 0"):
        clone(estimator).set_params(fit_intercept=False).fit(X, NOISE)
    assert clone(estimator).set_params(include=["b"]).fit(X, NOISE).k_ >= 1
    assert not clone(estimator).fit(X, np.full(len(X), 0.1)).coef_.any()


def test_large_whole_weights_count_as_rows_with_a_warning():
    weights = np.random.default_rng(0).integers(20, 60, len(y))
    with pytest.warns(DataWarning, match=rf"n = {weights.sum()} .*sample_weight.mean"):
        model = DashSubsetRegressorIC().fit(X, y, weights)
    rows = np.repeat(X.index, weights)
    assert_allclose(model.criterion_, DashSubsetRegressorIC().fit(X.loc[rows], y[rows]).criterion_)
    assert DashSubsetRegressorIC().fit(X, y, weights / weights.mean()).k_ < model.k_
    DashSubsetRegressorIC().fit(X, y, weights % 4)


@pytest.mark.parametrize("name", ["y", "sample_weight", "groups"])
def test_labels_in_another_order_are_paired_by_position_with_a_warning(name):
    by_row = {"y": y, "sample_weight": 1 + X.b.abs(), "groups": pd.Series(X.index % 4)}
    model = DashSubsetRegressorCV([1, 2], cv=GroupKFold(2))
    expected = clone(model).fit(X, **by_row).coef_
    with pytest.warns(DataWarning, match=rf"{name} has the labels of X's index") as caught:
        model.fit(X, **by_row | {name: by_row[name].set_axis(X.index[::-1])})
    assert caught[0].filename == __file__
    assert_array_equal(model.coef_, expected)
    model.fit(X, **by_row | {name: by_row[name].set_axis(X.index + 100)})


@pytest.mark.parametrize(
    ("coded", "name"),
    [
        (X.assign(postcode=CODES), "'postcode'"),
        (X.assign(postcode=pd.Series(CODES, dtype=object)), "'postcode'"),
        (X.assign(postcode=pd.Categorical(CODES)), "'postcode'"),
        (pl.DataFrame(X.to_dict("list") | {"postcode": CODES}), "'postcode'"),
        (pa.table(X.assign(postcode=CODES)), "'postcode'"),
        (X.assign(postcode=CODES).to_numpy(), "5"),
        (X.assign(postcode=CODES).to_numpy().tolist(), "5"),
    ],
)
def test_digits_held_as_text_are_named(coded, name):
    with pytest.warns(DataWarning, match=f"as text in the columns {name}, which") as caught:
        model = DashSubsetRegressor(2).fit(coded, y)
    assert caught[0].filename == __file__
    assert model.solution_.support.tolist() == [0, 2]


def test_numbers_held_as_objects_are_not_text_but_a_y_of_digits_is():
    DashSubsetRegressor(2).fit(X.astype(object), y.astype(object))
    with pytest.warns(DataWarning, match="y holds digits as text"):
        subset_path(X, y.astype(str), [1])


@pytest.mark.parametrize("arrow", [pa.table, pa.RecordBatch.from_pandas])
@pytest.mark.parametrize(
    "estimator",
    [DashSubsetRegressor(3), DashSubsetRegressorCV(), DashSubsetRegressorIC()],
    ids=repr,
)
def test_a_pyarrow_table_is_as_a_pandas_one(estimator, arrow):
    model = clone(estimator).set_params(include=["b"]).set_output(transform="pandas")
    expected = clone(model).fit(X, y)
    with warnings.catch_warnings(action="error"):
        model.fit(arrow(X), pa.chunked_array([y]))
        assert_allclose(model.predict(arrow(X)), expected.predict(X), rtol=1e-12)
        pd.testing.assert_frame_equal(model.transform(arrow(X)), expected.transform(X))
    assert_allclose(model.predict(arrow(X[X.columns[::-1]])), expected.predict(X), rtol=1e-12)
    with pytest.raises(ValueError, match="not numbers in the columns 'b'"):
        model.fit(arrow(X.assign(b="word")), y)
    with pytest.raises(ValueError, match="infinity in the columns 'e'"):
        model.fit(arrow(X.assign(e=X.e.shift())), y)


def test_a_path_is_plotted_without_units_on_request():
    from matplotlib.figure import Figure

    path = subset_path(X * [1e-6, 1, 1e6, 1, 1], 100 * y, [2, 3])
    ax = plotting.plot_path(path, standardise=True, ax=Figure().subplots())
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    expected = subset_path(X / X.std(), y / y.std(), [2, 3]).coefs
    assert_allclose([drawn["a"], drawn["c"]], expected[:, [0, 2]].T)
    assert ax.get_ylabel() == "standardised coefficient"
    with pytest.raises(ValueError, match="Fit it again"):
        plotting.plot_path(replace(path, scales=None), standardise=True)


@pytest.mark.parametrize(
    ("estimator", "call"),
    [
        (DashSubsetRegressor(3.0), "k=3."),
        (DashSubsetRegressorIC(np.linspace(1, 3, 3)), "ks=[int(k) for k in ks]"),
        (
            DashSubsetRegressorCV(scoring=mean_squared_error),
            "make_scorer(mean_squared_error, greater_is_better=False)",
        ),
        (DashSubsetRegressorCV(scoring=r2_score), "make_scorer(r2_score)"),
        (DashSubsetRegressorCV(scoring=partial(r2_score, force_finite=False)), "make_scorer("),
        (DashSubsetRegressorCV(scoring=lambda true, fitted: 0.0), "make_scorer("),
        (DashSubsetRegressorCV(scoring=lambda y_true, y_pred, weights=None: 0.0), "make_scorer("),
    ],
)
def test_a_call_that_is_nearly_right_is_shown_the_right_one(estimator, call):
    with pytest.raises(ValueError) as error:
        estimator.fit(X, y)
    assert call in str(error.value)
