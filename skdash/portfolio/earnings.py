"""What given weights earn, period by period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices, Mask
from skdash.labels import listing
from skdash.tables.messages import label, warn


def portfolio_returns(values: Floats, weights: Floats) -> Floats:
    """values @ weights, in which an asset with no return earns 0."""
    held = np.flatnonzero(weights)
    return np.nan_to_num(values[:, held], nan=0.0) @ weights[held]


def compounded(values: Floats, ends: Indices, lengths: Indices) -> Floats:
    """The return over the `lengths` rows up to each of `ends`. A NaN before the last row is 0."""
    found = values[ends]
    for i in np.flatnonzero(lengths > 1):
        before = values[ends[i] + 1 - lengths[i] : ends[i]]
        found[i] = np.nanprod(1 + before, axis=0) * (1 + found[i]) - 1
    return found


def warn_of_held_gaps(frame: pd.DataFrame, gaps: Mask) -> None:
    """`gaps` marks the cells of `frame` in which a held asset has no return."""
    if gaps.any():
        periods = frame.index[gaps.any(axis=1)]
        warn(
            f"Returns are missing for {listing(frame.columns[gaps.any(axis=0)])} while held, in "
            f"{len(periods)} periods, first {label(periods[0])}. Each earns 0 there, and the other "
            "assets' returns count. If one was delisted at a loss, fill that loss in."
        )


def deviation(returns: Floats) -> float:
    """The ddof=1 standard deviation: NaN for one period, and 0.0 where it is only rounding."""
    if len(returns) < 2:
        return np.nan
    spread = float(returns.std(ddof=1))
    return spread if spread > 1e-10 * np.abs(returns).max() else 0.0


def sharpe_ratio(returns: Floats, rate: float) -> float:
    """(mean − rate) / std over the periods that have a return; NaN where that is undefined."""
    returns = returns[~np.isnan(returns)]
    spread = deviation(returns)
    return float((returns.mean() - rate) / spread) if spread > 0 else np.nan
