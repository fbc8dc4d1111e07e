"""When each row happened: reading dates from an index, and lining two indexes up."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from skdash.core.arrays import Indices
from skdash.labels import listing

# Tried in this order on text. Day-first and month-first can both fit the same text.
_DATE_FORMATS = ("ISO8601", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%d.%m.%Y", "%d-%m-%Y")
_FIRST_YEAR = 1800


def times_of(index: pd.Index) -> pd.Index | None:
    """The index as times that can be sorted, or None if it only labels the rows.

    Dates count in any form, as text too. So do integers that run one way, if the index has a
    name ("week") or they could be dates (199207): plain row numbers say nothing about time.
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    kind = pd.api.types.infer_dtype(index)
    if kind in ("date", "datetime", "datetime64"):
        zoned = any(getattr(label, "tzinfo", None) for label in index)
        return pd.to_datetime(index, utc=zoned)
    if kind == "string":
        return _parsed(index)
    if kind == "integer" and _runs_one_way(index):
        dated = not isinstance(index, pd.RangeIndex) and index.min() >= _FIRST_YEAR
        return index if dated or index.name is not None else None
    return None


def oldest_first(index: pd.Index) -> Indices:
    """The positions of the rows in order of time; rows without dates stay as they are."""
    times = times_of(index)
    if times is None:
        return np.arange(len(index))
    if times.hasnans:
        raise ValueError("X has rows with no date. Remove them with X[X.index.notna()].")
    return np.asarray(times.argsort(kind="stable"), dtype=np.intp)


def matching_rows(index: pd.Index, other: pd.Index) -> Indices | None:
    """For each row of X, the row of y with the same date or -1; None unless both have dates."""
    ours, theirs = times_of(index), times_of(other)
    if ours is None or theirs is None or index.equals(other):
        return None
    if pd.api.types.is_integer_dtype(ours) != pd.api.types.is_integer_dtype(theirs):
        return None
    ours, theirs = _like(ours, theirs), _like(theirs, ours)
    if theirs.has_duplicates:
        raise ValueError(
            f"y has several rows for {listing(map(label, other[theirs.duplicated()]), 3)}, so it "
            "cannot be aligned with X. Keep one of each with y[~y.index.duplicated()]."
        )
    found = theirs.get_indexer(ours)
    if (found < 0).all():
        raise ValueError(
            f"X and y have no date in common: X runs from {ours.min()} to {ours.max()}, and y "
            f"from {theirs.min()} to {theirs.max()}. To pair rows by position, pass y.to_numpy()."
        )
    return found


def label(period: object) -> str:
    """A row's label for a message: a date without its midnight."""
    return str(period).removesuffix(" 00:00:00")


def _like(times: pd.Index, other: pd.Index) -> pd.Index:
    """`times` in a form that can be compared with `other`."""
    if isinstance(times, pd.DatetimeIndex):
        # Daily rows are stamped with the local midnight, and mean the date in any zone.
        if getattr(other, "tz", None) is None or all(map(_is_daily, (times, other))):
            times = times.tz_localize(None)
        if isinstance(other, pd.PeriodIndex):
            return times.to_period(other.freqstr)
    return times


def _is_daily(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.is_normalized


def _parsed(text: pd.Index) -> pd.Index | None:
    # A daily table's UTC offset changes with the seasons, and its dates are the local ones.
    text = text.str.strip().str.replace(r"[ T]00:00:00[+-]\d\d:?\d\d$", "", regex=True)
    readings = []
    for date_format in (*_DATE_FORMATS, "%Y%m", "%b %Y", "%b-%y", "%b %d, %Y", None):
        try:
            with warnings.catch_warnings(action="ignore"):
                times = pd.to_datetime(text, format=date_format, utc=True).tz_localize(None)
        except (ValueError, OverflowError):
            continue
        if times.year.min() >= _FIRST_YEAR:
            if _runs_one_way(times):
                return times
            readings.append(times)
    return readings[0] if readings else None


def _runs_one_way(index: pd.Index) -> bool:
    return index.is_monotonic_increasing or index.is_monotonic_decreasing
