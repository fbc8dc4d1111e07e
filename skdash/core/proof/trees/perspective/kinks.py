"""The trading terms of a problem, laid out for the perspective relaxation: see _trading.pyx."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.problem.trading import Limit, Trading
from skdash.core.proof.trees.perspective._trading import Feature

# The share of a sum's terms that its rounding stays below.
_ROUNDING = 1e-13
# A bound that a limit implies is widened by this share, as the limit is met to a tolerance.
_WIDER = 1e-7


@dataclass(frozen=True, eq=False)
class Kinks:
    """Each entry's sides, the costs and the limits, in the units of `Scaling`.

    Attributes
    ----------
    allowed, low, high
        As in `Pieces`, with a bit for each side in `allowed`.
    coefficients : ndarray of shape (entries, 1 + limits, features)
        Those of half the costs, and then of each limit.
    most, error_bounds : ndarray of shape (1 + limits,)
        For each of those, its right side less its left side at x = 0, and its rounding.
    penalties : int
        So many of the limits, the last, are penalties. They are halved, as the costs are.
    """

    allowed: Indices
    low: Floats
    high: Floats
    previous: Floats
    coefficients: Floats
    most: Floats
    error_bounds: Floats
    penalties: int

    @classmethod
    def of(cls, problem: QuadraticProblem) -> Kinks:
        """For all the candidates. A limit on the count of trades comes first."""
        pieces, p = Pieces(problem), problem.size
        trading, columns, value = pieces.trading, problem.scaling.columns, problem.scaling.value
        costs = Limit.of("costs", 0.0, p, traded=trading.costs, per_trade=trading.fixed_cost)
        rows = [_row(costs, trading, columns, 2 * value)]
        if pieces.limits_trades:
            held = int(np.count_nonzero(trading.previous))
            counted = np.zeros((p, Feature.FEATURES))
            counted[:, Feature.TRADES] = 1.0
            rows.append((counted, pieces.max_trades - held, p))
        rows += [_row(limit, trading, columns) for limit in trading.limits if limit.most < np.inf]
        rows += [_row(limit, trading, columns, 2 * value) for limit in trading.penalties]
        coefficients, most, sizes = zip(*rows, strict=True)
        low, high = _implied_intervals(pieces.low[:p], pieces.high[:p], trading)
        return cls(
            pieces.allowed_bits[:p], low / columns[:, None], high / columns[:, None],
            trading.previous / columns, np.stack(coefficients, axis=1), np.array(most, float),
            _ROUNDING * np.array(sizes, float), len(trading.penalties),
        )  # fmt: skip

    def take(self, index: Indices) -> Kinks:
        """For these entries, with the others at 0."""
        names = ("allowed", "low", "high", "previous", "coefficients")
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Each limit's excess at x; and the gradients of half the costs and of each limit."""
        moved, was_held = x - self.previous, self.previous != 0
        traded = np.abs(moved) - np.abs(self.previous)
        features = np.column_stack([x, traded, np.abs(x), 1.0 * (moved != 0) - was_held])
        slopes = np.column_stack([np.ones(len(x)), np.sign(moved), np.sign(x), np.zeros(len(x))])
        excess = np.einsum("jlf,jf->l", self.coefficients[:, 1:], features) - self.most[1:]
        return excess, np.einsum("jlf,jf->lj", self.coefficients, slopes)


def _row(
    limit: Limit, trading: Trading, columns: Floats, unit: float | None = None
) -> tuple[Floats, float, float]:
    """A limit's coefficients, right side and size, over `unit` or over its largest coefficient."""
    coefficients = np.zeros((len(columns), Feature.FEATURES))
    coefficients[:, Feature.LINEAR] = limit.linear * columns
    coefficients[:, Feature.TRADED] = limit.traded * columns
    coefficients[:, Feature.GROSS] = limit.gross * columns
    coefficients[:, Feature.TRADES] = limit.per_trade
    unit = unit or float(np.abs(coefficients).max()) or 1.0
    sold = float(limit.traded @ np.abs(trading.previous))
    sold += limit.per_trade * int(np.count_nonzero(trading.previous))
    size = abs(limit.most) + abs(limit.offset) + sold + limit.per_trade * len(columns)
    return coefficients / unit, (limit.most - limit.offset - sold) / unit, size / unit


def _implied_intervals(low: Floats, high: Floats, trading: Trading) -> tuple[Floats, Floats]:
    """The sides' intervals, cut to what one entry can reach under a limit with no negative term."""
    low, high = low.copy(), high.copy()
    for limit in trading.limits:
        if limit.most == np.inf or (np.abs(limit.linear) > limit.gross).any():
            continue
        size = abs(limit.most) + abs(limit.offset) + limit.traded @ np.abs(trading.previous)
        slack = limit.most - limit.offset + _WIDER * size
        for sign, side, near, far in ((1, Side.LONG, low, high), (-1, Side.SHORT, high, low)):
            slope = limit.gross + sign * limit.linear + limit.traded
            reach = slack + sign * limit.traded * trading.previous
            reach = np.divide(reach, slope, out=np.full(len(slope), np.inf), where=slope > 0)
            far[:, side] = sign * np.clip(reach, sign * near[:, side], sign * far[:, side])
    return low, high
