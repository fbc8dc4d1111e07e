"""Some of a `GroupProblem`'s groups, as the arrays and the `Refitter` that the kernels work on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._refits import NewtonRefitter, Refitter, SquaresRefitter
from skdash.core.losses import Loss
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.quadratic import LowRank
from skdash.core.runtime.budget import Budget

_NONE = np.zeros(0, dtype=np.intp)
# A rare class counts as having at least this share of the mean curvature.
_LEAST_SCALE = 0.05
# One product makes a whole Gram matrix as quickly as single rows make one part in so many of it.
# It cannot be stopped, so it is used only up to this much work.
_WHOLE_GRAM, _LONGEST_GRAM = 8, 2e9


@dataclass(frozen=True, eq=False)
class Pool:
    """Groups that are counted from 0, and their variables, as `_refits.pxd` describes them.

    `groups` and `columns` say which of the problem's they are. `capacity` is a fit's largest size.
    """

    groups: Indices
    columns: Indices
    starts: Indices
    need_starts: Indices
    needs: Indices
    ranks: Indices
    included: Indices
    lower: Floats
    upper: Floats
    capacity: int

    @classmethod
    def of(cls, problem: GroupProblem, groups: Indices, most: int, *, lean: bool = False) -> Pool:
        """These sorted groups, which have all that they need, for fits of up to `most` of them.

        A `lean` pool leaves out the columns that can add nothing to their own group's.
        """
        columns, sizes = problem.groups.columns(groups), problem.groups.sizes[groups]
        ranks = sizes
        if (lean or problem.score is not None) and sizes.max(initial=0) > 1:
            whole = np.split(columns, sizes.cumsum()[:-1])
            bases = [_basis(problem, part) for part in whole]
            ranks = np.array([len(basis) for basis in bases])
            free = np.isinf(problem.lower) & np.isinf(problem.upper)
            parts = [
                b if len(b) and free[w].all() else w for b, w in zip(bases, whole, strict=True)
            ]
            columns, sizes = np.concatenate(parts), np.array([len(part) for part in parts])
        data = problem.data
        width = 1 if data.loss is None else data.loss.width
        fixed = int(data.intercept)
        needs, counts = _NONE, np.zeros(len(groups), dtype=np.intp)
        if problem.selection.requirements.needs and len(groups):
            each = [problem.selection.requirements.needs.get(g, _NONE) for g in groups.tolist()]
            needs = np.searchsorted(groups, np.concatenate(each))
            counts = np.array([len(one) for one in each])
        included = np.zeros(problem.size, dtype=np.intp)
        included[problem.forced] = 1
        return cls(
            groups,
            columns,
            width * np.concatenate([[fixed], sizes]).cumsum(),
            np.concatenate([[0], counts]).cumsum(),
            needs,
            ranks * data.unit,
            included[groups],
            _by_variable(problem.lower[columns], -np.inf, fixed, width),
            _by_variable(problem.upper[columns], np.inf, fixed, width),
            width * (fixed + int(np.sort(sizes)[::-1][:most].sum())),
        )

    @classmethod
    def whole(cls, lower: Floats, upper: Floats) -> Pool:
        """Variables with these bounds, as one group, for a single fit."""
        size, zero = len(lower), np.zeros(2, dtype=np.intp)
        starts = np.array([0, size], dtype=np.intp)
        return cls(_NONE, _NONE, starts, zero, _NONE, zero[:1], zero[:1], lower, upper, size)

    def model(self, problem: GroupProblem, budget: Budget) -> Refitter:
        """The problem's objective on this pool."""
        data, index, sigma = problem.data, self.columns, problem.sigma
        if data.loss is not None:
            ridge = _by_variable(data.ridge[index], 0.0, int(data.intercept), data.loss.width)
            return NewtonRefitter(self, data.columns(index), ridge, data.loss, budget.expired)
        gram = factor = None
        if isinstance(sigma, LowRank) and not sigma.is_sparse:
            factor = np.ascontiguousarray(sigma.columns(index).factor.T)
        else:
            gram = np.ascontiguousarray(sigma.block(index))
        target = np.ascontiguousarray(problem.mu[index] / 2)
        return SquaresRefitter(
            self,
            gram,
            factor,
            data.ridge[index],
            target,
            problem.constant,
            data.error,
            budget.expired,
        )

    def model_bytes(self, problem: GroupProblem) -> float:
        """The memory of `model`, for a problem that has a loss."""
        return newton_bytes(problem.data.loss, int(self.starts[-1]), self.capacity)

    def newton_model(self, problem: GroupProblem, at: Indices, budget: Budget) -> Refitter:
        """A loss as a sum of squares that has its gradient at the fit to the groups `at`.

        The Hessian in η is taken to be a weight for each row times a scale for each class, so that
        all the classes share one matrix. That is exact for two classes.
        """
        data, width, fixed = problem.data, problem.data.loss.width, int(problem.data.intercept)
        if not data.loss.is_rowwise:
            return self._newton_model_by_root(problem, at, budget)
        value, eta, neg_gradient, diagonal = data.loss.diagonal_model(data.predictor(at))
        weights, scales = diagonal.mean(axis=0), np.ones(len(eta))
        if np.isinf([self.lower, self.upper]).all() and weights.any():
            scales = np.maximum(diagonal.mean(axis=1) / weights.mean(), _LEAST_SCALE)
        factor, roots = data.columns(self.columns), np.sqrt(scales)
        products = factor @ neg_gradient.T
        # The ridge is scaled with the rest. On a column that is held, ridge·x equals its product.
        is_held = (
            np.bincount(at, minlength=problem.size)[problem.groups.of_column[self.columns]] > 0
        )
        products[fixed:][is_held] *= scales
        weighted = np.multiply(eta, weights, out=diagonal)
        target = products / roots + factor @ weighted.T * roots
        total = 4 * value + (scales + 1) @ np.einsum("ai,ai->a", neg_gradient, eta)
        total += scales @ np.einsum("ai,ai->a", weighted, eta)
        factor *= np.sqrt(weights)
        ridge = _by_variable(data.ridge[self.columns], 0.0, fixed, 1)
        by_column = replace(
            self,
            starts=self.starts // width,
            lower=self.lower[::width].copy(),
            upper=self.upper[::width].copy(),
            capacity=self.capacity // width,
        )
        return by_column._squares(factor, ridge, target, total, budget)

    def _newton_model_by_root(self, problem: GroupProblem, at: Indices, budget: Budget) -> Refitter:
        """The same for a loss that gives a root of its Hessian, which makes it exact."""
        data, eta = problem.data, problem.data.predictor(at)
        value, _, curvature = data.loss.at(eta)
        factor, products = data.loss.root_times(curvature, data.columns(self.columns))
        (fitted,), (slope,) = data.loss.root_times(curvature, eta)
        target, total = (products + factor @ fitted)[:, None], value + 2 * slope + fitted @ fitted
        # The constant changes no move. A larger one keeps the model above 0 far from the fit.
        total, ridge = total + 3 * value, data.ridge[self.columns]
        return self._squares(factor, ridge, target, total, budget)

    def _squares(
        self, factor: Floats, ridge: Floats, target: Floats, total: float, budget: Budget
    ) -> Refitter:
        """The sum of squares whose Hessian is FF' + diag(ridge), with a row of F for each variable.

        Its rows are made as they are needed, unless a walk will need a good share of them.
        """
        size, rows = factor.shape
        if size > min(rows, _WHOLE_GRAM * self.capacity) or rows * size**2 > _LONGEST_GRAM:
            return SquaresRefitter(self, None, factor, ridge, target, total, 0.0, budget.expired)
        gram = np.ascontiguousarray(factor @ factor.T + np.diag(ridge))
        return SquaresRefitter(self, gram, None, ridge, target, total, 0.0, budget.expired)


def newton_bytes(loss: Loss, size: int, capacity: int) -> float:
    """The memory of a `NewtonRefitter` on `size` variables, for fits of up to `capacity`."""
    lines = size / loss.width + 4 * loss.width + loss.curvature_lines
    return float(8 * (loss.rows * lines + 3 * capacity**2))


def _by_variable(by_column: Floats, of_intercept: float, fixed: int, width: int) -> Floats:
    return np.concatenate([np.full(fixed, of_intercept), by_column]).repeat(width)


def _basis(problem: GroupProblem, columns: Indices) -> Indices:
    """The columns that add something to the others. With a ridge penalty they all do."""
    if len(columns) == 1 or problem.data.ridge[columns].all():
        return columns
    if np.linalg.eigvalsh(problem.sigma.block(columns))[0] > 1e-9:
        return columns
    return problem.data.independent(columns)
