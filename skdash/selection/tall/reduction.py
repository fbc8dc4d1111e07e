"""All that least squares needs of some rows of [X y]: their means, and a triangle.

The triangle R has R'R equal to the rows' weighted, centred Gram matrix. Triangles of different rows
stack, as in TSQR (Demmel and others, 2012), with one more row for the difference of their means
(Chan, Golub and LeVeque, 1983).

A block's triangle is the Cholesky factor of its Gram matrix if that is well conditioned, so that
every residual sum of squares keeps eight digits. Otherwise it is from Householder QR, which takes
about four times as long, and is exact for columns that differ from those given by a few roundings.
Both kinds of error carry over to a stack of blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from skdash.core import Floats, Mask, one_blas_thread
from skdash.selection.design import CAP_ON_WEIGHTS

# The least eigenvalue of a Gram matrix of unit columns that may stand for its rows. An error of
# 3e-14 in that matrix is then at most 3e-9 of any sum of squares.
_LEAST_EIGENVALUE = 1e-5
# Outside this range a sum of squares may have lost digits to underflow, or may overflow.
_SMALLEST, _LARGEST = 1e-280, 1e280
# A column whose mean is this near to the value in its heaviest row may be constant.
_NEARLY_CONSTANT = 1e-9
# The columns that LAPACK's QR takes at a time.
_PANEL = 16
# The most rows in one QR, or for each column, so that its sums are short and it stays in cache.
_QR_ROWS, _QR_ROWS_A_COLUMN = 1024, 8


@dataclass(frozen=True, eq=False)
class CappedSquares:
    """The weighted sums of squares of [1 X y], ready for `Design`'s cap on huge weights.

    The cap is a multiple of the last of the `largest` weights, of which `few` are kept. It rises as
    rows are added, so only rows above it now have to be kept apart: their `weights` and `squares`.
    `rest` is the sum over the other rows.
    """

    few: int
    largest: Floats
    weights: Floats
    squares: Floats
    rest: Floats

    @classmethod
    def of(cls, X: Floats, y: Floats, weights: Floats, total: Floats) -> CappedSquares:
        """For these rows, whose sums with no cap are `total`."""
        few = X.shape[1] + 2
        largest = np.sort(weights)[::-1][:few].copy()
        is_apart = _may_be_capped(weights, largest, few)
        if not is_apart.any():
            return cls(few, largest, np.zeros(0), np.zeros((0, len(total))), total)
        squares = np.column_stack([np.ones(len(X)), X, y]) ** 2
        rest = weights[~is_apart] @ squares[~is_apart]
        return cls(few, largest, weights[is_apart], squares[is_apart], rest)

    def merged(self, other: CappedSquares) -> CappedSquares:
        """For the rows of both."""
        largest = np.sort(np.append(self.largest, other.largest))[::-1][: self.few]
        weights = np.append(self.weights, other.weights)
        squares = np.vstack([self.squares, other.squares])
        is_apart = _may_be_capped(weights, largest, self.few)
        rest = self.rest + other.rest + weights[~is_apart] @ squares[~is_apart]
        return CappedSquares(self.few, largest, weights[is_apart], squares[is_apart], rest)

    def sums(self) -> Floats | None:
        """The sums with capped weights; None if no weight is above the cap."""
        cap = CAP_ON_WEIGHTS * self.largest[-1]
        if self.largest[0] <= cap:
            return None
        return self.rest + np.minimum(self.weights, cap) @ self.squares


def _may_be_capped(weights: Floats, largest: Floats, few: int) -> Mask:
    return weights > (CAP_ON_WEIGHTS * largest[-1] if len(largest) == few else 0.0)


@dataclass(frozen=True, eq=False)
class Reduction:
    """Some rows of [X y], all of positive weight.

    Attributes
    ----------
    triangle : ndarray of shape (p + n_responses, p + n_responses)
    mean, mean_remainder : ndarray of shape (p + n_responses,)
        The weighted means, as the nearest floats and what those miss. Differences of means need
        both where a column's spread is small beside its mean.
    mass, count : float, int
        The sum of the weights, and the number of rows.
    has_whole_weights : bool
    needs_float64 : ndarray of bool, shape (n_responses,)
        Whether a response has a value that float32 cannot hold.
    capped : CappedSquares

    Values that are not finite, or overflow, spread to the result. Its users refuse them by name.
    """

    triangle: Floats
    mean: Floats
    mean_remainder: Floats
    mass: float
    count: int
    has_whole_weights: bool
    needs_float64: Mask
    capped: CappedSquares

    @classmethod
    def of(cls, X: Floats, y: Floats, weights: Floats) -> Reduction:
        """Reduce one block. `y` has a column for each response."""
        p, mass = X.shape[1], float(weights.sum())
        origin = np.append(_means(X, weights), _means(y, weights))
        block = np.empty_like(X, dtype=np.float64, shape=(len(X), 1 + len(origin)))
        block[:, 0] = 1.0
        np.subtract(X, origin[:p], out=block[:, 1 : p + 1])
        np.subtract(y, origin[p:], out=block[:, p + 1 :])
        if (weights != 1).any():
            block *= np.sqrt(weights)[:, None]
        # The constant comes first, and takes out what rounding has left of the means.
        gram = block.T @ block
        # Only that product gains from threads. NumPy and SciPy may each have a pool of them, and
        # short calls to both in turn keep one waiting for the other.
        with one_blas_thread():
            whole = _by_cholesky(block, gram)
            whole = _by_householder(block) if whole is None else whole
        mean, remainder = exact_sum(origin, whole[0, 1:] / whole[0, 0])
        triangle = np.asfortranarray(whole[1:, 1:])
        total = np.append(mass, np.einsum("ij,ij->j", triangle, triangle) + mass * mean**2)
        return cls(
            triangle,
            mean,
            remainder,
            mass,
            len(X),
            bool((weights == np.round(weights)).all()),
            (y != y.astype(np.float32)).any(axis=0),
            CappedSquares.of(X, y, weights, total),
        )

    def merged(self, other: Reduction) -> Reduction:
        """The rows of both."""
        if other.mass > self.mass:
            return other.merged(self)
        mass = self.mass + other.mass
        share = other.mass / mass
        difference = (other.mean - self.mean) + (other.mean_remainder - self.mean_remainder)
        between = np.sqrt(self.mass * share) * difference
        mean, remainder = exact_sum(self.mean, self.mean_remainder + share * difference)
        return Reduction(
            _stacked(self.triangle, np.vstack([between, other.triangle]), len(between)),
            mean,
            remainder,
            mass,
            self.count + other.count,
            self.has_whole_weights and other.has_whole_weights,
            self.needs_float64 | other.needs_float64,
            self.capped.merged(other.capped),
        )

    @cached_property
    def uncentred(self) -> Floats:
        """The triangle of the rows as they are."""
        return _stacked(self.triangle, np.sqrt(self.mass) * self.mean[None], 0)


def merge_all(parts: Sequence[Reduction]) -> Reduction:
    """The rows of all, merged in pairs so that rounding grows only with the log of their number."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    with np.errstate(over="ignore", invalid="ignore"):
        return merge_all(parts[:half]).merged(merge_all(parts[half:]))


def exact_sum(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The rounded sum, and its rounding error (Knuth, 1969)."""
    total = first + second
    share = total - first
    return total, (first - (total - share)) + (second - share)


def _means(table: Floats, weights: Floats) -> Floats:
    """The weighted means, to a small part of each column's spread: a constant's is exact."""
    shares, heaviest = weights / weights.sum(), table[weights.argmax()]
    means = shares @ table
    near = np.flatnonzero(np.abs(means - heaviest) < _NEARLY_CONSTANT * np.abs(means))
    means[near] += shares @ (table[:, near] - means[near])
    return means


def _by_cholesky(block: Floats, gram: Floats) -> Floats | None:
    """The triangle from the block's Gram matrix; None if that has too few digits."""
    if len(block) < block.shape[1]:
        return None
    squares = gram.diagonal()
    varies = squares > _SMALLEST
    if not (squares < _LARGEST).all() or block[:, ~varies].any():
        return None
    live = np.ix_(varies, varies)
    part = gram if varies.all() else gram[live]
    try:
        np.linalg.cholesky(part - np.diag(_LEAST_EIGENVALUE * squares[varies]))
    except np.linalg.LinAlgError:
        return None
    triangle = np.zeros_like(gram)
    triangle[live] = np.linalg.cholesky(part).T
    return triangle


def _by_householder(block: Floats) -> Floats:
    """The triangle by QR. The block may be overwritten."""
    rows, size = block.shape
    if rows > max(_QR_ROWS, _QR_ROWS_A_COLUMN * size):
        first, second = map(_by_householder, np.array_split(block, 2))
        return _stacked(first, second, size)
    # Sums of equal terms, as of indicator columns, round the same way at every step. A reflection
    # in a generic direction leaves the triangle as it is, and makes the terms unequal.
    direction = _generic_direction(rows)
    block = np.asfortranarray(block)
    block = blas.dger(
        -2.0, direction, blas.dgemv(1.0, block, direction, trans=1), a=block, overwrite_a=True
    )
    factors = lapack.dgeqrt(min(_PANEL, rows, size), block, overwrite_a=True)[0]
    triangle = np.zeros((size, size))
    triangle[:rows] = np.triu(factors[:size])
    return triangle


@lru_cache(maxsize=16)
def _generic_direction(length: int) -> Floats:
    direction = np.random.default_rng(0).standard_normal(length)
    return direction / np.linalg.norm(direction)


@one_blas_thread()
def _stacked(triangle: Floats, rows: Floats, triangular: int) -> Floats:
    """The triangle of one above further rows, of which so many of the last are a triangle too."""
    return lapack.dtpqrt(triangular, min(_PANEL, len(triangle)), triangle, rows)[0]
