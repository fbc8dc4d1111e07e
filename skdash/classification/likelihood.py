"""Subsets under the logistic or the multinomial loss."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skdash.classification.outliers import Outliers
from skdash.classification.stiff import StiffFit, independent_columns
from skdash.core import (
    CONDITION_LIMIT,
    Floats,
    Indices,
    Logistic,
    Multinomial,
    NewtonRefitter,
    Pool,
    Quadratic,
    combine,
)
from skdash.selection.collinearity import basis
from skdash.selection.design import Design
from skdash.selection.fits import Fit
from skdash.selection.grouped import GroupSubsets
from skdash.selection.inputs import Sample, epsilon
from skdash.selection.model import Specification

# A fit whose bound is further below it than this share is not resolved, or has not converged.
_RESOLVED, _CONVERGED = 1e-7, 1e-6
# A fit whose bound is further below it than this share is made again, by way of these ridges.
_FAR, _DETOUR = 1e-3, (1e-1, 1e-3, 1e-5, 1e-7, 1e-9, 0.0)
# A row with a wrong class less likely than this may be separated from that class.
_CERTAIN = 1e-8
# A class that no row has begins with this share.
_ABSENT = 1e-16
# Up to this condition number, float64 makes an orthonormal basis well enough.
_PLAIN = 1e3


class _Optimum(NamedTuple):
    """The columns used, and their coefficients in the design's units, after any intercept's."""

    columns: Indices
    x: Floats
    loss: float
    bound: float
    is_separated: bool


def _is_within(share: float, value: float, bound: float, resolution: float) -> bool:
    return value - bound <= max(share * value, resolution)


def class_design(sample: Sample, fit_intercept: bool) -> Design:
    """The rows that have weight, with the gradient of the loss at η = 0 as the responses."""
    assert sample.labels is not None
    count = len(sample.labels)
    if not sample.weights.all():
        sample = sample.take(np.flatnonzero(sample.weights))
    y = sample.y if count == 2 else sample.y[:, None] == np.arange(count)
    return Design(replace(sample, y=y - 1 / count), fit_intercept, gram=False)


class Likelihood(GroupSubsets):
    """The objective is the deviance plus the ridge term.

    Two classes have one coefficient for each column, and more have one for each class. With no
    ridge and no bounds only their differences matter, so the kernels hold the last class's at 0.
    """

    def __init__(
        self, design: Design, model: Specification, alpha: float, *, quiet: bool = False
    ) -> None:
        super().__init__(design, model, alpha, quiet=quiet)
        y, weights = design.sample.y, design.sample.weights
        self._classes = count = 2 if y.ndim == 1 else y.shape[1]
        self._is_free = not alpha and bool(np.isinf([model.lower, model.upper]).all())
        self.intercept, self.unit = model.fit_intercept, count - 1
        labels = (y > 0).astype(np.intp) if count == 2 else y.argmax(axis=1)
        self._shares = np.bincount(labels, weights, count) / design.mass
        self._labels, self._root, self._outliers = labels, np.sqrt(weights), Outliers(design)
        if count == 2:
            self.loss = Logistic(labels, weights)
        else:
            self.loss = Multinomial(labels, weights, count, count - self._is_free)

    @cached_property
    def empty(self) -> Fit:
        """The intercept alone."""
        return self._fit(np.zeros(0, dtype=np.intp))[0]

    @property
    def resolution(self) -> float:
        """The deviance within which a separated fit is known."""
        return 4 * float(self.loss.negligible)

    @property
    def spread(self) -> float:
        """Log odds have no units already."""
        return float(np.sqrt(self.design.mass))

    def columns(self, index: Indices) -> Floats:
        """See `Data`. The intercept's comes first."""
        design, fixed = self.design, int(self.intercept)
        rows = np.empty((fixed + len(index), len(self._root)))
        rows[:fixed] = design.mass**-0.5
        for at, part in design.given(index):
            rows[fixed:, at] = part.T
        rows[fixed:] -= self._outliers.centre[index, None]
        rows[fixed:] *= design.inverse[index, None]
        return rows

    def negative_gradient(self, groups: Indices) -> Floats:
        """See `Data`."""
        return self.design.lift((self.loss.at(self.predictor(groups))[1] / self._root).T)

    def underrated(self, groups: Indices) -> Indices:
        """See `Data`."""
        of_column, outliers = self.groups.of_column, self._outliers
        index = np.flatnonzero(outliers.is_heavy_tailed)
        if not len(index := index[~np.isin(of_column[index], groups)]):
            return index
        scores = outliers.clipped_scores(index, self.loss.at(self.predictor(groups))[1])
        ranked = of_column[index[np.argsort(-scores, kind="stable")]]
        return ranked[np.sort(np.unique(ranked, return_index=True)[1])]

    def _predictor_of(self, fit: Fit) -> Floats:
        eta = super()._predictor_of(fit)
        return eta[:-1] - eta[-1] if self.loss.width < len(eta) else eta

    def _quadratic(self) -> Quadratic:
        """The Newton model at the intercept, divided by the mean variance of a class."""
        variance = np.mean(self._shares * (1 - self._shares)) if self.intercept else 0.25
        return self.design.quadratic(self.alpha / max(float(variance), _CERTAIN))

    def _basis(self, index: Indices) -> Indices:
        found, fixed = super()._basis(index), int(self.intercept)
        if len(found) == len(index) or not self._outliers.is_wild[index].any():
            return found
        # Columns that are huge in the same rows are collinear to rounding, but for the other rows.
        offset = self.design.magnitude[index].max()
        rows, precision = self.columns(index), epsilon(self.design.sample.X.dtype) * offset
        plain = independent_columns(rows, precision, fixed)
        return index[plain] if len(plain) > len(found) else found

    def _fit(self, index: Indices) -> tuple[Fit, float]:
        is_free = bool(np.isinf([self._lower[index], self._upper[index]]).all())
        if not self._outliers.is_wild[index].any():
            found = self._unbounded(index) if is_free and not self.alpha else self._bounded(index)
            fit, bound = self._in_user_units(found, is_free)
            if _is_within(_RESOLVED, fit.objective, bound, fit.resolution):
                return fit, bound
            if len(unresolved := self._nearly_collinear(found.columns)):
                return replace(fit, unresolved=unresolved), bound
        found = self._stiff(self._basis(index) if is_free and not self.alpha else index)
        fit, bound = self._in_user_units(found, is_free)
        # Among huge cells, even the rounding of the coefficients can show in the deviance.
        loss = self.loss.at(self._predictor_of(fit))[0]
        if abs(loss - fit.loss) > _RESOLVED * fit.objective:
            fit = replace(fit, loss=loss, objective=fit.objective - fit.loss + loss)
        if not _is_within(_CONVERGED, fit.objective, bound, fit.resolution):
            fit = replace(fit, has_converged=False, is_separated=False, resolution=0.0)
        return fit, min(bound, fit.objective)

    def _in_user_units(self, found: _Optimum, is_free: bool) -> tuple[Fit, float]:
        design, fixed, width = self.design, int(self.intercept), self.loss.width
        index, values = found.columns, found.x[fixed:] / design.scale[found.columns, None]
        values = values.clip(self._lower[index, None], self._upper[index, None])
        intercept = found.x[0] * design.mass**-0.5 if fixed else np.zeros(width)
        intercept = intercept - self._outliers.centre[index] @ values
        objective = found.loss + self.alpha * float(np.vdot(values, values))
        is_lacking = found.is_separated or not self._shares.all()
        resolution = self.resolution if is_lacking else 1e-11 * objective
        held = np.flatnonzero(values.any(axis=1))
        held = held[np.argsort(index[held])]
        values, intercept = self._by_class(values[held], intercept, is_free)
        fit = Fit(index[held], values, intercept, found.loss, objective, resolution, index[:0])
        return replace(fit, is_separated=found.is_separated), min(found.bound, objective)

    def _bounded(self, index: Indices) -> _Optimum:
        """With a ridge or with bounds, on the columns as they are."""
        rows, scale = self.columns(index), self.design.scale[index]
        lower, upper = self._lower[index] * scale, self._upper[index] * scale
        x, bound, _ = self._newton(rows, self.ridge[index], lower, upper)
        loss, pull, _ = self.loss.at(x.T @ rows)
        is_separated = False
        if not self.alpha and (np.abs(pull) < _CERTAIN * self._root**2).any():
            own = x[int(self.intercept) :]
            inside = ((own > lower[:, None]) & (own < upper[:, None])).any(axis=1)
            is_separated = self._unbounded(index[inside]).is_separated
        return _Optimum(index, x, loss, bound, is_separated)

    def _unbounded(self, index: Indices) -> _Optimum:
        """With neither, on an orthonormal basis, so that the columns' condition is not squared."""
        fixed, (places, triangle) = int(self.intercept), basis(self.design, index)
        index, size, free = index[places], len(places), np.full(len(places), np.inf)
        inverse = lapack.dtrtri(triangle)[0] if size else triangle
        rows, condition = self.columns(index), np.linalg.norm(inverse, axis=1).max(initial=0.0)
        rows[fixed:] = (
            inverse.T @ rows[fixed:] if condition < _PLAIN else self._exactly(index, inverse)
        )
        x, bound, rank = self._newton(rows, np.zeros(size), -free, free)
        loss = self.loss.at(x.T @ rows)[0]
        # Along a separating direction the rows that are not yet certain have no curvature.
        expected = (fixed + size) * (np.count_nonzero(self._shares) - 1)
        is_separated = bool(size and (rank < expected or loss <= self.resolution))
        if rank < expected:
            x, loss = self._tidied(rows, x)
        x[fixed:] = inverse @ x[fixed:]
        return _Optimum(
            index, x, loss, bound if condition <= CONDITION_LIMIT else 0.0, is_separated
        )

    def _stiff(self, index: Indices) -> _Optimum:
        """On the columns as they are, since a basis would spread one huge cell over them all."""
        rows, scale, width = self.columns(index), self.design.scale[index], self.loss.width
        terms = self.ridge[index], self._lower[index] * scale, self._upper[index] * scale
        x, bound, _ = self._newton(rows, *terms)
        ridge, lower, upper = (part.reshape(x.shape) for part in self._by_variable(*terms))
        coding = np.eye(self._classes)[:, slice(1, 2) if self._classes == 2 else slice(width)]
        stiff = StiffFit(rows, self._labels, self.design.sample.weights, coding, ridge)
        value = self.loss.at(x.T @ rows)[0] + float(np.vdot(ridge * x, x))
        if not _is_within(_RESOLVED / 2, value, bound, 0.0 if self.alpha else self.resolution):
            x, other = stiff.minimise(x, lower, upper)
            bound = max(bound, other)
        is_separated = not self.alpha and stiff.is_separated(x, (x > lower) & (x < upper))
        return _Optimum(index, x, self.loss.at(x.T @ rows)[0], bound, is_separated)

    def _by_variable(self, ridge: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        """Each column's ridge and bounds for each of its variables, after the intercept's."""
        return [
            np.concatenate([np.full(int(self.intercept), first), rest]).repeat(self.loss.width)
            for first, rest in ((0.0, ridge), (-np.inf, lower), (np.inf, upper))
        ]

    def _exactly(self, index: Indices, combinations: Floats) -> Floats:
        """These combinations of the columns, one a row, summed in double-double."""
        design, rows = self.design, np.empty((len(index), len(self._root)))
        for at, part in design.given(index):
            block = np.ascontiguousarray(part, dtype=np.float64)
            for row, weights in zip(rows, combinations.T.copy(), strict=True):
                row[at] = combine(block, design.mean[index], design.inverse[index], weights)
        return rows

    def _tidied(self, rows: Floats, x: Floats) -> tuple[Floats, float]:
        """x with few digits along the separating directions, and its loss.

        Only rounding decides how far it has gone there, and a fit should not depend on that.
        """
        loss, _, curvature = self.loss.at(x.T @ rows)
        changes = (unit.reshape(x.shape).T @ rows for unit in np.eye(x.size))
        hessian = [(rows @ self.loss.hessian_times(curvature, v).T).ravel() for v in changes]
        values, vectors = np.linalg.eigh(hessian)
        flat = vectors[:, values < 1e-6 * values[-1]]
        along = flat @ (x.ravel() @ flat)
        unit = 2.0 ** (np.frexp(np.abs(along).max())[1] - 14)
        tidy = x + (flat @ ((np.round(along / unit) * unit - along) @ flat)).reshape(x.shape)
        other = self.loss.at(tidy.T @ rows)[0]
        return (tidy, other) if other <= loss + self.resolution / 8 else (x, loss)

    def _newton(
        self, rows: Floats, ridge: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, float, int]:
        """The optimum on these columns, a bound on its value, and H's rank."""
        fixed, width = int(self.intercept), self.loss.width
        ridge, lower, upper = self._by_variable(ridge, lower, upper)
        start, odds = np.zeros((len(rows), width)), np.log(np.maximum(self._shares, _ABSENT))
        odds = odds[1:] - odds[0] if self._classes == 2 else (odds - odds[-1])[:width]
        start[:fixed] = odds * np.sqrt(self.design.mass)
        pool = Pool.whole(lower, upper)
        x, value, bound, rank = NewtonRefitter(pool, rows, ridge, self.loss, bool).fit_all(start)
        if _is_within(_FAR, value, bound, self.resolution):
            return x, bound, rank
        # A long step can leave light rows certain and wrong, with no curvature to bring them back.
        for extra in _DETOUR:
            model = NewtonRefitter(pool, rows, ridge + extra, self.loss, bool)
            start, other, other_bound, other_rank = model.fit_all(start)
        x, rank = (start, other_rank) if other < value else (x, rank)
        return x, max(bound, other_bound), rank

    def _by_class(self, values: Floats, intercept: Floats, is_free: bool) -> tuple[Floats, Floats]:
        """The kernels' coefficients as a user's: for many classes, summing to 0 where they may."""
        if self._classes == 2:
            return values[:, 0], intercept[0]
        if self.loss.width < self._classes:
            values, intercept = np.pad(values, ((0, 0), (0, 1))), np.append(intercept, 0.0)
        if is_free:
            values = values - values.mean(axis=1, keepdims=True)
        return values, intercept - intercept.mean()

    def _nearly_collinear(self, index: Indices) -> Indices:
        """The columns that come nearest to cancelling, if any come near."""
        if len(index) < 2:
            return index[:0]
        _, lengths, ways = np.linalg.svd(self.design.triangle(index, with_target=False))
        near = np.abs(ways[-1]) > 1e-4
        return np.sort(index[near]) if lengths[-1] < 1e-5 and near.sum() > 1 else index[:0]
