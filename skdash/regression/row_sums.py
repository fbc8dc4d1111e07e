"""The sums over the given rows that double-double least squares needs. Each is a `RowSum`.

They hold only small arrays, so Dask can send them to where the rows are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash.core import Floats, Indices, add_products, combine
from skdash.selection.design import Design
from skdash.selection.tall.reduction import exact_sum


@dataclass(frozen=True, eq=False)
class Residuals:
    """What coefficients `x` on some columns leave of y, and what a `step` then leaves of that.

    `mean` and `inverse` centre and scale the columns, with no rounding.
    """

    mean: Floats
    y_mean: float
    inverse: Floats
    x: Floats
    step: Floats | None

    @classmethod
    def of(cls, design: Design, index: Indices, x: Floats, step: Floats | None = None) -> Residuals:
        """For these columns of a design, and coefficients in its units."""
        if design.rows_are_centred:
            return cls(np.zeros(len(index)), 0.0, design.inverse[index], x, step)
        return cls(design.mean[index], design.y_mean, design.inverse[index], x, step)

    def at(self, X: Floats, y: Floats) -> Floats:
        """The residuals of these rows, before they are weighted. Each is rounded once a step."""
        block, inverses = np.empty((len(X), len(self.x) + 1)), np.append(self.inverse, 1.0)
        block[:, :-1], block[:, -1] = X, y
        means = np.append(self.mean, self.y_mean)
        left: Floats = combine(block, means, inverses, np.append(-self.x, 1.0))
        if self.step is not None:
            block[:, -1], means[-1] = left, 0.0
            left = combine(block, means, inverses, np.append(-self.step, 1.0))
        return left


class GramSum:
    """The weighted Gram `matrix` of the columns, the residuals and a constant of length 1."""

    def __init__(self, residuals: Residuals, mass: float) -> None:
        self._residuals = residuals
        self._means = np.append(residuals.mean, [0.0 if residuals.x.any() else residuals.y_mean, 0])
        self._inverses = np.append(residuals.inverse, [1.0, mass**-0.5])
        self.matrix = np.zeros((2, len(self._means), len(self._means)))

    def add(self, X: Floats, y: Floats, weights: Floats) -> None:
        """See `RowSum`."""
        block = np.ones((len(X), len(self._means)))
        block[:, :-2] = X
        block[:, -2] = self._residuals.at(X, y) if self._residuals.x.any() else y
        add_products(self.matrix, block, self._means, self._inverses, weights.copy())

    def merge(self, other: GramSum) -> None:
        """See `RowSum`."""
        high, error = exact_sum(self.matrix[0], other.matrix[0])
        self.matrix = np.array(exact_sum(high, error + (self.matrix[1] + other.matrix[1])))


class ResidualList:
    """The weighted residuals themselves, in `parts`."""

    def __init__(self, residuals: Residuals) -> None:
        self._residuals, self.parts = residuals, list[Floats]()

    def add(self, X: Floats, y: Floats, weights: Floats) -> None:
        """See `RowSum`."""
        self.parts.append(np.sqrt(weights) * self._residuals.at(X, y))

    def merge(self, other: ResidualList) -> None:
        """See `RowSum`."""
        self.parts += other.parts


class GradientSum:
    """The weighted products of the residuals with all of X − mean, and with themselves.

    It is given all the columns, of which `index` are those of the fit.
    """

    def __init__(self, residuals: Residuals, index: Indices, mean: Floats) -> None:
        self._residuals, self._index, self._mean = residuals, index, mean
        # The products of the residuals, and then of a constant, with [X − mean, residuals, 1].
        self._sums = np.zeros((2, len(mean) + 2))

    def add(self, X: Floats, y: Floats, weights: Floats) -> None:
        """See `RowSum`."""
        residuals = self._residuals.at(X[:, self._index], y)
        block = np.column_stack([X - self._mean, residuals, np.ones(len(X))])
        self._sums += (block[:, -2:].T * weights) @ block

    def merge(self, other: GradientSum) -> None:
        """See `RowSum`."""
        self._sums += other._sums

    def products(self, *, centred: bool) -> tuple[Floats, float]:
        """Those with the columns, and the sum of squares: of the residuals, or less their mean."""
        of_residuals, of_constant = self._sums
        sums = of_residuals - centred * of_residuals[-1] / of_constant[-1] * of_constant
        return sums[:-2], max(float(sums[-2]), 0.0)
