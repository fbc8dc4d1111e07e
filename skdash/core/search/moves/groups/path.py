"""A path over groups, under any loss: one walker, which keeps its fit and what it has learnt."""

from collections.abc import Sequence

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._refits import Refitter
from skdash.core.kernels.pool import Pool
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.quadratic import LowRank
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.groups._tabu import GroupWalker
from skdash.core.search.moves.groups.neighbourhood import SAME, most_in_walk, pool_width
from skdash.core.search.moves.groups.restarts import GroupRunner
from skdash.core.search.path_moves import Descent, PathMoves

# A pool has so many groups, and so many more for each slot.
_LEAST_WIDTH, _WIDTH_A_SLOT = 40, 4


class GroupPath(PathMoves[GroupProblem]):
    """See `PathMoves`."""

    _model: Refitter
    _walker: GroupWalker
    _columns: Indices

    def __init__(self, problem: GroupProblem, budget: Budget, *, hasty: bool) -> None:
        super().__init__(problem, budget)
        self._hasty = hasty
        sigma, self.width = problem.sigma, _LEAST_WIDTH + _WIDTH_A_SLOT * problem.k
        rank = sigma.rank if isinstance(sigma, LowRank) else problem.k
        entries = sigma.factor.nnz if isinstance(sigma, LowRank) and sigma.is_sparse else None
        self.pricing_work = 8.0 * (entries or rank * sigma.size) + 100.0 * rank * self.width + 1e7

    def open(self, pool: Indices) -> None:
        """See `PathMoves`."""
        problem, most = self.problem, most_in_walk(self.problem)
        self.pool = problem.selection.requirements.closure(pool)
        runner = GroupRunner(problem, Pool.of(problem, self.pool, most), most)
        self._model, self._walker = runner.kernels(self.budget)
        self._columns = runner.pool.columns

    def descend(self, start: Indices, k: int) -> Descent | None:
        """See `PathMoves`."""
        data, before = self.problem.data, self._model.work
        held, value = self._walker.descend_to(self.pool.searchsorted(start), k, self._hasty)
        self.budget.work += self._model.work - before
        if value == np.inf:
            return None
        (variables, x), width = self._walker.fit, 1 if data.loss is None else data.loss.width
        columns = self._columns[
            variables[data.intercept * width :: width] // width - data.intercept
        ]
        values = x.reshape(len(variables) // width, width * self._model.responses)
        return Descent(np.sort(self.pool[held]), value, columns, values)

    def promise(self, descents: Sequence[Descent | None]) -> Floats:
        """See `PathMoves`."""
        problem = self.problem
        fits = [(one.columns, one.values) for one in descents if one is not None]
        found = iter(np.hsplit(self._neg_gradients(fits), len(fits)) if fits else ())
        return np.array(
            [problem.lone_gains(problem.mu if one is None else next(found)) for one in descents]
        )

    def _neg_gradients(self, fits: list[tuple[Indices, Floats]]) -> Floats:
        """Minus half the gradient, with a row for each column and the fits side by side."""
        problem, data, fixed = self.problem, self.problem.data, int(self.problem.data.intercept)
        union = np.unique(np.concatenate([columns for columns, _ in fits]))
        width = fits[0][1].shape[1]
        values = np.zeros((fixed + len(union), len(fits) * width))
        for (columns, x), part in zip(fits, np.hsplit(values, len(fits)), strict=True):
            part[:fixed], part[fixed + union.searchsorted(columns)] = x[:fixed], x[fixed:]
        if data.loss is None:
            return np.tile(problem.mu / 2, len(fits)) - problem.sigma.product(union, values)
        predictors = np.split(values.T @ data.columns(union), len(fits))
        return data.products(np.vstack([data.loss.gradient_at(eta)[1] for eta in predictors]))

    def noise(self, objective: float) -> float:
        """See `PathMoves`."""
        return SAME * abs(objective) + self._model.floor

    def for_restarts(self, promising: Indices, held: Indices) -> tuple[GroupProblem, Indices]:
        """See `PathMoves`."""
        problem, selection = self.problem, self.problem.selection
        columns = problem.groups.sizes[promising].cumsum()
        count = max(columns.searchsorted(pool_width(problem) - len(held)), self.width)
        pool = selection.requirements.closure(np.append(promising[:count], held))
        return problem.with_selection(selection.within(pool)), np.arange(problem.size)
