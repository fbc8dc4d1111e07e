"""Least squares in double-double, from X as it was given, for what QR cannot resolve."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skdash.core import (
    EPSILON,
    EXTENDED_ERROR,
    Floats,
    Indices,
    Mask,
    add_products,
    is_collinear,
    sweep,
    sweep_independent,
    unresolved_set,
)
from skdash.regression.row_sums import GradientSum, GramSum, ResidualList, Residuals
from skdash.selection.design import Design
from skdash.selection.tall.design import ReducedDesign

# The products in one call, which takes some tens of milliseconds.
_PRODUCTS = 2**25


def noise_of(design: Design, terms: float, misfit: float) -> float:
    """The length of y's rounding, for a fit with terms this long in all and this residual.

    A y that was summed from the terms has their rounding too, though not without limit. A fit that
    is exact in the type that y came in need be no more exact than that.
    """
    own = design.y_length
    coarse = design.y_precision / 2 * min(own + terms, 8 * own)
    return max(2 * EPSILON * min(own + terms, 64 * own), coarse if misfit <= coarse else 0.0)


class ExtendedFit(NamedTuple):
    """Coefficients in the design's units, their RSS, `noise_of` them, and any unresolved."""

    x: Floats
    rss: float
    noise: float
    unresolved: Indices


class ExtendedColumns:
    """The columns `index` of a design, centred and scaled with no rounding."""

    def __init__(self, design: Design, index: Indices, alpha: float) -> None:
        self._design, self._index, self._alpha = design, index, alpha
        self._rounding = design.rounding[index]

    def gram(self, x: Floats | None = None, stop: Callable[[], bool] = bool) -> Floats:
        """The Gram matrix of the columns and of what x leaves of y, the ridge term included.

        The nearer x is to the optimum, the more digits this has of the residual.
        """
        design, size = self._design, len(self._index)
        x = np.zeros(size) if x is None else x
        step = max(min(_PRODUCTS // (size + 2) ** 2, 2**14), 1)
        empty = GramSum(Residuals.of(design, self._index, x), design.mass)
        matrix = design.sum_over_rows(empty, self._index, step, stop).matrix
        if design.fit_intercept and not design.rows_are_centred:
            sweep(matrix, size + 1)
        if self._alpha:
            self._add_ridge(matrix, x)
        return np.ascontiguousarray(matrix[:, :-1, :-1])

    def negative_gradient(self, x: Floats, free: Mask) -> tuple[Floats, float]:
        """A'e and ‖e‖, for e = r − Ax at the optimum over the `free` entries, which x rounds."""
        design, size = self._design, len(x)
        table = self.gram(x)
        swept, _ = sweep_independent(table, self._rounding, np.flatnonzero(free))
        step = np.zeros(size)
        step[swept] = table[0, swept, size]
        residuals = Residuals.of(design, self._index, x, step)
        if isinstance(design, ReducedDesign) and not design.rows_are_centred:
            empty = GradientSum(residuals, self._index, design.mean)
            total = design.sum_over_rows(empty, np.arange(len(design.mean)))
            products, squares = total.products(centred=design.fit_intercept)
            return design.inverse * products, squares**0.5
        residual = np.concatenate(design.sum_over_rows(ResidualList(residuals), self._index).parts)
        constant = design.constant
        residual -= (constant @ residual) * constant
        return design.lift(residual[:, None])[:, 0], float(np.linalg.norm(residual))

    def optimum(self, x: Floats, lower: Floats, upper: Floats) -> ExtendedFit:
        """The best fit within the bounds, by an active-set method from x.

        Each step starts from the residual of the last, so rounding does not build up.
        """
        size, rest = len(x), np.clip(0.0, lower, upper)
        x = np.clip(x, lower, upper)
        free = (x > lower) & (x < upper) & (x != 0)
        for _ in range(10 * size + 10):
            table = self.gram(x)
            swept, collinear = sweep_independent(table, self._rounding, np.flatnonzero(free))
            table, step = table[0], np.zeros(size)
            step[swept] = table[swept, size]
            value = max(table[size, size], 0.0)
            terms = float(np.abs(x) @ self._design.magnitude[self._index])
            noise = noise_of(self._design, terms, value**0.5)
            if len(collinear):
                x[collinear], free[collinear] = rest[collinear], False
                continue
            if (blocked := _advance(x, step, lower, upper)) is not None:
                free[blocked] = False
            elif EXTENDED_ERROR * (step @ step) > 1e-10 * max(value, noise**2):
                continue
            elif (j := self._entering(table, swept, x, lower, upper, 2 * noise)) is not None:
                free[j] = True
            elif (negligible := _negligible(table, free & (rest == 0), x, noise)) is not None:
                x[negligible], free[negligible] = 0.0, False
            else:
                break
        penalty = self._alpha * float(np.sum((x / self._design.ridge_scale(self._index)) ** 2))
        unresolved = self._index[unresolved_set(table, swept)]
        return ExtendedFit(x, max(value - penalty, 0.0), noise, unresolved)

    def _entering(
        self, table: Floats, swept: Indices, x: Floats, lower: Floats, upper: Floats, least: float
    ) -> int | None:
        """The column that gains most by being set free, if that shortens the residual at all."""
        best, most, neg_gradient = None, least**2, table[-1]
        for j in np.setdiff1d(np.arange(len(x)), swept):
            can_move = x[j] < upper[j] if neg_gradient[j] > 0 else x[j] > lower[j]
            if can_move and not is_collinear(table, self._rounding, swept, j):
                gain = neg_gradient[j] ** 2 / table[j, j]
                best, most = (j, gain) if gain > most else (best, most)
        return best

    def _add_ridge(self, matrix: Floats, x: Floats) -> None:
        """Each column's penalty is a further row, with an entry for it and one for y."""
        scale, size = self._design.ridge_scale(self._index), len(x)
        weight, zeros, ones = np.array([self._alpha]), np.zeros(2), np.ones(2)
        for j in range(size):
            entries = np.ix_([0, 1], [j, size], [j, size])
            part = matrix[entries]
            add_products(part, np.array([[1.0, -x[j]]]), zeros, ones / scale[j], weight)
            matrix[entries] = part


def _advance(x: Floats, step: Floats, lower: Floats, upper: Floats) -> int | None:
    """Move x along the step, in place, and return the entry whose bound stopped it, if any."""
    end = np.where(step > 0, upper, lower)
    shares = np.divide(end - x, step, out=np.full(len(x), np.inf), where=step != 0)
    if shares.min(initial=np.inf) >= 1:
        x += step
        return None
    j = int(np.argmin(shares))
    x[:] = np.clip(x + shares[j] * step, lower, upper)
    x[j] = end[j]
    return j


def _negligible(table: Floats, optional: Mask, x: Floats, noise: float) -> int | None:
    """The swept column that is cheapest to drop, if it fits nothing but rounding."""
    index = np.flatnonzero(optional)
    costs = x[index] ** 2 / -table[index, index]
    return int(index[np.argmin(costs)]) if (costs <= noise**2).any() else None
