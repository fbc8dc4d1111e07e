"""Which rows are trained on and which are tested on, always forward in time."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit
from sklearn.utils import check_scalar

from skdash.core.arrays import Indices
from skdash.portfolio.tables.alignment import local_times
from skdash.portfolio.tables.dates import is_calendar
from skdash.portfolio.tables.returns import Returns

_DEFAULT_SPLITS = 5

Split = tuple[Indices, Indices]


def rolling_splits(
    returns: Returns, train_size: Any, test_size: Any, expanding: bool
) -> list[Split]:
    """Windows of `test_size` rows, or of one calendar period, each after `train_size` rows."""
    check_scalar(train_size, "train_size", (int, np.integer), min_val=2)
    trainable, n = np.flatnonzero(returns.trainable), len(returns)
    first = trainable[train_size - 1] + 1 if len(trainable) >= train_size else n
    if isinstance(test_size, str | pd.DateOffset):
        refits = _first_rows(returns.times, test_size)
        refits = refits[refits >= first]
    else:
        check_scalar(test_size, "test_size", (int, np.integer), min_val=1)
        refits = np.arange(first, n, test_size)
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


def _first_rows(times: pd.Index | None, frequency: Any) -> Indices:
    if times is None or not is_calendar(times):
        raise ValueError(
            f"test_size={frequency!r} needs dates, and X has none. Index X by date, or give "
            "test_size in rows."
        )
    try:
        firsts = pd.Series(np.arange(len(times)), local_times(times)).resample(frequency).min()
    except ValueError as error:
        raise ValueError(
            f"test_size must be a number of rows, or a pandas frequency such as 'QS', 'MS' or "
            f"'W', not {frequency!r}."
        ) from error
    return np.asarray(firsts.dropna(), dtype=np.intp)


def forward_splits(cv: Any, returns: Returns) -> list[Split]:
    """The splits of a splitter or a list that have a row to test and two to train on."""
    trainable = returns.trainable
    if np.iterable(cv) and not hasattr(cv, "split"):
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
