"""The rows of a table that `read_returns` was given, as periods in order of time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skdash.core import Mask
from skdash.labels import listing
from skdash.tables import crsp
from skdash.tables.dates import (
    example,
    has_text,
    read_dates,
    summary_rows,
    warn_if_order_could_differ,
)
from skdash.tables.messages import label, warn
from skdash.tables.spelling import is_clock
from skdash.tables.zones import one_row_a_day

_CODES_FOR_MISSING = (-99.99, -999.0, -9999.0)

# The resolution that pandas gives to dates that it reads from text.
_USUAL_UNIT = pd.to_datetime(["2000-01-01"]).unit


def with_gaps(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with NaN for the codes that mean it, and without the rows that are then empty."""
    values = frame.to_numpy()
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"The table has infinite values for {listing(frame.columns[infinite.any(axis=0)])}, "
            f"first in row {label(frame.index[infinite.any(axis=1)][0])}. Correct them, or leave "
            "those cells empty."
        )
    if np.fmin.reduce(values, axis=None, initial=0.0) < -1:
        frame = frame.mask(np.isin(values, _CODES_FOR_MISSING))
        frame = frame.mask(crsp.missing_returns(frame.to_numpy()))
    gaps = np.isnan(frame.to_numpy())
    if (empty := gaps.all(axis=1)).all():
        raise ValueError("This is not a table of returns or prices: it has no numbers.")
    return frame[~empty] if empty.any() else frame


def in_order(frame: pd.DataFrame, dayfirst: bool | None, *, needs_dates: bool) -> pd.DataFrame:
    """Indexed by time, oldest row first."""
    if (extra := _totals_and_notes(frame.index, dayfirst)).any():
        warn(f"Rows that are no periods are left out: {listing(frame.index[extra])}.")
        frame = frame[~extra]
    labels, dates = frame.index, read_dates(frame.index, dayfirst)
    if dates.times is None:
        if needs_dates:
            raise ValueError(
                "The file has no column of dates, so the order of its rows is unknown. If the "
                "first is the oldest, pass pd.read_csv(path) as the source."
            )
        return frame
    if dates.unread.any():
        order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        raise ValueError(
            f"Some rows have numbers, but labels that cannot be read as dates{order}: "
            f"{listing(labels[dates.unread])}. Correct or remove those rows."
        )
    if dates.rivals:
        raise ValueError(
            "The dates are ambiguous: day and month (or year) could be swapped. "
            f"{example(labels, dates.times, dates.rivals[0])} Pass dayfirst=True or dayfirst=False."
        )
    warn_if_order_could_differ(labels, dates, "source")
    frame = frame.set_axis(_as_index(dates.times).rename(labels.name))
    frame = _without_repeats(frame if frame.index.is_monotonic_increasing else frame.sort_index())
    return one_row_a_day(_without_live_quote(frame))


def _totals_and_notes(labels: pd.Index, dayfirst: bool | None) -> Mask:
    """Rows named as totals, those after the last date whose labels are words, and a live quote."""
    if not has_text(labels):
        return np.zeros(len(labels), dtype=bool)
    words = np.array([isinstance(text, str) and text[:1].isalpha() for text in labels])
    notes = words & (read_dates(labels, dayfirst).unread if words[-1] else False)
    at_the_end = np.logical_and.accumulate(notes[::-1])[::-1]
    extra = summary_rows(labels) | (at_the_end & (at_the_end.sum() <= 0.1 * len(labels) + 1))
    # A quote beside the history has a time of day, or a word such as "Today", for its date.
    for end, inner in ((0, slice(1, 9)), (-1, slice(-9, -1))):
        text = str(labels[end])
        if is_clock(text) or (words[end] and text.isalpha()):
            extra[end] |= isinstance(read_dates(labels[inner], dayfirst).times, pd.DatetimeIndex)
    return extra


def _without_live_quote(frame: pd.DataFrame) -> pd.DataFrame:
    """Without a last row that has a time of day, on a date that the daily rows have already."""
    times = frame.index
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 4:
        return frame
    if times[-1].normalize() != times[-2] or (times[:-1] != times[:-1].normalize()).any():
        return frame
    warn(f"Rows that are no periods are left out: {label(times[-1])}, a live quote.")
    return frame.iloc[:-1]


def _as_index(times: pd.Index) -> pd.Index:
    if isinstance(times, pd.PeriodIndex):
        days = times.to_timestamp(how="end").normalize()
        times = days if days.nunique() == times.nunique() else times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        return times.as_unit(_USUAL_UNIT) if not times.nanosecond.any() else times
    whole = times.dtype.kind == "f" and (times % 1 == 0).all()
    return times.astype(np.int64) if whole else times


def _without_repeats(frame: pd.DataFrame) -> pd.DataFrame:
    """Overlapping downloads repeat rows. Rows that differ for one date are an error."""
    if not frame.index.has_duplicates:
        return frame
    repeated = frame[frame.index.duplicated(keep=False)].groupby(level=0)
    clashes = repeated.nunique().gt(1).any(axis=1)
    if clashes.any():
        raise ValueError(
            f"The table has several rows for {label(clashes.idxmax())}, with different numbers. "
            "Keep one row for each date."
        )
    return frame.groupby(level=0).first()
