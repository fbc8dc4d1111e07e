"""What each worker's compiled tree is made from, and the memory that it takes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._rules import Rules
from skdash.core.kernels.pool import Pool
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.squares import EPSILON
from skdash.core.proof.trees.groups._tree import GroupTree, RefitBounds, SchurBounds
from skdash.core.proof.trees.groups.goal import Goal
from skdash.core.runtime.budget import Budget

# The most columns in a refit that bounds a node. Where memory is short, the next is tried.
_RELAXED = (600, 300, 150, 75, 0)
# The most entries in the tables of Schur complements, or in a copy of the columns: 2 GB.
_ENTRIES = 2**28


@dataclass(frozen=True, eq=False)
class Blueprint:
    """It never changes, so threads share it.

    Attributes
    ----------
    pool : Pool
        All the candidates.
    depth : int
        The most groups that are held.
    gram : ndarray or None
        For a sum of squares with no bounds, [Σ | μ/2] with the diagonal lowered by its rounding
        error bound. Any other objective is bounded by refits.
    constant : float
        The objective's, lowered likewise.
    copies : int
        How many compiled trees fit in memory together.
    """

    pool: Pool
    depth: int
    gram: Floats | None
    constant: float
    copies: int

    @classmethod
    def of(cls, problem: GroupProblem, memory: float) -> Blueprint | None:
        """None if not even one tree fits in so many bytes."""
        groups, depth = problem.candidates, min(problem.k, len(problem.candidates))
        sizes, columns = np.sort(problem.groups.sizes[groups]), problem.groups.columns(groups)
        is_bounded = np.isfinite([problem.lower[columns], problem.upper[columns]]).any()
        by_refits = bool(is_bounded) or problem.data.loss is not None
        for relaxed in _RELAXED if by_refits else (0,):
            most = max(depth, int(np.searchsorted(sizes.cumsum(), relaxed, "right")))
            shared, own = _entries(problem, depth, int(sizes[::-1][:most].sum()), by_refits)
            if (copies := (memory / 8 - shared) / own) >= 1:
                break
        else:
            return None
        pool, copies = Pool.of(problem, groups, most, lean=True), int(min(copies, 2**20))
        if by_refits:
            return cls(pool, depth, None, problem.constant, copies)
        size = len(pool.columns)
        lowered = 1 - (problem.data.error + 2 * EPSILON * (size + 1))
        gram = np.hstack([problem.sigma.block(pool.columns), problem.mu[pool.columns] / 2])
        gram[np.diag_indices(size)] *= lowered
        return cls(pool, depth, np.ascontiguousarray(gram), lowered * problem.constant, copies)

    def tree(
        self, problem: GroupProblem, budget: Budget, goal: Goal, collinear: Collinear
    ) -> GroupTree:
        """A compiled tree, with no subtree open yet. It counts groups as the pool does."""
        pool, model = self.pool, self.pool.model(problem, budget)
        if self.gram is None:
            bounds = RefitBounds(model, self.depth)
        else:
            bounds = SchurBounds(
                model,
                self.gram,
                self.constant,
                self.depth,
                lambda variables: collinear(pool.columns[variables]),
            )
        return GroupTree(
            bounds,
            Rules(problem.selection, pool.groups),
            self.depth,
            goal.cutoffs,
            lambda held: goal.offer(pool.groups[held]),
            least_rank=int(np.isinf([pool.lower, pool.upper]).all()),
            monotone=problem.is_monotone,
        )


def _entries(problem: GroupProblem, depth: int, fitted: int, by_refits: bool) -> tuple[int, float]:
    """The numbers that all trees share and that each keeps, if a fit has up to `fitted` columns."""
    size, loss = int(problem.groups.sizes[problem.candidates].sum()), problem.data.loss
    table, width = size * (size + problem.mu.shape[1]), 1 if loss is None else loss.width
    if ((depth + 4) * table if loss is None else size * loss.rows) > _ENTRIES:
        return 0, np.inf
    lists, hessian = (depth + 8) * len(problem.candidates), (width * (fitted + 1)) ** 2
    if not by_refits:  # A table for each depth, and two for scratch beside the model's own.
        return table, (depth + 3) * table + 3 * hessian + lists
    model = table if loss is None else loss.rows * (size + (6 * width + 3)) + fitted * size
    return 0, model + (depth + 4) * hessian + lists


class Collinear:
    """Whether the last of some columns is spanned by the others. It remembers what spans each."""

    def __init__(self, problem: GroupProblem) -> None:
        self._data = problem.data
        self._known: dict[int, set[frozenset[int]]] = {}

    def __call__(self, index: Indices) -> bool:
        """The data are asked only if nothing that is remembered settles it."""
        held, known = set(index.tolist()), self._known.setdefault(int(index[-1]), set())
        if any(spanning <= held for spanning in known):
            return True
        if len(found := self._data.collinear_set(index)):
            known.add(frozenset(found.tolist()))
        return bool(len(found))

    @property
    def packed(self) -> Indices:
        """What it remembers: each set as its spanned column, then its members, and then −1."""
        sets = [(last, *one, -1) for last, known in self._known.items() for one in known]
        return np.array([column for one in sets for column in one], dtype=np.intp)

    def learn(self, packed: Indices) -> None:
        """Remember what another has `packed` too."""
        for one in np.split(packed, np.flatnonzero(packed < 0) + 1)[:-1]:
            self._known.setdefault(int(one[0]), set()).add(frozenset(one[1:-1].tolist()))
