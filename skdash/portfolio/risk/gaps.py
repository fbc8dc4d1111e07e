"""Returns with gaps, completed from the factors that the assets share."""

from __future__ import annotations

import numpy as np

from skdash.core import Floats, Mask
from skdash.portfolio.risk.sample import principal_components, signal_rank, standardised

_ROUNDS = 4
# The first round's components are of the assets with this share of the longest history.
_LONG_HISTORY = 0.9
# An asset's regression has at most one factor for this many of its returns.
_RETURNS_PER_FACTOR = 8
# Less than this is left of a component that was made of the asset alone.
_NO_SCORE = 1e-8


def has_enough_history(values: Floats) -> Mask:
    """The assets with a return in half of the periods or more, the last among them."""
    known = ~np.isnan(values)
    return np.asarray((known.sum(axis=0) >= max(len(values) / 2, 2)) & known[-1])


def completed(values: Floats) -> tuple[Floats, Floats]:
    """The returns with each gap filled, and the variance that each entry lacks as a result.

    A gap gets what a regression of the asset on the principal components predicts, and the two
    are estimated in turn, as in the EM algorithm of Stock and Watson (2002). A prediction has no
    specific risk, so it lacks the regression's residual variance. Every column needs two returns.
    """
    gaps, lacking = np.isnan(values), np.zeros(values.shape)
    if not gaps.any():
        return values, lacking
    filled = np.where(gaps, np.nanmean(values, axis=0), values)
    lengths = (~gaps).sum(axis=0)
    # Assets listed late and filled with their means would look like a factor of their own.
    trusted = lengths >= _LONG_HISTORY * lengths.max()
    for _ in range(_ROUNDS):
        rows = standardised(filled)[0] * trusted
        eigenvalues, scores = principal_components(rows)
        rank = signal_rank(eigenvalues, len(rows), int(rows.any(axis=0).sum()))
        scores = scores[:, :rank]
        directions = rows.T @ scores / eigenvalues[:rank]
        for asset in np.flatnonzero(gaps.any(axis=0)):
            of_others = scores - np.outer(rows[:, asset], directions[asset])
            absent = gaps[:, asset]
            filled[absent, asset], lacking[absent, asset] = _predicted(values[:, asset], of_others)
        trusted[:] = True
    return filled, lacking


def _predicted(returns: Floats, scores: Floats) -> tuple[Floats, float]:
    """What a regression on the leading scores gives in one asset's gaps, and its error variance."""
    known = ~np.isnan(returns)
    count, first = int(known.sum()), returns[known][0]
    design = np.column_stack([np.ones(len(scores)), scores[:, : count // _RETURNS_PER_FACTOR]])
    # Measured from its first return, a constant column stays exactly constant.
    changes = returns[known] - first
    slopes, _, rank, _ = np.linalg.lstsq(design[known], changes, rcond=_NO_SCORE)
    residuals = changes - design[known] @ slopes
    return first + design[~known] @ slopes, float(residuals @ residuals / (count - rank))
