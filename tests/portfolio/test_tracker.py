import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import EmpiricalCovariance

from skdash.exceptions import DataWarning
from skdash.portfolio import DashIndexTracker


@pytest.fixture
def y(X):
    return X.mean(axis=1)


def test_an_exact_copy_is_found(X):
    model = DashIndexTracker(2).fit(X, 0.25 * X.GE + 0.75 * X.KO + 0.001)
    assert model.holdings_.to_dict() == pytest.approx({"KO": 0.75, "GE": 0.25})
    assert model.solution_.status == "optimal" and 0 <= model.solution_.objective < 1e-18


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
