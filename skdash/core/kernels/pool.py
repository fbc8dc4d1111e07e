"""Some of a `GroupProblem`'s groups, as the arrays and the `Refitter` that the kernels work on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._refits import NewtonRefitter, Refitter, SquaresRefitter
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.quadratic import LowRank
from skdash.core.runtime.budget import Budget

_NONE = np.zeros(0, dtype=np.intp)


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

    def newton_model(self, problem: GroupProblem, at: Indices, budget: Budget) -> Refitter:
        """A loss of width 1 as its quadratic at the fit to the groups `at`, plus a constant."""
        data, eta = problem.data, problem.data.predictor(at)
        value, (pull,), (curvature,) = data.loss.at(eta)
        factor, working = data.columns(self.columns), pull + curvature * eta[0]
        target, total = factor @ working, 4 * value + (pull + working) @ eta[0]
        factor *= np.sqrt(curvature)
        ridge = _by_variable(data.ridge[self.columns], 0.0, int(data.intercept), 1)
        return SquaresRefitter(
            self, None, factor, ridge, target[:, None], total, 0.0, budget.expired
        )


def _by_variable(by_column: Floats, of_intercept: float, fixed: int, width: int) -> Floats:
    return np.concatenate([np.full(fixed, of_intercept), by_column]).repeat(width)


def _basis(problem: GroupProblem, columns: Indices) -> Indices:
    """The columns that add something to the others. With a ridge penalty they all do."""
    if len(columns) == 1 or problem.data.ridge[columns].all():
        return columns
    if np.linalg.eigvalsh(problem.sigma.block(columns))[0] > 1e-9:
        return columns
    return problem.data.independent(columns)
