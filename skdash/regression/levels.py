"""Least squares with large categories, whose indicator columns are never made dense.

One category's Gram matrix is diagonal, less a term of rank one if it is centred. Eliminating it is
the same as subtracting group means (Frisch and Waugh, 1933; Lovell, 1963). Further columns are
eliminated by Cholesky's method on their Schur complement. Solutions are then refined on residuals
from X itself (Björck, 1987), so they have the accuracy of QR. Columns that are too nearly collinear
for that get no answer here, and the caller turns to QR.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from skdash.core import EPSILON, ROUNDINGS, Floats, Indices
from skdash.selection.design import Design

# A category with at least this many levels is large.
MANY_LEVELS = 100
# A column of length 1 may be spanned if the others leave less than this of its square.
SPANNED = 1e-8
# Each step of refinement must be sure to shrink the error to this share.
_CONTRACTION = 1e-2
# Refinement ends when a step gains less than this share of the objective, or after so many steps.
_CONVERGED, _MOST_STEPS = 1e-14, 10
# The most entries in a block of residuals: 16 MB.
_BLOCK = 2**21


class Elimination(Protocol):
    """A factorisation of Σ = A'A + ridge on the independent `columns`, with ‖Σ⁻¹‖ ≤ `inflation`."""

    columns: Indices
    inflation: float

    def solve(self, right: Floats) -> Floats:
        """Σ⁻¹ @ right, for several side by side."""


class _OneHot:
    """Levels of one category: Σ = diag(d) − uu', which the Sherman-Morrison formula inverts."""

    def __init__(self, design: Design, columns: Indices, ridge: Floats) -> None:
        u = np.sqrt(design.mass) * design.mean[columns] * design.inverse[columns]
        self.columns, self._diagonal = columns, 1 + u**2 + ridge[columns]
        self._scaled = u / self._diagonal
        self._pivot = max(1 - float(u @ self._scaled), EPSILON)
        self.inflation = 1 + float(self._scaled @ self._scaled) / self._pivot

    def solve(self, right: Floats) -> Floats:
        """See `Elimination`."""
        correction = np.outer(self._scaled, self._scaled @ right / self._pivot)
        return right / self._diagonal[:, None] + correction


class _Bordered:
    """An elimination followed by the columns `added`.

    `coefficients` regress those on the earlier columns. `triangle` is the upper Cholesky factor of
    what that leaves.
    """

    def __init__(
        self, first: Elimination, added: Indices, coefficients: Floats, triangle: Floats
    ) -> None:
        self._first, self._coefficients, self._triangle = first, coefficients, triangle
        self.columns, inverse = np.append(first.columns, added), lapack.dtrtri(triangle)[0]
        own = np.square(inverse).sum() + np.square(coefficients @ inverse).sum()
        self.inflation = first.inflation + float(own)

    def solve(self, right: Floats) -> Floats:
        """See `Elimination`."""
        top, bottom = np.split(right, [len(self._first.columns)])
        left = bottom - self._coefficients.T @ top
        last = linalg.cho_solve((self._triangle, False), left, check_finite=False)
        return np.vstack([self._first.solve(top) - self._coefficients @ last, last])


class Levels:
    """The large categories of a design, under one ridge penalty.

    Attributes
    ----------
    spans : list of ndarray of int
        The columns of each, widest first. They are eliminated in this order, before any other.
    ridge : ndarray of shape (p,)
        The penalty, in the design's units.
    """

    def __init__(self, design: Design, alpha: float) -> None:
        self._design, self._alpha, self.ridge = design, alpha, design.ridge(alpha)
        spans = [] if design.sample.encoding is None else design.sample.encoding.spans
        self.spans = sorted((s for s in spans if len(s) >= MANY_LEVELS), key=len, reverse=True)
        self._eliminations: dict[bytes, Elimination | None] = {}
        self._spanning: dict[int, Indices] = {}

    def eliminate(self, index: Indices) -> Elimination | None:
        """The factorisation of these columns, without those that are constant or collinear.

        It is None if they have no large category, or are too nearly collinear.
        """
        if not self.spans:
            return None
        index = index[self._design.varies[index]]
        blocks = [block for span in self.spans if len(block := span[np.isin(span, index)]) > 1]
        if not blocks or (first := self._of_categories(blocks)) is None:
            return None
        return self._bordered(first, index[~np.isin(index, np.concatenate(blocks))])

    def solve(
        self, elimination: Elimination, target: Floats | None = None
    ) -> tuple[Floats, float] | None:
        """The coefficients of its columns, with a column for each response, and their RSS.

        The responses are the columns of `target`, or else the design's.
        """
        design, index = self._design, elimination.columns
        ridge = self.ridge[index, None]
        if target is None:
            target = design.target.reshape(len(design.target), -1)
            x = elimination.solve(np.atleast_2d(design.mu).T[index] / 2)
        else:
            x = elimination.solve(design.lift(target)[index])
        for _ in range(_MOST_STEPS):
            residual = target - design.combine(index, x)
            rss, products = np.vdot(residual, residual), design.lift(residual)[index]
            step = elimination.solve(neg_gradient := products - ridge * x)
            x += step
            if np.vdot(step, neg_gradient) <= _CONVERGED * rss:
                return x, float(rss - 2 * np.vdot(step, products))
        return None

    def is_unconstrained(self, span: Indices, lower: Floats, upper: Floats) -> bool:
        """Whether these bounds, in the user's units, leave a category's fit as it is with none.

        So they do if they are on one side only, and the intercept can take up a shift of every
        level at no cost.
        """
        has_lower, has_upper = np.isfinite(lower[span]).any(), np.isfinite(upper[span]).any()
        if not has_lower and not has_upper:
            return True
        may_shift = self._design.fit_intercept and not self._alpha and has_lower != has_upper
        return bool(may_shift and (lower[span] <= 0).all() and (upper[span] >= 0).all())

    def are_spanned(self, elimination: Elimination, columns: Indices) -> bool:
        """Whether its columns span each of these, to the rounding of float64."""
        if self._alpha:
            return not len(columns)
        known, held = self._spanning, elimination.columns
        is_known = [j in known and np.isin(known[j], held).all() for j in columns.tolist()]
        columns = columns[~np.array(is_known, dtype=bool)]
        step = max(_BLOCK // len(self._design.target), 1)
        parts = (columns[at : at + step] for at in range(0, len(columns), step))
        return all(self._leave_rounding(elimination, part) for part in parts)

    def spanning(self, column: int) -> Indices:
        """Columns that span one which `are_spanned` has accepted."""
        return self._spanning[column]

    def _leave_rounding(self, elimination: Elimination, columns: Indices) -> bool:
        """Whether regressing these columns on the eliminated ones leaves only rounding."""
        design, index = self._design, elimination.columns
        rounding = np.minimum(design.rounding, ROUNDINGS * EPSILON * design.magnitude)
        root = design.constant
        x, left = np.zeros((len(index), len(columns))), design.columns(columns)
        for _ in range(_MOST_STEPS // 2):
            step = elimination.solve(design.lift(left)[index])
            x += step
            left -= design.combine(index, step)
            left -= np.outer(root, root @ left)
            most = rounding[columns] + rounding[index] @ np.abs(x)
            if (np.linalg.norm(left, axis=0) <= most).all():
                for j, coefficients in zip(columns.tolist(), x.T, strict=True):
                    self._spanning[j] = index[np.abs(coefficients) > rounding[j]]
                return True
        return False

    def _of_categories(self, blocks: list[Indices]) -> Elimination | None:
        """The factorisation of these levels of each category, which many fits share."""
        if (key := np.concatenate(blocks).tobytes()) not in self._eliminations:
            if len(blocks) == 1:
                found = self._checked(_OneHot(self._design, self._unique(blocks[0]), self.ridge))
            else:
                first = self._of_categories(blocks[:-1])
                found = None if first is None else self._bordered(first, blocks[-1])
            if len(self._eliminations) > 8:
                self._eliminations.clear()
            self._eliminations[key] = found
        return self._eliminations[key]

    def _unique(self, levels: Indices) -> Indices:
        """All the levels of a category sum to the intercept, so the commonest is left out."""
        design, span = self._design, next(span for span in self.spans if levels[0] in span)
        if self._alpha or not design.fit_intercept or len(levels) < design.varies[span].sum():
            return levels
        return np.delete(levels, design.mean[levels].argmax())

    def _bordered(self, first: Elimination, added: Indices) -> Elimination | None:
        if not len(added):
            return first
        rows = self._design.quadratic(0.0).rows(added)
        cross = rows[:, first.columns]
        coefficients = first.solve(cross.T)
        schur = rows[:, added] - cross @ coefficients + np.diag(self.ridge[added])
        unit = 1 + 1e-9 * np.arange(len(added))  # Ties go to the first column.
        factor, order, rank, _ = lapack.dpstrf(schur / np.outer(unit, unit), tol=SPANNED)
        # LAPACK does not hold the first pivot to the tolerance.
        rank = rank if schur.diagonal().max() > SPANNED else 0
        kept, dropped, found = order[:rank] - 1, order[rank:] - 1, first
        if rank:
            triangle = np.triu(factor[:rank, :rank]) * unit[kept]
            found = _Bordered(first, added[kept], coefficients[:, kept], triangle)
        return found if self._checked(found) and self.are_spanned(found, added[dropped]) else None

    def _checked(self, elimination: Elimination) -> Elimination | None:
        """None unless the rounding of Σ and of the data is far too small to make Σ singular."""
        design, index = self._design, elimination.columns
        error = design.gram_error + np.square(design.rounding[index]).sum() + EPSILON * len(index)
        return elimination if error * elimination.inflation <= _CONTRACTION else None
