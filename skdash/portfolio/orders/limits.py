"""The limits of a fit that its orders break."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, QuadraticProblem
from skdash.labels import listing
from skdash.portfolio.record import Record
from skdash.portfolio.terms.catalogue import trading_arguments, usages
from skdash.portfolio.terms.usage import Usage

# A limit is broken if it is passed by more than this share of the account, or of a larger limit.
_TOLERANCE = 1e-8


def broken_limits(
    record: Record, assets: pd.Index, before: pd.Series, after: pd.Series
) -> list[str]:
    """Each in words, for these weights by ticker before and after the orders."""
    problem, tickers = record.problem(), assets[record.usable]
    x = _over(tickers, after)
    # A purchase from cash is free of the limits on trading.
    trades = x - _over(tickers, before) if before.any() else np.zeros(len(x))
    broken = [
        f"{name} is passed by up to {excess.max():.3g} for {listing(tickers[wrong], 5)}"
        for name, excess in _excesses(problem, record.notes or {}, x, trades).items()
        if (wrong := excess > _TOLERANCE).any()
    ]
    if (count := np.count_nonzero(x)) < record.min_k:
        broken.append(f"min_assets is {record.min_k}, and {count} are held")

    on_trading = trading_arguments()
    found = [used for used in usages(problem, x, record.notes) if used.name not in on_trading]
    if problem.trading is not None and before.any():
        # The shares need not be at `previous_weights`, so the orders are applied to those.
        moved = problem.trading.previous + trades
        found += [used for used in usages(problem, moved, record.notes) if used.name in on_trading]
    return broken + [f"{used.name} is {_beyond(used)}" for used in found if _is_broken(used)]


def _over(tickers: pd.Index, weights: pd.Series) -> Floats:
    by_ticker = dict(weights.items())
    return np.array([by_ticker.get(ticker, 0.0) for ticker in tickers])


def _is_broken(usage: Usage) -> bool:
    excess = max(usage.low - usage.value, usage.value - usage.high)
    return excess > _TOLERANCE * max(abs(usage.value), 1.0)


def _beyond(usage: Usage) -> str:
    if usage.value > usage.high:
        return f"{usage.value:.6g}, above {usage.high:g}"
    return f"{usage.value:.6g}, below {usage.low:g}"


def _excesses(
    problem: QuadraticProblem, notes: Mapping[str, Any], x: Floats, trades: Floats
) -> dict[str, Floats]:
    """How far each asset is beyond each limit on single assets. Above 0 breaks it."""
    lower, upper, excesses = problem.lower, problem.upper, {}
    # These two narrowed the bounds. An end that one of them set is reported under its name.
    for name in ("max_active_weight", "max_trade"):
        if name in notes:
            centre, reach = notes[name]
            excesses[name] = np.abs(trades if name == "max_trade" else x - centre) - reach
            lower = np.where(lower <= centre - reach + _TOLERANCE, -np.inf, lower)
            upper = np.where(upper >= centre + reach - _TOLERANCE, np.inf, upper)
    is_bounded = (x != 0) | problem.include
    excesses["max_weights"] = np.where(is_bounded, x - upper, 0.0)
    excesses["min_weights"] = np.where(is_bounded, lower - x, 0.0)
    if problem.trading is not None:
        excesses["min_position"] = np.where(x != 0, problem.trading.min_size - np.abs(x), 0.0)
    return excesses
