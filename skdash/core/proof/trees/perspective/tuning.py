"""Moves the diagonal part of Σ to the candidates whose shares keep the bound low.

The bound is concave in d, and a short search gives its slope. So d goes, in rounds, half way to the
feasible diagonal that is largest along the recent slopes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from skdash.core.arrays import Floats
from skdash.core.proof.trees.perspective.pool import Pool, Terms

_ROUNDS, _WIDEST = 10, 400
# What is kept of the earlier slopes, and the share of their mean that every candidate is given.
_MEMORY, _EVEN = 0.8, 0.03
_NEWTON_STEPS, _STRONGEST = 16, 100.0


class DiagonalTuning:
    """The rounds for one tree. `due` is the tree's work at which the next one is."""

    def __init__(self, pool: Pool, work: float) -> None:
        self._start, self._round = pool.terms.diagonal, 0
        self._slopes = np.zeros(len(self._start))
        suits = 0 < len(pool.index) <= _WIDEST and self._start[pool.index].min() > 1e-9
        self.due = work + 6 * self.work(pool) if suits else np.inf

    @staticmethod
    def work(pool: Pool) -> float:
        """That of `next`, and of the search between two rounds."""
        return 3e7 + 12.0 * len(pool.index) ** 3

    def next(self, pool: Pool, slopes: Floats, work: float) -> Terms:
        """The pool's terms with a better diagonal, which holds on the pool alone."""
        terms, index = pool.terms, pool.index
        self._slopes[index] = _MEMORY * self._slopes[index] + slopes / (slopes.sum() or 1.0)
        weights = self._slopes[index]
        weights = weights + (_EVEN + 0.5**self._round) * (weights.mean() or 1.0)
        diagonal = terms.diagonal.copy()
        diagonal[index] += _weighted(pool.matrix(), weights, self._start[index])
        diagonal[index] /= 2
        self._round += 1
        self.due = work + 2 * self.work(pool) if self._round < _ROUNDS else np.inf
        return replace(terms, diagonal=diagonal, is_tuned=True)


def _weighted(matrix: Floats, weights: Floats, start: Floats) -> Floats:
    """A d > 0 with a nearly largest weights'd that leaves matrix − diag(d) positive definite.

    This is Newton's method on a barrier. Each step is verified by a Cholesky factorisation.
    """
    d = 0.99 * start
    if (inverse := _inverse(matrix, d)) is None:
        return start
    # The weights start as strong as the barrier.
    scaled_weights = weights / np.average(weights / inverse.diagonal(), weights=weights)
    for strength in np.geomspace(1, _STRONGEST, _NEWTON_STEPS):
        gradient = strength * scaled_weights - inverse.diagonal() + 1 / d
        _, step, failed = lapack.dposv(inverse**2 + np.diag(d**-2), gradient)
        for length in 0.5 ** np.arange(0 if failed else 12):
            beyond, trial = d + 1.3 * length * step, d + length * step
            if beyond.min() > 0 and not lapack.dpotrf(matrix - np.diag(beyond))[1]:
                if (found := _inverse(matrix, trial)) is not None:
                    d, inverse = trial, found
                break
    return np.maximum(d - 1e-14 * len(d) * matrix.diagonal(), 0.0)


def _inverse(matrix: Floats, d: Floats) -> Floats | None:
    """That of matrix − diag(d); None unless it is positive definite."""
    factor, failed = lapack.dpotrf(matrix - np.diag(d), lower=True)
    if failed:
        return None
    lower: Floats = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T
