"""How many periods make a year."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, checking_arrays
from skdash.tables.alignment import days_apart, frequency_of, local_times
from skdash.tables.dates import is_calendar

_YEAR = 365.25
# Each calendar period's mean length in days, and their conventional number in a year.
_PERIODS = {"W": (7.0, 52.0), "M": (_YEAR / 12, 12.0), "Q": (_YEAR / 4, 4.0), "Y": (_YEAR, 1.0)}
# A longer break in daily rows is a hole in the data, and no holiday.
_LONGEST_HOLIDAY = 10


def _periods_in_a_year(times: pd.Index | None) -> float | None:
    """The convention for a usual calendar, else the dates' own rate; None without dates."""
    if times is None or not is_calendar(times) or not (step := days_apart(times)) > 0:
        return None
    local = local_times(times)
    if step <= 1.5:
        return _rows_in_a_year(local)
    days = np.unique((local - local.min()) / pd.Timedelta(days=1))
    if (frequency := frequency_of(step)) in _PERIODS:
        length, count = _PERIODS[frequency]
        if _keep_their_place(days, length):
            return count
    gaps = np.diff(days)
    return _YEAR / float(gaps[gaps < 2 * np.quantile(gaps, 0.75)].mean())


def _keep_their_place(days: Floats, length: float) -> bool:
    """Whether neighbouring dates fall at about the same point of a period of this length.

    Month ends do, whatever the holidays, and bars of four weeks move through the month. The measure
    is the mean resultant length of the dates as angles, over each run of 26: 1 for no movement.
    """
    runs = np.array_split(np.exp(2j * np.pi * days / length), -(-len(days) // 26))
    return bool(np.median([abs(run.mean()) for run in runs]) > 0.7)


def _rows_in_a_year(local: pd.DatetimeIndex) -> float:
    """For daily or finer rows: 252 days for any five-day week, and 365 for a seven-day one."""
    dates, rows = np.unique(local.normalize(), return_counts=True)
    gaps = np.diff(dates) / np.timedelta64(1, "D")
    by_weekday = np.bincount(local.day_of_week, minlength=7)
    is_open = by_weekday >= by_weekday.max() / 4
    # In a few weeks' rows, a weekday can be absent by chance.
    is_short = gaps.sum() < 56
    if is_open.all() or (is_short and is_open[5:].all() and (gaps == 1).all()):
        return 365.0 * float(np.median(rows))
    if is_open.sum() == 5 or (is_short and is_open.sum() < 5):
        return 252.0 * float(np.median(rows))
    gaps = gaps[gaps <= max(_LONGEST_HOLIDAY, gaps.min())]
    return _YEAR / float(gaps.mean()) * float(rows.mean())


def checked_periods(periods_per_year: Any, times: pd.Index | None) -> float | None:
    """The user's number, or for "auto" what the times say, if anything."""
    if isinstance(periods_per_year, str) and periods_per_year == "auto":
        with checking_arrays:
            return _periods_in_a_year(times)
    if not isinstance(periods_per_year, Real) or not 0 < float(periods_per_year) < np.inf:
        raise ValueError(
            f"periods_per_year must be 'auto' or a positive number, such as 252, not "
            f"{periods_per_year!r}."
        )
    return float(periods_per_year)
