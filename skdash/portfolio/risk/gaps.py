"""Returns with gaps, completed from the factors that the assets share."""

from __future__ import annotations

import numpy as np

from skdash.core import Floats, Mask
from skdash.portfolio.risk.sample import centred, principal_components, signal_rank

_ROUNDS = 8
# An asset's regression has at most one factor for this many of its returns.
_RETURNS_PER_FACTOR = 8


def has_enough_history(values: Floats) -> Mask:
    """The assets with a return in half of the periods or more, the last among them."""
    known = ~np.isnan(values)
    return np.asarray((known.sum(axis=0) >= max(len(values) / 2, 2)) & known[-1])


def completed(values: Floats) -> tuple[Floats, Floats]:
    """The returns with each gap filled, and the variance that each column lacks as a result.

    A gap gets what a regression of the asset on the principal components predicts, and the two
    are estimated in turn, as in the EM algorithm of Stock and Watson (2002). Predictions have no
    specific risk, so the regression's residual variance is owed for the share of rows filled.
    Every column needs two returns or more.
    """
    n, p = values.shape
    gaps, lacking = np.isnan(values), np.zeros(p)
    if not gaps.any():
        return values, lacking
    filled = np.where(gaps, np.nanmean(values, axis=0), values)
    # Assets that were listed on the same day share one regression.
    patterns: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(gaps.any(axis=0)):
        patterns.setdefault(gaps[:, column].tobytes(), []).append(int(column))
    for _ in range(_ROUNDS):
        factor = centred(filled)[1]
        deviations = np.linalg.norm(factor, axis=0)
        varies = deviations > 0
        eigenvalues, scores = principal_components(factor[:, varies] / deviations[varies])
        rank = signal_rank(eigenvalues, n, int(varies.sum()))
        design = np.column_stack([np.ones(n), scores[:, :rank]])
        for columns in patterns.values():
            absent = gaps[:, columns[0]]
            known = values[:, columns][~absent]
            used = design[:, : 1 + len(known) // _RETURNS_PER_FACTOR]
            # Measured from the first return, a constant column stays exactly constant.
            changes = known - known[0]
            slopes = np.linalg.lstsq(used[~absent], changes, rcond=None)[0]
            filled[np.flatnonzero(absent)[:, None], columns] = known[0] + used[absent] @ slopes
            squares = ((changes - used[~absent] @ slopes) ** 2).sum(axis=0)
            lacking[columns] = squares / (len(known) - used.shape[1]) * absent.sum() / (n - 1)
    return filled, lacking
