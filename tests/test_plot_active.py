"""`plot_active` draws the numbers that a hand calculation gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skdash import DashIndexTracker, DashPortfolio, walk_forward
from skdash.exceptions import DataWarning
from skdash.plotting import plot_active
from skdash.portfolio import Backtest

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

X = pd.DataFrame(
    np.random.default_rng(0).normal(0.002, 0.02, (120, 40)),
    index=pd.date_range("2020-01-03", periods=120, freq="W"),
).add_prefix("T")
INDEX = {"A": 0.4, "B": 0.3, "C": 0.2, "D": 0.1}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def panels(result, **options):
    figure = plot_active(result, **options).figure
    figure.canvas.draw()
    return figure.axes


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def bars(ax):
    names = [label.get_text() for label in ax.get_yticklabels()]
    return dict(zip(names, [bar.get_width() for bar in ax.patches], strict=True))


def half_in_a_and_c(**terms):
    bounds = {"min_weights": 0.5, "include": ["A", "C"]}
    covariance = pd.DataFrame(np.eye(4), list(INDEX), list(INDEX))
    model = DashIndexTracker(2, benchmark_weights=INDEX, covariance=covariance, **bounds, **terms)
    return model.fit(X.iloc[:, :3].set_axis(list("ABC"), axis=1))  # The index's D is not in X.


def test_a_backtest_compounds_over_the_holiday_of_its_index():
    days = pd.bdate_range("2021-03-01", periods=4)
    result = Backtest(
        pd.Series([0.1, 0.0, 0.1, -0.1], days),
        pd.DataFrame([[1.0]], days[:1]),
        pd.Series([1.0], days[:1]),
        pd.Series([0.0, np.nan, 0.1, 0.1], days),
        benchmark_periods=pd.Series([1, 0, 2, 1], days),
    )
    upper, lower = panels(result, window=2)
    assert list(lines(upper)["portfolio"].get_xdata()) == list(days[[0, 2, 3]])
    assert_allclose(lines(upper)["portfolio"].get_ydata(), [0.1, 0.1, 1.1 * 0.9 / 1.1 - 1])
    # The active returns are 0.1, 0 and -0.2, and three of the index's periods take four days.
    expected = np.array([np.nan, 0.1, 0.2]) / 2**0.5 * (252 * 3 / 4) ** 0.5
    assert_allclose(lines(lower)["portfolio: realised"].get_ydata(), expected)
    assert "before costs" in upper.get_ylabel() and "a year" in lower.get_ylabel()


@pytest.mark.parametrize(("estimator", "basis"), [("auto", "forecast"), (None, "in sample")])
def test_each_refits_figure_is_drawn_under_its_own_name(estimator, basis):
    model = DashIndexTracker(3, covariance_estimator=estimator, transaction_costs=0.001)
    y = X.mean(axis=1)
    result = walk_forward(model, X, y, train_size=60, test_size=40)
    upper, lower = panels(result, label="three")
    relative = (1 + result.returns).prod() / (1 + y[60:]).prod() - 1
    assert lines(upper)["three"].get_ydata()[-1] == pytest.approx(relative)
    realised = lines(lower)["three: realised"].get_ydata()
    assert realised[-1] == pytest.approx((result.returns - y)[-20:].std() * 52**0.5)
    stated = lines(lower)[f"three: {basis}"].get_ydata()
    assert_allclose(stated[:40], model.fit(X[:60], y).tracking_error_ * 52**0.5)
    assert len(stated) == 60 and stated[40] != stated[39] and "net of" in upper.get_ylabel()


@pytest.mark.parametrize("is_in_a_grid", [True, False])
def test_backtests_share_the_two_panels_of_given_axes(is_in_a_grid):
    values = X.to_numpy()[:, :6]
    result = walk_forward(DashPortfolio(2), values, values[:, 0], train_size=60, test_size=60)
    figure = pyplot.figure()
    ax = figure.add_subplot() if is_in_a_grid else figure.add_axes((0.1, 0.1, 0.8, 0.8))
    assert plot_active(result, ax=ax) is plot_active(result, label="again", ax=ax) is ax
    upper, lower = figure.axes
    assert upper.get_position().y0 > lower.get_position().y1
    assert list(lines(lower)) == ["portfolio: realised", "again: realised"]
    assert "a period" in lower.get_ylabel() and lower.get_xlabel() == "period"
    yearly = lines(panels(result, window=20, periods_per_year=4)[1])["portfolio: realised"]
    assert_allclose(yearly.get_ydata(), 2 * lines(lower)["portfolio: realised"].get_ydata())


def test_a_tracker_by_group_and_by_factor_with_its_limits():
    groups, factors = panels(
        half_in_a_and_c(
            groups={"A": "tech", "B": "tech", "C": "oil", "D": "bank"},
            active_group_limits={"tech": (-0.25, 0.1)},
            group_limits={"oil": (None, 0.6), "tech": (0.0, 0.75)},
            exposures=pd.DataFrame({"size": [1, 2, 3, 4], "name": list("abcd")}, list(INDEX)),
            active_exposure_limits={"size": (-0.5, None)},
        )
    )
    # The active weights are 0.1, -0.3, 0.3 and -0.1.
    assert bars(groups) == pytest.approx({"oil": 0.3, "bank": -0.1, "tech": -0.2})
    assert_allclose(lines(groups)["lower limit"].get_xdata(), [np.nan, np.nan, -0.25])
    assert_allclose(lines(groups)["upper limit"].get_xdata(), [0.4, np.nan, 0.05])
    assert bars(factors) == pytest.approx({"size": 0.1 - 0.6 + 0.9 - 0.4})
    assert_allclose(lines(factors)["lower limit"].get_xdata(), [-0.5])
    assert "upper limit" not in lines(factors)


def test_a_factor_with_a_gap_is_left_out_with_a_warning():
    exposures = pd.DataFrame({"a": [1, 0, 0, 0], "b": [1, 1, 1, None]}, list(INDEX))
    with pytest.warns(DataWarning, match="under 'b'"):
        (ax,) = panels(half_in_a_and_c(exposures=exposures))
    assert bars(ax) == pytest.approx({"a": 0.1})


def test_of_many_groups_the_limited_ones_are_drawn():
    terms = {"groups": list(X), "active_group_limits": {"T39": (-0.5, 0.0)}}
    weights = np.linspace(2, 0, 40) / 40
    (ax,) = panels(DashIndexTracker(3, benchmark_weights=weights, **terms).fit(X))
    assert len(bars(ax)) == 30 and "T39" in bars(ax) and ax.get_title() == "30 of 40 groups"


def test_with_neither_the_largest_names_of_both_signs_are_drawn():
    (ax,) = panels(half_in_a_and_c())
    assert bars(ax) == pytest.approx({"C": 0.3, "A": 0.1, "D": -0.1, "B": -0.3})
    (ax,) = panels(DashIndexTracker(3, covariance_estimator="auto").fit(X, X.mean(axis=1)))
    assert len(bars(ax)) == 30 and min(bars(ax).values()) < 0 < max(bars(ax).values())


def test_errors_name_the_remedy_and_leave_no_figure():
    y, sizes = X.mean(axis=1), {"train_size": 60, "test_size": 60}
    with pytest.raises(ValueError, match=r"no benchmark\. Pass the index's returns as y"):
        plot_active(walk_forward(DashPortfolio(2), X, **sizes))
    with pytest.raises(ValueError, match="from 2 to the 60 periods"):
        plot_active(walk_forward(DashPortfolio(2), X, y, **sizes), window=61)
    for model in (DashPortfolio(2), DashIndexTracker(2)):
        with pytest.raises(ValueError, match=r'benchmark_weights, or with covariance_estimator="a'):
            plot_active(model.fit(X, y))
    with pytest.raises(ValueError, match="window is for a backtest"):
        plot_active(half_in_a_and_c(), window=5)
    with pytest.raises(NotFittedError):
        plot_active(DashIndexTracker())
    with pytest.raises(TypeError, match="walk_forward, not DataFrame"):
        plot_active(X)
    assert not pyplot.get_fignums()
