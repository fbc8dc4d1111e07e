"""What a table's numbers are: prices or returns, fractions or percent."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skdash.core import Floats, Mask
from skdash.labels import listing
from skdash.tables.messages import label, warn

_SAMPLE_ROWS, _SAMPLE_COLUMNS, _ENOUGH_ROWS = 300, 50, 40
_CHUNK_CELLS = 2**15
# Returns on cash run on too, and are smaller than this.
_CASH = 0.01
_TRADING_DAYS = 252
# Yearly volatility as the numbers stand: fractions are below the first, percent above the second.
_FRACTIONS, _PERCENT, _BASIS_POINTS = 1.0, 2.5, 300.0
# A normal variable's deviation over the median of its size.
_DEVIATIONS = 1.48


def are_prices(frame: pd.DataFrame) -> bool:
    """Returns change sign. Prices do not, and each is near the one before."""
    values = frame.to_numpy()
    counts = (~np.isnan(values)).sum(axis=0)
    losses, size = (values < 0).sum(axis=0), _typical(values)
    levels = (losses <= 0.02 * counts) & ((size > 20) | ((size > 1) & (counts >= 20)))
    signed = (losses > 0) & ~levels
    if signed.any() and not levels.any():
        return False
    if signed.any():
        doubt = (
            f"{listing(frame.columns[levels], 3)} look like prices, and "
            f"{listing(frame.columns[signed], 3)} like returns"
        )
    elif not np.nanmax(size, initial=0) > 0.2:
        doubt = "none is negative, yet all are small"
    elif not _median(_typical(np.diff(_middle(values), axis=0)) / size) < 0.3:
        doubt = "none is negative, yet they jump from row to row"
    elif _are_growth_factors(values, size):
        doubt = "they hover around 1, as gross returns do, from which 1 must first be subtracted"
    else:
        return True
    raise ValueError(
        f"It is ambiguous whether the numbers are prices or returns: {doubt}. Pass prices=True or "
        "prices=False."
    )


def require_returns_of_periods(frame: pd.DataFrame, scale: Floats) -> None:
    """Refuse supposed returns that run on from row to row. `scale` makes fractions of them."""
    step = 1 + frame.shape[1] // _SAMPLE_COLUMNS
    values = _middle(frame.to_numpy()[:, ::step]) * scale[::step]
    if _are_levels(values) or _are_running_totals(values):
        raise ValueError(
            "It is ambiguous whether the numbers are each period's returns: each is near the one "
            "before, as prices and cumulative returns are. Pass prices=True for prices or an "
            "index's levels, or prices=False if they are each period's. For cumulative returns use "
            "read_returns(1 + read_returns(source, prices=False, percent=False), prices=True), "
            "with percent=True if they are in percent."
        )


def are_percent(frame: pd.DataFrame, days: float) -> bool:
    """By the volatility that the returns would mean, with rows that are `days` apart."""
    values = frame.to_numpy()
    typical = _median(_typical(values))
    if np.isnan(typical):
        return False
    # Without dates, the rows could be anything from days to months.
    fewest, most = (12.0, _TRADING_DAYS) if np.isnan(days) else _rows_a_year(days)
    low, high = (_DEVIATIONS * typical * rows**0.5 for rows in (fewest, most))
    ruins = (values < -1).sum(axis=0)
    impossible = (ruins > np.maximum(1, 0.02 * len(values))).any()
    if high <= _FRACTIONS and not impossible:
        return False
    if low < _BASIS_POINTS and (low >= _PERCENT or (high > _FRACTIONS and impossible)):
        return True
    raise ValueError(
        "It is ambiguous whether the returns are fractions or percent: a typical one is "
        f"{typical:.3g}, and the lowest is {np.nanmin(values):.3g}. Pass percent=True or "
        "percent=False."
    )


def simple_returns(prices: pd.DataFrame, span_gaps: bool) -> pd.DataFrame:
    """Each price over the one before, less 1. Nothing is filled in, and `prices` is overwritten."""
    values = prices.to_numpy()
    if (values < 0).any():
        raise ValueError(
            f"There is a negative price {_first(prices, values < 0)}, which gives no return. "
            "Correct it, or pass prices=False if these are returns."
        )
    if not (values > 0).all():
        values = _with_gaps_marked(prices, span_gaps)
        if span_gaps:
            marked = pd.DataFrame(values, prices.index, prices.columns)
            return (marked / marked.ffill().shift() - 1).iloc[1:]
    values.flags.writeable = True
    step = 1 + _CHUNK_CELLS // values.shape[1]
    with np.errstate(invalid="ignore"):
        for start in range(0, len(values) - 1, step):
            rows = values[start : start + step + 1]
            rows[:-1] = rows[1:] / rows[:-1] - 1
    return pd.DataFrame(values[:-1], prices.index[1:], prices.columns, copy=False)


def _with_gaps_marked(prices: pd.DataFrame, span_gaps: bool) -> Floats:
    values = prices.to_numpy()
    known = values > 0
    revived = np.logical_or.accumulate(known[::-1], axis=0)[::-1]
    if (zero := values == 0).any():
        warn(
            f"There is a price of 0 {_first(prices, zero)}. Such a price counts as missing if a "
            "positive one follows, and otherwise as a total loss."
        )
        values = np.where(zero & revived, np.nan, values)
    holes = ~known & revived & np.logical_or.accumulate(known, axis=0)
    if holes.any() and not span_gaps:
        warn(
            f"{holes.sum()} prices are missing between others, first {_first(prices, holes)}. The "
            "returns into and out of each gap are NaN, so the move across it is not counted. "
            "With span_gaps=True the first return after a gap runs from the price before it."
        )
    return values


def _rows_a_year(days: float) -> tuple[float, float]:
    """The fewest and the most that a market could have."""
    if days >= 1:
        return (min(365.25 / days, _TRADING_DAYS),) * 2
    return _TRADING_DAYS, _TRADING_DAYS / min(3 * days, 1)


def _middle(values: Floats) -> Floats:
    start = max(len(values) - _SAMPLE_ROWS, 0) // 2
    return values[start : start + _SAMPLE_ROWS]


def _typical(values: Floats) -> Floats:
    """Each column's median size, zeros aside; NaN if it has none."""
    sizes = np.abs(values[:: 1 + len(values) // _SAMPLE_ROWS])
    sizes = np.sort(np.where(sizes > 0, sizes, np.nan), axis=0)
    if not len(sizes):
        return np.full(values.shape[1], np.nan)
    return sizes[(~np.isnan(sizes)).sum(axis=0) // 2, np.arange(sizes.shape[1])]


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def _are_levels(values: Floats) -> bool:
    """None is negative, all are large, and each is near the one before. A few rows show that."""
    size = _typical(values)
    if len(values) < 5 or (values < 0).any() or not _median(size) > 0.2:
        return False
    return _median(_typical(np.diff(values, axis=0)) / size) < 0.1


def _are_running_totals(values: Floats) -> bool:
    """A step over the spread is √2 for returns, and falls toward 0 for their running total."""
    values = values[:, (~np.isnan(values)).sum(axis=0) >= _ENOUGH_ROWS]
    if not values.size or not _median(_typical(values)) > _CASH:
        return False
    spread = _typical(values - np.nanmedian(values, axis=0))
    return _median(_typical(np.diff(values, axis=0)) / spread) < 0.5


def _are_growth_factors(values: Floats, size: Floats) -> bool:
    """A price drifts far in many small steps; 1 + r moves as far in one step as in all."""
    if not (np.abs(size[~np.isnan(size)] - 1) < 0.2).all():
        return False
    rows = _middle(values)
    return _median(_typical(np.diff(rows, axis=0)) / _typical(rows - size)) > 0.9


def _first(frame: pd.DataFrame, where: Mask) -> str:
    row, column = np.unravel_index(np.argmax(where), where.shape)
    return f"for {listing([frame.columns[column]])} in row {label(frame.index[row])}"
