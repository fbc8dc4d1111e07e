"""Which limits an answer is at."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skdash.core import Floats, QuadraticProblem
from skdash.portfolio.terms.mandate import BUDGET

# A limit binds if it is nearer than this share of the size of its terms.
_NEAR = 1e-7


class Usage(NamedTuple):
    """What a limit is called, the value that it limits, its ends, and whether one is reached."""

    name: str
    value: float
    low: float
    high: float
    binds: bool

    @property
    def text(self) -> str:
        """The value and the ends in words."""
        ends = [("at least", self.low), ("at most", self.high)]
        limits = ", ".join(f"{word} {end:g}" for word, end in ends if np.isfinite(end))
        return f"{self.value:.4g} ({limits})"


def usages(problem: QuadraticProblem, x: Floats) -> Iterator[Usage]:
    """Each limit on the whole portfolio, but for k and the budget."""

    def usage(name: str, value: float, low: float, high: float, size: float) -> Usage:
        value = value if abs(value) > 1e-12 * size else 0.0
        return Usage(name, value, low, high, min(value - low, high - value) <= _NEAR * size)

    rows, trading, risk = problem.rows, problem.trading, problem.risk
    for name, row, low, high in zip(rows.names, rows.matrix, rows.lower, rows.upper, strict=True):
        if name != BUDGET:
            yield usage(name, float(row @ x), low, high, float(np.abs(row) @ np.abs(x)))
    if trading is not None:
        for limit in trading.limits:
            value, end = limit.shown(limit.value(x, trading.previous)), limit.shown(limit.most)
            ends = (end, np.inf) if limit.is_floor else (-np.inf, end)
            size = (np.abs(limit.linear) + limit.traded + limit.gross) @ np.abs(x)
            yield usage(limit.name, value, *ends, float(size))
        if trading.max_trades is not None:
            yield usage("max_trades", trading.trades(x), -np.inf, trading.max_trades, 0.0)
    if risk is not None:
        for ceiling, variance in zip(risk.ceilings, risk.variances(x), strict=True):
            most = ceiling.most**0.5
            yield usage(ceiling.name, max(variance, 0.0) ** 0.5, -np.inf, most, most)


def own_limits(problem: QuadraticProblem, x: Floats) -> np.ndarray:
    """The argument that stops each held asset's weight; "" for none."""
    least = 0.0 if problem.trading is None else problem.trading.min_size
    at = [x == 0, x == problem.upper, x == problem.lower, np.abs(x) == least]
    return np.select(at, ["", "max_weights", "min_weights", "min_position"], "")
