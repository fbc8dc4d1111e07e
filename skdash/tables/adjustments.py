"""Splits and dividends, from what a vendor puts beside a close that is not adjusted.

A return, a change or a previous close is known by its numbers: in most rows it gives the close of
the row before. Where it does not, the vendor has adjusted it, and the vendor is right.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skdash.core import Floats, Indices, Mask

# The previous close, from a column and the close.
Formula = Callable[[Floats, Floats], Floats]
_FORMULAS: tuple[Formula, ...] = (
    lambda previous, close: previous,
    lambda change, close: close - change,
    lambda fraction, close: close / (1 + fraction),
    lambda percent, close: close / (1 + percent / 100),
    lambda logarithm, close: close / np.exp(logarithm),
    lambda logarithm, close: close / np.exp(logarithm / 100),
)
# In logarithms, a move that is less than any split's.
_SPLIT = 0.15


def formula_for(column: Floats, close: Floats, last: Floats) -> Formula | None:
    """How the column gives the `last` close, if it does in most rows where the price moved."""
    fits = []
    for formula in _FORMULAS:
        previous, rounding = _implied(formula, column, close)
        telling = (np.abs(close - last) > 4 * rounding) & ~np.isnan(previous)
        error = np.abs(previous - last)[telling]
        agreeing = int((error <= rounding[telling]).sum())
        if agreeing >= 2 and 2 * agreeing > len(error):
            fits.append((1 - agreeing / len(error), float(np.median(error)), formula))
    return min(fits, key=lambda fit: fit[:2])[2] if fits else None


def previous_closes(
    formula: Formula, column: Floats, close: Floats, last: Floats
) -> tuple[Floats, Mask]:
    """The vendor's previous closes, and where they differ from the `last` by more than rounding."""
    previous, rounding = _implied(formula, column, close)
    differs = (np.abs(previous - last) > rounding) & (last > 0) & (close > 0)
    # A split that only the column shows means that the close is the adjusted one.
    theirs, ours = (np.abs(np.log(close[differs] / x[differs])) for x in (previous, last))
    if (theirs - ours).max(initial=0) > max(_SPLIT, (ours - theirs).max(initial=0)):
        differs[:] = False
    return previous, differs


def from_factor(close: Floats, factor: Floats, power: int, now: Indices, before: Indices) -> Floats:
    """The steps in a cumulative factor; 1 throughout if the close has them applied already."""
    with np.errstate(all="ignore"):
        steps = power * np.log(factor[now] / factor[before])
        moves = np.log(np.abs(close[now] / close[before]))
    steps[~np.isfinite(steps)] = 0
    seen = np.isfinite(moves)
    # The moves undo the steps, or else have nothing to do with them.
    is_needed = (moves[seen] + steps[seen] / 2) @ steps[seen] < 0
    return np.exp(steps * is_needed)


def _implied(formula: Formula, column: Floats, close: Floats) -> tuple[Floats, Floats]:
    """The previous close, and a bound on its distance from the last one that is due to rounding."""
    with np.errstate(all="ignore"):
        previous = formula(column, close)
        previous = np.where((previous > 0) & (previous < np.inf), previous, np.nan)
        rounding = np.abs(formula(column + _last_digit(column) / 2, close) - previous)
    # Single precision, in which many vendors keep prices, has seven digits.
    return previous, rounding + 0.75 * _last_digit(close) + 3e-7 * np.abs(close)


def _last_digit(values: Floats) -> float:
    """The unit that the numbers are rounded to: at most 0.1, and 0 if they are whole or exact."""
    known = values[np.isfinite(values)][:: 1 + len(values) // 1000]
    for places in range(9):
        if (np.abs(known - known.round(places)) <= 1e-13 * np.abs(known)).all():
            return 10.0**-places if places else 0.0
    return 0.0
