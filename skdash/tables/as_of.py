"""Which rows of a dated table were known when each period of X began."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skdash.core import Indices
from skdash.tables.alignment import days_apart, frequency_of, local_times
from skdash.tables.dates import is_calendar

# Rows that are fewer days apart than the first are intraday, and than the second daily.
_INTRADAY, _DAILY = 0.9, 4.5
# A weekend and a holiday can part a month's first or last row from its first or last day.
_MONTH_MARGIN = 4


def rows_before(periods: pd.Index, dates: pd.Index, name: str) -> Indices:
    """For each of the `periods` of X, how many of a table's `dates` are before it began.

    Both are in order of time. A row with no time of day may hold that day's close, so it is known
    from the next day on, and a row for a whole period is known once that has ended.
    """
    if not (is_calendar(periods) and is_calendar(dates)):
        if is_calendar(periods) or is_calendar(dates) or _is_span(periods) != _is_span(dates):
            raise ValueError(
                f"X's rows are labelled like {periods[0]}, and those of {name} like {dates[0]}, so "
                "neither can be put before the other. Index both by date."
            )
        return np.asarray(dates.searchsorted(periods), dtype=np.intp)
    step = days_apart(periods)
    if step < _INTRADAY and not _are_days(dates):
        starts, ends = _instants(periods, dates, name)
    else:
        periods, dates = _on_one_clock(periods, dates, name)
        starts, ends = _first_days(periods, step), local_times(dates).normalize()
    return np.searchsorted(ends.to_numpy(), starts.to_numpy())


def _is_span(times: pd.Index) -> bool:
    return isinstance(times, pd.TimedeltaIndex)


def _zone(times: pd.Index) -> object:
    return getattr(times, "tz", None)


def _are_days(times: pd.Index) -> bool:
    """Whether none has a time of day on its own clock."""
    local = local_times(times)
    return bool((local == local.normalize()).all())


def _instants(
    periods: pd.Index, dates: pd.Index, name: str
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Two sets of times within the day, on one clock and with no zone."""
    if (_zone(periods) is None) != (_zone(dates) is None):
        naive, zoned = ("X", name) if _zone(periods) is None else (name, "X")
        raise ValueError(
            f"The times of {zoned} have a time zone, and those of {naive} have none. Give them "
            "theirs with tz_localize."
        )
    if _zone(periods) is not None:
        return periods.tz_convert(None), dates.tz_convert(None)
    return (
        periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods,
        dates.to_timestamp(how="end") if isinstance(dates, pd.PeriodIndex) else dates,
    )


def _on_one_clock(periods: pd.Index, dates: pd.Index, name: str) -> tuple[pd.Index, pd.Index]:
    """Both in zones in which their dates can be compared. Midnight in Tokyo is yesterday in UTC."""
    if _zone(dates) is None:
        return periods, dates
    if _zone(periods) is None:
        if str(_zone(dates)) == "UTC" and not _are_days(dates):
            raise ValueError(
                f"{name} has times of day in UTC, and X has no time zone, so it is unclear which "
                "day of X each belongs to. Give it the exchange's zone with tz_convert."
            )
        return periods, dates
    if not _are_days(dates):
        return periods, dates.tz_convert(_zone(periods))
    converted = periods.tz_convert(_zone(dates))
    return converted if _are_days(converted) else periods, dates


def _first_days(periods: pd.Index, step: float) -> pd.DatetimeIndex:
    """The first day that each row's return covers, for rows that are `step` days apart.

    A week or a month is labelled by its end, so it begins after the row before it. Only months
    that are all labelled by their first days are taken to begin there.
    """
    if isinstance(periods, pd.PeriodIndex):
        return periods.to_timestamp().normalize()
    days = local_times(periods).normalize()
    are_months = frequency_of(step) in ("M", "Q", "Y")
    if not step >= _DAILY or (are_months and (days.day <= _MONTH_MARGIN).all()):
        return days
    before = days[:-1]
    if are_months:
        at_the_end = before.days_in_month - before.day < _MONTH_MARGIN
        before = before.where(~at_the_end, before + pd.offsets.MonthEnd(0))
    following = before + pd.offsets.Day()
    if not (days.day_of_week >= 5).any() and not are_months:  # Nothing trades at the weekend.
        following = before + pd.offsets.BDay()
    return days[:1].append(following.where(following < days[1:], days[1:]))
