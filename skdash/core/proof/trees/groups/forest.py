"""Which trees apply to a `GroupProblem`, and what they cost."""

import math
from functools import cached_property

from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.forest import Forest, Planted
from skdash.core.proof.tree import Tree
from skdash.core.proof.trees.dual.kernels import Kernels
from skdash.core.proof.trees.dual.tree import DualTree
from skdash.core.proof.trees.groups.tree import GroupEnumeration

# The work of a brief enumeration, some 30 ms, and the most columns for which it is tried.
_BRIEF_WORK, _BRIEF_COLUMNS = 4e8, 400
# A full proof gives the enumeration this much before any other tree is planted.
_OPENING_WORK = 4e8
# A brief proof always solves a root that should take this much work, and stops it at twice that.
_CHEAP_ROOT = 1e8
# It stops at this work on a small, tall table, where a slow root adds little to the enumeration.
_TALL_ROOT = 4e6
# On up to this many groups, the enumeration may close whatever its bound is.
_NARROW = 150
# With more subsets than this, an enumeration that has no bounds gives way to the perspective tree.
_HOPELESS = 1e9


class GroupForest(Forest[GroupProblem]):
    """See `Forest`."""

    @property
    def _columns(self) -> int:
        return int(self.problem.groups.sizes[self.problem.candidates].sum())

    @property
    def _depth(self) -> int:
        return min(self.problem.k, len(self.problem.candidates))

    @property
    def is_small(self) -> bool:
        """Also where so few slots are free that the tree is a scan."""
        problem, size = self.problem, self._columns
        loss, free = problem.data.loss, self._depth - len(problem.forced)
        if not problem.has_choice:
            return True
        if self.is_hopeless:
            return False
        if loss is None:
            return size <= (4 * _BRIEF_COLUMNS if free <= 2 else _BRIEF_COLUMNS)
        return bool(loss.rows * size * loss.width**2 * (200 if free <= 1 else size) <= _BRIEF_WORK)

    def opening_work(self, enumeration: Tree) -> float:
        """See `Forest`."""
        return _BRIEF_WORK if self.brief else _OPENING_WORK

    def enumeration(self) -> Planted | None:
        """See `Forest`."""
        tree = GroupEnumeration.of(self.incumbent)
        return None if tree is None else Planted(tree, None)

    @cached_property
    def _dual_kernels(self) -> Kernels | None:
        """Those of the perspective tree, if it applies."""
        if not self.problem.data.ridge.any() or not self.problem.has_choice:
            return None
        kernels = Kernels(self.problem, self.budget.memory / (4 * self.budget.workers))
        return kernels if kernels.can_bound else None

    @property
    def is_narrow(self) -> bool:
        """See `Forest`."""
        return len(self.problem.candidates) <= _NARROW

    @property
    def is_hopeless(self) -> bool:
        """With more columns than rows, the fit that ignores k bounds next to nothing."""
        problem, count = self.problem, len(self.problem.candidates)
        subsets = math.comb(count, max(min(problem.selection.free_slots, count // 2, 20), 0))
        is_wide = self._columns > max(problem.data.rows, _NARROW)
        return is_wide and subsets > _HOPELESS and self._dual_kernels is not None

    @property
    def perspective_work(self) -> float:
        """That of its root."""
        return 0.0 if self._dual_kernels is None else self._dual_kernels.root_work

    def perspective(self, *, strongest: bool) -> Planted | None:
        """See `Forest`. It has one strength, and is of no use until its root is solved."""
        if self._dual_kernels is None or not (strongest or self.has_cheap_root):
            return None
        return Planted(DualTree.planted(self.incumbent, self._dual_kernels), None)

    @property
    def has_cheap_root(self) -> bool:
        """See `Forest`."""
        return self.perspective_work <= _CHEAP_ROOT

    def solve_root(self, perspective: Tree) -> None:
        """See `Forest`."""
        assert isinstance(perspective, DualTree)
        is_tall = self.is_small and self._columns <= self.problem.data.rows
        perspective.solve_root(_TALL_ROOT if is_tall else 2 * _CHEAP_ROOT)
