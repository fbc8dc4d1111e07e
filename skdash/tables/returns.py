"""The one way in for returns, for every portfolio estimator and function."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices, Mask, checking_arrays
from skdash.labels import listing
from skdash.tables.dates import checked_times, has_text, is_blank, read_dates
from skdash.tables.frames import is_table
from skdash.tables.layout import as_frame
from skdash.tables.messages import in_checked_window, label, warn

_MISSING = ("raise", "drop_assets", "drop_rows", "estimate")


@dataclass(frozen=True, eq=False)
class Returns:
    """Checked returns, oldest row first.

    Attributes
    ----------
    frame : DataFrame
        One column an asset. It may share memory with the user's data.
    named : bool
        Whether the user's data had column names.
    rows : ndarray of int
        Each row's position in the user's data.
    trainable : ndarray of bool
        The rows that a fit may learn from. The others have a gap, but still count in a test.
    times : Index or None
        When each row happened, if its label says so.
    target : ndarray or None
        y, aligned with the rows.
    keeps_gaps : bool
        Whether a fit keeps assets that have gaps, as under ``missing="estimate"``.
    """

    frame: pd.DataFrame
    named: bool
    rows: Indices
    trainable: Mask
    times: pd.Index | None
    target: Floats | None = None
    keeps_gaps: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def values(self) -> Floats:
        """The returns as an array."""
        return self.frame.to_numpy()

    @property
    def X(self) -> Any:
        """The returns as an estimator should get them: with names only if the user gave some."""
        return self.frame if self.named else self.values

    @property
    def y(self) -> Any:
        """The target in the same form."""
        dated = self.named and self.target is not None
        return pd.Series(self.target, index=self.frame.index) if dated else self.target

    def take(self, rows: Indices | Mask | slice) -> Returns:
        """These rows alone."""
        target = None if self.target is None else self.target[rows]
        times = None if self.times is None else self.times[rows]
        frame, trainable = self.frame.iloc[rows], self.trainable[rows]
        positions = self.rows[rows]
        return Returns(frame, self.named, positions, trainable, times, target, self.keeps_gaps)

    def with_text_names(self) -> Returns:
        """With names that scikit-learn's steps pass on: the user's, or else x0, x1 and so on."""
        if self.named and all(isinstance(name, str) for name in self.frame.columns):
            return self
        names = [f"x{i}" for i in range(self.frame.shape[1])]
        return replace(self, frame=self.frame.set_axis(names, axis=1), named=True)

    def for_training(self) -> Returns:
        """The rows that a fit may learn from."""
        return self if self.trainable.all() else self.take(self.trainable)


def checked_returns(X: Any, *, missing: str) -> Returns:
    """Check X, and put it in order of time.

    Rows with no value at all are dropped. Other gaps stay in, so that no test period is lost and no
    window knows of a later gap: ``"drop_rows"`` only marks their rows as not trainable,
    ``"drop_assets"`` and ``"estimate"`` are applied by each fit to its own rows, and ``"raise"`` by
    `require_no_gaps`.
    """
    frame, rows, times = read_periods(X, missing)
    return returns_in(frame, rows, times, named=is_table(X), missing=missing)


def read_periods(X: Any, missing: str) -> tuple[pd.DataFrame, Indices, pd.Index | None]:
    """X as a frame, row for row, and its `periods_of`."""
    if missing not in _MISSING:
        raise ValueError(f"missing must be one of {listing(_MISSING)}, not {missing!r}.")
    with checking_arrays:
        frame = as_frame(X)
        return frame, *periods_of(frame, in_order=in_checked_window())


def returns_in(
    frame: pd.DataFrame,
    rows: Indices,
    times: pd.Index | None,
    *,
    named: bool,
    missing: str,
    target: Floats | None = None,
) -> Returns:
    """Check these rows of a frame. One whose `target` is NaN is not trainable."""
    given = len(frame)
    trainable = np.ones(len(rows), dtype=bool) if target is None else ~np.isnan(target)
    with checking_arrays:
        if not np.array_equal(rows, np.arange(given)):
            frame = frame.iloc[rows]
        require_finite(frame)
        if missing == "drop_rows":
            trainable &= ~np.isnan(frame.to_numpy()).any(axis=1)
    if trainable.sum() < 2:
        raise ValueError(
            f"X has {trainable.sum()} sample(s) that can be used, of {given} rows, but at least "
            "2 periods are needed."
            + (" Try missing='drop_assets'." if missing == "drop_rows" else "")
        )
    return Returns(frame, named, rows, trainable, times, target, missing == "estimate")


def periods_of(frame: pd.DataFrame, *, in_order: bool = False) -> tuple[Indices, pd.Index | None]:
    """The positions of the rows that are periods, oldest first, and their times if known."""
    empty = np.isnan(frame.to_numpy()).all(axis=1)
    rows = np.flatnonzero(~empty)
    if in_order:
        return rows, None
    index = frame.index
    if empty.any():
        _warn_of_worded_rows(index, empty)
        index = index[rows]
    times = checked_times(index)
    if times is None:
        return rows, None
    if times.has_duplicates:
        warn(
            f"X has several rows for {label(index[times.duplicated()][0])}, and each counts as a "
            "period. Keep one of each with X[~X.index.duplicated()]."
        )
    if times.is_monotonic_increasing:
        return rows, times
    order = times.argsort(kind="stable")
    return rows[order], times[order]


def require_finite(frame: pd.DataFrame) -> None:
    """Refuse infinities."""
    infinite = np.isinf(frame.to_numpy())
    if infinite.any():
        raise ValueError(
            f"X has infinite returns for {listing(frame.columns[infinite.any(axis=0)])}, first "
            f"in row {label(frame.index[infinite.any(axis=1)][0])}; a price of 0 gives one. Mark "
            "them as missing with X.replace([np.inf, -np.inf], np.nan)."
        )


def require_no_gaps(frame: pd.DataFrame) -> None:
    """What ``missing="raise"`` asks of the rows that are trained on."""
    gaps = np.isnan(frame.to_numpy())
    if gaps.any():
        assets, rows = gaps.any(axis=0), gaps.any(axis=1)
        raise ValueError(
            f"X has missing returns (NaN) for {listing(frame.columns[assets], 25)}. Pass "
            f'missing="drop_assets" to leave out those {assets.sum()} of {len(assets)} assets, or '
            f'missing="drop_rows" to leave out the {rows.sum()} of {len(rows)} rows with a gap. '
            'With covariance_estimator="auto", missing="estimate" keeps assets with some gaps.'
        )


def warn_if_order_is_unclear(returns: Returns) -> None:
    """For work that splits by time: row numbers that count down may be either way round."""
    index = returns.frame.index
    if returns.times is None and index.dtype.kind == "i" and index.is_monotonic_decreasing:
        warn(
            "X has no dates and its row numbers count down; its first row is taken as the oldest. "
            "If it is the newest, use X.sort_index(); if not, X.reset_index(drop=True)."
        )


def _warn_of_worded_rows(index: pd.Index, empty: Mask) -> None:
    if not has_text(index):
        return
    worded = empty & read_dates(index).unread & ~is_blank(index)
    if worded.any():
        warn(f"Rows of X with no date and no numbers are left out: {listing(index[worded], 5)}.")
