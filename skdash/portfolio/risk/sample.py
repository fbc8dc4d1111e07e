"""A sample's centred returns and their principal components."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from skdash.core import Floats

# A column that varies by less than this share of its level is cash, blurred by rounding.
_CONSTANT = 1e-10
# An eigenvalue below this share of the largest is rounding error.
_NEGLIGIBLE = 1e-11
# Returns have heavy tails, which put eigenvalues of noise well past the edge for normal noise.
_EDGE_MARGIN = 1.5
# Where recent rows count for more, a row's weight halves over this share of the rows.
_HALF_LIFE = 0.25


def centred(values: Floats) -> tuple[Floats, Floats]:
    """The mean, and a new array G with G'G the sample covariance."""
    mean = values.mean(axis=0)
    constant = np.ptp(values, axis=0) <= _CONSTANT * np.abs(mean)
    mean[constant] = values[0, constant]
    factor = values - mean
    factor[:, constant] = 0.0
    factor /= np.sqrt(len(values) - 1)
    return mean, factor


def standardised(values: Floats) -> tuple[Floats, Floats]:
    """Centred columns of length 1, and what each was multiplied by. A constant one is 0."""
    factor = centred(values)[1]
    deviations = np.linalg.norm(factor, axis=0)
    scale = 1 / np.where(deviations > 0, deviations, np.inf)
    return factor * scale, scale


def principal_components(factor: Floats) -> tuple[Floats, Floats]:
    """The positive eigenvalues of G'G, largest first, and G's left singular vectors for them.

    They come from the smaller of G'G and GG'.
    """
    n, p = factor.shape
    eigenvalues, vectors = np.linalg.eigh(factor @ factor.T if n <= p else factor.T @ factor)
    kept = np.flatnonzero(eigenvalues > _NEGLIGIBLE * eigenvalues.max(initial=0.0))[::-1]
    eigenvalues, vectors = eigenvalues[kept], vectors[:, kept]
    return eigenvalues, vectors if n <= p else factor @ vectors / np.sqrt(eigenvalues)


def first_component(factor: Floats) -> Floats:
    """G's best approximation of rank 1, at less cost than all of its `principal_components`."""
    wide = factor if len(factor) <= factor.shape[1] else factor.T
    last = len(wide) - 1
    vector = eigh(wide @ wide.T, subset_by_index=(last, last), check_finite=False)[1][:, 0]
    part = np.outer(vector, vector @ wide)
    return part if wide is factor else part.T


def signal_rank(eigenvalues: Floats, n: int, p: int) -> int:
    """How many eigenvalues of a correlation matrix of n rows and p columns stand out from noise.

    Noise of variance s reaches s(1 + √(p/n))² (Marchenko and Pastur, 1967), and s is what the
    larger eigenvalues leave. A factor must pass that by a margin, but the first always counts.
    """
    rank = min(1, len(eigenvalues))
    while rank < len(eigenvalues) // 2:
        rows, columns = max(n - 1 - rank, 1), p - rank
        noise = eigenvalues[rank:].sum() / columns
        if eigenvalues[rank] <= _EDGE_MARGIN * noise * (1 + np.sqrt(columns / rows)) ** 2:
            break
        rank += 1
    return rank


def recency(n: int) -> Floats:
    """Weights for n rows, oldest first, with a mean of 1."""
    weights = 0.5 ** (np.arange(n)[::-1] / (_HALF_LIFE * n))
    return np.asarray(weights / weights.mean())
