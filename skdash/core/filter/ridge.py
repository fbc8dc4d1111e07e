"""Solving (Σ + diag(shift)) w = b, again and again as the shift changes.

In the filter the candidates that were never picked share one shift, the largest. Each form of Σ
uses that to avoid starting afresh at each step.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.filter.conjugate_gradients import conjugate_gradients, poll, with_other_diagonal
from skdash.core.problem.quadratic import Dense, LowRank, Quadratic
from skdash.core.runtime.budget import Budget

# Maps right-hand sides of shape (p, q) to solutions of the same shape.
Solve = Callable[[Floats], Floats]
# Weights W, the matrix G W G', and the map from b to G W b.
_Weighted = tuple[Floats, Floats, Solve]

# Up to this many candidates a dense factorisation is quicker than any use of structure.
_ALWAYS_DENSE = 100
# From this many, one inverse and some iterations are quicker than a factorisation at each step.
_KEEP_INVERSE = 1000
# The largest rank × rank matrix that is formed from a sparse factor.
_SPARSE_RANK = 2500
# A Gram product of fewer operations than this is redone rather than approximated.
_CHEAP_GRAM = 3e8
# One above this takes a good part of a second.
_COSTLY_GRAM = 5e9
# One of fewer than this is quicker even than an exact update.
_TINY_GRAM = 2e6
# The entries of a factor that are copied at a time: 16 MB.
_CHUNK = 2**21
_BAND = 128


def ridge_for(
    sigma: Quadratic, index: Indices, *, screening: bool = False, budget: Budget | None = None
) -> Ridge:
    """The quickest `Ridge` for Σ[index, index], where `index` is sorted and not empty.

    With `screening`, the shifts are the filter's and the solutions only have to rank the
    candidates. Long work raises `OutOfTime` when the budget runs out.
    """
    low_rank = sigma.low_rank
    if low_rank is not None and len(index) > _ALWAYS_DENSE:
        sigma = low_rank
    # A large factor is not copied if most of its columns are wanted.
    in_place = sigma is low_rank and len(index) > max(sigma.size // 2, low_rank.rank, _ALWAYS_DENSE)
    if len(index) < sigma.size and not in_place:
        sigma = sigma.restrict(index)
        index = np.arange(len(index))
    if isinstance(sigma, LowRank):
        if len(index) > max(_ALWAYS_DENSE, min(sigma.rank, _KEEP_INVERSE)):
            kind = _Iterative if sigma.is_sparse and sigma.rank > _SPARSE_RANK else _Woodbury
            return kind(sigma, index, screening, budget)
        sigma = Dense(sigma.expand())
    return _Cholesky(sigma, index, screening, budget)


def typical_variance(diagonal: Floats) -> float:
    """The median of the positive entries, or 1 if there is none."""
    positive = np.sort(diagonal[diagonal > 0])
    return float(positive[len(positive) // 2]) if len(positive) else 1.0


class Ridge(ABC):
    """Σ[index, index] + diag(shift), for any shift of at least 0.

    A shift is raised to `least_shift`, a rounding-level share of the diagonal, so that a singular
    Σ can be factorised.
    """

    _LEAST = 1e-13

    def __init__(
        self, sigma: Quadratic, index: Indices, screening: bool, budget: Budget | None
    ) -> None:
        self.sigma, self.index, self.screening, self.budget = sigma, index, screening, budget
        self.size = len(index)
        self.diagonal, self.specific = sigma.diagonal[index], sigma.specific[index]
        self.typical = typical_variance(self.diagonal)
        self.least_shift = self._LEAST * np.where(self.diagonal > 0, self.diagonal, self.typical)

    def smallest_eigenvalue(self) -> float:
        """An estimate of λmin(Σ[index, index])."""
        if self.size < self.sigma.size:  # only a factor of lower rank is used in place
            return float(self.specific.min())
        return self.sigma.smallest_eigenvalue

    def matvec(self, x: Floats) -> Floats:
        """Σ[index, index] x."""
        return self._gather(self.sigma.matvec(self._spread(x)))

    def small_form(self) -> tuple[Floats] | tuple[Floats, float] | None:
        """Σ as (matrix,) or as (factor, specific), if a compiled solve suits it."""
        return None

    def factorise(self, shift: Floats) -> Solve:
        """The function that solves with this shift."""
        while (solve := self._factorise(np.maximum(shift, self.least_shift))) is None:
            if not np.isfinite(self.least_shift.sum() + shift.sum()):
                raise ValueError("The problem's numbers overflow: rescale sigma and mu.")
            self.least_shift = 100 * self.least_shift
        return solve

    @abstractmethod
    def _factorise(self, shift: Floats) -> Solve | None:
        """None if rounding left the matrix indefinite."""

    def _spread(self, x: Floats) -> Floats:
        if self.size == self.sigma.size:
            return x
        full = np.zeros((self.sigma.size, *x.shape[1:]))
        full[self.index] = x
        return full

    def _gather(self, x: Floats) -> Floats:
        return x if self.size == self.sigma.size else x[self.index]


def _cholesky(matrix: Floats) -> Solve | None:
    """Factorise a symmetric C-ordered matrix, which is overwritten."""
    if not len(matrix):
        return lambda rhs: rhs
    factor, failed = lapack.dpotrf(matrix.T, 1, 0, 1)  # lower, not cleaned, in place
    return None if failed else lambda rhs: lapack.dpotrs(factor, rhs, 1)[0]


def _inverted(matrix: Floats, budget: Budget | None) -> Floats | None:
    """The inverse of a symmetric C-ordered matrix, in its place; None if it is not definite.

    It applies the sweep operator (Goodnight, 1979) to a band at a time, and polls in between.
    """
    lower = matrix.T
    for start in range(0, len(matrix), _BAND):
        poll(budget)
        band = slice(start, start + _BAND)
        factor, failed = lapack.dpotrf(lower[band, band], lower=1)
        if failed:
            return None
        columns = np.vstack([lower[band, :start].T, lower[start:, band]])
        columns[band] = -np.eye(len(factor))
        columns = blas.dtrsm(1.0, factor, columns, side=1, lower=1, trans_a=1)
        lower[band], lower[:, band] = 0.0, 0.0
        blas.dsyrk(-1.0, columns, 1.0, lower, lower=1, overwrite_c=1)
    for start in range(0, len(matrix), _BAND):
        band = slice(start, start + _BAND)
        square = np.triu(matrix[band, band])
        matrix[band, band] = square + np.triu(square, 1).T
        matrix[start + _BAND :, band] = matrix[band, start + _BAND :].T
    return np.negative(matrix, out=matrix)


def _add_to_diagonal(matrix: Floats, values: Floats | float) -> Floats:
    matrix.ravel()[:: len(matrix) + 1] += values
    return matrix


class _Cholesky(Ridge):
    """A dense Σ. A large one is inverted once, at a shift in the middle of the filter's range."""

    sigma: Dense
    _inverse: Floats | None = None

    def small_form(self) -> tuple[Floats] | None:
        return (np.ascontiguousarray(self.sigma.matrix),) if self.size < _KEEP_INVERSE else None

    def _factorise(self, shift: Floats) -> Solve | None:
        if self.screening and self.size >= _KEEP_INVERSE:
            picked = shift < shift.max()
            if 2 * picked.sum() <= self.size and (solve := self._update(shift, picked)):
                return solve
        return _cholesky(_add_to_diagonal(self.sigma.matrix.copy(), shift))

    def _update(self, shift: Floats, picked: Mask) -> Solve | None:
        """Woodbury's formula for the picked candidates, and iterations for the rest's drift."""
        if self._inverse is None:
            self._level = 2 * float(shift.max())
            matrix = _add_to_diagonal(self.sigma.matrix.copy(), self._level)
            self._inverse = _inverted(matrix, self.budget)
        if (inverse := self._inverse) is None:
            return None
        lowered = np.flatnonzero(picked & (shift < self._level))
        root = np.sqrt(self._level - shift[lowered])[:, None]
        rows = inverse[lowered]
        correct = _cholesky(_add_to_diagonal(rows.take(lowered, axis=1) * root * -root.T, 1.0))
        if correct is None:
            return None

        def solve(rhs: Floats) -> Floats:
            first = np.array([blas.dsymv(1.0, inverse.T, column) for column in rhs.T]).T
            return first + ((root * correct(root * first[lowered])).T @ rows).T

        used = np.full(self.size, self._level)
        used[lowered] = shift[lowered]
        ratio = shift / used
        condition = max(ratio.max(), 1.0) / min(ratio.min(), 1.0)
        return with_other_diagonal(solve, shift - used, condition, self.budget)


class _Woodbury(Ridge):
    """(D + G'G)⁻¹ = D⁻¹ − D⁻¹ G' (I + G D⁻¹ G')⁻¹ G D⁻¹, where D = diag(specific + shift).

    G D⁻¹ G' is kept from an earlier shift, rescaled, and corrected for the picked candidates.
    That is exact where `specific` is uniform, and a preconditioner where it is not. The identity is
    that of Woodbury (1950).
    """

    _LEAST = 1e-11
    sigma: LowRank
    # From the first step: D⁻¹ and G D⁻¹ G', and the right-hand side b with G D⁻¹ b.
    _base: tuple[Floats, Floats] | None = None
    _projected: tuple[Floats, Floats] | None = None

    def small_form(self) -> tuple[Floats, float] | None:
        sigma, level = self.sigma, float(self.specific[0])
        if sigma.is_sparse or self.size < sigma.size or (self.specific != level).any():
            return None
        small = 0 < self._gram_cost <= _COSTLY_GRAM and sigma.rank * self.size <= _CHUNK
        return (sigma.factor, level) if small and sigma.factor.flags.forc else None

    def _factorise(self, shift: Floats) -> Solve | None:
        diagonal = self.specific + shift
        exact = 1 / diagonal
        weight, gram, project = self._reuse(exact, shift) or self._fresh(exact)
        capacitance = _cholesky(_add_to_diagonal(gram, 1.0))
        if capacitance is None:
            self._base = self._projected = None
            return None

        def solve(rhs: Floats) -> Floats:
            # One vector at a time: BLAS would copy a large factor to multiply several.
            lifted = np.array([self.sigma.lift(z) for z in capacitance(project(rhs)).T]).T
            return weight[:, None] * (rhs - self._gather(lifted))

        if weight is exact:
            return solve
        ratio = diagonal * weight
        condition = max(ratio.max(), 1.0) / min(ratio.min(), 1.0)
        return with_other_diagonal(solve, diagonal - 1 / weight, condition, self.budget)

    @property
    def _gram_cost(self) -> int:
        return self.sigma.rank**2 * self.size

    def _project(self, weight: Floats, rhs: Floats) -> Floats:
        return np.array([self.sigma.project(self._spread(weight * b)) for b in rhs.T]).T

    def _fresh(self, weight: Floats) -> _Weighted:
        gram = self._gram(self.sigma, self._spread(weight))
        first = self.screening and self._base is None and self._gram_cost > _TINY_GRAM
        if first:
            self._base = weight, gram.copy()

        def project(rhs: Floats) -> Floats:
            product = self._project(weight, rhs)
            if first:
                self._projected = rhs, product
            return product

        return weight, gram, project

    def _reuse(self, weight: Floats, shift: Floats) -> _Weighted | None:
        """The same for weights near these, unless a fresh product would cost less."""
        if self._base is None:
            return None
        base_weight, base_gram = self._base
        unpicked = shift.argmax()
        picked = np.flatnonzero(shift < shift[unpicked])
        if 4 * len(picked) > self.size:
            return None
        ratio = weight / base_weight
        ratio[picked] = ratio[unpicked]
        least = ratio.min()
        uniform = ratio.max() <= least * (1 + 1e-12)
        if not uniform and self._gram_cost < _CHEAP_GRAM:
            return None
        # Only additions to the Gram matrix: a subtraction could cancel.
        extra = weight[picked] - least * base_weight[picked]
        if uniform and not (extra < 0).any():
            used = weight
        else:
            used, extra = least * base_weight, np.maximum(extra, 0.0)
            used[picked] += extra
        part = self.sigma.columns(self.index[picked])

        def project(rhs: Floats) -> Floats:
            if self._projected is None or rhs is not self._projected[0]:
                return self._project(used, rhs)
            return least * self._projected[1] + part.project(extra[:, None] * rhs[picked])

        return used, least * base_gram + self._gram(part, extra), project

    def _gram(self, sigma: LowRank, weight: Floats) -> Floats:
        """G diag(weight) G', a few columns at a time."""
        gram = np.zeros((sigma.rank, sigma.rank))
        root = np.sqrt(weight)
        width = _CHUNK // max(sigma.rank, 1)
        # This is added to the identity. Where it does not dwarf that, single precision is enough
        # for a ranking, and twice as fast.
        mild = weight @ sigma.diagonal < 1e4 * sigma.rank
        large = self.screening and sigma.rank**2 * sigma.size > _COSTLY_GRAM
        precision = np.float32 if large and mild else np.float64
        if sigma.is_sparse:
            width = _CHUNK // 16 * sigma.size // max(sigma.factor.nnz, 1)
        for start in range(0, sigma.size, width := max(width, 1)):
            poll(self.budget)
            chunk = slice(start, start + width)
            part = sigma.columns(chunk).factor
            if sigma.is_sparse:
                part = part @ sparse.diags_array(root[chunk])
                gram += (part @ part.T).toarray()
            else:
                part = np.multiply(part, root[chunk], dtype=precision)
                gram += part @ part.T
        if sigma.offset is not None:
            left, right = sigma.offset
            cross = sigma.factor @ (weight * right) - 0.5 * (weight @ right**2) * left
            gram -= np.outer(cross, left)
            gram -= np.outer(left, cross)
        return gram


class _Iterative(Ridge):
    """A sparse factor with many rows and columns: conjugate gradients, from the last solution.

    In screening the iterations are capped, which acts as a slightly larger shift.
    """

    _last: Floats | None = None

    def _factorise(self, shift: Floats) -> Solve:
        jacobi = 1 / (self.diagonal + shift)[:, None]
        steps, tolerance = (60, 1e-4) if self.screening else (20 * math.isqrt(self.size), 1e-11)

        def multiply(x: Floats, _: Floats | None = None) -> Floats:
            return self.matvec(x) + shift[:, None] * x

        def solve(rhs: Floats) -> Floats:
            start = np.zeros_like(rhs) if self._last is None else self._last
            solution = start + conjugate_gradients(
                multiply, lambda r: jacobi * r, rhs - multiply(start), steps, tolerance, self.budget
            )
            if self.screening:
                self._last = solution
            return solution

        return solve
