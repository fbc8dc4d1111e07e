"""The coefficients of one subset, at the accuracy of X itself and not of its Gram matrix."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack

from skdash.core import EPSILON, Floats, Indices, Mask
from skdash.regression.extended import ExtendedColumns, noise_of
from skdash.selection.design import Design
from skdash.selection.fits import Fit

# QR is enough while its rounding is below this share of the residual's length, and no column is
# nearer than this to the span of the others.
_ACCURACY, _NEAREST = 4e-9, 1e-7
_NONE = np.zeros(0, dtype=np.intp)


class _Solved(NamedTuple):
    """Coefficients, and 1 / what the others leave of each column; 0 for those that are left out."""

    x: Floats
    inflation: Floats


class LeastSquares:
    """Penalised least squares on the columns `index` of a design, reduced to a small triangle.

    Coefficients are in the design's units until `fit` hands them back. Where the triangle has too
    few digits, the fit is finished in double-double.
    """

    def __init__(self, design: Design, index: Indices, alpha: float) -> None:
        self._design, self._index, self._alpha = design, index, alpha
        self._scale, self._magnitude = design.scale[index], design.magnitude[index]
        self._rounding = design.rounding[index]
        triangle = design.triangle(index)
        self._matrix, self._target = triangle[:, :-1], triangle[:, -1]

    def fit(self, lower: Floats, upper: Floats, *, if_slack: bool = False) -> Fit | None:
        """The best fit within the bounds, which are in the user's units.

        With `if_slack`, it is None unless the best fit with no bounds lies within them.
        """
        low, high = lower * self._scale, upper * self._scale
        x, inflation = self._ridge() if self._alpha else self._sparsest((low <= 0) & (high >= 0))
        # As many independent columns as rows fit any y.
        saturated = not self._alpha and np.count_nonzero(inflation) >= self._design.rank_limit
        if ((x < low) | (x > high)).any():
            if if_slack:
                return None
            x, saturated = self._bounded(low, high), False
        rss, terms = 0.0 if saturated else self._misfit(x) ** 2, float(np.abs(x) @ self._magnitude)
        misfit = math.sqrt(rss + self._penalty(x / self._scale))
        noise, unresolved = noise_of(self._design, terms, misfit), _NONE
        rounding = EPSILON * (terms + self._design.y_magnitude)
        is_exact = saturated or max(misfit, rounding) <= 2 * noise
        if self._is_near(inflation) or not (is_exact or qr_resolves(self._design, terms, misfit)):
            columns = ExtendedColumns(self._design, self._index, self._alpha)
            x, rss, noise, unresolved = columns.optimum(x, low, high)
        values = np.where(x <= low, lower, np.where(x >= high, upper, x / self._scale))
        values = values.clip(lower, upper)
        intercept = self._design.y_mean - float(self._design.mean[self._index] @ values)
        held, objective = values != 0, rss + self._penalty(values)
        # An exact fit leaves noise², and dropping negligible columns may add 4·noise².
        resolution = 5 * noise**2
        return Fit(
            self._index[held], values[held], intercept, rss, objective, resolution, unresolved
        )

    def _is_near(self, inflation: Floats) -> bool:
        """Whether some columns that were kept may be collinear, or nearly so."""
        collinear = inflation @ self._rounding >= 1
        return bool(collinear or inflation.max(initial=0.0) * _NEAREST > 1)

    def _penalty(self, values: Floats) -> float:
        return self._design.penalty(self._alpha, self._index, values)

    def _misfit(self, x: Floats) -> float:
        residual = self._matrix @ x - self._target
        return math.sqrt(residual @ residual)

    def _penalised(self) -> tuple[Floats, Floats]:
        """The matrix and target, with the ridge term as further rows."""
        if not self._alpha:
            return self._matrix, self._target
        ridge = np.diag(np.sqrt(self._alpha) / self._design.ridge_scale(self._index))
        return np.vstack([self._matrix, ridge]), np.append(self._target, np.zeros(len(ridge)))

    def _ridge(self) -> _Solved:
        rows, size = self._matrix.shape
        if size > 4 * rows or not size:
            # Far more columns than rows: stay clear of a size × size array.
            scale = self._design.ridge_scale(self._index)
            u, s, vt = np.linalg.svd(self._matrix * scale, full_matrices=False)
            x = (s / (s**2 + self._alpha) * (self._target @ u)) @ vt * scale
            return _Solved(x, np.zeros(size))
        triangle = linalg.qr(np.column_stack(self._penalised()), mode="r")[0]
        return _back_substituted(triangle[:size, :size], triangle[:size, size])

    def _sparsest(self, optional: Mask) -> _Solved:
        """Least squares without the columns that are collinear or add only rounding."""
        found = self._whole() or self._basic(np.arange(len(self._index)))
        misfit = self._misfit(found.x)
        noise = noise_of(self._design, float(np.abs(found.x) @ self._magnitude), misfit)
        while True:
            # Dropping a column would add (x / inflation)² to the RSS.
            held = found.inflation > 0
            negligible = optional & held & (np.abs(found.x) <= noise * found.inflation)
            if not negligible.any():
                return found
            trial = self._basic(np.flatnonzero(held & ~negligible))
            if self._misfit(trial.x) > math.hypot(misfit, 2 * noise):
                # Each is negligible only while the others stay.
                costs = np.abs(found.x[negligible]) / found.inflation[negligible]
                held[np.flatnonzero(negligible)[np.argmin(costs)]] = False
                trial = self._basic(np.flatnonzero(held))
            if self._misfit(trial.x) > math.hypot(misfit, 2 * noise):
                return found
            found = trial

    def _whole(self) -> _Solved | None:
        """Least squares on all the columns, if they are plainly independent."""
        size = len(self._index)
        square = self._matrix[:size]
        if not 0 < size == len(square) or np.abs(square.diagonal()).min() < _NEAREST:
            return None
        found = _back_substituted(square, self._target[:size])
        return None if self._is_near(found.inflation) else found

    def _basic(self, columns: Indices) -> _Solved:
        """Least squares on an independent part of these columns, by pivoted QR."""
        x, inflation = np.zeros((2, len(self._index)))
        if not len(columns):
            return _Solved(x, inflation)
        # In units of each column's own rounding, and with ties going to the first.
        unit = self._rounding[columns] * (1 + 1e-9 * np.arange(len(columns)))
        q, r, order = linalg.qr(
            self._matrix[:, columns] / unit, mode="economic", pivoting=True, check_finite=False
        )
        if rank := np.count_nonzero(np.abs(r.diagonal()) > 2):
            held, unit = columns[order[:rank]], unit[order[:rank]]
            found = _back_substituted(r[:rank, :rank], self._target @ q[:, :rank])
            x[held], inflation[held] = found.x / unit, found.inflation / unit
        return _Solved(x, inflation)

    def _bounded(self, lower: Floats, upper: Floats) -> Floats:
        matrix, target = self._penalised()
        x = np.clip(0.0, lower, upper)
        lengths = np.linalg.norm(matrix, axis=0)
        free = (lower < upper) & (lengths > 0)
        if not free.any():
            return x
        target = target - matrix[:, ~free] @ x[~free]
        # BVLS (Stark and Parker, 1995) has absolute tolerances, so its inputs get unit length.
        length = float(np.linalg.norm(target)) or 1.0
        unit, lower, upper = length / lengths[free], lower[free], upper[free]
        found = optimize.lsq_linear(
            matrix[:, free] / lengths[free],
            target / length,
            (lower / unit, upper / unit),
            method="bvls",
            tol=1e-15,
            max_iter=10 * len(x) + 10,
        )
        inner = np.where(np.abs(found.x) <= 16 * EPSILON, 0.0, found.x) * unit
        x[free] = np.select([found.active_mask < 0, found.active_mask > 0], [lower, upper], inner)
        return x


def qr_resolves(design: Design, terms: float, misfit: float) -> bool:
    """Whether QR has digits enough for a residual of this length, left by terms this long."""
    return EPSILON * (terms + design.y_magnitude) <= _ACCURACY * misfit


def _back_substituted(triangle: Floats, target: Floats) -> _Solved:
    inverse = lapack.dtrtri(triangle)[0]
    return _Solved(lapack.dtrtrs(triangle, target)[0], np.sqrt((inverse * inverse).sum(axis=1)))
