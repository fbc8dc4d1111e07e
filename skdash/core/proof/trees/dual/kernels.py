"""From a `GroupProblem` to the compiled pieces of its tree."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.quadratic import Dense, LowRank
from skdash.core.proof.trees.dual._branching import Brancher
from skdash.core.proof.trees.dual._columns import (
    Columns,
    DenseColumns,
    ImplicitColumns,
    SparseColumns,
)
from skdash.core.proof.trees.dual._nodes import OpenNodes
from skdash.core.proof.trees.dual._objectives import (
    FactorSquares,
    GramSquares,
    LossObjective,
    Objective,
)
from skdash.core.proof.trees.dual._relaxation import Relaxation

# A working set may have so many groups, and so many more for each of the k; but no more variables
# than this, whose Newton step takes about a quarter of a second.
_SPARE_GROUPS, _GROUPS_A_SLOT, _MOST_VARIABLES = 100, 8, 1200
# A root takes about so many Newton steps on this many groups for each of the k, and so many
# products with all the columns.
_ROOT_STEPS, _ROOT_GROUPS_A_SLOT, _ROOT_PRODUCTS = 6, 2, 4
# Outside these sizes, a column's ridge cannot be scaled to 1 safely.
_WEAKEST, _STRONGEST = 1e-100, 1e100


class Kernels:
    """Makes the kernels of each worker. For a loss, Σ's factor has to be the weighted columns."""

    def __init__(self, problem: GroupProblem, memory: float) -> None:
        self._problem, sigma = problem, problem.sigma
        loss, sizes = problem.data.loss, np.sort(problem.groups.sizes[problem.candidates])[::-1]
        self._width = problem.mu.shape[1] if loss is None else loss.width
        self._rows = sigma.rank if isinstance(sigma, LowRank) else 0
        self._column_count, self._largest_subset = int(sizes.sum()), int(sizes[: problem.k].sum())
        wanted = sizes[: _SPARE_GROUPS + _GROUPS_A_SLOT * problem.k].sum()
        most = _MOST_VARIABLES // self._width
        # The columns of the working set, and the Hessian with the tables of a Newton step.
        bytes_a_column = 8 * (self._rows + min(wanted, most) * 6 * self._width**2)
        self._capacity = int(min(wanted, most, memory // max(bytes_a_column, 1)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_columns"}

    @property
    def can_bound(self) -> bool:
        """Whether there is a ridge, and a working set can hold any subset."""
        problem = self._problem
        ridge, is_squares = problem.data.ridge, problem.data.loss is None
        return (
            problem.score is None
            and isinstance(problem.sigma, (LowRank, Dense) if is_squares else LowRank)
            and bool(((ridge > _WEAKEST) & (ridge < _STRONGEST)).all())
            and 0 < self._largest_subset <= self._capacity
        )

    @property
    def root_work(self) -> float:
        """About what it takes to solve the root."""
        columns = min(_ROOT_GROUPS_A_SLOT * self._largest_subset, self._capacity)
        size, sigma = columns * self._width, self._problem.sigma
        hessian = self._rows * (columns if self._problem.data.loss is None else size) ** 2 / 2
        is_sparse = isinstance(sigma, LowRank) and sigma.is_sparse
        entries = sigma.factor.nnz if is_sparse else self._column_count * (self._rows or columns)  # type: ignore[attr-defined]
        return float(_ROOT_STEPS * (hessian + size**3) + _ROOT_PRODUCTS * entries * self._width)

    def make(self, nodes: OpenNodes, stop: Callable[[], bool]) -> tuple[Brancher, Objective]:
        """A brancher on these nodes, and the objective that counts its work."""
        problem, selection = self._problem, self._problem.selection
        root, objective = np.sqrt(problem.data.ridge), self._objective(stop)
        columns = np.asarray(problem.groups.columns(np.arange(problem.size)), np.intp)
        starts = np.append(0, problem.groups.sizes.cumsum()).astype(np.intp)
        lower, upper = (problem.lower * root)[columns], (problem.upper * root)[columns]
        needs = selection.requirements.needs
        pairs = [(group, needed) for group in needs for needed in needs[group].tolist()]
        brancher = Brancher(
            Relaxation(objective, starts, columns, lower, upper),
            nodes,
            problem.size,
            problem.k,
            np.array(pairs, dtype=np.intp),
            problem.is_monotone and not selection.rules and not selection.min_k,
        )
        return brancher, objective

    def _objective(self, stop: Callable[[], bool]) -> Objective:
        problem, data = self._problem, self._problem.data
        shared = 1 / np.sqrt(data.ridge), self._capacity, stop
        if data.loss is not None:
            return LossObjective(*shared, data.loss, self._columns, data.intercept)
        squares = np.ascontiguousarray(problem.mu / 2), problem.constant, data.error
        if not isinstance(problem.sigma, Dense):
            return FactorSquares(*shared, *squares, self._columns)
        matrix = problem.sigma.matrix  # It is symmetric, so either order of storage will do.
        matrix = np.ascontiguousarray(matrix.T if matrix.flags.f_contiguous else matrix)
        return GramSquares(*shared, *squares, matrix)

    @cached_property
    def _columns(self) -> Columns:
        sigma = self._problem.sigma
        if type(sigma) is not LowRank:
            return ImplicitColumns(sigma)
        return SparseColumns(sigma) if sigma.is_sparse else DenseColumns(sigma)
