"""Periods in a year, and refits by the calendar."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from skdash.portfolio import Backtest, DashPortfolio, walk_forward
from tests.portfolio.helpers import market

NEW_YORK = pd.bdate_range(
    "2015", "2021-12-31", freq="C", holidays=USFederalHolidayCalendar().holidays("2015", "2022")
)


def periods_in_a_year(dates):
    returns = pd.Series(np.resize([0.01, -0.01, 0.02], len(dates)), dates)
    result = Backtest(returns, pd.DataFrame(), pd.Series([1.0]))
    return (result.summary()["annual_volatility"] / returns.std()) ** 2


def week_of(days):
    return pd.bdate_range("2015", "2019", freq="C", weekmask=days)


def last_of(period):
    return pd.DatetimeIndex(NEW_YORK.to_series().groupby(NEW_YORK.to_period(period)).max())


def with_a_hole(dates):
    return dates.delete(range(len(dates) // 4, len(dates) // 2))


@pytest.mark.parametrize("part", [lambda d: d, lambda d: d[:4], lambda d: d[-22:], with_a_hole])
@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (NEW_YORK, 252),
        (NEW_YORK.tz_localize("Asia/Tokyo").tz_convert("UTC"), 252),
        (week_of("Sun Mon Tue Wed Thu"), 252),
        (pd.date_range("2015-01-02", "2019"), 365),
        (last_of("W"), 52),
        (last_of("M"), 12),
        (pd.period_range("2001", periods=40, freq="M"), 12),
        (last_of("Q"), 4),
        (pd.date_range("1990", periods=30, freq="YE"), 1),
    ],
)
def test_the_usual_calendars_keep_their_conventions(dates, expected, part):
    assert periods_in_a_year(part(dates)) == pytest.approx(expected)


@pytest.mark.parametrize("part", [lambda d: d, with_a_hole])
@pytest.mark.parametrize(
    "dates",
    [
        week_of("Mon Tue Wed Thu Fri Sat"),
        week_of("Sun Mon Tue Wed Thu Fri"),
        week_of("Mon Tue Wed Thu"),
        week_of("Mon Wed Fri"),
        *(pd.date_range("2015", "2022", freq=bar) for bar in ("3D", "5D", "8D", "2W", "4W", "5W")),
    ],
)
def test_any_other_calendar_has_as_many_as_its_dates(dates, part):
    counted = ((dates >= "2015") & (dates < "2019")).sum() / 4
    assert periods_in_a_year(part(dates)) == pytest.approx(counted, rel=0.02)


def test_a_weekend_in_midweek():
    assert periods_in_a_year(week_of("Thu Fri Sat Sun Mon")) == pytest.approx(252)


def test_the_hours_of_a_sunday_evening_are_no_sixth_day():
    hours = pd.date_range("2021", periods=24 * 140, freq="h")
    is_open = (hours + pd.Timedelta(hours=2)).day_of_week < 5
    assert periods_in_a_year(hours[is_open]) == pytest.approx(252 * 24)


@pytest.mark.parametrize(
    ("size", "refits"),
    [
        (pd.DateOffset(months=1), ["01-31", "03-02", "03-31", "04-30", "06-01"]),
        (pd.DateOffset(weeks=8), ["01-31", "03-27", "05-22"]),
        (pd.Timedelta(days=60), ["03-02", "04-30"]),
    ],
)
def test_refits_at_an_offset(size, refits):
    X = market(120, 3)
    result = walk_forward(DashPortfolio(2), X, train_size=22, test_size=size)
    assert list(result.weights.index.strftime("%m-%d")) == refits
    assert result.returns.index.equals(X.index[X.index >= f"2020-{refits[0]}"])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("test_size", size) for size in (0, 2.5, [5], "0D", "-1MS", pd.offsets.Easter())),
        *(("test_size", pd.DateOffset(months=months)) for months in (0, -1)),
        *(("train_size", size) for size in (1, 0.5, "2Y", pd.DateOffset(years=1))),
    ],
)
def test_a_size_that_cannot_be_used_is_named(X, name, value):
    with pytest.raises(ValueError, match=f"{name} must be a whole number of rows"):
        walk_forward(DashPortfolio(2), X, **{"train_size": 40, "test_size": 20} | {name: value})


def test_a_list_that_is_not_of_splits(X):
    with pytest.raises(ValueError, match="a pair"):
        walk_forward(DashPortfolio(2), X, cv=[40, 20])
