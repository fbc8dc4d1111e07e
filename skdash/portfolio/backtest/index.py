"""A tracker's `benchmark_weights` in a backtest: their checks, and the index that they make."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skdash.portfolio.backtest.result import Backtest
from skdash.portfolio.backtest.splits import Split
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.index_weights import IndexWeights
from skdash.portfolio.universe import Universe
from skdash.tables.messages import checked_window
from skdash.tables.returns import Returns


def fixed_index(tracker: BasePortfolio, returns: Returns, is_benchmark: bool) -> IndexWeights:
    """Check weights that are the same for all the windows."""
    universe = Universe(returns.frame.columns, returns.named)
    index = IndexWeights.of(tracker.get_params()["benchmark_weights"], universe, tracker.budget)
    if is_benchmark or tracker.covariance is None:
        index.warn_of_gaps(returns.values, _remedy(is_benchmark))
    return index


def dated_indices(
    tracker: BasePortfolio,
    weights: list[Any],
    returns: Returns,
    splits: list[Split],
    is_benchmark: bool,
) -> list[IndexWeights]:
    """Check each refit's weights, with one warning of each kind for them all."""
    universe = Universe(returns.frame.columns, True)
    with checked_window():
        indices = [IndexWeights.of(given, universe, tracker.budget) for given in weights]
    totals = np.array([index.weights.sum() for index in indices])
    IndexWeights.of(weights[np.abs(totals - 1).argmax()], universe, tracker.budget)
    for index, (train, test) in zip(indices, splits, strict=True):
        rows = [train] * (tracker.covariance is None) + [test] * is_benchmark
        if rows and index.warn_of_gaps(returns.values[np.hstack(rows)], _remedy(is_benchmark)):
            break
    return indices


def with_benchmark(
    result: Backtest,
    indices: list[IndexWeights],
    returns: Returns,
    splits: list[Split],
    drift: bool,
) -> Backtest:
    """The index starts each test window at its weights, as the portfolio does."""
    earned = np.concatenate(
        [
            index.returns(returns.values[test[0] : test[-1] + 1], drift)[test - test[0]]
            for index, (_, test) in zip(indices, splits, strict=True)
        ]
    )
    periods, lengths = result.returns.index, np.isfinite(earned).astype(np.intp)
    return replace(
        result,
        benchmark=pd.Series(earned, periods, name="benchmark"),
        benchmark_periods=pd.Series(lengths, periods, name="benchmark_periods"),
    )


def _remedy(is_benchmark: bool) -> str:
    if is_benchmark:
        return "Pass the index's returns as y for an exact benchmark."
    return "That affects the fits, and not the benchmark y."
