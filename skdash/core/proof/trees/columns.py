"""The trees for a problem of single candidates with no trading terms."""

import math

import numpy as np

from skdash.core.kernels.workspace import DENSE_WIDTH
from skdash.core.problem.quadratic import LowRank
from skdash.core.proof.forest import Planted
from skdash.core.proof.rounding import NATIVE_SHARE
from skdash.core.proof.tree import Tree
from skdash.core.proof.trees.depth_first import WIDEST_TABLEAU, DepthFirst
from skdash.core.proof.trees.perspective.forest import QuadraticForest
from skdash.core.proof.trees.squares.suspects import gram_error_bound
from skdash.core.proof.trees.squares.tree import SquaresTree

# A problem is small if p³ is within this work, about 25 ms. Its brief proof may take that much in
# any case, or less for a sum of squares. A scan of all pairs of this many is always finished too.
_SMALL_WORK = 1e8
_BRIEF_PAIRS_WIDTH, _BRIEF_PAIRS_WORK = 5000, 3e10
_HEAD_START = 3e8
# On up to this many candidates, the enumeration may close whatever its bound is.
_NARROW = 150
# Above 1e11 subsets, a brief enumeration that does not close almost at once will not close at all,
# so it gets less work. Above 1e13, one that has no bounds is not started.
_MANY, _HOPELESS = 1e11, 1e13


class ColumnForest(QuadraticForest):
    """See `Forest`."""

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

    def perspective(self, *, strongest: bool) -> Planted | None:
        """See `Forest`. A sum of squares allows for the rounding in its Gram matrix."""
        planted = super().perspective(strongest=strongest)
        if planted is None or self.problem.squares is None:
            return planted
        error = gram_error_bound(self.problem, self._index, self.budget, self._diagonal)
        return Planted(planted.tree, error) if self._is_negligible(error) else None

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
