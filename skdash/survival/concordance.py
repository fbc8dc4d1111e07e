"""The concordance index of Harrell and others (1982), in O(n log n)."""

import numpy as np

from skdash.core import Floats, Indices
from skdash.survival.outcomes import events_of, latest_first


def concordance(risks: Floats, y: Floats, weights: Floats) -> float:
    """The share of the comparable pairs in which the higher risk had the earlier event; or NaN.

    An event is comparable with each row that outlasted it, or was censored at its time. Equal
    risks count a half, and a pair has the product of its weights.
    """
    order = latest_first(y, weights)
    time, weights = y[order, 0], weights[order] / weights.max()
    ranks = np.unique(risks[order], return_inverse=True)[1]
    events = np.flatnonzero(events_of(y)[order])
    outlasting = events[np.searchsorted(-time[events], -time[events])]
    pairs = weights[events] @ _running_sum(weights)[outlasting]
    if not pairs:
        return np.nan
    lower, equal = _weights_below(ranks, weights, outlasting, ranks[events])
    return float(weights[events] @ (lower + equal / 2) / pairs)


def _weights_below(
    ranks: Indices, weights: Floats, ends: Indices, limits: Indices
) -> tuple[Floats, Floats]:
    """For each end, the weight of the rows before it whose rank is below its limit, and at it.

    The rows are split by each bit of their rank in turn, as in a wavelet matrix (Claude and
    Navarro, 2012). Those that still match a limit stay together, from its start to its end.
    """
    starts, lower = np.zeros_like(ends), np.zeros(len(ends))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_low, goes_high = (ranks >> bit) & 1 == 0, (limits >> bit) & 1 == 1
        count, mass = _running_sum(is_low), _running_sum(weights * is_low)
        lower += goes_high * (mass[ends] - mass[starts])
        starts = np.where(goes_high, count[-1] + starts - count[starts], count[starts])
        ends = np.where(goes_high, count[-1] + ends - count[ends], count[ends])
        order = np.concatenate([np.flatnonzero(is_low), np.flatnonzero(~is_low)])
        ranks, weights = ranks[order], weights[order]
    mass = _running_sum(weights)
    return lower, mass[ends] - mass[starts]


def _running_sum(values: np.ndarray) -> np.ndarray:
    return np.append(0, values.cumsum())
