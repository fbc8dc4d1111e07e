"""The Poisson deviance, for Newton's method among huge cells or huge counts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from skdash.core import Floats, Loss, Mask
from skdash.selection.refits.stiff import Point, StiffNewton

# A count of 0 that adds less than this share of the deviance may be separated.
_CERTAIN = 1e-7
# At this η a mean is exactly 0 in float64.
_VANISHED = -1e3
# Past this η the loss is no longer the exponential's, and a step bounds nothing.
_STEEP = 150.0


@dataclass(frozen=True, eq=False)
class _Point(Point):
    """`means` are the fitted rates times the weights: the loss's curvature in each row."""

    means: Floats


class StiffRates(StiffNewton[_Point]):
    """Each row is one outcome, and only one whose count `is_zero` can be left out."""

    def __init__(
        self,
        columns: Floats,
        loss: Loss,
        is_zero: Mask,
        weights: Floats,
        ridge: Floats,
        must_stop: Callable[[], bool],
    ) -> None:
        super().__init__(columns, weights, ridge, must_stop)
        self._loss, self._is_zero = loss, is_zero

    def is_separated(self, x: Floats, movable: Mask) -> bool:
        """Whether the `movable` variables have a direction that only vanishing means feel."""
        point = self._at(x)
        is_certain = point.means < max(_CERTAIN * point.value, self._loss.negligible)
        if not (is_certain := is_certain & self._is_zero).any():
            return False
        every = self._independent(np.ones_like(is_certain), movable)
        return bool(self._independent(~is_certain, movable).sum() < every.sum())

    def _at(self, x: Floats, negligible: float = 0.0) -> _Point:
        """The rows that are left out add up to no more than the loss's own `negligible`."""
        eta, kept = x.T @ self._rows.T, np.ones(len(self._rows), dtype=bool)
        value, residuals, means = self._loss.at(eta)
        if negligible:
            kept = ~self._is_zero | (2 * len(kept) * means[0] * self._sizes > self._loss.negligible)
            value, residuals, means = self._loss.at(np.where(kept, eta, _VANISHED))
        return _Point(x, value + float(np.vdot(self._ridge * x, x)), kept, residuals.T, means[0])

    def _hessian_rows(self, point: _Point) -> Iterator[Floats]:
        rows = np.flatnonzero(point.kept)
        for at in self._blocks(len(rows)):
            yield self._rows[rows[at]] * np.sqrt(point.means[rows[at], None])

    def _margins(self, outcomes: Mask) -> Iterator[Floats]:
        rows = np.flatnonzero(outcomes)
        for at in self._blocks(len(rows)):
            yield self._rows[rows[at]] / self._sizes[rows[at], None]

    def _shrinkage(self, point: _Point, step: Floats) -> float:
        if (self._rows @ point.x).max() > _STEEP:
            return np.inf
        return float(-(self._rows @ step)[point.means > 0].min(initial=0.0))
