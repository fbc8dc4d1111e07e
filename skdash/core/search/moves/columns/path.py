"""A path over single candidates: one tableau, which grows from size to size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.workspace import DENSE_WIDTH, Workspace
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import Dense, LowRank
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.columns.neighbourhood import LARGEST_FACTOR, ColumnMoves, pool_width
from skdash.core.search.moves.columns.tabu import Walker
from skdash.core.search.path_moves import Descent, PathMoves

# A pool has so many candidates, and so many more for each slot.
_LEAST_WIDTH, _WIDTH_A_SLOT = 120, 8


class ColumnPath(PathMoves[QuadraticProblem]):
    """See `PathMoves`."""

    _walker: Walker

    def __init__(self, problem: QuadraticProblem, budget: Budget) -> None:
        super().__init__(problem, budget)
        sigma, self.width = problem.sigma, _LEAST_WIDTH + _WIDTH_A_SLOT * problem.k
        rank = sigma.rank if isinstance(sigma, LowRank) and not sigma.is_sparse else 0
        self._has_cheap_rows = 0 < rank * problem.size <= LARGEST_FACTOR
        # With no ridge the gradient is a poor guide to swaps, so a small factor is taken whole.
        if self._has_cheap_rows and not sigma.specific.any():
            self.width = max(self.width, pool_width(problem))
        rows = rank or problem.k
        self.pricing_work = 2.0 * rows * problem.size + self.width**2 * (4 + rank / 8) + 1e6
        self._has_signs = bool(((problem.lower >= 0) | (problem.upper <= 0)).any())

    def open(self, pool: Indices) -> None:
        """See `PathMoves`. Descents need few rows of Σ, so those of a small factor can wait."""
        lay_out = Workspace.by_factor if self._has_cheap_rows else Workspace.of
        self.pool, self._walker = pool, Walker(lay_out(self.problem, pool), self.budget)

    def descend(self, start: Indices, k: int) -> Descent | None:
        """See `PathMoves`."""
        before, found = self._walker.kernel.work, self._walker.descend_to(start, k)
        self.budget.work += self._walker.kernel.work - before
        return found and Descent(found.held, found.objective, found.held, found.values[:, None])

    def promise(self, descents: Sequence[Descent | None]) -> Floats:
        """See `PathMoves`."""
        problem = self.problem
        neg_gradient = np.tile(problem.mu / 2, (len(descents), 1))
        if fits := [(row, one) for row, one in enumerate(descents) if one is not None]:
            union = np.unique(np.concatenate([one.held for _, one in fits]))
            values = np.zeros((len(union), len(descents)))
            for row, one in fits:
                values[union.searchsorted(one.held), row] = one.values[:, 0]
            neg_gradient -= problem.sigma.product(union, values).T
        if self._has_signs:
            neg_gradient *= np.where(neg_gradient > 0, problem.upper > 0, problem.lower < 0)
        neg_gradient *= neg_gradient
        neg_gradient /= np.maximum(problem.sigma.diagonal, 1e-300)
        return neg_gradient

    def noise(self, objective: float) -> float:
        """See `PathMoves`."""
        return ColumnMoves.tuning.ties * ColumnMoves.noise(self.problem, objective)

    def for_restarts(self, promising: Indices, held: Indices) -> tuple[QuadraticProblem, Indices]:
        """See `PathMoves`. Their Σ is formed once for all the sizes, where a pool would form it."""
        problem = self.problem
        index = np.union1d(promising[: pool_width(problem)], held)
        part = problem.restrict(index)
        if isinstance(part.sigma, LowRank) and len(index) <= DENSE_WIDTH:
            part = replace(part, sigma=Dense(part.sigma.expand(), part.sigma.specific))
        return part, index
