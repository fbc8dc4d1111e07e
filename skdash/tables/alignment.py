"""Pairing the rows of X with those of an index, period by period."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from skdash.core import Floats, Indices
from skdash.labels import listing
from skdash.tables.dates import checked_times, is_calendar, read_dates
from skdash.tables.frames import computed, is_table
from skdash.tables.layout import as_frame
from skdash.tables.messages import label, warn

_FEW_ROWS = 5
# Each frequency's least and greatest number of days from one row to the next.
_FREQUENCIES = {"D": (0.9, 4), "W": (5, 9), "M": (26, 35), "Q": (85, 95), "Y": (355, 375)}


def matched(
    index: pd.Index, rows: Indices, times: pd.Index | None, y: Any
) -> tuple[Floats, Indices]:
    """All of y, oldest first, and the place in it of each of these `rows` of X, or -1."""
    y = computed(y)
    if is_table(y):
        y = as_frame(y, "y")
        if y.shape[1] != 1:
            raise ValueError(f"y should be a 1d array or one column, not {y.shape[1]} columns.")
        y = y.iloc[:, 0]
    labels = y.index if isinstance(y, pd.Series) else None
    if labels is not None:
        y = y.to_numpy(dtype=float, na_value=np.nan)
    target = column_or_1d(y, dtype=np.float64)
    if labels is not None and times is not None and not labels.equals(index):
        periods = ~(np.isnan(target) & read_dates(labels).unread)
        theirs = checked_times(labels[periods], "y")
        found = _matching_rows(times, theirs, index, labels[periods])
        if theirs is not None and found is not None:
            order = theirs.argsort()
            return target[periods][order], np.where(found >= 0, np.argsort(order)[found], -1)
    if len(target) != len(index):
        raise ValueError(
            f"X has {len(index)} rows and y has {len(target)}. Give both the same rows, or "
            "index both by date so that they can be aligned."
        )
    # y keeps its values beside the empty rows of X, where their place in time is clear.
    if (np.diff(rows) > 0).all():
        return target, rows
    if (np.diff(rows) < 0).all():
        return target[::-1], len(target) - 1 - rows
    return target[rows], np.arange(len(rows))


def days_apart(times: pd.Index) -> float:
    """The usual number of days from one date to the next, unmoved by weekends and holes."""
    gaps = np.diff(np.unique(local_times(times).to_numpy())) / np.timedelta64(1, "D")
    return float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else np.nan


def _matching_rows(
    ours: pd.Index, theirs: pd.Index | None, index: pd.Index, labels: pd.Index
) -> Indices | None:
    """For each row of X, the row of y for its period or -1; None unless both have dates."""
    if theirs is None or is_calendar(ours) != is_calendar(theirs) or not len(ours):
        return None
    if theirs.has_duplicates:
        raise ValueError(
            f"y has several rows for {listing(map(label, labels[theirs.duplicated()]), 3)}, so it "
            "cannot be aligned with X. Keep one of each with y[~y.index.duplicated()]."
        )
    if is_calendar(ours):
        _require_one_frequency({"X": (ours, index), "y": (theirs, labels)})
    found = np.full(len(ours), -1)
    for left, right in _comparable(ours, theirs):
        if right.is_unique and left.nunique() == ours.nunique():
            other = right.get_indexer(left)
            # A looser pairing must agree or do far better: a shift by a day can gain a row.
            paired = found >= 0
            if (other == found)[paired].all() or (other >= 0).sum() > 1.1 * paired.sum() + 2:
                found = other
    if (found < 0).all():
        raise ValueError(
            f"X and y have no date in common: X runs from {ours.min()} to {ours.max()}, and y "
            f"from {theirs.min()} to {theirs.max()}. To pair rows by position, pass y.to_numpy()."
        )
    _warn_of_losses(ours, theirs, found)
    return found


def _comparable(ours: pd.Index, theirs: pd.Index) -> Iterator[tuple[pd.Index, pd.Index]]:
    """Both as keys of one type, from the strictest to the loosest."""
    if not is_calendar(ours):
        yield ours, theirs
        return
    zoned = all(getattr(times, "tz", None) is not None for times in (ours, theirs))
    if zoned:
        yield ours.tz_convert("UTC"), theirs.tz_convert("UTC")
    left, right = local_times(ours), local_times(theirs)
    steps = [step for step in map(days_apart, (ours, theirs)) if step > 0]
    if min(steps, default=1) < _FREQUENCIES["D"][0]:
        if not zoned:
            yield left, right
        return
    yield left.normalize(), right.normalize()
    yield left.round("D"), right.round("D")  # an eastern midnight, stored in UTC
    if (frequency := frequency_of(min(steps, default=1))) not in (None, "D"):
        yield left.to_period(frequency), right.to_period(frequency)


def local_times(times: pd.Index) -> pd.DatetimeIndex:
    """Each row's time on its own clock; a period's last day."""
    if isinstance(times, pd.PeriodIndex):
        days = times.to_timestamp(how="end").normalize()
        return days if days.nunique() == times.nunique() else times.to_timestamp()
    return times.tz_localize(None)


def frequency_of(step: float) -> str | None:
    """The pandas frequency of rows that are this many days apart, if they have a usual one."""
    return next((name for name, (low, high) in _FREQUENCIES.items() if low <= step <= high), None)


def _require_one_frequency(tables: dict[str, tuple[pd.Index, pd.Index]]) -> None:
    steps = {name: days_apart(times) for name, (times, _) in tables.items()}
    fine, coarse = sorted(steps, key=steps.__getitem__)
    times = tables[coarse][0]
    # Two rows can be a long weekend apart.
    if not steps[coarse] > (1.5 if len(times) > 2 else 4) * steps[fine]:
        return
    frequency = frequency_of(steps[coarse])
    if frequency is None or (frequency == "D" and steps[coarse] > 1.5):
        rule = f"'{round(steps[coarse] * 86_400)}s', closed='right', label='right'"
        rule += f", origin='{local_times(times).min()}'"
    elif frequency == "W":
        rule = repr(f"W-{pd.Series(local_times(times).day_name()).mode()[0][:3].upper()}")
    else:
        rule = repr("D" if frequency == "D" else f"{frequency}E")
    table = fine
    if not isinstance(tables[fine][1], pd.DatetimeIndex):
        table = f"skdash.read_returns({fine}, prices=False, percent=False)"
    raise ValueError(
        f"X and y have different frequencies: a row of X covers {steps['X']:.3g} days, and a row "
        f"of y {steps['y']:.3g}. Compound {fine} over the periods of {coarse} with "
        f"(1 + {table}).resample({rule}).prod(min_count=1) - 1."
    )


def _warn_of_losses(ours: pd.Index, theirs: pd.Index, found: Indices) -> None:
    paired = found[found >= 0]
    shared = theirs[paired]
    # An index's longer history is no loss; its rows between the shared ones are.
    skipped = int(((theirs >= shared.min()) & (theirs <= shared.max())).sum()) - shared.nunique()
    lost = len(ours) - len(paired)
    if max(lost, skipped) > _FEW_ROWS or 2 * len(paired) < min(len(ours), len(theirs)):
        warn(
            f"X ({len(ours)} rows) and y ({len(theirs)} rows) have only {len(paired)} dates in "
            f"common: {lost} rows of X and {len(theirs) - shared.nunique()} of y have no partner. "
            "Check that they are returns over the same periods."
        )
    if isinstance(ours, pd.DatetimeIndex) and isinstance(theirs, pd.DatetimeIndex):
        days = [
            local_times(t).to_numpy().astype("datetime64[D]") for t in (ours[found >= 0], shared)
        ]
        if np.median(np.abs(np.busday_count(*days))) > 1:
            warn(
                f"X and y are dated on different days of each period: {days[0][0]} in X is paired "
                f"with {days[1][0]} in y. Check that they are returns over the same periods."
            )
