"""The trees for a problem of single candidates with no trading terms."""

import math

import numpy as np

from skdash.core.kernels.workspace import DENSE_WIDTH
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import LowRank
from skdash.core.proof.forest import Forest, Planted
from skdash.core.proof.rounding import NATIVE_SHARE
from skdash.core.proof.tree import Tree
from skdash.core.proof.trees.depth_first import WIDEST_TABLEAU, DepthFirst
from skdash.core.proof.trees.perspective.diagonal import (
    diagonal_work,
    known_diagonal,
    largest_diagonal,
)
from skdash.core.proof.trees.perspective.shortlist import Shortlist
from skdash.core.proof.trees.perspective.tree import BestFirst
from skdash.core.proof.trees.squares.suspects import gram_error_bound
from skdash.core.proof.trees.squares.tree import SquaresTree
from skdash.core.runtime.incumbent import Incumbent

# A problem is small if p³ is within this work, about 25 ms. Its brief proof may take that much in
# any case, or less for a sum of squares. A scan of all pairs of this many is always finished too.
_SMALL_WORK = 1e8
_BRIEF_PAIRS_WIDTH, _BRIEF_PAIRS_WORK = 5000, 3e10
_HEAD_START = 3e8
# On up to this many candidates, the enumeration may close whatever its bound is.
_NARROW = 150
# The perspective tree works this long before a shortlist is tried beside it.
_BEFORE_SHORTLIST = 2e9
# Above 1e11 subsets, a brief enumeration that does not close almost at once will not close at all,
# so it gets less work. Above 1e13, one that has no bounds is not started.
_MANY, _HOPELESS = 1e11, 1e13


class ColumnForest(Forest[QuadraticProblem]):
    """See `Forest`."""

    def __init__(self, incumbent: Incumbent[QuadraticProblem], brief: bool) -> None:
        super().__init__(incumbent, brief)
        self._index = np.flatnonzero(~self.problem.exclude)
        self._diagonal, self._has_shortlist = self.problem.sigma.specific[self._index], False

    @property
    def is_small(self) -> bool:
        """See `Forest`."""
        return self._is_pair_scan or len(self._index) ** 3 <= _SMALL_WORK

    @property
    def _is_pair_scan(self) -> bool:
        return self.problem.selection.free_slots <= 2 and len(self._index) <= _BRIEF_PAIRS_WIDTH

    def opening_work(self, enumeration: Tree) -> float:
        """See `Forest`."""
        if self._is_pair_scan:
            return _BRIEF_PAIRS_WORK
        if not self.brief:
            return _HEAD_START
        if not isinstance(enumeration, SquaresTree):
            return _SMALL_WORK
        if self._subsets <= _MANY:
            return _SMALL_WORK / 2
        return _SMALL_WORK / 8 + len(self._index) ** 3 / 2

    def enumeration(self) -> Planted:
        """On Σ; or on the data's own digits, for a sum of squares with no box or too few in Σ."""
        problem, index = self.problem, self._index
        if problem.squares is None:
            return Planted(DepthFirst.of(index, self.incumbent), 0.0)
        if self._has_bounds and len(index) <= _BRIEF_PAIRS_WIDTH:
            error = gram_error_bound(problem, index, self.budget)
            if self._is_negligible(error):
                return Planted(DepthFirst.of(index, self.incumbent), error)
        return Planted(SquaresTree(problem, index, self.incumbent), None)

    @property
    def enumeration_work(self) -> float:
        """That of the fit to all the columns of a tall X."""
        problem = self.problem
        is_tall = problem.squares is not None and not isinstance(problem.sigma, LowRank)
        return len(self._index) ** 3 / 3 if is_tall and not self._has_bounds else np.inf

    @property
    def is_narrow(self) -> bool:
        """See `Forest`."""
        return len(self._index) <= _NARROW

    @property
    def is_hopeless(self) -> bool:
        """With more candidates than Σ's rank, the fit that ignores k bounds nothing."""
        sigma, p = self.problem.sigma, len(self._index)
        wide = isinstance(sigma, LowRank) and p > max(DENSE_WIDTH, min(sigma.rank, WIDEST_TABLEAU))
        return wide and self._subsets > _HOPELESS

    @property
    def perspective_work(self) -> float:
        """See `Forest`."""
        return diagonal_work(self.problem, self._index)

    def perspective(self, *, strongest: bool) -> Planted | None:
        """See `Forest`."""
        problem, index, budget = self.problem, self._index, self.budget
        if strongest and 24 * len(index) ** 2 <= budget.memory:
            self.set_up_work += diagonal_work(problem, index)
            self._diagonal = largest_diagonal(problem, index, budget.expired)
        elif strongest and (known := known_diagonal(problem, index)) is not None:
            self._diagonal = known
        tree = BestFirst(index, self._diagonal, self.incumbent)
        if not tree.can_bound:
            return None
        if problem.squares is None:
            return Planted(tree, 0.0)
        error = gram_error_bound(problem, index, budget, self._diagonal)
        return Planted(tree, error) if self._is_negligible(error) else None

    def companion(self, perspective: Tree) -> Tree | None:
        """A shortlist, if the root has left more candidates than its pool has."""
        assert isinstance(perspective, BestFirst)
        if self._has_shortlist or perspective.work < _BEFORE_SHORTLIST:
            return None
        self._has_shortlist = perspective.has_outside
        if not perspective.has_outside or perspective.prices is None:
            return None
        return Shortlist(perspective.prices, self._index, self._diagonal, self.incumbent)

    @property
    def _subsets(self) -> int:
        """The ways to fill the free slots, or at least very many."""
        p = len(self._index)
        return math.comb(p, min(self.problem.selection.free_slots, p // 2, 20))

    @property
    def _has_bounds(self) -> bool:
        problem, index = self.problem, self._index
        return bool(np.isfinite([problem.lower[index], problem.upper[index]]).any())

    def _is_negligible(self, error: float) -> bool:
        return error <= NATIVE_SHARE * min(self.incumbent.value, self.incumbent.limit)
