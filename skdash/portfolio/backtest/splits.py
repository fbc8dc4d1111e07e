"""Which rows are trained on and which are tested on, always forward in time."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit

from skdash.core import Indices
from skdash.labels import listing
from skdash.tables.alignment import local_times
from skdash.tables.dates import is_calendar
from skdash.tables.messages import label, warn
from skdash.tables.returns import Returns

_DEFAULT_SPLITS = 5
# A refit is stale if it lacks this many of the latest rows, and this share of its window.
_STALE_ROWS, _STALE_SHARE = 5, 0.1

Split = tuple[Indices, Indices]


def rolling_splits(
    returns: Returns, train_size: Any, test_size: Any, expanding: bool
) -> list[Split]:
    """Windows of `test_size` rows, or of one calendar period, each after `train_size` rows."""
    if not _is_count(train_size, 2):
        raise ValueError(
            f"train_size must be a whole number of rows, at least 2, not {train_size!r}. Two "
            "years of working days are 504 rows."
        )
    trainable, n = np.flatnonzero(returns.trainable), len(returns)
    first = trainable[train_size - 1] + 1 if len(trainable) >= train_size else n
    if _is_count(test_size, 1):
        refits = np.arange(first, n, test_size)
    else:
        refits = _first_rows(returns.times, test_size, first)
    if not len(refits):
        raise ValueError(
            f"train_size={train_size} leaves nothing to test on: X has {len(trainable)} usable "
            "rows"
            + (
                f", and no {test_size!r} period starts after the first {train_size}."
                if first < n
                else "."
            )
        )
    return [
        (trainable[0 if expanding else known - train_size : known], np.arange(start, stop))
        for known, start, stop in zip(
            trainable.searchsorted(refits), refits, [*refits[1:], n], strict=True
        )
    ]


def warn_of_stale_training(returns: Returns, splits: list[Split]) -> None:
    """Under ``missing="drop_rows"`` one delisting keeps every later row out of training."""
    gaps = np.isnan(returns.values)
    complete = np.flatnonzero(~gaps.any(axis=1))
    stale = []
    for train, test in splits:
        dropped = range(complete[complete.searchsorted(test[0]) - 1] + 1, test[0])
        if len(dropped) >= max(_STALE_ROWS, _STALE_SHARE * len(train)):
            stale.append(dropped)
    if not stale:
        return
    counts, index = gaps[stale[0]].sum(axis=0), returns.frame.index
    warn(
        f"{len(stale)} of {len(splits)} refits train on stale rows, up to {max(map(len, stale))} "
        f"periods behind. The first, in {label(index[stale[0].stop])}, sees nothing after "
        f'{label(index[stale[0].start - 1])}: missing="drop_rows" leaves out every row with a gap, '
        f"as {listing(returns.frame.columns[counts == counts.max()])} has then. For a stock that "
        'is delisted or suspended, use missing="drop_assets".'
    )


def _is_count(size: Any, least: int) -> bool:
    return isinstance(size, Integral) and int(size) >= least


def _first_rows(times: pd.Index | None, frequency: Any, first: int) -> Indices:
    """The first row of each period, from the row `first` on."""
    wrong = ValueError(
        "test_size must be a whole number of rows, at least 1, or a pandas frequency such as 'QS', "
        f"'MS', 'W' or pd.DateOffset(months=1), not {frequency!r}."
    )
    if not isinstance(frequency, str | pd.DateOffset | timedelta):
        raise wrong
    if times is None or not is_calendar(times):
        raise ValueError(
            f"test_size={frequency!r} needs dates, and X has none. Index X by date, or give "
            "test_size in rows."
        )
    local = local_times(times)
    try:
        if type(frequency) is pd.DateOffset:
            return first + _steps_of(frequency, local[first:])
        firsts = pd.Series(np.arange(len(local)), local).resample(frequency).min().dropna()
    except (ValueError, TypeError, ArithmeticError, NotImplementedError) as error:
        raise wrong from error
    return np.asarray(firsts[firsts >= first], dtype=np.intp)


def _steps_of(offset: pd.DateOffset, times: pd.DatetimeIndex) -> Indices:
    """A plain offset has no place in the calendar, so its periods count from the first row."""
    starts = list(times[:1])
    while starts and starts[-1] <= times[-1]:
        # Each from the first, so that a short month does not move the later ones.
        starts.append(starts[0] + len(starts) * offset)
        if starts[-1] <= starts[-2]:
            raise ValueError("The offset does not go forward in time.")
    return np.unique(times.searchsorted(pd.DatetimeIndex(starts[:-1])))


def forward_splits(cv: Any, returns: Returns) -> list[Split]:
    """The splits of a splitter or a list that have a row to test and two to train on."""
    trainable = returns.trainable
    if np.iterable(cv) and not hasattr(cv, "split"):
        cv = [list(split) if np.iterable(split) else [] for split in cv]
        if any(len(split) != 2 for split in cv):
            raise ValueError(
                "A list as cv must have a pair (train rows, test rows) for each split."
            )
        # These are positions in the user's table, which may be in another order.
        masks = [[np.isin(returns.rows, _rows(rows)) for rows in split] for split in cv]
    else:
        # The splitter sees the trainable rows. Each other row is tested with the next of those.
        place = np.minimum(np.cumsum(trainable) - trainable, trainable.sum() - 1)
        masks = [
            [np.isin(place, train), np.isin(place, np.hstack([[], *test]))]
            for train, test in _split(cv, returns.for_training())
        ]
    splits = []
    for number, (trained, tested) in enumerate(masks):
        train, test = np.flatnonzero(trained & trainable), np.flatnonzero(tested)
        if len(train) < 2 or not len(test):
            continue
        if train[-1] >= test[0]:
            raise ValueError(
                f"Split {number} of cv would train on the future: not all of its training rows "
                "come before its test rows. Use TimeSeriesSplit or skfolio's WalkForward."
            )
        splits.append((train, test))
    return splits


def _split(cv: Any, returns: Returns) -> Iterable[Split]:
    n = len(returns)
    if cv is None:
        return TimeSeriesSplit(min(_DEFAULT_SPLITS, n - 1)).split(returns.rows) if n > 2 else []
    if isinstance(cv, Integral):
        return TimeSeriesSplit(cv).split(returns.rows)
    if hasattr(cv, "split") and not isinstance(cv, str):
        dated = returns.times is not None and is_calendar(returns.times)
        return cv.split(returns.frame.set_axis(local_times(returns.times)) if dated else returns.X)
    raise ValueError(f"cv must be a number, a splitter or a list of splits, not {cv!r}.")


def _rows(chosen: Any) -> Indices:
    chosen = np.asarray(chosen)
    return np.flatnonzero(chosen) if chosen.dtype == bool else chosen
