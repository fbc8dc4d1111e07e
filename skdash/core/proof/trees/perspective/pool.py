"""The candidates that the relaxation is solved on. The others are only priced.

Few candidates are ever above 0 in the relaxation. So Σ is decomposed on a small pool of them, and
one product with the whole of Σ makes the pool's solution a bound for all. No p × p array is needed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem import QuadraticProblem, spectrum
from skdash.core.problem.quadratic import LowRank
from skdash.core.proof.trees.perspective._relaxation import Relaxation
from skdash.core.proof.trees.perspective.diagonal import factor_form
from skdash.core.runtime.background import run_unless_stopped

# The largest matrix that is decomposed, and the most entries of a pool's factor.
_LARGEST_DECOMPOSITION, _LARGEST_FACTOR = 1500, 2e7
# A decomposition of more work than this may take a good part of a second.
_LONG = 7e8


@dataclass(frozen=True, eq=False)
class Terms:
    """Minimise x'Qx + Σ diagonal·x² − 2·linear'x, in the units of `Scaling`, with rows of norm 1.

    Each array has an entry for every candidate of the problem. Unless it `is_tuned`, the diagonal
    of a low-rank Σ is its own.
    """

    problem: QuadraticProblem
    unit: Floats
    diagonal: Floats
    linear: Floats
    lower: Floats
    upper: Floats
    border: Floats
    row_bounds: Floats
    is_tuned: bool = False

    @classmethod
    def of(cls, problem: QuadraticProblem, index: Indices, diagonal: Floats) -> Terms:
        """With a `diagonal` for the candidates `index`, in the problem's units."""
        rows, columns, value = problem.rows, problem.scaling.columns, problem.scaling.value
        unit, scaled = columns / np.sqrt(value), np.zeros(problem.size)
        scaled[index] = diagonal * unit[index] ** 2
        border = rows.matrix * columns
        norm = np.linalg.norm(border[:, index], axis=1)
        norm[norm == 0] = 1.0
        return cls(
            problem, unit, scaled, problem.mu * columns / (2 * value), problem.lower / columns,
            problem.upper / columns, border / norm[:, None],
            np.array([rows.lower, rows.upper]) / norm,
        )  # fmt: skip

    @property
    def limit_count(self) -> int:
        """How many multipliers follow those of the rows."""
        return 0

    @property
    def product_work(self) -> float:
        """The work of `price`."""
        sigma, p = factor_form(self.problem), self.problem.size
        if sigma is None:
            return 3e5 + 500.0 * p
        return (
            3e5 + 100.0 * p + (12.0 * sigma.factor.nnz if sigma.is_sparse else 3 * sigma.rank * p)
        )

    @property
    def widest_pool(self) -> int:
        """The most candidates in a pool."""
        form = factor_form(self.problem)
        if form is not None and form.rank <= _LARGEST_DECOMPOSITION:
            return max(int(_LARGEST_FACTOR / max(form.rank, 1)), _LARGEST_DECOMPOSITION)
        return _LARGEST_DECOMPOSITION

    def product(self, index: Indices, x: Floats, part: LowRank | None = None) -> Floats:
        """Qx, for an x that is 0 outside `index`. `part` is the factor there, if it is at hand."""
        sigma, given = self.problem.sigma, x * self.unit[index]
        if (form := factor_form(self.problem)) is None:
            product = given @ sigma.rows(index)
        else:
            product = form.lift((part or form.columns(index)).project(given))
            product[index] += form.specific[index] * given
        product *= self.unit
        product[index] -= self.diagonal[index] * x
        return product

    def multipliers_at(self, x: Floats, held: Indices, product: Floats) -> Floats:
        """Those that come nearest to making an answer stationary, given its `product`."""
        inside = held[(self.lower[held] < x[held]) & (x[held] < self.upper[held])]
        neg_gradient = self.linear - product - self.diagonal * x
        return stationary(self.border[:, inside], self.binding_rows(x), neg_gradient[inside])

    def binding_rows(self, x: Floats) -> Mask:
        """Which rows are at a bound."""
        return np.asarray(np.isclose(self.border @ x, self.row_bounds, 1e-9, 1e-9).any(axis=0))

    def price(
        self, index: Indices, x: Floats, product: Floats, multipliers: Floats
    ) -> tuple[float, Floats, Floats]:
        """At x, with its `product`: the bound's first two terms, and a and h for all candidates."""
        base, slope = self.tangent(index, x, product, multipliers)
        with np.errstate(over="ignore", invalid="ignore"):
            step = np.clip(-slope / np.maximum(self.diagonal, 1e-150), self.lower, self.upper)
            return base, slope, step * (self.diagonal * step + 2 * slope)

    def tangent(
        self, index: Indices, x: Floats, product: Floats, multipliers: Floats
    ) -> tuple[float, Floats]:
        """The first two of `price`, from the multipliers of the rows."""
        limits = np.where(multipliers > 0, self.row_bounds[1], self.row_bounds[0])
        multipliers = np.where(np.isfinite(limits), multipliers, 0.0)
        base = -x @ product[index] - 2 * multipliers @ np.where(multipliers != 0, limits, 0.0)
        return float(base), product - self.linear + multipliers @ self.border

    def relaxation(self, index: Indices, arguments: tuple[Any, ...]) -> Relaxation:
        """The kernel for these candidates, from the arguments of `Relaxation`."""
        return Relaxation(*arguments)


def stationary(gradients: Floats, binds: Mask, neg_gradient: Floats) -> Floats:
    """Least-squares multipliers of the constraints that bind, and 0 for the others."""
    multipliers = np.zeros(len(gradients))
    if binds.any():
        multipliers[binds] = np.linalg.lstsq(gradients[binds].T, neg_gradient, rcond=None)[0]
    return multipliers


class Pool:
    """Some candidates, with the eigenvalues and vectors of Q + A'A on them."""

    def __init__(self, terms: Terms, index: Indices) -> None:
        self.terms, self.index, form = terms, index, factor_form(terms.problem)
        self._part = None if form is None else form.columns(index)

    @staticmethod
    def work(terms: Terms, size: int) -> float:
        """The work of a first `relaxation` of this size."""
        form = factor_form(terms.problem)
        rank = 0 if form is None else form.rank
        side = min(rank or size, size)
        forming = 0 if form is None or form.is_sparse else rank * size * (20 + side / 3)
        return 1e6 + side**2 * (side + 300) + forming

    def decompose(self, stop: Callable[[], bool]) -> bool:
        """Do the long part of `relaxation` so that Ctrl-C is heard. False if told to stop."""
        is_quick = "_spectrum" in vars(self) or self.work(self.terms, len(self.index)) < _LONG
        return is_quick or run_unless_stopped(lambda: self._spectrum, stop)

    def relaxation(self) -> Relaxation:
        """A kernel of its own for the caller."""
        terms, index = self.terms, self.index
        values, basis = self._spectrum
        arguments = (
            basis, values, np.ascontiguousarray(terms.border[:, index]), terms.row_bounds,
            terms.linear[index], terms.lower[index], terms.upper[index], terms.diagonal[index],
            terms.problem.k,
        )  # fmt: skip
        return terms.relaxation(index, arguments)

    def matrix(self) -> Floats:
        """The scaled Σ."""
        sigma, unit = self.terms.problem.sigma, self.terms.unit[self.index]
        block = sigma.block(self.index) if self._part is None else self._part.expand()
        return block * np.outer(unit, unit)

    @property
    def penalty(self) -> float:
        """A good one for ADMM to start with: between the curvatures of its two halves."""
        terms, index = self.terms, self.index
        own = np.median(terms.diagonal[index])
        whole = np.median(terms.problem.sigma.diagonal[index] * terms.unit[index] ** 2)
        return float(np.clip(np.sqrt(max(own, whole / 20) * max(whole - own, 0.0)) / 2, 1e-2, 1))

    def price(self, x: Floats, multipliers: Floats) -> tuple[float, Floats, Floats]:
        """See `Terms.price`."""
        product = self.terms.product(self.index, x, self._part)
        return self.terms.price(self.index, x, product, multipliers)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        terms, index, part = self.terms, self.index, self._part
        unit, border = terms.unit[index], terms.border[:, index]
        if part is not None and part.rank < len(index) and not (part.is_sparse or terms.is_tuned):
            values, basis = spectrum.of_factor(np.vstack([part.factor * unit, border]))
            return values, np.ascontiguousarray(basis)
        matrix = self.matrix() - np.diag(terms.diagonal[index]) + border.T @ border
        values, vectors = np.linalg.eigh(matrix)
        above = values > 1e-14 * values[-1]
        return values[above], np.ascontiguousarray(vectors[:, above].T)
