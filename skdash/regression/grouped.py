"""Least squares with groups, requirements or several responses."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from skdash.core import EPSILON, Floats, Indices
from skdash.regression.extended import noise_of
from skdash.regression.least_squares import LeastSquares
from skdash.regression.squares import DesignSquares
from skdash.selection.collinearity import basis
from skdash.selection.design import Design
from skdash.selection.fits import Fit
from skdash.selection.grouped import GroupSubsets

# One QR serves all the responses while no column is nearer than this to the span of the others,
# and its rounding is below this share of the residual's length.
_NEAREST, _ACCURACY = 1e-5, 1e-10


class GroupSquares(GroupSubsets):
    """The objective is summed over the responses."""

    @cached_property
    def squares(self) -> DesignSquares | None:
        """See `Data`."""
        if self.design.target.ndim > 1:
            return None
        return DesignSquares(self.design, self.alpha, self._lower, self._upper)

    def _fit(self, index: Indices) -> tuple[Fit, float]:
        fit = fit_columns(self.design, index, self.alpha, self._lower[index], self._upper[index])
        return fit, 0.0 if len(fit.unresolved) else fit.objective

    def negative_gradient(self, groups: Indices) -> Floats:
        """See `Data`."""
        design, fit = self.design, self._both(groups)[0]
        target = design.target.reshape(len(design.target), -1)
        if len(fit.support):
            x = fit.values.reshape(len(fit.support), -1) * design.scale[fit.support, None]
            target = target - design.combine(fit.support, x)
        return design.lift(target)


def fit_columns(design: Design, index: Indices, alpha: float, lower: Floats, upper: Floats) -> Fit:
    """The best fit to every response on these columns, within bounds in the user's units."""
    is_single = design.target.ndim == 1
    if not is_single and (fit := _together(design, index, alpha, lower, upper)) is not None:
        return fit
    designs = [design] if is_single else map(design.response, range(len(design.mu)))
    fits = [fit for one in designs if (fit := LeastSquares(one, index, alpha).fit(lower, upper))]
    if is_single:
        return fits[0]
    support = np.unique(np.concatenate([fit.support for fit in fits]))
    values = np.zeros((len(support), len(fits)))
    for column, fit in zip(values.T, fits, strict=True):
        column[np.searchsorted(support, fit.support)] = fit.values
    return Fit(
        support,
        values,
        np.array([fit.intercept for fit in fits]),
        sum(fit.loss for fit in fits),
        sum(fit.objective for fit in fits),
        sum(fit.resolution for fit in fits),
        np.unique(np.concatenate([fit.unresolved for fit in fits])),
    )


def _together(
    design: Design, index: Indices, alpha: float, lower: Floats, upper: Floats
) -> Fit | None:
    """All the responses by one QR, where that has digits to spare and no bound is met."""
    if not 0 < len(index) < design.rank_limit:
        return None
    held = index[design.varies[index]] if alpha else index[np.sort(basis(design, index)[0])]
    if not len(held):
        return None
    columns, scale = design.columns(held), design.scale[held]
    ridge = [np.diag(np.sqrt(alpha) / scale)] if alpha else []
    q, r = linalg.qr(np.vstack([columns, *ridge]), mode="economic", check_finite=False)
    if np.abs(r.diagonal()).min() < _NEAREST:
        return None
    x = linalg.solve_triangular(r, q[: len(columns)].T @ design.target, check_finite=False)
    residual, values = design.target - columns @ x, np.zeros((len(index), x.shape[1]))
    values[np.searchsorted(index, held)] = x / scale[:, None]
    rss, terms = np.vdot(residual, residual), np.linalg.norm(design.magnitude[held] @ np.abs(x))
    length = design.y_magnitude + terms
    is_within = ((values >= lower[:, None]) & (values <= upper[:, None])).all()
    if not is_within or rss <= (length * max(EPSILON / _ACCURACY, 8 * design.y_precision)) ** 2:
        return None
    values = x / scale[:, None]
    intercept = design.y_mean - design.mean[held] @ values
    resolution = 5 * noise_of(design, float(terms), np.sqrt(rss)) ** 2
    objective = float(rss + alpha * np.vdot(values, values))
    return Fit(held, values, intercept, float(rss), objective, resolution, index[:0])
