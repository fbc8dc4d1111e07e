"""Subsets under a compiled loss: the refits at the accuracy of the data, and their bounds."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skdash.core import (
    CONDITION_LIMIT,
    Budget,
    DashSolver,
    Descent,
    Floats,
    GroupProblem,
    Indices,
    Loss,
    NewtonRefitter,
    Outcome,
    Pool,
    Stages,
    combine,
    newton_bytes,
)
from skdash.selection.collinearity import basis
from skdash.selection.design import Design
from skdash.selection.fits import Fit
from skdash.selection.grouped import GroupSubsets
from skdash.selection.inputs import epsilon
from skdash.selection.model import Specification
from skdash.selection.refits.outliers import Outliers
from skdash.selection.refits.quasi_newton import QuasiNewtonFit
from skdash.selection.refits.stiff import StiffNewton, independent_columns

# A fit whose bound is further below it than this share is not resolved, or has not converged.
RESOLVED, _CONVERGED = 1e-7, 1e-6
# A fit whose bound is further below it than this share is made again, by way of these ridges.
_FAR, _DETOUR = 1e-3, (1e-1, 1e-3, 1e-5, 1e-7, 1e-9, 0.0)
# Up to this condition number, float64 makes an orthonormal basis well enough.
_PLAIN = 1e3
# Past this work for a step of Newton's method, a fit of many classes begins without a Hessian.
_COSTLY_STEP = 2e8
# The time limit ends no refit before so much work, a few tenths of a second, or so many steps.
_LEAST_WORK, _LEAST_STEPS = 1.5e9, 3
# The work between two polls by Newton's method.
_POLL = 5e7
# The arrays as large as the linear predictor that a search and its refits need at once.
_PREDICTORS = 7


class _Optimum(NamedTuple):
    """The columns used, and their coefficients in the design's units, after any intercept's.

    It `is_cut_short` if the time limit or the memory limit has left it with no close bound.
    """

    columns: Indices
    x: Floats
    loss: float
    bound: float
    is_separated: bool
    is_cut_short: bool


class _Refit(NamedTuple):
    """Coefficients, a bound on the optimum, and the Hessian's rank: None if it was cut short."""

    x: Floats
    bound: float
    rank: int | None


def is_within(share: float, value: float, bound: float, resolution: float) -> bool:
    return value - bound <= max(share * value, resolution)


class LossSubsets(GroupSubsets):
    """The objective is the deviance plus the ridge term, for any `Loss`.

    A subclass gives the loss and `_quadratic`. The methods from `_null_predictor` on are optional.
    """

    loss: Loss

    def __init__(
        self, design: Design, model: Specification, alpha: float, loss: Loss, *, quiet: bool = False
    ) -> None:
        super().__init__(design, model, alpha, quiet=quiet)
        self.loss, self.intercept = loss, model.fit_intercept
        self._root, self._outliers = np.sqrt(design.sample.weights), Outliers.of(design)
        self._budget = Budget()  # That of the solve which is running, for the refits.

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
        centre, inverse = self._outliers.centre[index], design.inverse[index]
        for at, part in design.given(index):  # A block stays in the cache through both steps.
            np.multiply((part - centre).T, inverse[:, None], out=rows[fixed:, at])
        return rows

    def negative_gradient(self, groups: Indices) -> Floats:
        """See `Data`."""
        return self.products(self.loss.gradient_at(self.predictor(groups))[1])

    def products(self, neg_gradients: Floats) -> Floats:
        """See `Data`."""
        return self.design.lift((neg_gradients / self._root).T)

    def fit_at(self, descent: Descent) -> Fit:
        """See `BaseSubsets`."""
        index, x = descent.columns, descent.values
        loss = descent.objective - np.sum(self.ridge[index] @ x[int(self.intercept) :] ** 2)
        fit = self._in_user_units(_Optimum(index, x, float(loss), 0.0, False, False), False)[0]
        return replace(fit, chosen=descent.held)

    def underrated(self, groups: Indices) -> Indices:
        """See `Data`."""
        of_column, outliers = self.groups.of_column, self._outliers
        index = np.flatnonzero(outliers.is_heavy_tailed)
        if not len(index := index[~np.isin(of_column[index], groups)]):
            return index
        scores = outliers.clipped_scores(index, self.loss.gradient_at(self.predictor(groups))[1])
        ranked = of_column[index[np.argsort(-scores, kind="stable")]]
        return ranked[np.sort(np.unique(ranked, return_index=True)[1])]

    def _run(
        self,
        problem: GroupProblem,
        solver: DashSolver,
        starts: Sequence[Fit],
        n_best: int,
        stages: Stages,
        within: Budget | None,
    ) -> tuple[Outcome, list[Fit]]:
        """The refits, which the core asks for, keep to the limits of the solve too."""
        budget = Budget.of(solver) if within is None else within.part(solver.time_limit)
        self._check_memory(budget.memory)
        self._budget = budget
        try:
            outcome, fits = super()._run(problem, solver, starts, n_best, stages, budget)
        finally:
            self._budget = Budget(memory=budget.memory)
            if budget.timed_out:  # A later solve may have the time to finish them.
                self._fits.clear()
        return outcome._replace(timed_out=outcome.timed_out or budget.timed_out), fits

    def _check_memory(self, limit: float) -> None:
        rows, width = self.loss.rows, self.loss.width
        if width > 1 and (needed := 8 * _PREDICTORS * rows * width) > limit:
            raise MemoryError(
                f"The {self.loss.name} loss needs {needed:,} bytes for {rows:,} rows with {width} "
                f"scores each, and memory_limit is {limit:,.0f}. Raise it, or use fewer rows or "
                "fewer classes."
            )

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
            if found.is_cut_short or is_within(RESOLVED, fit.objective, bound, fit.resolution):
                return fit, bound
            if len(unresolved := self._nearly_collinear(found.columns)):
                return replace(fit, unresolved=unresolved), bound
        found = self._stiff(self._basis(index) if is_free and not self.alpha else index)
        fit, bound = self._in_user_units(found, is_free)
        # Among huge cells, even the rounding of the coefficients can show in the deviance.
        loss = self.loss.gradient_at(self._predictor_of(fit))[0]
        if abs(loss - fit.loss) > RESOLVED * fit.objective:
            fit = replace(fit, loss=loss, objective=fit.objective - fit.loss + loss)
        if not (found.is_cut_short or is_within(_CONVERGED, fit.objective, bound, fit.resolution)):
            fit = replace(fit, has_converged=False, is_separated=False, resolution=0.0)
        return fit, min(bound, fit.objective)

    def _in_user_units(self, found: _Optimum, is_free: bool) -> tuple[Fit, float]:
        design, fixed, width = self.design, int(self.intercept), self.loss.width
        index, values = found.columns, found.x[fixed:] / design.scale[found.columns, None]
        values = values.clip(self._lower[index, None], self._upper[index, None])
        intercept = found.x[0] * design.mass**-0.5 if fixed else np.zeros(width)
        intercept = intercept - self._outliers.centre[index] @ values
        objective = found.loss + design.penalty(self.alpha, index, values)
        is_lacking = (
            found.is_separated or not self._has_every_outcome() or self._is_exact(objective)
        )
        resolution = self.resolution if is_lacking else 1e-11 * objective
        held = np.flatnonzero(values.any(axis=1))
        held = held[np.argsort(index[held])]
        values, intercept = self._as_reported(values[held], intercept, is_free)
        fit = Fit(index[held], values, intercept, found.loss, objective, resolution, index[:0])
        return replace(fit, is_separated=found.is_separated), min(found.bound, objective)

    def _bounded(self, index: Indices) -> _Optimum:
        """With a ridge or with bounds, on the columns as they are."""
        rows, scale = self.columns(index), self.design.scale[index]
        lower, upper = self._lower[index] * scale, self._upper[index] * scale
        x, bound, rank = self._refit(rows, self.ridge[index], lower, upper)
        loss, neg_gradient = self.loss.gradient_at(x.T @ rows)
        is_separated = False
        if not self.alpha and rank is not None and self._has_certain_rows(neg_gradient):
            own = x[int(self.intercept) :]
            inside = ((own > lower[:, None]) & (own < upper[:, None])).any(axis=1)
            is_separated = self._unbounded(index[inside]).is_separated
        return _Optimum(index, x, loss, bound, is_separated, rank is None)

    def _unbounded(self, index: Indices) -> _Optimum:
        """With neither, on an orthonormal basis, so that the columns' condition is not squared."""
        fixed, (places, triangle) = int(self.intercept), basis(self.design, index)
        index, size, free = index[places], len(places), np.full(len(places), np.inf)
        inverse = lapack.dtrtri(triangle)[0] if size else triangle
        rows, condition = self.columns(index), np.linalg.norm(inverse, axis=1).max(initial=0.0)
        rows[fixed:] = (
            inverse.T @ rows[fixed:] if condition < _PLAIN else self._exactly(index, inverse)
        )
        x, bound, rank = self._refit(rows, np.zeros(size), -free, free)
        loss = self.loss.gradient_at(x.T @ rows)[0]
        # Along a separating direction the rows that are not yet certain have no curvature.
        is_flat = rank is not None and rank < self._full_rank(fixed + size)
        is_separated = bool(size and (is_flat or loss <= self.resolution))
        if is_flat and not self._is_costly(len(rows)):
            x, loss = self._tidied(rows, x)
        x[fixed:] = inverse @ x[fixed:]
        bound = bound if condition <= CONDITION_LIMIT else 0.0
        return _Optimum(
            index, x, loss, bound, is_separated and self.loss.can_separate, rank is None
        )

    def _stiff(self, index: Indices) -> _Optimum:
        """On the columns as they are, since a basis would spread one huge cell over them all."""
        rows, scale = self.columns(index), self.design.scale[index]
        terms = self.ridge[index], self._lower[index] * scale, self._upper[index] * scale
        x, bound, rank = self._refit(rows, *terms)
        is_separated, is_cut_short = False, rank is None
        if not is_cut_short:
            shaped = [part.reshape(x.shape) for part in self._by_variable(*terms)]
            try:
                x, bound, is_separated = self._polished(rows, x, bound, shaped)
            except TimeoutError:
                is_cut_short = True
        loss = self.loss.gradient_at(x.T @ rows)[0]
        return _Optimum(index, x, loss, bound, is_separated, is_cut_short)

    def _polished(
        self, rows: Floats, x: Floats, bound: float, terms: list[Floats]
    ) -> tuple[Floats, float, bool]:
        """A better x and bound among huge cells, and whether x separates some rows.

        `terms` are the ridge and the bounds, shaped as x is. It may raise `TimeoutError`.
        """
        ridge, lower, upper = terms
        must_stop = self._stop_rule(1e6 + 4.0 * self.loss.rows * x.size**2)
        if (stiff := self._stiff_fit(rows, ridge, must_stop)) is None:
            return x, bound, False
        value = self.loss.gradient_at(x.T @ rows)[0] + float(np.vdot(ridge * x, x))
        if not is_within(RESOLVED / 2, value, bound, 0.0 if self.alpha else self.resolution):
            x, other = stiff.minimise(x, lower, upper)
            bound = max(bound, other)
        return x, bound, not self.alpha and stiff.is_separated(x, (x > lower) & (x < upper))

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
        other = self.loss.gradient_at(tidy.T @ rows)[0]
        return (tidy, other) if other <= loss + self.resolution / 8 else (x, loss)

    def _nearly_collinear(self, index: Indices) -> Indices:
        """The columns that come nearest to cancelling, if any come near."""
        if len(index) < 2:
            return index[:0]
        _, lengths, ways = np.linalg.svd(self.design.triangle(index, with_target=False))
        near = np.abs(ways[-1]) > 1e-4
        return np.sort(index[near]) if lengths[-1] < 1e-5 and near.sum() > 1 else index[:0]

    def _is_costly(self, columns: int) -> bool:
        """Whether a fit on so many columns has many classes, and a Hessian that is slow to make."""
        rows, width = self.loss.rows, self.loss.width
        work = rows * width**2 * columns * (columns + 15) + (width * columns) ** 3
        return bool(width > 1 and work > _COSTLY_STEP)

    def _stop_rule(self, work: float) -> Callable[[], bool]:
        """Whether one refit has to stop, for asking after each so much work."""
        polls, budget = itertools.count(1), self._budget
        least = max(_LEAST_WORK / work, _LEAST_STEPS)
        return lambda: next(polls) > least and budget.expired()

    def _refit(self, rows: Floats, ridge: Floats, lower: Floats, upper: Floats) -> _Refit:
        """The optimum on these columns."""
        loss, fixed, terms = self.loss, int(self.intercept), self._by_variable(ridge, lower, upper)
        x = np.zeros((len(rows), loss.width))
        x[:fixed] = self._null_predictor() * np.sqrt(self.design.mass)
        is_too_large = loss.width > 1 and newton_bytes(loss, x.size, x.size) > self._budget.memory
        if x.size and (is_too_large or self._is_costly(len(rows))):
            fit = QuasiNewtonFit(loss, rows, terms, fixed, is_centred=self._is_shift_invariant())
            must_stop = self._stop_rule(loss.rows * loss.width * (150 + 4 * len(rows)))
            x, value, has_converged = fit.minimise(x, must_stop)
            if not has_converged and self._budget.timed_out:
                return _Refit(x, 0.0, None)
            if is_within(RESOLVED / 100, value, bound := fit.bound(x), 0.0):
                return _Refit(x, bound, x.size)
            if is_too_large or self._budget.expired():
                return _Refit(x, bound, None)
        return self._newton(rows, x, *terms)

    def _newton(
        self, rows: Floats, start: Floats, ridge: Floats, lower: Floats, upper: Floats
    ) -> _Refit:
        """Newton's method, with a ridge and bounds for each variable."""
        pool, must_stop = Pool.whole(lower, upper), self._stop_rule(_POLL)

        def fit_all(extra: float, x: Floats) -> tuple[Floats, float, float, int | None]:
            model = NewtonRefitter(pool, rows, ridge + extra, self.loss, must_stop)
            x, value, bound, rank = model.fit_all(x)
            return x, value, bound, None if model.stopped else rank

        x, value, bound, rank = fit_all(0.0, start)
        if rank is None or is_within(_FAR, value, bound, self.resolution):
            return _Refit(x, bound, rank)
        # A long step can leave light rows certain and wrong, with no curvature to bring them back.
        for extra in _DETOUR:
            start, other, other_bound, other_rank = fit_all(extra, start)
            if other_rank is None:
                return _Refit(x, bound, None)
        x, rank = (start, other_rank) if other < value else (x, rank)
        return _Refit(x, max(bound, other_bound), rank)

    def _null_predictor(self) -> Floats:
        """The intercepts that a refit begins with."""
        return np.zeros(self.loss.width)

    def _is_shift_invariant(self) -> bool:
        """Whether adding one number to all of a row's η changes nothing."""
        return False

    def _has_every_outcome(self) -> bool:
        """False if an intercept has no finite optimum."""
        return True

    def _is_exact(self, objective: float) -> bool:
        """Whether finite coefficients have fitted every row."""
        return False

    def _has_certain_rows(self, neg_gradient: Floats) -> bool:
        """Whether a fit may have separated some rows."""
        return False

    def _full_rank(self, columns: int) -> int:
        """The Hessian's rank on so many independent columns, unless they separate some rows."""
        return int(columns * self.loss.width)

    def _stiff_fit(
        self, rows: Floats, ridge: Floats, must_stop: Callable[[], bool]
    ) -> StiffNewton | None:
        """This loss on these columns, for Newton's method among huge cells."""
        return None

    def _as_reported(
        self, values: Floats, intercept: Floats, is_free: bool
    ) -> tuple[Floats, Floats]:
        """The kernels' coefficients and intercepts, as a user gets them."""
        return values[:, 0], intercept[0]
