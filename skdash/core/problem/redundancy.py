"""Presolve: drops the limits on trading that no x within the bounds and the rows can reach."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem.statement import QuadraticProblem
from skdash.core.problem.trading import Limit, Trading

# The share of a limit by which rounding may put its left side above it. `Limit.holds` allows more.
_ROUNDING = 1e-13


def without_redundant_limits(problem: QuadraticProblem) -> QuadraticProblem:
    """The same problem with only the limits that may bind; itself, if they all may."""
    trading = problem.trading
    if trading is None:
        return problem
    limits = tuple(limit for limit in trading.limits if _may_bind(limit, problem, trading.previous))
    max_trades = trading.max_trades
    if max_trades is not None and max_trades >= _most_trades(problem, trading):
        max_trades = None
    if len(limits) == len(trading.limits) and max_trades == trading.max_trades:
        return problem
    return replace(problem, trading=replace(trading, limits=limits, max_trades=max_trades))


def _most_trades(problem: QuadraticProblem, trading: Trading) -> int:
    """Every previous holding may be traded, and k new ones bought."""
    is_new = trading.previous == 0
    bought = min(problem.k, int(np.count_nonzero(is_new & ~problem.exclude)))
    return trading.other_trades + int(np.count_nonzero(~is_new)) + bought


def _may_bind(limit: Limit, problem: QuadraticProblem, previous: Floats) -> bool:
    """False if weak duality shows that the left side stays within the limit."""
    most = limit.most + _ROUNDING * abs(limit.most)
    return not any(
        _largest(replace(limit, linear=limit.linear - row), problem, previous) + end <= most
        for row, end in _implied_rows(limit, problem)
    )


def _implied_rows(limit: Limit, problem: QuadraticProblem) -> Iterator[tuple[Floats, float]]:
    """Inequalities row'x ≤ end that hold: 0 ≤ 0, and multiples of the rows that are like a budget.

    Each multiple cancels the limit's steepest rise as an entry goes up, or as it goes down.
    """
    yield np.zeros(problem.size), 0.0
    rows, kinked = problem.rows, limit.traded + limit.gross
    for row, lower, upper in zip(rows.matrix, rows.lower, rows.upper, strict=True):
        if not (row > 0).all():
            continue
        for sign, end in ((1, upper), (-1, lower)):
            multiple = ((kinked + sign * limit.linear) / row).max()
            if multiple > 0 and np.isfinite(end):
                yield sign * multiple * row, sign * multiple * end


def _largest(limit: Limit, problem: QuadraticProblem, previous: Floats) -> float:
    """At least the most of the left side with k entries held. Being convex, it peaks at a bound."""
    gains = np.zeros(problem.size)
    for sign, end in zip((-1, 1), problem.box(), strict=True):
        is_far = np.isinf(end)
        x = np.where(is_far, 0.0, end)
        moved = np.abs(x - previous) - np.abs(previous)
        gains = np.maximum(gains, limit.linear * x + limit.traded * moved + limit.gross * np.abs(x))
        gains[is_far & (sign * limit.linear + limit.traded + limit.gross > 0)] = np.inf
    gains[previous == 0] += limit.per_trade
    at_zero = limit.value(np.zeros(problem.size), previous)
    return at_zero + float(np.sort(gains)[::-1][: problem.k].sum())
