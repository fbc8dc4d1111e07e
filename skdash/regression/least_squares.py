"""The coefficients of one subset, at the accuracy of X itself and not of its Gram matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from skdash.core.arrays import Floats, Indices
from skdash.regression.design import Design

_EPS = float(np.finfo(float).eps)
# How many roundings of the data a length may be, and still count as 0.
_ROUNDINGS = 16


@dataclass(frozen=True, eq=False)
class Fit:
    """A linear model in the user's units: its non-zero coefficients and where they are."""

    support: Indices
    values: Floats
    intercept: float
    rss: float
    objective: float

    def coef(self, p: int) -> Floats:
        """All p coefficients."""
        coef = np.zeros(p)
        coef[self.support] = self.values
        return coef


class LeastSquares:
    """Penalised least squares on the columns `index` of a design, reduced to a small triangle.

    Coefficients are in the design's units until `fit` hands them back.
    """

    def __init__(self, design: Design, index: Indices, alpha: float) -> None:
        self._design, self._index, self._alpha = design, index, alpha
        self._scale = design.scale[index]
        triangle = design.triangle(index)
        self._matrix, self._target = triangle[:, :-1], triangle[:, -1]
        magnitude = design.magnitude(index)
        self._magnitude, self._target_magnitude = magnitude[:-1], magnitude[-1]

    def fit(self, lower: Floats, upper: Floats) -> Fit:
        """The best fit within the bounds, which are in the user's units."""
        return self.fit_if_slack(lower, upper) or self._result(
            self._bounded(lower * self._scale, upper * self._scale), lower, upper
        )

    def fit_if_slack(self, lower: Floats, upper: Floats) -> Fit | None:
        """The best fit with no bounds, if it happens to lie within these."""
        x = self._ridge() if self._alpha else self._sparsest((lower <= 0) & (upper >= 0))
        inside = (x >= lower * self._scale) & (x <= upper * self._scale)
        return self._result(x, lower, upper) if inside.all() else None

    def _result(self, x: Floats, lower: Floats, upper: Floats) -> Fit:
        values = np.clip(x / self._scale, lower, upper)
        for bound in (lower, upper):
            values = np.where(x == bound * self._scale, bound, values)
        rss = self._misfit(values * self._scale) ** 2
        intercept = self._design.y_mean - float(self._design.mean[self._index] @ values)
        held = values != 0
        objective = rss + self._alpha * float(values @ values)
        return Fit(self._index[held], values[held], intercept, rss, objective)

    def _misfit(self, x: Floats) -> float:
        return float(np.linalg.norm(self._matrix @ x - self._target))

    def _penalised(self) -> tuple[Floats, Floats]:
        """The matrix and target, with the ridge term as further rows."""
        if not self._alpha:
            return self._matrix, self._target
        ridge = np.diag(np.sqrt(self._alpha) / self._scale)
        return np.vstack([self._matrix, ridge]), np.append(self._target, np.zeros(len(ridge)))

    def _ridge(self) -> Floats:
        rows, size = self._matrix.shape
        if size > 4 * rows:
            # Far more columns than rows: stay clear of a size × size array.
            u, s, vt = linalg.svd(self._matrix * self._scale, full_matrices=False)
            return (s / (s**2 + self._alpha) * (self._target @ u)) @ vt * self._scale
        triangle = linalg.qr(np.column_stack(self._penalised()), mode="r")[0]
        return linalg.solve_triangular(triangle[:size, :size], triangle[:size, size])

    def _sparsest(self, optional: np.ndarray) -> Floats:
        """Least squares without the columns that are collinear or add only rounding."""
        x, cost = self._basic(np.arange(len(self._index)))
        size = _ROUNDINGS * (self._target_magnitude + np.abs(x) @ self._magnitude)
        misfit, noise = self._misfit(x), size * _EPS
        # A fit that is exact in the type that the data came in need be no more exact than that.
        if misfit <= (coarse := size * self._design.sample.precision / _ROUNDINGS):
            noise = max(noise, coarse)
        while (idle := optional & (cost <= noise)).any():
            trial = self._basic(np.flatnonzero(np.isfinite(cost) & ~idle))
            if self._misfit(trial[0]) > np.hypot(misfit, 2 * noise):
                # Each is idle only while the others stay.
                cost[np.argmin(np.where(idle, cost, np.inf))] = np.inf
                trial = self._basic(np.flatnonzero(np.isfinite(cost)))
            if self._misfit(trial[0]) > np.hypot(misfit, 2 * noise):
                break
            x, cost = trial
        return x

    def _basic(self, columns: Indices) -> tuple[Floats, Floats]:
        """Least squares on an independent part of these columns, by pivoted QR.

        Also the root of what dropping each would add to the RSS; inf for those left at 0.
        """
        x, cost = np.zeros(len(self._index)), np.full(len(self._index), np.inf)
        if not len(columns):
            return x, cost
        # In units of each column's own rounding, and with ties going to the first.
        unit = self._magnitude[columns] * (1 + 1e-9 * np.arange(len(columns)))
        q, r, order = linalg.qr(
            self._matrix[:, columns] / unit, mode="economic", pivoting=True, check_finite=False
        )
        rank = np.count_nonzero(np.abs(r.diagonal()) > _ROUNDINGS * _EPS * np.sqrt(len(columns)))
        if rank:
            held, unit = columns[order[:rank]], unit[order[:rank]]
            r, projection = r[:rank, :rank], self._target @ q[:, :rank]
            solution = linalg.solve_triangular(r, projection, check_finite=False)
            x[held] = solution / unit
            cost[held] = np.abs(solution) / np.linalg.norm(linalg.lapack.dtrtri(r)[0], axis=1)
        return x, cost

    def _bounded(self, lower: Floats, upper: Floats) -> Floats:
        matrix, target = self._penalised()
        x = np.clip(0.0, lower, upper)
        lengths = np.linalg.norm(matrix, axis=0)
        free = (lower < upper) & (lengths > 0)
        if not free.any():
            return x
        target = target - matrix[:, ~free] @ x[~free]
        # BVLS has absolute tolerances, so it gets columns and a target of unit length.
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
        inner = np.where(np.abs(found.x) <= _ROUNDINGS * _EPS, 0.0, found.x) * unit
        x[free] = np.select([found.active_mask < 0, found.active_mask > 0], [lower, upper], inner)
        return x
