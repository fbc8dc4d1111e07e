"""Cox's partial likelihood, for Newton's method among huge cells."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skdash.core import Floats, Mask
from skdash.selection.refits.stiff import Point, StiffNewton

if TYPE_CHECKING:
    from skdash.survival.likelihood import SurvivalDesign

# A row whose hazard is below this share of another's may be separated from it.
_CERTAIN = 1e-5


@dataclass(frozen=True, eq=False)
class _Point(Point):
    """`kept` is the opposite of the loss's marks: rows in a risk set, and risk sets carried on."""

    curvature: Floats


class StiffHazards(StiffNewton[_Point]):
    """An outcome is that some row of a risk set has the event."""

    def __init__(
        self, columns: Floats, design: SurvivalDesign, ridge: Floats, must_stop: Callable[[], bool]
    ) -> None:
        super().__init__(columns, design.sample.weights, ridge, must_stop)
        self._loss, self._ever_at_risk = design.loss, np.flatnonzero(design.event)[-1] + 1

    def is_separated(self, x: Floats, movable: Mask) -> bool:
        """Whether the `movable` variables have a direction that only vanishing hazards feel."""
        kept = ~self._loss.marks_at(x.T @ self._rows.T, _CERTAIN).T
        every = self._independent(np.ones_like(kept), movable)
        return bool(self._independent(kept, movable).sum() < every.sum())

    def _at(self, x: Floats, negligible: float = 0.0) -> _Point:
        eta = x.T @ self._rows.T
        marks = self._loss.marks_at(eta, negligible / self._sizes.max())
        value, residuals, curvature = self._loss.at(eta, marks)
        value += float(np.vdot(self._ridge * x, x))
        return _Point(x, value, ~marks.T, residuals.T, curvature)

    def _hessian_rows(self, point: _Point) -> Iterator[Floats]:
        root = self._loss.root_times(point.curvature, np.ascontiguousarray(self._rows.T))[0].T
        for at in self._blocks(len(root)):
            yield root[at]

    def _margins(self, outcomes: Mask) -> Iterator[Floats]:
        """The differences between neighbours, among the rows that still compete."""
        rows = np.flatnonzero(outcomes[: self._ever_at_risk, 0])
        strata = np.cumsum(~outcomes[:, 1])[rows]
        competes = np.flatnonzero(strata[1:] == strata[:-1])
        for at in self._blocks(len(competes)):
            one, other = rows[competes[at]], rows[competes[at] + 1]
            differences = self._rows[one] - self._rows[other]
            yield differences / np.abs(differences / self._unit).max(axis=1, initial=1.0)[:, None]

    def _shrinkage(self, point: _Point, step: Floats) -> float:
        return float(self._loss.shrinkage_at(point.curvature, step.T @ self._rows.T))
