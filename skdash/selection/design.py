"""The data in the solver's terms: weighted, centred columns of unit length.

With A = diag(√w)·(X − mean)·diag(1/scale), r = √w ∘ (y − ȳ) and x = scale ∘ β, the weighted
residual sum of squares is x'(A'A)x − (2A'r)'x + r'r.

X is read in blocks, so the only large array made here is the result: A'A when X is tall, and A
when it is wide and cannot stand in for A itself.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from skdash.core import (
    EPSILON,
    ROUNDINGS,
    Dense,
    Floats,
    Indices,
    LowRank,
    Mask,
    Quadratic,
    from_factor,
)
from skdash.labels import listing, names_at
from skdash.selection.inputs import Sample, epsilon
from skdash.selection.standardised import Standardised

# The entries of one block: 1 MB, which stays in cache through the several steps applied to it.
_BLOCK = 2**17
# A block of rows is never so short that the product with itself is bound by memory.
_FEWEST_ROWS = 1024
# Outside these lengths a column's square is not safely a float64. A shorter one counts as 0.
_SHORTEST, _LONGEST = 1e-140, 1e140
# A wide X of more entries than this (32 MB) is used in place, unless a column's mean is more than
# this many times its spread.
_ALWAYS_COPIED, _MOST_OFF_CENTRE = 2**22, 1e3
# Products are summed in short runs, so this does not grow with the number of rows.
GRAM_ERROR = 3e-14
# In the data's rounding, no weight counts for more than this many times the (p + 2)th largest.
CAP_ON_WEIGHTS = 1e4


class RowSum(Protocol):
    """A sum over the rows as they were given."""

    def add(self, X: Floats, y: Floats, weights: Floats) -> None:
        """Add the terms of these rows."""

    def merge(self, other: Self) -> None:
        """Add the sum over other rows."""


S = TypeVar("S", bound=RowSum)


class Design:
    """What every fit on one sample shares, whatever its k and alpha.

    Attributes
    ----------
    mean, scale : ndarray of shape (p,)
        Each column's weighted mean (0 with no intercept) and its length once centred.
    varies : ndarray of bool, shape (p,)
        False for columns that are constant to rounding. They are 0 in A, with a scale of 1.
    target : ndarray, shaped as y is
        r.
    y_mean, total, mass : float
        ȳ (0 with no intercept; one for each of several responses), r'r, and the sum of the weights.
    mu : ndarray of shape (p,) or (n_responses, p)
        2A'r.
    """

    y_mean: Any

    def __init__(self, sample: Sample, fit_intercept: bool, *, gram: bool = True) -> None:
        """Without `gram`, A'A is not formed even where X is tall."""
        self.sample = sample
        self.fit_intercept = fit_intercept
        self.known: dict[str, Any] = {}  # What others have worked out from X, for any penalty.
        n, p = sample.X.shape
        self.mass = float(sample.weights.sum())
        self._root = np.sqrt(sample.weights)
        self._weighted = bool((sample.weights != 1).any())
        self._capped = _capped(sample.weights, p + 1) if self._weighted else sample.weights
        self._capped_mass = float(self._capped.sum())
        self._precision = max(epsilon(sample.X.dtype), ROUNDINGS * EPSILON)
        self.mean, self.scale = np.zeros(p), np.ones(p)
        self.varies = np.zeros(p, dtype=bool)

        with np.errstate(over="ignore", invalid="ignore"):
            target = sample.y.reshape(n, -1).copy()
            means = self._centre(target)
            self.y_mean = means if sample.y.ndim > 1 else float(means[0])
            self.target = target.reshape(sample.y.shape)
            self.total = require_squarable(target)
            self._factor: LowRank | None = None
            if sparse.issparse(sample.X):
                self._gram, products = self._sparse(gram)
            else:
                self._gram, products = self._tall() if gram and p <= n else self._wide()
        self.mu = 2 * products

    def response(self, number: int) -> Design:
        """The design of one of several responses."""
        one = copy.copy(self)
        one.sample = replace(self.sample, y=self.sample.y[:, number])
        one.target, one.mu = self.target[:, number], self.mu[number]
        one.y_mean, one.total = float(self.y_mean[number]), float(one.target @ one.target)
        for cached in ("y_magnitude", "y_length"):
            vars(one).pop(cached, None)
        return one

    @property
    def n_rows(self) -> int:
        """The number of rows that have weight."""
        return int(np.count_nonzero(self.sample.weights))

    @property
    def rank_limit(self) -> int:
        """The most columns that the rows can tell apart."""
        return self.n_rows - self.fit_intercept

    @cached_property
    def observations(self) -> int:
        """The n of a criterion: whole weights count as repeated rows."""
        return count_observations(self.sample.weights)

    def with_standardised_ridge(self) -> Self:
        """The same design, with the ridge on the coefficients of standardised columns."""
        other = copy.copy(self)
        other.ridge_units = self._deviations
        return other

    @cached_property
    def ridge_units(self) -> Floats:
        """The u for which the ridge term is alpha·‖u ∘ β‖². All else about it follows."""
        return np.ones(len(self.scale))

    def ridge_scale(self, index: Indices | slice) -> Floats:
        """The lengths of these columns, in the units in which the ridge is alike for all."""
        return self.scale[index] / self.ridge_units[index]

    def ridge(self, alpha: float) -> Floats:
        """Each column's penalty on the square of its x."""
        return alpha / self.ridge_scale(slice(None)) ** 2

    def penalty(self, alpha: float, index: Indices, values: Floats) -> float:
        """The ridge term of these columns' coefficients, which are in the user's units."""
        if not alpha:
            return 0.0
        scaled = (values.T * self.ridge_units[index]).T
        return alpha * float(np.vdot(scaled, scaled))

    @cached_property
    def _deviations(self) -> Floats:
        """Each column's weighted standard deviation, or 1 if it is constant or marks a level.

        A level's indicator has no units, and scaling it would leave a rare level almost unshrunk.
        """
        lengths = self.scale * self.varies if self.fit_intercept else self._centred_lengths()
        deviations = np.where(lengths > 0, lengths / math.sqrt(self.mass), 1.0)
        for span in [] if self.sample.encoding is None else self.sample.encoding.spans:
            deviations[span] = 1.0
        return deviations

    def _centred_lengths(self) -> Floats:
        """The columns' lengths about their means, and 0 for those that are constant to rounding."""
        centred = Design(self.sample, True, gram=False)
        return centred.scale * centred.varies

    def quadratic(self, alpha: float) -> Quadratic:
        """A'A plus the ridge term."""
        if alpha == 0:
            return self._gram
        ridge = self.ridge(alpha)
        if isinstance(self._gram, LowRank):
            return self._gram.with_specific(ridge)
        matrix = self._gram.block(np.arange(len(ridge)))
        matrix[np.diag_indices(len(ridge))] += ridge
        return Dense(matrix, ridge)

    def triangle(self, index: Indices, *, with_target: bool = True) -> Floats:
        """R of the QR factorisation of [A[:, index], r], computed from X itself.

        Blocks of rows are reduced one after another, as in TSQR (Demmel and others, 2012).
        ‖R[:, :-1] @ x − R[:, -1]‖² is the residual sum of squares of x on these columns.
        """
        size = len(index) + with_target
        triangle = np.empty((0, size))
        for rows, part in self.given(index, max(_BLOCK // size, 8 * size)):
            stack = np.empty((len(triangle) + len(part), size), order="F")
            stack[: len(triangle)] = triangle
            stack[len(triangle) :, : len(index)] = self._standardised(part, rows, index)
            if with_target:
                stack[len(triangle) :, -1] = self.target[rows]
            triangle = np.triu(lapack.dgeqrf(stack, 32 * size, overwrite_a=True)[0][:size])
        return triangle

    def given(self, index: Indices, step: int = 0) -> Iterator[tuple[slice, Floats]]:
        """X[:, index] as it was given, but dense, `step` rows at a time or else a block's worth."""
        X, is_sparse = self.sample.X, sparse.issparse(self.sample.X)
        X = X[:, index].tocsr() if is_sparse else X
        for rows in _blocks(X.shape[0], step or max(_BLOCK // (len(index) + 1), 16)):
            yield rows, X[rows].toarray() if is_sparse else X[rows, index]

    def columns(self, index: Indices) -> Floats:
        """A[:, index]."""
        return np.vstack([self._standardised(part, at, index) for at, part in self.given(index)])

    def combine(self, index: Indices, coefficients: Floats) -> Floats:
        """A[:, index] @ coefficients, for several side by side."""
        if self._factor is None or not self._factor.is_sparse:
            parts = self.given(index)
            return np.vstack([self._standardised(x, at, index) @ coefficients for at, x in parts])
        product = np.zeros((len(self._root), coefficients.shape[1]))
        product[self._root > 0] = self._factor.columns(index).project(coefficients)
        return product

    def lift(self, vectors: Floats) -> Floats:
        """A' @ vectors, for several side by side."""
        if self._factor is not None:
            return self._factor.lift(vectors[self._root > 0] if self._factor.is_sparse else vectors)
        X, weighted = self.sample.X, vectors * self._root[:, None]
        blocks = _blocks(len(X), max(_BLOCK // X.shape[1], 16))
        product = sum((X[rows] - self.mean).T @ weighted[rows] for rows in blocks)
        return self.inverse[:, None] * product

    def averages(self, index: Indices) -> Floats:
        """The weighted means of X[:, index], with an intercept or without."""
        return self.sample.averages(index)

    @property
    def constant(self) -> Floats:
        """The unit vector that centring has taken out of A's columns; 0 with no intercept."""
        return np.sqrt(self.sample.weights / self.mass) * self.fit_intercept

    @property
    def rows_are_centred(self) -> bool:
        """Whether the rows of `sum_over_rows` have had their means taken out already."""
        return False

    def sum_over_rows(
        self, empty: S, index: Indices, step: int = 0, stop: Callable[[], bool] = bool
    ) -> S:
        """The sum over X[:, index] and the one response, as `given` has them.

        It is left unfinished once `stop` returns True.
        """
        for rows, part in self.given(index, step):
            empty.add(part, self.sample.y[rows], self.sample.weights[rows])
            if stop():
                break
        return empty

    @cached_property
    def inverse(self) -> Floats:
        """1 / scale, and 0 for the constant columns."""
        return self.varies / self.scale

    @cached_property
    def magnitude(self) -> Floats:
        """The lengths of the columns of A before centring, which set the rounding of sums."""
        return np.hypot(1.0, np.sqrt(self.mass) * self.mean * self.inverse)

    @cached_property
    def y_magnitude(self) -> float:
        """The length of r before centring."""
        return math.hypot(
            math.sqrt(self.total), math.sqrt(self.mass * np.vdot(self.y_mean, self.y_mean))
        )

    @cached_property
    def rounding(self) -> Floats:
        """The length within which each column of A is known, in the type that X came in."""
        if self._capped is self.sample.weights:
            return self._precision * self.magnitude
        parts = self.given(np.arange(len(self.mean)))
        squares = sum(self._capped[rows] @ (part * self.inverse) ** 2 for rows, part in parts)
        return np.maximum(self._precision * np.sqrt(squares), ROUNDINGS * EPSILON)

    @cached_property
    def y_length(self) -> float:
        """The length of y that its rounding is relative to."""
        if self._capped is self.sample.weights:
            return self.y_magnitude
        return math.sqrt(np.sum(self._capped @ self.sample.y**2))

    @cached_property
    def y_precision(self) -> float:
        """The relative rounding of y, in the type that it came in."""
        X, y = self.sample.X, self.sample.y
        with np.errstate(over="ignore"):
            finer = X.dtype == np.float32 and (y != y.astype(np.float32)).any()
        return EPSILON if finer else self.sample.precision

    @cached_property
    def gram_error(self) -> float:
        """What rounding may add to x'A'Ax, over x'x. A sparse product sums in one long run."""
        if self._factor is None:  # Columns that are alike share their roundings, which add up.
            assert isinstance(self._gram, Dense)
            norm = min(np.linalg.norm(self._gram.matrix), np.linalg.norm(self._gram.matrix, 1))
            return GRAM_ERROR + 4 * EPSILON * float(norm)
        if not self._factor.is_sparse:
            return GRAM_ERROR
        stored = np.diff(self._factor.factor.indptr)
        offset = 0.0 if self._factor.offset is None else self._factor.offset[1]
        return GRAM_ERROR + EPSILON * float(np.max((16 + stored / 4) * (1 + self.mass * offset**2)))

    def _standardised(self, part: Floats, rows: slice, index: Indices) -> Floats:
        block = (part - self.mean[index]) * self.inverse[index]
        return block * self._root[rows, None] if self._weighted else block

    def _centre(self, block: Floats) -> Floats:
        """Centre and weight whole columns in place, and return their means."""
        mean = np.zeros(block.shape[1])
        # The second round takes out the rounding of the first, so a constant column becomes 0.
        for _ in range(2 if self.fit_intercept else 0):
            shift = self.sample.weights @ block / self.mass
            block -= shift
            mean += shift
        if self._weighted:
            block *= self._root[:, None]
        return mean

    def _measure(self, columns: slice, squares: Floats) -> Floats:
        """Set these columns' scales from their centred sums of squares; return 1/scale, or 0."""
        length = np.sqrt(np.maximum(squares, 0.0))
        noise = self._precision * np.sqrt(self._capped_mass) * np.abs(self.mean[columns])
        varies: Mask = length > np.maximum(noise, _SHORTEST)
        extreme = ~(length < _LONGEST)
        if extreme.any():
            names = names_at(np.flatnonzero(extreme) + (columns.start or 0), self.sample.names)
            raise ValueError(f"The columns {listing(names)} are too large to square. Rescale them.")
        self.varies[columns] = varies
        self.scale[columns] = np.where(varies, length, 1.0)
        return varies / self.scale[columns]

    def _wide(self) -> tuple[Quadratic, Floats]:
        """A, as X in place or else as a copy, and A'r."""
        X = self.sample.X
        n, p = X.shape
        products = np.empty((*self.target.shape[1:], p))
        if X.size > _ALWAYS_COPIED and X.dtype == np.float64 and X.flags.forc:
            if n > p and X.flags.c_contiguous:
                products = self._by_rows(gram=False)[1]
            else:
                for columns, block in self._standardised_blocks():
                    products[..., columns] = self.target.T @ block
            if self.magnitude.max() <= _MOST_OFF_CENTRE:
                self._factor = Standardised(X, self._root, self.mean, self.inverse, np.zeros(p))
                return self._factor, products
        factor = np.empty((n, p), order="F")
        for columns, block in self._standardised_blocks():
            products[..., columns], factor[:, columns] = self.target.T @ block, block
        self._factor = LowRank(factor, np.zeros(p))
        return self._factor, products

    def _standardised_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """A, some columns at a time. It sets their means and scales on the way."""
        X = self.sample.X
        for columns in _blocks(X.shape[1], max(_BLOCK // len(X), 16)):
            block = X[:, columns].astype(np.float64)
            self.mean[columns] = self._centre(block)
            block *= self._measure(columns, np.einsum("ij,ij->j", block, block))
            yield columns, block

    def _tall(self) -> tuple[Quadratic, Floats]:
        """A'A and A'r."""
        gram, products = self._by_rows(gram=True)
        return Dense(gram), products

    def _by_rows(self, *, gram: bool) -> tuple[Floats, Floats]:
        """A'A if it is wanted, and A'r, summed over blocks of rows. It sets the scales."""
        X, weights = self.sample.X, self.sample.weights
        n, p = X.shape
        blocks = list(_blocks(n, max(_BLOCK // p, _FEWEST_ROWS if gram else 16)))
        if self.fit_intercept:
            self.mean = sum((weights[rows] @ X[rows] for rows in blocks), self.mean) / self.mass
        squares, excess = np.zeros((p, p) if gram else p), np.zeros(p)
        products = np.zeros((*self.target.shape[1:], p))
        for rows in blocks:
            block = X[rows] - self.mean
            if self._weighted:
                block *= self._root[rows, None]
            squares += block.T @ block if gram else np.einsum("ij,ij->j", block, block)
            products += self.target[rows].T @ block
            excess += self._root[rows] @ block
        if self.fit_intercept:
            # What rounding left of the mean.
            self.mean += excess / self.mass
            squares -= (np.outer(excess, excess) if gram else excess**2) / self.mass
        inverse = self._measure(slice(None), squares.diagonal() if gram else squares)
        if gram:
            squares *= np.outer(inverse, inverse)
        return squares, products * inverse

    def _sparse(self, gram: bool) -> tuple[Quadratic, Floats]:
        """A as a sparse matrix less a rank-one offset, and A'r."""
        counted = np.flatnonzero(self.sample.weights)
        weights, root = self.sample.weights[counted], self._root[counted]
        matrix: Any = sparse.csc_array(self.sample.X[counted], dtype=np.float64)
        matrix.sum_duplicates()
        if self.fit_intercept and self._weighted:
            matrix = _with_light_zeros(matrix, weights)
        n, p = matrix.shape
        stored = np.diff(matrix.indptr)
        column, weight = np.repeat(np.arange(p), stored), weights[matrix.indices]
        offset = np.zeros(p)
        if self.fit_intercept:
            # Only a column with no zeros can have a mean that dwarfs its spread. It is centred
            # outright, which fills nothing in and avoids cancellation in the offset.
            self.mean = np.where(stored == n, weights @ matrix / self.mass, 0.0)
            matrix.data -= self.mean[column]
            offset = weights @ matrix / self.mass
            self.mean += offset
        squares = np.bincount(column, weight * (matrix.data - offset[column]) ** 2, p)
        absent = np.where(stored == n, 0.0, self.mass - np.bincount(column, weight, p))
        inverse = self._measure(slice(None), squares + absent * offset**2)
        matrix.data *= root[matrix.indices] * inverse[column]
        centring = (root, offset * inverse) if self.fit_intercept else None
        self._factor = LowRank(matrix, np.zeros(p), centring)
        sigma = from_factor(matrix, np.zeros(p), centring) if gram else self._factor
        # The offset adds nothing to A'r, as r is centred.
        return sigma, self.target[counted].T @ matrix


def require_squarable(target: Floats) -> float:
    """r'r, unless it is not safely a float64."""
    total = float(np.vdot(target, target))
    if not total < _LONGEST**2 or (total < _SHORTEST**2 and target.any()):
        raise ValueError("y is too large or too small to be squared. Rescale it.")
    return total


def count_observations(weights: Floats) -> int:
    """The sum of whole weights, which count as repeated rows; else the rows that have weight."""
    return int(weights.sum() if (weights == np.round(weights)).all() else np.count_nonzero(weights))


def _with_light_zeros(matrix: Any, weights: Floats) -> Any:
    """The zeros are stored in each column where they have next to none of the weight."""
    (n, p), entries = matrix.shape, matrix.tocoo()
    stored = np.bincount(entries.col, weights[entries.row], p)
    light = np.flatnonzero((stored > (1 - 1e-6) * weights.sum()) & (np.diff(matrix.indptr) < n))
    if not len(light):
        return matrix
    rows = np.concatenate([entries.row, np.tile(np.arange(n), len(light))])
    columns = np.concatenate([entries.col, np.repeat(light, n)])
    values = np.concatenate([entries.data, np.zeros(n * len(light))])
    return sparse.csc_array((values, (rows, columns)), shape=(n, p))


def _capped(weights: Floats, few: int) -> Floats:
    """The weights by which the data's rounding counts.

    A fit passes through a few rows of huge weight whatever their last digits are, so their
    rounding says nothing of what the other rows resolve.
    """
    falling = np.sort(weights[weights > 0])[::-1]
    cap = CAP_ON_WEIGHTS * falling[min(few, len(falling) - 1)]
    return weights if falling[0] <= cap else np.minimum(weights, cap)


def _blocks(length: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, length, step))
