"""What given weights earn, period by period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skdash.core.arrays import Floats, Mask
from skdash.labels import listing
from skdash.portfolio.tables.messages import label, warn


def portfolio_returns(values: Floats, weights: Floats) -> Floats:
    """values @ weights, in which an asset with no return earns 0."""
    held = np.flatnonzero(weights)
    return np.nan_to_num(values[:, held], nan=0.0) @ weights[held]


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
