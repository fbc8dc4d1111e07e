"""Least squares with absorbed categories, where the other coefficients have bounds.

It is the active-set method of BVLS (Stark and Parker, 1995), with each step solved by `Levels`.
"""

from __future__ import annotations

import numpy as np

from skdash.core import Floats, Indices
from skdash.regression.levels import Levels
from skdash.selection.design import Design

# A gradient below this share of the residual's length does not show which way a column would move.
_FLAT = 1e-9


def within_bounds(
    design: Design, levels: Levels, index: Indices, lower: Floats, upper: Floats
) -> tuple[Floats, float] | None:
    """The coefficients of the sorted `index`, with a column for each response, and their RSS.

    They and the bounds are in the user's units. It is None where a bound limits the levels of a
    large category, or the columns are too nearly collinear.
    """
    low, high = np.zeros((2, len(design.scale)))
    low[index], high[index] = lower, upper
    spans = [span[design.varies[span]] for span in levels.spans]
    spans = [span for span in spans if np.isin(span, index).any()]
    shifted = [span for span in spans if np.isfinite([lower, upper])[:, np.isin(index, span)].any()]
    if not all(levels.is_unconstrained(span, low, high) for span in shifted):
        return None
    wide_low, wide_high = low * design.scale, high * design.scale
    for span in shifted:
        wide_low[span], wide_high[span] = -np.inf, np.inf

    responses = design.target.reshape(len(design.target), -1).T
    values, rss = np.zeros((len(responses), len(low))), 0.0
    for row, target in zip(values, responses, strict=True):
        if (found := _active_set(design, levels, index, target, wide_low, wide_high)) is None:
            return None
        x, rss = found[0], rss + found[1]
        row[:] = np.where(x <= wide_low, low, np.where(x >= wide_high, high, x / design.scale))
        for span in shifted:
            row[span] += max((low - row)[span].max(), 0.0) + min((high - row)[span].min(), 0.0)
    return values.clip(low, high)[:, index].T, rss


def _active_set(
    design: Design, levels: Levels, index: Indices, target: Floats, low: Floats, high: Floats
) -> tuple[Floats, float] | None:
    """All p coefficients for one response, in the design's units, and their RSS."""
    x, movable = np.clip(0.0, low, high), design.varies & (low < high)
    free = movable.copy()
    for _ in range(10 + 4 * np.count_nonzero(np.isfinite([low, high])[:, index].any(axis=0))):
        if (elimination := levels.eliminate(np.flatnonzero(free))) is None:
            return None
        moving, fixed = elimination.columns, np.setdiff1d(np.flatnonzero(x), elimination.columns)
        left = target[:, None] - (design.combine(fixed, x[fixed, None]) if len(fixed) else 0.0)
        if (solved := levels.solve(elimination, left)) is None:
            return None
        step = solved[0][:, 0] - x[moving]
        ends = np.where(step > 0, high[moving], low[moving])
        shares = np.divide(ends - x[moving], step, out=np.full(len(step), np.inf), where=step != 0)
        if shares[first := int(np.argmin(shares))] < 1:
            x[moving] = np.clip(x[moving] + shares[first] * step, low[moving], high[moving])
            x[moving[first]], free[moving[first]] = ends[first], False
            continue

        x[moving] = solved[0][:, 0]
        neg_gradient = (
            design.lift(left - design.combine(moving, solved[0]))[:, 0] - levels.ridge * x
        )
        bound = np.flatnonzero(movable & ~free)
        inward = np.where(x[bound] <= low[bound], 1, -1) * neg_gradient[bound]
        flat = _FLAT * np.sqrt(max(solved[1], 0.0))
        if inward.max(initial=0.0) <= flat:
            is_optimal = levels.are_spanned(elimination, bound[inward >= -flat])
            return (x, solved[1]) if is_optimal else None
        free[bound[np.argmax(inward)]] = True
    return None
