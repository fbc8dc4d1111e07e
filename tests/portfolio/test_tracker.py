from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import EmpiricalCovariance

import skdash
from skdash.exceptions import DataWarning
from skdash.portfolio import DashIndexTracker


@pytest.fixture
def y(X):
    return X.mean(axis=1)


def test_an_exact_copy_is_found(X):
    model = DashIndexTracker(2).fit(X, 0.25 * X.GE + 0.75 * X.KO + 0.001)
    assert model.holdings_.to_dict() == pytest.approx({"KO": 0.75, "GE": 0.25})
    assert model.solution_.status == "optimal" and 0 <= model.solution_.objective < 1e-18


def test_a_dask_series_is_matched_by_date(X, y):
    dask = pytest.importorskip("dask.dataframe")
    lazy = dask.from_pandas(y[::-1], npartitions=3, sort=False)
    model, expected = DashIndexTracker(3).fit(X, lazy), DashIndexTracker(3).fit(X, y)
    assert_allclose(model.weights_, expected.weights_)
    assert model.score(X, lazy) == pytest.approx(expected.score(X, y))
    result = skdash.walk_forward(model, X, lazy, train_size=60, test_size=60)
    assert_allclose(result.benchmark, y[60:])


def test_the_objective_and_the_score(X, y):
    model = DashIndexTracker(3).fit(X, y)
    lead = X @ model.weights_ - y
    assert model.solution_.objective == pytest.approx(lead.var(ddof=1))
    assert model.score(X, y) == pytest.approx(-lead.std(ddof=1))
    assert model.score(X, y.iloc[:9:-1]) == pytest.approx(-lead.iloc[10:].std(ddof=1))
    assert f"{lead.std(ddof=1):.6g}" in model.summary()


@pytest.mark.parametrize(
    "restyle",
    [
        lambda y: y,
        lambda y: y.to_frame(),
        lambda y: y.set_axis(y.index.strftime("%Y-%m-%d")),
        lambda y: y.tz_localize("Asia/Tokyo"),
        lambda y: y.to_period("D"),
    ],
)
def test_rows_are_aligned_by_date(X, y, restyle):
    expected = DashIndexTracker(3).fit(X.to_numpy()[10:-10], y.to_numpy()[10:-10])
    model = DashIndexTracker(3).fit(X.iloc[10:], restyle(y.iloc[:-10].iloc[::-1]))
    assert_allclose(model.weights_, expected.weights_)


def test_daily_rows_of_two_time_zones_are_aligned(X, y):
    model = DashIndexTracker(3).fit(X.tz_localize("America/New_York"), y.tz_localize("Asia/Tokyo"))
    assert_allclose(model.weights_, DashIndexTracker(3).fit(X, y).weights_)


def test_undated_y_follows_the_rows_of_x(X, y):
    model = DashIndexTracker(3).fit(X.iloc[::-1], y.to_numpy()[::-1])
    assert_allclose(model.weights_, DashIndexTracker(3).fit(X, y).weights_)


def test_gaps_in_y(X, y):
    y.iloc[[0, 7]] = np.nan
    with pytest.raises(ValueError, match=r"y is NaN.*1 rows.*2020-01-10.*drop_rows"):
        DashIndexTracker(3).fit(X, y)
    model = DashIndexTracker(3, missing="drop_rows").fit(X, y)
    assert_allclose(model.weights_, DashIndexTracker(3).fit(X, y.dropna()).weights_)


def test_y_that_cannot_be_paired(X, y):
    with pytest.raises(ValueError, match="no date in common"):
        DashIndexTracker().fit(X, y.shift(1000, freq="D"))
    with pytest.raises(ValueError, match="120 rows and y has 119"):
        DashIndexTracker().fit(X, y.to_numpy()[1:])
    with pytest.raises(ValueError, match="several rows for '2020-01-01'"):
        DashIndexTracker().fit(X, pd.concat([y, y[:1]]))


def test_index_levels_warn(X, y):
    with pytest.warns(DataWarning, match="y looks like prices"):
        DashIndexTracker(3).fit(X, 1000 * (1 + y).cumprod())


def test_a_covariance_estimator_sees_the_index_too(X, y):
    sample = DashIndexTracker(3).fit(X, y)
    model = DashIndexTracker(3, covariance_estimator=EmpiricalCovariance()).fit(X, y)
    assert_allclose(model.weights_, sample.weights_, atol=1e-10)
    assert model.solution_.objective == pytest.approx(sample.solution_.objective * 119 / 120)


def dated(table, start, freq, **options):
    return table.set_axis(pd.date_range(start, periods=len(table), freq=freq, **options))


@pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("freq", "restyle"),
    [
        ("B", lambda days: days.strftime("%Y%m%d").astype(int)),
        ("B", lambda days: days.strftime("%d.%m.%y")),
        ("B", lambda days: (days - pd.Timestamp("1899-12-30")).days),
        ("B", lambda days: days + pd.Timedelta(hours=16)),
        ("D", lambda days: days + pd.Timedelta(hours=16)),
        ("B", lambda days: days.tz_localize("Asia/Tokyo").tz_convert("UTC")),
        ("B", lambda days: (days + pd.Timedelta(hours=16)).tz_localize("US/Eastern").astype(str)),
        ("W-FRI", lambda days: days + pd.Timedelta(days=2)),
        ("ME", lambda days: days.map(pd.offsets.BMonthEnd().rollback)),
        ("ME", lambda days: days.strftime("%Y%m").astype(int)),
        ("QE", lambda days: days.to_period("Q").astype(str)),
    ],
)
def test_the_same_periods_are_paired_however_they_are_dated(X, freq, restyle):
    X = dated(X, "1990-01-01", freq)
    y = X.mean(axis=1)
    expected = DashIndexTracker(3).fit(X[1:], y[1:]).tracking_error_
    ours = DashIndexTracker(3).fit(X, y.set_axis(restyle(y.index)).iloc[:0:-1])
    theirs = DashIndexTracker(3).fit(X.set_axis(restyle(X.index)).iloc[::-1], y[1:])
    assert [ours.tracking_error_, theirs.tracking_error_] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("rule", ["W-WED", "ME"])
@pytest.mark.parametrize("coarse", ["X", "y"])
@pytest.mark.parametrize("as_text", [False, True])
def test_another_frequency_is_refused_with_the_call_that_mends_it(X, y, rule, coarse, as_text):
    tables = {"X": X, "y": y}
    right = {name: (1 + table).resample(rule).prod() - 1 for name, table in tables.items()}
    fine = "y" if coarse == "X" else "X"
    if as_text:
        tables[fine] = tables[fine].set_axis(X.index.strftime("%d %b %Y"))
    tables[coarse] = right[coarse]
    with pytest.raises(ValueError, match="different frequencies") as caught:
        DashIndexTracker(2).fit(**tables)
    tables[fine] = eval(str(caught.value).split(" with ")[1][:-1], {"skdash": skdash, **tables})
    # Six months are fewer periods than there are assets.
    with pytest.warns(DataWarning, match="far too low") if rule == "ME" else nullcontext():
        expected, found = (DashIndexTracker(2).fit(**pair).weights_ for pair in (right, tables))
    assert_allclose(found, expected, atol=1e-10)


@pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning")
def test_a_doubtful_alignment_warns(X, y):
    DashIndexTracker(3).fit(X[40:], y.drop(y.index[[50, 60]]))
    with pytest.warns(DataWarning, match=r"120 rows.*108 rows.*12 rows of X"):
        DashIndexTracker(3).fit(X, y.drop(y.index[5::10]))
    with pytest.warns(DataWarning, match="different days of each period"):
        DashIndexTracker(3).fit(dated(X, "2000-01-01", "ME"), dated(y, "2000-01-01", "MS"))
