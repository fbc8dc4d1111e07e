"""Least squares with groups, requirements or several responses."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from skdash.core import EPSILON, Floats, GroupProblem, Indices
from skdash.regression.absorbed import Categories
from skdash.regression.bounded import within_bounds
from skdash.regression.extended import noise_of
from skdash.regression.least_squares import LeastSquares
from skdash.regression.levels import Levels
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

    @cached_property
    def _levels(self) -> Levels:
        return Levels(self.design, self.alpha)

    @cached_property
    def _unpenalised_levels(self) -> Levels:
        return Levels(self.design, 0.0) if self.alpha else self._levels

    @cached_property
    def problem(self) -> GroupProblem:
        """See `BaseSubsets`."""
        problem, model = super().problem, self.model
        wide = Categories(self.design, self._levels, self.groups, model.lower, model.upper)
        return replace(problem, wide=wide) if len(wide.groups) else problem

    def _basis(self, index: Indices) -> Indices:
        if (elimination := self._unpenalised_levels.eliminate(index)) is None:
            return super()._basis(index)
        return index[np.isin(index, elimination.columns)]

    def collinear_set(self, index: Indices) -> Indices:
        """See `Data`."""
        if self.alpha or (others := self._levels.eliminate(index[:-1])) is None:
            return super().collinear_set(index)
        if not self._levels.are_spanned(others, index[-1:]):
            return index[:0]
        return np.append(self._levels.spanning(int(index[-1])), index[-1])

    def _fit(self, index: Indices) -> tuple[Fit, float]:
        lower, upper = self._lower[index], self._upper[index]
        fit = fit_columns(self.design, index, self.alpha, lower, upper, self._levels)
        return fit, 0.0 if len(fit.unresolved) else fit.objective

    def negative_gradient(self, groups: Indices) -> Floats:
        """See `Data`."""
        design, fit = self.design, self._both(groups)[0]
        target = design.target.reshape(len(design.target), -1)
        if len(fit.support):
            x = fit.values.reshape(len(fit.support), -1) * design.scale[fit.support, None]
            target = target - design.combine(fit.support, x)
        return design.lift(target)


def fit_columns(
    design: Design, index: Indices, alpha: float, lower: Floats, upper: Floats, levels: Levels
) -> Fit:
    """The best fit to every response on these sorted columns, within bounds in the user's units."""
    if (fit := _by_levels(design, index, alpha, lower, upper, levels)) is not None:
        return fit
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


def _by_levels(
    design: Design, index: Indices, alpha: float, lower: Floats, upper: Floats, levels: Levels
) -> Fit | None:
    """The fit with its large categories absorbed, if it has any and that is accurate."""
    if (elimination := levels.eliminate(index)) is None:
        return None
    if np.isfinite([lower, upper]).any():
        if (bounded := within_bounds(design, levels, index, lower, upper)) is None:
            return None
        values, rss = bounded
        held, values = index[values.any(axis=1)], values[values.any(axis=1)]
    else:
        if (solved := levels.solve(elimination)) is None:
            return None
        order, rss = np.argsort(elimination.columns), solved[1]
        held = elimination.columns[order]
        values = solved[0][order] / design.scale[held, None]
    return _accepted(design, alpha, held, values, rss)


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
    ridge = [np.diag(np.sqrt(alpha) / design.ridge_scale(held))] if alpha else []
    q, r = linalg.qr(np.vstack([columns, *ridge]), mode="economic", check_finite=False)
    if np.abs(r.diagonal()).min() < _NEAREST:
        return None
    x = linalg.solve_triangular(r, q[: len(columns)].T @ design.target, check_finite=False)
    residual, values = design.target - columns @ x, np.zeros((len(index), x.shape[1]))
    values[np.searchsorted(index, held)] = x / scale[:, None]
    if not ((values >= lower[:, None]) & (values <= upper[:, None])).all():
        return None
    return _accepted(design, alpha, held, x / scale[:, None], float(np.vdot(residual, residual)))


def _accepted(
    design: Design, alpha: float, held: Indices, values: Floats, rss: float
) -> Fit | None:
    """The fit with these coefficients, in a column for each response, unless it is nearly exact."""
    terms = np.linalg.norm((design.magnitude * design.scale)[held] @ np.abs(values))
    length = design.y_magnitude + terms
    if rss <= (length * max(EPSILON / _ACCURACY, 8 * design.y_precision)) ** 2:
        return None
    values = values.reshape(len(held), *design.target.shape[1:])
    intercept = design.y_mean - design.mean[held] @ values
    intercept = intercept if np.ndim(intercept) else float(intercept)
    resolution = 5 * noise_of(design, float(terms), np.sqrt(rss)) ** 2
    objective = float(rss) + design.penalty(alpha, held, values)
    return Fit(held, values, intercept, rss, objective, resolution, held[:0])
