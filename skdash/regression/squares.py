"""A regression's data, as the core asks for it when Σ has too few digits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from skdash.core import EPSILON, ROUNDINGS, Fitted, Floats, Indices
from skdash.regression.extended import ExtendedColumns
from skdash.regression.least_squares import LeastSquares, qr_resolves
from skdash.selection.design import Design
from skdash.selection.fits import Fit
from skdash.selection.tall.design import ReducedDesign

# The most fits that are remembered.
_REMEMBERED = 4096


class DesignSquares:
    """`Squares` for a design, a ridge penalty, and bounds in the user's units."""

    def __init__(self, design: Design, alpha: float, lower: Floats, upper: Floats) -> None:
        self._design, self._alpha, self._lower, self._upper = design, alpha, lower, upper
        self.rows, self.error = design.rank_limit, design.gram_error
        self.rounding = design.rounding
        # A row of huge weight counts no more here than it does in the rounding.
        self.magnitude = np.minimum(design.magnitude, design.rounding / (ROUNDINGS * EPSILON))
        self.columns, self.lift, self.combine = design.columns, design.lift, design.combine
        self.unresolved: set[int] = set()
        self.known: dict[str, Any] = {}
        self._fits: dict[bytes, tuple[Fit, Fitted]] = {}

    def model(self, index: Indices) -> Fit:
        """`fit`, in the user's units."""
        return self._both(index)[0]

    def fit(self, index: Indices) -> Fitted:
        """See `Squares`."""
        return self._both(index)[1]

    def negative_gradient(self, fit: Fitted) -> tuple[Floats, float]:
        """See `Squares`."""
        scale = self._design.scale[fit.held]
        at_bound = (fit.values == self._lower[fit.held] * scale) | (
            fit.values == self._upper[fit.held] * scale
        )
        design = self._design
        terms = float(np.abs(fit.values) @ design.magnitude[fit.held])
        if isinstance(design, ReducedDesign) and qr_resolves(design, terms, fit.objective**0.5):
            design = design.without_source()
        return ExtendedColumns(design, fit.held, self._alpha).negative_gradient(
            fit.values, ~at_bound
        )

    def gram(self, index: Indices, stop: Callable[[], bool] = bool) -> Floats:
        """See `Squares`."""
        return ExtendedColumns(self._design, index, self._alpha).gram(stop=stop)

    def _both(self, index: Indices) -> tuple[Fit, Fitted]:
        key = index.tobytes()
        if (known := self._fits.get(key)) is None:
            system = LeastSquares(self._design, index, self._alpha)
            fit = system.fit(self._lower[index], self._upper[index])
            assert fit is not None
            values = fit.values * self._design.scale[fit.support]
            known = fit, Fitted(fit.support, values, fit.objective, fit.resolution, fit.unresolved)
            if len(self._fits) > _REMEMBERED:
                self._fits.clear()
            known = self._fits[key] = self._fits.setdefault(fit.support.tobytes(), known)
        return known
