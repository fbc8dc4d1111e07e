"""The limits of a fit that its orders break."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skdash.core import Floats, QuadraticProblem
from skdash.labels import listing
from skdash.portfolio.record import Record
from skdash.portfolio.terms.catalogue import trading_arguments, usages
from skdash.portfolio.terms.usage import Usage

# A limit is broken if it is passed by more than this, as a share of the account or of the limit.
_TOLERANCE = 1e-8


def broken_limits(
    record: Record, assets: pd.Index, before: pd.Series, after: pd.Series
) -> list[str]:
    """Each in words, for these weights by ticker before and after the orders."""
    problem, tickers = record.problem(), assets[record.usable]
    x, held = _over(tickers, after), _over(tickers, before)
    of_trades = trading_arguments()
    found = [usage for usage in usages(problem, x, record.notes) if usage.name not in of_trades]
    if problem.trading is not None and before.any():  # A purchase from cash is free of them.
        # The shares need not be at `previous_weights`, so the orders are applied to those.
        moved = problem.trading.previous + (x - held)
        found += [
            usage for usage in usages(problem, moved, record.notes) if usage.name in of_trades
        ]
    broken = [f"{usage.name} is {_beyond(usage)}" for usage in found if _is_broken(usage)]
    return [*_on_positions(problem, x, tickers, record), *broken]


def _over(tickers: pd.Index, weights: pd.Series) -> Floats:
    by_ticker = dict(weights.items())
    return np.array([by_ticker.get(ticker, 0.0) for ticker in tickers])


def _is_broken(usage: Usage) -> bool:
    excess = max(usage.low - usage.value, usage.value - usage.high)
    return excess > _TOLERANCE * max(abs(usage.value), 1e-4)


def _beyond(usage: Usage) -> str:
    if usage.value > usage.high:
        return f"{usage.value:.6g}, above {usage.high:g}"
    return f"{usage.value:.6g}, below {usage.low:g}"


def _on_positions(
    problem: QuadraticProblem, x: Floats, tickers: pd.Index, record: Record
) -> Iterator[str]:
    is_held = x != 0
    is_bounded = is_held | problem.include
    excesses = {
        "max_weights": np.where(is_bounded, x - problem.upper, 0.0),
        "min_weights": np.where(is_bounded, problem.lower - x, 0.0),
    }
    if problem.trading is not None:
        excesses["min_position"] = (problem.trading.min_size - np.abs(x)) * is_held
    for name, excess in excesses.items():
        if (wrong := excess > _TOLERANCE).any():
            yield f"{name} is passed by up to {excess.max():.3g} for {listing(tickers[wrong], 5)}"
    if is_held.sum() < record.min_k:
        yield f"min_assets is {record.min_k}, and {is_held.sum()} are held"
