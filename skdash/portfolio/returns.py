"""The one reader of returns, for every portfolio estimator and function."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from skdash.core.arrays import Floats, Indices, Mask
from skdash.exceptions import DataWarning
from skdash.labels import listing
from skdash.portfolio.layout import as_frame, is_table
from skdash.portfolio.periods import label, matching_rows, oldest_first, times_of

_MISSING = ("raise", "drop_assets", "drop_rows")
# A single period's return above +1,000% is more often a bad price than a gain.
_LARGEST_RETURN = 10.0
_already_warned = ContextVar("already_warned", default=False)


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
    target : ndarray or None
        y, aligned with the rows.
    """

    frame: pd.DataFrame
    named: bool
    rows: Indices
    target: Floats | None = None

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
        return Returns(self.frame.iloc[rows], self.named, self.rows[rows], target)


def read_returns(X: Any, y: Any = None, *, missing: str, min_rows: int = 2) -> Returns:
    """Check X, put it in order of time, align y with it, and warn of what looks wrong.

    Rows with no value at all are dropped, and with ``missing="drop_rows"`` so are those with any
    gap. ``"drop_assets"`` leaves the gaps in: each fit drops the assets that have one in its
    own rows, so that no window knows of a later gap.
    """
    frame = as_frame(X)
    returns = Returns(frame, is_table(X), np.arange(len(frame)))
    order = oldest_first(frame.index)
    if y is not None:
        target, shared = aligned(frame.index, y)
        returns, order = replace(returns, target=target), order[shared[order]]
        if len(order) and np.isnan(target[order[0]]):  # as pct_change leaves it
            order = order[1:]
    order = order[~np.asarray(np.isnan(returns.values).all(axis=1))[order]]
    if not np.array_equal(order, returns.rows):
        returns = returns.take(order)
    require_usable(returns.frame, missing)
    returns = _without_gaps(returns, missing)
    if len(returns) < min_rows:
        raise ValueError(
            f"X has {len(returns)} sample(s) that can be used, of {len(frame)} rows, but at least "
            f"{min_rows} periods are needed."
            + (" Try missing='drop_assets'." if missing == "drop_rows" else "")
        )
    if not _already_warned.get():
        _warn_of_doubts(returns.frame, "X")
        if returns.target is not None:
            _warn_of_doubts(pd.DataFrame({"y": returns.target}, index=returns.frame.index), "y")
    return returns


def require_usable(frame: pd.DataFrame, missing: str) -> None:
    """Refuse infinities, and with ``missing="raise"`` gaps in rows that have some values."""
    if missing not in _MISSING:
        raise ValueError(f"missing must be one of {listing(_MISSING)}, not {missing!r}.")
    values = frame.to_numpy()
    infinite = np.isinf(values)
    if infinite.any():
        raise ValueError(
            f"X has infinite returns for {listing(frame.columns[infinite.any(axis=0)])}, first "
            f"in row {label(frame.index[infinite.any(axis=1)][0])}; a price of 0 gives one. Mark "
            "them as missing with X.replace([np.inf, -np.inf], np.nan)."
        )
    gaps = np.isnan(values)
    gaps[gaps.all(axis=1)] = False
    if missing == "raise" and gaps.any():
        assets, rows = gaps.any(axis=0), gaps.any(axis=1)
        raise ValueError(
            f"X has missing returns (NaN) for {listing(frame.columns[assets], 25)}. Pass "
            f'missing="drop_assets" to leave out those {assets.sum()} of {len(assets)} assets, or '
            f'missing="drop_rows" to leave out the {rows.sum()} of {len(rows)} rows with a gap.'
        )


def warn_if_order_is_unclear(returns: Returns) -> None:
    """For work that splits by time: row numbers that count down may be either way round."""
    index = returns.frame.index
    if times_of(index) is None and index.dtype.kind == "i" and index.is_monotonic_decreasing:
        _warn(
            "X has no dates and its row numbers count down; its first row is taken as the oldest. "
            "If it is the newest, use X.sort_index(); if not, X.reset_index(drop=True)."
        )


@contextmanager
def already_warned() -> Iterator[None]:
    """Keep the folds and windows of a table from repeating what was said of the whole."""
    token = _already_warned.set(True)
    try:
        yield
    finally:
        _already_warned.reset(token)


def aligned(index: pd.Index, y: Any) -> tuple[Floats, Mask]:
    """y for each row of X, and which rows y has."""
    if is_table(y):
        if y.shape[1] != 1:
            raise ValueError(f"y should be a 1d array or one column, not {y.shape[1]} columns.")
        y = as_frame(y).iloc[:, 0]
    found = None
    if isinstance(y, pd.Series):
        found = matching_rows(index, y.index)
        y = y.to_numpy(dtype=float, na_value=np.nan)
    target = column_or_1d(y, dtype=np.float64)
    if found is None:
        if len(target) != len(index):
            raise ValueError(
                f"X has {len(index)} rows and y has {len(target)}. Give both the same rows, or "
                "index both by date so that they can be aligned."
            )
        return target, np.ones(len(index), dtype=bool)
    shared = found >= 0
    if 2 * shared.sum() < min(len(index), len(target)):
        _warn(
            f"X ({len(index)} rows) and y ({len(target)} rows) have only {shared.sum()} dates in "
            "common. Check that they are returns over the same periods."
        )
    return target[found], shared


def _without_gaps(returns: Returns, missing: str) -> Returns:
    gaps = np.zeros(len(returns), dtype=bool)
    if returns.target is not None:
        gaps = np.isnan(returns.target)
        bad = np.isinf(returns.target) | (gaps & (missing != "drop_rows"))
        if bad.any():
            raise ValueError(
                f"y is NaN or infinite in {bad.sum()} rows, first in row "
                f'{label(returns.frame.index[bad][0])}. Pass missing="drop_rows" to leave out the '
                "rows with NaN."
            )
    if missing == "drop_rows":
        gaps |= np.isnan(returns.values).any(axis=1)
    return returns.take(~gaps) if gaps.any() else returns


def _warn_of_doubts(frame: pd.DataFrame, name: str) -> None:
    values = frame.to_numpy()
    lowest, highest = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    # No asset gains in every period, and at times by a fifth; cash gains far less.
    levels = (lowest > 0) & (highest > 0.2) & ((len(values) >= 8) | (lowest > 0.5))
    if 2 * levels.sum() >= len(levels) or (lowest > 1).any():
        where = f" for {listing(frame.columns[levels], 5)}" if name == "X" else ""
        _warn(
            f"{name} looks like prices, not returns: every value{where} is positive and some are "
            f"large. Pass {name}.pct_change()."
        )
        return
    losses = int((values < -1).sum())
    if losses:
        _warn(
            f"{name} has {losses} returns below -100%, down to {_at(frame, np.nanmin(lowest))}. "
            f"If they are in percent, pass {name} / 100; first replace any code for a missing "
            f"value, as in {name}.replace(-99.99, np.nan)."
        )
    gains = np.flatnonzero(highest > _LARGEST_RETURN)
    if len(gains) and losses <= 0.01 * values.size:
        worst = gains[np.argsort(-highest[gains], kind="stable")[:5]]
        cases = "; ".join(_at(frame.iloc[:, [i]], highest[i]) for i in worst)
        more = f"; and {len(gains) - len(worst)} more assets" if len(gains) > len(worst) else ""
        _warn(
            f"{name} has returns above {_LARGEST_RETURN:+,.0%}: {cases}{more}. They are used as "
            "they are: check for a bad price or an unadjusted split."
        )
    if name == "X" and frame.index.has_duplicates and times_of(frame.index) is not None:
        _warn(
            f"X has several rows for {label(frame.index[frame.index.duplicated()][0])}, and each "
            "counts as a period. Keep one of each with X[~X.index.duplicated()]."
        )


def _at(frame: pd.DataFrame, value: float) -> str:
    row, column = np.argwhere(frame.to_numpy() == value)[0]
    return f"{value:+,.0%} for {listing([frame.columns[column]])} in row {label(frame.index[row])}"


def _warn(message: str) -> None:
    """Warn from the user's own line, however deep in the package this is."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    depth = len(list(takewhile(lambda name: name.startswith("skdash."), modules)))
    warnings.warn(message, DataWarning, stacklevel=depth + 1)
