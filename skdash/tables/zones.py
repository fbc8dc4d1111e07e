"""Daily values that are stamped in the time zones of several exchanges."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skdash.labels import listing

_HOUR = np.timedelta64(1, "h")
# Clocks run from 10 hours behind UTC to 13 ahead.
_MOST_AHEAD = pd.Timedelta(hours=13, minutes=30)


def one_row_a_day(frame: pd.DataFrame) -> pd.DataFrame:
    """Each value on its local date, if each column is daily and has its own time of day.

    The rows are in order of time, and no time is repeated.
    """
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex) or frame.shape[1] < 2:
        return frame
    utc = index if index.tz is None else index.tz_convert(None)
    times = utc.to_numpy()
    if not (np.diff(times) < 22 * _HOUR).any():
        return frame
    known = frame.notna().to_numpy()
    days = (utc + _MOST_AHEAD).normalize()
    clocks: dict[str, Hashable] = {}
    are_midnights = times[-1] - times[0] >= 6 * 24 * _HOUR
    for name, rows in zip(frame.columns, known.T, strict=True):
        # Summer time moves a stamp by an hour.
        hours = np.diff(times[rows]) / _HOUR
        if (hours < 23).any() or (np.abs((hours + 12) % 24 - 12) > 1).any():
            return frame
        if rows.any():
            clocks.setdefault(f"{index[rows][0]:%H:%M}", name)
        # A later stamp, such as the close's, would move Fridays to Saturday.
        weekdays = set(days[rows].day_of_week)
        are_midnights &= (5 not in weekdays or 6 in weekdays) and days[rows].is_unique
    if not are_midnights:
        raise ValueError(
            "The columns are daily, but stamped in different time zones, so they share no rows: "
            f"{listing(f'{name} at {clock}' for clock, name in clocks.items())}, in "
            f"{index.tz or 'the times given'}. Give each its local dates before joining them, "
            "with series.tz_convert(its_zone).tz_localize(None).normalize()."
        )
    return frame.groupby(days).first()


def on_one_clock(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Several files' tables, with times that can be joined: local dates if they are daily."""
    if not all(isinstance(frame.index, pd.DatetimeIndex) for frame in frames):
        return frames
    local = [frame.index.tz_localize(None) for frame in frames]
    zones = {frame.columns[0]: frame.index.tz for frame in frames}
    # Midnight in another zone, stored in UTC, is left to `one_row_a_day`.
    if all((times == times.normalize()).all() for times in local):
        return [frame.set_axis(times) for frame, times in zip(frames, local, strict=True)]
    if len(set(map(str, zones.values()))) == 1:
        return frames
    if naive := [name for name, zone in zones.items() if zone is None]:
        raise ValueError(
            f"The times of {listing(naive)} have no time zone, and the others have one. Read the "
            "files one by one, and give them one zone with tz_localize before joining them."
        )
    return [frame.tz_convert("UTC") for frame in frames]
