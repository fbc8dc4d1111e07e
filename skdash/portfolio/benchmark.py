"""An index beside the assets, where each has holidays of its own.

A return made from prices spans any holiday before it, so the other table is compounded over that
holiday. But a date is also absent where a row of returns was dropped, and then the next return
covers one period. A regression of the index on the assets tells the two apart.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV

from skdash.core import Floats, Indices, Mask, checking_arrays
from skdash.portfolio.earnings import compounded
from skdash.tables.alignment import matched
from skdash.tables.frames import is_table
from skdash.tables.layout import as_frame
from skdash.tables.messages import checked_window, in_checked_window, label
from skdash.tables.returns import Returns, periods_of, read_periods, returns_in

# The fewest and the most rows that the regression is fitted to.
_FEWEST_ROWS, _MOST_ROWS = 10, 500
# The log likelihood ratio that overrules the usual reading of a gap. With normal errors, chance
# reaches it less than once in a thousand times.
_EVIDENCE = 5.0


@dataclass(frozen=True, eq=False)
class Benchmark:
    """y against all the periods of X, oldest first.

    Attributes
    ----------
    assets : ndarray of shape (n_periods, n_assets)
        The returns of X.
    position : ndarray of int
        For each row of the user's X, its place among the periods.
    values : ndarray
        y's return on each period's date; NaN where it has none.
    since : ndarray of int
        The periods since y's last return, this one included: 1 unless a gap ends here.
    after_nan : ndarray of bool
        Whether y has a NaN in that gap, and does not just lack its dates.
    skipped : ndarray
        y's compounded return on the dates since its last shared one that X lacks.
    """

    assets: Floats
    position: Indices
    values: Floats
    since: Indices
    after_nan: Mask
    skipped: Floats

    @classmethod
    def of(cls, X: Any, y: Any) -> Benchmark:
        """Match y with an X that has been checked."""
        in_order = in_checked_window()
        with checking_arrays, checked_window():
            frame = as_frame(X)
            rows, times = periods_of(frame, in_order=in_order)
        return cls.beside(frame, rows, times, y)

    @classmethod
    def beside(
        cls, frame: pd.DataFrame, rows: Indices, times: pd.Index | None, y: Any
    ) -> Benchmark:
        """Match y with a frame, given its `periods_of`."""
        with checking_arrays:
            history, places = matched(frame.index, rows, times, y)
        return cls.of_matched(frame, rows, history, places)

    @classmethod
    def of_matched(
        cls, frame: pd.DataFrame, rows: Indices, history: Floats, places: Indices
    ) -> Benchmark:
        """From what `matched` gives for these rows."""
        shared = places >= 0
        values = np.where(shared, history[places], np.nan)
        if (infinite := np.isinf(values)).any():
            raise ValueError(
                f"y is infinite in {infinite.sum()} rows, first in row "
                f"{label(frame.index[rows[infinite][0]])}; a price of 0 gives one. Mark them as "
                "missing with y.replace([np.inf, -np.inf], np.nan)."
            )
        since, skipped = np.ones(len(rows), dtype=np.intp), np.zeros(len(rows))
        after_nan = np.zeros(len(rows), dtype=bool)
        known = np.flatnonzero(~np.isnan(values))
        if len(known):
            # The first return runs from the NaN that pct_change leaves, or from before X begins.
            ends = np.r_[np.flatnonzero(shared[: known[0]])[-1:], known]
            if places[ends[0]] > 0:
                since[ends[0]] = ends[0] + 1
            since[ends[1:]] = np.diff(ends)
            after_nan[ends[1:]] = np.diff(np.cumsum(shared)[ends]) > 1
            for i in np.flatnonzero(np.diff(places[ends]) > 1):
                between = history[places[ends[i]] + 1 : places[ends[i + 1]]]
                skipped[ends[i + 1]] = np.prod(1 + between[np.isfinite(between)]) - 1
        position = np.full(len(frame), -1)
        position[rows] = np.arange(len(rows))
        assets = frame.to_numpy()
        assets = assets if np.array_equal(rows, np.arange(len(frame))) else assets[rows]
        return cls(assets, position, values, since, after_nan, skipped)

    def on_dates_of(self, returns: Returns) -> Floats:
        """y's own return on the date of each of these rows; NaN where it has none."""
        return self.values[self.position[returns.rows]]

    def paired(self, returns: Returns) -> Returns:
        """Those of these rows that y has, with X and y compounded to cover the same time."""
        returns = returns.take(_rows_with(self.on_dates_of(returns)))
        target, lengths = self.over(returns)
        frame = returns.frame
        if (lengths > 1).any():
            values = compounded(self.assets, self.position[returns.rows], lengths)
            frame = pd.DataFrame(values, frame.index, frame.columns)
        return replace(returns, frame=frame, target=target)

    def over(self, returns: Returns) -> tuple[Floats, Indices]:
        """The index's return up to each of these rows, and how many periods of X that covers.

        An absent date is taken for a holiday, and a NaN for an unknown return, unless these rows
        clearly show the opposite. Each kind of gap is read one way throughout.
        """
        at = self.position[returns.rows]
        own, since, after_nan = self.values[at], self.since[at], self.after_nan[at]
        known, skipped = ~np.isnan(own), self.skipped[at]
        target = own + skipped * (1 + own)
        lengths = np.where(after_nan, 1, since)
        plain = np.flatnonzero(known & (since == 1) & (skipped == 0))
        if len(plain) == known.sum() or len(plain) < _FEWEST_ROWS:
            return target, lengths
        sample = plain[:: -(-len(plain) // _MOST_ROWS)]
        weights, intercept, noise = _regression(self.assets[at[sample]], own[sample])
        gaps = np.setdiff1d(np.flatnonzero(known), plain)

        def misfit(target: Floats, lengths: Indices) -> float:
            assets = np.nan_to_num(compounded(self.assets, at[gaps], lengths[gaps]))
            errors = target[gaps] - assets @ weights - intercept
            return float((errors**2 / since[gaps]).sum())

        def is_better(other_target: Floats, other_lengths: Indices) -> bool:
            gain = misfit(target, lengths) - misfit(other_target, other_lengths)
            return gain > 2 * _EVIDENCE * noise

        if is_better(own, lengths):
            target = own
        if is_better(target, np.ones_like(lengths)):
            lengths = np.ones_like(lengths)
        if is_better(target, spanning := np.where(after_nan, since, lengths)):
            lengths = spanning
        return target, lengths


def checked_with_index(X: Any, y: Any, missing: str) -> tuple[Returns, Benchmark]:
    """`checked_returns` from y's first return to its last, for an estimator that needs y."""
    frame, rows, times = read_periods(X, missing)
    with checking_arrays:
        history, places = matched(frame.index, rows, times, y)
    shared = places >= 0
    target = np.where(shared, history[places], np.nan)
    span = _span(target, shared)
    used = np.flatnonzero(shared[span]) + (span.start or 0)
    _require_usable_target(target[used], frame.index[rows[used]], missing)
    times = None if times is None else times[span]
    returns = returns_in(
        frame, rows[span], times, named=is_table(X), missing=missing, target=target[span]
    )
    return returns, Benchmark.of_matched(frame, rows, history, places)


def _span(target: Floats, shared: Mask) -> slice:
    """From the first period that y has to its last."""
    known = np.flatnonzero(shared)
    if len(known) and np.isnan(target[known[0]]):  # as pct_change leaves it
        known = known[1:]
    return slice(known[0], known[-1] + 1) if len(known) else slice(0)


def _require_usable_target(target: Floats, index: pd.Index, missing: str) -> None:
    bad = np.isinf(target) | (np.isnan(target) & (missing != "drop_rows"))
    if bad.any():
        raise ValueError(
            f"y is NaN or infinite in {bad.sum()} rows, first in row {label(index[bad][0])}. Pass "
            'missing="drop_rows" to leave out the rows with NaN.'
        )


def _rows_with(values: Floats) -> Mask | slice:
    """A slice where there is no NaN, so that nothing is copied."""
    return ~np.isnan(values) if np.isnan(values).any() else slice(None)


def _regression(assets: Floats, index: Floats) -> tuple[Floats, float, float]:
    """A ridge regression's weights, its intercept, and its leave-one-out mean squared error."""
    assets = np.nan_to_num(assets)
    scale = float((assets**2).sum()) or 1.0
    with checking_arrays:
        model = RidgeCV(alphas=scale * np.logspace(-7, 0, 8)).fit(assets, index)
    return model.coef_, float(model.intercept_), -float(model.best_score_)
